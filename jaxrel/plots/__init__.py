"""Figures. Each function draws on the matplotlib axes `ax`, or on new ones, and returns them."""

from ._dependence import dependence, pairs
from ._effects import effect, residuals
from ._fits import cdf, overlap, probability, qq
from ._reliability import posterior, profile, trace
from ._sensitivity import conditional, importance, sensitivity
from ._studies import assurance, study

__all__ = [
    "assurance",
    "cdf",
    "conditional",
    "dependence",
    "effect",
    "importance",
    "overlap",
    "pairs",
    "posterior",
    "probability",
    "profile",
    "qq",
    "residuals",
    "sensitivity",
    "study",
    "trace",
]
