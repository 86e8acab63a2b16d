"""Second attempts. What is seldom needed is compiled only once a result shows the need."""

import enum
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._numerics.status import Status
from .._systems.sized import CHEAP


class Care(enum.IntFlag):
    """What an attempt adds to the first."""

    NONE = 0
    RULE = 1  # The adaptive rule for R, where the cheap one fails its check.
    GRID = 2  # A finer grid, shaped to the posterior.


def further_care(care: Care, question: Any, status: Any) -> Iterator[tuple[Care, Any]]:
    """The attempts that may mend these statuses of one made with `care`, each with a mask of those it is for."""
    doubtful = np.isin(status, (Status.NO_VALUE, Status.NO_LIMIT)) & (getattr(question, "rule", None) == CHEAP)
    for more, wanted in ((Care.RULE, doubtful), (Care.GRID, np.equal(status, Status.POSTERIOR_UNRESOLVED))):
        if more not in care and np.any(wanted):
            yield care | more, wanted
