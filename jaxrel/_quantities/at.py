"""A quantity at stated conditions, and the condition at which a quantity reaches a value."""

from collections.abc import Mapping, Sequence
from typing import Any, final

import jax
import jax.numpy as jnp
from jax import Array

from .._errors import InputError, instance, number
from .._families.effects import Arrhenius, Effect, Slope
from .._families.interval import Interval
from .._model.conditions import AtConditions, as_conditions, coded, described
from .._model.joint import JointModel
from .._numerics.logspace import as_float
from .._numerics.pytree import Module, Partial, replace
from .._numerics.roots import implicit_root
from .._runtime.fingerprints import Fingerprints
from .._systems.base import System
from .base import Padding, Quantity, SideQuantile
from .evaluator import Evaluator
from .quantile import without_inner_search
from .reliability import as_quantity
from .scales import free_scale

_REACH = 1e4  # How far a crossing is sought from the middle of the tested range, in halves of that range,
_LOG_REACH = 200.0  # and at most, if its coordinate is a logarithm.
_ALONE = 4.0  # No other crossing may lie within so many times this one's distance from the middle of the tested range.
_LOOKS = 48  # The places at which another is looked for.


class _Conditioned(Quantity):
    """What is known of another quantity, under a model that is told of the conditions."""

    quantity: Any

    @property
    def _inner(self) -> Quantity:
        return as_quantity(self.quantity, f"The first argument of {type(self).__name__}")

    def _situated(self, model: JointModel) -> JointModel:
        raise NotImplementedError

    def _check(self, model: JointModel) -> None:
        self._inner._check(self._situated(model))

    @property
    def _systems(self) -> Sequence[System]:
        return self._inner._systems

    def _fingerprints(self, model: JointModel) -> Fingerprints:
        return self._inner._fingerprints(self._situated(model))

    def _depends_on(self, model: JointModel) -> list[str]:
        return self._inner._depends_on(self._situated(model))

    @property
    def _names_parameters(self) -> bool:
        return self._inner._names_parameters


@final
class At(_Conditioned, AtConditions):
    """A quantity, or a system's R, where the covariates have these values. They may lie outside the tested range.

    >>> import jaxrel
    >>> sample = jaxrel.Sample([9.0, 11.0, 7.0, 9.0], covariates={"age": [0, 0, 10, 10]})
    >>> fit = jaxrel.fit_sample("normal", sample, effects={"mu": ["age"]})
    >>> round(fit.estimate(jaxrel.At(jaxrel.Quantile(0.5), {"age": 5})).value, 6)
    9.0

    Args:
        covariates: A number, or a level's text, for each covariate on which the quantity depends.
    """

    def __init__(self, quantity: Any, covariates: Mapping[str, Any]) -> None:
        self._set(quantity=quantity, covariates=as_conditions("covariates", covariates))
        if isinstance(self._inner, Crossing) and (along := self._inner.along) in self.covariates:
            raise InputError(f"The crossing is sought along {along}, so that can have no value. Leave it out.")

    def __str__(self) -> str:
        return f"{self.quantity} at {described(self.covariates)}" if self.covariates else str(self.quantity)

    def _situated(self, model: JointModel) -> JointModel:
        return model.at(coded(model, self.covariates))

    @property
    def _is_reliability(self) -> bool:
        return self._inner._is_reliability

    def _domain(self, model: JointModel) -> Interval:
        return self._inner._domain(self._situated(model))

    def _level(self, model: JointModel) -> SideQuantile | None:
        return self._inner._level(self._situated(model))

    def _in_units_of(self, model: JointModel) -> list[int]:
        return self._inner._in_units_of(self._situated(model))

    def _conditions(self, value: float) -> list[dict[str, Any]]:
        return [{**self.covariates, **own} for own in self._inner._conditions(value)]

    @property
    def _why_no_value(self) -> str:
        return self._inner._why_no_value

    def _evaluator(self, model: JointModel, padding: Padding) -> Evaluator:
        inner, conditions = self._inner._evaluator(self._situated(model), padding), coded(model, self.covariates)
        parts = {name: getattr(inner, name) for name in ("formula", "sides", "trend", "asymptote")}
        return replace(
            inner, **{name: own and Partial(_at, inner=own, conditions=conditions) for name, own in parts.items()}
        )


