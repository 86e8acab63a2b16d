"""Fits of dependent rows, and the methods on them, against SciPy's optimisers."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import SIGMAS
from joint_laws import literal_systems
from scipy import optimize, special, stats

import jaxrel
from jaxrel import (
    MCMC,
    MLE,
    Bayes,
    Bootstrap,
    CommonShock,
    Copula,
    Data,
    EstimateWarning,
    InputError,
    LifeTest,
    Model,
    Parameter,
    Sample,
    SOutOfK,
    TwoStage,
)

CLAYTON, THETA, SYSTEM = Copula("clayton"), Parameter("copula.theta"), SOutOfK(2, 3)
MODEL = Model("exponential", dependence=CLAYTON)
LAWS = stats.expon(scale=1), stats.expon(scale=0.4)
ROWS, STRESSES = literal_systems(CLAYTON, 2.0, *LAWS, np.random.default_rng(0), 20, 3)
DATA = Data(ROWS, STRESSES)
# Each column is in another order, so that the rows look a little less alike than independent ones would.
SPREAD = np.column_stack([np.roll(np.sort(ROWS[:, i]), 5 * i) for i in range(3)])


def gains(rows, rate, theta):
    """The log of Clayton's density of each row."""
    u, size, theta = -np.expm1(-rate * rows), rows.shape[1], max(theta, 1e-9)
    constant = np.log1p(theta * np.arange(size)).sum()
    total = np.log1p(np.sum(np.expm1(-theta * np.log(u)), axis=1))
    return constant - (1 + theta) * np.log(u).sum(axis=1) - (size + 1 / theta) * total


def log_likelihood(rows, rate, stress_rate, theta):
    margins = stats.expon.logpdf(rows, scale=1 / rate).sum() + stats.expon.logpdf(STRESSES, scale=1 / stress_rate).sum()
    return margins + gains(rows, rate, theta).sum()


def reliability(rate, stress_rate, theta):
    logs, theta = np.arange(-25, 4, 0.2), max(theta, 1e-9)
    excess = np.expm1(-theta * np.log(-np.expm1(-rate / stress_rate * np.exp(logs))))
    two, three = (np.exp(-np.log1p(size * excess) / theta) for size in (2, 3))
    return 1 - 0.2 * np.sum((3 * two - 2 * three) * np.exp(logs - np.exp(logs)))


def held_maximum(rows, value):
    """The greatest log-likelihood where R has this value. The stress's rate is solved for."""

    def loss(at):
        ratio = optimize.brentq(lambda log: reliability(1, np.exp(log), at[1]) - value, -5, 8, xtol=1e-13)
        return -log_likelihood(rows, np.exp(at[0]), np.exp(at[0] + ratio), at[1])

    options = {"xatol": 1e-6, "fatol": 1e-11}
    return -optimize.minimize(loss, [0, 0.5], method="Nelder-Mead", bounds=[(-3, 3), (0, 20)], options=options).fun


@pytest.fixture(scope="module")
def fit():
    with jax.enable_x64(True):
        return jaxrel.fit(MODEL, DATA)


@pytest.fixture(scope="module")
def at_edge():
    with jax.enable_x64(True), pytest.warns(EstimateWarning, match="at an edge"):
        return jaxrel.fit(MODEL, Data(SPREAD, STRESSES))


def test_the_fit_prints_tau_and_tests_independence(fit):
    best = optimize.minimize(lambda at: -log_likelihood(ROWS, *np.exp(at)), np.zeros(3), tol=1e-10)
    assert list(fit.params.values()) == pytest.approx(np.exp(best.x), rel=1e-5)
    theta = fit.params["copula.theta"]
    assert f"copula.theta = {theta:.6g} gives Kendall's tau = {theta / (theta + 2):.4g}" in str(fit)
    statistic = 2 * (-best.fun - log_likelihood(ROWS, 1 / ROWS.mean(), 1 / STRESSES.mean(), 0))
    independent = jaxrel.fit(Model("exponential", dependence="independent"), DATA)
    for test in (fit.test_independence(), fit.test(THETA, 0, "greater"), independent.test_against(fit)):
        assert (test.statistic, test.p_value) == pytest.approx((statistic, stats.chi2.sf(statistic, 1) / 2), 1e-5, 0)


