"""An MLE replicate under each kind of dependence, beside the independent one: 30 rows of 4 at tau 0.5, and 30 stresses.

All are timed in turns within one run, as in speed.py. Name some rows, or parts of their names, to time those alone.
"""

import os
import sys

from speed import study, timed

import jaxrel
from jaxrel import MLE, CommonShock, Copula, LifeTest, LoadSharing, Model, Plan, Scenario, SOutOfK

MARGINS, SYSTEM = {"strength.scale": 2.0, "stress.scale": 1.2, "shape": 1.8}, SOutOfK(2, 4)


def cell(dependence=None, system=SYSTEM, row=4):
    model = Model("weibull", shared=["shape"], dependence=dependence)
    params = MARGINS | ({model.names[-1]: dependence.parameter_at(0.5)} if dependence else {})
    return Scenario(model, params, system, Plan((30, row), 30))


CELLS = {
    **{name: (cell(Copula(name)), 4096) for name in ("clayton", "gumbel", "frank", "gaussian")},
    "clayton, given the stress": (cell(Copula("clayton", "stress")), 4096),
    "common shock": (cell(CommonShock()), 4096),
    "clayton, Type-II rows": (cell(Copula("clayton"), row=LifeTest([0, 0, 1])), 4096),
    "gumbel, Type-II rows": (cell(Copula("gumbel"), row=LifeTest([0, 0, 1])), 4096),
    "independent, sharing the load": (cell(system=LoadSharing(2, 4)), 4096),
}


def main(wanted):
    os.environ["JAXREL_CACHE_DIR"] = ""  # So that the first call shows what compiling takes.
    rows = []
    for name, (scenario, count) in CELLS.items():
        if not wanted or any(part in name for part in wanted):
            each, first, _ = timed(
                ours=(study(scenario, MLE("logit")), count), plain=(study(cell(), MLE("logit")), 100_000)
            )
            rows.append(
                {"dependence": name, "a replicate, us": each["ours"], "independent, us": each["plain"]}
                | {"times as long": each["ours"] / each["plain"], "compile, s": first["ours"]}
            )
    print(jaxrel.Table(rows, digits=3).to_markdown())


if __name__ == "__main__":
    main(sys.argv[1:])
