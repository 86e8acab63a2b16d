"""Elementwise roots of increasing functions."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .derivatives import derivatives, from_series, implicitly, when
from .logspace import epsilon

_MOST_STEPS = 200
_FAR_OFF = 1e6  # A value of the function that shows its root to be decades away.


def _geometric_middle(low: Array, high: Array) -> Array:
    """A point between them that halves their orders of magnitude, so that a few steps cross hundreds of these."""

    def root(x: Array) -> Array:
        size = jnp.sqrt(1 + jnp.abs(x))
        return jnp.where(x > 0, size, 1 / size)

    mean = root(low) * root(high)
    return jnp.where(mean > 1, mean - 1, 1 - 1 / mean)


def _is_wide(low: Array, high: Array) -> Array:
    return high - low > 1 + jnp.minimum(jnp.abs(low), jnp.abs(high))


def _search(
    function: Callable[[Array], Array], guess: Array, bounds: tuple[Any, Any], tolerance: float, trusted: int = 0
) -> Array:
    """After the first `trusted` steps, a Newton step is taken only if it is clearly shorter than the one before."""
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
        # On a power of x, Newton's steps shrink only by a fixed factor, which is too slow to cross many decades.
        wide = _is_wide(low, high)
        newton = usable & ((jnp.abs(step) < 0.7 * moved) | (count < trusted)) & ~(wide & (jnp.abs(value) > _FAR_OFF))
        middle = jnp.where(wide, _geometric_middle(low, high), (low + high) / 2)
        following = jnp.where(newton, x + step, middle)
        best = jnp.where(done | ~jnp.isfinite(value), best, jnp.where(settled, x + step, x))
        done = done | settled | (high - low <= 4 * eps * jnp.abs(x))
        return following, low, high, best, jnp.abs(following - x), done, count + 1

    low, high = (jnp.full_like(guess, bound) for bound in bounds)
    initial = (guess, low, high, jnp.full_like(guess, jnp.nan), high - low, jnp.zeros(guess.shape, bool), 0)
    _, low, high, best, _, done, _ = jax.lax.while_loop(
        lambda carry: ~jnp.all(carry[5]) & (carry[6] < _MOST_STEPS), advance, initial
    )
    return jnp.where(~done & _is_wide(low, high), jnp.nan, best)


def increasing_root(
    function: Callable[[Array], Array], guess: Array, bounds: tuple[Any, Any], near: float | None = None
) -> Array:
    """Solve function(x) = 0 for each element of x in `bounds`, by Newton steps inside a bracket.

    The function should be of order one away from its root. Where it jumps to infinity before reaching zero, the
    last point with a finite value is returned. The root is differentiated implicitly.

    Args:
        near: If the function is within this of zero at every guess, one plain Newton step from there is the answer.
    """

    def solve(function: Callable[[Array], Array], start: Array) -> Array:
        search = functools.partial(_search, function, start, bounds, epsilon() ** 0.6)
        if near is None:
            return search()
        value, slope = jax.jvp(function, (start,), (jnp.ones_like(start),))
        step = value / slope
        return when(~jnp.all((jnp.abs(value) < near) & jnp.isfinite(step)), search, start - step)

    return jax.lax.custom_root(function, guess, solve, lambda linear, y: y / linear(jnp.ones_like(y)))


def implicit_root(
    function: Callable[[Array, Array, Any], Array],
    bracket: Callable[[Array, Any], tuple[Array, Array, Array]],
    vector: Array,
    constants: Any,
) -> Array:
    """The x at which function(x, vector, constants) rises through 0, or NaN. It has derivatives in both.

    bracket(vector, constants) gives the least x, a guess and the greatest x. Where the function is positive even at the
    least, that is the answer. Unlike `increasing_root`, this evaluates a dear function just once for all the orders
    of derivative, and finds those of the root from its Taylor polynomial.
    """

    def search(vector: Array, constants: Any) -> tuple[Array, Array]:
        low, guess, high = bracket(vector, constants)
        return _search(lambda x: function(x, vector, constants), guess, (low, high), epsilon() ** 0.6), low

    def newton_step(found: tuple[Array, Array], vector: Array, constants: Any) -> Callable[..., tuple[Array, Array]]:
        x, low = found
        slope = jax.jvp(lambda x: function(x, vector, constants), (x,), (jnp.ones_like(x),))[1]
        return lambda *given: (x - function(x, *given) / slope, low)

    def root(order: int, vector: Array, constants: Any) -> list[Array]:
        x, low = implicitly(search, newton_step)(vector, constants)
        left, *series = derivatives(lambda at: function(at[-1], at[:-1], constants), jnp.append(vector, x), order)
        found = jnp.where((jnp.abs(left) < 1e-6) | ((left > 0) & (x < low + 1e-6)), x, jnp.nan)

        def moved(change: Array) -> Array:
            """Each Newton step on the polynomial makes one more order exact."""
            move = jnp.zeros_like(x)
            for _ in range(order):
                move -= _taylor(series, jnp.append(change, move)) / series[0][-1]
            return found + move

        return derivatives(moved, jnp.zeros_like(vector), order)

    return from_series(root, has_data=True)(vector, constants)


def _taylor(series: Sequence[Array], change: Array) -> Array:
    """The change in a function with these derivatives, of the first order and up."""
    total = jnp.zeros_like(series[-1])
    for order, coefficients in reversed(list(enumerate(series, 1))):
        total = (coefficients + total) @ change / order
    return total


def rough_root(
    function: Callable[[Array], Array], guess: Array, bounds: tuple[float, float], tolerance: float
) -> Array:
    """`increasing_root` with no derivative, for a function that is nowhere much steeper than at its root."""
    return _search(function, guess, bounds, max(tolerance, epsilon() ** 0.6), trusted=6)


def bisect(function: Callable[[Array], Array], low: Array, high: Array, steps: int = 64) -> Array:
    """Solve function(x) = 0 elementwise in a given bracket, for an increasing function with no derivative."""

    def halve(_: Any, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        above = function(middle) > 0
        return jnp.where(above, bracket[0], middle), jnp.where(above, middle, bracket[1])

    low, high = jax.lax.fori_loop(0, steps, halve, (low, high))
    return (low + high) / 2
