"""The terms of a formula, with an arithmetic that avoids the cancellation that the formula's plain reading has.

(1 - exp(-t)) ** a is zero for t below 1e-16, where for a = 0.2 a share of 0.0006 of the probability lies. So each term
keeps what is known of its logarithm and of its excess over 1, and these are terms too. Then 1 - exp(u) becomes
-expm1(u), log(1 + u) becomes log1p(u), and a power becomes an exponential, which is faster as well. Every rule is an
identity, and a value is computed only when it is asked for.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, final

import jax
import jax.numpy as jnp
from jax import Array

from .._numerics.logspace import (
    as_float,
    floored_log,
    log1mexp,
    log1mexp_exp,
    log_expm1_exp,
    log_neg_log1mexp,
    log_softplus,
    softplus,
)
from .bounds import UNBOUNDED, Bounds, bounds_of

Lazy = Callable[[], Any]


@final
class Term:
    """A quantity within a formula.

    Attributes:
        step: How it is made of its `operands`: by "neg", "add", "mul", "div", "exp" or "log". Nothing is assumed of
            any other step.
        inputs: The names of the formula's inputs on which it depends.
        log, excess: Make its logarithm, and itself less 1, with more digits than its value would give. Each is None
            if there is no such way. Unless the term is positive, `log` serves only where a logarithm is asked for.
        opposite, complement, antilog: The term u, if this one was made as -u, as 1 - u or as log(u).
    """

    def __init__(self, step: str, operands: Sequence["Term"], value: Lazy, bounds: Bounds | None = None) -> None:
        self.step, self.operands, self.value = step, tuple(operands), functools.cache(value)
        self.bounds: Bounds = bounds or bounds_of(step, [each.bounds for each in operands], {})
        self.inputs: frozenset[str] = frozenset().union(*(each.inputs for each in operands))
        self.log: Callable[[], Term] | None = None
        self.excess: Callable[[], Term] | None = None
        self.opposite: Term | None = None
        self.complement: Term | None = None
        self.antilog: Term | None = None

    @property
    def is_positive(self) -> bool:
        return self.bounds[0] >= 0

    @property
    def sign(self) -> int:
        """1 or -1, or 0 if its bounds leave that open."""
        return 1 if self.is_positive else -1 if self.bounds[1] <= 0 else 0

    @property
    def literal(self) -> float | None:
        return self.bounds[0] if self.step == "constant" else None

    def with_log(self, value: Lazy) -> "Term":
        """Itself, once it has been told a formula for its logarithm."""
        self.log = functools.cache(lambda: Term("log", [self], value))
        return self


def given(name: str, value: Any, bounds: Bounds = UNBOUNDED) -> Term:
    """An input of which nothing is known but its bounds."""
    term = Term("input", [], lambda: as_float(value), bounds)
    term.inputs = frozenset([name])
    return term.with_log(lambda: jnp.log(term.value())) if term.is_positive else term


def constant(value: float) -> Term:
    term = Term("constant", [], lambda: value, (value, value))
    if value > 0:
        term.log = lambda: constant(math.log(value))
    elif value < 0:
        term.opposite = constant(-value)
    return term


def negative(u: Term) -> Term:
    if u.opposite:
        return u.opposite
    if u.literal is not None:
        return constant(-u.literal)
    term = Term("neg", [u], lambda: -u.value())
    term.opposite = u
    return term


def log(u: Term) -> Term:
    term = u.log() if u.log else Term("log", [u], lambda: jnp.log(u.value()))
    term.antilog = term.antilog or u
    return term


def exp(u: Term, value: Lazy | None = None) -> Term:
    """`value` is a cheaper way to it, if there is one."""
    if u.antilog and u.antilog.is_positive:
        return u.antilog
    term = Term("exp", [u], value or (lambda: jnp.exp(u.value())))
    term.log, term.excess = lambda: u, functools.cache(lambda: _expm1(term, u))
    return term


def _expm1(power: Term, u: Term) -> Term:
    """exp(u) - 1, where `power` is exp(u)."""
    if not u.is_positive:
        return negative(complement(power, lambda: -jnp.expm1(u.value()), lambda: _log_one_minus_exp(u)))
    term = Term("add", [power, constant(-1.0)], lambda: jnp.expm1(u.value()))
    return term.with_log(lambda: log_expm1_exp(log(u).value()) if u.log else u.value() + log1mexp(-u.value()))


def _log_one_minus_exp(u: Term) -> Array:
    if (depth := negative(u)).is_positive:
        return log1mexp_exp(log(depth).value()) if depth.log else log1mexp(u.value())
    return jnp.where(u.value() <= 0, log1mexp(u.value()), jnp.nan)


def complement(u: Term, value: Lazy, log_value: Lazy) -> Term:
    """1 - u, given formulas for it and for its logarithm."""
    term = Term("add", [constant(1.0), negative(u)], value).with_log(log_value)
    term.complement, term.excess = u, lambda: negative(u)
    if u.is_positive and u.step == "exp":  # Its logarithm is then about -u, which may underflow.
        depth = Term("neg", [log(term)], lambda: -log_value()).with_log(lambda: log_neg_log1mexp(log(u).value()))
        term.log = functools.cache(lambda: negative(depth))
    return term


def minus_one(u: Term) -> Term:
    if u.excess:
        return u.excess()
    if u.opposite and not u.is_positive:
        return negative(one_plus(u.opposite))
    if u.bounds[0] >= 1:
        return Term("add", [u, constant(-1.0)], lambda: u.value() - 1)
    return negative(complement(u, lambda: 1 - u.value(), lambda: jnp.log1p(-u.value())))


def one_minus(u: Term) -> Term:
    return negative(minus_one(u))


def erf(u: Term) -> Term:
    term = Term("erf", [u], lambda: jax.lax.erf(as_float(u.value())), (0.0 if u.is_positive else -1.0, 1.0))
    term.excess = lambda: negative(_erfc(u))
    return term


def _erfc(u: Term) -> Term:
    return Term("erfc", [u], lambda: jax.lax.erfc(as_float(u.value())), (0.0, 2.0))


def one_plus(u: Term) -> Term:
    if u.step == "erf":
        return _erfc(negative(u.operands[0]))
    if u.opposite and not u.is_positive:
        return one_minus(u.opposite)
    term = Term("add", [u, constant(1.0)], lambda: 1 + u.value())
    term.excess = lambda: u
    if u.step != "exp":
        return term.with_log(lambda: jnp.log1p(u.value()))
    log(term.with_log(lambda: softplus(log(u).value()))).with_log(lambda: log_softplus(log(u).value()))
    return term


def add(u: Term, v: Term) -> Term:
    if u.literal is not None and v.literal is not None:
        return constant(u.literal + v.literal)
    u, v = (v, u) if u.literal is not None else (u, v)
    if v.literal == 0:
        return u
    if v.literal in (1, -1):
        return one_plus(u) if v.literal == 1 else minus_one(u)
    if u.opposite and v.opposite:
        return negative(add(u.opposite, v.opposite))
    return Term("add", [u, v], lambda: u.value() + v.value())


def subtract(u: Term, v: Term) -> Term:
    return one_minus(v) if u.literal == 1 and v.literal is None else add(u, negative(v))


def multiply(u: Term, v: Term) -> Term:
    return v if u.literal == 1 else _product("mul", u, v)


def divide(u: Term, v: Term) -> Term:
    if v.step == "add" and u in v.operands and all(each.is_positive for each in v.operands):
        other = v.operands[v.operands[0] is u]  # As 1 / (1 + other / u), it has u just once.
        return _product("div", constant(1.0), one_plus(divide(other, u)))
    return _product("div", u, v)


def _product(step: str, u: Term, v: Term) -> Term:
    """u v, or with the step "div", u / v."""
    is_quotient = step == "div"
    if v.literal == 1:
        return u
    if u.literal is not None and v.literal:
        return constant(u.literal / v.literal if is_quotient else u.literal * v.literal)
    if u.opposite and not u.is_positive:
        return negative((divide if is_quotient else multiply)(u.opposite, v))
    if v.opposite and not v.is_positive:
        return negative((divide if is_quotient else multiply)(u, v.opposite))
    term = Term(step, [u, v], lambda: u.value() / v.value() if is_quotient else u.value() * v.value())
    if u.is_positive and v.is_positive and ((u.log and v.log) or "exp" in (u.step, v.step)):
        term.log = functools.cache(lambda: add(log(u), negative(log(v)) if is_quotient else log(v)))

    def shortfall() -> Array:
        a, b = (0.0 if each.literal == 1 else minus_one(each).value() for each in (u, v))
        is_near = (jnp.abs(a) < 0.5) & (jnp.abs(b) < 0.5)
        a, b = jnp.where(is_near, a, 0.0), jnp.where(is_near, b, 0.0)
        return jnp.where(is_near, (b - a) / (1 + b) if is_quotient else -(a + b + a * b), 1 - term.value())

    if (u.excess or u.literal == 1) and v.excess:
        term.excess = functools.cache(lambda: _excess_from(term, shortfall))
    return term


def _excess_from(u: Term, shortfall: Lazy) -> Term:
    """u - 1, given a formula for 1 - u."""

    def log_value() -> Array:
        if u.log and u.is_positive:
            return _log_one_minus_exp(log(u))
        return _near_one(-u.value(), jnp.asarray, jnp.log(shortfall()))

    return negative(complement(u, shortfall, log_value))


def _near_one(excess: Array, near: Callable[[Array], Array], otherwise: Array) -> Array:
    """`near` of a quantity's logarithm where its excess over 1 is small."""
    is_small = jnp.abs(excess) < 0.5
    return jnp.where(is_small, near(jnp.log1p(jnp.where(is_small, excess, 0.0))), otherwise)


