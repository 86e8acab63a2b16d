"""Covariates that are read from files."""

import ast
import io
import re

import numpy as np
import openpyxl
import pytest

import jaxrel


def sample(text, **options):
    return jaxrel.read_sample(io.StringIO(text), **options)


def lists(sample):
    return {name: x.tolist() for name, x in sample.covariates.items()}


def test_long_form_in_a_text_file_and_in_a_workbook(tmp_path):
    rows = [["Role", "Value", "Test Temp", "Lot"], ["strength", 51.5, 20.5, "b"], ["stress", 31, None, None]]
    rows += [["strength", 47, 80, "A"], ["strength", 44, 80, "a"], ["stress", 29, None, None]]
    text = "\n".join(";".join(str(cell or "").replace(".", ",") for cell in row) for row in rows)
    (tmp_path / "a.csv").write_text(text)
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    for name in ("a.csv", "a.xlsx"):
        data = jaxrel.read(tmp_path / name, covariates=["test_temp", "lot"])
        assert lists(data.strength) == {"test_temp": [20.5, 80, 80], "lot": ["b", "A", "A"]}
        assert data.stress.covariates == {}
        assert data.notes == ()


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("t,x\n20 °C,5+\n80 °C,4\n90 °C,<3\n", {}, [20, 80, 90]),
        ("t,x,censored\n20,5,1\n80,4,0\n90,3,0\n", {}, [20, 80, 90]),
        ("t,x\n20,5\n50,\n80,4\n", {"missing": "skip"}, [20, 80]),
        ("t,x_1,x_2\n20,5.1,6.3\n80,4.4,3.2\n", {}, [[20, 20], [80, 80]]),
        ("t,lower,upper,n\n20,1,2,4\n80,2,,3\n", {"counts": "n"}, [20, 80]),
        ("t,x,n\n20,1,4\n80,2,3\n", {"counts": "n"}, [20, 80]),
        ("t,x,in\n20,5,1\n80,4,\n", {"entry": "in"}, [20, 80]),
        ("t,x,event\n20,5,1\n80,5,0\n", {"pass_fail": True}, [20, 80]),
        ("t,x,removed\n20,4,2\n20,5,1\n", {}, [20]),
        ("t,rig,x,removed\n20,A,4,2\n80,B,1,0\n20,A,5,1\n80,B,2,3\n", {"row": "rig"}, [20, 80]),
        ("t,rig,x\n20,A,4\n80,B,1\n30,A,5\n90,B,2\n", {"row": "rig"}, [[20, 30], [80, 90]]),
        (
            "t,rig,x\n20,A,0.3\n20,A,0.7\n50,B,\n80,C,0.9\n",
            {"row": "rig", "scheme": jaxrel.LifeTest([2, 0, 1, 2], stop_by=1.5)},
            [20, 50, 80],
        ),
    ],
)
def test_each_layout_keeps_the_covariate_with_its_value(text, options, expected):
    assert lists(sample(text, covariates="t", **options)) == {"t": expected}


def test_types_and_levels_keep_their_own_rows_and_levels():
    text = "supplier,type,lot,strength,stress\n" + "".join(
        f"{supplier},{kind},{supplier}{lot},{50 + i},{20 + i}\n"
        for i, (supplier, kind, lot) in enumerate((s, k, n) for n in "xy" for s in "ew" for k in "ab")
    )
    found = jaxrel.read(io.StringIO(text), type="type", by="supplier", covariates=["lot"])
    assert found["w"].strength["b"].values.tolist() == [53, 57]
    assert lists(found["w"].strength["b"]) == {"lot": ["wx", "wy"]}
    assert found["w"].strength["b"]._covariates["lot"].labels == ("wx", "wy")


