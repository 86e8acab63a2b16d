"""A stress for each component, or for each type."""

import io
import itertools
import json

import jax
import numpy as np
import pytest
from helpers import assert_share
from scipy import integrate, optimize, stats

import jaxrel
from jaxrel import Coherent, Conditional, Copula, Data, InputError, Model, Plan, Repeated, SeparateStresses, SOutOfK
from jaxrel._cli import main

MODEL = Model(strength={"a": "weibull", "b": "gamma"}, stress={"a": "normal", "b": "gumbel"})
PARAMS = dict(zip(MODEL.names, (5.0, 3.0, 9.0, 0.5, 1.5, 0.5, 2.0, 0.6), strict=True))
PATHS, TYPES = [[1, 2], [3, 4], [1, 5, 4], [3, 5, 2]], {"a": [1, 2, 5], "b": [3, 4]}
BRIDGE = Coherent(PATHS, types=TYPES)


def laws(params):
    values = list(params.values())
    strengths = {"a": stats.weibull_min(values[0], scale=values[1]), "b": stats.gamma(values[2], scale=values[3])}
    return strengths, {"a": stats.norm(*values[4:6]), "b": stats.gumbel_r(*values[6:])}


def mean_over(stress, function):
    ends = stress.ppf(1e-18), stress.isf(1e-30)
    return integrate.quad(lambda y: function(y) * stress.pdf(y), *ends, epsabs=0, epsrel=1e-11, limit=200)[0]


def failure_of_bridge(params, is_separate, factor=1.0):
    """The sum over the states in which no path holds."""
    strengths, stresses = laws(params)

    def chance(name, working, failed):
        law, stress = strengths[name], stresses[name]
        if is_separate:
            p = mean_over(stress, lambda y: law.cdf(factor * y))
            return p**failed * (1 - p) ** working
        return mean_over(stress, lambda y: law.cdf(factor * y) ** failed * law.sf(factor * y) ** working)

    chances = {name: [chance(name, j, len(own) - j) for j in range(len(own) + 1)] for name, own in TYPES.items()}
    states = ({i + 1 for i in range(5) if state[i]} for state in itertools.product((0, 1), repeat=5))
    failing = (state for state in states if not any(set(path) <= state for path in PATHS))
    return sum(np.prod([chances[name][len(state & set(own))] for name, own in TYPES.items()]) for state in failing)


def test_the_names():
    assert MODEL.names[4:] == ("a.stress.mu", "a.stress.sigma", "b.stress.mu", "b.stress.scale")
    assert str(MODEL) == "weibull a, gamma b, normal stress on a, gumbel stress on b"
    assert {name: family.name for name, family in MODEL.stress.items()} == {"a": "normal", "b": "gumbel"}


@pytest.mark.parametrize("is_separate", [False, True])
def test_r_is_the_sum_over_the_states_far_into_the_tail(is_separate):
    for strong in ({}, {"a.scale": 30.0, "b.scale": 4.0}):
        expected = failure_of_bridge(PARAMS | strong, is_separate)
        found = MODEL.failure_probability(PARAMS | strong, SeparateStresses(BRIDGE) if is_separate else BRIDGE)
        assert found == pytest.approx(expected, rel=1e-7, abs=0)
    assert expected < 1e-9


@pytest.mark.slow
def test_separate_draws_of_one_stress():
    model, params = Model("exponential"), {"strength.rate": 1.0, "stress.rate": 3.0}
    system = SOutOfK(3, 5)
    assert model.reliability(params, SeparateStresses(system)) == pytest.approx(stats.binom.sf(2, 5, 0.75), rel=1e-9)
    under_two = 2 * 3 / 4 - 6 / 7
    for each in (SeparateStresses(Repeated(system, 2)), Repeated(SeparateStresses(system), 2)):
        assert model.reliability(params, each) == pytest.approx(stats.binom.sf(2, 5, under_two), rel=1e-8)
    proven = SeparateStresses(Conditional(system, strength_above=0.2))
    assert model.reliability(params, proven) == pytest.approx(stats.binom.sf(2, 5, 1 - np.exp(-0.6) / 4), rel=1e-8)
    constant = Model("exponential", stress=0.5).reliability({"strength.rate": 1}, SeparateStresses(system))
    assert constant == pytest.approx(stats.binom.sf(2, 5, np.exp(-0.5)), rel=1e-12)
    (row,) = jaxrel.importance(model, params, SeparateStresses(system)).rows
    assert row["importance"] == pytest.approx(stats.binom.pmf(2, 4, 0.75), rel=1e-7)


@pytest.mark.sweep
def test_each_component_may_depend_on_its_own_stress():
    model, count = Model("exponential", dependence=Copula("clayton", "stress")), 90_000
    params = {"strength.rate": 1.0, "stress.rate": 1.5, "copula.theta": 1.0}
    data = jax.device_get(model.sample(params, Plan(3 * count, 3 * count), jax.random.key(0)))
    working = (data.strength.values > data.stress.values).reshape(count, 3).sum(axis=1)
    assert_share(np.mean(working >= 2), float(model.reliability(params, SeparateStresses(SOutOfK(2, 3)))), count)


