"""Wald, logit, exact, profile and r* intervals."""

import jax
import numpy as np
import pytest
from helpers import CHEN, EXPONENTIAL, JUTE, JUTE_PROGRESSIVE, MUSA, THREE_OF_SIX, assert_share, chen_scenario
from scipy import optimize, special, stats

import jaxrel
from jaxrel import MLE, Data, Model, Sample, SOutOfK
from jaxrel._numerics.linalg import determinant

Z = stats.norm.ppf(0.975)


def ratio_at(reliability, s, k):
    def gap(log_ratio):
        return 1 - np.prod([i / (i + np.exp(log_ratio)) for i in range(s, k + 1)]) - reliability

    return np.exp(optimize.brentq(gap, -30, 30, xtol=1e-14))


def test_profile_limits_are_where_scipy_finds_the_likelihood_ratio_at_its_cut():
    fit = jaxrel.fit(CHEN, MUSA)
    result = fit.estimate(THREE_OF_SIX, MLE("profile"))
    x, y = MUSA.strength.values.ravel(), MUSA.stress.values
    both = np.concatenate([x, y])

    def loss(beta, ratio):
        alpha = both.size / (np.expm1(x**beta).sum() + ratio * np.expm1(y**beta).sum())
        return -(np.sum(np.log(alpha * beta * both ** (beta - 1)) + both**beta - 1) + y.size * np.log(ratio))

    for limit in (result.lower, result.upper):
        best = optimize.minimize_scalar(loss, (0.2, 0.25), args=(ratio_at(limit, 3, 6),))
        assert 2 * (fit.log_likelihood + best.fun) == pytest.approx(Z**2, abs=1e-5)


def test_rstar_matches_the_closed_form_for_two_exponential_samples():
    data, system = Data([2.1, 0.4, 5.0, 1.7, 3.3], [0.3, 1.1, 0.2]), SOutOfK(1, 3)
    result = jaxrel.fit(EXPONENTIAL, data).estimate(system, MLE("rstar"))
    n, m, total_x, total_y = 5, 3, data.strength.values.sum(), data.stress.values.sum()
    for limit, target in ((result.lower, Z), (result.upper, -Z)):
        # This is the Lugannani-Rice approximation to the beta law of the stress's share of the total.
        ratio = ratio_at(limit, 1, 3)
        share, mean = ratio * total_y / (total_x + ratio * total_y), m / (n + m)
        root = np.sign(mean - share) * np.sqrt(2 * (m * np.log(mean / share) + n * np.log((1 - mean) / (1 - share))))
        q = (mean - share) * np.sqrt((n + m) / (mean * (1 - mean)))
        assert root + np.log(q / root) / root == pytest.approx(target, abs=1e-6)


@pytest.mark.slow
def test_rstar_is_near_the_exact_noncentral_t_limits_for_normal_samples():
    x, y = JUTE.strength.values[:6] + 300, JUTE.stress.values[:6]
    fit = jaxrel.fit(Model("normal", shared=["sigma"]), Data(x, y))
    t = stats.ttest_ind(x, y).statistic
    for interval, near in (("rstar", True), ("profile", False)):
        result = fit.estimate(SOutOfK(1, 1), MLE(interval))
        tails = stats.nct.sf(t, 10, special.ndtri([result.lower, result.upper]) * np.sqrt(2 * 3))
        assert np.allclose(tails, [0.025, 0.975], atol=0.002) == near


@pytest.mark.long
@pytest.mark.runs_long
def test_coverage_at_n_5_is_nominal_with_equal_tails_for_rstar_and_poor_for_wald():
    count = 10_000
    rstar, wald = jaxrel.simulate(chen_scenario(5), {"rstar": MLE("rstar"), "wald": MLE("wald")}, count).summary()
    assert rstar["failures"] == 0
    assert_share(rstar["too_high"], 0.025, count)
    assert_share(rstar["too_low"], 0.025, count)
    assert wald["coverage"] < 0.87


def test_the_exact_interval_covers_under_progressive_censoring():
    model, count = Model("weibull", known={"shape": 1.5}), 40_000
    plan, system = jaxrel.Plan((2, 2), 3, [1, 4], [0, 2, 0]), jaxrel.OrderStatistics(stress=(2, 3), strength=(2, 4))
    scenario = jaxrel.Scenario(model, {"strength.scale": 2, "stress.scale": 1}, system, plan)
    (row,) = jaxrel.simulate(scenario, {"exact": MLE("exact")}, count, level=0.9).summary()
    assert_share(row["too_high"], 0.05, count)
    assert_share(row["too_low"], 0.05, count)


@pytest.mark.parametrize("interval", ["wald", "logit", "exact", "profile", "rstar"])
@pytest.mark.slow
def test_a_one_sided_bound_is_a_limit_of_the_interval_at_twice_the_tail(interval):
    fit, system = jaxrel.fit(EXPONENTIAL, JUTE), SOutOfK(1, 3)
    both = fit.estimate(system, MLE(interval), level=0.9)
    lower, upper = (fit.estimate(system, MLE(interval, side=side)) for side in ("lower", "upper"))
    assert (lower.lower, lower.upper, upper.lower, upper.upper) == pytest.approx(
        (both.lower, 1, 0, both.upper), rel=1e-7
    )


