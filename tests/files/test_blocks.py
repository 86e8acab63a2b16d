"""Tables as laboratories lay them out: blocks, statistics, groups, units, and tests that parts pass or fail."""

import io
import itertools
import json

import numpy as np
import openpyxl
import pytest
from openpyxl.styles import Font
from test_misreading import table, workbook

import jaxrel
from jaxrel import Data, EstimateWarning, InputError, read, read_sample
from jaxrel._cli import main

X = [50.2, 63.6, 56.4, 59.5, 61.8, 62.5, 63.8, 39.8, 61.4, 58.9, 65.7, 69.5]
Y = [34.8, 35.8, 38.3, 33.4, 35.0, 36.6, 38.1, 30.4, 31.4, 33.2, 36.0, 29.2]
HEAD = ["Specimen", "Strength (kN)", "Stress (kN)"]
BODY = [[f"S{i + 1}", x, y] for i, (x, y) in enumerate(zip(X, Y, strict=True))]
MEANS = ["Mean", 59.42, 34.35]
LIVES = {400: [31, 38, 42, 47, 55, 60], 320: [290, 360, 410, 480, 530, 640], 260: [2700, 3400, 4100, 4600, 5500, 6300]}
BY_LEVEL = "Stress (MPa),Kilocycles\n" + "".join(f"{level},{life}\n" for level, own in LIVES.items() for life in own)


def text(rows):
    return io.StringIO("\n".join(",".join("" if cell is None else str(cell) for cell in row) for row in rows))


LAYOUTS = {
    "figures beside": [HEAD, [*BODY[0], None, "Mean", 59.425], *BODY[1:]],
    "figures beside the header": [[*HEAD, None, "Mean", 59.425], *BODY],
    "a remark": [HEAD, *BODY[:4], [*BODY[4], "retested"], *BODY[5:]],
    "a signature": [HEAD, *BODY, [], [None, "Tested on rig B"]],
    "a row for each side": [["Strength", *X], ["Stress", *Y]],
    "numbered along a row": [["No", *range(1, 13)], ["Strength", *X], ["Stress", *Y]],
    "a number in a heading": [["28 day strength", "stress"], *zip(X, Y, strict=True)],
    "two lists": [["Strength"], *([x] for x in X), [], ["Stress"], *([y] for y in Y)],
    "two tables": [HEAD[:2], *(row[:2] for row in BODY), [], ["Week", "Stress (kN)"], *enumerate(Y, 1)],
    "two titles": [["Strength"], ["No", "kN"], *enumerate(X, 1), [], ["Stress"], ["No", "kN"], *enumerate(Y, 1)],
    "a repeated header": [HEAD, *BODY[:6], [], HEAD, *BODY[6:]],
    "symbols and units": [["Specimen", "Strength", "Stress"], [None, "Rm", "S"], [None, "MPa", "MPa"], *BODY],
    "subheadings": [
        ["Strength", None, "Stress"],
        ["Specimen", "Load (kN)", "Week", "Load (kN)"],
        *([i + 1, x, i + 1, y] for i, (_, x, y) in enumerate(BODY)),
    ],
    "units in the cells": [HEAD, *([name, f"{x} kN", f"{y} kN"] for name, x, y in BODY)],
    "columns of units": [["Strength", "Unit", "Stress", "Unit"], *([x, "kN", y, "kN"] for _, x, y in BODY)],
    "a preamble": [["Speed", 5, "mm/min"], ["Width", 10, "mm"], ["Load cell", 100, "kN"], HEAD, *BODY],
}


@pytest.mark.parametrize("save", [text, workbook])
@pytest.mark.parametrize("name", LAYOUTS)
def test_ordinary_layouts_give_the_clean_values(name, save):
    assert read(save(LAYOUTS[name])) == Data(X, Y)


@pytest.mark.parametrize(
    ("rows", "named"),
    [
        ([HEAD, *BODY, MEANS, ["SD", 7.84, 2.91], ["Coefficient of variation", 13.19, 8.48]], "rows 14, 15, 16"),
        ([HEAD, MEANS, *BODY], "row 2"),
        ([HEAD, *BODY, ["Min", 39.8, 29.2], ["Max", 69.5, 38.3]], "rows 14, 15"),
        ([HEAD, *BODY[:6], ["Mean", 59.0, 35.65], *BODY[6:], ["Mean", 59.85, 33.05]], "rows 8, 15"),
        ([HEAD, *BODY, [None, 59.425, 34.35]], "row 14"),
        ([HEAD[1:], *zip(X, Y, strict=True), [], MEANS[:2]], "row 15"),
        ([HEAD, *BODY, [], ["Temperature", 23], ["Humidity", 50]], "rows 15, 16"),
    ],
)
def test_statistics_and_other_figures_are_left_out_and_listed(rows, named):
    with pytest.warns(EstimateWarning, match=f"in {named} was left out"):
        data = read(text(rows))
    assert data == Data(X, Y)
    assert named in data.notes[0]


