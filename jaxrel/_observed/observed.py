"""The form in which the core sees a sample: a fixed number of slots, each with a point and some weights."""

import functools
import math
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._families.base import AbstractFamily, Params
from .._families.between import log_between
from .._families.interval import Interval
from .._numerics.blocks import total
from .._numerics.logspace import as_float
from .._numerics.pytree import Module, is_traced, replace
from .._numerics.types import Numbers, Real
from .distances import Tails, from_intervals

if TYPE_CHECKING:
    from .sampler import Sampler

WEIGHTS = ("failed", "survivors", "below", "between")


class Ends(NamedTuple):
    """Values that are intervals. An open end is infinite, and an exact value has equal ends."""

    lower: Any
    upper: Any


SlotValues = Numbers | Ends
"""A value for each slot of a sample, or the ends of its interval."""


class RowShape(NamedTuple):
    """The slots of each row, and the units that were on test in it. Those are None if their number is traced."""

    slots: int
    units: int | None


@final
class Observed(Module):
    """A sample with the log-likelihood sum(failed log f + survivors log S + below log F + between log(F(upper) - F)).

    Its arrays are flat, which XLA vectorises far better than short rows; `shape` says how they fold into rows.
    `failed` is None where it is all ones, and another weight where it is all zeros. All are zero on padding, which
    follows the real values, and on the slots that a random number of failures leaves idle. Counted values have
    weights above 1, which only methods that take counts see. Without `point` it is a layout: a sample yet to be
    drawn, whose `failed` are the failures that are certain.
    """

    shape: tuple[int, ...]
    sampler: "Sampler"
    point: Any = None
    failed: Any = None
    survivors: Any = None
    below: Any = None
    between: Any = None
    upper: Any = None
    place: Any = None  # Each slot's place in its row, where rows of a length known only at run time lie end to end,
    longest: int | None = None  # and a length that none exceeds.
    most_rows: int | None = None  # Where padding hides the shape: the most that its first axis can be.
    row: RowShape | None = None  # Where a model joins the values in each row. Such a sample is never padded.
    block: Any = None  # The user's schemes. They are static, so a layout for a shared program is `bare` of them.

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def failures(self) -> Array:
        """The number of failures whose values are known."""
        return as_float(self.size) if self.failed is None else jnp.sum(self.failed)

    @property
    def known_failures(self) -> float:
        """The failures that are known on the host. If they are traced, none is."""
        return 0.0 if is_traced(self.failed) else float(self.size if self.failed is None else self.failed.sum())

    def sum_of(self, *names: str) -> Any:
        """`failed` plus these weights at each slot, or None if that is all ones."""
        others = [weights for name in names if (weights := getattr(self, name)) is not None]
        return sum(others, 1 if self.failed is None else self.failed) if others else self.failed

    @property
    def units(self) -> Any:
        """How many units left the test at each slot, or None if one did at each."""
        return self.sum_of(*WEIGHTS[1:])

    def exposed(self, reverse: bool) -> Any:
        """The weight of each slot's cumulative hazard in the likelihood, or of its reversed one."""
        return self.sum_of("below" if reverse else "survivors", "between")

    @property
    def present(self) -> Numbers:
        """Which slots hold something. Only records have a negative weight, and each of them is a failure."""
        return np.ones(self.size, bool) if self.failed is None else (self.failed > 0) | (self.units > 0)

    def full(self, weights: Numbers | None) -> Array:
        """`weights` with an entry for every slot; None stands for ones."""
        return jnp.broadcast_to(as_float(1 if weights is None else weights), self.size)

    def conditioned_family(self, family: AbstractFamily) -> AbstractFamily:
        """`family`; or if the sample is left-truncated, the family of the values that exceed their entries."""
        return self.sampler.conditioned_family(family)

    def conditioned_params(self, params: Params) -> Params:
        """`params` as `conditioned_family` takes them."""
        return self.sampler.conditioned_params(self, params)

    def _at_failures(self, terms: Array) -> Array:
        return terms if self.failed is None else jnp.where(self.failed > 0, self.failed * terms, 0.0)

    def over_failures(self, terms: Array) -> Array:
        return jnp.sum(self._at_failures(terms))

    @functools.partial(jax.jit, static_argnums=1, inline=True)  # So that it is traced once for all a model's programs.
    def log_likelihood_terms(self, family: AbstractFamily, params: Params) -> Array:
        family, params = self.conditioned_family(family), self.conditioned_params(params)
        terms = self._at_failures(family._log_density(self.point, params))
        others: list[tuple[Any, Array]] = []
        if self.survivors is not None or self.below is not None:
            others += zip((self.below, self.survivors), family._tails(self.point, params), strict=True)
        if self.between is not None:
            others.append((self.between, log_between(family, self.point, self.upper, params)))
        return sum(
            (weights * jnp.where(weights != 0, log, 0.0) for weights, log in others if weights is not None), terms
        )

    def log_likelihood(self, family: AbstractFamily, params: Params) -> Array:
        return total(self.log_likelihood_terms(family, params))

    def interval_distances(self, tails: Tails) -> Array:
        """The statistics of `Sampler.distances`, for a sample of intervals."""
        return from_intervals(tails(self.point), tails(self.upper), self.below > 0, self.survivors > 0, self.units)

    @property
    def bare(self) -> "Observed":
        return replace(self, block=None)

    @property
    def drawn(self) -> dict[str, Any]:
        """The fields that differ from one draw to the next."""
        return {name: getattr(self, name) for name in self.sampler.varying}

    def filled(self) -> "Observed":
        """With the first slot's point in those that hold nothing, so that they cannot overflow where it does not."""
        if self.failed is None:
            return self
        return replace(self, point=jax.tree.map(lambda field: jnp.where(self.present, field, field[0]), self.point))

    def running(self, terms: Numbers) -> Any:
        """Running sums within rows, by doubling."""
        for reach in (2**i for i in range(((self.longest or 1) - 1).bit_length()) if 2**i < self.size):
            terms = terms + self.earlier(terms, reach)
        return terms

    def earlier(self, terms: Numbers, reach: int = 1, first: Real = 0.0) -> Numbers:
        """The terms `reach` slots before in the same row, or `first` where there is none."""
        xp = arrays_for(terms, self.place)
        return xp.where(self.place >= reach, xp.pad(terms[:-reach], (reach, 0)), first)


