"""A family that is given in SymPy is the family that the same formula gives when it is typed."""

import pickle

import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
import sympy
from helpers import JUTE, python
from scipy import stats
from sympy import Rational, erf, exp, log, oo, sqrt

import jaxrel
from jaxrel._runtime.settings import float64_defaults

pytestmark = pytest.mark.slow

x, a, b = sympy.symbols("x a b")
TWO = {"a": "positive", "b": "positive"}
BURR = 1 - (1 + x**b) ** -a


def value(function, at, **params):
    with float64_defaults():
        return np.asarray(function(np.array(at), **params))


@pytest.mark.parametrize(
    ("cdf", "support", "places"),
    [
        (BURR, "positive", [1e-30, 1, 1e30]),
        ((1 - exp(-b * x)) ** a, "positive", [1e-30, 1, 150]),
        (1 - exp(a * (1 - exp(x**b))), "positive", [1e-30, 1, 2.5]),
        (1 - exp(-a * (exp(b * x) - 1) / 2), "positive", [1e-30, 1, 3]),
        (1 - exp(-(exp(b * x) - 1 + a * x)), "positive", [1e-30, 1, 3]),
        ((1 + erf((x - a) / (b * sqrt(2)))) / 2, "real", [-25, 1, 3]),  # Typed or not, it has the lower tail only.
        (0.5 * (1 + erf((log(x) - a) / b)), "positive", [1e-8, 1, 20]),
        (sympy.lowergamma(a, x / b) / sympy.gamma(a), "positive", [1e-30, 1, 300]),
        (sympy.betainc_regularized(a, b, 0, x / (1 + x)), "positive", [1e-30, 1, 1e30]),
    ],
    ids=str,
)
@pytest.mark.parametrize("assumptions", [{}, {"positive": True}], ids=str)
def test_both_tails_keep_their_digits(cdf, support, places, assumptions):
    own = cdf.subs({each: sympy.Symbol(each.name, **assumptions) for each in (a, b, x)[: 2 + (support != "real")]})
    family = jaxrel.Family("own", TWO, support, cdf=own)
    with mpmath.workdps(300):
        exact = sympy.lambdify((x, a, b), cdf, [{"betainc_regularized": regularised}, "mpmath"])
        chances = [exact(*map(mpmath.mpf, (at, 0.75, 1.5))) for at in places]
        lower, upper = ([float(mpmath.log(abs(side - p))) for p in chances] for side in (0, 1))
    assert value(family.log_cdf, places, a=0.75, b=1.5) == pytest.approx(lower, rel=1e-11, abs=1e-15)
    assert value(family.log_survival, places, a=0.75, b=1.5) == pytest.approx(upper, rel=1e-11, abs=1e-15)


def regularised(*arguments):
    return mpmath.betainc(*arguments, regularized=True)


def test_it_has_the_power_form_and_the_fit_of_its_typed_twin():
    own = jaxrel.Family("weibull", TWO, cdf=1 - exp(-((x / a) ** b)))
    assert "proportional to a power of a" in " ".join(jaxrel.check_family(own).found)
    found = jaxrel.fit_sample(own, JUTE.stress.values).params
    shape, _, scale = stats.weibull_min.fit(JUTE.stress.values, floc=0)
    assert (found["a"], found["b"]) == pytest.approx((scale, shape), rel=1e-5)