@pytest.mark.parametrize(
    ("rows", "skipped"),
    [
        ([HEAD, *BODY, MEANS, ["Safety factor", 1.73, 1.0]], [14, 15]),
        ([HEAD, *BODY, MEANS, ["B10", 49.1, 30.2]], [14, 15]),
        ([HEAD, *BODY, [], ["Retest", 60.1, 33.3]], 15),
        ([row[1:] for row in [HEAD, *BODY, MEANS]], 14),
        ([row[1:] for row in [HEAD, *BODY, ["", 39.8, 29.2], ["", 69.5, 38.3]]], [14, 15]),
        ([HEAD, *(["AB"[i // 6], *row[1:]] for i, row in enumerate(BODY)), ["Required", 45, 40]], 14),
    ],
)
def test_a_row_in_doubt_is_named_with_the_option_that_leaves_it_out(rows, skipped):
    with pytest.raises(InputError) as caught:
        read(text(rows))
    assert f"skip_rows={skipped}" in str(caught.value)
    assert read(text(rows), skip_rows=skipped) == Data(X, Y)


@pytest.mark.filterwarnings("ignore:.*the summary in")
def test_each_side_may_end_in_statistics_of_its_own():
    first, second = ([*enumerate(x, 1), ("Mean", round(np.mean(x), 2))] for x in (X, Y[:8]))
    for gap in ([], [None]):
        rows = [[*one, *gap, *other] for one, other in itertools.zip_longest(first, second, fillvalue=())]
        assert read(text([["No", "Strength", *gap, "Week", "Stress"], *rows])) == Data(X, Y[:8])
    rows = [[name, role, x] for role, own in (("strength", first), ("stress", second)) for name, x in own]
    assert read(text([["No", "role", "value"], *rows])) == Data(X, Y[:8])


@pytest.mark.parametrize("words", [("ja", "nein"), ("\u0434\u0430", "\u043d\u0435\u0442"), ("Bruch", "kein Bruch")])
def test_yes_and_no_may_be_flags_in_any_language(words):
    with pytest.raises(InputError, match="may hold flags"):
        read_sample(table(strength=X, Bruch=np.take(words, [0, 0, 1] * 4)))


@pytest.mark.parametrize("save", [text, workbook])
@pytest.mark.parametrize("flags", [[0, 0, 1] * 4, list("FFS") * 4])
def test_a_row_of_flags_between_the_rows_of_the_sides_is_not_passed_over(save, flags):
    with pytest.raises(InputError):
        read(save([["Strength", *X], ["Ausfall", *flags], ["Stress", *Y]]))


def test_a_side_s_last_row_in_long_form_is_no_header_for_lacking_its_value():
    with pytest.raises(InputError, match="row 4, column 'value': 'DNF'"):
        read(text([["role", "value"], *zip(["strength"] * 3 + ["stress"] * 2, [4, 5, "DNF", 1, 2], strict=True)]))


def test_two_tables_of_one_side_are_not_pooled_or_halved():
    rows = [["Load A"], *([x] for x in X), [], ["Load B"], *([y] for y in Y)]
    with pytest.raises(InputError, match=r"tables that start in rows 1, 15.*header=1"):
        read_sample(text(rows))
    assert [read_sample(text(rows), header=row).values.tolist() for row in (1, 15)] == [X, Y]


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ([["strength_MPa", "stress_ksi"], [4, 1]], {}),
        ([["StrengthMPa", "Stress in ksi"], [4, 1]], {}),
        ([["Break (MPa)", "Service (ksi)"], [4, 1]], {"strength": 1, "stress": 2}),
        ([["strength", "stress"], ["4 MPa", "1 ksi"]], {}),
        ([["role", "value", "unit"], ["strength", 4, "MPa"], ["stress", 1, "ksi"]], {}),
        ([["Strength in MPa; stress in ksi"], ["strength", "stress"], [4, 1]], {}),
        ([["Strength (MPa): 4 5"], ["Stress (ksi): 1 2"]], {}),
        ([["strength", "unit", "stress"], [4, "MPa", 1], [5, "ksi", 2]], {}),
    ],
)
def test_unlike_units_are_refused_wherever_they_are_written(rows, options):
    with pytest.raises(InputError, match=r"in MPa and .*in ksi"):
        read(text(rows), **options)


def test_so_are_those_of_two_files():
    with pytest.raises(InputError, match="strength is in kN and the stress in N"):
        read(io.StringIO("Load (kN)\n3.5\n4.1"), io.StringIO("Peak (N)\n1200.5\n2600.1"))


def test_a_workbook_may_show_a_unit_or_strike_out_a_value_by_its_format():
    def saved(change):
        book, file = openpyxl.load_workbook(workbook([["strength", "stress"], [4, 1], [99, 9], [6, 2]])), io.BytesIO()
        change(book.active)
        book.save(file)
        return io.BytesIO(file.getvalue())

    def in_units(sheet):
        for row in sheet["A2:B4"]:
            row[0].number_format, row[1].number_format = '0.0 "kN"', '0 "lbf"'

    def struck(sheet):
        sheet["A3"].font = Font(strike=True)

    with pytest.raises(InputError, match="in kN and the stress in lbf"):
        read(saved(in_units))
    with pytest.raises(InputError, match="row 3, column 'strength' is hidden or struck out"):
        read(saved(struck))
    assert read(saved(struck), hidden="skip") == Data([4, 6], [1, 9, 2])
    with pytest.raises(InputError, match="row 2, column 'stress' is hidden"):
        read(saved(lambda sheet: setattr(sheet.column_dimensions["B"], "hidden", True)))


def test_lives_at_several_stresses_are_read_level_by_level():
    for call in (read_sample, lambda file, column: read(file, strength=column)):
        with pytest.raises(InputError, match=r"'Stress \(MPa\)', which may part the values into groups"):
            call(io.StringIO(BY_LEVEL), "Kilocycles")
    found = read_sample(io.StringIO(BY_LEVEL), by="Stress (MPa)")
    assert {int(level): sample.values.tolist() for level, sample in found.items()} == LIVES


def test_stresses_with_no_label_serve_every_level():
    found = read(table(lot=list("AAbB"), strength=X[:4]), table(stress=Y), by="lot")
    assert found == {"A": Data(X[:2], Y), "b": Data(X[2:4], Y)}
    assert read(table(lot=list("ABAB"), strength=X[:4], stress=Y[:4]), by="lot")["B"] == Data(X[1:4:2], Y[1:4:2])


def test_the_commands_give_a_result_for_each_level(tmp_path, capsys):
    (path := tmp_path / "lives.csv").write_text(BY_LEVEL)
    command = ["compare", str(path), "--sample", "--families", "exponential", "--by", "bic"]
    assert main([*command, "--by", "Stress (MPa)"]) == 0
    assert capsys.readouterr().out.count("Only the rows where Stress (MPa) is") == 3
    assert main([*command, "--by", "Stress (MPa)", "--json"]) == 2
    assert "--by 'Stress (MPa)=400'" in capsys.readouterr().err
    assert main([*command, "--by", "Stress (MPa)=320", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)[0]["log_likelihood"] == pytest.approx(
        -6 * np.log(np.mean(LIVES[320])) - 6
    )


def test_ignore_may_be_given_twice(tmp_path):
    (path := tmp_path / "data.csv").write_text(table(strength=X, a=[0, 1] * 6, b=[1, 1, 0] * 4).read())
    command = ["compare", str(path), "--sample", "--families", "exponential", "--ignore", "a"]
    assert (main(command), main([*command, "--ignore", "b"])) == (2, 0)


def test_a_staircase_test_asks_and_then_has_the_probit_fit_that_scipy_finds():
    loads = [300, 290, 280, 290, 300, 290, 300, 310, 300, 290, 280, 290, 280, 290, 300]
    columns = {"load": loads, "event": [1, 1, 0, 0, 1, 0, 0, 1, 1, 1, 0, 1, 0, 0, 1]}
    with pytest.raises(InputError, match=r"pass_fail=True.*pass_fail=False"):
        read_sample(table(**columns))
    fit = jaxrel.fit_sample("normal", read_sample(table(**columns), pass_fail=True))
    assert list(fit.params.values()) == pytest.approx([291.784, 7.8711], rel=1e-5)
    assert read_sample(table(**columns), pass_fail=False).values.tolist() == loads


def test_start_and_end_with_outcomes_ask_and_either_answer_works():
    start, end = [0, 10, 22, 5, 30, 0, 18, 25, 12, 35, 8, 28], [14, 31, 40, 27, 44, 18, 36, 43, 22, 51, 26, 39]
    columns = {"start": start, "end": end, "event": [1, 1, 0, 1, 1, 0, 1, 0, 1, 1, 0, 1]}
    with pytest.raises(InputError, match=r"upper='end'.*value='end'.*entry='start'"):
        read_sample(table(**columns))
    fit = jaxrel.fit_sample("weibull", read_sample(table(**columns), value="end", entry="start"))
    assert list(fit.params.values()) == pytest.approx([2.68462, 36.8783], rel=1e-5)
    assert read_sample(table(**columns), upper="end").upper[:3].tolist() == [14, 31, np.inf]


def test_a_failure_that_is_denied_is_a_survivor_and_its_blanks_in_other_columns_do_not_matter():
    outcomes, modes = ["Failed", "Not failed", "Failed"] * 4, ["leak", "", "wear"] * 4
    assert read_sample(table(hours=X, failure_mode=modes, Result=outcomes)).censored.tolist() == [0, 1, 0] * 4


@pytest.mark.parametrize(
    ("heading", "encoding"),
    [("{{7*7}}$x^$&amp;\u8a66", "utf-8"), ("Gr\u00f6\u00dfe (N/mm\u00b2)", "cp1252"), ("\u5f37\u5ea6", "utf-16")],
)
def test_a_heading_keeps_its_letters(heading, encoding):
    content = "\n".join([f"{heading},other", *(f"{x},{y}" for _, x, y in BODY)]).encode(encoding)
    assert read_sample(io.BytesIO(content), heading).values.tolist() == X


def test_a_line_of_any_length_is_read():
    values = np.arange(6000) + 0.25
    assert read_sample(io.StringIO(",".join(f"{x:.18e}" for x in values))).values.tolist() == values.tolist()
