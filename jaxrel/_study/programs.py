"""The pure functions that a study compiles: one gets the data sets and fits them, and one applies methods."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.designs import Slots
from .._data.observed import WEIGHTS, Observed, Sampler
from .._data.schemes.with_covariates import WithCovariates, without_covariates
from .._families.interval import Point
from .._fitting.front import observe
from .._fitting.maximum import BestFit, climbed_from, searched
from .._fitting.solution import Optimum, Solution
from .._fitting.start import start_hint
from .._methods.estimator import judged_if_local
from .._model.joint import JointModel
from .._model.side import Side
from .._numerics.fallback import Fallback
from .._numerics.pytree import Module, replace
from .._numerics.stacked_trees import StackedTrees
from .._numerics.status import Status
from .._runtime.jaxprs import mean_size
from .merge_steps import Branch, run_together
from .scenario import replicate_keys


class Truth(NamedTuple):
    """What the data are drawn from. `model` is None if it is the one that is fitted.

    Otherwise it may read other covariates. If it has effects, `samplers` are those of its own layouts.
    """

    model: JointModel | None
    params: dict[str, Any]
    samplers: tuple[Sampler, ...] = ()


class Rows(NamedTuple):
    """What a program gets for each replicate.

    Attributes:
        replicate: Its number, from which its random keys follow.
        choice: Which of the program's `StackedTrees` is its own.
        slots: Its samples, if they are the user's own.
        fit: For a method's program, its `Fits`.
    """

    replicate: Any
    choice: Any
    slots: Slots | None = None
    fit: Any = None


class Fits(NamedTuple):
    """Fits with a row for each replicate, and the fields of its samples that were drawn, if they are kept."""

    best: BestFit
    drawn: Any


class ForFits(NamedTuple):
    """What the fits of a scenario share. If `start` is None, a first climb starts at the truth."""

    model: JointModel
    truth: Truth
    layouts: tuple[Observed, ...]
    stream: np.ndarray
    start: np.ndarray | None


class ForMethods(NamedTuple):
    """What the estimates of a scenario share. The last four fields have an entry for each target.

    Attributes:
        places: Its place among the results of the `branches`.
        is_mirrored: Whether it is of 1 - R.
        rests_on_maximum, is_strict: Whether it is in doubt if the maximum is only local, and whether it then fails.
    """

    branches: tuple[Branch, ...]
    model: JointModel
    layouts: tuple[Observed, ...]
    stream: np.ndarray
    places: np.ndarray
    is_mirrored: np.ndarray
    rests_on_maximum: np.ndarray
    is_strict: np.ndarray


def blank_fit(model: JointModel, layouts: Sequence[Observed] | None, rows: tuple[int, ...] = ()) -> Fits:
    """Stands for what `fit_rows` returns, so that a method can compile meanwhile. It takes no memory."""

    def blank(*shape: int, dtype: Any = np.float64) -> Any:
        return np.broadcast_to(np.zeros((), dtype), (*rows, *shape))

    def field(name: str, slots: int, support: tuple[float, float]) -> Any:
        logs = (blank(slots) if np.isfinite(end) else None for end in support)
        return blank(slots) if name in WEIGHTS else Point(blank(slots), *logs)

    drawn = [
        {name: field(name, layout.size, side.family.support) for name in layout.sampler.varying}
        for side, layout in model.paired(layouts or ())
    ]
    size, flag = len(model.names), blank(dtype=bool)
    optimum = Optimum(blank(), blank(size), blank(size, size), blank(dtype=np.int32))
    return Fits(BestFit(optimum, flag, flag, blank(dtype=np.int8)), drawn or None)


class Batching(NamedTuple):
    """A batch has as many replicates as make an average operation compute `floats`, and their number divides `most`."""

    floats: int
    most: int


@final
class Batched(Module):
    """What a study's program returns: the size of its batches, and `results` with a row for each replicate."""

    size: int
    results: Any


def power_of_two(most: float) -> int:
    """The largest that does not exceed `most`, or else 1."""
    return 1 << max(int(most).bit_length() - 1, 0)


