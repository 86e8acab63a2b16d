"""The fields of a `Sample`, which are all that a recording reads."""

from typing import Any, Self, TypeVar

import jax
import numpy as np

from .._numerics.pytree import Module


class SampleFields(Module):
    """One side's values and their marks. `Sample` is the only subclass, and describes them."""

    values: Any
    removed: Any = None
    censored: Any = None
    counts: Any = None
    scheme: Any = None
    lower: Any = None
    upper: Any = None
    entry: Any = None

    @property
    def _weights(self) -> np.ndarray:
        """How many units each value stands for."""
        return np.ones(np.shape(self.values)) if self.counts is None else self.counts

    def _taken(self, index: Any) -> Self:
        """The sample of the values, or the rows, that a mask or an array of places selects."""
        return jax.tree.map(lambda field: field[index] if np.ndim(field) else field, self)


SampleT = TypeVar("SampleT", bound=SampleFields)
