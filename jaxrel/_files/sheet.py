"""Finding the table in a file: its delimiter, its header and its rows."""

import bisect
import csv
import dataclasses
import functools
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from .._errors import InputError, unknown
from .headings import is_familiar, key, role_of, text_of
from .lists import is_mostly_numbers, labelled_lists, loose_rows
from .margins import unlike_units, without_totals, without_units
from .numbers import Cells, is_missing, is_value
from .options import Format, option
from .source import Cell, Remarks, Row, decode, text_lines
from .workbook import Merge, is_workbook, workbook_rows

_DELIMITERS = "\t;|, "
_PREVIEW = 200
_WORD = re.compile(r'"[^"]*"|[^ \t]+')


@dataclasses.dataclass
class Sheet:
    """Rows under headings. Without a header, the columns are named 1, 2, and so on."""

    name: str
    headings: list[str]
    rows: list[Row]
    delimiter: str | None
    has_header: bool
    notes: list[str]
    doubts: list[str]
    spans: dict[int, int] = dataclasses.field(default_factory=dict)  # The last column of each merged heading.
    units: Sequence[Cell] = ()  # The row of units under the header, if there is one.

    def column(self, index: int, rows: Sequence[Row]) -> Cells:
        def where(i: int) -> str:
            return f"{self.name}, row {rows[i].number}, column {self.label(index)}"

        return Cells([row.cells[index] if index < len(row.cells) else "" for row in rows], where)

    def label(self, index: int) -> str:
        return repr(self.headings[index]) if self.has_header and self.headings[index] else str(index + 1)

    @functools.cached_property
    def sided(self) -> set[int]:
        """The columns whose headings name a side."""
        return {i for i, heading in enumerate(self.headings) if role_of(heading)}

    @functools.cached_property
    def _places(self) -> dict[tuple[bool, str], list[int]]:
        """The columns with each exact heading, and with each key."""
        places: dict[tuple[bool, str], list[int]] = {}
        for i, heading in enumerate(self.headings):
            for entry in [(True, heading)] + ([(False, key(heading))] if key(heading) else []):
                places.setdefault(entry, []).append(i)
        return places

    def find(self, name: Any) -> int:
        """The column with this heading, in any case or spacing; or else with this number, counted from 1."""
        matches = self._places.get((True, str(name))) or self._places.get((False, key(str(name))), [])
        if len(matches) > 1:
            raise InputError(
                f"{self.name} has {len(matches)} columns named {name!r}. Choose by number, counting from 1."
            )
        if matches:
            return matches[0]
        if str(name).isdecimal() and 1 <= int(name) <= len(self.headings):
            return int(name) - 1
        raise unknown(f"column of {self.name},", name, filter(None, self.headings))


