"""A formula that was given in SymPy. Import this only once a user has given one."""

import functools
import math
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, final

import numpy as np
import scipy.integrate
import scipy.special
import sympy

from ..._data.sample import Data
from ..._errors import InputError, unknown
from ..._model.model import AnyModel
from ..._numerics.printer import source_of
from .formulas import ORDERS, DerivationError, Formula
from .symbols import SIZES, Entries

Change = Callable[[Any], Any]


def _between(first: Any, last: Any) -> range:
    if first != int(first) or last != int(last):
        raise DerivationError(
            f"A sum runs from {first:g} to {last:g}. Its limits must be whole numbers, such as sizes."
        )
    return range(int(first), int(last) + 1)


def _integral(function: Callable[[Any], Any], low: float, high: float) -> float:
    """It is NaN unless the quadrature vouches for more digits than a check compares."""
    value, error, *_ = scipy.integrate.quad(
        lambda u: function(np.float64(u)), low, high, epsabs=0, epsrel=1e-10, limit=200, full_output=True
    )
    return value if error <= 1e-8 * abs(value) + 1e-13 else math.nan


_MODULES = {"numpy": np, "scipy": scipy, "math": math, "functools": functools}


@functools.lru_cache(maxsize=4096)
def _compiled(expr: Any) -> tuple[Callable[..., Any], dict[str, bool], bool]:
    """The function; whether each of its arguments is indexed; and whether any has an index for the row."""
    source, indexed = source_of(expr), expr.atoms(sympy.Indexed)
    arrays = {entry.base.name for entry in indexed}
    function = eval(source.text, _MODULES | {"between": _between, "integral": _integral})
    return function, {name: name in arrays for name in source.names}, any(entry.rank > 1 for entry in indexed)


@functools.lru_cache(maxsize=4096)
def names_in(expr: Any) -> frozenset[str]:
    """The names of the free symbols."""
    if expr.is_Add or expr.is_Mul or expr.is_Pow:
        return frozenset().union(*map(names_in, expr.args))
    return frozenset(source_of(expr).names)


@final
class Evaluation:
    """The values of expressions at one point. A sum that occurs in many terms, as in an inverse, is added up once."""

    def __init__(self, meanings: Mapping[str, Any], params: dict[str, float], data: Data) -> None:
        self.meaning = functools.cache(lambda name: meanings[name](params, data))
        self.value = functools.cache(self._value)

    def _value(self, expr: Any, change: Change | None = None) -> Any:
        """`change` is made first to each part that is no plain sum, product or power."""
        if expr.is_Add or expr.is_Mul or expr.is_Pow:
            parts = [self.value(part, change) for part in expr.args]
            return sum(parts) if expr.is_Add else math.prod(parts) if expr.is_Mul else parts[0] ** parts[1]
        if change:
            return self.value(change(expr), None)
        function, arguments, has_rows = _compiled(expr)
        value = complex(function(*(self._argument(*pair, has_rows) for pair in arguments.items())))
        return np.float64(math.nan if value.imag else value.real)

    def _argument(self, name: str, is_indexed: bool, has_rows: bool) -> Any:
        value = self.meaning(name)
        if is_indexed != bool(np.ndim(value)):
            kind = "one number, but it has an index" if is_indexed else "an array, but it has no index"
            raise DerivationError(
                f"{name} stands for {kind}. Write an array as a sympy.IndexedBase, as in Sum(X[i], (i, 1, n)), and a "
                "number as a Symbol."
            )
        if is_indexed:
            return Entries(name, np.asarray(value, float), has_rows)
        return int(value) if isinstance(value, Integral) else np.float64(value)


