"""Studies with covariates that are described in TOML."""

import numpy as np
import pytest

import jaxrel
from jaxrel import Arrhenius, At, Batch, Crossing, LifeTest, Log, Model, Plan, Quantile, Scenario, SOutOfK

pytestmark = pytest.mark.slow

ALLOCATIONS = [[350, 350, 430, 430], [350, 380, 400, 430]]
SUPPLIERS = ["east", "west", "east", "west"]
ACCELERATED = f"""
replications = 20
seed = 3
checkpoint = "run.zip"
grid.t = {ALLOCATIONS}
methods.logit.kind = "logit"

[model]
strength = "weibull"
stress = 30.0
effects.strength.scale = [{{ kind = "Arrhenius", name = "t", unit = "K" }}, "supplier"]

[params]
strength.shape = 9
strength."scale:intercept" = 2.5
"strength.scale:arrhenius(t)" = 550
"strength.scale:supplier[west]" = -0.1

[quantities.R]
kind = "At"
quantity = {{ s = 2, k = 3 }}
covariates = {{ t = 400, supplier = "west" }}

[quantities.hottest]
kind = "Crossing"
quantity = {{ kind = "Quantile", probability = 0.1 }}
value = 35
along = "t"
at.supplier = "west"

[plan]
strength = [4, {{ kind = "LifeTest", removed = {{ units = 6, failures = 5 }} }}]
covariates = {{ t = "$t", supplier = {SUPPLIERS} }}
"""


def accelerated(temperatures):
    model = Model(strength="weibull", stress=30.0, effects={"strength.scale": [Arrhenius("t", "K"), "supplier"]})
    coefficients = {"intercept": 2.5, "arrhenius(t)": 550, "supplier[west]": -0.1}
    params = {"strength.shape": 9} | {f"strength.scale:{name}": value for name, value in coefficients.items()}
    quantities = {
        "R": At(SOutOfK(2, 3), {"t": 400, "supplier": "west"}),
        "hottest": Crossing(Quantile(0.1), 35, "t", {"supplier": "west"}),
    }
    plan = Plan((4, LifeTest([0, 0, 0, 0, 1])), covariates={"t": temperatures, "supplier": SUPPLIERS})
    return Scenario(model, params, quantities, plan)


def assert_alike(study, other):
    for scenario in (0, 1):
        for quantity in ("R", "hottest"):
            own, expected = (each.replicates("logit", scenario, quantity) for each in (study, other))
            assert np.isfinite(own["value"]).all()
            for name in ("value", "lower", "upper"):
                np.testing.assert_allclose(own[name], expected[name], rtol=1e-9)


def test_a_grid_of_allocations_resumes_reloads_and_gives_what_python_gives(tmp_path):
    (tmp_path / "study.toml").write_text(ACCELERATED)
    arguments = jaxrel.read_study(tmp_path / "study.toml")
    jaxrel.simulate(**arguments)
    assert len(jaxrel.load_study(tmp_path / "run.zip").replicates("logit", 1, "R")["value"]) == 20
    resumed = jaxrel.simulate(**arguments | {"replications": 30})
    expected = jaxrel.simulate(list(map(accelerated, ALLOCATIONS)), {"logit": jaxrel.MLE("logit")}, 30, seed=3)
    assert_alike(resumed, expected)

    resumed.save(tmp_path / "saved.zip")
    loaded = jaxrel.load_study(tmp_path / "saved.zip")
    assert_alike(loaded, expected)
    assert loaded.data(0, 1).strength.covariates["t"].tolist() == ALLOCATIONS[1]
    hottest = 550 / (np.log(35) - np.log(-np.log(0.9)) / 9 - 2.4)
    assert [row["truth"] for row in loaded.summary() if row["quantity"] == "hottest"] == pytest.approx([hottest] * 2)

    (tmp_path / "study.toml").write_text(ACCELERATED.replace('unit = "K"', 'unit = "F"').replace("= 35", "= 20"))
    with pytest.raises(jaxrel.InputError, match=r"run\.zip"):
        jaxrel.simulate(**jaxrel.read_study(tmp_path / "study.toml"))


def test_batches_and_the_covariates_of_a_stress_are_those_of_python(tmp_path):
    (tmp_path / "study.toml").write_text("""
        model.family = "normal"
        model.effects."strength.mu" = { kind = "Batch", name = "lot", mixed = true }
        model.effects.stress.mu = { kind = "Log", name = "v" }
        params.strength = { "mu:intercept" = 9, "mu:sd(lot)" = 0.5, sigma = 1 }
        params.stress = { "mu:intercept" = 2, "mu:log(v)" = 1, sigma = 1 }
        quantity = { kind = "At", quantity = { s = 1, k = 2 }, covariates.v = 5 }

        [plan]
        strength = [3, 4]
        stress = 4
        covariates = { strength.lot = ["a", "b", "c"], stress.v = [1, 1, 9, 9] }
    """)
    (scenario,) = jaxrel.read_study(tmp_path / "study.toml")["scenario"]
    assert scenario.model.effects == {"strength.mu": [Batch("lot", mixed=True)], "stress.mu": [Log("v")]}
    covariates = {"strength": {"lot": ["a", "b", "c"]}, "stress": {"v": [1, 1, 9, 9]}}
    assert scenario.plan == Plan((3, 4), 4, covariates=covariates)
