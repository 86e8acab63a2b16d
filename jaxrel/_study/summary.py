"""The statistics of one method in one scenario, with their Monte Carlo errors."""

import math
from typing import Any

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


def mean_and_error(values: np.ndarray) -> tuple[float, float]:
    if values.size == 0:
        return math.nan, math.nan
    with np.errstate(over="ignore", invalid="ignore"):  # A parameter's estimate can be huge, and its limit infinite.
        error = float(values.std(ddof=1)) / math.sqrt(values.size) if values.size > 1 else math.nan
        return float(values.mean()), error


def summarise(estimates: np.ndarray, status: np.ndarray, quantity: Estimand) -> dict[str, Any]:
    """`estimates` has the rows value, std_error, lower and upper."""
    stands, target, mirrored = has_value(status), quantity.target, quantity.mirrored
    value, lower, upper = (estimates[row] if stands.all() else estimates[row, stands] for row in (0, 2, 3))
    if np.isnan(lower).any():
        lower = upper = np.zeros(0)
    mean, bias_se = mean_and_error(value)
    misses = mean_and_error(lower > target)[0], mean_and_error(upper < target)[0]

    def probability(number: float) -> float:
        if not quantity.probability:
            return number
        return Probability(1 - number, number) if mirrored else Probability(number)

    row: dict[str, Any] = {"truth": probability(target), "mean": probability(mean), "mean_se": bias_se}
    row["bias"], row["bias_se"] = target - mean if mirrored else mean - target, bias_se
    with np.errstate(over="ignore"):
        row["mse"], row["mse_se"] = mean_and_error((value - target) ** 2)
    row["coverage"], row["coverage_se"] = mean_and_error((lower <= target) & (target <= upper))
    row["length"], row["length_se"] = mean_and_error(upper - lower)
    row["too_high"], row["too_low"] = misses[::-1] if mirrored else misses
    if math.isnan(target):
        row |= dict.fromkeys(("bias_se", "coverage", "coverage_se", "too_high", "too_low"), math.nan)
    flagged = int(np.count_nonzero(stands & (status != 0)))
    return row | {"replications": status.size, "failures": status.size - value.size, "flagged": flagged}
