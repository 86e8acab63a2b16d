"""The statistics of one method in one scenario, with their Monte Carlo errors."""

import math
from typing import Any, final

import numpy as np

from .._numerics.status import has_value
from .._tables.cells import Probability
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
