"""What a study computes for each scenario, as arguments of programs that many scenarios share."""

import functools
from collections.abc import Container, Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np

from .._data.plan import Plan
from .._errors import InputError
from .._joint import JointModel
from .._methods.base import NotEstimatedError, ShippedMethod, prepare
from .._methods.estimator import Cost, Estimator
from .._methods.problem import Problem, fit_nanoseconds
from .._numerics.fallback import Fallback
from .._numerics.pytree import replace, value_key
from .._numerics.status import Status
from .._observed.observed import Observed
from .._programs.editions import Edition
from .._quantities.base import Quantity
from .._quantities.parameter import Parameter
from .._quantities.reliability import as_quantity
from .._systems.base import System
from .capacity import quantity_kind, sample_kinds, share
from .data_set import Design, checked, tally
from .programs import Truth, example_fit
from .scenario import Scenario
from .source import Source


class Target(NamedTuple):
    """One method's estimate of one quantity.

    Attributes:
        label: The method's name in the study.
        place: The method's and the quantity's numbers in the scenario's results.
        is_mirrored: Whether the results are of 1 - R.
        layouts: The samples as the estimator's program gets them. Those of `problem` are not padded.
    """

    label: str
    method: ShippedMethod
    problem: Problem
    estimator: Estimator
    place: tuple[int, int]
    is_mirrored: bool
    layouts: tuple[Observed, ...]

    def prepared(self, fallback: Fallback = Fallback.NONE) -> "Target":
        """The same with its estimator made anew, and so with the fingerprints that the user's code has now."""
        problem = self.problem._replace(fallback=fallback)
        return self._replace(problem=problem, estimator=prepare(self.method, problem))

    def posed(self, design: Design, layouts: tuple[Observed, ...], fallback: Fallback) -> "Target":
        """The same, prepared for own data sets of this design, whose `layouts` may have their numbers hidden."""
        return self._replace(problem=_posed(self.problem, design)._replace(layouts=layouts)).prepared(fallback)


def _posed(problem: Problem, design: Design) -> Problem:
    return problem._replace(model=design.model, layouts=design.exact, example_fit=design.example_fit)


class MethodTask(NamedTuple):
    """The targets of one scenario that are one program, since they share their first step or are its parameters."""

    targets: tuple[Target, ...]

    @property
    def layouts(self) -> tuple[Observed, ...]:
        return self.targets[0].layouts

    @property
    def estimators(self) -> list[Estimator]:
        return [target.estimator for target in self.targets]

    @property
    def reads_values(self) -> bool:
        return any(each.traits.reads_values for each in self.estimators)

    @property
    def edition(self) -> Edition:
        return tuple(dict.fromkeys(mark for each in self.estimators for mark in each.edition))

    def prepared(self, fallback: Fallback = Fallback.NONE) -> "MethodTask":
        return MethodTask(tuple(target.prepared(fallback) for target in self.targets))

    def cost(self, more: Fallback = Fallback.NONE) -> Cost:
        """Roughly what it takes for one replicate. Targets of one quantity share most of their work."""
        by_quantity: dict[int, Cost] = {}
        for target in self.targets:
            cost = target.method._cost(target.problem.with_fallback(more)._replace(layouts=target.layouts))
            cost = cost._replace(floats=cost.floats + target.estimator.table_floats)
            by_quantity[target.place[1]] = max(cost, by_quantity.get(target.place[1], cost))
        nanoseconds, floats, widths, are_light, *_ = zip(*by_quantity.values(), strict=True)
        return Cost(sum(nanoseconds), sum(floats), max(widths), all(are_light))


