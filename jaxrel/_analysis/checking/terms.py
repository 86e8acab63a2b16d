"""Finding the one term of a SymPy formula that explains its error.

If one term is at fault, the error is a multiple of that term at every point, or is undone by one change to it. A term
is named only if it passes that test to the check's own tolerance, and no other term does.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any, final

import jax
import numpy as np
import sympy

from .derivation import Change, Derivation, Evaluation, names_in
from .formulas import TrialPoint, multiple_of

Path = tuple[int, ...]

_UNEXPLAINED = 1e-4  # The most of the error that may be left. Any term would fit an error that is near the tolerance.
_LEAST_POINTS = 3  # At which the error must show.
_SIMPLE = 100  # The largest denominator of a constant that is believed if the data never change.


@final
class TermFinder:
    """Tests the terms of a derivation against its errors. With `has_base`, values are differences from the base's."""

    def __init__(
        self, formula: Derivation, trials: Sequence[TrialPoint], known: dict[str, float], has_base: bool
    ) -> None:
        self.formula, self.has_base = formula, has_base
        self.changes = {text: functools.cache(change) for text, change in _changes(formula)}
        self.points = [
            [Evaluation(formula.meanings, known | at, trial.data) for at in (trial.params, trial.base)[: 1 + has_base]]
            for trial in trials
        ]
        pairs = zip(*(jax.tree.leaves(trial.data) for trial in (trials[0], trials[-1])), strict=False)
        self.has_one_data_set = all(np.array_equal(first, last, equal_nan=True) for first, last in pairs)

    def find(
        self, key: tuple[str, ...], error: np.ndarray, tolerance: np.ndarray, worded: Callable[[float], str]
    ) -> tuple[Any, str]:
        """The term at fault or None, and what is known of the fault. `worded` describes a wrong factor."""
        if np.sum(np.abs(error) > tolerance) < _LEAST_POINTS:
            return None, "No one term can be singled out from so few wrong points."
        entry = self.formula.entries[key]
        slack = tolerance * min(1, _UNEXPLAINED * np.max(np.abs(error) / tolerance)) + 1e-11 * np.abs(error)
        terms = dict(self._terms(entry, frozenset()))
        terms |= {} if terms and entry.is_Add else {(): entry}
        found = {path: text for path, term in terms.items() if (text := self._fault(term, error, slack, worded))}
        inner = [path for path in found if not any(other != path and other[: len(path)] == path for other in found)]
        if not inner:
            return None, "No one term explains the error."
        if len(inner) > 1:
            listed = "; ".join(f"{terms[path]!s:.200}" for path in inner[:4]) + "; ..." * (len(inner) > 4)
            return None, f"No one term can be named, since {len(inner)} would explain the error equally: {listed}."
        path = inner[0]
        if self.has_base:  # The rest of its bracket may be free of the parameters, and so unseen, as in (b - 1) log x.
            path = min(
                (each for each in found if self._matches(terms[each], self._column(terms[path]), slack)), key=len
            )
        return terms[path], found[path]

    def _terms(self, expr: Any, variables: frozenset[str]) -> Iterator[tuple[Path, Any]]:
        """Each summand, at any depth of products, sums and integrals, together with those that are around it.

        A bracket such as k + 1 or R[i] + 1 is a coefficient, and is not opened. `variables` are those of integrals.
        """
        if expr.is_Add and names_in(expr) & (self.formula.varying | variables):
            for i, part in enumerate(expr.args):
                yield (i,), part
                yield from (((i, *path), term) for path, term in self._terms(part, variables))
        elif expr.is_Mul:
            for i, factor in enumerate(expr.args):
                others = *expr.args[:i], *expr.args[i + 1 :]
                yield from (((i, *path), sympy.Mul(*others, term)) for path, term in self._terms(factor, variables))
        elif isinstance(expr, sympy.Sum | sympy.Integral):
            variables |= {each.name for each in expr.variables if isinstance(expr, sympy.Integral)}
            yield from ((path, expr.func(term, *expr.limits)) for path, term in self._terms(expr.function, variables))

    def _values(self, term: Any, change: Change | None = None) -> Iterator[float]:
        for here, *base in self.points:
            try:
                yield here.value(term, change) - sum(at.value(term, change) for at in base)
            except Exception:  # A change may make nonsense of a term, as by carrying an index out of its range.
                yield np.nan

    def _column(self, term: Any) -> np.ndarray:
        return np.array(list(self._values(term)))

    def _matches(self, term: Any, wanted: np.ndarray, slack: np.ndarray, change: Change | None = None) -> bool:
        """Whether the term has these values. Most that do not are found out at the first point."""
        return all(abs(x - y) <= most for x, y, most in zip(self._values(term, change), wanted, slack, strict=True))

    def _fault(self, term: Any, error: np.ndarray, slack: np.ndarray, worded: Callable[[float], str]) -> str:
        """What is wrong with this term, if that alone explains the error."""
        column = self._column(term)
        if self._matches(term, error / 2, slack / 2):
            return "This term's sign is wrong."
        if self._matches(term, error, slack):
            return "This term is one too many: the entry is right without it."
        texts = [
            f"right {x}" for x, change in self.changes.items() if self._matches(term, column - error, slack, change)
        ]
        if (share := multiple_of(column, error, slack)) is not None:
            # With one data set, a missing sum over it would pass for any term that has the same parameters.
            is_simple = abs(Fraction(share).limit_denominator(_SIMPLE) - share) < 1e-9
            if is_simple or not self.has_one_data_set:
                texts.append(f"off by a constant factor: it is {worded(1 / (1 - share))}")
        return f"This term is {'; or it is '.join(texts)}." if texts else ""


