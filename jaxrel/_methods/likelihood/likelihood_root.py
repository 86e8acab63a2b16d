"""Confidence limits and tests from the signed likelihood root r, or from its modification r*.

Both follow the profile of psi, the quantity's coordinate. A maximum of l(theta) - (psi(theta) - c)^2 / (2 v) is
also a maximum of l among the theta with the same psi. So c traces the profile through unconstrained problems, and no
model has to be solved for a parameter in terms of R.

In a small sample the constrained likelihood can have several peaks, since either side's spread can take the strain.
So the search is repeated from a start for each parameter, and follows every branch that it finds.

r* = r + log(q / r) / r, with q from a tangent exponential model, whose canonical parameter each sampler gives. For
dependent rows that is estimated from the rows' own scores (Severini, 1999).
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._data.observed import Canonical, Observed, Sliding
from ..._fitting.solution import Solution
from ..._model.joint import JointModel
from ..._numerics.derivatives import derivatives, implicitly, stop_gradient_unless, when
from ..._numerics.linalg import determinant, quadratic_form
from ..._numerics.logspace import as_float
from ..._numerics.newton import Maximum, maximize
from ..._numerics.status import Status, first_status
from ..._numerics.types import Real
from ..._quantities.evaluator import Evaluator
from ..._quantities.scales import LogOdds
from ..intervals import Delta

_STIFFNESS = 4.0  # The penalty's curvature along psi, over the likelihood's.
_STIFFEST = 4000.0
_STEEPEST = 30.0  # A steeper slope of the root in t is taken for a jump.
_TOLERANCE = 1e-7
_MOST_STEPS = 60
# A search would creep along the edge of the reach of the cheap rule for R. These limits hand it to the careful rule.
_MOST_CHEAP_MISSES, _MOST_CHEAP_NEWTON_STEPS = 3, 40
_MARGIN = 0.02  # In r. A straight line from one point of a branch to the next may be off by this much.
_OVERSHOOT = 1.75
_NEARLY_QUADRATIC = 0.2  # A parameter whose log moves by less than this is taken to start no branch.
_FIRST_STRIDE = 4.0  # In standard errors. A null value that lies further out is approached in steps.
_LONGEST_MOVE = 2.5  # In standard errors. The profile is carried on in a straight line no further than this.
_SAME_PEAK = 0.05  # The squared distance, in standard errors, within which a climb is taken to end at a known peak.
_FAR_OUT = 15.0  # How far the log of some parameter must have moved for a flat profile to be taken as level.
_CERTAIN = 600.0  # The size of psi at which a limit is taken to be at the end of its range.


def canonicals_of(model: JointModel, layouts: Sequence[Observed]) -> tuple[Canonical | None, ...]:
    """Each sample's rule for r*. That of a joined sample is not used."""
    joined = model.joined_places(layouts)
    return tuple(Sliding() if i in joined else layout.sampler.canonical(layout) for i, layout in enumerate(layouts))


def _phi_of_joined_rows(fit: Solution) -> Callable[[Array], Array]:
    """The covariance, over the rows, of a row's log-likelihood with its score at the estimate."""

    @jax.jit
    def by_row(free: Array) -> Array:
        return jnp.add(*fit.model.log_likelihood_by_row(fit.model.values_at(free), fit.observed))

    scores = derivatives(by_row, fit.free, 1)[1]
    return lambda free: by_row(free) @ (scores - jnp.mean(scores, axis=0))


def _departure(fit: Solution, rules: Sequence[Canonical]) -> Callable[[Array, Array, Array], Array]:
    """q at a point of the profile, given the gradient of psi and the curvature of the penalised likelihood there."""
    joined = fit.model.joined_places(fit.observed)
    parts = [
        rules[place].phi(sample, side.family, fit.model.side_params_at(side), fit.free)
        for place, (side, sample) in enumerate(fit.model.paired(fit.observed))
        if place not in joined
    ] + ([_phi_of_joined_rows(fit)] if joined else [])
    phi = jax.jit(lambda free: sum(part(free) for part in parts))
    errors = jnp.sqrt(jnp.diag(fit.free_covariance))

    def scaled(free: Array) -> tuple[Array, Array]:
        value, slope = derivatives(phi, free, 1)
        return value * errors, errors[:, None] * slope * errors

    top, top_slope = scaled(fit.free)
    correlation = fit.free_covariance / errors[:, None] / errors
    constant = 1 / (determinant(top_slope) * jnp.sqrt(determinant(correlation)))

    def q(free: Array, gradient: Array, curvature: Array) -> Array:
        value, slope = scaled(free)
        gradient = gradient * errors

        def bordered(matrix: Array, column: Array) -> Array:
            """gradient' adj(matrix) column. For the curvature, this is the same with and without the penalty."""
            return -determinant(jnp.block([[matrix, column[:, None]], [gradient[None], jnp.zeros((1, 1))]]))

        return (
            constant * bordered(slope, top - value) / jnp.sqrt(bordered(errors[:, None] * curvature * errors, gradient))
        )

    return q


