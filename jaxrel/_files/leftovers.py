"""Columns that were not chosen, but may change what the values mean. Each is put to use, doubted or refused."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from .._data.lookalikes import are_codes, are_ends, are_whole, odd_column
from .._errors import InputError
from .headings import is_blank, is_suspect, kind_of, role_of, setting_of
from .numbers import is_missing, is_number, rough_numbers
from .options import option
from .outcomes import BOOLEANS, FAILED, SURVIVED, flag_text, sole_other_word
from .patterns import SideValues
from .selection import FLAGS, Selection
from .sheet import Sheet
from .source import listing

_TICKS = frozenset(("x", "*", "\u2713"))
_PASSES = frozenset(("p", "pass", "passed", "ok"))


def _texts(sheet: Sheet, i: int) -> set[str]:
    return set(map(flag_text, set(sheet.column(i, sheet.rows).cells)))


def _numbers(sheet: Sheet, i: int) -> np.ndarray:
    return rough_numbers(sheet.column(i, sheet.rows).cells)


def _is_unheaded(sheet: Sheet, i: int) -> bool:
    return not sheet.has_header or is_blank(sheet.headings[i])


def widen(sheet: Sheet, selection: Selection, taken: Collection[Any]) -> None:
    """Add the columns under the same merged heading. Saved as text, it leaves them with no heading at all."""
    first = selection.columns[0]
    if len(selection.columns) > 1 or not sheet.has_header:
        return
    columns, last = [first], sheet.spans.get(first, len(sheet.headings) - 1)
    while columns[-1] < last and _is_unheaded(sheet, columns[-1] + 1) and columns[-1] + 1 not in taken:
        if np.isnan(_numbers(sheet, columns[-1] + 1)).all():
            break
        columns.append(columns[-1] + 1)
    if len(columns) == 1:
        return
    matrix = np.column_stack([_numbers(sheet, i) for i in columns])
    matrix = matrix[~np.isnan(matrix).all(axis=1)]
    if first in sheet.spans:
        if len(matrix) > 1 and np.array_equal(matrix[0], np.arange(1, len(columns) + 1)):
            raise InputError(
                f"{sheet.name}, row {sheet.rows[0].number} may number the columns under {sheet.label(first)}. If so, "
                f"set {option('skip_rows', str(sheet.rows[0].number))}; if not, choose the columns by number."
            )
        if found := odd_column(np.nan_to_num(matrix)):
            refuse_matrix(sheet, columns, found)
    else:
        sizes = np.median(np.abs(matrix), axis=0)
        if np.isnan(matrix).any() or odd_column(matrix) or sizes.max() > 10 * sizes.min():
            return
        spanned = listing("column", [i + 1 for i in columns])
        sheet.doubts.append(
            f"{sheet.name}: the heading {sheet.label(first)} was taken to span {spanned}, as a merged cell does. "
            f"Choose the columns by number to say so, or set {option('ignore', 'COLUMN')}."
        )
    selection.columns = columns


def refuse_matrix(sheet: Sheet, columns: Sequence[int], found: tuple[int, str]) -> None:
    """Raise, because a column that would be read as a component looks like flags, counts or the ends of intervals."""
    odd, kind = columns[found[0]], found[1]
    others = f"choose the values with {option('value', 'COLUMN')}, and this column with"
    remedies = {
        "flags": f"flags. If so, {others} {option('event', str(odd + 1))} or {option('censored', str(odd + 1))}",
        "counts": f"counts. If so, {others} {option('counts', str(odd + 1))}",
        "ends": f"the upper ends of intervals. If so, {others} {option('upper', str(odd + 1))}",
    }
    raise InputError(
        f"{sheet.name}, column {sheet.label(odd)} would be read as more lifetimes, but looks like {remedies[kind]}. "
        "If all are lifetimes, name each column to say so."
    )


def _evident_mark(sheet: Sheet, i: int, failed: Collection[str]) -> str | None:
    """ "censored" or "counts", if the heading and the content leave no doubt what the column is.

    A few odd cells do not hide a column of outcomes. They are refused when it is read.
    """
    kind = "status" if _is_unheaded(sheet, i) else kind_of(sheet.headings[i])
    texts = _texts(sheet, i) - {""}
    if kind == "quantity":
        counts = _numbers(sheet, i)
        return "counts" if texts and all(map(is_number, texts)) and are_whole(counts[~np.isnan(counts)]) else None
    if any(kind == "status" or not is_number(word) for word in texts & set(failed)) or sole_other_word(texts):
        return "censored"
    known = texts & (FAILED | SURVIVED | (BOOLEANS if kind == "censored" else frozenset()))
    cells = [text for text in map(flag_text, sheet.column(i, sheet.rows).cells) if text] if known else []
    odd = sum(text not in known for text in cells)
    if not known or odd > (max(len(cells) / 4, 1) if kind == "censored" or min(map(len, known)) > 1 else 1):
        return None
    spelled = known & FAILED and known & SURVIVED and min(map(len, known)) > 1
    headed = kind == "status" and known & FAILED and (known & SURVIVED or not odd)
    return "censored" if kind == "censored" or spelled or headed else None


def _owners(sheet: Sheet, selections: Sequence[Selection], i: int) -> tuple[Sequence[Selection], bool]:
    """The sides that a column of marks belongs to, and whether only its place says so."""
    heading, values = sheet.headings[i], {selection.columns[0] for selection in selections}
    if role := role_of(heading):
        return [s for s in selections if role in (s.role, role_of(sheet.headings[s.columns[0]]))], False
    # Beside lifetimes that were chosen under another heading, a column headed stress is the level of their test.
    others = {role_of(sheet.headings[other]) for other in sheet.sided - values}
    if len(values) == 1 and (not others or (others == {"stress"} and not values & sheet.sided)):
        return selections, False
    # After the last side's values, a column might be either side's; unless the other has one of the same name.
    before = [selection for selection in selections if selection.columns == [i - 1]]
    if len(values) == 1 and not values & sheet.sided:
        return selections, True
    return before if before and (max(values | sheet.sided) > i or sheet.headings.count(heading) > 1) else [], True


def _adopt_entries(sheet: Sheet, selections: Sequence[Selection], i: int) -> bool:
    """Give a column that is headed as entries to the one side whose values lie above it, unless it numbers the rows."""
    owners = [each for each in selections if SideValues(sheet, each).lie_above(i)]
    if len(owners) != 1 or {"entry", "common entry"} & set(owners[0].marks) or np.all(np.diff(_numbers(sheet, i)) == 1):
        return False
    owners[0].marks["entry"] = [i]
    sheet.notes.append(f"The column {sheet.label(i)} was read as the entries of left-truncated values.")
    return True


def adopt(sheet: Sheet, selections: Sequence[Selection], i: int, failed: Collection[str]) -> bool:
    """Give column `i` to the sides that it evidently marks, if any. `failed` holds the user's words for a failure."""
    if kind_of(sheet.headings[i]) == "entry":
        return _adopt_entries(sheet, selections, i)
    if not (mark := _evident_mark(sheet, i, failed)):
        return False
    owners, guessed = _owners(sheet, selections, i)
    clashes = {"removed", "plan", *(("counts",) if mark == "counts" else FLAGS)}
    if guessed and mark == "censored":  # It is strengths that run out.
        owners = [s for s in owners if role_of(sheet.headings[s.columns[0]]) != "stress" != s.role]
    if not owners or any(len(s.columns) > 1 or clashes & set(s.marks) for s in owners):
        return False
    for selection in owners:
        selection.marks[mark] = [i]
    what = "counts" if mark == "counts" else "flags of right censoring"
    text = f"column {sheet.label(i)} was read as {what}" + (f" of the {owners[0].role}" if guessed else "")
    if mark == "censored" and (word := sole_other_word(_texts(sheet, i) - {""})) and word not in failed:
        sheet.doubts.append(
            f"{sheet.name}, {text}, with {word!r} for a failure. Set {option('failed', word)} to say so."
        )
    elif guessed or mark == "counts":
        settle = f"Name it as {mark} (--{mark}) to say so, or set {option('ignore', 'COLUMN')}."
        sheet.doubts.append(f"{sheet.name}, {text}. {settle}")
    else:
        sheet.notes.append(f"The {text}.")
    return True


