"""What is found in a typed formula: a power, an inverse and a slope."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from helpers import JUTE, MUSA, THREE_OF_SIX, with_one_shape

import jaxrel
from jaxrel import Family, Model

AB = {"a": "positive", "b": "positive"}
HAZARDS, REVERSED = False, True

# The CDF, for either library; the power, its kind and its exponent at b = 1.7; and whether there is an inverse.
FORMULAS = {
    "chen": (lambda x, a, b, m: 1 - m.exp(a * (1 - m.exp(x**b))), ("a", HAZARDS, 1), True),
    "weibull": (lambda x, a, b, m: 1 - m.exp(-((x / a) ** b)), ("a", HAZARDS, -1.7), True),
    "weibull in logs": (lambda x, a, b, m: -m.expm1(-m.exp(b * (m.log(x) - m.log(a)))), ("a", HAZARDS, -1.7), True),
    "rayleigh": (lambda x, a, b, m: 1 - m.exp(-(x**2) / (2 * a**2)), ("a", HAZARDS, -2), True),
    "frechet": (lambda x, a, b, m: m.exp(-((a / x) ** b)), ("a", REVERSED, 1.7), True),
    "exponentiated": (lambda x, a, b, m: (1 - m.exp(-b * x)) ** a, ("a", REVERSED, 1), True),
    "gompertz": (lambda x, a, b, m: 1 - m.exp(-a / b * (m.exp(b * x) - 1)), ("a", HAZARDS, 1), True),
    "burr": (lambda x, a, b, m: 1 - 1 / (1 + x**b) ** a, ("a", HAZARDS, 1), True),
    "dagum": (lambda x, a, b, m: (x**b / (1 + x**b)) ** a, ("a", REVERSED, 1), True),
    "lomax": (lambda x, a, b, m: 1 - (b / (b + x)) ** a, ("a", HAZARDS, 1), True),
    "generated": (lambda x, a, b, m: 1 - (1 - (1 - m.exp(-m.sqrt(x))) ** b) ** a, ("a", HAZARDS, 1), True),
    "unit kumaraswamy": (lambda x, a, b, m: 1 - (1 - x**b) ** a, ("a", HAZARDS, 1), True),
    "unit weibull": (lambda x, a, b, m: m.exp(-a * (-m.log(x)) ** b), ("a", REVERSED, 1), True),
    "unit topp-leone": (lambda x, a, b, m: x**a * (2 - x) ** a, ("a", REVERSED, 1), False),
    "linear hazard": (lambda x, a, b, m: 1 - m.exp(-a * x - a * b * x**2), ("a", HAZARDS, 1), False),
    "lindley power": (lambda x, a, b, m: (1 - (1 + b * x / (1 + b)) * m.exp(-b * x)) ** a, ("a", REVERSED, 1), False),
    "log-logistic": (lambda x, a, b, m: 1 / (1 + (a / x) ** b), None, True),
    "nadarajah-haghighi": (lambda x, a, b, m: 1 - m.exp(1 - (1 + a * x) ** b), None, True),
    "burr-hatke": (lambda x, a, b, m: 1 - m.exp(-a * x) / (1 + x), None, False),
    "poisson": (lambda x, a, b, m: (1 - m.exp(-a * (1 - m.exp(-b * x)))) / (1 - m.exp(-a)), None, False),
}


def typed(name):
    cdf, support = FORMULAS[name][0], "unit" if name.startswith("unit") else "positive"
    return Family(name, AB, support, cdf=lambda x, a, b: cdf(x, a, b, jnp), shared=["b"])


@pytest.mark.parametrize("name", FORMULAS)
def test_the_power_the_density_and_the_quantiles_are_those_of_the_formula(name):
    family, (cdf, power, has_inverse), params = typed(name), FORMULAS[name], {"a": 0.6, "b": 1.7}
    form = family._power
    assert (form and (form.parameter, form.is_reversed, pytest.approx(float(form.exponent(params))))) == power
    tiny = 1e-60 if has_inverse else 1e-5
    p, q = np.array([[tiny, 0.3, 0.9, 1 - tiny], [1 - tiny, 0.7, 0.1, tiny]])
    log_p, log_q = np.where(p < q, [np.log(p), np.log1p(-p.clip(0, 0.9))], [np.log1p(-q.clip(0, 0.9)), np.log(q)])

    @jax.jit
    def derived(params):
        assert (family._closed_inverse(log_p, log_q, params) is not None) == has_inverse
        point = family._locate(log_p, log_q, params)
        return family._support.free(point), family._log_density(point, params), form and form.log_density(point, params)

    free, log_density, by_the_form = derived(params)
    with mpmath.workdps(250):
        for i, z in enumerate(map(mpmath.mpf, np.asarray(free))):
            x = 1 / (1 + mpmath.exp(-z)) if name.startswith("unit") else mpmath.exp(z)
            step = min(x, 1 - x if name.startswith("unit") else x) * mpmath.mpf(10) ** -30
            below, at, above = (cdf(x + k * step, mpmath.mpf(0.6), mpmath.mpf(1.7), mpmath) for k in (-1, 0, 1))
            assert float(min(at, 1 - at)) == pytest.approx(min(p[i], q[i]), rel=1e-10, abs=0)
            assert log_density[i] == pytest.approx(float(mpmath.log((above - below) / (2 * step))), abs=1e-9)
    if form:
        np.testing.assert_allclose(by_the_form, log_density, rtol=0, atol=1e-9)


NEAR_MISSES = {
    "another law far out": {"cdf": lambda x, a, b: 1 - jnp.exp(-a * x**b - (x / 1e9) ** 40)},
    "a term of 1e-14": {"cdf": lambda x, a, b: 1 - jnp.exp(-a * x**b - 1e-14 * x)},
    "a change point": {"log_survival": lambda x, a, b: -a * jnp.minimum(x, 1e4) - b * jnp.maximum(x - 1e4, 0)},
    "another law near zero": {"log_survival": lambda x, a, b: jnp.where(x < 1e-30, -(x**b), -a * x**b)},
    "a power for small a alone": {"log_survival": lambda x, a, b: -jnp.where(a < 1e6, a, jnp.sqrt(a)) * x**b},
    "an exponent of almost 1": {"log_survival": lambda x, a, b: -a * x - a ** (1 + 1e-12) * x**b},
    "an exponent with x in it": {"log_survival": lambda x, a, b: -(a ** (1 + 1e-12 * x)) * x**b},
    "a in the baseline too": {"log_survival": lambda x, a, b: -a * x ** (b + 1e-12 * a)},
    "a cured share": {"cdf": lambda x, a, b: 1 - jnp.exp(-a * (1 - jnp.exp(-b * x)))},
    "a support that begins at b": {"cdf": lambda x, a, b: 1 - (b / x) ** a},
    "a support that ends at b": {"cdf": lambda x, a, b: (x / b) ** a},
    "a baseline that dips": {"log_survival": lambda x, a, b: -a * x * ((x - 3) ** 2 + b / 100)},
    "a CDF that falls": {"cdf": lambda x, a, b: jnp.exp(-a * x**b)},
    "a density of another law": {"log_survival": lambda x, a, b: -a * x**b, "log_pdf": lambda x, a, b: -a * x},
    "tails that disagree": {"log_survival": lambda x, a, b: -a * x**b, "cdf": lambda x, a, b: 1 - jnp.exp(-a * x)},
}


@pytest.mark.parametrize("name", NEAR_MISSES)
def test_a_near_miss_is_no_power_family(name):
    assert Family(name, AB, **NEAR_MISSES[name])._power is None


def test_a_formula_that_is_no_cdf_has_no_density_there():
    falling, moving = (
        Family(name, AB, **NEAR_MISSES[name]) for name in ("a CDF that falls", "a support that begins at b")
    )
    assert np.isnan(falling.log_pdf(1.0, a=1, b=2))
    np.testing.assert_allclose(moving.log_pdf(np.array([1.0, 4.0]), a=3, b=2), [np.nan, np.log(3 * 2**3 / 4**4)])


def twins(name, shipped, **known):
    family = typed(name)
    mine = Model(family, known={"b": known["beta"]} if known else {})
    return [
        jaxrel.fit(model, MUSA if shipped == "chen" else JUTE) for model in (mine, with_one_shape(shipped, known=known))
    ]


@pytest.mark.parametrize(
    ("name", "shipped", "known", "method"),
    [
        ("chen", "chen", {"beta": 0.25}, jaxrel.UMVUE()),
        ("chen", "chen", {"beta": 0.25}, jaxrel.MLE("exact")),
        ("weibull", "weibull", {}, jaxrel.Pivotal()),
        ("weibull", "weibull", {}, jaxrel.Bayes()),
        ("exponentiated", "generalized_exponential", {}, jaxrel.MCMC(None, 500, 100, sampler="gibbs")),
    ],
    ids=["UMVUE", "exact", "pivotal", "Bayes", "Gibbs"],
)
@pytest.mark.filterwarnings("ignore::jaxrel.EstimateWarning")
@pytest.mark.long
def test_a_typed_power_family_gets_what_its_shipped_twin_does(name, shipped, known, method):
    mine, theirs = (fit.estimate(THREE_OF_SIX, method) for fit in twins(name, shipped, **known))
    assert np.isfinite(mine.value)
    np.testing.assert_allclose(*([each.value, each.lower or 0, each.upper or 0] for each in (mine, theirs)), rtol=1e-7)


def test_an_edit_that_ends_the_power_form_is_noticed():
    settings = {"other hazard": False}

    def log_survival(x, a):
        return -a * x - x**2 if settings["other hazard"] else -a * x

    model, params = Model(Family("f", {"a": "positive"}, log_survival=log_survival)), {"strength.a": 1, "stress.a": 3}
    assert float(model.reliability(params, jaxrel.SOutOfK(1, 1))) == pytest.approx(0.75, rel=1e-14)
    settings["other hazard"] = True
    expected = mpmath.quad(lambda y: (3 + 2 * y) * mpmath.exp(-4 * y - 2 * y**2), [0, 1, 10])
    assert float(model.reliability(params, jaxrel.SOutOfK(1, 1))) == pytest.approx(float(expected), rel=1e-8)
    with pytest.raises(jaxrel.InputError, match="power family"):
        jaxrel.fit(model, jaxrel.Data([0.2, 0.5, 0.1], [0.1, 0.3])).estimate(THREE_OF_SIX, jaxrel.UMVUE())


@pytest.mark.parametrize("is_float64", [True, False])
def test_a_power_is_found_within_a_transformation(is_float64):
    model = Model(typed("burr"))

    def reliability(a):
        return model.reliability({"strength.a": a, "stress.a": 3.0, "b": 2.0}, jaxrel.SOutOfK(1, 1))

    with jax.enable_x64(is_float64):
        slopes = jax.jit(jax.vmap(jax.grad(reliability)))(jnp.array([1.0, 2.0]))
        assert model._joint.common_power
    np.testing.assert_allclose(slopes, [-3 / 16, -3 / 25], rtol=1e-5)


def test_a_declared_baseline_is_inverted_too():
    family = jaxrel.PowerFamily("f", AB, baseline=lambda x, b: jnp.exp(x**b) - 1)
    log_q = np.array([-1e-200, -0.7, -1e200])
    point = family._closed_inverse(np.log(-np.expm1(log_q)), log_q, {"a": 0.6, "b": 1.7})
    np.testing.assert_allclose(point.x, np.log1p(-log_q / 0.6) ** (1 / 1.7), rtol=1e-12)


@pytest.mark.parametrize("a", [1e-8, 0.8, 1e5])
def test_draws_from_a_table_are_the_quantiles_of_their_levels(a):
    """The last two levels lie beyond the table."""
    family, log_odds = typed("burr-hatke"), np.append(np.linspace(-14.9, 14.9, 400), [-30, 40])
    for levels in (log_odds[:-2], log_odds):
        log_p, log_q = -np.logaddexp(0, [-levels, levels])
        x = np.asarray(transform(family, log_p, log_q, {"a": a, "b": 1.0}).x)
        np.testing.assert_allclose(-a * x - np.log1p(x), log_q, rtol=1e-13)


transform = jax.jit(Family._transform, static_argnums=0)


def test_the_self_check_says_what_was_found():
    found, general = (str(jaxrel.check_family(typed(name), points=1)) for name in ("rayleigh", "burr-hatke"))
    assert "log S is proportional to a^-2" in found
    assert "quantiles have a closed form" in found
    assert "not taken as a power family" in general
    assert "found numerically" in general
