"""Supports that depend on a parameter, against closed forms and SciPy."""

import math

import cloudpickle
import jax
import jax.numpy as jnp
import matplotlib
import numpy as np
import pytest
from helpers import SIGMAS, assert_share
from scipy import integrate, interpolate, optimize, stats

import jaxrel
from jaxrel import MCMC, MLE, Bayes, Bootstrap, Data, Family, Model, Parameter, Pivotal, Plan, Sample, SOutOfK
from jaxrel._cli import main

slow = pytest.mark.slow
ONE, SYSTEM = SOutOfK(1, 1), SOutOfK(2, 3)
X = stats.pareto(2.5, scale=3).rvs(25, np.random.default_rng(0))
Y = stats.pareto(3, scale=3).rvs(20, np.random.default_rng(1))
TYPED_PARETO = Family(
    "typed", {"shape": "positive", "scale": "positive"}, ("scale", math.inf),
    cdf=lambda x, shape, scale: 1 - (scale / x) ** shape,
)  # fmt: skip
UNIFORM = Family("uniform", {"a": "real", "b": "real"}, ("a", "b"), cdf=lambda x, a, b: (x - a) / (b - a))
UP_TO = Family("up_to", {"top": "positive"}, lambda top: (0, top), cdf=lambda x, top: x / top)
TYPED_GEV = Family(
    "typed_gev", {"mu": "real", "scale": "positive", "shape": "real"},
    lambda mu, scale, shape: (
        jnp.where(shape > 0, mu - scale / shape, -jnp.inf), jnp.where(shape < 0, mu - scale / shape, jnp.inf)
    ),
    cdf=lambda x, mu, scale, shape: jnp.exp(-((1 + shape * (x - mu) / scale) ** (-1 / shape))),
)  # fmt: skip
LAWS = {
    "pareto": lambda shape, scale: stats.pareto(shape, scale=scale),
    "gev": lambda mu, scale, shape: stats.genextreme(-shape, mu, scale),
    "generalized_pareto": lambda mu, scale, shape: stats.genpareto(shape, mu, scale),
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "normal": stats.norm,
    "beta": stats.beta,
    "shifted_exponential": lambda rate, threshold: stats.expon(threshold, 1 / rate),
    UNIFORM: lambda a, b: stats.uniform(a, b - a),
    UP_TO: lambda top: stats.uniform(0, top),
}


def least(function, start):
    return optimize.minimize(function, start, method="Nelder-Mead", options={"xatol": 1e-10, "fatol": 1e-13}).x


@pytest.mark.parametrize("name", ["gev", pytest.param("generalized_pareto", marks=slow)])
def test_the_formulas_pass_smoothly_through_a_shape_of_zero_and_end_where_scipys_do(name):
    family, x = jaxrel.family(name), np.array([-9, 0.5, 1.3, 4.9, 5.1, 30])
    for shape in (-0.5, -1e-3, -1e-12, 0.0, 0.02, 0.7):
        law, params = LAWS[name](1, 2, shape), {"mu": 1.0, "scale": 2.0, "shape": shape}
        np.testing.assert_allclose(family.log_pdf(x, **params), law.logpdf(x), rtol=1e-9)
        np.testing.assert_allclose(np.exp(family.log_survival(x, **params)), law.sf(x), rtol=1e-9)
        levels = np.array([0, 0.01, 0.5, 0.999, 0.9999, 1])
        np.testing.assert_allclose(family.quantile(levels, **params), law.ppf(levels), rtol=1e-9)


@pytest.mark.parametrize("family", ["pareto", pytest.param(TYPED_PARETO, marks=slow)])
def test_a_pareto_fit_has_its_closed_form_and_a_likelihood_there(family):
    values, removed = np.sort(X), np.arange(25) % 3 + 5 * (np.arange(25) == 0)
    model, data = Model(family, stress=3.5), Data(Sample(values, removed=removed))
    fit, shape = jaxrel.fit(model, data), 25 / ((1 + removed) @ np.log(values / values[0]))
    assert fit.params == {"strength.shape": pytest.approx(shape, rel=1e-12), "strength.scale": values[0]}
    assert fit.std_errors["strength.scale"] == pytest.approx(values[0] / shape / (1 + removed).sum())
    law = LAWS["pareto"](shape, values[0])
    expected = law.logpdf(values).sum() + removed @ law.logsf(values)
    assert [fit.log_likelihood, model.log_likelihood(fit.params, data)] == pytest.approx([expected] * 2)
    with pytest.warns(jaxrel.EstimateWarning, match="no valid interval.*Pivotal"):
        found = fit.estimate(ONE)
    assert found.value == pytest.approx(law.sf(3.5))
    assert math.isnan(found.lower)
    assert math.isnan(found.upper)


