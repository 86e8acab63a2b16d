"""Values censored on one side, at times whose law is not known: the data's own limits stand for it."""

from collections.abc import Callable
from typing import Any, ClassVar, Self, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._errors import InputError
from ..._families.base import AbstractFamily, Params
from ..._families.interval import Interval, Point
from ..._numerics.pytree import is_traced, replace
from ..._numerics.types import Numbers, Real
from ..._numerics.variates import open_uniform
from ..distances import Tails, from_product_limit
from ..exposure import Exposure, Nodes
from ..information import edges_for
from ..observed import (
    Canonical,
    Ends,
    Expectation,
    Observed,
    ParamsAt,
    RowShape,
    Sampler,
    Sliding,
    SlotValues,
    arrays_for,
)
from ..steps import Steps, product_limit, risk_sets, turnbull_steps
from .base import Recording, SampleFields
from .complete import resample_slots

_LIMITS = 16  # The quantiles of the censoring times that stand for their law in r*.


def _just_after(z: Array) -> Array:
    """A unit censored at the time of a failure outlived it, so it sorts just after. XLA reads a subnormal as zero."""
    z = jax.lax.stop_gradient(z)
    return jnp.where(z == 0, jnp.finfo(z.dtype).tiny, jnp.nextafter(z, jnp.inf))


def _censoring_law(z: Array, censored: Array, units: Array) -> tuple[Array, Array, Array]:
    """The order of `z`; the sorted values and infinity; and the estimated share of the limits beyond each value."""
    order, beyond = product_limit(jnp.where(censored > 0, _just_after(z), z), censored, units)
    return order, jnp.append(z[order], jnp.inf), beyond


def draw_limits(z: Array, censored: Array, units: Array, key: Array) -> Array:
    """Each unit's limit in the conditional bootstrap of Davison and Hinkley (1997, algorithm 3.1).

    A unit censored at `z` keeps that limit. Another draws its own from the Kaplan-Meier estimate of the censoring law
    beyond its `z`. With one common limit this is Type-I censoring.
    """
    order, limits, beyond = _censoring_law(z, censored, units)
    level = beyond[jnp.argsort(order)] * open_uniform(key, z.shape)
    return jnp.where(censored > 0, z, limits[jnp.searchsorted(-beyond, -level)])


def _draw_limits_beyond(entries: Array, z: Array, censored: Array, units: Array, key: Array) -> Array:
    """`draw_limits` for units with entries of their own. The estimate may reach zero and go on, so it is in logs."""
    entries = jnp.where(jnp.isfinite(entries), _just_after(entries), entries)
    order, at_risk = risk_sets(jnp.where(censored > 0, _just_after(z), z), censored, units, entries)
    hazards = -jnp.cumsum(jnp.log(jnp.maximum(1 - censored[order] / jnp.maximum(at_risk, 1), 1e-30)))
    level = hazards[jnp.argsort(order)] - jnp.log(open_uniform(key, z.shape))
    return jnp.where(censored > 0, z, jnp.append(z[order], jnp.inf)[jnp.searchsorted(hazards, level)])


@final
class Censored(Sampler):
    """Censored on the right; or if `left`, on the left, which is the same with the values' order reversed."""

    left: bool = False
    at_failures: Any = False  # Whether units left only when others failed, as in a Type-II test. It may be traced.
    entries: Any = None  # Set only while units that have entries of their own are drawn.

    name: ClassVar[str] = "censored"

    @property
    def varying(self) -> tuple[str, ...]:  # type: ignore[override]
        return "point", "failed", "below" if self.left else "survivors"

    def has_gamma_likelihood(self, reverse: bool) -> bool:
        return reverse == self.left

    def beyond(self, entry: Real) -> Self:
        return replace(self, entries=entry) if jnp.ndim(entry) else self

    def draw(self, like: Observed, family: AbstractFamily, params: Params, key: Array) -> Observed:
        value_key, time_key = jax.random.split(key)
        return self.watched(like, family._draw(value_key, (like.size,), params), family._support, time_key)

    def row_shape(self, layout: Observed) -> RowShape:
        return RowShape(layout.shape[-1], layout.shape[-1])

    def is_unit_by_unit(self, layout: Observed) -> bool:
        return not self.left

    def ends_at_a_failure(self, layout: Observed) -> bool:
        return self.at_failures is True

    def watched(self, like: Observed, lifetimes: Point, support: Interval, key: Array) -> Observed:
        sign, units = -1 if self.left else 1, like.units
        seen = sign * support.free(like.point), units - like.failed, units
        if self.entries is None:
            limit = draw_limits(*seen, key)
        else:
            entries = jnp.where(self.entries > support.low, support.free(support.point(self.entries)), -jnp.inf)
            limit = _draw_limits_beyond(entries, *seen, key)
        lifetime = sign * support.free(lifetimes)
        weights = {"failed": units * (lifetime <= limit), self.varying[-1]: units * (lifetime > limit)}
        return replace(like, point=support.point_from_free(sign * jnp.minimum(lifetime, limit)), **weights)

    def resample(self, sample: Observed, key: Array) -> Observed:
        return resample_slots(sample, key)

    def why_no_resampling(self, layout: Observed) -> None:
        return None

    def why_no_pivot(self, layout: Observed) -> str:
        return "under random censoring the total of H is not gamma"

    def expectation(self, layout: Observed) -> Expectation:
        raise InputError(
            f"Expected information needs the law of the censoring times, which {'left' if self.left else 'right'}-"
            "censored data do not give. Use MLE(information='observed'), or give the sample its scheme=."
        )

    def canonical(self, layout: Observed) -> Canonical:
        if is_traced(self.at_failures):
            return SlidingIf(self.at_failures, OwnLimits(self.left))
        return Sliding() if self.at_failures else OwnLimits(self.left)

    def distances(self, sample: Observed, tails: Tails) -> Array:
        log_p, log_q = tails(sample.point)[:: -1 if self.left else 1]
        return from_product_limit(log_p, log_q, sample.failed, sample.units)

    def steps(self, layout: Observed, values: SlotValues) -> Steps:
        if self.left:
            return turnbull_steps(Ends(np.where(layout.failed > 0, values, -np.inf), values), layout.units)
        return super().steps(layout, values)

    def recorded(self, sample: Observed) -> dict[str, Any]:
        x, exact = sample.point.x.reshape(sample.shape), sample.failed.reshape(sample.shape) > 0
        if self.left:
            return {"values": jnp.where(exact, x, np.nan), "lower": jnp.where(exact, x, -np.inf), "upper": x}
        return {"values": x, "censored": ~exact}


