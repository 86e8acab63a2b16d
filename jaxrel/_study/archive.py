"""The file of a saved study, which docs/file-formats.md specifies.

Nothing that is read from it is believed before it is checked, least of all a size.
"""

import json
import math
import os
import zipfile
from collections.abc import Callable
from typing import IO, Any

import numpy as np

from .._errors import InputError, confidence_level, number, whole
from .._io.writing import PathLike
from .._methods.estimator import FIELDS
from .._numerics.keys import MOST_SEED
from .._runtime.fingerprints import Fingerprint, Fingerprints
from .._runtime.identity import Tracing
from .._runtime.version import __version__
from .description import parsed
from .record import UNNAMED, Cell, Estimand, Record
from .scenario import MOST_REPLICATIONS, PARTS, checked_labels

FORMAT = "jaxrel-study"
FORMAT_VERSION = 4
_RELEASED_VERSIONS = (1, 2, 4)
DATA_SETS = "the data sets"  # The name of the fingerprint of a scenario's own data sets.
_MOST_HEADER = 64 * 2**20  # Unless the archive itself is larger.
_MOST_PACKING = 1032  # What deflate can reach. We write uncompressed, but a user may pack the archive again.


class _Later(Exception):
    """A format version that is newer than ours."""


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


def read(path: PathLike) -> Record:
    name = os.fspath(path)
    try:
        with zipfile.ZipFile(path) as archive:
            return _record(archive, os.path.getsize(path))
    except _Later as later:
        raise InputError(
            f"{name} has format version {later}, and this jaxrel reads up to {FORMAT_VERSION}. Upgrade jaxrel."
        ) from None
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"Cannot read {name}: {error.strerror}.") from error
    except MemoryError as error:
        raise InputError(f"{name} holds more than this machine's memory. Open it on a larger one.") from error
    except Exception as error:  # The readers of zip, JSON and NumPy files each have many kinds.
        cause = f"{error} is missing" if isinstance(error, KeyError) and " " not in str(error) else str(error)
        raise InputError(
            f"{name} is damaged, or is not a saved study ({cause:.300}). It was left as it is: restore it from a copy, "
            "or move it away to start again."
        ) from error


def _field(table: Any, key: str, kind: type, valid: Callable[[Any], Any] = lambda value: True) -> Any:
    if not isinstance(value := table[key], kind) or not valid(value):
        raise ValueError(f"{key} cannot be {value!r:.60}")
    return value


def _record(archive: zipfile.ZipFile, size: int) -> Record:
    if (claimed := archive.getinfo("study.json").file_size) > (most := max(size, _MOST_HEADER)):
        raise ValueError(f"study.json claims {claimed:,} bytes, and the limit is {most:,}")
    header = parsed(json.loads, archive.read("study.json"))
    _field(header, "format", str, FORMAT.__eq__)
    if whole("format_version", header["format_version"]) > FORMAT_VERSION:
        raise _Later(header["format_version"])
    version = _field(header, "format_version", int, _RELEASED_VERSIONS.__contains__)
    listed = _field(header, "methods", list, len)
    methods = {_field(entry, "name", str): _field(entry, "description", dict, len) for entry in listed}
    replications = whole("replications", header["replications"], most=MOST_REPLICATIONS)
    cells = [
        _cell(archive, size, index, entry, len(methods), replications, version)
        for index, entry in enumerate(_field(header, "scenarios", list, len))
    ]
    seed, revision = whole("seed", header["seed"], 0, MOST_SEED), whole("revision", header.get("revision", 0), 0)
    tracing = header["traced_with"] if version >= 4 else None
    traced_with = None if tracing is None else Tracing(*(_field(tracing, name, str) for name in Tracing._fields))
    return Record(seed, confidence_level(header["level"]), replications, methods, cells, revision, traced_with)


def _own_code(entry: Any) -> Fingerprints | None:
    if entry["own_code"] is None:
        return None
    listed = _field(entry, "own_code", list)
    return tuple(Fingerprint(_field(each, "name", str), _field(each, "digest", str)) for each in listed)


def _estimand(entry: Any, version: int) -> Estimand:
    """Before version 4, all that was not a parameter was a system's R."""
    parameter = _field(entry, "parameter", bool)
    probability = _field(entry, "probability", bool) if version >= 4 else not parameter
    if entry["target"] is None and not probability:
        target = math.nan
    else:
        target = number("target", _field(entry, "target", float, lambda value: not probability or 0 <= value <= 1))
    return Estimand(_field(entry, "name", str), target, _field(entry, "mirrored", bool), parameter, probability)


def _cell(
    archive: zipfile.ZipFile, size: int, index: int, entry: Any, methods: int, replications: int, version: int
) -> Cell:
    """In version 1 a scenario is its own one quantity, and its arrays have no axis for that."""
    done = whole("done", entry["done"], 0, replications)
    listed = [entry | {"name": UNNAMED, "parameter": False}] if version == 1 else _field(entry, "quantities", list, len)
    axes = methods, len(listed)

    def array(name: str, inner: tuple[int, ...], dtype: Any) -> np.ndarray:
        stored = _array(archive, size, f"{name}_{index}.npy", (*axes[: min(version, 2)], *inner), np.dtype(dtype))
        return stored.reshape(*axes, *inner)

    own_code = _own_code(entry) if version >= 4 else None
    chosen = _field(entry, "method_labels", dict) if "method_labels" in entry else {}
    return Cell(
        _field(entry, "description", dict, lambda parts: all(isinstance(parts[part], dict) for part in PARTS)),
        checked_labels(entry["labels"]),
        [_estimand(each, version) for each in listed],
        done,
        array("estimates", (len(FIELDS), done), np.float64),
        array("status", (done,), np.uint8),
        own_code and tuple(each for each in own_code if each.name != DATA_SETS),
        stored_digest=next((each.digest for each in own_code or () if each.name == DATA_SETS), None),
        method_labels={name: _field(chosen, name, str) for name in chosen},
    )


def _array(archive: zipfile.ZipFile, size: int, name: str, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    npy = np.lib.format
    with archive.open(name) as member:
        read_header = npy.read_array_header_1_0 if npy.read_magic(member) == (1, 0) else npy.read_array_header_2_0
        found, _, kind = read_header(member)
        if found != shape or kind.newbyteorder("=") != dtype:
            raise ValueError(f"{name} claims to be {kind} of shape {found}, and should be {dtype} of shape {shape}")
        claimed = math.prod(shape) * dtype.itemsize
        if claimed != archive.getinfo(name).file_size - member.tell() or claimed > _MOST_PACKING * size:
            raise ValueError(f"{name} claims {claimed:,} bytes, in a file of {size:,}")
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)  # Reading to the end verifies the checksum.
