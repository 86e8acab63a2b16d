"""Figures of fits with effects, against least squares and SciPy's distributions."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxrel
from jaxrel import MLE, At, Batch, Crossing, Data, InputError, Model, Quantile, Sample, SOutOfK, plots

AGE, MAKER = np.repeat([0.0, 5, 10], 8), np.tile(["$a^$", "b"], 12)
NOISE = np.random.default_rng(0).normal(size=24)
VALUES = 50 - 0.8 * AGE + 3 * (MAKER == "b") + 2 * NOISE
DESIGN = np.column_stack([np.ones(24), AGE, MAKER == "b"])
BETA = np.linalg.lstsq(DESIGN, VALUES)[0]
SIGMA = np.sqrt(np.mean((VALUES - DESIGN @ BETA) ** 2))
ONE = SOutOfK(1, 1)


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.draw_without_rendering()


@pytest.fixture(scope="module")
def fit():
    model = Model("normal", stress=35.0, effects={"strength.mu": ["age", "maker"]})
    return jaxrel.fit(model, Data(Sample(VALUES, covariates={"age": AGE, "maker": MAKER})))


def line_of(ax, label):
    (line,) = (each for each in ax.lines if each.get_label().startswith(label))
    return line.get_data()


def test_paper_has_points_and_a_line_for_each_level(fit, ax):
    plots.probability(fit, ax=ax)
    assert len(ax.lines) == 12
    (x, p), (values, positions) = (line.get_data() for line in ax.lines[-2:])
    assert ax.lines[-1].get_label() == "age = 10, maker = b"
    np.testing.assert_allclose(p, stats.norm.cdf(x, BETA @ [1, 10, 1], SIGMA), rtol=1e-6)
    np.testing.assert_array_equal(values, np.sort(VALUES[17::2]))
    np.testing.assert_allclose(positions, [1 / 8, 3 / 8, 5 / 8, 7 / 8])


def test_qq_and_cdf_take_each_level_s_own_distribution(fit, ax):
    law = stats.norm(BETA[0], SIGMA)
    np.testing.assert_allclose(plots.qq(fit, ax=ax).lines[0].get_xdata(), law.ppf(np.arange(1, 8, 2) / 8), rtol=1e-6)
    ax.clear()
    x, p = plots.cdf(fit, ax=ax).lines[1].get_data()
    np.testing.assert_allclose(p, law.cdf(x), rtol=1e-5)


def test_with_many_levels_the_paper_is_of_residuals_and_keeps_their_censoring(ax):
    age, is_out = np.arange(24.0), VALUES > 50
    sample = Sample(np.minimum(VALUES, 50), censored=is_out, covariates={"age": age})
    fit = jaxrel.fit_sample("normal", sample, effects={"mu": ["age"]})
    intercept, slope, sigma = fit.params.values()
    scores = (sample.values - intercept - slope * age) / sigma
    x, positions = line_of(plots.probability(fit, ax=ax), "observed")
    steps = stats.ecdf(stats.CensoredData.right_censored(scores, is_out)).cdf
    np.testing.assert_allclose(x, np.sort(scores[~is_out]))
    np.testing.assert_allclose(positions, (steps.evaluate(x - 1e-9) + steps.evaluate(x + 1e-9)) / 2)
    assert ax.get_xlabel().startswith("residual")
    ax.clear()
    np.testing.assert_allclose(line_of(plots.residuals(fit, ax=ax), "right-censored"), [age[is_out], scores[is_out]])


def test_a_quantile_has_its_band_its_tested_range_and_the_data_moved_to_its_conditions(fit, ax):
    plots.effect(fit, At(Quantile(0.1), {"age": 20, "maker": "b"}), "age", 0.9, ax)
    age, quantile = line_of(ax, "estimate")
    np.testing.assert_allclose(quantile, stats.norm.ppf(0.1, BETA[0] + BETA[1] * age + BETA[2], SIGMA), rtol=1e-6)
    np.testing.assert_allclose(line_of(ax, "observed, moved"), [AGE, VALUES + BETA[2] * (MAKER != "b")], rtol=1e-6)
    band, end = ax.collections[0].get_paths()[0].vertices, At(Quantile(0.1), {"age": 20, "maker": "b"})
    found = fit.estimate(end, level=0.9)
    np.testing.assert_allclose(np.unique(band[band[:, 0] == 20, 1]), [found.lower, found.upper])
    assert ax.patches[0].get_bbox().intervalx.tolist() == [0, 10]
    ax.clear()
    np.testing.assert_allclose(np.diff(line_of(plots.effect(fit, end, "maker", ax=ax), "estimate")[1]), BETA[2])


@pytest.mark.slow
def test_r_is_drawn_as_its_complement_as_far_as_its_crossing(fit, ax):
    plots.effect(fit, Crossing(ONE, 0.9, "age", {"maker": "b"}), ax=ax, side="lower")
    age, failure = line_of(ax, "estimate")
    np.testing.assert_allclose(failure, stats.norm.cdf(35, BETA[0] + BETA[1] * age + BETA[2], SIGMA), rtol=1e-5)
    assert (failure[-1], ax.get_yscale()) == (pytest.approx(0.1), "log")
    bound = fit.estimate(At(ONE, {"age": age[-1], "maker": "b"}), MLE(side="lower")).failure_upper
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(bound)


@pytest.mark.slow
def test_the_band_of_a_crossing_meets_the_value_at_its_bound_though_the_quantity_rises(ax):
    fit = jaxrel.fit_sample("normal", Sample(VALUES, covariates={"width": 10 - AGE}), effects={"mu": ["width"]})
    crossing = Crossing(Quantile(0.1), 44, "width")
    band = plots.effect(fit, crossing, ax=ax, side="upper").collections[0].get_paths()[0].vertices
    widths = np.unique(band[:, 0])
    edge = [band[band[:, 0] == width, 1].min() for width in widths]
    assert np.interp(44, edge, widths) == pytest.approx(fit.estimate(crossing, MLE(side="upper")).upper, rel=0.01)


def test_the_densities_are_those_at_the_conditions(fit, ax):
    x, density = plots.overlap(fit, ax, at={"age": 20, "maker": "b"}).lines[0].get_data()
    np.testing.assert_allclose(density, stats.norm.pdf(x, BETA @ [1, 20, 1], SIGMA), rtol=1e-5)
    assert not ax.lines[1].get_xdata().size


@pytest.mark.slow
def test_a_tested_batch_is_drawn_at_its_own_level_and_a_density_is_of_a_new_one(ax):
    values = 50 + 2 * NOISE + np.repeat([-4, 1, 5], 8)
    model = Model("normal", stress=35.0, effects={"strength.mu": [Batch("lot")]})
    fit = jaxrel.fit(model, Data(Sample(values, covariates={"lot": np.repeat([7, 8, 20], 8)})))
    mean, between, within = fit.params.values()
    shrunk = mean + (values[:8].mean() - mean) * between**2 / (between**2 + within**2 / 8)
    x, p = plots.probability(fit, ax=ax).lines[0].get_data()
    np.testing.assert_allclose(p, stats.norm.cdf(x, shrunk, within), rtol=1e-4)
    x, density = plots.overlap(fit, ax=ax.figure.subplots()).lines[0].get_data()
    np.testing.assert_allclose(density, stats.norm.pdf(x, mean, np.hypot(between, within)))
    labels = plots.residuals(fit, ax=ax.figure.subplots()).get_xticklabels()
    assert [label.get_text() for label in labels] == ["7", "8", "20"]


def test_a_figure_that_lacks_conditions_names_them(fit):
    plain = jaxrel.fit_sample("normal", VALUES)
    for draw, message in [
        (lambda: plots.overlap(fit), r"at=\{'age': ..., 'maker': ...\}"),
        (lambda: plots.profile(fit, ONE), "jaxrel.At"),
        (lambda: plots.importance(fit, ONE), "jaxrel.At"),
        (lambda: plots.sensitivity(fit, ONE), "jaxrel.At"),
        (lambda: plots.effect(fit, ONE), "as along="),
        (lambda: plots.effect(fit, ONE, "age"), "depends on maker"),
        (lambda: plots.residuals(fit, "aeg"), "Did you mean 'age'"),
        (lambda: plots.effect(plain, Quantile(0.1)), "needs a covariate"),
        (lambda: plots.residuals(plain), "no covariates"),
    ]:
        with pytest.raises(InputError, match=message):
            draw()
