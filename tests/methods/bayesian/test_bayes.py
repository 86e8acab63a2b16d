"""Quadrature, Lindley's expansion and MCMC."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import (
    CHEN,
    CHEN_PRIOR,
    EXPONENTIAL,
    JUTE,
    JUTE_PROGRESSIVE,
    MUSA,
    ROOT,
    SIGMAS,
    THREE_OF_SIX,
    assert_share,
    compilations,
    with_one_shape,
)
from scipy import optimize, special, stats

import jaxrel
from jaxrel import MCMC, Bayes, Data, Gamma, Lindley, Model, SOutOfK
from jaxrel._fitting.solution import solve
from jaxrel._methods.base import TracedFit
from jaxrel._runtime.settings import numpy_promotion

SMALL = Data([2.1, 0.4, 5.0, 1.7, 3.3], [0.3, 1.1, 0.2])
PRIOR = {"strength.rate": Gamma(2, 3), "stress.rate": Gamma(1, 0.5)}
ONE = SOutOfK(1, 1)
# Under PRIOR, rho = stress rate / strength rate has this posterior, and R = rho / (1 + rho).
RATIO = stats.betaprime(3 + 1, 5 + 2, scale=(12.5 + 3) / (1.6 + 0.5))


def to_r(ratio):
    return ratio / (1 + ratio)


def numbers(result):
    return result.value, result.std_error, result.lower, result.upper


def as_function(prior):
    """The same prior in a form that hides its conjugacy."""
    return lambda params: sum((p.shape - 1) * jnp.log(params[n]) - p.rate * params[n] for n, p in prior.items())


@pytest.mark.parametrize(
    "prior", [PRIOR, pytest.param(as_function(PRIOR), marks=pytest.mark.slow)], ids=["mixture", "product rule"]
)
def test_moments_and_both_intervals_match_scipy(prior):
    fit = jaxrel.fit(EXPONENTIAL, SMALL)
    mean = RATIO.expect(to_r)
    expected = mean, np.sqrt(RATIO.expect(lambda r: (to_r(r) - mean) ** 2)), *to_r(RATIO.ppf([0.025, 0.975]))
    assert numbers(fit.estimate(ONE, Bayes(prior))) == pytest.approx(expected, abs=2e-6)
    best = optimize.minimize_scalar(
        lambda p: np.diff(to_r(RATIO.ppf([p, p + 0.95])))[0], bounds=(0, 0.05), options={"xatol": 1e-10}
    )
    hpd = fit.estimate(ONE, Bayes(prior, "hpd"))
    assert (hpd.lower, hpd.upper) == pytest.approx(to_r(RATIO.ppf([best.x, best.x + 0.95])), abs=1e-4)


@pytest.mark.parametrize(
    ("loss", "expected"),
    [
        (jaxrel.Linex(4), lambda: -np.log(RATIO.expect(lambda r: np.exp(-4 * to_r(r)))) / 4),
        (jaxrel.Linex(-60), lambda: np.log(RATIO.expect(lambda r: np.exp(60 * to_r(r)))) / 60),
        (jaxrel.GeneralEntropy(1.5), lambda: RATIO.expect(lambda r: to_r(r) ** -1.5) ** (-1 / 1.5)),
    ],
)
def test_losses(loss, expected):
    assert jaxrel.fit(EXPONENTIAL, SMALL).estimate(ONE, Bayes(PRIOR, loss=loss)).value == pytest.approx(
        expected(), rel=1e-6
    )


def test_an_infinite_expected_loss_is_refused():
    with pytest.raises(jaxrel.FitError, match="infinite expected loss"):
        jaxrel.fit(EXPONENTIAL, SMALL).estimate(ONE, Bayes(PRIOR, loss=jaxrel.GeneralEntropy(5)))


def test_an_hpd_interval_ends_at_one_where_the_density_peaks_there():
    fit = jaxrel.fit(EXPONENTIAL, Data([30.0], [0.1, 0.3]))
    with pytest.warns(jaxrel.EstimateWarning, match="outside its own interval"):  # The mean comes from the far tail.
        hpd, bound = (fit.estimate(SOutOfK(1, 4), each) for each in (Bayes(interval="hpd"), Bayes(side="lower")))
    assert (hpd.lower, hpd.upper) == pytest.approx((bound.lower, 1), rel=1e-9)


@pytest.mark.parametrize(("family", "data"), [("chen", MUSA), ("weibull", JUTE)])
@pytest.mark.long
def test_the_product_rule_agrees_with_the_mixture_for_an_unknown_baseline(family, data):
    fit = jaxrel.fit(with_one_shape(family), data)
    general = fit.estimate(THREE_OF_SIX, Bayes(lambda params: -sum(map(jnp.log, params.values()))))
    assert numbers(general) == pytest.approx(numbers(fit.estimate(THREE_OF_SIX, Bayes())), abs=1e-5)


@pytest.mark.slow
def test_a_model_with_no_power_has_the_noncentral_t_posterior():
    x, y = JUTE.strength.values[:6] + 300, JUTE.stress.values[:6]
    result = jaxrel.fit(Model("normal", shared=["sigma"]), Data(x, y)).estimate(ONE, Bayes())
    tails = stats.nct.sf(stats.ttest_ind(x, y).statistic, 10, special.ndtri([result.lower, result.upper]) * np.sqrt(6))
    np.testing.assert_allclose(tails, [0.025, 0.975], atol=1e-5)


@pytest.mark.slow
def test_one_parameter_with_a_normal_prior():
    model = Model("normal", known={"strength.sigma": 2, "stress.mu": 1, "stress.sigma": 1})
    result = jaxrel.fit(model, SMALL).estimate(ONE, Bayes({"strength.mu": jaxrel.Normal(4, 1)}))
    variance = 1 / (1 + 5 / 4)
    mu = stats.norm(variance * (4 + 12.5 / 4), np.sqrt(variance))
    expected = (
        special.ndtr((mu.mean() - 1) / np.sqrt(5 + variance)),
        *special.ndtr((mu.ppf([0.025, 0.975]) - 1) / np.sqrt(5)),
    )
    assert (result.value, result.lower, result.upper) == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("at", ["mle", "mode"])
def test_lindley_matches_the_expansion_done_by_hand(at):
    shapes, rates = np.array([5.0, 3.0]), np.array([12.5, 1.6])
    prior_shapes, prior_rates = np.array([2.0, 1.0]), np.array([3.0, 0.5])
    if at == "mode":
        shapes, rates = shapes + prior_shapes - 1, rates + prior_rates
    a, b = theta = shapes / rates
    first, second = np.array([-b, a]) / (a + b) ** 2, np.array([2 * b, -2 * a]) / (a + b) ** 3
    pull = 1 / theta + ((prior_shapes - 1) / theta - prior_rates) * (at == "mle")
    expected = b / (a + b) + np.sum((second / 2 + first * pull) * theta**2 / shapes)
    result = jaxrel.fit(EXPONENTIAL, SMALL).estimate(ONE, Lindley(PRIOR, at))
    assert result.value == pytest.approx(expected, rel=1e-9)
    assert np.isnan(result.lower)


def test_lindley_outside_the_unit_interval_is_flagged_and_not_clipped():
    with pytest.warns(jaxrel.EstimateWarning, match=r"outside \[0, 1\]"):
        result = jaxrel.fit(EXPONENTIAL, SMALL).estimate(
            ONE, Lindley({"strength.rate": Gamma(1, 100), "stress.rate": Gamma(1, 0)})
        )
    assert result.value > 1
    assert result.warnings


@pytest.mark.parametrize(
    ("model", "data", "system", "prior", "sampler"),
    [
        (CHEN, MUSA, THREE_OF_SIX, {"beta": Gamma(4, 8), "stress.alpha": Gamma(2, 50)}, "gibbs"),
        pytest.param(
            Model("weibull", shared=["shape"]),
            JUTE,
            jaxrel.Conditional(THREE_OF_SIX, 100, 150),
            {},
            "gibbs",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            Model("unit_weibull", shared=["beta"]), JUTE_PROGRESSIVE, SOutOfK(1, 3), {}, "auto", marks=pytest.mark.slow
        ),
        pytest.param(EXPONENTIAL, SMALL, ONE, PRIOR, "nuts", marks=pytest.mark.slow),
    ],
    ids=["gibbs", "conditional", "metropolis", "nuts"],
)
@pytest.mark.long
def test_mcmc_agrees_with_quadrature(model, data, system, prior, sampler):
    fit = jaxrel.fit(model, data)
    exact, result = (
        fit.estimate(system, Bayes(prior)),
        fit.estimate(system, MCMC(prior, sampler=sampler, interval="hpd")),
    )
    draws, effective = result.draws["R"], result.diagnostics["ess"]["R"]
    assert set(result.draws) == {*model.names, "R"}
    assert draws.shape == (4, 2500)
    assert max(result.diagnostics["r_hat"].values()) < 1.01
    assert abs(result.value - exact.value) < SIGMAS * exact.std_error / np.sqrt(effective)
    assert_share(np.mean((draws < exact.lower) | (draws > exact.upper)), 0.05, effective / 2)
    ordered = np.sort(draws, axis=None)
    assert result.upper - result.lower == pytest.approx(np.min(ordered[9500:] - ordered[:-9500]), rel=1e-9)


def test_short_chains_draw_a_warning():
    with pytest.warns(jaxrel.EstimateWarning, match="effective sample size"):
        jaxrel.fit(EXPONENTIAL, SMALL).estimate(ONE, MCMC(draws=50, chains=1))


@pytest.mark.sweep
@numpy_promotion()
def test_credible_intervals_are_calibrated_when_parameters_come_from_the_prior():
    count, system, layouts = 3000, SOutOfK(1, 4), CHEN._joint.layouts_of(jaxrel.Plan((4, 4), 4))
    generator = np.random.default_rng(0)
    truths = {name: generator.gamma(prior.shape, 1 / prior.rate, count) for name, prior in CHEN_PRIOR.items()}
    methods = Bayes(CHEN_PRIOR, "hpd"), MCMC(CHEN_PRIOR, 600, 100, 1, interval="equal-tailed")

    def covered(arguments):
        params, keys = arguments
        fit = solve(CHEN._joint, CHEN._joint.draw(params, layouts, keys[0]), CHEN._joint.free_vector(params))
        truth = CHEN.reliability(params, system)
        found = [method.estimate(TracedFit(fit), system, 0.8, keys[1]) for method in methods]
        return [(each.lower <= truth) & (truth <= each.upper) for each in found]

    keys = jax.random.split(jax.random.key(0), (count, 2))
    for hits in jax.jit(lambda *arguments: jax.lax.map(covered, arguments, batch_size=100))(truths, keys):
        assert_share(np.mean(hits), 0.8, count)


def test_the_log_posterior_is_a_pure_function():
    def expected(a, b):
        return stats.gamma.logpdf(a, 7, scale=1 / 15.5) + stats.gamma.logpdf(b, 4, scale=1 / 2.1)

    found = jax.jit(jax.vmap(lambda params: jaxrel.log_posterior(EXPONENTIAL, params, SMALL, PRIOR)))
    a, b = np.array([0.3, 0.9]), np.array([2.0, 0.7])
    assert np.diff(found({"strength.rate": a, "stress.rate": b})) == pytest.approx(np.diff(expected(a, b)), rel=1e-12)


def test_new_priors_levels_and_seeds_compile_nothing():
    fit = jaxrel.fit(EXPONENTIAL, SMALL)
    first = fit.estimate(ONE, Bayes(PRIOR))
    with compilations() as compiled:
        second = fit.estimate(ONE, Bayes({"strength.rate": Gamma(5, 1), "stress.rate": Gamma(2, 2)}), 0.8, seed=3)
    assert not compiled
    assert second.value != first.value


@pytest.mark.sweep
def test_a_prior_that_cuts_off_the_mle_is_refused_by_quadrature_and_sampled_by_mcmc():
    fit, prior = jaxrel.fit(EXPONENTIAL, SMALL), {"strength.rate": lambda rate: jnp.where(rate > 0.5, 0.0, -jnp.inf)}
    with pytest.raises(jaxrel.FitError, match="cut off by its prior"):
        fit.estimate(ONE, Bayes(prior))
    result, law = fit.estimate(ONE, MCMC(prior, draws=5000)), stats.gamma(6, scale=1 / 12.5)
    draws, effective = result.draws["strength.rate"], result.diagnostics["ess"]["strength.rate"]
    assert draws.min() > 0.5
    assert abs(draws.mean() - law.expect(lb=0.5, conditional=True)) < SIGMAS * draws.std() / np.sqrt(effective)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")  # ArviZ's own, on import.
def test_arviz_takes_the_draws_as_documented_and_finds_the_same_r_hat():
    import arviz

    result = jaxrel.fit(EXPONENTIAL, SMALL).estimate(SOutOfK(1, 3), MCMC(PRIOR))
    (call,) = re.findall(r"`(arviz\..*?)`", (ROOT / "docs" / "methods.md").read_text())
    draws = eval(call, {"arviz": arviz, "result": result})
    assert dict(draws.sizes) == {"chain": 4, "draw": 2500}
    assert float(arviz.summary(draws, round_to=9).loc["R", "mean"]) == pytest.approx(result.value, rel=1e-6)
    for name, r_hat in result.diagnostics["r_hat"].items():
        assert float(arviz.rhat(draws)[name]) == pytest.approx(r_hat, abs=1e-6)
