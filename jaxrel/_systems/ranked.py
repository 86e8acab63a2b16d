"""Systems that count the components that hold."""

import functools
from collections.abc import Mapping
from typing import Any, final

import numpy as np

from .._errors import InputError, choice, type_names, whole
from .._numerics.pytree import Frozen
from .base import Part, System, average_parts
from .ranks import Rank
from .signature import Signature, check_entries

_MOST_COMPONENTS = 100_000


@final
class SOutOfK(System):
    """At least `s` of `k` strengths exceed one common stress (Bhattacharyya and Johnson, 1974).

    With rho = stress power / strength power, proportional hazards give 1 - R = prod i / (i + rho) over i = s..k,
    and proportional reversed hazards give R = prod i / (i + rho) over i = k-s+1..k.

    >>> import jaxrel
    >>> params = {"strength.rate": 1.0, "stress.rate": 2.0}
    >>> round(float(jaxrel.Model("exponential").reliability(params, jaxrel.SOutOfK(1, 3))), 4)
    0.9

    Args:
        k: The number of components, or a dict of their numbers by type.
        s: How many must hold in all; or a dict of how many of each type, with none needed of a type left out.
    """

    s: Any
    k: Any

    def __post_init__(self) -> None:
        if not isinstance(self.k, Mapping):
            if isinstance(self.s, Mapping):
                raise InputError(f"s is given by type, so k must be too; got {self.k!r}.")
            self._set(s=whole("s", self.s), k=whole("k", self.k, most=_MOST_COMPONENTS))
            _check_enough(self.s, self.k)
            return
        counts = Frozen({name: whole(f"k[{name!r}]", self.k[name]) for name in type_names("k", self.k)})
        check_entries(list(counts.values()))
        if not isinstance(self.s, Mapping):
            self._set(s=whole("s", self.s), k=counts)
            _check_enough(self.s, sum(counts.values()))
            return
        self._set(
            s=Frozen({name: whole(f"s[{name!r}]", self.s[name], 0) for name in type_names("s", self.s)}), k=counts
        )
        for name, least in self.s.items():
            _check_enough(least, counts[choice("type in s,", name, counts)], f" for {name}")
        if not any(self.s.values()):
            raise InputError("s asks for no component to hold, so R is 1. Raise it for a type.")

    @property
    def _ranks(self) -> tuple[Rank, Rank]:
        return super()._ranks if isinstance(self.k, Mapping) else (Rank(self.k - self.s + 1, self.k), Rank(1, 1))

    @property
    def _signature(self) -> Signature | None:
        return _counted(self.s, tuple(self.k.items())) if isinstance(self.k, Mapping) else None

    def _parts(self) -> list[Part]:
        return average_parts(self._signature) if self._signature else _ranked_parts(*self._ranks)

    def __str__(self) -> str:
        if isinstance(self.s, Mapping):
            return " and ".join(f"{self.s.get(name, 0)}-out-of-{count} {name}" for name, count in self.k.items())
        if isinstance(self.k, Mapping):
            return f"{self.s}-out-of-{self._size} ({', '.join(f'{count} {name}' for name, count in self.k.items())})"
        return f"{self.s}-out-of-{self.k}"


def _check_enough(s: int, k: int, where: str = "") -> None:
    if s > k:
        raise InputError(f"s = {s} exceeds k = {k}{where}: at least s of k components must hold. Swap them?")


@functools.lru_cache(maxsize=256)
def _counted(s: Any, counts: tuple[tuple[str, int], ...]) -> Signature:
    types, working = tuple(name for name, _ in counts), np.indices([count + 1 for _, count in counts])
    if isinstance(s, Mapping):
        holds = np.all([each >= s.get(name, 0) for name, each in zip(types, working, strict=True)], axis=0)
    else:
        holds = working.sum(axis=0) >= s
    return Signature(types, 1.0 * holds, 1.0 * ~holds)


def _ranked_parts(strength: Rank, stress: Rank) -> list[Part]:
    def among_others(order: int) -> Any:
        return OrderStatistics(stress, (order, strength.size - 1)) if 0 < order < strength.size else order > 0

    return [Part(None, None, among_others(strength.order), among_others(strength.order - 1))]


@final
class OrderStatistics(System):
    """The r-th smallest of n1 stresses lies below the j-th smallest of n2 strengths (Pakdaman and Ahmadi, 2013).

    Args:
        stress: (r, n1).
        strength: (j, n2). A series system under n1 stresses is stress=(n1, n1), strength=(1, n2).
    """

    stress: tuple[int, int]
    strength: tuple[int, int]

    def __post_init__(self) -> None:
        self._set(stress=_pair("stress", self.stress), strength=_pair("strength", self.strength))

    @property
    def _ranks(self) -> tuple[Rank, Rank]:
        return Rank(*self.strength), Rank(*self.stress)

    def _parts(self) -> list[Part]:
        return _ranked_parts(*self._ranks)

    def __str__(self) -> str:
        return "stress {}:{} below strength {}:{}".format(*self.stress, *self.strength)


def _pair(role: str, given: Any) -> tuple[int, int]:
    try:
        order, size = given
    except (TypeError, ValueError):
        raise InputError(f"{role} must be a pair (rank, count), such as (1, 5); got {given!r}.") from None
    order, size = whole(f"The {role} rank", order), whole(f"The {role} count", size, most=_MOST_COMPONENTS)
    if order > size:
        raise InputError(f"The {role} rank {order} exceeds its count {size}. Write (rank, count), smallest first.")
    return order, size
