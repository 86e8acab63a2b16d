"""Figures. Each function draws on the matplotlib axes `ax`, or on new ones, and returns them."""

from ._dependence import dependence, pairs
from ._fits import cdf, overlap, qq
from ._paper import probability
from ._parts import importance, sensitivity
from ._planning import assurance
from ._reliability import conditional, posterior, profile, trace
from ._studies import study

__all__ = [
    "assurance",
    "cdf",
    "conditional",
    "dependence",
    "importance",
    "overlap",
    "pairs",
    "posterior",
    "probability",
    "profile",
    "qq",
    "sensitivity",
    "study",
    "trace",
]
