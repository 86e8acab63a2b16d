"""Which table holds each side, and the cells of each type and level in it."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from .._errors import InputError, unknown
from .blocks import are_figures, counts_up, side_of, tables_in
from .covariates import attach_covariates
from .grid import Grid
from .options import Options, listed, listing, option
from .outcomes import SURVIVED, outcomes_in
from .provenance import unit_column
from .samples import drop_gaps, words_for_failure
from .sides import Selection, by_label, by_type, has_side, named_columns, select
from .table import Table, label_key
from .unused_columns import adopt


def tables_for(grid: Grid, roles: Sequence[str], options: Options) -> dict[Table, list[str]]:
    """The table that holds each of these sides. The others are listed, unless they may be more of the same values."""
    tables, chosen = tables_in(grid, options), dict[Table, list[str]]()
    large = [table for table in tables if not are_figures(table)] or tables[-1:]
    for role in roles:
        named = [x for x in tables if side_of(x) == role] or [x for x in tables if has_side(x, role, options)]
        if not named and role == "stress" and options.is_stress_optional:
            continue
        found = named or list(chosen) or (tables[:1] if options.header else large)
        if len(found := [table for table in found if table in large] or found) > 1 and not options.header:
            raise _several(found)
        chosen.setdefault(found[0], []).append(role)
    for table in (table for table in tables if table not in chosen):
        is_headed = table.header and (len(set(table.headings) - {""}) > 1 or table.sided)
        if table in large and not (options.header or is_headed or counts_up(grid.readings[0, table.rows])):
            raise _several([*chosen, table])
        first, last = table.grid.lines[table.rows[[0, -1]]]
        grid.notes.append(f"Not used: the figures in row{f's {first} to' if first < last else ''} {last}.")
    grid.notes += [f"Taken as a title: {'; '.join(table.titles):.80}." for table in chosen if table.titles]
    return chosen


def _several(tables: Sequence[Table]) -> InputError:
    starts = sorted(table.header or int(table.grid.lines[table.rows[0]]) for table in tables)
    return InputError(
        f"{tables[0].grid.name} has tables that start in {listing('row', starts)}. Choose one by its header, as in "
        f"{option('header', next(table.header for table in tables if table.header))}; or to join them, leave out the "
        f"rows between them with {option('skip_rows', 'ROW')}."
    )


def sides_in(tables: Mapping[Table, list[str]], options: Options) -> tuple[list[Selection], dict[Table, list[int]]]:
    """The cells of each type and level; and each table's columns that are still to account for."""
    for name in (*listed(options.ignore), *listed(options.by), *options.conditions):
        if not any(table.matches(name) for table in tables):
            raise unknown("column,", name, (x for table in tables for x in table.headings if x))
    sides, unused, failed = list[Selection](), dict[Table, list[int]](), words_for_failure(options)
    for table, roles in tables.items():
        own, used = select(table, roles, options)
        ignored, grid = named_columns(table, options.ignore), table.grid
        filled = np.flatnonzero(~grid.is_missing[table.rows].all(axis=0)).tolist()
        left = [i for i in filled if i not in used and (i in ignored or not adopt(own, i, failed))]
        for side in own:
            drop_gaps(side, options)
            _refuse_hidden(side, options)
            _doubt_outcomes(side, failed)
        left = sorted(set(left) - {unit_column(side) for side in own})
        grid.notes += [f"Not used: {listing('column', list(map(table.label, left)))}."] if left else []
        sides, unused[table] = sides + [x for side in own for x in by_type(side, options)], sorted(set(left) - ignored)
    if failed and not any(outcomes_in(side.cells(i)) & failed for side in sides for i in side.flags):
        raise InputError(
            f"No column of outcomes in {sides[0].table.grid.name} has {options.failed!r} for a failure. Check the "
            f"spelling of failed (--failed), and name the column with {option('event', 'COLUMN')}."
        )
    sides = sides if options.by is None else _by_level(sides, options)
    for table in tables:
        attach_covariates(table, [side for side in sides if side.table is table], options)
    return sides, unused


def _by_level(sides: Sequence[Selection], options: Options) -> list[Selection]:
    """Each side at each level of `by`. A stress that lacks some labels or some levels serves all the levels."""
    parts: list[dict[str, Selection]] = []
    for side in sides:
        is_whole = side.is_stress and (
            not side.table.matches(options.by) or side.cells(side.table.find(options.by)).is_missing.any()
        )
        parts.append({} if is_whole else by_label(side, side.table.find(options.by), "group"))
    levels = {
        label_key(name): name for side, own in zip(sides, parts, strict=True) if not side.is_stress for name in own
    }
    found = []
    for side, own in zip(sides, [{label_key(name): x for name, x in each.items()} for each in parts], strict=True):
        if lacking := [name for level, name in levels.items() if level not in own]:
            if not side.is_stress or (own and side.labels):
                raise InputError(
                    f"{side.table.grid.name} has no {side.role} values where {options.by} is {lacking[0]!r}."
                )
            side.table.grid.notes.append(f"All the stresses serve each {options.by}.")
        found += [dataclasses.replace(side if lacking else own[level], level=name) for level, name in levels.items()]
    return found


def _refuse_hidden(side: Selection, options: Options) -> None:
    conditions = sorted(named_columns(side.table, options.conditions))
    for cells in map(side.cells, itertools.chain(side.columns, conditions, *side.marks.values())):
        if options.hidden is None and cells.is_hidden.any():
            raise InputError(
                f"{cells.where(cells.is_hidden.argmax())} is hidden or struck out. Leave out all such cells with "
                f"{option('hidden', 'skip')}, or use them with {option('hidden', 'keep')}."
            )


def _doubt_outcomes(side: Selection, failed: frozenset[str]) -> None:
    for cells in map(side.cells, side.flags):
        if outcomes_in(cells) & failed and len(others := sorted(outcomes_in(cells) - failed - SURVIVED - {""})) > 1:
            side.table.grid.doubts.append(
                f"{side.table.grid.name}, column {side.table.label(cells.column)}: the "
                f"{listing('outcome', list(map(repr, others)))} were all read as censored. If one is a failure, add it "
                "to failed (--failed); if none is, give them one name."
            )
