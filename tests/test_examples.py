"""The example scripts."""

import csv

import pytest
from helpers import ROOT, python

import jaxrel

EXAMPLES = ROOT / "examples"

# What each script's quick mode must compute, whatever the number of replications.
EXPECTED = {
    "kayal_2020": {
        "Data: Wald lower limit": 0.6387,
        "Data: R(3,6), Lindley, flat": 0.8193,
        "Data: R(3,6), Bayes, flat": 0.8263,
    },
    "pakdaman_2013": {"The bias of jaxrel's UMVUE there": 0, "The printed UMVUE's term for 1/7: mean": 0.1286},
    "rao_2012": {"Data, 1 of 3: lower limit, Rao": 0.8415, "Data, 1 of 3: lower limit, Wald": 0.8374},
    "khorshidian": {
        "rates (1.5, 0.7), (s, k) (1, 3), (a, b) (1.2, 0.5): Theorem 1": 0.4604,  # Printed cut short, as 0.4603.
        "rates (1.5, 0.7), (s, k) (1, 3), (a, b) (1.2, 0.5): Definition 1": 0.7069,
    },
    "alotaibi_2021": {"Table 10, strength: alpha": 0.6440496, "Table 11: beta": 1.98334},
}


@pytest.mark.papers
@pytest.mark.parametrize("name", EXPECTED)
def test_a_paper_in_quick_mode(name, tmp_path):
    python(EXAMPLES / f"{name}.py", "--quick", "--out", tmp_path)
    with (tmp_path / name / "printed_and_computed.csv").open(newline="") as file:
        rows = {row["item"]: row for row in csv.DictReader(file)}
    for item, value in EXPECTED[name].items():
        assert float(rows[item]["computed"]) == pytest.approx(
            value, abs=5e-5 + 4.5 * float(rows[item]["mc_error"] or 0)
        )


@pytest.mark.long
def test_an_own_family_reaches_a_study_table_in_under_40_lines():
    assert len((EXAMPLES / "own_family.py").read_text().splitlines()) < 40
    assert "$30$ & $0.7619$" in python(EXAMPLES / "own_family.py")


@pytest.mark.papers
def test_a_new_paper_takes_one_script_of_60_lines(tmp_path):
    assert len((EXAMPLES / "new_paper.py").read_text().splitlines()) <= 60
    assert "observed_information: 9 right" in python(EXAMPLES / "new_paper.py", cwd=tmp_path)
    table = (tmp_path / "table.tex").read_text()
    assert all(name in table for name in ("MLE", "MPS", "LSE", "Boot-p", "Lindley", "MCMC", "$0.8$ & $40$"))
    assert (tmp_path / "mse.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.long
def test_the_first_analysis_quotes_the_bounds_under_other_families():
    data, page = jaxrel.read(EXAMPLES / "anchors.csv"), (ROOT / "docs" / "will-it-hold.md").read_text("utf-8")
    for strength, stress, words in (("normal", "gumbel", "1 year in"), ("weibull", "normal", "loads 1 in")):
        model, method = jaxrel.Model(strength=strength, stress=stress), jaxrel.MLE("rstar", side="lower")
        assert f"{words} {1 / jaxrel.estimate(model, data, jaxrel.SOutOfK(3, 4), method).failure_upper:.0f}," in page


def test_the_papers_formulas_pass_and_fail_as_the_manual_says(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    import check_papers

    reports = check_papers.reports()
    failed = [name for name, report in reports.items() if not report.ok]
    assert len(reports) == 6
    assert failed == ["Alotaibi, I13 under censoring", "Khorshidian and Taheri, Theorem 1"]
    assert "only without censoring" in str(reports[failed[0]])
