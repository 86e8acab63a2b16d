"""What every system must satisfy. Each is also written as a literal rule on its components' states."""

import itertools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from helpers import assert_share
from scipy import stats

import jaxrel
from jaxrel import Coherent, Conditional, Consecutive, Model, SOutOfK
from jaxrel._runtime.settings import numpy_promotion
from jaxrel._systems.padded import ADAPTIVE, TRAPEZOID, padded_system

BRIDGE = [[1, 2], [3, 4], [1, 5, 4], [3, 5, 2]]
SLOW = pytest.mark.slow


def bridge(up):
    a, b, c, d, e = up.T
    return np.where(e, (a | c) & (b | d), (a & b) | (c & d))


def has_run(states, r, circular):
    line = np.concatenate([states, states[:, : (r - 1) * circular]], axis=1)
    return np.lib.stride_tricks.sliding_window_view(line, r, axis=1).all(axis=2).any(axis=1)


# Each system, the type of each component, and whether it holds in each row of states.
SYSTEMS = {
    "counted": (SOutOfK(2, 4), "ssss", lambda up: up.sum(axis=1) >= 2),
    "paths": (Coherent(BRIDGE), "sssss", bridge),
    "cuts": (Coherent(cuts=[[1, 3], [2, 4], [1, 5, 4], [3, 5, 2]]), "sssss", bridge),
    "signature": (Coherent(signature=[1 / 3, 2 / 3, 0]), "sss", lambda up: up[:, 0] & (up[:, 1] | up[:, 2])),
    "working line": (Consecutive(3, 7), "s" * 7, lambda up: has_run(up, 3, False)),
    "failed line": (Consecutive(2, 7, "failed"), "s" * 7, lambda up: ~has_run(~up, 2, False)),
    "working circle": (Consecutive(4, 7, circular=True), "s" * 7, lambda up: has_run(up, 4, True)),
    "failed circle": (Consecutive(3, 7, "failed", True), "s" * 7, lambda up: ~has_run(~up, 3, True)),
    "two types": (Coherent(BRIDGE, types={"b": [3, 4], "a": [1, 2, 5]}), "aabba", bridge),
    "in all": (SOutOfK(3, {"a": 3, "b": 2}), "aaabb", lambda up: up.sum(axis=1) >= 3),
    "of each": (
        SOutOfK({"a": 2, "b": 1}, {"a": 3, "b": 2}),
        "aaabb",
        lambda up: (up[:, :3].sum(axis=1) >= 2) & up[:, 3:].any(axis=1),
    ),
    "many": (SOutOfK(9, {"a": 7, "b": 8}), "a" * 7 + "b" * 8, lambda up: up.sum(axis=1) >= 9),
}
QUICK = "paths", "failed circle", "two types"
every_system = pytest.mark.parametrize("name", [pytest.param(n, marks=() if n in QUICK else SLOW) for n in SYSTEMS])
ROLES = {"s": "strength", "a": "a", "b": "b"}


def model_for(types, strengths, stress):
    if "s" in types:
        return Model(strength=strengths[0], stress=stress)
    return Model(strength=dict(zip("ab", strengths, strict=True)), stress=stress)


def scipy_law(family, own):
    if family in ("normal", "lognormal"):
        return (
            stats.norm(own["mu"], own["sigma"])
            if family == "normal"
            else stats.lognorm(own["sigma"], 0, np.exp(own["mu"]))
        )
    return (stats.weibull_min if family == "weibull" else stats.invweibull)(own["shape"], 0, own["scale"])


def simulated(model, params, types, count=200_000, above=(-np.inf, -np.inf)):
    """Whether each component exceeds the stress, in so many systems."""
    generator, laws = np.random.default_rng(0), {}
    for side in model._joint.sides:
        laws[side.role] = scipy_law(side.family.name, side.params(params))

    def draw(role, threshold):
        return laws[role].isf(generator.random(count) * laws[role].sf(threshold))

    stress = draw("stress", above[1]) if "stress" in laws else model.stress
    return np.column_stack([draw(ROLES[each], above[0]) > stress for each in types])


def exact(types, rule, rates, stress_rate):
    """R and 1 - R for exponential laws, state by state."""
    states = np.array(list(itertools.product([False, True], repeat=len(types))))
    names, totals = sorted(set(types)), [0, 0]
    keys = np.column_stack([rule(states), *(states[:, [t == name for t in types]].sum(axis=1) for name in names)])
    for (holds, *working), ways in zip(*np.unique(keys, axis=0, return_counts=True), strict=True):
        failed = [types.count(name) - int(up) for name, up in zip(names, working, strict=True)]
        for taken in itertools.product(*(range(down + 1) for down in failed)):
            rate = sum(
                mpmath.mpf(rates[name]) * (int(up) + j) for name, up, j in zip(names, working, taken, strict=True)
            )
            weight = mpmath.fprod((-1) ** j * mpmath.binomial(down, j) for down, j in zip(failed, taken, strict=True))
            totals[1 - holds] += int(ways) * weight * stress_rate / (stress_rate + rate)
    return totals


