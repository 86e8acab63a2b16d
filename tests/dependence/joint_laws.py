"""Dependent values from their definitions: drawn by NumPy and SciPy, and with their copulas in mpmath."""

import itertools

import mpmath as mp
import numpy as np
from scipy import stats

import jaxrel

DIGITS = 120


def name_of(dependence):
    return getattr(dependence, "family", "shock")


def parameter_of(dependence):
    return "shock.share" if isinstance(dependence, jaxrel.CommonShock) else "copula.theta"


def is_of_survival(dependence):
    return getattr(dependence, "on", "survival") == "survival"


def copula(name, theta, u):
    """C(u), in as many dimensions as `u` has entries."""
    theta, u = mp.mpf(theta), list(map(mp.mpf, u))
    if not u:
        return mp.mpf(1)
    if name == "clayton":
        return (1 + sum(each**-theta - 1 for each in u)) ** (-1 / theta)
    if name == "gumbel":
        return mp.exp(-(sum((-mp.log(each)) ** theta for each in u) ** (1 / theta)))
    if name == "frank":
        return -mp.log1p(mp.fprod(mp.expm1(-theta * each) for each in u) / mp.expm1(-theta) ** (len(u) - 1)) / theta
    if name == "fgm":
        return mp.fprod(u) * (1 + theta * mp.fprod(1 - each for each in u) * (len(u) == 2))
    assert name == "shock"
    return mp.fprod(u) ** (1 - theta) * min(u) ** theta


def chance_of_count(dependence, theta, p, size, counts):
    """The chance that the number of `size` joined values which lie below their p quantile is among `counts`."""
    if name_of(dependence) == "gaussian":
        return _gaussian_count(theta, p, size, counts)
    with mp.workdps(DIGITS + (int(abs(theta)) if name_of(dependence) == "frank" else 0)):
        u = 1 - mp.mpf(p) if is_of_survival(dependence) else mp.mpf(p)
        joint = [copula(name_of(dependence), theta, [u] * j) for j in range(size + 1)]
        lows = [size - count for count in counts] if is_of_survival(dependence) else counts
        terms = ((low, j) for low in lows for j in range(low, size + 1))
        return float(sum(mp.binomial(size, j) * mp.binomial(j, low) * (-1) ** (j - low) * joint[j] for low, j in terms))


def _gaussian_count(theta, p, size, counts):
    score, counts = stats.norm.ppf(p), np.array(list(counts))[:, None]
    factor, step = np.linspace(-20, 20, 40_001, retstep=True)
    if theta < 0:  # For a pair. The second member has the factor with the other sign.
        given = [stats.norm(sign * np.sqrt(-theta) * factor, np.sqrt(1 + theta)) for sign in (1, -1)]
        (a, b), (c, d) = ((law.cdf(score), law.sf(score)) for law in given)
        masses = np.array([b * d, a * d + b * c, a * c])[counts[:, 0]]
    else:
        law, ways = (
            stats.norm(np.sqrt(theta) * factor, np.sqrt(1 - theta)),
            stats.binom.pmf(counts, size, 0.5) * 2.0**size,
        )
        masses = ways * law.cdf(score) ** counts * law.sf(score) ** (size - counts)
    return float(step * np.sum(masses * stats.norm.pdf(factor)))


def row_chance(name, theta, exact, low, high):
    """The copula's density in the arguments `exact`, with the others below `low` or above `high`."""
    if name == "gaussian":
        return _gaussian_row(theta, exact, low, high)

    def chance(*exact):
        subsets = (each for size in range(len(high) + 1) for each in itertools.combinations(high, size))
        return sum((-1) ** len(each) * copula(name, theta, [*exact, *low, *each]) for each in subsets)

    with mp.workdps(50):
        return float(mp.diff(chance, list(exact), [1] * len(exact)) if len(exact) else chance())


