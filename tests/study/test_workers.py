"""What goes to a worker and what it does with it, with pools in place of a cluster."""

import importlib
import multiprocessing
import pickle
import sys
import threading
import types
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import jax
import jax.numpy as jnp
import pytest
from helpers import assert_same_replicates, exponential_scenario, python

import jaxrel
from jaxrel import simulate
from jaxrel._study import worker
from jaxrel._study.kernel import Kernel

CELL = exponential_scenario()
needs_fork = pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="cannot fork")


class Recording:
    """Runs each task at once, and keeps its size. After the first, it answers with `error` if there is one."""

    def __init__(self, error=None):
        self.sizes, self.error = [], error

    def submit(self, function, *arguments):
        self.sizes.append(len(pickle.dumps((function, arguments))))
        future = Future()
        if self.error and len(self.sizes) > 1:
            future.set_exception(self.error)
        else:
            future.set_result(function(*arguments))
        return future


def plug_in(fit, system, level, key):
    return jaxrel.Estimate(fit.model.reliability(fit.params, system))


def test_a_task_carries_its_own_scenario_alone():
    one, many = Recording(), Recording()
    simulate(CELL, replications=8, executor=one)
    cells = [
        jaxrel.Scenario(CELL.model, CELL.params | {"stress.rate": 2 + i}, CELL.system, CELL.plan) for i in range(30)
    ]
    remote = simulate(cells, replications=8, executor=many)
    assert max(many.sizes) <= max(one.sizes) + 16
    assert_same_replicates(remote, simulate(cells[29], replications=8), scenarios=(29, 0))


def test_scenarios_share_one_copy_of_the_user_s_code_on_a_worker(monkeypatch):
    jobs, unpack = [], worker._unpack
    monkeypatch.setattr(worker, "_unpack", lambda parcel: jobs.append(unpack(parcel)) or jobs[-1])
    other = jaxrel.Scenario(CELL.model, CELL.params | {"stress.rate": 3}, CELL.system, CELL.plan)
    simulate([CELL, other], {"own": plug_in}, 8, executor=Recording())
    first, second = (job.method_tasks[0].targets[0].method.given for job in jobs)
    assert first is second is not plug_in


@pytest.mark.slow
@pytest.mark.optimised
def test_a_worker_sizes_chunks_by_the_compiler_s_account(monkeypatch):
    def greedy(fit, system, level, key):
        return jaxrel.Estimate(jnp.median(jax.random.uniform(key, (50_000,))))

    held, peaks, lock, call = [], [], threading.Lock(), Kernel.__call__

    def watched(kernel, *span):
        with lock:
            held.append(kernel.working_bytes)
            peaks.append(sum(held))
        found = call(kernel, *span)
        held.remove(kernel.working_bytes)
        return found

    monkeypatch.setattr(Kernel, "__call__", watched)
    with ThreadPoolExecutor(4) as pool:
        study = simulate(CELL, {"own": greedy}, 40, executor=pool, memory_gb=0.01)
        with pytest.raises(jaxrel.InputError, match="One replicate on each device needs"):
            simulate(CELL, {"own": greedy}, 40, executor=pool, memory_gb=0.0003)
    assert 8 * 50_000 <= max(peaks) <= 0.01 * 2**30
    assert study.summary()[0]["mean"] == pytest.approx(0.5, abs=0.01)


def test_code_that_cannot_travel_is_named(monkeypatch, tmp_path):
    lock = threading.Lock()
    with pytest.raises(jaxrel.InputError, match=r"cannot be sent to the workers .*lock"):
        simulate(CELL, {"own": lambda *given: lock and plug_in(*given)}, 8, executor=Recording())

    module = types.ModuleType("only_here")  # It holds a lock, so it goes by name.
    module.__file__ = str(tmp_path / "only_here.py")
    exec("import threading\nlock = threading.Lock()\ndef method(*given): return lock", vars(module))
    monkeypatch.setitem(sys.modules, "only_here", module)

    class Elsewhere(Recording):
        def submit(self, *task):
            if self.sizes:
                del sys.modules["only_here"]
            return super().submit(*task)

    with pytest.raises(jaxrel.InputError, match=r"cannot load a family, prior or method of yours .*only_here"):
        simulate(CELL, {"own": module.method}, 8, executor=Elsewhere())
    sys.modules["only_here"] = module


