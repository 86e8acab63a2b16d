"""What the terms of a formula show: its inverse, its slope, and a parameter to whose power it is proportional.

Each is derived by identities, so none is found for a formula that only nearly has it.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

from . import terms
from .bounds import UNBOUNDED
from .terms import Term, constant

_LOGS = "log", "log_size"


def _way_to_x(term: Term) -> list[tuple[Term, Term]] | None:
    """Each term from this one down to x, with its operand that holds x; or None unless x is there exactly once."""
    links = []
    while term.step != "input":
        inner = [each for each in term.operands if "x" in each.inputs]
        if len(inner) != 1 or term.step not in ("neg", "add", "mul", "div", "exp", "log"):
            return None
        links.append((term, inner[0]))
        term = inner[0]
    return links if "x" in term.inputs else None


def _other(term: Term, inner: Term) -> Term:
    return term.operands[term.operands[0] is inner]


def _direction(term: Term, inner: Term) -> int:
    """1 if the term rises with its operand `inner`, -1 if it falls, and 0 if that is not certain."""
    if term.step == "div" and inner is term.operands[1]:
        return -term.operands[0].sign * abs(inner.sign)
    return _other(term, inner).sign if term.step in ("mul", "div") else -1 if term.step == "neg" else 1


def _monotone(term: Term, direction: int) -> list[tuple[Term, Term]] | None:
    """`_way_to_x`, if each step is monotone, and together they go in this direction."""
    links = _way_to_x(term)
    return links if links is not None and math.prod(_direction(*link) for link in links) == direction else None


def _log_size(term: Term) -> Any:
    return terms.log(term if term.is_positive else terms.negative(term)).value()


def log_slope(term: Term, direction: int) -> Any | None:
    """log |d term / dx|, as a sum of logs that cannot overflow; or None unless it has x once, and this direction."""
    if (links := _monotone(term, direction)) is None:
        return None
    parts = []
    for outer, inner in links:
        if outer.step in ("exp", "log"):
            parts.append(inner.value() if outer.step == "exp" else -outer.value())
        elif outer.step == "mul":
            parts.append(_log_size(_other(outer, inner)))
        elif outer.step == "div":
            top, bottom = outer.operands
            parts.append(-_log_size(bottom) if inner is top else _log_size(top) - 2 * _log_size(bottom))
    return sum(parts, 0.0)


def _may_cancel(term: Term, inner: Term) -> bool:
    return term.step == "add" and _other(term, inner).literal not in (1, -1) and inner.bounds != UNBOUNDED


def solved(term: Term, direction: int, target: Term) -> Term | None:
    """The x at which the term equals `target`; or None unless it has x once, this direction, and the target's range.

    Where the range comes about by a cancellation, rounding could put a far quantile outside the support.
    """
    links = _monotone(term, direction)
    if links is None or term.bounds != target.bounds or any(_may_cancel(*link) for link in links):
        return None
    for outer, inner in links:
        if outer.step in ("neg", "exp", "log"):
            target = {"neg": terms.negative, "exp": terms.log, "log": terms.exp}[outer.step](target)
        elif outer.step == "add":
            target = terms.subtract(target, _other(outer, inner))
        elif outer.step == "mul":
            target = terms.divide(target, _other(outer, inner))
        else:
            top, bottom = outer.operands
            target = terms.multiply(target, bottom) if inner is top else terms.divide(top, target)
    return target


def _coefficient(term: Term, name: str, of_others: Callable[[Term], Term | None]) -> Term | None:
    """The c for which the term is c g(`name`), plus something free of `name`; or None. It has no x in it.

    `of_others` gives the same for a term that is no sum, product or quotient, and so says what g is.
    """
    if name not in term.inputs:
        return constant(0.0)
    if term.step in ("neg", "add"):
        found = [own for each in term.operands if (own := _coefficient(each, name, of_others))]
        if len(found) < len(term.operands):
            return None
        return terms.negative(*found) if term.step == "neg" else terms.add(*found)
    if term.step not in ("mul", "div"):
        return of_others(term)
    inner, factor = term.operands[:: -1 if term.step == "mul" and name in term.operands[1].inputs else 1]
    if factor.inputs & {name, "x"} or not (own := _coefficient(inner, name, of_others)):
        return None
    return terms.multiply(own, factor) if term.step == "mul" else terms.divide(own, factor)


def slope_of(term: Term, is_log: bool) -> Term | None:
    """The c for which the term is c x, or c log x if `is_log`, plus something free of x; or None."""
    if is_log:
        return _coefficient(term, "x", lambda u: exponent_of(u.operands[0], "x") if u.step in _LOGS else None)
    return _coefficient(term, "x", lambda u: constant(1.0) if u.step == "input" else None)


def exponent_of(term: Term, name: str) -> Term | None:
    """The e for which the term is proportional to the input `name` to the power e; or None. It has no x in it."""

    @functools.cache
    def degree(term: Term) -> Term | None:
        if name not in term.inputs or term.step == "input":
            return constant(float(name in term.inputs))
        if term.step in ("exp", "pow") and term.log:
            return _coefficient(term.log(), name, lambda u: degree(u.operands[0]) if u.step in _LOGS else None)
        if term.step not in ("neg", "add", "mul", "div", "pow") or None in (found := list(map(degree, term.operands))):
            return None
        first, last = found[0], found[-1]
        assert first and last
        if term.step in ("neg", "add"):
            return first if first is last or (first.literal is not None and first.literal == last.literal) else None
        if term.step == "pow":
            return terms.multiply(first, term.operands[1]) if term.operands[1].literal is not None else None
        return terms.add(first, last) if term.step == "mul" else terms.subtract(first, last)

    found = degree(term)
    return found if found and found.literal != 0 else None
