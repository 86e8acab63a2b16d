"""Tierney and Kadane's ratio, against the same in mpmath."""

import mpmath as mp
import numpy as np
import pytest
from helpers import EXPONENTIAL, JUTE

import jaxrel
from jaxrel import Data, Gamma, GeneralEntropy, Linex, SOutOfK, TierneyKadane

X, Y = JUTE.strength.values[:8] / 400, JUTE.stress.values[:6] / 400
PRIOR = {"strength.rate": Gamma(2, 1e-3), "stress.rate": Gamma(3, 1)}


def ratio(log_g, x):
    """The approximate mean of g(strength rate, stress rate), with the rates in units of their modes."""
    with mp.workdps(40):
        powers, rates = (x.size + 1, Y.size + 2), (x.sum() + mp.mpf(1e-3), mp.mpf(Y.sum()) + 1)

        def laplace(weight):
            def height(u, v):
                tilt = weight * log_g(u * powers[0] / rates[0], v * powers[1] / rates[1])
                return powers[0] * (mp.log(u) - u) + powers[1] * (mp.log(v) - v) + tilt

            top = mp.findroot(lambda *at: [mp.diff(height, at, order) for order in ((1, 0), (0, 1))], (1, 1), tol=1e-40)
            uu, uv, vv = (mp.diff(height, tuple(top), order) for order in ((2, 0), (1, 1), (0, 2)))
            return mp.exp(height(*top)) / mp.sqrt(uu * vv - uv**2)

        return laplace(1) / laplace(0)


def estimate(x, loss=None):
    return jaxrel.estimate(EXPONENTIAL, Data(x, Y), SOutOfK(1, 1), TierneyKadane(PRIOR, loss=loss))


@pytest.mark.parametrize(
    ("loss", "log_g", "inverse"),
    [
        (None, mp.log, lambda mean: mean),
        pytest.param(Linex(2), lambda x: -2 * x, lambda mean: -mp.log(mean) / 2, marks=pytest.mark.slow),
        pytest.param(GeneralEntropy(2), lambda x: -2 * mp.log(x), lambda mean: mean**-0.5, marks=pytest.mark.slow),
    ],
)
def test_r_and_the_parameters(loss, log_g, inverse):
    found = estimate(X, loss)
    assert found.value == pytest.approx(float(inverse(ratio(lambda a, b: log_g(b / (a + b)), X))), rel=1e-9)
    assert found.params["stress.rate"] == pytest.approx(float(inverse(ratio(lambda a, b: log_g(b), X))), rel=1e-9)
    assert np.isnan(found.lower)


def test_a_small_failure_probability_keeps_its_digits():
    for scale in (1e3, 1e6, 1e14):
        expected = ratio(lambda a, b: mp.log(a / (a + b)), X * scale)
        assert estimate(X * scale).failure_probability == pytest.approx(float(expected), rel=1e-9, abs=0)


@pytest.mark.slow
def test_a_location_below_zero_has_its_mean():
    fit = jaxrel.fit_sample("normal", X - 5, known={"sigma": 2.0})
    expected = (np.sum(X - 5) / 4 + 1 / 9) / (X.size / 4 + 1 / 9)
    found = fit.intervals(TierneyKadane({"mu": jaxrel.Normal(1, 3)})).rows[0]["estimate"]
    assert found == pytest.approx(expected, abs=1e-5 * fit.std_errors["mu"])
    with pytest.raises(jaxrel.InputError, match="mu can be negative"):
        fit.intervals(TierneyKadane(loss=GeneralEntropy(1)))
