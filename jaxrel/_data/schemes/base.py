"""What a scheme is, and how the fields of a `Sample` are read."""

import abc
import inspect
import math
from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeVar, final

import jax
import jax.numpy as jnp
import numpy as np

from ..._errors import InputError
from ..._families.base import AbstractFamily
from ..._numerics.pytree import Module, is_traced, replace
from ..._numerics.types import Numbers
from ..arrays import refuse_first
from ..duration import TimelineFor
from ..observed import Observed, Sampler, arrays_for


class SampleFields(Module):
    """One side's values and their marks. `Sample` is the only subclass, and describes them."""

    values: Any
    removed: Any = None
    censored: Any = None
    counts: Any = None
    scheme: Any = None
    lower: Any = None
    upper: Any = None
    entry: Any = None
    _covariates: Any = None  # Set only if given. They have the shape of the values, or under a scheme one for each row.

    @property
    def _weights(self) -> np.ndarray:
        """How many units each value stands for."""
        return np.ones(np.shape(self.values)) if self.counts is None else self.counts

    def _taken(self, index: Any) -> Self:
        """The sample of the values, or the rows, that a mask or an array of places selects."""
        return jax.tree.map(lambda field: field[index] if np.ndim(field) else field, self)


SampleT = TypeVar("SampleT", bound=SampleFields)


MOST_SLOTS = 10**8


class Recording(abc.ABC):
    """One way of reading a `Sample`."""

    @abc.abstractmethod
    def name(self, sample: SampleFields) -> str:
        """The censoring that is assumed, as output names it."""

    def checked(self, role: str, sample: SampleT) -> SampleT:
        """The sample in its standard form, or an error for what could not have been observed."""
        return sample

    def is_possible(self, sample: SampleFields, layout: Observed) -> Any:
        """For a traced sample and the layout of its `slots`: whether its order and its counts would pass `checked`."""
        return True

    @abc.abstractmethod
    def slots(self, sample: SampleFields) -> tuple[Observed, Any]:
        """The layout with its weights, and a value for each slot. The sample may be traced."""

    def size(self, sample: SampleFields) -> int:
        """The number of recorded values, with each as often as it is counted."""
        return int(np.size(sample.values) if sample.counts is None else sample.counts.sum())

    def details(self, sample: SampleFields) -> str:
        """What follows the number of values in a description."""
        return ""

    def measured(self, sample: SampleFields) -> np.ndarray:
        """The values that must lie in a family's support, with NaN in the other places."""
        return sample.values

    def for_family(self, role: str, sample: SampleT, family: AbstractFamily) -> SampleT:
        """The sample as that family takes it, or an error if its times lie outside the support."""
        return sample


class Scheme(Module, abc.ABC):
    """How one row of a sample is taken. It is static and hashable; its `Sampler` holds the numbers for the core.

    The class methods take a `Block` of schemes of that class.
    """

    _marks: ClassVar[tuple[str, ...]] = ()  # The fields of a `Sample` that it takes besides the values.
    _watches_each_unit: ClassVar[bool] = False  # Whether a row lists its units, so that each can have its own entry.

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def __repr__(self) -> str:
        defaults = {name: entry.default for name, entry in inspect.signature(type(self)).parameters.items()}
        given = (f"{name}={value!r}" for name, value in self._arguments().items() if value != defaults[name])
        return f"{type(self).__name__}({', '.join(given)})"

    @property
    @abc.abstractmethod
    def _name(self) -> str: ...

    @property
    @abc.abstractmethod
    def _width(self) -> int:
        """The slots of a row."""

    @property
    def _size(self) -> int:
        """The number of values that a row is planned to have."""
        return self._width

    @property
    def _batching_key(self) -> Any:
        """What the rows of a block must have in common, besides their class."""
        return None

    @property
    def _last_entry(self) -> tuple[str, float]:
        """The time before which every unit must have entered, with its name."""
        return "the end", math.inf

    def _check_support(self, role: str, family: AbstractFamily) -> None:
        """Refuse times that make no sense for this family."""

    def _expected_duration(self, timeline_for: TimelineFor) -> float:
        """The expected time at which a row's test ends. It is NaN if the values are not times on a running test."""
        return math.nan

    @classmethod
    @abc.abstractmethod
    def _layout(cls, block: "Block") -> Observed: ...

    @classmethod
    def _checked(cls, block: "Block", role: str, sample: SampleT) -> SampleT:
        """`Recording.checked`, for values that are not traced."""
        block.require(role, sample.values, block.widths, block.widths)
        return sample

    @classmethod
    def _is_possible(cls, block: "Block", sample: SampleFields, layout: Observed) -> Any:
        """`Recording.is_possible`."""
        return jnp.sum(~jnp.isnan(sample.values)) == layout.size

    @classmethod
    def _slots(cls, block: "Block", sample: SampleFields) -> tuple[Observed, Any]:
        return block.layout(), block.spread(sample.values)

    @classmethod
    def _folded(cls, block: "Block", fields: dict[str, Any]) -> dict[str, Any]:
        """The fields of a `Sample`, from those that its sampler `recorded`."""
        return {name: block.fold(field) for name, field in fields.items()}

    @classmethod
    def _count(cls, block: "Block", sample: SampleFields) -> int:
        return int(np.sum(~np.isnan(sample.values)))

    @classmethod
    def _details(cls, block: "Block", sample: SampleFields) -> str:
        return ""

    @classmethod
    def _measured(cls, sample: SampleFields) -> np.ndarray:
        return sample.values


