"""Expected information where the weights are fixed, by a rule that is tabulated once on the host.

On the probability scale the expected density of the observed values depends on the scheme alone. The information is
the integral, against it, of the outer product of the gradient of log h(x) (Zheng and Park, 2004), or of the whole term
where the values are independent.
"""

import math
from collections.abc import Iterable
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._families.base import AbstractFamily, Params
from .._numerics.derivatives import derivatives
from .._numerics.logspace import as_float, host_log_sigmoid, softplus
from .._numerics.quadrature import panels
from .._numerics.types import Numbers, Real
from .observed import Expectation, Observed, ParamsAt

MOST_UNITS = 20_000
ORDER = 10

_EDGES = np.array([1.0, 2.5, 4, 6, 8.5, 12, 16, 21, 27, 34])


def expectations(layouts: Iterable[Observed]) -> tuple[Expectation, ...]:
    return tuple(layout.sampler.expectation(layout) for layout in layouts)


@final
class FailureRule(Expectation):
    """Nodes, as log odds of the CDF, and the expected number of failures that each stands for.

    The score at a node is that of log f + survivors log S + below log F. With `survivors` -1 it is that of the hazard.
    """

    log_odds: Numbers
    failures: Numbers
    survivors: Any = None
    below: Any = None

    def information(self, family: AbstractFamily, params_at: ParamsAt, at: Array) -> Array:
        t = as_float(self.log_odds)
        point = family._locate(-softplus(-t), -softplus(t), params_at(at))

        def terms(vector: Array) -> Array:
            params = params_at(vector)
            weighed = [(i, weight) for i, weight in enumerate((self.below, self.survivors)) if weight is not None]
            return sum((w * family._tails(point, params)[i] for i, w in weighed), family._log_density(point, params))

        slopes = derivatives(terms, at, 1)[1]
        # A plainly written family has no digits left at the outermost nodes, which carry next to none of the sum.
        slight = (jnp.abs(t) > 30) & (self.failures < 1e-9 * jnp.sum(self.failures))
        slopes = jnp.where(~jnp.isfinite(jax.lax.stop_gradient(slopes)) & slight[:, None], 0.0, slopes)
        return (slopes.T * self.failures) @ slopes

    def expected_failures(self, family: AbstractFamily, params: Params) -> Array:
        return jnp.round(jnp.sum(as_float(self.failures)))


def edges_for(units: int) -> np.ndarray:
    """Log odds that part panels no wider than the spread of an order statistic among `units`."""
    steps = 2 ** math.ceil(math.log2(max(8, 1.5 * math.sqrt(units))))
    inner = 2 * np.log(np.tan(np.linspace(0, np.pi / 2, steps + 1)[1:-1]))
    return np.sort(np.concatenate([-_EDGES, _EDGES, inner]))


def nodes_for(units: int) -> tuple[np.ndarray, np.ndarray]:
    """A quadrature rule over the probability p, with its nodes as log odds, on the panels of `edges_for`."""
    log_odds, weights = panels(edges_for(units), ORDER)
    return log_odds, weights * np.exp(host_log_sigmoid(-log_odds) + host_log_sigmoid(log_odds))


def log_rank_density(log_odds: Numbers, rank: Real, units: Real) -> np.ndarray:
    """The log density of the uniform order statistic of this rank."""
    from scipy.special import betaln

    behind = units - rank
    return (rank - 1) * host_log_sigmoid(log_odds) + behind * host_log_sigmoid(-log_odds) - betaln(rank, behind + 1)
