"""A regression's replicate against a plain one, and one large fit against that of lifelines, if it is installed."""

import importlib.util
import os
import subprocess
import sys
import time

import numpy as np

import jaxrel

TURNS = 5
ROWS, SLOPES = 100_000, 19  # With the intercept, there are 20 coefficients.


def replicates():
    """Microseconds for each, warm: the least of some turns, which alternate between the two."""
    plain = jaxrel.Model("weibull")
    effects = {"strength.scale": [jaxrel.Arrhenius("temperature"), jaxrel.Log("voltage")]}
    regression = jaxrel.Model("weibull", stress=1.0, effects=effects)
    covariates = {"temperature": [80, 80, 120, 120, 160, 160], "voltage": [1, 2] * 3}
    scenarios = {
        "Two Weibulls, 40 and 10 values, R": jaxrel.Scenario(
            plain, dict(zip(plain.names, (5, 1, 3, 0.6), strict=True)), jaxrel.SOutOfK(1, 4), jaxrel.Plan((10, 4), 10)
        ),
        "A regression on two covariates, 60 censored values, a quantile": jaxrel.Scenario(
            regression,
            dict(zip(regression.names, (2, -10.6, 4170, -0.5), strict=True)),
            jaxrel.At(jaxrel.Quantile(0.1), {"temperature": 50, "voltage": 1}),
            jaxrel.Plan((6, jaxrel.LifeTest([0] * 10, stop_by=2.5)), covariates=covariates),
        ),
    }
    count, method = 50_000, {"mle": jaxrel.MLE("logit")}
    turns = [[jaxrel.simulate(each, method, count).seconds["run"] for each in scenarios.values()] for _ in range(TURNS)]
    return dict(zip(scenarios, 1e6 * np.min(turns, axis=0) / count, strict=True))


def large_fit(package):
    """The seconds that the first fit of a process takes."""
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(SLOPES, ROWS))
    lives = np.exp(3 + np.linspace(-0.2, 0.2, SLOPES) @ columns) * rng.weibull(2, ROWS)
    values, censored, covariates = np.minimum(lives, 40), lives > 40, {f"x{i}": each for i, each in enumerate(columns)}
    if package == "lifelines":
        import lifelines
        import pandas as pd

        frame, start = pd.DataFrame(covariates | {"life": values, "failed": ~censored}), time.perf_counter()
        lifelines.WeibullAFTFitter().fit(frame, "life", "failed")
    else:
        start, sample = time.perf_counter(), jaxrel.Sample(values, censored=censored, covariates=covariates)
        jaxrel.fit_sample("weibull", sample, effects={"scale": list(covariates)})
    return time.perf_counter() - start


def in_a_new_process(package):
    command, no_cache = [sys.executable, __file__, package], os.environ | {"JAXREL_CACHE_DIR": ""}
    return float(subprocess.run(command, env=no_cache, capture_output=True, check=True).stdout)


if __name__ == "__main__" and sys.argv[1:]:
    print(large_fit(sys.argv[1]))
elif __name__ == "__main__":
    costs = replicates()
    print(
        jaxrel.Table(
            {"replicate": name, "microseconds": x, "ratio": x / min(costs.values())} for name, x in costs.items()
        )
    )
    packages = ["jaxrel", *(["lifelines"] if importlib.util.find_spec("lifelines") else [])]
    turns = np.min([list(map(in_a_new_process, packages)) for _ in range(3)], axis=0)
    print(jaxrel.Table({"first large fit": name, "seconds": x} for name, x in zip(packages, turns, strict=True)))
