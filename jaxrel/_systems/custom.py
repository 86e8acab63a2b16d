"""Systems that users write themselves."""

import abc
from collections.abc import Mapping
from typing import Any

from .._errors import InputError
from .._families.base import AbstractFamily
from .base import Form, Part, System


class CustomSystem(System):
    """A system given by the chance that it holds under a given stress. R is the mean of that over the stress.

    A subclass is a frozen dataclass, as a `Method` is: fields that hold floats are arguments of the compiled code.

    >>> import jaxrel
    >>> class Cascade(jaxrel.CustomSystem):
    ...     attenuation: float
    ...     def holds(self, stress, laws):
    ...         law = laws["strength"]
    ...         return law.survival(stress) + law.cdf(stress) * law.survival(self.attenuation * stress)
    >>> round(float(jaxrel.Model("exponential").reliability({"strength.rate": 1, "stress.rate": 1}, Cascade(0.5))), 4)
    0.7667
    """

    @abc.abstractmethod
    def holds(self, stress: Any, laws: Mapping[str, Any]) -> Any:
        """The chance, in `jax.numpy`, for one stress. `laws` gives each type's `cdf(x)` and `survival(x)` by name."""

    def fails(self, stress: Any, laws: Mapping[str, Any]) -> Any:
        """One minus that. Write it without the subtraction where 1 - R may be under 1e-8."""
        return 1 - self.holds(stress, laws)

    @property
    def _form(self) -> Form:
        return Form(None)

    def _parts(self) -> list[Part]:
        raise InputError(f"{self} has no components that jaxrel knows of. Use jaxrel.sensitivity.")

    def _check(self, strengths: Mapping[str, AbstractFamily], stress: AbstractFamily | float) -> None:
        """Its formula says which types it needs."""
