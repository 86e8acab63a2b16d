"""The optimum of a criterion other than the likelihood: spacings, a distance, or a posterior."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.linalg import factorize
from .._numerics.newton import maximize_value
from .._numerics.pytree import replace
from .._numerics.status import Status, first_status
from .profile import Profile, power_sums
from .solution import Optimum, Solution, with_status
from .start import candidates_for, held_at, scan, search

_DISTANCES = np.array([0.3, 3e-3, 1e-6, 3.0])

Criterion = Callable[[Array], Array]
"""A function of the free vector, to be maximised."""


def optimum(criterion: Criterion, start: Solution, failure: Status = Status.NO_OPTIMUM) -> Solution:
    """The maximum that Newton's method reaches from `start`. Its `log_likelihood` is the criterion's value."""
    model = start.model
    top = maximize_value(criterion, jnp.where(start.status == 0, start.inside, jnp.nan), model.is_logarithmic)
    end = Optimum(top.value, top.point, factorize(top.curvature).inverse(), top.status)
    found = with_status(model, start.observed, end)
    return replace(found, status=first_status((found.status != 0, failure)))


def begun_at(fit: Solution, free: Array) -> Solution:
    """In place of a fit that failed: this free vector, with unit variances."""
    return replace(fit, free=free, free_covariance=jnp.eye(free.size), status=jnp.int32(0))


def plausible(fit: Solution) -> Solution:
    """In place of a fit that failed: parameters that suit its data roughly."""
    model, profile = fit.model, Profile(fit.model, fit.observed)
    rest = profile.rest_of(search(model, fit.observed, jnp.full(len(model.names), jnp.nan)))
    sums = (power_sums(side, sample, profile.values(rest)) for side, sample, power in profile.parts if power)
    return begun_at(fit, profile.join(rest, [(jnp.log(s.failures + 0.5) - s.log_total) / s.exponent for s in sums]))


def short_of_the_values(fit: Solution) -> Solution:
    """In place of a fit that failed: rough parameters, with each threshold somewhat short of the nearest value."""
    return begun_at(fit, held_at(fit.model, fit.observed, _DISTANCES[0])[0])


def _starts(criterion: Criterion, fit: Solution) -> Array:
    """A rough fit and the best of a scan; or with thresholds, fits with these held at several distances."""
    model, observed = fit.model, fit.observed
    if model.unknown_thresholds:
        return jax.lax.map(lambda distance: held_at(model, observed, distance)[0], _DISTANCES)
    candidates = candidates_for(model, observed, model.names, jnp.full(len(model.names), jnp.nan))
    return jnp.stack([plausible(fit).free, scan(criterion, candidates)])


def searched_optimum(criterion: Criterion, fit: Solution, failure: Status = Status.NO_OPTIMUM) -> Solution:
    """`optimum` with no help from `fit` but its data: the best of those from several starts."""
    criterion = jax.jit(criterion)
    ends = jax.lax.map(lambda at: Optimum.of(optimum(criterion, begun_at(fit, at), failure)), _starts(criterion, fit))
    best = jnp.argmax(jnp.where(ends.status == 0, ends.log_likelihood, -jnp.inf))
    return Optimum(*(each[best] for each in ends)).put_in(fit)
