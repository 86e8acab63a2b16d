"""The maximum product of spacings."""

from typing import final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._errors import InputError
from ..._families.base import AbstractFamily, Params
from ..._numerics.logspace import log1mexp
from ..._numerics.pytree import replace
from ..._observed.observed import Observed
from ..problem import Problem
from .base import Part, PlugIn, ordered_failures

_TIED = 1e-7  # As a share of the sample's range. A narrower gap is its density times a constant.


@final
class MPS(PlugIn):
    """The quantity at the maximum product of spacings (Cheng and Amin, 1983). For an interval, bootstrap it.

    The m failures of a side, from all its rows, cut F into m + 1 gaps, and the criterion is the sum of their logs. A
    tied gap counts as the density. Censored units add their terms of the log-likelihood, such as R_i log S(x_i). No
    gap exceeds one, so there is often an optimum where the likelihood has none, as with a threshold.

    >>> import jaxrel
    >>> data, system = jaxrel.datasets.load("jute"), jaxrel.SOutOfK(3, 5)
    >>> model = jaxrel.Model("weibull", shared=["shape"])
    >>> result = jaxrel.estimate(model, data, system, jaxrel.MPS())
    >>> round(result.value, 4), round(result.params["shape"], 3)
    (0.5226, 1.309)
    """

    def _check(self, problem: Problem) -> None:
        super()._check(problem)
        for layout in problem.layouts:
            if not layout.sampler.of_units:
                raise InputError(f"The gaps of a {layout.sampler.name} sample are not those of its law. Use MLE().")

    def _values_read(self, sample: Observed) -> Array:
        uppers = [] if sample.between is None else [jnp.where(sample.between > 0, sample.upper.x, jnp.nan)]
        return jnp.concatenate([jnp.where(sample.present, sample.point.x, jnp.nan), *uppers])

    def _part(self, family: AbstractFamily, sample: Observed) -> Part:
        z, point, real = ordered_failures(family, sample)
        place = np.arange(sample.size)
        tied = (place > 0) & (z - jnp.roll(z, 1) <= _TIED * (jnp.max(z) - z[0]))
        wide, last = real & ~tied & (place > 0), place == sample.failures - 1
        others = replace(sample, failed=jnp.zeros(sample.size))
        # XLA is slower to shift the tails and their derivatives than to compute them twice.
        before = jax.tree.map(lambda field: jnp.append(field[:1], field[:-1]), point)

        def part(params: Params) -> Array:
            (log_p, log_q), (before_p, before_q) = family._tails(point, params), family._tails(before, params)
            low = log_p < before_q  # Each gap is a difference in the smaller tail.
            fall = jnp.where(wide, jnp.where(low, before_p - log_p, log_q - before_q), -1.0)
            gaps = jnp.where(low, log_p, before_q) + log1mexp(fall)
            gaps = jnp.where(tied, family._log_density(point, params), jnp.where(place == 0, log_p, gaps))
            total = jnp.sum(jnp.where(real, gaps, 0.0) + jnp.where(last, log_q, 0.0))
            return total if sample.sampler.complete else total + others.log_likelihood(family, params)

        return part
