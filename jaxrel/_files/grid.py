"""A file's cells as arrays, which is all that the rest of the reader knows of its format."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator
from typing import final

import numpy as np

from .._errors import InputError
from .numbers import MISSING, number_in, plain_numbers

_TEXT = np.dtypes.StringDType()
_MAY_BE_MISSING = sorted({letter for word in MISSING for letter in (word[:1], word[:1].upper())})
_CHUNK = 20_000
_MOST_CELLS = 50_000_000


@final
@dataclasses.dataclass
class Grid:
    """Each array has an entry for each cell, apart from `lines`, which numbers the rows as an editor does.

    Attributes:
        readings: Along the first axis, the cell's number with a decimal point and with a decimal comma, or NaN.
        is_value: Whether the cell is meant as a value, though it may be one that cannot be read.
        is_hidden: Whether a workbook hides the cell or strikes it out.
        digest: The SHA-256 of the file's content.
        notes, doubts: What there is to say about the reading. In Python, each doubt is a warning.
    """

    name: str
    lines: np.ndarray
    text: np.ndarray
    readings: np.ndarray
    signs: np.ndarray
    is_value: np.ndarray
    has_unit: np.ndarray
    is_missing: np.ndarray
    is_hidden: np.ndarray
    delimiter: str | None = None
    sheet: str = ""
    digest: str = ""
    notes: list[str] = dataclasses.field(default_factory=list)
    doubts: list[str] = dataclasses.field(default_factory=list)

    @property
    def is_word(self) -> np.ndarray:
        return ~self.is_value & ~self.is_missing


def _chunks(rows: Iterator[tuple[int, list[str]]], name: str) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The numbers and the cells of some rows at a time, since Python's own strings and lists are large."""
    height = width = 1
    while True:
        lines, widths, flat = list[int](), list[int](), list[str]()
        for number, cells in itertools.islice(rows, _CHUNK):
            lines.append(number)
            widths.append(len(cells))
            flat += cells
        height, width = height + len(lines), max([width, *widths])
        if height * width > _MOST_CELLS:
            raise InputError(f"{name} has over {_MOST_CELLS:,} cells. Save just the table, in a file of its own.")
        chunk = np.zeros((len(lines), width), _TEXT)
        chunk[np.arange(width) < np.array(widths)[:, None]] = np.strings.strip(np.array(flat, _TEXT))
        yield np.array(lines, int), chunk
        if len(lines) < _CHUNK:
            return


def grid_of(name: str, rows: Iterable[tuple[int, list[str]]], delimiter: str | None = None) -> Grid:
    """The grid of these numbered rows."""
    chunks = list(_chunks(iter(rows), name))
    lines = np.concatenate([numbers for numbers, _ in chunks])
    shape, start = (len(lines), chunks[-1][1].shape[1]), 0
    masks = np.zeros((4, *shape), bool)
    grid = Grid(name, lines, np.zeros(shape, _TEXT), np.full((2, *shape), np.nan), np.zeros(shape, np.int8), *masks)
    grid.delimiter, grid.is_missing[:] = delimiter, True
    while chunks:
        _fill(grid, start, cells := chunks.pop(0)[1])
        start += len(cells)
    # Among plain numbers, the like of "10 mm" is a heading.
    is_heading = grid.has_unit & (2 * grid.has_unit.sum(axis=0) <= grid.is_value.sum(axis=0))
    grid.is_value[is_heading], grid.has_unit[is_heading], grid.readings[:, is_heading] = False, False, np.nan
    return grid


def _fill(grid: Grid, start: int, cells: np.ndarray) -> None:
    """Enter these rows, from the row `start` on."""
    block = slice(start, start + len(cells)), slice(cells.shape[1])
    readings = plain_numbers(cells.ravel()).reshape(2, *cells.shape)
    is_plain = ~np.isnan(readings).all(axis=0)
    grid.text[block], grid.readings[:, *block], grid.is_value[block] = cells, readings, is_plain
    grid.is_missing[block] = cells == ""
    # A cell that begins with a letter is a label, unless a word for a missing value begins with that letter.
    first = cells.astype("U1")
    places = np.argwhere(~is_plain & (first != "") & (~np.strings.isalpha(first) | np.isin(first, _MAY_BE_MISSING)))
    for (row, column), cell in zip(places.tolist(), cells[*places.T].tolist(), strict=True):
        at = start + row, column
        if not cell[0].isalpha() and (number := number_in(cell)):
            grid.readings[:, *at], grid.signs[at], grid.has_unit[at] = number[:2], number.sign, number.unit != ""
            grid.is_value[at] = True
        elif cell.casefold() in MISSING:
            grid.is_missing[at] = True
