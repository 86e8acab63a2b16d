"""How far a result from resamples or draws would move with another seed, judged on the host from that one run."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

BATCHES = 32  # Runs of successive draws, long enough to be nearly independent.

_NORMAL = NormalDist()


def batched(draws: Any) -> Any:
    """`draws` with a row for each batch. Chains lie end to end, and what is left over is dropped."""
    count = min(BATCHES, draws.size // 5)
    return draws.ravel()[: draws.size // count * count].reshape(count, -1)


def error_of_mean(values: np.ndarray) -> float:
    return float(np.std(values, ddof=1) / np.sqrt(values.size))


def error_of_quantile(values: np.ndarray, probability: float, spread: float | None = None) -> float:
    """The standard error of a sample quantile, from the slope of the quantiles around it against normal scores.

    `spread` is the standard error of the share of values below it; by default, that of independent values.
    """
    least = 1 / (values.size + 1)
    probability = min(max(probability, least), 1 - least)
    spread = spread or np.sqrt(probability * (1 - probability) / values.size)
    score, edge = _NORMAL.inv_cdf(probability), -_NORMAL.inv_cdf(least)
    step = spread / _NORMAL.pdf(score)
    scores = np.clip([score - 2.5 * step, score + 2.5 * step], -edge, edge)
    low, high = np.quantile(values, [_NORMAL.cdf(each) for each in scores], method="weibull")
    return float((high - low) / (scores[1] - scores[0]) * step)


def error_of_limit(draws: np.ndarray, limit: float) -> float:
    """The same for the quantile of correlated draws that lies at `limit`."""
    below = batched(draws <= limit).mean(axis=1)
    return error_of_quantile(draws.ravel(), below.mean(), error_of_mean(below))


def errors_of_shortest(draws: np.ndarray, limits: np.ndarray) -> list[float]:
    """The same for the ends of the shortest interval. Where that sits settles only as the cube root of the draws."""
    ordered = np.sort(batched(draws), axis=1)
    count, size = ordered.shape
    first, last = (min(int(np.mean(draws < limit) * size), size - 1) for limit in limits)
    span = last - first
    starts = np.argmin(ordered[:, span:] - ordered[:, : size - span], axis=1)
    errors = []
    for limit, offset in zip(limits, (0, span), strict=True):
        sliding = np.var(ordered[np.arange(count), starts + offset] - ordered[:, first + offset], ddof=1)
        errors.append(float(np.sqrt(error_of_limit(draws, limit) ** 2 + sliding / count ** (2 / 3))))
    return errors


def by_field(value: float, limits: Sequence[float], side: str) -> dict[str, float]:
    """Errors as `Result.monte_carlo_errors` holds them. The open end of a one-sided interval has none."""
    return {
        "value": value,
        "lower": 0.0 if side == "upper" else limits[0],
        "upper": 0.0 if side == "lower" else limits[1],
    }