@final
class Block(Module, Recording):
    """The rows of a sample: each of `schemes`, `repeats` times. Without `matrix` there is one row, held as a vector."""

    schemes: tuple[Any, ...]
    repeats: int
    matrix: bool

    @property
    def kind(self) -> type[Scheme]:
        return type(self.schemes[0])

    @property
    def given(self) -> Any:
        """The schemes as `Sample` takes them: one, or a list with one for each row."""
        return self.schemes if self.matrix and self.repeats == 1 else self.schemes[0]

    @property
    def widths(self) -> np.ndarray:
        return self.by_row(lambda scheme: scheme._width)

    @property
    def slots_in_all(self) -> int:
        return self.repeats * sum(scheme._width for scheme in self.schemes)

    def by_row(self, of: Callable[[Any], Any]) -> np.ndarray:
        return np.repeat([of(scheme) for scheme in self.schemes], self.repeats)

    def tiled(self, of: Callable[[Any], Any]) -> np.ndarray:
        """What `of` gives for the slots of each scheme, for all rows end to end."""
        rows = (np.broadcast_to(np.asarray(of(scheme), float), scheme._width) for scheme in self.schemes)
        return np.concatenate([np.tile(row, self.repeats) for row in rows])

    def flat(self, sampler: Sampler, **weights: Any) -> Observed:
        """The layout whose rows lie end to end."""
        place = self.tiled(lambda scheme: np.arange(scheme._width))
        return Observed((place.size,), sampler, place=place, longest=1 << int(place.max()).bit_length(), **weights)

    def layout(self) -> Observed:
        return replace(self.kind._layout(self), block=self)

    def _filled(self) -> np.ndarray:
        return np.arange(self.widths.max()) < self.widths[:, None]

    def spread(self, values: Numbers) -> Numbers:
        """Rows of values by slot. A short row is filled up with NaN."""
        xp, filled = arrays_for(values), self._filled()
        rows = xp.atleast_2d(xp.asarray(values, float))[:, : filled.shape[1]]
        rows = xp.pad(rows, [(0, 0), (0, filled.shape[1] - rows.shape[1])], constant_values=np.nan)
        return rows.ravel() if filled.all() else rows[np.nonzero(filled)]

    def fold(self, slots: Numbers) -> Any:
        """The inverse of `spread`."""
        xp, filled = arrays_for(slots), self._filled()
        slots = xp.asarray(slots).ravel()
        if not filled.all():
            slots = xp.where(filled, slots[np.cumsum(filled).reshape(filled.shape) - 1], np.nan)
        return slots.reshape(filled.shape if self.matrix else -1)

    def require(self, role: str, values: np.ndarray, least: Any, most: Any) -> None:
        """Refuse a row with too few or too many values."""
        counts = np.sum(~np.isnan(np.atleast_2d(values)), axis=1)
        for row in np.flatnonzero((counts < least) | (counts > most))[:1]:
            low, high = (np.broadcast_to(each, counts.shape)[row] for each in (least, most))
            wanted = f"{high:,}" if low == high else f"at least {low:,}" if counts[row] < low else f"at most {high:,}"
            where = f"{role}, row {row + 1}," if self.matrix else role
            raise InputError(
                f"{where} has {counts[row]:,} value{'s' if counts[row] != 1 else ''}, "
                f"but {self.schemes[row // self.repeats]!r:.200} gives {wanted}. Correct the data or the scheme"
                f"{'' if self.matrix else '; for several runs of it, give a row for each'}."
            )

    def name(self, sample: SampleFields) -> str:
        names = dict.fromkeys(scheme._name for scheme in self.schemes)
        return " and ".join(names)

    def checked(self, role: str, sample: SampleT) -> SampleT:
        for mark in ("removed", "censored", "counts"):
            if getattr(sample, mark) is not None and mark not in self.kind._marks:
                raise InputError(
                    f"{role} has both {mark} and a {self.kind.__name__}. The scheme says which units were not seen to "
                    "fail, so list just the values that were observed."
                )
        if is_traced(sample):
            if sample.counts is not None:
                raise InputError(f"Under jit, vmap or grad, give the {role} as the failures found at each inspection.")
            return sample
        values = np.asarray(sample.values)
        given = ~np.isnan(values)
        followed = np.flip(np.cumsum(np.flip(given, -1), -1), -1) > 0
        refuse_first(role, values, np.isinf(values), "but values must be finite. Correct or remove it.")
        refuse_first(role, values, followed & ~given, "but only the end of a row may be empty. Fill it in.")
        columns = int(np.atleast_2d(followed).sum(axis=1).max())
        return self.kind._checked(self, role, replace(sample, values=values[..., :columns]))

    def slots(self, sample: SampleFields) -> tuple[Observed, Any]:
        return self.kind._slots(self, sample)

    def is_possible(self, sample: SampleFields, layout: Observed) -> Any:
        return self.kind._is_possible(self, sample, layout)

    def size(self, sample: SampleFields) -> int:
        return self.kind._count(self, sample)

    def details(self, sample: SampleFields) -> str:
        return f"{self.kind._details(self, sample)} ({self.name(sample)})"

    def measured(self, sample: SampleFields) -> np.ndarray:
        return self.kind._measured(sample)

    def check_support(self, role: str, family: AbstractFamily) -> None:
        for scheme in self.schemes:
            scheme._check_support(role, family)

    def for_family(self, role: str, sample: SampleT, family: AbstractFamily) -> SampleT:
        self.check_support(role, family)
        return sample


