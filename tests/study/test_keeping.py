"""Nothing finished is lost: to a second run, a signal or a write that fails."""

import contextlib
import errno
import os
import re
import signal
import stat
import subprocess
import sys
import time

import filelock
import numpy as np
import pytest
from helpers import ROOT, assert_same_replicates, exponential_scenario

import jaxrel
from jaxrel import load_study, simulate
from jaxrel._study import checkpoint_writer
from jaxrel._study.record import Cell

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and permissions")
CELL, COUNT = exponential_scenario(), 400_000


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint_writer, "_PAUSES", (0, 0, 0))
    return tmp_path / "run.zip"


def done(path):
    return load_study(path).summary()[0]["replications"]


def after_first_chunk(monkeypatch, action):
    add = Cell.add

    def add_then_act(cell, *results):
        add(cell, *results)
        monkeypatch.setattr(Cell, "add", add)
        action()

    monkeypatch.setattr(Cell, "add", add_then_act)


def refuse_renames(monkeypatch, path, which):
    """As Windows does while another program reads the file. `which` takes the number of the attempt, from 0."""
    replace, attempts = os.replace, []

    def blocked(source, target):
        if target == path and (attempts.append(None) or which(len(attempts) - 1)):
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", blocked)


@contextlib.contextmanager
def stalled_run(path, seconds):
    """Another process, which has finished one chunk of a study and then waits. With 0 `seconds` it has written that."""
    script = f"""
import signal, time, helpers, jaxrel
from jaxrel._study.checkpoint_writer import CheckpointWriter
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)
def stall(writer):
    if not writer.seconds:
        writer.save()
    print(flush=True)
    for _ in range(2400):
        time.sleep(0.05)
CheckpointWriter.write_if_due = stall
jaxrel.simulate(helpers.exponential_scenario(), None, {COUNT}, checkpoint={str(path)!r}, checkpoint_seconds={seconds})
"""
    options = {"cwd": ROOT / "tests", "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", script], **options) as process:
        try:
            assert process.stdout.readline()
            yield process
        finally:
            process.kill()


@pytest.mark.slow
@posix
@pytest.mark.parametrize("name", ["SIGTERM", *(pytest.param(n, marks=pytest.mark.slow) for n in ("SIGINT", "SIGHUP"))])
def test_a_signal_writes_the_checkpoint_and_then_has_its_usual_effect(path, name):
    with stalled_run(path, 1e6) as process:
        assert done(path) == 0
        process.send_signal(getattr(signal, name))
        assert process.wait(60) == -getattr(signal, name)
    assert 0 < done(path) < COUNT
    assert "Unfinished" in str(load_study(path))
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.slow
@posix
def test_a_second_run_is_refused_until_the_first_is_killed(path):
    (link := path.with_name("link.zip")).symlink_to(path)
    small = simulate(CELL, replications=10)
    with stalled_run(path, 0) as process:
        before = path.read_bytes()
        for overwrite in (lambda: simulate(CELL, replications=1000, checkpoint=link), lambda: small.save(path)):
            with pytest.raises(jaxrel.InputError, match="in use as the checkpoint of another run"):
                overwrite()
        assert path.read_bytes() == before
        process.kill()
        process.wait(60)
    for name in ("run.zip.0123abcd.part", "run.zip.mine.part", "other.zip.0123abcd.part"):
        path.with_name(name).touch()
    assert 0 < done(path) < COUNT
    assert_same_replicates(simulate(CELL, replications=COUNT, checkpoint=link), simulate(CELL, replications=COUNT))
    assert sorted(os.listdir(path.parent)) == ["link.zip", "other.zip.0123abcd.part", "run.zip", "run.zip.mine.part"]
    assert link.is_symlink()


