"""The commands."""

import json
import shlex
import sys

import pytest
from helpers import python

import jaxrel
from jaxrel._cli import main

STUDY = """
replications = 40
seed = 3
model = { family = "exponential" }
params = { strength.rate = 1, "stress.rate" = "$rate" }
plan = { strength = 10, stress = 10 }
grid = { rate = [1, 2] }

[[system]]
label = "parallel"
s = 1
k = 3

[methods]
mle = { kind = "MLE" }
lindley = { kind = "Lindley", prior = { stress.rate = { kind = "Gamma", shape = 2, rate = 1 } } }
"""


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            code = main(shlex.split(line))
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


def test_the_main_job_from_a_cold_start():
    printed = python("-m", "jaxrel", "fit", jaxrel.datasets.path("musa"), "--family", "chen", "-s", 3, "-k", 6)
    assert "MLE (rstar)  0.86365" in printed
    assert "strength: 30 values (5 by 6); stress: 5 values" in printed


def test_json_holds_params_and_estimates(run):
    code, out, _ = run(
        "fit musa --family chen --known beta=0.25 -s 3 -k 6 --method umvue exact bayes --json "
        "--prior strength.alpha=gamma:3,200 --prior stress.alpha=gamma:8,400"
    )
    found = json.loads(out, parse_constant=pytest.fail)
    umvue, exact, bayes = found["estimates"]
    assert (code, list(found["params"])) == (0, ["strength.alpha", "stress.alpha"])
    assert (umvue["method"], umvue["lower"], umvue["upper"]) == ("UMVUE", None, None)
    expected = 0.9388503855229335, 0.6341818049499608, 0.9460060864310381
    assert (umvue["value"], exact["lower"], bayes["value"]) == pytest.approx(expected, rel=1e-7)


def test_every_method_name_makes_a_different_method():
    import argparse

    from jaxrel._cli import fit, methods

    parser = argparse.ArgumentParser()
    fit.add_arguments(parser)  # With its other flags, of which --at has the name of an argument of Lindley.
    arguments = parser.parse_args(
        shlex.split("jute --family weibull --method all --side lower --loss linex:2 --at t=1")
    )
    made = [methods.method(arguments, name) for name in methods.method_names(arguments)]
    assert len({method._label() for method in made}) == 25
    assert jaxrel.Bayes(interval="hpd", loss=jaxrel.Linex(2), side="lower") in made


@pytest.mark.slow
def test_under_all_methods_those_that_do_not_apply_set_no_exit_code(run):
    line = "fit jute --family exponential --parameter stress.rate --resamples 50 --draws 100 --json --method"
    assert run(f"{line} mle nonparametric")[0] == 2
    code, out, _ = run(f"{line} all")
    assert code == 0
    assert any("error" in each for each in json.loads(out)["estimates"])


