"""The uniformly minimum variance unbiased estimator, for a power family with a known baseline.

On the scale of H, each deciding order statistic is a weighted sum of independent exponential gaps. Given a sample's
total, the gaps become Dirichlet shares of it. The UMVUE is the chance that one such sum lies below the other: an
integral whose integrand comes from a race with positive terms only (Varsi, 1973).

That reading needs no more gaps than there are failures. A larger system still has a UMVUE, the alternating sum of
Kayal et al. (2020), which is then added up on the host with as many digits as it cancels.
"""

import decimal
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from ..._errors import InputError
from ..._fitting.solution import Solution
from ..._numerics.callback import on_host
from ..._numerics.logspace import as_float, floored_log
from ..._numerics.pytree import Partial, replace
from ..._numerics.quadrature import panels
from ..._numerics.race import race
from ..._quantities.evaluator import Evaluator
from ..._quantities.parameter import Parameter
from ..._quantities.scales import LogOdds
from ..._systems.base import System
from ..._systems.padded import CLOSED, PaddedSystem
from ..._systems.ranked import OrderStatistics
from ..._systems.ranks import Rank, RankCapacity, padded_rank
from ..base import ShippedMethod, evaluating
from ..estimator import Estimator, Step, Summary, Traits
from ..problem import Problem
from .ratio import estimated_log_ratio, require_pivot, shapes_and_exponents, why_not_powers

_SMOOTH_FROM = 25  # With this many failures, the kinks of the integrand are too mild to need panels of their own.


@final
class UMVUE(ShippedMethod):
    """The unbiased estimator of least variance, for a power family with a known baseline. It has no interval.

    It serves R and the powers. It needs a fixed number of failures, and like components. Where the system is larger
    than the sample, being unbiased can take it outside [0, 1].

    >>> import jaxrel
    >>> fit = jaxrel.fit(jaxrel.Model("chen", known={"beta": 0.25}), jaxrel.datasets.load("musa"))
    >>> round(fit.estimate(jaxrel.SOutOfK(3, 6), jaxrel.UMVUE()).value, 4)
    0.9389
    """

    @property
    def _traits(self) -> Traits:
        return Traits()

    def _check(self, problem: Problem) -> None:
        if problem.system:
            require_pivot(problem, "The UMVUE", "MLE() or Bayes()")
        elif not isinstance(problem.quantity, Parameter):
            raise InputError(
                f"The UMVUE serves R and the parameters, and not the {problem.quantity}. Use MLE() or Bayes()."
            )
        elif reason := why_not_powers(problem):
            raise InputError(f"The UMVUE of a parameter needs {reason}. Use MLE() or Bayes() instead.")

    def _estimator(self, problem: Problem) -> Estimator:
        if (system := problem.system) is None:
            return Estimator(self._traits, (evaluating(_of_a_power, problem),))
        reverse, counts = problem.model.has_reversed_hazards, [layout.size for layout in problem.layouts]
        stages, way = stages_of(system, reverse, problem.capacities), route(system, reverse, counts)
        step = Step(Partial(_of_reliability, system=stages, way=way))
        return Estimator(Traits(takes_padding=system._form is None), (step,))


def _of_a_power(fit: Solution, key: Array, *, quantity: Evaluator) -> Summary:
    """A power is alpha^c, and the mean of T^-c is alpha^c Gamma(n - c) / Gamma(n)."""
    n, exponents = shapes_and_exponents(fit)
    c = jnp.where(n * exponents**2 > exponents, 1 / exponents, jnp.nan)
    unbiased = fit.free - c * jnp.log(n) + gammaln(n) - gammaln(n - c)
    return Summary(quantity.scale, quantity.scale.pair(quantity.at(fit.model, unbiased)))


def _of_reliability(fit: Solution, key: Array, *, system: "PaddedSystem | SystemMixture", way: "Route") -> Summary:
    counts, sizes = [sample.failures for sample in fit.observed], [sample.size for sample in fit.observed]
    return Summary(
        LogOdds(), unbiased_pair(estimated_log_ratio(fit), system, fit.model.has_reversed_hazards, counts, sizes, way)
    )


class Route(NamedTuple):
    """Whether the race serves, and for each side whether its kinks need panels of their own."""

    by_race: bool
    kinked: tuple[bool, ...]


def _mixed(system: Any) -> dict[Rank, float]:
    """The order statistics of which a system with a signature is a mixture."""
    weights = system._signature.weights
    return {Rank(int(i) + 1, weights.size): weights[i] for i in np.flatnonzero(weights)}


def _capacities(system: System) -> Sequence[RankCapacity]:
    if system._form is None:
        return system._capacities
    return RankCapacity._make(
        map(max, zip(*(rank.capacity for rank in _mixed(system)), strict=True))
    ), system._capacities[1]


class SystemMixture(NamedTuple):
    """Systems in one capacity, stacked, with their weights. An unbiased estimate is linear in them."""

    systems: PaddedSystem
    weights: Any


def route(system: System, reverse: bool, counts: Sequence[int]) -> Route:
    enough = all(
        capacity.stage_count(reverse) <= n and n > 1 for capacity, n in zip(_capacities(system), counts, strict=True)
    )
    return Route(enough, tuple(enough and n < _SMOOTH_FROM for n in counts))