def _at(model: JointModel, free: Array, inner: Partial, conditions: dict[str, Any]) -> Any:
    return inner(model.at(conditions), free)


@final
class Crossing(_Conditioned):
    """The value of the covariate `along` at which a quantity, or a system's R, equals `value`: a service life, say.

    Its limits are where those of the quantity cross `value`. If the data cannot rule out that the covariate has no
    effect, one of them is infinite. It follows the fitted trend, so for a quantity that improves with age it lies in
    the past. It is refused if the quantity turns, and so has the value twice near the data.

    >>> import jaxrel
    >>> sample = jaxrel.Sample([9.9, 10.1, 7.9, 8.1], covariates={"age": [0, 0, 10, 10]})
    >>> fit = jaxrel.fit_sample("normal", sample, effects={"mu": ["age"]})
    >>> round(fit.estimate(jaxrel.Crossing(jaxrel.Quantile(0.5), value=9.5, along="age")).value, 6)
    2.5

    Args:
        at: The values of the other covariates, as for `At`.
    """

    value: float
    along: str
    at: Any

    def __init__(self, quantity: Any, value: float, along: str, at: Mapping[str, Any] | None = None) -> None:
        instance("along", along, str, "'age'")
        self._set(quantity=quantity, value=number("value", value), along=along)
        self._set(at=as_conditions("at", {} if at is None else at))
        if any(along in own for own in At(quantity, self.at)._conditions(0.0)):
            raise InputError(f"The crossing is sought along {along}, so that can have no value. Leave it out of at=.")

    def __str__(self) -> str:
        what = f"R of {self.quantity}" if self._inner._is_reliability else f"the {self.quantity}"
        return f"{self.along} at which {what} is {self.value:.15g}" + (f", at {described(self.at)}" if self.at else "")

    def _effects(self, model: JointModel) -> list[Effect]:
        return [each for side in model.sides for each in side.effects if each.name == self.along]

    def _domain(self, model: JointModel) -> Interval:
        effects = self._effects(model)
        if effects and not all(isinstance(each, Slope) for each in effects):
            raise InputError(f"A crossing is sought along a number, and {self.along} is none. Use At for each level.")
        return max((each._domain for each in effects if isinstance(each, Slope)), default=Interval(-jnp.inf, jnp.inf))

    def _situated(self, model: JointModel) -> JointModel:
        inside = max(self._domain(model).low + 1, 0.0)  # Any value serves, where just the names matter.
        return model.at(coded(model, {**self.at, self.along: inside}))

    def _check(self, model: JointModel) -> None:
        super()._check(model)
        situated = self._situated(model)
        if not (domain := self._inner._domain(situated)).contains(self.value):
            raise InputError(f"The value at the crossing must be {domain}; got {self.value:g}.")
        needed = set(self._inner._depends_on(situated))
        if not any(
            each.name == self.along for side in model.sides if needed & set(side.names) for each in side.effects
        ):
            raise InputError(f"The {self.quantity} does not depend on {self.along}, so it has no crossing along that.")

    def _conditions(self, value: float) -> list[dict[str, Any]]:
        return [{**self.at, self.along: value, **own} for own in self._inner._conditions(self.value)]

    @property
    def _why_no_value(self) -> str:
        return (
            f"There may be no {self.along} at which it is {self.value:.15g}, or more than one. Look at its curve with "
            "plots.effect, and ask for another value, or for the quantity itself with At."
        )

    def _may_turn(self, model: JointModel) -> bool:
        """Whether the quantity may rise and then fall along the covariate, or fall and then rise.

        R and quantiles cannot, if the covariate's only effect is on one location or scale.
        """
        on_a_level = [
            name == side.plain.family._level_parameter
            for side in model.sides
            for name, effects in (side.regression.effects.items() if side.regression else ())
            for each in effects
            if each.name == self.along
        ]
        return on_a_level != [True] or not (self._inner._is_reliability or self._inner._level(self._situated(model)))

    def _evaluator(self, model: JointModel, padding: Padding) -> Evaluator:
        situated, domain = self._situated(model), self._domain(model)
        target, level = self._inner._domain(situated).free_on_host(self.value), self._inner._level(situated)
        inner, may_turn, surplus = self._inner._evaluator(situated, padding), self._may_turn(model), None
        if level and model.sides[level.place].batch and not may_turn:
            inner, surplus = without_inner_search(situated, level, target)
        line = Line(inner, coded(model, self.at), target, self.along, domain)
        formula = Partial(_crossing, line=line, may_turn=may_turn, surplus=surplus)
        levels_off = all(isinstance(each, Arrhenius) for each in self._effects(model))
        asymptote = Partial(_asymptote, line=line) if levels_off else None
        return Evaluator(free_scale(domain), formula, False, trend=Partial(_trend, line=line), asymptote=asymptote)


