"""A stress that is a constant, or has a known law, and so has no sample."""

import json

import jax
import matplotlib
import numpy as np
import pytest
from helpers import assert_share
from scipy import integrate, optimize, stats

import jaxrel
from jaxrel import MLE, Conditional, Data, InputError, Model, Plan, SOutOfK
from jaxrel._cli import main

X = np.array([61.0, 88, 75, 102, 54, 79, 93, 70, 66, 84])
ONE, DATA = SOutOfK(1, 1), Data(strength=X)
CONSTANT = Model(strength="weibull", stress=50.0)
SPECIFIED = Model(strength="weibull", stress="normal", known={"stress.mu": 50, "stress.sigma": 15})
PARAMS = {"strength.shape": 5.0, "strength.scale": 80.0}
LAW = stats.weibull_min(5, scale=80)


def fitted_law():
    shape = optimize.brentq(lambda c: 1 / c + np.log(X).mean() - np.average(np.log(X), weights=X**c), 1, 20, xtol=1e-14)
    return stats.weibull_min(shape, scale=np.mean(X**shape) ** (1 / shape))


def test_a_constant_stress_gives_the_fitted_cdf():
    fit = jaxrel.fit(CONSTANT, DATA)
    assert fit.estimate(ONE).failure_probability == pytest.approx(fitted_law().cdf(50), rel=1e-9)
    assert fitted_law().cdf(50) == pytest.approx(0.044506, abs=5e-7)
    assert "constant stress 50" in str(fit)


def test_a_known_law_needs_no_made_up_stresses():
    found = jaxrel.fit(SPECIFIED, DATA).estimate(ONE)
    expected = integrate.quad(lambda y: fitted_law().cdf(y) * stats.norm(50, 15).pdf(y), 0, 200)[0]
    assert found.failure_probability == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        (SOutOfK(3, 5), stats.binom.cdf(2, 5, LAW.sf(50))),
        (jaxrel.OrderStatistics(stress=(2, 3), strength=(2, 4)), stats.binom.sf(1, 4, LAW.cdf(50))),
        (Conditional(SOutOfK(2, 2), 40, 10), 1 - (LAW.sf(50) / LAW.sf(40)) ** 2),
        (Conditional(SOutOfK(1, 2), [40, None]), (1 - LAW.sf(50) / LAW.sf(40)) * LAW.cdf(50)),
        (Conditional(ONE, 60), 0),
    ],
    ids=str,
)
def test_every_system_under_a_constant_stress(system, expected):
    assert float(CONSTANT.failure_probability(PARAMS, system)) == pytest.approx(expected, rel=1e-11, abs=0)


def test_r_has_a_derivative_in_the_constant():
    slope = jax.grad(lambda stress: Model("weibull", stress=stress).reliability(PARAMS, ONE))(50.0)
    assert float(slope) == pytest.approx(-LAW.pdf(50), rel=1e-11)


@pytest.mark.slow
def test_methods_agree_with_the_gamma_pivot_of_exponential_strengths():
    fit = jaxrel.fit(Model("exponential", stress=50), DATA)
    exact = np.exp(-50 * stats.gamma(10, scale=1 / X.sum()).ppf([0.975, 0.025]))
    found = fit.estimates(ONE, {"bayes": jaxrel.Bayes(), "r*": MLE("rstar"), "exact": MLE("exact")})
    assert (found.results["bayes"].lower, found.results["bayes"].upper) == pytest.approx(exact, abs=1e-5)
    assert (found.results["r*"].lower, found.results["r*"].upper) == pytest.approx(exact, abs=2e-4)
    assert "needs a sample of stresses" in str(found.errors["exact"])


@pytest.mark.long
@pytest.mark.parametrize(
    "model",
    [CONSTANT, SPECIFIED, Model("weibull", shared=["shape"], known={"stress.scale": 50})],
    ids=["constant", "law", "shared"],
)
def test_sampling_methods_agree_with_quadrature(model):
    fit, system = jaxrel.fit(model, DATA), SOutOfK(2, 3)
    exact, drawn = fit.estimate(system, jaxrel.Bayes()), fit.estimate(system, jaxrel.MCMC())
    assert abs(drawn.value - exact.value) < 4.5 * exact.std_error / np.sqrt(drawn.diagnostics["ess"]["R"])
    resampled = fit.estimate(system, jaxrel.Bootstrap("bca", 200))
    assert resampled.lower < resampled.value < resampled.upper


