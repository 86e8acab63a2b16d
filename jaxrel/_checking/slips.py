"""Guessing which slip made an entry wrong."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._analysis.fit import fit
from .._data.sample import Sample, sample_of
from .._errors import FitError, InputError
from .._model import Model, joint_of
from .._numerics.pytree import replace
from .._systems.base import System
from .formulas import Formula, FormulaError, Index, distinct_indices, evaluate
from .truth import ORDERS, Trial, correct

_RETRIES = 3  # Trials on which a guess that needs new evaluations is tested.
_COUNTERPART = {"observed_information": "expected_information", "expected_information": "observed_information"}


class SlipFinder:
    """Tests guesses about one formula, given its values and the correct ones at each trial."""

    def __init__(
        self, formula: Formula, quantity: str, model: Model, system: System | None, trials: Sequence[Trial], rtol: float
    ) -> None:
        self.formula, self.quantity, self.model, self.trials, self.rtol = formula, quantity, model, trials, rtol
        self.system = system
        self.correct: Callable[..., tuple[np.ndarray, np.ndarray]] = functools.partial(correct, rtol=rtol)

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
        if (other := _COUNTERPART.get(self.quantity)) and self._are(other, index, given, trials):
            yield f"This is the {other.split('_')[0]} information, given for the {self.quantity.split('_')[0]}."
        for first, second in itertools.combinations(self.model.names, 2):
            if self._agrees(index, trials, [_swapped(trial, first, second) for trial in trials]):
                yield f"Parameters are swapped: it is right with {first} and {second} exchanged."
        if self.quantity.startswith("reliability"):
            return
        samples = trials[0].data._samples.values()
        cleared, alone = ([_changed(trial, change) for trial in trials] for change in (_uncensored, _failures_alone))
        if any(sample._censoring != "none" for sample in samples) and self._agrees(index, cleared):
            yield "It is right only without censoring: check the terms for removed or censored units."
        if any(sample.scheme for sample in samples) and self._are(self.quantity, index, given, alone):
            yield "It takes the values as a complete sample: add the terms of their scheme."
        if ORDERS[self.quantity] > 1 and self._agrees(index, self._at_maxima):
            yield "It is right only at the MLE: a likelihood equation was used to simplify it."

    def _are(self, quantity: str, index: Index, given: np.ndarray, trials: Sequence[Trial]) -> bool:
        """Whether the first of the `given` values are this quantity's at these trials."""
        try:
            pairs = [self.correct(quantity, joint_of(self.model), self.system, trial) for trial in trials]
        except InputError:
            return False
        return all(
            abs(value - truth[index]) <= slack[index] for value, (truth, slack) in zip(given, pairs, strict=False)
        )

    def _agrees(self, index: Index, trials: Sequence[Trial], given_at: Sequence[Trial] | None = None) -> bool:
        for trial, shown in zip(trials, given_at or trials, strict=True):
            truth, tolerance = self.correct(self.quantity, joint_of(self.model), self.system, trial)
            try:
                value = evaluate(self.formula, self.quantity, self.model, shown).get(index, np.nan)
            except FormulaError:
                return False
            if not abs(value - truth[index]) <= tolerance[index]:
                return False
        return bool(trials)

    @functools.cached_property
    def _at_maxima(self) -> list[Trial]:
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


def _swapped(trial: Trial, first: str, second: str) -> Trial:
    def swap(params: dict[str, float]) -> dict[str, float]:
        return params | {first: params[second], second: params[first]}

    return Trial(swap(trial.params), trial.data, swap(trial.base))


def _changed(trial: Trial, change: Callable[[Sample], Sample]) -> Trial:
    return trial._replace(data=trial.data._changed(change))


def _uncensored(sample: Sample) -> Sample:
    marks = {name: getattr(sample, name) for name in ("removed", "censored")}
    return replace(sample, **{name: np.zeros_like(mark) for name, mark in marks.items() if mark is not None})


def _failures_alone(sample: Sample) -> Sample:
    failures = sample._failures()[0]
    return sample_of(failures) if sample.scheme and failures.size else sample
