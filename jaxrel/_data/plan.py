"""Sampling plans."""

import math
from typing import Any, final

import numpy as np

from .._errors import InputError, whole
from .._numerics.pytree import Module
from .._schemes.base import MOST_SLOTS, Block, Scheme, as_schemes, block_of
from .._schemes.complete import Complete
from .._schemes.progressive import progressive_layout
from .arrays import check_scheme, to_array
from .observed import Observed


@final
class Plan(Module):
    """How each side is sampled.

    >>> import jaxrel
    >>> plan = jaxrel.Plan(strength=(10, jaxrel.LifeTest([2, 0, 0, 3], stop_by=1.5)), stress=jaxrel.Records(6))

    Args:
        strength, stress: A count of failures or a scheme; (systems, either of these); or a list with a scheme for each
            system. Leave out a stress that the model specifies.
        strength_removed, stress_removed: With a count, a progressive Type-II scheme along the last axis. The units on
            test are the failures plus the removals.
    """

    strength: Any
    stress: Any = None
    strength_removed: tuple[int, ...] | None = None
    stress_removed: tuple[int, ...] | None = None

    def __init__(
        self, strength: Any, stress: Any = None, strength_removed: Any = None, stress_removed: Any = None
    ) -> None:
        if stress is None and stress_removed is not None:
            raise InputError("The plan has stress_removed but no stress. Give the number of stresses as stress=.")
        self._set(strength=_side("strength", strength), stress=None if stress is None else _side("stress", stress))
        self._set(
            strength_removed=_scheme("strength_removed", strength_removed, self.strength),
            stress_removed=_scheme("stress_removed", stress_removed, self.stress),
        )

    @property
    def _blocks(self) -> list[Block | None]:
        """For each side that is measured, its schemes if it has any."""
        return [_block(side) for side in (self.strength, self.stress) if side is not None]

    def _layouts(self) -> tuple[Observed, ...]:
        """Each side that is measured, as a sample that has no values yet."""

        def layout(block: Block | None, shape: Any, removed: Any) -> Observed:
            if block:
                return block.layout()
            return progressive_layout(shape, np.array(removed)) if any(removed or ()) else Observed(shape, Complete())

        return tuple(
            map(layout, self._blocks, (self.strength, self.stress), (self.strength_removed, self.stress_removed))
        )


def _block(side: Any) -> Block | None:
    if isinstance(side, Scheme):
        return block_of("The plan", side, None)
    if isinstance(side[0], Scheme):
        return block_of("The plan", side, len(side))
    return block_of("The plan", side[1], side[0]) if isinstance(side[-1], Scheme) else None


def _side(role: str, given: Any) -> Any:
    listed = list(given) if isinstance(given, list | tuple) else [given]
    if not any(isinstance(entry, Scheme) for entry in listed):
        return _shape(role, given)
    if len(listed) == 2 and not isinstance(listed[0], Scheme):
        given = whole(f"The plan's number of {role} rows", listed[0]), listed[1]
    else:
        given = as_schemes(f"The plan's {role}", given)
    _block(given)
    return given


def _shape(role: str, size: Any) -> tuple[int, ...]:
    sizes = list(size) if np.iterable(size) and not isinstance(size, str) else [size]
    if len(sizes) not in (1, 2):
        raise InputError(f"The plan's {role} must be a count, a scheme, or (systems, either); got {size!r}.")
    shape = tuple(whole(f"The plan's {role} size", entry) for entry in sizes)
    whole(f"The plan's number of {role} values", math.prod(shape), most=MOST_SLOTS)
    return shape


def _scheme(what: str, removed: Any, shape: Any) -> tuple[int, ...] | None:
    if removed is None:
        return None
    if _block(shape):
        raise InputError(f"The plan has both a scheme and {what}. Give the removals in a LifeTest alone.")
    scheme = to_array(what, removed)
    if scheme.ndim != 1:
        raise InputError(f"{what} must be one list of {shape[-1]} counts, which serves every row.")
    check_scheme(what, scheme, shape)
    return tuple(int(count) for count in scheme)
