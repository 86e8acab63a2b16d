"""The survival signature (Coolen and Coolen-Maturi, 2012) of a system, tabulated on the host."""

import functools
import math
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._numerics.logspace import log_binomials
from .._numerics.types import Numbers

MOST_ENTRIES = 100_000


class Signature(NamedTuple):
    """By the number of working components of each type: the share of such states in which it holds, and fails.

    Each table has its own digits. `types` is None for like components.
    """

    types: tuple[str, ...] | None
    holds: np.ndarray
    fails: np.ndarray

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(entries - 1 for entries in self.holds.shape)

    @property
    def weights(self) -> np.ndarray:
        """For one type: the chance that the system falls with its weakest component, its next weakest, and so on."""
        steps = np.where(self.holds[1:] < 0.5, np.diff(self.holds), -np.diff(self.fails))
        return np.where(steps > 1e-13 * np.minimum(self.holds[1:], self.fails[:-1]), steps, 0.0)[::-1]

    def given(self, axis: int, working: bool) -> "Signature":
        """The signature of the other components, on average over the choice of one of this type with a known state."""
        kept = (slice(None),) * axis + (slice(1, None) if working else slice(-1),)
        return Signature(self.types, self.holds[kept], self.fails[kept])

    def undecided(self) -> tuple["Signature", float, float]:
        """Itself given that its components matter, as R's rules need; and its chances to hold, and fail, regardless."""
        holds, fails = float(self.holds.flat[0]), float(self.fails.flat[-1])
        if not (rest := self.holds.flat[-1] - holds):
            return self, 0.0, 0.0
        return Signature(self.types, (self.holds - holds) / rest, (self.fails - fails) / rest), holds, fails


def from_counts(types: tuple[str, ...] | None, holding: np.ndarray, failing: np.ndarray) -> Signature:
    return Signature(types, holding / (holding + failing), failing / (holding + failing))


def check_entries(sizes: Sequence[int]) -> None:
    if (entries := math.prod(size + 1 for size in sizes)) > MOST_ENTRIES:
        raise InputError(
            f"The types' counts, each plus one, multiply to {entries:,}, and the limit is {MOST_ENTRIES:,}. Use fewer "
            "types or components, or write the system as a jaxrel.CustomSystem."
        )


log_choices = functools.lru_cache(maxsize=256)(log_binomials)


def binomial_masses(choices: Numbers, log_p: Numbers, log_q: Numbers, xp: ModuleType = np) -> Any:
    """The chances of 0, 1, ... working components along a new first axis, from each one's log F and log S."""
    column = (-1,) + (1,) * xp.ndim(log_p)
    working = np.arange(float(choices.size)).reshape(column)
    return xp.exp(choices.reshape(column) + working * log_q + working[::-1] * log_p)


def expected(table: Numbers, masses: Sequence[Any], xp: ModuleType = np) -> Any:
    """The mean of the table under independent laws of each type's count, which run along the first axes of `masses`."""
    total = xp.tensordot(table, masses[-1], 1)
    for axis in reversed(range(len(masses) - 1)):
        total = xp.sum(total * masses[axis], axis=axis)
    return total
