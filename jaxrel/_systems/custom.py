"""Systems that users write themselves."""

import abc
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError
from .._families.base import AbstractFamily
from .._numerics.logspace import as_float
from .._numerics.pytree import check_fields
from .._numerics.types import Real
from .._runtime.fingerprints import Fingerprints, fingerprint
from .base import Form, Part, System
from .written import Laws, written_chances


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
        """The chance, in `jax.numpy`, for one stress.

        `laws` has each type's distribution by name, with `cdf(x)`, `survival(x)`, `pdf(x)` and `quantile(p)`. These
        take arrays too, and values outside the support.
        """

    def fails(self, stress: Any, laws: Mapping[str, Any]) -> Any:
        """One minus that. Write it without the subtraction where 1 - R may be under 1e-8."""
        return 1 - self.holds(stress, laws)

    @property
    def _form(self) -> Form:
        return Form(None)

    def _fingerprints(self, types: tuple[str, ...]) -> Fingerprints:
        name, marks = f"the system {type(self).__name__}", OrderedDict.fromkeys(types, np.ones(()))
        return (fingerprint(name, _chances, self, np.ones(()), marks, differentiated=True),)

    def _parts(self) -> list[Part]:
        raise InputError(f"{self} has no components that jaxrel knows of. Use jaxrel.sensitivity.")

    def _check(self, strengths: Mapping[str, AbstractFamily], stress: AbstractFamily | float) -> None:
        """Its formula says which types it needs, so only its fields are checked."""
        check_fields(self)


class _StandInLaw(NamedTuple):
    """Takes the place of a type's law in a fingerprint, where each use of it need only leave a trace of its own."""

    mark: Array

    def cdf(self, x: Real) -> Array:
        return jnp.sin(as_float(x) * self.mark)

    def survival(self, x: Real) -> Array:
        return jnp.cos(as_float(x) * self.mark)

    def pdf(self, x: Real) -> Array:
        return jnp.tanh(as_float(x) * self.mark)

    def quantile(self, p: Real) -> Array:
        return jnp.arctan(as_float(p) * self.mark)


def _chances(system: CustomSystem, stress: Array, marks: Mapping[str, Array]) -> tuple[Any, Any]:
    return written_chances(system, stress, Laws({name: _StandInLaw(mark) for name, mark in marks.items()}))
