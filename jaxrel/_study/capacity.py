"""Which scenarios share a compiled program, and how much capacity that program has.

Sharing saves a compilation, and costs the work done on padding. Scenarios are split where the second is the larger.
"""

import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from .._methods.base import Setting
from .._observed.observed import Observed
from .._observed.padding import SampleCapacity
from .._systems.base import AbstractSystem, Form
from .._systems.ranks import RankCapacity

COMPILE_NANOSECONDS = 2e9  # Of one core, for a typical program.


class Capacity(NamedTuple):
    """The most that a program holds of each sample and of each rank."""

    samples: tuple[SampleCapacity, ...]
    ranks: tuple[RankCapacity, ...]

    def join(self, other: "Capacity") -> "Capacity":
        samples = (SampleCapacity._make(map(max, *pair)) for pair in zip(self.samples, other.samples, strict=True))
        ranks = (RankCapacity._make(map(max, *pair)) for pair in zip(self.ranks, other.ranks, strict=True))
        return Capacity(tuple(samples), tuple(ranks))


class Placed(NamedTuple):
    """A scenario in a shared program: its layouts, padded as need be, and the capacity of each rank."""

    layouts: tuple[Observed, ...]
    ranks: tuple[RankCapacity, ...]


class _Full(AbstractSystem):
    """A system that fills its capacities, to ask what that would cost."""

    capacities: tuple[RankCapacity, ...]
    thresholds: object
    form: Form | None
    is_repeated: bool

    @property
    def _is_repeated(self) -> bool:
        return self.is_repeated

    @property
    def _form(self) -> Form | None:
        return self.form

    @property
    def _capacities(self) -> tuple[RankCapacity, ...]:
        return self.capacities

    @property
    def _thresholds(self) -> object:  # type: ignore[override]
        return self.thresholds


def _filled(setting: Setting, capacity: Capacity) -> Setting:
    pairs = zip(setting.layouts, capacity.samples, strict=True)
    layouts = [Observed((side.size,), layout.sampler.widened(side)) for layout, side in pairs]
    return Setting(
        setting.model,
        _Full(capacity.ranks, setting.system._thresholds, setting.system._form, setting.system._is_repeated),
        layouts,
    )


def sample_kinds(setting: Setting) -> Hashable:
    """What scenarios must have in common for their samples to be padded alike."""
    kinds = (layout.sampler.company(layout, side.family) for side, layout in setting.model._paired(setting.layouts))
    return jax.tree.structure(setting.model), tuple(kinds)


def system_kind(setting: Setting) -> Hashable:
    """What scenarios must have in common for their systems to share capacities."""
    system = setting.system
    one_each = system._thresholds is not None and np.ndim(system._thresholds[0]) > 0
    rule = setting.model._rule(system)
    capacities = system._capacities if one_each else None
    return (
        jax.tree.structure(setting.model),
        rule,
        system._thresholds is None,
        capacities,
        system._form,
        system._is_repeated,
    )


def _split(capacities: list[Capacity], counts: list[int], cost: Callable[[Capacity], float]) -> list[list[Capacity]]:
    """Runs of `capacities`, which are in order of cost, cut again and again where that saves most, while it pays."""
    below = list(itertools.accumulate(capacities, Capacity.join))
    above = list(itertools.accumulate(reversed(capacities), Capacity.join))[::-1]
    before = list(itertools.accumulate(counts))
    totals = [
        cost(below[i - 1]) * before[i - 1] + cost(above[i]) * (before[-1] - before[i - 1])
        for i in range(1, len(capacities))
    ]
    if not totals or min(totals) + COMPILE_NANOSECONDS >= cost(below[-1]) * before[-1]:
        return [capacities]
    cut = 1 + totals.index(min(totals))
    return _split(capacities[:cut], counts[:cut], cost) + _split(capacities[cut:], counts[cut:], cost)


def share(
    settings: Sequence[Setting], kinds: Sequence[Hashable], cost: Callable[[int, Setting], float]
) -> list[Placed]:
    """Place each setting in a program that it shares with others of its kind.

    `cost(i, setting)` is the nanoseconds of all the replicates of scenario i, were they as large as `setting`.
    """
    own = [Capacity(tuple(each.sampler.capacity(each) for each in s.layouts), s.system._capacities) for s in settings]
    by_kind: dict[Hashable, dict[Capacity, list[int]]] = {}
    for i, (kind, capacity) in enumerate(zip(kinds, own, strict=True)):
        by_kind.setdefault(kind, {}).setdefault(capacity, []).append(i)
    placed: dict[int, Placed] = {}
    for members in by_kind.values():
        first = next(iter(members.values()))[0]

        def cost_of(capacity: Capacity, first: int = first) -> float:
            return cost(first, _filled(settings[first], capacity))

        capacities = sorted(members, key=cost_of)
        for run in _split(capacities, [len(members[capacity]) for capacity in capacities], cost_of):
            indices, capacity = (
                [i for capacity in run for i in members[capacity]],
                list(itertools.accumulate(run, Capacity.join))[-1],
            )
            sides = zip(*(settings[i].layouts for i in indices), strict=True)
            for i, *layouts in zip(indices, *map(_alike, sides, capacity.samples), strict=True):
                placed[i] = Placed(tuple(layouts), capacity.ranks)
    return [placed[i] for i in range(len(settings))]


def _alike(layouts: Sequence[Observed], capacity: SampleCapacity) -> Sequence[Observed]:
    """The layouts with one structure: as they are, if they have one."""
    bare = [layout.bare for layout in layouts]
    if len(set(map(jax.tree.structure, bare))) == 1:
        return bare
    return [layout.sampler.within(layout, capacity) for layout in bare]
