"""A column that names each strength's type."""

import dataclasses
from collections.abc import Mapping

from .._errors import InputError, choice
from .headings import key, text_of
from .numbers import is_missing
from .selection import Choices, Selection, listed
from .sheet import Sheet


def _name(cell: str | float) -> str:
    return " ".join(text_of(cell).split())


def with_stress_among_types(sheet: Sheet, choices: Choices) -> Choices:
    """If the stress is one of the column's labels, the column names the side too."""
    labels = [_name(cell) for cell in dict.fromkeys(sheet.column(sheet.find(choices.type), sheet.rows).cells)]
    stresses = {key(str(label)) for label in listed(choices.sides.get("stress")) or ["stress"]}
    if choices.role is not None or not stresses & set(map(key, labels)):
        return choices
    others = {label.casefold(): label for label in labels if key(label) not in stresses and not is_missing(label)}
    sides = {**choices.sides, "strength": listed(choices.sides["strength"]) or list(others.values())}
    return dataclasses.replace(choices, role=choices.type, sides=sides)


def by_type(sheet: Sheet, choices: Choices, strengths: Selection) -> list[Selection]:
    """A selection for each label, under its first spelling. Case and spacing do not count."""
    labels, groups = sheet.column(sheet.find(choices.type), strengths.rows), dict[str, Selection]()
    values = zip(*(sheet.column(i, strengths.rows).cells for i in strengths.numeric), strict=True)
    for i, (row, label, cells) in enumerate(zip(strengths.rows, labels.cells, values, strict=True)):
        if is_missing(label):
            if all(map(is_missing, cells)):
                continue
            raise InputError(f"{labels.where(i)} is empty. Give each {strengths.role} its type.")
        if (name := _name(label)).casefold() not in groups:
            groups[name.casefold()] = dataclasses.replace(strengths, role=name, rows=[])
        groups[name.casefold()].rows.append(row)  # type: ignore[attr-defined]
    schemes = choices.scheme if isinstance(choices.scheme, Mapping) else {}
    for name in schemes:
        choice("side in scheme,", name, ("strength", "stress", *(group.role for group in groups.values())))
    return [dataclasses.replace(group, scheme=schemes.get(group.role, group.scheme)) for group in groups.values()]
