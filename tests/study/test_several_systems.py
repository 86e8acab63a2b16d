"""Studies of the parameters, of several systems, and under a wrong model."""

import json
import zipfile

import numpy as np
import pytest
from helpers import EXPONENTIAL, LOGIT, RATES, ROOT, SIGMAS, assert_same_replicates, assert_share, exponential_scenario
from scipy import stats

import jaxrel
from jaxrel import MLE, Model, Plan, Scenario, SOutOfK

N, COUNT = 10, 4000
SYSTEMS = {"any": SOutOfK(1, 3), "all": SOutOfK(3, 3)}
SEVERAL = Scenario(EXPONENTIAL, RATES, SYSTEMS, Plan(N, N))
METHODS = {"mle": MLE("exact")}


@pytest.fixture(scope="module")
def study():
    return jaxrel.simulate(SEVERAL, METHODS, COUNT, parameters=True)


@pytest.mark.slow
def test_a_rate_has_its_known_bias_error_and_coverage(study):
    rows = {row["quantity"]: row for row in study.summary()}
    assert list(rows) == [*SYSTEMS, *RATES]
    for name, rate in RATES.items():
        row = rows[name]
        assert row["truth"] == rate
        assert abs(row["bias"] - rate / (N - 1)) < SIGMAS * row["bias_se"]
        assert abs(row["mse"] - rate**2 * (N + 2) / (N - 1) / (N - 2)) < SIGMAS * row["mse_se"]
        assert_share(row["coverage"], 0.95, COUNT)


def test_the_systems_share_the_draws_of_the_first_and_the_fits(study):
    assert_same_replicates(study, jaxrel.simulate(exponential_scenario(), METHODS, COUNT))
    strength, stress = (study.replicates("mle", quantity=name)["value"] for name in RATES)
    np.testing.assert_allclose(study.replicates("mle", quantity="all")["value"], stress / (stress + 3 * strength))
    assert strength[7] == pytest.approx(1 / study.data(7).strength.values.mean())
    assert [row["truth"] for row in study.summary()[:2]] == pytest.approx([0.9, 0.4])


def test_tables_and_figures_tell_the_quantities_apart(study):
    table = study.by_method("bias")
    assert list(table.columns) == ["quantity", "truth", "mle bias"]
    assert [row["quantity"] for row in table.rows] == [*SYSTEMS, *RATES]
    assert [line.get_label() for line in jaxrel.plots.study(study).lines] == ["mle, any", "mle, all"]
    (line,) = jaxrel.plots.study(study, quantity="stress.rate").lines
    assert line.get_ydata()[0] == study.summary()[-1]["mse"]
    assert "quantity" not in jaxrel.simulate(exponential_scenario(), METHODS, 50).summary()[0]


def test_it_is_saved_resumed_and_not_mistaken_for_another(study, tmp_path):
    path = tmp_path / "run.zip"
    jaxrel.simulate(SEVERAL, METHODS, 100, parameters=True, checkpoint=path)
    assert json.loads(zipfile.ZipFile(path).read("study.json"))["format_version"] == 4
    jaxrel.simulate(SEVERAL, METHODS, COUNT, parameters=True, checkpoint=path)
    assert jaxrel.load_study(path).summary() == [pytest.approx(row, nan_ok=True) for row in study.summary()]
    with pytest.raises(jaxrel.InputError, match="parameters=True"):
        jaxrel.simulate(SEVERAL, METHODS, COUNT, checkpoint=path)
    with pytest.raises(jaxrel.InputError, match="other systems"):
        jaxrel.simulate(exponential_scenario(), METHODS, COUNT, checkpoint=path)


TOML = """
parameters = true
model = { family = "normal" }
analysis = { family = "exponential" }
params = { strength.mu = 2, stress.mu = 3, strength.sigma = 1, stress.sigma = 0.5 }
plan = { strength = 10, stress = 10 }
systems = { any = { s = 1, k = 3 }, all = { s = 3, k = 3 } }
methods.mle = { kind = "MLE" }
"""


