"""In float32 a pure function is right to that precision, or NaN."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxrel
from jaxrel import CommonShock, Copula, LoadSharing, Model, SOutOfK

slow = pytest.mark.slow


def in_both_precisions(function, points):
    def at(is_double):
        with jax.enable_x64(is_double):
            return np.asarray(jax.jit(lambda: jax.lax.map(function, jnp.asarray(np.float32(points), float)))(), float)

    return at(False), at(True)


def log_odds_at(system, dependence=None):
    """A function of the scale of Weibull strengths under a stress of 1, and of the dependence's parameter."""
    model = Model("weibull", stress=1.0, dependence=dependence)
    return lambda point: model.log_odds(dict(zip(model.names, (5.0, *point), strict=True)), system)


def test_a_large_bundle_against_simulation():
    strengths = np.sort(1.6 * np.random.default_rng(0).weibull(5, (50_000, 92)), axis=1)
    holding = np.sum(np.max(strengths * np.arange(92, 0, -1), axis=1) > 92)
    with jax.enable_x64(False):
        found = float(jax.nn.sigmoid(log_odds_at(LoadSharing(1, 92))([1.6])))
    assert stats.binomtest(int(holding), len(strengths), found).pvalue > 1e-5
    assert found == pytest.approx(0.312090, abs=1e-5)


@pytest.mark.parametrize(
    ("system", "dependence", "thetas"),
    [
        (LoadSharing(1, 200), None, [()]),
        (SOutOfK(2, 4), CommonShock(), [(0,), (1e-6,), (0.5,)]),
        (SOutOfK(2, 4), Copula("clayton"), [(0,), (0.004,), (0.667,), (20,)]),
        pytest.param(SOutOfK(2, 4), Copula("gumbel"), [(1.004,), (1.5,), (10,)], marks=slow),
        pytest.param(SOutOfK(2, 4), Copula("frank", on="survival"), [(0.004,), (3,), (150,)], marks=slow),
        pytest.param(SOutOfK(150, 300), Copula("gaussian"), [(0.5,), (0.99,)], marks=slow),
        pytest.param(SOutOfK(2, 4), Copula("frank", "elements"), [(-30,), (5,)], marks=slow),
        pytest.param(LoadSharing(1, 5), CommonShock(), [(0.5,)], marks=slow),
    ],
    ids=str,
)
def test_both_chances_keep_their_digits_down_to_1e_minus_28(system, dependence, thetas):
    scales = np.append(np.linspace(1.2, 2.6, 8), np.geomspace(4, 1e5, 12))
    points = [(scale, *theta) for scale in scales for theta in thetas]
    single, double = np.clip(in_both_precisions(log_odds_at(system, dependence), points), -64.5, 64.5)
    assert np.any((double > 25) & (double < 64))
    np.testing.assert_allclose(single, double, rtol=0, atol=1e-4)


def test_near_independence_a_straight_line_is_not_passed_off_as_a_tiny_chance():
    single, double = in_both_precisions(log_odds_at(SOutOfK(2, 4), Copula("clayton")), [(1.2, 1e-3), (30, 1e-3)])
    assert single[0] == pytest.approx(double[0], abs=1e-4)
    assert np.isnan(single[1])


@slow
def test_a_tiny_chance_under_a_copula_and_a_random_stress_and_its_curvature():
    def integrand(hazard):
        return np.exp(-hazard) * (4 * (-np.expm1(-hazard / 20**8)) ** -0.667 - 3) ** (-1 / 0.667)

    model = Model("weibull", shared=["shape"], dependence=Copula("clayton"))

    def log_odds(scale):
        params = {"strength.scale": scale, "stress.scale": 3, "shape": 8, "copula.theta": 0.667}
        return model.log_odds(params, SOutOfK(1, 4))

    with jax.enable_x64(False):
        found, curvature = map(float, jax.jit(lambda x: (log_odds(x), jax.jacfwd(jax.jacfwd(log_odds))(x)))(60.0))
    assert special.expit(-found) == pytest.approx(integrate.quad(integrand, 0, 60, epsabs=0)[0], rel=1e-4, abs=0)
    assert curvature == pytest.approx(-8 / 60**2, rel=1e-3)


def test_a_closed_form_does_not_stop_at_a_plausible_chance():
    with jax.enable_x64(False):
        found = Model("exponential").failure_probability({"strength.rate": 1e-20, "stress.rate": 1e20}, SOutOfK(1, 1))
    assert float(found) <= 1e-39


def test_the_incomplete_beta_function_of_large_shapes_is_nan_and_not_wrong():
    with jax.enable_x64(False):
        found = np.asarray(jaxrel.special.betainc([100, 1e5], [1e3, 1e6], 0.09))
    assert found[0] == pytest.approx(special.betainc(100, 1e3, 0.09), rel=2e-3)
    assert np.isnan(found[1])
