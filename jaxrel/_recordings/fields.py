"""The fields of a `Sample`, which are all that a recording reads."""

from typing import Any, TypeVar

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

    @property
    def _weights(self) -> np.ndarray:
        """How many units each value stands for."""
        return np.ones(np.shape(self.values)) if self.counts is None else self.counts


SampleT = TypeVar("SampleT", bound=SampleFields)
