"""Which cells of a sheet hold which side's values, removals and flags."""

import collections
import contextlib
import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

from .._data.roles import stress_of
from .._errors import InputError, unknown
from .headings import (
    MARKS,
    ROLES,
    UNCENSORING,
    is_suspect,
    key,
    kind_of,
    mark_of,
    role_of,
    setting_of,
    text_of,
    upper_key,
    words,
)
from .leftovers import account_for, adopt, apply_words, widen
from .numbers import is_missing, is_number, is_value, rough_numbers
from .options import option
from .selection import Choices, Selection, listed
from .sheet import Sheet
from .source import listing, plain_text
from .types import by_type, with_stress_among_types

_KINDS_OF_MARK = "censored", "status", "quantity", "entry"


def _listing(sheet: Sheet) -> str:
    names = [sheet.label(i) for i in range(len(sheet.headings))]
    header = "" if sheet.has_header else "no header, and "
    return f"{sheet.name} has {header}the {listing('column', names)}."


def _free_columns(sheet: Sheet, choices: Choices) -> list[int]:
    """The columns that may hold values: not marks, not ignored, and not the unheaded row names of R or pandas."""
    taken = {sheet.find(name) for name in listed(choices.ignore) + listed(choices.type)}
    for kind, role in itertools.product(MARKS, (*ROLES, *choices.sides)):
        with contextlib.suppress(InputError):  # It may be a column of the other side's file.
            taken |= set(_asked_marks(sheet, choices, kind, role).get(kind, ()))
    free = [i for i, name in enumerate(sheet.headings) if name and i not in taken and not mark_of(name)]
    uppers = {upper_key(sheet.headings[i]) for i in free}
    tested = choices.scheme is not None or "removed" in map(mark_of, sheet.headings)
    plain = [i for i in free if key(sheet.headings[i]) not in uppers and not (tested and setting_of(sheet.headings[i]))]
    return plain or free


def _numeric(sheet: Sheet, columns: Sequence[int]) -> list[int]:
    return [i for i in columns if any(map(is_value, sheet.column(i, sheet.rows[:100]).cells))]


def _likeliest(sheet: Sheet, columns: list[int]) -> list[int]:
    """Those of `columns` whose headings do not name a mark, if there are any."""
    return [i for i in columns if kind_of(sheet.headings[i]) not in _KINDS_OF_MARK] or columns


def _role_column(sheet: Sheet, choices: Choices) -> int | None:
    if choices.role is not None:
        return sheet.find(choices.role)
    for i, heading in enumerate(sheet.headings):
        if key(heading) == "role" or key(sheet.column(i, sheet.rows[:1]).cells[0]) in ROLES:
            return i
    return None


def _mentions_stress(sheet: Sheet, choices: Choices, by: int | None) -> bool:
    """Whether the sheet has stresses beside its strengths, which may themselves be headed "stress"."""
    if by is not None:
        return "stress" in map(role_of, set(sheet.column(by, sheet.rows).cells))
    others = sheet.sided - {sheet.find(name) for name in listed(choices.sides.get("strength"))}
    return len(sheet.headings) > 1 and any(role_of(sheet.headings[i]) == "stress" for i in others)


def _long_form(sheet: Sheet, choices: Choices, by: int, roles: Sequence[str]) -> list[Selection]:
    candidates = [i for i in _free_columns(sheet, choices) if i != by and not is_suspect(sheet.headings[i])]
    named = [i for i in candidates if "value" in words(sheet.headings[i])]
    candidates = (
        [sheet.find(choices.value)]
        if choices.value is not None
        else named or _likeliest(sheet, _numeric(sheet, candidates))
    )
    if len(candidates) != 1:
        raise InputError(f"{_listing(sheet)} Name the one that holds the values with {option('value', 'COLUMN')}.")
    labels, groups = sheet.column(by, sheet.rows), collections.defaultdict(list)
    spellings = {cell: _label_key(cell) for cell in dict.fromkeys(labels.cells)}
    for row, cell in zip(sheet.rows, labels.cells, strict=True):
        groups[spellings[cell]].append(row)
    wanted = {role: [_label_key(label) for label in listed(choices.sides[role]) or [role]] for role in roles}
    shown = [text_of(cell) for cell in spellings][:30]
    for role, names in wanted.items():
        if absent := [name for name in names if name not in groups]:
            error = unknown(f"label in column {sheet.label(by)} of {sheet.name},", absent[0], shown)
            raise InputError(
                f"{error} Say which marks the {role} with {option(role if role in ROLES else 'sample', 'LABEL')}."
            )
    others = [name for name in groups if not any(name in names for names in wanted.values())]
    unasked = not any(listed(choices.sides[role]) for role in roles)
    if stray := [name for name in others if is_missing(name) or (unasked and name not in ROLES)]:
        at = next(i for i, cell in enumerate(labels.cells) if spellings[cell] == stray[0])
        raise InputError(
            f"{labels.where(at)}: {labels.cells[at]!r:.60} names neither side. Correct it; or if the row belongs to "
            f"neither, set {option('skip_rows', str(sheet.rows[at].number))}."
        )
    if others:
        sheet.notes.append(
            f"Not used: {sum(len(groups[name]) for name in others):,} rows with another {sheet.label(by)}."
        )
    if sum(len(set(names)) for names in wanted.values()) > len(set().union(*wanted.values())):
        raise InputError("The same label is given for two sides. Give each side its own.")
    return [Selection(role, [row for name in wanted[role] for row in groups[name]], candidates) for role in roles]