@posix
def test_the_user_s_own_handler_runs_after_a_whole_write_and_is_put_back(path, monkeypatch):
    seen, write = [], checkpoint_writer.write

    def interrupted_write(record, file):
        monkeypatch.setattr(checkpoint_writer, "write", write)
        signal.raise_signal(signal.SIGTERM)
        assert len(seen) == 1
        write(record, file)

    def terminate():
        signal.raise_signal(signal.SIGTERM)
        monkeypatch.setattr(checkpoint_writer, "write", interrupted_write)

    def handler(*_):
        seen.append(done(path))

    after_first_chunk(monkeypatch, terminate)
    before = signal.signal(signal.SIGTERM, handler)
    try:
        simulate(CELL, replications=COUNT, checkpoint=path, checkpoint_seconds=1e6)
    finally:
        assert signal.signal(signal.SIGTERM, before) is handler
    assert 0 < seen[0] < seen[1] == COUNT


@pytest.mark.parametrize("failing", [{0}, {1}, {1, 2, 3}])
def test_a_write_that_fails_for_a_while_is_reported_and_tried_again(path, monkeypatch, failing):
    refuse_renames(monkeypatch, path, failing.__contains__)
    with pytest.warns(UserWarning, match="Could not write .*run.zip.*Access is denied"):
        simulate(CELL, replications=COUNT, checkpoint=path, checkpoint_seconds=0)
    assert done(path) == COUNT
    assert list(path.parent.iterdir()) == [path]


def test_if_the_last_write_keeps_failing_the_replicates_go_to_another_file(path, monkeypatch):
    refuse_renames(monkeypatch, path, bool)
    with pytest.warns(UserWarning, match="Every finished replicate is in") as caught:
        study = simulate(CELL, replications=100, checkpoint=path)
    assert load_study(re.search(r"is in (\S+)\.", str(caught[0].message))[1]).summary() == study.summary()


def test_a_path_that_cannot_be_written_fails_before_any_work_and_leaves_the_old_file(path, monkeypatch):
    simulate(CELL, replications=50, checkpoint=path)
    before = path.read_bytes()

    def full(*arguments, **options):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", full)
    for target, reason in ((path, "No space left"), (path.parent / "missing" / "run.zip", "No such file")):
        with pytest.raises(jaxrel.InputError, match=reason):
            simulate(CELL, replications=100, checkpoint=target)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_save_replaces_nothing_that_would_be_lost(path):
    simulate(CELL, replications=50, checkpoint=path)
    before, changed = path.read_bytes(), simulate(CELL, replications=50)
    changed._stored.cells[0].estimates[..., 7] *= 1.001  # As after an edit to a user's method.
    for study, reason in [
        (simulate(CELL, replications=50, seed=1), "holds another study"),
        (simulate(CELL, replications=20), "holds more replicates"),
        (changed, "same settings but other results"),
    ]:
        with pytest.raises(jaxrel.InputError, match=reason) as caught:
            study.save(path)
        assert_same_replicates(load_study(re.search(r"is in (\S+);", str(caught.value))[1]), study)
        with pytest.raises(jaxrel.InputError, match="is a saved study"):
            study.to_csv(path)
    assert path.read_bytes() == before
    simulate(CELL, replications=60).save(path)
    assert done(path) == 60
    path.write_bytes(before[:-30])
    with pytest.raises(jaxrel.InputError, match="not a study that this jaxrel can open"):
        changed.save(path)
    assert path.read_bytes() == before[:-30]


def test_where_no_lock_can_be_had_a_study_runs_with_a_warning(path, monkeypatch):
    def unsupported(self):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "acquire", unsupported)
    with pytest.warns(UserWarning, match="Cannot lock .* No locks available"):
        simulate(CELL, replications=20, checkpoint=path)
    assert simulate(CELL, replications=20, checkpoint=path).summary() == load_study(path).summary()


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o440])
def test_a_rewrite_keeps_the_file_s_permissions(path, mode):
    simulate(CELL, replications=10, checkpoint=path)
    path.chmod(mode)
    started = time.time()
    os.utime(path, (0, 0))
    simulate(CELL, replications=20, checkpoint=path).save(path)
    assert (stat.S_IMODE(path.stat().st_mode), done(path)) == (mode, 20)
    assert path.stat().st_mtime > started - 60
