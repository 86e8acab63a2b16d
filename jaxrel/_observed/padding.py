"""Padding, by which samples of many sizes share a program."""

from typing import NamedTuple

import jax
import numpy as np

from .._numerics.pytree import replace
from .observed import Observed, SlotValues


class SampleCapacity(NamedTuple):
    """The most slots that a program holds of a sample: in all, along its first axis, and in a row (0 for no rows)."""

    size: int
    first_axis: int
    row: int


def bucket(size: int, least: int) -> int:
    while least < size:
        least *= 4 if least < 8192 else 2
    return least


def grown(layout: Observed, size: int, longest: int | None = None) -> Observed:
    """A flat layout with empty slots after its own, which keep their places and so their draws."""
    failed = np.ones(layout.size) if layout.failed is None else layout.failed
    layout = replace(layout.bare, shape=(size,), failed=failed, longest=longest)
    return jax.tree.map(lambda leaf: _filled_up(leaf, size, 0) if np.ndim(leaf) == 1 else leaf, layout)


def repeated_first(values: SlotValues, size: int) -> SlotValues:
    """The values flat, and filled up with the first."""
    return jax.tree.map(lambda leaf: _filled_up(flat := np.ravel(leaf), size, flat[0]), values)


def _filled_up(vector: np.ndarray, size: int, filler: float) -> np.ndarray:
    """What `np.pad` gives, in a tenth of its time."""
    filled = np.full(size, filler, vector.dtype)
    filled[: len(vector)] = vector
    return filled
