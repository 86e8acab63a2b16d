"""One of a user's own data sets, and the design that it shares with others."""

import functools
import operator
from collections.abc import Hashable, Sequence
from typing import NamedTuple, final

import jax
import numpy as np

from .._data.designs import design_of, padded_to
from .._data.observed import Observed, SlotValues
from .._data.sample import Data, Sample
from .._data.schemes.complete import Complete
from .._errors import InputError
from .._fitting.front import observe
from .._fitting.solution import Solution
from .._fitting.support import usable_samples
from .._methods.estimator import Traits
from .._model.joint import JointModel
from .._numerics.stacked_trees import form_of
from .._systems.base import System
from .programs import blank_fit

_LEAST_SLOTS = 32
_MOST_COMMON_SLOTS = 256  # Up to here all samples of a data set are padded alike, so that there are few combinations.

_observe = jax.jit(observe)  # It is never run, but keeps the shapes that it has found.


class DataSet(NamedTuple):
    """A data set that has passed the checks of `jaxrel.fit`.

    Attributes:
        given, fitted: The samples as they came, and made `usable` by the model's families.
        is_outside: Whether the fitted families cannot give these values. `fitted` is then as given.
    """

    given: Sequence[Sample]
    fitted: Sequence[Sample]
    is_outside: bool

    @property
    def is_as_given(self) -> bool:
        return all(map(operator.is_, self.given, self.fitted))

    def samples_for(self, traits: Sequence[Traits]) -> Sequence[Sample]:
        """The samples that `Fit.estimate` would give methods with these traits: `fitted` itself, if those serve."""
        samples = self.fitted if any(each.needs_fit for each in traits) or self.is_as_given else self.given
        if all(each.counts is None for each in samples) or all(each.takes_counts for each in traits):
            return samples
        return [each._expanded() for each in samples]


def checked(data: Data, model: JointModel, true: JointModel | None) -> DataSet:
    """The data set for `model`. If the `true` model is another, values that only that can give are no error."""
    given = model.samples_of(data)
    try:
        return DataSet(given, usable_samples(model, given), is_outside=False)
    except InputError:
        if true is None:
            raise
        usable_samples(true, true.samples_of(data))
        return DataSet(given, given, is_outside=True)


def tally(layout: Observed) -> Observed:
    """Just the number of failures that a layout is sure to have, in one slot."""
    return Observed((1,), Complete(), failed=np.array([layout.known_failures]))


def _capacity(size: int) -> int:
    return max(1 << (size - 1).bit_length(), _LEAST_SLOTS)


@final
class Design:
    """The layouts that some data sets have in common, in the three forms that programs take.

    Attributes:
        model: The one that is fitted, with the range that its dependence has in these rows and the `systems`.
        exact: The layouts with no padding.
        form: Equal for designs that differ in their numbers alone.
    """

    def __init__(
        self, model: JointModel, layouts: Sequence[Observed], values: Sequence[SlotValues], systems: Sequence[System]
    ) -> None:
        self.model, self.exact = model.for_rows(layouts).for_systems(systems), tuple(map(design_of, layouts))
        self._example, self._forms = (layouts, values), dict[str, Hashable]()
        self.form, self.padded_form = self.form_of("exact"), self.form_of("padded")

    @functools.cached_property
    def padded(self) -> tuple[Observed, ...]:
        """With a power of two of slots. That depends on no other data set, and so neither do a bootstrap's draws."""
        least = min(_capacity(max(layout.size for layout in self.exact)), _MOST_COMMON_SLOTS)
        return tuple(padded_to(layout, max(_capacity(layout.size), least)) for layout in self.exact)

    @functools.cached_property
    def tallies(self) -> tuple[Observed, ...]:
        return tuple(map(tally, self.exact))

    @staticmethod
    def name_for(traits: Sequence[Traits]) -> str:
        """The name of the layouts that serve all estimators with these traits, and that most other designs share."""
        if not all(each.takes_padding for each in traits):
            return "exact"
        return "padded" if any(each.reads_values for each in traits) else "tallies"

    def form_of(self, name: str) -> Hashable:
        """The form of the layouts with this name."""
        if name not in self._forms:
            self._forms[name] = form_of(getattr(self, name))
        return self._forms[name]

    def example_fit(self) -> Solution:
        """A fit with the shapes of one to its samples."""
        shapes = _observe.eval_shape(self.model, *self._example)
        observed = jax.tree.map(lambda leaf: np.empty(leaf.shape, leaf.dtype), shapes)
        return blank_fit(self.model, None).best.optimum.on(self.model, observed)


class Sampled(NamedTuple):
    """A data set's samples as slots, and their design."""

    design: Design
    layouts: tuple[Observed, ...]
    values: tuple[SlotValues, ...]
