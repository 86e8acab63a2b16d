"""Rows of a table that are not data: statistics of the others, subtitles, and figures or remarks below a gap."""

from collections.abc import Collection, Sequence
from typing import final

import numpy as np

from .._errors import InputError
from .blocks import counts_up, runs
from .headings import role_of
from .numbers import DIGITS, last_digit
from .options import Options, listing, option
from .outcomes import FAILED, SURVIVED, flag_text
from .table import Cells, Table

_RARE = 0.01  # The chance of a coincidence that is taken for none.
_MOST_GROUPS = 200  # With more, odd labels are part of the pattern, unless they are words among numbered ones.
_NUMBER_THEM = "number the rows in a column of their own"


def _coincidence(cells: Cells, i: int, others: np.ndarray, slack: float) -> float:
    """The chance that a cell is as near as it is to a statistic of the `others`, or infinity if it is near none.

    It may differ by `slack` units of its last digit. Only a sum or a mean is evidence by itself, so the rest give 1.
    """
    value, x = cells.rough[i], cells.rough[others]
    if (x := x[~np.isnan(x)]).size < 2 or np.isnan(value):
        return np.inf
    tolerance = slack * last_digit(cells.table.grid.text[cells.rows[i], cells.column], value) + 1e-12 * abs(value)
    if abs(value - x.sum()) <= tolerance and x.size > 2 and abs(value) > 1.5 * np.abs(x).max():
        return 1e-6
    if abs(value - x.mean()) <= tolerance:
        return tolerance / max(1.25 * x.std(ddof=1), tolerance)
    spreads = [(s, s * s, s / x.size**0.5, s / m, 100 * s / m) for s in (x.std(), x.std(ddof=1)) if (m := x.mean())]
    statistics = np.r_[x.sum(), x.size, x.min(), x.max(), np.ptp(x), np.median(x), np.ravel(spreads)]
    return 1.0 if np.any(np.abs(statistics - value) <= tolerance) else np.inf


def _odd_labels(cells: Cells, is_left: bool) -> tuple[np.ndarray, np.ndarray] | None:
    """Which rows break the pattern of a column's labels, and which of those surely name something else."""
    text, is_filled, nothing = cells.text, ~cells.is_missing, np.zeros(len(cells.rows), bool)
    is_last = np.cumsum(is_filled[::-1])[::-1] == 0
    if cells.is_value.sum() == is_filled.sum():
        return (is_last, nothing) if counts_up(cells.rough) else None
    has_digit = np.logical_or.reduce([np.strings.find(text, digit) >= 0 for digit in DIGITS])
    is_word = is_filled & ~has_digit
    if has_digit.sum() >= max(2, is_filled.sum() / 3) and len(set(text[has_digit].tolist())) > 0.8 * has_digit.sum():
        form = 2 * (np.strings.find(text, " ") > 0) + (np.strings.rstrip(text, DIGITS) == text)
        is_unlike = has_digit & (form != np.bincount(form[has_digit]).argmax())
        return is_word | is_last | (is_unlike & (4 * is_unlike.sum() <= has_digit.sum())), is_word & is_left
    if not is_left:
        return None
    if 2 * is_filled.sum() < is_filled.size:  # Most rows have no label.
        return np.cumsum(~is_filled[::-1])[::-1] == 0, nothing
    # The labels are levels, which come in runs or take turns.
    (names, places), changes = cells.levels, np.r_[True, text[1:] != text[:-1], True]
    is_lonely, counts = changes[1:] & changes[:-1], np.bincount(places)
    is_rare = np.bincount(places, ~is_lonely) == 0 if is_lonely.mean() < 0.6 else counts == 1
    is_rare &= [not role_of(name) and flag_text(name) not in FAILED | SURVIVED for name in names]
    is_odd = (is_rare[places] & cells.is_word) | (is_word & is_lonely & (5 * is_word.sum() <= is_word.size))
    if is_odd.mean() >= 0.6:
        return None
    lengths = np.strings.str_len(text)
    is_unlike = (lengths > 2 * lengths[~is_odd].max()) | (is_word & has_digit[~is_odd].all())
    return is_odd | is_last, is_odd & is_unlike & (counts[places] < 3)


