"""Fitting a task's replicates: from the truth, then again where that fails or may have missed a higher peak."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, final

import jax
import numpy as np

from .._errors import InputError
from .._fitting.identifiability import may_be_unidentified, why_unidentified
from .._fitting.peaks import FLAT, VERY_FLAT, Climbs, far_hints, highest, is_in_doubt, may_have_peaks
from .._fitting.profile import Profile
from .._numerics.compiling import jitted
from .._numerics.status import HOPELESS, Status
from .._programs.program import Program
from .programs import Fits, climbs, restart
from .tasks import ScenarioTask

_PILOT = 100  # The first replicates of a scenario, which show whether it is worth looking for higher peaks in all.


class BoundProgram(NamedTuple):
    """A program, and the arguments that all its calls share."""

    program: Program
    shared: Any


class FittedChunk(NamedTuple):
    """Some replicates, dealt evenly to the devices and fitted there: `each` to a device, at `places` among `rows`."""

    numbers: np.ndarray
    starts: np.ndarray
    each: np.int32
    places: np.ndarray
    rows: np.ndarray
    fits: Fits

    @property
    def unfitted(self) -> np.ndarray:
        """Which replicates have no fit, but might get one from another start."""
        status = np.asarray(self.fits.status)[self.places]
        return (status != Status.OK) & ~np.isin(status, HOPELESS) if status.any() else status != 0

    def ends(self) -> list[np.ndarray]:
        """Each replicate's log-likelihood, free vector, covariance and status."""
        return [np.asarray(field)[self.places] for field in self.fits[:4]]


@final
class Fitter:
    """Fits up to `count` replicates at a time, by the program that `ready` compiles when first asked."""

    def __init__(self, task: ScenarioTask, ready: Callable[[], BoundProgram], count: int, devices: int) -> None:
        self.task, self.ready, self.count, self.devices = task, ready, count, devices

    def call(self, numbers: np.ndarray, starts: np.ndarray | None = None) -> FittedChunk:
        """One climb for each replicate. A start of NaN, or none, stands for `_origin`."""
        starts = np.full((numbers.size, len(self.task.model.names)), np.nan) if starts is None else starts
        starts = np.where(np.isnan(starts), self._origin, starts) if self.task.truth.model else starts
        each = np.int32(math.ceil(numbers.size / self.devices))
        device, row = np.divmod(np.arange(numbers.size), each)
        places = device * (self.count // self.devices) + row
        # Spare rows repeat a real replicate, so that they are no harder than it is.
        source = np.zeros(self.count, int)
        source[places] = np.arange(numbers.size)
        (program, shared), rows = self.ready(), numbers[source]
        return FittedChunk(numbers, starts, each, places, rows, program(*shared, each, (rows, starts[source])))

    def best(self, numbers: np.ndarray) -> tuple[FittedChunk, np.ndarray]:
        """The replicates at the best maxima that are found, and which of these are only local."""
        call = self.call(numbers)
        self._refuse_unidentified(call)
        call = self._restarted(call)
        return self._highest(call) if self._has_peaks else (call, np.zeros(numbers.size, bool))

    def _refuse_unidentified(self, call: FittedChunk) -> None:
        """Raise if that is why the fits look singular, unless every method has a prior or the like to settle it."""
        if self.task.edition and any(each.traits.needs_maximum for each in self.task.estimators):
            covariance, status = (np.asarray(field)[0] for field in (call.fits.covariance, call.fits.status))
            if may_be_unidentified(self.task.model, covariance, status) and self._why_unidentified:
                raise InputError(self._why_unidentified)

    @functools.cached_property
    def _why_unidentified(self) -> str | None:
        return why_unidentified(self.task.model, self._origin, len(self.task.layouts), self.task.edition)

    def _compiled(self, function: Callable[..., Any], quick: bool = False) -> Callable[..., Any]:
        """A function of one replicate, with the arguments that all replicates share already given."""
        return functools.partial(jitted(function, quick, edition=self.task.edition), *self.ready().shared)

    def _restarted(self, call: FittedChunk) -> FittedChunk:
        """Newton starts at the truth. The slower search is compiled, and run, only for replicates where that fails."""
        if not (unfitted := call.unfitted).any():
            return call
        search, starts = self._compiled(restart), call.starts.copy()
        starts[unfitted] = [search(number) for number in call.numbers[unfitted]]
        return self.call(call.numbers, starts) if np.isfinite(starts[unfitted]).any() else call

    def _highest(self, call: FittedChunk, flat: float = FLAT) -> tuple[FittedChunk, np.ndarray]:
        """The fits at their highest maxima, and which of these are only local."""
        task, starts, local = self.task, call.starts.copy(), np.zeros(call.numbers.size, bool)
        value, free, covariance, status = call.ends()
        doubtful, moved = np.flatnonzero(is_in_doubt(task.model, task.layouts, covariance, status, flat)), False
        hints = [far_hints(task.model, task.layouts, self._origin if status[i] else free[i]) for i in doubtful]
        for i, others in zip(doubtful, self._climbs(call.numbers[doubtful], hints), strict=True):
            better, beaten = highest(Climbs(value[i], free[i], status[i]), others)
            local[i] = beaten and not status[i]
            if better is not None:
                starts[i], moved = better, True
        return self.call(call.numbers, starts) if moved else call, local

    def _climbs(self, numbers: np.ndarray, hints: list[np.ndarray]) -> list[Climbs]:
        """Each replicate's climbs. Along one line a hint is a whole start, and nothing need compile."""
        if not hints or len(Profile(self.task.model, self.task.layouts).rest) > 1:
            return jax.device_get(list(map(self._compiled(climbs), numbers, hints)))
        rows, starts = np.repeat(numbers, len(hints[0])), np.concatenate(hints)
        parts = (slice(first, first + self.count) for first in range(0, rows.size, self.count))
        ends = zip(*(self.call(rows[part], starts[part]).ends() for part in parts), strict=True)
        value, free, _, status = (np.split(np.concatenate(field), numbers.size) for field in ends)
        return list(map(Climbs, value, free, status))

    @functools.cached_property
    def _origin(self) -> np.ndarray:
        """Where a first climb starts: the truth, or under another model than the true one, the first fit there is."""
        if self.task.truth.model is None:
            return np.asarray(self.task.model.free_vector(self.task.truth.params))
        hints = np.full((1, len(self.task.model.names)), np.nan)
        program = self._compiled(climbs, quick=True)
        ends = (jax.device_get(program(np.uint32(number), hints)) for number in range(_PILOT))
        return next((end.free[0] for end in ends if not end.status[0]), np.zeros(hints.size))

    @functools.cached_property
    def _has_peaks(self) -> bool:
        """Whether a very flat fit among the pilot replicates has a higher peak or edge."""

        def shows_one(first: int) -> bool:
            call = self.call(np.arange(first, min(first + self.count, _PILOT), dtype=np.uint32))
            call = self._restarted(call)
            after, local = self._highest(call, VERY_FLAT)
            return after is not call or bool(local.any())

        return may_have_peaks(self.task.model, self.task.layouts) and any(map(shows_one, range(0, _PILOT, self.count)))
