"""A model must describe how the values in a row go together."""

import math

import jax
import numpy as np
import pytest
from helpers import assert_share
from scipy import stats

import jaxrel
from jaxrel import MLE, CommonShock, Copula, Data, InputError, Model, Quantile, RatedLoad, SOutOfK, pure
from jaxrel._cli import main

ONE, PARALLEL, LOGIT = SOutOfK(1, 1), SOutOfK(1, 4), MLE("logit")
GENERATOR = np.random.default_rng(1)
ROWS = 100 + 10 * (0.8**0.5 * GENERATOR.normal(size=(40, 1)) + 0.2**0.5 * GENERATOR.normal(size=(40, 4)))
STRESSES = GENERATOR.normal(70, 5, 40)
DATA, NORMAL = Data(ROWS, STRESSES), Model("normal")
SAID = Model("normal", dependence="independent")


def pairs(correlation):
    scores = np.random.default_rng(11).multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], 60)
    return 100 + 10 * scores[:, 0], 60 + 8 * scores[:, 1]


@pytest.mark.parametrize(
    "call",
    [
        lambda: jaxrel.fit(NORMAL, DATA),
        lambda: jaxrel.fit(Model("normal", types=["a", "b"]), Data({"a": STRESSES + 30, "b": ROWS}, STRESSES)),
        lambda: jaxrel.fit_sample("normal", ROWS),
        lambda: jaxrel.estimate(NORMAL, DATA, PARALLEL, jaxrel.MPS()),
        lambda: jaxrel.nonparametric(DATA, RatedLoad(PARALLEL, 0.99)),
        lambda: jaxrel.nonparametric(DATA, Quantile(0.1)),
        lambda: jaxrel.nonparametric(DATA, ONE),
    ],
)
def test_dependent_rows_are_not_pooled(call):
    with pytest.raises(InputError, match=r"within a row are positively correlated.*dependence='independent'"):
        call()


def test_the_user_s_word_pools_them():
    assert jaxrel.fit(SAID, DATA).params["strength.sigma"] == pytest.approx(ROWS.std())
    assert jaxrel.fit_sample("normal", ROWS, dependence="independent").params["sigma"] == pytest.approx(ROWS.std())
    median = jaxrel.nonparametric(DATA, Quantile(0.5), dependence="independent")
    assert np.sort(ROWS, axis=None)[79] <= median.value <= np.sort(ROWS, axis=None)[80]
    with pytest.raises(InputError, match="Unknown dependence 'clayton'"):
        jaxrel.fit_sample("normal", ROWS, dependence="clayton")


def test_r_by_rows_needs_no_such_word():
    share = np.mean(ROWS.min(axis=1)[:, None] > STRESSES)
    assert jaxrel.nonparametric(DATA, SOutOfK(4, 4)).value == pytest.approx(share)


def test_a_comparison_ranks_such_a_model_and_gives_it_no_estimate():
    (refused,), (said,) = (jaxrel.compare(DATA, ONE, "normal", dependence=each).rows for each in (None, "independent"))
    assert refused["aic"] == said["aic"]
    assert "within a row" in refused["note"]
    assert refused.get("reliability") is None
    assert said["reliability"] == pytest.approx(
        stats.norm.cdf((ROWS.mean() - STRESSES.mean()) / math.hypot(ROWS.std(), STRESSES.std()))
    )


@pytest.mark.parametrize(
    "options", ["--family normal --constant-stress 70 -s 1 -k 4 --method logit", "--family normal --basis B"]
)
def test_the_commands_refuse_them_too(options, tmp_path, capsys):
    np.savetxt(file := tmp_path / "rows.csv", ROWS, delimiter=",", header="x1,x2,x3,x4", comments="")
    assert main(line := ["fit", str(file), *options.split()]) == 2
    assert "--independent" in capsys.readouterr().err
    assert main([*line, "--independent"]) == 0


def test_the_pure_fit_gives_them_a_status():
    apart = Data(np.random.default_rng(0).normal(100, 10, ROWS.shape), STRESSES)
    fits = jax.vmap(lambda data: pure.fit(NORMAL, data))(jaxrel.stack([DATA, apart]))
    assert fits.ok.tolist() == [False, True]
    assert "within a row" in pure.explain(fits.status[0])
    assert [bool(pure.fit(model, DATA).ok) for model in (NORMAL, SAID)] == [False, True]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dependence", "known"),
    [(CommonShock(), None), (Copula("gaussian", between="stress"), None), (Copula("clayton"), {"copula.theta": 0.1})],
    ids=str,
)
def test_a_dependence_that_does_not_describe_the_rows_is_refused(dependence, known):
    with pytest.raises(InputError, match="does not describe these rows: the strengths in a row"):
        jaxrel.fit(Model("normal", dependence=dependence, known=known), DATA)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*at an edge of its range")