class ProfilePoint(NamedTuple):
    """A maximum of the likelihood among the parameters with its psi: the free vector, psi, r, and dr / dpsi."""

    free: Array
    psi: Array
    root: Array
    pace: Array

    def leads(self, other: "ProfilePoint", margin: float = 0.0) -> Array:
        """Whether this one's branch, carried on straight to the psi of `other`, has the higher likelihood there."""
        return jnp.abs(self.root + self.pace * (other.psi - self.psi)) < jnp.abs(other.root) - margin


class Profiler:
    """Points on the profile likelihood of a quantity, given its delta method."""

    def __init__(self, fit: Solution, quantity: Evaluator, delta: Delta) -> None:
        self.fit, self.quantity, self.psi = fit, quantity, jax.jit(self._psi)
        self.centre, self.error, self.gradient = self.delta = delta
        self.is_regular = fit.model.is_regular_on(fit.observed)
        self.has_one_branch = self.is_regular and quantity.has_one_branch

    def _psi(self, free: Array) -> Array:
        """A crossing keeps the direction of the fitted trend. With the other, it would lie beyond infinity."""
        psi = self.quantity.at(self.fit.model, free)
        if not self.quantity.trend:
            return psi
        trend, model, both = jax.lax.stop_gradient(
            (self.quantity.trend, self.fit.model, jnp.stack([self.fit.free, free]))
        )
        return psi * jnp.where(jnp.prod(jnp.sign(jax.vmap(functools.partial(trend, model))(both))) > 0, 1.0, jnp.nan)

    def is_at_an_end(self, psi: Array) -> Array:
        """Whether `psi` is so far out that the quantity is as good as at an end of its domain."""
        scale = self.quantity.scale
        return jnp.abs(psi if isinstance(scale, LogOdds) else psi - self.centre) > _CERTAIN * scale.unit(self.error)

    def has_levelled_off(self, point: ProfilePoint, gap: Array) -> Array:
        """Whether r has all but stopped, `gap` short of its target, as the parameters leave the range of floats.

        So it does where a left-truncated family tends to another. What r has still to move is then under its slope
        times the distance that it has come.
        """
        is_far = jnp.any(self.fit.model.is_logarithmic & (jnp.abs(point.free - self.fit.free) > _FAR_OUT))
        return is_far & (jnp.abs(point.pace * (point.psi - self.centre)) < jnp.abs(gap) / 2)

    def may_never_cross(self, scores: Array) -> Array:
        """For a crossing: whether each score lies on a side to which it may recede without end.

        So it does if its trend may be zero, or if its quantity may level off short of the target. The profile then
        levels off too, and cannot be followed to its end. Both tests are lenient.
        """
        fit, quantity = jax.lax.stop_gradient((self.fit, self.quantity))

        def may_vanish(function: Any) -> tuple[Array, Array, Array]:
            value, slope = derivatives(functools.partial(function, fit.model), fit.free, 1)
            error = jnp.sqrt(quadratic_form(fit.free_covariance, slope))
            return jnp.abs(value) < (1 + 1.5 * jnp.abs(scores)) * error, value, slope

        is_weak, trend, slope = may_vanish(quantity.trend)
        recedes = is_weak & (scores * trend * (self.gradient @ fit.free_covariance @ slope) < 0)
        return recedes | (may_vanish(quantity.asymptote)[0] & (scores > 0)) if quantity.asymptote else recedes

    def at(
        self, t: Array, start: Array, gives_up: Callable[[Array], Array] | None = None, stiffness: Real = _STIFFNESS
    ) -> tuple[Maximum, ProfilePoint]:
        """The constrained maximum about `t` standard errors from the estimate, on the branch that `start` is near."""
        target = t * (1 + 1 / stiffness)

        def penalised(free: Array) -> tuple[Array, Array]:
            psi = self.psi(free)
            penalty = stiffness / 2 * ((psi - self.centre) / self.error - target) ** 2
            likelihood = self.fit.log_likelihood_at(free)
            return likelihood - penalty, jnp.stack([psi, likelihood])

        model = self.fit.model
        most_steps = _MOST_CHEAP_NEWTON_STEPS if self.quantity.uses_cheap_rule else None
        top = maximize(
            penalised,
            self.fit.away_from_zero(start),
            model.is_logarithmic,
            halley=False,
            gives_up=gives_up,
            bounds=model.bounds,
            most_steps=most_steps,
        )
        psi, likelihood = top.extra
        root = jnp.sign(self.centre - psi) * jnp.sqrt(jnp.maximum(2 * (self.fit.log_likelihood - likelihood), 0))
        slope = stiffness * ((psi - self.centre) / self.error - target) / self.error
        return top, ProfilePoint(top.point, psi, root, -slope / root)

    def move(self, heading: Array, change: Array) -> Array:
        """How far a maximum with this `heading` is expected to move when t changes. It is cut short to be safe."""
        if self.fit.model.unknown_thresholds:  # A threshold might pass a value.
            return jnp.zeros_like(heading)
        move = heading * jnp.clip(change, -_LONGEST_MOVE, _LONGEST_MOVE)
        return move / jnp.maximum(jnp.max(jnp.abs(move) * self.fit.model.is_logarithmic), 1.0)

    def starts(self, score: Array) -> tuple[Array, Array]:
        """Where to look for the branches about `score` standard errors out, and whether each start is worth trying.

        The first is the estimate. Each other lets one parameter take all the strain of moving psi that way.
        """
        fit, model = self.fit, self.fit.model
        moved = np.flatnonzero(
            (model.is_logarithmic | (not self.is_regular)) & (not self.has_one_branch) & (len(model.names) > 1)
        )
        errors = jnp.sqrt(jnp.diag(fit.free_covariance))[moved]
        moves = fit.free_covariance[moved] / errors[:, None]
        moves *= _OVERSHOOT * score * jnp.sign(moves @ self.gradient)[:, None]
        curved = ~model.is_logarithmic[moved] | (jnp.abs(score) * errors > _NEARLY_QUADRATIC)
        return jnp.concatenate([fit.free[None], fit.free + moves]), jnp.append(True, curved)