@pytest.mark.parametrize("offset", [0, -X.min(), 1e6])
def test_so_has_a_two_parameter_exponential_fit(offset):
    values = X + offset
    model, rate = Model("shifted_exponential", stress=3.5), 1 / np.mean(values - values.min())
    fit = jaxrel.fit(model, Data(values))
    assert fit.params == {"strength.rate": pytest.approx(rate, rel=1e-8), "strength.threshold": values.min()}
    assert model.log_likelihood(fit.params, Data(values)) == pytest.approx(25 * (np.log(rate) - 1))


@slow
def test_ends_above_the_values_are_fitted_too():
    fit = jaxrel.fit_sample(UNIFORM, X)
    assert fit.params == {"a": X.min(), "b": X.max()}
    assert list(fit.std_errors.values()) == pytest.approx([np.ptp(X) / 25] * 2)
    with pytest.warns(jaxrel.EstimateWarning, match="do not hold"):
        censored = jaxrel.fit_sample(UP_TO, Sample(np.minimum(X, 5), censored=X > 5))
    assert censored.params["top"] == pytest.approx(5 * 25 / np.sum(X <= 5))
    found = jaxrel.fit_sample(UP_TO, X).estimate(Parameter("top"), Pivotal(20_000, "upper"))
    assert found.upper == pytest.approx(X.max() / 0.05 ** (1 / 25), abs=SIGMAS * found.monte_carlo_errors["upper"])


@pytest.mark.parametrize(
    "method",
    [MLE("wald"), MLE("profile"), MLE("rstar"), Bootstrap("percentile"), Bootstrap("bca"),
     Bootstrap("t", parametric=False),
     jaxrel.Lindley(), jaxrel.TierneyKadane()],
    ids=lambda method: method._label(),
)  # fmt: skip
def test_what_does_not_hold_there_is_refused(method):
    with pytest.raises(jaxrel.InputError, match=r"does not hold here: scale is estimated by the nearest.*Pivotal"):
        jaxrel.fit_sample("pareto", X).estimate(Parameter("shape"), method)


@slow
@pytest.mark.parametrize(
    "method", [MLE("wald"), MLE("profile"), Bootstrap("percentile", resamples=20), jaxrel.Lindley()], ids=repr
)
def test_for_a_shifted_family_once_the_fit_shows_it(method):
    fit = jaxrel.fit_sample("shifted_exponential", X)
    with pytest.raises(jaxrel.InputError, match="does not hold here: threshold is estimated by the nearest value"):
        fit.estimate(Parameter("threshold"), method)
    with pytest.raises(jaxrel.InputError, match="This test does not hold"):
        fit.test(Parameter("rate"), 1)


@pytest.mark.parametrize(
    ("family", "method"),
    [
        ("pareto", Pivotal(20_000)),
        *(
            pytest.param(family, method, marks=slow)
            for family in ("pareto", "shifted_exponential", TYPED_PARETO)
            for method in (Pivotal(30_000), Bayes(), MCMC(interval="equal-tailed"), Bootstrap("t"))
            if family == "shifted_exponential" or not isinstance(method, Bootstrap)
        ),
    ],
    ids=str,
)
def test_the_limits_are_the_exact_ones_of_epstein_and_sobel(family, method):
    """Under the default priors, so are the credible limits."""
    scale, unscale = (np.asarray, np.asarray) if family == "shifted_exponential" else (np.log, np.exp)
    fit, total = jaxrel.fit_sample(family, X), np.sum(scale(X) - scale(X).min())
    rates = stats.gamma(24).ppf([0.025, 0.975]) / total
    ends = unscale(scale(X).min() - total / 25 / 24 * stats.f(2, 48).ppf([0.975, 0.025]))
    for name, exact in zip(fit.params, (rates, ends), strict=True):
        found = fit.estimate(Parameter(name), method)
        for end, limit in zip(("lower", "upper"), exact, strict=True):
            assert getattr(found, end) == pytest.approx(limit, abs=SIGMAS * found.monte_carlo_errors.get(end, 0) + 1e-4)