def _split(lines: Sequence[tuple[int, str]], delimiter: str, name: str) -> Iterator[Row]:
    if delimiter == " ":
        yield from (Row(number, [word.strip('"') for word in _WORD.findall(line)]) for number, line in lines)
        return
    reader, done = csv.reader((line + "\n" for _, line in lines), delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            # A quote that is never closed would swallow the rows after it.
            if reader.line_num - done > 1 and sum(line.count('"') for _, line in lines[done : reader.line_num]) % 2:
                raise csv.Error("a quote is not closed")
            yield Row(lines[done][0], [cell.strip() for cell in cells])
            done = reader.line_num
    except csv.Error as error:
        raise InputError(f"{name}, row {lines[done][0]}: {error}. Correct that row.") from None


def _width(row: Row) -> int:
    width = len(row.cells)
    while width and row.cells[width - 1] == "":
        width -= 1
    return width


def _has_number(row: Row) -> bool:
    return any(map(is_value, row.cells))


def _is_faulty_data(rows: Sequence[Row], i: int) -> bool:
    """Whether a row with no number has a label or a flag that the numbered rows below have in the same place."""
    below = [row for row in rows[i + 1 : i + 20] if _has_number(row) and len(row.cells) == len(rows[i].cells) > 1]
    return any(own == other != "" for row in below for own, other in zip(rows[i].cells, row.cells, strict=True))


def _header_index(rows: Sequence[Row], wanted: Collection[str], asked: int | None) -> int | None:
    """Which row is the header: the last before the numbers begin, unless an earlier one has familiar headings."""
    if asked is not None:
        return next((i for i, row in enumerate(rows) if row.number == asked), None)
    named = plain = tentative = None
    for i, row in enumerate(rows[:_PREVIEW]):
        texts = [cell for cell in row.cells if not is_value(cell) and not is_missing(cell)]
        if not _has_number(row):
            recognised = sum(is_familiar(cell) or key(cell) in wanted for cell in texts)
            # A title that mentions a stress is narrower than the header below it.
            displaced = named is not None and _width(rows[named]) < min(_width(row), 2)
            named = i if recognised > (tentative is not None) else None if displaced else named
            plain = i if texts and not (plain is not None and _is_faulty_data(rows, i)) else plain
        elif not texts or (named is not None and _width(rows[named]) >= min(_width(row), 2)):
            break
        elif tentative is None and plain is not None and _width(rows[plain]) >= max(_width(row), 2):
            named, tentative = None, plain  # Text beside numbers may yet be part of a title, as in "Batch, 7".
    return next((i for i in (named, tentative, plain) if i is not None), None)


def _delimiter(lines: Sequence[tuple[int, str]], name: str, wanted: Collection[str], header: int | None) -> str | None:
    """The first delimiter that gives a header of several cells, with numbers under it."""
    preview = lines[: max(_PREVIEW, (header or 0) + 20)]
    for delimiter in _DELIMITERS:
        try:
            rows = [row for row in _split(preview, delimiter, name) if _width(row)]
        except InputError:
            rows = [row for line in preview for row in _split([line], delimiter, name) if _width(row)]
        at = _header_index(rows, wanted, header)
        below = [] if at is None else [row for row in rows[at + 1 :] if _has_number(row)]
        if at is None or len(rows[at].cells) < 2 or not below:
            continue
        if header is None and any(is_mostly_numbers(line) for number, line in preview if number <= rows[at].number):
            continue
        # Spaces also stand between the words of a title, and between the numbers of a list.
        quoted = dict(preview)[rows[at].number].startswith('"')
        fits = len(below[0].cells) - len(rows[at].cells) in (0, 1) and not str(below[0].cells[0]).endswith((",", ";"))
        named = sum(is_familiar(cell) or key(cell) in wanted for cell in rows[at].cells) > 1
        even = len({len(row.cells) for row in below}) == 1 and len(below[0].cells) - len(rows[at].cells) <= quoted
        if (fits and (named or even)) if delimiter == " " else any(len(row.cells) > 1 for row in below):
            return delimiter
    return None


def _align(sheet: Sheet, lines: dict[int, str], header: Row) -> None:
    """In text separated by spaces, place the cells of short rows by their position under the headings."""
    spans = [match.span() for match in _WORD.finditer(lines[header.number])]

    starts, ends = ([span[i] for span in spans] for i in (0, 1))

    def columns(row: Row) -> list[list[int]]:
        found = (match.span() for match in _WORD.finditer(lines[row.number]))
        return [list(range(bisect.bisect_right(ends, start), bisect.bisect_left(starts, end))) for start, end in found]

    short = [row for row in sheet.rows if len(row.cells) < len(spans)]
    full = (row for row in sheet.rows if len(row.cells) == len(spans))
    aligned = bool(short) and all(columns(row) == [[i] for i in range(len(spans))] for row in full)
    for row in short:
        places, spaced = columns(row), lines[row.number].split(" ")
        if aligned and all(len(place) == 1 for place in places) and len({p[0] for p in places}) == len(places):
            by_column = {place[0]: cell for place, cell in zip(places, row.cells, strict=True)}
            row.cells[:] = [by_column.get(i, "") for i in range(len(spans))]
        elif len(spaced) == len(spans):
            row.cells[:] = spaced
        else:
            raise InputError(
                f"{sheet.name}, row {row.number} has {len(row.cells)} of {len(spans)} cells, and spaces do not show "
                "which column is empty. Write NA there."
            )


def _assemble(
    name: str,
    rows: list[Row],
    at: int | None,
    delimiter: str | None,
    lines: dict[int, str],
    remarks: Remarks,
    merges: Sequence[Merge] = (),
) -> Sheet:
    body = rows if at is None else rows[at + 1 :]
    if not any(map(_has_number, body)):
        where = f" Row {body[-1].number} has {text_of(body[-1].cells[0])!r:.60}." if body else ""
        raise InputError(f"{name} holds no numbers.{where} Check the file, or set {option('delimiter', 'CHARACTER')}.")
    body = without_totals(name, body, remarks)
    if at is None:
        return Sheet(name, [str(i + 1) for i in range(max(map(_width, body)))], body, delimiter, False, *remarks)
    header = rows[at]
    spans = {m.left: m.right for m in merges if m.top <= header.number <= m.bottom and m.right > m.left}
    # Empty cells at the end of the header stand over columns only as far as there are any.
    width, blank = _width(header), max([len(header.cells), *(last + 1 for last in spans.values())])
    width = max(width, min(blank, max(map(_width, body)))) if blank > width else width
    headings = [text_of(cell) for cell in header.cells[:width]] + [""] * (width - len(header.cells))
    first, body = body[0], without_units(name, headings, body, remarks)
    if clash := unlike_units(headings):
        remarks.doubts.append(f"{name}: by the headings, {clash}. To compare them, convert one.")
    # R's write.table gives its row names no heading.
    counted = all(row.cells[0] == str(i) for i, row in enumerate(body, 1)) and delimiter in (" ", "\t")
    if all(len(row.cells) == len(header.cells) + 1 for row in body) and (
        counted or (delimiter in (" ", "\t") and all(lines[row.number].startswith('"') for row in body))
    ):
        headings.insert(0, "")
    remarks.notes.extend([f"Rows above the header (row {header.number}) were taken as a title."] if at else [])
    sheet = Sheet(name, headings, body, delimiter, True, *remarks, spans, () if body[0] is first else first.cells)
    if delimiter == " " and headings[0]:
        _align(sheet, lines, header)
    for row in body:
        if len(row.cells) > len(headings) and _width(row) > len(headings):
            comma = ""
            if delimiter == ",":
                comma = " Numbers with a comma must be quoted, or the cells separated by semicolons."
            raise InputError(
                f"{name}, row {row.number}, column {_width(row)}: {row.cells[_width(row) - 1]!r:.60} has no heading in "
                f"row {header.number}.{comma} Correct the row, or set {option('header', 'ROW')}."
            )
    return sheet


def open_sheet(name: str, content: bytes | str, form: Format, wanted: Collection[str]) -> Sheet:
    """The table in a file. `wanted` holds the keys of the headings that the user has asked for."""
    lines: list[tuple[int, str]] = []
    delimiter, remarks, merges = form.delimiter, Remarks([], []), list[Merge]()
    if isinstance(content, bytes) and is_workbook(content, name):
        (rows, merges), delimiter = workbook_rows(content, name, form, remarks), None
    else:
        lines, declared = text_lines(decode(content, name, form.encoding), form.skip_rows)
        delimiter = delimiter or declared
        if form.header is None and (lists := labelled_lists(lines, name, form)):
            return Sheet(name, ["role", "value"], lists, None, True, *remarks)
        delimiter = delimiter or _delimiter(lines, name, wanted, form.header)
        if delimiter is None:
            heading, rows, delimiter = loose_rows(lines, name, form)
            if heading is not None and all(len(row.cells) == 1 for row in rows):
                return _assemble(name, [heading, *rows], 0, None, {}, remarks)
            return _assemble(name, rows, None, delimiter, {}, remarks)
        rows = list(_split(lines, delimiter, name))
    rows = [row for row in rows if _width(row) and row.number not in form.skip_rows]
    at = None if form.header == 0 else _header_index(rows, wanted, form.header)
    if form.header and at is None:
        raise InputError(
            f"{name} has nothing in row {form.header}. Give the header's row, or {option('header', '0')} for none."
        )
    return _assemble(name, rows, at, delimiter, dict(lines) if delimiter in (" ", "\t") else {}, remarks, merges)
