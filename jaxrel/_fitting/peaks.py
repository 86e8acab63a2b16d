"""Looking for a higher peak of the likelihood, or a higher edge, than the one that a first climb reached.

Where the likelihood is flat, each parameter in turn is put far from the first end point, the others get start values
from the data, and Newton's method climbs again. This runs on the host, on what compiled climbs return.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._joint import JointModel
from .._numerics.status import HOPELESS, Status
from .._observed.observed import Observed
from .profile import Profile

_SHIFTS = (-8.0, -5.0, -3.0, -1.5, 1.5, 3.0, 5.0, 8.0)
FLAT = 0.5  # A standard error of a logarithm. No second peak was met below it,
VERY_FLAT = 1.0  # and few below this.
_HIGHER = 1e-3  # In log-likelihood. Less could be the rounding of a plain formula near an edge.


class Climbs(NamedTuple):
    """The ends of some climbs, with a row for each."""

    log_likelihood: Any
    free: Any
    status: Any


def _searched(model: JointModel, layouts: Sequence[Observed]) -> list[int]:
    """The places in the free vector along which another peak could lie."""
    doubtful = {name for side in model.sides if not side.family._traits.has_one_peak for name in side.names}
    rest = Profile(model, layouts).rest if doubtful else []
    return [i for i, name in enumerate(model.names) if name in doubtful and name in rest and model.is_logarithmic[i]]


def may_have_peaks(model: JointModel, layouts: Sequence[Observed]) -> bool:
    return bool(_searched(model, layouts))


def is_in_doubt(
    model: JointModel, layouts: Sequence[Observed], covariance: Any, status: Any, flat: float = FLAT
) -> np.ndarray:
    """Whether to look further, for each fit with this covariance of the free vector and this status."""
    variances = np.diagonal(covariance, axis1=-2, axis2=-1)[..., _searched(model, layouts)]
    failed = np.not_equal(status, Status.OK)
    return np.any((variances > flat**2) | failed[..., None], axis=-1) & ~np.isin(status, HOPELESS)


def far_hints(model: JointModel, layouts: Sequence[Observed], origin: np.ndarray) -> np.ndarray:
    """Hints for `search`, a row each, that place one parameter away from the free vector `origin`."""
    places = np.arange(origin.size)
    return np.array([np.where(places == i, origin + by, np.nan) for i in _searched(model, layouts) for by in _SHIFTS])


def highest(first: Climbs, others: Climbs) -> tuple[np.ndarray | None, bool]:
    """The free vector of a maximum that improves on the first climb, if any; and whether the best is only local.

    A maximum that is only local does not replace a failure.
    """
    values = np.where(np.isfinite(others.log_likelihood), others.log_likelihood, -np.inf)
    peaks = np.where(others.status == 0, values, -np.inf)
    own, top = first.log_likelihood if first.status == 0 else -np.inf, np.argmax(peaks)
    local = bool(np.fmax(values.max(), first.log_likelihood) > max(own, peaks[top]) + _HIGHER)
    improves = peaks[top] > own + _HIGHER and (first.status == 0 or not local)
    return others.free[top] if improves else None, local
