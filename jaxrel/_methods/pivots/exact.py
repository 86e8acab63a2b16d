"""Exact limits: which serve which quantity, and those for a quantile of a normal, lognormal or Weibull sample.

Such values, or their logs, have a location u and a scale b. With hats for the MLE, z = b^ / b and t = (y - u^) / b^
have a joint distribution that is free of u and b, where y is the true quantile. Given z, the CDF of t is a normal or a
gamma one, so it takes one integral over z. For normal values that is the noncentral t distribution. For Weibull values
it is the conditional method of Lawless (1975), given the standardised sample. Where the location of normal values is
linear in covariates, the same holds with fewer degrees of freedom, and with the leverage in place of 1 / n.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammainc, gammaincc, ndtr, ndtri

from ..._data.observed import Observed
from ..._data.schemes.censored import Censored
from ..._fitting.solution import Solution
from ..._numerics.blocks import block_size
from ..._numerics.linalg import quadratic_form
from ..._numerics.logspace import floored_log, log_sum_exp
from ..._numerics.pytree import Partial, replace
from ..._numerics.roots import increasing_root
from ..._numerics.status import Status, first_status
from ..._quantities.at import Crossing, Line
from ..._quantities.base import SideQuantile
from ..._quantities.evaluator import Evaluator
from ..._quantities.parameter import Parameter
from ..intervals import delta_method
from ..problem import Problem
from .ratio import exact_moves, ratio_limits, why_no_gamma, why_no_ratio, why_not_powers

NODES = 1025  # Along log z.

_AGREEMENT = 1e-4  # How far the tail probabilities from all the nodes and from half of them may differ.

Tails = Callable[[Array], tuple[Array, Array]]
"""From t: the chances at each node that the true quantile lies below u^ + t b^, and above it."""


class Exact(NamedTuple):
    """`limits` takes a fit, an evaluator and a tail probability, and gives the two limits' coordinates and a status."""

    limits: Partial
    reads_values: bool = False


def why_not_exact(problem: Problem) -> str | None:
    """What is lacking for the problem to have exact limits, in a sentence."""
    if isinstance(problem.quantity, Crossing) and (crossed := _crossed(problem)).quantity._level(crossed.model):
        return why_not_exact(crossed)
    if problem.system:
        what, reason = "", why_no_ratio(problem)
    elif level := problem.quantity._level(problem.model):
        what, reason = " of a quantile", problem.why_not_independent
        reason = reason or (why_not_powers(problem) and _why_no_exact_quantile(problem, level))
    elif isinstance(problem.quantity, Parameter):
        what, reason = " of a parameter", why_not_powers(problem)
    else:
        what = f" of the {problem.quantity}"
        reason = "it to be R, a parameter, a quantile, or the rated load of like components"
    return reason and f"The exact interval{what} needs {reason}. Use MLE(interval='rstar') instead."


def _crossed(problem: Problem) -> Problem:
    """From the problem of a crossing, that of the quantity which crosses."""
    crossing = problem.quantity
    assert isinstance(crossing, Crossing)
    return problem._replace(model=crossing._situated(problem.model), quantity=crossing._inner)


def exact_limits(problem: Problem) -> Exact:
    if isinstance(problem.quantity, Crossing):
        return Exact(Partial(_of_a_crossing, limits=exact_limits(_crossed(problem)).limits), reads_values=True)
    if problem.system:
        return Exact(Partial(_of_reliability))
    if (level := problem.quantity._level(problem.model)) and why_not_powers(problem):
        log_hazard = math.log(-(math.log1p(-level.below) if level.below < level.above else math.log(level.above)))
        return Exact(Partial(_of_a_quantile, **level._asdict(), log_hazard=log_hazard), reads_values=True)
    return Exact(Partial(_of_one_power))


def _of_reliability(fit: Solution, quantity: Evaluator, tail: Array) -> tuple[Array, int]:
    return ratio_limits(fit, quantity.formula.options["system"], tail), 0


def _of_one_power(fit: Solution, quantity: Evaluator, tail: Array) -> tuple[Array, int]:
    """The quantity rises or falls with one power, and depends on no other unknown."""
    return jnp.sort(quantity.at_each(fit.model, fit.free[:, None] + exact_moves(fit, tail))), 0


def _of_a_crossing(fit: Solution, crossing: Evaluator, tail: Array, *, limits: Partial) -> tuple[Array, Array]:
    """Where the `limits` of the quantity cross the target. One that never does gives an infinite limit."""
    assert crossing.trend
    line: Line = crossing.formula.options["line"]
    (middle, unit), trend = line.middle_and_unit(fit.model), jax.lax.stop_gradient(crossing.trend(fit.model, fit.free))
    estimate, reach = (crossing.at(fit.model, fit.free) - middle) / unit, line.reach(fit.model)

    def at(place: Array) -> tuple[Array, Array]:
        return limits(replace(fit, model=line.model_at(fit.model, place)), line.quantity, tail)

    def gaps(places: Array) -> Array:
        both = jax.vmap(at)(places)[0]
        return (jnp.diag(jnp.where(trend < 0, both, both[:, ::-1])) - line.target) / trend

    places = increasing_root(gaps, jnp.full(2, jax.lax.stop_gradient(estimate)), (-reach, reach))
    return jnp.where(jnp.abs(gaps(places)) < 1e-6, middle + unit * places, np.array([-np.inf, np.inf])), at(estimate)[1]


