"""Noticing that a user has changed, within one process, a value or a helper that their function reads.

JAX traces a function once and bakes in what it closed over. In a notebook that would give the old result after
`scale = 2` has become `scale = 3`.
"""

import dis
import functools
import hashlib
import site
import sys
import sysconfig
import types
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

_MOST_PARTS = 20_000
_HEAP_TYPE = 1 << 9  # The flag of a class that was made at run time, and so can change.


@functools.cache
def _is_library(module: str | None) -> bool:
    """Whether a module is installed, and so is not what a user edits between two calls."""
    if module in ("__main__", "builtins"):  # A class defined under exec claims the second.
        return False
    roots = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
    file = getattr(sys.modules.get(module or ""), "__file__", None)
    return module in sys.builtin_module_names or (file or "").startswith(roots)


def _is_ours(module: str | None) -> bool:
    return str(module).partition(".")[0] == __name__.partition(".")[0]


def is_users(module: str) -> bool:
    """Whether a module is a Python file of the user's own."""
    file = str(vars(sys.modules[module]).get("__file__"))
    return file.endswith(".py") and not (_is_ours(module) or _is_library(module))


@functools.lru_cache(maxsize=1024)
def _names(code: types.CodeType) -> tuple[list[str], list[str]]:
    """The global variables that the code and its inner functions load; and all their names, attributes included."""
    loaded = {step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    named = set(code.co_names)
    for inner in (_names(constant) for constant in code.co_consts if isinstance(constant, types.CodeType)):
        loaded.update(inner[0])
        named.update(inner[1])
    return sorted(loaded), sorted(named)


def _read_by(function: types.FunctionType) -> Iterator[Any]:
    loaded, names = _names(function.__code__)
    values = [function.__globals__.get(name) for name in loaded]
    for cell in function.__closure__ or ():
        try:
            values.append(cell.cell_contents)
        except ValueError:  # Not yet assigned.
            continue
    for value in values:
        # Of a module, only what the function names: settings.scale, say.
        editable = isinstance(value, types.ModuleType) and not _is_library(value.__name__)
        yield from [vars(value).get(name) for name in names] if editable else [value]
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__)


def _inside(value: Any) -> list[Any]:
    if isinstance(value, dict):
        return [*value, *value.values()]
    if isinstance(value, list | tuple | set | frozenset):
        return list(value)
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, type) and not value.__flags__ & _HEAP_TYPE:
        return []
    if isinstance(value, types.FunctionType | type):
        home = value.__module__ if isinstance(value, type) else value.__globals__.get("__name__")
        if _is_ours(home) or _is_library(home):
            return [vars(value).get("__wrapped__")]
        if isinstance(value, types.FunctionType):
            return list(_read_by(value))
        return [*value.__bases__, *(item for name, item in vars(value).items() if name[:2] != "__" or callable(item))]
    state = getattr(value, "__dict__", {})
    if "__wrapped__" in state:
        return [state["__wrapped__"]]
    installed = _is_library(type(value).__module__) and not _is_ours(type(value).__module__)
    opaque = isinstance(value, types.ModuleType) or (installed and not isinstance(value, types.SimpleNamespace))
    return [] if opaque else [type(value), *state.values()]


def state_of(code: Any) -> list[Any]:
    """All that `code` can be seen to read: its numbers and text by value, and its other objects by identity."""
    found: list[Any] = []
    pending, seen = [code], {}
    while pending and len(found) < _MOST_PARTS:
        value = pending.pop()
        if value is None or isinstance(value, str | bytes | int | float | complex | np.generic):
            found.append(repr(value))
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            found.append((value.shape, hashlib.sha1(value.tobytes(), usedforsecurity=False).digest()))
        elif id(value) not in seen:
            seen[id(value)] = value
            found.append(len(value) if isinstance(value, dict | list | tuple) else _Same(value))
            pending += [] if isinstance(value, jax.Array) else _inside(value)
    return found


class _Same:
    """Equal only for the very same object, which it keeps alive so that no other takes its address."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self.value is other.value
