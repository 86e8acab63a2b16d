"""Where each unit lies in its own fitted distribution, and what that shows about covariates that a model leaves out."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.covariates import by_slot, entries_of, for_users
from .._data.observed import WEIGHTS, Ends, Observed
from .._data.sample import Sample
from .._families.effects import Levels
from .._fitting.solution import Solution
from .._io.tables.table import Table
from .._model.joint import JointModel
from .._model.side import Side
from .._runtime.compiling import effort_for, jitted
from .._runtime.settings import float64_defaults

_CENSORING = dict(zip(WEIGHTS, ("none", "right", "left", "interval"), strict=True))
_PLAIN = 0.001  # The share of samples in which some covariate with no effect is said to have one.


class Residuals(NamedTuple):
    """The slots of one sample that hold units.

    Attributes:
        scores: The standard normal quantile at the fitted CDF of each value; or of an interval, at its middle chance.
        weights: How many units there are of each kind of censoring.
    """

    values: np.ndarray
    scores: np.ndarray
    weights: dict[str, np.ndarray]
    covariates: dict[str, Any]


def _tails(fit: Solution) -> list[Array]:
    def of(side: Side, sample: Observed) -> Array:
        params = sample.sampler.fitted_params(sample, side.family, side.params(fit.model.values_at(fit.free)))
        ends = sample.point, sample.upper or sample.point
        lower, upper = (jnp.stack(sample.conditioned_family(side.family)._tails(end, params)) for end in ends)
        return jnp.logaddexp(lower, upper) - jnp.log(2.0)

    return [of(*pair) for pair in fit.model.paired(fit.observed)]


def residuals_of(fit: Solution, samples: Sequence[Sample]) -> list[Residuals]:
    """Those of each of the samples that were fitted."""
    from scipy.special import ndtri_exp

    with float64_defaults():
        effort = effort_for(sum(each.size for each in fit.observed))
        tails = jax.device_get(jitted(_tails, effort, fingerprints=fit.model.fingerprints())(fit))

    def of(observed: Observed, logs: np.ndarray, sample: Sample) -> Residuals:
        (log_p, log_q), layout = logs, sample._slots()[0]
        held, covariates = np.flatnonzero(observed.present), by_slot(sample._covariates or {}, layout)
        own = np.flatnonzero(layout.present)
        weights = {kind: getattr(observed, name) for name, kind in _CENSORING.items()}
        weights["none"] = np.ones(observed.size) if observed.failed is None else observed.failed
        return Residuals(
            observed.point.x[held],
            np.where(log_p < log_q, ndtri_exp(log_p), -ndtri_exp(log_q))[held],
            {kind: each[held] for kind, each in weights.items() if each is not None},
            jax.tree.map(lambda entries: entries[own], covariates),
        )

    return list(map(of, fit.observed, tails, samples))


def residual_table(fit: Solution, samples: Sequence[Sample], warnings: Sequence[str]) -> Table:
    rows = []
    for side, own in fit.model.paired(residuals_of(fit, samples)):
        covariates = for_users(own.covariates)
        for slot, (value, score) in enumerate(zip(own.values, own.scores, strict=True)):
            for kind, units in ((kind, each[slot]) for kind, each in own.weights.items() if each[slot] > 0):
                row = {"side": side.role, "value": value, "censoring": kind, "units": int(units), "residual": score}
                rows.append(row | {name + "_" * (name in row): each[slot] for name, each in covariates.items()})
    note = (
        "residual is the standard normal quantile at the value's fitted CDF. A unit that is censored on the right has "
        "a greater one than is shown. An interval has its lower end as its value, and the residual of its middle."
    )
    return Table(rows, title="Residuals", notes=[note], warnings=warnings)


def _by_rank(sample: Sample) -> Residuals:
    """With no fit, the normal scores of the values' ranks stand in for their residuals."""
    from scipy.special import ndtri
    from scipy.stats import rankdata

    layout, values = sample._slots()
    values = np.ravel(values.lower if isinstance(values, Ends) else values)
    failed = np.ones(layout.size) if layout.failed is None else layout.failed
    scores = ndtri(rankdata(values, nan_policy="omit") / (layout.size + 1))
    return Residuals(values, scores, {"none": failed}, by_slot(sample._covariates or {}, layout))


def _p_value(scores: np.ndarray, covariate: Any) -> float:
    """That of a test of whether the normal scores depend on the covariate: by a trend, or between its levels."""
    from scipy.special import fdtrc
    from scipy.stats import spearmanr

    is_given = ~np.isnan(entries := entries_of(covariate)) & np.isfinite(scores)
    scores, entries = scores[is_given], entries[is_given]
    _, levels, sizes = np.unique(entries, return_inverse=True, return_counts=True)
    if len(sizes) < 2 or len(scores) < 6 or np.ptp(scores) == 0:
        return 1.0
    p_values = [] if isinstance(covariate, Levels) or len(scores) < 8 else [spearmanr(scores, entries).pvalue]
    if 2 * len(sizes) <= len(scores):
        means, between, within = (np.bincount(levels, scores) / sizes)[levels], len(sizes) - 1, len(scores) - len(sizes)
        ratio = np.var(means) / max(np.var(scores - means), 1e-30) * within / between
        p_values.append(fdtrc(between, within, ratio))
    return min(p_values, default=1.0) * max(len(p_values), 1)


def doubts_about_pooling(model: JointModel, samples: Sequence[Sample], fit: Solution | None = None) -> Iterator[str]:
    """A warning for each side whose failures plainly depend on covariates that the model does not use.

    With no `fit`, only the sides that have no effects can be judged.
    """
    unused = [
        [name for name in sample._covariates or () if name not in {each.name for each in side.effects}]
        if fit or not side.effects
        else []
        for side, sample in model.paired(samples)
    ]
    if not any(unused):
        return
    residuals = residuals_of(fit, samples) if fit else map(_by_rank, samples)
    for side, names, own in zip(model.sides, unused, residuals, strict=False):
        covariates = jax.tree.map(lambda entries, own=own: entries[own.weights["none"] > 0], own.covariates)
        scores, level = own.scores[own.weights["none"] > 0], _PLAIN / sum(map(len, unused))
        if plain := [name for name in names if _p_value(scores, covariates[name]) < level]:
            yield (
                f"The {side.role} values plainly depend on {' and '.join(plain)}, but they are pooled, so the results "
                "hold at no stated conditions. Fit a model with effects= (--effect)."
            )
