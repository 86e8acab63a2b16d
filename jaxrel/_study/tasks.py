"""What a study computes for each scenario: its true values, and tasks for programs that many scenarios share."""

import functools
import math
from collections.abc import Container, Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from .._analysis.workload import FIT_PASSES, passes, workload
from .._data.observed import Observed
from .._data.plan import Plan
from .._errors import InputError
from .._methods.base import NotEstimatedError, ShippedMethod, prepare
from .._methods.estimator import Estimator
from .._methods.problem import Problem
from .._model.joint import JointModel
from .._numerics.fallback import Fallback, cheap_rule_first
from .._numerics.pytree import replace, value_key
from .._numerics.status import Status
from .._quantities.base import Quantity
from .._quantities.evaluator import Evaluator
from .._quantities.parameter import Parameter
from .._quantities.reliability import as_quantity
from .._runtime.compiling import jitted
from .._runtime.fingerprints import Fingerprints
from .._systems.base import System
from .capacity import quantity_kind, sample_kinds, share
from .data_set import Design, checked, tally
from .programs import Truth, example_fit
from .record import Estimand
from .scenario import Scenario
from .source import DataSetMaker

_MIRROR_BELOW = 1e-6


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
    def fingerprints(self) -> Fingerprints:
        return tuple(dict.fromkeys(mark for each in self.estimators for mark in each.fingerprints))

    def prepared(self, fallback: Fallback = Fallback.NONE) -> "MethodTask":
        return MethodTask(tuple(target.prepared(fallback) for target in self.targets))

    @property
    def workload(self) -> int:
        """That of one replicate. Its targets share most of their work."""
        return max(workload(each.method, each.problem._replace(layouts=each.layouts)) for each in self.targets)


class ScenarioTask(NamedTuple):
    """One scenario's work.

    Attributes:
        model: The one that is fitted.
        layouts: The samples that are drawn and fitted. They have room for those of any method's task.
        shape: The numbers of methods and of quantities.
        fingerprints: Those of the families that are drawn from and fitted.
        is_brief: Whether its programs run for seconds at most, and so should compile soon rather than run fast.
        maker: The user's own data sets, if they take the place of draws. The layouts and the targets are then those
            of the first, and stand for the others where the work is sized. With no targets, just digests are found.
        systems: Those of all its quantities.
    """

    model: JointModel
    truth: Truth
    layouts: tuple[Observed, ...]
    method_tasks: tuple[MethodTask, ...]
    shape: tuple[int, int]
    stream: np.ndarray
    fingerprints: Fingerprints = ()
    is_brief: bool = False
    maker: DataSetMaker | None = None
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
    def all_fingerprints(self) -> Fingerprints:
        """The fingerprints of all the user's code in it."""
        return sum((task.fingerprints for task in self.method_tasks), self.fingerprints)

    @property
    def workloads(self) -> list[int]:
        """Those of one replicate's fit, and of each of its method tasks."""
        return [FIT_PASSES * sum(each.size for each in self.layouts), *(each.workload for each in self.method_tasks)]

    def with_fingerprints(self) -> "ScenarioTask":
        """The same with the fingerprints that the families have now."""
        drawn_from = self.truth.model.fingerprints() if self.truth.model else ()
        return self._replace(fingerprints=drawn_from + self.model.fingerprints(self.layouts))

    def prepared_again(self) -> "ScenarioTask":
        """The same with the fingerprints that all the user's code has now."""
        return self.with_fingerprints()._replace(method_tasks=tuple(task.prepared() for task in self.method_tasks))


def _form_of(estimator: Estimator) -> Hashable:
    """What estimators must have in common to share a program, besides their quantities and their samples."""
    steps = (step.options.get("last", step) for step in estimator.chain)
    return jax.tree.structure([replace(step, quantity=None, system=None, chain=None) for step in steps])


