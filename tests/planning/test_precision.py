"""The precision, failures and duration to expect, against formulas and literal experiments."""

import json
import math

import experiments
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import EXPONENTIAL, JUTE, ROOT, SIGMAS, assert_mean
from scipy import integrate, special, stats

import jaxrel
from jaxrel import (
    EstimateWarning,
    InputError,
    Inspections,
    LifeTest,
    Model,
    Plan,
    Quantile,
    RandomCensoring,
    RankedSets,
    Records,
    SOutOfK,
)

CASES = json.loads((ROOT / "tests" / "reference" / "planning.json").read_text())
WEIBULL, PARAMS, SYSTEM = (
    Model("weibull", shared=["shape"]),
    {"strength.scale": 2.0, "stress.scale": 1.8, "shape": 1.8},
    SOutOfK(2, 4),
)
ONE_SAMPLE = "weibull", {"shape": 1.8, "scale": 2.0}, Quantile(0.1)
R = [1, 0, 2, 0, 3]
few_failures = pytest.mark.filterwarnings("ignore:The strength sample is expected to have")


@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_reference_values(case):
    options = dict(case.get("options", {}))
    if case["call"] == "demonstration":
        found = jaxrel.demonstration(**options)
    else:
        question = Model(**case["model"]), case["params"], SOutOfK(case["system"]["s"], case["system"]["k"])
        if case["call"] == "precision":
            found = jaxrel.precision(*question, Plan(LifeTest(case["removed"]), case["stresses"]))
        elif case["call"] == "best_scheme":
            found = jaxrel.best_scheme(*question, lambda test: Plan(test, case["stresses"]), **options)
            assert case["name"].endswith(str(list(found.scheme.removed)))
        else:
            method = jaxrel.MLE(case["method"]["interval"], side=case["method"]["side"])
            found = jaxrel.sample_size(*question, lambda n: Plan(n, n), method=method, **options)
    for name, value in case["expect"].items():
        own = getattr(found, name)
        own = {side: own[side] for side in value} if isinstance(value, dict) else own
        assert own == pytest.approx(value, rel=case["rtol"], abs=0)


@pytest.mark.parametrize("ratio", [3.0, 1e14, 1e-9])
def test_two_exponential_samples_have_closed_figures(ratio):
    params = {"strength.rate": 1.0, "stress.rate": ratio}
    found = jaxrel.precision(EXPONENTIAL, params, SOutOfK(1, 1), Plan(10, 40), 0.9, side="lower")
    error = math.sqrt(1 / 10 + 1 / 40)
    assert found.std_error == pytest.approx(ratio / (1 + ratio) ** 2 * error, rel=1e-8)
    lower = math.log(ratio) - stats.norm.ppf(0.9) * error
    assert [found.lower, found.lower.complement, found.upper] == pytest.approx(
        [special.expit(lower), special.expit(-lower), 1], rel=1e-8, abs=0
    )
    assert found.shares == pytest.approx({"strength": 0.8, "stress": 0.2})
    assert found.failures == {"strength": 10, "stress": 40}
    assert found.duration["stress"] == pytest.approx(sum(1 / np.arange(1, 41)) / ratio, rel=1e-8)
    assert json.loads(found.to_json())["shares"] == found.shares


def test_a_share_is_the_elasticity_of_the_variance_where_a_parameter_is_shared():
    base, more = (jaxrel.precision(WEIBULL, PARAMS, SYSTEM, Plan(n, 7000)) for n in (10_000, 10_010))
    assert 2 * math.log(base.std_error / more.std_error) / math.log(1.001) == pytest.approx(
        base.shares["strength"], rel=1e-3
    )


def test_a_fit_stands_for_the_model_and_its_parameters():
    fit, plan = jaxrel.fit(EXPONENTIAL, JUTE), Plan(30, 30)
    expected = fit.estimate(SYSTEM, jaxrel.MLE("logit"), 0.9)
    for found in (
        jaxrel.precision(fit, SYSTEM, plan, 0.9),
        jaxrel.precision(fit, quantity=SYSTEM, plan=plan, level=0.9),
        jaxrel.precision(fit, None, SYSTEM, plan, level=0.9),
    ):
        assert [found.std_error, found.lower] == pytest.approx([expected.std_error, expected.lower], rel=1e-8)
    alone = jaxrel.fit_sample("exponential", JUTE.strength)
    assert jaxrel.precision(alone, jaxrel.Parameter("rate"), Plan(25)).std_error == pytest.approx(
        alone.params["rate"] / 5
    )
    with pytest.raises(InputError, match="R needs a stress"):
        jaxrel.precision(alone, SYSTEM, Plan(25))


SCHEMES = {
    "Type-II": LifeTest([0, 0, 0, 0, 6]),
    "first-failure": LifeTest(R, group_size=3),
    "Type-I": LifeTest([0] * 5, stop_by=2.9),
    "generalized progressive hybrid": LifeTest(R, stop_by=1.2, at_least=3),
    "adaptive": LifeTest(R, no_removals_after=0.9),
    "Type-II progressive hybrid": LifeTest(R, run_until=1.9),
    "every rule": LifeTest(R, 2, stop_by=1.2, run_until=1.0, at_least=4, no_removals_after=0.6),
    "removals outlast the run": LifeTest(R, run_until=1.3, no_removals_after=1.4),
    "inspections": Inspections([0.5, 1, 2.5, 4, 900], 6),
    "random censoring": RandomCensoring(5, "uniform", {"low": 0, "high": 3}),
}


