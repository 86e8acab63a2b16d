"""The options that say how covariates move a model's parameters."""

import argparse
import re
from collections.abc import Iterator, Mapping
from typing import Any

from .._data.sample import Sample
from .._data.source import check_temperatures
from .._errors import InputError
from .._study.specs import effects_from
from .output import pair

_TERM = re.compile(r"(arrhenius|log|batch)\s*\(\s*(.+?)\s*(?:,\s*(\w+)\s*)?\)", re.IGNORECASE)
_TERMS = "age, log(voltage), arrhenius(temperature), arrhenius(temperature,K), batch(lot) or batch(lot,mixed)"


def add_effects(group: Any, what: str) -> None:
    group.add_argument(
        "--effect",
        action="append",
        default=[],
        metavar=f"{what}=TERMS",
        help=f"the columns that move it, with commas between: {_TERMS}. A side stands for its scale or location",
    )


def _terms(text: str) -> Iterator[str]:
    """The parts between those commas that stand outside brackets."""
    term = ""
    for part in text.split(","):
        term += part
        if term.count("(") > term.count(")"):
            term += ","
        else:
            yield term.strip()
            term = ""
    if term:
        raise InputError(f"--effect has a bracket that is not closed, in {text!r}. Close it.")


def _term_spec(term: str) -> Any:
    if match := _TERM.fullmatch(term):
        spec, setting = {"kind": match[1].capitalize(), "name": match[2]}, match[3]
        if setting is None:
            return spec
        if spec["kind"] == "Arrhenius":
            return spec | {"unit": setting.upper()}
        if (spec["kind"], setting) == ("Batch", "mixed"):
            return spec | {"mixed": True}
    elif term:
        return term
    raise InputError(f"A term of --effect is written as {_TERMS}; got {term!r}.")


def specs(arguments: argparse.Namespace) -> dict[str, list[Any]]:
    """The terms for each parameter or side. Those of one that is named twice add up."""
    found: dict[str, list[Any]] = {}
    for name, terms in (pair("--effect", text, "strength.scale=age") for text in arguments.effect):
        found.setdefault(name, []).extend(map(_term_spec, _terms(terms)))
    return found


def given(arguments: argparse.Namespace) -> dict[str, list[Any]]:
    return effects_from("--effect", specs(arguments))


def _all(arguments: argparse.Namespace) -> list[Any]:
    return [each for own in given(arguments).values() for each in own]


def columns(arguments: argparse.Namespace, kind: Any = object) -> list[str]:
    """The covariates that the effects of this class name."""
    return [each if isinstance(each, str) else each.name for each in _all(arguments) if isinstance(each, kind)]


def notes_on(samples: Mapping[str, Sample], arguments: argparse.Namespace) -> list[str]:
    """A note if no effect uses some covariates. A temperature in another unit than its effect's is refused."""
    for sample in samples.values():
        check_temperatures(_all(arguments), sample._source)
    read = dict.fromkeys(name for sample in samples.values() for name in sample._covariates or ())
    unused = " and ".join(name for name in read if name not in columns(arguments))
    return [f"No --effect names {unused}, so the values are pooled as if that made no difference."] if unused else []
