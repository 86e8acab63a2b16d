"""How much of a result is rounding error, found by computing it again with each step a few floats off.

A formula that keeps its digits hardly moves. One that subtracts two nearly equal numbers, or raises a number that has
underflowed to a small power, moves by about as much as it is wrong.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._runtime.jax_internals import ClosedJaxpr, Literal, jaxpr_as_fun
from .logspace import epsilon

_FLOATS_OFF = 1, 3, 2, 5, 1, 4, 2  # They differ from step to step, so that they do not cancel.
_CLEAR = 1e3  # What has underflowed becomes so many times the least float, lest the next step flush it to zero.
_UNDERFLOWING = {"exp", "erfc", "logistic", "pow", "igamma", "igammac"}
_ROUNDED = _UNDERFLOWING | {
    *("add", "sub", "mul", "div", "sqrt", "rsqrt", "square", "integer_pow", "expm1", "log", "log1p", "erf"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    *("regularized_incomplete_beta", "reduce_sum", "dot_general"),
}


def most_rounding() -> float:
    """The share of a tail's probability that a user's formula may have lost before its result is withheld."""
    return 1e-4 + 1e4 * epsilon()


def nudged(function: Callable[[Array], Any], x: Array) -> Any:
    """function(x) with no derivative, with each rounded step that depends on x moved by a few floats.

    The steps within a loop or a branch stay as they are.
    """
    closed, shape = jax.make_jaxpr(function, return_shape=True)(x)
    results = _run(closed, [(jax.lax.stop_gradient(x), True)], itertools.cycle(_FLOATS_OFF))
    return jax.tree.unflatten(jax.tree.structure(shape), [value for value, _ in results])


def _run(closed: ClosedJaxpr, inputs: Sequence[tuple[Any, bool]], floats_off: Iterator[int]) -> list[tuple[Any, bool]]:
    """Each input and each result is a value, with whether it depends on x."""
    known = dict(zip(closed.jaxpr.invars, inputs, strict=True))
    known |= {
        name: (jax.lax.stop_gradient(value), False)
        for name, value in zip(closed.jaxpr.constvars, closed.consts, strict=True)
    }

    def read(variable: Any) -> tuple[Any, bool]:
        return (variable.val, False) if isinstance(variable, Literal) else known[variable]

    for equation in closed.jaxpr.eqns:
        name, operands = equation.primitive.name, list(map(read, equation.invars))
        values, has_x = [value for value, _ in operands], any(has_x for _, has_x in operands)
        if inner := equation.params.get("jaxpr" if name == "jit" else "call_jaxpr"):
            results = _run(inner, operands, floats_off) if has_x else [(y, False) for y in jaxpr_as_fun(inner)(*values)]
        else:
            found = equation.primitive.bind(*values, **equation.params)
            if has_x and name in _ROUNDED and jnp.issubdtype(found.dtype, jnp.floating):
                limits = jnp.finfo(found.dtype)
                found = found * (1 - next(floats_off) * limits.eps) + (name in _UNDERFLOWING) * _CLEAR * limits.tiny
            results = [(each, has_x) for each in (found if equation.primitive.multiple_results else [found])]
        known |= dict(zip(equation.outvars, results, strict=True))
    return list(map(read, closed.jaxpr.outvars))
