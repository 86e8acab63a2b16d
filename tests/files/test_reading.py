"""Files as people keep them give the clean file's values, or a message that says what to do."""

import io
import os
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import MUSA

import jaxrel
from jaxrel import InputError, read, read_sample

X, Y = [1234.5, 17.88, 3.0], [0.25, 2000.0]
CLEAN = "strength,stress\n1234.5,0.25\n17.88,2000\n3,\n"
SEMICOLONS = "strength;stress\n1.234,5;0,25\n17,88;2.000\n3;\n"


def stream(content):
    return io.BytesIO(content.encode() if isinstance(content, str) else content)


def values(data):
    return data.strength.values.tolist(), data.stress.values.tolist()


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.replace("stress", "stress (N/mm\u00b2)").encode("cp1252"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "semicolons": SEMICOLONS,
    "sep line": "sep=;\n" + SEMICOLONS,
    "quoted thousands": 'strength,stress\n"1,234.5",0.25\n17.88,"2,000"\n3\n',
    "spaced thousands": "strength\tstress\n1\u00a0234,5\t0,25\n17,88\t2 000\n3\t\n",
    "quoted decimal commas": 'strength,stress\n"1234,5","0,25"\n"17,88",2000\n3,\n',
    "headings": CLEAN.replace("strength,stress", " Tensile  STRENGTH (MPa) , Stresses "),
    "title": "Stress and strength of rig 4, May 2020\nBatch,7\n\n" + CLEAN,
    "ruled title": "=== Rig 4 ===\n" + CLEAN,
    "comments": "# From rig 4\n" + CLEAN + "# End\n",
    "numbered with #": "#,strength,stress\n#1,1234.5,0.25\n#B2,17.88,2000\n#3,3,\n",
    "empty rows": CLEAN.replace("\n", "\n\n,\n"),
    "write.csv": '"","strength","stress"\n"1",1234.5,0.25\n"2",17.88,2000\n"3",3,NA\n',
    "write.table": '"strength" "stress"\n"1" 1234.5 0.25\n"2" 17.88 2000\n"3" 3 NA\n',
    "savetxt": "# strength stress\n1.2345e+03 2.5e-01\n17.88 2e3\n3 nan\n",
    "aligned": "strength   stress\n  1234.5     0.25\n   17.88     2000\n       3\n",
    "aligned, short first": "stress  strength\n0.25    1234.5\n2000    17.88\n        3\n",
    "extra column": "id,strength,stress\n1,1234.5,0.25\n2,17.88,2000\n3,3,\n",
    "long form": "Role,Value\nstress,0.25\nStrength,1234.5\nstrength,17.88\nSTRESS,2000\nstrength,3\n",
    "long form, other headings": "mpa;kind\n0,25;stress\n1234,5;strength\n17,88;strength\n2000;stress\n3;strength\n",
    "two lists": "Strengths (10 mm): 1234.5, 17.88,\nand 3.\n\nStress: 0.25, 2000\n",
    "R vectors": "strength <- c(1234.5, 17.88, 3)\nstress <- c(0.25, 2000)\n",
    "a row each": "strength,1234.5,17.88,3\nstress,0.25,2000\n",
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_values_as_the_clean_file(name):
    assert values(read(stream(SAME[name]))) == (X, Y)


@pytest.mark.parametrize(
    "text",
    [
        "1234.5\n17.88\n3\n",
        "Breaking load\nMPa\n1234,5\n17,88\n3",
        "1234.5, 17.88,\n and 3.",
        "1234.5,17.88,3",
        "x = [1,234.5 17.88 3]",
        "1234,5; 17,88; 3",
        "Table 2 of the report\n1234.5 17.88\n3",
        '"","x"\n"1",1234.5\n"2",17.88\n"3",3',
    ],
)
def test_one_file_a_side(text):
    assert values(read(stream(text), io.StringIO("0.25 2000"))) == (X, Y)


@pytest.mark.parametrize(("delimiter", "group"), [(",", ","), (";", ".")])
def test_grouped_whole_numbers_in_a_row_per_system(delimiter, group):
    rows = [["stress", *(f"Strength {i}" for i in range(1, 7))]]
    for row in np.column_stack([MUSA.stress.values, MUSA.strength.values]):
        rows.append([f'"{value:,.0f}"'.replace(",", group) for value in row])
    assert read(stream("\n".join(map(delimiter.join, rows)))) == MUSA


def test_random_tables_survive_what_pandas_writes():
    generator = np.random.default_rng(0)
    for _ in range(100):
        x, y = (np.round(generator.lognormal(3, 3, generator.integers(3, 12)), 5) for _ in range(2))
        frame = pd.DataFrame({"strength": pd.Series(x), "stress": pd.Series(y)})
        sep, decimal = [(",", "."), (";", ","), ("\t", ","), ("\t", "."), ("|", ".")][generator.integers(5)]
        text = frame.to_csv(
            sep=sep, decimal=decimal, index=bool(generator.integers(2)), quoting=int(generator.integers(3))
        )
        assert values(read(stream(text))) == (x.tolist(), y.tolist())


def test_columns_by_name_number_or_label():
    wide = "a,b,c\n1,2,3\n4,5,6\n"
    assert values(read(stream(wide), strength=["A", "b"], stress=3)) == ([[1, 2], [4, 5]], [3, 6])
    assert values(read(stream("1.5 2\n4 5\n"), strength=2, stress=1)) == ([2, 5], [1.5, 4])
    long = "kv,minutes\n30,1.5\n3.0,9\n34,2\n30,4\n"
    assert values(read(stream(long), role="kv", strength=30, stress="34")) == ([1.5, 4], [2])
    assert read_sample(stream(long), "3.0", role="kv").values.tolist() == [9]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("role,value,censored\nstrength,1,0\nstrength,2,1\nstress,3,0\n", {}),
        ("role,value,Event\nstrength,1,TRUE\nstrength,2,FALSE\nstress,3,TRUE\n", {}),
        ("role,value,status\nstrength,1,1\nstrength,2,0\nstress,3,1\n", {"event": "status"}),
        ("strength,strength_censored,stress\n1,no,3\n2,yes,\n", {}),
        ("strength,ok,stress\n1,1,3\n2,0,\n", {"event": {"strength": "ok"}}),
    ],
)
def test_censored_and_event_mean_opposite_things(text, options):
    data = read(stream(text), **options)
    assert data.strength.censored.tolist() == [0, 1]
    assert data.stress.censored is None


