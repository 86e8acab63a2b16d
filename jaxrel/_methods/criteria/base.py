"""What the methods that optimise a criterion have in common."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._families.base import AbstractFamily, Params
from ..._families.interval import Point
from ..._fitting.criteria import Criterion, optimum, searched_optimum
from ..._fitting.solution import Solution
from ..._numerics.logspace import as_float
from ..._numerics.order import sort
from ..._numerics.pytree import replace
from ..._numerics.status import Status, first_status
from ..._observed.observed import Observed
from ..._systems.base import AbstractSystem
from ..base import Estimate, Method, Setting, from_log_odds, log_odds_at
from ..parameters import natural

Part = Callable[[Params], Array]


class PlugIn(Method, abc.ABC):
    """R at the parameters that maximise the sum of a criterion over the samples. The search begins at the MLE."""

    _takes_padding: ClassVar[bool] = True

    @abc.abstractmethod
    def _part(self, family: AbstractFamily, sample: Observed) -> Part:
        """One sample's criterion, as a function of its family's parameters."""

    def _values_read(self, sample: Observed) -> Array:
        """Those at which the criterion reads F, among NaN."""
        return jnp.where(sample.full(sample.failed) > 0, sample.point.x, jnp.nan)

    def _criterion(self, fit: Solution) -> Criterion:
        parts = [(side, self._part(side.family, sample)) for side, sample in fit.model._paired(fit.observed)]
        return lambda free: as_float(sum(part(side.params(fit.model._values(free))) for side, part in parts))

    @property
    def _uses_likelihood(self) -> bool:
        return False

    def _stand_in(self, fit: Solution) -> Solution:
        return searched_optimum(self._criterion(fit), fit)

    def _fitted(self, start: Solution) -> Solution:
        """With fewer distinct values than parameters the optimum is a ridge, which rounding can pass off as a peak."""
        found, model = optimum(self._criterion(start), start), start.model
        counts = [_distinct(self._values_read(sample)) for sample in start.observed]
        enough = sum(counts) >= len(model.names)
        for side, count in model._paired(counts):
            enough &= count >= len(model._own_names(side))
        return replace(found, status=first_status((~enough, Status.TOO_FEW_VALUES), (True, found.status)))

    def estimate(self, fit: Solution, system: AbstractSystem, level: Array, key: Array) -> Estimate:
        found = self._fitted(fit)
        return replace(from_log_odds(log_odds_at(fit, system)(found.free), status=found.status), params=found.params)

    def _parameters(self, fit: Solution, system: Any, level: Array, key: Array) -> Estimate:
        found = self._fitted(fit)
        return Estimate(natural(fit.model, found.free), _status=found.status)

    def _is_light(self, setting: Setting) -> bool:
        return setting.reliability_footprint < 100_000

    def _cost(self, setting: Setting) -> float:
        return (10 + 3 * len(setting.model.names) ** 2) * setting.likelihood_cost + setting.reliability_cost

    def _footprint(self, setting: Setting) -> int:
        return 4 * (1 + len(setting.model.names)) ** 2 * setting.size + super()._footprint(setting)

    def _width(self, setting: Setting) -> int:
        return len(setting.model.names) * setting.size + setting.reliability_footprint // 8


def _distinct(values: Array) -> Array:
    ordered = sort(values)
    return jnp.sum(ordered[1:] > ordered[:-1]) + ~jnp.isnan(ordered[0])


def ordered_failures(family: AbstractFamily, sample: Observed) -> tuple[Array, Point, Array]:
    """The failures of all rows in order: their free coordinates, their points, and which slots hold one."""
    z, real = family._support.free(sample.point), sample.failures > np.arange(sample.size)
    ordered = sort(jnp.where(sample.full(sample.failed) > 0, z, jnp.nan))
    ordered = jnp.where(real, ordered, jnp.where(real[0], ordered[0], z[0]))
    return ordered, family._support.point_from_free(ordered), real
