"""The best removals for a progressively censored test."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, final

import numpy as np

from ..._data.plan import Plan
from ..._data.schemes.life_test import LifeTest
from ..._errors import InputError, choice, instance, number, whole
from ..._io.tables.table import Table, Tabular
from ..._model.joint import JointModel
from ..._runtime.compiling import jitted
from ..._runtime.fingerprints import tracing_once
from ..._runtime.progress import waiting
from ..._runtime.settings import float64_defaults
from . import removals
from .assumed import Assumed, assumed, refuse_own_data, taking_a_fit
from .information import Expected, covariance_from, durations_of, expected_of, schemes_of, too_little

CRITERIA = {
    "variance": "the least variance",
    "determinant": "the greatest determinant of the information",
    "trace": "the least sum of the parameters' variances",
}
MOST_LISTED = 100_000
MOST_LISTED_SINGLY = 1_001  # Where each scheme needs integrals of its own.

_MOST_UNITS = 5_000
_KEPT = 30  # The best schemes so far, from which a search goes on.
_PATIENCE = 8  # The rounds with no gain after which it ends.


@final
@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class BestScheme(Tabular):
    """The best scheme. Its table shows it beside the usual three, with their efficiencies.

    Attributes:
        scheme: A `LifeTest`, whose `removed` are the best removals.
        plan: The whole plan with that scheme.
        std_error, duration: The quantity's standard error under it, and the expected time at which the test ends.
        is_exhaustive: Whether every scheme was tried. If not, it is the best that a search found.
        tried: How many schemes were tried.
    """

    scheme: LifeTest
    plan: Plan
    std_error: float
    duration: float
    criterion: str
    is_exhaustive: bool
    tried: int
    _table: Table

    def table(self) -> Table:
        return self._table

    def _record(self) -> dict[str, Any]:
        names = "std_error", "duration", "criterion", "is_exhaustive", "tried"
        found = {name: getattr(self, name) for name in names}
        return {"removed": list(self.scheme.removed), **found, "schemes": self._table.rows}


class _Scored(NamedTuple):
    """Schemes as rows of removals, with what each is expected to give. The least `loss` is the best."""

    schemes: np.ndarray
    loss: np.ndarray
    duration: np.ndarray
    std_error: np.ndarray


@final
class _Judge:
    """Scores schemes, one by one or many at once."""

    def __init__(self, truth: Assumed, plan: Callable[[LifeTest], Plan], criterion: str, usual: np.ndarray) -> None:
        if truth.model.has_effects:
            raise InputError("best_scheme takes no model with effects. Compare your plans with jaxrel.precision.")
        self.truth, self.make, self.criterion, self.expansion = truth, plan, criterion, truth.expansion()
        self.slope_of_quantity = float(self.expansion.pairs([self.expansion.centre])[1][0])
        self.slopes = np.exp(jitted(JointModel.log_slopes, True)(truth.model, truth.free))
        probes = np.unique([*usual, *removals.changed(usual, 3, np.random.default_rng(0))], axis=0)[::-1]
        by_probe = [_tests_by_role(self.plan(scheme)) for scheme in probes]
        self.roles = [role for role in by_probe[0] if any(each.get(role) != by_probe[0][role] for each in by_probe)]
        if not self.roles and len(probes) > 1:
            raise InputError("The plan does not use the test that it is given. Write lambda test: Plan(test, 12).")
        self.roles = self.roles or [role for role, tests in by_probe[0].items() if _is_plain(tests, probes[0])]
        self.first: Expected = expected_of(truth, self.plan(probes[0]))
        self.linear: list[removals.Linear] = []
        if len(probes) > 1 and all(_is_alike(role, by_probe, probes) for role in self.roles):
            layouts = self.plan(probes[0])._by_role()
            for role in self.roles:
                ((test, rows),) = by_probe[0][role].items()
                self.linear.append(removals.linear_form(truth, role, layouts[role], test, rows))

    def plan(self, scheme: np.ndarray) -> Plan:
        made = self.make(LifeTest(scheme))
        instance("What the function plan returns", made, Plan, "jaxrel.Plan(test, 12)")
        return made

    def _scored(self, schemes: np.ndarray, information: np.ndarray, duration: np.ndarray) -> _Scored:
        covariance = covariance_from(information)
        variance = covariance @ self.expansion.gradient @ self.expansion.gradient
        with np.errstate(invalid="ignore"):
            if self.criterion == "determinant":
                loss = np.exp(np.linalg.slogdet(covariance)[1] / len(self.slopes))
            else:
                loss = np.diagonal(covariance, 0, 1, 2) @ self.slopes**2 if self.criterion == "trace" else variance
        return _Scored(
            schemes, np.where(np.isnan(variance), np.inf, loss), duration, self.slope_of_quantity * np.sqrt(variance)
        )

    def singly(self, schemes: np.ndarray) -> _Scored:
        information, duration = [], []
        for plan in map(self.plan, schemes):
            information.append((expected := expected_of(self.truth, plan)).total)
            duration.append(max(durations_of(self.truth, plan, expected, self.roles).values(), default=math.nan))
        return self._scored(schemes, np.array(information), np.array(duration))

    def __call__(self, schemes: np.ndarray) -> _Scored:
        if not self.linear:
            return self.singly(schemes)
        parts, durations = zip(*(removals.expected_of_each(each, schemes) for each in self.linear), strict=True)
        others = sum(own for role, own in self.first.information.items() if role not in self.roles)
        information = np.sum(parts, axis=0).reshape(len(schemes), *self.first.total.shape) + others
        return self._scored(schemes, information, np.max(durations, axis=0))


def _tests_by_role(plan: Plan) -> dict[str, dict[Any, int]]:
    """For each side, how many rows have each scheme. A plain count stands as its shape."""
    return {role: schemes_of(layout) or {layout.shape: 1} for role, layout in plan._by_role().items()}


def _is_plain(tests: Mapping[Any, int], scheme: np.ndarray) -> bool:
    """Whether all rows have one test, which makes these removals whatever the time."""
    test, *others = tests
    return not others and isinstance(test, LifeTest) and test.removed == tuple(scheme) and test._quiet == math.inf


def _is_alike(role: str, by_probe: list[dict[str, Any]], probes: np.ndarray) -> bool:
    """Whether a side's tests differ in their removals alone."""
    sides = [each.get(role) for each in by_probe]
    if not all(tests and _is_plain(tests, scheme) for tests, scheme in zip(sides, probes, strict=True)):
        return False
    settings = ((test._arguments() | {"removed": rows}) for tests in sides for test, rows in tests.items())  # type: ignore[union-attr]
    return len({tuple(each.items()) for each in settings}) == 1


