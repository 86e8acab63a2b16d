"""The decisions that are made for an accelerator, with this machine's CPU standing in for one."""

import math

import jax
import pytest
from helpers import CHEN_PRIOR, assert_same_replicates, chen_scenario, exponential_scenario

import jaxrel
from jaxrel import MCMC, MLE, Bootstrap, simulate
from jaxrel._programs import devices, program
from jaxrel._study import cluster, sizing
from jaxrel._study.kernel import Kernel


class Card:
    platform = "gpu"

    def __init__(self, **stats):
        self.memory_stats = lambda: stats or None


class Planned(Exception):
    pass


@pytest.fixture
def card(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")


def kernel_of(monkeypatch, *arguments, **options):
    """The first kernel of a study, which is not compiled."""

    def stop(kernel):
        raise Planned(kernel)

    with monkeypatch.context() as patch, pytest.raises(Planned) as caught:
        patch.setattr(Kernel, "compilations", stop)
        simulate(*arguments, **options)
    return caught.value.args[0]


def batch_of(kernel):
    return kernel.chunk.batch(sizing.batch_size(kernel.task.method_tasks[0].cost()))


@pytest.mark.parametrize(("n", "method"), [(10, MLE()), (10, MCMC(CHEN_PRIOR)), (10, Bootstrap()), (50_000, MLE())])
def test_batches_are_64_times_a_core_s_however_heavy_the_work(monkeypatch, n, method):
    study = chen_scenario(n), {"m": method}, 10**6
    on_core = batch_of(kernel_of(monkeypatch, *study, memory_gb=1000))
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert batch_of(kernel_of(monkeypatch, *study, memory_gb=1000)) == 64 * on_core


def test_a_small_study_is_not_padded_to_a_large_batch(monkeypatch, card):
    assert kernel_of(monkeypatch, chen_scenario(), replications=1000).chunk == (1024, 1024)
    assert sizing.default_threads() == 2


def test_chunks_shrink_to_the_memory_that_the_card_has_free(monkeypatch, card):
    study = chen_scenario(), {"m": Bootstrap()}, 10**5
    roomy = kernel_of(monkeypatch, *study).chunk.most_batch
    monkeypatch.setattr(sizing, "free_bytes", lambda: 2**27)
    assert kernel_of(monkeypatch, *study).chunk.most_batch < roomy / 8
    monkeypatch.setattr(sizing, "free_bytes", lambda: 2**10)
    with pytest.raises(jaxrel.InputError, match=r"the devices' free memory leaves .* GB\. Lower"):
        simulate(*study)


def test_free_memory_is_that_of_the_fullest_device(monkeypatch):
    assert devices.free_bytes() == math.inf
    cards = [Card(bytes_limit=100, bytes_in_use=70), Card(bytes_limit=50, bytes_in_use=0), Card()]
    monkeypatch.setattr(devices, "all_devices", lambda: cards)
    assert devices.free_bytes() == 30


@pytest.mark.slow
def test_results_are_the_same_and_no_option_for_a_cpu_is_passed(monkeypatch):
    system = jaxrel.SOutOfK(1, 12)  # With more stages than failures, the UMVUE calls back to the host.
    cell = exponential_scenario()
    study = jaxrel.Scenario(cell.model, cell.params, system, cell.plan), {"mle": MLE(), "umvue": jaxrel.UMVUE()}, 100
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(program, "options", pytest.fail)
    monkeypatch.setattr(program, "lowering_rules", pytest.fail)
    found = simulate(*study)
    monkeypatch.undo()
    for method in found.methods:
        assert_same_replicates(found, simulate(*study), method)


def test_a_cluster_s_driver_keeps_off_the_card(card):
    assert not devices.on_cpu()
    with cluster.off_the_accelerator():
        assert (devices.on_cpu(), sizing.appetite()) == (True, 1)
    assert sizing.appetite() == 64


def test_a_device_that_runs_out_of_memory_is_explained(monkeypatch):
    def exhausted(*_):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 8 bytes.")

    monkeypatch.setattr(Kernel, "_chunk", exhausted)
    with pytest.raises(jaxrel.InputError, match=r"Another process may be using it.*lower memory_gb"):
        simulate(exponential_scenario())
