"""The time of a study of own data sets, against the same study from a plan, and against a loop of `jaxrel.fit`."""

import time
import warnings

import numpy as np

import jaxrel
from jaxrel import Data, Plan, Sample

TURNS = 3
MODEL, SYSTEM = jaxrel.Model("weibull", shared=["shape"]), jaxrel.SOutOfK(1, 3)
PARAMS = {"strength.scale": 2.0, "stress.scale": 1.0, "shape": 1.5}
LIMITS = jaxrel.RandomCensoring(30, "uniform", {"low": 0, "high": 8})


def complete(replicate, rng):
    return Data(2 * rng.weibull(1.5, 30), rng.weibull(1.5, 30))


def censored(replicate, rng):
    """Each data set has flags of its own, so no two are laid out alike."""
    x, limits = 2 * rng.weibull(1.5, 30), rng.uniform(0, 8, 30)
    return Data(Sample(np.minimum(x, limits), censored=x > limits), rng.weibull(1.5, 30))


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def row(title, function, plan, method, replications):
    """Warm times for each replicate: the least of some turns, which alternate between the ways."""
    own, planned = (jaxrel.Scenario(MODEL, PARAMS, SYSTEM, each) for each in (function, plan))
    rng, looped = np.random.default_rng(0), replications // 10

    def loop():
        for i in range(looped):
            jaxrel.fit(MODEL, function(i, rng)).estimate(SYSTEM, method)

    ways = {
        "own": (lambda: jaxrel.simulate(own, {"it": method}, replications), replications),
        "plan": (lambda: jaxrel.simulate(planned, {"it": method}, replications), replications),
        "loop": (loop, looped),
        "function": (lambda: [function(i, rng) for i in range(replications)], replications),
    }
    turns = [{name: seconds(work) / count for name, (work, count) in ways.items()} for _ in range(1 + TURNS)]
    best = {name: min(turn[name] for turn in turns[1:]) for name in ways}
    return {
        "study": title,
        "ms for an own data set": f"{1e3 * best['own']:.2f}",
        "of which the function": f"{1e3 * best['function']:.2f}",
        "own / function": f"{best['own'] / best['function']:.1f}",
        "own / plan": f"{best['own'] / best['plan']:.1f}",
        "loop / own": f"{best['loop'] / best['own']:.1f}",
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxrel.EstimateWarning)
    rows = [
        row("MLE, complete", complete, Plan(30, 30), jaxrel.MLE("logit"), 2000),
        row("MLE, censored", censored, Plan(LIMITS, 30), jaxrel.MLE("logit"), 2000),
        row("Profile, censored", censored, Plan(LIMITS, 30), jaxrel.MLE("profile"), 2000),
        row("Bootstrap of 1000, complete", complete, Plan(30, 30), jaxrel.Bootstrap("percentile", resamples=1000), 300),
    ]
    print(jaxrel.Table(rows).to_markdown())
