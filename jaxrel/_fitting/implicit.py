"""The derivatives of a fit in its data and its known parameters. They come from the score equation."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from .._joint import JointModel
from .._numerics.derivatives import derivatives, implicitly
from .._numerics.linalg import factorize
from .._observed.observed import Observed
from .solution import Optimum, Solution, solve


def newton_step(found: Optimum, model: JointModel, observed: tuple[Observed, ...], *_: Any) -> Callable[..., Optimum]:
    """The fit of a model and of data near these. On an edge or at a threshold it does not hold, and gives NaN."""
    top = found.on(model, observed)
    factor = jnp.where((top.status == 0) & ~(top.is_at_an_edge | jnp.any(top.thresholds_at_values)), 1.0, jnp.nan)

    def nearby(model: JointModel, observed: tuple[Observed, ...], *_: Any) -> Optimum:
        log_likelihood = found.on(model, observed).log_likelihood_at
        value, score = derivatives(log_likelihood, top.free, 1)
        free = top.free + factor * top.free_covariance @ score
        covariance = factorize(-derivatives(log_likelihood, free, 2)[2]).inverse()
        return Optimum(factor * value, free, factor * covariance, top.status)

    return nearby


def solve_with_derivatives(model: JointModel, observed: tuple[Observed, ...], start: Array) -> Solution:
    """`solve`, which a user may differentiate."""
    climb = implicitly(lambda *given: Optimum.of(solve(*given, halley=False)), newton_step)
    return climb(model, observed, start).on(model, observed)