@pytest.mark.slow
def test_data_that_look_independent_give_the_independent_fit(at_edge):
    assert list(at_edge.params.values()) == pytest.approx([1 / ROWS.mean(), 1 / STRESSES.mean(), 0], rel=1e-9, abs=0)
    assert (at_edge.kendalls_tau, at_edge.test_independence().p_value) == (0, 1)
    with pytest.warns(EstimateWarning, match="at an edge"):
        found = at_edge.estimate(THETA)
    assert (found.value, found.lower) == (0, 0)
    with pytest.raises(jaxrel.FitError, match="no series about it"):
        at_edge.estimate(SYSTEM, jaxrel.Lindley())


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*at an edge")
def test_profile_limits_inside_and_at_the_edge(fit, at_edge):
    for each, rows in ((fit, ROWS), (at_edge, SPREAD)):
        found = each.estimate(SYSTEM, MLE("profile"))
        for limit in (found.lower, found.upper):
            assert 2 * (each.log_likelihood - held_maximum(rows, limit)) == pytest.approx(stats.chi2.isf(0.05, 1), 1e-5)
    modified = at_edge.estimate(SYSTEM, MLE("rstar"))
    assert (modified.lower, modified.upper) == pytest.approx((found.lower, found.upper), rel=1e-6)
    found = at_edge.estimate(THETA, MLE("profile"))
    held = optimize.minimize_scalar(
        lambda rate: -log_likelihood(SPREAD, rate, 1 / STRESSES.mean(), found.upper), (0.5, 1)
    )
    assert (found.lower, 2 * (at_edge.log_likelihood + held.fun)) == (0, pytest.approx(stats.chi2.isf(0.05, 1), 1e-5))


def two_stages(rows):
    rate = 1 / rows.mean()
    return rate, optimize.minimize_scalar(lambda theta: -gains(rows, rate, theta).sum(), (0.5, 2), tol=1e-12).x


def test_two_stages_and_their_sandwich(fit):
    rate, theta = two_stages(ROWS)
    found, step = fit.estimate(THETA, TwoStage()), 1e-4
    assert list(found.params.values()) == pytest.approx([rate, 1 / STRESSES.mean(), theta], rel=1e-6)

    def scores(rate, theta):
        of_theta = (gains(ROWS, rate, theta + step) - gains(ROWS, rate, theta - step)) / (2 * step)
        return np.array([3 / rate - ROWS.sum(axis=1), of_theta])

    moves, at = step * np.eye(2), np.array([rate, theta])
    slopes = np.array([(scores(*(at + move)) - scores(*(at - move))).sum(axis=1) for move in moves])
    influence = np.linalg.solve(slopes.T / (2 * step), scores(rate, theta))
    assert found.std_error == pytest.approx(np.sqrt(20 * influence[1].var(ddof=1)), rel=1e-4)


@pytest.mark.sweep
@pytest.mark.filterwarnings("ignore:.*resamples have no fit")
def test_a_bootstrap_keeps_the_rows_whole(fit):
    generator, count = np.random.default_rng(1), 400
    literal = np.log([two_stages(ROWS[generator.integers(20, size=20)])[1] for _ in range(count)])
    found = fit.estimate(
        THETA, Bootstrap("percentile", resamples=count, parametric=False, estimator=TwoStage()), level=0.5
    )
    error = 1.36 * literal.std() * np.sqrt(2 / count)  # That of the difference of two quartiles.
    assert np.log([found.lower, found.upper]) == pytest.approx(np.quantile(literal, [0.25, 0.75]), abs=SIGMAS * error)
    paired = jaxrel.fit(Model("exponential", dependence=Copula("clayton", "stress")), Data(ROWS[:, 0], ROWS[:, 1]))
    for parametric in (True, False):
        assert (
            paired.estimate(THETA, Bootstrap("percentile", resamples=200, parametric=parametric), level=0.5).lower > 0.5
        )


