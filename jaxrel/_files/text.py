"""The cells of a text file: delimited, spaced, or pasted as lists."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

from .._errors import InputError
from .._io.loading import decode
from .grid import Grid, grid_of
from .headings import is_familiar, role_of
from .numbers import MISSING, number_in, plain_text
from .options import Options, option
from .units import standard_spelling

Line = tuple[int, str]
Row = tuple[int, list[str]]

_COMMENT = re.compile(r"#+ |#$|#[A-Za-z][a-z]+\b")  # Not an identifier such as #12, nor an error such as #DIV/0!.
_WORD = re.compile(r'"[^"]*"|[^ \t\n]+(?: [(\[][^)\]]*[)\]])?')
_LABEL = re.compile(r"((?=[^:=<]*[^\W\d])[^:=<]*)(?:[:=]|<-)(.*)|\W*((?i:strength|stress)\w*)\W*?[,;\t ](.*\d.*)")
_BRACKETS = re.compile(r"\bc\(|[()\[\]{}\"&]|\band\b|\\\\")
_PREVIEW = 200
_NO_DELIMITER = "\x1f"  # A character that text does not have.


def text_grid(content: bytes | str, name: str, options: Options) -> Grid:
    text = plain_text(decode(content, name, options.encoding))
    if "\x00" in text:
        raise InputError(f"{name} is not a text file. Save it as CSV or xlsx, or set {option('encoding', 'NAME')}.")
    text = re.sub(r"\r\r\n|\r\n?|[\x85\u2028]", "\n", text)
    if declared := re.match(r'"?sep=(.)"?\s*$', text, re.MULTILINE):
        text = text[text.index("\n") :] if "\n" in text else ""
    # NumPy writes its header as the last comment above the numbers.
    text = re.sub(r"\A((?:#.*\n|\n)*)# (?=.*\n *[-+.]?\d)", r"\1", text)
    skipped, encoded = set(options.skip_rows), text.encode(errors="replace")

    def lines() -> Iterator[Line]:
        every = enumerate(io.TextIOWrapper(io.BytesIO(encoded), "utf-8"), 1)
        return (line for line in every if line[0] not in skipped) if skipped else every

    preview = list(itertools.islice((line for line in lines() if line[0] >= (options.header or 0)), _PREVIEW))
    delimiter = options.delimiter or (declared and declared[1]) or _layout(preview, name, options)
    if not delimiter:
        return grid_of(name, _lists(list(_uncommented(lines())), options), "," if ", " in text else None)
    rows = _spaced(list(_uncommented(lines())), name) if delimiter == " " else _delimited(lines(), delimiter, name)
    return grid_of(name, _with_row_names(rows) if delimiter in " \t" else rows, delimiter)


def _uncommented(lines: Iterable[Line]) -> Iterator[Line]:
    return ((n, line.rstrip(" \n")) for n, line in lines if not _COMMENT.match(line))


def _delimited(lines: Iterable[Line], delimiter: str, name: str) -> Iterator[Row]:
    start = end = 0

    def without_comments() -> Iterator[str]:
        """The parser asks for a line only when it needs one, so a line within quotes is never taken for a comment."""
        nonlocal start, end
        for end, line in lines:
            if start or line[0] != "#" or not _COMMENT.match(line):
                start = start or end
                yield line

    try:
        for cells in csv.reader(without_comments(), delimiter=delimiter, skipinitialspace=True):
            inner = [line.split(delimiter) for cell in cells for line in cell.split("\n")[1:]] if end > start else ()
            if inner and any(len(row) >= len(cells) and any(map(number_in, row)) for row in inner):
                raise csv.Error("a quote is not closed")
            yield start, cells
            start = 0
    except csv.Error as error:
        raise InputError(f"{name}, row {start}: {error}. Correct that row.") from None


def _layout(preview: Sequence[Line], name: str, options: Options) -> str | None:
    """The delimiter of a table, a space if its columns are spaced, or None for lists."""
    from clevercsv import Detector

    lines = [line for line in _uncommented(preview) if line[1].strip()]
    sample = "\n".join(line[:2000] for _, line in lines)
    dialect = Detector().detect(sample, delimiters=list(",;\t|"), method="consistency") if sample else None
    delimiter = (dialect and dialect.delimiter) or ","
    first = next((i for i, (_, line) in enumerate(lines) if _is_data(line)), len(lines))
    first += bool(options.header) and first == 0
    if _is_one_column(lines, first, delimiter, name, options):
        return _NO_DELIMITER
    rows = [row for _, row in _delimited(((n, line[:100_000]) for n, line in preview), delimiter, name)]
    is_data = [len(row) > 1 and any(number_in(cell.strip()) for cell in row) for row in rows]
    is_heading = [len(row) > 1 and (not _is_data(", ".join(row)) or all(map(_has_unit, row))) for row in rows]
    if any(is_heading[i] and any(is_data[i + 1 :]) for i in range(len(rows))) or (options.header and any(is_data)):
        return delimiter
    if _has_spaced_header(lines, first):
        return " "
    texts = [line for _, line in lines[first:]]
    is_matrix = len(texts) > 1 and len({text.count(delimiter) for text in texts}) == 1
    return delimiter if delimiter != "," and is_matrix and not any(map(_LABEL.match, texts)) else None


def _is_one_column(lines: Sequence[Line], first: int, delimiter: str, name: str, options: Options) -> bool:
    """Whether each line from the `first` is one number. The like of 1,5 may be two, unless a heading shows which."""
    texts, above = [line.strip() for _, line in lines[first:]], lines[first - 1][1] if first else ""
    if not texts or not all(number_in(text.strip('"')) or text.casefold() in MISSING for text in texts):
        return False
    may_be_two = all(re.search(r"\d[, ]\d", text) and text[0] != '"' for text in texts)
    if may_be_two and not above and not options.decimal:
        raise InputError(
            f"{name}, row {lines[0][0]}: {texts[0]!r} may be one number or two. For one number a row, set "
            f"{option('delimiter', ';')}; for two, {option('delimiter', 'space' if ' ' in texts[0] else ',')}."
        )
    if may_be_two and " " in texts[0] and _has_spaced_header(lines, first):
        return False
    heading, _, unit = above.rpartition(", ")
    is_parted = delimiter in (heading if standard_spelling(unit) else above)
    return not is_parted or (delimiter == "," and not any("," in text for text in texts))


def _has_unit(cell: str) -> bool:
    return bool((number := number_in(cell.strip())) and number.unit)


def _has_spaced_header(lines: Sequence[Line], first: int) -> bool:
    """Whether a line above the numbers heads them word by word. Spaces also stand between the words of a title."""
    widths = [len(_WORD.findall(line)) for _, line in lines[first:]]
    if not widths or _LABEL.match(lines[first][1]) or re.search("[,;] ", lines[first][1]):
        return False
    return any(
        len(words := _WORD.findall(line)) > 1
        and (sum(map(is_familiar, words)) > 1 or set(widths) in ({len(words)}, {len(words) + line.startswith('"')}))
        for _, line in lines[max(first - 2, 0) : first]
    )


def _spaced(lines: Sequence[Line], name: str) -> Iterator[Row]:
    """Text in spaced columns. The cells of a short row are placed by the last full row, if they are aligned with it."""
    full: list[re.Match[str]] = []
    has_begun = False
    for number, line in lines:
        words = list(_WORD.finditer(line))
        cells = [word[0].strip('"') for word in words]
        has_begun = has_begun or _is_data(line)
        if len(words) >= len(full) or not has_begun:
            full = words
        elif any(map(number_in, cells)):
            under = [[w[0] for w in words if w.start() < own.end() and own.start() < w.end()] for own in full]
            placed, parted = ["".join(each).strip('"') for each in under], line.split(" ")
            # Columns that are parted by single spaces are not aligned, whatever stands under what.
            is_aligned = list(filter(None, placed)) == cells and "  " in full[0].string + line
            if not is_aligned and len(parted) != len(full):
                raise InputError(
                    f"{name}, row {number} has {len(cells)} of {len(full)} cells, and spaces do not show which column "
                    "is empty. Write NA there."
                )
            cells = placed if is_aligned else parted
        yield number, cells


def _with_row_names(rows: Iterator[Row]) -> Iterator[Row]:
    """R's write.table gives its row names no heading, not even an empty one."""
    start = list(itertools.islice(rows, _PREVIEW))
    below = [cells for _, cells in start[1:] if cells]
    are_names = all(cells[0] == str(i) or not number_in(cells[0]) for i, cells in enumerate(below, 1))
    if below and are_names and all(len(cells) == len(start[0][1]) + 1 for cells in below):
        start[0][1].insert(0, "")
    return itertools.chain(start, rows)


