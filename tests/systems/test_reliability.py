"""R and 1 - R against closed forms, mpmath, SciPy and brute force."""

import jax
import mpmath as mp
import numpy as np
import pytest
from helpers import CHEN, CHEN_PARAMS, EXPONENTIAL, RATES, assert_share, with_one_shape
from scipy import integrate, special, stats

import jaxrel
from jaxrel import Conditional, Model, OrderStatistics, SOutOfK


def log_uniform(generator, low, high, count=40):
    return np.exp(generator.uniform(np.log(low), np.log(high), count))


def many(model, params, system):
    return np.asarray(jax.vmap(lambda point: model.log_odds(point, system))(params))


def assert_same_log_odds(found, expected):
    """Equal log odds mean that R and 1 - R both have their relative accuracy."""
    in_range = np.abs(expected) < 600
    assert in_range.sum() >= 5
    np.testing.assert_allclose(found[in_range], expected[in_range], atol=1e-8, rtol=0)
    assert np.all(found[~in_range] * np.sign(expected[~in_range]) > 590)


@pytest.mark.parametrize(("s", "k"), [(1, 1000), (500, 1000), (1000, 1000)])
@pytest.mark.parametrize("ratio", [1e-25, 0.7, 40.0])
def test_the_closed_form_keeps_its_digits_at_k_1000(s, k, ratio):
    params = {"strength.rate": 1.0, "stress.rate": ratio}
    with mp.workdps(80):
        failure = mp.beta(s + mp.mpf(ratio), k - s + 1) / mp.beta(s, k - s + 1)
        expected = float(1 - failure), float(failure)
    found = EXPONENTIAL.reliability(params, SOutOfK(s, k)), EXPONENTIAL.failure_probability(params, SOutOfK(s, k))
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("family", "system"),
    [
        ("chen", SOutOfK(2, 5)),
        pytest.param("chen", SOutOfK(400, 1000), marks=pytest.mark.slow),
        ("chen", Conditional(SOutOfK(2, 5), 0.3, 0.6)),
        pytest.param("chen", Conditional(SOutOfK(2, 5), 0.6, 0.3), marks=pytest.mark.slow),
        pytest.param("unit_weibull", SOutOfK(2, 5), marks=pytest.mark.slow),
        pytest.param(
            "generalized_exponential", OrderStatistics(stress=(12, 30), strength=(20, 30)), marks=pytest.mark.slow
        ),
    ],
    ids=str,
)
def test_quadrature_agrees_with_the_closed_forms_at_random_parameters(family, system):
    generator, shared, apart = np.random.default_rng(0), with_one_shape(family), Model(family, shared=())
    params = {name: log_uniform(generator, 1e-4, 1e4) for name in shared.names[:2]}
    params[shared.names[2]] = log_uniform(generator, 0.4, 10)
    spread = {name: params.get(name, params[shared.names[2]]) for name in apart.names}
    assert_same_log_odds(many(apart, spread, system), many(shared, params, system))


@pytest.mark.slow
def test_either_normal_may_be_far_narrower():
    generator, model = np.random.default_rng(1), Model("normal")
    params = {name: log_uniform(generator, 1e-4 if "sigma" in name else 1e-2, 1e2, 200) for name in model.names}
    z = (params["strength.mu"] - params["stress.mu"]) / np.hypot(params["strength.sigma"], params["stress.sigma"])
    assert_same_log_odds(many(model, params, SOutOfK(1, 1)), special.log_ndtr(z) - special.log_ndtr(-z))


@pytest.mark.slow
def test_two_gammas_give_a_beta_probability():
    generator, model = np.random.default_rng(2), Model("gamma")
    params = {name: log_uniform(generator, 0.02, 40) for name in model.names}
    a, b, ratio = params["stress.shape"], params["strength.shape"], params["strength.scale"] / params["stress.scale"]
    expected = np.log(special.betainc(a, b, ratio / (1 + ratio))) - np.log(special.betainc(b, a, 1 / (1 + ratio)))
    assert_same_log_odds(many(model, params, SOutOfK(1, 1)), expected)


