"""CDFs typed as a paper prints them, and the special functions that they may call."""

import jax
import jax.numpy as jnp
import jax.scipy.special
import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxrel
from jaxrel import Family, Model, SOutOfK
from jaxrel._families import bounds
from jaxrel._runtime.settings import numpy_promotion
from jaxrel._systems.padded import ADAPTIVE, padded_system

ONE, AB = SOutOfK(1, 1), {"a": "positive", "b": "positive"}
LINDLEY = Family(
    "lindley", {"t": "positive"}, log_cdf=lambda x, t: jnp.log(1 - (1 + t * x / (1 + t)) * jnp.exp(-t * x))
)
TOPP_LEONE = Family("topp_leone", {"a": "positive"}, "unit", log_cdf=lambda x, a: a * jnp.log(x * (2 - x)))
CDFS = {
    "weibull": ("positive", lambda x, a, b, exp: 1 - exp(-((x / b) ** a))),
    "exponentiated": ("positive", lambda x, a, b, exp: (1 - exp(-b * x)) ** a),
    "gompertz": ("positive", lambda x, a, b, exp: 1 - exp(-a * (exp(b * x) - 1))),
    "pareto": ("positive", lambda x, a, b, exp: (1 - (1 + x) ** -b) ** a),
    "kumaraswamy": ("unit", lambda x, a, b, exp: 1 - (1 - x**b) ** a),
    "generated": ("positive", lambda x, a, b, exp: 1 - (1 - (1 - exp(-x)) ** a) ** b),
    "lindley power": ("positive", lambda x, a, b, exp: (1 - (1 + b * x / (1 + b)) * exp(-b * x)) ** a),
}


def typed(name):
    support, cdf = CDFS[name]
    return Family(name, AB, support, cdf=lambda x, a, b: cdf(x, a, b, jnp.exp), shared=["b"])


def test_the_lindley_family_has_an_r_and_an_interval():
    fit = jaxrel.fit(Model(LINDLEY), jaxrel.datasets.load("bearings_aircon"))
    result = fit.estimate(ONE)
    assert result.value == pytest.approx(0.570652, abs=5e-7)
    assert result.lower < result.value < result.upper


@pytest.mark.parametrize("name", CDFS)
def test_a_typed_cdf_keeps_its_digits_in_both_tails(name):
    family, cdf = typed(name), CDFS[name][1]
    x = np.array(
        [1e-40, 1e-17, 1e-9, 0.3, 1 - 1e-13 if family.support[1] == 1 else 3.0 if name == "gompertz" else 60.0]
    )
    point, params = family._support.point(x), {"a": 0.3, "b": 1.7}
    with mpmath.workdps(300):
        exact = [cdf(mpmath.mpf(value), mpmath.mpf(0.3), mpmath.mpf(1.7), mpmath.exp) for value in x]
        expected = np.array([[mpmath.log(p), mpmath.log(1 - p)] for p in exact], float).T
    found = np.array(jax.jit(family._tails)(point, params))
    np.testing.assert_allclose(found[0, :-1], expected[0, :-1], rtol=1e-12)
    np.testing.assert_allclose(
        np.exp(found[1]), np.exp(expected[1]), rtol=1e-11, atol=1e-15 * (name == "lindley power")
    )


def test_rewriting_changes_no_value_where_a_base_is_negative_or_a_helper_is_called():
    def formula(x, a, b):
        odd = (1 - x) ** 3.0 + (x - 2) ** 2 * (1 + (1 - x) * b) * (1 - a * x) + (1 - (x - b) ** a)
        return jnp.where(x > 1, odd, jnp.exp(x) - 1) + jnp.sqrt(1 + x) * jaxrel.special.gammainc(a, 1 - jnp.exp(-x))

    family, x = Family("f", AB, log_cdf=formula), np.array([0.2, 1.1, 3.0])
    found = family._call(family._lower, family._support.point(x), {"a": 2.0, "b": 1.5})
    np.testing.assert_allclose(found, formula(x, 2.0, 1.5), rtol=1e-13)


@pytest.mark.parametrize(
    "formula",
    [
        lambda x, k: -jnp.log(1 + jnp.exp(-x - x * (1 - x) ** k / 100)),
        lambda x, k: 1 - x**k + ((1 + x) ** k - 1),
        lambda x, k: jnp.log(1 + (1 - jnp.exp(x)) ** k * (1 - x) ** k + (x**k) ** 2),
        lambda x, k: jnp.log((x - 5) ** (2 * k)) + jnp.log(1 - (x / 4) ** k) + (1 - (1 - x) ** k) ** k,
    ],
)
def test_a_parameter_with_a_whole_value_may_raise_a_base_that_is_not_positive(formula):
    family, x = Family("f", {"k": "positive"}, "real", log_cdf=formula), np.array([-1.3, -1.0, 0.0, 0.9, 1.0, 3.0])

    def rewritten(x, k):
        return family._call(family._lower, family._support.point(x), {"k": k})

    found, expected = (jax.jit(jax.vmap(jax.value_and_grad(f), (0, None))) for f in (rewritten, formula))
    for k in (2.0, 3.0):
        np.testing.assert_allclose(found(x, k), expected(x, k), rtol=1e-12, atol=1e-15, equal_nan=False)


