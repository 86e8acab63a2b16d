"""Compiled programs that outlive the process."""

import collections
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import EXPONENTIAL, ROOT, compilations, exponential_scenario, python

import jaxrel
from jaxrel._runtime import identity, program, store

X = np.array([0.5, 1.0, 3.0])
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXREL_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(program, "_slots", collections.OrderedDict())
    return tmp_path / "cache"


def compiles_afresh():
    """Whether a fit compiles when this process has forgotten its programs. Either way it must be right."""
    program._slots.clear()
    with compilations() as compiled:
        assert jaxrel.fit_sample("exponential", X).params["rate"] == pytest.approx(1 / X.mean(), rel=1e-12)
    return bool(compiled)


SCRIPT = """
import sys, jax, jax.numpy as jnp, numpy as np, jaxrel, helpers
table = np.ones(5000)
table[2500] = float(sys.argv[1])
own = jaxrel.PowerFamily("own", {"rate": "positive"}, baseline=lambda x: x * jnp.max(jnp.asarray(table)))
before = dict(jax.config.values)
with helpers.compilations() as shipped:
    mean = jaxrel.simulate(helpers.exponential_scenario(), replications=50).summary()[0]["mean"]
    limit = jaxrel.fit(helpers.EXPONENTIAL, helpers.MUSA).estimate(helpers.THREE_OF_SIX, jaxrel.MLE("rstar")).lower
with helpers.compilations() as owned:
    rate = jaxrel.fit_sample(own, [0.5, 1.0, 3.0]).params["rate"]
assert jax.config.values == before
print(len(shipped), len(owned), rate, mean, limit)
"""


@pytest.mark.long
def test_a_new_process_compiles_only_what_was_edited(folder):
    def run(value):
        return [float(word) for word in python("-c", SCRIPT, value).split()]

    with ThreadPoolExecutor(2) as pool:  # Two at once, on an empty cache.
        first, rival = pool.map(run, [2, 2])
    again, edited = run(2), run(3)
    assert first[0] + rival[0] > 0
    assert first[2:] == rival[2:] == again[2:]
    assert again[:3] == [0, 0, pytest.approx(1 / 3)]
    assert edited[0] == 0 < edited[1]
    assert edited[2] == pytest.approx(2 / 9)
    assert {path.suffix for path in folder.iterdir()} == {".program"}


@pytest.mark.slow
def test_it_works_beside_jax_s_own_cache(folder, tmp_path):
    """A program that JAX loaded from its cache cannot be stored again."""
    script = "import jaxrel; print(jaxrel.fit_sample('exponential', [1, 3]).params['rate'])"
    theirs = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    for setting in ("", str(folder), str(folder)):
        assert float(python("-c", script, JAXREL_CACHE_DIR=setting, **theirs)) == pytest.approx(0.5)


@pytest.mark.slow
def test_with_jax_s_own_cache_on_a_program_that_compiles_quickly_is_kept(folder, tmp_path):
    script = """
import helpers, jaxrel
with helpers.compilations() as compiled:
    print(jaxrel.fit_sample("exponential", [1, 3]).params["rate"], len(compiled))
"""
    theirs = {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "100"}
    first, second = (list(map(float, python("-c", script, **theirs).split())) for _ in range(2))
    assert first[1] > 0
    assert second == [pytest.approx(0.5), 0]


def test_the_interpreter_s_file_is_not_opened_where_there_is_no_glibc(monkeypatch):
    monkeypatch.delattr(os, "confstr", raising=False)
    monkeypatch.setattr(sys, "executable", "/no/such/python")
    assert "" in identity._processor()


def test_a_class_that_claims_to_be_built_in_is_still_the_user_s(folder):
    fit = jaxrel.fit(EXPONENTIAL, exponential_scenario().data(0))
    for value in (0.25, 0.5):
        space = {"jaxrel": jaxrel}
        exec(f"class Own(jaxrel.Method):\n def estimate(self, *given): return jaxrel.Estimate({value})", space)
        assert fit.estimate(jaxrel.SOutOfK(1, 2), space["Own"]()).value == value


