"""A likelihood of one's own: its fits, methods, tests and studies, against closed forms and SciPy."""

import runpy

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, assert_mean, assert_same_replicates, assert_share
from jax.scipy.stats import cauchy, norm
from scipy import integrate, optimize, stats

import jaxrel
from jaxrel import MLE, CustomModel, FitError, InputError, Parameter, Scenario

pytestmark = pytest.mark.slow

X, RATE = np.random.default_rng(0).exponential(2.0, 12), Parameter("rate")


def exponential(p, x):
    return jnp.sum(jnp.log(p["rate"]) - p["rate"] * x)


def draws(p, key):
    return jax.random.exponential(key, (12,)) / p["rate"]


def weibull(p, x):
    return jnp.sum(jnp.log(p["shape"] / x) + p["shape"] * jnp.log(x / p["scale"]) - (x / p["scale"]) ** p["shape"])


def normal(p, x):
    return jnp.sum(norm.logpdf(x, p["mu"], p["sd"]))


EXPONENTIAL = CustomModel({"rate": "positive"}, exponential, draws)
WEIBULL = CustomModel({"shape": "positive", "scale": "positive"}, weibull)
NORMAL = CustomModel({"mu": "real", "sd": "positive"}, normal)
SCENARIO = Scenario(EXPONENTIAL, {"rate": 0.5}, RATE)


def profile_limits(x):
    def gap(rate):
        return 2 * x.size * (rate * x.mean() - 1 - np.log(rate * x.mean())) - stats.chi2.ppf(0.95, 1)

    return [optimize.brentq(gap, *np.array(ends) / x.mean(), xtol=1e-13) for ends in [(0.01, 1), (1, 100)]]


def test_the_likelihood_intervals_and_the_test():
    fit, rate = jaxrel.fit(EXPONENTIAL, X.tolist()), 1 / X.mean()
    half = np.array([-1, 1]) * stats.norm.ppf(0.975) / np.sqrt(X.size)
    for method, limits in [
        (None, profile_limits(X)),
        (MLE("wald"), rate * (1 + half)),
        (MLE("logit"), rate * np.exp(half)),
    ]:
        result = fit.estimate(RATE, method)
        assert [result.value, result.lower, result.upper] == pytest.approx([rate, *limits], rel=1e-6)
        assert not result.warnings
    assert fit.test(RATE, profile_limits(X)[0]).p_value == pytest.approx(0.05, rel=1e-5)
    assert np.isnan(fit.bic) and "BIC" not in str(fit)


def test_the_bayesian_methods_give_the_gamma_posterior():
    fit, prior = jaxrel.fit(EXPONENTIAL, X), {"rate": jaxrel.Gamma(3, 2)}
    shape, total = X.size + 3, X.sum() + 2
    exact = stats.gamma(shape, scale=1 / total)
    found = fit.estimate(RATE, jaxrel.Bayes(prior, loss=jaxrel.Linex(2.0)))
    assert [found.value, found.lower] == pytest.approx([shape / 2 * np.log1p(2 / total), exact.ppf(0.025)], rel=1e-3)
    chain = fit.estimate(RATE, jaxrel.MCMC(prior))
    assert abs(chain.value - exact.mean()) < 4.5 * chain.monte_carlo_errors["value"]
    rate = 1 / X.mean()
    assert fit.estimate(RATE, jaxrel.Lindley(prior)).value == pytest.approx(rate + rate * (3 - 2 * rate) / X.size)
    laplace = shape ** (shape + 0.5) / (shape - 1) ** (shape - 0.5) / np.e / total
    assert fit.estimate(RATE, jaxrel.TierneyKadane(prior)).value == pytest.approx(laplace)


def test_a_prior_needs_no_maximum():
    model = CustomModel({"rate": "positive"}, lambda p, data: data[0] * jnp.log(p["rate"]) - p["rate"] * data[1])
    found = jaxrel.estimate(model, (0, 100.0), RATE, jaxrel.Bayes({"rate": jaxrel.Gamma(2, 100)}))
    assert found.value == pytest.approx(0.01, rel=1e-6)


