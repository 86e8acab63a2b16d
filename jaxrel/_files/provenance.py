"""Noting where a sample came from: its file, its unit, its batches, and the call that reads it again."""

import inspect
import itertools
import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .._data.roles import by_side
from .._data.sample import Sample
from .._data.source import Reading, Source
from .._errors import InputError
from .._io.loading import name_of
from .headings import is_batch, role_of
from .options import Options
from .sides import Selection, named_columns
from .units import standard_spelling, unit_in


def unit_column(side: Selection) -> int | None:
    """The column that names the unit of each value: the next, or in a table of one column of values any."""
    table, after = side.table, side.numeric[-1] + 1
    for i in [after, *(range(len(table.headings)) if side.labels or len(table.sided) < 2 else ())]:
        if i < len(table.headings) and i not in itertools.chain(*side.marks.values()):
            cells = table.cells(i, side.rows[:1000])
            names = list(filter(None, cells.levels[0])) if cells.is_word.any() else []
            if names and all(map(standard_spelling, names)) and (max(map(len, names)) > 1 or names == ["N"]):
                return i
    return None


def _unit(side: Selection) -> str:
    """The side's unit, wherever it is written. It may have just one."""
    table = side.table
    titles = [part for title in table.titles for part in re.split("[,;]", title) if role_of(part) == side.role]
    found = [unit_in(str(text)) for text in (*side.labels, *titles)]
    for cells in map(side.cells, side.numeric):
        found += [unit_in(table.headings[cells.column]), *table.units[cells.column : cells.column + 1]]
        found += cells.units
    found += side.cells(column).levels[0] if (column := unit_column(side)) is not None else []
    familiar = {standard_spelling(unit): unit for unit in reversed(found) if standard_spelling(unit)}
    if len(familiar) > 1:
        units = " and in ".join(sorted(familiar.values()))
        raise InputError(f"{table.grid.name} has {side.role} values in {units}. Convert them to one unit.")
    unfamiliar = set(found) - {""}
    return next(iter(familiar.values()), unfamiliar.pop() if len(unfamiliar) == 1 else unit_in(table.grid.sheet))


def _covariate_unit(side: Selection, name: str) -> str:
    table, column = side.table, side.table.find(name)
    found = [*side.cells(column).units, *table.units[column : column + 1], unit_in(table.headings[column])]
    return next(filter(None, found), "")


def source_of(side: Selection, sides: Sequence[Selection], options: Options) -> Source:
    table, unit = side.table, _unit(side)
    headings = tuple(table.headings[i] for i in side.columns) if table.header else ()
    grid, sheet = table.grid, options.of_side("sheet", "stress" if side.is_stress else "strength")
    source = Source(grid.name, sheet, grid.digest, headings, unit, standard_spelling(unit))
    source = source._replace(notes=tuple(dict.fromkeys(grid.notes)), doubts=tuple(dict.fromkeys(grid.doubts)))
    source = source._replace(covariate_units=tuple((name, _covariate_unit(side, name)) for name in side.covariates))
    used = named_columns(table, options.role, options.type, options.stress_type, options.by)
    used.update(*(itertools.chain(each.columns, *each.marks.values()) for each in sides if each.table is table))
    column = next((i for i, heading in enumerate(table.headings) if is_batch(heading) and i not in used), None)
    # The batch of a strength says nothing of the stress that stands beside it.
    if column is None or (side.is_stress and sides[0].table is table and side.columns != sides[0].columns):
        return source
    return source._replace(batches=tuple(side.cells(column).text.tolist()))


def note_call(levels: Mapping[Any, dict[str, Sample]], function: Callable[..., Any], given: Mapping[str, Any]) -> None:
    """Note in the samples that `function` has read them with these arguments. An open file cannot be read again."""
    files = [given[name] for name in ("file", "stress_file") if given.get(name) is not None]
    if not all(isinstance(file, str | os.PathLike) for file in files):
        return
    defaults = {name: entry.default for name, entry in inspect.signature(function).parameters.items()}
    defaults = {name: default for name, default in defaults.items() if name not in ("file", "stress_file", "options")}
    options = {name: given[name] for name, default in defaults.items() if repr(given[name]) != repr(default)}
    for level, samples in levels.items():
        picks = dict.fromkeys(samples, "" if level is None else f"[{level!r}]")
        for side, roles in zip(("strength", "stress"), by_side({role: role for role in samples}), strict=True):
            for name, role in roles.items() if isinstance(roles, Mapping) else [(None, roles)]:
                if role not in (None, "sample"):
                    picks[role] += f".{side}" + (f"[{name!r}]" if name else "")
        for role, sample in samples.items():
            reading = Reading(
                function.__name__, tuple(map(name_of, files)), options | given.get("options", {}), picks[role]
            )
            sample._read_from(sample._source and sample._source._replace(reading=reading))
