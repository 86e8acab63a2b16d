"""Reading strengths and stresses from files as people keep them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._data.arrays import to_array
from .._data.lookalikes import odd_column
from .._data.sample import Data, Sample, checked_sample, sample_of
from .._errors import InputError, choice, doubt
from .._progress import waiting
from .headings import MARKS, ROLES, role_of
from .layout import select
from .leftovers import doubt_matrix
from .margins import ends_in_sum
from .numbers import Cells, decimal_mark, flags, is_missing, numbers, plus_signs
from .options import Format, option
from .selection import Choices, Selection
from .sheet import Sheet, open_sheet

Columns = str | int | Sequence[str | int] | None
Marks = Columns | Mapping[str, Columns]


def read(
    file: Any,
    stress_file: Any = None,
    *,
    strength: Columns = None,
    stress: Columns = None,
    role: str | int | None = None,
    value: str | int | None = None,
    censored: Marks = None,
    event: Marks = None,
    removed: Marks = None,
    counts: Marks = None,
    ignore: Columns = None,
    missing: str = "refuse",
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
    skip_rows: Sequence[int] = (),
    hidden: str | None = None,
) -> Data:
    """Read CSV, TSV, spaced text, pasted lists or xlsx. The options settle only what the file leaves open.

    A reading that may not be the one you mean comes with an `EstimateWarning`, which names the option that settles it.

    >>> import io, jaxrel
    >>> print(jaxrel.read(io.StringIO("Strength;Stress\\n3,5;1,2\\n4,25;")))
    strength: 2 values; stress: 1 value

    Args:
        file: A path or an open file. With `stress_file`, it holds the strengths alone.
        strength, stress: A column's heading or its number from 1; several make a row per system. In long form, the
            side's label in the `role` column.
        role, value: In long form, the column that names the side and the one that holds the values.
        censored, event: The column of flags: true marks a censored value, or with `event` a failure. Where the sides
            have columns of their own, give a dict by side.
        removed: Likewise the column of progressive removals, or the scheme itself as a list of counts.
        counts: Likewise the column that says how many units had each value.
        ignore: Columns to pass over although they look like flags or counts, or have no heading.
        missing: "skip" leaves out empty cells that lie between values.
        delimiter, decimal, encoding, sheet: The file's format, where it cannot be inferred.
        header: The header's row, counted from 1; 0 for none.
        skip_rows: Rows to leave out, such as units or totals.
        hidden: "keep" or "skip" the hidden rows of a workbook. By default they are kept, with a warning.
    """
    choices = Choices(
        {"strength": strength, "stress": stress}, role, value, _marks(censored, event, removed, counts), ignore
    )
    form = Format(delimiter, decimal, encoding, sheet, header, skip_rows, hidden)
    return Data(*read_sides([file] if stress_file is None else [file, stress_file], ROLES, choices, form, missing)[0])


def read_sample(
    file: Any,
    column: Columns = None,
    *,
    role: str | int | None = None,
    value: str | int | None = None,
    censored: Columns = None,
    event: Columns = None,
    removed: Columns = None,
    counts: Columns = None,
    ignore: Columns = None,
    missing: str = "refuse",
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
    skip_rows: Sequence[int] = (),
    hidden: str | None = None,
) -> Sample:
    """Read one sample: `column`, or in long form the rows with that label. The options are those of `read`."""
    choices = Choices({"sample": column}, role, value, _marks(censored, event, removed, counts), ignore)
    form = Format(delimiter, decimal, encoding, sheet, header, skip_rows, hidden)
    return read_sides([file], ["sample"], choices, form, missing)[0][0]


def _marks(*given: Any) -> dict[str, Any]:
    return dict(zip(MARKS, given, strict=True))


@waiting("Reading")
def read_sides(
    files: Sequence[Any], roles: Sequence[str], choices: Choices, form: Format, missing: str
) -> tuple[list[Sample], list[str]]:
    """A sample for each role, from one file or from a file each; and notes on what was read and what was not."""
    choice("rule for missing values", missing, ("refuse", "skip"))
    samples, notes = [], []
    for file, own_roles in zip(files, [roles] if len(files) == 1 else [[role] for role in roles], strict=True):
        sheet = open_sheet(file, form, choices.headings())
        selections = select(sheet, choices, own_roles)
        for selection in selections:
            _drop_gaps(sheet, selection, missing)
        columns = [sheet.column(i, selection.rows) for selection in selections for i in selection.columns]
        mark = form.decimal or decimal_mark(columns, sheet.delimiter)
        samples += [_sample(sheet, selection, mark) for selection in selections]
        notes += sheet.doubts + sheet.notes
        for text in sheet.doubts:
            doubt(text)
    return samples, notes


def _drop_gaps(sheet: Sheet, selection: Selection, missing: str) -> None:
    """Keep the rows in which this side has values. A shorter column may end early, but a gap must be asked for."""
    marks = [i for kind in MARKS for i in selection.marks.get(kind, ())]
    columns = [sheet.column(i, selection.rows) for i in selection.columns]
    empty = np.array([list(map(is_missing, column.cells)) for column in columns], dtype=bool)
    absent = np.asarray(empty.all(axis=0))
    if absent.all():
        raise InputError(f"{sheet.name}, column {sheet.label(selection.columns[0])} holds no {selection.role} values.")
    if (partial := np.argwhere((empty & ~absent).T)).size:
        raise InputError(
            f"{columns[partial[0, 1]].where(partial[0, 0])} is empty, but each system needs a value for every "
            f"component. Fill it in, leave the row out with {option('skip_rows', 'ROWS')}, or list the values in one "
            "column."
        )
    gaps = absent & (np.arange(absent.size) < np.flatnonzero(~absent)[-1])
    # In long form a row stands for one value, and anywhere a removal or a true flag does.
    gaps |= absent & (selection.rows is not sheet.rows)
    for i in marks:
        gaps |= absent & np.array(
            [not is_missing(c) and str(c) not in ("0", "0.0") for c in sheet.column(i, selection.rows).cells]
        )
    if gaps.any():
        if missing != "skip":
            raise InputError(
                f"{columns[0].where(int(np.argmax(gaps)))} has no value. Fill it in, or leave such cells out with "
                f"{option('missing', 'skip')}."
            )
        sheet.notes.append(f"Left out: {gaps.sum():,} missing {selection.role} value{'s' * int(gaps.sum() > 1)}.")
    if absent.any():
        selection.rows = [row for row, skip in zip(selection.rows, absent, strict=True) if not skip]


def _sample(sheet: Sheet, selection: Selection, decimal: str) -> Sample:
    def gather(columns: list[int], convert: Any, *arguments: Any) -> np.ndarray:
        if len(columns) != len(selection.columns):
            raise InputError(
                f"{sheet.name} has {len(selection.columns)} {selection.role} column(s), but {len(columns)} of flags, "
                "counts or removals. Give one for each, or give a scheme as removed={'strength': [2, 0, 0]} (--removed "
                "strength=2,0,0)."
            )
        cells: list[Cells] = [sheet.column(i, selection.rows) for i in columns]
        arrays = [convert(column, *arguments) for column in cells]
        return arrays[0] if len(arrays) == 1 else np.stack(arrays, axis=1)

    def is_blank(columns: list[int]) -> bool:
        return all(is_missing(cell) for i in columns for cell in sheet.column(i, selection.rows).cells)

    values = gather(selection.columns, numbers, decimal, True)
    _doubt_values(sheet, selection, values)
    # In long form, a side that has no censoring may leave its removals blank.
    shared_rows = selection.rows is not sheet.rows and len(selection.columns) == 1
    marks = {
        kind: given
        for kind, given in selection.marks.items()
        if not (kind == "removed" and shared_rows and is_blank(given))
    }
    removed = gather(marks["removed"], numbers, decimal) if "removed" in marks else marks.get("scheme")
    censored: Any = gather(marks["censored"], flags, "censored") if "censored" in marks else None
    if "event" in marks:
        survived = ~gather(marks["event"], flags, "event")
        if censored is not None and (clash := np.argwhere(censored != survived)).size:
            raise InputError(
                f"{sheet.name}, row {selection.rows[clash[0, 0]].number}: censored and event mean opposite things, but "
                f"are equal here. Correct one, or set {option('ignore', 'COLUMN')}."
            )
        censored = survived
    if (signs := gather(selection.columns, plus_signs)).any():
        if censored is not None and (clash := np.argwhere(signs & ~censored)).size:
            raise InputError(
                f"{sheet.name}, row {selection.rows[clash[0, 0]].number}: the plus sign says censored, and the flag "
                "says failed. Correct one."
            )
        censored = signs if censored is None else censored
    counts = gather(marks["counts"], numbers, decimal) if "counts" in marks else None
    # In a file of both sides, the side without one kind of censoring has a column of zeros.
    removed, censored = (None if mark is None or not np.any(mark) else mark for mark in (removed, censored))
    removed, counts = (None if each is None else to_array("removed", each) for each in (removed, counts))
    try:
        return checked_sample(selection.role, sample_of(to_array("values", values), removed, censored, counts))
    except InputError as error:
        raise InputError(f"{sheet.name}, counting from row {selection.rows[0].number}: {error}") from None


def _doubt_values(sheet: Sheet, selection: Selection, values: np.ndarray) -> None:
    if ends_in_sum(values):
        last = str(selection.rows[-1].number)
        sheet.doubts.append(
            f"{sheet.name}, row {last} was read as data, but is the sum of the {selection.role} values above it. If it "
            f"is a total, set {option('skip_rows', last)}."
        )
    guessed = selection.inferred and not selection.marks and not role_of(sheet.headings[selection.columns[0]])
    if guessed and values.ndim == 2 and (found := odd_column(values)):
        doubt_matrix(sheet, selection.columns, found)
