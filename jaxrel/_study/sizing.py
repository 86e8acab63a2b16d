"""How many replicates go into a batch, a call and a request: what fits the cache, within the memory budget."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .._errors import InputError
from .._methods.estimator import Cost
from .._numerics.blocks import BLOCK_FLOATS
from .._numerics.compiling import cores
from .._numerics.fallback import Fallback
from .._programs.devices import all_devices, free_bytes, on_cpu
from .record import BYTES_EACH
from .tasks import ScenarioTask

HOST_NANOSECONDS = 1e5  # Roughly what Python takes to check and lay out one of a user's own data sets.

DEFAULT_GB = 4.0

_GB = 2**30
_SHORT_NANOSECONDS = 1e10  # On the cores. Compiling for an accelerator takes about so much longer than for them.
_MOST_BATCH = 1024
_MOST_ROWS = 16_384
_MOST_SEARCHED = 8
_MOST_OWN_ROWS, _MOST_OWN_BATCH = 256, 32  # Own data sets are divided by their forms, so large batches would be empty.
_CALL_VALUES = 400_000  # Drawn in one call: enough to hide the cost of calling from Python.
_REQUEST_NANOSECONDS = 1e8  # So that progress shows and Ctrl-C is prompt.
_ACCELERATOR_FACTOR = 64  # An accelerator wants far more work in a call. Not tuned: none has been measured.


class Chunk(NamedTuple):
    """The replicates in one call on one device, and the most of them that are worked on at once."""

    rows: int
    most_batch: int

    def batch(self, ideal: int) -> int:
        return self.most_batch if ideal >= self.most_batch else math.gcd(ideal, self.most_batch)


class Limits(NamedTuple):
    """What chunks must keep to: `threads` of them within `bytes`, with the user's chunk size if one was `asked`.

    If the budget `is_for_the_host` alone, an accelerator's own memory takes its place.
    """

    bytes: float
    threads: int
    asked: int | None
    replications: int
    source: str = "memory_gb"
    is_for_the_host: bool = False

    def within(self, most: float, source: str) -> "Limits":
        return self._replace(bytes=most, source=source) if most < self.bytes else self

    def on_devices(self) -> "Limits":
        """These limits, within JAX's pool on each accelerator. Its allocator needs some slack."""
        free = 0.75 * free_bytes() * len(all_devices())
        limits = self._replace(bytes=math.inf) if self.is_for_the_host and free < math.inf else self
        return limits.within(free, "JAX's share of the devices' free memory")

    def too_large(self, needed: float, size: int) -> InputError:
        what = "One replicate on each device" if size == 1 else f"A chunk of {size:,} replicates on each device"
        own = self.source == "memory_gb"
        return InputError(
            f"{what} needs about {needed / _GB:,.3g} GB, and {'the memory budget' if own else self.source} leaves "
            f"{self.bytes / _GB:,.3g} GB. {'Raise memory_gb, or lower' if own else 'Lower'} "
            f"{'chunk_size, ' if size > 1 else ''}the sample size, draws or resamples."
        )


def _factor() -> int:
    return 1 if on_cpu() else _ACCELERATOR_FACTOR


def appetite() -> int:
    """How many times the work of one core this process wants in a call."""
    return _factor() * len(all_devices())


def _power_of_two(most: float) -> int:
    return 1 << max(int(most).bit_length() - 1, 0)


def _filling(floats: int, each: int, most: int) -> int:
    return _power_of_two(min(floats / each, most)) * _factor()


def _values(task: ScenarioTask) -> int:
    return sum(layout.size for layout in task.layouts)


