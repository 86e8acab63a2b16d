"""Tables for a paper: further statistics, fixed decimals, brackets, bold, captions and workbooks."""

import pickle
import re
import subprocess

import numpy as np
import openpyxl
import pytest
from helpers import EXPONENTIAL, SIGMAS, exponential_scenario
from matplotlib.figure import Figure
from test_latex import compiled, needs_latex

import jaxrel
from jaxrel import MLE, InputError, Latex, Table
from jaxrel._cli import main
from jaxrel._io.tables.cells import Probability

FURTHER = "absolute_bias", "relative_bias", "mae", "rmse", "efficiency", "risk"
TILDE = Latex(r"$\tilde R_{\rm B}$", "Bayes")
METHODS = {
    "wald": MLE("wald"),
    "logit": MLE("logit"),
    TILDE: jaxrel.Lindley(loss=jaxrel.Linex(3)),
    "entropy": jaxrel.Lindley(loss=jaxrel.GeneralEntropy(2)),
}


@pytest.fixture(scope="module")
def study():
    return jaxrel.simulate([exponential_scenario(n, {"n": n, "p": 0.5}) for n in (10, 12)], METHODS, 2000)


def test_further_statistics_and_their_errors_are_those_of_a_bootstrap_of_the_replicates(study, tmp_path):
    study.save(tmp_path / "study.zip")
    rows, baseline = study.summary(*FURTHER, baseline="entropy"), study.replicates("entropy")["value"]
    assert jaxrel.load_study(tmp_path / "study.zip").summary(*FURTHER, baseline="entropy") == rows
    truth, picks = rows[0]["truth"], np.random.default_rng(0).integers(2000, size=(800, 2000))
    losses = {
        "wald": lambda d: (d - truth) ** 2,
        "Bayes": lambda d: np.exp(3 * (d - truth)) - 3 * (d - truth) - 1,
        "entropy": lambda d: (d / truth) ** 2 - 2 * np.log(d / truth) - 1,
    }

    def statistics(values, others, loss):
        bias, mse = np.mean(values - truth, axis=-1), np.mean((values - truth) ** 2, axis=-1)
        efficiency = np.mean((others - truth) ** 2, axis=-1) / mse
        return abs(bias), bias / truth, np.abs(values - truth).mean(-1), mse**0.5, efficiency, loss(values).mean(-1)

    for row in (row for row in rows[:4] if row["method"] in losses):
        values, loss = study.replicates(row["method"])["value"], losses[row["method"]]
        assert [row[name] for name in FURTHER] == pytest.approx(statistics(values, baseline, loss), rel=1e-9)
        spreads = np.std(statistics(values[picks], baseline[picks], loss), axis=1)
        assert [row[f"{name}_se"] for name in FURTHER] == pytest.approx(spreads, rel=SIGMAS / 40, abs=1e-12)
    absolute = study.summary("mae", "risk", loss=lambda estimate, truth: abs(estimate - truth))
    assert [row["risk"] for row in absolute] == pytest.approx([row["mae"] for row in absolute])
    ax = jaxrel.plots.study(study, "rmse", ax=Figure().subplots())
    assert ax.lines[0].get_ydata()[0] == rows[0]["rmse"]


def test_near_one_they_keep_their_digits_and_their_sign():
    scenario = jaxrel.Scenario(
        EXPONENTIAL, {"strength.rate": 1, "stress.rate": 1e20}, jaxrel.SOutOfK(1, 1), jaxrel.Plan(9, 9)
    )
    (row,) = jaxrel.simulate(scenario).summary("relative_bias", "risk", loss=jaxrel.GeneralEntropy(2))
    assert row["relative_bias"] == pytest.approx(row["bias"], rel=1e-9, abs=0)
    assert row["risk"] == pytest.approx(2 * row["mse"], rel=1e-9, abs=0)
    assert row["bias"] < 0


def test_fixed_decimals_hide_nothing():
    rows = [
        {"n": 10, "bias": -0.00001, "mse": 3e-7, "R": Probability(1.0, 1e-12)},
        {"n": 200, "bias": 12.5, "mse": 1e-8, "R": Probability(0.5)},
    ]
    assert [line.split() for line in str(Table(rows).formatted(4)).splitlines()[2:]] == [
        ["10", "0.0000", "3.00e-07", "1", "-", "1.00e-12"],
        ["200", "12.5000", "1.00e-08", "0.5000"],
    ]
    assert Table(rows).formatted({"bias": 1}).to_csv() == Table(rows).to_csv()


