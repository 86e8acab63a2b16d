"""The pure functions that a study compiles: one draws and fits, and one applies methods to those fits."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._families.interval import Point
from .._fitting.peaks import Climbs
from .._fitting.solution import Solution, solve
from .._fitting.start import rescue, search
from .._joint import JointModel
from .._methods.together import Branch, run_together
from .._numerics.pytree import replace
from .._numerics.status import Status, first_status
from .._observed.observed import WEIGHTS, Observed
from .._parameterisation import Side
from .scenario import replicate_keys


class Truth(NamedTuple):
    """What the data are drawn from. `model` is None if it is the one that is fitted."""

    model: JointModel | None
    params: dict[str, Any]


class Fits(NamedTuple):
    """Fits with a row for each replicate, less what all replicates share."""

    log_likelihood: Any
    free: Any
    covariance: Any
    status: Any
    drawn: Any


def blank_fits(model: JointModel, layouts: Sequence[Observed], rows: int) -> Fits:
    """Stands for what `draw_and_fit` returns, so that a method can compile meanwhile. It takes no memory."""

    def blank(*shape: int, dtype: Any = np.float64) -> Any:
        return np.broadcast_to(np.zeros((), dtype), (rows, *shape))

    def field(name: str, slots: int, support: tuple[float, float]) -> Any:
        logs = (blank(slots) if np.isfinite(end) else None for end in support)
        return blank(slots) if name in WEIGHTS else Point(blank(slots), *logs)

    drawn = [
        {name: field(name, layout.size, side.family.support) for name in layout.sampler.varying}
        for side, layout in model.paired(layouts)
    ]
    size = len(model.names)
    return Fits(blank(), blank(size), blank(size, size), blank(dtype=np.int32), drawn)


def _in_batches(function: Callable[..., Any], size: int, wanted: Array, rows: Any) -> Any:
    """`function` of each of the first `wanted` rows, `size` at a time. The rest of the result means nothing."""
    batched, count = jax.jit(jax.vmap(function)), jax.tree.leaves(rows)[0].shape[0]
    if size == count:
        return batched(*rows)

    def batch(turn: Any) -> Any:
        return jax.tree.map(lambda leaf: jax.lax.dynamic_slice_in_dim(leaf, turn * size, size), rows)

    def fill(turn: Array, results: Any) -> Any:
        parts = batched(*batch(turn))
        return jax.tree.map(
            lambda a, part: jax.lax.dynamic_update_slice_in_dim(a, part, turn * size, 0), results, parts
        )

    shapes = jax.eval_shape(batched, *batch(0))
    blank = jax.tree.map(lambda leaf: jnp.zeros((count, *leaf.shape[1:]), leaf.dtype), shapes)
    return jax.lax.fori_loop(0, (wanted + size - 1) // size, fill, blank)


def _observed(
    model: JointModel, truth: Truth, layouts: Sequence[Observed], stream: Array, index: Array
) -> tuple[Observed, ...]:
    source = truth.model or model
    drawn = source.draw(source.with_known(truth.params), layouts, replicate_keys(stream, index)[0])
    return tuple(map(_adopted, drawn, source.sides, model.sides))


def _adopted(sample: Observed, true: Side, side: Side) -> Observed:
    """A sample of one family, as another sees it."""
    source, support = true.support, side.support
    if source == support:
        return sample
    sample = sample.filled()
    upper = sample.upper and support.adopt(sample.upper, source)
    return replace(sample, point=support.adopt(sample.point, source), upper=upper)


def _solved(
    model: JointModel, truth: Truth, observed: tuple[Observed, ...], start: Array, halley: bool = True
) -> Solution:
    if truth.model is None:
        return solve(model, observed, start, halley=halley)
    frees = (side.support.free(sample.point) for side, sample in model.paired(observed))
    outside = ~jnp.isfinite(sum(map(jnp.sum, frees)))
    fit = solve(model, observed, jnp.where(outside, jnp.nan, start), halley=halley)
    return replace(fit, status=first_status((outside, Status.OUTSIDE_SUPPORT), (True, fit.status)))


def draw_and_fit(
    batch: int,
    model: JointModel,
    truth: Truth,
    layouts: Sequence[Observed],
    stream: Array,
    wanted: Array,
    rows: tuple[Array, Array],
) -> Fits:
    """`rows` are the replicates' numbers and start values. If the true model is fitted, NaN stands for the truth."""

    def one(index: Array, start: Array) -> Fits:
        observed = _observed(model, truth, layouts, stream, index)
        start = start if truth.model else jnp.where(jnp.isnan(start), model.free_vector(truth.params), start)
        fit = _solved(model, truth, observed, start)
        return Fits(fit.log_likelihood, fit.free, fit.free_covariance, fit.status, [side.drawn for side in observed])

    return _in_batches(one, batch, wanted, rows)


