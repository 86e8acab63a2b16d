"""Estimates of the parameters, as `Method._parameters` returns them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._joint import JointModel
from .._numerics.order import sample_quantiles, sort
from .base import Estimate, equal_tails, open_side


def natural(model: JointModel, free: Array) -> Array:
    """The parameters whose free coordinates run along the first axis of `free`, likewise."""
    return jnp.stack(list(model._params(free).values()))


def with_limits(
    model: JointModel, value: Array, std_error: Any, limits: Any, side: str, status: Any = None
) -> Estimate:
    """`limits` has a row for each parameter. They are cut to its domain, whose ends stand for an open side."""
    ends = np.array([model._domain(name) for name in model.names]).T
    lower, upper = jnp.clip(open_side(limits.T, side, (ends[0], ends[1])), *ends)
    return Estimate(value, std_error, lower, upper, status)


def equal_tailed(draws: Array, level: Array, side: str) -> Array:
    """The limits from each row of `draws`. NaN are left out."""
    probabilities = equal_tails(level, side)
    return jax.vmap(lambda row: sample_quantiles(sort(row), jnp.sum(~jnp.isnan(row)), probabilities))(draws)
