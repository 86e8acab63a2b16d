"""Probability paper, units on axes, and the cut of a one-sided bound."""

import io

import numpy as np
import pytest
from helpers import EXPONENTIAL, JUTE, ROOT
from matplotlib.figure import Figure
from scipy import stats

import jaxrel
from jaxrel import Quantile, Sample, SOutOfK, plots
from jaxrel._cli import main

INPUTS = ROOT / "tests" / "files" / "inputs"


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.draw_without_rendering()


def test_weibull_paper_with_its_band_and_run_outs(ax):
    fit = jaxrel.fit_sample("weibull", jaxrel.read_sample(INPUTS / "bolts.csv", "Max load (kN)", ignore="Batch"))
    plots.probability(fit, level=0.9, ax=ax)
    (x, p), points, run_outs = (line.get_data() for line in ax.lines)
    np.testing.assert_allclose(p, stats.weibull_min.cdf(x, fit.params["shape"], scale=fit.params["scale"]), rtol=1e-9)
    assert np.corrcoef(ax.transScale.transform(np.column_stack([x, p])).T)[0, 1] > 1 - 1e-12
    np.testing.assert_allclose(points[1], (np.arange(12) + 0.5) / 20)
    assert (run_outs[0].tolist(), ax.lines[2].get_label(), ax.get_xlabel()) == ([65], "run-outs (8)", "Max load (kN)")
    band, median = ax.collections[0].get_paths()[0].vertices, fit.estimate(Quantile(0.5), jaxrel.MLE("logit"), 0.9)
    np.testing.assert_allclose(np.unique(band[np.isclose(band[:, 1], 0.5), 0]), [median.lower, median.upper])


@pytest.mark.parametrize(
    ("family", "sample", "run_outs"),
    [
        ("normal", Sample([-3.0, -1, 0.5, 2], removed=[2, 0, 0, 3]), 5),
        ("exponential", Sample([4, 6, 5], scheme=jaxrel.Inspections([1, 1.5, 2], 25)), 10),
        ("exponential", Sample([1.0, 2, 5], scheme=jaxrel.Records(3, k=2)), 0),
    ],
)
def test_other_families_and_schemes(ax, family, sample, run_outs):
    plots.probability(jaxrel.fit_sample(family, sample), ax=ax)
    assert np.corrcoef(ax.transScale.transform(ax.lines[0].get_xydata()).T)[0, 1] > 1 - 1e-12
    assert [line.get_label() for line in ax.lines[2:]] == [f"run-outs ({run_outs})"] * bool(run_outs)


@pytest.mark.filterwarnings("ignore:.*was taken as units")
@pytest.mark.parametrize(
    ("header", "label"),
    [
        ("Strength (MPa),Stress [MPa]", "value (MPa)"),
        ("strength_kN,stress_kN", "value (kN)"),
        ("strength,stress\nN/mm2,N/mm2", "value (N/mm2)"),
        ("Strength (k$),Stress (k$)", r"value (k\$)"),
        ("strength (batch 7),stress", "value"),
    ],
)
def test_axes_carry_the_unit_of_the_headings(ax, header, label):
    fit = jaxrel.fit(EXPONENTIAL, jaxrel.read(io.StringIO(f"{header}\n3.5,1.2\n4.1,2.6\n5.3,0.7")))
    assert plots.cdf(fit, ax=ax).get_xlabel() == plots.overlap(fit, ax=ax).get_xlabel() == label
    assert plots.qq(fit, ax=ax).get_ylabel() == label.replace("value", "observed failure")


def test_the_command_draws_a_paper_for_each_side(tmp_path):
    assert main(["fit", "jute", "--family", "exponential", "--plot", f"probability={tmp_path / 'paper.svg'}"]) == 0
    assert all(f"{side}: exponential paper" in (tmp_path / "paper.svg").read_text() for side in ("strength", "stress"))


@pytest.mark.parametrize("side", ["lower", "upper"])
def test_the_profile_is_cut_at_a_one_sided_bound(ax, side):
    fit, system = jaxrel.fit(EXPONENTIAL, JUTE), SOutOfK(1, 3)
    bound = fit.estimate(system, jaxrel.MLE("profile", side=side), level=0.9)
    (x, y), (ends, (cut, _)) = (line.get_data() for line in plots.profile(fit, system, 0.9, ax, side=side).lines)
    assert cut == pytest.approx(-(stats.norm.ppf(0.9) ** 2) / 2)
    assert np.interp(getattr(bound, side), x, y) == pytest.approx(cut, abs=2e-3)
    assert min(ends) < getattr(bound, side) < max(ends)
