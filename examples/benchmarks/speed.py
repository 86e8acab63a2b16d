"""`simulate` beside a SciPy loop and hand-written Numba kernels, in one run on the same cores. Needs numba.

Each pair is timed in turns, and the medians are compared, so that a slow spell of the machine hits both alike.
On a GPU the script runs as it is: jaxrel then uses the card, and the baselines stay on the cores.
"""

import os
import statistics
import time

import baselines
import jax
import jax.numpy as jnp
import more_baselines
import numpy as np
import tables

import jaxrel
from jaxrel import MCMC, MLE, Bootstrap, Gamma, Model, Plan, Scenario, SOutOfK

CHEN, SYSTEM = Model("chen", shared=["beta"]), SOutOfK(baselines.S, baselines.K)
PLAN = Plan((baselines.SYSTEMS, baselines.K), baselines.SYSTEMS)
CELL = Scenario(
    CHEN, dict(zip(CHEN.names, (baselines.ALPHA, baselines.ETA, baselines.BETA), strict=True)), SYSTEM, PLAN
)
PRIOR = {name: Gamma(*pair) for name, pair in zip(CHEN.names, baselines.PRIOR, strict=True)}
TURNS = 5
ACCELERATED = jax.default_backend() != "cpu"  # Then programs fit the study's size, so a first call is a whole one.
PAIRS = {"normal": "normals", "lognormal": "lognormals", "log_logistic": "log-logistics", "gamma": "gammas"}
PAIRS |= {"own": "log-logistics from a typed CDF"}


def study(scenario, method):
    return lambda count: jaxrel.simulate(scenario, {"method": method}, count, progress=False)


def apart(family, *values):
    """The cell of tables.py that has no closed form for R, with any family."""
    model = Model(family, shared=())
    return Scenario(model, dict(zip(model.names, values, strict=True)), SOutOfK(3, 5), Plan(30, 30))


def timed(**runs):
    """For each (function, count): the median microseconds a replicate, the seconds of a first call, and a result."""
    first, times, results = {}, {name: [] for name in runs}, {}
    for turn in range(TURNS + 1):
        for name, (run, count) in runs.items():
            started = time.perf_counter()
            results[name] = run(count if turn or ACCELERATED else 2)
            elapsed = time.perf_counter() - started
            first.setdefault(name, elapsed)
            times[name] += [1e6 * elapsed / count] * bool(turn)
    return {name: statistics.median(values) for name, values in times.items()}, first, results


def effective_draws(data_sets=40):
    """Mean effective sample sizes of beta and R, from jaxrel and from the Numba kernel's steps on the same data."""
    from blackjax.diagnostics import effective_sample_size

    ess, found = jax.jit(effective_sample_size), []
    for i in range(data_sets):
        data = CELL.data(i)
        draws = jaxrel.fit(CHEN, data).estimate(SYSTEM, MCMC(PRIOR, 1000, 200, 20, interval="hpd"), seed=i).draws
        logs = np.log(data.strength.values).ravel(), np.log(data.stress.values)
        theirs = np.array([more_baselines.numba_chain(*logs) for _ in range(20)])
        found.append([ess(chains) / 20 for chains in (draws["beta"], theirs[..., 0], draws["R"], theirs[..., 1])])
    return np.mean(found, axis=0)


def main():
    os.environ["JAXREL_CACHE_DIR"] = ""  # So that the first call shows what compiling takes.
    unit = Model("unit_weibull", shared=["beta"])
    schemes = more_baselines.STRENGTH_REMOVED, more_baselines.STRESS_REMOVED
    general = Scenario(
        unit, dict(zip(unit.names, more_baselines.PARAMS, strict=True)), SYSTEM, Plan((10, 4), 10, *schemes)
    )
    resamples, weibulls = 1000, apart("weibull", 3, 2, 2, 1.2)
    own = jaxrel.Family(
        "own",
        {"shape": "positive", "scale": "positive"},
        log_cdf=lambda x, shape, scale: -jnp.log1p((scale / x) ** shape),
    )
    each, first, results = timed(
        mle=(study(CELL, MLE("wald")), 200_000),
        numba_mle=(baselines.numba_mle, 200_000),
        scipy_mle=(baselines.scipy_mle, 300),
        boot_p=(study(CELL, Bootstrap("percentile", resamples)), 200),
        boot_t=(study(CELL, Bootstrap("t", resamples)), 200),
        mcmc=(study(CELL, MCMC(PRIOR, baselines.DRAWS, baselines.BURN_IN, 1, interval="hpd")), 2048),
        numba_mcmc=(baselines.numba_mcmc, 1500),
        general=(study(general, MLE("wald")), 100_000),
        scipy_general=(more_baselines.scipy_mle, 300),
        weibull=(study(weibulls, MLE("logit")), 200_000),
        numba_weibull=(tables.unequal_mle, 200_000),
        weibull_mcmc=(study(weibulls, MCMC(None, tables.DRAWS, tables.BURN_IN, 1, interval="hpd")), 1024),
        numba_weibull_mcmc=(tables.unequal_mcmc, 1000),
        normal=(study(apart("normal", 5, 1, 3, 1.5), MLE("logit")), 100_000),
        lognormal=(study(apart("lognormal", 1, 0.3, 0.5, 0.5), MLE("logit")), 100_000),
        log_logistic=(study(apart("log_logistic", 4, 2, 3, 1.2), MLE("logit")), 50_000),
        gamma=(study(apart("gamma", 5, 1, 2, 1.5), MLE("logit")), 10_000),
        own=(study(apart(own, 4, 2, 3, 1.2), MLE("logit")), 10_000),
    )
    each["boot_p"], each["boot_t"] = each["boot_p"] / resamples, each["boot_t"] / resamples
    pairs = [
        ("MLE and Wald", "mle", "SciPy loop", "scipy_mle"),
        ("MLE and Wald", "mle", "Numba kernel", "numba_mle"),
        ("MCMC and HPD", "mcmc", "Numba kernel", "numba_mcmc"),
        ("Boot-p, a resample", "boot_p", "an MLE replicate", "mle"),
        ("Boot-t, a resample", "boot_t", "an MLE replicate", "mle"),
        ("Progressive unit Weibull, MLE and Wald", "general", "SciPy loop", "scipy_general"),
        ("Unequal Weibulls, MLE", "weibull", "Numba kernel", "numba_weibull"),
        ("Unequal Weibulls, MCMC", "weibull_mcmc", "Numba kernel", "numba_weibull_mcmc"),
        *((f"Two {name}, MLE", ours, "the Weibull kernel", "numba_weibull") for ours, name in PAIRS.items()),
    ]
    rows = [
        {"work": work, "jaxrel, us": each[ours], "against": name, "that, us": each[theirs]}
        | {"times as fast": each[theirs] / each[ours], "compile, s": first[ours]}
        for work, ours, name, theirs in pairs
    ]
    title = f"JAX {jax.__version__} on {len(jax.local_devices())} x {jax.local_devices()[0].device_kind}"
    print(jaxrel.Table(rows, title=title, digits=3).to_markdown())
    same = {ours: f"numba_{ours}" for ours in ("mle", "mcmc", "weibull", "weibull_mcmc")} | {"general": "scipy_general"}
    for ours, theirs in same.items():
        print(
            f"mean estimate, {ours}: {results[ours].summary()[0]['mean']:.4f}, baseline "
            f"{results[theirs][:, 0].mean():.4f}"
        )
    print("effective draws of 1000: beta {:.0f} (Numba {:.0f}), R {:.0f} (Numba {:.0f})".format(*effective_draws()))


if __name__ == "__main__":
    main()
