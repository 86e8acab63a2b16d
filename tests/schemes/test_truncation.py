"""Left truncation: units that are in a sample only because they exceeded their entries."""

import functools

import experiments
import jax
import matplotlib
import numpy as np
import pytest
from helpers import SIGMAS, assert_mean, assert_share
from scipy import integrate, optimize, special, stats

import jaxrel
from jaxrel import (
    MCMC,
    MLE,
    Bayes,
    Bootstrap,
    Data,
    InputError,
    Inspections,
    LifeTest,
    Model,
    Plan,
    Quantile,
    RandomCensoring,
    RankedSets,
    Records,
    Sample,
    SOutOfK,
)
from jaxrel._study.description import describe
from jaxrel._study.specs import plan_from

WEIBULL = Model("weibull", stress=1.0)
TRUTH = {"strength.shape": 1.8, "strength.scale": 1.9}
LAWS = {
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "inverse_weibull": lambda shape, scale: stats.invweibull(shape, scale=scale),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "normal": stats.norm,
}


def staggered(size=60, seed=0):
    """Units found by rejection, each followed for a while of its own. Some have no entry."""
    rng = np.random.default_rng(seed)
    values, entry = 1.9 * rng.weibull(1.8, 10 * size), rng.uniform(0, 2, 10 * size) * (rng.random(10 * size) < 0.8)
    values, entry = (each[values > entry][:size] for each in (values, entry))
    limits = entry + rng.uniform(0.5, 3, size)
    return np.minimum(values, limits), values > limits, entry


def literal_log_likelihood(law, values, censored, entry):
    return np.sum(np.where(censored, law.logsf(values), law.logpdf(values)) - law.logsf(entry))


@pytest.mark.parametrize("family", ["weibull", *(pytest.param(f, marks=pytest.mark.slow) for f in list(LAWS)[1:])])
@pytest.mark.parametrize("is_common", [False, True])
def test_the_fit_is_scipys(family, is_common):
    values, censored, entry = staggered(200)
    values, censored, entry = (
        (values[values > 1], censored[values > 1], 1.0) if is_common else (values, censored, entry)
    )
    fit = jaxrel.fit_sample(family, Sample(values, censored=censored, entry=entry))
    found = np.array(list(fit.params.values()))

    def loss(params):
        return -literal_log_likelihood(LAWS[family](*params), values, censored, entry)

    best = optimize.minimize(loss, found * 1.1, method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-13})
    assert found == pytest.approx(best.x, rel=1e-5)
    assert fit.log_likelihood == pytest.approx(-best.fun, rel=1e-11)


def test_an_entry_far_in_the_tail_keeps_its_digits():
    excess = np.array([0.3, 1.1, 0.7, 2.4])
    fit = jaxrel.fit_sample("exponential", Sample(5000 + excess, entry=5000))
    assert fit.params["rate"] == pytest.approx(1 / excess.mean(), rel=1e-10)
    exact = fit.estimate(jaxrel.Parameter("rate"), MLE("exact"))
    assert [exact.lower, exact.upper] == pytest.approx(stats.gamma(4).ppf([0.025, 0.975]) / excess.sum(), rel=1e-8)


def test_entries_that_set_no_condition_leave_a_sample_complete():
    values = staggered(20)[0]
    plain = jaxrel.fit_sample("weibull", values)
    for entry in (0, [None] * 20, [0, -1] * 10):
        fit = jaxrel.fit_sample("weibull", Sample(values, entry=entry))
        assert fit.params == plain.params
    assert fit.estimate(Quantile(0.1), MLE("exact")).lower == plain.estimate(Quantile(0.1), MLE("exact")).lower


