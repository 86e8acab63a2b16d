"""Progressive Type-II censoring: a fixed number of failures in each row, and of units withdrawn at each."""

import functools
from collections.abc import Hashable
from typing import Any, ClassVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._errors import InputError
from ..._families.base import AbstractFamily, Params
from ..._families.interval import Interval, Point
from ..._numerics.callback import on_host
from ..._numerics.derivatives import without_derivative
from ..._numerics.logspace import log1mexp
from ..._numerics.pytree import is_traced, replace
from ..._numerics.types import Numbers
from ..._numerics.variates import exponential
from ..arrays import is_count, position
from ..information import MOST_UNITS, FailureRule, log_rank_density, nodes_for
from ..observed import Expectation, Observed, RowShape, SampleCapacity, Sampler, SlotValues, arrays_for, bucket, grown
from .base import Recording, SampleFields, SampleT


@final
class Progressive(Sampler):
    """The gaps of -log S between failures are exponential, at the rate of the units still on test."""

    by_row: bool = False  # Whether the user gave each row removals of its own.
    at_risk: Any = None  # The units on test at each failure, where the rows lie end to end.

    name: ClassVar[str] = "progressive"
    records_in_order: ClassVar[bool] = True

    def draw(self, like: Observed, family: AbstractFamily, params: Params, key: Array) -> Observed:
        gaps = exponential(key, like.shape)
        if self.at_risk is None:
            at_risk = jax.lax.cumsum(like.full(like.units).reshape(like.shape), axis=len(like.shape) - 1, reverse=True)
            hazards = jnp.cumsum(gaps / jnp.where(at_risk > 0, at_risk, 1e3), axis=-1).ravel()
        else:
            hazards = like.running(gaps / jnp.maximum(self.at_risk, 1))
        return replace(like, point=family._transform(log1mexp(-hazards), -hazards, params)).filled()

    def row_shape(self, layout: Observed) -> RowShape | None:
        if is_traced(layout.survivors):
            return RowShape(layout.shape[-1], None)
        removed = layout.survivors.reshape(layout.shape)
        is_grouped = layout.block is not None and any(test.group_size > 1 for test in layout.block.schemes)
        if is_grouped or removed[:, :-1].any() or np.ptp(removed[:, -1]):
            return None
        return RowShape(layout.shape[-1], layout.shape[-1] + int(removed[0, -1]))

    def watched(self, like: Observed, lifetimes: Point, support: Interval, key: Array) -> Observed:
        return replace(like, point=lifetimes)

    def why_no_pivot(self, layout: Observed) -> None:
        return None

    def expectation(self, layout: Observed) -> Expectation:
        rows = layout.survivors.reshape(-1, layout.shape[-1])
        if not is_traced(rows):
            log_odds, weights = nodes_for(units := _units_in(rows))
            return FailureRule(log_odds, weights * _density_of_rows(rows, units), survivors=-1.0)
        log_odds, weights = nodes_for(MOST_UNITS)  # The table is made on the host, once the removals are known.
        tabulate = functools.partial(_density_of_rows, resolution=MOST_UNITS)
        rows = without_derivative(rows, "Expected information has no derivative in the removals.")
        density = on_host(tabulate, weights.size, rows)
        return FailureRule(log_odds, weights * density, survivors=-1.0)

    def recorded(self, sample: Observed) -> dict[str, Any]:
        removed = sample.survivors.reshape(sample.shape)
        shared = removed.ndim == 2 and not self.by_row
        return {"values": sample.point.x.reshape(sample.shape), "removed": removed[0] if shared else removed}

    def batching_key(self, layout: Observed, family: AbstractFamily) -> Hashable:
        return self.name

    def capacity(self, layout: Observed) -> SampleCapacity:
        return SampleCapacity(layout.size, layout.shape[0], layout.shape[-1])

    def within(self, layout: Observed, capacity: SampleCapacity) -> Observed:
        removed = layout.survivors.reshape(-1, layout.shape[-1])
        at_risk, place = np.cumsum(1 + removed[:, ::-1], axis=1)[:, ::-1], np.indices(removed.shape, float)[1]
        flat = replace(layout, sampler=Progressive(at_risk=at_risk.ravel()), place=place.ravel())
        return replace(grown(flat, capacity.size, capacity.row), most_rows=capacity.first_axis)

    def padded(self, layout: Observed, values: SlotValues) -> tuple[Observed, Any]:
        layout, values = replace(layout, sampler=Progressive()), np.asarray(values)
        if len(layout.shape) == 1:
            return super().padded(layout, values)
        shape = tuple(bucket(size, 8) for size in layout.shape)

        def grow(array: np.ndarray, filler: float = 0.0) -> np.ndarray:
            extra = [(0, new - old) for new, old in zip(shape, layout.shape, strict=True)]
            return np.pad(array.reshape(layout.shape), extra, constant_values=filler).ravel()

        weights = grow(np.ones(layout.size)), grow(layout.survivors)
        return Observed(shape, layout.sampler, None, *weights), grow(values, values.flat[0])


