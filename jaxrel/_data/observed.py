"""A sample as the core sees it: a fixed number of slots with points and weights, and the sampler that fills them."""

import abc
import functools
import math
from collections.abc import Callable, Hashable
from types import ModuleType
from typing import Any, ClassVar, NamedTuple, Self, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._families.base import AbstractFamily, Params
from .._families.between import log_between
from .._families.interval import Interval, Point
from .._numerics.blocks import total
from .._numerics.derivatives import derivatives
from .._numerics.logspace import as_float
from .._numerics.pytree import Module, is_traced, replace
from .._numerics.types import Numbers, Real
from .._runtime.fingerprints import Fingerprints
from .distances import Tails, from_intervals, from_product_limit
from .steps import Steps, product_limit_steps

WEIGHTS = ("failed", "survivors", "below", "between")
_FEW_SLOTS = 512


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
        return self.sampler.log_likelihood(self, family, params)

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


class SampleCapacity(NamedTuple):
    """The most slots that a program holds of a sample: in all, along its first axis, and in a row (0 for no rows)."""

    size: int
    first_axis: int
    row: int


def bucket(size: int, least: int) -> int:
    """`size` rounded up to one of a few sizes. Large ones lie closer, since padding then costs more than compiling."""
    while least < min(size, _FEW_SLOTS):
        least *= 4
    step = 1 << max((size - 1).bit_length() - 2, 0)  # This gives the powers of two, and the numbers midway.
    return least if size <= least else max(math.ceil(size / step) * step, 2 * _FEW_SLOTS)


def grown(layout: Observed, size: int, longest: int | None = None) -> Observed:
    """A flat layout with empty slots after its own, which keep their places and so their draws."""
    failed = np.ones(layout.size) if layout.failed is None else layout.failed
    layout = replace(layout.bare, shape=(size,), failed=failed, longest=longest)
    return jax.tree.map(lambda leaf: _filled_up(leaf, size, 0) if np.ndim(leaf) == 1 else leaf, layout)


def repeated_first(values: SlotValues, size: int) -> SlotValues:
    """The values flat, and filled up with the first."""
    return jax.tree.map(lambda leaf: _filled_up(flat := np.ravel(leaf), size, flat[0]), values)


def _filled_up(vector: np.ndarray, size: int, filler: float) -> np.ndarray:
    """What `np.pad` gives, in a tenth of its time."""
    filled = np.full(size, filler, vector.dtype)
    filled[: len(vector)] = vector
    return filled


ParamsAt = Callable[[Array], Params]
"""Makes a family's parameters from a vector."""


class Rule(Module):
    def beyond(self, entry: Real) -> Self:
        """The rule for units whose times of censoring lie beyond this entry."""
        return self


class Canonical(Rule, abc.ABC):
    """The canonical parameter phi of r*: how the log-likelihood changes with the data that other parameters would give.

    Each sample adds its own part, so the two sides may use different rules.
    """

    @abc.abstractmethod
    def phi(self, sample: Observed, family: AbstractFamily, params_at: ParamsAt, at: Array) -> Callable[[Array], Array]:
        """phi as a function of the vector, around its estimate `at`."""


@final
class Sliding(Canonical):
    """The log-likelihood's derivative along the directions that keep each F(x) fixed (Fraser, Reid and Wu, 1999).

    It serves where the weights are fixed, and the values alone are random.
    """

    def phi(self, sample: Observed, family: AbstractFamily, params_at: ParamsAt, at: Array) -> Callable[[Array], Array]:
        point, tangent = sample.point, family._support.tangent(sample.point)
        by_value = jax.jvp(lambda x: family._gauge(x, params_at(at)), (point,), (tangent,))[1]
        moves = -derivatives(lambda vector: family._gauge(point, params_at(vector)), at, 1)[1].T / by_value

        def phi(vector: Array) -> Array:
            def terms(x: Array) -> Array:
                return replace(sample, point=x).log_likelihood_terms(family, params_at(vector))

            return jnp.sum(jax.jvp(terms, (point,), (tangent,))[1] * moves, axis=1)

        return phi


class Expectation(Rule, abc.ABC):
    @abc.abstractmethod
    def information(self, family: AbstractFamily, params_at: ParamsAt, at: Array) -> Array:
        """The expected information about the vector `at`."""

    @abc.abstractmethod
    def expected_failures(self, family: AbstractFamily, params: Params) -> Array:
        """The expected number of units that are seen to fail."""