def test_counts_and_intervals_take_entries():
    law, params = LAWS["weibull"](1.8, 1.9), TRUTH
    sample = Sample.between([None, 1, 1.7, 3], [1, 2, 1.7, None], [4, 6, 1, 3], entry=[0.5, 1, None, 2])
    chances = [law.cdf(1) - law.cdf(0.5), law.cdf(2) - law.cdf(1), law.pdf(1.7), law.sf(3)]
    expected = np.log(chances / law.sf([0.5, 1, 0, 2])) @ [4, 6, 1, 3]
    assert float(WEIBULL.log_likelihood(params, Data(sample))) == pytest.approx(expected, rel=1e-12)
    assert str(Data(sample)).endswith("3 right-censored, left-truncated at 0.5 to 2")


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        (
            Sample([3, 2, 5, 1], entry=[1, 2, 4, 7]),
            r"\[1\] \(value 2\) is 2, which is not above its entry of 2.*values 4",
        ),
        (Sample([[3, 4], [5, 1]], entry=2), r"row 2, column 2\) is 1, which is not above"),
        (Sample([3, 2], censored=[0, 1], entry=2), "not above its entry"),
        (Sample.between([1, 2], [3, None], entry=2), r"value 1\) is 1, .* values 2"),
        (Sample([3, 4], entry=[1, 2, 2]), "one number, or one for each value"),
        (Sample([3, 4], removed=[2, 0], entry=[1, 2]), "cannot share a test"),
        (Sample([3, 4], scheme=Records(2), entry=[1, 2]), "cannot share a test"),
        (Sample([], scheme=LifeTest([0] * 4, stop_by=2), entry=2), "not before stop_by"),
        (Sample([3, 4], scheme=Inspections([1, 2], 9), entry=1), "not before the first inspection"),
    ],
)
def test_an_impossible_entry_is_refused(sample, message):
    with pytest.raises(InputError, match=message):
        Data(sample)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Plan(5, entry=[1, 2]), "one for each of its 5 values"),
        (lambda: Plan(2, strength_removed=[0, 3], entry=[1, 2]), "cannot share a test"),
        (lambda: Plan(LifeTest([0] * 4, stop_by=2), entry=3), "not before stop_by"),
        (lambda: Plan(RandomCensoring(4, "uniform", {"low": 0, "high": 2}), entry=2), "last time of censoring"),
        (lambda: Plan(5, entry={"stress": 1}), "side in entry"),
        (lambda: jaxrel.precision("beta", {"a": 1, "b": 2}, Quantile(0.5), Plan(5, entry=1)), "none exceeds it"),
    ],
)
def test_so_it_is_in_a_plan(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    "method",
    [jaxrel.Nonparametric(), jaxrel.Pivotal(), MLE("exact"), jaxrel.MPS(), jaxrel.MinimumDistance()],
    ids=repr,
)
def test_a_method_that_cannot_allow_for_entries_refuses(method):
    values, _, entry = staggered()
    with pytest.raises(InputError, match=r"left-truncated|different entries"):
        jaxrel.fit_sample("weibull", Sample(values, entry=entry)).estimate(Quantile(0.5), method)


def test_dependent_rows_refuse_an_entry():
    model = Model("weibull", stress=1.0, dependence=jaxrel.Copula("clayton"))
    with pytest.raises(InputError, match="left-truncated, and dependent rows cannot be"):
        jaxrel.fit(model, Data(Sample([[2, 3], [4, 5], [3, 3.5]], entry=1)))


class Beyond:
    """A frozen SciPy distribution, given that its value exceeds `entry`."""

    def __init__(self, law, entry):
        self.law, self.left = law, law.sf(entry)

    def logsf(self, x):
        return min(self.law.logsf(x) - np.log(self.left), 0)

    def logpdf(self, x):
        return self.law.logpdf(x) - np.log(self.left)

    def cdf(self, x):
        return -np.expm1(self.logsf(x))

    def logcdf(self, x):
        return np.log(self.cdf(x))

    def isf(self, q):
        return self.law.isf(q * self.left)

    def ppf(self, p):
        return self.isf(1 - p)


SCHEMES = {
    "every rule": LifeTest([1, 0, 2, 0, 3], 2, stop_by=1.6, run_until=1.4, at_least=4, no_removals_after=1.2),
    "progressive": LifeTest([1, 0, 2, 0, 3]),
    "lower records": Records(4, lower=True),
    "upper records": Records(4, k=2),
    "ranked sets": RankedSets.ordinary(3),
    "inspections": Inspections([1.5, 2.5], 12),
}
PLANS = {name: Plan([scheme] * 2, entry=1.0) for name, scheme in SCHEMES.items()} | {
    "own entries": Plan((2, 3), entry=[None, 0, 0.5, 1, 2, 3]),
    "random censoring": Plan(RandomCensoring(6, "uniform", {"low": 0, "high": 4}), entry=1),
    "both": Plan(RandomCensoring(4, "lognormal", {"mu": 0.5, "sigma": 0.5}), entry=[0, 1, 1, 2.5]),
}


def each_of(names):
    return pytest.mark.parametrize(
        "name", [pytest.param(n, marks=() if n == "both" else pytest.mark.slow) for n in names]
    )


