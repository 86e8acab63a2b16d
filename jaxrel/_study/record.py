"""What a study holds, and writing it. docs/file-formats.md specifies it."""

import dataclasses
import hashlib
import json
import math
import zipfile
from typing import IO, Any, NamedTuple

import numpy as np

from .._methods.estimator import FIELDS
from .._programs.editions import Edition
from .._programs.identity import Tracing
from .._version import __version__

FORMAT = "jaxrel-study"
FORMAT_VERSION = 4
REVISION = 4  # Rises with each release that corrects results of shipped code. A file without one has 0.
UNNAMED = "R"  # The quantity of a scenario with one system.
DATA_SETS = "the data sets"  # In a file, the name of the fingerprint of a scenario's own data sets.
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
    `own_code` is None if the results are from a release that stored no fingerprints. `has_found_power` is not stored:
    it says whether a typed CDF in the model has turned out to be of a power family.

    If the data sets are the user's own, `digests` has one for each replicate. A file holds just one hash of them all,
    so a cell that was read from there has `stored_digest` in their place.
    """

    description: dict[str, Any]
    labels: dict[str, Any]
    quantities: list[Estimand]
    done: int
    estimates: np.ndarray
    status: np.ndarray
    own_code: Edition | None = None
    has_found_power: bool = False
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


def _fingerprints(cell: Cell) -> list[dict[str, str]] | None:
    if cell.own_code is None:
        return None
    of_data = [{"name": DATA_SETS, "digest": digest}] if (digest := cell.data_digest) else []
    return [{"name": each.name, "digest": each.digest} for each in cell.own_code] + of_data


def _written(quantity: Estimand) -> dict[str, Any]:
    return quantity._asdict() | ({"target": None} if math.isnan(quantity.target) else {})


def write(record: Record, file: IO[bytes]) -> None:
    cells = [cell.first(cell.done) for cell in record.cells]
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": f"jaxrel {__version__}",
        "revision": record.revision,
        "traced_with": record.traced_with and record.traced_with._asdict(),
        "seed": record.seed,
        "level": record.level,
        "replications": record.replications,
        "methods": [{"name": name, "description": description} for name, description in record.methods.items()],
        "scenarios": [
            {name: getattr(cell, name) for name in ("description", "labels", "done", "method_labels")}
            | {"quantities": list(map(_written, cell.quantities))}
            | {"own_code": _fingerprints(cell)}
            for cell in cells
        ],
    }
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("study.json", json.dumps(header, indent=1, allow_nan=False))
        for i, cell in enumerate(cells):
            for name in ("estimates", "status"):
                with archive.open(f"{name}_{i}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, getattr(cell, name), allow_pickle=False)
