"""The least sample size that is likely to show what is wanted."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, final

import numpy as np

from ..._analysis.workload import SECOND
from ..._data.plan import Plan
from ..._errors import InputError, confidence_level, doubt, instance, whole
from ..._io.tables.table import Table, Tabular
from ..._methods.base import ShippedMethod
from ..._methods.estimator import FIELDS
from ..._methods.likelihood.mle import MLE
from ..._methods.own import as_method
from ..._model.model import model_of
from ..._numerics.keys import MOST_SEED, seed_words
from ..._numerics.status import has_value
from ..._quantities.base import probability
from ..._quantities.reliability import Reliability
from ..._runtime.devices import explaining_full_devices
from ..._runtime.fingerprints import tracing_once
from ..._runtime.progress import waiting
from ..._runtime.settings import float64_defaults
from ..dispatch import Work, compile_all, run_here
from ..scenario import Scenario
from ..sizing import Limits, check_sample_size, default_threads, planned
from ..tasks import ScenarioTask, tasks_for
from .assumed import Assumed, assumed, refuse_own_data, taking_a_fit
from .goals import Bound, Goal, SimulatedLimits, Width
from .information import LargeSample

_FIRST_SIZES = (20, 80, 320, 1280, 5, 2)  # At which a plan is tried, until one can be made.
_CLEARLY = 1.5  # Large-sample theory is trusted to refuse where it misses the standard error needed by this factor.
_MOST_TRIALS = 24
_RARER_OUTCOMES = 10  # So many replicates must be expected to miss the goal, and so many to meet it.
_MOST_REPLICATIONS = 10**7
_BYTES = 4 * 2**30
_FEWEST_BY_DEFAULT, _MOST_BY_DEFAULT = 1_000, 20_000


@final
@dataclasses.dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class SampleSize(Tabular):
    """The least sample size. Its table has a row for each size that was simulated.

    Attributes:
        n, plan: That size, and the plan for it.
        assurance: The share of the replicates that met the goal at `n`.
        monte_carlo_errors: How far "n" and "assurance" move from seed to seed, as standard deviations.
        large_sample_n: The size that large-sample theory gives. It may be infinite.
        warnings: Reasons to doubt the result. Each was also issued as an `EstimateWarning`.
    """

    n: int
    plan: Plan
    assurance: float
    monte_carlo_errors: dict[str, float]
    large_sample_n: float
    replications: int
    warnings: tuple[str, ...]
    _wanted: float
    _goal: str
    _curve: tuple[np.ndarray, np.ndarray]
    _table: Table

    def table(self) -> Table:
        return self._table

    def _record(self) -> dict[str, Any]:
        names = "n", "assurance", "monte_carlo_errors", "large_sample_n", "replications", "warnings"
        return {name: getattr(self, name) for name in names} | {"simulated": self._table.rows}


@final
class _Simulator:
    """Simulates one question at many sample sizes, on common random numbers and in one program.

    Smaller samples are padded to the size of a larger one. So they share its program, and the start of its draws.
    Unless `replications` is given, it suits the method's speed, and is at least `fewest`. If `is_mirrored`, the limits
    are those of 1 - R.
    """

    def __init__(
        self,
        truth: Assumed,
        plan: Callable[[int], Plan],
        method: ShippedMethod,
        level: float,
        seed: int,
        replications: int | None,
        fewest: int,
        is_mirrored: bool,
    ) -> None:
        self.truth, self.plan, self.method, self.level, self.seed = truth, plan, method, level, seed
        self.replications, self.fewest, self.is_mirrored, self.capacity = replications, fewest, is_mirrored, 0
        self.label = method._label()

    def _task(self, sizes: list[int]) -> ScenarioTask:
        quantity = self.truth.quantity
        asked = {"asked": quantity.system if isinstance(quantity, Reliability) else quantity}
        plans = list(map(self.plan, sizes))
        scenarios = [Scenario(model_of(self.truth.model), self.truth.params, asked, plan) for plan in plans]
        check_sample_size(plans[-1]._size, len(self.truth.params), Limits(_BYTES, 1, None, 1))
        mirrored = {(0, "asked")} if self.is_mirrored else set()
        # With no replications to pay for the padding, the sizes are never given programs of their own.
        task = tasks_for(scenarios, {self.method._label(): self.method}, 0, self.level, self.seed, mirrored)[0]
        self.label = task.method_labels.get(self.method._label(), self.label)
        return task._replace(stream=seed_words(self.seed), is_brief=True)

    def at(self, n: int) -> SimulatedLimits:
        if n >= self.capacity:
            self.capacity = math.ceil(1.6 * n) + 16
        try:
            self.plan(self.capacity)
        except (ValueError, LookupError):  # The user's function does not reach so far.
            task = self._task([n])
        else:
            task = self._task([n, self.capacity])
        if self.replications is None:
            in_a_second = 1000 * round(SECOND / sum(task.workloads) / 1000)
            self.replications = max(min(in_a_second, _MOST_BY_DEFAULT), _FEWEST_BY_DEFAULT, self.fewest)
        limits = Limits(_BYTES, default_threads(), None, self.replications).on_devices()
        works = [Work(0, task, planned(task, limits), 0, self.replications)]
        with contextlib.closing(run_here(works, compile_all(works, limits), limits)) as run:
            chunks = [(each.estimates[0, 0], each.status[0, 0]) for each in run]
        estimates, status = (np.concatenate(arrays, axis=-1) for arrays in zip(*chunks, strict=True))
        return SimulatedLimits(estimates[FIELDS.index("lower")], estimates[FIELDS.index("upper")], ~has_value(status))


class _Outcome(NamedTuple):
    """The replicates at one size: their sorted demands, and the shares that failed and whose limits held the truth."""

    demands: np.ndarray
    failed: float
    coverage: float

    @property
    def assurance(self) -> float:
        return float(np.mean(self.demands <= 1))

    def error_of(self, share: float) -> float:
        return math.sqrt(share * (1 - share) / self.demands.size)

    def demand_at(self, share: float) -> float:
        return float(self.demands[min(max(math.ceil(share * self.demands.size - 1e-9) - 1, 0), self.demands.size - 1)])


@final
class _Search:
    """Each trial is at the size that the last one points to, within the sizes known to be too small and enough."""

    def __init__(self, goal: Goal, theory: LargeSample, simulator: _Simulator, assurance: float, most: int) -> None:
        self.goal, self.theory, self.simulator, self.assurance, self.most = goal, theory, simulator, assurance, most
        self.outcomes: dict[int, _Outcome] = {}

    def _try(self, n: int) -> bool:
        """Whether this size is enough. One at which the plan or the method is refused is too small."""
        try:
            simulated = self.simulator.at(n)
        except InputError:
            if n >= min([self.theory.measured, *self.outcomes]) and (not self.outcomes or n > max(self.outcomes)):
                raise
            return False
        if (np.isnan(simulated.lower) & ~simulated.has_failed).any():
            raise InputError(
                f"{self.simulator.method._label()} gives no interval. Choose another, such as MLE('rstar')."
            )
        covers = (simulated.lower <= self.goal.true_result) & (self.goal.true_result <= simulated.upper)
        coverage = float(covers[~simulated.has_failed].mean()) if not simulated.has_failed.all() else math.nan
        self.outcomes[n] = _Outcome(np.sort(self.goal.demands(simulated)), float(simulated.has_failed.mean()), coverage)
        return self.outcomes[n].assurance >= self.assurance - 1e-12

    def size_from(self, n: int, assurance: float) -> float:
        """The size with this assurance, if the demands at `n` are proportional to the standard error."""
        demand = self.outcomes[n].demand_at(assurance)
        if math.isinf(demand) or demand <= 0:
            return 2.0 * n if demand > 0 else n / 2
        return self.theory.size_for(self.theory.error(n) / demand)

    def error_of(self, n: int) -> float:
        """The Monte Carlo error of the least size, as judged from the replicates at `n`."""
        step = 3 * self.outcomes[n].error_of(self.assurance)
        low, high = (self.size_from(n, self.assurance + sign * step) for sign in (-1, 1))
        return abs(high - low) / 6 if high < math.inf else math.inf

    def least(self, n: int) -> int:
        """It ends once the two sizes are neighbours, or are nearer than the Monte Carlo error can tell apart."""
        too_small, enough, turn = 0, 0, 0
        while True:
            turn += 1
            too_small, enough = (too_small, n) if self._try(n) else (n, enough)
            is_simulated = n in self.outcomes
            guess = min(max(self.size_from(n, self.assurance), n / 4), 4 * n) if is_simulated else 2 * n
            tolerance = max(int(min(self.error_of(n) / 2, n / 50)), 1) if is_simulated else 1
            if enough and enough - too_small <= tolerance:
                return enough
            step = tolerance * 2 ** max(turn - 3, 0)
            if not enough:
                self._check_hope(n, turn)
                n = min(max(math.ceil(guess), n + step), self.most)
            elif not too_small:
                n = max(min(math.ceil(guess), n - step), 1)
            elif turn > 5 or not is_simulated:
                n = (too_small + enough) // 2
            else:
                n = min(max(math.ceil(guess), too_small + tolerance), max(enough - tolerance, too_small + 1))

    def _check_hope(self, n: int, turn: int) -> None:
        """Raise if no larger size is worth trying."""
        found = self.outcomes.get(n)
        seen = f"With n = {n:,}, the simulated chance that {self.goal} is {found.assurance:.0%}" if found else ""
        if found and found.failed > 0.01:
            seen += f", and the method fails in {found.failed:.0%} of the replicates"
        is_far_off = found and (self.size_from(n, self.assurance) == math.inf or found.failed > 1 - self.assurance)
        if is_far_off and self.theory.error(n) < 1.05 * self.theory.least_error:
            raise _limited_by(self.theory, f"{seen}, and a larger n would add little")
        if n >= self.most or turn >= _MOST_TRIALS:
            raise InputError(f"No sample size up to {n:,} will do. {seen}. Raise most=, or ask for less.")


def _limited_by(theory: LargeSample, finding: str) -> InputError:
    sides = " and ".join(theory.fixed)
    return InputError(
        f"No sample size will do, because the {sides} sample does not grow with n, and it limits the precision. "
        f"{finding}. Let the {sides} sample grow too, as in lambda n: jaxrel.Plan(n, n), or ask for less."
    )


def _large_sample_size(goal: Goal, theory: LargeSample, assurance: float, most: int) -> float:
    """It raises where no size is anywhere near enough."""
    needed = goal.error_for(assurance)
    if theory.fixed and theory.least_error > _CLEARLY * needed:
        raise _limited_by(theory, f"By large-sample theory, however large n is, {goal.outlook(theory.least_error)}")
    for _ in range(4):
        n = min(max(math.ceil(min(theory.size_for(needed), most)), 1), most)
        if theory.size_for(needed) == math.inf or theory.measured / 1.5 <= n <= 1.5 * theory.measured:
            break
        theory.measure(n)
    if most < theory.size_for(_CLEARLY**0.25 * needed) < math.inf and (size := theory.size_for(needed)) < math.inf:
        if not theory.is_proportional:
            raise InputError(
                f"No sample size up to {most:,} will do, since the information does not grow in step with n. Let the "
                "number of failures grow with n too, or ask for less."
            )
        raise InputError(
            f"By large-sample theory n would have to be about {float(f'{size:.2g}'):,.0f}, and most is {most:,}. Raise "
            "most= to confirm that by simulation, or ask for less."
        )
    return theory.size_for(needed)


def _first_size(plan: Callable[[int], Plan]) -> tuple[int, int]:
    """Two sizes for which there are plans."""
    errors = []
    for n in _FIRST_SIZES:
        try:
            plan(n), plan(2 * n)
        except (ValueError, LookupError) as error:
            errors.append(error)
        else:
            return n, 2 * n
    raise errors[0]


def _fewest_replications(assurance: float, given: int | None) -> int:
    """How many can tell this assurance from 0 and from 1. It raises if there cannot be so many."""
    fewest = math.ceil(_RARER_OUTCOMES / min(assurance, 1 - assurance) * (1 - 1e-9))
    if fewest > (given or _MOST_REPLICATIONS):
        remedy = "Raise replications=, or leave it out." if fewest <= _MOST_REPLICATIONS else "Ask for less."
        raise InputError(
            f"An assurance of {assurance:.15g} takes at least {fewest:,} replications to find, and there can be only "
            f"{given or _MOST_REPLICATIONS:,}. {remedy}"
        )
    return fewest


def _doubts(found: _Outcome, label: str, level: float) -> list[str]:
    texts = []
    if found.failed > 0.01:
        texts.append(f"{label} fails in {found.failed:.1%} of the replicates. They count as not meeting the goal.")
    if found.coverage < level - max(0.02, 3 * found.error_of(level)):
        texts.append(
            f"The limits of {label} hold the truth in only {found.coverage:.1%} of the replicates, so this sample "
            "size may be too small for limits that keep their level. Try MLE('rstar')."
        )
    return texts


@taking_a_fit
@waiting("Finding the sample size")
def sample_size(
    model: Any,
    params: Mapping[str, Any],
    quantity: Any,
    plan: Callable[[int], Plan],
    lower_above: float | None = None,
    *,
    upper_below: float | None = None,
    width: float | None = None,
    assurance: float = 0.8,
    method: Any = None,
    level: float = 0.95,
    replications: int | None = None,
    seed: int = 0,
    most: int = 10_000,
) -> SampleSize:
    """The least n at which a bound clears a target, or an interval is narrow enough, with the chance `assurance`.

    It starts from the large-sample answer, and simulates sizes near that on common random numbers. A replicate in which
    the method fails does not meet the goal.

    >>> import jaxrel
    >>> exact = jaxrel.MLE("exact", side="lower")
    >>> jaxrel.sample_size("exponential", {"rate": 1}, jaxrel.Quantile(0.5), jaxrel.Plan, 0.25, method=exact).n
    6

    Args:
        model, params, quantity: As for `precision`.
        plan: A function from n to a `Plan`, such as `lambda n: jaxrel.Plan(n, 35)`.
        lower_above, upper_below, width: The goal. Give one of them.
        method: By default `MLE()`, with the one side that a bound needs. Of a two-sided interval, the limit
            that the goal names is used.
        replications: At each size. By default from 1,000 for a slow method to 20,000 for a quick one. There must be
            at least 10 / (1 - assurance), and the default rises to that.
        most: The largest n that is tried.

    Raises:
        InputError: No sample size will do. The message says why.
    """
    level, assurance = confidence_level(level), probability("assurance", assurance)
    goals = {"lower": lower_above, "upper": upper_below, "two-sided": width}
    if len(asked := [side for side, target in goals.items() if target is not None]) != 1:
        raise InputError("Give one goal: lower_above=, upper_below= or width=.")
    refuse_own_data(plan, "a function of the sample size, such as lambda n: jaxrel.Plan(n, 35)")
    if not callable(plan):
        raise InputError("plan must be a function of the sample size, as in lambda n: jaxrel.Plan(n, 35).")
    method, most = as_method(MLE(side=asked[0]) if method is None else method), whole("most", most)
    replications = None if replications is None else whole("replications", replications, 100, _MOST_REPLICATIONS)
    fewest = _fewest_replications(assurance, replications)
    side, target, seed = getattr(method, "side", "two-sided"), goals[asked[0]], whole("seed", seed, 0, MOST_SEED)

    @functools.cache
    def plan_for(n: int) -> Plan:
        instance("What the function plan returns", made := plan(n), Plan, "jaxrel.Plan(n, 35)")
        return made

    sizes_with_plans = _first_size(plan_for)
    truth = assumed(model, params, quantity, plan_for(sizes_with_plans[1]))
    with float64_defaults(is_study=True), explaining_full_devices(), tracing_once():
        given: Any = truth, (expansion := truth.expansion()), level, side, target
        goal = Width(*given) if width is not None else Bound(*given, is_lower=lower_above is not None)  # type: ignore[misc]
        theory = LargeSample(truth, expansion, plan_for, *sizes_with_plans)
        large_sample_n = _large_sample_size(goal, theory, assurance, most)
        simulator = _Simulator(truth, plan_for, method, level, seed, replications, fewest, goal.is_mirrored)
        search, first = _Search(goal, theory, simulator, assurance, most), theory.size_for(1.04 * theory.least_error)
        n = search.least(min(max(math.ceil(min(large_sample_n, first, most)), 4), most))
    found, label = search.outcomes[n], simulator.label
    errors = {"n": search.error_of(n), "assurance": found.error_of(found.assurance)}
    sizes = np.unique(np.linspace(max(n / 4, 1), 2 * n, 120).round())
    curve = np.array([np.mean(found.demands * theory.error(size) <= theory.error(n)) for size in sizes])
    for text in (warnings := tuple(_doubts(found, label, level))):
        doubt(text)
    rows = [
        {"n": size, "assurance": each.assurance, "assurance_se": each.error_of(each.assurance)}
        | {"coverage": each.coverage, "failed": each.failed}
        for size, each in sorted(search.outcomes.items())
    ]
    by_theory = f"n = {math.ceil(large_sample_n):,}" if large_sample_n < math.inf else "no n"
    notes = [
        f"{label}, with {found.demands.size:,} replicates at each size. The Monte Carlo error of n is about "
        f"{errors['n']:.2g}. Large-sample theory gives {by_theory}.",
        *warnings,
    ]
    return SampleSize(
        n=n,
        plan=plan_for(n),
        assurance=found.assurance,
        monte_carlo_errors=errors,
        large_sample_n=large_sample_n,
        replications=found.demands.size,
        warnings=warnings,
        _wanted=assurance,
        _goal=str(goal),
        _curve=(sizes, curve),
        _table=Table(rows, title=f"With n = {n:,}, {goal} in {found.assurance:.1%} of tests", notes=notes, digits=3),
    )
