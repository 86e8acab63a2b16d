"""Observed strengths and stresses."""

from collections.abc import Iterable
from typing import Any, Self, final

import numpy as np

from .._errors import InputError, doubt
from .._numerics.pytree import Module, build, is_traced
from .arrays import check_scheme, is_count, position, refuse_first, to_array
from .lookalikes import odd_column

_MOST_EXPANDED = 10**7
_REMEDIES = {
    "flags": "Give flags as Sample(values, censored=flags), true where a unit had not failed",
    "counts": "Give counts as Sample(values, counts=counts)",
    "ends": "Interval-censored values cannot be fitted",
}


@final
class Sample(Module):
    """One side's values: a vector, or a matrix with a row per system.

    A sample is checked when it is put to use, so that an error can name its side.

    Args:
        values: A list, or a NumPy, JAX or pandas object.
        removed: Progressive Type-II censoring: the units withdrawn at each failure, along the last axis. The values
            must then be in order of failure.
        censored: Right censoring: true where the unit had not failed at its value.
        counts: How many units had each value of a vector.
    """

    values: Any
    removed: Any = None
    censored: Any = None
    counts: Any = None

    def __new__(cls, *positional: Any, **_: Any) -> Self:
        if len(positional) == 2 and positional[1] is not None:  # Only here does it show how `removed` was passed.
            _doubt_removals(*positional)
        return super().__new__(cls)

    def __init__(self, values: Any, removed: Any = None, censored: Any = None, *, counts: Any = None) -> None:
        self._set(
            values=to_array("values", values),
            removed=None if removed is None else to_array("removed", removed),
            censored=None if censored is None else _as_flags(censored),
            counts=None if counts is None else to_array("counts", counts),
        )
        if removed is None and censored is None:
            _doubt_columns("the values", self.values, values)

    @property
    def _kind(self) -> str:
        """ "complete", "progressive" or "censored". Removals or flags that are all zero leave it complete."""
        for kind, marks in (("progressive", self.removed), ("censored", self.censored)):
            if marks is not None and (is_traced(marks) or np.any(marks)):
                return kind
        return "complete"

    @property
    def _censoring(self) -> str:
        """The censoring that is assumed, as output names it."""
        names = {"complete": "none", "censored": "right-censored", "progressive": "progressively right-censored"}
        return names[self._kind]

    @property
    def _weights(self) -> np.ndarray:
        return np.ones(np.shape(self.values)) if self.counts is None else self.counts

    @property
    def _size(self) -> int:
        """The number of recorded values, with each as often as it is counted."""
        return int(np.size(self.values) if self.counts is None else self.counts.sum())

    def _expanded(self) -> "Sample":
        """The sample with a value for each unit, for work that treats units one by one."""
        if self.counts is None:
            return self
        if self._size > _MOST_EXPANDED:
            raise InputError(
                f"This treats units one by one, and takes counts that add up to at most {_MOST_EXPANDED:,}; these come "
                f"to {self._size:,}. MLE and the Bayesian methods take any counts."
            )
        units = np.repeat(np.arange(self.values.size), self.counts.astype(int))
        return sample_of(self.values[units], censored=None if self.censored is None else self.censored[units])

    def _describe(self) -> str:
        shape = np.shape(self.values)
        text = f"{self._size:,} value{'s' * (self._size != 1)}" + (
            f" ({shape[0]:,} by {shape[1]:,})" if len(shape) == 2 else ""
        )
        if self._kind == "progressive":
            return f"{text}, {np.broadcast_to(self.removed, shape).sum():,.0f} units removed ({self._censoring})"
        if self._kind == "censored":
            return f"{text}, {np.sum(self._weights * self.censored):,.0f} {self._censoring}"
        return text


def sample_of(values: Any, removed: Any = None, censored: Any = None, counts: Any = None) -> Sample:
    """The `Sample` of arrays whose meaning is not in doubt."""
    return build(Sample, values=values, removed=removed, censored=censored, counts=counts)


def _doubt_removals(values: Any, removed: Any) -> None:
    marks = to_array("removed", removed, flags=True)
    if not is_traced(marks) and np.isin(marks, (0, 1)).all() and marks.any():
        doubt(
            "Sample's second argument is removed=, the units withdrawn at each failure, but it looks like flags. "
            f"{_REMEDIES['flags']}; or write removed= to say that it is a scheme."
        )


