"""Open intervals: the domain of a parameter, or the support of a family. Each yields a check and a transform."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from .._errors import InputError, choice
from .._numerics.logspace import log1mexp, log_depth, sigmoid, softplus
from .._numerics.types import Real


class Point(NamedTuple):
    """Values with the logs of their distances from the two ends, which keep digits that `x` has lost.

    An infinite end has None for its distance.
    """

    x: Array
    log_above: Any
    log_below: Any


class Interval(NamedTuple):
    """The open interval (low, high), mapped to the whole line by a log or a logit. That image is called free."""

    low: float
    high: float

    @property
    def logarithmic(self) -> bool:
        """Whether the free coordinate is a logarithm, and so has no unit."""
        return math.isfinite(self.low) or math.isfinite(self.high)

    @property
    def bounded(self) -> bool:
        return math.isfinite(self.high - self.low)

    @property
    def free_bounds(self) -> tuple[float, float]:
        """How far out the free coordinate is followed. Near a finite upper end, log x is the first to underflow."""
        far = 1e18 if self.logarithmic else math.exp(log_depth())
        return -far, log_depth() if self.bounded else far

    def __str__(self) -> str:
        if self.bounded:
            return f"strictly between {self.low:g} and {self.high:g}"
        if math.isfinite(self.low):
            return f"greater than {self.low:g}"
        return f"less than {self.high:g}" if math.isfinite(self.high) else "finite"

    def contains(self, x: Real) -> Any:
        return (x > self.low) & (x < self.high)

    def point(self, x: Array) -> Point:
        above = jnp.log(x - self.low) if math.isfinite(self.low) else None
        below = jnp.log(self.high - x) if math.isfinite(self.high) else None
        return Point(x, above, jnp.log1p(-x) if self.high == 1 else below)

    def point_from_log(self, log_x: Array) -> Point:
        """The point whose logarithm is `log_x`, for an interval that starts at 0."""
        point = self.point(jnp.exp(log_x))
        return Point(point.x, log_x, log1mexp(log_x) if self.high == 1 else point.log_below)

    def point_from_free(self, z: Array) -> Point:
        if self.bounded:
            width = self.high - self.low
            return Point(self.low + width * sigmoid(z), math.log(width) - softplus(-z), math.log(width) - softplus(z))
        if math.isfinite(self.low):
            return Point(self.low + jnp.exp(z) if self.low else jnp.exp(z), z, None)
        if math.isfinite(self.high):
            return Point(self.high - jnp.exp(-z), None, -z)
        return Point(z, None, None)

    def free(self, point: Point) -> Array:
        if not self.logarithmic:
            return point.x
        if point.log_below is None:
            return point.log_above
        return -point.log_below if point.log_above is None else point.log_above - point.log_below

    def free_on_host(self, value: float) -> float:
        """The free coordinate of a number inside it."""
        low, high = self
        if not self.bounded:
            return math.log(value - low) if low > -math.inf else -math.log(high - value) if high < math.inf else value
        from_middle = (2 * value - (low + high)) / (high - low)
        return 2 * math.atanh(from_middle) if abs(from_middle) < 0.5 else math.log(value - low) - math.log(high - value)

    def log_slope(self, point: Point) -> Array:
        """log(dx / dz), with z the free coordinate."""
        logs = sum(log for log in (point.log_above, point.log_below) if log is not None)
        return jnp.zeros_like(point.x) + logs - (math.log(self.high - self.low) if self.bounded else 0)

    def tangent(self, point: Point) -> Point:
        """The derivative of each field of `point` in the free coordinate."""
        if self.bounded:
            width = self.high - self.low
            above, below = jnp.exp(point.log_above), jnp.exp(point.log_below)
            return Point(above * below / width, below / width, -above / width)
        one = jnp.ones_like(point.x)
        if point.log_above is not None:
            return Point(jnp.exp(point.log_above), one, None)
        return Point(one, None, None) if point.log_below is None else Point(jnp.exp(point.log_below), None, -one)

    def adopt(self, point: Point, source: "Interval") -> Point:
        """A point of another interval as one of this, keeping its exact distance from any end they have in common."""
        own = self.point(jnp.clip(point.x, self.low, self.high))
        return Point(
            point.x,
            point.log_above if source.low == self.low else own.log_above,
            point.log_below if source.high == self.high else own.log_below,
        )


POSITIVE = Interval(0.0, math.inf)
REAL = Interval(-math.inf, math.inf)
UNIT = Interval(0.0, 1.0)
_NAMED = {"positive": POSITIVE, "real": REAL, "unit": UNIT}


def interval(what: str, spec: Any) -> Interval:
    """The interval named by "positive", "real", "unit" or a pair (low, high)."""
    if isinstance(spec, str):
        return _NAMED[choice(what, spec, _NAMED)]
    try:
        low, high = map(float, spec)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        ends = " of numbers or of parameters' names" if what == "support" else ""
        raise InputError(f"The {what} must be 'positive', 'real', 'unit' or a pair (low, high){ends}; got {spec!r}.")
    return Interval(low, high)
