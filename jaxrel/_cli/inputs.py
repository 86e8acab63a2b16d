"""The options that say what to read."""

import argparse
import dataclasses
import os
import re
import shlex
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from .. import datasets
from .._errors import InputError, unknown
from .._families.effects import Batch
from .._files.headings import MARKS, ROLES
from .._files.options import Options
from .._files.reading import as_data, read_sides
from .._files.table import label_key
from . import effects
from .output import pairs
from .schemes import scheme_from


def numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"Expected numbers separated by commas; got {text!r}.") from None


def add_data(parser: argparse.ArgumentParser, is_optional: bool = False, by: str = "") -> None:
    parser.add_argument(
        "file",
        nargs="?" if is_optional else None,
        metavar="FILE",
        help=f"the data; - for standard input; or one of {', '.join(datasets.names())}",
    )
    parser.add_argument(
        "stress_file", nargs="?", metavar="STRESS_FILE", help="the stresses, if FILE has only strengths"
    )
    group = parser.add_argument_group("reading the file (needed only where it leaves something open)")
    for role in ROLES:
        group.add_argument(
            f"--{role}", nargs="+", metavar="COLUMN", help=f"the {role} column(s), or its label in --role"
        )
    group.add_argument("--role", metavar="COLUMN", help="in long form, the column that names the side")
    group.add_argument("--type", metavar="COLUMN", help="for unlike components, the column that names the type")
    group.add_argument("--value", metavar="COLUMN", help="in long form, the column of values")
    meanings = (
        "flags where 1 is censored",
        "flags where 1 is a failure",
        "progressive removals, or the scheme: 2,0,0",
        "counts of equal values",
        "the upper ends of intervals, whose lower ends are the values",
        "labels that say which test or cycle a value belongs to",
        "the times or loads at which left-truncated units entered; or one for all, with a decimal point: 50.0",
    )
    for kind, meaning in zip(MARKS, meanings, strict=True):
        group.add_argument(f"--{kind}", action="append", metavar="[SIDE=]COLUMN", help=f"the column of {meaning}")
    group.add_argument(
        "--failed", nargs="+", metavar="WORD", help="the word(s) for a failure in the column of outcomes"
    )
    group.add_argument(
        "--scheme",
        action="append",
        metavar="[SIDE=]SCHEME",
        help="as in Python: 'strength=LifeTest([2,0,0,3], stop_by=1.5)'; repeat it to give each row its own",
    )
    group.add_argument(
        "--pass-fail", action=argparse.BooleanOptionalAction, help="whether each part met one load, and broke or not"
    )
    conditions = {"covariates": "test conditions, besides those in --effect", "factors": "covariates that are labels"}
    for name, meaning in conditions.items():
        group.add_argument(
            f"--{name}", nargs="+", action="extend", default=[], metavar="COLUMN", help=f"the columns of {meaning}"
        )
    group.add_argument(
        "--by", action="append", default=[], metavar="COLUMN[=LEVEL]", help=f"a result for each level, or for one{by}"
    )
    group.add_argument("--ignore", nargs="+", action="extend", metavar="COLUMN", help="columns that do not matter")
    group.add_argument("--missing", choices=("refuse", "skip"), default="refuse", help="empty cells between values")
    group.add_argument("--delimiter", metavar="CHARACTER", help="a character, tab or space")
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument("--encoding", metavar="NAME", help="such as cp1251")
    group.add_argument(
        "--sheet", action="append", metavar="[SIDE=]NAME", help="the sheet of a workbook; repeat it for the stresses'"
    )
    group.add_argument("--header", type=int, metavar="ROW", help="the header's row; 0 for none")
    group.add_argument("--skip-rows", type=int, nargs="+", action="extend", metavar="ROW", help="rows to leave out")
    group.add_argument("--hidden", choices=("keep", "skip"), help="the cells that a workbook hides or strikes out")


def _mark(text: str) -> list[Any]:
    return numbers(text) if "," in text and all(part.strip().isdecimal() for part in text.split(",")) else [text]


def _chained(lists: list[Any]) -> list[Any]:
    return [item for items in lists for item in items]


def _sheets(names: list[str]) -> Any:
    """One sheet's name; or of two, the strengths' and then the stresses'."""
    if len(names) > len(ROLES):
        raise InputError("--sheet is given more than twice. Give it once, or once for each side.")
    return names[0] if len(names) == 1 else dict(zip(ROLES, names, strict=True))


def _by_side(
    given: Sequence[str] | None,
    parse: Callable[[str], Any],
    join: Callable[[list[Any]], Any],
    sides: str = "strength|stress",
) -> Any:
    """The values of a repeated option: a dict if they name their sides, which match this pattern."""
    by_side: dict[str | None, list[Any]] = {}
    for text in given or ():
        side, _, rest = text.partition("=") if re.match(f"(?:{sides})=", text) else (None, "", text)
        by_side.setdefault(side, []).append(parse(rest))
    if None in by_side and len(by_side) > 1:
        raise InputError("Name the side in each use of an option such as --censored or --scheme, or in none.")
    joined = {side: join(entries) for side, entries in by_side.items()}
    return joined.get(None, joined or None)


