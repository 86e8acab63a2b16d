"""Calling a study's programs: replicates are dealt to the devices, and their results stay there until they are read."""

import abc
import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, final

import jax
import numpy as np

from .._analysis.workload import FIT_PASSES, is_integrated, passes
from .._data.observed import Observed
from .._fitting.maximum import BestFit
from .._model.joint import JointModel
from .._numerics.fallback import Fallback
from .._numerics.stacked_trees import StackedTrees, form_of, places_by_key
from .._runtime.devices import all_devices, on_cpu
from .._runtime.effort import Effort
from .._runtime.fingerprints import Fingerprints
from .._runtime.program import Program, program_for
from .._runtime.settings import float64_defaults
from .merge_steps import merged
from .programs import ForFits, ForMethods, Rows, blank_fit, estimate_rows, fit_rows, power_of_two
from .sizing import Chunk, Limits
from .tasks import MethodTask, ScenarioTask


@final
class Job:
    """One of a study's programs, with what the replicates of one scenario or one design share.

    Attributes:
        function, options: `fit_rows` or `estimate_rows`, and its static argument.
        fingerprints: Those of the user's code in `shared`.
        is_retry: Whether it is for the few replicates that a first attempt has not settled.
        form: Equal for jobs that one program can do.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        options: Any,
        shared: Any,
        fingerprints: Fingerprints,
        effort: Effort,
        is_retry: bool,
    ) -> None:
        self.function, self.options, self.shared = function, options, shared
        self.fingerprints, self.effort, self.is_retry = fingerprints, effort, is_retry
        self.form = function, options, form_of(shared), fingerprints, effort

    def program(self, chunk: Chunk, limits: Limits, shared: StackedTrees, rows: Rows) -> Program:
        """The program for arguments like these. Its batches shrink until it fits, by the compiler's account."""
        batching = chunk.batching(self.function is fit_rows, self.is_retry)
        while True:
            arguments = batching, self.options, shared, np.int32(0), rows
            with float64_defaults(is_study=True):
                program = program_for(
                    self.function,
                    arguments,
                    self.effort,
                    static=[0, 1],
                    split_last=True,
                    fingerprints=self.fingerprints,
                )
            size, excess = program.static_result.size, program.working_bytes * len(all_devices()) / limits.for_a_program
            if excess <= 1 or size == 1:
                return program
            batching = batching._replace(most=math.gcd(power_of_two(size / excess), size))


def fit_job(task: ScenarioTask, fallback: Fallback, start: np.ndarray | None, is_drawn: bool) -> Job:
    """The fit of samples with the task's layouts.

    On a CPU the drawn samples are always kept, so that the program does not depend on the methods.
    """
    are_read = on_cpu() or any(each.traits.reads_values for each in task.estimators)
    shared = ForFits(task.model, task.truth, task.layouts if is_drawn else (), task.stream, start)
    effort = Effort.SUSTAINED if is_drawn and not fallback and not task.is_brief else Effort.SLIGHT
    options = fallback, is_drawn and are_read and not fallback
    return Job(fit_rows, options, shared, task.fingerprints, effort, bool(fallback))


def method_job(task: ScenarioTask, own: MethodTask, model: JointModel, layouts: tuple[Observed, ...]) -> Job:
    """The estimates of a method task. Where they take little of the time, they are compiled sooner."""
    branches, places = merged([each.chain for each in own.estimators])
    marks = (
        (each.is_mirrored, each.estimator.traits.rests_on_maximum, each.estimator.traits.is_strict)
        for each in own.targets
    )
    shared = ForMethods(
        branches, model, layouts, task.stream, np.array(places), *map(np.array, zip(*marks, strict=True))
    )
    is_slight = all(
        passes(each.method) <= FIT_PASSES and (task.maker or not is_integrated(each.problem)) for each in own.targets
    )
    effort = Effort.SLIGHT if is_slight or task.is_brief else Effort.SUSTAINED
    is_retry = bool(own.targets[0].problem.fallback)
    return Job(estimate_rows, None, shared, task.fingerprints + own.fingerprints, effort, is_retry)


def _method_job_of_plan(task: ScenarioTask, index: int, fallback: Fallback) -> Job:
    own = task.method_tasks[index]
    with float64_defaults(is_study=True):
        own = own.prepared(fallback) if fallback else own
        return method_job(task, own, task.model, own.layouts)


class Call(NamedTuple):
    """Replicates that go through one program.

    Attributes:
        places: Theirs in the chunk, in rising order.
        rows: What the program gets for each, but for its fit.
        program, capacity: The program, and the rows that it has room for on all the devices.
    """

    places: np.ndarray
    shared: StackedTrees
    rows: Rows
    program: Program
    capacity: int


class Deal(NamedTuple):
    """Some rows, dealt evenly to the devices. Spare places repeat the first row, and so are no harder than it is.

    Attributes:
        each: The most that a device gets.
        places: Where the rows stand in a program's arrays.
        picks: The row that stands at each place.
    """

    each: np.int32
    places: Any
    picks: Any

    def of(self, rows: Any) -> Any:
        return jax.tree.map(lambda leaf: leaf[self.picks], rows)


