"""The shipped methods by name, for TOML files and for the command line."""

import inspect
from collections.abc import Mapping
from typing import Any

from .base import ShippedMethod
from .bayesian.bayes import Bayes
from .bayesian.lindley import Lindley
from .bayesian.mcmc import MCMC
from .bayesian.tierney_kadane import TierneyKadane
from .criteria.distance import DISTANCES, MinimumDistance
from .criteria.spacings import MPS
from .likelihood.mle import INTERVALS, MLE
from .likelihood.two_stage import TwoStage
from .pivots.pivotal import Pivotal
from .pivots.umvue import UMVUE
from .resampling.bootstrap import Bootstrap
from .resampling.nonparametric import Nonparametric

Entry = tuple[type[ShippedMethod], dict[str, str]]
"""A class, and the options that its name stands for."""

USUAL: dict[str, Entry] = {
    **{interval: (MLE, {"interval": interval}) for interval in INTERVALS},
    "umvue": (UMVUE, {}),
    "boot-p": (Bootstrap, {"interval": "percentile"}),
    "boot-t": (Bootstrap, {"interval": "t"}),
    "bca": (Bootstrap, {"interval": "bca"}),
    "bayes": (Bayes, {}),
    "bayes-hpd": (Bayes, {"interval": "hpd"}),
    "lindley": (Lindley, {}),
    "lindley-mode": (Lindley, {"at": "mode"}),
    "mcmc": (MCMC, {}),
    "metropolis": (MCMC, {"sampler": "metropolis"}),
    "nuts": (MCMC, {"sampler": "nuts"}),
    "nonparametric": (Nonparametric, {}),
}
"""The methods whose failure sets the exit code of `--method all`."""

SHORT_NAMES: dict[str, Entry] = {
    "mle": (MLE, {}),
    **USUAL,
    "mcmc-hpd": (MCMC, {"interval": "hpd"}),
    "pivotal": (Pivotal, {}),
    "tierney-kadane": (TierneyKadane, {}),
    "mps": (MPS, {}),
    **{distance: (MinimumDistance, {"distance": distance}) for distance in DISTANCES},
    "two-stage": (TwoStage, {}),
}
NAMES: dict[str, Entry] = {kind.__name__: (kind, {}) for kind, _ in SHORT_NAMES.values()} | SHORT_NAMES


def method_named(name: str, options: Mapping[str, Any]) -> ShippedMethod:
    """The method of this name, with those of the options that its class takes."""
    kind, fixed = NAMES[name]
    taken = inspect.signature(kind).parameters
    return kind(**{key: value for key, value in options.items() if key in taken} | fixed)
