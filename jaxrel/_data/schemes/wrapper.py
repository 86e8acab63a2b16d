"""A sampler that lets another watch the units, and changes only the distribution that they come from."""

import abc
from typing import Any

from jax import Array

from ..._numerics.pytree import replace
from ..._runtime.fingerprints import Fingerprints
from ..distances import Tails
from ..observed import Observed, SampleCapacity, Sampler, SlotValues


class Wrapper(Sampler, abc.ABC):
    inner: Sampler

    @property
    def varying(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.inner.varying

    @property
    def of_units(self) -> bool:  # type: ignore[override]
        return self.inner.of_units

    @property
    def innermost(self) -> Sampler:
        return self.inner.innermost

    def unwrapped(self, layout: Observed) -> Observed:
        return replace(layout, sampler=self.inner)

    def wrapped(self, layout: Observed) -> Observed:
        """A layout of the inner sampler, which may have padded it or changed itself, within this one again."""
        return replace(layout, sampler=replace(self, inner=layout.sampler))

    def fingerprints(self) -> Fingerprints:
        return self.inner.fingerprints()

    def why_no_draws(self) -> str | None:
        return self.inner.why_no_draws()

    def resample(self, sample: Observed, key: Array) -> Observed:
        return self.inner.resample(sample, key)

    def why_no_resampling(self, layout: Observed) -> str | None:
        return self.inner.why_no_resampling(self.unwrapped(layout))

    def why_no_pivot(self, layout: Observed) -> str | None:
        return self.inner.why_no_pivot(self.unwrapped(layout))

    def distances(self, sample: Observed, tails: Tails) -> Array:
        return self.inner.distances(sample, tails)

    def capacity(self, layout: Observed) -> SampleCapacity:
        return self.inner.capacity(self.unwrapped(layout))

    def within(self, layout: Observed, capacity: SampleCapacity) -> Observed:
        return self.wrapped(self.inner.within(self.unwrapped(layout), capacity))

    def padded(self, layout: Observed, values: SlotValues) -> tuple[Observed, Any]:
        layout, values = self.inner.padded(self.unwrapped(layout), values)
        return self.wrapped(layout), values