@pytest.mark.long
@slow
@pytest.mark.parametrize(
    "method", [Bayes, MCMC, lambda prior: MCMC(prior, sampler="metropolis"), lambda prior: MCMC(prior, sampler="nuts")]
)
def test_the_posterior_under_proper_priors_is_that_of_brute_force(method):
    def weight(shape, scale):
        log_prior = np.log(shape) - shape + 3 * np.log(scale) - 2 * scale
        return np.exp(log_prior + np.sum(np.log(shape / X) + shape * np.log(scale / X)) + 40)

    def integral(function):
        return integrate.dblquad(lambda *at: function(*at) * weight(*at), 1, X.min(), 0.1, 9)[0]

    expected = integral(lambda shape, scale: (scale / 3.5) ** shape) / integral(lambda *_: 1)
    prior = {"strength.shape": jaxrel.Gamma(2, 1), "strength.scale": jaxrel.Gamma(4, 2)}
    found = jaxrel.estimate(Model("pareto", stress=3.5), Data(X), ONE, method(prior))
    assert found.value == pytest.approx(expected, abs=SIGMAS * found.monte_carlo_errors.get("value", 0) + 1e-6)


@pytest.mark.long
@slow
@pytest.mark.runs_long
@pytest.mark.parametrize("shape", [-0.2, 0.2])
def test_a_posterior_that_dies_out_where_an_end_meets_a_value_is_integrated(shape):
    values = LAWS["gev"](0, 1, shape).ppf((np.arange(30) + 0.5) / 30)
    axes = np.linspace(0.01, 0.99, 197), np.exp(np.linspace(-1, 1.2, 60)), np.linspace(-1, 1.6, 150)
    r, scale, shapes = np.meshgrid(*axes, indexing="ij", sparse=True)  # R stands in for mu, so its density is a sum.
    laws = LAWS["gev"](0.5 - LAWS["gev"](0, scale, shapes).isf(r), scale, shapes)
    weights = np.exp(sum(laws.logpdf(value) for value in values) - laws.logpdf(0.5)).sum(axis=(1, 2))
    density = interpolate.CubicSpline(axes[0], weights)
    found = jaxrel.estimate(Model("gev", stress=0.5), Data(values), ONE, Bayes())
    assert found.value == pytest.approx(weights @ axes[0] / weights.sum(), abs=5e-5)
    below = [density.integrate(0.01, limit) / density.integrate(0.01, 0.99) for limit in (found.lower, found.upper)]
    assert below == pytest.approx([0.025, 0.975], abs=1e-4)


@slow
def test_a_shared_scale_is_the_least_value_of_both_sides_and_its_test_has_two_degrees_of_freedom():
    fit = jaxrel.fit(Model("pareto", shared=["scale"]), Data(X, Y))
    first = min(X.min(), Y.min())
    shapes = [1 / np.log(each / first).mean() for each in (X, Y)]
    assert list(fit.params.values()) == pytest.approx([*shapes, first])
    apart = jaxrel.fit(Model("pareto"), Data(X, Y))
    assert fit.sharing_test.degrees_of_freedom == fit.test_against(apart).degrees_of_freedom == 2
    rng = np.random.default_rng(0)
    rates = [rng.gamma(x.size - (x.min() == first), size=10**6) * x.size / np.log(x / first).sum() for x in (X, Y)]
    lower = np.quantile(first * np.exp(-rng.exponential(size=10**6) / sum(rates)), 0.05)
    found = fit.estimate(Parameter("scale"), Pivotal(20_000, "lower"))
    assert found.lower == pytest.approx(lower, abs=SIGMAS * found.monte_carlo_errors["lower"])


@pytest.mark.long
@slow
@pytest.mark.runs_long
@pytest.mark.filterwarnings("ignore:.*no valid interval")
def test_in_a_study_the_shapes_limits_are_exact_and_the_scale_has_its_known_error():
    model, count = Model("pareto", shared=["scale"]), 8000
    params = {"strength.shape": 2.0, "stress.shape": 3.0, "scale": 5.0}
    scenario = jaxrel.Scenario(model, params, ONE, Plan(4, 5, [3, 0, 0, 1]))
    study = jaxrel.simulate(scenario, {"mle": MLE("logit"), "pivotal": Pivotal(999)}, count, parameters=True)
    for name in ("strength.shape", "stress.shape"):
        found = study.replicates("pivotal", quantity=name)
        assert_share(np.mean(found["lower"] > params[name]), 0.025, count)
        assert_share(np.mean(found["upper"] < params[name]), 0.025, count)
    excess = np.log(study.replicates("mle", quantity="scale")["value"] / 5)
    assert stats.kstest(excess, stats.expon(scale=1 / (8 * 2 + 5 * 3)).cdf).pvalue > 1e-5


@slow
def test_with_its_scale_known_a_pareto_family_is_a_regular_power_family():
    fit = jaxrel.fit(Model("pareto", shared=["scale"], known={"scale": 3}), Data(X, Y))
    twin = jaxrel.fit(Model("exponential"), Data(np.log(X / 3), np.log(Y / 3)))
    for method in (MLE("exact"), MLE("rstar"), jaxrel.UMVUE()):
        ours, theirs = (each.estimate(SYSTEM, method) for each in (fit, twin))
        assert [ours.value, ours.lower] == pytest.approx([theirs.value, theirs.lower], nan_ok=True)


