"""Studies: their statistics, their randomness, and what they compile."""

import dataclasses
import json
import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import (
    CHEN,
    CHEN_PARAMS,
    EXPONENTIAL,
    LOGIT,
    RATES,
    SIGMAS,
    assert_same_replicates,
    assert_share,
    chen_scenario,
    compilations,
    exponential_scenario,
    python,
)

import jaxrel
from jaxrel import MLE, Plan, Scenario, SOutOfK, simulate
from jaxrel._study.kernel import Kernel

WALD = {"mle": MLE("wald")}


@pytest.mark.slow
@pytest.mark.optimised
def test_the_first_cell_of_kayal_s_tables():
    (row,) = simulate(chen_scenario(), WALD, replications=4000).summary()
    assert row["truth"] == pytest.approx(0.8664835164835165, rel=1e-12)
    assert abs(row["mse"] - 0.0053) < SIGMAS * row["mse_se"]
    assert_share(row["coverage"], 0.873, 4000)
    assert (row["failures"], row["replications"]) == (0, 4000)


def test_the_summary_is_that_of_the_replicates():
    study = simulate(chen_scenario(), WALD, replications=500)
    (row,), each = study.summary(), study.replicates("mle")
    series = {
        "mean": each["value"],
        "bias": each["value"] - row["truth"],
        "mse": (each["value"] - row["truth"]) ** 2,
        "coverage": (each["lower"] <= row["truth"]) & (row["truth"] <= each["upper"]),
        "length": each["upper"] - each["lower"],
    }
    for name, values in series.items():
        assert (row[name], row[f"{name}_se"]) == pytest.approx((values.mean(), values.std(ddof=1) / np.sqrt(500)))
    assert row["too_high"] == np.mean(each["lower"] > row["truth"])


def test_a_replicate_drawn_again_gives_the_same_estimate_through_fit():
    study = simulate(chen_scenario(), WALD, replications=700, seed=5)
    each = study.replicates("mle")
    for i in (0, 3, 699):
        result = jaxrel.fit(CHEN, study.data(i)).estimate(SOutOfK(1, 4), MLE("wald"))
        assert (result.value, result.lower) == pytest.approx((each["value"][i], each["lower"][i]), rel=1e-9)


@pytest.mark.optimised
def test_results_depend_on_seed_scenario_and_replicate_alone():
    methods = {"mle": jaxrel.Bootstrap("percentile", resamples=20)}
    alone = simulate(exponential_scenario(), methods, 100)
    other = Scenario(EXPONENTIAL, RATES | {"stress.rate": 3}, SOutOfK(1, 3), Plan(10, 10))
    among = simulate(
        [other, exponential_scenario(labels={"a": 1})], {"first": MLE("logit")} | methods, 100, chunk_size=7, threads=3
    )
    assert_same_replicates(alone, among, scenarios=(0, 1), first=100)
    reseeded = simulate(exponential_scenario(), methods, 100, seed=1)
    assert not np.any(alone.replicates("mle")["value"] == reseeded.replicates("mle")["value"])
    assert len(set(alone.replicates("mle")["value"])) == 100


@pytest.mark.long
def test_several_devices_give_the_same_results(tmp_path):
    script = """
import sys, jax, jaxrel, helpers
from jaxrel._runtime.program import Program
assert jax.device_count() == 3
used, call = set(), Program.__call__
def watched(*arguments):
    result = call(*arguments)
    used.add(len(jax.tree.leaves(result)[0].sharding.device_set))
    return result
Program.__call__ = watched
jaxrel.simulate(helpers.chen_scenario(), {"mle": jaxrel.MLE("wald")}, 200, chunk_size=16).save(sys.argv[1])
print(max(used))
"""
    assert python("-c", script, tmp_path / "s.zip", JAX_NUM_CPU_DEVICES="3").strip() == "3"
    assert_same_replicates(jaxrel.load_study(tmp_path / "s.zip"), simulate(chen_scenario(), WALD, 200))