def test_bayes_takes_one_parameter_of_a_family_that_is_no_power():
    fit = jaxrel.fit_sample("normal", [1.0, 2.0, 4.0], known={"sigma": 1.0})
    assert fit.estimate(Parameter("mu"), jaxrel.Bayes()).lower == pytest.approx(
        stats.norm.ppf(0.025, 7 / 3, 3**-0.5), rel=1e-4
    )


def test_resamples_are_not_rounded_because_the_data_are_whole():
    whole = np.array([1, 0, 2, 0, 1, 0, 0, 3, 1, 0, 0, 1])
    found = jaxrel.fit(EXPONENTIAL, whole).estimate(RATE, jaxrel.Bootstrap("percentile"))
    exact = stats.invgamma(12, scale=12 / whole.mean()).ppf(0.025)
    assert abs(found.lower - exact) < 4.5 * found.monte_carlo_errors["lower"]


@pytest.mark.parametrize(("shape", "scale"), [(2, 1), (60, 1e7), (0.2, 1e-9)])
def test_no_start_is_needed_at_any_scale(shape, scale):
    x = scale * np.random.default_rng(1).weibull(shape, 12)
    assert jaxrel.fit(WEIBULL, x).params == pytest.approx(jaxrel.fit_sample("weibull", x).params, rel=1e-8, abs=0)
    assert jaxrel.fit(NORMAL, -x).params == pytest.approx({"mu": -x.mean(), "sd": x.std()}, rel=1e-8, abs=0)


def test_the_highest_of_several_peaks_is_found():
    model = CustomModel(
        {"mu": "real"},
        lambda p, x: jnp.sum(cauchy.logpdf(x, p["mu"], 1.0)),
        lambda p, key: p["mu"] + jax.random.cauchy(key, (4,)),
    )

    def is_highest(x, mu):
        heights = -np.log1p((x[:, None] - np.append(mu, np.add.outer(x, np.linspace(-2, 2, 201)))) ** 2).sum(axis=0)
        return heights[0] > heights.max() - 1e-3

    wide = 4 * np.random.default_rng(2).standard_cauchy((100, 4))
    assert all(is_highest(x, jaxrel.fit(model, x).params["mu"]) for x in wide)
    study = jaxrel.simulate(Scenario(model, {"mu": 0.0}, Parameter("mu")), {"m": MLE("wald")}, 2000)
    missed = [not is_highest(study.data(i), mu) for i, mu in enumerate(study.replicates("m")["value"])]
    assert np.mean(missed) < 0.01  # As the manual says. A climb from the truth alone misses 4%.


def test_data_keep_their_flags_their_indices_and_their_gaps():
    def log_likelihood(p, data):
        rates = jnp.stack([p["a"], p["b"]])[data["group"]]
        time = jnp.minimum(jnp.nan_to_num(data["time"]), data["stop"])
        return jnp.sum(jnp.where(~data["censored"], jnp.log(rates), 0.0) - rates * time)

    frame = pd.DataFrame({"time": [1, 9, 2, 3, np.nan], "stop": [np.inf, 4, 5, 5, 5], "group": [0, 0, 1, 1, 1]})
    frame["censored"] = [False, True, False, False, True]
    model = CustomModel({"a": "positive", "b": "positive"}, log_likelihood)
    assert jaxrel.fit(model, frame).params == pytest.approx({"a": 0.2, "b": 0.4})
    study = jaxrel.simulate(Scenario(model, {"a": 1, "b": 1}, Parameter("b"), lambda *_: frame), {"m": MLE("wald")}, 2)
    assert study.replicates("m")["value"] == pytest.approx([0.4, 0.4])


def logistic(p, data):
    odds = p["a"] + p["b"] * data[0]
    return jnp.sum(data[1] * odds - jnp.logaddexp(0, odds))


