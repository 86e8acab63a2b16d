"""Each scheme run literally, unit by unit, with its log-likelihood from SciPy. Nothing here uses jaxrel's rules."""

import heapq
import math

import numpy as np

import jaxrel


class Outcome:
    """What one row showed, and the terms of its log-likelihood as (name, value, weight)."""

    def __init__(self):
        self.values, self.censored, self.terms = [], None, []

    def fail(self, x):
        self.values.append(x)
        self.terms.append(("logpdf", x, 1))


def life_test(test, law, generator):
    m, size, seen = len(test.removed), test.group_size, Outcome()
    groups = list(law.ppf(generator.random((m + sum(test.removed), size))).min(axis=1))
    stop_by, quiet = (math.inf if time is None else time for time in (test.stop_by, test.no_removals_after))
    run_until = -math.inf if test.run_until is None else test.run_until

    def end():
        def failure(i):
            return -math.inf if i == 0 else seen.values[i - 1] if len(seen.values) >= i else math.inf

        return max(failure(test.at_least), min(max(failure(m), run_until), stop_by))

    while groups and (x := min(groups)) <= end():
        groups.remove(x)
        seen.fail(x)
        withdrawn = test.removed[len(seen.values) - 1] if len(seen.values) < m and x <= quiet else 0
        for _ in range(withdrawn):
            groups.pop(generator.integers(len(groups)))
        seen.terms.append(("logsf", x, size * (withdrawn + 1) - 1))
    if groups:
        seen.terms.append(("logsf", end(), size * len(groups)))
    return seen


def records(scheme, law, generator):
    """The series is long, so only those of its values are drawn that enter the best k: each beats the k-th best."""
    tail, inverse = ("logcdf", law.ppf) if scheme.lower else ("logsf", law.isf)
    best, seen = list(-generator.random(scheme.k)), Outcome()
    heapq.heapify(best)
    for _ in range(scheme.count):
        seen.fail(x := float(inverse(-best[0])))
        seen.terms.append((tail, x, -1))
        heapq.heapreplace(best, best[0] * generator.random())
    seen.terms.append((tail, x, scheme.k))
    return seen


def ranked_sets(scheme, law, generator):
    seen = Outcome()
    for rank, size in zip(scheme.ranks, np.broadcast_to(scheme.set_size, len(scheme.ranks)), strict=True):
        seen.fail(x := np.sort(law.ppf(generator.random(size)))[rank - 1])
        seen.terms += [("logcdf", x, rank - 1), ("logsf", x, size - rank)]
    return seen


def inspections(scheme, law, generator):
    seen, ends = Outcome(), [-math.inf, *scheme.times, math.inf]
    counts = np.histogram(law.ppf(generator.random(scheme.units)), ends)[0]
    seen.values = counts[:-1].tolist()
    seen.terms = [("between", pair, count) for *pair, count in zip(ends, ends[1:], counts, strict=False)]
    return seen


def random_censoring(scheme, law, generator):
    params, seen = scheme.params, Outcome()
    if scheme.family == "uniform":
        limits = generator.uniform(params["low"], params["high"], scheme.units)
    else:
        limits = generator.lognormal(params["mu"], params["sigma"], scheme.units)
    lifetimes = law.ppf(generator.random(scheme.units))
    seen.values, seen.censored = np.minimum(lifetimes, limits).tolist(), lifetimes > limits
    seen.terms = [("logsf" if flag else "logpdf", x, 1) for x, flag in zip(seen.values, seen.censored, strict=True)]
    return seen


RUN = {
    jaxrel.LifeTest: life_test,
    jaxrel.Records: records,
    jaxrel.RankedSets: ranked_sets,
    jaxrel.Inspections: inspections,
    jaxrel.RandomCensoring: random_censoring,
}


def run(schemes, law, generator):
    """A sample with a row for each scheme, and the terms of its log-likelihood."""
    rows = [RUN[type(scheme)](scheme, law, generator) for scheme in schemes]
    censored = None if rows[0].censored is None else [row.censored for row in rows]
    sample = jaxrel.Sample([row.values for row in rows], censored=censored, scheme=list(schemes))
    return sample, [term for row in rows for term in row.terms if term[2]]


def log_likelihood(terms, law):
    def of(name, x):
        return np.log(law.cdf(x[1]) - law.cdf(x[0])) if name == "between" else getattr(law, name)(x)

    return sum(weight * of(name, x) for name, x, weight in terms)


class Weibull:
    """As SciPy's frozen law, but quick enough to call for each unit."""

    def __init__(self, shape, scale):
        self.shape, self.scale = shape, scale

    def logsf(self, x):
        return -((max(x, 0) / self.scale) ** self.shape)

    def logpdf(self, x):
        return math.log(self.shape / x * -self.logsf(x)) + self.logsf(x)

    def cdf(self, x):
        return -math.expm1(self.logsf(x))

    def logcdf(self, x):
        return math.log(self.cdf(x))

    def isf(self, q):
        return self.scale * (-np.log(q)) ** (1 / self.shape)

    def ppf(self, p):
        return self.scale * (-np.log1p(-p)) ** (1 / self.shape)
