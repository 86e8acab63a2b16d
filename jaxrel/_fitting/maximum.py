"""The highest maximum of a likelihood: the one policy for restarts and for other peaks.

A single fit, a study and `jaxrel.pure.fit` all call these pure functions. A climb from a given start settles most data
sets. Its result says whether the data set `needs` the full search, which then begins anew from the values alone.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.observed import Observed
from .._model.joint import JointModel
from .._numerics.derivatives import when
from .._numerics.fallback import Fallback
from .._numerics.gathering import gathered
from .._numerics.logspace import as_float
from .._numerics.status import HOPELESS, Status, first_status, is_among
from .identifiability import looks_singular
from .profile import Profile
from .solution import Optimum, Solution, is_separable, solve
from .start import by_lbfgs, search

_RESTARTS = np.array([0.0, 1.5, -1.5, 4.0, -4.0])  # How far the logarithms of all the parameters are moved.

_HIGHER = 1e-3  # In log-likelihood. Less could be the rounding of a plain formula near an edge.

_FLAT = 0.5  # A standard error of a logarithm. No second peak was met below it.
_SHIFTS = (-8.0, -5.0, -3.0, -1.5, 1.5, 3.0, 5.0, 8.0)
_RUNGS = np.array([[-1.0], [1.0]]) * [0.0, 0.75, 1.5, 2.25, 3.0, 4.0, 5.0, 6.5, 8.0, 8.5]


class BestFit(NamedTuple):
    """The best end of some climbs.

    Attributes:
        optimum: A maximum; or if there is none, the end of the first climb.
        is_local: Whether it is a maximum, but the likelihood is higher still toward an edge.
        looks_singular: Whether it failed or has nearly dependent estimates, under a family that might be the cause.
        needs: The `Fallback` that may improve on it, as a number.
    """

    optimum: Optimum
    is_local: Array
    looks_singular: Array
    needs: Array

    def flags(self, fit: Solution) -> dict[Status, Any]:
        """Whether each reason to doubt this maximum holds, the gravest first. `fit` is `optimum` on its data."""
        return {
            Status.LOCAL_MAXIMUM: self.is_local,
            Status.IRREGULAR: fit.is_irregular,
            Status.AT_AN_EDGE: fit.is_at_an_edge,
        }

    def failing_if(self, condition: Array, status: Status | Array) -> "BestFit":
        """The same, but where `condition` holds with a failure that nothing can mend."""
        optimum = self.optimum._replace(status=first_status((condition, status), (True, self.optimum.status)))
        flags = (jnp.where(condition, jnp.zeros_like(flag), flag) for flag in self[1:])
        return BestFit(optimum, *flags)


def _may_be_mended(status: Array) -> Array:
    return ~is_among(status, (Status.OK, *HOPELESS))


def _best_fit(model: JointModel, optimum: Optimum, is_local: Any, is_unsettled: Array, remedy: Fallback) -> BestFit:
    needs = jnp.where(is_unsettled, np.int8(remedy), np.int8(Fallback.NONE))
    return BestFit(optimum, jnp.asarray(is_local), looks_singular(model, optimum), needs)


def climbed_from(
    model: JointModel, observed: Sequence[Observed], start: Array, most_steps: int | None = None
) -> BestFit:
    """The end of one climb from the free vector `start`."""
    end = Optimum.of(solve(model, observed, start, most_steps=most_steps))
    is_unsettled = _may_be_mended(end.status) | _is_in_doubt(model, observed, end)
    if model.own_likelihood:  # A peak that falls away slowly may have a higher one beside it.
        is_unsettled |= jnp.any(end.on(model, observed).falls(np.array([-3.5, 3.5])) < 0.5)
    return _best_fit(model, end, False, is_unsettled, Fallback.FULL_SEARCH)


class _Round(NamedTuple):
    """What the climbs of one round have found so far."""

    peak: Optimum  # Their highest maximum; or if they have none, the end of the first.
    height: Array  # The highest likelihood at any of their ends.
    have_run_off: Array  # Whether all ran to the edge of the domain.
    start: Array  # Where the last began.


def _height_of_peak(end: Optimum) -> Array:
    return jnp.where(end.status == 0, end.log_likelihood, -jnp.inf)


def _either(condition: Array, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda one, other: jnp.where(condition, one, other), first, second)


def _shifts_by_round(model: JointModel, observed: Sequence[Observed], has_lbfgs: bool) -> list[np.ndarray]:
    """For each round, a row for each climb: how far its hint lies from the best point so far. NaN leaves it open.

    With a threshold, the first start comes from following the whole profile, and there is nothing to add.
    """
    restarts = _RESTARTS[:, None] * model.is_logarithmic
    rounds = [restarts[:1], restarts[1:], restarts[: len(restarts) * has_lbfgs], _far_shifts(model, observed)]
    is_settled = model.unknown_thresholds or not Profile(model, observed).rest
    return [each[:0] if is_settled and number else each for number, each in enumerate(rounds)]


def searched(
    model: JointModel, observed: Sequence[Observed], hint: Array, has_lbfgs: bool, begins_with_lbfgs: bool = False
) -> BestFit:
    """The highest maximum that four rounds of climbs find. `hint` holds start values, or NaN for none.

    The first round is one climb, from a start that suits the values. If it fails, the second round climbs from around
    that start, and the third lets L-BFGS lead Newton's method there. If the likelihood is flat or there is still no
    maximum, the fourth puts each parameter in turn far away. A maximum that is only local does not replace a failure.

    L-BFGS takes long to compile. Unless it `has_lbfgs`, the search stops short of the third round, and says so.
    """
    has_lbfgs |= begins_with_lbfgs
    rounds, size = _shifts_by_round(model, observed, has_lbfgs), len(model.names)
    shifts, firsts = as_float(np.concatenate(rounds)), jnp.asarray(np.cumsum([0, *map(len, rounds)]))
    blank = Optimum(as_float(-np.inf), jnp.zeros(size), jnp.zeros((size, size)), jnp.int32(Status.NOT_FINITE))

    def next_round(number: Array, state: tuple[_Round, Array, Array]) -> tuple[_Round, Array, Array]:
        best, _, lacks_lbfgs = state
        origin = jnp.where(best.peak.status == 0, best.peak.free, best.start)

        def climb(turn: Array, found: _Round) -> _Round:
            start = search(model, observed, origin + shifts[turn])
            if has_lbfgs:
                start = when((number == 2) | begins_with_lbfgs, lambda: by_lbfgs(model, observed, start), start)
            end = Optimum.of(solve(model, observed, start, halley=False))
            is_best = (turn == firsts[number]) | (_height_of_peak(end) > _height_of_peak(found.peak))
            height = jnp.fmax(found.height, jnp.where(end.log_likelihood < jnp.inf, end.log_likelihood, jnp.nan))
            has_run_off = found.have_run_off & (end.status == Status.NO_MAXIMUM.value)
            return _Round(_either(is_best, end, found.peak), height, has_run_off, start)

        # Out of range, no other start helps. Nor does L-BFGS, where every climb along a line has run to its edge.
        wants_restarts = _may_be_mended(best.peak.status) & (best.peak.status != Status.OUT_OF_RANGE.value)
        wants_lbfgs = wants_restarts & ~(best.have_run_off & _lies_along_lines(model, observed)) & (len(rounds[1]) > 0)
        lacks_lbfgs |= (number == 2) & wants_lbfgs & (not has_lbfgs)
        wants_far = _may_be_mended(best.peak.status)
        if len(rounds[3]):
            wants_far |= when(number == 3, lambda: _is_in_doubt(model, observed, best.peak), jnp.bool_(False))
        is_wanted = jnp.stack([True, wants_restarts, wants_lbfgs, wants_far & ~lacks_lbfgs])[number]
        stop = jnp.where(is_wanted, firsts[number + 1], 0)
        found = jax.lax.fori_loop(firsts[number], stop, climb, best._replace(peak=blank, height=blank.log_likelihood))

        own, other = _height_of_peak(best.peak), _height_of_peak(found.peak)
        is_local = jnp.fmax(found.height, best.peak.log_likelihood) > jnp.maximum(own, other) + _HIGHER
        improves = (other > own + _HIGHER) & ((best.peak.status == 0) | ~is_local)
        peak = _either((number == 0) | improves, found.peak, best.peak)
        start = jnp.where(number == 0, found.start, best.start)
        return found._replace(peak=peak, start=start), is_local & (peak.status == 0), lacks_lbfgs

    first = _Round(blank, blank.log_likelihood, jnp.bool_(True), as_float(hint)), jnp.bool_(False), jnp.bool_(False)
    best, is_local, lacks_lbfgs = jax.lax.fori_loop(0, len(rounds), next_round, first)
    return _best_fit(model, best.peak, is_local, lacks_lbfgs, Fallback.LBFGS)


def _doubtful_places(model: JointModel, observed: Sequence[Observed]) -> list[int]:
    """The places in the free vector along which another peak could lie."""
    doubtful = {name for side in model.sides if not side.family._traits.has_one_peak for name in side.names}
    rest = Profile(model, observed).rest if doubtful else []
    return [i for i, name in enumerate(model.names) if name in doubtful and name in rest and model.is_logarithmic[i]]


def _lies_along_lines(model: JointModel, observed: Sequence[Observed]) -> bool:
    """Whether the search is for one parameter, or for one on each of several sides that share nothing."""
    rest = Profile(model, observed).rest
    return len(rest) == (len(observed) if is_separable(model, observed) else 1)


def _far_shifts(model: JointModel, observed: Sequence[Observed]) -> np.ndarray:
    """Rows that each move one entry of the free vector far away, and have NaN for the others."""
    places = np.arange(len(model.names))
    rows = [np.where(places == i, by, np.nan) for i in _doubtful_places(model, observed) for by in _SHIFTS]
    return np.reshape(rows, (len(rows), places.size))


def _rises_again(model: JointModel, observed: Sequence[Observed], free: Array) -> Array:
    """Whether the profile likelihood rises anywhere, as it is followed outward from `free` along each line."""
    profile = Profile(model, observed)
    lines = np.eye(free.size)[_doubtful_places(model, observed)]
    moves = (lines[:, None, None] * _RUNGS[..., None]).reshape(-1, free.size)
    heights = jax.lax.map(lambda move: profile.value(profile.rest_of(free + move)), moves).reshape(-1, _RUNGS.shape[1])
    return jnp.any(heights[:, 1:] > heights[:, :-1] + _HIGHER / 10)


def _is_in_doubt(model: JointModel, observed: Sequence[Observed], end: Optimum) -> Array:
    """Whether a climb has ended at a maximum that is so flat that there may be a higher one.

    Along a line, a few values of the likelihood settle that. In more dimensions, only further climbs can.
    """
    if not (places := _doubtful_places(model, observed)):
        return jnp.bool_(False)
    is_flat = (end.status == 0) & jnp.any(jnp.diag(end.free_covariance)[np.array(places)] > _FLAT**2)
    if not _lies_along_lines(model, observed):
        return is_flat
    return gathered(is_flat, _rises_again, (model, tuple(observed), end.free), jnp.bool_(False), one_in=16)
