"""The fit and the estimates as pure JAX functions, for use under `jax.jit`, `jax.vmap` and `jax.grad`.

They give what `jaxrel.fit` and `Fit.estimate` give, and need float64. Their results are pytrees. No value of the data
makes them raise: `ok` is then false, the numbers are NaN, and `explain` gives the cause and the remedy.
"""

from ._estimate import PureEstimate, estimate
from ._fit import PureFit, explain, fit

__all__ = ["PureEstimate", "PureFit", "estimate", "explain", "fit"]
