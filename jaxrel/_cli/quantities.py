"""The options that say what to estimate: a system's R, or other quantities."""

import argparse
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

from .._data.sample import Sample
from .._errors import InputError
from .._files.table import label_key
from .._quantities.at import At, Crossing
from .._quantities.quantile import Quantile
from .._quantities.rated_load import RatedLoad
from .._quantities.reliability import as_quantity
from .._study.specs import WrongKeys, quantity_from
from .inputs import numbers
from .output import pair, pairs

BASES = {"A": 0.01, "B": 0.10}  # The probabilities of the quantiles whose 95% lower bounds these are.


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
    group.add_argument(
        "--at", nargs="+", action="extend", default=[], metavar="NAME=VALUE", help="the conditions, under an --effect"
    )
    group.add_argument("--crossing", type=float, metavar="VALUE", help="find where what is asked for has this value,")
    group.add_argument("--along", metavar="NAME", help="as this covariate changes")
    return group


def _system_spec(arguments: argparse.Namespace) -> dict[str, Any] | None:
    ranks = arguments.order_statistics
    types = [pair("--components", text, "steel=1,2") for text in arguments.components or ()]
    above = None if arguments.strength_above is None else numbers(arguments.strength_above)
    flags = {key: getattr(arguments, key) for key in ("s", "k", "signature", "run_of", "stress_above", "loads")} | {
        "kind": "LoadSharing" if arguments.load_sharing else None,
        "stress": ranks and ranks[:2],
        "strength": ranks and ranks[2:],
        "paths": arguments.paths and list(map(numbers, arguments.paths)),
        "cuts": arguments.cuts and list(map(numbers, arguments.cuts)),
        "types": {name: numbers(text) for name, text in types} or None,
        "r": arguments.consecutive,
        "circular": arguments.circular or None,
        "strength_above": above[0] if above and len(above) == 1 else above,
    }
    spec = {key: value for key, value in flags.items() if value is not None}
    return {"kind": "SeparateStresses", "system": spec} if arguments.separate_stresses else spec or None


def _quantity_specs(arguments: argparse.Namespace) -> list[dict[str, Any]]:
    system = _system_spec(arguments)
    specs = [
        {"kind": kind, "system": system, "reliability": reliability}
        for kind, reliability in (("RatedLoad", arguments.rated_load), ("LoadFactor", arguments.load_factor))
        if reliability is not None
    ]
    if specs and system is None:
        raise InputError("A rated load or a load factor is that of a system. Give -s and -k.")
    if system and not specs:
        specs.append(system)
    probabilities = [*(arguments.quantile or ()), *(BASES[name] for name in getattr(arguments, "basis", None) or ())]
    if arguments.of and not probabilities:
        raise InputError("--of says whose quantile is wanted. Give --quantile too.")
    specs += [{"kind": "Quantile", "probability": each, "of": arguments.of} for each in dict.fromkeys(probabilities)]
    return specs + [{"kind": "Parameter", "name": name} for name in dict.fromkeys(arguments.parameter or ())]


def _of_type(spec: dict[str, Any], name: str) -> dict[str, Any]:
    """The spec of the same quantity, for components of this type."""
    if "system" in spec:
        return spec | {"system": _of_type(spec["system"], name)}
    if spec.get("kind") == "Quantile":
        return spec | {"of": name}
    if spec.get("kind") == "Parameter":
        return spec | {"name": f"{name}.{spec['name']}"}
    return spec | {"k": {name: spec["k"]}}


def _built(spec: dict[str, Any]) -> Any:
    try:
        return quantity_from("system", spec)
    except WrongKeys:
        raise InputError(
            "Give the system as both -s and -k, or as --order-statistics, --paths, --cuts, --signature, or "
            "--consecutive with -k. --load-sharing goes with -s and -k."
        ) from None


def system(arguments: argparse.Namespace) -> Any:
    """The system that the options give, or None."""
    return (spec := _system_spec(arguments)) and _built(spec)


def _differences(arguments: argparse.Namespace, specs: list[dict[str, Any]]) -> list[dict[str, Any]]:
    is_counted = isinstance(arguments.s, int) and isinstance(arguments.k, int)
    if arguments.of or not specs or (system(arguments) and not is_counted):
        raise InputError(
            "--difference compares two types in one thing. Ask for that with no type in it, as by -s 2 -k 3, "
            "--quantile 0.1 or --parameter scale."
        )
    first, second = arguments.difference
    return [{"kind": "Difference", "first": _of_type(spec, first), "second": _of_type(spec, second)} for spec in specs]


def _condition(name: str, text: str, samples: Iterable[Sample]) -> float | str:
    """The level of a factor as the samples spell it; or else a number, if it is one."""
    covariates = [(sample._covariates or {}).get(name) for sample in samples]
    if levels := {label_key(label): label for each in covariates for label in getattr(each, "labels", ())}:
        return levels.get(label_key(text), text)
    try:
        return float(text)
    except ValueError:
        return text


def asked(arguments: argparse.Namespace, samples: Iterable[Sample] = ()) -> list[Any]:
    """The system and the other quantities that the options ask for. There may be none.

    Only the `samples`, once they are read, show whether the like of 007 in --at is a number or a label.
    """
    specs = _differences(arguments, _quantity_specs(arguments)) if arguments.difference else _quantity_specs(arguments)
    at = {name: _condition(name, text, samples) for name, text in pairs("--at", arguments.at, "age=10").items()}
    if (arguments.crossing is None) != (arguments.along is None):
        raise InputError("A crossing needs both its value and its covariate, as in --crossing 0.999 --along age.")
    if (at or arguments.along) and not specs:
        raise InputError("--at and --crossing need a quantity. Give -s and -k, --quantile or another.")
    if (at or arguments.along) and not arguments.effect:
        raise InputError("--at and --crossing need a model with effects. Give it some, as in --effect strength=age.")
    if arguments.along:
        crossing = {"kind": "Crossing", "value": arguments.crossing, "along": arguments.along, "at": at}
        return [_built(crossing | {"quantity": spec}) for spec in specs]
    return [_built({"kind": "At", "quantity": spec, "covariates": at} if at else spec) for spec in specs]


def are_of_strengths_alone(quantities: list[Any]) -> bool:
    """Whether there are some, and a sample of like strengths is all that they need."""

    def is_so(quantity: Any) -> bool:
        if isinstance(quantity, At | Crossing):
            return is_so(quantity.quantity)
        return isinstance(quantity, RatedLoad) or (isinstance(quantity, Quantile) and quantity.of in (None, "strength"))

    return bool(quantities) and all(map(is_so, quantities))


def unused_types(asked: Sequence[Any], data: Any) -> list[str]:
    """A note on each type in the file that the systems of these quantities lack: it may be a slip in a label."""
    used = {name for each in asked for system in as_quantity(each)._systems for name in system._types}
    return [
        f"The system has no component of the type {name!r}. If that label is misspelt, correct it in the file."
        for name in (data._types if used else ())
        if name not in used
    ]
