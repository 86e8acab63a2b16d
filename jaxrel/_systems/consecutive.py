"""Systems that a run of adjacent components decides."""

import functools
from typing import final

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

        lines, parts = _lines(self.r, self.k), []
        for i in range((self.k + 1) // 2):
            unbroken, broken = (tabled(self._from(counts)) for counts in _given_one(lines, i))
            parts.append(Part(i + 1, None, *((unbroken, broken) if self.run_of == "working" else (broken, unbroken))))
        mirrored = (parts[self.k - 1 - i] for i in range(len(parts), self.k))
        return parts + [
            part._replace(number=number, like=part.number) for number, part in enumerate(mirrored, len(parts) + 1)
        ]

    def _deciding(self, rows: Array) -> Array:
        starts = np.arange(self.k if self.circular else self.k - self.r + 1)
        return deciding(rows, ((starts[:, None] + np.arange(self.r)) % self.k + 1).tolist(), self.run_of == "working")

    def __str__(self) -> str:
        kind = "G" if self.run_of == "working" else "F"
        return f"{'circular ' * self.circular}consecutive {self.r}-out-of-{self.k}:{kind}"


def _lines(r: int, k: int) -> list[np.ndarray]:
    """For a line of each length from 0 to k, the numbers of its states with a run and with none.

    They are listed by the number of breakers, which are the components in the other state. Every term is positive.
    """
    done, running = np.zeros(k + 1), np.zeros((r, k + 1))  # The second is by the length of the run so far.
    running[0, 0] = 1
    lines = []
    for length in range(k + 1):
        unfinished = running.sum(axis=0)
        lines.append(np.stack([done, unfinished])[:, : length + 1])
        done, running = done + running[-1] + np.roll(done, 1), np.roll(running, 1, axis=0)
        running[0] = np.roll(unfinished, 1)
    return lines


@functools.lru_cache(maxsize=256)
def _line(r: int, k: int) -> np.ndarray:
    return _lines(r, k)[-1]


def _given_one(lines: list[np.ndarray], place: int) -> tuple[np.ndarray, np.ndarray]:
    """The counts for the other components of the longest line, if the one at `place` is no breaker, and if it is one.

    A breaker leaves two shorter lines. The other states are found by subtraction, which costs few digits: among the
    states with a given number of breakers, either none or at least about one in k has no breaker at that place.
    """
    (left_run, left_none), right = lines[place], lines[-2 - place]
    with_run = np.convolve(left_run, right.sum(axis=0)) + np.convolve(left_none, right[0])
    broken = np.stack([with_run, np.convolve(left_none, right[1])])
    return lines[-1][:, :-1] - np.pad(broken[:, :-1], [(0, 0), (1, 0)]), broken


def _circle(r: int, k: int) -> np.ndarray:
    """The same on a circle. Cut at one of its j breakers, it is a line of k - 1, and each line arises k / j times."""
    return np.column_stack([[1.0, 0.0], _line(r, k - 1) * k / np.arange(1, k + 1)])
