"""The sample that a side's cells hold."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._data.arrays import to_array, to_rows
from .._data.covariates import to_covariates
from .._data.entry import simplest, to_entry
from .._data.lookalikes import odd_column
from .._data.sample import Sample, checked_sample, sample_of
from .._data.schemes.base import MOST_SLOTS
from .._data.schemes.life_test import LifeTest
from .._errors import InputError, whole
from .blocks import counts_up
from .covariates import taken
from .headings import MARKS, words
from .numbers import IF_CENSORED
from .options import Options, listed, listing, option
from .outcomes import flag_text, flags
from .sides import Selection
from .table import Cells

_MOST_LOADS = 30  # Of a test that parts pass or fail.
_LOOKALIKES = {"flags": ("flags", "event"), "counts": ("counts", "counts"), "ends": ("the ends of intervals", "upper")}


def words_for_failure(options: Options) -> frozenset[str]:
    return frozenset(map(flag_text, listed(options.failed)))


def drop_gaps(side: Selection, options: Options) -> None:
    """Keep the rows in which this side has values. A shorter column may end early, but a gap must be asked for.

    Under a scheme, a row of a matrix may end early, and an empty one or a label alone is a test with no failure.
    """
    grid = side.table.grid
    if options.hidden == "skip":
        side.rows = side.rows[~grid.is_hidden[side.rows][:, side.numeric].all(axis=1)]
    is_empty = grid.is_missing[:, side.numeric][side.rows]
    is_absent, first = is_empty.all(axis=1), side.cells(side.columns[0])
    if is_absent.all():
        raise InputError(f"{grid.name}, column {side.table.label(first.column)} holds no {side.role} values.")
    is_ragged = side.scheme is not None and len(side.columns) > 1
    if not is_ragged and "upper" not in side.marks and (partial := np.argwhere(is_empty & ~is_absent[:, None])).size:
        raise InputError(
            f"{side.cells(side.columns[partial[0, 1]]).where(partial[0, 0])} is empty, but each system needs a value "
            f"for every component. Fill it in, or list the values in one column. {IF_CENSORED}. For tests that ended "
            "early, give scheme (--scheme)."
        )
    # In long form a row stands for one value, and anywhere a removal or a true flag does.
    is_due = (np.arange(is_absent.size) < np.flatnonzero(~is_absent)[-1]) | bool(side.labels)
    for cells in (side.cells(i) for kind in MARKS for i in side.marks.get(kind, ())):
        is_due |= ~cells.is_missing & (cells.rough != 0)
    if side.scheme is not None and (is_ragged or "row" in side.marks):
        is_absent &= ~is_due if is_ragged else side.cells(side.marks["row"][0]).is_missing
    if (gaps := np.flatnonzero(is_absent & is_due)).size:
        if options.missing != "skip":
            message = f"{first.where(gaps[0])} has no value. Fill it in. {IF_CENSORED}."
            if not any(not side.cells(i).is_missing[gaps[0]] for i in side.flags):
                message += f" If it was not measured, set {option('missing', 'skip')}."
            raise InputError(message)
        grid.notes.append(f"Left out: {gaps.size:,} missing {side.role} value{'s' if gaps.size > 1 else ''}.")
    side.rows = side.rows[~is_absent]


def _gather(side: Selection, columns: list[int], convert: Callable[[Cells], np.ndarray]) -> np.ndarray:
    if len(columns) != len(side.columns):
        raise InputError(
            f"{side.table.grid.name} has {len(side.columns)} {side.role} column(s), but {len(columns)} of flags, "
            "counts, entries or removals. Give one for each, or give a scheme as removed={'strength': [2, 0, 0]} "
            "(--removed strength=2,0,0)."
        )
    arrays = [convert(side.cells(i)) for i in columns]
    return arrays[0] if len(arrays) == 1 else np.stack(arrays, axis=1)


def _refuse(side: Selection, is_wrong: np.ndarray, reason: str) -> None:
    if is_wrong.any():
        grid = side.table.grid
        raise InputError(f"{grid.name}, row {grid.lines[side.rows[np.argwhere(is_wrong)[0, 0]]]}: {reason}")


def are_censored(side: Selection, options: Options) -> np.ndarray:
    """Which values are right-censored, by their flags and by their signs."""
    signs, failed = _gather(side, side.columns, lambda cells: cells.signs), words_for_failure(options)
    said = [
        _gather(side, side.marks[kind], lambda x, kind=kind: flags(x, kind, failed)) == (kind == "censored")  # type: ignore[misc]
        for kind in dict.fromkeys(side.flags.values())
    ]
    if not said:
        return signs > 0
    censored, remedy = said[0], f"Correct one, or set {option('ignore', 'COLUMN')}."
    _refuse(side, censored != said[-1], f"censored and event mean opposite things, but are equal here. {remedy}")
    _refuse(side, (signs > 0) & ~censored, "the plus sign says censored, and the flag says failed. Correct one.")
    reason = "the flags mark values below a limit, and plain ones too. Write each limit as in <0.5 or >30."
    _refuse(side, censored & (signs == 0) & np.any(censored & (signs < 0)), reason)
    return censored & (signs >= 0)


def _entries(side: Selection, mark: str, values: np.ndarray, upper: np.ndarray | None, options: Options) -> Any:
    """The entries of `values`, or None. One column serves all the values in its row."""
    entry = side.given.get("entry", np.nan)
    if columns := side.marks.get("entry"):
        columns = columns * len(side.columns) if len(columns) == 1 else columns
        entry = _gather(side, columns, lambda cells: cells.numbers(mark, gaps=True))
    is_late = entry >= values if upper is None else (entry > values) | (entry >= upper)
    if lines := np.unique(side.table.grid.lines[side.rows[np.argwhere(is_late)[:, 0]]]).tolist():
        raise InputError(
            f"{side.table.grid.name}, {listing('row', lines)}: the {side.role} value is not above its entry. A unit is "
            "in the sample only because it outlasted its entry. Correct that, or leave it out with "
            f"{options.skipping(lines) if len(lines) <= 20 else 'skip_rows'}."
        )
    return simplest(to_entry(entry))


def _is_pass_or_fail(side: Selection, values: np.ndarray, censored: np.ndarray, counts: Any, options: Options) -> bool:
    """Whether each part met one load, so that a failure shows only that its strength was lower. Ask if it seems so."""
    if options.pass_fail is not None or side.is_stress or not censored.any():
        return bool(options.pass_fail) and not side.is_stress
    units = np.ones(values.shape) if counts is None else counts
    loads, breaking = np.unique(values), np.unique(values[~censored])
    are_few = loads.size <= min(_MOST_LOADS, units.sum() / 2) and 0 < 1.5 * breaking.size <= units[~censored].sum()
    are_shared = loads.size < 4 or np.isin(values[censored], breaking).mean() >= 0.25
    is_stopped = loads.size > 1 and values[censored].min() == loads[-1]
    if are_few and are_shared and not is_stopped:
        raise InputError(
            f"In {side.table.grid.name}, failures and survivors share the same few values. If each part met one load, "
            "as in a staircase test, a failure is left-censored, since it shows only that the strength was lower: set "
            "pass_fail=True (--pass-fail). If each failure came at its value, set pass_fail=False (--no-pass-fail)."
        )
    return False


def _check_ends(side: Selection, lower: np.ndarray, upper: np.ndarray) -> None:
    """Ask whether columns headed start and end are intervals, unless they have open or shared ends and no outcomes."""
    table = side.table
    start, end = table.name(side.columns[0]), table.name(side.marks["upper"][0])
    are_intervals = not side.flags and (not np.all(upper > lower) or np.isin(upper, lower).mean() > 0.5)
    if {"start", "from"} & set(words(str(start))) and not are_intervals:
        chosen = "value" if side.labels or side.role == "sample" else side.role
        raise InputError(
            f"{table} If each failure lies in the interval from {start!r} to {end!r}, set {option('upper', end)}. If "
            f"each unit was watched from its entry at {start!r}, and so is left-truncated, set {option(chosen, end)} "
            f"and {option('entry', start)}."
        )


def _check_matrix(side: Selection, values: np.ndarray, options: Options) -> None:
    """Refuse columns that only their places or one merged heading make components, if they may be something else."""
    table, headings = side.table, {side.table.headings[i] for i in side.columns}
    if len(headings) == 1 and np.array_equal(values[0], np.arange(1, values.shape[1] + 1)):
        skipping = options.skipping(table.grid.lines[side.rows[:1]])
        _refuse(side, values == 1, f"it may number the columns. If so, set {skipping}; if not, choose them by number.")
    if side.marks or side.scheme or (side.columns[0] in table.sided and len(headings) > 1):
        return
    has_zero = (values.min(axis=0) == 0) & np.all(values % 1 == 0, axis=0)
    plain = [i for i, column in enumerate(side.columns[:4]) if has_zero[i] or counts_up(side.cells(column).rough)]
    if found := (plain[0], "") if plain else odd_column(values):
        odd = side.columns[found[0]] + 1
        looks, kind = _LOOKALIKES.get(found[1], ("row numbers, flags or removals", "ignore"))
        raise InputError(
            f"{table.grid.name}, column {odd} looks like {looks}, but would be read as more lifetimes. If it is none, "
            f"choose the values with {option('value', 'COLUMN')}, and say what it is, as in {option(kind, odd)}. If "
            "all are lifetimes, name each column to say so."
        )


def sample_from(side: Selection, mark: str, options: Options) -> Sample:
    def gather(columns: list[int], **allowed: bool) -> np.ndarray:
        return _gather(side, columns, lambda cells: cells.numbers(mark, **allowed))

    marks, signs, upper = side.marks, _gather(side, side.columns, lambda cells: cells.signs), None
    if "upper" in marks:
        values, upper = (gather(columns, gaps=True, open_ends=True) for columns in (side.columns, marks["upper"]))
    else:
        values = gather(side.columns, signs=True, gaps=side.scheme is not None and not signs.any())
    if upper is not None and options.upper is None:
        _check_ends(side, values, upper)
    if values.ndim == 2 and not (options.value or options.sides.get(side.role)):
        _check_matrix(side, values, options)
    # In long form, a side may leave blank a column that is for the other.
    has_removals = "removed" in marks and not (side.labels and side.cells(marks["removed"][0]).is_missing.all())
    removed = gather(marks["removed"]) if has_removals else side.given.get("removed")
    counts = to_array("counts", gather(marks["counts"])) if "counts" in marks else None
    censored, entry = are_censored(side, options), _entries(side, mark, values, upper, options)
    if upper is not None and side.flags:  # A unit that did not fail was still working at the later of its two times.
        reason = "the unit failed, but its interval has no upper end. Give the time by which it had failed."
        _refuse(side, ~censored & np.isnan(upper), reason)
        values, upper = np.where(censored, np.fmax(values, upper), values), np.where(censored, np.nan, upper)
    elif upper is None and ((is_below := signs < 0).any() or _is_pass_or_fail(side, values, censored, counts, options)):
        if options.pass_fail and not side.flags and not signs.any():
            raise InputError(f"pass_fail needs the column of outcomes. Name it with {option('event', 'COLUMN')}.")
        is_below |= ~censored & bool(options.pass_fail)
        values, upper = np.where(is_below, np.nan, values), np.where(censored, np.nan, values)
    # In a file of both sides, the side without one kind of censoring has a column of zeros.
    is_flagged = censored.any() or (getattr(side.scheme, "_marks", ()) == ("censored",) and side.flags)
    fields = {"values": values, "censored": censored if is_flagged else None, "counts": counts, "entry": entry}
    try:
        if upper is None:
            return checked_sample(side.role, _in_rows(side, mark, removed, fields))
        if np.any(removed) or side.scheme is not None:
            raise InputError("beyond a column of outcomes, intervals take no flags, removals or scheme.")
        entry = entry.ravel() if np.ndim(entry) else entry
        covariates = {name: taken(x, np.indices(values.shape)[0].ravel()) for name, x in side.covariates.items()}
        sample = Sample.between(values.ravel(), upper.ravel(), counts, entry=entry, covariates=covariates)
        return checked_sample(side.role, sample)
    except InputError as error:
        grid = side.table.grid
        raise InputError(f"{grid.name}, counting from row {grid.lines[side.rows[0]]}: {error}") from None


def _groups(side: Selection) -> list[np.ndarray] | None:
    """The places of each row's values, in the order in which the rows first appear. None if they are not so marked."""
    grid = side.table.grid
    if "row" in side.marks:
        if len(side.columns) > 1:
            raise InputError(f"{option('row', 'COLUMN')} groups the values of one column. Choose one.")
        cells = side.cells(side.marks["row"][0])
        if cells.is_missing.all():
            return None
        if cells.is_missing.any():
            raise InputError(
                f"{cells.where(cells.is_missing.argmax())} is empty. Give each value the label of its row."
            )
        labels = cells.levels[1]
    elif side.scheme is None or np.unique(labels := grid.lines[side.rows]).size in (1, labels.size):
        return None
    else:
        grid.doubts.append(f"{grid.name}: each line was read as a row of its own. If not so, list one value to a line.")
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _life_test(side: Selection, mark: str, places: np.ndarray, removed: np.ndarray) -> LifeTest:
    """The test of one row. If it was stopped, no further removal is taken to have been planned."""
    settings: dict[str, Any] = {}
    for name in side.marks.keys() - set(MARKS):
        table, column = side.table, side.marks[name][0]
        values = table.cells(column, side.rows[places]).numbers(mark, gaps=True)
        if len(given := np.unique(values[~np.isnan(values)])) > 1:
            raise InputError(
                f"column {table.label(column)} has both {given[0]:g} and {given[1]:g} within one test. Name the column "
                f"that tells the tests apart with {option('row', 'COLUMN')}, or set "
                f"{option('ignore', table.name(column))}."
            )
        settings |= {name: given[0]} if given.size else {}
    if ("stop_by" in settings) != ("survivors" in settings) and settings.get("survivors", 1):
        raise InputError(
            "a test that is stopped needs columns for both stop_by and survivors. Add the other, or give the test "
            "as scheme (--scheme) and ignore the removals."
        )
    survivors = whole("survivors", settings.pop("survivors", 0), 0, MOST_SLOTS)
    return LifeTest([*removed[places], *[0] * survivors], **settings)


