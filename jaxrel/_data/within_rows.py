"""A test, on the host, of whether the values in a row of a sample are correlated."""

import math
from collections.abc import Callable

import numpy as np

from .sample import Sample

_LEVEL = 0.0015  # The most that it may reject of independent samples.
_PERMUTATIONS = 1999
_MOST_VALUES = 4000  # Beyond, the normal approximation is as good as permuting.
_SCREEN, _NORMAL_LIMIT = 2.0, 3.3  # In standard deviations.
_LEAST_CENSORED_ROWS = 12


def dependence_within_rows(sample: Sample) -> int:
    """1 or -1 if a complete or right-censored matrix plainly shows a positive or a negative dependence, and else 0."""
    if sample.values.ndim != 2 or len(sample.values) < 3:
        return 0
    layout, slots = sample._slots()
    if layout.sampler.has_own_entries:  # Rows that entered late have large values, however independent they are.
        return 0
    if len(layout.shape) != 2 or layout.below is not None or layout.between is not None:
        return 0
    values = np.reshape(slots, layout.shape)
    survivors = np.zeros(layout.shape) if layout.survivors is None else np.reshape(layout.survivors, layout.shape)
    failed = np.ones(layout.shape) if layout.failed is None else np.reshape(layout.failed, layout.shape)
    has_one_limit = np.all(failed + survivors == 1) and np.all(values[survivors > 0] == values.max())
    if has_one_limit:
        return _by_ranks(np.where(survivors > 0, np.inf, values)) if layout.shape[1] > 1 else 0
    return _by_residuals(values, failed, survivors)


def centred_ranks(values: np.ndarray) -> np.ndarray:
    """The ranks less their mean. Tied values share their mean rank."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2 - values.size / 2)[places].reshape(values.shape)


def _by_ranks(values: np.ndarray) -> int:
    """A permutation test of the spread of the rows' rank sums.

    Each column is ranked on its own, since components may be unlike. But rows that are listed in order have lost their
    columns, and are ranked together.
    """
    (rows, columns), generator = values.shape, np.random.default_rng(0)
    rising, falling = values[:, 1:] >= values[:, :-1], values[:, 1:] <= values[:, :-1]
    pooled, by_column = centred_ranks(values), np.column_stack([centred_ranks(column) for column in values.T])

    def shuffled_together() -> np.ndarray:
        return generator.permuted(np.tile(pooled.ravel(), (_PERMUTATIONS, 1)), axis=1).reshape(-1, rows, columns)

    def shuffled_apart() -> np.ndarray:
        return generator.permuted(np.tile(by_column, (_PERMUTATIONS, 1, 1)), axis=1)

    if rising.all() or falling.all():
        return _sign_of_unusual_spread(
            pooled, shuffled_together, (rows - 1) * values.size / (values.size - 1) / rows, False
        )
    return _sign_of_unusual_spread(by_column, shuffled_apart, 1.0, True)


def _sign_of_unusual_spread(
    ranks: np.ndarray, shuffled: Callable[[], np.ndarray], mean: float, either_way: bool
) -> int:
    """`mean` is the expected sum of the squared row sums, as a multiple of the sum of the squared ranks."""
    (rows, columns), spread, total = ranks.shape, np.sum(ranks.sum(axis=1) ** 2), np.sum(ranks**2)
    if not total:
        return 0
    # The cube root of a chi-square is nearly normal (Wilson and Hilferty, 1931).
    variance = 2 * (1 - 1 / columns) / (rows - 1) / 9
    score = ((spread / total / mean) ** (1 / 3) - 1 + variance) / math.sqrt(variance)
    if (abs(score) if either_way else score) < _SCREEN:
        return 0
    if ranks.size > _MOST_VALUES:
        return int(np.sign(score)) if abs(score) > _NORMAL_LIMIT else 0
    others = np.sum(shuffled().sum(axis=2) ** 2, axis=1)
    as_extreme = np.sum(others >= spread if score > 0 else others <= spread)
    share = 1 if not either_way else 2 / 3 if score > 0 else 1 / 3
    return int(np.sign(score)) if 1 + as_extreme <= round(share * _LEVEL * (1 + _PERMUTATIONS)) else 0


def _by_residuals(values: np.ndarray, failed: np.ndarray, survivors: np.ndarray) -> int:
    """For other censoring, under which values cannot be permuted: a score test of a frailty common to a row.

    Each unit's residual is its failures less its Nelson-Aalen hazard (Commenges and Andersen, 1995). Without a frailty
    the products of residuals within a row have mean zero, and their sums are skewed so that a t test is cautious.
    """
    if len(values) < _LEAST_CENSORED_ROWS:
        return 0
    _, places = np.unique(values.ravel(), return_inverse=True)
    failures, leaving = (np.bincount(places, weights.ravel()) for weights in (failed, failed + survivors))
    hazards = np.cumsum(failures / np.cumsum(leaving[::-1])[::-1])[places].reshape(values.shape)
    totals = np.sum(failed * (1 - hazards) - survivors * hazards, axis=1)
    products = totals**2 - np.sum(failed * (1 - hazards) ** 2 + survivors * hazards**2, axis=1)
    return int(products.mean() * math.sqrt(len(values)) > 2.6 * products.std(ddof=1))
