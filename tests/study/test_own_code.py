"""A checkpoint of a study with a user's code is not resumed once that code has been edited."""

import json
import re
import zipfile

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import released
from helpers import EXPONENTIAL, ROOT, assert_same_replicates, exponential_scenario

import jaxrel
from jaxrel import Estimate, EstimateWarning, InputError, Model, Plan, Scenario, SOutOfK, load_study, simulate

CELL = exponential_scenario()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.zip"


def capped(cap):
    def method(fit, system, level, key):
        return Estimate(jnp.minimum(fit.model.reliability(fit.params, system), cap))

    return {"own": method}


def rewrite_header(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    change(header := json.loads(members["study.json"]))
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"study.json": json.dumps(header)}).items():
            archive.writestr(name, content)


def as_version_2(header):
    header["format_version"] = 2
    del header["traced_with"], header["scenarios"][0]["own_code"]


def from_another_jax(header):
    header["traced_with"]["jax"] = "0.0.1"
    header["scenarios"][0]["own_code"][0]["digest"] = "0" * 64


def from_another_processor(header):
    header["traced_with"]["rest"] = header["scenarios"][0]["own_code"][0]["digest"] = "0" * 64


def test_an_edit_that_changes_no_stored_result_is_refused_and_nothing_is_run(path, monkeypatch):
    assert simulate(CELL, capped(1.0), 20, checkpoint=path).replicates("own")["value"].max() < 0.9999
    simulate(CELL, capped(1.0), 30, checkpoint=path)
    before = path.read_bytes()
    monkeypatch.setattr("jaxrel._study.kernel.Kernel._chunk", pytest.fail)
    with pytest.raises(InputError, match=r"of yours has changed: the method method.*left as it is"):
        simulate(CELL, capped(0.9999), 40, checkpoint=path)
    assert path.read_bytes() == before


def study_with(part, value):
    class Derated(jaxrel.CustomSystem):
        def holds(self, stress, laws):
            return laws["strength"].survival(stress * value)

    family = jaxrel.PowerFamily("own", {"rate": "positive"}, baseline=lambda x: value * x, inverse=lambda h: h / value)
    shipped, own = (Model(strength=each, stress=0.5) for each in ("exponential", family))
    plan = Plan(jaxrel.RandomCensoring(30, family, {"rate": 0.1}) if part == "censoring" else 6)
    system = Derated() if part == "system" else SOutOfK(1, 1)
    model, analysis = own if part in ("family", "truth") else shipped, {"analysis": own, "truth": shipped}.get(part)
    method = jaxrel.Lindley({"strength.rate": lambda rate: -value * rate}) if part == "prior" else jaxrel.MLE("logit")
    return Scenario(model, {"strength.rate": 1.0}, system, plan, analysis=analysis), {"m": method}


@pytest.mark.parametrize("part", ["family", "truth", "analysis", "censoring", "system", "prior"])
@pytest.mark.slow
def test_so_is_the_least_edit_to_any_other_code(path, part):
    simulate(*study_with(part, 2.0), 2, checkpoint=path)
    assert simulate(*study_with(part, 2.0), 2, checkpoint=path).summary()[0]["replications"] == 2
    with pytest.raises(InputError, match=r"of yours has changed: the (family 'own'|system Derated|prior of strength)"):
        simulate(*study_with(part, 2 + 1e-12), 4, checkpoint=path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [(as_version_2, "an earlier jaxrel"), (from_another_jax, r"JAX 0\.0\.1"), (from_another_processor, "processor")],
)
def test_where_fingerprints_cannot_be_compared_it_resumes_and_says_so(path, change, cause):
    values = simulate(CELL, capped(1.0), 2000, checkpoint=path).replicates("own")["value"]
    rewrite_header(path, change)
    cap = float(np.quantile(values, 0.92))
    with pytest.raises(InputError, match=f"{np.sum(values[:256] > cap)} of 256 replicates .* of yours has changed"):
        simulate(CELL, capped(cap), 4000, checkpoint=path)
    with pytest.warns(
        EstimateWarning, match=f"{cause}.*not verified.*method method.*256 were run again, and they agree"
    ):
        resumed = simulate(CELL, capped(1.0), 4000, checkpoint=path)
    assert_same_replicates(resumed, simulate(CELL, capped(1.0), 4000), "own")
    with pytest.raises(InputError, match="of yours has changed: the method"):  # It has fingerprints from now on.
        simulate(CELL, capped(0.9999), 5000, checkpoint=path)