@functools.cache
def simulated(name):
    """Of each drawn sample: the log-likelihood at the truth, and the score."""

    def one(key):
        data = WEIBULL.sample(TRUTH, PLANS[name], key)
        vector = np.array(list(TRUTH.values()))
        at = lambda vector: WEIBULL.log_likelihood(dict(zip(TRUTH, vector, strict=True)), data)  # noqa: E731
        return at(vector), jax.jacfwd(at)(vector)

    return jax.device_get(jax.jit(jax.vmap(one))(jax.random.split(jax.random.key(1), 40_000)))


def assert_alike(ours, theirs):
    assert stats.ks_2samp(ours.round(8), np.round(theirs, 8), method="asymp").pvalue > 2 * special.ndtr(-SIGMAS)


@pytest.mark.long
@each_of(SCHEMES)
def test_each_scheme_after_a_proof_load_is_the_literal_experiment(name):
    generator, law, literal = np.random.default_rng(2), Beyond(LAWS["weibull"](1.8, 1.9), 1.0), []
    for i in range(800):
        sample, terms = experiments.run([SCHEMES[name]] * 2, law, generator)
        literal.append(experiments.log_likelihood(terms, law))
        if i < 20:
            data = Data(Sample(sample.values, scheme=sample.scheme, entry=1))
            assert float(WEIBULL.log_likelihood(TRUTH, data)) == pytest.approx(literal[-1], rel=1e-9)
    assert_alike(simulated(name)[0], literal)


def test_a_unit_is_seen_only_if_it_outlasts_its_entry_uncensored():
    rng, law, literal = np.random.default_rng(3), LAWS["weibull"](1.8, 1.9), 0
    for entry in (0, 1, 1, 2.5):
        values, limits = law.rvs(200_000, rng), rng.lognormal(0.5, 0.5, 200_000)
        seen = np.minimum(values, limits)
        seen, censored = (each[seen > entry][:5000] for each in (seen, values > limits))
        literal += np.where(censored, law.logsf(seen), law.logpdf(seen)) - law.logsf(entry)
    assert_alike(simulated("both")[0], literal)


@each_of(PLANS)
def test_the_score_has_mean_zero_and_the_information_as_its_variance(name):
    scores = simulated(name)[1]
    assert_mean(scores, 0)
    assert_mean(scores[:, :, None] * scores[:, None], np.asarray(WEIBULL.expected_information(TRUTH, PLANS[name])))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*too few for large-sample")
def test_a_plan_expects_the_failures_and_the_duration_of_the_literal_test():
    rng, law = np.random.default_rng(4), Beyond(LAWS["weibull"](1.8, 1.9), 1.0)
    values, limits = law.ppf(rng.random((20_000, 6))), rng.uniform(1, 4, (20_000, 6))
    found = jaxrel.precision(WEIBULL, TRUTH, SOutOfK(1, 2), PLANS["random censoring"])
    assert_mean(np.sum(values < limits, axis=1), found.failures["strength"])
    assert_mean(np.minimum(values, limits).max(axis=1), found.duration["strength"])
    best = jaxrel.best_scheme(WEIBULL, TRUTH, Quantile(0.5), lambda test: Plan(test, entry=1), 5, 3)
    schemes = [[a, b, 2 - a - b] for a in range(3) for b in range(3 - a)]
    errors = [jaxrel.precision(WEIBULL, TRUTH, Quantile(0.5), Plan(LifeTest(r), entry=1)).std_error for r in schemes]
    assert list(best.scheme.removed) == schemes[np.argmin(errors)]


@pytest.mark.long
@pytest.mark.parametrize("method", [Bayes, MCMC, functools.partial(MCMC, sampler="nuts")])
def test_the_posterior_is_that_of_brute_force(method):
    values, censored, entry = staggered(25)
    prior = {"shape": jaxrel.Gamma(4, 2)}
    shapes, scales = np.meshgrid(np.geomspace(0.1, 8, 300), np.geomspace(0.005, 12, 600))
    law = LAWS["weibull"](shapes, scales)
    logs = sum(
        (law.logsf(x) if c else law.logpdf(x)) - law.logsf(e) for x, c, e in zip(values, censored, entry, strict=True)
    )
    masses = np.exp(logs + 4 * np.log(shapes) - 2 * shapes)
    data = Data(Sample(values, censored=censored, entry=entry))
    found = jaxrel.estimate(WEIBULL, data, SOutOfK(1, 1), method({"strength.shape": prior["shape"]}))
    error = SIGMAS * found.monte_carlo_errors.get("value", 0)
    assert found.value == pytest.approx(np.sum(masses * law.sf(1)) / masses.sum(), abs=error + 1e-5)


