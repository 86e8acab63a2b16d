"""A model as the rest of the package uses it. Users hold it within a `Model`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, final

import jax.numpy as jnp
from jax import Array

from .._data.observed import Observed
from .._data.roles import LIKE, stress_of
from .._errors import InputError, instance
from .._families.base import AbstractFamily, Params
from .._families.effects import as_given
from .._families.power_form import PowerForm
from .._families.regression import INTERCEPT, as_params
from .._numerics.derivatives import without_derivative
from .._numerics.logspace import as_float
from .._numerics.pytree import is_traced, replace
from .._runtime.fingerprints import Fingerprints
from .._systems.base import AbstractSystem, Distribution, System
from .._systems.batched import check_one_batch
from .._systems.joined import check_joined
from .._systems.origin import what_reads_the_values
from .._systems.padded import CONSTANT, TRAPEZOID, TRAPEZOID_THEN_ADAPTIVE, PaddedSystem, padded_system, rule_for
from .._systems.ranks import RankCapacity
from .._systems.separate import PaddedApart, check_apart, padded_apart
from .effects import sides_with_effects
from .sampled import SampledModel
from .side import Side


@final
class JointModel(SampledModel):
    """The distributions of the strengths and of the stress; or that of one sample alone, with no stress.

    Args:
        order: The names of all the parameters, the known ones too.
        constant_stress: The stress, if that is a number and so has no side.
        own_stresses: If each type has a stress of its own: those that are numbers, by type. The others have sides.
    """

    equal_on_both_sides: tuple[str, ...] | None  # If strength and stress are of one family: which of its parameters.

    def __init__(
        self,
        sides: Sequence[Side],
        order: Sequence[str],
        known: Mapping[str, Any] | None,
        constant_stress: Any = None,
        doubts: tuple[str, ...] = (),
        dependence: Any = None,
        own_stresses: dict[str, Any] | None = None,
    ) -> None:
        self._define(sides, order, known, dependence)
        self._set(constant_stress=constant_stress, own_stresses=own_stresses, doubts=doubts)
        self._set(equal_on_both_sides=self._equal_on_both_sides())

    def _equal_on_both_sides(self) -> tuple[str, ...] | None:
        if [side.role for side in self.sides[1:]] != ["stress"] or self.sides[0].family is not self.sides[1].family:
            return None
        if self.has_effects:
            return None

        def is_equal(*names: str) -> bool:
            first, second = (self.known.get(name) for name in names)
            return names[0] == names[1] or not (is_traced((first, second)) or first is None or first != second)

        rows = zip(self.sides[0].family.parameters, *(side.names for side in self.sides), strict=True)
        return tuple(parameter for parameter, *names in rows if is_equal(*names))

    def with_equal_values_fixed(self) -> "JointModel":
        """The model, with no derivative in known values of the two sides that R's closed form takes as one."""
        pairs = zip(self.sides[0].family.parameters, *(side.names for side in self.sides), strict=False)
        names = [name for own, *both in pairs if own in (self.equal_on_both_sides or ()) for name in set(both) - {own}]
        if not is_traced(equal := {name: self.known[name] for name in names}):
            return self
        why = f"{' and '.join(sorted(names))} were given as equal, and so cannot move apart. Name them in shared=."
        return replace(self, known=self.known | without_derivative(equal, why))

    @property
    def common_power(self) -> PowerForm | None:
        """The form of strength and stress, if they are of one power family and differ in their powers alone."""
        if self.dependence:
            return None
        if self.equal_on_both_sides is None or len(self.equal_on_both_sides) < len(self.sides[0].names) - 1:
            return None
        form = self.sides[0].family._power
        return form if form and set(form.baseline_names) <= set(self.equal_on_both_sides) else None

    @property
    def has_stress(self) -> bool:
        return self.constant_stress is not None or self.has_stress_by_type or self.sides[-1].role == "stress"

    def _stresses(self, of_sides: Iterable[Any]) -> list[Any]:
        """For each type: the entry of `of_sides` for its stress, or that stress if it is a number."""
        by_role = dict(zip((side.role for side in self.sides), of_sides, strict=True))
        if self.own_stresses is None:
            return [by_role["stress"] if self.constant_stress is None else self.constant_stress] * len(self.types)
        return [by_role.get(stress_of(name), self.own_stresses.get(name)) for name in self.types]

    @property
    def strength(self) -> Any:
        """The family of the strengths; or if there are types, a dict of theirs."""
        return self.sides[0].plain.family if self.types == LIKE else self.strengths

    @property
    def stress(self) -> Any:
        """The family of the stresses, or the constant stress; or if each type has its own, a dict of these."""
        stresses = self._stresses(side.plain.family for side in self.sides)
        return dict(zip(self.types, stresses, strict=True)) if self.has_stress_by_type else stresses[0]

    @property
    def distinct_stresses(self) -> list[Any]:
        """The family or the number of the one stress, or of each type's."""
        return list(self.stress.values()) if self.has_stress_by_type else [self.stress]

    @property
    def shared(self) -> tuple[str, ...]:
        """The parameters with one value for several sides."""
        names = [name for side in self.sides for name in side.names]
        return tuple(name for name in dict.fromkeys(names) if names.count(name) > 1)

    @property
    def without_effects(self) -> "JointModel":
        """The model with one law for each side. A parameter is known in it if all its coefficients are known here."""
        if not self.has_effects:
            return self
        sides, order = tuple(side.plain for side in self.sides), self.plain_order
        unknown = {side.plain_name(name) for side in self.sides for name in side.names if name in self.names}
        middle = self.values_at(jnp.zeros(len(self.names)))
        frees = {name: middle.get(f"{name}:{INTERCEPT}") for name in order if name not in unknown}
        known = {
            name: middle[name] if z is None else self.domain(name).point_from_free(z).x for name, z in frees.items()
        }
        return replace(
            self, sides=sides, names=tuple(name for name in order if name in unknown), known=known, ranges={}
        )

    def of_one_side(self, side: Side) -> "JointModel":
        """The model of that side's sample alone, on the same coordinates."""
        return replace(model_of_one_sample(side.family, side.params(self.known)), ranges=self.ranges)

    @property
    def stated_effects(self) -> dict[str, list[Any]]:
        """The effects as `Model` takes them."""
        return {name: list(map(as_given, effects)) for name, effects in self.effects.items()}

    @property
    def sharing(self) -> tuple[str, ...] | dict[str, list[str]]:
        """What is shared, as `Model` takes it. It is a dict only if a side keeps such a parameter to itself."""
        plain = replace(self, sides=tuple(side.plain for side in self.sides))
        sides = {name: [side.role for side in plain.sides if name in side.names] for name in plain.shared}
        apart = (name for side in plain.sides for name in side.family.parameters if name not in side.names)
        return sides if any(name in sides for name in apart) else plain.shared

    @property
    def has_reversed_hazards(self) -> bool:
        """Whether the hazards of a model of one power family are reversed."""
        return self.sides[0].power.is_reversed

    @property
    def strength_name(self) -> Any:
        names = {name: family.name for name, family in self.strengths.items()}
        return names["strength"] if self.types == LIKE else names

    @property
    def stress_name(self) -> Any:
        """The stress as `Model` takes it: a family's name, or a number; or a dict of these."""
        if self.has_stress_by_type:
            return {name: getattr(stress, "name", stress) for name, stress in self.stress.items()}
        return getattr(self.stress, "name", self.stress)

    def __str__(self) -> str:
        by_type = {f" on {name}": stress for name, stress in self.stress.items()} if self.has_stress_by_type else {}
        parts = [f"{family.name} {name}" for name, family in self.strengths.items()] + [
            f"{stress.name} stress{on}" if isinstance(stress, AbstractFamily) else f"constant stress {stress:g}{on}"
            for on, stress in (by_type or {"": self.stress}).items()
        ]
        if all(family is self.stress for family in self.strengths.values()):
            parts = [self.stress.name + (f" ({', '.join(self.types)})" if self.types != LIKE else "")]
        among = self.sharing if isinstance(self.sharing, dict) else {}
        for name in self.sharing:
            if name not in self.known:
                parts.append(f"shared {name} ({' and '.join(among[name])})" if among else f"shared {name}")
        parts += [str(self.dependence)] if self.dependence else []
        parts += [f"{name} by {' and '.join(map(str, own))}" for name, own in self.effects.items()]
        return ", ".join(parts + [f"{name} = {value:g}" for name, value in self.known.items()])

    def fingerprints_with(self, system: System | None, layouts: Iterable[Observed] = ()) -> Fingerprints:
        """What the user's own code in the model, in `system` and in the samples' schemes traces to now."""
        return self.fingerprints(layouts) + (system._fingerprints(self.types) if system else ())

    def check_system(self, system: System) -> None:
        instance("system", system, System, "jaxrel.SOutOfK(3, 6)")
        if self.is_apart(system):
            check_apart(system, self.dependence)
        if self.dependence:
            check_joined(system, self.dependence)
        for stress in self.distinct_stresses:
            system._check(self.strengths, stress)
        self.check_batches(system, self.is_apart(system))
        has_several_stresses = system._is_repeated or system._ranks[1].size > 1 or system._is_separate
        if has_several_stresses and any(side.batch and not side.batch.mixed for side in self.sides[len(self.types) :]):
            raise InputError(
                f"R of {system} is not computed for several stresses from one batch. If each comes from a batch of its "
                "own, say so with Batch(..., mixed=True)."
            )
        self.require_conditions(range(len(self.sides)), "R")
        for side, end in ((self.sides[place], end) for place, end in self.unknown_ends if place >= len(self.types)):
            # The shipped densities die out toward an end that is no parameter, and so need no special care there.
            may_jump = side.plain.family._moving_ends[end].is_parameter or not side.family._shipped_as
            if may_jump and (what := what_reads_the_values(system)):
                raise InputError(
                    f"The stress cannot have an unknown threshold together with {what}. Fix it with known=."
                )

    def check_batches(self, system: System, is_apart: bool = False) -> None:
        if any(side.batch and not side.batch.mixed for side in self.sides[: len(self.types)]):
            check_one_batch(system, is_apart)

    def check_dependence(self, params: Params, systems: Iterable[System] = (), units: float = 0) -> None:
        """Raise if the dependence's parameter is a number that cannot serve these systems, or rows of so many units."""
        if not self.dependence or is_traced(value := {**self.known, **params}.get(self.dependence_name)):
            return
        dependence = self.for_systems(systems).dependence._for_rows_of(units)
        if value is not None and not dependence._contains(self.dependence._checked(value)):
            raise InputError(
                f"{self.dependence_name} is {float(value):.4g}, but negative dependence can join only two components, "
                "which share no load. To estimate it without negative values, use Copula(negative=False)."
            )

    def for_rows(self, layouts: Sequence[Observed]) -> "JointModel":
        """The model with the range that its dependence's parameter has in the rows of these marked layouts."""
        if not self.dependence:
            return self
        self.check_dependence({}, units=(units := self.units_in_a_row(layouts)))
        return replace(self, dependence=self.dependence._for_rows_of(units))

    def for_systems(self, systems: Iterable[System]) -> "JointModel":
        """The model with the range that its dependence's parameter has in these systems, on the same coordinates."""
        if not (dependence := self.dependence):
            return self
        for system in systems:
            dependence = dependence._for_system(system._size, system._shares_load)
        return replace(self, dependence=dependence)

    @property
    def has_a_kink_in_r(self) -> bool:
        """Whether the integrand of R may have a kink that moves with a parameter, which quadrature does not follow."""
        uppers = (self.sides[place] for place, end in self.unknown_ends if end and place < len(self.types))
        return self.constant_stress is None and any(side.plain.family._jumps[1] for side in uppers)

    def is_apart(self, system: AbstractSystem) -> bool:
        """Whether the system's components do not all meet one stress."""
        return self.has_stress_by_type or (system._is_separate and self.constant_stress is None)

    def rule(self, system: AbstractSystem, careful: bool = True, is_scaled: bool = False) -> str:
        """How R is found. Unless `careful`, it is NaN where the cheap rule fails.

        If the stress `is_scaled`, it is in general of no power family, and so R has no closed form.
        """
        if isinstance(system, PaddedSystem | PaddedApart):
            return system.rule
        if self.constant_stress is not None:
            return CONSTANT
        rule = rule_for(system, None if is_scaled or system._is_separate else self.common_power)
        return TRAPEZOID_THEN_ADAPTIVE if careful and rule == TRAPEZOID else rule

    def padded(
        self,
        system: AbstractSystem,
        careful: bool = True,
        capacities: Sequence[RankCapacity] | None = None,
        is_scaled: bool = False,
    ) -> Any:
        """The system with its ranks and tables as run-time numbers, and the rule by which its R is found."""
        if not isinstance(system, System):
            return system
        rule = self.rule(system, careful, is_scaled)
        if self.is_apart(system):
            rules = [rule if isinstance(each, Side) else CONSTANT for each in self._stresses(self.sides)]
            return padded_apart(system, rules, self.types, self.dependence)
        return padded_system(system, rule, capacities, self.types, self.dependence)

    def at_values(self, system: PaddedSystem, values: Params) -> PaddedSystem:
        """The padded system with the value of the dependence's parameter."""
        return system.with_dependence_at(values[self.dependence_name]) if self.dependence else system

    def distribution(self, side: Side, values: Params) -> Distribution:
        """That of one value of a side, at the model's conditions and from a new batch."""
        if side.regression:
            return Distribution(*side.regression.of_a_new_part(side.params(values) | as_params(self.conditions)))
        return Distribution(side.family, side.params(values))

    def distributions(self, values: Params, count: int | None = None) -> list[Distribution]:
        """Those of all the sides, or of the first `count`."""
        return [self.distribution(side, values) for side in self.sides[:count]]

    def stresses(self, values: Params) -> list[Any]:
        """The stress that each type meets: a distribution, or a number."""
        return self._stresses(self.distributions(values))

    def log_odds(self, values: Params, system: AbstractSystem, stresses: Sequence[Any] | None = None) -> Array:
        """log(R / (1 - R)), under the model's own `stresses` or under these."""
        question, strengths = self.at_values(self.padded(system), values), self.distributions(values, len(self.types))
        return question.log_odds_by_type(strengths, stresses or self.stresses(values))

    def vector_of(self, params: Params) -> Array:
        entries = {name: as_float(value) for name, value in self.selected(params).items()}
        for name, entry in entries.items():
            if entry.ndim:
                raise InputError(f"{name} must be one number; got shape {entry.shape}. For many values, use jax.vmap.")
        self.check_dependence(params)
        return as_float(list(entries.values()))

    def values_from_vector(self, vector: Array) -> dict[str, Array]:
        return self.with_known({name: vector[i] for i, name in enumerate(self.names)})

    def nan_unless_valid(self, result: Array, vector: Array) -> Array:
        for side in self.sides:
            result = side.family._nan_unless_valid(result, side.params(self.values_from_vector(vector)))
        if self.dependence:
            is_valid = self.dependence._contains(self.values_from_vector(vector)[self.dependence_name])
            result *= jnp.where(is_valid, 1.0, jnp.nan)
        return result


def model_of_one_sample(
    family: AbstractFamily, known: Mapping[str, Any] | None = None, effects: Any = None
) -> JointModel:
    sides = [Side("sample", family, family.parameters)]
    return JointModel(*sides_with_effects(sides, family.parameters, effects, known), known)
