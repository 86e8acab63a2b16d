"""Markov chains on a log density that also returns by-products, and the diagnostics of their convergence."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from ..._data.within_rows import centred_ranks
from ..._numerics.linalg import factorize, product
from ..._numerics.variates import exponential, logistic
from ..._runtime.compiling import is_one_off, jitted
from ..._runtime.progress import waiting
from ..._runtime.settings import float64_defaults
from .posterior import Laplace

Density = Callable[[Array], tuple[Array, Any]]

_LOGISTIC_RATE = np.pi / 3**0.5
_WIDENING = 1.2  # How much wider the independence proposal is than the Laplace approximation.

_MOST_R_HAT = 1.01
_LEAST_DRAWS = 400  # Both limits are those of Vehtari et al. (2021).


def _whitened(density: Density, top: Laplace) -> Density:
    root = factorize(top.covariance).root()
    return lambda z: density(top.mode + product(root, z[:, None])[:, 0])


def _log_proposal(z: Array) -> Array:
    half = jnp.abs(z) * (_LOGISTIC_RATE / _WIDENING)
    return -jnp.sum(half + 2 * jnp.log1p(jnp.exp(-half)))


def metropolis(density: Density, top: Laplace, key: Array, draws: int, burn_in: int) -> tuple[Array, Any, Array]:
    """One chain: its states and their by-products after the burn-in, and the share of proposals accepted.

    Steps alternate between two kernels that each leave the posterior unchanged. One is a random walk shaped by the
    Laplace approximation, whose length is tuned during the burn-in only. The other proposes from a heavy-tailed
    version of that approximation, wherever the chain is, and so crosses the posterior in one step.
    """
    size, steps = top.mode.size, draws + burn_in

    def with_point(point: Array) -> tuple[Array, Any]:
        value, extra = density(point)
        return value, (point, extra)

    target = _whitened(with_point, top)
    noise_key, accept_key = jax.random.split(key)
    noises, margins = logistic(noise_key, (steps + 1, size)), exponential(accept_key, (steps + 1,))
    turn = np.arange(steps + 1)
    walks = turn % 2 == 1
    gains = np.where(walks & (turn <= burn_in), 2 / (turn + 10) ** 0.6, 0.0)
    aim = 0.234 + 0.2 / size

    def step(carry: Any, inputs: Any) -> tuple[Any, Any]:
        (z, value, extra), length = carry
        noise, margin, walk, gain = inputs
        trial = jnp.where(walk, z + length * noise, _WIDENING * noise)
        trial_value, trial_extra = target(trial)
        log_ratio = trial_value - value + jnp.where(walk, 0.0, _log_proposal(z) - _log_proposal(trial))
        accept = log_ratio > -margin
        state = jax.tree.map(lambda a, b: jnp.where(accept, a, b), (trial, trial_value, trial_extra), (z, value, extra))
        return (state, length * (1 + gain * (accept - aim))), (state[2], accept)

    # The chain has no state before its first step, which therefore accepts any proposal of positive density.
    blank = jax.tree.map(lambda leaf: jnp.full(leaf.shape, jnp.nan, leaf.dtype), jax.eval_shape(target, noises[0])[1])
    start = (jnp.zeros(size), jnp.full((), -jnp.inf, noises.dtype), blank), jnp.full((), 2.4 / size**0.5, noises.dtype)
    _, (kept, accepted) = jax.lax.scan(step, start, (noises, margins, walks, gains))
    points, extras = jax.tree.map(lambda leaf: leaf[-draws:], kept)
    return points, extras, jnp.mean(accepted[-draws:], dtype=float)


def nuts(density: Density, top: Laplace, key: Array, draws: int, burn_in: int) -> tuple[Any, Array, Array]:
    """One chain of BlackJAX's NUTS after window adaptation: its by-products, acceptance rate and divergences."""
    import blackjax

    target = _whitened(density, top)
    start_key, warm_key, run_key = jax.random.split(key, 3)

    def log_density(z: Array) -> Array:
        return target(z)[0]

    start = jax.random.uniform(start_key, top.mode.shape, minval=-1.5, maxval=1.5)
    warm_up = blackjax.window_adaptation(blackjax.nuts, log_density, target_acceptance_rate=0.9)
    (state, tuning), _ = warm_up.run(warm_key, start, burn_in)
    kernel = blackjax.nuts(log_density, **tuning)

    def step(state: Any, key: Array) -> tuple[Any, Any]:
        state, info = kernel.step(key, state)
        return state, (target(state.position)[1], info.acceptance_rate, info.is_divergent)

    _, (extras, acceptance, divergent) = jax.lax.scan(step, state, jax.random.split(run_key, draws))
    return extras, jnp.mean(acceptance), jnp.sum(divergent, dtype=float)


def _split(draws: np.ndarray) -> np.ndarray:
    """Each chain cut in two, so that a drift shows in one chain alone."""
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _ranks(draws: np.ndarray) -> np.ndarray:
    """Mid-ranks, as probabilities."""
    return (centred_ranks(draws) + (draws.size + 1) / 2 - 3 / 8) / (draws.size + 1 / 4)


def _mixing(ranks: Array, folded: Array) -> tuple[Array, Array]:
    from blackjax.diagnostics import effective_sample_size, potential_scale_reduction

    r_hat = jnp.fmax(*(potential_scale_reduction(ndtri(each)) for each in (ranks, folded)))
    return r_hat, effective_sample_size(ndtri(ranks))


def mixing(series: Mapping[str, Any]) -> dict[str, Any]:
    """R-hat and the effective sample size of each (chain, draw) array, as "r_hat" and "ess", each a dict by name.

    R-hat is the larger of those of the draws' ranks and of the ranks of their distances from the median. The second
    shows chains that agree in location but not in spread.
    """
    found: dict[str, Any] = {"r_hat": {}, "ess": {}}
    with waiting("Checking convergence"), float64_defaults():
        for name, draws in series.items():
            halves = _split(draws)
            both = jitted(_mixing, is_one_off())(_ranks(halves), _ranks(np.abs(halves - np.median(halves))))
            found["r_hat"][name], found["ess"][name] = map(float, jax.device_get(both))
    return found


def doubts_about_chains(fields: Mapping[str, Any]) -> list[str]:
    """The warnings that follow from a result's diagnostics."""
    diagnostics, warnings = fields["diagnostics"], []
    r_hat, ess = (np.array(list(diagnostics[name].values())) for name in ("r_hat", "ess"))
    if not (np.all(r_hat < _MOST_R_HAT) and np.all(ess >= _LEAST_DRAWS)):
        warnings.append(
            f"The chains may not have converged: R-hat up to {np.max(r_hat):.3f} (limit {_MOST_R_HAT}), effective "
            f"sample size down to {np.min(ess):.0f} (limit {_LEAST_DRAWS}). Raise draws and burn_in, or give proper "
            "priors."
        )
    if diagnostics.get("divergences"):
        warnings.append(f"{diagnostics['divergences']} NUTS steps diverged. Compare with MCMC(sampler='metropolis').")
    return warnings
