"""The U-statistic of a system with a signature: its mean over all ways to build it from the measured strengths.

Under a given stress, the working components of each type are hypergeometric. Leaving one value out changes that in one
of two ways, as it lies above the stress or not, so the jackknife takes running sums alone.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from ..._fitting.solution import Solution
from ..._numerics.logspace import as_float
from ..._numerics.types import Real
from ..._systems.signature import Signature, expected


class PairShares(NamedTuple):
    """The shares of the pairs of a system and a stress in which the system holds and fails.

    Attributes:
        variance: The jackknife variance of either share.
        disjoint_pairs: How many pairs the samples give that have no value in common.
        trials_for_tails: How many independent trials the samples are worth against unseen values that would lower
            R, and against those that would raise it.
    """

    holds: Array
    fails: Array
    variance: Array
    disjoint_pairs: Array
    trials_for_tails: Array


def log_choose(n: Real, k: Real) -> Array:
    return gammaln(n + 1) - gammaln(k + 1.0) - gammaln(n - k + 1)


def _masses(above: Array, count: Array, size: int) -> Array:
    """The law of the working among `size` drawn from `count`, of which `above` work."""
    working = np.arange(size + 1.0)[:, None]
    possible = (working <= above) & (size - working <= count - above)
    logs = log_choose(above, working) + log_choose(count - above, size - working) - log_choose(count, as_float(size))
    return jnp.where(possible, jnp.exp(logs), 0.0)


def _stresses(
    fit: Solution, strengths: list[Array], above: Real, credit: float
) -> tuple[Array, Array, dict[str, float]]:
    """Some stresses and their weights; and the weight of each side from which to count the strengths above one."""
    model, sides = fit.model, {"right": 1 - credit} | ({"left": credit} if credit else {})
    if model.constant_stress is not None:
        return as_float([model.constant_stress]), jnp.ones(1), sides
    if len(fit.observed) > len(model.types):
        meets = fit.observed[-1].point.x > above
        return fit.observed[-1].point.x, meets / jnp.sum(meets), sides
    # Each strength stands for the stresses between it and the next one below.
    y, side = jnp.append(jnp.sort(jnp.concatenate(strengths)), jnp.inf), model.sides[-1]
    log_q, log_q_above = (side.family.log_survival(x, **side.params(model.known)) for x in (y, above))
    log_q = jnp.minimum(log_q - log_q_above, 0.0)
    before = jnp.append(0.0, log_q[:-1])
    return y, jnp.where(log_q < before, -jnp.exp(before) * jnp.expm1(log_q - before), 0.0), {"left": 1.0}


def _fewest_that_decide(signature: Signature) -> np.ndarray:
    """The fewest components whose failure can fell the system, and the fewest that can hold it."""
    working = np.indices(signature.holds.shape).sum(axis=0)
    return np.array([sum(signature.sizes) - working[signature.fails > 0].max(), working[signature.holds > 0].min()])


def by_signature(fit: Solution, signature: Signature, thresholds: tuple[Real, Real], credit: float) -> PairShares:
    """The shares for any system with a survival signature, over all the ways to build it from the samples."""
    samples = [fit.observed[fit.model.types.index(name)] for name in signature.types or fit.model.types]
    strengths = [jnp.sort(jnp.where(each.point.x > thresholds[0], each.point.x, -jnp.inf)) for each in samples]
    counts, sizes = [as_float(jnp.sum(x > -jnp.inf)) for x in strengths], signature.sizes
    y, weights, sides = _stresses(fit, strengths, thresholds[1], credit)
    firsts = [jnp.concatenate([jnp.searchsorted(x, y, side=side) for side in sides]) for x in strengths]
    aboves = [jnp.minimum(x.size - as_float(first), n) for x, first, n in zip(strengths, firsts, counts, strict=True)]
    masses, shares = list(map(_masses, aboves, counts, sizes)), as_float(list(sides.values()))
    holds, fails = (shares @ expected(table, masses, jnp).reshape(len(sides), -1) for table in signature[1:])
    value, complement = weights @ holds, weights @ fails
    low = value < complement  # The smaller of the two keeps its digits.
    table, centre = jnp.where(low, signature.holds, signature.fails), jnp.minimum(value, complement)
    every, variance = jnp.outer(shares, weights).ravel(), as_float(0)
    for i, (x, count, size) in enumerate(zip(strengths, counts, sizes, strict=True)):
        up, down = (
            every * expected(table, [*masses[:i], _masses(aboves[i] - lost, count - 1, size), *masses[i + 1 :]], jnp)
            for lost in (1, 0)
        )
        without = jnp.sum(down) + jnp.cumsum(jnp.zeros(x.size).at[firsts[i]].add(up - down, mode="drop"))
        squares = jnp.sum(jnp.where(x > -jnp.inf, (without - centre) ** 2, 0.0))
        variance += jnp.where(count > size, (count - 1) / count * squares, jnp.nan)
    trials = jnp.min(jnp.floor(as_float(counts) / np.array(sizes)))
    for_tails = jnp.min(as_float(counts) * np.minimum(_fewest_that_decide(signature)[:, None] / sizes, 1), axis=1)
    if len(fit.observed) > len(fit.model.types):
        count = as_float(jnp.sum(weights > 0))
        variance += weights @ (jnp.where(low, holds, fails) - centre) ** 2 / (count - 1)
        trials, for_tails = jnp.minimum(trials, count), jnp.minimum(for_tails, count)
    return PairShares(value, complement, variance, trials, for_tails)
