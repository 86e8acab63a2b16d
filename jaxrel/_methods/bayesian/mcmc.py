"""The posterior of R by Markov chain Monte Carlo."""

from collections.abc import Callable
from typing import Any, Self, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._errors import InputError, choice, whole
from ..._fitting.solution import Solution
from ..._numerics.logspace import as_float, sigmoid
from ..._numerics.order import sample_quantiles, sort
from ..._numerics.pytree import replace
from ..._numerics.status import Status, first_status
from ..._numerics.variates import any_log_gamma, log_gamma
from ..._systems.base import AbstractSystem
from ..base import (
    Estimate,
    Setting,
    check_side,
    equal_tails,
    has_closed_form,
    open_side,
    side_label,
)
from ..monte_carlo import batched, by_field, error_of_limit, error_of_mean, errors_of_shortest, smaller_side
from ..parameters import natural, with_limits
from ..reliabilities import BLOCK, log_odds_at_each
from .base import Bayesian
from .bayes import CREDIBLE_INTERVALS
from .convergence import diagnose, judge_chains
from .losses import Loss, as_loss, summarise, summarise_parameter
from .posterior import Collapsed, Straightened, conjugate_powers, laplace, or_impossible
from .priors import as_priors
from .samplers import metropolis, nuts

SAMPLERS = ("auto", "gibbs", "metropolis", "nuts")


