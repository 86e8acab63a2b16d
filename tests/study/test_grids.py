"""Scenarios that share compiled programs."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
import released
from helpers import CHEN, CHEN_PARAMS, EXPONENTIAL, RATES, ROOT, assert_same_replicates, compilations
from own_data import flags_of

import jaxrel
from jaxrel import MLE, Conditional, Model, OrderStatistics, Plan, Scenario, SOutOfK, simulate
from jaxrel._methods.own import as_method
from jaxrel._runtime.effort import Effort
from jaxrel._runtime.program import program_for
from jaxrel._study.tasks import tasks_for


def cell(model, params, s, k, n, censored=False):
    removed = ([2] + [0] * (k - 1), [0] * (n - 1) + [3]) if censored else ()
    return Scenario(model, params, SOutOfK(s, k), Plan((n, k), n, *removed))


def alone(scenario, method, study, index, replicate):
    """A replicate's estimate through `fit`, which has no neighbours."""
    return jaxrel.fit(scenario.model, study.data(replicate, index)).estimate(scenario.system, method)


def assert_as_alone(scenarios, methods, replications=3):
    study = simulate(scenarios, methods, replications)
    for index, scenario in enumerate(scenarios):
        truth = float(scenario.model.reliability(scenario.params, scenario.system))
        assert study.summary()[index * len(methods)]["truth"] == pytest.approx(truth, rel=1e-10)
        for name, method in methods.items():
            found, each = alone(scenario, method, study, index, 2), study.replicates(name, index)
            fields = "value", "std_error", "lower", "upper"
            assert (len(each["value"]), each["failed"].any()) == (replications, False)
            assert flags_of(found) == {each["status"][2]} - {"ok"}
            np.testing.assert_allclose([each[f][2] for f in fields], [getattr(found, f) for f in fields], rtol=1e-7)


@pytest.mark.filterwarnings("ignore:.*The posterior is improper")
@pytest.mark.slow
def test_a_grid_compiles_one_fit_and_one_program_for_each_method():
    model = Model("gompertz", shared=["rate"])
    params = dict(zip(model.names, (0.1, 0.2, 1.0), strict=True))
    grid = [cell(model, params, s, k, n, c) for s, k in [(1, 4), (3, 6)] for n in (30, 34, 41) for c in (False, True)]
    simulate(cell(EXPONENTIAL, RATES, 1, 2, 3), replications=2)  # Whatever a process compiles just once.
    with compilations() as compiled:
        simulate(grid, {"mle": MLE("wald", side="upper")}, 50)
    assert 2 <= len(compiled) <= 3  # The third is for the true R.
    with compilations() as compiled:
        simulate(grid, {"lindley": jaxrel.Lindley(), "mle": MLE("wald", side="upper")}, 50)
    assert len(compiled) == 1
    with compilations() as compiled:
        simulate([*grid[3:], cell(model, params, 2, 5, 17)], {"lindley": jaxrel.Lindley()}, 80, seed=4)
    assert not compiled


def test_shared_programs_give_the_released_data_sets_and_resamples():
    scenarios, methods = released.grids()
    study, stored = (
        simulate(scenarios[:4], methods, 4),
        jaxrel.load_study(ROOT / "tests" / "stored" / "study_grids.zip"),
    )
    for index in range(4):
        for name in methods:
            assert_same_replicates(study, stored, name, (index, index))


@pytest.mark.sweep
def test_they_do_so_under_reversed_hazards_and_with_a_family_s_own_sampler():
    scenarios, methods = released.grids()
    study, stored = (
        simulate(scenarios[4:], methods, 4),
        jaxrel.load_study(ROOT / "tests" / "stored" / "study_grids.zip"),
    )
    # The stored study holds "ok" for these, which are now flagged. Their numbers are the same.
    large = "large_correction"
    flagged = {(8, "lindley"): [large, "ok", large, large], (9, "lindley"): [large] * 4}
    for index in range(4, len(scenarios)):
        for name in methods:
            ours, theirs = study.replicates(name, index - 4), stored.replicates(name, index)
            assert list(ours["status"]) == flagged.get((index, name), list(theirs["status"]))
            assert np.isfinite(ours["value"]).all()
            for field in ("value", "std_error", "lower", "upper"):
                np.testing.assert_allclose(ours[field], theirs[field], rtol=1e-9)


