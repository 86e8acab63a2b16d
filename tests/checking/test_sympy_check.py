"""The checker reads derivations in SymPy, and names the term at fault only where one term is."""

import numpy as np
import pytest
import sympy
from helpers import JUTE, ROOT
from sympy import IndexedBase, Matrix, Product, Rational, Sum, exp, log

import jaxrel
from jaxrel._runtime.settings import float64_defaults

pytestmark = pytest.mark.slow

a, c, shape = sympy.symbols("a c shape", positive=True)
n, k, m, i, j = sympy.symbols("n k m i j", integer=True)
X, Y, R, S = map(IndexedBase, "XYRS")
SYMBOLS = {a: "strength.scale", X: "strength.values", R: "strength.removed", n: "strength.rows", k: "strength.columns"}
SYMBOLS |= {c: "stress.scale", Y: "stress.values", S: "stress.removed", m: "stress.size"}
MODEL, SYSTEM = jaxrel.Model("weibull", shared=["shape"]), jaxrel.SOutOfK(1, 1)
PARAMS = {"strength.scale": 3.0, "stress.scale": 2.0, "shape": 1.7}
PLAN = jaxrel.Plan((7, 3), 5, strength_removed=[2, 0, 1], stress_removed=[0, 1, 0, 0, 2])
THETA = a, c, shape


def over_x(summand):
    return Sum(Sum(summand, (j, 1, k)), (i, 1, n))


def over_y(summand, size=m):
    return Sum(summand, (i, 1, size))


def unit(t, scale, removed):
    return log(shape) - shape * log(scale) + (shape - 1) * log(t) - (removed + 1) * (t / scale) ** shape


LIKELIHOOD = over_x(unit(X[i, j], a, R[j])) + over_y(unit(Y[i], c, S[i]))
INFORMATION = -sympy.hessian(LIKELIHOOD, THETA)
RELIABILITY = 1 / (1 + (c / a) ** shape)
U, V = (X[i, j] / a) ** shape * log(X[i, j] / a), (Y[i] / c) ** shape * log(Y[i] / c)
SIZES, LOGS = (n * k + m) / shape, over_x(log(X[i, j] / a)) + over_y(log(Y[i] / c))
STRENGTHS, STRESSES = -over_x((R[j] + 1) * U), -over_y((S[i] + 1) * V)
SCORE = SIZES + LOGS + STRENGTHS + STRESSES


def check(plan=PLAN, params=PARAMS, symbols=SYMBOLS, **formulas):
    return jaxrel.check(MODEL, params, plan, system=SYSTEM, symbols=symbols, points=8, **formulas)


def mismatch_of(entry, **options):
    (mismatch,) = check(score={"shape": entry}, **options).mismatches
    return mismatch


def test_sympy_s_own_derivatives_pass_in_every_container():
    report = check(
        log_likelihood=LIKELIHOOD,
        score=Matrix([LIKELIHOOD]).jacobian(THETA),
        observed_information=INFORMATION,
        expected_information={(a, a): n * k * (shape / a) ** 2, ("stress.scale", a): 0},
        third_derivatives={(a, shape, shape): sympy.Derivative(LIKELIHOOD, a, shape, shape)},
        reliability=RELIABILITY,
        reliability_gradient=[RELIABILITY.diff(each) for each in THETA],
        reliability_hessian=sympy.derive_by_array(sympy.derive_by_array(RELIABILITY, THETA), THETA),
    )
    report.assert_ok()
    assert [len(each) for each in report.passed.values()] == [1, 3, 9, 2, 1, 1, 3, 9]


def test_a_product_one_index_for_a_matrix_and_symbols_of_one_name():
    size, plain = sympy.Symbol("N"), sympy.Symbol("i")
    strengths = Product(exp(unit(X[plain], a, R[i])), (sympy.Idx("i"), 1, size))
    formula = log(strengths) + over_y(unit(Y[m + 1 - i], sympy.Symbol("c"), S[m + 1 - i]))
    check(log_likelihood=formula, symbols=SYMBOLS | {"N": "strength.size"}).assert_ok()


