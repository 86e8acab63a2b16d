"""Dependence in studies, TOML files, the command line and the figures."""

import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import matplotlib
import numpy as np
import pytest
from helpers import SIGMAS, assert_same_replicates, assert_share
from scipy import stats

import jaxrel
from jaxrel import MLE, Copula, InputError, Model, Plan, Scenario, SOutOfK
from jaxrel._cli import main

matplotlib.use("Agg")
pytestmark = pytest.mark.filterwarnings("ignore:.*at an edge")

MODEL, SYSTEM, PLAN = Model("exponential", dependence=Copula("clayton")), SOutOfK(2, 3), Plan((20, 3), 20)
RATES = {"strength.rate": 1.0, "stress.rate": 2.5}
TOML = """
replications = 40
model = { family = "exponential", dependence = { kind = "Copula", family = "clayton" } }
params = { strength.rate = 1, stress.rate = 2.5, copula.theta = 0 }
system = { s = 2, k = 3 }
plan = { strength = [20, 3], stress = 20 }
methods.mle = { kind = "MLE" }
"""


def cell(theta, **options):
    return Scenario(MODEL, RATES | {"copula.theta": theta}, SYSTEM, PLAN, **options)


@pytest.mark.long
def test_replicates_at_the_edge_count_and_are_the_fits_of_their_data(tmp_path):
    path = tmp_path / "run.zip"
    jaxrel.simulate(cell(0), replications=20, checkpoint=path)
    study = jaxrel.simulate(cell(0), replications=40, checkpoint=path)
    (row,), replicates = study.summary(), study.replicates("mle")
    assert row["failures"] == 0 < row["flagged"] < 40
    for status in ("OK", "AT_AN_EDGE"):
        i = list(map(str.upper, replicates["status"])).index(status)
        found = jaxrel.fit(MODEL, jaxrel.load_study(path).data(i)).estimate(SYSTEM)
        assert (replicates["value"][i], replicates["lower"][i]) == pytest.approx((found.value, found.lower), rel=1e-6)
    (tmp_path / "study.toml").write_text(TOML)
    assert_same_replicates(jaxrel.simulate(**jaxrel.read_study(tmp_path / "study.toml")), study)
    other = Scenario(Model("exponential", dependence=Copula("frank")), cell(0).params, SYSTEM, PLAN)
    with pytest.raises(InputError, match="another model"):
        jaxrel.simulate(other, replications=40, checkpoint=path)


@pytest.mark.sweep
def test_either_model_may_analyse_the_other_s_data():
    independent = Model("exponential")
    cells = [cell(2, analysis=independent), Scenario(independent, RATES, SYSTEM, PLAN, analysis=MODEL)]
    study = jaxrel.simulate(cells, replications=30, parameters=True)
    rows = {(row["scenario"], row["quantity"]): row for row in study.summary()}
    assert rows[0, "R"]["truth"] == pytest.approx(float(MODEL.reliability(cells[0].params, SYSTEM)))
    assert (rows[1, "copula.theta"]["truth"], rows[1, "copula.theta"]["failures"]) == (0, 0)
    rates = study.replicates("mle", 0, quantity="strength.rate")["value"]
    assert rates[7] == pytest.approx(1 / cells[0].data(7).strength.values.mean())
    fit = jaxrel.fit(MODEL, cells[1].data(7))
    assert study.replicates("mle", 1)["value"][7] == pytest.approx(fit.estimate(SYSTEM).value, rel=1e-7)


@pytest.mark.sweep
def test_workers_give_the_same_study():
    methods = {"mle": MLE("logit"), "two": jaxrel.TwoStage()}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        there = jaxrel.simulate(cell(2), methods, 10, executor=pool)
    for name in methods:
        assert_same_replicates(there, jaxrel.simulate(cell(2), methods, 10), name)


