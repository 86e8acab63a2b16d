"""A table of results, and its exports."""

import abc
import csv
import html
import io
import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, final

from .._errors import InputError, number, optional
from .cells import (
    for_markdown,
    for_spreadsheet,
    is_missing,
    is_number,
    json_ready,
    one_line,
    show,
)
from .latex import ARTICLE_POINTS, latex, latex_column

PathLike = str | os.PathLike[str]


class Tabular(abc.ABC):
    """A result that prints as a table, and exports as one. Each text export also writes to `path`, if given."""

    @abc.abstractmethod
    def table(self) -> "Table":
        """The result with every column, as CSV, JSON and pandas get it."""

    def _for_reading(self) -> "Table":
        """The result as people read it, in a terminal, a notebook or Markdown. A `note` column goes below it."""
        table = self.table()
        if "note" not in table.columns[1:]:
            return table
        notes = [f"{row[table.columns[0]]}: {row['note']}" for row in table.rows if row["note"]]
        rows = [{column: row[column] for column in table.columns if column != "note"} for row in table.rows]
        return Table(rows, title=table.title, notes=[*table.notes, *notes], digits=table.digits)

    def _for_paper(self) -> "Table":
        return self._for_reading()

    def _record(self) -> Any:
        return self.table().rows

    def to_pandas(self) -> Any:
        """A pandas DataFrame."""
        table = self.table()
        return optional("pandas").DataFrame(table.rows, columns=list(table.columns))

    def to_csv(self, path: PathLike | None = None) -> str:
        """CSV with every digit. Text that a spreadsheet would run gets an apostrophe in front.

        A file with more than ASCII starts with a byte-order mark, by which Excel knows UTF-8.
        """
        table, buffer = self.table(), io.StringIO()
        rows = [list(table.columns), *([row[column] for column in table.columns] for row in table.rows)]
        csv.writer(buffer).writerows([_csv_cell(cell) for cell in row] for row in rows)
        return _written(text := buffer.getvalue(), path, "utf-8" if text.isascii() else "utf-8-sig")

    def to_json(self, path: PathLike | None = None) -> str:
        """JSON with every digit, and null for what is missing."""
        return _written(json.dumps(json_ready(self._record()), indent=2, allow_nan=False) + "\n", path)

    def to_markdown(self, path: PathLike | None = None) -> str:
        """A Markdown table."""
        table = self._for_reading()
        lines = [f"| {' | '.join(row)} |" for row in table._cells(for_markdown)]
        rule = f"| {' | '.join('---:' if right else '---' for right in table._numeric())} |"
        blocks = [
            table._title_as(for_markdown),
            "\n".join([lines[0], rule, *lines[1:]]),
            *map(for_markdown, table.notes),
        ]
        return _written("\n\n".join(filter(None, blocks)) + "\n", path)

    def to_latex(self, path: PathLike | None = None, *, width: float | None = ARTICLE_POINTS) -> str:
        """A `tabular` for the booktabs package. The title and notes go with it as comments.

        Args:
            width: The text's width in points; by default an article's. A table that is wider is set smaller, and
                one that is much wider, or longer than a page, comes in parts. None leaves it as it is.
        """
        if width is not None and number("width", width) <= 0:
            raise InputError(f"width must be a positive number of points, or None; got {width!r}.")
        table = self._for_paper()
        columns = [
            latex_column(
                *table._groups.get(name, ("", str(name))), [row[name] for row in table.rows], table.digits, numeric
            ).with_stars([(i, name) in table._starred for i in range(len(table.rows))])
            for name, numeric in zip(table.columns, table._numeric(), strict=True)
        ]
        return _written(latex(columns, [*table.title.splitlines(), *table.notes], width, table._footnote), path)

    def save_table(self, path: PathLike) -> None:
        """Write the format that the ending of `path` names: .csv, .json, .md or .tex."""
        getattr(self, exporter(path))(path)

    def __str__(self) -> str:
        table = self._for_reading()
        cells = table._cells(one_line)
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        cells.insert(1, ["-" * width for width in widths])
        layout = list(zip(widths, table._numeric(), strict=True))
        lines = [
            "  ".join(text.rjust(w) if right else text.ljust(w) for text, (w, right) in zip(row, layout, strict=True))
            for row in cells
        ]
        body = "\n".join(line.rstrip() for line in lines)
        return "\n\n".join(filter(None, [table._title_as(one_line, "\n"), body, "\n".join(map(one_line, table.notes))]))

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        table = self._for_reading()
        head, *body = table._cells(html.escape)
        rows = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in body)
        header = "".join(f"<th>{cell}</th>" for cell in head)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in table.notes)
        # The classes keep a notebook's MathJax away from dollar signs in labels.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{table._title_as(html.escape, "<br>")}</p>'
            f"<table><thead><tr>{header}</tr></thead><tbody>{rows}</tbody></table>{notes}</div>"
        )


@final
class Table(Tabular):
    """Rows of results, each a dict by column name.

    >>> import jaxrel
    >>> print(jaxrel.Table([{"n": 10, "mse": 0.00531}, {"n": 20, "mse": 0.00262}]))
     n      mse
    --  -------
    10  0.00531
    20  0.00262
    """

    def __init__(
        self, rows: Iterable[Mapping[str, Any]], *, title: str = "", notes: Sequence[str] = (), digits: int = 5
    ) -> None:
        given = list(rows)
        self.columns = tuple(dict.fromkeys(column for row in given for column in row))
        self.rows = [{column: _plain(row.get(column)) for column in self.columns} for row in given]
        self.title, self.notes, self.digits = title, tuple(notes), digits
        self._groups: dict[str, tuple[str, str]] = {}  # For LaTeX: a column's upper and lower heading.
        self._starred: set[tuple[int, str]] = set()  # The rows and columns of cells that are shown with a star,
        self._footnote = ""  # and what that means. It is among the notes, and in LaTeX it is typeset.

    def table(self) -> "Table":
        return self

    def _numeric(self) -> list[bool]:
        return [all(is_number(row[column]) or row[column] is None for row in self.rows) for column in self.columns]

    def _cells(self, escape: Callable[[str], str]) -> list[list[str]]:
        def cell(i: int, column: str) -> str:
            star = "*" if (i, column) in self._starred else ""
            return escape(show(self.rows[i][column], self.digits) + star)

        body = [[cell(i, column) for column in self.columns] for i in range(len(self.rows))]
        return [[escape(str(column)) for column in self.columns], *body]

    def _title_as(self, escape: Callable[[str], str], separator: str = "  \n") -> str:
        return separator.join(map(escape, self.title.splitlines()))


def exporter(path: PathLike) -> str:
    """The name of the export that the ending of `path` asks for."""
    by_ending = {".csv": "to_csv", ".json": "to_json", ".md": "to_markdown", ".tex": "to_latex"}
    if (ending := Path(path).suffix.lower()) not in by_ending:
        raise InputError(f"Cannot tell the format of {os.fspath(path)}. End its name with {', '.join(by_ending)}.")
    return by_ending[ending]


def _plain(value: Any) -> Any:
    return value.item() if getattr(value, "shape", None) == () else value


def _csv_cell(value: Any) -> Any:
    if is_missing(value):
        return ""
    return value if is_number(value) else for_spreadsheet(str(value))


def _written(text: str, path: PathLike | None, encoding: str = "utf-8") -> str:
    if path is not None:
        Path(path).write_text(text, encoding=encoding, newline="")
    return text