@pytest.mark.parametrize(
    "plan", [jaxrel.Plan(6, 5, stress_removed=[0, 0, 0, 0, 4]), jaxrel.Plan(6, jaxrel.LifeTest([0, 0, 0, 0, 4]))]
)
def test_a_type_ii_sample_has_a_last_value(plan):
    units, total = sympy.Symbol("N"), over_y((Y[i] / c) ** shape)
    symbols, last = SYMBOLS | {units: "stress.units"}, (units - m) * (Y[m] / c) ** shape
    for right in (total + last, over_y((S[i] + 1) * (Y[i] / c) ** shape)):
        check(plan, symbols=symbols, score={c: shape * (right - m) / c}).assert_ok()
    (mismatch,) = check(plan, symbols=symbols, score={c: shape * (total - m) / c}).mismatches
    assert (mismatch.term, "weight 1 + removed" in mismatch.hint) == (shape * total / c, True)


def test_flags_numbers_and_functions_are_targets():
    flags, total, one = IndexedBase("D"), sympy.Symbol("T"), sympy.Symbol("one")
    symbols = {flags: "stress.censored", total: lambda p, d: np.sum(d.stress.values ** p["shape"]), one: 1}
    data = jaxrel.Data([1.0, 2.5, 4.0], jaxrel.Sample([0.5, 1.1, 2.0, 3.0], censored=[False, True, False, True]))
    formula = shape / c * (total / c**shape - over_y(one - flags[i]))
    check(data, symbols=SYMBOLS | symbols, score={c: formula}).assert_ok()
    with pytest.raises(jaxrel.InputError, match="use its flags"):
        check(data, score={c: over_y(S[i])})


@pytest.mark.parametrize(
    ("right", "wrong", "hint"),
    [
        (STRESSES, -STRESSES, "sign is wrong"),
        (SIZES, 3 * SIZES, "3 times"),
        (SIZES, (n + m) / shape, "0.461538 times"),
        (STRESSES, sympy.pi * STRESSES, "3.14159 times"),
        (STRENGTHS, -over_x(U), "weight 1 + removed"),
        (STRESSES, -over_y(S[i] * V), "S + 1 in place of S"),
        (STRESSES, -over_y((S[i] + 1) * V, k), "m in place of k"),
        (STRESSES, STRESSES.subs(c, a), "c in place of a"),
        (0, over_y(Y[i] ** 2), "one too many"),
    ],
)
def test_the_term_at_fault_is_named(right, wrong, hint):
    mismatch = mismatch_of(SCORE - right + wrong)
    assert mismatch.term == wrong
    assert hint in mismatch.hint
    assert f"term {wrong}" in str(mismatch)


def test_products_and_sums_are_opened():
    inside = SIZES + over_x(log(X[i, j] / a) + (R[j] + 1) * U) + over_y(log(Y[i] / c) - (S[i] + 1) * V)
    assert mismatch_of(inside).term == over_x((R[j] + 1) * U)
    bracket = (n * k + m - shape * (STRENGTHS - STRESSES - LOGS)) / shape
    assert mismatch_of(bracket).term == -STRENGTHS


def test_a_bracket_of_a_log_likelihood_is_named_whole():
    term = over_y((shape - 1) * log(Y[i]))
    rest = over_x(unit(X[i, j], a, R[j])) + over_y(unit(Y[i], c, S[i]) - (shape - 1) * log(Y[i]))
    assert check(log_likelihood=rest - term).mismatches[0].term == -term


