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
_SIGNS = {"<": -1, "\u2264": -1, ">": 1, "\u2265": 1}
_OPEN_END = re.compile(r"\*|[-+\u2212]?(?:inf(?:inity)?|\u221e)", re.IGNORECASE)
_QUALIFIED = re.compile(r"(?:[<>\u2264\u2265~]=? ?)?(.*?)\*?")
_BELOW = re.compile(r"[<\u2264]=? ?(?:[-\d.,].*|lo[dq]|m?dl)|n\.?d\.?|b[dq]l|lo[dq]", re.IGNORECASE)
IF_CENSORED = "If its unit did not fail, write the value that it reached, as in 30+: leaving it out would bias the fit"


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


def bare(cell: str) -> str:
    """The cell without the sign that marks a censored value: 30+, >30 or <0.5."""
    if cell[:1] in _SIGNS:
        return cell[1:].removeprefix("=").lstrip()
    return cell[:-1].rstrip() if cell.endswith("+") else cell


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number under either decimal mark, censored or not."""
    return isinstance(cell, float) or bool(_PATTERNS["."].fullmatch(bare(cell)) or _PATTERNS[","].fullmatch(bare(cell)))


def is_formula(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.startswith("=") and cell[1:2] not in " =" and cell[-1] != "="


def is_value(cell: Cell) -> bool:
    """Whether the cell is meant as a value, though it may be one that cannot be read, such as ~0.5."""
    if is_number(cell) or is_formula(cell):
        return True
    return bool((match := _QUALIFIED.fullmatch(str(cell))) and is_number(match[1]))


def rough_numbers(cells: Sequence[Cell]) -> np.ndarray:
    """The cells as floats under whichever decimal mark fits each, and NaN where none does."""

    def read(cell: Cell) -> float:
        if isinstance(cell, float):
            return cell
        mark = next((mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(bare(cell))), None)
        return math.nan if mark is None else float(bare(cell).translate(_CLEANING[mark]))

    known = {cell: read(cell) for cell in set(cells)}
    return np.array([known[cell] if math.isfinite(known[cell]) else math.nan for cell in cells])


def decimal_mark(columns: Sequence[Cells], delimiter: str | None) -> str:
    """The one decimal mark under which these cells make sense. Only the likes of 1,234 can be read both ways."""
    proof: dict[str, tuple[Cells, int]] = {}
    doubtful: list[tuple[Cells, int, str]] = []
    hundreds = False
    for column in columns:
        for i, cell in enumerate(column.cells):
            if not isinstance(cell, str):
                continue
            cell = bare(cell) if cell[-1:] == "+" or cell[:1] in _SIGNS else cell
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


def remedy_for(cell: Cell) -> str | None:
    """What to do about a cell that is no number, where its form shows what was meant."""
    text = str(cell)
    if is_formula(cell):
        return "It is a formula that was never computed. Open the file in a spreadsheet, recalculate it, and save it"
    if _BELOW.fullmatch(text):
        return (
            "A value below a limit is left-censored: write the limit itself, as in <0.5, in the column of values. "
            "Leaving it out, or putting a plain number in its place, would bias the fit"
        )
    if _OPEN_END.fullmatch(text):
        return f"If it is the open end of an interval, name the column of upper ends with {option('upper', 'COLUMN')}"
    if is_value(cell) and text.endswith("*"):
        return "If it is right-censored, write it as in 30+, or mark the bare number in a column named censored"
    if len(ends := re.split(r" ?(?:[-\u2013]|to) ?", text)) == 2 and all(map(is_number, ends)):
        return "If the value is interval-censored, put its ends in two columns, headed lower and upper"
    return None


def numbers(column: Cells, mark: str, censoring: bool = False) -> np.ndarray:
    """The cells as finite floats. With `censoring`, a sign may mark a limit."""
    pattern, cleaning, values = _PATTERNS[mark], _CLEANING[mark], np.empty(len(column.cells))
    for i, cell in enumerate(column.cells):
        if isinstance(cell, float):
            value = cell
        else:
            text = bare(cell) if censoring and (cell[-1:] == "+" or cell[:1] in _SIGNS) else cell
            value = float(text.translate(cleaning)) if pattern.fullmatch(text) else math.nan
        if not math.isfinite(value):
            if isinstance(cell, str) and math.isnan(value) and is_number(cell) and text == bare(cell):
                other = option("decimal", "." if mark == "," else ",")
                remedy = f"It has the other decimal mark: correct it, or set {other}"
            else:
                remedy = remedy_for(cell) or f"Correct it. {IF_CENSORED}"
            raise InputError(f"{column.where(i)}: {cell!r:.60} is not a finite number. {remedy}.")
        values[i] = value
    return values


def signs(column: Cells) -> np.ndarray:
    """1 where a cell says that the value lies above its number, -1 where below, and otherwise 0."""
    return np.array([isinstance(c, str) and (c[-1:] == "+" or _SIGNS.get(c[:1], 0)) for c in column.cells], int)


def numbers_or_gaps(column: Cells, mark: str, infinite: bool = False) -> np.ndarray:
    """`numbers` with NaN for an empty cell, and if `infinite` for one that says Inf or *."""

    def is_gap(cell: Cell) -> bool:
        return is_missing(cell) or (infinite and bool(_OPEN_END.fullmatch(str(cell))))

    gaps = np.array(list(map(is_gap, column.cells)), bool)
    filled = Cells([0.0 if gap else cell for cell, gap in zip(column.cells, gaps, strict=True)], column.where)
    return np.where(gaps, np.nan, numbers(filled, mark))
