"""A user's code is edited between two calls in one process. The second must give the new answer."""

import dataclasses
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import EXPONENTIAL, RATES, compilations, exponential_scenario, python
from scipy import stats

import jaxrel
from jaxrel import Estimate, Family, InputError, Model, Plan, PowerFamily, Scenario, SOutOfK
from jaxrel._runtime.compiling import jitted

X = np.array([0.5, 1.0, 1.5, 2.0])
ONE = SOutOfK(1, 1)
DATA = jaxrel.Data(X, X / 3)

FACTOR = 1.0
WEIGHTS = np.ones(5000)
LONG_LIST = [*range(25_000), 1.0]


class Helper:
    factor = 1.0

    @staticmethod
    def static(x):
        return FACTOR * x

    @classmethod
    def of_class(cls, x):
        return cls.factor * x


@dataclasses.dataclass(slots=True)
class Settings:
    factor: float = 1.0


def scaled(x):
    return FACTOR * x


def with_attribute(x):
    return with_attribute.factor * x


def imported_inside(x):
    from own_package import constants

    return constants.factor * x


SETTINGS, PACKAGE = Settings(), types.ModuleType("own_package")
PACKAGE.constants = types.ModuleType("own_package.constants")
PACKAGE.constants.factor = with_attribute.factor = 1.0


@pytest.fixture
def edit(monkeypatch):
    """A function that gives every constant above a new value."""

    def to(value):
        monkeypatch.setitem(globals(), "FACTOR", value)
        for holder in (Helper, SETTINGS, PACKAGE.constants, with_attribute):
            monkeypatch.setattr(holder, "factor", value)
        WEIGHTS[2500] = LONG_LIST[-1] = value

    monkeypatch.setitem(sys.modules, "own_package", PACKAGE)
    yield to
    to(1.0)


def exponential(hazard=scaled):
    return PowerFamily("own", {"rate": "positive"}, baseline=lambda x: hazard(x), inverse=lambda h: h / hazard(1.0))


OWN = exponential()
WAYS = {
    "global": scaled,
    "static method": lambda x: Helper.static(x),
    "class method": lambda x: Helper.of_class(x),
    "module in a package": lambda x: PACKAGE.constants.factor * x,
    "import inside": imported_inside,
    "slots": lambda x: SETTINGS.factor * x,
    "function attribute": with_attribute,
    "long list": lambda x: LONG_LIST[-1] * x,
    "array changed in place": lambda x: jnp.max(jnp.asarray(WEIGHTS)) * x,
    "branch of a cond": lambda x: jax.lax.cond(jnp.all(x > 0), scaled, scaled, x),
    "piecewise": lambda x: jnp.piecewise(x, [x < 1], [scaled, scaled]),
    "checkpoint": lambda x: jax.checkpoint(scaled)(x),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_constant_is_followed_however_a_family_reads_it(edit, way):
    family = exponential(WAYS[way])
    for factor in (1.0, 2.0):
        edit(factor)
        assert jaxrel.fit_sample(family, X).params["rate"] == pytest.approx(0.8 / factor, rel=1e-9)


def test_so_it_is_in_a_new_family_around_an_old_loop(edit):
    for factor in (1.0, 2.0):
        edit(factor)
        assert exponential(WAYS["branch of a cond"]).log_survival(1.5, rate=1.0) == -1.5 * factor


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int64])
def test_an_array_is_followed_through_a_change_of_precision(dtype):
    table = np.ones(3, dtype)

    class Scaled(jaxrel.CustomSystem):
        def holds(self, stress, laws):
            return laws["strength"].survival(jnp.sum(table) * stress)

    family, model = exponential(lambda x: jnp.sum(table) * x), Model(strength="exponential", stress=1.0)
    for table[0], x64 in [(1, False), (2, False), (3, True), (4, True), (5, False)]:
        with jax.enable_x64(x64):
            assert float(family.log_survival(1.0, rate=1.0)) == -table.sum()
            assert float(model.reliability({"strength.rate": 1.0}, Scaled())) == pytest.approx(
                np.exp(-table.sum()), 1e-5
            )


def test_nothing_compiles_without_an_edit_or_once_it_is_undone(edit):
    for factor in (1.0, 2.0):
        edit(factor)
        jaxrel.fit_sample(OWN, X)
    with compilations() as compiled:
        for factor in (2.0, 1.0):
            edit(factor)
            assert jaxrel.fit_sample(OWN, X).params["rate"] == pytest.approx(0.8 / factor)
    assert not compiled


def test_a_repeated_call_traces_the_formula_once_and_not_the_program():
    calls = []
    family = PowerFamily("own", {"rate": "positive"}, baseline=lambda x: calls.append(1) or x)
    jaxrel.fit_sample(family, X)
    calls.clear()
    jaxrel.fit_sample(family, 2 * X)
    assert calls == [1]


