"""Which cells of a table hold each side's values, and which columns mark them."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._data.roles import stress_of
from .._errors import InputError, choice, unknown
from .blocks import counts_up
from .headings import (
    CENSORING,
    FLAGS,
    MARKS,
    ROLES,
    is_blank,
    is_suspect,
    key,
    kind_of,
    mark_of,
    role_of,
    setting_of,
    upper_key,
    words,
)
from .margins import Margins
from .numbers import number_in
from .options import Options, listed, option
from .table import Cells, Table, label_key


@dataclasses.dataclass
class Selection:
    """One side's cells: these columns of these rows.

    Attributes:
        marks: The columns of each kind that mark the values, or that hold a setting of their life test.
        given: Removals or an entry that the user gave as numbers.
        labels: In long form, the side's labels in the column of roles.
        level: Its label in the column that `by` names.
        covariates: By name, an entry for each of the rows.
    """

    role: str
    table: Table
    rows: np.ndarray
    columns: list[int]
    marks: dict[str, list[int]] = dataclasses.field(default_factory=dict)
    given: dict[str, Any] = dataclasses.field(default_factory=dict)
    scheme: Any = None
    labels: Sequence[str] = ()
    level: str | None = None
    covariates: dict[str, Any] = dataclasses.field(default_factory=dict)

    def cells(self, column: int) -> Cells:
        return self.table.cells(column, self.rows)

    def has(self, *kinds: str) -> bool:
        """Whether it has a mark of one of these kinds, in a column or as numbers."""
        return any(kind in self.marks or kind in self.given for kind in kinds)

    @property
    def flags(self) -> dict[int, str]:
        """The columns that say which units failed, each with its kind."""
        return {i: kind for kind in FLAGS for i in self.marks.get(kind, ())}

    @property
    def numeric(self) -> list[int]:
        """The columns of values, and of their upper ends."""
        return self.columns + self.marks.get("upper", [])

    @property
    def is_stress(self) -> bool:
        return self.role == "stress" or self.role.endswith(stress_of(""))


def named_columns(table: Table, *given: Any) -> set[int]:
    """The columns that these options name. With two tables, a name may be the other's."""
    names = [
        x for each in given for part in (each.values() if isinstance(each, Mapping) else [each]) for x in listed(part)
    ]
    return {i for name in names for i in table.matches(name)}


def role_column(table: Table, options: Options) -> int | None:
    """In long form, the column that names the side of each row."""
    if options.role is not None:
        return next(iter(table.matches(options.role)), None)
    first = table.grid.text[table.rows[0]].tolist()
    found = [i for i, heading in enumerate(table.headings) if key(heading) == "role" or key(first[i]) in ROLES]
    typed = [
        i
        for i in named_columns(table, options.type)
        if _stress_label(options) in map(label_key, table.cells(i).levels[0])
    ]
    return next(iter(found + typed), None)


def _stress_label(options: Options) -> str:
    return label_key(next(iter(listed(options.sides.get("stress"))), "stress"))


def has_side(table: Table, role: str, options: Options) -> bool:
    """Whether the table's headings or labels name this side, as the user does or in the usual word."""
    asked = listed(options.sides[role])
    if (by := role_column(table, options)) is not None:
        return role != "stress" or _stress_label(options) in map(label_key, table.cells(by).levels[0])
    if asked or (role not in ROLES and options.value):
        return all(table.matches(name) for name in asked or listed(options.value))
    taken = named_columns(table, *options.sides.values(), options.ignore, options.by, options.conditions)
    return any(own == role or role not in ROLES for i, own in table.sided.items() if i not in taken)


def _free_columns(table: Table, options: Options) -> list[int]:
    """The columns that may hold values: those with a heading, other than marks, labels and row numbers."""
    marks = [getattr(options, kind) for kind in MARKS if kind not in ("removed", "entry")]
    named = [
        x for kind in ("removed", "entry") for role in options.sides for x in _asked(options, kind, role, table)[0]
    ]
    taken = {
        role_column(table, options),
        *named_columns(table, options.ignore, options.type, options.by, options.conditions, named, *marks),
    }
    free = [i for i, name in enumerate(table.headings) if not (is_blank(name) or is_suspect(name) or i in taken)]
    uppers = {upper_key(table.headings[i]) for i in free}
    is_test = options.scheme is not None or "removed" in map(mark_of, table.headings)
    return [i for i in free if key(table.headings[i]) not in uppers and not (is_test and setting_of(table.headings[i]))]


def _likeliest(table: Table, columns: list[int]) -> list[int]:
    """Those of `columns` that seem to be no marks, and do not just count the rows, if there are any."""
    starts = {i: table.cells(i, table.rows[:100]) for i in columns}
    columns = [
        i for i in columns if 2 * starts[i].is_value.sum() >= max(starts[i].is_word.sum(), 1) or i in table.sided
    ] or columns
    columns = [i for i in columns if kind_of(table.headings[i]) in (None, "end", "label")] or columns
    columns = [i for i in columns if key(table.headings[i]) == "value"] or columns
    is_plain = len(columns) < 2 or len(columns) > 20 or not table.header
    return columns if is_plain else [i for i in columns if not counts_up(table.cells(i).rough)] or columns


