"""Schemes in studies and in checks."""

import contextlib
import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import EXPONENTIAL, LOGIT, RATES, ROOT, SIGMAS, assert_same_replicates, assert_share, compilations

import jaxrel
from jaxrel import (
    MLE,
    Bootstrap,
    EstimateWarning,
    InputError,
    Inspections,
    LifeTest,
    Model,
    Plan,
    RandomCensoring,
    RankedSets,
    Records,
    Scenario,
    SOutOfK,
    simulate,
)

SLOW, SYSTEM, WEIBULL = pytest.mark.slow, SOutOfK(2, 3), Model("weibull", shared=["shape"])
PARAMS = {"strength.scale": 2.0, "stress.scale": 1.2, "shape": 1.8}
HYBRID = LifeTest([2, 0, 0, 3], stop_by=1.5)
CENSORING = {"family": "weibull", "params": {"shape": 2, "scale": 3}}
PAIRS = {
    "life test": ((4, HYBRID), [LifeTest([1] * 5, run_until=1.4, no_removals_after=0.8), LifeTest([4, 1], 2)] * 2),
    "records": (Records(7), (2, Records(5, 2))),
    "ranked sets": ((3, RankedSets.ordinary(3)), (2, RankedSets.median(8))),
    "inspections": (Inspections([1, 2, 3], 30), (2, Inspections([0.5, 1, 1.5, 2], 20))),
    "random censoring": (RandomCensoring(15, **CENSORING), (2, RandomCensoring(12, **CENSORING))),
}


def scenario(strength, stress=8):
    return Scenario(WEIBULL, PARAMS, SYSTEM, Plan(strength, stress))


def likelihood(fit, system, level, key):
    return jaxrel.Estimate(jnp.exp(fit.model.log_likelihood(fit.params, fit.data) / 100))


@pytest.mark.long
@SLOW
@pytest.mark.parametrize("name", PAIRS)
def test_a_replicate_is_the_fit_of_its_data_alone_or_in_a_grid_and_is_saved(name, tmp_path):
    scenarios = [scenario(each) for each in PAIRS[name]]
    together = simulate(scenarios, {"mle": MLE("logit"), "own": likelihood}, 20)
    assert_same_replicates(simulate(scenarios[0], LOGIT, 20), together)
    together.save(tmp_path / "study.zip")
    for i, each in enumerate(scenarios):
        data = jaxrel.load_study(tmp_path / "study.zip").data(3, i)
        assert str(data) == str(each.data(3))
        fit = jaxrel.fit(WEIBULL, data)
        assert fit.estimate(SYSTEM, MLE("logit")).lower == pytest.approx(
            together.replicates("mle", i)["lower"][3], rel=1e-6
        )
        assert 100 * np.log(together.replicates("own", i)["value"][3]) == pytest.approx(fit.log_likelihood, rel=1e-9)


@pytest.mark.sweep
@pytest.mark.parametrize("name", list(PAIRS))
def test_the_methods_that_use_the_scheme_agree_in_a_grid_and_on_one_data_set(name):
    scenarios = [scenario(each) for each in PAIRS[name]]
    methods = {"r*": MLE("rstar", "expected"), "bootstrap": Bootstrap("percentile", resamples=2000)}
    study, fit = simulate(scenarios, methods, 2), jaxrel.fit(WEIBULL, scenarios[0].data(1))
    root, boot = (fit.estimate(SYSTEM, method) for method in methods.values())
    found = study.replicates("r*")
    assert (found["std_error"][1], found["lower"][1]) == pytest.approx((root.std_error, root.lower), rel=1e-6)
    error = SIGMAS * np.sqrt(2) * boot.monte_carlo_errors["lower"]
    assert study.replicates("bootstrap")["lower"][1] == pytest.approx(boot.lower, abs=error)


def test_new_times_and_removals_compile_nothing():
    simulate(scenario((4, HYBRID)), LOGIT, 20)
    with compilations() as compiled:
        simulate(scenario((4, LifeTest([0, 5, 1, 1], 2, stop_by=1.7, at_least=1, no_removals_after=1))), LOGIT, 20)
    assert not compiled


@pytest.mark.parametrize("family", ["exponential", pytest.param("lognormal", marks=SLOW)])
def test_a_replicate_with_no_failure_is_counted_and_explained(family):
    model = Model(family, shared=[])
    params = dict.fromkeys(model.names, 1.0)
    own = dict.fromkeys(model.strength.parameters, 1.0)
    stop = float(model.strength.quantile(0.1, **own))
    with pytest.warns(EstimateWarning, match="A sample has no failure"):
        study = simulate(Scenario(model, params, SYSTEM, Plan(LifeTest([0] * 10, stop_by=stop), 10)), LOGIT, 3000)
    empty = study.replicates("mle")["status"] == "no_failure"
    assert_share(empty.mean(), 0.9**10, 3000)
    assert study.summary()[0]["failures"] >= empty.sum()
    assert f"{empty.sum():,} of 3,000 replicates failed" in str(study)
    assert study.data(int(np.argmax(empty))).strength.values.size == 0


@SLOW
def test_records_and_adaptive_tests_have_the_f_pivot():
    plan = Plan(LifeTest([3, 0, 2, 1], no_removals_after=0.2), Records(5, 2))
    methods = {"exact": MLE("exact"), "umvue": jaxrel.UMVUE()}
    exact, unbiased = simulate(Scenario(EXPONENTIAL, RATES, SYSTEM, plan), methods, 20_000).summary()
    for tail in ("too_high", "too_low"):
        assert_share(exact[tail], 0.025, 20_000)
    assert abs(unbiased["bias"]) < SIGMAS * unbiased["bias_se"]
    assert abs(exact["mse"] - jaxrel.exact_risk(EXPONENTIAL, RATES, SYSTEM, plan).mse) < SIGMAS * exact["mse_se"]