def test_new_values_priors_seeds_thresholds_and_schemes_compile_nothing():
    def run(rate, shape, seed, above, scheme, level, replications):
        system = jaxrel.Conditional(SOutOfK(1, 3), above, 0.2)
        scenario = Scenario(EXPONENTIAL, RATES | {"stress.rate": rate}, system, Plan((5, 3), 5, scheme))
        methods = {"lindley": jaxrel.Lindley({"stress.rate": jaxrel.Gamma(shape, 1)}), "mle": MLE("logit")}
        return simulate(scenario, methods, replications, seed, level=level).summary()[1]["mean"]

    with compilations() as compiled:
        first = run(2, 2, 0, 0.1, [1, 0, 2], 0.95, 10)
    assert compiled
    with compilations() as compiled:
        assert run(3.5, 4.5, 2**40, 1, [0, 9, 0], 0.9, 3000) != first
    assert not compiled


@dataclasses.dataclass(frozen=True)
class Fussy(jaxrel.Method):
    limit: float

    def estimate(self, fit, system, level, key):
        assert fit.data.strength.values.shape == (10,)
        return jaxrel.Estimate(jnp.where(fit.data.strength.values[0] > self.limit, jnp.nan, 0.5))


def test_a_user_s_method_runs_beside_the_others_and_its_failures_are_counted_and_shown():
    with pytest.warns(jaxrel.EstimateWarning, match="fussy: .* replicates failed"):
        study = simulate(exponential_scenario(), {"fussy": Fussy(1.0), "mle": MLE("logit")}, 2000)
    fussy, mle = study.summary()
    assert_share(fussy["failures"] / 2000, np.exp(-1), 2000)
    assert (fussy["mean"], mle["failures"]) == (0.5, 0)
    assert np.isnan(fussy["coverage"])
    assert f"{fussy['failures']} of 2,000" in str(study)
    good = int(np.argmin(study.replicates("fussy")["failed"]))
    assert jaxrel.fit(EXPONENTIAL, study.data(good)).estimate(SOutOfK(1, 3), Fussy(1.0)).value == 0.5


@pytest.mark.slow
def test_replicates_with_no_maximum_fail_just_where_fit_does():
    model = jaxrel.Model("lomax", shared=["scale"])
    scenario = Scenario(model, dict(zip(model.names, (3, 4, 1), strict=True)), SOutOfK(1, 2), Plan(6, 6))
    with pytest.warns(jaxrel.EstimateWarning, match="no maximum"):
        study = simulate(scenario, LOGIT, 30)
    refits = []
    for i in range(30):
        try:
            refits.append(jaxrel.fit(model, study.data(i)).estimate(SOutOfK(1, 2), LOGIT["mle"]).value)
        except jaxrel.FitError:
            refits.append(np.nan)
    assert 3 < study.summary()[0]["failures"] < 27
    np.testing.assert_allclose(study.replicates("mle")["value"], refits, rtol=1e-7)


def test_a_truth_that_rounds_to_one_still_has_its_bias_and_coverage():
    scenario = Scenario(EXPONENTIAL, RATES | {"stress.rate": 1e8}, SOutOfK(1, 3), Plan(10, 10))
    (row,) = simulate(scenario, {"exact": MLE("exact", side="lower")}, 8000).summary()
    risk = jaxrel.exact_risk(EXPONENTIAL, scenario.params, scenario.system, scenario.plan)
    assert row["truth"] == 1
    assert_share(row["too_high"], 0.05, 8000)
    assert abs(row["bias"] - risk.bias) < SIGMAS * row["bias_se"] < -risk.bias


def test_a_grid_carries_its_labels_into_the_summary():
    def cell(rate, system):
        return Scenario(EXPONENTIAL, RATES | {"stress.rate": rate}, system, Plan(10, 10))

    study = simulate(jaxrel.grid(cell, rate=np.array([1, 2]), system={"parallel": SOutOfK(1, 3)}), replications=20)
    assert [(row["rate"], row["system"], round(row["truth"], 9)) for row in json.loads(study.to_json())] == [
        (1, "parallel", 0.75),
        (2, "parallel", 0.9),
    ]