def as_schemes(what: str, given: Any) -> Any:
    """One scheme as it is, or several that can share a sample as a tuple."""
    if isinstance(given, Scheme):
        return given
    listed = tuple(given) if isinstance(given, list | tuple) else ()
    if not listed or not all(isinstance(each, Scheme) for each in listed):
        raise InputError(
            f"{what} must be a scheme such as jaxrel.LifeTest([2, 0, 0, 3], stop_by=1.5), or a list with one for each "
            f"row; got {given!r:.80}."
        )
    for other in listed:
        if (type(other), other._batching_key) != (type(listed[0]), listed[0]._batching_key):
            raise InputError(f"{what} mixes {listed[0]!r:.100} with {other!r:.100}. Give all rows one kind of scheme.")
    return listed


def block_of(what: str, schemes: Any, rows: int | None) -> Block:
    """The block of what `as_schemes` gave, for this many rows or for a vector."""
    if isinstance(schemes, tuple) and len(schemes) != (rows or 1):
        found = f"{rows:,} rows" if rows else "one vector of values"
        raise InputError(f"{what} has {len(schemes):,} schemes for {found}. Give a row of values for each scheme.")
    several = isinstance(schemes, tuple)
    block = Block(schemes if several else (schemes,), 1 if several else rows or 1, rows is not None)
    if block.slots_in_all > MOST_SLOTS:
        raise InputError(
            f"{what} could have {block.slots_in_all:,} values, and the limit is {MOST_SLOTS:,}. Use fewer."
        )
    return block


def check_start(role: str, what: str, time: float | None, family: AbstractFamily) -> None:
    """Refuse a time at which no unit can yet have failed."""
    if time is not None and time <= family._support.low:
        raise InputError(
            f"The {role}'s {what} is {time:g}, but {family.name} values are {family._support}, so none can come before "
            "it. Correct it, or use another family."
        )
