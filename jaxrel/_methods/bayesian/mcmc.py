"""The posterior by Markov chain Monte Carlo."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._errors import InputError, choice, whole
from ..._fitting.solution import Solution
from ..._numerics.fallback import Fallback
from ..._numerics.logspace import as_float, host_sigmoid
from ..._numerics.order import sample_quantiles, sort
from ..._numerics.pytree import Partial
from ..._numerics.status import Status, first_status, has_value
from ..._numerics.variates import any_log_gamma, log_gamma
from ..._quantities.evaluator import Evaluator
from ..._quantities.scales import LogOdds, Scale
from ..base import evaluating
from ..estimator import Estimator, Step, Summary
from ..intervals import check_side, equal_tails, labelled, limits_at
from ..monte_carlo import batched, by_field, error_of_limit, error_of_mean, errors_of_shortest
from ..problem import Problem
from .base import Bayesian
from .bayes import CREDIBLE_INTERVALS, TabulatedPosterior
from .chains import doubts_about_chains, metropolis, mixing, nuts
from .losses import Loss, WeightedValues, as_loss
from .posterior import CollapsedPosterior, DecorrelatedPosterior, conjugate_powers, laplace, or_impossible
from .priors import Priors, as_priors
from .propriety import ProprietyTest

SAMPLERS = ("auto", "gibbs", "metropolis", "nuts")


@final
class MCMC(Bayesian):
    """The posterior from draws, for any model. `std_error` is the posterior standard deviation.

    For one data set the result also has `draws`, a dict of (chain, draw) arrays that `arviz.convert_to_dataset`
    takes, and `diagnostics`: R-hat and effective sample size, with a warning when these are poor.

    >>> import jaxrel
    >>> fit = jaxrel.fit(jaxrel.Model("chen", shared=["beta"]), jaxrel.datasets.load("musa"))
    >>> fit.estimate(jaxrel.SOutOfK(3, 6), jaxrel.MCMC()).draws["R"].shape
    (4, 2500)

    Args:
        prior: As for `Bayes`.
        draws: Draws kept from each chain, after `burn_in` that are not.
        sampler: "gibbs" moves the baseline by Metropolis with the conjugate powers integrated out, then draws these
            from their gamma laws. "metropolis" moves all parameters, and tunes itself during the burn-in. "nuts" is
            BlackJAX's. "auto" takes "gibbs" where a power is conjugate, else "metropolis".
        interval: "equal-tailed", or "hpd" for the shortest interval (Chen and Shao, 1999).
        loss: As for `Bayes`.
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
        interval: str = "equal-tailed",
        loss: Any = None,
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
        sampler = "" if self.sampler == "auto" else self.sampler
        return labelled("MCMC", sampler, self.interval, self.loss._label(), side=self.side)

    def _sampler_for(self, problem: Problem) -> str:
        if self.sampler != "auto":
            return self.sampler
        return "gibbs" if any(conjugate_powers(problem.model, problem.layouts, self.prior)) else "metropolis"

    def _check(self, problem: Problem) -> None:
        super()._check(problem)
        if self.sampler == "gibbs" and not any(conjugate_powers(problem.model, problem.layouts, self.prior)):
            raise InputError(
                "Gibbs sampling needs a power with a gamma or 1/theta prior (1/theta for a scale), and censoring in "
                "that power's own tail alone. Use MCMC(sampler='metropolis') or 'nuts'."
            )

    def _estimator(self, problem: Problem) -> Estimator:
        options = {"sampler": self._sampler_for(problem), "chains": self.chains, "draws": self.draws}
        has_own_start = Fallback.OWN_START in problem.fallback
        chains = self._with_prior(_chains, problem, burn_in=self.burn_in, may_lack_failures=has_own_start, **options)
        is_shortest = self.interval == "hpd" and self.side == "two-sided"
        limits = Partial(_limits, level=problem.level, side=self.side, is_shortest=is_shortest)
        steps = (
            chains._replace(describe=functools.partial(_describe_chains, problem.model.names)),
            evaluating(_values, problem)._replace(describe=_describe_values),
            Step(limits, is_light=True, describe=functools.partial(_errors_of_limits, self.side, is_shortest)),
            self._under_loss(_summary)._replace(describe=_error_of_value),
        )
        return Estimator(self._traits, steps, doubts=doubts_about_chains)


class _Chains(NamedTuple):
    """Draws by parameter, chain and draw: free and as they are. `divergences` is NaN unless the sampler is NUTS."""

    free: Array
    params: Array
    status: Array
    acceptance: Array
    divergences: Array


