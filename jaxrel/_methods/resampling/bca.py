"""The bias-corrected and accelerated limits of Efron (1987)."""

from statistics import NormalDist

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri

from ..monte_carlo import error_of_mean, error_of_quantile


def corrected(probabilities: Array, values: Array, truth: Array, scores: Array) -> Array:
    """The probabilities at which BCa reads its limits, from resamples' `values` (or NaN) that estimate `truth`."""
    count, below = jnp.sum(~jnp.isnan(values)), (jnp.sum(values < truth) + jnp.sum(values <= truth)) / 2
    centred = scores - jnp.mean(scores)
    acceleration = jnp.mean(centred**3) / jnp.mean(centred**2) ** 1.5 / 6
    bias = ndtri(jnp.clip(below, 0.5, count - 0.5) / count)
    z = bias + ndtri(probabilities)
    return ndtr(bias + z / jnp.maximum(1 - acceleration * z, 1e-9))


def corrected_error(values: np.ndarray, below: np.ndarray, scores: np.ndarray, probability: float) -> float:
    """The Monte Carlo error of a BCa limit, by each resample's influence on the quantile, the bias and the skewness."""
    normal, least = NormalDist(), 0.5 / values.size
    bias, score = (normal.inv_cdf(min(max(share, least), 1 - least)) for share in (below.mean(), probability))
    unit = (scores - scores.mean()) / scores.std()
    skewness, z = np.mean(unit**3), score - bias
    by_bias = (1 + (1 + skewness / 6 * z) ** 2) * below / normal.pdf(bias)
    by_skewness = z**2 * (unit**3 - 3 * unit - 1.5 * skewness * unit**2) / 6
    influence = normal.pdf(score) * (by_bias + by_skewness) - (values <= np.quantile(values, probability))
    return error_of_quantile(values, probability, error_of_mean(influence))
