"""Simulating one question at many sample sizes, on common random numbers and in one program."""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple, final

import numpy as np

from .._data.plan import Plan
from .._methods.base import ShippedMethod
from .._methods.estimator import FIELDS
from .._model import model_of
from .._numerics.keys import seed_words
from .._numerics.status import has_value
from .._quantities.reliability import Reliability
from .._study.dispatch import Work, compile_all, run_here
from .._study.scenario import Scenario
from .._study.sizing import Limits, check_sample_size, default_threads, planned
from .._study.tasks import ScenarioTask, tasks_for
from .assumed import Assumed

_BYTES = 4 * 2**30
_NANOSECONDS = 1e9  # Roughly what the replicates of one size may take, unless their number is given.
_FEWEST, _MOST = 1_000, 20_000


class Trial(NamedTuple):
    """The replicates' limits at one sample size. They are NaN where the method failed."""

    lower: np.ndarray
    upper: np.ndarray
    has_failed: np.ndarray


@final
class Trials:
    """Smaller samples are padded to the size of a larger one. So they share its program, and the start of its draws.

    Unless `replications` is given, it suits the method's speed, and is at least `fewest`. If `is_mirrored`, the limits
    are those of 1 - R.
    """

    def __init__(
        self,
        truth: Assumed,
        plan: Callable[[int], Plan],
        method: ShippedMethod,
        level: float,
        seed: int,
        replications: int | None,
        fewest: int,
        is_mirrored: bool,
    ) -> None:
        self.truth, self.plan, self.method, self.level, self.seed = truth, plan, method, level, seed
        self.replications, self.fewest, self.is_mirrored, self.capacity = replications, fewest, is_mirrored, 0
        self.label = method._label()

    def _task(self, sizes: list[int]) -> ScenarioTask:
        quantity = self.truth.quantity
        asked = {"asked": quantity.system if isinstance(quantity, Reliability) else quantity}
        plans = list(map(self.plan, sizes))
        scenarios = [Scenario(model_of(self.truth.model), self.truth.params, asked, plan) for plan in plans]
        check_sample_size(plans[-1]._size, len(self.truth.params), Limits(_BYTES, 1, None, 1))
        mirrored = {(0, "asked")} if self.is_mirrored else set()
        # With no replications to pay for the padding, the sizes are never given programs of their own.
        task = tasks_for(scenarios, {self.method._label(): self.method}, 0, self.level, self.seed, mirrored)[0]
        self.label = task.method_labels.get(self.method._label(), self.label)
        return task._replace(stream=seed_words(self.seed), is_brief=True)

    def at(self, n: int) -> Trial:
        if n >= self.capacity:
            self.capacity = math.ceil(1.6 * n) + 16
        try:
            self.plan(self.capacity)
        except (ValueError, LookupError):  # The user's function does not reach so far.
            task = self._task([n])
        else:
            task = self._task([n, self.capacity])
        if self.replications is None:
            each = task.fit_nanoseconds + sum(own.cost().nanoseconds for own in task.method_tasks)
            self.replications = max(min(1000 * round(_NANOSECONDS / each / 1000), _MOST), _FEWEST, self.fewest)
        limits = Limits(_BYTES, default_threads(), None, self.replications).on_devices()
        works = [Work(0, task, planned(task, limits), 0, self.replications)]
        with contextlib.closing(run_here(works, compile_all(works, limits), limits)) as run:
            chunks = [(each.estimates[0, 0], each.status[0, 0]) for each in run]
        estimates, status = (np.concatenate(arrays, axis=-1) for arrays in zip(*chunks, strict=True))
        return Trial(estimates[FIELDS.index("lower")], estimates[FIELDS.index("upper")], ~has_value(status))
