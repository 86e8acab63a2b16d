"""Calling a user's function with just the arguments that its signature names."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._errors import InputError, unknown
from .._runtime.fingerprints import Fingerprint, fingerprint, with_own_constants
from .symbolic import is_symbolic, printed


class Formula:
    """A function of some `inputs` (such as x or log_x) and some parameters, each passed by name.

    A first argument with any other name, such as `t`, receives the first input. A SymPy expression takes those
    that its symbols name.
    """

    def __init__(
        self, label: str, function: Callable[..., Any], inputs: Sequence[str], parameters: Sequence[str]
    ) -> None:
        self.function, self._inputs = function, tuple(inputs)
        self._is_shipped = str(getattr(function, "__module__", "")).startswith("jaxrel.")
        self.sources: dict[str, str] = {}
        if is_symbolic(function):
            self.function = own = printed(label, function, [*inputs, *parameters])
            self.sources = {name: name for name in (*own.names, *([] if set(own.names) & set(inputs) else inputs[:1]))}
            return
        if not callable(function):
            raise InputError(f"{label} must be a function of ({inputs[0]}, {', '.join(parameters)}); got {function!r}.")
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
        call = functools.partial(self.function, **{name: available[source] for name, source in self.sources.items()})
        return call() if self._is_shipped else with_own_constants(call)

    def fingerprint(self, name: str) -> Fingerprint:
        """What it traces to now, for three values at once."""
        example = {source: np.ones(3 if source in self._inputs else ()) for source in self.sources.values()}
        if "size" in self._inputs:
            return fingerprint(name, self._draw_three, example, np.zeros(2, np.uint32))
        return fingerprint(name, self, example, {}, differentiated=True)

    def _draw_three(self, params: Mapping[str, Any], words: Any) -> Any:
        return self({"key": jax.random.wrap_key_data(words, impl="threefry2x32"), "size": (3,)}, params)


def formula(
    label: str, function: Callable[..., Any] | None, inputs: Sequence[str], parameters: Sequence[str]
) -> Formula | None:
    """A `Formula`, or None where no function was given."""
    return None if function is None else Formula(label, function, inputs, parameters)


class LogOf(Formula):
    """The logarithm of a formula that was given plain."""

    def __call__(self, inputs: Mapping[str, Any], params: Mapping[str, Any]) -> Any:
        return jnp.log(self.plain(inputs, params))

    def plain(self, inputs: Mapping[str, Any], params: Mapping[str, Any]) -> Any:
        return super().__call__(inputs, params)
