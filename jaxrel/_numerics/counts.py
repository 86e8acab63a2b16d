"""Tails of the number of successes in independent trials, from the logs of each trial's two chances."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._runtime.settings import numpy_promotion
from .beta import beta_tails, log_density_of_logit
from .logspace import LOG_ZERO, as_float, epsilon, floored_log
from .types import Real

_UNROLLED = 12
_MOST_SUMMED = 600  # Trials. The work of the incomplete beta function does not grow with their number.
_CERTAIN = 700.0  # In log odds.


def binomial_log_masses(trials: Real, log_binomials: Array, log_p: Array, log_q: Array) -> Array:
    """log P(i successes) along a new first axis as long as `log_binomials`, with -inf beyond `trials`."""
    column = (-1,) + (1,) * jnp.ndim(log_p)
    i = np.arange(float(log_binomials.size)).reshape(column)
    return jnp.where(i <= trials, log_binomials.reshape(column) + i * log_p + (trials - i) * log_q, -jnp.inf)


def binomial_tails(least: Real, trials: Real, log_binomials: Array, log_p: Array, log_q: Array) -> tuple[Array, Array]:
    """log P(at least `least` successes) and log P(fewer)."""
    if log_binomials.size == 2:
        return log_p, log_q
    if log_binomials.size > _MOST_SUMMED and epsilon() < 1e-10:  # In float32 the beta function has too few digits.
        a, b, log_odds = as_float(least), as_float(trials - least + 1), log_p - log_q
        upper, lower = _tails_by_beta(a, b, jnp.clip(log_odds, -_CERTAIN, _CERTAIN))
        return jnp.where(log_odds < -_CERTAIN, LOG_ZERO, upper), jnp.where(log_odds > _CERTAIN, LOG_ZERO, lower)
    masses = binomial_log_masses(trials, log_binomials, log_p, log_q)
    enough = np.arange(float(log_binomials.size)).reshape((-1,) + (1,) * jnp.ndim(log_p)) >= least
    peaks = [jax.lax.stop_gradient(jnp.max(jnp.where(part, masses, -jnp.inf), axis=0)) for part in (enough, ~enough)]
    peak = jnp.where(enough, peaks[0], peaks[1])
    # XLA may round a mass in two ways. Near LOG_ZERO it would then miss its own peak by far, and spoil the derivatives.
    shares = jnp.exp(jnp.where(peak < LOG_ZERO / 2, 0.0, masses - peak))
    upper, lower = (jnp.log(jnp.sum(jnp.where(part, shares, 0.0), axis=0)) for part in (enough, ~enough))
    return upper + peaks[0], lower + peaks[1]


@jax.custom_jvp
def _tails_by_beta(a: Array, b: Array, log_odds: Array) -> tuple[Array, Array]:
    """`beta_tails` for counts, which have no derivative. That in the log odds then needs no nodes."""
    return beta_tails(a, b, log_odds)


@_tails_by_beta.defjvp
@numpy_promotion()
def _tails_by_beta_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> Any:
    (upper, lower), log_density = _tails_by_beta(*primals), log_density_of_logit(*primals)
    return (upper, lower), (jnp.exp(log_density - upper) * tangents[2], -jnp.exp(log_density - lower) * tangents[2])


@jax.custom_jvp
def binomial_tail(upper: Array, least: Array, trials: Array, log_binomials: Array, p: Array, q: Array) -> Array:
    """P(at least `least` successes) if `upper`, else P(fewer): positive terms by Horner's rule, with no logarithm."""
    count = np.arange(float(log_binomials.size))
    weights = jnp.where(((count >= least) == upper) & (count <= trials), jnp.exp(log_binomials), 0.0)

    def add(i: Any, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        total, power = carry
        return total * jnp.where(i <= trials, q, 1.0) + weights[i] * power, power * p

    carry = weights[0] + jnp.zeros_like(p), p
    if count.size > _UNROLLED:
        return jax.lax.fori_loop(1, count.size, add, carry, unroll=8)[0]
    for i in range(1, count.size):
        carry = add(i, carry)
    return carry[0]


def _power(base: Array, exponent: Array, most: int) -> Array:
    """base ** exponent by squaring, for a whole exponent of at most `most`."""
    result, bits = jnp.ones_like(base), jnp.asarray(exponent).astype(jnp.int32)
    for bit in range(most.bit_length()):
        result, base = jnp.where(bits & (1 << bit) != 0, result * base, result), base * base
    return result


@binomial_tail.defjvp
@numpy_promotion()
def _binomial_tail_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    upper, least, trials, log_binomials, p, q = primals
    most, ways = log_binomials.size - 2, jnp.exp(log_binomials[jnp.asarray(least).astype(jnp.int32)])
    slope = jnp.where(upper, least, -least) * ways * _power(p, least - 1, most) * _power(q, trials - least, most)
    # The change of the smaller chance has its digits.
    return binomial_tail(*primals), slope * jnp.where(p < q, tangents[4], -tangents[5])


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
