"""A model that is given by its log-likelihood alone."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, final

import jax
import jax.numpy as jnp
from jax import Array

from .._errors import InputError, choice, explaining_derivatives, instance, number
from .._families.base import Params
from .._families.own_likelihood import OwnLikelihood
from .._numerics.derivatives import derivatives
from .._numerics.pytree import Module, replace
from .._numerics.tree_shape import TreeShape, as_arrays
from .._runtime.settings import numpy_promotion
from .joint import JointModel
from .side import Side


@final
class CustomModel(Module):
    """A likelihood of your own, over data of any form. Give it to `fit`, `Scenario`, `check` or `pure.fit`.

    Its quantities are `Parameter`, `Function` and their `Difference`. Its methods are `MLE` with profile, logit or Wald
    limits, the parametric `Bootstrap`, the Bayesian methods, and your own. The range of the data must not depend on the
    parameters.

    >>> import jax.numpy as jnp, jaxrel
    >>> def poisson(params, counts):
    ...     return jnp.sum(counts * jnp.log(params["mean"]) - params["mean"])
    >>> round(jaxrel.fit(jaxrel.CustomModel({"mean": "positive"}, poisson), [3, 0, 4, 2]).params["mean"], 6)
    2.25

    Args:
        parameters: Each one's domain: "positive", "real", "unit" or a pair (low, high).
        log_likelihood: A function of the dict of all parameters and the data, written in `jax.numpy`, which returns one
            number. The data are any pytree of arrays. A list of numbers becomes an array, and a data frame a dict.
        sample: A function of that dict and a JAX random key, which returns one data set. A bootstrap and a study need
            it, and first test it against the likelihood.
        known: Fixed values by name.
        start: Values by name from which the search begins. By default they are found from the data.
    """

    _joint: JointModel
    _is_said_independent = True
    _stated_dependence = "independent"

    def __init__(
        self,
        parameters: Mapping[str, Any],
        log_likelihood: Callable[[dict[str, Array], Any], Any],
        sample: Callable[[dict[str, Array], Array], Any] | None = None,
        *,
        known: Mapping[str, Any] | None = None,
        start: Mapping[str, float] | None = None,
    ) -> None:
        if not (isinstance(parameters, Mapping) and parameters and all(isinstance(x, str) for x in parameters)):
            raise InputError(f"parameters must be a dict such as {{'rate': 'positive'}}; got {parameters!r:.60}.")
        _check_function("log_likelihood", log_likelihood, "data")
        if sample is not None:
            _check_function("sample", sample, "key")
        instance("start", start := {} if start is None else start, Mapping, "{'rate': 0.01}")
        start = {choice("parameter in start,", name, parameters): number(name, x) for name, x in start.items()}
        own = OwnLikelihood(parameters, log_likelihood, sample, start)
        self._set(_joint=JointModel([Side("strength", own, own.parameters)], own.parameters, known))
        for name, value in start.items():
            self._joint._checked_value(name, value)

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters that are estimated."""
        return self._joint.names

    @property
    def known(self) -> dict[str, Any]:
        """The parameters that are fixed, with their values."""
        return dict(self._joint.known)

    def __repr__(self) -> str:
        return f"CustomModel({', '.join([*self.names, *(f'{name} = {x}' for name, x in self.known.items())])})"

    @numpy_promotion()
    def log_likelihood(self, params: Params, data: Any) -> Array:
        """Your function, with the known parameters filled in. It is NaN outside the parameters' domain."""
        return self._at(self._joint.vector_of(params), data)

    @explaining_derivatives()
    @numpy_promotion()
    def observed_information(self, params: Params, data: Any) -> Array:
        """Minus the Hessian of the log-likelihood, with rows and columns in the order of `names`."""
        return -derivatives(lambda at: self._at(at, data), self._joint.vector_of(params), 2)[2]

    @numpy_promotion()
    def sample(self, params: Params, key: Array) -> Any:
        """One data set, drawn with the JAX random `key`."""
        return self._own.draw(self._joint.with_known(self._joint.checked_params(params)), key)

    def _at(self, vector: Array, data: Any) -> Array:
        joint, arrays = self._joint, jax.tree.map(jnp.asarray, as_arrays("data", data))
        return joint.nan_unless_valid(self._own.log_likelihood(joint.values_from_vector(vector), arrays), vector)

    @property
    def _own(self) -> OwnLikelihood:
        assert self._joint.own_likelihood
        return self._joint.own_likelihood

    def _for_shape(self, shape: TreeShape) -> "CustomModel":
        """The model for data of this shape."""
        side = self._joint.sides[0]._replace(family=self._own.for_shape(shape))
        return replace(self, _joint=replace(self._joint, sides=(side,)))


def _check_function(name: str, function: Any, second: str) -> None:
    try:
        inspect.signature(function).bind(None, None)
    except TypeError:
        raise InputError(f"{name} must be a function of (params, {second}); got {function!r:.60}.") from None
