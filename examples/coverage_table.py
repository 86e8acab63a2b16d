"""How often the default 95% lower bound overstates, in small designs. It prints the table of docs/coverage.md.

It exits with 1 if any bound overstates in more than 6.5% of the samples that have one.
"""

import argparse
import math
import sys
import warnings

import jaxrel
from jaxrel import CommonShock, Copula, LifeTest, Model, Plan, SOutOfK

MOST = 0.065
SYSTEM, SERIES = SOutOfK(2, 4), SOutOfK(4, 4)
TEN, ROWS = Plan(10, 10), Plan((10, 4), 10)
REMOVED = [1, 0] * 5
WEIBULLS, AT_HALF = Model("weibull"), Model("weibull", stress=0.5)
UNLIKE = (5, 1, 3, 0.6)  # The strength's shape and scale, and the stress's.
BRIDGE = jaxrel.Coherent([[1, 2], [3, 4], [1, 5, 4], [3, 5, 2]], types={"steel": [1, 2, 5], "alloy": [3, 4]})


def design(model, values, plan, system=SYSTEM, other=SERIES):
    """The bounds are on R, the 10% quantile, the load that is held 99% of the time, and R less that of `other`."""
    quantities = {
        "R": system,
        "quantile": jaxrel.Quantile(0.1, of=model.types[0]),
        "rated load": jaxrel.RatedLoad(system, 0.99),
        "difference": jaxrel.Difference(system, other),
    }
    if model.dependence and model.dependence.between == "stress":  # The load would change the strengths.
        del quantities["rated load"]
    return jaxrel.Scenario(model, dict(zip(model.names, values, strict=True)), quantities, plan)


def joined(dependence, theta, plan=None, system=SYSTEM, other=SERIES):
    return design(
        Model("weibull", stress=0.5, dependence=dependence), (4, 1, theta), plan or Plan((10, 4)), system, other
    )


def tested(scheme, entry=None):
    return design(AT_HALF, (4, 1), Plan(scheme, entry=entry))


