"""The replicates of a study whose data sets come from a user's function.

Each data set is checked as for `jaxrel.fit`. Those of one design share a preparation of each method, and those whose
padded designs have one form go through one program.
"""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, NoReturn, final

import jax
import numpy as np

from .._data.designs import Slots, design_key, stacked_sample
from .._data.observed import Observed
from .._data.sample import Sample
from .._fitting.maximum import BestFit
from .._fitting.support import check_zeros
from .._numerics.fallback import Fallback
from .._numerics.pytree import value_key
from .._numerics.stacked_trees import StackedTrees, form_of, places_by_key
from .._runtime.compiling import side_by_side
from .._runtime.devices import all_devices
from .._runtime.fingerprints import tracing_once
from .._runtime.identity import cache_key
from .._runtime.program import Program
from .._runtime.settings import float64_defaults
from .calls import Call, Job, Replicates, fit_job, method_job
from .data_set import DataSet, Design, Sampled, checked
from .programs import Rows, blank_fit
from .sizing import Chunk, Limits, check_sample_size, planned
from .source import DataSetMaker, digests_of, one_at_a_time
from .tasks import MethodTask, ScenarioTask

_BYTES_PER_VALUE = 256  # On the host, with its weights and its padded and stacked copies.
_MOST_KEPT = 4096  # Designs, and preparations for them.


class _Prepared(NamedTuple):
    """A job, and the form in which it takes its samples: the name of an attribute of `Design`."""

    job: Job
    layouts: str


