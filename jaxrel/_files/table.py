"""A table in a grid, and the cells of one of its columns."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, final

import numpy as np

from .._errors import InputError, unknown
from .grid import Grid
from .headings import key, role_of
from .numbers import DECIMAL_MARKS, IF_CENSORED, OPEN_END, number_in, remedy_for
from .options import listing, option

_SAMPLED = 1000


@final
@dataclasses.dataclass(eq=False)
class Table:
    """Rows of a grid under their headings. Without a header, the columns are named 1, 2, and so on.

    Attributes:
        header: The number of the header's row in the file, or None.
        rows: Its places in the grid.
        parts: For each row of the grid, a number that rises at each gap and at each repeated header.
        titles, units: The texts above the header, and each column's cell in a row of units.
    """

    grid: Grid
    headings: list[str]
    header: int | None
    rows: np.ndarray
    parts: np.ndarray
    titles: Sequence[str] = ()
    units: Sequence[str] = ()

    def __str__(self) -> str:
        names = listing("column", [self.label(i) for i, heading in enumerate(self.headings) if heading])
        return f"{self.grid.name} has {'' if self.header else 'no header, and '}the {names}."

    def cells(self, column: int, rows: np.ndarray | None = None) -> "Cells":
        return Cells(self, column, self.rows if rows is None else rows)

    def label(self, column: int) -> str:
        return repr(self.name(column))

    def name(self, column: int) -> str | int:
        """What an option calls the column: its heading, or its number if that would not find it."""
        heading = self.headings[column]
        return heading if self.header and heading and len(self.matches(heading)) == 1 else column + 1

    @functools.cached_property
    def sided(self) -> dict[int, str]:
        """The side of each column whose heading names one."""
        return {i: role for i, heading in enumerate(self.headings) if (role := role_of(heading))}

    @functools.cached_property
    def _places(self) -> dict[tuple[bool, str], list[int]]:
        """The columns with each exact heading, and with each key."""
        places: dict[tuple[bool, str], list[int]] = {}
        for i, heading in enumerate(self.headings):
            for entry in [(True, heading)] + ([(False, key(heading))] if key(heading) else []):
                places.setdefault(entry, []).append(i)
        return places

    def matches(self, name: Any) -> list[int]:
        """The columns with this heading, in any case or spacing; or else the one with this number, counted from 1."""
        numbered = [int(name) - 1] if str(name).isdecimal() and 1 <= int(name) <= len(self.headings) else []
        headed = self._places.get((True, str(name))) or self._places.get((False, key(str(name))))
        return headed or numbered

    def find(self, name: Any) -> int:
        if not (found := self.matches(name)):
            raise unknown(f"column of {self.grid.name},", name, filter(None, self.headings))
        if len(found) > 1:
            raise InputError(f"{self.grid.name} has {len(found)} columns named {name!r}. Choose by number, from 1.")
        return found[0]


@final
@dataclasses.dataclass(frozen=True, eq=False)
class Cells:
    """Some rows of one column. It has each array of the `Grid`, for those cells."""

    table: Table
    column: int
    rows: np.ndarray

    def __getattr__(self, name: str) -> np.ndarray:
        column, rows = getattr(self.table.grid, name)[..., self.column], self.rows
        is_run = rows.size and np.all(np.diff(rows) == 1)  # A view of text is far quicker than a copy.
        return column[..., rows[0] : rows[-1] + 1] if is_run else column[..., rows]

    def where(self, i: Any) -> str:
        grid = self.table.grid
        return f"{grid.name}, row {grid.lines[self.rows[i]]}, column {self.table.label(self.column)}"

    def quoted(self, i: Any) -> str:
        return f"{self.where(i)}: {self.table.grid.text[self.rows[i], self.column]!r:.60}"

    @functools.cached_property
    def rough(self) -> np.ndarray:
        """The numbers under the decimal mark that fits most of them, and NaN for other cells."""
        first, second = sorted(self.readings, key=lambda reading: np.isnan(reading).sum())
        return np.nan_to_num(np.where(np.isnan(first), second, first), nan=np.nan, posinf=np.nan, neginf=np.nan)

    @functools.cached_property
    def levels(self) -> tuple[list[str], np.ndarray]:
        """The distinct labels as they are first spelled, and the place of each cell among those.

        Case and spacing do not count. Signs and points count: 1.5 is not 15.
        """
        texts, names = self.text.tolist(), dict[str, tuple[int, str]]()
        places = {x: names.setdefault(label_key(x), (len(names), " ".join(x.split())))[0] for x in dict.fromkeys(texts)}
        return [name for _, name in names.values()], np.fromiter(map(places.__getitem__, texts), int, len(texts))

    @functools.cached_property
    def subsample(self) -> "Cells":
        """Some of the cells, chosen at random but the same each time. Their levels are far quicker to count."""
        if len(self.rows) <= _SAMPLED:
            return self
        return Cells(self.table, self.column, np.random.default_rng(0).choice(self.rows, _SAMPLED, replace=False))

    def has_more_levels_than(self, most: float) -> bool:
        return len(self.subsample.levels[0]) > most or len(self.levels[0]) > most

    @property
    def units(self) -> list[str]:
        """The units that are written in the cells."""
        numbers = map(number_in, dict.fromkeys(self.table.grid.text[self.rows[self.has_unit], self.column].tolist()))
        return [number.unit for number in numbers if number]

    def numbers(self, mark: str, signs: bool = False, gaps: bool = False, open_ends: bool = False) -> np.ndarray:
        """The cells as floats. A sign of censoring, an empty cell and an open end are refused unless allowed."""
        readings = self.readings
        values = readings[DECIMAL_MARKS.index(mark)]
        is_wrong = (~np.isfinite(values) | ((self.signs != 0) & (not signs))) & ~(self.is_missing & gaps)
        if (has_unit := self.has_unit).any() and (lacks_unit := self.is_value & ~has_unit).any():
            raise InputError(
                f"{self.quoted(lacks_unit.argmax())} has no unit, unlike the other values. Write all alike."
            )
        for i in np.flatnonzero(is_wrong):
            text = self.table.grid.text[self.rows[i], self.column]
            if open_ends and OPEN_END.fullmatch(text):
                continue
            remedy = remedy_for(text) or f"Correct it. {IF_CENSORED}"
            if not (grid := self.table.grid).is_value[self.rows[i]].any() and (i == 0 or " " in text):
                line = int(grid.lines[self.rows[i]])
                remedy += f". If the row is a heading or a remark, set {option('skip_rows', line)}"
            if np.isnan(values[i]) and np.isfinite(readings[:, i]).any():
                remedy = (
                    f"It has the other decimal mark: correct it, or set {option('decimal', '.,'.replace(mark, ''))}"
                )
            raise InputError(f"{self.quoted(i)} is not a finite number. {remedy}.")
        return values


def label_key(label: Any) -> str:
    text = "".join(str(label).split()).casefold().removesuffix(".0")
    return key(text) if text[:4] == "stre" and key(text) == role_of(text) else text


def decimal_mark(columns: Sequence[Cells], delimiter: str | None) -> str:
    """The one decimal mark under which these cells make sense. Only the likes of 1,234 can be read both ways."""
    proofs, doubtful, has_hundreds = dict[str, str](), list[tuple[Cells, np.ndarray]](), False
    for cells in columns:
        point, comma = cells.readings
        for mark, own, other in zip(DECIMAL_MARKS, (point, comma), (comma, point), strict=True):
            if (proves := ~np.isnan(own) & np.isnan(other)).any():
                proofs.setdefault(mark, cells.quoted(proves.argmax()))
        doubtful += [(cells, places)] if (places := np.flatnonzero((point < comma) | (point > comma))).size else []
        has_hundreds |= bool(np.any((point == comma) & (point >= 100) & (point < 1000)))
    if len(proofs) == 2:
        raise InputError(
            f"{proofs['.']}, but {proofs[',']}. One has a decimal point and the other a decimal comma. Correct the "
            f"wrong one; {option('decimal', '.')} names the first that does not fit."
        )
    if proofs or not doubtful:
        return next(iter(proofs), ".")
    texts = np.concatenate([cells.text[places] for cells, places in doubtful])
    marks = "".join(mark for mark in DECIMAL_MARKS if np.any(np.strings.find(texts, mark) >= 0))
    if marks == "." and (delimiter == "," or (delimiter != ";" and not has_hundreds)):
        return "."
    # Decimals would be padded in all cells or in none, so 2,230 beside 277 is a grouped whole number.
    if (delimiter, marks) in ((",", ","), (";", ".")) and has_hundreds and np.strings.endswith(texts, "0").any():
        return "." if marks == "," else ","
    cells, (i, *_) = doubtful[0]
    readings = [
        f"{value:.10g} with {option('decimal', x)}" for x, value in zip(".,", cells.readings[:, i], strict=True)
    ]
    raise InputError(f"{cells.quoted(i)} is ambiguous. It is {readings[0]}, or {readings[1]}.")
