"""Generalized pivotal estimates and intervals."""

from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ..._errors import InputError, whole
from ..._fitting.criteria import plausible
from ..._fitting.solution import Solution
from ..._numerics.logspace import LOG_ZERO, as_float
from ..._numerics.order import sample_quantiles, sort
from ..._numerics.pytree import Partial
from ..._numerics.status import Status, first_status, has_value
from ..._quantities.evaluator import Evaluator
from ..._quantities.scales import LogOdds, Scale
from ..base import ShippedMethod, evaluating
from ..bayesian.losses import SquaredError, WeightedValues
from ..estimator import Estimator, Step, Summary, Traits
from ..intervals import check_side, equal_tails, labelled, limits_at, tail_probability
from ..monte_carlo import by_field, error_of_mean, error_of_quantile
from ..problem import Problem
from .draws import check, draw
from .ratio import ratio_limits, why_no_ratio


@final
class Pivotal(ShippedMethod):
    """The mean, deviation and equal-tailed interval of a generalized pivotal quantity (Weerahandi, 1993).

    It serves power families with at most one unknown parameter in a baseline and a fixed number of failures, and
    complete normal and lognormal samples. It also serves Pareto and two-parameter exponential samples whose threshold
    is unknown. Where the F pivot exists, the limits are those of `MLE("exact")`. The estimate of any quantity but R
    is the median of its draws, since their mean need not exist.

    >>> import jaxrel
    >>> data, system = jaxrel.datasets.load("jute"), jaxrel.SOutOfK(3, 5)
    >>> model = jaxrel.Model("weibull", shared=["shape"])
    >>> result = jaxrel.estimate(model, data, system, jaxrel.Pivotal(20_000))
    >>> round(result.value, 2), round(result.lower, 2), round(result.upper, 2)
    (0.52, 0.37, 0.68)

    Args:
        draws: The number of random draws of the pivot.
        side: "two-sided", "lower" or "upper".
    """

    draws: int = 2000
    side: str = "two-sided"

    def __post_init__(self) -> None:
        check_side(self.side)
        self._set(draws=whole("draws", self.draws, 10))

    def _label(self) -> str:
        return labelled("Pivotal", side=self.side)

    @property
    def _traits(self) -> Traits:
        return Traits(needs_maximum=False, uses_likelihood=False)

    def _check(self, problem: Problem) -> None:
        if why := problem.why_not_independent:
            raise InputError(f"Pivotal needs {why}. Use MLE(interval='profile') or Bootstrap().")
        check(problem.model, problem.layouts)

    def _own_start(self, problem: Problem) -> Step:
        return Step(Partial(_plausible_start))

    def _estimator(self, problem: Problem) -> Estimator:
        system = None if why_no_ratio(problem) else problem.evaluator().formula.options["system"]
        summary = Partial(_summary, level=problem.level, side=self.side, system=system)
        steps = Step(Partial(_draws, count=self.draws)), evaluating(_values, problem)
        return Estimator(self._traits, (*steps, Step(summary, is_light=True, describe=self._errors)))

    def _errors(self, *results: Any) -> dict[str, Any]:
        offsets, probabilities, has_median = results[-1].details
        limits = [0.0, 0.0] if probabilities is None else [error_of_quantile(offsets, p) for p in probabilities]
        value = error_of_quantile(offsets, 0.5) if has_median else error_of_mean(offsets)
        return {"monte_carlo_errors": by_field(value, limits, self.side)}


class _Draws(NamedTuple):
    """Free vectors with their entries along the first axis; the parameters' medians; and a status."""

    free: Array
    medians: Array
    status: Array


def _plausible_start(fit: Solution, key: Array) -> Solution:
    return plausible(fit)


def _quantiles(ordered: Array, probabilities: ArrayLike) -> Array:
    return sample_quantiles(ordered, jnp.sum(~jnp.isnan(ordered)), as_float(probabilities))


def _draws(fit: Solution, key: Array, *, count: int) -> _Draws:
    free, status = draw(fit, key, count)
    medians = fit.model.params_at(jax.vmap(lambda row: _quantiles(sort(row), 0.5))(free))
    return _Draws(free, as_float(list(medians.values())), status)


def _values(fit: Solution, key: Array, draws: _Draws, *, quantity: Evaluator) -> tuple[Scale, Array]:
    """The quantity's scale, and its coordinates at the draws in rising order."""
    coordinates = quantity.at_each(fit.model, draws.free)
    return quantity.scale, sort(jnp.clip(coordinates, LOG_ZERO, -LOG_ZERO))


def _summary(
    fit: Solution, key: Array, draws: _Draws, values: tuple[Scale, Array], *, level: Array, side: str, system: Any
) -> Summary:
    """`system` is given if the limits are to be the exact ones of the F pivot."""
    (scale, ordered), probabilities = values, equal_tails(level, side) if system is None else None
    median, has_median = _quantiles(ordered, 0.5), not isinstance(scale, LogOdds)
    weighted = WeightedValues(scale, median, ordered, 1 / ordered.size)
    value = scale.pair(median) if has_median else SquaredError()._estimate(weighted).pair
    if probabilities is None:
        limits = ratio_limits(fit, system, tail_probability(level, side))
    else:
        limits = _quantiles(ordered, probabilities)
    status = first_status(
        (~has_value(draws.status), draws.status), (jnp.isnan(ordered[-1]), Status.NO_VALUE), (True, draws.status)
    )
    details = scale.offset(ordered, median), probabilities, has_median
    return Summary(scale, value, weighted.deviation(), limits_at(scale, limits, side), status, draws.medians, details)
