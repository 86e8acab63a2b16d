"""A scheme on the command line, written as in Python. Only literals are read: nothing is run."""

import ast
import inspect
from typing import Any

from .._errors import InputError, choice
from .._recordings.base import MOST_SLOTS
from .._schemes.ranked_sets import RankedSets
from .._study.specs import SCHEMES

_MAKERS: dict[str, Any] = {kind.__name__: kind for kind in SCHEMES} | {
    f"RankedSets.{name}": getattr(RankedSets, name) for name in ("ordinary", "median", "extreme")
}


def _value(node: ast.expr) -> Any:
    """A literal, or lists of them joined and repeated, as in [0] * 9 + [5]."""
    if not isinstance(node, ast.BinOp):
        return ast.literal_eval(node)
    left, right = _value(node.left), _value(node.right)
    if isinstance(left, list) and isinstance(node.op, ast.Add) and len(left) + len(right) <= MOST_SLOTS:
        return left + right
    if (
        isinstance(left, list)
        and isinstance(node.op, ast.Mult)
        and type(right) is int
        and len(left) * right <= MOST_SLOTS
    ):
        return left * right
    raise ValueError("only lists can be joined and repeated")


def scheme_from(text: str) -> Any:
    try:
        call = ast.parse(text.strip(), mode="eval").body
        if not isinstance(call, ast.Call):
            raise ValueError("it has no arguments in brackets")
        arguments, named = (
            list(map(_value, call.args)),
            {str(entry.arg): _value(entry.value) for entry in call.keywords},
        )
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise InputError(
            f"--scheme is written as in Python, in quotes: 'LifeTest([0]*9 + [5], stop_by=1.5)'; got {text!r:.80}."
        ) from None
    make = _MAKERS[choice("scheme", ast.unparse(call.func).removeprefix("jaxrel."), _MAKERS)]
    signature = inspect.signature(make)
    for name in named:
        choice(f"argument of {make.__name__},", name, signature.parameters)
    try:
        signature.bind(*arguments, **named)
    except TypeError as error:
        raise InputError(f"--scheme {text!r:.80}: {error}. It takes {', '.join(signature.parameters)}.") from None
    return make(*arguments, **named)
