"""Estimators that assume no family.

For R, each side becomes a weighted sample of its deciding order statistic, and the estimate is the weight of the pairs
in which the strength is the greater. One sort and some running sums give it, and every leave-one-out value too.

The limits of a quantile are those of Wilks (1941). The r-th smallest of n values lies below the quantile at p with the
chance that a Binomial(n, p) count is at least r.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import betainc, ndtri

from ..._data.observed import Observed
from ..._errors import InputError, choice
from ..._fitting.solution import Solution
from ..._model.joint import JointModel
from ..._numerics.logspace import as_float, softplus
from ..._numerics.order import sample_quantiles, sort
from ..._numerics.pytree import Partial
from ..._numerics.roots import bisect
from ..._numerics.status import Status, first_status
from ..._numerics.types import Real
from ..._quantities.base import SideQuantile
from ..._quantities.parameter import Parameter
from ..._quantities.scales import FreeScale, LogOdds
from ..._systems.base import AbstractSystem, System
from ..._systems.padded import CLOSED, padded_system
from ..._systems.ranks import PaddedRank, Rank, RankCapacity, padded_rank
from ..base import NotEstimatedError, ShippedMethod
from ..estimator import Estimator, Step, Summary, Traits
from ..intervals import check_side, labelled, limits_at, tail_probability
from ..problem import Problem
from .subsets import PairShares, by_signature, log_choose


@final
class Nonparametric(ShippedMethod):
    """R or a quantile from the data alone, for complete samples, in O(n log n).

    A strength matrix with a column per component gives the row-wise estimator of Khorshidian and Taheri Saif Abad:
    the share of (row, stress) pairs in which the system holds, among those above the thresholds. Its components may
    be unlike. A vector gives the U-statistic, which averages over all subsets of k strengths. With types, each
    type's values are pooled. A specified stress enters by its law.

    The standard error is the jackknife's, and the interval is normal on the log odds. It is widened where need be to
    allow for values so rare that the sample may have missed them: from n values, the lower limit is at most the
    estimate times the bound for no failure in n trials. Where the data give no variance, as when the system holds in
    every pair, the interval is the bound of Hoeffding (1963), and flagged.

    The limits of a quantile, or of the rated load of like components, are order statistics. They cover at least as
    often as they state. The B-basis needs 29 values, and the A-basis 299.

    >>> import jaxrel
    >>> round(jaxrel.nonparametric(jaxrel.datasets.load("jute"), jaxrel.SOutOfK(3, 5)).value, 6)
    0.542098

    Args:
        ties: With "fail", a strength equal to the stress does not exceed it. With "half", a system whose deciding
            strength equals the stress counts one half.
        side: "two-sided", "lower" or "upper".
    """

    ties: str = "fail"
    side: str = "two-sided"

    def __post_init__(self) -> None:
        choice("rule for ties", self.ties, ("fail", "half"))
        check_side(self.side)

    def _label(self) -> str:
        return labelled("Nonparametric", side=self.side)

    @property
    def _traits(self) -> Traits:
        return Traits(needs_fit=False)

    def _check(self, problem: Problem) -> None:
        system, model, count = problem.system, problem.model, len(problem.model.types)
        if why := problem.why_not_plain:
            rows = (
                " For rows of dependent components, call jaxrel.nonparametric(data, system)."
                if model.dependence
                else ""
            )
            raise InputError(f"Nonparametric in a model needs {why}. Use MLE().{rows}")
        if system is None:
            return
        thresholds, roles = system._thresholds or (0.0, 0.0), [side.role for side in model.sides]
        if system._is_custom:
            raise InputError("Nonparametric cannot tell which components your own system has. Use MLE().")
        if system._is_repeated and model.constant_stress is None:
            raise InputError(
                "Nonparametric cannot reach beyond the stresses that were seen, as repeated loads do. Use MLE(); or, "
                "for no more loads than there are stresses, OrderStatistics(stress=(loads, loads), strength=...)."
            )
        unknown = [name for side in model.sides[len(problem.layouts) :] for name in side.names if name in model.names]
        if unknown:
            raise InputError(
                f"Nonparametric needs stresses, or their whole law, but {unknown[0]} is not known. Use MLE()."
            )
        ranks = [Rank(1, size) for size in _sizes(system, model.types)] + [system._ranks[1]]
        for role, layout, rank, above in zip(
            roles, problem.layouts, ranks, [thresholds[0]] * count + [thresholds[1]], strict=False
        ):
            by_rows = _by_rows(layout.shape, rank) and count == 1
            _require_complete(role, layout)
            if by_rows and layout.shape[1] != rank.size:
                raise InputError(
                    f"The {role} matrix has {layout.shape[1]} columns, but the system has {rank.size}. Give a column "
                    "per component, or flatten the matrix to pool its values."
                )
            if not by_rows and jnp.ndim(above):
                raise InputError("A threshold per component needs a strength matrix with a column per component.")
            if not by_rows and layout.size < rank.size:
                raise InputError(
                    f"The system draws on {rank.size} {role} values, but the sample has {layout.size}. "
                    "Add data, or fit a family and use MLE()."
                )

    def _estimator(self, problem: Problem) -> Estimator:
        if (system := problem.system) is None:
            return Estimator(self._traits, (Step(self._of_a_quantile(problem)),))
        # The closed rule is the one that needs no tables.
        padded = system if system._form else padded_system(system, CLOSED, problem.capacities)
        options = {"credit": 0.5 if self.ties == "half" else 0.0, "level": problem.level, "side": self.side}
        compute = Partial(_reliability, system=padded, row_wise=_row_wise(problem.layouts, system), **options)
        compute = compute.with_static(credit=options["credit"])
        return Estimator(Traits(needs_fit=False, takes_padding=system._form is None), (Step(compute),))

    def _of_a_quantile(self, problem: Problem) -> Partial:
        if isinstance(problem.quantity, Parameter):
            raise NotEstimatedError("Nonparametric estimates no parameters. Use MLE().")
        level = problem.quantity._level(problem.model)
        if level is None or level.place >= len(problem.layouts):
            raise InputError(
                "Nonparametric serves R, the quantiles of a sample, and the rated load of like components; not the "
                f"{problem.quantity}. Use MLE(interval='rstar')."
            )
        _require_complete(problem.model.sides[level.place].role, problem.layouts[level.place])
        return _by_order_statistics(problem, level, self.side)

    def _rows_read(self, problem: Problem) -> list[bool]:
        system, layouts = problem.system, problem.layouts
        if system is None:
            return super()._rows_read(problem)
        row_wise = (_has_columns(problem.model, layouts[0], system),) if system._form else _row_wise(layouts, system)
        return [*row_wise, *[False] * (len(layouts) - len(row_wise))]


def _require_complete(role: str, layout: Observed) -> None:
    if not layout.sampler.complete:
        raise InputError(
            f"Nonparametric needs complete samples, and the {role} is a {layout.sampler.name} sample, whose values do "
            "not stand for its whole law. Fit a family, and use MLE()."
        )


def _reliability(
    fit: Solution, key: Array, *, system: Any, row_wise: tuple[bool, ...], credit: float, level: Array, side: str
) -> Summary:
    """`credit` is what a tie counts for. `system` is padded unless it has a signature."""
    thresholds, first = system._thresholds or (-jnp.inf, -jnp.inf), fit.observed[0]
    if not system._form:
        strength, *stresses = map(_weighted, fit.observed, system.ranks, row_wise, thresholds)
        shares = _by_ranks(strength, stresses, fit.model, system.ranks[1], thresholds[1], credit)
    elif _has_columns(fit.model, first, system):
        rows, one = first.point.x.reshape(first.shape), padded_rank(Rank(1, 1), Rank(1, 1).capacity, False, False)
        meets = jnp.all(rows > thresholds[0], axis=1)
        strength = _Weighted(
            jnp.sort(jnp.where(meets, system._deciding(rows), -jnp.inf)), as_float(jnp.sum(meets)), one
        )
        stresses = [_weighted(sample, one, False, thresholds[1]) for sample in fit.observed[1:]]
        shares = _by_ranks(strength, stresses, fit.model, one, thresholds[1], credit)
    else:
        shares = by_signature(fit, system._signature, thresholds, credit)

    value, complement, variance, trials, _ = shares
    centre, tail = jnp.log(value) - jnp.log(complement), tail_probability(level, side)
    error = jnp.sqrt(variance) / (value * complement)
    usable = (error > 1e-7) & jnp.isfinite(error)
    normal, unseen = centre + ndtri(tail) * error * jnp.array([1, -1]), _allowing_for_unseen(shares, tail)
    normal = jnp.stack([jnp.minimum(normal[0], unseen[0]), jnp.maximum(normal[1], unseen[1])])
    limits = limits_at(scale := LogOdds(), jnp.where(usable, normal, _hoeffding(value, complement, trials, tail)), side)
    status = first_status((trials < 1, Status.NO_DATA), (~usable, Status.CONSERVATIVE))
    return Summary(scale, scale.pair(centre), jnp.where(usable, jnp.sqrt(variance), jnp.nan), limits, status)


def _has_columns(model: JointModel, strengths: Observed, system: System) -> bool:
    """Whether the data have a column for each component of a system whose components' places are known."""
    if len(model.types) > 1 or strengths.shape[1:] != (system._size,):
        return False
    return jax.eval_shape(system._deciding, jax.ShapeDtypeStruct(strengths.shape, jnp.result_type(float))) is not None


