"""Fixed effects, against likelihoods that are written out with SciPy."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxrel
from jaxrel import MLE, Arrhenius, At, Crossing, Data, LifeTest, Log, Model, Parameter, Quantile, Sample, SOutOfK

slow = pytest.mark.slow

RNG = np.random.default_rng(0)
TEMPERATURE, SUPPLIER = np.repeat([80.0, 120, 160], 8), np.tile(["east", "west"], 12)
COVARIATES = {"temperature": TEMPERATURE, "supplier": SUPPLIER}
LIVES = 50 * np.exp(-0.005 * (TEMPERATURE - 120) + 0.1 * (SUPPLIER == "west")) * RNG.weibull(9, 24)
STRESSES = RNG.gumbel(25, 3, 20)
ON_SCALE = {"scale": ["temperature"]}
B_BASIS = Quantile(0.1)


def weibull(params, temperature=TEMPERATURE):
    return stats.weibull_min(params[0], scale=np.exp(params[1] + params[2] * temperature))


def hessian(function, at, steps):
    moves = np.diag(steps)
    corners = [
        [sum(i * j * function(at + i * a + j * b) for i in (1, -1) for j in (1, -1)) for b in moves] for a in moves
    ]
    return np.array(corners) / np.outer(2 * steps, 2 * steps)


def assert_is_the_maximum(fit, log_likelihood):
    """SciPy can climb no higher, and finds the same curvature."""
    at, errors = (np.array(list(each.values())) for each in (fit.params, fit.std_errors))
    assert fit.log_likelihood == pytest.approx(log_likelihood(at), rel=1e-10)
    root = np.linalg.cholesky(fit.covariance)
    assert (
        optimize.minimize(lambda z: -log_likelihood(at + root @ z), np.full(at.size, 0.1)).fun
        > -fit.log_likelihood - 1e-9
    )
    curvature = hessian(lambda z: log_likelihood(at + root @ z), 0 * at, np.full(at.size, 1e-3))
    np.testing.assert_allclose(-curvature, np.eye(at.size), atol=2e-4)
    np.testing.assert_allclose(errors, np.sqrt(np.diag(fit.covariance)))


ROWS, LEVELS = np.sort(LIVES.reshape(3, 8)), np.array([80.0, 120, 160])
BY_ROW = {"temperature": LEVELS}
LOWER, COUNTS, ENTRY = 5 * np.floor(LIVES / 5), np.resize([1, 3, 2], 24), 0.8 * LIVES.min() + np.arange(24) % 3
TIMES = np.array([40.0, 50, 60])
FOUND = np.array([np.histogram(row, [0, *TIMES])[0] for row in ROWS])


def by_row(params):
    return weibull(params, LEVELS[:, None])


SCHEMES = {
    "right-censored": (
        Sample(np.minimum(LIVES, 56), censored=LIVES > 56, covariates=COVARIATES),
        lambda p: np.where(LIVES > 56, weibull(p).logsf(56), weibull(p).logpdf(LIVES)).sum(),
    ),
    "left-censored": (
        Sample.between(np.where(LIVES < 40, -np.inf, LIVES), np.maximum(LIVES, 40), covariates=COVARIATES),
        lambda p: np.where(LIVES < 40, weibull(p).logcdf(40), weibull(p).logpdf(LIVES)).sum(),
    ),
    "intervals with counts": (
        Sample.between(LOWER, LOWER + 5, COUNTS, covariates=pd.DataFrame(COVARIATES)),
        lambda p: COUNTS @ np.log(weibull(p).sf(LOWER) - weibull(p).sf(LOWER + 5)),
    ),
    "own entries": (
        Sample(LIVES, entry=ENTRY, covariates=COVARIATES),
        lambda p: np.sum(weibull(p).logpdf(LIVES) - weibull(p).logsf(ENTRY)),
    ),
    "progressive rows": (
        Sample(ROWS[:, :4], removed=[1, 0, 0, 3], covariates=BY_ROW),
        lambda p: np.sum(by_row(p).logpdf(ROWS[:, :4]) + [1, 0, 0, 3] * by_row(p).logsf(ROWS[:, :4])),
    ),
    "life tests with their own ends": (
        Sample(
            [x[x < end] for x, end in zip(ROWS, (62, 52, 41), strict=True)],
            scheme=[LifeTest([0] * 8, stop_by=end) for end in (62, 52, 41)],
            covariates=BY_ROW,
        ),
        lambda p: np.where(
            ROWS < [[62], [52], [41]], by_row(p).logpdf(ROWS), by_row(p).logsf([[62], [52], [41]])
        ).sum(),
    ),
    "inspections": (
        Sample(FOUND, scheme=jaxrel.Inspections(TIMES, 8), covariates=BY_ROW),
        lambda p: np.sum(
            np.c_[FOUND, 8 - FOUND.sum(axis=1)] * np.log(1e-300 - np.diff(by_row(p).sf([0, *TIMES, np.inf])))
        ),
    ),
    "records": (
        Sample(ROWS[:, 4:], scheme=jaxrel.Records(4), covariates=BY_ROW),
        lambda p: by_row(p).logpdf(ROWS[:, 4:]).sum() - by_row(p).logsf(ROWS[:, 4:-1]).sum(),
    ),
}


@pytest.mark.parametrize(
    "name", [name if name == "right-censored" else pytest.param(name, marks=slow) for name in SCHEMES]
)
def test_the_fit_is_the_maximum_under_each_scheme(name):
    sample, log_likelihood = SCHEMES[name]
    assert_is_the_maximum(jaxrel.fit_sample("weibull", sample, effects=ON_SCALE), log_likelihood)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*r\\* needs expectations", "ignore:.*Some resamples")
@pytest.mark.parametrize("name", SCHEMES)
def test_the_default_and_the_bootstrap_lie_near_the_profile_under_each_scheme(name):
    fit = jaxrel.fit_sample("weibull", SCHEMES[name][0], effects=ON_SCALE)
    found = fit.estimates(At(Quantile(0.5), {"temperature": 110}), [MLE("profile"), MLE(), jaxrel.Bootstrap("t", 400)])
    profile, *others = found.results.values()
    assert len(others) == 2
    for other in others:
        assert (other.lower, other.upper) == pytest.approx(
            (profile.lower, profile.upper), abs=0.6 * (profile.upper - profile.lower)
        )


@pytest.fixture(scope="module")
def censored():
    return jaxrel.fit_sample("weibull", SCHEMES["right-censored"][0], effects=ON_SCALE)


@pytest.mark.parametrize(("origin", "unit"), [(1.7e9, 1.0), (0.0, 1e-9), (-3e5, -1e4)])
def test_the_origin_and_the_unit_of_a_covariate_change_nothing(censored, origin, unit):
    moved = Sample(np.minimum(LIVES, 56), censored=LIVES > 56, covariates={"temperature": origin + unit * TEMPERATURE})
    fit = jaxrel.fit_sample("weibull", moved, effects=ON_SCALE)
    assert fit.params["scale:temperature"] * unit == pytest.approx(censored.params["scale:temperature"], rel=1e-6)
    ours, theirs = (
        each.estimate(At(B_BASIS, {"temperature": x}), MLE("logit"))
        for each, x in ((fit, origin + 60 * unit), (censored, 60))
    )
    assert (ours.lower, ours.upper) == pytest.approx((theirs.lower, theirs.upper), rel=1e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*The chains may not have converged")
@pytest.mark.parametrize(
    "method",
    [MLE(), MLE("logit", "expected"), jaxrel.Lindley(), jaxrel.TierneyKadane(), jaxrel.MCMC(draws=200)],
    ids=repr,
)
def test_nor_does_a_far_origin_change_what_another_method_gives(method):
    def found(origin):
        fit = jaxrel.fit_sample(
            "weibull", Sample(LIVES, covariates={"temperature": origin + TEMPERATURE}), effects=ON_SCALE
        )
        result = fit.estimate(At(B_BASIS, {"temperature": origin + 60}), method)
        return result.value, result.lower

    np.testing.assert_allclose(found(1.7e9), found(0.0), rtol=1e-5)


def test_a_result_says_how_far_outside_the_tested_range_it_is(censored):
    outside, inside = (censored.estimate(At(B_BASIS, {"temperature": x}), MLE("logit")) for x in (60, 100))
    assert outside.value == pytest.approx(weibull(list(censored.params.values()), 60).ppf(0.1))
    assert (outside.extrapolation, inside.extrapolation) == ({"temperature": -20}, {})
    for text in (str(outside), outside.to_csv(), outside.to_latex(), json.loads(outside.to_json())["extrapolation"]):
        assert "outside the tested range of 80 to 160: 20 below it" in text
    assert "outside" not in str(inside)


def test_residuals_are_normal_scores_in_each_unit_s_own_distribution(censored):
    rows = censored.residuals().to_pandas()
    expected = stats.norm.ppf(weibull(list(censored.params.values())).cdf(np.minimum(LIVES, 56)))
    np.testing.assert_allclose(rows["residual"], expected, rtol=1e-9)
    assert list(rows["censoring"] == "right") == list(LIVES > 56)
    assert list(rows["supplier"]) == list(SUPPLIER)


def test_a_fit_that_pools_values_which_depend_on_a_covariate_says_so(censored):
    with pytest.warns(jaxrel.EstimateWarning, match="plainly depend on temperature, but they are pooled"):
        pooled = jaxrel.fit_sample("weibull", Sample(LIVES / TEMPERATURE, covariates=COVARIATES))
    assert pooled.params == jaxrel.fit_sample("weibull", LIVES / TEMPERATURE).params
    assert censored.warnings == ()


AGES = np.tile([0.0, 5, 10, 20], 4)
NORMAL = 70 - 0.5 * AGES + 3 * (SUPPLIER[:16] == "west") + np.random.default_rng(1).normal(0, 2, 16)
AGED = {"age": AGES, "supplier": SUPPLIER[:16]}


@pytest.fixture(scope="module")
def aged():
    return jaxrel.fit_sample("normal", Sample(NORMAL, covariates=AGED), effects={"mu": ["age", "supplier"]})


def noncentral_t_bound(age, values=NORMAL):
    design, at = np.c_[np.ones(16), AGES, SUPPLIER[:16] == "west"], np.array([1, age, 1])
    coefficients, (squares,), *_ = np.linalg.lstsq(design, values)
    root = np.sqrt(at @ np.linalg.inv(design.T @ design) @ at)
    return at @ coefficients - np.sqrt(squares / 13) * root * stats.nct.ppf(0.95, 13, stats.norm.isf(0.1) / root)


@pytest.mark.parametrize("age", [8, 60])
def test_a_complete_normal_regression_has_the_noncentral_t_bound(aged, age):
    found = aged.estimate(At(B_BASIS, {"age": age, "supplier": "west"}), MLE(side="lower"))
    assert (found.method, found.lower) == ("MLE (exact, lower bound)", pytest.approx(noncentral_t_bound(age), rel=1e-9))


@pytest.mark.slow
def test_a_crossing_s_limits_are_where_those_of_the_quantity_cross(aged):
    life = Crossing(B_BASIS, 55, "age", {"supplier": "west"})
    bound = aged.estimate(life, MLE(side="lower"))
    assert noncentral_t_bound(bound.lower) == pytest.approx(55, rel=1e-8)
    assert bound.extrapolation == {"age": pytest.approx(bound.value - 20)}
    for method in (MLE("profile"), MLE("rstar")):
        found = aged.estimate(life, method)
        early, late = (
            aged.estimate(At(B_BASIS, {"age": x, "supplier": "west"}), method) for x in (found.lower, found.upper)
        )
        assert (early.lower, late.upper) == pytest.approx((55, 55), rel=1e-6)
    # With a trend that the data cannot tell from none, no age is too great.
    level = Sample(NORMAL - (aged.params["mu:age"] + aged.std_errors["mu:age"]) * AGES, covariates=AGED)
    weak = jaxrel.fit_sample("normal", level, effects={"mu": ["age", "supplier"]})
    assert weak.params["mu:age"] / weak.std_errors["mu:age"] == pytest.approx(-1)
    for method in (MLE(), MLE("profile")):
        found = weak.estimate(life, method)
        assert 20 < found.lower < found.value < found.upper == np.inf


@pytest.mark.slow
def test_a_factor_on_every_parameter_is_a_fit_of_each_level_apart():
    sample = Sample(
        LIVES, covariates={"supplier": pd.Series(SUPPLIER, dtype=pd.CategoricalDtype(["west", "north", "east"]))}
    )
    fit = jaxrel.fit_sample("gamma", sample, effects={"shape": "supplier", "scale": "supplier"})
    assert list(fit.params) == ["shape:intercept", "shape:supplier[east]", "scale:intercept", "scale:supplier[east]"]
    mean = jaxrel.Function(lambda params: params["shape"] * params["scale"])
    for level in ("east", "west"):
        shape = stats.gamma.fit(own := LIVES[level == SUPPLIER], floc=0)[0]
        at_level = (
            fit.estimate(At(each, {"supplier": level}), MLE("logit")).value for each in (Parameter("shape"), mean)
        )
        assert tuple(at_level) == pytest.approx((shape, own.mean()), rel=1e-7)
    pooled = jaxrel.fit_sample("gamma", LIVES)
    test = pooled.test_against(fit)
    assert (test.statistic, test.degrees_of_freedom) == (
        pytest.approx(2 * (fit.log_likelihood - pooled.log_likelihood)),
        2,
    )


@pytest.mark.slow
def test_only_a_model_that_holds_another_s_effects_is_tested_against_it(censored):
    sample = SCHEMES["right-censored"][0]
    larger = jaxrel.fit_sample("weibull", sample, effects={"scale": ["supplier", "temperature"]})
    assert censored.test_against(larger).statistic == pytest.approx(
        2 * (larger.log_likelihood - censored.log_likelihood)
    )
    with pytest.raises(jaxrel.InputError, match="does not hold the smaller"):
        censored.test_against(jaxrel.fit_sample("weibull", sample, effects={"scale": ["supplier", Log("temperature")]}))


@pytest.mark.slow
def test_a_typed_family_with_types_a_shared_effect_and_a_known_slope():
    family = jaxrel.Family(
        "typed", {"c": "positive", "b": "positive"}, cdf=lambda x, c, b: 1 - jnp.exp(-((x / b) ** c))
    )
    effects = {"c": Log("temperature"), "steel.b": Arrhenius("temperature", unit="F"), "alloy.b": "temperature"}
    model = Model(
        family,
        types=["steel", "alloy"],
        stress=30.0,
        shared=["c"],
        effects=effects,
        known={"alloy.b:temperature": -0.005},
    )
    parts = [Sample(LIVES[i::2], covariates={"temperature": TEMPERATURE[i::2]}) for i in (0, 1)]
    fit = jaxrel.fit(model, Data(dict(zip(model.types, parts, strict=True))))
    assert model.names == (
        "steel.b:intercept",
        "steel.b:arrhenius(temperature)",
        "alloy.b:intercept",
        "c:intercept",
        "c:log(temperature)",
    )

    def laws(p, t):
        shape, kelvin = np.exp(p[3] + p[4] * np.log(t)), (t - 32) / 1.8 + 273.15
        return [stats.weibull_min(shape, scale=np.exp(x)) for x in (p[0] + p[1] / kelvin, p[2] - 0.005 * t)]

    assert_is_the_maximum(
        fit, lambda p: sum(law.logpdf(LIVES[i::2]).sum() for i, law in enumerate(laws(p, TEMPERATURE[::2])))
    )
    both = At(SOutOfK(2, {"steel": 1, "alloy": 1}), {"temperature": 170})
    expected = 1 - np.prod([law.sf(30) for law in laws(list(fit.params.values()), 170)])
    assert fit.estimate(both, MLE("logit")).failure_probability == pytest.approx(expected, rel=1e-9)
    assert model.failure_probability(fit.params, both) == pytest.approx(expected, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("spread", [1.0, 1e-6])
def test_many_coefficients_and_a_nearly_perfect_fit_give_least_squares(spread):
    rng = np.random.default_rng(2)
    numbers, site = rng.normal(size=(4, 100)) * [[1], [1e3], [1e-3], [10]], rng.integers(8, size=100)
    design = np.column_stack([np.ones(100), *numbers, *(site == level for level in range(1, 8))])
    values = design @ (rng.normal(size=12) / np.abs(design).max(axis=0)) * 10 + rng.normal(0, spread, 100)
    covariates = dict(zip("abcd", numbers, strict=True)) | {"site": site.astype(str)}
    fit = jaxrel.fit_sample("normal", Sample(values, covariates=covariates), effects={"mu": list(covariates)})
    scaled, (squares,), *_ = np.linalg.lstsq(design / np.abs(design).max(axis=0), values)
    coefficients = scaled / np.abs(design).max(axis=0)
    errors = np.sqrt(squares / 100 * np.diag(np.linalg.inv(design.T @ design)))
    np.testing.assert_allclose((list(fit.params.values())[:-1] - coefficients) / errors, 0, atol=1e-5)
    np.testing.assert_allclose(list(fit.std_errors.values())[:-1], errors, rtol=1e-6)


@pytest.mark.long
@pytest.mark.parametrize(
    ("family", "parameter", "law"),
    [
        ("shifted_weibull", "scale", lambda p, t: stats.weibull_min(p[0], p[3], np.exp(p[1] + p[2] * t))),
        ("shifted_weibull", "threshold", lambda p, t: stats.weibull_min(p[0], p[2] + p[3] * t, p[1])),
        ("gev", "mu", lambda p, t: stats.genextreme(-p[3], p[0] + p[1] * t, p[2])),
    ],
)
def test_a_support_that_moves_takes_effects(family, parameter, law):
    rng, t = np.random.default_rng(3), np.repeat([0.0, 1, 2], 100)
    values = 10 + (2 + t) * rng.weibull(3, 300) if parameter == "scale" else 10 + t + 2 * rng.weibull(3, 300)
    fit = jaxrel.fit_sample(family, Sample(values, covariates={"t": t}), effects={parameter: "t"})
    assert_is_the_maximum(fit, lambda p: law(p, t).logpdf(values).sum())
    found = fit.estimate(At(B_BASIS, {"t": 1}))
    assert found.lower < found.value == pytest.approx(law(list(fit.params.values()), 1).ppf(0.1))


@pytest.mark.slow
def test_the_posterior_of_a_normal_regression_is_student_s(aged):
    slope, error = aged.params["mu:age"], aged.std_errors["mu:age"] * np.sqrt(16 / 13)
    found = aged.estimate(Parameter("mu:age"), jaxrel.MCMC(draws=10_000))
    for field, expected in zip(("lower", "upper"), stats.t.interval(0.95, 13, slope, error), strict=True):
        assert getattr(found, field) == pytest.approx(expected, abs=4.5 * found.monte_carlo_errors[field])
    # To first order, the posterior mean of sigma exceeds its MLE by (2 p + 3) / (4 n) of that.
    sigma = aged.estimate(Parameter("sigma"), jaxrel.Lindley()).value
    assert sigma == pytest.approx(aged.params["sigma"] * (1 + 9 / 64), rel=1e-9)


@pytest.mark.slow
def test_the_pure_fit_takes_stacks_and_derivatives():
    model = Model("weibull", stress=30.0, effects={"strength.scale": ["temperature", "supplier"]})
    quantity, method = At(SOutOfK(2, 3), {"temperature": 170, "supplier": "west"}), MLE("logit")

    def data(values=LIVES, temperature=TEMPERATURE, size=24):
        return Data(Sample(values[:size], covariates={"temperature": temperature[:size], "supplier": SUPPLIER[:size]}))

    def bound(data):
        return jaxrel.pure.estimate(jaxrel.pure.fit(model, data), quantity, method).lower

    def ordinary(data):
        return jaxrel.fit(model, data).estimate(quantity, method).lower

    lots = [data(), data(temperature=TEMPERATURE + 7, size=19)]
    np.testing.assert_allclose(jax.vmap(bound)(jaxrel.stack(lots)), list(map(ordinary, lots)), rtol=1e-8)
    slopes, step = jax.grad(lambda *given: bound(data(*given)), (0, 1))(LIVES, TEMPERATURE), 1e-4 * np.eye(24)[23]
    differences = [
        ordinary(data(LIVES + step)) - ordinary(data(LIVES - step)),
        ordinary(data(LIVES, TEMPERATURE + step)) - ordinary(data(LIVES, TEMPERATURE - step)),
    ]
    np.testing.assert_allclose([each[23] for each in slopes], np.array(differences) / 2e-4, rtol=1e-5)


def fitted(effects=ON_SCALE, values=LIVES, censored=None, **covariates):
    return jaxrel.fit_sample(
        "weibull", Sample(values, censored=censored, covariates=COVARIATES | covariates), effects=effects
    )


BY_SUPPLIER = {"scale": ["temperature", "supplier"]}
REFUSALS = {
    "depends on age, but the sample of the data has just": lambda: fitted({"scale": "age"}),
    "temperature is missing in entry 3": lambda: fitted(temperature=[80, 80, None, *TEMPERATURE[3:]]),
    "supplier is missing in entry 1": lambda: fitted(BY_SUPPLIER, supplier=["", *SUPPLIER[1:]]),
    "all numbers or all text, but it has 'n/a'": lambda: fitted(temperature=["n/a", *TEMPERATURE[1:]]),
    "has 3 entries. Give a flat list, with one for each of its 24": lambda: fitted(temperature=LEVELS),
    "temperature and kelvin are collinear": lambda: fitted(
        {"scale": ["temperature", "kelvin"]}, kelvin=TEMPERATURE + 273.15
    ),
    "supplier and oven are collinear": lambda: fitted({"scale": ["supplier", "oven"]}, oven=np.tile(["a", "b"], 12)),
    "temperature takes too few distinct values": lambda: fitted(temperature=80),
    "'east' throughout": lambda: fitted(BY_SUPPLIER, supplier="east"),
    "must be greater than 0": lambda: fitted({"scale": Log("temperature")}, temperature=TEMPERATURE - 80),
    "must be greater than -273.15. Correct it, or its unit": lambda: fitted(
        {"scale": Arrhenius("temperature")}, temperature=-4 * TEMPERATURE
    ),
    "needs numbers, but supplier is text": lambda: fitted({"scale": Log("supplier")}),
    "Did you mean 'strength.scale'": lambda: Model("weibull", stress=1.0, effects=ON_SCALE),
    "two coefficients named age": lambda: fitted({"scale": ["age", "age"]}),
    "varies within a row": lambda: Data(Sample(ROWS[0], scheme=LifeTest([0] * 8), covariates={"t": np.arange(8)})),
    "has 3 entries. Give one entry, since its values are one row": lambda: Data(
        Sample(ROWS[0], scheme=LifeTest([0] * 8), covariates={"t": LEVELS})
    ),
    "a dependence or effects": lambda: Model(
        "weibull", dependence=jaxrel.Copula("frank"), effects={"strength.scale": "t"}
    ),
    "depends on temperature, so it needs conditions": lambda: fitted().estimate(B_BASIS),
    "Unknown covariate 'temprature'. Did you mean": lambda: fitted().estimate(At(B_BASIS, {"temprature": 1})),
    "Use one At for each value": lambda: At(B_BASIS, {"temperature": [1, 2]}),
    "has no effects": lambda: jaxrel.fit_sample("weibull", LIVES).estimate(At(B_BASIS, {"temperature": 1})),
    "so that can have no value": lambda: Crossing(At(B_BASIS, {"temperature": 1}), 30, "temperature"),
    "value at the crossing must be greater than 0": lambda: fitted().estimate(Crossing(B_BASIS, -1, "temperature")),
    "MPS needs one distribution for each sample": lambda: fitted().estimate(
        At(B_BASIS, {"temperature": 1}), jaxrel.MPS()
    ),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_bad_input_is_refused_with_its_cause(message):
    with pytest.raises(jaxrel.InputError, match=message):
        REFUSALS[message]()


@pytest.mark.slow
def test_a_factor_of_booleans_takes_a_boolean():
    is_cured = np.arange(24) % 2 == 0
    sample = Sample(LIVES, covariates={"cured": pd.Categorical(is_cured)})
    fit = jaxrel.fit_sample("normal", sample, effects={"mu": "cured"})
    for flag in (True, False):
        found = fit.estimate(At(Quantile(0.5), {"cured": flag}), MLE("logit"))
        assert found.value == pytest.approx(LIVES[is_cured == flag].mean())


def test_a_level_that_was_never_seen_is_refused(aged):
    with pytest.raises(jaxrel.InputError, match=r"Unknown level of supplier, 'north'.*east, west"):
        aged.estimate(At(B_BASIS, {"age": 1, "supplier": "north"}))
    with pytest.raises(jaxrel.InputError, match="sought along a number"):
        aged.estimate(Crossing(B_BASIS, 55, "supplier", {"age": 1}))


@pytest.mark.slow
@pytest.mark.parametrize(("family", "parameter"), [("weibull", "scale"), ("normal", "mu"), ("lognormal", "mu")])
@pytest.mark.parametrize(
    ("effect", "is_censored", "message"),
    [
        ("supplier", SUPPLIER == "west", "no sample unit with supplier = 'west' failed"),
        ("supplier", SUPPLIER == "east", "no sample unit with supplier = 'east' failed"),
        ("temperature", TEMPERATURE < 160, "failed at too few levels of temperature"),
    ],
)
def test_a_level_with_no_failure_has_no_estimate(family, parameter, effect, is_censored, message):
    with pytest.raises(jaxrel.FitError, match=message):
        jaxrel.fit_sample(
            family, Sample(LIVES, censored=is_censored, covariates=COVARIATES), effects={parameter: effect}
        )


@pytest.mark.slow
def test_rows_are_refused_only_if_they_are_alike_beyond_their_covariates():
    rng, age = np.random.default_rng(4), np.arange(30.0)
    values = 100 - age[:, None] + rng.normal(size=(30, 4))
    fit = jaxrel.fit_sample("normal", Sample(values, covariates={"age": age}), effects={"mu": "age"})
    assert fit.params["mu:age"] == pytest.approx(np.polyfit(age, values.mean(axis=1), 1)[0])
    with pytest.raises(jaxrel.InputError, match="beyond what the covariates explain"):
        jaxrel.fit_sample(
            "normal", Sample(values + rng.normal(0, 2, (30, 1)), covariates={"age": age}), effects={"mu": "age"}
        )


@pytest.mark.slow
def test_compare_gives_each_family_the_effects():
    data = Data(SCHEMES["right-censored"][0], STRESSES)
    system, effects = At(SOutOfK(1, 2), {"temperature": 170}), {"strength": ["temperature"]}
    rows = {row["family"]: row for row in jaxrel.compare(data, system, ["weibull", "lognormal"], effects=effects).rows}
    fit = jaxrel.fit(Model("lognormal", effects={"strength.mu": "temperature"}), data)
    assert (rows["lognormal"]["aic"], rows["lognormal"]["lower"]) == pytest.approx(
        (fit.aic, fit.estimate(system).lower)
    )
    assert (rows["weibull"]["parameters"], "outside the tested range" in rows["weibull"]["note"]) == (5, True)
