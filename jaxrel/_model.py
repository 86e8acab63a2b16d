"""What is assumed about the strengths and the stress, and the pure functions that follow from it."""

import contextlib
import functools
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, final

import jax
import jax.numpy as jnp
from jax import Array

from ._data.plan import Plan
from ._data.sample import LIKE, Data, Sample, from_fields
from ._errors import InputError, doubt, explaining_derivatives, instance, number, type_names
from ._families.base import AbstractFamily, Params
from ._families.power import PowerFamily
from ._families.registry import family as find_family
from ._joint import JointModel, Side
from ._numerics.derivatives import derivatives
from ._numerics.fallback import cheap_rule_first
from ._numerics.logspace import as_float, sigmoid
from ._numerics.pytree import fresh, is_traced
from ._observed.anywhere import log_likelihood_anywhere
from ._observed.information import expectations
from ._observed.observed import Observed
from ._programs.editions import Edition, traced_as
from ._programs.settings import lenient
from ._progress import waiting
from ._sharing import doubts_about_sharing, sharing_sides
from ._systems.base import AbstractSystem, Distribution, System
from ._systems.origin import why_unmoved
from ._systems.padded import CAREFUL, CHEAP, CONSTANT, PaddedSystem, padded_system, rule_for
from ._systems.ranks import RankCapacity

FamilyLike = str | AbstractFamily


