"""A family's formula that was given as a SymPy expression."""

import dataclasses
import functools
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, final

import jax.numpy as jnp

from .. import special
from .._errors import InputError, unknown

_FROM_JAX = "beta", "erf", "erfc", "erfinv", "factorial", "gamma", "gammaln", "polygamma"


def is_symbolic(given: Any) -> bool:
    """Whether it is a SymPy object. Nobody can hold one before SymPy is imported."""
    sympy = sys.modules.get("sympy")
    return sympy is not None and isinstance(given, sympy.Basic | sympy.MatrixBase | sympy.NDimArray)


@functools.lru_cache(maxsize=256)
def _compiled(text: str) -> Callable[..., Any]:
    """The printed function, with JAX in the place of NumPy and SciPy."""
    import jax.scipy.special

    functions = {name: getattr(jax.scipy.special, name) for name in _FROM_JAX}
    scipy = SimpleNamespace(special=SimpleNamespace(**functions, **{x: getattr(special, x) for x in special.__all__}))
    modules = {"numpy": jnp, "scipy": scipy, "math": math, "functools": functools}
    return eval(text, modules | {"between": lambda first, last: range(first, last + 1)})


@final
@dataclasses.dataclass(frozen=True)
class Printed:
    """An expression as a JAX function of a dict or of keywords. It is only text, so a worker needs no SymPy."""

    text: str
    names: tuple[str, ...]

    def __call__(self, values: Mapping[str, Any] | None = None, /, **keywords: Any) -> Any:
        return _compiled(self.text)(*((values or keywords)[name] for name in self.names))


def _regularised(expr: Any) -> Any:
    """The expression with regularised incomplete functions, so that a divisor such as gamma(a) cancels."""
    import sympy

    lower, upper, ratio = map(sympy.Function, ("gammainc", "gammaincc", "regularised_beta"))

    def share(a: Any, b: Any, low: Any, high: Any) -> Any:
        return (1 if high == 1 else ratio(a, b, high)) - (0 if low == 0 else ratio(a, b, low))

    expr = expr.replace(sympy.lowergamma, lambda a, z: sympy.gamma(a) * lower(a, z))
    expr = expr.replace(sympy.uppergamma, lambda a, z: sympy.gamma(a) * upper(a, z))
    expr = expr.replace(sympy.betainc, lambda a, b, *ends: sympy.beta(a, b) * share(a, b, *ends))
    return expr.replace(sympy.betainc_regularized, share)


def printed(label: str, given: Any, allowed: Sequence[str]) -> Printed:
    """The function for an expression, or for a pair of them, whose symbols must have the `allowed` names."""
    import sympy

    from .._numerics.printer import source_of

    is_pair = isinstance(given, tuple | list)
    if not (is_pair or isinstance(given, sympy.Expr)) or isinstance(given, sympy.Lambda) or "key" in allowed:
        raise InputError(f"The {label} cannot be {given}. Give a Python function, or for a formula a plain expression.")
    whole = sympy.Tuple(*(sympy.Symbol(end) if isinstance(end, str) else end for end in given)) if is_pair else given
    source = source_of(_regularised(whole))
    for name in source.names:
        if name not in allowed:
            raise unknown(f"symbol in the {label},", name, allowed)
    for module, _, name in (each.rpartition(".") for each in sorted(source.functions)):
        if module.startswith("scipy") and name not in (*_FROM_JAX, *special.__all__):
            raise InputError(
                f"The {label} uses {name}, which JAX cannot differentiate. Write it in other functions, or give a "
                "Python function that is written with jax.numpy."
            )
    return Printed(source.text, source.names)
