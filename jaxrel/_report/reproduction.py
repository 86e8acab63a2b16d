"""The Python code that makes a report again."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._analysis.analysis import Analysis
from .._data.roles import by_side
from .._data.sample import Sample
from .._families.base import AbstractFamily
from .._families.shifted import Shifted
from .._numerics.pytree import Module
from .refit import model_arguments

_MOST_LISTED = 2000  # The values of a sample that came from no file.


class _Code(str):
    """Text that is code already."""


def code_for(value: Any) -> str:
    """An expression for a value. A user's own function or class stands as its name."""
    if isinstance(value, _Code):
        return value
    if isinstance(value, AbstractFamily):
        if isinstance(value, Shifted):
            return f"jaxrel.shifted({code_for(value._base)})"
        return repr(value.name) if value._shipped_as else f"your_families[{value.name!r}]"
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{key!r}: {code_for(item)}' for key, item in value.items())}}}"
    if isinstance(value, list | tuple) or len(getattr(value, "shape", ())):
        return f"[{', '.join(map(code_for, value))}]"
    if isinstance(value, Module):
        return _construction(value)
    if callable(value):
        return name if (name := getattr(value, "__name__", "")).isidentifier() else "your_function"
    value = value.item() if hasattr(value, "item") else value
    return f"float('{value}')" if isinstance(value, float) and not np.isfinite(value) else repr(value)


def call_of(function: str, /, *arguments: Any, **named: Any) -> _Code:
    listed = [*map(code_for, arguments), *(f"{name}={code_for(value)}" for name, value in named.items())]
    return _Code(f"{function}({', '.join(listed)})")


def _construction(made: Module) -> str:
    kind, prefix = type(made), "jaxrel." if type(made).__module__.startswith("jaxrel.") else ""
    if isinstance(made, Sample) and made.lower is not None:
        named = {"entry": made.entry, "covariates": made.covariates or None}
        given = {name: value for name, value in named.items() if value is not None}
        return call_of("jaxrel.Sample.between", made.lower, made.upper, made.counts, **given)
    parameters = inspect.signature(kind.__init__).parameters
    given = {name: getattr(made, name) for name in parameters if name != "self" and hasattr(made, name)}
    if isinstance(made, Sample) and not made.covariates:
        del given["covariates"]
    changed = {name: value for name, value in given.items() if code_for(value) != _default_code(parameters[name])}
    return call_of(prefix + kind.__name__, **changed)


def _default_code(parameter: inspect.Parameter) -> str | None:
    return None if parameter.default is parameter.empty else code_for(parameter.default)


def _sample_code(role: str, sample: Sample) -> _Code:
    if reading := sample._source and sample._source.reading:
        return _Code(call_of(f"jaxrel.{reading.function}", *reading.files, **reading.options) + reading.pick)
    return _Code(code_for(sample) if sample.values.size <= _MOST_LISTED else f"your_samples[{role!r}]")


def script_for(fit: Analysis, quantities: Any, file: str, options: Mapping[str, Any]) -> str:
    model = fit._model
    samples = {side.role: sample for side, sample in model.paired(fit._given_samples)}
    codes = {role: _sample_code(role, sample) for role, sample in samples.items()}
    arguments = {name: x for name, x in model_arguments(fit).items() if x is not None and x != {}}
    if model.has_stress:
        calls = {code.removesuffix(f".{role}") for role, code in codes.items()}
        is_one_call = len(calls) == 1 and list(codes) == ["strength", "stress"] and codes["stress"].endswith(".stress")
        data = calls.pop() if is_one_call else call_of("jaxrel.Data", *filter(None, by_side(codes)))
        lines = [
            f"data = {data}",
            f"model = {call_of('jaxrel.Model', **arguments)}",
            "fit = jaxrel.fit(model, data)",
        ]
    else:
        fitting = call_of("jaxrel.fit_sample", arguments.pop("family"), _Code("sample"), **arguments)
        lines = [f"sample = {codes['sample']}", f"fit = {fitting}"]
    return "\n".join(["import jaxrel", "", *lines, call_of("jaxrel.report", _Code("fit"), quantities, file, **options)])
