"""Calling a user's function with just the arguments that its signature names."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp

from .._errors import InputError, unknown


class Formula:
    """A function of some `inputs` (such as x or log_x) and some parameters, each passed by name.

    A first argument with any other name, such as `t`, receives the first input.
    """

    def __init__(
        self, label: str, function: Callable[..., Any], inputs: Sequence[str], parameters: Sequence[str]
    ) -> None:
        if not callable(function):
            raise InputError(f"{label} must be a function of ({inputs[0]}, {', '.join(parameters)}); got {function!r}.")
        self.function = function
        self.sources: dict[str, str] = {}
        for position, (name, argument) in enumerate(inspect.signature(function).parameters.items()):
            if argument.kind is argument.VAR_KEYWORD:
                self.sources |= {parameter: parameter for parameter in parameters}
            elif name in inputs or name in parameters:
                self.sources[name] = name
            elif position == 0 and not name.startswith(("log_", "log1m_")):
                self.sources[name] = inputs[0]
            elif argument.default is argument.empty:
                raise unknown(f"argument of {label},", name, [*inputs, *parameters])
        if not set(self.sources.values()) & set(inputs):
            raise InputError(f"{label} must take {inputs[0]} as its first argument.")

    def takes(self, name: str) -> bool:
        return name in self.sources.values()

    def __call__(self, inputs: Mapping[str, Any], params: Mapping[str, Any]) -> Any:
        available = {**params, **inputs}
        return self.function(**{name: available[source] for name, source in self.sources.items()})


def formula(
    label: str, function: Callable[..., Any] | None, inputs: Sequence[str], parameters: Sequence[str]
) -> Formula | None:
    """A `Formula`, or None where no function was given."""
    return None if function is None else Formula(label, function, inputs, parameters)


class LogOf(Formula):
    """The logarithm of a formula that was given plain."""

    def __call__(self, inputs: Mapping[str, Any], params: Mapping[str, Any]) -> Any:
        return jnp.log(super().__call__(inputs, params))
