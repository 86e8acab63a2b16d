"""A user's log-likelihood and sampler, in the place that a family has in a model."""

import copy
from collections.abc import Mapping
from typing import Any, NoReturn, Self, final

import jax
import numpy as np
from jax import Array

from .._errors import InputError, untraceable
from .._numerics.keys import key_from, seed_words, standard
from .._numerics.logspace import as_float
from .._numerics.tree_shape import TreeShape, as_arrays
from .._runtime.fingerprints import Fingerprints, fingerprint, joined, with_own_constants
from .._runtime.settings import float64_defaults
from .base import AbstractFamily, Function, Params


@final
class OwnLikelihood(AbstractFamily):
    """It has no distribution of single values, and raises if it is asked for one.

    Attributes:
        start: The values from which a search begins, for any of the parameters.
        shape: That of the data on which its functions are traced for their fingerprint.
    """

    _is_a_distribution = False

    def __init__(
        self, parameters: Mapping[str, Any], function: Function, sampler: Function | None, start: Mapping[str, float]
    ) -> None:
        super().__init__("custom", parameters, "real", (), None)
        self.function, self.sampler, self.start = function, sampler, dict(start)
        self.shape: TreeShape | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, OwnLikelihood) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @property
    def _identity(self) -> tuple[Any, ...]:
        return id(self.function), id(self.sampler), self.shape, *self._domains.items(), *self.start.items()

    def log_likelihood(self, params: Params, data: Any) -> Array:
        found = _traced(self.function, self._in_order(params), data)
        if not isinstance(found, float | np.generic | np.ndarray | jax.Array) or np.shape(found) != ():
            what = f"an array of shape {found.shape}" if hasattr(found, "shape") else repr(found)
            raise InputError(f"log_likelihood must return one number; got {what:.60}. Add its terms with jnp.sum.")
        return as_float(found)

    def draw(self, params: Params, key: Array) -> Any:
        """One data set."""
        if self.sampler is None:
            raise InputError("This draws data sets, so the CustomModel needs sample=lambda params, key: ...")
        return as_arrays("The result of sample", _traced(self.sampler, self._in_order(params), standard(key)))

    def _in_order(self, params: Params) -> dict[str, Array]:
        return {name: as_float(params[name]) for name in self.parameters}

    def shape_of_draws(self) -> TreeShape:
        with float64_defaults():
            return TreeShape.of(
                jax.eval_shape(lambda *given: self._draw_from_words(*given), self._example, seed_words(0))
            )

    def for_shape(self, shape: TreeShape) -> Self:
        """The same, for data of this shape. It raises if its function cannot take them."""
        own = copy.copy(self)
        own.shape = shape
        with float64_defaults():
            jax.eval_shape(own._of_flat_data, self._example, np.ones(shape.size))
        return own

    @property
    def _example(self) -> dict[str, np.ndarray]:
        return dict.fromkeys(self.parameters, np.ones(()))

    def _of_flat_data(self, params: Params, flat: Array) -> Array:
        assert self.shape
        return self.log_likelihood(params, self.shape.rebuilt(flat))

    def _draw_from_words(self, params: Params, words: Array) -> Any:
        return self.draw(params, key_from(words))

    def _fingerprints(self) -> Fingerprints:
        assert self.shape
        flat = np.ones(self.shape.size)
        parts = [fingerprint("log_likelihood", self._of_flat_data, self._example, flat, differentiated=True)]
        if self.sampler:
            parts.append(fingerprint("sample", self._draw_from_words, self._example, seed_words(0)))
        return (joined("the CustomModel", (dict(self.domains), self.start), parts),)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            "This needs the distribution of single values, and a CustomModel has a likelihood alone. Use its estimate, "
            "intervals and test, or write a jaxrel.Family."
        )

    _tails = _log_density = _closed_inverse = _refuse

    @property
    def _draws_by_prefix(self) -> bool:
        return False

    @property
    def _draws_as_life_test(self) -> bool:
        return False


def _traced(function: Function, *arguments: Any) -> Any:
    try:
        return with_own_constants(lambda: function(*arguments))
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise untraceable("the CustomModel") from error
