"""The shipped methods by name, for TOML files and for the command line."""

from functools import partial
from typing import Any

from .bayesian.bayes import Bayes
from .bayesian.lindley import Lindley
from .bayesian.mcmc import MCMC
from .bayesian.tierney_kadane import TierneyKadane
from .criteria import DISTANCES, MPS, MinimumDistance
from .likelihood.mle import FOR_BATCHES, INTERVALS, MLE
from .likelihood.two_stage import TwoStage
from .pivots.pivotal import Pivotal
from .pivots.umvue import UMVUE
from .resampling.bootstrap import Bootstrap
from .resampling.nonparametric import Nonparametric

SHORT_NAMES: dict[str, partial[Any]] = {
    "mle": partial(MLE),
    **{interval: partial(MLE, interval=interval) for interval in INTERVALS},
    "umvue": partial(UMVUE),
    "boot-p": partial(Bootstrap, interval="percentile"),
    "boot-t": partial(Bootstrap, interval="t"),
    "bca": partial(Bootstrap, interval="bca"),
    "bayes": partial(Bayes),
    "bayes-hpd": partial(Bayes, interval="hpd"),
    "lindley": partial(Lindley),
    "lindley-mode": partial(Lindley, at="mode"),
    "mcmc": partial(MCMC),
    "metropolis": partial(MCMC, sampler="metropolis"),
    "nuts": partial(MCMC, sampler="nuts"),
    "nonparametric": partial(Nonparametric),
    "mcmc-hpd": partial(MCMC, interval="hpd"),
    "pivotal": partial(Pivotal),
    "tierney-kadane": partial(TierneyKadane),
    "mps": partial(MPS),
    **{distance: partial(MinimumDistance, distance=distance) for distance in DISTANCES},
    "two-stage": partial(TwoStage),
    **{interval: partial(MLE, interval=interval) for interval in FOR_BATCHES},
}
"""Each name stands for a class with some of its options."""

NAMES = {make.func.__name__: make.func for make in SHORT_NAMES.values()} | SHORT_NAMES
