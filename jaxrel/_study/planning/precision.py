"""The precision to expect from a plan."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, final

import numpy as np

from ..._data.plan import Plan
from ..._errors import confidence_level, doubt
from ..._io.tables.cells import Probability, show
from ..._io.tables.table import Table, Tabular
from ..._methods.intervals import check_side, tail_probability
from ..._runtime.fingerprints import tracing_once
from ..._runtime.progress import waiting
from ..._runtime.settings import float64_defaults
from .assumed import Assumed, assumed, refuse_own_data, taking_a_fit
from .information import BATCHES, Expected, covariance_from, durations_of, expected_of, too_little

_FEW_FAILURES = 5


@final
@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Precision(Tabular):
    """What a plan can be expected to give, by large-sample theory.

    Attributes:
        value, std_error: The quantity at the assumed parameters, and the standard error of its MLE.
        lower, upper: The interval of `MLE("logit")` at `level`, were the estimate to come out at `value`.
        failures: The expected number of failures, by side.
        duration: The expected time at which the test ends, by side. If there are rows, it is that of one row's test.
            It is NaN for records and ranked sets.
        shares: The share of the variance that each side brings. If a side with a share of 0.7 has 10% more values, the
            variance falls by about 7%.
        monte_carlo_error: That of `std_error`. It is 0 unless the information is simulated, as it is for dependent
            rows and for batches.
        warnings: Reasons to doubt these figures. Each was also issued as an `EstimateWarning`.
    """

    quantity: str
    level: float
    value: float
    std_error: float
    lower: float
    upper: float
    failures: dict[str, float]
    duration: dict[str, float]
    shares: dict[str, float]
    monte_carlo_error: float
    warnings: tuple[str, ...]

    def _record(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _sides(self) -> list[dict[str, Any]]:
        return [
            {"side": side, "failures": self.failures.get(side), "duration": self.duration.get(side)}
            | {"share_of_variance": self.shares.get(side)}
            for side in dict.fromkeys([*self.failures, *self.shares])
        ]

    def table(self) -> Table:
        numbers = {name: getattr(self, name) for name in ("value", "std_error", "lower", "upper", "level")}
        return Table([side | numbers for side in self._sides()], notes=self.warnings)

    def _for_reading(self) -> Table:
        digits = (
            5
            if isinstance(self.value, Probability)
            else max(5, 3 + int(math.log10(1 + abs(self.value) / self.std_error)))
        )
        value, lower, upper = (show(each, digits) for each in (self.value, self.lower, self.upper))
        title = (
            f"Expected precision of {self.quantity}\nValue {value}, standard error {self.std_error:.3g}, "
            f"{100 * self.level:.10g}% limits {lower} and {upper}"
        )
        simulated = f"The information is simulated. The standard error is good to {self.monte_carlo_error:.2g}."
        notes = [*([simulated] if self.monte_carlo_error else []), *self.warnings]
        return Table(self._sides(), title=title, notes=notes, digits=4)


def _doubts(truth: Assumed, expected: Expected) -> list[str]:
    model = truth.model
    few = [
        f"The {side.role} sample is expected to have {count:.2g} failures, too few for large-sample figures to be more "
        "than a rough guide. jaxrel.sample_size and jaxrel.simulate work at any size."
        for side, count in model.paired(expected.failures.values())
        if count < _FEW_FAILURES and set(side.names) & set(model.names)
    ]
    edge = (
        "The dependence is assumed at an edge of its range, such as independence. The estimate often lies on that edge "
        "too, so its spread is somewhat less than this standard error."
    )
    return few + ([edge] if truth.params.get(model.dependence_name) in _edges_of(truth) else [])


def _edges_of(truth: Assumed) -> tuple[float, ...]:
    dependence = truth.model.for_systems(truth.quantity._systems).dependence
    return dependence._edges if dependence else ()


@taking_a_fit
@waiting("Planning")
def precision(
    model: Any, params: Mapping[str, Any], quantity: Any, plan: Plan, level: float = 0.95, *, side: str = "two-sided"
) -> Precision:
    """The standard error and the interval to expect from a plan, with its failures and its duration.

    They come from the expected information, so they hold for large samples.

    >>> import jaxrel
    >>> model, params = jaxrel.Model("exponential"), {"strength.rate": 1, "stress.rate": 3}
    >>> found = jaxrel.precision(model, params, jaxrel.SOutOfK(1, 1), jaxrel.Plan(strength=10, stress=40))
    >>> round(found.std_error, 4), round(found.shares["strength"], 4)
    (0.0663, 0.8)

    Args:
        model, params: A `Model`, or a family for one sample; and the values that its parameters are taken to have.
            A fit may stand for both, as in `precision(fit, quantity, plan)`.
        quantity: A system, or another quantity.
        side: "two-sided", or "lower" or "upper" for one bound at the full level.
    """
    from scipy.special import ndtri

    truth, level = assumed(model, params, quantity, plan), confidence_level(level)
    check_side(side)
    refuse_own_data(plan, "a Plan, such as jaxrel.Plan(20, 35)")
    with float64_defaults(), tracing_once():
        expected, expansion = expected_of(truth, plan), truth.expansion()
        direction = covariance_from(expected.total) @ expansion.gradient
        if not (variance := direction @ expansion.gradient) > 0:
            raise too_little(expected)
        reach = -ndtri(tail_probability(level, side)) * math.sqrt(variance)
        moves = np.array([0.0, -math.inf if side == "upper" else -reach, math.inf if side == "lower" else reach])
        pairs, slopes = expansion.pairs(expansion.centre + moves)
        durations = durations_of(truth, plan, expected)
    value, lower, upper = map(Probability, *pairs) if truth.is_of_r else pairs[0].tolist()
    std_error, relative_error = float(slopes[0]) * math.sqrt(variance), 0.0
    if expected.batches is not None:
        relative_error = float(np.std(expected.batches @ direction @ direction, ddof=1) / variance / 2 / BATCHES**0.5)
    for text in (warnings := tuple(_doubts(truth, expected))):
        doubt(text)
    return Precision(
        quantity=truth.name,
        level=level,
        value=value,
        std_error=std_error,
        lower=lower,
        upper=upper,
        failures=expected.failures,
        duration=durations,
        shares={name: float(direction @ own @ direction / variance) for name, own in expected.information.items()},
        monte_carlo_error=std_error * relative_error,
        warnings=warnings,
    )
