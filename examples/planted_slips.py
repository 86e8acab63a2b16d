"""How often `check` names the term at fault, when slips are planted one at a time in derivations that are right.

Every slip of each kind is planted in every summand, at any depth of brackets and sums. SymPy's own arithmetic then
tells whether the term that `check` names is the one that was changed. It takes some minutes.
"""

import collections
import itertools
import random
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import IndexedBase, Rational, Sum, binomial, exp, log, polygamma, symbols

import jaxrel

a, c, b = symbols("a c b", positive=True)  # The strength's parameter, the stress's, and the one that they share.
n, k, m, i, j = symbols("n k m i j", integer=True)
X, Y, R, S = map(IndexedBase, "XYRS")
x, y = X[i, j], Y[i]
SIZES = {n: 7, k: 3, m: 5}
SYMBOLS = {X: "strength.values", R: "strength.removed", n: "strength.rows", k: "strength.columns"}
SYMBOLS |= {Y: "stress.values", S: "stress.removed", m: "stress.size"}
COMPLETE, PROGRESSIVE = jaxrel.Plan((7, 3), 5), jaxrel.Plan((7, 3), 5, [2, 0, 1], [0, 1, 0, 3, 2])


def over_x(summand):
    return Sum(summand, (j, 1, k), (i, 1, n))


def over_y(summand):
    return Sum(summand, (i, 1, m))


class Derivation(NamedTuple):
    family: Any
    names: tuple[str, str]  # Of the parameter that differs between the sides, and of the shared one.
    plan: jaxrel.Plan
    formulas: dict

    def check(self, quantity, entries, seed=0):
        own, shared = self.names
        names = {a: f"strength.{own}", c: f"stress.{own}", b: shared}
        model, params = (
            jaxrel.Model(self.family, shared=[shared]),
            dict(zip(names.values(), (1.3, 2.1, 1.6), strict=True)),
        )
        options = {"system": jaxrel.SOutOfK(2, 3), "symbols": SYMBOLS | names, "seed": seed, quantity: entries}
        return jaxrel.check(model, params, self.plan, **options)


def chen():
    """Kayal et al. (2020), sections 3 and 4.1, with a number of stresses of its own."""

    def alternating(term):
        return Sum(binomial(k, i) * binomial(k - i, j) * (-1) ** j * term, (j, 0, k - i), (i, 2, k))

    def first(t):
        return exp(t**b) * t**b * log(t)

    def second(t):
        return exp(t**b) * t**b * log(t) ** 2 * (1 + t**b)

    def third(t):
        return exp(t**b) * t**b * log(t) ** 3 * (1 + 3 * t**b + t ** (2 * b))

    logs, q = over_x(log(x)) + over_y(log(y)), i + j
    return Derivation("chen", ("alpha", "beta"), COMPLETE, {
        "log_likelihood": {(): n * k * log(a) + m * log(c) + (n * k + m) * log(b) + b * logs + over_x(x**b)
                           + over_y(y**b) - a * over_x(exp(x**b) - 1) - c * over_y(exp(y**b) - 1)},
        "score": {a: n * k / a + over_x(1 - exp(x**b)),
                  b: (n * k + m) / b + logs + over_x(x**b * log(x)) + over_y(y**b * log(y))
                  - a * over_x(first(x)) - c * over_y(first(y))},
        "observed_information": {(b, b): (n * k + m) / b**2 - over_x(x**b * log(x) ** 2) - over_y(y**b * log(y) ** 2)
                                 + a * over_x(second(x)) + c * over_y(second(y))},
        "third_derivatives": {(b, b, b): 2 * (n * k + m) / b**3 + over_x(x**b * log(x) ** 3 - a * third(x))
                              + over_y(y**b * log(y) ** 3 - c * third(y))},
        "reliability_hessian": {(a, c): alternating(q * (c - a * q) / (c + a * q) ** 3)},
    })  # fmt: skip


