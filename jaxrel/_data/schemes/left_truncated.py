"""The samplers of units that were known to exceed their entries: another sampler, under the truncated distribution."""

import abc
from collections.abc import Hashable
from typing import Any, ClassVar, Self, final

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._families.base import AbstractFamily, Params
from ..._families.truncated import ENTRY, truncated
from ..._numerics.pytree import is_traced, replace
from ..._numerics.types import Numbers
from ..entered import CanonicalBeyond, ExpectedBeyond, UnitScores
from ..observed import Canonical, Ends, Expectation, Observed, Sliding, arrays_for
from ..steps import Steps, delayed_entry_steps, turnbull_steps
from .wrapper import Wrapper


class LeftTruncated(Wrapper, abc.ABC):
    """`inner` says how the units were watched once they had entered."""

    entry: Any

    is_truncated: ClassVar[bool] = True

    @property
    def name(self) -> str:  # type: ignore[override]
        return "left-truncated" if self.inner.complete else f"left-truncated {self.inner.name}"

    def conditioned_family(self, family: AbstractFamily) -> AbstractFamily:
        return truncated(family)

    def conditioned_params(self, sample: Observed, params: Params) -> Params:
        return {**params, ENTRY: self.entry}

    def has_gamma_likelihood(self, reverse: bool) -> bool:
        return not reverse and self.inner.has_gamma_likelihood(reverse)

    def draw(self, like: Observed, family: AbstractFamily, params: Params, key: Array) -> Observed:
        params = self.conditioned_params(like, params)
        drawn = self.inner.beyond(params[ENTRY]).draw(self.unwrapped(like), truncated(family), params, key)
        return replace(drawn, sampler=self)

    def expectation(self, layout: Observed) -> Expectation:
        rule = self.inner.expectation(self.unwrapped(layout))
        units = np.ones(layout.size) if layout.units is None or not np.ndim(self.entry) else layout.units
        if is_traced((self.entry, units)):
            shares = units / units.sum() if np.ndim(self.entry) else np.ones(1)
            return ExpectedBeyond(rule, jnp.atleast_1d(self.entry), shares)
        entries, places = np.unique(np.broadcast_to(self.entry, layout.size), return_inverse=True)
        return ExpectedBeyond(rule, entries, np.bincount(places, units) / units.sum())

    def recorded(self, sample: Observed) -> dict[str, Any]:
        return self.inner.recorded(self.unwrapped(sample)) | {"entry": self.entry}

    def batching_key(self, layout: Observed, family: AbstractFamily) -> Hashable:
        return type(self), self.inner.batching_key(self.unwrapped(layout), truncated(family))


@final
class CommonEntry(LeftTruncated):
    """All units have one entry, as after a proof load. They may then be watched under any scheme."""

    def canonical(self, layout: Observed) -> Canonical | None:
        rule = self.inner.canonical(self.unwrapped(layout))
        return rule and CanonicalBeyond(rule)

    def steps(self, layout: Observed, values: Any) -> Steps:
        steps = self.inner.steps(self.unwrapped(layout), values)
        return steps._replace(starts=np.maximum(steps.starts, self.entry), given=np.full(steps.values.size, self.entry))


@final
class OwnEntries(LeftTruncated):
    """Each slot has an entry of its own, or -inf for none. Its units were watched apart from all others."""

    has_own_entries: ClassVar[bool] = True

    def wrapped(self, layout: Observed) -> Observed:
        entry = arrays_for(self.entry).pad(self.entry, (0, layout.size - self.entry.size), constant_values=-np.inf)
        return replace(layout, sampler=OwnEntries(layout.sampler, entry))

    def at_slots(self, slots: Array) -> Self:
        return replace(self, entry=jnp.asarray(self.entry)[slots])

    def conditioned_params(self, sample: Observed, params: Params) -> Params:
        """A slot of the padding holds another's value, which may lie below any entry."""
        return {**params, ENTRY: jnp.where(sample.present, self.entry, -jnp.inf)}

    def why_no_draws(self) -> str | None:
        if self.inner.has_gamma_likelihood(reverse=False):
            return None
        return "These units entered at different times, and their intervals do not show when each was inspected."

    def canonical(self, layout: Observed) -> Canonical | None:
        if self.inner.complete:
            return CanonicalBeyond(Sliding())
        return self.inner.canonical(self.unwrapped(layout)) and UnitScores()

    def steps(self, layout: Observed, values: Any) -> Steps:
        failed, units = (np.asarray(layout.full(weights)) for weights in (layout.failed, layout.units))
        if self.inner.has_gamma_likelihood(reverse=False):
            return delayed_entry_steps(np.ravel(values), failed, units, self.entry)
        ends = values if isinstance(values, Ends) else Ends(np.where(failed > 0, values, -np.inf), values)
        return turnbull_steps(ends, units, self.entry)


def with_entry(layout: Observed, entry: Numbers | None) -> Observed:
    """The layout of units with one `entry`, or with an array of them; or as it is, for None."""
    if entry is None:
        return layout
    kind, entry = (OwnEntries, entry.ravel()) if np.ndim(entry) else (CommonEntry, entry)
    return replace(layout, sampler=kind(layout.sampler, entry))
