"""The replicates of a scenario whose data sets come from a user's function.

Each data set is checked, and each method prepared for it, just as for `jaxrel.fit`. Only the programs run batched.
"""

from collections.abc import Callable, Hashable
from typing import Any, final

import jax
import numpy as np

from .._methods.estimator import FIELDS
from .._numerics.compiling import side_by_side
from .._numerics.status import Status
from .._programs.devices import all_devices
from .._programs.editions import tracing_once
from .._programs.settings import config, front
from .data_set import DataSet, PaddedLayouts
from .own_data_fits import OwnDataFits
from .own_data_methods import OwnDataMethod
from .sizing import Chunk, Limits, check_sample_size
from .source import Source, digest_of, one_at_a_time
from .stacking import Stacker
from .tasks import ScenarioTask

_BYTES_PER_VALUE = 256  # On the host, with its weights and its padded and stacked copies.


@final
class OwnDataKernel:
    """Stands where a `Kernel` does. Its programs depend on the data sets, and so are compiled as those come."""

    def __init__(self, task: ScenarioTask, source: Source, chunk: Chunk, limits: Limits) -> None:
        self.task, self.source, self.chunk, self.devices = task, source, chunk, len(all_devices())
        self.working_bytes = int(limits.bytes // limits.threads)  # Each batch is sized to keep within this.
        self._stacker, self._default = Stacker(source, chunk, limits), config.jax_default_device
        self._methods = [OwnDataMethod(each, task.stream, self._stacker) for each in task.method_tasks]

    def compilations(self) -> list[tuple[Hashable, Callable[[], Any]]]:
        return []

    def __call__(self, start: int, stop: int) -> tuple[np.ndarray, ...]:
        """The estimates, the statuses and the data sets' digests of replicates start to stop, on the last axis."""
        parts = []
        with front(always_compiled=True), jax.default_device(self._default), tracing_once():
            while start < stop:
                digests, data_sets = self._taken(range(start, min(start + self.chunk.rows * self.devices, stop)))
                parts.append((*self._results(range(start, start + digests.size), data_sets), digests))
                start += digests.size
        return tuple(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))

    def _taken(self, replicates: range) -> tuple[np.ndarray, dict[int, DataSet]]:
        """The digests and the data sets of the first of these replicates, as many as the memory budget allows."""
        task, digests, data_sets, held = self.task, [], {}, 0
        padded: PaddedLayouts = {}
        with one_at_a_time:  # Threads that took turns at each data set would only slow each other down.
            for replicate in replicates:
                digests.append(digest_of(data := self.source.data(replicate)))
                if not self._methods:
                    continue
                size = sum(sample.values.size for sample in data._samples.values())
                with self.source.naming(replicate):
                    check_sample_size(size, len(task.model.names), self._stacker.limits)
                    data_sets[replicate] = DataSet(data, task.model, task.truth.model, task.systems, padded)
                if (held := held + size * _BYTES_PER_VALUE) > self.working_bytes:
                    break
        return np.array(digests, np.uint64), data_sets

    def _results(self, replicates: range, data_sets: dict[int, DataSet]) -> tuple[np.ndarray, np.ndarray]:
        task = self.task
        inside = {i: each for i, each in data_sets.items() if not each.is_outside}
        fits = OwnDataFits(task, self._stacker, inside if any(each.needs_fit for each in self._methods) else {})
        estimates = np.full((*task.shape, len(FIELDS), len(replicates)), np.nan)
        statuses = np.zeros((*task.shape, len(replicates)), np.uint8)

        def fill(method: OwnDataMethod) -> None:
            found = np.full((len(replicates), len(method.task.targets), len(FIELDS)), np.nan)
            status = np.full(found.shape[:2], Status.OUTSIDE_SUPPORT, np.uint8)
            if served := inside if method.needs_fit else data_sets:
                places = [i - replicates.start for i in served]
                with front(always_compiled=True):
                    found[places], status[places] = method(served, fits.optima)
            method.task.store(found, status, np.isin(replicates, list(fits.local)), estimates, statuses)

        side_by_side(fill, self._methods)
        return estimates, statuses
