"""The quantities that can be checked, by autodiff, each with the scale on which a difference matters."""

import functools
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from .._data.sample import Data
from .._joint import JointModel
from .._model import information_of, log_likelihood_of, log_odds_of
from .._numerics.compiling import SMALL, jitted
from .._numerics.derivatives import derivatives
from .._numerics.logspace import sigmoid
from .._numerics.pytree import fresh
from .._systems.base import System

ORDERS = {
    "log_likelihood": 0,
    "score": 1,
    "observed_information": 2,
    "expected_information": 2,
    "third_derivatives": 3,
    "reliability": 0,
    "reliability_gradient": 1,
    "reliability_hessian": 2,
}


class Trial(NamedTuple):
    """A point at which formulas are tried. Log-likelihoods are compared by their difference from `base`."""

    params: dict[str, float]
    data: Data
    base: dict[str, float]


def _likelihood_series(model: JointModel, vector: Array, layouts: Any, values: Any, order: int) -> list[Array]:
    return derivatives(lambda v: log_likelihood_of(model, v, layouts, values), vector, order)


def _reliability_series(model: JointModel, vector: Array, system: System, order: int) -> list[Array]:
    return derivatives(lambda v: sigmoid(log_odds_of(model, v, system)), vector, order)


def correct(
    quantity: str, model: JointModel, system: System | None, trial: Trial, rtol: float
) -> tuple[np.ndarray, np.ndarray]:
    """The quantity's value and each entry's tolerance; NaN where this trial cannot tell right from wrong.

    An entry may be off by `rtol` of itself, plus a little of its natural size, so that a zero can pass. That size
    comes from the information about each parameter, which makes the check indifferent to units.
    """
    order, (layouts, values) = ORDERS[quantity], model.bare_slots_of(trial.data)
    quick = sum(layout.size for layout in layouts) <= SMALL
    edition = model.edition_with(system)
    likelihood_series = jitted(_likelihood_series, quick, 4, edition=edition)
    reliability_series = jitted(_reliability_series, True, 3, edition=edition)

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
        value = np.asarray(information_of(model, vector, model.slots_of(trial.data)[0]))
        floor = 0.1 * np.sqrt(np.outer(np.diag(value), np.diag(value)))
    elif system is not None and quantity.startswith("reliability"):
        reliability = list(map(np.asarray, reliability_series(model, vector, fresh(system), order)))
        value, smaller = reliability[order], min(reliability[0], 1 - reliability[0])
        if not smaller > 1e-8:  # A formula in plain floats cannot be expected to have digits left here.
            return value * np.nan, value * np.nan
        if order == 0:
            return value, np.asarray(rtol * smaller + 1e-12)
        floor = 1e-2 * size * np.max(np.abs(value) / size)
    else:
        value = -series[2] if order == 2 else series[order]
        floor = 1e-2 * size / (np.sqrt(sum(layout.size for layout in layouts)) if order == 3 else 1)
    usable = np.isfinite(series[0]) and np.isfinite(value).all() and np.isfinite(floor).all()
    return np.where(usable, value, np.nan), rtol * (np.abs(value) + floor)
