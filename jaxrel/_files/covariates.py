"""The columns that hold the conditions of the tests, as numbers or as the levels of a factor."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data.covariates import entries_of
from .._errors import InputError
from .._families.effects import Levels
from .headings import is_batch
from .options import Options, listed, option
from .sides import Selection, named_columns
from .table import Cells, Table, decimal_mark
from .units import standard_spelling


def attach_covariates(table: Table, sides: Sequence[Selection], options: Options) -> None:
    """Give the sides of a table the covariates that their rows have. A column is read alike for all the sides."""
    rows = np.unique(np.concatenate([side.rows for side in sides]))
    names: dict[int, Any] = {}
    for name in filter(table.matches, options.conditions):
        names.setdefault(table.find(name), name)  # A column that is named twice goes by its first name.
    for column, name in names.items():
        cells = table.cells(column, rows)
        if any(cells.column in side.numeric for side in sides):
            raise InputError(f"{table} {name!r} holds the values, so it cannot be a covariate too. Choose another.")
        is_factor = cells.column in named_columns(table, options.factors)
        covariate = _levels(cells) if is_factor else _inferred(cells, name, sides, options)
        if isinstance(covariate, Levels) and not is_factor and cells.is_value.any():
            table.grid.notes.append(f"Read as labels, and not as numbers: column {table.label(column)}.")
        for side in sides:
            own = taken(covariate, np.searchsorted(rows, side.rows))
            if not np.isnan(entries_of(own)).all():
                side.covariates = side.covariates | {str(name): own}  # The parts of a selection share their dict.


def _inferred(cells: Cells, name: Any, sides: Sequence[Selection], options: Options) -> Any:
    """A column that is mostly numbers must be all numbers, unless its heading or its leading zeros show labels."""
    if cells.is_word.sum() > cells.is_value.sum():
        return _levels(cells)
    values = [side.cells(i) for side in sides for i in side.numeric]
    try:
        return _numbers(cells, options.decimal or decimal_mark([*values, cells], cells.table.grid.delimiter))
    except InputError as error:
        is_padded = not cells.is_word.any() and any(re.fullmatch(r"0\d+", text) for text in cells.levels[0])
        if is_padded or is_batch(cells.table.headings[cells.column]):
            return _levels(cells)
        remedy = option("factors", [*listed(options.factors), name])
        raise InputError(f"{error} If the column holds labels, and not numbers, set {remedy}.") from None


def _numbers(cells: Cells, mark: str) -> np.ndarray:
    if cells.is_word.any():
        raise InputError(f"{cells.quoted(cells.is_word.argmax())} is not a number, unlike most others. Correct it.")
    numbers = cells.numbers(mark, gaps=True)
    if len(units := {standard_spelling(unit): unit for unit in cells.units}) > 1:
        raise InputError(f"{cells.where(0)} and on: there are {' and '.join(sorted(units.values()))}. Use one unit.")
    order, places = np.argsort(numbers, kind="stable"), cells.levels[1]
    if not units and (ties := np.flatnonzero((np.diff(numbers[order]) == 0) & (np.diff(places[order]) != 0))).size:
        first, second = order[ties[0] : ties[0] + 2]
        raise InputError(f"{cells.quoted(second)} is the same number as {cells.text[first]!r}. Write them alike.")
    return numbers


def _levels(cells: Cells) -> Levels:
    """The likes of "n/a" are missing, but "none" is a level, as of a coating."""
    names, places = cells.levels
    is_missing = cells.is_missing & ~np.array([name.casefold() == "none" for name in names])[places]
    ranks = np.argsort(np.argsort(names))
    return Levels(np.where(is_missing, np.nan, ranks[places]), tuple(sorted(names)))


def taken(covariate: Any, places: np.ndarray) -> Any:
    """The entries at these places. A factor keeps only the levels that occur there."""
    if not isinstance(covariate, Levels):
        return covariate[places]
    codes = covariate.codes[places]
    present = np.unique(codes[~np.isnan(codes)])
    labels = tuple(covariate.labels[int(code)] for code in present)
    return Levels(np.where(np.isnan(codes), np.nan, np.searchsorted(present, codes)), labels)
