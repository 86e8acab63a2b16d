"""Files whose plain reading gives a plausible wrong number: they are read right, or the doubt is named."""

import io
import json
import zipfile

import numpy as np
import openpyxl
import pytest
from helpers import ROOT

import jaxrel
from jaxrel import EstimateWarning, InputError, read, read_sample
from jaxrel._cli import main

INPUTS = ROOT / "tests" / "files" / "inputs"
TIMES, STRESSES = [14.5, 10.2, 25.1, 21.7, 30.3, 18.4], [3.1, 4.2, 2.6, 5.3, 3.9, 4.4]
MATRIX = [[1.5, 2.5, 3.5], [4.1, 5.2, 6.3], [2.7, 8.1, 9.4]]

pytestmark = pytest.mark.filterwarnings("error::jaxrel.EstimateWarning")


def table(**columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    return io.StringIO("\n".join(",".join(map(str, row)) for row in rows))


def weibull(sample):
    return tuple(jaxrel.fit_sample("weibull", sample).params.values())


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("letters.csv", {}, (2.233883, 27.837556)),
        ("letters.csv", {"event": "state"}, (2.233883, 27.837556)),
        ("letters.csv", {"censored": "state"}, (2.233883, 27.837556)),
        ("plus_signs.csv", {}, (2.233883, 27.837556)),
        ("all_failed.csv", {"event": "status"}, (3.414951, 19.569409)),
        ("detection_limit.csv", {}, (1.210840, 1.410868)),
        ("intervals.csv", {"upper": "time2"}, (0.653056, 73.393136)),
        ("counts.csv", {"counts": "qty"}, (2.943965, 3.110092)),
        ("counts_no_header.txt", {"value": 1, "counts": 2}, (2.943965, 311.0092)),
    ],
)
def test_flags_and_counts_give_scipy_s_fit(name, options, expected):
    assert weibull(read_sample(INPUTS / name, **options)) == pytest.approx(expected, rel=1e-6)


def test_what_is_inferred_from_a_place_or_a_hint_is_said():
    with pytest.warns(EstimateWarning, match="'runout' was read as flags of right censoring of the strength"):
        assert str(read(INPUTS / "runouts.csv")) == "strength: 6 values, 3 right-censored; stress: 6 values"
    assert read(INPUTS / "units_row.csv") == read(INPUTS / "notes_sheet.xlsx")
    assert read_sample(INPUTS / "runouts.csv", "stress", ignore="runout").censored is None


@pytest.mark.parametrize(
    ("name", "message"),
    [("counts_no_header.txt", r"column 2 looks like counts.*counts=2"), ("intervals.csv", "ends of intervals")],
)
def test_a_second_column_is_not_pooled_in_silence(name, message):
    with pytest.raises(InputError, match=message):
        read_sample(INPUTS / name)
    assert read_sample(INPUTS / name, [1, 2]).values.shape[1] == 2


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (io.StringIO("level,site\n0.8,B\n<LOD,A\n1.6,C\n"), "row 3.*left-censored.*would bias"),
        (io.StringIO("hours\n5\n10-20\n"), "interval-censored"),
        (io.StringIO("hours,event\n5,1\n9+,1\n"), "plus sign says censored"),
        (io.StringIO("hours,event\n5,T\n9,S\n"), "'S' is not a flag"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_no_advice_to_drop_it(source, message):
    with pytest.raises(InputError, match=message) as caught:
        read_sample(source)
    assert "skip" not in str(caught.value)


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("CNSR", [0, 0, 1, 0, 1, 0]),
        ("Suspension", ["no", "no", "yes", "no", "yes", "no"]),
        ("Run-out", ["", "", "RO", "", "RO", ""]),
        ("outcome", list("FFCFCF")),
        ("remark", ["Failed", "Failed", "Suspended", "Failed", "Suspended", "Failed"]),
    ],
)
def test_flags_that_explain_themselves_are_used(heading, cells):
    assert np.flatnonzero(read_sample(table(hours=TIMES, **{heading: cells})).censored).tolist() == [2, 4]


