"""Two companions of baselines.py: a SciPy loop for the general path, and the Numba sampler with its draws kept."""

import numba
import numpy as np
from baselines import BURN_IN, DRAWS, PRIOR, Z, _fit, _marginal, reliability
from scipy import optimize

PARAMS = 1.0, 0.5, 2.0
STRENGTH_REMOVED, STRESS_REMOVED = np.array([1, 3, 2, 0]), np.ones(10, int)


def scipy_mle(replications):
    """Unit Weibull, 1-out-of-4, under the first scheme of Alotaibi et al. (2021): BFGS and a Wald interval."""
    generator, out = np.random.default_rng(0), np.empty((replications, 3))

    def draw(shape, removed, alpha):
        """-log x of a progressive sample."""
        survival = np.exp(-np.cumsum(generator.exponential(size=shape) / np.cumsum(removed[::-1] + 1)[::-1], axis=-1))
        return (-np.log1p(-survival) / alpha) ** (1 / PARAMS[2])

    def side(t, removed, alpha, beta):
        h = alpha * t**beta
        return np.sum(np.log(beta * h / t) - h + removed * np.log(-np.expm1(-h)))

    def loss(u, x, y):
        a, b, beta = np.exp(u)
        return -side(x, STRENGTH_REMOVED, a, beta) - side(y, STRESS_REMOVED, b, beta)

    for r in range(replications):
        samples = draw((10, 4), STRENGTH_REMOVED, PARAMS[0]), draw(10, STRESS_REMOVED, PARAMS[1])
        with np.errstate(all="ignore"):
            fit = optimize.minimize(loss, np.zeros(3), args=samples)
        value = 4 / (4 + np.exp(fit.x[1] - fit.x[0]))
        gradient = value * (1 - value) * np.array([1, -1, 0])
        half = Z * np.sqrt(gradient @ fit.hess_inv @ gradient)
        out[r] = value, value - half, value + half
    return out


@numba.njit
def numba_chain(x, z):
    """The chain of `numba_mcmc` on given log data: its draws of beta and R."""
    beta, variance, _, _ = _fit(x, z)
    width, height, v, w = 2.4 * np.sqrt(variance) / beta, -1e300, 0.0, 0.0
    draws = np.empty((DRAWS, 2))
    for d in range(-BURN_IN, DRAWS):
        proposal = beta * np.exp(width * np.random.randn())
        (lx, new_v), (lz, new_w) = _marginal(x, proposal, PRIOR[0]), _marginal(z, proposal, PRIOR[1])
        new_height = lx + lz + PRIOR[2][0] * np.log(proposal) - PRIOR[2][1] * proposal
        if np.log(np.random.rand()) < new_height - height:
            beta, height, v, w = proposal, new_height, new_v, new_w
        if d >= 0:
            ratio = np.random.gamma(z.size + PRIOR[1][0], 1 / w) / np.random.gamma(x.size + PRIOR[0][0], 1 / v)
            draws[d] = beta, reliability(ratio)[0]
    return draws
