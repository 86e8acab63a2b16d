"""Batches, against SciPy's quadrature and against the analysis of variance."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import SIGMAS
from scipy import integrate, optimize, special, stats

import jaxrel
from jaxrel import MLE, At, Batch, Data, Model, Parameter, Plan, Quantile, Sample, SOutOfK
from jaxrel._numerics.derivatives import derivatives
from jaxrel._numerics.logspace import log1mexp_exp
from jaxrel._numerics.normal_mean import log_normal_mean
from jaxrel._runtime.settings import float64_defaults

pytestmark = pytest.mark.slow

LOTS, B_BASIS = np.repeat(["a", "b", "c", "d"], 5), Quantile(0.1)
RNG = np.random.default_rng(0)
NOISE, SHIFTS = RNG.normal(size=20), np.repeat([-1.0, 0.3, 1.2, -0.4], 5)


def normal_fit(values, lots=LOTS, family="normal", **options):
    return jaxrel.fit_sample(family, Sample(values, covariates={"lot": lots}), effects={"mu": Batch("lot")}, **options)


def over_batches(function, steps=()):
    """The mean of a function of a standard normal variable. It may change sharply near the `steps`."""
    points = np.unique(
        np.clip([*np.arange(-8, 9), *(x + d for x in steps for d in (-0.1, -0.01, -1e-3, 0, 1e-3, 0.01, 0.1))], -11, 11)
    )
    with np.errstate(over="ignore"):
        return integrate.quad(lambda u: function(u) * stats.norm.pdf(u), -12, 12, points=points, epsabs=0, limit=500)[0]


def weibull_model(stress, mixed=False):
    return Model(strength="weibull", stress=stress, effects={"strength.scale": Batch("lot", mixed=mixed)})


@pytest.mark.parametrize(("shape", "deviation"), [(2, 0.0), (8, 0.1), (50, 0.5), (400, 1.0)])
def test_the_likelihood_and_r_keep_their_digits_however_much_batches_differ(shape, deviation):
    params = dict(zip(weibull_model(1.0).names, (shape, 0.0, deviation), strict=True))
    values, is_censored = np.exp(deviation * SHIFTS + NOISE / shape), (LOTS == "b") | (NOISE > 1)

    def law(u):
        return stats.weibull_min(shape, scale=np.exp(deviation * u))

    def of_batch(own):
        def likelihood(u):
            return np.exp(np.where(is_censored[own], law(u).logsf(values[own]), law(u).logpdf(values[own])).sum())

        return np.log(over_batches(likelihood, SHIFTS[own][:1]))

    data = Data(Sample(values, censored=is_censored, covariates={"lot": LOTS}))
    expected = sum(of_batch(lot == LOTS) for lot in "abcd")
    assert weibull_model(1.0).log_likelihood(params, data) == pytest.approx(expected, abs=1e-6)
    for draw in (0.2, -2.0, -6.0):
        stress = np.exp(deviation * draw + draw / shape)
        together = over_batches(lambda u, x=stress: stats.binom.sf(2, 4, law(u).cdf(x)), [draw])
        apart = stats.binom.sf(2, 4, over_batches(lambda u, x=stress: law(u).cdf(x), [draw]))
        found = [weibull_model(stress, mixed).failure_probability(params, SOutOfK(2, 4)) for mixed in (False, True)]
        assert found == pytest.approx([together, apart], rel=1e-6, abs=0)


CLIFFS = {
    "right-censored": (lambda z: -jnp.exp(-z), stats.gumbel_r),
    "left-censored": (log1mexp_exp, stats.gumbel_l),
    "normal": (jax.scipy.special.log_ndtr, stats.norm),
}


@pytest.mark.parametrize("kind", CLIFFS)
def test_a_cliff_is_resolved_however_far_from_the_peak_it_lies(kind):
    """The mean of F(slope (u - place)) is also that of a normal tail over F, which is smooth."""
    log_cdf, law = CLIFFS[kind]
    slopes, places = (each.ravel() for each in np.meshgrid([3.0, 100, 1e4], [-6.0, -3, -1, 0, 2, 6]))

    def log_mean(move):
        return log_normal_mean(lambda u, at: log_cdf(slopes * (u - at)), places + move[0], places.shape)

    def integrand(z):
        x = places + z / slopes
        return (
            law.pdf(z) * np.stack([stats.norm.sf(x), -stats.norm.pdf(x), x * stats.norm.pdf(x)]) / stats.norm.sf(places)
        )

    mean, first, second = integrate.quad_vec(integrand, -60, 60, points=[-5, 0, 5], epsrel=1e-11)[0]
    with float64_defaults():
        found = [np.ravel(each) for each in jax.jit(lambda move: derivatives(log_mean, move, 2))(np.zeros(1))]
    assert found[0] == pytest.approx(np.log(mean * stats.norm.sf(places)), abs=1e-8)
    # Each derivative is a sum of terms that are `slopes` times as large, and so it keeps fewer digits.
    assert np.all(np.abs(found[1] - first / mean) < 1e-7 * slopes)
    assert np.all(np.abs(found[2] - second / mean + (first / mean) ** 2) < 1e-6 * slopes**2)


def share_below(bound, fit, values, is_censored):
    """The share of a Weibull's integrated likelihood at which the 0.1 quantile lies below `bound`, from a grid.

    Given its log scale m, a batch with r failures has a likelihood of gamma form in g = sum(x^k) exp(-k m).
    """
    (shape, middle, deviation), (_, *errors) = fit.params.values(), fit.std_errors.values()
    near, log_g = np.hypot(deviation, min(errors)), np.arange(-14, 4, 0.25)
    s, shares = np.geomspace(0.04, 4e4, 61)[:, None], []
    mu, variances = s * np.linspace(-7, 7, 141), []
    batches = [(values[own], ~is_censored[own]) for own in (lot == LOTS for lot in "abcd")]
    for x, failed in batches:

        def slope(m, x=x, failed=failed):
            return shape * np.sum((x / np.exp(m)) ** shape - failed) - (m - middle) / near**2

        variances.append(1 / np.sum(shape**2 * (x / np.exp(optimize.brentq(slope, -3, 3))) ** shape))
    for k in shape * np.exp(np.linspace(-1.5, 1, 13)):

        def over_g(function, log_sum, r, k=k):
            return (
                function(((log_sum - log_g) / k - mu[..., None]) / s[..., None]) @ np.exp(r * log_g - np.exp(log_g)) / 4
            )

        weights = s * np.sqrt(sum(s**2 / (s**2 + v) for v in variances))
        for x, failed in batches:
            r, log_sum = failed.sum(), np.log(np.sum(x**k))
            if r:
                factor = k ** (r - 1.0) * np.prod(x[failed] ** k) * np.exp(-r * log_sum) / s
                weights = weights * factor * over_g(lambda z: np.exp(-(z**2) / 2), log_sum, r)
            else:
                weights = weights * over_g(lambda z: special.ndtr(-z), log_sum, 1)
        chances, totals = over_g(special.ndtr, k * np.log(bound), 1), np.cumsum(weights, axis=1) - weights / 2
        shares.append([sum(np.interp(-0.1, -f, own) for f, own in zip(chances, totals, strict=True)), weights.sum()])
    return np.divide(*np.sum(shares, axis=0))


@pytest.mark.runs_long
@pytest.mark.parametrize("outlasting", ["d", "cd", "bcd"])
def test_the_default_bound_where_whole_batches_outlast_their_test(outlasting):
    """With one batch alone that fails, the likelihood has no integral."""
    lives = np.exp(0.3 * SHIFTS + NOISE / 12 - 0.5 + np.isin(LOTS, list(outlasting)))
    values, is_censored = np.minimum(lives, 1), lives > 1
    sample = Sample(values, censored=is_censored, covariates={"lot": LOTS})
    fit = jaxrel.fit_sample("weibull", sample, effects={"scale": Batch("lot")})
    if len(outlasting) == 3:
        with pytest.raises(jaxrel.FitError, match="until more of them have a failure"):
            fit.estimate(B_BASIS, MLE(side="lower"))
    else:
        bound = fit.estimate(B_BASIS, MLE(side="lower")).lower
        assert share_below(bound, fit, values, is_censored) == pytest.approx(0.05, abs=0.003)


def test_types_and_a_stress_with_batches_of_their_own():
    effects = {"steel.mu": Batch("heat"), "alloy.sigma": Batch("melt"), "stress.mu": Batch("route")}
    model = Model("normal", types=["steel", "alloy"], effects=effects)
    params = dict(zip(model.names, (10, 1, 0.5, 11, 0.0, 0.3, 6, 0.6, 0.8), strict=True))
    u, weights = special.roots_hermitenorm(120)
    weights, y = weights / weights.sum(), (6 + u)[:, None]  # A stress has the standard deviation 1 in all.
    steel, alloy = stats.norm.sf(y, 10 + u, 0.5) ** 2 @ weights, stats.norm.sf(y, 11, np.exp(0.3 * u)) @ weights
    found = model.failure_probability(params, SOutOfK(3, {"steel": 2, "alloy": 1}))
    assert found == pytest.approx(1 - weights @ (steel * alloy), rel=1e-6)


def test_a_rated_load_and_a_load_factor_are_those_of_a_system_from_one_batch():
    values = np.exp(0.2 * SHIFTS + NOISE / 10)
    fit = jaxrel.fit(weibull_model(0.5), Data(Sample(values, covariates={"lot": LOTS})))
    shape, intercept, deviation = fit.params.values()
    load, factor = (
        fit.estimate(kind(SOutOfK(2, 3), 0.99), MLE("logit")).value for kind in (jaxrel.RatedLoad, jaxrel.LoadFactor)
    )
    fails = over_batches(
        lambda u: stats.binom.sf(1, 3, stats.weibull_min.cdf(load, shape, scale=np.exp(intercept + deviation * u)))
    )
    assert (fails, factor) == pytest.approx((0.01, 2 * load), rel=1e-6)


def mean_squares(values):
    rows = values.reshape(4, 5)
    return 5 * rows.mean(axis=1).var(ddof=1), rows.var(axis=1, ddof=1).mean()


def test_balanced_normal_batches_have_the_closed_form_estimates_and_test():
    fit, (between, within) = normal_fit(values := 50 + 2 * SHIFTS + NOISE), mean_squares(50 + 2 * SHIFTS + NOISE)
    expected = values.mean(), np.sqrt((0.75 * between - within) / 5), np.sqrt(within)
    assert list(fit.params.values()) == pytest.approx(expected, rel=1e-8)
    gain = 20 * np.log(values.var()) - 16 * np.log(within) - 4 * np.log(0.75 * between)
    for test in (fit.test_batches(), jaxrel.fit_sample("normal", values).test_against(fit)):
        assert (test.statistic, test.p_value) == pytest.approx((gain, stats.chi2.sf(gain, 1) / 2), rel=1e-7)


def test_no_spread_between_batches_is_an_answer():
    values = 50 + NOISE - 0.9 * np.repeat(NOISE.reshape(4, 5).mean(axis=1), 5)
    fit = normal_fit(values)
    assert list(fit.params.values()) == pytest.approx([values.mean(), 0, values.std()], rel=1e-8, abs=0)
    assert (fit.test_batches().p_value, fit.warnings) == (1, ())
    default, profile = (fit.estimate(Parameter("mu:sd(lot)"), method) for method in (MLE(), MLE("profile")))
    assert default.lower == profile.lower == 0 < profile.upper < default.upper

    def deviance(x):
        """Twice the fall in log-likelihood to where the B-basis quantile is x."""

        def loss(logs):
            s, w = np.exp(logs)
            law = stats.multivariate_normal(
                np.full(5, x + stats.norm.isf(0.1) * np.hypot(s, w)), s**2 + w**2 * np.eye(5)
            )
            return -law.logpdf(values.reshape(4, 5)).sum()

        return 2 * (optimize.minimize(loss, [-1, 0], method="Nelder-Mead", tol=1e-10).fun + fit.log_likelihood)

    assert deviance(fit.estimate(B_BASIS, MLE("profile"), level=0.999).lower) == pytest.approx(
        stats.chi2.ppf(0.999, 1), rel=1e-5
    )


@pytest.mark.parametrize("spread", [0.0, 1.0, 30.0])
def test_the_default_bound_is_that_of_the_integrated_likelihood(spread):
    fit, (between, within) = normal_fit(values := spread * SHIFTS + NOISE), mean_squares(spread * SHIFTS + NOISE)
    w, s = np.sqrt(within) * np.exp(np.linspace(-1.5, 1.5, 61))[:, None], np.exp(np.linspace(-14, 12, 521))
    of_mean = s**2 + w**2 / 5
    logs = -16 * np.log(w) - 8 * within / w**2 - 1.5 * np.log(of_mean) - 0.3 * between / of_mean
    weights = np.exp(logs) * s / np.hypot(s, fit.params["sigma"] / np.sqrt(5))
    found = fit.estimate(B_BASIS, MLE(side="lower"))
    scores = (found.lower - values.mean() + stats.norm.isf(0.1) * np.hypot(s, w)) / np.sqrt(of_mean / 4)
    assert found.method == "MLE (integrated, lower bound)"
    assert np.sum(weights * stats.norm.cdf(scores)) / weights.sum() == pytest.approx(0.05, abs=0.002)
    assert fit.test(B_BASIS, found.lower, "greater").p_value == pytest.approx(0.05, rel=1e-6)


@pytest.mark.parametrize("family", ["normal", "lognormal"])
@pytest.mark.parametrize("spread", [0.0, 2.0])
def test_the_handbook_s_bound_for_batches_of_unequal_size(family, spread):
    lots, z = LOTS[3:-1], stats.norm.isf(0.01)
    x = 5 + 0.1 * (spread * SHIFTS + NOISE)[3:-1]
    groups = [x[lots == lot] for lot in "abcd"]
    within = sum(each.size * each.var() for each in groups) / 12
    between, size = stats.f_oneway(*groups).statistic * within, (16 - sum(each.size**2 for each in groups) / 16) / 3
    k0, k1 = (stats.nct.ppf(0.95, n - 1, z * np.sqrt(n)) / np.sqrt(n) for n in (16, 4))
    u = max(between / within, 1)
    factor = (k0 - k1 / np.sqrt(size) + (k1 - k0) * np.sqrt(u / (u + size - 1))) / (1 - 1 / np.sqrt(size))
    expected, values = (
        x.mean() - factor * np.sqrt((between + (size - 1) * within) / size),
        np.exp if family == "lognormal" else np.array,
    )
    found = normal_fit(values(x), lots, family).estimate(Quantile(0.01), MLE("anova", side="lower"))
    assert found.lower == pytest.approx(values(expected), rel=1e-9)


@pytest.mark.runs_long
@pytest.mark.parametrize("share", [0.0, 0.8, 0.99])
def test_the_default_b_basis_covers_from_four_batches_of_five(share):
    model, count = Model("normal", stress=1.0, effects={"strength.mu": Batch("lot")}), 1000
    params = dict(zip(model.names, (100, np.sqrt(share), np.sqrt(1 - share)), strict=True))
    study = jaxrel.simulate(
        jaxrel.Scenario(model, params, B_BASIS, Plan(20, covariates={"lot": LOTS})), {"bound": MLE(side="lower")}, count
    )
    (row,), error = study.summary(), SIGMAS * np.sqrt(0.05 * 0.95 / count)
    assert (row["truth"], row["failures"]) == (pytest.approx(100 + stats.norm.ppf(0.1)), 0)
    assert 0.05 * (share > 0.5) - error < row["too_high"] < 0.05 + error


def test_a_draw_moves_each_batch_as_one():
    model, lots = Model("normal", stress=1.0, effects={"strength.mu": Batch("lot")}), np.repeat(range(2000), 4)
    params = dict(zip(model.names, (10, 2, 1), strict=True))
    rows = np.reshape(
        model.sample(params, Plan(8000, covariates={"lot": lots}), jax.random.key(0)).strength.values, (-1, 4)
    )
    assert stats.kstest(rows.mean(axis=1), "norm", (10, np.sqrt(4.25))).pvalue > 1e-5
    assert stats.kstest(3 * rows.var(axis=1, ddof=1), "chi2", (3,)).pvalue > 1e-5


@pytest.mark.runs_long
def test_a_service_life_from_batches_lies_where_the_bound_crosses():
    age = np.tile([0.0, 5, 10, 15, 20], 4)
    sample = Sample(50 + SHIFTS + NOISE - 0.08 * age, covariates={"lot": LOTS, "age": age})
    fit = jaxrel.fit_sample("normal", sample, effects={"mu": ["age", Batch("lot")]})
    life = fit.estimate(jaxrel.Crossing(B_BASIS, 42, "age"), MLE(side="lower"))
    assert fit.estimate(At(B_BASIS, {"age": life.lower}), MLE(side="lower")).lower == pytest.approx(42, abs=0.02)
    assert fit.estimate(At(B_BASIS, {"age": life.value}), MLE(side="lower")).value == pytest.approx(42, abs=1e-8)


@pytest.mark.runs_long
def test_a_chain_follows_the_posterior_of_the_spread():
    lots, values = np.repeat(range(8), 5), np.repeat(RNG.normal(size=8), 5) + RNG.normal(size=40)
    rows = values.reshape(8, 5)
    w, s = np.exp(np.linspace(-1.5, 1.5, 121))[:, None], np.linspace(0, 30, 6001)
    of_mean = s**2 + w**2 / 5
    logs = (
        -32 * np.log(w)
        - 2.5 * rows.var(axis=1).sum() / w**2
        - 3.5 * np.log(of_mean)
        - 4 * rows.mean(axis=1).var() / of_mean
    )
    found = normal_fit(values, lots).estimate(Parameter("mu:sd(lot)"), jaxrel.MCMC(draws=10_000))
    assert found.value == pytest.approx(
        np.sum(np.exp(logs) * s) / np.exp(logs).sum(), abs=SIGMAS * found.monte_carlo_errors["value"]
    )


VALUES = 50 + SHIFTS + NOISE
WITH_OVENS = Sample(VALUES, covariates={"lot": LOTS, "oven": LOTS})
REFUSALS = {
    "one batch only": lambda: normal_fit(VALUES, ["a"] * 20),
    "has just one unit": lambda: normal_fit(VALUES, range(20)),
    "tell all its batches in lot apart": lambda: jaxrel.fit_sample(
        "normal", WITH_OVENS, effects={"mu": ["oven", Batch("lot")]}
    ),
    "a side can have one": lambda: jaxrel.fit_sample(
        "normal", WITH_OVENS, effects={"mu": [Batch("oven"), Batch("lot")]}
    ),
    "so it can have no Batch": lambda: normal_fit(VALUES, family="gev"),
    "takes no value of lot": lambda: normal_fit(VALUES).estimate(At(B_BASIS, {"lot": "a"})),
    "side='lower' for a low quantile": lambda: normal_fit(VALUES).estimate(B_BASIS, MLE("anova")),
    "needs a Batch on mu": lambda: jaxrel.fit_sample("normal", VALUES).estimate(B_BASIS, MLE("anova", side="lower")),
    "cannot be resampled one by one": lambda: normal_fit(VALUES).estimate(B_BASIS, jaxrel.Bootstrap(parametric=False)),
    "cannot be negative": lambda: normal_fit(VALUES, known={"mu:sd(lot)": -1}),
    "components from one batch": lambda: jaxrel.fit(weibull_model(30.0), Data(WITH_OVENS)).estimate(
        jaxrel.Conditional(SOutOfK(1, 2), 20)
    ),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_input_is_refused_with_its_cause(message):
    with pytest.raises(jaxrel.InputError, match=message):
        REFUSALS[message]()


def test_one_batch_serves_if_the_spread_between_batches_is_known():
    fit = normal_fit(VALUES, ["a"] * 20, known={"mu:sd(lot)": 2.0, "sigma": 1.0})
    expected = VALUES.mean() - stats.norm.isf(0.1) * np.sqrt(5) - stats.norm.isf(0.05) * np.sqrt(4 + 1 / 20)
    assert fit.estimate(B_BASIS, MLE(side="lower")).lower == pytest.approx(expected, abs=0.005)


def test_a_batch_whose_likelihood_has_two_peaks_is_right_or_refused():
    """Each part is weak or strong. If a batch shows one kind alone, two effects fit it, and they lie far apart."""

    def cdf(x, mu):
        return 0.7 * jax.scipy.special.ndtr(x - mu) + 0.3 * jax.scipy.special.ndtr(x - mu - 16)

    family, kinds = jaxrel.Family("two kinds", {"mu": "real"}, cdf=cdf, support="real"), np.tile([0, 0, 16, 0, 16], 4)
    values = 10 * SHIFTS + NOISE + kinds
    fit = normal_fit(values, family=family)
    mu, deviation = fit.params.values()

    def of_batch(own):
        def likelihood(u):
            return np.prod(stats.norm.pdf((own - mu - deviation * u)[:, None] - [0, 16]) @ [0.7, 0.3])

        return np.log(integrate.simpson([likelihood(u) * stats.norm.pdf(u) for u in draws], x=draws))

    draws = np.linspace(-4, 4, 2001)
    assert fit.log_likelihood == pytest.approx(sum(map(of_batch, values.reshape(4, 5))), abs=1e-6)
    with pytest.raises(jaxrel.FitError, match="quite different effects fit one batch"):
        normal_fit(values - kinds * (LOTS == "b"), family=family)


def test_the_mean_of_a_heavy_tail_is_right_or_nan():
    """Its integrand has a peak in the middle, and a second at the cliff."""
    places, draws = np.linspace(0, 60, 200), np.linspace(-12, 12, 4001)
    with float64_defaults():
        found = log_normal_mean(lambda u, at: jnp.log(jnp.arctan2(1, at - 10 * u) / np.pi), places, places.shape)
    exact = integrate.simpson(stats.cauchy.cdf(10 * draws - places[:, None]) * stats.norm.pdf(draws), x=draws)
    assert np.isfinite(found).sum() > 50
    assert np.nanmax(np.abs(found - np.log(exact))) < 1e-4
