"""Plans with covariates: their information, their draws and their studies."""

import numpy as np
import pytest
from helpers import SIGMAS, assert_mean, assert_same_replicates
from scipy import stats

import jaxrel
from jaxrel import MLE, At, Batch, Data, LifeTest, Model, Plan, Quantile, Sample, Scenario

pytestmark = pytest.mark.slow

MODEL = Model("exponential", stress=1.0, effects={"strength.rate": "load"})
PARAMS, LOADS = {"strength.rate:intercept": -2.0, "strength.rate:load": 0.5}, np.array([1.0, 2, 4])
IN_SERVICE, ENDS = At(Quantile(0.1), {"load": 0}), np.array([6.0, 3, 2])
TIMED = Plan(
    [LifeTest([0] * n, stop_by=end) for n, end in zip((20, 10, 10), ENDS, strict=True)], covariates={"load": LOADS}
)
CHANCES = -np.expm1(-np.exp(-2 + 0.5 * LOADS) * ENDS)


def information(failures, loads):
    """That of an exponential regression is the sum of x x' over the failures that are expected."""
    design = np.c_[np.ones(len(loads)), loads]
    return design.T * failures @ design


@pytest.mark.parametrize(
    ("plan", "failures"),
    [
        (TIMED, [20, 10, 10] * CHANCES),
        (Plan(6, covariates={"load": [4, 1, 1, 2, 1, 4]}), [3, 1, 2]),
        (Plan((3, 4), strength_removed=[1, 0, 0, 5], covariates={"load": LOADS}, entry=0.5), [4, 4, 4]),
    ],
)
def test_the_precision_of_an_allocation(plan, failures):
    expected = information(np.array(failures), LOADS)
    np.testing.assert_allclose(MODEL.expected_information(PARAMS, plan), expected, rtol=1e-8)
    found = jaxrel.precision(MODEL, PARAMS, IN_SERVICE, plan)
    assert found.std_error / found.value == pytest.approx(np.sqrt(np.linalg.inv(expected)[0, 0]), rel=1e-8)
    assert found.failures["strength"] == pytest.approx(sum(failures))


def test_the_precision_of_batches_is_simulated():
    model, lots = Model("normal", stress=1.0, effects={"strength.mu": Batch("lot")}), np.repeat(range(6), 4)
    found = jaxrel.precision(
        model, dict(zip(model.names, (10, 2, 1), strict=True)), Quantile(0.5), Plan(24, covariates={"lot": lots})
    )
    assert found.std_error == pytest.approx(np.sqrt(4.25 / 6), rel=1e-3)


def test_check_takes_a_hand_derived_information_matrix():
    def observed(params, data, power=1):
        load = data.strength.covariates["load"]
        return information(
            np.exp(params["strength.rate:intercept"] + params["strength.rate:load"] * load) * data.strength.values,
            load**power,
        )

    plan = Plan(12, covariates={"load": np.repeat(LOADS, 4)})
    assert jaxrel.check(MODEL, PARAMS, plan, observed_information=observed).ok
    wrong = jaxrel.check(MODEL, PARAMS, plan, observed_information=lambda params, data: observed(params, data, 2))
    assert {each.entry[-1] for each in wrong.mismatches} == {"strength.rate:load"}


def test_a_study_draws_each_row_at_its_own_conditions_and_resumes(tmp_path):
    scenario, methods = Scenario(MODEL, PARAMS, IN_SERVICE, TIMED), {"mle": MLE()}
    assert_mean([list(map(len, scenario.data(i).strength.rows)) for i in range(200)], [20, 10, 10] * CHANCES)
    jaxrel.simulate(scenario, methods, 500, checkpoint=tmp_path / "study.zip")
    resumed = jaxrel.simulate(scenario, methods, 2000, checkpoint=tmp_path / "study.zip")
    assert_same_replicates(resumed, jaxrel.simulate(scenario, methods, 2000))
    assert resumed.summary()[0]["coverage"] == pytest.approx(0.95, abs=SIGMAS * np.sqrt(0.05 * 0.95 / 2000))
    alone = jaxrel.fit(MODEL, jaxrel.load_study(tmp_path / "study.zip").data(7)).estimate(IN_SERVICE)
    assert resumed.replicates("mle")["lower"][7] == pytest.approx(alone.lower, rel=1e-7)


def test_a_study_may_draw_batches_and_pool_them():
    model, pooled = Model("normal", stress=1.0, effects={"strength.mu": Batch("lot")}), Model("normal", stress=1.0)
    params, plan = (
        dict(zip(model.names, (10, 2, 1), strict=True)),
        Plan(15, covariates={"lot": np.repeat(list("abc"), 5)}),
    )
    study = jaxrel.simulate(Scenario(model, params, Quantile(0.5), plan, analysis=pooled), {"mle": MLE()}, 2000)
    means = study.replicates("mle")["value"]
    assert stats.kstest(means, "norm", (10, np.sqrt(4.2 / 3))).pvalue > 1e-5
    assert means[3] == pytest.approx(study.data(3).strength.values.mean())


def test_a_study_of_own_data_sets_takes_their_covariates():
    model = Model("weibull", stress=1.0, effects={"strength.scale": ["load", "site"]})
    params = {
        "strength.shape": 3,
        "strength.scale:intercept": 1,
        "strength.scale:load": -0.2,
        "strength.scale:site[b]": 0,
    }
    quantity = At(Quantile(0.1), {"load": 0, "site": "b"})

    def data_set(replicate, rng):
        load = rng.uniform(1, 2 + replicate, 20 + replicate)
        covariates = {"load": load, "site": np.resize(["a", "b"], load.size)}
        return Data(Sample(np.exp(1 - 0.2 * load) * rng.weibull(3, load.size), covariates=covariates))

    study = jaxrel.simulate(Scenario(model, params, quantity, data_set), {"mle": MLE()}, 4)
    alone = [jaxrel.fit(model, study.data(i)).estimate(quantity).lower for i in range(4)]
    np.testing.assert_allclose(study.replicates("mle")["lower"], alone, rtol=1e-6)


def test_a_plan_that_cannot_show_an_effect_is_refused():
    with pytest.raises(jaxrel.InputError, match="load takes too few distinct values"):
        Scenario(MODEL, PARAMS, IN_SERVICE, Plan(5, covariates={"load": 2}))
    with pytest.raises(jaxrel.InputError, match="of the plan has no covariates"):
        jaxrel.precision(MODEL, PARAMS, IN_SERVICE, Plan(5))
