"""The pure fit and estimates under `jit` and `vmap`, against the ordinary calls and against closed forms."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import CHEN, CHEN_PARAMS, CHEN_PRIOR, EXPONENTIAL, JUTE, MUSA, RATES, THREE_OF_SIX, compilations
from own_data import FIELDS, KINDS, SYSTEM, WEIBULL, WEIBULL_PARAMS, in_turn
from scipy import stats

import jaxrel
from jaxrel import MLE, Bootstrap, Data, InputError, Model, Sample, SOutOfK, pure

slow = pytest.mark.slow
PRIOR = {name: jaxrel.Gamma(2, 1) for name in WEIBULL_PARAMS}
LOTS = Model("weibull", stress=0.5)


def ordinary(model, data, quantity, method):
    with warnings.catch_warnings(action="ignore"):
        return jaxrel.estimate(model, data, quantity, method)


def figures(found):
    return np.array([getattr(found, field) for field in FIELDS]).T


def assert_as_ordinary(model, data, quantity, method, rtol=1e-6):
    """The data are an argument of the jitted function, so that all their numbers are traced."""
    found = jax.jit(lambda data: pure.estimate(pure.fit(model, data), quantity, method))(data)
    assert found.ok, pure.explain(found.status)
    np.testing.assert_allclose(figures(found), figures(ordinary(model, data, quantity, method)), rtol=rtol)


def assert_stack_as_ordinary(model, data_sets, quantity, method, rtol=1e-6):
    found = jax.vmap(lambda data: pure.estimate(pure.fit(model, data), quantity, method))(jaxrel.stack(data_sets))
    assert found.ok.all(), pure.explain(found.status)
    expected = [figures(ordinary(model, data, quantity, method)) for data in data_sets]
    np.testing.assert_allclose(figures(found), expected, rtol=rtol)


def data_sets(*kinds, count=None, **options):
    draw, rng = in_turn(*kinds, **options), np.random.default_rng(0)
    return [draw(i, rng) for i in range(count or len(kinds))]


def test_the_fit_and_the_estimate_are_the_ordinary_ones():
    fit, expected = pure.fit(CHEN, MUSA), jaxrel.fit(CHEN, MUSA)
    assert (fit.ok, fit.status, pure.explain(fit.status)) == (True, 0, "")
    for name in ("params", "std_errors", "covariance", "log_likelihood"):
        assert jax.tree.map(np.asarray, getattr(fit, name)) == pytest.approx(getattr(expected, name), rel=1e-7)
    found, result = (
        pure.estimate(fit, THREE_OF_SIX, MLE("wald"), 0.9),
        expected.estimate(THREE_OF_SIX, MLE("wald"), 0.9),
    )
    for name in (*FIELDS, "failure_probability", "failure_lower", "failure_upper"):
        assert getattr(found, name) == pytest.approx(getattr(result, name), rel=1e-7)


def test_lots_of_unequal_size_get_scipy_s_fits_and_bad_ones_a_status():
    rng = np.random.default_rng(0)
    lots = [3 * rng.weibull(2.0, n) for n in rng.integers(5, 40, 30)]
    bad = {3: np.full(6, 2.0), 11: np.array([1.0, -1.0, 2.0]), 17: np.array([4.0])}
    fits = jax.vmap(lambda lot: pure.fit(LOTS, lot))(jaxrel.stack(Data(bad.get(i, x)) for i, x in enumerate(lots)))
    assert np.flatnonzero(~fits.ok).tolist() == list(bad)
    causes = [pure.explain(fits.status)[i] for i in bad]
    assert ["no maximum" in each for each in causes] == [True, False, True]
    assert "outside the support" in causes[1]
    assert np.isnan(fits.params["strength.shape"][~fits.ok]).all()
    for i in np.flatnonzero(fits.ok):
        shape, scale = (fits.params[f"strength.{name}"][i] for name in ("shape", "scale"))
        assert (shape, scale) == pytest.approx(np.take(stats.weibull_min.fit(lots[i], floc=0), [0, 2]), rel=1e-3)
        assert fits.log_likelihood[i] == pytest.approx(stats.weibull_min.logpdf(lots[i], shape, 0, scale).sum(), 1e-9)
    found = jax.vmap(lambda fit: pure.estimate(fit, jaxrel.Quantile(0.1), MLE("logit")))(fits)
    assert (found.status == fits.status).all()
    assert np.isnan(found.lower[~fits.ok]).all()


def test_the_likelihood_takes_a_stack_of_mixed_kinds():
    listed = data_sets("complete", "flags", "removals", "intervals", "hybrid", "entries", count=12)
    found = jax.vmap(lambda data: WEIBULL.log_likelihood(WEIBULL_PARAMS, data))(jaxrel.stack(listed))
    np.testing.assert_allclose(found, [WEIBULL.log_likelihood(WEIBULL_PARAMS, data) for data in listed], rtol=1e-12)


def test_a_stack_of_the_same_sizes_compiles_nothing():
    rng = np.random.default_rng(0)
    fit = jax.jit(jax.vmap(lambda lot: pure.fit(Model("exponential", stress=1.0), lot).params["strength.rate"]))

    def check():
        lots = [Sample(rng.random(n), censored=np.append([0, 1], rng.random(n - 2) < 0.3)) for n in (5, 9, 5)]
        expected = [np.sum(~lot.censored) / lot.values.sum() for lot in lots]
        np.testing.assert_allclose(fit(jaxrel.stack(map(Data, lots))), expected)

    check()
    with compilations() as compiled:
        check()
    assert not compiled


@pytest.mark.parametrize(
    ("sample", "good", "bad"),
    [
        (Sample, [1.0, 2.0, 3.0], [1.0, np.nan, 3.0]),
        (Sample, [1.0, 2.0, 3.0], [1.0, np.inf, 3.0]),
        (lambda x: Sample(x, removed=[2, 0, 0]), [1.0, 2.0, 3.0], [2.0, 1.0, 3.0]),
        (lambda x: Sample([1.0, 2.0, 3.0], counts=x), [1.0, 2.0, 3.0], [1.0, -2.0, 3.0]),
        (lambda x: Sample(x, entry=0.5), [1.0, 2.0, 3.0], [0.4, 2.0, 3.0]),
        (lambda x: Sample(x, scheme=jaxrel.LifeTest([0] * 4, stop_by=3.5)), [1.0, 2.0, np.nan], [1.0, 2.0, 4.0]),
        (lambda x: Sample(x, scheme=jaxrel.Records(3)), [1.0, 2.0, 3.0], [1.0, 3.0, 2.0]),
        (lambda x: Sample(x, scheme=jaxrel.Inspections([1, 2, 3], 9)), [1.0, 2.0, 3.0], [4.0, 4.0, 3.0]),
        (lambda x: Sample.between([0.5, 1.0, 3.0], x), [1.0, 2.0, 3.0], [1.0, 0.7, 3.0]),
    ],
)
@pytest.mark.slow
def test_what_data_refuses_gets_a_status_when_it_is_traced(sample, good, bad):
    model = Model("exponential", stress=0.5)
    fits = jax.vmap(lambda x: pure.fit(model, Data(sample(x))))(jnp.array([good, bad]))
    assert fits.ok.tolist() == [True, False]
    assert "could not have been observed" in pure.explain(fits.status[1])
    assert fits.params["strength.rate"][0] == pytest.approx(
        jaxrel.fit(model, Data(sample(good))).params["strength.rate"]
    )
    with pytest.raises(InputError):
        Data(sample(bad))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.long
def test_every_kind_of_sample_gives_the_ordinary_rstar_under_jit(kind):
    assert_as_ordinary(WEIBULL, data_sets(kind)[0], SYSTEM, MLE("rstar", side="lower"))


@pytest.mark.parametrize("kind", ["removals", "rows with removals", "counts", "hybrid", "proof load", "ranked"])
@pytest.mark.long
def test_expected_information_takes_traced_removals_counts_and_entries(kind):
    assert_as_ordinary(WEIBULL, data_sets(kind)[0], SYSTEM, MLE("logit", "expected"))


@pytest.mark.parametrize(
    "kinds",
    [
        pytest.param(("complete", "flags", "type II"), marks=slow),
        pytest.param(("rows", "rows with removals", "removals", "counts"), marks=pytest.mark.long),
        pytest.param(("left", "hybrid", "entries"), marks=pytest.mark.long),
        pytest.param(("inspections", "records", "intervals"), marks=pytest.mark.long),
    ],
)
def test_each_data_set_of_a_stack_keeps_its_own_scheme(kinds):
    assert_stack_as_ordinary(WEIBULL, data_sets(*kinds, count=2 * len(kinds)), SYSTEM, MLE("rstar", side="lower"))


def share_above_one(fit, system, level, key):
    return jaxrel.Estimate(jnp.mean(fit.data.strength.values > 1, dtype=float) / (1 + fit.params["shape"]))


@pytest.mark.parametrize(
    "method",
    [
        MLE("profile"),
        MLE("logit", "expected"),
        Bootstrap("bca", 200),
        Bootstrap("t", 200, parametric=False),
        jaxrel.Bayes(PRIOR),
        jaxrel.MCMC(PRIOR, 200, 100, 1),
        jaxrel.Lindley(PRIOR),
        jaxrel.TierneyKadane(PRIOR),
        jaxrel.MPS(),
        jaxrel.MinimumDistance(),
        jaxrel.Pivotal(200),
        jaxrel.Nonparametric(),
        share_above_one,
    ],
    ids=lambda method: type(method).__name__,
)
@pytest.mark.long
def test_every_method_gives_the_ordinary_result_on_a_stack(method):
    """The default key is that of the default seed, so the methods that draw agree too."""
    assert_stack_as_ordinary(WEIBULL, data_sets("complete", count=3), SYSTEM, method, rtol=1e-5)


@pytest.mark.parametrize("method", [MLE("exact"), jaxrel.UMVUE()], ids=["exact", "umvue"])
@pytest.mark.long
def test_the_exact_methods_use_each_data_set_s_size(method):
    assert_stack_as_ordinary(
        EXPONENTIAL, data_sets("complete", "removals", count=6, sizes=(2, 9)), SOutOfK(1, 6), method
    )


@pytest.mark.parametrize(
    "quantity",
    [
        jaxrel.Quantile(0.1),
        jaxrel.Parameter("stress.scale"),
        jaxrel.RatedLoad(jaxrel.LoadSharing(2, 3), 0.9),
        jaxrel.LoadFactor(SYSTEM, 0.9),
        jaxrel.Difference(SYSTEM, SOutOfK(2, 3)),
        jaxrel.Function(lambda params: params["strength.scale"] / params["stress.scale"], "positive"),
        jaxrel.Conditional(SYSTEM, strength_above=50.0, stress_above=40.0),
    ],
    ids=lambda quantity: type(quantity).__name__,
)
@pytest.mark.long
def test_every_quantity_gives_the_ordinary_result_with_all_as_arguments(quantity):
    model, method = Model("weibull", shared=()), MLE("logit")
    found = jax.jit(lambda *given: pure.estimate(pure.fit(*given[:2]), *given[2:]))(model, JUTE, quantity, method, 0.95)
    np.testing.assert_allclose(figures(found), figures(ordinary(model, JUTE, quantity, method)), rtol=1e-6)


@pytest.mark.long
def test_dependent_rows_of_unequal_number():
    model = Model("exponential", dependence=jaxrel.Copula("clayton"))
    listed = [model.sample(RATES | {"copula.theta": 2.0}, jaxrel.Plan((n, 3), 9), jax.random.key(n)) for n in (12, 15)]
    listed = [Data(np.asarray(data.strength.values), np.asarray(data.stress.values)) for data in listed]
    assert_stack_as_ordinary(model, listed, SYSTEM, MLE("logit"))


@pytest.mark.long
def test_a_threshold_at_the_smallest_value():
    listed = [Data(3 + 3 * np.random.default_rng(n).pareto(2.0, n)) for n in (8, 13)]
    assert_stack_as_ordinary(Model("pareto", stress=4.0), listed, SYSTEM, jaxrel.Pivotal(200))


@pytest.mark.long
def test_a_method_that_needs_no_maximum_serves_the_lots_that_have_none():
    flags = [[True] * 4, [False, False, True, True]]
    listed = [Data(Sample([1.0, 2.0, 3.0, 4.0], censored=each)) for each in flags]
    method = jaxrel.Bayes({"strength.rate": jaxrel.Gamma(1, 5)})
    assert_stack_as_ordinary(Model("exponential", stress=0.5), listed, SOutOfK(1, 1), method, rtol=1e-5)


@pytest.mark.slow
def test_values_at_the_start_of_the_support_are_taken_as_the_ordinary_fit_takes_them():
    data = Data(Sample([0.0, 0.7, 0.0, 1.9, 0.4, 2.2, 3.0], censored=[1, 0, 0, 0, 0, 1, 0]), [0.2, 0.9, 0.3])
    assert_as_ordinary(EXPONENTIAL, data, SYSTEM, Bootstrap("percentile", 200, parametric=False))
    assert "outside the support" in pure.explain(pure.fit(WEIBULL, data).status)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxrel.EstimateWarning")
def test_peaks_and_edges_are_judged_as_by_the_ordinary_fit_and_by_a_study():
    model = Model("exponentiated_weibull", shared=["shape", "scale"])
    truth = dict(zip(model.names, (3.0, 1.5, 1.0, 1.0), strict=True))
    study = jaxrel.simulate(jaxrel.Scenario(model, truth, SYSTEM, jaxrel.Plan(8, 8)), {"mle": MLE("logit")}, 100)
    listed, replicates = list(map(study.data, range(100))), study.replicates("mle")

    def estimates(start):
        each = jax.vmap(lambda data: pure.estimate(pure.fit(model, data, start), SYSTEM, MLE("logit")))
        return each(jaxrel.stack(listed))

    found = estimates(truth)
    assert {"ok", "local_maximum", "no_maximum"} <= set(replicates["status"])
    np.testing.assert_allclose(found.value, replicates["value"], rtol=1e-6)
    are_local = ["local maximum" in text for text in pure.explain(found.status)]
    assert are_local == list(replicates["status"] == "local_maximum")
    found = estimates(None)
    for data, is_ok, value in zip(listed, found.ok, found.value, strict=True):
        if is_ok:
            assert ordinary(model, data, SYSTEM, MLE("logit")).value == pytest.approx(float(value), rel=1e-6)
        else:
            with pytest.raises(jaxrel.FitError):
                jaxrel.fit(model, data)


@pytest.mark.slow
def test_a_family_of_one_s_own_with_a_start_and_one_that_is_not_identified():
    x = np.array([[0.3, 1.1, 0.8, 2.4], [3.0, 1.0, 4.0, 1.5]])
    own = jaxrel.Family(
        "own", {"a": "positive"}, cdf=lambda x, a: 1 - jnp.exp(-a * x), start=lambda x: {"a": 1 / x.mean()}
    )
    fits = jax.vmap(lambda x: pure.fit(Model(own, stress=1.0), Data(x)))(x)
    np.testing.assert_allclose(fits.params["strength.a"], 1 / x.mean(axis=1))
    twice = jaxrel.Family("twice", dict.fromkeys("ab", "positive"), cdf=lambda x, a, b: -jnp.expm1(-a * b * x))
    assert "cannot be told apart" in pure.explain(pure.fit(Model(twice, stress=1.0), Data(x[0])).status)


@pytest.mark.slow
def test_one_s_own_monte_carlo_loop_with_a_key_for_each_method():
    plan, method = jaxrel.Plan((6, 3), 8, strength_removed=[1, 0, 2]), jaxrel.MCMC(CHEN_PRIOR, 100, 50, 1)

    def replicate(key):
        data = CHEN.sample(CHEN_PARAMS, plan, key)
        return data, pure.estimate(pure.fit(CHEN, data, start=CHEN_PARAMS), SYSTEM, method, key=key)

    drawn, found = jax.lax.map(replicate, jax.vmap(jax.random.key)(jnp.arange(3)))
    for seed in range(3):
        data = jax.tree.map(lambda leaf, i=seed: np.asarray(leaf[i]), drawn)
        with warnings.catch_warnings(action="ignore"):
            assert found.value[seed] == pytest.approx(jaxrel.fit(CHEN, data).estimate(SYSTEM, method, seed=seed).value)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jaxrel.stack([]), "one or more"),
        (lambda: jaxrel.stack([MUSA, [1.0]]), "Entry 1 of the list"),
        (lambda: jaxrel.stack([MUSA, Data([1.0])]), "Data set 1 has strength, but"),
        (lambda: jax.jit(lambda data: jaxrel.stack([data]))(MUSA), "outside jit"),
        (lambda: pure.fit(CHEN, jaxrel.stack([MUSA])), "jax.vmap"),
        (lambda: jaxrel.fit(CHEN, jaxrel.stack([MUSA])), "jaxrel.Data"),
        (lambda: jax.jit(lambda data: jaxrel.fit(CHEN, data))(MUSA), "jaxrel.pure.fit"),
        (lambda: pure.fit(CHEN, MUSA, start={"beta": 1.0}), "no value for strength.alpha"),
        (lambda: pure.estimate(jaxrel.fit(CHEN, MUSA), SYSTEM), "jaxrel.pure.fit"),
        (lambda: pure.estimate(pure.fit(CHEN, MUSA), SYSTEM, jaxrel.UMVUE()), "known baseline"),
        (lambda: pure.estimate(pure.fit(CHEN, MUSA), SYSTEM, MLE("wald"), key=3), "random key"),
        (lambda: pure.explain(99), "status of a pure fit"),
    ],
)
def test_a_misuse_is_refused_with_its_remedy(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_float32_is_refused():
    with jax.enable_x64(False), pytest.raises(InputError, match="jax_enable_x64"):
        pure.fit(CHEN, MUSA)