class _Search(NamedTuple):
    """A bracketed secant search in t, the distance of c from the estimate in standard errors."""

    t: Array
    low: Array
    high: Array
    last_t: Array
    last_gap: Array
    start: Array  # The last maximum that was found, or else where to begin.
    start_t: Array
    heading: Array  # How that maximum moves with t.
    curvature: Array
    stiffness: Array
    point: ProfilePoint
    answer: Array  # The limit, or the statistic of a test.
    done: Array
    ahead: Array  # Whether it began at a point that may lead the best of the earlier searches.
    steps: Array
    misses: Array  # The steps at which the profile could not be computed.


class _Limits(NamedTuple):
    """Along a first axis: the psi of each limit, the free vector there, whether it was found, and whether by r*."""

    psi: Array
    free: Array
    is_found: Array
    is_modified: Array


def root_limits(
    profiler: Profiler, targets: Array, rules: Sequence[Canonical], may_be_plain: bool = False
) -> tuple[Array, Array]:
    """The psi at which -r, or with each sample's rule -r*, equals each of `targets`; and a status.

    If it `may_be_plain`, r takes over for a limit that r* does not have, and the status says so.
    """

    def search(fit: Solution, quantity: Evaluator, rules: Sequence[Canonical], delta: Delta, targets: Array) -> _Limits:
        searcher = _searcher(Profiler(fit, quantity, delta), rules, None)

        def by_either(target: Array) -> _Limits:
            """Both roots are sought by one loop, so that the search is compiled once."""

            def attempt(state: tuple[Array, _Limits]) -> tuple[Array, _Limits]:
                return state[0] + 1, searcher(target, state[0] == 0)

            first = jnp.int32(0), _Limits(target, fit.free, jnp.bool_(False), jnp.bool_(True))
            return jax.lax.while_loop(lambda state: (state[0] < 2) & ~state[1].is_found, attempt, first)[1]

        return jax.lax.map(by_either if rules and may_be_plain else lambda each: searcher(each, bool(rules)), targets)

    arguments = profiler.fit, profiler.quantity, rules, *jax.lax.stop_gradient((profiler.delta, targets))
    limits = implicitly(search, _near_limits)(*arguments)
    if profiler.quantity.trend:
        is_endless = ~limits.is_found & profiler.may_never_cross(targets)
        psi = jnp.where(is_endless, jnp.sign(targets) * jnp.inf, limits.psi)
        limits = _Limits(psi, limits.free, limits.is_found | is_endless, limits.is_modified | is_endless)
    is_plain = bool(rules) & ~jnp.all(limits.is_modified)
    return limits.psi, first_status((~jnp.all(limits.is_found), Status.NO_LIMIT), (is_plain, Status.UNMODIFIED_ROOT))


