"""`Bayes` for sides that share nothing, against posteriors that are known exactly or can be drawn from exactly."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import JUTE, MUSA, THREE_OF_SIX
from scipy import integrate, optimize, special, stats

import jaxrel
from jaxrel import Bayes, Data, Difference, Gamma, Model, Parameter, Quantile, Sample, SOutOfK

ONE = SOutOfK(1, 1)
NORMAL, WEIBULL, CHEN = (Model(name, shared=()) for name in ("normal", "weibull", "chen"))
X = np.array([11.2, 9.1, 10.4, 12.3, 8.8, 10.9, 9.7, 11.6, 10.1, 9.4])
Y = np.array([7.9, 6.2, 9.3, 5.1, 7.4])


def normal_mean_of(function, x, y):
    """The posterior mean of function(m, s, sigma), where mu1 - mu2 is normal(m, s) and sigma^2 sums the variances."""
    logs = np.linspace(-22, 5, 400)  # Of a chi-squared variable.
    weights = [special.softmax(stats.chi2.logpdf(np.exp(logs), len(each) - 1) + logs) for each in (x, y)]
    first, second = np.meshgrid(*(len(each) * each.var() / np.exp(logs) for each in (x, y)), indexing="ij")
    spread = np.sqrt(first / len(x) + second / len(y))
    return weights[0] @ function(x.mean() - y.mean(), spread, np.sqrt(first + second)) @ weights[1]


def normal_chance_below(x, y, gap=0.0, sigmas=0.0):
    """The posterior probability that mu1 - mu2 is under `gap` plus so many times sigma."""
    return normal_mean_of(lambda m, s, sigma: special.ndtr((gap + sigmas * sigma - m) / s), x, y)


def normal_chance_of_r_below(x, y, failure):
    return normal_chance_below(x, y, sigmas=-special.ndtri(failure))


@pytest.mark.parametrize(("x", "y"), [(X, Y), (X[:4], Y[:4]), (X + 8, Y), (X - 5, Y)], ids=["10", "4", "safe", "weak"])
@pytest.mark.filterwarnings("ignore:.*outside its own interval")
@pytest.mark.slow
def test_normal_samples_have_their_exact_posterior(x, y):
    found = jaxrel.fit(NORMAL, Data(x, y)).estimate(ONE, Bayes())
    assert found.failure_probability == pytest.approx(
        normal_mean_of(lambda m, s, sigma: special.ndtr(-m / np.hypot(s, sigma)), x, y), rel=1e-6
    )
    chances = [normal_chance_of_r_below(x, y, limit) for limit in (found.failure_upper, found.failure_lower)]
    assert chances == pytest.approx([0.025, 0.975], abs=2e-6)


@pytest.mark.filterwarnings("ignore:.*outside its own interval")
@pytest.mark.long
def test_a_tiny_failure_probability_keeps_its_digits():
    generator = np.random.default_rng(0)
    x, y = generator.normal(14, 1, 30), generator.normal(0, 1, 30)
    found = jaxrel.fit(NORMAL, Data(x, y)).estimate(ONE, Bayes())
    expected = normal_mean_of(lambda m, s, sigma: special.ndtr(-m / np.hypot(s, sigma)), x, y)
    assert expected < 1e-10
    assert found.failure_probability == pytest.approx(expected, rel=1e-5, abs=0)


@pytest.mark.long
def test_one_sided_far_and_shortest_limits():
    fit = jaxrel.fit(NORMAL, Data(X, Y))
    for level, tolerance in ((0.9, 1e-4), (1 - 1e-6, 2e-3)):  # The second is that of the method's own check.
        bound = fit.estimate(ONE, Bayes(side="lower"), level)
        assert normal_chance_of_r_below(X, Y, bound.failure_upper) == pytest.approx(1 - level, rel=tolerance)

    def failure_at(chance):
        return special.ndtr(-optimize.brentq(lambda z: normal_chance_below(X, Y, sigmas=z) - chance, -9, 30))

    shortest = fit.estimate(ONE, Bayes(interval="hpd"))
    best = optimize.minimize_scalar(
        lambda p: failure_at(p) - failure_at(p + 0.95), bounds=(0.03, 0.05 - 1e-9), options={"xatol": 1e-8}
    )
    assert (shortest.failure_upper, shortest.failure_lower) == pytest.approx(
        (failure_at(best.x), failure_at(best.x + 0.95)), abs=1e-4
    )


@pytest.mark.long
def test_quantities_of_both_sides():
    fit = jaxrel.fit(Model("lognormal", shared=()), Data(np.exp(X / 10), np.exp(Y / 10)))
    x, y = X / 10, Y / 10
    for gap in (
        Difference(Parameter("strength.mu"), Parameter("stress.mu")),
        jaxrel.Function(lambda params: params["strength.mu"] - params["stress.mu"]),
    ):
        found = fit.estimate(gap, Bayes())
        deviation = np.sqrt(x.var() / (len(x) - 3) + y.var() / (len(y) - 3))  # Of two t variables.
        assert (found.value, found.std_error) == pytest.approx((x.mean() - y.mean(), deviation), rel=1e-5)
        chances = [normal_chance_below(x, y, limit) for limit in (found.lower, found.upper)]
        assert chances == pytest.approx([0.025, 0.975], abs=2e-6)


@pytest.mark.long
def test_a_load_factor():
    x, y = X / 10, np.append(Y, Y[::-1] + 0.3) / 10
    fit = jaxrel.fit(Model("lognormal", shared=()), Data(np.exp(x), np.exp(y)))
    found, z = fit.estimate(jaxrel.LoadFactor(ONE, 0.99), Bayes()), special.ndtri(0.99)
    chances = [normal_chance_below(x, y, np.log(limit), z) for limit in (found.lower, found.upper)]
    assert chances == pytest.approx([0.025, 0.975], abs=2e-6)
    expected = normal_mean_of(lambda m, s, sigma: np.exp(np.where(s < 3, m - z * sigma + s**2 / 2, -np.inf)), x, y)
    assert found.value == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
def test_each_parameter_has_the_posterior_of_its_own_side():
    found = {
        row["parameter"]: (row["lower"], row["upper"]) for row in jaxrel.fit(NORMAL, Data(X, Y)).intervals(Bayes()).rows
    }
    for side, values in (("strength", X), ("stress", Y)):
        n, mu, sigma = len(values), found[f"{side}.mu"], found[f"{side}.sigma"]
        assert mu == pytest.approx(stats.t.interval(0.95, n - 1, values.mean(), stats.sem(values)), rel=1e-5)
        expected = np.sqrt(n * values.var() / stats.chi2.ppf([0.975, 0.025], n - 1))
        assert sigma == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
def test_a_quantity_of_one_side_needs_no_other_however_large():
    stresses = stats.genextreme.ppf(np.arange(0.5, 30) / 30, -0.1, 5)
    fit = jaxrel.fit(Model(strength="normal", stress="gev"), Data(X, stresses))
    factor = stats.nct.ppf(0.95, 9, special.ndtri(0.9) * np.sqrt(10)) / np.sqrt(10)
    for quantity in (Quantile(0.1), jaxrel.RatedLoad(ONE, 0.9)):
        found = fit.estimate(quantity, Bayes(side="lower"))
        assert found.lower == pytest.approx(X.mean() - factor * X.std(ddof=1), rel=1e-6)
    with pytest.raises(jaxrel.InputError, match=r"this needs 5: .* Use MCMC"):
        fit.estimate(ONE, Bayes())


@pytest.mark.filterwarnings("ignore:.*outside its own interval")
@pytest.mark.long
def test_each_replicate_of_a_study_has_its_exact_limits():
    params = {"strength.mu": 3, "strength.sigma": 1, "stress.mu": 0, "stress.sigma": 2}
    study = jaxrel.simulate(
        jaxrel.Scenario(NORMAL, params, ONE, jaxrel.Plan(10, 10)), {"Bayes": Bayes()}, 4, parameters=True
    )
    limits = study.replicates("Bayes")["lower"], study.replicates("Bayes", quantity="stress.mu")["upper"]
    for replicate, (lower, upper) in enumerate(zip(*limits, strict=True)):
        x, y = (sample.values for sample in (study.data(replicate).strength, study.data(replicate).stress))
        assert normal_chance_of_r_below(x, y, 1 - lower) == pytest.approx(0.025, abs=2e-6)
        assert upper == pytest.approx(stats.t.ppf(0.975, 9, y.mean(), stats.sem(y)), abs=1e-5)


def test_a_joint_prior_on_four_parameters_is_sent_to_mcmc():
    with pytest.raises(jaxrel.InputError, match=r"A joint prior ties them together.* Use MCMC"):
        jaxrel.fit(NORMAL, JUTE).estimate(ONE, Bayes(lambda params: -jnp.log(params["stress.sigma"])))


class PowerPosterior:
    """That of S(x) = exp(-alpha H(x^shape)), with the prior 1 / shape, and a gamma prior on alpha."""

    def __init__(self, family, sample, failed=True, prior=(0, 0), shape_prior=(0, 0)):
        self.outer, self.inner = (np.expm1, np.log1p) if family == "chen" else (np.positive, np.positive)
        values, self.logs = np.ravel(sample), np.linspace(-9, 1 if family == "chen" else 3, 3001)
        failed, shapes = np.broadcast_to(failed, values.shape), np.exp(self.logs)
        powers, self.count = values ** shapes[:, None], failed.sum() + prior[0]
        with np.errstate(over="ignore"):
            self.log_totals = np.log(np.minimum(self.outer(powers).sum(axis=1), 1e300) + prior[1])
        slopes = np.log(shapes[:, None] * powers) + (np.minimum(powers, 690) if family == "chen" else 0)
        heights = slopes @ failed - self.count * self.log_totals + shape_prior[0] * self.logs - shape_prior[1] * shapes
        # Weibull's prior 1 / scale is 1 / (shape alpha) in alpha.
        self.masses = special.softmax(
            np.where(self.log_totals < 690, heights - self.logs * (family == "weibull"), -np.inf)
        )

    def draws(self, uniforms):
        """The shapes and the alphas."""
        logs = np.interp(uniforms[0], np.cumsum(self.masses) - self.masses / 2, self.logs)
        return np.exp(logs), special.gammaincinv(self.count, uniforms[1]) / np.exp(
            np.interp(logs, self.logs, self.log_totals)
        )

    def mean_survival(self, log_x, power):
        """The posterior mean of S(x)^power."""
        with np.errstate(over="ignore"):
            hazards = self.outer(np.exp(log_x[:, None] * np.exp(self.logs[::5]))) / np.exp(self.log_totals[::5])
            return (1 + power * hazards) ** -self.count @ self.masses[::5] / self.masses[::5].sum()


def three_of_six(survival_to):
    """The chance that three of six hold, from the powers of the chance that one does."""
    return 20 * survival_to(3) - 45 * survival_to(4) + 36 * survival_to(5) - 10 * survival_to(6)


def exact_mean(strength, stress):
    """R is linear in the stress's survival function and in the powers of the strength's, whose means so give it."""

    def by(count):
        log_x = 5 + np.sinh(np.linspace(-8, 5, count))
        holds = three_of_six(lambda power: strength.mean_survival(log_x, power))
        return 1 - integrate.trapezoid(stress.mean_survival(log_x, 1), -holds)

    return (4 * by(2001) - by(1001)) / 3


def draws_of_r(strength, stress, log_count=15):
    uniforms = stats.qmc.Sobol(4, seed=0).random_base2(log_count).T
    (shape, alpha), (stress_shape, stress_alpha) = strength.draws(uniforms[:2]), stress.draws(uniforms[2:])
    total, logs = 0, np.arange(-14, 3.5, 0.1)  # Of the stress's cumulative hazard.
    for log, weight in zip(logs, special.softmax(logs - np.exp(logs)), strict=True):
        with np.errstate(over="ignore"):
            survival = np.exp(
                -alpha * strength.outer(stress.inner(np.exp(log) / stress_alpha) ** (shape / stress_shape))
            )
        total += weight * three_of_six(survival.__pow__)
    return total


def assert_posterior(found, strength, stress):
    draws = draws_of_r(strength, stress)
    assert found.value == pytest.approx(exact_mean(strength, stress), abs=1e-6)
    assert found.std_error == pytest.approx(draws.std(), rel=1e-3)
    assert [np.mean(draws < found.lower), np.mean(draws > found.upper)] == pytest.approx([0.025, 0.025], abs=1e-3)


@pytest.mark.parametrize(("family", "data"), [("chen", MUSA), ("weibull", JUTE)], ids=["chen", "weibull"])
@pytest.mark.slow
def test_power_families_match_their_exact_posteriors(family, data):
    fit = jaxrel.fit(Model(family, shared=()), data)
    sides = [PowerPosterior(family, sample.values) for sample in (data.strength, data.stress)]
    assert_posterior(fit.estimate(THREE_OF_SIX, Bayes()), *sides)
    draws = draws_of_r(*sides)
    for loss, expected in (
        (jaxrel.Linex(3), -np.log(np.mean(np.exp(-3 * draws))) / 3),
        (jaxrel.GeneralEntropy(1), 1 / np.mean(1 / draws)),
        (lambda estimate, truth: jnp.abs(estimate - truth), np.median(draws)),
    ):
        assert fit.estimate(THREE_OF_SIX, Bayes(loss=loss)).value == pytest.approx(expected, abs=5e-4)


@pytest.mark.long
def test_censored_samples_and_priors_by_name():
    values, stresses = np.ravel(MUSA.strength.values), MUSA.stress.values
    failed = values < np.median(values)
    values = np.where(failed, values, np.median(values))
    prior = {"stress.alpha": Gamma(2, 50), "strength.beta": Gamma(4, 8)}
    found = jaxrel.fit(CHEN, Data(Sample(values, censored=~failed), stresses)).estimate(THREE_OF_SIX, Bayes(prior))
    assert_posterior(
        found,
        PowerPosterior("chen", values, failed, shape_prior=(4, 8)),
        PowerPosterior("chen", stresses, prior=(2, 50)),
    )


@pytest.mark.long
def test_a_prior_with_a_hard_edge_is_refused():
    prior = {"stress.sigma": lambda sigma: jnp.where(sigma < 3, 0.0, -jnp.inf)}
    with pytest.raises(jaxrel.FitError, match="cut off by its prior"):
        jaxrel.fit(NORMAL, Data(X, Y)).estimate(ONE, Bayes(prior))
