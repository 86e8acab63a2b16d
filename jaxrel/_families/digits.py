"""Evaluating a formula typed as a paper prints it, without the cancellation that its plain reading has.

(1 - exp(-t)) ** a is zero for t below 1e-16, where for a = 0.2 a share of 0.0006 of the probability lies. So the
formula is traced, and each quantity in it keeps what is known of its logarithm and of its distance from 1. Then
1 - exp(u) becomes -expm1(u), log(1 + u) becomes log1p(u), and a power becomes an exponential, which is faster too.
Every rule is an identity, and only what the result needs is computed.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.logspace import floored_log, log1mexp
from .._programs.jax_internals import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun
from .bounds import UNBOUNDED, Bounds, bounds_of

Lazy = Callable[[], Any]

_MOST_STEPS = 100  # Evaluation is recursive, so a longer formula is read plainly.


class Known(NamedTuple):
    """A quantity; and where they can be had with more digits, its logarithm and its excess over 1."""

    value: Lazy
    log: Lazy | None = None
    excess: Lazy | None = None
    bounds: Bounds = UNBOUNDED

    @property
    def positive(self) -> bool:
        """If not, `log` serves only where the formula itself needs a positive value."""
        return self.bounds[0] >= 0

    @property
    def literal(self) -> float | None:
        return self.bounds[0] if self.bounds[0] == self.bounds[1] else None


def given(value: Any, bounds: Bounds = UNBOUNDED) -> Known:
    """An input of which nothing is known but its bounds."""
    return Known(lambda: value, (lambda: jnp.log(value)) if bounds[0] >= 0 and bounds[1] > 0 else None, None, bounds)


def _constant(value: Any) -> Known:
    return given(value, (float(value), float(value)) if np.ndim(value) == 0 else UNBOUNDED)


def _from_log(log: Lazy, value: Lazy | None = None) -> Known:
    log = functools.cache(log)
    return Known(value or (lambda: jnp.exp(log())), log, lambda: jnp.expm1(log()))


def _near_one(excess: Array, near: Callable[[Array], Array], otherwise: Array) -> Array:
    """`near` of a quantity's logarithm where its excess over 1 is small."""
    small = jnp.abs(excess) < 0.5
    return jnp.where(small, near(jnp.log1p(jnp.where(small, excess, 0.0))), otherwise)


def _one_plus(plain: Lazy, u: Known) -> Known:
    return Known(plain, lambda: jnp.log1p(u.value()), u.value)


def _one_minus(plain: Lazy, u: Known) -> Known:
    excess, log = u.excess, u.log

    def own_log() -> Array:
        if excess and log and u.positive:
            return jnp.where(log() <= 0, log1mexp(log()), jnp.nan)
        return _near_one(-u.value(), jnp.asarray, jnp.log(-excess())) if excess else jnp.log1p(-u.value())

    return Known((lambda: -excess()) if excess else plain, own_log, lambda: -u.value())


def _add(plain: Lazy, u: Known, v: Known) -> Known | None:
    u, v = (v, u) if u.literal is not None else (u, v)
    if v.literal == 1:
        return _one_plus(plain, u)
    return Known(u.excess) if v.literal == -1 and u.excess else None


def _subtract(plain: Lazy, u: Known, v: Known) -> Known | None:
    if u.literal == 1:
        return _one_minus(plain, v)
    return Known(u.excess) if v.literal == 1 and u.excess else None


def _product(sign: int, plain: Lazy, u: Known, v: Known) -> Known:
    """u v, or with a negative `sign` u / v."""
    logs, excesses, positive = (u.log, v.log), (u.excess, v.excess), u.positive and v.positive

    def log() -> Array:
        assert logs[0] and logs[1]
        return logs[0]() + sign * logs[1]()

    def excess() -> Array:
        assert excesses[0] and excesses[1]
        a, b = excesses[0](), excesses[1]()
        near = (jnp.abs(a) < 0.5) & (jnp.abs(b) < 0.5)
        a, b = jnp.where(near, a, 0.0), jnp.where(near, b, 0.0)
        return jnp.where(near, a + b + a * b if sign > 0 else (a - b) / (1 + b), plain() - 1)

    return Known(plain, log if positive and all(logs) else None, excess if all(excesses) else None)