@pytest.mark.slow
def test_a_posterior_that_truncation_makes_improper_is_not_passed_off():
    """As the shape falls, the likelihood tends to that of a Pareto distribution, and does not vanish."""
    fit = jaxrel.fit_sample("weibull", Sample([55, 61, 67, 74, 82, 93, 110, 110], censored=[0] * 6 + [1, 1], entry=50))
    for method in (Bayes(), MCMC()):
        with pytest.raises((jaxrel.EstimateWarning, jaxrel.FitError), match=r"improper|does not resolve"):
            fit.estimate(Quantile(0.5), method)


@pytest.mark.slow
def test_a_profile_that_levels_off_toward_that_limit_has_its_limit_at_zero():
    values, censored = np.array([55, 61, 67, 74, 82, 93, 110, 110]), np.arange(8) > 5
    fit = jaxrel.fit_sample("weibull", Sample(values, censored=censored, entry=50))

    def drop(shape):
        scale = (np.sum(values**shape - 50.0**shape) / 6) ** (1 / shape)
        return 2 * (fit.log_likelihood - literal_log_likelihood(LAWS["weibull"](shape, scale), values, censored, 50))

    found = fit.estimate(jaxrel.Parameter("shape"), MLE("profile"))
    assert drop(0.02) < 0.5
    assert (found.lower, drop(found.upper)) == (0, pytest.approx(stats.chi2(1).ppf(0.95), rel=1e-5))


@pytest.mark.slow
@pytest.mark.parametrize("family", ["normal", "gumbel", "weibull"])
def test_a_tail_that_is_too_heavy_for_the_family_has_no_maximum(family):
    """These tend to exponential or Pareto distributions as ever more of the population lies below the entry."""
    values = 50 + 50 * np.random.default_rng(0).pareto(1.2, 30)
    with pytest.raises(jaxrel.FitError, match="has no maximum: it keeps rising"):
        jaxrel.fit_sample(family, Sample(values, entry=50))


@pytest.mark.slow
def test_spacings_and_distances_use_the_truncated_distribution():
    values = np.sort(staggered(60)[0])
    values = values[values > 1]
    fit, ranks = jaxrel.fit_sample("weibull", Sample(values, entry=1)), np.arange(1, values.size + 1)

    def cdf(params):
        law = LAWS["weibull"](*params)
        return 1 - law.sf(values) / law.sf(1)

    losses = {
        jaxrel.MPS(): lambda params: -np.log(np.diff(cdf(params), prepend=0, append=1)).sum(),
        jaxrel.MinimumDistance(): lambda params: np.sum((cdf(params) - ranks / (values.size + 1)) ** 2),
    }
    for method, loss in losses.items():
        best = optimize.minimize(loss, [2, 2], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-14})
        assert list(fit.estimate(Quantile(0.5), method).params.values()) == pytest.approx(best.x, rel=1e-5)


def test_the_distances_are_those_of_each_units_own_conditional_cdf():
    values, _, entry = staggered()
    fit = jaxrel.fit_sample("weibull", Sample(values, entry=entry))
    law = LAWS["weibull"](*fit.params.values())
    uniform = 1 - law.sf(values) / law.sf(entry)
    assert fit.distances()["ks"] == pytest.approx(stats.kstest(uniform, "uniform").statistic)
    assert fit.distances()["cvm"] == pytest.approx(stats.cramervonmises(uniform, "uniform").statistic)


@pytest.mark.long
@pytest.mark.runs_long
def test_the_test_of_fit_keeps_its_level():
    def p_value(seed):
        values, censored, entry = staggered(50, seed)
        fit = jaxrel.fit_sample("weibull", Sample(values, censored=censored, entry=entry))
        return fit.goodness_of_fit(199, seed).p_values["cvm"]

    assert_share(np.mean([p_value(seed) <= 0.25 for seed in range(300)]), 0.25, 300)


@pytest.mark.slow
@pytest.mark.parametrize("parametric", [True, False])
def test_a_resampled_unit_keeps_its_entry(parametric):
    """The exponential estimate is the failures over the time on test, which is tiny beside these entries."""
    rng = np.random.default_rng(5)
    entry, excess = rng.uniform(0, 1000, 400), rng.exponential(size=400)
    fit = jaxrel.fit_sample("exponential", Sample(entry + excess, entry=entry))
    found = fit.estimate(jaxrel.Parameter("rate"), Bootstrap("percentile", parametric=parametric))
    spread = 1 if parametric else excess.std() / excess.mean()
    assert found.std_error == pytest.approx(spread / excess.mean() / 20, rel=SIGMAS / np.sqrt(2 * 2000))


