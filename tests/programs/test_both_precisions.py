"""A script may call the pure functions in float32, before or after a fit in float64.

JAX remembers the precision at which it first captured a NumPy array. So a constant of the package that reaches JAX
without going through `fresh` turns up in the second trace with the precision of the first.
"""

import jax
import jax.numpy as jnp
import pytest
from references import FAMILIES

import jaxrel
from jaxrel import CommonShock, Copula, LifeTest, Model, Plan, SOutOfK

TWO_OF_THREE, REMOVED, PATHS = SOutOfK(2, 3), [1, 0, 2], [[1, 2], [3, 4], [1, 5, 4], [3, 5, 2]]
UNLIKE = {"strength": "weibull", "stress": "lognormal"}
TYPES = {"a": [1, 2, 5], "b": [3, 4]}


def assert_unmixed(function, model):
    """Traces `function` in float32 and then in float64, and checks that neither trace has the other's precision.

    The first trace is kept, because JAX remembers an array only while a trace holds it.
    """
    kept = []
    for x64, other in [(False, "f64["), (True, "f32[")]:
        with jax.enable_x64(x64):
            kept.append(jax.make_jaxpr(lambda params: function(params))(dict.fromkeys(model.names, 0.5)))
        assert other not in str(kept[-1])


def assert_unmixed_reliability(model, system):
    assert_unmixed(jax.grad(lambda params: model.reliability(params, system)), model)


def assert_unmixed_data(model, plan, with_information=True):
    def function(params):
        data = model.sample(params, plan, jax.random.key(0))
        score = jax.grad(lambda p: jaxrel.log_posterior(model, p, data))(params)
        return score, model.expected_information(params, plan) if with_information else None

    assert_unmixed(function, model)


def cases(named, quick=()):
    """Runs a test for each of the `named` cases. All but the `quick` ones are left to the sweep."""
    marked = [
        pytest.param(each, id=name, marks=() if name in quick else pytest.mark.sweep) for name, each in named.items()
    ]
    return pytest.mark.parametrize("case", marked)


TYPED = {
    "typed power": jaxrel.Family("own", {"a": "positive", "b": "positive"}, cdf=lambda x, a, b: 1 - (1 + x**b) ** -a),
    "typed": jaxrel.Family("own", {"a": "positive"}, survival=lambda x, a: jnp.exp(-a * x) / (1 + x)),
    "typed with an end": jaxrel.Family(
        "own", {"a": "positive", "top": "positive"}, (0, "top"), cdf=lambda x, a, top: (x / top) ** a
    ),
}


@cases({name: name for name in [*FAMILIES, "shifted_weibull", "shifted_exponential"]} | TYPED)
def test_a_family(case):
    model = Model(case, shared=())
    assert_unmixed_reliability(model, TWO_OF_THREE)
    assert_unmixed_data(model, Plan(LifeTest(REMOVED), 3), with_information=False)


@cases(
    {
        "network": ({}, jaxrel.Coherent(PATHS)),
        "network of types": ({"types": TYPES}, jaxrel.Coherent(PATHS, types=TYPES)),
        "unlike components": ({"types": TYPES}, SOutOfK(2, {"a": 2, "b": 2})),
        "line": ({}, jaxrel.Consecutive(2, 5)),
        "circle": ({}, jaxrel.Consecutive(2, 5, "failed", circular=True)),
        "order statistics": ({}, jaxrel.OrderStatistics((2, 3), (2, 4))),
        "conditional": ({}, jaxrel.Conditional(TWO_OF_THREE, 0.3, 0.2)),
        "own thresholds": ({}, jaxrel.Conditional(TWO_OF_THREE, [0.1, 0.2, 0.3], 0.2)),
        "repeated": ({}, jaxrel.Repeated(TWO_OF_THREE, 5)),
        "separate stresses": ({}, jaxrel.SeparateStresses(TWO_OF_THREE)),
        "shared load": ({}, jaxrel.LoadSharing(2, 4)),
    }
)
@pytest.mark.parametrize("sides", [UNLIKE, {"family": "exponential"}, {"family": "weibull", "stress": 0.4}], ids=str)
def test_a_system(case, sides):
    model_options, system = case
    assert_unmixed_reliability(Model(**sides, **model_options), system)


DEPENDENCES = {
    f"{name} {between}": Copula(name, between)
    for name in ("clayton", "gumbel", "frank", "gaussian")
    for between in ("components", "elements", "stress")
} | {f"shock {between}": CommonShock(between) for between in ("components", "elements")}


@cases(DEPENDENCES, quick=["shock components"])
def test_a_dependence(case):
    model = Model("weibull", shared=["shape"], dependence=case)
    assert_unmixed_reliability(model, TWO_OF_THREE)
    assert_unmixed_data(model, Plan((4, 3), 4), with_information=False)


@pytest.mark.sweep
@pytest.mark.parametrize("name", ["clayton", "gumbel", "frank", "gaussian"])
def test_censored_rows_and_a_network_of_types_with_a_dependence(name):
    censored_rows = Plan((4, LifeTest([0, 1])), 4)
    assert_unmixed_data(
        Model("weibull", shared=["shape"], dependence=Copula(name)), censored_rows, with_information=False
    )
    model = Model("weibull", shared=["shape"], types=TYPES, dependence=Copula(name))
    assert_unmixed_reliability(model, jaxrel.Coherent(PATHS, types=TYPES))


@cases(
    {
        "complete": Plan((2, 3), 3),
        "progressive": Plan(3, 3, REMOVED, REMOVED),
        "every rule": Plan(LifeTest(REMOVED, 2, stop_by=1.2, run_until=1.0, at_least=2, no_removals_after=0.6), 3),
        "records": Plan(jaxrel.Records(3), jaxrel.Records(3, lower=True)),
        "ranked sets": Plan(jaxrel.RankedSets.ordinary(3), 3),
        "inspections": Plan(jaxrel.Inspections([0.5, 1], 4), 3),
        "random censoring": Plan(jaxrel.RandomCensoring(4, "uniform", {"low": 0, "high": 3}), 3),
        "truncated": Plan(LifeTest(REMOVED), 3, entry=0.2),
        "own entries": Plan(3, 3, entry=[0, 0.1, 0.2]),
    }
)
def test_a_plan(case):
    assert_unmixed_data(Model(**UNLIKE), case)