def _power(plain: Lazy, u: Known, exponent: Known) -> Known | None:
    log, whole = u.log, exponent.literal is not None and exponent.literal.is_integer()
    if not u.positive and (whole or exponent.literal is None):
        return None if whole else _signed_power(plain, u, exponent.value)
    if log:
        return _from_log(lambda: exponent.value() * log(), plain if whole else None)
    return _from_log(
        lambda: jnp.where(u.value() >= 0, exponent.value() * floored_log(jnp.abs(u.value())), jnp.nan), plain
    )


def _signed_power(plain: Lazy, u: Known, exponent: Lazy) -> Known:
    """A power whose base may be negative, and whose exponent may turn out whole."""
    base = u.excess

    def log() -> Array:
        size = floored_log(jnp.abs(u.value()))
        size = _near_one(base(), jnp.asarray, size) if base else size
        return jnp.where((u.value() >= 0) | (exponent() % 2 == 0), exponent() * size, jnp.nan)

    return Known(plain, log, base and (lambda: _near_one(base(), lambda t: jnp.expm1(exponent() * t), plain() - 1)))


_RULES: dict[str, Callable[..., Known | None]] = {
    "exp": lambda plain, u: _from_log(u.value, plain),
    "log": lambda plain, u: u.log and Known(u.log),
    "add": _add,
    "sub": _subtract,
    "mul": functools.partial(_product, 1),
    "div": functools.partial(_product, -1),
    "pow": _power,
}


def _is_plain(jaxpr: Jaxpr) -> bool:
    """Whether it holds no control flow and no rule of differentiation of its own, unless within a `jit`."""

    def plain(equation: Any) -> bool:
        nested = any(isinstance(value, Jaxpr | ClosedJaxpr) for value in equation.params.values())
        return equation.primitive.name == "jit" or not (nested or equation.primitive.multiple_results)

    return not jaxpr.effects and len(jaxpr.eqns) <= _MOST_STEPS and all(map(plain, jaxpr.eqns))


def _apply(equation: Any, inputs: list[Known]) -> Known:
    name, kind = equation.primitive.name, equation.outvars[0].aval

    @functools.cache
    def plain() -> Array:
        return equation.primitive.bind(*(each.value() for each in inputs), **equation.params)

    if not jnp.issubdtype(kind.dtype, jnp.floating):
        return Known(plain)
    found = None
    if name == "convert_element_type" and equation.invars[0].aval.dtype == kind.dtype:
        found = inputs[0]._replace(value=plain)
    elif name == "integer_pow":
        found = _power(plain, inputs[0], _constant(equation.params["y"]))
    elif name in _RULES:
        found = _RULES[name](plain, *inputs)
    bounds = bounds_of(name, [each.bounds for each in inputs], equation.params)
    if found is None:
        return Known(plain, bounds=bounds)

    def shaped(lazy: Any) -> Any:
        return lazy and functools.cache(lambda: jnp.broadcast_to(jnp.asarray(lazy(), kind.dtype), kind.shape))

    return Known(shaped(found.value), shaped(found.log), shaped(found.excess), bounds)


def _interpret(closed: ClosedJaxpr, inputs: Sequence[Known]) -> list[Known]:
    known = dict(zip(closed.jaxpr.invars, inputs, strict=True))
    known |= {name: given(value) for name, value in zip(closed.jaxpr.constvars, closed.consts, strict=True)}

    def read(name: Any) -> Known:
        return _constant(name.val) if isinstance(name, Literal) else known[name]

    for equation in closed.jaxpr.eqns:
        operands = list(map(read, equation.invars))
        if equation.primitive.name != "jit":
            results = [_apply(equation, operands)]
        elif _is_plain((inner := equation.params["jaxpr"]).jaxpr):
            results = _interpret(inner, operands)
        else:
            results = list(map(given, jaxpr_as_fun(inner)(*(each.value() for each in operands))))
        known |= dict(zip(equation.outvars, results, strict=True))
    return list(map(read, closed.jaxpr.outvars))


def with_digits(function: Callable[[dict[str, Any]], Any], inputs: Mapping[str, Known]) -> Any:
    """`function` of the dict of the inputs' values."""
    values = {name: inputs[name].value() for name in sorted(inputs)}
    closed = jax.make_jaxpr(function)(values)
    if not _is_plain(closed.jaxpr) or len(closed.out_avals) != 1:
        return function(values)
    return _interpret(closed, [inputs[name] for name in values])[0].value()
