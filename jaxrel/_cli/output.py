"""The options and exit codes that the commands share for what they write."""

import argparse
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from .._errors import InputError, choice, optional
from .._progress import paused
from .._tables.table import Tabular, exporter

BAD_INPUT, NO_ANSWER, INTERRUPTED = 2, 3, 130


def add_output(parser: argparse.ArgumentParser, plots: Sequence[str] = ()) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print JSON in place of tables")
    group.add_argument(
        "--output",
        action="append",
        default=[],
        metavar="FILE",
        help="also write the table as .csv, .json, .md, .tex or .xlsx",
    )
    parser.set_defaults(plot=[], plot_kinds=plots)
    if plots:
        group.add_argument(
            "--plot",
            action="append",
            metavar="KIND=FILE",
            help=f"save a figure as .png, .pdf or .svg: {', '.join(plots)}",
        )
    return group


def pair(what: str, text: str, example: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals and value):
        raise InputError(f"{what} takes NAME=VALUE, as in {what} {example}; got {text!r}.")
    return name.strip(), value.strip()


def pairs(what: str, texts: Iterable[str], example: str) -> dict[str, str]:
    """The values of an option that is given once for each name."""
    found: dict[str, str] = {}
    for name, value in (pair(what, text, example) for text in texts):
        if found.setdefault(name, value) != value:
            raise InputError(f"{what} gives {name} both {found[name]!r} and {value!r}. Give it once.")
    return found


def check_targets(arguments: argparse.Namespace, inputs: Sequence[Any]) -> dict[str, str]:
    """Refuse, before any work, a file that cannot be written or is an input. Returns each figure's kind by file."""
    figures = {}
    for text in arguments.plot:
        kind, file = pair("--plot", text, f"{arguments.plot_kinds[0]}=figure.png")
        figures[file] = choice("plot", kind, arguments.plot_kinds)
        choice(f"ending of {file},", Path(file).suffix.lower(), (".png", ".pdf", ".svg", ".eps", ".jpg"))
        optional("matplotlib", "plot")
    for file in arguments.output:
        exporter(file)
    for file in (*arguments.output, *figures):
        if not Path(file).parent.is_dir() or Path(file).is_dir():
            raise InputError(f"Cannot write {file}: it is a folder, or its folder does not exist.")
        if any(os.path.exists(file) and os.path.exists(source) and os.path.samefile(file, source) for source in inputs):
            raise InputError(f"{file} is an input, and would be overwritten. Choose another name.")
    return figures


def emit(arguments: argparse.Namespace, result: Tabular) -> None:
    text = result.to_json() if arguments.json else f"{result}\n"
    with paused():
        print(text, end="", flush=True)
    for file in arguments.output:
        result.save_table(file)


def save_figures(figures: Mapping[str, str], draw: Callable[[str, Any], Any]) -> None:
    for file, kind in figures.items():
        figure = optional("matplotlib.figure", "plot").Figure(layout="constrained")
        draw(kind, figure.subplots())
        figure.savefig(file, dpi=150)
