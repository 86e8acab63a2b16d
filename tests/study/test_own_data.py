"""A study whose data sets come from the user's function: its draws, its errors, its checkpoints and its workers."""

import dataclasses
import functools
import logging
import multiprocessing
import pickle
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import (
    EXPONENTIAL,
    LOGIT,
    RATES,
    ROOT,
    assert_same_replicates,
    compilations,
    exponential_scenario,
    python,
    with_one_shape,
)
from own_data import SYSTEM, exponentials, in_turn
from scipy import stats

import jaxrel
from jaxrel import MLE, Data, InputError, Sample, Scenario, SOutOfK, load_study, simulate


def cell(function=exponentials, labels=None):
    return Scenario(EXPONENTIAL, RATES, SYSTEM, function, labels)


def but_at(bad, instead):
    """`exponentials`, except that `instead` makes the replicate `bad` of what that gives."""
    return lambda i, rng: instead(exponentials(i, rng)) if i == bad else exponentials(i, rng)


def reliability(ratio):
    """R of 1 out of 3 exponential components, from the strengths' rate over the stress's."""
    return 3 / (1 + ratio) - 3 / (1 + 2 * ratio) + 1 / (1 + 3 * ratio)


def test_each_replicate_has_the_closed_forms_of_its_own_data_set():
    seen = {}

    def draw(replicate, rng):
        x, y = rng.exponential(1.0, rng.integers(5, 25)), rng.exponential(0.5, rng.integers(5, 25))
        removed = rng.integers(0, 3, x.size) * (replicate % 2)
        seen[replicate] = x.size, y.size, x.size / np.sum(np.sort(x) * (1 + removed)) * y.mean()
        return Data(Sample(np.sort(x), removed=removed), y)

    found = simulate(cell(draw), {"exact": MLE("exact")}, 70).replicates("exact")
    n, m, ratio = np.array([seen[i] for i in range(70)]).T
    np.testing.assert_allclose(found["value"], reliability(ratio), rtol=1e-9)
    np.testing.assert_allclose(found["lower"], reliability(ratio * stats.f.ppf(0.975, 2 * n, 2 * m)), rtol=1e-7)


def test_new_sizes_and_new_functions_compile_nothing():
    simulate(cell(), replications=3)
    with compilations() as compiled:
        simulate(cell(lambda i, rng: Data(rng.random(2 + i % 31), rng.random(32 - i % 29))), replications=100)
    assert not compiled


def test_results_depend_on_the_seed_and_the_replicate_alone():
    study = simulate(cell(), replications=300, seed=5)
    assert np.unique(study.replicates("mle")["value"]).size == 300
    assert_same_replicates(
        study, simulate(cell(lambda i, rng: exponentials(i, rng)), None, 300, 5, chunk_size=7, threads=1)
    )
    mixed = simulate([exponential_scenario(), cell(labels={"n": 3}), exponential_scenario()], replications=300, seed=5)
    assert_same_replicates(study, mixed, scenarios=(0, 1))
    assert_same_replicates(simulate(exponential_scenario(), replications=300, seed=5), mixed, scenarios=(0, 2))
    assert study.data(7) == cell().data(7, seed=5) != cell().data(7, seed=6)


def test_a_list_of_real_data_sets_is_read_no_further_than_asked():
    listed = [Data([1.0 + i, 2.0, 4.0], [0.5, 1.0]) for i in range(3)]
    study = simulate(real := cell(lambda i, rng: listed[i]), replications=3)
    np.testing.assert_allclose(study.replicates("mle")["value"], reliability(0.75 * 3 / np.array([7, 8, 9])))
    with pytest.raises(InputError, match=r"replicate 3 of the scenario.*IndexError.*replications=3"):
        simulate(real, replications=50)


@pytest.mark.slow
def test_the_function_is_never_called_by_two_threads_at_once():
    busy = threading.Lock()

    def draw(replicate, rng):
        assert busy.acquire(blocking=False)
        time.sleep(0.001)
        busy.release()
        return exponentials(replicate, rng)

    simulate(cell(draw), replications=100, threads=4)


