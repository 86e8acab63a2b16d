"""Which part of a system to improve."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from .._errors import FitError, InputError
from .._io.tables.table import Table
from .._model.conditions import situated
from .._model.joint import JointModel
from .._model.model import Model, joint_of
from .._numerics.derivatives import derivatives
from .._numerics.fallback import cheap_rule_first
from .._numerics.logspace import host_sigmoid
from .._numerics.status import Status
from .._quantities.base import Padding, Quantity
from .._quantities.evaluator import Evaluator
from .._quantities.reliability import Reliability, checked_quantity
from .._runtime.compiling import jitted
from .._runtime.fingerprints import tracing_once
from .._runtime.progress import waiting
from .._runtime.settings import float64_defaults
from .._systems.base import Part, System


def _series(model: JointModel, vector: Array, quantity: Evaluator, order: int) -> list[Array]:
    """The coordinate and its derivatives in the parameters; and then its value, and the slope of that."""

    def coordinate(at: Array) -> Array:
        return quantity.at(model, model.free_vector(model.values_from_vector(at)))

    found = derivatives(coordinate, vector, order)
    return [*found, quantity.scale.value(found[0]), quantity.scale.slope(found[0])]


def _expanded(model: JointModel, params: Mapping[str, float], quantity: Quantity, order: int) -> list[Any]:
    """`_series` on the host."""
    vector = np.array(list(params.values()))
    with float64_defaults():
        series = jitted(_series, True, 3, fingerprints=model.fingerprints() + quantity._fingerprints(model))
        found = cheap_rule_first(
            lambda is_careful: jax.device_get(
                series(model, vector, quantity._evaluator(model, Padding(is_careful)), order)
            )
        )
    if not all(np.isfinite(entry).all() for entry in found):
        raise FitError(f"{Status.NO_VALUE.message} {quantity._why_no_value}".strip())
    return found


def value_of(model: JointModel, params: Mapping[str, float], quantity: Quantity) -> float:
    return float(_expanded(model, params, quantity, 0)[1])


def _log_odds(model: JointModel, params: Mapping[str, float], system: System | bool) -> float:
    if isinstance(system, bool):
        return math.inf if system else -math.inf
    return float(_expanded(model, params, Reliability(system), 0)[0])


def _or_else(log_odds: float, chance: float) -> float:
    """The log odds that an event happens, or else an independent one with this chance."""
    return float(np.logaddexp(log_odds, math.log(chance)) - math.log1p(-chance)) if chance else log_odds


def _gain(model: JointModel, params: Mapping[str, float], part: Part) -> float:
    """R were the component sure to hold, less R were it sure to fail."""
    high, low = (_log_odds(model, params, each) for each in (part.working, part.failed))
    high, low = _or_else(high, part.enough), -_or_else(-low, part.vital)
    return float(host_sigmoid(high) * host_sigmoid(-low) * -math.expm1(low - high)) if high > low else 0.0


@waiting("Differentiating")
def sensitivity(model: Model, params: Mapping[str, Any], system: Any) -> Table:
    """How a system's R, or another quantity, moves with each parameter.

    `derivative` is that of R. `elasticity` is the percent by which 1 - R changes when the parameter grows by 1%. For
    another quantity, both are of its value.

    >>> import jaxrel
    >>> params = {"strength.rate": 1, "stress.rate": 3}
    >>> table = jaxrel.sensitivity(jaxrel.Model("exponential"), params, jaxrel.SOutOfK(1, 1))
    >>> [round(row["elasticity"], 4) for row in table.rows]
    [0.75, -0.75]
    """
    joint = joint_of(model)
    quantity, params = checked_quantity(system, joint), joint.checked_params(params)
    joint.check_dependence(params, quantity._systems)
    _, slopes, value, pace = _expanded(joint, params, quantity, 1) if params else (0.0, [], 1.0, 1.0)
    is_of_r = quantity._is_reliability
    relative = (
        -value if is_of_r else pace / value if value else math.nan
    )  # The slope of the log of 1 - R, or of the value.
    rows = [
        {
            "parameter": name,
            "value": own,
            "derivative": float(pace * slope),
            "elasticity": float(relative * own * slope),
        }
        for (name, own), slope in zip(params.items(), slopes, strict=True)
    ]
    first, second = ("R", "1 - R") if is_of_r else ("the quantity", "it")
    note = (
        f"derivative is that of {first}. elasticity is the percent change of {second} when the parameter grows by 1%."
    )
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
    title, (joint, system) = f"Importance in {system}", situated(joint_of(model), system)
    quantity, params = checked_quantity(system, joint), joint.checked_params(params)
    if not isinstance(quantity, Reliability):
        raise InputError(f"Importance is that of a system's components. For the {quantity}, use jaxrel.sensitivity.")
    joint.check_dependence(params, [system])
    parts = system._parts()
    gains: list[float] = []
    with tracing_once():
        for part in parts:
            gains.append(gains[part.like - 1] if part.like else _gain(joint, params, part))
    rows = [
        {"component": part.number or "each", "type": part.type or model.types[0], "importance": gain}
        for part, gain in zip(parts, gains, strict=True)
    ]
    note = "importance is Birnbaum's: the chance that the component decides whether the system holds."
    return Table(rows, title=title, notes=[note])
