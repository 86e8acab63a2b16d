"""The studies that waiting.py times, each as a user's whole script: `python grids.py typed|table|grid|largest`."""

import functools
import sys

import jax.numpy as jnp

import jaxrel
from jaxrel import MLE, Family, Lindley, Model, Plan, Scenario, SOutOfK

CHEN = Model("chen", shared=["beta"])
PARAMS = dict(zip(CHEN.names, (1.5, 2, 0.5), strict=True))


def chen_cdf(x, alpha, beta):
    return 1 - jnp.exp(alpha * (1 - jnp.exp(x**beta)))


def typed_chen():
    return Model(Family("typed_chen", {"alpha": "positive", "beta": "positive"}, cdf=chen_cdf, shared=["beta"]))


def cell(system, n, censored=False, model=CHEN):
    s, k = system
    removed = ([2] + [0] * (k - 1), [0] * (n - 1) + [5]) if censored else ()
    return Scenario(model, PARAMS, SOutOfK(s, k), Plan((n, k), n, *removed))


def study(name):
    if name in ("typed", "table"):  # The table of tables.py, from a typed CDF or from the shipped family.
        make_cell = functools.partial(cell, model=typed_chen() if name == "typed" else CHEN)
        grid = jaxrel.grid(make_cell, system=[(1, 4), (3, 6)], n=range(10, 51, 5))
        return jaxrel.simulate(grid, {"mle": MLE("wald")}, 4000)
    grid = jaxrel.grid(cell, system=[(1, 4), (3, 6)], n=[10, 20, 40], censored=[False, True])
    return jaxrel.simulate(grid if name == "grid" else grid[-1], {"mle": MLE("logit"), "lindley": Lindley()}, 4000)


if __name__ == "__main__":
    print(study(sys.argv[1]))
