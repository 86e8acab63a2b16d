"""What a study computes for each scenario, as arguments of programs that many scenarios share."""

from collections.abc import Container, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from .._data.observed import Observed
from .._errors import InputError
from .._methods.base import Method, Setting
from .._methods.care import Care
from .._model import Model
from .._programs.settings import front
from .._schemes.complete import Complete
from .._systems.base import System
from .._systems.ranks import RankRoom
from .capacity import sample_kinds, share, system_kind
from .scenario import Scenario


class Stage(NamedTuple):
    """A prepared method, with the samples' layouts and the ranks' rooms as it gets them."""

    method: Method
    layouts: tuple[Observed, ...]
    rooms: tuple[RankRoom, ...]


class Job(NamedTuple):
    """One scenario's work. `layouts` are those that are drawn and fitted, and hold any stage's."""

    model: Model
    params: dict[str, Any]
    system: System
    layouts: tuple[Observed, ...]
    stages: tuple[Stage, ...]
    level: float
    stream: np.ndarray
    mirrored: bool

    @property
    def fit_cost(self) -> float:
        return Setting(self.model, self.system, self.layouts).fit_cost

    def setting(self, stage: Stage, care: Care = Care.NONE) -> Setting:
        with front(always_compiled=True):
            question = stage.method._question(self.model, self.system, Care.RULE in care, stage.rooms)
        return Setting(self.model, question, stage.layouts)


def _prepared(name: str, method: Method, scenario: Scenario, setting: Setting) -> Method:
    try:
        return method._prepare(setting)
    except InputError as error:
        raise InputError(f"The method {name!r} does not apply to {scenario.labels or 'a scenario'}. {error}") from None


def _tally(layout: Observed) -> Observed:
    """Just the number of failures that a layout is sure to have, in one slot."""
    return Observed((1,), Complete(), failed=np.array([layout.known_failures]))


def _stages(methods: Sequence[Method], settings: Sequence[Setting], drawn: Sequence[Any], count: int) -> list[Stage]:
    """One method's stage in each scenario. It may take less room than the fit, if it costs more."""
    stages = [Stage(m, tuple(s.layouts), s.system._rooms) for m, s in zip(methods, settings, strict=True)]
    padded = [i for i, method in enumerate(methods) if method._takes_padding]
    kinds = [
        (jax.tree.structure((methods[i], drawn[i])), system_kind(settings[i]), sample_kinds(settings[i]))
        for i in padded
    ]
    placed = share([settings[i] for i in padded], kinds, lambda at, setting: count * methods[padded[at]]._cost(setting))
    for i, place in zip(padded, placed, strict=True):
        layouts = place.layouts if methods[i]._reads_values() else tuple(map(_tally, drawn[i]))
        stages[i] = Stage(methods[i], layouts, place.ranks)
    return stages


def jobs_for(
    scenarios: Sequence[Scenario],
    methods: Mapping[str, Method],
    replications: int,
    level: float,
    seed: int,
    mirrored: Container[int] = (),
) -> list[Job]:
    """The jobs of a study. The fits' programs do not depend on the methods, nor one method's on another.

    `mirrored` holds the numbers of the scenarios whose results are to be of 1 - R.
    """
    settings = [
        Setting(scenario.model, scenario.system, scenario.model._layouts(scenario.plan)) for scenario in scenarios
    ]
    fits = share(settings, list(map(sample_kinds, settings)), lambda _, s: replications * s.fit_cost)
    drawn, stages = [place.layouts for place in fits], []
    for name, method in methods.items():
        prepared = [_prepared(name, method, *pair) for pair in zip(scenarios, settings, strict=True)]
        stages.append(_stages(prepared, settings, drawn, replications))
    return [
        Job(entry.model, entry.params, entry.system, layouts, tuple(own), level, entry._stream(seed), i in mirrored)
        for i, (entry, layouts, *own) in enumerate(zip(scenarios, drawn, *stages, strict=True))
    ]
