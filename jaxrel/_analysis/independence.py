"""Whether values are independent: doubts about rows, and tests whose null value may lie on an edge of its range."""

import math
from collections.abc import Sequence

import numpy as np

from .._data.sample import Sample
from .._data.within_rows import are_rows_dependent
from .._errors import InputError
from .._fitting.front import fit_samples
from .._fitting.sharing import chi_squared_tail
from .._fitting.solution import Solution
from .._joint import JointModel
from .._numerics.compiling import jitted
from .._numerics.pytree import replace
from .._programs.settings import front

_NO_GAIN = 1e-9  # In log-likelihood. Two fits of one maximum differ by less.
_ROUNDED = (
    "Equal values occur in different rows, so the data are rounded. A tie within a row is taken for a common shock, "
    "and one that comes from rounding overstates its share. Give more digits, or use a jaxrel.Copula."
)


def tail_of_ratio(statistic: float, freedom: int, is_on_an_edge: bool) -> float:
    """The p-value. On an edge the law is an even mixture of chi-squared with `freedom` and with one less."""
    if not is_on_an_edge or statistic == math.inf:
        return chi_squared_tail(statistic, freedom) if statistic < math.inf else 0.0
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
    if dependence and not others and smaller.dependence in (None, dependence):
        null = smaller.known.get(model.dependence_name) if smaller.dependence else dependence._independence
        if model.dependence_name in model.names:
            return null in dependence._edges
        if null == model.known[model.dependence_name]:
            return False
    raise InputError(
        "The larger model must be one fit, whose dependence holds that of the smaller. Rank other models by AIC, as "
        "jaxrel.compare does."
    )


def _is_rounded(sample: Sample) -> bool:
    """Whether failures tie within rows, and between them too."""
    if sample.values.ndim < 2:
        return False
    values = np.where(False if sample.censored is None else sample.censored, np.nan, sample.values)
    rows = [row[~np.isnan(row)] for row in values.reshape(-1, values.shape[-1])]
    distinct = np.concatenate(list(map(np.unique, rows)))
    return np.unique(distinct).size < distinct.size < sum(map(len, rows))


def doubts_about_rows(model: JointModel, samples: Sequence[Sample]) -> list[str]:
    """Warnings of correlated rows that the model takes as independent, or of ties that may be no shocks."""
    if model.dependence:
        return [_ROUNDED] if model.dependence._has_ties and any(map(_is_rounded, samples[: len(model.types)])) else []
    return [
        f"The {side.role} values within a row are correlated, by a test that flags under 0.2% of independent samples. "
        "The model takes them as independent, so R may be off and its intervals far too short. Give the Model a "
        "dependence, such as jaxrel.Copula('clayton') (--copula clayton). For complete rows with a column per "
        "component, Nonparametric() allows for this too. If the rows are not systems, give a flat vector."
        for side, sample in model.paired(samples)
        if side.role in model.types and are_rows_dependent(sample)
    ]