class Sampler(Module, abc.ABC):
    """How a sample is drawn, what can be expected of it, and which methods it permits.

    A vector among its fields has an entry for each slot, and is padded with zeros. A method that takes a `layout`
    runs on the host. One named `why_no_...` returns None, or the reason for a refusal.
    """

    name: ClassVar[str]  # As in "a ... sample".
    complete: ClassVar[bool] = False
    varying: ClassVar[tuple[str, ...]] = ("point",)  # The fields of a sample that a draw sets.
    of_units: ClassVar[bool] = True  # Whether the likelihood is the failures' densities times probabilities.
    records_in_order: ClassVar[bool] = False  # Whether a row's slots hold its first failures, in order.
    least_capacity: ClassVar[int] = 128  # The slots to which one data set is padded, at least.
    is_a_tree: ClassVar[bool] = False  # Whether its slots hold a user's arrays, in which any float may stand.
    is_truncated: ClassVar[bool] = False  # Whether its units were known to exceed an entry,
    has_own_entries: ClassVar[bool] = False  # and whether that differs between them.

    @property
    def may_lack_failures(self) -> bool:
        return "failed" in self.varying

    @property
    def innermost(self) -> "Sampler":
        """The sampler that says how the units were watched: itself, unless it wraps another."""
        return self

    def fingerprints(self) -> Fingerprints:
        """The fingerprints of any code of the user's that it holds."""
        return ()

    def conditioned_family(self, family: AbstractFamily) -> AbstractFamily:
        """The family of the units that get into the sample."""
        return family

    def conditioned_params(self, sample: Observed, params: Params) -> Params:
        """The parameters of `conditioned_family`, from those of the family itself."""
        return params

    def fitted_params(self, sample: Observed, family: AbstractFamily, params: Params) -> Params:
        """`conditioned_params`, with each batch at its likeliest draw. Residuals are measured from these."""
        return self.conditioned_params(sample, params)

    def log_likelihood(self, sample: Observed, family: AbstractFamily, params: Params) -> Array:
        return total(sample.log_likelihood_terms(family, params))

    def beyond(self, entry: Real) -> Self:
        """The sampler for units whose times of censoring lie beyond one entry, or each beyond its own."""
        return self

    def at_slots(self, slots: Array) -> Self:
        """The sampler of a resample that consists of these slots."""
        return self

    def has_gamma_likelihood(self, reverse: bool) -> bool:
        """Whether the likelihood has only log f and log S; or, if `reverse`, only log f and log F."""
        return not reverse

    @abc.abstractmethod
    def draw(self, like: Observed, family: AbstractFamily, params: Params, key: Array) -> Observed:
        """A new sample from `family`, taken as `like` was. Padding does not change the real slots' draws."""

    def row_shape(self, layout: Observed) -> RowShape | None:
        """The shape of a matrix's rows, if their units can be dependent. The sampler then has `watched`."""
        return None

    def is_unit_by_unit(self, layout: Observed) -> bool:
        """Whether each slot of a vector holds a unit that was watched on its own, in the order that the user gave."""
        return False

    def ends_at_a_failure(self, layout: Observed) -> bool:
        """Whether the units of a row may be withdrawn because others in it have failed."""
        return layout.row is not None and layout.row.slots != layout.row.units

    def watched(self, like: Observed, lifetimes: Point, support: Interval, key: Array) -> Observed:
        """What is seen of units with these lifetimes, a slot for each, if they are watched as those of `like` were."""
        raise NotImplementedError(self.name)

    def why_no_draws(self) -> str | None:
        return None

    def resample(self, sample: Observed, key: Array) -> Observed:
        """The sample's units drawn with replacement."""
        raise NotImplementedError(self.name)

    def why_no_resampling(self, layout: Observed) -> str | None:
        return f"The values of a {self.name} sample are not exchangeable, so they cannot be resampled."

    def why_no_pivot(self, layout: Observed) -> str | None:
        """Why the total of H is not gamma, even for a family whose power `has_gamma_likelihood`."""
        return f"in a {self.name} sample the total of H is not gamma"

    @abc.abstractmethod
    def expectation(self, layout: Observed) -> Expectation:
        """The rule for expected information, or an `InputError`."""

    def canonical(self, layout: Observed) -> Canonical | None:
        """The rule for the canonical parameter of r*, if one is valid."""
        return Sliding()

    def distances(self, sample: Observed, tails: Tails) -> Array:
        """The Kolmogorov-Smirnov, Anderson-Darling and Cramer-von Mises statistics of a fit with these tails."""
        return from_product_limit(*tails(sample.point), sample.full(sample.failed), sample.full(sample.units))

    def steps(self, layout: Observed, values: Any) -> Steps:
        """An estimate of the CDF that assumes no family."""
        return product_limit_steps(values, *(np.asarray(layout.full(each)) for each in (layout.failed, layout.units)))

    @abc.abstractmethod
    def recorded(self, sample: Observed) -> dict[str, Any]:
        """The fields of the `Sample` that a user would have. Under a block they are by slot, and it folds them."""

    def batching_key(self, layout: Observed, family: AbstractFamily) -> Hashable:
        """What layouts must have in common to share a program."""
        return jax.tree.structure(self)

    def capacity(self, layout: Observed) -> SampleCapacity:
        return SampleCapacity(layout.size, layout.shape[0], layout.longest or 0)

    def within(self, layout: Observed, capacity: SampleCapacity) -> Observed:
        """The layout padded to fill `capacity`."""
        return grown(layout, capacity.size, capacity.row or None)

    def padded(self, layout: Observed, values: SlotValues) -> tuple[Observed, Any]:
        """The layout and values grown to one of a few shapes, so that fits of many sizes share a program."""
        size = bucket(layout.size, self.least_capacity)
        return grown(layout, size, layout.longest and bucket(layout.longest, 8)), repeated_first(values, size)