@pytest.mark.parametrize(
    ("model", "data", "words"),
    [
        (WEIBULL, -X, "not finite at any start"),
        (WEIBULL, np.append(X[1:], np.nan), "data hold NaN"),
        (CustomModel({"rate": "positive", "idle": "real"}, exponential), X, "does not change with idle"),
        (CustomModel({"a": "real", "b": "real"}, logistic), (X, X > 1), "no strict maximum"),
        (
            CustomModel({"a": "positive", "b": "positive"}, lambda p, x: exponential({"rate": p["a"] + p["b"]}, x)),
            X,
            "told apart",
        ),
    ],
)
def test_a_likelihood_with_no_maximum_is_refused(model, data, words):
    with pytest.raises(FitError, match=words):
        jaxrel.fit(model, data)


def test_what_needs_more_than_a_likelihood_is_refused(tmp_path):
    fit = jaxrel.fit(EXPONENTIAL, X)
    for method in (MLE("rstar"), jaxrel.UMVUE(), jaxrel.MPS(), jaxrel.Pivotal(), jaxrel.Nonparametric()):
        with pytest.raises(InputError, match=r"Use MLE\(\)"):
            fit.estimate(RATE, method)
    for words, call in {
        "jaxrel.Function": lambda: fit.estimate(jaxrel.Difference(RATE, jaxrel.SOutOfK(1, 2))),
        "parametric=True": lambda: fit.estimate(RATE, jaxrel.Bootstrap(parametric=False)),
        "same size": lambda: jaxrel.fit(EXPONENTIAL, X[:5]).estimate(RATE, jaxrel.Bootstrap()),
        "needs sample=": lambda: Scenario(WEIBULL, {"shape": 1, "scale": 1}, Parameter("shape")),
        "Leave out the plan": lambda: Scenario(EXPONENTIAL, {"rate": 1}, RATE, jaxrel.Plan(5)),
        "likelihood alone": lambda: jaxrel.report(fit, RATE, tmp_path / "report.html"),
        "one number": lambda: jaxrel.fit(CustomModel({"rate": "positive"}, lambda p, x: -p["rate"] * x), X),
        "jax.numpy": lambda: jaxrel.fit(CustomModel({"rate": "positive"}, lambda p, x: np.log(p["rate"])), X),
        "Code text": lambda: jaxrel.fit(EXPONENTIAL, {"lot": np.array(["a", "b"])}),
    }.items():
        with pytest.raises(InputError, match=words):
            call()


@pytest.mark.parametrize(
    ("sample", "words"),
    [
        (lambda p, key: jax.random.exponential(key, (12,)) * p["rate"], "score of rate does not have mean zero"),
        (lambda p, key: 1.05 * draws(p, key), "mean zero"),
        (lambda p, key: jnp.tile(draws(p, key)[:6], 2), "times the variance"),
        (lambda p, key: draws(p, jax.random.key(1)), "same data set"),
        (lambda p, key: jnp.log(draws(p, key) - 1), "not finite"),
    ],
)
def test_a_sampler_that_disagrees_is_refused(sample, words):
    with pytest.raises(InputError, match=words):
        jaxrel.simulate(Scenario(CustomModel({"rate": "positive"}, exponential, sample), {"rate": 0.5}, RATE))


def test_no_bootstrap_takes_a_sampler_that_disagrees():
    model, method = CustomModel({"rate": "positive"}, exponential, lambda p, key: 2 * draws(p, key)), jaxrel.Bootstrap()
    with pytest.raises(InputError, match="mean zero"):
        jaxrel.fit(model, X).estimate(RATE, method)
    found = jaxrel.pure.estimate(jaxrel.pure.fit(model, X), RATE, method)
    assert np.isnan(found.lower) and "disagrees" in jaxrel.pure.explain(found.status)


def test_a_rare_event_is_no_fault_of_the_sampler():
    model = CustomModel(
        {"mean": "positive"},
        lambda p, count: count * jnp.log(p["mean"]) - p["mean"],
        lambda p, key: jax.random.poisson(key, p["mean"]),
    )
    scenarios = [Scenario(model, {"mean": mean}, Parameter("mean")) for mean in np.geomspace(2e-3, 5, 20)]
    with pytest.warns(jaxrel.EstimateWarning, match="failed"):
        study = jaxrel.simulate(scenarios, {"m": MLE("wald")}, 200)
    assert_share(study.summary()[-4]["failures"] / 200, np.exp(-scenarios[-4].params["mean"]), 200)


