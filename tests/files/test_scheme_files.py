"""Schemes, limits and intervals in files and on the command line."""

import io
import json

import numpy as np
import pytest

from jaxrel import Data, EstimateWarning, InputError, Inspections, LifeTest, RankedSets, Sample, read, read_sample
from jaxrel._cli import main

HYBRID = LifeTest([2, 0, 0, 3], stop_by=1.5)
ROWS = Sample([[0.4, 0.9, 1.3], [], [0.2, 0.5]], scheme=HYBRID)
MIXED = Sample.between([None, 0.8, 3], [0.5, 0.8, None])


def assert_same(found, expected):
    expected = Data(expected).strength
    assert found.scheme == expected.scheme
    for name in ("values", "removed", "censored", "counts", "lower", "upper"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("level\n<0.5\n0.8\n>3\n", {}, MIXED),
        ("< 0.5\n0.8\n3+\n", {}, MIXED),
        ("level;site\n\u22640,5;A\n0,8;B\n>=3;C\n", {}, MIXED),
        ("level,censored\n<0.5,1\n0.8,0\n>3,1\n", {}, MIXED),
        ("level,censored\n<0.5,0\n0.8,0\n3,1\n", {}, MIXED),
        ("Lower (h),Upper (h)\n,0.5\n0.8,0.8\n3,\n", {}, MIXED),
        ("left,right\n,0.5\n0.8,0.8\n3,\n", {}, MIXED),
        ("start,end\n*,0.5\n0.8,0.8\n3,*\n", {}, MIXED),
        ("a,b\n-Inf,0.5\n0.8,0.8\n3,inf\n", {"upper": "b"}, MIXED),
        ("lower,upper,n\nNA,1,4\n1,2,6\n", {"counts": "n"}, Sample.between([None, 1], [1, 2], [4, 6])),
        ("x1,x2,x3\n0.4,0.9,1.3\nNA,,\n0.2,0.5,\n", {"scheme": HYBRID}, ROWS),
        ("rig,value\nA,0.4\nB,\nC,0.2\nA,0.9\nA,1.3\nC,0.5\n", {"scheme": HYBRID, "row": "rig"}, ROWS),
        ("value,groups_removed,group_size\n17.9,2,3\n28.9,0,3\n", {}, Sample([17.9, 28.9], scheme=LifeTest([2, 0], 3))),
        (
            "block,value,removed,stop_time,survivors_at_stop\n1,0.5,1,1.0,2\n1,0.7,0,1.0,2\n2,0.6,3,1.2,0\n",
            {},
            Sample([[0.5, 0.7], [0.6]], scheme=[LifeTest([1, 0, 0, 0], stop_by=1), LifeTest([3], stop_by=1.2)]),
        ),
        (
            "cycle,value\n1,2.5\n1,3.1\n2,2.9\n2,2.7\n",
            {"scheme": RankedSets.ordinary(2)},
            Sample([[2.5, 3.1], [2.9, 2.7]], scheme=RankedSets.ordinary(2)),
        ),
        (
            "time,failed\n1,4\n2,6\n",
            {"scheme": Inspections([1, 2], 20), "counts": "failed"},
            Sample([4, 6], scheme=Inspections([1, 2], 20)),
        ),
    ],
)
def test_one_sample(text, options, expected):
    assert_same(read_sample(io.StringIO(text), **options), expected)


@pytest.mark.parametrize(
    "text",
    [
        "strength_lower,strength_upper,stress\n,0.5,1.5\n0.8,0.8,2.5\n3,,\n",
        "role,lower,upper\nstrength,,0.5\nstrength,0.8,0.8\nstrength,3,\nstress,1.5,1.5\nstress,2.5,2.5\n",
        "Strength: <0.5, 0.8, >3\nStress: 1.5, 2.5\n",
    ],
)
def test_both_sides(text):
    data = read(io.StringIO(text))
    assert_same(data.strength, MIXED)
    assert data.stress.values.tolist() == [1.5, 2.5]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("0.4 0.9 1.3\n0.2 0.5\n", {"scheme": HYBRID}, "each line was read as a row"),
    ],
)
def test_a_guess_is_said(text, options, message):
    with pytest.warns(EstimateWarning, match=message):
        read_sample(io.StringIO(text), **options)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("value\n0.4\n1.6\n", {"scheme": HYBRID}, "from row 2.*is 1.6.*stop_by"),
        ("value\n<0.4\n0.6\n", {"scheme": HYBRID}, "no flags, removals or scheme"),
        ("level,censored\n<0.5,1\n0.5,1\n", {}, "row 3.*Write each limit"),
        ("lower,upper\n2,1\n", {}, "runs from 2 to 1"),
        ("value,removed,stop_time\n0.5,1,1\n", {}, "both stop_by and survivors"),
        ("value,removed,group_size\n0.5,1,2\n0.6,1,3\n", {}, "both 2 and 3 within one test"),
        ("rig,value\nA,1\nA,2\nB,1\n", {"row": "rig"}, "differ in length"),
    ],
)
def test_refused(text, options, message):
    with pytest.raises(InputError, match=message):
        read_sample(io.StringIO(text), **options)


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "data.csv").write_text(
        "strength_1,strength_2,strength_3,stress\n0.4,0.9,1.3,0.3\n0.2,0.5,,0.7\n"
    )
    return str(path)


def test_the_command_takes_schemes_as_python_writes_them(file, capsys):
    schemes = ["strength=LifeTest([2] + [0]*2 + [3], stop_by=1.5)", "stress=Records(2, k=3)"]
    arguments = [part for scheme in schemes for part in ("--scheme", scheme)]
    assert main(["fit", file, "--family", "exponential", "--json", *arguments]) == 0
    found = json.loads(capsys.readouterr().out)
    exposure = 3 * 0.4 + 0.9 + 1.3 + 4 * 1.5 + 3 * 0.2 + 0.5 + 5 * 1.5
    assert found["params"] == pytest.approx({"strength.rate": 5 / exposure, "stress.rate": 2 / (3 * 0.7)})
    assert found["censoring"] == {"strength": "life test with stop_by", "stress": "upper 3-records"}


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        ("LifeTest([1])", "which side"),
        ("strength=LifeTest([1], stopby=2)", "Did you mean 'stop_by'"),
        ("strength=Lifetest([1])", "Did you mean 'LifeTest'"),
        ("strength=Records()", "count"),
        ("strength=LifeTest(print(1))", "written as in Python"),
        ("strength=LifeTest([0] * 10000000000)", "written as in Python"),
    ],
)
def test_a_wrong_scheme_is_explained(file, capsys, scheme, message):
    assert main(["fit", file, "--family", "exponential", "--scheme", scheme]) != 0
    assert message in capsys.readouterr().err