@pytest.mark.slow
def test_exact_methods_are_the_same_among_other_sizes_and_systems():
    systems = [SOutOfK(1, 1), SOutOfK(2, 4), OrderStatistics((2, 3), (1, 5)), OrderStatistics((3, 3), (3, 4))]
    plans = [Plan(6, 5), Plan((4, 3), 7, [1, 0, 2]), Plan(9, 11), Plan(3, 2)]
    scenarios = [Scenario(EXPONENTIAL, RATES, *pair) for pair in zip(systems, plans, strict=True)]
    assert_as_alone(scenarios, {"umvue": jaxrel.UMVUE(), "exact": MLE("exact", "expected")})


@pytest.mark.filterwarnings("ignore::jaxrel.EstimateWarning")
@pytest.mark.slow
def test_the_nonparametric_estimate_is_the_same_among_other_sizes_and_systems():
    pairs = [((1, 2), Plan((9, 2), 8)), ((3, 5), Plan((6, 5), 11)), ((2, 3), Plan(14, 5)), ((1, 1), Plan(7, 9))]
    scenarios = [Scenario(EXPONENTIAL, RATES, SOutOfK(*system), plan) for system, plan in pairs]
    assert_as_alone(scenarios, {"free": jaxrel.Nonparametric()})


@pytest.mark.long
def test_conditional_systems_are_the_same_among_others():
    systems = [Conditional(SOutOfK(1, 3), 0.4, 0.1), Conditional(SOutOfK(4, 5), None, 0.3)]
    systems += [Conditional(SOutOfK(s, 3), [0.1, 0.5, 0.2], 0.3) for s in (1, 2)]
    assert_as_alone(
        [Scenario(EXPONENTIAL, RATES, each, Plan(8 + i, 9)) for i, each in enumerate(systems)], {"m": MLE("logit")}
    )


@pytest.mark.long
@pytest.mark.parametrize(
    "model",
    [CHEN, Model("weibull", shared=()), pytest.param(Model("log_logistic", shared=["shape"]), marks=pytest.mark.sweep)],
    ids=str,
)
def test_every_method_gives_a_cell_what_it_gives_that_cell_alone(model):
    params = dict(zip(model.names, (2.5, 2.0, 1.5, 1.2), strict=False))
    methods = {"rstar": MLE("rstar"), "bca": jaxrel.Bootstrap("bca", 50), "mcmc": jaxrel.MCMC(None, 100, 50, 2)}
    methods |= {"bayes": jaxrel.Bayes()} if len(model.names) < 4 else {}
    grid = [cell(model, params, 2, 3, 8), cell(model, params, 1, 5, 13, True)]
    among, by_itself = simulate(grid, methods, 4), simulate(grid[0], methods, 4)
    for name in methods:
        assert_same_replicates(among, by_itself, name)


@pytest.mark.slow
def test_a_user_s_method_and_sampler_see_no_padding():
    sizes, seen = set(), set()

    def sample(key, size, rate):
        sizes.add(size)
        return jax.random.exponential(key, (2, *size)).min(axis=0) * 2 / rate

    def last(fit, system, level, key):
        seen.add((fit.data.strength.values.shape, fit.data.stress.removed is None, system))
        return jaxrel.Estimate(jnp.exp(-fit.data.strength.values[-1, -1] - fit.data.stress.values[-1]))

    own = jaxrel.Family("own", {"rate": "positive"}, log_survival=lambda x, rate: -rate * x, sample=sample)
    model = Model(strength="exponential", stress=own)
    study = simulate([cell(model, RATES, 1, 2, 4), cell(model, RATES, 2, 3, 6)], {"last": last}, 3)
    assert sizes == {(3,), (4,), (6,)}  # The fingerprint is taken with three values.
    assert seen == {((4, 2), True, SOutOfK(1, 2)), ((6, 3), True, SOutOfK(2, 3))}
    for index in (0, 1):
        data = study.data(2, index)
        expected = np.exp(-data.strength.values[-1, -1] - data.stress.values[-1])
        assert study.replicates("last", index)["value"][2] == pytest.approx(expected, rel=1e-12)


def rooms(sizes, method, replications):
    scenarios = [Scenario(CHEN, CHEN_PARAMS, SOutOfK(1, 4), Plan(n, n)) for n in sizes]
    jobs = tasks_for(scenarios, {"m": as_method(method)}, replications, 0.95, 0)
    return [job.layouts[0].size for job in jobs], [job.method_tasks[0].layouts[0].size for job in jobs]


