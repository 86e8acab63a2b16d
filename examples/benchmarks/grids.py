"""The studies that waiting.py times, each as a user's whole script: `python grids.py table|grid|largest`."""

import sys

import jaxrel
from jaxrel import MLE, Lindley, Model, Plan, Scenario, SOutOfK

CHEN = Model("chen")
PARAMS = dict(zip(CHEN.names, (1.5, 2, 0.5), strict=True))


def cell(system, n, censored=False):
    s, k = system
    removed = ([2] + [0] * (k - 1), [0] * (n - 1) + [5]) if censored else ()
    return Scenario(CHEN, PARAMS, SOutOfK(s, k), Plan((n, k), n, *removed))


def study(name):
    if name == "table":  # The table of tables.py.
        return jaxrel.simulate(
            jaxrel.grid(cell, system=[(1, 4), (3, 6)], n=range(10, 51, 5)), {"mle": MLE("wald")}, 4000
        )
    grid = jaxrel.grid(cell, system=[(1, 4), (3, 6)], n=[10, 20, 40], censored=[False, True])
    return jaxrel.simulate(grid if name == "grid" else grid[-1], {"mle": MLE(), "lindley": Lindley()}, 4000)


if __name__ == "__main__":
    print(study(sys.argv[1]))
