"""Refusing a model that does not describe how the values in a row of the data go together."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from .._data.sample import Sample, sample_of
from .._data.within_rows import centred_ranks, dependence_within_rows
from .._dependence.base import ELEMENTS, STRESS
from .._errors import InputError
from .._fitting.solution import Solution
from .._model.joint import JointModel
from .._numerics.keys import key_from, seed_words
from .._numerics.pytree import replace
from .._runtime.compiling import jitted
from .._runtime.settings import float64_defaults
from .residuals import residuals_of

_PLAIN = 3.2  # In standard deviations. Under a right model, about 0.1% of samples lie so far out.
_LEAST_MISFIT = 0.1  # In a rank correlation. However large the sample, no model is refused for less.
_MOST_DRAWN = 2_000_000  # Values in all the data sets that are drawn from a fit,
_DRAWS = range(30, 201)  # and the number of those.
_LEAST_SORTED = 8  # Pairs. Fewer may both be in order by chance.

_ROUNDED = (
    "Equal values occur in different rows, so the data are rounded. A tie within a row is taken for a common shock, "
    "and one that comes from rounding would overstate its share. Give more digits, or use a jaxrel.Copula."
)
_IF_INDEPENDENT = (
    "If you know that they are independent, say so with dependence='independent' (--independent). If the rows are "
    "not systems, give a flat vector."
)


def _is_rounded(sample: Sample) -> bool:
    """Whether failures tie within rows, and between them too."""
    if sample.values.ndim < 2:
        return False
    values = np.where(False if sample.censored is None else sample.censored, np.nan, sample.values)
    rows = [row[~np.isnan(row)] for row in values.reshape(-1, values.shape[-1])]
    distinct = np.concatenate(list(map(np.unique, rows)))
    return np.unique(distinct).size < distinct.size < sum(map(len, rows))


def check_rows(model: JointModel, samples: Sequence[Sample], are_read: Sequence[bool] = ()) -> None:
    """Raise if components that the model takes as independent plainly are not, or if its shocks may be rounding.

    A sample whose rows `are_read` as such by the method is passed over, and so is one that has effects.
    """
    if model.dependence and model.dependence._has_ties and any(map(_is_rounded, samples[: len(model.types)])):
        raise InputError(_ROUNDED)
    for place, (side, sample) in enumerate(model.paired(samples[: len(model.types)])):
        if side.regression or (place < len(are_read) and are_read[place]):
            continue
        if model.has_elements and sample.values.ndim == 3:
            sample = sample_of(sample.values.min(axis=2))
        elif model.dependence:
            continue
        if sign := dependence_within_rows(sample):
            remedy = (
                "jaxrel.Copula('clayton') (--copula clayton)" if sign > 0 else "jaxrel.Copula('gaussian'), for pairs"
            )
            raise InputError(
                f"The {side.role} values within a row are {'positively' if sign > 0 else 'negatively'} correlated, by "
                "a test that flags under 0.2% of independent samples. Taken as independent, they would give a wrong "
                f"estimate and too short an interval. Fit a Model with a dependence such as {remedy}; or for R with no "
                f"model, use jaxrel.nonparametric. {_IF_INDEPENDENT}"
            )


def check_rows_of_residuals(fit: Solution, samples: Sequence[Sample]) -> None:
    """Raise if a side has effects but no batches, and what these leave unexplained is plainly alike within its rows."""
    pairs = enumerate(fit.model.paired(samples[: len(fit.model.types)]))
    for place, (side, sample) in pairs:
        if side.regression and not side.batch and sample.values.ndim == 2 and sample.scheme is None:
            scores = residuals_of(fit, samples)[place].scores.reshape(sample.values.shape)
            if dependence_within_rows(replace(sample, values=scores, entry=None)) > 0:
                raise InputError(
                    f"The {side.role} values within a row are positively correlated, beyond what the covariates "
                    f"explain. Give each row a name among the covariates, and add a jaxrel.Batch of it. "
                    f"{_IF_INDEPENDENT}"
                )


class _Association(NamedTuple):
    """A rank correlation in the data, and in words, what it is between."""

    what: str
    correlation: float
    is_plain: bool


def _correlation_within(rows: np.ndarray) -> float:
    ranks = centred_ranks(rows)
    return float(np.sum(ranks.sum(axis=1) ** 2) / max(np.sum(ranks**2), 1e-300) - 1) / (rows.shape[1] - 1)


def _associations(model: JointModel, rows: Sequence[np.ndarray], is_tested: bool) -> Iterator[_Association]:
    """Those that a dependence should describe. `rows` has a matrix for each joined side, with any stress first."""

    def within(what: str, matrix: np.ndarray) -> Iterator[_Association]:
        if matrix.shape[1] > 1:
            yield _Association(
                what, _correlation_within(matrix), is_tested and bool(dependence_within_rows(sample_of(matrix)))
            )

    if model.dependence.between == ELEMENTS:
        for matrix in rows:
            yield from within("the elements of a component", matrix)
        return
    strengths = np.hstack(list(map(centred_ranks, rows[model.dependence.between == STRESS :])))
    yield from within("the strengths in a row", strengths)
    if model.dependence.between == STRESS:
        pairs = np.column_stack([centred_ranks(rows[0][:, 0]), centred_ranks(strengths.sum(axis=1))])
        correlation = _correlation_within(pairs)
        yield _Association("the stress and the strength", correlation, abs(correlation) * math.sqrt(len(pairs)) > 2)


def _redrawn(fit: Solution, numbers: Array) -> list[Array]:
    """The values of each joined sample, in data sets that are drawn from the fit."""

    def one(number: Array) -> list[Array]:
        key = jax.random.fold_in(key_from(seed_words(0)), number)
        drawn = fit.model.draw(fit.model.values_at(fit.free), fit.observed, key)
        return [drawn[place].point.x for place in fit.model.joined_places(drawn)]

    return jax.vmap(one)(numbers)


def _check_pairs(model: JointModel, rows: Sequence[np.ndarray]) -> None:
    steps = [np.diff(matrix[:, 0]) for matrix in rows]
    if len(rows[0]) >= _LEAST_SORTED and all(np.all(each >= 0) or np.all(each <= 0) for each in steps):
        raise InputError(
            f"The stresses and the strengths are both listed in order, so they are not the pairs that the "
            f"{model.dependence} needs. List each stress beside the strength that met it. If the samples are not "
            f"paired, say so with Copula(..., paired=False), and fix {model.dependence_name} with known=."
        )


def check_fitted_rows(fit: Solution) -> None:
    """Raise if the rows go together plainly more strongly than those that the fitted dependence gives.

    A copula between the values in a row has fitted their association, unless it was held at an edge or fixed.
    """
    model, places = fit.model, fit.model.joined_places(fit.observed)
    if not places:
        return

    def as_rows(values: Sequence[np.ndarray]) -> list[np.ndarray]:
        shapes = (fit.observed[place].row for place in places)
        return [np.reshape(each, (-1, shape.slots)) for each, shape in zip(values, shapes, strict=True) if shape]

    rows = as_rows([fit.observed[place].point.x for place in places])
    if model.dependence.between == STRESS:
        _check_pairs(model, rows)
    is_free = model.dependence_name in model.names and not fit.is_at_an_edge and not model.dependence._has_ties
    seen = list(_associations(model, rows, is_tested=True))
    is_fitted = [is_free and (model.dependence.between != STRESS or each is seen[-1]) for each in seen]
    if all(fitted or not each.is_plain for each, fitted in zip(seen, is_fitted, strict=True)):
        return
    count = int(np.clip(_MOST_DRAWN // sum(each.size for each in rows), _DRAWS[0], _DRAWS[-1]))
    with float64_defaults():
        program = jitted(_redrawn, True, fingerprints=model.fingerprints(fit.observed))
        drawn = jax.device_get(program(fit, np.arange(count, dtype=np.uint32)))
    others = [
        [each.correlation for each in _associations(model, as_rows(own), False)] for own in zip(*drawn, strict=True)
    ]
    for each, mean, deviation in zip(seen, np.mean(others, axis=0), np.std(others, axis=0, ddof=1), strict=True):
        excess = math.copysign(1, each.correlation) * (each.correlation - mean)
        if each.is_plain and excess > max(_PLAIN * deviation, _LEAST_MISFIT):
            remedy = (
                "That dependence is negative. For pairs, jaxrel.Copula('gaussian') and jaxrel.Copula('frank') allow it."
                if each.correlation < 0
                else "Give the Model another dependence; jaxrel.compare(data, system, dependence='all') ranks some."
            )
            raise InputError(
                f"The {model.dependence} does not describe these rows: {each.what} have a rank correlation of "
                f"{each.correlation:.2f}, and the fitted model gives {mean:.2f}. R would be wrong. {remedy} "
                f"{_IF_INDEPENDENT}"
            )
