"""Convergence diagnostics for the chains of one data set."""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from ..._numerics.compiling import is_one_off, jitted
from ..._numerics.logspace import host_sigmoid
from ..._programs.settings import front
from ..._progress import waiting
from ..monte_carlo import smaller_side

_MOST_R_HAT = 1.01
_LEAST_DRAWS = 400  # Both limits are those of Vehtari et al. (2021).


def _split(draws: np.ndarray) -> np.ndarray:
    """Each chain cut in two, so that a drift shows in one chain alone."""
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _ranks(draws: np.ndarray) -> np.ndarray:
    """Mid-ranks, as probabilities."""
    _, index, counts = np.unique(draws, return_inverse=True, return_counts=True)
    return ((np.cumsum(counts) - (counts - 1) / 2)[index].reshape(draws.shape) - 3 / 8) / (draws.size + 1 / 4)


def _mixing(ranks: Array, folded: Array) -> tuple[Array, Array]:
    from blackjax.diagnostics import effective_sample_size, potential_scale_reduction

    r_hat = jnp.fmax(*(potential_scale_reduction(ndtri(each)) for each in (ranks, folded)))
    return r_hat, effective_sample_size(ndtri(ranks))


def mixing(series: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """R-hat and the effective sample size of each (chain, draw) array.

    R-hat is the larger of those of the draws' ranks and of the ranks of their distances from the median. The second
    shows chains that agree in location but not in spread.
    """
    halves = list(map(_split, series))
    ranks = np.stack(list(map(_ranks, halves)), axis=-1)
    folded = np.stack([_ranks(np.abs(draws - np.median(draws))) for draws in halves], axis=-1)
    with waiting("Checking convergence"), front():
        return jax.device_get(jitted(_mixing, is_one_off())(ranks, folded))


def judge_chains(series: dict[str, np.ndarray], details: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The diagnostics of these (chain, draw) arrays, and warnings."""
    r_hat, ess = np.atleast_1d(*mixing(series.values()))
    diagnostics: dict[str, Any] = {
        "r_hat": dict(zip(series, r_hat.tolist(), strict=True)),
        "ess": dict(zip(series, ess.tolist(), strict=True)),
        "acceptance": float(np.mean(details["acceptance"])),
    }
    warnings = []
    if not (np.all(r_hat < _MOST_R_HAT) and np.all(ess >= _LEAST_DRAWS)):
        warnings.append(
            f"The chains may not have converged: R-hat up to {np.max(r_hat):.3f} (limit {_MOST_R_HAT}), effective "
            f"sample size down to {np.min(ess):.0f} (limit {_LEAST_DRAWS}). Raise draws and burn_in, or give proper "
            "priors."
        )
    if "divergences" in details:
        diagnostics["divergences"] = int(np.sum(details["divergences"]))
        if diagnostics["divergences"]:
            warnings.append(
                f"{diagnostics['divergences']} NUTS steps diverged. Compare with MCMC(sampler='metropolis')."
            )
    return diagnostics, warnings


def diagnose(details: dict[str, Any], centre: float) -> tuple[dict[str, Any], list[str]]:
    """The draws and their diagnostics as fields of a result, and warnings. `centre` is the median of the log odds."""
    diagnostics, warnings = judge_chains(details["params"] | {"R": smaller_side(details["log_odds"], centre)}, details)
    draws = details["params"] | {"R": host_sigmoid(details["log_odds"])}
    ordered = np.sort(details["log_odds"], axis=None)
    posterior = ordered, (np.arange(ordered.size) + 0.5) / ordered.size
    return {"draws": draws, "diagnostics": diagnostics, "_posterior": posterior}, warnings