def _doubt_columns(what: str, values: Any, given: Any) -> None:
    """Warn of a matrix that seems to hold something else beside its lifetimes."""
    if is_traced(values) or values.ndim != 2 or not np.isfinite(values).all():
        return
    headings, line = list(getattr(given, "columns", ())), "Column"
    found = odd_column(values, headings)
    if not found and values.shape[0] == 2 and (found := odd_column(values.T)):
        line = "Row"
    if found:
        looks = "the upper ends of intervals" if found[1] == "ends" else found[1]
        doubt(
            f"{line} {found[0] + 1} of {what} looks like {looks}, but a matrix is read as lifetimes, with a row per "
            f"system. {_REMEDIES[found[1]]}. If all are lifetimes, a flat vector gives the same fit with no warning."
        )


def _as_flags(given: Any) -> Any:
    """Booleans, unless a flag is neither 0 nor 1: that is reported once the sample's side is known."""
    flags = to_array("censored", given, flags=True)
    return flags != 0 if is_traced(flags) or np.isin(flags, (0, 1)).all() else flags


def checked_sample(role: str, given: Any) -> Sample:
    """`given` as a valid sample, or an error that names `role` and the position."""
    sample = given
    if not isinstance(given, Sample):
        sample = sample_of(to_array(role, given))
        _doubt_columns(role, sample.values, given)
    values, removed, censored = sample.values, sample.removed, sample.censored
    if values.ndim not in (1, 2) or values.size == 0:
        constant = " A constant stress goes in the model: Model(strength=..., stress=50.0)." * (
            role == "stress" and values.ndim == 0
        )
        raise InputError(
            f"{role} must be a non-empty vector, or a matrix with a row per system; got shape {values.shape}.{constant}"
        )
    if removed is not None and censored is not None:
        raise InputError(f"{role} has both removed= and censored=. Give one kind of censoring.")
    if censored is not None and censored.shape != values.shape:
        raise InputError(f"{role}.censored has shape {censored.shape}; give one flag per value, {values.shape}.")
    if censored is not None and not is_traced(censored):
        refuse_first(f"{role}.censored", censored, (censored != 0) & (censored != 1), "but a flag is true or false.")
    if removed is not None and not is_traced(removed):
        check_scheme(f"{role}.removed", removed, values.shape)
    if sample.counts is not None:
        _check_counts(role, sample)
    if not is_traced(sample):
        refuse_first(role, values, ~np.isfinite(values), "but values must be finite. Correct or remove it.")
        if sample._kind == "progressive":
            _check_order(role, values)
    return sample


def _check_counts(role: str, sample: Sample) -> None:
    counts = sample.counts
    if sample.values.ndim != 1 or counts.shape != sample.values.shape:
        raise InputError(
            f"{role}.counts has shape {counts.shape} and its values {sample.values.shape}. Give a vector of values, "
            "and one count for each."
        )
    if sample.removed is not None:
        raise InputError(f"{role} has both counts= and removed=. List each failure of a progressive sample.")
    if not is_traced(counts):
        refuse_first(f"{role}.counts", counts, ~is_count(counts), "but a count is a whole number of at least 0.")
        if not counts.any():
            raise InputError(f"Every count of {role} is 0. Give at least one unit.")


def _check_order(role: str, values: np.ndarray) -> None:
    falls = np.argwhere(np.diff(values, axis=-1) < 0)
    if len(falls):
        before = tuple(int(i) for i in falls[0])
        index = (*before[:-1], before[-1] + 1)
        raise InputError(
            f"{role}{position(index)} is {values[index]:.12g}, below the {values[before]:.12g} before it. "
            "A progressive sample is sorted in order of failure: sort each row, and check that the scheme still fits. "
            "Flags of censoring go in censored=."
        )


@final
class Data(Module):
    """The strengths and the stresses, each a `Sample` or its plain values.

    Leave out a stress that the model specifies; `stress` is then None.
    """

    strength: Sample
    stress: Any = None

    def __init__(self, strength: Any, stress: Any = None) -> None:
        self._set(strength=checked_sample("strength", strength))
        self._set(stress=None if stress is None else checked_sample("stress", stress))

    @property
    def _samples(self) -> dict[str, Sample]:
        """The sides that were measured, by role."""
        return {"strength": self.strength} | ({} if self.stress is None else {"stress": self.stress})

    def __repr__(self) -> str:
        return f"Data({self})" if isinstance(self.strength.values, np.ndarray) else "Data(...)"

    def __str__(self) -> str:
        return "; ".join(f"{role}: {sample._describe()}" for role, sample in self._samples.items())


def data_of(samples: Iterable[Sample]) -> Data:
    """The `Data` of one or two samples that need no checks."""
    strength, stress, *_ = *samples, None
    return build(Data, strength=strength, stress=stress)
