"""The methods by their command-line names, and their options."""

import argparse
from collections.abc import Mapping
from typing import Any

from .._errors import InputError, choice
from .._families.effects import Batch
from .._methods.base import ShippedMethod
from .._methods.intervals import SIDES
from .._methods.likelihood.mle import FOR_BATCHES
from .._methods.registry import SHORT_NAMES
from .._study.specs import LOSSES, PRIORS, Kinds, keys_of, method_from
from . import effects
from .inputs import numbers
from .output import pairs

_PRIOR_WORDS = {kind.lower(): kind for kind in PRIORS}
_LOSS_WORDS = {"squared": "SquaredError", "linex": "Linex", "entropy": "GeneralEntropy"}
_FLAGS_PASSED_UNCHANGED = "information", "resamples", "estimator", "draws", "burn_in", "chains", "ties"


def add_methods(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("methods")
    group.add_argument(
        "--method",
        nargs="+",
        action="extend",
        metavar="NAME",
        help=f"all, or any of: {', '.join(SHORT_NAMES)} (default mle)",
    )
    group.add_argument("--side", choices=SIDES, help="one bound in place of an interval")
    group.add_argument("--information", choices=("observed", "expected"), default="observed", help="for wald and logit")
    group.add_argument(
        "--prior",
        action="append",
        default=[],
        metavar="NAME=PRIOR",
        help="gamma:SHAPE,RATE or normal:MEAN,SD (default 1/theta if positive, else flat)",
    )
    group.add_argument("--loss", default="squared", help="squared, linex:C or entropy:Q")
    group.add_argument("--resamples", type=int, default=2000, metavar="N", help="of a bootstrap (default 2000)")
    group.add_argument(
        "--resample-data", action="store_true", help="bootstrap from the data, not from the fitted model"
    )
    group.add_argument("--estimator", metavar="NAME", help="the method to bootstrap, in place of the MLE")
    group.add_argument("--draws", type=int, default=2500, metavar="N", help="of each chain, or a pivot (default 2500)")
    group.add_argument("--burn-in", type=int, default=500, metavar="N", help="draws dropped first (default 500)")
    group.add_argument("--chains", type=int, default=4, metavar="N", help="(default 4)")
    group.add_argument("--ties", choices=("fail", "half"), default="fail", help="for nonparametric")
    group.add_argument("--seed", type=int, default=0, help="(default 0)")


def _spec_of(what: str, text: str, words: Mapping[str, str], kinds: Kinds) -> dict[str, Any]:
    """The spec of a prior or a loss that is written as a word and its numbers, such as gamma:3,2."""
    word, _, values = text.partition(":")
    kind = words[choice(what, word.lower(), words)]
    given, keys = numbers(values) if values else [], keys_of(kinds[kind])
    if len(given) != len(keys):
        form = f"{word}:{','.join(keys).upper()}" if keys else word
        raise InputError(f"Write the {what} as {form}; got {text!r}.")
    return {"kind": kind} | dict(zip(keys, given, strict=True))


def prior_specs(arguments: argparse.Namespace) -> dict[str, Any]:
    texts = pairs("--prior", getattr(arguments, "prior", ()), "beta=gamma:3,2")
    return {name: _spec_of("prior", text, _PRIOR_WORDS, PRIORS) for name, text in texts.items()}


def _method_spec(arguments: argparse.Namespace, name: str) -> dict[str, Any]:
    options = {flag: getattr(arguments, flag) for flag in _FLAGS_PASSED_UNCHANGED} | {
        "parametric": not arguments.resample_data,
        "side": arguments.side or "two-sided",
        "prior": prior_specs(arguments),
        "loss": _spec_of("loss", arguments.loss, _LOSS_WORDS, LOSSES),
    }
    spec = {key: options[key] for key in keys_of(SHORT_NAMES[name]) if options.get(key) is not None}
    if spec.get("estimator"):
        estimators = [each for each, make in SHORT_NAMES.items() if "estimator" not in keys_of(make)]
        spec["estimator"] = _method_spec(arguments, choice("estimator", arguments.estimator.lower(), estimators))
    return {"kind": name} | spec


def method(arguments: argparse.Namespace, name: str) -> ShippedMethod:
    """The method of this name, with those of the methods' flags that it takes."""
    return method_from(name, _method_spec(arguments, name))


def _asked_for(arguments: argparse.Namespace) -> list[str]:
    asked = [name.strip().lower() for text in arguments.method or ["mle"] for name in text.split(",")]
    return [choice("method", name, ("all", *SHORT_NAMES)) for name in dict.fromkeys(asked)]


def asks_for_all(arguments: argparse.Namespace) -> bool:
    return "all" in _asked_for(arguments)


def method_names(arguments: argparse.Namespace) -> list[str]:
    is_dependent = any(getattr(arguments, name, None) for name in ("copula", "common_shock"))
    has_batches = getattr(arguments, "effect", None) and effects.columns(arguments, Batch)
    left_out = ["mle", *([] if is_dependent else ["two-stage"]), *([] if has_batches else FOR_BATCHES)]
    every = [name for name in SHORT_NAMES if name not in left_out]
    return every if asks_for_all(arguments) else _asked_for(arguments)
