"""Tierney and Kadane's approximation to a posterior expectation."""

import math
from collections.abc import Callable
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._errors import InputError
from ..._fitting.solution import Solution
from ..._numerics.linalg import factorize
from ..._numerics.logspace import as_float, sigmoid, softplus
from ..._numerics.newton import maximize_value
from ..._numerics.status import Status, first_status
from ..._quantities.evaluator import Evaluator
from ..._quantities.scales import FreeScale, LogOdds, mirrored
from ..estimator import Estimator, Summary
from ..intervals import delta_method, labelled
from ..problem import Problem
from .base import PeakApproximation, log_posterior_at
from .losses import Linex, ShippedLoss, SquaredError, as_loss
from .priors import Priors, as_priors
from .propriety import ProprietyTest

_BLEND = math.log(19), math.log(99)  # The log odds at R = 0.95 and 0.99.
_LEAST_SLOPE = 1e-5  # The blend passes through a slope of 0, where the ratio would have no digits.
_TILT = 1e-5  # In standard errors.


@final
class TierneyKadane(PeakApproximation):
    """The Bayes estimate by the ratio of two Laplace approximations (Tierney and Kadane, 1986). It has no interval.

    With L the log posterior in the model's own parameters and L* = L + log g, the mean of g is exp(max L* - max L)
    times the square root of the ratio of their Hessians' determinants. Near R = 1 its error can far exceed 1 - R.
    So from a fitted R of 0.99 on, g is measured from its value at 1, and is 1 - R under squared error. Between
    0.95 and 0.99 one form passes smoothly into the other. A result above 1 is flagged, and not clipped.

    >>> import jaxrel
    >>> prior = {"strength.alpha": jaxrel.Gamma(3, 200), "stress.alpha": jaxrel.Gamma(8, 400)}
    >>> fit = jaxrel.fit(jaxrel.Model("chen", shared=["beta"]), jaxrel.datasets.load("musa"))
    >>> round(fit.estimate(jaxrel.SOutOfK(3, 6), jaxrel.TierneyKadane(prior)).value, 4)
    0.7928

    Args:
        prior: As for `Bayes`.
        loss: `SquaredError()` by default, `Linex` or `GeneralEntropy`.
    """

    def __init__(self, prior: Any = None, *, loss: Any = None) -> None:
        self._set(prior=as_priors(prior), loss=as_loss(loss))

    def _label(self) -> str:
        return labelled("TierneyKadane", self.loss._label())

    def _check(self, problem: Problem) -> None:
        super()._check(problem)
        if not isinstance(self.loss, ShippedLoss):
            raise InputError("TierneyKadane cannot take a loss of your own. Use Lindley, Bayes or MCMC.")

    def _estimator(self, problem: Problem) -> Estimator:
        return Estimator(self._traits, (self._expanding(_summary, problem, loss=self.loss),))


def _summary(
    fit: Solution, key: Array, *, prior: Priors, test: ProprietyTest, quantity: Evaluator, loss: ShippedLoss
) -> Summary:
    model, scale, params = fit.model, quantity.scale, None
    coordinate = jax.jit(lambda free: quantity.at(model, free))
    if isinstance(scale, FreeScale):
        errors = scale.slope(coordinate(fit.free)) * delta_method(fit, quantity).error
        (value,), (found,) = _estimates(
            fit, prior, loss, lambda free: scale.value(coordinate(free))[None], scale.low, errors
        )
        pair = mirrored(value)
    else:
        pair, found = _of_reliability(fit, prior, loss, coordinate)
        lows = np.array([model.domain(name).low for name in model.names])
        values, are_found = _estimates(
            fit, prior, loss, lambda free: as_float(list(model.params_at(free).values())), lows, fit.errors
        )
        params = jnp.where(are_found, values, jnp.nan)
    status = first_status(
        (~jnp.isfinite(coordinate(fit.free)), Status.NO_VALUE),
        (~found, Status.NO_PEAK),
        (test.tails(fit, prior).improper, Status.IMPROPER_POSTERIOR),
    )
    return Summary(scale, pair, status=status, params=params)