def test_every_formula_may_be_an_expression():
    p, h, rate = sympy.symbols("p h lambda")
    laplace = sympy.Piecewise((exp(x * rate) / 2, (x < 0) & (rate > 0)), (1 - exp(-x * rate) / 2, True))
    cases = [
        (
            jaxrel.Family("burr", TWO, cdf=BURR, pdf=BURR.diff(x), quantile=((1 - p) ** (-1 / a) - 1) ** (1 / b)),
            stats.burr12(1.5, 0.75),
        ),
        (
            jaxrel.PowerFamily(
                "weibull", TWO, baseline=x**b, exponent=-b, log_derivative=log(b * x ** (b - 1)), inverse=h ** (1 / b)
            ),
            stats.weibull_min(1.5, scale=0.75),
        ),
        (
            jaxrel.PowerFamily("exponential", {"a": (0, oo)}, baseline=x, exponent=-sympy.S.One, log_derivative=0 * x),
            stats.expon(scale=0.75),
        ),
        (jaxrel.Family("pareto", TWO, (a, oo), survival=(a / x) ** b), stats.pareto(1.5, scale=0.75)),
        (jaxrel.Family("bounded", TWO, (0, 3 * b), cdf=(x / b / 3) ** a), stats.powerlaw(0.75, scale=4.5)),
        (jaxrel.Family("laplace", {"lambda": "positive"}, "real", cdf=laplace), stats.laplace(scale=0.5)),
    ]
    for family, law in cases:
        params = {name: {"a": 0.75, "b": 1.5, "lambda": 2.0}[name] for name in family.parameters}
        assert value(family.log_pdf, [0.8, 2.0], **params) == pytest.approx(law.logpdf([0.8, 2.0]), rel=1e-12)
        assert value(family.quantile, [0.1, 0.9], **params) == pytest.approx(law.ppf([0.1, 0.9]), rel=1e-10)
    assert cases[3][0]._moving_ends[0].is_parameter


def test_its_fingerprint_follows_the_formula():
    def fingerprint(cdf):
        with float64_defaults():
            return jaxrel.Family("own", TWO, cdf=cdf)._fingerprints()[0]

    assert fingerprint(BURR).digest not in ("", "untraceable")
    assert fingerprint(BURR) == fingerprint(1 - (x**b + 1) ** -a) != fingerprint(BURR.subs(b, b * Rational(3, 2)))
    assert fingerprint(BURR.subs(b, b / 3.0)) != fingerprint(BURR.subs(b, b * 0.333333333333333))


def test_it_is_sent_to_a_process_that_has_no_sympy(tmp_path):
    (tmp_path / "family").write_bytes(pickle.dumps(jaxrel.Family("burr", TWO, cdf=BURR)))
    script = """
import pickle, sys
sys.modules["sympy"] = None
print(pickle.load(open(sys.argv[1], "rb")).log_survival(2.0, a=1.0, b=2.0))
"""
    assert float(python("-c", script, tmp_path / "family")) == pytest.approx(-np.log(5), rel=1e-6)


def test_it_gives_its_typed_twin_s_estimates():
    def estimates(cdf):
        model = jaxrel.Model(jaxrel.Family("burr", TWO, cdf=cdf), shared=["b"])
        params = {"strength.a": 1.0, "stress.a": 2.0, "b": 1.5}
        scenario = jaxrel.Scenario(model, params, jaxrel.SOutOfK(1, 2), jaxrel.Plan(12, 9))
        return jaxrel.fit(model, scenario.data(0)).estimate(scenario.system, jaxrel.MLE("wald"))

    own, typed = estimates(BURR), estimates(lambda x, a, b: 1 - jnp.power(1 + x**b, -a))
    assert (own.value, own.std_error) == pytest.approx((typed.value, typed.std_error), rel=1e-10)


@pytest.mark.parametrize(
    ("formulas", "message"),
    [
        ({"cdf": BURR.subs(a, sympy.Symbol("alpha"))}, "symbol in the cdf of own, 'alpha'.*Choose from: x"),
        ({"cdf": 1 - exp(-sympy.LambertW(a * x))}, "lambertw, which JAX cannot differentiate"),
        ({"cdf": sympy.Integral(exp(-b), (b, 0, x))}, "Integral, which JAX cannot"),
        ({"cdf": sympy.Function("F")(x)}, r"F\(x\) cannot be evaluated"),
        ({"cdf": sympy.Sum(x**b, (b, 1, oo))}, "must be finite"),
        ({"cdf": sympy.Eq(a, BURR)}, "plain expression"),
        ({"cdf": BURR, "sample": a}, "Give a Python function"),
        ({"cdf": BURR, "support": (sympy.Symbol("mu"), oo)}, "symbol in the support of own, 'mu'"),
    ],
)
def test_what_cannot_be_a_family_is_refused(formulas, message):
    with pytest.raises(jaxrel.InputError, match=message):
        jaxrel.Family("own", TWO, **formulas)