@pytest.mark.long
@slow
@pytest.mark.parametrize(("family", "unit"), [("gev", 1e-6), ("gev", 1e7), (TYPED_GEV, 1.0)], ids=str)
@pytest.mark.parametrize("shape", [-0.35, 0.0, 0.4, 1.0])
def test_an_extreme_value_fit_is_scipys_maximum(family, unit, shape):
    values = LAWS["gev"](100, 15, shape).ppf((np.arange(60) + 0.5) / 60)
    censored, values = values > values[-4], np.minimum(values, values[-4])

    def loss(params):
        return -np.where(censored, LAWS["gev"](*params).logsf(values), LAWS["gev"](*params).logpdf(values)).sum()

    found = np.array(list(jaxrel.fit_sample(family, Sample(unit * values, censored=censored)).params.values()))
    assert found / [unit, unit, 1] == pytest.approx(least(loss, [100, 15, shape + 0.01]), rel=1e-5, abs=1e-6)


@pytest.mark.long
@slow
def test_a_short_tail_is_flagged_and_a_shorter_one_has_no_maximum():
    levels = (np.arange(80) + 0.5) / 80
    with pytest.warns(jaxrel.EstimateWarning, match=r"shape of -0.5 or less"):
        jaxrel.fit_sample("gev", LAWS["gev"](0, 1, -0.65).ppf(levels))
    with pytest.raises(jaxrel.FitError, match=r"no interior maximum.*MPS"):
        jaxrel.fit_sample("gev", LAWS["gev"](0, 1, -1.4).ppf(levels))
    found = jaxrel.estimate(Model("gev", stress=0.0), Data(LAWS["gev"](0, 1, -1.4).ppf(levels)), ONE, jaxrel.MPS())
    assert found.params["strength.shape"] == pytest.approx(-1.4, abs=0.05)


@slow
def test_the_information_of_excesses_is_that_of_smith():
    model = Model("generalized_pareto", stress=1.0, known={"strength.mu": 0})

    def information(shape):
        return model.expected_information({"strength.scale": 2, "strength.shape": shape}, Plan(1))

    for shape in (-0.2, 0.0, 0.5):
        expected = (1 + shape) * np.array([[8, -2], [-2, 1 + shape]])
        np.testing.assert_allclose(np.linalg.inv(information(shape)), expected, rtol=1e-6)
    assert np.isnan(information(-0.6)).all()


CASES = [
    ("pareto", "pareto", [(2.5, 3, 3, 2), (2.5, 2, 3, 3), (20, 3, 30, 2)]),
    ("weibull", "gev", [(5, 3, 1, 0.5, shape) for shape in (0.2, 0.0, -0.3, -0.8)]),
    ("gev", "generalized_pareto", [(3, 1, 0.4, 1, 0.5, -0.3), (2, 1, -0.3, 1, 2, -1.3), (9, 1, 0.5, 0, 1, -0.5)]),
    (UP_TO, UP_TO, [(2, 1), (1, 2)]),
    ("normal", UNIFORM, [(1, 1, 0, 2.3), (1, 1, -1, 2)]),
    ("beta", "shifted_exponential", [(5, 2, 3, 0.2), (5, 2, 3, -0.2)]),
]


@pytest.mark.long
@slow
@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
@pytest.mark.parametrize(("strength", "stress", "cases"), CASES, ids=[f"{case[0]}-{case[1]}" for case in CASES])
def test_r_and_its_slopes_follow_the_ends(strength, stress, cases):
    model, count = Model(strength=strength, stress=stress), len(jaxrel.family(strength).parameters)

    def expected(values):
        x, y = LAWS[strength](*values[:count]), LAWS[stress](*values[count:])
        kinks = [p for p in y.cdf(x.support()) if 0 < p < 1] or None
        holds = lambda u: stats.binom.sf(1, 3, x.sf(y.ppf(u)))  # noqa: E731
        return integrate.quad(holds, 0, 1, points=kinks, epsabs=1e-12, epsrel=1e-12, limit=200)[0]

    ours = jax.jit(jax.value_and_grad(lambda at: model.reliability(dict(zip(model.names, at, strict=True)), SYSTEM)))
    for values in np.array(cases, float):
        value, slopes = ours(values)
        assert value == pytest.approx(expected(values), rel=1e-7)
        differences = [(expected(values + h) - expected(values - h)) / 2e-4 for h in 1e-4 * np.eye(values.size)]
        np.testing.assert_allclose(slopes, differences, atol=1e-5)


