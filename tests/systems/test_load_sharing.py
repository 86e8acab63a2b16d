"""Load sharing, against literal bundles and against Daniels's alternating recursion in many digits."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from helpers import assert_share
from scipy import integrate, optimize, stats

import jaxrel
from jaxrel import MLE, CommonShock, Conditional, Copula, Data, InputError, LoadSharing, Model, Plan, Repeated, SOutOfK

WEIBULL = Model("weibull", shared=["shape"])
PARAMS = {"strength.scale": 2.0, "stress.scale": 1.0, "shape": 3.0}


def holds(strengths, stress, s):
    """The definition: for some j of at least s, the j strongest all bear k / j times the stress."""
    size = strengths.shape[1]
    left = np.arange(size, 0, -1)
    return np.any((left * np.sort(strengths, axis=1) > size * stress[:, None])[:, left >= s], axis=1)


def failing(cdf, s, k, stress):
    """The chance that the i-th weakest lies below its load for each i, from a polynomial integrated k times."""
    bounds = [cdf(mp.mpf(stress) * k / (k - i)) if i <= k - s else mp.mpf(1) for i in range(k)]
    with mp.workdps(400):
        terms = [mp.mpf(1)]
        for n in range(1, k + 1):
            terms.append(-sum(terms[j] * (-bounds[j]) ** (n - j) / mp.factorial(n - j) for j in range(n)))
        return float(terms[k] * mp.factorial(k))


def weibull_cdf(x):
    return -mp.expm1(-((x / 2) ** 3))


@pytest.mark.parametrize(("s", "k"), [(1, 1), (3, 3), (1, 5), (4, 6), (1, 100), (80, 100)])
def test_under_a_constant_stress_both_tails_keep_their_digits(s, k):
    for stress in (0.01, 0.3, 0.8, 1.1, 1.4):
        model = Model("weibull", stress=stress)
        found = float(model.failure_probability({"strength.scale": 2, "strength.shape": 3}, LoadSharing(s, k)))
        if (expected := failing(weibull_cdf, s, k, stress)) > 1e-200:
            assert found == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.sweep
@pytest.mark.parametrize(("s", "k", "scale"), [(2, 5, 1.0), (2, 5, 0.05), (10, 30, 0.3), (1, 100, 0.4)])
def test_under_a_random_stress_too(s, k, scale):
    logs, step = np.linspace(-3, 1.6, 47 if k < 10 else 185, retstep=True)
    if scale == 1:
        logs, step = np.linspace(-7, 1.6, 87, retstep=True)
    stress = scale * np.exp(logs)
    weights = step * stress * stats.weibull_min(3, scale=scale).pdf(stress)
    expected = sum(weight * failing(weibull_cdf, s, k, y) for y, weight in zip(stress, weights, strict=True))
    found = WEIBULL.failure_probability(PARAMS | {"stress.scale": scale}, LoadSharing(s, k))
    assert found == pytest.approx(expected, rel=1e-6, abs=0)


TYPED = jaxrel.Family("typed", {"a": "positive"}, cdf=lambda x, a: 1 - jnp.exp(-a * x) / (1 + x))
MODELS = {
    "weibull": (WEIBULL, (2, 1, 3)),
    "on the whole line": (Model("normal", shared=()), (1, 1.5, 0.2, 1)),
    "bounded": (Model("kumaraswamy", shared=["beta"]), (1, 4, 2)),
    "threshold": (Model(strength="shifted_weibull", stress="gumbel"), (2, 1, 1, 1, 0.3)),
    "typed": (Model(TYPED), (0.2, 3)),
    "copula": (Model("weibull", shared=["shape"], dependence=Copula("clayton")), (2, 1, 3, 2)),
    "given the stress": (Model("weibull", shared=["shape"], dependence=Copula("frank", "stress")), (2, 1, 3, -3)),
    "shock": (Model("weibull", shared=["shape"], dependence=CommonShock()), (2, 1, 3, 0.5)),
    "elements": (Model("weibull", shared=["shape"], dependence=Copula("gaussian", "elements")), (2, 1, 3, 0.5)),
}


@pytest.mark.parametrize(
    "name", ["weibull", *(pytest.param(name, marks=pytest.mark.sweep) for name in list(MODELS)[1:])]
)
def test_it_is_the_share_of_literal_bundles_that_hold(name):
    (model, values), count = MODELS[name], 100_000
    params = dict(zip(model.names, values, strict=True))
    data = jax.device_get(model.sample(params, Plan((count, 5), count), jax.random.key(0)))
    strengths = data.strength.values.min(axis=2) if name == "elements" else data.strength.values
    assert_share(
        holds(strengths, data.stress.values, 2).mean(), float(model.reliability(params, LoadSharing(2, 5))), count
    )


@pytest.mark.sweep
def test_after_a_proof_load_under_many_loads_and_as_a_rated_load():
    def given_proof(x):
        return max(1 - (1 - weibull_cdf(x)) / (1 - weibull_cdf(mp.mpf(1))), 0)

    stress = stats.weibull_min(3)
    expected = integrate.quad(
        lambda y: failing(given_proof, 2, 4, y) * 10 * stress.cdf(y) ** 9 * stress.pdf(y), 1, 4, epsrel=1e-10
    )[0]
    system = Repeated(Conditional(LoadSharing(2, 4), strength_above=1), 10)
    assert WEIBULL.failure_probability(PARAMS, system) == pytest.approx(expected, rel=1e-7)
    fit = jaxrel.fit_sample("weibull", [1.2, 1.9, 2.4, 1.6], known={"shape": 3})
    rated = (
        optimize.brentq(lambda y: failing(weibull_cdf, 2, 4, y) - 1e-6, 0.01, 2, xtol=1e-13) * fit.params["scale"] / 2
    )
    found = fit.estimate(jaxrel.RatedLoad(LoadSharing(2, 4), 1 - 1e-6))
    assert (found.value, found.std_error) == pytest.approx((rated, rated / 6), rel=1e-7)


@pytest.mark.slow
def test_its_gradient_is_that_of_its_values():
    system = LoadSharing(2, 5)
    slopes = jax.grad(lambda params: WEIBULL.log_odds(params, system))(PARAMS)
    for name, value in PARAMS.items():
        above, below = (float(WEIBULL.log_odds(PARAMS | {name: value + step}, system)) for step in (1e-4, -1e-4))
        assert slopes[name] == pytest.approx((above - below) / 2e-4, rel=1e-5)


def test_what_is_refused():
    for arguments, message in (((3, 2), "Swap them"), ((1, 201), "at most 200"), ((1, {"a": 2}), "whole number")):
        with pytest.raises(InputError, match=message):
            LoadSharing(*arguments)
    fit, system = jaxrel.fit(Model("exponential"), Data([1.0, 2, 4], [1.0, 0.5, 0.2])), LoadSharing(1, 2)
    for method in (jaxrel.UMVUE(), MLE("exact"), jaxrel.Nonparametric()):
        with pytest.raises(InputError, match=r"do not share their load.*Use"):
            fit.estimate(system, method)
    with pytest.raises(InputError, match="sensitivity"):
        jaxrel.importance(fit.model, fit.params, system)
    with pytest.raises(InputError, match="like components"):
        Model("exponential", types=["a", "b"]).reliability({}, system)
    assert fit.estimate(system).value < fit.estimate(SOutOfK(1, 2)).value
