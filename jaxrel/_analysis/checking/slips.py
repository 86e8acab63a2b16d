"""Guessing which slip made an entry wrong."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..._data.sample import Sample, sample_of
from ..._errors import FitError, InputError
from ..._model.model import AnyModel
from ..._numerics.pytree import replace
from ..._systems.base import System
from ..fit import Fit
from .formulas import (
    ORDERS,
    Formula,
    FormulaError,
    Index,
    Known,
    TrialPoint,
    Truth,
    distinct_indices,
    evaluate,
    multiple_of,
    samples_in,
)

_RETRIES = 3  # Trials on which a guess that needs new evaluations is tested.
_COUNTERPARTS = {
    "observed_information": ("expected_information", "This is the expected information, given for the observed."),
    "expected_information": ("observed_information", "This is the observed information, given for the expected."),
    "variance": ("other_variance", "It is right with the other information. Say which, with information=."),
}


class SlipFinder:
    """Tests guesses about one formula, given its values and the correct ones at each trial."""

    def __init__(
        self,
        formula: Formula,
        quantity: str,
        model: AnyModel,
        system: System | None,
        known: Sequence[Known],
        truth: Truth,
    ) -> None:
        self.formula, self.quantity, self.model, self.system = formula, quantity, model, system
        self.known, self.trials, self.truth = known, [each.trial for each in known], truth

    def explain(self, index: Index, given: np.ndarray, truths: np.ndarray, tolerances: np.ndarray) -> tuple[Any, str]:
        """The term at fault or None, and a hint. `given` holds the entry at each trial, and the others whole arrays."""
        at: Any = (slice(None), *index)
        key, term, text = tuple(self.model.names[i] for i in index), None, ""
        if self._terms:
            term, text = self._terms.find(key, given - truths[at], tolerances[at], self._worded)
        if term is None:
            text += " " + next(self._guesses(index, given, truths, tolerances), "")
        return term, text.strip()

    @functools.cached_property
    def _terms(self) -> Any:
        """What finds the term at fault, if the formula has terms."""
        formula: Any = self.formula
        if not getattr(formula, "has_terms", False):
            return None
        from .terms import TermFinder

        return TermFinder(formula, self.trials, self.model.known, self.quantity == "log_likelihood")

    def _guesses(self, index: Index, given: np.ndarray, truths: np.ndarray, tolerances: np.ndarray) -> Iterator[str]:
        at: Any = (slice(None), *index)
        truth, tolerance = truths[at], tolerances[at]

        def explains(values: np.ndarray, slack: np.ndarray = tolerance) -> bool:
            return bool(np.all(np.abs(values) <= slack))

        if explains(given + truth):
            yield "The sign is wrong." + (
                " Information is minus the Hessian." if "information" in self.quantity else ""
            )
        if self.quantity == "reliability" and explains(1 - given - truth):
            yield "This is the failure probability, 1 - R."
        if explains(truth):
            yield "This entry should be zero."
        if not given.any():
            yield "This entry is not zero."
        for other in distinct_indices(len(self.model.names), len(index)):
            at = (slice(None), *other)
            if explains(given - truths[at], tolerances[at]):
                yield f"Parameters are swapped: this is the entry [{', '.join(self.model.names[i] for i in other)}]."
        factor = given[np.argmax(np.abs(truth))] / truth[np.argmax(np.abs(truth))]
        if len(given) > 1 and explains(given / factor - truth, 3 * tolerance):
            yield f"A constant factor is off: yours is {self._worded(factor)}."
        for name, power in itertools.product(self.model.names, (1, -1, 2, -2)):
            if explains(given / np.array([trial.params[name] for trial in self.trials]) ** power - truth):
                yield f"A factor is off: yours is the correct value times {name}{f' ** {power}' * (power != 1)}."
        parts = {name: np.array([each.parts[name] for each in self.known]) for name in self.known[0].parts}
        excess = {name: x for name, part in parts.items() if (x := multiple_of(part, given - truth, tolerance))}
        for name in excess if len(excess) == 1 else ():
            yield f"The error is all in the series' {name}: yours has {round(1 + excess[name], 4) + 0:g} times that."
        yield from self._guesses_by_retrial(index, given)

    def _guesses_by_retrial(self, index: Index, given: np.ndarray) -> Iterator[str]:
        trials = self.trials[:_RETRIES]
        other, text = _COUNTERPARTS.get(self.quantity, ("", ""))
        if other and self._agrees(other, index, trials, given=given):
            yield text
        for first, second in itertools.combinations(self.model.names, 2):
            if self._agrees(self.quantity, index, trials, functools.partial(_swapped, first, second)):
                yield f"Parameters are swapped: it is right with {first} and {second} exchanged."
        if self.quantity.startswith("reliability"):
            return
        samples = samples_in(trials[0].data).values()
        changes = _uncensored, _failures_alone
        cleared, alone = ([_changed(trial, change) for trial in trials if samples] for change in changes)
        if any(sample._censoring != "none" for sample in samples) and self._agrees(self.quantity, index, cleared):
            yield "It is right only without censoring: check the terms for removed or censored units."
        if any(sample.scheme for sample in samples) and self._agrees(self.quantity, index, alone, given=given):
            yield "It takes the values as a complete sample: add the terms of their scheme."
        if ORDERS[self.quantity] > 1 and self._agrees(self.quantity, index, self._at_maxima):
            yield "It is right only at the MLE: a likelihood equation was used to simplify it."

    def _agrees(
        self,
        quantity: str,
        index: Index,
        trials: Sequence[TrialPoint],
        change: Callable[[TrialPoint], TrialPoint] = lambda trial: trial,
        given: np.ndarray | None = None,
    ) -> bool:
        """Whether this entry of the quantity is the values `given`, or else the formula at the changed trials."""
        try:
            for i, (trial, value, slack, _) in enumerate(self.truth(quantity, each) for each in trials):
                own = evaluate(self.formula, quantity, self.model, change(trial))[index] if given is None else given[i]
                if not abs(own - value[index]) <= slack[index]:
                    return False
        except (InputError, FormulaError, KeyError):
            return False
        return bool(trials)

    @functools.cached_property
    def _at_maxima(self) -> list[TrialPoint]:
        try:
            return [trial._replace(params=Fit(self.model, trial.data).params) for trial in self.trials[:_RETRIES]]
        except (FitError, InputError):
            return []

    def _worded(self, factor: float) -> str:
        """A wrong factor, in terms of the sample's and the system's sizes if it is one of them or a ratio of two."""
        samples = samples_in(self.trials[0].data)
        shape = next((each.values.shape for each in samples.values()), ())
        sizes = dict(zip(("n (the rows)", "k (the columns)"), shape, strict=True)) if len(shape) == 2 else {}
        plurals = {"strength": "strengths", "stress": "stresses"}
        sizes |= {f"the number of {plurals.get(role, f'{role} values')}": each._size for role, each in samples.items()}
        if samples and self.system and self.quantity.startswith("reliability"):
            sizes = {"k": self.system._size}
        names = {1.0 * size: name for name, size in reversed(sizes.items()) if size > 1}
        names = {a / b: f"{names[a]} over {names[b]}" for a, b in itertools.permutations(names, 2)} | names
        names = names | {1 / size: f"one over {name}" for name, size in reversed(sizes.items()) if size > 1}
        found = [name for value, name in names.items() if abs(abs(factor) / value - 1) < 1e-5]
        meaning = f", which is {'minus ' if factor < 0 else ''}{found[-1]}" if found else ""
        return f"{factor:.6g} times the correct value{meaning}"


def _swapped(first: str, second: str, trial: TrialPoint) -> TrialPoint:
    def swap(params: dict[str, float]) -> dict[str, float]:
        return params | {first: params[second], second: params[first]}

    return TrialPoint(swap(trial.params), trial.data, swap(trial.base))


def _changed(trial: TrialPoint, change: Callable[[Sample], Sample]) -> TrialPoint:
    return trial._replace(data=trial.data._changed(change))


def _uncensored(sample: Sample) -> Sample:
    marks = {name: getattr(sample, name) for name in ("removed", "censored")}
    return replace(sample, **{name: np.zeros_like(mark) for name, mark in marks.items() if mark is not None})


def _failures_alone(sample: Sample) -> Sample:
    failures = sample._failures()[0]
    return sample_of(failures) if sample.scheme and failures.size else sample