def files(arguments: argparse.Namespace) -> list[str]:
    return [file for file in (arguments.file, arguments.stress_file) if file is not None]


def read(
    arguments: argparse.Namespace, sides: Mapping[str, Any] | None = None, specified: bool = False
) -> tuple[Any, list[str]]:
    """The `Data`, and notes on what was not used.

    With `sides` it is that one sample. If the stress is `specified`, the file need not hold any.
    """
    sources: list[Any] = [sys.stdin.buffer if file == "-" else file for file in files(arguments)]
    chosen = {role: getattr(arguments, role) for role in ROLES}
    if arguments.file in datasets.names() and not os.path.isfile(arguments.file):
        sources[0] = datasets.path(arguments.file)
        chosen = {
            role: chosen[role] or default
            for role, default in zip(ROLES, datasets._DEFAULT_COLUMNS[arguments.file], strict=True)
        }
    asked = arguments.stress_file or arguments.stress
    if arguments.constant_stress is not None and not sides:
        if asked:
            raise InputError("--constant-stress takes the place of measured stresses. Give the strengths alone.")
        del chosen["stress"]
    if isinstance(stress(arguments), dict) and arguments.type is None:
        raise InputError("A stress for each type needs the column that names the types. Give it with --type.")
    sides = sides or chosen
    if len(sources) > len(sides):
        raise InputError("--sample takes one file.")
    if len(arguments.by) > 1:
        raise InputError("--by is given twice. Give it once.")
    column, _, level = arguments.by[0].partition("=") if arguments.by else (None, "", "")
    given: dict[str, Any] = {field.name: getattr(arguments, field.name, None) for field in dataclasses.fields(Options)}
    given |= {kind: _by_side(getattr(arguments, kind), _mark, _chained) for kind in MARKS}
    given |= {
        "sides": sides,
        "type": None if "sample" in sides else arguments.type,
        "stress_type": arguments.type if isinstance(stress(arguments), dict) else None,
        "scheme": _by_side(arguments.scheme, scheme_from, lambda each: each if len(each) > 1 else each[0], "[^=(]+"),
        "covariates": [*effects.columns(arguments), *arguments.covariates],
        "factors": [*effects.columns(arguments, Batch), *arguments.factors],
        "by": column,
        "sheet": _by_side(arguments.sheet, str, _sheets),
        "is_stress_optional": specified and not (asked or chosen.get("stress")),
    }
    if not arguments.levels:
        arguments.levels = _levels(read_sides(sources, Options(**given)), level, arguments)
    name, samples = arguments.levels.pop(0)
    data = samples["sample"] if "sample" in sides else as_data(samples)
    level_note = [f"Only the rows where {column} is {name}."] if column else []
    return data, [*level_note, *data.notes, *effects.notes_on(samples, arguments)]


def _levels(found: Mapping[Any, Any], asked: str, arguments: argparse.Namespace) -> list[tuple[Any, Any]]:
    """The levels of `--by` with their samples. `main` runs the command again while any is left."""
    levels = [each for each in found.items() if not asked or label_key(each[0]) == label_key(asked)]
    if not levels:
        raise unknown("level in --by,", asked, found)
    if len(levels) > 1 and (arguments.json or arguments.output or arguments.plot or getattr(arguments, "report", None)):
        example = shlex.quote(f"{arguments.by[0]}={levels[0][0]}")
        raise InputError(f"JSON and files hold the result of one level. Choose it, as in --by {example}.")
    return levels


def add_stress(group: Any) -> None:
    group.add_argument(
        "--stress-family", metavar="NAME", help="the stress's own family; or one for each type: a=normal,b=gumbel"
    )
    group.add_argument(
        "--known",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="fix a parameter; with all of the stress's fixed, the file needs no stresses",
    )
    group.add_argument("--constant-stress", type=float, metavar="VALUE", help="in place of measured stresses")


def stress(arguments: argparse.Namespace) -> Any:
    """The stress's own family, or a dict of these by type; or its constant value."""
    if arguments.stress_family and arguments.constant_stress is not None:
        raise InputError("Give --stress-family or --constant-stress, not both.")
    if "=" in (arguments.stress_family or ""):
        return pairs("--stress-family", arguments.stress_family.split(","), "steel=gumbel")
    return arguments.stress_family or arguments.constant_stress


def known(arguments: argparse.Namespace) -> dict[str, float]:
    return values_by_name("--known", arguments.known)


def values_by_name(option: str, texts: Sequence[str]) -> dict[str, float]:
    values = {}
    for name, text in pairs(option, texts, "beta=0.25").items():
        values[name], *rest = numbers(text)
        if rest:
            raise InputError(f"{option} {name} takes one number, written with a decimal point; got {text!r}.")
    return values