def test_the_nonparametric_estimate_averages_the_stress_s_cdf():
    found = jaxrel.fit(SPECIFIED, DATA).estimate(ONE, jaxrel.Nonparametric())
    chances = stats.norm(50, 15).cdf(X)
    assert (found.value, found.std_error) == pytest.approx((chances.mean(), stats.sem(chances)), rel=1e-10)
    assert jaxrel.nonparametric(DATA, ONE, stress=70, ties="half").value == pytest.approx(0.65)


@pytest.mark.slow
def test_a_study_needs_no_stress_in_its_plan(tmp_path):
    (tmp_path / "study.toml").write_text(
        'replications = 4000\ncheckpoint = "run.zip"\nmodel = { strength = "weibull", stress = 50 }\n'
        "params = { strength.shape = 5, strength.scale = 80 }\nsystem = { s = 1, k = 1 }\n"
        'grid.n = [10, 14]\nplan = { strength = "$n" }\nmethods.rstar = { kind = "MLE", interval = "rstar" }\n'
    )
    study = jaxrel.simulate(**jaxrel.read_study(tmp_path / "study.toml"))
    for row in study.summary():
        assert (row["truth"], row["failures"]) == (pytest.approx(LAW.sf(50), rel=1e-12), 0)
        assert_share(row["coverage"], 0.95, 4000)
    again = jaxrel.fit(CONSTANT, jaxrel.load_study(tmp_path / "run.zip").data(3, 1)).estimate(ONE)
    assert again.value == pytest.approx(study.replicates("rstar", 1)["value"][3], rel=1e-8)


def test_commands_take_a_file_of_strengths(tmp_path, capsys):
    matplotlib.use("Agg")
    (file := tmp_path / "strengths.txt").write_text("\n".join(map(str, X)))
    law = ["--stress-family", "normal", "--known", "stress.mu=50", "--known", "stress.sigma=15"]
    for model, flags in ((CONSTANT, ["--constant-stress", "50"]), (SPECIFIED, law)):
        common, expected = [str(file), *flags, "-s", "1", "-k", "1", "--json"], jaxrel.fit(model, DATA).estimate(ONE)
        assert main(["fit", *common, "--family", "weibull", "--plot", f"overlap={tmp_path / 'overlap.png'}"]) == 0
        assert json.loads(capsys.readouterr().out)["estimates"][0]["value"] == pytest.approx(expected.value)
        assert main(["compare", *common, "--families", "weibull"]) == 0
        assert json.loads(capsys.readouterr().out)[0]["reliability"] == pytest.approx(expected.value)


def test_formulas_are_checked_without_a_stress():
    def information(params, data):
        return [[data.strength.values.size / params["strength.rate"] ** 2]]

    model = Model("exponential", stress=2)
    assert jaxrel.check(model, {"strength.rate": 1}, Plan(8), expected_information=information, points=3).ok


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jaxrel.fit(Model("weibull", shared=["shape"]), DATA), "stress.scale cannot be estimated"),
        (lambda: jaxrel.fit(CONSTANT, Data(X, [50])), "the data can have no stress"),
        (lambda: jaxrel.Scenario(CONSTANT, PARAMS, ONE, Plan(5, 5)), "the plan can have no stress"),
        (lambda: Data(X, 50), "constant stress goes in the model"),
        (lambda: Model("kumaraswamy", stress=50), "outcome is certain"),
        (lambda: Model("weibull", stress=np.nan), "finite number"),
        (lambda: CONSTANT.reliability(PARAMS, Conditional(ONE, None, 50)), "constant stress of 50 does not exceed"),
        (lambda: jaxrel.compare(DATA, ONE), "Specify it with stress="),
        (lambda: Plan(5, stress_removed=[1]), "no stress"),
    ],
)
def test_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