def progressive_layout(shape: tuple[int, ...], removed: Numbers) -> Observed:
    xp = arrays_for(removed)
    return Observed(
        shape, Progressive(removed.ndim == 2), survivors=(xp.asarray(removed, float) + xp.zeros(shape)).ravel()
    )


def states_by_rank(at_risk: np.ndarray) -> Any:
    """Let withdrawn units live on unseen. Before each of all units fails: the law of the failures seen so far.

    `at_risk` is the number on test after 0, 1, ... failures; a last state that it cannot leave is added.
    """
    units, at_risk = int(at_risk[0]), np.append(at_risk, 0)
    state = np.append(1.0, np.zeros(at_risk.size - 1))
    for rank in range(units):
        yield state
        seen = state * np.minimum(at_risk / (units - rank), 1)
        state = state - seen + np.append(0, seen[:-1])


def _units_in(rows: np.ndarray) -> int:
    """The most units in any row of removals."""
    if (units := int(rows.sum(axis=1).max()) + rows.shape[1]) > MOST_UNITS:
        raise InputError(
            f"Expected information takes progressive schemes of at most {MOST_UNITS:,} units a row; this one has "
            f"{units:,}. Use the observed information."
        )
    return units


def _density_of_rows(rows: Any, resolution: int) -> np.ndarray:
    """The sum of `_failure_density` over rows of removals; or NaN, if those are not counts that it takes."""
    rows = np.asarray(rows)
    if not is_count(rows).all() or rows.sum(axis=1).max() + rows.shape[1] > MOST_UNITS:
        return np.full(nodes_for(resolution)[0].size, np.nan, rows.dtype)
    schemes, repeats = np.unique(rows, axis=0, return_counts=True)
    return (repeats @ np.array([_failure_density(tuple(scheme), resolution) for scheme in schemes])).astype(rows.dtype)


@functools.lru_cache(maxsize=128)
def _failure_density(scheme: tuple[float, ...], resolution: int) -> np.ndarray:
    """The expected density of failures at the nodes: a positive mixture of the order statistics' beta laws."""
    at_risk = np.cumsum(np.add(scheme, 1)[::-1])[::-1]
    units = int(at_risk[0])
    rank = np.arange(1, units + 1)
    seen = np.array([state[:-1] @ at_risk for state in states_by_rank(at_risk)]) / rank[::-1]
    parts = np.array_split(nodes_for(resolution)[0], 1 + units // 200)
    return np.concatenate([np.exp(log_rank_density(t[:, None], rank, units)) @ seen for t in parts])


def check_order(role: str, values: np.ndarray, remedy: str = "") -> None:
    falls = np.argwhere(np.diff(values, axis=-1) < 0)
    if len(falls):
        before = tuple(int(i) for i in falls[0])
        index = (*before[:-1], before[-1] + 1)
        raise InputError(
            f"{role}{position(index)} is {values[index]:.12g}, below the {values[before]:.12g} before it. "
            f"A progressive sample is sorted in order of failure: sort each row, and check that the scheme still "
            f"fits.{remedy}"
        )


@final
class Removals(Recording):
    def name(self, sample: SampleFields) -> str:
        return "progressively right-censored"

    def checked(self, role: str, sample: SampleT) -> SampleT:
        if not is_traced(sample):
            check_order(role, sample.values, " Flags of censoring go in censored=.")
        return sample

    def is_possible(self, sample: SampleFields, layout: Observed) -> Any:
        return jnp.all(jnp.diff(sample.values) >= 0) & jnp.all(is_count(sample.removed))

    def slots(self, sample: SampleFields) -> tuple[Observed, Any]:
        return progressive_layout(tuple(sample.values.shape), sample.removed), sample.values

    def details(self, sample: SampleFields) -> str:
        removed = np.broadcast_to(sample.removed, sample.values.shape).sum()
        return f", {removed:,.0f} units removed ({self.name(sample)})"
