"""What the symbols of a derivation can stand for: the parameters, their covariance, and the parts of each sample."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, final

import jax
import numpy as np

from ..._data.sample import Data, Sample
from ..._errors import InputError
from ..._numerics.tree_shape import TreeShape
from .formulas import DerivationError, Formula, TrialPoint, Truth, samples_in

SIZES = "size", "rows", "columns", "units"  # Each of these may be mistaken for another.


@final
class Entries:
    """An array that is indexed from 1, and never beyond its ends.

    One index runs through all the entries, row after row. If the formula elsewhere `has_rows`, that would be a slip,
    unless these are removals that all rows share.
    """

    def __init__(self, name: str, array: np.ndarray, has_rows: bool) -> None:
        self.name, self.array = name, array
        self.by_indices = {} if has_rows and array.ndim > 1 else {1: array[~np.isnan(array)]}
        if has_rows and array.ndim == 2 and (array == array[0]).all():
            self.by_indices[1] = array[0]
        self.by_indices.setdefault(array.ndim, array)

    def __getitem__(self, indices: tuple[Any, ...]) -> Any:
        if (array := self.by_indices.get(len(indices))) is None:
            raise DerivationError(
                f"{self.name} has the shape {self.array.shape}, so it cannot be read as {self._entry(indices)} here. "
                "Give it an index for each axis, or check under a plan of the shape that the formula is for."
            )
        if all(1 <= i <= size and i == int(i) for i, size in zip(indices, array.shape, strict=True)):
            return array[tuple(int(i) - 1 for i in indices)]
        remedy = "Sums run from 1, as in a paper" if min(indices) < 1 else "A sum must end at its own sample's size"
        raise DerivationError(
            f"{self._entry(indices)} is out of range: the entries run from {self._entry((1,) * array.ndim)} to "
            f"{self._entry(array.shape)}. {remedy}: correct the index or the limits, as in (i, 1, n)."
        )

    def _entry(self, indices: tuple[Any, ...]) -> str:
        return f"{self.name}[{', '.join(f'{i:.15g}' for i in indices)}]"


def _removed(sample: Sample) -> np.ndarray:
    """The units that were withdrawn at each failure, in the shape of the values."""
    if sample.removed is not None:
        return np.broadcast_to(sample.removed, sample.values.shape)
    if sample.scheme is None:
        raise InputError("It is not a progressive sample. For right censoring, use its flags, which are 'censored'.")
    removed = np.where(np.isnan(sample.values), np.nan, 0.0)
    places = {value: place for place, value in np.ndenumerate(sample.values)}
    for value, units in zip(*sample.withdrawals, strict=True):
        if value in places:
            removed[places[value]] += units
    return removed


def _size(sample: Sample) -> int:
    return sample.values.size if sample.scheme is None else sum(map(len, sample.rows))


_FIELDS: dict[str, Callable[[Sample], Any]] = {
    "values": lambda sample: sample.values,
    "removed": _removed,
    "censored": lambda sample: np.zeros(sample.values.shape) if sample.censored is None else sample.censored,
    "size": _size,
    "rows": lambda sample: len(sample.values) if sample.values.ndim > 1 else _size(sample),
    "columns": lambda sample: sample.values.shape[1] if sample.values.ndim > 1 else 1,
    "units": lambda sample: _size(sample) + (0 if sample.censored is not None else int(sample.withdrawals[1].sum())),
}


def _read(role: str, field: str, params: dict[str, float], data: Data) -> Any:
    try:
        return _FIELDS[field](data._samples[role])
    except InputError as error:
        raise DerivationError(f"The {role} sample has no {field!r}. {error}") from None


def targets(example: TrialPoint, known: Iterable[str], truth: Truth, information: str) -> dict[str, Formula]:
    """Each name that a symbol may be mapped to, with the function of (params, data) that gives its value."""

    def covariance(params: dict[str, float], data: Data) -> np.ndarray:
        return np.linalg.inv(truth(f"{information}_information", TrialPoint(params, data, params)).value)

    def parameter(name: str, params: dict[str, float], data: Data) -> float:
        return params[name]

    def array(place: int, params: dict[str, float], data: Any) -> np.ndarray:
        return jax.tree.leaves(data)[place]

    def size(place: int, params: dict[str, float], data: Any) -> int:
        return array(place, params, data).size

    samples = samples_in(example.data)
    parts: dict[str, Formula] = {
        f"{x}.{field}": functools.partial(_read, x, field) for x in samples for field in _FIELDS
    }
    for place, name in enumerate(() if samples else TreeShape.of(example.data).names):
        parts[f"{name or 'data'}.values"] = functools.partial(array, place)
        parts[f"{name or 'data'}.size"] = functools.partial(size, place)
    parameters = {name: functools.partial(parameter, name) for name in (*example.params, *known)}
    return {**parts, "covariance": covariance, **parameters}
