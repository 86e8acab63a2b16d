"""Systems that a run of adjacent components decides."""

import functools
from typing import Any, final

import numpy as np
from jax import Array

from .._errors import InputError, choice, whole
from .base import Part, System, average_parts, tabled
from .coherent import deciding
from .signature import Signature, from_counts

_MOST_COMPONENTS = 1000  # Beyond, the numbers of states leave the range of floats.


@final
class Consecutive(System):
    """`k` like components in a line or on a circle.

    With `run_of="working"` it holds if `r` adjacent components do: consecutive r-out-of-k:G. With "failed" it fails if
    `r` adjacent components do: consecutive r-out-of-k:F.

    >>> import jaxrel
    >>> params = {"strength.rate": 1, "stress.rate": 1}
    >>> round(float(jaxrel.Model("exponential").reliability(params, jaxrel.Consecutive(2, 3))), 4)
    0.4167
    """

    r: int
    k: int
    run_of: str = "working"
    circular: bool = False

    def __post_init__(self) -> None:
        self._set(r=whole("r", self.r), k=whole("k", self.k, most=_MOST_COMPONENTS))
        choice("run_of", self.run_of, ("working", "failed"))
        if not isinstance(self.circular, bool | np.bool_):
            raise InputError(f"circular must be True or False; got {self.circular!r}.")
        self._set(circular=bool(self.circular))
        if self.r > self.k:
            raise InputError(f"r = {self.r} exceeds k = {self.k}: the run is of r among k components. Swap them?")

    @property
    def _signature(self) -> Signature:
        return self._from(_circle(self.r, self.k) if self.circular else _line(self.r, self.k))

    def _from(self, counts: np.ndarray) -> Signature:
        return from_counts(None, *(counts[:, ::-1] if self.run_of == "working" else counts[::-1]))

    def _parts(self) -> list[Part]:
        if self.circular:
            return average_parts(self._signature)

        def given(i: int, working: bool) -> Any:
            breaks = working != (self.run_of == "working")
            return tabled(self._from(_line(self.r, self.k, min(i, self.k - 1 - i), breaks)))

        return [Part(i + 1, None, given(i, True), given(i, False)) for i in range(self.k)]

    def _deciding(self, rows: Array) -> Array:
        starts = np.arange(self.k if self.circular else self.k - self.r + 1)
        return deciding(rows, ((starts[:, None] + np.arange(self.r)) % self.k + 1).tolist(), self.run_of == "working")

    def __str__(self) -> str:
        kind = "G" if self.run_of == "working" else "F"
        return f"{'circular ' * self.circular}consecutive {self.r}-out-of-{self.k}:{kind}"


@functools.lru_cache(maxsize=1024)
def _line(r: int, k: int, known: int | None = None, breaks: bool = False) -> np.ndarray:
    """The states with a run, and those with none, by their number of breakers: components in the other state.

    The component at `known` is a breaker or not as `breaks` says, and is not counted. Every term is positive.
    """
    done, running = np.zeros(k + 1), np.zeros((r, k + 1))  # The second is by the length of the run so far.
    running[0, 0] = 1
    for i in range(k):
        broken, ended = running.sum(axis=0), done + running[-1]
        running = np.roll(running, 1, axis=0)
        if i != known:
            running[0], done = np.roll(broken, 1), ended + np.roll(done, 1)
        elif breaks:
            running[0], running[1:] = broken, 0
        else:
            running[0], done = 0, ended
    return np.stack([done, running.sum(axis=0)])[:, : k + (known is None)]


def _circle(r: int, k: int) -> np.ndarray:
    """The same on a circle. Cut at one of its j breakers, it is a line of k - 1, and each line arises k / j times."""
    return np.column_stack([[1.0, 0.0], _line(r, k - 1) * k / np.arange(1, k + 1)])
