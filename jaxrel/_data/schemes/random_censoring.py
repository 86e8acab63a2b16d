"""Right censoring at random times from a known law."""

import functools
from collections.abc import Mapping
from typing import Any, ClassVar, Self, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._errors import InputError, number, whole
from ..._families.base import AbstractFamily, Params
from ..._families.interval import Interval, Point
from ..._families.registry import family as find_family
from ..._families.registry import family_names, unknown_family
from ..._families.truncated import ENTRY, truncated
from ..._numerics.logspace import as_float, host_log_sigmoid, log1mexp
from ..._numerics.pytree import Module, replace
from ..._numerics.types import Real
from ..._numerics.variates import exponential
from ..._runtime.compiling import jitted
from ..._runtime.fingerprints import Fingerprints, traced_as
from ..._runtime.settings import float64_defaults
from ..arrays import refuse_first
from ..duration import TimelineFor
from ..exposure import Exposure, Nodes, log_tails_at
from ..information import edges_for
from ..observed import Canonical, Observed, RowShape, Sampler
from .base import MOST_SLOTS, Block, SampleFields, SampleT, Scheme, check_start
from .complete import resample_slots
from .on_test import chance_of_fewer

_UNIFORM = "uniform"


@final
class RandomCensoring(Scheme):
    """`units` that are each watched until they fail or reach a random time of their own.

    The times are independent of the values, and their law is not estimated. A sample gives its flags as `censored`.

    >>> import jaxrel
    >>> plan = jaxrel.Plan(jaxrel.RandomCensoring(30, "uniform", {"low": 0, "high": 4}), 20)

    Args:
        family, params: The law of the times: a family and all its parameters, or "uniform" with "low" and "high".
    """

    units: int
    family: Any
    _params: tuple[tuple[str, float], ...]

    _marks: ClassVar[tuple[str, ...]] = ("censored",)
    _watches_each_unit: ClassVar[bool] = True

    def __init__(self, units: int, family: Any, params: Mapping[str, float]) -> None:
        if not isinstance(family, AbstractFamily) and family not in (laws := (_UNIFORM, *family_names())):
            raise unknown_family("law of censoring times", family, laws)
        law = None if family == _UNIFORM else find_family(family)
        names = law.parameters if law else ("low", "high")
        if not isinstance(params, Mapping) or set(params) != set(names):
            raise InputError(f"params must be a dict with the keys {', '.join(names)}; got {params!r:.80}.")
        values = {name: number(name, params[name]) for name in names}
        if law:
            for name, domain in law._domains.items():
                if not domain.contains(values[name]):
                    raise InputError(f"The censoring times' {name} must be {domain}; got {values[name]:g}.")
        if not law and values["low"] >= values["high"]:
            raise InputError(f"low must be below high; got {values}. For one fixed time, use LifeTest's stop_by.")
        self._fix(units=whole("units", units, most=MOST_SLOTS), family=law or _UNIFORM, _params=tuple(values.items()))

    @property
    def params(self) -> dict[str, float]:
        return dict(self._params)

    @property
    def _name(self) -> str:
        return "random censoring"

    @property
    def _width(self) -> int:
        return self.units

    @property
    def _batching_key(self) -> Any:
        return self.family, self._params, self.units

    @property
    def _law(self) -> "_Law":
        if self.family != _UNIFORM:
            return _Law(self.family, self.params, 0.0, 1.0)
        low, high = self.params.values()
        flat = find_family("kumaraswamy")
        return _Law(flat, dict.fromkeys(flat.parameters, 1.0), low, high - low)

    @property
    def _last_entry(self) -> tuple[str, float]:
        return "the last time of censoring", self._law.end

    def _check_support(self, role: str, family: AbstractFamily) -> None:
        if self._law.start < family._support.low:
            check_start(role, "earliest censoring time", _quantiles(self)[0], family)

    def _expected_duration(self, timeline_for: TimelineFor) -> float:
        line = timeline_for(self.units, _quantiles(self).tolist(), 1)
        survival = jitted(_Law.survival, True, fingerprints=self._law.family._fingerprints())
        at_entry, *later = np.asarray(survival(self._law, np.append(line.entry, line.times)))
        watched = np.array(later) / at_entry
        leaving = line.hazards - np.log(np.maximum(watched, 1e-300))  # The cumulative hazard of leaving the test.
        return line.mean_end(chance_of_fewer(self.units, self.units, leaving))

    @classmethod
    def _layout(cls, block: Block) -> Observed:
        size = int(block.widths.sum())
        return Observed((size,), Random(block.schemes[0]._law), failed=np.zeros(size), survivors=np.ones(size))

    @classmethod
    def _checked(cls, block: Block, role: str, sample: SampleT) -> SampleT:
        if sample.censored is None:
            raise InputError(f"{role} needs its flags under RandomCensoring. Give them as censored=.")
        law, values = block.schemes[0]._law, sample.values
        reason = f"but the censoring times lie between {law.start:g} and {law.end:g}. Correct it, or the law."
        refuse_first(role, values, values > law.end + 1e-12 * abs(law.end), f"so its unit outlasted its time, {reason}")
        if np.shape(sample.censored) == values.shape:
            refuse_first(role, values, (sample.censored != 0) & (values < law.start), f"and censored, {reason}")
        return super()._checked(block, role, sample)

    @classmethod
    def _slots(cls, block: Block, sample: SampleFields) -> tuple[Observed, Any]:
        hidden = 1.0 * sample.censored.ravel()
        return replace(block.layout(), failed=1 - hidden, survivors=hidden), sample.values.ravel()

    @classmethod
    def _details(cls, block: Block, sample: SampleFields) -> str:
        return f", {np.sum(sample.censored):,} right-censored"