def root_at(profiler: Profiler, null: Array, rules: Sequence[Canonical]) -> tuple[Array, Array]:
    """r, or with each sample's rule r*, where psi is `null`; and a status. It is positive below the estimate."""
    found = _searcher(profiler, rules, null)((null - profiler.centre) / profiler.error, bool(rules))
    return found.psi, first_status((~found.is_found, Status.NO_LIMIT))


def _equations(
    fit: Solution, quantity: Evaluator, rules: Sequence[Canonical], point: Array, target: Array
) -> tuple[Array, Array]:
    """What vanishes at a limit, and its psi. `point` holds the free vector, and then the Lagrange multiplier."""
    free, multiplier = point[:-1], point[-1]

    def both(free: Array) -> Array:
        return jnp.stack([fit.log_likelihood_at(free), quantity.at(fit.model, free)])

    (likelihood, psi), (score, gradient), *curvatures = derivatives(both, free, 2 if rules else 1)
    root = jnp.sign(multiplier) * jnp.sqrt(2 * (fit.log_likelihood - likelihood))
    if rules:
        q = _departure(fit, rules)(free, gradient, multiplier * curvatures[0][1] - curvatures[0][0])
        root += jnp.log(q / root) / root
    return jnp.append(score - multiplier * gradient, root + target), psi


def _near_limits(
    found: _Limits, fit: Solution, quantity: Evaluator, rules: Sequence[Canonical], delta: Delta, targets: Array
) -> Callable[..., _Limits]:
    """One step of Newton's method on the `_equations`, from each limit that was found.

    A limit at an end of the quantity's domain stays there. One on an edge of the parameters' domain has no derivative.
    """
    units = jnp.append(jnp.sqrt(jnp.diag(fit.free_covariance)), 1 / delta.error)

    def linearised(free: Array, is_modified: Array, target: Array) -> tuple[Array, Array, Array]:
        score, gradient = (
            derivatives(each, free, 1)[1] for each in (fit.log_likelihood_at, functools.partial(quantity.at, fit.model))
        )
        point = jnp.append(free, score @ fit.free_covariance @ gradient / quadratic_form(fit.free_covariance, gradient))
        slopes, of_psi = derivatives(lambda at: _equations(fit, quantity, rules, at, target), point, 1)[1]
        rows = units.at[-1].set(1.0)
        inverse = units[:, None] * jnp.linalg.inv(rows[:, None] * slopes * units) * rows
        is_on_an_edge = fit.model.is_at_an_edge(free) | (is_modified != bool(rules))
        return point, inverse * jnp.where(is_on_an_edge, jnp.nan, 1.0), of_psi

    linear = jax.vmap(linearised)(found.free, found.is_modified, targets)

    def nearby(*given: Any) -> _Limits:
        def stepped(old: _Limits, target: Array, point: Array, inverse: Array, of_psi: Array) -> _Limits:
            is_finite = jnp.isfinite(old.psi)
            near_fit, near_quantity, near_rules = stop_gradient_unless(is_finite, given[:3])
            left, psi = _equations(near_fit, near_quantity, near_rules, point, target)
            step = -inverse @ left
            psi, free = psi + of_psi @ step, (point + step)[:-1]
            return old._replace(psi=jnp.where(is_finite, psi, old.psi), free=jnp.where(is_finite, free, old.free))

        each = (
            stepped(*jax.tree.map(lambda leaf, i=i: leaf[i], (found, targets, *linear))) for i in range(len(targets))
        )
        return jax.tree.map(lambda *leaves: jnp.stack(leaves), *each)

    return nearby


