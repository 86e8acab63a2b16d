"""What holds for every quantity: its value and slopes are SciPy's, and each method serves it or names one that does."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import SIGMAS
from scipy import integrate, optimize, stats

import jaxrel
from jaxrel import (
    MCMC,
    MLE,
    Conditional,
    Data,
    Difference,
    Function,
    InputError,
    LoadFactor,
    Model,
    Parameter,
    Quantile,
    RatedLoad,
    Repeated,
    SOutOfK,
)
from jaxrel._families.interval import Interval
from jaxrel._numerics.pytree import Partial
from jaxrel._quantities.base import Quantity
from jaxrel._quantities.evaluator import Evaluator
from jaxrel._quantities.scales import free_scale

SYSTEM = SOutOfK(4, 6)
WEIBULL = Model("weibull", shared=["shape"])
RANDOM = np.random.default_rng(1)
DATA = Data(60 * RANDOM.weibull(6, 30), 30 * RANDOM.weibull(6, 30))


def weibull(params, side):
    shape = params["shape"] if "shape" in params else params[f"{side}.shape"]
    return stats.weibull_min(shape, scale=params[f"{side}.scale"])


def root(function):
    return optimize.brentq(function, 1e-3, 500, xtol=1e-13, rtol=1e-14)


def mean_over(stress, function):
    def integrand(log_hazard):
        hazard = np.exp(log_hazard)
        load = stress.ppf(-np.expm1(-hazard)) if hazard < 1 else stress.isf(np.exp(-hazard))
        return function(load) * np.exp(log_hazard - hazard)

    return integrate.quad(integrand, -45, 4.4, epsabs=0, epsrel=1e-11, limit=200)[0]


def fails(chance):
    """Of 4-out-of-6, from one component's chance to fail."""
    return stats.binom.sf(2, 6, chance)


def load_factor(strength, stress, failing):
    return root(lambda factor: mean_over(stress, lambda y: fails(strength.cdf(factor * y))) - failing)


def above_20(strength, load):
    return max(1 - strength.sf(load) / strength.sf(20), 0)


def ratio(params):
    return params["strength.scale"] / params["stress.scale"]


def difference_of_two_systems(params):
    strength, stress = weibull(params, "strength"), weibull(params, "stress")
    return mean_over(stress, lambda y: strength.sf(y) - strength.sf(y) ** 2)


QUANTITIES = {
    "parameter": (Parameter("stress.scale"), lambda p: p["stress.scale"]),
    "quantile": (Quantile(0.1), lambda p: weibull(p, "strength").ppf(0.1)),
    "high quantile": (Quantile(0.999, of="stress"), lambda p: weibull(p, "stress").ppf(0.999)),
    "rated load": (RatedLoad(SYSTEM, 0.999), lambda p: root(lambda y: fails(weibull(p, "strength").cdf(y)) - 1e-3)),
    "rated load of a network": (
        RatedLoad(jaxrel.Coherent(paths=[[1, 2], [1, 3]]), 0.99),
        lambda p: root(lambda y: (q := weibull(p, "strength").cdf(y)) + (1 - q) * q**2 - 1e-2),
    ),
    "rated load after a proof test": (
        RatedLoad(Conditional(SYSTEM, 20), 0.999),
        lambda p: root(lambda y: fails(above_20(weibull(p, "strength"), y)) - 1e-3),
    ),
    "load factor": (
        LoadFactor(SYSTEM, 0.99),
        lambda p: load_factor(weibull(p, "strength"), weibull(p, "stress"), 1e-2),
    ),
    "difference of R": (Difference(SOutOfK(1, 1), SOutOfK(2, 2)), difference_of_two_systems),
    "difference": (
        Difference(Quantile(0.5), Parameter("stress.scale")),
        lambda p: weibull(p, "strength").median() - p["stress.scale"],
    ),
    "function": (Function(ratio, "positive"), ratio),
}


@pytest.fixture
def fit():
    return jaxrel.fit(WEIBULL, DATA)


@pytest.mark.parametrize("name", QUANTITIES)
def test_the_value_and_its_standard_error_are_scipy_s(name, fit):
    quantity, reference = QUANTITIES[name]
    found = fit.estimate(quantity)
    slopes = [
        (reference(fit.params | {key: value * 1.0001}) - reference(fit.params | {key: value * 0.9999})) / (2e-4 * value)
        for key, value in fit.params.items()
    ]
    assert found.value == pytest.approx(reference(fit.params), rel=1e-8)
    assert found.std_error == pytest.approx(np.sqrt(slopes @ fit.covariance @ slopes), rel=1e-5)
    assert found.lower < found.value < found.upper
    assert found.quantity == str(quantity)
    assert np.isnan(found.failure_probability)
    assert "failure" not in found.to_csv()


