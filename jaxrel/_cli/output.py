"""The options and exit codes that the commands share for what they write."""

import argparse
import functools
import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

from .._errors import FitError, InputError, choice, optional
from .._io.tables.table import Tabular, exporter
from .._io.writing import check_target, protect, resolved, write_file
from .._runtime.progress import paused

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


def check_targets(arguments: argparse.Namespace, inputs: Sequence[Any], *others: Any) -> dict[str, str]:
    """Refuse, before any work, a file that cannot be written or is an input. Returns each figure's kind by file.

    `others` are the further files that the command may write, or None. They are checked where they are written.
    """
    for source in inputs:
        protect(sys.stdin if source == "-" else source)
    figures = [pair("--plot", text, f"{arguments.plot_kinds[0]}=figure.png") for text in dict.fromkeys(arguments.plot)]
    for kind, file in figures:
        choice("plot", kind, arguments.plot_kinds)
        choice(f"ending of {file},", Path(file).suffix.lower(), (".png", ".pdf", ".svg", ".eps", ".jpg"))
        optional("matplotlib", "plot")
    for file in arguments.output:
        exporter(file)
    targets = [check_target(file) for file in (*dict.fromkeys(arguments.output), *(file for _, file in figures))]
    targets += map(resolved, filter(None, others))
    for target in targets:
        if targets.count(target) > 1:
            raise InputError(f"{target} is named for two outputs, so one would be lost. Give each its own file.")
    return {file: kind for kind, file in figures}


def show(text: str, stream: TextIO) -> None:
    """Print `text`. If its reader has gone, as `head` does, the command goes on to write its files."""
    try:
        print(text, end="", file=stream, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def emit(arguments: argparse.Namespace, result: Tabular, *further: Callable[[], object]) -> None:
    """Write the result's files, print it, and take the `further` steps. One that fails does not stop the others."""

    def print_result() -> None:
        text = result.to_json() if arguments.json else f"{result}\n"
        with paused():
            show(text, sys.stdout)

    steps: list[Callable[[], object]] = [functools.partial(result.save_table, file) for file in arguments.output]
    errors = []
    for step in [*steps, print_result, *further]:
        try:
            step()
        except (InputError, FitError, OSError) as error:
            errors.append(error)
    if len(errors) > 1:
        raise InputError("\n".join(map(str, errors)))
    if errors:
        raise errors[0]


def figure_steps(figures: Mapping[str, str], draw: Callable[[str, Any], Any]) -> list[Callable[[], object]]:
    """For `emit`, a step that draws and saves each figure."""

    def save(path: str, kind: str) -> None:
        figure = optional("matplotlib.figure", "plot").Figure(layout="constrained")
        draw(kind, figure.subplots())
        write_file(path, lambda file: figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=150))

    return [functools.partial(save, *each) for each in figures.items()]
