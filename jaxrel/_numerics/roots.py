"""Elementwise roots of increasing functions."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .logspace import epsilon

_MOST_STEPS = 200


def _search(function: Callable[[Array], Array], guess: Array, bounds: tuple[float, float], tolerance: float) -> Array:
    eps = epsilon()

    def advance(carry: Any) -> Any:
        x, low, high, best, moved, done, count = carry
        value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
        # A NaN comes from overflow, which lies on the far side of the root.
        above = jnp.where(jnp.isnan(value), x > jnp.where(jnp.isnan(best), 0.0, best), value > 0)
        low, high = jnp.where(above, low, x), jnp.where(above, x, high)
        step = -value / slope
        usable = jnp.isfinite(step) & jnp.isfinite(slope) & (x + step >= low) & (x + step <= high)
        settled = usable & ((jnp.abs(value) < tolerance) | (jnp.abs(step) <= 4 * eps * jnp.abs(x)))
        newton = usable & (jnp.abs(step) < 0.7 * moved)
        # Halving on the asinh scale crosses hundreds of orders of magnitude in a few steps.
        wide = high - low > 1 + jnp.minimum(jnp.abs(low), jnp.abs(high))
        middle = jnp.where(wide, jnp.sinh((jnp.arcsinh(low) + jnp.arcsinh(high)) / 2), (low + high) / 2)
        following = jnp.where(newton, x + step, middle)
        best = jnp.where(done | ~jnp.isfinite(value), best, jnp.where(settled, x + step, x))
        done = done | settled | (high - low <= 4 * eps * jnp.abs(x))
        return following, low, high, best, jnp.abs(following - x), done, count + 1

    low, high = (jnp.full_like(guess, bound) for bound in bounds)
    initial = (guess, low, high, jnp.full_like(guess, jnp.nan), high - low, jnp.zeros(guess.shape, bool), 0)
    return jax.lax.while_loop(lambda carry: ~jnp.all(carry[5]) & (carry[6] < _MOST_STEPS), advance, initial)[3]


def increasing_root(function: Callable[[Array], Array], guess: Array, bounds: tuple[float, float]) -> Array:
    """Solve function(x) = 0 for each element of x in `bounds`, by Newton steps inside a bracket.

    The function should be of order one away from its root. Where it jumps to infinity before reaching zero, the
    last point with a finite value is returned. The root is differentiated implicitly.
    """
    return jax.lax.custom_root(
        function,
        guess,
        lambda f, start: _search(f, start, bounds, epsilon() ** 0.6),
        lambda linear, y: y / linear(jnp.ones_like(y)),
    )


def rough_root(function: Callable[[Array], Array], guess: Array, bounds: tuple[float, float]) -> Array:
    """`increasing_root` with no derivative, ended by the first Newton step from within 0.2 of zero."""
    return _search(function, guess, bounds, 0.2)


def bisect(function: Callable[[Array], Array], low: Array, high: Array, steps: int = 64) -> Array:
    """Solve function(x) = 0 elementwise in a given bracket, for an increasing function with no derivative."""

    def halve(_: Any, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        above = function(middle) > 0
        return jnp.where(above, bracket[0], middle), jnp.where(above, middle, bracket[1])

    low, high = jax.lax.fori_loop(0, steps, halve, (low, high))
    return (low + high) / 2