def arrays_for(*values: Any) -> ModuleType:
    """NumPy for work that needs no compiling, and JAX's for what is traced."""
    return jnp if is_traced(values) else np


def marks_of(layout: Observed, values: SlotValues) -> np.ndarray:
    """Every value, limit and end of an interval that the likelihood reads. It runs on the host."""
    marks = np.reshape(values, (-1, layout.size))[:, layout.present].ravel()
    return marks[np.isfinite(marks)]


def with_values(layout: Observed, values: SlotValues, support: Interval) -> Observed:
    """The sample with these values. Given `Ends`, `between` weighs all that are not exact, and is shared out here."""
    if not isinstance(values, Ends):
        return replace(layout, point=support.point(as_float(values).ravel()))
    lower, upper = map(as_float, values)
    has_lower, has_upper, weights = lower > support.low, upper < support.high, layout.between
    x = jnp.where(has_lower, lower, upper)
    x = jnp.where(support.contains(x), x, x[jnp.argmax(support.contains(x))])
    between = jnp.where(has_lower & has_upper, weights, 0.0)
    return replace(
        layout,
        point=support.point(x),
        upper=support.point(jnp.where(between > 0, upper, x)),
        survivors=jnp.where(has_lower & ~has_upper, weights, 0.0),
        below=jnp.where(~has_lower & has_upper, weights, 0.0),
        between=between,
    )
