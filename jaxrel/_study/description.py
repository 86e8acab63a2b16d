"""Models, systems, plans and methods as plain JSON values.

A scenario's description is hashed into its random stream and stored in checkpoints. Changing what is written for an
existing object changes users' draws, and needs a new format version.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._data.schemes.base import Scheme
from .._dependence.copula import Copula
from .._errors import InputError
from .._families.base import AbstractFamily
from .._families.registry import is_shipped
from .._methods.base import Method
from .._methods.own import OwnMethod
from .._model.custom import CustomModel
from .._model.model import Model, joint_of
from .._numerics.pytree import Module, contents

OWN = "own"  # The key that marks a user's family, class or function, of which only the name can be stored.
MOST_DEPTH = 50


def describe(value: Any) -> Any:
    if isinstance(value, AbstractFamily):
        return value.name if is_shipped(value) else {OWN: value.name}
    if isinstance(value, CustomModel):
        return {OWN: "CustomModel", "parameters": list(value.names), "known": describe(value.known)}
    if isinstance(value, Model):
        names = ("strength", "stress", "shared", "known", *(["types"] if isinstance(value.strength, Mapping) else []))
        names += tuple(name for name in ("dependence", "effects") if getattr(value, name))
        return describe({name: getattr(value, name) for name in names} | {"shared": joint_of(value).sharing})
    if isinstance(value, OwnMethod):
        given = describe(value.given)
        return given if isinstance(value.given, Method) else {"kind": "FunctionMethod", "function": given}
    if isinstance(value, Copula):  # A study's samples are paired unless it says otherwise.
        fields = {name: field for name, field in contents(value).items() if name != "paired" or field is False}
        return {"kind": "Copula", **fields}
    if isinstance(value, Scheme):
        return {"kind": type(value).__name__, **describe(value._arguments())}
    if isinstance(value, Module):
        kind = type(value)
        shipped = kind.__module__.startswith("jaxrel.")
        fields = {name: field for name, field in contents(value).items() if not (shipped and name.startswith("_"))}
        return (
            {"kind": kind.__name__, **describe(fields)} if shipped else {OWN: kind.__name__, "fields": describe(fields)}
        )
    if isinstance(value, Mapping):
        return {str(key): describe(item) for key, item in value.items()}
    if hasattr(value, "shape"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if value is None or isinstance(value, str | int | float):
        return value
    return {OWN: getattr(value, "__name__", type(value).__name__)}


def has_own_code(description: Any) -> bool:
    """Whether a description names something whose definition it does not hold."""
    if isinstance(description, dict):
        return OWN in description or any(map(has_own_code, description.values()))
    return isinstance(description, list) and any(map(has_own_code, description))


def too_deep() -> InputError:
    return InputError(f"Its lists and tables are nested over {MOST_DEPTH} deep, which is the limit. Flatten them.")


def parsed(parse: Callable[[Any], Any], text: Any) -> Any:
    """The plain values in a file's text, unless they are nested too deep to be walked."""
    try:
        level = [value := parse(text)]
    except RecursionError:
        raise too_deep() from None
    for _ in range(MOST_DEPTH):
        inner = (each.values() if isinstance(each, dict) else each for each in level if isinstance(each, dict | list))
        level = [item for items in inner for item in items]
    if level:
        raise too_deep()
    return value