def test_removals_from_a_column_or_as_a_scheme():
    assert read_sample(stream("minutes,removed\n0.19,0\n0.78,3\n")).removed.tolist() == [0, 3]
    text = "strength_1,strength_2,stress,stress_removed\n1,2,3,1\n2,5,4,0\n"
    data = read(stream(text), removed={"strength": [2, 0]})
    assert (data.strength.removed.tolist(), data.stress.removed.tolist()) == ([2, 0], [1, 0])


@pytest.mark.parametrize(
    ("text", "message", "options", "strengths"),
    [
        (
            "strength;stress\n1,234;2,345\n",
            "row 2, column 'strength': '1,234' is ambiguous.*--decimal",
            {"decimal": ","},
            [1.234],
        ),
        ("strength;stress\n1.234;2.345\n", "ambiguous", {"decimal": ","}, [1234]),
        ("strength\tstress\n1.234\t345\n", "ambiguous", {"decimal": "."}, [1.234]),
        (
            "strength,stress\n1,2\n,3\n4,5\n",
            "row 3, column 'strength' has no value.*--missing skip",
            {"missing": "skip"},
            [1, 4],
        ),
        ("role,value\nstress,1\nstrength,2\nstrength,NA\n", "row 4, column 'value'", {"missing": "skip"}, [2]),
        ("strength,stress\nGPa,MPa\n1,2\n", "the strength is in GPa and the stress in MPa", {"skip_rows": [2]}, [1]),
        ("strength,stress,status\n1,2,0\n", "column 'status', which may hold flags", {"ignore": "status"}, [1]),
        ("strength,stress,not censored\n1,2,0\n", "may hold flags", {"ignore": "not censored"}, [1]),
        ("strength,stress,censored\n1,2,0\n", "--event strength=COLUMN", {"censored": {"strength": "censored"}}, [1]),
        ("strength_10mm,strength_20mm,stress\n1,2,3\n", "--strength COLUMN", {"strength": "strength_20mm"}, [2]),
        ("role,value\nstress,1\nstrenght,2\nstrength,3\n", "row 3, column 'role': 'strenght'", {"skip_rows": [3]}, [3]),
        ("a,b\n1,2\n", "columns 'a', 'b'.*--strength COLUMN", {"strength": "b", "stress": "a"}, [2]),
        ("strength stress\n1.5 2.5\n4.5\n", "row 3 has 1 of 2 cells", {"skip_rows": [3]}, [1.5]),
        ("10,20\n1.5,2\n", "--strength COLUMN", {"header": 1, "strength": "20", "stress": "10"}, [2]),
    ],
)
def test_what_is_left_open_is_asked_and_the_option_settles_it(text, message, options, strengths):
    with pytest.raises(InputError, match=message):
        read(stream(text))
    assert read(stream(text), **options).strength.values.tolist() == strengths


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no numbers"),
        ("strength,stress\n", "holds no numbers"),
        ("strength,stress\n1,2\n1O,3\n", "row 3, column 'strength': '1O' is not a finite number"),
        ("strength,stress\nx,y\n1,2\n", "row 2, column 'strength': 'x'"),
        ("strength,stress\n1,2\n#DIV/0!,3\n", "row 3, column 'strength': '#DIV/0!'"),
        ("strength,stress\n1,1e999\n", "row 2, column 'stress'"),
        ("strength,stress\n1_000,2\n", "not a finite number"),
        ("strength,stress\n12*,2\n", "column named censored"),
        ("strength,stress\n1,5,2,5\n", "row 2, column 3.*has no heading"),
        ("strength;stress\n1,5;2.5\n", "decimal point and the other a decimal comma"),
        ('strength,stress,note\n1,2,"open\n3,4,\n', "row 2: a quote is not closed"),
        ("strength_1,strength_2,stress\n1,,3\n", "row 2, column 'strength_2' is empty"),
        ("role,value,event\nstrength,1,2\nstress,1,1\n", "row 2, column 'event': '2' is not a flag"),
        ("role,value,event,censored\nstrength,1,1,1\nstress,1,1,0\n", "opposite things"),
        ("stress_gpa\n1\n2\n", "one sample"),
        (b"\xd0\xcf\x11\xe0rest", "old or a password-protected Excel"),
        (b"PK\x03\x04rest", "not a readable xlsx"),
    ],
)
def test_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(stream(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,5\n2,7\n", "one number or two"),
        ("1 234\n2 345\n", "one number or two"),
        ("0.19,0\n0.78,3\n", "column 2 looks like row numbers, flags or removals"),
        ("1 0.5\n2 0.7\n3 0.9\n", "column 1 looks like row numbers"),
        ("minutes\n~5\n1\n2\n", "row 2, column 'minutes': '~5'"),
        ("abc, 1.5, 2.5\n3.5, 4.5, 5.5, 6.5\n", "row 1, column 1: 'abc'"),
        ("1.5x\n1\n2\n", "row 1, column 1"),
        ("1\n2\noops\n3\n", "row 3, column 1: 'oops'"),
        ("1.5, 2.5, n.d., 3.5", "'n.d.' is not a finite number"),
    ],
)
def test_a_doubtful_list_is_not_guessed(text, message):
    with pytest.raises(InputError, match=message):
        read_sample(stream(text))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(tmp_path):
    rows = [["Rig 4"], [], [None, "Strength", "Stress"], [None, 1234.5, "0.25"], [None, 17.88, 2000], [None, 3]]
    assert values(read(workbook(tmp_path / "one.xlsx", data=rows))) == (X, Y)
    two = workbook(tmp_path / "two.xlsx", older=rows, data=rows)
    with pytest.raises(InputError, match="--sheet"):
        read(two)
    assert values(read(two, sheet="data")) == (X, Y)
    with pytest.raises(InputError, match=r"row 7, column 'Strength': '=B6\*2'"):
        read(workbook(tmp_path / "formula.xlsx", data=[*rows, [None, "=B6*2"]]))


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    (tmp_path / "huge.csv").touch()
    os.truncate(tmp_path / "huge.csv", 201 * 2**20)
    with pytest.raises(InputError, match="limit of 200 MB"):
        read(tmp_path / "huge.csv")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=re.escape("absent.csv: No such file")):
        read(tmp_path / "absent.csv")


