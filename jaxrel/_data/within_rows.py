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


def are_rows_dependent(sample: Sample) -> bool:
    """Whether a complete or right-censored matrix shows that the components of one system are not independent."""
    if sample.values.ndim != 2 or len(sample.values) < 3:
        return False
    layout, slots = sample._slots()
    if layout.sampler.has_own_entries:  # Rows that entered late have large values, however independent they are.
        return False
    if len(layout.shape) != 2 or layout.below is not None or layout.between is not None:
        return False
    values = np.reshape(slots, layout.shape)
    survivors = np.zeros(layout.shape) if layout.survivors is None else np.reshape(layout.survivors, layout.shape)
    failed = np.ones(layout.shape) if layout.failed is None else np.reshape(layout.failed, layout.shape)
    has_one_limit = np.all(failed + survivors == 1) and np.all(values[survivors > 0] == values.max())
    if has_one_limit:
        return layout.shape[1] > 1 and _by_ranks(np.where(survivors > 0, np.inf, values))
    return _by_residuals(values, failed, survivors)


def _ranks(values: np.ndarray) -> np.ndarray:
    """The ranks less their mean. Tied values share their mean rank."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2 - values.size / 2)[places].reshape(values.shape)


def _by_ranks(values: np.ndarray) -> bool:
    """A permutation test of the spread of the rows' rank sums.

    Each column is ranked on its own, since components may be unlike. But rows that are listed in order have lost their
    columns, and are ranked together.
    """
    (rows, columns), generator = values.shape, np.random.default_rng(0)
    rising, falling = values[:, 1:] >= values[:, :-1], values[:, 1:] <= values[:, :-1]
    pooled, by_column = _ranks(values), np.column_stack([_ranks(column) for column in values.T])

    def shuffled_together() -> np.ndarray:
        return generator.permuted(np.tile(pooled.ravel(), (_PERMUTATIONS, 1)), axis=1).reshape(-1, rows, columns)

    def shuffled_apart() -> np.ndarray:
        return generator.permuted(np.tile(by_column, (_PERMUTATIONS, 1, 1)), axis=1)

    if rising.all() or falling.all():
        return _is_spread_unusual(pooled, shuffled_together, (rows - 1) * values.size / (values.size - 1) / rows, False)
    return _is_spread_unusual(by_column, shuffled_apart, 1.0, True)


def _is_spread_unusual(ranks: np.ndarray, shuffled: Callable[[], np.ndarray], mean: float, either_way: bool) -> bool:
    """`mean` is the expected sum of the squared row sums, as a multiple of the sum of the squared ranks."""
    (rows, columns), spread, total = ranks.shape, np.sum(ranks.sum(axis=1) ** 2), np.sum(ranks**2)
    if not total:
        return False
    # The cube root of a chi-square is nearly normal (Wilson and Hilferty, 1931).
    variance = 2 * (1 - 1 / columns) / (rows - 1) / 9
    score = ((spread / total / mean) ** (1 / 3) - 1 + variance) / math.sqrt(variance)
    if (abs(score) if either_way else score) < _SCREEN:
        return False
    if ranks.size > _MOST_VALUES:
        return bool(abs(score) > _NORMAL_LIMIT)
    others = np.sum(shuffled().sum(axis=2) ** 2, axis=1)
    as_extreme = np.sum(others >= spread if score > 0 else others <= spread)
    share = 1 if not either_way else 2 / 3 if score > 0 else 1 / 3
    return bool(1 + as_extreme <= round(share * _LEVEL * (1 + _PERMUTATIONS)))


def _by_residuals(values: np.ndarray, failed: np.ndarray, survivors: np.ndarray) -> bool:
    """For other censoring, under which values cannot be permuted: a score test of a frailty common to a row.

    Each unit's residual is its failures less its Nelson-Aalen hazard (Commenges and Andersen, 1995). Without a frailty
    the products of residuals within a row have mean zero, and their sums are skewed so that a t test is cautious.
    """
    if len(values) < _LEAST_CENSORED_ROWS:
        return False
    _, places = np.unique(values.ravel(), return_inverse=True)
    failures, leaving = (np.bincount(places, weights.ravel()) for weights in (failed, failed + survivors))
    hazards = np.cumsum(failures / np.cumsum(leaving[::-1])[::-1])[places].reshape(values.shape)
    totals = np.sum(failed * (1 - hazards) - survivors * hazards, axis=1)
    products = totals**2 - np.sum(failed * (1 - hazards) ** 2 + survivors * hazards**2, axis=1)
    return bool(products.mean() * math.sqrt(len(values)) > 2.6 * products.std(ddof=1))