def fit_batch_size(task: ScenarioTask) -> int:
    """Calls are shared by many batches, so small ones cost nothing and fit the nearest cache."""
    return _filling(BLOCK_FLOATS // 3, _values(task), _MOST_BATCH)


def search_batch_size(task: ScenarioTask) -> int:
    """Few replicates need the full search, and they differ much in how long it takes."""
    return min(fit_batch_size(task), _MOST_SEARCHED * _factor())


def batch_size(cost: Cost) -> int:
    """A bootstrap fills the cache with one replicate, while a sampler needs many to be worth a step."""
    return _filling(BLOCK_FLOATS // (3 if cost.is_light else 1), cost.width, _MOST_BATCH)


def request_size(task: ScenarioTask, chunk: Chunk, at_most: float) -> int:
    """The replicates of one request on one device: a short while's work, and no batch left mostly empty."""
    parts = [(chunk.batch(fit_batch_size(task)), task.fit_nanoseconds)]
    parts += [(chunk.batch(batch_size(cost)), cost.nanoseconds) for cost in (each.cost() for each in task.method_tasks)]
    parts += [(1, HOST_NANOSECONDS + task.source.nanoseconds)] if task.source else []
    each = sum(cost for _, cost in parts)
    size = _power_of_two(min(_factor() * _REQUEST_NANOSECONDS / each, at_most))
    while sum(cost * (-size % batch) for batch, cost in parts) > 0.1 * each * size and size < chunk.rows:
        size *= 2
    return min(size, chunk.rows)


def is_short(tasks: Sequence[ScenarioTask], replications: int) -> bool:
    """Whether the cores would finish a study before an accelerator had made up for its longer compilation."""
    return replications * sum(task.nanoseconds for task in tasks) / cores() < _SHORT_NANOSECONDS


def default_threads() -> int:
    """Two calls under way for each core, or for the set of devices, so that none waits for Python."""
    return 2 * cores() if appetite() == 1 else 2


def working_budget(memory_gb: float, results: int) -> float:
    """The bytes left for chunks once `results` estimates are stored."""
    stored = results * BYTES_EACH
    if stored >= memory_gb * _GB:
        raise InputError(
            f"The results alone need {stored / _GB:,.3g} GB, and the memory budget is {memory_gb:g} GB. "
            "Lower replications, split the study, or raise memory_gb."
        )
    return memory_gb * _GB - stored


def _fitting_floats(values: int, parameters: int, at_once: int, rows: int) -> int:
    return values * (2 * (1 + parameters) ** 2 * at_once + 3 * rows)


def check_sample_size(values: int, parameters: int, limits: Limits) -> None:
    """Refuse samples that could not even be fitted, before anything of their size is made."""
    least = limits.asked or 1
    if (needed := 8 * _fitting_floats(values, parameters, 1, least)) > limits.bytes:
        raise limits.too_large(needed, least)


def planned(task: ScenarioTask, limits: Limits) -> Chunk:
    """A chunk from estimates, before anything is compiled. Unless memory is short, it depends on the samples alone."""
    budget, threads, asked = limits[:3]
    costs = [each.cost(more) for each in task.method_tasks for more in (Fallback.NONE, Fallback.ADAPTIVE_RULE)]
    methods, devices = [(cost.floats, batch_size(cost)) for cost in costs], len(all_devices())

    def needed(chunk: Chunk) -> int:
        at_once = min(chunk.most_batch, fit_batch_size(task))
        fitting = _fitting_floats(_values(task), len(task.model.names), at_once, chunk.rows)
        estimating = max((floats * min(chunk.most_batch, batch) for floats, batch in methods), default=0)
        return 8 * (fitting + estimating) * devices

    if task.source and asked:
        asked = min(asked, _MOST_OWN_BATCH * _factor())
    least = asked or 1
    if needed(Chunk(least, least)) > budget:
        raise limits.too_large(needed(Chunk(least, least)), least)
    rows = _filling(_CALL_VALUES, _values(task), _MOST_OWN_ROWS if task.source else _MOST_ROWS)
    if not on_cpu():  # Its batches are large enough to hold a small study many times over.
        rows = min(rows, 2 * _power_of_two(math.ceil(limits.replications / devices) - 1))
    most_batch = min(rows, _MOST_OWN_BATCH * _factor()) if task.source else rows
    chunk = Chunk(asked * min(_power_of_two(rows / asked), 32), asked) if asked else Chunk(rows, most_batch)
    while chunk.rows > least and needed(chunk) * threads > budget:
        chunk = Chunk(chunk.rows // 2, min(chunk.most_batch, chunk.rows // 2))
    return chunk


def smaller(chunk: Chunk, needed: int, limits: Limits) -> Chunk | None:
    """A chunk to try next, if this one `needed` more than was estimated, as with a user's method."""
    budget, threads, asked = limits[:3]
    least = asked or 1
    if needed * threads <= budget or (chunk.rows == least and needed <= budget):
        return None
    if chunk.rows == least:
        raise limits.too_large(needed, least)
    rows = asked or _power_of_two(min(chunk.rows, _MOST_BATCH * _factor()) * budget / threads / needed)
    return Chunk(rows, rows)