@pytest.mark.parametrize(
    ("entry", "hint"),
    [
        (SCORE - 2 * STRESSES + STRENGTHS, "No one term explains"),
        (SCORE - STRESSES, "No one term explains"),
        (SCORE - STRESSES + STRESSES.xreplace({log(Y[i] / c): log(Y[i])}), "No one term explains"),
        (SCORE.xreplace({R[j]: 0, S[i]: 0}), "only without censoring"),
        (-SCORE, "The sign is wrong"),
        (SCORE - SIZES + n * k / shape - m / shape, "2 would explain the error equally"),
    ],
)
def test_no_term_is_guessed(entry, hint):
    mismatch = mismatch_of(entry)
    assert mismatch.term is None
    assert hint in mismatch.hint


def test_on_one_data_set_a_missing_sum_is_not_blamed_on_another():
    data, total = jaxrel.Data([[1.1, 2.3], [0.7, 3.1]], [0.5, 1.3, 2.9]), over_y(log(Y[i]))
    rest = SIZES - n * k * log(a) - m * log(c) + STRENGTHS + STRESSES + over_x(log(X[i, j]))
    check(data, score={shape: rest + total}).assert_ok()
    assert mismatch_of(rest, plan=data).term is None
    assert mismatch_of(rest + total + STRESSES / 2, plan=data).term == Rational(3, 2) * STRESSES


def assembled(quantity, log_prior):
    """The delta-method variance, and the three sums of Lindley's series, by SymPy's own derivatives."""
    covariance = INFORMATION.adjugate(method="laplace") / INFORMATION.det(method="laplace")
    gradient, prior = (Matrix([each]).jacobian(THETA) for each in (quantity, log_prior))
    moved, pairs = gradient * covariance, [(p, q) for p in range(3) for q in range(3)]
    hessian = sum(quantity.diff(THETA[p], THETA[q]) * covariance[p, q] for p, q in pairs) / 2
    third = sum(-INFORMATION[p, q].diff(THETA[r]) * covariance[p, q] * moved[r] for p, q in pairs for r in range(3)) / 2
    return moved * gradient.T, hessian, (moved * prior.T)[0], third


def test_the_variance_and_lindley_s_estimate():
    variance, hessian, prior, third = assembled(RELIABILITY, -log(a) - log(c) + 2 * log(shape) - 2 * shape)
    options = {"prior": {"shape": jaxrel.Gamma(3, 2)}}
    check(variance=variance, lindley=RELIABILITY + hessian + prior + third, **options).assert_ok()
    sigma, pairs = IndexedBase("sigma"), [(p, q) for p in range(3) for q in range(3)]
    short = sum(RELIABILITY.diff(THETA[p], THETA[q]) * sigma[p + 1, q + 1] for p, q in pairs) / 2
    options |= {"symbols": SYMBOLS | {sigma: "covariance"}, "information": "expected"}
    check(lindley=RELIABILITY + short + prior + third, **options).assert_ok()
    (mismatch,) = check(lindley=RELIABILITY - short, **options).mismatches
    assert (mismatch.term, "prior=" in mismatch.hint, "all in" in mismatch.hint) == (None, True, False)


def test_a_slip_in_lindley_s_estimate_is_traced_to_its_term():
    """For one exponential sample under a flat prior, l_111 s_11^2 / 2 is the rate over the size."""
    model, r = jaxrel.Model("exponential", stress=0.5), exp(-a / 2)
    hessian, third = r.diff(a, 2) * a**2 / m / 2, r.diff(a) * a / m

    def check(formula):
        options = {"symbols": {a: "strength.rate", m: "strength.size"}, "prior": {"strength.rate": jaxrel.Gamma(1, 0)}}
        return jaxrel.check(model, {"strength.rate": 1}, jaxrel.Plan(9), system=SYSTEM, lindley=formula, **options)

    check(r + hessian + third).assert_ok()
    assert check(r + hessian + 2 * third).mismatches[0].term == 2 * third
    in_python = sympy.lambdify([a, m], r + hessian + 2 * third)
    report = check(lambda params, data: in_python(params["strength.rate"], data.strength.values.size))
    assert "third_derivatives_term: yours has 2 times" in report.mismatches[0].hint


