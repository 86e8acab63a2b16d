"""Finding the tables in a grid. Each is a block of rows under a header, and a repeated header continues it."""

import dataclasses
import itertools
import re
from collections.abc import Collection

import numpy as np

from .._errors import InputError
from .grid import Grid
from .headings import is_familiar, key, role_of
from .numbers import DIGITS, remedy_for
from .options import Options, listed, option
from .table import Table
from .units import BRACKETED, standard_spelling


def runs(mask: np.ndarray) -> list[np.ndarray]:
    """The places of each run of true entries."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [np.arange(start, stop) for start, stop in edges.reshape(-1, 2)]


def counts_up(numbers: np.ndarray) -> bool:
    """Whether the entries that are not NaN run 0, 1, 2 or 1, 2, 3, and so on."""
    numbers = numbers[~np.isnan(numbers)]
    return numbers.size > 2 and numbers[0] in (0, 1) and bool(np.all(np.diff(numbers) == 1))


def _unfolded(grid: Grid) -> Grid:
    """The grid as one column of headed lists, if it has a row for each side and no header."""
    rows = np.flatnonzero(grid.is_value.any(axis=1))
    sides = {row: role_of(grid.text[row, grid.is_word[row].argmax()]) for row in (rows if len(rows) < 5 else ())}
    rows = np.array([row for row, side in sides.items() if side and grid.is_value[row].sum() > 1], int)
    if not rows.size or len({sides[row] for row in rows}) < rows.size:
        return grid
    # Any other long row may be a header or flags, unless it numbers the values.
    others = np.setdiff1d(np.flatnonzero((~grid.is_missing).sum(axis=1) >= grid.is_value[rows[0]].sum()), rows)
    if not all(counts_up(grid.readings[0, row]) for row in others):
        return grid
    is_kept = (grid.text != "") & np.isin(np.arange(len(grid.lines)), rows)[:, None]
    cells = {
        name: each[..., is_kept, None] for name, each in vars(grid).items() if np.shape(each)[-2:] == is_kept.shape
    }
    return dataclasses.replace(grid, lines=grid.lines[is_kept.nonzero()[0]], **cells)


def _is_labelled_as_data(grid: Grid, row: int, below: np.ndarray) -> bool:
    """Whether a row with no number has a label of the rows `below`, or one that differs from theirs by a number."""
    cells, labels = grid.text[row], grid.text[below]
    stems, is_label = np.strings.rstrip(cells, DIGITS), ~grid.is_missing[row] & ~grid.is_value[below]
    return bool(
        np.any(is_label & (np.strings.rstrip(labels, DIGITS) == stems) & ((labels == cells) | (stems != cells)))
    )


def _may_head(grid: Grid, row: int, below: np.ndarray, above: np.ndarray) -> bool:
    """Whether a row with no number may be a heading, and is not a row of data whose values are faulty."""
    if not (words := grid.text[row, ~grid.is_missing[row]].tolist()):
        return False
    if grid.lines[row] == grid.lines[below[0]]:  # It starts the line of a list.
        return bool(words[0].endswith(":") or role_of(words[0]))
    is_faulty = len(words) == 1 and (remedy_for(words[0]) or re.match(r"[-+~]?[.,]?\d\S*$|#[A-Z]", words[0]))
    heads_values = any(map(is_familiar, grid.text[row, grid.is_value[below[0]]].tolist()))
    return heads_values or not (is_faulty or _is_labelled_as_data(grid, row, np.r_[above, below]))


def _has_units(grid: Grid, row: int, below: np.ndarray) -> bool:
    """Whether the row has a unit, a dash or nothing above each of the first numbers `below`."""
    cells = [cell for cell in grid.text[row, grid.is_value[below[0]]].tolist() if cell]
    are_units = all(standard_spelling(x) or BRACKETED.fullmatch(x) or not x.strip("-:") for x in cells)
    return bool(cells) and are_units and not _is_labelled_as_data(grid, row, below)


def _has_symbols(grid: Grid, row: int, first: int) -> bool:
    """Whether the row has text above the numbers of the row `first`, and none of its labels."""
    is_label, has_text = grid.is_word[first], grid.is_word[row, grid.is_value[first]].any()
    return bool(has_text and is_label.any() and grid.is_missing[row, is_label].all())


def _width(grid: Grid, row: int) -> int:
    return len(set(grid.text[row].tolist()) - {""})


def _is_named(grid: Grid, row: int, first: int, wanted: Collection[str]) -> bool:
    """Whether the row has a heading that is familiar or was asked for, and is too wide to be a title."""
    is_wide = _width(grid, row) >= min(2, int(np.sum(grid.text[first] != ""))) or "" not in grid.text[row].tolist()
    cells = filter(None, grid.text[row].tolist())
    return is_wide and any(is_familiar(x) or key(x) in wanted or (x[-1] == ":" and role_of(x)) for x in cells)


def _table(grid: Grid, stack: np.ndarray, header: int, below: np.ndarray, parts: np.ndarray) -> Table:
    """The table under `header`, which is in the `stack` above the numbers `below`. It runs to the grid's end."""
    headings, units, start = grid.text[header].tolist(), [""] * grid.text.shape[1], header + 1
    for row in stack[stack > header]:
        cells, are_sides = grid.text[row].tolist(), all(role_of(heading) for heading in headings if heading)
        if _has_units(grid, row, below):
            units = [cell.strip("()[]-: ") for cell in cells]
        elif are_sides and _width(grid, row) > _width(grid, header):  # Each side spans its subheadings.
            spans: list[str] = list(itertools.accumulate(headings, lambda left, own: own or left))
            headings = [own and f"{span} {own}".strip() for span, own in zip(spans, cells, strict=True)]
        elif not _has_symbols(grid, row, below[0]):
            continue
        start = row + 1
    titles = list(dict.fromkeys(filter(None, grid.text[stack[stack < header]].ravel().tolist())))
    return Table(grid, headings, int(grid.lines[header]), np.arange(start, len(grid.lines)), parts, titles, units)


