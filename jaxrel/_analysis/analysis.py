"""Asking methods about one data set, whether or not its likelihood has a maximum."""

import abc
import dataclasses
import math
from collections.abc import Container, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, final

import numpy as np

from .._data.sample import Data, Sample
from .._data.source import common_unit, doubts_of
from .._errors import FitError, InputError, confidence_level, doubt, instance, number
from .._fitting.front import for_samples, has_a_bound_without_failures
from .._fitting.own_likelihood import check_sampler
from .._fitting.solution import Solution
from .._fitting.support import usable
from .._methods.base import ShippedMethod, check_applies
from .._methods.likelihood.mle import MLE
from .._methods.own import as_method
from .._methods.resampling.bootstrap import Bootstrap
from .._methods.resampling.nonparametric import Nonparametric
from .._model.joint import JointModel
from .._model.model import Model, joint_of, says_independent
from .._numerics.status import VALID_AT_A_VALUE, Status
from .._quantities.base import Quantity
from .._quantities.reliability import Reliability, as_quantity, by_name, checked_quantity
from .._runtime.compiling import side_by_side
from .._runtime.progress import waiting
from .estimating import Estimation, unfitted
from .extrapolation import extrapolations
from .no_failure import gives_the_bound, no_failure_bound
from .residuals import doubts_about_pooling
from .result import Estimates, Result, conclude, each_once, title_of
from .rows import check_rows
from .units import check_units

_OF_A_MAXIMUM = (
    *("model", "params", "std_errors", "covariance", "log_likelihood", "aic", "bic", "table"),
    *("intervals", "test", "test_against", "test_batches", "residuals", "distances", "goodness_of_fit"),
)


