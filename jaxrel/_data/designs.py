"""Samples of many data sets, parted into their designs and what chance gave, so that they can be stacked.

A *design* is a layout, as a plan has one: the size, the scheme, and any removals, counts and entries. Chance gives the
values, and under censoring the weights too.
"""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.pytree import Module, fresh, replace, value_key
from .observed import WEIGHTS, Ends, Observed, SampleCapacity, SlotValues


class Slots(NamedTuple):
    """Samples as a program takes them. `values` is None for a method that reads none."""

    layouts: tuple[Observed, ...]
    values: tuple[SlotValues, ...] | None


def _takes_ends(layout: Observed) -> bool:
    return "upper" in layout.sampler.varying


def _names_of_drawn_weights(layout: Observed) -> list[str]:
    """Intervals have just two until they meet a support, which shows the open ones."""
    return ["failed", "between"] if _takes_ends(layout) else [n for n in layout.sampler.varying if n in WEIGHTS]


def drawn_weights(layout: Observed) -> dict[str, Any]:
    """The weights of a sample that another one of the same design need not share."""
    return {name: getattr(layout, name) for name in _names_of_drawn_weights(layout)}


def design_key(layouts: Sequence[Observed]) -> Hashable:
    """A key that is equal for the samples of one design."""
    blanks = (dict.fromkeys(_names_of_drawn_weights(layout)) for layout in layouts)
    return value_key([replace(each, **own) if own else each for each, own in zip(layouts, blanks, strict=True)])


@final
class Drawn(Module):
    """What chance gave in one sample, by slot: its values or the ends of its intervals, and its drawn weights."""

    values: Any
    lower: Any
    upper: Any
    _weights: dict[str, Any]

    @classmethod
    def of(cls, layout: Observed, values: SlotValues) -> "Drawn":
        if isinstance(values, Ends):
            return cls(None, *values, drawn_weights(layout))
        return cls(values.ravel(), None, None, drawn_weights(layout))

    @property
    def size(self) -> int:
        return (self.lower if self.values is None else self.values).shape[-1]

    def with_fixed_weights(self) -> "Drawn":
        return replace(self, _weights=jax.lax.stop_gradient(self._weights))

    def in_layout(self, design: Observed) -> tuple[Observed, SlotValues]:
        """The layout and the values of the sample, which has this design. Idle slots repeat the first value."""
        weights = {name: self._weights[name][: design.size] for name in _names_of_drawn_weights(design)}
        layout = replace(design, **weights)

        def filled(values: Array) -> Array:
            return jnp.where(layout.present | ~jnp.isnan(values := values[: design.size]), values, values[0])

        return layout, Ends(filled(self.lower), filled(self.upper)) if _takes_ends(design) else filled(self.values)


def design_of(layout: Observed) -> Observed:
    """The layout as it was before the sample was drawn, when only the failures that were certain were known."""
    if not (names := drawn_weights(layout)):
        return layout
    if layout.block:
        planned = layout.block.layout()
        return replace(layout, **{name: getattr(planned, name) for name in names})
    return replace(layout, **{name: np.full(layout.size, float(name != "failed")) for name in names})


def padded_to(design: Observed, size: int) -> Observed:
    """The design with so many slots, in a form that all designs of its kind share. Joined rows keep their size."""
    if design.row:
        return design.bare
    has_rows = design.sampler.capacity(design).row > 0
    return fresh(design.sampler.within(design, SampleCapacity(size, size, size if has_rows else 0)))


def as_rows(arrays: Sequence[Any], size: int, filler: float) -> np.ndarray:
    """A matrix with each array flat in a row of its own, which is filled up to `size`."""
    rows = np.full((len(arrays), size), filler)
    for row, array in zip(rows, arrays, strict=True):
        row[: array.size] = array.ravel()
    return rows


def stacked_sample(
    designs: Sequence[Observed], choices: np.ndarray, samples: Sequence[tuple[Observed, SlotValues]]
) -> tuple[Observed, SlotValues]:
    """The layouts and the values of samples along a first axis. Each has the design that `choices` names for it.

    The designs have one form, and may be padded. The padding repeats a sample's first value.
    """
    size = designs[0].size
    layout = jax.tree.map(lambda *leaves: np.array(leaves)[choices], *designs)
    names = drawn_weights(samples[0][0])
    weights = {name: as_rows([getattr(each, name) for each, _ in samples], size, 0.0) for name in names}

    def filled(*arrays: np.ndarray) -> np.ndarray:
        rows = as_rows(arrays, size, np.nan)
        return rows if designs[0].sampler.is_a_tree else np.where(np.isnan(rows), rows[:, :1], rows)

    return replace(layout, **weights), jax.tree.map(filled, *(values for _, values in samples))
