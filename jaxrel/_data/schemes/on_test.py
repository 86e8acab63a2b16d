"""The expected number of units on a life test at any time, and the chance that the test is still going on.

Let withdrawn groups live on unseen. Then the failures of all n groups by time t are binomial, and given that there are
r, the number on test does not depend on the family. So the expectation is a Bernstein polynomial with positive
coefficients, which are tabulated on the host. Once removals cease, it starts afresh from the state then reached.
"""

import collections
import functools
from collections.abc import Callable
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._families.base import AbstractFamily, Params
from ..._numerics.logspace import LOG_ZERO, log1mexp
from ..duration import Timeline, TimelineFor
from ..exposure import Exposure, Nodes
from ..information import MOST_UNITS, edges_for
from ..observed import Canonical, Expectation, Observed, ParamsAt
from .base import Block
from .progressive import states_by_rank

_MOST_ADAPTIVE = 1000


@final
class _OnTest(Exposure):
    """One test, run `repeats` times. Its cuts are run_until, stop_by and no_removals_after.

    The tables have an axis for the three spans that the first two cuts make, in which fewer and fewer states go on.
    """

    repeats: Any
    size: Any
    groups: Any
    log_choices: Any  # log C(n, r)
    planned: Any  # By r and span: the expected groups on test, while removals are made.
    states: Any  # By r and j: the chance that j failures have been seen.
    afresh: Any  # By j, r and span: `planned` for a test that goes on from j failures with no removal.

    def _binomial(self, hazards: Array) -> Array:
        own, r = self.size * jnp.maximum(hazards, 1e-30)[..., None], jnp.arange(1.0 * self.log_choices.size)
        return jnp.exp(self.log_choices + r * log1mexp(-own) - jnp.maximum(self.groups - r, 0) * own)

    def on_test(self, nodes: Nodes, hazards: Array, at_cuts: Array) -> Array:
        if self.states is None:
            by_span = self._binomial(hazards) @ self.planned
        else:
            removing = nodes.before[:, 2]
            basis = self._binomial(jnp.where(removing, hazards, hazards - at_cuts[2]))
            afresh = jnp.tensordot(self._binomial(at_cuts[2]) @ self.states, self.afresh, 1)
            by_span = jnp.where(removing[:, None], basis @ self.planned, basis @ afresh)
        late = jnp.where(nodes.before[:, 1], by_span[:, 1], by_span[:, 2])
        return self.repeats * self.size * jnp.where(nodes.before[:, 0], by_span[:, 0], late)


@final
class _Tests(Expectation, Canonical):
    """The sum over tests whose tables are stacked."""

    tests: _OnTest

    def information(self, family: AbstractFamily, params_at: ParamsAt, at: Array) -> Array:
        return jnp.sum(jax.vmap(lambda test: test.information(family, params_at, at))(self.tests), axis=0)

    def expected_failures(self, family: AbstractFamily, params: Params) -> Array:
        return jnp.sum(jax.vmap(lambda test: test.expected_failures(family, params))(self.tests))

    def phi(self, sample: Observed, family: AbstractFamily, params_at: ParamsAt, at: Array) -> Callable[[Array], Array]:
        parts = jax.vmap(lambda test: test.tangent(family, params_at, at))(self.tests)
        return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), parts).phi(family, params_at)


def _simplest(block: Block) -> dict[Any, int]:
    """The distinct tests and how often each is run. A Type-I test is so many tests of one group."""
    counts: dict[Any, int] = collections.Counter()
    for test in block.schemes:
        if test._is_type_one:
            counts[type(test)([0], test.group_size, test.stop_by)] += block.repeats * test._groups
        else:
            counts[test] += block.repeats
    return counts


def _adapts(test: Any) -> bool:
    return test.no_removals_after is not None and test._planned.any()


def why_too_large(block: Block) -> str | None:
    tests = _simplest(block)
    adaptive, groups = any(map(_adapts, tests)), max(test._groups for test in tests)
    most = _MOST_ADAPTIVE if adaptive else MOST_UNITS
    return f"{'adaptive ' * adaptive}tests of at most {most:,} groups a row, not {groups:,}" if groups > most else None


def _capacity_for(groups: int) -> int:
    return 2 if groups == 1 else max(32, 1 << groups.bit_length())


def exposure_of_one(test: Any) -> _OnTest:
    """The rule for one test that does not adapt. Its information is linear in its table `planned`."""
    return _tabulated(test, _capacity_for(test._groups), False, 1.0)


def exposure_of(block: Block) -> _Tests:
    tests = _simplest(block)
    capacity = _capacity_for(max(test._groups for test in tests))
    adaptive = any(test.no_removals_after is not None for test in tests) and capacity <= 2 * _MOST_ADAPTIVE
    each = [_tabulated(test, capacity, adaptive, float(repeats)) for test, repeats in tests.items()]
    return _Tests(jax.tree.map(lambda *leaves: np.stack(leaves), *each))


