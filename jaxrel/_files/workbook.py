"""The cells of an xlsx workbook, and what their formulas, merges and hiding say about them."""

import io
import itertools
import posixpath
import re
import warnings
import zipfile
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.parsers import expat

from .._errors import InputError, optional, unknown
from .headings import is_familiar
from .numbers import is_formula, is_number
from .options import SHEET_FOR_EACH_SIDE, Format, option
from .source import MOST_BYTES, Cell, Remarks, Row, listing, plain_text

_MOST_UNPACKED_BYTES = 4 * MOST_BYTES
_PREVIEW = 200
_REFERENCE = re.compile(r"(?<![!\w$:])\$?([A-Z]{1,3})\$?(\d+)(?::\$?([A-Z]{1,3})\$?(\d+))?(?![\w(])")

Grid = list[list[Cell]]


class Merge(NamedTuple):
    """Merged cells: the first and the last row, counted from 1, and column, counted from 0."""

    top: int
    bottom: int
    left: int
    right: int


def is_workbook(content: bytes | str, name: str) -> bool:
    if isinstance(content, bytes) and content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or a password-protected Excel file. Save it as xlsx or CSV.")
    return isinstance(content, bytes) and content.startswith(b"PK\x03\x04")


def workbook_rows(content: bytes, name: str, form: Format, remarks: Remarks) -> tuple[list[Row], list[Merge]]:
    """The rows of one sheet, and its merged cells. Numbers stay numbers; all else becomes text."""
    openpyxl = optional("openpyxl", "excel")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            if sum(member.file_size for member in archive.infolist()) > _MOST_UNPACKED_BYTES:
                raise InputError(
                    f"{name} unpacks to more than the limit of {_MOST_UNPACKED_BYTES >> 20} MB. Save it as CSV."
                )
            warnings.simplefilter("ignore")  # About styles, which are of no interest here.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
            title = _sheet_title(book, name, form.sheet, remarks)
            grid, (hidden, merges, stale) = _values(book[title]), _appearance(archive, title)
            if any(is_formula(cell) for row in grid for cell in row):
                results = _values(openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)[title])
                grid = _computed(_without_summaries(grid, name, form, remarks), results, stale)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(f"{name} is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV.") from error
    for merge in merges:  # A label beside several rows holds for each.
        for row in grid[merge.top : merge.bottom]:
            label = grid[merge.top - 1][merge.left : merge.left + 1]
            if label and not is_number(label[0]) and any(map(is_number, row)) and merge.left < len(row):
                row[merge.left] = label[0]
    rows = [Row(number, cells) for number, cells in enumerate(grid, 1)]
    return _by_visibility(rows, hidden - set(form.skip_rows), name, form.hidden, remarks), merges


def _by_visibility(rows: list[Row], hidden: set[int], name: str, rule: str | None, remarks: Remarks) -> list[Row]:
    numbers = [row.number for row in rows if row.number in hidden and any(map(is_number, row.cells))]
    if numbers and rule == "skip":
        remarks.notes.append(f"Left out: hidden {listing('row', numbers)}.")
        return [row for row in rows if row.number not in hidden]
    if numbers and rule is None:
        remarks.doubts.append(
            f"{name} has the hidden {listing('row', numbers)}, which count as data. Leave them out with "
            f"{option('hidden', 'skip')}, or confirm them with {option('hidden', 'keep')}."
        )
    return rows


def _sheet_title(book: Any, name: str, sheet: str | None, remarks: Remarks) -> str:
    titles = [entry.title for entry in book.worksheets]
    if sheet is not None:
        if sheet not in titles:
            raise unknown(f"sheet of {name},", sheet, titles)
        return sheet
    previews = {title: _values(book[title], _PREVIEW) for title in titles if len(titles) > 1}
    numbers = {
        title: sum(is_number(c) or is_formula(c) for row in grid for c in row) for title, grid in previews.items()
    }
    used = [title for title in previews if any(cell is not None for row in book[title].values for cell in row)]
    if len(used) < 2:
        return (used or titles)[0]
    numeric = [title for title in used if numbers[title] or len(previews[title]) == _PREVIEW]
    # Notes may hold a version or a date, but not the headings of data.
    headed = [title for title in numeric if any(is_familiar(cell) for row in previews[title] for cell in row)]
    if len(numeric) == 1:
        remarks.notes.append(f"Read: the sheet {numeric[0]!r}, which alone holds numbers.")
        return numeric[0]
    fullest = max(numeric or used, key=lambda title: numbers[title])
    if headed == [fullest] and all(numbers[title] < 4 for title in numeric if title != fullest):
        remarks.doubts.append(f"{name}: only the sheet {fullest!r} was read. Set {option('sheet', fullest)} to say so.")
        return fullest
    raise InputError(
        f"{name} has the sheets {', '.join(used)}. Choose one with {option('sheet', fullest)}; or one for each side, "
        f"with {SHEET_FOR_EACH_SIDE}."
    )


