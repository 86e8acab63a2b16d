"""Reading a jaxpr: a digest of what it computes, and the size of the arrays that it works on.

JAX's own printing cannot serve as the digest. It leaves constants out, and is too slow.
"""

import contextlib
import functools
import hashlib
import math
import re
import types
import weakref
from collections.abc import Hashable
from typing import Any, final

import jax
import numpy as np

from .jax_internals import (
    JITTED_WITH_A_FUNCTION,
    ClosedJaxpr,
    Jaxpr,
    Literal,
    Tracer,
    function_behind,
    is_of_a_known_library,
)

BATCH_FLOATS = 3200
"""The `mean_size` that suits a core: enough to repay starting an operation, and few enough for the cache."""

_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_WITHOUT_EFFECT = ("name", "np_printoptions", "logging_record")  # Parameters of an equation that change no result.
_DERIVATIVE_RULES = ("custom_jvp_call", "custom_vjp_call")
_MOST_DEPTH = 8
_WITHOUT_WORK = ("broadcast_in_dim", "reshape", "squeeze", "dynamic_update_slice", "scatter", "iota")
_TURNS = 4  # What is assumed of a loop whose length depends on the data.


def mean_size(jaxpr: ClosedJaxpr) -> float:
    """How many numbers an operation of a jaxpr computes on average. One in a loop counts once for each turn."""

    @functools.cache
    def totals(body: Any) -> np.ndarray:
        """The numbers and the operations."""
        found = np.zeros(2)
        for equation in getattr(body, "jaxpr", body).eqns:
            name, values = equation.primitive.name, jax.tree.leaves(list(equation.params.values()))
            if inner := [each for each in values if isinstance(each, Jaxpr | ClosedJaxpr)]:
                found += equation.params.get("length", _TURNS if name == "while" else 1) * sum(map(totals, inner))
            elif name not in _WITHOUT_WORK:
                found += float(sum(math.prod(getattr(each.aval, "shape", ())) for each in equation.outvars)), 1
        return found

    numbers, operations = totals(jaxpr)
    return max(numbers / max(operations, 1), 1)


def without_addresses(value: Any) -> str:
    return _ADDRESS.sub("", repr(value))


@final
class Digest:
    """What a jaxpr computes.

    Attributes:
        text: A hash that is the same in another process.
        unseen: Stands for what the hash cannot cover, such as the Python function behind a callback.
        has_own_jit: Whether it calls code of the user's under `jax.jit`, which may read other values at other shapes.
        rules: The hashes of the functions in it that have a derivative rule of their own, which it does not show.
        may_be_stale: Whether JAX may have taken a part of it, such as the body of a loop, from an earlier trace.

    The last two pass over whatever lies within a `jax.jit`.
    """

    def __init__(self, jaxpr: Any) -> None:
        self.unseen: list[Hashable] = []
        self.rules: set[str] = set()
        self.may_be_stale = self.has_own_jit = False
        body, constants = (jaxpr.jaxpr, jaxpr.consts) if isinstance(jaxpr, ClosedJaxpr) else (jaxpr, ())
        numbers = {variable: i for i, variable in enumerate((*body.constvars, *body.invars))}

        def read(variables: Any) -> list[Any]:
            return [(self._array(v.val), str(v.aval)) if isinstance(v, Literal) else numbers[v] for v in variables]

        lines: list[Any] = [list(map(self._array, constants)), [str(variable.aval) for variable in numbers]]
        for line, equation in enumerate(body.eqns):
            lines.append((equation.primitive.name, read(equation.invars), self._parameters(equation)))
            numbers |= {variable: (line, i) for i, variable in enumerate(equation.outvars)}
        self.text = hashlib.sha256(repr((lines, read(body.outvars))).encode()).hexdigest()

    def _array(self, value: Any) -> str:
        if isinstance(value, Tracer):
            self.unseen.append(object())
            return "traced"
        if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            with jax.ensure_compile_time_eval():
                value = jax.random.key_data(value)
        array = np.asarray(value)
        return f"{array.dtype.str}{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"

    def _parameters(self, equation: Any) -> list[tuple[str, Any]]:
        primitive, parameters = equation.primitive.name, equation.params
        if "callback" in parameters:
            self.unseen.append(_captured(parameters["callback"]))
        if primitive == "jit":
            self.may_be_stale |= (takes_a_function := parameters["name"] in JITTED_WITH_A_FUNCTION)
            self.has_own_jit |= takes_a_function or not is_of_a_known_library(parameters["jaxpr"])
        names = sorted(name for name in parameters if name not in (*_WITHOUT_EFFECT, "callback"))
        return [(name, self._parameter(parameters[name], primitive)) for name in names]

    def _parameter(self, value: Any, primitive: str) -> Any:
        if isinstance(value, tuple | list):
            return [self._parameter(item, primitive) for item in value]
        if isinstance(value, np.ndarray | jax.Array):
            return self._array(value)
        if not isinstance(value, Jaxpr | ClosedJaxpr):
            return without_addresses(value)
        inner = _of_jitted(value) if primitive == "jit" else Digest(value)
        self.unseen += inner.unseen
        self.has_own_jit |= inner.has_own_jit
        if primitive != "jit":
            self.rules |= inner.rules | ({inner.text} if primitive in _DERIVATIVE_RULES else set())
            self.may_be_stale |= inner.may_be_stale or primitive not in _DERIVATIVE_RULES
        return inner.text


_jitted: weakref.WeakKeyDictionary[Any, Digest] = weakref.WeakKeyDictionary()


def _of_jitted(jaxpr: Any) -> Digest:
    """JAX hands out the same jaxpr for each call of a compiled function, and some are long."""
    if (found := _jitted.get(jaxpr)) is None:
        found = _jitted[jaxpr] = Digest(jaxpr)
    return found


def _captured(value: Any, depth: int = 0) -> Hashable:
    """A key for a callback: its code, and the values that it captured while it was traced.

    It reads its globals when it runs, so they need no key. Whatever cannot be compared counts as new.
    """
    value = function_behind(value)
    if value is None or isinstance(value, str | int | float | jax.tree_util.PyTreeDef):
        return repr(value)
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).digest()
    parts: Any = None
    if isinstance(value, types.FunctionType):
        with contextlib.suppress(ValueError):  # A variable that is not yet assigned.
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            parts = value.__code__, value.__defaults__, value.__kwdefaults__, *cells
    elif isinstance(value, functools.partial):
        parts = value.func, value.args, value.keywords
    elif isinstance(value, types.MethodType):
        parts = value.__func__, value.__self__
    elif isinstance(value, tuple | list | dict):
        parts = value.items() if isinstance(value, dict) else value
    if parts is None or depth == _MOST_DEPTH:
        return _Same(value)
    return tuple(_captured(part, depth + 1) for part in parts)


@final
class _Same:
    """Equal only for the very same object, which it keeps alive so that no other takes its address."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self.value is other.value

    def __hash__(self) -> int:
        return id(self.value)