def test_the_shipped_data_sets():
    shapes = {name: tuple(map(np.shape, values(jaxrel.datasets.load(name)))) for name in jaxrel.datasets.names()}
    assert shapes == {"musa": ((5, 6), (5,)), "bearings_aircon": ((23,), (30,)), "jute": ((30,), (30,))}


def test_components_and_their_flags_are_ordered_by_number_and_not_by_place():
    data = read(stream("strength_2,strength_1_censored,strength_1,strength_2_censored,stress\n20,1,10,0,1\n"))
    assert (data.strength.values.tolist(), data.strength.censored.tolist()) == ([[10, 20]], [[1, 0]])


def test_a_side_without_removals_may_leave_them_blank():
    data = read(stream("role,value,removed\nstrength,1,2\nstress,3,\n"))
    assert (data.strength.removed.tolist(), data.stress.removed) == ([2], None)


@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
@pytest.mark.parametrize("note", ["cracked\n# 3 bolt", "a\n#\n\n# b\nc", 'said ""stop""\n# ""x""', "\n#Note"], ids=repr)
def test_a_line_within_quotes_is_no_comment(delimiter, note):
    rows = [
        '# A comment, "with a quote',
        "strength|stress|note",
        f'1234.5|0.25|"{note}"',
        "# 9|9|",
        '17.88|2000|5" long',
        "3||",
    ]
    assert values(read(stream("\n".join(rows).replace("|", delimiter)))) == (X, Y)


def test_nor_does_the_rest_of_its_row_go_missing():
    assert values(read(stream('note,strength,stress\n"a\n# b",1234.5,0.25\n"c\n# d",17.88,2000\ne,3,\n'))) == (X, Y)