@final
class Derivation:
    """The entries of one quantity as expressions. It is called as a formula in Python is.

    Attributes:
        entries: The expressions, by their parameters' names.
        meanings: For the name of each symbol, the function of (params, data) that gives its value.
        targets, kinds: For each name that stands for a parameter or for a part of a sample: which, and its kind.
        varying: The names of the parameters, of the samples' values, and of what is computed from these.
    """

    has_terms = True

    def __init__(self, quantity: str, given: Any, symbols: Any, model: AnyModel, known: Mapping[str, Formula]) -> None:
        """`known` has the names to which a symbol may be mapped, with the functions that give their values."""
        if not isinstance(symbols, Mapping):
            raise InputError(f"symbols must be a dict, such as {{n: 'strength.size'}}; got {symbols!r:.60}.")
        names, params = model.names, {*model.names, *model.known}
        self.meanings, self.targets = dict(known), {name: name for name in known}
        meant: dict[str, Any] = {}
        for symbol, target in symbols.items():
            name = _name(symbol)
            if meant.setdefault(name, target) is not target and str(meant[name]) != str(target):
                raise InputError(f"Two symbols are both named {name}, but stand for different things. Rename one.")
            self.targets.pop(name, None)
            if isinstance(target, str):
                if target not in known:
                    raise unknown(f"target of the symbol {name},", target, known)
                self.meanings[name], self.targets[name] = known[target], target
            else:
                self.meanings[name] = target if callable(target) else _constant(name, target)
        fields = {name: "parameter" if x in params else x.rpartition(".")[2] for name, x in self.targets.items()}
        self.kinds = {name: "size" if field in SIZES else field for name, field in fields.items()}
        self.varying = {name for name, kind in self.kinds.items() if kind in ("parameter", "values", "covariance")}
        self.varying |= {name for name, target in meant.items() if callable(target)}
        self.entries = {
            self._key(quantity, key, names): _expression(quantity, entry)
            for key, entry in _by_key(quantity, given, names).items()
        }
        if missing := sorted(set().union(*map(names_in, self.entries.values())) - self.meanings.keys()):
            raise InputError(
                f"Nothing says what {', '.join(missing)} in {quantity} stand{'s' * (len(missing) == 1)} for. Put an "
                "index within a Sum. Map any other symbol in symbols= to a number, to a function of (params, data), "
                f"or to one of: {', '.join(known)}."
            )

    def _key(self, quantity: str, key: Any, names: tuple[str, ...]) -> tuple[str, ...]:
        parts = tuple(self.targets.get(_name(x), x) if x not in names else x for x in _as_tuple(key))
        for part in parts:
            if part not in names:
                raise unknown(f"parameter in a key of {quantity},", str(part), names)
        if len(parts) != ORDERS[quantity]:
            raise InputError(f"A key of {quantity} names {ORDERS[quantity]} of the parameters; got {key!r}.")
        return parts

    def __call__(self, params: dict[str, float], data: Data) -> dict[tuple[str, ...], float]:
        at = Evaluation(self.meanings, params, data)
        return {key: at.value(entry, None) for key, entry in self.entries.items()}


def _as_tuple(key: Any) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) else (key,)


def _name(symbol: Any) -> str:
    if not isinstance(symbol, str | sympy.Symbol | sympy.IndexedBase | sympy.Idx):
        raise InputError(f"{symbol} is not a symbol. Use a Symbol, or for an array its IndexedBase with no index.")
    return symbol if isinstance(symbol, str) else symbol.name


def _constant(name: str, value: Any) -> Callable[..., Any]:
    try:
        number = int(value) if isinstance(value, Integral) else np.asarray(value, float)
    except (TypeError, ValueError):
        number = np.array(math.nan)
    if np.isnan(number).any():
        raise InputError(
            f"The symbol {name} cannot stand for {value!r:.60}. Give a name such as 'strength.size', numbers, or a "
            "function of (params, data). Put an expression in its place with subs."
        )
    return lambda params, data: number


def _expression(quantity: str, entry: Any) -> Any:
    if isinstance(entry, sympy.MatrixBase | sympy.MatrixExpr) and entry.shape == (1, 1):
        return entry[0, 0]
    if not isinstance(entry, sympy.Expr | Real) or getattr(entry, "is_Matrix", False):
        raise InputError(f"An entry of {quantity} must be one SymPy expression or a number; got {entry!r:.60}.")
    return sympy.sympify(entry)


def _by_key(quantity: str, given: Any, names: tuple[str, ...]) -> Mapping[Any, Any]:
    """The entries of a dict, a matrix, an array or nested lists."""
    if isinstance(given, Mapping) or not ORDERS[quantity]:
        return given if isinstance(given, Mapping) else {(): given}
    given = given.as_explicit() if isinstance(given, sympy.MatrixExpr) else given
    array, shape = np.array(getattr(given, "tolist", lambda: given)(), object), (len(names),) * ORDERS[quantity]
    if array.squeeze().shape != tuple(size for size in shape if size > 1):
        raise InputError(
            f"{quantity} has the shape {array.shape}. Give the shape {shape}, in the order {', '.join(names)}; or a "
            "dict of some entries, keyed by those names."
        )
    return {tuple(names[i] for i in index): entry for index, entry in np.ndenumerate(array.reshape(shape))}
