"""Observed strengths and stresses."""

from collections.abc import Iterable
from typing import Any, final

import numpy as np

from .._errors import InputError
from .._numerics.pytree import Module, build, is_traced
from .arrays import check_scheme, position, refuse_first, to_array


@final
class Sample(Module):
    """One side's values: a vector, or a matrix with a row per system.

    A sample is checked when it is put to use, so that an error can name its side.

    Args:
        values: A list, or a NumPy, JAX or pandas object.
        removed: Progressive Type-II censoring: the units withdrawn at each failure, along the last axis. The values
            must then be in order of failure.
        censored: Right censoring: true where the unit had not failed at its value.
    """

    values: Any
    removed: Any = None
    censored: Any = None

    def __init__(self, values: Any, removed: Any = None, censored: Any = None) -> None:
        self._set(
            values=to_array("values", values),
            removed=None if removed is None else to_array("removed", removed),
            censored=None if censored is None else _as_flags(censored),
        )

    @property
    def _kind(self) -> str:
        """ "complete", "progressive" or "censored". Removals or flags that are all zero leave it complete."""
        for kind, marks in (("progressive", self.removed), ("censored", self.censored)):
            if marks is not None and (is_traced(marks) or np.any(marks)):
                return kind
        return "complete"

    def _describe(self) -> str:
        shape = np.shape(self.values)
        text = f"{np.size(self.values):,} value{'s' * (np.size(self.values) != 1)}" + (
            f" ({shape[0]:,} by {shape[1]:,})" if len(shape) == 2 else ""
        )
        if self._kind == "progressive":
            return f"{text}, {np.broadcast_to(self.removed, shape).sum():,.0f} units removed"
        return f"{text}, {np.sum(self.censored):,.0f} censored" if self._kind == "censored" else text


def _as_flags(given: Any) -> Any:
    """Booleans, unless a flag is neither 0 nor 1: that is reported once the sample's side is known."""
    flags = to_array("censored", given, flags=True)
    return flags != 0 if is_traced(flags) or np.isin(flags, (0, 1)).all() else flags


def checked_sample(role: str, given: Any) -> Sample:
    """`given` as a valid sample, or an error that names `role` and the position."""
    sample = given if isinstance(given, Sample) else Sample(to_array(role, given))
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
    if not is_traced(sample):
        refuse_first(role, values, ~np.isfinite(values), "but values must be finite. Correct or remove it.")
        if sample._kind == "progressive":
            _check_order(role, values)
    return sample


def _check_order(role: str, values: np.ndarray) -> None:
    falls = np.argwhere(np.diff(values, axis=-1) < 0)
    if len(falls):
        before = tuple(int(i) for i in falls[0])
        index = (*before[:-1], before[-1] + 1)
        raise InputError(
            f"{role}{position(index)} is {values[index]:.12g}, below the {values[before]:.12g} before it. "
            "A progressive sample is sorted in order of failure: sort each row, and check that the scheme still fits."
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