def test_the_bounds_of_every_step_hold_its_values():
    rng, ends = np.random.default_rng(0), [-np.inf, -2.0, -1.0, 0.0, 0.5, 1.0, 3.0, np.inf]
    for step, rule in bounds._RULES.items():
        for _ in range(0 if step in ("integer_pow", "convert_element_type") else 40):
            spans = [np.sort(rng.choice(ends, 2, replace=False)) for _ in range(rule.__code__.co_argcount)]
            inputs = [rng.uniform(*np.clip(span, -9, 9), 50) for span in spans]
            inputs[-1][0] = np.clip(np.round(inputs[-1][0]), *spans[-1]) or inputs[-1][0]
            low, high = bounds.bounds_of(step, list(map(tuple, spans)), {})
            values = np.asarray(getattr(jax.lax, step)(*inputs))
            assert not np.any((values < low - 1e-12) | (values > high + 1e-12)), (step, spans)


@pytest.mark.parametrize(
    ("family", "params"),
    [
        (TOPP_LEONE, {"strength.a": 2.5, "stress.a": 0.4}),
        (typed("exponentiated"), {"strength.a": 0.12, "stress.a": 0.05, "b": 2.0}),
    ],
)
@pytest.mark.slow
def test_exponentiated_laws_give_the_ratio_of_their_powers(family, params):
    value, slopes = jax.jit(jax.value_and_grad(lambda p: Model(family).reliability(p, ONE)))(params)
    a, b = params["strength.a"], params["stress.a"]
    assert (float(value), float(slopes["strength.a"])) == pytest.approx((a / (a + b), b / (a + b) ** 2), rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cdf", "support", "law"),
    [
        (lambda x, a, b: 0.5 + jnp.arctan((x - a) / b) / jnp.pi, "real", stats.cauchy),
        (lambda x, a, b: jnp.exp((x - a) / b) / (1 + jnp.exp((x - a) / b)), "real", stats.logistic),
        (lambda x, a, b: jnp.tanh(a * x / b / 2), "positive", lambda a, b: stats.halflogistic(scale=b / a)),
    ],
    ids=["cauchy", "logistic", "half logistic"],
)
@numpy_promotion()
def test_the_adaptive_rule_passes_over_tails_with_no_digits(cdf, support, law):
    model, question = Model(Family("f", AB, support, cdf=cdf)), padded_system(SOutOfK(2, 3), ADAPTIVE)
    at = jax.jit(
        jax.value_and_grad(lambda vector: model._joint.log_odds(model._joint.values_from_vector(vector), question))
    )
    for vector in np.exp(np.random.default_rng(0).normal(0, 0.7, (6, 4))):
        strength, stress = law(*vector[:2]), law(*vector[2:])
        expected = integrate.quad(lambda p, x=strength, y=stress: stats.binom.sf(1, 3, x.sf(y.ppf(p))), 0, 1)[0]
        value, gradient = at(vector)
        assert special.expit(value) == pytest.approx(expected, rel=1e-6)
        assert np.isfinite(gradient).all()


@pytest.mark.long
def test_a_study_of_a_typed_cdf_drops_no_replicate():
    scenario = jaxrel.Scenario(Model(LINDLEY), {"strength.t": 0.03, "stress.t": 0.04}, ONE, jaxrel.Plan(10, 10))
    assert jaxrel.simulate(scenario, replications=2000).summary()[0]["failures"] == 0


def test_a_plain_survival_function_and_density_serve_too():
    family = Family("f", {"a": "positive"}, survival=lambda x, a: jnp.exp(-a * x), pdf=lambda x, a: a * jnp.exp(-a * x))
    assert jaxrel.fit_sample(family, [1, 2, 6]).params["a"] == pytest.approx(1 / 3, rel=1e-10)
    with pytest.raises(jaxrel.InputError, match="both cdf and log_cdf"):
        Family("f", AB, cdf=lambda x: x, log_cdf=lambda x: x)


@pytest.mark.optimised
def test_incomplete_functions_match_scipy_in_both_tails():
    generator = np.random.default_rng(0)
    a, b = 10 ** generator.uniform(-2, 4, (2, 2000))
    levels = special.expit(generator.normal(0, 10, 2000))
    x, y = np.clip(special.betaincinv(a, b, levels), 1e-200, 1 - 1e-12), special.gammaincinv(a, levels) + 1e-200
    for name, arguments in (("betainc", (a, b, x)), ("gammainc", (a, y))):
        for function in (name, f"{name}c"):
            expected = getattr(special, function)(*arguments)
            np.testing.assert_allclose(getattr(jaxrel.special, function)(*arguments), expected, rtol=1e-9, atol=1e-300)
    np.testing.assert_array_equal(jaxrel.special.betainc(2, 3, [0, 1, 1.5]), [0, 1, np.nan])
    np.testing.assert_array_equal(jaxrel.special.gammaincc([2, 2, -1], [0, np.inf, 1]), [1, 0, np.nan])
    assert jaxrel.special.gammaincc(1, 2000, log=True) == pytest.approx(-2000, rel=1e-13)