def _by_number(table: Table, columns: Sequence[int]) -> list[int]:
    """Columns in the order of the numbers in their headings, which is that of the components."""
    return sorted(columns, key=lambda i: [int(word) for word in words(table.headings[i]) if word.isdigit()])


def _value_columns(table: Table, options: Options, role: str, free: list[int], is_alone: bool) -> list[int]:
    if asked := listed(options.sides[role]) or listed(options.value):
        try:
            return [table.find(name) for name in asked]
        except InputError as error:
            raise InputError(
                f"{error} If it is a label in a column, name that with {option('role', 'COLUMN')}."
            ) from None
    found = _likeliest(table, [i for i in free if table.sided.get(i) == role] or (free if is_alone else []))
    # Several columns make a matrix only if they differ by a number alone, as strength_1 and strength_2 do.
    stems = {tuple(word for word in words(table.headings[i]) if not word.isdigit()) for i in found}
    numbers = sorted(int(word) for i in found for word in words(table.headings[i]) if word.isdigit())
    is_numbered = numbers in ([], list(range(len(found))), list(range(1, len(found) + 1)))
    are_adjacent = found and all(table.headings[found[0] : found[-1]])
    if len(found) == 1 or (len(stems) == 1 and is_numbered and are_adjacent):
        return _by_number(table, found)
    if is_alone or found:
        name = role if role in ROLES else "value"
        raise InputError(
            f"{table} Say which to use with {option(name, 'COLUMN')}. Give several only if all measure the same thing, "
            "each on one component of a system."
        )
    if len(free) == 1:
        raise InputError(
            f"{table} That is one sample, and R needs strengths and stresses. Give the other side as a second file; or "
            "read this one with jaxrel.read_sample, to study it alone (jaxrel compare FILE --sample) or under a "
            "specified stress (--constant-stress VALUE)."
        )
    raise InputError(
        f"{table} None is headed {role}. Choose a column for each side with {option('strength', 'COLUMN')} and "
        f"{option('stress', 'COLUMN')}. If one column tells the two groups apart, name it with "
        f"{option('role', 'COLUMN')} and give its labels as the strength and the stress. If it names types of "
        f"component, give it as {option('type', 'COLUMN')}."
    )


def _asked(options: Options, kind: str, role: str, table: Table) -> tuple[list[Any], Any]:
    """The columns that the user has named for this mark, or else the numbers that were given in their place."""
    asked = listed(options.of_side(kind, role))
    if kind == "removed" and len(asked) > 1 and not any(isinstance(entry, str) for entry in asked):
        return [], asked
    if kind == "entry" and len(asked) == 1 and not table.matches(text := str(asked[0])) and (number := number_in(text)):
        if text.isdecimal():
            raise InputError(
                f"{table.grid.name} has no column {text}. If all units entered at {text}, write that with a decimal "
                f"point: {option('entry', float(text))}."
            )
        return [], np.nanmin(number[:2])
    return asked, None


def _attach_marks(side: Selection, options: Options, ignored: set[int], is_alone: bool) -> None:
    """Give the side the marks that the user has named, and those that their headings name."""
    table, heading = side.table, side.table.headings[side.columns[0]]
    for kind in MARKS:
        asked, numbers = _asked(options, kind, side.role, table)
        is_for_all = (asked or numbers is not None) and not isinstance(getattr(options, kind), Mapping)
        if is_for_all and not is_alone and (kind != "entry" or len(options.sides) > 2):
            raise InputError(
                f"Say which side {kind} is for: {kind}={{'strength': 'COLUMN'}} (--{kind} strength=COLUMN)."
            )
        # An entry is the strengths', unless it heads a column that stands beside the stresses.
        is_headed = is_alone and any(table.matches(name) and not str(name).isdecimal() for name in asked)
        if not (is_for_all and kind == "entry" and side.role == "stress" and not is_headed):
            side.marks |= {kind: [table.find(name) for name in asked]} if asked else {}
            side.given |= {} if numbers is None else {kind: numbers}
    owners, is_said = (role_of(heading) or side.role, *([None] if is_alone else [])), {*side.marks, *side.given}
    others = {i: x for i, x in enumerate(table.headings) if table.sided.get(i) in owners and i not in ignored}
    for i, other in others.items():
        if (mark := mark_of(other)) and not is_said.intersection(CENSORING):
            side.marks[mark] = _by_number(table, [*side.marks.get(mark, ()), i])
    if len(side.columns) == 1:
        settings = {name: [i] for i, other in others.items() if (name := setting_of(other))}
        row = settings.pop("row", None)
        side.marks |= settings if "removed" in side.marks else {}
        if row and (side.scheme or settings.keys() & side.marks):
            side.marks.setdefault("row", row)
    is_named = options.value or (options.sides[side.role] and not side.labels)
    uppers = [i for i, other in others.items() if key(other) == upper_key(heading)]
    if uppers and not is_named and "upper" not in is_said:
        side.marks["upper"] = uppers[:1]


