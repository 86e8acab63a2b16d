"""`jaxrel plan`."""

import json
import math
import shlex

import pytest
from helpers import JUTE

from jaxrel._cli import main

WEIBULL = "--family weibull --shared shape --param strength.scale=2 stress.scale=1.8 shape=1.8 -s 2 -k 4"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line):
        code = main([*shlex.split(line), "--json"])
        printed = capsys.readouterr()
        return printed.err if code else json.loads(printed.out)

    return run


def test_precision_from_assumed_values_or_from_a_file(run):
    found = run(f"plan precision {WEIBULL} --plan 'strength=LifeTest([1, 0, 6, 2, 1])' stress=12")
    assert found["std_error"] == pytest.approx(0.170927631010283, rel=1e-6)
    found = run("plan precision jute --family exponential -s 1 -k 1 --plan 'strength=(30, 4)'")
    assert found["failures"] == {"strength": 120, "stress": JUTE.stress.values.size}
    found = run("plan precision --family exponential --param rate=2 --quantile 0.5 --plan strength=16")
    assert found["std_error"] == pytest.approx(math.log(2) / 2 / 4)


def test_the_best_scheme_and_a_demonstration(run):
    found = run(f"plan best-scheme {WEIBULL} --plan stress=12 --units 15 --failures 5 --max-duration 1.37")
    assert found["removed"] == [3, 0, 1, 0, 6]
    assert run("plan demonstration --reliability 0.999 --level 0.9 --overload 1.5 --shape 8")["units"] == 90


def test_a_sample_size_with_its_figure(run, tmp_path):
    found = run(
        "plan sample-size --family exponential --param strength.rate=1 stress.rate=12 -s 2 -k 4 --plan strength=n "
        "stress=n --lower-above 0.98 --level 0.9 --method exact --plot assurance=assurance.png"
    )
    assert abs(found["n"] - 46) <= 1 + 4.5 * found["monte_carlo_errors"]["n"]
    assert (tmp_path / "assurance.png").stat().st_size > 5000


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"precision {WEIBULL} --plan strength=5", "The plan has no stress"),
        (f"precision {WEIBULL} --plan strength=n stress=5", "written as in Python"),
        (f"precision {WEIBULL} --plan strenght=5", "Did you mean 'strength'"),
        (f"precision {WEIBULL} --plan strength=__import__('os') stress=5", "written as in Python|Unknown scheme"),
        ("precision --family weibull -s 2 -k 4", "Give a FILE to fit, or the values to assume"),
        ("precision --family weibull --param shape=1", "A plan is for one quantity"),
        (f"sample-size {WEIBULL} --plan stress=5", "Give one goal"),
        (f"sample-size {WEIBULL} --plan stress=5 --lower-above 0.9", "No sample size will do"),
        ("demonstration --reliability 0.9 --overload 2", "shape"),
    ],
)
def test_impossible_requests(run, line, message):
    error = run(f"plan {line}")
    assert any(part in error for part in message.split("|"))


def test_a_test_with_no_failure_has_its_bound(run, tmp_path):
    (tmp_path / "x.csv").write_text("strength\n" + "500+\n" * 10)
    question = "fit x.csv --family weibull --constant-stress 100 --known strength.shape=2 --parameter strength.scale"
    assert run(f"{question} --side lower")["estimates"][0]["lower"] == pytest.approx(913.521, abs=5e-4)
    assert "--side lower" in run(question)
    (basis,) = run("fit x.csv --family weibull --known shape=2 --basis B")["estimates"]
    assert basis["lower"] == pytest.approx(913.521 * math.sqrt(-math.log(0.9)), abs=5e-4)
