"""Estimates of a CDF that assume no family, on the host, for the figures."""

from typing import Any, NamedTuple

import jax
import numpy as np

from .observed import Ends, Observed
from .product_limit import product_limit


class Steps(NamedTuple):
    """A CDF that rises from `starts` to each of the sorted `values`, where it reaches `cdf`.

    `levels` are the plotting positions of the values: NaN where no unit failed. `withdrawn` marks those at which a
    unit left unfailed.
    """

    name: str
    values: np.ndarray
    cdf: np.ndarray
    levels: np.ndarray
    withdrawn: np.ndarray
    starts: np.ndarray
    first: float = 0.0  # The CDF below them all.


def steps_at(name: str, values: np.ndarray, cdf: np.ndarray, failed: Any = True, withdrawn: Any = False) -> Steps:
    """The steps of exact values, each plotted at the middle of its own."""
    middles = np.where(failed, (cdf + np.append(0, cdf[:-1])) / 2, np.nan)
    return Steps(name, values, cdf, middles, np.broadcast_to(withdrawn, values.shape), values)


def product_limit_steps(layout: Observed, values: np.ndarray) -> Steps:
    failed, units = (np.asarray(layout.full(weights)) for weights in (layout.failed, layout.units))
    order, survival = map(np.asarray, jax.jit(product_limit)(values.ravel(), failed, units))
    order, survival = order[units[order] > 0], survival[units[order] > 0]
    withdrawn = (units > failed)[order]
    name = "product-limit" if withdrawn.any() else "empirical"
    return steps_at(name, values.ravel()[order], 1 - survival, failed[order] > 0, withdrawn)


def turnbull_steps(ends: Ends, weights: np.ndarray) -> Steps:
    """The estimate of Turnbull (1976) from intervals that are open below, by his self-consistency iteration."""
    lower, upper, weights = (np.asarray(each)[weights > 0] for each in (*ends, weights))
    lower = np.where(lower == upper, np.nextafter(lower, -np.inf), lower)
    knots = np.unique([lower, upper])
    innermost = np.isin(knots[:-1], lower) & np.isin(knots[1:], upper)  # Only these pieces can have mass.
    starts, values = knots[:-1][innermost], knots[1:][innermost]
    first, past = np.searchsorted(starts, lower), np.searchsorted(values, upper, "right")
    masses = np.full(values.size, 1 / values.size)
    for _ in range(5000):
        cdf = np.append(0, np.cumsum(masses))
        shares = weights / weights.sum() / (cdf[past] - cdf[first])
        factors = np.cumsum(np.bincount(first, shares, cdf.size) - np.bincount(past, shares, cdf.size))[:-1]
        masses *= factors
        if np.max(masses * np.abs(factors - 1)) < 1e-10:
            break
    cdf, exact = np.cumsum(masses), np.nextafter(starts, np.inf) == values
    kept = np.isfinite(values) & (masses > 1e-6 / weights.sum())
    levels = np.where(exact, cdf - masses / 2, np.where(cdf < 1 - 1e-6, cdf, np.nan))
    return Steps("Turnbull", values[kept], cdf[kept], levels[kept], np.zeros(kept.sum(), bool), starts[kept])
