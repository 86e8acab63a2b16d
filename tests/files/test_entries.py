"""The entries of left-truncated values in files."""

import io

import numpy as np
import pytest
from helpers import ROOT

import jaxrel
from jaxrel import InputError, read, read_sample
from jaxrel._cli import main

SCREENED = ROOT / "tests" / "files" / "inputs" / "screened.csv"


def text(*lines):
    return io.StringIO("\n".join(lines))


@pytest.mark.parametrize("entry", ["TruncTime", 1, 50.0])
def test_screened_parts_have_the_fit_that_scipy_finds(entry):
    sample = read_sample(SCREENED, "time", entry=entry, ignore="TruncTime" if entry == 50 else None)
    assert list(jaxrel.fit_sample("weibull", sample).params.values()) == pytest.approx([1.18347, 52.4814], rel=1e-5)


def test_the_command_takes_entries(capsys):
    assert main(["compare", str(SCREENED), "--sample", "time", "--entry", "TruncTime", "--families", "weibull"]) == 0
    assert "2 right-censored, left-truncated at 50" in capsys.readouterr().out


def test_a_column_headed_entry_needs_no_option_and_an_empty_cell_is_no_entry():
    sample = read_sample(text("time;event;entry", "34,3;1;34", "45,1;0;", "53,2;1;12,5", "60;1;7"))
    assert sample.entry.tolist() == [34, -np.inf, 12.5, 7]
    assert sample.censored.tolist() == [False, True, False, False]


def test_unless_it_numbers_the_rows():
    assert read_sample(text("entry,strength", "1,12", "2,15", "3,9", "4,11"), "strength").entry is None


def test_the_entry_is_the_strengths_unless_the_stress_is_named():
    lines = "strength_1,strength_2,stress,proof", "7,8,3,5", "9,6,4,2"
    data = read(text(*lines), entry="proof")
    assert (data.strength.entry.tolist(), data.stress.entry) == ([[5, 5], [2, 2]], None)
    data = read(text(*lines), entry={"strength": 5.5, "stress": 2.5}, ignore="proof")
    assert (data.strength.entry, data.stress.entry) == (5.5, 2.5)


def test_each_type_keeps_its_own_entries():
    lines = "part,strength,proof", "a,7,5", "b,8,", "a,9,6", "b,6,"
    data = read(text(*lines), text("stress", "3", "4"), type="part", entry="proof")
    assert (data.strength["a"].entry.tolist(), data.strength["b"].entry) == ([5, 6], None)


def test_a_late_entry_is_refused_by_its_row_with_the_way_to_leave_it_out():
    lines = "start age,exit", "1,5", "6,6", "2,9", "8,7"
    with pytest.raises(InputError, match=r"rows 3, 5: .* not above its entry.*skip_rows=\[3, 5\]"):
        read_sample(text(*lines), "exit", entry="start age")
    assert read_sample(text(*lines), "exit", entry="start age", skip_rows=[3, 5]).entry.tolist() == [1, 2]


def test_a_whole_number_is_a_column():
    with pytest.raises(InputError, match=r"no column 50.*entry=50\.0"):
        read_sample(SCREENED, "time", entry=50)


def test_in_long_form_the_column_serves_both_sides():
    data = read(text("role,value,proof", "strength,7,5", "strength,8,6", "stress,3,1", "stress,4,"), entry="proof")
    assert (data.strength.entry.tolist(), data.stress.entry.tolist()) == ([5, 6], [1, -np.inf])
