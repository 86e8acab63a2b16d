"""A table of results, and its exports."""

import abc
import copy
import csv
import html
import io
import json
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, final

from ..._errors import InputError, choice, instance, number, optional, whole
from ..writing import PathLike, resolved, write_file, write_text
from .cells import for_markdown, for_spreadsheet, is_missing, is_number, json_ready, markdown_line, one_line
from .excel import workbook
from .latex import ARTICLE_POINTS, latex
from .latex_text import joined
from .layout import Layout, ShownColumn


class Tabular(abc.ABC):
    """A result that prints as a table, and exports as one. Each text export also writes to `path`, if given.

    Every export holds the result's warnings. None overwrites a file that jaxrel has read data from, or a saved study.
    """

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
        shown = Table(
            rows, title=table.title, notes=table.notes, warnings=[*table.warnings, *notes], digits=table.digits
        )
        shown._layout = table._layout
        return shown

    def _for_paper(self) -> "Table":
        return self._for_reading()

    def _record(self) -> Any:
        return self.table()._with_column_of_warnings(list).rows

    def to_pandas(self) -> Any:
        """A pandas DataFrame."""
        table = self.table()._with_column_of_warnings()
        return optional("pandas").DataFrame(table.rows, columns=list(table.columns))

    def to_csv(self, path: PathLike | None = None) -> str:
        """CSV with every digit. Text that a spreadsheet would run gets an apostrophe in front.

        A file with more than ASCII starts with a byte-order mark, by which Excel knows UTF-8.
        """
        table, buffer = self.table()._with_column_of_warnings(), io.StringIO()
        rows = [list(table.columns), *([row[column] for column in table.columns] for row in table.rows)]
        csv.writer(buffer).writerows([_csv_cell(cell) for cell in row] for row in rows)
        return _written(text := buffer.getvalue(), path, "utf-8" if text.isascii() else "utf-8-sig")

    def to_json(self, path: PathLike | None = None) -> str:
        """JSON with every digit, and null for what is missing."""
        return _written(json.dumps(json_ready(self._record()), indent=2, allow_nan=False) + "\n", path)

    def to_xlsx(self, path: PathLike) -> None:
        """Write an Excel workbook, with every column and every digit. Text stays text, whatever it looks like."""
        table = self.table()._with_column_of_warnings()
        notes = [*table.title.splitlines(), *table.notes]
        write_file(path, lambda file: file.write(workbook(table.rows, table.columns, table._layout, notes)))

    def formatted(
        self, decimals: int | Mapping[str, int] | None = None, names: Mapping[str, str] | None = None
    ) -> "Table":
        """The table that `to_latex` sets, with fixed decimals or other names, for printing and for any export.

        >>> import jaxrel
        >>> print(jaxrel.Table([{"n": 10, "mse": 0.0161}, {"n": 20, "mse": 0.00607}]).formatted(4, {"mse": "MSE"}))
         n     MSE
        --  ------
        10  0.0161
        20  0.0061

        Args:
            decimals: How many each float has; or a dict of these by heading. Whole numbers stay whole.
            names: What to show in place of some headings, methods or cells of text. For mathematics, give a `Latex`.
        """
        table = copy.copy(self._for_paper())
        layout = table._layout
        headings = dict.fromkeys(text for column in table.columns for text in (column, *layout.headings_of(column)))
        headings = {text: None for text in headings if isinstance(text, str) and text}
        if isinstance(decimals, Mapping):
            decimals = {choice("column", name, headings): whole("decimals", n, 0, 17) for name, n in decimals.items()}
        elif decimals is not None:
            decimals = whole("decimals", decimals, 0, 17)
        instance("names", names or {}, Mapping, "{'mse': 'MSE'}")
        texts = headings | dict.fromkeys(cell for row in table.rows for cell in row.values() if isinstance(cell, str))
        for old, new in (names or {}).items():
            instance(f"The name for {choice('heading or cell', old, texts)!r}", new, str, "'MSE'")
        table._layout = layout._replace(
            decimals=layout.decimals if decimals is None else decimals, names={**layout.names, **(names or {})}
        )
        return table

    def to_markdown(self, path: PathLike | None = None) -> str:
        """A Markdown table."""
        table = self._for_reading()
        columns = [(column.escaped(for_markdown, "**{}**"), column.is_numeric) for column in table._shown()]
        ruled = ([title, "---:" if is_numeric else "---", *cells] for (title, *cells), is_numeric in columns)
        body = "\n".join(f"| {' | '.join(row)} |" for row in zip(*ruled, strict=True))
        blocks = [table._title_as(markdown_line), body, *map(markdown_line, table.notes)]
        return _written("\n\n".join(filter(None, blocks)) + "\n", path)

    def to_latex(
        self,
        path: PathLike | None = None,
        *,
        width: float | None = ARTICLE_POINTS,
        decimals: int | Mapping[str, int] | None = None,
        names: Mapping[str, str] | None = None,
        caption: str | None = None,
        label: str | None = None,
    ) -> str:
        """A `tabular` for the booktabs package. Warnings are set under it. The title and notes are comments.

        Args:
            width: The text's width in points; by default an article's. A table that is wider is scaled down, which
                needs the package adjustbox too, as a comment in it says. One that is much wider, or longer than a
                page, comes in parts. None leaves it as it is.
            decimals, names: As for `formatted`.
            caption, label: With a caption it is a numbered `table`, to which the label refers.
        """
        if width is not None and number("width", width) <= 0:
            raise InputError(f"width must be a positive number of points, or None; got {width!r}.")
        if not isinstance(caption, str) and (caption is not None or label is not None):
            raise InputError(f"caption must be text, and a label needs one; got {caption!r:.60}.")
        table = self.formatted(decimals, names)
        comments = [*table.title.splitlines(), *(note for note in table.notes if note not in table.warnings)]
        below = filter(None, [table._layout.named_footnote, *table.warnings])
        footnote = joined(*[part for text in below for part in (" ", text)][1:])
        return _written(latex(table._shown(), comments, width, footnote, caption, label), path)

    def save_table(self, path: PathLike) -> None:
        """Write the format that the ending of `path` names: .csv, .json, .md, .tex or .xlsx."""
        getattr(self, exporter(path))(path)

    def __str__(self) -> str:
        table = self._for_reading()
        keeps_points_in_line = table._layout.decimals is not None or bool(table._layout.below)
        columns = (column.padded(keeps_points_in_line) for column in table._shown())
        body = "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))
        return "\n\n".join(filter(None, [table._title_as(one_line, "\n"), body, "\n".join(map(one_line, table.notes))]))

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        table = self._for_reading()
        columns = [column.escaped(html.escape, "<b>{}</b>") for column in table._shown()]
        header = "".join(f"<th>{column[0]}</th>" for column in columns)
        body = zip(*(column[1:] for column in columns), strict=True)
        rows = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in body)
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

    Args:
        notes: Lines that stand under the table.
        warnings: Notes that cast doubt on every row. CSV, JSON, Excel and pandas get them in a column of that name.
    """

    def __init__(
        self,
        rows: Iterable[Mapping[str, Any]],
        *,
        title: str = "",
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
        digits: int = 5,
    ) -> None:
        given = list(rows) if isinstance(rows, Iterable) else [rows]
        if not all(isinstance(row, Mapping) for row in given):
            raise InputError(f"rows must be a list of dicts, such as [{{'n': 10, 'mse': 0.01}}]; got {rows!r:.60}.")
        instance("title", title, str, "'Table 1'")
        self.columns = tuple(dict.fromkeys(column for row in given for column in row))
        self.rows = [{column: _plain(row.get(column)) for column in self.columns} for row in given]
        self.title, self.digits = title, whole("digits", digits, 0)
        self.warnings = tuple(dict.fromkeys(_texts("warnings", warnings)))
        self.notes = (*(note for note in _texts("notes", notes) if note not in self.warnings), *self.warnings)
        self._layout = Layout()

    def table(self) -> "Table":
        return self

    def _changed(self, **attributes: Any) -> "Table":
        vars(table := copy.copy(self)).update(attributes)
        return table

    def _with_warnings(self, texts: Iterable[str]) -> "Table":
        """The table with these warnings too."""
        new = [text for text in dict.fromkeys(texts) if text not in self.warnings]
        return self._changed(notes=(*self.notes, *new), warnings=(*self.warnings, *new))

    def _with_column_of_warnings(self, as_cell: Callable[[list[str]], Any] = " ".join) -> "Table":
        """The table for a format that has only rows. Each gets the warnings that its `note` does not hold already."""
        by_row = [[text for text in self.warnings if text not in str(row.get("note"))] for row in self.rows]
        if not any(by_row):
            return self
        name = "warnings"
        while name in self.columns:
            name += "_"
        rows = [row | {name: as_cell(texts)} for row, texts in zip(self.rows, by_row, strict=True)]
        return self._changed(rows=rows, columns=(*self.columns, name))

    def _shown(self) -> list[ShownColumn]:
        return self._layout.shown(self.rows, self.columns, self.digits)

    def _title_as(self, escape: Callable[[str], str], separator: str = "  \n") -> str:
        return separator.join(map(escape, self.title.splitlines()))


def exporter(path: PathLike) -> str:
    """The name of the export that the ending of `path` asks for."""
    by_ending = {".csv": "to_csv", ".json": "to_json", ".md": "to_markdown", ".tex": "to_latex", ".xlsx": "to_xlsx"}
    resolved(path)
    if (ending := Path(path).suffix.lower()) not in by_ending:
        raise InputError(f"Cannot tell the format of {os.fspath(path)}. End its name with {', '.join(by_ending)}.")
    if ending == ".xlsx":
        optional("openpyxl", "excel")
    return by_ending[ending]


def _texts(what: str, given: Any) -> list[str]:
    texts = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for text in texts:
        instance(what, text, str, "['From batch A only.']")
    return texts


def _plain(value: Any) -> Any:
    return value.item() if getattr(value, "shape", None) == () else value


def _csv_cell(value: Any) -> Any:
    if is_missing(value):
        return ""
    return value if is_number(value) else for_spreadsheet(str(value))


def _written(text: str, path: PathLike | None, encoding: str = "utf-8") -> str:
    if path is not None:
        write_text(path, text, encoding)
    return text