def unit_weibull():
    """Alotaibi et al. (2021), section 2, with the terms for the removed units derived anew."""
    u, v, ell, lam = (-log(x)) ** b, (-log(y)) ** b, log(-log(x)), log(-log(y))
    f, g = exp(-a * u), exp(-c * v)
    return Derivation("unit_weibull", ("alpha", "beta"), PROGRESSIVE, {
        "score": {a: n * k / a - over_x(u) + over_x(R[j] * u * f / (1 - f)),
                  b: (n * k + m) / b + over_x(ell) + over_y(lam) - a * over_x(u * ell) - c * over_y(v * lam)
                  + a * over_x(R[j] * u * ell * f / (1 - f)) + c * over_y(S[i] * v * lam * g / (1 - g))},
        "observed_information": {(a, a): n * k / a**2 + over_x(R[j] * u**2 * f / (1 - f) ** 2),
                                 (c, b): over_y(v * lam) - over_y(S[i] * lam * v * g * (1 - g - c * v) / (1 - g) ** 2)},
    })  # fmt: skip


def generalized_exponential():
    """The model of Rao (2012). The two sides' n / b**2 and m / b**2 are kept apart, as an author may leave them."""
    f, g = exp(-b * x), exp(-b * y)
    family = jaxrel.Family("ge", {"a": "positive", "b": "positive"}, cdf=(1 - exp(-b * sympy.Symbol("x"))) ** a)
    return Derivation(family, ("a", "b"), COMPLETE, {
        "score": {c: m / c + over_y(log(1 - g)),
                  b: n * k / b + m / b - over_x(x) - over_y(y) + (a - 1) * over_x(x * f / (1 - f))
                  + (c - 1) * over_y(y * g / (1 - g))},
        "observed_information": {(b, b): n * k / b**2 + m / b**2 + (a - 1) * over_x(x**2 * f / (1 - f) ** 2)
                                 + (c - 1) * over_y(y**2 * g / (1 - g) ** 2)},
    })  # fmt: skip


def burr():
    """Burr XII under progressive censoring."""
    family = jaxrel.Family("burr", {"a": "positive", "b": "positive"}, cdf=1 - (1 + sympy.Symbol("x") ** b) ** -a)
    p, q = x**b / (1 + x**b), y**b / (1 + y**b)
    return Derivation(family, ("a", "b"), PROGRESSIVE, {
        "score": {a: n * k / a - over_x((R[j] + 1) * log(1 + x**b)),
                  b: (n * k + m) / b + over_x(log(x) - (a * (R[j] + 1) + 1) * p * log(x))
                  + over_y(log(y) - (c * (S[i] + 1) + 1) * q * log(y))},
        "observed_information": {(c, b): over_y((S[i] + 1) * q * log(y)),
                                 (b, b): (n * k + m) / b**2
                                 + over_x((a * (R[j] + 1) + 1) * p * log(x) ** 2 / (1 + x**b))
                                 + over_y((c * (S[i] + 1) + 1) * q * log(y) ** 2 / (1 + y**b))},
    })  # fmt: skip


def weibull():
    """Weibull with a common shape, under progressive censoring."""
    u, v = (R[j] + 1) * (x / a) ** b, (S[i] + 1) * (y / c) ** b
    return Derivation("weibull", ("scale", "shape"), PROGRESSIVE, {
        "score": {b: (n * k + m) / b + over_x(log(x / a)) + over_y(log(y / c)) - over_x(u * log(x / a))
                  - over_y(v * log(y / c))},
        "observed_information": {(a, a): b * ((b + 1) * over_x(u) - n * k) / a**2,
                                 (c, b): (m - over_y(v) - b * over_y(v * log(y / c))) / c},
        "third_derivatives": {(a, b, b): over_x(u * log(x / a) * (2 + b * log(x / a))) / a},
    })  # fmt: skip


def gamma():
    """Gamma with a common scale."""
    return Derivation("gamma", ("shape", "scale"), COMPLETE, {
        "score": {a: over_x(log(x)) - n * k * (polygamma(0, a) + log(b))},
        "observed_information": {(b, b): 2 * (over_x(x) + over_y(y)) / b**3 - (n * k * a + m * c) / b**2},
        "expected_information": {(c, c): m * polygamma(1, c), (b, b): (n * k * a + m * c) / b**2},
    })  # fmt: skip


