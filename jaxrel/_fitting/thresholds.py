"""How far the data let a threshold go. A threshold is a parameter that is an end of a family's support.

Where the density jumps at a threshold, as at a Pareto scale, the likelihood is usually highest with the threshold at
the nearest value. That is a maximum on a bound, and the bound depends on the data.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.observed import Observed
from .._model.joint import JointModel
from .._numerics.grids import moments
from .._numerics.logspace import as_float, epsilon


class ThresholdBound(NamedTuple):
    """How far one threshold can go, in its free coordinate.

    Attributes:
        sign: 1 if the threshold lies below the values, and -1 if above.
        nearest: The nearest value that it cannot pass; or if the data set no limit, the farthest of them.
        spread: The standard deviation of the values, or a size that stands in for it.
        is_limited: Whether the data set a limit.
        is_reached: Whether that is an exact value, so that the likelihood is positive with the threshold there.
        has_spread: Whether any value lies farther away than the nearest.
        is_logarithmic: Whether the coordinate is a logarithm.
    """

    sign: int
    nearest: Array
    spread: Array
    is_limited: Array
    is_reached: Array
    has_spread: Array
    is_logarithmic: bool

    @property
    def coordinate(self) -> Array:
        """That of the threshold when it is at the nearest value. Rounding cannot carry it past that."""
        unit = jnp.abs(self.nearest) + (1.0 if self.is_logarithmic else self.spread)
        return jnp.where(self.is_reached, self.nearest - self.sign * 8 * epsilon() * unit, self.sign * jnp.inf)

    def at_distance(self, deviations: Any) -> Array:
        """The coordinate that lies so many standard deviations short of the nearest value."""
        return self.nearest - self.sign * deviations * self.spread


def threshold_bound(model: JointModel, observed: Sequence[Observed], name: str) -> ThresholdBound:
    (places, is_upper), domain = model.unknown_thresholds[name], model.domain(name)
    samples, sign = [observed[place] for place in places if place < len(observed)], -1 if is_upper else 1

    def coordinates(x: Array) -> Array:
        return sign * domain.free(domain.point(jnp.clip(x, *domain)))

    def least(x: Array, weights: Any) -> Array:
        return jnp.min(jnp.where(weights > 0, coordinates(x), jnp.inf))

    exact = jnp.min(jnp.stack([least(each.point.x, each.full(each.failed)) for each in samples]))
    inexact = [as_float(jnp.inf)]
    for each in samples:  # A censored unit needs some probability between the threshold and its limit.
        if (weights := each.survivors if is_upper else each.below) is not None:
            inexact.append(least(each.point.x, weights))
        if each.between is not None:
            inexact.append(least(each.point.x if is_upper else each.upper.x, each.between))
    limit = jnp.minimum(exact, open_limit := jnp.min(jnp.stack(inexact)))
    z = jnp.concatenate([coordinates(each.point.x) for each in samples])
    present = jnp.concatenate([as_float(each.present) for each in samples])
    nearest, spread = jnp.minimum(limit, jnp.max(z)), moments(z, present)[1]
    size = jnp.where(spread > 0, spread, jnp.abs(nearest) + (nearest == 0))
    return ThresholdBound(
        sign, sign * nearest, size, jnp.isfinite(limit), exact < open_limit, jnp.max(z) > nearest, domain.logarithmic
    )


def bounds_at_jumps(model: JointModel, observed: Sequence[Observed]) -> dict[str, ThresholdBound]:
    """The bounds of the unknown thresholds at which the density jumps. In joined rows the copula smooths the jump."""
    names = () if model.joined_places(observed) else model.jumping_thresholds
    return {name: threshold_bound(model, observed, name) for name in names}


def at_their_bounds(model: JointModel, observed: Sequence[Observed], free: Array) -> Any:
    """For each entry of the free vector, whether it is a threshold that lies at the nearest value."""
    found = np.zeros(len(model.names), bool)
    for name, bound in bounds_at_jumps(model, observed).items():
        place, end = model.names.index(name), bound.coordinate
        is_there = bound.sign * (free[place] - end) >= -jnp.abs(end - bound.nearest)
        found = found | ((np.arange(found.size) == place) & is_there & bound.is_reached)
    return found
