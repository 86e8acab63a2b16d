"""Guessing which slip made an entry wrong."""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..._data.sample import Sample, sample_of
from ..._errors import FitError, InputError
from ..._model.model import Model, joint_of
from ..._numerics.pytree import replace
from ..._systems.base import System
from ..fit import fit
from .formulas import ORDERS, Formula, FormulaError, Index, TrialPoint, correct_value, distinct_indices, evaluate

_RETRIES = 3  # Trials on which a guess that needs new evaluations is tested.
_COUNTERPART = {"observed_information": "expected_information", "expected_information": "observed_information"}


class SlipFinder:
    """Tests guesses about one formula, given its values and the correct ones at each trial."""

    def __init__(
        self,
        formula: Formula,
        quantity: str,
        model: Model,
        system: System | None,
        trials: Sequence[TrialPoint],
        rtol: float,
    ) -> None:
        self.formula, self.quantity, self.model, self.system = formula, quantity, model, system
        self.trials, self.rtol = trials, rtol

    def hint(self, index: Index, given: np.ndarray, truths: np.ndarray, tolerances: np.ndarray) -> str:
        """`given` holds the entry at each trial; `truths` and `tolerances` hold whole arrays."""
        return next(self._guesses(index, given, truths, tolerances), "")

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
            yield f"A constant factor is off: yours is {factor:.6g} times the correct value{self._meaning(factor)}."
        for name, power in itertools.product(self.model.names, (1, -1, 2, -2)):
            if explains(given / np.array([trial.params[name] for trial in self.trials]) ** power - truth):
                yield f"A factor is off: yours is the correct value times {name}{f' ** {power}' * (power != 1)}."
        yield from self._guesses_by_retrial(index, given)

    def _guesses_by_retrial(self, index: Index, given: np.ndarray) -> Iterator[str]:
        trials = self.trials[:_RETRIES]
        if (other := _COUNTERPART.get(self.quantity)) and self._are_correct(given, other, index, trials):
            yield f"This is the {other.split('_')[0]} information, given for the {self.quantity.split('_')[0]}."
        for first, second in itertools.combinations(self.model.names, 2):
            if self._is_right_at(index, trials, [_swapped(trial, first, second) for trial in trials]):
                yield f"Parameters are swapped: it is right with {first} and {second} exchanged."
        if self.quantity.startswith("reliability"):
            return
        samples = trials[0].data._samples.values()
        cleared, alone = ([_changed(trial, change) for trial in trials] for change in (_uncensored, _failures_alone))
        if any(sample._censoring != "none" for sample in samples) and self._is_right_at(index, cleared):
            yield "It is right only without censoring: check the terms for removed or censored units."
        if any(sample.scheme for sample in samples) and self._are_correct(given, self.quantity, index, alone):
            yield "It takes the values as a complete sample: add the terms of their scheme."
        if ORDERS[self.quantity] > 1 and self._is_right_at(index, self._at_maxima):
            yield "It is right only at the MLE: a likelihood equation was used to simplify it."

    def _are_correct(self, values: Iterable[float], quantity: str, index: Index, trials: Sequence[TrialPoint]) -> bool:
        """Whether the first of the `values` are this entry of the quantity at these trials."""
        truths = (correct_value(quantity, joint_of(self.model), self.system, trial, self.rtol) for trial in trials)
        try:
            pairs = zip(truths, values, strict=False)
            return bool(trials) and all(abs(x - truth[index]) <= slack[index] for (truth, slack), x in pairs)
        except (InputError, FormulaError):
            return False

    def _is_right_at(
        self, index: Index, trials: Sequence[TrialPoint], given_at: Sequence[TrialPoint] | None = None
    ) -> bool:
        """Whether the formula's entry is correct at these trials, if it is called with those `given_at`."""
        entries = (evaluate(self.formula, self.quantity, self.model, trial) for trial in given_at or trials)
        return self._are_correct((each.get(index, np.nan) for each in entries), self.quantity, index, trials)

    @functools.cached_property
    def _at_maxima(self) -> list[TrialPoint]:
        try:
            return [trial._replace(params=fit(self.model, trial.data).params) for trial in self.trials[:_RETRIES]]
        except (FitError, InputError):
            return []

    def _meaning(self, factor: float) -> str:
        """The factor in terms of the sample's and the system's sizes, if it is one of them or a ratio of two."""
        data = self.trials[0].data
        shape = next(iter(data._samples.values())).values.shape
        sizes = dict(zip(("n (the rows)", "k (the columns)"), shape, strict=True)) if len(shape) == 2 else {}
        plurals = {"strength": "strengths", "stress": "stresses"}
        sizes |= {
            f"the number of {plurals.get(role, f'{role} values')}": each._size for role, each in data._samples.items()
        }
        if self.system and self.quantity.startswith("reliability"):
            sizes = {"k": self.system._size}
        names = {1.0 * size: name for name, size in reversed(sizes.items()) if size > 1}
        names = {a / b: f"{names[a]} over {names[b]}" for a, b in itertools.permutations(names, 2)} | names
        names = names | {1 / size: f"one over {name}" for name, size in reversed(sizes.items()) if size > 1}
        found = [name for value, name in names.items() if abs(abs(factor) / value - 1) < 10 * self.rtol]
        return f", which is {'minus ' if factor < 0 else ''}{found[-1]}" if found else ""


def _swapped(trial: TrialPoint, first: str, second: str) -> TrialPoint:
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
