"""The checker passes correct formulas, and catches each corruption of them."""

import itertools
import math

import numpy as np
import pytest
from helpers import JUTE
from scipy.special import polygamma

import jaxrel

MODEL = jaxrel.Model("weibull", shared=["shape"])
PARAMS = {"strength.scale": 3e5, "stress.scale": 1e5, "shape": 1.7}
PLAN = jaxrel.Plan((7, 3), 5, strength_removed=[2, 0, 1], stress_removed=[0, 1, 0, 0, 2])
SYSTEM = jaxrel.SOutOfK(1, 1)
A, B, C = MODEL.names


def sides(params, data):
    """For each side: its index, scale, failures, weighted (x / scale)^shape and log(x / scale)."""
    for i, (name, sample) in enumerate(((A, data.strength), (B, data.stress))):
        logs = np.log(sample.values / params[name])
        yield i, params[name], logs.size, (1 + sample.removed) * np.exp(params[C] * logs), logs


def log_likelihood(params, data):
    c = params[C]
    return sum(n * math.log(c) + c * logs.sum() - w.sum() for _, _, n, w, logs in sides(params, data))


def score(params, data):
    c, result = params[C], np.zeros(3)
    for i, scale, n, w, logs in sides(params, data):
        result[i] = c * (w.sum() - n) / scale
        result[2] += n / c + logs.sum() - np.sum(w * logs)
    return result


def observed_information(params, data):
    c, result = params[C], np.zeros((3, 3))
    for i, scale, n, w, logs in sides(params, data):
        result[i, i] = c * ((c + 1) * w.sum() - n) / scale**2
        result[i, 2] = result[2, i] = (n - w.sum() - c * np.sum(w * logs)) / scale
        result[2, 2] += n / c**2 + np.sum(w * logs**2)
    return result


def expected_information(params, data):
    return {(A, A): data.strength.values.size * (params[C] / params[A]) ** 2, (B, B): 5 * (params[C] / params[B]) ** 2}


def third_derivatives(params, data):
    c = params[C]
    (_, a, n, w, logs), (_, _, m, v, others) = sides(params, data)
    return {
        (A, A, A): c * ((c + 1) * (c + 2) * w.sum() - 2 * n) / a**3,
        (A, C, C): np.sum(w * logs * (2 + c * logs)) / a,
        (C, C, C): 2 * (n + m) / c**3 - np.sum(w * logs**3) - np.sum(v * others**3),
    }


def reliability(params, data):
    return 1 / (1 + (params[B] / params[A]) ** params[C])


def slopes(params):
    return np.array([params[C] / params[A], -params[C] / params[B], math.log(params[A] / params[B])])


def reliability_gradient(params, data):
    r = reliability(params, data)
    return r * (1 - r) * slopes(params)


def reliability_hessian(params, data):
    r, (a, b, c) = reliability(params, data), (params[name] for name in MODEL.names)
    second = np.array([[-c / a**2, 0, 1 / a], [0, c / b**2, -1 / b], [1 / a, -1 / b, 0]])
    return r * (1 - r) * ((1 - 2 * r) * np.outer(slopes(params), slopes(params)) + second)


FORMULAS = {
    formula.__name__: formula
    for formula in (
        log_likelihood,
        score,
        observed_information,
        expected_information,
        third_derivatives,
        reliability,
        reliability_gradient,
        reliability_hessian,
    )
}


def check(**formulas):
    return jaxrel.check(MODEL, PARAMS, PLAN, system=SYSTEM, points=8, **formulas)


@pytest.mark.parametrize("seed", range(3))
def test_correct_formulas_raise_no_alarm(seed):
    report = jaxrel.check(MODEL, PARAMS, PLAN, system=SYSTEM, seed=seed, **FORMULAS)
    report.assert_ok()
    assert len(report.passed["observed_information"]) == 9
    assert len(report.unchecked["third_derivatives"]) == 7
    assert "7 not given and not checked" in str(report)


def test_the_user_s_own_data_serve():
    params = {A: 400, B: 380, C: 1.4}
    assert jaxrel.check(MODEL, params, data=JUTE, score=score, observed_information=observed_information)
    assert not jaxrel.check(MODEL, params, JUTE, score=lambda p, d: 1.001 * score(p, d))


def entries(formula, params, data):
    result = formula(params, data)
    if isinstance(result, dict):
        return result
    return {tuple(MODEL.names[i] for i in index): np.asarray(result)[index] for index in np.ndindex(np.shape(result))}


CORRUPTIONS = {
    "sign": (lambda value, params: -value, "sign is wrong"),
    "factor": (lambda value, params: 7 * value, "7 times the correct value"),
    "parameter": (lambda value, params: value * params[C], ""),
    "slight": (lambda value, params: value * (1 + 1e-4), "1.0001 times"),
    "hidden at the given point": (lambda value, params: value * (1 + params[C] - PARAMS[C]), ""),
}


