"""What every system offers."""

import abc
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._families.base import AbstractFamily, Params
from .._families.power import PowerFamily
from .._numerics.logspace import floored_log, log1mexp, log_depth
from .._numerics.pytree import Module
from .._numerics.race import race


class Law(NamedTuple):
    """One side's distribution."""

    family: AbstractFamily
    params: Params


class Rank(NamedTuple):
    """The `order`-th smallest of `size` independent values."""

    order: int
    size: int

    def stages(self, reverse: bool) -> np.ndarray:
        """The rates of the exponential gaps that add up to this order statistic of H."""
        count = self.size - self.order + 1 if reverse else self.order
        return np.arange(self.size, self.size - count, -1.0)


class System(Module, abc.ABC):
    """The event that one order statistic of the stresses lies below one of the strengths."""

    @property
    @abc.abstractmethod
    def _ranks(self) -> tuple[Rank, Rank]:
        """The deciding strength and the deciding stress."""

    @property
    def _thresholds(self) -> tuple[Any, Any] | None:
        """What the strengths and the stress are known to exceed, if anything."""
        return None

    @abc.abstractmethod
    def _log_odds(self, strength: Law, stress: Law, proportional: bool) -> Array:
        """log(R / (1 - R)), from which both keep their digits. `proportional`: one power family, one baseline."""

    def _check(self, strength: AbstractFamily, stress: AbstractFamily) -> None:
        """Raise if the question makes no sense for these families."""

    def _log_odds_at_ratio(self, log_ratio: Array, reverse: bool) -> Array:
        """The log odds, thresholds aside, at log(stress power / strength power), elementwise.

        On the scale of H both order statistics are sums of exponential stages, and R is the chance that one of
        them ends first. Against a single stage that is a product; otherwise a race on a lattice.
        """
        column = (-1,) + (1,) * jnp.ndim(log_ratio)
        strength, stress = (rank.stages(reverse).reshape(column) for rank in self._ranks)
        ratio = jnp.exp(jnp.clip(log_ratio, -log_depth(), log_depth()))
        if stress.size == 1:
            log_strength_first = -jnp.sum(jnp.log1p(ratio * (stress / strength)), axis=0)
            stress_first = log1mexp(log_strength_first) - log_strength_first
        elif strength.size == 1:
            log_stress_first = -jnp.sum(jnp.log1p((strength / stress) / ratio), axis=0)
            stress_first = log_stress_first - log1mexp(log_stress_first)
        else:
            wins, losses = race(jnp.asarray(1 / stress), ratio / strength)
            stress_first = floored_log(wins) - floored_log(losses)
        return -stress_first if reverse else stress_first


def log_power_ratio(strength: Law, stress: Law) -> Array:
    """log(stress power / strength power) for two laws of one power family."""
    family = strength.family
    assert isinstance(family, PowerFamily)
    return family._log_alpha(stress.params) - family._log_alpha(strength.params)
