"""Numbers as people write them. The decimal mark is inferred from all of a file's numbers together."""

import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .options import option
from .source import Cell

_MISSING = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "none", ".", "-", "--", "\u2013", "\u2014", "<na>"))
_GAPS = " \u00a0\u2009\u202f'\u2019"
_TRUE, _FALSE = frozenset(("1", "true", "t", "yes", "y")), frozenset(("0", "false", "f", "no", "n"))


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other}{_GAPS}]\d{{3}})+|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    return re.compile(
        rf"[-+\u2212\u2013]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+\u2212]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_CLEANING = {
    mark: str.maketrans({**dict.fromkeys(other + _GAPS), mark: ".", "\u2212": "-", "\u2013": "-"})
    for mark, other in (".,", ",.")
}


class Cells(NamedTuple):
    """Some cells, and the words that tell a person where the i-th is."""

    cells: Sequence[Cell]
    where: Callable[[int], str]


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.casefold() in _MISSING


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return isinstance(cell, float) or bool(_PATTERNS["."].fullmatch(cell) or _PATTERNS[","].fullmatch(cell))


def decimal_mark(columns: Sequence[Cells], delimiter: str | None) -> str:
    """The one decimal mark under which these cells make sense. Only the likes of 1,234 can be read both ways."""
    proof: dict[str, tuple[Cells, int]] = {}
    doubtful: list[tuple[Cells, int, str]] = []
    hundreds = False
    for column in columns:
        for i, cell in enumerate(column.cells):
            if not isinstance(cell, str):
                continue
            if "." not in cell and "," not in cell:
                hundreds = hundreds or (len(cell) == 3 and cell.isdigit())
                continue
            point, comma = (_PATTERNS[mark].fullmatch(cell) for mark in ".,")
            if point and comma and not proof:
                doubtful.append((column, i, cell))
            elif bool(point) != bool(comma):
                proof.setdefault("." if point else ",", (column, i))
    if len(proof) == 2:
        first, second = (f"{column.where(i)} has {column.cells[i]!r}" for column, i in proof.values())
        raise InputError(
            f"{first}, but {second}: one has a decimal point and the other a decimal comma. Correct the wrong one; "
            f"{option('decimal', '.')} names the first that does not fit."
        )
    if proof or not doubtful:
        return next(iter(proof), ".")
    marks = {"." if "." in cell else "," for _, _, cell in doubtful}
    if marks == {"."} and (delimiter == "," or (delimiter != ";" and not hundreds)):
        return "."
    # Decimals would be padded in all cells or in none, so 2,230 beside 277 is a grouped whole number.
    locale = {(",", ","): ".", (";", "."): ","}.get((delimiter or "", min(marks)))
    if len(marks) == 1 and locale and hundreds and any(cell.endswith("0") for _, _, cell in doubtful):
        return locale
    column, i, cell = doubtful[0]
    readings = [f"{float(cell.translate(_CLEANING[mark])):.10g} with {option('decimal', mark)}" for mark in ".,"]
    raise InputError(f"{column.where(i)}: {cell!r} is ambiguous. It is {readings[0]}, or {readings[1]}.")


def numbers(column: Cells, mark: str) -> np.ndarray:
    """The cells as finite floats."""
    pattern, cleaning, values = _PATTERNS[mark], _CLEANING[mark], np.empty(len(column.cells))
    for i, cell in enumerate(column.cells):
        value = (
            cell
            if isinstance(cell, float)
            else float(cell.translate(cleaning))
            if pattern.fullmatch(cell)
            else math.nan
        )
        if not math.isfinite(value):
            if isinstance(cell, str) and math.isnan(value) and is_number(cell):
                other = option("decimal", "." if mark == "," else ",")
                remedy = f"It has the other decimal mark: correct it, or set {other}"
            elif str(cell).endswith(("+", "*")) or str(cell).startswith(">"):
                remedy = "If it is censored, write the bare number, and mark it in a column named censored"
            else:
                remedy = f"Correct it, or leave the row out with {option('skip_rows', 'ROWS')}"
            raise InputError(f"{column.where(i)}: {cell!r:.60} is not a finite number. {remedy}.")
        values[i] = value
    return values


def flags(column: Cells, name: str) -> np.ndarray:
    """The cells as true or false. In a column of censoring flags, the word "censored" is true."""
    words = {"censored": name == "censored", "failed": name == "event", "event": name == "event"}
    values = np.empty(len(column.cells), bool)
    for i, cell in enumerate(column.cells):
        text = re.sub(r"[.,]0+$", "", str(cell).casefold())
        if text not in _TRUE and text not in _FALSE and text not in words:
            raise InputError(f"{column.where(i)}: {cell!r:.60} is not a flag. Write 1 or 0, true or false, yes or no.")
        values[i] = words.get(text, text in _TRUE)
    return values