@pytest.mark.parametrize(("quantity", "corruption"), list(itertools.product(FORMULAS, CORRUPTIONS)))
def test_each_corrupted_entry_is_caught_and_no_other(quantity, corruption):
    formula, (corrupt, hint) = FORMULAS[quantity], CORRUPTIONS[corruption]
    sample = jaxrel.Scenario(MODEL, PARAMS, SYSTEM, PLAN).data(0)
    for target in (key for key, value in entries(formula, PARAMS, sample).items() if value != 0):

        def corrupted(params, data, target=target):
            found = entries(formula, params, data)
            return found | {target: corrupt(found[target], params)}

        (mismatch,) = check(**{quantity: corrupted}).mismatches
        assert (mismatch.quantity, mismatch.entry) == (quantity, target)
        assert hint in mismatch.hint
        if quantity != "log_likelihood":
            assert corrupted(mismatch.params, mismatch.data)[target] == mismatch.formula
            assert entries(formula, mismatch.params, mismatch.data)[target] == pytest.approx(mismatch.correct, rel=1e-8)


def uncensored(data):
    return jaxrel.Data(*(jaxrel.Sample(s.values, removed=0 * s.removed) for s in (data.strength, data.stress)))


@pytest.mark.parametrize(
    ("quantity", "formula", "hint"),
    [
        ("score", lambda p, d: {A: score(p, d)[0] / 3}, r"one over k (the columns)"),
        ("score", lambda p, d: {A: score(p, d)[0] * p[A]}, "times strength.scale"),
        ("score", lambda p, d: {A: score(p, d)[1]}, "this is the entry [stress.scale]"),
        ("score", lambda p, d: {C: score(p | {A: p[B], B: p[A]}, d)[2]}, "strength.scale and stress.scale exchanged"),
        ("score", lambda p, d: {C: score(p, uncensored(d))[2]}, "only without censoring"),
        ("observed_information", lambda p, d: {(A, B): 1e-12}, "should be zero"),
        (
            "observed_information",
            lambda p, d: {(A, C): -p[C] * np.sum(np.prod(next(sides(p, d))[3:], axis=0)) / p[A]},
            "only at the MLE",
        ),
        (
            "observed_information",
            lambda p, d: {(B, B): expected_information(p, d)[B, B]},
            "expected information, given for",
        ),
        (
            "expected_information",
            lambda p, d: {(C, C): observed_information(p, d)[2, 2]},
            "observed information, given for",
        ),
        ("reliability", lambda p, d: 1 - reliability(p, d), "failure probability"),
    ],
)
def test_the_likely_slip_is_named(quantity, formula, hint):
    (mismatch,) = check(**{quantity: formula}).mismatches
    assert hint in mismatch.hint


@pytest.mark.parametrize(
    ("formula", "problem", "detail"),
    [
        (lambda p, d: 1 / 0, "raised", "ZeroDivisionError"),
        (lambda p, d: {A: math.nan}, "not finite", "NaN"),
        (lambda p, d: {A: math.inf}, "not finite", "infinity"),
        (lambda p, d: np.zeros(2), "wrong shape", "shape (2,)"),
        (lambda p, d: 0.0, "wrong shape", "shape ()"),
        (lambda p, d: None, "wrong shape", "None"),
        (lambda p, d: {"shpe": 1.0}, "wrong shape", "Did you mean 'shape'"),
        (lambda p, d: {}, "unchecked", "no entries"),
    ],
)
def test_a_formula_that_gives_nothing_to_compare_fails(formula, problem, detail):
    report = check(score=formula)
    (mismatch,) = report.mismatches
    assert mismatch.problem == problem
    assert detail in mismatch.hint
    assert report.passed["score"] == []
    with pytest.raises(AssertionError, match=problem):
        report.assert_ok()


def test_a_reliability_that_rounds_to_one_is_not_passed():
    params = {"strength.rate": 1e-9, "stress.rate": 1.0}
    report = jaxrel.check(
        jaxrel.Model("exponential"), params, PLAN, system=jaxrel.SOutOfK(1, 3), reliability=lambda p, d: 1.0
    )
    assert [mismatch.problem for mismatch in report.mismatches] == ["unchecked"]


def test_a_scipy_formula_for_a_family_that_is_no_power_family():
    def formula(params, data):
        return {
            ("strength.shape", "strength.shape"): data.strength.values.size * polygamma(1, params["strength.shape"])
        }

    model = jaxrel.Model(strength="gamma", stress="exponential")
    assert jaxrel.check(model, dict.fromkeys(model.names, 2.0), jaxrel.Plan(6, 4), observed_information=formula)


def test_nothing_to_check_is_an_error():
    with pytest.raises(jaxrel.InputError, match="nothing to check"):
        jaxrel.check(MODEL, PARAMS, PLAN)
    with pytest.raises(jaxrel.InputError, match="needs the system"):
        jaxrel.check(MODEL, PARAMS, PLAN, reliability=reliability)
