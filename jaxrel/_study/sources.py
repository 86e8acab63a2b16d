"""Where a study's data sets come from, as its kernel sees that; and the source that draws them under a plan."""

import abc
from collections.abc import Callable, Hashable, Sequence
from typing import final

import numpy as np

from .._fitting.maximum import BestFit
from .._joint import JointModel
from .._methods.together import merged
from .._numerics.fallback import Fallback
from .._numerics.stacked_trees import StackedTrees, places_by_key
from .._observed.observed import Observed
from .._programs.devices import all_devices, on_cpu
from .._programs.effort import Effort
from .._programs.program import Program
from .._programs.settings import front
from .calls import Call, Job
from .programs import ForFits, ForMethods, Rows, blank_fit, estimate_rows, fit_rows
from .sizing import Chunk, batch_size, fit_batch_size, search_batch_size
from .tasks import MethodTask, ScenarioTask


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


def fit_job(task: ScenarioTask, fallback: Fallback, start: np.ndarray | None, is_drawn: bool) -> Job:
    """The fit of samples with the task's layouts.

    On a CPU the drawn samples are always kept, so that the program does not depend on the methods.
    """
    are_read = on_cpu() or any(each.traits.reads_values for each in task.estimators)
    shared = ForFits(task.model, task.truth, task.layouts if is_drawn else (), task.stream, start)
    batch = search_batch_size(task) if fallback else fit_batch_size(task)
    effort = Effort.SUSTAINED if is_drawn and not fallback and not task.is_brief else Effort.SLIGHT
    return Job(fit_rows, (fallback, is_drawn and are_read and not fallback), shared, task.edition, batch, effort)


def method_job(
    task: ScenarioTask, own: MethodTask, model: JointModel, layouts: tuple[Observed, ...], is_slight: bool
) -> Job:
    """The estimates of a method task. With `is_slight`, they take so little of the time that they compile sooner."""
    branches, places = merged([each.chain for each in own.estimators])
    marks = (
        (each.is_mirrored, each.estimator.traits.rests_on_maximum, each.estimator.traits.is_strict)
        for each in own.targets
    )
    shared = ForMethods(
        branches, model, layouts, task.stream, np.array(places), *map(np.array, zip(*marks, strict=True))
    )
    effort = Effort.SLIGHT if is_slight or task.is_brief else Effort.SUSTAINED
    return Job(estimate_rows, None, shared, task.edition + own.edition, batch_size(own.cost()), effort)


def _method_job_of_plan(task: ScenarioTask, index: int, fallback: Fallback) -> Job:
    own = task.method_tasks[index]
    with front(is_study=True):
        own = own.prepared(fallback) if fallback else own
        is_cheap = all(target.problem.evaluation.is_elementwise for target in own.targets)
        is_slight = is_cheap and own.cost().nanoseconds < 2 * task.fit_nanoseconds
        return method_job(task, own, task.model, own.layouts, is_slight)


def form_of_plan(task: ScenarioTask) -> Hashable:
    """What scenarios with plans must have in common for their replicates to go into one call."""
    methods = (
        (_method_job_of_plan(task, index, Fallback.NONE).form, *(target.place for target in own.targets))
        for index, own in enumerate(task.method_tasks)
    )
    return fit_job(task, Fallback.NONE, None, is_drawn=True).form, task.shape, *methods


@final
class PlanSource:
    """The replicates of some scenarios with plans. They are drawn within the program that fits them."""

    def __init__(self, tasks: Sequence[ScenarioTask], chunk: Chunk) -> None:
        self.tasks, self.chunk, self.count = tasks, chunk, chunk.rows * len(all_devices())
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
                (cells, shared, jobs[cells[0]].program(self.chunk, shared, rows))
                for cells, shared in zip(groups, trees, strict=True)
            ]
        return self._ready[key]


@final
class _Drawn(Replicates):
    def __init__(self, source: PlanSource, numbers: np.ndarray) -> None:
        self._source, self._numbers, self.size = source, numbers, numbers.size * len(source.tasks)

    def fit_calls(self, places: np.ndarray, fallback: Fallback, start: np.ndarray | None) -> list[Call]:
        return self._calls(places, self._source.programs(None, fallback, start))

    def method_calls(self, places: np.ndarray, fallback: Fallback, index: int) -> list[Call]:
        return self._calls(places, self._source.programs(index, fallback))

    def _calls(self, places: np.ndarray, programs: list[tuple[list[int], StackedTrees, Program]]) -> list[Call]:
        calls = []
        for cells, shared, program in programs:
            choices = np.full(len(self._source.tasks), -1, np.int32)
            choices[cells] = np.arange(len(cells))
            own = places if len(programs) == 1 else places[choices[places % choices.size] >= 0]
            turns, scenarios = np.divmod(own, choices.size)
            calls.append(Call(own, shared, Rows(self._numbers[turns], choices[scenarios]), program, self._source.count))
        return calls