def _split_roles(table: Table, by: int, sides: Sequence[Selection], options: Options) -> None:
    """In long form, give each side the rows that have its labels."""
    cells = sides[0].cells(by)
    names, places = cells.levels
    keys, taken = list(map(label_key, names)), np.zeros(len(places), int)
    for side in sides:
        side.labels = listed(options.sides[side.role]) or [side.role]
        if by in named_columns(table, options.type) and side.labels == ["strength"]:
            side.labels = [name for name in names if label_key(name) != _stress_label(options)]
        if absent := [label for label in side.labels if label_key(label) not in keys]:
            error = unknown(f"label in column {table.label(by)} of {table.grid.name},", absent[0], names[:30])
            remedy = option(side.role, "LABEL") if side.role in ROLES else "column='LABEL' (--sample LABEL)"
            raise InputError(f"{error} Say which marks the {side.role} with {remedy}.")
        own = np.concatenate([np.flatnonzero(places == keys.index(label_key(label))) for label in side.labels])
        side.rows, taken[own] = cells.rows[np.sort(own)], taken[own] + 1
    if taken.max() > 1:
        raise InputError("The same label is given for two sides. Give each side its own.")
    is_unasked = ~np.isin(keys, ROLES)[places] & (not any(options.sides[side.role] for side in sides))
    has_value = table.cells(sides[0].columns[0], cells.rows).is_value
    if (is_stray := (taken == 0) & (cells.is_missing | is_unasked) & has_value).any():
        skipping = options.skipping([table.grid.lines[cells.rows[is_stray.argmax()]]])
        raise InputError(
            f"{cells.quoted(is_stray.argmax())} names neither side. Correct it; or if the row belongs to neither, set "
            f"{skipping}."
        )
    if not taken.all():
        table.grid.notes.append(f"Not used: {np.sum(taken == 0):,} rows with another {table.label(by)}.")


def select(table: Table, roles: Sequence[str], options: Options) -> tuple[list[Selection], set[int]]:
    """The cells of each of `roles`, and all the columns that this puts to use."""
    by, free = role_column(table, options), _free_columns(table, options)
    if by is None:
        if options.role is not None and len(roles) == len(options.sides):
            table.find(options.role)
        columns = [_value_columns(table, options, role, free, len(roles) == 1) for role in roles]
        if len(set(itertools.chain(*columns))) < sum(map(len, columns)):
            raise InputError(f"{table} One of them is chosen twice; give each side its own.")
    else:
        columns = [[table.find(options.value)] if options.value else _likeliest(table, free)] * len(roles)
        if len(columns[0]) != 1:
            raise InputError(f"{table} Name the one that holds the values with {option('value', 'COLUMN')}.")
    sides, ignored = list[Selection](), named_columns(table, options.ignore)
    conditions = named_columns(table, options.conditions)
    for role, own in zip(roles, columns, strict=True):
        sides.append(side := Selection(role, table, table.rows, own, scheme=options.of_side("scheme", role)))
        side.labels = [role] if by is not None else ()
        _attach_marks(side, options, ignored | conditions, by is not None or len(roles) == 1)
    used = {i for side in sides for i in itertools.chain(side.columns, *side.marks.values())}
    used |= named_columns(table, options.type, options.stress_type, options.by)
    values = sorted({i for side in sides for i in side.numeric})
    for side in sides:
        if by is None or side is sides[0]:
            rows = Margins(table, side.numeric, values, used | ignored, options).rows_of_data()
        side.rows = rows
    if by is not None:
        _split_roles(table, by, sides, options)
    return sides, used | conditions | ({by} if by is not None else set())


def by_label(side: Selection, column: int, what: str) -> dict[str, Selection]:
    """The side's rows for each label in a column, under its first spelling."""
    cells = side.cells(column)
    if (is_blank := cells.text == "").any():
        raise InputError(f"{cells.where(is_blank.argmax())} is empty. Give each {side.role} its {what}.")
    names, places = cells.levels
    return {name: dataclasses.replace(side, rows=side.rows[places == i]) for i, name in enumerate(names)}


def by_type(side: Selection, options: Options) -> list[Selection]:
    """A selection for each type of component, if a column names this side's types."""
    if (column := options.stress_type if side.is_stress else options.type) is None:
        return [side]
    types = by_label(side, side.table.find(column), "type")
    if side.is_stress:
        return [dataclasses.replace(own, role=stress_of(name)) for name, own in types.items()]
    schemes = options.scheme if isinstance(options.scheme, Mapping) else {}
    for name in schemes:
        choice("side in scheme,", name, (*ROLES, *types))
    return [dataclasses.replace(own, role=x, scheme=schemes.get(x, own.scheme)) for x, own in types.items()]
