"""Convergence diagnostics for the chains of one data set."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from ..._data.within_rows import centred_ranks
from ..._numerics.compiling import is_one_off, jitted
from ..._programs.settings import front
from ..._progress import waiting

_MOST_R_HAT = 1.01
_LEAST_DRAWS = 400  # Both limits are those of Vehtari et al. (2021).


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
    with waiting("Checking convergence"), front():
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
