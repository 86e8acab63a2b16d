"""What holds for every kind of dependence: its R, its draws and its likelihood are those of its definition."""

import jax
import mpmath as mp
import numpy as np
import pytest
from helpers import SIGMAS, assert_share
from joint_laws import (
    chance_of_count,
    copula,
    given_other,
    is_of_survival,
    literal_systems,
    name_of,
    parameter_of,
    row_chance,
)
from scipy import stats

from jaxrel import CommonShock, Copula, Data, Model, Plan, Sample, SOutOfK

MARGINS = {"strength.scale": 2.0, "stress.scale": 1.2, "shape": 1.8}
STRENGTH, STRESS = stats.weibull_min(1.8, scale=2.0), stats.weibull_min(1.8, scale=1.2)
THETAS = {"clayton": 2.0, "gumbel": 1.8, "frank": 5.0, "gaussian": 0.6, "fgm": 0.8}
STRONGEST = {"clayton": 300.0, "gumbel": 100.0, "frank": 400.0, "gaussian": 0.9999, "shock": 0.999}


def kind(dependence, theta, size, *marks):
    return pytest.param(dependence, theta, size, id=f"{dependence}, {theta}", marks=marks)


def kinds(between):
    """Each family both ways up, with negative dependence too where it can have that. Most are in the sweep."""
    found = []
    for name, theta in THETAS.items():
        size = 2 if name == "fgm" and between == "components" else 4
        marks = [pytest.mark.slow if between == "components" or name == "clayton" else pytest.mark.sweep]
        found.append(
            kind(Copula(name, between), theta, size, *([] if (name, between) == ("clayton", "components") else marks))
        )
        if name in ("clayton", "gumbel"):
            found.append(kind(Copula(name, between, "survival"), theta, size, pytest.mark.sweep))
        else:
            size = 2 if between == "components" else 4
            found.append(kind(Copula(name, between, "survival"), -theta, size, pytest.mark.sweep))
    return found + ([] if between == "stress" else [kind(CommonShock(between), 0.4, 4)])


AMONG_COMPONENTS = kinds("components")
ALL = AMONG_COMPONENTS + kinds("stress") + kinds("elements")
each_kind = pytest.mark.parametrize(("dependence", "theta", "size"), ALL)


def at(dependence, theta, **margins):
    return MARGINS | margins | {parameter_of(dependence): theta}


def holding(strengths, stress):
    """How many of each system's components hold."""
    weakest = strengths.min(axis=2) if strengths.ndim == 3 else strengths
    return np.sum(weakest > stress[:, None], axis=1)


@each_kind
def test_r_and_the_draws_are_those_of_a_literal_simulation(dependence, theta, size):
    model, params, count = Model("weibull", shared=["shape"], dependence=dependence), at(dependence, theta), 40_000
    literal = literal_systems(dependence, theta, STRENGTH, STRESS, np.random.default_rng(0), count, size)
    drawn = jax.device_get(model.sample(params, Plan((count, size), count), jax.random.key(0)))
    for s in (1, size):
        reliability = float(model.reliability(params, SOutOfK(s, size)))
        assert_share(np.mean(holding(*literal) >= s), reliability, count)
        assert_share(np.mean(holding(drawn.strength.values, drawn.stress.values) >= s), reliability, count)
    values = drawn.strength.values.reshape(count, -1)
    other = drawn.stress.values if dependence.between == "stress" else values[:, 1]
    # The variance of Kendall's statistic is at most 2 (1 - tau^2) / n. Ties count as neither order.
    agreement = np.sign(np.diff(values[:, 0]) * np.diff(other))
    assert agreement.mean() == pytest.approx(dependence.kendalls_tau(theta), abs=SIGMAS * np.sqrt(3 / count))
    assert stats.kstest(values[:, -1], STRENGTH.cdf).pvalue > 1e-5


def failing_under(dependence, theta, s, size, p, v):
    """The chance that s-out-of-size fails, where the CDFs of strength and stress are p and v."""
    if dependence.between == "components":
        return chance_of_count(dependence, theta, p, size, range(size - s + 1, size + 1))
    if dependence.between == "elements":
        return stats.binom.sf(size - s, size, chance_of_count(dependence, theta, p, 2, (1, 2)))
    if is_of_survival(dependence):
        return stats.binom.cdf(s - 1, size, given_other(dependence.family, theta, 1 - p, 1 - v))
    return stats.binom.sf(size - s, size, given_other(dependence.family, theta, p, v))


def failure_probability(dependence, theta, s, size, ratio):
    """By the trapezoid rule in the log of the stress's hazard. The strength's hazard is `ratio` times that."""
    logs, step = np.linspace(-22, 3.5, 103, retstep=True)
    hazards = np.exp(logs)
    chances = [failing_under(dependence, theta, s, size, -np.expm1(-ratio * h), -np.expm1(-h)) for h in hazards]
    return step * np.sum(np.array(chances) * hazards * np.exp(-hazards))


