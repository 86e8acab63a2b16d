"""Numbers with no table around them: one to a line, in rows, or pasted from a paper."""

import re
from collections.abc import Sequence

from .._errors import InputError
from .headings import ROLES, is_familiar, mark_of, role_of
from .numbers import is_missing, is_number, remedy_for
from .options import Format, option
from .source import Row

Lines = Sequence[tuple[int, str]]

_BRACKETS = re.compile(r"\bc\(|[()\[\]{}\"&]|\band\b|\\\\")
_SEPARATORS = re.compile(r"[,;]?[ \t;|]+|,$")
_LABEL = re.compile(
    r"(?=(?:(?!<-)[^:=])*?[^\W\d])([^:=]*?)(?:[:=]|<-)(.*)"  # Looking ahead for a letter keeps the time linear.
    r"|\W*((?:strength|stress)\w*)\W*?(?:[,;\t ](.*)|$)",
    re.IGNORECASE,
)


def _tokens(line: str) -> list[str]:
    """A line's items. A comma between two digits stays, since it may belong to a number."""
    text = re.sub(r"(?<=\d)\.$|(?<=[<>\u2264\u2265]) (?=[\d.])", "", _BRACKETS.sub(" ", line).strip())
    return [token for token in _SEPARATORS.split(text.strip(",")) if token]


def _items(lines: Lines, name: str, form: Format, headed: bool) -> tuple[list[Row], str | None]:
    """The items of each line, and the delimiter if it is a comma or a semicolon."""
    rows = [row for number, line in lines if (row := Row(number, _tokens(line))).cells]
    marked = [row for row in rows if any("," in cell for cell in row.cells)]
    whole_lines = [Row(number, [line.strip().strip('"')]) for number, line in lines]
    if (
        len(lines) > 1
        and max((len(row.cells) for row in rows), default=0) == 2
        and all(is_number(r.cells[0]) for r in whole_lines)
    ):
        if headed:
            return whole_lines, None
        row = next(row for row in rows if len(row.cells) == 2)
        raise _one_or_two(name, row.number, " ".join(row.cells), "space")
    if form.decimal == "," or not marked:
        return rows, ";" if any(";" in line for _, line in lines) else "," if any(
            ", " in line for _, line in lines
        ) else None
    cells = [cell for row in marked for cell in row.cells]
    spaced = any(len(row.cells) > 1 for row in rows)
    if spaced or (len(rows) > 1 and all(is_number(cell) and cell.count(",") < 3 for cell in cells)):
        ragged = any(row not in marked[-1:] and "," not in row.cells[0] for row in rows[:-1])
        quoted = all(line.startswith('"') for _, line in lines if "," in line)
        if spaced and any("." in cell and not is_number(cell) for cell in cells):
            return _at_commas(rows), ","
        if spaced or headed or ragged or quoted:
            return rows, ";" if any(";" in line for _, line in lines) else None
        raise _one_or_two(name, marked[0].number, cells[0], ",")
    return _at_commas(rows), ","


def _at_commas(rows: list[Row]) -> list[Row]:
    return [Row(row.number, [part for cell in row.cells for part in cell.split(",")]) for row in rows]


def _one_or_two(name: str, number: int, text: str, delimiter: str) -> InputError:
    return InputError(
        f"{name}, row {number}, column 1: {text!r} may be one number or two. For one number a row, set "
        f"{option('delimiter', ';')}; for two, {option('delimiter', delimiter)}."
    )


def labelled_lists(lines: Lines, name: str, form: Format) -> list[Row] | None:
    """Rows of (role, value), if the text is one list headed "strength" and one headed "stress"."""
    if sum(1 for _, line in lines[:2000] if line.lstrip(' "')[:4].lower() == "stre") > 6:
        return None
    starts = {}
    for i, (_, line) in enumerate(lines):
        match = _LABEL.fullmatch(line.strip()) if "stre" in line.lower() else None
        rest = (match[2] or match[4] or "") if match else ""
        if match and (role := role_of(match[1] or match[3])) and not re.search(r"[A-Za-z]{4}", rest):
            if role in starts:
                return None
            starts[role] = i, rest
    first = min((i for i, _ in starts.values()), default=0)
    if len(starts) < len(ROLES) or any(is_mostly_numbers(line) for _, line in lines[:first]):
        return None
    above, opening = (_flat_tokens(lines[i][1]) for i in (first - 1, first))
    if first and not re.search("[:=<]", lines[first][1]) and (len(above) == len(opening) or any(map(mark_of, above))):
        return None  # That is a header, over a table in long form.
    rows = []
    for role, (i, rest) in starts.items():
        end = min((other for other, _ in starts.values() if other > i), default=len(lines))
        block = [line for line in [(lines[i][0], rest), *lines[i + 1 : end]] if line[1].strip()]
        rows += [Row(row.number, [role, cell]) for row in _items(block, name, form, False)[0] for cell in row.cells]
    return rows


def loose_rows(lines: Lines, name: str, form: Format) -> tuple[Row | None, list[Row], str | None]:
    """The heading, if there is one, the rows of items below it, and their delimiter."""
    if form.header is not None:
        start = sum(number <= form.header for number, _ in lines)
    else:
        start = next((i for i, (_, line) in enumerate(lines) if _opens_with_number(line)), len(lines))
        start = next((i + 1 for i in reversed(range(start)) if is_familiar(lines[i][1])), start)
        for number, line in lines[:start]:
            text = line.strip()
            remedy = remedy_for(text)
            if (
                re.match(r"(?:[-+~]|[<>\u2264\u2265]=? ?)?[.,]?\d", text)
                or is_missing(text)
                or (remedy and number > lines[0][0])
            ):
                remedy = remedy or f"Correct it; or if it is a heading, set {option('header', str(number))}"
                raise InputError(f"{name}, row {number}, column 1: {text!r:.60} is not a number. {remedy}.")
    heading = Row(lines[start - 1][0], [lines[start - 1][1].strip().strip('"')]) if start else None
    body = list(lines[start:])
    if body and (match := _LABEL.fullmatch(body[0][1].strip())) and match[1] and _opens_with_number(body[0][1]):
        body[0] = body[0][0], match[2]
    rows, delimiter = _items(body, name, form, heading is not None)
    if (
        len({len(row.cells) for row in rows}) > 1
        or len(rows) == 1
        or any(line.rstrip().endswith(",") for _, line in body)
    ):
        rows = [Row(row.number, [cell]) for row in rows for cell in row.cells]  # A list, wherever its lines break.
    return heading, rows, delimiter


def _flat_tokens(text: str) -> list[str]:
    return [part for token in _tokens(text) for part in token.split(",") if part]


def is_mostly_numbers(line: str) -> bool:
    """Whether the line is data, and so must never be passed over as a title or a header."""
    items = _flat_tokens(line)
    return sum(map(is_number, items)) > len(items) / 2


def _opens_with_number(line: str) -> bool:
    """Whether the line's first item is a number, perhaps after a label such as "x =" that has a list behind it."""
    match = _LABEL.fullmatch(line.strip())
    if match and match[1]:
        return len(_flat_tokens(match[2])) > 1 and is_mostly_numbers(match[2])
    return any(map(is_number, _flat_tokens(line)[:1])) or is_mostly_numbers(line)
