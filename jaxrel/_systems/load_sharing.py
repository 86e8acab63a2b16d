"""Components that take over the load of those that fail."""

import math
from collections.abc import Mapping
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError, whole
from .._families.base import AbstractFamily
from .._numerics.logspace import floored_log, log_binomials
from .._numerics.pytree import Module
from .base import Form, Part, System
from .sides import OrderStatistic

_MOST_COMPONENTS = 200


@final
class LoadSharing(System):
    """The components that hold share the load equally, and `s` of the `k` are needed (Daniels, 1945).

    The stress is each component's load while all k hold, so with j left each bears k / j times as much. The system
    holds if, for some j of at least s, the j strongest all bear that.

    >>> import jaxrel
    >>> params = {"strength.rate": 1.0, "stress.rate": 6.0}
    >>> round(float(jaxrel.Model("exponential").reliability(params, jaxrel.LoadSharing(1, 2))), 4)
    0.9167
    """

    s: int
    k: int

    def __post_init__(self) -> None:
        self._set(s=whole("s", self.s), k=whole("k", self.k, most=_MOST_COMPONENTS))
        if self.s > self.k:
            raise InputError(f"s = {self.s} exceeds k = {self.k}: at least s of k components must hold. Swap them?")

    def __str__(self) -> str:
        return f"{self.s}-out-of-{self.k} sharing the load"

    @property
    def _shares_load(self) -> bool:
        return True

    @property
    def _size(self) -> int:
        return self.k

    @property
    def _form(self) -> Form:
        return Form((self.k + 1, self.k + 1, self.k - self.s + 1))

    def _parts(self) -> list[Part]:
        raise InputError(f"In {self} no component simply holds or fails, as importance asks. Use jaxrel.sensitivity.")

    def _check(self, strengths: Mapping[str, AbstractFamily], stress: AbstractFamily | float) -> None:
        if len(strengths) > 1:
            raise InputError("LoadSharing takes like components, and the model has several types. Pool them.")
        if any(family._support.high <= 0 for family in strengths.values()):
            raise InputError("LoadSharing needs strengths that can be positive. Use another family.")


def bundle_of(system: System) -> "Bundle":
    assert isinstance(system, LoadSharing)
    return Bundle(system.k, system.k - system.s + 1)


@final
class Bundle(Module):
    """`size` components that share a load, of which the system falls with the `most`-th failure.

    It falls if, for each i up to `most`, at least i strengths lie below the load that follows i - 1 failures. The
    strengths below each load are counted in turn, so that all terms are positive.
    """

    size: int
    most: int

    @property
    def _factors(self) -> np.ndarray:
        return self.size / (self.size - np.arange(float(self.most)))

    def loads(self, stress: Array) -> Array:
        """Those after 0, 1, ... failures. Under a negative stress they would fall, and the last alone decides."""
        return stress * jnp.where(stress > 0, self._factors, self._factors[-1])

    def table(self, failing: Array) -> None:
        return None

    def chance(self, p: Array, q: Array, failing: Array) -> Array:
        """`p` and `q` are one strength's chances to lie below and above each load, along their first axes."""
        size, column = self.size, (-1,) + (1,) * (p.ndim - 1)
        counts = np.arange(size + 1.0).reshape(column)
        log_factorials = np.array([math.lgamma(count + 1) for count in range(size + 1)])
        # The counts travel as if they were Poisson with the mean size p, which keeps them within the range of floats.
        log_ways = log_binomials(size) + log_factorials - np.arange(size + 1) * math.log(size)
        earlier_p, earlier_q = (
            jnp.concatenate([jnp.full_like(p[:1], end), each[:-1]]) for each, end in ((p, 0), (q, 1))
        )
        between = size * jnp.where(p < 0.5, p - earlier_p, earlier_q - q)
        shifts = jax.lax.stop_gradient(between)  # They cancel, so they need no derivative.
        means, log_q = jnp.cumsum(shifts, axis=0), floored_log(q)

        def next_load(carry: tuple[Array, Array], load: Any) -> tuple[Any, None]:
            (below, holds), (failed, added, shift, log_factor) = carry, load
            holds += below[failed.astype(jnp.int32)] * jnp.exp(log_factor)
            joining = jnp.exp(counts * floored_log(added) - shift - log_factorials.reshape(column))
            return (jnp.where(counts > failed, _convolved(below, joining), 0.0), holds), None

        start = jnp.broadcast_to(1.0 * (counts == 0), (size + 1, *p.shape[1:])), jnp.zeros(p.shape[1:])
        log_factors = log_ways[: self.most].reshape(column) + (means - shifts) + (size - counts[: self.most]) * log_q
        (below, holds), _ = jax.lax.scan(next_load, start, (np.arange(float(self.most)), between, shifts, log_factors))
        fails = jnp.sum(below * jnp.exp(log_ways.reshape(column) + means[-1] + (size - counts) * log_q[-1]), axis=0)
        return jnp.where(failing, fails, holds)

    def quantiles(self, part: OrderStatistic, scores: np.ndarray, rough: bool) -> Array:
        """Roughly the coordinates of the system's strength at these normal scores: the most that any failure allows."""
        order = np.arange(1.0, self.most + 1)[:, None]
        behind = self.size + 1 - order
        levels = np.log((order - 1 / 3) / (behind - 1 / 3)) + scores * np.sqrt(1 / (order - 0.35) + 1 / (behind - 0.35))
        strengths = part.common.point_from_free(part.at_levels(jnp.asarray(levels), rough)).x
        return _coordinate(part, jnp.max(strengths / self._factors[:, None], axis=0))

    def edges(self, part: OrderStatistic) -> tuple[Array, Array, Array]:
        """`Strength.edges`. Where the strengths have an upper end, each load has a kink as it passes that."""
        start, end, own = part.edges()
        high, middle = part.family._support.high, self.quantiles(part, np.arange(-12.0, 13, 2), False)
        kinks = [_coordinate(part, jnp.asarray(high / self._factors[1:]))] if high < math.inf else []
        return start, end, jnp.concatenate([own, middle, *kinks])


def _coordinate(part: OrderStatistic, x: Array) -> Array:
    common = part.common
    return jnp.clip(common.free(common.point(jnp.clip(x, common.low, common.high))), *common.free_bounds)


def _convolved(first: Array, second: Array) -> Array:
    """The convolution along the first axis, as far as that reaches."""
    size = len(first)
    padded = jnp.concatenate([jnp.zeros_like(first), first])

    def add(shift: Any, total: Array) -> Array:
        return total + second[shift] * jax.lax.dynamic_slice_in_dim(padded, size - shift, size)

    return jax.lax.fori_loop(0, size, add, jnp.zeros_like(first), unroll=8)
