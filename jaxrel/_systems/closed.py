"""R in closed form, for one power family with one baseline."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.counts import binomial_log_masses
from .._numerics.logspace import floored_log, floored_log1mexp, log1mexp, log_depth, log_sum_exp
from .._numerics.race import race
from .base import Distribution, log_power_ratio
from .ranks import PaddedRank
from .sides import log_survival_at


def log_odds_at_ratio(ranks: tuple[PaddedRank, ...], log_ratio: Array, reverse: bool) -> Array:
    """The log odds, thresholds aside, at log(stress power / strength power), elementwise.

    On the scale of H both order statistics are sums of exponential stages, and R is the chance that one of
    them ends first. Against a single stage that is a product; otherwise a race on a lattice.
    """
    strength, stress = (rank.stage_means(reverse).reshape((-1,) + (1,) * jnp.ndim(log_ratio)) for rank in ranks)
    ratio = jnp.exp(jnp.clip(log_ratio, -log_depth(), log_depth()))
    if stress.size == 1:
        log_strength_first = -jnp.sum(jnp.log1p(ratio * (strength / stress)), axis=0)
        stress_first = log1mexp(log_strength_first) - log_strength_first
    elif strength.size == 1:
        log_stress_first = -jnp.sum(jnp.log1p((stress / strength) / ratio), axis=0)
        stress_first = log_stress_first - log1mexp(log_stress_first)
    else:
        wins, losses = race(stress, ratio * strength)
        stress_first = floored_log(wins) - floored_log(losses)
    return -stress_first if reverse else stress_first


def mixed_log_odds(weights: Array, log_ratio: Array, reverse: bool) -> Array:
    """The same against one stress, for a system that falls with each order statistic with these chances."""
    column = (-1,) + (1,) * jnp.ndim(log_ratio)
    weights, rates = (weights[::-1] if reverse else weights).reshape(column), np.arange(weights.size, 0.0, -1)
    ratio = jnp.exp(jnp.clip(log_ratio, -log_depth(), log_depth()))
    strength_first = -jnp.cumsum(jnp.log1p(ratio / rates.reshape(column)), axis=0)
    stress_first = floored_log(-jnp.sum(weights * jnp.expm1(strength_first), axis=0))
    stress_first -= log_sum_exp(floored_log(weights) + strength_first, axis=0)
    return -stress_first if reverse else stress_first


def memoryless_log_odds(strength: Distribution, stress: Distribution, rank: PaddedRank, a: Array, b: Array) -> Array:
    """Under proportional hazards, what survives to max(a, b) starts afresh as an unconditional system."""
    top, count = jnp.maximum(a, b), np.arange(rank.capacity.size + 1.0)
    log_p, log_stress_there = (
        jnp.where(own < top, log_survival_at(law, top) - log_survival_at(law, own), 0.0)
        for law, own in ((strength, a), (stress, b))
    )
    alive = binomial_log_masses(rank.size, rank.log_binomials, log_p, floored_log1mexp(log_p))
    ratio = jnp.exp(jnp.clip(log_power_ratio(strength, stress), -log_depth(), log_depth()))
    enough = count > rank.size - rank.order
    fails = -jnp.cumsum(jnp.log1p(ratio * enough / np.maximum(count, 1)))  # With 0, 1, ..., k components alive.
    log_failure = log_stress_there + log_sum_exp(alive + fails)
    holds = log_stress_there + log_sum_exp(alive + floored_log1mexp(fails))
    return jnp.logaddexp(floored_log1mexp(log_stress_there), holds) - log_failure
