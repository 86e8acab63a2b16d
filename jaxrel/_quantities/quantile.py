"""A quantile of one side's distribution."""

import math
from typing import final

from jax import Array

from .._errors import InputError, choice, instance
from .._families.across_batches import AcrossBatches
from .._families.interval import Interval
from .._model.joint import JointModel
from .._numerics.logspace import as_float
from .._numerics.pytree import Partial, replace
from .base import Padding, Quantity, SideQuantile, probability
from .evaluator import Evaluator
from .scales import free_scale


@final
class Quantile(Quantity):
    """The value below which the share `probability` of a distribution lies.

    The 95% lower bounds on the quantiles at 0.10 and 0.01 are the B-basis and the A-basis.

    >>> import jaxrel
    >>> fit = jaxrel.fit_sample("weibull", jaxrel.datasets.load("jute").strength)
    >>> round(fit.estimate(jaxrel.Quantile(0.10), jaxrel.MLE("exact", side="lower")).lower, 1)
    47.6

    Args:
        of: "strength", "stress", a type, or "TYPE.stress". By default it is the strength, or the one sample.
    """

    probability: float
    of: str | None = None

    def __post_init__(self) -> None:
        self._fix(probability=probability("probability", self.probability), of=self.of)
        if self.of is not None:
            instance("of", self.of, str, "'strength'")

    def __str__(self) -> str:
        return f"{self.probability:.15g} quantile" + (f" of {self.of}" if self.of else "")

    def _check(self, model: JointModel) -> None:
        model.require_conditions([self._level(model).place], f"The {self}")

    def _level(self, model: JointModel) -> SideQuantile:
        roles = [side.role for side in model.sides]
        if self.of is None and len(model.types) > 1:
            raise InputError(f"The model has several types. Say whose quantile it is, as in of={roles[0]!r}.")
        if self.of == "stress" and "stress" not in roles and not model.has_stress_by_type:
            raise InputError("The model has no distribution of stresses, so they have no quantile. Leave out of=.")
        is_first = self.of is None or (self.of, roles) == ("strength", ["sample"])
        place = 0 if is_first else roles.index(choice("side", self.of, roles))
        return SideQuantile(place, self.probability, 1 - self.probability)

    def _domain(self, model: JointModel) -> Interval:
        return model.sides[self._level(model).place].family._support

    def _evaluator(self, model: JointModel, padding: Padding) -> Evaluator:
        return quantile_evaluator(model, self._level(model))


def quantile_evaluator(model: JointModel, level: SideQuantile) -> Evaluator:
    place, below, above = level
    log_p, log_q = (math.log(below), math.log1p(-below)) if below < above else (math.log1p(-above), math.log(above))
    formula = Partial(_coordinate, place=place, log_p=log_p, log_q=log_q)
    return Evaluator(free_scale(model.sides[place].support), formula, is_elementwise=not model.sides[place].batch)


def without_inner_search(model: JointModel, level: SideQuantile, target: float) -> tuple[Evaluator, Partial]:
    """For a quantile across batches, which is itself a root: that of the median batch, and its `_surplus`."""
    options = (quantile := quantile_evaluator(model, level)).formula.options
    return replace(quantile, formula=Partial(_in_median_batch, **options)), Partial(_surplus, **options, at=target)


def _in_median_batch(model: JointModel, free: Array, place: int, log_p: Array, log_q: Array) -> Array:
    family, params = model.distribution(model.sides[place], model.values_at(free))
    assert isinstance(family, AcrossBatches)
    return family._support.free(family.base._locate(as_float(log_p), as_float(log_q), family.in_batch(params, 0.0)))


def _surplus(model: JointModel, free: Array, place: int, log_p: Array, log_q: Array, at: Array) -> Array:
    """It has no unit, and the sign of the quantile's coordinate less `at`."""
    family, params = model.distribution(model.sides[place], model.values_at(free))
    return family._gauge_at(log_p, log_q) - family._gauge(family._support.point_from_free(as_float(at)), params)


def _coordinate(model: JointModel, free: Array, place: int, log_p: Array, log_q: Array) -> Array:
    family, params = model.distribution(model.sides[place], model.values_at(free))
    return family._support.free(family._confirmed_quantile(as_float(log_p), as_float(log_q), params))