def at_the_maximum(fit, system, level, key):
    return jaxrel.Estimate(fit.model.reliability(fit.params, system), params=fit.params)


@pytest.mark.long
@pytest.mark.parametrize(
    "name",
    [
        "quantile",
        *(pytest.param(name, marks=pytest.mark.runs_long) for name in ("load factor", "difference of R", "function")),
    ],
)
def test_each_method_serves_it_or_names_one_that_does(name, fit):
    quantity, reference = QUANTITIES[name]
    chain = fit.estimate(quantity, MCMC(interval="equal-tailed"))
    draws = {key: values.ravel()[::1000] for key, values in chain.draws.items()}
    for i, drawn in enumerate(draws.pop("quantity")):
        assert drawn == pytest.approx(reference({key: values[i] for key, values in draws.items()}), rel=1e-7)
    grid = fit.estimate(quantity, jaxrel.Bayes())
    for field, error in chain.monte_carlo_errors.items():
        assert abs(getattr(chain, field) - getattr(grid, field)) < SIGMAS * error
    # In a Weibull model the limits under the 1/theta priors are exact, and r* is right to the order n^-1.5.
    modified, close = fit.estimate(quantity, MLE("rstar")), grid.std_error / 30**1.5
    assert [modified.lower, modified.upper] == pytest.approx([grid.lower, grid.upper], abs=close)
    for method in (jaxrel.Lindley(), jaxrel.TierneyKadane()):
        assert fit.estimate(quantity, method).value == pytest.approx(grid.value, abs=grid.std_error / 30)
    for method in (jaxrel.MPS(), at_the_maximum):
        found = fit.estimate(quantity, method)
        assert found.value == pytest.approx(reference(found.params), rel=1e-7)
    for method in (jaxrel.Pivotal(), jaxrel.Bootstrap("bca")):
        found = fit.estimate(quantity, method)
        assert [found.lower, found.upper] == pytest.approx([grid.lower, grid.upper], abs=grid.std_error / 2)
    for method in (MLE("exact"), jaxrel.UMVUE(), lambda fit, system, level, key: jaxrel.Estimate(0.5)):
        with pytest.raises(InputError, match="Use MLE"):
            fit.estimate(quantity, method)


@pytest.mark.long
@pytest.mark.parametrize(
    ("stress", "params", "law", "loads"),
    [
        ("gumbel", {"mu": 25.0, "scale": 3.0}, stats.gumbel_r(25 + 3 * np.log(1e6), 3), 10**6),
        ("shifted_weibull", {"shape": 2.5, "scale": 10.0, "threshold": 15.0}, stats.weibull_min(2.5, 15, 10), 1),
    ],
)
def test_the_load_factor_under_other_stresses(stress, params, law, loads):
    model = Model(strength="weibull", stress=stress, known={f"stress.{name}": value for name, value in params.items()})
    fit = jaxrel.fit(model, Data(DATA.strength))
    found = fit.estimate(LoadFactor(Repeated(SYSTEM, loads), 0.9999))
    assert found.value == pytest.approx(load_factor(weibull(fit.params, "strength"), law, 1e-4), rel=1e-7)


class Pair(jaxrel.CustomSystem):
    def holds(self, stress, laws):
        return laws["a"].survival(stress) * laws["b"].survival(stress / 2)


@pytest.mark.long
def test_types_a_typed_cdf_and_a_system_of_the_user_s():
    typed = jaxrel.Family("typed", {"m": "real"}, "real", cdf=lambda x, m: 1 / (1 + jnp.exp(-(x - m) / 3)))
    model = Model(strength={"a": "weibull", "b": typed}, stress=20.0)
    fit = jaxrel.fit(model, Data({"a": DATA.strength, "b": DATA.stress}))
    a, b = weibull(fit.params, "a"), stats.logistic(fit.params["b.m"], 3)
    assert fit.estimate(Quantile(1e-9, of="b")).value == pytest.approx(b.ppf(1e-9), rel=1e-8)
    parallel = root(lambda y: a.cdf(y) * b.cdf(y) - 1e-9)
    assert fit.estimate(RatedLoad(SOutOfK(1, {"a": 1, "b": 1}), 1 - 1e-9)).value == pytest.approx(parallel, rel=1e-7)
    own = root(lambda y: a.sf(y) * b.sf(y / 2) - 0.99)
    assert fit.estimate(LoadFactor(Pair(), 0.99)).value == pytest.approx(own / 20, rel=1e-8)
    with pytest.raises(InputError, match="of='a'"):
        fit.estimate(Quantile(0.1))


