"""Names, likelihoods, information and sampling."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from helpers import CHEN, CHEN_PARAMS, EXPONENTIAL, MUSA, RATES, assert_mean
from scipy import stats

import jaxrel
from jaxrel import Data, Model, Plan, Sample


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (Model("chen", shared=["beta"]), ("strength.alpha", "stress.alpha", "beta")),
        (Model("chen", known={"beta": 0.25}), ("strength.alpha", "stress.alpha")),
        (Model("chen", shared=()), ("strength.alpha", "strength.beta", "stress.alpha", "stress.beta")),
        (Model("weibull", shared=["shape"]), ("strength.scale", "stress.scale", "shape")),
        (Model("normal", shared=["sigma"]), ("strength.mu", "stress.mu", "sigma")),
        (
            Model(strength="weibull", stress="gamma"),
            ("strength.shape", "strength.scale", "stress.shape", "stress.scale"),
        ),
    ],
)
def test_names(model, names):
    assert model.names == names


def test_log_likelihood_matches_scipy_under_both_kinds_of_censoring():
    x, removed = np.array([[1.0, 2.0, 4.0], [0.5, 3.0, 3.5]]), np.array([2, 0, 1])
    y, censored = np.array([0.3, 2.0, 1.1]), np.array([False, True, False])
    strength, stress = stats.weibull_min(1.5, scale=3), stats.lognorm(0.8, scale=np.exp(0.1))
    expected = np.sum(strength.logpdf(x) + removed * strength.logsf(x))
    expected += np.sum(np.where(censored, stress.logsf(y), stress.logpdf(y)))
    model, data = (
        Model(strength="weibull", stress="lognormal"),
        Data(Sample(x, removed=removed), Sample(y, censored=censored)),
    )
    found = jax.jit(model.log_likelihood)(dict(zip(model.names, (1.5, 3, 0.1, 0.8), strict=True)), data)
    assert float(found) == pytest.approx(expected, rel=1e-13)


@pytest.mark.slow
def test_censored_gamma_has_three_derivatives_in_its_shape():
    data = Data(Sample([0.4, 1.5, 9.0, 2.0], censored=[1, 1, 1, 0]), [1.0])
    model = Model(strength="gamma", stress="exponential", known={"strength.scale": 1, "stress.rate": 1})

    def exact(a):
        return (
            sum(mp.log(mp.gammainc(a, x, regularized=True)) for x in (0.4, 1.5, 9.0)) + a * mp.log(2) - mp.loggamma(a)
        )

    third = jax.grad(jax.grad(jax.grad(lambda a: model.log_likelihood({"strength.shape": a}, data))))
    with mp.workdps(40):
        expected = [float(mp.diff(exact, a, 3)) for a in (0.6, 2.5)]
    np.testing.assert_allclose(jax.jit(jax.vmap(third))(jnp.array([0.6, 2.5])), expected, rtol=1e-9)


def test_impossible_data_and_parameters_give_no_plausible_number():
    assert EXPONENTIAL.log_likelihood(RATES, Data([1.0, -1.0], [1.0])) == -np.inf
    assert np.isnan(EXPONENTIAL.observed_information(RATES, Data([1.0, -1.0], [1.0]))).all()
    assert np.isnan(EXPONENTIAL.reliability({"strength.rate": -1.0, "stress.rate": -2.0}, jaxrel.SOutOfK(1, 3)))


def test_the_score_vanishes_at_the_fit_and_the_information_inverts_its_covariance():
    fit = jaxrel.fit(CHEN, MUSA)
    score = jax.grad(CHEN.log_likelihood)(fit.params, MUSA)
    assert max(abs(score[name]) * fit.std_errors[name] for name in CHEN.names) < 1e-9
    np.testing.assert_allclose(np.linalg.inv(CHEN.observed_information(fit.params, MUSA)), fit.covariance, rtol=1e-8)


@pytest.mark.parametrize("scheme", [[1, 3, 2, 0], [0] * 59 + [440], [7] * 200])
def test_progressive_exponential_information_is_the_number_of_failures(scheme):
    found = EXPONENTIAL.expected_information(RATES, Plan((3, len(scheme)), 5, strength_removed=scheme))
    np.testing.assert_allclose(found, np.diag([3 * len(scheme), 5 / 4]), rtol=1e-10)


def test_expected_information_of_a_gamma_sample():
    model = Model(strength="gamma", stress="normal")
    found = model.expected_information(dict(zip(model.names, (0.3, 2.0, 5.0, 4.0), strict=True)), Plan(10, 8))
    expected = np.diag([10 * float(mp.polygamma(1, 0.3)), 10 * 0.3 / 4, 8 / 16, 16 / 16])
    expected[0, 1] = expected[1, 0] = 10 / 2
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.slow
def test_expected_information_is_the_mean_of_the_observed_under_progressive_censoring():
    model, plan = Model("unit_weibull", shared=["beta"]), Plan((10, 4), 10, [1, 3, 2, 0], [0] * 9 + [10])
    params = dict(zip(model.names, (1.0, 0.5, 2.0), strict=True))
    observed = jax.jit(jax.vmap(lambda key: model.observed_information(params, model.sample(params, plan, key))))
    assert_mean(observed(jax.random.split(jax.random.key(0), 20_000)), model.expected_information(params, plan))


def test_progressive_sampling_matches_a_simulated_life_test():
    generator, scheme, count = np.random.default_rng(0), [1, 3, 2, 0], 3000
    tests = []
    for _ in range(count):
        alive, seen = list(np.log1p(generator.exponential(size=10) / 1.5) ** 2), []
        for removals in scheme:
            seen.append(alive.pop(int(np.argmin(alive))))
            alive = list(generator.permutation(alive))[removals:]
        tests.append(seen)
    drawn = CHEN.sample(CHEN_PARAMS, Plan((count, 4), 2, strength_removed=scheme), jax.random.key(0)).strength
    np.testing.assert_array_equal(drawn.removed, scheme)
    assert stats.ks_2samp(np.array(tests), np.asarray(drawn.values)).pvalue.min() > 1e-5


def test_the_unrolled_generator_gives_the_bits_of_jax_threefry():
    from jaxrel._numerics.keys import key_from, seed_words

    def draws(key):
        key = jax.random.split(jax.random.fold_in(key, 7), 3)[2]
        return jax.random.uniform(key, (2, 3)), jax.random.bits(key, (5,), jnp.uint32)

    seed = 2**40 + 12345
    jax.tree.map(np.testing.assert_array_equal, jax.jit(draws)(key_from(seed_words(seed))), draws(jax.random.key(seed)))


@pytest.mark.parametrize("shape", [1.0, 3.5, 400.0])
def test_gamma_variates(shape):
    from jaxrel._numerics.variates import log_gamma

    draws = jax.jit(log_gamma, static_argnums=2)(jax.random.key(0), shape, (50_000,))
    assert stats.kstest(np.exp(draws), stats.gamma(shape).cdf).pvalue > 1e-5


def test_a_study_s_gamma_draws_are_jax_s_own():
    from jaxrel._numerics.keys import key_from, seed_words
    from jaxrel._numerics.variates import log_gamma_as_in_jax

    shapes = np.tile([1e-3, 0.4, 1.0, 1.02, 3.5, 400.0, 1e12, np.nan], (2000, 1))  # Near 1, some roots are negative.
    ours = jax.jit(log_gamma_as_in_jax, static_argnums=2)(key_from(seed_words(7)), shapes, shapes.shape)
    np.testing.assert_allclose(ours, jax.random.loggamma(jax.random.key(7), shapes), rtol=1e-12, atol=1e-12)


@pytest.mark.slow
def test_the_same_objects_serve_in_both_precisions():
    data, system = Data([1.0, 2.5], [0.1, 0.7]), jaxrel.Conditional(jaxrel.SOutOfK(1, 2), [0.1, 0.3], 0.2)
    found = {}
    for x64 in (False, True):
        with jax.enable_x64(x64):
            both = jax.jit(lambda p: EXPONENTIAL.log_likelihood(p, data) + EXPONENTIAL.reliability(p, system))
            found[both] = both(RATES)
    single, double = found.values()
    assert (single.dtype, double.dtype) == (np.float32, np.float64)
    assert float(single) == pytest.approx(float(double), rel=1e-5)
    with pytest.warns(jaxrel.EstimateWarning):
        assert jaxrel.nonparametric(data, jaxrel.SOutOfK(1, 2)).value == 1
