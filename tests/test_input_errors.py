"""Bad input is refused with its cause and its place."""

import numpy as np
import pytest
from helpers import CHEN, CHEN_PARAMS, MUSA, THREE_OF_SIX, python

import jaxrel
from jaxrel import Conditional, Data, Model, Plan, Sample, SOutOfK

CASES = [
    (lambda: Data([1, np.nan], [1]), r"strength\[1\].*nan"),
    (lambda: Data([1], [[1, 2], [np.inf, 3]]), r"stress\[1, 0\] \(row 2, column 1\) is inf"),
    (lambda: Data(np.ma.masked_equal([1, 2], 2), [1]), r"strength\[1\]"),
    (lambda: Data([1, "x"], [1]), r"strength\[1\].*not a number"),
    (lambda: Data([[1, 2], [3]], [1]), "rows of strength differ"),
    (lambda: Data([], [1]), "strength must be a non-empty"),
    (lambda: Data([True], [1]), "real numbers"),
    (lambda: jaxrel.fit(CHEN, Data([1, 2], [3, 0])), r"stress\[1\].* is 0, outside the support of chen"),
    (
        lambda: jaxrel.fit(Model("unit_weibull", shared=["beta"]), Data([0.5, 1.2], [0.3])),
        r"strength\[1\].* is 1.2.*between 0 and 1",
    ),
    (lambda: Data(Sample([1, 2, 3], removed=[1, 0]), [1]), r"strength.removed.*length 3"),
    (lambda: Data([1], Sample([1, 2], removed=[1, -1])), r"stress.removed\[1\]"),
    (lambda: Data(Sample([[1, 2], [4, 3]], removed=[1, 0]), [1]), r"strength\[1, 1\].*sort"),
    (lambda: Data(Sample([1, 2], censored=[0, 2]), [1]), r"strength.censored\[1\]"),
    (lambda: Data(Sample([1, 2], censored=[0]), [1]), "one flag per value"),
    (lambda: Data(Sample([1, 2], removed=[1, 0], censored=[0, 1]), [1]), "one kind of censoring"),
    (lambda: Plan((10, 4), 10, strength_removed=[1, 2]), "strength_removed.*length 4"),
    (lambda: Plan((10**9, 4), 10), "at most 100,000,000"),
    (lambda: Plan(0, 10), "at least 1"),
    (lambda: SOutOfK(5, 3), "s = 5 exceeds k = 3"),
    (lambda: SOutOfK(1.5, 3), "whole number"),
    (lambda: jaxrel.OrderStatistics(stress=(4, 3), strength=(1, 2)), "stress rank 4 exceeds"),
    (lambda: Conditional(SOutOfK(1, 3), [1, 2]), "one per component"),
    (lambda: Conditional(SOutOfK(1, 3), np.nan), "a threshold is a number"),
    (
        lambda: Model("unit_weibull", shared=["beta"]).reliability(CHEN_PARAMS, Conditional(THREE_OF_SIX, 1.0)),
        "none can exceed it",
    ),
    (lambda: Model("wiebull"), "Did you mean 'weibull'"),
    (lambda: Model("chen", shared=["beta"], known={"bta": 1}), "Did you mean 'beta'"),
    (lambda: Model("chen", shared=(), known={"beta": 1}), "'strength.beta' or 'stress.beta'"),
    (lambda: Model("chen", known={"beta": -1}), "beta must be greater than 0"),
    (lambda: Model("chen", shared=["betta"]), "Did you mean 'beta'"),
    (lambda: Model(strength="chen"), "both sides"),
    (
        lambda: CHEN.reliability({"strength.alpha": 1, "stress.alhpa": 1, "beta": 1}, THREE_OF_SIX),
        "mean 'stress.alpha'",
    ),
    (lambda: CHEN.reliability({"beta": 1}, THREE_OF_SIX), "no value for strength.alpha"),
    (lambda: Model("chen", known={"beta": 1}).reliability(CHEN_PARAMS, THREE_OF_SIX), "known to be 1"),
    (lambda: jaxrel.fit("chen", MUSA), "jaxrel.Model"),
    (lambda: jaxrel.MLE(interval="wlad"), "Did you mean 'wald'"),
    (lambda: jaxrel.fit(CHEN, MUSA).estimate(THREE_OF_SIX, level=95), "write 0.95"),
    (lambda: jaxrel.fit(CHEN, MUSA).estimate(THREE_OF_SIX, jaxrel.MLE), r"write MLE\(...\)"),
    (lambda: jaxrel.fit(CHEN, MUSA).estimate((3, 6)), "SOutOfK"),
    (lambda: jaxrel.fit(CHEN, MUSA).estimate(THREE_OF_SIX, jaxrel.Bayes({"bta": jaxrel.Gamma(1, 1)})), "mean 'beta'"),
    (lambda: jaxrel.fit(CHEN, MUSA).estimate(THREE_OF_SIX, jaxrel.MCMC(draws=10**10)), "limit is 16 GB"),
    (lambda: jaxrel.Bayes({"beta": (3, 2)}), r"jaxrel.Gamma\(shape, rate\)"),
    (lambda: jaxrel.Gamma(-1, 1), "cannot be negative"),
    (lambda: jaxrel.Linex(0), "non-zero"),
    (lambda: jaxrel.datasets.load("mussa"), "Did you mean 'musa'"),
]


@pytest.mark.parametrize(("make", "message"), CASES, ids=[message for _, message in CASES])
def test_refused(make, message):
    with pytest.raises(jaxrel.InputError, match=message):
        make()


def test_data_keeps_a_copy_of_its_own():
    values = np.array([1.0, 2.0])
    data = Data(values, values)
    values[0] = 5
    assert data.strength.values[0] == 1


def test_importing_changes_no_setting_and_loads_nothing_slow():
    script = """
import sys, jax, os
before = dict(jax.config.values), dict(os.environ)
import jaxrel
assert all(jax.config.values[name] == value for name, value in before[0].items()) and before[1] == dict(os.environ)
slow = "scipy", "optax", "blackjax", "matplotlib", "pandas", "tqdm", "dask", "sympy"
print([name for name in slow if name in sys.modules])
"""
    assert python("-c", script).strip() == "[]"