def _searcher(profiler: Profiler, rules: Sequence[Canonical], null: Array | None) -> Callable[[Array, Any], _Limits]:
    """The search along the profile for a value of the root, or else for the psi `null`.

    It takes that target as a distance in standard errors, and whether the root is r*. It gives the answer in the
    place of psi.
    """
    fit = profiler.fit
    departure = _departure(fit, rules) if rules else None

    def advance(state: _Search, target: Array, best: _Search, modified: Any) -> _Search:
        # r* is a ratio of two vanishing terms at the estimate itself.
        t = jnp.where(jnp.abs(state.t) < 1e-3, jnp.where(state.t < 0, -1e-3, 1e-3), state.t)

        def rejoins(free: Array) -> Array:
            """Whether a further search has come back to the branch that is already known."""
            return (
                best.done & (state.steps == 0) & (quadratic_form(best.curvature, free - best.point.free) < _SAME_PEAK)
            )

        top, point = profiler.at(
            t, state.start + profiler.move(state.heading, t - state.start_t), rejoins, state.stiffness
        )
        root = point.root
        if departure:
            q = when(top.status == 0, lambda: departure(top.point, top.extra_slope[0], top.curvature), jnp.nan * root)
            correction = jnp.log(q / root) / root
            if fit.model.bounds:  # An edge has no tangent model.
                has_none = fit.is_at_an_edge | (fit.model.is_at_an_edge(top.point) & ~jnp.isfinite(correction))
                correction = jnp.where(has_none, 0.0, correction)
            root += jnp.where(modified, correction, 0.0)
        gap = -root - target if null is None else (point.psi - null) / profiler.error
        # The profile may run along an edge of the parameters' domain. There r has a value, and r* has none.
        valid = jnp.where(modified, top.status == 0, top.settled) & jnp.isfinite(gap + root)
        # Where the profile cannot be computed, the limit is sought nearer to the estimate.
        beyond = jnp.where(valid, gap > 0, t > 0)
        low, high = jnp.where(beyond, state.low, t), jnp.where(beyond, t, state.high)
        slope = (gap - state.last_gap) / (t - state.last_t)
        stride = 2 * jnp.abs(t) + 1
        secant = t - jnp.clip(gap / jnp.where(slope > 0, slope, 1e-9), -stride, stride)
        fallback = jnp.where(jnp.isfinite(low + high), (low + high) / 2, t / 2)
        following = jnp.where(valid & (secant > low) & (secant < high), secant, fallback)
        at_estimate = (low >= -1e-3) & (high <= 1e-3)
        certain = profiler.is_at_an_end(point.psi) & (gap * t < 0) & (null is None)
        if null is None and any(sample.sampler.is_truncated for sample in fit.observed):
            certain |= profiler.has_levelled_off(point, gap) & (gap * t < 0)
        limit = jnp.where(certain, jnp.sign(t) * jnp.inf, point.psi - gap * profiler.error * at_estimate)
        if null is None:  # An edge of the domain, or a peak of psi, may keep it from going further. That is its limit.
            moved_by = jnp.abs(point.psi - state.point.psi) / profiler.error
            is_pulled = (state.steps > 0) & (jnp.abs(t) > jnp.abs(state.last_t) + 0.5) & (gap * t < 0)
            certain |= is_pulled & (moved_by < _TOLERANCE) & jnp.logical_not(modified)
            if fit.model.bounds:
                certain |= is_pulled & (moved_by < 1e-9) & fit.model.is_at_an_edge(top.point)
        # A start at which the cheap rule for R fails may lie on any branch, so the careful rule must decide.
        unknown = ((top.status == Status.NOT_FINITE.value) | top.is_cut_short) & profiler.quantity.uses_cheap_rule
        ahead = (state.steps == 0) & (unknown | (top.settled & point.leads(best.point, _MARGIN)))
        is_peak = valid & (top.status == 0)
        heading = (top.point - state.start) / (t - state.start_t)
        moved = _Search(
            following,
            low,
            high,
            jnp.where(valid, t, state.last_t),
            jnp.where(valid, gap, state.last_gap),
            jnp.where(is_peak, top.point, state.start),
            jnp.where(is_peak, t, state.start_t),
            jnp.where(is_peak & jnp.isfinite(heading), heading, 0.0),
            top.curvature,
            state.stiffness,
            point,
            limit if null is None else root + gap * at_estimate,
            valid & ((jnp.abs(gap) < _TOLERANCE) | at_estimate | certain),
            state.ahead | ahead,
            state.steps + 1,
            state.misses + ~valid,
        )
        is_jump = is_peak & ~moved.done & (jnp.abs(gap) > _STEEPEST * (high - low)) & (state.stiffness < _STIFFEST)
        stiffer = _stiffened(moved, (point.psi - profiler.centre) / profiler.error)
        return jax.tree.map(functools.partial(jnp.where, is_jump), stiffer, moved)

    def search(target: Array, modified: Any) -> _Limits:
        zero, far, no = as_float(0) * target, as_float(jnp.inf) + 0 * target, jnp.bool_(False)
        nowhere = ProfilePoint(fit.free, zero, zero, zero)
        heading = fit.free_covariance @ profiler.gradient / profiler.error
        course = fit.free, zero, heading, jnp.zeros_like(fit.free_covariance), zero + _STIFFNESS
        blank = _Search(target, -far, far, zero, -target, *course, nowhere, zero, no, no, jnp.int32(0), jnp.int32(0))
        nearby = target if null is None else jnp.clip(target, -_FIRST_STRIDE, _FIRST_STRIDE)
        starts, worthwhile = profiler.starts(nearby)

        def follow(turn: Array | int, best: _Search) -> _Search:
            def running(state: _Search) -> Array:
                hopeful = worthwhile[turn] & ((turn == 0) | (state.steps == 0) | (state.last_t != 0))
                hopeful &= (state.misses < _MOST_CHEAP_MISSES) | (not profiler.quantity.uses_cheap_rule)
                return (
                    ~state.done
                    & hopeful
                    & (state.steps < _MOST_STEPS)
                    & (fit.status == 0)
                    & ~jnp.isnan(profiler.centre)
                )

            t = jnp.where(best.done, best.last_t, nearby)
            first = blank._replace(t=t, start=starts[turn], start_t=jnp.where(turn == 0, 0.0, t))
            first = first._replace(stiffness=jnp.where(best.done, best.stiffness, _STIFFNESS))
            return jax.lax.while_loop(running, lambda state: advance(state, target, best, modified), first)

        if len(starts) == 1:
            end = follow(0, blank)
            return _Limits(end.answer, end.point.free, end.done, jnp.asarray(modified))
        end = jax.lax.fori_loop(0, len(starts), lambda turn, best: _better(best, follow(turn, best)), blank)
        return _Limits(end.answer, end.point.free, end.done & ~end.ahead, jnp.asarray(modified))

    return search


