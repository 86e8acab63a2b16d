"""Rows around the data that are not data: units under the header, and totals at the foot."""

import collections
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from .._errors import InputError
from .headings import key, role_of, text_of
from .numbers import is_missing, is_value, rough_numbers
from .options import option
from .source import Cell, Remarks, Row, listing

_UNIT = (
    r"(?:[gmkc\u03bcun]?(?:pa|n|v|a|w|g|m|s|j|hz)|[kp]si|lbf?s?|kgf|kips?|m?bar|t|tonnes?|in|ft|mi|miles|%|\u00b0[cf]?"
    r"|h|hrs?|hours?|mins?|minutes?|secs?|seconds?|d|days?|wks?|weeks?|months?|yrs?|years?|cycles?|revs?|pcs)\^?[23]?"
)
_UNITS = re.compile(rf"(?:(?:10\^?\d+|thousands?|millions?|in) (?:of )?)?{_UNIT}(?: ?[/*\u00b7. ] ?{_UNIT})*")
_BRACKETED = re.compile(r"[(\[](.*)[)\]]")
_SAME = {
    "n/mm2": "mpa",
    "n/mm^2": "mpa",
    "n/m2": "pa",
    "hr": "h",
    "hour": "h",
    "minute": "min",
    "sec": "s",
    "second": "s",
}
_TOTALS = re.compile(r"(grand|sub)?totals?|sum|mean|average|avg|sd|st(d|andard)?dev(iation)?|std")
_OTHER_SUMMARIES = re.compile(r"median|min(imum)?|max(imum)?|count|n|var(iance)?|c(o)?v|range")


def _unit(cell: Cell) -> str | None:
    """The unit that a cell names, in one spelling."""
    text = unicodedata.normalize("NFKC", text_of(cell)).casefold()
    text = match[1].strip() if (match := _BRACKETED.fullmatch(text)) else text
    if is_missing(text) or len(text) > 30 or not _UNITS.fullmatch(text):
        return None
    text = text.removesuffix("s") if len(text) > 2 else text
    return _SAME.get(text, text)


def unlike_units(headings: Sequence[str], units: Sequence[Cell] | None = None) -> str | None:
    """What says that the strength and the stress are in different units: their headings, or the row under these."""
    if units is None:
        units = [match[0] if (match := _BRACKETED.search(heading)) else "" for heading in headings]
    found = {
        role_of(heading): (_unit(cell), cell) for heading, cell in zip(headings, units, strict=False) if _unit(cell)
    }
    if "strength" in found and "stress" in found and found["strength"][0] != found["stress"][0]:
        return f"the strength is in {found['strength'][1]} and the stress in {found['stress'][1]}"
    return None


def unit_of(heading: str, below: Cell = "") -> str:
    """A column's unit as the file writes it: in the row under the heading, in brackets, or as the last word."""
    if not is_missing(below) and below != "-":
        return match[1].strip() if (match := _BRACKETED.fullmatch(text_of(below))) else text_of(below)
    bracketed = [text.strip() for text in re.findall(r"[(\[]([^()\[\]]*)[)\]]", heading)]
    last = [word for word in re.split(r"[\s_,/]+", heading.strip())[1:][-1:] if len(word) > 1 and word.lower() != "in"]
    unfamiliar = [text for text in bracketed[-1:] if re.fullmatch(r"[^\W\d]\S{0,11}", text)]
    return next((text for text in (*bracketed, *last) if _unit(text)), unfamiliar[0] if unfamiliar else "")


def standard_spelling(unit: str) -> str:
    """One spelling for all those of a familiar unit. It is empty for any other."""
    return _unit(unit) or ""


def without_units(name: str, headings: Sequence[str], body: list[Row], remarks: Remarks) -> list[Row]:
    """`body` without its first row, if that has a unit or nothing above each column of numbers."""
    first = body[0]
    if len(body) < 2 or any(map(is_value, first.cells)):
        return body
    above_numbers = [cell for cell, below in zip(first.cells, body[1].cells, strict=False) if is_value(below)]
    named = [cell for cell in above_numbers if not is_missing(cell)]
    dashes = set(above_numbers) == {"-"}  # The mark of a quantity with no unit.
    if not (named or dashes) or not all(_unit(cell) or _BRACKETED.fullmatch(cell) for cell in named):
        return body
    skip = option("skip_rows", str(first.number))
    if clash := unlike_units(headings, first.cells):
        raise InputError(f"{name}, row {first.number}: {clash}. Convert one; or if they are the same, set {skip}.")
    remarks.doubts.append(f"{name}, row {first.number} was taken as units, and left out. Set {skip} to say so.")
    return body[1:]


def _labels(row: Row) -> set[str]:
    """The words in a row that name a summary."""
    keys = (key(cell) for cell in row.cells if not is_value(cell))
    return {text for text in keys if _TOTALS.fullmatch(text) or _OTHER_SUMMARIES.fullmatch(text)}


def _sums_up(row: Row, above: Sequence[Row]) -> bool:
    """Whether a number in `row` is the sum or the mean of its column, but for rounding."""
    for i, value in enumerate(rough_numbers(row.cells)):
        column = rough_numbers([other.cells[i] for other in above if i < len(other.cells)])
        column = column[~np.isnan(column)]
        if column.size and np.isclose(value, [column.sum(), column.mean()], rtol=0.005, atol=0).any():
            return True
    return False


def without_totals(name: str, body: list[Row], remarks: Remarks) -> list[Row]:
    """`body` without last rows that are labelled as a summary, if one of them is indeed a total or a mean."""
    if not _labels(body[-1]):
        return body
    # A summary has a label of its own, unlike the rows of a group that happens to be called "mean".
    uses, first = collections.Counter(label for row in body for label in _labels(row)), len(body)
    while first > 1 and any(uses[label] == 1 for label in _labels(body[first - 1])):
        first -= 1
    totals = [row for row in body[first:] if any(map(_TOTALS.fullmatch, _labels(row)))]
    if not totals:
        return body
    rows, skip = listing("row", [row.number for row in body[first:]]), option("skip_rows", "ROWS")
    if any(_sums_up(row, body[:first]) for row in totals):
        remarks.doubts.append(f"{name}: the summary in {rows} was left out. Set {skip} to say so.")
        return body[:first]
    raise InputError(
        f"{name} has what may be a summary, in {rows}. If it is one, set {skip}; if not, change its label."
    )


def ends_in_sum(values: np.ndarray) -> bool:
    """Whether in every column the last of at least four values is the sum of the others."""
    return len(values) > 3 and bool(np.allclose(values[-1], values[:-1].sum(axis=0), rtol=1e-9, atol=0))
