"""What is said under a study's tables about its failed and flagged replicates."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._numerics.status import Status, has_value
from .record import Record

_MOST_NAMED = 12  # Cells in one note.


class _Share(NamedTuple):
    affected: int
    total: int
    place: str


def _worst_first(shares: Iterable[_Share]) -> str:
    ordered = sorted((each for each in shares if each.affected), key=lambda each: -each.affected / each.total)
    named = [f"{each.affected:,} of {each.total:,} {each.place}".rstrip() for each in ordered[:_MOST_NAMED]]
    if len(ordered) > _MOST_NAMED:
        named.append(f"and no larger a share in {len(ordered) - _MOST_NAMED:,} more")
    return "; ".join(named)


def _at(labels: Mapping[str, Any], identity: Sequence[str]) -> str:
    named = [f"{name} = {labels[name]}" for name in identity if name in labels]
    return f"at {', '.join(named)}" if named else ""


def footnote(summary: Sequence[Mapping[str, Any]], identity: Sequence[str]) -> str:
    """What a star on a figure means, with the cells concerned. `identity` names the columns that tell rows apart."""
    lost = _worst_first(
        _Share(row["failures"], row["replications"], f"for {row['method']} {_at(row, identity)}")
        for row in summary
        if row["failures"]
    )
    return f"* Failed replicates are left out of these figures: {lost}." if lost else ""


def label_notes(record: Record, identity: Sequence[str]) -> list[str]:
    """Which interval each method chose, if it was left to choose; and where, if that differs."""
    notes = []
    for name in record.methods:
        places: dict[str, list[str]] = {}
        for index, cell in enumerate(record.cells):
            if name in cell.method_labels:
                places.setdefault(cell.method_labels[name], []).append(
                    _at({"scenario": index, **cell.labels}, identity)
                )
        usual, *others = sorted(places, key=lambda label: -len(places[label])) or [""]
        apart = "".join(f"; and {label} {', '.join(places[label])}" for label in others)
        notes += [f"{name} is {usual}{apart}."] if usual else []
    return notes


def status_notes(record: Record, statuses: Sequence[Status], identity: Sequence[str]) -> list[str]:
    """For each method and each of these statuses that it met: how often, in which scenarios, and what it means."""
    notes = []
    for i, name in enumerate(record.methods):
        arrays = [cell.status[i] for cell in record.cells]
        met = sum((np.bincount(array.ravel(), minlength=256) for array in arrays), np.zeros(256, int))
        for status in statuses:
            if met[status]:
                counts = [int(np.sum(np.any(array == status, axis=0))) for array in arrays]
                totals = [array.shape[1] for array in arrays]
                places = (_at({"scenario": index, **cell.labels}, identity) for index, cell in enumerate(record.cells))
                where = f" ({_worst_first(map(_Share, counts, totals, places))})" if len(arrays) > 1 else ""
                verb = "are flagged" if has_value(status) else "failed and are left out of its statistics"
                notes.append(f"{name}: {sum(counts):,} of {sum(totals):,} replicates {verb}{where}. {status.message}")
    return notes