@final
class MCMC(Bayesian):
    """The posterior of R from draws, for any model. `std_error` is the posterior standard deviation.

    For one data set the result also has `draws`, a dict of (chain, draw) arrays that `arviz.convert_to_dataset`
    takes, and `diagnostics`: R-hat and effective sample size, with a warning when these are poor.

    >>> import jaxrel
    >>> fit = jaxrel.fit(jaxrel.Model("chen"), jaxrel.datasets.load("musa"))
    >>> fit.estimate(jaxrel.SOutOfK(3, 6), jaxrel.MCMC()).draws["R"].shape
    (4, 2500)

    Args:
        prior: As for `Bayes`.
        draws: Draws kept from each chain, after `burn_in` that are not.
        sampler: "gibbs" moves the baseline by Metropolis with the conjugate powers integrated out, then draws these
            from their gamma laws. "metropolis" moves all parameters, and tunes itself during the burn-in. "nuts" is
            BlackJAX's. "auto" takes "gibbs" where a power is conjugate, else "metropolis".
        interval: "hpd" (Chen and Shao, 1999) or "equal-tailed".
        loss: `SquaredError()` by default.
        side: "two-sided", "lower" or "upper".
    """

    draws: int
    burn_in: int
    chains: int
    sampler: str
    interval: str
    side: str

    def __init__(
        self,
        prior: Any = None,
        draws: int = 2500,
        burn_in: int = 500,
        chains: int = 4,
        *,
        sampler: str = "auto",
        interval: str = "hpd",
        loss: Loss | None = None,
        side: str = "two-sided",
    ) -> None:
        check_side(side)
        self._set(prior=as_priors(prior), draws=whole("draws", draws, 10))
        self._set(burn_in=whole("burn_in", burn_in, 20 if sampler == "nuts" else 0), chains=whole("chains", chains))
        self._set(
            sampler=choice("sampler", sampler, SAMPLERS), interval=choice("interval", interval, CREDIBLE_INTERVALS)
        )
        self._set(loss=as_loss(loss), side=side)

    def _label(self) -> str:
        sampler = "" if self.sampler == "auto" else f"{self.sampler}, "
        return f"MCMC ({sampler}{self.interval}{self.loss._label()}{side_label(self.side)})"

    def _is_gibbs(self, model: Any, samples: Any) -> bool:
        conjugate = any(conjugate_powers(model, samples, self.prior))
        return conjugate and self.sampler in ("auto", "gibbs")

    def _prepare(self, setting: Setting) -> Self:
        prepared = super()._prepare(setting)
        if self.sampler == "gibbs" and not self._is_gibbs(setting.model, setting.layouts):
            raise InputError(
                "Gibbs sampling needs a power with a gamma or 1/theta prior (1/theta for a scale), and censoring in "
                "that power's own tail alone. Use MCMC(sampler='metropolis') or 'nuts'."
            )
        return prepared

    def _footprint(self, setting: Setting) -> int:
        closed = has_closed_form(setting.model, setting.system)
        reliability = setting.reliability_footprint * (self.draws * self.chains // 2 if closed else BLOCK // 2)
        return (
            self.chains * (8 * setting.size + 8 * len(setting.model.names) * (self.draws + self.burn_in)) + reliability
        )

    def _width(self, setting: Setting) -> int:
        return 2 * self.chains * setting.size + self.chains * self.draws // 8

    def _cost(self, setting: Setting) -> float:
        step = (100 + setting.likelihood_cost) * (20 if self.sampler == "nuts" else 1)
        return self.chains * ((self.draws + self.burn_in) * step + self.draws * setting.reliability_cost)

    def _gibbs_chains(self, fit: Solution, keys: Array) -> tuple[Array, Array, dict[str, Array]]:
        target = Collapsed(fit, self.prior)
        top, density = laplace(target), or_impossible(target)
        variates = any_log_gamma if self._alone else log_gamma  # With no failure, a shape can be under 1.

        def chain(key: Array) -> tuple[Array, Array]:
            walk_key, *gamma_keys = jax.random.split(key, 1 + len(target.powers))
            laws = density(top.mode)[1]
            shapes, rest, acceptance = laws.shapes, jnp.zeros((self.draws, 0)), as_float(1)
            if target.rest:
                rest, laws, acceptance = metropolis(density, top, walk_key, self.draws, self.burn_in)
            powers = [
                (variates(gamma_key, shapes[i], (self.draws,)) - laws.log_rates[..., i]) / laws.exponents[..., i]
                for i, gamma_key in enumerate(gamma_keys)
            ]
            return target.join(rest.T, powers), acceptance

        free, acceptance = jax.vmap(chain, out_axes=(1, 0))(keys)
        return free, top.found, {"acceptance": acceptance}

    def _joint_chains(self, fit: Solution, keys: Array) -> tuple[Array, Array, dict[str, Array]]:
        target = Straightened(fit, self.prior)
        top, density = laplace(target), or_impossible(target)
        if self.sampler == "nuts":
            free, acceptance, divergences = jax.vmap(lambda key: nuts(density, top, key, self.draws, self.burn_in))(
                keys
            )
            return jnp.moveaxis(free, -1, 0), top.found, {"acceptance": acceptance, "divergences": divergences}
        _, free, acceptance = jax.vmap(lambda key: metropolis(density, top, key, self.draws, self.burn_in))(keys)
        return jnp.moveaxis(free, -1, 0), top.found, {"acceptance": acceptance}

    def _chains(self, fit: Solution, key: Array) -> tuple[Array, Array, dict[str, Any]]:
        """The free vectors by coordinate, chain and draw; a status; and what shows whether the chains have mixed."""
        run = self._gibbs_chains if self._is_gibbs(fit.model, fit.observed) else self._joint_chains
        free, found, details = run(fit, jax.random.split(key, self.chains))
        status = first_status((~found, Status.NO_MODE), (self._tails(fit).endless, Status.IMPROPER_POSTERIOR))
        return free, status, details | {"params": fit.model._params(free)}

    def _limits(self, draws: Array, level: Array, scale: Callable[[Array], Array]) -> Array:
        """The interval from `draws`. The shortest is measured in `scale` of them, once they are sorted."""
        ordered = sort(draws)
        if self.interval == "hpd" and self.side == "two-sided":
            return _chen_shao(ordered, scale(ordered), level)
        return sample_quantiles(ordered, ordered.size, equal_tails(level, self.side))

    def estimate(self, fit: Solution, system: AbstractSystem, level: Array, key: Array) -> Estimate:
        free, status, details = self._chains(fit, key)
        log_odds = log_odds_at_each(fit.model, system, free.reshape(free.shape[0], -1))
        value, complement, deviation = summarise(log_odds, 1 / log_odds.size, self.loss)
        limits = open_side(self._limits(log_odds, level, _as_chances), self.side)
        details |= {"log_odds": log_odds.reshape(free.shape[1:]), "limits": limits}
        terms = jnp.mean(self.loss._terms(batched(log_odds)), axis=-1)
        details["batch_values"] = jnp.stack(self.loss._estimate(terms))
        lower, upper = sigmoid(limits)
        return Estimate(value, deviation, lower, upper, status, [complement, *sigmoid(-limits)], details)

    def _parameters(self, fit: Solution, system: Any, level: Array, key: Array) -> Estimate:
        free, status, details = self._chains(fit, key)

        def of(draws: Array) -> tuple[Array, ...]:
            limits = self._limits(draws, level, lambda ordered: ordered)
            return *summarise_parameter(draws, 1 / draws.size, jnp.mean(limits), self.loss), limits

        value, deviation, limits = jax.vmap(of)(natural(fit.model, free.reshape(free.shape[0], -1)))
        return replace(with_limits(fit.model, value, deviation, limits, self.side, status), _details=details)

    def _doubts(self, details: Any) -> list[str]:
        return judge_chains(details["params"], details)[1]

    def _diagnose(self, details: Any) -> tuple[dict[str, Any], list[str]]:
        centre = float(np.median(details["log_odds"]))
        fields, warnings = diagnose(details, centre)
        draws, limits = (smaller_side(details[name], centre) for name in ("log_odds", "limits"))
        shortest = self.interval == "hpd" and self.side == "two-sided"
        errors = errors_of_shortest(draws, limits) if shortest else [error_of_limit(draws, limit) for limit in limits]
        value = error_of_mean(details["batch_values"][int(centre > 0)])
        return fields | {"monte_carlo_errors": by_field(value, errors, self.side)}, warnings


def _as_chances(ordered: Array) -> Array:
    """R at sorted log odds, less 1 where that keeps its digits."""
    smaller = jnp.where(ordered[ordered.size // 2] < 0, 1.0, -1.0)
    return smaller * sigmoid(smaller * ordered)


def _chen_shao(ordered: Array, values: Array, level: Array) -> Array:
    """The two draws, level x count places apart, whose `values` are nearest to each other."""
    count = ordered.size
    span = jnp.minimum(jnp.floor(level * count + 1e-9).astype(jnp.int32), count - 1)
    widths = jnp.where(np.arange(count) < count - span, jnp.roll(values, -span) - values, jnp.inf)
    start = jnp.argmin(widths)
    return jnp.stack([ordered[start], ordered[start + span]])
