"""The parts of a posterior that are independent of each other, and a fit of one part alone.

Sides that share no parameter have independent posteriors, unless a dependence or a joint prior ties them together.
"""

import itertools
from collections.abc import Iterable

import numpy as np
from jax import Array

from ..._fitting.solution import Solution
from ..._joint import JointModel
from ..._numerics.pytree import replace
from .priors import Priors

Names = tuple[str, ...]


def _parts(model: JointModel, prior: Priors) -> list[set[str]]:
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
