"""Spreading chunks over this machine's cores and devices. Results come back in order."""

import collections
import operator
from collections.abc import Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from .._numerics.stacked_trees import places_by_key
from .._runtime.compiling import side_by_side
from .._runtime.devices import all_devices, on_cpu
from .calls import form_of_plan
from .kernel import Kernel
from .sizing import Chunk, Limits, planned, request_size
from .tasks import ScenarioTask


class Work(NamedTuple):
    """The replicates start to stop of the scenario numbered `cell`."""

    cell: int
    task: ScenarioTask
    chunk: Chunk
    start: int
    stop: int


class Finished(NamedTuple):
    """Some replicates of one scenario. They have `digests` if their data sets are the user's own."""

    cell: int
    estimates: np.ndarray
    status: np.ndarray
    digests: np.ndarray | None = None


def in_order(requests: Iterable[tuple[int, Any]], window: int) -> Generator[Finished, None, None]:
    """The results of requests, each a cell and a future, with at most `window` under way.

    Those are cancelled if the caller stops early.
    """
    pending: collections.deque[Any] = collections.deque()

    def oldest() -> Finished:
        cell, future = pending[0]
        finished = Finished(cell, *future.result())
        pending.popleft()
        return finished

    try:
        for request in requests:
            pending.append(request)
            if len(pending) >= window:
                yield oldest()
        while pending:
            yield oldest()
    finally:
        for _, future in pending:
            future.cancel()


def spans(work: Work, step: int) -> Iterator[tuple[int, int]]:
    return ((first, min(first + step, work.stop)) for first in range(work.start, work.stop, step))


def _together(works: Sequence[Work], limits: Limits) -> list[tuple[list[int], Chunk]]:
    """The works that go into the same calls, by their places, with the chunk for those calls.

    An accelerator is far from full with the replicates of one cell of a table. So it gets as many cells at once as
    share their programs and fit into one call. A core gains nothing by that.
    """
    if on_cpu():
        return [([i], work.chunk) for i, work in enumerate(works)]
    forms = (
        i if work.task.maker or work.task.truth.model else (form_of_plan(work.task), work.start, work.stop)
        for i, work in enumerate(works)
    )
    found = []
    for alike in places_by_key(forms):
        first = works[alike[0]]
        count = max(first.stop - first.start, 1)
        chunk = planned(first.task, limits._replace(replications=count * len(alike)))
        if (step := min(chunk.rows * len(all_devices()) // count, len(alike))) > 1:
            found += [(alike[i : i + step], chunk) for i in range(0, len(alike), step)]
        else:
            found += [([i], works[i].chunk) for i in alike]
    return found


def compile_all(works: Sequence[Work], limits: Limits) -> list[Kernel]:
    """Each work's compiled kernel. It raises if even one replicate at a time is too much for the memory budget."""
    groups = _together(works, limits)
    kernels = [Kernel([works[i].task for i in places], chunk, limits) for places, chunk in groups]
    # One compilation of each likely program. A thread that took a second would only wait for the first.
    distinct = dict(each for kernel in kernels for each in kernel.compilations())
    side_by_side(operator.call, list(distinct.values()))
    for kernel in kernels:
        limits.require(kernel.working_bytes)
    by_place = {place: kernel for (places, _), kernel in zip(groups, kernels, strict=True) for place in places}
    return [by_place[place] for place in range(len(works))]


class _Turn(NamedTuple):
    """One scenario's part of a request in which `cells` take turns. It has the `result` and `cancel` of a future."""

    future: Future[Any]
    turn: int
    cells: int

    def result(self) -> list[np.ndarray]:
        return [each[..., self.turn :: self.cells] for each in self.future.result()]

    def cancel(self) -> None:
        self.future.cancel()


def run_here(works: Sequence[Work], kernels: Sequence[Kernel], limits: Limits) -> Generator[Finished, None, None]:
    """XLA releases the interpreter while a chunk runs. So threads keep every core busy, or a device and its link."""
    threads = max(min(limits.threads, int(limits.bytes // max([1, *(each.working_bytes for each in kernels)]))), 1)
    share = sum(work.stop - work.start for work in works) / threads / len(all_devices())
    pool = ThreadPoolExecutor(threads)

    def requests() -> Iterator[tuple[int, _Turn]]:
        for places in places_by_key(kernels):
            work, kernel = works[places[0]], kernels[places[0]]
            step = (
                work.stop
                if len(places) > 1
                else kernel.devices * request_size(work.task, kernel.chunk, share, kernel.batch)
            )
            for first, last in spans(work, step):
                future = pool.submit(kernel, first, last)
                yield from ((works[place].cell, _Turn(future, turn, len(places))) for turn, place in enumerate(places))

    try:
        yield from in_order(requests(), 4 * threads * max([1, *(len(each.tasks) for each in kernels)]))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