@pytest.mark.sweep
@pytest.mark.parametrize("is_at_edge", [False, True])
def test_the_posterior_under_a_prior_even_in_tau(is_at_edge, fit, at_edge):
    each, rows = (at_edge, SPREAD) if is_at_edge else (fit, ROWS)
    rates, odds = np.exp(np.linspace(-1.5, 1.5, 61)), np.linspace(-16, 3, 96)
    weights = np.array([[log_likelihood(rows, rate, 1, 2 * np.exp(at)) for at in odds] for rate in rates])
    weights = special.softmax(weights + stats.logistic.logpdf(odds)).sum(axis=0)
    expected = weights @ (2 * np.exp(odds))
    assert each.estimate(THETA, Bayes()).value == pytest.approx(expected, rel=1e-4)
    chain, grid = each.estimate(SYSTEM, MCMC(draws=5000)), each.estimate(SYSTEM, Bayes())
    assert chain.value == pytest.approx(grid.value, abs=SIGMAS * chain.monte_carlo_errors["value"])
    assert chain.draws["copula.theta"].min() > 0
    if not is_at_edge:
        for method in (jaxrel.Lindley(), jaxrel.TierneyKadane()):
            assert each.estimate(SYSTEM, method).value == pytest.approx(grid.value, abs=grid.std_error / 20)


def test_a_test_within_the_row_is_its_flags():
    ordered, params = np.sort(ROWS, axis=1), {"strength.rate": 1.1, "stress.rate": 2.0, "copula.theta": 1.5}
    by_clock = Sample([row[row <= 1] for row in ordered], scheme=LifeTest([0, 0, 0], stop_by=1))
    pairs = [
        (by_clock, Sample(np.minimum(ordered, 1), censored=ordered > 1)),
        (Sample(ordered[:, :2], removed=[0, 1]), Sample(ordered[:, [0, 1, 1]], censored=[[0, 0, 1]] * 20)),
    ]
    for scheme, flags in pairs:
        found, expected = (float(MODEL.log_likelihood(params, Data(each, STRESSES))) for each in (scheme, flags))
        assert found == pytest.approx(expected, rel=1e-12)


@pytest.mark.sweep
def test_the_first_of_a_negatively_dependent_pair():
    model, first = Model("exponential", dependence=Copula("frank")), ROWS[:, :1]
    params = {"strength.rate": 1.1, "stress.rate": 2.0, "copula.theta": -4.0}
    flagged = Sample(np.hstack([first, first]), censored=[[0, 1]] * 20)
    found, expected = (
        model.log_likelihood(params, Data(each, STRESSES)) for each in (Sample(first, removed=[1]), flagged)
    )
    assert found == pytest.approx(float(expected), rel=1e-12)


def test_a_common_shock_is_marshall_and_olkin_s_law():
    """Rows with a tie, with none, with a censored unit that outlived the rest, and with one that left early."""
    model, own, shock = Model("exponential", stress=1.0, dependence=CommonShock()), 0.7 * 2, 0.3 * 2
    params = {"strength.rate": 2.0, "shock.share": 0.3}
    values = np.array([[0.2, 0.5, 0.5], [0.1, 0.4, 0.3], [0.31, 0.6, 0.21], [0.11, 0.7, 0.7]])
    censored = [[0, 0, 0], [0, 0, 0], [0, 1, 0], [1, 0, 0]]
    hazards = [own * shock, own**2 * (own + shock), own**2, shock]
    expected = np.log(hazards).sum() - own * values.sum() - shock * values.max(axis=1).sum()
    assert model.log_likelihood(params, Data(Sample(values, censored=censored))) == pytest.approx(expected, rel=1e-12)
    fit = jaxrel.fit(model, Data(values))
    assert fit.test_independence().p_value == 0
    with pytest.raises(InputError, match="data are rounded"):
        jaxrel.fit(model, Data(values.round(1)))
    rows = jaxrel.compare(Data(values), families="exponential", stress=1.0, dependence=CommonShock()).rows
    assert [(row["aic"] is not None, "ties" in row["note"]) for row in rows] == [(True, False), (False, True)]