def test_a_helper_under_jit_follows_jax_s_own_rule(edit):
    family = exponential(jax.jit(lambda x: FACTOR * x))
    assert family.log_survival(1.0, rate=1.0) == -1
    edit(2.0)
    assert family.log_survival(1.0, rate=1.0) == -1
    jax.clear_caches()
    assert family.log_survival(1.0, rate=1.0) == -2


def test_a_derivative_rule_is_part_of_the_code(edit):
    same = jax.custom_jvp(lambda x: x)
    same.defjvp(lambda values, tangents: (values[0], FACTOR * tangents[0]))
    family = exponential(same)
    for factor in (1.0, 2.0):
        edit(factor)
        assert family.log_pdf(1.0, rate=1.0) == pytest.approx(np.log(factor) - 1)


def test_so_are_an_exponent_and_a_sampler(edit):
    powered = PowerFamily("own", {"a": "positive"}, baseline=lambda x: x, exponent=lambda _: FACTOR)
    constant = Family(
        "own", {"a": "positive"}, log_survival=lambda x, a: -a * x, sample=lambda key, size: jnp.full(size, FACTOR)
    )
    for factor in (1.0, 2.0):
        edit(factor)
        assert powered.log_survival(1.0, a=3.0) == pytest.approx(-(3**factor))
        assert constant.sample(jax.random.key(0), 2, a=1.0).tolist() == [factor] * 2


def test_the_pure_functions_follow_an_edit(edit):
    model, plan = Model(strength=OWN, stress="exponential"), Plan(4, 4)
    constant = Model(strength=OWN, stress=0.5)
    for factor in (1.0, 2.0):
        edit(factor)
        assert OWN.quantile(0.5, rate=1.0) == pytest.approx(np.log(2) / factor)
        assert jaxrel.shifted(OWN).log_survival(3.0, rate=1.0, threshold=1.0) == -2 * factor
        assert constant.reliability({"strength.rate": 1.0}, ONE) == pytest.approx(np.exp(-factor / 2))
        slope = jax.grad(constant.log_likelihood)({"strength.rate": 1.0}, jaxrel.Data(X))["strength.rate"]
        assert slope == pytest.approx(4 - factor * X.sum())
        ours, theirs = (each.sample(RATES, plan, jax.random.key(0)) for each in (model, EXPONENTIAL))
        np.testing.assert_allclose(ours.strength.values * factor, theirs.strength.values)


def test_a_law_of_censoring_times_is_followed(edit):
    plan, model = Plan(jaxrel.RandomCensoring(10, OWN, {"rate": 1.0})), Model(strength="exponential", stress=1.0)
    for factor in (1.0, 3.0):
        edit(factor)
        assert model.expected_information({"strength.rate": 1.0}, plan)[0, 0] == pytest.approx(10 / (1 + factor))


@pytest.mark.slow
def test_a_study_and_its_data_follow_an_edit(edit, caplog):
    scenario = Scenario(Model(strength=OWN, stress=0.5), {"strength.rate": 1.0}, ONE, Plan(6))
    study = jaxrel.simulate(scenario, replications=5)
    before = study.data(3).strength.values
    assert not caplog.text
    edit(2.0)
    for data in (scenario.data(3), study.data(3)):
        np.testing.assert_allclose(data.strength.values, before / 2)
    assert "You have edited the family 'own' since the study ran" in caplog.text
    again = jaxrel.simulate(scenario, replications=5)
    assert again.summary()[0]["truth"] == pytest.approx(np.exp(-1))
    assert again.replicates("mle")["value"][3] == pytest.approx(np.exp(-1 / before.mean()))


class Derated(jaxrel.CustomSystem):
    def holds(self, stress, laws):
        return laws["strength"].survival(Helper.static(stress))


def test_a_custom_system_is_followed(edit):
    model, params = Model(strength="exponential", stress=0.5), {"strength.rate": 0.8}
    fit, scenario = jaxrel.fit(model, jaxrel.Data(X)), Scenario(model, params, Derated(), Plan(6))
    for factor in (1.0, 2.0):
        edit(factor)
        right = pytest.approx(np.exp(-0.4 * factor))
        assert model.reliability(params, Derated()) == right
        assert model.reliability(params, jaxrel.Conditional(Derated(), 0.0)) == right
        assert fit.estimate(Derated()).value == right
        assert -jaxrel.sensitivity(model, params, Derated()).rows[0]["derivative"] / (0.5 * factor) == right
        study = jaxrel.simulate(scenario, replications=2)
        assert study.summary()[0]["truth"] == right
        assert study.replicates("mle")["value"][1] == pytest.approx(
            np.exp(-0.5 * factor / study.data(1).strength.values.mean())
        )


def test_so_is_the_type_that_it_asks_for():
    chosen = ["a"]

    class Either(jaxrel.CustomSystem):
        def holds(self, stress, laws):
            return laws[chosen[0]].survival(stress)

    model, params = Model("exponential", stress=1.0, types=["a", "b"]), {"a.rate": 1.0, "b.rate": 2.0}
    for chosen[0] in ("a", "b"):
        assert model.reliability(params, Either()) == pytest.approx(np.exp(-params[f"{chosen[0]}.rate"]))