@every_system
def test_r_and_its_complement_keep_their_digits(name):
    system, types, rule = SYSTEMS[name]
    model = Model("exponential", types=None if "s" in types else ["a", "b"])
    for scale in (1e-9, 1e-3, 1, 40, 1e7):
        rates = {"s": scale, "a": scale, "b": 3 * scale}
        params = {f"{ROLES[each]}.rate": rates[each] for each in types} | {"stress.rate": 2.0}
        with mpmath.workdps(200):
            expected = [float(total) for total in exact(types, rule, rates, 2)]
        found = [float(function(params, system)) for function in (model.reliability, model.failure_probability)]
        assert found == pytest.approx(expected, rel=1e-8, abs=0)


LAWS = {"weibull": (3.0, 2.0), "lognormal": (0.6, 0.25), "normal": (1.5, 0.6), "inverse_weibull": (2.5, 1.6)}


def params_for(model):
    return dict(
        zip(model.names, (value for side in model._joint.sides for value in LAWS[side.family.name]), strict=True)
    )


@pytest.mark.long
@SLOW
@pytest.mark.parametrize("name", SYSTEMS)
def test_it_agrees_with_simulated_systems_and_both_rules_agree(name):
    system, types, rule = SYSTEMS[name]
    model = model_for(types, ("weibull", "lognormal"), "normal")
    params = params_for(model)
    up = simulated(model, params, types)
    assert_share(rule(up).mean(), float(model.reliability(params, system)), len(up))

    @numpy_promotion()
    @jax.jit
    def series(vector, question):
        return jax.value_and_grad(lambda at: model._joint.log_odds(model._joint.values_from_vector(at), question))(
            vector
        )

    for shift in np.random.default_rng(1).normal(0, 0.3, (5, len(params))):
        vector = np.array(list(params.values())) * np.exp(shift)
        cheap, careful = (
            series(vector, padded_system(system, each, types=model.types)) for each in (TRAPEZOID, ADAPTIVE)
        )
        assert float(cheap[0]) == pytest.approx(float(careful[0]), rel=1e-7, abs=1e-7)
        np.testing.assert_allclose(cheap[1], careful[1], rtol=1e-5, atol=1e-6)


@pytest.mark.long
@SLOW
@pytest.mark.parametrize("name", ["failed line", "two types"])
@pytest.mark.parametrize(
    ("strengths", "stress", "above"),
    [
        (("weibull", "normal"), "normal", None),
        (("normal", "lognormal"), "weibull", (1.2, 0.9)),
        (("weibull", "normal"), 1.7, None),
        (("weibull", "weibull"), 1.7, (1.2, -np.inf)),
    ],
)
def test_so_it_does_with_unlike_supports_thresholds_and_a_constant_stress(name, strengths, stress, above):
    system, types, rule = SYSTEMS[name]
    model = model_for(types, strengths, stress)
    params = params_for(model)
    up = simulated(model, params, types, above=above or (-np.inf, -np.inf))
    question = Conditional(system, *above) if above else system
    assert_share(rule(up).mean(), float(model.reliability(params, question)), len(up))
    first = model.names[0]
    moved = [float(model.reliability(params | {first: params[first] + step}, question)) for step in (-1e-4, 1e-4)]
    assert float(jax.grad(model.reliability)(params, question)[first]) == pytest.approx(
        np.diff(moved)[0] / 2e-4, rel=1e-4
    )


@SLOW
@pytest.mark.parametrize("name", ["paths", "failed line"])
def test_reversed_hazards_have_the_closed_form_too(name):
    system, types, rule = SYSTEMS[name]
    model, params = (
        Model("inverse_weibull", shared=["shape"]),
        {"strength.scale": 1.6, "stress.scale": 1.1, "shape": 2.5},
    )
    up = simulated(model, params, types)
    assert model._joint.rule(system) == "closed"
    assert_share(rule(up).mean(), float(model.reliability(params, system)), len(up))


@every_system
def test_importance_is_the_chance_that_a_component_decides(name):
    system, types, rule = SYSTEMS[name]
    model = Model("exponential", types=None if "s" in types else ["a", "b"])
    rates = {"s": 1e-4, "a": 1e-4, "b": 3e-4}
    params = {f"{ROLES[each]}.rate": rates[each] for each in types} | {"stress.rate": 2.0}

    def decides(i):
        def rule_of_others(up):
            return rule(np.insert(up, i, True, axis=1)) & ~rule(np.insert(up, i, False, axis=1))

        with mpmath.workdps(200):
            return float(exact(types[:i] + types[i + 1 :], rule_of_others, rates, 2)[0])

    for row in jaxrel.importance(model, params, system).rows:
        own = [i for i, each in enumerate(types) if ROLES[each] == row["type"] and row["component"] in (i + 1, "each")]
        assert row["importance"] == pytest.approx(np.mean([decides(i) for i in own]), rel=1e-6, abs=0)