@pytest.mark.parametrize(
    ("instead", "message"),
    [
        (lambda data: 1 / 0, "your function raised ZeroDivisionError"),
        (lambda data: Data([1.0, np.nan], [1.0]), "values must be finite"),
        (lambda data: simulate(cell()), "cannot run a study"),
        (lambda data: None, "returned NoneType.*Return jaxrel.Data"),
        (lambda data: data.strength, "returned Sample(.|\n)*Return jaxrel.Data"),
        (lambda data: Data([1.0, -2.0], [1.0]), r"strength\[1\].*outside the support.*data\(\d+, seed=4\)"),
        (lambda data: Data(data.strength), "Without a stress"),
        (lambda data: Data({"steel": [1.0]}, [1.0]), "the type 'steel'"),
    ],
)
@pytest.mark.parametrize("bad", [0, 13])
def test_a_bad_data_set_is_named_by_its_replicate(bad, instead, message):
    with pytest.raises(InputError, match=rf"replicate {bad} of scenario 1 {{'n': 2}}.*{message}"):
        simulate([cell(), cell(but_at(bad, instead), {"n": 2})], replications=20, seed=4)


@pytest.mark.parametrize("bad", [0, 13])
def test_a_method_that_does_not_apply_to_one_data_set_is_refused(bad):
    censored = but_at(bad, lambda data: Data(Sample([1.0, 2.0, 3.0], censored=[0, 1, 0]), data.stress))
    with pytest.raises(InputError, match=rf"'exact' does not apply to .* replicate {bad} .*not gamma.*rstar"):
        simulate(cell(censored), {"exact": MLE("exact")}, 20)


def test_functions_that_all_read_the_last_value_of_a_loop_draw_a_warning():
    def draw(replicate, rng, n):
        return Data(rng.random(n), rng.random(n))

    simulate([cell(functools.partial(draw, n=n), {"n": n}) for n in (5, 9)], replications=4)
    with pytest.warns(jaxrel.EstimateWarning, match="scenarios 0 and 1 gave the very same data sets"):
        simulate([cell(lambda i, rng: draw(i, rng, n), {"n": n}) for n in (5, 9)], replications=4)  # noqa: B023


def test_a_function_with_random_numbers_of_its_own_is_refused():
    other = np.random.default_rng(0)
    with pytest.raises(InputError, match=r"two calls .* different data sets.*second argument"):
        simulate(cell(lambda i, rng: exponentials(i, other)))


@pytest.mark.parametrize("plan", [lambda n: jaxrel.Plan(n, n), [Data([1.0], [1.0])], jaxrel.Plan])
def test_what_is_neither_a_plan_nor_such_a_function_is_refused(plan):
    with pytest.raises(InputError, match="lambda replicate, rng"):
        cell(plan)


@pytest.mark.parametrize(("planner", "goal"), [(jaxrel.precision, {}), (jaxrel.sample_size, {"width": 0.1})])
def test_planning_refuses_such_a_function(planner, goal):
    with pytest.raises(InputError, match=r"expected information of a Plan.*jaxrel\.simulate"):
        planner(EXPONENTIAL, RATES, SYSTEM, exponentials, **goal)


def test_a_checkpoint_is_extended_and_keeps_its_results(tmp_path, monkeypatch):
    path, whole = tmp_path / "run.zip", simulate(cell(), replications=90)
    simulate(cell(), replications=40, checkpoint=path)
    assert_same_replicates(whole, simulate(cell(), replications=90, checkpoint=path))
    shorter = simulate(cell(), replications=30)
    monkeypatch.setattr("jaxrel._study.kernel.started", pytest.fail)
    fewer = simulate(cell(), replications=30, checkpoint=path)
    assert simulate(cell(), replications=90, checkpoint=path).summary() == load_study(path).summary()
    fewer.save(tmp_path / "fewer.zip")
    load_study(tmp_path / "fewer.zip").save(tmp_path / "copy.zip")
    assert_same_replicates(shorter, simulate(cell(), replications=30, checkpoint=tmp_path / "copy.zip"))


