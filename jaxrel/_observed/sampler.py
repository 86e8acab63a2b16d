"""A scheme as the core takes it. Its numbers are arrays, so that new ones compile nothing."""

import abc
from collections.abc import Hashable
from typing import Any, ClassVar, Self

import jax
import numpy as np
from jax import Array

from .._families.base import AbstractFamily, Params
from .._families.interval import Interval, Point
from .._numerics.pytree import Module
from .._numerics.types import Real
from .._programs.editions import Edition
from .canonical import Canonical, Sliding
from .distances import Tails, from_product_limit
from .information import Expectation
from .observed import Observed, RowShape, SlotValues
from .padding import SampleCapacity, bucket, grown, repeated_first
from .steps import Steps, product_limit_steps


class Sampler(Module, abc.ABC):
    """How a sample is drawn, what can be expected of it, and which methods it permits.

    A vector among its fields has an entry for each slot, and is padded with zeros. A method that takes a `layout`
    runs on the host. One named `why_no_...` returns None, or the reason for a refusal.
    """

    name: ClassVar[str]  # As in "a ... sample".
    complete: ClassVar[bool] = False
    varying: ClassVar[tuple[str, ...]] = ("point",)  # The fields of a sample that a draw sets.
    of_units: ClassVar[bool] = True  # Whether the likelihood is the failures' densities times probabilities.
    records_in_order: ClassVar[bool] = False  # Whether a row's slots hold its first failures, in order.
    least_capacity: ClassVar[int] = 128  # The slots to which one data set is padded, at least.
    is_truncated: ClassVar[bool] = False  # Whether its units were known to exceed an entry,
    has_own_entries: ClassVar[bool] = False  # and whether that differs between them.

    @property
    def may_lack_failures(self) -> bool:
        return "failed" in self.varying

    def edition(self) -> Edition:
        """The fingerprints of any code of the user's that it holds."""
        return ()

    def conditioned_family(self, family: AbstractFamily) -> AbstractFamily:
        """The family of the units that get into the sample."""
        return family

    def conditioned_params(self, sample: Observed, params: Params) -> Params:
        """The parameters of `conditioned_family`, from those of the family itself."""
        return params

    def beyond(self, entry: Real) -> Self:
        """The sampler for units whose times of censoring lie beyond one entry, or each beyond its own."""
        return self

    def at_slots(self, slots: Array) -> Self:
        """The sampler of a resample that consists of these slots."""
        return self

    def closes(self, reverse: bool) -> bool:
        """Whether the likelihood has only log f and log S; or, if `reverse`, only log f and log F."""
        return not reverse

    @abc.abstractmethod
    def draw(self, like: Observed, family: AbstractFamily, params: Params, key: Array) -> Observed:
        """A new sample from `family`, taken as `like` was. Padding does not change the real slots' draws."""

    def row_shape(self, layout: Observed) -> RowShape | None:
        """The shape of a matrix's rows, if their units can be dependent. The sampler then has `watched`."""
        return None

    def is_unit_by_unit(self, layout: Observed) -> bool:
        """Whether each slot of a vector holds a unit that was watched on its own, in the order that the user gave."""
        return False

    def ends_at_a_failure(self, layout: Observed) -> bool:
        """Whether the units of a row may be withdrawn because others in it have failed."""
        return layout.row is not None and layout.row.slots != layout.row.units

    def watched(self, like: Observed, lifetimes: Point, support: Interval, key: Array) -> Observed:
        """What is seen of units with these lifetimes, a slot for each, if they are watched as those of `like` were."""
        raise NotImplementedError(self.name)

    def why_no_draws(self) -> str | None:
        return None

    def resample(self, sample: Observed, key: Array) -> Observed:
        """The sample's units drawn with replacement."""
        raise NotImplementedError(self.name)

    def why_no_resampling(self, layout: Observed) -> str | None:
        return f"The values of a {self.name} sample are not exchangeable, so they cannot be resampled."

    def why_no_pivot(self, layout: Observed) -> str | None:
        """Why the total of H is not gamma, even for a family whose power `closes`."""
        return f"in a {self.name} sample the total of H is not gamma"

    @abc.abstractmethod
    def expectation(self, layout: Observed) -> Expectation:
        """The rule for expected information, or an `InputError`."""

    def canonical(self, layout: Observed) -> Canonical | None:
        """The rule for the canonical parameter of r*, if one is valid."""
        return Sliding()

    def distances(self, sample: Observed, tails: Tails) -> Array:
        """The Kolmogorov-Smirnov, Anderson-Darling and Cramer-von Mises statistics of a fit with these tails."""
        return from_product_limit(*tails(sample.point), sample.full(sample.failed), sample.full(sample.units))

    def steps(self, layout: Observed, values: Any) -> Steps:
        """An estimate of the CDF that assumes no family."""
        return product_limit_steps(values, *(np.asarray(layout.full(each)) for each in (layout.failed, layout.units)))

    @abc.abstractmethod
    def recorded(self, sample: Observed) -> dict[str, Any]:
        """The fields of the `Sample` that a user would have. Under a block they are by slot, and it folds them."""

    def company(self, layout: Observed, family: AbstractFamily) -> Hashable:
        """What layouts must have in common to share a program."""
        return jax.tree.structure(self)

    def capacity(self, layout: Observed) -> SampleCapacity:
        return SampleCapacity(layout.size, layout.shape[0], layout.longest or 0)

    def within(self, layout: Observed, capacity: SampleCapacity) -> Observed:
        """The layout padded to fill `capacity`."""
        return grown(layout, capacity.size, capacity.row or None)

    def padded(self, layout: Observed, values: SlotValues) -> tuple[Observed, Any]:
        """The layout and values grown to one of a few shapes, so that fits of many sizes share a program."""
        size = bucket(layout.size, self.least_capacity)
        return grown(layout, size, layout.longest and bucket(layout.longest, 8)), repeated_first(values, size)
