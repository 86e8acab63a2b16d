"""The posterior, in the two forms that `Bayes` and `MCMC` work with, and its parts that are independent."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._data.observed import Observed
from ..._families.base import Params
from ..._fitting.profile import Reduction, closed_power, own_power, power_sums
from ..._fitting.solution import Solution
from ..._fitting.thresholds import bounds_at_jumps
from ..._model.joint import JointModel
from ..._model.model import AnyModel, joint_of_any
from ..._model.side import Side
from ..._numerics.linalg import factorize
from ..._numerics.logspace import as_float
from ..._numerics.newton import maximize_value
from ..._numerics.pytree import replace
from ..._numerics.status import Status
from ..._runtime.settings import numpy_promotion
from .priors import Gamma, Priors, Reciprocal, as_priors, check_priors, has_own_density, log_prior, prior_of

_FARTHEST = 600.0
_SHIFTS = (0.0, -0.1, 0.1, -0.3, 0.3, -0.8, 0.8, -2.0, 2.0)

Names = tuple[str, ...]


@numpy_promotion()
def log_posterior(model: AnyModel, params: Mapping[str, Any], data: Any, prior: Any = None) -> Array:
    """The log-likelihood plus the log prior, up to a constant, as a density in the model's own parameters.

    A pure function, in the caller's precision.
    """
    joint, priors = joint_of_any(model), as_priors(prior)
    check_priors(priors, joint)
    selected = {name: as_float(value) for name, value in joint.selected(params).items()}
    return model.log_likelihood(selected, data) + log_prior(priors, joint, selected)


def conjugate_powers(model: JointModel, samples: Sequence[Observed], priors: Priors) -> list[str | None]:
    """For each side, the name of its power if alpha has a gamma posterior given the rest."""

    def conjugate(side: Any, sample: Observed) -> str | None:
        name = closed_power(model, side, sample)
        if name is None or not isinstance(priors, dict):
            return None
        # 1 / theta is 1 / alpha whatever the exponent; a gamma prior is conjugate only on alpha itself.
        prior = prior_of(priors, model, name)
        return name if isinstance(prior, Reciprocal) or (side.power.is_alpha and isinstance(prior, Gamma)) else None

    return list(map(conjugate, model.sides, samples))


class GammaLaws(NamedTuple):
    """The laws of the conjugate alphas given the rest, and the exponents that turn them into parameters."""

    shapes: Array
    log_rates: Array
    exponents: Array


class OpenThresholds:
    """Coordinates for `names` in which a threshold at a jump has no bound: the log of its distance from the values.

    Each rises with its threshold. One that the data do not limit keeps its free coordinate.
    """

    def __init__(self, fit: Solution, names: Sequence[str]) -> None:
        self.jumps = {names.index(name): bound for name, bound in bounds_at_jumps(fit.model, fit.observed).items()}
        self.is_open = np.isin(np.arange(len(names)), list(self.jumps))

    def opened(self, free: Array) -> Array:
        for i, bound in self.jumps.items():
            own = -bound.sign * jnp.log(bound.sign * (bound.nearest - free[i]) / bound.spread)
            free = free.at[i].set(jnp.where(bound.is_limited, own, free[i] / bound.spread))
        return free

    def closed(self, point: Array) -> tuple[Array, Any]:
        """The free coordinates of points whose entries run along the first axis, and the log of the map's slope."""
        log_slope: Any = 0.0
        for i, bound in self.jumps.items():
            log_distance = jnp.where(bound.is_limited, -bound.sign * point[i], 0.0)
            free = jnp.where(bound.is_limited, bound.at_distance(jnp.exp(log_distance)), point[i] * bound.spread)
            point, log_slope = point.at[i].set(free), log_slope + log_distance
        return point, log_slope


