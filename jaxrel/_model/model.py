"""What is assumed about the strengths and the stress, and the pure functions that follow from it."""

import contextlib
import functools
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, final

import jax
import jax.numpy as jnp
from jax import Array

from .._data.anywhere import log_likelihood_anywhere
from .._data.covariates import by_slot
from .._data.designs import Drawn
from .._data.flat_tree import data_of_tree, shape_of
from .._data.observed import Expectation, Observed, SlotValues, with_values
from .._data.plan import Plan
from .._data.roles import LIKE, stress_of
from .._data.sample import Data, from_fields
from .._data.stack import Stack
from .._dependence.base import STRESS, Dependence
from .._errors import InputError, choice, doubt, explaining_derivatives, instance, number, type_names
from .._families.base import AbstractFamily, Params
from .._families.registry import family as find_family
from .._numerics.derivatives import derivatives, without_second_derivative
from .._numerics.fallback import cheap_rule_first
from .._numerics.logspace import as_float, sigmoid
from .._numerics.pytree import Module, build, fresh, is_traced, replace
from .._runtime.fingerprints import traced_as
from .._runtime.progress import waiting
from .._runtime.settings import numpy_promotion
from .._systems.base import AbstractSystem, System
from .._systems.padded import TRAPEZOID_THEN_ADAPTIVE
from .cases import Cases, member_of
from .conditions import situated
from .custom import CustomModel
from .effects import for_covariates, sides_with_effects, with_levels
from .joint import JointModel
from .sharing import doubts_about_sharing, sharing_sides
from .side import Side

INDEPENDENT = "independent"
_KINK = (
    "The second derivatives of R cannot be computed, because a strength's density jumps at an unknown upper end. "
    "Use finite differences of its gradient, or fix that end with known=."
)

FamilyLike = str | AbstractFamily


def says_independent(dependence: Any) -> bool:
    """Whether the user has vouched for independence, where `dependence` may be only None or "independent"."""
    return dependence is not None and bool(choice("dependence", dependence, [INDEPENDENT]))


