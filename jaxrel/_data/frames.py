"""What the headings of a data frame say about its columns: whether they are one side's components, or the two sides."""

import re
from typing import Any

import numpy as np

from .._errors import InputError
from .arrays import to_array

_OF_A_LOAD = {"stress", "stresses", "load", "loads"}


def _words(frame: Any) -> list[tuple[str, ...]]:
    """Each heading's words in lower case, without its numbers. There are none unless it is a frame."""
    headings = (re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", str(each)) for each in getattr(frame, "columns", ()))
    return [tuple(re.findall(r"[^\W\d_]+", each.casefold())) for each in headings]


def _without_empty_end(values: np.ndarray) -> np.ndarray:
    """The values down to the last row that has any, since the shorter side of a frame ends in NaN."""
    rows = np.flatnonzero(~np.isnan(values).all(axis=1))
    values = values[: rows[-1] + 1 if rows.size else 0]
    return values[:, 0] if values.shape[1] == 1 else values


def sides_of(frame: Any) -> tuple[np.ndarray, np.ndarray] | None:
    """The strengths and the stresses of a frame whose columns are headed so, in one unit; or else None."""
    words = _words(frame)
    stems = {tuple(word for word in own if word not in ("strength", "stress")) for own in words}
    is_stress = np.array([own.count("stress") == 1 and "strength" not in own for own in words], bool)
    is_strength = np.array([own.count("strength") == 1 and "stress" not in own for own in words], bool)
    if len(stems) != 1 or is_stress.sum() != 1 or not is_strength.any() or not np.all(is_stress | is_strength):
        return None
    values = to_array("the frame", frame)
    return _without_empty_end(values[:, is_strength]), _without_empty_end(values[:, is_stress])


def check_columns(what: str, frame: Any, may_hold_the_stress: bool) -> None:
    """Refuse a frame that is to be read as one side's components, if its headings suggest that it holds more.

    Headings that differ in more than a number suggest that, if one names a load or no stress was given apart.
    """
    words = _words(frame)
    if len(set(words)) > 1 and (may_hold_the_stress or any(_OF_A_LOAD.intersection(own) for own in words)):
        headings = ", ".join(map(repr, list(frame.columns)[:6]))
        raise InputError(
            f"The frame that is given as {what} has the columns {headings}, which would all be read as that one side's "
            "values. Give each side its own, as in Data(frame['strength'], frame['stress']), and flags as "
            "Sample(values, censored=flags). If the columns are the components of a system, pass frame.to_numpy()."
        )