class CollapsedPosterior(Reduction):
    """The posterior of the rest, with the conjugate powers integrated out. Its coordinates are `OpenThresholds`."""

    def __init__(self, fit: Solution, priors: Priors) -> None:
        super().__init__(fit.model, fit.observed, conjugate_powers(fit.model, fit.observed, priors))
        self.priors, self.thresholds = priors, OpenThresholds(fit, self.rest)
        self.start = self.thresholds.opened(self.rest_of(fit.inside))
        self.logarithmic = self.logarithmic | self.thresholds.is_open

    def free_rest(self, point: Array) -> Array:
        """The free coordinates of the rest, at points whose entries run along the first axis."""
        return self.thresholds.closed(point)[0]

    def __call__(self, point: Array) -> tuple[Array, GammaLaws]:
        rest, log_slope = self.thresholds.closed(point)
        values = self.values(rest)
        total = log_prior(self.priors, self.model, {name: values[name] for name in self.rest})
        total += jnp.sum(self.model.log_slopes(rest, self.rest)) + log_slope
        laws = []
        for side, sample, power in self.parts:
            if power is None:
                total += sample.log_likelihood(side.family, side.params(values))
                continue
            sums = power_sums(side, sample, values)
            shape, log_rate = sums.failures, sums.log_total
            if isinstance(self.priors, dict) and isinstance(prior := self.priors.get(power), Gamma):
                shape, log_rate = shape + prior.shape, jnp.logaddexp(log_rate, jnp.log(prior.rate))
            total += sums.log_derivatives - shape * log_rate - jnp.log(jnp.abs(sums.exponent))
            laws.append((shape, log_rate, sums.exponent))
        return self.with_dependence(total, values), GammaLaws(*(as_float([law[i] for law in laws]) for i in range(3)))

    def continued(self, rest: Array) -> tuple[Array, GammaLaws]:
        """The same beyond the range of floats, where only a gamma prior still changes. A vague one has mass there."""
        within = jnp.where(self.logarithmic & ~self.thresholds.is_open, jnp.clip(rest, -_FARTHEST, _FARTHEST), rest)
        priors = (self.priors.get(name) if isinstance(self.priors, dict) else None for name in self.rest)
        shapes = as_float([prior.shape if isinstance(prior, Gamma) else 0.0 for prior in priors])
        total, laws = self(within)
        return total + jnp.sum(shapes * (rest - within)), laws


class DecorrelatedPosterior(Reduction):
    """The whole posterior, in coordinates that leave it close to normal.

    A power is tied to its baseline along a curved ridge, alpha = n / T(baseline). So its coordinate here is
    log(alpha T), which is nearly independent of the rest. The coordinates are in the order of the model's names.
    """

    def __init__(self, fit: Solution, priors: Priors) -> None:
        super().__init__(fit.model, fit.observed, (own_power(fit.model, side) for side in fit.model.sides))
        self.fit, self.priors, self.thresholds = fit, priors, OpenThresholds(fit, fit.model.names)
        self.logarithmic = fit.model.is_logarithmic | self.thresholds.is_open
        log_totals, exponents = self._ridge(rest := self.rest_of(fit.inside))
        self.start = self.thresholds.opened(self.join(rest, self._powers_of(fit.free) * exponents + log_totals))

    def _powers_of(self, vector: Array) -> Array:
        return vector[np.array([self.model.names.index(name) for name in self.powers], dtype=int)]

    def _ridge(self, rest: Array) -> tuple[Array, Array]:
        values = self.values(rest)

        def of(side: Side, sample: Observed, params: Params) -> tuple[Array, Any]:
            form = side.power
            if truncated := sample.conditioned_family(side.family)._power:
                form, params = truncated, sample.conditioned_params(params)
            weights = sample.exposed(form.is_reversed)
            if sample.sampler.may_lack_failures:  # Any positive weights give valid coordinates.
                weights = jnp.where(jnp.sum(weights) > 0, weights, sample.units)
            return form.log_total(sample.point, weights, params), form.exponent(params)

        pairs = [of(side, sample, side.params(values)) for side, sample, power in self.parts if power]
        return as_float([pair[0] for pair in pairs]), as_float([pair[1] for pair in pairs])

    def __call__(self, point: Array) -> tuple[Array, Array]:
        """The log density at `point`, and the free vector that it stands for."""
        point, log_slope = self.thresholds.closed(point)
        rest = self.rest_of(point)
        log_totals, exponents = self._ridge(rest)
        free = self.join(rest, (self._powers_of(point) - log_totals) / exponents)
        jacobian = jnp.sum(self.model.log_slopes(free)) - jnp.sum(jnp.log(jnp.abs(exponents))) + log_slope
        prior = log_prior(self.priors, self.model, self.model.params_at(free), free)
        return self.fit.log_likelihood_at(free) + prior + jacobian, free


