"""A family given by its CDF or its survival function."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
from jax import Array

from .._errors import InputError
from .._numerics.keys import standard
from .._numerics.logspace import log1mexp
from .._numerics.special import rough_score
from . import terms
from .base import Function, Params
from .formula import Formula, LogOf, formula
from .hidden_power import hidden_power
from .interval import POSITIVE, Point
from .moving import TypedFamily
from .power_form import PowerForm
from .structure import solved
from .terms import Term

_ROUNDING = 1e-6


class _Tail(NamedTuple):
    """The logarithm of one tail. `other` is that of the other, if the formula was typed as 1 less this tail."""

    log: Term
    is_lower: bool
    other: Term | None

    @property
    def direction(self) -> int:
        return 1 if self.is_lower else -1

    def value(self) -> Array:
        """It is NaN where the formula as typed is negative."""
        value = self.log.value()
        return jnp.where(value > _ROUNDING, jnp.nan, value) if self.other and self.log.sign >= 0 else value


@final
class Family(TypedFamily):
    """A family defined by one function, written with `jax.numpy`. All else is derived unless given.

    A formula, or an end of the support, may be a SymPy expression instead. Its symbols are named as the function's
    arguments would be: x, or p in the quantile function, and the parameters.

    >>> import jax.numpy as jnp, jaxrel
    >>> logistic = jaxrel.Family(
    ...     "logistic", {"mu": "real", "scale": "positive"}, support="real",
    ...     log_cdf=lambda x, mu, scale: -jnp.logaddexp(0, (mu - x) / scale),
    ... )
    >>> round(float(logistic.quantile(0.75, mu=0, scale=1)), 4)
    1.0986

    Args:
        name: What the family is called in output.
        parameters: Each parameter's domain: "positive", "real", "unit" or a pair (low, high).
        support: The same for x. If it depends on the parameters, give a pair that names them, such as ("scale", inf),
            or a function of them that returns (low, high). The formulas need then hold only between those ends.
        cdf, survival, log_cdf, log_survival: At least one, as f(x, parameters...). One for each tail gives full
            accuracy in both.
        pdf, log_pdf: The density; otherwise by autodiff.
        quantile: f(p, parameters...), or f(log_p, log_q, parameters...) with q = 1 - p; otherwise by root finding.
        sample: f(key, size, parameters...); otherwise by inversion.
        start: Maps a NumPy vector of values to a dict of start values; otherwise by a search.
        shared: The parameters that `Model(family)` shares between the two sides.
    """

    # Shortcuts that some shipped families have, for the cheap rule for R.
    _plain_chances: Formula | None = None
    _rough_inverse: Formula | None = None
    _both_tails: Formula | None = None  # See `family_of_tails`.

    def __init__(
        self,
        name: str,
        parameters: Mapping[str, Any],
        support: Any = "positive",
        *,
        cdf: Function | None = None,
        survival: Function | None = None,
        pdf: Function | None = None,
        log_cdf: Function | None = None,
        log_survival: Function | None = None,
        log_pdf: Function | None = None,
        quantile: Function | None = None,
        sample: Function | None = None,
        start: Function | None = None,
        shared: Iterable[str] = (),
    ) -> None:
        super().__init__(name, parameters, support, shared, start)
        self._lower = self._either("cdf", cdf, log_cdf)
        self._upper = self._either("survival", survival, log_survival)
        self._density = self._either("pdf", pdf, log_pdf)
        if self._lower is None and self._upper is None:
            raise InputError(
                f"The family {name} needs log_cdf or log_survival, or a plain cdf or survival, as a function of x and "
                "its parameters."
            )
        self._inverse = formula(f"quantile of {name}", quantile, ("p", "log_p", "log_q"), self.parameters)
        self._sampler = formula(f"sample of {name}", sample, ("key", "size"), self.parameters)

    def _either(self, label: str, plain: Function | None, log: Function | None) -> Formula | None:
        if plain is None:
            return self._formula(f"log_{label}", log, self.parameters)
        if log is not None:
            raise InputError(f"The family {self.name} has both {label} and log_{label}. Give one.")
        return LogOf(f"{label} of {self.name}", plain, self._inputs, self.parameters)

    @property
    def _power(self) -> PowerForm | None:
        return None if self._shipped_as else hidden_power(self, self._fingerprints())

    def _typed_tail(self, point: Point | None, params: Params) -> _Tail:
        """The tail from which the other follows. If the formula is 1 - u, that is u."""
        formula = self._lower or self._upper
        assert formula
        given = self._term(formula, point, params)
        if not (given.antilog and (u := given.antilog.complement)):
            return _Tail(given, bool(self._lower), None)
        own = terms.log(u) if u.log or u.is_positive else Term("log", [u], lambda: jnp.log(jnp.maximum(u.value(), 0)))
        return _Tail(own, not self._lower, given)

    def _cumulative(self, is_reversed: bool, point: Point | None, params: Params) -> Term:
        is_lower = self._upper is None or (is_reversed and self._lower is not None)
        formula = self._lower if is_lower else self._upper
        assert formula
        given = self._term(formula, point, params)
        own = given if is_lower == is_reversed else terms.log(terms.one_minus(given.antilog or terms.exp(given)))
        return terms.negative(own)

    @property
    def _is_well_behaved(self) -> bool:
        if self._shipped_as or (self._lower and self._upper):
            return bool(self._shipped_as)
        tail = self._typed_tail(None, dict.fromkeys(self.parameters, 1.0))
        return solved(tail.log, tail.direction, terms.negative(terms.given("depth", 1.0, POSITIVE))) is not None

    def _tails(self, point: Point, params: Params) -> tuple[Array, Array]:
        if self._both_tails:
            return self._both_tails(dict(zip(("x", "log_x", "log1m_x"), point, strict=True)), params)
        if self._lower and self._upper:
            return self._call(self._lower, point, params), self._call(self._upper, point, params)
        tail = self._typed_tail(point, params)
        own = self._value(tail.value(), point)
        other = self._value(tail.other, point) if tail.other else log1mexp(jnp.where(own > 0, 0.0, own))
        return (own, other) if tail.is_lower else (other, own)

    def _with_shortcuts(self, rough_quantile: Function, chances: Function | None = None) -> "Family":
        """Add a rough quantile, from the normal score `z` or `log_p`; and (F, S), if cheaper than their logs."""
        self._rough_inverse = formula("rough quantile", rough_quantile, ("z", "log_p"), self.parameters)
        self._plain_chances = self._formula("chances", chances, self.parameters)
        return self

    def _chances(self, point: Point, params: Params) -> tuple[Array, Array]:
        if self._plain_chances:
            return self._plain_chances({"x": point.x, "log_x": point.log_above}, params)
        if self._lower and self._upper:
            return super()._chances(point, params)
        tail = self._typed_tail(point, params)
        own = self._value(tail.value(), point)
        chance, other = jnp.exp(own), -jnp.expm1(jnp.where(own > 0, 0.0, own))
        return (chance, other) if tail.is_lower else (other, chance)

    def _locate(self, log_p: Array, log_q: Array, params: Params, rough: bool = False) -> Point:
        if rough and self._rough_inverse:
            return self._as_point(self._rough_inverse({"z": rough_score(log_p, log_q), "log_p": log_p}, params))
        return super()._locate(log_p, log_q, params, rough)

    def _log_density(self, point: Point, params: Params) -> Array:
        if self._density:
            return self._call(self._density, point, params)
        return self._derived_log_density(point, params)

    def _vanishes_at_a_threshold(self, params: Params) -> bool:
        """Whether the tail that gives the density is 0 at an end that is a parameter. Its log has no slope there."""
        if not any(self._has_thresholds):
            return False
        return bool(self._lower and self._upper) or self._has_thresholds[not self._typed_tail(None, params).is_lower]

    def _derived_log_density(self, point: Point, params: Params) -> Array:
        """f = F d(log F)/dx = -S d(log S)/dx, from the smaller tail if both were given."""
        if isinstance(formula := self._lower or self._upper, LogOf) and self._vanishes_at_a_threshold(params):

            def chance(at: Point) -> Array:
                return self._value(formula.plain(dict(zip(("x", "log_x", "log1m_x"), at, strict=True)), params), at)

            return self._log_slope(chance, point, 1.0 if self._lower else -1.0)
        if not (self._lower and self._upper):
            tail = self._typed_tail(point, params)
            slope = self._log_slope_of(lambda at: self._typed_tail(at, params).log, point, tail.direction)
            return jnp.where(tail.value() == -jnp.inf, -jnp.inf, tail.value() + slope)
        is_lower = jnp.less(*jax.lax.stop_gradient(self._tails(point, params)))

        def smaller(at: Point) -> Array:
            return jnp.where(is_lower, *self._tails(at, params))

        return smaller(point) + self._log_slope(smaller, point, jnp.where(is_lower, 1.0, -1.0))

    def _closed_inverse(self, log_p: Array, log_q: Array, params: Params) -> Point | None:
        if self._inverse and not self._inverse.takes("p"):
            return self._as_point(self._inverse({"log_p": log_p, "log_q": log_q}, params))
        tail = self._typed_tail(None, params)
        depth = terms.given("depth", -(log_p if tail.is_lower else log_q), POSITIVE)
        return self._solved(tail.log, tail.direction, terms.negative(depth))

    def _transform(self, log_p: Array, log_q: Array, params: Params) -> Point:
        if self._inverse is None:
            return super()._transform(log_p, log_q, params)
        return self._as_point(self._inverse({"p": jnp.exp(log_p), "log_p": log_p, "log_q": log_q}, params))

    @property
    def _draws_by_prefix(self) -> bool:
        return self._sampler is None or self._shipped_as is not None

    @property
    def _draws_as_life_test(self) -> bool:
        return self._sampler is None

    def _draw(self, key: Array, shape: tuple[int, ...], params: Params) -> Point:
        if self._sampler is None:
            return super()._draw(key, shape, params)
        key = key if self._shipped_as else standard(key)
        return self._as_point(self._sampler({"key": key, "size": shape}, params))


def family_of_tails(name: str, parameters: Mapping[str, Any], *, tails: Function, **others: Any) -> Family:
    """A shipped family with one function for (log F, log S). Given apart, their common work would be done twice."""

    def one_of_them(index: int) -> Function:
        return functools.wraps(tails)(lambda **arguments: tails(**arguments)[index])

    family = Family(name, parameters, log_cdf=one_of_them(0), log_survival=one_of_them(1), **others)
    family._both_tails = family._formula("tails", tails, family.parameters)
    return family