def test_the_likelihood_ratio_needs_a_model_that_holds_the_other():
    larger = jaxrel.fit(WEIBULL, X)
    expected = jaxrel.fit_sample("exponential", X).test_against(jaxrel.fit_sample("weibull", X))
    assert jaxrel.fit(EXPONENTIAL, X).test_against(larger).p_value == pytest.approx(expected.p_value)
    with pytest.raises(InputError, match="same constant terms"):
        jaxrel.fit(CustomModel({"rate": "positive"}, lambda p, x: exponential(p, x) - 3), X).test_against(larger)
    with pytest.raises(InputError, match="does not apply"):
        jaxrel.fit(EXPONENTIAL, X).test_against(jaxrel.fit(NORMAL, X))
    with pytest.raises(InputError, match="same data"):
        jaxrel.fit(EXPONENTIAL, 2 * X).test_against(larger)


def test_the_pure_fit_maps_and_differentiates():
    def lower(x):
        return jaxrel.pure.estimate(jaxrel.pure.fit(EXPONENTIAL, x), RATE).lower

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(lower)))(np.stack([X, 3 * X]))
    limit = profile_limits(X)[0]
    assert np.asarray(values) == pytest.approx([limit, limit / 3], rel=1e-6)
    assert np.asarray(slopes[0]) == pytest.approx(np.full(12, -limit / X.sum()), rel=1e-5)
    assert EXPONENTIAL.observed_information({"rate": 0.5}, X) == pytest.approx(48)


def test_a_study_agrees_with_theory_and_with_single_fits(tmp_path):
    def unbiased(fit, system, level, key):
        return jaxrel.Estimate(None, params={"rate": 11 / jnp.sum(fit.data)})

    methods, path = {"mle": MLE(), "unbiased": unbiased}, tmp_path / "study.npz"
    study = jaxrel.simulate(SCENARIO, methods, 4000)
    assert_mean(study.replicates("mle")["value"], 0.5 * 12 / 11)
    assert_mean(study.replicates("unbiased")["value"], 0.5)
    assert study.replicates("mle")["lower"][7] == pytest.approx(profile_limits(study.data(7))[0], rel=1e-6)
    jaxrel.simulate(SCENARIO, methods, 100, checkpoint=path)
    assert_same_replicates(jaxrel.simulate(SCENARIO, methods, 4000, checkpoint=path), study)
    assert jaxrel.load_study(path).summary()[0]["coverage"] == study.summary()[0]["coverage"]
    edited = CustomModel({"rate": "positive"}, lambda p, x: exponential(p, x[1:]), draws)
    with pytest.raises(InputError, match="has changed: the CustomModel"):
        jaxrel.simulate(Scenario(edited, {"rate": 0.5}, RATE), methods, 4000, checkpoint=path)


def test_an_edit_to_what_the_likelihood_reads_is_seen():
    unit = [1.0]
    model = CustomModel({"rate": "positive"}, lambda p, x: exponential(p, x * unit[0]))
    first = jaxrel.fit(model, X)
    unit[0] = 2.0
    assert jaxrel.fit(model, X).params["rate"] == pytest.approx(first.params["rate"] / 2)
    with pytest.raises(InputError, match="you have edited"):
        first.estimate(RATE)


def test_a_study_may_analyse_with_another_likelihood():
    study = jaxrel.simulate(
        Scenario(EXPONENTIAL, {"rate": 0.5}, Parameter("mu"), analysis=NORMAL), {"m": MLE("wald")}, 9
    )
    assert study.replicates("m")["value"][3] == pytest.approx(study.data(3).mean())


@pytest.fixture(scope="module")
def recipes():
    return runpy.run_path(str(ROOT / "examples" / "own_likelihood.py"))["SCENARIOS"]


