"""The `jaxrel` command."""

import argparse
import atexit
import gc
import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from .._errors import EstimateWarning, FitError, InputError
from .._runtime.compiling import one_off
from .._runtime.progress import waiting
from .._runtime.version import __version__
from . import cache, compare, fit, plan, study
from .output import BAD_INPUT, INTERRUPTED, NO_ANSWER, show

_EPILOGUE = """examples:
  jaxrel fit musa --family chen -s 3 -k 6
  jaxrel compare fibres.csv -s 2 -k 4
  jaxrel plan demonstration --reliability 0.999 --level 0.9
  jaxrel study study.toml --output table.tex

exit codes: 0 done; 2 bad input or a missing extra; 3 no answer on these data; 130 interrupted; 143 terminated"""


def _say(command: str, text: object) -> None:
    show(f"jaxrel {command}: {text}\n", sys.stderr)


class _Once(argparse.Action):
    """Stores an option's value, and refuses a second that differs. By default the last would win in silence."""

    def __call__(self, parser: Any, arguments: argparse.Namespace, values: Any, option: str | None = None) -> None:
        given = vars(arguments).setdefault("given", {})
        if given.setdefault(self.dest, values) != values:
            remedy = "List all its values after one use of it" if isinstance(values, list) else "Give it once"
            raise InputError(f"{option} is given twice, as {given[self.dest]!r} and as {values!r}. {remedy}.")
        setattr(arguments, self.dest, values)


def _add_commands(commands: Any, by_name: Mapping[str, Any]) -> None:
    """Each has a `SUMMARY` and `EXAMPLES`; and either `add_arguments` and `run`, or `COMMANDS` of its own."""
    for name, own in by_name.items():
        command = commands.add_parser(
            name,
            help=own.SUMMARY,
            description=own.SUMMARY,
            epilog=own.EXAMPLES,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.register("action", None, _Once)
        if hasattr(own, "COMMANDS"):
            _add_commands(command.add_subparsers(required=True, metavar="QUESTION"), own.COMMANDS)
        else:
            own.add_arguments(command)
            command.set_defaults(run=own.run)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="jaxrel",
        description="Multicomponent stress-strength reliability.",
        epilog=_EPILOGUE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"jaxrel {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    _add_commands(commands, {"fit": fit, "compare": compare, "plan": plan, "study": study, "cache": cache})
    try:
        arguments = parser.parse_args(argv)
    except InputError as error:
        print(f"jaxrel: {error}", file=sys.stderr)
        return BAD_INPUT
    arguments.own_process, arguments.words = argv is None, sys.argv[1:] if argv is None else list(argv)
    if arguments.own_process:  # A last collection of JAX's objects would only delay its end.
        atexit.register(gc.freeze)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(), one_off(), waiting(f"jaxrel {arguments.command}"):
            warnings.simplefilter("ignore", EstimateWarning)  # The output holds them as notes.
            warnings.showwarning = lambda message, *_, **__: _say(arguments.command, message)
            arguments.levels = []
            while not (code := arguments.run(arguments)) and arguments.levels:
                show("\n", sys.stdout)
            return code
    except (InputError, FitError, ImportError, OSError) as error:
        _say(arguments.command, error)
        return NO_ANSWER if isinstance(error, FitError) else BAD_INPUT
    except KeyboardInterrupt:
        _say(arguments.command, "interrupted.")
        return INTERRUPTED