@final
class Model(Module):
    """The families of strength and stress, and which parameters are shared or known.

    Its functions are pure: use them under `jit`, `vmap` and up to three derivatives. Like all JAX code they follow
    the caller's precision, which is float32 unless `jax.enable_x64` is on. `params` is a dict of scalars keyed by
    `names`; a value outside its domain gives NaN.

    >>> import jaxrel
    >>> jaxrel.Model("chen").names
    ('strength.alpha', 'strength.beta', 'stress.alpha', 'stress.beta')
    >>> jaxrel.Model("chen", shared=["beta"]).names
    ('strength.alpha', 'stress.alpha', 'beta')

    Args:
        family: One family for both sides. They share nothing unless asked, here or by a family of your own.
        strength, stress: A family for each side instead. A number as `stress` is a constant stress.
            A dict as `strength` gives each type of component its family. A dict as `stress` gives
            each type a stress of its own, which is independent of the others, and whose side is "TYPE.stress".
        types: Names for the types of component. Each stands where "strength" does in the parameters' names, and has
            its own sample in `Data` and `Plan`.
        shared: The parameters with one value for all sides that have them. A dict shares each among the sides or types
            that it lists, as in {"shape": ["steel", "alloy"]}. Unlike families are best tied that way: their
            parameters may have just the name in common, so a plain list draws a warning.
        known: Fixed values, by the names that the parameters would have in `names`. If all of the stress's own
            are known, or it is constant, it is specified: `Data` and `Plan` then need no stress. With one `family`, a
            name with no side fixes that parameter on all sides.
        dependence: A `Copula` or a `CommonShock`. Without one, all strengths and stresses are independent, and a fit
            refuses rows that plainly are not. "independent" is your word that they are, whatever they look like.
        effects: For a parameter, the covariates that move it, as in {"strength.scale": ["age", Log("voltage")]}. A
            number that is given by name acts linearly, and text is a factor; see also `Arrhenius` and `Batch`. They
            add to the parameter, or to its log if it is positive. Their coefficients take its place in `names`. Only
            data show a factor's levels, so take a model with one from its fit, as `fit.model`.
    """

    _joint: JointModel
    _is_said_independent: bool = False

    def __init__(
        self,
        family: FamilyLike | None = None,
        *,
        strength: FamilyLike | Mapping[str, FamilyLike] | None = None,
        stress: FamilyLike | float | Mapping[str, FamilyLike | float] | None = None,
        shared: Iterable[str] | Mapping[str, Iterable[str]] | None = None,
        known: Mapping[str, Any] | None = None,
        types: Iterable[str] | None = None,
        dependence: Dependence | str | None = None,
        effects: Mapping[str, Any] | None = None,
    ) -> None:
        constant, is_by_type = _is_constant(stress), isinstance(stress, Mapping)
        if (family is None) == (strength is None) or (not constant and (family is None) == (stress is None)):
            raise InputError("Name one family, as in Model('chen'), or both sides: Model(strength=..., stress=...).")
        if isinstance(stress, Mapping) and types is None and not isinstance(strength, Mapping):
            types = type_names("stress", stress)
        families, own_stresses = _by_type(strength if family is None else find_family(family), types), None
        if isinstance(dependence, str) and dependence == INDEPENDENT:
            dependence = None
            self._set(_is_said_independent=True)
        if dependence is not None:
            _check_dependence(dependence, tuple(families), constant, is_by_type)
        if isinstance(stress, Mapping):
            own_stresses, of_stresses = _own_stresses(stress, families, known)
            families |= of_stresses
        elif not constant:
            families["stress"] = find_family(family or stress)
        if shared is None and family is not None and len(families) > 1:
            fixed = [name for name in find_family(family).parameters if isinstance(known, Mapping) and name in known]
            shared = [*dict.fromkeys([*find_family(family).shared, *fixed])]
        common = sharing_sides(families, shared)

        def named(role: str, parameter: str) -> str:
            return parameter if role in common.get(parameter, ()) else f"{role}.{parameter}"

        sides = [
            Side(role, each, tuple(named(role, own) for own in each.parameters)) for role, each in families.items()
        ]
        order = [*(name for side in sides for name in side.names if name not in common), *common]
        doubts = () if isinstance(shared, Mapping) else doubts_about_sharing(families, common)
        value = _constant_stress(stress, families.values()) if constant else None
        joint = JointModel(
            *sides_with_effects(sides, order, effects, known), known, value, doubts, dependence, own_stresses
        )
        if dependence and joint.has_effects:
            raise InputError(
                "A model has a dependence or effects, and not both. For components that are alike within a system, "
                "name each system as a batch, with jaxrel.Batch."
            )
        self._set(_joint=joint)
        for text in doubts:
            doubt(text)

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters that are estimated."""
        return self._joint.names

    @property
    def known(self) -> dict[str, Any]:
        """The parameters that are fixed, with their values."""
        return dict(self._joint.known)

    @property
    def types(self) -> tuple[str, ...]:
        """The types of component. Like components are the one type "strength"."""
        return self._joint.types

    @property
    def strength(self) -> Any:
        """The family of the strengths; or if there are types, a dict of theirs."""
        return self._joint.strength

    @property
    def stress(self) -> Any:
        """The family of the stresses, or the constant stress; or if each type has its own, a dict of these."""
        return self._joint.stress

    @property
    def dependence(self) -> Any:
        """The `Copula` or the `CommonShock`, or None."""
        return self._joint.dependence

    @property
    def _stated_dependence(self) -> Any:
        """The argument `dependence`, as it was given."""
        return INDEPENDENT if self._is_said_independent else self.dependence

    @property
    def shared(self) -> tuple[str, ...]:
        """The parameters with one value for several sides."""
        return tuple(self._joint.sharing)

    @property
    def effects(self) -> dict[str, list[Any]]:
        """The covariates that move each parameter."""
        return self._joint.stated_effects

    def __repr__(self) -> str:
        joint = self._joint
        families = f"strength={joint.strength_name!r}, stress={joint.stress_name!r}"
        dependence = f", dependence={self._stated_dependence!r}" if self._stated_dependence else ""
        effects = f", effects={self.effects}" if self.effects else ""
        return f"Model({families}, shared={joint.sharing}, known={joint.known}{dependence}{effects})"

    def __str__(self) -> str:
        return str(self._joint)

    @numpy_promotion()
    def log_likelihood(self, params: Params, data: Data | Stack) -> Array:
        """The sum of log f over failures and of the logs of all else's chances, with no combinatorial constant."""
        return self._of_data(_log_likelihood, params, data)

    @explaining_derivatives()
    @numpy_promotion()
    def observed_information(self, params: Params, data: Data | Stack) -> Array:
        """Minus the Hessian of the log-likelihood, with rows and columns in the order of `names`."""
        return self._of_data(_observed_information, params, data)

    def _of_data(self, function: Callable[..., Array], params: Params, data: Data | Stack) -> Array:
        member = member_of(self._joint, data)
        joint = with_levels(self._joint, member.designs)
        vector = joint.vector_of(params)
        joint.check_dependence(params, units=max(map(joint.units_in_a_row, member.designs)))
        with traced_as(joint.fingerprints()):
            return function(joint, vector, Cases(list(map(member.padded, member.designs)), member.number), member.drawn)

    @explaining_derivatives()
    @numpy_promotion()
    def expected_information(self, params: Params, plan: Plan) -> Array:
        """The Fisher information of a sample drawn under `plan`, in the order of `names`."""
        joint = with_levels(self._joint, [layouts := self._joint.layouts_of(plan)])
        return information_of(joint, joint.vector_of(params), layouts)

    def reliability(self, params: Params, system: System) -> Array:
        """R, the probability that the system holds. Under effects, give it with its conditions, as an `At`."""
        return sigmoid(self.log_odds(params, system))

    def failure_probability(self, params: Params, system: System) -> Array:
        """1 - R, computed on its own so that it keeps its digits when R rounds to 1."""
        return sigmoid(-self.log_odds(params, system))

    @numpy_promotion()
    def log_odds(self, params: Params, system: System) -> Array:
        """log(R / (1 - R))."""
        joint, system = situated(self._joint, system)
        joint.check_system(system)
        vector, system = joint.vector_of(params), fresh(system)
        joint.check_dependence(params, [system])
        if is_traced(vector) and joint.has_a_kink_in_r:
            vector = without_second_derivative(vector, _KINK)
        with traced_as(joint.fingerprints_with(system)):
            if joint.rule(system) != TRAPEZOID_THEN_ADAPTIVE or is_traced((joint, vector, system)):
                return log_odds_of(joint.with_equal_values_fixed(), vector, system)

            def attempt(is_careful: bool) -> Array:
                with contextlib.nullcontext() if is_careful else jax.debug_nans(False):
                    return log_odds_of(joint, vector, system, is_careful)

            with waiting("Integrating"):  # With plain numbers, the adaptive rule is compiled only if it is needed.
                return cheap_rule_first(attempt)

    @numpy_promotion()
    def sample(self, params: Params, plan: Plan, key: Array) -> Data:
        """One data set drawn under `plan` with the JAX random `key`. Its rows have room for every failure."""
        joint = with_levels(self._joint, [layouts := self._joint.layouts_of(plan)])
        vector = joint.vector_of(params)
        joint.check_dependence(params, units=joint.units_in_a_row(layouts))
        with traced_as(joint.fingerprints(layouts)):
            drawn = _sample(joint, vector, [layout.bare for layout in layouts], key)
        for fields, (side, layout) in zip(drawn, joint.paired(layouts), strict=True):
            fields["covariates"] = by_slot(plan._covariates_of(side.role), layout)
        return joint.data_of(map(from_fields, drawn, (layout.block for layout in layouts)))

    def _for_covariates(self, layouts: Sequence[Observed]) -> "Model":
        """The model with the levels and the ranges that the covariates have in these layouts."""
        return replace(self, _joint=for_covariates(self._joint, layouts)) if self._joint.has_effects else self