def _best(scored: list[_Scored], longest: float) -> _Scored:
    """The best few. Those that take too long come last, in order of duration."""
    every = _Scored(*map(np.concatenate, zip(*scored, strict=True)))
    order = np.lexsort((every.loss, np.where(every.duration > longest, every.duration, -np.inf)))
    return _Scored(*(field[order[:_KEPT]] for field in every))


def _searched(judge: _Judge, start: np.ndarray, at_once: int, longest: float) -> tuple[_Scored, int]:
    """The best that are found by moving removals at random among the best so far; and how many were tried."""
    rng, best, rounds = np.random.default_rng(0), _best([judge(start)], longest), 0
    seen = {hash(scheme.tobytes()) for scheme in start}
    while rounds < _PATIENCE:
        made = np.concatenate([removals.changed(some, at_once // 2, rng) for some in (best.schemes[:1], best.schemes)])
        new = {key: scheme for scheme in made if (key := hash(scheme.tobytes())) not in seen}
        seen.update(new)
        last, best = best.loss[0], _best([best, judge(np.array(list(new.values())))], longest) if new else best
        rounds = 0 if best.loss[0] < last * (1 - 1e-7) else rounds + 1
    return best, len(seen)


def _written(scheme: np.ndarray) -> str:
    """Removals as papers write them, with 0*7 for seven zeros."""
    runs = np.split(scheme, np.flatnonzero(np.diff(scheme)) + 1)
    return f"({', '.join(f'{run[0]}*{run.size}' if run.size > 3 else ', '.join(map(str, run)) for run in runs)})"


@taking_a_fit
@waiting("Comparing schemes")
def best_scheme(
    model: Any,
    params: Mapping[str, Any],
    quantity: Any,
    plan: Callable[[LifeTest], Plan],
    units: int,
    failures: int,
    criterion: str = "variance",
    max_duration: float | None = None,
) -> BestScheme:
    """The most informative removals for a test of `units` that ends at so many `failures`.

    Up to 100,000 schemes are all tried. Beyond that it is a search, and the result says so.

    >>> import jaxrel
    >>> best = jaxrel.best_scheme("weibull", {"shape": 2, "scale": 1}, jaxrel.Quantile(0.5), jaxrel.Plan, 10, 4)
    >>> best.scheme.removed
    (3, 1, 1, 1)

    Args:
        model, params, quantity: As for `precision`.
        plan: A function from a `LifeTest` to the whole `Plan`, such as `lambda test: jaxrel.Plan(test, 12)`. It may use
            the test for several rows or sides, or make another from its removals.
        criterion: "variance" is the quantity's. "determinant" is that of the information (D-optimal), and "trace" is
            the sum of the parameters' variances (A-optimal).
        max_duration: A limit on the expected time at which the test ends.
    """
    truth, criterion = assumed(model, params, quantity), choice("criterion", criterion, CRITERIA)
    units, failures = whole("units", units, most=_MOST_UNITS), whole("failures", failures)
    if failures > units:
        raise InputError(f"A test of {units:,} units cannot have {failures:,} failures. Swap them?")
    refuse_own_data(plan, "a function of the test, such as lambda test: jaxrel.Plan(test, 12)")
    if not callable(plan):
        raise InputError("plan must be a function of the test, as in lambda test: jaxrel.Plan(test, 12).")
    longest = math.inf if max_duration is None else number("max_duration", max_duration)
    usual, count = removals.usual_schemes(units, failures), removals.count_of_schemes(units, failures)
    with float64_defaults(), tracing_once():
        judge = _Judge(truth, plan, criterion, start := np.array(list(usual.values())))
        beside = judge.singly(start)
        if np.isinf(beside.loss).all():
            raise too_little(judge.first)
        if beside.duration.min() > longest:
            raise InputError(
                f"No scheme ends by {longest:g}: even with all removals last, the expected duration is "
                f"{beside.duration.min():.6g}. Raise max_duration, or put more units on test for fewer failures."
            )
        at_once = removals.at_once_for(units) if judge.linear else 64
        if is_exhaustive := count <= (MOST_LISTED if judge.linear else MOST_LISTED_SINGLY):
            listed = removals.all_schemes(units, failures, at_once)
            found, tried = _best([_best([judge(schemes)], longest) for schemes in listed], longest), count
        else:
            found, tried = _searched(judge, np.unique(start, axis=0), at_once, longest)
        # The figures that are shown are those of `precision`. By them, a scheme right at the limit may be over it.
        confirmed = (judge.singly(scheme[None]) for scheme in found.schemes)
        best = _best([next((each for each in confirmed if not each.duration[0] > longest), beside), beside], longest)

    def row(name: str, scored: _Scored, i: int) -> dict[str, Any]:
        figures = {"std_error": scored.std_error[i], "duration": scored.duration[i]}
        late = {"in_time": "no" if scored.duration[i] > longest else "yes"} if max_duration is not None else {}
        efficiency = {"efficiency": best.loss[0] / scored.loss[i]}
        return {"scheme": name, "removals": _written(scored.schemes[i])} | figures | efficiency | late

    limit = "" if max_duration is None else f", with an expected duration of at most {longest:g}"
    among = f"{count:,}" if count < 10**12 else "over 1e12"
    searched = f"This is a search, which tried {tried:,} of {among} schemes. A better one may exist."
    table = Table(
        [row("best" if is_exhaustive else "best found", best, 0), *(row(n, beside, i) for i, n in enumerate(usual))],
        title=f"Removals for {units:,} units and {failures:,} failures, by {CRITERIA[criterion]}{limit}",
        notes=[
            f"std_error is that of {truth.name}. In the removals, 0*4 stands for four zeros.",
            f"All {among} schemes were tried." if is_exhaustive else searched,
        ],
    )
    return BestScheme(
        scheme=LifeTest(best.schemes[0]),
        plan=judge.plan(best.schemes[0]),
        std_error=float(best.std_error[0]),
        duration=float(best.duration[0]),
        criterion=criterion,
        is_exhaustive=is_exhaustive,
        tried=tried,
        _table=table,
    )
