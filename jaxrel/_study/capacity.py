"""Which scenarios share a compiled program, and how much capacity that program has.

Sharing saves a compilation, and costs the work done on padding. Scenarios are split where the second is the larger.
"""

import functools
import itertools
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from .._analysis.workload import SECOND
from .._data.observed import Observed, SampleCapacity
from .._methods.problem import Problem
from .._systems.base import System
from .._systems.ranks import RankCapacity

_COMPILING = 2 * SECOND  # The workload that takes as long as compiling a typical program.
_VECTOR = 8  # The floats that a core works on at once. One value left over at the end of a sample costs as much.
_ROUNDED_SIZES = range(5, 256)  # Smaller samples would gain too many slots, and in larger ones the rest hardly counts.


class Capacity(NamedTuple):
    """The most that a program holds of each sample and of each rank."""

    samples: tuple[SampleCapacity, ...]
    ranks: tuple[RankCapacity, ...]

    @property
    def size(self) -> int:
        return sum(each.size for each in self.samples) + sum(each.size for each in self.ranks)

    def join(self, other: "Capacity") -> "Capacity":
        samples = (SampleCapacity._make(map(max, *pair)) for pair in zip(self.samples, other.samples, strict=True))
        ranks = (RankCapacity._make(map(max, *pair)) for pair in zip(self.ranks, other.ranks, strict=True))
        return Capacity(tuple(samples), tuple(ranks))


class Placed(NamedTuple):
    """A scenario in a shared program: its layouts, padded as need be, and its ranks' capacities if it needs more."""

    layouts: tuple[Observed, ...]
    capacities: tuple[RankCapacity, ...] | None


def _padded_system(problem: Problem) -> System | None:
    """The quantity's system, if it has just one, and that can be padded."""
    if len(systems := problem.quantity._systems) != 1 or problem.model.dependence or problem.model.is_apart(systems[0]):
        return None
    thresholds = systems[0]._thresholds
    return None if thresholds is not None and np.ndim(thresholds[0]) > 0 else systems[0]


def _in_whole_vectors(capacity: SampleCapacity) -> SampleCapacity:
    size = capacity.size
    return capacity._replace(size=size + -size % _VECTOR) if size in _ROUNDED_SIZES else capacity


def _needed(problem: Problem, is_rounded: bool) -> Capacity:
    system = _padded_system(problem)
    ranks = system._capacities if system else (RankCapacity(1, 1, 1),) * 2
    samples = tuple(layout.sampler.capacity(layout) for layout in problem.layouts)
    return Capacity(tuple(map(_in_whole_vectors, samples)) if is_rounded else samples, ranks)


def sample_kinds(problem: Problem) -> Hashable:
    """What scenarios must have in common for their samples to be padded alike."""
    kinds = (
        jax.tree.structure(layout.bare) if layout.row else layout.sampler.batching_key(layout, side.family)
        for side, layout in problem.model.paired(problem.layouts)
    )
    return jax.tree.structure(problem.model), tuple(kinds)


def quantity_kind(problem: Problem) -> Hashable:
    """What scenarios must have in common for their quantities to share a program."""
    model, is_padded = problem.model, _padded_system(problem) is not None
    systems = tuple(
        (
            model.rule(each),
            each._thresholds is None,
            is_padded or each._capacities,
            each._form,
            each._is_repeated,
            each._is_separate,
        )
        for each in problem.quantity._systems
    )
    return jax.tree.structure(model), type(problem.quantity), systems


def _split(capacities: list[Capacity], counts: list[int], passes: float) -> list[list[Capacity]]:
    """Runs of `capacities`, which are in order of size, cut again and again where that saves most, while it pays."""
    below = list(itertools.accumulate(capacities, Capacity.join))
    above = list(itertools.accumulate(reversed(capacities), Capacity.join))[::-1]
    before = list(itertools.accumulate(counts))
    totals = [
        below[i - 1].size * before[i - 1] + above[i].size * (before[-1] - before[i - 1])
        for i in range(1, len(capacities))
    ]
    if not totals or passes * (below[-1].size * before[-1] - min(totals)) <= _COMPILING:
        return [capacities]
    cut = 1 + totals.index(min(totals))
    return _split(capacities[:cut], counts[:cut], passes) + _split(capacities[cut:], counts[cut:], passes)


def share(
    problems: Sequence[Problem], kinds: Sequence[Hashable], passes: float, are_rounded: Sequence[bool]
) -> list[Placed]:
    """Place each problem in a program that it shares with others of its kind.

    Args:
        passes: How often the program goes through a problem's slots, in all the replicates together.
        are_rounded: Whose samples may be padded even with no other to match, so that they fill whole vectors.
    """
    own = list(map(_needed, problems, are_rounded))
    by_kind: dict[Hashable, dict[Capacity, list[int]]] = {}
    for i, (kind, capacity) in enumerate(zip(kinds, own, strict=True)):
        by_kind.setdefault(kind, {}).setdefault(capacity, []).append(i)
    placed: dict[int, Placed] = {}
    for members in by_kind.values():
        capacities = sorted(members, key=lambda each: each.size)
        for run in _split(capacities, [len(members[each]) for each in capacities], passes):
            indices, capacity = [i for each in run for i in members[each]], functools.reduce(Capacity.join, run)
            sides = zip(*(problems[i].layouts for i in indices), strict=True)
            for i, *layouts in zip(indices, *map(_alike, sides, capacity.samples), strict=True):
                needs_more = capacity.ranks != own[i].ranks and _padded_system(problems[i])
                placed[i] = Placed(tuple(layouts), capacity.ranks if needs_more else None)
    return [placed[i] for i in range(len(problems))]


def _alike(layouts: Sequence[Observed], capacity: SampleCapacity) -> Sequence[Observed]:
    """The layouts with one structure that fills the capacity: as they are, if they have one."""
    bare = [layout.bare for layout in layouts]
    if len(set(map(jax.tree.structure, bare))) == 1 and bare[0].size == capacity.size:
        return bare
    return [layout.sampler.within(layout, capacity) for layout in bare]
