"""The limits of `Bayes` where the log odds of R have a long tail, an atom or a peak."""

import jax
import numpy as np
import pytest
from references import FAMILIES
from scipy import integrate, optimize, special, stats

import jaxrel
from jaxrel import MCMC, Bayes, Data, Model, SOutOfK

pytestmark = pytest.mark.filterwarnings("ignore:.*lies outside its own interval:jaxrel.EstimateWarning")

ONE = SOutOfK(1, 1)
X = np.array([61.0, 88, 75, 102, 54, 79, 93, 70, 66, 84])
ABOVE_51 = [
    60.18, 57.45, 65.23, 57.78, 55.83, 61.58, 58.4, 58.62, 54.15, 59.35, 60.1, 56.93, 61.38, 56.76, 59.42,
    55.99, 59.8, 58.25, 59.11, 62.76, 60.27, 59.74, 62.98, 61.94, 60.39, 57.57, 60.94, 56.3, 67.04, 56.97,
]  # fmt: skip


def mean_over(log_density, low, high, term):
    """The mean of `term` under a density on (low, high) that is known up to a constant."""
    nodes = np.linspace(low, high, 20_001)[1:-1]
    weights = special.softmax(log_density(nodes))
    return integrate.trapezoid(weights * term(nodes)) / integrate.trapezoid(weights)


def inverse_weibull_tail(failure, stress):
    """P(1 - R > failure). Given the shape, -log F(stress) times the total of (stress / x)^shape is gamma."""

    def total(shape):
        return np.sum((stress / X[:, None]) ** shape, axis=0)

    def log_density(shape):
        return (X.size - 2) * np.log(shape) + shape * np.log(stress / X).sum() - X.size * np.log(total(shape))

    return mean_over(log_density, 0, 30, lambda shape: special.gammainc(X.size, -np.log(failure) * total(shape)))


@pytest.mark.parametrize("stress", [25.0, 36.0, 50.0, 75.0, 400.0])
@pytest.mark.slow
def test_a_very_long_tail(stress):
    found = jaxrel.estimate(Model("inverse_weibull", stress=stress), Data(X), ONE, Bayes())
    assert inverse_weibull_tail(found.failure_upper, stress) == pytest.approx(0.025, rel=2e-3)
    if found.failure_lower:
        assert inverse_weibull_tail(found.failure_lower, stress) == pytest.approx(0.975, abs=5e-5)
    else:
        assert inverse_weibull_tail(1e-273, stress) < 0.975


def threshold_tail(failure, stress):
    """The same for Weibull strengths of shape 4 and an unknown threshold, given which scale^-4 is gamma."""
    x = np.array(ABOVE_51)[:, None]

    def total(threshold):
        return np.sum((x - threshold) ** 4, axis=0)

    def beyond(threshold):
        hazard = np.maximum(stress - threshold, 1e-30) ** 4 / total(threshold)
        return special.gammaincc(x.size, -np.log1p(-failure) / hazard)

    return mean_over(lambda t: 3 * np.log(x - t).sum(axis=0) - x.size * np.log(total(t)), 20, x.min(), beyond)


@pytest.mark.slow
@pytest.mark.parametrize("stress", [49.0, 51.0, 53.0, 58.0])
def test_an_atom_at_certainty(stress):
    model = Model("shifted_weibull", stress=stress, known={"strength.shape": 4})
    found = jaxrel.estimate(model, Data(ABOVE_51), ONE, Bayes())
    assert threshold_tail(found.failure_upper, stress) == pytest.approx(0.025, rel=2e-2)
    assert (found.failure_lower == 0) == (threshold_tail(1e-100, stress) < 0.975)
    shortest = jaxrel.estimate(model, Data(ABOVE_51), ONE, Bayes(interval="hpd"))
    inside = [threshold_tail(max(limit, 1e-100), stress) for limit in (shortest.failure_lower, shortest.failure_upper)]
    assert (inside[0] if shortest.failure_lower else 1) - inside[1] == pytest.approx(0.95, abs=1e-3)


class Window(jaxrel.CustomSystem):
    """It holds if the strength lies between the stress and three times that, so R has a peak in the rate."""

    def holds(self, stress, laws):
        return laws["strength"].survival(stress) - laws["strength"].survival(3 * stress)