def apply_words(sheet: Sheet, selection: Selection, failed: frozenset[str]) -> None:
    """Give the side the user's words for a failure if its flags have any, and doubt a variety of other outcomes."""
    for i in selection.flags:
        if _texts(sheet, i) & failed:
            selection.failed = failed
            if len(others := sorted(_texts(sheet, i) - failed - SURVIVED - {""})) > 1:
                sheet.doubts.append(
                    f"{sheet.name}, column {sheet.label(i)}: the {listing('outcome', list(map(repr, others)))} were "
                    "all read as censored. If one is a failure, add it to failed (--failed); if none is, give them one "
                    "name."
                )


def _is_running(column: np.ndarray) -> bool:
    return bool(column[0] in (0, 1) and np.all(np.diff(column) == 1))


def _looks(sheet: Sheet, i: int, values: np.ndarray) -> str | None:
    """What an unused column looks like, beside the first side's `values`, if it may matter."""
    kind, numbers = kind_of(sheet.headings[i]), _numbers(sheet, i)
    given = numbers[~np.isnan(numbers)]
    if not given.size:
        texts = {"" if is_missing(text) else text for text in _texts(sheet, i)}
        coded = len(texts) > 1 and texts <= BOOLEANS | FAILED | SURVIVED | _PASSES | _TICKS | {""}
        worded = len(texts) > 1 and (kind in ("status", "censored") or texts & (SURVIVED - {"s", "c", "r"}))
        return "flags" if coded or worded else None
    index = are_whole(given) and (
        _is_running(given) or (i == 0 and sheet.has_header and np.unique(given).size == given.size)
    )
    if _is_unheaded(sheet, i):
        return None if index and (i == 0 or given.size > 2) else "unheaded"
    varied = np.ptp(given) > 0 or given.size < numbers.size
    if are_codes(given) and varied and not (kind == "label" and (given.max() == 2 or index)):
        return "flags"
    if kind in ("count", "quantity", "status", "censored"):
        harmless = (given.size > 2 and _is_running(given)) or (not varied and given[0] in (0, 1))
        return None if harmless else "counts" if kind in ("count", "quantity") else "flags"
    both = ~np.isnan(numbers + values)
    if kind == "label" or not varied or not both.any():
        return None
    if (kind == "end" and np.all(numbers[both] >= values[both])) or (
        np.any(np.isin(numbers[both], values[both])) and are_ends(values[both], numbers[both])
    ):
        return "ends"
    tabulated = np.all(np.diff(values[both]) > 0) and np.any(np.diff(given) < 0)
    return "counts" if are_whole(given) and not _is_running(given) and (tabulated or given.min() <= 3) else None


