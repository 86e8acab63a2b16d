"""Tierney and Kadane's approximation to a posterior expectation."""

import math
from collections.abc import Callable
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._fitting.solution import Solution
from ..._numerics.linalg import factorize
from ..._numerics.logspace import sigmoid, softplus
from ..._numerics.newton import maximize_value
from ..._numerics.status import Status, first_status
from ..._systems.base import AbstractSystem
from ..._systems.padded import CHEAP
from ..base import Estimate, Setting, log_odds_at
from ..parameters import natural
from .base import Expansion
from .losses import Linex, Loss, SquaredError, as_loss
from .priors import as_priors

_BLEND = math.log(19), math.log(99)  # The log odds at R = 0.95 and 0.99.
_LEAST_SLOPE = 1e-5  # The blend passes through a slope of 0, where the ratio would have no digits.
_TILT = 1e-5  # In standard errors.


@final
class TierneyKadane(Expansion):
    """The Bayes estimate by the ratio of two Laplace approximations (Tierney and Kadane, 1986). It has no interval.

    With L the log posterior in the model's own parameters and L* = L + log g, the mean of g is exp(max L* - max L)
    times the square root of the ratio of their Hessians' determinants. Near R = 1 its error can far exceed 1 - R.
    So from a fitted R of 0.99 on, g is measured from its value at 1, and is 1 - R under squared error. Between
    0.95 and 0.99 one form passes smoothly into the other. A result above 1 is flagged, and not clipped.

    >>> import jaxrel
    >>> prior = {"strength.alpha": jaxrel.Gamma(3, 200), "stress.alpha": jaxrel.Gamma(8, 400)}
    >>> fit = jaxrel.fit(jaxrel.Model("chen"), jaxrel.datasets.load("musa"))
    >>> round(fit.estimate(jaxrel.SOutOfK(3, 6), jaxrel.TierneyKadane(prior)).value, 4)
    0.7928

    Args:
        prior: As for `Bayes`.
        loss: `SquaredError()` by default.
    """

    def __init__(self, prior: Any = None, *, loss: Loss | None = None) -> None:
        self._set(prior=as_priors(prior), loss=as_loss(loss))

    def _label(self) -> str:
        return "TierneyKadane" + (f" ({self.loss._label()[2:]})" if self.loss._label() else "")

    def _cost(self, setting: Setting) -> float:
        return 4 * super()._cost(setting)

    def _log_means(self, fit: Solution, log_terms: Callable[[Array], Array], count: int) -> tuple[Array, Array]:
        """The log of the mean of each of `count` terms, and whether both of its maxima were found."""
        model = fit.model

        def climb(start: Array, tilt: Any) -> tuple[Array, Any]:
            def height(free: Array) -> Array:
                return self._log_posterior(fit, free) + jnp.sum(jnp.where(tilt > 0, log_terms(free), 0.0))

            top = maximize_value(height, start, model._logarithmic)
            log_volume = jnp.sum(model._log_slopes(top.point)) - sum(map(jnp.log, factorize(top.curvature).pivots)) / 2
            return jnp.where(top.status == 0, top.point, fit.free), (top.value, log_volume, top.status == 0)

        # Each climb is made twice, since the first ends with the curvature of the point before its last.
        tilts = np.repeat(np.eye(count + 1)[:, 1:], 2, axis=0)
        peaks, volumes, found = (each[1::2] for each in jax.lax.scan(climb, fit.free, tilts)[1])
        return (peaks[1:] - peaks[0]) + (volumes[1:] - volumes[0]), found[1:] & found[0]

    def _status(self, fit: Solution, found: Array) -> Array:
        return first_status((~found, Status.NO_PEAK), (self._tails(fit).improper, Status.IMPROPER_POSTERIOR))

    def estimate(self, fit: Solution, system: AbstractSystem, level: Array, key: Array) -> Estimate:
        log_odds = jax.jit(log_odds_at(fit, system))
        centre = log_odds(fit.free)
        # The form of g that vanishes at the nearer end. Under the other losses, log g is accurate near 0 as it is.
        is_high = centre > 0
        has_end = is_high | isinstance(self.loss, Linex)

        def vanishing(psi: Array) -> Array:
            near_zero, near_one = self.loss._terms(psi)
            return jnp.where(is_high, near_one, near_zero)

        at_centre, log_g = vanishing(centre), self.loss._log_term(sigmoid(centre), -softplus(-centre))
        log_end = self.loss._log_term(jnp.where(is_high, 1.0, 0.0), jnp.zeros(()))
        # Up to a constant, g is 1 + slope (vanishing / at_centre - 1). With a slope of 1 it is the vanishing form.
        slope = -jnp.expm1(log_end - log_g)
        progress = jnp.clip((jnp.abs(centre) - _BLEND[0]) / (_BLEND[1] - _BLEND[0]), 0, 1)
        slope += progress**2 * (3 - 2 * progress) * (1 - slope)
        slope, is_near = jnp.where(jnp.abs(slope) < _LEAST_SLOPE, _LEAST_SLOPE, slope), has_end & (progress > 0)

        def log_term(free: Array) -> Array:
            psi = log_odds(free)
            moved = jnp.where(is_near, slope * (vanishing(psi) / jnp.where(is_near, at_centre, 1.0) - 1), 0.0)
            return jnp.where(is_near, jnp.log1p(moved), self.loss._log_term(sigmoid(psi), -softplus(-psi)))[None]

        (log_mean,), (found,) = self._log_means(fit, log_term, 1)
        mean, plain = at_centre * (1 + jnp.expm1(log_mean) / slope), self.loss._from_log(log_mean)
        distance = self.loss._distance_from_end(mean, is_high)
        value = jnp.where(is_near, jnp.where(is_high, 1 - distance, distance), plain)
        complement = jnp.where(is_near & is_high, distance, 1 - value)
        unknown = ~jnp.isfinite(centre) | (~found & (fit.model._rule(system) == CHEAP))
        status = first_status((unknown, Status.NO_VALUE), (True, self._status(fit, found)))
        params = dict(zip(fit.model.names, jnp.where(*self._estimates(fit)[::-1], jnp.nan), strict=True))
        return Estimate(value, _status=status, _complements=[complement, None, None], params=params)

    def _estimates(self, fit: Solution) -> tuple[Array, Array]:
        """Of the parameters. The mean of one that can be negative is the slope of its log generating function."""
        model, centre = fit.model, natural(fit.model, fit.free)
        signed = np.array([model._domain(name).low < 0 for name in model.names]) & isinstance(self.loss, SquaredError)
        tilts = _TILT / fit.errors

        def log_terms(free: Array) -> Array:
            x = natural(model, free)
            return jnp.where(signed, tilts * (x - centre), self.loss._log_term(x, jnp.log(jnp.where(x > 0, x, 1.0))))

        log_means, found = self._log_means(fit, log_terms, len(model.names))
        return jnp.where(signed, centre + log_means / tilts, self.loss._from_log(log_means)), found

    def _parameters(self, fit: Solution, system: Any, level: Array, key: Array) -> Estimate:
        value, found = self._estimates(fit)
        return Estimate(value, _status=self._status(fit, found))
