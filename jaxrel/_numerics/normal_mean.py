"""The mean of a positive function of a standard normal variable, however sharply that function rises or falls.

The integrand must have one peak. The nodes are even in t, with u = peak + width sinh(t), and reach on each side to
where the integrand has died out. The width is set by the steeper side, so a cliff beside the peak is resolved too.
Gauss-Hermite nodes miss such a cliff. A result is NaN unless every second node gives nearly the same.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .logspace import LOG_ZERO, as_float, floored_log1mexp
from .roots import bisect, rough_root

_NODES = 80
_FIRST_LOOKS = np.array([0.0, -1.5, 1.5, -4, 4, -9, 9, -20, 20])
_FARTHEST = 40.0
_DEPTH = 25.0  # How far the log of the integrand falls from its peak to the last node.
_LOG_REACHES = np.log([1e-6, 16.0])
_AGREEMENT = 2e-3  # The error of all the nodes is about the square of that of half of them.

LogFunction = Callable[[Array, Any], Array]
"""Maps an array of u and a tree of arguments to logs of the same shape. Each entry depends on its own u alone."""


def _heights(function: LogFunction, arguments: Any) -> Callable[[Array], Array]:
    """The log of the integrand, which is NaN wherever it has left the range of floats."""

    @jax.jit
    def height(u: Array) -> Array:
        value = function(u, arguments)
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


def log_normal_mean(function: LogFunction, arguments: Any, shape: tuple[int, ...]) -> Array:
    """The log of the mean of exp(function(u, arguments)), for each entry of an array of this shape."""
    height, peak = _heights(function, jax.lax.stop_gradient(arguments)), peak_of(function, arguments, shape)
    top, signs = height(peak), as_float([-1, 1]).reshape(2, *(1,) * len(shape))

    def fall(log_reach: Array) -> Array:
        return jnp.nan_to_num(top - _DEPTH - jax.vmap(height)(peak + signs * jnp.exp(log_reach)), nan=1.0)

    least, most = (jnp.full((2, *shape), end, float) for end in _LOG_REACHES)
    reaches = jnp.exp(bisect(fall, least, most, steps=8))
    width = jnp.min(reaches, axis=0) / 4
    first, last = signs * jnp.arcsinh(reaches / width)
    step = (last - first) / (_NODES - 1)
    t = first + step * np.arange(float(_NODES)).reshape(_NODES, *(1,) * len(shape))
    nodes, weights = peak + width * jnp.sinh(t), step * width * jnp.cosh(t) / np.sqrt(2 * np.pi)
    # The last nodes may lie beyond the range of floats, where a derivative would be NaN.
    is_felt = jax.vmap(height)(nodes) > top - 2 * _DEPTH
    nodes, has_mass = jnp.where(is_felt, nodes, peak), ~jnp.isnan(top)
    logs = jax.vmap(lambda u: function(u, arguments))(nodes) - nodes**2 / 2
    terms = jnp.where(is_felt, weights * jnp.exp(jnp.where(is_felt, logs - top, 0.0)), 0.0)
    total = jnp.where(has_mass, jnp.sum(terms, axis=0), 1.0)
    error = jnp.abs(2 * jnp.sum(terms[::2], axis=0) - total) + 1e4 * (terms[0] + terms[-1])
    found = (top + jnp.log(total)) * jnp.where(error < _AGREEMENT * total, 1.0, jnp.nan)
    return jnp.where(has_mass, found, jnp.where(jnp.isnan(function(peak, arguments)), jnp.nan, LOG_ZERO))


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
