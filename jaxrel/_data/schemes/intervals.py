"""Values known only to lie in intervals, by a scheme that the intervals themselves must show."""

from typing import Any, ClassVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._errors import InputError
from ..._families.base import AbstractFamily, Params
from ..._families.interval import Interval
from ..._numerics.pytree import is_traced, replace
from ..._numerics.types import Numbers
from ..arrays import position, refuse_first
from ..distances import Tails
from ..observed import WEIGHTS, Ends, Expectation, Observed, Sampler, SlotValues, arrays_for, bucket
from ..steps import Steps, turnbull_steps
from .base import Recording, SampleFields, SampleT
from .censored import censored_slots, draw_limits
from .complete import Values, resample_slots

_EXACT, _RIGHT, _LEFT, _OVERLAPPING = "exact", "right", "left", "overlapping"


@final
class Intervals(Sampler):
    """A redrawn unit gets a limit on each side, as `Censored` gives one, and any closed interval that it falls in.

    A unit whose value was exact although it lay in such an interval stays exact. If no value is exact and no interval
    closed, each unit keeps its one inspection. Intervals that were listed with a count of 0 can be fallen in too.
    """

    overlapping: bool  # Whether an end lies within a closed interval, so that units had inspections of their own.
    empty: Any  # The intervals with a count of 0, as rows of their two ends. Rows of NaN fill it up.

    name: ClassVar[str] = "interval-censored"
    varying: ClassVar[tuple[str, ...]] = ("point", "upper", *WEIGHTS)

    def has_gamma_likelihood(self, reverse: bool) -> bool:
        return False

    def why_no_draws(self) -> str | None:
        if not self.overlapping:
            return None
        return "These intervals overlap, so they do not show when each unit was inspected, and cannot be drawn anew."

    def draw(self, like: Observed, family: AbstractFamily, params: Params, key: Array) -> Observed:
        (value_key, left_key, right_key), support, units = jax.random.split(key, 3), family._support, like.units
        lower, upper, closed = support.free(like.point), support.free(like.upper), like.between > 0
        empty_lower, empty_upper = _free_ends(self.empty, support)
        is_closed = jnp.concatenate([closed, jnp.isfinite(empty_lower + empty_upper)])
        once = (jnp.sum(like.failed) == 0) & ~jnp.any(is_closed)
        first = jnp.where(once, lower, -draw_limits(-lower, like.below, units, left_key))
        last = jnp.where(once, lower, draw_limits(upper, like.survivors, units, right_key))
        # An empty interval with an open end gives a limit to the units that would have none.
        earliest = jnp.min(jnp.where(empty_lower == -jnp.inf, empty_upper, jnp.inf))
        latest = jnp.max(jnp.where(empty_upper == jnp.inf, empty_lower, -jnp.inf))
        first = jnp.where((first == -jnp.inf) & (earliest <= lower), earliest, first)
        last = jnp.where((last == jnp.inf) & (latest >= upper), latest, last)
        starts, ends = (
            jnp.where(is_closed, jnp.concatenate(pair), jnp.inf)
            for pair in ((lower, empty_lower), (upper, empty_upper))
        )
        order = jnp.argsort(ends)
        starts, ends = starts[order], ends[order]

        def interval_of(z: Array) -> tuple[Array, Array, Array]:
            at = jnp.minimum(jnp.searchsorted(ends, z), ends.size - 1)
            return starts[at], ends[at], (starts[at] < z) & (z <= ends[at])

        z = support.free(family._draw(value_key, like.shape, params))
        (start, end, within), watched = interval_of(z), (like.failed > 0) & interval_of(lower)[2]
        below, above = z <= first, z > last
        between = within & ~watched & ~below & ~above
        z = jnp.where(between, start, jnp.clip(z, first, last))
        masks = ~(above | below | between), above, below, between
        weights = {name: jnp.where(mask, units, 0.0) for name, mask in zip(WEIGHTS, masks, strict=True)}
        points = support.point_from_free(z), support.point_from_free(jnp.where(between, end, z))
        return replace(like, point=points[0], upper=points[1], **weights)

    def padded(self, layout: Observed, values: SlotValues) -> tuple[Observed, Any]:
        layout, values = super().padded(replace(layout, sampler=replace(self, empty=None)), values)
        return replace(layout, sampler=self), values

    def resample(self, sample: Observed, key: Array) -> Observed:
        return resample_slots(sample, key)

    def why_no_resampling(self, layout: Observed) -> None:
        return None

    def expectation(self, layout: Observed) -> Expectation:
        raise InputError(
            "Expected information needs the scheme, which intervals alone do not give. Use "
            "MLE(information='observed'), or give the counts with scheme=jaxrel.Inspections(times, units)."
        )

    def canonical(self, layout: Observed) -> None:
        return None

    def distances(self, sample: Observed, tails: Tails) -> Array:
        return sample.interval_distances(tails)

    def steps(self, layout: Observed, values: Any) -> Steps:
        return turnbull_steps(values, layout.units)

    def recorded(self, sample: Observed) -> dict[str, Any]:
        x = sample.point.x
        lower, upper = jnp.where(sample.below > 0, -np.inf, x), jnp.where(sample.survivors > 0, np.inf, sample.upper.x)
        return {"values": jnp.where(sample.failed > 0, x, np.nan), "lower": lower, "upper": upper}