def _label_key(label: Any) -> str:
    """Labels are compared without case or spacing. Signs and points count: 1.5 is not 15."""
    text = "".join(plain_text(text_of(label if isinstance(label, str) else float(label))).split()).casefold()
    return key(text) if key(text) in ROLES else text.removesuffix(".0")


def _side_columns(sheet: Sheet, choices: Choices, role: str, alone: bool) -> list[int]:
    if asked := listed(choices.sides[role]) or listed(choices.value):
        try:
            return [sheet.find(name) for name in asked]
        except InputError as error:
            raise InputError(
                f"{error} If it is a label within a column, name that with {option('role', 'COLUMN')}."
            ) from None
    free = [i for i in _free_columns(sheet, choices) if not is_suspect(sheet.headings[i])]
    found = _likeliest(sheet, [i for i in free if role_of(sheet.headings[i]) == role])
    if alone and not found:
        found = _likeliest(sheet, _numeric(sheet, free)) or free
        found = [i for i in found if key(sheet.headings[i]) == "value"] or found
        if not sheet.has_header:
            _refuse_unheaded_marks(sheet, found)
    # Several columns make a matrix only if they differ by a number alone, as strength_1 and strength_2 do.
    stems = {tuple(word for word in words(sheet.headings[i]) if not word.isdigit()) for i in found}
    numbers = [tuple(word for word in words(sheet.headings[i]) if word.isdigit()) for i in found]
    counted = sorted(int(n[0]) for n in numbers if len(n) == 1) in (
        list(range(len(found))),
        list(range(1, len(found) + 1)),
    )
    if len(found) == 1 or (len(stems) == 1 and (counted or not any(numbers))):
        return _by_number(sheet, found)
    if alone or found:
        name = role if role in ROLES else "sample"
        raise InputError(
            f"{_listing(sheet)} Say which to use with {option(name, 'COLUMN')}; give several for a row per system."
        )
    if len(_numeric(sheet, free)) == 1 and len(free) == 1:
        raise InputError(
            f"{_listing(sheet)} That is one sample, and R needs strengths and stresses. Give the other side as a "
            "second file; or read this one with jaxrel.read_sample, to study it alone (jaxrel compare FILE --sample) "
            "or under a specified stress (--constant-stress VALUE)."
        )
    raise InputError(
        f"{_listing(sheet)} None is headed {role}. Choose a column for each side with {option('strength', 'COLUMN')} "
        f"and {option('stress', 'COLUMN')}. If one column tells the two groups apart, name it with "
        f"{option('role', 'COLUMN')} and give its labels as the strength and the stress. If it names types of "
        f"component, give it as {option('type', 'COLUMN')}."
    )


def _by_number(sheet: Sheet, columns: list[int]) -> list[int]:
    """Columns in the order of the numbers in their headings, which is that of the components."""
    return sorted(columns, key=lambda i: [int(word) for word in words(sheet.headings[i]) if word.isdigit()])


def _refuse_unheaded_marks(sheet: Sheet, columns: list[int]) -> None:
    if len(columns) > 1:
        for i in columns:
            cells = [text_of(cell) for cell in sheet.column(i, sheet.rows).cells]
            counting = len(cells) > 2 and any(cells == [str(first + n) for n in range(len(cells))] for first in (0, 1))
            if counting or ("0" in cells and all(cell.isdigit() for cell in cells)) or set(cells) == {"1"}:
                raise InputError(
                    f"{sheet.name}, column {i + 1} looks like row numbers, flags or removals, and there is no header "
                    f"to say. Add a header, or choose the values with {option('value', 'COLUMN')}."
                )


def _asked_marks(sheet: Sheet, choices: Choices, kind: str, role: str) -> dict[str, list[Any]]:
    asked = listed(choices.mark(kind, role))
    if kind == "removed" and len(asked) > 1 and not any(isinstance(entry, str) for entry in asked):
        return {"plan": asked}
    if kind == "entry" and len(asked) == 1 and is_number(text := str(asked[0])) and text not in sheet.headings:
        if not text.isdecimal():
            return {"common entry": rough_numbers([text]).tolist()}
        if not 1 <= int(text) <= len(sheet.headings):
            raise InputError(
                f"{sheet.name} has no column {text}. If all units entered at {text}, write that with a decimal point: "
                f"entry={text}.0 (--entry {text}.0)."
            )
    return {kind: [sheet.find(name) for name in asked]} if asked else {}


