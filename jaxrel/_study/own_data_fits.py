"""Fitting many of a user's own data sets as `jaxrel.fit` would fit each: from its values, and not from the truth."""

from collections.abc import Hashable, Mapping
from typing import final

import jax
import numpy as np
from jax import Array

from .._errors import FitError, InputError
from .._fitting.front import fit_samples, start_hint
from .._fitting.identifiability import may_be_unidentified, why_unidentified
from .._fitting.peaks import Climbs, far_hints, highest, is_in_doubt, may_have_peaks
from .._fitting.solution import solve
from .._fitting.start import search
from .._joint import JointModel
from .._methods.resampling.resamples import Optimum
from .._numerics.status import HOPELESS, Status
from .._programs.effort import Effort
from .data_set import DataSet, Slots
from .sizing import fit_batch_size
from .stacking import Call, Context, Stacker
from .tasks import ScenarioTask


def _climb(model: JointModel, own: tuple[Slots, Array]) -> Optimum:
    """The end of one climb, from the start that a search finds with this hint."""
    slots, hint = own
    observed = slots.observed(model)
    return Optimum.of(solve(model, observed, search(model, observed, hint), halley=False))


@final
class OwnDataFits:
    """The best maxima of some data sets, which are given by replicate.

    Attributes:
        optima: By replicate: the fit, or where its climb failed.
        local: The replicates whose maximum is only local.
    """

    def __init__(self, task: ScenarioTask, stacker: Stacker, data_sets: Mapping[int, DataSet]) -> None:
        self._task, self._stacker, self._data_sets = task, stacker, data_sets
        self._contexts: dict[Hashable, Context] = {}
        self._is_identified = False
        self.local: set[int] = set()
        hints = [(i, start_hint(each.model, each.fitted.samples)) for i, each in data_sets.items()]
        self.optima = dict(zip(data_sets, self._climbs(hints), strict=True))
        hard = {i: None for i in data_sets if self._is_hard(i)}
        self._look_for_higher_peaks([i for i in data_sets if i not in hard and self._is_in_doubt(i)])
        for replicate in hard:
            self._fit_alone(replicate)

    def _call(self, replicate: int, hint: np.ndarray) -> Call:
        model, slots = self._data_sets[replicate].model, self._data_sets[replicate].fitted.padded
        key = model.dependence, *((each.size, each.sampler.edition()) for each in slots.layouts)
        if key not in self._contexts:
            batch = fit_batch_size(self._task._replace(layouts=slots.layouts))
            self._contexts[key] = Context(model, model.edition(slots.layouts), batch, Effort.SLIGHT)
        return Call(replicate, self._contexts[key], (slots, hint))

    def _climbs(self, hints: list[tuple[int, np.ndarray]]) -> list[Optimum]:
        """Where a climb ends, for each replicate and hint."""
        ends = self._stacker(_climb, [self._call(*pair) for pair in hints]) if hints else ()
        return list(map(Optimum._make, zip(*ends, strict=True)))

    def _is_hard(self, replicate: int) -> bool:
        """Whether a data set needs any of the rarer checks and searches of `jaxrel.fit`."""
        data_set, optimum = self._data_sets[replicate], self.optima[replicate]
        pairs = list(zip(data_set.given, data_set.fitted.samples, strict=True))
        if data_set.model.dependence and any(given.values.shape != kept.values.shape for given, kept in pairs):
            return True
        if int(optimum.status) in HOPELESS:
            return False
        if may_be_unidentified(data_set.model, optimum.free_covariance, optimum.status):
            self._refuse_unidentified(data_set, optimum)
            return True
        return bool(optimum.status) or not all(given._recording.measured(given).all() for given, _ in pairs)

    def _refuse_unidentified(self, data_set: DataSet, optimum: Optimum) -> None:
        """Raise if that is why a fit looks singular, unless every method has a prior or the like to settle it."""
        if not self._is_identified and any(each.traits.needs_maximum for each in self._task.estimators):
            model = data_set.model
            if why := why_unidentified(model, np.asarray(optimum.free), len(data_set.given), model.edition()):
                raise InputError(why)
            self._is_identified = True

    def _is_in_doubt(self, replicate: int) -> bool:
        model, optimum = self._data_sets[replicate].model, self.optima[replicate]
        layouts = self._data_sets[replicate].fitted.padded.layouts
        has_peaks = may_have_peaks(model, layouts)
        return has_peaks and bool(is_in_doubt(model, layouts, optimum.free_covariance, optimum.status))

    def _look_for_higher_peaks(self, replicates: list[int]) -> None:
        def hints_for(i: int) -> np.ndarray:
            data_set = self._data_sets[i]
            return far_hints(data_set.model, data_set.fitted.padded.layouts, np.asarray(self.optima[i].free))

        hints = {i: hints_for(i) for i in replicates}
        ends, moves = iter(self._climbs([(i, hint) for i in replicates for hint in hints[i]])), []
        for i in replicates:
            value, free, _, status = map(np.array, zip(*(next(ends) for _ in hints[i]), strict=True))
            first = self.optima[i]
            better, is_local = highest(Climbs(first.log_likelihood, first.free, 0), Climbs(value, free, status))
            if is_local:
                self.local.add(i)
            if better is not None:
                moves.append((i, better))
        self.optima |= zip((i for i, _ in moves), self._climbs(moves), strict=True)

    def _fit_alone(self, replicate: int) -> None:
        data_set, optimum = self._data_sets[replicate], self.optima[replicate]
        try:
            with self._stacker.source.naming(replicate):
                fitted = fit_samples(data_set.model, data_set.given)
        except FitError:
            self.optima[replicate] = optimum._replace(status=np.int32(optimum.status or Status.NO_MAXIMUM))  # type: ignore[arg-type]
        else:
            self.optima[replicate] = jax.device_get(Optimum.of(fitted.solution))
            if Status.LOCAL_MAXIMUM.message in fitted.doubts:
                self.local.add(replicate)