def test_a_difference_of_two_reliabilities_near_1_keeps_its_digits():
    fit = jaxrel.fit(Model("exponential"), Data([1e15, 3e15], [1.0, 3.0]))
    found = fit.estimate(Difference(SOutOfK(1, 1), SOutOfK(3, 3)))
    assert [found.value, found.std_error] == pytest.approx([2e-15, 2e-15], rel=1e-9, abs=0)


def test_the_logit_interval_stays_in_the_domain():
    fit = jaxrel.fit_sample("exponential", [1.0, 3.0])
    share = Function(lambda params: -params["rate"] / (1 + params["rate"]), domain=(-1, 0))
    found, spread = fit.estimate(share, MLE("logit"), 0.999), np.exp(stats.norm.isf(5e-4) / np.sqrt(2))
    assert [found.lower, found.upper] == pytest.approx([-spread / (2 + spread), -1 / (1 + 2 * spread)], rel=1e-9)
    assert fit.estimate(Quantile(0.5), MLE("wald"), level=0.999).lower == 0


def test_an_edit_to_a_function_is_followed(fit):
    factor = [1.0]
    quantity = Function(lambda params: factor[0] * params["shape"])
    before = fit.estimate(quantity).value
    factor[0] = 2.0
    assert fit.estimate(quantity).value == pytest.approx(2 * before, rel=1e-12)


def test_a_function_finds_a_known_parameter_however_it_looks():
    def total(params):
        changed, filled = params | {"scale": 1.0}, {"shape": 1.0} | params
        asked = params.get("shape", 1.0), params["shape"] if "shape" in params else 1.0, params.get("other", 10.0)  # noqa: SIM401
        copied = changed["shape"], filled["shape"], params.copy().setdefault("shape", 1.0), params.pop("shape", 1.0)
        return sum(asked + copied) * params["scale"]

    fit = jaxrel.fit_sample("weibull", [50.2, 63.6, 56.4, 59.5], known={"shape": 10})
    assert fit.estimate(Function(total), MLE("wald")).value == pytest.approx(70 * fit.params["scale"])


def test_several_quantities_in_one_table(fit):
    table = fit.estimates({"R": SYSTEM, "B10": Quantile(0.1)}, [MLE("logit"), jaxrel.UMVUE()])
    assert table.results["B10", "MLE (logit)"].value == fit.estimate(Quantile(0.1)).value
    assert list(table.errors) == [("R", "UMVUE"), ("B10", "UMVUE")]
    assert [row["quantity"] for row in table.table().rows] == ["R", "R", "B10", "B10"]


def test_sensitivity_and_comparison_take_a_quantity():
    rows = jaxrel.sensitivity(Model("exponential"), {"strength.rate": 2, "stress.rate": 1}, Quantile(0.5)).rows
    assert [row["elasticity"] for row in rows] == pytest.approx([-1, 0])
    assert rows[0]["derivative"] == pytest.approx(-np.log(2) / 4)
    (row,) = jaxrel.compare([1.0, 3.0], Quantile(0.5), ["exponential"]).rows
    assert row["estimate"] == pytest.approx(2 * np.log(2))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Quantile(10), "For 10%, write 0.1"),
        (lambda: Quantile(0.1, of="stres"), "Did you mean 'stress'"),
        (lambda: Parameter("scale"), "'strength.scale' or 'stress.scale'"),
        (lambda: RatedLoad(0.999, SYSTEM), "first argument of RatedLoad"),
        (lambda: RatedLoad(SYSTEM, 99.9), "strictly between 0 and 1"),
        (lambda: LoadFactor(Conditional(SYSTEM, stress_above=1), 0.9), "Leave out stress_above"),
        (lambda: Difference(SYSTEM, 0.5), "second must be"),
        (lambda: Function(lambda params: params["shap"]), "Did you mean 'shape'"),
        (lambda: Function(lambda params: jnp.ones(2) * params["shape"]), "must return one number"),
        (lambda: Function(lambda params: np.log(params["shape"])), "jax.numpy"),
        (lambda: Function(ratio, domain="postive"), "Did you mean 'positive'"),
    ],
)
def test_bad_quantities_are_refused(make, message, fit):
    with pytest.raises(InputError, match=message):
        fit.estimate(make())


