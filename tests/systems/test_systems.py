"""Networks and unlike components in fits, studies, files and commands."""

import io
import itertools
import json
import math
import shutil

import jax
import mpmath
import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import EXPONENTIAL, JUTE, LOGIT, RATES, ROOT, SIGMAS, assert_same_replicates, assert_share, with_one_shape
from matplotlib.figure import Figure
from scipy import stats
from test_system_contract import BRIDGE, Cascade, Window, bridge

import jaxrel
from jaxrel import (
    MLE,
    Coherent,
    Conditional,
    Consecutive,
    Data,
    InputError,
    LifeTest,
    Model,
    Plan,
    Scenario,
    SOutOfK,
    plots,
    simulate,
)
from jaxrel._cli import main

SLOW, TYPES = pytest.mark.slow, ["steel", "alloy"]
TWO, NETWORK = Model("exponential", types=TYPES), Coherent(BRIDGE, types={"steel": [1, 2, 5], "alloy": [3, 4]})
TWO_RATES = {"steel.rate": 1.0, "alloy.rate": 0.5, "stress.rate": 3.0}
DATA = Data({"alloy": [2.2, 3.9, 1.4], "steel": [1.3, 0.6, 2.8, 1.9]}, [0.2, 0.9, 0.4, 1.5, 0.1])
PLAN = Plan({"steel": 6, "alloy": (2, LifeTest([1, 0, 2], stop_by=4))}, 7, {"steel": [1, 0, 0, 0, 0, 2]})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Coherent(), "one of paths, cuts and signature"),
        (lambda: Coherent([1, 2]), r"paths\[0\] must be a list"),
        (lambda: Coherent([[0, 1]]), "numbered from 1.*got 0"),
        (lambda: Coherent([[1, 2], [4]]), "no path names component 3"),
        (lambda: Coherent([[1, 7]], types={"a": [1, 2]}), "names component 7"),
        (lambda: Coherent([[1, 2]], types={"a": [1, 2], "b": [2]}), "2 is both a and b"),
        (lambda: Coherent([range(1, 26)]), "limit for paths and cuts is 24"),
        (lambda: Coherent([[1, 10**12]]), "no path names component 2"),
        (lambda: Coherent(signature=[0.33, 0.66]), "sums to 0.99"),
        (lambda: Coherent(signature=[1.5, -0.5]), r"signature\[0\]"),
        (lambda: Consecutive(4, 3), "exceeds"),
        (lambda: Consecutive(2, 3, "good"), "working, failed"),
        (lambda: SOutOfK(6, {"a": 2, "b": 3}), "exceeds k = 5"),
        (lambda: SOutOfK({"a": 3}, {"a": 2, "b": 3}), "for a"),
        (lambda: SOutOfK({"c": 1}, {"a": 2}), "'c'"),
        (lambda: SOutOfK(3, dict.fromkeys("abc", 100)), "limit is 100,000"),
        (lambda: Conditional(Consecutive(2, 3), [1, 2, 3]), "one threshold"),
        (lambda: Model("weibull", shared=["shape"], types=["stress"]), "cannot name a type"),
        (lambda: Model("weibull", shared=["shape"], types="steel"), "must name the types"),
        (lambda: TWO.reliability(TWO_RATES, SOutOfK(1, 2)), "types steel, alloy"),
        (lambda: TWO.reliability(TWO_RATES, SOutOfK(1, {"steal": 2})), "'steal'.*Did you mean 'steel'"),
        (lambda: TWO.reliability(TWO_RATES, Window()), "type 'a'"),
        (lambda: EXPONENTIAL.reliability(RATES, NETWORK), "type 'steel'"),
        (lambda: jaxrel.fit(TWO, Data({"steel": [1]}, [1])), "type 'alloy', but the data does not"),
        (lambda: jaxrel.fit(EXPONENTIAL, DATA), "type 'alloy', but the model does not"),
        (lambda: jaxrel.fit(TWO, Data({"steel": [1], "alloy": [-1]}, [1])), r"alloy\[0\]"),
        (lambda: Scenario(TWO, TWO_RATES, NETWORK, Plan(5, 5)), "type 'steel', but the plan does not"),
        (lambda: jaxrel.fit(TWO, DATA).estimate(NETWORK, jaxrel.UMVUE()), "like components"),
        (lambda: jaxrel.nonparametric(DATA, SOutOfK(1, {"alloy": 4})), "4 alloy values"),
        (lambda: jaxrel.nonparametric(JUTE, Cascade(0.5)), "Use MLE"),
        (lambda: jaxrel.importance(EXPONENTIAL, RATES, Cascade(0.5)), "sensitivity"),
        (lambda: EXPONENTIAL.reliability(RATES, Cascade("0.5")), "of Cascade must be a number; got the text '0.5'"),
        (lambda: Scenario(EXPONENTIAL, RATES, Conditional(Cascade("half"), 1), Plan(5, 5)), "must be a number"),
        (lambda: jaxrel.compare(DATA, SOutOfK(1, 2)), "types alloy, steel"),
    ],
)
def test_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize("circular", [False, True])
def test_hundreds_of_adjacent_components_match_a_transfer_matrix(circular):
    model, (r, k) = Model("exponential", stress=1.0), (4, 400)
    for rate in (1e-4, 0.2, 1.5):
        with mpmath.workdps(60):
            q = mpmath.exp(-mpmath.mpf(rate))
            power = mpmath.matrix([[q] + [(1 - q) * (j == i) for j in range(r - 1)] for i in range(r)]) ** k
            holds = sum(power[i, i] if circular else power[0, i] for i in range(r))
            expected = float(mpmath.log(holds / (1 - holds)))
        found = model.log_odds({"strength.rate": rate}, Consecutive(r, k, "failed", circular))
        assert float(found) == pytest.approx(expected, abs=1e-9)