@final
class Margins:
    """The rows that break the pattern of a table, for the values in the columns `own`.

    `values` has the columns of all sides, and the other `used` columns hold no labels.
    """

    def __init__(
        self, table: Table, own: Sequence[int], values: Collection[int], used: Collection[int], options: Options
    ) -> None:
        grid, rows = table.grid, table.rows
        self._table, self._options, self._values = table, options, [table.cells(i) for i in own]
        self._beside = [table.cells(i) for i in values if i not in own]
        is_filled = ~grid.is_missing[rows]
        is_in_use = is_filled.any(axis=0) | np.isin(range(len(table.headings)), own)
        self._block = next(each for each in runs(is_in_use) if min(own) in each)
        self._is_odd, self._is_word, self._has_label = np.zeros((3, len(rows)), bool)
        labels = [i for i in self._block if i not in used]
        # Each side may have labels of its own, just before its values.
        start = max((i for i in values if any(i < label < min(own) for label in labels)), default=-1)
        end = max((i for i in values if i > max(own) and i in self._block), default=max(own))
        others = [table.cells(i) for i in labels if start < i < max(own) or i > end]
        self._numeric = [cells for cells in others if not cells.is_word.any()]
        for cells in others:
            if found := _odd_labels(cells, cells.column < min(own)):
                self._is_odd |= found[0]
                self._is_word |= found[1]
                self._has_label |= cells.is_word & ~found[0]
        self._has_value = grid.is_value[rows][:, own].any(axis=1)
        self._has_no_value = ~grid.is_value[rows][:, list(values)].any(axis=1)
        self._has_word = grid.is_word[rows][:, list(values)].any(axis=1)
        is_alone = (is_filled.sum(axis=1) == 1) & grid.is_word[rows, : min(values)].any(axis=1)
        self._is_subtitle = self._is_odd & is_alone
        self._regular = np.flatnonzero(self._has_value & ~self._is_odd & ~self._has_word)

    def rows_of_data(self) -> np.ndarray:
        """The table's rows without the others, which are listed. Stop at a row that may be either."""
        table, grid, parts = self._table, self._table.grid, self._table.parts[self._table.rows]
        if not self._regular.size:
            return table.rows
        is_below, is_summary = parts > parts[self._regular[-1]], np.zeros(len(parts), bool)
        is_figure = self._is_subtitle | (is_below & (self._has_word | self._has_no_value))
        odd = runs(self._is_odd & ~is_figure & (self._has_value | self._has_word))
        for run in odd if len(odd) <= _MOST_GROUPS else [each for each in odd if self._is_word[each].any()] + odd[-1:]:
            for group in np.split(run, np.flatnonzero(np.diff(parts[run])) + 1):
                is_apart = is_below[group[0]] and not self._is_like_data(group)
                (is_figure if is_apart else is_summary)[group] = is_apart or self._is_summary(group)
        self._refuse_unlabelled(~is_figure & ~is_summary)
        for is_out, what in ((is_figure, "what stands apart from the data"), (is_summary, "the summary")):
            if lines := grid.lines[table.rows[is_out]].tolist():
                text = f"{grid.name}: {what} in {listing('row', lines)} was left out."
                if self._has_no_value[is_out].all():
                    grid.notes.append(text)
                else:
                    grid.doubts.append(f"{text} Set {self._options.skipping(lines)} to say so.")
        table.parts[table.rows] += np.cumsum(self._is_subtitle)
        # A statistic may be given for one side alone.
        return table.rows[~is_figure & ~is_summary & ~(self._is_word & ~self._has_value & ~self._has_word)]

    def _is_far(self, group: np.ndarray) -> bool:
        """Whether one of these rows has a value far from those of the regular rows."""
        for cells in self._values:
            x = cells.rough[self._regular]
            if (x := x[~np.isnan(x)]).size and np.any(np.abs(cells.rough[group] - np.median(x)) > 2 * np.ptp(x)):
                return True
        return False

    def _is_like_data(self, group: np.ndarray) -> bool:
        """Whether these rows fill the columns that the last regular one fills, with values near the others."""
        is_missing = self._table.grid.is_missing[self._table.rows[np.r_[self._regular[-1], group]]][:, self._block]
        return not self._is_far(group) and not np.any(is_missing & ~is_missing[0])

    def _is_summary(self, group: np.ndarray) -> bool:
        """Whether these odd rows are statistics of all the regular ones, or of those just above or below them."""
        regular, is_word = self._regular, self._is_word[group].any()
        at, edges = np.searchsorted(regular, group[0]), np.flatnonzero(np.diff(regular, prepend=-2, append=-2) != 1)
        above, below = (
            regular[edges[edges < at].max(initial=0) : at],
            regular[at : edges[edges > at].min(initial=len(regular))],
        )
        chances = [
            min(
                np.prod([_coincidence(x, i, others, 1) for x in self._values if x.is_value[i]])
                for others in (regular, above, below)
            )
            for i in group[self._has_value[group]]
        ]
        if not chances:
            return False
        # A mere tie with some statistic is common where the values have few digits.
        are_all, least = np.isfinite(chances).all(), min(chances)
        is_suspect = least < _RARE / (1 if are_all else 10) or (are_all and self._is_far(group))
        if not (is_word or (is_suspect and len(regular) > 3)):
            return False
        if at and 0 < len(regular) - at < 3:  # What follows a summary at the foot is not data either.
            raise self._stop(np.r_[group, regular[at:]] if np.isfinite(chances).any() else group)
        if are_all and (is_word or least < _RARE / (1 if len(chances) > 1 else 2)):
            return True
        raise self._stop(group)

    def _refuse_unlabelled(self, is_kept: np.ndarray) -> None:
        """Stop at a sum, a mean or both extremes at the foot of a column, unless the row shows a specimen."""
        for cells in self._values[:20]:
            own = np.flatnonzero(cells.is_value & is_kept)
            x = cells.rough[own]
            is_untied = len(x) > 6 and np.unique(x[:-2]).size > 0.8 * (len(x) - 2)
            if is_untied and not self._has_label[own[-1]] and sorted(x[-2:]) == [x[:-2].min(), x[:-2].max()]:
                raise self._stop(own[-2:], _NUMBER_THEM)
            for at in range(max(len(own) - 6, 3), len(own)):
                i, above = own[at], own[:at]
                if self._has_label[i] or (chance := _coincidence(cells, i, above, 0.5)) >= 1:
                    continue
                chance *= np.prod([_coincidence(each, i, above, 0.5) for each in self._numeric if each.is_value[i]])
                beside = [each for each in (*self._values, *self._beside)[:20] if each is not cells]
                chance *= np.prod([min(_coincidence(each, i, above, 0.5), 1) for each in beside])
                are_statistics = all(_coincidence(cells, later, above, 1) <= 1 for later in own[at + 1 :])
                if chance < _RARE * (1 if are_statistics else 0.02):
                    raise self._stop(own[at:], _NUMBER_THEM)

    def _stop(self, group: np.ndarray, otherwise: str = "") -> InputError:
        grid = self._table.grid
        lines = grid.lines[self._table.rows[group]].tolist()
        otherwise = otherwise or f"label it like the others, or pass over the labels with {option('ignore', 'COLUMN')}"
        return InputError(
            f"{grid.name} has what may be a summary or another figure, in {listing('row', lines)}. If so, set "
            f"{self._options.skipping(lines)}; if it is data, {otherwise}."
        )
