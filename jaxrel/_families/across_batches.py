"""The distribution of a part from a new batch."""

import functools
from collections.abc import Callable
from typing import Any, final

import jax
import jax.numpy as jnp
from jax import Array

from .._numerics.logspace import as_float
from .._numerics.normal_mean import log_normal_mean, mean_tails
from .._numerics.roots import increasing_root, rough_root
from .._runtime.fingerprints import Fingerprints
from .base import AbstractFamily, Params
from .interval import REAL, Point

BETWEEN = "the standard deviation between batches"  # Its key among the parameters.


def is_normal_mean(family: AbstractFamily, parameter: str) -> bool:
    """Whether this is the mean of normal values, or of their logs. Its batches then have closed forms."""
    return family._traits.location_and_scale == "normal" and parameter == "mu"


@final
class AcrossBatches(AbstractFamily):
    """The family `base`, whose `parameter` differs between batches by a normal amount on its free scale.

    Its parameters are those of the median batch, and `BETWEEN`. Unless it `is_mixed`, the components of a system share
    their batch, and so are not independent.
    """

    def __init__(self, base: AbstractFamily, parameter: str, is_mixed: bool) -> None:
        super().__init__(base.name, base._domains | {BETWEEN: REAL}, base._support, (), None)
        self.base, self.parameter, self.is_mixed = base, parameter, is_mixed
        self._shipped_as = base._shipped_as and f"{base._shipped_as} with batches in {parameter}, {is_mixed}"

    def __reduce__(self) -> Any:
        return across_batches, (self.base, self.parameter, self.is_mixed)

    def _fingerprints(self) -> Fingerprints:
        return self.base._fingerprints()

    @property
    def _is_well_behaved(self) -> bool:
        return self.base._is_well_behaved

    def in_batch(self, params: Params, u: Any) -> dict[str, Any]:
        """The parameters in the batch whose standard normal draw is `u`. Any that are not its own pass through."""
        domain, others = self._domains[self.parameter], {key: x for key, x in params.items() if key != BETWEEN}
        free = domain.free(domain.point(as_float(params[self.parameter]))) + params[BETWEEN] * u
        return others | {self.parameter: domain.point_from_free(free).x}

    def _pooled(self, params: Params) -> dict[str, Any] | None:
        """The parameters of `base` that give this very distribution. A normal mean that is normal has such."""
        if not is_normal_mean(self.base, self.parameter):
            return None
        return {"mu": params["mu"], "sigma": jnp.sqrt(params["sigma"] ** 2 + params[BETWEEN] ** 2)}

    def _averaged(self, mean: Callable[..., Any], formula: Callable[..., Any], point: Point, params: Params) -> Any:
        if pooled := self._pooled(params):
            return formula(point, pooled)
        shape = jnp.broadcast_shapes(point.x.shape, *map(jnp.shape, params.values()))
        return mean(lambda u, given: formula(given[0], self.in_batch(given[1], u)), (point, dict(params)), shape)

    def _tails(self, point: Point, params: Params) -> tuple[Array, Array]:
        return self._averaged(mean_tails, self.base._tails, point, params)

    def _log_density(self, point: Point, params: Params) -> Array:
        return self._averaged(log_normal_mean, self.base._log_density, point, params)

    def _closed_inverse(self, log_p: Array, log_q: Array, params: Params) -> Point | None:
        return self.base._closed_inverse(log_p, log_q, pooled) if (pooled := self._pooled(params)) else None

    def _locate(self, log_p: Array, log_q: Array, params: Params, rough: bool = False) -> Point:
        """The search begins as if the spreads within and between batches were both normal, and added up."""
        if pooled := self._pooled(params):
            return self.base._locate(log_p, log_q, pooled, rough)
        half, fixed, target = jnp.log(as_float(0.5)), jax.lax.stop_gradient(dict(params)), log_p - log_q

        def quantile(log_p: Array, log_q: Array, u: float) -> Array:
            return self._support.free(self.base._locate(log_p, log_q, self.in_batch(fixed, u), rough=True))

        score = jnp.sign(target) * jnp.sqrt(-2 * jnp.minimum(log_p, log_q) - jnp.log(4.0) + 1e-9)
        median, within = quantile(half, half, 0.0), jax.lax.stop_gradient(quantile(log_p, log_q, 0.0))
        between = jnp.abs(quantile(half, half, 0.01) - median) * 100 * jnp.abs(score)
        guess = jax.lax.stop_gradient(median + jnp.sign(target) * jnp.hypot(within - median, between))

        def distance(z: Array) -> Array:
            return jnp.arcsinh(self._gauge(self._support.point_from_free(z), params) - target)

        bounds = self._support.free_bounds
        found = rough_root(distance, guess, bounds, 0.1) if rough else increasing_root(distance, guess, bounds)
        return self._support.point_from_free(found)

    @property
    def _draws_as_life_test(self) -> bool:
        return True


@functools.lru_cache(maxsize=256)
def across_batches(base: AbstractFamily, parameter: str, is_mixed: bool) -> AcrossBatches:
    """One object for each, since compiled programs are found by the family's identity."""
    return AcrossBatches(base, parameter, is_mixed)
