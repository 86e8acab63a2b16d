"""What JAX's settings and keys mean for users' code. The whole suite runs under strict promotion: see conftest.py."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import EXPONENTIAL, JUTE, assert_mean, assert_same_replicates, exponential_scenario, python

import jaxrel
from jaxrel import Estimate, Family, Model, SOutOfK, simulate

CELL, SYSTEM = exponential_scenario(), SOutOfK(1, 3)


def uniform(fit, system, level, key):
    return Estimate(jax.random.uniform(key), std_error=jax.random.poisson(key, 3.0))


def test_the_caller_s_settings_are_strict_before_and_after():
    for _ in range(2):
        with pytest.raises(ValueError, match="rank_promotion"):
            jnp.ones((2, 2)) + jnp.ones(2)
        with pytest.raises(ValueError, match="promotion"):
            jnp.ones(2) * jnp.arange(2)
        simulate(CELL, replications=5)


def test_a_method_gets_a_standard_key_with_the_documented_bits():
    found = simulate(CELL, {"own": uniform}, 2000, seed=3).replicates("own")
    stream = jax.random.wrap_key_data(CELL._stream(3), impl="threefry2x32")
    assert found["value"][7] == jax.random.uniform(jax.random.split(jax.random.fold_in(stream, 7))[1])
    assert_mean(found["std_error"], 3)
    with jax.default_prng_impl("rbg"), jax.threefry_partitionable(False):
        once = jaxrel.fit(EXPONENTIAL, JUTE).estimate(SYSTEM, uniform, seed=5)
    assert once.value == jax.random.uniform(jax.random.key(5))


def test_so_does_a_family_s_sampler():
    def sample(key, size, rate):
        return jax.random.exponential(key, size) / rate + 0 * jax.random.poisson(key, 1.0, size)

    family = Family("own", {"rate": "positive"}, log_survival=lambda x, rate: -rate * x, sample=sample)
    scenario = jaxrel.Scenario(Model(family), CELL.params, SYSTEM, jaxrel.Plan(4000, 5))
    assert_mean(scenario.data(0).strength.values, 1)


@pytest.mark.parametrize(
    ("setting", "value"), [("debug_nans", True), ("debug_infs", True), ("transfer_guard", "disallow")]
)
def test_checks_raise_no_false_alarm(setting, value):
    def work():
        fit = jaxrel.fit(EXPONENTIAL, JUTE)
        return fit.estimate(SYSTEM, jaxrel.UMVUE()).value, simulate(CELL, replications=50).to_csv(), str(fit)

    with getattr(jax, setting)(value):
        found = work()
    assert found == work()


@pytest.mark.parametrize("kind", [jax.sharding.AxisType.Auto, jax.sharding.AxisType.Explicit])
def test_a_user_s_mesh_is_set_aside_and_restored(kind):
    mesh = jax.make_mesh((1,), ("mine",), (kind,))
    with jax.set_mesh(mesh):
        study, data = simulate(CELL, replications=50), CELL.data(0)
        value = jaxrel.fit(EXPONENTIAL, data).estimate(SYSTEM).value
        assert jax.sharding.get_mesh() == mesh
    assert_same_replicates(study, simulate(CELL, replications=50))
    assert value == pytest.approx(study.replicates("mle")["value"][0])


@pytest.mark.slow
def test_so_it_is_on_several_devices():
    script = """
import helpers, jax, jaxrel
def mean(): return jaxrel.simulate(helpers.exponential_scenario(), replications=50).summary()[0]["mean"]
jax.set_mesh(jax.make_mesh((2,), ("mine",), devices=jax.devices()[1:]))
print(mean(), jaxrel.fit_sample("exponential", [1, 3]).params["rate"])
"""
    found = map(float, python("-c", script, JAX_NUM_CPU_DEVICES="3").split())
    assert list(found) == pytest.approx([simulate(CELL, replications=50).summary()[0]["mean"], 0.5])


def test_a_setting_may_hold_a_dict():
    before = jax.config.jax_pjrt_client_create_options
    jax.config.update("jax_pjrt_client_create_options", {"some": "option"})
    try:
        assert jaxrel.fit_sample("exponential", [1, 3]).params["rate"] == pytest.approx(0.5)
    finally:
        jax.config.update("jax_pjrt_client_create_options", before)


def test_under_debug_nans_a_user_is_told_how_to_find_theirs():
    def faulty(fit, system, level, key):
        return Estimate(jnp.log(-fit.params["stress.rate"]))

    with jax.debug_nans(True):
        fit = jaxrel.fit(EXPONENTIAL, JUTE)
        with pytest.warns(UserWarning, match="jax_debug_nans cannot see into"), pytest.raises(jaxrel.FitError):
            fit.estimate(SYSTEM, faulty)
        with pytest.raises(FloatingPointError, match="log"):
            faulty(fit, SYSTEM, 0.95, jax.random.key(0))


def test_without_jit_a_study_is_compiled_and_says_what_to_do():
    with jax.disable_jit(), pytest.warns(UserWarning, match=r"scenario\.data\(0\)"):
        study = simulate(CELL, replications=50)
    assert_same_replicates(study, simulate(CELL, replications=50))


def test_without_jit_a_user_s_code_sees_numbers():
    seen = []

    def log_survival(x, rate):
        seen.append(not isinstance(x, jax.core.Tracer))
        return -rate * x

    def plug_in(fit, system, level, key):
        return Estimate(float(fit.model.reliability(fit.params, system)))

    family = Family("own", {"rate": "positive"}, log_survival=log_survival, quantile=lambda log_q, rate: -log_q / rate)
    fit = jaxrel.fit(EXPONENTIAL, CELL.data(0))
    with jax.disable_jit():
        assert family.log_survival(np.array([2.0]), rate=3.0) == -6
        found = fit.estimate(SYSTEM, plug_in)
    assert any(seen)
    assert found.value == pytest.approx(fit.estimate(SYSTEM).value, rel=1e-12)


@pytest.mark.sweep
def test_without_jit_a_user_s_family_is_integrated_and_resampled():
    family = Family("own", {"rate": "positive"}, log_survival=lambda x, rate: -rate * x)
    fit = jaxrel.fit(Model(family), CELL.data(0))
    methods = jaxrel.MLE("logit"), jaxrel.Bootstrap("percentile", resamples=50, parametric=False)
    with jax.disable_jit():
        found = [fit.estimate(SYSTEM, method).lower for method in methods]
    assert found == pytest.approx([fit.estimate(SYSTEM, method).lower for method in methods], rel=1e-8)