class Laplace(NamedTuple):
    """A posterior's mode, and the covariance that its curvature there implies."""

    mode: Array
    covariance: Array
    found: Array


def feasible_start(target: CollapsedPosterior | DecorrelatedPosterior) -> Array:
    """The MLE; or the best point around it under a user's prior, which may be zero there."""
    start = target.start
    if not (has_own_density(target.priors) and start.size):
        return start
    trials = start + np.array(list(itertools.product(_SHIFTS, repeat=min(start.size, 4))))[:, np.arange(start.size) % 4]
    return trials[jnp.argmax(jax.lax.map(or_impossible(target), trials)[0])]


def laplace(target: CollapsedPosterior | DecorrelatedPosterior) -> Laplace:
    start, own = feasible_start(target), has_own_density(target.priors)  # A user's prior may peak against a wall.
    top = maximize_value(lambda point: target(point)[0], start, target.logarithmic)
    found = (top.status == Status.OK.value) | (own & (top.status == Status.STALLED.value))
    return Laplace(top.point, factorize(top.curvature).inverse(), found)


def or_impossible(target: Callable[[Array], tuple[Array, Any]]) -> Callable[[Array], tuple[Array, Any]]:
    """`target` with -inf where it overflows, which happens only far out in its tails."""

    @jax.jit
    def guarded(point: Array) -> tuple[Array, Any]:
        value, extra = target(point)
        return jnp.where(jnp.isfinite(value), value, -jnp.inf), extra

    return guarded


def _parts(model: JointModel, prior: Priors) -> list[set[str]]:
    """Sides that share no parameter have independent posteriors, unless a dependence or a joint prior ties them."""
    if model.dependence or not isinstance(prior, dict):
        return [set(model.names)]
    parts: list[set[str]] = []
    for side in model.sides:
        own = set(side.names) & set(model.names)
        parts = [part for part in parts if not part & own] + [own.union(*(part for part in parts if part & own))]
    return parts


def tied_to(names: Iterable[str], model: JointModel, prior: Priors) -> Names:
    """The parameters of each part that has one of `names`, in the model's order."""
    tied = set().union(*(part for part in _parts(model, prior) if part & set(names)))
    return tuple(name for name in model.names if name in tied)


def independent_pairs(model: JointModel, prior: Priors) -> tuple[Names, Names] | None:
    """The model's parameters as two pairs that are independent of each other, if they are four and fall so."""
    for pair in itertools.combinations(model.names, 2) if len(model.names) == 4 else ():
        if tied_to(pair, model, prior) == pair:
            return pair, tuple(name for name in model.names if name not in pair)
    return None


def model_of_part(model: JointModel, names: Names, values: dict[str, Array] | dict[str, float]) -> JointModel:
    """The model in which all parameters but `names` are known, at these `values`."""
    others = {name: values[name] for name in model.names if name not in names}
    return replace(model, names=names, known={**model.known, **others})


def fit_of_part(fit: Solution, key: Array, *, names: Names) -> Solution:
    """The fit with the other parts held at their estimates, which leaves the posterior of `names` as it is."""
    places = np.array([fit.model.names.index(name) for name in names])
    model, covariance = model_of_part(fit.model, names, fit.params), fit.free_covariance[np.ix_(places, places)]
    return replace(fit, model=model, free=fit.free[places], free_covariance=covariance)