@pytest.mark.parametrize(
    "prior",
    [{"strength.rate": lambda rate: -scaled(rate)}, lambda params: -scaled(params["strength.rate"])],
    ids=["of one parameter", "joint"],
)
def test_a_prior_is_followed(edit, prior):
    """The posterior of the rate is gamma, and its mode is the estimate of Lindley's expansion to first order."""
    fit = jaxrel.fit(Model(strength="exponential", stress=0.5), jaxrel.Data(X))
    for factor in (1.0, 2.0):
        edit(factor)
        same = jaxrel.Lindley({"strength.rate": jaxrel.Gamma(1, factor)})
        assert fit.estimate(ONE, jaxrel.Lindley(prior)).value == pytest.approx(fit.estimate(ONE, same).value)


class Constant(jaxrel.Method):
    def estimate(self, fit, system, level, key):
        return Estimate(Helper.static(0.25))


def by_loop(fit, system, level, key):
    return Estimate(jax.lax.while_loop(lambda value: value < 0, scaled, jax.lax.cond(level > 0, scaled, scaled, 0.25)))


def by_another_model(fit, system, level, key):
    return Estimate(-OWN.log_survival(0.25, rate=1.0))


def by_callback(fit, system, level, key):
    captured = np.float32(FACTOR / 4)
    return Estimate(jax.pure_callback(lambda: captured, jax.ShapeDtypeStruct((), jnp.float32)))


@pytest.mark.parametrize("method", [Constant(), by_loop, by_another_model, by_callback])
def test_a_method_is_followed_and_compiles_only_when_edited(edit, method):
    fit = jaxrel.fit(EXPONENTIAL, DATA)
    for factor in (1.0, 2.0):
        edit(factor)
        assert fit.estimate(ONE, method).value == factor / 4
    with compilations() as compiled:
        fit.estimate(ONE, method)
    assert not compiled


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*has no width")
def test_so_it_is_in_a_study_and_within_a_bootstrap(edit):
    methods = {"own": Constant(), "boot": jaxrel.Bootstrap("percentile", resamples=10, estimator=Constant())}
    for factor in (1.0, 2.0):
        edit(factor)
        summary = jaxrel.simulate(exponential_scenario(), methods, 2).summary()
        assert [row["mean"] for row in summary] == [factor / 4] * 2


def test_a_fit_from_before_an_edit_is_not_mixed_with_the_new_family(edit):
    fit, alone = jaxrel.fit(Model(OWN, shared=["rate"]), DATA), jaxrel.fit_sample(OWN, X)
    edit(2.0)
    for use in (lambda: fit.estimate(ONE), fit.intervals, alone.distances, lambda: jaxrel.plots.cdf(alone)):
        with pytest.raises(InputError, match=r"you have edited the family 'own'.*Fit the data again"):
            use()
    edit(1.0)
    assert alone.distances()["ks"] == pytest.approx(stats.kstest(X, stats.expon(scale=X.mean()).cdf).statistic)


def _log_survival(model, x):
    family = model.strength
    return family._tails(family._support.point(x), {"rate": 1.0})[1]


def test_a_program_that_is_told_of_no_fingerprints_is_never_reused(edit):
    for factor in (1.0, 2.0):
        edit(factor)
        assert jitted(_log_survival, True)(Model(OWN), 1.0) == -factor


SCRIPT = """
import jax, jax.numpy as jnp, jaxrel, sys
from jaxrel._study.tasks import tasks_for
from jaxrel._runtime.settings import float64_defaults
own = jaxrel.Family(
    "own", {"a": "positive", "b": "positive"}, log_cdf=lambda x, a, b: -jnp.logaddexp(0, a * jnp.log(b / x)),
    sample=lambda key, size, a, b: b * jnp.exp(jax.random.logistic(key, size) / a),
)
def method(fit, system, level, key):
    slopes = jax.grad(fit.model.reliability)(fit.params, system)
    noise = jax.random.normal(key) + fit.model.log_likelihood(fit.params, fit.data)
    return jaxrel.Estimate(slopes["strength.a"] + noise)
model = jaxrel.Model(strength=own, stress="weibull")
scenario = jaxrel.Scenario(model, dict.fromkeys(model.names, 2.0), jaxrel.SOutOfK(2, 3), jaxrel.Plan(5, 5))
with float64_defaults():
    (job,) = tasks_for([scenario], {"own": jaxrel._methods.own.as_method(method)}, int(sys.argv[1]), 0.95, 0)
print(*(f"{each.digest}{each.unseen}" for each in job.all_fingerprints))
"""


@pytest.mark.slow
def test_fingerprints_are_the_same_in_another_process():
    first, second = (python("-c", SCRIPT, 10**n, PYTHONHASHSEED=str(n)).split() for n in (1, 6))
    assert first == second
    assert [len(each) for each in first] == [64 + len("()")] * 2