class Analysis(abc.ABC):
    """A model and its samples, from which quantities are estimated. Every result is given its `warnings`."""

    _estimates: Mapping[str, float] = MappingProxyType({})  # The parameters at the maximum, if there is one.
    _at_values: Sequence[str] = ()  # The thresholds that are estimated by the nearest value.
    _doubts: tuple[str | Status, ...] = ()  # The warnings that arose in fitting, and the flags of the maximum.

    def __init__(
        self, model: JointModel, given: Sequence[Sample], fitted: Sequence[Sample], is_said_independent: bool
    ) -> None:
        """`fitted` are the `given` samples, made `usable` by the model's families."""
        self._is_said_independent = is_said_independent
        self._model, self._given_samples, self._fitted_samples = model, given, fitted
        self._token = object()  # It stands for this analysis among the results that are kept.
        self._issued_before = (*doubts_of(sample._source for sample in given), *model.doubts)

    @property
    @abc.abstractmethod
    def _solution(self) -> Solution: ...

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt the fit, with those from reading its data. Every result of this fit has them too."""
        return self._warnings_without(())

    def _warnings_without(self, flags: Container[Status]) -> tuple[str, ...]:
        own = (each.message if isinstance(each, Status) else each for each in self._doubts if each not in flags)
        return (*self._issued_before, *own)

    def _warnings_with(self, method: ShippedMethod, own: Sequence[str] = ()) -> tuple[str, ...]:
        """The warnings of a result of `method`: those of the data and the fit, and then its `own`.

        The flags of the likelihood's maximum do not concern a method that does not use the likelihood.
        """
        return each_once([*self._warnings_without(() if method._traits.uses_likelihood else set(Status)), *own])

    @property
    def _own_warnings(self) -> tuple[str, ...]:
        """Those that arose in fitting, and not from the data or the model."""
        return self.warnings[len(self._issued_before) :]

    def _checked(self, given: Any) -> Quantity:
        quantity = checked_quantity(given, self._model)
        self._model.check_dependence(self._estimates, quantity._systems)
        check_units(self._model, self._given_samples, quantity)
        return quantity

    def _check_rows(self) -> None:
        """Raise unless the model describes the rows of each sample."""
        if not self._is_said_independent:
            check_rows(self._model, self._fitted_samples)

    def _applies(self, method: ShippedMethod, given: Any) -> bool:
        try:
            self._estimation(method, 0.95, 0).workload(self._checked(given))
        except InputError:
            return False
        return True

    def _method_for_a_bound(self, side: str) -> ShippedMethod:
        """The method whose limits keep their level best here. A report uses it by default."""
        return MLE(side=side)

    def _unit_of(self, quantity: Quantity) -> str:
        """The quantity's unit, if it is that of some samples' values and their files give one."""
        samples = self._given_samples
        return common_unit(samples[i]._source for i in quantity._in_units_of(self._model) if i < len(samples))

    def _refuse_at_a_value(self, what: str, remedy: str) -> None:
        """Raise if a threshold is estimated by the nearest value, where `what` does not hold."""
        if self._at_values:
            raise InputError(
                f"{what} does not hold here: {self._at_values[0]} is estimated by the nearest value, so its error is "
                f"not normal. {remedy}"
            )

    def _estimation(self, method: ShippedMethod, level: float, seed: int) -> Estimation:
        if Status.LOCAL_MAXIMUM in self._doubts and method._traits.is_strict:
            raise FitError(f"{method._label()}: {Status.ONLY_A_LOCAL_MAXIMUM.message}")
        if method._traits.is_asymptotic and method._traits.status_at_a_value == Status.INVALID_AT_A_VALUE:
            self._refuse_at_a_value(method._label(), f"{VALID_AT_A_VALUE} MLE() gives the estimate alone.")
        if self._model.own_likelihood and method._traits.redraws and method._traits.takes_own_likelihood:
            check_sampler(self._model, self._solution.observed, self._solution.free)
        samples = self._fitted_samples if method._traits.needs_fit else self._given_samples
        return Estimation(method, self._solution, samples, level, seed, self._token)

    def _result(self, method: ShippedMethod, quantity: Quantity, level: float, seed: int) -> Result:
        """The estimate. Its warnings are not yet issued, so this may run in any thread."""
        outcome = self._estimation(method, level, seed).of(quantity)
        params = dict(self._estimates) if method._traits.is_at_maximum else {}
        if outcome.found.params is not None:
            pairs = zip(self._model.names, outcome.found.params.tolist(), strict=True)
            params = {name: value for name, value in pairs if not math.isnan(value)}
        has_no_interval = outcome.found.status == Status.THRESHOLD_AT_A_VALUE
        advice = None if has_no_interval else method._advice(self._model, list(self._given_samples))
        result = conclude(method, quantity, quantity._domain(self._model), outcome, level)
        outside = tuple(extrapolations(self._model, self._fitted_samples, quantity, result.value))
        return dataclasses.replace(
            result, params=params, _advice=advice, _unit=self._unit_of(quantity), _outside=outside
        )

    def _issued(self, method: ShippedMethod, result: Result) -> Result:
        """Issue the result's own warnings, and return it with those of the data and the fit too."""
        for text in result.warnings:
            doubt(text)
        return dataclasses.replace(result, warnings=self._warnings_with(method, result.warnings))

    def estimate(self, system: Any, method: Any = None, level: float = 0.95, seed: int = 0) -> Result:
        """Estimate a system's R, or any other quantity, by `method`, which is `MLE()` by default.

        Resamples, chains and the like are kept for a while, so another interval, loss or quantity costs little.

        Raises:
            InputError: The method does not apply; the message names one that does.
            FitError: The method applies, but has no answer on these data.
        """
        method, level = as_method(MLE() if method is None else method), confidence_level(level)
        return self._issued(method, self._result(method, self._checked(system), level, seed))

    def estimates(self, system: Any, methods: Any, level: float = 0.95, seed: int = 0) -> Estimates:
        """Several methods side by side, from a list or a dict by label. One that fails gets a note, not an error.

        `system` is a system or another quantity; or a list, or a dict by name, of several.
        """
        is_several = isinstance(system, Mapping | list | tuple)
        given = by_name(system) if is_several else {"": system}
        quantities = {name: self._checked(each) for name, each in given.items()}
        level, named = confidence_level(level), _by_label(methods)
        pairs = [(name, label) for name in quantities for label in named]

        def attempt(pair: tuple[str, str]) -> Result | Exception:
            try:
                return self._result(named[pair[1]], quantities[pair[0]], level, seed)
            except (InputError, FitError) as error:
                return error

        def workload(pair: tuple[str, str]) -> float:
            try:
                return self._estimation(named[pair[1]], level, seed).workload(quantities[pair[0]])
            except (InputError, FitError):
                return 0.0

        with waiting("Estimating"):  # The slowest start first, so that none is left to run alone at the end.
            order = sorted(pairs, key=workload, reverse=True)
            found = dict(zip(order, side_by_side(attempt, order), strict=True))
        results: dict[Any, Result | Exception] = {}
        for name, label in pairs:
            each, key = found[name, label], (name, label) if is_several else label
            results[key] = self._issued(named[label], each) if isinstance(each, Result) else each
        is_of_r = all(each._is_reliability for each in quantities.values())
        return Estimates(
            results,
            level,
            "Estimates" if is_several else title_of(quantities[""]),
            is_of_r,
            self.warnings,
            {label for label, method in named.items() if label == method._label()},
        )


