"""Which programs for one data set are optimised, and that compiling ahead compiles nothing twice."""

import jax.numpy as jnp
import pytest
from helpers import JUTE, THREE_OF_SIX, compilations

import jaxrel
from jaxrel._runtime import program
from jaxrel._runtime.effort import Effort

OWN = jaxrel.Family("own", {"a": "positive"}, cdf=lambda x, a: 1 - jnp.exp(-a * x**1.5))


@pytest.fixture
def efforts(monkeypatch):
    """The effort with which each program is asked for."""
    found, find = [], program._find
    monkeypatch.setattr(program, "_find", lambda *given: found.append(given[2]) or find(*given))
    return found


@pytest.mark.parametrize(("family", "is_optimised"), [("exponential", True), (OWN, False)], ids=["shipped", "own"])
def test_a_brief_bootstrap_is_optimised_only_if_its_program_is_shipped(efforts, family, is_optimised):
    jaxrel.fit(jaxrel.Model(family), JUTE).estimate(THREE_OF_SIX, jaxrel.Bootstrap("percentile", resamples=1000))
    assert (set(efforts) != {Effort.QUICK}) == is_optimised


def test_each_step_is_compiled_once_though_another_thread_compiles_ahead(monkeypatch):
    monkeypatch.setenv("JAXREL_CACHE_DIR", "")
    fit = jaxrel.fit(jaxrel.Model(OWN), JUTE)
    with compilations() as compiled:
        fit.estimate(THREE_OF_SIX, jaxrel.Bootstrap("percentile", resamples=17))
    assert len(compiled) == 3