AnyModel = Model | CustomModel


def joint_of(model: Any, what: str = "model") -> JointModel:
    """What a user has given as a model of distributions, for use within the package."""
    if isinstance(model, CustomModel):
        model._joint.require_distributions()
    instance(what, model, Model, "jaxrel.Model('weibull'), or fit.model")
    return model._joint


def joint_of_any(model: AnyModel, what: str = "model") -> JointModel:
    """`joint_of`, for work that needs a likelihood alone."""
    return model._joint if isinstance(model, CustomModel) else joint_of(model, what)


def with_data(model: AnyModel, data: Any) -> tuple[JointModel, Any]:
    """A user's model and data, for use within the package. Those of a `CustomModel` become a `Data`."""
    if not isinstance(model, CustomModel):
        return joint_of(model), data
    flat = data_of_tree(data)
    return model._for_shape(shape_of(flat))._joint, flat


def model_of(joint: JointModel) -> Any:
    """The `Model`, or the `CustomModel`, that users hold."""
    return build(CustomModel, _joint=joint) if joint.own_likelihood else build(Model, _joint=joint)


def information_of(model: JointModel, vector: Array, layouts: Sequence[Observed]) -> Array:
    """The expected information of samples with these layouts, at a vector of the parameters."""
    rules = model.expectations(layouts)
    with traced_as(model.fingerprints(layouts)):
        return _expected_information(model, vector, rules)


