"""What a study estimates in each scenario, and its true values."""

import math
from collections.abc import Sequence

import numpy as np
from jax import Array

from .._errors import InputError
from .._methods.base import Setting
from .._model import Model
from .._numerics.compiling import jitted
from .._numerics.logspace import host_sigmoid
from .._numerics.status import Status
from .._systems.base import AbstractSystem, System
from .._systems.ranks import RankCapacity
from .capacity import share, system_kind
from .record import Quantity
from .scenario import Scenario

_MIRROR_BELOW = 1e-6


def _log_odds(model: Model, vector: Array, system: AbstractSystem) -> Array:
    return model._log_odds(model._named(vector), system)


def _reliability(scenario: Scenario, name: str, system: System, capacities: Sequence[RankCapacity]) -> Quantity:
    model, vector = scenario.model, np.array([scenario.params[name] for name in scenario.model.names])
    program = jitted(_log_odds, True, edition=model._edition_with(system))
    for careful in (False, True):
        log_odds = float(program(model, vector, model._padded(system, careful, capacities)))
        if not math.isnan(log_odds):
            mirrored = log_odds > -math.log(_MIRROR_BELOW)
            return Quantity(name, float(host_sigmoid(-log_odds if mirrored else log_odds)), mirrored)
    raise InputError(f"The true R of {scenario!r} is not known. {Status.NO_VALUE.message}")


def quantities_of(scenarios: Sequence[Scenario], parameters: bool) -> list[list[Quantity]]:
    """For each scenario, the R of each system; and then, if asked for, the parameters that are fitted."""
    settings = [Setting(each.model, system, ()) for each in scenarios for system in each.systems.values()]
    placed = iter(share(settings, list(map(system_kind, settings)), lambda _, setting: 10 * setting.reliability_cost))
    found = [[_reliability(each, *pair, next(placed).ranks) for pair in each.systems.items()] for each in scenarios]
    for quantities, each in zip(found, scenarios, strict=True) if parameters else ():
        quantities += [Quantity(name, value, parameter=True) for name, value in each._true_values().items()]
    return found