def _items(line: str) -> list[str]:
    """A line's items. A comma between two digits stays, since it may belong to a number."""
    text = re.sub(r"(?<=\d)\.$|(?<=[<>\u2264\u2265]) (?=[\d.])", "", _BRACKETS.sub(" ", line).strip())
    return [item for item in re.split(r"[,;]?[ \t;|]+|,$", text.strip(",")) if item]


def _is_data(line: str) -> bool:
    """Whether the line is mostly numbers, or is a labelled list of a side or of several numbers."""
    label = _LABEL.fullmatch(line.strip())
    rest = label[2] or label[4] or "" if label else line
    are_numbers = [bool(number_in(part)) for item in _items(rest) for part in item.split(",") if part]
    # A number with its flag is data, and a heading such as "28 day strength" is not.
    is_mostly_numbers = 2 * sum(are_numbers) + any(are_numbers[:1]) > len(are_numbers)
    return is_mostly_numbers and (not label or len(are_numbers) > 1 or bool(role_of(label[1] or label[3])))


def _lists(lines: Sequence[Line], options: Options) -> list[Row]:
    """Numbers with no table around them. They are a matrix if their lines are of one length, and else one column."""
    rows: list[Row] = []
    for number, line in lines:
        label = _LABEL.fullmatch(line.strip()) if (is_data := _is_data(line)) else None
        rows += [(number, [f"{(label[1] or label[3]).strip()}:"])] if label else []
        is_list = is_data and number != options.header
        rows.append((number, _items(label[2] or label[4] if label else line) if is_list else [line.strip(' "')]))
    listed = [cells for _, cells in rows if any(map(number_in, ",".join(cells).split(",")))]
    is_spaced = any(len(cells) > 1 for cells in listed)
    are_numbers = not any("." in item and "," in item and not number_in(item) for cells in listed for item in cells)
    if options.decimal != "," and not (is_spaced and are_numbers):
        for cells in listed:
            cells[:] = ",".join(cells).split(",")
    is_labelled = any(cells[0].endswith(":") or is_familiar(cells[0]) for _, cells in rows if cells)
    if len(set(map(len, listed))) > 1 or len(listed) == 1 or is_labelled or any(x.endswith(",") for _, x in lines):
        return [(number, [cell]) for number, cells in rows for cell in cells]
    return rows
