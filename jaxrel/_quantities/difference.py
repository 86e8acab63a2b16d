"""One quantity less another."""

import math
from collections.abc import Sequence
from typing import Any, final

import jax.numpy as jnp
from jax import Array

from .._families.interval import Interval
from .._model.joint import JointModel
from .._numerics.pytree import Partial
from .._runtime.fingerprints import Fingerprints
from .._systems.base import System
from .base import Padding, Quantity
from .evaluator import Evaluator
from .reliability import as_quantity
from .scales import LogOdds, free_scale


@final
class Difference(Quantity):
    """`first` less `second`. Each is a quantity, or a system that stands for its R.

    >>> import jaxrel
    >>> fit = jaxrel.fit(jaxrel.Model("exponential"), jaxrel.Data([1.0, 3.0], [1.5, 2.5]))
    >>> gain = jaxrel.Difference(jaxrel.SOutOfK(1, 2), jaxrel.SOutOfK(1, 1))
    >>> round(fit.estimate(gain, jaxrel.MLE("profile")).value, 5)
    0.16667
    """

    first: Quantity | System
    second: Quantity | System

    def __post_init__(self) -> None:
        as_quantity(self.first, "first")
        as_quantity(self.second, "second")

    @property
    def _parts(self) -> tuple[Quantity, Quantity]:
        return as_quantity(self.first), as_quantity(self.second)

    def __str__(self) -> str:
        return (
            f"{self.first} minus ({self.second})"
            if isinstance(self.second, Difference)
            else f"{self.first} minus {self.second}"
        )

    def _check(self, model: JointModel) -> None:
        for part in self._parts:
            part._check(model)

    def _domain(self, model: JointModel) -> Interval:
        first, second = (part._domain(model) for part in self._parts)
        return Interval(first.low - second.high, first.high - second.low)

    @property
    def _systems(self) -> Sequence[System]:
        return [system for part in self._parts for system in part._systems]

    def _fingerprints(self, model: JointModel) -> Fingerprints:
        return sum((part._fingerprints(model) for part in self._parts), ())

    def _conditions(self, value: float) -> list[dict[str, Any]]:
        return [own for part in self._parts for own in part._conditions(math.nan)]

    def _in_units_of(self, model: JointModel) -> list[int]:
        first, second = (part._in_units_of(model) for part in self._parts)
        return first + second if first and second else []

    def _depends_on(self, model: JointModel) -> list[str]:
        return [name for part in self._parts for name in part._depends_on(model)]

    @property
    def _names_parameters(self) -> bool:
        return any(part._names_parameters for part in self._parts)

    @property
    def _needs_distributions(self) -> bool:
        return any(part._needs_distributions for part in self._parts)

    @property
    def _why_no_value(self) -> str:
        return " ".join(dict.fromkeys(filter(None, (part._why_no_value for part in self._parts))))

    def _evaluator(self, model: JointModel, padding: Padding) -> Evaluator:
        (first, second), domain = (part._evaluator(model, padding) for part in self._parts), self._domain(model)
        formula = Partial(_coordinate, first=first, second=second).with_static(domain=domain)
        return Evaluator(free_scale(domain), formula, first.is_elementwise and second.is_elementwise)


def _coordinate(model: JointModel, free: Array, first: Evaluator, second: Evaluator, domain: Interval) -> Array:
    a, b = first.at(model, free), second.at(model, free)
    if not (isinstance(first.scale, LogOdds) and isinstance(second.scale, LogOdds)):
        return domain.free(domain.point(first.scale.value(a) - second.scale.value(b)))
    # log((1 + d) / (1 - d)), with the digits of d where both are near 1, and those of 1 - |d| where they are far apart.
    scale, sign = first.scale, jnp.where(a > b, 1.0, -1.0)
    gap = scale.offset(a, a + b) - scale.offset(b, a + b)
    return sign * jnp.log1p(2 * sign * gap / (scale.value(-sign * a) + scale.value(sign * b)))
