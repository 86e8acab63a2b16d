"""What a power family offers the methods that have special formulas for one."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .._numerics.logspace import as_float, wide_log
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