def _in_batches(function: Callable[[Rows], Any], batching: Batching, wanted: Array, rows: Rows) -> Batched:
    """`function` of each of the first `wanted` rows. The rest of the result means nothing.

    A bootstrap fills a core's cache with one replicate, while a Markov chain needs many to be worth a step.
    """
    one, row = jax.jit(function), jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), rows)
    ideal = power_of_two(batching.floats / mean_size(one.trace(row).jaxpr))
    size = batching.most if ideal >= batching.most else math.gcd(ideal, batching.most)
    batched, count = jax.jit(jax.vmap(one)), len(rows.replicate)
    if size == count:
        return Batched(size, batched(rows))

    def batch(turn: Any) -> Any:
        return jax.tree.map(lambda leaf: jax.lax.dynamic_slice_in_dim(leaf, turn * size, size), rows)

    def fill(turn: Array, results: Any) -> Any:
        parts = batched(batch(turn))
        return jax.tree.map(
            lambda a, part: jax.lax.dynamic_update_slice_in_dim(a, part, turn * size, 0), results, parts
        )

    shapes = jax.eval_shape(batched, batch(0))
    blank = jax.tree.map(lambda leaf: jnp.zeros((count, *leaf.shape[1:]), leaf.dtype), shapes)
    return Batched(size, jax.lax.fori_loop(0, (wanted + size - 1) // size, fill, blank))


def _drawn(shared: ForFits, replicate: Array) -> tuple[Observed, ...]:
    source = shared.truth.model or shared.model
    key = replicate_keys(shared.stream, replicate)[0]
    like = list(map(without_covariates, shared.layouts)) if shared.truth.model else list(shared.layouts)
    for place, sampler in enumerate(shared.truth.samplers):
        like[place] = sampler.wrapped(like[place]) if isinstance(sampler, WithCovariates) else like[place]
    drawn = source.draw(source.with_known(shared.truth.params), like, key)
    seen = (replace(sample, sampler=layout.sampler) for sample, layout in zip(drawn, shared.layouts, strict=True))
    return tuple(map(_adopted, seen, source.sides, shared.model.sides))


def _adopted(sample: Observed, true: Side, side: Side) -> Observed:
    """A sample of one family, as another sees it."""
    source, support = true.support, side.support
    if source == support:
        return sample
    sample = sample.filled()
    upper = sample.upper and support.adopt(sample.upper, source)
    return replace(sample, point=support.adopt(sample.point, source), upper=upper)


def _fitted(shared: ForFits, observed: tuple[Observed, ...], fallback: Fallback) -> BestFit:
    model = shared.model
    if Fallback.FULL_SEARCH in fallback or model.between_batches:  # No climb can begin at a true spread of zero.
        hint = start_hint(model, observed, [sample.point.x for sample in observed])
        best = searched(model, observed, hint, Fallback.LBFGS in fallback)
    else:
        start = model.free_vector(shared.truth.params) if shared.start is None else jnp.asarray(shared.start)
        best = climbed_from(model, observed, start)
    if shared.truth.model is None or model.own_likelihood:
        return best
    frees = (side.support.free(sample.point) for side, sample in model.paired(observed))
    return best.failing_if(~jnp.isfinite(sum(map(jnp.sum, frees))), Status.OUTSIDE_SUPPORT)


def fit_rows(
    batching: Batching, options: tuple[Fallback, bool], shared: StackedTrees, wanted: Array, rows: Rows
) -> Batched:
    """Each replicate's `Fits`. The `options` are the fallback, and whether the drawn samples are kept."""
    fallback, keeps_samples = options

    def one(row: Rows) -> Fits:
        own: ForFits = shared[row.choice]
        observed = _drawn(own, row.replicate) if row.slots is None else _given(own.model, row.slots)
        return Fits(_fitted(own, observed, fallback), [side.drawn for side in observed] if keeps_samples else None)

    return _in_batches(one, batching, wanted, rows)


def _given(model: JointModel, slots: Slots) -> tuple[Observed, ...]:
    return slots.layouts if slots.values is None else observe(model, slots.layouts, slots.values)


def _with_drawn(layouts: tuple[Observed, ...], drawn: Any) -> tuple[Observed, ...]:
    """The samples of these layouts, which may have less room than those that were drawn."""
    if drawn is None:
        return layouts
    return tuple(
        replace(layout, **jax.tree.map(lambda field, layout=layout: field[: layout.size], fields))
        for layout, fields in zip(layouts, drawn, strict=True)
    )


def example_fit(model: JointModel, layouts: tuple[Observed, ...]) -> Solution:
    """A fit with the shapes of a replicate's."""
    blank = blank_fit(model, layouts)
    return blank.best.optimum.on(model, _with_drawn(layouts, blank.drawn))


def estimate_rows(batching: Batching, options: None, shared: StackedTrees, wanted: Array, rows: Rows) -> Batched:
    """Each replicate's four numbers and status for each target."""

    def one(row: Rows) -> tuple[Array, Array]:
        own: ForMethods = shared[row.choice]
        best, drawn = row.fit
        observed = _with_drawn(own.layouts, drawn) if row.slots is None else _given(own.model, row.slots)
        key = replicate_keys(own.stream, row.replicate)[1]
        figures = run_together(best.optimum.on(own.model, observed), key, branches=own.branches)
        numbers, status = (each if len(own.places) == 1 else each[own.places] for each in figures)
        numbers, status = judged_if_local(numbers, status, best.is_local & own.rests_on_maximum, own.is_strict)
        return jnp.where(own.is_mirrored[:, None], numbers[:, 1], numbers[:, 0]), status.astype(jnp.uint8)

    return _in_batches(one, batching, wanted, rows)