@final
class _Hidden:
    """Stands for an array of a layout. Any use of it raises, so what is prepared with it holds whatever the numbers."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("The numbers of this layout are hidden.")

    __array__ = __bool__ = __eq__ = __ne__ = _refuse  # Python refuses arithmetic and attributes by itself.
    __hash__ = object.__hash__


@final
class OwnDataSets:
    """The replicates of one scenario. Its programs depend on the data sets, and so are compiled as those come."""

    def __init__(self, task: ScenarioTask, maker: DataSetMaker, chunk: Chunk, limits: Limits) -> None:
        self.task, self.maker, self.count, self.limits = task, maker, chunk.rows * len(all_devices()), limits
        self.working_bytes = int(limits.bytes // limits.threads)  # Each call is sized to keep within this.
        self._kept: dict[Hashable, Any] = {}

    def _keep(self, key: Hashable, make: Callable[[], Any]) -> Any:
        if (found := self._kept.get(key, self)) is self:
            if len(self._kept) > _MOST_KEPT:
                self._kept.clear()
            found = self._kept[key] = make()
        return found

    def replicates(self, start: int, stop: int) -> Replicates:
        """Those from `start` on: up to `stop`, or as many as the memory budget allows."""
        task, made, data_sets, held = self.task, [], [], 0
        # Threads that took turns at each data set would only slow each other down.
        with one_at_a_time, float64_defaults():
            for replicate in range(start, stop):
                made.append(data := self.maker.data_in_turn(replicate))
                size = sum(sample.values.size for sample in data._samples.values())
                if task.method_tasks:
                    with self.maker.naming(replicate):
                        check_sample_size(size, len(task.model.names), self.limits)
                        data_sets.append(checked(data, task.model, task.truth.model))
                if (held := held + size * _BYTES_PER_VALUE) > self.working_bytes:
                    break
            return _Given(self, start, data_sets, digests_of(made))

    def sampled(self, samples: Sequence[Sample]) -> Sampled:
        layouts, values = self.task.model.marked_slots(samples)
        design = self._keep(design_key(layouts), lambda: Design(self.task.model, layouts, values, self.task.systems))
        return Sampled(design, layouts, values)

    def _task_for(self, design: Design) -> ScenarioTask:
        fingerprints = self.task.fingerprints + sum((layout.sampler.fingerprints() for layout in design.exact), ())
        return self.task._replace(
            model=design.model, layouts=design.padded, fingerprints=tuple(dict.fromkeys(fingerprints))
        )

    def for_fit(self, design: Design, fallback: Fallback, start: np.ndarray | None) -> _Prepared:
        key = "fit", design.padded_form, design.model.dependence, fallback, start is None or start.tobytes()
        return self._keep(key, lambda: _Prepared(fit_job(self._task_for(design), fallback, start, False), "padded"))

    def for_method(self, design: Design, fallback: Fallback, index: int, replicate: int) -> _Prepared:
        """A preparation that serves all designs of this form, if there is one; or else one for this very design."""
        own = self.task.method_tasks[index]

        def for_its_form() -> _Prepared | None:
            hidden = jax.tree.map(lambda _: _Hidden(), design.exact)
            try:
                prepared = MethodTask(tuple(each.posed(design, hidden, fallback) for each in own.targets))
            except Exception:  # If the fault is real, it is raised again where the method is prepared with the numbers.
                return None
            parts, structure = jax.tree.flatten([each.chain for each in prepared.estimators])
            cache_key(structure, parts)
            return None if any(isinstance(part, _Hidden) for part in parts) else self._prepared(design, prepared)

        def for_itself() -> _Prepared:
            targets = []
            for target in own.targets:
                with self.maker.naming(replicate, target.label):
                    targets.append(target.posed(design, design.exact, fallback))
            return self._prepared(design, MethodTask(tuple(targets)))

        found = self._keep((index, fallback, design.form), for_its_form)
        return found or self._keep((index, fallback, design), for_itself)

    def _prepared(self, design: Design, own: MethodTask) -> _Prepared:
        name, task = design.name_for([each.traits for each in own.estimators]), self._task_for(design)
        own = MethodTask(tuple(target._replace(layouts=getattr(design, name)) for target in own.targets))
        job = method_job(task, own, design.model, ())
        return self._keep((job.form, value_key(job.shared), name), lambda: _Prepared(job, name))

    def program(self, job: Job, design: Design, shared: StackedTrees, rows: Rows) -> tuple[Program, int]:
        """The job's program for rows like these, and how many it has room for within the memory budget."""

        def compiled() -> tuple[Program, int]:
            chunk, devices = planned(self._task_for(design), self.limits), len(all_devices())
            count = chunk.rows * devices
            blank = jax.tree.map(lambda leaf: np.broadcast_to(leaf[0], (count, *leaf.shape[1:])), rows)
            program = job.program(chunk, self.limits, shared, blank)
            self.limits.require(program.working_bytes * devices)
            return program, count

        leaves, structure = jax.tree.flatten(rows)
        return self._keep((job.form, form_of(shared), structure, *(leaf.shape[1:] for leaf in leaves)), compiled)


