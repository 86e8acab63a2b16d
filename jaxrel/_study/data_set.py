"""One of a user's own data sets, in the forms that the fit and the methods take."""

import functools
from collections.abc import Hashable, Sequence
from typing import NamedTuple, final

import jax
import numpy as np

from .._data.sample import Data, Sample
from .._errors import InputError
from .._fitting.front import observe
from .._fitting.solution import Solution
from .._fitting.support import usable
from .._joint import JointModel
from .._methods.estimator import Traits
from .._methods.problem import Problem
from .._numerics.pytree import fresh
from .._observed.observed import Observed, SlotValues
from .._observed.padding import SampleCapacity, repeated_first
from .._recordings.complete import Complete
from .._systems.base import System

_LEAST_SLOTS = 32
_MOST_COMMON_SLOTS = 256  # Up to here all samples of a data set are padded alike, so that there are few combinations.

PaddedLayouts = dict[Hashable, Observed]
"""Keeps the layouts that have been padded, for further data sets that have the same."""


class Slots(NamedTuple):
    """Samples as a program takes them. `values` is None for a method that reads none."""

    layouts: tuple[Observed, ...]
    values: tuple[SlotValues, ...] | None

    def observed(self, model: JointModel) -> tuple[Observed, ...]:
        return self.layouts if self.values is None else observe(model, self.layouts, self.values)


def tally(layout: Observed) -> Observed:
    """Just the number of failures that a layout is sure to have, in one slot."""
    return Observed((1,), Complete(), failed=np.array([layout.known_failures]))


def _capacity(size: int) -> int:
    return max(1 << (size - 1).bit_length(), _LEAST_SLOTS)


def _padded(layout: Observed, size: int) -> Observed:
    has_rows = layout.sampler.capacity(layout).row > 0
    return fresh(layout.sampler.within(layout, SampleCapacity(size, size, size if has_rows else 0)))


@final
class Samples:
    """A sample for each side of a model.

    Attributes:
        exact: With no padding.
        form: Equal for samples of the same kinds and shapes.
        key: Equal for samples that differ in their values alone, and not in their weights.
    """

    def __init__(self, model: JointModel, samples: Sequence[Sample], known: PaddedLayouts) -> None:
        self.samples, self.exact, self._known = samples, Slots(*model.marked_slots(samples)), known
        flat = list(map(jax.tree.flatten, self.exact.layouts))
        self.form = tuple((structure, *map(np.shape, leaves)) for leaves, structure in flat)
        weights = (tuple(np.asarray(leaf).tobytes() for leaf in leaves) for leaves, _ in flat)
        self.key = tuple(zip(self.form, weights, strict=True))

    @functools.cached_property
    def padded(self) -> Slots:
        """With a power of two of slots. That depends on no other data set, and so neither do a bootstrap's draws."""
        least = min(_capacity(max(layout.size for layout in self.exact.layouts)), _MOST_COMMON_SLOTS)
        sides = []
        for key, layout, values in zip(self.key, self.exact.layouts, self.exact.values or (), strict=True):
            if layout.row:  # Joined rows keep their size.
                sides.append((layout.bare, values))
                continue
            if (key, size := max(_capacity(layout.size), least)) not in self._known:
                self._known[key, size] = _padded(layout, size)
            sides.append((self._known[key, size], repeated_first(values, size)))
        return Slots(*zip(*sides, strict=True))

    @functools.cached_property
    def _tallies(self) -> Slots:
        return Slots(tuple(map(tally, self.exact.layouts)), None)

    def slots_for(self, traits: Sequence[Traits]) -> Slots:
        """The form that serves all estimators with these traits, and that most other data sets share."""
        if not all(each.takes_padding for each in traits):
            return self.exact
        return self.padded if any(each.reads_values for each in traits) else self._tallies


@final
class DataSet:
    """A data set that has passed the checks of `jaxrel.fit`.

    Args:
        true: The true model, if another is fitted. Values that only it can give are then no error.

    Attributes:
        model: The one that is fitted, with the range that its dependence has in these rows and the `systems`.
        given, fitted: The samples as they came, and made `usable` by the model's families.
        is_outside: Whether the fitted families cannot give these values. `fitted` is then as given.
    """

    def __init__(
        self, data: Data, model: JointModel, true: JointModel | None, systems: Sequence[System], known: PaddedLayouts
    ) -> None:
        self.given = model.samples_of(data)
        try:
            fitted, self.is_outside = _usable(model, self.given), False
        except InputError:
            if true is None:
                raise
            _usable(true, true.samples_of(data))
            fitted, self.is_outside = self.given, True
        self.fitted = Samples(model, fitted, known)
        self.model = model.for_rows(self.fitted.exact.layouts).for_systems(systems)
        self._forms, self._known = {(True, False): self.fitted}, known

    def samples_for(self, traits: Sequence[Traits]) -> Samples:
        """The samples that `Fit.estimate` would give methods with these traits."""
        is_fitted = any(each.needs_fit for each in traits)
        is_expanded = any(each.counts is not None for each in self.given) and not all(t.takes_counts for t in traits)
        if (form := (is_fitted, is_expanded)) not in self._forms:
            samples = self.fitted.samples if is_fitted else self.given
            samples = [each._expanded() for each in samples] if is_expanded else samples
            self._forms[form] = Samples(self.model, samples, self._known)
        return self._forms[form]

    def posed(self, problem: Problem, samples: Samples) -> Problem:
        """`problem` for these samples of the data set."""
        example = functools.partial(_example_fit, self.model, samples.exact)
        return problem._replace(model=self.model, layouts=samples.exact.layouts, example_fit=example)


def _usable(model: JointModel, samples: Sequence[Sample]) -> list[Sample]:
    return [usable(side, sample, model.known) for side, sample in model.paired(samples)]


_observe = jax.jit(observe)  # It is never run, but keeps the shapes that it has found.


def _example_fit(model: JointModel, slots: Slots) -> Solution:
    shapes, size = _observe.eval_shape(model, *slots), len(model.names)
    observed = jax.tree.map(lambda leaf: np.empty(leaf.shape, leaf.dtype), shapes)
    return Solution(model, np.zeros(()), observed, np.zeros(size), np.eye(size), np.zeros((), np.int32))  # type: ignore[arg-type]
