"""The coverage of each interval in small designs, as docs/methods.md shows it."""

import argparse
import math
import warnings

import jaxrel
from jaxrel import MCMC, MLE, Bootstrap, LifeTest, Model, Plan, Scenario, SOutOfK


def design(family, values, system, plan):
    model = family if isinstance(family, Model) else Model(family)
    return Scenario(model, dict(zip(model.names, values, strict=True)), system, plan)


PAPERS = {
    "Kayal": design("chen", (1.5, 2, 0.5), SOutOfK(1, 4), Plan((10, 4), 10)),
    "Pakdaman": design("exponential", (0.05, 0.05), jaxrel.OrderStatistics((5, 5), (1, 5)), Plan(5, 5)),
    "Rao": design("generalized_exponential", (1.5, 1.5, 1), SOutOfK(1, 3), Plan(10, 10)),
    "Khorshidian": design("exponential", (1, 2), jaxrel.Conditional(SOutOfK(1, 3), 0.7, 1), Plan(15, 15)),
    "Alotaibi": design("unit_weibull", (1, 0.5, 2), SOutOfK(1, 4), Plan((10, 4), 10, [1, 3, 2, 0], [1] * 10)),
}
REMOVED, RANKED = [1, 0] * 5, jaxrel.RankedSets.ordinary(3)
SCHEMES = {
    "hybrid": design(
        "weibull", (1.5, 1, 2), SOutOfK(2, 4), Plan(*[LifeTest(REMOVED, stop_by=time) for time in (1.5, 1)])
    ),
    "adaptive": design("chen", (1.5, 2, 0.5), SOutOfK(1, 4), Plan(*[LifeTest(REMOVED, no_removals_after=0.05)] * 2)),
    "records": design("weibull", (1.5, 1, 2), SOutOfK(2, 4), Plan(jaxrel.Records(6), jaxrel.Records(6))),
    "time-censored": design(
        Model(strength="weibull", stress="lognormal"),
        (2, 1000, math.log(600), 0.1),
        SOutOfK(1, 1),
        Plan(LifeTest([0] * 100, stop_by=250), 20),
    ),
    "ranked": design("weibull", (1.5, 1, 2), SOutOfK(2, 4), Plan((2, RANKED), jaxrel.Records(5, lower=True))),
}
BRIDGE = jaxrel.Coherent([[1, 2], [3, 4], [1, 5, 4], [3, 5, 2]], types={"steel": [1, 2, 5], "alloy": [3, 4]})
SYSTEMS = {
    "bridge": design(
        Model("weibull", types=["steel", "alloy"]), (2, 1.6, 1, 2), BRIDGE, Plan({"steel": 10, "alloy": 10}, 10)
    ),
}
THRESHOLDS = {
    f"shape-{shape}": design(Model("shifted_weibull", stress=10.5), (shape, 1, 10), SOutOfK(1, 1), Plan(50))
    for shape in (0.8, 1.5, 3)
}
THRESHOLDS["near-threshold"] = design(Model("shifted_weibull", stress=10.01), (1.5, 1, 10), SOutOfK(1, 1), Plan(30))
SPECIFIED = Model("normal", known={"stress.mu": 30, "stress.sigma": 4})
OVERLAPS = {
    f"{name}-{mean}": design(model, (mean, 8, 30, 4)[: len(model.names)], SOutOfK(1, 1), plan)
    for name, model, plan in [("specified", SPECIFIED, Plan(22)), ("measured", Model("normal"), Plan(22, 22))]
    for mean in (36, 42, 48, 58)
}
SUPPLIERS = Model("weibull", stress=0.7, types=["a", "b"])
ASKED = {
    "quantile": jaxrel.Quantile(0.1, of="a"),
    "rated-load": jaxrel.RatedLoad(SOutOfK(4, {"a": 6}), 0.999),
    "difference": jaxrel.Difference(SOutOfK(2, {"a": 3}), SOutOfK(2, {"b": 3})),
}
QUANTITIES = {
    name + suffix: design(SUPPLIERS, (1, 0.9, 4), quantity, Plan({"a": test, "b": test}))
    for name, quantity in ASKED.items()
    for suffix, test in {"": 10, "-censored": LifeTest([0] * 10, stop_by=1)}.items()
}
THRESHOLD, COMMON_SCALE = jaxrel.Parameter("strength.threshold"), Model("pareto", shared=["scale"])
AT_A_VALUE = {
    "pareto": design("pareto", (2, 1.2, 3, 1), SOutOfK(2, 4), Plan(15, 15)),
    "common-scale": design(COMMON_SCALE, (2, 3, 1), SOutOfK(2, 4), Plan(10, 10, REMOVED, REMOVED)),
    "two-parameter": design(Model("shifted_exponential", stress=10.2), (1, 10), SOutOfK(1, 1), Plan(15)),
    "threshold": design(Model("shifted_exponential", stress=10.2), (1, 10), THRESHOLD, Plan(15)),
}
GEV = Model("gev", stress=1.0)
EXTREMES = {f"gev{shape:+}": design(GEV, (0, 1, shape), jaxrel.Quantile(0.99), Plan(50)) for shape in (-0.2, 0.2)}
SCREENED = Model("weibull", stress=0.7)
TRUNCATED = {
    "proof-load": design(SCREENED, (4, 1), SOutOfK(2, 3), Plan(LifeTest([0] * 30, stop_by=1.1), entry=0.6)),
    "late-entry": design(
        SCREENED,
        (4, 1),
        SOutOfK(2, 3),
        Plan(jaxrel.RandomCensoring(30, "uniform", {"low": 0.5, "high": 2}), entry=[i / 30 for i in range(30)]),
    ),
}
DESIGNS = PAPERS | SCHEMES | SYSTEMS | THRESHOLDS | OVERLAPS | QUANTITIES | AT_A_VALUE | EXTREMES | TRUNCATED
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
    "pivotal": jaxrel.Pivotal(),
}
FURTHER = {
    "boot-p of MPS": Bootstrap("percentile", 199, estimator=jaxrel.MPS()),
    "nonparametric": jaxrel.Nonparametric(),
}
NO_PIVOT = ("Alotaibi", "hybrid", "time-censored", "ranked", *THRESHOLDS, *(f"{name}-censored" for name in ASKED))
NO_PIVOT += (*EXTREMES, *TRUNCATED)


def show(designs, intervals, replications):
    rows, notes = {name: {"interval": name} | dict.fromkeys(designs, "-") for name in intervals}, []
    for interval in intervals:
        names = [name for name in designs if not (interval == "pivotal" and name in NO_PIVOT)]
        if not names:
            continue
        method = {interval: (METHODS | FURTHER)[interval]}
        study = jaxrel.simulate([DESIGNS[name] for name in names], method, replications)
        for name, row in zip(names, study.summary(), strict=True):
            cell = f"{100 * row['coverage']:.1f} ({100 * row['too_high']:.1f}, {100 * row['too_low']:.1f})"
            failed = row["failures"] / replications
            rows[interval][name] = f"{cell}, {100 * failed:.1f} failed" if failed >= 0.0005 else cell
        notes += study.table().notes
    print(jaxrel.Table(rows.values()).to_markdown(), *notes, sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=10_000)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(PAPERS))
    parser.add_argument("--intervals", nargs="+", choices=METHODS | FURTHER, default=list(METHODS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jaxrel.EstimateWarning)  # Failures are printed below.
    show(arguments.designs, arguments.intervals, arguments.replications)
