"""One data set's estimate, as the front returns it."""

import dataclasses
import math
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any, final

import numpy as np

from .._errors import FitError, doubt
from .._families.interval import Interval
from .._io.tables.cells import Probability
from .._io.tables.table import Table, Tabular
from .._methods.base import ShippedMethod
from .._methods.estimator import FIELDS
from .._methods.likelihood.mle import AUTO, MLE
from .._methods.resampling.bootstrap import Bootstrap
from .._numerics.status import Status, has_value
from .._numerics.types import Numbers
from .._quantities.base import Quantity
from .estimating import Outcome
from .extrapolation import Extrapolation

# The flags whose message says that the method's limits do not hold.
_AGAINST_THE_LIMITS = (
    Status.NO_WIDTH,
    Status.IRREGULAR,
    Status.AT_AN_EDGE,
    Status.IMPROPER_POSTERIOR,
    Status.LARGE_CORRECTION,
    Status.OUTSIDE_UNIT_INTERVAL,
)


def each_once(texts: Iterable[str]) -> tuple[str, ...]:
    """These warnings without repeats, and without those that another gives under a method's label."""
    distinct = dict.fromkeys(texts)
    return tuple(text for text in distinct if not any(other.endswith(f": {text}") for other in distinct))


@final
@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result(Tabular):
    """An estimate of R, or of another quantity. What the method does not give is NaN.

    Attributes:
        method: The method's label.
        quantity: "R", or the name of another quantity.
        value, std_error, lower, upper: The estimate, and its interval at `level`.
        failure_probability, failure_lower, failure_upper: The same for 1 - R, with digits that R has no room for.
            For another quantity they are NaN.
        params: The parameters that the method found, by name. `Bayes`, `MCMC`, `Lindley` and `UMVUE` work without
            them, and give theirs through `Fit.intervals`.
        warnings: Reasons to doubt the result: those from reading the data, from the fit, and from the method. Each was
            issued as an `EstimateWarning` when it arose.
        draws: From `MCMC`, a (chain, draw) array for each parameter and for "R", or else for "quantity".
        diagnostics: From `MCMC` and `Bootstrap`.
        monte_carlo_errors: From these and `Pivotal`: how far "value", "lower" and "upper" move from seed to seed, as
            standard deviations.
        terms: From `Lindley`: the parts of its series, which its own description lists.
        extrapolation: For each covariate whose value lies outside its tested range, by how much. It is negative below.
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
    quantity: str = "R"
    params: Mapping[str, float] = dataclasses.field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    draws: Mapping[str, np.ndarray] | None = None
    diagnostics: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    monte_carlo_errors: Mapping[str, float] = dataclasses.field(default_factory=dict)
    terms: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    _posterior: Any = None
    _is_of_r: bool = True
    _unit: str = ""
    _at_maximum: bool = False
    _advice: str | None = None
    _objections: tuple[str, ...] = ()  # Those of the method's own warnings which say that its figures do not hold.
    _is_advised: bool = False  # Whether its method is the one that advice points to.
    _outside: tuple[Extrapolation, ...] = ()

    @property
    def extrapolation(self) -> dict[str, float]:
        return {each.name: each.distance for each in self._outside}

    def _record(self) -> dict[str, Any]:
        more = {"params": dict(self.params), "warnings": list(self.warnings), "diagnostics": dict(self.diagnostics)}
        return self._row() | more

    def _row(self) -> dict[str, Any]:
        row: dict[str, Any] = {"method": self.method} | ({} if self._is_of_r else {"quantity": self.quantity})
        row |= {name: getattr(self, name) for name in (*FIELDS, "level")}
        if self._is_of_r:
            complements = {"value": "failure_probability", "lower": "failure_upper", "upper": "failure_lower"}
            row |= {name: Probability(row[name], getattr(self, other)) for name, other in complements.items()}
            row |= {name: getattr(self, name) for name in ("failure_probability", "failure_lower", "failure_upper")}
        row |= {"extrapolation": " ".join(map(str, self._outside))} if self._outside else {}
        return row | {f"{name}_mc_error": error for name, error in self.monte_carlo_errors.items()}

    def _remarks(self, label: str | None = None) -> list[str]:
        """The parameters, unless they are the fit's, and the Monte Carlo errors."""
        names = {"value": "R" if self._is_of_r else "the estimate", "lower": "lower", "upper": "upper"}
        found = [f"{name} = {value:.6g}" for name, value in self.params.items() if not self._at_maximum]
        errors = [f"{names[name]} {error:.2g}" for name, error in self.monte_carlo_errors.items() if error]
        parts = {"": found, "Monte Carlo error of ": errors}
        return [f"{label or self.method}: {lead}{', '.join(items)}." for lead, items in parts.items() if items]

    def table(self) -> Table:
        return Table([self._row()], warnings=self.warnings)

    def _for_reading(self) -> Table:
        notes = [*self._remarks(), *map(str, self._outside), *filter(None, [self._advice])]
        return Table([_readable(self._row(), self._is_of_r)], notes=notes, warnings=self.warnings)


