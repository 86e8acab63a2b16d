"""Each public function and command once, in one process, for gamma strengths with run-outs under lognormal stresses.

    python everything.py SIZE [PART OF A NAME ...]

It prints each job's seconds of processor time. Run it twice with one JAXREL_CACHE_DIR, for the first time and the next.
"""

import contextlib
import io
import os
import sys
import tempfile
import time
import warnings

import jax
import matplotlib.pyplot as plt
import numpy as np

import jaxrel as jr
from jaxrel._cli import main

MODEL, SYSTEM = jr.Model(strength="gamma", stress="lognormal"), jr.SOutOfK(2, 7)
TRUTH = dict(zip(MODEL.names, (9.0, 1.0, 2.0, 0.3), strict=True))
FLAGS = "data.csv --strength-family gamma --stress-family lognormal -s 2 -k 7"
METHODS = "Bootstrap", "MPS", "MinimumDistance", "Bayes", "Lindley", "TierneyKadane", "MCMC"


def jobs(size):
    generator, plan = np.random.default_rng(0), jr.Plan(jr.LifeTest([0] * size, stop_by=12.0), size)
    lives, stresses = generator.gamma(9, 1, size), generator.lognormal(2, 0.3, size)
    rows = (f"strength,{min(x, 12)},{int(x > 12)}" for x in lives), (f"stress,{y},0" for y in stresses)
    with open("data.csv", "w") as file:
        print("side,value,censored", *rows[0], *rows[1], sep="\n", file=file)
    data = jr.read("data.csv")
    yield "read", lambda: jr.read("data.csv")
    yield "fit", lambda: jr.fit(MODEL, data)
    fit = jr.fit(MODEL, data)
    yield "estimate", lambda: fit.estimate(SYSTEM)
    for name in METHODS:
        yield f"estimate by {name}", lambda name=name: fit.estimate(SYSTEM, getattr(jr, name)())
    for quantity in (jr.Quantile(0.1), jr.RatedLoad(SYSTEM, 0.99), jr.LoadFactor(SYSTEM, 0.99)):
        yield f"estimate of {type(quantity).__name__}", lambda quantity=quantity: fit.estimate(quantity)
    yield "test", lambda: fit.test(SYSTEM, 0.5)
    yield "intervals", fit.intervals
    yield "residuals", fit.residuals
    yield "nonparametric", lambda: jr.nonparametric(jr.Data(lives, stresses), SYSTEM)
    yield "goodness_of_fit", lambda: jr.fit_sample("gamma", data.strength).goodness_of_fit()
    yield "compare", lambda: jr.compare(data, SYSTEM)
    yield "importance", lambda: jr.importance(MODEL, TRUTH, SYSTEM)
    yield "sensitivity", lambda: jr.sensitivity(MODEL, TRUTH, SYSTEM)
    yield (
        "pure",
        lambda: jax.enable_x64(True)(lambda: float(jr.pure.estimate(jr.pure.fit(MODEL, data), SYSTEM).lower))(),
    )
    yield "precision", lambda: jr.precision(MODEL, TRUTH, SYSTEM, plan)
    yield "sample_size", lambda: jr.sample_size(MODEL, TRUTH, SYSTEM, lambda n: jr.Plan(n, n), width=size**-0.5)
    yield (
        "best_scheme",
        lambda: jr.best_scheme(MODEL, TRUTH, SYSTEM, lambda x: jr.Plan(x, size), units=size, failures=5),
    )
    yield "demonstration", lambda: jr.demonstration(1 - 1 / size, system=SYSTEM)
    yield "simulate", lambda: jr.simulate(jr.Scenario(MODEL, TRUTH, SYSTEM, plan)).by_method().to_latex()
    yield "check", lambda: jr.check(MODEL, TRUTH, plan, score=lambda params, data: np.zeros(4))
    yield "check_family", lambda: jr.check_family("gamma")
    yield "report", lambda: jr.report(fit, SYSTEM, "report.html")
    for name in ("overlap", "cdf", "qq", "probability"):
        yield f"plots.{name}", lambda name=name: getattr(jr.plots, name)(fit, *["strength"] * (name == "probability"))
    for name in ("profile", "importance", "sensitivity"):
        yield f"plots.{name}", lambda name=name: getattr(jr.plots, name)(fit, SYSTEM)
    yield "jaxrel fit", lambda: main(f"fit {FLAGS}".split())
    yield "jaxrel compare", lambda: main(["compare", "data.csv", "-s", "2", "-k", "7"])
    yield "jaxrel plan", lambda: main(f"plan precision {FLAGS} --plan strength={size} stress={size}".split())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    plt.switch_backend("Agg")
    os.chdir((folder := tempfile.TemporaryDirectory()).name)
    for name, job in jobs(int(sys.argv[1])):
        if not sys.argv[2:] or any(part in name for part in sys.argv[2:]):
            started, outcome = time.process_time(), ""
            try:
                with contextlib.redirect_stdout(io.StringIO()):
                    job()
            except (jr.InputError, jr.FitError) as error:
                outcome = f"refused: {error}"
            print(f"{name:32}{time.process_time() - started:8.1f}  {outcome}", flush=True)
