"""A saved study or a study file that is damaged, or too large, gets a clear refusal."""

import copy
import io
import itertools
import json
import zipfile

import numpy as np
import pytest
from helpers import ROOT, exponential_scenario

import jaxrel
from jaxrel import InputError, load_study, read_study, simulate
from jaxrel._cli import main

VERSION_1 = ROOT / "tests" / "stored" / "study_version_1.zip"
EXAMPLE = (ROOT / "examples" / "study.toml").read_text()
JUNK = ["x", None, True, -1, 1.5, 10**400, float("nan"), [], [[1], "a"], {}, {"a": {}}]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.zip"


def members(source=VERSION_1):
    with zipfile.ZipFile(source) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rewritten(path, changes, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, content in (members() | changes).items():
            archive.writestr(name, content)
    return path


def variations(value):
    """`value` with each of its parts, at any depth, left out or replaced by junk."""
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        for other in (*JUNK, *variations(value[key])):
            (changed := copy.copy(value))[key] = other
            yield changed
        del (changed := copy.copy(value))[key]
        yield changed


def npy_header(shape, kind="<f8"):
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), {"descr": kind, "fortran_order": False, "shape": shape})
    return file.getvalue()


@pytest.mark.parametrize(
    "damage",
    [
        lambda b: b[: len(b) // 2],
        lambda b: b[:3000] + bytes([b[3000] ^ 1]) + b[3001:],
        lambda b: b"",
        lambda b: b"a,b\n",
    ],
    ids=["cut short", "one bit", "empty", "another file"],
)
def test_a_damaged_file_is_named_and_kept(path, damage):
    simulate(exponential_scenario(), replications=200, checkpoint=path)
    path.write_bytes(damaged := damage(path.read_bytes()))
    with pytest.raises(InputError, match=r"run\.zip is damaged"):
        simulate(exponential_scenario(), replications=200, checkpoint=path)
    assert path.read_bytes() == damaged


def test_a_later_format_is_refused(path):
    with pytest.raises(InputError, match=r"version 99.*Upgrade"):
        load_study(rewritten(path, {"study.json": json.dumps({"format": "jaxrel-study", "format_version": 99})}))


@pytest.mark.long
@pytest.mark.parametrize("source", [VERSION_1, ROOT / "tests" / "stored" / "study_own_method_version_4.zip"])
def test_whatever_is_wrong_in_a_header_the_study_opens_or_is_refused(path, source):
    opened, refused, drawn = 0, 0, 0
    for header in variations(json.loads(members(source)["study.json"])):
        try:
            study = load_study(rewritten(path, members(source) | {"study.json": json.dumps(header)}))
            opened += bool(str(study) and study.to_json() and study.to_latex())
            for index in range(len(header["scenarios"])):
                drawn += study.data(0, index).strength.values.size > 0
        except InputError:
            refused += 1
    assert opened > 0 < refused
    assert (drawn > 0) == (source == VERSION_1)  # The other holds a user's family, and so cannot draw.


def test_a_size_is_not_believed(path):
    header = json.loads(members()["study.json"])
    header["replications"] = header["scenarios"][0]["done"] = most = 2**32 - 1
    cases = {
        r"shape \(2, 4, 500000000000\), and should be": {"estimates_0.npy": npy_header((2, 4, 5 * 10**11))},
        "274,877,906,880 bytes": {"estimates_0.npy": npy_header((2, 4, most)), "study.json": json.dumps(header)},
        "claims to be <U9": {"status_0.npy": npy_header((2, 12), "<U9") + bytes(864)},
        "nested over 50 deep": {"study.json": "[" * 100_000},
        "the limit is 67,108,864": {"study.json": b" " * 2**27},
        "level must be a finite number; got 'x'": {"study.json": members()["study.json"].replace(b"0.9,", b'"x",')},
    }
    for reason, changes in cases.items():
        with pytest.raises(InputError, match=f"is damaged.*{reason}"):
            load_study(rewritten(path, changes, zipfile.ZIP_DEFLATED))
    assert str(load_study(rewritten(path, {}, zipfile.ZIP_DEFLATED))) == str(load_study(VERSION_1))


@pytest.mark.parametrize(
    "line",
    [
        "a = " + "[" * 5000 + "]" * 5000,
        "a = " + "{a = " * 60 + "1" + "}" * 60,
        "a." * 10**5 + "a = 1",
        "[" + "'a'." * 99,
    ],
    ids=["lists", "tables", "dotted key", "heading"],
)
def test_a_deeply_nested_study_file_is_refused(tmp_path, line):
    (tmp_path / "study.toml").write_text(f"{EXAMPLE}\n{line}")
    with pytest.raises(InputError, match=r"study\.toml: .*nested over 50 deep"):
        read_study(tmp_path / "study.toml")


def test_whatever_is_wrong_in_a_study_file_it_is_read_or_refused(tmp_path):
    def toml(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f'"{key}" = {toml(item)}' for key, item in value.items()) + "}"
        if isinstance(value, list):
            return f"[{', '.join(map(toml, value))}]"
        return {"null": "1979-05-27", "NaN": "nan"}.get(text := json.dumps(value), text)

    prior = {"shape": {"kind": "Gamma", "shape": 2, "rate": 1}}
    spec = {
        "grid": {"n": [5]},
        "model": {"family": "weibull", "shared": ["shape"], "known": {"stress.scale": 1}},
        "params": {"strength.scale": 2, "shape": 1},
        "system": {"s": 1, "k": 2, "strength_above": 0.1, "label": "a"},
        "plan": {"strength": ["$n", 2], "stress": 2, "stress_removed": [1, 0]},
        "methods": {"m": {"kind": "MCMC", "prior": prior, "draws": 99, "loss": {"kind": "Linex", "c": 1}}},
    }
    outcomes = set()
    for changed in variations(spec):
        (tmp_path / "study.toml").write_text("\n".join(f"{key} = {toml(value)}" for key, value in changed.items()))
        try:
            outcomes.add(bool(read_study(tmp_path / "study.toml")))
        except InputError:
            outcomes.add(False)
    assert outcomes == {True, False}


def test_a_grid_beyond_the_limit_is_refused_before_any_cell_is_made(tmp_path, capsys):
    axes = "".join(f"{name} = {list(range(1, 201))}\n" for name in "nab")
    (tmp_path / "study.toml").write_text(EXAMPLE.replace("n = [10, 30]", axes))
    assert main(["study", str(tmp_path / "study.toml")]) == 2
    assert "8,000,000 cells, and the limit is 100,000" in capsys.readouterr().err
    for axis in (range(10**12), itertools.count()):
        with pytest.raises(InputError, match="the limit is 100,000"):
            jaxrel.grid(pytest.fail, n=axis)
