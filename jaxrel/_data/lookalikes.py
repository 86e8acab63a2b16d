"""What a column of numbers looks like, if not like lifetimes: flags, counts, or the ends of intervals."""

import re
from collections.abc import Sequence

import numpy as np

from .arrays import is_count

_CODES = ((0, 1, 2), (-1, 0, 1))
_MARK = re.compile(r"e|events?|status|state|outcome|delta|c(ens|nsr)\w*|failed|run.?outs?|suspen\w+|observed")
_COUNT = re.compile(r"n|qty|quantity|counts?|freq\w*|weights?")
_END = re.compile(r"(upper|right|end|stop|to|high)\b.*")


def are_whole(column: np.ndarray) -> bool:
    return bool(is_count(column).all())


def are_codes(column: np.ndarray) -> bool:
    """Whether the column holds nothing but the codes that programs use for failed and censored units."""
    return bool(np.abs(column).max() <= 2) and any(np.isin(column, codes).all() for codes in _CODES)


def are_ends(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether rows run from `first` to `second`. Sorted pairs of lifetimes rise too, but are wide and share no ends."""
    widths = second - first
    if first.size < 3 or not (np.all(widths >= 0) and np.any(widths > 0)):
        return False
    chained = np.mean(np.isin(second, first) & (widths > 0)) > 0.5
    narrow = first.size >= 8 and np.median(widths) < 0.3 * np.subtract(*np.percentile(first, [75, 25]))
    return bool(chained or narrow or np.allclose(widths, widths[0], rtol=1e-9, atol=0))


def _kind(column: np.ndarray, others: np.ndarray, heading: str) -> str | None:
    if _MARK.fullmatch(heading) or (column.size > 2 and are_codes(column) and not are_codes(others)):
        return "flags"
    if _COUNT.fullmatch(heading):
        return "counts"
    if column.size > 2 and are_whole(column) and not are_codes(others):
        tabulated = others.shape[1] == 1 and np.all(np.diff(others[:, 0]) > 0)
        evenly = tabulated and column.size > 3 and np.ptp(np.diff(others[:, 0])) == 0
        falls = np.any(np.diff(column) <= 0)
        if np.mean(others != np.floor(others)) > 0.5 or (falls and evenly) or column.max() < np.median(others) / 5:
            return "counts"
    return None


def odd_column(matrix: np.ndarray, headings: Sequence[object] = ()) -> tuple[int, str] | None:
    """The first column of a narrow matrix that seems not to be a component, and "flags", "counts" or "ends"."""
    if not 2 <= matrix.shape[1] <= 4:
        return None
    names = [str(heading).strip().casefold().replace("_", " ") for heading in headings] or [""] * matrix.shape[1]
    for i in reversed(range(matrix.shape[1])):
        if kind := _kind(matrix[:, i], np.delete(matrix, i, axis=1), names[i]):
            return i, kind
    return (1, "ends") if _END.fullmatch(names[1]) or (len(names) == 2 and are_ends(*matrix.T)) else None
