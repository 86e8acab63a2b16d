"""The sampler of a life test that a clock may end or alter.

A row has a slot for each failure that it could have. The first that is not seen holds the end of the test, with the
units then withdrawn, and the rest are idle.
"""

from typing import Any, ClassVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._errors import InputError
from ..._families.base import AbstractFamily, Params
from ..._families.interval import Interval, Point
from ..._numerics.logspace import log1mexp
from ..._numerics.pytree import replace
from ..._numerics.types import Numbers
from ..._numerics.variates import exponential, open_uniform
from ..exposure import log_tails_at
from ..observed import Canonical, Expectation, Observed, RowShape, Sampler, arrays_for
from .on_test import exposure_of, why_too_large


@final
class Timed(Sampler):
    """A life test that a clock may end or alter. Each field has an entry for each planned failure.

    Attributes:
        groups: The groups that would be left at it, were none withdrawn.
        size: The number of units in a group.
        planned, quiet: The groups to be withdrawn at it, unless it comes after the time `quiet`.
        due: The time by which it must come to be seen. That never rises along a row.
        last: 1 at the end of a row.
    """

    groups: Numbers
    size: Any
    planned: Any
    quiet: Any
    due: Any
    last: Numbers

    name: ClassVar[str] = "time-censored or adaptive"
    varying: ClassVar[tuple[str, ...]] = ("point", "failed", "survivors")
    records_in_order: ClassVar[bool] = True

    def _on_test(self, layout: Observed, removed: Numbers) -> Any:
        return self.groups - (layout.running(removed) - removed)

    def _weighed(self, layout: Observed, x: Numbers, removed: Numbers, on_test: Numbers) -> tuple[Observed, Any]:
        """The weights, given the failures `x` and the groups withdrawn and on test at each.

        Also where an end falls on the failure before it, and not on the clock's time.
        """
        xp = arrays_for(x, layout)
        failed = xp.where((x <= self.due) & (on_test > 0), 1.0, 0.0)
        at_failure = xp.where(self.last > 0, on_test, 1 + removed)
        leaving = xp.where(failed > 0, at_failure, layout.earlier(failed, first=1.0) * xp.maximum(on_test, 0))
        late = layout.earlier(x, first=-np.inf) > self.due
        return replace(layout, failed=failed, survivors=self.size * leaving - failed), late

    def ended(self, layout: Observed, x: Numbers) -> tuple[Observed, Any]:
        """The layout and values of a test that had the failures `x`, with NaN in the other slots."""
        xp = arrays_for(x)
        removed = xp.where(x <= self.quiet, self.planned, 0.0)
        layout, late = self._weighed(layout, x, removed, self._on_test(layout, removed))
        values = xp.where(layout.failed > 0, x, xp.where(late, layout.earlier(x), self.due))
        return layout, xp.where(layout.present, values, values[0])

    def draw(self, like: Observed, family: AbstractFamily, params: Params, key: Array) -> Observed:
        gaps, support = exponential(key, like.shape) / jnp.maximum(self.size, 1), family._support

        def hazards(on_test: Array) -> Array:
            return like.running(gaps / jnp.where(on_test > 0, on_test, 1e3))

        planned = jnp.asarray(self.planned), self._on_test(like, jnp.asarray(self.planned))

        def adapted() -> tuple[Array, Array]:
            """Up to the first failure after `quiet` the test runs as planned, which shows the removals made."""
            quiet = -log_tails_at(family, self.quiet, params, support.point_from_free(jnp.zeros(())).x)[1]
            removed = jnp.where(hazards(planned[1]) <= quiet, self.planned, 0.0)
            return removed, self._on_test(like, removed)

        adapts = jnp.any(jnp.isfinite(self.quiet) & (self.planned > 0))
        removed, on_test = jax.lax.cond(adapts, adapted, lambda: planned)
        log_q = -hazards(on_test)
        return self._seen(like, family._transform(log1mexp(log_q), log_q, params), support, removed, on_test)

    def row_shape(self, layout: Observed) -> RowShape | None:
        tests = layout.block.schemes
        shapes = {RowShape(test._width, test._groups) for test in tests}
        is_plain = all(test._times == ["stop_by"] and test.group_size == 1 and not test.at_least for test in tests)
        return shapes.pop() if is_plain and len(shapes) == 1 and not np.any(self.planned) else None

    def watched(self, like: Observed, lifetimes: Point, support: Interval, key: Array) -> Observed:
        return self._seen(like, lifetimes, support, jnp.asarray(self.planned), jnp.asarray(self.groups))

    def _seen(self, like: Observed, point: Point, support: Interval, removed: Array, on_test: Array) -> Observed:
        """The test whose failures would come at `point`, were there no clock."""
        drawn, late = self._weighed(like, point.x, removed, on_test)

        def choose(own: Array, clock: Array) -> Array:
            return jnp.where(drawn.failed > 0, own, jnp.where(late, like.earlier(own), clock))

        return replace(drawn, point=jax.tree.map(choose, point, support.point(self.due))).filled()

    def why_no_resampling(self, layout: Observed) -> str | None:
        alike = (test._is_type_one for test in layout.block.schemes)
        return None if all(alike) else super().why_no_resampling(layout)

    def resample(self, sample: Observed, key: Array) -> Observed:
        """Under Type-I censoring there is a slot for each group, and the groups are independent."""
        real, totals = self.groups > 0, jnp.cumsum(sample.units / jnp.maximum(self.size, 1))
        picks = jnp.searchsorted(totals, open_uniform(key, sample.shape) * totals[-1])
        failed = jnp.where(real, sample.failed[picks], 0.0)
        survivors = jnp.where(real, jnp.asarray(self.size)[picks], 0.0) - failed
        point = jax.tree.map(lambda field: field[picks], sample.point)
        return replace(sample, point=point, failed=failed, survivors=survivors)

    def why_no_pivot(self, layout: Observed) -> str | None:
        fixed = all(np.isinf(test._due).all() for test in layout.block.schemes)
        return None if fixed else "where a clock can end the test, the number of failures is random"

    def expectation(self, layout: Observed) -> Expectation:
        if reason := why_too_large(layout.block):
            raise InputError(f"Expected information takes {reason}. Use the observed information.")
        return exposure_of(layout.block)

    def canonical(self, layout: Observed) -> Canonical | None:
        return None if why_too_large(layout.block) else exposure_of(layout.block)

    def recorded(self, sample: Observed) -> dict[str, Any]:
        return {"values": arrays_for(sample).where(sample.failed > 0, sample.point.x, np.nan)}