def _why_no_exact_quantile(problem: Problem, level: SideQuantile) -> str | None:
    """What is lacking for the limits of `_of_a_quantile`."""
    model, side = problem.model, problem.model.sides[level.place]
    if side.regression and (
        side.batch
        or list(side.regression.effects) != ["mu"]
        or side.plain.family._traits.location_and_scale != "normal"
    ):
        return "normal or lognormal values with effects on mu alone, and no batches"
    if not side.plain.family._traits.location_and_scale:
        return f"a normal, lognormal or Weibull sample; or for {side.family.name}, {why_not_powers(problem)}"
    if any(name not in model.names for name in side.names):
        return f"both of the parameters of the {side.role} to be unknown"
    if model.own_names(side) != list(side.names):
        return f"the {side.role} to share no parameter: fit it alone with jaxrel.fit_sample, or set shared=()"
    layout = problem.layouts[level.place]
    if layout.sampler.is_truncated:
        return "a sample that is not left-truncated"
    if side.family._traits.location_and_scale == "extreme value":
        sampler = layout.sampler  # In a spreadsheet, a Type-II test comes as flags at the value of a failure.
        is_type_ii = isinstance(sampler, Censored) and sampler.at_failures is True and not sampler.left
        return None if is_type_ii else why_no_gamma(side, layout)
    return None if layout.sampler.complete else f"a complete sample for {side.family.name}"


def _nodes(freedom: Array) -> Array:
    """Even nodes in log z that cover its distribution, which has so many degrees of freedom."""
    reach = 8 / jnp.sqrt(freedom) + 25 / freedom
    return -reach + (reach + jnp.log1p(reach)) * np.linspace(0, 1, NODES)


def _normal(n: Array, coefficients: int, leverage: Array, score: Array) -> tuple[Array, Tails]:
    """The log density of log z at the nodes, and the tails of t there. `score` is the quantile's standard value.

    The location has so many `coefficients`, and its estimate has `leverage` times the variance of a value.
    """
    z = jnp.exp(log_z := _nodes(n - coefficients) + jnp.log1p(-(coefficients - 1) / n) / 2)
    log_density = (n - coefficients) * log_z - n * z**2 / 2
    return log_density, lambda t: (ndtr(x := (t * z - score) / jnp.sqrt(leverage)), ndtr(-x))


def normal_score(below: Array, above: Array) -> Array:
    return jnp.where(below < above, ndtri(below), -ndtri(above))


def tolerance_factor(n: Array, score: Array, tail: Array) -> tuple[Array, Array]:
    """How many standard deviations above the mean of n normal values a quantile's upper bound lies; and a status."""
    t, status = _limits_of_t(*_normal(n, 1, 1 / n, score), score, tail)
    return t[1] * jnp.sqrt((n - 1) / n), status


def _weibull(sample: Observed, standardised: Array, log_hazard: Array) -> tuple[Array, Tails]:
    """The same from the logs of a Weibull sample, less u^ and over b^."""
    r, z, weights = sample.failures, jnp.exp(log_z := _nodes(sample.failures - 1)), sample.full(sample.exposed(False))
    highest = jnp.max(jnp.where(weights > 0, standardised, -jnp.inf))

    def log_total(z: Array) -> Array:
        return z * highest + jnp.log(weights @ jnp.exp(z * jnp.minimum(standardised - highest, 0)))

    totals = jax.lax.map(log_total, z, batch_size=block_size(NODES, sample.size))

    def tails(t: Array) -> tuple[Array, Array]:
        x = jnp.exp(jnp.clip(log_hazard - t * z + totals, -600, 600))
        return gammaincc(r, x), gammainc(r, x)

    return (r - 1) * log_z + z * sample.over_failures(standardised) - r * totals, tails


def _of_a_quantile(
    fit: Solution, quantity: Evaluator, tail: Array, *, place: int, below: Array, above: Array, log_hazard: Array
) -> tuple[Array, Array]:
    side, sample = fit.model.sides[place], fit.observed[place]
    params = side.params(fit.model.values_at(fit.free))
    if side.family._traits.location_and_scale == "extreme value":
        location, spread, standard = jnp.log(params["scale"]), 1 / params["shape"], log_hazard
        # With a NaN from a data set that has no fit, the search would take all its steps, and hold up a whole batch.
        standardised = jnp.where(fit.status == 0, (sample.point.log_above - location) / spread, 0.0)
        log_density, tails = _weibull(sample, standardised, standard)
    else:
        spread, standard = params["sigma"], normal_score(below, above)
        if side.regression:
            centre, _, gradient = delta_method(fit, quantity)
            is_of_mu = np.array(fit.model.names) != side.name_of("sigma")
            location = centre - spread * standard
            leverage = quadratic_form(fit.free_covariance, gradient * is_of_mu) / spread**2
        else:
            location, leverage = params["mu"], 1 / sample.failures
        log_density, tails = _normal(sample.failures, len(side.names) - 1, leverage, standard)
    t, status = _limits_of_t(log_density, tails, standard, tail)
    return location + spread * t, status


def _limits_of_t(log_density: Array, tails: Tails, standard: Array, tail: Array) -> tuple[Array, Array]:
    """The lower and the upper limit of t, and a status."""
    masses = jnp.exp(log_density - log_sum_exp(log_density))

    def beyond(t: Array, masses: Array) -> Array:
        """The logs of the chances that the quantile lies below the first of `t`, and above the second."""
        return floored_log(jnp.stack([masses @ tails(t[0])[0], masses @ tails(t[1])[1]]))

    signs, guess = np.array([1.0, -1.0]), jnp.full(2, standard)
    t = increasing_root(lambda t: signs * jnp.arcsinh(beyond(t, masses) - jnp.log(tail)), guess, (-1e12, 1e12))
    halved = beyond(t, 2 * masses * (np.arange(NODES) % 2))
    is_confirmed = jnp.all(jnp.abs(halved - jnp.log(tail)) < _AGREEMENT)
    return t, first_status((~is_confirmed, Status.NO_VALUE))
