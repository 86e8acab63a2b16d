"""The cost of a replicate of each kind of system, as a multiple of one of 3-out-of-5 with unequal Weibull shapes."""

import jaxrel
from jaxrel import Coherent, Model, Plan, Scenario

TURNS, REPLICATIONS = 5, 50_000
BRIDGE = [[1, 2], [3, 4], [1, 5, 4], [3, 5, 2]]
LAWS = {"strength": (3.0, 2.0), "steel": (3.0, 2.0), "alloy": (4.0, 1.8), "stress": (2.0, 1.2)}


class Cascade(jaxrel.CustomSystem):
    attenuation: float

    def holds(self, stress, laws):
        law = laws["strength"]
        return law.survival(stress) + law.cdf(stress) * law.survival(self.attenuation * stress)


def scenario(system, types=("strength",)):
    """Weibull laws that share nothing, with 30 values of each."""
    model = Model("weibull", shared=(), types=types)
    params = dict(zip(model.names, (value for role in (*types, "stress") for value in LAWS[role]), strict=True))
    return Scenario(model, params, system, Plan(dict.fromkeys(types, 30), 30))


SCENARIOS = {
    "3-out-of-5": scenario(jaxrel.SOutOfK(3, 5)),
    "A bridge": scenario(Coherent(BRIDGE)),
    "A bridge of two types": scenario(
        Coherent(BRIDGE, types={"steel": [1, 2, 5], "alloy": [3, 4]}), ("steel", "alloy")
    ),
    "Consecutive 3-out-of-200:F": scenario(jaxrel.Consecutive(3, 200, "failed")),
    "A cascade of your own": scenario(Cascade(0.8)),
}

if __name__ == "__main__":
    turns = [
        {
            name: jaxrel.simulate(each, {"mle": jaxrel.MLE("logit")}, replications=REPLICATIONS).seconds["run"]
            for name, each in SCENARIOS.items()
        }
        for _ in range(TURNS)
    ]
    costs = {name: 1e6 * min(turn[name] for turn in turns) / REPLICATIONS for name in SCENARIOS}
    rows = [{"system": name, "microseconds": cost, "ratio": cost / costs["3-out-of-5"]} for name, cost in costs.items()]
    print(jaxrel.Table(rows, digits=3).to_markdown())
