"""Checkpoints and saved studies."""

import pytest
import released
from helpers import ROOT, assert_same_replicates, chen_scenario, exponential_scenario

import jaxrel
from jaxrel import MLE, load_study, simulate
from jaxrel._study.kernel import Kernel

VERSION_1 = ROOT / "tests" / "stored" / "study_version_1.zip"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.zip"


@pytest.fixture
def chunks(monkeypatch):
    """The first replicate of each chunk that is run."""
    starts, original = [], Kernel._chunk
    monkeypatch.setattr(Kernel, "_chunk", lambda self, start, stop: starts.append(start) or original(self, start, stop))
    return starts


def test_extending_runs_only_the_new_replicates(path, chunks):
    simulate(exponential_scenario(), replications=100, checkpoint=path)
    chunks.clear()
    extended = simulate(exponential_scenario(), replications=250, checkpoint=path)
    assert min(chunks) == 100
    assert extended.summary() == load_study(path).summary()
    assert_same_replicates(extended, simulate(exponential_scenario(), replications=250))


def test_asking_for_fewer_loses_none(path):
    simulate(exponential_scenario(), replications=100, checkpoint=path)
    assert simulate(exponential_scenario(), replications=30, checkpoint=path).summary()[0]["replications"] == 30
    assert load_study(path).summary()[0]["replications"] == 100


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"seed": 1}, "its seed is 0"),
        ({"level": 0.9}, "its level"),
        ({"methods": {"mle": MLE("wald")}}, "other settings"),
        ({"methods": {"other": MLE("logit")}}, "its methods"),
        ({"scenario": exponential_scenario(11)}, "another plan"),
        ({"scenario": [exponential_scenario()] * 2}, "1 scenarios"),
    ],
)
def test_another_study_s_checkpoint_is_refused_and_kept(path, change, reason):
    simulate(exponential_scenario(), replications=20, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(jaxrel.InputError, match=f"another study: .*{reason}"):
        simulate(**{"scenario": exponential_scenario(), "replications": 40, "checkpoint": path} | change)
    assert path.read_bytes() == before


def test_the_error_names_the_stored_settings_of_a_bootstrap_and_of_its_estimator(path):
    simulate(exponential_scenario(), {"it": jaxrel.Bootstrap("percentile", 10, estimator=jaxrel.Lindley())}, 2).save(
        path
    )
    other = {"it": jaxrel.Bootstrap("percentile", 20, estimator=jaxrel.Lindley(at="mode"))}
    with pytest.raises(jaxrel.InputError, match=r"give Bootstrap resamples=10\..* give Lindley at='mle'"):
        simulate(exponential_scenario(), other, 4, checkpoint=path)


@pytest.mark.slow
def test_a_file_of_version_1_opens_whole_and_can_be_extended(path):
    system = jaxrel.Conditional(jaxrel.SOutOfK(1, 3), 0.1, None)
    model = jaxrel.Model("weibull", known={"shape": 2})
    second = jaxrel.Scenario(model, {"strength.scale": 2, "stress.scale": 1}, system, jaxrel.Plan((4, 3), 5, [2, 0, 1]))
    scenarios = [chen_scenario(labels={"n": 10, "note": "first"}), second]
    methods = {"mle": MLE("wald"), "lindley": jaxrel.Lindley({}, loss=jaxrel.Linex(2))}
    stored = load_study(VERSION_1)
    assert (stored.methods, stored.seed, stored.level, stored.replications) == (("mle", "lindley"), 7, 0.9, 12)
    assert stored.summary()[0]["note"] == "first"
    for index, scenario in enumerate(scenarios):
        again = jaxrel.fit(scenario.model, stored.data(11, index)).estimate(scenario.system, methods["mle"], 0.9)
        assert again.lower == pytest.approx(stored.replicates("mle", index)["lower"][11], rel=1e-8)
    path.write_bytes(VERSION_1.read_bytes())
    with pytest.warns(jaxrel.EstimateWarning, match="from an earlier jaxrel, which are kept"):
        extended = simulate(scenarios, methods, 20, seed=7, level=0.9, checkpoint=path)
    assert extended.summary()[3]["replications"] == 20
    assert_same_replicates(extended, stored, "lindley", (1, 1), first=12)


@pytest.mark.slow
def test_a_released_checkpoint_with_a_family_of_the_user_s_resumes(path):
    stored = ROOT / "tests" / "stored" / "study_own_code.zip"
    path.write_bytes(stored.read_bytes())
    with pytest.warns(jaxrel.EstimateWarning, match="earlier jaxrel"):
        extended = simulate(*released.own_code(), 6, checkpoint=path)
    assert [row["replications"] for row in extended.summary()] == [6] * 4
    assert_same_replicates(extended, load_study(stored), "bayes", first=4)


@pytest.mark.slow
def test_a_released_checkpoint_resumes_with_the_power_that_is_now_found_in_its_family(path):
    path.write_bytes((stored := ROOT / "tests" / "stored" / "study_typed_power.zip").read_bytes())
    with pytest.raises(jaxrel.InputError, match=r"12 of 12 replicates .* of yours has changed"):
        simulate(*released.typed_power(factor=1.001), 14, checkpoint=path)
    with pytest.warns(jaxrel.EstimateWarning, match="earlier jaxrel"):
        extended = simulate(*released.typed_power(), 14, checkpoint=path)
    assert_same_replicates(extended, load_study(stored), "mcmc", first=12)
    assert_same_replicates(simulate(*released.typed_power(), 14), load_study(stored), "boot", first=12)


@pytest.mark.slow
def test_a_released_checkpoint_resumes_though_some_of_its_results_have_been_corrected(path):
    path.write_bytes((stored := ROOT / "tests" / "stored" / "study_corrected.zip").read_bytes())
    scenarios, methods = released.corrected()
    for count in (6, 8):  # The second time it has been written by this release, and still holds the old replicates.
        with pytest.warns(jaxrel.EstimateWarning) as caught:
            extended = simulate(scenarios, methods, count, seed=18, checkpoint=path)
        assert "from an earlier jaxrel" in str(caught[0].message)
    assert extended.summary()[0]["failures"] == 3
    assert_same_replicates(extended, load_study(stored), "profile", (1, 1), first=4)
    edited = methods | {"own": lambda fit, system, level, key: jaxrel.Estimate(0.5)}
    with pytest.raises(jaxrel.InputError, match="of yours has changed"):
        simulate(scenarios, edited, 10, seed=18, checkpoint=path)