def test_methods_that_differ_only_in_a_callback_are_not_confused(folder):
    def calling(value):
        def method(fit, system, level, key):
            shape = jax.ShapeDtypeStruct((), jnp.float32)
            return jaxrel.Estimate(jax.pure_callback(lambda: np.float32(value), shape))

        return method

    fit = jaxrel.fit(EXPONENTIAL, exponential_scenario().data(0))
    assert [fit.estimate(jaxrel.SOutOfK(1, 2), calling(value)).value for value in (0.25, 0.5)] == [0.25, 0.5]


@pytest.mark.parametrize(
    "damage",
    [
        lambda b: b[: len(b) // 2],
        lambda b: b[:900] + bytes([b[900] ^ 1]) + b[901:],
        lambda b: b"",
        lambda b: b.replace(b"program 1", b"program 2"),
    ],
    ids=["cut short", "one bit", "empty", "another version"],
)
def test_a_damaged_entry_is_replaced(folder, damage):
    assert compiles_afresh()
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert compiles_afresh()
    assert not compiles_afresh()


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setattr(identity, "_processor", lambda: ["another"]),
        lambda patch: patch.setattr(identity.jaxlib, "__version__", "99"),
        lambda patch: patch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true"),
        lambda patch: patch.setattr(identity, "_IMPORTED", identity._IMPORTED[1:]),
    ],
    ids=["processor", "jaxlib", "flags", "upgraded while running"],
)
def test_another_installation_is_not_served(folder, monkeypatch, change):
    monkeypatch.setattr(identity, "_installation", identity._installation.__wrapped__)
    assert compiles_afresh()
    assert not compiles_afresh()
    change(monkeypatch)
    assert compiles_afresh()


@pytest.mark.slow
def test_an_upgrade_that_keeps_the_version_number_is_not_served(folder, tmp_path):
    shutil.copytree(ROOT / "jaxrel", tmp_path / "jaxrel", ignore=shutil.ignore_patterns("__pycache__"))
    script = "import jaxrel; print(jaxrel.fit_sample('exponential', [1, 3]).params['rate'])"
    assert float(python("-c", script, cwd=tmp_path)) == pytest.approx(0.5)
    source = tmp_path / "jaxrel" / "_families" / "standard.py"
    source.write_text(source.read_text().replace("baseline=lambda x: x,", "baseline=lambda x: 2 * x,"))
    assert float(python("-c", script, cwd=tmp_path)) == pytest.approx(0.25)


@posix
@pytest.mark.parametrize("target", ["folder", "entry"])
def test_nothing_is_loaded_that_others_can_write(folder, target, caplog):
    assert compiles_afresh()
    (entry,) = folder.iterdir()
    assert (folder.stat().st_mode & 0o777, entry.stat().st_mode & 0o777) == (0o700, 0o600)
    (folder if target == "folder" else entry).chmod(0o770)
    assert compiles_afresh()
    assert ("chmod 700" in caplog.text) == (target == "folder")


@posix
def test_nor_what_another_user_owns(folder, monkeypatch):
    assert compiles_afresh()
    monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    assert compiles_afresh()


