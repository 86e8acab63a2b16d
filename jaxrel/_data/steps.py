"""Estimates of a CDF that assume no family: the product-limit estimate (Kaplan and Meier, 1958) and its relatives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def risk_sets(values: Array, failed: Array, units: Array, entries: Array | None = None) -> tuple[Array, Array]:
    """The order that sorts `values`, and the units at risk at each sorted value.

    `units` leave the test at each value, of which `failed` fail. Among equal values, failures come first. With
    `entries`, a unit is at risk only above its own.
    """
    order = jnp.lexsort((units - failed, -failed, values))
    at_risk = jax.lax.cumsum(units[order], reverse=True)
    if entries is None:
        return order, at_risk
    by_entry = jnp.argsort(entries)
    waiting = jnp.append(jax.lax.cumsum(units[by_entry], reverse=True), 0.0)
    return order, at_risk - waiting[jnp.searchsorted(entries[by_entry], values[order])]


def product_limit(values: Array, failed: Array, units: Array) -> tuple[Array, Array]:
    """The order of `risk_sets`, and the estimate just after each sorted value."""
    order, at_risk = risk_sets(values, failed, units)
    return order, jnp.cumprod(1 - failed[order] / jnp.maximum(at_risk, 1))


class Steps(NamedTuple):
    """A CDF that rises from `starts` to each of the sorted `values`, where it reaches `cdf`.

    `levels` are the plotting positions of the values: NaN where no unit failed. `withdrawn` marks those at which a
    unit left unfailed. A left-truncated sample shows only the CDF of the units that exceed some entry. That entry is
    `given` for each value.
    """

    name: str
    values: np.ndarray
    cdf: np.ndarray
    levels: np.ndarray
    withdrawn: np.ndarray
    starts: np.ndarray
    first: float = 0.0  # The CDF below them all.
    given: np.ndarray | None = None

    def unconditional(self, cdf_at: Callable[[np.ndarray], np.ndarray]) -> "Steps":
        """The steps of all units, if `cdf_at` gives the share that fails before an entry (Meeker and Escobar, 1998)."""
        if self.given is None or not self.given.size:
            return self
        unseen = cdf_at(self.given)
        cdf, levels = (unseen + (1 - unseen) * each for each in (self.cdf, self.levels))
        first = unseen[0] + (1 - unseen[0]) * self.first
        return self._replace(name=f"{self.name}, from the fit at entry", cdf=cdf, levels=levels, first=first)


def steps_at(name: str, values: np.ndarray, cdf: np.ndarray, failed: Any = True, withdrawn: Any = False) -> Steps:
    """The steps of exact values, each plotted at the middle of its own."""
    middles = np.where(failed, (cdf + np.append(0, cdf[:-1])) / 2, np.nan)
    return Steps(name, values, cdf, middles, np.broadcast_to(withdrawn, values.shape), values)


def product_limit_steps(values: np.ndarray, failed: np.ndarray, units: np.ndarray) -> Steps:
    order, survival = map(np.asarray, jax.jit(product_limit)(values.ravel(), failed, units))
    order, survival = order[units[order] > 0], survival[units[order] > 0]
    withdrawn = (units > failed)[order]
    name = "product-limit" if withdrawn.any() else "empirical"
    return steps_at(name, values.ravel()[order], 1 - survival, failed[order] > 0, withdrawn)


def delayed_entry_steps(values: np.ndarray, failed: np.ndarray, units: np.ndarray, entries: np.ndarray) -> Steps:
    """The product-limit estimate of units that are at risk only above their own entries.

    Once no unit is left at risk, it says nothing of those that enter later. So it then starts afresh at the next entry.
    """
    values, failed, units, entries = (each[units > 0] for each in (values, failed, units, entries))
    order, at_risk = map(np.asarray, jax.jit(risk_sets)(values, failed, units, entries))
    values, failed, units, entries = (each[order] for each in (values, failed, units, entries))
    stretches = np.split(np.arange(values.size), np.flatnonzero(at_risk[:-1] <= units[:-1]) + 1)
    parts = [steps_at("", values[at], 1 - np.cumprod(1 - failed[at] / at_risk[at]), failed[at] > 0) for at in stretches]
    cdf, levels = (np.concatenate([getattr(part, name) for part in parts]) for name in ("cdf", "levels"))
    given = np.concatenate([np.full(at.size, entries[at].min()) for at in stretches])
    return Steps("product-limit", values, cdf, levels, units > failed, values, given=given)


def turnbull_steps(ends: tuple[Any, Any], weights: np.ndarray, entries: np.ndarray | None = None) -> Steps:
    """The estimate of Turnbull (1976) from intervals that are open below, by his self-consistency iteration.

    With `entries`, a piece that can have mass may also end at one of these (Frydman, 1994).
    """
    entered = np.full(weights.size, -np.inf) if entries is None else entries
    lower, upper, weights, entered = (np.asarray(each)[weights > 0] for each in (*ends, weights, entered))
    lower = np.maximum(np.where(lower == upper, np.nextafter(lower, -np.inf), lower), entered)
    knots = np.unique([lower, upper, entered])
    innermost = np.isin(knots[:-1], lower) & np.isin(knots[1:], [upper, entered])  # Only these pieces can have mass.
    starts, values = knots[:-1][innermost], knots[1:][innermost]
    first, past = np.searchsorted(starts, lower), np.searchsorted(values, upper, "right")
    masses, first_seen = np.full(values.size, 1 / values.size), np.searchsorted(starts, entered)

    def by_piece(begin: np.ndarray, end: np.ndarray) -> np.ndarray:
        """For each piece, the sum of weight over chance of the ranges of pieces that hold it."""
        beyond = np.append(np.cumsum(masses[::-1])[::-1], 0)
        shares = weights / np.maximum(beyond[begin] - beyond[end], 1e-300)
        return np.cumsum(np.bincount(begin, shares, beyond.size) - np.bincount(end, shares, beyond.size))[:-1]

    for _ in range(5000):
        factors = by_piece(first, past) / by_piece(first_seen, np.full(past.size, values.size))
        masses = masses * factors / (masses @ factors)
        if np.max(masses * np.abs(factors - 1)) < 1e-10:
            break
    cdf, exact = np.cumsum(masses), np.nextafter(starts, np.inf) == values
    kept = np.isfinite(values) & (masses > 1e-6 / weights.sum())
    levels = np.where(exact, cdf - masses / 2, np.where(cdf < 1 - 1e-6, cdf, np.nan))
    steps = Steps("Turnbull", values[kept], cdf[kept], levels[kept], np.zeros(kept.sum(), bool), starts[kept])
    return steps if entries is None else steps._replace(given=np.full(kept.sum(), entered.min()))
