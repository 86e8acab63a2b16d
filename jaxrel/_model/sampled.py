"""Matching the data, or a plan, to a model's sides."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._data.observed import Observed
from .._data.plan import Plan
from .._data.roles import LIKE
from .._data.sample import Data, Sample
from .._dependence.base import ELEMENTS, STRESS
from .._dependence.rows import check_pairing_is_stated, units_in, with_rows
from .._errors import InputError, instance
from .._numerics.pytree import fresh, replace
from .effects import with_own_covariates
from .parameters import Parameterisation


class SampledModel(Parameterisation):
    """Sides, and the samples that they take. A stress that is a number has no side, and takes none."""

    constant_stress: Any
    own_stresses: dict[str, Any] | None

    @property
    def has_stress_by_type(self) -> bool:
        return self.own_stresses is not None

    @property
    def names_of_stress_alone(self) -> list[str]:
        """The estimated parameters that only a sample of stresses tells about."""
        names = [name for name in self.names if name != self.dependence_name or self.dependence.between == STRESS]
        of_strengths = {name for side in self.sides[: len(self.types)] for name in side.names}
        return [name for name in names if name not in of_strengths]

    def _check_stress(self, stress: Any, what: str) -> None:
        """Raise unless `what` has a `stress` where it must, and only where it can."""
        measured = stress is not None
        if measured and isinstance(stress, Mapping) != self.has_stress_by_type:
            has, remedy = ("a", "Give it as") if self.has_stress_by_type else ("no", "Give one, or the Model")
            raise InputError(
                f"The model has {has} stress for each type, and {what} differs. {remedy} "
                f"stress={{{self.types[0]!r}: ..., ...}}."
            )
        if measured and self.constant_stress is not None:
            raise InputError(f"The model's stress is a constant, so {what} can have no stress. Leave it out.")
        if not measured and self.names_of_stress_alone:
            raise InputError(
                f"Without a stress in {what}, {' and '.join(self.names_of_stress_alone)} cannot be estimated. Give the "
                "stresses; or specify the stress, with known= or as a constant: Model(strength=..., stress=50.0)."
            )

    def samples_of(self, data: Data) -> list[Sample]:
        instance("data", data, Data, "jaxrel.Data(strength=x, stress=y)")
        self._check_stress(data.stress, "the data")
        samples = self._in_order(data._samples, data._types, "Data")
        for side, sample in self.paired(samples):
            if sample.values.ndim == 3 and not self.has_elements:
                raise InputError(
                    f"The {side.role} values have the shape {sample.values.shape}, as of pairs of elements. Give a "
                    "vector or a matrix; or give the Model a dependence with between='elements'."
                )
        if self.dependence and self.dependence_name in self.known and data.stress is not None:
            check_pairing_is_stated(self.dependence)
        return samples

    @property
    def has_elements(self) -> bool:
        """Whether each component is a pair of elements."""
        return bool(self.dependence) and self.dependence.between == ELEMENTS

    def _in_order(self, by_role: Mapping[str, Any], given: Sequence[str], what: str) -> list[Any]:
        """What a `Data` or a `Plan` with the types `given` has for each side that is measured."""
        if tuple(given) != self.types:
            self._check_types(given, what)
        if self.has_stress_by_type:
            self._check_own_stresses(by_role, what.lower())
        return [by_role[side.role] for side in self.sides if side.role in by_role]

    def _check_types(self, given: Sequence[str], what: str) -> None:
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

    def _check_own_stresses(self, by_role: Mapping[str, Any], what: str) -> None:
        """Raise unless the measured stresses are the first of the sides, and the others are specified."""
        roles = [side.role for side in self.sides]
        for role in by_role.keys() - roles:
            raise InputError(f"The model's {role} is a constant, so the {what} can have none. Leave it out.")
        for place, side in enumerate(self.sides):
            is_needed = place < len(by_role) or set(side.names) & set(self.names_of_stress_alone)
            if side.role not in by_role and is_needed:
                raise InputError(
                    f"The {what} has no {side.role}. Give it; or specify it, with known= or as a constant."
                )

    def with_rows(self, layouts: Sequence[Observed]) -> tuple[Observed, ...]:
        """The layouts, with their rows marked where the dependence joins them. It raises if it cannot."""
        if not self.dependence:
            return tuple(layouts)
        by_role = {side.role: layout for side, layout in self.paired(layouts)}
        marked = with_rows(self.dependence, by_role, self.types, self.dependence_name in self.known)
        return tuple((by_role | marked).values())

    def units_in_a_row(self, layouts: Sequence[Observed]) -> float:
        return units_in(layouts[i].row for i in self.joined_places(layouts))

    def marked_slots(self, samples: Sequence[Sample]) -> tuple[tuple[Observed, ...], tuple[Any, ...]]:
        layouts, values = zip(*(sample._slots() for sample in fresh(list(samples))), strict=True)
        if self.has_effects:
            layouts = with_own_covariates(self, layouts, fresh([each._covariates for each in samples]), "data")
        layouts = self.with_rows(layouts)
        for place in self.joined_places(layouts):
            if samples[place].counts is not None:
                raise InputError(f"The {self.sides[place].role} values have counts, so they have no rows. List each.")
        return layouts, values

    def padded_slots(self, samples: Sequence[Sample]) -> tuple[tuple[Observed, ...], tuple[Any, ...]]:
        """The layouts and values as a program for many sizes takes them. Joined rows keep their size."""
        slots = zip(*self.marked_slots(samples), strict=True)
        layouts, values = zip(
            *((one.bare, x) if one.row else one.sampler.padded(one, x) for one, x in slots), strict=True
        )
        return layouts, values

    def slots_of(self, data: Data) -> tuple[tuple[Observed, ...], tuple[Any, ...]]:
        return self.marked_slots(self.samples_of(data))

    def bare_slots_of(self, data: Data) -> tuple[tuple[Observed, ...], tuple[Any, ...]]:
        """`slots_of` for a program that serves all schemes of a kind."""
        layouts, values = self.slots_of(data)
        return tuple(layout.bare for layout in layouts), values

    def check_plan(self, plan: Plan) -> None:
        instance("plan", plan, Plan, "jaxrel.Plan(strength=(10, 4), stress=10)")
        self._check_stress(plan.stress, "the plan")
        for side, block in self.paired(self._in_order(plan._blocks, plan._types, "Plan")):
            if block:
                block.check_support(side.role, side.family)
            if (entry := np.max((plan.entry or {}).get(side.role, -np.inf))) >= side.support.high:
                raise InputError(
                    f"The {side.role}'s entry is {entry:g}, but {side.family.name} values are {side.support}, so none "
                    "exceeds it. Correct it, or use another family."
                )

    def layouts_of(self, plan: Plan) -> tuple[Observed, ...]:
        self.check_plan(plan)
        layouts = self._in_order(plan._by_role(), plan._types, "Plan")
        for place, layout in enumerate(layouts[: len(self.types)] if self.has_elements else ()):
            if layout.sampler.complete and not layout.block:  # A plan counts components.
                layouts[place] = replace(layout, shape=(*layout.shape, 2))
        return self.for_plan(layouts, plan)

    def for_plan(self, layouts: Sequence[Observed], plan: Plan) -> tuple[Observed, ...]:
        """A plan's layouts, which may be those of another model, with the covariates and the rows that this reads."""
        covariates = (plan._covariates_of(side.role) for side in self.sides)
        return self.with_rows(with_own_covariates(self, layouts, covariates, "plan"))
