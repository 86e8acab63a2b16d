"""A real Dask cluster of two processes on loopback."""

import contextlib
import importlib
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import jax
import jax.numpy as jnp
import pytest
from distributed import Client, LocalCluster
from helpers import EXPONENTIAL_TOML, assert_same_replicates, exponential_scenario

import jaxrel
from jaxrel._cli import main
from jaxrel._study import worker
from jaxrel._study.sizing import Limits

MODULE = """
import jax.numpy as jnp
import jaxrel
import my_helpers

def baseline(x):
    return my_helpers.half(x) ** 2

FAMILY = jaxrel.PowerFamily("own", {"alpha": "positive"}, baseline=baseline, inverse=lambda h: 2 * jnp.sqrt(h))

class Halved(jaxrel.Method):
    def estimate(self, fit, system, level, key):
        return jaxrel.Estimate(my_helpers.half(fit.model.reliability(fit.params, system)))
"""


@contextlib.contextmanager
def started(*arguments):
    with subprocess.Popen([sys.executable, *arguments], stdout=-1, stderr=-1, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options, silence_logs=50) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.long
def test_own_families_and_methods_survive_the_death_of_a_worker(client):
    family = jaxrel.PowerFamily("own", {"alpha": "positive"}, baseline=lambda x: x**2, inverse=lambda h: jnp.sqrt(h))

    class Shrunk(jaxrel.Method):
        weight: float

        def estimate(self, fit, system, level, key):
            return jaxrel.Estimate(self.weight * fit.model.reliability(fit.params, system))

    params, methods = {"strength.alpha": 1, "stress.alpha": 2}, {"mle": jaxrel.MLE("logit"), "own": Shrunk(0.9)}
    scenario = jaxrel.Scenario(jaxrel.Model(family), params, jaxrel.SOutOfK(1, 3), jaxrel.Plan(8, 8))
    victim, pid = next(iter(client.run(os.getpid).items()))
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(jaxrel.simulate, scenario, methods, 20_000, executor=client, chunk_size=32)
        while not running.done() and not client.processing().get(victim):
            time.sleep(0.01)
        assert not running.done()
        os.kill(pid, signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
        remote = running.result()
    assert pid not in client.run(os.getpid).values()
    local = jaxrel.simulate(scenario, methods, 20_000)
    for method in methods:
        assert_same_replicates(remote, local, method)


@pytest.mark.slow
def test_the_command_takes_a_scheduler(client, tmp_path):
    (tmp_path / "study.toml").write_text(EXPONENTIAL_TOML)
    before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    arguments = ["--scheduler", client.scheduler.address, "--checkpoint", str(tmp_path / "run.zip")]
    assert main(["study", str(tmp_path / "study.toml"), *arguments]) == 0
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > before
    assert_same_replicates(
        jaxrel.load_study(tmp_path / "run.zip"), jaxrel.simulate(exponential_scenario(), replications=300)
    )


@pytest.mark.slow
def test_a_family_and_a_method_from_the_user_s_own_module_travel(client, tmp_path, monkeypatch):
    (tmp_path / "my_helpers.py").write_text("def half(x): return x / 2")
    (tmp_path / "my_laws.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    own = importlib.import_module("my_laws")
    params, methods = {"strength.alpha": 1, "stress.alpha": 2}, {"own": own.Halved()}
    scenario = jaxrel.Scenario(jaxrel.Model(own.FAMILY), params, jaxrel.SOutOfK(1, 3), jaxrel.Plan(8, 8))
    for count in (20, 40):  # The second run has the workers check the first's replicates.
        remote = jaxrel.simulate(scenario, methods, count, executor=client, checkpoint=tmp_path / "run.zip")
    assert_same_replicates(remote, jaxrel.simulate(scenario, methods, 40), "own")
    assert not cloudpickle.list_registry_pickle_by_value()


@pytest.mark.slow
def test_a_worker_with_another_jaxrel_is_refused_and_one_with_another_jax_reported(client):
    def set_version(module, version):
        client.run(lambda: setattr(importlib.import_module(module), "__version__", version))

    try:
        set_version("jaxrel", "0.0.1")
        with pytest.raises(jaxrel.InputError, match=r"has jaxrel 0\.0\.1 .* Install the same"):
            jaxrel.simulate(exponential_scenario(), executor=client)
        set_version("jaxrel", jaxrel.__version__)
        set_version("jax", "0.10.0")
        with pytest.warns(UserWarning, match=r"A worker has JAX 0\.10\.0"):
            jaxrel.simulate(exponential_scenario(), executor=client)
    finally:
        set_version("jaxrel", jaxrel.__version__)
        set_version("jax", jax.__version__)


def test_a_worker_keeps_within_half_its_memory_limit(client):
    found = client.submit(worker._on_this_worker, Limits(2.0**50, 9, None, 1)).result()
    (most,) = set(client.run(lambda dask_worker: dask_worker.memory_manager.memory_limit).values())
    assert (found.bytes, found.threads) == (most / 2, 1)


@pytest.mark.slow
def test_the_command_says_that_it_has_no_workers_and_that_it_lost_its_scheduler(tmp_path):
    (tmp_path / "study.toml").write_text(EXPONENTIAL_TOML)
    start = """
import distributed, time
cluster = distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")
print(cluster.scheduler_address, flush=True)
time.sleep(200)
"""
    with started("-c", start) as scheduler:
        address = scheduler.stdout.readline().strip()
        with started("-m", "jaxrel", "study", tmp_path / "study.toml", "--scheduler", address) as command:
            assert f"has no workers. Start some with `dask worker {address}`" in command.stderr.readline()
            scheduler.kill()
            said = command.communicate(timeout=100)[1]
    assert command.returncode == 2
    assert said.startswith("jaxrel study: Lost the Dask scheduler")
    assert said.count("\n") == 1