@pytest.mark.parametrize("between", ["stress", "components"])
def test_negative_dependence_needs_a_copula_that_can_have_it(between):
    def tau(family, correlation):
        x, y = pairs(correlation)
        data = Data(x, y) if between == "stress" else Data(np.column_stack([x, 100 + (y - 60) * 10 / 8]), STRESSES)
        return jaxrel.fit(Model("normal", dependence=Copula(family, between)), data).kendalls_tau

    with pytest.raises(InputError, match="That dependence is negative"):
        tau("clayton", -0.6)
    assert tau("clayton", 0.0) < 0.2
    assert tau("gaussian", -0.6) == pytest.approx(stats.kendalltau(*pairs(-0.6)).statistic, abs=0.05)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxrel.EstimateWarning")
@pytest.mark.parametrize(
    ("dependence", "value"),
    [(CommonShock(), 0.4), (Copula("clayton", "stress"), 2.0), (Copula("clayton"), 0.0)],
    ids=str,
)
def test_a_right_dependence_is_seldom_refused(dependence, value):
    model, refused = Model("exponential", dependence=dependence), 0
    scenario = jaxrel.Scenario(
        model, dict(zip(model.names, (1, 2, value), strict=True)), PARALLEL, jaxrel.Plan((20, 4), 20)
    )
    for replicate in range(200):
        try:
            jaxrel.fit(model, scenario.data(replicate))
        except InputError:
            refused += 1
    assert refused <= stats.binom.isf(1e-5, 200, 0.003)


def assumed(paired):
    return Model("normal", dependence=Copula("gaussian", "stress", paired=paired), known={"copula.theta": 0.6})


def test_a_known_dependence_must_say_whether_the_samples_are_paired():
    with pytest.raises(InputError, match=r"paired=True.*paired=False"):
        jaxrel.fit(assumed(None), Data(*pairs(0.6)))
    with pytest.raises(InputError, match="not paired say nothing"):
        jaxrel.fit(Model("normal", dependence=Copula("gaussian", "stress", paired=False)), Data(*pairs(0.6)))
    with pytest.raises(InputError, match="goes with between='stress'"):
        Copula("gaussian", paired=True)


@pytest.mark.slow
def test_samples_that_are_not_paired_may_have_any_order_and_size():
    x, y = pairs(0.0)
    for stresses in (np.sort(y), y[:35]):
        spread = math.sqrt(x.var() + stresses.var() - 1.2 * x.std() * stresses.std())
        found = jaxrel.estimate(assumed(False), Data(np.sort(x), stresses), ONE, LOGIT)
        assert found.failure_probability == pytest.approx(
            stats.norm.cdf((stresses.mean() - x.mean()) / spread), rel=1e-6
        )
    with pytest.raises(InputError, match="both listed in order"):
        jaxrel.fit(assumed(True), Data(np.sort(x), np.sort(y)))
    x, y = pairs(0.6)
    found = jaxrel.fit(assumed(True), Data(x, y))
    mean, sigma, other_mean, other_sigma = found.params.values()
    law = stats.multivariate_normal([mean, other_mean], np.outer(*[[sigma, other_sigma]] * 2) * [[1, 0.6], [0.6, 1]])
    assert found.log_likelihood == pytest.approx(law.logpdf(np.column_stack([x, y])).sum())


@pytest.mark.long
@pytest.mark.runs_long
@pytest.mark.filterwarnings("ignore::jaxrel.EstimateWarning")
def test_a_bound_allows_for_a_shock_too_rare_to_have_been_seen():
    model = Model("weibull", stress=0.5, dependence=CommonShock())
    scenario = jaxrel.Scenario(model, dict(zip(model.names, (4, 1, 0.08), strict=True)), PARALLEL, jaxrel.Plan((20, 4)))
    (row,) = jaxrel.simulate(scenario, {"bound": MLE(side="lower")}, 2000).summary()
    assert row["failures"] < 20
    assert_share(max(row["too_high"], 0.05), 0.05, 2000)
