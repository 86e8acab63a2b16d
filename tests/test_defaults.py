"""What a user gets who names no option."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import EXPONENTIAL, JUTE, LOGIT, ROOT, exponential_scenario
from scipy import optimize, stats

import jaxrel
from jaxrel import MCMC, MLE, Bootstrap, Data, EstimateWarning, FitError, InputError, Model, Quantile, Sample, SOutOfK
from jaxrel._cli import main

ONE = SOutOfK(1, 1)
ANCHORS = ROOT / "examples" / "anchors.csv"
X, Y = JUTE.strength.values, JUTE.stress.values


def test_no_shipped_family_shares_unasked():
    assert [name for name in jaxrel.family_names() if Model(name).shared or jaxrel.family(name).shared] == []
    own = jaxrel.Family("own", {"a": "positive", "b": "positive"}, cdf=lambda x, a, b: 1 - (1 + x**b) ** -a, shared="b")
    assert Model(own).shared == ("b",)
    assert Model("weibull", known={"shape": 2}).names == ("strength.scale", "stress.scale")


def test_each_side_has_its_own_fit():
    data = jaxrel.read(ANCHORS)
    expected = [
        each for side in (data.strength, data.stress) for each in stats.weibull_min.fit(side.values, floc=0)[::2]
    ]
    assert list(jaxrel.fit(Model("weibull"), data).params.values()) == pytest.approx(expected, rel=1e-5)
    assert [jaxrel.compare(data, None, "weibull", share=each).rows[0]["parameters"] for each in (None, True)] == [4, 3]


def test_an_old_program_is_told_what_to_add():
    with pytest.raises(InputError, match=r"give the Model shared=\['shape'\]"):
        Model("weibull").reliability({"strength.scale": 2, "stress.scale": 1, "shape": 3}, ONE)


def test_every_result_says_if_the_data_reject_what_is_shared():
    with pytest.warns(EstimateWarning, match="The data reject a common shape"):
        fit = jaxrel.fit(Model("weibull", shared=["shape"]), Data(X**0.2 * 100, Y))
    results = [fit, fit.estimate(ONE, MLE("logit")), fit.estimates(ONE, [MLE("wald")]), fit.intervals(MLE("logit"))]
    assert all(
        "reject a common shape" in text for each in results for text in (str(each), each.to_csv(), each.to_json())
    )
    assert jaxrel.fit(Model("weibull", shared=["shape"]), Data(3 * Y, Y)).warnings == ()


def test_the_interval_is_exact_where_there_is_one():
    found = jaxrel.estimate(EXPONENTIAL, JUTE, ONE)
    ratios = X.mean() / Y.mean() / stats.f.ppf([0.975, 0.025], 2 * X.size, 2 * Y.size)
    assert found.method == "MLE (exact)"
    assert [found.lower, found.upper] == pytest.approx(ratios / (1 + ratios), rel=1e-9)
    basis = jaxrel.fit_sample("normal", X).estimate(Quantile(0.1), MLE(side="lower"))
    factor = stats.nct.ppf(0.95, X.size - 1, stats.norm.isf(0.1) * X.size**0.5) / X.size**0.5
    assert basis.method == "MLE (exact, lower bound)"
    assert basis.lower == pytest.approx(X.mean() - factor * X.std(ddof=1))


def test_otherwise_it_is_by_r_star_and_else_by_the_profile():
    fit = jaxrel.fit_sample("exponential", Sample(np.minimum(X, 500), censored=X > 500))
    found, named = (fit.estimate(Quantile(0.1), method) for method in (None, MLE("rstar")))
    assert (found.method, found.lower) == ("MLE (rstar)", pytest.approx(named.lower, rel=1e-9))

    lower, upper = np.floor(X / 70) * 70 + np.arange(30) / 100, X + 40
    fit = jaxrel.fit_sample("exponential", Sample.between(np.minimum(lower, X), upper))

    def drop(rate):
        chances = np.exp(-rate * np.minimum(lower, X)) - np.exp(-rate * upper)
        return 2 * (fit.log_likelihood - np.log(chances).sum()) - stats.chi2.ppf(0.95, 1)

    found = fit.estimate(jaxrel.Parameter("rate"))
    assert (found.method, found.warnings) == ("MLE (profile)", ())
    assert found.lower == pytest.approx(optimize.brentq(drop, 1e-4, found.value, xtol=1e-14), rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*The limit is then that of")
def test_a_limit_stops_where_the_quantity_can_go_no_further():
    """Five values do not rule out a = 0, where R is 1 / 1.7. The gain from a spare is at most 3 - 2 sqrt(2)."""
    hatke = jaxrel.Family("hatke", {"a": "positive"}, cdf=lambda x, a: 1 - jnp.exp(-a * x) / (1 + x))
    found = jaxrel.estimate(Model(hatke, stress=0.7), Data([0.2, 0.5, 0.9, 1.4, 2.2]), ONE)
    assert found.upper == pytest.approx(1 / 1.7, rel=1e-7)
    found = jaxrel.estimate(EXPONENTIAL, Data([1.0, 3.0], [1.5, 2.5]), jaxrel.Difference(SOutOfK(1, 2), ONE))
    assert found.upper == pytest.approx(3 - 2 * 2**0.5, rel=1e-7)
    assert "profile" in found.method


def test_the_label_names_the_scale_and_reaches_every_table(capsys):
    fit = jaxrel.fit(EXPONENTIAL, JUTE)
    quantities = ONE, Quantile(0.1), jaxrel.Difference(Quantile(0.5), Quantile(0.1))
    assert [fit.estimate(each, MLE("logit")).method for each in quantities] == [
        "MLE (logit)",
        "MLE (log)",
        "MLE (wald)",
    ]
    rows = fit.estimates(ONE, [MLE()]).table().rows + fit.estimates(ONE, {"mine": MLE()}).table().rows
    assert [row["method"] for row in rows] == ["MLE (exact)", "mine"]
    assert jaxrel.compare(JUTE, ONE, "exponential").rows[0]["method"] == "MLE (exact)"
    assert main(["fit", "jute", "--family", "exponential", "-s", "1", "-k", "1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["estimates"][0]["method"] == "MLE (exact)"


def test_a_study_says_which_interval_it_took(tmp_path):
    (study := jaxrel.simulate(exponential_scenario(), replications=5)).save(path := tmp_path / "run.zip")
    assert study.table().notes == jaxrel.load_study(path).table().notes == ("mle is MLE (exact).",)
    alone = jaxrel.estimate(EXPONENTIAL, study.data(3), SOutOfK(1, 3), MLE("exact"))
    assert study.replicates("mle")["lower"][3] == pytest.approx(alone.lower)


def test_the_bootstrap_is_bca_and_chains_give_equal_tails():
    assert (Bootstrap(), MCMC()) == (Bootstrap("bca"), MCMC(interval="equal-tailed"))


@pytest.mark.parametrize(
    ("old", "new", "remedy"),
    [
        (MLE("logit"), MLE(), "give MLE interval='logit'"),
        (Bootstrap("percentile", 10), Bootstrap(resamples=10), "give Bootstrap interval='percentile'"),
    ],
)
def test_a_checkpoint_of_an_old_default_says_what_to_add(old, new, remedy, tmp_path):
    jaxrel.simulate(exponential_scenario(), {"it": old}, 2, checkpoint=(path := tmp_path / "run.zip"))
    with pytest.raises(InputError, match=remedy):
        jaxrel.simulate(exponential_scenario(), {"it": new}, 4, checkpoint=path)


def test_so_does_one_whose_sides_shared_a_shape(tmp_path):
    def run(model, values):
        scenario = jaxrel.Scenario(model, dict(zip(model.names, values, strict=True)), ONE, jaxrel.Plan(10, 10))
        jaxrel.simulate(scenario, LOGIT, 2, checkpoint=tmp_path / "run.zip")

    run(Model("weibull", shared=["shape"]), (2, 1, 3))
    with pytest.raises(InputError, match=r"give the Model shared=\['shape'\]"):
        run(Model("weibull"), (3, 2, 3, 1))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxrel.EstimateWarning")
def test_no_interval_is_given_where_none_holds():
    excesses = 30 + stats.genpareto.ppf((np.arange(60) + 0.5) / 60, -0.65, scale=5)
    fit = jaxrel.fit_sample("generalized_pareto", excesses, known={"mu": 30})
    with pytest.raises(FitError, match=r"No interval from the likelihood holds.*Bootstrap\('percentile'"):
        fit.estimate(Quantile(0.9))
    law = stats.genpareto(fit.params["shape"], 30, fit.params["scale"])
    assert fit.estimate(Quantile(0.9), MLE("logit")).value == pytest.approx(law.ppf(0.9))


def test_sides_in_different_units_are_not_compared(tmp_path):
    rows = (f"{x},{y}" for x, y in zip(X, Y, strict=True))
    (file := tmp_path / "units.csv").write_text("\n".join(["strength_MPa,stress_ksi", *rows]))
    fit = jaxrel.fit(EXPONENTIAL, jaxrel.Data(jaxrel.read_sample(file, 1), jaxrel.read_sample(file, 2)))
    for quantity in (ONE, jaxrel.LoadFactor(ONE, 0.9)):
        with pytest.raises(InputError, match="in MPa and the stress in ksi"):
            fit.estimate(quantity)
    assert fit.estimate(Quantile(0.5)).value == pytest.approx(X.mean() * np.log(2))
