"""A table as an Excel workbook."""

import io
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from ..._errors import optional
from .cells import is_missing, is_number, one_line
from .layout import Layout

_WIDEST = 60  # A column's width, in characters.


def _put(sheet: Any, row: int, column: int, value: Any) -> Any:
    """The cell with this value. openpyxl would take text that starts with = for a formula, and #N/A for an error."""
    cell = sheet.cell(row, column)
    if is_number(value) and math.isfinite(value):
        # Given a number, openpyxl writes 16 digits, and a float needs 17.
        cell.value, cell.data_type = repr(float(value) if isinstance(value, float) else int(value)), "n"
    elif not is_missing(value):
        cell.value = re.sub(r"[\ud800-\udfff\ufffe\uffff]", "\ufffd", one_line(str(value)))
        cell.data_type, cell.number_format, cell.quotePrefix = "s", "@", True
    return cell


def workbook(rows: Sequence[Mapping[str, Any]], columns: Sequence[str], layout: Layout, notes: Sequence[str]) -> bytes:
    """The first sheet has the headings and the rows alone, so that programs can read it. A second has the notes."""
    book = optional("openpyxl", "excel").Workbook()
    sheet, bold = book.active, optional("openpyxl.styles", "excel").Font(bold=True)
    sheet.title, sheet.freeze_panes = "Table", "A2"
    for place, column in enumerate(columns, 1):
        title = " ".join(map(layout.named, filter(None, layout.headings_of(column))))
        heading, decimals, width = _put(sheet, 1, place, title), layout.decimals_of(column), max(len(title), 10)
        heading.font = bold
        for i, shown in enumerate(layout.cells(rows, column, 5)):
            cell = _put(sheet, i + 2, place, shown.text if isinstance(shown.value, str) else shown.value)
            width = max(width, len(shown.text))
            if shown.is_bold:
                cell.font = bold
            has_fixed_point = cell.data_type == "n" and isinstance(shown.value, float) and "e" not in shown.text
            if decimals is not None and has_fixed_point:
                cell.number_format = f"0.{'0' * decimals}".rstrip(".")
        sheet.column_dimensions[heading.column_letter].width = min(width + 2, _WIDEST)
    if notes:
        other = book.create_sheet("Notes")
        for row, note in enumerate(notes, 1):
            _put(other, row, 1, note)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()
