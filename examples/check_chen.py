"""The derivations of Kayal et al. (2020) for the Chen distribution, typed in SymPy as they are printed, and checked."""

from sympy import IndexedBase, Integral, Matrix, Sum, binomial, exp, log, oo, symbols

import jaxrel

alpha, eta, beta, u = symbols("alpha eta beta u", positive=True)
n, j, s, i, k = symbols("n j s i k", integer=True)
inverse = IndexedBase("inverse")


def rho_1(c):
    return Integral((1 + u) * log(1 + u) * log(log(1 + u)) * exp(-c * u), (u, 0, oo))


def rho_2(c):
    return c / beta**2 * Integral(log(1 + u) * log(log(1 + u)) ** 2 * exp(-c * u), (u, 0, oo))


def rho_3(c):
    integrand = (1 + u) * log(1 + u) * log(log(1 + u)) ** 2 * (1 + log(1 + u)) * exp(-c * u)
    return c**2 / beta**2 * Integral(integrand, (u, 0, oo))


# Section 3: the Fisher information.
a11, a12, a22 = -n * j / alpha**2, 0, -n / eta**2
a13, a23 = -n * j * alpha / beta * rho_1(alpha), -n * eta / beta * rho_1(eta)
a33 = -n * (j + 1) / beta**2 + n * j * (rho_2(alpha) - rho_3(alpha)) + n * (rho_2(eta) - rho_3(eta))
INFORMATION = -Matrix([[a11, a12, a13], [a12, a22, a23], [a13, a23, a33]])


def alternating(term):
    return Sum(binomial(j, i) * Sum(binomial(j - i, k) * term, (k, 0, j - i)), (i, s, j))


# Equations (2) and (3): the reliability, and the variance of its estimate.
R = alternating((-1) ** k * eta / (alpha * (i + k) + eta))
R_alpha = alternating((-1) ** (k + 1) * eta * (i + k) / (eta + alpha * (i + k)) ** 2)
R_eta = alternating((-1) ** k * alpha * (i + k) / (eta + alpha * (i + k)) ** 2)
VARIANCE = R_alpha**2 * inverse[1, 1] + R_eta**2 * inverse[2, 2] + 2 * R_alpha * R_eta * inverse[1, 2]


def check(information="expected", **formulas):
    return jaxrel.check(
        jaxrel.Model("chen", shared=["beta"]),
        {"strength.alpha": 1.5, "stress.alpha": 2.0, "beta": 0.5},
        jaxrel.Plan((10, 4), 10),
        system=jaxrel.SOutOfK(2, 4),
        symbols={
            alpha: "strength.alpha",
            eta: "stress.alpha",
            n: "strength.rows",
            j: "strength.columns",
            s: 2,
            inverse: "covariance",
        },
        information=information,
        **formulas,
    )


def reports():
    slipped = -n * (j + 1) / beta**2 + n * j * (rho_2(alpha) + rho_3(alpha)) + n * (rho_2(eta) - rho_3(eta))
    return {
        "As printed": check(
            expected_information=INFORMATION, reliability=R, reliability_gradient=[R_alpha, R_eta, 0], variance=VARIANCE
        ),
        "With one sign in a33 changed": check(expected_information={(beta, beta): -slipped}),
    }


if __name__ == "__main__":
    for name, report in reports().items():
        print(f"== {name} ==\n{report}\n")
