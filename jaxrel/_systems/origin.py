"""Measuring the stress from where the outcome stops being certain, when a law has a threshold.

A threshold inside the range of integration is a kink, or a pole, that moves with a parameter. Measured from it, the
range is fixed, the integrand is smooth in the log of the distance, and so are R's derivatives.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp

from .._families.base import AbstractFamily
from .._families.shifted import Shifted, moved
from .._numerics.logspace import as_float
from .base import AbstractSystem, Distribution


def why_unmoved(system: AbstractSystem, strengths: Sequence[AbstractFamily], stress: AbstractFamily) -> str | None:
    """Why values cannot be measured from a threshold in this system, or None if they can."""
    if system._is_custom:
        return "a system of your own"
    if system._shares_load:
        return "load sharing"
    if system._thresholds is not None and jnp.ndim(system._thresholds[0]):
        return "a condition for each component"
    bounded = (family for family in (*strengths, stress) if family._support.high < math.inf)
    return next((f"{family.name}, which has an upper end" for family in bounded), None)


def is_moved(system: AbstractSystem, strengths: Sequence[AbstractFamily], stress: AbstractFamily) -> bool:
    def begins(family: AbstractFamily) -> bool:
        return isinstance(family, Shifted) or family._support.low > -math.inf

    wanted = any(isinstance(family, Shifted) for family in (*strengths, stress))
    return wanted and (begins(stress) or all(map(begins, strengths))) and not why_unmoved(system, strengths, stress)


def from_origin(
    strengths: Sequence[Distribution], stress: Distribution, cuts: Sequence[Any]
) -> tuple[list[Distribution], Distribution, list[Any]]:
    """The laws and the conditions, less the stress below which the system surely holds or the stress never lies."""
    lowest = functools.reduce(jnp.minimum, (as_float(law.family._lowest(law.params)) for law in strengths))
    origin = as_float(stress.family._lowest(stress.params))
    for other in (lowest, *(cut for cut in cuts if cut is not None)):
        origin = jnp.where(other > origin, other, origin)  # A tie goes to the stress, whose density may have a pole.

    def shifted(law: Distribution) -> Distribution:
        family = law.family if isinstance(law.family, Shifted) else moved(law.family)
        return Distribution(family, {**law.params, family._threshold: law.params.get(family._threshold, 0.0) - origin})

    return list(map(shifted, strengths)), shifted(stress), [cut if cut is None else cut - origin for cut in cuts]
