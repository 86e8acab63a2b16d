"""Expected information of a complete or progressively censored sample.

It is the integral of the outer product of the gradient of log h(x) against the expected density of observed
failures (Zheng and Park, 2004). On the probability scale that density depends on the scheme alone, so it is
tabulated once, on the host.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError
from .._families.base import AbstractFamily, Params
from .._numerics.derivatives import derivatives
from .._numerics.logspace import as_float, host_log_sigmoid, softplus
from .._numerics.quadrature import panels
from .observed import Observed

_MOST_UNITS = 20_000
_EDGES = np.array([1.0, 2.5, 4, 6, 8.5, 12, 16, 21, 27, 34])


class FailureRule(NamedTuple):
    """Quadrature nodes, as log odds of the CDF, and the expected number of failures that each stands for."""

    log_odds: np.ndarray
    failures: np.ndarray


def _observed_ranks(scheme: tuple[float, ...]) -> np.ndarray:
    """For each rank among all units, the chance that the unit of that rank is still on test when it fails."""
    at_risk = np.append(np.cumsum(np.add(scheme, 1)[::-1])[::-1], 0)
    units = int(at_risk[0])
    state = np.zeros(at_risk.size)  # The law of the number of failures seen so far.
    state[0] = 1
    chances = np.empty(units)
    for rank in range(units):
        seen = state * np.minimum(at_risk / (units - rank), 1)
        chances[rank] = seen.sum()
        state -= seen
        state[1:] += seen[:-1]
    return chances


def _nodes(units: int) -> tuple[np.ndarray, np.ndarray]:
    """A rule for dp whose panels are no wider than the spread of an order statistic among `units`."""
    steps = 2 ** math.ceil(math.log2(max(8, 1.5 * math.sqrt(units))))
    inner = 2 * np.log(np.tan(np.linspace(0, np.pi / 2, steps + 1)[1:-1]))
    log_odds, weights = panels(np.sort(np.concatenate([-_EDGES, _EDGES, inner])), 10)
    return log_odds, weights * np.exp(host_log_sigmoid(-log_odds) + host_log_sigmoid(log_odds))


@functools.lru_cache(maxsize=128)
def _scheme_density(scheme: tuple[float, ...], resolution: int) -> np.ndarray:
    """The expected density of failures at the nodes: a positive mixture of the order statistics' beta laws."""
    from scipy.special import betaln

    chances = _observed_ranks(scheme)
    rank = np.arange(1, chances.size + 1)
    constant = -betaln(rank, rank[::-1])
    return np.array(
        [
            chances @ np.exp(constant + (rank - 1) * host_log_sigmoid(t) + (rank[::-1] - 1) * host_log_sigmoid(-t))
            for t in _nodes(resolution)[0]
        ]
    )


def failure_rule(layout: Observed) -> FailureRule:
    """The rule for a complete or progressive layout whose scheme is concrete."""
    if layout.kind == "complete":
        log_odds, weights = _nodes(1)
        return FailureRule(log_odds, weights * layout.known_failures)
    rows = layout.survivors.reshape(-1, layout.shape[-1])
    units = int(rows.sum(axis=1).max()) + rows.shape[1]
    if units > _MOST_UNITS:
        raise InputError(
            f"Expected information takes progressive schemes of at most {_MOST_UNITS:,} units a row; this one has "
            f"{units:,}. Use the observed information."
        )
    schemes, repeats = np.unique(rows, axis=0, return_counts=True)
    density = sum(n * _scheme_density(tuple(scheme), units) for scheme, n in zip(schemes, repeats, strict=True))
    log_odds, weights = _nodes(units)
    return FailureRule(log_odds, weights * density)


def expected_information(
    family: AbstractFamily, params_at: Callable[[Array], Params], at: Array, rule: FailureRule, kind: str
) -> Array:
    """The information about the vector `at`, from which `params_at` makes the family's parameters."""
    t = as_float(rule.log_odds)
    point = family._locate(-softplus(-t), -softplus(t), params_at(at))

    def log_hazard(vector: Array) -> Array:
        # With nothing censored the density serves as well, and needs no survival function.
        params = params_at(vector)
        log_density = family._log_density(point, params)
        return log_density if kind == "complete" else log_density - family._tails(point, params)[1]

    slopes = derivatives(log_hazard, at, 1)[1]
    # A plainly written family has no digits left at the outermost nodes, which carry less than 1e-12 of the sum.
    lost = ~jnp.isfinite(jax.lax.stop_gradient(slopes)) & (jnp.abs(t) > 30)[:, None]
    slopes = jnp.where(lost, 0.0, slopes)
    return (slopes.T * rule.failures) @ slopes
