"""The package's exceptions, and the checks of single arguments that every layer shares."""

import contextlib
import difflib
import importlib
import inspect
import numbers
import sys
import warnings
from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import Any, cast

import jax
import numpy as np


class InputError(ValueError):
    """An argument or a file cannot be used. The message names the cause and the remedy."""


class FitError(RuntimeError):
    """The input is valid, but the fit or the estimate has no answer."""


class EstimateWarning(UserWarning):
    """A result was returned, with a reason to doubt it."""


def caution(text: str, kind: type[Warning] = UserWarning) -> None:
    """Issue a warning from the first caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in (__package__, "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, kind, stacklevel=level)


def doubt(text: str) -> None:
    caution(text, EstimateWarning)


def unknown(what: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, suggesting the nearest one."""
    options = list(choices)
    by_lower = {option.lower(): option for option in reversed(options)}
    typed = str(name).lower()
    near = [option for option in options if option.endswith(f".{typed}")]
    near = near or [by_lower[match] for match in difflib.get_close_matches(typed, by_lower, n=1)]
    hint = f" Did you mean {' or '.join(map(repr, near))}?" if near else ""
    if what.startswith("parameter") and len(near) > 1:
        hint += f" For one value on all sides, give the Model shared=[{name!r}] (--shared {name})."
    listing = f" Choose from: {', '.join(options)}." if options else " There is none to choose from."
    return InputError(f"Unknown {what} {name!r}.{hint}{listing}")


def choice(what: str, name: Any, choices: Iterable[str]) -> str:
    """Return `name` if it is one of `choices`."""
    options = list(choices)
    if not isinstance(name, str) or name not in options:
        raise unknown(what, name, options)
    return name


def _scalar(what: str, value: Any) -> Any:
    try:  # Under grad, float() would give the value, and lose its derivative in silence.
        value = np.asarray(value) if isinstance(value, jax.Array) else value
    except jax.errors.TracerArrayConversionError:
        raise InputError(
            f"{what} must be a plain number, so it has no derivative and cannot vary under jit or vmap. Set it outside "
            "the transformed function, and use finite differences for its effect."
        ) from None
    return value.item() if getattr(value, "shape", None) == () else value


def whole(what: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """Return `value` as an int in [least, most]."""
    value = _scalar(what, value)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{what} must be a whole number of at least {least}; got {value!r}.")
    if most is not None and int(value) > most:
        raise InputError(f"{what} must be at most {most:,}; got {int(value):,}.")
    return int(value)


def number(what: str, value: Any) -> float:
    """Return `value` as a finite float."""
    value = _scalar(what, value)
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Real)
        or not abs(cast(float, value)) <= sys.float_info.max
    ):
        raise InputError(f"{what} must be a finite number; got {value!r:.60}.")
    return float(value)


def confidence_level(level: Any) -> float:
    """Return `level` as a float strictly between 0 and 1."""
    value = number("level", level)
    if not 0 < value < 1:
        raise InputError(f"level must lie strictly between 0 and 1; got {level!r}. For 95%, write 0.95.")
    return value


def instance(what: str, value: Any, kind: type, example: str) -> None:
    """Refuse a `value` that is not of the class `kind`."""
    if not isinstance(value, kind):
        raise InputError(f"{what} must be something like {example}; got {type(value).__name__} {value!r:.60}.")


@contextlib.contextmanager
def explaining_derivatives() -> Iterator[None]:
    """Meanwhile, JAX's error for a derivative that it lacks names a function that has it."""
    try:
        yield
    except (NotImplementedError, ValueError) as error:
        text = str(error)
        if "igamma_grad_a" in text or "Betainc gradient" in text:
            kind = "gamma" if "igamma" in text else "beta"
            raise InputError(
                f"JAX's incomplete {kind} function, which its CDFs use too, lacks a derivative in its shape that is "
                f"needed here. Write jaxrel.special.{kind}inc or jaxrel.special.{kind}incc in its place."
            ) from error
        if text.startswith("Differentiation rule for"):
            raise InputError(
                f"A function of yours uses one that JAX cannot differentiate ({text}). Write it another way."
            ) from error
        raise


def untraceable(whose: str) -> InputError:
    return InputError(
        f"JAX cannot trace the functions of {whose}. Write them with jax.numpy in place of numpy, scipy or math, and "
        "with jnp.where in place of if."
    )


def optional(module: str, extra: str | None = None) -> ModuleType:
    """Import a package that jaxrel does not require, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        by_extra = f', or `pip install ".[{extra}]"` in a clone of jaxrel' if extra else ""
        raise ImportError(f"This needs {package}. Run `pip install {package}`{by_extra}.") from error


def type_names(what: str, names: Any) -> tuple[str, ...]:
    """The names of some types of component."""
    listed = tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else ()
    if not listed:
        raise InputError(f"{what} must name the types of component, such as 'steel' and 'alloy'; got {names!r:.60}.")
    for name in listed:
        if not isinstance(name, str) or not name or name == "stress" or listed.count(name) > 1:
            raise InputError(f"{name!r} cannot name a type in {what}. Use distinct text other than 'stress'.")
    return tuple(map(str, listed))
