"""The figures draw the right numbers."""

import numpy as np
import pytest
from helpers import EXPONENTIAL, JUTE, RATES, exponential_scenario
from matplotlib.figure import Figure
from scipy import stats

import jaxrel
from jaxrel import Sample, SOutOfK, plots

SYSTEM = SOutOfK(1, 3)


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.draw_without_rendering()


@pytest.fixture
def fit():
    return jaxrel.fit(EXPONENTIAL, JUTE)


def test_overlap(fit, ax):
    assert plots.overlap(fit, ax=ax) is ax
    x, density = ax.lines[0].get_data()
    np.testing.assert_allclose(density, stats.expon(scale=JUTE.strength.values.mean()).pdf(x))


def test_cdf_and_qq_use_the_product_limit_estimate(ax):
    fit = jaxrel.fit_sample("exponential", Sample([1.0, 2.0, 4.0], removed=[1, 0, 1]))
    np.testing.assert_allclose(plots.cdf(fit, ax=ax).lines[0].get_ydata(), [0, 1 / 5, 7 / 15, 11 / 15])
    ax.clear()
    np.testing.assert_allclose(
        plots.qq(fit, ax=ax).lines[0].get_xdata(), stats.expon(scale=4).ppf([1 / 10, 1 / 3, 3 / 5])
    )


def test_the_profile_crosses_its_cut_at_the_interval(fit, ax):
    (r, height), interval = (
        plots.profile(fit, SYSTEM, ax=ax).lines[0].get_data(),
        fit.estimate(SYSTEM, jaxrel.MLE("profile")),
    )
    np.testing.assert_allclose(np.interp([interval.lower, interval.upper], r, height), -1.9207, atol=2e-3)


def test_the_posterior_density(fit, ax):
    r, density = plots.posterior(fit.estimate(SOutOfK(1, 1), jaxrel.Bayes()), ax=ax).lines[0].get_data()
    ratio = stats.betaprime(30, 30, scale=JUTE.strength.values.sum() / JUTE.stress.values.sum())
    np.testing.assert_allclose(density, ratio.pdf(r / (1 - r)) / (1 - r) ** 2, atol=2e-3)


def test_traces_and_the_histogram_of_draws(fit, ax):
    result = fit.estimate(SYSTEM, jaxrel.MCMC())
    np.testing.assert_array_equal([line.get_ydata() for line in plots.trace(result, ax=ax).lines], result.draws["R"])
    ax.clear()
    density, edges, _ = plots.posterior(result, ax=ax).patches[0].get_data()
    assert density @ np.diff(edges) == pytest.approx(0.999)


def test_a_study_s_lines_and_bands(ax):
    scenarios = [exponential_scenario(labels={"n": n}) for n in (20, 10)]
    study = jaxrel.simulate(scenarios, {r"_$\oops$": jaxrel.MLE("logit")}, 100)
    rows = study.summary()[::-1]
    np.testing.assert_array_equal(
        plots.study(study, "mse", ax=ax).lines[0].get_data(), [[10, 20], [r["mse"] for r in rows]]
    )
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == max(r["mse"] + 1.96 * r["mse_se"] for r in rows)
    assert len(ax.get_legend().get_texts()) == 1


def test_the_conditional_surface(ax):
    contours = plots.conditional((EXPONENTIAL, RATES), SYSTEM, [0.7, 0.9], [0.9, 1.0], ax=ax).collections[0]
    assert (contours.zmin, contours.zmax) == pytest.approx((0.8210468511186357, 0.9))


def test_the_wrong_result_is_explained(fit):
    with pytest.raises(jaxrel.InputError, match="Bayes or MCMC"):
        plots.posterior(fit.estimate(SYSTEM))


@pytest.mark.parametrize(
    ("sample", "levels"),
    [
        (Sample([[1.0], [0.5, 1.5]], scheme=jaxrel.LifeTest([0, 0], stop_by=2)), [1 / 8, 3 / 8, 5 / 8]),
        (Sample([1.0, 2.0], scheme=jaxrel.Records(2, 2)), -np.expm1([-1 / 4, -3 / 4])),
        (Sample([2.0, 1.0], scheme=jaxrel.Records(2, 2, lower=True)), np.exp([-3 / 4, -1 / 4])),
        (Sample([2.0, 1.0], scheme=jaxrel.RankedSets([2, 2], 2)), np.sqrt([1 / 4, 3 / 4])),
        (Sample([2, 5], scheme=jaxrel.Inspections([1, 2], 10)), [0.2, 0.7]),
        # With masses p on (0, 1], q on (1, 2] and r beyond, the likelihood p q (p + q) r peaks at 3/8, 3/8 and 1/4.
        (Sample.between([0, 1, 0, 2], [1, 2, 2, None]), [3 / 8, 3 / 4]),
        (Sample.between([None, 2, 3], [1, 2, 3]), [1 / 3, 1 / 2, 5 / 6]),
    ],
)
def test_each_scheme_has_its_own_plotting_positions(sample, levels, ax):
    fit = jaxrel.fit(EXPONENTIAL, jaxrel.Data(sample, [1.0, 2.5]))
    quantiles = plots.qq(fit, "strength", ax=ax).lines[0].get_xdata()
    np.testing.assert_allclose(stats.expon.cdf(quantiles * fit.params["strength.rate"]), levels, rtol=1e-5)
    ax.clear()
    assert np.all(np.diff(plots.cdf(fit, ax=ax).lines[0].get_ydata()) >= 0)
    assert np.isfinite(plots.overlap(fit, ax=ax).get_ylim()).all()


def test_a_study_is_drawn_against_the_planned_size_of_a_scheme(ax):
    sides = (2, jaxrel.LifeTest([1, 0, 2])), [jaxrel.LifeTest([1, 0, 2])] * 3
    scenarios = [jaxrel.Scenario(EXPONENTIAL, RATES, SYSTEM, jaxrel.Plan(5, side)) for side in sides]
    assert list(plots.study(jaxrel.simulate(scenarios, replications=10), ax=ax).lines[0].get_xdata()) == [6, 9]


@pytest.mark.parametrize("draw", [plots.importance, plots.sensitivity, plots.conditional, plots.dependence])
def test_a_figure_of_r_refuses_half_a_pair_and_a_fit_whose_family_was_edited(draw):
    settings = {"power": 1.0}
    typed = jaxrel.Family("mine", {"a": "positive"}, log_survival=lambda x, a: -a * x ** settings["power"])
    fit = jaxrel.fit(jaxrel.Model(typed), jaxrel.Data([1.0, 2.0, 6.0], [0.5, 1.0, 3.0]))
    settings["power"] = 2.0
    with pytest.raises(jaxrel.InputError, match="Fit the data again"):
        draw(fit, SYSTEM)
    with pytest.raises(jaxrel.InputError, match="or a pair"):
        draw((fit.model,), SYSTEM)
