"""Whether a posterior has finite mass.

No sampler or expansion shows that: a chain can mix well beside a shelf that runs to the edge of the domain. So the
posterior's ridge is followed outward along each parameter, in both directions, over ten orders of magnitude. It must
still be falling at the end, and fast enough to leave no mass beyond the range of floats.
"""

import functools
import math
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._fitting.solution import Solution
from ..._model.joint import JointModel
from ..._numerics.newton import assemble, conditional_maximum, others_of
from ..._numerics.pytree import replace
from ..problem import Problem
from .posterior import CollapsedPosterior, feasible_start
from .priors import EvenInTau, Gamma, LogDensity, Normal, Prior, Priors, log_prior, prior_of

_STEP, _STEPS = 1.5, 16  # In the log of a parameter, or the asinh of a location in standard errors.
_BASE = 3  # The steps over which the last slope is taken.
_LEVEL = 3e-4  # A slope under this is none. The prior Gamma(0.001, 0.001) has 1e-3.
FIRM_SHAPE = 0.05  # A gamma prior of this shape has under 1e-15 of its mass beyond the range of floats.
_FEW_FAILURES = 4


class Tails(NamedTuple):
    """Whether a posterior has infinite mass; and whether it has any to speak of beyond the range of floats."""

    improper: Array
    endless: Array


class ProprietyTest(NamedTuple):
    """Whether each data set's posterior is tested; and if so, whether only where a side has few failures."""

    is_needed: bool
    if_few: bool

    def tails(self, fit: Solution, priors: Priors) -> Tails:
        return tails_of(fit, priors, self.if_few) if self.is_needed else Tails(jnp.bool_(False), jnp.bool_(False))


def has_proper_prior(priors: Priors, model: JointModel, least_shape: float = 0.0) -> Any:
    """Whether each parameter's prior is proper, with gamma shapes above `least_shape`. The numbers may be traced."""

    def proper(prior: Prior | None, name: str) -> Any:
        if isinstance(prior, Gamma):
            return (prior.shape > least_shape) & (prior.rate > 0)
        return isinstance(prior, Normal | EvenInTau) or (prior is None and model.domain(name).bounded)

    if isinstance(priors, LogDensity):
        return False
    return functools.reduce(operator.and_, (proper(prior_of(priors, model, name), name) for name in model.names), True)


def _is_tame(prior: Prior | None) -> bool:
    """Whether a prior is at most a multiple of the default one."""
    return not isinstance(prior, LogDensity) and not (isinstance(prior, Gamma) and prior.rate == 0 < prior.shape)


def dies_out_with_failures(priors: Priors, problem: Problem) -> bool:
    """Whether what is known of the families shows that, given a few failures on each side."""
    model = problem.model
    tame = isinstance(priors, dict) and all(_is_tame(prior_of(priors, model, name)) for name in model.names)
    if tame and model.dependence_name in model.names:  # The likelihood does not die out toward independence.
        tame = has_proper_prior(priors, replace(model, names=(model.dependence_name,)), FIRM_SHAPE)
    return model.is_regular_on(problem.layouts) and tame and all(layout.sampler.of_units for layout in problem.layouts)


def surely_dies_out(priors: Priors, problem: Problem) -> bool:
    """Whether that follows from the priors, or from the families and the scheme, whatever the values."""
    enough = all(layout.known_failures >= _FEW_FAILURES for layout in problem.layouts)
    return has_proper_prior(priors, problem.model, FIRM_SHAPE) or (enough and dies_out_with_failures(priors, problem))


def tails_of(fit: Solution, priors: Priors, if_few: bool = False) -> Tails:
    """What the posterior's ridges show. With `if_few`, they are followed only if a side has few failures."""
    target = CollapsedPosterior(fit, priors)
    if not target.rest:
        return Tails(jnp.bool_(False), jnp.bool_(False))
    start, height = feasible_start(target), jax.jit(lambda point: target(point)[0])
    errors = target.rest_of(jnp.sqrt(jnp.diag(fit.free_covariance)))
    # A limiting family fits worse by a bounded amount for each value, so a deeper fall reaches no shelf.
    failed = (sample.exposed(True) if sample.sampler.may_lack_failures else sample.failures for sample in fit.observed)
    deepest = 50 + 8 * sum(map(jnp.sum, failed))
    wanted = fit.status == 0
    if if_few:
        wanted &= jnp.min(jnp.stack([sample.failures for sample in fit.observed])) < _FEW_FAILURES

    def along(axis: Array, sign: Array) -> tuple[Array, Array]:
        logarithmic = jnp.asarray(target.logarithmic)[axis]

        def advance(carry: Any) -> Any:
            step, (last, before), trail, peak, _, _ = carry
            distance = _STEP * step
            position = start[axis] + sign * jnp.where(logarithmic, distance, errors[axis] * jnp.sinh(distance))
            top = conditional_maximum(height, target.logarithmic, axis, position, jnp.stack([last, 2 * last - before]))
            value = top.value + jnp.where(logarithmic, 0.0, jnp.log(jnp.cosh(distance)))
            computed, peak = jnp.isfinite(value), jnp.fmax(peak, value)
            heights = jnp.stack([value, jnp.where(top.found, value + top.log_volume, jnp.nan)])
            # The mass may also escape sideways, where the other parameters have no maximum.
            escapes = (
                computed
                & (value > trail[0, 0])
                & jnp.any(others_of(axis, target.logarithmic) & (jnp.abs(top.others) > 600))
            )
            params = target.model.params_at(target.free_rest(assemble(axis, position, top.others)), target.rest)
            ends = jnp.where(computed, value < peak - deepest, log_prior(priors, fit.model, params) == -jnp.inf)
            trail = jnp.where(computed, jnp.concatenate([heights[None], trail[:-1]]), trail)
            going = computed & ~ends & ~escapes & (step < _STEPS)
            return step + 1, (top.others, jnp.where(step > 0, last, top.others)), trail, peak, (ends, escapes), going

        others, no = others_of(axis, start), jnp.bool_(False)
        first = (0, (others, others), jnp.full((_BASE + 1, 2), jnp.nan), -jnp.inf, (no, no), wanted)
        _, _, trail, peak, (ends, escapes), _ = jax.lax.while_loop(lambda carry: carry[-1], advance, first)
        # The ridge's own height counts too, since Laplace's volume is too small beside a cliff.
        slope = jnp.nanmax(trail[0] - trail[-1]) / (_STEP * _BASE)
        beyond = trail[0, 0] - peak + 680 * slope - jnp.log(jnp.abs(slope))
        level = escapes | (~ends & (slope > -_LEVEL))
        return level, level | (~ends & (beyond > math.log(1e-5)))

    ways = np.repeat(np.arange(start.size), 2), np.tile([-1.0, 1.0], start.size)
    level, endless = map(jnp.any, jax.lax.map(lambda way: along(*way), ways))
    return Tails(level & jnp.logical_not(has_proper_prior(priors, fit.model)), endless)
