"""Asking methods about one data set, whether or not its likelihood has a maximum."""

import math
from collections.abc import Mapping
from typing import Any, final

import numpy as np

from .._data.sample import Data
from .._errors import FitError, InputError, confidence_level, instance, number
from .._fitting.solution import Solution
from .._fitting.support import usable
from .._methods.base import Estimate, Method, as_method
from .._methods.likelihood.mle import MLE
from .._methods.resampling.nonparametric import Nonparametric
from .._methods.result import Estimates, Result, conclude
from .._model import Model
from .._numerics.compiling import side_by_side
from .._progress import waiting
from .._systems.base import System
from .estimating import estimate_once, unfitted


class Asking:
    """A model and its data. `_fitted_data` are those made `usable`."""

    model: Model
    data: Data
    params: dict[str, float]
    _fitted_data: Data

    @property
    def _solution(self) -> Solution:
        return unfitted(self.model)

    def _estimate(self, method: Method, system: System, level: float, seed: int) -> Estimate:
        data = self._fitted_data if method._needs_fit else self.data
        return estimate_once(method, self._solution, data, system, level, seed)

    def _conclude(self, method: Method, found: Estimate, level: float) -> Result:
        params = dict(self.params) if method._at_maximum else {}
        if found.params is not None:
            pairs = zip(self.model.names, found.params.tolist(), strict=True)
            params = {name: value for name, value in pairs if not math.isnan(value)}
        return conclude(method, found, level, params, method._advice(self.model._samples(self.data)))

    def estimate(self, system: System, method: Any = None, level: float = 0.95, seed: int = 0) -> Result:
        """Estimate R for `system` by `method`, which is `MLE()` by default.

        Raises:
            InputError: The method does not apply; the message names one that does.
            FitError: The method applies, but has no answer on these data.
        """
        method, level = as_method(MLE() if method is None else method), confidence_level(level)
        self.model._check_system(system)
        return self._conclude(method, self._estimate(method, system, level, seed), level)

    def estimates(self, system: System, methods: Any, level: float = 0.95, seed: int = 0) -> Estimates:
        """Several methods side by side, from a list or a dict by label. One that fails gets a note, not an error."""
        self.model._check_system(system)
        level = confidence_level(level)
        if not isinstance(methods, Mapping):
            listed = [as_method(method) for method in (methods if np.iterable(methods) else [methods])]
            labels = [method._label() for method in listed]
            numbered = (f"{label} #{i + 1}" if labels.count(label) > 1 else label for i, label in enumerate(labels))
            methods = dict(zip(numbered, listed, strict=True))
        named = {label: as_method(method) for label, method in methods.items()}

        def attempt(method: Method) -> Any:
            try:
                return self._estimate(method, system, level, seed)
            except (InputError, FitError) as error:
                return error

        with waiting("Estimating"):  # Lists tend to end with the slowest methods, which should start first.
            found = side_by_side(attempt, list(named.values())[::-1])[::-1]
        outcomes: dict[str, Result | Exception] = {}
        for (label, method), each in zip(named.items(), found, strict=True):
            try:
                outcomes[label] = each if isinstance(each, Exception) else self._conclude(method, each, level)
            except FitError as error:
                outcomes[label] = error
        return Estimates(outcomes, level, f"Reliability of {system}")


@final
class Unfitted(Asking):
    """Data with no fit. Methods that need its maximum raise `error`."""

    def __init__(self, model: Model, data: Data, error: FitError | None = None) -> None:
        self.model, self.data, self.error = model, data, error
        if error:
            pairs = model._paired(model._samples(data))
            self._fitted_data = model._data(usable(side, sample, model._known) for side, sample in pairs)

    def _estimate(self, method: Method, system: System, level: float, seed: int) -> Estimate:
        if self.error and method._needs_fit and method._needs_maximum:
            raise self.error
        return super()._estimate(method, system, level, seed)


def nonparametric(
    data: Data,
    system: System,
    *,
    level: float = 0.95,
    ties: str = "fail",
    side: str = "two-sided",
    stress: float | None = None,
) -> Result:
    """Estimate R with no model. See `Nonparametric` for the estimator and its options.

    `stress` is a constant stress, for data that have none.
    """
    instance("data", data, Data, "jaxrel.Data(strength=x, stress=y)")
    if data.stress is None and stress is None:
        raise InputError("These data have no stress. Give the stresses, or a constant one as stress=.")
    # The method reads the values alone, so any family on the whole line can carry them.
    model = Model("normal", stress=None if stress is None else number("stress", stress), types=data._types)
    return Unfitted(model, data).estimate(system, Nonparametric(ties, side), level)