@pytest.mark.long
@pytest.mark.runs_long
def test_the_intervals_cover_and_half_of_the_independent_samples_lie_at_the_edge():
    model, count = Model("weibull", shared=["shape"], dependence=Copula("clayton")), 2000
    params = {"strength.scale": 2, "stress.scale": 1.2, "shape": 1.8}
    cells = [Scenario(model, params | {"copula.theta": theta}, SOutOfK(2, 4), Plan((30, 4), 30)) for theta in (2, 0)]
    rows = jaxrel.simulate(cells, {"profile": MLE("profile"), "r*": MLE("rstar")}, count).summary()
    for row in rows:
        assert row["failures"] <= count // 500
        assert_share(row["coverage"], 0.95, count)
    assert 0.5 - SIGMAS * 0.5 / np.sqrt(count) < rows[2]["flagged"] / count < 0.7


def test_a_plan_that_rows_cannot_have_is_refused():
    with pytest.raises(InputError, match="Type-I or Type-II"):
        Scenario(MODEL, cell(1).params, SYSTEM, Plan((20, 3), 20, strength_removed=[1, 0, 0]))
    with pytest.raises(InputError, match="only two components"):
        Scenario(Model("exponential", dependence=Copula("frank")), RATES | {"copula.theta": -1}, SOutOfK(1, 2), PLAN)
    with pytest.raises(InputError, match="analysed as such"):
        cell(1, analysis=Model("exponential", dependence=Copula("clayton", "elements")))


@pytest.mark.sweep
def test_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data = Scenario(MODEL, cell(2).params, SYSTEM, Plan((20, 4), 20)).data(0)
    table = np.column_stack([data.strength.values, data.stress.values])
    np.savetxt("rows.csv", table, delimiter=",", header="strength1,strength2,strength3,strength4,stress", comments="")

    def run(line):
        assert main([*line.split(), "--output", "out.json"]) == 0
        return json.loads((tmp_path / "out.json").read_text())

    common = "rows.csv --family exponential -s 2 -k 3"
    found = run(f"fit {common} --copula clayton --method logit two-stage --plot pairs=a.png --plot dependence=b.png")
    fit = jaxrel.fit(MODEL, data)
    expected = [fit.estimate(SYSTEM, method).lower for method in (MLE("logit"), jaxrel.TwoStage())]
    assert [row["lower"] for row in found["estimates"]] == pytest.approx(expected)
    assert found["independence"][0]["statistic"] == pytest.approx(fit.test_independence().statistic)
    assert found["kendalls_tau"] == pytest.approx(fit.kendalls_tau)
    elements = Model("exponential", dependence=Copula("clayton", "elements"))
    pairs = Scenario(elements, cell(2).params, SYSTEM, Plan((20, 2), 20)).data(0)
    table = np.column_stack([pairs.strength.values.reshape(20, 4), pairs.stress.values])
    np.savetxt("pairs.csv", table, delimiter=",", header="strength1,strength2,strength3,strength4,stress", comments="")
    fit = jaxrel.fit(elements, pairs)
    found = run("fit pairs.csv --family exponential -s 2 -k 3 --copula clayton --between elements --load-sharing")
    assert found["estimates"][0]["value"] == pytest.approx(fit.estimate(jaxrel.LoadSharing(2, 3)).value)
    rows = run("compare rows.csv --families exponential --copula clayton")
    assert [row["dependence"] for row in rows] == [str(MODEL.dependence), "none"]
    assert main(f"fit {common} --between stress".split()) != 0
    assert "Name it with --copula" in capsys.readouterr().err


@pytest.mark.slow
def test_the_figures():
    fit = jaxrel.fit(MODEL, data := cell(2).data(0))
    drawn, seen = (line.get_xydata() for line in jaxrel.plots.pairs(fit).lines)
    levels = -np.expm1(-fit.params["strength.rate"] * data.strength.values)
    assert (len(seen), seen[0]) == (20 * 6, pytest.approx(levels[0, :2]))
    assert stats.kendalltau(*drawn.T).statistic == pytest.approx(fit.kendalls_tau, abs=SIGMAS * np.sqrt(2 / len(drawn)))
    curve, mark = (line.get_xydata() for line in jaxrel.plots.dependence(fit, SYSTEM).lines)
    for tau, value in (curve[0], curve[20], mark[0]):
        assert value == pytest.approx(
            float(MODEL.reliability(fit.params | {"copula.theta": 2 * tau / (1 - tau)}, SYSTEM))
        )
    matplotlib.pyplot.close("all")
