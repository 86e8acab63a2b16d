"""Reading strengths and stresses from files as people keep them."""

import dataclasses
import hashlib
import itertools
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._data.roles import stress_of, stress_roles
from .._data.sample import Data, Sample, data_of
from .._data.source import are_in_unlike_units, doubts_of
from .._errors import InputError, choice, doubt, type_names
from .._io.loading import load, name_of
from .._runtime.progress import waiting
from .headings import ROLES
from .layout import sides_in, tables_for
from .options import SHEET_FOR_EACH_SIDE, Options, option
from .provenance import note_call, source_of
from .samples import sample_from
from .sides import Selection
from .table import Table, decimal_mark
from .text import text_grid
from .unused_columns import account_for
from .workbook import is_workbook, workbook_grid

Columns = str | int | Sequence[str | int] | None
Marks = Columns | Mapping[str, Columns]


def read(
    file: Any,
    stress_file: Any = None,
    *,
    strength: Marks = None,
    stress: Marks = None,
    type: str | int | None = None,
    stress_type: str | int | None = None,
    role: str | int | None = None,
    value: str | int | None = None,
    censored: Marks = None,
    event: Marks = None,
    failed: Columns = None,
    pass_fail: bool | None = None,
    removed: Marks = None,
    counts: Marks = None,
    upper: Marks = None,
    row: Marks = None,
    entry: Marks | float | Mapping[str, float] = None,
    scheme: Any = None,
    covariates: Columns = None,
    factors: Columns = None,
    by: str | int | None = None,
    ignore: Columns = None,
    missing: str = "refuse",
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | Mapping[str, str] | None = None,
    header: int | None = None,
    skip_rows: Sequence[int] = (),
    hidden: str | None = None,
) -> Any:
    """Read the `Data` in CSV, TSV, spaced text, pasted lists or xlsx.

    Each cell is used, or is shown to be harmless and listed in the data's `notes`, or the read stops and names the
    option that settles it.

    >>> import io, jaxrel
    >>> print(jaxrel.read(io.StringIO("Strength;Stress\\n3,5;1,2\\n4,25;")))
    strength: 2 values; stress: 1 value

    Args:
        file: A path or an open file. With `stress_file`, it holds the strengths alone.
        strength, stress: A column's heading or its number from 1; several make a row per system. In long form, the
            side's label in the `role` column. For unlike components, `strength` may be a dict of these by type, and so
            may `stress` if each type has its own.
        type: The column that names each strength's type. It may have the label "stress" too.
        stress_type: If each type has its own stress, the column that names the type that a stress acts on.
        role, value: In long form, the column that names the side and the one that holds the values.
        censored, event: The column of flags: true marks a censored value, or with `event` a failure. Where the sides
            have columns of their own, give a dict by side.
        failed: The word, or a list of the words, for a failure in that column. Any other outcome is censored.
        pass_fail: True if each part met one load, so that a failure shows only that its strength was lower.
        removed: The column of progressive removals, or the scheme itself as a list of counts. This and the next three
            may also be a dict by side.
        counts: The column that says how many units had each value.
        upper: The column of the upper ends of intervals. The values are then their lower ends.
        row: The column that says which test, block or cycle a value belongs to.
        entry: For left truncation, the column of the times or loads at which the units entered; an empty cell is none.
            A float, such as 50.0, is one entry for all the strengths. For the stress, give a dict by side.
        scheme: As for `Sample`; with two sides, in a dict by side.
        covariates: The columns of test conditions, such as temperatures or batches, for a model with `effects`. Each
            is numbers or text, and goes by the name that is given here. A side whose cells are all empty lacks it.
        factors: Covariates that are labels although they look like numbers, such as suppliers 1, 2 and 3.
        by: A column that parts the rows into groups. The result is then a dict with the `Data` of each.
        ignore: Columns to pass over although they may matter.
        missing: "skip" leaves out empty cells that lie between values.
        delimiter, decimal, encoding: The file's format, where it cannot be inferred.
        sheet: The sheet of a workbook; or a dict with the sheets of "strength" and "stress", in one file or two.
        header: The header's row, counted from 1; 0 for none.
        skip_rows: Rows to leave out, such as units or totals.
        hidden: "keep" or "skip" the cells that a workbook hides or strikes out.
    """
    given = dict(locals())
    sides: dict[str, Any] = {"strength": strength}
    if isinstance(strength, Mapping):
        if type is not None:
            raise InputError("The keys of strength name the types, so leave out type=.")
        sides = {name: strength[name] for name in type_names("strength", strength)}
    if isinstance(stress, Mapping) and (stress_type is not None or not isinstance(strength, Mapping)):
        raise InputError("Give the stress by type together with the strength by type; or name the columns of types.")
    sides |= {stress_of(name): stress[name] for name in stress} if isinstance(stress, Mapping) else {"stress": stress}
    options = Options(sides, **{name: given[name] for name in given.keys() - {"file", "stress_file", *ROLES}})
    note_call(levels := read_sides([file] if stress_file is None else [file, stress_file], options), read, given)
    return as_data(levels[None]) if by is None else {level: as_data(samples) for level, samples in levels.items()}


