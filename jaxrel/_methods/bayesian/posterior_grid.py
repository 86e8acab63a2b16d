"""A posterior by quadrature: weighted values for its moments, and a table of its CDF for its quantiles.

These are the first two steps of `Bayes`. One finds the posterior's shape, and the next lays a quantity's grid on that.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ..._fitting.solution import Solution
from ..._numerics.blocks import in_blocks
from ..._numerics.derivatives import derivatives
from ..._numerics.grids import moments, running_sum_matrix, sinh_grid
from ..._numerics.linalg import factorize
from ..._numerics.logspace import sigmoid, softplus
from ..._numerics.newton import assemble, conditional_maximum, others_of
from ..._quantities.evaluator import Evaluator
from ..._quantities.parameter import marked
from ..._quantities.scales import LogOdds, Scale
from .posterior import CollapsedPosterior, DecorrelatedPosterior, GammaLaws, Laplace, laplace, or_impossible
from .posterior_cdf import FARTHEST, Lines
from .priors import Priors, has_own_density
from .propriety import ProprietyTest, Tails

_NEGLIGIBLE = 1e-13

_SPACING, _BEND = 0.125, 2.0
_PLACES = _SPACING * np.arange(-36, 37)  # The table's, as asinh(standard deviations / _BEND).


class PosteriorGrid(NamedTuple):
    """A quantity's coordinates, with masses on a product grid whose last axis runs along the quantity.

    Attributes:
        table, cdf: Rising coordinates, and the CDF there.
        is_unsound: Whether the masses end in a cliff or are lumpy, so that the rule is not to be trusted.
        least_mass: Nodes with no more than this were left out. It is None if the quantity is known at all of them.
        most_on_rim: The share of a mean that may come from the nodes next to those.
    """

    scale: Scale
    values: Array
    masses: Array
    table: Array
    cdf: Array
    is_unsound: Array
    least_mass: Array | None = None
    most_on_rim: ArrayLike = 1e-7


class GammaMixture(NamedTuple):
    """Nodes along the one parameter that is not a conjugate power, if any; their masses; and the powers' laws there."""

    rests: Array
    masses: Array
    laws: GammaLaws
    has_mode: Array
    tails: Tails


class Peak(NamedTuple):
    """The peak of the whole posterior."""

    top: Laplace
    has_mode: Array
    tails: Tails


def normalised(log_masses: Array) -> Array:
    masses = jnp.exp(log_masses - jnp.max(log_masses))
    return masses / jnp.sum(masses)


def is_cut_off(masses: Array, share: float = 1e-6) -> Array:
    """Whether this share of the masses lies beside nodes that have none, as under a prior with a hard edge.

    The rule's error at such a cliff is far larger than its other checks suppose.
    """
    found = jnp.bool_(False)
    for axis in range(masses.ndim):
        along = jnp.moveaxis(masses, axis, 0)
        found |= jnp.sum(jnp.where((along[1:] == 0) | (along[:-1] == 0), along[1:] + along[:-1], 0)) >= share
    return found


def rests_on_lightest(grid: PosteriorGrid, terms: Array, share: ArrayLike) -> Array:
    """Whether the nodes next to those left out give over this share of the mean of any row of `terms`."""
    if grid.least_mass is None:
        return jnp.bool_(False)
    weighted = jnp.where(grid.masses > 0, grid.masses * terms, 0.0).reshape(len(terms), -1)
    rim = jnp.sum(jnp.where(grid.masses.ravel() < 1e3 * grid.least_mass, weighted, 0.0), axis=1)
    return jnp.any(rim > share * jnp.sum(weighted, axis=1))


def mixture_shape(refine: int, thorough: bool) -> tuple[int, int]:
    """Nodes along the baseline, and along the ratio of the powers."""
    return (896 if thorough else 56) * refine + 1, (288 if thorough else 96) * refine + 1


def gamma_shape(refine: int, thorough: bool) -> tuple[int, int]:
    """Nodes along the baseline, and along one power. That follows the baseline more closely than a ratio does."""
    return (2690 if thorough else 114) * refine + 1, (288 if thorough else 96) * refine + 1