@final
class Line(Module):
    """A quantity along one covariate. A place on the line is 0 in the middle of the tested range, and 1 at its end."""

    quantity: Evaluator
    conditions: dict[str, Any]
    target: Any
    along: str
    domain: Interval

    def __post_init__(self) -> None:
        self._fix(along=self.along, domain=self.domain)

    def middle_and_unit(self, model: JointModel) -> tuple[Array, Array]:
        """Those of the covariate's free coordinate."""
        ends = model.ranges.get(self.along, self.domain.point_from_free(as_float([-1, 1])).x)
        low, high = self.domain.free(self.domain.point(jax.lax.stop_gradient(as_float(ends))))
        return (low + high) / 2, jnp.where(high > low, (high - low) / 2, 1.0)

    def reach(self, model: JointModel) -> Array:
        """How far along the line a crossing is sought, each way."""
        return jnp.minimum(_REACH, _LOG_REACH / self.middle_and_unit(model)[1] if self.domain.logarithmic else jnp.inf)

    def model_at(self, model: JointModel, place: Array) -> JointModel:
        middle, unit = self.middle_and_unit(model)
        return model.at({**self.conditions, self.along: self.domain.point_from_free(middle + unit * place).x})

    def excess(self, model: JointModel, free: Array, place: Array) -> Array:
        """How far the quantity's coordinate lies above the target."""
        return self.quantity.at(self.model_at(model, place), free) - self.target


def _trend(model: JointModel, free: Array, line: Line) -> Array:
    return jax.jvp(lambda place: line.excess(model, free, place), (as_float(0),), (as_float(1),))[1]


def _asymptote(model: JointModel, free: Array, line: Line) -> Array:
    return line.excess(model, free, line.reach(model))


def _is_alone(model: JointModel, free: Array, line: Line, place: Array) -> Array:
    """Whether the quantity passes its target just once, as far out as another crossing could be the one meant."""
    farthest = jnp.minimum(_ALONE * jnp.maximum(jnp.abs(place), 1.0), line.reach(model))
    looks = jnp.sinh(jnp.arcsinh(farthest) * jnp.linspace(-1, 1, _LOOKS))
    signs = jnp.sign(jax.lax.map(lambda at: line.excess(model, free, at), looks))
    return jnp.sum(signs[1:] * signs[:-1] < 0) <= 1


def _crossing(model: JointModel, free: Array, line: Line, may_turn: bool, surplus: Partial | None = None) -> Array:
    """It is sought from the middle of the tested range, on the side toward which the quantity nears its target.

    If there is a `surplus`, it is where that vanishes, and the search begins at the crossing of the line's quantity.
    """
    fixed = jax.lax.stop_gradient((model, free, line))
    (middle, unit), trend, reach = line.middle_and_unit(model), _trend(*fixed), line.reach(model)
    start = jnp.nan_to_num((_crossing(*fixed, may_turn) - middle) / unit) if surplus else as_float(0)

    def gap(place: Array, free: Array, given: Any) -> Array:
        """Over the trend, it rises and has no unit."""
        model, line, surplus, trend, _ = given
        if surplus:
            return jnp.arcsinh(surplus(line.model_at(model, place), free) * jnp.sign(trend))
        return jnp.arcsinh(line.excess(model, free, place) / trend)

    place = implicit_root(gap, lambda _, given: given[-1], free, (model, line, surplus, trend, (-reach, start, reach)))
    is_alone = _is_alone(*fixed, jax.lax.stop_gradient(place)) if may_turn else True
    return middle + unit * place * jnp.where((place > 1e-3 - reach) & is_alone, 1.0, jnp.nan)
