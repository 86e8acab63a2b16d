"""What every system offers."""

import abc
from typing import Any, NamedTuple

from jax import Array

from .._families.base import AbstractFamily, Params
from .._families.power import PowerFamily
from .._numerics.pytree import Module
from .ranks import Rank, RankRoom


class Law(NamedTuple):
    """One side's distribution."""

    family: AbstractFamily
    params: Params


class Question(Module, abc.ABC):
    """What R is asked of: a `System`, or the same with its ranks as run-time numbers."""

    @property
    @abc.abstractmethod
    def _rooms(self) -> tuple[RankRoom, ...]:
        """What a program must hold for the deciding strength and the deciding stress."""

    @property
    def _thresholds(self) -> tuple[Any, Any] | None:
        """What the strengths and the stress are known to exceed, if anything."""
        return None


class System(Question):
    """The event that one order statistic of the stresses lies below one of the strengths."""

    @property
    @abc.abstractmethod
    def _ranks(self) -> tuple[Rank, Rank]:
        """The deciding strength and the deciding stress."""

    @property
    def _rooms(self) -> tuple[RankRoom, ...]:
        return tuple(rank.room for rank in self._ranks)

    def _check(self, strength: AbstractFamily, stress: AbstractFamily | float) -> None:
        """Raise if the question makes no sense for these families, or under this constant stress."""


def log_power_ratio(strength: Law, stress: Law) -> Array:
    """log(stress power / strength power) for two laws of one power family."""
    family = strength.family
    assert isinstance(family, PowerFamily)
    return family._log_alpha(stress.params) - family._log_alpha(strength.params)
