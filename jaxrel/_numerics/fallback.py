"""Further attempts. What is seldom needed is compiled only once a result shows the need for it."""

import enum
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import jax
import numpy as np

from .pytree import is_traced

T = TypeVar("T")


class Fallback(enum.IntFlag):
    """What an attempt adds to the first."""

    NONE = 0
    OWN_START = 1  # A start of the method's own, where the likelihood has no maximum to give it one.
    ADAPTIVE_RULE = 2  # The adaptive rule for R, where the cheap one fails its check.
    ALL_NODES = 4  # The quantity at the lightest nodes of a posterior's grid too, where a loss gives them weight.
    FINER_GRID = 8  # A finer grid, shaped to the posterior.
    FULL_SEARCH = 16  # Of a fit: start values from the data, restarts and the search for other peaks.
    LBFGS = 32  # Of a fit: L-BFGS within that search.


def with_fallbacks(
    attempt: Callable[[Fallback, np.ndarray | None], T],
    needs: Callable[[T], Mapping[Fallback, Any]],
    fallback: Fallback = Fallback.NONE,
    rows: np.ndarray | None = None,
) -> T:
    """The result of `attempt`, with the entries that need more replaced by those of further attempts.

    Args:
        attempt: It gives a tree of NumPy arrays from a fallback and the numbers of the rows wanted, or None for all.
            Results with several rows have them along the first axis.
        needs: For each fallback, it gives a mask of the entries of a result that this may mend. The mask's shape begins
            that of each array.
    """
    found = attempt(fallback, rows)
    for more, mask in needs(found).items():
        wanted = np.asarray(mask)
        if more in fallback or not wanted.any():
            continue
        if wanted.all():
            return with_fallbacks(attempt, needs, fallback | more, rows)
        some = np.flatnonzero(wanted.reshape(len(wanted), -1).any(axis=1))
        again = with_fallbacks(attempt, needs, fallback | more, some if rows is None else rows[some])
        found = jax.tree.map(np.array, found)
        for old, new in zip(jax.tree.leaves(found), jax.tree.leaves(again), strict=True):
            old[wanted] = new[wanted[some]]
    return found


def cheap_rule_first(compute: Callable[[bool], T]) -> T:
    """`compute(False)`; or unless all its numbers are seen to be finite, `compute(True)`, with the adaptive rule."""
    found = compute(False)
    is_sound = not is_traced(found) and all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(found))
    return found if is_sound else compute(True)
