"""One data set's estimate, as the front returns it."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, final

import numpy as np

from .._errors import FitError, InputError, doubt
from .._numerics.status import Status, has_value
from .._tables.cells import Probability
from .._tables.table import Table, Tabular
from .base import Estimate, Method


@final
@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result(Tabular):
    """An estimate of R. What the method does not give is NaN.

    Attributes:
        method: The method's label.
        value, std_error, lower, upper: The estimate of R, and its interval at `level`.
        failure_probability, failure_lower, failure_upper: The same for 1 - R, with digits that R has no capacity for.
        params: The parameters that the method found, by name. `Bayes`, `MCMC`, `Lindley` and `UMVUE` estimate R without
            them, and give theirs through `Fit.intervals`.
        warnings: Reasons to doubt the result. Each was also issued as an `EstimateWarning`.
        draws: From `MCMC`, a (chain, draw) array for each parameter and for "R".
        diagnostics: From `MCMC` and `Bootstrap`.
        monte_carlo_errors: From these and `Pivotal`: how far "value", "lower" and "upper" move from seed to seed, as
            standard deviations.
    """

    method: str
    level: float
    value: float
    std_error: float
    lower: float
    upper: float
    failure_probability: float
    failure_lower: float
    failure_upper: float
    params: Mapping[str, float] = dataclasses.field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    draws: Mapping[str, np.ndarray] | None = None
    diagnostics: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    monte_carlo_errors: Mapping[str, float] = dataclasses.field(default_factory=dict)
    _posterior: Any = None
    _at_maximum: bool = False
    _advice: str | None = None
    _is_advised: bool = False  # Whether its method is the one that advice points to.

    def _record(self) -> dict[str, Any]:
        more = {"params": dict(self.params), "warnings": list(self.warnings), "diagnostics": dict(self.diagnostics)}
        return self._row() | more

    def _row(self) -> dict[str, Any]:
        return {
            "method": self.method,
            "value": Probability(self.value, self.failure_probability),
            "std_error": self.std_error,
            "lower": Probability(self.lower, self.failure_upper),
            "upper": Probability(self.upper, self.failure_lower),
            "level": self.level,
            "failure_probability": self.failure_probability,
            "failure_lower": self.failure_lower,
            "failure_upper": self.failure_upper,
        } | {f"{name}_mc_error": error for name, error in self.monte_carlo_errors.items()}

    def _remarks(self, label: str | None = None) -> list[str]:
        """The parameters, unless they are the fit's, and the Monte Carlo errors."""
        names = {"value": "R", "lower": "lower", "upper": "upper"}
        found = [f"{name} = {value:.6g}" for name, value in self.params.items() if not self._at_maximum]
        errors = [f"{names[name]} {error:.2g}" for name, error in self.monte_carlo_errors.items() if error]
        parts = {"": found, "Monte Carlo error of ": errors}
        return [f"{label or self.method}: {lead}{', '.join(items)}." for lead, items in parts.items() if items]

    def table(self) -> Table:
        return Table([self._row()], notes=self.warnings)

    def _for_reading(self) -> Table:
        return Table([_readable(self._row())], notes=[*self._remarks(), *self.warnings, *filter(None, [self._advice])])


@final
class Estimates(Tabular):
    """Several methods side by side.

    Attributes:
        results: The `Result` of each method that has one, by label.
        errors: The exception of each that has none.
    """

    def __init__(self, outcomes: Mapping[str, Result | Exception], level: float, title: str) -> None:
        self._labels, self._level, self._title = list(outcomes), level, title
        self.results = {label: found for label, found in outcomes.items() if isinstance(found, Result)}
        self.errors = {label: found for label, found in outcomes.items() if isinstance(found, Exception)}

    def _row(self, label: str) -> dict[str, Any]:
        if label in self.results:
            return self.results[label]._row() | {"method": label}
        return {
            "method": label,
            **dict.fromkeys(("value", "std_error", "lower", "upper"), math.nan),
            "level": self._level,
        }

    def _notes(self, label: str) -> list[str]:
        return list(self.results[label].warnings) if label in self.results else [str(self.errors[label])]

    def _record(self) -> list[dict[str, Any]]:
        return [
            self.results[label]._record() | {"method": label}
            if label in self.results
            else self._row(label) | {"error": str(self.errors[label])}
            for label in self._labels
        ]

    def table(self) -> Table:
        return Table([self._row(label) | {"note": " ".join(self._notes(label))} for label in self._labels])

    def _for_reading(self) -> Table:
        notes = dict.fromkeys(note for label in self._labels for note in self._notes(label))
        remarks = [note for label, result in self.results.items() for note in result._remarks(label)]
        rows = [_readable(self._row(label)) for label in self._labels]
        is_heeded = any(result._is_advised for result in self.results.values())
        advice = dict.fromkeys(result._advice for result in self.results.values() if result._advice and not is_heeded)
        return Table(rows, title=self._title, notes=[*remarks, *notes, *advice])


def _readable(row: Mapping[str, Any]) -> dict[str, Any]:
    """A result's row under the headings that people read."""
    level = f"{100 * row['level']:.10g}%"
    headings = {"method": "method", "value": "R", "std_error": "std. error"}
    headings |= {"lower": f"{level} lower", "upper": f"{level} upper"}
    return {heading: row[key] for key, heading in headings.items()}


def conclude(method: Method, found: Estimate, level: float, params: Mapping[str, float], advice: str | None) -> Result:
    """The `Result` of an estimate on the host. Raises if it failed, and warns if it is flagged."""
    status = Status(int(found._status))
    if not has_value(status):
        raise FitError(f"{method._label()}: {status.message}")
    fields, doubts = method._diagnose(found._details)
    outside = [Status.OUTSIDE_UNIT_INTERVAL.message] * (not 0 <= found.value <= 1)
    doubts = [f"{method._label()}: {text}" for text in dict.fromkeys((status.message, *outside, *doubts)) if text]
    for text in doubts:
        doubt(text)
    failure, at_lower, at_upper = map(float, found._complements)
    return Result(
        method=method._label(),
        level=level,
        value=float(found.value),
        std_error=float(found.std_error),
        lower=float(found.lower),
        upper=float(found.upper),
        failure_probability=failure,
        failure_lower=at_upper,
        failure_upper=at_lower,
        params=params,
        warnings=tuple(doubts),
        _at_maximum=method._at_maximum,
        _advice=advice,
        _is_advised=method._is_advised,
        **fields,
    )


def parameter_table(method: Method, found: Estimate, level: float, names: Sequence[str]) -> Table:
    """The estimates of the parameters. Raises if all failed, and warns of any that did or are flagged."""
    label, statuses = method._label(), [Status(int(code)) for code in found._status]
    if not any(map(has_value, statuses)):
        raise FitError(f"{label}: {statuses[0].message}")
    if np.isnan(found.value).all():
        raise InputError(f"{label} estimates no parameters. Use MLE(), or return them as Estimate(..., params=...).")
    concerned = {
        status: [name for name, own in zip(names, statuses, strict=True) if own == status] for status in statuses
    }
    doubts = [f"{', '.join(which)}: {status.message}" for status, which in concerned.items() if status]
    doubts += method._doubts(found._details)
    for text in doubts:
        doubt(f"{label}: {text}")
    columns = {"estimate": found.value, "std_error": found.std_error, "lower": found.lower, "upper": found.upper}
    rows = [
        {"parameter": name} | {key: float(each[i]) for key, each in columns.items()} for i, name in enumerate(names)
    ]
    return Table(rows, title=f"{label}, {100 * level:.10g}% intervals", notes=doubts)
