"""Calling a user's formula, and reading what it returns."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

from .._errors import unknown
from .._model import Model
from .truth import ORDERS, Trial

Formula = Callable[[dict[str, float], Any], Any]
Index = tuple[int, ...]


class FormulaError(Exception):
    """The formula gave nothing to compare. The arguments are the problem, and its details."""


def _numbers(result: Any, shape: tuple[int, ...], what: str) -> np.ndarray:
    try:
        array = np.asarray(result)
        if array.dtype.kind not in "fiuO" or any(item is None for item in array.flat):
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError):
        raise FormulaError(
            "wrong shape", f"{what} is {result!r:.80}; it should be real numbers of shape {shape}."
        ) from None
    if array.shape != shape:
        raise FormulaError("wrong shape", f"{what} has shape {array.shape}; it should have shape {shape}.")
    return array


def _index(key: Any, names: tuple[str, ...], order: int) -> Index:
    parts = key if isinstance(key, tuple) else (key,)
    if len(parts) != order:
        raise FormulaError(
            "wrong shape", f"The key {key!r} should be {order} parameter name{'s' if order != 1 else ''}."
        )
    for part in parts:
        if part not in names:
            raise FormulaError("wrong shape", str(unknown("parameter", part, names)))
    return tuple(names.index(part) for part in parts)


def _entries(formula: Formula, order: int, model: Model, params: dict[str, float], data: Any) -> dict[Index, float]:
    try:
        with np.errstate(all="ignore"):  # Copies, since a formula may sort or overwrite what it is given.
            result = formula(params | model.known, jax.tree.map(np.array, data))
    except Exception as error:
        raise FormulaError("raised", f"{type(error).__name__}: {error}") from error
    if not isinstance(result, Mapping):
        array = _numbers(result, (len(model.names),) * order, "The result")
        return {index: float(array[index]) for index in np.ndindex(array.shape)}
    if not result:
        raise FormulaError("unchecked", "The formula returned no entries.")
    return {
        _index(key, model.names, order): float(_numbers(item, (), f"The entry {key!r}")) for key, item in result.items()
    }


def evaluate(formula: Formula, quantity: str, model: Model, trial: Trial) -> dict[Index, float]:
    """The entries that the formula gives at this trial."""
    entries = _entries(formula, ORDERS[quantity], model, trial.params, trial.data)
    if quantity == "log_likelihood":
        return {(): entries[()] - _entries(formula, 0, model, trial.base, trial.data)[()]}
    return entries


def distinct_indices(size: int, order: int) -> list[Index]:
    """One index for each entry of a symmetric array."""
    return list(itertools.combinations_with_replacement(range(size), order))
