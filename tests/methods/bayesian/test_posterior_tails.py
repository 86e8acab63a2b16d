"""Improper posteriors are flagged, and proper ones that are far from normal are integrated."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import JUTE, MUSA, with_one_shape
from scipy import special, stats

import jaxrel
from jaxrel import MCMC, Bayes, Data, EstimateWarning, Gamma, Lindley, Model, SOutOfK
from jaxrel._families.registry import family, family_names
from jaxrel._methods.bayesian.priors import as_priors
from jaxrel._methods.bayesian.propriety import tails_of
from jaxrel._runtime.settings import numpy_promotion

ONE, GOMPERTZ, AB = SOutOfK(1, 1), Model("gompertz", shared=["rate"]), {"a": "positive", "b": "positive"}
VAGUE = dict.fromkeys(GOMPERTZ.names, Gamma(0.001, 0.001))
TYPED = jaxrel.Family("typed", AB, cdf=lambda x, a, b: 1 - jnp.exp(-a * (jnp.exp(b * x) - 1)), shared=["b"])
LINEAR = jaxrel.PowerFamily("linear", AB, baseline=lambda x, b: x + b * x**2 / 2)
HEAVY = Data([0.3, 1.2, 2.5, 7.1, 19, 160], [0.05, 0.4, 0.9, 3.3, 41])
SLOW = pytest.mark.slow
TAILS = numpy_promotion()(jax.jit(tails_of))


@pytest.mark.parametrize("method", [pytest.param(MCMC(), marks=pytest.mark.slow), Lindley()], ids=["mcmc", "lindley"])
def test_gompertz_under_the_default_prior_draws_a_warning(method):
    with pytest.warns(EstimateWarning, match="posterior is improper"):
        jaxrel.fit(GOMPERTZ, MUSA).estimate(ONE, method)


def test_quadrature_refuses_it_and_names_the_cause():
    with pytest.raises(jaxrel.FitError, match=r"posterior is improper.*proper prior"):
        jaxrel.fit(GOMPERTZ, MUSA).estimate(ONE, Bayes())


@pytest.mark.parametrize(
    ("model", "data", "prior", "improper"),
    [
        (GOMPERTZ, JUTE, None, True),  # The shelf lies far below the peak.
        (GOMPERTZ, MUSA, VAGUE, False),
        pytest.param(GOMPERTZ, MUSA, {"rate": Gamma(1, 1)}, False, marks=SLOW),
        pytest.param(GOMPERTZ, MUSA, {"rate": lambda r: jnp.where(r > 1e-9, -jnp.log(r), -jnp.inf)}, False, marks=SLOW),
        pytest.param(GOMPERTZ, MUSA, lambda params: -sum(map(jnp.log, params.values())), True, marks=SLOW),
        pytest.param(Model("lomax", shared=["scale"]), HEAVY, None, True, marks=SLOW),
        pytest.param(Model(TYPED), MUSA, None, True, marks=SLOW),
        pytest.param(Model("weibull", shared=["shape"]), HEAVY, {"strength.scale": Gamma(1, 0)}, True, marks=SLOW),
        pytest.param(Model("normal"), Data([1, 3], [0, 1, 4]), {"strength.sigma": Gamma(1, 0)}, True, marks=SLOW),
        pytest.param(Model("normal"), Data([1, 3], [0, 1, 4]), {"stress.sigma": Gamma(1, 0)}, False, marks=SLOW),
    ],
)
def test_known_verdicts(model, data, prior, improper):
    assert bool(TAILS(jaxrel.fit(model, data)._solution, as_priors(prior)).improper) == improper


@pytest.mark.sweep
@pytest.mark.parametrize("name", [name for name in family_names() if family(name)._traits.is_regular])
def test_the_families_that_are_not_tested_would_pass(name):
    for values in np.random.default_rng(0).beta(2, 3, (10, 2, 4)):
        assert not TAILS(jaxrel.fit(with_one_shape(name), Data(*values))._solution, {}).endless


@pytest.mark.long
@SLOW
def test_a_study_flags_each_improper_posterior():
    params = dict(zip(GOMPERTZ.names, (0.1, 0.2, 1), strict=True))
    scenario = jaxrel.Scenario(GOMPERTZ, params, ONE, jaxrel.Plan(20, 20))
    with pytest.warns(EstimateWarning) as caught:
        study = jaxrel.simulate(scenario, {"default": Lindley(), "vague": Bayes(VAGUE)}, 200)
    assert any("improper" in str(entry.message) for entry in caught)
    default, vague = study.summary()
    assert default["flagged"] + default["failures"] == 200
    assert (vague["flagged"], vague["failures"]) == (0, default["failures"])
    assert "improper" in str(study)


def mean_by_brute_force(data, log_baseline, log_slope, shape, logs):
    """The posterior mean of R(1, 1) for a power family with every prior Gamma(shape, shape), over these logs."""
    sides, near = (data.strength.values, data.stress.values), np.maximum(logs, -600)[:, None]
    log_rates = [np.logaddexp(special.logsumexp(log_baseline(x, near), axis=1), np.log(shape)) for x in sides]
    log_masses = shape * (logs - np.exp(logs)) + sum(
        log_slope(x, near).sum(axis=1) - (x.size + shape) * rate for x, rate in zip(sides, log_rates, strict=True)
    )
    masses = np.exp(log_masses - log_masses.max())
    share = stats.beta(sides[1].size + shape, sides[0].size + shape).ppf((np.arange(4000) + 0.5) / 4000)
    means = special.expit(special.logit(share) + (log_rates[0] - log_rates[1])[:, None]).mean(axis=1)
    return np.trapezoid(masses * means, logs) / np.trapezoid(masses, logs)


@pytest.mark.slow
def test_gompertz_under_vague_priors_is_integrated():
    generator = np.random.default_rng(0)
    for _ in range(12):
        data = Data(*(stats.gompertz(alpha).rvs(20, random_state=generator) for alpha in (0.5, 1.2)))
        expected = mean_by_brute_force(
            data,
            lambda x, z: np.log(np.expm1(np.exp(z) * x)),
            lambda x, z: z + np.exp(z) * x,
            0.001,
            np.linspace(-20, 3, 800),
        )
        assert jaxrel.fit(GOMPERTZ, data).estimate(ONE, Bayes(VAGUE)).value == pytest.approx(expected, abs=1e-5)


@SLOW
def test_a_vague_prior_s_mass_beyond_the_range_of_floats_is_counted():
    data, model = Data(JUTE.strength.values / 300, JUTE.stress.values / 300), Model(LINEAR)
    fit, prior = jaxrel.fit(model, data), dict.fromkeys(model.names, Gamma(0.001, 0.001))
    expected = mean_by_brute_force(
        data,
        lambda x, z: np.log(x + np.exp(z) * x**2 / 2),
        lambda x, z: np.log1p(np.exp(z) * x),
        0.001,
        np.concatenate([np.linspace(-20_000, -21, 2000), np.linspace(-20, 12, 800)]),
    )
    assert fit.estimate(ONE, Bayes(prior)).value == pytest.approx(expected, abs=1e-5)
    with pytest.warns(EstimateWarning) as caught:
        fit.estimate(ONE, MCMC(prior))
    assert any("or nearly so" in str(entry.message) for entry in caught)


@pytest.mark.long
@SLOW
@pytest.mark.parametrize(("x", "y"), [([5.1, 6.3, 4.4], [3.2, 4.9, 2.7]), ([9.1, 9.9, 9.4], [3.2, 4.1, 2.7])])
@pytest.mark.runs_long
def test_three_normal_values_a_side_have_the_noncentral_t_posterior(x, y):
    result = jaxrel.fit(Model("normal", shared=["sigma"]), Data(x, y)).estimate(ONE, Bayes())
    centres = np.sqrt(3) * np.array([special.ndtri(result.lower), -special.ndtri(result.failure_lower)])
    np.testing.assert_allclose(stats.nct.sf(stats.ttest_ind(x, y).statistic, 4, centres), [0.025, 0.975], atol=1e-5)
