"""Lindley's approximation to a posterior expectation."""

from collections.abc import Callable
from typing import Any, final

import jax.numpy as jnp
from jax import Array

from ..._errors import choice
from ..._fitting.solution import Solution
from ..._numerics.derivatives import derivatives
from ..._numerics.linalg import factorize
from ..._numerics.newton import maximize_value
from ..._numerics.status import Status, first_status
from ..._systems.base import AbstractSystem
from ..base import Estimate
from ..parameters import natural
from .base import Expansion
from .losses import Loss, as_loss
from .priors import as_priors, log_prior

_MOST_FACTOR = 2.0  # Where the series doubles a lognormal quantity, it falls a quarter short of the mean.


@final
class Lindley(Expansion):
    """The Bayes estimate by the expansion of Lindley (1980), in the model's own parameters. It has no interval.

    E g = g + (g_ij / 2 + g_i p_j) s_ij + l_ijk s_ij s_kl g_l / 2, summed over repeated indices, with s the inverse
    of -l_ij. At the MLE, l is the log-likelihood and p the log prior. At the mode, l is their sum and p is zero.
    The result can leave [0, 1]; it is then flagged, and not clipped. It is flagged too where the series doubles or
    halves the smaller of R and 1 - R, since the terms that it leaves out are then as large.

    >>> import jaxrel
    >>> fit = jaxrel.fit(jaxrel.Model("chen"), jaxrel.datasets.load("musa"))
    >>> round(fit.estimate(jaxrel.SOutOfK(3, 6), jaxrel.Lindley()).value, 4)
    0.8084

    Args:
        prior: As for `Bayes`.
        at: "mle" or "mode".
        loss: `SquaredError()` by default.
    """

    at: str

    def __init__(self, prior: Any = None, at: str = "mle", *, loss: Loss | None = None) -> None:
        self._set(prior=as_priors(prior), at=choice("expansion point", at, ("mle", "mode")), loss=as_loss(loss))

    def _label(self) -> str:
        return f"Lindley (at {self.at}{self.loss._label()})"

    @property
    def _needs_maximum(self) -> bool:
        return self.at == "mle" or super()._needs_maximum

    def estimate(self, fit: Solution, system: AbstractSystem, level: Array, key: Array) -> Estimate:
        model = fit.model

        def terms(params: Any) -> Array:
            return self.loss._terms(model._log_odds(model._with_known(params), system))

        at_centre, means, status = self._means(fit, terms)
        (value, complement), plain = self.loss._estimate(means), self.loss._estimate(at_centre)
        factor = jnp.where(plain[0] < 0.5, value / plain[0], complement / plain[1])
        status = first_status(
            (status != 0, status),
            ((value < 0) | (complement < 0), Status.OUTSIDE_UNIT_INTERVAL),
            (~((factor >= 1 / _MOST_FACTOR) & (factor <= _MOST_FACTOR)), Status.LARGE_CORRECTION),
        )
        return Estimate(value, _status=status, _complements=[complement, None, None])

    def _parameters(self, fit: Solution, system: Any, level: Array, key: Array) -> Estimate:
        centre = natural(fit.model, fit.free)
        _, means, status = self._means(
            fit, lambda params: self.loss._relative(jnp.stack(list(params.values())), centre)
        )
        return Estimate(self.loss._parameter(means, centre), _status=status)

    def _means(self, fit: Solution, terms: Callable[[Any], Array]) -> tuple[Array, Array, Array]:
        """A vector of `terms`, a function of the parameters, at the centre; their posterior means; and a status."""
        model, free, found = fit.model, fit.free, jnp.bool_(True)

        def likelihood(params: Any) -> Array:
            return model._log_likelihood(model._with_known(params), fit.observed)

        def prior(params: Any) -> Array:
            return log_prior(self.prior, model, params)

        def posterior(params: Any) -> Array:
            return likelihood(params) + prior(params)

        if self.at == "mode":
            top = maximize_value(lambda point: posterior(model._params(point)), free, model._logarithmic)
            free, found = top.point, top.status == 0

        # The expansion is the same after a linear change of scale, which keeps its terms in range.
        centre, units = model._params(free), jnp.exp(model._log_slopes(free))

        def expand(function: Any, order: int) -> list[Array]:
            def moved(offset: Array) -> Array:
                return function({name: centre[name] + units[i] * offset[i] for i, name in enumerate(model.names)})

            return derivatives(moved, jnp.zeros_like(free), order)

        _, _, second, third = expand(posterior if self.at == "mode" else likelihood, 3)
        g, g_first, g_second = expand(terms, 2)
        covariance = factorize(-second).inverse()
        pull = jnp.sum(third * covariance, axis=(1, 2)) / 2 + (expand(prior, 1)[1] if self.at == "mle" else 0)
        means = g + jnp.sum((g_second / 2 + g_first[:, :, None] * pull) * covariance, axis=(1, 2))
        return g, means, first_status((~found, Status.NO_MODE), (self._tails(fit).improper, Status.IMPROPER_POSTERIOR))
