"""Measuring the stress from where the outcome stops being certain, when a law has a threshold.

A threshold inside the range of integration is a kink, or a pole, that moves with a parameter. Measured from it, the
range is fixed, the integrand is smooth in the log of the distance, and so are R's derivatives. Any other end of the
stress's support that moves is held in place by a `Drift`.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from .._families.base import AbstractFamily
from .._families.shifted import Shifted, moved
from .._numerics.logspace import as_float
from .base import AbstractSystem, Distribution
from .sides import Drift

_STEEP = 3.5  # Where a tail rises as a higher power, three derivatives of R have no term from the end's moving.


def what_reads_the_values(system: AbstractSystem) -> str | None:
    """What in this system depends on the values themselves, so that they cannot be measured from elsewhere; or None."""
    if system._is_custom:
        return "a system of your own"
    if system._shares_load:
        return "load sharing"
    if system._thresholds is not None and jnp.ndim(system._thresholds[0]):
        return "a condition for each component"
    return None


def is_moved(system: AbstractSystem, strengths: Sequence[AbstractFamily], stress: AbstractFamily) -> bool:
    """Whether values are measured from a threshold."""

    def begins(family: AbstractFamily) -> bool:
        return family._moving_ends[0].is_finite or family._support.low > -math.inf

    wanted = any(family._moving_ends[0].is_finite for family in (*strengths, stress))
    is_bounded = any(family._support.high < math.inf for family in (*strengths, stress))
    if what_reads_the_values(system) or is_bounded:
        return False
    return wanted and (begins(stress) or all(map(begins, strengths)))


def from_origin(
    strengths: Sequence[Distribution], stress: Distribution, cuts: Sequence[Any]
) -> tuple[list[Distribution], Distribution, list[Any]]:
    """The laws and the conditions, less the stress below which the system surely holds or the stress never lies."""
    lowest = functools.reduce(jnp.minimum, (as_float(law.family._ends(law.params)[0]) for law in strengths))
    origin = as_float(stress.family._ends(stress.params)[0])
    for other in (lowest, *(cut for cut in cuts if cut is not None)):
        origin = jnp.where(other > origin, other, origin)  # A tie goes to the stress, whose density may have a pole.

    def shifted(law: Distribution) -> Distribution:
        family = law.family if isinstance(law.family, Shifted) else moved(law.family)
        return Distribution(family, {**law.params, family._threshold: law.params.get(family._threshold, 0.0) - origin})

    return list(map(shifted, strengths)), shifted(stress), [cut if cut is None else cut - origin for cut in cuts]


def drift_of(stress: Distribution, rises: Any, least: Any) -> Drift:
    """The change of variable that holds the ends of the stress in place, where its density does not die out there.

    `rises` are its family's, and nothing below `least` is integrated.
    """
    low, high = map(as_float, stress.family._ends(stress.params))
    is_cut, is_steep = least >= low, jax.lax.stop_gradient(rises) < _STEEP
    has_low, has_high = jnp.where(is_cut, least > -jnp.inf, is_steep[0] | (is_steep[1] & (low > -jnp.inf))), is_steep[1]
    low, high = jnp.where(has_low, jnp.where(is_cut, least, low), 0.0), jnp.where(has_high, high, 1.0)
    (low_now, high_now), has_both = jax.lax.stop_gradient((low, high)), has_low & has_high
    stretch = jnp.where(
        has_both, ((high - low) - (high_now - low_now)) / jnp.where(has_both, high_now - low_now, 1.0), 0.0
    )
    return Drift(jnp.where(has_low, low - low_now - stretch * low_now, high - high_now), stretch)