def test_a_rare_difference_is_put_down_to_rounding_and_reported(path):
    values = simulate(CELL, capped(1.0), 256, checkpoint=path).replicates("own")["value"]
    rewrite_header(path, as_version_2)
    with pytest.warns(EstimateWarning, match="1 of those gave other results"):
        simulate(CELL, capped(float(np.sort(values)[-2])), 300, checkpoint=path)


def test_equal_fingerprints_need_no_rerun_on_another_processor(path):
    simulate(CELL, capped(1.0), 20, checkpoint=path)
    rewrite_header(path, lambda header: header["traced_with"].update(rest="another"))
    assert simulate(CELL, capped(1.0), 30, checkpoint=path).summary()[0]["replications"] == 30


def test_a_callback_is_checked_by_its_results(path):
    def calling(value):
        shape = jax.ShapeDtypeStruct((), jnp.float32)
        return {"own": lambda fit, system, level, key: Estimate(jax.pure_callback(lambda: np.float32(value), shape))}

    simulate(CELL, calling(0.5), 4, checkpoint=path)
    with pytest.warns(EstimateWarning, match="a callback to Python.*not verified"):
        simulate(CELL, calling(0.5), 6, checkpoint=path)
    with pytest.raises(InputError, match="6 of 6 replicates"):
        simulate(CELL, calling(0.25), 8, checkpoint=path)


def test_a_saved_study_serves_as_a_checkpoint_with_its_fingerprints(path, tmp_path):
    simulate(CELL, capped(1.0), 20).save(first := tmp_path / "first.zip")
    load_study(first).save(path)
    with pytest.raises(InputError, match="of yours has changed: the method"):
        simulate(CELL, capped(0.9999), 30, checkpoint=path)


@pytest.mark.parametrize("version", [2, 4])
def test_a_stored_file_with_a_user_s_code_opens_and_resumes(path, version):
    path.write_bytes((stored := ROOT / "tests" / "stored" / f"study_own_method_version_{version}.zip").read_bytes())
    if version == 4:  # So that the outcome does not depend on where the file was written.
        rewrite_header(path, from_another_jax)
    with pytest.raises(InputError, match="of yours has changed"):
        simulate(*released.own_method(0.85), 60, checkpoint=path)
    with pytest.warns(EstimateWarning) as caught:
        resumed = simulate(*released.own_method(), 60, checkpoint=path)
    corrected, unverified = (str(each.message) for each in caught)
    assert "from an earlier jaxrel" in corrected
    assert re.search("not verified.*40 were run again, and they agree", unverified)
    assert resumed.summary()[0]["replications"] == 60
    assert_same_replicates(resumed, load_study(stored), "own", first=40)


def test_a_slight_edit_under_a_file_of_an_earlier_release_is_counted_in_the_warning(path):
    path.write_bytes((ROOT / "tests" / "stored" / "study_own_method_version_2.zip").read_bytes())
    values = np.sort(load_study(path).replicates("own")["value"])
    with pytest.warns(EstimateWarning) as caught:
        simulate(*released.own_method(float(values[-4])), 60, checkpoint=path)
    assert "40 were run again, and 3 of those gave other results" in str(caught[-1].message)


def test_shipped_code_alone_stores_no_fingerprint(path):
    simulate(Scenario(EXPONENTIAL, CELL.params, CELL.system, CELL.plan), replications=4, checkpoint=path)
    header = json.loads(zipfile.ZipFile(path).read("study.json"))
    assert (header["format_version"], header["traced_with"], header["scenarios"][0]["own_code"]) == (4, None, [])
