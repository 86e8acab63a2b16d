"""Shared by the tests."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np

import jaxrel

ROOT = Path(__file__).parents[1]

# Statistical checks allow this many Monte Carlo standard errors: a correct result fails one in 150,000 of them.
SIGMAS = 4.5

CHEN = jaxrel.Model("chen", shared=["beta"])
CHEN_PARAMS = {"strength.alpha": 1.5, "stress.alpha": 2.0, "beta": 0.5}
CHEN_PRIOR = {"strength.alpha": jaxrel.Gamma(3, 2), "stress.alpha": jaxrel.Gamma(8, 4), "beta": jaxrel.Gamma(4, 8)}
LOGIT = {"mle": jaxrel.MLE("logit")}
EXPONENTIAL = jaxrel.Model("exponential")
RATES = {"strength.rate": 1.0, "stress.rate": 2.0}
# `exponential_scenario()` as a study file, with 300 replications.
EXPONENTIAL_TOML = """
replications = 300
model = { family = "exponential" }
params = { strength.rate = 1, stress.rate = 2 }
system = { s = 1, k = 3 }
plan = { strength = 10, stress = 10 }
"""
MUSA = jaxrel.datasets.load("musa")
JUTE = jaxrel.datasets.load("jute")
THREE_OF_SIX = jaxrel.SOutOfK(3, 6)
JUTE_PROGRESSIVE = jaxrel.Data(
    jaxrel.Sample(
        [
            [0.05016, 0.10894, 0.67149],
            [0.10115, 0.29127, 0.37642],
            [0.2629, 0.35324, 0.42211],
            [0.3039, 0.5066, 0.53055],
        ],
        removed=[2, 0, 0],
    ),
    jaxrel.Sample([0.04393, 0.1634, 0.17725, 0.18316], removed=[1, 0, 0, 0]),
)


def with_one_shape(family, **options):
    """The model whose sides share what papers on this family take as common."""
    return jaxrel.Model(family, shared=jaxrel.family(family)._shareable, **options)


def chen_scenario(n=10, labels=None, **changes):
    return jaxrel.Scenario(CHEN, CHEN_PARAMS | changes, jaxrel.SOutOfK(1, 4), jaxrel.Plan((n, 4), n), labels)


def exponential_scenario(n=10, labels=None):
    return jaxrel.Scenario(EXPONENTIAL, RATES, jaxrel.SOutOfK(1, 3), jaxrel.Plan(n, n), labels)


def assert_share(observed, expected, count):
    assert abs(observed - expected) <= SIGMAS * np.sqrt(expected * (1 - expected) / count)


def assert_mean(values, expected):
    values = np.asarray(values)
    assert np.all(np.abs(values.mean(axis=0) - expected) <= SIGMAS * values.std(axis=0) / np.sqrt(len(values)))


def assert_same_replicates(one, other, method="mle", scenarios=(0, 0), *, first=None):
    """Check that two studies have as many replicates, with the same statuses and results, and that most succeeded.

    With `first`, only that many replicates are compared, and each study may have more.
    """
    ours, theirs = one.replicates(method, scenarios[0]), other.replicates(method, scenarios[1])
    if first is not None:
        ours, theirs = ({name: column[:first] for name, column in each.items()} for each in (ours, theirs))
        assert len(ours["status"]) == first
    assert list(ours["status"]) == list(theirs["status"])
    assert 2 * np.isfinite(ours["value"]).sum() > len(ours["value"])
    for name in ("value", "std_error", "lower", "upper"):
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-9)


@contextlib.contextmanager
def compilations():
    """A list that gains an entry for each program that XLA compiles meanwhile."""
    found = []

    def listen(event, duration, **_):
        if event.endswith("backend_compile_duration"):
            found.append(duration)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield found
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def python(*arguments, cwd=None, **environment):
    """What a fresh interpreter prints."""
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests")} | environment
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, cwd=cwd, env=environment
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
