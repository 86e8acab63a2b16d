"""A scheme or a side of a plan on the command line, written as in Python. It is read, and nothing in it is run."""

import ast
import operator
from collections.abc import Mapping
from typing import Any

from .._data.schemes.base import MOST_SLOTS, Scheme
from .._data.schemes.ranked_sets import RankedSets
from .._errors import InputError, choice
from .._study.specs import SCHEMES, build, keys_of

_MAKERS: dict[str, Any] = SCHEMES | {
    f"RankedSets.{name}": getattr(RankedSets, name) for name in ("ordinary", "median", "extreme")
}
_ARITHMETIC = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.FloorDiv: operator.floordiv}


def _combined(operation: ast.operator, left: Any, right: Any) -> Any:
    """Whole numbers can be added, subtracted, multiplied and divided; lists joined and repeated."""
    if type(left) is int and type(right) is int and type(operation) in _ARITHMETIC:
        return _ARITHMETIC[type(operation)](left, right)
    if isinstance(left, list) and isinstance(operation, ast.Add) and len(left) + len(right) <= MOST_SLOTS:
        return left + right
    is_repeated = isinstance(left, list) and isinstance(operation, ast.Mult) and type(right) is int
    if is_repeated and len(left) * right <= MOST_SLOTS:
        return left * right
    raise TypeError("these cannot be combined")


def _scheme(call: ast.Call, names: Mapping[str, Any]) -> Any:
    if sum(isinstance(node, ast.Call) for node in ast.walk(call)) > 1:
        raise ValueError("a scheme's arguments hold no calls")
    name = choice("scheme", ast.unparse(call.func).removeprefix("jaxrel."), _MAKERS)
    nodes = dict(zip(keys_of(_MAKERS[name]), call.args, strict=False))
    nodes |= {str(entry.arg): entry.value for entry in call.keywords}
    if len(nodes) < len(call.args) + len(call.keywords):
        raise InputError(f"{name} takes {', '.join(keys_of(_MAKERS[name]))}, each once; got {ast.unparse(call)!r:.80}.")
    return build(name, _MAKERS[name], {key: _value(node, names) for key, node in nodes.items()})


def _value(node: ast.expr, names: Mapping[str, Any]) -> Any:
    if isinstance(node, ast.Name | ast.Attribute) and ast.unparse(node) in names:
        return names[ast.unparse(node)]
    if isinstance(node, ast.List | ast.Tuple):
        return [_value(item, names) for item in node.elts]
    if isinstance(node, ast.BinOp):
        return _combined(node.op, _value(node.left, names), _value(node.right, names))
    return _scheme(node, names) if isinstance(node, ast.Call) else ast.literal_eval(node)


def value_from(text: str, option: str, example: str, names: Mapping[str, Any]) -> Any:
    """The value of an expression of literals, schemes and these names."""
    try:
        return _value(ast.parse(text.strip(), mode="eval").body, names)
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, ZeroDivisionError, RecursionError, MemoryError):
        raise _misspelt(text, option, example) from None


def _misspelt(text: str, option: str, example: str) -> InputError:
    return InputError(f"{option} is written as in Python, in quotes: {example!r}; got {text!r:.80}.")


def scheme_from(text: str) -> Any:
    example = "LifeTest([0]*9 + [5], stop_by=1.5)"
    if not isinstance(scheme := value_from(text, "--scheme", example, {}), Scheme):
        raise _misspelt(text, "--scheme", example)
    return scheme