TYPED = jaxrel.Family("typed", {"a": "positive"}, cdf=lambda x, a: 1 - jnp.exp(-a * x) / (1 + x))
DESIGNS = {
    "typed margins, Type-I": (Model(TYPED, dependence=Copula("gumbel")), (0.5, 2, 1.6), LifeTest([0] * 3, stop_by=1.5)),
    "Type-II": (Model("weibull", shared=["shape"], dependence=Copula("gaussian")), (2, 1, 1.5, 0.5), LifeTest([0, 2])),
    "shock, Type-II": (
        Model("weibull", shared=["shape"], dependence=CommonShock()),
        (2, 1, 1.5, 0.4),
        LifeTest([0, 0, 1]),
    ),
    "negative pairs": (
        Model("lognormal", dependence=Copula("frank")),
        (1, 0.5, 0, 0.7, -3),
        LifeTest([0, 0], stop_by=3.5),
    ),
    "given the stress": (Model("gamma", dependence=Copula("gumbel", "stress")), (3, 2, 2, 1, 1.5), LifeTest([0, 1])),
    "elements": (Model("weibull", shared=["shape"], dependence=CommonShock("elements")), (2, 1, 1.5, 0.3), 2),
    "threshold": (
        Model(strength="shifted_weibull", stress="normal", dependence=Copula("frank")),
        (3, 2, 1, 2, 1, 4),
        3,
    ),
}


@pytest.mark.sweep
@pytest.mark.parametrize("name", DESIGNS)
def test_a_large_sample_recovers_the_truth(name):
    model, values, row = DESIGNS[name]
    params = dict(zip(model.names, values, strict=True))
    fit = jaxrel.fit(model, jaxrel.Scenario(model, params, SOutOfK(1, 2), jaxrel.Plan((1500, row), 1500)).data(0))
    for parameter, value in params.items():
        assert fit.params[parameter] == pytest.approx(value, abs=SIGMAS * fit.std_errors[parameter])
    found = fit.estimate(SOutOfK(1, 2))
    assert found.value == pytest.approx(float(model.reliability(params, SOutOfK(1, 2))), abs=SIGMAS * found.std_error)


@pytest.mark.sweep
def test_types_whose_rows_belong_together():
    model = Model("exponential", types=["a", "b"], dependence=CLAYTON)
    fit = jaxrel.fit(model, Data({"a": ROWS[:, :2], "b": 5 * ROWS[:, 2]}, STRESSES))
    a, b, stress, theta = fit.params.values()
    scaled = ROWS * [a, a, 5 * b]
    assert fit.log_likelihood == pytest.approx(log_likelihood(scaled, 1, stress, theta) + 20 * np.log(a * a * b))
    logs = np.arange(-25, 4, 0.2)
    excess = [np.expm1(-theta * np.log(-np.expm1(-rate / stress * np.exp(logs)))) for rate in (a, b)]
    expected = 0.2 * np.sum((1 + 2 * excess[0] + excess[1]) ** (-1 / theta) * np.exp(logs - np.exp(logs)))
    assert fit.estimate(SOutOfK(1, {"a": 2, "b": 1})).failure_probability == pytest.approx(expected, rel=1e-8)


@pytest.mark.sweep
def test_other_quantities(fit):
    rate, stress, theta = fit.params.values()

    def failing(load):
        excess = (-np.expm1(-rate * load)) ** -theta - 1
        return 3 * (1 + 2 * excess) ** (-1 / theta) - 2 * (1 + 3 * excess) ** (-1 / theta)

    assert failing(fit.estimate(jaxrel.RatedLoad(SYSTEM, 0.999)).value) == pytest.approx(1e-3, rel=1e-8)
    factor = fit.estimate(jaxrel.LoadFactor(SYSTEM, 0.99)).value
    assert reliability(rate, stress / factor, theta) == pytest.approx(0.99, rel=1e-9)
    slopes = jax.grad(lambda params: MODEL.reliability(params, SYSTEM))(fit.params)
    by_theta = (reliability(rate, stress, theta + 1e-4) - reliability(rate, stress, theta - 1e-4)) / 2e-4
    assert slopes["copula.theta"] == pytest.approx(by_theta, rel=1e-6)