@pytest.mark.long
@pytest.mark.parametrize("at", [(0.4, 2.5, 0.05), (3.0, 7.0, 0.3), (3.0, 7.0, 0.8), (60.0, 0.7, 0.97), (1.0, 1.0, 0.5)])
def test_three_derivatives_of_the_incomplete_beta_function_match_mpmath(at):
    found = third_derivatives(np.array(at))
    with mpmath.workdps(40):
        for index in ((0, 0, 0), (0, 1, 2), (1, 1, 0), (2, 2, 2)):
            orders = np.bincount(index, minlength=3).tolist()
            expected = mpmath.diff(lambda a, b, x: mpmath.betainc(a, b, 0, x, regularized=True), at, orders)
            assert found[index] == pytest.approx(float(expected), rel=1e-8, abs=1e-11)


third_derivatives = jax.jit(jax.jacfwd(jax.jacfwd(jax.grad(lambda v: jaxrel.special.betainc(*v)))))


@pytest.mark.slow
def test_a_beta_family_fits_as_scipy_does():
    x = stats.beta(2, 5).rvs(30, random_state=0)
    fit = jaxrel.fit_sample(Family("beta", AB, "unit", cdf=lambda x, a, b: jaxrel.special.betainc(a, b, x)), x)
    assert tuple(fit.params.values()) == pytest.approx(stats.beta.fit(x, floc=0, fscale=1)[:2], rel=1e-6)


@pytest.mark.parametrize(
    ("cdf", "name"),
    [
        (lambda x, a, b: jax.scipy.special.gammainc(a, b * x), "gammainc"),
        (lambda x, a, b: jax.scipy.special.betainc(a, b, x), "betainc"),
    ],
)
def test_jax_s_own_functions_end_in_an_error_that_names_ours(cdf, name):
    family, x = Family("f", AB, "unit", cdf=cdf), [0.2, 0.3, 0.7]
    with pytest.raises(jaxrel.InputError, match=f"jaxrel.special.{name}"):
        jaxrel.fit_sample(family, x)
    with pytest.raises(jaxrel.InputError, match=f"jaxrel.special.{name}"):
        Model(family, stress=0.5).observed_information({"strength.a": 2, "strength.b": 3}, jaxrel.Data(x))


def _half_logistic(x):
    return (jnp.exp(x) - 1) / (jnp.exp(x) + 1)


# Beyond x = 30 the inner CDF is 1 to rounding, though about half a percent of the probability lies there.
LOG_TAILED = Family("log_tailed", {"a": "positive"}, cdf=lambda x, a: 1 - (1 - jnp.log(1 - _half_logistic(x))) ** -a)


def log_tailed_quantile(p, a):
    depth = (1 - p) ** (-1 / a) - 1
    return depth + np.log(2 - np.exp(-depth))


@pytest.mark.parametrize("threshold", [None, 5.0])
def test_a_quantile_is_refused_where_a_typed_cdf_has_lost_its_digits(threshold):
    values, start = log_tailed_quantile((np.arange(20) + 0.5) / 20, 1.6), threshold or 0.0
    family, known = (jaxrel.shifted(LOG_TAILED), {"threshold": start}) if threshold else (LOG_TAILED, None)
    fit = jaxrel.fit_sample(family, start + values, known=known)
    for p in (1e-9, 0.5, 0.99):
        expected = start + log_tailed_quantile(p, fit.params["a"])
        assert fit.estimate(jaxrel.Quantile(p), jaxrel.MLE("logit")).value == pytest.approx(expected, rel=1e-6)
    for quantity in (jaxrel.Quantile(0.999), jaxrel.RatedLoad(ONE, reliability=0.001)):
        with pytest.raises(jaxrel.FitError, match="give it both log_cdf and log_survival"):
            fit.estimate(quantity)


def test_a_quantile_of_a_narrow_typed_distribution_far_from_zero_is_not_refused():
    family = Family("normal", {"mu": "real"}, "real", cdf=lambda x, mu: jax.scipy.special.ndtr((x - mu) / 1e-5))
    with jax.enable_x64(True):
        found = family._confirmed_quantile(jnp.log(0.1), jnp.log(0.9), {"mu": jnp.asarray(1e9)}).x
    assert float(found) == pytest.approx(stats.norm.ppf(0.1, 1e9, 1e-5), rel=0, abs=3e-7)
