"""The statistics of one method in one scenario, with their Monte Carlo errors."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, final

import numpy as np

from .._io.tables.cells import Probability
from .._methods.bayesian.losses import Loss
from .._numerics.status import has_value
from .record import Estimand

QUANTITY = "quantity"
STATISTICS = ("mean", "bias", "mse", "coverage", "length")
COUNTS = ("replications", "failures", "flagged")
COLUMNS = (
    "scenario",
    "method",
    "truth",
    *(name + suffix for name in STATISTICS for suffix in ("", "_se")),
    "too_high",
    "too_low",
    *COUNTS,
)

_OF_INTERVALS = ("length", "coverage", "above", "below")
_BLOCK = 2**15  # Replicates. So many stay in a core's cache while they are summed.


@final
class _Moments:
    """The mean of numbers that come in blocks, and its standard error."""

    def __init__(self) -> None:
        self._blocks: list[tuple[int, float, float]] = []  # Each one's size, sum, and sum of squares about its mean.

    def add(self, values: np.ndarray) -> None:
        if values.size:
            deviations = values - (total := values.sum()) / values.size
            self._blocks.append((values.size, float(total), float(np.einsum("i,i", deviations, deviations))))

    def add_shares(self, holds: np.ndarray) -> None:
        """`add` for numbers that are each 0 or 1."""
        if holds.size:
            self._blocks.append((holds.size, count := int(np.count_nonzero(holds)), count * (1 - count / holds.size)))

    @property
    def mean_and_error(self) -> tuple[float, float]:
        if not self._blocks:
            return math.nan, math.nan
        sizes, totals, squares = np.array(self._blocks, float).T
        count, mean = sizes.sum(), totals.sum() / sizes.sum()
        squares = np.sum(squares + sizes * (totals / sizes - mean) ** 2)
        return float(mean), math.sqrt(squares / (count - 1) / count) if count > 1 else math.nan


@np.errstate(over="ignore", invalid="ignore")  # A parameter's estimate can be huge, and its limit infinite.
def mean_and_error(values: np.ndarray) -> tuple[float, float]:
    (moments := _Moments()).add(values)
    return moments.mean_and_error


@np.errstate(over="ignore", invalid="ignore")
def _statistics(estimates: np.ndarray, stands: np.ndarray, target: float) -> dict[str, tuple[float, float]]:
    """Each statistic with its error, over the replicates that stand. They are read once, a block at a time."""
    moments, has_intervals = {name: _Moments() for name in ("mean", "mse", *_OF_INTERVALS)}, True
    for first in range(0, stands.size, _BLOCK):
        block, kept = estimates[:, first : first + _BLOCK], stands[first : first + _BLOCK]
        value, lower, upper = (block[row] if kept.all() else block[row][kept] for row in (0, 2, 3))
        moments["mean"].add(value)
        moments["mse"].add(np.square(value - target))
        if has_intervals := has_intervals and not np.isnan(lower).any():
            moments["length"].add(upper - lower)
            moments["coverage"].add_shares((lower <= target) & (target <= upper))
            moments["above"].add_shares(lower > target)
            moments["below"].add_shares(upper < target)
    found = {name: each.mean_and_error for name, each in moments.items()}
    return found if has_intervals else found | dict.fromkeys(_OF_INTERVALS, (math.nan, math.nan))


def summarise(estimates: np.ndarray, status: np.ndarray, quantity: Estimand) -> dict[str, Any]:
    """`estimates` has the rows value, std_error, lower and upper."""
    stands, target, mirrored = has_value(status), quantity.target, quantity.mirrored
    found = _statistics(estimates, stands, target)
    (mean, bias_se), misses = found["mean"], (found["above"][0], found["below"][0])

    def probability(number: float) -> float:
        if not quantity.probability:
            return number
        return Probability(1 - number, number) if mirrored else Probability(number)

    row: dict[str, Any] = {"truth": probability(target), "mean": probability(mean), "mean_se": bias_se}
    row["bias"], row["bias_se"] = target - mean if mirrored else mean - target, bias_se
    for name in ("mse", "coverage", "length"):
        row[name], row[f"{name}_se"] = found[name]
    row["too_high"], row["too_low"] = misses[::-1] if mirrored else misses
    if math.isnan(target):
        row |= dict.fromkeys(("bias_se", "coverage", "coverage_se", "too_high", "too_low"), math.nan)
    failures = status.size - int(np.count_nonzero(stands))
    return row | {
        "replications": status.size,
        "failures": failures,
        "flagged": int(np.count_nonzero(status)) - failures,
    }


class Errors(NamedTuple):
    """Each replicate's estimate less the truth, with NaN where it failed; and the same for the baseline's."""

    every: np.ndarray
    of_baseline: np.ndarray
    truth: float
    loss: Loss | None

    @classmethod
    def of(cls, estimates: np.ndarray, status: np.ndarray, quantity: Estimand, baseline: Any, loss: Any) -> "Errors":
        """`baseline` has the estimates and statuses of that method, unless it has none of this quantity."""

        def errors(estimates: np.ndarray, status: np.ndarray) -> np.ndarray:
            sign = -1 if quantity.mirrored else 1
            return np.where(has_value(status), sign * (estimates[0] - quantity.target), np.nan)

        own, truth = errors(estimates, status), 1 - quantity.target if quantity.mirrored else quantity.target
        return cls(own, errors(*baseline) if baseline else np.full(own.size, np.nan), truth, loss)

    @property
    def standing(self) -> np.ndarray:
        return self.every[~np.isnan(self.every)]


def _absolute_bias(errors: Errors) -> tuple[float, float]:
    bias, error = mean_and_error(errors.standing)
    return abs(bias), error


def _rmse(errors: Errors) -> tuple[float, float]:
    mse, error = mean_and_error(errors.standing**2)
    return math.sqrt(mse), error / (2 * math.sqrt(mse)) if mse else error


def _efficiency(errors: Errors) -> tuple[float, float]:
    """Both MSEs are of the replicates that both methods have, and the error allows for their being the same data."""
    both = ~np.isnan(errors.every + errors.of_baseline)
    own, other = errors.every[both] ** 2, errors.of_baseline[both] ** 2
    if not own.any():
        return math.nan, math.nan
    ratio = float(other.sum() / own.sum())
    return ratio, mean_and_error((other - ratio * own) / own.mean())[1]


def _risk(errors: Errors) -> tuple[float, float]:
    assert errors.loss
    return mean_and_error(errors.loss._of_errors(errors.standing, errors.truth))


FURTHER: dict[str, Callable[[Errors], tuple[float, float]]] = {
    "absolute_bias": _absolute_bias,
    "relative_bias": lambda errors: mean_and_error(errors.standing / (errors.truth or math.nan)),
    "mae": lambda errors: mean_and_error(np.abs(errors.standing)),
    "rmse": _rmse,
    "efficiency": _efficiency,
    "risk": _risk,
}


def further_statistics(errors: Errors, names: Iterable[str]) -> dict[str, float]:
    with np.errstate(all="ignore"):  # An estimate can be huge, or lie where its loss is not defined.
        found = {name: FURTHER[name](errors) for name in names}
    return {name + suffix: x for name, pair in found.items() for suffix, x in zip(("", "_se"), pair, strict=True)}
