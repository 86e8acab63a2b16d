"""What a study holds."""

import dataclasses
import hashlib
from typing import Any, NamedTuple

import numpy as np

from .._methods.estimator import FIELDS
from .._runtime.fingerprints import Fingerprints
from .._runtime.identity import Tracing

REVISION = 4  # Rises with each release that corrects results of shipped code. A file without one has 0.
UNNAMED = "R"  # The quantity of a scenario with one system.
BYTES_EACH = 8 * len(FIELDS) + 1


class Estimand(NamedTuple):
    """What is estimated: a system's R, or another quantity.

    Attributes:
        target: Its true value, or NaN if it has none.
        mirrored: Whether the target and the estimates are of 1 - R, because R is too near 1 to hold their digits.
        parameter: Whether it is there through `parameters=True`, so that a method may leave it out.
        probability: Whether it is a system's R.
    """

    name: str
    target: float
    mirrored: bool = False
    parameter: bool = False
    probability: bool = True


@dataclasses.dataclass
class Cell:
    """One scenario's results. The first `done` replicates are filled in.

    `estimates` is indexed by method, quantity, field and replicate, and `status` likewise but for the field.
    `own_code` is None if the results are from a release that stored no fingerprints.

    If the data sets are the user's own, `digests` has one for each replicate. A file holds just one hash of them all,
    so a cell that was read from there has `stored_digest` in their place.
    """

    description: dict[str, Any]
    labels: dict[str, Any]
    quantities: list[Estimand]
    done: int
    estimates: np.ndarray
    status: np.ndarray
    own_code: Fingerprints | None = None
    digests: np.ndarray | None = None
    stored_digest: str | None = None
    method_labels: dict[str, str] = dataclasses.field(default_factory=dict)  # Of those that chose their own interval.

    @property
    def data_digest(self) -> str | None:
        """A hash of the finished replicates' data sets, if those are the user's own."""
        return self.stored_digest if self.digests is None else joint_digest(self.digests[: self.done])

    def add(self, estimates: np.ndarray, status: np.ndarray, digests: np.ndarray | None = None) -> None:
        """Take the next replicates. They count only once all is in place, since a signal may write at any moment."""
        stop = self.done + status.shape[-1]
        self.estimates[..., self.done : stop], self.status[..., self.done : stop] = estimates, status
        if self.digests is not None:
            self.digests[self.done : stop] = digests
        self.done = stop

    def first(self, count: int) -> "Cell":
        count = min(count, self.done)
        return dataclasses.replace(
            self, done=count, estimates=self.estimates[..., :count], status=self.status[..., :count]
        )


@dataclasses.dataclass
class Record:
    seed: int
    level: float
    replications: int
    methods: dict[str, Any]
    cells: list[Cell]
    revision: int = REVISION  # The revision that computed its oldest replicates.
    traced_with: Tracing | None = None  # What made the cells' fingerprints, if they have any.


def joint_digest(digests: np.ndarray) -> str:
    return hashlib.sha256(digests.astype("<u8").tobytes()).hexdigest()
