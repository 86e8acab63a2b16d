"""What a study holds, and writing it. docs/file-formats.md specifies version 1."""

import dataclasses
import json
import zipfile
from typing import IO, Any

import numpy as np

from .._version import __version__

FORMAT = "jaxrel-study"
FORMAT_VERSION = 1
REVISION = 1  # Rises with each release that corrects results of shipped code. A file without one has 0.
FIELDS = ("value", "std_error", "lower", "upper")
BYTES_EACH = 8 * len(FIELDS) + 1


@dataclasses.dataclass
class Cell:
    """One scenario's results. The first `done` replicates are filled in.

    `estimates` is indexed by method, field and replicate. If `mirrored`, it and `target` are of 1 - R, because R is
    too near 1 to hold their digits.
    """

    description: dict[str, Any]
    labels: dict[str, Any]
    target: float
    mirrored: bool
    done: int
    estimates: np.ndarray
    status: np.ndarray

    def add(self, estimates: np.ndarray, status: np.ndarray) -> None:
        """Take the next replicates. They count only once all is in place, since a signal may write at any moment."""
        stop = self.done + status.shape[-1]
        self.estimates[..., self.done : stop], self.status[:, self.done : stop] = estimates, status
        self.done = stop

    def first(self, count: int) -> "Cell":
        count = min(count, self.done)
        return dataclasses.replace(
            self, done=count, estimates=self.estimates[..., :count], status=self.status[:, :count]
        )


@dataclasses.dataclass
class Record:
    seed: int
    level: float
    replications: int
    methods: dict[str, Any]
    cells: list[Cell]
    revision: int = REVISION  # That of its oldest replicates.


def write(record: Record, file: IO[bytes]) -> None:
    cells = [cell.first(cell.done) for cell in record.cells]
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": f"jaxrel {__version__}",
        "revision": record.revision,
        "seed": record.seed,
        "level": record.level,
        "replications": record.replications,
        "methods": [{"name": name, "description": description} for name, description in record.methods.items()],
        "scenarios": [
            {name: getattr(cell, name) for name in ("description", "labels", "target", "mirrored", "done")}
            for cell in cells
        ],
    }
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("study.json", json.dumps(header, indent=1, allow_nan=False))
        for i, cell in enumerate(cells):
            for name in ("estimates", "status"):
                with archive.open(f"{name}_{i}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array(member, getattr(cell, name), allow_pickle=False)