@final
class _Law(Module):
    """The distribution of the censoring time, shift + stretch X, with X from the family."""

    family: Any
    params: dict[str, Any]
    shift: Any
    stretch: Any

    @property
    def _ends(self) -> tuple[Any, Any]:
        with float64_defaults(), jax.ensure_compile_time_eval():
            return self.family._ends(self.params)

    @property
    def start(self) -> float:
        return float(self.shift + self.stretch * self._ends[0])

    @property
    def end(self) -> float:
        return float(self.shift + self.stretch * self._ends[1])

    def at(self, log_p: Array, log_q: Array) -> Array:
        return self.shift + self.stretch * self.family._transform(log_p, log_q, self._floats()).x

    def survival(self, x: Array) -> Array:
        inside = self.family._support.point_from_free(as_float(0.0)).x
        return jnp.exp(log_tails_at(self.family, (x - self.shift) / self.stretch, self._floats(), inside)[1])

    def beyond(self, entry: Real) -> "_Law":
        """The distribution given that the time exceeds `entry`. A unit that was censored sooner is never seen."""
        params = {**self.params, ENTRY: (entry - self.shift) / self.stretch}
        return _Law(truncated(self.family), params, self.shift, self.stretch)

    def _floats(self) -> dict[str, Array]:
        return {name: as_float(value) for name, value in self.params.items()}


def _quantiles(scheme: RandomCensoring) -> np.ndarray:
    """Times between which the law is smooth, from one that it all but never undercuts."""
    with float64_defaults():
        return _quantiles_under(scheme._law.family._fingerprints(), scheme)


@functools.lru_cache(maxsize=128)
def _quantiles_under(fingerprints: Fingerprints, scheme: RandomCensoring) -> np.ndarray:
    log_odds = np.array([-34.0, -16, -8, -4, -2, -1, 0, 1, 2, 4, 8, 16, 34])
    with traced_as(fingerprints), jax.ensure_compile_time_eval():
        return np.asarray(jax.jit(_Law.at)(scheme._law, host_log_sigmoid(log_odds), host_log_sigmoid(-log_odds)))


@final
class _CensoringExposure(Exposure):
    law: _Law
    units: Any

    def beyond(self, entry: Real) -> Self:
        return replace(self, law=self.law.beyond(entry))

    def on_test(self, nodes: Nodes, hazards: Array, at_cuts: Array) -> Array:
        return self.units * jnp.exp(-hazards) * self.law.survival(nodes.point.x)


@final
class Random(Sampler):
    law: _Law

    name: ClassVar[str] = "randomly censored"
    varying: ClassVar[tuple[str, ...]] = ("point", "failed", "survivors")

    def fingerprints(self) -> Fingerprints:
        return self.law.family._fingerprints()

    def beyond(self, entry: Real) -> Self:
        return replace(self, law=self.law.beyond(entry))

    def draw(self, like: Observed, family: AbstractFamily, params: Params, key: Array) -> Observed:
        value_key, time_key = jax.random.split(key)
        log_q = -exponential(value_key, like.shape)
        return self.watched(like, family._transform(log1mexp(log_q), log_q, params), family._support, time_key)

    def row_shape(self, layout: Observed) -> RowShape:
        return RowShape(units := layout.block.schemes[0].units, units)

    def is_unit_by_unit(self, layout: Observed) -> bool:
        return True

    def watched(self, like: Observed, lifetimes: Point, support: Interval, key: Array) -> Observed:
        log_q = -exponential(key, like.shape)
        limit = self.law.at(log1mexp(log_q), log_q)
        seen, units = lifetimes.x <= limit, like.units
        point = jax.tree.map(lambda a, b: jnp.where(seen, a, b), lifetimes, support.point(limit))
        failed = jnp.where(seen, units, 0.0)
        return replace(like, point=point, failed=failed, survivors=units - failed).filled()

    def resample(self, sample: Observed, key: Array) -> Observed:
        return resample_slots(sample, key)

    def why_no_resampling(self, layout: Observed) -> None:
        return None

    def expectation(self, layout: Observed) -> _CensoringExposure:
        scheme = layout.block.schemes[0]
        return _CensoringExposure(edges_for(1), _quantiles(scheme).copy(), False, scheme._law, float(layout.size))

    def canonical(self, layout: Observed) -> Canonical:
        return self.expectation(layout)

    def recorded(self, sample: Observed) -> dict[str, Any]:
        return {"values": sample.point.x, "censored": sample.survivors > 0}
