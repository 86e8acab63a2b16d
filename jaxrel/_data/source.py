"""What is remembered of the file that a sample was read from, for figures and reports."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple


class Reading(NamedTuple):
    """The call that read a file: the function's name, its files, and the options that are not at their defaults.

    `pick` is the code that takes the sample from the call's result, such as ".stress".
    """

    function: str
    files: tuple[str, ...]
    options: dict[str, Any]
    pick: str


class Source(NamedTuple):
    """The place of a sample in its file. A sample that was made from arrays has no `file`, but may have `doubts`.

    Attributes:
        digest: The SHA-256 of the file's content.
        headings, unit: Those of its columns. They are empty if the file gives none.
        standard_unit: One spelling for all those of that unit, if it is a familiar one.
        batches: If a column names them, the batch of each row of values.
        notes, doubts: What was said about the reading.
        reading: None if it was read by a command, or from an open file.
    """

    file: str = ""
    sheet: str | None = None
    digest: str = ""
    headings: tuple[str, ...] = ()
    unit: str = ""
    standard_unit: str = ""
    batches: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    reading: Reading | None = None


def doubts_of(sources: Iterable[Source | None]) -> tuple[str, ...]:
    """The warnings that were issued when these samples were read or made, each once."""
    return tuple(dict.fromkeys(text for source in sources if source for text in source.doubts))


def common_unit(sources: Iterable[Source | None]) -> str:
    """The unit of these samples, if those that have one agree."""
    units = {source.unit.casefold(): source.unit for source in sources if source and source.unit}
    return next(iter(units.values())) if len(units) == 1 else ""


def are_in_unlike_units(first: Source, second: Source) -> bool:
    return len({first.standard_unit, second.standard_unit} - {""}) > 1


def with_unit(label: str, unit: str) -> str:
    """The label with the unit in brackets, unless it names the unit already."""
    is_named = re.search(rf"(?<![^\W_]){re.escape(unit)}(?![^\W_])", label)
    return label if is_named or not unit else f"{label} ({unit})"
