"""Expectations where a clock censors, so that the number of failures is random.

All follows from y(x), the expected number of units on test at x. With h the hazard, the log-likelihood at theta has the
mean integral of y (h0 log h - h) under theta0, which sets y and h0. Its curvature is the information. Its gradient in
theta0 is the canonical parameter that gives the r* of Skovgaard (1996); see Fraser and Reid (2010).
"""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
from jax import Array

from .._families.base import AbstractFamily, Params
from .._families.interval import Point
from .._numerics.derivatives import derivatives
from .._numerics.logspace import as_float, sigmoid, softplus
from .._numerics.pytree import Module
from .._numerics.quadrature import panels
from .._numerics.types import Numbers
from .information import ORDER
from .observed import Canonical, Expectation, Observed, ParamsAt

_DEEPEST = 700.0


def log_tails_at(family: AbstractFamily, times: Array, params: Params, inside: Array) -> tuple[Array, Array]:
    """log F and log S at times that may lie outside the support. `inside` is a harmless value within it."""
    support = family._support
    within = support.contains(times)
    log_p, log_q = family._tails(support.point(jnp.where(within, times, inside)), params)
    late = times >= support.high
    log_p, log_q = (
        jnp.where(within, log, jnp.where(sure, 0.0, -_DEEPEST)) for log, sure in ((log_p, late), (log_q, ~late))
    )
    return jnp.where(log_p > -_DEEPEST, log_p, -_DEEPEST), jnp.where(log_q > -_DEEPEST, log_q, -_DEEPEST)


class Nodes(NamedTuple):
    """Points, the cumulative hazard that each spans, and whether it comes before each cut."""

    point: Point
    spans: Array
    before: Array


class Exposure(Expectation, Canonical):
    """Its fields are the log odds `edges` of panels, and the `cuts`: the times at which y jumps or bends.

    If `reverse`, time runs downward, and S and F change places.
    """

    edges: Numbers
    cuts: Numbers
    reverse: bool

    @abc.abstractmethod
    def on_test(self, nodes: Nodes, hazards: Array, at_cuts: Array) -> Array:
        """y at the nodes, given the cumulative hazard there and at the cuts."""

    def _ordered(self, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        return pair[::-1] if self.reverse else pair

    def _at_cuts(self, family: AbstractFamily, params: Params, inside: Array) -> tuple[Array, Array]:
        return self._ordered(log_tails_at(family, as_float(self.cuts), params, inside))

    def _nodes(self, family: AbstractFamily, params: Params) -> Nodes:
        params, edges = jax.lax.stop_gradient(dict(params)), as_float(self.edges)
        cuts = jnp.subtract(*self._at_cuts(family, params, family._support.point_from_free(as_float(0.0)).x))
        t, widths = panels(jnp.sort(jnp.concatenate([edges, jnp.clip(cuts, edges[0], edges[-1])])), ORDER)
        point = family._locate(*self._ordered((-softplus(-t), -softplus(t))), params)
        return Nodes(point, widths * sigmoid(t), t[:, None] < cuts)

    def _used(self, family: AbstractFamily, params: Params) -> tuple[Point, Callable[[Params], Array]]:
        """The nodes, and y times each one's span as a function of the parameters."""
        nodes = self._nodes(family, params)

        def weights(point: Point, params: Params) -> Array:
            hazards = -self._ordered(family._tails(point, params))[1]
            at_cuts = -self._at_cuts(family, params, point.x[point.x.size // 2])[1]
            return nodes.spans * self.on_test(nodes, hazards, at_cuts)

        # A node that carries nothing might overflow, or have no digits in a plainly written family.
        fixed = jax.lax.stop_gradient(dict(params))
        shares = jnp.nan_to_num(weights(nodes.point, fixed))
        least = jnp.where(jnp.isfinite(_log_hazard(family, nodes.point, fixed, self.reverse)), 1e-14, 1e-9)
        used = shares > least * jnp.sum(shares)
        point = jax.tree.map(lambda field: jnp.where(used, field, field[jnp.argmax(shares)]), nodes.point)
        return point, lambda params: jnp.where(used, weights(point, params), 0.0)

    def information(self, family: AbstractFamily, params_at: ParamsAt, at: Array) -> Array:
        point, weights = self._used(family, params_at(at))
        logs, slopes = derivatives(lambda vector: _log_hazard(family, point, params_at(vector), self.reverse), at, 1)
        return (slopes.T * (weights(params_at(at)) * self._stretch(family, point, logs, params_at(at)))) @ slopes

    def _stretch(self, family: AbstractFamily, point: Point, log_hazards: Array, params: Params) -> Array:
        """It is 1, but has a derivative: as the parameters change, the nodes stay put and span other hazards."""
        return jnp.exp(log_hazards - _log_hazard(family, point, jax.lax.stop_gradient(dict(params)), self.reverse))

    def expected_failures(self, family: AbstractFamily, params: Params) -> Array:
        return jnp.sum(self._used(family, params)[1](params))

    def tangent(self, family: AbstractFamily, params_at: ParamsAt, at: Array) -> "Tangent":
        point, weights = self._used(family, params_at(at))
        logs, slopes = derivatives(lambda vector: _log_hazard(family, point, params_at(vector), self.reverse), at, 1)
        spans, by_spans = derivatives(lambda vector: weights(params_at(vector)), at, 1)
        stretch = self._stretch(family, point, logs, params_at(at))[:, None]
        return Tangent(point, logs, stretch * (by_spans + spans[:, None] * slopes), stretch * by_spans, self.reverse)

    def phi(self, sample: Observed, family: AbstractFamily, params_at: ParamsAt, at: Array) -> Callable[[Array], Array]:
        return self.tangent(family, params_at, at).phi(family, params_at)


@final
class Tangent(Module):
    """At each node: log h at the estimate, and the gradients in theta0 of the expected failures and of y."""

    point: Any
    log_hazards: Array
    by_failures: Array
    by_spans: Array
    reverse: bool

    def phi(self, family: AbstractFamily, params_at: ParamsAt) -> Callable[[Array], Array]:
        def phi(vector: Array) -> Array:
            change = _log_hazard(family, self.point, params_at(vector), self.reverse) - self.log_hazards
            return change @ self.by_failures - jnp.expm1(change) @ self.by_spans

        return phi


def _log_hazard(family: AbstractFamily, point: Point, params: Params, reverse: bool) -> Array:
    return family._log_density(point, params) - family._tails(point, params)[not reverse]
