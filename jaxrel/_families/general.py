"""A family given by its CDF or its survival function."""

from collections.abc import Iterable, Mapping
from typing import Any, final

import jax
import jax.numpy as jnp
from jax import Array

from .._errors import InputError
from .._numerics.keys import standard
from .._numerics.logspace import log1mexp
from .._numerics.special import rough_score
from .base import AbstractFamily, Function, Params
from .formula import Formula, LogOf, formula
from .interval import Point


@final
class Family(AbstractFamily):
    """A family defined by one function, written with `jax.numpy`. All else is derived unless given.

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
        support: The same for x. It may not depend on the parameters.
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

    def _tails(self, point: Point, params: Params) -> tuple[Array, Array]:
        given = [self._call(tail, point, params) for tail in (self._lower, self._upper) if tail is not None]
        if len(given) == 2:
            return given[0], given[1]
        other = log1mexp(jnp.where(given[0] > 0, 0.0, given[0]))
        return (given[0], other) if self._lower else (other, given[0])

    def _with_shortcuts(self, rough_quantile: Function, chances: Function | None = None) -> "Family":
        """Add a rough quantile, from the normal score `z` or `log_p`; and (F, S), if cheaper than their logs."""
        self._rough_inverse = formula("rough quantile", rough_quantile, ("z", "log_p"), self.parameters)
        self._plain_chances = self._formula("chances", chances, self.parameters)
        return self

    def _chances(self, point: Point, params: Params) -> tuple[Array, Array]:
        if self._plain_chances is None:
            return super()._chances(point, params)
        return self._plain_chances({"x": point.x, "log_x": point.log_above}, params)

    def _locate(self, log_p: Array, log_q: Array, params: Params, rough: bool = False) -> Point:
        if rough and self._rough_inverse:
            return self._as_point(self._rough_inverse({"z": rough_score(log_p, log_q), "log_p": log_p}, params))
        return super()._locate(log_p, log_q, params, rough)

    def _log_density(self, point: Point, params: Params) -> Array:
        if self._density:
            return self._call(self._density, point, params)
        return self._derived_log_density(point, params)

    def _derived_log_density(self, point: Point, params: Params) -> Array:
        """f = F d(log F)/dx = -S d(log S)/dx, from the smaller tail if both were given."""
        log_p, log_q = jax.lax.stop_gradient(self._tails(point, params))
        lower = log_p < log_q if self._lower and self._upper else bool(self._lower)

        def tail(at: Point) -> Array:
            log_p, log_q = self._tails(at, params)
            return (log_p if lower else log_q) if isinstance(lower, bool) else jnp.where(lower, log_p, log_q)

        return tail(point) + self._log_slope(tail, point, jnp.where(lower, 1.0, -1.0))

    def _closed_inverse(self, log_p: Array, log_q: Array, params: Params) -> Point | None:
        if self._inverse is None or self._inverse.takes("p"):
            return None
        return self._as_point(self._inverse({"log_p": log_p, "log_q": log_q}, params))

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