def test_a_variance_in_python_that_holds_only_at_the_mle():
    def variance(params, data):
        x, y = data.strength.values, data.stress.values
        r = x.mean() / (x.mean() + y.mean())
        return (r * (1 - r)) ** 2 * (1 / x.size + 1 / y.size)

    arguments = jaxrel.Model("exponential"), {"strength.rate": 1, "stress.rate": 2}
    assert jaxrel.check(*arguments, jaxrel.Plan(8, 5), system=SYSTEM, variance=variance, points=4)
    assert "at 1 point with" in str(report := jaxrel.check(*arguments, JUTE, system=SYSTEM, variance=variance))
    assert report.ok
    assert not jaxrel.check(*arguments, JUTE, system=SYSTEM, variance=lambda *given: 1.0001 * variance(*given))


@pytest.mark.parametrize("at", ["mle", "mode"])
def test_lindley_s_terms_are_sympy_s_derivatives(at):
    data = jaxrel.Scenario(MODEL, PARAMS, SYSTEM, PLAN).data(0)
    result = jaxrel.fit(MODEL, data).estimate(SYSTEM, jaxrel.Lindley({"shape": jaxrel.Gamma(3, 2)}, at))
    terms, log_prior = result.terms, -log(a) - log(c) + 2 * log(shape) - 2 * shape
    sides = (a, data.strength), (c, data.stress)
    units = [(t, scale, r) for scale, each in sides for t, r in np.broadcast(each.values, each.removed)]
    peaked = sum(unit(*each) for each in units) + (log_prior if at == "mode" else 0)

    def derived(expr, order):
        for _ in range(order):
            expr = sympy.derive_by_array(expr, THETA)
        return np.array(sympy.lambdify(THETA, expr.tolist() if order else expr)(*terms["params"].values()), float)

    g, s, third = derived(RELIABILITY, 1), np.linalg.inv(-derived(peaked, 2)), derived(peaked, 3)
    hessian, rho = derived(RELIABILITY, 2), derived(log_prior, 1) * (at == "mle")
    sums = {
        "value": derived(RELIABILITY, 0),
        "hessian_term": np.sum(hessian * s) / 2,
        "prior_term": g @ s @ rho,
        "third_derivatives_term": np.einsum("ijk,ij,kl,l", third, s, s, g) / 2,
    }
    parts = {"gradient": g, "hessian": hessian, "prior_gradient": rho, "covariance": s, "third_derivatives": third}
    assert derived(peaked, 1) == pytest.approx(0, abs=1e-7)
    for name, expected in (sums | parts).items():
        assert terms[name] == pytest.approx(expected, rel=1e-9, abs=1e-12), name
    assert sum(terms[name] for name in sums) == pytest.approx(result.value, rel=1e-12)


@pytest.mark.parametrize(
    ("entry", "symbols", "message"),
    [
        (Sum(Y[i], (i, 0, m - 1)), {}, r"Y\[0\] is out of range.*Sums run from 1"),
        (Y[-1], {}, r"Y\[-1\] is out of range"),
        (over_y(Y[i], n), {}, r"Y\[6\] is out of range.*Y\[1\] to Y\[5\].*own sample's size"),
        (over_x(R[i] * X[i, j]), {}, r"R\[4\] is out of range"),
        (over_x(X[i, j] * X[i]), {}, r"X has the shape \(7, 3\)"),
        (over_y(Y[i, 1]), {}, r"Y has the shape \(5,\)"),
        (Y[m / 2], {}, r"Y\[2.5\] is out of range"),
        (over_y(Y[i], m / 2), {}, "whole numbers"),
        (Y[i], {}, "what i in score stands for. Put an index within a Sum"),
        (sympy.Symbol("theta") * m, {}, "what theta in score stands for"),
        (sympy.Symbol("Y"), {}, "Y stands for an array"),
        (IndexedBase("m")[1], {}, "m stands for one number"),
        (m, {m: "stress.sise"}, "Did you mean 'stress.size'"),
        (m, {sympy.Symbol("m"): "strength.size"}, "Two symbols are both named m"),
        (m, {Y[i]: "stress.values"}, "IndexedBase with no index"),
        (m, {m: n + 1}, "subs"),
        (sympy.Function("f")(a), {}, r"f\(a\) cannot be evaluated"),
        ("m / a", {}, "must be one SymPy expression"),
    ],
)
def test_a_formula_that_cannot_be_read_is_an_error(entry, symbols, message):
    with pytest.raises(jaxrel.InputError, match=message):
        check(score={"shape": entry}, symbols=SYMBOLS | symbols)