class ScenarioTask(NamedTuple):
    """One scenario's work.

    Attributes:
        model: The one that is fitted.
        layouts: The samples that are drawn and fitted. They have room for those of any method's task.
        shape: The numbers of methods and of quantities.
        edition: The fingerprints of the families that are drawn from and fitted.
        is_brief: Whether its programs run for seconds at most, and so should compile soon rather than run fast.
        source: The user's own data sets, if they take the place of draws. The layouts and the targets are then those
            of the first, and stand for the others where the work is sized. With no targets, just digests are found.
        systems: Those of all its quantities.
    """

    model: JointModel
    truth: Truth
    layouts: tuple[Observed, ...]
    method_tasks: tuple[MethodTask, ...]
    shape: tuple[int, int]
    stream: np.ndarray
    edition: Edition = ()
    is_brief: bool = False
    source: Source | None = None
    systems: tuple[System, ...] = ()

    @property
    def estimators(self) -> list[Estimator]:
        return [each for task in self.method_tasks for each in task.estimators]

    @property
    def method_labels(self) -> dict[str, str]:
        """The label of each method that chooses its interval, by the user's name for it."""
        found: dict[str, dict[str, None]] = {}
        for target in (each for task in self.method_tasks for each in task.targets if each.method._traits.is_strict):
            found.setdefault(target.label, {})[target.method._label_for(target.problem, Status.OK)] = None
        return {name: " or ".join(labels) for name, labels in found.items()}

    @property
    def fingerprints(self) -> Edition:
        """The fingerprints of all the user's code in it."""
        return sum((task.edition for task in self.method_tasks), self.edition)

    @property
    def fit_nanoseconds(self) -> float:
        return fit_nanoseconds(self.layouts)

    @property
    def nanoseconds(self) -> float:
        """Roughly what a core takes for one replicate."""
        return self.fit_nanoseconds + sum(each.cost().nanoseconds for each in self.method_tasks)

    def with_edition(self) -> "ScenarioTask":
        """The same with the fingerprints that the families have now."""
        drawn_from = self.truth.model.edition() if self.truth.model else ()
        return self._replace(edition=drawn_from + self.model.edition(self.layouts))

    def prepared_again(self) -> "ScenarioTask":
        """The same with the fingerprints that all the user's code has now."""
        return self.with_edition()._replace(method_tasks=tuple(task.prepared() for task in self.method_tasks))


def _form_of(estimator: Estimator) -> Hashable:
    """What estimators must have in common to share a program, besides their quantities and their samples."""
    steps = (step.options.get("last", step) for step in estimator.chain)
    return jax.tree.structure([replace(step, quantity=None, system=None, chain=None) for step in steps])


def _padded(
    targets: Sequence[Target], drawn: Sequence[tuple[Observed, ...]], are_rounded: Sequence[bool], replications: int
) -> list[Target]:
    """One method's targets in shared programs. They may have less capacity than the fit's, if they cost more."""
    targets, numbers = list(targets), [i for i, each in enumerate(targets) if each.estimator.traits.takes_padding]
    problems = [targets[i].problem for i in numbers]
    kinds = [
        (_form_of(targets[i].estimator), jax.tree.structure(drawn[i]), quantity_kind(each), sample_kinds(each))
        for i, each in zip(numbers, problems, strict=True)
    ]

    def cost(_: int, problem: Problem) -> float:
        return replications * targets[0].method._cost(problem).nanoseconds

    placed = share(problems, kinds, cost, [are_rounded[i] for i in numbers])
    for i, (layouts, capacities) in zip(numbers, placed, strict=True):
        if capacities:
            targets[i] = targets[i]._replace(problem=targets[i].problem._replace(capacities=capacities)).prepared()
        reads_values = targets[i].estimator.traits.reads_values
        targets[i] = targets[i]._replace(layouts=layouts if reads_values else tuple(map(tally, drawn[i])))
    return targets


def _grouped(targets: Sequence[Target]) -> tuple[MethodTask, ...]:
    """One scenario's targets by program."""
    groups: dict[Hashable, list[Target]] = {}
    for target in targets:
        first, *later = target.estimator.chain
        is_evidence = bool(later) and "quantity" not in first.options
        is_parameter = isinstance(target.problem.quantity, Parameter)
        key = target.place[0] if is_parameter and not is_evidence else value_key(first)
        groups.setdefault((key, jax.tree.structure(target.layouts)), []).append(target)
    return tuple(MethodTask(tuple(group)) for group in groups.values())


def tasks_for(
    scenarios: Sequence[Scenario],
    methods: Mapping[str, ShippedMethod],
    replications: int,
    level: float,
    seed: int,
    mirrored: Container[tuple[int, str]] = (),
    parameters: bool = False,
) -> list[ScenarioTask]:
    """The tasks of a study. The fits' programs do not depend on the methods.

    `mirrored` holds the scenario's number and the system's name wherever the results are to be of 1 - R.
    """
    asked = [_Asked(each, i, each._quantities(parameters), mirrored, level) for i, each in enumerate(scenarios)]
    planned = [each for each in asked if isinstance(each.scenario.plan, Plan)]
    tasks = iter(_tasks_of_plans(planned, methods, replications, seed))
    return [
        next(tasks)
        if isinstance(scenario.plan, Plan)
        else _task_of_own_data(asked[i], methods, scenario._source(seed, i if len(scenarios) > 1 else None))
        for i, scenario in enumerate(scenarios)
    ]