def test_the_mse_stands_under_the_estimate_which_is_shown_once_and_the_best_is_bold(study):
    table, rows = study.by_method("mean", "length", below="mse", bold="mse").formatted(4), study.summary()
    _, _, header, _, first, second, *_ = table.to_markdown().splitlines()
    assert (
        header == "| n | p | R | wald mean (mse) | wald length | logit length | Bayes mean (mse) | entropy mean (mse) |"
    )
    assert first.startswith(f"| 10 | 0.5 | 0.9000 | {rows[0]['mean']:.4f} |")
    assert re.findall(r"\*\*(.*?)\*\*", second) == [f"({min(row['mse'] for row in rows[:4]):.4f})"]
    assert table.rows[0]["logit mse"] == pytest.approx(rows[0]["mse"])
    assert "The estimates of wald are also those of logit." in table.notes
    upper, lower = str(table).splitlines()[4:6]
    assert {m.start() for m in re.finditer(r"\.", lower)} < {m.start() for m in re.finditer(r"\.", upper)}


def test_latex_is_passed_only_where_it_is_asked_for(study, tmp_path):
    text = study.to_latex(names={"R": Latex("$R_{1,3}$"), "wald": "$x_1$"}, caption="50% of $x$", label="tab:a")
    assert all(
        part in text for part in ("$R_{1,3}$", r"\$x\_1\$", TILDE.source, r"\caption{50\% of \$x\$}\label{tab:a}")
    )
    study.save(tmp_path / "study.zip")
    assert "tilde" not in jaxrel.load_study(tmp_path / "study.zip").to_latex()
    assert pickle.loads(pickle.dumps(TILDE)).source == TILDE.source


@needs_latex
def test_on_the_page_the_points_are_in_line_and_a_long_table_has_one_number(study, tmp_path):
    table = study.by_method("bias", below="mse", bold=["bias", "mse"]).formatted({"R": 4, "bias": 4, "mse": 6})
    long = Table([{"n": n} for n in range(90)]).to_latex(caption=Latex("All $n$"))
    log, text = compiled(tmp_path, table.to_latex(caption="Bias", label="a") + long)
    assert not re.search("Overfull|Font Warning", log)
    assert re.findall(r"Table (\d)", text) == ["1", "2", "2", "2"]
    boxes = subprocess.check_output(["pdftotext", "-bbox", "paper.pdf", "-"], cwd=tmp_path).decode()
    starts = re.findall(r'xMin="([\d.]+)"[^>]*>([^<\d]?)0\.\d{4,}\)?<', boxes)
    places = np.sort([float(start) + {"": 0, "(": 3.87}.get(lead, 7.75) for start, lead in starts])  # Of each 0.
    assert (len(places), np.sum(np.diff(places) > 0.3)) == (14, 3)


def test_a_workbook_keeps_text_as_text_and_every_digit(study, tmp_path):
    texts = ["=1+1", "#N/A", "1-3", "007", "a\x00b"]
    Table([{"=SUM(A1)": text, "x": 1 / 3} for text in texts], title="=A1").formatted(2).save_table(tmp_path / "t.xlsx")
    sheet, notes = openpyxl.load_workbook(tmp_path / "t.xlsx")
    cells = [*sheet["A"], notes["A1"]]
    assert [(cell.value, cell.data_type) for cell in cells] == [
        (x, "s") for x in ("=SUM(A1)", *texts[:-1], "a b", "=A1")
    ]
    assert (sheet["B2"].value, sheet["B2"].number_format) == (1 / 3, "0.00")
    study.save(tmp_path / "study.zip")
    options = ["--statistics", "rmse", "--bold", "rmse", "--output", str(tmp_path / "s.xlsx")]
    assert main(["study", str(tmp_path / "study.zip"), *options]) == 0
    bold = [cell.value for cell in openpyxl.load_workbook(tmp_path / "s.xlsx").active[2] if cell.font.bold]
    assert bold == pytest.approx([min(row["rmse"] for row in study.summary("rmse")[:4])] * 2)  # Two methods share it.


def test_slips_are_refused(study):
    for call, message in [
        (lambda: study.by_method("rmes"), "Did you mean 'rmse'"),
        (lambda: study.by_method("mean", bold="mse"), "Unknown statistic in bold"),
        (lambda: study.by_method("mean", below="mean"), "one place"),
        (lambda: study.summary("efficiency", baseline="mle"), "Unknown method"),
        (lambda: study.formatted({"mes": 3}), "Did you mean 'mse'"),
        (lambda: study.formatted(-1), "whole number"),
        (lambda: study.formatted(names={"walt": "MLE"}), "Did you mean 'wald'"),
        (lambda: study.to_latex(label="a"), "a label needs one"),
        (lambda: study.to_latex(caption="a", label=r"}\input{x"), "letters, digits"),
        (lambda: jaxrel.simulate(exponential_scenario(labels={"rmse": 1})).summary("rmse"), "Rename"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