def test_bytecode_is_refused_by_a_worker_with_another_python_and_shipped_code_is_not(monkeypatch):
    class OtherPython(Recording):
        def submit(self, *task):
            worker._unpacked_code.cache_clear()
            with monkeypatch.context() as patch:
                patch.setattr(worker, "_python", lambda: "CPython 3.99")
                return super().submit(*task)

    with pytest.raises(jaxrel.InputError, match=r"runs CPython 3\.99, and this process \w+ 3\.\d+\. .*same Python"):
        simulate(CELL, {"own": plug_in}, 8, executor=OtherPython())
    assert simulate(CELL, replications=8, executor=OtherPython()).summary()[0]["replications"] == 8


def test_a_worker_with_another_version_of_a_module_is_refused(monkeypatch):
    constants = types.ModuleType("own_constants")
    monkeypatch.setitem(sys.modules, "own_constants", constants)

    def method(fit, system, level, key):
        import own_constants

        return jaxrel.Estimate(own_constants.value)

    class Behind(Recording):
        def submit(self, *task):
            with monkeypatch.context() as patch:
                patch.setattr(constants, "value", 0.25)
                return super().submit(*task)

    constants.value = 0.25
    assert simulate(CELL, {"own": method}, 8, executor=Behind()).summary()[0]["mean"] == 0.25
    constants.value = 0.5
    with pytest.raises(jaxrel.InputError, match=r"has another version of the method method.*restart the workers"):
        simulate(CELL, {"own": method}, 8, executor=Behind())
    assert simulate(CELL, {"own": method}, 8, executor=Recording()).summary()[0]["mean"] == 0.5


def test_the_user_s_module_is_sent_and_the_installed_package_that_it_uses_is_not(monkeypatch, tmp_path):
    """The package holds a lock. If it were taken for the user's, then neither could be sent."""
    (installed := tmp_path / "site-packages").mkdir()
    (installed / "a_library.py").write_text(
        "import threading\nlock = threading.Lock()\ndef half(): return lock and 0.5"
    )
    (tmp_path / "own_module.py").write_text(
        "import a_library, jaxrel\ndef method(*given): return jaxrel.Estimate(a_library.half())"
    )
    monkeypatch.syspath_prepend(installed)
    monkeypatch.syspath_prepend(tmp_path)
    importlib.import_module("own_module")

    class WithoutTheModule(Recording):
        def submit(self, *task):
            with monkeypatch.context() as patch:
                patch.setitem(sys.modules, "own_module", None)
                return super().submit(*task)

    methods = {"own": sys.modules["own_module"].method}
    assert simulate(CELL, methods, 8, executor=WithoutTheModule()).summary()[0]["mean"] == 0.5


@pytest.mark.parametrize(
    ("error", "text"),
    [(BrokenProcessPool(), "Workers died"), (ModuleNotFoundError("No module named 'jaxrel'"), "A worker lacks jaxrel")],
)
def test_a_failure_of_the_workers_is_explained(error, text):
    with pytest.raises(jaxrel.InputError, match=f"{text}.* with a checkpoint, it resumes"):
        simulate(CELL, executor=Recording(error))


@needs_fork
def test_a_forking_pool_is_refused():
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
    with pool, pytest.raises(jaxrel.InputError, match=r"get_context\('spawn'\)"):
        simulate(CELL, executor=pool)


@needs_fork
@pytest.mark.long
def test_a_pool_serves_unless_it_was_forked_after_jax_started():
    script = """
import multiprocessing, helpers, jaxrel
from concurrent.futures import ProcessPoolExecutor
for start in ("fork", "fork", "spawn"):
    with ProcessPoolExecutor(1, multiprocessing.get_context(start)) as pool:
        pool.submit(int).result()
        try:
            print(jaxrel.simulate(helpers.exponential_scenario(), executor=pool).summary()[0]["replications"])
        except jaxrel.InputError as error:
            print(str(error).split()[3])
"""
    assert python("-c", script).split() == ["1000", "forked", "1000"]
