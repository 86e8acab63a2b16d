"""Rao (2012): generalized exponential strengths and stress, s-out-of-k. Tables 1 to 4 and the data analysis."""

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from reporting import Run, find

import jaxrel
from jaxrel import MLE, SOutOfK

MODEL = jaxrel.Model("generalized_exponential", shared=["rate"])
SHAPES = [(1.5, 1.5), (3.0, 1.5), (2.5, 1.5), (2.0, 1.5), (1.5, 2.0), (1.5, 2.5), (1.5, 3.0)]
SYSTEMS = {"1 of 3": SOutOfK(1, 3), "2 of 4": SOutOfK(2, 4)}


def known_rate_interval(fit, system, level, key):
    """Equations (10) and (11): the delta method with the variances that the shapes have if the rate is known."""
    value, gradient = jax.value_and_grad(fit.model.reliability)(fit.params, system)
    sizes = {"strength.alpha": fit.data.strength.values.size, "stress.alpha": fit.data.stress.values.size}
    error = jnp.sqrt(sum((gradient[name] * fit.params[name]) ** 2 / size for name, size in sizes.items()))
    half = ndtri((1 + level) / 2) * error
    return jaxrel.Estimate(value, error, value - half, value + half)


METHODS = {"Rao": known_rate_interval, "Wald": MLE("wald")}


def cell(system, shapes, n):
    # The paper does not give the rate. It is a scale, so no result depends on it.
    return jaxrel.Scenario(MODEL, dict(zip(MODEL.names, (*shapes, 1.0), strict=True)), system, jaxrel.Plan(n, n))


if __name__ == "__main__":
    run = Run("rao_2012", __doc__)
    scenarios = jaxrel.grid(cell, system=run.some(SYSTEMS), shapes=run.some(SHAPES, 2), n=run.some(range(10, 36, 5)))
    study = run.simulate(scenarios, METHODS, 3000)
    for number, statistic in enumerate(("bias", "mse", "length", "coverage"), 1):
        run.show(f"Table {number}", study.by_method(statistic))
    run.compare_row(
        "(1.5, 1.5), n = 10, R(1,3)", find(study, "Rao"), bias=-0.0109, mse=0.0092, length=0.3221, coverage=0.922
    )

    fit = jaxrel.fit(MODEL, jaxrel.datasets.load("bearings_aircon"))
    run.show("Data fit", fit)
    for name, printed in zip(MODEL.names, (1.00667, 0.02098, 2.80609), strict=True):
        run.compare(f"Data: {name}", printed, fit.params[name])
    printed = {"1 of 3": (0.893191, 0.841368, 0.945014), "2 of 4": (0.819677, 0.735472, 0.903882)}
    for label, system in SYSTEMS.items():
        table = fit.estimates(system, METHODS)
        run.show(f"Data {label}", table)
        run.compare(f"Data, {label}: R", printed[label][0], table.results["Rao"].value)
        for method, result in table.results.items():
            run.compare(f"Data, {label}: lower limit, {method}", printed[label][1], result.lower)
            run.compare(f"Data, {label}: upper limit, {method}", printed[label][2], result.upper)
    run.finish()