def _may_hold(sheet: Sheet, i: int, values: np.ndarray, sides: Sequence[SideValues]) -> tuple[str, ...]:
    """What an unused column may hold that matters: by its own looks, and by how it runs with the sides' values."""
    heading, looks = sheet.headings[i], _looks(sheet, i, values)
    if role_of(heading) and not kind_of(heading) and looks != "flags":  # It is another side's values.
        looks = None
    if looks is None and any(side.are_marked_by(i) for side in sides):
        return ("flags",)
    is_named = role_of(heading) or kind_of(heading) not in (None, "entry")
    has_a_meaning = _is_unheaded(sheet, i) or is_named or looks not in (None, "counts")
    is_entry = not has_a_meaning and any(side.lie_above(i) for side in sides) and not _is_running(_numbers(sheet, i))
    return tuple(each for each in (looks, "entry" if is_entry else None) if each)


def account_for(sheet: Sheet, selections: Sequence[Selection], left: Sequence[int], ignored: Collection[int]) -> None:
    """Refuse each unused column whose heading says that it matters, doubt each whose content does, and note them."""
    roles = [selection.role for selection in selections]
    side = "strength=" if len({selection.columns[0] for selection in selections}) > 1 else ""
    uses = (
        f"If 1 marks a failure, pass it as event (--event {side}COLUMN); if 1 marks a censored value, as censored; if "
        f"it counts removals, as removed; if it counts equal values, as counts (--counts {side}COLUMN). For "
        f"outcomes in words, add {option('failed', 'WORD')} to event."
    )
    values, found = _numbers(sheet, selections[0].columns[0]) if left else np.zeros(0), dict[Any, list[int]]()
    sides = [SideValues(sheet, selection) for selection in selections] if left else []
    for i in left:
        if i not in ignored:
            heading, role = sheet.headings[i], role_of(sheet.headings[i])
            if is_suspect(heading) and (len(roles) > 1 or role in (None, *roles)):
                raise InputError(
                    f"{sheet.name}, column {sheet.label(i)} may change what the values mean. {uses} Otherwise set "
                    f"{option('ignore', heading)}."
                )
            timing = setting_of(heading) not in (None, "row") and not any(each.scheme for each in selections)
            if looks := ("settings",) if timing else _may_hold(sheet, i, values, sides):
                found.setdefault(looks, []).append(i)
    reasons = {
        "flags": f"flags. {uses}",
        "counts": f"counts. {uses}",
        "entry": "the times or loads at which the units entered the test, since it lies below the values. If so, they "
        "are left-truncated, and the fit overstates their strength unless it is given as entry "
        f"(--entry {side}COLUMN).",
        "unheaded": f"values or marks, under no heading. For values, choose the columns by number. {uses}",
        "ends": f"the upper ends of intervals. If so, pass it as upper (--upper {side}COLUMN).",
        "settings": f"the settings of a life test. If so, give that as scheme (--scheme {side}'LifeTest(...)').",
    }
    for looks, columns in found.items():
        name = str(columns[0] + 1) if _is_unheaded(sheet, columns[0]) else sheet.headings[columns[0]]
        text = (
            f"{sheet.name} has the unused {listing('column', list(map(sheet.label, columns)))}, which may hold "
            f"{' Or it may hold '.join(reasons[each] for each in looks)} Otherwise set {option('ignore', name)}."
        )
        if set(looks) - {"entry", "unheaded"}:  # Those two are as often a harmless measurement of the specimen.
            raise InputError(text)
        sheet.doubts.append(text)
    if headed := [sheet.label(i) for i in left if sheet.headings[i]]:
        sheet.notes.append(f"Not used: {listing('column', headed)}.")
