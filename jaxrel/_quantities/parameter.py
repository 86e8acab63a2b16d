"""One of the model's parameters."""

import math
from typing import final

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError, instance, unknown
from .._families.interval import Interval
from .._model.joint import JointModel
from .._numerics.logspace import as_float
from .._numerics.pytree import Partial, replace
from .base import Padding, Quantity
from .evaluator import Evaluator
from .scales import free_scale


@final
class Parameter(Quantity):
    """The parameter with this name among the model's `names`. Within `At`, it may be one that has effects.

    >>> import jaxrel
    >>> fit = jaxrel.fit(jaxrel.Model("chen", shared=["beta"]), jaxrel.datasets.load("musa"))
    >>> round(fit.estimate(jaxrel.Parameter("beta")).lower, 3)
    0.201
    """

    name: str

    def __post_init__(self) -> None:
        instance("A parameter's name", self.name, str, "'shape'")

    def __str__(self) -> str:
        return self.name

    def _check(self, model: JointModel) -> None:
        if self.name in model.known:
            raise InputError(f"{self.name} is known in this model. To estimate it, leave it out of known=.")
        if self.name in model.effects and self.name not in model.names_at_conditions:
            places = (i for i, side in enumerate(model.sides) if self.name in side.plain.names)
            model.require_conditions(places, self.name)
        if self.name not in (*model.names, *model.effects):
            raise unknown("parameter", self.name, model.names)

    def _domain(self, model: JointModel) -> Interval:
        return model.domain(self.name)

    def _depends_on(self, model: JointModel) -> list[str]:
        return [name for side in model.sides for name in side.names if side.plain_name(name) == self.name] or [
            self.name
        ]

    @property
    def _names_parameters(self) -> bool:
        return True

    def _evaluator(self, model: JointModel, padding: Padding) -> Evaluator:
        formula = Partial(_coordinate, marks=marks_of(self.name, model.names))
        scale = free_scale(self._domain(model))
        if self.name == model.dependence_name:
            scale = replace(scale, ends=tuple(model.dependence._values))
        if self.name in model.between_batches:  # Its coordinate has a sign, so that a profile can pass through zero.
            scale = replace(scale, ends=(0.0, math.inf))
        elif self.name in model.coefficients or self.name in model.effects:
            formula = Partial(_of_an_effect, name=self.name)
        return Evaluator(scale, formula, is_elementwise=True, has_one_branch=True)


def marks_of(name: str, names: tuple[str, ...] | list[str]) -> np.ndarray:
    """1 at the place of `name` and 0 elsewhere. As run-time numbers, they let all the parameters share a program."""
    return np.array([float(each == name) for each in names])


def marked(entries: Array, marks: Array) -> Array:
    """The entry along the first axis that `marks_of` has marked. The others may be NaN."""
    return as_float(sum(jnp.where(marks[i] > 0, entries[i], 0.0) for i in range(len(marks))))


def _coordinate(model: JointModel, free: Array, marks: Array) -> Array:
    return marked(free, marks)


def _of_an_effect(model: JointModel, free: Array, name: str) -> Array:
    values, domain = model.values_at(free), model.domain(name)
    return domain.free(domain.point((values | model.plain_values(values))[name]))