def _in_groups(covariate: Any, groups: list[np.ndarray], values: np.ndarray) -> Any:
    """The covariate in the shape of the grouped values. A short row, or a test with no failure, repeats its first."""
    kept = [places[~np.isnan(values[places])] for places in groups]
    width = max(1, *map(len, kept))
    places = [[*own, *[group[0]] * (width - len(own))] for own, group in zip(kept, groups, strict=True)]
    return taken(covariate, np.array(places))


def _in_rows(side: Selection, mark: str, removed: Any, fields: dict[str, Any]) -> Sample:
    """The sample with these fields, in the rows of the user's scheme or of the tests that further columns describe."""
    groups, scheme, values = _groups(side), side.scheme, fields["values"]
    has_settings = bool(side.marks.keys() - set(MARKS))
    if (
        "removed" in side.marks
        and removed is not None
        and scheme is None
        and (has_settings or (groups and removed.any()))
    ):
        tests = [_life_test(side, mark, places, removed) for places in groups or [np.arange(len(values))]]
        scheme, removed = tests if groups else tests[0], None
    covariates = {name: _in_groups(x, groups, values) if groups else x for name, x in side.covariates.items()}
    if groups:
        groups = [places[~np.isnan(values[places])] for places in groups]
        if scheme is None and len(set(map(len, groups))) > 1:
            raise InputError("its rows differ in length. Give their scheme (--scheme), or their removals.")
        fields = {
            name: to_rows(name, [1.0 * x[places] for places in groups]) if np.ndim(x) else x
            for name, x in fields.items()
        }
    removed = to_array("removed", removed) if np.any(removed) else None
    if scheme is not None:
        return Sample(**fields, removed=removed, scheme=scheme, covariates=covariates)
    censored = None if fields["censored"] is None else fields["censored"] != 0
    fields |= {"_covariates": to_covariates(covariates)} if covariates else {}
    return sample_of(**fields | {"values": to_array("values", fields["values"]), "censored": censored}, removed=removed)