def _sizes(system: System, types: Sequence[str]) -> list[int]:
    """How many components of each type the system has."""
    signature = system._signature
    if signature is None or signature.types is None:
        return [system._size]
    return [dict(zip(signature.types, signature.sizes, strict=True)).get(name, 0) for name in types]


def _by_rows(shape: tuple[int, ...], rank: Rank | RankCapacity) -> bool:
    return len(shape) == 2 and shape[1] > 1 and rank.size > 1


def _row_wise(layouts: Sequence[Observed], system: AbstractSystem) -> tuple[bool, ...]:
    return tuple(
        _by_rows(layout.shape, capacity) for layout, capacity in zip(layouts, system._capacities, strict=False)
    )


class _Weighted(NamedTuple):
    """Sorted values, of which the last `kept` meet the thresholds, and the rank that picks one from a subset."""

    values: Array
    kept: Array
    rank: PaddedRank

    def _weights(self, position: Array, count: Array) -> Array:
        """The chance that the value at `position` (from 1) of `count` is the deciding one of a random subset."""
        order, size = self.rank.order, self.rank.size
        possible = (position >= order) & (count - position >= size - order)
        if self.rank.capacity.size == 1:
            return possible / count
        position = jnp.where(possible, position, order)
        logs = log_choose(position - 1, order - 1) + log_choose(count - position, size - order)
        weights = jnp.where(possible, jnp.exp(logs - log_choose(count, size)), 0.0)
        return weights / jnp.sum(weights)

    @property
    def positions(self) -> Array:
        return jnp.arange(1.0, self.values.size + 1) - (self.values.size - self.kept)

    @property
    def weights(self) -> Array:
        return self._weights(self.positions, self.kept)

    @property
    def trials(self) -> Array:
        """How many disjoint subsets there are."""
        return jnp.floor(self.kept / self.rank.size)

    @property
    def trials_for_tails(self) -> Array:
        """Against unseen values that are very low, and very high: the trials that these values are worth.

        If a share e of the law is very low, the deciding value is so with a chance of at most e size / order.
        """
        order, size = self.rank.order, self.rank.size
        return self.kept * jnp.stack([as_float(order), as_float(size - order + 1)]) / size

    def jackknife(self, scores: Array) -> Array:
        """The jackknife variance of weights @ scores. Leaving one out moves each later value down a place."""
        before = self._weights(self.positions, self.kept - 1) * scores
        after = self._weights(self.positions - 1, self.kept - 1) * scores
        without = jnp.cumsum(before) - before + jnp.cumsum(after[::-1])[::-1] - after
        squares = jnp.where(self.positions >= 1, (without - self.weights @ scores) ** 2, 0.0)
        return jnp.where(self.kept > self.rank.size, (self.kept - 1) / self.kept * jnp.sum(squares), jnp.nan)


