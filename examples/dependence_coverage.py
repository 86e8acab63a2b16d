"""How often 95% intervals for R cover, with 30 rows of 4 under Clayton's copula. It takes about two minutes."""

import jaxrel
from jaxrel import MLE, Copula, Model, Plan, Scenario, SOutOfK

COPULA = Copula("clayton")
MARGINS = {"strength.scale": 2, "stress.scale": 1.2, "shape": 1.8}
METHODS = {"logit": MLE(), "profile": MLE("profile"), "r*": MLE("rstar"), "two-stage": jaxrel.TwoStage()}


def cell(tau):
    params = MARGINS | {"copula.theta": COPULA.parameter_at(tau)}
    return Scenario(Model("weibull", dependence=COPULA), params, SOutOfK(2, 4), Plan((30, 4), 30))


if __name__ == "__main__":
    print(jaxrel.simulate(jaxrel.grid(cell, tau=[0.5, 0]), METHODS, 4000))
