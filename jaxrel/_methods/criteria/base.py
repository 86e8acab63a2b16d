"""What the methods that optimise a criterion have in common."""

import abc
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._errors import InputError
from ..._families.base import AbstractFamily, Params
from ..._families.interval import Point
from ..._fitting.criteria import Criterion, optimum, searched_optimum
from ..._fitting.solution import Solution
from ..._numerics.logspace import as_float
from ..._numerics.order import sort
from ..._numerics.pytree import Partial, replace
from ..._numerics.status import Status, first_status
from ..._observed.observed import Observed
from ..._quantities.evaluator import Evaluator
from ..base import ShippedMethod, evaluating
from ..estimator import Estimator, Step, Summary, Traits
from ..problem import Problem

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
        return Estimator(self._traits, (Step(Partial(fitted_by, method=self)), evaluating(_plugged_in, problem)))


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


def _plugged_in(fit: Solution, key: Array, *, quantity: Evaluator) -> Summary:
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
