"""The expected time at which a test ends, from the chance that it is still going on at any time."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._families.base import AbstractFamily, Params
from .._families.truncated import ENTRY
from .._numerics.logspace import as_float, softplus
from .._numerics.quadrature import panels
from .._runtime.compiling import jitted
from .exposure import log_tails_at
from .information import ORDER, edges_for

_FEWEST_UNITS = 28  # Smaller tests get the nodes of this size, so that they share a program.
_MOST_UNITS = 10**6  # Larger ones too. The first and the last failure, which may end them, are resolved all the same.


class Timeline(NamedTuple):
    """A quadrature rule over time for one distribution. Its nodes are in order.

    Attributes:
        spans: The length of time that each node stands for.
        hazards: The cumulative hazard of a group of units at each node.
        edges: The times that part the panels.
        cut_hazards: The cumulative hazard of a group at the times at which the test's rules change.
        before: By node and by such a time, whether the node comes first.
        entry: The time at which the units enter the test, or -inf if they are not left-truncated.
    """

    times: np.ndarray
    spans: np.ndarray
    hazards: np.ndarray
    edges: np.ndarray
    cut_hazards: np.ndarray
    before: np.ndarray
    entry: float = -math.inf

    def mean_end(self, going: np.ndarray) -> float:
        """The expected end of a test that has these chances of going on at the nodes. It may be infinite."""
        middle = min(int(np.sum(going > 0.5)) // ORDER, len(self.edges) - 1)
        late = np.arange(going.size) >= middle * ORDER
        terms = np.where(late, going, going - 1) * self.spans
        return float(self.edges[middle] + terms.sum() + self._beyond(terms))

    def _beyond(self, terms: np.ndarray) -> float:
        """What lies past the last panel. In a heavy tail the terms fall geometrically with the cumulative hazard."""
        first, last = -ORDER, -1  # These two nodes have the same weight.
        if not terms[last] > 1e-12 * np.abs(terms).sum():
            return 0.0
        width = self.hazards[last] - self.hazards[first]
        rate = math.log(terms[first] / terms[last]) / width
        return math.inf if rate < 1e-3 else terms[first:].sum() / math.expm1(rate * width / _outer_span())


def _outer_span() -> float:
    """The share of a panel that lies between its first node and its last."""
    return float(np.ptp(panels(np.array([0.0, 1.0]), ORDER)[0]))


def _timeline(family: AbstractFamily, params: Params, edges: Array, cuts: Array, group_size: Array) -> Timeline:
    log_p, log_q = log_tails_at(family, cuts, params, family._support.point_from_free(as_float(0.0)).x)
    cut_odds = log_p - log_q
    edges = jnp.sort(jnp.concatenate([edges, jnp.clip(cut_odds, edges[0], edges[-2])]))
    nodes, widths = panels(edges, ORDER)
    log_odds = jnp.concatenate([nodes, edges])
    point = family._locate(-softplus(-log_odds), -softplus(log_odds), params)
    slopes = jnp.exp(-softplus(-log_odds) - softplus(log_odds) - family._log_density(point, params))[: nodes.size]
    times, hazards = jnp.split(point.x, [nodes.size]), group_size * softplus(nodes)
    return Timeline(times[0], widths * slopes, hazards, times[1], -group_size * log_q, nodes[:, None] < cut_odds)  # type: ignore[arg-type]


def timeline(family: AbstractFamily, params: Params, groups: int, cuts: Sequence[float], group_size: int) -> Timeline:
    """The rule for a test of so many groups, whose chance of going on jumps or bends at the times `cuts`."""
    hazards = np.logaddexp(0, edges_for(min(max(groups, _FEWEST_UNITS), _MOST_UNITS))) / group_size
    arguments = family, params, hazards + np.log(-np.expm1(-hazards)), np.array(cuts, float), float(group_size)
    found = jax.device_get(jitted(_timeline, True, 0, fingerprints=family._fingerprints())(*arguments))
    # A plainly written family has no digits left at the outermost nodes, which carry next to none of the sum.
    is_lost = ~np.isfinite(found.spans) & ((found.hazards < 1e-11) | (found.hazards > 25))
    return found._replace(spans=np.where(is_lost, 0.0, found.spans), entry=float(params.get(ENTRY, -math.inf)))


TimelineFor = Callable[[int, Sequence[float], int], Timeline]
"""`timeline` for a given distribution."""