@pytest.mark.slow
def test_the_plotted_estimate_counts_a_unit_only_above_its_entry():
    matplotlib.use("Agg")
    fit = jaxrel.fit_sample(
        "weibull", Sample([2, 3, 4, 5, 8, 9], censored=[0, 0, 1, 0, 0, 0], entry=[1, 1, 1, 3, 6, 7])
    )
    law = LAWS["weibull"](*fit.params.values())
    survival = np.append(law.sf(1) * np.array([1, 2 / 3, 1 / 3, 1 / 3, 0]), law.sf(6) * np.array([1 / 2, 0]))
    assert jaxrel.plots.cdf(fit).lines[0].get_ydata() == pytest.approx(1 - survival)
    exact = Sample.between([2, 3, 4, 5, 4.5], [2, 3, None, 5, 4.6], entry=[1, 1, 1, 3, 3])
    layout, ends = exact._slots()
    assert layout.sampler.steps(layout, ends).cdf == pytest.approx([1 / 3, 2 / 3, 5 / 6, 1], abs=1e-6)
    for plot in (jaxrel.plots.qq, jaxrel.plots.probability):
        assert plot(fit).lines
    matplotlib.pyplot.close("all")


def test_fits_with_other_entries_are_not_of_the_same_data():
    values, _, entry = staggered()
    whole = jaxrel.fit_sample("exponential", Sample(values, entry=entry))
    parts = [jaxrel.fit_sample("exponential", Sample(values[i::2], entry=entry[i::2])) for i in (0, 1)]
    assert whole.test_against(parts).degrees_of_freedom == 1
    with pytest.raises(InputError, match="not of the same data"):
        jaxrel.fit_sample("exponential", values).test_against(parts)


@pytest.mark.long
def test_a_study_of_truncated_plans_is_saved_and_agrees_with_its_data(tmp_path):
    model, params = Model("weibull", shared=["shape"]), {"strength.scale": 1.9, "stress.scale": 1.0, "shape": 1.8}
    plans = [
        Plan(12, 9, entry=1),
        Plan(9, 12, strength_removed=[1] * 9, entry=0.7),
        Plan(11, 9, entry={"strength": np.linspace(0, 2, 11), "stress": 0.2}),
        Plan(14, 9, entry={"strength": np.linspace(0, 1, 14), "stress": 0.3}),
    ]
    scenarios = [jaxrel.Scenario(model, params, SOutOfK(1, 2), plan, {"plan": i}) for i, plan in enumerate(plans)]
    study = jaxrel.simulate(scenarios, {"mle": MLE("rstar")}, 20, seed=3)
    study.save(tmp_path / "study.npz")
    study = jaxrel.load_study(tmp_path / "study.npz")
    for i, scenario in enumerate(scenarios):
        assert plan_from(describe(scenario.plan)) == plans[i]
        alone = jaxrel.fit(model, scenario.data(2, seed=3)).estimate(SOutOfK(1, 2), MLE("rstar"))
        assert study.replicates("mle", i)["lower"][2] == pytest.approx(alone.lower, rel=1e-5)


@pytest.mark.long
@pytest.mark.runs_long
@pytest.mark.parametrize("entry", [1.0, np.linspace(0, 2, 40)], ids=["common", "own"])
@pytest.mark.filterwarnings("ignore:.*replicates failed")
def test_r_star_keeps_its_level(entry):
    model = Model("weibull", stress=2.0)
    plan = Plan(RandomCensoring(40, "uniform", {"low": 0, "high": 5}), entry=entry)
    study = jaxrel.simulate(
        jaxrel.Scenario(model, TRUTH, jaxrel.Parameter("strength.shape"), plan), {"r*": MLE("rstar")}, 4000
    )
    found = study.replicates("r*")
    assert_share(np.mean(found["lower"] > 1.8), 0.025, 4000)


def test_the_mean_of_a_truncated_draw_is_the_conditional_mean():
    law = stats.gamma(3, scale=2)
    model, params = Model("gamma", stress=1.0), {"strength.shape": 3, "strength.scale": 2}
    drawn = model.sample(params, Plan(20_000, entry=30), jax.random.key(0)).strength
    assert drawn.entry == 30
    assert_mean(drawn.values, integrate.quad(lambda x: x * law.pdf(x), 30, np.inf)[0] / law.sf(30))