@pytest.mark.parametrize(
    ("heading", "cells", "expected"),
    [
        ("age", ["1", "n/a", "3.0", "3"], [1, np.nan, 3, 3]),
        ("panel", ["007", "7", "7", "8"], ["007", "7", "7", "8"]),
        ("lot", ["1.1", "1.10", "1.2", "1.1"], ["1.1", "1.10", "1.2", "1.1"]),
        ("lot", ["11", "12", "12b", "11"], ["11", "12", "12b", "11"]),
        ("coat", ["none", "zinc", "n/a", "zinc"], ["none", "zinc", "", "zinc"]),
        ("stress", ["10", "10", "20", "20"], [10, 10, 20, 20]),
    ],
)
def test_numbers_and_labels_are_told_apart(heading, cells, expected):
    text = f"hours,{heading}\n" + "".join(f"{x},{cell}\n" for x, cell in zip((52, 47, 58, 41), cells, strict=True))
    np.testing.assert_array_equal(sample(text, covariates=[heading]).covariates[heading], expected)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["20", "RT", "80"], "row 3, column 'c': 'RT' is not a number"),
        (["1.1", "1.10", "1.2"], "'1.10' is the same number as '1.1'"),
        (["20 °C", "70 °F", "80 °C"], "°C and °F"),
        (["20", ">30", "80"], "'>30'"),
    ],
)
def test_a_doubtful_column_stops_the_read_until_it_is_named_a_factor(cells, message):
    text = "x,c\n" + "".join(f"{x},{cell}\n" for x, cell in zip((52, 47, 58), cells, strict=True))
    with pytest.raises(jaxrel.InputError, match=re.escape(message) + r".*factors=\['c'\] \(--factors c\)"):
        sample(text, covariates=["c"])
    assert lists(sample(text, covariates=["c"], factors=["c"])) == {"c": cells}


def test_a_summary_that_is_labelled_in_a_covariate_is_no_batch():
    text = "lot,x\nL1,51.2\nL1,47.9\nL1,50.3\nL2,55.1\nL2,44.6\nL2,49.1\nMean,49.70\n"
    with pytest.warns(UserWarning, match="the summary in row 8"):
        assert set(sample(text, covariates="lot").covariates["lot"]) == {"L1", "L2"}


def test_the_stop_offers_covariates_and_tests_the_other_columns_beyond_them():
    """The ovens repeat the temperatures, as do the gaps. The temperatures hide the difference between the rigs."""
    noise = iter(np.random.default_rng(0).normal(0, 0.004, 36))
    blocks = [
        "".join(f"{t},O{t},{rig},{np.exp(6 - t / 200 + 0.03 * (rig == 'R2') + next(noise)):.1f}\n" for rig in rigs)
        for t, rigs in zip((20, 80, 140), [["R1", "R1", "R2", "R2"] * 3] * 3, strict=True)
    ]
    text = "temperature,oven,rig,strength\n" + "\n".join(blocks)
    with pytest.raises(jaxrel.InputError, match="unused column 'rig'") as stop:
        sample(text, covariates="temperature")
    offered = ast.literal_eval(re.search(r"covariates=(\[.*?\]) \(--covariates temperature rig\)", str(stop.value))[1])
    assert list(sample(text, covariates=offered).covariates) == ["temperature", "rig"]


def test_a_covariate_that_is_a_number_is_allowed_for_and_lots_do_not_hide_their_supplier():
    ages, noise = np.linspace(0, 30, 24), np.random.default_rng(0).normal(0, 0.01, 24)
    rows = (f"{age:.2f},{'ab'[i // 12]},{np.exp(6 - age / 50 + noise[i]):.1f}\n" for i, age in enumerate(ages))
    assert "'rig'" in sample("age,rig,strength\n" + "".join(rows), covariates="age").notes[0]
    rows = (f"L{i // 4},{'ab'[i // 12]},{np.exp(6 - i // 12 / 5 + noise[i]):.1f}\n" for i in range(24))
    with pytest.raises(jaxrel.InputError, match="unused column 'maker', which may part"):
        sample("lot,maker,strength\n" + "".join(rows), covariates="lot")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": ["temprature"]}, "temperature"),
        ({"covariates": {"temperature": [1, 2]}}, "a list of headings"),
        ({"covariates": ["x"], "column": "x"}, "holds the values"),
        ({"covariates": ["temperature"], "removed": [1, 0]}, "varies within a row"),
    ],
)
def test_bad_covariates_are_refused(options, message):
    with pytest.raises(jaxrel.InputError, match=message):
        sample("temperature,x\n20,4\n80,5\n", **options)
