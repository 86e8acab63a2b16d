"""Derivatives of pure fits and limits, against central differences of the ordinary calls, and closed forms."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import CHEN, EXPONENTIAL, MUSA, RATES
from own_data import SYSTEM, WEIBULL

import jaxrel
from jaxrel import MLE, Data, InputError, LifeTest, Model, Sample, SOutOfK, pure

RNG = np.random.default_rng(0)
X, Y = np.sort(2 * RNG.weibull(1.5, 12)), RNG.weibull(1.5, 9)
FLAGS = np.arange(12) % 4 == 1
ROWS = -np.log1p(-1 / (1 + RNG.exponential(size=(12, 3)) / RNG.gamma(1.0, size=(12, 1))))
APART = Model(strength="weibull", stress="gumbel")


def assert_slope(make, at, quantity, method, fields=("value", "std_error", "lower", "upper"), mode=jax.jacrev):
    """`make` gives the model and the data from an array. The slope is compared along a random direction."""

    def figures(numbers):
        found = pure.estimate(pure.fit(*make(numbers)), quantity, method)
        return jnp.stack([getattr(found, field) for field in fields])

    def ordinary(numbers):
        with warnings.catch_warnings(action="ignore"):
            found = jaxrel.estimate(*make(numbers), quantity, method)
        return np.array([getattr(found, field) for field in fields])

    direction, step = at * np.random.default_rng(1).normal(size=np.shape(at)), 3e-4
    expected = (ordinary(at + step * direction) - ordinary(at - step * direction)) / (2 * step)
    slopes = np.tensordot(jax.jit(mode(figures))(at), direction, np.ndim(at))
    assert np.abs(expected).max() > 1e-4
    np.testing.assert_allclose(slopes, expected, rtol=1e-3, atol=1e-4 * np.abs(expected).max())


def test_the_first_and_second_derivatives_of_an_exponential_fit():
    def figures(x):
        fit = pure.fit(Model("exponential", stress=1.0), Data(x))
        return jnp.stack([fit.params["strength.rate"], fit.std_errors["strength.rate"], fit.log_likelihood])

    def closed(x):
        return jnp.stack([1 / x.mean(), 1 / x.mean() / 12**0.5, -12 * jnp.log(x.mean()) - 12])

    np.testing.assert_allclose(jax.jacrev(figures)(X), jax.jacrev(closed)(X), rtol=1e-9)
    np.testing.assert_allclose(jax.hessian(figures)(X), jax.hessian(closed)(X), rtol=1e-8)


@pytest.mark.parametrize(
    "interval",
    [
        "wald",
        *(pytest.param(each, marks=pytest.mark.slow) for each in ("logit", "profile", "rstar")),
    ],
)
def test_limits_move_with_the_data(interval):
    assert_slope(lambda both: (WEIBULL, Data(both[:12], both[12:])), np.append(X, Y), SOutOfK(3, 3), MLE(interval))


@pytest.mark.long
@pytest.mark.parametrize(
    "sample",
    [
        lambda x: Sample(x, censored=FLAGS),
        lambda x: Sample(x, removed=[1, 0, 2] * 4),
        lambda x: Sample(x, scheme=LifeTest([0] * 15, stop_by=1.1 * X[-1])),
        lambda x: Sample(x, entry=0.5 * X[0]),
        lambda x: Sample(x, censored=FLAGS, entry=X / 3),
    ],
    ids=["flags", "removals", "clock", "proof load", "entries"],
)
def test_an_rstar_bound_moves_with_censored_data(sample):
    assert_slope(lambda x: (WEIBULL, Data(sample(x), Y)), X, SYSTEM, MLE("rstar", side="lower"), ["value", "lower"])


@pytest.mark.long
@pytest.mark.parametrize("mode", [jax.jacrev, jax.jacfwd])
def test_an_rstar_bound_by_quadrature_moves_with_the_data(mode):
    assert_slope(lambda both: (APART, Data(both[:12], both[12:])), np.append(X, Y), SYSTEM, MLE("rstar"), mode=mode)


@pytest.mark.long
@pytest.mark.parametrize(
    ("quantity", "method"),
    [
        (SYSTEM, MLE("rstar")),
        (SYSTEM, MLE("logit", "expected")),
        (jaxrel.LoadFactor(SYSTEM, 0.9), MLE("profile")),
        (jaxrel.RatedLoad(jaxrel.LoadSharing(2, 3), 0.9), MLE("logit")),
        (jaxrel.Quantile(0.1), MLE("exact")),
    ],
    ids=["rstar", "expected", "load factor", "rated load", "exact"],
)
def test_limits_move_with_a_known_shape_and_a_constant_stress(quantity, method):
    def make(numbers):
        return Model("weibull", stress=numbers[0], known={"strength.shape": numbers[1]}), Data(X)

    assert_slope(make, np.array([0.9, 1.5]), quantity, method)


@pytest.mark.slow
def test_exact_limits_move_with_the_data():
    assert_slope(lambda x: (EXPONENTIAL, Data(x, Y)), X, SYSTEM, MLE("exact"))
    assert_slope(lambda x: (Model("weibull", stress=1.0), Data(x)), X, jaxrel.Quantile(0.1), MLE("exact"))


@pytest.mark.long
@pytest.mark.parametrize(("copula", "interval"), [("clayton", "rstar"), ("gaussian", "logit")])
def test_limits_move_with_dependent_rows(copula, interval):
    model = Model("exponential", stress=0.4, dependence=jaxrel.Copula(copula))
    assert_slope(lambda rows: (model, Data(rows)), ROWS, SYSTEM, MLE(interval, side="lower"), ["value", "lower"])


@pytest.mark.slow
def test_the_likelihood_of_dependent_rows_moves_with_them():
    model, params = (
        Model("exponential", stress=0.4, dependence=jaxrel.Copula("clayton")),
        {"strength.rate": 1.0, "copula.theta": 2.0},
    )

    def closed(rows):
        u = -jnp.expm1(-rows)
        return jnp.sum(-rows - 3 * jnp.log(u)) - 3.5 * jnp.sum(jnp.log(jnp.sum(u**-2, axis=1) - 2))

    np.testing.assert_allclose(
        jax.grad(lambda rows: model.log_likelihood(params, Data(rows)))(ROWS), jax.grad(closed)(ROWS)
    )


@pytest.mark.slow
def test_each_lot_of_a_stack_has_its_own_influences_even_beside_a_bad_one():
    model = Model("exponential", stress=0.5)
    lots = [Data(X[:5]), Data(Sample(X, censored=FLAGS)), Data(Sample(X[:3], censored=[1, 1, 1]))]
    slopes = jax.vmap(jax.grad(lambda lot: pure.fit(model, lot).params["strength.rate"]))(jaxrel.stack(lots))
    expected = [np.append([-5 / X[:5].sum() ** 2] * 5, np.zeros(7)), np.full(12, -9 / X.sum() ** 2)]
    np.testing.assert_allclose(slopes.strength.values[:2], expected)
    assert np.isnan(slopes.strength.values[2, :3]).all()


@pytest.mark.slow
def test_a_threshold_at_a_value_has_no_derivative():
    slopes = jax.grad(lambda x: pure.fit(Model("pareto", stress=4.0), Data(x)).params["strength.shape"])(3 + X)
    assert np.isnan(slopes).all()


def with_stop(time):
    return EXPONENTIAL.expected_information(RATES, jaxrel.Plan(LifeTest([0] * 9, stop_by=time), 5))[0, 0]


def by(method, level=0.95):
    return lambda x: (
        pure.estimate(pure.fit(CHEN, Data(x * MUSA.strength.values, MUSA.stress)), SYSTEM, method, level).value
    )


KNOWN_SHAPES = Model("weibull", shared=(), known={"strength.shape": 2.0, "stress.shape": 2.0})


@pytest.mark.parametrize(
    ("function", "at", "message"),
    [
        (with_stop, 1.0, "stop_by must be a plain number"),
        (lambda loads: EXPONENTIAL.reliability(RATES, jaxrel.Repeated(SYSTEM, loads)), 3.0, "loads must be a plain"),
        (lambda s: EXPONENTIAL.reliability(RATES, SOutOfK(s, 3)), 2.0, "s must be a plain number"),
        (
            lambda model: model.reliability({"strength.scale": 2.0, "stress.scale": 1.0}, SYSTEM),
            KNOWN_SHAPES,
            "shared=",
        ),
        (lambda level: pure.estimate(pure.fit(CHEN, MUSA), SYSTEM, MLE("wald"), level).lower, 0.9, "in its level"),
        (by(jaxrel.Bootstrap("percentile")), 1.0, "Bootstrap .* has no derivative"),
        (by(lambda *given: jaxrel.MPS().estimate(*given)), 1.0, "MPS has no derivative"),
    ],
)
def test_what_has_no_derivative_raises(function, at, message):
    with pytest.raises(InputError, match=message):
        jax.grad(function)(at)
