"""What a power family offers the methods that have special formulas for one."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._numerics.logspace import as_float, floored_log, wide_log
from .interval import Point

Params = Mapping[str, Any]
OfPoints = Callable[[Point, Params], Array]


class PowerForm(NamedTuple):
    """S = exp(-alpha H), or under reversed hazards F = exp(-alpha H), with alpha = `parameter` ** exponent.

    Attributes:
        baseline_names: The other parameters. H and the exponent depend on these alone.
        exponent_rule: A number, or a function of the dict of those parameters.
        baseline: H, or None where its logarithm is the safer.
        log_baseline, log_derivative: log H and log |dH/dx|.
    """

    parameter: str
    is_reversed: bool
    baseline_names: tuple[str, ...]
    exponent_rule: float | Callable[[Params], Any]
    baseline: OfPoints | None
    log_baseline: OfPoints
    log_derivative: OfPoints

    @property
    def is_alpha(self) -> bool:
        """Whether the parameter is alpha itself."""
        return self.exponent_rule == 1

    def exponent(self, params: Params) -> Any:
        rule = self.exponent_rule
        return rule({name: params[name] for name in self.baseline_names}) if callable(rule) else rule

    def log_alpha(self, params: Params) -> Array:
        return self.exponent(params) * jnp.log(params[self.parameter])

    def log_total(self, point: Point, weights: Array | None, params: Params) -> Array:
        """log(sum of weights times H): the statistic that is sufficient for alpha."""
        if self.baseline:
            terms, peak = self.baseline(point, params), as_float(0.0)
        else:
            logs = self.log_baseline(point, params)
            peak = jax.lax.stop_gradient(jnp.max(logs))
            terms = jnp.exp(logs - peak)
        return peak + wide_log(jnp.sum(terms if weights is None else weights * terms))

    def log_cumulative(self, point: Point, params: Params) -> Array:
        return self.log_alpha(params) + self.log_baseline(point, params)

    def cumulative(self, point: Point, params: Params) -> Array:
        """The cumulative hazard, or the reversed one: alpha H."""
        if self.baseline and self.is_alpha:
            return params[self.parameter] * self.baseline(point, params)
        return jnp.exp(self.log_cumulative(point, params))

    def log_density(self, point: Point, params: Params) -> Array:
        cumulative = self.cumulative(point, params)
        value = self.log_alpha(params) + self.log_derivative(point, params) - cumulative
        return jnp.where(cumulative == jnp.inf, -jnp.inf, value)


class ExponentialForm(NamedTuple):
    """The distance of a value from the parameter `end` is exponential, on the plain scale or on that of logs.

    Its rate is exp(log_factor) times the parameter `power` to the `exponent`, or that factor alone if `power` is None.
    So it is for the Pareto and the two-parameter exponential distributions. If `is_upper`, the values lie below the
    end, as uniform ones on (0, end) do.
    """

    end: str
    is_upper: bool
    is_log: bool
    power: str | None
    exponent: float = 1.0
    log_factor: float = 0.0

    def coordinate(self, x: Array) -> Array:
        """The scale on which the distance is exponential. It rises away from the end."""
        z = jnp.log(x) if self.is_log else x
        return -z if self.is_upper else z

    def value(self, coordinate: Array) -> Array:
        z = -coordinate if self.is_upper else coordinate
        return jnp.exp(z) if self.is_log else z

    def log_rate(self, params: Params) -> Array:
        return self.log_factor + (self.exponent * jnp.log(params[self.power]) if self.power else as_float(0))

    def as_power(self) -> PowerForm | None:
        def distance(point: Point, params: Params) -> Array:
            return self.coordinate(point.x) - self.coordinate(params[self.end])

        def baseline(point: Point, params: Params) -> Array:
            return math.exp(self.log_factor) * jnp.where((gap := distance(point, params)) >= 0, gap, 0.0)

        def log_baseline(point: Point, params: Params) -> Array:
            return floored_log(baseline(point, params))

        def log_derivative(point: Point, params: Params) -> Array:
            inside = self.log_factor - (jnp.log(point.x) if self.is_log else 0.0)
            return jnp.where(distance(point, params) >= 0, inside, -jnp.inf)

        if self.power is None:
            return None
        return PowerForm(self.power, self.is_upper, (self.end,), self.exponent, baseline, log_baseline, log_derivative)
