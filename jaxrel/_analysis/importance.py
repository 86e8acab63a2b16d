"""Which part of a system to improve."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from .._errors import FitError, instance
from .._model import Model
from .._numerics.compiling import jitted
from .._numerics.derivatives import derivatives
from .._numerics.logspace import host_sigmoid
from .._numerics.status import Status
from .._programs.editions import tracing_once
from .._programs.settings import front
from .._progress import waiting
from .._systems.base import AbstractSystem, Part, System
from .._tables.table import Table


def _series(model: Model, vector: Array, system: AbstractSystem, order: int) -> list[Array]:
    return derivatives(lambda at: model._log_odds(model._named(at), system), vector, order)


def _log_odds(model: Model, params: Mapping[str, float], system: Any, order: int) -> list[Any]:
    """The log odds of R, and their derivatives to this order."""
    if isinstance(system, bool):
        return [math.inf if system else -math.inf]
    for careful in (False, True):
        with front():
            series = jitted(_series, True, 3, edition=model._edition_with(system))
            found = jax.device_get(
                series(model, np.array(list(params.values())), model._padded(system, careful), order)
            )
        if all(np.isfinite(entry).all() for entry in found):
            return found
    raise FitError(Status.NO_VALUE.message)


def _or_else(log_odds: float, chance: float) -> float:
    """The log odds that an event happens, or else an independent one with this chance."""
    return float(np.logaddexp(log_odds, math.log(chance)) - math.log1p(-chance)) if chance else log_odds


def _gain(model: Model, params: Mapping[str, float], part: Part) -> float:
    """R were the component sure to hold, less R were it sure to fail."""
    high, low = (float(_log_odds(model, params, each, 0)[0]) for each in (part.working, part.failed))
    high, low = _or_else(high, part.enough), -_or_else(-low, part.vital)
    return float(host_sigmoid(high) * host_sigmoid(-low) * -math.expm1(low - high)) if high > low else 0.0


def _checked(model: Model, params: Any, system: System) -> dict[str, float]:
    instance("model", model, Model, "jaxrel.Model('weibull'), or fit.model")
    model._check_system(system)
    return model._checked(params)


@waiting("Differentiating")
def sensitivity(model: Model, params: Mapping[str, Any], system: System) -> Table:
    """How R moves with each parameter.

    `derivative` is that of R. `elasticity` is the percent by which 1 - R changes when the parameter grows by 1%.

    >>> import jaxrel
    >>> params = {"strength.rate": 1, "stress.rate": 3}
    >>> table = jaxrel.sensitivity(jaxrel.Model("exponential"), params, jaxrel.SOutOfK(1, 1))
    >>> [round(row["elasticity"], 4) for row in table.rows]
    [0.75, -0.75]
    """
    params = _checked(model, params, system)
    centre, slopes = _log_odds(model, params, system, 1) if params else (0.0, [])
    holds, fails = float(host_sigmoid(centre)), float(host_sigmoid(-centre))
    rows = [
        {"parameter": name, "value": value, "derivative": holds * fails * slope, "elasticity": -holds * value * slope}
        for (name, value), slope in zip(params.items(), map(float, slopes), strict=True)
    ]
    note = "derivative is that of R. elasticity is the percent change of 1 - R when the parameter grows by 1%."
    return Table(rows, title=f"Sensitivity of {system}", notes=[note])


@waiting("Integrating")
def importance(model: Model, params: Mapping[str, Any], system: System) -> Table:
    """Each component's importance (Birnbaum, 1969): R were it sure to hold, less R were it sure to fail.

    That is the chance that it decides the outcome. Where components differ only in type, or their places are not
    known, there is a row for each type.

    >>> import jaxrel
    >>> system = jaxrel.Coherent(paths=[[1, 2], [1, 3]])
    >>> table = jaxrel.importance(jaxrel.Model("exponential"), {"strength.rate": 1, "stress.rate": 1}, system)
    >>> [round(row["importance"], 4) for row in table.rows]
    [0.6667, 0.1667, 0.1667]
    """
    params, parts = _checked(model, params, system), system._parts()
    gains: list[float] = []
    with tracing_once():
        for part in parts:
            gains.append(gains[part.like - 1] if part.like else _gain(model, params, part))
    rows = [
        {"component": part.number or "each", "type": part.type or model.types[0], "importance": gain}
        for part, gain in zip(parts, gains, strict=True)
    ]
    note = "importance is Birnbaum's: the chance that the component decides whether the system holds."
    return Table(rows, title=f"Importance in {system}", notes=[note])
