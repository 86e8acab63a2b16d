"""A system with its ranks as run-time numbers, and the choice of how its R is computed."""

from collections.abc import Sequence
from typing import Any, final

import jax
import jax.numpy as jnp
from jax import Array

from .._dependence.base import Dependence
from .._errors import InputError
from .._families.power_form import PowerForm
from .._numerics.derivatives import forward_only, only_if
from .._numerics.logspace import LOG_ZERO, as_float, log_depth
from .._numerics.pytree import replace
from .._numerics.rounding import most_rounding, nudged
from .._numerics.types import Real
from . import trapezoid
from .assembly import BySignature, SignatureTables, tables_of
from .base import AbstractSystem, Distribution, Form, System, log_power_ratio
from .batched import in_median_batch, over_batches
from .closed import log_odds_at_ratio, memoryless_log_odds, mixed_log_odds
from .integral import log_odds_by_quadrature
from .joined import Joined, as_far_as_followed, counted_for
from .load_sharing import Bundle, bundle_of
from .origin import drift_of, from_origin, is_moved, what_reads_the_values
from .ranks import PaddedRank, Rank, RankCapacity, padded_rank
from .sides import OrderStatistic, Overlap, Strength, order_statistic
from .written import CustomStrength

CLOSED, MEMORYLESS = "closed", "memoryless"
TRAPEZOID, ADAPTIVE, TRAPEZOID_THEN_ADAPTIVE = "trapezoid", "adaptive", "trapezoid, then adaptive"
CONSTANT = "constant"  # The rule under a constant stress.