def _weighted(sample: Observed, rank: PaddedRank, row_wise: bool, above: Real) -> _Weighted:
    values, count = sample.point.x, sample.failures
    if row_wise:
        rows, columns = np.arange(sample.most_rows or sample.shape[0]), np.arange(rank.capacity.size)
        size, order = (jnp.asarray(number, jnp.int32) for number in (rank.size, rank.order))
        values = jnp.where(columns < size, values.at[rows[:, None] * size + columns].get(mode="clip"), jnp.inf)
        meets = jnp.all(values > above, axis=1) & (rows * size < count)
        values, rank = (
            jnp.sort(values, axis=1)[:, order - 1],
            padded_rank(Rank(1, 1), Rank(1, 1).capacity, False, False),
        )
    else:
        meets = (values > above) & (np.arange(values.size) < count)
    return _Weighted(jnp.sort(jnp.where(meets, values, -jnp.inf)), as_float(jnp.sum(meets)), rank)


def _by_ranks(
    strength: _Weighted, stresses: Sequence[_Weighted], model: JointModel, rank: PaddedRank, above: Real, credit: float
) -> PairShares:
    """The shares for a system that one order statistic decides. With no `stresses`, the model specifies the stress."""
    if stresses:
        holds, fails = _against(strength.values, stresses[0], credit)
    else:
        holds, fails = _against_law(strength.values, model, rank, above, credit)
    value, complement = strength.weights @ holds, strength.weights @ fails
    # The variances of R and of 1 - R are equal; the smaller of the two keeps its digits.
    low = value < complement
    variance, trials = strength.jackknife(jnp.where(low, holds, fails)), strength.trials
    for_tails = strength.trials_for_tails
    for stress in stresses:
        beaten, survived = _against(stress.values, strength, 1 - credit)
        variance += stress.jackknife(jnp.where(low, survived, beaten))
        trials, for_tails = jnp.minimum(trials, stress.trials), jnp.minimum(for_tails, stress.trials_for_tails[::-1])
    return PairShares(value, complement, variance, trials, for_tails)


