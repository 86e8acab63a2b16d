"""A family whose values are multiplied by a factor."""

import functools
from typing import Any, final

import jax.numpy as jnp
from jax import Array

from .._numerics.types import Real
from .base import AbstractFamily, Params
from .interval import REAL, Point
from .shifted import Shifted, moved


@final
class Scaled(AbstractFamily):
    """The distribution of exp(log_factor) X, for X of the family `base`. The ends of its support are 0 or infinite."""

    def __init__(self, base: AbstractFamily) -> None:
        name = "log_factor"
        while name in base.parameters:
            name += "_"
        super().__init__(f"scaled_{base.name}", base._domains | {name: REAL}, base._support, (), None)
        self.base, self.log_factor = base, name
        self._shipped_as = base._shipped_as and self.name
        lower, upper = (end._replace(is_parameter=False) for end in base._moving_ends)
        self._moving_ends = lower, upper

    def _own(self, params: Params) -> dict[str, Any]:
        return {name: params[name] for name in self.base.parameters}

    def _ends(self, params: Params) -> tuple[Real, Real]:
        factor = jnp.exp(params[self.log_factor])
        low, high = (jnp.where(jnp.isfinite(end), factor, 1.0) * end for end in self.base._ends(self._own(params)))
        return low, high

    def _tails(self, point: Point, params: Params) -> tuple[Array, Array]:
        return self.base._tails(_times(point, -params[self.log_factor]), self._own(params))

    def _log_density(self, point: Point, params: Params) -> Array:
        log_factor = params[self.log_factor]
        return self.base._log_density(_times(point, -log_factor), self._own(params)) - log_factor

    def _closed_inverse(self, log_p: Array, log_q: Array, params: Params) -> None:
        return None

    def _locate(self, log_p: Array, log_q: Array, params: Params, rough: bool = False) -> Point:
        return _times(self.base._locate(log_p, log_q, self._own(params), rough), params[self.log_factor])

    @property
    def _draws_as_life_test(self) -> bool:
        return False


def _times(point: Point, log_factor: Array) -> Point:
    above, below = (None if log is None else log + log_factor for log in point[1:])
    return Point(point.x * jnp.exp(log_factor), above, below)


_scaled_family = functools.lru_cache(maxsize=256)(Scaled)


def scaled(family: AbstractFamily, params: Params, log_factor: Array) -> tuple[AbstractFamily, dict[str, Any]]:
    """The family and the parameters of exp(log_factor) X. A threshold stays outermost, where the integrals see it."""
    if not isinstance(family, Shifted):
        whole = _scaled_family(family)
        return whole, {**params, whole.log_factor: log_factor}
    base, own = scaled(family._base, family._own(params), log_factor)
    return moved(base), own | {family._threshold: params[family._threshold] * jnp.exp(log_factor)}
