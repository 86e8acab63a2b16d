"""The cost of a replicate under each scheme, as a multiple of a progressive one of the same size."""

import statistics
import warnings

import jaxrel
from jaxrel import LifeTest, Plan

TURNS = 5
MODELS = {
    "chen": {"strength.alpha": 1.5, "stress.alpha": 2.0, "beta": 0.5},
    "lognormal": {"strength.mu": 0.5, "stress.mu": 0.0, "sigma": 0.8},
}


def schemes(removed, quantile):
    """All plan len(removed) failures. The clock is set so that it decides about half of the tests."""
    count = len(removed)
    at_risk = [count + sum(removed) - i - sum(removed[:i]) for i in range(count)]
    survival = statistics.geometric_mean(units / (units + 1) for units in at_risk) ** count
    time = quantile(1 - survival)
    return {
        "progressive": LifeTest(removed),
        "Type-I hybrid": LifeTest(removed, stop_by=time),
        "generalized hybrid": LifeTest(removed, stop_by=time, at_least=count // 2),
        "adaptive": LifeTest(removed, no_removals_after=time / 2),
        "Type-II hybrid": LifeTest(removed, run_until=time),
        "records": jaxrel.Records(count, k=2),
        "ranked sets": jaxrel.RankedSets([1 + i % 4 for i in range(count)], 4),
        "inspections": jaxrel.Inspections([time * (i + 1) / 4 for i in range(4)], count + sum(removed)),
        "random censoring": jaxrel.RandomCensoring(count, "uniform", {"low": 0, "high": 3 * time}),
    }


def costs(family, rows, removed, replications):
    """Microseconds for each replicate, warm: the least of some turns, which alternate between the schemes."""
    model, params = jaxrel.Model(family, shared=list(MODELS[family])[2:]), MODELS[family]
    own = {name.removeprefix("strength."): value for name, value in params.items() if "stress" not in name}
    tried = schemes(removed, lambda p: float(model.strength.quantile(p, **own)))
    plans = {name: Plan((rows, scheme), 10) for name, scheme in tried.items()}
    plans["left-truncated"] = Plan((rows, tried["progressive"]), 10, entry=float(model.strength.quantile(0.1, **own)))
    scenarios = {name: jaxrel.Scenario(model, params, jaxrel.SOutOfK(1, 4), plan) for name, plan in plans.items()}
    turns = [
        {
            name: jaxrel.simulate(each, {"mle": jaxrel.MLE("logit")}, replications=replications).seconds["run"]
            for name, each in scenarios.items()
        }
        for _ in range(TURNS)
    ]
    return {name: 1e6 * min(turn[name] for turn in turns) / replications for name in scenarios}


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxrel.EstimateWarning)  # A few replicates have no failure.
    columns = {
        "Chen, 10 tests of 4 in 10": costs("chen", 10, [1, 3, 2, 0], 100_000),
        "Chen, 1 test of 30 in 45": costs("chen", 1, [1, 0] * 15, 100_000),
        "lognormal, 1 test of 30 in 45": costs("lognormal", 1, [1, 0] * 15, 10_000),
    }
    rows = [
        {"scheme": name} | {title: f"{each[name] / each['progressive']:.2f}" for title, each in columns.items()}
        for name in next(iter(columns.values()))
    ]
    print(jaxrel.Table(rows).to_markdown())
    print("Microseconds for a progressive replicate:", *(f"{each['progressive']:.1f}" for each in columns.values()))
