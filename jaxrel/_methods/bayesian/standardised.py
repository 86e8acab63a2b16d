"""Coordinates for a posterior that is far from normal, as in a very small sample or under a vague prior.

One parameter, the pivot, is kept. The others are measured from their mode given the pivot, in their standard
deviations given it. That opens a funnel and straightens a shelf. Mode and deviations are tabulated along the ridge and
smoothed; any smooth choice is exact, since its Jacobian is counted.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._numerics.linalg import factorize
from ..._numerics.ridge import assemble, crest, others_of
from .posterior import Laplace, Straightened

_SPACING, _BEND = 0.125, 2.0
_PLACES = _SPACING * np.arange(-36, 37)  # The table's, as asinh(standard deviations / _BEND).


class _Ridge(NamedTuple):
    """At each place: the others' mode, the Cholesky factor of their covariance with logs on its diagonal, the mass."""

    modes: Array
    factors: Array
    masses: Array


def _ridge(target: Straightened, top: Laplace, axis: Array) -> _Ridge:
    height, deviation = jax.jit(lambda point: target(point)[0]), jnp.sqrt(top.covariance[axis, axis])
    identity = np.eye(top.mode.size - 1)

    def factor_of(covariance: Array) -> Array:
        root = factorize(covariance).root()
        return jnp.where(identity, jnp.log(jnp.diag(root)), root / jnp.diag(root)[:, None])

    def step(carry: Any, place: Array) -> Any:
        last, before, factor, peak = carry
        position = top.mode[axis] + deviation * _BEND * jnp.sinh(place)
        found = crest(height, target.logarithmic, axis, position, jnp.stack([last, 2 * last - before]))
        peak = jnp.fmax(peak, found.value)
        sound = found.found & (found.value > peak - 60)
        mode = jnp.where(sound, found.others, last)
        factor = jnp.where(sound, factor_of(factorize(found.curvature).inverse()), factor)
        log_mass = jnp.where(sound, found.value + found.log_volume + jnp.log(jnp.cosh(place)), -jnp.inf)
        return (mode, last, factor, peak), (mode, factor, log_mass)

    others, outward = others_of(axis, top.mode), np.outer([-1, 1], _PLACES[_PLACES >= 0])
    first = others, others, factor_of(jnp.roll(top.covariance, -axis, (0, 1))[1:, 1:]), -jnp.inf
    halves = jax.lax.map(lambda places: jax.lax.scan(step, first, places)[1], outward)
    modes, factors, log_masses = (jnp.concatenate([half[0, :0:-1], half[1]]) for half in halves)
    # Against a wall of the prior there may be no ridge. Laplace's approximation then stands.
    found = jnp.sum(jnp.isfinite(log_masses)) > 2
    return _Ridge(modes, factors, jax.nn.softmax(jnp.where(found, log_masses, -((_BEND * np.sinh(_PLACES)) ** 2) / 2)))


class Standardised:
    """`target` in the coordinates (pivot, others), with `top` the mean and the covariance that it has in them."""

    def __init__(self, target: Straightened, top: Laplace) -> None:
        searched = np.isin(target.model.names, target.rest) & target.logarithmic
        axes = np.flatnonzero(searched) if searched.any() else np.arange(top.mode.size)
        ridges = jax.lax.map(lambda axis: _ridge(target, top, axis), axes)
        # The pivot is the parameter with which the others' spread varies most.
        volumes = jnp.trace(ridges.factors, axis1=2, axis2=3)
        variation = jnp.sum(ridges.masses * volumes**2, axis=1) - jnp.sum(ridges.masses * volumes, axis=1) ** 2
        chosen = jnp.argmax(variation)
        self.target, self.axis = target, jnp.asarray(axes)[chosen]
        self.ridge = jax.tree.map(lambda leaf: leaf[chosen], ridges)
        self.origin, self.unit = top.mode[self.axis], jnp.sqrt(top.covariance[self.axis, self.axis])
        distances = _BEND * np.sinh(_PLACES)
        mean, ones = self.ridge.masses @ distances, jnp.ones(top.mode.size)
        # Between the width of the whole and that of its peak, so that the nodes serve both.
        variance = jnp.sqrt(self.ridge.masses @ (distances - mean) ** 2)
        self.top = Laplace((0 * ones).at[0].set(mean / 2), jnp.diag(ones.at[0].set(variance)), top.found)

    def __call__(self, point: Array) -> tuple[Array, Array]:
        """The log density at `point`, and the free vector that it stands for."""
        weights = jax.nn.softmax(-(((jnp.arcsinh(point[0] / _BEND) - _PLACES) / _SPACING) ** 2) / 2)
        factor = jnp.tensordot(weights, self.ridge.factors, 1)
        spread = jnp.exp(jnp.diag(factor)) * (point[1:] + jnp.tril(factor, -1) @ point[1:])
        value, free = self.target(
            assemble(self.axis, self.origin + self.unit * point[0], weights @ self.ridge.modes + spread)
        )
        return value + jnp.trace(factor), free
