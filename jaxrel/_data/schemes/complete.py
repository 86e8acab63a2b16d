"""Samples in which every unit's value is known."""

from collections.abc import Hashable
from typing import Any, ClassVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._families.base import AbstractFamily, Params
from ..._families.interval import Interval, Point
from ..._numerics.pytree import is_traced, replace
from ..._numerics.variates import open_uniform
from ..information import FailureRule, nodes_for
from ..observed import WEIGHTS, Expectation, Observed, RowShape, SampleCapacity, Sampler
from .base import Recording, SampleFields
from .progressive import Progressive, progressive_layout


@final
class Complete(Sampler):
    """Among progressive samples it is rows of one unit each, where the family draws it so."""

    name: ClassVar[str] = "complete"
    complete: ClassVar[bool] = True

    def has_gamma_likelihood(self, reverse: bool) -> bool:
        return True

    def draw(self, like: Observed, family: AbstractFamily, params: Params, key: Array) -> Observed:
        return replace(like, point=family._draw(key, (like.size,), params)).filled()

    def row_shape(self, layout: Observed) -> RowShape:
        return RowShape(layout.shape[-1], layout.shape[-1])

    def is_unit_by_unit(self, layout: Observed) -> bool:
        return layout.block is None and layout.failed is None

    def watched(self, like: Observed, lifetimes: Point, support: Interval, key: Array) -> Observed:
        return replace(like, point=lifetimes)

    def resample(self, sample: Observed, key: Array) -> Observed:
        return resample_slots(sample, key)

    def why_no_resampling(self, layout: Observed) -> None:
        return None

    def why_no_pivot(self, layout: Observed) -> None:
        return None

    def expectation(self, layout: Observed) -> Expectation:
        log_odds, weights = nodes_for(1)
        return FailureRule(log_odds, weights * (layout.failures if is_traced(layout) else layout.known_failures))

    def recorded(self, sample: Observed) -> dict[str, Any]:
        return {"values": sample.point.x.reshape(sample.shape)}

    def batching_key(self, layout: Observed, family: AbstractFamily) -> Hashable:
        if not family._draws_by_prefix:
            return layout.shape
        return Progressive.name if family._draws_as_life_test else self.name

    def within(self, layout: Observed, capacity: SampleCapacity) -> Observed:
        if capacity.row:
            return Progressive().within(progressive_layout((layout.size, 1), np.zeros(1)), capacity)
        return replace(super().within(layout, capacity), most_rows=capacity.first_axis)


def resample_slots(sample: Observed, key: Array) -> Observed:
    """Slots drawn with replacement, where each holds one unit and those of the padding come last."""
    count = jnp.sum(sample.full(sample.units))
    picks, real = jnp.floor(open_uniform(key, (sample.size,)) * count).astype(jnp.int32), sample.full(sample.units)
    points = {name: jax.tree.map(lambda field: field[picks], getattr(sample, name)) for name in ("point", "upper")}
    weights = {name: real * getattr(sample, name)[picks] for name in WEIGHTS if name in sample.sampler.varying}
    return replace(sample, sampler=sample.sampler.at_slots(picks), **points, **weights)


def resample_rows(sample: Observed, key: Array) -> Observed:
    """The whole rows of a matrix with no padding, drawn with replacement."""
    columns = sample.row.slots if sample.row else sample.shape[1]
    picks = jnp.floor(open_uniform(key, (rows := sample.size // columns,)) * rows).astype(jnp.int32)
    slots = (picks[:, None] * columns + np.arange(columns, dtype=np.int32)).ravel()
    fields = {name: getattr(sample, name) for name in ("point", "upper", *WEIGHTS)}
    fields = jax.tree.map(lambda field: jnp.asarray(field)[slots], fields)
    return replace(sample, sampler=sample.sampler.at_slots(slots), **fields)


@final
class Values(Recording):
    def name(self, sample: SampleFields) -> str:
        return "none"

    def slots(self, sample: SampleFields) -> tuple[Observed, Any]:
        return Observed(tuple(sample.values.shape), Complete(), failed=sample.counts), sample.values
