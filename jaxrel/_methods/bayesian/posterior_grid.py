"""A posterior by quadrature: weighted values for its moments, and a table of its CDF for its quantiles."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._fitting.solution import Solution
from ..._joint import JointModel
from ..._numerics.derivatives import derivatives
from ..._numerics.grids import moments, running_sum_matrix, sinh_grid
from ..._numerics.linalg import factorize
from ..._numerics.logspace import sigmoid, softplus
from ..._systems.base import AbstractSystem
from ..._systems.padded import CHEAP
from ..base import has_closed_form, log_odds_at
from ..reliabilities import log_odds_at_each
from .losses import Loss
from .posterior import Collapsed, GammaLaws, Laplace, Straightened, laplace, or_impossible
from .posterior_cdf import FARTHEST, Lines
from .standardised import Standardised

_NEGLIGIBLE = 1e-13


class Grid(NamedTuple):
    """The log odds of R, or a parameter's free coordinate, with masses on a product grid whose last axis runs along it.

    `cdf` is its CDF at the rising values of `table`. If `cut_off`, the rule is not to be trusted.
    """

    values: Array
    masses: Array
    table: Array
    cdf: Array
    found: Array
    cut_off: Array


def _normalised(log_masses: Array) -> Array:
    masses = jnp.exp(log_masses - jnp.max(log_masses))
    return masses / jnp.sum(masses)


def _is_cut_off(masses: Array) -> Array:
    """Whether the masses end in a cliff, as under a prior with a hard edge. The rule's error is then far larger."""
    found = jnp.bool_(False)
    for axis in range(masses.ndim):
        along = jnp.moveaxis(masses, axis, 0)
        found |= jnp.sum(jnp.where((along[1:] == 0) | (along[:-1] == 0), along[1:] + along[:-1], 0)) >= 1e-6
    return found


def mixture_shape(refine: int, thorough: bool) -> tuple[int, int]:
    """Nodes along the baseline, and along the ratio of the powers."""
    return (896 if thorough else 56) * refine + 1, (288 if thorough else 96) * refine + 1


def _over_the_rest(target: Collapsed, count: int, thorough: bool, batch: int) -> tuple[Array, Array, GammaLaws, Array]:
    """Nodes along the one parameter that is left, if any; their masses; the powers' laws; and whether it has a mode."""
    top, density = laplace(target), or_impossible(target.continued if thorough else target)
    rests, log_weights = top.mode[None], np.zeros(1)
    if target.rest:
        nodes, weights = sinh_grid(count, 3.0, 1e7 if thorough else 30.0)
        rests, log_weights = top.mode + jnp.sqrt(top.covariance[0]) * nodes[:, None], np.log(weights)
    values, laws = jax.lax.map(density, rests, batch_size=min(rests.shape[0], batch))
    return rests, _normalised(values + log_weights), laws, top.found


