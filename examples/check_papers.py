"""The papers' own formulas, checked against autodiff."""

import numpy as np
from khorshidian import theorem_1
from scipy.integrate import quad

import jaxrel

A, E, B = "strength.alpha", "stress.alpha", "beta"


def kayal_expected_information(params, data):
    """Kayal et al. (2020), section 3."""
    alpha, eta, beta = params[A], params[E], params[B]
    n, j = data.strength.values.shape

    def integral(c, function):
        return quad(lambda u: function(1 + u, np.log1p(u), np.log(np.log1p(u))) * np.exp(-c * u), 0, np.inf)[0]

    def rho_1(c):
        return integral(c, lambda v, log, loglog: v * log * loglog)

    def rho_2_less_3(c):
        rho_2 = c / beta**2 * integral(c, lambda v, log, loglog: log * loglog**2)
        return rho_2 - c**2 / beta**2 * integral(c, lambda v, log, loglog: v * log * loglog**2 * (1 + log))

    return {
        (A, A): n * j / alpha**2,
        (A, E): 0,
        (A, B): n * j * alpha / beta * rho_1(alpha),
        (E, E): n / eta**2,
        (E, B): n * eta / beta * rho_1(eta),
        (B, B): n * (j + 1) / beta**2 - n * j * rho_2_less_3(alpha) - n * rho_2_less_3(eta),
    }


def _strength_terms(params, data):
    minus_log = -np.log(data.strength.values)
    u = minus_log ** params[B]
    return data.strength.removed, minus_log, u, np.exp(-params[A] * u)


# Alotaibi et al. (2021), section 2.2, print second derivatives. Information is their negative.
def alotaibi_i11(params, data):
    g, _, u, cdf = _strength_terms(params, data)
    return {(A, A): u.size / params[A] ** 2 + np.sum(g * u**2 * cdf / (1 - cdf) ** 2)}


def alotaibi_i13(params, data):
    g, minus_log, u, cdf = _strength_terms(params, data)
    return {(A, B): np.sum(np.log(minus_log) * u) - np.sum(g * cdf * u * minus_log * (1 - params[A] * u) / (1 - cdf))}


def corrected_i13(params, data):
    g, minus_log, u, cdf = _strength_terms(params, data)
    return {(A, B): np.sum(np.log(minus_log) * u * (1 - g * cdf * (1 - cdf - params[A] * u) / (1 - cdf) ** 2))}


def reports():
    complete, censored = jaxrel.Plan((10, 4), 10), jaxrel.Plan((10, 4), 10, [1, 3, 2, 0], [1] * 10)
    chen = jaxrel.Model("chen", shared=["beta"]), {A: 1.5, E: 2, B: 0.5}
    unit = jaxrel.Model("unit_weibull", shared=["beta"]), {A: 1, E: 0.5, B: 2}
    exponential = jaxrel.Model("exponential"), {"strength.rate": 1, "stress.rate": 2}
    system = jaxrel.Conditional(jaxrel.SOutOfK(1, 3), strength_above=0.7, stress_above=1)
    return {
        "Kayal, expected information": jaxrel.check(*chen, complete, expected_information=kayal_expected_information),
        "Alotaibi, I11": jaxrel.check(*unit, censored, observed_information=alotaibi_i11),
        "Alotaibi, I13 without censoring": jaxrel.check(*unit, complete, observed_information=alotaibi_i13),
        "Alotaibi, I13 under censoring": jaxrel.check(*unit, censored, observed_information=alotaibi_i13),
        "Alotaibi, I13 corrected": jaxrel.check(*unit, censored, observed_information=corrected_i13),
        "Khorshidian and Taheri, Theorem 1": jaxrel.check(
            *exponential, complete, system=system, reliability=lambda params, data: theorem_1(params, system)
        ),
    }


if __name__ == "__main__":
    for name, report in reports().items():
        print(f"== {name} ==\n{report}\n")