def _by_label(methods: Any) -> dict[str, ShippedMethod]:
    if isinstance(methods, Mapping):
        return {label: as_method(method) for label, method in methods.items()}
    listed = [as_method(method) for method in (methods if np.iterable(methods) else [methods])]
    labels = [method._label() for method in listed]
    numbered: Iterable[str] = (
        f"{label} #{i + 1}" if labels.count(label) > 1 else label for i, label in enumerate(labels)
    )
    return dict(zip(numbered, listed, strict=True))


@final
class Unfitted(Analysis):
    """Samples with no fit. Methods that need its maximum raise `error`, and so does asking for its figures."""

    def __init__(
        self, model: JointModel, samples: Sequence[Sample], is_said_independent: bool, error: FitError | None = None
    ) -> None:
        fitted = [usable(side, sample, model.known) for side, sample in model.paired(samples)] if error else samples
        model = for_samples(model, fitted)
        for_rows = model.for_rows(model.marked_slots(fitted)[0]) if model.dependence else model
        super().__init__(for_rows, samples, fitted, is_said_independent)
        self.error, self._doubts = error, tuple(doubts_about_pooling(model, fitted))
        self.has_a_bound = error is not None and has_a_bound_without_failures(model, fitted)

    def __getattr__(self, name: str) -> Any:
        if name in _OF_A_MAXIMUM and self.error:
            raise self.error
        raise AttributeError(name)

    def __repr__(self) -> str:
        return str(self.error)

    def is_served_by(self, method: ShippedMethod) -> bool:
        return not method._traits.needs_maximum or (self.has_a_bound and gives_the_bound(method))

    def _result(self, method: ShippedMethod, quantity: Quantity, level: float, seed: int) -> Result:
        if self.has_a_bound and gives_the_bound(method):
            return no_failure_bound(self._model, self._fitted_samples, quantity, getattr(method, "side", ""), level)
        if not self.error:  # No fit was tried, and the method may read rows that no model describes.
            check_applies(method, problem := self._estimation(method, level, seed).problem(quantity))
            if not self._is_said_independent:
                check_rows(self._model, self._fitted_samples, method._rows_read(problem))
        return super()._result(method, quantity, level, seed)

    @property
    def _solution(self) -> Solution:
        return unfitted(self._model)

    def _estimation(self, method: ShippedMethod, level: float, seed: int) -> Estimation:
        if self.error and method._traits.needs_fit and method._traits.needs_maximum:
            if isinstance(method, Bootstrap) and method._plug_in:
                raise FitError(f"{self.error} Bootstrap('percentile', estimator={method.estimator!r}) needs none.")
            raise self.error
        return super()._estimation(method, level, seed)


def nonparametric(
    data: Data,
    system: Any,
    *,
    level: float = 0.95,
    ties: str = "fail",
    side: str = "two-sided",
    stress: float | None = None,
    dependence: str | None = None,
) -> Result:
    """Estimate R, a quantile or a rated load with no model. See `Nonparametric` for the estimator and its options.

    `stress` is a constant stress, for data that have none. Only R needs a stress. R allows for a dependence within the
    rows of a matrix. A quantile or a rated load pools the values, and so is refused if the rows are plainly dependent,
    unless `dependence` is "independent".
    """
    instance("data", data, Data, "jaxrel.Data(strength=x, stress=y)")
    if isinstance(data.stress, Mapping):
        raise InputError("nonparametric needs one stress for all the components. Fit a Model, and use MLE().")
    if data.stress is None and stress is None:
        if isinstance(as_quantity(system), Reliability):
            raise InputError("These data have no stress. Give the stresses, or a constant one as stress=.")
        stress = 1.0  # A model has a stress, which the quantity does not read.
    # The method reads the values alone, so any family on the whole line can carry them.
    model = joint_of(Model("normal", stress=None if stress is None else number("stress", stress), types=data._types))
    analysis = Unfitted(model, model.samples_of(data), says_independent(dependence))
    result = analysis.estimate(system, Nonparametric(ties, side), level)
    for text in analysis._own_warnings:
        doubt(text)
    return result
