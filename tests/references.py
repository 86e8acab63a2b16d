"""Each shipped family's CDF as textbooks print it, in mpmath, with parameters to test it at."""

import mpmath as mp
from mpmath import exp, log

# name: (CDF, parameters)
FAMILIES = {
    "exponential": (lambda x, rate: 1 - exp(-rate * x), {"rate": 1.7}),
    "chen": (lambda x, alpha, beta: 1 - exp(alpha * (1 - exp(x**beta))), {"alpha": 1.5, "beta": 0.8}),
    "generalized_exponential": (lambda x, alpha, rate: (1 - exp(-rate * x)) ** alpha, {"alpha": 2.5, "rate": 0.3}),
    "unit_weibull": (lambda x, alpha, beta: exp(-alpha * (-log(x)) ** beta), {"alpha": 0.6, "beta": 2.2}),
    "weibull": (lambda x, shape, scale: 1 - exp(-((x / scale) ** shape)), {"shape": 2.5, "scale": 40.0}),
    "normal": (lambda x, mu, sigma: mp.ncdf(x, mu, sigma), {"mu": -3.0, "sigma": 2.0}),
    "lognormal": (lambda x, mu, sigma: mp.ncdf(log(x), mu, sigma), {"mu": 1.0, "sigma": 0.7}),
    "gamma": (lambda x, shape, scale: mp.gammainc(shape, 0, x / scale, regularized=True), {"shape": 2.7, "scale": 3.0}),
    "inverse_weibull": (lambda x, shape, scale: exp(-((x / scale) ** -shape)), {"shape": 2.5, "scale": 4.0}),
    "rayleigh": (lambda x, scale: 1 - exp(-(x**2) / (2 * scale**2)), {"scale": 3.0}),
    "inverse_rayleigh": (lambda x, scale: exp(-((scale / x) ** 2)), {"scale": 3.0}),
    "burr_xii": (lambda x, alpha, beta: 1 - (1 + x**beta) ** -alpha, {"alpha": 1.5, "beta": 2.5}),
    "burr_x": (lambda x, alpha, rate: (1 - exp(-((rate * x) ** 2))) ** alpha, {"alpha": 1.5, "rate": 0.4}),
    "lomax": (lambda x, alpha, scale: 1 - (1 + x / scale) ** -alpha, {"alpha": 1.5, "scale": 2.0}),
    "gompertz": (lambda x, alpha, rate: 1 - exp(-alpha * (exp(rate * x) - 1)), {"alpha": 0.2, "rate": 0.6}),
    "kumaraswamy": (lambda x, alpha, beta: 1 - (1 - x**beta) ** alpha, {"alpha": 2.6, "beta": 1.5}),
    "unit_gompertz": (lambda x, alpha, beta: exp(-alpha * (x**-beta - 1)), {"alpha": 0.4, "beta": 1.5}),
    "log_logistic": (lambda x, shape, scale: 1 / (1 + (x / scale) ** -shape), {"shape": 2.5, "scale": 4.0}),
    "exponentiated_weibull": (
        lambda x, alpha, shape, scale: (1 - exp(-((x / scale) ** shape))) ** alpha,
        {"alpha": 1.8, "shape": 1.4, "scale": 3.0},
    ),
    "generalized_inverted_exponential": (
        lambda x, alpha, scale: 1 - (1 - exp(-scale / x)) ** alpha,
        {"alpha": 2.5, "scale": 3.0},
    ),
    "unit_gamma": (
        lambda x, shape, rate: mp.gammainc(shape, -rate * log(x), mp.inf, regularized=True),
        {"shape": 2.5, "rate": 3.0},
    ),
    "log_lindley": (
        lambda x, sigma, lam: x**sigma * (1 + sigma * (lam - log(x))) / (1 + lam * sigma),
        {"sigma": 2.5, "lam": 0.2},
    ),
    "gumbel": (lambda x, mu, scale: exp(-exp((mu - x) / scale)), {"mu": 3.0, "scale": 2.0}),
    "beta": (lambda x, a, b: mp.betainc(a, b, 0, x, regularized=True), {"a": 2.5, "b": 3.2}),
    "birnbaum_saunders": (
        lambda x, shape, scale: mp.ncdf((mp.sqrt(x / scale) - mp.sqrt(scale / x)) / shape),
        {"shape": 0.6, "scale": 3.0},
    ),
    "lindley": (lambda x, rate: 1 - (1 + rate * x / (1 + rate)) * exp(-rate * x), {"rate": 0.7}),
    "power_lindley": (
        lambda x, shape, rate: 1 - (1 + rate * x**shape / (1 + rate)) * exp(-rate * x**shape),
        {"shape": 1.6, "rate": 0.7},
    ),
    "topp_leone": (lambda x, alpha: (x * (2 - x)) ** alpha, {"alpha": 1.8}),
    "exponentiated_pareto": (lambda x, alpha, shape: (1 - (1 + x) ** -shape) ** alpha, {"alpha": 2.5, "shape": 1.7}),
    "inverted_exponentiated_rayleigh": (
        lambda x, alpha, lam: 1 - (1 - exp(-lam / x**2)) ** alpha,
        {"alpha": 1.5, "lam": 4.0},
    ),
    "modified_weibull": (
        lambda x, alpha, shape, rate: 1 - exp(-alpha * x**shape * exp(rate * x)),
        {"alpha": 0.4, "shape": 0.8, "rate": 0.5},
    ),
    "gumbel_min": (lambda x, mu, scale: 1 - exp(-exp((x - mu) / scale)), {"mu": 3.0, "scale": 2.0}),
    "gev": (
        lambda x, mu, scale, shape: exp(-((1 + shape * (x - mu) / scale) ** (-1 / shape))),
        {"mu": 3.0, "scale": 2.0, "shape": 0.3},
    ),
    "pareto": (lambda x, shape, scale: 1 - (scale / max(x, scale)) ** shape, {"shape": 2.5, "scale": 3.0}),
    "generalized_pareto": (
        lambda x, mu, scale, shape: 1 - (1 + shape * max(x - mu, 0) / scale) ** (-1 / shape),
        {"mu": 0.0, "scale": 2.0, "shape": 0.3},
    ),
}
