"""Convergence diagnostics for the chains of one data set."""

from typing import Any

import jax
import numpy as np
from jax import Array
from jax.scipy.special import ndtri

from .._numerics.compiling import is_one_off, jitted
from .._progress import waiting

_MOST_R_HAT = 1.01
_LEAST_DRAWS = 400  # Both limits are those of Vehtari et al. (2021).


def _split_ranks(draws: np.ndarray) -> np.ndarray:
    """The draws' mid-ranks as probabilities, with each chain cut in two so that a drift shows in one chain alone."""
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    _, index, counts = np.unique(halves, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - (counts - 1) / 2)[index].reshape(halves.shape)
    return (ranks - 3 / 8) / (halves.size + 1 / 4)


def _mixing(ranks: Array) -> tuple[Array, Array]:
    from blackjax.diagnostics import effective_sample_size, potential_scale_reduction

    scores = ndtri(ranks)
    return potential_scale_reduction(scores), effective_sample_size(scores)


def diagnose(details: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The draws and their diagnostics as fields of a result, and warnings."""
    series = {**details["params"], "R": details["log_odds"]}
    with waiting("Checking convergence"), jax.enable_x64(True):
        ranks = np.stack([_split_ranks(draws) for draws in series.values()], axis=-1)
        r_hat, ess = jax.device_get(jitted(_mixing, is_one_off())(ranks))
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
    draws = series | {"R": np.exp(-np.logaddexp(0, -details["log_odds"]))}
    ordered = np.sort(details["log_odds"], axis=None)
    posterior = ordered, (np.arange(ordered.size) + 0.5) / ordered.size
    return {"draws": draws, "diagnostics": diagnostics, "_posterior": posterior}, warnings
