"""A system that must bear many loads."""

from typing import final

from .._errors import InputError, instance, whole
from .base import System
from .modified import ModifiedSystem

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
