"""Gauss-Legendre panels, and an adaptive integral of positive functions given by their logarithms."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._runtime.settings import numpy_promotion
from .logspace import LOG_ZERO, epsilon, floored_log, log_sum_exp
from .types import Numbers

LogIntegrand = Callable[[Array, Any], Array]
"""Maps nodes and a pytree of arguments to log values, with a leading axis for the integrals taken together."""

LogMissed = Callable[[Array, Array, Array], Array]
"""Maps the panels' two ends, and their nodes, to the log of what the nodes may miss of each integral on each panel."""

_ORDER = 16
_SPLITS = 6
_MOST_ROUNDS = 40


_legendre_rule = functools.cache(np.polynomial.legendre.leggauss)


def gauss_legendre(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = _legendre_rule(order)
    return (nodes + 1) / 2, weights / 2


def panels(edges: Numbers, order: int) -> tuple[Any, Any]:
    """Nodes and weights of the composite rule between sorted `edges`, a NumPy or a JAX vector."""
    nodes, weights = gauss_legendre(order)
    widths = (edges[1:] - edges[:-1])[:, None]
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


def _log_terms(log_integrand: LogIntegrand, args: Any, low: Array, high: Array) -> Array:
    """The log of each node's share, indexed by integral, panel and node."""
    nodes, weights = gauss_legendre(_ORDER)
    width = (high - low)[:, None]
    values = log_integrand(low[:, None] + width * nodes, args)
    return jnp.where(width > 0, jnp.maximum(values, LOG_ZERO) + floored_log(width) + np.log(weights), LOG_ZERO)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _on_panels(log_integrand: LogIntegrand, args: Any, low: Array, high: Array, value: Array) -> Array:
    """The `value` found while the panels were chosen. Derivatives integrate again, on those panels."""
    return value


@_on_panels.defjvp
@numpy_promotion()
def _on_panels_jvp(log_integrand: LogIntegrand, primals: Any, tangents: Any) -> Any:
    args, low, high, value = primals

    def total(args: Any) -> Array:
        return log_sum_exp(_log_terms(log_integrand, args, low, high).reshape(value.size, -1), axis=1)

    return jax.jvp(total, (args,), (tangents[0],))


def log_integral(
    log_integrand: LogIntegrand, args: Any, edges: Array, log_missed: LogMissed | None = None
) -> tuple[Array, Array]:
    """The logs of some integrals over the span of sorted `edges`, and the log of each one's estimated error.

    The edges must be close enough that no panel hides a peak, unless `log_missed` tells of it. Each round halves the
    panels with the largest error, judged by their highest Legendre coefficients, and gives them the slots of panels
    that add nothing.
    """
    fixed, edges = jax.lax.stop_gradient((args, edges))
    legendre = np.polynomial.legendre.legvander(2 * gauss_legendre(_ORDER)[0] - 1, _ORDER - 1)
    highest = (legendre * (2 * np.arange(_ORDER) + 1))[:, -2:]
    tolerance, negligible = epsilon() ** 0.65, epsilon() * 10

    def refine(carry: Any) -> Any:
        low, high = carry[0]
        terms = _log_terms(log_integrand, fixed, low, high)
        peak = jnp.max(terms, axis=(1, 2))
        shares = jnp.exp(terms - peak[:, None, None]) * (peak > LOG_ZERO / 2)[:, None, None]
        mass = jnp.sum(shares, axis=2)
        total = jnp.maximum(jnp.sum(mass, axis=1, keepdims=True), 1.0)
        rough = jnp.sum(jnp.abs(shares @ highest), axis=2)
        error = rough * jnp.sqrt(rough / jnp.maximum(mass, 1e-30)) / total
        missed: Any = 0.0
        if log_missed:
            nodes = low[:, None] + (high - low)[:, None] * gauss_legendre(_ORDER)[0]
            missed = jnp.exp(jnp.minimum(log_missed(low, high, nodes) - peak[:, None], 50.0)) / total
            error += (missed := jnp.where((missed > 0) & (high > low), missed, 0.0))
        weight, worst = jnp.max(mass / total + missed, axis=0), jnp.max(error, axis=0)
        split, spare = jnp.argsort(-worst)[:_SPLITS], jnp.argsort(weight)[:_SPLITS]
        go = (worst[split] > tolerance) & (weight[spare] < negligible)
        split, spare = jnp.where(go, split, low.size), jnp.where(go, spare, low.size)
        middle = (low[split] + high[split]) / 2
        new_low = low.at[spare].set(middle, mode="drop")
        new_high = high.at[spare].set(high[split], mode="drop").at[split].set(middle, mode="drop")
        value = peak + jnp.log(total[:, 0])
        return (new_low, new_high), (low, high), value, jnp.sum(error, axis=1), jnp.any(go), carry[5] + 1

    edges = jnp.concatenate([edges, jnp.full(2 * _SPLITS, edges[-1])])
    first = (edges[:-1], edges[1:])
    log_integrand = jax.jit(log_integrand)
    blank = jnp.zeros(jax.eval_shape(functools.partial(_log_terms, log_integrand), fixed, *first).shape[0])
    initial = (first, first, blank, blank, True, 0)
    _, used, value, error, _, _ = jax.lax.while_loop(lambda c: c[4] & (c[5] < _MOST_ROUNDS), refine, initial)
    return _on_panels(log_integrand, args, *used, value), value + floored_log(error)
