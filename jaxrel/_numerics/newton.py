"""Damped Newton ascent: the one iteration behind fits, posterior modes and profile likelihoods."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .derivatives import derivatives
from .linalg import factorize
from .status import Status, first_status

Objective = Callable[[Array], tuple[Array, Array]]
"""Maps a point to the value to maximise and to a vector of by-products."""

Bounds = tuple[np.ndarray, np.ndarray]
"""The least and the greatest value of each coordinate."""

_MOST_STEPS = 120
_NOISY_DECREMENT = 1e-9  # Accepted only once further steps no longer lower the decrement.


class Maximum(NamedTuple):
    """Where the ascent ended. `curvature` is minus the Hessian; `extra_slope` is the by-products' Jacobian.

    `settled` says that the value can rise no further: at a maximum, or where it has levelled off toward an edge.
    `is_cut_short` says that it had used all its steps.
    """

    point: Array
    value: Array
    curvature: Array
    extra: Array
    extra_slope: Array
    status: Array
    settled: Array
    is_cut_short: Array | bool = False


class _State(NamedTuple):
    point: Array
    values: list[Array]
    extras: list[Array]
    step: Array
    decrement: Array
    radius: Array
    steps: Array
    converged: Array
    flat: Array
    stuck: Array


def _newton_step(values: list[Array]) -> tuple[Array, Array, Array]:
    """The step, the squared Newton decrement, and whether the curvature is that of a maximum."""
    factors = factorize(-values[2])
    step = factors.solve(values[1])
    decrement = jnp.sum(step * values[1])
    if len(values) == 4:  # In one dimension the third derivative is nearly free, and gives Halley's step.
        step = step / jnp.clip(1 - values[3][0, 0] * step / (2 * factors.pivots[0]), 0.5, 2.0)
    return step, decrement, factors.definite


def _held(values: list[Array], point: Array, bounds: Bounds | None) -> list[Array]:
    """The derivatives for a step that leaves each coordinate where it is, if it is on a bound and pulls beyond it."""
    if bounds is None:
        return values
    is_held = jnp.where(values[1] < 0, point <= bounds[0], point >= bounds[1])
    hessian = jnp.where(is_held[:, None] | is_held, -np.eye(point.size), values[2])
    return [values[0], jnp.where(is_held, 0.0, values[1]), hessian]


def _within(step: Array, point: Array, bounds: Bounds | None) -> Array:
    """The step, shortened so that it ends on the first bound that it would cross."""
    if bounds is None:
        return step
    room = jnp.where(step < 0, point - bounds[0], bounds[1] - point)
    step = jnp.where(room > 0, step, 0.0)
    return step * jnp.min(jnp.where(jnp.abs(step) > room, (1 + 1e-9) * room / jnp.abs(step), 1.0))


def _all_finite(arrays: list[Array]) -> Array:
    return jnp.isfinite(sum(jnp.sum(array) for array in arrays))


def maximize(
    objective: Objective,
    start: Array,
    logarithmic: np.ndarray | Array,
    *,
    halley: bool = True,
    gives_up: Callable[[Array], Array] | None = None,
    bounds: Bounds | None = None,
    most_steps: int | None = None,
) -> Maximum:
    """Climb from `start` to a strict local maximum, or say why there is none.

    `logarithmic` marks the coordinates that have no unit (logs and logits). Only their steps are limited, and only
    they show a run to the edge: there the decrement vanishes while the step does not. The climb ends with no maximum
    as soon as a full Newton step would lead to a point at which it `gives_up`. A maximum may lie on one of the
    `bounds`; its `curvature` is then that of the unbounded function, and need not be definite.
    """
    if start.size == 0:
        value, extra = objective(start)
        status = first_status((~_all_finite([value, extra]), Status.NOT_FINITE))
        return Maximum(start, value, jnp.zeros((0, 0)), extra, jnp.zeros((extra.size, 0)), status, status == 0)
    order = 3 if start.size == 1 and halley and bounds is None else 2
    # The last step is taken without a new evaluation. With third derivatives it also corrects the curvature, so the
    # error left is of the order of the decrement and not of its square root.
    tolerance = 1e-10 if order == 3 else 1e-16

    def reach(step: Array) -> Array:
        return jnp.max(jnp.where(logarithmic, jnp.abs(step), 0.0))

    def bounded(point: Array) -> Array:
        return point if bounds is None else jnp.clip(point, *bounds)

    def advance(state: _State) -> _State:
        trial = bounded(state.point + state.step)
        values, extras = map(list, zip(*derivatives(objective, trial, order), strict=True))
        step, decrement, definite = _newton_step(_held(values, trial, bounds))
        # Next to the maximum, rounding decides the comparison of values; the decrement is the better judge.
        closer = definite & (state.decrement < 1e-4) & (decrement < state.decrement)
        accept = _all_finite([*values, *extras]) & ((values[0] >= state.values[0]) | closer)
        length = reach(step)
        noisy = (decrement < _NOISY_DECREMENT) & (decrement > 0.1 * state.decrement)
        radius = jnp.where(reach(state.step) > 0.99 * state.radius, 2 * state.radius, state.radius)
        moved = _State(
            point=trial,
            values=values,
            extras=extras[:order],
            step=_within(step * jnp.minimum(1.0, radius / length), trial, bounds),
            decrement=decrement,
            radius=radius,
            steps=state.steps + 1,
            converged=definite & (length < 1e-4) & ((decrement < tolerance) | noisy),
            flat=(decrement < 1e-10) & (length > 0.1),
            stuck=definite & gives_up(trial + step) if gives_up else jnp.bool_(False),
        )
        shorter = state.step / 4
        at_noise = (state.decrement < _NOISY_DECREMENT) & (reach(state.step) < 1e-4)
        stayed = state._replace(
            step=shorter,
            radius=jnp.clip(reach(state.step) / 2, 0.1, state.radius),
            steps=state.steps + 1,
            converged=at_noise & _newton_step(_held(state.values, state.point, bounds))[2],
            stuck=~jnp.any(jnp.abs(shorter) > 1e-15 * jnp.abs(state.point)),
        )
        return jax.tree.map(lambda new, old: jnp.where(accept, new, old), moved, stayed)

    def running(state: _State) -> Array:
        return ~(state.converged | state.flat | state.stuck) & (state.steps < (most_steps or _MOST_STEPS))

    objective = jax.jit(objective)  # Traced once, for its shape here and for the derivatives in the loop.
    extra_size = jax.eval_shape(objective, start)[1].size
    no, size = jnp.bool_(False), start.size
    initial = _State(
        point=start,
        values=[jnp.full((size,) * i, 0.0 if i else -jnp.inf, start.dtype) for i in range(order + 1)],
        extras=[jnp.zeros((extra_size,) + (size,) * i) for i in range(order)],
        step=jnp.zeros_like(start),
        decrement=jnp.full((), jnp.inf, start.dtype),
        radius=jnp.full((), 2.0, start.dtype),
        steps=jnp.int32(0),
        converged=no,
        flat=no,
        stuck=no,
    )
    end = jax.lax.while_loop(running, advance, initial)

    last = jnp.where(end.converged, end.step, 0.0)
    hessian, extra_slope = end.values[2], end.extras[1]
    if order == 3:
        hessian, extra_slope = hessian + end.values[3][0] * last, extra_slope + end.extras[2][:, 0] * last
    status = first_status(
        (end.converged, Status.OK),
        (~jnp.isfinite(end.values[0]), Status.NOT_FINITE),
        (end.flat | (reach(end.point - start) > 10), Status.NO_MAXIMUM),
        (True, Status.STALLED),
    )
    value = end.values[0] + jnp.sum(end.values[1] * last) / 2
    extra = end.extras[0] + jnp.sum((end.extras[1] + extra_slope) / 2 * last, axis=1)
    settled = end.converged | end.flat
    return Maximum(
        bounded(end.point + last), value, -hessian, extra, extra_slope, status, settled, ~(settled | end.stuck)
    )


def maximize_value(function: Callable[[Array], Array], start: Array, logarithmic: np.ndarray | Array) -> Maximum:
    """`maximize` for a function with no by-products, using two derivatives only."""
    return maximize(lambda point: (function(point), jnp.zeros(0)), start, logarithmic, halley=False)


class ConditionalMaximum(NamedTuple):
    """A maximum over all coordinates but one. `others` and `curvature` are in the order that `assemble` takes."""

    value: Array
    others: Array
    curvature: Array
    log_volume: Array  # What Laplace's method adds to the value, to integrate the others out.
    found: Array


def assemble(axis: Array, position: Array, others: Array) -> Array:
    """The vector with `position` on `axis`, and `others` on the axes that follow it in a cycle."""
    return jnp.roll(jnp.append(position, others), axis)


def others_of(axis: Array, vector: Array | np.ndarray) -> Array:
    return jnp.roll(vector, -axis)[1:]


def conditional_maximum(
    function: Callable[[Array], Array], logarithmic: np.ndarray, axis: Array, position: Array, guesses: Array
) -> ConditionalMaximum:
    """The maximum with `position` on `axis`, from the best of the rows of `guesses`."""

    def across(others: Array) -> Array:
        return function(assemble(axis, position, others))

    start = guesses[0]
    if start.size:
        heights = jax.lax.map(across, guesses)
        start = guesses[jnp.argmax(jnp.where(jnp.isfinite(heights), heights, -jnp.inf))]
    top = maximize_value(across, start, others_of(axis, logarithmic))
    log_volume = -factorize(top.curvature).log_determinant() / 2
    return ConditionalMaximum(top.value, top.point, top.curvature, log_volume, top.status == 0)
