"""Sampling plans."""

import math
from typing import Any, final

import numpy as np

from .._errors import InputError, whole
from .._numerics.pytree import Module
from .arrays import check_scheme, to_array
from .observed import Observed, progressive_layout

_MOST_VALUES = 10**8


@final
class Plan(Module):
    """How many failures are observed on each side, and which units are withdrawn on the way.

    Args:
        strength, stress: A count, or (systems, failures observed in each). Leave out a stress that the model
            specifies.
        strength_removed, stress_removed: A progressive Type-II scheme along the last axis. The units on test are the
            failures plus the removals.
    """

    strength: tuple[int, ...]
    stress: Any = None
    strength_removed: tuple[int, ...] | None = None
    stress_removed: tuple[int, ...] | None = None

    def __init__(
        self, strength: Any, stress: Any = None, strength_removed: Any = None, stress_removed: Any = None
    ) -> None:
        if stress is None and stress_removed is not None:
            raise InputError("The plan has stress_removed but no stress. Give the number of stresses as stress=.")
        self._set(strength=_shape("strength", strength), stress=None if stress is None else _shape("stress", stress))
        self._set(
            strength_removed=_scheme("strength_removed", strength_removed, self.strength),
            stress_removed=_scheme("stress_removed", stress_removed, self.stress),
        )

    def _layouts(self) -> tuple[Observed, ...]:
        """Each side that is measured, as a sample that has no values yet."""
        sides = (self.strength, self.strength_removed), (self.stress, self.stress_removed)
        return tuple(
            progressive_layout(shape, np.array(removed)) if removed and any(removed) else Observed(shape, "complete")
            for shape, removed in sides
            if shape is not None
        )


def _shape(role: str, size: Any) -> tuple[int, ...]:
    sizes = list(size) if np.iterable(size) and not isinstance(size, str) else [size]
    if len(sizes) not in (1, 2):
        raise InputError(f"The plan's {role} must be a count or (systems, components); got {size!r}.")
    shape = tuple(whole(f"The plan's {role} size", entry) for entry in sizes)
    whole(f"The plan's number of {role} values", math.prod(shape), most=_MOST_VALUES)
    return shape


def _scheme(what: str, removed: Any, shape: tuple[int, ...]) -> tuple[int, ...] | None:
    if removed is None:
        return None
    scheme = to_array(what, removed)
    if scheme.ndim != 1:
        raise InputError(f"{what} must be one list of {shape[-1]} counts, which serves every row.")
    check_scheme(what, scheme, shape)
    return tuple(int(count) for count in scheme)