@final
class Estimates(Tabular):
    """Several methods side by side.

    Attributes:
        results: The `Result` of each method that has one, by label; or for several quantities, by (name, label).
        errors: The exception of each that has none.
        warnings: Those of the data, of the fit and of all the results.
    """

    def __init__(
        self,
        outcomes: Mapping[Any, Result | Exception],
        level: float,
        title: str,
        is_of_r: bool = True,
        of_the_fit: Sequence[str] = (),
        unnamed: Container[str] = (),
    ) -> None:
        """The row of a method that the user left `unnamed` takes the label of its result."""
        self._unnamed = unnamed
        self._keys, self._level, self._title, self._is_of_r = list(outcomes), level, title, is_of_r
        self.results = {key: found for key, found in outcomes.items() if isinstance(found, Result)}
        self.errors = {key: found for key, found in outcomes.items() if isinstance(found, Exception)}
        self._of_the_fit = of_the_fit
        self.warnings = each_once([*of_the_fit, *(text for each in self.results.values() for text in each.warnings)])

    def _names(self, key: Any) -> dict[str, Any]:
        """The columns that say which result of several this is."""
        quantity, label = key if isinstance(key, tuple) else (None, key)
        if label in self._unnamed and key in self.results:
            label = self.results[key].method
        return {"method": label} if quantity is None else {"quantity": quantity, "method": label}

    def _row(self, key: Any) -> dict[str, Any]:
        if key in self.results:
            return self._names(key) | self.results[key]._row() | self._names(key)
        return self._names(key) | dict.fromkeys(FIELDS, math.nan) | {"level": self._level}

    def _notes(self, key: Any) -> list[str]:
        return list(self.results[key].warnings) if key in self.results else [*self._of_the_fit, str(self.errors[key])]

    def _record(self) -> list[dict[str, Any]]:
        return [
            self.results[key]._record() | self._names(key)
            if key in self.results
            else self._row(key) | {"error": str(self.errors[key]), "warnings": list(self._of_the_fit)}
            for key in self._keys
        ]

    def table(self) -> Table:
        return Table([self._row(key) | {"note": " ".join(self._notes(key))} for key in self._keys])

    def _for_reading(self) -> Table:
        errors = dict.fromkeys(map(str, self.errors.values()))
        labelled = ((", ".join(map(str, self._names(key).values())), result) for key, result in self.results.items())
        remarks = [note for label, result in labelled for note in result._remarks(label)]
        rows = [_readable(self._row(key) | {"quantity": None} | self._names(key), self._is_of_r) for key in self._keys]
        outside = dict.fromkeys(str(each) for result in self.results.values() for each in result._outside)
        is_heeded = any(result._is_advised for result in self.results.values())
        advice = dict.fromkeys(result._advice for result in self.results.values() if result._advice and not is_heeded)
        return Table(rows, title=self._title, notes=[*remarks, *outside, *errors, *advice], warnings=self.warnings)