@pytest.mark.filterwarnings("ignore:.*holds replicates from an earlier jaxrel")
def test_a_wrong_model_is_fitted_to_the_true_one_s_draws_and_the_stored_study_resumes(tmp_path):
    (tmp_path / "study.toml").write_text(TOML)
    arguments, path = jaxrel.read_study(tmp_path / "study.toml") | {"methods": LOGIT}, tmp_path / "run.zip"
    path.write_bytes((stored := ROOT / "tests" / "stored" / "study_version_2.zip").read_bytes())
    with pytest.warns(jaxrel.EstimateWarning, match="outside the support|from an earlier jaxrel"):
        study, anew = (jaxrel.simulate(**arguments, replications=2000, checkpoint=each) for each in (path, None))
    kept = jaxrel.load_study(stored).replicates("mle")["value"]
    assert np.isfinite(kept).any()
    np.testing.assert_allclose(anew.replicates("mle")["value"][: kept.size], kept, rtol=1e-9)
    assert_same_replicates(study, anew)

    (scenario,), found = arguments["scenario"], study.replicates("mle", quantity="strength.rate")
    true = Scenario(scenario.model, scenario.params, SYSTEMS["any"], scenario.plan)
    for i in range(12):
        x = true.data(i).strength.values
        assert found["value"][i] == pytest.approx(1 / x.mean() if x.min() > 0 else np.nan, nan_ok=True)
    first, *_, rate = study.summary()
    assert first["truth"] == pytest.approx(float(true.model.reliability(true.params, true.system)))
    assert np.isnan([rate["truth"], rate["bias"], rate["coverage"]]).all()
    failure = study.failures().rows[0]
    assert (failure["cause"], failure["count"]) == ("outside_support", first["failures"])
    assert_share(failure["share"], 1 - stats.norm.cdf(2) ** N, 2000)


@pytest.mark.sweep
def test_a_wrong_baseline_on_another_support_under_censoring():
    params = {"strength.mu": 0.3, "stress.mu": 0.0, "strength.sigma": 0.3, "stress.sigma": 0.4}
    plan = Plan(jaxrel.LifeTest([1, 0] * 6, stop_by=1.8), jaxrel.Inspections([0.7, 1.0, 1.4], 40))
    for analysis in (Model("weibull", shared=["shape"]), Model("normal")):
        scenario = Scenario(Model("lognormal"), params, SYSTEMS["any"], plan, analysis=analysis)
        found = jaxrel.simulate(scenario, None, 5).replicates("mle")["lower"]
        alone = [jaxrel.estimate(analysis, scenario.data(i), scenario.system).lower for i in range(5)]
        np.testing.assert_allclose(found, alone, rtol=1e-6)


def test_a_parameter_has_a_true_value_only_where_the_true_model_gives_it_one():
    params = {"strength.shape": 2, "stress.shape": 3, "strength.scale": 5, "stress.scale": 4}
    scenario = Scenario(
        Model("weibull", shared=()), params, SYSTEMS["any"], Plan(N, N), analysis=Model("weibull", shared=["shape"])
    )
    assert scenario._true_values() == pytest.approx(
        {"strength.scale": 5, "stress.scale": 4, "shape": np.nan}, nan_ok=True
    )


def test_bad_input():
    with pytest.raises(jaxrel.InputError, match="a name of its own"):
        Scenario(EXPONENTIAL, RATES, [SOutOfK(1, 3)] * 2, Plan(N, N))
    with pytest.raises(jaxrel.InputError, match="Give it the model's"):
        Scenario(
            EXPONENTIAL, RATES, SOutOfK(1, 3), Plan(N, N), analysis=Model("weibull", shared=["shape"], types=["a", "b"])
        )
    with pytest.raises(jaxrel.InputError, match="Rename that label"):
        jaxrel.simulate(exponential_scenario(labels={"quantity": 3}), parameters=True)
