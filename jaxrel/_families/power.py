"""Power families: S(x) = exp(-alpha H(x)) or F(x) = exp(-alpha H(x)), for a baseline H."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, final

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError, choice
from .._numerics.logspace import log1mexp, log1mexp_exp
from .._numerics.variates import exponential
from .._runtime.fingerprints import Fingerprint, fingerprint
from . import terms
from .base import Function, Params
from .formula import formula
from .interval import POSITIVE, Point
from .moving import TypedFamily
from .power_form import PowerForm
from .structure import solved
from .symbolic import is_symbolic, printed
from .terms import Term


@final
class PowerFamily(TypedFamily):
    """A family defined by its baseline H. It gets closed forms for R, profiled fits and conjugate posteriors.

    As for `Family`, each formula may be a SymPy expression, and so may the exponent.

    >>> import jax.numpy as jnp, jaxrel
    >>> power_function = jaxrel.PowerFamily(
    ...     "power_function", {"alpha": "positive"}, support="unit",
    ...     kind="reversed_hazards", baseline=lambda x: -jnp.log(x),
    ... )
    >>> round(float(jnp.exp(power_function.log_cdf(0.75, alpha=2))), 4)
    0.5625

    Args:
        name, parameters, support, start: As for `Family`.
        kind: "hazards" for S = exp(-alpha H), with H rising from 0 to infinity. "reversed_hazards" for
            F = exp(-alpha H), with H falling from infinity to 0.
        baseline, log_baseline: At least one, as f(x, baseline parameters...). The log form cannot overflow.
        power: The parameter that gives alpha; by default the first. All others belong to the baseline.
        exponent: Makes alpha = power ** exponent. A number, or a function of the dict of baseline parameters:
            the Weibull scale has `lambda baseline: -baseline["shape"]`.
        log_derivative: log |dH/dx|; otherwise by autodiff.
        inverse: x as f(h, baseline parameters...) or f(log_h, ...); otherwise by root finding.
        shared: The parameters that `Model(family)` shares between the two sides; by default the baseline's.
    """

    def __init__(
        self,
        name: str,
        parameters: Mapping[str, Any],
        support: Any = "positive",
        *,
        kind: str = "hazards",
        baseline: Function | None = None,
        log_baseline: Function | None = None,
        power: str | None = None,
        exponent: float | Callable[[Params], Any] = 1,
        log_derivative: Function | None = None,
        inverse: Function | None = None,
        start: Function | None = None,
        shared: Iterable[str] | None = None,
    ) -> None:
        super().__init__(name, parameters, support, shared or (), start)
        self._reversed = choice("kind", kind, ("hazards", "reversed_hazards")) != "hazards"
        self._power_name = power = choice("power parameter", power or self.parameters[0], self.parameters)
        if self._domains[power] != POSITIVE:
            raise InputError(f"The power {power} of {name} must be 'positive'. Name the power with power=.")
        if baseline is None and log_baseline is None:
            raise InputError(f"The family {name} needs baseline or log_baseline, as a function of x.")
        self._baseline_names = tuple(key for key in self.parameters if key != power)
        if shared is None:
            self._shareable = self._baseline_names
        if is_symbolic(exponent):
            rule = printed(f"exponent of {name}", exponent, self._baseline_names)
            exponent = rule if rule.names else float(rule())
        self._exponent_rule = exponent
        self._h = self._formula("baseline", baseline, self._baseline_names)
        self._log_h = self._formula("log_baseline", log_baseline, self._baseline_names)
        self._log_h_slope = self._formula("log_derivative", log_derivative, self._baseline_names)
        self._inverse = formula(f"inverse of {name}", inverse, ("h", "log_h"), self._baseline_names)

    def _settings(self) -> tuple[Any, ...]:
        return *super()._settings(), self._reversed, self._power_name

    def _formula_fingerprints(self) -> list[Fingerprint]:
        example = dict.fromkeys(self._baseline_names, np.ones(()))
        return [*super()._formula_fingerprints(), fingerprint("exponent", self._exponent, example, differentiated=True)]

    def _exponent(self, params: Params) -> Any:
        return self._power.exponent(params)

    @property
    def _power(self) -> PowerForm:
        names = self._power_name, self._reversed, self._baseline_names, self._exponent_rule
        baseline = functools.partial(self._call, self._h) if self._h else None
        return PowerForm(*names, baseline, self._log_baseline, self._log_derivative)

    @property
    def _direction(self) -> int:
        return -1 if self._reversed else 1

    def _log_term(self, point: Point | None, params: Params) -> Term:
        formula = self._log_h or self._h
        assert formula
        term = self._term(formula, point, params)
        return term if self._log_h else terms.log(term)

    def _baseline_term(self, point: Point | None, params: Params) -> Term:
        term = self._log_term(point, params)
        return term.antilog or terms.exp(term)

    def _cumulative(self, is_reversed: bool, point: Point | None, params: Params) -> Term | None:
        if is_reversed != self._reversed or callable(self._exponent_rule):
            return None
        power = terms.given(self._power_name, params[self._power_name], POSITIVE)
        alpha = terms.power(power, terms.constant(float(self._exponent_rule)))
        return terms.multiply(alpha, self._baseline_term(point, params))

    @property
    def _is_well_behaved(self) -> bool:
        if self._shipped_as:
            return True
        baseline = self._baseline_term(None, dict.fromkeys(self.parameters, 1.0))
        return solved(baseline, self._direction, terms.given("h", 1.0, POSITIVE)) is not None

    def _log_baseline(self, point: Point, params: Params) -> Array:
        return self._value(self._log_term(point, params), point)

    def _log_derivative(self, point: Point, params: Params) -> Array:
        if self._log_h_slope:
            return self._call(self._log_h_slope, point, params)
        return self._derived_log_derivative(point, params)

    def _derived_log_derivative(self, point: Point, params: Params) -> Array:
        formula = self._log_h or self._h
        assert formula
        log_slope = self._log_slope_of(lambda at: self._term(formula, at, params), point, self._direction)
        return log_slope + self._log_baseline(point, params) if self._log_h else log_slope

    def _tails(self, point: Point, params: Params) -> tuple[Array, Array]:
        own = -self._power.cumulative(point, params)
        other = log1mexp_exp(self._power.log_cumulative(point, params)) if self._log_h else log1mexp(own)
        return (own, other) if self._reversed else (other, own)

    def _chances(self, point: Point, params: Params) -> tuple[Array, Array]:
        own = -self._power.cumulative(point, params)
        return (jnp.exp(own), -jnp.expm1(own)) if self._reversed else (-jnp.expm1(own), jnp.exp(own))

    def _log_density(self, point: Point, params: Params) -> Array:
        return self._power.log_density(point, params)

    def _derived_log_density(self, point: Point, params: Params) -> Array:
        return self._power._replace(log_derivative=self._derived_log_derivative).log_density(point, params)

    def _gauge(self, point: Point, params: Params) -> Array:
        return self._power.log_cumulative(point, params) * self._direction

    def _gauge_at(self, log_p: Array, log_q: Array) -> Array:
        return -jnp.log(-log_p) if self._reversed else jnp.log(-log_q)

    def _closed_inverse(self, log_p: Array, log_q: Array, params: Params) -> Point | None:
        cumulative, log_alpha = -(log_p if self._reversed else log_q), self._power.log_alpha(params)
        inputs = {"h": cumulative * jnp.exp(-log_alpha), "log_h": jnp.log(cumulative) - log_alpha}
        if self._inverse:
            return self._as_point(self._inverse(inputs, params))
        h = terms.given("h", inputs["h"], POSITIVE).with_log(lambda: inputs["log_h"])
        return self._solved(self._baseline_term(None, params), self._direction, h)

    @property
    def _draws_as_life_test(self) -> bool:
        return not self._reversed

    def _draw(self, key: Array, shape: tuple[int, ...], params: Params) -> Point:
        own = -exponential(key, shape)
        return (
            self._transform(own, log1mexp(own), params)
            if self._reversed
            else self._transform(log1mexp(own), own, params)
        )