class Shared(NamedTuple):
    """What estimators get that is the same for all replicates. `is_mirrored` marks the results that are of 1 - R."""

    branches: tuple[Branch, ...]
    model: JointModel
    layouts: tuple[Observed, ...]
    stream: np.ndarray
    is_mirrored: np.ndarray


def solution_of(model: JointModel, layouts: tuple[Observed, ...], fit: Fits) -> Solution:
    """One replicate's row of `Fits`, as a method takes it."""
    observed = layouts
    if fit.drawn is not None:
        observed = tuple(
            replace(layout, **jax.tree.map(lambda field, layout=layout: field[: layout.size], drawn))
            for layout, drawn in zip(observed, fit.drawn, strict=True)
        )
    return Solution(model, fit.log_likelihood, observed, fit.free, fit.covariance, fit.status)


def example_fit(model: JointModel, layouts: tuple[Observed, ...]) -> Solution:
    """A fit with the shapes of a replicate's."""
    return solution_of(model, layouts, jax.tree.map(lambda leaf: leaf[0], blank_fits(model, layouts, 1)))


def results_of(shared: Shared, fit: Solution, index: Array) -> tuple[Array, Array]:
    """The four numbers and the status of each result, for the replicate with this fit and this number."""
    numbers, status = run_together(fit, replicate_keys(shared.stream, index)[1], branches=shared.branches)
    return jnp.where(shared.is_mirrored[:, None], numbers[:, 1], numbers[:, 0]), status.astype(jnp.uint8)


def estimate(batch: int, shared: Shared, wanted: Array, rows: tuple[Array, Fits]) -> tuple[Array, Array]:
    """Each replicate's four numbers and status for each result. `rows` are the replicates' numbers and their `Fits`."""

    def one(index: Array, fit: Fits) -> tuple[Array, Array]:
        return results_of(shared, solution_of(shared.model, shared.layouts, fit), index)

    return _in_batches(one, batch, wanted, rows)


def restart(model: JointModel, truth: Truth, layouts: Sequence[Observed], stream: Array, index: Array) -> Array:
    """The maximum that `fit` would first find for this replicate with no help from the truth, or NaN."""
    observed = _observed(model, truth, layouts, stream, index)
    start = search(model, observed, jnp.full(len(model.names), jnp.nan))
    first = solve(model, observed, start)
    return jax.lax.cond(first.status == 0, lambda: first.free, lambda: rescue(model, observed, start))


def climbs(
    model: JointModel, truth: Truth, layouts: Sequence[Observed], stream: Array, index: Array, hints: Array
) -> Climbs:
    """Where this replicate's climbs end, from each row of `hints`."""
    observed = _observed(model, truth, layouts, stream, index)

    def one(hint: Array) -> Climbs:
        fit = _solved(model, truth, observed, search(model, observed, hint), halley=False)
        return Climbs(fit.log_likelihood, fit.free, fit.status)

    return jax.lax.map(one, hints)
