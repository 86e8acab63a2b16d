"""Values computed from the definitions with mpmath and SciPy."""

import functools
import json

import pytest
from helpers import ROOT

import jaxrel

COMPILE_MUCH = ("quantities", "dependence", "covariates")
CASES = [
    pytest.param(case, id=case["name"], marks=pytest.mark.slow if name in COMPILE_MUCH else ())
    for name in ("cases", "schemes", "systems", "estimators", *COMPILE_MUCH)
    for case in json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())
]


def make_system(spec):
    if spec["kind"][0].isupper():
        return make(
            spec | {key: make_system(spec[key]) for key in ("system", "first", "second", "quantity") if key in spec}
        )
    if spec["kind"] == "order_statistics":
        return jaxrel.OrderStatistics(stress=spec["stress"], strength=spec["strength"])
    system = jaxrel.SOutOfK(spec["s"], spec["k"])
    if spec["kind"] == "conditional":
        return jaxrel.Conditional(system, strength_above=spec["strength_above"], stress_above=spec["stress_above"])
    return system


def make_sample(spec):
    if not spec.keys() & {"values", "lower"}:
        return {name: make_sample(sample) for name, sample in spec.items()}
    if "lower" in spec:
        return jaxrel.Sample.between(**spec)
    return jaxrel.Sample(**spec | ({"scheme": make(spec["scheme"])} if "scheme" in spec else {}))


def make(spec):
    options = {key: value for key, value in spec.items() if key != "kind"}
    if "prior" in options:
        options["prior"] = {name: jaxrel.Gamma(*pair) for name, pair in options["prior"].items()}
    return getattr(jaxrel, spec["kind"])(**options)


def make_effects(spec):
    return {name: [each if isinstance(each, str) else make(each) for each in own] for name, own in spec.items()}


@pytest.mark.optimised
@pytest.mark.parametrize("case", CASES)
def test_case(case):
    makers = {"dependence": make, "effects": make_effects}
    model = jaxrel.Model(**{key: makers.get(key, lambda spec: spec)(spec) for key, spec in case["model"].items()})
    if "params" in case:
        arguments = case["params"], make_system(case["system"])
        found = {name: float(getattr(model, name)(*arguments)) for name in case["expect"]}
    else:
        data = jaxrel.Data(**{role: make_sample(sample) for role, sample in case["data"].items()})
        result = fit = jaxrel.fit(model, data)
        if "test" in case:
            result = fit.test(make_system(case["system"]), method=make(case["method"]), **case["test"])
        elif "method" in case:
            result = result.estimate(make_system(case["system"]), make(case["method"]))
        found = {
            name: getattr(fit if name in ("params", "log_likelihood") else result, name) for name in case["expect"]
        }
    close = functools.partial(pytest.approx, rel=case["rtol"], abs=0)
    assert found == {name: close(value) for name, value in case["expect"].items()}