def _padded(
    targets: Sequence[Target], drawn: Sequence[tuple[Observed, ...]], are_rounded: Sequence[bool], replications: int
) -> list[Target]:
    """One method's targets in shared programs. They may have less capacity than the fit's, if they are more work."""
    targets, numbers = list(targets), [i for i, each in enumerate(targets) if each.estimator.traits.takes_padding]
    problems, kinds = [], []
    for i in numbers:
        problem, estimator = targets[i].problem, targets[i].estimator
        reads_values, form = estimator.traits.reads_values, (_form_of(estimator), jax.tree.structure(drawn[i]))
        problems.append(problem if reads_values else problem._replace(layouts=()))
        kinds.append((reads_values, form, quantity_kind(problem), sample_kinds(problem)))
    work = replications * passes(targets[0].method) if targets else 0
    placed = share(problems, kinds, work, [are_rounded[i] for i in numbers])
    for i, (layouts, capacities) in zip(numbers, placed, strict=True):
        if capacities:
            targets[i] = targets[i]._replace(problem=targets[i].problem._replace(capacities=capacities)).prepared()
        targets[i] = targets[i]._replace(layouts=layouts or tuple(map(tally, drawn[i])))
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
        else _task_of_own_data(asked[i], methods, scenario._maker(seed, i if len(scenarios) > 1 else None))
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
        if truth.model and truth.model.has_effects and isinstance(each.plan, Plan):
            truth = truth._replace(samplers=tuple(layout.sampler for layout in truth.model.layouts_of(each.plan)))
        return ScenarioTask(each._fitted, truth, layouts, _grouped(targets), shape, stream).with_fingerprints()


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
    placed = share(problems, kinds, replications * FIT_PASSES, are_rounded)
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


def _task_of_own_data(asked: _Asked, methods: Mapping[str, ShippedMethod], maker: DataSetMaker) -> ScenarioTask:
    scenario, (maker, data) = asked.scenario, maker.tried()
    systems, targets = tuple(scenario._all_systems), list[Target]()
    model = scenario._fitted
    with maker.naming(0):
        first = checked(data, model, scenario._true if scenario.analysis else None)
        fitted = Design(model, *model.marked_slots(first.fitted), systems)
    for row, (label, method) in enumerate(methods.items()):
        with maker.naming(0, label):
            design = Design(model, *model.marked_slots(first.samples_for([method._traits])), systems)
            found = list(asked.targets(row, label, method, _posed(asked.problem(()), design)))
        targets += (each._replace(layouts=getattr(design, design.name_for([each.estimator.traits]))) for each in found)
    task = asked.task(fitted.padded, targets, len(methods), maker.stream)
    return task._replace(maker=maker, systems=systems)


def _can_be_padded(scenario: Scenario) -> bool:
    """Whether its draws are sure to stay the same under padding. Joined rows and a user's sampler might not."""
    models = scenario._true, scenario._fitted
    return all(side.family._draws_by_prefix and not model.dependence for model in models for side in model.sides)


def _pair(model: JointModel, params: dict[str, Array], quantity: Evaluator) -> Array:
    return quantity.scale.pair(quantity.at(model, model.free_vector(params)))


def _true_model(scenario: Scenario, quantity: Quantity) -> JointModel:
    """A quantity that names parameters is read from the fitted model, at the true values of those that have one."""
    return scenario._fitted if quantity._names_parameters else scenario._true


def _estimand(scenario: Scenario, name: str, problem: Problem) -> Estimand:
    quantity = problem.quantity
    params = scenario._true_values() if scenario.analysis and quantity._names_parameters else scenario.params
    if isinstance(quantity, Parameter) and quantity.name in params:
        return Estimand(name, params[quantity.name], parameter=name not in scenario.systems, probability=False)
    program = jitted(_pair, True, fingerprints=problem.model.fingerprints() + problem.fingerprints())

    def pair(is_careful: bool) -> np.ndarray:
        attempt = problem.with_fallback(Fallback.ADAPTIVE_RULE) if is_careful else problem
        return jax.device_get(program(problem.model, params, attempt.evaluator()))

    value, mirror = map(float, cheap_rule_first(pair))
    if not math.isfinite(value):
        if any(map(math.isnan, params.values())):
            return Estimand(name, math.nan, probability=False)
        what = "R" if quantity._is_reliability else quantity
        raise InputError(
            f"The true {what} of {scenario!r} is not known. {Status.NO_VALUE.message} {quantity._why_no_value}".strip()
        )
    is_mirrored = quantity._is_reliability and mirror < _MIRROR_BELOW
    return Estimand(name, mirror if is_mirrored else value, is_mirrored, probability=quantity._is_reliability)


def estimands_of(scenarios: Sequence[Scenario], parameters: bool) -> list[list[Estimand]]:
    """For each scenario, its quantities; and then, if asked for, the parameters that are fitted."""
    asked = [(each, name, quantity) for each in scenarios for name, quantity in each._quantities(parameters).items()]
    problems = [Problem(_true_model(each, quantity), quantity, ()) for each, _, quantity in asked]
    kinds, are_rounded = list(map(quantity_kind, problems)), [False] * len(problems)
    placed = share(problems, kinds, 1, are_rounded)
    found = (
        _estimand(each, name, problem._replace(capacities=place.capacities))
        for (each, name, _), problem, place in zip(asked, problems, placed, strict=True)
    )
    return [[next(found) for _ in each._quantities(parameters)] for each in scenarios]
