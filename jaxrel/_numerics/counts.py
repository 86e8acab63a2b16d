"""Tails of the number of successes in independent trials, from the logs of each trial's two chances."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .logspace import floored_log, log_binomials, log_sum_exp


def binomial_log_masses(trials: int, log_p: Array, log_q: Array) -> Array:
    """log P(i successes) for i = 0..trials, along a new first axis."""
    column = (-1,) + (1,) * jnp.ndim(log_p)
    i = np.arange(trials + 1.0).reshape(column)
    return log_binomials(trials).reshape(column) + i * log_p + (trials - i) * log_q


def binomial_tails(least: int, trials: int, log_p: Array, log_q: Array) -> tuple[Array, Array]:
    """log P(at least `least` successes) and log P(fewer)."""
    if trials == 1:
        return log_p, log_q
    masses = binomial_log_masses(trials, log_p, log_q)
    return log_sum_exp(masses[least:], axis=0), log_sum_exp(masses[:least], axis=0)


def poisson_binomial_tails(
    least: int, chances: Callable[[Any], tuple[Array, Array]], trials: Any, shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """The same for unlike trials. `chances` maps one entry of the pytree `trials` to its (log p, log q)."""
    count = jax.tree.leaves(trials)[0].shape[0]
    if least > count - least + 1:  # Counting the failures takes a shorter table.
        return poisson_binomial_tails(count - least + 1, lambda trial: chances(trial)[::-1], trials, shape)[::-1]

    def add(carry: Any, trial: Any) -> tuple[Any, None]:
        masses, reached = carry
        p, q = map(jnp.exp, chances(trial))
        shifted = jnp.concatenate([jnp.zeros((1, *shape)), masses[:-1]])
        return (masses * q + shifted * p, reached + masses[-1] * p), None

    start = (jnp.zeros((least, *shape)).at[0].set(1.0), jnp.zeros(shape))
    (masses, reached), _ = jax.lax.scan(add, start, trials)
    # Products near underflow have no digits left, and the derivatives of their logs would overflow.
    tails = reached, jnp.sum(masses, axis=0)
    tiny = jnp.finfo(reached.dtype).tiny * 1e8
    return floored_log(jnp.where(tails[0] < tiny, 0.0, tails[0])), floored_log(
        jnp.where(tails[1] < tiny, 0.0, tails[1])
    )
