"""Sampling plans."""

import math
from collections.abc import Mapping
from typing import Any, final

import jax
import numpy as np

from .._errors import InputError, choice, whole
from .._numerics.pytree import Frozen, Module
from .arrays import check_scheme, refuse_first, to_array
from .covariates import Covariates, as_static, broadcast, to_covariates
from .entry import check_for_scheme, simplest, to_entry
from .observed import Observed
from .roles import by_role, stress_roles
from .schemes.base import MOST_SLOTS, Block, Scheme, as_schemes, block_of
from .schemes.complete import Complete
from .schemes.left_truncated import with_entry
from .schemes.progressive import progressive_layout


@final
class Plan(Module):
    """How each side is sampled.

    >>> import jaxrel
    >>> plan = jaxrel.Plan(strength=(10, jaxrel.LifeTest([2, 0, 0, 3], stop_by=1.5)), stress=jaxrel.Records(6))

    Args:
        strength, stress: A count of failures or a scheme; (systems, either of these); or a list with a scheme for each
            system. For unlike components, `strength` is a dict of these by type, and so is `stress` if each has its
            own. Leave out a stress that the model specifies.
        strength_removed, stress_removed: With a count, a progressive Type-II scheme along the last axis. The units on
            test are the failures plus the removals.
        entry: Left truncation: only strengths that exceed this get into the sample, as after a proof load. It is one
            number, or a list with one for each unit; or a dict of these by side or type, such as {"stress": 2.0}.
        covariates: The conditions at which the strengths are tested, as `Sample` takes them. Or a dict of such dicts by
            side or type, such as {"stress": {"speed": [60, 60, 100, 100]}}.
    """

    strength: Any
    stress: Any = None
    strength_removed: Any = None
    stress_removed: tuple[int, ...] | None = None
    entry: Any = None  # Set only if given, so that the description of a plan without it stays as files hold it.
    covariates: Any = None  # Likewise.

    def __init__(
        self,
        strength: Any,
        stress: Any = None,
        strength_removed: Any = None,
        stress_removed: Any = None,
        *,
        entry: Any = None,
        covariates: Any = None,
    ) -> None:
        if stress is None and stress_removed is not None:
            raise InputError("The plan has stress_removed but no stress. Give the number of stresses as stress=.")
        if isinstance(stress, Mapping) and stress_removed is not None:
            raise InputError("The plan's stress is given by type, so give each type's removals in a LifeTest.")
        sides, removals = _by_role(strength, stress), _by_role(strength_removed, stress_removed)
        if isinstance(strength, Mapping) and not isinstance(strength_removed, Mapping | None):
            raise InputError("The plan's strength is given by type, so strength_removed must be too.")
        for role in removals:
            choice("type in strength_removed,", role, sides)
        sides = {role: _side(role, given) for role, given in sides.items()}
        removals = {role: _scheme(f"{role}_removed", given, sides[role]) for role, given in removals.items()}
        stresses = {role: sides.pop(role) for role in list(sides) if role in stress_roles(_by_role(strength, stress))}
        own = {role.removesuffix(".stress"): given for role, given in stresses.items() if role != "stress"}
        stress, stress_removed = Frozen(own) if own else stresses.get("stress"), removals.pop("stress", None)
        if not sides:
            raise InputError("The plan's strength must be a count, a scheme, or (systems, either); got None.")
        typed = isinstance(strength, Mapping)
        self._set(strength=Frozen(sides) if typed else sides["strength"], stress=stress)
        self._set(strength_removed=Frozen(removals) if typed and removals else removals.get("strength"))
        self._set(stress_removed=stress_removed)
        if entry is not None and (entries := self._checked_entries(entry)):
            self._set(entry=Frozen(entries))
        if covariates is not None and len(covariates):
            self._set(covariates=Frozen(self._checked_covariates(covariates)))

    def _checked_covariates(self, given: Any) -> dict[str, Frozen]:
        """The covariates by role, with an entry for each unit; or for each row, where its units are tested together."""
        is_by_role = isinstance(given, Mapping) and all(
            isinstance(each, Mapping) or hasattr(each, "columns") for each in given.values()
        )
        layouts, found = self._by_role(), {}
        for role, own in (given if is_by_role else dict.fromkeys(self._types, given)).items():
            layout = layouts[choice("side in covariates,", role, layouts)]
            block, shape, is_by_row = layout.block, layout.shape, layout.survivors is not None
            if block:
                shape = (len(block.widths), int(block.widths.max()))[not block.matrix :]
                is_by_row = not block.kind._watches_each_unit
            flat = {name: _shaped(x, shape) for name, x in to_covariates(own).items()}
            found[role] = as_static(broadcast(f"plan's {role}", flat, shape, is_by_row))
        return found

    def _covariates_of(self, role: str) -> Covariates:
        return to_covariates((self.covariates or {}).get(role, {}))

    def _checked_entries(self, given: Any) -> dict[str, Any]:
        """The entries by role, each a number or a flat tuple."""
        layouts, removals, found = self._by_role(), _by_role(self.strength_removed, self.stress_removed), {}
        for role, own in (given if isinstance(given, Mapping) else dict.fromkeys(self._types, given)).items():
            layout, entry = layouts[choice("side in entry,", role, layouts)], to_entry(own)
            if entry is not None and entry.ndim and entry.size != layout.size:
                raise InputError(
                    f"The plan's entry has {entry.size:,} numbers for the {role}. Give one, or one for each of its "
                    f"{layout.size:,} values."
                )
            if (entry := simplest(entry)) is not None:
                refuse_first("The plan's entry", entry, entry == np.inf, "but an entry is a number, or None for none.")
                check_for_scheme(role, entry, layout.block, any(removals.get(role) or ()))
                found[role] = tuple(entry.ravel().tolist()) if entry.ndim else float(entry)
        return found

    @property
    def _blocks(self) -> dict[str, Block | None]:
        """Each side that is measured, with its schemes if it has any. Unlike a layout, this is small for any plan."""
        return {role: _block(side) for role, side in _by_role(self.strength, self.stress).items()}

    @property
    def _types(self) -> tuple[str, ...]:
        return tuple(_by_role(self.strength, None))

    @property
    def _size(self) -> int:
        """The most values that all the sides can have."""
        sides = _by_role(self.strength, self.stress).values()
        return sum(block.slots_in_all if (block := _block(side)) else math.prod(side) for side in sides)

    def _by_role(self) -> dict[str, Observed]:
        """Each side that is measured, as a sample that has no values yet."""

        def layout(side: Any, removed: Any) -> Observed:
            if block := _block(side):
                return block.layout()
            return progressive_layout(side, np.array(removed)) if any(removed or ()) else Observed(side, Complete())

        removals, entries = _by_role(self.strength_removed, self.stress_removed), self.entry or {}
        return {
            role: with_entry(layout(side, removals.get(role)), to_entry(entries.get(role)))
            for role, side in _by_role(self.strength, self.stress).items()
        }


def _shaped(covariate: Any, shape: tuple[int, ...]) -> Any:
    """A plan holds its covariates flat, and so takes a flat list for a matrix of units."""
    return jax.tree.map(lambda x: x.reshape(shape) if x.size == math.prod(shape) else x, covariate)


def _by_role(strength: Any, stress: Any) -> dict[str, Any]:
    return {role: given for role, given in by_role("the plan", strength, stress).items() if given is not None}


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
