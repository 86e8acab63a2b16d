"""Messages that name an option, in both its Python and its command-line spelling."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from .._errors import InputError, choice, whole

SHEET_FOR_EACH_SIDE = "sheet={'strength': NAME, 'stress': NAME} (--sheet strength=NAME --sheet stress=NAME)"


def option(name: str, value: str) -> str:
    """An option as a remedy. An upper-case `value` stands for one that the user fills in."""
    python = value if value.isdigit() or value in ("ROW", "ROWS") else repr(value)
    shell = value if value.isalnum() else repr(value)
    return f"{name}={python} (--{name.replace('_', '-')} {shell})"


@dataclasses.dataclass(frozen=True)
class Format:
    """How a file is written, where the user has said so."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: Any = None  # A name, or a dict of names by side.
    header: int | None = None
    skip_rows: Sequence[int] = ()
    hidden: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            choice("decimal mark", self.decimal, (".", ","))
        if isinstance(self.sheet, Mapping):
            for side, name in self.sheet.items():
                if not isinstance(name, str):
                    raise InputError(f"Give one sheet's name for the {side}; got {name!r:.60}.")
                choice("side in sheet,", side, ("strength", "stress"))
        elif not isinstance(self.sheet, str | None):
            raise InputError(f"sheet must be a name, or a dict of names by side; got {self.sheet!r:.60}.")
        if self.hidden is not None:
            choice("rule for hidden rows", self.hidden, ("keep", "skip"))
        delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(str(self.delimiter), self.delimiter)
        if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n'):
            raise InputError(f"delimiter must be one character, 'tab' or 'space'; got {delimiter!r}.")
        rows = [self.skip_rows] if isinstance(self.skip_rows, int) else self.skip_rows
        object.__setattr__(self, "delimiter", delimiter)
        object.__setattr__(self, "skip_rows", frozenset(whole("A row in skip_rows", row) for row in rows))
        if self.header is not None:
            object.__setattr__(self, "header", whole("header", self.header, 0))

    def for_side(self, side: str) -> "Format":
        return dataclasses.replace(self, sheet=self.sheet.get(side)) if isinstance(self.sheet, Mapping) else self
