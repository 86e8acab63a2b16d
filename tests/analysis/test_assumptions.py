"""Models and data that break what a fit assumes."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import ROOT, SIGMAS
from scipy import stats

import jaxrel
from jaxrel import Data, EstimateWarning, Family, FitError, InputError, Model, Sample, SOutOfK
from jaxrel._cli import main
from jaxrel._data.within_rows import dependence_within_rows

X = np.random.default_rng(0).exponential(size=60)
POSITIVE = dict.fromkeys("abc", "positive")
SUM = Family("sum", {"a": "positive", "b": "positive"}, cdf=lambda x, a, b: 1 - jnp.exp(-(a + b) * x))


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (SUM, "a and b cannot be told apart"),
        (Family("ratio", POSITIVE, log_survival=lambda x, a, b, c: -a * (x / c) ** b), "parameters a and c cannot"),
        (
            jaxrel.PowerFamily("power", {"a": "positive", "c": "positive"}, baseline=lambda x, c: c * x),
            "a and c cannot",
        ),
        (Family("idle", {"a": "positive", "mu": "real"}, log_survival=lambda x, a: -a * x), "mu has no effect"),
    ],
    ids=lambda each: getattr(each, "name", ""),
)
def test_parameters_that_cannot_be_told_apart_are_named(family, message):
    with pytest.raises(FitError, match=message):
        jaxrel.fit_sample(family, X)


@pytest.mark.long
def test_so_they_are_in_a_study_unless_one_is_known_or_has_a_prior():
    assert jaxrel.fit_sample(SUM, X, known={"b": 0.25}).params["a"] == pytest.approx(1 / X.mean() - 0.25)
    model, system = Model(SUM, stress=0.5), SOutOfK(1, 1)
    with pytest.raises(InputError, match=r"strength\.a and strength\.b cannot be told apart"):
        jaxrel.simulate(jaxrel.Scenario(model, dict.fromkeys(model.names, 0.5), system, jaxrel.Plan(20)), None, 5)
    found = jaxrel.estimate(model, Data(X), system, jaxrel.Bayes(dict.fromkeys(model.names, jaxrel.Gamma(2, 3))))
    assert found.value == pytest.approx((1 + 0.5 / (3 + X.sum())) ** -(4 + X.size), rel=1e-4)


def bracket():
    inputs = ROOT / "tests" / "files" / "inputs"
    return jaxrel.read(inputs / "bolts.csv", inputs / "loads.csv", type="Batch")


def test_unlike_families_that_share_a_name_draw_a_warning():
    with pytest.warns(EstimateWarning, match=r"One scale is shared by unlike families.*'scale': \['A', 'B'\]"):
        Model(strength="weibull", stress="gumbel", types=["A", "B"], shared=["shape", "scale"])
    assert Model(strength="weibull", stress="shifted_weibull", shared=["shape"]).shared == ("shape",)


@pytest.mark.slow
def test_a_parameter_may_be_shared_among_chosen_sides(capsys):
    shared, system = dict.fromkeys(("shape", "scale"), ("A", "B")), SOutOfK(4, {"A": 3, "B": 3})
    fit = jaxrel.fit(Model(strength="weibull", stress="gumbel", types=["A", "B"], shared=shared), bracket())
    assert list(fit.params) == ["stress.mu", "stress.scale", "shape", "scale"]
    assert fit.estimate(system).value == pytest.approx(0.999527, abs=5e-7)
    assert fit.sharing_test[1:3] == (pytest.approx(11.46, abs=5e-3), 2)
    files = [str(ROOT / "tests" / "files" / "inputs" / name) for name in ("bolts.csv", "loads.csv")]
    command = [
        "fit",
        *files,
        "--type",
        "Batch",
        "--strength-family",
        "weibull",
        "--stress-family",
        "gumbel",
        "--shared",
    ]
    assert main([*command, "shape=A,B", "scale=A,B"]) == main([*command, "shape", "scale"]) == 0
    chosen, tied = capsys.readouterr().out.split("Model:")[1:]
    assert "shared scale (A and B)" in chosen
    assert "unlike families" in tied


@pytest.mark.slow
def test_such_a_model_is_saved_and_told_from_one_that_shares_with_all(tmp_path):
    def scenario(shared):
        model = Model("exponential", types=["a", "b"], shared=shared)
        return jaxrel.Scenario(
            model, dict.fromkeys(model.names, 1.0), SOutOfK(1, {"a": 1}), jaxrel.Plan({"a": 5, "b": 5}, 5)
        )

    some = scenario({"rate": ["a", "b"]})
    jaxrel.simulate(some, replications=3, checkpoint=tmp_path / "run.zip")
    assert jaxrel.load_study(tmp_path / "run.zip").data(2) == some.data(2)
    assert scenario({"rate": ["a", "b", "stress"]}).data(2) == scenario(["rate"]).data(2)
    with pytest.raises(InputError, match="another model"):
        jaxrel.simulate(scenario({"rate": ["a", "stress"]}), replications=3, checkpoint=tmp_path / "run.zip")


@pytest.mark.parametrize(("sides", "message"), [(["a"], "at least two"), (["a", "stress"], "side with a shape")])
def test_a_list_of_sides_is_checked(sides, message):
    with pytest.raises(InputError, match=message):
        Model(strength="weibull", stress="gumbel", types=["a", "b"], shared={"shape": sides})


def rows(generator, shape, tau):
    """Exponential values, joined within a row by a Gaussian copula."""
    rho = np.sin(np.pi * tau / 2)
    scores = rho**0.5 * generator.normal(size=(shape[0], 1)) + (1 - rho) ** 0.5 * generator.normal(size=shape)
    return -stats.norm.logsf(scores)


def stopped(values, limits):
    return Sample(np.minimum(values, limits), censored=values > limits)


RECORDINGS = {
    "plain": lambda x, generator: Sample(x, censored=False),
    "sorted": lambda x, generator: Sample(np.sort(x), censored=False),
    "unlike and rounded": lambda x, generator: Sample(np.ceil(3 * x * np.arange(1, x.shape[1] + 1)), censored=False),
    "one limit": lambda x, generator: stopped(x, 1.5),
    "a limit for each row": lambda x, generator: stopped(x, generator.uniform(1, 4, (len(x), 1))),
    "Type-II": lambda x, generator: Sample(np.sort(x)[:, :-1], removed=[0] * (x.shape[1] - 2) + [1]),
}


def rejections(name, shape, tau, count):
    generator = np.random.default_rng(0)
    samples = (RECORDINGS[name](rows(generator, shape, tau), generator) for _ in range(count))
    return sum(dependence_within_rows(sample) != 0 for sample in samples)


@pytest.mark.long
@pytest.mark.parametrize("name", RECORDINGS)
def test_the_test_of_rows_keeps_its_level_and_has_power(name):
    assert sum(rejections(name, shape, 0, 2000) for shape in ((5, 3), (30, 4))) <= stats.binom.isf(1e-5, 4000, 0.002)
    assert rejections(name, (60, 4), 0.5, 100) > 80


@pytest.mark.long
@pytest.mark.runs_long
@pytest.mark.parametrize("counts", [[3, 0, 11, 6, 0], [0, 9, 0, 0, 11, 0]], ids=str)
def test_intervals_with_a_count_of_zero_are_redrawn_as_inspections_are(counts):
    times = list(range(1, len(counts)))
    samples = (
        Sample.between([0, *times], [*times, None], counts),
        Sample(counts[:-1], scheme=jaxrel.Inspections(times, 20)),
    )
    found, right = (jaxrel.fit_sample("weibull", each).goodness_of_fit(4000).p_values["ks"] for each in samples)
    assert found == pytest.approx(right, abs=SIGMAS * (2 * right / 4000) ** 0.5)


@pytest.mark.parametrize(
    ("values", "censored", "message"),
    [
        ([1.5, 2, 30], [0, 0, 1], "outlasted"),
        ([1.5, 2, 30], [0, 1, 0], "outlasted"),
        ([0.5, 2, 3], [1, 0, 0], "censored"),
    ],
)
def test_values_that_the_law_of_censoring_rules_out_are_refused(values, censored, message):
    scheme = jaxrel.RandomCensoring(3, "uniform", {"low": 1, "high": 3})
    with pytest.raises(InputError, match=f"{message}.*between 1 and 3"):
        jaxrel.fit_sample("exponential", Sample(values, censored=censored, scheme=scheme))
    assert jaxrel.fit_sample("exponential", Sample([0.5, 1, 3], censored=[0, 1, 1], scheme=scheme)).params