def test_a_full_disk_or_an_impossible_folder_costs_only_time(folder, monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert compiles_afresh()
    assert list(folder.iterdir()) == []
    (folder / "file").touch()
    monkeypatch.setenv("JAXREL_CACHE_DIR", str(folder / "file" / "below"))
    assert compiles_afresh()


@pytest.mark.skipif(sys.platform != "linux", reason="counts Linux's mappings")
@pytest.mark.slow
def test_programs_are_let_go_before_the_process_runs_out_of_mappings(folder):
    script = """
import jaxrel
from jaxrel._runtime import program
def mapped(): return sum("r-xp 00000000 00:00 0" in line for line in open("/proc/self/maps"))
jaxrel.fit_sample("weibull", [1, 3, 4])
before, program._MOST_MAPPED = mapped(), 0
jaxrel.fit_sample("exponential", [1, 3])
print(before, mapped())
"""
    before, after = map(int, python("-c", script).split())
    assert 0 < after < before


def test_an_empty_setting_turns_it_off(folder, monkeypatch, tmp_path):
    monkeypatch.setenv("JAXREL_CACHE_DIR", "")
    monkeypatch.chdir(tmp_path)
    assert compiles_afresh()
    assert compiles_afresh()
    assert list(tmp_path.iterdir()) == []


def test_the_entries_longest_unused_go_first_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setattr(store, "MOST_BYTES", 3500)
    home, names = store.folder(), [str(i) * 64 for i in range(4)]
    for other in ("notes.txt", f"{names[0]}.killed.part"):
        (home / other).write_bytes(bytes(5000))
        os.utime(home / other, (0, 0))
    for i, name in enumerate(names):
        if i == 3:
            assert store.read(home, names[0])
        store.write(home, name, np.random.default_rng(i).bytes(1000))
        os.utime(home / f"{name}.program", (1000 + i, 1000 + i))
    assert sorted(path.name[0] for path in home.iterdir()) == ["0", "2", "3", "n"]
    shutil.copy(home / f"{names[0]}.program", home / f"{names[1]}.program")
    assert store.read(home, names[1]) is None


@pytest.mark.slow
def test_the_command_shows_and_clears_the_cache(folder):
    def command(*arguments):
        return subprocess.run(
            [sys.executable, "-m", "jaxrel", "cache", *arguments], capture_output=True, text=True
        ).stdout

    assert compiles_afresh()
    (folder / "notes.txt").touch()
    (folder / f"{'0' * 64}.program").mkdir()
    assert f"{folder}: 1 compiled program," in command()
    assert "0 compiled programs" in command("--clear")
    assert sorted(path.name for path in folder.iterdir()) == [f"{'0' * 64}.program", "notes.txt"]


def typed_rate(monkeypatch, **formulas):
    """The fitted rate in a process that has forgotten its programs, and whether anything was traced for that."""
    program._slots.clear()
    lower, traced = program.Program._lower, []
    with monkeypatch.context() as patch:
        patch.setattr(program.Program, "_lower", lambda self: traced.append(self) or lower(self))
        family = jaxrel.PowerFamily("own", {"rate": "positive"}, **formulas)
        fit = jaxrel.fit_sample(family, X + 1)
    assert fit.family is fit._maximum.model.sides[0].family is family
    return pytest.approx(fit.params["rate"]), bool(traced)


@pytest.mark.slow
def test_a_typed_family_is_found_by_its_fingerprint_and_any_edit_is_seen(folder, monkeypatch):
    table, plain = np.ones(5000), 1 / np.mean(X + 1)
    for is_first in (True, False):
        assert typed_rate(monkeypatch, baseline=lambda x: x * jnp.max(jnp.asarray(table))) == (plain, is_first)
    table[2500] = 2
    assert typed_rate(monkeypatch, baseline=lambda x: x * jnp.max(jnp.asarray(table))) == (plain / 2, True)
    assert typed_rate(monkeypatch, baseline=lambda x: 3 * x) == (plain / 3, True)
    assert typed_rate(monkeypatch, baseline=lambda log_x: 3 * log_x) == (1 / np.mean(3 * np.log(X + 1)), True)
    assert typed_rate(monkeypatch, baseline=lambda x: 3 * x, exponent=-1) == (3 / plain, True)
    for _ in range(2):  # What a compiled function of the user's reads may differ from one shape to another.
        assert typed_rate(monkeypatch, baseline=lambda x: jax.jit(lambda y: 4 * y)(x)) == (plain / 4, True)