@pytest.mark.long
@SLOW
@pytest.mark.parametrize("shared", [None, ()], ids=["closed form", "quadrature"])
@pytest.mark.parametrize(("s", "k"), [(1, 300), (140, 300), (300, 300)])
def test_one_system_written_three_ways_has_one_r(s, k, shared):
    model, typed = Model("weibull", shared=shared), Model("weibull", shared=shared, types=TYPES)
    for scale in (0.01, 1, 50):
        values = {"stress.scale": 1.0, "stress.shape": 3.0, "scale": scale, "shape": 2.0}
        like, unlike = ({n: values.get(n, values.get(n.split(".")[-1])) for n in each.names} for each in (model, typed))
        expected = float(model.log_odds(like, SOutOfK(s, k)))
        assert float(model.log_odds(like, Coherent(signature=1.0 * (np.arange(k) == k - s)))) == pytest.approx(
            expected, abs=1e-7
        )
        found = float(typed.log_odds(unlike, SOutOfK(s, {"steel": 100, "alloy": k - 100})))
        if abs(expected) < -math.log(1e-273):
            assert found == pytest.approx(expected, abs=1e-7)
        else:  # Beyond the range of the quadrature, the smaller chance is 0.
            assert math.exp(-found * np.sign(expected)) == 0


@pytest.mark.parametrize("model", [EXPONENTIAL, pytest.param(Model(strength="weibull", stress="normal"), marks=SLOW)])
@pytest.mark.parametrize("paths", [[[1, 2], [1, 3]], [[1], [2, 3]]], ids=["one is vital", "one is enough"])
def test_a_signature_gives_the_mean_importance_of_its_components(paths, model):
    params = dict(zip(model.names, (1.5, 2.0, 1.0, 0.7), strict=False))
    signature = [1 / 3, 2 / 3, 0] if len(paths[0]) == 2 else [0, 2 / 3, 1 / 3]
    each = [row["importance"] for row in jaxrel.importance(model, params, Coherent(paths)).rows]
    (row,) = jaxrel.importance(model, params, Coherent(signature=signature)).rows
    assert row["importance"] == pytest.approx(np.mean(each), rel=1e-8)


def test_each_type_is_fitted_from_its_own_sample_whatever_their_order():
    fit = jaxrel.fit(TWO, DATA)
    assert fit.params == pytest.approx({"steel.rate": 4 / 6.6, "alloy.rate": 3 / 7.5, "stress.rate": 5 / 3.1})
    table = jaxrel.sensitivity(TWO, fit.params, NETWORK)
    error = math.hypot(*(row["derivative"] * fit.std_errors[row["parameter"]] for row in table.rows))
    assert fit.estimate(NETWORK).std_error == pytest.approx(error, rel=1e-7)
    for row in table.rows:
        moved = (fit.params | {row["parameter"]: row["value"] * math.exp(step)} for step in (-1e-4, 1e-4))
        change = np.diff([np.log(TWO.failure_probability(params, NETWORK)) for params in moved])[0]
        assert row["elasticity"] == pytest.approx(change / 2e-4, rel=1e-5)


