"""What the user has chosen of a sheet, and the cells that this comes to."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from .._errors import InputError, choice
from .headings import ROLES, key
from .numbers import is_number
from .outcomes import flag_text
from .source import Row

FLAGS = "censored", "event"  # The two kinds of column that say which units failed.


def listed(given: Any) -> list[Any]:
    return [] if given is None else [given] if isinstance(given, str | int | float) else list(given)


@dataclasses.dataclass(frozen=True)
class Choices:
    """What the user has said about the columns. `sides` and each of `marks` are keyed by role."""

    sides: Mapping[str, Any]
    role: Any
    value: Any
    marks: Mapping[str, Any]
    ignore: Any
    stress_optional: bool = False
    scheme: Any = None
    type: Any = None
    failed: Any = None
    stress_type: Any = None

    @property
    def words_for_failure(self) -> frozenset[str]:
        if isinstance(self.failed, Mapping):
            raise InputError("failed takes a word, or a list of words, which serves both sides.")
        return frozenset(map(flag_text, listed(self.failed)))

    def mark(self, kind: str, role: str) -> Any:
        given = self.scheme if kind == "scheme" else self.marks[kind]
        if not isinstance(given, Mapping):
            return given
        if kind != "scheme" or self.type is None:
            for name in given:
                choice(f"side in {kind},", name, dict.fromkeys((*ROLES, *self.sides)))
        return given.get(role)

    def headings(self) -> set[str]:
        """The keys of all headings that were asked for by name."""
        names = [self.role, self.value, self.type, self.stress_type, *(() if self.role else self.sides.values())]
        return {key(name) for given in names for name in listed(given) if isinstance(name, str) and not is_number(name)}


@dataclasses.dataclass
class Selection:
    """One side's cells: these columns of these rows. `marks` holds columns, or removals and entries as numbers.

    Those are under the keys "plan" and "common entry".
    """

    role: str
    rows: Sequence[Row]
    columns: list[int]
    marks: dict[str, list[Any]] = dataclasses.field(default_factory=dict)
    inferred: bool = False  # Whether the columns were found, and not named by the user.
    scheme: Any = None
    settings: dict[str, int] = dataclasses.field(default_factory=dict)  # The columns that describe a life test.
    failed: frozenset[str] = frozenset()  # The user's words for a failure.

    @property
    def flags(self) -> dict[int, str]:
        """The columns that say which units failed, each with its kind."""
        return {i: kind for kind in FLAGS for i in self.marks.get(kind, ())}

    @property
    def numeric(self) -> list[int]:
        """The columns of values, and of their upper ends."""
        return self.columns + self.marks.get("upper", [])