PAIR = {"system": SOutOfK(1, 2), "other": SOutOfK(2, 2)}
DESIGNS = {
    "exponential, 10 and 10": design(Model("exponential"), (1, 5), TEN),
    "weibull, 10 and 10": design(WEIBULLS, UNLIKE, TEN),
    "weibull with one shape, 10 and 10": design(Model("weibull", shared=["shape"]), (1, 0.5, 4), TEN),
    "normal, 10 and 10": design(Model("normal"), (100, 10, 70, 8), TEN),
    "lognormal, 10 and 10": design(Model("lognormal"), (1, 0.3, 0.2, 0.3), TEN),
    "gamma, 10 and 10": design(Model("gamma"), (9, 1, 4, 1), TEN),
    "log-logistic, 10 and 10": design(Model("log_logistic"), UNLIKE, TEN),
    "chen with one beta, 10 rows of 4": design(Model("chen", shared=["beta"]), (0.5, 2, 0.5), ROWS),
    "generalized exponential with one rate, 10 and 10": design(
        Model("generalized_exponential", shared=["rate"]), (6, 1.5, 1), TEN
    ),
    "kumaraswamy, 10 and 10": design(Model("kumaraswamy"), (2, 5, 5, 2), TEN),
    "burr XII with one beta, 10 and 10": design(Model("burr_xii", shared=["beta"]), (1, 5, 3), TEN),
    "inverse weibull, 10": design(Model("inverse_weibull", stress=0.8), (4, 1), Plan(10)),
    "birnbaum-saunders, 10": design(Model("birnbaum_saunders", stress=0.6), (0.4, 1), Plan(10)),
    "lindley, 10": design(Model("lindley", stress=0.4), (1,), Plan(10)),
    "weibull under gumbel, 10 and 10": design(Model(strength="weibull", stress="gumbel"), (12, 100, 55, 6), TEN),
    "weibull under gev, 30 and 30": design(
        Model(strength="weibull", stress="gev"), (20, 120, 50, 5, 0.1), Plan(30, 30)
    ),
    "gev, 30": design(Model("gev", stress=-0.6), (0, 1, -0.1), Plan(30)),
    "shifted weibull, 30": design(Model("shifted_weibull", stress=10.5), (3, 1, 10), Plan(30)),
    "weibull, 10": tested(10),
    "Type-I, 15 units, 65% fail": tested(LifeTest([0] * 15, stop_by=1.01)),
    "Type-I, 100 units, 6% fail": tested(LifeTest([0] * 100, stop_by=0.5)),
    "Type-II, 10 of 20": tested(LifeTest([0] * 9 + [10])),
    "progressive, 10 of 15": tested(LifeTest(REMOVED)),
    "hybrid, 10 of 15": tested(LifeTest(REMOVED, stop_by=1.1)),
    "adaptive, 10 of 15": tested(LifeTest(REMOVED, no_removals_after=0.7)),
    "first-failure, 10 groups of 3": tested(LifeTest([0] * 10, group_size=3)),
    "random censoring, 15 units": tested(jaxrel.RandomCensoring(15, "uniform", {"low": 0.5, "high": 2})),
    "inspections, 20 units": tested(jaxrel.Inspections([0.5, 0.7, 0.9, 1.1], 20)),
    "10 upper records": tested(jaxrel.Records(10)),
    "ranked sets, 4 cycles of 3": tested((4, jaxrel.RankedSets.ordinary(3))),
    "proof load, 20 units": tested(20, entry=0.6),
    "progressive rows, 10 of 4": design(
        Model("unit_weibull", shared=["beta"]), (2, 0.5, 2), Plan((10, 4), 10, [1, 3, 2, 0], [1] * 10)
    ),
    "bridge of two types, 10 each": design(
        Model("weibull", types=["steel", "alloy"], stress=0.5),
        (4, 1, 5, 0.9),
        Plan({"steel": 10, "alloy": 10}),
        BRIDGE,
        SOutOfK(2, {"steel": 2}),
    ),
    "shared load, 10": design(AT_HALF, (4, 1), Plan(10), jaxrel.LoadSharing(2, 4)),
    "consecutive system, 10 and 10": design(WEIBULLS, UNLIKE, TEN, jaxrel.Consecutive(2, 4)),
    "clayton, 10 rows of 4": joined(Copula("clayton"), 2),
    "clayton at independence, 10 rows of 4": joined(Copula("clayton"), 0),
    "gumbel copula, 10 rows of 4": joined(Copula("gumbel"), 1.5),
    "frank, 10 pairs": joined(Copula("frank"), 3, Plan((10, 2)), **PAIR),
    "gaussian, 10 pairs": joined(Copula("gaussian"), 0.5, Plan((10, 2)), **PAIR),
    "gaussian with the stress, 10 pairs": design(
        Model("normal", dependence=Copula("gaussian", between="stress")), (100, 10, 80, 8, 0.4), TEN, **PAIR
    ),
    "common shock, 10 rows of 4": joined(CommonShock(), 0.3),
    "rare common shock, 20 rows of 4": joined(CommonShock(), 0.08, Plan((20, 4)), SOutOfK(1, 4)),
}
COSTLY = "weibull under gev, 30 and 30", "gaussian with the stress, 10 pairs"  # They get a quarter of the replications.


def measured(name, interval, replications, seed):
    """Each bound's summary, by quantity."""
    replications //= 4 if name in COSTLY else 1
    study = jaxrel.simulate(DESIGNS[name], {"bound": jaxrel.MLE(interval, side="lower")}, replications, seed=seed)
    return {row["quantity"]: row for row in study.summary()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=4000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--designs", nargs="+", default=[""], help="those whose names have one of these texts")
    parser.add_argument("--interval", default="auto", help="that of MLE, in place of the default")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jaxrel.EstimateWarning)  # Refusals have a column.
    columns, worst = ("R", "quantile", "rated load", "difference"), 0.0
    print(f"| Design | {' | '.join(map(str.capitalize, columns))} | Refused |\n| --- |{' ---: |' * 5}")
    for name in (name for name in DESIGNS if any(text in name for text in arguments.designs)):
        rows = measured(name, arguments.interval, arguments.replications, arguments.seed)
        shares = [rows[column]["too_high"] if column in rows else math.nan for column in columns]
        refused = max(row["failures"] / row["replications"] for row in rows.values())
        print(
            f"| {name} | {' | '.join(f'{100 * x:.1f}' for x in (*shares, refused))} |".replace("nan", "-"), flush=True
        )
        worst = max(worst, *(share for share in shares if not math.isnan(share)))
    return int(worst > MOST)


if __name__ == "__main__":
    sys.exit(main())
