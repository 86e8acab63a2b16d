"""The conditions at which a quantity is asked for: a value for each covariate."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import InputError, instance, number, unknown
from .._families.effects import Batch, Factor, Levels, Linear, Slope
from .._numerics.pytree import Frozen, Module, is_traced
from .effects import ModelT
from .parameters import Parameterisation


class AtConditions(Module):
    """A quantity or a system, and values of covariates by name. `At` is the only subclass."""

    quantity: Any
    covariates: Any


def as_conditions(what: str, given: Any) -> Any:
    """A user's values of covariates: each text, or a float. They are static unless they are traced."""
    instance(what, given, Mapping, "{'temperature': 60, 'supplier': 'west'}")

    def checked(name: str, value: Any) -> Any:
        instance("A covariate's name", name, str, "'temperature'")
        if isinstance(value, str) or is_traced(value):
            return str(value).strip() if isinstance(value, str) else value
        is_flag = isinstance(value, bool | np.bool_)
        if not (is_flag or isinstance(value, numbers.Number) or getattr(value, "shape", None) == ()):
            raise InputError(f"{name} must be one number, or text; got {value!r:.60}. Use one At for each value.")
        return number(name, float(value) if is_flag else value)

    found = {name: checked(name, value) for name, value in given.items()}
    return found if is_traced(found) else Frozen(found)


def described(conditions: Mapping[str, Any]) -> str:
    return ", ".join(
        f"{name} = {x:.15g}" if isinstance(x, float) else f"{name} = {x}" for name, x in conditions.items()
    )


def coded(model: Parameterisation, conditions: Mapping[str, Any]) -> dict[str, Any]:
    """The conditions as the model holds them, or an error if it cannot take them."""
    effects, found = [each for side in model.sides for each in side.effects], {}
    if not effects:
        raise InputError("This model has no effects, so conditions make no difference. Give the Model effects=.")
    for name, value in conditions.items():
        if not (own := [each for each in effects if each.name == name]):
            raise unknown("covariate", name, dict.fromkeys(each.name for each in effects))
        if all(isinstance(each, Batch) for each in own):
            raise InputError(
                f"A quantity is that of a new batch, so it takes no value of {name}. Leave that out; or to ask about "
                f"one of the batches that were tested, give {name} as text and as a fixed effect."
            )
        found[name] = value
        if levels := tuple(dict.fromkeys(x for each in own if isinstance(each, Factor) for x in each.levels)):
            label = f"{value:.15g}" if isinstance(value, float) else value
            if label not in levels and value in (0, 1):  # The level may be a boolean, or a file's TRUE or FALSE.
                label = next((each for each in levels if each.capitalize() == str(bool(value))), label)
            if label not in levels:
                raise InputError(f"{unknown(f'level of {name},', label, levels)} Only those were tested.")
            found[name] = Levels(float(levels.index(label)), levels)
        elif isinstance(value, str):
            is_open = name not in model.ranges and all(isinstance(each, Linear) for each in own)
            remedy = " If it is a factor, use the model of a fit, as fit.model, which knows its levels." * is_open
            raise InputError(f"{name} must be a number; got {value!r}.{remedy}")
        for domain in (each._domain for each in own if isinstance(each, Slope) and isinstance(value, float)):
            if not domain.contains(value):
                raise InputError(f"{name} must be {domain}; got {value:g}.")
    return found


def situated(model: ModelT, system: Any) -> tuple[ModelT, Any]:
    """The model at the conditions of an `At`, and what that holds. Anything else stays as it is."""
    while isinstance(system, AtConditions):
        model, system = model.at(coded(model, system.covariates)), system.quantity
    return model, system