DERIVATIONS = chen(), unit_weibull(), generalized_exponential(), burr(), weibull(), gamma()


def summands(expr):
    """Each summand of any bracket that holds a parameter or a value, with a function that puts another in its place."""
    if expr.is_Add and not expr.has(a, b, c, X, Y):
        return
    for place, part in enumerate(expr.args if expr.is_Add or expr.is_Mul else expr.args[: isinstance(expr, Sum)]):

        def put(new, place=place):
            return expr.func(*expr.args[:place], new, *expr.args[place + 1 :])

        if expr.is_Add:
            yield part, put
        for inner, put_inner in summands(part):
            yield inner, lambda new, put=put, put_inner=put_inner: put(put_inner(new))


def slips(entry, choose):
    """The kind of each slip, the entry with it, and the entry without the term that has it."""
    for term, put in [*summands(entry), *([] if entry.is_Add else [(entry, lambda new: new)])]:
        inner = sympy.Tuple(*(each for each, _ in summands(term)))  # A size or a weight there gets a slip of its own.
        wrong = {"sign": -term, "constant": choose([2, 3, Rational(1, 2), Rational(2, 3), sympy.pi]) * term}
        if term.has(n, m) and not term.has(Sum) and not inner.has(n, m):
            wrong["sample size"] = term.xreplace({n: m, m: n})
        if len(weights := term.atoms(sympy.Indexed) & {R[j], S[i]}) == 1 and not inner.has(R, S):
            (weight,) = weights
            wrong["weight"] = term.xreplace({weight + 1: 1} if term.has(weight + 1) else {weight: 1})
        yield from ((kind, put(new), put(sympy.S.Zero)) for kind, new in wrong.items())
    extras = [over_x(x**b * log(x) ** 4), a * over_y(y * log(y)), m * log(a) / c, -n / (a * b)]
    yield "a term too many", entry + choose(extras), entry


def value_of(expr, scale=1):
    """By SymPy and mpmath alone, at one point. `scale` moves the parameters."""
    arrays = [np.random.default_rng(seed).uniform(0.1, 0.9, size) for seed, size in enumerate([(5, 5), 5, 5, 5])]
    function = sympy.lambdify([n, k, m, a, b, c, X, Y, R, S], expr, "mpmath")
    return float(function(3, 2, 4, 1.1 * scale, 0.7 * scale, 1.9 * scale, *arrays))


def entries():
    for derivation in DERIVATIONS:
        for quantity, formula in derivation.formulas.items():
            yield from ((derivation, quantity, key, entry) for key, entry in formula.items())


def verdict(report, quantity, planted):
    """Whether the term that is named is the `planted` one. In a log-likelihood, only differences count."""
    if report.ok or (term := report.mismatches[0].term) is None:
        return "passed" if report.ok else "none named"
    found, wanted = (value_of(x) - (quantity == "log_likelihood" and value_of(x, 1.5)) for x in (term, planted))
    return "named" if abs(found - wanted) <= 1e-9 * abs(wanted) else "another named"


def rates():
    """The counts of each verdict, by kind of slip."""
    counts, choose = collections.defaultdict(collections.Counter), random.Random(0).choice
    for derivation, quantity, key, entry in entries():
        for kind, slipped, rest in slips(entry, choose):
            is_unseen = quantity == "log_likelihood" and not (slipped - entry).has(a, b, c)
            if not is_unseen:
                counts[kind][verdict(derivation.check(quantity, {key: slipped}), quantity, slipped - rest)] += 1
        for first, second in itertools.pairwise(entry.args if entry.is_Add else ()):
            report = derivation.check(quantity, {key: entry - 2 * first + second})
            counts["two slips"][verdict(report, quantity, sympy.S.Zero)] += 1
        for form, seed in itertools.product((entry, sympy.expand(entry), sympy.factor_terms(entry)), range(3)):
            counts["no slip"]["passed" if derivation.check(quantity, {key: form}, seed).ok else "accused"] += 1
    return counts


if __name__ == "__main__":
    verdicts = "named", "none named", "another named", "passed", "accused"
    print(jaxrel.Table([{"slip": kind} | {x: count[x] for x in verdicts} for kind, count in rates().items()]))
