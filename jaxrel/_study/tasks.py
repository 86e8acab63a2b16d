"""What a study computes for each scenario, as arguments of programs that many scenarios share."""

from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from .._errors import InputError
from .._fitting.solution import Solution
from .._methods.base import Method, Setting, is_own, stand_in_system
from .._methods.care import Care
from .._methods.running import edition_of
from .._model import Model
from .._observed.observed import Observed
from .._programs.editions import Edition
from .._programs.settings import front
from .._recordings.complete import Complete
from .._systems.base import System
from .._systems.ranks import RankCapacity
from .capacity import sample_kinds, share, system_kind
from .programs import Truth, blank_fits, solution_of
from .scenario import Scenario


class Stage(NamedTuple):
    """A prepared method and what it is asked, with the samples' layouts and the ranks' capacities as it gets them."""

    method: Method
    system: System
    layouts: tuple[Observed, ...]
    capacities: tuple[RankCapacity, ...]
    mirrored: bool = False  # Whether the results are of 1 - R,
    of_parameters: bool = False  # or of the parameters.
    edition: Edition = ()  # That of the method and the system.


class ScenarioTask(NamedTuple):
    """One scenario's work. `model` is the one that is fitted. `layouts` are drawn and fitted, and hold any stage's.

    `stages` run through each method's quantities, a method at a time.
    """

    model: Model
    truth: Truth
    layouts: tuple[Observed, ...]
    stages: tuple[Stage, ...]
    methods: int
    level: float
    stream: np.ndarray
    edition: Edition = ()  # That of the families that are drawn from and fitted.

    @property
    def fingerprints(self) -> Edition:
        """Those of all the user's code in it."""
        return sum((stage.edition for stage in self.stages), self.edition)

    def with_editions(self) -> "ScenarioTask":
        """The task, marked with what the user's code in it traces to now."""
        model = self.model

        def marked(stage: Stage) -> Stage:
            def example_fit() -> Solution:
                row = jax.tree.map(lambda leaf: leaf[0], blank_fits(model, stage.layouts, 1))
                return solution_of(model, stage.layouts, row)

            of_method = edition_of(stage.method, model, stage.system, example_fit)
            return stage._replace(edition=stage.system._edition(model.types) + of_method)

        drawn_from = self.truth.model._edition() if self.truth.model else ()
        return self._replace(edition=drawn_from + model._edition(self.layouts), stages=tuple(map(marked, self.stages)))

    @property
    def fit_cost(self) -> float:
        return Setting(self.model, None, self.layouts).fit_cost

    def setting(self, stage: Stage, care: Care = Care.NONE) -> Setting:
        with front(always_compiled=True):
            question = stage.method._question(self.model, stage.system, Care.RULE in care, stage.capacities)
        return Setting(self.model, question, stage.layouts)


def _prepared(name: str, prepare: Callable[[Setting], Method], scenario: Scenario, setting: Setting) -> Method:
    try:
        return prepare(setting)
    except InputError as error:
        raise InputError(f"The method {name!r} does not apply to {scenario.labels or 'a scenario'}. {error}") from None


def _tally(layout: Observed) -> Observed:
    """Just the number of failures that a layout is sure to have, in one slot."""
    return Observed((1,), Complete(), failed=np.array([layout.known_failures]))


def _stages(methods: Sequence[Method], settings: Sequence[Setting], drawn: Sequence[Any], count: int) -> list[Stage]:
    """One method's stage in each setting. It may take less capacity than the fit, if it costs more."""
    stages = [
        Stage(m, s.system, tuple(s.layouts), s.system._capacities) for m, s in zip(methods, settings, strict=True)
    ]
    padded = [i for i, method in enumerate(methods) if method._takes_padding]
    kinds = [
        (jax.tree.structure((methods[i], drawn[i])), system_kind(settings[i]), sample_kinds(settings[i]))
        for i in padded
    ]
    placed = share([settings[i] for i in padded], kinds, lambda at, setting: count * methods[padded[at]]._cost(setting))
    for i, place in zip(padded, placed, strict=True):
        layouts = place.layouts if methods[i]._reads_values() else tuple(map(_tally, drawn[i]))
        stages[i] = stages[i]._replace(layouts=layouts, capacities=place.ranks)
    return stages


def tasks_for(
    scenarios: Sequence[Scenario],
    methods: Mapping[str, Method],
    replications: int,
    level: float,
    seed: int,
    mirrored: Container[tuple[int, str]] = (),
    parameters: bool = False,
) -> list[ScenarioTask]:
    """The tasks of a study. The fits' programs do not depend on the methods, nor one method's on another.

    `mirrored` holds the scenario's number and the system's name wherever the results are to be of 1 - R.
    """
    settings = [Setting(each._fitted, each.system, each.model._layouts(each.plan)) for each in scenarios]
    kinds = [
        (sample_kinds(setting), each.analysis and sample_kinds(setting._replace(model=each.model)))
        for each, setting in zip(scenarios, settings, strict=True)
    ]
    drawn = [place.layouts for place in share(settings, kinds, lambda _, s: replications * s.fit_cost)]
    stages: list[list[Stage]] = [[] for _ in scenarios]

    def add(name: str, prepare: Callable[[Setting], Method], asked: list[tuple[int, System, dict[str, Any]]]) -> None:
        own = [settings[i]._replace(system=system) for i, system, _ in asked]
        prepared = [_prepared(name, prepare, scenarios[i], each) for (i, _, _), each in zip(asked, own, strict=True)]
        found = _stages(prepared, own, [drawn[i] for i, _, _ in asked], replications)
        for (i, _, marks), stage in zip(asked, found, strict=True):
            stages[i].append(stage._replace(**marks))

    systems = [(i, name, system) for i, each in enumerate(scenarios) for name, system in each.systems.items()]
    for name, method in methods.items():
        add(name, method._prepare, [(i, system, {"mirrored": (i, key) in mirrored}) for i, key, system in systems])
        if parameters:  # A user's method gives its parameters along with R.
            idle = (each.system if is_own(method) else stand_in_system(each.model) for each in settings)
            add(name, method._prepare_parameters, [(i, each, {"of_parameters": True}) for i, each in enumerate(idle)])
    return [
        ScenarioTask(
            each._fitted,
            Truth(each.analysis and each.model, each.params),
            layouts,
            tuple(own),
            len(methods),
            level,
            each._stream(seed),
        ).with_editions()
        for each, layouts, own in zip(scenarios, drawn, stages, strict=True)
    ]
