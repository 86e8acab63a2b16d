"""Reading strengths and stresses from files as people keep them."""

import itertools
import os
from collections.abc import Mapping, Sequence
from typing import Any

from .._data.roles import stress_of, stress_roles
from .._data.sample import Data, Sample, data_of
from .._errors import InputError, choice, doubt, type_names
from .._progress import waiting
from .headings import MARKS
from .layout import select
from .numbers import decimal_mark
from .options import SHEET_FOR_EACH_SIDE, Format, option
from .provenance import doubts_about_units, sources_of, with_call
from .samples import drop_gaps, sample_from
from .selection import Choices, Selection
from .sheet import Sheet, open_sheet
from .source import load, name_of

Columns = str | int | Sequence[str | int] | None
Words = str | int | Sequence[str | int] | None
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
    failed: Words = None,
    removed: Marks = None,
    counts: Marks = None,
    upper: Marks = None,
    row: Marks = None,
    entry: Marks | float | Mapping[str, float] = None,
    scheme: Any = None,
    ignore: Columns = None,
    missing: str = "refuse",
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | Mapping[str, str] | None = None,
    header: int | None = None,
    skip_rows: Sequence[int] = (),
    hidden: str | None = None,
) -> Data:
    """Read CSV, TSV, spaced text, pasted lists or xlsx. The options settle only what the file leaves open.

    A reading that may not be the one you mean comes with an `EstimateWarning`, which names the option that settles it.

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
        removed: The column of progressive removals, or the scheme itself as a list of counts. This and the next three
            may also be a dict by side.
        counts: The column that says how many units had each value.
        upper: The column of the upper ends of intervals. The values are then their lower ends.
        row: The column that says which test, block or cycle a value belongs to.
        entry: For left truncation, the column of the times or loads at which the units entered; an empty cell is none.
            A float, such as 50.0, is one entry for all the strengths. For the stress, give a dict by side.
        scheme: As for `Sample`; with two sides, in a dict by side.
        ignore: Columns to pass over although they look like flags or counts, or have no heading.
        missing: "skip" leaves out empty cells that lie between values.
        delimiter, decimal, encoding: The file's format, where it cannot be inferred.
        sheet: The sheet of a workbook; or a dict with the sheets of "strength" and "stress", in one file or two.
        header: The header's row, counted from 1; 0 for none.
        skip_rows: Rows to leave out, such as units or totals.
        hidden: "keep" or "skip" the hidden rows of a workbook. By default they are kept, with a warning.
    """
    given, marks = dict(locals()), _marks(censored, event, removed, counts, upper, row, entry)
    sides: dict[str, Any] = {"strength": strength}
    if isinstance(strength, Mapping):
        if type is not None:
            raise InputError("The keys of strength name the types, so leave out type=.")
        sides = {name: strength[name] for name in type_names("strength", strength)}
    if isinstance(stress, Mapping) and (stress_type is not None or not isinstance(strength, Mapping)):
        raise InputError("Give the stress by type together with the strength by type; or name the columns of types.")
    sides |= {stress_of(name): stress[name] for name in stress} if isinstance(stress, Mapping) else {"stress": stress}
    choices = Choices(sides, role, value, marks, ignore, False, scheme, type, failed, stress_type)
    form = Format(delimiter, decimal, encoding, sheet, header, skip_rows, hidden)
    files = [file] if stress_file is None else [file, stress_file]
    return as_data(with_call(read_sides(files, choices, form, missing)[0], read, given))


def as_data(samples: Mapping[str, Sample]) -> Data:
    spelt = {stress_of(role).casefold(): stress_of(role) for role in samples}  # The case of a label does not count.
    for role in samples:
        if role.endswith(stress_of("")) and role.casefold() not in spelt:
            raise InputError(
                f"There is a {role}, but no strength of that type. Correct its label, or add the strengths."
            )
    unchecked = data_of({spelt.get(role.casefold(), role): sample for role, sample in samples.items()})
    return Data(unchecked.strength, unchecked.stress)