@final
class PaddedSystem(AbstractSystem):
    """One program serves every system that fits its capacities.

    `rule` is how R is found. TRAPEZOID gives NaN where it fails its own check, and its caller then asks again
    with TRAPEZOID_THEN_ADAPTIVE, which adds the adaptive rule there. So that rule is seldom even compiled.
    """

    ranks: tuple[PaddedRank, ...]
    thresholds: Any
    rule: str
    tables: SignatureTables | None = None
    custom: Any = None  # A user's system,
    types: tuple[str, ...] | None = None  # and the names by which it knows the laws.
    loads: Any = None  # How many the stress is the largest of, if several.
    bundle: Bundle | None = None  # Its components, if they share the load.
    dependence: Dependence | None = None
    theta: Any = None  # The value of the dependence's parameter.

    def with_dependence_at(self, theta: Array) -> "PaddedSystem":
        return replace(self, theta=as_float(theta))

    @property
    def _shares_load(self) -> bool:
        return self.bundle is not None

    @property
    def _capacities(self) -> tuple[RankCapacity, ...]:
        return tuple(rank.capacity for rank in self.ranks)

    @property
    def _thresholds(self) -> tuple[Any, Any] | None:
        return self.thresholds

    @property
    def _is_repeated(self) -> bool:
        return self.loads is not None

    @property
    def _form(self) -> Form | None:
        return Form(self.tables.holds.shape) if self.tables else Form(None) if self.types else None

    def log_odds_at_ratio(self, log_ratio: Array, reverse: bool) -> Array:
        if self.tables:
            return mixed_log_odds(self.tables.weights, log_ratio, reverse)
        return log_odds_at_ratio(self.ranks, log_ratio, reverse)

    def used(self, strengths: Sequence[Distribution]) -> Sequence[Distribution]:
        """The distributions of the types that it has, among those of all the model's."""
        return [strengths[place] for place in self.tables.places] if self.tables else strengths

    def _strength(
        self, laws: Sequence[Distribution], overlap: Overlap, above: Array | None, stress: OrderStatistic | None = None
    ) -> Strength:
        parts = tuple(order_statistic(law, overlap, self.ranks[0], above) for law in laws)
        parts = parts if stress is None else tuple(replace(part, drift=stress.drift) for part in parts)
        if self.bundle or self.dependence:
            return Joined(parts, self.bundle or self.tables, self.dependence, self.theta, stress)
        if self.tables:
            return BySignature(parts, self.tables)
        return CustomStrength(parts, self.custom, self.types) if self.types else parts[0]

    def _overlap(self, laws: Sequence[Distribution], stress: Distribution | None) -> Overlap:
        return Overlap(() if self.types else tuple(law.family for law in laws), stress and stress.family)

    def log_odds_by_type(self, strengths: Sequence[Distribution], stresses: Sequence[Any]) -> Array:
        """The log odds under the one stress that all the types meet, which is a distribution or a number."""
        is_random = isinstance(stresses[0], Distribution)
        return self.log_odds(strengths, stresses[0]) if is_random else self.log_odds_under(strengths, stresses[0])

    def log_odds(self, strengths: Sequence[Distribution], stress: Distribution) -> Array:
        """log(R / (1 - R)), from which both keep their digits."""
        strengths = self.used(strengths)
        if self.rule == CLOSED:
            log_ratio = log_power_ratio(strengths[0], stress)
            value = self.log_odds_at_ratio(log_ratio, stress.power.is_reversed)
            return jnp.where(jnp.abs(log_ratio) > log_depth(), jnp.sign(value) * -LOG_ZERO, value)
        if self.thresholds is None:
            return as_far_as_followed(self._integrate(strengths, stress, None, None), self.dependence, self.theta)
        a, b = map(as_float, self.thresholds)
        if self.rule == MEMORYLESS:
            value = memoryless_log_odds(strengths[0], stress, self.ranks[0], a, b)
        else:
            value = self._integrate(strengths, stress, *_no_derivative((a, b)))
        highest = min(law.family._support.high for law in strengths)
        return jnp.where(jnp.all(a < highest) & (b < stress.family._support.high), value, jnp.nan)

    def log_odds_under(self, strengths: Sequence[Distribution], constant: Real) -> Array:
        """The same under a constant stress: the tails of the system's strength there."""
        a, b = (None, -jnp.inf) if self.thresholds is None else _no_derivative(tuple(map(as_float, self.thresholds)))
        laws = self.used(strengths)
        overlap = self._overlap(strengths := list(map(in_median_batch, laws)), None)
        z = overlap.common.free(overlap.common.point(as_float(constant)))
        if (strength := over_batches(self._strength(strengths, overlap, a), laws)).has_reverse_derivatives:
            value = _log_odds_at(strength, z)
        else:
            value = forward_only(_log_odds_at_vector, jnp.stack([z, *jax.tree.leaves(strength.variables)]), strength)
        if not all(law.family._is_well_behaved for law in strengths):
            value *= jnp.where(_has_its_digits(value, strength, z), 1.0, jnp.nan)
        return jnp.where(constant > b, as_far_as_followed(value, self.dependence, self.theta), jnp.nan)

    def sides(
        self, strengths: Sequence[Distribution], stress: Distribution, a: Array | None = None, b: Array | None = None
    ) -> trapezoid.Sides:
        """What the rules for R integrate, for the types that are `used` and with the thresholds `a` and `b`."""
        laws, strengths = strengths, list(map(in_median_batch, strengths))
        overlap, (lower, upper), given = self._overlap(strengths, stress), stress.family._moving_ends, stress
        if is_moved(self, [law.family for law in strengths], stress.family):
            strengths, stress, (a, b) = from_origin(strengths, stress, (a, b))
            overlap = overlap._replace(moved=True)
        deciding = order_statistic(stress, overlap, self.ranks[1], b, self.loads)
        if (upper.moves_with or (lower.moves_with and not overlap.moved)) and not what_reads_the_values(self):
            least = jnp.maximum(overlap.common.low, -jnp.inf if b is None else b)
            rises = given.family._rises(jax.lax.stop_gradient({name: as_float(x) for name, x in given.params.items()}))
            deciding = replace(deciding, drift=drift_of(stress, rises, least))
        return over_batches(self._strength(strengths, overlap, a, deciding), laws), deciding

    def _integrate(
        self, strengths: Sequence[Distribution], stress: Distribution, a: Array | None, b: Array | None
    ) -> Array:
        sides = self.sides(strengths, stress, a, b)
        if (common := sides[1].common).low >= common.high:
            return as_float(-LOG_ZERO if common.low >= stress.family._support.high else LOG_ZERO)
        value = self._by_its_rule(sides)
        # The rules see where a formula loses its digits. They miss one that has none in their whole range, if the
        # system's chance comes from other types or other loads too.
        if (len(strengths) > 1 or self.bundle or self.types) and not all(
            law.family._is_well_behaved for law in strengths
        ):
            median = jax.lax.stop_gradient(sides[1]).landmarks(rough=True)[1]
            value *= jnp.where(_has_its_digits(value, sides[0], median), 1.0, jnp.nan)
        return value

    def _by_its_rule(self, sides: trapezoid.Sides) -> Array:
        if self.rule == ADAPTIVE and sides[0].has_reverse_derivatives:
            return log_odds_by_quadrature(*sides)
        if self.rule == ADAPTIVE:
            return forward_only(_adaptive, *trapezoid.varying(sides))
        cheap = trapezoid.log_odds(*sides)
        if self.rule == TRAPEZOID:
            return cheap
        failed = jnp.isnan(cheap)
        return jnp.where(failed, only_if(failed, _adaptive, *trapezoid.varying(sides)), cheap)


