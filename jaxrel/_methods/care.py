"""Second attempts. What is seldom needed is compiled only once a result shows the need."""

import enum
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._numerics.status import UNFITTED, Status
from .._systems.padded import CHEAP


class Care(enum.IntFlag):
    """What an attempt adds to the first."""

    NONE = 0
    RULE = 1  # The adaptive rule for R, where the cheap one fails its check.
    GRID = 2  # A finer grid, shaped to the posterior.
    START = 4  # A start of the method's own, where the likelihood has no maximum to give it one.


def further_care(care: Care, question: Any, status: Any, needs_maximum: bool) -> Iterator[tuple[Care, Any]]:
    """The attempts that may mend these statuses of one made with `care`, each with a mask of those it is for."""
    if not np.any(status):
        return
    masks = {
        Care.START: np.isin(status, (*UNFITTED, Status.NO_OPTIMUM)) & (not needs_maximum),
        Care.RULE: np.isin(status, (Status.NO_VALUE, Status.NO_LIMIT)) & (getattr(question, "rule", None) == CHEAP),
        Care.GRID: np.equal(status, Status.POSTERIOR_UNRESOLVED),
    }
    for more, wanted in masks.items():
        if more not in care and np.any(wanted):
            yield care | more, wanted
