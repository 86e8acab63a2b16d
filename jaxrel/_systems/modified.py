"""Systems that put another one under other circumstances: above thresholds, or under many loads."""

from collections.abc import Mapping
from typing import Any, final

import numpy as np
from jax import Array

from .._data.arrays import refuse_first, to_array
from .._errors import InputError, instance, whole
from .._families.base import AbstractFamily
from .._numerics.pytree import is_traced, replace
from .._numerics.types import Numbers
from .base import Form, Part, System
from .ranks import Rank
from .signature import Signature


class ModifiedSystem(System):
    """It has the components and the structure of `system`. A subclass overrides what it changes."""

    system: System

    @property
    def _ranks(self) -> tuple[Rank, Rank]:
        return self.system._ranks

    @property
    def _thresholds(self) -> tuple[Any, Any] | None:
        return self.system._thresholds

    @property
    def _loads(self) -> int:
        return self.system._loads

    @property
    def _is_separate(self) -> bool:
        return self.system._is_separate

    @property
    def _shares_load(self) -> bool:
        return self.system._shares_load

    @property
    def _size(self) -> int:
        return self.system._size

    @property
    def _signature(self) -> Signature | None:
        return self.system._signature

    @property
    def _form(self) -> Form | None:
        return self.system._form

    @property
    def _plain(self) -> System:
        return self.system._plain

    def _parts(self) -> list[Part]:
        def modified(system: System | bool) -> System | bool:
            return system if isinstance(system, bool) else replace(self, system=system)

        parts = self.system._parts()
        return [part._replace(working=modified(part.working), failed=modified(part.failed)) for part in parts]

    def _deciding(self, rows: Array) -> Array | None:
        return self.system._deciding(rows)

    def _check(self, strengths: Mapping[str, AbstractFamily], stress: AbstractFamily | float) -> None:
        self.system._check(strengths, stress)


@final
class Conditional(ModifiedSystem):
    """A system's reliability given strengths > a and stress > b (Khorshidian and Taheri Saif Abad, Definition 1).

    >>> import jaxrel
    >>> system = jaxrel.Conditional(jaxrel.SOutOfK(1, 3), strength_above=0.7, stress_above=1)
    >>> params = {"strength.rate": 1.0, "stress.rate": 2.0}
    >>> round(float(jaxrel.Model("exponential").reliability(params, system)), 4)
    0.821

    Args:
        system: Any other system.
        strength_above: One threshold, or for a count of like components one each. None or -inf sets no condition.
        stress_above: One threshold, for every stress.
    """

    strength_above: Any = None
    stress_above: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.system, System) or self.system._thresholds is not None:
            raise InputError(f"Conditional takes a system such as an SOutOfK first; got {self.system!r}.")
        a, b = _threshold("strength_above", self.strength_above), _threshold("stress_above", self.stress_above)
        size = self._size
        if a.shape not in ((), (size,)):
            raise InputError(f"strength_above has shape {a.shape}. Give one number, or {size}: one per component.")
        if b.shape != ():
            raise InputError(f"stress_above must be one number; got shape {b.shape}.")
        if a.ndim and not is_traced(a) and np.all(a == a[0]):
            a = np.asarray(a[0])
        if a.ndim and self._form:
            raise InputError(
                f"{self.system} takes one threshold for all its strengths. Give strength_above as a number."
            )
        self._set(strength_above=a, stress_above=b)

    @property
    def _thresholds(self) -> tuple[Any, Any]:
        return self.strength_above, self.stress_above

    def _parts(self) -> list[Part]:
        if np.ndim(self.strength_above):
            raise InputError("Importance takes one threshold for all strengths. Give strength_above as a number.")
        return super()._parts()

    def __str__(self) -> str:
        def shown(threshold: Numbers) -> str:
            return ", ".join(f"{entry:g}" for entry in np.atleast_1d(threshold))

        a = shown(self.strength_above) if np.ndim(self.strength_above) == 0 else f"({shown(self.strength_above)})"
        return f"{self.system} given strengths > {a}, stress > {shown(self.stress_above)}"

    def _check(self, strengths: Mapping[str, AbstractFamily], stress: AbstractFamily | float) -> None:
        self.system._check(strengths, stress)
        used = self._types or strengths
        checks: list[Any] = [("strength_above", self.strength_above, strengths[name]) for name in used]
        for what, threshold, law in (*checks, ("stress_above", self.stress_above, stress)):
            if is_traced((threshold, law)):
                continue
            if isinstance(law, AbstractFamily):
                most, reason = law._support.high, f"but {law.name} values are {law._support}, so none can exceed it."
            else:
                most, reason = law, f"but the constant stress of {law:g} does not exceed it."
            refuse_first(what, np.asarray(threshold), np.asarray(threshold) >= most, f"{reason} Lower it.")


def _threshold(what: str, given: Any) -> Numbers:
    if isinstance(given, list | tuple):
        given = [-np.inf if entry is None else entry for entry in given]
    values = to_array(what, -np.inf if given is None else given)
    if not is_traced(values):
        refuse_first(what, values, ~(values < np.inf), "but a threshold is a number, or None for no condition.")
    return values


_MOST_LOADS = 10**12


@final
class Repeated(ModifiedSystem):
    """A system under the largest of so many independent stresses: the stress's CDF G becomes G^loads.

    The strengths stay as they are from load to load. The cost does not grow with the count.

    >>> import jaxrel
    >>> params = {"strength.rate": 1.0, "stress.rate": 1.0}
    >>> round(float(jaxrel.Model("exponential").reliability(params, jaxrel.Repeated(jaxrel.SOutOfK(1, 1), 99))), 6)
    0.01

    Args:
        system: Any system. The `stress_above` of a `Conditional`, within or around this one, holds for every load.
        loads: A whole number, up to 1e12.
    """

    loads: int

    def __post_init__(self) -> None:
        instance("The first argument of Repeated", self.system, System, "jaxrel.SOutOfK(3, 6)")
        self._set(loads=whole("loads", self.loads, most=_MOST_LOADS))
        if self._loads > _MOST_LOADS:
            raise InputError(f"That makes {self._loads:,} loads in all, and the limit is {_MOST_LOADS:,}. Use fewer.")

    @property
    def _loads(self) -> int:
        return self.loads * self.system._loads

    def __str__(self) -> str:
        return f"{self.system} under {self.loads:,} load{'s' if self.loads != 1 else ''}"
