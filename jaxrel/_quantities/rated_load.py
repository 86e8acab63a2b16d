"""The constant stress that a system holds with a given chance."""

import math
from collections.abc import Sequence
from typing import Any, final

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._dependence.base import STRESS
from .._errors import InputError, instance
from .._families.interval import Interval
from .._model.joint import JointModel
from .._numerics.logspace import as_float, host_log_sigmoid, host_sigmoid
from .._numerics.pytree import Partial
from .._numerics.roots import implicit_root
from .._systems.base import Distribution, System
from .._systems.joined import check_joined
from .._systems.padded import CONSTANT, PaddedSystem, padded_system
from .._systems.signature import Signature, binomial_masses, expected, log_choices
from .base import Padding, Quantity, SideQuantile, probability
from .evaluator import Evaluator
from .quantile import quantile_evaluator
from .scales import free_scale


class LoadAtReliability(Quantity):
    """What the quantities that solve R = `reliability` for a load have in common."""

    system: System
    reliability: float

    def __post_init__(self) -> None:
        name = type(self).__name__
        instance(f"The first argument of {name}", self.system, System, "jaxrel.SOutOfK(3, 6)")
        self._fix(reliability=probability("reliability", self.reliability))
        if self.system._thresholds is not None and self.system._thresholds[1] > -math.inf:
            raise InputError(f"{name} varies the stress, so it takes no condition on that. Leave out stress_above.")

    @property
    def _systems(self) -> Sequence[System]:
        return (self.system,)

    def _places(self, model: JointModel) -> list[int]:
        """The places in the model of the types that the system has."""
        return [model.types.index(name) for name in self.system._types or model.types]

    @property
    def _log_odds(self) -> float:
        return math.log(self.reliability) - math.log1p(-self.reliability)

    @property
    def _why_no_value(self) -> str:
        return f"Or there is no load at which R falls through {self.reliability:.15g}: ask for another reliability."


@final
class RatedLoad(LoadAtReliability):
    """The constant stress that `system` holds with the chance `reliability`. The model's own stress plays no part.

    For like, independent components with no conditions it is a quantile of their strength, and has exact limits.

    >>> import jaxrel
    >>> fit = jaxrel.fit_sample("exponential", [1.0, 2.0, 3.0])
    >>> round(fit.estimate(jaxrel.RatedLoad(jaxrel.SOutOfK(2, 2), reliability=0.9)).value, 5)
    0.10536
    """

    def __str__(self) -> str:
        return f"rated load of {self.system} at R = {self.reliability:.15g}"

    def _check(self, model: JointModel) -> None:
        self.system._check(model.strengths, math.inf)
        model.check_batches(self.system)
        model.require_conditions(range(len(model.types)), f"The {self}")
        if model.dependence and model.dependence.between == STRESS:
            raise InputError(
                f"Under the {model.dependence} the strengths change with the stress, so no constant one can take its "
                "place. Use jaxrel.LoadFactor."
            )
        if model.dependence:
            check_joined(self.system, model.dependence)

    def _domain(self, model: JointModel) -> Interval:
        supports = [model.sides[place].family._support for place in self._places(model)]
        high = math.inf if self.system._is_custom else max(support.high for support in supports)
        low = min(support.low for support in supports)
        return Interval(min(low, 0.0) if self.system._is_custom else low, high)

    def _in_units_of(self, model: JointModel) -> list[int]:
        return self._places(model)

    def _level(self, model: JointModel) -> SideQuantile | None:
        from scipy.special import betaincinv

        system, (place, *others) = self.system, self._places(model)
        if others or system._is_custom or system._thresholds is not None or system._shares_load or model.dependence:
            return None
        if (batch := model.sides[place].batch) and not batch.mixed and system._size > 1:
            return None
        if system._signature is not None:
            return SideQuantile(place, *_chances_of_a_component(system._signature, self._log_odds))
        order, size = system._ranks[0]
        below = betaincinv(order, size - order + 1, 1 - self.reliability)
        return SideQuantile(place, float(below), float(betaincinv(size - order + 1, order, self.reliability)))

    def _evaluator(self, model: JointModel, padding: Padding) -> Evaluator:
        if level := self._level(model):
            return quantile_evaluator(model, level)
        domain = self._domain(model)
        system = padded_system(self.system, CONSTANT, padding.capacities, model.types, model.dependence)
        formula = Partial(_coordinate, system=system, log_odds=self._log_odds, first=self._places(model)[0])
        return Evaluator(free_scale(domain), formula.with_static(domain=domain), is_elementwise=False)


def _chances_of_a_component(signature: Signature, log_odds: float) -> tuple[float, float]:
    """Its chances to fail and to hold, where a system of one type has these log odds of holding."""
    from scipy.optimize import bisect

    def excess(failing: float) -> float:
        """It is positive while the system is too safe at these log odds of a component's failing."""
        logs = host_log_sigmoid(failing), host_log_sigmoid(-failing)
        masses = [binomial_masses(log_choices(signature.sizes[0]), *logs)]
        holds, fails = expected(signature.holds, masses), expected(signature.fails, masses)
        return np.sign(holds * host_sigmoid(-log_odds) - fails * host_sigmoid(log_odds))

    root = bisect(excess, -745.0, 745.0, xtol=1e-16)
    return float(host_sigmoid(root)), float(host_sigmoid(-root))


def strengths_at(model: JointModel, free: Array) -> list[Distribution]:
    return model.distributions(model.values_at(free), len(model.types))


def median_of(distribution: Distribution) -> Array:
    half = as_float(math.log(0.5))
    return distribution.family._locate(half, half, distribution.params, rough=True).x


def _coordinate(
    model: JointModel, free: Array, system: PaddedSystem, log_odds: Array, first: int, domain: Interval
) -> Array:
    def shortfall(coordinate: Array, free: Array, constants: Any) -> Array:
        model, system, wanted = constants
        strengths = strengths_at(model, free)
        system = model.at_values(system, model.values_at(free))
        return jnp.arcsinh(wanted - system.log_odds_under(strengths, domain.point_from_free(coordinate).x))

    def bracket(free: Array, constants: Any) -> tuple[Array, Array, Array]:
        low, high = as_float((-700.0, 700.0) if domain.logarithmic else domain.free_bounds)
        return low, domain.free(domain.point(median_of(strengths_at(constants[0], free)[first]))), high

    return implicit_root(shortfall, bracket, free, (model, system, log_odds))
