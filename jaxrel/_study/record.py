"""What a study holds, and its file format. docs/file-formats.md specifies version 1."""

import dataclasses
import json
import os
import uuid
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._tables.table import PathLike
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


def write(record: Record, path: PathLike) -> None:
    """Replace `path` in one step, so that a kill leaves either the old file or the new."""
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
    final = Path(path).resolve()
    draft = final.with_name(f"{final.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        with draft.open("xb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr("study.json", json.dumps(header, indent=1, allow_nan=False))
                for i, cell in enumerate(cells):
                    for name in ("estimates", "status"):
                        with archive.open(f"{name}_{i}.npy", "w", force_zip64=True) as member:
                            np.lib.format.write_array(member, getattr(cell, name), allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, final)
    except OSError as error:
        raise InputError(f"Cannot write {os.fspath(path)}: {error.strerror}. Choose another path.") from error
    finally:
        if draft.parent.is_dir():
            draft.unlink(missing_ok=True)


def read(path: PathLike) -> Record:
    name = os.fspath(path)
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read("study.json"))
            if header["format"] != FORMAT:
                raise ValueError("it has another format")
            if header["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{name} has format version {header['format_version']}, and this jaxrel reads up to "
                    f"{FORMAT_VERSION}. Upgrade jaxrel."
                )
            methods = {method["name"]: method["description"] for method in header["methods"]}
            cells = [_cell(archive, i, entry, len(methods)) for i, entry in enumerate(header["scenarios"])]
            revision = int(header.get("revision", 0))
            return Record(header["seed"], header["level"], header["replications"], methods, cells, revision)
    except InputError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"Cannot read {name}: {error.strerror}.") from error
    except (zipfile.BadZipFile, zlib.error, ValueError, KeyError, TypeError, EOFError, OSError, RuntimeError) as error:
        raise InputError(
            f"{name} is damaged, or is not a saved study ({error}). It was left as it is: restore it from a copy, "
            "or move it away to start again."
        ) from error


def _cell(archive: zipfile.ZipFile, index: int, entry: dict[str, Any], methods: int) -> Cell:
    def array(name: str, shape: tuple[int, ...]) -> np.ndarray:
        with archive.open(f"{name}_{index}.npy") as member:
            found = np.lib.format.read_array(member, allow_pickle=False)
            if member.read() or found.shape != shape:  # Reading to the end also verifies the checksum.
                raise ValueError(f"{member.name} has the wrong size")
        return found

    done = entry["done"]
    return Cell(
        **entry, estimates=array("estimates", (methods, len(FIELDS), done)), status=array("status", (methods, done))
    )
