"""The options that ask for other quantities than R."""

import argparse
from typing import Any

from .._errors import InputError
from .._quantities.difference import Difference
from .._quantities.load_factor import LoadFactor
from .._quantities.parameter import Parameter
from .._quantities.quantile import Quantile
from .._quantities.rated_load import RatedLoad
from . import systems

BASES = {"A": 0.01, "B": 0.10}  # The probabilities of the quantiles whose 95% lower bounds these are.


def add_quantities(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    group = parser.add_argument_group("other quantities, in place of R")
    group.add_argument(
        "--rated-load", type=float, metavar="R", help="the constant stress that the system holds with this chance"
    )
    group.add_argument(
        "--load-factor", type=float, metavar="R", help="the multiple of the stress that it holds with this chance"
    )
    group.add_argument("--quantile", type=float, nargs="+", metavar="P", help="the value below which this share lies")
    group.add_argument("--of", metavar="SIDE", help="whose quantile: strength (the default), stress or a type")
    group.add_argument("--parameter", nargs="+", metavar="NAME", help="one of the model's")
    group.add_argument(
        "--difference",
        nargs=2,
        metavar="TYPE",
        help="what is asked for, with components of the first type, less the second",
    )
    return group


def _asked(arguments: argparse.Namespace) -> list[Any]:
    system = systems.system(arguments)
    loads = [(RatedLoad, arguments.rated_load), (LoadFactor, arguments.load_factor)]
    loads = [(kind, reliability) for kind, reliability in loads if reliability is not None]
    if loads and system is None:
        raise InputError("A rated load or a load factor is that of a system. Give -s and -k.")
    probabilities = [*(arguments.quantile or ()), *(BASES[name] for name in getattr(arguments, "basis", None) or ())]
    if arguments.of and not probabilities:
        raise InputError("--of says whose quantile is wanted. Give --quantile too.")
    asked: list[Any] = [] if system is None else [kind(system, reliability) for kind, reliability in loads] or [system]
    asked += [Quantile(probability, arguments.of) for probability in dict.fromkeys(probabilities)]
    return asked + [Parameter(name) for name in dict.fromkeys(arguments.parameter or ())]


def asked(arguments: argparse.Namespace) -> list[Any]:
    """The system and the other quantities that the options ask for. There may be none."""
    if not arguments.difference:
        return _asked(arguments)
    is_counted = isinstance(arguments.s, int) and isinstance(arguments.k, int)
    if arguments.of or not _asked(arguments) or (systems.system(arguments) and not is_counted):
        raise InputError(
            "--difference compares two types in one thing. Ask for that with no type in it, as by -s 2 -k 3, "
            "--quantile 0.1 or --parameter scale."
        )

    def of_type(name: str) -> list[Any]:
        changes = {
            "k": arguments.k and {name: arguments.k},
            "parameter": [f"{name}.{own}" for own in arguments.parameter or ()],
        }
        of = name if arguments.quantile or getattr(arguments, "basis", None) else None
        return _asked(argparse.Namespace(**vars(arguments) | changes | {"of": of}))

    return list(map(Difference, *map(of_type, arguments.difference)))


def are_of_strengths_alone(quantities: list[Any]) -> bool:
    """Whether there are some, and a sample of like strengths is all that they need."""

    def is_so(quantity: Any) -> bool:
        return isinstance(quantity, RatedLoad) or (isinstance(quantity, Quantile) and quantity.of in (None, "strength"))

    return bool(quantities) and all(map(is_so, quantities))
