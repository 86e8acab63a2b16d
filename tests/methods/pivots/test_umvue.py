"""The UMVUE and the exact risks."""

import math

import mpmath as mp
import numpy as np
import pytest
from helpers import EXPONENTIAL, JUTE_PROGRESSIVE, RATES, SIGMAS
from scipy import integrate, stats

import jaxrel
from jaxrel import UMVUE, Data, Model, OrderStatistics, Plan, Sample, SOutOfK


def nu(c, n, m):
    """Kayal et al. (2020), section 4.2.2, cases (i) and (ii)."""
    if c < 1:
        return mp.fsum((-c) ** r * math.comb(n - 1, r) / math.comb(m + r - 1, r) for r in range(n))
    return 1 - mp.fsum((-1 / c) ** r * math.comb(m - 1, r) / math.comb(n + r - 1, r) for r in range(m))


def printed_s_out_of_k(s, k, n, m, quotient):
    terms = {c: nu(c * quotient, n, m) for c in range(s, k + 1)}
    return mp.fsum(
        (-1) ** j * math.comb(k, i) * math.comb(k - i, j) * terms[i + j]
        for i in range(s, k + 1)
        for j in range(k - i + 1)
    )


def estimate(system, n, m, quotient):
    """The UMVUE when the stresses' total is `quotient` times the strengths'."""
    x, y = (np.linspace(1, 2, size) for size in (n, m))
    return jaxrel.fit(EXPONENTIAL, Data(x / x.sum(), quotient * y / y.sum())).estimate(system, UMVUE())


@pytest.mark.filterwarnings("ignore::jaxrel.EstimateWarning")
@pytest.mark.parametrize(
    ("s", "k", "n", "m"),
    [
        pytest.param(30, 60, 1000, 1000, marks=pytest.mark.long),
        pytest.param(1, 60, 1000, 40, marks=pytest.mark.long),
        (2, 4, 3, 2),
        (10, 20, 25, 25),
        (10, 60, 30, 5),
        (1, 3, 1, 4),
    ],
)
def test_s_out_of_k_matches_the_printed_sum_in_high_precision(s, k, n, m):
    for ratio in (0.03, 0.6, 2.5):
        quotient = m / n / ratio
        with mp.workdps(400):
            expected = printed_s_out_of_k(s, k, n, m, mp.mpf(quotient))
            assert estimate(SOutOfK(s, k), n, m, quotient).value == pytest.approx(float(expected), rel=1e-9, abs=0)


@pytest.mark.parametrize("quotient", [0.004, 0.02, 0.3])
def test_a_30_by_30_series_system(quotient):
    with mp.workdps(100):
        # R is the sum of (-1)^i C(30, i) 30 b / (i a + 30 b), with a the stress rate and b the strength rate.
        terms = ((-1) ** i * math.comb(30, i) * (1 - nu(30 * mp.mpf(quotient) / i, 30, 30)) for i in range(1, 31))
        expected = float(1 + mp.fsum(terms))
    found = estimate(OrderStatistics(stress=(30, 30), strength=(1, 30)), 30, 30, quotient).value
    assert found == pytest.approx(expected, rel=1e-8, abs=1e-40)


@pytest.mark.filterwarnings("ignore::jaxrel.EstimateWarning")
@pytest.mark.parametrize(
    ("family", "system", "plan"),
    [
        ("chen", SOutOfK(2, 4), Plan((2, 3), 4, [2, 0, 1], [0, 3, 0, 0])),
        ("chen", SOutOfK(1, 6), Plan(4, 5)),
        ("unit_weibull", SOutOfK(2, 4), Plan(6, 4)),
        ("unit_weibull", OrderStatistics(stress=(2, 3), strength=(3, 5)), Plan(5, 5)),
        ("chen", OrderStatistics(stress=(5, 5), strength=(1, 5)), Plan(5, 5)),
    ],
    ids=str,
)
@pytest.mark.long
@pytest.mark.runs_long
def test_unbiased_by_simulation_and_by_integration(family, system, plan):
    model, params = Model(family, known={"beta": 1.5}), {"strength.alpha": 0.7, "stress.alpha": 1.6}
    (row,) = jaxrel.simulate(jaxrel.Scenario(model, params, system, plan), {"u": UMVUE()}, 6000).summary()
    risk = jaxrel.exact_risk(model, params, system, plan, UMVUE())
    assert abs(row["bias"]) < SIGMAS * row["bias_se"]
    assert abs(risk.bias) < 1e-9
    assert abs(row["mse"] - risk.mse) < SIGMAS * row["mse_se"]


def test_exact_risk_of_the_mle_matches_scipy():
    def error(f):
        return 1 - 6 / ((1 + 2 * f) * (2 + 2 * f) * (3 + 2 * f)) - 0.9

    expected = [integrate.quad(lambda f, p=p: error(f) ** p * stats.f.pdf(f, 24, 10), 0, np.inf)[0] for p in (1, 2)]
    risk = jaxrel.exact_risk(EXPONENTIAL, RATES, SOutOfK(1, 3), Plan((4, 3), 5))
    assert (risk.bias, risk.mse) == pytest.approx(expected, rel=1e-8)


def test_an_estimate_outside_the_unit_interval_is_flagged():
    with pytest.warns(jaxrel.EstimateWarning, match=r"outside \[0, 1\]"):
        assert estimate(SOutOfK(1, 6), 2, 4, 0.9).value > 1


@pytest.mark.parametrize(
    ("model", "data", "system", "reason"),
    [
        (Model("unit_weibull", known={"beta": 2}), JUTE_PROGRESSIVE, SOutOfK(1, 3), "reversed hazards"),
        (Model("unit_weibull", shared=["beta"]), JUTE_PROGRESSIVE, SOutOfK(1, 3), "known baseline"),
        (EXPONENTIAL, Data(Sample([1, 2, 3], censored=[0, 1, 0]), [1, 2]), SOutOfK(1, 3), "random censoring"),
        (EXPONENTIAL, Data([1, 2], [1, 2]), jaxrel.Conditional(SOutOfK(1, 3), 1, 2), "without thresholds"),
        (Model("normal"), Data([1, 2], [1, 2]), SOutOfK(1, 3), "power family"),
    ],
)
def test_refused_where_it_does_not_hold(model, data, system, reason):
    with pytest.raises(jaxrel.InputError, match=f"{reason}.*Use MLE"):
        jaxrel.fit(model, data).estimate(system, UMVUE())
