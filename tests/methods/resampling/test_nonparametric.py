"""The nonparametric estimators against enumeration."""

import itertools

import numpy as np
import pytest
from helpers import EXPONENTIAL, JUTE, MUSA, RATES, SIGMAS, assert_share

import jaxrel
from jaxrel import Conditional, Data, OrderStatistics, SOutOfK


def enumerated(x, y, system, tie=0.0):
    """The share of all (strengths, stresses) combinations in which the system holds."""
    (j, n2), (r, n1) = system._ranks
    a, b = system._thresholds or (-np.inf, -np.inf)
    rows = x if x.ndim == 2 else np.array(list(itertools.combinations(x, n2)))
    strengths = np.sort(rows[np.all(rows > a, axis=1)], axis=1)[:, j - 1]
    stresses = np.sort(list(itertools.combinations(y[y > b], n1)), axis=1)[:, r - 1]
    return np.mean((strengths[:, None] > stresses) + tie * (strengths[:, None] == stresses))


@pytest.mark.filterwarnings("ignore::jaxrel.EstimateWarning")
@pytest.mark.parametrize(
    ("shape", "system", "ties"),
    [
        ((11,), SOutOfK(2, 4), "fail"),
        ((11,), OrderStatistics(stress=(2, 3), strength=(3, 4)), "half"),
        ((11,), Conditional(SOutOfK(2, 3), 1, 0), "fail"),
        ((12, 3), SOutOfK(2, 3), "half"),
        ((12, 3), Conditional(SOutOfK(2, 3), [0, -1, 2], 0), "fail"),
    ],
    ids=str,
)
def test_value_and_jackknife_match_enumeration_on_tied_data(shape, system, ties):
    generator, tie = np.random.default_rng(0), 0.5 * (ties == "half")
    for _ in range(5):
        x, y = generator.integers(0, 12, shape).astype(float), generator.integers(0, 12, 9).astype(float)
        result = jaxrel.nonparametric(Data(x, y), system, ties=ties)
        assert result.value == pytest.approx(enumerated(x, y, system, tie), rel=1e-12)
        a, b = system._thresholds or (-np.inf, -np.inf)
        x, y = x[np.all(x > a, axis=1) if x.ndim == 2 else x > a], y[y > b]
        without_x = [enumerated(np.delete(x, i, axis=0), y, system, tie) for i in range(len(x))]
        without_y = [enumerated(x, np.delete(y, i), system, tie) for i in range(len(y))]
        variance = sum((len(values) - 1) * np.var(values) for values in (without_x, without_y))
        assert result.std_error == pytest.approx(np.sqrt(variance) or np.nan, rel=1e-9, nan_ok=True)


def test_the_jute_values():
    assert jaxrel.nonparametric(JUTE, SOutOfK(3, 5)).value == pytest.approx(0.5420978766, abs=1e-10)
    rows = jaxrel.datasets.load("jute", strength=["gauge_10mm", "gauge_15mm"])
    assert jaxrel.nonparametric(rows, Conditional(SOutOfK(1, 2), 30, 25)).value == pytest.approx(0.6744, abs=5e-5)


@pytest.mark.slow
def test_unbiased_and_near_nominal_in_a_study():
    scenario = jaxrel.Scenario(EXPONENTIAL, RATES, SOutOfK(2, 3), jaxrel.Plan(150, 150))
    (row,) = jaxrel.simulate(scenario, {"np": jaxrel.Nonparametric(side="lower")}, 4000).summary()
    assert abs(row["bias"]) < SIGMAS * row["bias_se"]
    assert_share(row["coverage"], 0.95, 4000)


def test_a_system_that_always_holds_gets_a_conservative_bound():
    with pytest.warns(jaxrel.EstimateWarning, match="Hoeffding"):
        result = jaxrel.nonparametric(Data(np.arange(100.0, 130), np.arange(20.0)), SOutOfK(2, 3))
    assert (result.value, result.lower, result.upper) == pytest.approx((1, 0.025 ** (1 / 10), 1))


def test_a_large_sample_needs_no_table_of_pairs():
    generator = np.random.default_rng(0)
    result = jaxrel.nonparametric(
        Data(generator.exponential(1, 300_000), generator.exponential(0.5, 300_000)), SOutOfK(1, 3)
    )
    assert abs(result.value - 0.9) < SIGMAS * result.std_error < 0.003


@pytest.mark.parametrize(
    ("data", "system", "error", "message"),
    [
        (MUSA, SOutOfK(1, 4), jaxrel.InputError, "flatten"),
        (JUTE, Conditional(SOutOfK(1, 2), [1, 2]), jaxrel.InputError, "column per component"),
        (JUTE, SOutOfK(1, 31), jaxrel.InputError, "draws on 31"),
        (Data(jaxrel.Sample([1, 2], censored=[0, 1]), [1]), SOutOfK(1, 1), jaxrel.InputError, "use MLE"),
        (JUTE, Conditional(SOutOfK(1, 2), 900), jaxrel.FitError, "Lower the thresholds"),
    ],
)
def test_refusals(data, system, error, message):
    with pytest.raises(error, match=message):
        jaxrel.nonparametric(data, system)