def test_what_has_no_value_says_why(fit):
    with pytest.raises(jaxrel.FitError, match="your function is not strictly between 0 and 1"):
        fit.estimate(Function(ratio, "unit"))
    with pytest.raises(InputError, match="a function of one argument"):
        Function(lambda shape, scale: shape)
    with pytest.raises(InputError, match="one sample has none"):
        jaxrel.fit_sample("exponential", [1.0, 3.0]).estimate(SYSTEM)
    with pytest.raises(InputError, match="can be negative"):
        fit.estimate(QUANTITIES["difference"][0], MCMC(loss=jaxrel.GeneralEntropy(1)))
    with pytest.raises(InputError, match=r"jaxrel\.sensitivity"):
        jaxrel.importance(WEIBULL, fit.params, Quantile(0.1))
    with pytest.raises(InputError, match="would leave that family's support"):
        jaxrel.estimate(Model("kumaraswamy", shared=["beta"]), DATA, LoadFactor(SYSTEM, 0.9))


class Spread(Quantity):
    """A further quantity, written out as its module would be: the ratio of a side's two quartiles."""

    def __str__(self):
        return "spread"

    def _check(self, model):
        pass

    def _domain(self, model):
        return Interval(1.0, np.inf)

    def _evaluator(self, model, padding):
        upper, lower = (Quantile(probability)._evaluator(model, padding) for probability in (0.75, 0.25))
        return Evaluator(
            free_scale(self._domain(model)), Partial(log_excess, upper=upper, lower=lower), is_elementwise=True
        )


def log_excess(model, free, upper, lower):
    return jnp.log(jnp.expm1(upper.at(model, free) - lower.at(model, free)))


@pytest.mark.slow
def test_a_further_quantity_needs_no_change_to_any_method_or_to_studies(fit):
    def spread(shape):
        return (np.log(0.25) / np.log(0.75)) ** (1 / shape)

    for method in (MLE("profile"), jaxrel.Pivotal()):
        found, shape = fit.estimate(Spread(), method), fit.estimate(Parameter("shape"), method)
        assert [found.lower, found.upper] == pytest.approx(spread(np.array([shape.upper, shape.lower])), rel=1e-6)
    study = jaxrel.simulate(jaxrel.Scenario(WEIBULL, fit.params, Spread(), jaxrel.Plan(10, 10)), replications=8)
    assert study.summary()[0]["truth"] == pytest.approx(spread(fit.params["shape"]))


@pytest.mark.slow
def test_a_difference_has_a_profile_limit_close_to_zero():
    """There the profile bends sharply upward, since two reliabilities near 1 hardly differ."""
    first = [1.126, 1.223, 1.214, 1.1, 0.855, 0.818, 0.934, 1.207, 1.158, 0.78]
    second = [0.789, 0.769, 0.78, 0.698, 0.723, 0.444, 1.032, 0.828, 0.995, 1.165]
    fit = jaxrel.fit(Model("weibull", shared=["shape"], stress=0.7, types=["a", "b"]), Data({"a": first, "b": second}))
    lower = fit.estimate(Difference(SOutOfK(2, {"a": 3}), SOutOfK(2, {"b": 3})), MLE("profile")).lower

    def laws(logs):
        return [stats.weibull_min(np.exp(logs[2]), scale=np.exp(log_scale)) for log_scale in logs[:2]]

    def loss(logs):
        return -sum(law.logpdf(values).sum() for law, values in zip(laws(logs), (first, second), strict=True))

    def excess(logs):
        return np.subtract(*(stats.binom.sf(1, 3, law.sf(0.7)) for law in laws(logs))) - lower

    start, constraint = np.log(list(fit.params.values())), {"type": "eq", "fun": excess}
    with np.errstate(all="ignore"):
        held = optimize.minimize(loss, start, method="SLSQP", tol=1e-12, constraints=constraint)
    assert 0 < lower < 0.01
    assert np.sqrt(2 * (held.fun + fit.log_likelihood)) == pytest.approx(stats.norm.isf(0.025), abs=1e-6)
