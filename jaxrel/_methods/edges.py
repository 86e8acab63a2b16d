"""A fit for methods that integrate over the parameters, whose coordinates must have no bounds."""

import jax.numpy as jnp
from jax import Array

from .._fitting.solution import Solution
from .._joint import JointModel
from .._numerics.pytree import replace
from .._numerics.status import Status, first_status


def opened(model: JointModel) -> JointModel:
    """The model with the edges left out of its dependence's range."""
    return replace(model, is_opened=True) if model.bounds else model


def with_opened_model(fit: Solution, key: Array) -> Solution:
    """A fit that failed, under the opened model."""
    return replace(fit, model=opened(fit.model))


def in_open_coordinates(fit: Solution, key: Array, *, needs_the_maximum: bool) -> Solution:
    """The fit under the opened model. From an edge it is moved inside, which serves as a start, but as no maximum."""
    model, bounds = opened(fit.model), fit.model.bounds
    assert bounds
    inward = jnp.where(fit.free[-1] <= bounds[0][-1], 0.1, jnp.where(fit.free[-1] >= bounds[1][-1], -0.1, 0.0))
    inside, domain = fit.free.at[-1].add(inward), model.domain(model.dependence_name)
    free = inside.at[-1].set(domain.free(domain.point(fit.model.params_at(inside)[model.dependence_name])))
    slopes = jnp.exp(fit.model.log_slopes(inside) - model.log_slopes(free))
    is_refused = needs_the_maximum & fit.is_at_an_edge
    status = first_status((fit.status != 0, fit.status), (is_refused, Status.NO_SERIES_AT_AN_EDGE))
    return replace(
        fit, model=model, free=free, free_covariance=slopes[:, None] * fit.free_covariance * slopes, status=status
    )
