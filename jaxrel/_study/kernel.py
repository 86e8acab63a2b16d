"""Running a chunk of replicates: one program fits them, and one for each method task reads those fits."""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, final

import jax
import numpy as np

from .._errors import InputError
from .._fitting.identifiability import why_unidentified
from .._fitting.maximum import BestFit
from .._methods.estimator import FIELDS, fallbacks_for
from .._numerics.fallback import Fallback, with_fallbacks
from .._runtime.devices import all_devices
from .._runtime.program import Program
from .._runtime.settings import config, float64_defaults
from .calls import Deal, Part, PlannedDraws, Replicates, fetched, started
from .own_data import OwnDataSets
from .programs import Fits
from .sizing import Chunk, Limits
from .tasks import ScenarioTask

_TRIED_FOR_A_START = 100  # Replicates.


@final
class Kernel:
    """Some scenarios that share their programs, for calls of `chunk.rows` replicates on each device.

    The programs are compiled when first wanted. What few replicates need, such as a restart or the adaptive rule for
    R, is done for those alone: their statuses ask for it, and they are gathered and run again as a batch.
    """

    def __init__(self, tasks: Sequence[ScenarioTask], chunk: Chunk, limits: Limits) -> None:
        self.tasks, self.task, self.chunk, self.devices = tasks, tasks[0], chunk, len(all_devices())
        self.count = chunk.rows * self.devices
        self._default = config.jax_default_device  # The device of the thread that made it, for those that call it.
        maker = self.task.maker
        self._data = OwnDataSets(self.task, maker, chunk, limits) if maker else PlannedDraws(tasks, chunk, limits)

    def compilations(self) -> list[tuple[Hashable, Callable[[], Any]]]:
        """For each program that every call needs: what it has in common with its likes, and a function to compile it.

        They can run side by side.
        """
        task, place = self.task, np.zeros(1, int)
        if not task.method_tasks:
            return []
        replicates = self._data.replicates(0, 1)
        start = None if task.truth.model is None or replicates.first else np.zeros(len(task.model.names))
        drawn = jax.tree.structure((task.model, task.truth, task.layouts)), len(self.tasks), bool(task.maker)
        found = [(drawn, functools.partial(replicates.fit_calls, place, replicates.first, start))]
        for index, own in enumerate(task.method_tasks):
            form = jax.tree.structure(([each.chain for each in own.estimators], own.layouts))
            found.append(((drawn, form), functools.partial(replicates.method_calls, place, Fallback.NONE, index)))  # type: ignore[arg-type]
        return found  # type: ignore[return-value]

    @functools.cached_property
    def _programs(self) -> list[Program]:
        """The fit's, and each method task's. Those for own data sets are not known before the data sets come."""
        return [] if self.task.maker else [calls()[0].program for _, calls in self.compilations()]

    @property
    def working_bytes(self) -> int:
        """What one call holds on all devices, by the compiler's account."""
        if isinstance(self._data, OwnDataSets):
            return self._data.working_bytes
        fit, *methods = (program.working_bytes for program in self._programs)
        return (fit + max(methods)) * self.devices

    @property
    def batch(self) -> int | None:
        """The size of the batch that takes longest, if the programs are known."""
        pairs = zip((program.static_result.size for program in self._programs), self.task.workloads, strict=False)
        return max(pairs, key=math.prod)[0] if self._programs else None

    def __call__(self, start: int, stop: int) -> tuple[np.ndarray, ...]:
        """The estimates and statuses of replicates start to stop, and any digests of their data sets.

        The replicates lie along the last axis, where the scenarios take turns.
        """
        parts, step = [], max(self.count // len(self.tasks), 1)
        with float64_defaults(is_study=True), jax.default_device(self._default):
            while start < stop:
                parts.append(self._chunk(start, min(start + step, stop)))
                start += parts[-1][1].shape[-1] // len(self.tasks)
        if len(parts) == 1:
            return parts[0]
        return tuple(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))

    def _chunk(self, start: int, stop: int) -> tuple[np.ndarray, ...]:
        task, replicates = self.task, self._data.replicates(start, stop)
        # A parameter that a method leaves out is NaN, and no failure.
        estimates = np.full((*task.shape, len(FIELDS), replicates.size), np.nan)
        statuses = np.zeros((*task.shape, replicates.size), np.uint8)
        fits = _Fitted(self, replicates) if task.method_tasks else None
        for index, own in enumerate(task.method_tasks):
            assert fits
            found, status = with_fallbacks(
                functools.partial(fits.estimated, index),
                lambda found, own=own: fallbacks_for(own.estimators, found[1]),  # type: ignore[misc]
            )
            for i, target in enumerate(own.targets):
                estimates[target.place], statuses[target.place] = found[:, i].T, status[:, i]
        return (estimates, statuses) if replicates.digests is None else (estimates, statuses, replicates.digests)

    @functools.cached_property
    def start(self) -> np.ndarray | None:
        """Where a first climb starts, if not at the truth: under another model than the true one, at the first fit."""
        if self.task.truth.model is None:
            return None
        for number in range(_TRIED_FOR_A_START):
            (call,) = self._data.replicates(number, number + 1).fit_calls(np.zeros(1, int), Fallback.FULL_SEARCH, None)
            if (first := fetched(started(call), lambda fits: fits.best.optimum)).status[0] == 0:
                return first.free[0]
        return np.zeros(len(self.task.model.names))

    def refuse_if_unidentified(self, best: BestFit) -> None:
        """Raise if that is why some fit looks singular, unless every method has a prior or the like to settle it."""
        task = self.task
        if self._may_be_unidentified and best.looks_singular.any():
            free = best.optimum.free[np.argmax(best.looks_singular)]
            if why := why_unidentified(task.model, free, len(task.layouts), task.fingerprints):
                raise InputError(why)
            self._may_be_unidentified = False

    @functools.cached_property
    def _may_be_unidentified(self) -> bool:
        return any(each.traits.needs_maximum for each in self.task.estimators)


