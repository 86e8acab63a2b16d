"""Names for the kinds of array that the package passes around."""

import numpy as np
from jax import Array

Numbers = Array | np.ndarray
"""An array that is NumPy's on the host, and JAX's within a program."""

Real = Array | np.ndarray | float
"""The same, or a plain number."""
