"""The studies of tests/stored/study_{own_code,grids,corrected}.zip, which commit ac5c3d4 ran with 4 replications."""

import jax.numpy as jnp

import jaxrel
from jaxrel import MCMC, MLE, Bayes, Bootstrap, Lindley, Model, Plan, Scenario, SOutOfK

LOG_LOGISTIC = jaxrel.Family(
    "own", {"shape": "positive", "scale": "positive"}, shared=["shape"],
    log_cdf=lambda log_x, shape, scale: -jnp.logaddexp(0, shape * (jnp.log(scale) - log_x)),
)  # fmt: skip


def own_code():
    scenario = Scenario(
        Model(LOG_LOGISTIC), {"strength.scale": 2, "stress.scale": 1.2, "shape": 3}, SOutOfK(2, 3), Plan(8, 6)
    )
    nuts = MCMC(None, 100, 100, 1, sampler="nuts", interval="hpd")
    return scenario, {
        "mle": MLE("logit"),
        "bayes": Bayes(interval="hpd"),
        "mcmc": MCMC(None, 200, 50, 1, interval="hpd"),
        "nuts": nuts,
    }


def grids():
    """Each way of drawing, at sizes and schemes that share programs."""
    plans = [Plan((5, 3), 7), Plan(11, 4), Plan((4, 3), 6, [2, 0, 1], [0, 0, 3, 0, 0, 1]), Plan((3, 5), 5, [1] * 5)]
    truths = [(Model("chen", shared=["beta"]), (1.5, 2, 0.5)), (Model("unit_weibull", shared=["beta"]), (1, 0.5, 2))]
    scenarios = [
        Scenario(model, dict(zip(model.names, values, strict=True)), SOutOfK(s, k), plan)
        for model, values in truths
        for plan, (s, k) in zip(plans, [(1, 3), (2, 4), (3, 3), (2, 5)], strict=True)
    ]
    unlike = Model(strength="gamma", stress="normal")
    params = dict(zip(unlike.names, (9, 1, 4, 1.5), strict=True))
    scenarios += [Scenario(unlike, params, SOutOfK(2, 3), plan) for plan in plans[:2]]
    return scenarios, {"lindley": Lindley(), "boot": Bootstrap("percentile", resamples=20)}


def corrected():
    """Among the replicates that ac5c3d4 stored are one with no R, and one whose profile limit was on a lower branch."""
    lindley = jaxrel.Family(
        "lindley", {"t": "positive"}, log_cdf=lambda x, t: jnp.log(1 - (1 + t * x / (1 + t)) * jnp.exp(-t * x))
    )
    scenarios = [
        Scenario(Model(lindley), {"strength.t": 0.5, "stress.t": 1}, SOutOfK(1, 1), Plan(10, 10)),
        Scenario(
            Model("normal"), dict(zip(Model("normal").names, (4, 1, 0, 1), strict=True)), SOutOfK(1, 1), Plan(5, 5)
        ),
    ]
    own = {"own": lambda fit, system, level, key: jaxrel.Estimate(fit.log_likelihood / (fit.log_likelihood - 1))}
    return scenarios, {"profile": MLE("profile")} | own


def own_method(cap=1.0):
    """That of study_own_method_version_2.zip, which commit 209c3b3 ran with 40 replications; and of 4 (efa3207)."""
    family = jaxrel.PowerFamily("own", {"rate": "positive"}, baseline=lambda x: x**2)
    scenario = Scenario(Model(family), {"strength.rate": 1, "stress.rate": 2}, SOutOfK(1, 3), Plan(10, 10))

    def capped(fit, system, level, key):
        return jaxrel.Estimate(jnp.minimum(fit.model.reliability(fit.params, system), cap))

    return scenario, {"own": capped}


def typed_power(factor=1.0):
    """That of study_typed_power.zip, which commit 209c3b3 ran with 12 replications, not seeing the power."""
    family = jaxrel.Family(
        "typed",
        {"a": "positive", "b": "positive"},
        shared=["b"],
        cdf=lambda x, a, b: (1 - jnp.exp(-b * x)) ** (factor * a),
    )
    scenario = Scenario(Model(family), {"strength.a": 3, "stress.a": 1.5, "b": 1}, SOutOfK(2, 3), Plan(15, 15))
    prior = {"strength.a": jaxrel.Gamma(12, 4), "stress.a": jaxrel.Gamma(3, 2)}
    return scenario, {
        "boot": Bootstrap("percentile", resamples=20),
        "bayes": Bayes(prior),
        "mcmc": MCMC(prior, 600, 200, 1, interval="hpd"),
    }
