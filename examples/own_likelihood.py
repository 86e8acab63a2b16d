"""Three models that have no shipped form, each written as a likelihood of its own. All the data are simulated.

python examples/own_likelihood.py
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

import jaxrel

# 1. Two strengths with unequal exponential margins and a common shock (Marshall and Olkin, 1967), and a stress.


def shocks_log_likelihood(p, data):
    first, second = data["strengths"].T
    rates = jnp.select(
        [first < second, first > second],
        [p["first"] * (p["second"] + p["both"]), p["second"] * (p["first"] + p["both"])],
        p["both"],
    )
    strengths = jnp.log(rates) - p["first"] * first - p["second"] * second - p["both"] * jnp.maximum(first, second)
    return jnp.sum(strengths) + jnp.sum(jnp.log(p["stress"]) - p["stress"] * data["stresses"])


def shocks_sample(p, key):
    rates = jnp.array([p["first"], p["second"], p["both"], p["stress"]])
    times = jax.random.exponential(key, (40, 4)) / rates
    return {"strengths": jnp.minimum(times[:, :2], times[:, 2:3]), "stresses": times[:, 3]}


def either_holds(p):
    def outlasts(*shocks):
        return p["stress"] / (p["stress"] + sum(p[name] for name in shocks))

    return outlasts("first", "both") + outlasts("second", "both") - outlasts("first", "second", "both")


shocks = jaxrel.CustomModel(
    dict.fromkeys(["first", "second", "both", "stress"], "positive"), shocks_log_likelihood, shocks_sample
)

# 2. Lower records of two Weibull laws, with the number of trials for which each stood (Samaniego and Whitaker, 1986).


def records_log_likelihood(p, data):
    def of_side(scale, values, trials):
        hazards = (values / scale) ** p["shape"]
        return jnp.sum(jnp.log(p["shape"] * hazards / values) - trials * hazards)

    return sum(of_side(p[side], *data[side]) for side in ("strength", "stress"))


def records_sample(p, key):
    def of_side(scale, key):
        for_values, for_trials = jax.random.split(key)
        hazards = -jnp.log1p(-jnp.cumprod(jax.random.uniform(for_values, (6,))))
        trials = jnp.ceil(jax.random.exponential(for_trials, (6,)) / hazards)
        return scale * hazards ** (1 / p["shape"]), trials.at[-1].set(1)  # The test ends at the last record.

    return {
        side: of_side(p[side], own) for side, own in zip(("strength", "stress"), jax.random.split(key), strict=True)
    }


def strength_exceeds_stress(p):
    return 1 / (1 + (p["stress"] / p["strength"]) ** p["shape"])


records = jaxrel.CustomModel(
    dict.fromkeys(["strength", "stress", "shape"], "positive"), records_log_likelihood, records_sample
)

# 3. A Weibull strength against the hoop stress of a pipe: pressure times diameter, over twice the wall's thickness.

INPUTS = ("pressure", "diameter", "thickness")  # Each is normal, and is measured on its own.


def pipe_log_likelihood(p, data):
    hazards = (data["strength"] / p["scale"]) ** p["shape"]
    strengths = jnp.sum(jnp.log(p["shape"] * hazards / data["strength"]) - hazards)
    return strengths + sum(jnp.sum(norm.logpdf(data[name], p[name], p[f"{name}_sd"])) for name in INPUTS)


def pipe_sample(p, key):
    first, *keys = jax.random.split(key, 4)
    inputs = {x: p[x] + p[f"{x}_sd"] * jax.random.normal(own, (25,)) for x, own in zip(INPUTS, keys, strict=True)}
    return inputs | {"strength": jax.random.weibull_min(first, p["scale"], p["shape"], (30,))}


def pipe_bursts(p):
    """1 - R, by a Gauss-Hermite rule in each input."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(8)
    pressure, diameter, thickness = jnp.meshgrid(*(p[name] + p[f"{name}_sd"] * nodes for name in INPUTS))
    chances = -jnp.expm1(-((pressure * diameter / (2 * thickness) / p["scale"]) ** p["shape"]))
    return jnp.einsum("ijk,i,j,k", chances, *[weights / weights.sum()] * 3)


pipe = jaxrel.CustomModel(
    dict.fromkeys(["shape", "scale", *INPUTS, *(f"{name}_sd" for name in INPUTS)], "positive"),
    pipe_log_likelihood,
    pipe_sample,
)

PIPE = {"shape": 14.0, "scale": 450.0, "pressure": 9.0, "diameter": 600.0, "thickness": 10.0}
PIPE |= {"pressure_sd": 0.6, "diameter_sd": 3.0, "thickness_sd": 0.3}
SCENARIOS = {
    name: jaxrel.Scenario(model, truth, jaxrel.Function(quantity, "unit"))
    for name, model, truth, quantity in [
        ("shocks", shocks, {"first": 1.0, "second": 2.0, "both": 0.8, "stress": 6.0}, either_holds),
        ("records", records, {"strength": 3.0, "stress": 1.5, "shape": 2.0}, strength_exceeds_stress),
        ("pipe", pipe, PIPE, pipe_bursts),
    ]
}

if __name__ == "__main__":
    for scenario in SCENARIOS.values():
        fit = jaxrel.fit(scenario.model, scenario.data(0))
        print(fit, fit.estimates(scenario.system, [jaxrel.MLE(), jaxrel.Bootstrap()]), sep="\n\n", end="\n\n")
    print(jaxrel.simulate(SCENARIOS["shocks"], {"profile": jaxrel.MLE(), "logit": jaxrel.MLE("logit")}, 2000))
