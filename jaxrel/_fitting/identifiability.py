"""Finding the parameters of a user's family that no data can tell apart."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._joint import JointModel
from .._numerics.compiling import jitted
from .._numerics.logspace import host_log_sigmoid
from .._numerics.types import Numbers
from .._programs.editions import Edition

_LOG_ODDS = np.linspace(-4, 4, 25)  # The levels at which the distribution is watched.
_DEPENDENT = 1e-9
_NEARLY_SINGULAR = 1e-4


def may_be_unidentified(model: JointModel, covariance: Numbers, status: Numbers | int) -> bool:
    """Whether a fit failed, or has nearly dependent estimates, under a family that might be the cause."""
    if all(side.family._shipped_as for side in model.sides) or not model.names:
        return False
    with np.errstate(all="ignore"):
        errors = np.sqrt(np.diag(covariance))
        correlation = covariance / np.outer(errors, errors)
    return bool(status or not np.isfinite(correlation).all() or np.linalg.eigvalsh(correlation)[0] < _NEARLY_SINGULAR)


def _sensitivities(model: JointModel, free: Array, measured: int) -> Array:
    """How the log odds of the CDF move with each parameter, at some quantiles of each side that is measured."""
    levels = jnp.asarray(host_log_sigmoid(_LOG_ODDS)), jnp.asarray(host_log_sigmoid(-_LOG_ODDS))
    sides = model.sides[:measured]
    points = [side.family._locate(*levels, side.params(model.values_at(free)), rough=True) for side in sides]

    def log_odds(at: Array) -> Array:
        tails = (side.family._tails(x, side.params(model.values_at(at))) for side, x in zip(sides, points, strict=True))
        return jnp.concatenate([log_p - log_q for log_p, log_q in tails])

    return jax.jacfwd(log_odds)(free)


def why_unidentified(model: JointModel, free: np.ndarray, measured: int, edition: Edition) -> str | None:
    """The reason and the remedy, if some change of the parameters leaves every distribution as it is.

    That must hold at `free` and at two ordinary points, since a family may lose a parameter only toward an edge.
    """
    model, free = model.independent, free[: len(model.independent.names)]
    program, involved = jitted(_sensitivities, True, 2, edition=edition), np.zeros(len(model.names), bool)
    points = free, np.linspace(0.4, 0.7, free.size), np.linspace(0.9, 0.2, free.size)
    usable = [slopes for at in points if np.isfinite(slopes := np.asarray(program(model, at, measured))).all()]
    if len(usable) < 2:
        return None
    for slopes in usable:
        sizes = np.linalg.norm(slopes, axis=0)
        sizes = np.where(sizes > np.where(model.is_logarithmic, 1e-13 * sizes.max(), 0), sizes, np.inf)
        _, strengths, directions = np.linalg.svd(slopes / sizes)
        if not (without_effect := directions[strengths < _DEPENDENT]).size:
            return None
        involved |= np.linalg.norm(without_effect, axis=0) > 1e-6
    *others, last = (name for name, wanted in zip(model.names, involved, strict=True) if wanted)
    if not others:
        return f"The parameter {last} has no effect on the distribution. Remove it, or fix it with known=."
    return (
        f"The parameters {', '.join(others)} and {last} cannot be told apart: other values of them give the very same "
        "distribution. Write the family with fewer parameters, or fix enough of these with known=."
    )
