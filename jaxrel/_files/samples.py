"""The sample that a side's cells hold."""

from typing import Any

import numpy as np

from .._data.entry import simplest, to_entry
from .._data.lookalikes import odd_column
from .._data.sample import Sample, checked_sample, sample_of
from .._errors import InputError
from .._observed.arrays import to_array
from .headings import MARKS, role_of
from .leftovers import refuse_matrix
from .margins import ends_in_sum
from .numbers import IF_CENSORED, is_missing, numbers, numbers_or_gaps, signs
from .options import option
from .outcomes import flags
from .rows import in_rows, is_in_rows
from .selection import Selection
from .sheet import Sheet
from .source import listing


def drop_gaps(sheet: Sheet, selection: Selection, missing: str) -> None:
    """Keep the rows in which this side has values. A shorter column may end early, but a gap must be asked for.

    Under a scheme, a row of a matrix may end early, and an empty one or a label alone is a test with no failure.
    """

    def is_empty(i: int) -> list[bool]:
        return list(map(is_missing, sheet.column(i, selection.rows).cells))

    first, empty = sheet.column(selection.columns[0], selection.rows), np.array(list(map(is_empty, selection.numeric)))
    absent = np.asarray(empty.all(axis=0))
    if absent.all():
        raise InputError(f"{sheet.name}, column {sheet.label(selection.columns[0])} holds no {selection.role} values.")
    ragged = selection.scheme is not None and len(selection.columns) > 1
    if not ragged and "upper" not in selection.marks and (partial := np.argwhere((empty & ~absent).T)).size:
        where = sheet.column(selection.columns[partial[0, 1]], selection.rows).where(partial[0, 0])
        raise InputError(
            f"{where} is empty, but each system needs a value for every component. Fill it in, or list the values in "
            f"one column. {IF_CENSORED}. For tests that ended early, give scheme (--scheme)."
        )
    gaps = absent & (np.arange(absent.size) < np.flatnonzero(~absent)[-1])
    # In long form a row stands for one value, and anywhere a removal or a true flag does.
    gaps |= absent & (selection.rows is not sheet.rows)
    for i in (i for kind in MARKS for i in selection.marks.get(kind, ())):
        gaps |= absent & np.array(
            [not is_missing(c) and str(c) not in ("0", "0.0") for c in sheet.column(i, selection.rows).cells]
        )
    if selection.scheme is not None and (ragged or "row" in selection.marks):
        absent &= ~gaps if ragged else is_empty(selection.marks["row"][0])
        gaps &= absent
    if gaps.any():
        if missing != "skip":
            at = int(np.argmax(gaps))
            message = f"{first.where(at)} has no value. Fill it in. {IF_CENSORED}."
            if not _may_be_censored(sheet, selection, at):
                message += f" If it was not measured, set {option('missing', 'skip')}."
            raise InputError(message)
        sheet.notes.append(f"Left out: {gaps.sum():,} missing {selection.role} value{'s' if gaps.sum() > 1 else ''}.")
    if absent.any():
        selection.rows = [row for row, skip in zip(selection.rows, absent, strict=True) if not skip]


def _may_be_censored(sheet: Sheet, selection: Selection, at: int) -> bool:
    """Whether the flags of this row of the selection say that its unit did not fail."""
    for i, kind in selection.flags.items():
        cells = sheet.column(i, selection.rows).cells
        if not is_missing(cells[at]):
            filled = [selection.rows[at], *(row for row, cell in zip(selection.rows, cells, strict=True) if cell != "")]
            return bool(flags(sheet.column(i, filled), kind, selection.failed)[0]) == (kind == "censored")
    return False


def _gather(sheet: Sheet, selection: Selection, columns: list[int], convert: Any, *arguments: Any) -> np.ndarray:
    if len(columns) != len(selection.columns):
        raise InputError(
            f"{sheet.name} has {len(selection.columns)} {selection.role} column(s), but {len(columns)} of flags, "
            "counts, entries or removals. Give one for each, or give a scheme as removed={'strength': [2, 0, 0]} "
            "(--removed strength=2,0,0)."
        )
    arrays = [convert(sheet.column(i, selection.rows), *arguments) for i in columns]
    return arrays[0] if len(arrays) == 1 else np.stack(arrays, axis=1)


def _censored(sheet: Sheet, selection: Selection, sides: np.ndarray) -> Any:
    """Which values are right-censored, by their flags and by their `signs`."""

    def refuse(clash: np.ndarray, reason: str) -> None:
        if clash.any():
            raise InputError(f"{sheet.name}, row {selection.rows[np.argwhere(clash)[0, 0]].number}: {reason}")

    marks, censored = selection.marks, None
    if "censored" in marks:
        censored = _gather(sheet, selection, marks["censored"], flags, "censored", selection.failed)
    if "event" in marks:
        survived = ~_gather(sheet, selection, marks["event"], flags, "event", selection.failed)
        if censored is not None:
            remedy = f"Correct one, or set {option('ignore', 'COLUMN')}."
            refuse(censored != survived, f"censored and event mean opposite things, but are equal here. {remedy}")
        censored = survived
    if censored is None:
        return sides > 0
    refuse((sides > 0) & ~censored, "the plus sign says censored, and the flag says failed. Correct one.")
    if np.any(censored & (sides == 0)) and np.any(censored & (sides < 0)):
        reason = "the flags mark values below a limit, and plain ones too. Write each limit as in <0.5 or >30."
        refuse(censored & (sides == 0), reason)
    return censored & (sides >= 0)


