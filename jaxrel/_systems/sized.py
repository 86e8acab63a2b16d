"""A system with its ranks as run-time numbers, and the choice of how its R is computed."""

from collections.abc import Sequence
from typing import Any, final

import jax
import jax.numpy as jnp
from jax import Array

from .._errors import InputError
from .._families.power import PowerFamily
from .._numerics.derivatives import only_if
from .._numerics.logspace import LOG_ZERO, as_float
from .._numerics.pytree import replace
from . import trapezoid
from .base import Law, Question, System, log_power_ratio
from .closed import log_odds_at_ratio, memoryless_log_odds
from .integral import log_odds_by_quadrature
from .ranks import RankRoom, SizedRank, sized_rank
from .sides import common_support, seen

CLOSED, MEMORYLESS, CHEAP, ADAPTIVE, CAREFUL = "closed", "memoryless", "cheap", "adaptive", "careful"
CONSTANT = "constant"  # The rule under a constant stress.


@final
class Sized(Question):
    """One program serves every system that fits its rooms.

    `rule` is how R is found. CHEAP gives NaN where the trapezoid rule fails its check, and its caller then asks again
    with CAREFUL, which adds the adaptive rule there. So that rule is seldom even compiled.
    """

    ranks: tuple[SizedRank, ...]
    thresholds: Any
    rule: str

    @property
    def _rooms(self) -> tuple[RankRoom, ...]:
        return tuple(rank.room for rank in self.ranks)

    @property
    def _thresholds(self) -> tuple[Any, Any] | None:
        return self.thresholds

    def log_odds_at_ratio(self, log_ratio: Array, reverse: bool) -> Array:
        return log_odds_at_ratio(self.ranks, log_ratio, reverse)

    def log_odds(self, strength: Law, stress: Law) -> Array:
        """log(R / (1 - R)), from which both keep their digits."""
        if self.rule == CLOSED:
            assert isinstance(strength.family, PowerFamily)
            return self.log_odds_at_ratio(log_power_ratio(strength, stress), strength.family._reversed)
        if self.thresholds is None:
            return self._integrate(strength, stress, None, None)
        a, b = map(as_float, self.thresholds)
        if self.rule == MEMORYLESS:
            value = memoryless_log_odds(strength, stress, self.ranks[0], a, b)
        else:
            value = self._integrate(strength, stress, *_no_derivative((a, b)))
        return jnp.where(jnp.all(a < strength.family._support.high) & (b < stress.family._support.high), value, jnp.nan)

    def log_odds_under(self, strength: Law, constant: Any) -> Array:
        """The same under a constant stress: the tails of the deciding strength there."""
        a, b = (None, -jnp.inf) if self.thresholds is None else _no_derivative(tuple(map(as_float, self.thresholds)))
        side, support = seen(strength, strength, self.ranks[0], a), strength.family._support
        fails, holds = side.tails(support.free(support.point(as_float(constant))))
        return jnp.where(constant > b, jnp.clip(holds - fails, LOG_ZERO, -LOG_ZERO), jnp.nan)

    def _integrate(self, strength: Law, stress: Law, a: Array | None, b: Array | None) -> Array:
        common = common_support(strength.family, stress.family)
        if common.low >= common.high:
            return as_float(-LOG_ZERO if strength.family._support.low >= stress.family._support.high else LOG_ZERO)
        sides = seen(strength, stress, self.ranks[0], a), seen(stress, strength, self.ranks[1], b)
        if self.rule == ADAPTIVE:
            return log_odds_by_quadrature(*sides)
        cheap = trapezoid.log_odds(*sides)
        if self.rule == CHEAP:
            return cheap
        failed = jnp.isnan(cheap)
        return jnp.where(failed, only_if(failed, _adaptive, *trapezoid.varying(sides)), cheap)


def _adaptive(vector: Array, sides: Any) -> Array:
    return log_odds_by_quadrature(*trapezoid.with_vector(sides, vector))


@jax.custom_jvp
def _no_derivative(thresholds: Any) -> Any:
    return thresholds


@_no_derivative.defjvp
def _refuse_derivative(primals: Any, tangents: Any) -> Any:
    raise InputError("This conditional reliability has no derivative in its thresholds. Use finite differences.")


def rule_for(system: Question, power: PowerFamily | None) -> str:
    """The first rule to try. `power` is the family of both sides, if they have one baseline."""
    thresholds = system._thresholds
    if power:
        if thresholds is None:
            return CLOSED
        if not power._reversed and jnp.ndim(thresholds[0]) == 0 and system._rooms[1].size == 1:
            return MEMORYLESS
    return CHEAP if trapezoid.serves(system._rooms, thresholds) else ADAPTIVE


def sized(system: System, rule: str, rooms: Sequence[RankRoom] | None = None) -> Sized:
    """`system` within `rooms`, by default its own, with the tables that `rule` needs."""
    pairs = zip(system._ranks, rooms or system._rooms, strict=True)
    ranks = (sized_rank(*pair, binomials=rule != CLOSED, levels=rule in (ADAPTIVE, CAREFUL)) for pair in pairs)
    return Sized(tuple(ranks), system._thresholds, rule)


def with_care(question: Question) -> Question:
    """`question` with the rule that follows the cheap one, to ask what that would take. It lacks that rule's tables."""
    return replace(question, rule=CAREFUL) if isinstance(question, Sized) and question.rule == CHEAP else question