@pytest.mark.slow
def test_supports_that_differ_at_the_lower_end():
    generator, model = np.random.default_rng(3), Model(strength="exponential", stress="normal")
    rate, mu, sigma = log_uniform(generator, 1e-3, 1e2), generator.normal(0, 5, 40), log_uniform(generator, 0.5, 10)
    found = many(model, dict(zip(model.names, (rate, mu, sigma), strict=True)), SOutOfK(1, 1))
    with mp.workdps(200):
        reliability = [
            mp.ncdf(-m / s) + mp.exp((r * s) ** 2 / 2 - r * m) * mp.ncdf(m / s - r * s)
            for r, m, s in zip(*(map(mp.mpf, array) for array in (rate, mu, sigma)), strict=True)
        ]
        assert_same_log_odds(found, np.array([mp.log(r / (1 - r)) for r in reliability], float))


def test_supports_that_differ_at_the_upper_end():
    model = Model(strength="kumaraswamy", stress="lognormal")
    params = dict(zip(model.names, (0.5, 2.0, 3.0, 0.4), strict=True))

    def integrand(y):
        return stats.binom.sf(1, 3, (1 - y**2) ** 0.5) * stats.lognorm.pdf(y, 0.4, scale=np.exp(3))

    expected = integrate.quad(integrand, 0, 1, epsabs=0, epsrel=1e-11)[0]
    assert expected < 1e-13
    assert float(model.reliability(params, SOutOfK(2, 3))) == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.slow
def test_a_threshold_per_component_and_several_stresses_match_brute_force():
    generator, count = np.random.default_rng(4), 400_000
    above, strength, stress = np.array([0.0, 1.5, 0.4, 2.2]), stats.weibull_min(1.7, scale=2), stats.lognorm(0.8)
    strengths = np.sort(strength.isf(strength.sf(above) * generator.random((count, 4))), axis=1)
    stresses = np.sort(stress.isf(stress.sf(0.9) * generator.random((count, 3))), axis=1)
    model = Model(strength="weibull", stress="lognormal")
    system = Conditional(OrderStatistics(stress=(2, 3), strength=(2, 4)), above, 0.9)
    found = float(model.reliability(dict(zip(model.names, (1.7, 2, 0, 0.8), strict=True)), system))
    assert_share(np.mean(stresses[:, 1] < strengths[:, 1]), found, count)


@pytest.mark.slow
def test_two_groups_of_thresholds_in_a_large_system():
    def integrand(y):
        alive = np.convolve(*(stats.binom.pmf(np.arange(101), 100, min(np.exp(a - y), 1)) for a in (0.1, 0.7)))
        return alive[:100].sum() * 2 * np.exp(-2 * (y - 0.2))

    expected = integrate.quad(integrand, 0.2, 25, points=[0.7, 1, 1.3, 2], epsabs=0, epsrel=1e-11)[0]
    system = Conditional(SOutOfK(100, 200), np.repeat([0.1, 0.7], 100), 0.2)
    assert float(EXPONENTIAL.failure_probability(RATES, system)) == pytest.approx(expected, rel=1e-8)


def test_thresholds_below_the_support_set_no_condition():
    system = SOutOfK(2, 5)
    assert float(CHEN.reliability(CHEN_PARAMS, Conditional(system, -1.0))) == pytest.approx(
        float(CHEN.reliability(CHEN_PARAMS, system)), rel=1e-13
    )


@pytest.mark.slow
def test_three_reverse_derivatives_pass_through_the_quadrature():
    def failure(mu):
        params = {"strength.mu": mu, "strength.sigma": 3.0, "stress.mu": 0.0, "stress.sigma": 4.0}
        return Model("normal").failure_probability(params, SOutOfK(1, 1))

    z = np.array([1.5, 12.0])
    found = jax.jit(jax.vmap(jax.grad(jax.grad(jax.grad(failure)))))(5 * z)
    np.testing.assert_allclose(found, -(z**2 - 1) * stats.norm.pdf(z) / 125, rtol=1e-8)


@pytest.mark.parametrize("rate", [0.05, 300.0])
def test_three_derivatives_pass_through_the_lattice_where_r_is_tiny(rate):
    system = OrderStatistics(stress=(59, 60), strength=(2, 60))

    def exact(rate):
        # The second of 60 strengths is a sum of two exponentials, and the stress has a product for its transform.
        def below(t):
            return mp.fprod(i / (i + t) for i in range(2, 61))

        return 60 * below(59 * rate) - 59 * below(60 * rate)

    third = jax.grad(
        jax.grad(jax.grad(lambda r: EXPONENTIAL.reliability({"strength.rate": r, "stress.rate": 1}, system)))
    )
    with mp.workdps(60):
        assert float(jax.jit(third)(rate)) == pytest.approx(float(mp.diff(exact, rate, 3)), rel=1e-9, abs=0)