def _with_outcomes(
    sheet: Sheet, selection: Selection, lower: np.ndarray, upper: np.ndarray, censored: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The intervals, where a unit that did not fail was still working at the later of its two times."""
    if (unbounded := ~censored & np.isnan(upper)).any():
        raise InputError(
            f"{sheet.name}, row {selection.rows[np.argwhere(unbounded)[0, 0]].number}: the unit failed, but its "
            "interval has no upper end. Give the time by which it had failed; for an exact time, give that as both."
        )
    return np.where(censored, np.fmax(lower, upper), lower), np.where(censored, np.nan, upper)


def _entries(sheet: Sheet, selection: Selection, decimal: str, values: np.ndarray, upper: np.ndarray | None) -> Any:
    """The entries of `values`, or None. One column serves all the values in its row."""
    entry, columns = selection.marks.get("common entry", [np.nan])[0], selection.marks.get("entry")
    if columns:
        columns = columns * len(selection.columns) if len(columns) == 1 else columns
        entry = _gather(sheet, selection, columns, numbers_or_gaps, decimal)
    is_late = entry >= values if upper is None else (entry > values) | (entry >= upper)
    if is_late.any():
        rows = list(dict.fromkeys(selection.rows[i].number for i in np.argwhere(is_late)[:, 0]))
        skipped = f"skip_rows={rows} (--skip-rows {' '.join(map(str, rows))})" if len(rows) <= 20 else "skip_rows"
        raise InputError(
            f"{sheet.name}, {listing('row', rows)}: the {selection.role} value is not above its entry. A unit is in "
            f"the sample only because it outlasted its entry. Correct that, or leave it out with {skipped}."
        )
    return simplest(to_entry(entry))


def sample_from(sheet: Sheet, selection: Selection, decimal: str) -> Sample:
    def gather(columns: list[int], convert: Any = numbers, *arguments: Any) -> np.ndarray:
        return _gather(sheet, selection, columns, convert, decimal, *arguments)

    def is_used(kind: str, blank: bool = False) -> bool:
        """In long form, a side may leave blank a column that is for the other."""
        cells = (cell for i in marks.get(kind, ()) for cell in sheet.column(i, selection.rows).cells)
        return kind in marks and not (blank and all(map(is_missing, cells)))

    marks, shared_rows = selection.marks, selection.rows is not sheet.rows and len(selection.columns) == 1
    upper, sides = None, _gather(sheet, selection, selection.columns, signs)
    if "upper" in marks:
        values, upper = (gather(columns, numbers_or_gaps, True) for columns in (selection.columns, marks["upper"]))
    elif selection.scheme is not None and not sides.any():
        values = gather(selection.columns, numbers_or_gaps)
    else:
        values = gather(selection.columns, numbers, True)
        _check_values(sheet, selection, values)
    removed = gather(marks["removed"]) if is_used("removed", shared_rows) else marks.get("plan")
    counts = to_array("counts", gather(marks["counts"])) if "counts" in marks else None
    censored, entry = _censored(sheet, selection, sides), _entries(sheet, selection, decimal, values, upper)
    if upper is not None and selection.flags:
        values, upper = _with_outcomes(sheet, selection, values, upper, censored)
        censored = np.zeros_like(censored)
    if (sides < 0).any():
        values, upper = np.where(sides < 0, np.nan, values), np.where(censored, np.nan, values)
        censored = np.zeros_like(censored)
    # In a file of both sides, the side without one kind of censoring has a column of zeros.
    flagged = censored.any() or (getattr(selection.scheme, "_marks", ()) == ("censored",) and selection.flags)
    try:
        if upper is not None:
            if flagged or np.any(removed) or selection.scheme is not None:
                raise InputError("beyond a column of outcomes, intervals take no flags, removals or scheme.")
            sample = Sample.between(
                values.ravel(), upper.ravel(), counts, entry=entry.ravel() if np.ndim(entry) else entry
            )
        elif is_in_rows(selection):
            fields = {"values": values, "removed": removed, "censored": censored if flagged else None, "counts": counts}
            sample = in_rows(sheet, selection, decimal, **fields, entry=entry)
        else:
            removed = to_array("removed", removed) if np.any(removed) else None
            sample = sample_of(to_array("values", values), removed, censored if flagged else None, counts, entry=entry)
        return checked_sample(selection.role, sample)
    except InputError as error:
        raise InputError(f"{sheet.name}, counting from row {selection.rows[0].number}: {error}") from None


def _check_values(sheet: Sheet, selection: Selection, values: np.ndarray) -> None:
    if ends_in_sum(values):
        last = str(selection.rows[-1].number)
        raise InputError(
            f"{sheet.name}, row {last} is the sum of the {selection.role} values above it. If it is a total, set "
            f"{option('skip_rows', last)}; if it is a value, move it up a row."
        )
    guessed = selection.inferred and not selection.marks and not role_of(sheet.headings[selection.columns[0]])
    if guessed and values.ndim == 2 and (found := odd_column(values)):
        refuse_matrix(sheet, selection.columns, found)
