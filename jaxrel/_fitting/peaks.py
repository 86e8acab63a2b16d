"""Whether the likelihood may have a higher peak, or a higher edge, than a maximum that was found; and where to look."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._joint import JointModel
from .._numerics.gathering import gathered
from .._observed.observed import Observed
from .profile import Profile
from .solution import Optimum, is_separable

HIGHER = 1e-3  # In log-likelihood. Less could be the rounding of a plain formula near an edge.

_FLAT = 0.5  # A standard error of a logarithm. No second peak was met below it.
_SHIFTS = (-8.0, -5.0, -3.0, -1.5, 1.5, 3.0, 5.0, 8.0)
_RUNGS = np.array([[-1.0], [1.0]]) * [0.0, 0.75, 1.5, 2.25, 3.0, 4.0, 5.0, 6.5, 8.0, 8.5]


def _doubtful_places(model: JointModel, observed: Sequence[Observed]) -> list[int]:
    """The places in the free vector along which another peak could lie."""
    doubtful = {name for side in model.sides if not side.family._traits.has_one_peak for name in side.names}
    rest = Profile(model, observed).rest if doubtful else []
    return [i for i, name in enumerate(model.names) if name in doubtful and name in rest and model.is_logarithmic[i]]


def lies_along_lines(model: JointModel, observed: Sequence[Observed]) -> bool:
    """Whether the search is for one parameter, or for one on each of several sides that share nothing."""
    rest = Profile(model, observed).rest
    return len(rest) == (len(observed) if is_separable(model, observed) else 1)


def far_shifts(model: JointModel, observed: Sequence[Observed]) -> np.ndarray:
    """Rows that each move one entry of the free vector far away, and have NaN for the others."""
    places = np.arange(len(model.names))
    rows = [np.where(places == i, by, np.nan) for i in _doubtful_places(model, observed) for by in _SHIFTS]
    return np.reshape(rows, (len(rows), places.size))


def _rises_again(model: JointModel, observed: Sequence[Observed], free: Array) -> Array:
    """Whether the profile likelihood rises anywhere, as it is followed outward from `free` along each line."""
    profile = Profile(model, observed)
    lines = np.eye(free.size)[_doubtful_places(model, observed)]
    moves = (lines[:, None, None] * _RUNGS[..., None]).reshape(-1, free.size)
    heights = jax.lax.map(lambda move: profile.value(profile.rest_of(free + move)), moves).reshape(-1, _RUNGS.shape[1])
    return jnp.any(heights[:, 1:] > heights[:, :-1] + HIGHER / 10)


def is_in_doubt(model: JointModel, observed: Sequence[Observed], end: Optimum) -> Array:
    """Whether a climb has ended at a maximum that is so flat that there may be a higher one.

    Along a line, a few values of the likelihood settle that. In more dimensions, only further climbs can.
    """
    if not (places := _doubtful_places(model, observed)):
        return jnp.bool_(False)
    is_flat = (end.status == 0) & jnp.any(jnp.diag(end.free_covariance)[np.array(places)] > _FLAT**2)
    if not lies_along_lines(model, observed):
        return is_flat
    return gathered(is_flat, _rises_again, (model, tuple(observed), end.free), jnp.bool_(False), one_in=16)
