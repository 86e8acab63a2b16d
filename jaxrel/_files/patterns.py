"""What an unused column shows by how it runs with the values, whatever its heading and its language."""

import collections
from collections.abc import Iterator, Sequence
from typing import final

import numpy as np

from .numbers import is_missing, rough_numbers, signs
from .outcomes import flag_text
from .selection import Selection
from .sheet import Sheet
from .source import Cell

_MOST_GROUPS = 3
_LEAST_ROWS = 5  # Among fewer, two labels fall in step with the values too often by chance.


@final
class SideValues:
    """One side's values, to hold other columns against. A row of a matrix counts by its largest."""

    def __init__(self, sheet: Sheet, selection: Selection) -> None:
        values = np.max([rough_numbers(sheet.column(i, selection.rows).cells) for i in selection.columns], axis=0)
        places = np.flatnonzero(~np.isnan(values))
        self._sheet, self._values, self._rows = sheet, values[places], [selection.rows[i] for i in places.tolist()]
        self._is_stress = selection.role == "stress"  # A gauge may top out, but stresses do not run out or enter late.
        self._first = selection.columns[0]
        self._flags = list(selection.flags)

    def are_marked_by(self, column: int) -> bool:
        """Whether the column sets apart rows whose values are the largest or all tied, as censored ones are."""
        values = self._values
        if values.size > 2:
            for marked in _splits(self._sheet.column(column, self._rows).cells):
                if marked.all() or not marked.any() or np.ptp(values) == 0:
                    continue
                is_tied = marked.sum() > 1 and np.ptp(values[marked]) == 0
                is_largest = values[marked].min() >= values[~marked].max() and values.size >= _LEAST_ROWS
                if (is_tied or (is_largest and not self._is_stress)) and not self._are_flagged(marked):
                    return True
        return False

    def _are_flagged(self, marked: np.ndarray) -> bool:
        """Whether the flags or plus signs that were read set these rows apart already."""
        known = [np.array(self._sheet.column(i, self._rows).cells, str) for i in self._flags]
        known.append(signs(self._sheet.column(self._first, self._rows)))
        return any(np.unique(each[marked]).size == 1 < np.unique(each).size for each in known)

    def lie_above(self, column: int) -> bool:
        """Whether its numbers lie below their rows' values, but for a few slips, and are of their order of size."""
        if self._is_stress:
            return False
        numbers = rough_numbers(self._sheet.column(column, self._rows).cells)
        numbers, values = (each[~np.isnan(numbers)] for each in (numbers, self._values))
        if numbers.size < 3 or numbers.min() < 0 or numbers.max() < 0.1 * self._values.min():
            return False
        return bool(np.mean(numbers <= values) >= 0.95 and np.mean(numbers < values) > 0.5)


def _splits(cells: Sequence[Cell]) -> Iterator[np.ndarray]:
    """Groups of rows that a column may mark. Remarks differ in wording, so all unusual entries are a group too."""
    counts = collections.Counter(cells)
    usual, count = counts.most_common(1)[0]
    if 2 * count < len(cells) and len(counts) > 3 * _MOST_GROUPS and "" not in counts:
        return
    spellings = {cell: "" if is_missing(cell) else flag_text(cell) for cell in counts}
    numbers = {text: i for i, text in enumerate(dict.fromkeys(["", *spellings.values()]))}
    groups = np.array([numbers[spellings[cell]] for cell in cells])
    yield groups != 0
    if (present := np.unique(groups)).size <= _MOST_GROUPS:
        yield from (groups == each for each in present)
    elif 2 * count >= len(cells):
        yield groups != numbers[spellings[usual]]
