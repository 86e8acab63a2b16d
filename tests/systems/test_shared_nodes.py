"""R at many parameters on nodes that they share."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxrel
from jaxrel._numerics.derivatives import when
from jaxrel._quantities.base import Padding
from jaxrel._quantities.evaluator import Evaluator
from jaxrel._quantities.reliability import Reliability
from jaxrel._runtime.compiling import jitted
from jaxrel._runtime.settings import float64_defaults

MODEL = jaxrel.Model("normal", shared=())._joint
COUNT = 301


def at_each(free, given=np.nan):
    with float64_defaults():
        evaluator = Reliability(jaxrel.SOutOfK(1, 1))._evaluator(MODEL, Padding(False, None))
        assert evaluator.sides
        return np.asarray(jitted(Evaluator.at_each, True)(evaluator, MODEL, free, np.broadcast_to(given, COUNT)))


def exact(free):
    score = (free[0] - free[2]) / np.hypot(np.exp(free[1]), np.exp(free[3]))
    return stats.norm.logcdf(score) - stats.norm.logsf(score)


@pytest.mark.parametrize("spread", [0.0, 0.1, 1.0], ids=["equal", "near", "scattered"])
@pytest.mark.parametrize("gap", [-8.0, 0.0, 3.0, 12.0])
def test_each_value_is_as_accurate_as_on_its_own_nodes(gap, spread):
    free = np.array([[gap], [0.5], [0], [0]]) + spread * np.random.default_rng(0).uniform(-1, 1, (4, COUNT))
    np.testing.assert_allclose(at_each(free), exact(free), rtol=0, atol=1e-9)


def test_far_outliers_get_nodes_of_their_own_and_given_values_stay():
    generator = np.random.default_rng(1)
    free = np.array([[3.0], [0.5], [0], [0]]) + 0.05 * generator.normal(size=(4, COUNT))
    free[[0, 2]] += np.where(generator.random(COUNT) < 0.1, 1e4, 0)
    given = np.where(generator.random(COUNT) < 0.3, 7.0, np.nan)
    np.testing.assert_allclose(at_each(free, given), np.where(np.isnan(given), exact(free), 7), rtol=0, atol=1e-9)


def test_a_value_beyond_the_cheap_rule_is_nan_and_no_other_is_wrong():
    free = np.array([[3.0], [0.5], [0], [0]]) + 0.05 * np.random.default_rng(2).normal(size=(4, COUNT))
    free[0, 100] = 500
    found = at_each(free)
    assert np.isnan(found[100])
    assert not np.isnan(found[:100]).any()
    np.testing.assert_allclose(found[~np.isnan(found)], exact(free)[~np.isnan(found)], rtol=0, atol=1e-9)


def test_work_that_no_member_of_a_batch_needs_is_not_done():
    calls = []

    def one(x):
        return when(x > 0, lambda: (jax.debug.callback(lambda: calls.append(1)), 2 * x)[1], x)

    both = jax.jit(jax.vmap(jax.vmap(one)))
    for values, expected, is_run in (([[-1.0, -2.0]], [[-1, -2]], False), ([[-1.0, 2.0]], [[-1, 4]], True)):
        np.testing.assert_array_equal(both(np.array(values)), expected)
        jax.effects_barrier()
        assert bool(calls) == is_run