@final
class _Given(Replicates):
    def __init__(self, sets: OwnDataSets, start: int, data_sets: list[DataSet], digests: np.ndarray) -> None:
        self._sets, self._start, self._data_sets, self.digests = sets, start, data_sets, digests
        self.size, self._fitted = digests.size, []
        for place, each in enumerate(data_sets):
            with sets.maker.naming(start + place):
                self._fitted.append(sets.sampled(each.fitted))
        # The data may lie anywhere, so the truth serves as a start only where the likelihood has a single peak.
        model = sets.task.model
        is_regular = all(model.is_regular_on(design.exact) for design in {each.design for each in self._fitted})
        self.first = (
            Fallback.NONE if is_regular and not (model.dependence or sets.task.truth.model) else Fallback.FULL_SEARCH
        )

    def fit_calls(self, places: np.ndarray, fallback: Fallback, start: np.ndarray | None) -> list[Call]:
        def sampled(place: int) -> Sampled:
            """A fit knows data that lie outside the support by their NaN."""
            found = self._fitted[place]
            if self._data_sets[place].is_outside:
                return found._replace(values=jax.tree.map(lambda leaf: leaf * np.nan, found.values))
            return found

        samples = list(map(sampled, places))
        return self._calls(places, samples, lambda design, _: self._sets.for_fit(design, fallback, start), None)

    def method_calls(self, places: np.ndarray, fallback: Fallback, index: int) -> list[Call]:
        targets = self._sets.task.method_tasks[index].targets
        asked, label = [target.method._traits for target in targets], targets[0].label

        def sampled(place: int) -> Sampled:
            with self._sets.maker.naming(self._start + place, label):
                samples = (data_set := self._data_sets[place]).samples_for(asked)
                return self._fitted[place] if samples is data_set.fitted else self._sets.sampled(samples)

        prepare = functools.partial(self._sets.for_method, fallback=fallback, index=index)
        samples = list(map(sampled, places))
        return self._calls(places, samples, lambda design, replicate: prepare(design, replicate=replicate), label)

    def _calls(
        self,
        places: np.ndarray,
        samples: list[Sampled],
        prepare: Callable[[Design, int], _Prepared],
        method: str | None,
    ) -> list[Call]:
        """An error names the first replicate of the form that it concerns, and the `method` if this is one."""
        sets, replicates = self._sets, (self._start + places).astype(np.uint32)
        by_design = places_by_key(each.design for each in samples)
        designs = [samples[members[0]].design for members in by_design]
        with float64_defaults(is_study=True), tracing_once():
            prepared = [prepare(each, int(replicates[own[0]])) for each, own in zip(designs, by_design, strict=True)]

        def call(numbers: list[int]) -> Call:
            (job, name), members = prepared[numbers[0]], np.concatenate([by_design[i] for i in numbers])
            order = np.argsort(members)
            members, choices = (
                members[order],
                np.repeat(range(len(numbers)), [len(by_design[i]) for i in numbers])[order],
            )
            jobs = {each: i for i, each in enumerate(dict.fromkeys(prepared[i].job for i in numbers))}
            shared = StackedTrees([each.shared for each in jobs], sets.count)
            own_jobs = np.array([jobs[prepared[i].job] for i in numbers], np.int32)[choices]
            slots = _stacked([getattr(designs[i], name) for i in numbers], choices, [samples[i] for i in members], name)
            rows, fit = Rows(replicates[members], own_jobs, slots), method and blank_fit(sets.task.model, None, (1,))
            with sets.maker.naming(int(rows.replicate[0]), method):
                return Call(
                    places[members],
                    shared,
                    rows,
                    *sets.program(job, designs[numbers[0]], shared, rows._replace(fit=fit)),
                )

        forms = ((job.form, each.form_of(name)) for (job, name), each in zip(prepared, designs, strict=True))
        groups = places_by_key(forms)
        return side_by_side(call, groups) if len(groups) > 1 else [call(groups[0])]

    def check(self, best: Callable[[], BestFit]) -> None:
        changed = [place for place, each in enumerate(self._data_sets) if not each.is_as_given]
        optimum, model = best().optimum if changed else None, self._sets.task.model
        for place in (place for place in changed if optimum and optimum.status[place] == 0):
            assert optimum
            params = {name: float(value) for name, value in model.params_at(optimum.free[place]).items()}
            with self._sets.maker.naming(self._start + place):
                check_zeros(model, self._data_sets[place].given, params)


def _stacked(
    designs: Sequence[tuple[Observed, ...]], choices: np.ndarray, samples: Sequence[Sampled], name: str
) -> Slots:
    """The samples along a first axis, each in the one of `designs` that `choices` names."""
    if name == "tallies":
        return Slots(jax.tree.map(lambda *leaves: np.array(leaves)[choices], *designs), None)
    sides = (
        stacked_sample(own, choices, [(each.layouts[side], each.values[side]) for each in samples])
        for side, own in enumerate(zip(*designs, strict=True))
    )
    return Slots(*zip(*sides, strict=True))
