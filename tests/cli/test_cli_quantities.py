"""The command line's other quantities."""

import json
import shlex

import numpy as np
import pytest
from scipy import stats

from jaxrel._cli import main

VALUES = np.random.default_rng(0).normal(100, 5, 30).round(2)
MEAN = VALUES.mean()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "x.csv").write_text("\n".join(["strength", *map(str, VALUES)]))
    rows = [f"{kind},{value * factor}" for kind, factor in (("a", 1), ("b", 0.5)) for value in VALUES]
    (tmp_path / "types.csv").write_text("\n".join(["supplier,strength", *rows]))

    def run(line):
        if main([*shlex.split(line), "--output", "out.json"]):
            return capsys.readouterr().err
        return json.loads((tmp_path / "out.json").read_text())

    return run


def test_a_basis_value_is_one_command(run):
    found = run("fit x.csv --family normal --basis B A")
    factors = stats.nct.ppf(0.95, 29, stats.norm.isf([0.1, 0.01]) * 30**0.5) / 30**0.5
    assert [row["lower"] for row in found["estimates"]] == pytest.approx(MEAN - factors * VALUES.std(ddof=1), rel=1e-8)
    assert "The B-basis is the 95% lower bound on the 0.1 quantile." in found["notes"]
    assert run("fit x.csv --basis B --method nonparametric")["estimates"][0]["lower"] == VALUES.min()


def test_so_is_a_rated_load_and_a_test_of_it(run):
    found = run(
        "fit x.csv --family exponential -s 2 -k 2 --rated-load 0.9 --method logit --null 4 --alternative greater"
    )
    assert found["estimates"][0]["value"] == pytest.approx(value := -np.log(0.9) / 2 * MEAN)
    assert found["test"][0]["p_value"] == pytest.approx(stats.norm.sf(np.log(value / 4) * 30**0.5))


def test_the_others(run):
    common = "--family exponential --constant-stress 2"
    found = run(f"fit x.csv {common} -s 1 -k 1 --loads 1e9 --load-factor 0.9 --parameter strength.rate")["estimates"]
    assert [row["value"] for row in found] == pytest.approx([-np.log(0.9) * MEAN / 2, 1 / MEAN])
    found = run(f"fit types.csv --type supplier {common} -s 1 -k 1 --quantile 0.5 --difference a b")["estimates"]
    assert [row["value"] for row in found] == pytest.approx(
        [np.exp(-2 / MEAN) - np.exp(-4 / MEAN), np.log(2) * MEAN / 2]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--rated-load 0.9", "Give -s and -k"),
        ("--basis B --level 0.9", "use --quantile"),
        ("--quantile 0.1 0.2 --null 3", "Ask for one"),
        ("--of stress", "Give --quantile too"),
        ("--difference a b", "compares two types"),
        ("--basis A --method nonparametric", "at least 299 values"),
    ],
)
def test_bad_options(options, message, run):
    assert message in run(f"fit x.csv --family normal {options}")
