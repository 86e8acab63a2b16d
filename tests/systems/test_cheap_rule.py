"""The trapezoid rule for R against the adaptive one, and what happens where its check fails."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from references import FAMILIES
from scipy import integrate, special, stats

import jaxrel
from jaxrel import Conditional, Model, OrderStatistics, Plan, Scenario, SOutOfK
from jaxrel._numerics.derivatives import derivatives
from jaxrel._runtime.compiling import jitted
from jaxrel._systems.padded import ADAPTIVE, TRAPEZOID, TRAPEZOID_THEN_ADAPTIVE, padded_system
from jaxrel._systems.ranks import RankCapacity

ROOMS = RankCapacity(40, 40, 40), RankCapacity(6, 6, 6)
SYSTEMS = [SOutOfK(1, 1), SOutOfK(3, 5), SOutOfK(1, 12), SOutOfK(40, 40), OrderStatistics((5, 6), (2, 4))]


def _series(model, system, points, order):
    def at(free):
        return derivatives(lambda free: model._joint.log_odds(model._joint.values_at(free), system), free, order)

    return jax.lax.map(at, points)


def by_rule(model, system, points, rule, order=0, rooms=None):
    return jax.device_get(jitted(_series, True, 3)(model, padded_system(system, rule, rooms), points, order))


def around(model, values, spread, count, seed=0):
    centre = np.asarray(model._joint.free_vector(dict(zip(model.names, values, strict=True))))
    return centre + spread * np.random.default_rng(seed).normal(size=(count, centre.size))


def compare_rules(model, system, points, order=0, rooms=None):
    """How many of the points in range the cheap rule answers, and how many there are. Each answer must be right."""
    cheap, careful = (by_rule(model, system, points, rule, order, rooms) for rule in (TRAPEZOID, ADAPTIVE))
    both = ~np.isnan(cheap[0]) & ~np.isnan(careful[0])
    np.testing.assert_allclose(cheap[0][both], careful[0][both], rtol=0, atol=1e-8)
    for ours, theirs in zip(cheap[1:], careful[1:], strict=True):
        size = 1 + np.abs(theirs[both]).max(axis=tuple(range(1, theirs.ndim)), keepdims=True, initial=0)
        np.testing.assert_allclose(ours[both] / size, theirs[both] / size, rtol=0, atol=1e-7, equal_nan=False)
    in_range = np.abs(careful[0]) < 30
    return both[in_range].sum(), in_range.sum()


@pytest.mark.parametrize(
    ("model", "values", "order"),
    [
        pytest.param(Model("weibull", shared=()), (3, 2, 2, 1.2), 2, marks=pytest.mark.slow),
        (Model("normal"), (5, 1, 3, 1.5), 0),
        pytest.param(Model("gamma"), (5, 1, 2, 1.5), 0, marks=pytest.mark.slow),
        pytest.param(Model(strength="kumaraswamy", stress="normal"), (2, 3, 0.4, 0.2), 1, marks=pytest.mark.slow),
    ],
    ids=str,
)
@pytest.mark.long
def test_the_cheap_rule_answers_ordinary_questions_and_never_wrongly(model, values, order):
    for system in SYSTEMS:
        answered, asked = compare_rules(model, system, around(model, values, 0.25, 30), order, ROOMS)
        assert answered >= 0.9 * asked > 0
        assert compare_rules(model, system, around(model, values, 2.0, 30), order, ROOMS)[0] > 0


def test_it_keeps_its_digits_far_in_a_tail():
    model, z = Model("normal"), np.array([-30.0, -12, 0.1, 4, 9, 20, 30])
    points = np.stack([5 * z, np.full(7, np.log(3)), np.zeros(7), np.full(7, np.log(4))], axis=1)
    (found,) = by_rule(model, SOutOfK(1, 1), points, TRAPEZOID)
    np.testing.assert_allclose(found, special.log_ndtr(z) - special.log_ndtr(-z), rtol=0, atol=1e-10)


@pytest.mark.long
def test_it_serves_thresholds():
    model = Model(strength="weibull", stress="lognormal")
    for above in [(0.5, 1.0), (1.5, 0.2), (None, 0.7), (1.0, None), (None, None)]:
        points = around(model, (1.7, 2, 0, 0.8), 0.25, 20)
        answered, asked = compare_rules(model, Conditional(SOutOfK(2, 4), *above), points, 1)
        assert answered >= 0.9 * asked > 0


def test_it_serves_a_family_written_plainly():
    plain = jaxrel.Family(
        "plain", {"shape": "positive", "scale": "positive"},
        log_cdf=lambda x, shape, scale: jnp.log(1 - jnp.exp(-((x / scale) ** shape))),
    )  # fmt: skip
    points, weibulls = around(Model(plain), (3, 2, 2, 1.2), 0.15, 30), Model("weibull", shared=())
    found, exact = (
        by_rule(Model(plain), SOutOfK(3, 5), points, TRAPEZOID, 1),
        by_rule(weibulls, SOutOfK(3, 5), points, ADAPTIVE, 1),
    )
    for ours, theirs in zip(found, exact, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-8, equal_nan=False)


def _laplace_tail(z):
    return jnp.where(z < 0, z - np.log(2), jnp.log1p(-jnp.exp(-jnp.abs(z)) / 2))


LAPLACE = jaxrel.Family(
    "laplace", {"mu": "real"}, "real",
    log_cdf=lambda x, mu: _laplace_tail(x - mu), log_survival=lambda x, mu: _laplace_tail(mu - x),
)  # fmt: skip


def test_a_kink_is_not_passed_as_smooth():
    model, gap = Model(LAPLACE), np.linspace(0.01, 12, 400)
    (found,) = by_rule(model, SOutOfK(1, 1), np.stack([gap, 0 * gap], axis=1), TRAPEZOID)
    failure = np.exp(-gap) * (2 + gap) / 4
    assert np.isnan(found).any()
    (careful,) = by_rule(model, SOutOfK(1, 1), np.stack([gap, 0 * gap], axis=1), TRAPEZOID_THEN_ADAPTIVE)
    np.testing.assert_allclose(careful, np.log((1 - failure) / failure), rtol=0, atol=2e-7)


FAR = Model("normal", known={"strength.sigma": 1.0, "stress.sigma": 1.0, "stress.mu": 0.0})


@pytest.mark.parametrize(
    "method",
    [jaxrel.MLE("logit"), jaxrel.Bootstrap("percentile", resamples=10), jaxrel.MCMC(None, 20, 10, 1)],
    ids=["mle", "bootstrap", "mcmc"],
)
@pytest.mark.long
def test_the_adaptive_rule_takes_over_in_fits_and_studies(method):
    """Beyond log odds of 600 the cheap rule gives up, and the adaptive one goes on to 628."""
    scenario = Scenario(FAR, {"strength.mu": 48.8}, SOutOfK(1, 1), Plan(20, 3))
    study = jaxrel.simulate(scenario, {"m": method}, 12)
    assert (study.summary()[0]["failures"], study.summary()[0]["flagged"]) == (0, 0)
    means = np.array([study.data(i).strength.values.mean() for i in range(12)])
    cheap = ~np.isnan(by_rule(FAR, SOutOfK(1, 1), means[:, None], TRAPEZOID)[0])
    assert 0 < cheap.sum() < 12
    exact = stats.norm.sf(means / 2**0.5)
    if isinstance(method, jaxrel.MCMC):
        return
    np.testing.assert_allclose(study.replicates("m")["failure_probability"], exact, rtol=1e-8)
    hard = int(np.argmin(cheap))
    found = jaxrel.fit(FAR, study.data(hard)).estimate(SOutOfK(1, 1), method)
    assert found.failure_probability == pytest.approx(exact[hard], rel=1e-8, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("loss", [jaxrel.SquaredError(), jaxrel.GeneralEntropy(2.0)], ids=str)
@pytest.mark.filterwarnings("ignore:.*lies outside its own interval")
def test_bayes_leaves_out_no_node_that_matters(loss):
    """The mean has a normal posterior, and E R^-2 draws on its far tail."""
    data = jaxrel.Data([-9.3, -8.1, -10.2, -8.8], [0.0])
    mean, power = stats.norm(data.strength.values.mean(), 0.5), -getattr(loss, "q", -1)

    def integrand(mu):
        return np.exp(mean.logpdf(mu) + power * special.log_ndtr(mu / 2**0.5))

    expected = integrate.quad(integrand, -25, 0, points=[-12, -9], epsabs=0, epsrel=1e-10)[0] ** (1 / power)
    found = jaxrel.fit(FAR, data).estimate(SOutOfK(1, 1), jaxrel.Bayes(loss=loss, refine=2))
    assert found.value == pytest.approx(expected, rel=1e-5, abs=0)


@pytest.mark.slow
def test_bayes_does_not_take_the_nodes_it_leaves_out_for_a_cliff():
    """With a common sigma and these priors, R(1, 1) has the mean of a Student probability."""
    x, y = np.array([5.1, 3.9, 6.2, 4.4]), np.array([3.0, 1.8, 3.7, 2.2])
    spread = np.sqrt((x.var() + y.var()) * 4 / 6 * (2 + 1 / 2))
    found = jaxrel.fit(Model("normal", shared=["sigma"]), jaxrel.Data(x, y)).estimate(SOutOfK(1, 1), jaxrel.Bayes())
    assert found.value == pytest.approx(stats.t.cdf((x.mean() - y.mean()) / spread, 6), abs=1e-5)


@pytest.mark.sweep
@pytest.mark.parametrize("strength", jaxrel.family_names())
@pytest.mark.parametrize("stress", ["weibull", "normal", "unit_weibull", "gamma"])
def test_every_family_against_four_others_by_both_rules(strength, stress):
    counts = np.zeros(2)
    for first, second in [(strength, stress), (stress, strength)][: 1 + (stress == "normal")]:
        model, values = (
            Model(strength=first, stress=second),
            [*FAMILIES[first][1].values(), *FAMILIES[second][1].values()],
        )
        if (first, second) == ("pareto", "unit_weibull"):
            values[1] = 0.5  # Its usual scale lies above every stress.
        for seed, system in enumerate(SYSTEMS):
            counts += compare_rules(model, system, around(model, values, 0.3, 20, seed), rooms=ROOMS)
            compare_rules(model, system, around(model, values, 1.5, 20, seed), rooms=ROOMS)
    # A threshold inside the range of a bounded stress is a kink, which the cheap rule must often hand on.
    has_kink = stress == "unit_weibull" and strength in ("pareto", "generalized_pareto")
    assert counts.min() > 0
    assert has_kink or counts[0] >= 0.8 * counts[1]
