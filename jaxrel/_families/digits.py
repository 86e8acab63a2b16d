"""Reading a formula that is typed as a paper prints it: it is traced, and each step of the trace becomes a `Term`."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from .._numerics.beta import beta_tails_anywhere
from .._numerics.logspace import as_float
from .._runtime.jax_internals import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun
from . import terms
from .bounds import UNBOUNDED
from .formula import Formula
from .interval import Interval, Point
from .terms import Term, constant

_MOST_STEPS = 100  # Evaluation is recursive, so a longer formula is read plainly.

_RULES: dict[str, Callable[..., Term]] = {
    "neg": terms.negative,
    "add": terms.add,
    "sub": terms.subtract,
    "mul": terms.multiply,
    "div": terms.divide,
    "pow": terms.power,
    "square": lambda u: terms.power(u, constant(2.0)),
    "sqrt": lambda u: terms.power(u, constant(0.5)),
    "exp": terms.exp,
    "expm1": lambda u: terms.minus_one(terms.exp(u)),
    "log": terms.log,
    "log1p": lambda u: terms.log(terms.one_plus(u)),
    "erf": terms.erf,
}


def _is_plain(jaxpr: Jaxpr) -> bool:
    """Whether it holds no control flow and no rule of differentiation of its own, unless within a `jit`."""

    def plain(equation: Any) -> bool:
        nested = any(isinstance(value, Jaxpr | ClosedJaxpr) for value in equation.params.values())
        return equation.primitive.name == "jit" or not (nested or equation.primitive.multiple_results)

    return not jaxpr.effects and len(jaxpr.eqns) <= _MOST_STEPS and all(map(plain, jaxpr.eqns))


def _values(operands: Sequence[Term], variables: Sequence[Any]) -> list[Any]:
    """The operands' values, with the shapes and types that the trace has for them."""
    kinds = (variable.aval for variable in variables)
    return [
        jnp.broadcast_to(jnp.asarray(each.value(), kind.dtype), kind.shape)
        if jnp.issubdtype(kind.dtype, jnp.floating)
        else each.value()
        for each, kind in zip(operands, kinds, strict=True)
    ]


def _term_of(equation: Any, operands: list[Term]) -> Term:
    name, kind, settings = equation.primitive.name, equation.outvars[0].aval, equation.params
    if jnp.issubdtype(kind.dtype, jnp.floating):
        if name == "convert_element_type" and equation.invars[0].aval.dtype == kind.dtype:
            return operands[0]
        if name == "convert_element_type" and isinstance(whole := equation.invars[0], Literal):
            return constant(float(whole.val))
        if name == "integer_pow":
            return terms.power(operands[0], constant(float(settings["y"])))
        if name in _RULES:
            return _RULES[name](*operands)
    return Term(
        name, operands, lambda: equation.primitive.bind(*_values(operands, equation.invars), **settings), UNBOUNDED
    )


def _unread(closed: ClosedJaxpr, operands: Sequence[Term]) -> list[Term]:
    """The results of a function into which we do not look."""
    whole = Term("call", operands, lambda: jaxpr_as_fun(closed)(*_values(operands, closed.jaxpr.invars)))
    return [Term("result", [whole], lambda i=i: whole.value()[i]) for i in range(len(closed.out_avals))]  # type: ignore[misc]


def _beta_tails(a: Term, b: Term, u: Term) -> list[Term]:
    """The results of `jaxrel.special`'s incomplete beta function, where 1 - u has digits that u has lost."""

    def both() -> Any:
        logit = terms.log(u).value() - terms.log(terms.one_minus(u)).value()
        return beta_tails_anywhere(as_float(a.value()), as_float(b.value()), as_float(logit))

    whole = Term("call", [a, b, u], both)
    return [Term("result", [whole], lambda i=i: whole.value()[i]) for i in range(2)]  # type: ignore[misc]


def _array(value: Any) -> Term:
    return Term("array", [], lambda: value)


def _literal(literal: Any) -> Term:
    is_number = not literal.aval.shape and jnp.issubdtype(literal.aval.dtype, jnp.floating)
    return constant(float(literal.val)) if is_number and math.isfinite(literal.val) else _array(literal.val)


def _interpret(closed: ClosedJaxpr, inputs: Sequence[Term], seen: dict[Hashable, Term]) -> list[Term]:
    """`seen` has the terms so far by how they were made, so that one that is typed twice is one object."""
    if not _is_plain(closed.jaxpr):
        return _unread(closed, inputs)
    known = dict(zip(closed.jaxpr.invars, inputs, strict=True))
    known |= dict(zip(closed.jaxpr.constvars, map(_array, closed.consts), strict=True))

    def read(variable: Any) -> Term:
        return _literal(variable) if isinstance(variable, Literal) else known[variable]

    for equation in closed.jaxpr.eqns:
        name, operands = equation.primitive.name, list(map(read, equation.invars))
        if name == "jit" and equation.params["name"] == "_beta" and operands[-1].excess:
            results = _beta_tails(*operands)
        elif name == "jit":
            results = _interpret(equation.params["jaxpr"], operands, seen)
        elif name in _RULES or name == "integer_pow":
            key = name, equation.params.get("y"), *(each if each.literal is None else each.literal for each in operands)
            results = [seen[key] if key in seen else seen.setdefault(key, _term_of(equation, operands))]
        else:
            results = [_term_of(equation, operands)]
        known |= dict(zip(equation.outvars, results, strict=True))
    return list(map(read, closed.jaxpr.outvars))


def _of_points(point: Point, support: Interval) -> dict[str, Term]:
    """x and the logarithms that a formula may take in its place, with the digits that the points have."""
    x = terms.given("x", point.x, support)
    found = {"x": x}
    if support.low == 0:
        found["log_x"] = terms.log(x.with_log(lambda: point.log_above))
    if support.high == 1:
        rest = terms.complement(x, lambda: jnp.exp(point.log_below), lambda: point.log_below)
        x.excess, found["log1m_x"] = lambda: terms.negative(rest), terms.log(rest)
    return found


def read_results(function: Callable[[Mapping[str, Any]], Any], domains: Mapping[str, Interval]) -> list[Term]:
    """The steps by which a function of the parameters makes each of its results."""
    closed = jax.make_jaxpr(function)(dict.fromkeys(domains, jax.ShapeDtypeStruct((), jnp.result_type(float))))
    return _interpret(closed, [terms.given(name, 1.0, domains[name]) for name in sorted(domains)], {})


def read(
    formula: Formula, point: Point, params: Mapping[str, Any], support: Interval, domains: Mapping[str, Interval]
) -> Term:
    """What `formula` makes of these points and parameters. A parameter may be given as a constant `Term`."""
    inputs = _of_points(point, support)
    shapes = dict.fromkeys(inputs, jnp.shape(point.x))
    for name, value in params.items():
        inputs[name] = value if isinstance(value, Term) else terms.given(name, value, domains[name])
        shapes[name] = () if isinstance(value, Term) else jnp.shape(value)
    names = sorted(set(formula.sources.values()))
    kinds = {name: jax.ShapeDtypeStruct(shapes[name], jnp.result_type(float)) for name in names}
    closed = jax.make_jaxpr(lambda values: as_float(formula(values, values)))(kinds)
    return _interpret(closed, [inputs[name] for name in names], {})[0]