@every_system
def test_the_nonparametric_estimate_is_the_mean_over_all_ways_to_build_it(name):
    system, types, rule = SYSTEMS[name]
    generator, names = np.random.default_rng(3), sorted(set(types))
    samples = {each: generator.integers(2, 12, types.count(each) + 1) for each in names} | {
        "y": generator.integers(1, 9, 4)
    }

    def estimate(samples):
        pick = itertools.permutations if isinstance(system, Coherent | Consecutive) else itertools.combinations
        ways = np.array([sum(way, ()) for way in itertools.product(*(pick(samples[n], types.count(n)) for n in names))])
        ways = ways[:, np.argsort(np.argsort(list(types), kind="stable"))]
        return np.mean([(rule(ways > y) * 1.0 + rule(ways >= y)) / 2 for y in samples["y"]])

    variance = 0
    for role, values in samples.items():
        without = [estimate(samples | {role: np.delete(values, i)}) for i in range(values.size)]
        variance += (values.size - 1) * np.var(without)
    data = jaxrel.Data(samples["s"] if "s" in types else {each: samples[each] for each in names}, samples["y"])
    found = jaxrel.nonparametric(data, system, ties="half")
    assert (found.value, found.std_error) == pytest.approx((estimate(samples), np.sqrt(variance)), rel=1e-9)


class Cascade(jaxrel.CustomSystem):
    attenuation: float

    def holds(self, stress, laws):
        law = laws["strength"]
        return law.survival(stress) + law.cdf(stress) * law.survival(self.attenuation * stress)

    def fails(self, stress, laws):
        return laws["strength"].cdf(stress) * laws["strength"].cdf(self.attenuation * stress)


class Window(jaxrel.CustomSystem):
    def holds(self, stress, laws):
        return laws["a"].cdf(stress) * laws["b"].survival(stress)


@SLOW
def test_a_cascade_has_its_closed_form_and_its_derivative_in_a_field():
    model = Model("exponential")

    def closed(rate, attenuation):
        a, b = rate, attenuation * rate
        return a * b * (2 + a + b) / ((1 + a) * (1 + b) * (1 + a + b))

    def found(rate, attenuation):
        return model.failure_probability({"strength.rate": rate, "stress.rate": 1.0}, Cascade(attenuation))

    both = jax.jit(jax.value_and_grad(found, (0, 1)))
    for rate in (1e-12, 1e-3, 1.0, 300.0):
        expected = jax.value_and_grad(closed, (0, 1))(rate, 0.6)
        np.testing.assert_allclose(jax.tree.leaves(both(rate, 0.6)), jax.tree.leaves(expected), rtol=1e-7)


@SLOW
@pytest.mark.parametrize("stress", ["normal", "weibull", 1.7])
@pytest.mark.parametrize("above", [None, (1.2, 0.9)])
def test_a_stress_between_two_strengths_agrees_with_simulation(stress, above):
    model = model_for("ab", ("weibull", "lognormal"), stress)
    up = simulated(model, params := params_for(model), "ab", above=above or (-np.inf, -np.inf))
    found = model.reliability(params, Conditional(Window(), *above) if above else Window())
    assert_share(np.mean(~up[:, 0] & up[:, 1]), float(found), len(up))


@SLOW
def test_a_narrow_window_is_found():
    model = model_for("ab", ("normal", "normal"), "normal")
    params = dict(zip(model.names, (3.0, 1e-4, 3.001, 1e-4, 0.0, 1.0), strict=True))
    assert float(model.reliability(params, Window())) == pytest.approx(mpmath.ncdf(3.001) - mpmath.ncdf(3), rel=1e-6)


@SLOW
def test_a_formula_that_is_no_chance_gives_no_number():
    class TooLarge(jaxrel.CustomSystem):
        def holds(self, stress, laws):
            return 1.5 * laws["strength"].survival(stress)

    assert jnp.isnan(Model("exponential").reliability({"strength.rate": 3.0, "stress.rate": 1.0}, TooLarge()))


@SLOW
@pytest.mark.parametrize("at", [0.3, 1.777])
def test_a_step_in_a_formula_is_found(at):
    class Shielded(jaxrel.CustomSystem):
        def holds(self, stress, laws):
            return jnp.where(stress < at, 1.0, laws["strength"].survival(stress))

    found = Model("exponential").failure_probability({"strength.rate": 1.0, "stress.rate": 2.0}, Shielded())
    assert float(found) == pytest.approx(np.exp(-2 * at) - 2 / 3 * np.exp(-3 * at), rel=1e-8)


@pytest.mark.parametrize("formula", [lambda y: np.exp(-y), lambda y: 1.0 if y < 1 else 0.5])
def test_a_formula_that_jax_cannot_trace_is_explained(formula):
    class Plain(jaxrel.CustomSystem):
        def holds(self, stress, laws):
            return formula(stress)

    with pytest.raises(jaxrel.InputError, match=r"system Plain\. Write them with jax\.numpy"):
        Model("exponential", stress=1.0).reliability({"strength.rate": 1.0}, Plain())
