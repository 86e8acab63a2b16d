"""Intervals that would claim more than the data show are widened, or come with a warning."""

import numpy as np
import pytest
from helpers import EXPONENTIAL, JUTE, SIGMAS, exponential_scenario
from scipy import stats

import jaxrel
from jaxrel import Bootstrap, Data, Estimate, EstimateWarning, Model, Nonparametric, Plan, Scenario, SOutOfK

ONE = SOutOfK(1, 1)
SPECIFIED = Model(strength="normal", stress="normal", known={"stress.mu": 30, "stress.sigma": 4})
QUANTILES = 100 + 5 * stats.norm.ppf((np.arange(30) + 0.5) / 30)


def giving(*numbers):
    return lambda fit, system, level, key: Estimate(
        numbers[0], None, *numbers[1:], params={"stress.rate": Estimate(numbers[0], None, *numbers[1:])}
    )


@pytest.mark.parametrize(
    ("numbers", "message"),
    [((1.0, 1.0, 1.0), "no width"), ((0.5, 0.6, 0.9), "outside its own"), ((0.5, 0.6, 0.4), "outside its own")],
)
def test_any_method_s_interval_is_checked(numbers, message):
    fit, method = jaxrel.fit(EXPONENTIAL, JUTE), giving(*numbers)
    with pytest.warns(EstimateWarning, match=message):
        fit.estimate(ONE, method)
    with pytest.warns(EstimateWarning, match=f"stress.rate: .*{message}"):
        fit.intervals(method)


def test_so_it_is_in_a_study():
    with pytest.warns(EstimateWarning, match="certain: 5 of 5 replicates are flagged. The interval has no width"):
        study = jaxrel.simulate(exponential_scenario(), {"certain": giving(1.0, 1.0, 1.0)}, 5)
    assert study.summary()[0]["flagged"] == 5


def test_limits_that_only_round_to_one_have_a_width():
    found = jaxrel.estimate(Model("normal", stress=10.0), Data(QUANTILES), ONE)
    assert found.lower == found.upper == 1
    assert 0 < found.failure_lower < found.failure_probability < found.failure_upper


@pytest.mark.slow
def test_a_bootstrap_near_a_threshold_does_not_claim_certainty_in_silence():
    values = 10.2 + stats.weibull_min(1.2).ppf((np.arange(30) + 0.5) / 30)
    method = Bootstrap("percentile", resamples=100, estimator=jaxrel.MPS())
    with pytest.warns(EstimateWarning, match="no width"):
        assert jaxrel.estimate(Model("shifted_weibull", stress=9.0), Data(values), ONE, method).lower == 1


@pytest.mark.parametrize(
    ("system", "trials"),
    [(ONE, 22), (SOutOfK(2, 2), 11), (SOutOfK(1, 2), 22), (jaxrel.Coherent([[1, 2], [1, 3]]), 22 / 3)],
)
def test_a_distribution_free_bound_is_at_most_that_for_no_failures(system, trials):
    found = jaxrel.estimate(SPECIFIED, Data(np.linspace(45, 70, 22)), system, Nonparametric(side="lower"), 0.9)
    assert found.lower == pytest.approx(found.value * 0.1 ** (1 / trials), rel=1e-12)
    weak = jaxrel.estimate(SPECIFIED, Data(np.linspace(-10, 15, 22)), ONE, Nonparametric(side="upper"), 0.9)
    assert weak.upper == pytest.approx(1 - (1 - weak.value) * 0.1 ** (1 / 22), rel=1e-12)


@pytest.mark.long
@pytest.mark.runs_long
def test_it_covers_under_a_specified_stress_and_where_samples_barely_overlap():
    def cells(model, plan, **stress):
        params = [{"strength.mu": mu, "strength.sigma": 8, **stress} for mu in (40, 44, 47, 50, 55, 65)]
        return [Scenario(model, each, ONE, plan) for each in params]

    grid = cells(SPECIFIED, Plan(22)) + cells(Model("normal"), Plan(22, 22), **{"stress.mu": 30, "stress.sigma": 4})
    for row in jaxrel.simulate(grid, {"bound": Nonparametric(side="lower")}, 4000, level=0.9).summary():
        assert row["coverage"] > 0.9 - SIGMAS * (0.09 / 4000) ** 0.5


