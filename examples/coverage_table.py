"""The coverage of each interval in the smallest design of each of the five papers, as docs/methods.md shows it."""

import argparse
import warnings

import jaxrel
from jaxrel import MCMC, MLE, Bootstrap, Model, Plan, Scenario, SOutOfK


def design(family, values, system, plan):
    model = Model(family)
    return Scenario(model, dict(zip(model.names, values, strict=True)), system, plan)


DESIGNS = {
    "Kayal": design("chen", (1.5, 2, 0.5), SOutOfK(1, 4), Plan((10, 4), 10)),
    "Pakdaman": design("exponential", (0.05, 0.05), jaxrel.OrderStatistics((5, 5), (1, 5)), Plan(5, 5)),
    "Rao": design("generalized_exponential", (1.5, 1.5, 1), SOutOfK(1, 3), Plan(10, 10)),
    "Khorshidian": design("exponential", (1, 2), jaxrel.Conditional(SOutOfK(1, 3), 0.7, 1), Plan(15, 15)),
    "Alotaibi": design("unit_weibull", (1, 0.5, 2), SOutOfK(1, 4), Plan((10, 4), 10, [1, 3, 2, 0], [1] * 10)),
}
METHODS = {
    "Wald": MLE("wald"),
    "logit": MLE("logit"),
    "profile": MLE("profile"),
    "r*": MLE("rstar"),
    "boot-p": Bootstrap("percentile", 599),
    "boot-t": Bootstrap("t", 599),
    "BCa": Bootstrap("bca", 599),
    "credible, equal-tailed": MCMC({}, 2000, 200, 1, interval="equal-tailed"),
    "credible, HPD": MCMC({}, 2000, 200, 1),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=10_000)
    warnings.simplefilter("ignore", jaxrel.EstimateWarning)  # Failures are printed below.
    study = jaxrel.simulate(list(DESIGNS.values()), METHODS, parser.parse_args().replications)
    rows = {name: {"interval": name} for name in METHODS}
    for row in study.summary():
        cell = f"{100 * row['coverage']:.1f} ({100 * row['too_high']:.1f}, {100 * row['too_low']:.1f})"
        rows[row["method"]][list(DESIGNS)[row["scenario"]]] = cell
    print(jaxrel.Table(rows.values()).to_markdown())
    print(f"Failed replicates: {sum(row['failures'] for row in study.summary())}", *study.table().notes, sep="\n")