@pytest.mark.parametrize(
    ("heading", "cells", "looks"),
    [
        ("E", [1, 1, 0, 1, 0, 1], "flags"),
        ("state", [2, 2, 1, 2, 1, 2], "flags"),
        ("Ausfall", ["TRUE", "TRUE", "FALSE", "TRUE", "FALSE", "TRUE"], "flags"),
        ("speed", list("FFSFSF"), "flags"),
        ("outcome", ["burst", "burst", "intact", "burst", "intact", "burst"], "flags"),
        ("note", ["", "", "x", "", "x", ""], "flags"),
        ("n", [12, 40, 33, 8, 9, 10], "counts"),
        ("qty", [3, 5, 9, 4, 2, 2], "counts"),
        ("weight", [0.5, 1, 2, 1, 1, 3], "counts"),
        ("Anzahl", [3, 5, 9, 4, 1, 1], "counts"),
        ("upper", [20, 20, 30, 30, 40, 20], "intervals"),
        ("", [1.1, 2.2, 3.3, 4.4, 5.5, 6.6], "no heading"),
    ],
)
def test_an_unused_column_that_may_matter_is_asked_about_until_it_is_ignored(heading, cells, looks):
    columns = {heading: cells, "id": range(6), "strength": TIMES, "stress": STRESSES}
    with pytest.raises(InputError, match=f"{looks}.*ignore="):
        read(table(**columns))
    assert read(table(**columns), ignore=1) == jaxrel.Data(TIMES, STRESSES)


def test_flags_headed_by_a_side_are_not_taken_for_its_values():
    with pytest.raises(InputError, match="'strength ok', which may hold flags"):
        read(io.StringIO("strength,strength ok,stress\n4,1,1\n6,0,2\n"), strength="strength")


def test_ordinary_columns_draw_none():
    extra = {
        "": [4, 0, 2, 9, 7, 5],
        "n": range(1, 7),
        "batch": [1, 1, 1, 2, 2, 2],
        "sex": list("FMFMMF"),
        "humidity": [45, 52, 61, 48, 45, 50],
        "diameter": [0.5, 0.7, 0.6, 0.5, 0.8, 0.6],
        "operator": list("ABABAB"),
    }
    assert read(table(**extra, strength=TIMES, stress=STRESSES)) == jaxrel.Data(TIMES, STRESSES)


@pytest.mark.parametrize("cell", ["#DIV/0!", "NaN", "n/a", "-", "min"])
def test_a_first_row_with_a_faulty_value_is_no_header(cell):
    with pytest.raises(InputError, match="row 2, column 'time'"):
        read_sample(io.StringIO(f"time,state\n{cell},F\n14,F\n30,S\n"))


def test_each_side_may_have_its_own_counts_and_plus_signs():
    data = read(io.StringIO("strength;a;stress;b\n1,5;2;0,5;3\n2,5 +;4;;\n"), counts={"strength": "a", "stress": "b"})
    assert str(data) == "strength: 6 values, 4 right-censored; stress: 3 values"


def test_full_width_digits_are_digits():
    wide = "strength,stress\n12.5,3\n30+,4\n".translate({i: i + 0xFEE0 for i in range(0x21, 0x7F)})
    assert read(io.StringIO(wide)) == read(io.StringIO("strength,stress\n12.5,3\n30+,4\n"))
    with pytest.raises(InputError, match="not a finite number"):
        read(io.StringIO("strength,stress\n10\u00b2,3\n4,5"))


@pytest.mark.parametrize("text", ["id,strength,stress\n,[N/mm2],MPa\n1,4,1\n", "strength,stress\n-,-\n4,1\n"])
def test_a_row_of_units_is_part_of_the_header(text):
    assert read(io.StringIO(text)) == jaxrel.Data([4], [1])


