"""What the user has said about a file, and the messages that name an option in Python and on the command line."""

import dataclasses
import shlex
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .._errors import InputError, choice, whole
from .headings import ROLES

SHEET_FOR_EACH_SIDE = "sheet={'strength': NAME, 'stress': NAME} (--sheet strength=NAME --sheet stress=NAME)"


def listed(given: Any) -> list[Any]:
    return [] if given is None else [given] if isinstance(given, str | int | float) else list(given)


def option(name: str, value: Any) -> str:
    """An option as a remedy that can be pasted. A value in upper case stands for one that the user fills in."""
    return f"{name}={value!r} (--{name.replace('_', '-')} {shlex.join(map(str, listed(value)))})"


def listing(noun: str, items: Sequence[Any]) -> str:
    shown = ", ".join(map(str, items[:12]))
    return f"{noun}{'s' if len(items) > 1 else ''} {shown}{', ...' if len(items) > 12 else ''}"


@dataclasses.dataclass
class Options:
    """The options of `read`. `sides` has the columns or labels that were chosen for each role."""

    sides: Mapping[str, Any]
    type: Any = None
    stress_type: Any = None
    role: Any = None
    value: Any = None
    censored: Any = None
    event: Any = None
    failed: Any = None
    pass_fail: bool | None = None
    removed: Any = None
    counts: Any = None
    upper: Any = None
    row: Any = None
    entry: Any = None
    scheme: Any = None
    covariates: Any = None
    factors: Any = None
    by: Any = None
    ignore: Any = None
    missing: str = "refuse"
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: Any = None
    header: int | None = None
    skip_rows: Sequence[int] = ()
    hidden: str | None = None
    is_stress_optional: bool = False

    def __post_init__(self) -> None:
        choice("rule for missing values", self.missing, ("refuse", "skip"))
        choice("decimal mark", self.decimal or ".", (".", ","))
        choice("rule for hidden cells", self.hidden or "keep", ("keep", "skip"))
        for side, name in self.sheet.items() if isinstance(self.sheet, Mapping) else [("strength", self.sheet)]:
            if not isinstance(name, str | None):
                raise InputError(f"sheet must be a name, or a dict of names by side; got {name!r:.60}.")
            choice("side in sheet,", side, ROLES)
        if isinstance(self.failed, Mapping):
            raise InputError("failed takes a word, or a list of words, which serves both sides.")
        for given in (self.covariates, self.factors):
            names = given if isinstance(given, list | tuple) else [] if given is None else [given]
            if not all(isinstance(name, str | int) for name in names):
                raise InputError(f"covariates and factors take a list of headings, as in ['age']; got {given!r:.60}.")
        if not isinstance(self.pass_fail, bool | None):
            raise InputError(f"pass_fail must be True or False; got {self.pass_fail!r:.60}.")
        self.delimiter = mark = {"tab": "\t", "\\t": "\t", "space": " "}.get(str(self.delimiter), self.delimiter)
        if mark is not None and (not isinstance(mark, str) or len(mark) != 1 or mark in '"\r\n'):
            raise InputError(f"delimiter must be one character, 'tab' or 'space'; got {mark!r}.")
        self.skip_rows = [whole("A row in skip_rows", row) for row in listed(self.skip_rows)]
        self.header = None if self.header is None else whole("header", self.header, 0)

    @property
    def conditions(self) -> list[Any]:
        """The names of all the covariates, with the factors."""
        return list(dict.fromkeys([*listed(self.covariates), *listed(self.factors)]))

    def of_side(self, name: str, role: str) -> Any:
        """The option `name`, which may have been given as a dict by side."""
        given = getattr(self, name)
        if not isinstance(given, Mapping):
            return given
        if name != "scheme" or self.type is None:
            for side in given:
                choice(f"side in {name},", side, dict.fromkeys((*ROLES, *self.sides)))
        return given.get(role)

    def skipping(self, rows: Iterable[int]) -> str:
        """The option that leaves out these rows as well."""
        rows = sorted({*self.skip_rows, *map(int, rows)})
        return option("skip_rows", rows[0] if len(rows) == 1 else rows)