def as_data(samples: Mapping[str, Sample]) -> Data:
    spelt = {stress_of(role).casefold(): stress_of(role) for role in samples}  # The case of a label does not count.
    for role in samples:
        if role.endswith(stress_of("")) and role.casefold() not in spelt:
            raise InputError(
                f"There is a {role}, but no strength of that type. Correct its label, or add the strengths."
            )
    unchecked = data_of({spelt.get(role.casefold(), role): sample for role, sample in samples.items()})
    return Data(unchecked.strength, unchecked.stress)


def read_sample(file: Any, column: Columns = None, **options: Any) -> Any:
    """Read one `Sample`: `column`, or in long form the rows with that label.

    The options are those of `read`, apart from the ones for sides and types. With `by`, it gives a dict of samples.
    """
    given, names = dict(locals()), [field.name for field in dataclasses.fields(Options)]
    for name in options:
        choice("option", name, (x for x in names if x not in ("sides", "type", "stress_type", "is_stress_optional")))
    note_call(levels := read_sides([file], Options({"sample": column}, **options)), read_sample, given)
    return levels[None]["sample"] if None in levels else {level: each["sample"] for level, each in levels.items()}


@waiting("Reading")
def read_sides(files: Sequence[Any], options: Options) -> dict[str | None, dict[str, Sample]]:
    """The samples by role, for each level of `by` or else under None. The stress may be in a second file."""
    tables = _tables(files, options)
    sides, unused = sides_in(tables, options)
    if _is_same_file(files[0], files[-1]):
        _refuse_same_cells(sides)
    numbers = {table: [x.cells(i) for x in sides if x.table is table for i in x.numeric] for table in tables}
    marks = {table: options.decimal or decimal_mark(own, table.grid.delimiter) for table, own in numbers.items()}
    samples = [sample_from(side, marks[side.table], options) for side in sides]
    sources = [source_of(side, sides, options) for side in sides]
    for (side, own), (other, stress) in itertools.product(zip(sides, sources, strict=True), repeat=2):
        is_compared = other.role in ("stress", stress_of(side.role)) and not options.is_stress_optional
        if is_compared and are_in_unlike_units(own, stress):
            raise InputError(
                f"In {own.file} the {side.role} is in {own.unit} and the stress in {stress.unit}, so their numbers "
                "cannot be compared. Convert one of them, and give both the same unit."
            )
    account_for(sides, unused, options)
    levels: dict[str | None, dict[str, Sample]] = {}
    for side, sample, source in zip(sides, samples, sources, strict=True):
        levels.setdefault(side.level, {})[side.role] = sample._read_from(source)
    for text in doubts_of(sources):
        doubt(text)
    return levels


def _tables(files: Sequence[Any], options: Options) -> dict[Table, list[str]]:
    """The tables to read, each with the roles that it holds."""
    roles, tables = list(options.sides), dict[Table, list[str]]()
    stresses = [role for role in roles if role in stress_roles(roles)]
    if stresses and not options.is_stress_optional and not isinstance(options.scheme, Mapping | None):
        raise InputError("Say which side the scheme is for: scheme={'strength': ...} (--scheme strength=SCHEME).")
    if isinstance(options.sheet, Mapping) and not stresses:
        raise InputError("There is only one side to read here, so give sheet as one name.")
    sheets = [options.of_side("sheet", side) for side in ROLES]
    contents = [load(files[0])] * 2 if _is_same_file(files[0], files[-1]) else list(map(load, files))
    is_split = len(files) == 2 or sheets[0] != sheets[1]
    for i, own in enumerate([roles[: -len(stresses)], stresses] if is_split else [roles]):
        name, content = name_of(files[-i]), contents[i]
        if isinstance(content, bytes) and is_workbook(content, name):
            grid = workbook_grid(content, name, sheets[i], options)
        else:
            grid = text_grid(content, name, options)
        encoded = content if isinstance(content, bytes) else content.encode(errors="replace")
        grid.digest = hashlib.sha256(encoded).hexdigest()
        tables |= tables_for(grid, own, options)
    return tables


def _is_same_file(first: Any, second: Any) -> bool:
    try:
        return first is second or os.path.samefile(first, second)
    except (OSError, TypeError, ValueError):
        return False


def _refuse_same_cells(sides: Sequence[Selection]) -> None:
    """Raise if a file that was given twice has the same cells taken for a strength and for the stress."""
    for strength, stress in itertools.product(sides, (side for side in sides if side.is_stress)):
        grid, other = strength.table.grid, stress.table.grid
        is_same_sheet = not strength.is_stress and grid is not other and grid.sheet == other.sheet
        if is_same_sheet and {*strength.columns} & {*stress.columns} and np.isin(strength.rows, stress.rows).any():
            raise InputError(
                f"{grid.name}: the same cells, in column {stress.table.label(stress.columns[0])}, would be both the "
                f"strengths and the stresses. Give each side its own column with {option('strength', 'COLUMN')} "
                f"and {option('stress', 'COLUMN')}, or its own sheet with {SHEET_FOR_EACH_SIDE}."
            )