def _changes(formula: Derivation) -> Iterator[tuple[str, Change]]:
    """The changes that undo common slips, each with its words."""
    used = set().union(*map(names_in, formula.entries.values())) & formula.targets.keys()
    shown = {target: name for name, target in formula.targets.items()}  # The user's own names come last, and so win.
    yield "with the weight 1 + removed at each value", functools.partial(_weighted, formula, 1)
    yield "with the weight of the removed units at each value", functools.partial(_weighted, formula, 0)
    for name in sorted(used):
        if formula.kinds[name] == "removed":
            yield f"with {name} + 1 in place of {name}", functools.partial(_with_entries, name, lambda entry: entry + 1)
            yield f"with {name} - 1 in place of {name}", functools.partial(_with_entries, name, lambda entry: entry - 1)
            yield f"without {name}", functools.partial(_with_entries, name, lambda entry: sympy.S.Zero)
    for name, (target, other) in itertools.product(sorted(used), shown.items()):
        if formula.kinds[other] == formula.kinds[name] and target != formula.targets[name]:
            yield f"with {other} in place of {name}", functools.partial(_renamed, name, other)


def _renamed(name: str, other: str, expr: Any) -> Any:
    symbols = expr.atoms(sympy.Symbol) if name in names_in(expr) else ()
    return expr.xreplace({each: sympy.Symbol(other) for each in symbols if each.name == name})


def _with_entries(name: str, change: Change, expr: Any) -> Any:
    return expr.xreplace({each: change(each) for each in expr.atoms(sympy.Indexed) if each.base.name == name})


def _weighted(formula: Derivation, failed: int, expr: Any) -> Any:
    """The expression, with the weight `failed` + removed in each sum over one sample's values."""

    def weighted(summand: Any, *limits: Any) -> Any:
        values = [each for each in summand.atoms(sympy.Indexed) if formula.kinds.get(each.base.name) == "values"]
        if len(values) == 1 and not summand.has(sympy.Sum):
            removed = sympy.IndexedBase(formula.targets[values[0].base.name].removesuffix("values") + "removed")
            summand *= failed + removed[values[0].indices]
        return sympy.Sum(summand, *limits)

    return expr.replace(sympy.Sum, weighted)
