"""What a plan takes to be true: a model and the values of its parameters, or a fit that stands for both."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from ..._analysis.fit import AbstractFit, Fit
from ..._data.plan import Plan
from ..._errors import FitError, InputError
from ..._families.base import AbstractFamily
from ..._families.registry import family as find_family
from ..._families.registry import try_family
from ..._fitting.estimable import check_estimable
from ..._model.effects import for_covariates
from ..._model.joint import JointModel, model_of_one_sample
from ..._model.model import joint_of
from ..._numerics.derivatives import derivatives
from ..._numerics.fallback import cheap_rule_first
from ..._numerics.logspace import LOG_ZERO
from ..._numerics.pytree import replace
from ..._numerics.status import Status
from ..._quantities.base import Padding, Quantity
from ..._quantities.evaluator import Evaluator
from ..._quantities.reliability import checked_quantity
from ..._quantities.scales import Scale
from ..._runtime.compiling import jitted
from ..source import takes

T = TypeVar("T")


class Linearisation(NamedTuple):
    """A quantity at the assumed parameters: its coordinate, and the gradient of that in the free vector."""

    centre: float
    gradient: np.ndarray
    scale: Scale

    def pairs(self, coordinates: Any) -> tuple[np.ndarray, np.ndarray]:
        """The values and their mirror images at these coordinates, and the slopes of the values there."""
        return jax.device_get(jitted(_pairs, True)(self.scale, np.asarray(coordinates, float)))


def _pairs(scale: Scale, coordinates: Array) -> tuple[Array, Array]:
    return scale.within_domain(scale.pair(coordinates)), scale.slope(coordinates)


def _coordinate_and_gradient(model: JointModel, free: Array, quantity: Evaluator) -> list[Array]:
    return derivatives(lambda at: quantity.at(model, at), free, 1)


class Assumed(NamedTuple):
    """A model, its parameters, and the quantity that the test is to estimate."""

    model: JointModel
    params: dict[str, float]
    quantity: Quantity

    @property
    def free(self) -> np.ndarray:
        if self.model.has_effects:
            return np.asarray(jitted(JointModel.free_vector, True)(self.model, self.params))
        return np.array([self.model.domain(name).free_on_host(value) for name, value in self.params.items()])

    @property
    def is_of_r(self) -> bool:
        return self.quantity._is_reliability

    @property
    def name(self) -> str:
        """The quantity, as a sentence names it."""
        return f"R of {self.quantity}" if self.is_of_r else f"the {self.quantity}"

    def expansion(self) -> Linearisation:
        model, quantity = self.model, self.quantity
        program = jitted(
            _coordinate_and_gradient, True, fingerprints=model.fingerprints() + quantity._fingerprints(model)
        )
        centre, gradient = cheap_rule_first(
            lambda careful: jax.device_get(program(model, self.free, quantity._evaluator(model, Padding(careful))))
        )
        if not np.isfinite([centre, *gradient]).all():
            raise FitError(f"{Status.NO_VALUE.message} {quantity._why_no_value}".strip())
        if not gradient.any() or (self.is_of_r and abs(centre) > -LOG_ZERO / 2):
            raise InputError(
                f"At these values, {self.name} does not change with the unknown parameters, so no test can tell more "
                "about it. Check the values and their units, or ask for another quantity."
            )
        return Linearisation(float(centre), gradient, quantity._evaluator(model, Padding()).scale)


def assumed(model: Any, params: Mapping[str, Any], quantity: Any, plan: Any = None) -> Assumed:
    """The checked arguments of a planning function. A family stands for the model of one sample."""
    if isinstance(model, str | AbstractFamily):
        model = model_of_one_sample(find_family(model))
    joint = model if isinstance(model, JointModel) else joint_of(model)
    if not joint.names:
        raise InputError("Every parameter is known, so there is nothing to plan for. Move some from known to params.")
    if joint.has_effects and isinstance(plan, Plan):
        joint = for_covariates(joint, layouts := _as_planned(joint).layouts_of(plan))
        check_estimable(joint, layouts)
    params, quantity = joint.checked_params(params), checked_quantity(quantity, joint)
    joint.check_dependence(params, quantity._systems)
    for side in joint.sides:
        try_family(side.family)
    return Assumed(_as_planned(joint), params, quantity)


def _as_planned(model: JointModel) -> JointModel:
    """A plan calls the one sample of a model the strength. The quantity does not read the stress that this adds."""
    if model.has_stress:
        return model
    return replace(model, sides=(model.sides[0]._replace(role="strength"),), constant_stress=1.0)


def refuse_own_data(plan: Any, wanted: str) -> None:
    """Raise if `plan` is a function that gives data sets, as in a `Scenario`. `wanted` is what to give instead."""
    if callable(plan) and takes(plan, 2) and not takes(plan, 1):
        raise InputError(
            "Planning needs the expected information of a Plan, which a function of (replicate, rng) does not give. "
            f"Give {wanted}; or put that function in a Scenario for each size, and compare them with jaxrel.simulate."
        )


def taking_a_fit(function: Callable[..., T]) -> Callable[..., T]:
    """Let a fit stand for the first two arguments of `function`, a model and its parameters; or for the first alone."""

    @functools.wraps(function)
    def wrapped(model: Any, *others: Any, **named: Any) -> T:
        if not isinstance(model, AbstractFit):
            return function(model, *others, **named)
        has_params = bool(others) and isinstance(others[0], Mapping | None)
        params = others[0] if has_params else named.pop("params", None)
        joint = joint_of(model.model) if isinstance(model, Fit) else model._model
        _ = model._solution  # It is refused if its family has been edited since.
        return function(joint, model.params if params is None else params, *others[has_params:], **named)

    return wrapped