@pytest.mark.long
@SLOW
@pytest.mark.runs_long
def test_r_star_keeps_both_tails_when_few_fail_before_the_clock_stops():
    model, count = Model("weibull", stress=600.0), 6000
    plan = Plan(LifeTest([0] * 100, stop_by=250))
    with pytest.warns(EstimateWarning, match="no failure"):
        study = simulate(
            Scenario(model, {"strength.shape": 2, "strength.scale": 1000}, SOutOfK(1, 1), plan),
            {"r*": MLE("rstar")},
            count,
        )
    (row,) = study.summary()
    assert row["failures"] < 0.01 * count
    for tail in ("too_high", "too_low"):
        assert_share(row[tail], 0.025, count)


def test_times_outside_the_support_are_refused_in_a_plan():
    for scheme in (Inspections([0, 1], 5), RandomCensoring(5, "normal", {"mu": 1, "sigma": 1})):
        with pytest.raises(InputError, match="none can come before it"):
            scenario(scheme)


def test_toml_describes_the_same_scenarios(tmp_path):
    (path := tmp_path / "study.toml").write_text("""
        grid.n = [12]
        model = {family = "weibull", shared = ["shape"]}
        params = {strength.scale = 2.0, stress.scale = 1.2, shape = 1.8}
        system = {s = 2, k = 3}
        [[plan]]
        strength = [4, {kind = "LifeTest", removed = [2, 0, 0, 3], stop_by = 1.5}]
        stress = {kind = "Records", count = "$n", k = 2}
        [[plan]]
        strength = {kind = "LifeTest", removed = {units = "$n", failures = 3}, run_until = 1}
        stress = {kind = "RandomCensoring", units = 9, family = "weibull", params = {shape = 2, scale = 3}}
    """)
    assert [each.plan for each in jaxrel.read_study(path)["scenario"]] == [
        Plan((4, HYBRID), Records(12, 2)),
        Plan(LifeTest([0, 0, 9], run_until=1), RandomCensoring(9, **CENSORING)),
    ]


def test_check_knows_the_information_of_a_time_censored_test():
    model, plan = Model("exponential", stress=1.0), Plan((3, LifeTest([0] * 4, stop_by=0.8)))

    def log_likelihood(params, data):
        rate, failures, (times, units) = (
            params["strength.rate"],
            np.concatenate(data.strength.rows),
            data.strength.withdrawals,
        )
        return np.sum(np.log(rate) - rate * failures) - rate * (units @ times)

    def observed(params, data):
        return [[sum(map(len, data.strength.rows)) / params["strength.rate"] ** 2]]

    def expected(params, data):
        return [[-12 * np.expm1(-0.8 * params["strength.rate"]) / params["strength.rate"] ** 2]]

    def check(**formulas):
        return jaxrel.check(model, {"strength.rate": 1}, plan, **formulas)

    check(log_likelihood=log_likelihood, observed_information=observed, expected_information=expected).assert_ok()
    assert "This is the observed information" in str(check(expected_information=observed))
    assert "as a complete sample" in str(
        check(score=lambda p, data: [np.nansum(1 / p["strength.rate"] - data.strength.values)])
    )
    assert "`rows`" in str(check(score=lambda p, data: [data.strength.values.sum()]))


@SLOW
def test_a_stored_study_gives_the_same_data_under_each_scheme():
    stored = jaxrel.load_study(ROOT / "tests" / "stored" / "study_schemes.zip")
    for i in range(len(PAIRS)):
        found = float(WEIBULL.log_likelihood(PARAMS, stored.data(1, i)))
        assert found == pytest.approx(100 * np.log(stored.replicates("truth", i)["value"][1]), rel=1e-9)


@pytest.mark.sweep
@pytest.mark.parametrize("name", jaxrel.family_names())
def test_every_family_is_fitted_under_every_scheme(name):
    """A fit from the data alone reaches the truth's likelihood, and beats it by no more than chance allows."""
    family = jaxrel.family(name)
    own = {key: 0.5 if high == 1 else 1.5 for key, (_, high) in family.domains.items()}
    low, middle, high = (float(family.quantile(p, **own)) for p in (0.2, 0.5, 0.8))
    model = Model(name, stress=middle)
    params = {f"strength.{key}": value for key, value in own.items()}
    sides = [
        (40, LifeTest([2, 0, 1, 2], 2, stop_by=middle, run_until=low, at_least=1, no_removals_after=low)),
        (40, Records(6, 3)),
        (40, Records(6, 3, lower=True)),
        (40, RankedSets.extreme(5)),
        Inspections(np.linspace(low, high, 6), 2000),
        RandomCensoring(200, "uniform", {"low": low, "high": high}),
    ]
    for side in sides:
        gains = []
        for replicate in range(20):
            data = Scenario(model, params, SYSTEM, Plan(side)).data(replicate)
            with warnings.catch_warnings(action="ignore"), contextlib.suppress(jaxrel.FitError):
                gains.append(2 * (jaxrel.fit(model, data).log_likelihood - float(model.log_likelihood(params, data))))
        assert len(gains) == 20 or (len(gains) >= 8 and not family._traits.is_regular), side
        assert min(gains) > -1e-6
        assert np.mean(gains) < len(own) + SIGMAS * np.sqrt(2 * len(own) / len(gains))
        if not model._joint.unknown_thresholds:
            assert np.linalg.eigvalsh(model.expected_information(params, Plan(side))).min() > 0
