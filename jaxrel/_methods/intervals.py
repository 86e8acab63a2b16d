"""What the methods' intervals have in common: their sides, their tails and the delta method."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from .._errors import choice
from .._families.interval import Interval
from .._fitting.solution import Solution
from .._numerics.derivatives import derivatives
from .._numerics.linalg import quadratic_form
from .._numerics.logspace import as_float
from .._quantities.evaluator import Evaluator
from .._quantities.scales import Scale

SIDES = ("two-sided", "lower", "upper")


def check_side(side: object) -> None:
    choice("side", side, SIDES)


def labelled(name: str, *options: str, side: str = "two-sided") -> str:
    """A method's label: its name, and in brackets those of its options that are not empty."""
    listed = ", ".join(filter(None, [*options, "" if side == "two-sided" else f"{side} bound"]))
    return f"{name} ({listed})" if listed else name


def scale_label(domain: Interval) -> str:
    """The name of the interval that is symmetric in the coordinate of a quantity with this domain."""
    return "logit" if domain.bounded else "log" if domain.logarithmic else "wald"


def tail_probability(level: Any, side: str) -> Any:
    """The probability left beyond each limit that is computed."""
    return (1 - level) / 2 if side == "two-sided" else 1 - level


def scores_of(level: Array, side: str) -> Array:
    """The normal scores of the limits that are computed."""
    signs = {"two-sided": [1.0, -1.0], "lower": [1.0], "upper": [-1.0]}[side]
    return as_float(signs) * ndtri(tail_probability(level, side))


def equal_tails(level: Array, side: str) -> Array:
    """The probabilities at which a distribution is read for the two limits."""
    tail = tail_probability(level, side)
    return jnp.stack([tail, 1 - tail])


def _opened(limits: Array, side: str) -> Array:
    """Both limits, with the one that a one-sided interval does not have moved to infinity."""
    return as_float([-math.inf if side == "upper" else limits[0], math.inf if side == "lower" else limits[-1]])


def limits_at(scale: Scale, coordinates: Array, side: str) -> Array:
    """`Summary.limits` from the coordinates of the limits that are computed."""
    return scale.within_domain(scale.pair(_opened(coordinates, side)))


def limits_around(scale: Scale, centre: Array, moves: Array, side: str) -> Array:
    """`Summary.limits` that lie these distances from the value at the coordinate `centre`, cut to the domain."""
    moves = _opened(moves, side)
    return scale.within_domain(scale.pair(centre)[:, None] + jnp.stack([moves, -moves]))


class Delta(NamedTuple):
    """A quantity's coordinate at a fit, its standard error by the delta method, and its gradient in the free vector."""

    centre: Array
    error: Array
    gradient: Array


def delta_method(fit: Solution, quantity: Evaluator, covariance: Array | None = None) -> Delta:
    centre, gradient = derivatives(lambda free: quantity.at(fit.model, free), fit.free, 1)
    covariance = fit.free_covariance if covariance is None else covariance
    return Delta(centre, jnp.sqrt(quadratic_form(covariance, gradient)), gradient)