@final
class Model(JointModel):
    """The families of strength and stress, and which parameters are shared or known.

    Its functions are pure: use them under `jit`, `vmap` and up to three derivatives. Like all JAX code they follow
    the caller's precision, which is float32 unless `jax.enable_x64` is on. `params` is a dict of scalars keyed by
    `names`; a value outside its domain gives NaN.

    >>> import jaxrel
    >>> jaxrel.Model("chen").names
    ('strength.alpha', 'stress.alpha', 'beta')

    Args:
        family: One family for both sides, which then share its baseline parameters.
        strength, stress: A family for each side instead. These share nothing unless asked. A number as `stress` is a
            constant stress. A dict as `strength` gives each type of component its family.
        types: Names for the types of component. Each stands where "strength" does in the parameters' names, and has
            its own sample in `Data` and `Plan`.
        shared: The parameters with one value for all sides that have them. A dict shares each among the sides or types
            that it lists, as in {"shape": ["steel", "alloy"]}. Unlike families are best tied that way: their
            parameters may have just the name in common, so a plain list draws a warning.
        known: Fixed values, by the names that the parameters would have in `names`. If all of the stress's own
            are known, or it is constant, it is specified: `Data` and `Plan` then need no stress.
    """

    _proportional: bool
    _constant: Any = None

    def __init__(
        self,
        family: FamilyLike | None = None,
        *,
        strength: FamilyLike | Mapping[str, FamilyLike] | None = None,
        stress: FamilyLike | float | None = None,
        shared: Iterable[str] | Mapping[str, Iterable[str]] | None = None,
        known: Mapping[str, Any] | None = None,
        types: Iterable[str] | None = None,
    ) -> None:
        constant = isinstance(stress, numbers.Number) or getattr(stress, "shape", None) == ()
        if (family is None) == (strength is None) or (not constant and (family is None) == (stress is None)):
            raise InputError("Name one family, as in Model('chen'), or both sides: Model(strength=..., stress=...).")
        families = _by_type(strength if family is None else find_family(family), types)
        if not constant:
            families["stress"] = find_family(family or stress)
        if shared is None and family is not None and len(families) > 1:
            shared = find_family(family).shared
        common = sharing_sides(families, shared)

        def named(role: str, parameter: str) -> str:
            return parameter if role in common.get(parameter, ()) else f"{role}.{parameter}"

        sides = [
            Side(role, each, tuple(named(role, own) for own in each.parameters)) for role, each in families.items()
        ]
        self._define(sides, [*(name for side in sides for name in side.names if name not in common), *common], known)
        self._set(_doubts=() if isinstance(shared, Mapping) else doubts_about_sharing(families, common))
        for text in self._doubts:
            doubt(text)
        self._set(_constant=_constant_stress(stress, families.values()) if constant else None)
        self._set(_proportional=not constant and len(sides) == 2 and self._has_one_baseline())

    def _has_one_baseline(self) -> bool:
        strength, stress = self._sides
        if strength.family is not stress.family or not isinstance(strength.family, PowerFamily):
            return False
        for parameter in strength.family._baseline_names:
            names = strength.name_of(parameter), stress.name_of(parameter)
            values = [self._known.get(name) for name in names]
            if names[0] != names[1] and (is_traced(values) or values[0] is None or values[0] != values[1]):
                return False
        return True

    @property
    def strength(self) -> Any:
        """The family of the strengths; or if there are types, a dict of theirs."""
        return self._sides[0].family if self.types == LIKE else self._strengths

    @property
    def stress(self) -> Any:
        """The family of the stresses, or the constant stress."""
        return self._sides[-1].family if self._constant is None else self._constant

    @property
    def shared(self) -> tuple[str, ...]:
        """The parameters with one value for several sides."""
        names = [name for side in self._sides for name in side.names]
        return tuple(name for name in dict.fromkeys(names) if names.count(name) > 1)

    @property
    def _sharing(self) -> tuple[str, ...] | dict[str, list[str]]:
        """What is shared, as `Model` takes it. It is a dict only if a side keeps such a parameter to itself."""
        sides = {name: [side.role for side in self._sides if name in side.names] for name in self.shared}
        apart = (name for side in self._sides for name in side.family.parameters if name not in side.names)
        return sides if any(name in sides for name in apart) else self.shared

    @property
    def _reversed(self) -> bool:
        """Of a model of one power family, whether its hazards are reversed."""
        return getattr(self._sides[0].family, "_reversed", False)

    @property
    def _strength_name(self) -> Any:
        names = {name: family.name for name, family in self._strengths.items()}
        return names["strength"] if self.types == LIKE else names

    @property
    def _stress_name(self) -> Any:
        """The stress as `Model` takes it: a family's name, or a number."""
        return getattr(self.stress, "name", self.stress)

    def __repr__(self) -> str:
        families = f"strength={self._strength_name!r}, stress={self._stress_name!r}"
        return f"Model({families}, shared={self._sharing}, known={self._known})"

    def __str__(self) -> str:
        stress = f"{self.stress.name} stress" if self._constant is None else f"constant stress {self._constant:g}"
        parts = [*(f"{family.name} {name}" for name, family in self._strengths.items()), stress]
        if all(family is self.stress for family in self._strengths.values()):
            parts = [self.stress.name + f" ({', '.join(self.types)})" * (self.types != LIKE)]
        among = self._sharing if isinstance(self._sharing, dict) else {}
        for name in (name for name in self.shared if name not in self._known):
            parts.append(f"shared {name} ({' and '.join(among[name])})" if among else f"shared {name}")
        return ", ".join(parts + [f"{name} = {value:g}" for name, value in self._known.items()])

    @lenient()
    def log_likelihood(self, params: Params, data: Data) -> Array:
        """The sum of log f over failures and of the logs of all else's chances, with no combinatorial constant."""
        vector, (layouts, values) = self._vector(params), self._bare(data)
        with traced_as(self._edition()):
            return _log_likelihood(self, vector, layouts, values)

    @explaining_derivatives()
    @lenient()
    def observed_information(self, params: Params, data: Data) -> Array:
        """Minus the Hessian of the log-likelihood, with rows and columns in the order of `names`."""
        vector, (layouts, values) = self._vector(params), self._bare(data)
        with traced_as(self._edition()):
            return _observed_information(self, vector, layouts, values)

    @explaining_derivatives()
    @lenient()
    def expected_information(self, params: Params, plan: Plan) -> Array:
        """The Fisher information of a sample drawn under `plan`, in the order of `names`."""
        return self._information_of(self._vector(params), self._layouts(plan))

    def _information_of(self, vector: Array, layouts: Sequence[Observed]) -> Array:
        rules = expectations(layouts)
        with traced_as(self._edition(layouts)):
            return _expected_information(self, vector, rules)

    def reliability(self, params: Params, system: System) -> Array:
        """R, the probability that the system holds."""
        return sigmoid(self.log_odds(params, system))

    def failure_probability(self, params: Params, system: System) -> Array:
        """1 - R, computed on its own so that it keeps its digits when R rounds to 1."""
        return sigmoid(-self.log_odds(params, system))

    @lenient()
    def log_odds(self, params: Params, system: System) -> Array:
        """log(R / (1 - R))."""
        self._check_system(system)
        vector, system = self._vector(params), fresh(system)
        with traced_as(self._edition_with(system)):
            if self._rule(system) != CAREFUL or is_traced((self, vector, system)):
                return _log_odds(self, vector, system)

            def attempt(is_careful: bool) -> Array:
                with contextlib.nullcontext() if is_careful else jax.debug_nans(False):
                    return _log_odds(self, vector, system, is_careful)

            with waiting("Integrating"):  # With plain numbers, the adaptive rule is compiled only if it is needed.
                return cheap_rule_first(attempt)

    @lenient()
    def sample(self, params: Params, plan: Plan, key: Array) -> Data:
        """One data set drawn under `plan` with the JAX random `key`. Its rows have room for every failure."""
        layouts, vector = self._layouts(plan), self._vector(params)
        with traced_as(self._edition(layouts)):
            drawn = _sample(self, vector, [layout.bare for layout in layouts], key)
        return self._data(map(from_fields, drawn, (layout.block for layout in layouts)))

    def _edition_with(self, system: System | None, layouts: Iterable[Observed] = ()) -> Edition:
        """What the user's own code in the model, in `system` and in the samples' schemes traces to now."""
        return self._edition(layouts) + (system._edition(self.types) if system else ())

    def _check_system(self, system: Any) -> None:
        instance("system", system, System, "jaxrel.SOutOfK(3, 6)")
        system._check(self._strengths, self.stress)
        unknown = self._constant is None and any(len(self.types) in places for places in self._shifts.values())
        if unknown and (why := why_unmoved(system, list(self._strengths.values()), self.stress)):
            raise InputError(f"The stress cannot have an unknown threshold together with {why}. Fix it with known=.")

    def _rule(self, system: AbstractSystem, careful: bool = True) -> str:
        """How R is found. Unless `careful`, it is NaN where the cheap rule fails."""
        if isinstance(system, PaddedSystem):
            return system.rule
        if self._constant is not None:
            return CONSTANT
        power = self.stress if self._proportional else None
        rule = rule_for(system, power)
        return CAREFUL if careful and rule == CHEAP else rule

    def _padded(
        self, system: AbstractSystem, careful: bool = True, capacities: Sequence[RankCapacity] | None = None
    ) -> PaddedSystem:
        """`system` as the core takes it."""
        if isinstance(system, PaddedSystem):
            return system
        assert isinstance(system, System)
        return padded_system(system, self._rule(system, careful), capacities, self.types)

    def _log_odds(self, values: Params, system: AbstractSystem) -> Array:
        laws, question = [Distribution(side.family, side.params(values)) for side in self._sides], self._padded(system)
        if self._constant is None:
            return question.log_odds(laws[:-1], laws[-1])
        return question.log_odds_under(laws, self._constant)

    def _vector(self, params: Params) -> Array:
        entries = {name: as_float(value) for name, value in self._select(params).items()}
        for name, entry in entries.items():
            if entry.ndim:
                raise InputError(f"{name} must be one number; got shape {entry.shape}. For many values, use jax.vmap.")
        return as_float(list(entries.values()))

    def _named(self, vector: Array) -> dict[str, Array]:
        return self._with_known({name: vector[i] for i, name in enumerate(self.names)})

    def _nan_unless_valid(self, result: Array, vector: Array) -> Array:
        for side in self._sides:
            result = side.family._nan_unless_valid(result, side.params(self._named(vector)))
        return result

    @property
    def _stress_alone(self) -> list[str]:
        """The estimated parameters that only a sample of stresses tells about."""
        return [name for name in self.names if not any(name in side.names for side in self._sides[: len(self.types)])]

    def _check_stress(self, measured: bool, what: str) -> None:
        """Raise unless the stress is `measured` in `what` where it must be, and only where it can be."""
        if measured and self._constant is not None:
            raise InputError(f"The model's stress is a constant, so {what} can have no stress. Leave it out.")
        if not measured and self._stress_alone:
            raise InputError(
                f"Without a stress in {what}, {' and '.join(self._stress_alone)} cannot be estimated. Give the "
                "stresses; or specify the stress, with known= or as a constant: Model(strength=..., stress=50.0)."
            )

    def _samples(self, data: Data) -> list[Sample]:
        instance("data", data, Data, "jaxrel.Data(strength=x, stress=y)")
        self._check_stress(data.stress is not None, "the data")
        return self._in_order(data._samples, "Data")

    def _in_order(self, by_role: Mapping[str, Any], what: str) -> list[Any]:
        """What a `Data` or a `Plan` has for each side that is measured."""
        given = [role for role in by_role if role != "stress"]
        wanted = ", ".join(f"{name!r}: ..." for name in self.types)
        remedy = f"Write {what}(strength={'...' if self.types == LIKE else f'{{{wanted}}}'})"
        for name in (name for name in self.types if name not in given and self.types != LIKE):
            raise InputError(f"The model has the type {name!r}, but the {what.lower()} does not. {remedy}.")
        for name in (name for name in given if name not in self.types):
            raise InputError(
                f"The {what.lower()} has the type {name!r}, but the model does not. {remedy}, or add it to the Model's "
                "types."
            )
        return [by_role[side.role] for side in self._sides if side.role in by_role]

    def _split(self, data: Data) -> tuple[tuple[Observed, ...], tuple[Any, ...]]:
        layouts, values = zip(*(sample._slots() for sample in fresh(self._samples(data))), strict=True)
        return layouts, values

    def _bare(self, data: Data) -> tuple[tuple[Observed, ...], tuple[Any, ...]]:
        """`_split` for a program that serves all schemes of a kind."""
        layouts, values = self._split(data)
        return tuple(layout.bare for layout in layouts), values

    def _check_plan(self, plan: Plan) -> None:
        instance("plan", plan, Plan, "jaxrel.Plan(strength=(10, 4), stress=10)")
        self._check_stress(plan.stress is not None, "the plan")
        for side, block in self._paired(self._in_order(plan._blocks, "Plan")):
            if block:
                block.check_support(side.role, side.family)

    def _layouts(self, plan: Plan) -> tuple[Observed, ...]:
        self._check_plan(plan)
        return tuple(self._in_order(plan._by_role(), "Plan"))


