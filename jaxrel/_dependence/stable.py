"""The positive stable frailty of Gumbel's copula, whose Laplace transform is exp(-t^alpha) with alpha = 1 / theta.

Its log is (theta - 1) x, with x = B(U) - log E for U uniform on (0, pi) and E exponential (Kanter, 1975). The density
of x has a convergent series on the right. Elsewhere it is an integral over the density of B, which is tabulated.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from .._numerics.derivatives import when
from .._numerics.grids import lagrange_weights
from .._numerics.logspace import log_sum_exp, sigmoid
from .._numerics.pytree import fresh
from .._numerics.variates import exponential, open_uniform
from .latent import Lattice, log_step

_GROWTH = 0.05  # The rate at which the nodes spread out from the density's steep left side.
_TERMS = np.arange(1.0, 45)  # Those of the series, whose ratio is at most a half.
_TABLE = (np.arange(-3, 640) + 0.5) * 0.045  # The places s in the table, with U = pi tanh(s / 2).
_POINTS = 6  # Those through which the table is interpolated.
_STEP = 0.15
_PLACES = np.arange(-4.0, 3.6, _STEP)  # The integral's nodes t, with log r = t - exp(-t).


def _kanter(u: Array, rest: Array, theta: Array) -> Array:
    """B(u). `rest` is pi - u, with its own digits."""
    small, sine = (theta - 1) / theta, jnp.sin(jnp.minimum(u, rest))
    ratio = jnp.sin(small * u) / sine
    return jnp.log1p(-2 * jnp.sin(small * u / 2) ** 2 - jnp.cos(u) * ratio) / (theta - 1) + jnp.log(ratio)


def _least(theta: Array) -> Array:
    """B(0)."""
    return jnp.log((theta - 1) / theta) - jnp.log(theta) / (theta - 1)


def _log_density_of_b(excess: Array, theta: Array) -> Array:
    """The log density of B at `excess` above its least value. Times the root of that, it is smooth and even."""

    def b_at(s: Array) -> Array:
        return _kanter(math.pi * jnp.tanh(s / 2), 2 * math.pi * sigmoid(-s), theta)

    s = jnp.abs(fresh(_TABLE))
    b, slope = jax.jvp(b_at, (s,), (jnp.ones_like(s),))
    root = jnp.sqrt(b - _least(theta))
    places, heights = np.sign(_TABLE) * jnp.arcsinh(root), jnp.log(2 * sigmoid(s) * sigmoid(-s) * root / slope)
    at = jnp.minimum(jnp.arcsinh(jnp.sqrt(excess)), places[-1])
    first = jnp.clip(jnp.searchsorted(places, at) - _POINTS // 2, 0, _TABLE.size - _POINTS)
    weights = lagrange_weights([places[first + i] for i in range(_POINTS)], at)
    return sum(weight * heights[first + i] for i, weight in enumerate(weights)) - jnp.log(excess) / 2


def _by_integral(x: Array, theta: Array) -> Array:
    """With y = x - B(0), the density is the mean over an exponential r of that of B at B(0) + log(1 + r exp(y))."""
    y, log_r = x - _least(theta), _PLACES - np.exp(-_PLACES)
    log_weights = np.log(_STEP * (1 + np.exp(-_PLACES))) + log_r - np.exp(log_r)
    terms = _log_density_of_b(jax.nn.softplus(y[:, None] + log_r), theta) + log_weights
    return log_sum_exp(terms, axis=1) - jnp.exp(-y)


def _by_series(x: Array, theta: Array) -> Array:
    small, n = (theta - 1) / theta, fresh(_TERMS)
    factors = jnp.exp(gammaln(n / theta + 1) - gammaln(n + 1)) * jnp.sin(n * math.pi * small)
    total = jnp.sum(factors * jnp.exp(-small * x[:, None] * (n - 1)), axis=1)
    return jnp.log((theta - 1) / math.pi * total) - small * x


def _log_density(x: Array, theta: Array) -> Array:
    border = math.log(2) * theta / (theta - 1)
    is_near = x < border
    near = when(jnp.any(is_near), lambda: _by_integral(jnp.where(is_near, x, border), theta), jnp.zeros_like(x))
    return jnp.where(is_near, near, _by_series(jnp.where(is_near, border, x), theta))


def stable_lattice(theta: Array, size: int, depth: Array) -> Lattice:
    """The log of the frailty. The step in x grows from what its density needs to what the components need."""
    finest, widest = log_step(depth), log_step(size) / (theta - 1)
    share, first = finest / (finest + widest), _least(theta) - jnp.log(depth + 5)
    span = _GROWTH * (depth * theta / (theta - 1) - first) / widest

    def nodes(number: Array) -> tuple[Array, Array]:
        odds = jnp.log(finest / widest) + _GROWTH * number
        x = first + widest / _GROWTH * (jax.nn.softplus(odds) + jnp.log1p(-share))
        return (theta - 1) * x, _log_density(x, theta) + jnp.log(widest * sigmoid(odds))

    return Lattice((span + jnp.log1p((share - 1) * jnp.exp(-span)) - jnp.log(share)) / _GROWTH, nodes)


def draw_log_stable(key: Array, theta: Array, rows: int) -> Array:
    angle_key, exponential_key = jax.random.split(key)
    share = open_uniform(angle_key, (rows,))
    b = _kanter(math.pi * share, math.pi * (1 - share), theta)
    return (theta - 1) * (b - jnp.log(exponential(exponential_key, (rows,))))
