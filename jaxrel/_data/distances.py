"""The Kolmogorov-Smirnov, Anderson-Darling and Cramer-von Mises statistics of incomplete uniform samples.

For a complete sample both forms give the usual D, A^2 and W^2.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from .._families.interval import Point
from .._numerics.logspace import LOG_ZERO
from .steps import product_limit

Tails = Callable[[Point], tuple[Array, Array]]
"""The fitted log F and log S, no lower than `LOG_ZERO`."""

_NARROW = 1e-7  # An interval of less probability is taken as a point.


def from_product_limit(log_p: Array, log_q: Array, failed: Array, units: Array) -> Array:
    """The distances of a right-censored sample's product-limit CDF, over the range where that is known."""
    order, survival = product_limit(jnp.where(units > 0, log_p - log_q, -jnp.inf), failed, units)
    padding = units[order] == 0
    log_p, log_q = jnp.where(padding, LOG_ZERO, log_p[order]), jnp.where(padding, 0.0, log_q[order])
    # The empirical CDF is level on each piece. A last piece runs to 1 only if no unit is left.
    exhausted = survival[-1] <= 0
    log_p = jnp.concatenate([jnp.array([LOG_ZERO]), log_p, jnp.where(exhausted, 0.0, log_p[-1:])])
    log_q = jnp.concatenate([jnp.zeros(1), log_q, jnp.where(exhausted, LOG_ZERO, log_q[-1:])])
    u, level = jnp.exp(log_p), jnp.append(0.0, 1 - survival)
    ks = jnp.max(jnp.maximum(jnp.abs(u[1:] - level), jnp.abs(u[:-1] - level)))
    ad = jnp.sum(level**2 * jnp.diff(log_p) - (1 - level) ** 2 * jnp.diff(log_q) - jnp.diff(u))
    cvm = jnp.sum((u[1:] - level) ** 3 - (u[:-1] - level) ** 3) / 3
    return jnp.stack([ks, jnp.sum(units) * ad, jnp.sum(units) * cvm])


def from_intervals(
    lower: tuple[Array, Array], upper: tuple[Array, Array], below: Array, above: Array, units: Array
) -> Array:
    """Of intervals: the distances of the empirical CDF in which each unit is spread over its own as the fit says.

    `lower` and `upper` have the fitted tails at their ends, and `below` and `above` mark those that are open.
    """
    (log_p, log_q), (upper_p, upper_q), count = lower, upper, jnp.sum(units)
    log_p = jnp.concatenate([jnp.where(below, -700.0, log_p), jnp.where(above, 0.0, upper_p)])
    log_q = jnp.concatenate([jnp.where(below, 0.0, log_q), jnp.where(above, -700.0, upper_q)])
    log_p, log_q, shares = jnp.maximum(log_p, -700.0), jnp.maximum(log_q, -700.0), units / count
    widths = jnp.exp(log_p[units.size :]) - jnp.exp(log_p[: units.size])
    wide = widths > _NARROW
    rates, jumps = jnp.where(wide, shares / widths, 0.0), jnp.where(wide, 0.0, shares)

    # Between two knots the CDF less u is a line, which runs from `first` to `last`.
    order = jnp.argsort(log_p - log_q)
    log_p, log_q = (
        jnp.pad(log_p[order], 1, constant_values=(-700, 0)),
        jnp.pad(log_q[order], 1, constant_values=(0, -700)),
    )
    u = jnp.exp(log_p)
    spans = jnp.diff(u)
    slope = jnp.append(0.0, jnp.cumsum(jnp.concatenate([rates, -rates])[order])) - 1
    last = jnp.cumsum(slope * spans + jnp.append(0.0, jnp.concatenate([jumps, 0 * jumps])[order]))
    first = last - slope * spans
    squares = spans * (first**2 + first * last + last**2) / 3
    at_zero, at_one = first - slope * u[:-1], last + slope * (1 - u[1:])
    weighted = at_zero**2 * jnp.diff(log_p) - at_one**2 * jnp.diff(log_q) - slope**2 * spans
    short = jnp.diff(log_p - log_q) < 1e-3  # There the closed form cancels, and the weight is level.
    weighted = jnp.where(short, squares / jnp.exp(log_p[1:] + log_q[:-1]), weighted)
    ks = jnp.max(jnp.maximum(jnp.abs(first), jnp.abs(last)) * (spans > 0))
    return jnp.stack([ks, count * jnp.sum(weighted), count * jnp.sum(squares)])
