"""A first analysis with a typed CDF: 50 progressively censored values, and eight estimates. waiting.py times it.

Give "one" for a family with one parameter a side, or "shared" for one with a shared shape as well. With a second
argument it prints the seconds of each call, the first time and again.
"""

import sys
import time

import jax.numpy as jnp
import numpy as np

import jaxrel
from jaxrel import MCMC, MLE, Bayes, Bootstrap, Family, Gamma, Lindley, Linex

BOTH = {"a": "positive", "b": "positive"}
FAMILIES = {
    "one": Family("burr_hatke", {"a": "positive"}, cdf=lambda x, a: 1 - jnp.exp(-a * x) / (1 + x)),
    "shared": Family("power_hatke", BOTH, cdf=lambda x, a, b: 1 - jnp.exp(-a * x**b) / (1 + x**b), shared=["b"]),
}


def progressive(generator, a, failures=25):
    """Burr-Hatke lifetimes of twice as many units, with one withdrawn at each failure."""
    running = sorted(np.minimum(generator.exponential(1 / a, 2 * failures), generator.pareto(1, 2 * failures)))
    values = []
    while running:
        values.append(running.pop(0))
        running.pop(generator.integers(len(running)))
    return jaxrel.Sample(values, removed=[1] * failures)


def main(name, is_timed=False):
    generator, model = np.random.default_rng(0), jaxrel.Model(FAMILIES[name])
    data, prior = jaxrel.Data(progressive(generator, 0.8), progressive(generator, 1.3)), Gamma(2, 2)
    priors, fit = dict.fromkeys(model.names, prior), jaxrel.fit(model, data)
    methods = [MLE("wald"), MLE("logit"), Bootstrap("percentile", 500), Bootstrap("t", 500), Lindley(priors)]
    for method in [
        *methods,
        Bayes(priors),
        MCMC(priors, interval="hpd"),
        MCMC(priors, loss=Linex(1.0), interval="hpd"),
    ]:
        seconds = []
        for seed in range(2 if is_timed else 1):
            started = time.perf_counter()
            result = fit.estimate(jaxrel.SOutOfK(2, 4), method, seed=seed)
            seconds.append(f"{time.perf_counter() - started:.3f} s")
        print(type(method).__name__, f"{result.value:.6f} ({result.lower:.6f}, {result.upper:.6f})", *seconds)


if __name__ == "__main__":
    main(*sys.argv[1:])