def _gaussian_row(theta, exact, low, high):
    factor, step = np.linspace(-12, 12, 12_001, retstep=True)
    signs = itertools.cycle([1, np.sign(theta)])
    given = (stats.norm(sign * np.sqrt(abs(theta)) * factor, np.sqrt(1 - abs(theta))) for sign in signs)
    terms = [next(given).pdf(z) / stats.norm.pdf(z) for z in stats.norm.ppf(exact)]
    terms += [next(given).cdf(z) for z in stats.norm.ppf(low)] + [next(given).sf(z) for z in stats.norm.ppf(high)]
    return step * np.sum(np.prod(terms, axis=0) * stats.norm.pdf(factor))


def _density_of_pair(name, theta, u, v):
    if name == "fgm":
        return 1 + theta * (1 - 2 * u) * (1 - 2 * v)
    scale = -np.expm1(-theta)
    return theta * scale * np.exp(-theta * (u + v)) / (scale - np.expm1(-theta * u) * np.expm1(-theta * v)) ** 2


def _uniforms(name, theta, generator, rows, size):
    if name == "gaussian":
        covariance = theta + (1 - theta) * np.eye(size)
        return stats.norm.cdf(generator.multivariate_normal(np.zeros(size), covariance, rows))
    if name == "fgm" or theta < 0:  # By rejection.
        proposed = generator.random((3, 12 * rows))
        return proposed[:2, proposed[2] * (2 + abs(theta)) < _density_of_pair(name, theta, *proposed[:2])].T[:rows]
    own = generator.exponential(size=(rows, size))
    if name == "shock":
        return np.exp(-np.minimum(own / (1 - theta), generator.exponential(1 / theta, (rows, 1))))
    if name == "clayton":
        return (1 + own / generator.gamma(1 / theta, size=(rows, 1))) ** (-1 / theta)
    if name == "frank":
        return -np.log1p(np.expm1(-theta) * np.exp(-own / generator.logseries(-np.expm1(-theta), (rows, 1)))) / theta
    frailty = stats.levy_stable(1 / theta, 1, scale=np.cos(np.pi / 2 / theta) ** theta).rvs((rows, 1), generator)
    return np.exp(-((own / frailty) ** (1 / theta)))


def joined_cdfs(dependence, theta, generator, rows, size):
    """Rows of values of the margins' CDFs."""
    u = _uniforms(name_of(dependence), theta, generator, rows, size)
    return 1 - u if is_of_survival(dependence) else u


def given_other(name, theta, u, v):
    """P(U <= u | V = v), for arrays."""
    if name == "gaussian":
        return stats.norm.cdf((stats.norm.ppf(u) - theta * stats.norm.ppf(v)) / np.sqrt(1 - theta**2))
    if name == "clayton":
        return (1 + v**theta * (u**-theta - 1)) ** (-1 - 1 / theta)
    if name == "fgm":
        return u * (1 + theta * (1 - u) * (1 - 2 * v))
    if name == "frank":
        a, b = np.expm1(-theta * u), np.expm1(-theta * v)
        return a * (1 + b) / (np.expm1(-theta) + a * b)
    total = (-np.log(u)) ** theta + (-np.log(v)) ** theta
    return np.exp(-(total ** (1 / theta))) * total ** (1 / theta - 1) * (-np.log(v)) ** (theta - 1) / v


def cdfs_given_stress(dependence, theta, generator, rows, size):
    """The CDF of each row's stress, and those of its strengths, which are found by bisection."""
    v, target = generator.random((rows, 1)), generator.random((rows, size))
    low, high = np.zeros((rows, size)), np.ones((rows, size))
    for _ in range(30):
        is_above = given_other(dependence.family, theta, middle := (low + high) / 2, v) > target
        low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
    return (1 - v, 1 - middle) if is_of_survival(dependence) else (v, middle)


def literal_systems(dependence, theta, strength, stress, generator, rows, size):
    """Each system's strengths and its stress. For elements the strengths have a last axis of 2."""
    if dependence.between == "stress":
        v, u = cdfs_given_stress(dependence, theta, generator, rows, size)
        return strength.ppf(u), stress.ppf(v[:, 0])
    if dependence.between == "elements":
        u = joined_cdfs(dependence, theta, generator, rows * size, 2).reshape(rows, size, 2)
    else:
        u = joined_cdfs(dependence, theta, generator, rows, size)
    return strength.ppf(u), stress.rvs(rows, generator)
