"""Numbers as people write them: with either decimal mark, grouped digits, a sign of censoring or a unit."""

import functools
import math
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from .options import option
from .units import standard_spelling

DECIMAL_MARKS = (".", ",")
DIGITS = "0123456789"
IF_CENSORED = "If its unit did not fail, write the value that it reached, as in 30+: leaving it out would bias the fit"
MISSING = ("", "na", "n/a", "#n/a", "nan", "null", "none", ".", "-", "--", "\u2013", "\u2014", "<na>")
OPEN_END = re.compile(r"\*|[-+\u2212]?(?:inf(?:inity)?|\u221e)", re.IGNORECASE)
_GAPS = " \u00a0\u2009\u202f'\u2019"
_SIGNS = {"<": -1, "\u2264": -1, ">": 1, "\u2265": 1}
_BELOW = re.compile(r"[<\u2264]=? ?(?:[-\d.,].*|lo[dq]|m?dl)|n\.?d\.?|b[dq]l|lo[dq]", re.IGNORECASE)


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other}{_GAPS}]\d{{3}})+|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    return re.compile(
        rf"([<>\u2264\u2265~]=?|) ?([-+\u2212\u2013]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+\u2212]?\d+)?)\s?((?<![.,])[^-\d.,*+\s][^*+]*?|) ?([*+]?)"
    )


_PATTERNS = [_pattern(*marks) for marks in (".,", ",.")]
_CLEANING = [
    str.maketrans({**dict.fromkeys(other + _GAPS), mark: ".", "\u2212": "-", "\u2013": "-"})
    for mark, other in (".,", ",.")
]


class Number(NamedTuple):
    """A cell that is meant as a value. It is NaN under a decimal mark that it does not fit, and under both as in ~5.

    `sign` is 1 if the value lies above the number, and -1 if it lies below.
    """

    with_point: float
    with_comma: float
    sign: int = 0
    unit: str = ""


def plain_text(text: str) -> str:
    """`text` with ASCII for full-width characters and for the digits of other scripts. Exponents stay as they are."""
    if text.isascii():
        return text
    text = re.sub(r"[\uff01-\uff5e\u3000]", lambda match: unicodedata.normalize("NFKC", match[0]), text)
    return re.sub(r"[^\D0-9]", lambda match: str(int(match[0])), text).replace("\u066b", ".")


def is_formula(cell: str) -> bool:
    return cell.startswith("=") and cell[1:2] not in " =" and cell[-1] != "="


@functools.lru_cache(maxsize=4096)
def number_in(cell: str) -> Number | None:
    readings, found = [math.nan, math.nan], None
    for i, pattern in enumerate(_PATTERNS):
        if (match := pattern.fullmatch(cell)) and (not match[3] or standard_spelling(match[3])):
            found = match
            if match[1][:1] != "~" and match[4] != "*":
                readings[i] = float(match[2].translate(_CLEANING[i]))
    if found is None:
        return Number(math.nan, math.nan) if is_formula(cell) else None
    return Number(readings[0], readings[1], 1 if found[4] else _SIGNS.get(found[1][:1], 0), found[3])


def plain_numbers(cells: np.ndarray) -> np.ndarray:
    """For speed, the two readings of all those cells that are just digits and a decimal mark. The others get NaN."""
    readings, length = np.full((2, cells.size), np.nan), np.strings.str_len(cells)
    rest = np.strings.strip(cells, DIGITS)
    is_whole = (rest == "") & (length > 0)
    readings[:, is_whole] = cells[is_whole].astype(float)
    for i, mark in enumerate(DECIMAL_MARKS):
        if (fits := (rest == mark) & (length > 1)).any():
            own = cells[fits]
            readings[i, fits] = values = (np.strings.replace(own, mark, ".") if i else own).astype(float)
            place = np.strings.find(own, mark)
            may_be_grouped = (length[fits] == place + 4) & (place <= 3) & (values >= 10.0 ** np.maximum(place - 1, 0))
            readings[1 - i, fits] = np.where(may_be_grouped, np.round(1000 * values), np.nan)
    return readings


def last_digit(cell: str, value: float) -> float:
    """The place value of the last digit that is printed in a cell."""
    digits = re.sub(r"\D", "", re.sub(r"(?<=[\d.,])\s?[^\d.,\s'\u2019].*", "", cell))
    return 10.0 ** round(math.log10(abs(value) / int(digits))) if value else 10.0 ** (1 - len(digits))


def remedy_for(cell: str) -> str | None:
    """What to do about a cell that is no number, where its form shows what was meant."""
    if is_formula(cell):
        return "It is a formula that was never computed. Open the file in a spreadsheet, recalculate it, and save it"
    if _BELOW.fullmatch(cell):
        return (
            "A value below a limit is left-censored: write the limit itself, as in <0.5, in the column of values. "
            "Leaving it out, or putting a plain number in its place, would bias the fit"
        )
    if OPEN_END.fullmatch(cell):
        return f"If it is the open end of an interval, name the column of upper ends with {option('upper', 'COLUMN')}"
    if number_in(cell) and cell.endswith("*"):
        return "If it is right-censored, write it as in 30+, or mark the bare number in a column named censored"
    if len(ends := re.split(r" ?(?:[-\u2013]|to) ?", cell)) == 2 and all(map(number_in, ends)):
        return "If the value is interval-censored, put its ends in two columns, headed lower and upper"
    return None