def _stiffened(state: _Search, here: Array) -> _Search:
    """The search begun again from its last point, which is `here` standard errors out, with a stiffer penalty.

    Where the profile bends upward more than the penalty bends down, the maximum jumps across. So it is for a difference
    of two reliabilities near zero, which both being near 1 would give.
    """
    t, far = here - jnp.clip(state.last_gap, -1, 1) / 4, jnp.full_like(here, jnp.inf)
    state = state._replace(start_t=here, heading=jnp.zeros_like(state.heading), stiffness=16 * state.stiffness)
    return state._replace(t=t, low=-far, high=far, last_t=here)


def _better(best: _Search, found: _Search) -> _Search:
    """Of the limits on two branches the outer one, unless the other branch has the higher likelihood at both.

    The result is `ahead` if a branch that leads it could not be followed to its own limit. The searches of a test
    end at one psi, where the higher likelihood decides.
    """
    outer = (found.answer - best.answer) * jnp.sign(found.last_t) > 0
    wins = jnp.where(
        outer,
        ~(best.point.leads(found.point) & ~found.point.leads(best.point)),
        found.point.leads(best.point) & ~best.point.leads(found.point),
    )
    same = jnp.abs(found.last_t - best.last_t) < 1e-5
    taken = found.done & (~best.done | (wins & ~same))
    chosen = jax.tree.map(lambda new, old: jnp.where(taken, new, old), found, best)
    return chosen._replace(ahead=best.ahead | (found.ahead & ~found.done))
