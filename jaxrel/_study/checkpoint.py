"""Resuming a study from its file, and keeping that file up to date."""

import os
import time
from collections.abc import Callable, Sequence

import numpy as np

from .._errors import InputError
from .._tables.table import PathLike
from .description import has_own_code
from .record import Record, read, write

Rerun = Callable[[int, int], tuple[np.ndarray, Sequence[float]]]

_RECHECKED = 4  # Replicates of each scenario that are run again, to see that a user's code has not changed.


def _difference(stored: Record, wanted: Record) -> str | None:
    for name in ("seed", "level"):
        if getattr(stored, name) != getattr(wanted, name):
            return f"its {name} is {getattr(stored, name)}, not {getattr(wanted, name)}"
    if list(stored.methods) != list(wanted.methods):
        return f"its methods are {list(stored.methods)}, not {list(wanted.methods)}"
    for name, description in wanted.methods.items():
        if stored.methods[name] != description:
            return f"its method {name!r} has other settings"
    if len(stored.cells) != len(wanted.cells):
        return f"it has {len(stored.cells)} scenarios, not {len(wanted.cells)}"
    for index, (old, new) in enumerate(zip(stored.cells, wanted.cells, strict=True)):
        for part, description in new.description.items():
            if old.description[part] != description:
                return (
                    f"scenario {index} has other {part}" if part == "params" else f"scenario {index} has another {part}"
                )
    return None


def _code_difference(stored: Record, rerun: Rerun) -> str | None:
    for index, cell in enumerate(stored.cells):
        count = min(cell.done, _RECHECKED)
        if count and has_own_code([cell.description, list(stored.methods.values())]):
            again, tolerances = rerun(index, count)
            rtol = np.reshape(tolerances, (-1, 1, 1))
            same = np.isclose(again, cell.estimates[..., :count], rtol=rtol, atol=0, equal_nan=True)
            if not same.all():
                return f"scenario {index} now gives other results, so a family, prior or method of yours has changed"
    return None


def resume(record: Record, path: PathLike, rerun: Rerun) -> None:
    """Fill `record` from the checkpoint at `path`, if there is one. `rerun(cell, count)` computes first replicates.

    With them it gives each method's relative tolerance, within which they must match the stored ones.
    Replicates beyond those asked for stay in the record, so that the next write does not lose them.
    """
    if not os.path.exists(path):
        return
    stored = read(path)
    if difference := _difference(stored, record) or _code_difference(stored, rerun):
        raise InputError(
            f"{os.fspath(path)} is the checkpoint of another study: {difference}. It was left as it is. "
            "Give this study a checkpoint path of its own."
        )
    for old, new in zip(stored.cells, record.cells, strict=True):
        if old.done >= record.replications:
            new.estimates, new.status = old.estimates, old.status
        else:
            new.estimates[..., : old.done], new.status[:, : old.done] = old.estimates, old.status
        new.done = old.done
    record.replications = max(record.replications, stored.replications)


class Keeper:
    """Writes a record at intervals. They grow with the file, so that writing stays under a twentieth of the time."""

    def __init__(self, record: Record, path: PathLike | None, seconds: float) -> None:
        self.record, self.path, self.seconds = record, path, seconds
        self.due = 0.0

    def write(self) -> None:
        if self.path is not None:
            started = time.monotonic()
            write(self.record, self.path)
            now = time.monotonic()
            self.due = now + max(self.seconds, 20 * (now - started))

    def write_if_due(self) -> None:
        if time.monotonic() >= self.due:
            self.write()
