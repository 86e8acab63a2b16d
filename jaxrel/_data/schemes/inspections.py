"""Units that are inspected at set times, so that only the counts of failures between them are known."""

from collections.abc import Callable
from typing import Any, ClassVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._errors import InputError, whole
from ..._families.base import AbstractFamily, Params
from ..._numerics.derivatives import derivatives
from ..._numerics.pytree import replace
from ..arrays import is_count, refuse_first, to_array
from ..distances import Tails
from ..duration import TimelineFor
from ..exposure import log_tails_at
from ..observed import WEIGHTS, Canonical, Ends, Expectation, Observed, ParamsAt, Sampler, arrays_for, with_values
from ..steps import Steps, turnbull_steps
from .base import Block, SampleFields, SampleT, Scheme, check_start
from .on_test import chance_of_fewer


@final
class Inspections(Scheme):
    """`units` on test, inspected at the rising `times`. A sample's values are the failures newly found at each.

    >>> import jaxrel
    >>> print(jaxrel.Data(jaxrel.Sample([4, 6, 5], scheme=jaxrel.Inspections([1, 1.5, 2], units=25))))
    strength: 25 values, 15 failed (inspections)
    """

    times: tuple[float, ...]
    units: int

    _marks: ClassVar[tuple[str, ...]] = ("counts",)

    def __init__(self, times: Any, units: int) -> None:
        given = np.atleast_1d(to_array("times", times))
        if given.ndim != 1 or not given.size:
            raise InputError(f"times must be a list of the inspections' times; got {times!r:.60}.")
        refuse_first("times", given, ~np.isfinite(given), "but times must be finite. The survivors need no time.")
        refuse_first("times", given, np.diff(given, prepend=-np.inf) <= 0, "but times must rise. Sort them.")
        self._fix(times=tuple(given.tolist()), units=whole("units", units, most=10**12))

    @property
    def _name(self) -> str:
        return "inspections"

    @property
    def _width(self) -> int:
        return len(self.times) + 1

    @property
    def _last_entry(self) -> tuple[str, float]:
        return "the first inspection", self.times[0]

    def _check_support(self, role: str, family: AbstractFamily) -> None:
        check_start(role, "first inspection", self.times[0], family)
        if self.times[-1] > family._support.high:
            raise InputError(
                f"The {role}'s last inspection is at {self.times[-1]:g}, but {family.name} values are "
                f"{family._support}. Correct it, or use another family."
            )

    def _expected_duration(self, timeline_for: TimelineFor) -> float:
        """It ends at the first inspection that finds no unit left, or else at the last."""
        hazards = timeline_for(1, self.times, 1).cut_hazards[:-1]
        return self.times[0] + float(np.diff(self.times) @ chance_of_fewer(self.units, self.units, hazards))

    @classmethod
    def _layout(cls, block: Block) -> Observed:
        ends = block.tiled(lambda row: (-np.inf, *row.times)), block.tiled(lambda row: (*row.times, np.inf))
        units = block.tiled(lambda row: row.units)
        return block.flat(Cells(*ends, units), failed=0 * units)

    @classmethod
    def _checked(cls, block: Block, role: str, sample: SampleT) -> SampleT:
        if sample.counts is not None:
            sample = replace(sample, values=block.schemes[0]._tallied(role, sample), counts=None)
        values, units = sample.values, block.by_row(lambda row: row.units)
        reason = (
            "but under Inspections the values are the counts of failures found at each. To give the times at which "
            "they were found, add counts=."
        )
        refuse_first(role, values, ~is_count(values) & ~np.isnan(values), reason)
        block.require(role, values, block.widths - 1, block.widths - 1)
        totals = np.nancumsum(values, axis=-1)
        reason = "which makes more failures than there are units. Give the new failures at each inspection."
        refuse_first(role, values, (totals > (units[:, None] if block.matrix else units)) & (values > 0), reason)
        return sample

    def _tallied(self, role: str, sample: SampleFields) -> np.ndarray:
        """The failures at each inspection, from the times at which they were found and their counts."""
        reason = "which is no time of an inspection. Correct it, or the scheme."
        refuse_first(role, sample.values, ~np.isin(sample.values, self.times), reason)
        return np.bincount(np.searchsorted(self.times, sample.values), sample.counts, len(self.times))

    @classmethod
    def _slots(cls, block: Block, sample: SampleFields) -> tuple[Observed, Any]:
        layout, counts = super()._slots(block, sample)
        cells, xp = layout.sampler, arrays_for(counts)
        assert isinstance(cells, Cells)
        found = xp.where(np.isinf(cells.upper), 0.0, counts)
        counts = xp.where(np.isinf(cells.upper), cells.units - layout.running(found), found)
        return replace(layout, between=counts), Ends(cells.lower, cells.upper)

    @classmethod
    def _is_possible(cls, block: Block, sample: SampleFields, layout: Observed) -> Any:
        return jnp.all(is_count(layout.between)) & (jnp.sum(~jnp.isnan(sample.values)) == np.sum(block.widths - 1))

    @classmethod
    def _folded(cls, block: Block, fields: dict[str, Any]) -> dict[str, Any]:
        return {"values": block.fold(fields["values"])[..., :-1]}

    @classmethod
    def _count(cls, block: Block, sample: SampleFields) -> int:
        return int(block.by_row(lambda row: row.units).sum())

    @classmethod
    def _details(cls, block: Block, sample: SampleFields) -> str:
        return f", {np.nansum(sample.values):,.0f} failed"

    @classmethod
    def _measured(cls, sample: SampleFields) -> np.ndarray:
        return np.full(sample.values.shape, np.nan)


