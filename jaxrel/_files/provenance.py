"""Noting where a sample came from: its file, its unit, its batches, and the call that reads it again."""

import hashlib
import inspect
import itertools
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from .._data.roles import by_side, stress_roles
from .._data.sample import Sample
from .._data.source import Reading, Source, are_in_unlike_units
from .headings import MARKS, key, text_of
from .margins import standard_spelling, unit_of
from .selection import Choices, Selection
from .sheet import Sheet
from .source import name_of

_BATCH = re.compile(r"\w*(batch|lot|heat|melt)(no|nr|number|id|code)?|charge|supplier")
_NO_BATCH = re.compile(r"\w*(plot|slot|pilot|preheat)\w*")


def _batch_column(sheet: Sheet, selections: Sequence[Selection], choices: Choices) -> int | None:
    """The first column whose heading names batches, and which has no other use."""
    used = {i for each in selections for kind in MARKS for i in (*each.columns, *each.marks.get(kind, ()))}
    asked = {key(name) for name in (choices.role, choices.type, choices.stress_type) if isinstance(name, str)}
    keys = enumerate(map(key, sheet.headings))
    found = (i for i, name in keys if _BATCH.fullmatch(name) and not _NO_BATCH.fullmatch(name) and name not in asked)
    return next((i for i in found if i not in used), None)


def sources_of(
    sheet: Sheet, selections: Sequence[Selection], content: bytes | str, name: Any, choices: Choices
) -> dict[str, Source]:
    """By role. `name` is that of the workbook's sheet, if one was asked for."""
    digest = hashlib.sha256(content if isinstance(content, bytes) else content.encode(errors="replace")).hexdigest()
    sources, stresses = {}, stress_roles([each.role for each in selections])
    column = _batch_column(sheet, selections, choices)
    for each in selections:
        source = Source(sheet.name, name, digest, *_headings_and_unit(sheet, each))
        source = source._replace(standard_unit=standard_spelling(source.unit))
        # The batch of a strength says nothing of the stress that stands beside it.
        if column is not None and not (each.role in stresses and each.columns != selections[0].columns):
            source = source._replace(batches=tuple(map(text_of, sheet.column(column, each.rows).cells)))
        sources[each.role] = source
    return sources


def _headings_and_unit(sheet: Sheet, selection: Selection) -> tuple[tuple[str, ...], str]:
    headings = tuple(sheet.headings[i] for i in selection.columns) if sheet.has_header else ()
    below = [sheet.units[i] if i < len(sheet.units) else "" for i in selection.columns]
    units = set(map(unit_of, headings, below)) - {""}
    return headings, units.pop() if len(units) == 1 else ""


def doubts_about_units(strengths: Iterable[Source | None], stresses: Iterable[Source]) -> list[str]:
    """A warning if the file of stresses names another unit than that of the strengths."""
    return [
        f"By the headings, the strength is in {own.unit} and the stress in {stress.unit}. To compare them, convert one."
        for own, stress in itertools.product(filter(None, strengths), stresses)
        if are_in_unlike_units(own, stress)
    ][:1]


def with_call(samples: dict[str, Sample], function: Callable[..., Any], given: Mapping[str, Any]) -> dict[str, Sample]:
    """The samples, which `function` has read with these arguments. An open file cannot be read again."""
    files = [given[name] for name in ("file", "stress_file") if given.get(name) is not None]
    if not all(isinstance(file, str | os.PathLike) for file in files):
        return samples
    defaults = {name: entry.default for name, entry in inspect.signature(function).parameters.items()}
    changed = (name for name, default in defaults.items() if repr(given[name]) != repr(default))
    options = {name: given[name] for name in changed if name not in ("file", "stress_file")}
    picks = dict.fromkeys(samples, "")
    if "sample" not in samples:
        for side, roles in zip(("strength", "stress"), by_side({role: role for role in samples}), strict=True):
            by_type = roles.items() if isinstance(roles, Mapping) else [(None, roles)]
            picks |= {role: f".{side}" + (f"[{name!r}]" if name else "") for name, role in by_type}
    for role, sample in samples.items():
        reading = Reading(function.__name__, tuple(map(name_of, files)), options, picks[role])
        sample._read_from(sample._source and sample._source._replace(reading=reading))
    return samples
