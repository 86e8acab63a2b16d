"""The methods by their command-line names, and their options."""

import argparse
from collections.abc import Callable
from typing import Any

from .._errors import InputError, choice
from .._methods.base import SIDES, Method
from .._methods.bayesian.bayes import Bayes
from .._methods.bayesian.lindley import Lindley
from .._methods.bayesian.losses import GeneralEntropy, Linex, SquaredError
from .._methods.bayesian.mcmc import MCMC
from .._methods.bayesian.priors import Gamma, Normal, Reciprocal
from .._methods.bayesian.tierney_kadane import TierneyKadane
from .._methods.criteria.distance import DISTANCES, MinimumDistance
from .._methods.criteria.spacings import MPS
from .._methods.likelihood.mle import INTERVALS, MLE
from .._methods.pivots.pivotal import Pivotal
from .._methods.pivots.umvue import UMVUE
from .._methods.resampling.bootstrap import Bootstrap
from .._methods.resampling.nonparametric import Nonparametric
from .inputs import numbers
from .output import pairs

_BOOTSTRAPS = {"boot-p": "percentile", "boot-t": "t", "bca": "bca"}
_SAMPLERS = {"mcmc": "auto", "metropolis": "metropolis", "nuts": "nuts"}
USUAL = (
    *INTERVALS,
    "umvue",
    *_BOOTSTRAPS,
    "bayes",
    "bayes-hpd",
    "lindley",
    "lindley-mode",
    *_SAMPLERS,
    "nonparametric",
)
NAMES = (*USUAL, "pivotal", "tierney-kadane", "mps", *DISTANCES)
_PRIORS = {"gamma": Gamma, "normal": Normal, "reciprocal": Reciprocal}
_LOSSES = {"squared": SquaredError, "linex": Linex, "entropy": GeneralEntropy}


def add_methods(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("methods")
    group.add_argument(
        "--method",
        nargs="+",
        action="extend",
        metavar="NAME",
        help=f"all, or any of: {', '.join(NAMES)} (default logit)",
    )
    group.add_argument("--side", choices=SIDES, default="two-sided", help="one bound in place of an interval")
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
        raise InputError(f"Write the {what} as {name}{':' * bool(fields)}{','.join(fields).upper()}; got {text!r}.")
    return kind(*given)


def method_maker(arguments: argparse.Namespace) -> Callable[[str], Method]:
    """The function from a name in NAMES to that method with the user's options."""
    texts = pairs("--prior", arguments.prior, "beta=gamma:3,2")
    prior = {name: _made("prior", text, _PRIORS) for name, text in texts.items()}
    side, loss = arguments.side, _made("loss", arguments.loss, _LOSSES)

    def make(name: str) -> Method:
        if name in INTERVALS:
            return MLE(name, arguments.information, side)
        if name in _BOOTSTRAPS:
            others = [other for other in NAMES if other not in _BOOTSTRAPS]
            inner = arguments.estimator and make(choice("estimator", arguments.estimator.lower(), others))
            return Bootstrap(_BOOTSTRAPS[name], arguments.resamples, not arguments.resample_data, side, estimator=inner)
        if name in _SAMPLERS:
            counts = arguments.draws, arguments.burn_in, arguments.chains
            return MCMC(prior, *counts, sampler=_SAMPLERS[name], loss=loss, side=side)
        if name.startswith("bayes"):
            return Bayes(prior, "hpd" if name == "bayes-hpd" else "equal-tailed", loss=loss, side=side)
        if name.startswith("lindley"):
            return Lindley(prior, "mode" if name == "lindley-mode" else "mle", loss=loss)
        if name in DISTANCES:
            return MinimumDistance(name)
        if name == "pivotal":
            return Pivotal(arguments.draws, side)
        if name == "tierney-kadane":
            return TierneyKadane(prior, loss=loss)
        return Nonparametric(arguments.ties, side) if name == "nonparametric" else UMVUE() if name == "umvue" else MPS()

    return make


def method_names(arguments: argparse.Namespace) -> list[str]:
    asked = [name.strip().lower() for text in arguments.method or ["logit"] for name in text.split(",")]
    names = [choice("method", name, ("all", *NAMES)) for name in asked]
    return list(NAMES if "all" in names else dict.fromkeys(names))