def _by_type(strength: Any, types: Iterable[str] | None) -> dict[str, AbstractFamily]:
    if not isinstance(strength, Mapping):
        return dict.fromkeys(LIKE if types is None else type_names("types", types), find_family(strength))
    if types is not None and type_names("types", types) != tuple(strength):
        raise InputError("The keys of strength name the types, so leave out types=.")
    return {name: find_family(strength[name]) for name in type_names("strength", strength)}


def _constant_stress(stress: Any, strengths: Iterable[AbstractFamily]) -> Any:
    if is_traced(stress):
        return stress
    value = number("A constant stress", stress)
    for strength in (strength for strength in strengths if not strength._support.contains(value)):
        raise InputError(
            f"The constant stress is {value:g}, but {strength.name} strengths are {strength._support}, so the outcome "
            "is certain. Check its unit, or use another family."
        )
    return value


@jax.jit
def _log_likelihood(model: Model, vector: Array, layouts: Any, values: Any) -> Array:
    named = model._named(vector)
    parts = (
        log_likelihood_anywhere(side.family, side.params(named), *pair)
        for side, pair in model._paired(zip(layouts, values, strict=True))
    )
    return model._nan_unless_valid(as_float(sum(parts)), vector)


@jax.jit
def _observed_information(model: Model, vector: Array, layouts: Any, values: Any) -> Array:
    value, _, hessian = derivatives(lambda v: _log_likelihood(model, v, layouts, values), vector, 2)
    return jnp.where(jnp.isfinite(value), -hessian, jnp.nan)


@jax.jit
def _expected_information(model: Model, vector: Array, rules: Any) -> Array:
    return model._nan_unless_valid(model._expected_information(model._named, vector, rules), vector)


@functools.partial(jax.jit, static_argnums=3)
def _log_odds(model: Model, vector: Array, system: AbstractSystem, careful: bool = True) -> Array:
    return model._nan_unless_valid(model._log_odds(model._named(vector), model._padded(system, careful)), vector)


@jax.jit
def _sample(model: Model, vector: Array, layouts: Any, key: Array) -> list[dict[str, Array]]:
    drawn = [each.sampler.recorded(each) for each in model._draw(model._named(vector), layouts, key)]
    return jax.tree.map(lambda leaf: leaf if leaf.dtype == bool else model._nan_unless_valid(leaf, vector), drawn)
