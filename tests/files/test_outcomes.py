"""Outcomes in any words, columns that run with the values, and a sheet for each side. The fits are SciPy's."""

import functools
import io
import json

import numpy as np
import pytest
from test_misreading import INPUTS, table, weibull

import jaxrel
from jaxrel import EstimateWarning, InputError, read, read_sample
from jaxrel._cli import main

LOADS = [41, 47, 70, 52, 58, 63, 70, 66, 70]
CENSORED = [load == 70 for load in LOADS]
BOOK, BOLTS = INPUTS / "two_sheets.xlsx", INPUTS / "bolts.csv"


def marked(failure, survivor):
    return [survivor if each else failure for each in CENSORED]


@pytest.mark.parametrize(
    ("name", "column", "options", "expected"),
    [
        ("fracture_runout.csv", None, {"event": "Result"}, (5.03346, 67.8983)),
        ("fracture_runout.csv", None, {"failed": "fracture"}, (5.03346, 67.8983)),
        ("runout_in_notes.csv", None, {"event": "Notes", "failed": ""}, (5.03346, 67.8983)),
        ("fatigue_cycles.csv", "Cycles", {}, (0.85452, 3653900)),
        ("star_ends.csv", "Start", {"upper": "End", "counts": "Frequency"}, (2.10168, 741.069)),
        ("state_with_intervals.csv", 2, {"upper": 4, "counts": 1}, (1.71861, 51.7565)),
        ("state_with_intervals.csv", 2, {"upper": 4, "counts": 1, "event": 3}, (1.71861, 51.7565)),
    ],
)
def test_the_layouts_of_reports_and_manuals(name, column, options, expected):
    assert weibull(read_sample(INPUTS / name, column, **options)) == pytest.approx(expected, rel=2e-5)


def test_the_one_other_word_beside_run_outs_is_taken_for_a_failure_with_a_warning():
    with pytest.warns(EstimateWarning, match="with 'fracture' for a failure. Set failed='fracture'"):
        assert read_sample(INPUTS / "fracture_runout.csv").censored.sum() == 3


@pytest.mark.parametrize(
    "cells",
    [
        marked("Bruch", "Durchläufer"),
        marked("", "did not break"),
        marked("破断", "未破断"),
        marked(7, 9),
        ["", "", "stopped", "", "", "", "no break", "", "rig limit"],
        ["A", "B", "C", "A", "B", "A", "C", "B", "C"],
        ["", "", "", "", "", "", "x1", "", ""],
        ["small", "small", "", "", "", "", "", "", ""],
    ],
    ids=repr,
)
def test_a_column_in_step_with_the_values_is_asked_about_in_any_language(cells):
    loads = [41, 41, *LOADS[2:]] if cells[0] == "small" else LOADS
    with pytest.raises(InputError, match=r"unused column 'Bemerkung'.*failed="):
        read(table(stress=range(20, 29), strength=loads, Bemerkung=cells))
    assert read_sample(table(strength=loads, Bemerkung=cells), "strength", ignore="Bemerkung").censored is None


def test_but_not_one_that_is_out_of_step_or_only_repeats_the_flags():
    flags = {"censored": map(int, CENSORED), "remark": marked("", "stopped")}
    assert read_sample(table(strength=LOADS, rig=list("ABABABBAA"), **flags)).censored.tolist() == CENSORED


@pytest.mark.parametrize("entries", [[40] * 9, [0, 0, 35.5, 20, 0, 41.5, 55, 0, 12], [load - 5.5 for load in LOADS]])
def test_so_is_a_column_that_lies_below_the_values(entries):
    with pytest.raises(InputError, match=r"'Eintritt', which may hold.*left-truncated"):
        read_sample(table(strength=LOADS, Eintritt=entries), "strength")
    with pytest.raises(InputError, match=r"'TruncTime', which may hold.*left-truncated"):
        read_sample(INPUTS / "screened.csv", "time")


@pytest.mark.parametrize(
    ("cells", "options"),
    [
        (marked("Bruch", "Durchläufer"), {"event": "Ergebnis", "failed": "Bruch"}),
        (marked("Bruch", "kein Bruch"), {"censored": "Ergebnis", "failed": "bruch"}),
        (marked("Bruch", ""), {"failed": "Bruch"}),
        (["Riss", *marked("Bruch", "intakt")[1:]], {"failed": ["Bruch", "Riss"]}),
        (marked(2, 1), {"event": "Ergebnis", "failed": 2}),
        (marked("S", "F"), {"event": "Ergebnis", "failed": "S"}),
    ],
    ids=repr,
)
def test_failed_names_the_words_for_a_failure(cells, options):
    assert read_sample(table(Last=LOADS, Ergebnis=cells), "Last", **options).censored.tolist() == CENSORED


@pytest.mark.parametrize("odd", ["Bruch (Gewinde)", "Bruhc", "failed", "", "früher Bruch"])
def test_a_cell_that_may_be_a_failure_is_not_taken_for_a_survivor(odd):
    with pytest.raises(InputError, match=r"row 2, column 'Ergebnis'.* is not a flag"):
        read_sample(table(Last=LOADS, Ergebnis=[odd, *marked("Bruch", "intakt")[1:]]), "Last", failed="Bruch")