@pytest.mark.parametrize("stress", [90.0, 85.0, 80.0, 72.6, 60.0, 125.0])
def test_tierney_and_kadane_follow_a_small_probability(stress):
    """The posterior mean is a Student probability."""
    score = (stress - 100) / QUANTILES.std(ddof=1) / np.sqrt(1 + 1 / 30)
    found = jaxrel.estimate(Model("normal", stress=stress), Data(QUANTILES), ONE, jaxrel.TierneyKadane())
    assert min(found.value, found.failure_probability) == pytest.approx(stats.t.sf(abs(score), 29), rel=0.03, abs=0)


@pytest.mark.parametrize(
    "loss",
    [None, *(pytest.param(each, marks=pytest.mark.slow) for each in (jaxrel.Linex(2), jaxrel.GeneralEntropy(2)))],
    ids=str,
)
def test_with_no_jump_where_the_form_changes(loss):
    """Halving the step cuts a smooth curve's second differences to a quarter, and leaves those at a jump."""
    stresses, method = np.linspace(86, 94, 81), jaxrel.TierneyKadane(loss=loss)
    found = [jaxrel.estimate(Model("normal", stress=each), Data(QUANTILES), ONE, method) for each in stresses]
    assert found[0].value > 0.99 > 0.95 > found[-1].value
    logs = np.log([each.failure_probability for each in found])
    assert np.abs(np.diff(logs, 2)).max() < np.abs(np.diff(logs[::2], 2)).max() / 3


def test_lindley_s_series_is_flagged_where_its_correction_is_large():
    assert not jaxrel.estimate(Model("normal", stress=92.0), Data(QUANTILES), ONE, jaxrel.Lindley()).warnings
    for stress in (72.6, 127.4):
        with pytest.warns(EstimateWarning, match="by a factor of over two"):
            jaxrel.estimate(Model("normal", stress=stress), Data(QUANTILES), ONE, jaxrel.Lindley())


def in_series(fit, system, level, key):
    return Estimate((fit.data.strength.values.min(axis=1)[:, None] > fit.data.stress.values).mean())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("estimator", "system"),
    [(Nonparametric(), SOutOfK(3, 3)), (Nonparametric(), jaxrel.Coherent([[1, 2, 3]])), (in_series, SOutOfK(3, 3))],
    ids=["ranks", "network", "own"],
)
def test_rows_of_unlike_components_are_resampled_whole(estimator, system):
    generator = np.random.default_rng(5)
    x, y = generator.weibull(4, (60, 3)) * [0.7, 2.0, 2.2], generator.weibull(4, 60)
    values = [np.mean(generator.choice(x.min(axis=1), 60)[:, None] > generator.choice(y, 60)) for _ in range(4000)]
    method = Bootstrap("percentile", parametric=False, estimator=estimator, resamples=1000)
    found = jaxrel.estimate(EXPONENTIAL, Data(x, y), system, method)
    error = SIGMAS * 2.7 * np.std(values) * (1 / 1000 + 1 / 4000) ** 0.5  # That of a normal law's 2.5% quantile.
    assert [found.lower, found.upper] == pytest.approx(np.quantile(values, [0.025, 0.975]), abs=error)


@pytest.mark.slow
def test_an_estimator_that_reads_no_values_keeps_the_resamples_of_the_mle():
    def plug_in(fit, system, level, key):
        return Estimate(fit.model.reliability(fit.params, system))

    fit = jaxrel.fit(EXPONENTIAL, Data(JUTE.strength.values.reshape(10, 3), JUTE.stress))
    limits = (fit.estimate(ONE, Bootstrap("percentile", 50, False, estimator=each)).lower for each in (None, plug_in))
    assert next(limits) == pytest.approx(next(limits), rel=1e-9)


def test_a_printed_interval_from_few_failures_points_to_the_default():
    few, many = (jaxrel.fit(EXPONENTIAL, Data(JUTE.strength.values[:n], JUTE.stress)) for n in (6, 30))
    logit = jaxrel.MLE("logit")
    assert "only 6 failures" in str(few.estimate(ONE, logit))
    assert "MLE()" in str(few.estimates(ONE, [logit]))
    assert "MLE()" not in str(many.estimate(ONE, logit)) + str(few.estimate(ONE))
    assert "only 6" not in str(few.estimates(ONE, [jaxrel.MLE("logit"), jaxrel.MLE("rstar")]))
