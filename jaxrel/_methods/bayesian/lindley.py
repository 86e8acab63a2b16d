"""Lindley's approximation to a posterior expectation."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, final

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._errors import choice
from ..._fitting.solution import Solution
from ..._numerics.derivatives import derivatives
from ..._numerics.linalg import factorize, quadratic_form
from ..._numerics.logspace import as_float
from ..._numerics.newton import maximize_value
from ..._numerics.pytree import Partial
from ..._numerics.status import Status, first_status, has_value
from ..._quantities.evaluator import Evaluator
from ..._quantities.scales import Scale
from ..estimator import Estimator, Step, Summary, Traits
from ..intervals import labelled
from ..problem import Problem
from .base import PeakApproximation
from .losses import Loss, as_loss
from .priors import Priors, as_priors, log_prior
from .propriety import ProprietyTest

_MOST_FACTOR = 2.0  # Where the series doubles a lognormal quantity, it falls a quarter short of the mean.


@final
class Lindley(PeakApproximation):
    """The Bayes estimate by the expansion of Lindley (1980), in the model's own parameters. It has no interval.

    E g = g + (g_ij / 2 + g_i p_j) s_ij + l_ijk s_ij s_kl g_l / 2, summed over repeated indices, with s the inverse
    of -l_ij. At the MLE, l is the log-likelihood and p the log prior. At the mode, l is their sum and p is zero.
    The result can leave its domain; it is then flagged, and not clipped. It is flagged too where the series doubles
    or halves its distance from the nearer end, such as 1 - R, since the terms that it leaves out are then as large.

    A result's `terms` has the parts of the series for the quantity itself, whatever the loss is. They are `params`, the
    point of the expansion; `value` (g), `gradient` (g_i), `hessian` (g_ij), `prior_gradient` (p_j), `covariance` (s_ij)
    and `third_derivatives` (l_ijk), in the order of `params`; and the three sums that are added to g, which are
    `hessian_term`, `prior_term` and `third_derivatives_term`.

    >>> import jaxrel
    >>> fit = jaxrel.fit(jaxrel.Model("chen", shared=["beta"]), jaxrel.datasets.load("musa"))
    >>> result = fit.estimate(jaxrel.SOutOfK(3, 6), jaxrel.Lindley())
    >>> round(result.value, 4), round(result.terms["value"], 4)
    (0.8084, 0.8551)

    Args:
        prior: As for `Bayes`.
        at: "mle" or "mode".
        loss: As for `Bayes`.
    """

    at: str

    def __init__(self, prior: Any = None, at: str = "mle", *, loss: Any = None) -> None:
        self._set(prior=as_priors(prior), at=choice("expansion point", at, ("mle", "mode")), loss=as_loss(loss))

    def _label(self) -> str:
        return labelled("Lindley", f"at {self.at}", self.loss._label())

    @property
    def _traits(self) -> Traits:
        return super()._traits._replace(
            needs_maximum=self.at == "mle" or not self.prior, expands_at_maximum=self.at == "mle"
        )

    def _estimator(self, problem: Problem) -> Estimator:
        describe = functools.partial(_terms, problem.model.names)
        summary = Step(Partial(_summary, loss=self.loss), self.loss._fingerprints(), is_light=True, describe=describe)
        return Estimator(self._traits, (self._expanding(_series, problem, at=self.at), summary))


class _Series(NamedTuple):
    """The expansion for a coordinate: its value at the centre, the shift of its mean, its variance, and a status.

    By the chain rule, that gives the expansion for any function of the coordinate. `parts` is what `_terms` reads.
    """

    scale: Scale
    centre: Array
    shift: Array
    variance: Array
    status: Array
    parts: tuple[Any, ...]

    def mean(self, function: Callable[[Array], Array]) -> Array:
        value, slope, curvature = derivatives(lambda at: function(at[0]), self.centre[None], 2)
        return value + slope[:, 0] * self.shift + curvature[:, 0, 0] * self.variance / 2


def _series(fit: Solution, key: Array, *, prior: Priors, test: ProprietyTest, quantity: Evaluator, at: str) -> _Series:
    model, free, found = fit.model, fit.free, jnp.bool_(True)

    def likelihood(params: dict[str, Array]) -> Array:
        return model.log_likelihood(model.with_known(params), fit.observed)

    def posterior(params: dict[str, Array]) -> Array:
        return likelihood(params) + log_prior(prior, model, params)

    if at == "mode":
        top = maximize_value(lambda point: posterior(model.params_at(point)), free, model.is_logarithmic)
        free, found = top.point, top.status == 0

    # The expansion is the same after a linear change of the parameters, which keeps its terms in range.
    params, jacobian = model.params_at(free), model.jacobian(free)

    def expand(function: Callable[[dict[str, Array]], Array], order: int) -> list[Array]:
        def moved(offset: Array) -> Array:
            changes = jacobian @ offset if model.has_effects else jnp.diag(jacobian) * offset
            return function({name: params[name] + changes[i] for i, name in enumerate(model.names)})

        return derivatives(moved, jnp.zeros_like(free), order)

    _, _, second, third = expand(posterior if at == "mode" else likelihood, 3)
    centre, slope, curvature = expand(lambda params: quantity.at(model, model.free_vector(params)), 2)
    covariance = factorize(-second).inverse()
    pull = jnp.sum(third * covariance, axis=(1, 2)) / 2
    prior_slope = expand(functools.partial(log_prior, prior, model), 1)[1] if at == "mle" else jnp.zeros_like(free)
    pull += prior_slope
    shift = jnp.sum((curvature / 2 + slope[:, None] * pull) * covariance)
    status = first_status((~found, Status.NO_MODE), (test.tails(fit, prior).improper, Status.IMPROPER_POSTERIOR))
    outer = derivatives(lambda coordinate: quantity.scale.value(coordinate[0]), centre[None], 2)
    basis = jacobian if model.has_effects else jnp.diag(jnp.diag(jacobian))
    parts = params, basis, outer, slope, curvature, prior_slope, covariance, third
    return _Series(quantity.scale, centre, shift, quadratic_form(covariance, slope), status, parts)


def _terms(names: tuple[str, ...], *results: Any) -> dict[str, Any]:
    """On the host: the series' parts, for the quantity in place of its coordinate and in the model's own parameters."""
    params, basis, (value, rise, bend), slope, curvature, prior_slope, covariance, third = results[-2].parts
    slope, curvature = rise * slope, rise * curvature + bend * np.outer(slope, slope)
    back = np.linalg.inv(basis) if np.linalg.slogdet(basis).sign else basis * np.nan
    terms = {
        "params": {name: float(params[name]) for name in names},
        "value": float(value),
        "gradient": slope @ back,
        "hessian": back.T @ curvature @ back,
        "prior_gradient": prior_slope @ back,
        "covariance": basis @ covariance @ basis.T,
        "third_derivatives": np.einsum("abc,ai,bj,ck->ijk", third, back, back, back, optimize=True),
        "hessian_term": float(np.sum(curvature * covariance) / 2),
        "prior_term": float(slope @ covariance @ prior_slope),
        "third_derivatives_term": float(np.einsum("ijk,ij,k->", third, covariance, covariance @ slope) / 2),
    }
    return {"terms": terms}


def _summary(fit: Solution, key: Array, series: _Series, *, loss: Loss) -> Summary:
    scale, found = series.scale, loss._estimate(series)
    ends = scale.pair(as_float([-np.inf, np.inf])).diagonal()
    before, after = scale.pair(series.centre) - ends, found.pair - ends  # The distances from the two ends.
    factor = jnp.where(jnp.isinf(jnp.min(before)), 1.0, (after / before)[jnp.argmin(before)])
    status = first_status(
        (~has_value(series.status), series.status),
        (jnp.isnan(series.centre + series.shift), Status.NO_VALUE),
        ((found.status != 0) | jnp.logical_not(found.is_smooth), Status.NO_LEAST_LOSS),
        (series.status != 0, series.status),
        (jnp.any(after < 0), Status.OUTSIDE_UNIT_INTERVAL),
        (~((factor >= 1 / _MOST_FACTOR) & (factor <= _MOST_FACTOR)), Status.LARGE_CORRECTION),
    )
    return Summary(scale, found.pair, status=status)
