"""What is assumed about the two sides, and the pure functions that follow from it."""

import functools
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, final

import jax
import jax.numpy as jnp
from jax import Array

from ._data.anywhere import log_likelihood_anywhere
from ._data.information import expectations
from ._data.observed import Observed
from ._data.plan import Plan
from ._data.sample import Data, Sample, data_of, from_fields
from ._errors import InputError, choice, explaining_derivatives, instance, number
from ._families.base import AbstractFamily, Params
from ._families.power import PowerFamily
from ._families.registry import family as find_family
from ._joint import Joint, Side
from ._numerics.derivatives import derivatives
from ._numerics.logspace import as_float, sigmoid
from ._numerics.pytree import fresh, is_traced
from ._programs.settings import lenient
from ._progress import waiting
from ._systems.base import Law, Question, System
from ._systems.ranks import RankRoom
from ._systems.sized import CAREFUL, CHEAP, CONSTANT, Sized, rule_for, sized

FamilyLike = str | AbstractFamily


@final
class Model(Joint):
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
            constant stress.
        shared: The parameters with one value for both sides.
        known: Fixed values, by the names that the parameters would have in `names`. If all of the stress's own
            are known, or it is constant, it is specified: `Data` and `Plan` then need no stress.
    """

    _proportional: bool
    _constant: Any = None

    def __init__(
        self,
        family: FamilyLike | None = None,
        *,
        strength: FamilyLike | None = None,
        stress: FamilyLike | float | None = None,
        shared: Iterable[str] | None = None,
        known: Mapping[str, Any] | None = None,
    ) -> None:
        constant = isinstance(stress, numbers.Number) or getattr(stress, "shape", None) == ()
        if constant and (family is None) != (strength is None):
            families = [find_family(family or strength)]
        elif family is not None and strength is None and stress is None:
            families = [find_family(family)] * 2
            shared = families[0].shared if shared is None else shared
        elif family is None and strength is not None and stress is not None:
            families = [find_family(strength), find_family(stress)]
        else:
            raise InputError("Name one family, as in Model('chen'), or both sides: Model(strength=..., stress=...).")
        common = _shared_names(families, shared)
        sides = [
            Side(role, entry, tuple(name if name in common else f"{role}.{name}" for name in entry.parameters))
            for role, entry in zip(("strength", "stress"), families, strict=False)
        ]
        self._define(sides, [name for side in sides for name in side.names if name not in common] + common, known)
        self._set(_constant=_constant_stress(stress, families[0]) if constant else None)
        self._set(_proportional=not constant and self._has_one_baseline())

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
    def strength(self) -> AbstractFamily:
        """The family of the strengths."""
        return self._sides[0].family

    @property
    def stress(self) -> Any:
        """The family of the stresses, or the constant stress."""
        return self._sides[1].family if self._constant is None else self._constant

    @property
    def shared(self) -> tuple[str, ...]:
        """The parameters with one value for both sides."""
        return tuple(name for name in self._sides[0].names if any(name in side.names for side in self._sides[1:]))

    @property
    def _stress_name(self) -> Any:
        """The stress as `Model` takes it: a family's name, or a number."""
        return getattr(self.stress, "name", self.stress)

    def __repr__(self) -> str:
        families = f"strength={self.strength.name!r}, stress={self._stress_name!r}"
        return f"Model({families}, shared={self.shared}, known={self._known})"

    def __str__(self) -> str:
        stress = f"{self.stress.name} stress" if self._constant is None else f"constant stress {self._constant:g}"
        parts = [self.strength.name if self.strength is self.stress else f"{self.strength.name} strength, {stress}"]
        parts += [f"shared {name}" for name in self.shared if name not in self._known]
        return ", ".join(parts + [f"{name} = {value:g}" for name, value in self._known.items()])

    @lenient()
    def log_likelihood(self, params: Params, data: Data) -> Array:
        """The sum of log f over failures and of the logs of all else's chances, with no combinatorial constant."""
        return _log_likelihood(self, self._vector(params), *self._bare(data))

    @explaining_derivatives()
    @lenient()
    def observed_information(self, params: Params, data: Data) -> Array:
        """Minus the Hessian of the log-likelihood, with rows and columns in the order of `names`."""
        return _observed_information(self, self._vector(params), *self._bare(data))

    @explaining_derivatives()
    @lenient()
    def expected_information(self, params: Params, plan: Plan) -> Array:
        """The Fisher information of a sample drawn under `plan`, in the order of `names`."""
        return _expected_information(self, self._vector(params), expectations(self._layouts(plan)))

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
        if self._rule(system) != CAREFUL or is_traced((self, vector, system)):
            return _log_odds(self, vector, system)
        with waiting("Integrating"):  # With plain numbers, the adaptive rule is compiled only if it is needed.
            with jax.debug_nans(False):
                cheap = _log_odds(self, vector, system, False)
            return _log_odds(self, vector, system) if is_traced(cheap) or math.isnan(cheap) else cheap

    @lenient()
    def sample(self, params: Params, plan: Plan, key: Array) -> Data:
        """One data set drawn under `plan` with the JAX random `key`. Its rows have room for every failure."""
        layouts = self._layouts(plan)
        drawn = _sample(self, self._vector(params), [layout.bare for layout in layouts], key)
        return data_of(from_fields(fields, layout.block) for fields, layout in zip(drawn, layouts, strict=True))

    def _check_system(self, system: Any) -> None:
        instance("system", system, System, "jaxrel.SOutOfK(3, 6)")
        system._check(self.strength, self.stress)

    def _rule(self, system: Question, careful: bool = True) -> str:
        """How R is found. Unless `careful`, it is NaN where the cheap rule fails."""
        if isinstance(system, Sized):
            return system.rule
        if self._constant is not None:
            return CONSTANT
        power = self.strength if self._proportional and isinstance(self.strength, PowerFamily) else None
        rule = rule_for(system, power)
        return CAREFUL if careful and rule == CHEAP else rule

    def _sized(self, system: Question, careful: bool = True, rooms: Sequence[RankRoom] | None = None) -> Sized:
        """`system` as the core takes it."""
        if isinstance(system, Sized):
            return system
        assert isinstance(system, System)
        return sized(system, self._rule(system, careful), rooms)

    def _log_odds(self, values: Params, system: Question) -> Array:
        laws, question = [Law(side.family, side.params(values)) for side in self._sides], self._sized(system)
        return question.log_odds(*laws) if self._constant is None else question.log_odds_under(laws[0], self._constant)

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
        return [name for name in self.names if name not in self._sides[0].names]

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
        return list(data._samples.values())

    def _split(self, data: Data) -> tuple[tuple[Observed, ...], tuple[Any, ...]]:
        layouts, values = zip(*(sample._slots() for sample in fresh(self._samples(data))), strict=True)
        return layouts, values

    def _bare(self, data: Data) -> tuple[tuple[Observed, ...], tuple[Any, ...]]:
        """`_split` for a program that serves all schemes of a kind."""
        layouts, values = self._split(data)
        return tuple(layout.bare for layout in layouts), values

    def _layouts(self, plan: Plan) -> tuple[Observed, ...]:
        instance("plan", plan, Plan, "jaxrel.Plan(strength=(10, 4), stress=10)")
        self._check_stress(plan.stress is not None, "the plan")
        for side, block in self._paired(plan._blocks):
            if block:
                block.check_support(side.role, side.family)
        return plan._layouts()


