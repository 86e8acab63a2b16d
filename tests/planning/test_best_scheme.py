"""The best removals, against `precision` for every scheme."""

import itertools

import numpy as np
import pytest

import jaxrel
from jaxrel import InputError, LifeTest, Model, Plan, SOutOfK
from jaxrel._study.planning import best_scheme as module

QUESTION = Model("weibull", shared=["shape"]), {"strength.scale": 2.0, "stress.scale": 1.8, "shape": 1.8}, SOutOfK(2, 4)
pytestmark = pytest.mark.filterwarnings("ignore:The .* sample is expected to have")


def plain(test):
    return Plan(test, 12)


def every_scheme(units, failures):
    return [r for r in itertools.product(range(units), repeat=failures) if sum(r) == units - failures]


PLANS = {
    "both sides, in rows": lambda test: Plan((3, test), test),
    "removed=": lambda test: Plan(len(test.removed), 9, strength_removed=test.removed),
    "first-failure hybrid": lambda test: Plan(LifeTest(test.removed, 2, stop_by=1.5, at_least=2), 9),
    "run_until": lambda test: Plan(LifeTest(test.removed, run_until=1.6), 9),
    "adaptive": lambda test: Plan(LifeTest(test.removed, no_removals_after=1.0), 9),
    "reversed": lambda test: Plan(LifeTest(test.removed[::-1]), 9),
}


@pytest.mark.parametrize("size", [(8, 3), pytest.param((7, 5), marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", PLANS)
def test_it_is_the_best_of_all_within_the_limit(name, size):
    plan, schemes = PLANS[name], every_scheme(*size)
    each = [jaxrel.precision(*QUESTION, plan(LifeTest(scheme))) for scheme in schemes]
    errors, durations = np.array([(one.std_error, one.duration["strength"]) for one in each]).T
    ordered = np.unique(durations.round(9))
    for limit in (ordered[1:] + ordered[:-1])[[1, len(ordered) // 2]] / 2:
        best = jaxrel.best_scheme(*QUESTION, plan, *size, max_duration=limit)
        assert best.std_error == pytest.approx(errors[durations <= limit].min(), rel=1e-9)
        assert best.duration == pytest.approx(durations[schemes.index(best.scheme.removed)], rel=1e-9)
        assert (best.is_exhaustive, best.tried) == (True, len(schemes))


def test_the_other_criteria_and_the_efficiencies():
    model, params, _ = QUESTION
    schemes = every_scheme(8, 3)
    matrices = np.array([model.expected_information(params, plain(LifeTest(scheme))) for scheme in schemes])
    losses = {"determinant": np.linalg.det(matrices) ** (-1 / 3), "trace": np.trace(np.linalg.inv(matrices), 0, 1, 2)}
    for criterion, loss in losses.items():
        best = jaxrel.best_scheme(*QUESTION, plain, 8, 3, criterion)
        assert best.scheme.removed == schemes[np.argmin(loss)]
        usual = [loss.min() / loss[schemes.index(scheme)] for scheme in ((5, 0, 0), (0, 0, 5), (2, 2, 1))]
        assert [row["efficiency"] for row in best.table().rows] == pytest.approx([1, *usual], rel=1e-8)


def test_a_search_says_so_and_finds_the_best_of_a_smaller_problem(monkeypatch):
    listed = jaxrel.best_scheme(*QUESTION, plain, 20, 10, max_duration=2.2)
    assert (listed.is_exhaustive, listed.tried) == (True, 92_378)
    monkeypatch.setattr(module, "MOST_LISTED", 10)
    searched = jaxrel.best_scheme(*QUESTION, plain, 20, 10, max_duration=2.2)
    assert not searched.is_exhaustive
    assert "This is a search" in str(searched)
    assert searched.scheme == listed.scheme


def test_one_scheme_alone_and_impossible_requests():
    assert jaxrel.best_scheme(*QUESTION, plain, 6, 6).scheme.removed == (0,) * 6
    assert jaxrel.best_scheme(*QUESTION, plain, 6, 1, max_duration=5).scheme.removed == (5,)
    for arguments, message in [
        ((plain, 15, 5, "variance", 1.0), r"No scheme ends by 1: .* is 1\.155"),
        ((plain, 6, 6, "variance", 1.0), "No scheme ends by 1"),
        ((plain, 5, 15), "cannot have 15 failures"),
        ((plain, 15, 5, "varience"), "Did you mean 'variance'"),
        ((Plan(5, 5), 15, 5), "must be a function"),
        ((lambda test: Plan(5, 5), 15, 5), "does not use the test"),
        ((lambda test: test, 15, 5), "What the function plan returns"),
    ]:
        with pytest.raises(InputError, match=message):
            jaxrel.best_scheme(*QUESTION, *arguments)
