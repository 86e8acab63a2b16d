"""The cells of an xlsx workbook."""

import functools
import io
import re
import warnings
import zipfile
from typing import Any

import numpy as np

from .._errors import InputError, optional, unknown
from .._io.loading import MOST_BYTES
from .grid import Grid, grid_of
from .numbers import plain_text
from .options import SHEET_FOR_EACH_SIDE, Options, listing, option
from .units import standard_spelling

_MOST_UNPACKED_BYTES = 4 * MOST_BYTES
_LEAST_NUMBERS = 4  # A sheet of notes may hold a version or a date.
_REFERENCE = re.compile(r"(?<![!\w$:])\$?([A-Z]{1,3})\$?(\d+)(?::\$?([A-Z]{1,3})\$?(\d+))?(?![\w(])")


def is_workbook(content: bytes, name: str) -> bool:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or a password-protected Excel file. Save it as xlsx or CSV.")
    return content.startswith(b"PK\x03\x04")


def _open(content: bytes, name: str, data_only: bool) -> Any:
    """The workbook with its formulas, or with their stored results. openpyxl gives one or the other."""
    openpyxl = optional("openpyxl", "excel")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings(action="ignore"):
            if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED_BYTES:
                raise ValueError(f"it unpacks to more than the limit of {_MOST_UNPACKED_BYTES >> 20} MB")
            return openpyxl.load_workbook(io.BytesIO(content), data_only=data_only)
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(f"{name} is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV.") from error


def workbook_grid(content: bytes, name: str, title: str | None, options: Options) -> Grid:
    book = _open(content, name, data_only=False)
    sheet = _chosen_sheet(book, name, title)
    cells = [cell for cell in sheet._cells.values() if cell.value is not None]  # iter_rows would make the empty ones.
    summaries = _compute([cell for cell in cells if cell.data_type == "f"], content, name)
    texts = {(cell.row, cell.column): _text(cell) for cell in cells}
    for merged in sheet.merged_cells.ranges:  # A heading or a label holds for every cell that it spans.
        texts |= dict.fromkeys(merged.cells, _text(merged.start_cell)) if merged.start_cell.data_type == "s" else {}
    height, width = np.max([(0, 0), *texts], axis=0).tolist()
    hidden_rows = {number for number, each in sheet.row_dimensions.items() if each.hidden}
    hidden_columns = {i for x in sheet.column_dimensions.values() if x.hidden for i in range(x.min, x.max + 1)}
    hidden = {(x.row, x.column) for x in cells if x.row in hidden_rows or x.column in hidden_columns}
    hidden |= {(x.row, x.column) for x in cells if x.has_style and x.font.strike}
    left_out = {*options.skip_rows, *(hidden_rows if options.hidden == "skip" else ())}
    if options.hidden == "skip":
        texts |= dict.fromkeys(hidden, "")
    kept = {number: i for i, number in enumerate(n for n in range(1, height + 1) if n not in left_out)}
    grid = grid_of(name, ((n, [texts.get((n, i + 1), "") for i in range(width)]) for n in kept))
    grid.sheet = sheet.title
    for cell in (cell for cell in cells if cell.row in kept):
        at = kept[cell.row], cell.column - 1
        grid.is_hidden[at] = (cell.row, cell.column) in hidden
        if cell.data_type == "n":
            grid.readings[1, *at] = grid.readings[0, *at]  # A number in a workbook has no decimal mark to infer.
    if len(book.worksheets) > 1 and title is None:
        grid.notes.append(f"Read: the sheet {sheet.title!r}, which alone holds data.")
    if hidden and options.hidden == "skip":
        grid.notes.append(f"Left out: {len(hidden):,} cells that are hidden or struck out.")
    if lines := sorted(summaries - left_out):
        grid.doubts.append(f"{name}: the formulas in {listing('row', lines)} sum up their columns, and were left out.")
    return grid


def _text(cell: Any) -> str:
    if cell.data_type != "n" or cell.value is None:
        return plain_text(str("" if cell.value is None else cell.value))
    return repr(cell.value).removesuffix(".0") + (_unit_of_format(cell.number_format) if cell.has_style else "")


@functools.lru_cache(maxsize=256)
def _unit_of_format(number_format: str) -> str:
    """A space and the unit that a number is shown with, or nothing."""
    return next((f" {unit}" for unit in re.findall(r'"\s*([^"]+)"', number_format) if standard_spelling(unit)), "")


def _chosen_sheet(book: Any, name: str, title: str | None) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if len(sheets) == 1 and title is None:
        return book.worksheets[0]
    if title is not None:
        if title not in sheets:
            raise unknown(f"sheet of {name},", title, sheets)
        return sheets[title]
    counts = {
        title: sum(bool(re.match(r"=|[-<>]?[\d.,]+\+?$", str(cell.value))) for cell in sheet._cells.values())
        for title, sheet in sheets.items()
    }
    fullest = max(counts, key=counts.__getitem__)
    used = [title for title, count in counts.items() if count >= max(min(_LEAST_NUMBERS, counts[fullest] / 2), 1)]
    if len(used) > 1:
        raise InputError(
            f"{name} has the sheets {', '.join(used)}. Choose one with {option('sheet', fullest)}; or one for each "
            f"side, with {SHEET_FOR_EACH_SIDE}."
        )
    return sheets[fullest]


def _compute(formulas: list[Any], content: bytes, name: str) -> set[int]:
    """Give each formula its stored result, and return the rows of those that sum up a column, which are emptied.

    A formula stays text if it has no result, or if its column has only the zeros that some writers store for none.
    """
    if not formulas:
        return set()
    results = _open(content, name, data_only=True)[formulas[0].parent.title]
    computed = {cell.column for cell in formulas if results[cell.coordinate].value != 0}
    summaries: set[tuple[str, int]] = set()
    for cell in formulas:
        formula, result = getattr(cell.value, "text", cell.value) or "=...", results[cell.coordinate]
        ranges = [(a, int(top), b or a, int(end or top)) for a, top, b, end in _REFERENCE.findall(formula.upper())]
        is_own = all(left == cell.column_letter == right for left, _, right, _ in ranges)
        is_long = len(ranges) > 2 or any(end > top for _, top, _, end in ranges)
        is_derived = all((left, top) in summaries for left, top, _, _ in ranges)
        if (ranges and ((is_own and is_long) or is_derived)) or formula.startswith("=SUBTOTAL("):
            summaries.add((cell.column_letter, cell.row))
            cell.value = None
        elif result.value is None:
            cell.value = formula if result.data_type == "n" else None  # Its result is the empty text.
        else:
            is_stale = cell.column not in computed and results.parent.calculation.fullCalcOnLoad
            cell.value = formula if is_stale else result.value
    return {row for _, row in summaries}