def test_the_derivative_in_a_threshold_is_refused_where_it_would_be_wrong():
    model, params = (
        Model("generalized_exponential", shared=["rate"]),
        {"strength.alpha": 2.0, "stress.alpha": 1.0, "rate": 1.0},
    )
    with pytest.raises(jaxrel.InputError, match="no derivative in its thresholds"):
        jax.grad(lambda b: model.reliability(params, Conditional(SOutOfK(1, 2), 0.5, b)))(1.0)


@pytest.mark.slow
def test_a_certain_outcome_has_a_gradient_of_zero():
    model, system = Model(strength="rayleigh", stress="unit_weibull"), Conditional(SOutOfK(2, 3), 2.0, 0.3)
    value, gradient = jax.value_and_grad(model.reliability)(dict.fromkeys(model.names, 2.0), system)
    assert (value, *gradient.values()) == (1, 0, 0, 0)


def test_pure_functions_follow_float32():
    with jax.enable_x64(False):
        closed = CHEN.reliability(CHEN_PARAMS, SOutOfK(1, 4))
        params = {"strength.shape": 3, "strength.scale": 250, "stress.mu": 5.07, "stress.sigma": 1.68}
        integrated = Model(strength="weibull", stress="lognormal").reliability(params, SOutOfK(1, 1))
    assert closed.dtype == integrated.dtype == np.float32
    np.testing.assert_allclose([closed, integrated], [0.8664835164835165, 0.5604997733595413], rtol=1e-5)


@pytest.mark.sweep
@pytest.mark.parametrize("strength", jaxrel.family_names())
@pytest.mark.parametrize("stress", ["weibull", "normal", "unit_weibull", "gamma"])
def test_every_family_against_four_others_by_brute_force(strength, stress):
    from references import FAMILIES

    model, count = Model(strength=strength, stress=stress), 100_000
    params = dict(zip(model.names, [*FAMILIES[strength][1].values(), *FAMILIES[stress][1].values()], strict=True))
    data = model.sample(params, jaxrel.Plan((count, 3), count), jax.random.key(0))
    x, y = np.asarray(data.strength.values), np.asarray(data.stress.values)
    a, b = np.quantile(x, 0.2), np.quantile(y, 0.3)
    kept = (x.min(axis=1) > a) & (y > b)
    value, gradient = jax.value_and_grad(model.reliability)(params, Conditional(SOutOfK(2, 3), a, b))
    assert np.isfinite(list(gradient.values())).all()
    assert (
        stats.binomtest(int(np.sum(np.median(x, axis=1)[kept] > y[kept])), int(kept.sum()), float(value)).pvalue > 1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize(("s", "scale"), [(1, 1.0), (50_000, 1.0), (50_000, 30.0), (99_990, 1e3), (100_000, 1e-3)])
def test_the_largest_system_and_two_derivatives_of_its_r(s, scale):
    """An exponential stress is given as a Weibull one, so that the closed form is not seen."""
    model, k = Model(strength="exponential", stress="weibull", known={"stress.shape": 1.0}), 100_000

    def log_odds(log_rate):
        return model.log_odds({"strength.rate": jax.numpy.exp(log_rate), "stress.scale": 1 / scale}, SOutOfK(s, k))

    def exact(log_rate):
        ratio = scale / mp.exp(log_rate)
        log_q = mp.loggamma(k + 1) - mp.loggamma(s) + mp.loggamma(s + ratio) - mp.loggamma(k + 1 + ratio)
        return mp.log(-mp.expm1(log_q)) - log_q

    found = [*jax.value_and_grad(log_odds)(0.0), jax.jacfwd(jax.jacfwd(log_odds))(0.0)]
    with mp.workdps(50):
        assert list(map(float, found)) == pytest.approx(list(map(float, mp.diffs(exact, 0, 2))), rel=1e-6, abs=1e-7)