def _constant_stress(stress: Any, strength: AbstractFamily) -> Any:
    if is_traced(stress):
        return stress
    if not strength._support.contains(value := number("A constant stress", stress)):
        raise InputError(
            f"The constant stress is {value:g}, but {strength.name} strengths are {strength._support}, so the outcome "
            "is certain. Check its unit, or use another family."
        )
    return value


def _shared_names(families: list[AbstractFamily], shared: Iterable[str] | None) -> list[str]:
    both = [name for name in families[0].parameters if any(name in other.parameters for other in families[1:])]
    given = [shared] if shared and (isinstance(shared, str) or not isinstance(shared, Iterable)) else shared or ()
    asked = [choice("shared parameter", name, both) for name in given]
    for name in asked:
        if families[0]._domains[name] != families[1]._domains[name]:
            raise InputError(f"{name} cannot be shared: its domain differs between the two families.")
    return [name for name in both if name in asked]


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
def _log_odds(model: Model, vector: Array, system: Question, careful: bool = True) -> Array:
    return model._nan_unless_valid(model._log_odds(model._named(vector), model._sized(system, careful)), vector)


@jax.jit
def _sample(model: Model, vector: Array, layouts: Any, key: Array) -> list[dict[str, Array]]:
    drawn = [each.design.recorded(each) for each in model._draw(model._named(vector), layouts, key)]
    return jax.tree.map(lambda leaf: leaf if leaf.dtype == bool else model._nan_unless_valid(leaf, vector), drawn)