def mixture_grid(fit: Solution, system: AbstractSystem, target: Collapsed, refine: int, thorough: bool) -> Grid:
    """Given the baseline, the ratio of two conjugate powers is a scaled F variable. Mix these over the baseline."""
    shape = mixture_shape(refine, thorough)
    rests, mixing, laws, found = _over_the_rest(target, shape[0], thorough, 23 if thorough else 19)
    a, b = laws.shapes[rests.shape[0] // 2]
    shifts = jnp.where(mixing > 0, laws.log_rates[:, 0] - laws.log_rates[:, 1], 0.0)

    centre, spread = moments(shifts, mixing)
    nodes, weights = sinh_grid(shape[1], 2.0, 300.0 if thorough else 30.0)
    log_ratio = centre + jnp.log(b / a) + jnp.sqrt(spread**2 + 1 / a + 1 / b) * nodes
    t = log_ratio - shifts[:, None]
    masses = _normalised(jnp.log(mixing)[:, None] + b * t - (a + b) * softplus(t) + np.log(weights))
    reverse = fit.model._reversed
    log_odds = fit.model._padded(system).log_odds_at_ratio(log_ratio, reverse)[:: -1 if reverse else 1]
    masses = masses[:, :: -1 if reverse else 1]
    cdf = jnp.sum(masses, axis=0) @ running_sum_matrix(nodes.size)
    return Grid(log_odds[None], masses, log_odds, cdf, found, _is_cut_off(masses))


def gamma_shape(refine: int, thorough: bool) -> tuple[int, int]:
    """Nodes along the baseline, and along one power. That follows the baseline more closely than a ratio does."""
    return (2690 if thorough else 114) * refine + 1, (288 if thorough else 96) * refine + 1


def gamma_grids(target: Collapsed, refine: int, thorough: bool) -> list[Grid]:
    """A grid for each parameter, where all but one are conjugate powers. Their laws are mixtures of gamma laws."""
    shape, grids = gamma_shape(refine, thorough), {}
    rests, mixing, laws, found = _over_the_rest(target, shape[0], thorough, 23)

    def grid(table: Array, masses: Array, lumpy: Any = False) -> Grid:
        cdf = jnp.sum(masses, axis=0) @ running_sum_matrix(table.size)
        return Grid(table[None], masses, table, cdf, found, _is_cut_off(masses) | lumpy)

    for name in target.rest:
        grids[name] = grid(rests[:, 0], mixing[None])
    nodes, weights = sinh_grid(shape[1], 2.0, 60.0 if thorough else 30.0)
    for i, name in enumerate(target.powers):
        a = laws.shapes[rests.shape[0] // 2, i]
        log_rate, exponent = (jnp.where(mixing > 0, field[:, i], 1.0) for field in laws[1:])
        centre, spread = moments((jnp.log(a) - log_rate) / exponent, mixing)
        table = centre + jnp.sqrt(spread**2 + (1 / a + 1 / a**2) * jnp.sum(mixing / exponent**2)) * nodes
        t = exponent[:, None] * table + log_rate[:, None]
        masses = _normalised(jnp.log(mixing * jnp.abs(exponent))[:, None] + a * t - jnp.exp(t) + np.log(weights))
        halved = 2 * jnp.sum(masses[::2], axis=0) - jnp.sum(masses, axis=0)
        grids[name] = grid(table, masses, bool(target.rest) and jnp.sum(jnp.abs(halved)) > 1e-2)
    return [grids[name] for name in target.model.names]


def product_shape(size: int, refine: int, thorough: bool) -> tuple[int, ...]:
    """Nodes along each axis, for `size` parameters."""
    refine = max(refine, 4 if size < 3 else 2) if thorough else refine
    return ((48 if size < 3 else 36) * refine + 1,) * (size - 1) + ((96 if size < 3 else 64) * refine + 1,)


def _axes(covariance: Array, gradient: Array) -> Array:
    """A square root of `covariance` whose last column is the only one to move along `gradient`."""
    root = factorize(covariance).root()
    along = gradient @ root
    along = along / jnp.linalg.norm(along)
    # A Householder reflection takes the last axis to that direction.
    sign = jnp.where(along[-1] < 0, -1.0, 1.0)
    normal = along.at[-1].add(sign)
    return -sign * root @ (jnp.eye(along.size) - 2 * jnp.outer(normal, normal) / (normal @ normal))


def _product_rule(posterior: Straightened, refine: int, thorough: bool) -> Callable[..., Grid]:
    """A product rule over all parameters, as a function of `psi` and `at_each`: see `_along`."""
    top = laplace(posterior)
    target = Standardised(posterior, top) if thorough and top.mode.size > 1 else posterior
    # With no failure, a lone parameter's tail is its prior's, and that of a vague prior is very long.
    long = thorough and top.mode.size == 1 and sum(sample.failures for sample in posterior.fit.observed) == 0
    top = target.top if isinstance(target, Standardised) else top
    return functools.partial(_along, posterior.model, target, top, refine, thorough, long)


def _along(
    model: JointModel,
    target: Any,
    top: Laplace,
    refine: int,
    thorough: bool,
    long: Any,
    psi: Callable[[Array], Array],
    at_each: Callable[..., Any],
    of_log_odds: bool,
) -> Grid:
    """The grid of `psi`, a function of the free vector, on lines that run in the direction in which it rises.

    at_each(free vectors, masses, psi at the mode) gives its values at the nodes, and the masses that are kept.
    """
    density = or_impossible(target)
    at_mode, gradient = derivatives(lambda point: psi(target(point)[1]), top.mode, 1)
    if of_log_odds:  # Where R is 0 or 1 at the mode it has no slope, and then changes fastest with any threshold.
        has_slope = jnp.any(gradient != 0) & jnp.all(jnp.isfinite(gradient))
        toward = np.isin(model.names, list(model._shifts) or model.names).astype(float)
        gradient = jnp.where(has_slope, gradient, jax.grad(lambda point: toward @ target(point)[1])(top.mode))
    axes = _axes(top.covariance, gradient)
    shape = product_shape(top.mode.size, refine, thorough)
    rules: list[Any] = [sinh_grid(count, 2.5, 30.0) for count in shape]
    if long is not False:
        rules = [jnp.where(long, np.stack(sinh_grid(shape[0], 2.5, 200.0)), np.stack(rules[0]))]
    nodes = jnp.stack(jnp.meshgrid(*(rule[0] for rule in rules), indexing="ij"), axis=-1)
    log_weights = sum(jnp.meshgrid(*(jnp.log(rule[1]) for rule in rules), indexing="ij"))

    values, free = jax.lax.map(jax.vmap(density), (top.mode + nodes @ axes.T).reshape(-1, shape[-1], len(shape)))
    values, free = values.reshape(shape), jnp.moveaxis(free, -1, 0).reshape(len(shape), *shape)
    masses = _normalised(values + log_weights)
    cut_off = _is_cut_off(masses)
    values, masses = at_each(free, masses, at_mode)
    table, cdf = Lines(values, masses, of_log_odds).table((192 if thorough else 64) * refine + 1)
    return Grid(values, masses, table, cdf, top.found, cut_off)


def product_grid(
    fit: Solution, system: AbstractSystem, posterior: Straightened, refine: int, thorough: bool, loss: Loss
) -> Grid:
    """The grid of R."""

    def at_each(free: Array, masses: Array, at_mode: Array) -> tuple[Array, Array]:
        if has_closed_form(fit.model, system):
            return _bounded(log_odds_at_each(fit.model, system, free), masses < _NEGLIGIBLE), masses
        return _where_it_matters(fit, system, free, masses, at_mode, loss)

    return _product_rule(posterior, refine, thorough)(log_odds_at(fit, system), at_each, of_log_odds=True)


def product_grids(posterior: Straightened, refine: int, thorough: bool) -> list[Grid]:
    """A grid for each parameter."""
    rule, size = _product_rule(posterior, refine, thorough), len(posterior.model.names)

    def of(i: Array) -> Grid:
        def at_each(free: Array, masses: Array, at_mode: Array) -> tuple[Array, Array]:
            return jnp.where(jnp.isfinite(free[i]), free[i], at_mode), masses

        return rule(lambda free: free[i], at_each, of_log_odds=False)

    grids = jax.lax.map(of, np.arange(size))
    return [Grid(*(field[i] for field in grids)) for i in range(size)]


def _where_it_matters(
    fit: Solution, system: AbstractSystem, free: Array, masses: Array, at_mode: Array, loss: Loss
) -> tuple[Array, Array]:
    """The log odds where each costs an integral, and the masses of the nodes that were not left out.

    Nodes too light to move a moment of R or 1 - R are left out, unless the lightest of the others show that the loss
    grows as fast as the density falls.
    """
    rising = np.where(np.arange(masses.shape[-1]) < masses.shape[-1] // 2, -FARTHEST, FARTHEST)
    cheap = fit.model._rule(system) == CHEAP

    def attempt(carry: Any) -> Any:
        floor = carry[0]
        log_odds = log_odds_at_each(fit.model, system, free, jnp.where(masses > floor, jnp.nan, rising))
        # What the cheap rule cannot do is for the careful rule to judge.
        log_odds = _bounded(log_odds, (masses < _NEGLIGIBLE) & (not cheap))
        kept = jnp.where(masses <= floor, 0.0, masses)
        weighted = (kept * jnp.abs(loss._terms(log_odds))).reshape(2, -1)
        rim = jnp.sum(jnp.where(masses.ravel() < 1e3 * floor, weighted, 0.0), axis=1)
        return 0 * floor, jnp.any(rim > 1e-7 * jnp.sum(weighted, axis=1)), log_odds, kept

    floor = 1e-17 * sigmoid(-jnp.abs(at_mode)) ** 2
    return jax.lax.while_loop(lambda carry: carry[1], attempt, (floor, True, masses, masses))[2:]


def _bounded(log_odds: Array, weightless: Array) -> Array:
    """Finite log odds wherever there is no mass to speak of. A NaN that carries mass stays, and fails the method."""
    return jnp.clip(jnp.where(jnp.isnan(log_odds) & weightless, 0.0, log_odds), -FARTHEST, FARTHEST)
