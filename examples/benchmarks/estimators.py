"""The cost of a replicate by each method, as a multiple of one by MLE. A replicate includes its draws and its fit."""

import jaxrel
from jaxrel import MCMC, MLE, MPS, Bayes, Bootstrap, Lindley, MinimumDistance, Model, Pivotal, Plan, Scenario

TURNS = 3
SYSTEM, PLAN = jaxrel.SOutOfK(3, 5), Plan(30, 30)
CELL = Scenario(
    Model("weibull", shared=["shape"]), {"strength.scale": 2.0, "stress.scale": 1.2, "shape": 2.0}, SYSTEM, PLAN
)
# A method, its replications, and whether it estimates the parameters too.
WORK = {
    "MLE": (MLE("logit"), 100_000, False),
    "MLE, with the parameters": (MLE("logit"), 100_000, True),
    "Lindley": (Lindley(), 30_000, False),
    "TierneyKadane": (jaxrel.TierneyKadane(), 10_000, False),
    "MPS": (MPS(), 10_000, False),
    "Least squares": (MinimumDistance(), 10_000, False),
    "Anderson-Darling": (MinimumDistance("anderson-darling"), 10_000, False),
    "Bayes": (Bayes(), 5000, False),
    "Bayes, with the parameters": (Bayes(), 2000, True),
    "Pivotal, 2000 draws": (Pivotal(), 2000, False),
    "MCMC, 2000 draws": (MCMC(draws=2000, burn_in=200, chains=1, interval="hpd"), 1000, False),
    "Bootstrap, 200 resamples": (Bootstrap("percentile", resamples=200), 1000, False),
    "The same of MPS": (Bootstrap("percentile", resamples=200, estimator=MPS()), 200, False),
}


def seconds(method, count, parameters):
    return jaxrel.simulate(CELL, {"method": method}, count, parameters=parameters).seconds


if __name__ == "__main__":
    turns = [{name: seconds(*work) for name, work in WORK.items()} for _ in range(TURNS)]
    costs = {name: 1e6 * min(turn[name]["run"] for turn in turns) / WORK[name][1] for name in WORK}
    rows = [
        {"method": name, "microseconds": cost, "ratio": cost / costs["MLE"], "compile, s": turns[0][name]["compile"]}
        for name, cost in costs.items()
    ]
    print(jaxrel.Table(rows, digits=3).to_markdown())
