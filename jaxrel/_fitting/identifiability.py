"""Finding the parameters of a user's family that no data can tell apart."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._model.joint import JointModel
from .._numerics.linalg import factorize
from .._numerics.logspace import host_log_sigmoid
from .._numerics.types import Numbers
from .._runtime.compiling import jitted
from .._runtime.fingerprints import Fingerprints
from .solution import Optimum

_LOG_ODDS = np.linspace(-4, 4, 25)  # The levels at which the distribution is watched.
_DEPENDENT = 1e-9
_NEARLY_SINGULAR = 1e-3  # The share of an estimate's variance that the others leave unexplained.


def has_own_family(model: JointModel) -> bool:
    return bool(model.names) and not (model.own_likelihood or all(side.family._shipped_as for side in model.sides))


def looks_singular(model: JointModel, end: Optimum) -> Array:
    """Whether a climb failed, or has nearly dependent estimates, under a family that might be the cause."""
    if not has_own_family(model):
        return jnp.bool_(False)
    unexplained = jnp.asarray(factorize(end.free_covariance).pivots) / jnp.diag(end.free_covariance)
    return (end.status != 0) | ~jnp.all(unexplained > _NEARLY_SINGULAR)


def _sensitivities(model: JointModel, free: Array, measured: int) -> Array:
    """How the log odds of the CDF move with each parameter, at some quantiles of each side that is measured."""
    levels = jnp.asarray(host_log_sigmoid(_LOG_ODDS)), jnp.asarray(host_log_sigmoid(-_LOG_ODDS))
    sides = model.sides[:measured]
    points = [side.family._locate(*levels, side.params(model.values_at(free)), rough=True) for side in sides]

    def log_odds(at: Array) -> Array:
        tails = (side.family._tails(x, side.params(model.values_at(at))) for side, x in zip(sides, points, strict=True))
        return jnp.concatenate([log_p - log_q for log_p, log_q in tails])

    return jax.jacfwd(log_odds)(free)


def unidentified(model: JointModel, free: Array, measured: int) -> Array:
    """Which parameters of the margins take part in some change that leaves every distribution as it is.

    That must hold at `free` and at two ordinary points, since a family may lose a parameter only toward an edge.
    """
    if model.has_effects:  # A family that is not identified has no fit with effects either.
        model, free = model.without_effects, jnp.linspace(0.1, 0.3, len(model.without_effects.names))
    model, free = model.independent, free[: len(model.independent.names)]

    def without_effect(at: Array) -> tuple[Array, Array]:
        slopes = _sensitivities(model, at, measured)
        is_usable, sizes = jnp.all(jnp.isfinite(slopes)), jnp.linalg.norm(slopes, axis=0)
        sizes = jnp.where(sizes > jnp.where(model.is_logarithmic, 1e-13 * sizes.max(), 0), sizes, jnp.inf)
        _, strengths, directions = jnp.linalg.svd(jnp.where(is_usable, slopes / sizes, 0.0), full_matrices=False)
        shares = jnp.linalg.norm(jnp.where(strengths[:, None] < _DEPENDENT, directions, 0.0), axis=0)
        return is_usable, is_usable & (shares > 1e-6)

    points = jnp.stack([free, np.linspace(0.4, 0.7, free.size), np.linspace(0.9, 0.2, free.size)])
    are_usable, involved = jax.lax.map(without_effect, points)
    return jnp.any(involved, axis=0) & (jnp.sum(are_usable) >= 2) & jnp.all(jnp.any(involved, axis=1) | ~are_usable)


def why_unidentified(model: JointModel, free: Numbers, measured: int, fingerprints: Fingerprints) -> str | None:
    """The reason and the remedy, if some parameters are `unidentified`."""
    if not (
        involved := np.asarray(jitted(unidentified, True, 2, fingerprints=fingerprints)(model, free, measured))
    ).any():
        return None
    *others, last = (
        name
        for name, wanted in zip(model.plain_order if model.has_effects else model.names, involved, strict=False)
        if wanted
    )
    if not others:
        return f"The parameter {last} has no effect on the distribution. Remove it, or fix it with known=."
    return (
        f"The parameters {', '.join(others)} and {last} cannot be told apart: other values of them give the very same "
        "distribution. Write the family with fewer parameters, or fix enough of these with known=."
    )