@pytest.mark.parametrize(
    "edit",
    [
        lambda data: Data(data.strength.values * (1 + 1e-7), data.stress),
        lambda data: Data(data.stress, data.strength),
        lambda data: Data(Sample(data.strength.values, censored=data.strength.values > 1), data.stress),
    ],
)
def test_an_edit_that_changes_one_finished_data_set_is_refused(tmp_path, edit):
    simulate(cell(), replications=60, checkpoint=(path := tmp_path / "run.zip"))
    before = path.read_bytes()
    for replications in (10, 80):
        with pytest.raises(InputError, match="scenario 0 now gives other data sets"):
            simulate(cell(but_at(59, edit)), replications=replications, checkpoint=path)
    assert path.read_bytes() == before


def test_an_edit_to_a_scheme_alone_is_refused(tmp_path):
    def with_removals(removed):
        return cell(lambda i, rng: Data(Sample([1.0, 2.0], scheme=jaxrel.LifeTest(removed)), [1.0, 3.0]))

    simulate(with_removals([1, 0]), replications=2, checkpoint=tmp_path / "run.zip")
    with pytest.raises(InputError, match="other data sets"):
        simulate(with_removals([0, 1]), replications=2, checkpoint=tmp_path / "run.zip")


@pytest.mark.slow
def test_work_before_a_bad_data_set_is_kept_and_the_corrected_function_resumes(tmp_path):
    path = tmp_path / "run.zip"
    with pytest.raises(InputError, match="replicate 290") as caught:
        simulate(cell(but_at(290, lambda data: {}["key"])), replications=300, checkpoint=path)
    assert isinstance(caught.value.__cause__, KeyError)
    assert 0 < load_study(path).summary()[0]["replications"] <= 290
    assert_same_replicates(simulate(cell(), replications=300, checkpoint=path), simulate(cell(), replications=300))


@pytest.mark.filterwarnings("ignore:.*holds replicates from an earlier jaxrel")
def test_a_stored_study_opens_without_its_function_and_resumes_with_it(tmp_path):
    """Its data sets use nothing of NumPy's generator but its uniform numbers, which are not expected to change."""
    (path := tmp_path / "run.zip").write_bytes((ROOT / "tests" / "stored" / "study_own_data.zip").read_bytes())
    scenario = cell(lambda i, rng: Data(rng.random(5 + i), rng.random(6) / 2))
    with pytest.raises(InputError, match=r"Define the Scenario again.*data\(2, seed=3\)"):
        load_study(path).data(2)
    assert_same_replicates(load_study(path), simulate(scenario, LOGIT, 8, 3))
    with pytest.warns(jaxrel.EstimateWarning, match="from an earlier jaxrel"):
        assert simulate(scenario, LOGIT, 12, 3, checkpoint=path).summary()[0]["replications"] == 12


def test_a_data_set_that_has_changed_since_the_study_is_reported(caplog):
    listed = [Data([1.0, 2.0], [1.0]), Data([1.0, 3.0], [1.0])]
    study = simulate(cell(lambda i, rng: listed[i]), replications=2)
    listed[1] = Data([1.0, 4.0], [1.0])
    with caplog.at_level(logging.WARNING, "jaxrel"):
        study.data(0), study.data(1)
    assert [record.args for record in caplog.records] == [(1,)]


@pytest.mark.slow
def test_a_figure_needs_a_label_for_its_axis():
    from matplotlib.figure import Figure

    study = simulate([cell(labels={"units": units}) for units in (1, 2)], replications=5)
    with pytest.raises(InputError, match=r"no planned size.*x="):
        jaxrel.plots.study(study, ax=Figure().subplots())
    assert list(jaxrel.plots.study(study, x="units", ax=Figure().subplots()).lines[0].get_xdata()) == [1, 2]


