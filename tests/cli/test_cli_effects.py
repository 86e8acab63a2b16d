"""Covariates and batches on the command line."""

import json
import re
import shlex

import numpy as np
import pytest
from scipy import stats

from jaxrel._cli import main

AGES, LOTS = np.tile([0.0, 5, 10], 8), np.repeat(["007", "7", "8", "9"], 6)
VALUES = (100 - 2 * AGES + 4 * (LOTS == "007") + np.random.default_rng(0).normal(0, 1.5, 24)).round(2)
SLOPE, INTERCEPT = np.polyfit(AGES, VALUES, 1)
BATCHES = {
    "A": [101.2, 98.7, 103.5, 99.9, 102.1, 97.6],
    "B": [112.4, 109.8, 114.1, 110.6, 108.3, 113.0],
    "C": [96.1, 99.0, 94.2, 97.7, 95.3, 98.4],
}
AGED = "aged.csv --family normal --ignore lot"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Gives a command's JSON, its text if it was not asked for that, or its error."""
    monkeypatch.chdir(tmp_path)
    rows = (f"{age:g},{lot},{value}\n" for age, lot, value in zip(AGES, LOTS, VALUES, strict=True))
    (tmp_path / "aged.csv").write_text("age,lot,strength\n" + "".join(rows))
    rows = (f"{batch},{value}\n" for batch, values in BATCHES.items() for value in values)
    (tmp_path / "batches.csv").write_text("batch,strength\n" + "".join(rows))
    (tmp_path / "hot.csv").write_text('"Temp, oven (K)",strength\n300,9.1\n300,9.5\n400,7.2\n400,6.9\n350,8.3\n')

    def run(line):
        code, said = main(shlex.split(line)), capsys.readouterr()
        return said.err if code else json.loads(said.out) if "--json" in line else said.out

    return run


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--effect age", "--effect takes NAME=VALUE"),
        ("--effect mu=age,", "A term of --effect"),
        ("--effect 'mu=log(age,2)'", "A term of --effect"),
        ("--effect 'mu=log(age'", "not closed"),
        ("--effect mu=aeg", "Did you mean 'age'"),
        ("--effect mean=age", "Choose from: mu, sigma"),
        ("--effect strength=age --shared mu", "moves every side"),
        ("--at age=3", "need a model with effects"),
        ("--effect mu=age --crossing 80", "both its value and its covariate"),
        ("--effect mu=age --crossing 80 --along age --basis B", "use --quantile"),
    ],
)
def test_slips_in_the_options_are_refused(run, options, message):
    assert message in run(f"fit {AGED} --quantile 0.5 {options}")


def test_a_temperature_must_be_in_the_unit_of_its_effect(run):
    said = run("fit hot.csv --family normal --quantile 0.5 --effect 'mu=arrhenius(Temp, oven (K))'")
    assert "in K, but its effect takes it in C" in said


def test_covariates_with_no_effect_are_not_pooled_in_silence(run):
    line = "fit aged.csv --ignore lot --quantile 0.5 --method nonparametric"
    assert "No --effect names age, so the values are pooled" in run(f"{line} --covariates age")
    assert "Name a family" in run(f"{line} --effect strength=age --at age=1")


@pytest.mark.slow
class TestAnswers:
    def test_a_quantile_at_conditions_and_a_crossing_are_those_of_least_squares(self, run):
        found = run(f"fit {AGED} --effect strength=age --quantile 0.5 --at age=12 --method logit --json")
        assert found["estimates"][0]["value"] == pytest.approx(INTERCEPT + 12 * SLOPE)
        assert not any("pooled" in note for note in found["notes"])
        line = f"fit {AGED} --constant-stress 70 --effect strength.mu=age -s 1 -k 1 --crossing 0.999 --along age"
        margin = stats.norm.ppf(0.999) * np.std(VALUES - SLOPE * AGES)
        found = run(f"{line} --method logit --json")
        assert found["estimates"][0]["value"] == pytest.approx((70 + margin - INTERCEPT) / SLOPE)

    def test_a_level_that_looks_like_a_number_stays_a_label(self, run):
        found = run("fit aged.csv --family normal --effect mu=age,lot --quantile 0.5 --at age=5 lot=007 --json")
        assert found["estimates"][0]["value"] == pytest.approx(VALUES[LOTS == "007"].mean())

    def test_by_gives_a_result_for_each_level(self, run):
        said = run("fit aged.csv --family normal --by lot --effect mu=age --quantile 0.5 --at age=5 --method wald")
        values = [float(text) for text in re.findall(r"^MLE \(\w+\) +([\d.]+)", said, re.MULTILINE)]
        assert values == pytest.approx(VALUES.reshape(4, 6).mean(axis=1), abs=0.06)

    def test_the_option_that_a_stop_offers_gives_the_handbooks_basis_value(self, run):
        line = "fit batches.csv --family normal --basis B"
        said = run(line)
        assert "The batches differ" in said
        offered = re.search(r"\((--effect '.*?')\)", said)[1]
        assert run(f"{line} {offered} --method anova --json")["estimates"][0]["lower"] == pytest.approx(56.45, abs=0.01)

    def test_the_figures_of_an_effect_are_written(self, run, tmp_path):
        run(f"fit {AGED} --effect strength=age --basis B --at age=12 --plot effect=e.svg --plot residuals=r.svg")
        assert all("<!-- age" in (tmp_path / name).read_text() for name in ("e.svg", "r.svg"))

    def test_the_overlap_is_drawn_at_the_conditions_asked_for(self, run, tmp_path):
        line = f"fit {AGED} --constant-stress 70 --effect strength=age -s 1 -k 1 --at age=12 --method logit"
        run(f"{line} --plot overlap=o.svg")
        assert "age = 12" in (tmp_path / "o.svg").read_text()

    def test_a_reported_life_is_bounded_from_below(self, run, tmp_path):
        (tmp_path / "a.csv").write_text("age,strength\n" + "".join(map("{},{}\n".format, AGES, VALUES)))
        line = "fit a.csv --family normal --effect strength=age --quantile 0.1 --crossing 75 --along age"
        found, spread = run(f"{line} --report r.html --json")["estimates"][0], np.std(VALUES - SLOPE * AGES, ddof=2)
        share = np.sqrt(1 / 24 + (found["lower"] - 5) ** 2 / (24 * np.var(AGES)))
        factor = share * stats.nct.ppf(0.95, 22, stats.norm.ppf(0.9) / share)
        assert INTERCEPT + SLOPE * found["lower"] - factor * spread == pytest.approx(75)
        assert found["method"] == "MLE (exact, lower bound)"

    def test_compare_ranks_families_with_their_effects(self, run):
        line = "compare aged.csv --ignore lot --families normal --effect strength=age --quantile 0.5 --at age=12"
        assert run(f"{line} --json")[0]["estimate"] == pytest.approx(INTERCEPT + 12 * SLOPE)

    def test_a_plan_takes_its_covariates(self, run):
        line = "plan precision --family normal --effect mu=age --param mu:intercept=100 mu:age=-2 sigma=3"
        line += " --quantile 0.5 --at age=20 --plan strength=10"
        assert "--tested-at" in run(line)
        found = run(f"{line} --tested-at 'age=[0]*5 + [10]*5' --json")
        assert found["std_error"] == pytest.approx(3 * np.sqrt(1 / 10 + 15**2 / 250), rel=1e-4)
