"""A sample's covariates: reading them, and spreading them over its slots."""

import numbers
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from .._errors import InputError, instance
from .._families.effects import Levels
from .._numerics.pytree import Frozen, is_traced
from .arrays import to_array
from .observed import Observed, arrays_for

Covariates = dict[str, Any]
"""By name: an array of numbers, or the `Levels` of text."""


def _is_missing(item: Any) -> bool:
    """None, NaN, pandas's NA, or empty text."""
    return item is None or str(item).strip() in ("", "<NA>") or (isinstance(item, float) and item != item)


def _label(item: Any) -> str:
    return f"{item:.15g}" if isinstance(item, float) else str(item).strip()


def _as_numbers(what: str, given: Any) -> np.ndarray:
    entries = to_array(what, given, flags=True)
    if np.any(is_long := np.abs(entries) >= 2**53):
        long = np.asarray(given, dtype=object)[is_long]
        if len(set(long)) > len(set(entries[is_long])):
            raise InputError(f"{what} has more digits than a float holds, as in {long[0]}. Give such labels as text.")
    return entries


def to_covariate(name: str, given: Any) -> Any:
    """Numbers as an array, and text or pandas's categories as `Levels`. What is missing is NaN."""
    what = f"The covariate {name}"
    if is_traced(given) or isinstance(given, Levels):
        return given if isinstance(given, Levels) else to_array(what, given)
    categories = getattr(getattr(given, "dtype", None), "categories", None)
    if (kind := getattr(getattr(given, "dtype", None), "kind", "O")) in "mM":
        raise InputError(f"{what} is dates or durations. Give it as a number, such as days; or for batches, as text.")
    if categories is None and kind not in "OU":
        return _as_numbers(what, given)
    items = np.asarray(given, dtype=object)
    is_missing = np.vectorize(_is_missing, otypes=[bool])(items)
    texts = [item for item in items[~is_missing] if not isinstance(item, numbers.Real | np.bool_)]
    if categories is None and not texts:
        return _as_numbers(what, np.where(is_missing, np.nan, items))
    if categories is None and (len(texts) < np.sum(~is_missing) or not all(isinstance(each, str) for each in texts)):
        odd = next((each for each in texts if not isinstance(each, str)), texts[0])
        raise InputError(f"{what} must be all numbers or all text, but it has {odd!r:.60}. Correct that entry.")
    labels = np.vectorize(_label, otypes=[object])(items)
    present = set(labels[~is_missing])
    order = sorted(present) if categories is None else [each for each in map(_label, categories) if each in present]
    codes = {label: float(place) for place, label in enumerate(order)}
    return Levels(np.vectorize(lambda label: codes.get(label, np.nan), otypes=[float])(labels), tuple(order))


def to_covariates(given: Any) -> Covariates:
    """A dict or a data frame of covariates."""
    if not hasattr(given, "columns"):
        instance("covariates", given, Mapping, "{'temperature': [20, 20, 80, 80]}, or a data frame")
    for name in given:
        instance("A covariate's name", name, str, "'temperature'")
    return {name: to_covariate(name, given[name]) for name in given}


def entries_of(covariate: Any) -> Any:
    return covariate.codes if isinstance(covariate, Levels) else covariate


def for_users(covariates: Covariates) -> dict[str, Any]:
    """Arrays of numbers or of text. Traced text stays as its `Levels`."""
    return {name: x.as_text() if isinstance(x, Levels) and not is_traced(x) else x for name, x in covariates.items()}


def broadcast(role: str, covariates: Covariates, shape: tuple[int, ...], is_by_row: bool) -> Covariates:
    """The covariates with an entry for each value of this shape; or if they must be so, one for each row."""
    rows = shape[0] if len(shape) > 1 else 1

    def spread(name: str, covariate: Any) -> Any:
        xp, entries = arrays_for(covariate), entries_of(covariate)
        if entries.shape not in ((), (1,), (rows,), (rows, 1), shape):
            wanted = f"a flat list, with one for each of its {shape[0]:,} {'rows' if len(shape) > 1 else 'values'}"
            if is_by_row and len(shape) == 1:
                wanted = "one entry, since its values are one row, tested together; or a row of values for each entry"
            has = f"the shape {entries.shape}" if entries.ndim > 1 else f"{entries.size:,} entries"
            raise InputError(f"The {role}'s covariate {name} has {has}. Give {wanted}.")
        by_row = entries.reshape(rows if entries.size > 1 else 1, -1)
        if is_by_row and not is_traced(entries) and np.any(np.nanmax(by_row, axis=1) > np.nanmin(by_row, axis=1)):
            raise InputError(
                f"The {role}'s covariate {name} varies within a row, but the units of a row are tested together. Give "
                "each condition a row of its own, or list each unit with censored=."
            )
        full = (
            xp.broadcast_to(by_row[:, 0], rows)
            if is_by_row
            else xp.broadcast_to(by_row, (rows, int(np.prod(shape)) // rows)).reshape(shape)
        )
        return Levels(full, covariate.labels) if isinstance(covariate, Levels) else full

    return {name: spread(name, covariate) for name, covariate in covariates.items()}


def by_slot(covariates: Covariates, layout: Observed) -> Covariates:
    """What `broadcast` gave, with an entry for each slot of the layout."""

    def spread(entries: Any) -> Any:
        if entries.size == layout.size:
            return entries.ravel()
        widths = layout.block.widths if layout.block else layout.size // entries.size
        return entries[np.repeat(np.arange(entries.size), widths)]

    return jax.tree.map(spread, covariates)


def from_slots(covariates: Covariates, shape: tuple[int, ...], block: Any, is_by_row: bool) -> Covariates:
    """The inverse of `by_slot`, for values of this shape."""

    def folded(entries: Any) -> Any:
        if not is_by_row:
            return entries.reshape(shape)
        return entries[np.cumsum(block.widths) - 1] if block else entries[:: shape[-1]]

    return jax.tree.map(folded, covariates)


def as_static(covariates: Covariates) -> Frozen:
    """Tuples of plain numbers or of text, as a `Plan` holds them."""
    return Frozen({name: tuple(x.ravel().tolist()) for name, x in for_users(covariates).items()})
