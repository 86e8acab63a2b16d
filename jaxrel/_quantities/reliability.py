"""The reliability of a system, as one quantity among the others."""

from collections.abc import Mapping, Sequence
from typing import Any, final

from jax import Array

from .._errors import InputError
from .._families.interval import Interval
from .._model.joint import JointModel
from .._numerics.pytree import Partial
from .._systems.base import System
from .._systems.padded import CLOSED, CONSTANT, MEMORYLESS, TRAPEZOID, PaddedSystem
from .._systems.trapezoid import Sides
from .base import Padding, Quantity
from .evaluator import Evaluator
from .scales import LogOdds


@final
class Reliability(Quantity):
    """R. Users write the system itself, and `as_quantity` wraps it."""

    system: System

    def __str__(self) -> str:
        return str(self.system)

    def _check(self, model: JointModel) -> None:
        require_stress(model, "R")
        model.check_system(self.system)

    @property
    def _is_reliability(self) -> bool:
        return True

    def _domain(self, model: JointModel) -> Interval:
        return Interval(0.0, 1.0)

    @property
    def _systems(self) -> Sequence[System]:
        return (self.system,)

    def _depends_on(self, model: JointModel) -> list[str]:
        absent = set(model.types) - set(self.system._types or model.types)
        return [name for side in model.sides if side.role not in absent for name in side.names]

    def _evaluator(self, model: JointModel, padding: Padding) -> Evaluator:
        system = model.padded(self.system, *padding)
        if model.is_apart(self.system):
            return Evaluator(LogOdds(), Partial(_log_odds, system=system), is_elementwise=False)
        # With these, R rises with one distribution's survival.
        one_law = len(model.types) == 1 and not (system._is_custom or system._shares_load or model.dependence)
        one_branch = one_law and (system.rule in (CLOSED, MEMORYLESS, CONSTANT) or bool(model.common_power))
        supports = [side.support for side in model.sides]
        do_overlap = max(each.low for each in supports) < min(each.high for each in supports)
        shares_nodes = system.rule == TRAPEZOID and system.thresholds is None and do_overlap
        sides = Partial(_sides, system=system) if shares_nodes else None
        return Evaluator(LogOdds(), Partial(_log_odds, system=system), system.rule == CLOSED, one_branch, sides)


def _log_odds(model: JointModel, free: Array, system: PaddedSystem) -> Array:
    return model.log_odds(model.values_at(free), system)


def _sides(model: JointModel, free: Array, system: PaddedSystem) -> Sides:
    *strengths, stress = model.distributions(values := model.values_at(free))
    return model.at_values(system, values).sides(system.used(strengths), stress)


def require_stress(model: JointModel, what: str) -> None:
    """Raise if the model is that of one sample alone."""
    if not model.has_stress:
        raise InputError(
            f"{what} needs a stress, and one sample has none. Fit a jaxrel.Model with jaxrel.fit, or ask for a "
            "jaxrel.RatedLoad or a jaxrel.Quantile."
        )


def as_quantity(given: object, what: str = "system") -> Quantity:
    """What a user has asked for. A system stands for its R."""
    if isinstance(given, System):
        return Reliability(given)
    if not isinstance(given, Quantity):
        raise InputError(
            f"{what} must be something like jaxrel.SOutOfK(3, 6), or a quantity such as jaxrel.Quantile(0.1); got "
            f"{type(given).__name__} {given!r:.60}."
        )
    return given


def checked_quantity(given: object, model: JointModel) -> Quantity:
    """`as_quantity`, or an error if that has no meaning under `model`."""
    quantity = as_quantity(given)
    if model.own_likelihood and quantity._needs_distributions:
        raise InputError(
            f"{quantity} needs distributions, and a CustomModel has a likelihood alone. Write it as a jaxrel.Function "
            "of the parameters, or ask for a jaxrel.Parameter."
        )
    quantity._check(model)
    return quantity


def by_name(given: Mapping[str, Any] | Sequence[Any]) -> dict[str, Any]:
    """Several systems or quantities by name, from a dict or from a list."""
    named = dict(given) if isinstance(given, Mapping) else {str(entry): entry for entry in given}
    if not named or len(named) < len(given) or not all(isinstance(name, str) for name in named):
        raise InputError(f"Give at least one system, and each a name of its own, as in {{'a': ...}}; got {given!r}.")
    return named
