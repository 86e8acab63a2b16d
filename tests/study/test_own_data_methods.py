"""In a study of the user's own data sets, each method gives what it gives for each data set alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import EXPONENTIAL, RATES, SIGMAS, assert_mean, assert_share
from own_data import SYSTEM, WEIBULL, WEIBULL_PARAMS, alone, assert_as_alone, exponentials, in_turn, quiet_study
from scipy import stats

import jaxrel
from jaxrel import MLE, Bootstrap, Data, InputError, Model, Sample, Scenario, SOutOfK, simulate

pytestmark = pytest.mark.slow

PRIOR = {name: jaxrel.Gamma(2, 1) for name in WEIBULL_PARAMS}


def weibulls(*kinds, system=SYSTEM, **options):
    return Scenario(WEIBULL, WEIBULL_PARAMS, system, in_turn(*kinds, **options))


@pytest.mark.long
@pytest.mark.parametrize(
    "kinds",
    [
        ("complete", "flags", "removals", "intervals"),
        ("rows", "rows with removals", "type II", "counts"),
        ("proof load", "entries"),
        ("left", "hybrid", "records", "ranked"),
        ("inspections", "random limits"),
    ],
)
def test_likelihood_intervals_under_mixed_censoring(kinds):
    assert_as_alone(weibulls(*kinds), {"wald": MLE("wald"), "rstar": MLE("rstar")}, 12)


@pytest.mark.long
def test_a_threshold_at_the_smallest_value_is_found_in_each_data_set():
    def draw(replicate, rng):
        return Data(3 + 3 * rng.pareto(2.0, rng.integers(5, 25)))

    params = {"strength.shape": 2.0, "strength.scale": 3.0}
    assert_as_alone(
        Scenario(Model("pareto", stress=4.0), params, SYSTEM, draw), {"mle": MLE("logit"), "bayes": jaxrel.Bayes()}, 4
    )


def test_expected_information_is_that_of_each_data_set():
    scenario = weibulls("complete", "removals", "hybrid", "counts")
    assert_as_alone(scenario, {"expected": MLE("logit", information="expected")}, 12)


def test_data_sets_of_one_form_share_a_preparation_only_if_their_weights_do_not_enter_it():
    scenario = weibulls("removals", "ranked", sizes=(12, 13))
    assert_as_alone(scenario, {"expected": MLE("logit", information="expected"), "observed": MLE("logit")}, 8)


@pytest.mark.long
def test_sizes_on_both_sides_of_a_capacity():
    assert_as_alone(weibulls("complete", sizes=(20, 700)), {"profile": MLE("profile", side="lower")}, 8)


@pytest.mark.long
def test_bayesian_and_other_criteria():
    methods = {"bayes": jaxrel.Bayes(PRIOR), "lindley": jaxrel.Lindley(PRIOR), "mps": jaxrel.MPS()}
    assert_as_alone(weibulls("removals", "counts"), methods, 6)


def test_distances_on_rows_with_removals():
    methods = {"mps": jaxrel.MPS(), "distance": jaxrel.MinimumDistance()}
    assert_as_alone(weibulls("rows with removals", "flags"), methods, 4)


def test_quantities_and_parameters():
    asked = {"one": SYSTEM, "two": SOutOfK(2, 4), "B10": jaxrel.Quantile(0.1)}
    assert_as_alone(weibulls("flags", system=asked), {"mle": MLE("logit")}, 5, parameters=True)


def test_the_umvue_of_a_system_that_is_larger_than_some_samples():
    """Its long sums are added on the host, for a batch whose sizes differ."""

    def small(replicate, rng):
        return Data(rng.exponential(1.0, 2 + replicate % 7), rng.exponential(0.5, 2 + replicate % 3))

    assert_as_alone(Scenario(EXPONENTIAL, RATES, SOutOfK(1, 6), small), {"umvue": jaxrel.UMVUE()}, 21)


def test_the_exact_interval_has_its_level_and_the_umvue_no_bias_under_binomial_removals():
    def progressive(rate, rng, units=20, failures=8):
        alive, values, removed = rng.exponential(1 / rate, units), [], []
        for left in range(failures - 1, -1, -1):
            values.append(alive.min())
            removed.append(rng.binomial(alive.size - 1 - left, 0.3) if left else alive.size - 1)
            alive = rng.permutation(np.sort(alive)[1:])[removed[-1] :]
        return Sample(values, removed=removed)

    scenario = Scenario(EXPONENTIAL, RATES, SYSTEM, lambda _, rng: Data(progressive(1, rng), progressive(2, rng)))
    study = simulate(scenario, {"exact": MLE("exact"), "umvue": jaxrel.UMVUE()}, 3000)
    assert_share(study.summary()[0]["coverage"], 0.95, 3000)
    assert_mean(study.replicates("umvue")["value"], 0.9)


@pytest.mark.long
def test_nonparametric_reads_the_rows_and_the_counts_of_each_data_set():
    assert_as_alone(weibulls("complete", "rows", "counts"), {"np": jaxrel.Nonparametric()}, 9)
    median = weibulls("complete", system=jaxrel.Quantile(0.5))
    assert_as_alone(median, {"np": jaxrel.Nonparametric()}, 9)


def test_an_own_method_sees_each_data_set_as_it_was_given():
    def largest(fit, system, level, key):
        x = fit.data.strength.values
        return jaxrel.Estimate(1 / (1 + jnp.mean(x) + x.size), params={"shape": jnp.max(x) * fit.params["shape"]})

    scenario = weibulls("complete", "flags", system={"R": SYSTEM, "shape": jaxrel.Parameter("shape")}, sizes=(12, 14))
    assert_as_alone(scenario, {"own": largest}, 6)


@pytest.mark.long
@pytest.mark.parametrize(
    ("method", "kinds"),
    [
        (Bootstrap("percentile", resamples=1000), ("flags", "removals", "counts", "intervals", "hybrid")),
        (Bootstrap("t", 1000, parametric=False), ("complete", "flags")),
        (Bootstrap("bca", 1000), ("rows with removals", "inspections", "records")),
        (jaxrel.Pivotal(), ("complete", "removals")),
        (jaxrel.MCMC(PRIOR), ("flags",)),
    ],
    ids=["bootstrap", "resampled", "bca", "pivotal", "mcmc"],
)
def test_a_random_method_agrees_within_its_monte_carlo_error(method, kinds):
    scenario = weibulls(*kinds, system=SOutOfK(2, 3))
    study = quiet_study(scenario, {"it": method}, 2 * len(kinds))
    found = study.replicates("it")
    for i in range(study.replications):
        result = alone(scenario, study.data(i), scenario.system, method)
        for field in ("value", "lower", "upper"):
            error = np.sqrt(2) * result.monte_carlo_errors[field]
            assert abs(found[field][i] - getattr(result, field)) <= SIGMAS * error + 1e-8, (field, i)


@pytest.mark.long
def test_a_data_set_without_a_maximum_fails_unless_the_method_needs_none():
    def draw(replicate, rng):
        x = 2 * rng.weibull(1.5, 6)
        if replicate % 3 == 2:
            return Data(np.ones(6), np.full(4, 0.5))
        return Data(Sample(x, censored=[True] + [replicate % 3 == 1] * 5), rng.weibull(1.5, 8))

    scenario = Scenario(WEIBULL, WEIBULL_PARAMS, SYSTEM, draw)
    study = assert_as_alone(scenario, {"mle": MLE("logit"), "bayes": jaxrel.Bayes(PRIOR)}, 6)
    assert list(study.replicates("mle")["failed"]) == [False, True, True] * 2
    assert study.replicates("mle")["status"][1] == "no_failure"
    assert not study.replicates("bayes")["failed"][1]


def test_the_fit_does_not_start_from_a_truth_that_is_far_off():
    def rescaled(replicate, rng):
        unit = 10.0 ** (40 * replicate - 80)
        return Data(unit * 2 * rng.weibull(1.5, 15), unit * rng.weibull(1.5, 15))

    assert_as_alone(Scenario(WEIBULL, WEIBULL_PARAMS, SYSTEM, rescaled), {"mle": MLE("logit")}, 5)


def test_values_at_the_start_of_the_support_are_taken_as_fit_takes_them():
    def draw(replicate, rng):
        x = np.append(0.0, rng.exponential(1.0, 9))
        return Data(Sample(x, censored=[replicate % 2, 1] + [0] * 8), rng.exponential(0.5, 10))

    assert_as_alone(Scenario(EXPONENTIAL, RATES, SYSTEM, draw), {"mle": MLE("logit")}, 4)


def test_data_sets_that_the_model_draws_for_a_caller_in_float32():
    plan = jaxrel.Plan((3, jaxrel.LifeTest([1, 0, 0, 2], stop_by=0.8)), 9, stress_removed=[1] * 9)
    with jax.enable_x64(False):
        narrow = EXPONENTIAL.sample(RATES, plan, jax.random.key(0))

        def draw(replicate, rng):
            return EXPONENTIAL.sample(RATES, plan, jax.random.key(rng.integers(2**31))) if replicate else narrow

        assert_as_alone(Scenario(EXPONENTIAL, RATES, SYSTEM, draw), {"mle": MLE("profile")}, 4)


def test_types_and_a_constant_stress():
    model = Model("exponential", stress=0.2, types=["steel", "alloy"])

    def draw(replicate, rng):
        return Data({"alloy": rng.exponential(1.0, 5 + replicate), "steel": rng.exponential(2.0, 15 - replicate)})

    scenario = Scenario(model, {"steel.rate": 0.5, "alloy.rate": 1.0}, SOutOfK(2, {"steel": 2, "alloy": 1}), draw)
    assert_as_alone(scenario, {"mle": MLE("profile")}, 5)


@pytest.mark.long
def test_a_family_with_several_peaks_gets_the_highest_as_in_fit():
    family = jaxrel.Family(
        "burr",
        dict.fromkeys(["c", "k", "scale"], "positive"),
        cdf=lambda x, c, k, scale: 1 - (1 + (x / scale) ** c) ** -k,
    )

    def draw(replicate, rng):
        return Data(stats.burr12.rvs(2, 1.5, size=10 + replicate % 9, random_state=rng))

    params = {"strength.c": 2.0, "strength.k": 1.5, "strength.scale": 1.0}
    scenario = Scenario(Model(family, stress=0.5), params, SYSTEM, draw)
    study = assert_as_alone(scenario, {"mle": MLE("logit")}, 60)
    statuses = study.replicates("mle")["status"]
    assert {"ok", "local_maximum"} < set(statuses)
    for i in np.flatnonzero(~study.replicates("mle")["failed"]):
        warnings = alone(scenario, study.data(i), SYSTEM, MLE("logit")).warnings
        assert any("only a local maximum" in text for text in warnings) == (statuses[i] == "local_maximum")


def test_a_family_whose_parameters_cannot_be_told_apart_is_refused():
    family = jaxrel.Family("twice", dict.fromkeys("ab", "positive"), cdf=lambda x, a, b: -jnp.expm1(-a * b * x))
    scenario = Scenario(
        Model(family, stress=0.5), {"strength.a": 1, "strength.b": 1}, SYSTEM, lambda _, rng: Data(rng.random(9))
    )
    with pytest.raises(InputError, match="cannot be told apart"):
        simulate(scenario, replications=3)


@pytest.mark.long
def test_dependent_rows():
    model = Model("exponential", dependence=jaxrel.Copula("clayton"))

    def draw(replicate, rng):
        frailty = rng.gamma(1.0, size=(15 + replicate % 2, 1))
        return Data(-np.log1p(-1 / (1 + rng.exponential(size=(frailty.size, 3)) / frailty)), rng.exponential(0.5, 12))

    assert_as_alone(Scenario(model, RATES | {"copula.theta": 1.0}, SYSTEM, draw), {"mle": MLE("logit")}, 4)


@pytest.mark.long
def test_pairs_with_a_dependence_of_either_sign():
    model = Model("exponential", dependence=jaxrel.Copula("frank", between="stress"))

    def draw(replicate, rng):
        z = rng.multivariate_normal([0, 0], np.eye(2) + (-1) ** replicate * 0.6 * np.eye(2)[::-1], 25)
        return Data(*-stats.norm.logsf(z.T))

    scenario = Scenario(model, RATES | {"copula.theta": 1.0}, SOutOfK(1, 1), draw)
    study = assert_as_alone(scenario, {"mle": MLE("logit"), "two stages": jaxrel.TwoStage()}, 4, parameters=True)
    assert list(study.replicates("mle", quantity="copula.theta")["value"] > 0) == [True, False] * 2


def test_under_a_wrong_model_a_value_outside_its_support_is_a_failure_of_the_methods_that_fit():
    def draw(replicate, rng):
        return Data(np.append(rng.uniform(2, 4, 9), -1.0 if replicate == 2 else 3.0), rng.uniform(1, 3, 10))

    params = {"strength.mu": 3, "strength.sigma": 1, "stress.mu": 2, "stress.sigma": 0.5}
    scenario = Scenario(Model("normal"), params, SOutOfK(1, 1), draw, analysis=EXPONENTIAL)
    study = quiet_study(scenario, {"mle": MLE("logit"), "np": jaxrel.Nonparametric()}, 4)
    assert list(study.replicates("mle")["status"]) == ["ok", "ok", "outside_support", "ok"]
    for i in range(4):
        x, y = study.data(i).strength.values, study.data(i).stress.values
        assert study.replicates("np")["value"][i] == pytest.approx(np.mean(x[:, None] > y))
        assert i == 2 or study.replicates("mle")["value"][i] == pytest.approx(x.mean() / (x.mean() + y.mean()))


def test_a_reliability_near_one_keeps_its_digits():
    def draw(replicate, rng):
        return Data(rng.exponential(1e12, 10), rng.exponential(1.0, 10 + replicate))

    study = simulate(Scenario(EXPONENTIAL, {"strength.rate": 1e-12, "stress.rate": 1}, SOutOfK(1, 1), draw), None, 3)
    x, y = (np.array([getattr(study.data(i), s).values.mean() for i in range(3)]) for s in ("strength", "stress"))
    np.testing.assert_allclose(study.replicates("mle")["failure_probability"], y / (x + y), rtol=1e-9)


def test_an_own_method_that_fails_on_one_form_names_a_replicate_of_that_form():
    def share_censored(fit, system, level, key):
        return jaxrel.Estimate(jnp.mean(fit.data.strength.censored.astype(float)))

    with pytest.raises(AttributeError) as caught:
        simulate(weibulls("type II", "complete", sizes=(12, 13)), {"own": share_censored}, 2, threads=1)
    assert "replicate 1 of the scenario" in caught.value.__notes__[-1]


def test_a_bootstrap_does_not_depend_on_the_chunks_or_on_the_other_replicates():
    scenario, methods = (
        Scenario(EXPONENTIAL, RATES, SYSTEM, exponentials),
        {"boot": Bootstrap("percentile", resamples=100)},
    )
    few, many = simulate(scenario, methods, 5, chunk_size=2), simulate(scenario, methods, 40)
    np.testing.assert_allclose(few.replicates("boot")["lower"], many.replicates("boot")["lower"][:5], rtol=1e-9)
