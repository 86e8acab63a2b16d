"""Methods that differ in interval, loss or quantity do their dear work once, and get what they would alone."""

import jax
import numpy as np
import pytest
from helpers import EXPONENTIAL, RATES, assert_same_replicates, compilations

import jaxrel
from jaxrel import MCMC, Bayes, Bootstrap, GeneralEntropy, Linex, Pivotal, Quantile, SOutOfK
from jaxrel._analysis import estimating, step_cache
from jaxrel._methods.bayesian import mcmc
from jaxrel._methods.own import as_method
from jaxrel._study.tasks import tasks_for

DATA = jaxrel.Data([0.4, 1.1, 1.9, 2.2, 3.0, 4.7], [0.2, 0.5, 0.9, 1.7, 2.0])
SYSTEM = SOutOfK(1, 3)
LOSSES = {"squared": None, "linex": Linex(1.0), "other linex": Linex(-2.0), "entropy": GeneralEntropy(1.0)}


@pytest.fixture
def steps(monkeypatch):
    """The names of the steps that are run meanwhile on single data sets."""
    names, computed = [], estimating.Estimation._computed

    def spy(self, links, *others):
        names.append(links[0].step.compute.function.__name__)
        return computed(self, links, *others)

    monkeypatch.setattr(estimating.Estimation, "_computed", spy)
    return names


@pytest.mark.parametrize(
    ("methods", "dear"),
    [
        ([MCMC(loss=loss) for loss in LOSSES.values()] + [MCMC(interval="equal-tailed")], "_chains"),
        ([Bootstrap(interval, 100) for interval in ("percentile", "t", "bca")], "refits"),
        ([Pivotal(), Pivotal(side="lower")], "_draws"),
    ],
    ids=["chains", "resamples", "pivots"],
)
@pytest.mark.slow
def test_the_dear_step_runs_once_for_a_fit_and_a_seed(methods, dear, steps):
    fit = jaxrel.fit(EXPONENTIAL, DATA)
    together = fit.estimates([SYSTEM, Quantile(0.1)], methods)
    fit.estimate(SOutOfK(2, 3), methods[-1], level=0.9)
    fit.intervals(methods[0])
    assert (steps.count(dear), together.errors) == (1, {})
    assert fit.estimate(SYSTEM, methods[0], seed=1).std_error != fit.estimate(SYSTEM, methods[0]).std_error
    alone = jaxrel.fit(EXPONENTIAL, DATA).estimate(Quantile(0.1), methods[-1])
    assert steps.count(dear) == 3
    assert alone.to_json() == list(together.results.values())[-1].to_json()


def test_losses_share_a_grid_and_its_limits(steps):
    jaxrel.fit(EXPONENTIAL, DATA).estimates(SYSTEM, [Bayes(loss=loss) for loss in LOSSES.values()])
    assert sorted(steps) == ["_finished"] * 4 + ["_limits", "mixture", "ratio_grid"]


def test_your_own_method_runs_once_for_all_the_parameters(steps):
    def doubled(fit, system, level, key):
        return jaxrel.Estimate(0.5, params={name: 2 * value for name, value in fit.params.items()})

    fit = jaxrel.fit(EXPONENTIAL, DATA)
    found = {row["parameter"]: row["estimate"] / 2 for row in fit.intervals(doubled).rows}
    assert found == pytest.approx(fit.params, rel=1e-12)
    assert steps.count("_parameters") == 1


def test_a_new_loss_compiles_just_its_own_step():
    fit = jaxrel.fit(EXPONENTIAL, DATA)
    fit.estimate(SYSTEM, MCMC())
    with compilations() as found:
        fit.estimate(SYSTEM, MCMC(loss=lambda estimate, truth: (estimate - truth) ** 4), seed=5)
    assert len(found) == 1


@pytest.mark.slow
def test_what_is_kept_follows_an_edit_and_is_not_the_user_s_to_spoil():
    fit, rate = jaxrel.fit(EXPONENTIAL, DATA), [1.0]
    method = Bayes({"strength.rate": lambda value: -rate[0] * value})
    for rate[0] in (1.0, 5.0):
        found = fit.estimate(jaxrel.Parameter("strength.rate"), method)
        assert found.value == pytest.approx(7 / (DATA.strength.values.sum() + rate[0]), rel=1e-8)
    first = fit.estimate(SYSTEM, MCMC())
    first.draws["R"][:] = 0
    assert fit.estimate(SYSTEM, MCMC()).draws["R"].mean() == pytest.approx(first.value)


def test_what_is_kept_is_bounded():
    for number in range(40):
        step_cache.cached(("large", number), lambda: np.broadcast_to(0.0, 2**20))
    assert sum(slot.size for slot in step_cache._slots.values()) <= 128 * 2**20
    assert step_cache.cached(("large", 39), lambda: None) is not None


@pytest.mark.slow
def test_a_study_runs_one_chain_for_all_its_losses_and_quantities(monkeypatch):
    methods = {name: MCMC(draws=100, chains=1, loss=loss) for name, loss in LOSSES.items()}
    asked = {"R": SYSTEM, "series": SOutOfK(3, 3), "B10": Quantile(0.1), "median": Quantile(0.5)}
    scenario = jaxrel.Scenario(EXPONENTIAL, RATES, asked, jaxrel.Plan(7, 7))
    with jax.enable_x64(True):
        (task,) = tasks_for(
            [scenario], {name: as_method(each) for name, each in methods.items()}, 50, 0.95, 0, parameters=True
        )
    assert [len(each.targets) for each in task.method_tasks] == [4 * 6]
    traced, laplace = [], mcmc.laplace
    monkeypatch.setattr(mcmc, "laplace", lambda target: traced.append(1) or laplace(target))
    together = jaxrel.simulate(scenario, methods, 50, parameters=True)
    assert len(traced) == 1
    alone = jaxrel.simulate(scenario, {"other linex": methods["other linex"]}, 50)
    assert_same_replicates(together, alone, "other linex")
    for name in asked:
        found, expected = (each.replicates("other linex", quantity=name)["value"] for each in (together, alone))
        np.testing.assert_allclose(found, expected, rtol=1e-9)