@SLOW
def test_the_sharing_test_counts_each_sample_and_sides_apart_match_scipy():
    samples = [*DATA.strength.values(), DATA.stress]
    apart = [
        stats.weibull_min(*stats.weibull_min.fit(each.values, floc=0)).logpdf(each.values).sum() for each in samples
    ]
    fit = jaxrel.fit(Model("weibull", shared=["shape"], types=TYPES), DATA)
    assert fit.sharing_test[1:3] == pytest.approx((2 * (sum(apart) - fit.log_likelihood), 2), abs=1e-5)
    assert jaxrel.fit(Model("weibull", types=TYPES, shared=()), DATA).log_likelihood == pytest.approx(
        sum(apart), abs=1e-5
    )
    partly = Model(strength="weibull", stress=1.0, types=TYPES, shared=["shape"])
    assert jaxrel.fit(partly, Data(DATA.strength)).sharing_test.degrees_of_freedom == 1


@pytest.mark.long
@SLOW
@pytest.mark.parametrize("system", [NETWORK, Cascade(0.6)], ids=["network", "cascade"])
def test_the_posterior_is_that_of_independent_gamma_rates(system):
    model, data = (TWO, DATA) if system is NETWORK else (EXPONENTIAL, Data(DATA.strength["steel"], DATA.stress))
    fit, generator, count = jaxrel.fit(model, data), np.random.default_rng(0), 400_000
    rates = {
        role: generator.gamma(each.values.size, 1 / each.values.sum(), count) for role, each in data._samples.items()
    }
    y, x = generator.exponential(1 / rates["stress"]), lambda role: generator.exponential(1 / rates[role])
    if system is NETWORK:
        holds = bridge(np.column_stack([x(role) > y for role in ("steel", "steel", "alloy", "alloy", "steel")]))
    else:
        holds = (x("strength") > y) | (x("strength") > 0.6 * y)
    exact, sampled = fit.estimate(system, jaxrel.Bayes()), fit.estimate(system, jaxrel.MCMC())
    assert_share(holds.mean(), exact.value, count)
    assert sampled.value == pytest.approx(exact.value, abs=SIGMAS * sampled.monte_carlo_errors["value"])
    # The prior 1 / theta matches the coverage of a scale's limits, which r* has to third order.
    root = fit.estimate(system, MLE("rstar"))
    assert (root.lower, root.upper) == pytest.approx((exact.lower, exact.upper), abs=0.03)


@pytest.mark.long
@SLOW
@pytest.mark.parametrize(("family", "n"), [("exponential", 8), ("inverse_weibull", 3)])
@pytest.mark.runs_long
def test_like_components_keep_the_umvue_and_the_exact_interval(family, n):
    model = with_one_shape(family) if family == "exponential" else Model("inverse_weibull", known={"shape": 2})
    params, plan = dict(zip(model.names, (1.0, 1.4), strict=True)), Plan(n, n)
    scenarios = [Scenario(model, params, system, plan) for system in (Coherent(BRIDGE), SOutOfK(2, 3))]
    rows = simulate(scenarios, {"exact": MLE("exact"), "umvue": jaxrel.UMVUE()}, 4000).summary()
    for exact, unbiased in (rows[:2], rows[2:]):
        assert_share(exact["too_high"], 0.025, 4000)
        assert_share(exact["too_low"], 0.025, 4000)
        assert abs(unbiased["bias"]) < SIGMAS * unbiased["bias_se"]
    risk = jaxrel.exact_risk(model, params, Coherent(BRIDGE), plan, jaxrel.UMVUE())
    assert abs(risk.bias) < 1e-8
    assert abs(risk.mse - rows[1]["mse"]) < SIGMAS * rows[1]["mse_se"]


