"""Exports keep every digit, and users' text stays text."""

import csv
import io
import json
import math

import jax.numpy as jnp
import numpy as np
import openpyxl
import pytest
from helpers import CHEN, MUSA, THREE_OF_SIX, exponential_scenario
from markdown_it import MarkdownIt

import jaxrel
from jaxrel._io.tables.cells import Probability, consistently, show

LABEL = "=1+1 | <b>50% & $x_1$ \\end{tabular}\n[#]"


@pytest.fixture(scope="module")
def study():
    scenarios = [exponential_scenario(labels={"n": n, "@note": LABEL}) for n in (10, 20)]
    return jaxrel.simulate(scenarios, {"m_l&e": jaxrel.MLE("logit"), "lindley": jaxrel.Lindley()}, 50)


def test_csv_has_every_digit_and_no_formula(study):
    rows = list(csv.DictReader(io.StringIO(study.to_csv(), newline="")))
    assert rows[0]["'@note"] == "'" + LABEL
    assert [float(row["bias"]) for row in rows] == [row["bias"] for row in study.summary()]
    assert rows[1]["coverage"] == ""


def test_json_is_strict(study):
    rows = json.loads(study.to_json(), parse_constant=pytest.fail)
    assert (rows[0]["@note"], rows[1]["coverage"], rows[1]["mse"]) == (LABEL, None, study.summary()[1]["mse"])


def test_latex_is_booktabs_with_n_by_method(study):
    lines = study.to_latex(width=None).splitlines()
    assert r"\multicolumn{4}{c}{m\_l\&e} & \multicolumn{2}{c}{lindley} \\" in lines[3]
    assert lines[5] == r"n & @note & R & bias & mse & coverage & length & bias & mse \\"
    escaped = r"=1+1 \textbar{} \ensuremath{<}b\ensuremath{>}50\% \& \$x\_1\$ \textbackslash{}end\{tabular\} {[}\#{]}"
    assert [line.split(" & $0.9000$")[0] for line in lines[7:9]] == [f"${n}$ & {escaped}" for n in (10, 20)]
    assert lines[9:] == [r"\bottomrule", r"\end{tabular}"]


def test_markdown_and_html_are_escaped(study):
    assert r"| 10 | =1+1 \| &lt;b&gt;50% &amp; \$x_1\$ \\end{tabular} \[\#\] |" in study.to_markdown()
    assert "<b>" not in study._repr_html_()
    assert "&lt;b&gt;" in study._repr_html_()


@pytest.mark.parametrize("text", ["1. batch", "2) lot", "- 20 C", "+ 5", "---", "===", "    deep", ":-:", "0.5 mm"])
def test_a_title_or_a_note_is_a_plain_paragraph_in_markdown(text):
    reader = MarkdownIt().enable("table")
    page = reader.render(jaxrel.Table([{"a": 1}], title=f"Rig\n{text}", notes=[text]).to_markdown())
    assert page.startswith(f"<p>Rig<br />\n{text.strip()}</p>\n<table>")
    assert page.endswith(f"</table>\n<p>{text.strip()}</p>\n")


def test_a_workbook_has_every_digit(tmp_path):
    values = [0.1 + 0.2, 1 - 2**-53, 5e-324, -1e22 / 3, 2.0, 7, *np.random.default_rng(0).random(50).tolist()]
    jaxrel.Table([{"R": value} for value in values]).to_xlsx(tmp_path / "t.xlsx")
    assert [cell.value for cell in openpyxl.load_workbook(tmp_path / "t.xlsx").active["A"][1:]] == values


def test_odd_arguments_are_refused_or_understood():
    table = jaxrel.Table([{"a": 1}], notes="One note.")
    assert str(table).endswith("\n\nOne note.")
    for call, message in [
        (lambda: jaxrel.Table({"a": [1, 2]}), "list of dicts"),
        (lambda: jaxrel.Table([[1, 2]]), "list of dicts"),
        (lambda: jaxrel.Table(3), "list of dicts"),
        (lambda: jaxrel.Table([{"a": 1}], title=None), "title must be"),
        (lambda: jaxrel.Table([{"a": 1}], notes=[1]), "notes must be"),
        (lambda: table.to_csv(io.StringIO()), "name of a file"),
        (lambda: table.to_latex(4), "name of a file"),
        (lambda: table.to_xlsx(None), "name of a file"),
        (lambda: table.save_table(4), "name of a file"),
        (lambda: table.to_json(""), "name of a file"),
    ]:
        with pytest.raises(jaxrel.InputError, match=message):
            call()


def test_a_terminal_gets_no_control_characters():
    assert str(jaxrel.Table([{"label": "a\x1b[2Jb\nc"}])).splitlines()[-1] == "a [2Jb c"


