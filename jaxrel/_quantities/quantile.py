"""A quantile of one side's distribution."""

import math
from typing import final

from jax import Array

from .._errors import InputError, choice, instance
from .._families.interval import Interval
from .._model.joint import JointModel
from .._numerics.logspace import as_float
from .._numerics.pytree import Partial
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


def _coordinate(model: JointModel, free: Array, place: int, log_p: Array, log_q: Array) -> Array:
    family, params = model.distribution(model.sides[place], model.values_at(free))
    return family._support.free(family._confirmed_quantile(as_float(log_p), as_float(log_q), params))