def test_rows_of_components_and_a_specified_stress_need_no_model():
    rows, y = np.random.default_rng(0).gamma(3, 1, (12, 5)), np.array([1.1, 2.5, 3.2])
    expected = np.mean([bridge(rows > each) for each in y])
    assert jaxrel.nonparametric(Data(rows, y), Coherent(BRIDGE)).value == pytest.approx(expected)
    model = Model("exponential", types=TYPES, known={"stress.rate": 0.5})
    pairs = itertools.product(*(sample.values for sample in DATA.strength.values()))
    found = jaxrel.fit(model, Data(DATA.strength)).estimate(SOutOfK(2, dict.fromkeys(TYPES, 1)), jaxrel.Nonparametric())
    assert found.value == pytest.approx(np.mean([stats.expon.cdf(min(pair), scale=2) for pair in pairs]))


@pytest.mark.long
@SLOW
def test_a_study_of_types_is_saved_resumed_and_read_from_toml(tmp_path):
    (path := tmp_path / "study.toml").write_text("""
        replications = 30
        model = {family = "exponential", types = ["steel", "alloy"]}
        params = {steel.rate = 1.0, alloy.rate = 0.5, stress.rate = 3.0}
        methods = {mle.kind = "MLE", boot = {kind = "Bootstrap", resamples = 50}}
        [plan]
        strength = {steel = 6, alloy = [2, {kind = "LifeTest", removed = [1, 0, 2], stop_by = 4}]}
        strength_removed.steel = [1, 0, 0, 0, 0, 2]
        stress = 7
        [[system]]
        paths = [[1, 2], [3, 4], [1, 5, 4], [3, 5, 2]]
        types = {steel = [1, 2, 5], alloy = [3, 4]}
        [[system]]
        s = {steel = 1, alloy = 2}
        k = {steel = 3, alloy = 2}
    """)
    arguments = jaxrel.read_study(path) | {"checkpoint": tmp_path / "study.zip"}
    simulate(**arguments | {"replications": 10})
    study = simulate(**arguments)
    assert_same_replicates(study, simulate(Scenario(TWO, TWO_RATES, NETWORK, PLAN), replications=30))
    fit = jaxrel.fit(TWO, jaxrel.load_study(tmp_path / "study.zip").data(20, 1))
    found = fit.estimate(SOutOfK({"steel": 1, "alloy": 2}, {"steel": 3, "alloy": 2}))
    assert found.lower == pytest.approx(study.replicates("mle", 1)["lower"][20], rel=1e-7)


def stored_scenarios():
    like = [Coherent(cuts=[[1], [2, 3]]), Coherent(signature=[1 / 3, 2 / 3, 0]), Consecutive(2, 3, "failed", True)]
    unlike = [NETWORK, Conditional(NETWORK, 0.1, 0.2), SOutOfK({"steel": 1, "alloy": 2}, {"steel": 3, "alloy": 2})]
    return [Scenario(EXPONENTIAL, RATES, system, Plan(5, 5)) for system in like] + [
        Scenario(TWO, TWO_RATES, system, PLAN) for system in unlike
    ]


@SLOW
def test_a_stored_study_of_each_kind_of_system_resumes(tmp_path):
    stored = jaxrel.load_study(path := shutil.copy(ROOT / "tests" / "stored" / "study_systems.zip", tmp_path))
    with pytest.warns(jaxrel.EstimateWarning, match="from an earlier jaxrel"):
        resumed = simulate(stored_scenarios(), LOGIT, 6, checkpoint=path)
    fresh = simulate(stored_scenarios(), LOGIT, 6)
    for i, scenario in enumerate(stored_scenarios()):
        assert stored.data(2, i) == scenario.data(2)
        np.testing.assert_allclose(
            resumed.replicates("mle", i)["lower"], fresh.replicates("mle", i)["lower"], rtol=1e-7
        )


@pytest.mark.long
@SLOW
@pytest.mark.runs_long
def test_a_custom_system_is_studied_in_one_program_for_all_its_numbers():
    scenarios = [Scenario(EXPONENTIAL, RATES, Cascade(each), Plan(10, 10)) for each in (0.5, 1.0)]
    rows = simulate(scenarios, {"r*": MLE("rstar")}, 2000).summary()
    assert rows[1]["truth"] == pytest.approx(float(EXPONENTIAL.reliability(RATES, SOutOfK(1, 2))), rel=1e-9)
    for row in rows:
        assert_share(row["coverage"], 0.95, 2000)


