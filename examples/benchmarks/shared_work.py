"""What several methods cost when they share their dear work, as a multiple of one of them.

Each figure is from a new process with an empty cache: the first call there, and the median of later ones.
"""

import json
import os
import statistics
import subprocess
import sys
import time
import warnings

import jaxrel
from jaxrel import MCMC, Bayes, Bootstrap, GeneralEntropy, Linex, Model, Plan, SOutOfK

LOSSES = None, Linex(1.0), GeneralEntropy(1.0)
GROUPS = {
    "MCMC under three losses": [MCMC(loss=loss, interval="hpd") for loss in LOSSES],
    "Bayes under three losses": [Bayes(loss=loss) for loss in LOSSES],
    "Boot-t, then boot-p too": [Bootstrap("t", 500), Bootstrap("percentile", 500)],
}
MODELS = {
    "closed R": Model("weibull", shared=["shape"]),
    "R by quadrature": Model(strength="weibull", stress="rayleigh"),
}
DATA, SYSTEM = jaxrel.datasets.load("jute"), SOutOfK(3, 5)


def seconds(work):
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def measure(group, count, model, where):
    """The seconds of the first call and of a later one. New seeds keep a later call from reusing anything."""
    warnings.simplefilter("ignore")
    methods, fit = dict(enumerate(GROUPS[group][: int(count)])), jaxrel.fit(MODELS[model], DATA)
    scenario = jaxrel.Scenario(fit.model, fit.params, SYSTEM, Plan(30, 30))

    def work(seed):
        if where == "study":
            return jaxrel.simulate(scenario, {str(name): each for name, each in methods.items()}, 64, seed)
        return [fit.estimate(SYSTEM, method, seed=seed) for method in methods.values()]

    first, *later = (seconds(lambda seed=seed: work(seed)) for seed in range(4 if where == "study" else 16))
    return first, statistics.median(later)


def in_a_new_process(*arguments):
    environment = os.environ | {"JAXREL_CACHE_DIR": ""}
    command = [sys.executable, __file__, *map(str, arguments)]
    return json.loads(subprocess.run(command, env=environment, capture_output=True, check=True).stdout)


def main():
    rows = []
    for group, methods in GROUPS.items():
        for model in MODELS:
            row = {"work": f"{group}, {model}"}
            for where in ("one data set", "study"):
                one, several = (in_a_new_process(group, count, model, where) for count in (1, len(methods)))
                for when, alone, together in zip(("cold", "warm"), one, several, strict=True):
                    row[f"{where}, {when}"] = f"{together / alone:.2f} ({alone:.2g} s)"
            rows.append(row)
    print(jaxrel.Table(rows).to_markdown())


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure(*sys.argv[1:])))
    else:
        main()
