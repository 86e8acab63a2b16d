"""Printing a SymPy expression as a Python function. Import this only once a user has given an expression."""

import functools
import itertools
from typing import Any, NamedTuple, final

import sympy
from sympy.printing.numpy import SciPyPrinter

from .._errors import InputError

_FUNCTIONS = {name: f"scipy.special.{name}" for name in ("erfinv", "erfcinv", "gammainc", "gammaincc", "zeta")}
_FUNCTIONS |= {"binomial": "scipy.special.binom", "regularised_beta": "scipy.special.betainc"}


class Source(NamedTuple):
    """The text of a lambda. It calls NumPy and SciPy, `between(first, last)` and `integral(function, low, high)`.

    Attributes:
        names: The free symbols, which are its arguments. Symbols of one name are one, whatever their assumptions.
        functions: The functions of NumPy and SciPy that it calls, with their modules.
    """

    text: str
    names: tuple[str, ...]
    functions: frozenset[str]


@final
class _Printer(SciPyPrinter):
    def __init__(self) -> None:
        super().__init__({"strict": True, "order": "none", "user_functions": _FUNCTIONS})
        self.free: dict[str, str] = {}
        self.bound: dict[Any, str] = {}
        self.count = itertools.count()

    def _print(self, expr: Any, **settings: Any) -> str:
        """Each part gets brackets, since SymPy prints some functions as a bare product or difference."""
        if isinstance(expr, sympy.Expr) and expr.is_number and expr.is_extended_real and not expr.is_Integer:
            return f"({float(expr)!r})" if expr.is_finite else f"float('{float(expr)}')"
        return f"({super()._print(expr, **settings)})"

    def _print_Symbol(self, symbol: Any) -> str:
        return self.bound.get(_key(symbol)) or self.free.setdefault(symbol.name, f"free{len(self.free)}")

    _print_Dummy = _print_Idx = _print_IndexedBase = _print_Symbol

    def _print_Indexed(self, entry: Any) -> str:
        return f"{self._print(entry.base)}[{', '.join(map(self._print, entry.indices))},]"

    def _print_Add(self, expr: Any) -> str:
        """SymPy turns (1 - exp(u)) / 2 into 1/2 - exp(u)/2, and reorders sums. The digits need 1 - exp(u) back."""
        constant, rest = expr.as_coeff_Add()
        terms = list(sympy.Add.make_args(rest))
        for term in terms if constant and not rest.is_number else ():
            factor, u = term.as_coeff_Mul()
            is_power = isinstance(u, sympy.exp) or (u.is_Pow and not u.exp.is_number)
            if (ratio := float(factor / constant)) in ((1, -1) if len(terms) == 1 else (-1,) * is_power):
                pair = f"{self._print(constant)} * (1 {'+' if ratio > 0 else '-'} {self._print(u)})"
                terms.remove(term)
                return " + ".join([pair, *map(self._print, terms)])
        return " + ".join(map(self._print, terms + [constant] * bool(constant)))

    def _over(self, expr: Any, template: str, limits: Any) -> str:
        """A sum, product or integral over the last of `limits`, with the others inside it."""
        if not limits:
            return self._print(expr.function)
        (variable, *ends), outer = limits[-1], self.bound
        if len(ends) != 2 or (any(end.is_infinite for end in ends) and not isinstance(expr, sympy.Integral)):
            raise InputError(f"{expr} lacks an end. Give it limits such as (i, 1, n), which in a sum must be finite.")
        low, high, name = *map(self._print, ends), f"bound{next(self.count)}"
        self.bound = outer | {_key(variable): name}
        body, self.bound = self._over(expr, template, limits[:-1]), outer
        return template.format(body=body, name=name, low=low, high=high)

    def _print_Sum(self, expr: Any) -> str:
        return self._over(expr, "sum({body} for {name} in between({low}, {high}))", expr.limits)

    def _print_Product(self, expr: Any) -> str:
        return self._over(expr, "math.prod({body} for {name} in between({low}, {high}))", expr.limits)

    def _print_Integral(self, expr: Any) -> str:
        self._module_format("scipy.integrate.Integral")
        return self._over(expr, "integral(lambda {name}: {body}, {low}, {high})", expr.limits)

    def _print_Derivative(self, expr: Any) -> str:
        done = expr.doit(deep=False)
        return self._print_not_supported(expr) if done.has(expr) else self._print(done)

    def _print_And(self, expr: Any) -> str:
        return " & ".join(map(self._print, expr.args))

    def _print_Or(self, expr: Any) -> str:
        return " | ".join(map(self._print, expr.args))

    def _print_not_supported(self, expr: Any) -> str:
        raise InputError(f"{expr} cannot be evaluated. Write it out, or give the formula as a Python function.")

    _print_Basic = _print_Subs = _print_Limit = _print_not_supported


def _key(symbol: Any) -> Any:
    return symbol if isinstance(symbol, sympy.Dummy) else symbol.name


@functools.lru_cache(maxsize=4096)
def source_of(expr: Any) -> Source:
    """The function that evaluates `expr`. It raises if SciPy has no counterpart of some part."""
    printer = _Printer()
    try:
        body = printer._print(expr)
    except NotImplementedError:
        body = printer._print_not_supported(expr)
    functions = frozenset(f"{module}.{name}" for module, names in printer.module_imports.items() for name in names)
    return Source(f"lambda {', '.join(printer.free.values())}: {body}", tuple(printer.free), functions)