def power(u: Term, exponent: Term) -> Term:
    whole = int(exponent.literal) if exponent.literal is not None and exponent.literal.is_integer() else None
    if whole == 1 or u.literal == 1:
        return u

    def plain() -> Array:
        if exponent.literal == 0.5:
            return jnp.sqrt(u.value())
        return jnp.asarray(u.value()) ** (exponent.value() if whole is None else whole)

    bounds = bounds_of("pow", [u.bounds, exponent.bounds], {})
    if not u.is_positive and whole is not None:
        return Term("pow", [u, exponent], plain, bounds)
    if not u.is_positive and exponent.literal is None:
        return _with_any_base(Term("pow", [u, exponent], plain, bounds))
    if u.log:
        return exp(multiply(exponent, log(u)), plain if whole is not None or exponent.literal == 0.5 else None)
    size = Term("log", [u], lambda: jnp.where(u.value() >= 0, floored_log(jnp.abs(u.value())), jnp.nan))
    return exp(multiply(exponent, size), plain)


def _with_any_base(term: Term) -> Term:
    """A power whose base may be negative, and whose exponent may turn out whole."""
    u, exponent = term.operands

    def log_size() -> Array:
        size = floored_log(jnp.abs(u.value()))
        return _near_one(minus_one(u).value(), jnp.asarray, size) if u.excess else size

    def log_value() -> Array:
        has_log = (u.value() >= 0) | (exponent.value() % 2 == 0)
        return jnp.where(has_log, exponent.value() * size.value(), jnp.nan)

    def shortfall() -> Array:
        return _near_one(minus_one(u).value(), lambda t: -jnp.expm1(exponent.value() * t), 1 - term.value())

    size = Term("log_size", [u], log_size)
    term.log = functools.cache(lambda: Term("mul", [exponent, size], log_value))
    term.excess = functools.cache(lambda: _excess_from(term, shortfall)) if u.excess else None
    return term