@final
class _Fitted:
    """The replicates of a chunk with their fits. Those stay on the devices, unless some had to be searched again."""

    def __init__(self, kernel: Kernel, replicates: Replicates) -> None:
        self._kernel, self._replicates, self._all = kernel, replicates, np.arange(replicates.size)
        self._parts, self._is_changed = self._fit(self._all, replicates.first), False
        if not any(each.traits.needs_fit for each in kernel.task.estimators):
            return
        needs, look_singular = fetched(self._parts, lambda fits: (fits.best.needs, fits.best.looks_singular))
        if kernel._may_be_unidentified and look_singular.any():
            kernel.refuse_if_unidentified(self._best)
        if needs.any():
            self._best, self._is_changed = with_fallbacks(self._attempt, _needs_of, replicates.first), True
        replicates.check(lambda: self._best)

    def _fit(self, places: np.ndarray, fallback: Fallback) -> list[Part]:
        calls = self._replicates.fit_calls(places, fallback, None if fallback else self._kernel.start)
        return [part for call in calls if call.places.size for part in started(call)]

    @functools.cached_property
    def _best(self) -> BestFit:
        return fetched(self._parts, lambda fits: fits.best)

    def _attempt(self, fallback: Fallback, places: np.ndarray | None) -> BestFit:
        if fallback == self._replicates.first:
            return self._best
        return fetched(self._fit(self._all if places is None else places, fallback), lambda fits: fits.best)

    def estimated(self, index: int, fallback: Fallback, places: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """One method task's estimates and statuses by replicate and target, at these places or at all."""
        task = self._kernel.task
        needs_draws = task.method_tasks[index].reads_values and not task.maker

        def fits_at(places: np.ndarray, deal: Deal) -> Fits:
            (first, *others), drawn = self._parts, None
            is_whole = not others and first.places.size == places.size and not task.maker
            if needs_draws:
                drawn = (first if is_whole else self._fit(places, Fallback.NONE)[0]).results.drawn
            if is_whole and not self._is_changed:
                return Fits(first.results.best, drawn)
            return Fits(deal.of(jax.tree.map(lambda leaf: leaf[places], self._best)), drawn)

        calls = self._replicates.method_calls(self._all if places is None else places, fallback, index)
        return fetched([part for call in calls if call.places.size for part in started(call, fits_at)])


def _needs_of(best: BestFit) -> dict[Fallback, Any]:
    return {each: best.needs == each for each in (Fallback.FULL_SEARCH, Fallback.LBFGS)}
