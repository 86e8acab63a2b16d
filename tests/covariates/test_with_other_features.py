"""Effects and unused covariates, together with the rest of the package."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxrel
from jaxrel import MLE, At, Batch, Data, Model, Quantile, Sample, SOutOfK

ONE, NOISE = SOutOfK(1, 1), np.random.default_rng(0).normal(size=16)
LOTS, AGES = np.repeat([1.0, 2, 3, 4], 4), np.tile([0.0, 5, 10, 20], 4)
FRAME = pd.DataFrame({"x": 50 - AGES + NOISE, "age": AGES, "flag": AGES > 15})
SUPPLIERS, LIVES = np.tile(["east", "west"], 8), np.exp(NOISE)
BY_SUPPLIER = Model("exponential", stress=0.1, effects={"strength.rate": "supplier"})
IN_THE_WEST = At(ONE, {"supplier": "west"})


@pytest.mark.parametrize(
    "call",
    [
        lambda x: Sample(x, covariates=FRAME[["age"]]),
        lambda x: Sample(x, covariates={"age": FRAME.age}),
        lambda x: Sample(x, censored=FRAME.flag),
        lambda x: Sample.between(x, FRAME.x + 1),
    ],
)
def test_pandas_rows_in_different_orders_are_refused(call):
    assert call(FRAME.x).values.size == 16
    with pytest.raises(jaxrel.InputError, match="different orders"):
        call(FRAME.x.sort_values())


@pytest.mark.parametrize(
    ("lots", "message"),
    [(np.array([2**60, 2**60 + 1]), "more digits"), (np.array(["2020-01-01", "2021-01-01"], "M8"), "dates")],
)
def test_a_covariate_that_floats_cannot_hold_is_refused(lots, message):
    with pytest.raises(jaxrel.InputError, match=message):
        Sample([1.0, 2.0], covariates={"lot": lots})


@pytest.mark.parametrize(
    "call",
    [lambda sample: jaxrel.fit_sample("normal", sample), lambda x: jaxrel.nonparametric(Data(x), Quantile(0.5))],
)
def test_a_few_small_lots_that_differ_are_not_pooled_in_silence(call):
    call(Sample(100 + NOISE, covariates={"lot": LOTS}))
    with pytest.warns(jaxrel.EstimateWarning, match="plainly depend on lot"):
        call(Sample(100 + 10 * np.repeat([1, 3, 0, 2], 4) + NOISE, covariates={"lot": LOTS}))


@pytest.mark.parametrize("system", [jaxrel.Repeated(ONE, 100), jaxrel.SeparateStresses(SOutOfK(1, 2))])
def test_several_stresses_from_one_batch_are_refused(system):
    model = Model("normal", effects={"stress.mu": Batch("day")})
    with pytest.raises(jaxrel.InputError, match="several stresses from one batch"):
        model.reliability(dict.fromkeys(model.names, 1.0), system)


@pytest.mark.slow
class TestAnswers:
    def test_traced_batches_that_show_no_spread_get_a_status(self):
        model = Model("normal", stress=1.0, effects={"strength.mu": Batch("lot")})
        lots = np.stack([LOTS, np.ones(16), np.arange(16.0), np.where(AGES == 5, np.nan, LOTS)])
        fits = jax.vmap(lambda lot: jaxrel.pure.fit(model, Data(Sample(NOISE + LOTS, covariates={"lot": lot}))))(lots)
        assert fits.ok.tolist() == [True, False, False, False]

    def test_estimate_and_a_method_of_one_s_own_take_a_level(self):
        def plug_in(fit, system, level, key):
            return jaxrel.Estimate(fit.model.reliability(fit.params, system))

        data = Data(Sample(LIVES, covariates={"supplier": SUPPLIERS}))
        for method in (MLE("logit"), plug_in):
            found = jaxrel.estimate(BY_SUPPLIER, data, IN_THE_WEST, method)
            assert found.value == pytest.approx(np.exp(-0.1 / LIVES[1::2].mean()))

    def test_a_sample_size_with_a_factor(self):
        def plan(n):
            return jaxrel.Plan(2 * n, covariates={"supplier": ["east", "west"] * n})

        params = {"strength.rate:intercept": 1.0, "strength.rate:supplier[west]": -1.0}
        found = jaxrel.sample_size(BY_SUPPLIER, params, IN_THE_WEST, plan, lower_above=np.exp(-0.2), replications=2000)
        # Only the west's units count, and twice their total life is chi-squared.
        n = np.arange(1, 100)
        assert abs(found.n - n[stats.chi2.sf(stats.chi2.ppf(0.95, 2 * n) / 2, 2 * n) >= 0.8][0]) <= 1

    def test_an_accelerated_test_with_no_failure_has_a_bound(self):
        known = {"strength.shape": 2.0, "strength.scale:age": -0.1}
        model = Model("weibull", stress=1.0, known=known, effects={"strength.scale": "age"})
        data = Data(Sample(np.full(16, 5.0), censored=np.ones(16, bool), covariates={"age": AGES}))
        with pytest.warns(jaxrel.EstimateWarning, match="Nothing failed"):
            found = jaxrel.estimate(model, data, At(ONE, {"age": 25}), MLE(side="lower"))
        assert found.lower == pytest.approx(0.05 ** (1 / np.sum((5 * np.exp(0.1 * (AGES - 25))) ** 2)), abs=1e-10)
        assert found.extrapolation == {"age": 5}

    def test_fits_whose_covariates_differ_are_not_tested_against_each_other(self):
        smaller = jaxrel.fit_sample("normal", Sample(FRAME.x, covariates={"age": AGES}), effects={"mu": "age"})
        other = Sample(FRAME.x, covariates={"age": AGES**2, "lot": LOTS})
        with pytest.raises(jaxrel.InputError, match="not of the same data"):
            smaller.test_against(jaxrel.fit_sample("normal", other, effects={"mu": ["age", "lot"]}))