def _against(values: Array, other: _Weighted, credit: float) -> tuple[Array, Array]:
    """The weight of `other` below and above each of `values`, a tie counting `credit` toward below."""
    below = jnp.append(0.0, jnp.cumsum(other.weights))
    above = jnp.append(jnp.cumsum(other.weights[::-1])[::-1], 0.0)
    left, right = (jnp.searchsorted(other.values, values, side=side) for side in ("left", "right"))
    return (1 - credit) * below[left] + credit * below[right], (1 - credit) * above[left] + credit * above[right]


def _against_law(values: Array, model: JointModel, rank: PaddedRank, above: Real, credit: float) -> tuple[Array, Array]:
    """`_against` for a specified stress."""
    if model.constant_stress is not None:
        holds = (values > model.constant_stress) + credit * (values == model.constant_stress)
        return holds, 1 - holds
    side = model.sides[1]
    log_q, log_q_above = (side.family.log_survival(x, **side.params(model.known)) for x in (values, above))
    log_q, behind = jnp.minimum(log_q - log_q_above, 0.0), rank.size - rank.order + 1
    return betainc(rank.order, behind, -jnp.expm1(log_q)), betainc(behind, rank.order, jnp.exp(log_q))


def _allowing_for_unseen(shares: PairShares, tail: Array) -> Array:
    """The log odds of the limits if the samples had missed as much of a far tail as they may, at this level.

    With the chance `tail`, n trials all miss an event of probability 1 - tail^(1 / n). No variance can show that.
    """
    log_seen = jnp.log(tail) / shares.trials_for_tails
    kept, other = jnp.stack([shares.holds, shares.fails]), jnp.stack([shares.fails, shares.holds])
    return jnp.array([1.0, -1.0]) * (jnp.log(kept) + log_seen - jnp.log(other - kept * jnp.expm1(log_seen)))


