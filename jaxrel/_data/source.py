"""What is remembered of the file that a sample was read from, for figures and reports."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from .._errors import InputError
from .._families.effects import Arrhenius

_TEMPERATURE = re.compile(r"(?<![^\W_])(?:deg ?)?(c|celsius|k|kelvin|f|fahrenheit)\W*$", re.IGNORECASE)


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
        covariate_units: Each covariate's name, with its unit or with nothing.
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
    covariate_units: tuple[tuple[str, str], ...] = ()


def doubts_of(sources: Iterable[Source | None]) -> tuple[str, ...]:
    """The warnings that were issued when these samples were read or made, each once."""
    return tuple(dict.fromkeys(text for source in sources if source for text in source.doubts))


def common_unit(sources: Iterable[Source | None]) -> str:
    """The unit of these samples, if those that have one agree."""
    units = {source.unit.casefold(): source.unit for source in sources if source and source.unit}
    return next(iter(units.values())) if len(units) == 1 else ""


def are_in_unlike_units(first: Source, second: Source) -> bool:
    return len({first.standard_unit, second.standard_unit} - {""}) > 1


def check_temperatures(effects: Iterable[Any], source: Source | None) -> None:
    """Refuse an `Arrhenius` effect if the file writes another unit for its temperature."""
    units = dict(source.covariate_units if source else ())
    for effect in (each for each in effects if isinstance(each, Arrhenius) and each.name in units):
        written = _TEMPERATURE.search(units[effect.name] or effect.name)
        if written and (unit := written[1][0].upper()) != effect.unit:
            raise InputError(
                f"The file gives {effect.name} in {unit}, but its effect takes it in {effect.unit}. Write "
                f"jaxrel.Arrhenius({effect.name!r}, unit={unit!r}), or in --effect, arrhenius({effect.name},{unit})."
            )


def with_unit(label: str, unit: str) -> str:
    """The label with the unit in brackets, unless it names the unit already."""
    is_named = re.search(rf"(?<![^\W_]){re.escape(unit)}(?![^\W_])", label)
    return label if is_named or not unit else f"{label} ({unit})"
