"""How often the default 95% lower bound overstates a 10% quantile, with batches and at extrapolated conditions.

It prints the table of docs/coverage.md, and fails if a figure exceeds its limit.
"""

import argparse
import math
import sys
import warnings

import numpy as np

import jaxrel
from jaxrel import Arrhenius, At, Batch, LifeTest, Model, Plan, Quantile

TEMPERATURES = [80, 120, 160]
AT_50 = At(Quantile(0.1), {"temperature": 50})


def scenario(family, effects, values, quantity, plan):
    model = Model(family, stress=1.0, effects=effects)
    return jaxrel.Scenario(model, dict(zip(model.names, values, strict=True)), quantity, plan)


def normal_batches(sizes, share):
    """`share` of the variance lies between the batches."""
    plan = Plan(sum(sizes), covariates={"lot": np.repeat(range(len(sizes)), sizes)})
    return scenario(
        "normal", {"strength.mu": Batch("lot")}, (100, math.sqrt(share), math.sqrt(1 - share)), Quantile(0.1), plan
    )


def weibull_batches(deviation):
    """Four batches of five, each tested at two temperatures until about four in five have failed."""
    covariates = {"lot": np.repeat(range(4), 5), "temperature": np.resize([80, 160], 20)}
    plan = Plan(jaxrel.RandomCensoring(20, "uniform", {"low": 1.0, "high": 1.2}), covariates=covariates)
    return scenario(
        "weibull", {"strength.scale": ["temperature", Batch("lot")]}, (10, 0.12, -0.001, deviation), AT_50, plan
    )


def accelerated(family, test):
    """Eight units at each of three temperatures. Their typical lives are about 3.3, 1 and 0.4."""
    effects, values = (
        ("strength.scale", (2, -10.6, 4170)) if family == "weibull" else ("strength.mu", (-10.6, 4170, 0.6))
    )
    return scenario(
        family,
        {effects: Arrhenius("temperature")},
        values,
        AT_50,
        Plan((3, test), covariates={"temperature": TEMPERATURES}),
    )


SHARES = (0, 0.2, 0.5, 0.8, 0.99)
DESIGNS = {
    "weibull, 3 levels of 8, stopped at one time": accelerated("weibull", LifeTest([0] * 8, stop_by=2.5)),
    "weibull, 3 levels of 8, stopped early": accelerated("weibull", LifeTest([0] * 8, stop_by=1.2)),
    "weibull, 3 levels of 8, 5 failures each": accelerated("weibull", LifeTest([0, 0, 0, 0, 3])),
    "weibull, 3 levels of 8, random censoring": accelerated(
        "weibull", jaxrel.RandomCensoring(8, "uniform", {"low": 0.5, "high": 4})
    ),
    "lognormal, 3 levels of 8, stopped at one time": accelerated("lognormal", LifeTest([0] * 8, stop_by=2.5)),
    **{f"normal, 4 batches of 5, {share:.0%} between": normal_batches([5] * 4, share) for share in SHARES},
    **{f"normal, 3 batches of 5, {share:.0%} between": normal_batches([5] * 3, share) for share in SHARES},
    "normal, batches of 2, 3, 5 and 10, 80% between": normal_batches([2, 3, 5, 10], 0.8),
    "weibull, 4 censored batches of 5, 13% between": weibull_batches(0.05),
    "weibull, 4 censored batches of 5, 85% between": weibull_batches(0.3),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=10_000, help="censored batches get a tenth of them")
    parser.add_argument("--designs", nargs="+", default=[""], help="those whose names have one of these texts")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jaxrel.EstimateWarning)  # Refusals have a column.
    methods = {"default": jaxrel.MLE(side="lower"), "profile": jaxrel.MLE("profile", side="lower")}
    print("| Design | Default | Profile | Refused |\n| --- | ---: | ---: | ---: |")
    has_failed = False
    for name in (name for name in DESIGNS if any(text in name for text in arguments.designs)):
        replications = arguments.replications // (10 if "censored batches" in name else 1)
        default, profile = jaxrel.simulate(DESIGNS[name], methods, replications).summary()
        shares = default["too_high"], profile["too_high"], default["failures"] / replications
        print(f"| {name} | {' | '.join(f'{100 * share:.1f}' for share in shares)} |", flush=True)
        has_failed |= shares[0] > (0.06 if "normal, 4" in name else 0.065)
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
