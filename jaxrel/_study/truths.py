"""What a study estimates in each scenario, and its true values."""

import math
from collections.abc import Sequence

import jax
import numpy as np
from jax import Array

from .._errors import InputError
from .._joint import JointModel
from .._methods.problem import Problem
from .._numerics.compiling import jitted
from .._numerics.fallback import Fallback, cheap_rule_first
from .._numerics.status import Status
from .._quantities.base import Quantity
from .._quantities.evaluator import Evaluator
from .._quantities.parameter import Parameter
from .capacity import quantity_kind, share
from .record import Estimand
from .scenario import Scenario

_MIRROR_BELOW = 1e-6


def _pair(model: JointModel, params: dict[str, Array], quantity: Evaluator) -> Array:
    return quantity.scale.pair(quantity.at(model, model.free_vector(params)))


def _true_model(scenario: Scenario, quantity: Quantity) -> JointModel:
    """A quantity that names parameters is read from the fitted model, at the true values of those that have one."""
    return scenario._fitted if quantity._names_parameters else scenario._true


def _estimand(scenario: Scenario, name: str, problem: Problem) -> Estimand:
    quantity = problem.quantity
    params = scenario._true_values() if scenario.analysis and quantity._names_parameters else scenario.params
    if isinstance(quantity, Parameter):
        return Estimand(name, params[quantity.name], parameter=name not in scenario.systems, probability=False)
    program = jitted(_pair, True, edition=problem.model.edition() + problem.edition())

    def pair(is_careful: bool) -> np.ndarray:
        attempt = problem.with_fallback(Fallback.ADAPTIVE_RULE) if is_careful else problem
        return jax.device_get(program(problem.model, params, attempt.evaluator()))

    value, mirror = map(float, cheap_rule_first(pair))
    if not math.isfinite(value):
        if any(map(math.isnan, params.values())):
            return Estimand(name, math.nan, probability=False)
        what = "R" if problem.system else quantity
        raise InputError(
            f"The true {what} of {scenario!r} is not known. {Status.NO_VALUE.message} {quantity._why_no_value}".strip()
        )
    is_mirrored = problem.system is not None and mirror < _MIRROR_BELOW
    return Estimand(name, mirror if is_mirrored else value, is_mirrored, probability=problem.system is not None)


def estimands_of(scenarios: Sequence[Scenario], parameters: bool) -> list[list[Estimand]]:
    """For each scenario, its quantities; and then, if asked for, the parameters that are fitted."""
    asked = [(each, name, quantity) for each in scenarios for name, quantity in each._quantities(parameters).items()]
    problems = [Problem(_true_model(each, quantity), quantity, ()) for each, _, quantity in asked]
    kinds, are_rounded = list(map(quantity_kind, problems)), [False] * len(problems)
    placed = share(problems, kinds, lambda _, problem: 10 * problem.evaluation.nanoseconds, are_rounded)
    found = (
        _estimand(each, name, problem._replace(capacities=place.capacities))
        for (each, name, _), problem, place in zip(asked, problems, placed, strict=True)
    )
    return [[next(found) for _ in each._quantities(parameters)] for each in scenarios]
