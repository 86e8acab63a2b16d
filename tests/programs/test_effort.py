"""Which programs for one data set are optimised, and that compiling ahead compiles nothing twice."""

import jax.numpy as jnp
import pytest
from helpers import JUTE, THREE_OF_SIX, compilations

import jaxrel
from jaxrel._analysis import brevity, estimating
from jaxrel._programs.effort import Effort

OWN = jaxrel.Family("own", {"a": "positive"}, cdf=lambda x, a: 1 - jnp.exp(-a * x**1.5))


@pytest.fixture
def quick(monkeypatch):
    """Whether the first step of each estimate was left unoptimised."""
    found, links = [], estimating.Estimation._links

    def spy(*arguments):
        found.append((made := links(*arguments))[0].effort is Effort.QUICK)
        return made

    monkeypatch.setattr(estimating.Estimation, "_links", spy)
    monkeypatch.setattr(brevity, "_spent", type(brevity._spent)(float))
    return found


def test_a_user_s_program_is_optimised_once_it_has_run_often(quick, monkeypatch):
    monkeypatch.setattr(brevity, "_BRIEF_NANOSECONDS", 1e6)  # A resample of these data is put at 3.7e3.
    fit = jaxrel.fit(jaxrel.Model(OWN), JUTE)
    for seed in range(4):
        fit.estimate(THREE_OF_SIX, jaxrel.Bootstrap("percentile", resamples=100), seed=seed)
    assert quick == [True, True, False, False]


def test_a_shipped_program_is_optimised_at_once(quick):
    jaxrel.fit(jaxrel.Model("exponential"), JUTE).estimate(THREE_OF_SIX, jaxrel.Bootstrap("percentile", resamples=100))
    assert quick == [False]


def test_each_step_is_compiled_once_though_another_thread_compiles_ahead(monkeypatch):
    monkeypatch.setenv("JAXREL_CACHE_DIR", "")
    fit = jaxrel.fit(jaxrel.Model(OWN), JUTE)
    with compilations() as compiled:
        fit.estimate(THREE_OF_SIX, jaxrel.Bootstrap("percentile", resamples=17))
    assert len(compiled) == 3
