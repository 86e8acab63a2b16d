"""Systems with no thresholds."""

from typing import Any, final

from .._errors import InputError, whole
from .base import System
from .ranks import Rank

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
    """

    s: int
    k: int

    def __post_init__(self) -> None:
        self._set(s=whole("s", self.s), k=whole("k", self.k, most=_MOST_COMPONENTS))
        if self.s > self.k:
            raise InputError(f"s = {self.s} exceeds k = {self.k}: at least s of k components must hold. Swap them?")

    @property
    def _ranks(self) -> tuple[Rank, Rank]:
        return Rank(self.k - self.s + 1, self.k), Rank(1, 1)

    def __str__(self) -> str:
        return f"{self.s}-out-of-{self.k}"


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