def fitted(scenario):
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        scenario._check_samplers(is_redrawn=False)
        fit = jaxrel.fit(scenario.model, data := scenario.data(0))
        return data, fit.params, fit.estimate(scenario.system, MLE("logit")).value


def test_the_recipe_for_common_shocks(recipes):
    data, params, value = fitted(recipes["shocks"])
    (x, y), (a, b, c) = data["strengths"].T, np.ones(3)
    for _ in range(2000):  # The iteration of Proschan and Sullo (1976).
        late_x, late_y = np.sum(x > y) / (a + c), np.sum(y > x) / (b + c)
        a, b, c = (
            (np.sum(x < y) + a * late_x) / x.sum(),
            (np.sum(y < x) + b * late_y) / y.sum(),
            (np.sum(x == y) + c * (late_x + late_y)) / np.maximum(x, y).sum(),
        )
    assert list(params.values()) == pytest.approx([a, b, c, 1 / data["stresses"].mean()], rel=1e-7)
    first, second, both, stress = np.random.default_rng(0).exponential(size=(4, 10**6)) / np.c_[list(params.values())]
    assert_share(np.mean(np.minimum(np.maximum(first, second), both) > stress), value, 10**6)


def test_the_recipe_for_records_with_their_times(recipes):
    data, params, value = fitted(recipes["records"])

    def misfit(logs):
        laws = {
            side: stats.weibull_min(np.exp(logs[2]), scale=np.exp(logs[i]))
            for i, side in enumerate(["strength", "stress"])
        }
        return -sum(np.sum(laws[side].logpdf(x) + (k - 1) * laws[side].logsf(x)) for side, (x, k) in data.items())

    best = np.exp(optimize.minimize(misfit, np.zeros(3), method="Nelder-Mead", options={"xatol": 1e-9}).x)
    assert list(params.values()) == pytest.approx(best, rel=1e-6)
    strength, stress = (stats.weibull_min(best[2], scale=scale) for scale in best[:2])
    assert value == pytest.approx(stress.expect(strength.sf), rel=1e-6)


def test_the_recipe_for_a_hoop_stress(recipes):
    data, params, value = fitted(recipes["pipe"])
    names = "pressure", "diameter", "thickness"
    expected = {name: data[name].mean() for name in names} | {f"{name}_sd": data[name].std() for name in names}
    assert params == pytest.approx(expected | jaxrel.fit_sample("weibull", data["strength"]).params, rel=1e-7)
    z = np.linspace(-8, 8, 65)
    pressure, diameter, thickness = np.ix_(*(params[name] + params[f"{name}_sd"] * z for name in names))
    chances = stats.weibull_min.cdf(pressure * diameter / (2 * thickness), params["shape"], scale=params["scale"])
    for _ in names:
        chances = integrate.trapezoid(chances * stats.norm.pdf(z), z)
    assert value == pytest.approx(chances, rel=1e-6)


def test_check_takes_it_in_python_and_in_sympy():
    import sympy

    (rate, n, i), x = sympy.symbols("rate n i"), sympy.IndexedBase("x")
    total, symbols = sympy.Sum(x[i], (i, 1, n)), {x: "data.values", n: "data.size"}
    holds = {"system": jaxrel.Function(lambda p: jnp.exp(-p["rate"]), "unit"), "symbols": symbols}
    right = {"score": [n / rate - total], "observed_information": lambda p, x: [[x.size / p["rate"] ** 2]]}
    right |= {"reliability_gradient": [-sympy.exp(-rate)], "variance": sympy.exp(-2 * rate) * rate**2 / n}
    for source in ({}, {"data": X.tolist()}):
        assert jaxrel.check(EXPONENTIAL, {"rate": 0.5}, **source, **holds, **right).ok
    (wrong,) = jaxrel.check(EXPONENTIAL, {"rate": 0.5}, score=[n / rate + total], symbols=symbols).mismatches
    assert wrong.term == total
    (wrong,) = jaxrel.check(
        EXPONENTIAL, {"rate": 0.5}, observed_information=lambda p, x: [[p["rate"] ** -2]]
    ).mismatches
    assert "constant factor" in wrong.hint
