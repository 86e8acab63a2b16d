"""`jaxrel study`."""

import argparse
import contextlib
import logging
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from .. import plots
from .._errors import InputError, optional, whole
from .._io.tables.table import Tabular
from .._runtime.settings import config
from .._study.results import Study, load_study
from .._study.simulate import simulate
from .._study.study_file import read_study
from .._study.summary import FURTHER, STATISTICS
from .._study.tables import wanted_columns
from . import output

SUMMARY = "Run the Monte Carlo study that a TOML file describes, or show a saved one."
EXAMPLES = """examples:
  jaxrel study study.toml
  jaxrel study study.toml --checkpoint run.zip --replications 100000 --output table.tex
  jaxrel study study.toml --scheduler tcp://127.0.0.1:8786
  jaxrel study run.zip --plot coverage=coverage.png"""
_OVERRIDES = ("replications", "seed", "checkpoint", "memory_gb")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a TOML file, or a saved study")
    parser.add_argument("--replications", type=int, metavar="N", help="in place of the file's")
    parser.add_argument("--seed", type=int, help="in place of the file's")
    parser.add_argument("--checkpoint", metavar="FILE", help="keep the results in this file, and resume from it")
    parser.add_argument("--memory-gb", type=float, metavar="GB", help="the memory budget (default 4)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    parser.add_argument("--failures", action="store_true", help="show why replicates failed, in place of the summary")
    output.add_output(parser, ("bias", "mse", "coverage", "length", *FURTHER))
    group = parser.add_argument_group("a table for a paper, with the methods side by side")
    group.add_argument("--statistics", nargs="+", metavar="NAME", help=f"any of: {', '.join([*STATISTICS, *FURTHER])}")
    group.add_argument("--below", metavar="NAME", help="a statistic to stand in brackets under the first")
    group.add_argument("--bold", nargs="+", metavar="NAME", help="those whose best figure in each row is bold")
    group.add_argument("--decimals", type=int, metavar="N", help="of each figure, in place of four significant ones")


@contextlib.contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    distributed = optional("distributed", "cluster")
    for name in ("distributed", "distributed.client"):  # What goes wrong is reported without their tracebacks.
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=10)
    except (OSError, ValueError, TypeError, RuntimeError) as error:  # The last two come from settings for TLS.
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, and that both ends have the same "
            "settings for TLS. docs/studies.md shows how to start a scheduler."
        ) from error
    with client:
        yield client


def _shown(study: Study, arguments: argparse.Namespace) -> Tabular:
    if arguments.failures:
        return study.failures(flagged=True)
    if not (arguments.statistics or arguments.below or arguments.bold) and arguments.decimals is None:
        return study
    table = study.by_method(*arguments.statistics or (), below=arguments.below, bold=arguments.bold or ())
    return table.formatted(arguments.decimals)


def run(arguments: argparse.Namespace) -> int:
    # A slip in these is refused before the study runs.
    wanted_columns(arguments.statistics or (), arguments.below, arguments.bold or ())
    whole("--decimals", arguments.decimals or 0, 0, 17)
    given = {name: getattr(arguments, name) for name in _OVERRIDES if getattr(arguments, name) is not None}
    if zipfile.is_zipfile(arguments.file) or arguments.file.endswith(".zip"):
        if given or arguments.scheduler:
            raise InputError(f"{arguments.file} is a saved study. To extend it, give its TOML file and --checkpoint.")
        figures = output.check_targets(arguments, [])
        study = load_study(arguments.file)
    else:
        if arguments.scheduler and not config.jax_platforms and arguments.own_process:
            config.update("jax_platforms", "cpu")  # Leave the cards to the workers.
        settings = read_study(arguments.file) | given
        figures = output.check_targets(arguments, [], checkpoint := settings.get("checkpoint"))
        if checkpoint:  # The warnings about a checkpoint begin with its name, and no note repeats them.
            warnings.filterwarnings("always", re.escape(f"{checkpoint} "))
        with _client(arguments.scheduler) as client:
            study = simulate(**settings, executor=client)
    steps = output.figure_steps(figures, lambda kind, ax: plots.study(study, kind, ax=ax))
    output.emit(arguments, _shown(study, arguments), *steps)
    return 0
