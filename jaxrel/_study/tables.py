"""A study's table in the papers' layout, with the methods side by side, and the notes under its tables."""

import collections
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError, choice, instance
from .._io.tables.cells import is_missing
from .._io.tables.layout import Layout
from .._io.tables.table import Table
from .._numerics.status import Status, has_value
from .record import Record
from .summary import COLUMNS, COUNTS, FURTHER, QUANTITY

_MOST_NAMED = 12  # Cells in one note.
_DEFAULT_STATISTICS = ("bias", "mse", "coverage", "length")
_OF_THE_ESTIMATE = ("mean", "bias", "mse", *FURTHER)
_ALL = (*COLUMNS[3:], *(name + suffix for name in FURTHER for suffix in ("", "_se")))

# How far a row of the summary is from the ideal in each statistic, given the intervals' level.
_SHORTFALLS: dict[str, Callable[[Mapping[str, Any], float], float]] = {
    **{name: lambda row, _, name=name: abs(row[name]) for name in ("bias", "mse", "length", *FURTHER)},
    "mean": lambda row, _: abs(row["bias"]),
    "coverage": lambda row, level: round(abs(row["coverage"] - level), 12),
    "efficiency": lambda row, _: -row["efficiency"],
}


class Columns(NamedTuple):
    """The statistics in order, those that stand under others, and those whose best is bold."""

    statistics: list[str]
    below: dict[str, str]
    bold: list[str]
    is_default: bool


def wanted_columns(statistics: Sequence[str], below: Any, bold: str | Iterable[str]) -> Columns:
    upper = [choice("statistic", name, _ALL) for name in statistics or _DEFAULT_STATISTICS]
    below = {upper[0]: below} if isinstance(below, str) else below or {}
    instance("below", below, Mapping, "'mse', or {'mean': 'mse'}")
    below = {choice("statistic above,", name, upper): choice("statistic", below[name], _ALL) for name in below}
    if len({*below, *below.values()}) < 2 * len(below):
        raise InputError(f"In below, each statistic can have one place alone; got {below}.")
    every = list(dict.fromkeys(each for name in upper for each in (name, below.get(name, name))))
    rankable = [name for name in every if name in _SHORTFALLS]
    bold = [choice("statistic in bold,", name, rankable) for name in ([bold] if isinstance(bold, str) else bold)]
    return Columns(every, below, bold, not statistics)


def _methods_with_equal_estimates(record: Record) -> dict[str, str]:
    """For each method whose estimates all equal those of an earlier one, the first such."""

    def are_alike(i: int, j: int) -> bool:
        pairs = ((cell.estimates[i, :, 0], cell.estimates[j, :, 0]) for cell in record.cells)
        return all(
            np.allclose(one[:, :n], other[:, :n], rtol=1e-10, atol=0, equal_nan=True)
            for one, other in pairs
            for n in (20, None)  # Most pairs differ within the first few replicates.
        )

    names = list(record.methods)
    firsts = {name: next((j for j in range(i) if are_alike(i, j)), None) for i, name in enumerate(names)}
    return {name: names[first] for name, first in firsts.items() if first is not None}


def _repeated_columns(record: Record, table: Table, groups: Mapping[str, tuple[str, str]]) -> tuple[set[str], str]:
    """The columns that repeat those of a method with the same estimates, and a note that says so."""
    same_as, hidden = _methods_with_equal_estimates(record), set()
    by_first: dict[str, dict[str, None]] = collections.defaultdict(dict)
    for column, (method, name) in groups.items():
        if method in same_as and name.removesuffix("_se") in _OF_THE_ESTIMATE:
            pairs = np.array([(row[column], row.get(f"{same_as[method]} {name}")) for row in table.rows], float)
            # Equal estimates have unequal risks if the methods' losses differ.
            if np.allclose(pairs[:, 0], pairs[:, 1], rtol=1e-6, atol=0, equal_nan=True):
                hidden.add(column)
                by_first[same_as[method]][method] = None
    notes = (f"The estimates of {first} are also those of {', '.join(others)}." for first, others in by_first.items())
    return hidden, " ".join(notes)


def by_method(record: Record, summary: Sequence[Mapping[str, Any]], wanted: Columns, identity: Sequence[str]) -> Table:
    failing = {row["method"] for row in summary if row["failures"]}
    counted = set(record.methods) if failing and wanted.is_default else failing
    by_place = collections.defaultdict(list)
    for row in summary:
        by_place[row["scenario"], row.get(QUANTITY)].append(row)
    rows, groups, starred, bold = [], {}, set(), set()
    for i, own in enumerate(by_place.values()):
        rows.append({name: own[0].get(name) for name in identity})
        rows[i]["truth" if QUANTITY in identity else "R"] = own[0]["truth"]
        for row in own:
            for name in dict.fromkeys([*wanted.statistics, *(["failures"] if row["method"] in counted else [])]):
                if not is_missing(row[name]):
                    rows[i][column := f"{row['method']} {name}"] = row[name]
                    groups[column] = row["method"], name
                    if row["failures"] and name not in COUNTS:
                        starred.add((i, column))
        for name in wanted.bold:
            shortfalls = {row["method"]: _SHORTFALLS[name](row, record.level) for row in own}
            least = min((each for each in shortfalls.values() if not is_missing(each)), default=np.nan)
            bold |= {
                (i, f"{method} {name}") for method, each in shortfalls.items() if each <= least + 1e-9 * abs(least)
            }
    table = Table(rows)
    hidden, about_repeats = _repeated_columns(record, table, groups)
    table._layout = Layout(
        groups=groups,
        starred=frozenset(starred),
        bold=frozenset(bold),
        footnote=" ".join(filter(None, [_footnote(summary, identity), about_repeats])),
        below={f"{m} {upper}": f"{m} {lower}" for m in record.methods for upper, lower in wanted.below.items()},
        hidden=frozenset(hidden),
        labels=frozenset(identity),
    )
    return table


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


def _footnote(summary: Sequence[Mapping[str, Any]], identity: Sequence[str]) -> str:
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
        met = sum((np.bincount(array[array > 0], minlength=256) for array in arrays), np.zeros(256, int))
        for status in statuses:
            if met[status]:
                counts = [int(np.sum(np.any(array == status, axis=0))) for array in arrays]
                totals = [array.shape[1] for array in arrays]
                places = (_at({"scenario": index, **cell.labels}, identity) for index, cell in enumerate(record.cells))
                where = f" ({_worst_first(map(_Share, counts, totals, places))})" if len(arrays) > 1 else ""
                verb = "are flagged" if has_value(status) else "failed and are left out of its statistics"
                notes.append(f"{name}: {sum(counts):,} of {sum(totals):,} replicates {verb}{where}. {status.message}")
    return notes
