"""One rule for Type-I and II, hybrid, progressive, adaptive and first-failure censoring."""

from typing import Any, final

import jax.numpy as jnp
import numpy as np

from ..._errors import InputError, number, whole
from ..._families.base import AbstractFamily
from ..._numerics.pytree import replace
from ..arrays import check_scheme, refuse_first, to_array
from ..duration import TimelineFor
from ..observed import Observed, arrays_for
from .base import MOST_SLOTS, Block, SampleFields, SampleT, Scheme, check_start
from .complete import Complete
from .on_test import chance_of_going_on, timeline_of
from .progressive import check_order, progressive_layout
from .timed import Timed


@final
class LifeTest(Scheme):
    """A test of `len(removed) + sum(removed)` groups of units, in which a group leaves at its first failure.

    With m = len(removed) planned failures X_1 < X_2 < ..., the test ends and every survivor is withdrawn at
    max(X_at_least, min(max(X_m, run_until), stop_by)), or when nothing is left on test.

    >>> import jaxrel
    >>> hybrid = jaxrel.LifeTest([2, 0, 0, 3], stop_by=1.5)
    >>> print(jaxrel.Data(jaxrel.Sample([0.4, 0.9, 1.3], scheme=hybrid)))
    strength: 3 values, 6 units withdrawn (life test with stop_by)

    Args:
        removed: The further groups withdrawn at each of the first m - 1 failures, and those left at the last.
        group_size: The units in a group.
        stop_by: The time at which the test ends, however few have failed.
        run_until: The time until which it goes on, however many have.
        at_least: The failures that it waits for even beyond `stop_by`.
        no_removals_after: The time after which no group is withdrawn before the end.
    """

    removed: tuple[int, ...]
    group_size: int
    stop_by: float | None
    run_until: float | None
    at_least: int
    no_removals_after: float | None

    def __init__(
        self,
        removed: Any,
        group_size: int = 1,
        stop_by: float | None = None,
        run_until: float | None = None,
        at_least: int = 0,
        no_removals_after: float | None = None,
    ) -> None:
        counts = to_array("removed", removed)
        if counts.ndim != 1 or not counts.size:
            raise InputError(
                f"removed must be a list with a count for each planned failure; got {removed!r:.60}. For 20 units and "
                "no removals, write [0] * 20. For rows that differ, give a list of LifeTests."
            )
        check_scheme("removed", counts, counts.shape)
        self._fix(
            removed=tuple(map(int, counts)),
            group_size=whole("group_size", group_size, most=10**12),
            stop_by=_time("stop_by", stop_by, np.inf),
            run_until=_time("run_until", run_until, -np.inf),
            at_least=whole("at_least", at_least, 0),
            no_removals_after=_time("no_removals_after", no_removals_after, np.inf),
        )
        whole("The number of groups on test", self._groups, most=10**15 if run_until is None else MOST_SLOTS)
        if self.at_least > counts.size:
            raise InputError(f"at_least is {at_least}, but only {counts.size} failures are planned. Lower it.")
        if self.stop_by is not None and self.run_until is not None and self.run_until > self.stop_by:
            raise InputError(f"run_until is {run_until:g}, after stop_by at {stop_by:g}. Exchange or correct them.")

    @property
    def _groups(self) -> int:
        return len(self.removed) + sum(self.removed)

    @property
    def _times(self) -> list[str]:
        return [name for name in ("stop_by", "run_until", "no_removals_after") if getattr(self, name) is not None]

    @property
    def _name(self) -> str:
        rules = " and ".join(self._times + (["at_least"] if self.at_least and self.stop_by is not None else []))
        name = "first-failure life test" if self.group_size > 1 else "life test"
        return f"{name} with {rules}" if rules else name

    @property
    def _size(self) -> int:
        return len(self.removed)

    @property
    def _width(self) -> int:
        return self._size if self.run_until is None else self._groups

    @property
    def _planned(self) -> np.ndarray:
        """The groups to be withdrawn at each failure, while the test goes on."""
        return np.pad(np.array(self.removed[:-1], float), (0, self._width - self._size + 1))

    @property
    def _due(self) -> np.ndarray:
        """The time by which each failure must come to be seen."""
        due = np.full(self._width, np.inf)
        due[self.at_least :] = np.inf if self.stop_by is None else self.stop_by
        due[self._size :] = self.run_until or 0.0
        return due

    @property
    def _quiet(self) -> float:
        return np.inf if self.no_removals_after is None else self.no_removals_after

    @property
    def _at_risk(self) -> np.ndarray:
        """The groups on test before each failure that can come, if all the planned removals are made."""
        at_risk = self._groups - np.arange(self._width) - (np.cumsum(self._planned) - self._planned)
        return at_risk[at_risk > 0]

    @property
    def _cuts(self) -> np.ndarray:
        """run_until, stop_by and no_removals_after, with an infinity for each that it lacks."""
        run_until = -np.inf if self.run_until is None else self.run_until
        return np.array([run_until, np.inf if self.stop_by is None else self.stop_by, self._quiet])

    @property
    def _most_failures(self) -> np.ndarray:
        """It goes on while it has seen fewer failures than these: before run_until, before stop_by, and after that."""
        return np.array([self._groups, self._size, self.at_least])

    @property
    def _is_type_one(self) -> bool:
        """Whether each group is watched until it fails or the clock stops, whatever the others do."""
        return not any(self.removed) and not (self.at_least and self.stop_by is not None)

    @property
    def _last_entry(self) -> tuple[str, float]:
        return "stop_by", self._cuts[1]

    def _check_support(self, role: str, family: AbstractFamily) -> None:
        check_start(role, "stop_by", self.stop_by, family)

    def _expected_duration(self, timeline_for: TimelineFor) -> float:
        line = timeline_of(self, timeline_for)
        return line.mean_end(chance_of_going_on(self, line))

    @classmethod
    def _layout(cls, block: Block) -> Observed:
        widths = block.widths
        if any(test._times for test in block.schemes) or np.ptp(widths):
            due = block.tiled(lambda test: test._due)
            sampler = Timed(
                groups=block.tiled(lambda test: test._groups - np.arange(test._width)),
                size=block.tiled(lambda test: test.group_size),
                planned=block.tiled(lambda test: test._planned),
                last=block.tiled(lambda test: np.arange(test._width) == test._width - 1),
                due=due,
                quiet=block.tiled(lambda test: test._quiet),
            )
            return block.flat(sampler, failed=1.0 * np.isinf(due))
        shape = (widths.size, int(widths[0])) if block.matrix else (int(widths[0]),)
        removed = block.tiled(lambda test: test.group_size * (np.array(test.removed, float) + 1) - 1)
        if not removed.any():
            return Observed(shape, Complete())
        return replace(progressive_layout(shape, np.zeros(1)), survivors=removed)

    @classmethod
    def _slots(cls, block: Block, sample: SampleFields) -> tuple[Observed, Any]:
        layout, values = super()._slots(block, sample)
        return layout.sampler.ended(layout, values) if isinstance(layout.sampler, Timed) else (layout, values)

    @classmethod
    def _is_possible(cls, block: Block, sample: SampleFields, layout: Observed) -> Any:
        is_given = ~jnp.isnan(sample.values)
        is_in_order = jnp.all(~is_given[..., 1:] | (jnp.diff(sample.values) >= 0))
        return is_in_order & (jnp.sum(is_given) == layout.failures)

    @classmethod
    def _folded(cls, block: Block, fields: dict[str, Any]) -> dict[str, Any]:
        values = block.fold(fields["values"])
        return {"values": arrays_for(values).sort(values, axis=-1)}  # A test with no censoring is drawn in any order.

    @classmethod
    def _checked(cls, block: Block, role: str, sample: SampleT) -> SampleT:
        check_order(role, sample.values)
        block.require(role, sample.values, 0, block.widths)
        values = block.fold(block.spread(sample.values))

        def by_value(of: Any) -> np.ndarray:
            return block.fold(block.tiled(of))

        late = values > by_value(lambda test: test._due)
        for row, column in np.argwhere(np.atleast_2d(late))[:1]:
            test = block.schemes[row // block.repeats]
            limit = f"stop_by={test.stop_by!r}"
            if column >= test._size:
                limit = f"run_until={test.run_until!r}, with its {test._size} planned failures"
            reason = f"but by then the test had ended at {limit}. List just the failures, or correct the scheme."
            refuse_first(role, values, late & (np.cumsum(late).reshape(late.shape) == 1), reason)
        removed = np.where(values <= by_value(lambda test: test._quiet), by_value(lambda test: test._planned), 0)
        left = by_value(lambda test: test._groups - np.arange(test._width)) - (np.cumsum(removed, axis=-1) - removed)
        reason = "but by then no unit was left on test. Correct the data or the scheme."
        refuse_first(role, values, ~np.isnan(values) & (left < 1), reason)
        block.require(role, sample.values, block.by_row(lambda test: np.isinf(test._due).sum()), block.widths)
        return sample

    @classmethod
    def _details(cls, block: Block, sample: SampleFields) -> str:
        units = block.by_row(lambda test: float(test._groups * test.group_size)).sum()
        return f", {units - cls._count(block, sample):,.0f} units withdrawn"


def _time(what: str, value: Any, never: float) -> float | None:
    return None if value is None or (isinstance(value, float) and value == never) else number(what, value)
