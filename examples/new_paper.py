"""A whole paper: a new family under adaptive progressive censoring, its information matrix, a table and a figure."""

import jax.numpy as jnp
import numpy as np

import jaxrel

# 1. The family, as a paper prints it. Its density and quantiles are derived, and its power alpha is found.
family = jaxrel.Family(
    "weibull_exponential",
    {"alpha": "positive", "beta": "positive"},
    cdf=lambda x, alpha, beta: 1 - jnp.exp(-alpha * (jnp.exp(x) - 1) ** beta),
    shared=["beta"],
)
model, truth = jaxrel.Model(family), {"strength.alpha": 0.5, "stress.alpha": 1.5, "beta": 2.0}


# 2. The design: m failures of 2m units, with one withdrawn at each failure until the time T.
def cell(m, T):
    test = jaxrel.LifeTest([1] * m, no_removals_after=T)
    return jaxrel.Scenario(model, truth, jaxrel.SOutOfK(2, 4), jaxrel.Plan(strength=test, stress=test))


# 3. The observed information, derived by hand, against autodiff.
def information(params, data):
    matrix, beta = np.zeros((3, 3)), params["beta"]  # In the order of model.names.
    for i, sample in enumerate([data.strength, data.stress]):
        alpha, failures, (times, units) = params[model.names[i]], np.concatenate(sample.rows), sample.withdrawals
        u, weights = np.log(np.expm1(np.append(failures, times))), np.append(np.ones(failures.size), units)
        matrix[i, i] = failures.size / alpha**2
        matrix[i, 2] = matrix[2, i] = weights @ (u * np.exp(beta * u))
        matrix[2, 2] += failures.size / beta**2 + alpha * weights @ (u**2 * np.exp(beta * u))
    return matrix


report = jaxrel.check(model, truth, cell(10, 0.5).plan, observed_information=information)
print(report)
report.assert_ok()

# 4. Six methods, over a grid of designs.
prior = {"strength.alpha": jaxrel.Gamma(2, 4), "stress.alpha": jaxrel.Gamma(3, 2), "beta": jaxrel.Gamma(4, 2)}
methods = {
    "MLE": jaxrel.MLE(interval="wald"),
    "MPS": jaxrel.MPS(),
    "LSE": jaxrel.MinimumDistance("least-squares"),
    "Boot-p": jaxrel.Bootstrap("percentile", resamples=250),
    "Lindley": jaxrel.Lindley(prior),
    "MCMC": jaxrel.MCMC(prior, draws=1000, burn_in=200, chains=1, interval="hpd"),
}
study = jaxrel.simulate(jaxrel.grid(cell, T=[0.4, 0.8], m=[15, 25, 40]), methods, replications=1000)

# 5. The table and the figure.
print(study.by_method("bias", "mse", "coverage"))
study.by_method("bias", "mse", "coverage").to_latex("table.tex")
jaxrel.plots.study(study, "mse", x="m").figure.savefig("mse.pdf")