def _free_ends(intervals: Array, support: Interval) -> tuple[Array, Array]:
    """The free coordinates of rows of two ends. An end beyond the support is infinite, and a row of NaN stays so."""
    free = support.free(support.point(intervals))
    free = jnp.where(intervals <= support.low, -jnp.inf, jnp.where(intervals >= support.high, jnp.inf, free))
    says_something = jnp.any(jnp.isfinite(free), axis=1, keepdims=True)
    lower, upper = jnp.where(says_something, free, jnp.nan).T
    return lower, upper


def _empty_intervals(sample: SampleFields, lower: Numbers, upper: Numbers) -> np.ndarray:
    """`Intervals.empty`, in one of a few sizes. It holds none if they would overlap the others."""
    ends = np.array(sorted(getattr(sample, "_empty", ())), float).reshape(-1, 2)
    if not is_traced(sample) and _overlap(np.append(lower, ends[:, 0]), np.append(upper, ends[:, 1])):
        ends = ends[:0]
    return np.pad(ends, [(0, bucket(len(ends), 32) - len(ends)), (0, 0)], constant_values=np.nan)


def _overlap(lower: np.ndarray, upper: np.ndarray) -> bool:
    inexact = lower < upper
    ends, closed = np.unique([lower[inexact], upper[inexact]]), inexact & np.isfinite(lower) & np.isfinite(upper)
    return bool(np.any(np.searchsorted(ends, upper[closed]) > np.searchsorted(ends, lower[closed]) + 1))


def kind_of_intervals(lower: np.ndarray, upper: np.ndarray) -> str:
    """How values with these ends are censored. A sample keeps that, since traced ends do not show it."""
    exact = lower == upper
    for kind, is_of_it in (_EXACT, exact), (_RIGHT, exact | np.isinf(upper)), (_LEFT, exact | np.isinf(lower)):
        if is_of_it.all():
            return kind
    return _OVERLAPPING if _overlap(lower, upper) else "disjoint"


@final
class Between(Recording):
    """The sample has `lower` and `upper`, and `values` where they are equal."""

    def _counts(self, sample: SampleFields) -> dict[str, float]:
        inexact, left, right = sample.lower < sample.upper, np.isinf(sample.lower), np.isinf(sample.upper)
        masks = {"left": left, "interval": inexact & ~left & ~right, "right": right}
        return {f"{name}-censored": total for name, mask in masks.items() if (total := sample._weights[mask].sum())}

    def name(self, sample: SampleFields) -> str:
        return " and ".join(self._counts(sample)) or "none"

    def details(self, sample: SampleFields) -> str:
        return "".join(f", {total:,.0f} {name}" for name, total in self._counts(sample).items())

    def checked(self, role: str, sample: SampleT) -> SampleT:
        if not is_traced(sample):
            lower, upper = sample.lower, sample.upper
            for i in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))[:1]:
                raise InputError(
                    f"{role}{position((i,))} runs from {lower[i]:.12g} to {upper[i]:.12g}, which holds no value. Give "
                    "the lower end first, and None for an open end."
                )
            reason = "and its upper end is open too, so it says nothing. Fill it in, or remove it."
            refuse_first(f"{role}.lower", lower, np.isinf(lower) & np.isinf(upper), reason)
        return sample

    def slots(self, sample: SampleFields) -> tuple[Observed, Any]:
        xp = arrays_for(sample)
        exact = ~xp.isnan(sample.values)
        lower, upper = (xp.where(exact, sample.values, end) for end in (sample.lower, sample.upper))
        kind = getattr(sample, "_kind", _OVERLAPPING) if is_traced(sample) else kind_of_intervals(lower, upper)
        if kind == _EXACT:
            return Values().slots(sample)
        if kind in (_LEFT, _RIGHT):
            return censored_slots(upper if kind == _LEFT else lower, ~exact, sample.counts, kind == _LEFT)
        units = 1.0 if sample.counts is None else sample.counts
        sampler = Intervals(kind == _OVERLAPPING, _empty_intervals(sample, lower, upper))
        weights = {"failed": xp.where(exact, units, 0.0), "between": xp.where(exact, 0.0, units)}
        return Observed(tuple(exact.shape), sampler, **weights), Ends(lower, upper)

    def is_possible(self, sample: SampleFields, layout: Observed) -> Any:
        return jnp.all((sample.lower <= sample.upper) & (jnp.isfinite(sample.lower) | jnp.isfinite(sample.upper)))

    def for_family(self, role: str, sample: SampleT, family: AbstractFamily) -> SampleT:
        """An end at or beyond the support's is open, and a unit with two open ends is left out."""
        support, inexact = family._support, np.isnan(sample.values)
        reason = (
            f"but {family.name} values are {support}, so none lies in that interval. Correct it, or use another family."
        )
        used = inexact & (sample._weights > 0)
        refuse_first(f"{role}.upper", sample.upper, used & (sample.upper <= support.low), reason)
        refuse_first(f"{role}.lower", sample.lower, used & (sample.lower >= support.high), reason)
        lower = np.where(inexact & (sample.lower <= support.low), -np.inf, sample.lower)
        upper = np.where(inexact & (sample.upper >= support.high), np.inf, sample.upper)
        if not (kept := np.isfinite(lower) | np.isfinite(upper)).any():
            raise InputError(f"Every {role} interval spans all {family.name} values, which says nothing. Add data.")
        return replace(sample, lower=lower, upper=upper)._taken(kept)
