"""Families typed as a paper prints them, beside their shipped twins and hand-written kernels. Needs numba.

All are timed in turns within one run, as in speed.py. Name some rows, or parts of their names, to time those alone.
"""

import os
import sys
import warnings

import baselines
import jax.numpy as jnp
import typed
from speed import CELL, PLAN, PRIOR, SYSTEM, study, timed

import jaxrel
from jaxrel import MCMC, MLE, Family, Gamma, Model, Plan, Scenario, SOutOfK

TWINS = {
    "chen": (lambda x, alpha, beta: 1 - jnp.exp(alpha * (1 - jnp.exp(x**beta))), (1.5, 2, 0.5)),
    "weibull": (lambda x, shape, scale: 1 - jnp.exp(-((x / scale) ** shape)), (2, 1.2, 2.5)),
    "generalized_exponential": (lambda x, alpha, rate: (1 - jnp.exp(-rate * x)) ** alpha, (3, 1.5, 1)),
    "burr_xii": (lambda x, alpha, beta: 1 - (1 + x**beta) ** -alpha, (1.5, 2, 2)),
    "kumaraswamy": (lambda x, alpha, beta: 1 - (1 - x**beta) ** alpha, (1.5, 2, 2)),
    "gompertz": (lambda x, alpha, rate: 1 - jnp.exp(-alpha * (jnp.exp(rate * x) - 1)), (0.1, 0.2, 1)),
    "topp_leone": (lambda x, alpha: x**alpha * (2 - x) ** alpha, (3, 1.5)),
}


def shape_of(family):
    """The parameters that the sides share: all but the power."""
    return [name for name in jaxrel.family(family).parameters if name not in ("alpha", "scale", "a")]


def cell(family, values, system=SYSTEM, plan=PLAN):
    model = family if isinstance(family, Model) else Model(family, shared=shape_of(family))
    return Scenario(model, dict(zip(model.names, values, strict=True)), system, plan)


def typed_cell(name):
    (cdf, values), twin = TWINS[name], jaxrel.family(name)
    return cell(Family(name, dict(twin.domains), twin.support, cdf=cdf, shared=shape_of(name)), values)


def pairs():
    """For each row: what it is compared with, and for both of them a function of the count, and that count."""
    chen, chain = typed_cell("chen"), MCMC(PRIOR, baselines.DRAWS, baselines.BURN_IN, 1, interval="hpd")
    assert chen.params == CELL.params
    yield "Chen, MLE", "Numba", (study(chen, MLE("wald")), 100_000), (baselines.numba_mle, 100_000)
    yield "Chen, MCMC", "Numba", (study(chen, chain), 1024), (baselines.numba_mcmc, 1000)
    for name in list(TWINS)[1:]:
        ours, theirs = ((study(each, MLE("logit")), 50_000) for each in (typed_cell(name), cell(name, TWINS[name][1])))
        yield f"{name}, MLE", "its shipped twin", ours, theirs

    family = Family("burr_hatke", {"a": "positive"}, cdf=lambda x, a: 1 - jnp.exp(-a * x) / (1 + x))
    hatke = cell(family, (typed.STRENGTH, typed.STRESS), SOutOfK(2, 4), Plan(typed.SIZE, typed.SIZE))
    priors = {name: Gamma(*pair) for name, pair in zip(hatke.model.names, typed.PRIOR, strict=True)}
    yield "Burr-Hatke, MLE", "Numba", (study(hatke, MLE("logit")), 100_000), (typed.hatke_mle, 100_000)
    chain = MCMC(priors, typed.DRAWS, typed.BURN_IN, 1, interval="hpd")
    yield "Burr-Hatke, MCMC", "Numba", (study(hatke, chain), 512), (typed.hatke_mcmc, 1000)

    test = jaxrel.LifeTest([0] * 20, stop_by=105)
    bolts = cell(Model(strength="weibull", stress="gumbel"), (10, 100, 45, 6), SOutOfK(4, 6), Plan(test, 35))
    bound = study(bolts, MLE("rstar", side="lower"))
    yield (
        "An r* lower bound, Weibull and Gumbel",
        "an MLE replicate",
        (bound, 2048),
        (study(bolts, MLE("logit")), 50_000),
    )


def main(wanted):
    os.environ["JAXREL_CACHE_DIR"] = ""  # So that the first call shows what compiling takes.
    warnings.simplefilter("ignore", jaxrel.EstimateWarning)
    rows = []
    for work, against, ours, theirs in pairs():
        if not wanted or any(part in work for part in wanted):
            each, first, results = timed(ours=ours, theirs=theirs)
            means = (r.summary()[0]["mean"] if hasattr(r, "summary") else r[:, 0].mean() for r in results.values())
            rows.append(
                {"work": work, "jaxrel, us": each["ours"], "against": against, "that, us": each["theirs"]}
                | {"times as long": each["ours"] / each["theirs"], "compile, s": first["ours"]}
                | {"mean estimates": "{:.4f}, {:.4f}".format(*means)}
            )
    print(jaxrel.Table(rows, digits=3).to_markdown())


if __name__ == "__main__":
    main(sys.argv[1:])