class _Asked(NamedTuple):
    """A scenario with its number in the study, and what is to be estimated in it."""

    scenario: Scenario
    number: int
    quantities: dict[str, Quantity]
    mirrored: Container[tuple[int, str]]
    level: float

    def problem(self, layouts: tuple[Observed, ...]) -> Problem:
        """That of its first quantity."""
        scenario, model = self.scenario, self.scenario._fitted
        system = next((each for each in scenario.systems.values() if isinstance(each, System)), None)
        example = functools.partial(example_fit, model, layouts)
        return Problem(model, as_quantity(scenario.system), layouts, self.level, example, system_for_parameters=system)

    def targets(self, row: int, label: str, method: ShippedMethod, first: Problem) -> Iterator[Target]:
        """One method's. It raises if the method does not apply, except to a parameter that is not asked by name."""
        for column, (name, quantity) in enumerate(self.quantities.items()):
            problem = first._replace(quantity=quantity)
            try:
                estimator = prepare(method, problem)
            except NotEstimatedError:
                if name in self.scenario.systems:
                    raise
            else:
                is_mirrored = (self.number, name) in self.mirrored
                yield Target(label, method, problem, estimator, (row, column), is_mirrored, tuple(problem.layouts))

    def task(
        self, layouts: tuple[Observed, ...], targets: Sequence[Target], methods: int, stream: np.ndarray
    ) -> ScenarioTask:
        each, shape = self.scenario, (methods, len(self.quantities))
        truth = Truth(each._true if each.analysis else None, each.params)
        return ScenarioTask(each._fitted, truth, layouts, _grouped(targets), shape, stream).with_edition()


def _tasks_of_plans(
    asked: Sequence[_Asked], methods: Mapping[str, ShippedMethod], replications: int, seed: int
) -> list[ScenarioTask]:
    scenarios = [each.scenario for each in asked]
    problems = [each.problem(each.scenario._layouts()) for each in asked]
    kinds = [
        (sample_kinds(problem), each.analysis and sample_kinds(problem._replace(model=each._true)))
        for each, problem in zip(scenarios, problems, strict=True)
    ]
    are_rounded = list(map(_can_be_padded, scenarios))
    placed = share(problems, kinds, lambda _, problem: replications * fit_nanoseconds(problem.layouts), are_rounded)
    drawn = [each.layouts for each in placed]
    targets: list[list[Target]] = [[] for _ in scenarios]
    for row, (label, method) in enumerate(methods.items()):
        numbers, own = [], list[Target]()
        for i, scenario in enumerate(scenarios):
            try:
                found = list(asked[i].targets(row, label, method, problems[i]))
            except InputError as error:
                where = scenario.labels or "a scenario"
                raise InputError(f"The method {label!r} does not apply to {where}. {error}") from None
            numbers += [i] * len(found)
            own += found
        own = _padded(own, [drawn[i] for i in numbers], [are_rounded[i] for i in numbers], replications)
        for i, target in zip(numbers, own, strict=True):
            targets[i].append(target)
    return [each.task(drawn[i], targets[i], len(methods), each.scenario._stream(seed)) for i, each in enumerate(asked)]


def _task_of_own_data(asked: _Asked, methods: Mapping[str, ShippedMethod], source: Source) -> ScenarioTask:
    scenario, (source, data) = asked.scenario, source.tried()
    systems, targets = tuple(scenario._all_systems), list[Target]()
    model = scenario._fitted
    with source.naming(0):
        first = checked(data, model, scenario._true if scenario.analysis else None)
        fitted = Design(model, *model.marked_slots(first.fitted), systems)
    for row, (label, method) in enumerate(methods.items()):
        with source.naming(0, label):
            design = Design(model, *model.marked_slots(first.samples_for([method._traits])), systems)
            found = list(asked.targets(row, label, method, _posed(asked.problem(()), design)))
        targets += (each._replace(layouts=getattr(design, design.name_for([each.estimator.traits]))) for each in found)
    task = asked.task(fitted.padded, targets, len(methods), source.stream)
    return task._replace(source=source, systems=systems)


def _can_be_padded(scenario: Scenario) -> bool:
    """Whether its draws are sure to stay the same under padding. Joined rows and a user's sampler might not."""
    models = scenario._true, scenario._fitted
    return all(side.family._draws_by_prefix and not model.dependence for model in models for side in model.sides)
