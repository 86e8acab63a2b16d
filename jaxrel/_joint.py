"""A model as the rest of the package uses it. Users hold it within a `Model`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, final

from jax import Array

from ._data.plan import Plan
from ._data.sample import LIKE, Data, Sample
from ._errors import InputError, instance
from ._families.base import AbstractFamily, Params
from ._families.power_form import PowerForm
from ._numerics.logspace import as_float
from ._numerics.pytree import fresh, is_traced
from ._observed.observed import Observed
from ._parameterisation import Parameterisation, Side
from ._programs.editions import Edition
from ._systems.base import AbstractSystem, Distribution, System
from ._systems.origin import why_unmoved
from ._systems.padded import CAREFUL, CHEAP, CONSTANT, PaddedSystem, padded_system, rule_for
from ._systems.ranks import RankCapacity


@final
class JointModel(Parameterisation):
    """The distributions of the strengths and of the stress; or that of one sample alone, with no stress.

    Args:
        order: The names of all the parameters, the known ones too.
        constant_stress: The stress, if that is a number and so has no side.
    """

    constant_stress: Any
    equal_on_both_sides: tuple[str, ...] | None  # If strength and stress are of one family: which of its parameters.

    def __init__(
        self,
        sides: Sequence[Side],
        order: Sequence[str],
        known: Mapping[str, Any] | None,
        constant_stress: Any = None,
        doubts: tuple[str, ...] = (),
    ) -> None:
        self._define(sides, order, known)
        self._set(constant_stress=constant_stress, doubts=doubts)
        self._set(equal_on_both_sides=self._equal_on_both_sides())

    def _equal_on_both_sides(self) -> tuple[str, ...] | None:
        if [side.role for side in self.sides[1:]] != ["stress"] or self.sides[0].family is not self.sides[1].family:
            return None

        def is_equal(*names: str) -> bool:
            first, second = (self.known.get(name) for name in names)
            return names[0] == names[1] or not (is_traced((first, second)) or first is None or first != second)

        rows = zip(self.sides[0].family.parameters, *(side.names for side in self.sides), strict=True)
        return tuple(parameter for parameter, *names in rows if is_equal(*names))

    @property
    def common_power(self) -> PowerForm | None:
        """The form of strength and stress, if they are of one power family and differ in their powers alone."""
        if self.equal_on_both_sides is None or len(self.equal_on_both_sides) < len(self.sides[0].names) - 1:
            return None
        form = self.sides[0].family._power
        return form if form and set(form.baseline_names) <= set(self.equal_on_both_sides) else None

    @property
    def has_stress(self) -> bool:
        return self.constant_stress is not None or self.sides[-1].role == "stress"

    @property
    def strength(self) -> Any:
        """The family of the strengths; or if there are types, a dict of theirs."""
        return self.sides[0].family if self.types == LIKE else self.strengths

    @property
    def stress(self) -> Any:
        """The family of the stresses, or the constant stress."""
        return self.sides[-1].family if self.constant_stress is None else self.constant_stress

    @property
    def shared(self) -> tuple[str, ...]:
        """The parameters with one value for several sides."""
        names = [name for side in self.sides for name in side.names]
        return tuple(name for name in dict.fromkeys(names) if names.count(name) > 1)

    @property
    def sharing(self) -> tuple[str, ...] | dict[str, list[str]]:
        """What is shared, as `Model` takes it. It is a dict only if a side keeps such a parameter to itself."""
        sides = {name: [side.role for side in self.sides if name in side.names] for name in self.shared}
        apart = (name for side in self.sides for name in side.family.parameters if name not in side.names)
        return sides if any(name in sides for name in apart) else self.shared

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
        """The stress as `Model` takes it: a family's name, or a number."""
        return getattr(self.stress, "name", self.stress)

    def __str__(self) -> str:
        stress = (
            f"{self.stress.name} stress"
            if self.constant_stress is None
            else f"constant stress {self.constant_stress:g}"
        )
        parts = [*(f"{family.name} {name}" for name, family in self.strengths.items()), stress]
        if all(family is self.stress for family in self.strengths.values()):
            parts = [self.stress.name + (f" ({', '.join(self.types)})" if self.types != LIKE else "")]
        among = self.sharing if isinstance(self.sharing, dict) else {}
        for name in self.shared:
            if name not in self.known:
                parts.append(f"shared {name} ({' and '.join(among[name])})" if among else f"shared {name}")
        return ", ".join(parts + [f"{name} = {value:g}" for name, value in self.known.items()])

    def edition_with(self, system: System | None, layouts: Iterable[Observed] = ()) -> Edition:
        """What the user's own code in the model, in `system` and in the samples' schemes traces to now."""
        return self.edition(layouts) + (system._edition(self.types) if system else ())

    def check_system(self, system: System) -> None:
        instance("system", system, System, "jaxrel.SOutOfK(3, 6)")
        system._check(self.strengths, self.stress)
        unknown = self.constant_stress is None and any(
            len(self.types) in places for places in self.unknown_thresholds.values()
        )
        if unknown and (why := why_unmoved(system, list(self.strengths.values()), self.stress)):
            raise InputError(f"The stress cannot have an unknown threshold together with {why}. Fix it with known=.")

    def rule(self, system: AbstractSystem, careful: bool = True) -> str:
        """How R is found. Unless `careful`, it is NaN where the cheap rule fails."""
        if isinstance(system, PaddedSystem):
            return system.rule
        if self.constant_stress is not None:
            return CONSTANT
        rule = rule_for(system, self.common_power)
        return CAREFUL if careful and rule == CHEAP else rule

    def padded(
        self, system: AbstractSystem, careful: bool = True, capacities: Sequence[RankCapacity] | None = None
    ) -> PaddedSystem:
        """The system with its ranks and tables as run-time numbers, and the rule by which its R is found."""
        if isinstance(system, PaddedSystem):
            return system
        assert isinstance(system, System)
        return padded_system(system, self.rule(system, careful), capacities, self.types)

    def distributions(self, values: Params) -> list[Distribution]:
        return [Distribution(side.family, side.params(values)) for side in self.sides]

    def log_odds(self, values: Params, system: AbstractSystem) -> Array:
        laws, question = self.distributions(values), self.padded(system)
        if self.constant_stress is None:
            return question.log_odds(laws[:-1], laws[-1])
        return question.log_odds_under(laws, self.constant_stress)

    def vector_of(self, params: Params) -> Array:
        entries = {name: as_float(value) for name, value in self.selected(params).items()}
        for name, entry in entries.items():
            if entry.ndim:
                raise InputError(f"{name} must be one number; got shape {entry.shape}. For many values, use jax.vmap.")
        return as_float(list(entries.values()))

    def values_from_vector(self, vector: Array) -> dict[str, Array]:
        return self.with_known({name: vector[i] for i, name in enumerate(self.names)})

    def nan_unless_valid(self, result: Array, vector: Array) -> Array:
        for side in self.sides:
            result = side.family._nan_unless_valid(result, side.params(self.values_from_vector(vector)))
        return result

    @property
    def names_of_stress_alone(self) -> list[str]:
        """The estimated parameters that only a sample of stresses tells about."""
        return [name for name in self.names if not any(name in side.names for side in self.sides[: len(self.types)])]

    def _check_stress(self, measured: bool, what: str) -> None:
        """Raise unless the stress is `measured` in `what` where it must be, and only where it can be."""
        if measured and self.constant_stress is not None:
            raise InputError(f"The model's stress is a constant, so {what} can have no stress. Leave it out.")
        if not measured and self.names_of_stress_alone:
            raise InputError(
                f"Without a stress in {what}, {' and '.join(self.names_of_stress_alone)} cannot be estimated. Give the "
                "stresses; or specify the stress, with known= or as a constant: Model(strength=..., stress=50.0)."
            )

    def samples_of(self, data: Data) -> list[Sample]:
        instance("data", data, Data, "jaxrel.Data(strength=x, stress=y)")
        self._check_stress(data.stress is not None, "the data")
        return self._in_order(data._samples, "Data")

    def _in_order(self, by_role: Mapping[str, Any], what: str) -> list[Any]:
        """What a `Data` or a `Plan` has for each side that is measured."""
        given = [role for role in by_role if role != "stress"]
        wanted = ", ".join(f"{name!r}: ..." for name in self.types)
        remedy = f"Write {what}(strength={'...' if self.types == LIKE else f'{{{wanted}}}'})"
        for name in self.types:
            if name not in given and self.types != LIKE:
                raise InputError(f"The model has the type {name!r}, but the {what.lower()} does not. {remedy}.")
        for name in given:
            if name not in self.types:
                raise InputError(
                    f"The {what.lower()} has the type {name!r}, but the model does not. {remedy}, or add it to the "
                    "Model's types."
                )
        return [by_role[side.role] for side in self.sides if side.role in by_role]

    def slots_of(self, data: Data) -> tuple[tuple[Observed, ...], tuple[Any, ...]]:
        layouts, values = zip(*(sample._slots() for sample in fresh(self.samples_of(data))), strict=True)
        return layouts, values

    def bare_slots_of(self, data: Data) -> tuple[tuple[Observed, ...], tuple[Any, ...]]:
        """`slots_of` for a program that serves all schemes of a kind."""
        layouts, values = self.slots_of(data)
        return tuple(layout.bare for layout in layouts), values

    def check_plan(self, plan: Plan) -> None:
        instance("plan", plan, Plan, "jaxrel.Plan(strength=(10, 4), stress=10)")
        self._check_stress(plan.stress is not None, "the plan")
        for side, block in self.paired(self._in_order(plan._blocks, "Plan")):
            if block:
                block.check_support(side.role, side.family)

    def layouts_of(self, plan: Plan) -> tuple[Observed, ...]:
        self.check_plan(plan)
        return tuple(self._in_order(plan._by_role(), "Plan"))


def model_of_one_sample(family: AbstractFamily, known: Mapping[str, Any] | None = None) -> JointModel:
    return JointModel([Side("sample", family, family.parameters)], family.parameters, known)
