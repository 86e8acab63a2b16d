"""How a table is set for reading. None of this changes its rows, which CSV, JSON and pandas get."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from .cells import is_number, one_line, show, with_decimals
from .latex_text import joined

Place = tuple[int, str]
"""A cell's row and column."""

_EMPTY: Mapping[Any, Any] = {}


class ShownCell(NamedTuple):
    """A cell as it is shown. `text` is not yet escaped, and has no star or brackets.

    The `blank_digits` after it keep its point in line with cells that have more decimals.
    """

    value: Any
    text: str
    is_starred: bool = False
    is_bold: bool = False
    is_bracketed: bool = False
    blank_digits: int = 0

    @property
    def marked(self) -> str:
        text = f"({self.text})" if self.is_bracketed and self.text else self.text
        return f"{text}*" if self.is_starred else text


def _with_points_in_line(cells: list[ShownCell]) -> list[ShownCell]:
    found = [is_number(each.value) and re.fullmatch(r"-?\d+\.(\d+)", each.text) for each in cells]
    most = max((len(match[1]) for match in found if match), default=0)
    return [
        each._replace(blank_digits=most - len(match[1])) if match else each
        for each, match in zip(cells, found, strict=True)
    ]


class ShownColumn(NamedTuple):
    """A column as it is shown, under a `heading` and perhaps under a `group` with others."""

    group: str
    heading: str
    cells: list[ShownCell]
    is_numeric: bool

    @property
    def title(self) -> str:
        """Both headings on one line."""
        return f"{self.group} {self.heading}" if self.group else self.heading

    def padded(self, keeps_points_in_line: bool) -> list[str]:
        """The heading, a rule and the cells, as plain text of one width."""
        texts = [one_line(cell.marked) for cell in self.cells]
        if self.is_numeric and keeps_points_in_line:  # Space is left for the brackets and stars of other cells.
            marks = [len(text) - len(text.rstrip(")*")) for text in texts]
            most = max(marks, default=0)
            spaces = (most - own + cell.blank_digits for own, cell in zip(marks, self.cells, strict=True))
            texts = [text + " " * count for text, count in zip(texts, spaces, strict=True)]
        width = max(map(len, [title := one_line(self.title), *texts]))
        return [text.rjust(width) if self.is_numeric else text.ljust(width) for text in (title, "-" * width, *texts)]

    def escaped(self, escape: Callable[[str], str], in_bold: str) -> list[str]:
        """The heading and the cells in some markup. `in_bold` is the format of a bold cell."""
        cells = ((in_bold if cell.is_bold else "{}").format(escape(cell.marked)) for cell in self.cells)
        return [escape(self.title), *cells]


class Layout(NamedTuple):
    """What is done to a table's rows when they are set.

    Attributes:
        groups: The upper and the lower heading, for each column that has two.
        footnote: What the stars mean, and the like. It is among the notes, and in LaTeX it is typeset.
        below: For some columns, another whose cells stand under theirs in brackets.
        hidden: Columns that would only repeat others.
        labels: Columns that name a row. One number of decimals for all columns leaves them as they are.
        decimals: The decimals of the floats in all columns, or by heading.
        names: What is shown in place of some headings and cells of text.
    """

    groups: Mapping[str, tuple[str, str]] = _EMPTY
    starred: frozenset[Place] = frozenset()
    bold: frozenset[Place] = frozenset()
    footnote: str = ""
    below: Mapping[str, str] = _EMPTY
    hidden: frozenset[str] = frozenset()
    labels: frozenset[str] = frozenset()
    decimals: int | Mapping[str, int] | None = None
    names: Mapping[str, str] = _EMPTY

    def headings_of(self, column: str) -> tuple[str, str]:
        return self.groups.get(column, ("", column if isinstance(column, str) else str(column)))

    def decimals_of(self, column: str) -> int | None:
        if isinstance(self.decimals, Mapping):
            return self.decimals.get(column, self.decimals.get(self.headings_of(column)[1]))
        return None if column in self.labels else self.decimals

    def named(self, text: str) -> str:
        return self.names.get(text, text)

    @property
    def named_footnote(self) -> str:
        """The footnote, with the groups that it mentions named as they are above it."""
        groups = {group: self.named(group) for group, _ in self.groups.values()}
        pattern = "|".join(map(re.escape, sorted(filter(None, groups), key=len, reverse=True)))
        parts = re.split(rf"(?<!\S)({pattern})(?=[\s.,;]|$)", self.footnote) if pattern else [self.footnote]
        return joined(*(groups[part] if i % 2 else part for i, part in enumerate(parts)))

    def cells(self, rows: Sequence[Mapping[str, Any]], column: str, digits: int) -> list[ShownCell]:
        values, decimals = [row[column] for row in rows], self.decimals_of(column)
        texts = [show(value, digits) for value in values] if decimals is None else with_decimals(values, decimals)

        def cell(i: int) -> ShownCell:
            text = self.named(values[i]) if isinstance(values[i], str) else texts[i]
            return ShownCell(values[i], text, (i, column) in self.starred, (i, column) in self.bold)

        return list(map(cell, range(len(rows))))

    def shown(self, rows: Sequence[Mapping[str, Any]], columns: Sequence[str], digits: int) -> list[ShownColumn]:
        """The columns that are set. Where some have others below them, each row takes two lines."""
        kept = [column for column in columns if column not in self.hidden]
        below = {upper: lower for upper, lower in self.below.items() if upper in kept and lower in kept}

        def of(column: str) -> ShownColumn:
            cells, (group, heading) = self.cells(rows, column, digits), map(self.named, self.headings_of(column))
            if column in below:
                lower = [each._replace(is_bracketed=True) for each in self.cells(rows, below[column], digits)]
                heading = joined(heading, " (", self.named(self.headings_of(below[column])[1]), ")")
            else:
                lower = [ShownCell(None, "")] * len(rows)
            cells = [cell for pair in zip(cells, lower, strict=True) for cell in pair] if below else cells
            cells = _with_points_in_line(cells) if below and self.decimals is not None else cells
            return ShownColumn(group, heading, cells, all(is_number(e.value) or e.value is None for e in cells))

        return [of(column) for column in kept if column not in below.values()]
