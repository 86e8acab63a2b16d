"""Confidence limits from the signed likelihood root r, or from its modification r*.

Both follow the profile of psi, the log odds of R. A maximum of l(theta) - (psi(theta) - c)^2 / (2 v) is also a maximum
of l among the theta with the same psi. So c traces the profile through unconstrained problems, and no model has to be
solved for a parameter in terms of R.

r* = r + log(q / r) / r, with q from the tangent exponential model of Fraser, Reid and Wu (1999).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._fitting.solution import Solution
from .._numerics.derivatives import derivatives
from .._numerics.logspace import as_float
from .._numerics.newton import maximize
from .._numerics.pytree import replace
from .._numerics.status import Status, first_status
from .._systems.base import Question
from .base import log_odds_at

_STIFFNESS = 4.0  # The penalty's curvature along psi, over the likelihood's.
_TOLERANCE = 1e-7
_MOST_STEPS = 60
_CERTAIN = 600.0  # Log odds at which a limit is taken to be 0 or 1.


def _canonical_parameter(fit: Solution) -> Callable[[Array], Array]:
    """phi(theta): the log-likelihood's derivative in the data, along the directions that keep each F(x) fixed."""
    model = fit.model

    def directions(side: Any, sample: Any) -> Array:
        family, point = side.family, sample.point

        def gauge(at: Any, free: Array) -> Array:
            return family._gauge(at, side.params(model._values(free)))

        by_value = jax.jvp(lambda at: gauge(at, fit._free), (point,), (family._support.tangent(point),))[1]
        return -derivatives(lambda free: gauge(point, free), fit._free, 1)[1].T / by_value

    parts = [(side, sample, directions(side, sample)) for side, sample in model._paired(fit._observed)]

    def phi(free: Array) -> Array:
        total = jnp.zeros_like(free)
        for side, sample, moves in parts:
            params = side.params(model._values(free))

            def terms(point: Any, side: Any = side, sample: Any = sample, params: Any = params) -> Array:
                return replace(sample, point=point).log_likelihood_terms(side.family, params)

            slopes = jax.jvp(terms, (sample.point,), (side.family._support.tangent(sample.point),))[1]
            total += jnp.sum(slopes * moves, axis=1)
        return total

    return phi


def _departure(fit: Solution) -> Callable[[Array, Array, Array], Array]:
    """q at a point of the profile, given the gradient of psi and the curvature of the penalised likelihood there."""
    phi = jax.jit(_canonical_parameter(fit))
    errors = jnp.sqrt(jnp.diag(fit._free_covariance))

    def scaled(free: Array) -> tuple[Array, Array]:
        value, slope = derivatives(phi, free, 1)
        return value * errors, errors[:, None] * slope * errors

    top, top_slope = scaled(fit._free)
    correlation = fit._free_covariance / errors[:, None] / errors
    constant = 1 / (jnp.linalg.det(top_slope) * jnp.sqrt(jnp.linalg.det(correlation)))

    def q(free: Array, gradient: Array, curvature: Array) -> Array:
        value, slope = scaled(free)
        gradient = gradient * errors

        def bordered(matrix: Array, column: Array) -> Array:
            """gradient' adj(matrix) column. For the curvature, this is the same with and without the penalty."""
            return -jnp.linalg.det(jnp.block([[matrix, column[:, None]], [gradient[None], jnp.zeros((1, 1))]]))

        return (
            constant * bordered(slope, top - value) / jnp.sqrt(bordered(errors[:, None] * curvature * errors, gradient))
        )

    return q


class _Search(NamedTuple):
    """A bracketed secant search in t, the distance of c from the estimate in standard errors."""

    t: Array
    low: Array
    high: Array
    last_t: Array
    last_gap: Array
    free: Array
    log_odds: Array
    done: Array
    steps: Array


class Profiler:
    """Points on the profile likelihood of the log odds of R."""

    def __init__(self, fit: Solution, system: Question, centre: Array, error: Array) -> None:
        self.fit, self.centre, self.error = fit, centre, error
        self.log_odds = jax.jit(log_odds_at(fit, system))

    def at(self, t: Array, start: Array) -> tuple[Any, Array, Array]:
        """The constrained maximum about `t` standard errors from the estimate, with its psi and its r."""
        target = t * (1 + 1 / _STIFFNESS)

        def penalised(free: Array) -> tuple[Array, Array]:
            psi = self.log_odds(free)
            penalty = _STIFFNESS / 2 * ((psi - self.centre) / self.error - target) ** 2
            likelihood = self.fit._log_likelihood_at(free)
            return likelihood - penalty, jnp.stack([psi, likelihood])

        top = maximize(penalised, start, self.fit.model._logarithmic, halley=False)
        psi, likelihood = top.extra
        return (
            top,
            psi,
            jnp.sign(self.centre - psi) * jnp.sqrt(jnp.maximum(2 * (self.fit.log_likelihood - likelihood), 0)),
        )


def root_limits(profiler: Profiler, targets: Array, modified: bool) -> tuple[Array, Array]:
    """The log odds at which -r, or -r*, equals each of `targets`; and a status."""
    fit = profiler.fit
    departure = _departure(fit) if modified else None

    def limit(target: Array) -> tuple[Array, Array]:
        def advance(state: _Search) -> _Search:
            # r* is a ratio of two vanishing terms at the estimate itself.
            t = jnp.where(jnp.abs(state.t) < 1e-3, jnp.where(state.t < 0, -1e-3, 1e-3), state.t)
            top, psi, root = profiler.at(t, state.free)
            if departure:
                root += jnp.log(departure(top.point, top.extra_slope[0], top.curvature) / root) / root
            gap = -root - target
            valid = (top.status == 0) & jnp.isfinite(gap)
            # Where the profile cannot be computed, the limit is sought nearer to the estimate.
            beyond = jnp.where(valid, gap > 0, t > 0)
            low, high = jnp.where(beyond, state.low, t), jnp.where(beyond, t, state.high)
            slope = (gap - state.last_gap) / (t - state.last_t)
            stride = 2 * jnp.abs(t) + 1
            secant = t - jnp.clip(gap / jnp.where(slope > 0, slope, 1e-9), -stride, stride)
            fallback = jnp.where(jnp.isfinite(low + high), (low + high) / 2, t / 2)
            following = jnp.where(valid & (secant > low) & (secant < high), secant, fallback)
            at_estimate = (low >= -1e-3) & (high <= 1e-3)
            certain = (jnp.abs(psi) > _CERTAIN) & (gap * t < 0)
            return _Search(
                following,
                low,
                high,
                jnp.where(valid, t, state.last_t),
                jnp.where(valid, gap, state.last_gap),
                jnp.where(valid, top.point, state.free),
                jnp.where(certain, jnp.sign(t) * jnp.inf, psi - gap * profiler.error * at_estimate),
                valid & ((jnp.abs(gap) < _TOLERANCE) | at_estimate | certain),
                state.steps + 1,
            )

        zero, far = as_float(0) * target, as_float(jnp.inf) + 0 * target
        start = _Search(target, -far, far, zero, -target, fit._free, zero, jnp.bool_(False), jnp.int32(0))
        end = jax.lax.while_loop(lambda s: ~s.done & (s.steps < _MOST_STEPS) & (fit._status == 0), advance, start)
        return end.log_odds, end.done

    limits, found = jax.lax.map(limit, targets)
    return limits, first_status((~jnp.all(found), Status.NO_LIMIT))