@few_failures
@pytest.mark.parametrize("name", SCHEMES)
def test_failures_and_duration_are_those_of_the_literal_experiment(name):
    scheme, generator = SCHEMES[name], np.random.default_rng(0)

    class Law:
        @staticmethod
        def ppf(p):
            return 2.0 * (-np.log1p(-p)) ** (1 / 1.8)

    def once():
        seen = experiments.RUN[type(scheme)](scheme, Law, generator)
        if isinstance(scheme, Inspections):
            failed = np.cumsum(seen.values)
            return failed[-1], scheme.times[min(np.searchsorted(failed, scheme.units), len(failed) - 1)]
        return sum(term[0] == "logpdf" for term in seen.terms), max(x for _, x, weight in seen.terms if weight)

    found = jaxrel.precision(*ONE_SAMPLE, Plan((3, scheme)))
    failures, durations = np.array([once() for _ in range(10_000)]).T
    assert found.failures["strength"] / 3 == pytest.approx(failures.mean(), abs=1e-9 + SIGMAS * failures.std() / 100)
    assert_mean(durations, found.duration["strength"])


@few_failures
def test_durations_in_heavy_tails_on_the_whole_line_and_in_a_typed_family():
    def duration(family, params, side):
        return jaxrel.precision(family, params, Quantile(0.5), Plan(side)).duration["strength"]

    lomax = jaxrel.family("lomax").parameters
    for shape, expected in ((1.2, 6 * special.beta(6, 1 - 1 / 1.2) - 1), (0.9, math.inf)):
        assert duration("lomax", dict(zip(lomax, (shape, 1.0), strict=True)), 6) == pytest.approx(expected, rel=1e-6)
    third = integrate.quad(lambda x: x * stats.norm.pdf(x) * stats.beta.pdf(stats.norm.cdf(x), 3, 998), -8, 0)[0]
    assert duration("normal", {"mu": -5, "sigma": 2}, LifeTest([0, 0, 997])) == pytest.approx(2 * third - 5, rel=1e-7)
    typed = jaxrel.Family("typed", {"a": "positive"}, cdf=lambda x, a: 1 - jnp.exp(-a * x) / (1 + x))
    longest = integrate.quad(lambda x: 1 - (1 - math.exp(-x / 2) / (1 + x)) ** 8, 0, np.inf)[0]
    assert duration(typed, {"a": 0.5}, 8) == pytest.approx(longest, rel=1e-7)
    assert math.isnan(duration("exponential", {"rate": 1}, Records(6)))


def assert_agrees_with_a_study(model, params, quantity, plan, replications=4000):
    found = jaxrel.precision(model, params, quantity, plan)
    values = jaxrel.simulate(jaxrel.Scenario(model, params, quantity, plan), None, replications).replicates("mle")[
        "value"
    ]
    error = math.hypot(found.monte_carlo_error, found.std_error / math.sqrt(2 * replications))
    assert abs(values.std() - found.std_error) <= SIGMAS * error


LARGE = {name: (200, scheme) for name, scheme in SCHEMES.items()} | {
    "complete": 1000,
    "one long progressive test": LifeTest([1, 0] * 300),
    "upper records": (200, Records(4, k=2)),
    "lower records": (200, Records(4, lower=True)),
    "ranked sets": (200, RankedSets.ordinary(4)),
}


@pytest.mark.sweep
@pytest.mark.runs_long
@pytest.mark.parametrize("name", LARGE)
def test_the_standard_error_is_that_of_a_large_study(name):
    assert_agrees_with_a_study(WEIBULL, PARAMS, SYSTEM, Plan(LARGE[name], 2000))


@pytest.mark.sweep
@pytest.mark.runs_long
@pytest.mark.parametrize(
    ("model", "params", "plan"),
    [
        (
            Model("weibull", shared=["shape"], dependence=jaxrel.Copula("clayton")),
            PARAMS | {"copula.theta": 2.0},
            Plan((200, 4), 400),
        ),
        (
            Model("weibull", shared=["shape"], dependence=jaxrel.CommonShock()),
            PARAMS | {"shock.share": 0.4},
            Plan((200, 4), 400),
        ),
        (
            Model("weibull", shared=["shape"], dependence=jaxrel.Copula("frank", "stress")),
            PARAMS | {"copula.theta": 3.0},
            Plan((200, 2), 200),
        ),
        (
            Model(strength=jaxrel.shifted("weibull"), stress=2.5),
            {"strength.shape": 4.0, "strength.scale": 2.0, "strength.threshold": 1.0},
            Plan(2000),
        ),
    ],
    ids=["clayton", "shock", "stress", "threshold"],
)
def test_so_it_is_under_a_dependence_or_with_a_threshold(model, params, plan):
    assert_agrees_with_a_study(model, params, SYSTEM, plan, 2000)


def test_plans_that_tell_too_little():
    with pytest.raises(InputError, match=r"singular.*inspect at more times"):
        jaxrel.precision(*ONE_SAMPLE, Plan(Inspections([1.0], 50)))
    with pytest.warns(EstimateWarning, match="expected to have 0.79 failures"):
        jaxrel.precision(*ONE_SAMPLE, Plan(LifeTest([0] * 10, stop_by=0.5)))
    with pytest.raises(InputError, match="nothing to plan for"):
        jaxrel.precision(Model("exponential", stress=1.0, known={"strength.rate": 1}), {}, SYSTEM, Plan(5))
    with pytest.raises(InputError, match="plan must be"):
        jaxrel.precision(*ONE_SAMPLE, 20)