def mixture(
    fit: Solution, key: Array, *, prior: Priors, test: ProprietyTest, count: int, thorough: bool
) -> GammaMixture:
    target = CollapsedPosterior(fit, prior)
    top, density = laplace(target), or_impossible(target.continued if thorough else target)
    rests, log_weights = top.mode[None], np.zeros(1)
    if target.rest:
        nodes, weights = sinh_grid(count, 3.0, 1e7 if thorough else 30.0)
        rests, log_weights = top.mode + jnp.sqrt(top.covariance[0]) * nodes[:, None], np.log(weights)
    values, laws = in_blocks(density, rests, min(rests.shape[0], 19 if count % 19 == 0 else 23))
    masses = normalised(values + log_weights)
    return GammaMixture(target.free_rest(rests.T).T, masses, laws, top.found, test.tails(fit, prior))


def _mixed_grid(scale: Scale, table: Array, masses: Array, is_lumpy: ArrayLike = False) -> PosteriorGrid:
    cdf = jnp.sum(masses, axis=0) @ running_sum_matrix(table.size)
    return PosteriorGrid(scale, table[None], masses, table, cdf, is_cut_off(masses) | is_lumpy)


def ratio_grid(
    fit: Solution, key: Array, mixed: GammaMixture, *, quantity: Evaluator, count: int, thorough: bool
) -> PosteriorGrid:
    """The grid of R. Given the baseline, the ratio of two conjugate powers is a scaled F variable."""
    a, b = mixed.laws.shapes[len(mixed.rests) // 2]
    shifts = jnp.where(mixed.masses > 0, mixed.laws.log_rates[:, 0] - mixed.laws.log_rates[:, 1], 0.0)
    centre, spread = moments(shifts, mixed.masses)
    nodes, weights = sinh_grid(count, 2.0, 300.0 if thorough else 30.0)
    log_ratio = centre + jnp.log(b / a) + jnp.sqrt(spread**2 + 1 / a + 1 / b) * nodes
    t = log_ratio - shifts[:, None]
    masses = normalised(jnp.log(mixed.masses)[:, None] + b * t - (a + b) * softplus(t) + np.log(weights))
    rising = slice(None, None, -1 if fit.model.has_reversed_hazards else 1)
    log_odds = quantity.formula.options["system"].log_odds_at_ratio(log_ratio, fit.model.has_reversed_hazards)
    return _mixed_grid(quantity.scale, log_odds[rising], masses[:, rising])


def baseline_grid(fit: Solution, key: Array, mixed: GammaMixture, *, quantity: Evaluator) -> PosteriorGrid:
    """The grid of the one parameter that is not a conjugate power."""
    return _mixed_grid(quantity.scale, mixed.rests[:, 0], mixed.masses[None])


def power_grid(
    fit: Solution, key: Array, mixed: GammaMixture, *, quantity: Evaluator, marks: Array, count: int, thorough: bool
) -> PosteriorGrid:
    """The grid of the conjugate power that `marks` picks. Its distribution is a mixture of gamma ones."""
    shapes, log_rates, exponents = (marked(field.T, marks) for field in mixed.laws)
    a, mixing = shapes[len(shapes) // 2], mixed.masses
    log_rate, exponent = (jnp.where(mixing > 0, field, 1.0) for field in (log_rates, exponents))
    centre, spread = moments((jnp.log(a) - log_rate) / exponent, mixing)
    nodes, weights = sinh_grid(count, 2.0, 60.0 if thorough else 30.0)
    table = centre + jnp.sqrt(spread**2 + (1 / a + 1 / a**2) * jnp.sum(mixing / exponent**2)) * nodes
    t = exponent[:, None] * table + log_rate[:, None]
    masses = normalised(jnp.log(mixing * jnp.abs(exponent))[:, None] + a * t - jnp.exp(t) + np.log(weights))
    halved = 2 * jnp.sum(masses[::2], axis=0) - jnp.sum(masses, axis=0)
    return _mixed_grid(quantity.scale, table, masses, mixing.size > 1 and jnp.sum(jnp.abs(halved)) > 1e-2)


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


def peak(fit: Solution, key: Array, *, prior: Priors, test: ProprietyTest) -> Peak:
    top = laplace(DecorrelatedPosterior(fit, prior))
    return Peak(top, top.found, test.tails(fit, prior))


def product_grid(
    fit: Solution,
    key: Array,
    found: Peak,
    *,
    quantity: Evaluator,
    prior: Priors,
    refine: int,
    thorough: bool,
    least_share: Array,
) -> PosteriorGrid:
    """A product rule over all the parameters, on lines that run in the direction in which the quantity rises.

    Where the quantity is dear, nodes too light to move its moments are left out: those under `least_share`, or for R
    under that times the square of the smaller of R and 1 - R.
    """
    model, top, is_r = fit.model, found.top, isinstance(quantity.scale, LogOdds)
    target: DecorrelatedPosterior | _StandardisedPosterior = DecorrelatedPosterior(fit, prior)
    if thorough and top.mode.size > 1:
        top = (target := _StandardisedPosterior(DecorrelatedPosterior(fit, prior), top)).top
    at_mode, gradient = derivatives(lambda point: quantity.at(model, target(point)[1]), top.mode, 1)
    # Where R is 0 or 1 at the mode it has no slope, and then changes fastest with any threshold.
    has_slope = jnp.any(gradient != 0) & jnp.all(jnp.isfinite(gradient))
    toward = np.isin(model.names, list(model.unknown_thresholds) or model.names).astype(float)
    gradient = jnp.where(has_slope, gradient, jax.grad(lambda point: toward @ target(point)[1])(top.mode))

    shape = product_shape(top.mode.size, refine, thorough)
    rules: list[Any] = [sinh_grid(count, 2.5, 30.0) for count in shape]
    if thorough and top.mode.size == 1:  # With no failure its tail is its prior's, and a vague prior's is very long.
        is_long = sum(sample.failures for sample in fit.observed) == 0
        rules = [jnp.where(is_long, np.stack(sinh_grid(shape[0], 2.5, 200.0)), np.stack(rules[0]))]
    nodes = jnp.stack(jnp.meshgrid(*(rule[0] for rule in rules), indexing="ij"), axis=-1)
    log_weights = sum(jnp.meshgrid(*(jnp.log(rule[1]) for rule in rules), indexing="ij"))
    points = (top.mode + nodes @ _axes(top.covariance, gradient).T).reshape(-1, shape[-1], len(shape))
    log_densities, free = jax.lax.map(jax.vmap(or_impossible(target)), points)
    masses = normalised(log_densities.reshape(shape) + log_weights)
    # The likelihood dies out, and does not drop, where an end of a support reaches a value. The finer grid follows it.
    dies_out = thorough and bool(model.unknown_ends) and not has_own_density(prior)
    is_unsound = is_cut_off(masses, 2e-2) if dies_out else is_cut_off(masses)
    free = jnp.moveaxis(free, -1, 0).reshape(len(shape), *shape)

    least_mass, stand_ins = None, jnp.full(shape, jnp.nan)
    if not quantity.is_elementwise:
        least_mass = least_share * (sigmoid(-jnp.abs(at_mode)) ** 2 if is_r else 1.0)
        rising = np.where(np.arange(shape[-1]) < shape[-1] // 2, -FARTHEST, FARTHEST) if is_r else at_mode
        stand_ins = jnp.where(masses <= least_mass, rising, jnp.nan)
        masses = jnp.where(masses <= least_mass, 0.0, masses)
    values = quantity.at_each(model, free, stand_ins)
    # A NaN that carries mass stays, and fails the method. What the cheap rule cannot do is for the careful one.
    is_weightless = (masses < _NEGLIGIBLE) & (not quantity.uses_cheap_rule)
    if is_r:
        values = jnp.clip(jnp.where(jnp.isnan(values) & is_weightless, 0.0, values), -FARTHEST, FARTHEST)
    else:
        values = jnp.where(~jnp.isfinite(values) & is_weightless, at_mode, values)
    table, cdf = Lines(values, masses, is_r).table((192 if thorough else 64) * refine + 1)
    return PosteriorGrid(quantity.scale, values, masses, table, cdf, is_unsound, least_mass)


class _Ridge(NamedTuple):
    """At each place: the others' mode, the Cholesky factor of their covariance with logs on its diagonal, the mass."""

    modes: Array
    factors: Array
    masses: Array


def _ridge(target: DecorrelatedPosterior, top: Laplace, axis: Array) -> _Ridge:
    height, deviation = jax.jit(lambda point: target(point)[0]), jnp.sqrt(top.covariance[axis, axis])
    identity = np.eye(top.mode.size - 1)

    def factor_of(covariance: Array) -> Array:
        root = factorize(covariance).root()
        return jnp.where(identity, jnp.log(jnp.diag(root)), root / jnp.diag(root)[:, None])

    def step(carry: Any, place: Array) -> Any:
        last, before, factor, peak = carry
        position = top.mode[axis] + deviation * _BEND * jnp.sinh(place)
        found = conditional_maximum(height, target.logarithmic, axis, position, jnp.stack([last, 2 * last - before]))
        peak = jnp.fmax(peak, found.value)
        sound = found.found & (found.value > peak - 60)
        mode = jnp.where(sound, found.others, last)
        factor = jnp.where(sound, factor_of(factorize(found.curvature).inverse()), factor)
        log_mass = jnp.where(sound, found.value + found.log_volume + jnp.log(jnp.cosh(place)), -jnp.inf)
        return (mode, last, factor, peak), (mode, factor, log_mass)

    others, outward = others_of(axis, top.mode), np.outer([-1, 1], _PLACES[_PLACES >= 0])
    first = others, others, factor_of(jnp.roll(top.covariance, -axis, (0, 1))[1:, 1:]), -jnp.inf
    halves = jax.lax.map(lambda places: jax.lax.scan(step, first, places)[1], outward)
    modes, factors, log_masses = (jnp.concatenate([half[0, :0:-1], half[1]]) for half in halves)
    # Against a wall of the prior there may be no ridge. Laplace's approximation then stands.
    found = jnp.sum(jnp.isfinite(log_masses)) > 2
    return _Ridge(modes, factors, jax.nn.softmax(jnp.where(found, log_masses, -((_BEND * np.sinh(_PLACES)) ** 2) / 2)))


class _StandardisedPosterior:
    """`target` in coordinates that suit a posterior far from normal, as in a very small sample or under a vague prior.

    One parameter, the pivot, is kept. The others are measured from their mode given the pivot, in their standard
    deviations given it. That opens a funnel and straightens a shelf. Mode and deviations are tabulated along the ridge
    and smoothed; any smooth choice is exact, since its Jacobian is counted. `top` has the mean and the covariance.
    """

    def __init__(self, target: DecorrelatedPosterior, top: Laplace) -> None:
        searched = np.isin(target.model.names, target.rest) & target.logarithmic
        axes = np.flatnonzero(searched) if searched.any() else np.arange(top.mode.size)
        ridges = jax.lax.map(lambda axis: _ridge(target, top, axis), axes)
        # The pivot is the parameter with which the others' spread varies most.
        volumes = jnp.trace(ridges.factors, axis1=2, axis2=3)
        variation = jnp.sum(ridges.masses * volumes**2, axis=1) - jnp.sum(ridges.masses * volumes, axis=1) ** 2
        chosen = jnp.argmax(variation)
        self.target, self.axis = target, jnp.asarray(axes)[chosen]
        self.ridge = jax.tree.map(lambda leaf: leaf[chosen], ridges)
        self.origin, self.unit = top.mode[self.axis], jnp.sqrt(top.covariance[self.axis, self.axis])
        distances = _BEND * np.sinh(_PLACES)
        mean, ones = self.ridge.masses @ distances, jnp.ones(top.mode.size)
        # Between the width of the whole and that of its peak, so that the nodes serve both.
        variance = jnp.sqrt(self.ridge.masses @ (distances - mean) ** 2)
        self.top = Laplace((0 * ones).at[0].set(mean / 2), jnp.diag(ones.at[0].set(variance)), top.found)

    def __call__(self, point: Array) -> tuple[Array, Array]:
        """The log density at `point`, and the free vector that it stands for."""
        weights = jax.nn.softmax(-(((jnp.arcsinh(point[0] / _BEND) - _PLACES) / _SPACING) ** 2) / 2)
        factor = jnp.tensordot(weights, self.ridge.factors, 1)
        spread = jnp.exp(jnp.diag(factor)) * (point[1:] + jnp.tril(factor, -1) @ point[1:])
        value, free = self.target(
            assemble(self.axis, self.origin + self.unit * point[0], weights @ self.ridge.modes + spread)
        )
        return value + jnp.trace(factor), free