def side_of(table: Table) -> str | None:
    """The side that the table's last title names."""
    return role_of(table.titles[-1]) if table.titles and is_familiar(table.titles[-1]) else None


def are_figures(table: Table) -> bool:
    """Whether each row of the table has a name of its own before its numbers, as in "Speed, 5"."""
    grid = table.grid
    rows = table.rows[grid.is_value[table.rows].any(axis=1)][:100]
    is_named = grid.is_word[rows].any(axis=1) & (grid.is_word[rows].argmax(axis=1) < grid.is_value[rows].argmax(axis=1))
    names = np.strings.strip(grid.text[rows, grid.is_word[rows].argmax(axis=1)], DIGITS)
    return bool(is_named.all()) and len(set(names.tolist())) == len(rows)


def tables_in(grid: Grid, options: Options) -> list[Table]:
    """The tables that hold numbers, from the top down."""
    asked = [options.role, options.value, options.type, *(() if options.role else options.sides.values())]
    wanted = {key(name) for names in asked for name in listed(names) if isinstance(name, str) and not name.isdecimal()}
    grid = grid if options.header else _unfolded(grid)
    is_filled = grid.text != ""
    is_empty = ~is_filled.any(axis=1)
    # Figures beside a table stand beyond an empty column.
    block = max(runs(is_filled.any(axis=0)), key=lambda each: grid.is_value[:, each].sum(), default=np.zeros(0, int))
    is_data = grid.is_value[:, block].any(axis=1) & (grid.lines > (options.header or 0))
    if not is_data.any():
        raise InputError(
            f"{grid.name} holds no numbers{' under the header' if options.header else ''}. Check the file, or set "
            f"{option('delimiter', 'CHARACTER')} or {option('encoding', 'NAME')}."
        )
    if options.header and is_empty[grid.lines == options.header].all():
        raise InputError(f"{grid.name} has nothing in row {options.header}. For no header, set {option('header', 0)}.")
    parts, data = np.cumsum(is_empty & (3 * is_empty[is_data.argmax() :].mean() < 1)), np.flatnonzero(is_data)
    tables = [Table(grid, [str(i + 1) for i in range(grid.text.shape[1])], None, np.arange(len(is_data)), parts)]
    for run in runs(~is_data) if options.header != 0 else ():
        if (stack := run[~is_empty[run]]).size and (below := data[np.searchsorted(data, run[-1]) :][:20]).size:
            _meet_headings(tables, stack, below, wanted, options.header if run[0] == 0 else None)
    for table in tables:
        table.rows = table.rows[~is_empty[table.rows]]
    return [table for table in tables if is_data[table.rows].any()]


def _meet_headings(
    tables: list[Table], stack: np.ndarray, below: np.ndarray, wanted: Collection[str], asked: int | None
) -> None:
    """Start a table at this stack of rows with no number, or continue the last, or leave the rows to it as data."""
    last, grid, first = tables[-1], tables[-1].grid, below[0]
    before = last.rows[(last.rows == stack[0] - 1) & (last.header is not None)]
    rows = [row for row in stack if (grid.lines[row] == asked if asked else _may_head(grid, row, below, before))]
    if not rows:
        return
    header = max(
        rows, key=lambda x: (_is_named(grid, x, first, wanted), not _has_units(grid, x, below), _width(grid, x), x)
    )
    table = _table(grid, stack, header, below, last.parts)
    after_gap = [row for row in stack[stack <= header] if row and not _width(grid, row - 1)]
    above = dataclasses.replace(last, rows=last.rows[last.rows < min([*after_gap, header])])
    is_repeated = table.headings == last.headings and (table.units == last.units or not any(table.units))
    if last.header and is_repeated and side_of(table) in (None, side_of(last)):
        last.rows = np.concatenate([above.rows, table.rows])
        last.parts[header:] += 1
        return
    is_wide = _width(grid, header) >= min(2, _width(grid, first)) and grid.is_word[header, grid.is_value[first]].any()
    is_preamble = are_figures(above) and (not last.header or _width(grid, header) > len(set(last.headings) - {""}))
    is_first = not grid.is_value[above.rows].any()
    if asked or is_first or _is_named(grid, header, first, wanted) or (is_wide and (after_gap or is_preamble)):
        last.rows = above.rows[: 0 if asked else None]
        tables.append(table)
