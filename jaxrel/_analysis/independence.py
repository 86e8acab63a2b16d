"""Tests of a dependence, whose null value may lie on an edge of its range."""

import math
from collections.abc import Sequence

import numpy as np

from .._data.sample import Sample
from .._errors import InputError
from .._fitting.front import fit_samples
from .._fitting.sharing import chi_squared_tail
from .._fitting.solution import Solution
from .._joint import JointModel
from .._numerics.compiling import jitted
from .._numerics.pytree import replace
from .._programs.settings import front

_NO_GAIN = 1e-9  # In log-likelihood. Two fits of one maximum differ by less.


def tail_of_ratio(statistic: float, freedom: int, is_on_an_edge: bool) -> float:
    """The p-value. On an edge the law is an even mixture of chi-squared with `freedom` and with one less."""
    if not is_on_an_edge:
        return chi_squared_tail(statistic, freedom)
    if statistic < 2 * _NO_GAIN:
        return 1.0
    return (chi_squared_tail(statistic, freedom) + chi_squared_tail(statistic, freedom - 1)) / 2


def has_ties_of_a_shock(fit: Solution) -> bool:
    """Whether the data could not have come from independent values, so that no density compares with the fit's."""
    model = fit.model
    if not model.dependence or not model.dependence._has_ties:
        return False
    with front():
        values = model.with_known(fit.params) | {model.dependence_name: np.zeros(())}
        gain = jitted(JointModel.log_gain, True, edition=model.edition())(model, values, fit.observed)
        return not np.isfinite(gain)


def ratio_against(fit: Solution, samples: Sequence[Sample], null: float) -> tuple[float, float]:
    """The statistic and the p-value of the test that the dependence's parameter is `null`."""
    model, name = fit.model, fit.model.dependence_name
    if null == model.dependence._independence:
        if has_ties_of_a_shock(fit):
            return math.inf, 0.0
        held = model.independent
    else:
        held = replace(model, names=model.names[:-1], known=model.known | {name: null})
    statistic = max(2 * float(fit.log_likelihood - fit_samples(held, samples).solution.log_likelihood), 0.0)
    return statistic, tail_of_ratio(statistic, 1, null in model.dependence._edges)


def is_nested_on_an_edge(smaller: JointModel, larger: Sequence[JointModel]) -> bool:
    """Whether the smaller model's dependence is an edge of the larger's. It raises unless the larger holds it."""
    if not any(model.dependence for model in (smaller, *larger)):
        return False
    (model, *others), dependence = larger, larger[0].dependence
    if dependence and not others and (not smaller.dependence or smaller.dependence._law == dependence._law):
        null = smaller.known.get(model.dependence_name) if smaller.dependence else dependence._independence
        if model.dependence_name in model.names:
            return null in dependence._edges
        if null == model.known[model.dependence_name]:
            return False
    raise InputError(
        "The larger model must be one fit, whose dependence holds that of the smaller. Rank other models by AIC, as "
        "jaxrel.compare does."
    )
