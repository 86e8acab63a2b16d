"""The decisions that are made for an accelerator, with this machine's CPU standing in for one."""

import collections
import contextlib
import functools
import math

import jax
import numpy as np
import pytest
from helpers import assert_same_replicates, chen_scenario, exponential_scenario

import jaxrel
from jaxrel import MLE, Bootstrap, simulate
from jaxrel._runtime import devices, program, settings
from jaxrel._study import kernel, sizing
from jaxrel._study.kernel import Kernel


class Card:
    platform = "gpu"

    def __init__(self, **stats):
        self.memory_stats = lambda: stats or None


class Planned(Exception):
    pass


@pytest.fixture
def card(monkeypatch):
    """A card that the user has chosen, so that even short work goes to it."""
    monkeypatch.setattr(settings, "is_device_chosen", lambda: True)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")


def kernel_of(monkeypatch, *arguments, stop_at="compilations", **options):
    """The first kernel of a study, which is not compiled."""

    def stop(kernel, *_):
        raise Planned(kernel)

    with monkeypatch.context() as patch, pytest.raises(Planned) as caught:
        patch.setattr(Kernel, stop_at, stop)
        simulate(*arguments, **options)
    return caught.value.args[0]


compiled_kernel_of = functools.partial(kernel_of, stop_at="__call__")


@pytest.mark.parametrize("method", [MLE("logit"), Bootstrap("percentile", 200)])
def test_a_card_gets_larger_batches_than_a_core(monkeypatch, request, method):
    study = exponential_scenario(), {"m": method}, 10**5
    on_core = compiled_kernel_of(monkeypatch, *study).batch
    request.getfixturevalue("card")
    assert compiled_kernel_of(monkeypatch, *study).batch > 8 * on_core


def test_a_small_study_is_not_padded_to_a_large_batch(monkeypatch, card):
    assert kernel_of(monkeypatch, chen_scenario(), replications=1000).chunk == (1024, 1024)


def test_chunks_shrink_to_the_memory_that_the_card_has_free(monkeypatch, card):
    study = exponential_scenario(), {"m": Bootstrap("percentile", 200)}, 10**5
    assert compiled_kernel_of(monkeypatch, *study).working_bytes > 2**24
    monkeypatch.setattr(sizing, "free_bytes", lambda: 2**24)
    assert compiled_kernel_of(monkeypatch, *study).working_bytes < 2**24
    monkeypatch.setattr(sizing, "free_bytes", lambda: 2**10)
    with pytest.raises(jaxrel.InputError, match=r"the devices' free memory leaves .* GB\. Lower"):
        simulate(*study)


def test_without_a_budget_the_chunks_may_fill_the_card(monkeypatch, card):
    study = chen_scenario(100_000), {"m": MLE("logit")}, 10**5
    monkeypatch.setattr(sizing, "free_bytes", lambda: 2**37)
    assert kernel_of(monkeypatch, *study).chunk.rows > kernel_of(monkeypatch, *study, memory_gb=4).chunk.rows


def test_short_work_stays_on_the_cpu_unless_the_user_chose_the_card(monkeypatch):
    def device_of(replications):
        chosen = kernel_of(monkeypatch, chen_scenario(), {"m": Bootstrap("percentile")}, replications)._default
        return "card" if chosen is None else chosen.platform

    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(settings, "is_device_chosen", lambda: False)
    assert (device_of(10), device_of(10**7)) == ("cpu", "card")
    with settings.float64_defaults():
        assert devices.on_cpu()
    monkeypatch.setattr(settings, "is_device_chosen", lambda: True)
    assert device_of(10) == "card"


@contextlib.contextmanager
def counted(monkeypatch):
    """Counts the calls of programs, the arrays that they get from the host, and the transfers back."""
    counts, run, fetch = collections.Counter(), program.Program._run, kernel.fetched

    def running(self, leaves):
        if self._signature.function.__name__.endswith("_rows"):
            counts["calls"] += 1
            counts["bytes sent"] += sum(leaf.nbytes for leaf in leaves if isinstance(leaf, np.ndarray))
        return run(self, leaves)

    with monkeypatch.context() as patch:
        patch.setattr(program.Program, "_run", running)
        patch.setattr(kernel, "fetched", lambda *given: counts.update(["transfers"]) or fetch(*given))
        yield counts


def test_the_cells_of_a_table_go_into_one_call_and_their_fits_stay_on_the_card(monkeypatch, card):
    study = [exponential_scenario(n) for n in (6, 9, 12, 15)], {"mle": MLE("wald")}, 256
    with counted(monkeypatch) as counts:
        found = simulate(*study)
    assert (counts["calls"], counts["transfers"]) == (2, 2)
    assert counts["bytes sent"] < 20 * 4 * 256
    monkeypatch.undo()
    for cell in range(4):
        assert_same_replicates(found, simulate(*study), scenarios=(cell, cell))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxrel.EstimateWarning")
def test_hard_replicates_are_searched_together(monkeypatch):
    model, params = jaxrel.Model("lomax", stress=0.5), {"strength.alpha": 2.0, "strength.scale": 1.0}
    scenario = jaxrel.Scenario(model, params, jaxrel.SOutOfK(1, 1), jaxrel.Plan(6))
    with counted(monkeypatch) as counts:
        assert simulate(scenario, {"mle": MLE("wald")}, 256, threads=1).summary()[0]["failures"] > 50
    assert counts["calls"] <= 4


def test_free_memory_is_that_of_the_fullest_device(monkeypatch):
    assert devices.free_bytes() == math.inf
    cards = [Card(bytes_limit=100, bytes_in_use=70), Card(bytes_limit=50, bytes_in_use=0), Card()]
    monkeypatch.setattr(devices, "all_devices", lambda: cards)
    assert devices.free_bytes() == 30


@pytest.mark.slow
def test_results_are_the_same_and_no_option_for_a_cpu_is_passed(monkeypatch, card):
    system = jaxrel.SOutOfK(1, 12)  # With more stages than failures, the UMVUE calls back to the host.
    cell = exponential_scenario()
    study = (
        jaxrel.Scenario(cell.model, cell.params, system, cell.plan),
        {"mle": MLE("logit"), "umvue": jaxrel.UMVUE()},
        100,
    )
    monkeypatch.setattr(program, "options", pytest.fail)
    monkeypatch.setattr(program, "lowering_rules", pytest.fail)
    found = simulate(*study)
    monkeypatch.undo()
    for method in found.methods:
        assert_same_replicates(found, simulate(*study), method)


def test_a_cluster_s_driver_keeps_off_the_card(card):
    assert not devices.on_cpu()
    with settings.on_the_cpu():
        assert (devices.on_cpu(), sizing.appetite()) == (True, 1)
    assert sizing.appetite() > 1


def test_a_device_that_runs_out_of_memory_is_explained(monkeypatch):
    def exhausted(*_):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 8 bytes.")

    monkeypatch.setattr(Kernel, "_chunk", exhausted)
    with pytest.raises(jaxrel.InputError, match=r"Another process may be using it.*lower memory_gb"):
        simulate(exponential_scenario())
