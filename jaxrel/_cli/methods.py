"""The methods by their command-line names, and their options."""

import argparse
from collections.abc import Callable
from typing import Any

from .._errors import InputError, choice
from .._methods.base import ShippedMethod
from .._methods.bayesian.losses import GeneralEntropy, Linex, SquaredError
from .._methods.bayesian.priors import Gamma, Normal, Reciprocal
from .._methods.intervals import SIDES
from .._methods.registry import SHORT_NAMES, method_named
from .._methods.resampling.bootstrap import Bootstrap
from .inputs import numbers
from .output import pairs

_PRIORS = {"gamma": Gamma, "normal": Normal, "reciprocal": Reciprocal}
_LOSSES = {"squared": SquaredError, "linex": Linex, "entropy": GeneralEntropy}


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


def _made(what: str, text: str, kinds: dict[str, Any]) -> Any:
    name, _, values = text.partition(":")
    kind = kinds[choice(what, name.lower(), kinds)]
    given, fields = numbers(values) if values else [], list(kind.__dataclass_fields__)
    if len(given) != len(fields):
        form = f"{name}:{','.join(fields).upper()}" if fields else name
        raise InputError(f"Write the {what} as {form}; got {text!r}.")
    return kind(*given)


def priors(arguments: argparse.Namespace) -> dict[str, Any]:
    texts = pairs("--prior", arguments.prior, "beta=gamma:3,2")
    return {name: _made("prior", text, _PRIORS) for name, text in texts.items()}


def method_maker(arguments: argparse.Namespace) -> Callable[[str], ShippedMethod]:
    """The function from a short name to that method with the user's options."""
    names = "information", "resamples", "draws", "burn_in", "chains", "ties"
    options = {name: getattr(arguments, name) for name in names} | {"parametric": not arguments.resample_data}
    options |= {
        "side": arguments.side or "two-sided",
        "prior": priors(arguments),
        "loss": _made("loss", arguments.loss, _LOSSES),
    }
    estimators = [name for name, (kind, _) in SHORT_NAMES.items() if kind is not Bootstrap]

    def make(name: str) -> ShippedMethod:
        if name in estimators or not arguments.estimator:
            return method_named(name, options)
        inner = make(choice("estimator", arguments.estimator.lower(), estimators))
        return method_named(name, options | {"estimator": inner})

    return make


def method_names(arguments: argparse.Namespace) -> list[str]:
    asked = [name.strip().lower() for text in arguments.method or ["mle"] for name in text.split(",")]
    names = [choice("method", name, ("all", *SHORT_NAMES)) for name in asked]
    is_dependent = any(getattr(arguments, name, None) for name in ("copula", "common_shock"))
    every = [name for name in SHORT_NAMES if name != "mle" and (is_dependent or name != "two-stage")]
    return every if "all" in names else list(dict.fromkeys(names))