def _log_odds_at(strength: Strength, z: Array) -> Array:
    fails, holds = strength.tails(z)
    return jnp.clip(holds - fails, LOG_ZERO, -LOG_ZERO)


def _has_its_digits(log_odds: Array, strength: Strength, z: Array) -> Array:
    """Whether rounding moves the chances at `z` by next to nothing, beside the smaller of R and 1 - R."""
    log_odds, strength, z = jax.lax.stop_gradient((log_odds, strength, z))

    def smaller(z: Array) -> Array:
        return jnp.exp(jnp.where(log_odds > 0, *strength.tails(z)))

    own, size = smaller(z), jnp.exp(jnp.maximum(-jnp.abs(log_odds), -0.91 * log_depth()))
    return jnp.abs(nudged(smaller, z) - own) < most_rounding() * jnp.maximum(size, own)


def _log_odds_at_vector(vector: Array, strength: Strength) -> Array:
    """`vector` has the stress's coordinate, and then the strength's variables."""
    variables = jax.tree.unflatten(jax.tree.structure(strength.variables), list(vector[1:]))
    return _log_odds_at(strength.with_variables(variables), vector[0])


def _adaptive(vector: Array, sides: trapezoid.Sides) -> Array:
    return log_odds_by_quadrature(*trapezoid.with_vector(sides, vector))


@jax.custom_jvp
def _no_derivative(thresholds: tuple[Real, Real] | None) -> Any:
    return thresholds


@_no_derivative.defjvp
def _refuse_derivative(primals: Any, tangents: Any) -> Any:
    raise InputError("This conditional reliability has no derivative in its thresholds. Use finite differences.")


def rule_for(system: AbstractSystem, power: PowerForm | None) -> str:
    """The first rule to try. `power` is the form of both sides, if they have one baseline."""
    thresholds, form = system._thresholds, system._form
    if power and not (system._is_custom or system._is_repeated or system._shares_load):
        if thresholds is None:
            return CLOSED
        if not (form or power.is_reversed) and jnp.ndim(thresholds[0]) == 0 and system._capacities[1].size == 1:
            return MEMORYLESS
    return TRAPEZOID if trapezoid.serves(system) else ADAPTIVE


def padded_system(
    system: System,
    rule: str,
    capacities: Sequence[RankCapacity] | None = None,
    types: tuple[str, ...] = ("strength",),
    dependence: Dependence | None = None,
) -> PaddedSystem:
    """`system` padded to `capacities`, or to its own, with the tables that `rule` needs for a model of these types."""
    pairs = list(zip(system._ranks, capacities or system._capacities, strict=True))
    tables = system._signature and tables_of(system._signature, types)
    if dependence and not system._shares_load:
        pairs[0], tables = (Rank(1, 1), Rank(1, 1).capacity), counted_for(system._counted, types, dependence)
    ranks = (
        padded_rank(*pair, binomials=rule != CLOSED, levels=rule in (ADAPTIVE, TRAPEZOID_THEN_ADAPTIVE))
        for pair in pairs
    )
    custom, names = (system._plain, types) if system._is_custom else (None, None)
    loads = float(system._loads) if system._is_repeated else None
    bundle = bundle_of(system._plain) if system._shares_load else None
    return PaddedSystem(tuple(ranks), system._thresholds, rule, tables, custom, names, loads, bundle, dependence)


def is_padded_system(node: object) -> bool:
    return isinstance(node, PaddedSystem)


def rules_in(tree: object) -> set[str]:
    """The rules of all the padded systems in a pytree."""
    return {node.rule for node in jax.tree.leaves(tree, is_leaf=is_padded_system) if is_padded_system(node)}
