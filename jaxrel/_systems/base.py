"""What every system offers."""

import abc
from collections.abc import Mapping
from typing import Any, NamedTuple, final

import numpy as np
from jax import Array

from .._errors import InputError, unknown
from .._families.base import AbstractFamily, Params
from .._families.power_form import PowerForm
from .._numerics.pytree import Module
from .._runtime.fingerprints import Fingerprints
from .ranks import Rank, RankCapacity
from .signature import Signature


class Distribution(NamedTuple):
    """One side's distribution."""

    family: AbstractFamily
    params: Params

    @property
    def power(self) -> PowerForm:
        """The form of a family that is known to be a power family."""
        form = self.family._power
        assert form
        return form


class Form(NamedTuple):
    """The shape of a system's survival signature, or None for a user's formula. A ranked system has no `Form`."""

    shape: tuple[int, ...] | None


class AbstractSystem(Module, abc.ABC):
    """What R is asked of: a `System`, or the same with its ranks and tables as run-time numbers."""

    @property
    @abc.abstractmethod
    def _capacities(self) -> tuple[RankCapacity, ...]:
        """What a program must hold for the deciding strength and the deciding stress."""

    @property
    def _thresholds(self) -> tuple[Any, Any] | None:
        """What the strengths and the stress are known to exceed, if anything."""
        return None

    @property
    def _is_repeated(self) -> bool:
        """Whether the stress is the largest of several loads."""
        return False

    @property
    def _is_separate(self) -> bool:
        """Whether each component meets its own draw of the stress."""
        return False

    @property
    def _shares_load(self) -> bool:
        """Whether the components that hold take over the load of those that fail."""
        return False

    @property
    def _form(self) -> Form | None:
        return None

    @property
    def _is_custom(self) -> bool:
        return self._form == Form(None)


class Part(NamedTuple):
    """A component, or each of several alike; and the system of the others, given that it works and that it fails.

    Such a system is True or False where its outcome is certain. Of a component taken at random, `enough` is the chance
    that it alone holds the system, and `vital` that it alone fells it; `working` and `failed` are then of the rest.
    `like` is the number of an earlier component that is known to matter just as much.
    """

    number: int | None
    type: str | None
    working: Any
    failed: Any
    enough: float = 0.0
    vital: float = 0.0
    like: int | None = None


class System(AbstractSystem):
    """The event that a system holds. One order statistic of its strengths decides that, unless it has a `_form`."""

    @property
    def _ranks(self) -> tuple[Rank, Rank]:
        """The deciding strength and the deciding stress."""
        return Rank(1, 1), Rank(1, 1)

    @property
    def _capacities(self) -> tuple[RankCapacity, ...]:
        return tuple(rank.capacity for rank in self._ranks)

    @property
    def _loads(self) -> int:
        """How many independent loads the stress is the largest of."""
        return 1

    @property
    def _is_repeated(self) -> bool:
        return self._loads > 1

    @property
    def _signature(self) -> Signature | None:
        return None

    @property
    def _form(self) -> Form | None:
        return None if self._signature is None else Form(self._signature.holds.shape)

    @property
    def _counted(self) -> Signature:
        """Its signature, even if it has none because one order statistic decides it."""
        if self._signature is not None:
            return self._signature
        order, size = self._ranks[0]
        holds = np.arange(size + 1) > size - order
        return Signature(None, 1.0 * holds, 1.0 * ~holds)

    @property
    def _size(self) -> int:
        return self._ranks[0].size if self._signature is None else sum(self._signature.sizes)

    @property
    def _types(self) -> tuple[str, ...]:
        """The types that it names. There are none if its components are alike, or it is a user's."""
        return (self._signature and self._signature.types) or ()

    @property
    def _plain(self) -> "System":
        """The system without its thresholds, and under one load."""
        return self

    def _fingerprints(self, types: tuple[str, ...]) -> Fingerprints:
        """What a user's formula in it traces to now, for a model with these types."""
        return () if self._plain is self else self._plain._fingerprints(types)

    @abc.abstractmethod
    def _parts(self) -> list[Part]: ...

    def _deciding(self, rows: Array) -> Array | None:
        """The strength of the system in each row of its components' strengths, if their places matter and are known."""
        return None

    def _check(self, strengths: Mapping[str, AbstractFamily], stress: AbstractFamily | float) -> None:
        """Raise if the question makes no sense for these types' families, or under this constant stress."""
        if not self._types and len(strengths) > 1:
            first, second, *_ = strengths
            raise InputError(
                f"The model has the types {', '.join(strengths)}, but {self} does not say which components are of "
                f"which. Write SOutOfK(2, {{{first!r}: 1, {second!r}: 2}}), or Coherent(paths, types=...); on the "
                f"command line, -k {first}=1,{second}=2 or --components."
            )
        for name in self._types:
            if name not in strengths:
                raise InputError(
                    f"{unknown('type', name, strengths)} The system names it, so add it to the Model's types."
                )


@final
class Tabled(System):
    """The system with this signature, for work on the host."""

    table: Any

    @property
    def _signature(self) -> Signature:
        return self.table

    def _parts(self) -> list[Part]:
        return average_parts(self.table)


def tabled(signature: Signature) -> Tabled | bool:
    return Tabled(signature) if signature.holds.any() and signature.fails.any() else bool(signature.holds.any())


def average_parts(signature: Signature) -> list[Part]:
    """A part for each type, on average over its components."""
    parts = []
    for axis, name in enumerate(signature.types or (None,)):
        (working, enough, _), (failed, _, vital) = (signature.given(axis, state).undecided() for state in (True, False))
        parts.append(Part(None, name, tabled(working), tabled(failed), enough, vital))
    return parts


def log_power_ratio(strength: Distribution, stress: Distribution) -> Array:
    """log(stress power / strength power) for two laws of one power family."""
    return stress.power.log_alpha(stress.params) - strength.power.log_alpha(strength.params)