def test_a_conditional_system_notes_tables_and_figures(run, tmp_path):
    code, out, _ = run(
        "fit jute --strength gauge_10mm gauge_15mm --family exponential -s 1 -k 2 --strength-above 30 --stress-above "
        "25 --method nonparametric --gof --resamples 50 --output r.tex --plot overlap=o.png --plot qq=q.svg"
    )
    assert code == 0
    assert "Nonparametric  0.6744" in out
    assert out.count("Anderson-Darling") == 2
    assert "$0.6744" in (tmp_path / "r.tex").read_text()
    assert (tmp_path / "o.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in (tmp_path / "q.svg").read_text()


def test_compare(run):
    code, out, _ = run("compare jute --sample gauge_20mm --families exponential,weibull --json")
    assert (code, [row["family"] for row in json.loads(out)]) == (0, ["weibull", "exponential"])
    assert "Not used: column 'gauge_10mm'" in run("compare jute --families exponential -s 1 -k 3")[1]


def test_a_study_from_toml_and_from_its_checkpoint(run, tmp_path):
    (tmp_path / "s.toml").write_text(STUDY, encoding="utf-8-sig")
    code, out, _ = run("study s.toml --json --checkpoint run.zip")
    rows = json.loads(out)
    assert code == 0
    assert [(row["system"], row["rate"], row["method"]) for row in rows[1:3]] == [
        ("parallel", 1, "lindley"),
        ("parallel", 2, "mle"),
    ]
    assert [row["truth"] for row in rows[::2]] == pytest.approx([0.75, 0.9])
    assert run("study run.zip --json --plot mse=mse.png")[1] == out
    assert (tmp_path / "mse.png").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("replications", "replicatons", "Did you mean 'replications'"),
        ("family", "famly", "Did you mean 'family'"),
        ("strength.rate = 1", "strength.rat = 1", "Did you mean 'strength.rate'"),
        ("stress = 10", "stres = 10", "Did you mean 'stress'"),
        ("k = 3", "kk = 3", "Did you mean 'k'"),
        ('"MLE"', '"MLE", intervall = "wald"', "Did you mean 'interval'"),
        ('"Lindley"', '"Lindly"', "Did you mean 'Lindley'"),
        ("shape = 2", "shap = 2", "Did you mean 'shape'"),
        ("$rate", "$rte", "Did you mean 'rate'"),
        ("rate = [1, 2]", "rate = [1], n = [5]", "n is not used"),
        ("k = 3", "", "needs k"),
        ("seed = 3", "seed = = 3", "not valid TOML"),
    ],
)
def test_a_misspelt_key_is_an_error(run, tmp_path, old, new, message):
    (tmp_path / "s.toml").write_text(STUDY.replace(old, new))
    code, _, err = run("study s.toml")
    assert code == 2
    assert message in err


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("fit absent.csv --family chen", 2, "Cannot read absent.csv"),
        ("fit musa -s 3 -k 6", 2, "--family"),
        ("fit musa --family chn", 2, "Did you mean 'chen'"),
        ("fit musa --family chen -s 3", 2, "both -s and -k"),
        ("fit musa --family chen -s 7 -k 6", 2, "exceeds"),
        ("fit musa --family chen --known beta", 2, "NAME=VALUE"),
        ("fit musa --family chen --prior beta=gamma:1", 2, "gamma:SHAPE,RATE"),
        ("fit musa --family chen --shared beta -s 3 -k 6 --method umvue", 2, "known baseline"),
        ("fit musa --family chen --output no/such/t.csv", 2, "folder"),
        ("fit equal.csv --family chen --output equal.csv", 2, "would be overwritten"),
        ("fit equal.csv --family weibull", 3, "values are equal"),
        ("compare musa --families unit_weibull", 3, "No family"),
    ],
)
def test_a_mistake_gets_a_message_and_an_exit_code(run, tmp_path, line, code, message):
    (tmp_path / "equal.csv").write_text("strength,stress\n2,1\n2,1\n")
    found, _, err = run(line)
    assert found == code
    assert message in err


@pytest.mark.parametrize(
    ("module", "line", "extra"),
    [
        ("matplotlib", "fit musa --family chen --plot cdf=c.png", "plot"),
        ("openpyxl", "fit book.xlsx --family chen", "excel"),
        ("distributed", "study s.toml --scheduler tcp://127.0.0.1:1", "cluster"),
    ],
)
def test_a_missing_extra_says_how_to_install_it(run, tmp_path, monkeypatch, module, line, extra):
    (tmp_path / "book.xlsx").write_bytes(b"PK\x03\x04")
    (tmp_path / "s.toml").write_text(STUDY)
    monkeypatch.setitem(sys.modules, module, None)
    code, _, err = run(line)
    assert code == 2
    assert f'pip install ".[{extra}]"' in err


def test_help_and_version(run):
    assert run("--version")[:2] == (0, f"jaxrel {jaxrel.__version__}\n")
    for command in ("", "fit", "compare", "study"):
        assert f"examples:\n  jaxrel {command}" in run(f"{command} --help")[1]


def test_the_nonparametric_method_needs_no_family(run):
    code, out, _ = run("fit jute -s 3 -k 5 --method nonparametric --json")
    assert (code, json.loads(out)["estimates"][0]["value"]) == (0, pytest.approx(0.5420978766))


@pytest.mark.slow
def test_a_method_that_needs_no_maximum_runs_where_the_fit_fails(run, tmp_path):
    (tmp_path / "test.csv").write_text("strength,censored\n" + "100,1\n" * 10)
    line = "fit test.csv --family exponential --constant-stress 50 -s 1 -k 1 --prior strength.rate=gamma:1,200 --json"
    code, out, _ = run(f"{line} --method bayes")
    assert (code, json.loads(out)["estimates"][0]["value"]) == (0, pytest.approx(1200 / 1250, abs=1e-5))
    code, out, err = run(f"{line} --method bayes logit")
    assert (code, [each["value"] is None for each in json.loads(out)["estimates"]]) == (3, [False, True])
    assert "no failure" in err


@pytest.mark.slow
def test_a_bootstrap_of_spacings_with_the_parameters_intervals(run):
    code, out, _ = run(
        "fit jute --family weibull --shared shape -s 3 -k 5 --method boot-p --estimator mps --resamples 50 "
        "--intervals --json"
    )
    found = json.loads(out)
    (estimate,), shape = found["estimates"], found["intervals"][-1]
    assert (code, estimate["value"]) == (0, pytest.approx(0.5226108606958692))
    assert shape["lower"] < shape["estimate"] == pytest.approx(estimate["params"]["shape"])