@pytest.mark.slow
def test_a_request_carries_the_function_and_brings_back_its_errors(tmp_path):
    with ThreadPoolExecutor(2) as pool:
        simulate(cell(), replications=20, executor=pool, checkpoint=tmp_path / "run.zip")
        remote = simulate(cell(), replications=50, executor=pool, checkpoint=tmp_path / "run.zip")
        with pytest.raises(InputError, match="replicate 17") as caught:
            simulate(cell(but_at(17, lambda data: None)), replications=50, executor=pool)
    assert "replicate 17" in str(pickle.loads(pickle.dumps(caught.value)))
    assert_same_replicates(remote, simulate(cell(), replications=50, checkpoint=tmp_path / "run.zip"))
    assert_same_replicates(remote, simulate(cell(), replications=50))


@pytest.mark.slow
def test_a_small_budget_changes_no_result_and_a_data_set_beyond_it_is_named():
    assert_same_replicates(simulate(cell(), replications=90, memory_gb=3e-4), simulate(cell(), replications=90))
    large = but_at(3, lambda data: Data(np.linspace(1, 2, 500_000), data.stress))
    with pytest.raises(InputError, match=r"replicate 3 .*Raise memory_gb"):
        simulate(cell(large), replications=5, memory_gb=0.001)


@dataclasses.dataclass
class Uniform:
    """A callable object that cannot be hashed."""

    sizes: list

    def __call__(self, replicate, rng):
        return Data(*map(rng.random, self.sizes))


@pytest.mark.slow
def test_own_code_travels_with_the_data_sets_and_is_fingerprinted_beside_them(tmp_path):
    def study(power, replications, **options):
        family = jaxrel.Family("own", {"rate": "positive"}, cdf=lambda x, rate: -jnp.expm1(-rate * x**power))
        methods = {"mle": lambda fit, system, *_: jaxrel.Estimate(fit.model.reliability(fit.params, system))}
        return simulate(
            Scenario(with_one_shape(family), RATES, SYSTEM, Uniform([6, 7])), methods, replications, **options
        )

    with ThreadPoolExecutor(1) as pool:
        study(2.0, 5, checkpoint=tmp_path / "run.zip", executor=pool)
        assert_same_replicates(study(2.0, 9, checkpoint=tmp_path / "run.zip", executor=pool), study(2.0, 9))
    with pytest.raises(InputError, match="some code of yours has changed: the family"):
        study(3.0, 9, checkpoint=tmp_path / "run.zip")


@pytest.mark.long
def test_other_processes_give_the_same_replicates():
    scenario = cell(in_turn("complete", "flags"))
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert_same_replicates(simulate(scenario, replications=40, executor=pool), simulate(scenario, replications=40))


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_replicates():
    import distributed

    scenario = Scenario(EXPONENTIAL, RATES, SOutOfK(1, 3), lambda i, rng: Data(rng.random(5 + i % 9), rng.random(7)))
    with distributed.Client(n_workers=1, threads_per_worker=2, dashboard_address=None, host="127.0.0.1") as client:
        remote = simulate(scenario, replications=100, executor=client)
    assert_same_replicates(remote, simulate(scenario, replications=100))


@pytest.mark.long
def test_three_devices_and_an_odd_chunk_size_give_the_same_replicates(tmp_path):
    script = f"""
import sys; sys.path.append({str(ROOT / "tests" / "study")!r})
from test_own_data import *
study = simulate(cell(in_turn("complete", "removals")), {{"mle": MLE("logit", "expected")}}, 50, chunk_size=7)
study.save({str(tmp_path / "run.zip")!r})
"""
    python("-c", script, JAX_NUM_CPU_DEVICES="3")
    here = simulate(cell(in_turn("complete", "removals")), {"mle": MLE("logit", information="expected")}, 50)
    assert_same_replicates(load_study(tmp_path / "run.zip"), here)
