"""No file is lost to an export: not the data, not an earlier table, and not the export itself."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import EXPONENTIAL, EXPONENTIAL_TOML, JUTE

import jaxrel
from jaxrel import InputError
from jaxrel._cli import main

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links, pipes and permissions")
TABLE = jaxrel.Table([{"n": n, "mse": 1 / n} for n in range(1, 200)])
FIT = "fit data.csv --family exponential -s 1 -k 3 --method exact"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [{"strength": x, "stress": y} for x, y in zip(JUTE.strength.values, JUTE.stress.values, strict=True)]
    for name in ("data.csv", "data.xlsx"):
        jaxrel.Table(rows).save_table(name)
    Path("study.toml").write_text(EXPONENTIAL_TOML)
    return tmp_path


@pytest.mark.parametrize("name", ["data.csv", "data.xlsx"])
def test_no_export_overwrites_the_data_by_any_name(here, monkeypatch, name):
    before, fit = Path(name).read_bytes(), jaxrel.fit(EXPONENTIAL, jaxrel.read(name))
    (here / "other").mkdir()
    monkeypatch.chdir("other")
    Path("soft.html").symlink_to(here / name)
    Path("hard.html").hardlink_to(here / name)
    Path("up").symlink_to(here)
    result = fit.estimate(system := jaxrel.SOutOfK(1, 3), jaxrel.MLE("exact"))
    exports = [fit.to_xlsx, fit.to_csv, result.to_json, result.to_latex, TABLE.to_markdown]
    for path in (here / name, f"../{name}", f"up/other/../{name}", "soft.html", "hard.html"):
        for export in exports:
            with pytest.raises(InputError, match="an input, and would be overwritten"):
                export(path)
    with pytest.raises(InputError, match="an input"):
        jaxrel.report(fit, system, "soft.html")
    assert (here / name).read_bytes() == before
    fit.save_table(name)  # The same name in another folder is another file.


def test_an_input_is_known_as_an_open_file_and_after_an_edit_or_a_move():
    with open("data.csv") as file:
        jaxrel.read(file)
    os.rename("data.csv", "moved.csv")
    shutil.copy("moved.csv", "data.csv")  # As an editor saves it.
    for name in ("data.csv", "moved.csv"):
        with pytest.raises(InputError, match="an input"):
            TABLE.to_csv(name)
    os.remove("data.csv")
    for _ in range(2):
        TABLE.to_csv("data.csv")


@pytest.mark.parametrize("name", ["t.csv", "t.tex", "t.json", "t.md", "t.xlsx"])
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")  # From openpyxl's temporary files.
def test_a_write_that_fails_leaves_the_earlier_file_whole(name):
    resource, small = pytest.importorskip("resource"), jaxrel.Table(TABLE.rows[:9])
    TABLE.save_table(name)
    before, names, limits = Path(name).read_bytes(), os.listdir(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000 if name == "t.xlsx" else 50, limits[1]))
    try:
        with pytest.raises(InputError, match=f"Cannot write {name}: File too large"):
            small.save_table(name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (Path(name).read_bytes(), sorted(os.listdir())) == (before, sorted(names))


def test_a_link_a_pipe_and_permissions_outlast_a_write():
    Path("t.csv").touch(0o640)
    Path("link.csv").symlink_to("t.csv")
    text = TABLE.to_csv("link.csv").encode()
    assert Path("link.csv").is_symlink()
    assert (Path("t.csv").read_bytes(), os.stat("t.csv").st_mode & 0o777) == (text, 0o640)
    os.mkfifo("pipe")
    with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        TABLE.to_csv("pipe")
        assert pipe.read() == text


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{FIT} --output ./data.csv", "an input"),
        (f"{FIT} --plot cdf=link.png", "an input"),
        (f"{FIT} --plot cdf=a.png --plot qq=a.png", "two outputs"),
        ("compare data.xlsx --output data.xlsx", "an input"),
        ("plan precision data.csv --family exponential -s 1 -k 1 --output data.csv", "an input"),
        ("study study.toml --output good.csv --output absent/t.csv", "folder does not exist"),
        ("study study.toml --checkpoint t.csv --output t.csv", "two outputs"),
    ],
)
def test_a_command_refuses_a_target_before_any_work(capsys, line, message):
    Path("link.png").symlink_to("data.csv")
    before = {name: Path(name).read_bytes() for name in os.listdir()}
    assert main(shlex.split(line)) == 2
    printed = capsys.readouterr()
    assert (printed.out, message in printed.err) == ("", True)
    assert {name: Path(name).read_bytes() for name in os.listdir()} == before


@pytest.mark.slow
@pytest.mark.parametrize("option", ["--output locked/t.csv", "--output kept.csv", "--checkpoint locked/run.zip"])
def test_what_is_read_only_is_found_before_the_study_runs(option):
    Path("locked").mkdir(0o555)
    Path("kept.csv").touch(0o444)
    as_a_user = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    if as_a_user and not shutil.which("setpriv"):
        pytest.skip("root may write anywhere")
    command = [*as_a_user, sys.executable, "-m", "jaxrel", "study", "study.toml", *option.split()]
    run = subprocess.run(command, capture_output=True, text=True)
    assert (run.returncode, run.stdout, "Permission denied" in run.stderr) == (2, "", True)


def test_a_closed_pipe_loses_no_file_and_hides_no_error(monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as out, open(os.dup(writer), "w") as err, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", out)
        patch.setattr(sys, "stderr", err)
        assert main(shlex.split(f"{FIT} two-stage --output t.csv --plot cdf=cdf.svg")) == 2
    assert "exact" in Path("t.csv").read_text()
    assert Path("cdf.svg").read_text().rstrip().endswith("</svg>")


def test_a_file_that_fails_does_not_cost_the_others(monkeypatch, capsys):
    def replace(source, target, original=os.replace):
        if target.name == "first.csv":
            raise OSError(28, "No space left on device")
        original(source, target)

    monkeypatch.setattr(os, "replace", replace)
    assert main(shlex.split(f"{FIT} --output first.csv --output second.csv")) == 2
    printed = capsys.readouterr()
    assert "Cannot write first.csv: No space" in printed.err
    assert "exact" in printed.out
    assert "exact" in Path("second.csv").read_text()
