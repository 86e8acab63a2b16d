"""What is remembered of the file that a sample was read from, for figures and reports."""

import re
from collections.abc import Iterable
from typing import NamedTuple


class Source(NamedTuple):
    """The place of a sample in its file.

    Attributes:
        digest: The SHA-256 of the file's content.
        headings, unit: Those of its columns. They are empty if the file gives none.
        batch_heading, batches: If a column names batches: its heading, and the batch of each row of values.
        notes, doubts: What was said about the reading.
        call: The Python call that read the file, and what picks the sample from its result. A command leaves none.
    """

    file: str
    sheet: str | None
    digest: str
    headings: tuple[str, ...]
    unit: str
    batch_heading: str = ""
    batches: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    call: tuple[str, str] = ("", "")


def common_unit(sources: Iterable[Source | None]) -> str:
    """The unit of these samples, if those that have one agree."""
    units = {source.unit.casefold(): source.unit for source in sources if source and source.unit}
    return next(iter(units.values())) if len(units) == 1 else ""


def with_unit(label: str, unit: str) -> str:
    """The label with the unit in brackets, unless it names the unit already."""
    is_named = re.search(rf"(?<![^\W_]){re.escape(unit)}(?![^\W_])", label)
    return label if is_named or not unit else f"{label} ({unit})"
