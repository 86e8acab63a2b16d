"""The options that say what to ask."""

import argparse
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from .._errors import InputError
from .._quantities.reliability import as_quantity
from .._systems.base import System
from .._systems.coherent import Coherent
from .._systems.conditional import Conditional
from .._systems.consecutive import Consecutive
from .._systems.load_sharing import LoadSharing
from .._systems.ranked import OrderStatistics, SOutOfK
from .._systems.repeated import Repeated
from .._systems.separate import SeparateStresses
from .inputs import numbers
from .output import pair


def count(text: str) -> int | dict[str, int]:
    """A whole number, or one for each type."""
    if "=" not in text:
        return int(text)
    return {name: int(value) for name, value in (pair("-k", part, "steel=2,alloy=3") for part in text.split(","))}


def fractions(text: str) -> list[float]:
    try:
        return [float(Fraction(part)) for part in text.split(",")]
    except (ZeroDivisionError, OverflowError) as error:
        raise ValueError(text) from error


def add_system(parser: argparse.ArgumentParser, otherwise: str = "the parameters alone are estimated") -> None:
    group = parser.add_argument_group(f"the system (without one, {otherwise})")
    group.add_argument("-s", type=count, help="at least this many strengths must exceed the stress; or steel=1,alloy=2")
    group.add_argument("-k", type=count, help="of this many components; or steel=2,alloy=3")
    group.add_argument(
        "--order-statistics",
        type=int,
        nargs=4,
        metavar=("R", "N1", "J", "N2"),
        help="the R-th smallest of N1 stresses lies below the J-th smallest of N2 strengths",
    )
    group.add_argument("--paths", nargs="+", metavar="SET", help="it holds if all of one set do: 1,2 3,4")
    group.add_argument("--cuts", nargs="+", metavar="SET", help="it fails if all of one set do")
    group.add_argument("--components", nargs="+", metavar="TYPE=SET", help="their types: steel=1,2 alloy=3,4")
    group.add_argument("--signature", type=fractions, metavar="CHANCES", help="of like components: 0,1/5,3/5,1/5,0")
    group.add_argument("--consecutive", type=int, metavar="R", help="R adjacent components of -k decide")
    group.add_argument("--run-of", choices=("working", "failed"), help="whether by working (the default) or by failing")
    group.add_argument("--circular", action="store_true", help="the components stand on a circle")
    group.add_argument(
        "--strength-above", metavar="A", help="given strengths above A: one number, or one per component"
    )
    group.add_argument("--stress-above", type=float, metavar="B", help="given a stress above B")
    group.add_argument("--loads", type=float, metavar="N", help="the stress is the largest of so many, up to 1e12")
    group.add_argument("--load-sharing", action="store_true", help="with -s and -k: the survivors take over the load")
    group.add_argument("--separate-stresses", action="store_true", help="each component meets its own stress")
    group.add_argument("--level", type=float, default=0.95, help="of confidence (default 0.95)")


def _coherent(arguments: argparse.Namespace) -> System:
    paths, cuts = (sets and list(map(numbers, sets)) for sets in (arguments.paths, arguments.cuts))
    pairs = [pair("--components", text, "steel=1,2") for text in arguments.components or ()]
    return Coherent(paths, cuts, arguments.signature, {name: numbers(text) for name, text in pairs} or None)


# Each way to give a system: the options that it needs, those that it may have, and how it is made.
_WAYS: list[tuple[set[str], set[str], Any]] = [
    ({"s", "k"}, {"load_sharing"}, lambda given: (LoadSharing if given.load_sharing else SOutOfK)(given.s, given.k)),
    (
        {"order_statistics"},
        set(),
        lambda given: OrderStatistics(given.order_statistics[:2], given.order_statistics[2:]),
    ),
    *(({name}, {"components"}, _coherent) for name in ("paths", "cuts", "signature")),
    (
        {"consecutive", "k"},
        {"run_of", "circular"},
        lambda given: Consecutive(given.consecutive, given.k, given.run_of or "working", given.circular),
    ),
]


def system(arguments: argparse.Namespace) -> System | None:
    values = {name: getattr(arguments, name) for needed, optional, _ in _WAYS for name in needed | optional}
    given = {name for name, value in values.items() if value is not None and value is not False}
    above = None if arguments.strength_above is None else numbers(arguments.strength_above)
    conditional = above is not None or arguments.stress_above is not None
    if not given and not conditional and arguments.loads is None and not arguments.separate_stresses:
        return None
    for needed, optional, make in _WAYS:
        if needed <= given <= needed | optional:
            above_each = above[0] if above and len(above) == 1 else above
            made = Conditional(make(arguments), above_each, arguments.stress_above) if conditional else make(arguments)
            made = made if arguments.loads is None else Repeated(made, arguments.loads)
            return SeparateStresses(made) if arguments.separate_stresses else made
    raise InputError(
        "Give the system as both -s and -k, or as --order-statistics, --paths, --cuts, --signature, or --consecutive "
        "with -k. --load-sharing goes with -s and -k."
    )


def unused_types(asked: Sequence[Any], data: Any) -> list[str]:
    """A note on each type in the file that the systems of these quantities lack: it may be a slip in a label."""
    used = {name for each in asked for system in as_quantity(each)._systems for name in system._types}
    return [
        f"The system has no component of the type {name!r}. If that label is misspelt, correct it in the file."
        for name in (data._types if used else ())
        if name not in used
    ]