def test_check_gives_a_formula_each_type():
    def information(params, data):
        return {("alloy.rate",) * 2: sum(map(len, data.strength["alloy"].rows)) / params["alloy.rate"] ** 2}

    def series(params, data):
        return params["stress.rate"] / (2 * params["steel.rate"] + params["alloy.rate"] + params["stress.rate"])

    system = SOutOfK(3, {"steel": 2, "alloy": 1})
    jaxrel.check(TWO, TWO_RATES, PLAN, system=system, observed_information=information, reliability=series).assert_ok()
    assert not jaxrel.check(TWO, TWO_RATES, PLAN, system=NETWORK, reliability=series).ok


def test_figures_show_each_type():
    fit, figure = jaxrel.fit(TWO, DATA), Figure()
    bars = plots.importance(fit, NETWORK, figure.add_subplot()).patches
    expected = [row["importance"] for row in jaxrel.importance(TWO, fit.params, NETWORK).rows]
    assert [bar.get_height() for bar in sorted(bars, key=lambda bar: bar.get_x())] == expected
    assert [bar.get_width() > 0 for bar in plots.sensitivity(fit, NETWORK, figure.add_subplot()).patches] == [1, 1, 0]
    assert plots.qq(fit, "alloy", figure.add_subplot()).lines[0].get_ydata().tolist() == [1.4, 2.2, 3.9]
    for draw in (plots.overlap, plots.cdf):
        assert "steel" in draw(fit, ax=figure.add_subplot()).get_legend().get_texts()[0].get_text()
    figure.draw_without_rendering()


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("part,value\nsteel,1.5\nstress,0.5\nalloy,2.5\nSteel ,3.5\n", {"type": "part"}),
        ("part,value\nstress,0.5\nsteel,1.5\nalloy,2.5\nsteel,3.5\n", {"type": "part"}),
        ("part,value\nsteel,1.5\nload,0.5\nalloy,2.5\nsteel,3.5\n", {"type": "part", "stress": "load"}),
        (
            "role,part,value\nstrength,steel,1.5\nstress,,0.5\nstrength,alloy,2.5\nstrength,steel,3.5\n",
            {"type": "part"},
        ),
        ("type,strength,stress\nsteel,1.5,0.5\nalloy,2.5,\nsteel,3.5,\n", {"type": "type"}),
        ("steel,alloy,stress\n1.5,2.5,0.5\n3.5,,\n", {"strength": {"steel": "steel", "alloy": 2}}),
        ("part,MPa\nsteel,1.5\nalloy,2.5\nsteel,3.5\n", {"type": "part", "stress_file": io.StringIO("0.5")}),
    ],
)
def test_a_file_names_the_types(text, options):
    assert jaxrel.read(io.StringIO(text), **options) == Data({"steel": [1.5, 3.5], "alloy": [2.5]}, [0.5])


def test_each_type_in_a_file_has_its_own_flags_and_scheme():
    text = "part,value,censored\nsteel,1.5,0\nsteel,2,1\nalloy,2.5,0\nstress,0.5,0\n"
    data = jaxrel.read(io.StringIO(text), type="part", scheme={"alloy": LifeTest([3])})
    assert (
        str(data) == "steel: 2 values, 1 right-censored; alloy: 1 value, 3 units withdrawn (life test); stress: 1 value"
    )
    with pytest.raises(InputError, match=r"row 3.*Give each strength its type"):
        jaxrel.read(io.StringIO("type,strength,stress\nsteel,1.5,0.5\n,2.5,\n"), type="type")


