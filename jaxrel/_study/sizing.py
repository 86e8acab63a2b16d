"""How many replicates go into a batch, a call and a request, within the memory budget.

A *batch* is worked on at once, a *call* of a program loops over batches, and a *request* is one thread's turn.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .._analysis.workload import SECOND, bytes_of_draws
from .._errors import InputError
from .._runtime.compiling import cores
from .._runtime.devices import all_devices, free_bytes, on_cpu
from .._runtime.jaxprs import BATCH_FLOATS
from .programs import Batching, power_of_two
from .record import BYTES_EACH
from .tasks import ScenarioTask

DEFAULT_GB = 4.0

_GB = 2**30
_MOST_OWN_ROWS, _MOST_OWN_BATCH = 256, 32  # Own data sets are divided by their forms, so large batches would be empty.
_MOST_SERVING = 6  # Threads, for an accelerator.
_ASSUMED_BATCH = 32  # Of a program that is yet to be compiled.
_REQUEST_SECONDS = 0.25  # So that progress shows and Ctrl-C is prompt.
_SHORT_SECONDS = 10  # On the cores. Compiling for an accelerator takes about so much longer than for them.


class _Device(NamedTuple):
    """What suits one kind of device.

    Attributes:
        speed: In cores.
        floats: Those that an average operation of a batch should compute.
        values: Those drawn in one call: enough to hide the cost of calling from Python.
        rows, batch: The most replicates in a call, and in a batch.
        searched, retried: The most in a batch of the full search, and of a method's further attempt. Few replicates
            need these, and they differ much in how long they take.
    """

    speed: int
    floats: int
    values: int
    rows: int
    batch: int
    searched: int
    retried: int


_CORE = _Device(1, BATCH_FLOATS, 400_000, 2**14, 1024, 8, 1024)
_ACCELERATOR = _Device(64, 2**23, 2**26, 2**18, 2**18, 512, 512)


def _device() -> _Device:
    return _CORE if on_cpu() else _ACCELERATOR


class Chunk(NamedTuple):
    """The replicates in one call on one device, and the most of them that are worked on at once."""

    rows: int
    most_batch: int

    def batching(self, is_fit: bool, is_retry: bool) -> Batching:
        device = _device()
        most = (device.searched if is_fit else device.retried) if is_retry else self.most_batch
        return Batching(device.floats, self.most_batch if most >= self.most_batch else math.gcd(most, self.most_batch))


class Limits(NamedTuple):
    """What chunks must keep to: `threads` of them within `bytes`, with the user's chunk size if one was `asked`.

    If the budget `is_for_the_host` alone, an accelerator's own memory takes its place.
    """

    bytes: float
    threads: int
    asked: int | None
    replications: int
    limited_by: str = "memory_gb"
    is_for_the_host: bool = False

    def within(self, most: float, limited_by: str) -> "Limits":
        return self._replace(bytes=most, limited_by=limited_by) if most < self.bytes else self

    def on_devices(self) -> "Limits":
        """These limits, within JAX's pool on each accelerator. Its allocator needs some slack."""
        free = 0.75 * free_bytes() * len(all_devices())
        limits = self._replace(bytes=math.inf) if self.is_for_the_host and free < math.inf else self
        return limits.within(free, "JAX's share of the devices' free memory")

    @property
    def for_a_program(self) -> float:
        """The bytes that one program should keep to. Each thread holds a fit's results while it runs a method.

        Two threads keep an accelerator busy, and more are used only if there is room for them.
        """
        return self.bytes / (self.threads if on_cpu() else min(self.threads, 2)) / 2

    def require(self, needed: float, size: int = 1) -> None:
        """Raise unless there is room for the bytes that `size` replicates on each device need."""
        if needed <= self.bytes:
            return
        what = "One replicate on each device" if size == 1 else f"A chunk of {size:,} replicates on each device"
        own = self.limited_by == "memory_gb"
        raise InputError(
            f"{what} needs about {needed / _GB:,.3g} GB, and {'the memory budget' if own else self.limited_by} leaves "
            f"{self.bytes / _GB:,.3g} GB. {'Raise memory_gb, or lower' if own else 'Lower'} "
            f"{'chunk_size, ' if size > 1 else ''}the sample size, draws or resamples."
        )


def appetite() -> int:
    """How many times the work of one core this process wants in a call."""
    return _device().speed * len(all_devices())


def request_size(task: ScenarioTask, chunk: Chunk, at_most: float, batch: int | None = None) -> int:
    """The replicates of one request on one device: a short while's work, but no less than a `batch`."""
    on_host = task.maker.seconds if task.maker else 0.0
    size = power_of_two(min(_REQUEST_SECONDS / (sum(task.workloads) / SECOND / _device().speed + on_host), at_most))
    least = batch or power_of_two(min(_ASSUMED_BATCH / (1 + _ASSUMED_BATCH * on_host), at_most))
    return min(max(size, least), chunk.rows)


def is_short(tasks: Sequence[ScenarioTask], replications: int) -> bool:
    """Whether the cores would finish a study before an accelerator had made up for its longer compilation."""
    return replications * sum(sum(task.workloads) for task in tasks) / cores() < _SHORT_SECONDS * SECOND


def default_threads() -> int:
    """Two calls under way for each core, so that none waits for Python.

    An accelerator computes results faster than one core can store them, so it is served by several.
    """
    return 2 * cores() if appetite() == 1 else 2 if on_cpu() else max(min(cores(), _MOST_SERVING), 2)


def working_budget(memory_gb: float, results: int) -> float:
    """The bytes left for chunks once `results` estimates are stored."""
    stored = results * BYTES_EACH
    if stored >= memory_gb * _GB:
        raise InputError(
            f"The results alone need {stored / _GB:,.3g} GB, and the memory budget is {memory_gb:g} GB. "
            "Lower replications, split the study, or raise memory_gb."
        )
    return memory_gb * _GB - stored


def check_sample_size(values: int, parameters: int, limits: Limits) -> None:
    """Refuse samples that could not even be fitted, before anything of their size is made."""
    least = limits.asked or 1
    limits.require(8 * values * (2 * (1 + parameters) ** 2 + 3 * least), least)


def planned(task: ScenarioTask, limits: Limits) -> Chunk:
    """A chunk whose samples and results fit the budget. What a batch needs beyond those, only the compiler knows."""
    devices, asked, values = len(all_devices()), limits.asked, sum(layout.size for layout in task.layouts)
    targets = [target for each in task.method_tasks for target in each.targets]
    limits.require(devices * max((bytes_of_draws(each.method) for each in targets), default=0))
    room = limits.for_a_program / devices / (2 * (32 * values + BYTES_EACH * len(targets)))
    device = _device()
    most_rows = _MOST_OWN_ROWS * device.speed if task.maker else device.rows
    most_batch = _MOST_OWN_BATCH * device.speed if task.maker else device.batch
    rows = power_of_two(min(device.values / values, most_rows, room))
    if not on_cpu():  # Its batches are large enough to hold a small study many times over.
        rows = min(rows, 2 * power_of_two(math.ceil(limits.replications / devices) - 1))
    if not asked:
        return Chunk(rows, min(rows, most_batch))
    asked = min(asked, most_batch)
    return Chunk(asked * min(power_of_two(rows / asked), 32), asked)