@functools.lru_cache(maxsize=64)
def _tabulated(test: Any, capacity: int, adaptive: bool, repeats: float) -> _OnTest:
    from scipy.special import gammaln

    n, r = test._groups, np.arange(capacity)
    at_risk, most = test._at_risk, test._most_failures
    going = at_risk[:, None] * (np.arange(at_risk.size)[:, None] < most)
    planned, states, afresh = np.zeros((capacity, 3)), None, None
    if adaptive:
        states, afresh = np.zeros((capacity, capacity)), np.zeros((capacity, capacity, 3))
        for seen, left in enumerate(at_risk):
            afresh[seen, :n] = _without_removals(n, int(left), most - seen)
    for rank, state in enumerate(states_by_rank(at_risk)):
        planned[rank] = state[:-1] @ going
        if states is not None:
            states[rank, : at_risk.size] = state[:-1]
    log_choices = np.where(r <= n, gammaln(n + 1) - gammaln(r + 1) - gammaln(np.maximum(n - r, 0) + 1), LOG_ZERO)
    # A unit's cumulative hazard at the group's edges.
    own = np.logaddexp(0, edges_for(max(capacity - 4, 1))) / test.group_size
    numbers = repeats, float(test.group_size), float(n)
    return _OnTest(own + np.log(-np.expm1(-own)), test._cuts, False, *numbers, log_choices, planned, states, afresh)


def _without_removals(n: int, left: int, most: np.ndarray) -> np.ndarray:
    """By r and span: how many of `left` among n groups outlive r failures of the n, while under `most` of them fail."""
    from scipy.stats import hypergeom

    r = np.arange(n)[:, None]
    going = hypergeom.cdf(most - 1, n - 1, left - 1, r) if n > 1 else most > 0
    return left * (n - r) / n * going


def timeline_of(test: Any, timeline_for: TimelineFor) -> Timeline:
    return timeline_for(test._groups, test._cuts, test.group_size)


def spans_of(line: Timeline) -> np.ndarray:
    """For each node: 0 before run_until, 1 from then until stop_by, and 2 after that."""
    return np.where(line.before[:, 0], 0, np.where(line.before[:, 1], 1, 2))


def failure_chances(groups: int, hazards: np.ndarray) -> np.ndarray:
    """For each cumulative hazard, the chances that 0, 1, ... groups - 1 have failed, were none withdrawn."""
    from scipy.special import gammaln

    r, hazards = np.arange(groups), np.clip(hazards, 1e-300, 700)[..., None]
    log_choices = gammaln(groups + 1) - gammaln(r + 1) - gammaln(groups - r + 1)
    return np.exp(log_choices + r * np.log(-np.expm1(-hazards)) - (groups - r) * hazards)


def chance_of_fewer(failures: Any, groups: Any, hazards: np.ndarray) -> np.ndarray:
    """The chance that fewer than so many of the groups fail, and that one at least does not."""
    from scipy.special import betainc, betaincc

    failures, hazards = np.minimum(failures, groups), np.maximum(hazards, 0)
    failed, left = np.maximum(failures, 1.0), groups - failures + 1.0
    early, late = betaincc(failed, left, -np.expm1(-hazards)), betainc(left, failed, np.exp(-hazards))
    return np.where(failures > 0, np.where(hazards < 1, early, late), 0.0)


def chance_of_going_on(test: Any, line: Timeline) -> np.ndarray:
    """The chance at each node of `line`."""
    most, spans = test._most_failures, spans_of(line)
    if not test._planned.any():
        return chance_of_fewer(most[spans], test._groups, line.hazards)
    at_risk, seen = test._at_risk, np.arange(test._at_risk.size)
    by_rank, when_quiet = np.zeros((test._groups, 3)), np.zeros(seen.size)
    is_going, quiet_chances = 1.0 * (seen[:, None] < most), failure_chances(test._groups, line.cut_hazards[2])
    for rank, state in enumerate(states_by_rank(at_risk)):
        by_rank[rank] = state[:-1] @ is_going
        when_quiet += quiet_chances[rank] * state[:-1]
    parts = np.array_split(line.hazards, 1 + test._groups // 200)
    by_span = np.concatenate([failure_chances(test._groups, part) @ by_rank for part in parts])
    going, late = by_span[np.arange(spans.size), spans], ~line.before[:, 2]
    since = line.hazards[late, None] - line.cut_hazards[2]
    going[late] = chance_of_fewer(most[spans[late], None] - seen, at_risk, since) @ when_quiet
    return going
