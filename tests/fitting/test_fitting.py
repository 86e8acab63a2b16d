"""Maximum likelihood: scale, censoring, failure and the summary."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import CHEN, JUTE, JUTE_PROGRESSIVE, MUSA, THREE_OF_SIX, compilations, with_one_shape
from scipy import optimize, stats

import jaxrel
from jaxrel import Data, FitError, Model, Sample
from jaxrel._runtime.settings import numpy_promotion

X, Y = JUTE.strength.values, JUTE.stress.values
WEIBULLS = Model("weibull", shared=())


@pytest.mark.parametrize("family", ["weibull", "generalized_exponential", "normal", "lognormal", "gompertz"])
@pytest.mark.parametrize("scale", [1e-12, 1e12])
@pytest.mark.long
def test_the_unit_of_measurement_changes_nothing(family, scale):
    plain, scaled = (jaxrel.fit(with_one_shape(family), Data(X * c, Y * c)).estimate(THREE_OF_SIX) for c in (1, scale))
    assert (scaled.value, scaled.lower, scaled.upper) == pytest.approx(
        (plain.value, plain.lower, plain.upper), rel=1e-8
    )


def weibull_by_root(sample):
    """The Weibull fit from its textbook likelihood equation."""
    logs, failed = np.log(sample.values / sample.values.max()), sample.censored == 0

    def score(shape):
        return 1 / shape + logs[failed].mean() - np.average(logs, weights=np.exp(shape * logs))

    shape = optimize.brentq(score, 1e-3, 1e9, xtol=1e-14)
    return shape, sample.values.max() * (np.exp(shape * logs).sum() / failed.sum()) ** (1 / shape)


def test_weibull_fits_at_random_shapes_scales_and_censoring():
    generator = np.random.default_rng(0)
    for _ in range(60):
        size, shape, scale = (
            generator.integers(4, 120),
            10 ** generator.uniform(-1, 3),
            10 ** generator.uniform(-12, 12),
        )
        values = scale * generator.weibull(shape, size)
        limit = np.sort(values)[generator.integers(2, size - 1)]
        sample = Sample(np.minimum(values, limit), censored=values > limit)
        found = jaxrel.fit_sample("weibull", sample).params
        assert (found["shape"], found["scale"]) == pytest.approx(weibull_by_root(sample), rel=1e-7, abs=0)


def test_a_scale_of_1e14_is_not_capped():
    sample = Sample([1e-3, 2, *[6] * 1000], censored=[0, 0] + [1] * 1000)
    found = jaxrel.fit_sample("weibull", sample).params
    assert found["scale"] > 9e13
    assert (found["shape"], found["scale"]) == pytest.approx(weibull_by_root(sample), rel=1e-8)


def test_a_power_of_1e200_is_found():
    values = 460 + stats.gumbel_r.rvs(size=60, random_state=1)
    mu, beta = stats.gumbel_r.fit(values)  # What the generalized exponential becomes for a huge power.
    found = jaxrel.fit_sample("generalized_exponential", values).params
    assert found["alpha"] > 1e160
    assert (np.log(found["alpha"]), found["rate"]) == pytest.approx((mu / beta, 1 / beta), rel=1e-7)


@pytest.mark.slow
def test_censored_gamma_matches_scipy():
    data = stats.CensoredData.right_censored(np.minimum(X, 500), X > 500)
    found = jaxrel.fit_sample("gamma", Sample(np.minimum(X, 500), censored=X > 500))

    def tight(function, start, args, disp):
        return optimize.fmin(function, start, args, disp=disp, xtol=1e-9, ftol=1e-13)

    shape, _, scale = stats.gamma.fit(data, floc=0, optimizer=tight)
    assert found.params == pytest.approx({"shape": shape, "scale": scale}, rel=1e-6)


@pytest.mark.parametrize(("model", "data"), [(CHEN, MUSA), (Model("unit_weibull", shared=["beta"]), JUTE_PROGRESSIVE)])
@numpy_promotion()
@pytest.mark.slow
def test_lbfgs_gets_to_the_maximum_by_itself(model, data):
    from jaxrel._fitting.start import by_lbfgs

    fit = jaxrel.fit(model, data)
    end = jax.jit(by_lbfgs)(model._joint, fit._solution.observed, fit._solution.free + 0.3)
    assert float(end[-1]) == pytest.approx(np.log(fit.params["beta"]), abs=1e-5)


def test_lbfgs_can_be_selected():
    assert jaxrel.fit(CHEN, MUSA, optimizer="lbfgs").params["beta"] == pytest.approx(0.2289512272651529, rel=1e-9)


def test_the_fallback_rescues_a_start_on_which_newton_fails(monkeypatch):
    from jaxrel._fitting import maximum
    from jaxrel._numerics import newton

    family = jaxrel.Family(
        "f", {"rate": "positive"}, log_survival=lambda x, rate: -jnp.abs(rate * x), start=lambda x: {"rate": 0.3}
    )
    monkeypatch.setattr(newton, "_MOST_STEPS", 3)
    rescues, rescue = [], maximum.by_lbfgs
    monkeypatch.setattr(maximum, "by_lbfgs", lambda *arguments: rescues.append(1) or rescue(*arguments))
    assert jaxrel.fit_sample(family, X).params["rate"] == pytest.approx(1 / X.mean(), rel=1e-9)
    assert rescues


@pytest.mark.parametrize(
    ("model", "strength", "cause"),
    [
        (WEIBULLS, [0.1, 0.1, 0.1], "all strength values are equal"),
        (Model("normal"), [0.1, 0.1, 0.1], "all strength values are equal"),
        (Model("lognormal"), [7e11] * 5, "all strength values are equal"),
        (WEIBULLS, [3.0], "too few points"),
        (WEIBULLS, Sample([1, 2, 3], censored=[1, 1, 0]), "only strength failure is the largest"),
        (WEIBULLS, Sample([1, 2, 3], censored=[1, 1, 1]), "every strength value is censored"),
    ],
)
def test_no_maximum_is_explained(model, strength, cause):
    with pytest.raises(FitError, match=cause):
        jaxrel.fit(model, Data(strength, Y))


def test_a_likelihood_that_levels_off_is_not_returned_as_converged():
    with pytest.raises(FitError, match="no maximum"):  # These values have a lighter tail than any Lomax law.
        jaxrel.fit_sample("lomax", X)


def test_a_power_beyond_float64_is_refused():
    with pytest.raises(FitError, match="range of float64"):
        jaxrel.fit_sample("generalized_exponential", 1e4 + stats.gumbel_r.rvs(size=60, random_state=1))


def test_the_summary_tells_that_the_bearings_reject_a_common_rate():
    fit = jaxrel.fit(Model("generalized_exponential", shared=["rate"]), jaxrel.datasets.load("bearings_aircon"))
    assert fit.sharing_test.statistic == pytest.approx(6.12, abs=0.005)
    assert fit.sharing_test.p_value == pytest.approx(stats.chi2.sf(fit.sharing_test.statistic, 1), rel=1e-12)
    assert "p = 0.013" in str(fit)
    assert "reject a common rate" in str(fit)


@pytest.mark.parametrize("options", [{"shared": ["shape", "scale"]}, {"known": {"stress.scale": 300.0}}])
def test_the_sharing_test_is_the_ratio_to_the_separate_fit(options):
    fit = jaxrel.fit(Model("weibull", **{"shared": ["shape"]} | options), JUTE)
    apart = jaxrel.fit(Model("weibull", shared=(), known=options.get("known")), JUTE)
    statistic, degrees = 2 * (apart.log_likelihood - fit.log_likelihood), len(apart.params) - len(fit.params)
    assert fit.sharing_test[1:] == pytest.approx((statistic, degrees, stats.chi2.sf(statistic, degrees)), rel=1e-8)


def test_the_front_is_float64_whatever_the_caller_uses():
    with jax.enable_x64(False):
        data = Data(pd.DataFrame(MUSA.strength.values), jax.numpy.asarray(MUSA.stress.values))
        result = jaxrel.fit(CHEN, data).estimate(THREE_OF_SIX)
        assert not jax.config.jax_enable_x64
    assert type(result.value) is float
    assert result.value == pytest.approx(0.8550533793411838, rel=1e-11)


def test_fits_of_fifty_sizes_compile_a_handful_of_programs():
    generator = np.random.default_rng(0)
    with compilations() as compiled:
        for n in range(10, 60):
            data = Data(generator.weibull(2, (n, 4)), generator.weibull(2, n))
            jaxrel.fit(Model("burr_x", shared=["rate"]), data).estimate(jaxrel.SOutOfK(1, 4))
    assert 1 <= len(compiled) <= 6