@pytest.mark.long
@pytest.mark.parametrize(("dependence", "theta", "size"), AMONG_COMPONENTS + kinds("elements"))
def test_the_far_tail_keeps_its_digits(dependence, theta, size):
    model, found = Model("weibull", shared=["shape"], dependence=dependence), []
    for ratio in (1e-2, 1e-5, 1e-10):
        params = at(dependence, theta, **{"strength.scale": 1.2 * ratio ** (-1 / 1.8)})
        found.append(expected := failure_probability(dependence, theta, size // 2, size, ratio))
        if expected > 1e-30:
            assert model.failure_probability(params, SOutOfK(size // 2, size)) == pytest.approx(expected, 1e-7, 0)
    assert min(found) < 1e-9


@pytest.mark.sweep
@pytest.mark.parametrize(("dependence", "theta", "size"), kinds("stress"))
def test_so_does_that_given_the_stress(dependence, theta, size):
    """The references need all the digits of 1 - F, so they are of strengths far below the stress when turned over."""
    model, logs = Model("weibull", shared=["shape"], dependence=dependence), np.linspace(-60, 4, 6401)
    for ratio in (1e-2, 1e-5, 1e-10):
        params, hazards = at(dependence, theta, **{"strength.scale": 1.2 * ratio ** (-1 / 1.8)}), np.exp(logs)
        with mp.workdps(150):
            chances = [exactly_given(dependence, theta, ratio * hazard, hazard) for hazard in hazards[::10]]
        terms = stats.binom.sf(size // 2, size, chances) * (hazards * np.exp(-hazards))[::10]
        if (expected := 0.1 * terms.sum()) > 1e-30:
            assert model.failure_probability(params, SOutOfK(size // 2, size)) == pytest.approx(expected, 1e-7, 0)


def exactly_given(dependence, theta, own, other):
    """The chance that a strength lies below the cumulative hazard `own`, given a stress at `other`."""
    if dependence.family == "gaussian":
        scores = [stats.norm.ppf(-np.expm1(-h)) if h < 1 else stats.norm.isf(np.exp(-h)) for h in (own, other)]
        return stats.norm.cdf((scores[0] - theta * scores[1]) / np.sqrt(1 - theta**2))
    u, v = (mp.exp(-mp.mpf(h)) if is_of_survival(dependence) else -mp.expm1(-mp.mpf(h)) for h in (own, other))
    step = min(v, 1 - v) * mp.mpf(10) ** -45
    below = (
        (copula(dependence.family, theta, [u, v + step]) - copula(dependence.family, theta, [u, v - step])) / 2 / step
    )
    return max(float(1 - below if is_of_survival(dependence) else below), 0.0)


@each_kind
def test_independence_is_the_independent_model(dependence, theta, size):
    model, system = Model("weibull", shared=["shape"], dependence=dependence), SOutOfK(size, size)
    components = size * (2 if dependence.between == "elements" else 1)
    expected = 1 / (1 + components * 0.6**1.8)
    neutral = dependence.parameter_at(0)
    assert model.reliability(at(dependence, neutral), system) == pytest.approx(expected, rel=1e-9)
    nearby = [float(model.reliability(at(dependence, neutral + step), system)) for step in (5e-6, 1e-4, 2e-4)]
    assert (nearby[0] - expected) / 5e-6 == pytest.approx((4 * nearby[1] - nearby[2] - 3 * expected) / 2e-4, rel=1e-3)


@pytest.mark.sweep
@pytest.mark.parametrize("name", STRONGEST)
def test_complete_dependence_makes_one_component_of_all(name):
    def model(between):
        return Model(
            "weibull", shared=["shape"], dependence=CommonShock(between) if name == "shock" else Copula(name, between)
        )

    params, one = at(model("components").dependence, STRONGEST[name]), 1 / (1 + 0.6**1.8)
    gap = 1 - model("components").dependence.kendalls_tau(STRONGEST[name])  # It bounds the chance of another order.
    weakest, strongest = (float(model("components").reliability(params, SOutOfK(s, 4))) for s in (4, 1))
    assert one - gap < weakest < one < strongest < one + gap
    assert one - gap < model("elements").reliability(params, SOutOfK(1, 1)) < one
    if name != "shock":  # The strengths are a multiple of the stress then.
        assert model("stress").failure_probability(params, SOutOfK(4, 4)) < gap


SIZES = {"four": (2, 4), "series": (30, 30), "parallel": (1, 30), "forty": (25, 40)}
RANGES = {
    "clayton": (1e-4, 0.05, 2, 60),
    "gumbel": (1.0001, 1.05, 1.8, 8, 40),
    "frank": (1e-4, 1, 9, 80),
    "gaussian": (1e-4, 0.3, 0.99),
}


@pytest.mark.slow
@pytest.mark.parametrize("system", ["four", *(pytest.param(name, marks=pytest.mark.sweep) for name in list(SIZES)[1:])])
@pytest.mark.parametrize("name", RANGES)
def test_the_latent_sum_is_accurate_from_weak_to_strong_dependence(name, system):
    dependence, (s, k) = Copula(name), SIZES[system]
    model = Model("exponential", stress=1.0, dependence=dependence)
    for theta in RANGES[name]:
        for hazard in (1e-9, 1e-3, 0.4, 3.0, 14.0):
            found = float(model.log_odds({"strength.rate": hazard, "copula.theta": theta}, SOutOfK(s, k)))
            counts = range(k - s + 1), range(k - s + 1, k + 1)
            holds, fails = (chance_of_count(dependence, theta, -np.expm1(-hazard), k, each) for each in counts)
            if min(holds, fails) > 1e-34:
                assert found == pytest.approx(np.log(holds / fails), abs=1e-8), (theta, hazard)
            else:
                assert abs(found) > 78


def log_likelihood(dependence, theta, rows, censored, stresses):
    """From the copula's derivatives. A censored value exceeds its limit."""
    u, name = STRENGTH.sf(rows) if is_of_survival(dependence) else STRENGTH.cdf(rows), name_of(dependence)
    total = STRENGTH.logpdf(rows[~censored]).sum() + STRESS.logpdf(stresses).sum()

    def chance(exact, limits):
        return row_chance(name, theta, exact, *((limits, []) if is_of_survival(dependence) else ([], limits)))

    if dependence.between == "stress":
        v = STRESS.sf(stresses) if is_of_survival(dependence) else STRESS.cdf(stresses)
        cells = zip(np.repeat(v, rows.shape[1]), u.ravel(), censored.ravel(), strict=True)
        return total + sum(np.log(chance([v], [u]) if is_cut else chance([v, u], [])) for v, u, is_cut in cells)
    u, censored = (each.reshape(-1, rows.shape[-1]) for each in (u, censored))
    return total + sum(np.log(chance(row[~flags], row[flags])) for row, flags in zip(u, censored, strict=True))


@pytest.mark.parametrize(("dependence", "theta", "size"), [each for each in ALL if name_of(each.values[0]) != "shock"])
def test_the_likelihood_is_the_copula_s_derivative(dependence, theta, size):
    model, generator = Model("weibull", shared=["shape"], dependence=dependence), np.random.default_rng(1)
    rows, stresses = literal_systems(dependence, theta, STRENGTH, STRESS, generator, 5, min(size, 3))
    flags = generator.random(rows.shape) < 0.4
    flags[0] = True
    for censored in (np.zeros(rows.shape, bool), flags):
        found = model.log_likelihood(at(dependence, theta), Data(Sample(rows, censored=censored), stresses))
        assert found == pytest.approx(log_likelihood(dependence, theta, rows, censored, stresses), abs=1e-8)


@pytest.mark.sweep
@pytest.mark.parametrize("on", ["cdf", "survival"])
@pytest.mark.parametrize("name", RANGES)
def test_so_it_is_for_weak_and_for_strong_dependence(name, on):
    model, flags = (
        Model("weibull", shared=["shape"], dependence=Copula(name, on=on)),
        np.random.default_rng(0).random((6, 4)) < 0.4,
    )
    for theta in RANGES[name][0], RANGES[name][-1]:
        data = jax.device_get(model.sample(params := at(model.dependence, theta), Plan((6, 4), 6), jax.random.key(1)))
        rows, stresses = data.strength.values * np.where(flags, 0.99, 1), data.stress.values
        found = model.log_likelihood(params, Data(Sample(rows, censored=flags), stresses))
        assert found == pytest.approx(log_likelihood(model.dependence, theta, rows, flags, stresses), abs=1e-8)


@pytest.mark.slow
def test_the_information_at_independence_has_the_copula_s_curvature():
    """Frank's log density is theta (1 - 2u) (1 - 2v) / 2 - theta^2 (1 - 24 u v (1 - u) (1 - v)) / 24, and so on."""
    model, rows = Model("weibull", shared=["shape"], dependence=Copula("frank")), STRENGTH.rvs((8, 2), random_state=0)
    found = model.observed_information(at(model.dependence, 0), Data(rows, rows[:, 0]))[-1, -1]
    spread = np.prod(STRENGTH.cdf(rows) * STRENGTH.sf(rows), axis=1)
    assert found == pytest.approx(np.sum(1 - 24 * spread) / 12, rel=1e-3)
