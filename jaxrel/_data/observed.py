"""The form in which the core sees a sample: points, with a weight for failures and one for survivors."""

import math
from typing import Any, NamedTuple, final

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._families.base import AbstractFamily, Params
from .._families.interval import Interval
from .._numerics.blocks import total
from .._numerics.logspace import as_float
from .._numerics.pytree import Module, replace
from .sample import Sample, sample_of


@final
class Rows(Module):
    """Each value's place in its row and the units then on test; and the length that no row exceeds."""

    place: Any
    at_risk: Any
    longest: int


@final
class Observed(Module):
    """A sample whose log-likelihood is sum(failed log f + survivors log S).

    Its arrays are flat, which XLA vectorises far better than short rows; `shape` says how they fold into rows.
    `failed` is None where it is all ones, and `survivors` where it is all zeros. Both are zero on padding, which
    follows the real values. They exceed 1 where values are counted, which only methods with `_takes_counts` see.
    Without `point` it is a layout: the shape and censoring of a sample yet to be drawn.
    """

    shape: tuple[int, ...]
    kind: str
    point: Any = None
    failed: Any = None
    survivors: Any = None
    scheme_in_rows: bool = False  # Whether the user gave each row a progressive scheme of its own.
    rows: Any = None  # `Rows`, where progressive rows of a length known only at run time lie end to end.
    most_rows: int | None = None  # Where padding hides the shape: the most that its first axis can be.

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def failures(self) -> Array:
        return as_float(self.size) if self.failed is None else jnp.sum(self.failed)

    @property
    def units(self) -> Any:
        """How many units left the test at each value, or None if one did at each."""
        if self.survivors is None:
            return self.failed
        return (1 if self.failed is None else self.failed) + self.survivors

    @property
    def known_failures(self) -> float:
        """`failures` on the host, for a layout that is not traced."""
        return float(self.size if self.failed is None else self.failed.sum())

    def full(self, weights: Any) -> Array:
        """`weights` with an entry for every value; None stands for ones."""
        return jnp.broadcast_to(as_float(1 if weights is None else weights), self.size)

    def _at_failures(self, terms: Array) -> Array:
        return terms if self.failed is None else jnp.where(self.failed > 0, self.failed * terms, 0.0)

    def over_failures(self, terms: Array) -> Array:
        return jnp.sum(self._at_failures(terms))

    def log_likelihood_terms(self, family: AbstractFamily, params: Params) -> Array:
        terms = self._at_failures(family._log_density(self.point, params))
        if self.survivors is None:
            return terms
        return terms + self.survivors * jnp.where(self.survivors > 0, family._tails(self.point, params)[1], 0.0)

    def log_likelihood(self, family: AbstractFamily, params: Params) -> Array:
        return total(self.log_likelihood_terms(family, params))

    def as_sample(self) -> Sample:
        marks = None if self.survivors is None else self.survivors.reshape(self.shape)
        if marks is not None and marks.ndim == 2 and self.kind == "progressive" and not self.scheme_in_rows:
            marks = marks[0]
        return sample_of(
            self.point.x.reshape(self.shape),
            removed=marks if self.kind == "progressive" else None,
            censored=marks > 0 if marks is not None and self.kind == "censored" else None,
        )


def layout_of(sample: Sample) -> Observed:
    """The shape and censoring of `sample`."""
    shape, kind = tuple(sample.values.shape), sample._kind
    if kind == "censored":
        units = 1.0 if sample.counts is None else sample.counts
        survivors = units * sample.censored.ravel()
        return Observed(shape, kind, failed=units - survivors, survivors=survivors)
    if kind == "progressive":
        return progressive_layout(shape, sample.removed)
    return Observed(shape, kind, failed=sample.counts)


def progressive_layout(shape: tuple[int, ...], removed: Any) -> Observed:
    return Observed(
        shape, "progressive", survivors=(removed + np.zeros(shape)).ravel(), scheme_in_rows=removed.ndim == 2
    )


def with_values(layout: Observed, values: Any, support: Interval) -> Observed:
    return replace(layout, point=support.point(as_float(values).ravel()))


class SampleRoom(NamedTuple):
    """The most values that a program holds of a sample, in all, along its first axis, and in one progressive row."""

    size: int
    first_axis: int
    row: int
    progressive: bool


def room_of(layout: Observed) -> SampleRoom:
    progressive = layout.kind == "progressive"
    return SampleRoom(layout.size, layout.shape[0], layout.shape[-1] if progressive else 1, progressive)


def within(layout: Observed, room: SampleRoom) -> Observed:
    """A complete or progressive layout, padded to fill `room`. Its values keep their places, and so their draws.

    Among progressive samples, a complete one is rows of one unit each.
    """

    def grow(array: np.ndarray, filler: float) -> np.ndarray:
        return np.append(array, np.full(room.size - layout.size, filler))

    failed = grow(np.ones(layout.size), 0.0)
    if not room.progressive:
        return Observed((room.size,), "complete", failed=failed, most_rows=room.first_axis)
    removed = (np.zeros(layout.size) if layout.survivors is None else layout.survivors).reshape(-1, room_of(layout).row)
    at_risk = np.cumsum(1 + removed[:, ::-1], axis=1)[:, ::-1]
    rows = Rows(grow(np.indices(removed.shape)[1], 0.0), grow(at_risk, 1.0), room.row)
    return Observed(
        (room.size,), "progressive", failed=failed, survivors=grow(removed, 0.0), rows=rows, most_rows=room.first_axis
    )


def tally(layout: Observed) -> Observed:
    """Just the kind of a layout and its number of failures, in one slot."""
    return Observed((1,), layout.kind, failed=np.array([layout.known_failures]))


def _bucket(size: int, least: int) -> int:
    while least < size:
        least *= 4 if least < 8192 else 2
    return least


def padded(sample: Sample) -> tuple[Observed, np.ndarray]:
    """The layout and values of `sample`, grown to one of a few shapes so that fits of many sizes share a program."""
    layout, values = layout_of(sample), np.asarray(sample.values)
    failed = np.ones(values.size) if layout.failed is None else layout.failed
    by_row = layout.kind == "progressive" and values.ndim == 2
    shape = tuple(_bucket(size, 8) for size in values.shape) if by_row else (_bucket(values.size, 128),)

    def grow(array: np.ndarray, filler: float) -> np.ndarray:
        array = array.reshape(values.shape if by_row else -1)
        return np.pad(
            array, [(0, new - old) for new, old in zip(shape, array.shape, strict=True)], constant_values=filler
        ).ravel()

    grown_survivors = None if layout.survivors is None else grow(layout.survivors, 0.0)
    return Observed(shape, layout.kind, None, grow(failed, 0.0), grown_survivors), grow(values, values.flat[0])