def test_limits_keep_their_digits_when_r_rounds_to_one():
    fit = jaxrel.fit(EXPONENTIAL, Data(JUTE.strength.values * 1e8, JUTE.stress.values))
    result, ratio = fit.estimate(SOutOfK(1, 3), MLE("exact")), fit.params["stress.rate"] / fit.params["strength.rate"]
    ratios = ratio * stats.f.ppf([0.975, 0.025], 60, 60)
    assert result.value == 1
    np.testing.assert_allclose([result.failure_lower, result.failure_upper], 6 / special.poch(1 + ratios, 3), rtol=1e-6)
    assert "1 - " in str(result)


def test_expected_information_follows_the_data_s_own_scheme():
    model, system = Model("unit_weibull", shared=["beta"]), SOutOfK(1, 3)
    fit = jaxrel.fit(model, JUTE_PROGRESSIVE)
    information = model.expected_information(fit.params, jaxrel.Plan((4, 3), 4, [2, 0, 0], [1, 0, 0, 0]))
    a, b, _ = fit.params.values()
    gradient = np.array([3 * b, -3 * a, 0]) / (3 * a + b) ** 2
    expected = np.sqrt(gradient @ np.linalg.solve(information, gradient))
    assert fit.estimate(system, MLE("logit", information="expected")).std_error == pytest.approx(expected, rel=1e-9)


def test_a_method_that_does_not_apply_names_one_that_does():
    with pytest.raises(jaxrel.InputError, match=r"known baseline.*rstar"):
        jaxrel.fit(CHEN, MUSA).estimate(THREE_OF_SIX, MLE("exact"))
    censored = jaxrel.fit(EXPONENTIAL, Data(Sample([1, 2, 3], censored=[0, 1, 0]), [1, 2]))
    with pytest.raises(jaxrel.InputError, match="information='observed'"):
        censored.estimate(THREE_OF_SIX, MLE("logit", information="expected"))


@pytest.mark.long
def test_a_failure_probability_beyond_float64_gets_no_false_interval():
    fit = jaxrel.fit(Model("normal"), Data([999.0, 1001.0], [-1.0, 1.0]))
    with pytest.warns(jaxrel.EstimateWarning, match="too near to be followed"):
        result = fit.estimate(THREE_OF_SIX)
    assert (result.value, result.lower, result.upper) == (1, 0, 1)


@pytest.mark.slow
def test_the_profile_is_followed_where_four_close_failures_put_r_near_zero():
    """Of 100 units, four fail just before the test stops at 250. The limits of R are then near 1e-32 and 1e-9."""
    failures = np.array([240.27, 243.63, 247.60, 248.27])
    stresses = np.array(
        [522, 547, 603, 551, 625, 611, 634, 587, 599, 499, 511, 520, 680, 653, 603, 585, 618, 583, 682, 611.0]
    )
    strengths = Sample(np.r_[failures, [250] * 96], censored=np.arange(100) >= 4)
    fit = jaxrel.fit(Model(strength="weibull", stress="lognormal"), Data(strengths, stresses))
    result = fit.estimate(SOutOfK(1, 1), MLE("profile"))
    z, step = np.linspace(-30, 10, 2001, retstep=True)

    def constrained_log_likelihood(log_params, reliability):
        """The log-likelihood when the stress's mu is chosen so that R equals the given reliability."""
        shape, scale, sigma = np.exp(log_params)

        def gap(mu):
            """The log of R over the given reliability, with R summed over the standardised log stress z."""
            hazards = np.exp(np.minimum(shape * (mu + sigma * z - np.log(scale)), 600))
            return special.logsumexp(-(z**2) / 2 - hazards) + np.log(step / np.sqrt(2 * np.pi) / reliability)

        median = np.exp(optimize.brentq(gap, 5.5, 8, xtol=1e-14))
        of_strengths = stats.weibull_min.logpdf(failures, shape, scale=scale).sum() - 96 * (250 / scale) ** shape
        return of_strengths + stats.lognorm.logpdf(stresses, sigma, scale=median).sum()

    assert result.lower < 1e-30 and result.upper < 1e-8
    for limit in (result.lower, result.upper):
        search = optimize.minimize(
            lambda log_params, limit=limit: -constrained_log_likelihood(log_params, limit),
            np.log([50, 267, 0.09]),
            method="Nelder-Mead",
            tol=1e-9,
        )
        assert 2 * (fit.log_likelihood + search.fun) == pytest.approx(Z**2, abs=1e-5)


@pytest.mark.long
@pytest.mark.runs_long
def test_rstar_covers_under_random_censoring():
    generator, count, model, system = np.random.default_rng(0), 4000, Model("weibull", shared=["shape"]), SOutOfK(2, 4)
    truth, covered = float(model.reliability(dict(zip(model.names, (2, 1, 1.5), strict=True)), system)), []
    for _ in range(count):
        x, y, limits = 2 * generator.weibull(1.5, 20), generator.weibull(1.5, 10), generator.exponential(5, 20)
        fit = jaxrel.fit(model, Data(Sample(np.minimum(x, limits), censored=x > limits), y))
        result = fit.estimate(system, MLE("rstar"))
        covered.append(result.lower <= truth <= result.upper)
    assert_share(np.mean(covered), 0.95, count)


@pytest.mark.parametrize("size", [1, 2, 5])
def test_the_determinants_in_rstar_are_numpy_s(size):
    generator = np.random.default_rng(size)
    matrices = generator.normal(size=(200, size, size)) * (generator.random((200, size, size)) < 0.7)
    np.testing.assert_allclose(jax.jit(jax.vmap(determinant))(matrices), np.linalg.det(matrices), atol=1e-12)