def test_a_progress_bar_appears_on_request_and_not_in_a_pipe(capsys):
    simulate(exponential_scenario(), replications=20)
    assert capsys.readouterr().err == ""
    simulate(exponential_scenario(), replications=20, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"replications": 10**9}, "results alone need 30.7 GB.*budget is 4 GB"),
        ({"methods": {"m": jaxrel.MCMC(draws=10**8)}}, "One replicate.*budget leaves 4 GB"),
        ({"methods": {"b": jaxrel.Bootstrap("percentile", 10**9)}}, "One replicate"),
        ({"chunk_size": 10**8}, "chunk_size"),
        ({"methods": {"u": jaxrel.UMVUE()}}, "'u' does not apply.*known baseline"),
        ({"methods": [MLE("logit")]}, "dict by name"),
        ({"replications": 0}, "at least 1"),
        ({"executor": "tcp://127.0.0.1:1"}, "Client"),
    ],
)
def test_an_impossible_request_is_refused_before_any_compilation(arguments, message):
    scenario = chen_scenario()
    with compilations() as compiled, pytest.raises(jaxrel.InputError, match=message):
        simulate(scenario, **arguments)
    assert not compiled


def test_batches_shrink_to_the_budget_by_the_compiler_s_account(monkeypatch):
    def hungry(fit, system, level, key):
        """Its many small operations hide its few large ones."""
        start = jnp.median(jax.random.uniform(key, (20_000,)))
        return jaxrel.Estimate(jax.lax.fori_loop(0, 5000, lambda _, x: jnp.sin(x), start))

    held, call = [], Kernel.__call__
    monkeypatch.setattr(
        Kernel, "__call__", lambda kernel, *span: held.append(kernel.working_bytes) or call(kernel, *span)
    )
    study = exponential_scenario(), {"mle": hungry}, 20
    roomy = simulate(*study, threads=2)
    assert 2 * min(held) > 2**22
    held.clear()
    assert_same_replicates(simulate(*study, threads=2, memory_gb=2**-8), roomy)
    assert 2 * max(held) <= 2**22
    held.clear()
    with pytest.raises(jaxrel.InputError, match=r"One replicate .* Raise memory_gb"):
        simulate(*study, memory_gb=2**-13)
    assert not held


def test_a_scenario_checks_its_values_and_labels():
    with pytest.raises(jaxrel.InputError, match="beta must be greater than 0"):
        chen_scenario(beta=0)
    with pytest.raises(jaxrel.InputError, match="'bias' cannot name a label"):
        Scenario(CHEN, CHEN_PARAMS, SOutOfK(1, 4), Plan(5, 5), {"bias": 1})


@pytest.mark.parametrize(
    "side",
    [
        (jaxrel.Records(10**8),),
        (jaxrel.RandomCensoring(10**8, "exponential", {"rate": 1}),),
        ((10**7, jaxrel.LifeTest([1] * 10, stop_by=1)),),
        ((10**7, jaxrel.RankedSets.ordinary(5)),),
        ((10**7, 10), 10, [1] * 10),
    ],
    ids=["records", "random censoring", "life tests", "ranked sets", "progressive"],
)
def test_a_sample_beyond_the_budget_is_refused_before_it_takes_any_memory(side):
    tracemalloc.start()
    try:
        plan = jaxrel.Plan(*side) if len(side) > 1 else jaxrel.Plan(*side, 10)
        with pytest.raises(jaxrel.InputError, match=r"One replicate .* leaves 0\.5 GB"):
            jaxrel.simulate(jaxrel.Scenario(EXPONENTIAL, RATES, jaxrel.SOutOfK(1, 1), plan), memory_gb=0.5)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()
