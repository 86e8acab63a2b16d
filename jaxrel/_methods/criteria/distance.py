"""The least distance between the fitted CDF and the sample's."""

from typing import final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._errors import InputError, choice
from ..._families.base import AbstractFamily, Params
from ..._families.interval import Point
from ..._observed.observed import Observed
from ..._observed.product_limit import product_limit
from ..problem import Problem
from .base import Part, PlugIn, ordered_failures

DISTANCES = ("least-squares", "weighted-least-squares", "cramer-von-mises", "anderson-darling")


@final
class MinimumDistance(PlugIn):
    """The quantity where the fitted CDFs are nearest to the data. It has no interval, but can be bootstrapped.

    With u_i = F(x_i) at the n sorted values of a side, the criterion is the sum over the sides of:

    - "least-squares": sum (u_i - i / (n + 1))^2;
    - "weighted-least-squares": the same with the weights (n + 1)^2 (n + 2) / (i (n - i + 1));
    - "cramer-von-mises": sum (u_i - (2 i - 1) / (2 n))^2;
    - "anderson-darling": -sum (2 i - 1) (log u_i + log(1 - u_(n + 1 - i))) / n.

    Under right censoring the first two use the mean and the variance that u_i has, given the units at risk at each
    failure. The third uses the middle of each step of the product-limit estimate. The fourth needs complete samples.

    >>> import jaxrel
    >>> data, system = jaxrel.datasets.load("jute"), jaxrel.SOutOfK(3, 5)
    >>> model = jaxrel.Model("weibull", shared=["shape"])
    >>> round(jaxrel.estimate(model, data, system, jaxrel.MinimumDistance()).value, 4)
    0.5332
    """

    distance: str = "least-squares"

    def __post_init__(self) -> None:
        choice("distance", self.distance, DISTANCES)

    def _label(self) -> str:
        return f"MinimumDistance ({self.distance})"

    def _check(self, problem: Problem) -> None:
        super()._check(problem)
        for sampler in (layout.sampler for layout in problem.layouts):
            if not (sampler.of_units and sampler.closes(reverse=False)):
                raise InputError(
                    f"A distance needs complete or right-censored samples, and this {sampler.name} sample is neither. "
                    "Use MLE()."
                )
            if self.distance == "anderson-darling" and not sampler.complete:
                raise InputError(
                    f"The Anderson-Darling distance needs complete samples, and this is a {sampler.name} sample. Use "
                    "MinimumDistance('weighted-least-squares'), which also stresses the tails."
                )

    def _part(self, family: AbstractFamily, sample: Observed) -> Part:
        if self.distance == "anderson-darling":
            return _anderson_darling(family, sample)
        point, failed, at_risk = _in_order(family, sample)

        def product(more: float) -> Array:
            """The mean of S^more at each failure. Each multiplies S by a Beta(at_risk, 1) variable."""
            return jnp.cumsum(jnp.where(failed, -jnp.log1p(more / at_risk), 0.0))

        levels, weights = -jnp.expm1(product(1)), jnp.where(failed, 1.0, 0.0)
        if self.distance == "weighted-least-squares":
            weights /= jnp.where(failed, (1 - levels) ** 2 * jnp.expm1(product(2) - 2 * product(1)), 1.0)
        if self.distance == "cramer-von-mises":
            after = jnp.cumprod(1 - weights / at_risk)
            levels = 1 - (after + jnp.append(1.0, after[:-1])) / 2
        return lambda params: -jnp.sum(weights * (family._chances(point, params)[0] - levels) ** 2)


def _in_order(family: AbstractFamily, sample: Observed) -> tuple[Point, Array, Array]:
    """The slots in order, whether each is a failure, and the units at risk there."""
    if sample.survivors is None:
        _, point, real = ordered_failures(family, sample)
        return point, real, jnp.maximum(sample.failures - np.arange(sample.size), 1.0)
    failed, units = sample.full(sample.failed), sample.full(sample.units)
    order = product_limit(family._support.free(sample.point), failed, units)[0]
    # Only failures are read, so one stands in where a limit might overflow.
    source = jnp.where(failed[order] > 0, order, jnp.argmax(failed))
    at_risk = jnp.maximum(jax.lax.cumsum(units[order], reverse=True), 1.0)
    return jax.tree.map(lambda field: field[source], sample.point), failed[order] > 0, at_risk


def _anderson_darling(family: AbstractFamily, sample: Observed) -> Part:
    _, point, real = ordered_failures(family, sample)
    below = (2 * np.arange(sample.size) + 1.0) / sample.failures

    def part(params: Params) -> Array:
        log_p, log_q = family._tails(point, params)
        return jnp.sum(jnp.where(real, below * log_p + (2 - below) * log_q + 1, 0.0))

    return part