def read_sample(
    file: Any,
    column: Columns = None,
    *,
    role: str | int | None = None,
    value: str | int | None = None,
    censored: Columns = None,
    event: Columns = None,
    failed: Words = None,
    removed: Columns = None,
    counts: Columns = None,
    upper: Columns = None,
    row: Columns = None,
    entry: Columns | float = None,
    scheme: Any = None,
    ignore: Columns = None,
    missing: str = "refuse",
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header: int | None = None,
    skip_rows: Sequence[int] = (),
    hidden: str | None = None,
) -> Sample:
    """Read one sample: `column`, or in long form the rows with that label. The options are those of `read`."""
    given, marks = dict(locals()), _marks(censored, event, removed, counts, upper, row, entry)
    choices = Choices({"sample": column}, role, value, marks, ignore, scheme=scheme, failed=failed)
    form = Format(delimiter, decimal, encoding, sheet, header, skip_rows, hidden)
    return with_call(read_sides([file], choices, form, missing)[0], read_sample, given)["sample"]


def _marks(*given: Any) -> dict[str, Any]:
    return dict(zip(MARKS, given, strict=True))


@waiting("Reading")
def read_sides(
    files: Sequence[Any], choices: Choices, form: Format, missing: str
) -> tuple[dict[str, Sample], list[str]]:
    """The samples by role, the stress perhaps from a second file; and notes on what was read and what was not."""
    roles = list(choices.sides)
    choice("rule for missing values", missing, ("refuse", "skip"))
    if len(roles) > 1 and not choices.stress_optional and not isinstance(choices.scheme, Mapping | None):
        raise InputError("Say which side the scheme is for: scheme={'strength': ...} (--scheme strength=SCHEME).")
    stresses = [role for role in roles if role in stress_roles(roles)]
    if isinstance(form.sheet, Mapping) and not stresses:
        raise InputError("There is only one side to read here, so give sheet as one name.")
    if isinstance(form.sheet, Mapping) and len(files) == 1 and form.sheet.get("stress") != form.sheet.get("strength"):
        files = [files[0]] * 2
    is_one_file = len(files) == 2 and _is_same_file(*files)
    contents = [load(files[0])] * 2 if is_one_file else list(map(load, files))
    parts = {"strength": roles} if len(files) == 1 else {"strength": roles[: -len(stresses)], "stress": stresses}
    sheets = [
        open_sheet(name_of(file), content, form.for_side(side), choices.headings())
        for file, content, side in zip(files, contents, parts, strict=True)
    ]
    chosen = [select(sheet, choices, own_roles) for sheet, own_roles in zip(sheets, parts.values(), strict=True)]
    if is_one_file:
        _refuse_same_cells(sheets, *chosen)
    if choices.failed is not None and not any(each.failed for selections in chosen for each in selections):
        raise InputError(
            f"No column of outcomes in {sheets[0].name} has {choices.failed!r} for a failure. Check the spelling of "
            f"failed (--failed), and name the column with {option('event', 'COLUMN')}."
        )
    samples, notes = dict[str, Sample](), []
    for sheet, selections, content, side in zip(sheets, chosen, contents, parts, strict=True):
        for selection in selections:
            drop_gaps(sheet, selection, missing)
        columns = [sheet.column(i, selection.rows) for selection in selections for i in selection.numeric]
        mark = form.decimal or decimal_mark(columns, sheet.delimiter)
        samples |= {selection.role: sample_from(sheet, selection, mark) for selection in selections}
        sources = sources_of(sheet, selections, content, form.for_side(side).sheet, choices)
        if side == "stress":
            sheet.doubts += doubts_about_units([sample._source for sample in samples.values()], sources.values())
        for role, source in sources.items():
            samples[role]._read_from(source._replace(notes=tuple(sheet.notes), doubts=tuple(sheet.doubts)))
        notes += sheet.doubts + sheet.notes
        for text in sheet.doubts:
            doubt(text)
    return samples, notes


def _is_same_file(first: Any, second: Any) -> bool:
    try:
        return first is second or os.path.samefile(first, second)
    except (OSError, TypeError, ValueError):
        return False


def _refuse_same_cells(sheets: Sequence[Sheet], strengths: Sequence[Selection], stresses: Sequence[Selection]) -> None:
    """Raise if a file that was given twice has the same cells taken for a strength and for the stress."""
    if sheets[0].rows == sheets[1].rows:
        for strength, stress in itertools.product(strengths, stresses):
            rows = {row.number for row in stress.rows}
            if set(strength.columns) & set(stress.columns) and any(row.number in rows for row in strength.rows):
                raise InputError(
                    f"{sheets[0].name}: the same cells, in column {sheets[0].label(stress.columns[0])}, would be both "
                    f"the strengths and the stresses. Give each side its own column with {option('strength', 'COLUMN')}"
                    f" and {option('stress', 'COLUMN')}, or its own sheet with {SHEET_FOR_EACH_SIDE}."
                )
