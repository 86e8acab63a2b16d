"""Functions that give data sets, and the comparison of a study of them with `jaxrel.estimate`."""

import warnings

import numpy as np

import jaxrel
from jaxrel import Data, LifeTest, Sample
from jaxrel._numerics.status import Status

FIELDS = ("value", "std_error", "lower", "upper")
WEIBULL = jaxrel.Model("weibull", shared=["shape"])
WEIBULL_PARAMS = {"strength.scale": 2.0, "stress.scale": 1.0, "shape": 1.5}
SYSTEM = jaxrel.SOutOfK(1, 3)


def exponentials(replicate, rng):
    """Complete samples of 5 to 24 values."""
    n, m = rng.integers(5, 25, 2)
    return Data(rng.exponential(1.0, n), rng.exponential(0.5, m))


def flagged(x, rng):
    limits = rng.uniform(0, 3 * x.max(), x.shape)
    return Sample(np.minimum(x, limits), censored=x > limits)


def inspected(x, rng):
    lower = np.floor(2 * x) / 2
    return Sample.between(lower, lower + 0.5)


def counted(x, rng):
    values, counts = np.unique(np.ceil(4 * x) / 4, return_counts=True)
    return Sample(values, counts=counts)


def by_inspections(x, rng):
    times = np.sort(rng.uniform(0.5, 4, 4))
    return Sample(times, counts=np.histogram(x, [0, *times])[0], scheme=jaxrel.Inspections(times, x.size))


def with_random_limits(x, rng):
    scheme = jaxrel.RandomCensoring(x.size, "uniform", {"low": 0, "high": (high := rng.uniform(5, 9))})
    limits = rng.uniform(0, high, x.size)
    return Sample(np.minimum(x, limits), censored=x > limits, scheme=scheme)


KINDS = {
    "inspections": by_inspections,
    "random limits": with_random_limits,
    "complete": lambda x, rng: x,
    "rows": lambda x, rng: x[: x.size // 3 * 3].reshape(-1, 3),
    "flags": flagged,
    "removals": lambda x, rng: Sample(np.sort(x), removed=rng.integers(1, 3, x.size)),
    "rows with removals": lambda x, rng: Sample(np.sort(x[: x.size // 3 * 3].reshape(-1, 3)), removed=[2, 0, 1]),
    "type II": lambda x, rng: Sample(np.minimum(x, last := np.sort(x)[-4]), censored=x > last),
    "left": lambda x, rng: Sample.between(np.where(x < 1, np.nan, x), np.maximum(x, 1)),
    "intervals": inspected,
    "counts": counted,
    "hybrid": lambda x, rng: Sample(np.sort(x[x < 2.5]), scheme=LifeTest([0] * x.size, stop_by=2.5)),
    "records": lambda x, rng: Sample(np.sqrt(np.cumsum(x)), scheme=jaxrel.Records(x.size)),
    "proof load": lambda x, rng: Sample(x[x > (load := rng.uniform(0.1, 0.4))], entry=load),
    "entries": lambda x, rng: Sample(np.minimum(x, 3), censored=x > 3, entry=np.minimum(x, 1) * rng.random(x.size)),
    "ranked": lambda x, rng: Sample(x, scheme=jaxrel.RankedSets(list(rng.integers(1, 4, x.size)), 3)),
}


def in_turn(*kinds, sizes=(12, 30)):
    """A function whose strengths are of each of these kinds in turn, and of random sizes."""

    def draw(replicate, rng):
        n, m = rng.integers(*sizes, 2)
        return Data(KINDS[kinds[replicate % len(kinds)]](2 * rng.weibull(1.5, n), rng), rng.weibull(1.5, m))

    return draw


def alone(scenario, data, quantity, method):
    """What the front gives for one data set, or None if it has no answer."""
    with warnings.catch_warnings(action="ignore"):
        try:
            return jaxrel.estimate(scenario.analysis or scenario.model, data, quantity, method)
        except jaxrel.FitError:
            return None


def quiet_study(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=jaxrel.EstimateWarning):
        return jaxrel.simulate(*arguments, **options)


def flags_of(result):
    """The names of the statuses that a result warns of."""
    return {each.name.lower() for each in Status if each and any(each.message in text for text in result.warnings)}


def assert_as_alone(scenario, methods, replications, **options):
    """Each replicate of a study has the figures of its data set on its own, and the same flag or failure.

    Some replicate must succeed, for each method and quantity.
    """
    study = quiet_study(scenario, methods, replications, **options)
    parameters = {name: jaxrel.Parameter(name) for name in scenario.params if options.get("parameters")}
    for label, method in methods.items():
        for name, quantity in (scenario.systems | parameters).items():
            found = study.replicates(label, quantity=name)
            assert len(found["status"]) == replications
            assert np.isfinite(found["value"]).any(), f"{label}, {name}"
            for i in range(replications):
                result, where = alone(scenario, study.data(i), quantity, method), f"{label}, {name}, replicate {i}"
                assert found["failed"][i] == (result is None), where
                if result is not None:
                    assert flags_of(result) == {found["status"][i]} - {"ok"}, where
                expected = np.array([getattr(result, field, None) for field in FIELDS], float)
                np.testing.assert_allclose([found[field][i] for field in FIELDS], expected, rtol=1e-6, err_msg=where)
    return study
