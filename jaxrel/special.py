"""Incomplete gamma and beta functions for your own families, with derivatives of every order in every argument.

Those of `jax.scipy.special` lack the derivatives in their shapes that a fit needs. These take SciPy's arguments, are
regularised as SciPy's are, and follow the caller's precision. With `log=True` each gives its logarithm, which keeps its
digits where the value itself would round to 0 or 1.

>>> import jaxrel
>>> round(float(jaxrel.special.betainc(2, 3, 0.5)), 4)
0.6875
"""

import jax
import jax.numpy as jnp
from jax import Array

from ._numerics.beta import beta_tails
from ._numerics.logspace import as_float
from ._numerics.special import gamma_tails
from ._numerics.types import Real
from ._runtime.settings import numpy_promotion

__all__ = ["betainc", "betaincc", "gammainc", "gammaincc"]


def _with_ends(tails: tuple[Array, Array], x: Array, top: float, valid: Array) -> tuple[Array, Array]:
    """Log tails with their limits at x = 0 and `top`, and NaN outside the arguments' domains."""
    valid &= (x >= 0) & (x <= top)
    lower, upper = (
        jnp.where(valid, jnp.where(x == empty, -jnp.inf, jnp.where(x == full, 0.0, tail)), jnp.nan)
        for tail, empty, full in zip(tails, (0, top), (top, 0), strict=True)
    )
    return lower, upper


@jax.jit
@numpy_promotion()
def _gamma(a: Array, x: Array) -> tuple[Array, Array]:
    return _with_ends(gamma_tails(a, jnp.log(jnp.where((x > 0) & (x < jnp.inf), x, 1.0))), x, jnp.inf, a > 0)


@jax.jit
@numpy_promotion()
def _beta(a: Array, b: Array, x: Array) -> tuple[Array, Array]:
    inner = jnp.where((x > 0) & (x < 1), x, 0.5)
    return _with_ends(beta_tails(a, b, jnp.log(inner) - jnp.log1p(-inner)), x, 1.0, (a > 0) & (b > 0))


def _result(log_value: Array, log: bool) -> Array:
    return log_value if log else jnp.exp(log_value)


def gammainc(a: Real, x: Real, *, log: bool = False) -> Array:
    """P(a, x), the CDF of the gamma law of shape `a`."""
    return _result(_gamma(as_float(a), as_float(x))[0], log)


def gammaincc(a: Real, x: Real, *, log: bool = False) -> Array:
    """Q(a, x) = 1 - P(a, x)."""
    return _result(_gamma(as_float(a), as_float(x))[1], log)


def betainc(a: Real, b: Real, x: Real, *, log: bool = False) -> Array:
    """I_x(a, b), the CDF of the beta law."""
    return _result(_beta(as_float(a), as_float(b), as_float(x))[0], log)


def betaincc(a: Real, b: Real, x: Real, *, log: bool = False) -> Array:
    """1 - I_x(a, b)."""
    return _result(_beta(as_float(a), as_float(b), as_float(x))[1], log)