def _deal(size: int, count: int) -> Deal:
    devices = len(all_devices())
    each = math.ceil(size / devices)
    if size == count:
        return Deal(np.int32(each), slice(None), slice(None))
    device, row = np.divmod(np.arange(size), each)
    places, picks = device * (count // devices) + row, np.zeros(count, int)
    picks[places] = np.arange(size)
    return Deal(np.int32(each), places, picks)


class Part(NamedTuple):
    """What one run of a program gave, on the devices, for these places in the chunk."""

    places: np.ndarray
    deal: Deal
    results: Any


def started(call: Call, fits: Callable[[np.ndarray, Deal], Any] | None = None) -> list[Part]:
    """Set the program running, as often as the call's replicates fill it. `fits` gives a method their fits."""
    parts = []
    for first in range(0, call.places.size, call.capacity):
        places, rows = jax.tree.map(lambda leaf, at=first: leaf[at : at + call.capacity], (call.places, call.rows))
        deal = _deal(places.size, call.capacity)
        rows = deal.of(rows)._replace(fit=fits and fits(places, deal))
        parts.append(Part(places, deal, call.program(call.shared, deal.each, rows).results))
    return parts


def fetched(parts: Sequence[Part], select: Callable[[Any], Any] = lambda results: results) -> Any:
    """What `select` takes from the results, on the host, in the order of the replicates' places. It is one transfer."""
    found = jax.device_get([select(part.results) for part in parts])
    found = [
        jax.tree.map(functools.partial(_at, part.deal.places), own) for part, own in zip(parts, found, strict=True)
    ]
    if len(parts) == 1:
        return found[0]
    order = np.argsort(np.concatenate([part.places for part in parts]))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[order], *found)


def _at(places: Any, leaf: np.ndarray) -> np.ndarray:
    return leaf[places]


class Replicates(abc.ABC):
    """The replicates of one chunk, ready to be put to programs. A *place* counts them from 0.

    Attributes:
        first: What their first fit has beyond a climb from the truth.
        digests: One for each, if their data sets are the user's own.
    """

    size: int
    first: Fallback = Fallback.NONE
    digests: np.ndarray | None = None

    @abc.abstractmethod
    def fit_calls(self, places: np.ndarray, fallback: Fallback, start: np.ndarray | None) -> list[Call]:
        """The calls that fit the replicates at `places`. A first climb begins at `start`, or else at the truth."""

    @abc.abstractmethod
    def method_calls(self, places: np.ndarray, fallback: Fallback, index: int) -> list[Call]:
        """The calls that apply the method task with this number to them."""

    def check(self, best: Callable[[], BestFit]) -> None:
        """Raise if their fits, which `best` fetches, show that some data set is not valid."""
        return


def form_of_plan(task: ScenarioTask) -> Hashable:
    """What scenarios with plans must have in common for their replicates to go into one call."""
    methods = (
        (_method_job_of_plan(task, index, Fallback.NONE).form, *(target.place for target in own.targets))
        for index, own in enumerate(task.method_tasks)
    )
    return fit_job(task, Fallback.NONE, None, is_drawn=True).form, task.shape, *methods


@final
class PlannedDraws:
    """The replicates of some scenarios with plans. They are drawn within the program that fits them."""

    def __init__(self, tasks: Sequence[ScenarioTask], chunk: Chunk, limits: Limits) -> None:
        self.tasks, self.chunk, self.limits, self.count = tasks, chunk, limits, chunk.rows * len(all_devices())
        self._ready: dict[Hashable, list[tuple[list[int], StackedTrees, Program]]] = {}

    def replicates(self, start: int, stop: int) -> Replicates:
        """Those with these numbers. The scenarios take turns."""
        return _Drawn(self, np.arange(start, stop, dtype=np.uint32))

    def programs(
        self, index: int | None, fallback: Fallback, start: np.ndarray | None = None
    ) -> list[tuple[list[int], StackedTrees, Program]]:
        """The programs of the fit or of one method task: each with the scenarios that it serves, and their trees."""
        if (key := (index, fallback, start is None or start.tobytes())) not in self._ready:
            task, fit = self.tasks[0], None
            if index is None:
                jobs = [fit_job(each, fallback, start, is_drawn=True) for each in self.tasks]
            else:
                jobs = [_method_job_of_plan(each, index, fallback) for each in self.tasks]
                fit = blank_fit(
                    task.model, task.layouts if task.method_tasks[index].reads_values else None, (self.count,)
                )
            rows = Rows(np.zeros(self.count, np.uint32), np.zeros(self.count, np.int32), fit=fit)
            groups = places_by_key(job.form for job in jobs)
            trees = [StackedTrees([jobs[i].shared for i in cells]) for cells in groups]
            self._ready[key] = [
                (cells, shared, jobs[cells[0]].program(self.chunk, self.limits, shared, rows))
                for cells, shared in zip(groups, trees, strict=True)
            ]
        return self._ready[key]


@final
class _Drawn(Replicates):
    def __init__(self, draws: PlannedDraws, numbers: np.ndarray) -> None:
        self._draws, self._numbers, self.size = draws, numbers, numbers.size * len(draws.tasks)

    def fit_calls(self, places: np.ndarray, fallback: Fallback, start: np.ndarray | None) -> list[Call]:
        return self._calls(places, self._draws.programs(None, fallback, start))

    def method_calls(self, places: np.ndarray, fallback: Fallback, index: int) -> list[Call]:
        return self._calls(places, self._draws.programs(index, fallback))

    def _calls(self, places: np.ndarray, programs: list[tuple[list[int], StackedTrees, Program]]) -> list[Call]:
        calls = []
        for cells, shared, program in programs:
            choices = np.full(len(self._draws.tasks), -1, np.int32)
            choices[cells] = np.arange(len(cells))
            own = places if len(programs) == 1 else places[choices[places % choices.size] >= 0]
            turns, scenarios = np.divmod(own, choices.size)
            calls.append(Call(own, shared, Rows(self._numbers[turns], choices[scenarios]), program, self._draws.count))
        return calls