@slow
def test_a_load_factor_moves_the_end_of_the_stress():
    model = Model("pareto", known={"stress.shape": 6, "stress.scale": 1})
    fit = jaxrel.fit(model, Data(X))
    with pytest.warns(jaxrel.EstimateWarning, match="no valid interval"):
        factor = fit.estimate(jaxrel.LoadFactor(ONE, 0.95)).value
    shape, scale = fit.params.values()
    assert (factor / scale) ** 6 * shape / (shape + 6) == pytest.approx(0.05)


@slow
def test_the_figures_the_report_and_the_command_keep_to_valid_intervals(tmp_path, capsys):
    matplotlib.use("Agg")
    fit = jaxrel.fit(Model("pareto", stress=3.2), Data(X))
    assert not jaxrel.plots.probability(fit).collections
    with pytest.raises(jaxrel.InputError, match="no valid interval"):
        jaxrel.plots.profile(fit, ONE)
    matplotlib.pyplot.close("all")
    assert math.isnan(jaxrel.fit_sample("pareto", X).distances()["ad"])
    page = jaxrel.report(fit, SYSTEM, tmp_path / "page.html", families=["weibull"], resamples=20).read_text("utf-8")
    assert "Pivotal" in page
    assert "is at least" in page
    np.savetxt(tmp_path / "x.csv", X)
    words = f"fit {tmp_path / 'x.csv'} --family pareto --constant-stress 3.2 -s 1 -k 1 --resamples 20 --report"
    assert main([*words.split(), str(tmp_path / "other.html")]) == 0
    assert "Pivotal (lower" in capsys.readouterr().out


@slow
def test_an_own_family_is_checked_travels_and_is_known_by_its_ends():
    assert jaxrel.check_family(UNIFORM).ok
    assert jaxrel.fit_sample(cloudpickle.loads(cloudpickle.dumps(UP_TO)), X).params == {"top": X.max()}
    factor = [2.0]
    family = Family("own", {"a": "positive"}, lambda a: (0, factor[0] * a), cdf=lambda x, a: x / (2 * a))
    assert family.quantile(1.0, a=3) == 6
    factor[0] = 1.0
    assert family.quantile(1.0, a=3) == 3


def test_bad_input():
    with pytest.raises(jaxrel.InputError, match=r"not above the scale of 3\.5"):
        jaxrel.fit_sample("pareto", X, known={"scale": 3.5})
    with pytest.raises(jaxrel.FitError, match="all sample values are equal"):
        jaxrel.fit_sample("shifted_exponential", [0, 0, 0])
    with pytest.raises(jaxrel.InputError, match="cannot be shifted"):
        jaxrel.shifted("pareto")
    with pytest.raises(jaxrel.InputError, match="together with load sharing"):
        Model("pareto").reliability(dict.fromkeys(Model("pareto").names, 2.0), jaxrel.LoadSharing(1, 2))
    for support, message in [
        (("mu", "top"), "each a number or one of mu"),
        (("m", math.inf), "parameters' names"),
        (lambda m: (m, math.inf), "argument of the support"),
        (lambda mu: mu, "must return a pair"),
        (lambda mu: (mu, mu - 1), "from a lower end to a higher"),
        (lambda mu: (mu if mu > 0 else 0, math.inf), "support of own"),
    ]:
        with pytest.raises(jaxrel.InputError, match=message):
            Family("own", {"mu": "real"}, support, cdf=lambda x, mu: -jnp.expm1(mu - x))


@slow
def test_entries_may_hide_a_threshold():
    with pytest.raises(jaxrel.FitError, match="may lie anywhere below the entries"):
        jaxrel.fit_sample("pareto", Sample(X, entry=2.9))
    assert jaxrel.fit_sample("pareto", Sample(X, entry=1.0)).params["scale"] == min(X)


@pytest.mark.slow
def test_r_has_a_slope_but_no_curvature_in_an_upper_end_with_a_jump():
    uniform = jaxrel.Family("uniform", {"top": "positive"}, support=(0, "top"), cdf=lambda x, top: x / top)
    model = Model(strength=uniform, stress="exponential", known={"stress.rate": 1.0})

    def reliability(top):
        return model.reliability({"strength.top": top}, SOutOfK(1, 1))

    assert jax.grad(reliability)(2.0) == pytest.approx((1 - 3 * np.exp(-2)) / 4, rel=1e-6)
    with pytest.raises(jaxrel.InputError, match="second derivatives of R"):
        jax.hessian(reliability)(2.0)
