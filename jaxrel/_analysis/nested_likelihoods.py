"""Whether one `CustomModel` holds another, so that their likelihood ratio can be tested."""

from collections.abc import Sequence

import jax
import numpy as np
from jax import Array

from .._data.flat_tree import raveled_arrays
from .._data.observed import Observed, with_values
from .._errors import InputError
from .._families.interval import REAL
from .._fitting.solution import Solution
from .._numerics.derivatives import derivatives
from .._numerics.pytree import replace
from .._runtime.compiling import jitted
from .._runtime.progress import waiting
from .._runtime.settings import float64_defaults

_DATA_SETS = 16
_FARTHEST = 12.0  # In the log of a parameter. A model that only tends to the other is met further out.


def _variants(sample: Observed) -> np.ndarray:
    """Rows with the data, and with others like them: some entries of each array repeat their neighbours."""
    generator, rows = np.random.default_rng(0), [np.asarray(sample.point.x)]
    pieces = list(map(np.asarray, raveled_arrays(sample)))
    for _ in range(_DATA_SETS - 1):
        places = (np.sort(generator.integers(max(x.size, 1), size=x.size)) for x in pieces)
        rows.append(np.concatenate([x[own] for x, own in zip(pieces, places, strict=True)]))
    return np.array(rows)


def _on_each(fit: Solution, free: Array, variants: Array) -> list[Array]:
    def series(values: Array) -> list[Array]:
        other = replace(fit, observed=(with_values(fit.observed[0], values, REAL),))
        return derivatives(other.log_likelihood_at, free, 1)

    return jax.lax.map(series, variants)


def check_nested(smaller: Solution, larger: Sequence[Solution]) -> None:
    """Raise unless some parameters of the larger give the smaller's likelihood, on these data and on others."""
    from scipy.optimize import least_squares

    (other, *rest), sample = larger, smaller.observed[0]
    is_alike = smaller.model.own_likelihood and other.model.own_likelihood and not rest
    if not (is_alike and np.array_equal(sample.point.x, other.observed[0].point.x, equal_nan=True)):
        raise InputError("The fit of a CustomModel is tested against one fit of another, to the very same data.")
    variants, is_log = _variants(sample), other.model.is_logarithmic
    units = np.where(is_log, 1.0, np.sqrt(np.diag(other.free_covariance)))
    with waiting("Comparing the models"), float64_defaults():
        program = jitted(_on_each, True, fingerprints=smaller.model.fingerprints() + other.model.fingerprints())
        wanted = np.asarray(program(smaller, smaller.free, variants)[0])
        is_kept = np.isfinite(wanted)

        def misfit(moves: np.ndarray) -> list[np.ndarray]:
            values, slopes = jax.device_get(program(other, other.free + units * moves, variants))
            gaps, slopes = (values - wanted)[is_kept], slopes[is_kept] * units
            return [np.where(np.isfinite(gaps), gaps, 1e30), np.where(np.isfinite(slopes), slopes, 0.0)]

        def attempt(start: np.ndarray) -> bool:
            end = least_squares(
                lambda at: misfit(at)[0], start, lambda at: misfit(at)[1], ftol=1e-14, xtol=1e-14, gtol=None
            )
            is_met = np.abs(end.fun) < 1e-8 + 1e-12 * np.abs(wanted[is_kept])
            return bool(is_met.all() and np.all(np.abs(end.x[is_log]) < _FARTHEST))

        starts = np.random.default_rng(0).standard_normal((8, units.size))
        if not any(map(attempt, [0 * starts[0], *starts])):
            raise InputError(
                "No parameters of the larger model give the smaller one's log-likelihood, so the chi-squared "
                "distribution does not apply. Keep the same constant terms in both functions. If neither model holds "
                "the other inside its domain, compare their aic."
            )