def test_a_known_dependence_serves_parts_that_were_tested_singly():
    model = Model("exponential", dependence=CLAYTON, known={"copula.theta": 2})
    found = jaxrel.fit(model, Data(ROWS.ravel(), STRESSES)).estimate(SYSTEM)
    assert found.value == pytest.approx(reliability(1 / ROWS.mean(), 1 / STRESSES.mean(), 2), rel=1e-8)


@pytest.mark.sweep
def test_compare_ranks_copulas_beside_independence(fit):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", EstimateWarning)
        rows = jaxrel.compare(
            DATA, SYSTEM, "exponential", dependence=["clayton", Copula("clayton", on="survival")]
        ).rows
    assert [row["dependence"] for row in rows] == [str(CLAYTON), str(Copula("clayton", on="survival")), "none"]
    assert (rows[0]["aic"], rows[0]["kendalls_tau"]) == pytest.approx((fit.aic, fit.kendalls_tau))


def test_check_takes_a_dependent_likelihood():
    def formula(params, data):
        margins = stats.expon.logpdf(data.stress.values, scale=1 / params["stress.rate"]).sum()
        margins += stats.expon.logpdf(data.strength.values, scale=1 / params["strength.rate"]).sum()
        return margins + gains(data.strength.values, params["strength.rate"], params["copula.theta"]).sum()

    params = {"strength.rate": 1, "stress.rate": 2, "copula.theta": 0.1}
    assert jaxrel.check(MODEL, params, jaxrel.Plan((6, 3), 6), log_likelihood=formula, points=8).ok


@pytest.mark.parametrize(
    ("method", "remedy"),
    [
        (jaxrel.UMVUE(), "MLE"),
        (MLE("exact"), "rstar"),
        (MLE("logit", information="expected"), "observed"),
        (jaxrel.Pivotal(), "profile"),
        (jaxrel.MPS(), "TwoStage"),
        (jaxrel.MinimumDistance(), "TwoStage"),
        (jaxrel.Nonparametric(), "jaxrel.nonparametric"),
    ],
)
def test_a_method_for_independent_values_names_another(method, remedy, fit):
    with pytest.raises(InputError, match=remedy):
        fit.estimate(SYSTEM, method)


def fitted(dependence, strength, stress=STRESSES):
    return lambda: jaxrel.fit(Model("exponential", dependence=dependence), Data(strength, stress))


def reliability_at(dependence, theta, system=SYSTEM):
    params = {"strength.rate": 1, "stress.rate": 1, "copula.theta": theta}
    return lambda: Model("exponential", dependence=dependence).reliability(params, system)


