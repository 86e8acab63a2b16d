"""Interval arithmetic on the steps of a traced formula, to tell which of its quantities cannot be negative."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

Bounds = tuple[float, float]

UNBOUNDED: Bounds = (-math.inf, math.inf)


def _rising(function: Callable[[Any], Any], least: float = -math.inf) -> Callable[[Bounds], Bounds]:
    """Below `least` the function is NaN, which is not negative either."""
    return lambda u: (function(max(u[0], least)), function(max(u[1], least)))


def _times(u: Bounds, v: Bounds) -> Bounds:
    corners = [a * b if a and b else 0.0 for a in u for b in v]
    return min(corners), max(corners)


def _power(u: Bounds, exponent: Bounds) -> Bounds:
    if u[0] >= 0:
        return _RULES["exp"](_times(exponent, _RULES["log"](u)))
    return (0.0, math.inf) if exponent[0] == exponent[1] and exponent[0] % 2 != 1 else UNBOUNDED


_RULES: dict[str, Callable[..., Bounds]] = {
    "exp": _rising(np.exp),
    "expm1": _rising(np.expm1),
    "log": _rising(np.log, 0),
    "log1p": _rising(np.log1p, -1),
    "sqrt": _rising(np.sqrt, 0),
    "neg": lambda u: (-u[1], -u[0]),
    "add": lambda u, v: (u[0] + v[0], u[1] + v[1]),
    "sub": lambda u, v: (u[0] - v[1], u[1] - v[0]),
    "mul": _times,
    "div": lambda u, v: _times(u, _power(v, (-1, -1))),
    "pow": _power,
    "square": lambda u: _power(u, (2, 2)),
    "integer_pow": _power,
    "convert_element_type": lambda u: u,
}


def bounds_of(step: str, operands: Sequence[Bounds], settings: Mapping[str, Any]) -> Bounds:
    """What the result of the primitive named `step` lies between."""
    if step not in _RULES:
        return UNBOUNDED
    with np.errstate(all="ignore"):
        low, high = _RULES[step](*operands, *([(settings.get("y"),) * 2] if step == "integer_pow" else []))
    return (float(low), float(high)) if low <= high else UNBOUNDED
