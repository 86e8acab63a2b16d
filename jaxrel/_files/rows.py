"""A side's values as the rows of a scheme: the user's, or the life tests that further columns describe."""

from typing import Any

import numpy as np

from .._data.sample import Sample, sample_of
from .._errors import InputError, whole
from .._observed.arrays import to_array, to_rows
from .._recordings.base import MOST_SLOTS
from .._schemes.life_test import LifeTest
from .headings import text_of
from .numbers import is_missing, numbers_or_gaps
from .options import option
from .selection import Selection
from .sheet import Sheet


def is_in_rows(selection: Selection) -> bool:
    return selection.scheme is not None or bool(selection.settings) or "row" in selection.marks


def _groups(sheet: Sheet, selection: Selection) -> list[list[int]] | None:
    """The places of each row's values, in the order in which the rows first appear. None if they are not so marked."""
    labels: list[Any] = [row.number for row in selection.rows]
    if "row" in selection.marks:
        if len(selection.columns) > 1:
            raise InputError(f"{option('row', 'COLUMN')} groups the values of one column. Choose one.")
        column = sheet.column(selection.marks["row"][0], selection.rows)
        if all(map(is_missing, column.cells)):
            return None
        if blank := [i for i, cell in enumerate(column.cells) if is_missing(cell)]:
            raise InputError(f"{column.where(blank[0])} is empty. Give each value the label of its row.")
        labels = [text_of(cell).casefold() for cell in column.cells]
    elif len(set(labels)) in (1, len(labels)):
        return None
    else:
        sheet.doubts.append(
            f"{sheet.name}: each line was read as a row of its own. If not so, list one value to a line."
        )
    groups: dict[Any, list[int]] = {}
    for i, label in enumerate(labels):
        groups.setdefault(label, []).append(i)
    return list(groups.values())


def _test(sheet: Sheet, selection: Selection, decimal: str, places: list[int], removed: np.ndarray) -> LifeTest:
    """The test of one row. If it was stopped, no further removal is taken to have been planned."""
    settings: dict[str, Any] = {}
    for name, i in selection.settings.items():
        values = numbers_or_gaps(sheet.column(i, [selection.rows[place] for place in places]), decimal)
        if len(given := np.unique(values[~np.isnan(values)])) > 1:
            raise InputError(
                f"column {sheet.label(i)} has both {given[0]:g} and {given[1]:g} within one test. Name the column that "
                f"tells the tests apart with {option('row', 'COLUMN')}, or set {option('ignore', sheet.headings[i])}."
            )
        settings |= {name: given[0]} if given.size else {}
    if ("stop_by" in settings) != ("survivors" in settings) and settings.get("survivors", 1):
        raise InputError(
            "a test that is stopped needs columns for both stop_by and survivors. Add the other, or give the test "
            "as scheme (--scheme) and ignore the removals."
        )
    survivors = whole("survivors", settings.pop("survivors", 0), 0, MOST_SLOTS)
    return LifeTest([*removed[places], *[0] * survivors], **settings)


def in_rows(sheet: Sheet, selection: Selection, decimal: str, **fields: Any) -> Sample:
    """The sample with these fields, which have an entry for each of the selection's rows."""
    groups, scheme, values = _groups(sheet, selection), selection.scheme, fields["values"]
    by_value = "removed" in selection.marks and fields["removed"] is not None
    if by_value and scheme is None and (selection.settings or np.any(fields["removed"])):
        removed = fields.pop("removed")
        tests = [_test(sheet, selection, decimal, places, removed) for places in groups or [list(range(len(values)))]]
        scheme = tests if groups else tests[0]
    elif not np.any(fields["removed"]):
        del fields["removed"]
    if groups:
        groups = [[i for i in places if not np.isnan(values[i])] for places in groups]
        if scheme is None and len(set(map(len, groups))) > 1:
            raise InputError("its rows differ in length. Give their scheme (--scheme), or their removals.")
        for name in ("values", "censored", "counts", "entry"):
            if np.ndim(fields[name]):
                fields[name] = to_rows(name, [1.0 * fields[name][places] for places in groups])
    if scheme is not None:
        return Sample(**fields, scheme=scheme)
    censored = fields.pop("censored")
    arrays = {name: to_array(name, field) for name, field in fields.items() if field is not None}
    return sample_of(**arrays, censored=None if censored is None else censored != 0)
