"""The canonical parameter phi of r*: how the log-likelihood changes with the data that other parameters would give.

Each sample adds its own part, so the two sides may use different rules.
"""

import abc
from collections.abc import Callable
from typing import Self, final

import jax
import jax.numpy as jnp
from jax import Array

from .._families.base import AbstractFamily, Params
from .._numerics.derivatives import derivatives
from .._numerics.pytree import Module, replace
from .._numerics.types import Real
from .observed import Observed

ParamsAt = Callable[[Array], Params]
"""Makes a family's parameters from a vector."""


class Rule(Module):
    def beyond(self, entry: Real) -> Self:
        """The rule for units whose times of censoring lie beyond this entry."""
        return self


class Canonical(Rule, abc.ABC):
    @abc.abstractmethod
    def phi(self, sample: Observed, family: AbstractFamily, params_at: ParamsAt, at: Array) -> Callable[[Array], Array]:
        """phi as a function of the vector, around its estimate `at`."""


@final
class Sliding(Canonical):
    """The log-likelihood's derivative along the directions that keep each F(x) fixed (Fraser, Reid and Wu, 1999).

    It serves where the weights are fixed, and the values alone are random.
    """

    def phi(self, sample: Observed, family: AbstractFamily, params_at: ParamsAt, at: Array) -> Callable[[Array], Array]:
        point, tangent = sample.point, family._support.tangent(sample.point)
        by_value = jax.jvp(lambda x: family._gauge(x, params_at(at)), (point,), (tangent,))[1]
        moves = -derivatives(lambda vector: family._gauge(point, params_at(vector)), at, 1)[1].T / by_value

        def phi(vector: Array) -> Array:
            def terms(x: Array) -> Array:
                return replace(sample, point=x).log_likelihood_terms(family, params_at(vector))

            return jnp.sum(jax.jvp(terms, (point,), (tangent,))[1] * moves, axis=1)

        return phi


class Expectation(Rule, abc.ABC):
    @abc.abstractmethod
    def information(self, family: AbstractFamily, params_at: ParamsAt, at: Array) -> Array:
        """The expected information about the vector `at`."""

    @abc.abstractmethod
    def expected_failures(self, family: AbstractFamily, params: Params) -> Array:
        """The expected number of units that are seen to fail."""