def test_a_word_that_is_nowhere_is_refused_and_several_other_outcomes_are_listed():
    cells = ["Klemme", *marked("Bruch", "intakt")[1:]]
    with pytest.raises(InputError, match=r"No column of outcomes .* 'Broch'"):
        read_sample(table(Last=LOADS, Ergebnis=cells), "Last", event="Ergebnis", failed="Broch")
    with pytest.warns(EstimateWarning, match="'intakt', 'klemme' were all read as censored"):
        assert read_sample(table(Last=LOADS, Ergebnis=cells), "Last", failed="Bruch").censored.sum() == 4


def test_one_odd_cell_among_outcomes_is_refused_at_that_cell():
    with pytest.raises(InputError, match=r"row 2, column 'Result': 'Failed \(thread stripped\)' .*failed="):
        read_sample(INPUTS / "annotated_outcome.csv")
    listed = read_sample(
        INPUTS / "annotated_outcome.csv", failed=["Failed", "Failed (thread stripped)"], ignore="Batch"
    )
    assert listed == read_sample(BOLTS, ignore="Batch")
    for heading, cells in (("status", ["F?", *marked("F", "S")[1:]]), ("runout", ["?", *marked("no", "yes")[1:]])):
        with pytest.raises(InputError, match=f"row 2, column '{heading}'"):
            read_sample(table(strength=LOADS, **{heading: cells}))


@pytest.mark.parametrize(
    "text",
    [
        "hours\n5\nDNF\n9\n",
        "hours,event\n5,1\n,0\n9,1\n",
        "hours_1,hours_2\n5,6\n7,\n9,8\n",
        "start,time\n*,5\n5,9\n",
    ],
    ids=repr,
)
def test_no_message_advises_skipping_what_may_be_a_censored_unit(text):
    with pytest.raises(InputError) as caught:
        read_sample(io.StringIO(text), "start" if "start" in text else None)
    assert "skip" not in str(caught.value)


def test_a_failure_needs_the_end_of_its_interval():
    with pytest.raises(InputError, match="row 3: the unit failed, but its interval has no upper end"):
        read_sample(io.StringIO("lower,upper,event\n1,2,1\n3,,1\n4,,0\n"))


def test_each_side_may_have_its_own_sheet():
    read = functools.partial(jaxrel.read, ignore="Batch")
    right, sheets = read(BOLTS, INPUTS / "loads.csv"), {"strength": "Proof tests", "stress": "Field loads"}
    stream = io.BytesIO(BOOK.read_bytes())
    assert read(BOOK, BOOK, sheet=sheets) == read(BOOK, sheet=sheets) == read(stream, stream, sheet=sheets) == right
    assert read(BOLTS, BOOK, sheet={"stress": "Field loads"}) == right


def test_the_same_cells_cannot_be_both_sides():
    for arguments, options in [((BOOK, BOOK), {"sheet": "Field loads"}), ((BOLTS, str(BOLTS)), {})]:
        with pytest.raises(InputError, match=r"the same cells.*both the strengths and the stresses"):
            read(*arguments, **options)
    twice = INPUTS / "units_row.csv"
    assert read(twice, twice, skip_rows=[2]) == read(twice, skip_rows=[2])


@pytest.mark.parametrize("sheets", [["Proof tests", "Field loads"], ["stress=Field loads", "strength=Proof tests"]])
def test_the_command_takes_a_sheet_for_each_side(sheets, capsys):
    options = [part for sheet in sheets for part in ("--sheet", sheet)] + ["--ignore", "Batch"]
    assert main(["fit", str(BOOK), str(BOOK), *options, "--family", "exponential", "--failed", "Failed", "--json"]) == 0
    data, found = read(BOLTS, INPUTS / "loads.csv", ignore="Batch"), json.loads(capsys.readouterr().out)["params"]
    assert found["strength.rate"] == pytest.approx(np.sum(~data.strength.censored) / data.strength.values.sum())
    assert found["stress.rate"] == pytest.approx(1 / data.stress.values.mean())


@pytest.mark.parametrize(
    "options",
    [
        "--family weibull",
        "--level 0.9 --level 0.95",
        "--known beta=1 --known beta=2",
        "--prior beta=gamma:1,1 --prior beta=gamma:2,2",
        "--sheet a --sheet b --sheet c",
    ],
)
def test_a_single_option_that_is_given_twice_is_refused(options, capsys):
    assert main(["fit", "musa", "--family", "chen", *options.split()]) == 2
    assert "once" in (text := capsys.readouterr().err) or "after one use" in text


@pytest.mark.parametrize(
    "name", ["weibull_max", "gumbel_l", "logistic", "burr_iii", "inverse_gamma", "weibull3", "dgamma"]
)
def test_another_law_is_not_suggested_for_a_family_that_is_not_shipped(name):
    for make in (jaxrel.family, lambda name: jaxrel.RandomCensoring(5, name, {})):
        with pytest.raises(InputError, match=r"write a jaxrel\.Family") as caught:
            make(name)
        assert "Did you mean" not in str(caught.value)


@pytest.mark.parametrize(
    ("typed", "meant"), [("Weibul", "weibull"), ("log-normal", "lognormal"), ("inverse wiebull", "inverse_weibull")]
)
def test_but_another_spelling_is(typed, meant):
    with pytest.raises(InputError, match=f"Did you mean '{meant}'"):
        jaxrel.family(typed)