@final
class Cells(Sampler, Expectation, Canonical):
    """A slot for each interval of a row, whose counts are multinomial. Expectations are sums over them."""

    lower: Any
    upper: Any
    units: Any  # The number of units in its row.

    name: ClassVar[str] = "grouped"
    varying: ClassVar[tuple[str, ...]] = ("point", "upper", *WEIGHTS)
    least_capacity: ClassVar[int] = 16  # Drawing a count is slow.

    def has_gamma_likelihood(self, reverse: bool) -> bool:
        return False

    def _holding(self, layout: Observed, counts: Array, family: AbstractFamily) -> Observed:
        return with_values(replace(layout, between=counts), Ends(self.lower, self.upper), family._support)

    def _counts(self, layout: Observed, chances: Array, key: Array) -> Array:
        """Multinomial counts, from the chance of each interval for a unit that reaches it."""

        def next_count(left: Array, cell: Any) -> tuple[Array, Array]:
            index, place, units, chance = cell
            left = jnp.where(place == 0, units, left)
            count = jax.random.binomial(jax.random.fold_in(key, index), left, chance, dtype=left.dtype)
            return left - count, count

        chances = jnp.where(jnp.isinf(self.upper), 1.0, jnp.clip(jnp.nan_to_num(chances), 0, 1))
        cells = jnp.arange(layout.size, dtype=jnp.uint32), layout.place, self.units, chances
        return jax.lax.scan(next_count, jnp.zeros((), chances.dtype), cells)[1]

    def draw(self, like: Observed, family: AbstractFamily, params: Params, key: Array) -> Observed:
        start, end = (log_tails_at(family, time, params, self.upper[0])[1] for time in (self.lower, self.upper))
        return self._holding(like, self._counts(like, -jnp.expm1(end - start), key), family)

    def why_no_resampling(self, layout: Observed) -> None:
        return None

    def resample(self, sample: Observed, key: Array) -> Observed:
        units = sample.units
        counts = self._counts(sample, units / (self.units - sample.running(units) + units), key)
        return replace(sample, **{name: jnp.where(getattr(sample, name) > 0, counts, 0.0) for name in WEIGHTS})

    def expectation(self, layout: Observed) -> Expectation:
        return self

    def canonical(self, layout: Observed) -> Canonical:
        return self

    def _scores(self, family: AbstractFamily, params_at: ParamsAt, at: Array) -> tuple[Any, Array, Array]:
        """The log chances as a function of the vector; and at `at`, their gradients and the expected counts."""

        def log_chances(used: Array, vector: Array) -> Array:
            layout = Observed(used.shape, self, failed=jnp.zeros(used.shape))
            return self._holding(layout, jnp.where(used, 1.0, 0.0), family).log_likelihood_terms(
                family, params_at(vector)
            )

        possible = jnp.asarray(self.lower < family._support.high)
        used = possible & (log_chances(possible, jax.lax.stop_gradient(at)) > -600)
        logs, slopes = derivatives(lambda vector: log_chances(used, vector), at, 1)
        return lambda vector: log_chances(used, vector), slopes, jnp.where(used, self.units * jnp.exp(logs), 0.0)

    def information(self, family: AbstractFamily, params_at: ParamsAt, at: Array) -> Array:
        _, slopes, expected = self._scores(family, params_at, at)
        return (slopes.T * expected) @ slopes

    def expected_failures(self, family: AbstractFamily, params: Params) -> Array:
        start, end = (log_tails_at(family, time, params, self.upper[0])[1] for time in (self.lower, self.upper))
        return jnp.sum(jnp.where(jnp.isinf(self.upper), 0.0, self.units * jnp.exp(start) * -jnp.expm1(end - start)))

    def phi(self, sample: Observed, family: AbstractFamily, params_at: ParamsAt, at: Array) -> Callable[[Array], Array]:
        """The canonical parameter for counts, of Davison, Fraser and Reid (2006)."""
        log_chances, slopes, expected = self._scores(family, params_at, at)
        return lambda vector: jnp.sum(slopes.T * expected * log_chances(vector), axis=1)

    def distances(self, sample: Observed, tails: Tails) -> Array:
        return sample.interval_distances(tails)

    def steps(self, layout: Observed, values: Any) -> Steps:
        return turnbull_steps(values, layout.units)

    def recorded(self, sample: Observed) -> dict[str, Any]:
        return {"values": arrays_for(sample).where(self.upper < np.inf, sample.units, np.nan)}
