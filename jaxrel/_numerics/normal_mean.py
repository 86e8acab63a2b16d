"""The mean of a positive function of a standard normal variable, however sharply that function rises or falls.

The nodes reach on each side of the integrand's peak to where it has died out, and crowd about that side's knee: the
place where it begins to fall faster than the normal density does. So they resolve a cliff however far from the peak it
lies, and Gauss-Hermite nodes do not. A result is NaN unless every second node gives nearly the same. A second peak can
hide between the nodes or beyond them, and `misses_a_peak` looks for one.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .blocks import in_blocks
from .logspace import LOG_ZERO, as_float, floored_log1mexp, log_sum_exp
from .roots import rough_root

_NODES = 80
_FIRST_LOOKS = np.array([0.0, -0.7, 0.7, -1.5, 1.5, -2.5, 2.5, -4, 4, -9, 9, -20, 20])
_FARTHEST = 40.0
_DEPTH = 25.0  # How far the log of the integrand falls from its peak to the last node.
_LOG_REACHES = (-20.0, 4.0)
_WIDTH = 2.0  # Of the crowd at a knee, in the distances over which the fall there grows by 1.
_AGREEMENT = 2e-3  # The error of all the nodes is about the square of that of half of them.
_AGREEMENT_OF_PEAKS = 1e-5  # That does not hold for a second peak, about which the nodes do not crowd.
_SCAN = np.linspace(-9.0, 9.0, 3600)

LogFunction = Callable[[Array, Any], Array]
"""Maps an array of u and a tree of arguments to logs of the same shape. Each entry depends on its own u alone."""


def _levelled(function: LogFunction, u: Array, arguments: Any) -> Array:
    """Where a chance has reached 1 its derivatives vanish, though their factors may have left the range of floats."""
    value = function(u, arguments)
    return jnp.where(jnp.abs(value) < 1e-16, 0.0, value)


def _heights(function: LogFunction, arguments: Any) -> Callable[[Array], Array]:
    """The log of the integrand, which is NaN wherever it has left the range of floats."""

    @jax.jit
    def height(u: Array) -> Array:
        value = _levelled(function, u, arguments)
        return (value - u**2 / 2) * jnp.where(value > LOG_ZERO / 2, 1.0, jnp.nan)

    return height


def peak_of(function: LogFunction, arguments: Any, shape: tuple[int, ...], tolerance: float = 0.05) -> Array:
    """The u at which the integrand is highest, to within this `tolerance` in its slope. It has no derivative."""
    height = _heights(function, jax.lax.stop_gradient(arguments))
    looks = as_float(_FIRST_LOOKS.copy())
    seen = jax.vmap(lambda u: height(jnp.full(shape, u)))(looks)
    guess = looks[jnp.argmax(jnp.where(jnp.isnan(seen), -jnp.inf, seen), axis=0)]

    def descent(u: Array) -> Array:
        return -jnp.arcsinh(jax.jvp(height, (u,), (jnp.ones_like(u),))[1])

    found = rough_root(descent, guess, (-_FARTHEST, _FARTHEST), tolerance)
    return jnp.where(jnp.isnan(found), guess, found)


def _nodes(knees: Array, widths: Array, ends: Array) -> tuple[Array, Array]:
    """Nodes u from end to end and their weights. They are even in t, the sum of both arcsinh((u - knee) / width)."""
    first, last = jnp.sum(jnp.arcsinh((ends[:, None] - knees) / widths), axis=1)
    step, gap = (last - first) / (_NODES - 1), knees[1] - knees[0]
    half = jnp.exp((first + step * np.arange(float(_NODES)).reshape(_NODES, *(1,) * first.ndim)) / 2)
    # The exponentials of the two terms of t are half * ratio and half / ratio, and the ratio solves a quadratic.
    rising, falling = widths[0] * half + widths[1] / half, widths[0] / half + widths[1] * half
    ratio = (gap + jnp.sqrt(gap**2 + rising * falling)) / rising
    left, right = half * ratio, half / ratio
    density = 2 / (widths[0] * (left + 1 / left)) + 2 / (widths[1] * (right + 1 / right))
    return knees[0] + widths[0] * (left - 1 / left) / 2, step / density


def _has_peaks(logs: Array, least: Array) -> Array:
    """Whether they have several peaks above `least`, along their first axis."""
    inner = logs[1:-1]
    return jnp.sum((inner > logs[:-2]) & (inner >= logs[2:]) & (inner > least), axis=0) > 1


def log_normal_mean(function: LogFunction, arguments: Any, shape: tuple[int, ...]) -> Array:
    """The log of the mean of exp(function(u, arguments)), for each entry of an array of this shape."""
    fixed = jax.lax.stop_gradient(arguments)
    height, peak = _heights(function, fixed), peak_of(function, arguments, shape)
    at_peak = function(peak, fixed)
    has_mass, top = at_peak > LOG_ZERO / 2, at_peak - peak**2 / 2
    signs, is_knee = (each.reshape(4, *(1,) * len(shape)) for each in (as_float([-1, 1, -1, 1]), np.arange(4) < 2))

    @jax.jit
    def log_fall(log_reach: Array) -> Array:
        """It rises through zero at the two knees and the two ends. A side with no knee has it at its end."""
        reach = jnp.exp(log_reach)
        fall = top - jax.vmap(height)(peak + signs * reach)
        fall = jnp.maximum(fall / _DEPTH, jnp.where(is_knee, fall - reach**2 / 2, 0.0))
        return jnp.where(has_mass, jnp.log(jnp.where(jnp.isnan(fall), jnp.inf, jnp.maximum(fall, 1e-30))), log_reach)

    found = rough_root(log_fall, jnp.zeros((4, *shape)), _LOG_REACHES, 0.2)
    reaches, slopes = jnp.exp(found), jax.jvp(log_fall, (found,), (jnp.ones_like(found),))[1]
    places = peak + signs * reaches
    nodes, weights = _nodes(places[:2], _WIDTH * (reaches / jnp.fmax(slopes, 1.0))[:2], places[2:])
    nodes = jnp.where(has_mass, nodes, peak)
    logs = jax.vmap(lambda u: _levelled(function, u, arguments))(nodes) - nodes**2 / 2
    terms = weights * jnp.exp(jnp.where(has_mass, logs - top, 0.0))
    total = jnp.sum(terms, axis=0)
    error = jnp.abs(2 * jnp.sum(terms[::2], axis=0) - total) + 1e4 * (terms[0] + terms[-1])
    agreement = jnp.where(_has_peaks(logs, top - _DEPTH), _AGREEMENT_OF_PEAKS, _AGREEMENT)
    is_resolved = (error < agreement * total) | ~has_mass
    mean = (top + jnp.log(total / np.sqrt(2 * np.pi))) * jnp.where(is_resolved, 1.0, jnp.nan)
    return jnp.where(has_mass, mean, jnp.where(jnp.isnan(at_peak), jnp.nan, LOG_ZERO))


def misses_a_peak(function: LogFunction, arguments: Any, shape: tuple[int, ...]) -> Array:
    """Whether a fine scan finds several peaks, and its sum does not bear out `log_normal_mean`."""
    fixed, unit = jax.lax.stop_gradient(arguments), np.log((_SCAN[1] - _SCAN[0]) / np.sqrt(2 * np.pi))
    height = _heights(function, fixed)
    logs = in_blocks(lambda u: height(jnp.full(shape, u)), as_float(_SCAN.copy()), _NODES)
    logs = jnp.where(jnp.isnan(logs), LOG_ZERO, logs)
    found = log_normal_mean(function, fixed, shape)
    return _has_peaks(logs, found - _DEPTH) & ~(jnp.abs(log_sum_exp(logs, 0) + unit - found) < _AGREEMENT_OF_PEAKS)


def mean_tails(tails: Callable[[Array, Any], tuple[Array, Array]], arguments: Any, shape: tuple[int, ...]) -> Any:
    """The logs of the means of two chances that add up to 1, from their logs. The smaller is integrated."""
    is_first = jnp.less(*tails(jnp.zeros(shape), jax.lax.stop_gradient(arguments)))
    smaller = log_normal_mean(lambda u, given: jnp.where(is_first, *tails(u, given)), arguments, shape)
    larger = jnp.where(jnp.isnan(smaller), jnp.nan, floored_log1mexp(smaller))
    return jnp.where(is_first, smaller, larger), jnp.where(is_first, larger, smaller)


def with_derivatives(function: LogFunction, arguments: Any, u: Array) -> tuple[Array, Array, Array]:
    """The function at `u`, and its first two derivatives there."""
    ones = jnp.ones_like(u)
    (value, slope), (_, curvature) = jax.jvp(
        lambda u: jax.jvp(lambda u: function(u, arguments), (u,), (ones,)), (u,), (ones,)
    )
    return value, slope, curvature


def log_quadratic_mean(function: LogFunction, arguments: Any, shape: tuple[int, ...]) -> Array:
    """`log_normal_mean` of a function that is quadratic in u, in closed form."""
    _, slope, curvature = with_derivatives(function, arguments, jnp.zeros(shape))
    peak = slope / (1 - curvature)
    return function(peak, arguments) - peak**2 / 2 - jnp.log1p(-curvature) / 2