def _values(sheet: Any, most_rows: int | None = None) -> Grid:
    def cell(value: Any) -> Cell:
        if isinstance(value, int | float) and not isinstance(value, bool):
            return float(value)
        return "" if value is None else "=..." if hasattr(value, "ref") else plain_text(str(value)).strip()

    sheet.reset_dimensions()  # Some programs record too small a range, which would cut the data short.
    return [list(map(cell, row)) for row in itertools.islice(sheet.values, most_rows)]


def _column(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**i for i, letter in enumerate(reversed(letters))) - 1


def _ranges(text: str) -> list[Merge]:
    """The cells of this sheet that a formula or a merge names."""
    found = _REFERENCE.findall(text.upper())
    return [Merge(int(top), int(end or top), _column(left), _column(right or left)) for left, top, right, end in found]


def _appearance(archive: zipfile.ZipFile, title: str) -> tuple[set[int], list[Merge], bool]:
    """A sheet's hidden rows and merged cells, and whether the writer left its formulas to be computed on opening.

    openpyxl tells the first two only if it holds every cell in memory.
    """

    def related(part: str) -> list[tuple[dict[str, str], str]]:
        folder, file = posixpath.split(part)
        links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{file}.rels")))
        return [
            (link.attrib, posixpath.normpath(posixpath.join("/", folder, link.attrib["Target"]))[1:]) for link in links
        ]

    main = next(path for link, path in related("") if link["Type"].endswith("/officeDocument"))
    book = ElementTree.fromstring(archive.read(main))
    entry = next(entry for entry in book.iterfind("{*}sheets/{*}sheet") if entry.get("name") == title)
    wanted = next(value for key, value in entry.attrib.items() if key.endswith("}id"))
    hidden, merges, row = set[int](), list[Merge](), 0

    def meet(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row
        if tag.endswith(" row"):
            row = int(attributes.get("r", row + 1))
            hidden.update([row] if attributes.get("hidden") in ("1", "true") else [])
        elif tag.endswith(" mergeCell"):
            merges.extend(_ranges(attributes["ref"]))

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartElementHandler = meet
    with archive.open(next(path for link, path in related(main) if link["Id"] == wanted)) as sheet:
        parser.ParseFile(sheet)
    return hidden, merges, any(each.get("fullCalcOnLoad") in ("1", "true") for each in book.iterfind("{*}calcPr"))


def _without_summaries(grid: Grid, name: str, form: Format, remarks: Remarks) -> Grid:
    """`grid` without formulas over their own column, such as a sum under the data, and without those built on them."""
    found: dict[int, set[int]] = {}
    for number, row in enumerate(grid, 1):
        for i, cell in ((i, str(cell)) for i, cell in enumerate(row) if is_formula(cell)):
            ranges = _ranges(cell)
            own = bool(ranges) and all(each.left <= i <= each.right for each in ranges)
            several = len({each.top for each in ranges}) > 2 or any(each.bottom > each.top for each in ranges)
            derived = all(i in found.get(each.top, ()) for each in ranges)
            if (own and (several or derived)) or re.fullmatch(r"=SUBTOTAL\(1\d\d,\w*\[.*\]\)", cell):
                found.setdefault(number, set()).add(i)
    for number, columns in found.items():
        rest = ["" if i in columns else cell for i, cell in enumerate(grid[number - 1])]
        grid[number - 1] = rest if any(is_number(cell) or is_formula(cell) for cell in rest) else [""] * len(rest)
    if numbers := [number for number in found if number not in form.skip_rows]:
        remarks.doubts.append(
            f"{name}: the formulas in {listing('row', numbers)} sum up their columns, and were left out."
        )
    return grid


def _computed(grid: Grid, results: Grid, stale: bool) -> Grid:
    """Each formula's stored result. Without one, or with a column of the zeros that stand for none, it stays text."""
    pairs = [list(zip(*rows, strict=True)) for rows in zip(grid, results, strict=True)]
    real = {i for row in pairs for i, (own, result) in enumerate(row) if is_formula(own) and result != 0}
    return [
        [
            result if is_formula(own) and result != "" and (i in real or not stale) else own
            for i, (own, result) in enumerate(row)
        ]
        for row in pairs
    ]
