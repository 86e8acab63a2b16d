"""The margins first, and then the dependence."""

from typing import final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._errors import InputError, choice
from ..._fitting.criteria import begun_at
from ..._fitting.solution import Solution, solve
from ..._fitting.start import dependence_start, search
from ..._numerics.derivatives import derivatives
from ..._numerics.logspace import as_float
from ..._numerics.newton import maximize
from ..._numerics.pytree import Partial, replace
from ..._numerics.status import Status, first_status
from ..._quantities.evaluator import Evaluator
from ..base import ShippedMethod, evaluating
from ..criteria import plugged_in
from ..estimator import Estimator, Step, Summary, Traits
from ..intervals import check_side, delta_method, labelled, limits_around, limits_at, scale_label, scores_of
from ..problem import Problem


@final
class TwoStage(ShippedMethod):
    """The margins are fitted as if the values were independent, and then the dependence with the margins held.

    This is the method of inference functions for margins (Joe and Xu, 1996). The margins do not rest on the choice of
    copula. The standard error is the sandwich of Godambe, over the rows, and so allows for the first stage. For a
    bootstrap, use `Bootstrap(estimator=TwoStage())`. A result has the parameters as `params`.

    Args:
        interval: "logit" or "wald", as for `MLE`.
        side: "two-sided", "lower" or "upper".
    """

    interval: str = "logit"
    side: str = "two-sided"

    def __post_init__(self) -> None:
        check_side(self.side)
        choice("interval", self.interval, ("logit", "wald"))

    def _label(self) -> str:
        return labelled("TwoStage", self.interval, side=self.side)

    def _label_for(self, problem: Problem, status: Status) -> str:
        return self._label().replace("logit", scale_label(problem.quantity._domain(problem.model)))

    @property
    def _traits(self) -> Traits:
        return Traits(needs_maximum=False, uses_likelihood=False, is_asymptotic=True, takes_counts=True)

    def _check(self, problem: Problem) -> None:
        model = problem.model
        if model.dependence_name not in model.names:
            raise InputError("TwoStage estimates a dependence, and this model has none that is unknown. Use MLE().")
        joined = [problem.layouts[place] for place in model.joined_places(problem.layouts)]
        if any(layout.row and layout.row.units != 1 and layout.sampler.ends_at_a_failure(layout) for layout in joined):
            raise InputError(
                "Where a row's test ends at a failure, dependence makes the censoring informative, so TwoStage would "
                "get the margins wrong. Use MLE()."
            )
        if (rows := min(layout.size // layout.row.slots for layout in joined if layout.row)) <= len(model.names):
            raise InputError(f"TwoStage needs more rows than parameters, and there are {rows}. Use MLE().")

    def _own_start(self, problem: Problem) -> Step:
        return Step(Partial(_searched))

    def _estimator(self, problem: Problem) -> Estimator:
        options = {"level": problem.level, "side": self.side, "is_wald": self.interval == "wald"}
        last = evaluating(_estimate, problem, **options) if problem.needs_interval else evaluating(plugged_in, problem)
        return Estimator(self._traits, (Step(Partial(_in_two_stages, has_sandwich=problem.needs_interval)), last))


def _searched(fit: Solution, key: Array) -> Solution:
    return begun_at(fit, search(fit.model, fit.observed, jnp.full(len(fit.model.names), jnp.nan)))


def _in_two_stages(start: Solution, key: Array, *, has_sandwich: bool) -> Solution:
    model, observed = start.model, start.observed
    margins = solve(model.independent, observed, jnp.where(start.status == 0, start.free[:-1], jnp.nan), halley=False)

    def gain(last: Array) -> tuple[Array, Array]:
        return model.log_gain(model.values_at(jnp.append(margins.free, last)), observed), jnp.zeros(0)

    bounds = model.bounds and (model.bounds[0][-1:], model.bounds[1][-1:])
    top = maximize(gain, as_float([dependence_start(model)]), model.is_logarithmic[-1:], halley=False, bounds=bounds)
    status = first_status(*((each != 0, each) for each in (start.status, margins.status, top.status)))
    found = replace(start, log_likelihood=margins.log_likelihood + top.value, free=jnp.append(margins.free, top.point))
    return replace(found, free_covariance=_sandwich(found) if has_sandwich else start.free_covariance, status=status)


def _sandwich(fit: Solution) -> Array:
    """The covariance of the roots of the two stages' scores. A sample that is not joined adds its information."""
    model, joined = fit.model, fit.model.joined_places(fit.observed)
    last = np.arange(fit.free.size) == fit.free.size - 1

    def terms(free: Array) -> tuple[Array, Array, Array]:
        values, pairs = model.values_at(free), enumerate(model.paired(fit.observed))
        others = (
            sample.log_likelihood(side.family, side.params(values)) for i, (side, sample) in pairs if i not in joined
        )
        return *model.log_likelihood_by_row(values, fit.observed), as_float(sum(others))

    _, (of_margins, of_gains, _), curvatures = derivatives(jax.jit(terms), fit.free, 2)
    scores = jnp.where(last, of_gains, of_margins)
    scores -= jnp.mean(scores, axis=0)
    spread = scores.T @ scores * len(scores) / (len(scores) - 1) - curvatures[2]
    # On an edge the second stage is at no root of its score, and its curvature is estimated as under independence.
    second = jnp.where(fit.is_at_an_edge, -spread[-1, -1] * (1.0 * last), jnp.sum(curvatures[1], axis=0)[-1])
    slopes = jnp.where(last[:, None], second, jnp.sum(curvatures[0], axis=0) + curvatures[2])
    return jnp.linalg.solve(slopes, jnp.linalg.solve(slopes, spread).T)


def _estimate(fit: Solution, key: Array, *, quantity: Evaluator, level: Array, side: str, is_wald: bool) -> Summary:
    scale, (centre, error, _), scores = quantity.scale, delta_method(fit, quantity), scores_of(level, side)
    std_error = scale.slope(centre) * error
    if is_wald:
        limits = limits_around(scale, centre, scores * std_error, side)
    else:
        limits = limits_at(scale, centre + scores * error, side)
    return Summary(scale, scale.pair(centre), std_error, limits, params=as_float(list(fit.params.values())))