def _attach_marks(sheet: Sheet, choices: Choices, selection: Selection, any_side: bool) -> None:
    ignored = {sheet.find(name) for name in listed(choices.ignore)}
    for kind in MARKS:
        is_for_all = listed(choices.marks[kind]) and not isinstance(choices.marks[kind], Mapping)
        if not any_side and is_for_all and (kind != "entry" or len(choices.sides) > 2):
            raise InputError(
                f"Say which side {kind} is for: {kind}={{'strength': 'COLUMN'}} (--{kind} strength=COLUMN)."
            )
        if kind == "entry" and is_for_all and selection.role == "stress":
            # It is the strengths', unless it heads a column that stands beside the stresses.
            headed = [key(name) for name in listed(choices.marks[kind]) if not is_number(str(name))]
            if not any_side or not set(headed) & set(map(key, sheet.headings)):
                continue
        selection.marks |= _asked_marks(sheet, choices, kind, selection.role)
    selection.scheme = choices.mark("scheme", selection.role)
    own = role_of(sheet.headings[selection.columns[0]]) or selection.role
    for i, heading in enumerate(() if set(selection.marks) - {*UNCENSORING, "common entry"} else sheet.headings):
        belongs = role_of(heading) == own or (any_side and role_of(heading) is None)
        if (mark := mark_of(heading)) and belongs and i not in ignored:
            selection.marks[mark] = _by_number(sheet, [*selection.marks.get(mark, ()), i])


def _attach_scheme(sheet: Sheet, choices: Choices, selection: Selection, any_side: bool) -> None:
    """Find the upper ends of values that were not chosen by name, and the columns that describe a life test."""
    ignored, heading = {sheet.find(name) for name in listed(choices.ignore)}, sheet.headings[selection.columns[0]]
    own = role_of(heading) or selection.role
    named = listed(choices.value) or (selection.rows is sheet.rows and listed(choices.sides[selection.role]))
    for i, other in enumerate(sheet.headings):
        if i in ignored or i in selection.columns:
            continue
        if not named and "upper" not in selection.marks and key(other) == upper_key(heading):
            selection.marks["upper"] = [i]
            text = (
                f"columns {sheet.label(selection.columns[0])} and {sheet.label(i)} were read as the ends of intervals."
            )
            if "lower" in words(heading):
                sheet.notes.append(f"The {text}")
            else:
                sheet.doubts.append(f"{sheet.name}: {text} Set {option('upper', other)} to say so.")
        if (setting := setting_of(other)) and (role_of(other) == own or (any_side and role_of(other) is None)):
            selection.settings[setting] = i
    settings, tested = selection.settings, "removed" in selection.marks and len(selection.columns) == 1
    row = settings.pop("row", None)
    if not tested:
        settings.clear()
    if row is not None and len(selection.columns) == 1 and (settings or selection.scheme):
        selection.marks.setdefault("row", [row])


def select(sheet: Sheet, choices: Choices, roles: Sequence[str]) -> list[Selection]:
    """The cells of each of `roles`. Each column left over is accounted for."""
    if choices.type is not None and "strength" not in roles:  # This is the stresses' own file.
        choices = dataclasses.replace(choices, type=None, scheme=choices.mark("scheme", "stress"))
    choices = choices if choices.type is None else with_stress_among_types(sheet, choices)
    by = _role_column(sheet, choices)
    if choices.stress_optional and not _mentions_stress(sheet, choices, by):
        roles = roles[:1]
    if by is not None:
        selections = _long_form(sheet, choices, by, roles)
    else:
        selections = [
            Selection(role, sheet.rows, _side_columns(sheet, choices, role, len(roles) == 1)) for role in roles
        ]
        chosen = [i for selection in selections for i in selection.columns]
        if len(set(chosen)) < len(chosen):
            raise InputError(f"{_listing(sheet)} One of them is chosen twice; give each side its own.")
    ignored = {sheet.find(name) for name in listed(choices.ignore)}
    for selection in selections:
        for attach in (_attach_marks, _attach_scheme):
            attach(sheet, choices, selection, by is not None or len(roles) == 1)
    used = {by, *(i for s in selections for i in (*s.columns, *(i for kind in MARKS for i in s.marks.get(kind, ()))))}
    used |= {i for selection in selections for i in selection.settings.values()}
    has_typed_stress = choices.stress_type is not None and "stress" in roles
    used |= {sheet.find(name) for name in (*listed(choices.type), *([choices.stress_type] if has_typed_stress else []))}
    if by is None:
        for selection in selections:
            asked = listed(choices.sides[selection.role]) or listed(choices.value)
            selection.inferred = not asked
            if not any(str(name).isdecimal() for name in asked) and "upper" not in selection.marks:
                widen(sheet, selection, ignored | used)
                used |= set(selection.columns)
    left = [i for i in range(len(sheet.headings)) if i not in used]
    failed = choices.words_for_failure
    account_for(
        sheet, selections, [i for i in left if i in ignored or not adopt(sheet, selections, i, failed)], ignored
    )
    for selection in selections:
        apply_words(sheet, selection, failed)
    if has_typed_stress:
        own = by_type(sheet, dataclasses.replace(choices, type=choices.stress_type, scheme=None), selections.pop())
        selections += [dataclasses.replace(each, role=stress_of(each.role)) for each in own]
    return selections if choices.type is None else [*by_type(sheet, choices, selections[0]), *selections[1:]]
