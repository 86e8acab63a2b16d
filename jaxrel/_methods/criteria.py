"""Estimates that optimise a criterion other than the likelihood: the product of spacings, or a distance."""

import abc
from collections.abc import Callable
from typing import final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.observed import Observed
from .._data.steps import product_limit
from .._errors import InputError, choice
from .._families.base import AbstractFamily, Params
from .._families.interval import Point
from .._fitting.criteria import Criterion, optimum, searched_optimum
from .._fitting.solution import Solution
from .._numerics.logspace import as_float, log1mexp
from .._numerics.order import sort
from .._numerics.pytree import Partial, replace
from .._numerics.status import Status, first_status
from .._quantities.evaluator import Evaluator
from .base import ShippedMethod, evaluating
from .estimator import Estimator, Step, Summary, Traits
from .problem import Problem

Part = Callable[[Params], Array]


class PlugIn(ShippedMethod, abc.ABC):
    """The quantity where the sum of a criterion over the samples is highest. The search begins at the MLE."""

    @abc.abstractmethod
    def _part(self, family: AbstractFamily, sample: Observed) -> Part:
        """One sample's criterion, as a function of its family's parameters."""

    def _check(self, problem: Problem) -> None:
        if why := problem.why_not_independent:
            raise InputError(f"{self._label()} needs {why}. Use MLE() or TwoStage().")
        if any(layout.sampler.has_own_entries for layout in problem.layouts):
            raise InputError(
                f"{self._label()} needs values of one distribution, and these units have different entries. Use MLE()."
            )

    def _values_read(self, sample: Observed) -> Array:
        """Those at which the criterion reads F, among NaN."""
        return jnp.where(sample.full(sample.failed) > 0, sample.point.x, jnp.nan)

    def _criterion(self, fit: Solution) -> Criterion:
        pairs = fit.model.paired(fit.observed)
        parts = [self._part(sample.conditioned_family(side.family), sample) for side, sample in pairs]

        def criterion(free: Array) -> Array:
            params = (sample.conditioned_params(side.params(fit.model.values_at(free))) for side, sample in pairs)
            return as_float(sum(part(own) for part, own in zip(parts, params, strict=True)))

        return criterion

    @property
    def _traits(self) -> Traits:
        return Traits(needs_maximum=False, uses_likelihood=False)

    def _own_start(self, problem: Problem) -> Step:
        return Step(Partial(_searched, method=self))

    def _estimator(self, problem: Problem) -> Estimator:
        return Estimator(self._traits, (Step(Partial(fitted_by, method=self)), evaluating(plugged_in, problem)))


def _searched(fit: Solution, key: Array, *, method: PlugIn) -> Solution:
    return searched_optimum(method._criterion(fit), fit)


def fitted_by(start: Solution, key: Array | None, *, method: PlugIn) -> Solution:
    """The method's optimum. With fewer distinct values than parameters that is a ridge, and counts as none."""
    found, model = optimum(method._criterion(start), start), start.model
    counts = [_distinct(method._values_read(sample)) for sample in start.observed]
    enough = sum(counts) >= len(model.names)
    for side, count in model.paired(counts):
        enough &= count >= len(model.own_names(side))
    status = first_status((start.status != 0, start.status), (~enough, Status.TOO_FEW_VALUES), (True, found.status))
    return replace(found, status=status)


def plugged_in(fit: Solution, key: Array, *, quantity: Evaluator) -> Summary:
    value = quantity.scale.pair(quantity.at(fit.model, fit.free))
    return Summary(quantity.scale, value, params=as_float(list(fit.params.values())))


def _distinct(values: Array) -> Array:
    ordered = sort(values)
    return jnp.sum(ordered[1:] > ordered[:-1]) + ~jnp.isnan(ordered[0])


def ordered_failures(family: AbstractFamily, sample: Observed) -> tuple[Array, Point, Array]:
    """The failures of all rows in order: their free coordinates, their points, and which slots hold one."""
    z, real = family._support.free(sample.point), sample.failures > np.arange(sample.size)
    ordered = sort(jnp.where(sample.full(sample.failed) > 0, z, jnp.nan))
    ordered = jnp.where(real, ordered, jnp.where(real[0], ordered[0], z[0]))
    return ordered, family._support.point_from_free(ordered), real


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
            if not (sampler.of_units and sampler.has_gamma_likelihood(reverse=False)):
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
