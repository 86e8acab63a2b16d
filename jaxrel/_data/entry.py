"""The entries of a left-truncated sample or plan: reading them, and refusing those that cannot be."""

from typing import Any

import numpy as np

from .._errors import InputError
from .._numerics.pytree import is_traced
from .arrays import position, refuse_first, to_ends
from .schemes.base import Block, SampleFields

_ONE_BY_ONE = (
    "Units that entered at different times cannot share a test, which would not show whose entry is whose. Give one "
    "entry for all; or list every unit, with its own entry and a flag of censoring."
)


def to_entry(given: Any) -> Any:
    """One entry or an array of them, with -inf for a unit that has none."""
    return None if given is None else to_ends("entry", given, -np.inf)


def simplest(entry: Any) -> Any:
    """None if no unit has an entry, one number if all have the same, and otherwise the array."""
    if entry is None or is_traced(entry) or not np.size(entry) or np.any(entry != np.ravel(entry)[0]):
        return entry
    return None if np.ravel(entry)[0] == -np.inf else np.asarray(np.ravel(entry)[0])


def check_for_scheme(role: str, entry: Any, block: Block | None, has_removals: bool) -> None:
    """Refuse an entry that the way of watching the units rules out."""
    if np.ndim(entry) and (has_removals or (block and not block.kind._watches_each_unit)):
        raise InputError(f"The {role} has an entry for each unit. {_ONE_BY_ONE}")
    for scheme in () if is_traced(entry) or block is None else block.schemes:
        what, time = scheme._last_entry
        if np.max(entry) >= time:
            raise InputError(
                f"The {role}'s entry is {np.max(entry):g}, which is not before {what}, {time:g}. Times and loads are "
                "counted from zero, not from the entry. Correct one of them."
            )


def check_entry(role: str, sample: SampleFields, block: Block | None, measured: Any) -> None:
    """Refuse an entry that does not lie below its value. `measured` has NaN where there is no exact value."""
    entry, shape = sample.entry, sample.values.shape
    if entry.shape not in ((), shape):
        raise InputError(f"{role}.entry has shape {entry.shape}; give one number, or one for each value, {shape}.")
    has_removals = sample.removed is not None and (is_traced(sample.removed) or bool(np.any(sample.removed)))
    check_for_scheme(role, simplest(entry), block, has_removals)
    if is_traced(sample):
        return
    refuse_first(f"{role}.entry", entry, entry == np.inf, "but an entry is a number, or None for a unit that has none.")
    values = np.broadcast_to(measured, shape) if sample.lower is None else _first_known(sample)
    entry = np.broadcast_to(entry, shape)
    is_late = (entry >= values) & (sample._weights > 0)
    if sample.lower is not None:  # A unit may have entered at the inspection that begins its interval.
        is_late &= ~((entry == sample.lower) & (entry < sample.upper) & np.isfinite(sample.upper))
    if is_late.any():
        first, *others = (tuple(map(int, index)) for index in np.argwhere(is_late))
        listed = ", ".join(str(index[0] + 1) for index in others[:10]) + (", ..." if len(others) > 10 else "")
        also = f" So it is for {'values' if len(shape) == 1 else 'rows'} {listed}." if others else ""
        raise InputError(
            f"{role}{position(first)} is {values[first]:.12g}, which is not above its entry of {entry[first]:.12g}."
            f"{also} A unit is in the sample only because it outlasted its entry. Correct it, or leave it out."
        )


def _first_known(sample: SampleFields) -> np.ndarray:
    """Each interval's lower end, or its upper one if that is open."""
    return np.where(np.isfinite(sample.lower), sample.lower, sample.upper)


def described(sample: SampleFields) -> str:
    """What follows the censoring in a sample's description."""
    if (entry := simplest(sample.entry)) is None:
        return ""
    if not np.ndim(entry):
        return f", left-truncated at {entry:g}"
    given = entry[np.isfinite(entry)]
    return f", left-truncated at {given.min():g}" + (f" to {given.max():g}" if np.ptp(given) else " in part")
