"""Turning what users pass into arrays, and naming a position in one."""

import itertools
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._errors import InputError
from .._numerics.pytree import is_traced
from .._numerics.types import Numbers


def to_array(what: str, values: Any, *, flags: bool = False) -> Any:
    """`values` as a read-only float64 array of its own. Traced values stay as they are."""
    if is_traced(values):
        return jnp.asarray(values, dtype=float)
    try:
        raw = np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else np.asarray(values)
    except ValueError:
        raise InputError(f"The rows of {what} differ in length. Give equal rows, or one flat list.") from None
    if raw.dtype.kind not in ("fiuOUSb" if flags else "fiuOUS"):
        raise InputError(f"{what} must be real numbers; got values of type {raw.dtype}.")
    try:
        array = np.array(raw, dtype=np.float64)
    except OverflowError:
        raise InputError(f"{what} holds a number beyond 1e308. Correct it, or use a larger unit.") from None
    except (TypeError, ValueError):
        index, item = next((index, item) for index, item in np.ndenumerate(raw) if not _is_number(item))
        shown = str(item) if isinstance(item, str) else item
        raise InputError(f"{what}{position(index)} is {shown!r:.60}, which is not a number.") from None
    array.flags.writeable = False
    return array


def check_same_order(named: Mapping[str, Any]) -> None:
    """Raise if two of these are pandas objects with the same rows in different orders. They are paired by position."""
    indexes = [(name, given.index) for name, given in named.items() if hasattr(getattr(given, "index", 0), "equals")]
    for (name, index), (other, own) in itertools.combinations(indexes, 2):
        if len(index) == len(own) and not index.equals(own) and index.isin(own).all() and own.isin(index).all():
            raise InputError(
                f"The rows of {name} and of {other} are in different orders, as their pandas indexes show. Take both "
                "from one data frame, or call sort_index() on each."
            )


def _is_number(item: Any) -> bool:
    try:
        float(item)
    except (TypeError, ValueError):
        return False
    return True


def position(index: tuple[int, ...]) -> str:
    """An index as Python writes it, and as a person counts it."""
    if len(index) == 1:
        return f"[{index[0]}] (value {index[0] + 1})"
    if len(index) == 3:
        return "[{}, {}, {}] (row {}, component {}, element {})".format(*index, *(i + 1 for i in index))
    return f"[{index[0]}, {index[1]}] (row {index[0] + 1}, column {index[1] + 1})" if index else ""


def refuse_first(what: str, values: np.ndarray, bad: np.ndarray, reason: str) -> None:
    """Raise for the first entry of `values` marked `bad`, if there is one."""
    if bad.any():
        index = tuple(int(i) for i in np.unravel_index(np.argmax(bad), bad.shape))
        others = f" So are {bad.sum() - 1:,} more." if bad.sum() > 1 else ""
        raise InputError(f"{what}{position(index)} is {values[index]:.12g}, {reason}{others}")


def is_count(values: Any) -> Any:
    """Which values are whole numbers of at least 0. They may be traced."""
    return (values >= 0) & (values < np.inf) & (values.round() == values)


def check_scheme(what: str, removed: np.ndarray, shape: tuple[int, ...]) -> None:
    """Refuse a progressive scheme that does not fit values of this shape."""
    if removed.shape not in (shape[-1:], shape):
        failures = "failures a row" if len(shape) > 1 else "failures"
        raise InputError(
            f"{what} has shape {removed.shape}, but there are {shape[-1]} {failures}. "
            f"Give a scheme of length {shape[-1]}: one count of removed units per failure, zeros included."
        )
    refuse_first(what, removed, ~is_count(removed), "but a count of removed units is a whole number of at least 0.")


def row_by_row(values: Any) -> Any:
    """A matrix or a data frame as an array, and anything else as it is. Iterating over a frame gives its columns."""
    return np.asarray(values) if len(getattr(values, "shape", ())) == 2 and not is_traced(values) else values


def to_rows(what: str, values: Any) -> Numbers:
    """`to_array` for rows that may differ in length. NaN fills up the short ones."""
    listed = not isinstance(values, str) and np.iterable(values) and len(getattr(values, "shape", [None])) == 1
    numeric = getattr(getattr(values, "dtype", None), "kind", "O") != "O"
    if not listed or numeric or not any(np.iterable(row) and not isinstance(row, str) for row in values):
        return to_array(what, values)
    rows = [to_array(f"{what}[{i}]", row) for i, row in enumerate(values)]
    if any(row.ndim != 1 for row in rows):
        raise InputError(f"{what} mixes numbers and lists. Give each row as a list of numbers, even a short one.")
    pad, longest = jnp.pad if is_traced(rows) else np.pad, max(row.size for row in rows)
    return to_array(what, [pad(row, (0, longest - row.size), constant_values=np.nan) for row in rows])


def to_ends(what: str, values: Any, infinity: float) -> Numbers:
    """`to_array` with this infinity for each missing value."""
    if not is_traced(values) and hasattr(values, "isna"):
        values = np.where(values.isna(), np.nan, np.asarray(values, object))
    ends = to_array(what, values)
    return to_array(what, (jnp if is_traced(ends) else np).where(ends != ends, infinity, ends))
