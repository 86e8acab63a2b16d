"""Studies of quantities other than R."""

import shutil

import matplotlib
import numpy as np
import pytest
from helpers import EXPONENTIAL, LOGIT, RATES, ROOT, assert_share

import jaxrel
from jaxrel import MLE, Difference, Function, Model, Parameter, Plan, Quantile, RatedLoad, Scenario, SOutOfK

SYSTEM = SOutOfK(1, 3)
ASKED = {
    "R": SYSTEM,
    "B10": Quantile(0.1),
    "rated": RatedLoad(SOutOfK(2, 2), 0.9),
    "gap": Difference(Parameter("strength.rate"), Parameter("stress.rate")),
}
TRUTHS = [0.9, -np.log(0.9), -np.log(0.9) / 2, -1.0]
CELL = Scenario(EXPONENTIAL, RATES, ASKED, Plan(10, 10))
TOML = """
replications = 60
model = { family = "exponential" }
params = { strength.rate = 1, stress.rate = 2 }
plan = { strength = 10, stress = 10 }
methods.mle = { kind = "logit" }

[quantities]
R = { s = 1, k = 3 }
B10 = { kind = "Quantile", probability = 0.1 }
rated = { kind = "RatedLoad", system = { s = 2, k = 2 }, reliability = 0.9 }
gap.kind = "Difference"
gap.first = { kind = "Parameter", name = "strength.rate" }
gap.second = { kind = "Parameter", name = "stress.rate" }
"""


@pytest.fixture
def study():
    return jaxrel.simulate(CELL, LOGIT, replications=60)


def test_each_replicate_is_the_analysis_of_its_data(study):
    assert [row["truth"] for row in study.summary()] == pytest.approx(TRUTHS)
    fit = jaxrel.fit(EXPONENTIAL, study.data(7))
    for name, quantity in ASKED.items():
        alone, replicates = fit.estimate(quantity, LOGIT["mle"]), study.replicates("mle", quantity=name)
        for field in ("value", "std_error", "lower", "upper"):
            assert replicates[field][7] == pytest.approx(getattr(alone, field), rel=1e-7)
        assert ("failure_probability" in replicates) == (name == "R")


def test_toml_gives_the_same_study(study, tmp_path):
    (path := tmp_path / "study.toml").write_text(TOML)
    assert jaxrel.simulate(**jaxrel.read_study(path)).summary() == list(map(pytest.approx, study.summary()))


@pytest.mark.filterwarnings("ignore:.*holds replicates from an earlier jaxrel")
def test_a_stored_file_of_version_4_opens_and_resumes(study, tmp_path):
    path = shutil.copy(ROOT / "tests" / "stored" / "study_version_4.zip", tmp_path / "run.zip")
    assert [row["replications"] for row in jaxrel.load_study(path).summary()] == [20] * 4
    with pytest.warns(jaxrel.EstimateWarning, match="from an earlier jaxrel"):
        resumed = jaxrel.simulate(CELL, LOGIT, replications=60, checkpoint=path)
    assert resumed.summary() == [pytest.approx(row) for row in study.summary()]
    other = Scenario(EXPONENTIAL, RATES, ASKED | {"B10": Quantile(0.01)}, Plan(10, 10))
    with pytest.raises(jaxrel.InputError, match="other systems"):
        jaxrel.simulate(other, LOGIT, replications=60, checkpoint=path)


def test_a_lone_quantity_has_its_name_and_its_data_come_back_from_a_file(tmp_path):
    cell = Scenario(EXPONENTIAL, RATES, Quantile(0.1), Plan(10, 10))
    jaxrel.simulate(cell, replications=60, checkpoint=tmp_path / "run.zip")
    loaded = jaxrel.load_study(tmp_path / "run.zip")
    assert loaded.summary()[0]["quantity"] == "0.1 quantile"
    assert loaded.data(3) == cell.data(3)


def test_an_edited_function_does_not_resume(tmp_path):
    factor = [1.0]
    cell = Scenario(
        EXPONENTIAL, RATES, Function(lambda params: factor[0] / params["stress.rate"], name="mean"), Plan(10, 10)
    )
    assert jaxrel.simulate(cell, replications=8, checkpoint=tmp_path / "run.zip").summary()[0][
        "truth"
    ] == pytest.approx(0.5)
    factor[0] = 2.0
    with pytest.raises(jaxrel.InputError, match="the quantity mean"):
        jaxrel.simulate(cell, replications=16, checkpoint=tmp_path / "run.zip")


@pytest.mark.long
def test_under_a_wrong_model_a_quantile_has_a_truth_and_a_parameter_has_none():
    asked = [Quantile(0.5), Parameter("strength.shape"), Function(lambda params: 2 * params["strength.shape"])]
    cell = Scenario(EXPONENTIAL, RATES, asked, Plan(10, 10), analysis=Model(strength="weibull", stress="exponential"))
    truths = [row["truth"] for row in jaxrel.simulate(cell, replications=8).summary()]
    assert truths == pytest.approx([np.log(2), np.nan, np.nan], nan_ok=True)


@pytest.mark.slow
def test_the_figures(study):
    matplotlib.use("Agg")
    assert jaxrel.plots.study(study, quantity="gap").lines[0].get_ydata()[0] == study.summary()[3]["mse"]
    fit = jaxrel.fit_sample("exponential", study.data(0).strength)
    x, y = jaxrel.plots.profile(fit, ASKED["B10"]).lines[0].get_data()
    ratio = fit.estimate(ASKED["B10"]).value / x
    np.testing.assert_allclose(y, 10 * (np.log(ratio) + 1 - ratio), atol=1e-8)
    found = fit.estimate(ASKED["B10"], jaxrel.Bayes())
    x, density = jaxrel.plots.posterior(found).lines[0].get_data()
    assert np.interp(found.lower, x, np.cumsum(density * np.gradient(x))) == pytest.approx(0.025, abs=3e-3)
    found = fit.estimate(ASKED["B10"], jaxrel.MCMC())
    np.testing.assert_allclose(jaxrel.plots.trace(found).lines[0].get_ydata(), -np.log(0.9) / found.draws["rate"][0])
    matplotlib.pyplot.close("all")


@pytest.mark.long
@pytest.mark.runs_long
@pytest.mark.parametrize("stop_by", [None, 1.0], ids=["complete", "censored"])
def test_r_star_covers_from_ten_values(stop_by):
    model, count = Model("weibull", shared=["shape"], stress=0.7, types=["a", "b"]), 4000
    test = 10 if stop_by is None else jaxrel.LifeTest([0] * 10, stop_by=stop_by)
    asked = [
        Quantile(0.1, "a"),
        RatedLoad(SOutOfK(4, {"a": 6}), 0.999),
        Difference(SOutOfK(2, {"a": 3}), SOutOfK(2, {"b": 3})),
    ]
    cell = Scenario(model, dict(zip(model.names, (1.0, 0.9, 4.0), strict=True)), asked, Plan({"a": test, "b": test}))
    for row in jaxrel.simulate(cell, {"r*": MLE("rstar")}, count).summary():
        assert_share(row["too_high"], 0.025, count)
        assert_share(row["too_low"], 0.025, count)
