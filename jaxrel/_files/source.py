"""From a path or a stream to bytes or text."""

import codecs
import os
import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from .._errors import InputError
from .._writing import protect
from .options import option

MOST_BYTES = 200 * 2**20
_COMMENT = re.compile(r"#+ |#$|#[A-Za-z][a-z]+\b")  # Not an identifier such as #12, nor an error such as #DIV/0!.
_QUOTED_CELL = re.compile(r'(?:^|[\t;|,]) *"(?:[^"]|"")*+(?P<closed>")?')  # Not the quote for inches, as in 5".
_END_OF_CELL = re.compile(r'(?:[^"]|"")*+"')
_AFTER_CELL = re.compile(r" *(?:[\t;|,]|$)")

Cell = str | float


class Row(NamedTuple):
    number: int  # As an editor or a spreadsheet shows it.
    cells: list[Any]


class Remarks(NamedTuple):
    """What is said about a reading. The commands print both kinds; in Python each doubt is a warning."""

    notes: list[str]
    doubts: list[str]


def listing(noun: str, items: Sequence[Any]) -> str:
    return (
        f"{noun}{'s' if len(items) > 1 else ''} {', '.join(map(str, items[:12]))}{', ...' if len(items) > 12 else ''}"
    )


def plain_text(text: str) -> str:
    """`text` with ASCII for full-width characters and for the digits of other scripts. Exponents stay as they are."""
    if text.isascii():
        return text
    text = re.sub(r"[\uff01-\uff5e\u3000]", lambda match: unicodedata.normalize("NFKC", match[0]), text)
    return re.sub(r"[^\D0-9]", lambda match: str(int(match[0])), text).replace("\u066b", ".")


def name_of(source: Any) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else str(getattr(source, "name", "the text"))


def load(source: Any) -> bytes | str:
    """The whole of a file or stream, unless it is past the limit."""
    name = name_of(source)
    too_large = InputError(
        f"{name} is larger than the limit of {MOST_BYTES >> 20} MB. Load it with NumPy or pandas, and pass the arrays "
        "to jaxrel.Data."
    )
    protect(source)
    if hasattr(source, "read"):
        content = source.read(MOST_BYTES + 1)
    elif not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Give a file's path or an open file; got {type(source).__name__}. For arrays, use jaxrel.Data."
        )
    else:
        try:
            if os.path.getsize(source) > MOST_BYTES:
                raise too_large
            with open(source, "rb") as file:
                content = file.read(MOST_BYTES + 1)
        except OSError as error:
            pasted = " To read pasted text, wrap it in io.StringIO." if re.search(r"\n|\d[ ,]+\d", name) else ""
            raise InputError(f"Cannot read {name:.200}: {error.strerror}. Check the path.{pasted}") from error
    if len(content) > MOST_BYTES:
        raise too_large
    return content


def _detected_encoding(content: bytes) -> str | None:
    marks = {
        codecs.BOM_UTF32_LE: "utf-32",
        codecs.BOM_UTF32_BE: "utf-32",
        codecs.BOM_UTF16_LE: "utf-16",
        codecs.BOM_UTF16_BE: "utf-16",
    }
    for mark, encoding in marks.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    return None if max(even, odd) < min(len(content), 2000) / 4 else "utf-16-le" if odd > even else "utf-16-be"


def decode(content: bytes | str, name: str, encoding: str | None = None) -> str:
    """Text with Unix line endings and no byte-order mark."""
    if isinstance(content, bytes):
        chosen = encoding or _detected_encoding(content)
        try:
            text = content.decode(chosen or "utf-8")
        except LookupError:
            raise InputError(f"Unknown encoding {encoding!r}. Use a name such as 'utf-8' or 'cp1251'.") from None
        except UnicodeError as error:
            if chosen:
                raise InputError(f"{name} is not valid {chosen}: {error}. Set {option('encoding', 'NAME')}.") from None
            # Digits are the same in every Windows code page, so this guess can garble a heading but no number.
            text = content.decode("cp1252", errors="replace")
    else:
        text = content
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise InputError(f"{name} is not a text file. Save it as CSV or xlsx, or set {option('encoding', 'NAME')}.")
    return re.sub(r"\r\r\n|\r\n?|[\x85\u2028]", "\n", plain_text(text))


def _within_quotes(lines: Sequence[str]) -> set[int]:
    """The numbers of the lines that continue a quoted cell from an earlier line, as RFC 4180 allows."""
    found: set[int] = set()
    opened = None
    for number, line in enumerate(lines, 1):
        if '"' not in line or (opened is None and _COMMENT.match(line)):
            continue
        if opened is not None:
            if not (end := _END_OF_CELL.match(line)):
                continue
            found.update(range(opened + 1, number + 1) if _AFTER_CELL.match(line, end.end()) else ())
            line = line[end.end() :]
        opened = number if any(not cell["closed"] for cell in _QUOTED_CELL.finditer(line)) else None
    return found


def text_lines(text: str, skip: Collection[int]) -> tuple[list[tuple[int, str]], str | None]:
    """The numbered lines that are not empty, skipped or comments; and the delimiter that a line "sep=;" declares."""
    every = text.split("\n")
    quoted = _within_quotes(every) if "#" in text else set()
    lines = [(n, line) for n, line in enumerate(every, 1) if line.strip() and n not in skip]
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0][1]) if lines else None
    lines = lines[1:] if declared else lines
    # NumPy writes its header as the last comment above the numbers.
    first = next((i for i, (_, line) in enumerate(lines) if not _COMMENT.match(line)), 0)
    if first and re.match(r"\s*[-+.]?\d", lines[first][1]):
        lines[first - 1] = lines[first - 1][0], lines[first - 1][1].lstrip("# ")
    kept = [(n, line) for n, line in lines if line and (n in quoted or not _COMMENT.match(line))]
    return kept, declared[1] if declared else None
