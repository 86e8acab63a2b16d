"""The two things that a check compares: the correct value by autodiff, and what the user's formula returns."""

import functools
import itertools
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from ..._data.flat_tree import data_of_tree
from ..._data.sample import Data, Sample
from ..._errors import InputError, unknown
from ..._model.joint import JointModel
from ..._model.model import AnyModel, information_of, log_likelihood_of, log_odds_of
from ..._numerics.derivatives import derivatives
from ..._numerics.logspace import sigmoid
from ..._numerics.pytree import fresh
from ..._quantities.base import Padding
from ..._quantities.reliability import as_quantity
from ..._runtime.compiling import effort_for, jitted

ORDERS = {
    "log_likelihood": 0,
    "score": 1,
    "observed_information": 2,
    "expected_information": 2,
    "third_derivatives": 3,
    "reliability": 0,
    "reliability_gradient": 1,
    "reliability_hessian": 2,
    "variance": 0,
    "lindley": 0,
}
ESTIMATES = "variance", "lindley"  # These hold at the parameters that are estimated from the data.
NEAR_AN_END = 1e-8  # A formula in plain floats cannot be expected to have digits left where R is this near to 0 or 1.
Formula = Callable[[dict[str, float], Any], Any]
Index = tuple[int, ...]


class TrialPoint(NamedTuple):
    """A point at which formulas are tried. Log-likelihoods are compared by their difference from `base`."""

    params: dict[str, float]
    data: Any
    base: dict[str, float]


class Known(NamedTuple):
    """A quantity's correct value and each entry's tolerance, with the point at which a formula must give it.

    `parts` has, by name, any parts of which the value is the sum.
    """

    trial: TrialPoint
    value: np.ndarray
    tolerance: np.ndarray
    parts: Mapping[str, float] = MappingProxyType({})


Truth = Callable[[str, TrialPoint], Known]


def samples_in(data: Any) -> dict[str, Sample]:
    """A trial's samples by role. The data of a `CustomModel` have none."""
    return data._samples if isinstance(data, Data) else {}


def _likelihood_series(model: JointModel, vector: Array, layouts: Any, values: Any, order: int) -> list[Array]:
    return derivatives(lambda v: log_likelihood_of(model, v, layouts, values), vector, order)


def _reliability_series(model: JointModel, vector: Array, system: Any, order: int) -> list[Array]:
    def log_odds(at: Array) -> Array:
        if not model.own_likelihood:
            return log_odds_of(model, at, system)
        return system._evaluator(model, Padding()).at(model, model.free_vector(model.values_from_vector(at)))

    return derivatives(lambda at: sigmoid(log_odds(at)), vector, order)


def correct_value(
    quantity: str, model: JointModel, system: Any, trial: TrialPoint, rtol: float
) -> tuple[np.ndarray, np.ndarray]:
    """The quantity's value and each entry's tolerance; NaN where this trial cannot tell right from wrong.

    An entry may be off by `rtol` of itself, plus a little of its natural size, so that a zero can pass. That size
    comes from the information about each parameter, which makes the check indifferent to units.
    """
    data = data_of_tree(trial.data) if model.own_likelihood else trial.data
    order, (layouts, values) = ORDERS[quantity], model.bare_slots_of(data)
    effort = effort_for(sum(layout.size for layout in layouts))
    fingerprints = model.fingerprints() + (() if system is None else as_quantity(system)._fingerprints(model))
    likelihood_series = jitted(_likelihood_series, effort, 4, fingerprints=fingerprints)
    reliability_series = jitted(_reliability_series, True, 3, fingerprints=fingerprints)

    def likelihood(params: dict[str, float], order: int = 2) -> list[np.ndarray]:
        vector = np.array([params[name] for name in model.names])
        return list(map(np.asarray, likelihood_series(model, vector, layouts, values, order)))

    vector: Any = np.array([trial.params[name] for name in model.names])
    series = likelihood(trial.params, max(order, 2))
    units = np.sqrt(np.abs(np.diag(series[2])))
    size = functools.reduce(np.multiply.outer, [units] * order, np.ones(()))
    if quantity == "log_likelihood":
        base = likelihood(trial.base)[0]
        value, floor = series[0] - base, 1e-2 + 1e-4 * np.abs(base)
    elif quantity == "expected_information":
        value = np.asarray(information_of(model, vector, model.slots_of(data)[0]))
        floor = 0.1 * np.sqrt(np.outer(np.diag(value), np.diag(value)))
    elif system is not None and quantity.startswith("reliability"):
        reliability = list(map(np.asarray, reliability_series(model, vector, fresh(system), order)))
        value, smaller = reliability[order], min(reliability[0], 1 - reliability[0])
        if not smaller > NEAR_AN_END:
            return value * np.nan, value * np.nan
        if order == 0:
            return value, np.asarray(rtol * smaller + 1e-12)
        floor = 1e-2 * size * np.max(np.abs(value) / size)
    else:
        value = -series[2] if order == 2 else series[order]
        floor = 1e-2 * size / (np.sqrt(sum(layout.size for layout in layouts)) if order == 3 else 1)
    usable = np.isfinite(series[0]) and np.isfinite(value).all() and np.isfinite(floor).all()
    return np.where(usable, value, np.nan), rtol * (np.abs(value) + floor)


class FormulaError(Exception):
    """The formula gave nothing to compare. The arguments are the problem, and its details."""


class DerivationError(InputError):
    """A SymPy formula does not fit the data, as when an index is out of range. It is raised, and not reported."""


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


def _entries(formula: Formula, order: int, model: AnyModel, params: dict[str, float], data: Any) -> dict[Index, float]:
    try:
        with np.errstate(all="ignore"):  # Copies, since a formula may sort or overwrite what it is given.
            result = formula(params | model.known, jax.tree.map(np.array, data))
    except DerivationError:
        raise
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


def evaluate(formula: Formula, quantity: str, model: AnyModel, trial: TrialPoint) -> dict[Index, float]:
    """The entries that the formula gives at this trial."""
    entries = _entries(formula, ORDERS[quantity], model, trial.params, trial.data)
    if quantity == "log_likelihood":
        return {(): entries[()] - _entries(formula, 0, model, trial.base, trial.data)[()]}
    return entries


def multiple_of(column: np.ndarray, values: np.ndarray, slack: np.ndarray) -> float | None:
    """The slope of the regression of the values on the column, if it leaves at most `slack` at every point."""
    slope = np.sum((values / slack) * (column / slack)) / np.sum((column / slack) ** 2)
    return float(slope) if len(values) > 2 and np.all(np.abs(values - slope * column) <= slack) else None


def distinct_indices(size: int, order: int) -> list[Index]:
    """One index for each entry of a symmetric array."""
    return list(itertools.combinations_with_replacement(range(size), order))