def _by_type(strength: Any, types: Iterable[str] | None) -> dict[str, AbstractFamily]:
    if not isinstance(strength, Mapping):
        return dict.fromkeys(LIKE if types is None else type_names("types", types), find_family(strength))
    if types is not None and type_names("types", types) != tuple(strength):
        raise InputError("The keys of strength name the types, so leave out types=.")
    return {name: find_family(strength[name]) for name in type_names("strength", strength)}


def _is_constant(stress: Any) -> bool:
    return isinstance(stress, numbers.Number) or getattr(stress, "shape", None) == ()


def _own_stresses(
    stresses: Mapping[str, Any], strengths: Mapping[str, AbstractFamily], known: Any
) -> tuple[dict[str, Any], dict[str, AbstractFamily]]:
    """The constant stresses by type, and the families of the others by role. Those that are specified come last."""
    for name in stresses:
        choice("type with a stress,", name, strengths)
    for name in strengths.keys() - stresses.keys():
        raise InputError(f"The stress is given by type, but not for {name!r}. Give it a family, or a constant.")
    constants = {name: _constant_stress(x, [strengths[name]]) for name, x in stresses.items() if _is_constant(x)}
    families = {stress_of(name): find_family(stresses[name]) for name in strengths if name not in constants}

    def is_specified(role: str) -> bool:
        return isinstance(known, Mapping) and all(f"{role}.{own}" in known for own in families[role].parameters)

    return constants, {role: families[role] for role in sorted(families, key=is_specified)}


def _check_dependence(dependence: Any, types: tuple[str, ...], is_constant: bool, is_by_type: bool) -> None:
    instance("dependence", dependence, Dependence, "jaxrel.Copula('clayton'), jaxrel.CommonShock() or 'independent'")
    dependence._check_types(types)
    if is_by_type:
        raise InputError("A model has a dependence or a stress for each type, and not both. Give all types one stress.")
    if is_constant and dependence.between == STRESS:
        raise InputError("Nothing can depend on a constant stress. Give the stress a family, or join the components.")


def _constant_stress(stress: Any, strengths: Iterable[AbstractFamily]) -> Any:
    if is_traced(stress):
        return stress
    value = number("A constant stress", stress)
    for strength in strengths:
        if not strength._support.contains(value):
            raise InputError(
                f"The constant stress is {value:g}, but {strength.name} strengths are {strength._support}, so the "
                "outcome is certain. Check its unit, or use another family."
            )
    return value


@jax.jit
def log_likelihood_of(
    model: JointModel, vector: Array, layouts: Sequence[Observed], values: Sequence[SlotValues]
) -> Array:
    named = model.values_from_vector(vector)
    parts = (
        log_likelihood_anywhere(side.family, side.params(named), *pair)
        for side, pair in model.paired(zip(layouts, values, strict=True))
    )
    total = as_float(sum(parts))
    if model.dependence:
        observed = list(map(with_values, layouts, values, (side.support for side in model.sides)))
        total += jnp.where(total == -jnp.inf, 0.0, model.log_gain(named, observed))
    return model.nan_unless_valid(total, vector)


@jax.jit
def _log_likelihood(model: JointModel, vector: Array, cases: Cases, drawn: Sequence[Drawn]) -> Array:
    def of_design(design: Sequence[Observed], _: Array) -> Array:
        return log_likelihood_of(model, vector, *zip(*map(Drawn.in_layout, drawn, design), strict=True))

    return cases.apply(of_design)


@jax.jit
def _observed_information(model: JointModel, vector: Array, cases: Cases, drawn: Sequence[Drawn]) -> Array:
    value, _, hessian = derivatives(lambda at: _log_likelihood(model, at, cases, drawn), vector, 2)
    return jnp.where(jnp.isfinite(value), -hessian, jnp.nan)


@jax.jit
def _expected_information(model: JointModel, vector: Array, rules: Sequence[Expectation]) -> Array:
    return model.nan_unless_valid(model.expected_information(model.values_from_vector, vector, rules), vector)


@functools.partial(jax.jit, static_argnums=3)
def log_odds_of(model: JointModel, vector: Array, system: AbstractSystem, careful: bool = True) -> Array:
    return model.nan_unless_valid(
        model.log_odds(model.values_from_vector(vector), model.padded(system, careful)), vector
    )


@jax.jit
def _sample(model: JointModel, vector: Array, layouts: Sequence[Observed], key: Array) -> list[dict[str, Array]]:
    drawn = [each.sampler.recorded(each) for each in model.draw(model.values_from_vector(vector), layouts, key)]
    return jax.tree.map(lambda leaf: leaf if leaf.dtype == bool else model.nan_unless_valid(leaf, vector), drawn)