@pytest.mark.slow
def test_a_type_s_stress_may_be_a_constant_or_be_specified():
    model = Model(
        strength="exponential", stress={"a": 0.5, "b": "exponential", "c": "exponential"}, known={"b.stress.rate": 4}
    )
    values = {"a": [1.0, 3.0], "b": [2.0, 6.0], "c": [1.0, 1.0, 4.0]}
    fit = jaxrel.fit(model, Data(values, {"c": [0.25, 0.75]}))
    expected = np.exp(-0.25) * 4 / 4.25 * 2 / 2.5
    assert fit.estimate(SOutOfK(3, dict.fromkeys("abc", 1))).value == pytest.approx(expected, rel=1e-8)
    with pytest.raises(InputError, match=r"no c\.stress"):
        jaxrel.fit(model, Data(values, {"b": [0.25, 0.75]}))
    with pytest.raises(InputError, match=r"a\.stress is a constant"):
        jaxrel.fit(model, Data(values, {"a": [1.0], "c": [1.0]}))


SCENARIO = jaxrel.Scenario(
    MODEL, PARAMS, BRIDGE, Plan({"a": 20, "b": (5, 3)}, {"a": 12, "b": jaxrel.LifeTest([0] * 9 + [2])})
)


@pytest.mark.sweep
def test_a_fit_a_load_factor_and_a_study(tmp_path):
    study = jaxrel.simulate(SCENARIO, replications=6, checkpoint=tmp_path / "run.zip")
    data = jaxrel.load_study(tmp_path / "run.zip").data(4)
    fit = jaxrel.fit(MODEL, data)
    assert [fit.params[f"a.stress.{name}"] for name in ("mu", "sigma")] == pytest.approx(
        stats.norm.fit(data.stress["a"].values)
    )
    found = fit.estimate(BRIDGE)
    assert found.failure_probability == pytest.approx(failure_of_bridge(fit.params, False), rel=1e-7)
    assert study.replicates("mle")["lower"][4] == pytest.approx(found.lower, rel=1e-6)
    factor = optimize.brentq(lambda at: failure_of_bridge(fit.params, False, at) - 0.01, 0.3, 3, xtol=1e-10)
    assert fit.estimate(jaxrel.LoadFactor(BRIDGE, 0.99)).value == pytest.approx(factor, rel=1e-7)
    assert fit.estimate(jaxrel.Quantile(0.5, of="a.stress")).value == pytest.approx(fit.params["a.stress.mu"])
    assert jaxrel.plots.overlap(fit).get_legend().get_texts()[2].get_text() == "a.stress (normal)"


LONG = "part,side,value\nA,strength,1\nA,strength,3\nb,strength,8\na,stress,0.5\nb,stress,1\nb,stress,3\n"
WIDE = "x,y,load x,load y\n1,8,0.5,1\n3,,,3\n"


def test_files_and_the_command_line(tmp_path, monkeypatch):
    expected = Data({"A": [1.0, 3], "b": [8.0]}, {"A": [0.5], "b": [1.0, 3]})
    assert jaxrel.read(io.StringIO(LONG), type="part", stress_type="part", role="side") == expected
    assert (
        jaxrel.read(io.StringIO(WIDE), strength={"A": "x", "b": "y"}, stress={"A": "load x", "b": "load y"}) == expected
    )
    files = io.StringIO("part,kN\nA,1\nA,3\nb,8"), io.StringIO("on,kN\nA,0.5\nb,1\nb,3")
    assert jaxrel.read(*files, type="part", stress_type="on") == expected
    with pytest.raises(InputError, match=r"c\.stress, but no strength"):
        jaxrel.read(io.StringIO(LONG + "c,stress,2\n"), type="part", stress_type="part", role="side")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "parts.csv").write_text(LONG)
    line = "fit parts.csv --type part --role side --strength-family exponential"
    line += " --stress-family A=exponential,b=exponential"
    assert main([*line.split(), "-s", "2", "-k", "A=1,b=1", "--output", "out.json"]) == 0
    assert json.loads((tmp_path / "out.json").read_text())["estimates"][0]["value"] == pytest.approx(0.8 * 0.8)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SeparateStresses(jaxrel.LoadSharing(1, 2)), "meet one stress"),
        (lambda: SeparateStresses(3), "SOutOfK"),
        (lambda: Model(strength={"a": "weibull", "b": "gamma"}, stress={"a": "normal"}), "not for 'b'"),
        (lambda: Model(strength={"a": "weibull"}, stress={"a": "normal", "c": "normal"}), "Unknown type"),
        (lambda: Model(strength="weibull", stress={"a": "normal"}, dependence=Copula()), "not both"),
        (lambda: Data([1.0], {"a": [1.0]}), "strength must be too"),
        (lambda: jaxrel.fit(MODEL, Data({"a": [1.0], "b": [1.0]}, [1.0])), "has a stress for each type"),
        (
            lambda: jaxrel.Scenario(
                Model("weibull", shared=["shape"], types=["a"]), {}, BRIDGE, Plan({"a": 3}, {"a": 3})
            ),
            "has no stress for",
        ),
        (
            lambda: Model("weibull", shared=["shape"], dependence=Copula()).reliability(
                {}, SeparateStresses(SOutOfK(1, 2))
            ),
            "Leave out",
        ),
        (lambda: jaxrel.nonparametric(Data([1.0, 2], [1.0]), SeparateStresses(SOutOfK(1, 2))), "one stress for all"),
    ],
)
def test_what_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