def _readable(row: Mapping[str, Any], is_of_r: bool) -> dict[str, Any]:
    """A result's row under the headings that people read."""
    level = f"{100 * row['level']:.10g}%"
    headings = {"quantity": "quantity"} if row.get("quantity") else {}
    headings |= {"method": "method", "value": "R" if is_of_r else "estimate", "std_error": "std. error"}
    headings |= {"lower": f"{level} lower", "upper": f"{level} upper"}
    return {heading: row[key] for key, heading in headings.items()}


def title_of(quantity: Quantity) -> str:
    return f"Reliability of {quantity}" if quantity._is_reliability else f"Estimates of the {quantity}"


def warnings_of(label: str, quantity: Quantity, status: Status, others: Sequence[str] = ()) -> tuple[str, ...]:
    """Raise if `status` is a failure. Otherwise return its warning and the `others`, under the label."""
    if not has_value(status):
        cause = quantity._why_no_value if status == Status.NO_VALUE else ""
        raise FitError(f"{label}: {status.message} {cause}".strip())
    return tuple(f"{label}: {text}" for text in dict.fromkeys((status.message, *others)) if text)


def result_of(label: str, quantity: Quantity, level: float, numbers: Numbers, **fields: Any) -> Result:
    """The `Result` with these further fields. `numbers` has a row of `FIELDS`, and one for their mirror images."""
    is_of_r = quantity._is_reliability
    failure, _, failure_lower, failure_upper = numbers[1].tolist() if is_of_r else [math.nan] * len(FIELDS)
    return Result(
        method=label,
        quantity="R" if is_of_r else str(quantity),
        level=level,
        **dict(zip(FIELDS, numbers[0].tolist(), strict=True)),
        failure_probability=failure,
        failure_lower=failure_lower,
        failure_upper=failure_upper,
        _is_of_r=is_of_r,
        **fields,
    )


def conclude(method: ShippedMethod, quantity: Quantity, domain: Interval, outcome: Outcome, level: float) -> Result:
    """The `Result` of an estimate, with the method's own warnings. It raises if the estimate failed."""
    numbers, status = outcome.found.numbers, Status(int(outcome.found.status))
    outside = [] if domain.low <= numbers[0, 0] <= domain.high else [Status.OUTSIDE_UNIT_INTERVAL.message]
    is_off_centre = status == Status.ESTIMATE_OUTSIDE_INTERVAL and isinstance(method, Bootstrap)
    objections = [*([status.message] if status in _AGAINST_THE_LIMITS or is_off_centre else []), *outside]
    return result_of(
        outcome.label,
        quantity,
        level,
        numbers,
        warnings=warnings_of(outcome.label, quantity, status, [*outside, *outcome.doubts]),
        _at_maximum=method._traits.is_at_maximum,
        _objections=each_once([*objections, *outcome.doubts]),
        _is_advised=isinstance(method, MLE) and method.interval in (AUTO, "rstar", "integrated"),
        **outcome.fields,
    )


def parameter_table(
    outcomes: Mapping[str, Outcome], level: float, names: Sequence[str], of_the_fit: Sequence[str]
) -> Table:
    """The table of the parameters `names`. Those that the method estimates have `outcomes`.

    Raises if all failed, and warns of any that did or are flagged.
    """
    label = " or ".join(dict.fromkeys(each.label for each in outcomes.values()))
    concerned: dict[Status, list[str]] = {}
    for name, outcome in outcomes.items():
        concerned.setdefault(Status(int(outcome.found.status)), []).append(name)
    if not any(map(has_value, concerned)):
        raise FitError(f"{label}: {next(iter(concerned)).message}")
    doubts = [f"{', '.join(which)}: {status.message}" for status, which in concerned.items() if status]
    doubts += dict.fromkeys(text for each in outcomes.values() for text in each.doubts)
    for text in doubts:
        doubt(f"{label}: {text}")
    numbers, columns = (
        {name: each.found.numbers[0].tolist() for name, each in outcomes.items()},
        ("estimate", *FIELDS[1:]),
    )
    rows = [{"parameter": name} | dict(zip(columns, numbers.get(name, [math.nan] * 4), strict=True)) for name in names]
    return Table(rows, title=f"{label}, {100 * level:.10g}% intervals", warnings=each_once([*of_the_fit, *doubts]))
