"""A family moved to begin at a threshold."""

import functools
import math
from typing import Any, final

import jax
import jax.numpy as jnp
from jax import Array

from .._numerics.logspace import as_float
from .._numerics.types import Real
from .._runtime.fingerprints import Fingerprints
from .base import AbstractFamily, End, FamilyTraits, Params
from .ends import exponential_form, jumps_of
from .interval import POSITIVE, REAL, Point
from .power_form import ExponentialForm
from .terms import Term

THRESHOLD = "threshold"
PREFIX = "shifted_"

_LEAST_FELT = 1e-60  # Nearer to the threshold than this, a third derivative in it would overflow.


@final
class Shifted(AbstractFamily):
    """The law of threshold + X, for X of the family `base`. It lives on the whole line, with no density below that.

    `base` has no upper end. Users get those whose base is positive; the integrals for R move others too.
    """

    _traits = FamilyTraits(has_one_peak=True)  # A search for higher peaks would find the spike at the smallest value.

    def __init__(self, base: AbstractFamily) -> None:
        name = THRESHOLD
        while name in base.parameters:
            name += "_"
        super().__init__(PREFIX + base.name, base._domains | {name: REAL}, REAL, (), None)
        self._base, self._threshold = base, name
        self._shipped_as, self._moving_ends = base._shipped_as and self.name, (End((name,), True, True), End())

    def __repr__(self) -> str:
        return f"shifted({self._base!r})"

    def __reduce__(self) -> Any:
        return moved, (self._base,)

    def _fingerprints(self) -> Fingerprints:
        return self._base._fingerprints()

    def _own(self, params: Params) -> dict[str, Any]:
        return {name: params[name] for name in self._base.parameters}

    def _ends(self, params: Params) -> tuple[Real, Real]:
        low, high = self._base._ends(self._own(params))
        return low + params[self._threshold], high + params[self._threshold]

    @property
    def _jumps(self) -> tuple[bool, bool]:
        return (
            (self._base._traits.has_density_at_zero, False)
            if self._shipped_as
            else jumps_of(self, self._fingerprints())
        )

    @property
    def _exponential_form(self) -> ExponentialForm | None:
        return exponential_form(self, self._fingerprints()) if self._jumps[0] else None

    def _cumulative(self, is_reversed: bool, point: Point | None, params: Params) -> Term | None:
        """Its x is the distance from the threshold."""
        return self._base._cumulative(is_reversed, point, self._own(params))

    @property
    def _is_well_behaved(self) -> bool:
        return self._base._is_well_behaved

    def _beyond(self, point: Point, threshold: Real) -> tuple[Point, Array]:
        """The distances from the threshold, with a stand-in for each that is outside the base's support; and which."""
        support, gap = self._base._support, point.x - threshold
        inside = gap > support.low
        if support.logarithmic:
            stand_in = support.low + jnp.where((gap < support.low) & (gap > -math.inf), support.low - gap, 1.0)
            unfelt = jax.lax.stop_gradient(jnp.where(inside, gap, stand_in))
            gap = jnp.where(gap - support.low > _LEAST_FELT, gap, unfelt)
        return support.point(gap), ~inside

    def _tails(self, point: Point, params: Params) -> tuple[Array, Array]:
        gap, below = self._beyond(point, params[self._threshold])
        log_p, log_q = self._base._tails(gap, self._own(params))
        return jnp.where(below, -jnp.inf, log_p), jnp.where(below, 0.0, log_q)

    def _chances(self, point: Point, params: Params) -> tuple[Array, Array]:
        gap, below = self._beyond(point, params[self._threshold])
        p, q = self._base._chances(gap, self._own(params))
        return jnp.where(below, 0.0, p), jnp.where(below, 1.0, q)

    def _log_density(self, point: Point, params: Params) -> Array:
        gap, below = self._beyond(point, params[self._threshold])
        if self._base._support == POSITIVE and self._jumps[0]:  # The threshold itself then has the density's limit.
            is_at = point.x == params[self._threshold]
            gap = jax.tree.map(functools.partial(jnp.where, is_at), POSITIVE.point(as_float(_LEAST_FELT)), gap)
            below &= ~is_at
        return jnp.where(below, -jnp.inf, self._base._log_density(gap, self._own(params)))

    def _placed(self, gap: Point, params: Params) -> Point:
        return REAL.point(params[self._threshold] + gap.x)

    def _closed_inverse(self, log_p: Array, log_q: Array, params: Params) -> Point | None:
        gap = self._base._closed_inverse(log_p, log_q, self._own(params))
        return gap and self._placed(gap, params)

    def _locate(self, log_p: Array, log_q: Array, params: Params, rough: bool = False) -> Point:
        return self._placed(self._base._locate(log_p, log_q, self._own(params), rough), params)

    def _confirmed_quantile(self, log_p: Array, log_q: Array, params: Params, may_be_an_end: bool = False) -> Point:
        return self._placed(self._base._confirmed_quantile(log_p, log_q, self._own(params), may_be_an_end), params)

    def _transform(self, log_p: Array, log_q: Array, params: Params) -> Point:
        return self._placed(self._base._transform(log_p, log_q, self._own(params)), params)

    def _draw(self, key: Array, shape: tuple[int, ...], params: Params) -> Point:
        return self._placed(self._base._draw(key, shape, self._own(params)), params)

    @property
    def _draws_by_prefix(self) -> bool:
        return self._base._draws_by_prefix

    @property
    def _draws_as_life_test(self) -> bool:
        return self._base._draws_as_life_test

    def _rises(self, params: Params) -> Array:
        """For a Weibull distribution the first is its shape.

        It is read as near to the threshold as the formulas reach, and is infinite where F has underflowed.
        """
        logs = as_float([[-200.0, -18.0], [-199.0, -17.0]])
        log_p = self._base._tails(self._base._support.point_from_free(logs), self._own(params))[0]
        nearest, near = jnp.where(jnp.isfinite(log_p[0]) & (log_p[1] > log_p[0]), log_p[1] - log_p[0], jnp.inf)
        return jnp.append(jnp.where(jnp.isfinite(nearest), nearest, near), jnp.inf)


@functools.lru_cache(maxsize=256)
def moved(base: AbstractFamily) -> Shifted:
    """One object for each base, since compiled programs are found by the family's identity."""
    return Shifted(base)