def test_a_merged_heading_that_was_saved_as_text_needs_its_columns_named():
    with pytest.raises(InputError, match="columns 2, 3, which may hold values, under no heading"):
        read(INPUTS / "merged_heading.csv")
    assert read(INPUTS / "merged_heading.csv", strength=[1, 2, 3]).strength.values.tolist() == MATRIX


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("strength,stress\n4.5,1\n1,234.5,2\n", "row 3, column 3: '2' has no heading"),
        ("strength,stress\n4,1\n6,2\n5,2\n15,\n", "summary.*skip_rows=5"),
        ("stress,runout,strength\n1,0,4\n2,1,6\n", "unused.*flags"),
        ("strength,group_size,stress\n1.5,2,1.1\n2.5,2,1.2\n", "settings of a life test"),
    ],
)
def test_what_would_be_misread_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(io.StringIO(text))


def test_a_label_alone_makes_no_summary():
    assert read(io.StringIO("site,strength,stress\nND,4,1\nMN,6,2\nSD,9,7\n")).strength.values.size == 3
    assert (
        read(table(load=["low", "low", "mean", "mean"], strength=TIMES[:4], stress=TIMES[:4])).stress.values.size == 4
    )


def workbook(rows, merged=(), hidden=(), results=None):
    """A workbook as a stream. `results` gives formulas the values that a spreadsheet would have stored."""
    book, plain, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    for number in hidden:
        book.active.row_dimensions[number].hidden = True
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(edited, "w") as target:
        for name in source.namelist():
            text = source.read(name).decode().replace("<v />", "<v></v>").replace("<v/>", "<v></v>")
            for formula, value in (results or {}).items():
                text = text.replace(f"{formula}</f><v></v>", f"{formula}</f><v>{value}</v>")
            target.writestr(name, text)
    return io.BytesIO(edited.getvalue())


def test_merged_cells_head_several_columns_or_label_several_rows():
    wide = workbook([["stress", "strength"], *([0.5, *row] for row in MATRIX)], ["B1:D1"])
    assert read(wide).strength.values.tolist() == MATRIX
    long = workbook([["role", "value"], ["strength", 4], [None, 5], ["stress", 1]], ["A2:A3"])
    assert read(long) == jaxrel.Data([4, 5], [1])


def test_hidden_rows_stop_the_read_until_the_option_decides():
    rows = [["strength", "stress"], [4, 1], [99, 9], [6, 2]]
    with pytest.raises(InputError, match=r"row 3, column 'strength' is hidden.*hidden='skip'"):
        read(workbook(rows, hidden=[3]))
    assert read(workbook(rows, hidden=[3]), hidden="keep") == jaxrel.Data([4, 99, 6], [1, 9, 2])
    assert read(workbook(rows, hidden=[3]), hidden="skip") == jaxrel.Data([4, 6], [1, 2])


def test_formulas_count_for_their_results_unless_they_sum_up_their_column():
    rows = [["strength", "stress"], [4, 1], ["=B2*5", 2], [7, "=SUM(B2:B3)"], ["=AVERAGE(A2:A4)"], ["=A5/2"]]
    results = {"B2*5": 5, "SUM(B2:B3)": 3, "AVERAGE(A2:A4)": 5.3, "A5/2": 2.7}
    with pytest.warns(EstimateWarning, match="formulas in rows 4, 5, 6 sum up"):
        assert read(workbook(rows, results=results)) == jaxrel.Data([4, 5, 7], [1, 2])
    with pytest.raises(InputError, match=r"row 2, column 'strength'.*never computed"):
        read(INPUTS / "formulas_not_computed.xlsx")
    assert read(INPUTS / "formulas_not_computed.xlsx", strength="raw").strength.values.tolist() == [3.1, 4.2, 5.3]


def test_commands_print_the_doubts_and_the_censoring(capsys):
    assert main(["fit", str(INPUTS / "runouts.csv"), "--family", "weibull", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["censoring"] == {"strength": "right-censored", "stress": "none"}
    assert "'runout' was read as flags" in found["notes"][0]
