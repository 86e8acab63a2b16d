"""The cheap formulas of the copulas, against mpmath and against the slower ones that they stand in for."""

import itertools
import math

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from joint_laws import chance_of_count, copula
from scipy import special

from jaxrel import Copula, Data, Model, Sample, SOutOfK
from jaxrel._dependence.base import Rows
from jaxrel._dependence.catalogue import COPULAS
from jaxrel._dependence.formulas import CopulaFormulas
from jaxrel._dependence.levels import Level, level_at_log_odds
from jaxrel._numerics.derivatives import derivatives
from jaxrel._numerics.logspace import log1mexp
from jaxrel._runtime.settings import numpy_promotion

pytestmark = pytest.mark.slow

THETAS = {"clayton": (2e-4, 2.0, 150.0), "gumbel": (1.0002, 2.0, 60.0), "frank": (2e-4, 6.0, 200.0)}
# Each slot's cumulative hazard, whether it has a failure, and its survivors.
PLAIN = [
    ((0.5, 0.501, 0.502), (1, 1, 1), (0, 0, 1)),
    ((0.7, 0.699, 0.698), (1, 0, 0), (0, 1, 1)),
    ((0.3, 0.31, 0.32), (0, 0, 0), (1, 2, 1)),
    ((0.2, 0.2001, 0.5), (1, 0, 0), (0, 9, 0)),
    ((1e-25, 1.001e-25, 1e-26), (1, 0, 0), (0, 1, 1)),
]
HARD = [
    ((0.2, 0.1, 30.0), (1, 0, 0), (0, 0, 1)),
    ((25.0, 25.1, 26.0), (1, 1, 0), (0, 2, 0)),
    ((9.0, 9.0, 9.5), (0, 0, 0), (1, 1, 1)),
    ((0.1, 1.0, 2.5), (1, 0, 0), (0, 0, 9)),
    ((1e-20, 1e-3, 1.0), (1, 1, 0), (0, 0, 2)),
]


def exact_gain(name, hazards, failed, survivors, rate, theta):
    u = [-mp.expm1(-rate * mp.mpf(hazard)) for hazard in hazards]

    def chance(*exact):
        def term(counts):
            low = [each for each, count in zip(u, counts, strict=True) for _ in range(count)]
            return (-1) ** len(low) * math.prod(map(math.comb, survivors, counts)) * copula(name, theta, [*exact, *low])

        return sum(map(term, itertools.product(*(range(count + 1) for count in survivors))))

    exact, steps = list(itertools.compress(u, failed)), itertools.product((1, -1), repeat=sum(failed))
    step = mp.mpf(10) ** -30
    slope = sum(math.prod(signs) * chance(*np.multiply(exact, 1 + np.array(signs) * step)) for signs in steps)
    return mp.log(slope / mp.fprod(2 * step * x for x in exact)) + rate * mp.fdot(survivors, hazards)


def exact_series(function, theta, digits):
    """The value, the gradient and the Hessian at (1, theta)."""
    with mp.workdps(digits):
        step = mp.mpf(10) ** -15
        moves = (0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)
        at, a, less_a, b, less_b, both, neither = (function(1 + i * step, theta + j * step) for i, j in moves)
        aa, bb = a + less_a - 2 * at, b + less_b - 2 * at
        ab = (both + neither - 2 * at - aa - bb) / 2
        found = at, np.array([a - less_a, b - less_b]) / (2 * step), np.array([[aa, ab], [ab, bb]]) / step**2
        return [np.array(each, float) for each in found]


@pytest.mark.parametrize("name", THETAS)
def test_a_signed_sum_has_its_digits_and_its_derivatives_or_is_nan(name):
    hazards, failed, survivors = (jnp.array(each, float).T for each in zip(*PLAIN, *HARD, strict=True))

    def gains(at):
        level = Level(log1mexp(-at[0] * hazards), -at[0] * hazards)
        return Copula(name)._log_gain(Rows(hazards, level, hazards, failed, survivors, 12), at[1], False)

    series, refused = jax.jit(lambda at: derivatives(gains, at, 2)), 0
    for theta in THETAS[name]:
        with numpy_promotion():
            found = jax.device_get(series(jnp.array([1.0, theta])))
        assert np.isfinite(found[0][: len(PLAIN)]).all()
        refused += np.isnan(found[0]).sum()
        for place, row in enumerate(PLAIN + HARD):
            if not np.isnan(found[0][place]):
                expected = exact_series(lambda *at, row=row: exact_gain(name, *row, *at), theta, 350)
                for own, exact, error in zip(found, expected, (1e-9, 1e-8, 1e-5), strict=True):
                    assert own[place] == pytest.approx(exact, rel=error, abs=error), (theta, row)
    assert refused


def test_the_latent_sum_takes_over_for_those_of_a_batch_that_need_it():
    model, flags = Model("exponential", stress=1.0, dependence=Copula("clayton")), np.array([[False, True, True]])
    rows = np.array([[0.7, 0.6, 0.5], [0.2, 20.0, 25.0], [0.1, 0.3, 0.2]])

    def log_likelihood(at, row):
        params = {"strength.rate": at[0], "copula.theta": at[1]}
        return model.log_likelihood(params, Data(Sample(row[None], censored=flags)))

    both = jax.vmap(jax.jit(jax.value_and_grad(log_likelihood, (0, 1))), (None, 0))
    values, (slopes, by_data) = both(jnp.array([1.0, 2.0]), rows)
    for row, value, slope, by_value in zip(rows, values, slopes, by_data, strict=True):

        def exact(rate, theta, row=row):
            margins = mp.log(rate) - rate * mp.fsum(row)
            return margins + exact_gain("clayton", row, (1, 0, 0), (0, 1, 1), rate, theta)

        expected = exact_series(exact, 2.0, 120)
        assert np.append(value, slope) == pytest.approx(np.append(*expected[:2]), abs=1e-8)
        # To scale the values is to scale the rate, but for the density's factor.
        assert by_value @ row == pytest.approx(expected[1][0] - 1, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "thetas"),
    [("clayton", (1e-10, 2.0, 300.0)), ("frank", (1e-10, 6.0, 400.0)), ("gaussian", (1e-10, 0.9999))],
)
def test_a_draw_given_the_other_is_the_one_that_a_search_finds(name, thetas):
    odds = jnp.meshgrid(*[jnp.array([-36.0, -9, -0.3, 2, 20, 36])] * 2)

    @jax.jit
    def both(theta):
        given = *map(level_at_log_odds, odds), theta
        return COPULAS[name].quantile_given_other(*given), CopulaFormulas.quantile_given_other(COPULAS[name], *given)

    for theta in thetas:
        found, expected = np.array(both(theta))
        assert found == pytest.approx(expected, rel=1e-9, abs=0)


def test_a_latent_mean_has_its_curvature():
    model, at, step = Model("exponential", stress=1.0, dependence=Copula("gaussian")), np.array([0.01, 0.6]), 1e-4

    def expected(rate, theta):
        return special.logit(1 - chance_of_count(model.dependence, theta, -np.expm1(-rate), 4, (3, 4)))

    def log_odds(at):
        return model.log_odds({"strength.rate": at[0], "copula.theta": at[1]}, SOutOfK(2, 4))

    moves = np.diag(step * at)
    differences = [
        [sum(i * j * expected(*(at + i * a + j * b)) for i in (1, -1) for j in (1, -1)) for a in moves] for b in moves
    ]
    found = jax.jit(jax.hessian(log_odds))(at) * np.outer(at, at)
    assert np.array(found) == pytest.approx(np.array(differences) / (2 * step) ** 2, abs=1e-4)
