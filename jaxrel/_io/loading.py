"""From a path or a stream to its bytes, and from those to text."""

import os
import re
from typing import Any

from .._errors import InputError
from .writing import protect

MOST_BYTES = 200 * 2**20
# Among all code pages, a few accented letters are often taken for the wrong one. Digits are the same in each.
_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def name_of(source: Any) -> str:
    return os.fspath(source) if isinstance(source, str | os.PathLike) else str(getattr(source, "name", "the text"))


def load(source: Any) -> bytes | str:
    """The whole of a file or stream, unless it is past the limit."""
    name = name_of(source)
    protect(source)
    if hasattr(source, "read"):
        content = source.read(MOST_BYTES + 1)
    elif not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Give a file's path or an open file; got {type(source).__name__}. For arrays, use jaxrel.Data."
        )
    else:
        try:
            with open(source, "rb") as file:
                content = file.read(MOST_BYTES + 1)
        except OSError as error:
            pasted = " To read pasted text, wrap it in io.StringIO." if re.search(r"\n|\d[ ,]+\d", name) else ""
            raise InputError(f"Cannot read {name:.200}: {error.strerror}. Check the path.{pasted}") from error
    if len(content) > MOST_BYTES:
        raise InputError(
            f"{name} is larger than the limit of {MOST_BYTES >> 20} MB. Load it with NumPy or pandas, and pass the "
            "arrays to jaxrel.Data."
        )
    return content


def decode(content: bytes | str, name: str, encoding: str | None = None) -> str:
    """The text without its byte-order mark. It is Unicode or Western European, unless `encoding` says otherwise."""
    import chardet

    if isinstance(content, bytes):
        found = encoding or chardet.detect(content, include_encodings=_ENCODINGS, max_bytes=MOST_BYTES)["encoding"]
        try:
            content = content.decode(found or "utf-8", "strict" if encoding else "replace")
        except (LookupError, UnicodeError):
            raise InputError(
                f"{name} is not text in the encoding {encoding!r}. Give a name such as 'utf-8' or 'cp1251'."
            ) from None
    return content.lstrip("\ufeff").rstrip("\x1a\x00")