@pytest.mark.parametrize(
    ("given", "message"),
    [({("shpe", a): m}, "Did you mean 'shape'"), ({a: m}, "names 2 of"), (sympy.eye(2), "in the order strength.scale")],
)
def test_entries_that_do_not_fit_the_model_are_an_error(given, message):
    with pytest.raises(jaxrel.InputError, match=message):
        check(observed_information=given)


@pytest.mark.parametrize(
    "expr",
    [
        1 / sympy.lowergamma(a, c) - sympy.uppergamma(a, c) ** 2,
        sympy.loggamma(a) * sympy.polygamma(1, c) / sympy.gamma(c) + sympy.erf(a) * sympy.digamma(c),
        c / sympy.betainc_regularized(a, c, Rational(1, 4), Rational(1, 2)) + sympy.beta(a, c) ** a,
        sympy.Piecewise((a, (a > c) | (c > 100)), (-c, True)) + sympy.Max(a, c) * sympy.Abs(c - a),
        sympy.polygamma(0, Rational(1, 3)) ** 2 * a + sympy.EulerGamma * sympy.zeta(a + 1) - (1 - sympy.pi) ** 3 / c,
        sympy.Integral(exp(-c * shape), (shape, 0, sympy.oo)) + sympy.Ei(-a) * sympy.LambertW(c),
        Sum(Sum(sympy.binomial(i, j) * (-a) ** j, (j, 0, i)) / sympy.factorial(i), (i, 1, 4))
        + Product(c + i, (i, 1, 3)),
        exp(sympy.parse_expr("-(a - c)/(2*(1/a)) - (1 - c)/3", {"a": a, "c": c}, evaluate=False), evaluate=False),
        log(3 - 3 * exp(-a) + c / 7) + log(Rational(1, 2) + c**a / 2) + log(2 - 2 * exp(-c)),
    ],
    ids=range(9),
)
def test_an_expression_has_the_value_that_sympy_gives_it(expr):
    mismatch = mismatch_of(expr)
    at = {a: mismatch.params["strength.scale"], c: mismatch.params["stress.scale"]}
    assert mismatch.formula == pytest.approx(float(expr.doit().subs(at).evalf(30)), rel=1e-10)


def test_the_chen_paper_as_printed(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    import check_chen as chen

    printed, slipped = chen.reports().values()
    printed.assert_ok()
    assert slipped.mismatches[0].term == -chen.n * chen.j * chen.rho_3(chen.alpha)
    cross = chen.R_alpha * chen.R_eta * chen.inverse[1, 2]
    assert chen.check(variance=chen.VARIANCE - cross).mismatches[0].term == cross


def test_a_variance_from_the_other_information_is_recognised():
    def variance(params, data):
        slopes = np.array(
            [RELIABILITY.diff(x).subs(dict(zip(THETA, params.values(), strict=True))) for x in THETA], float
        )
        return slopes @ np.linalg.solve(MODEL.expected_information(params, PLAN), slopes)

    with float64_defaults():
        check(variance=variance, information="expected").assert_ok()
        assert "information=" in check(variance=variance).mismatches[0].hint
