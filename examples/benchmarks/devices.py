"""The time of a replicate on a GPU against that on the same machine's cores, for each kind of study and a whole table.

Where CuPy is installed, five jobs are also set against hand-written CUDA.
With no GPU it prints the cores' times alone. Name some jobs, or parts of their names, to run just those.
"""

import importlib.util
import math
import os
import sys
import timeit
import warnings

import jax
import jax.numpy as jnp
import numpy as np

import jaxrel
from jaxrel import MCMC, MLE, Family, Gamma, LifeTest, Model, Plan, Scenario, SOutOfK

FEWER_ON_THE_CORES = 16
POSITIVE = {"alpha": "positive", "beta": "positive"}
IN_CUDA = {
    "Chen, MLE": "chen_mle",
    "Typed Chen, MLE": "chen_mle",
    "Two Weibulls, MLE": "unequal_mle",
    "Typed Burr-Hatke, MLE": "hatke_mle",
    "Chen, MCMC": "chen_mcmc",
}


def cell(model, values, s, k, plan=None):
    return Scenario(model, dict(zip(model.names, values, strict=True)), SOutOfK(s, k), plan or Plan(30, 30))


def chen(family="chen"):
    return cell(Model(family, shared=["beta"]), (1.5, 2, 0.5), 1, 4, Plan((30, 4), 30))


def paper():
    """The six cells and six methods of examples/new_paper.py."""
    family = Family("own", POSITIVE, cdf=lambda x, alpha, beta: 1 - jnp.exp(-alpha * (jnp.exp(x) - 1) ** beta))
    model = Model(family, shared=["beta"])
    prior = dict(zip(model.names, (Gamma(2, 4), Gamma(3, 2), Gamma(4, 2)), strict=True))

    def design(m, T):
        return cell(model, (0.5, 1.5, 2), 2, 4, Plan(*[LifeTest([1] * m, no_removals_after=T)] * 2))

    methods = [MLE("wald"), jaxrel.MPS(), jaxrel.MinimumDistance(), jaxrel.Bootstrap("percentile", 250)]
    methods += [jaxrel.Lindley(prior), MCMC(prior, 1000, 200, 1, interval="hpd")]
    return jaxrel.grid(design, T=[0.4, 0.8], m=[15, 25, 40]), methods


def jobs():
    """Each job's scenarios, its methods, and its replications on a GPU."""
    typed = Family("printed", POSITIVE, cdf=lambda x, alpha, beta: 1 - jnp.exp(alpha * (1 - jnp.exp(x**beta))))
    hatke = Model(Family("hatke", {"a": "positive"}, cdf=lambda x, a: 1 - jnp.exp(-a * x) / (1 + x)))
    prior = dict(zip(chen().model.names, (Gamma(3, 2), Gamma(8, 4), Gamma(4, 8)), strict=True))
    of_hatke = dict(zip(hatke.names, (Gamma(2, 2), Gamma(3, 2)), strict=True))
    bolts = (
        Model(strength="weibull", stress="gumbel"),
        (10, 65, 31, 3.6),
        4,
        6,
        Plan(LifeTest([0] * 20, stop_by=65), 35),
    )
    clayton = Model("weibull", shared=["shape"], dependence=jaxrel.Copula("clayton"))
    return {
        "Chen, MLE": (chen(), [MLE("wald")], 2**22),
        "Typed Chen, MLE": (chen(typed), [MLE("wald")], 2**22),
        "Two Weibulls, MLE": (cell(Model("weibull"), (3, 2, 2, 1.2), 3, 5), [MLE("logit")], 2**22),
        "Typed Burr-Hatke, MLE": (cell(hatke, (0.8, 1.3), 2, 4), [MLE("logit")], 2**21),
        "Two gammas, MLE": (cell(Model("gamma"), (6, 0.5, 3, 0.5), 3, 5), [MLE("logit")], 2**19),
        "Chen, MCMC": (chen(), [MCMC(prior, 1000, 200, 1, interval="hpd")], 2**15),
        "Typed Burr-Hatke, MCMC": (
            cell(hatke, (0.8, 1.3), 2, 4),
            [MCMC(of_hatke, 1000, 200, 1, interval="hpd")],
            2**14,
        ),
        "Chen, Bayes": (chen(), [jaxrel.Bayes(prior)], 2**17),
        "Chen, 1000 resamples": (chen(), [jaxrel.Bootstrap("percentile", 1000)], 2**11),
        "Time-censored r*": (cell(*bolts), [MLE("rstar", side="lower")], 2**15),
        "Clayton rows, MLE": (cell(clayton, (2, 1.2, 2, 2), 2, 4, Plan((30, 4), 30)), [MLE("logit")], 2**17),
        "A paper's table": (*paper(), 100_000),
    }


def timed(device, scenarios, methods, replications):
    """The nanoseconds for a replicate after compiling, the seconds of compiling, and the first estimates."""
    named = {str(place): method for place, method in enumerate(methods)}
    with jax.default_device(device):
        first, again = (jaxrel.simulate(scenarios, named, replications, progress=False) for _ in range(2))
    count = replications * (len(scenarios) if isinstance(scenarios, list) else 1)
    return 1e9 * again.seconds["run"] / count, first.seconds["compile"], again.replicates("0")["value"][:100]


def by_hand(name, count):
    """The nanoseconds for a replicate of this job's CUDA kernel, or NaN if it has none."""
    if name not in IN_CUDA or not importlib.util.find_spec("cupy"):
        return math.nan
    kernel = getattr(importlib.import_module("cuda_kernels"), IN_CUDA[name])
    return 1e9 * min(timeit.repeat(lambda: kernel(count), number=1, repeat=3)) / count


def main(wanted):
    os.environ["JAXREL_CACHE_DIR"] = ""  # So that the first call shows what compiling takes.
    warnings.simplefilter("ignore", jaxrel.EstimateWarning)
    card, rows = jax.devices()[0], []
    for name, (scenarios, methods, count) in jobs().items():
        if wanted and not any(part in name for part in wanted):
            continue
        cores, compiling, values = timed(jax.devices("cpu")[0], scenarios, methods, count // FEWER_ON_THE_CORES)
        rows.append({"job": name, "cores, ns": cores, "compiling, s": compiling})
        if card.platform != "cpu":
            gpu, compiling, same = timed(card, scenarios, methods, count)
            rows[-1] |= {"GPU, ns": gpu, "times as fast": cores / gpu, "compiling for it, s": compiling}
            rows[-1]["times CUDA's"] = gpu / by_hand(name, count)
            rows[-1]["largest difference"] = np.nanmax(np.abs(same - values))
    print(jaxrel.Table(rows, title=f"{card.device_kind}, and {os.cpu_count()} cores", digits=3).to_markdown())


if __name__ == "__main__":
    main(sys.argv[1:])
