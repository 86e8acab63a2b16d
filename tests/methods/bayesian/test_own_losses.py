"""Losses that users write, against the gamma posterior of an exponential rate."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxrel
from jaxrel import MCMC, Bayes, FitError, GeneralEntropy, InputError, Lindley, Parameter

VALUES = 1e-6 * np.array([0.4, 1.1, 1.9, 2.2, 3.0, 4.7, 6.5, 9.1])
POSTERIOR, RATE = stats.gamma(VALUES.size, scale=1 / VALUES.sum()), Parameter("rate")


@pytest.fixture
def fit():
    return jaxrel.fit_sample("exponential", VALUES)


def degroot(estimate, truth):
    return ((estimate - truth) / estimate) ** 2


def check(estimate, truth):
    return jnp.where(estimate > truth, 0.9, -0.1) * (estimate - truth)


@pytest.mark.slow
def test_a_smooth_loss(fit):
    expected = POSTERIOR.moment(2) / POSTERIOR.mean()
    assert fit.estimate(RATE, Bayes(loss=degroot)).value == pytest.approx(expected, rel=1e-8)
    assert fit.estimate(RATE, Lindley(loss=degroot)).value == pytest.approx(expected, rel=1e-8)  # Exact for a square.
    found = fit.estimate(RATE, MCMC(loss=degroot))
    assert found.value == pytest.approx(np.mean(found.draws["rate"] ** 2) / np.mean(found.draws["rate"]), rel=1e-9)
    assert found.method == "MCMC (equal-tailed, degroot)"


def test_a_loss_with_a_kink(fit):
    assert fit.estimate(RATE, Bayes(loss=check)).value == pytest.approx(POSTERIOR.ppf(0.1), abs=2e-3 * POSTERIOR.std())
    with pytest.raises(FitError, match="Lindley needs it to be smooth"):
        fit.estimate(RATE, Lindley(loss=check))


@pytest.mark.slow
@pytest.mark.parametrize(("q", "divisor"), [(-2, 0), (1, 1)], ids=["precautionary", "weighted"])
def test_general_entropy_gives_the_precautionary_and_the_weighted_loss(q, divisor):
    fit, system = jaxrel.fit(jaxrel.Model("exponential"), jaxrel.Data(VALUES, VALUES[:5])), jaxrel.SOutOfK(1, 2)
    written = fit.estimate(system, Bayes(loss=lambda *pair: (pair[0] - pair[1]) ** 2 / pair[divisor]))
    assert written.value == pytest.approx(fit.estimate(system, Bayes(loss=GeneralEntropy(q))).value, rel=1e-8)


def test_what_is_no_loss_is_refused(fit):
    with pytest.raises(FitError, match="No minimum"):
        fit.estimate(RATE, Bayes(loss=lambda estimate, truth: estimate - truth))
    with pytest.raises(InputError, match="one number"):
        fit.estimate(RATE, Bayes(loss=lambda estimate, truth: None))
    with pytest.raises(InputError, match="Use Lindley"):
        fit.estimate(RATE, jaxrel.TierneyKadane(loss=degroot))


def test_a_linex_loss_whose_terms_overflow_gives_no_number(fit):
    """The rate's deviation is 1e5, so E exp(-rate) is decided by values that no draw or node reaches."""
    for method in (Bayes, MCMC):
        with pytest.raises(FitError):
            fit.estimate(RATE, method(loss=jaxrel.Linex(1.0)))