def stages_of(system: System, reverse: bool, capacities: Sequence[RankCapacity] | None = None) -> Any:
    """`system` on the scale of H, where reversed hazards turn each rank around; with the levels of its quantiles."""
    if system._form:
        mixed, capacities = _mixed(system), _capacities(system)
        each = (stages_of(OrderStatistics((1, 1), rank), reverse, capacities) for rank in mixed)
        return SystemMixture(jax.tree.map(lambda *leaves: np.stack(leaves), *each), np.array(list(mixed.values())))
    ranks = []
    for rank, capacity in zip(system._ranks, capacities or system._capacities, strict=True):
        turned = Rank(rank.capacity.stage_count(reverse), rank.size)
        ranks.append(replace(padded_rank(turned, capacity, binomials=False, levels=True), order=float(rank.order)))
    return PaddedSystem(tuple(ranks), None, CLOSED)


class _Shares(NamedTuple):
    """The sum of some stages' means times the first Dirichlet shares of `failures`, which is at most `capacity`."""

    means: Array
    log_levels: Array
    failures: Array
    capacity: int
    kinked: bool

    def tails(self, y: Array) -> tuple[Array, Array]:
        """P(sum <= y) and P(sum > y)."""
        knots = self.means[:, None]
        if knots.size == 1:
            log_above = (self.failures - 1) * jnp.log1p(-jnp.minimum(y / knots[0], 1 - 1e-16))
            return -jnp.expm1(log_above), jnp.exp(log_above)
        # The shares that belong to no stage have a knot at zero. Stages that take no time fill the capacity.
        every = jnp.pad(knots, ((0, max(self.capacity - knots.size, 0)), (0, 0)))[: self.capacity]
        behind = jnp.where(np.arange(self.capacity)[:, None] < self.failures, jnp.maximum(y - every, 0), 0.0)
        return race(jnp.maximum(knots - y, 0)[::-1], behind[::-1])

    def edges(self) -> Array:
        """Quantiles of the sum, roughly; its kinks, where they matter; and last its largest value."""
        largest = jnp.max(self.means, keepdims=True)
        quantiles = -jnp.expm1(self.log_levels[2:] / jnp.maximum(self.failures - 1, 1))
        kinks = [self.means[:-1]] if self.kinked else []
        return jnp.minimum(jnp.concatenate([quantiles, *kinks, largest]), largest)


def unbiased_pair(
    log_ratio: Array,
    system: PaddedSystem | SystemMixture,
    reverse: bool,
    counts: Sequence[Any],
    capacities: Sequence[int],
    way: Route,
) -> Array:
    """The UMVUEs of R and of 1 - R, from the estimated log ratio of the powers, and each side's number of failures."""
    if isinstance(system, SystemMixture):
        each = jax.lax.map(lambda one: unbiased_pair(log_ratio, one, reverse, counts, capacities, way), system.systems)
        return system.weights @ each
    totals = jnp.exp(jnp.clip(log_ratio, -600, 600)) * counts[0] / counts[1]  # The strengths' H over the stresses'.
    if way.by_race:
        parts = zip(system.ranks, counts, capacities, way.kinked, strict=True)
        strength, stress = (
            _Shares(rank.stage_means(reverse), rank.levels[1], n, capacity, kinked)
            for rank, n, capacity, kinked in parts
        )
        stress_first, strength_first = _by_quadrature(totals, strength, stress)
        log_odds = floored_log(stress_first) - floored_log(strength_first)
        return LogOdds().pair(-log_odds if reverse else log_odds)
    sizes = [(rank.stage_count(reverse), rank.size, count) for rank, count in zip(system.ranks, counts, strict=True)]
    return on_host(_by_long_sums, 2, totals, as_float(sizes).astype(jnp.int32))[:: -1 if reverse else 1]


def _by_quadrature(totals: Array, strength: _Shares, stress: _Shares) -> tuple[Array, Array]:
    """The chances that the stress's sum is the smaller, and the larger, in units of the stresses' total."""
    own = stress.edges()
    y, weights = panels(
        jnp.sort(jnp.concatenate([jnp.zeros(1), own, jnp.minimum(totals * strength.edges(), own[-1])])), 12
    )
    (below, above), (rise, fall) = jax.jvp(stress.tails, (y,), (jnp.ones_like(y),))
    mass = weights * jnp.maximum(jnp.where(below < above, rise, -fall), 0)
    weaker, stronger = strength.tails(y / totals)
    return jnp.sum(mass * stronger), jnp.sum(mass * weaker)


def _by_long_sums(totals: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The same two chances by the alternating sums. `sizes` has each side's stages, components and failures."""
    if not np.isfinite(totals):
        return np.full(2, np.nan)
    (strength, n), (stress, m) = ((Rank(*side[:2]), side[2]) for side in sizes.tolist())
    # A weight is below 3^size, and a term of nu below 2^count.
    with decimal.localcontext(prec=60 + (strength.size + stress.size) // 2 + max(n, m) // 3):
        total, pairs = decimal.Decimal(float(totals)), itertools.product(*map(_partial_fractions, (strength, stress)))
        value = sum(v * w * _nu(c / d / total, n, m) for (c, v), (d, w) in pairs)
        return np.array([float(value), float(1 - value)])


@functools.cache
def _partial_fractions(rank: Rank) -> list[tuple[decimal.Decimal, int]]:
    """The rates c and weights w with which the order statistic's survival function is sum(w exp(-c t))."""
    least = rank.size - rank.order + 1
    return [
        (decimal.Decimal(c), (-1) ** (c - least) * math.comb(c - 1, least - 1) * math.comb(rank.size, c))
        for c in range(least, rank.size + 1)
    ]


def _nu(c: decimal.Decimal, n: int, m: int) -> decimal.Decimal:
    """P(B > c B') for independent Beta(1, n - 1) and Beta(1, m - 1) variables."""
    if c > 1:
        return 1 - _nu(1 / c, m, n)
    term = total = decimal.Decimal(1)
    for r in range(1, n):
        term *= -c * (n - r) / (m + r - 1)
        total += term
    return total