def _log_means(fit: Solution, prior: Priors, log_terms: Callable[[Array], Array], count: int) -> tuple[Array, Array]:
    """The log of the mean of each of `count` terms, and whether both of its maxima were found."""
    model = fit.model

    def climb(start: Array, tilt: Array) -> tuple[Array, tuple[Array, ...]]:
        def height(free: Array) -> Array:
            return log_posterior_at(fit, prior, free) + jnp.sum(jnp.where(tilt > 0, log_terms(free), 0.0))

        top = maximize_value(height, start, model.is_logarithmic)
        log_volume = jnp.sum(model.log_slopes(top.point)) - factorize(top.curvature).log_determinant() / 2
        return jnp.where(top.status == 0, top.point, fit.free), (top.value, log_volume, top.status == 0)

    # Each climb is made twice, since the first ends with the curvature of the point before its last.
    tilts = as_float(np.repeat(np.eye(count + 1)[:, 1:], 2, axis=0))
    peaks, volumes, found = (each[1::2] for each in jax.lax.scan(climb, fit.free, tilts)[1])
    return (peaks[1:] - peaks[0]) + (volumes[1:] - volumes[0]), found[1:] & found[0]


def _estimates(
    fit: Solution, prior: Priors, loss: ShippedLoss, values_at: Callable[[Array], Array], lows: Any, errors: Array
) -> tuple[Array, Array]:
    """The estimates of a vector of values other than R, whose domains begin at `lows`; and whether each was found.

    The mean of one that can be negative is the slope of its log generating function.
    """
    centre, is_signed, tilts = values_at(fit.free), (lows < 0) & isinstance(loss, SquaredError), _TILT / errors

    def log_terms(free: Array) -> Array:
        x = values_at(free)
        return jnp.where(is_signed, tilts * (x - centre), loss._log_term(x, jnp.log(jnp.where(x > 0, x, 1.0))))

    log_means, found = _log_means(fit, prior, log_terms, centre.size)
    return jnp.where(is_signed, centre + log_means / tilts, loss._from_log(log_means)), found


def _of_reliability(
    fit: Solution, prior: Priors, loss: ShippedLoss, log_odds: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """The estimates of R and of 1 - R, and whether they were found."""
    scale, centre = LogOdds(), log_odds(fit.free)
    # The form of g that vanishes at the nearer end. Under the other losses, log g is accurate near 0 as it is.
    is_high = centre > 0
    has_end = is_high | isinstance(loss, Linex)

    def vanishing(psi: Array) -> Array:
        near_zero, near_one = loss._terms(scale, psi, centre)
        return jnp.where(is_high, near_one, near_zero)

    at_centre, log_g = vanishing(centre), loss._log_term(sigmoid(centre), -softplus(-centre))
    log_end = loss._log_term(jnp.where(is_high, 1.0, 0.0), jnp.zeros(()))
    # Up to a constant, g is 1 + slope (vanishing / at_centre - 1). With a slope of 1 it is the vanishing form.
    slope = -jnp.expm1(log_end - log_g)
    progress = jnp.clip((jnp.abs(centre) - _BLEND[0]) / (_BLEND[1] - _BLEND[0]), 0, 1)
    slope += progress**2 * (3 - 2 * progress) * (1 - slope)
    slope, is_near = jnp.where(jnp.abs(slope) < _LEAST_SLOPE, _LEAST_SLOPE, slope), has_end & (progress > 0)

    def log_term(free: Array) -> Array:
        psi = log_odds(free)
        moved = jnp.where(is_near, slope * (vanishing(psi) / jnp.where(is_near, at_centre, 1.0) - 1), 0.0)
        return jnp.where(is_near, jnp.log1p(moved), loss._log_term(sigmoid(psi), -softplus(-psi)))[None]

    (log_mean,), (found,) = _log_means(fit, prior, log_term, 1)
    mean, plain = at_centre * (1 + jnp.expm1(log_mean) / slope), loss._from_log(log_mean)
    near = scale.pair_from_offsets(loss._offsets(scale, jnp.stack([mean, mean]), centre), ~is_high, centre)
    return jnp.where(is_near, near, jnp.stack([plain, 1 - plain])), found