def test_cells_share_a_capacity_until_their_padding_is_more_work_than_compiling():
    sizes = [5, 10, 20, 50, 500, 5000]
    fits, _ = rooms(sizes, MLE("logit"), 4000)
    assert fits[-1] == 5000
    assert fits[0] == fits[3] <= 500
    assert rooms(sizes, MLE("logit"), 10**8)[0] == [8, 16, 24, 56, 500, 5000]  # Small samples fill whole vectors.
    assert rooms(sizes[:4], MLE("logit"), 1000)[0] == [56] * 4
    assert rooms(sizes[:4], jaxrel.Bootstrap("percentile"), 4000) == ([56] * 4, [8, 16, 24, 56])


@pytest.mark.skipif(jax.__version_info__ >= (0, 11), reason="later versions of JAX bring their own")
@pytest.mark.optimised
def test_a_study_s_logarithms_are_within_one_unit_in_the_last_place():
    generator = np.random.default_rng(0)
    near = generator.uniform(-1, 1, 500) * 10.0 ** generator.uniform(-17, 0, 500)
    wide = 10.0 ** generator.uniform(-307, 308, 500)
    x, y = (
        np.concatenate([wide, 1 + near, generator.uniform(0.5, 2, 500)]),
        np.concatenate([wide, near, -1 + abs(near)]),
    )
    x, y = x[x != 1], y[y > -1]
    edges = np.tile([0.0, -1.0, -2.0, 1.0, np.inf, -np.inf, np.nan], (200, 1))

    def logs(x, y, edges):
        return jnp.log(x[None])[0], jnp.log1p(y[None])[0], jnp.log(edges), jnp.log1p(edges)

    found = program_for(logs, (x, y, edges), Effort.SUSTAINED)(x, y, edges)
    with mp.workdps(40), np.errstate(all="ignore"):
        for values, arguments, exact in zip(found[:2], (x, y), (mp.log, mp.log1p), strict=True):
            errors = [
                abs(mp.mpf(float(v)) - exact(mp.mpf(a))) for v, a in zip(np.asarray(values), arguments, strict=True)
            ]
            assert np.all(np.array(errors, float) <= np.spacing(np.abs(values)))
        np.testing.assert_allclose(found[2:], [np.log(edges), np.log1p(edges)], rtol=1e-15)


@pytest.mark.skipif(jax.__version_info__ >= (0, 11), reason="later versions of JAX bring their own")
@pytest.mark.optimised
def test_a_study_s_expm1_is_within_two_units_in_the_last_place():
    generator = np.random.default_rng(0)
    near = generator.uniform(-1, 1, 500) * 10.0 ** generator.uniform(-300, 0, 500)
    x = np.concatenate([near, generator.uniform(-2, 2, 2000), generator.uniform(-50, 709.78, 500), [709.7827]])
    edges = np.tile([0.0, -0.0, 709.79, 1e300, -1e300, np.inf, -np.inf, np.nan], (200, 1))

    def both(x, edges):
        return jnp.expm1(x[None])[0], jnp.expm1(edges)

    values, at_edges = map(np.asarray, program_for(both, (x, edges), Effort.SUSTAINED)(x, edges))
    with mp.workdps(40), np.errstate(all="ignore"):
        errors = [abs(mp.mpf(float(value)) - mp.expm1(mp.mpf(each))) for value, each in zip(values, x, strict=True)]
        assert np.all(np.array(errors, float) <= 2 * np.spacing(np.abs(values)))
        np.testing.assert_array_equal(at_edges, np.expm1(edges))
    assert np.signbit(at_edges[0, :2]).tolist() == [False, True]


@pytest.mark.slow
@pytest.mark.optimised
def test_a_study_s_powers_agree_with_the_c_library():
    generator = np.random.default_rng(0)
    x = np.append(np.exp(generator.uniform(-20, 20, 100)), [0, 1, -1, -2.5, np.inf, np.nan])
    y = np.append(generator.uniform(-9, 9, 20), [0, 1, 2, -3, 0.5, np.nan])
    x, y = np.meshgrid(x, y)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(program_for(jnp.power, (x, y), Effort.SUSTAINED)(x, y), x**y, rtol=1e-13)