def _hoeffding(value: Array, complement: Array, trials: Array, tail: Array) -> Array:
    """The log odds at which trials x KL(estimate, R) reaches -log(tail), below and above the estimate."""
    entropy = -sum(jnp.where(p > 0, p * jnp.log(p), 0.0) for p in (value, complement))
    signs, centre = jnp.array([-1.0, 1.0]), jnp.clip(jnp.log(value) - jnp.log(complement), -700, 700)

    def excess(outward: Array) -> Array:
        log_odds = signs * outward
        return trials * (value * softplus(-log_odds) + complement * softplus(log_odds) - entropy) + jnp.log(tail)

    limits = signs * bisect(excess, signs * centre, jnp.full(2, 701.0, centre.dtype))
    return jnp.where(jnp.stack([value, complement]) > 0, limits, signs * jnp.inf)


def _rank_from_the_end(size: int, chance: float, tail: float) -> int:
    """The largest r for which a Binomial(size, chance) count is under r with at most the chance `tail`; or 0."""
    from scipy.special import bdtr

    return int(np.sum(bdtr(np.arange(size), size, chance) <= tail * (1 + 1e-12)))


def _by_order_statistics(problem: Problem, level: SideQuantile, side: str) -> Partial:
    """The step that gives the sample quantile and its limits, or an error if the sample is too small for those."""
    size, tail = problem.layouts[level.place].size, tail_probability(problem.level, side)
    chances = {"lower": level.below, "upper": level.above}
    ranks = {end: _rank_from_the_end(size, chance, tail) for end, chance in chances.items()}
    lacking = [chances[end] for end in chances if side in (end, "two-sided") and not ranks[end]]
    if lacking and problem.can_retry:  # Within a bootstrap, just the estimate is used.
        least = math.ceil(math.log(tail) / math.log1p(-min(lacking)) - 1e-9)
        bound = "interval" if side == "two-sided" else f"{side} bound"
        fewer = " A one-sided bound needs fewer, as with side='lower'." if side == "two-sided" else ""
        raise InputError(
            f"A distribution-free {100 * problem.level:.10g}% {bound} for the {problem.quantity} needs at least "
            f"{least:,} values, and the sample has {size:,}.{fewer} Add data, or fit a family and use MLE('exact') or "
            "MLE('rstar')."
        )
    places = np.array([ranks["lower"] - 1, size - ranks["upper"]], float)
    scale = FreeScale(*problem.quantity._domain(problem.model), is_plain=True)
    return Partial(_quantile, place=level.place, probability=level.below, places=places, scale=scale, side=side)


def _quantile(
    fit: Solution, key: Array, *, place: int, probability: Array, places: Array, scale: FreeScale, side: str
) -> Summary:
    """`places` are those of the limits among the sorted values. One that lies beyond them leaves that side open."""
    sample = fit.observed[place]
    ordered, count = sort(jnp.where(sample.present, sample.point.x, jnp.nan)), sample.failures.astype(jnp.int32)
    limits = ordered.at[places.astype(jnp.int32)].get(mode="clip")
    limits = jnp.where(places < 0, -jnp.inf, jnp.where(places >= count, jnp.inf, limits))
    value = scale.pair(sample_quantiles(ordered, count, probability))
    return Summary(scale, value, limits=limits_at(scale, limits, side))
