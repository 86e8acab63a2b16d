"""A family that is not shipped, from its CDF to a study table: the half-logistic law raised to a power."""

import jax.numpy as jnp

import jaxrel

# F(x) = tanh(rate x / 2)^alpha, which is exp(-alpha H(x)) for this H.
family = jaxrel.PowerFamily(
    "exponentiated_half_logistic",
    {"alpha": "positive", "rate": "positive"},
    kind="reversed_hazards",
    baseline=lambda x, rate: jnp.log1p(2 / jnp.expm1(rate * x)),
)
jaxrel.check_family(family).assert_ok()

model = jaxrel.Model(family)
params = {"strength.alpha": 3.0, "stress.alpha": 1.5, "rate": 1.0}
prior = {"strength.alpha": jaxrel.Gamma(6, 2), "stress.alpha": jaxrel.Gamma(3, 2), "rate": jaxrel.Gamma(2, 2)}
methods = {"MLE": jaxrel.MLE(interval="wald"), "Bayes": jaxrel.Bayes(prior, interval="hpd")}


def cell(n):
    return jaxrel.Scenario(model, params, jaxrel.SOutOfK(2, 4), jaxrel.Plan(strength=(n, 4), stress=n))


study = jaxrel.simulate(jaxrel.grid(cell, n=[10, 30]), methods, replications=2000)
print(study.by_method())
print(study.to_latex())