class _Values(NamedTuple):
    """The quantity's coordinates by chain and draw, and in rising order; and their offsets from the median."""

    scale: Scale
    coordinates: Array
    ordered: Array
    offsets: Array

    @property
    def median(self) -> Array:
        return self.ordered[self.ordered.size // 2]


def _chains(
    fit: Solution,
    key: Array,
    *,
    prior: Priors,
    test: ProprietyTest,
    sampler: str,
    chains: int,
    draws: int,
    burn_in: int,
    may_lack_failures: bool,
) -> _Chains:
    target = CollapsedPosterior(fit, prior) if sampler == "gibbs" else DecorrelatedPosterior(fit, prior)
    top, density = laplace(target), or_impossible(target)
    variates = any_log_gamma if may_lack_failures else log_gamma  # With no failure, a shape can be under 1.

    def chain(key: Array) -> tuple[Array, Array, Array]:
        if sampler == "nuts":
            free, acceptance, divergences = nuts(density, top, key, draws, burn_in)
            return free.T, acceptance, divergences
        if sampler == "metropolis":
            _, free, acceptance = metropolis(density, top, key, draws, burn_in)
            return free.T, acceptance, as_float(jnp.nan)
        assert isinstance(target, CollapsedPosterior)
        walk_key, *gamma_keys = jax.random.split(key, 1 + len(target.powers))
        laws = density(top.mode)[1]
        shapes, rest, acceptance = laws.shapes, jnp.zeros((draws, 0)), as_float(1)
        if target.rest:
            rest, laws, acceptance = metropolis(density, top, walk_key, draws, burn_in)
        powers = [
            (variates(gamma_key, shapes[i], (draws,)) - laws.log_rates[..., i]) / laws.exponents[..., i]
            for i, gamma_key in enumerate(gamma_keys)
        ]
        return target.join(target.free_rest(rest.T), powers), acceptance, as_float(jnp.nan)

    free, acceptance, divergences = jax.vmap(chain, out_axes=(1, 0, 0))(jax.random.split(key, chains))
    status = first_status((~top.found, Status.NO_MODE), (test.tails(fit, prior).endless, Status.IMPROPER_POSTERIOR))
    return _Chains(free, jnp.stack(list(fit.model.params_at(free).values())), status, acceptance, divergences)


def _values(fit: Solution, key: Array, chains: _Chains, *, quantity: Evaluator) -> _Values:
    flat = chains.free.reshape(len(chains.free), -1)
    scale, coordinates = quantity.scale.for_draws(quantity.at_each(fit.model, flat))
    ordered, coordinates = sort(coordinates), coordinates.reshape(chains.free.shape[1:])
    return _Values(scale, coordinates, ordered, scale.offset(coordinates, ordered[ordered.size // 2]))


def _limits(
    fit: Solution, key: Array, chains: _Chains, values: _Values, *, level: Array, side: str, is_shortest: bool
) -> tuple[Array, Array]:
    """`Summary.limits`, and the offsets of those that are computed."""
    scale, ordered = values.scale, values.ordered
    if is_shortest:
        limits = _chen_shao(ordered, scale.offset(ordered, values.median), level)
    else:
        limits = sample_quantiles(ordered, ordered.size, equal_tails(level, side))
    return limits_at(scale, limits, side), scale.offset(limits, values.median)


def _summary(
    fit: Solution, key: Array, chains: _Chains, values: _Values, limits: tuple[Array, Array], *, loss: Loss
) -> Summary:
    def weighted(draws: Array) -> WeightedValues:
        return WeightedValues(values.scale, values.median, draws, 1 / draws.size)

    whole = weighted(values.coordinates.ravel())
    found, by_batch = loss._estimate(whole), jax.vmap(lambda row: loss._estimate(weighted(row)).pair)
    status = first_status(
        (~has_value(chains.status), chains.status),
        (jnp.isnan(values.ordered[-1]), Status.NO_VALUE),
        (found.status != 0, found.status),
        (True, chains.status),
    )
    batches = by_batch(batched(values.coordinates))[:, (found.pair[0] > found.pair[1]).astype(jnp.int32)]
    return Summary(values.scale, found.pair, whole.deviation(), limits[0], status, details=batches)


def _describe_chains(names: Sequence[str], chains: _Chains) -> dict[str, Any]:
    draws = dict(zip(names, chains.params, strict=True))
    diagnostics = mixing(draws) | {"acceptance": float(np.mean(chains.acceptance))}
    if not np.isnan(chains.divergences).any():
        diagnostics["divergences"] = int(np.sum(chains.divergences))
    return {"draws": draws, "diagnostics": diagnostics}


def _describe_values(chains: _Chains, values: _Values) -> dict[str, Any]:
    is_r, count = isinstance(values.scale, LogOdds), values.ordered.size
    name, draws = ("R", host_sigmoid(values.coordinates)) if is_r else ("quantity", values.coordinates)
    posterior = TabulatedPosterior(values.ordered, (np.arange(count) + 0.5) / count)
    return {"draws": {name: draws}, "diagnostics": mixing({name: values.offsets}), "_posterior": posterior}


def _errors_of_limits(
    side: str, is_shortest: bool, chains: _Chains, values: _Values, limits: tuple[np.ndarray, np.ndarray]
) -> dict[str, Any]:
    draws, ends = np.asarray(values.offsets), limits[1]
    if np.isnan(draws).any():
        return {}
    errors = errors_of_shortest(draws, ends) if is_shortest else [error_of_limit(draws, end) for end in ends]
    return {"monte_carlo_errors": by_field(0.0, errors, side)}


def _error_of_value(*results: Any) -> dict[str, Any]:
    return {"monte_carlo_errors": {"value": error_of_mean(results[-1].details)}}


def _chen_shao(ordered: Array, values: Array, level: Array) -> Array:
    """The two draws, level x count places apart, whose `values` are nearest to each other."""
    count = ordered.size
    span = jnp.minimum(jnp.floor(level * count + 1e-9).astype(jnp.int32), count - 1)
    widths = jnp.where(np.arange(count) < count - span, jnp.roll(values, -span) - values, jnp.inf)
    start = jnp.argmin(widths)
    return jnp.stack([ordered[start], ordered[start + span]])
