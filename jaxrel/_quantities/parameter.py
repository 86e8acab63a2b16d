"""One of the model's parameters."""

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
    """The parameter with this name among the model's `names`.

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
        if self.name not in model.names:
            raise unknown("parameter", self.name, model.names)

    def _domain(self, model: JointModel) -> Interval:
        return model.domain(self.name)

    def _depends_on(self, model: JointModel) -> list[str]:
        return [self.name]

    @property
    def _names_parameters(self) -> bool:
        return True

    def _evaluator(self, model: JointModel, padding: Padding) -> Evaluator:
        formula = Partial(_coordinate, marks=marks_of(self.name, model.names))
        scale = free_scale(self._domain(model))
        if self.name == model.dependence_name:
            scale = replace(scale, ends=tuple(model.dependence._values))
        return Evaluator(scale, formula, is_elementwise=True, has_one_branch=True)


def marks_of(name: str, names: tuple[str, ...] | list[str]) -> np.ndarray:
    """1 at the place of `name` and 0 elsewhere. As run-time numbers, they let all the parameters share a program."""
    return np.array([float(each == name) for each in names])


def marked(entries: Array, marks: Array) -> Array:
    """The entry along the first axis that `marks_of` has marked. The others may be NaN."""
    return as_float(sum(jnp.where(marks[i] > 0, entries[i], 0.0) for i in range(len(marks))))


def _coordinate(model: JointModel, free: Array, marks: Array) -> Array:
    return marked(free, marks)