OF_STRESS, ORDERED = Copula("clayton", "stress"), np.sort(ROWS, axis=1)
BAD = [
    (lambda: Copula("claytn"), "Did you mean 'clayton'"),
    (lambda: CommonShock("stress"), "Unknown value of between"),
    (lambda: Model("weibull", shared=["shape"], dependence="clayton"), "jaxrel.Copula"),
    (lambda: Model("weibull", stress=1.0, dependence=OF_STRESS), "constant stress"),
    (lambda: Model("weibull", shared=["shape"], types=["a", "b"], dependence=CommonShock()), "several types"),
    (
        lambda: Model("weibull", shared=["shape"], dependence=Copula("gumbel"), known={"copula.theta": 0.5}),
        "at least 1",
    ),
    (lambda: Copula("fgm").parameter_at(0.5), "from -0.222 to 0.222"),
    (reliability_at(CLAYTON, -0.5), "at least 0"),
    (reliability_at(Copula("gaussian"), 1), "above -1 and below 1"),
    (reliability_at(Copula("frank"), -1), "only two components"),
    (reliability_at(Copula("fgm"), 0.5), "just two components"),
    (reliability_at(CLAYTON, 1, jaxrel.Conditional(SYSTEM, 1)), "Conditional takes"),
    (reliability_at(OF_STRESS, 1, jaxrel.Repeated(SYSTEM, 2)), "has several"),
    (fitted(CLAYTON, Sample(ROWS * (ROWS > 0.1), censored=ROWS <= 0.1)), "lacks a unit"),
    (fitted(CLAYTON, ROWS.ravel()), "Give a matrix"),
    (fitted(Copula("fgm"), ROWS), "just two components"),
    (fitted(OF_STRESS, ROWS, STRESSES[1:]), "do not pair up: there are 20 of strength and 19 of stress"),
    (fitted(OF_STRESS, ROWS, Sample(STRESSES, censored=STRESSES > 1)), "not censored"),
    (fitted(OF_STRESS, Sample(ORDERED[:, 0], counts=[2] * 20)), "row of its own|counts"),
    (fitted(OF_STRESS, Sample(np.sort(ROWS[:, 0]), removed=[0] * 19 + [3])), "cannot share a test"),
    (fitted(CLAYTON, Sample(ORDERED, removed=[1, 0, 0])), "Type-I or Type-II"),
    (fitted(CLAYTON, Sample(ORDERED, scheme=jaxrel.Records(3))), "cannot have"),
    (fitted(Copula("clayton", "elements"), ROWS), "last axis of length 2"),
    (fitted(CLAYTON, np.ones((5, 3, 2))), "between='elements'"),
    (lambda: jaxrel.fit(Model("exponential"), Data([1.0, 2], [1.0])).test_independence(), "estimates no dependence"),
    (lambda: jaxrel.estimate(Model("exponential"), Data([1.0, 2], [1.0]), SYSTEM, TwoStage()), "has none"),
]


@pytest.mark.parametrize(("make", "message"), BAD, ids=[message for _, message in BAD])
def test_bad_input(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.sweep
def test_a_system_of_three_keeps_the_profile_of_rows_of_two_from_negative_values():
    data = Data(np.column_stack([ROWS[:, 0], np.append(ROWS[:14, 1], np.roll(ROWS[14:, 1], 1))]), STRESSES)
    either, positive = (
        jaxrel.fit(Model("exponential", dependence=Copula("frank", negative=n)), data) for n in (True, False)
    )
    assert 0 < either.params["copula.theta"] < 3 * either.std_errors["copula.theta"]
    found, expected = (each.estimate(SOutOfK(1, 3), MLE("profile"), level=1 - 1e-6) for each in (either, positive))
    assert (found.lower, found.upper) == pytest.approx((expected.lower, expected.upper), rel=1e-6)


@pytest.mark.sweep
def test_rows_of_two_may_be_negative_and_wider_ones_may_not():
    model = Model("exponential", dependence=Copula("gaussian"))
    pair = jaxrel.fit(model, Data(SPREAD[:, ::2], STRESSES))
    assert pair.params["copula.theta"] < 0 < pair.estimate(SOutOfK(1, 2)).lower
    alone = pair.params["strength.rate"] / pair.params["stress.rate"]
    assert pair.estimate(SOutOfK(1, 1)).value == pytest.approx(1 / (1 + alone), rel=1e-8)
    with pytest.raises(InputError, match=r"negative=False"):
        pair.estimate(SYSTEM)
    with pytest.warns(EstimateWarning, match="at an edge"):
        assert jaxrel.fit(model, Data(SPREAD, STRESSES)).params["copula.theta"] == 0
    with pytest.raises(InputError, match="informative"):
        jaxrel.estimate(MODEL, Data(Sample(ORDERED[:, :2], removed=[0, 1]), STRESSES), SYSTEM, TwoStage())
