"""Systems whose components do not all meet one stress."""

from collections.abc import Sequence
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.observed import arrays_for
from .._dependence.base import COMPONENTS, Dependence
from .._errors import InputError, instance
from .._numerics.logspace import as_float, floored_log, sigmoid, softplus
from .._numerics.pytree import replace
from .assembly import SignatureTables, tables_of
from .base import AbstractSystem, Distribution, System
from .modified import ModifiedSystem, Repeated
from .padded import CONSTANT, PaddedSystem, padded_system
from .ranked import OrderStatistics
from .ranks import RankCapacity
from .signature import binomial_masses, expected, log_choices

_MOST_OF_A_TYPE = 100


@final
class SeparateStresses(ModifiedSystem):
    """A system in which each component meets its own independent draw of the stress, and not a common one.

    >>> import jaxrel
    >>> params, parallel = {"strength.rate": 1.0, "stress.rate": 1.0}, jaxrel.SOutOfK(1, 2)
    >>> round(float(jaxrel.Model("exponential").reliability(params, jaxrel.SeparateStresses(parallel))), 4)
    0.75

    Args:
        system: Any system in which a component simply holds or fails. If it is `Repeated`, each component meets the
            largest of so many loads of its own.
    """

    def __post_init__(self) -> None:
        instance("The argument of SeparateStresses", self.system, System, "jaxrel.SOutOfK(3, 6)")
        check_apart(self, None)

    @property
    def _is_separate(self) -> bool:
        return True

    def __str__(self) -> str:
        return f"{self.system}, each component under its own stress"


def check_apart(system: System, dependence: Dependence | None) -> None:
    """Raise if the system's R cannot be found where its components meet several stresses."""
    if system._is_custom or system._shares_load:
        raise InputError(
            f"All the components of {system._plain} meet one stress. Use it under one, or use a Coherent system."
        )
    if system._thresholds is not None and np.ndim(system._thresholds[0]):
        raise InputError("Under several stresses, all strengths take one threshold. Give strength_above as a number.")
    if dependence and dependence.between == COMPONENTS:
        raise InputError(
            f"R under the {dependence} needs one stress for all the components. Leave out SeparateStresses, or the "
            "dependence."
        )
    if system._types and not system._is_separate and max(system._counted.sizes) > _MOST_OF_A_TYPE:
        raise InputError(f"Under a stress for each type, a type has at most {_MOST_OF_A_TYPE} components. Use fewer.")


@final
class PaddedApart(AbstractSystem):
    """The numbers of each type that hold are independent, so R is the mean of the signature over them.

    Attributes:
        parts: For each axis of the tables, along a first axis: one component; or if the type's components meet one
            stress, the systems that fall with its weakest, its next weakest, and so on.
    """

    tables: SignatureTables
    parts: tuple[PaddedSystem, ...]
    is_separate: bool

    @property
    def _capacities(self) -> tuple[RankCapacity, ...]:
        return self.parts[0]._capacities

    @property
    def rule(self) -> str:
        return next((part.rule for part in self.parts if part.rule != CONSTANT), CONSTANT)

    def with_dependence_at(self, theta: Array) -> "PaddedApart":
        return replace(self, parts=tuple(part.with_dependence_at(jnp.reshape(theta, 1)) for part in self.parts))

    def _masses(self, part: PaddedSystem, size: int, strength: Distribution, stress: Any) -> Array:
        """The chances that 0, 1, ... of a type's components hold."""
        log_odds = jax.vmap(lambda one: one.log_odds_by_type([strength], [stress]))(jax.tree.map(as_float, part))[::-1]
        if self.is_separate:
            return binomial_masses(log_choices(size).copy(), -softplus(log_odds[0]), -softplus(-log_odds[0]), jnp)
        # The chances that at least so many hold, and that fewer do. A difference is taken in the smaller tail.
        enough = jnp.concatenate([jnp.ones(1), sigmoid(log_odds), jnp.zeros(1)])
        fewer = jnp.concatenate([jnp.zeros(1), sigmoid(-log_odds), jnp.ones(1)])
        return jnp.where(fewer[1:] < 0.5, jnp.diff(fewer), -jnp.diff(enough))

    def log_odds_by_type(self, strengths: Sequence[Distribution], stresses: Sequence[Any]) -> Array:
        axes = zip(self.parts, self.tables.holds.shape, self.tables.places, strict=True)
        masses = [self._masses(part, entries - 1, strengths[place], stresses[place]) for part, entries, place in axes]
        holds, fails = (expected(table, masses, jnp) for table in (self.tables.holds, self.tables.fails))
        return floored_log(holds) - floored_log(fails)


def padded_apart(system: System, rules: Sequence[str], types: Sequence[str], dependence: Any) -> PaddedApart:
    """`rules` has the rule for each of the model's types."""
    tables = tables_of(system._counted, types)

    def part(size: int, rule: str) -> PaddedSystem:
        def falling_with(order: int) -> PaddedSystem:
            one: System = OrderStatistics(system._ranks[1], (order, size))
            one = Repeated(one, system._loads) if system._is_repeated else one
            padded = padded_system(
                one, rule, (RankCapacity(size, size, size), system._capacities[1]), dependence=dependence
            )
            return replace(padded, thresholds=system._thresholds)

        return jax.tree.map(lambda *leaves: arrays_for(leaves).stack(leaves), *map(falling_with, range(1, size + 1)))

    sizes = (1 if system._is_separate else entries - 1 for entries in tables.holds.shape)
    parts = (part(size, rules[place]) for size, place in zip(sizes, tables.places, strict=True))
    return PaddedApart(tables, tuple(parts), system._is_separate)