def test_pandas(study):
    frame = study.to_pandas()
    assert frame["mse"].tolist() == [row["mse"] for row in study.summary()]
    assert frame["truth"].dtype == float


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (Probability(1 - 1e-12), "1 - 1.00e-12"),
        (Probability(1.0, 2e-23), "1 - 2.00e-23"),
        (Probability(0.999996), "1 - 4.00e-06"),
        (Probability(0.85505338), "0.85505"),
        (Probability(3e-9), "3.00e-09"),
        (Probability(1.0), "1"),
        (math.nan, ""),
    ],
)
def test_a_probability_is_never_rounded_to_one(value, text):
    assert show(value, 5) == text


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        ([9.66741, 65.1213, 3.63402, None], ["9.667", "65.121", "3.634", ""]),
        ([49.7, 65.0, 0.0, -2.0], ["49.7", "65.0", "0.0", "-2.0"]),
        ([312345.6, 1.71234, 7, "a"], ["312346", "1.712", "7", "a"]),
        ([2.5e-7, 3e-7, math.inf], ["2.5e-07", "3e-07", "inf"]),
        ([Probability(0.9995271), Probability(0.9978123)], ["0.99953", "0.99781"]),
        ([Probability(0.99872), Probability(0.99999494), None], ["0.9987200", "0.9999949", ""]),
        ([Probability(0.95), Probability(1.0, 1e-20), Probability(2e-8)], ["0.9500", "1 - 1.00e-20", "2.00e-08"]),
        ([Probability(1.0, 1e-20), Probability(1.0)], ["1 - 1.00e-20", "1"]),
    ],
)
def test_a_report_s_numbers_share_their_decimals_unless_that_would_hide_one(values, texts):
    assert consistently(values, 4) == texts


def test_files_are_written_by_their_ending(tmp_path):
    fit = jaxrel.fit(CHEN, MUSA)
    fit.save_table(tmp_path / "fit.json")
    assert json.loads((tmp_path / "fit.json").read_text())["params"] == fit.params
    with pytest.raises(jaxrel.InputError, match=r"\.csv, \.json, \.md, \.tex"):
        fit.save_table(tmp_path / "fit.doc")


def test_methods_side_by_side_keep_those_that_apply():
    table = jaxrel.fit(CHEN, MUSA).estimates(THREE_OF_SIX, [jaxrel.UMVUE(), jaxrel.MLE("logit")])
    assert list(table.errors) == ["UMVUE"]
    assert "MLE (logit)  0.85505" in str(table)
    assert "needs a known baseline" in str(table)


def test_a_csv_file_beyond_ascii_starts_with_the_mark_that_excel_needs(tmp_path):
    for label, start in (("θ≥2", b"\xef\xbb\xbfcase"), ("theta", b"case")):
        assert jaxrel.Table([{"case": label}]).to_csv(tmp_path / "t.csv") == f"case\r\n{label}\r\n"
        assert (tmp_path / "t.csv").read_bytes() == start + f"\r\n{label}\r\n".encode()


def test_every_export_marks_the_figures_that_leave_out_failed_replicates():
    def fussy(fit, system, level, key):
        value = fit.model.reliability(fit.params, system)
        return jaxrel.Estimate(jnp.where((value < 0.88) & (fit.data.stress.values.size == 10), jnp.nan, value))

    scenarios = [exponential_scenario(n, {"n": n}) for n in (10, 11)]
    with pytest.warns(jaxrel.EstimateWarning, match=r"fussy: \d+ of 200 .*\(\d+ of 100 at n = 10\)"):
        study = jaxrel.simulate(scenarios, {"mle": jaxrel.MLE("logit"), "fussy": fussy}, 100)
    table, lost = study.by_method("bias"), int(study.replicates("fussy")["failed"].sum())
    assert 0 < lost < 100
    assert table.columns == ("n", "R", "mle bias", "fussy bias", "fussy failures")
    assert [line.split(",")[-1] for line in table.to_csv().splitlines()] == ["fussy failures", str(lost), "0"]
    figure, note = f"{table.rows[0]['fussy bias']:.4g}", f"{lost} of 100 for fussy at n = 10"
    for text, star in [(str(table), "*"), (table._repr_html_(), "*"), (table.to_markdown(), r"\*")]:
        assert figure + star in text
        assert text.count(star) == 2
        assert note in text
    for latex in (table.to_latex(), study.to_latex()):
        typeset = "".join(line for line in latex.splitlines() if not line.startswith("%"))
        assert rf"${figure}$\rlap{{$^{{*}}$}}" in typeset
        assert note in typeset
