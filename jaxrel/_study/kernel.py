"""A task's programs on this process's devices, and calling them."""

import functools
from collections.abc import Callable, Hashable
from typing import Any, final

import jax
import numpy as np

from .._methods.estimator import FIELDS, fallbacks_for
from .._methods.together import merged
from .._numerics.fallback import Fallback, with_fallbacks
from .._programs.devices import all_devices
from .._programs.editions import Edition
from .._programs.effort import Effort
from .._programs.program import program_for
from .._programs.settings import config, front
from .fitter import BoundProgram, FittedChunk, Fitter
from .programs import Fits, Shared, blank_fits, draw_and_fit, estimate
from .sizing import Chunk, batch_size, fit_batch_size
from .tasks import MethodTask, ScenarioTask


@final
class Kernel:
    """A task, for calls of `chunk.rows` replicates on each device. Its programs are compiled when first wanted."""

    def __init__(self, task: ScenarioTask, chunk: Chunk) -> None:
        self.task, self.chunk, self.devices = task, chunk, len(all_devices())
        self.count = chunk.rows * self.devices
        self._default = config.jax_default_device  # The device of the thread that made it, for those that call it.
        self._ready: dict[Any, BoundProgram] = {}
        self._places: dict[tuple[int, Fallback], list[int]] = {}  # Those of each target among its program's results.
        self._fits = Fitter(task, self._fitter, self.count, self.devices)

    def compilations(self) -> list[tuple[Hashable, Callable[[], Any]]]:
        """For each program that every call needs: what it has in common with its likes, and a function to compile it.

        They can run side by side.
        """
        task = self.task
        drawn = jax.tree.structure((task.model, task.truth, task.layouts))
        forms = (
            jax.tree.structure(([each.chain for each in own.estimators], own.layouts)) for own in task.method_tasks
        )
        others = [((drawn, form), functools.partial(self._estimator, i)) for i, form in enumerate(forms)]
        return [(drawn, self._fitter), *others]

    @property
    def working_bytes(self) -> int:
        """What one call holds on all devices, by the compiler's account."""
        methods = [self._estimator(i).program.working_bytes for i in range(len(self.task.method_tasks))]
        return (self._fitter().program.working_bytes + max(methods)) * self.devices

    def _compile(
        self, function: Callable[..., Any], batch: int, shared: Any, rows: Any, effort: Effort, edition: Edition = ()
    ) -> BoundProgram:
        arguments = self.chunk.batch(batch), *shared, np.int32(0), (np.broadcast_to(np.uint32(0), self.count), rows)
        edition, effort = self.task.edition + edition, Effort.SLIGHT if self.task.is_brief else effort
        return BoundProgram(
            program_for(function, arguments, effort, static=[0], split_last=True, edition=edition), shared
        )

    def _fitter(self) -> BoundProgram:
        if "fit" not in self._ready:
            task, starts = self.task, np.broadcast_to(0.0, (self.count, len(self.task.model.names)))
            with front(always_compiled=True):
                shared = task.model, task.truth, task.layouts, task.stream
                self._ready["fit"] = self._compile(draw_and_fit, fit_batch_size(task), shared, starts, Effort.SUSTAINED)
        return self._ready["fit"]

    def _estimator(self, index: int, fallback: Fallback = Fallback.NONE) -> BoundProgram:
        if (index, fallback) not in self._ready:
            task, own = self.task, self.task.method_tasks[index]
            with front(always_compiled=True):
                own = own.prepared(fallback) if fallback else own
                branches, places = merged([each.chain for each in own.estimators])
                shared = Shared(branches, task.model, own.layouts, task.stream, own.mirror_marks(places))
                cost = own.cost()
                is_cheap = all(target.problem.evaluation.is_elementwise for target in own.targets)
                effort = Effort.SLIGHT if is_cheap and cost.nanoseconds < 2 * task.fit_nanoseconds else Effort.SUSTAINED
                fits = _seen_by(own, blank_fits(task.model, task.layouts, self.count))
                self._places[index, fallback] = places
                self._ready[index, fallback] = self._compile(
                    estimate, batch_size(cost), [shared], fits, effort, own.edition
                )
        return self._ready[index, fallback]

    def __call__(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The estimates and statuses of replicates start to stop, with the replicate on the last axis."""
        with front(always_compiled=True), jax.default_device(self._default):
            parts = [self._chunk(first, min(first + self.count, stop)) for first in range(start, stop, self.count)]
        estimates, status = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
        return estimates, status

    def _chunk(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        task, numbers = self.task, np.arange(start, stop, dtype=np.uint32)
        if any(each.traits.needs_fit for each in task.estimators):
            fitted, is_local = self._fits.best(numbers)
        else:
            fitted, is_local = self._fits.call(numbers), np.zeros(numbers.size, bool)
        # A parameter that a method leaves out is NaN, and no failure.
        estimates = np.full((*task.shape, len(FIELDS), numbers.size), np.nan)
        statuses = np.zeros((*task.shape, numbers.size), np.uint8)
        for index, own in enumerate(task.method_tasks):
            found, status = with_fallbacks(
                functools.partial(self._estimated, fitted, index),
                lambda found, own=own: fallbacks_for(own.estimators, found[1]),  # type: ignore[misc]
            )
            own.store(found, status, is_local, estimates, statuses)
        return estimates, statuses

    def _estimated(
        self, fitted: FittedChunk, index: int, fallback: Fallback, rows: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """One method task's estimates and statuses by replicate and target, for these rows of the chunk or for all."""
        fitted = fitted if rows is None else self._fits.call(fitted.numbers[rows], fitted.starts[rows])
        (program, shared), fits = self._estimator(index, fallback), _seen_by(self.task.method_tasks[index], fitted.fits)
        found, status = (np.asarray(each)[fitted.places] for each in program(*shared, fitted.each, (fitted.rows, fits)))
        places = self._places[index, fallback]
        return (found, status) if len(places) == 1 else (found[:, places], status[:, places])


def _seen_by(task: MethodTask, fits: Fits) -> Fits:
    return fits if any(each.traits.reads_values for each in task.estimators) else fits._replace(drawn=None)
