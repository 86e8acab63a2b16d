"""A real Dask cluster of two processes on loopback."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import pytest
from distributed import Client, LocalCluster
from helpers import assert_same_replicates, exponential_scenario

import jaxrel
from jaxrel._cli import main

STUDY = """
replications = 300
model = { family = "exponential" }
params = { strength.rate = 1, stress.rate = 2 }
system = { s = 1, k = 3 }
plan = { strength = 10, stress = 10 }
"""


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options, silence_logs=50) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.slow
def test_own_families_and_methods_survive_the_death_of_a_worker(client):
    family = jaxrel.PowerFamily("own", {"alpha": "positive"}, baseline=lambda x: x**2, inverse=lambda h: jnp.sqrt(h))

    class Shrunk(jaxrel.Method):
        weight: float

        def estimate(self, fit, system, level, key):
            return jaxrel.Estimate(self.weight * fit.model.reliability(fit.params, system))

    params, methods = {"strength.alpha": 1, "stress.alpha": 2}, {"mle": jaxrel.MLE(), "own": Shrunk(0.9)}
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


def test_the_command_takes_a_scheduler(client, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    arguments = ["--scheduler", client.scheduler.address, "--checkpoint", str(tmp_path / "run.zip")]
    assert main(["study", str(tmp_path / "study.toml"), *arguments]) == 0
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > before
    assert_same_replicates(
        jaxrel.load_study(tmp_path / "run.zip"), jaxrel.simulate(exponential_scenario(), replications=300)
    )