@pytest.mark.parametrize("stress", [20.0, 32.0, 42.0, 60.0, 90.0])
@pytest.mark.slow
def test_a_system_that_is_not_monotone(stress):
    posterior, peak = stats.gamma(X.size, scale=stress / X.sum()), np.log(3) / 2

    def above(level):
        ends = (
            optimize.brentq(lambda t: np.exp(-t) - np.exp(-3 * t) - level, *span) for span in ((0, peak), (peak, 99))
        )
        return np.diff(posterior.cdf(list(ends)))[0]

    found = jaxrel.estimate(Model("exponential", stress=stress), Data(X), Window(), Bayes())
    exact = [optimize.brentq(lambda level, p=p: above(level) - p, 1e-9, 2 / 27**0.5 - 1e-13) for p in (0.975, 0.025)]
    assert [found.lower, found.upper] == pytest.approx(exact, abs=2e-5)
    # Just under the peak, a tiny change of R moves much probability.
    assert [above(found.lower), above(found.upper)] == pytest.approx([0.975, 0.025], abs=5e-3)


@pytest.mark.slow
def test_limits_that_the_grid_cannot_confirm_are_refused():
    class Ragged(jaxrel.CustomSystem):
        def holds(self, stress, laws):
            return 0.5 + 0.4 * laws["strength"].survival(stress) * jax.numpy.sin(
                300 * laws["strength"].survival(stress)
            )

    with pytest.raises(jaxrel.FitError, match="does not resolve the posterior"):
        jaxrel.estimate(Model("exponential", stress=50.0), Data(X), Ragged(), Bayes())


def compare_with_a_chain(model, values, system, prior):
    """Whether `Bayes` gives limits. If it does, a long chain must have the right share of its draws beyond each."""
    try:
        found = jaxrel.estimate(model, Data(values), system, Bayes(prior))
    except jaxrel.FitError:
        return False
    chain = jaxrel.estimate(model, Data(values), system, MCMC(prior, 20_000, 1000, 4))
    draws = {name: chain.draws[name].ravel() for name in model.names}
    failures = np.asarray(jax.vmap(model.failure_probability, (0, None))(draws, system)).reshape(40, -1)
    holds = chain.draws["R"].reshape(40, -1)
    for p, limit, complement in ((0.025, found.lower, found.failure_upper), (0.975, found.upper, found.failure_lower)):
        at_or_below = holds <= limit + 1e-273 if limit < 0.5 else failures >= complement
        below = holds < limit if limit < 0.5 else failures > complement + 1e-273
        error = 4.5 * max(below.mean(axis=1).std(ddof=1) / 40**0.5, (p * (1 - p) / holds.size) ** 0.5) + 5e-4
        assert below.mean() - error < p < at_or_below.mean() + error
    return True


SHIFTED = {"shifted_weibull": {"shape": 4.0}, "shifted_gamma": {"shape": 5.0}, "shifted_lognormal": {"sigma": 0.4}}


@pytest.mark.sweep
@pytest.mark.runs_long
@pytest.mark.filterwarnings("ignore::jaxrel.EstimateWarning")
@pytest.mark.parametrize("name", [*jaxrel.family_names(), *SHIFTED])
def test_every_family_against_a_long_chain_from_one_far_tail_to_the_other(name):
    base, known = name.removeprefix("shifted_"), SHIFTED.get(name, {})
    law, truth = jaxrel.family(base), FAMILIES[base][1] | known
    values = np.asarray(law.sample(jax.random.key(1), 30, **truth))
    vague = {
        f"strength.{own}": jaxrel.Gamma(2, 2 / truth[own]) for own, ends in law.domains.items() if ends == (0, np.inf)
    }
    stresses = [float(law.quantile(p, upper=upper, **truth)) for p in (1e-6, 1e-2) for upper in (False, True)]
    answered = []
    for stress, system in [
        *((each, ONE) for each in (*stresses, np.median(values))),
        (np.median(values) / 2, Window()),
    ]:
        if jaxrel.family(name)._support.contains(stress):
            model = Model(name, stress=stress, known={f"strength.{own}": value for own, value in known.items()})
            answered.append(compare_with_a_chain(model, values, system, vague))
    print(name, answered)
    assert sum(answered) >= len(answered) - 2
