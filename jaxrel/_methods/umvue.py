"""The uniformly minimum variance unbiased estimator, for a power family with a known baseline.

On the scale of H, each deciding order statistic is a weighted sum of independent exponential gaps. Given a sample's
total, the gaps become Dirichlet shares of it. The UMVUE is the chance that one such sum lies below the other: an
integral whose integrand comes from a race with positive terms only (Varsi, 1973).

That reading needs no more gaps than there are failures. A larger system still has a UMVUE, the alternating sum of
Kayal et al. (2020), which is then added up on the host with as many digits as it cancels.
"""

import decimal
import functools
import math
from typing import Any, ClassVar, Self, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._fitting.solution import Solution
from .._numerics.logspace import floored_log
from .._numerics.pytree import replace
from .._numerics.quadrature import panels
from .._numerics.race import race
from .._systems.base import Rank, System
from .._systems.integral import rank_levels
from .base import Estimate, Method, Setting, from_log_odds
from .pivot import estimated_log_ratio, require_pivot

_SMOOTH_FROM = 25  # With this many failures, the kinks of the integrand are too mild to need panels of their own.


@final
class UMVUE(Method):
    """The unbiased estimator of least variance, for a power family with a known baseline. It has no interval.

    It holds for complete samples, and under proportional hazards for progressive ones too. Where the system is
    larger than the sample, being unbiased can take it outside [0, 1].

    >>> import jaxrel
    >>> fit = jaxrel.fit(jaxrel.Model("chen", known={"beta": 0.25}), jaxrel.datasets.load("musa"))
    >>> round(fit.estimate(jaxrel.SOutOfK(3, 6), jaxrel.UMVUE()).value, 4)
    0.9389
    """

    _failures: Any = None

    _takes_padding: ClassVar[bool] = True

    def __init__(self) -> None:
        self._set(_failures=None)

    def _prepare(self, setting: Setting) -> Self:
        require_pivot(setting, "The UMVUE", "MLE() or Bayes()")
        return replace(self, _failures=tuple(layout.size for layout in setting.layouts))

    def _footprint(self, setting: Setting) -> int:
        return 8000 * sum(rank.size for rank in setting.system._ranks)

    def _width(self, setting: Setting) -> int:
        return self._footprint(setting) // 16

    def estimate(self, fit: Solution, system: System, level: Array, key: Array) -> Estimate:
        n, m = self._failures or (sample.size for sample in fit._observed)
        return unbiased_estimate(estimated_log_ratio(fit), system, fit.model.strength._reversed, n, m)


def unbiased_estimate(log_ratio: Array, system: System, reverse: bool, n: int, m: int) -> Estimate:
    """The UMVUE from the estimated log ratio of the powers, with n strength and m stress failures."""
    strength, stress = (Rank(rank.stages(reverse).size, rank.size) for rank in system._ranks)
    totals = jnp.exp(jnp.clip(log_ratio, -600, 600)) * n / m  # The strengths' total of H over the stresses'.
    if strength.order <= n and stress.order <= m and min(n, m) > 1:
        stress_first, strength_first = _by_quadrature(totals, strength, n, stress, m)
        log_odds = floored_log(stress_first) - floored_log(strength_first)
        return from_log_odds(-log_odds if reverse else log_odds)
    host = functools.partial(_by_long_sums, strength=strength, n=n, stress=stress, m=m)
    # JAX would narrow float64 on its way to and from the callback's thread, so the bits travel as integers.
    words = jax.lax.bitcast_convert_type(totals, jnp.uint32)
    result = jax.pure_callback(host, jax.ShapeDtypeStruct((2, 2), jnp.uint32), words, vmap_method="expand_dims")
    value, complement = jax.lax.bitcast_convert_type(result, totals.dtype)[:: -1 if reverse else 1]
    return Estimate(value, _complements=[complement, None, None])


def _shares_tails(y: Array, rank: Rank, count: int) -> tuple[Array, Array]:
    """P(sum <= y) and P(sum > y), for the sum of `rank`'s stage means times the first of `count` Dirichlet shares."""
    knots = 1 / rank.stages(False)[:, None]
    if rank.order == 1:
        log_above = (count - 1) * jnp.log1p(-jnp.minimum(y / knots[0], 1 - 1e-16))
        return -jnp.expm1(log_above), jnp.exp(log_above)
    behind = jnp.concatenate([jnp.broadcast_to(y, (count - rank.order, y.size)), jnp.maximum(y - knots, 0)])
    return race(jnp.maximum(knots - y, 0), behind)


def _panel_edges(rank: Rank, count: int) -> np.ndarray:
    """Quantiles of the sum, roughly; its largest value; and its kinks, where they matter."""
    knots = 1 / rank.stages(False)
    quantiles = -np.expm1(rank_levels(rank, 690.0)[1][2:] / max(count - 1, 1))
    return np.minimum(np.concatenate([quantiles, knots if count < _SMOOTH_FROM else knots[-1:]]), knots[-1])


def _by_quadrature(totals: Array, strength: Rank, n: int, stress: Rank, m: int) -> tuple[Array, Array]:
    """The chances that the stress's sum is the smaller, and the larger, in units of the stresses' total."""
    own = _panel_edges(stress, m)
    edges = jnp.sort(jnp.concatenate([np.append(own, 0), jnp.minimum(totals * _panel_edges(strength, n), own[-1])]))
    y, weights = panels(edges, 12)
    (below, above), (rise, fall) = jax.jvp(lambda y: _shares_tails(y, stress, m), (y,), (jnp.ones_like(y),))
    mass = weights * jnp.maximum(jnp.where(below < above, rise, -fall), 0)
    weaker, stronger = _shares_tails(y / totals, strength, n)
    return jnp.sum(mass * stronger), jnp.sum(mass * weaker)


def _by_long_sums(words: Any, strength: Rank, n: int, stress: Rank, m: int) -> np.ndarray:
    """The same two chances by the alternating sums, in and out as the bits of float64."""
    totals = np.ascontiguousarray(words).view(np.float64)[..., 0]
    result = np.full((*totals.shape, 2), np.nan)
    # A weight is below 3^size, and a term of nu below 2^count.
    with decimal.localcontext(prec=60 + (strength.size + stress.size) // 2 + max(n, m) // 3):
        pairs = [(v * w, c / d) for c, v in _partial_fractions(strength) for d, w in _partial_fractions(stress)]
        for index in np.ndindex(totals.shape):
            if np.isfinite(totals[index]):
                total = decimal.Decimal(float(totals[index]))
                value = sum(weight * _nu(ratio / total, n, m) for weight, ratio in pairs)
                result[index] = float(value), float(1 - value)
    return result[..., None].view(np.uint32)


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