@final
class _Limits(Exposure):
    """So many units with each cut as their limit."""

    shares: Any

    def on_test(self, nodes: Nodes, hazards: Array, at_cuts: Array) -> Array:
        return jnp.exp(-hazards) * jnp.sum(jnp.where(nodes.before, self.shares, 0.0), axis=1)


@final
class OwnLimits(Canonical):
    """Skovgaard's r*, with the estimated law of the limits.

    To second order r* does not depend on that law (Pierce and Bellio, 2006), so a few of its quantiles serve.
    """

    left: bool

    def phi(self, sample: Observed, family: AbstractFamily, params_at: ParamsAt, at: Array) -> Callable[[Array], Array]:
        sign, units = -1 if self.left else 1, jnp.asarray(sample.units)
        _, limits, beyond = _censoring_law(sign * sample.point.x, units - sample.failed, units)
        # Only units that outlive the early limits tell about the tail, so the quantiles crowd toward the last.
        bounds = np.linspace(1, 0, _LIMITS + 1) ** 2
        cuts = sign * limits[jnp.searchsorted(-beyond, -(bounds[:-1] + bounds[1:]) / 2)]
        exposure = _Limits(edges_for(1), cuts, self.left, -np.diff(bounds) * jnp.sum(units))
        return exposure.phi(sample, family, params_at, at)


@final
class SlidingIf(Canonical):
    """`Sliding` if a traced `condition` holds, and `otherwise` another rule."""

    condition: Any
    otherwise: Canonical

    def phi(self, sample: Observed, family: AbstractFamily, params_at: ParamsAt, at: Array) -> Callable[[Array], Array]:
        first, second = (rule.phi(sample, family, params_at, at) for rule in (Sliding(), self.otherwise))
        return lambda vector: jnp.where(self.condition, first(vector), second(vector))


def censored_slots(values: Any, censored: Any, counts: Any, left: bool = False) -> tuple[Observed, Any]:
    units = 1.0 if counts is None else counts
    hidden = units * censored.ravel()
    sampler = Censored(left, _leave_at_failures(values.ravel(), units - hidden, hidden))
    return Observed(tuple(values.shape), sampler, failed=units - hidden, **{sampler.varying[-1]: hidden}), values


def _leave_at_failures(values: Numbers, failed: Numbers, hidden: Numbers) -> Any:
    """Whether each limit is a failure's value, and not just because all values are coarse."""
    xp = arrays_for(values, failed, hidden)
    failures = xp.sort(xp.where(failed > 0, values, np.inf))
    is_at_one = failures[xp.minimum(failures.searchsorted(values), values.size - 1)] == values
    distinct = (failures[1:] > failures[:-1]).sum() + (failures[-1] < np.inf)
    found = (is_at_one | (hidden == 0)).all() & ((distinct > 0.75 * failed.sum()) | (hidden == 0).all())
    return found if xp is jnp else bool(found)


@final
class Flags(Recording):
    def name(self, sample: SampleFields) -> str:
        return "right-censored"

    def slots(self, sample: SampleFields) -> tuple[Observed, Any]:
        return censored_slots(sample.values, sample.censored, sample.counts)

    def details(self, sample: SampleFields) -> str:
        return f", {np.sum(sample._weights * sample.censored):,.0f} {self.name(sample)}"
