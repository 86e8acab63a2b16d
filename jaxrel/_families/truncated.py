"""The distribution of a value that is known to exceed its entry."""

import functools
from typing import Any, final

import jax
import jax.numpy as jnp
from jax import Array

from .._numerics.logspace import as_float, log1mexp
from .._runtime.fingerprints import Fingerprints
from .base import AbstractFamily, Params
from .interval import Point
from .power_form import PowerForm

ENTRY = "the entry"  # Its key among the parameters. It is no identifier, so no family has a parameter of that name.


@final
class Truncated(AbstractFamily):
    """The distribution of X given X > entry, for X of the family `base`. Its survival function is S(x) / S(entry).

    The entry is one number, or an array with one for each value. An entry below the support sets no condition.
    """

    def __init__(self, base: AbstractFamily) -> None:
        super().__init__(base.name, base._domains, base._support, (), None)
        self.base, self._shipped_as = base, base._shipped_as and f"truncated {base._shipped_as}"

    def __reduce__(self) -> Any:
        return truncated, (self.base,)

    def _fingerprints(self) -> Fingerprints:
        return self.base._fingerprints()

    def _own(self, params: Params) -> dict[str, Any]:
        return {name: value for name, value in params.items() if name != ENTRY}

    def _entry(self, params: Params, near: Point | None) -> tuple[Point, Array]:
        """The entries as points, and which of them set a condition. One of the points `near` stands in for the rest."""
        entry, support = as_float(params[ENTRY]), self._support
        inside = support.point_from_free(as_float(0.0)).x if near is None else jax.lax.stop_gradient(near.x)
        inside = inside if inside.shape == entry.shape else inside.ravel()[0]
        return support.point(jnp.where(is_felt := entry > support.low, entry, inside)), is_felt

    def log_survival_at_entry(self, params: Params, near: Point | None = None) -> Array:
        entry, is_felt = self._entry(params, near)
        return jnp.where(is_felt, self.base._tails(entry, self._own(params))[1], 0.0)

    def _tails(self, point: Point, params: Params) -> tuple[Array, Array]:
        log_q = self.base._tails(point, self._own(params))[1] - self.log_survival_at_entry(params, point)
        is_early = log_q >= 0
        log_p = log1mexp(jnp.where(is_early, -1.0, log_q))
        return jnp.where(is_early, -jnp.inf, log_p), jnp.where(is_early, 0.0, log_q)

    def _log_density(self, point: Point, params: Params) -> Array:
        return self.base._log_density(point, self._own(params)) - self.log_survival_at_entry(params, point)

    def _levels_of_base(self, log_q: Array, params: Params) -> tuple[Array, Array, Params]:
        log_q = log_q + self.log_survival_at_entry(params)
        return log1mexp(log_q), log_q, self._own(params)

    def _closed_inverse(self, log_p: Array, log_q: Array, params: Params) -> Point | None:
        return self.base._closed_inverse(*self._levels_of_base(log_q, params))

    def _locate(self, log_p: Array, log_q: Array, params: Params, rough: bool = False) -> Point:
        return self.base._locate(*self._levels_of_base(log_q, params), rough)

    def _transform(self, log_p: Array, log_q: Array, params: Params) -> Point:
        log_p, log_q, own = self._levels_of_base(log_q, params)
        # A user's quantile function of p would have no digits left beyond an entry in the upper tail.
        closed = self.base._closed_inverse(log_p, log_q, own)
        if closed or self._shipped_as:
            return closed or self.base._transform(log_p, log_q, own)
        return self.base._confirmed_quantile(log_p, log_q, own, may_be_an_end=True)

    @property
    def _draws_as_life_test(self) -> bool:
        return True

    @property
    def _power(self) -> PowerForm | None:
        """Under proportional hazards the baseline becomes H(x) - H(entry). Reversed hazards do not stay so."""
        form = self.base._power
        if form is None or form.is_reversed:
            return None

        def log_baseline(point: Point, params: Params) -> Array:
            (entry, is_felt), own = self._entry(params, point), self._own(params)
            log_h = form.log_baseline(point, own)
            share = jnp.where(is_felt, form.log_baseline(entry, own) - log_h, -1.0)
            return log_h + jnp.where(is_felt, log1mexp(jnp.where(share >= 0, -1e-17, share)), 0.0)

        def log_derivative(point: Point, params: Params) -> Array:
            return form.log_derivative(point, self._own(params))

        return form._replace(baseline=None, log_baseline=log_baseline, log_derivative=log_derivative)


@functools.lru_cache(maxsize=256)
def truncated(base: AbstractFamily) -> Truncated:
    """One object for each base, since compiled programs are found by the family's identity."""
    return base if isinstance(base, Truncated) else Truncated(base)