@pytest.mark.parametrize(
    ("arguments", "system"),
    [
        ("--type part --paths 1,2 3,4 1,5,4 3,5,2 --components steel=1,2,5 alloy=3,4", NETWORK),
        ("--type part -s 3 -k steel=3,alloy=2", SOutOfK(3, {"steel": 3, "alloy": 2})),
        ("--role part --strength steel --signature 0,1/5,3/5,1/5,0", Coherent(BRIDGE)),
        (
            "--role part --strength steel --consecutive 2 -k 5 --run-of failed --circular",
            Consecutive(2, 5, "failed", True),
        ),
    ],
)
def test_the_command_takes_each_kind_of_system(arguments, system, tmp_path, capsys):
    lines = (f"{role},{value}" for role, sample in DATA._samples.items() for value in sample.values)
    (path := tmp_path / "parts.csv").write_text("\n".join(["part,value", *lines]))
    assert main(["fit", str(path), "--family", "exponential", "--json", "--importance", *arguments.split()]) == 0
    found = json.loads(capsys.readouterr().out)
    model = TWO if "--type" in arguments else EXPONENTIAL
    assert found["estimates"][0]["value"] == pytest.approx(float(model.reliability(found["params"], system)))
    assert min(row["importance"] for row in found["importance"]) > 0


@pytest.mark.parametrize(
    "command", ["fit --family exponential", "fit --method nonparametric", "compare --families exponential"]
)
def test_the_commands_point_out_a_type_that_the_system_lacks(command, tmp_path, capsys):
    (path := tmp_path / "parts.csv").write_text("part,value\nsteel,1.5\nstel,2.5\nsteel,0.7\nstress,1\nstress,0.2\n")
    name, *options = command.split()
    assert main([name, str(path), "--type", "part", "-s", "1", "-k", "steel=1", *options]) == 0
    assert "no component of the type 'stel'" in capsys.readouterr().out


@pytest.mark.parametrize("function", ["holds", "fails"])
@pytest.mark.parametrize("result", [None, "0.5", [0.5], (0.5, 0.5), 0.5j, np.ones(2)], ids=repr)
def test_a_custom_system_must_return_one_number(function, result):
    methods = {"holds": lambda self, stress, laws: 0.5, function: lambda self, stress, laws: result}
    system = type("Faulty", (jaxrel.CustomSystem,), methods)()
    with pytest.raises(InputError, match=f"of Faulty must each return one number, but {function} returned"):
        EXPONENTIAL.reliability(RATES, system)


def test_text_in_a_method_s_float_field_is_refused_too():
    class Shrunk(jaxrel.Method):
        weight: float

        def estimate(self, fit, system, level, key):
            return jaxrel.Estimate(self.weight * fit.model.reliability(fit.params, system))

    with pytest.raises(InputError, match="weight of Shrunk must be a number"):
        jaxrel.estimate(EXPONENTIAL, JUTE, SOutOfK(1, 1), Shrunk("0.9"))


def test_paths_in_a_data_frame_are_its_rows():
    paths = [[1, 2], [1, 3], [4, 5]]
    assert Coherent(pl.DataFrame(paths, orient="row")) == Coherent(pd.DataFrame(paths)) == Coherent(paths)


@pytest.mark.parametrize(
    ("r", "k", "run_of", "p"),
    [(333, 1000, "working", 0.996), (3, 1000, "failed", 0.9), (2, 999, "failed", 0.97), (1, 1000, "working", 0.001)],
)
def test_the_importance_of_each_component_in_a_long_line(r, k, run_of, p):
    """Under a constant stress the components are independent, and the run's length so far is a Markov chain."""

    def without_a_run(place, extends):
        lengths = np.append(1.0, np.zeros(r - 1))
        for i in range(k):
            chance = extends if i == place else p if run_of == "working" else 1 - p
            lengths = np.append((1 - chance) * lengths.sum(), chance * lengths[:-1])
        return lengths.sum()

    model = Model(strength="exponential", stress=1.0)
    rows = jaxrel.importance(model, {"strength.rate": -math.log(p)}, Consecutive(r, k, run_of)).rows
    assert [row["component"] for row in rows] == list(range(1, k + 1))
    for place in (0, 1, r - 1, r, k // 2, k - r, k - 1):
        assert rows[place]["importance"] == pytest.approx(without_a_run(place, 0) - without_a_run(place, 1), rel=1e-8)


@pytest.mark.parametrize("k", [200, 1000])
@pytest.mark.parametrize("run_of", ["working", "failed"])
def test_a_long_line_in_float32(k, run_of):
    system = Consecutive(3, k, run_of)
    right = float(EXPONENTIAL.reliability(RATES, system))
    with jax.enable_x64(False):
        assert float(EXPONENTIAL.reliability(RATES, system)) == pytest.approx(right, rel=1e-4)
