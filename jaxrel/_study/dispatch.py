"""Spreading chunks over this machine's cores and devices. Results come back in order."""

import collections
import operator
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from .._numerics.compiling import side_by_side
from .._programs.devices import all_devices
from .kernel import Kernel
from .own_data_kernel import OwnDataKernel
from .sizing import Chunk, Limits, request_size, smaller
from .tasks import ScenarioTask

AnyKernel = Kernel | OwnDataKernel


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


def _kernel(task: ScenarioTask, chunk: Chunk, limits: Limits) -> AnyKernel:
    return OwnDataKernel(task, task.source, chunk, limits) if task.source else Kernel(task, chunk)


def compile_all(works: Sequence[Work], limits: Limits) -> list[AnyKernel]:
    """The compiled tasks, in smaller chunks where they need more than was estimated, as a user's method may."""
    kernels = [_kernel(work.task, work.chunk, limits) for work in works]
    pending = list(range(len(kernels)))
    while pending:
        side_by_side(operator.call, _distinct([kernels[i] for i in pending]))
        chunks = {i: smaller(kernels[i].chunk, kernels[i].working_bytes, limits) for i in pending}
        for i, chunk in chunks.items():
            kernels[i] = _kernel(kernels[i].task, chunk, limits) if chunk else kernels[i]
        pending = [i for i, chunk in chunks.items() if chunk]
    return kernels


def _distinct(kernels: Sequence[AnyKernel]) -> list[Callable[[], Any]]:
    """One compilation of each likely program. A thread that took a second would only wait for the first."""
    found: dict[Any, Callable[[], Any]] = {}
    for kernel in kernels:
        for likeness, compile_it in kernel.compilations():
            found.setdefault(likeness, compile_it)
    return list(found.values())


def run_here(works: Sequence[Work], kernels: Sequence[AnyKernel], limits: Limits) -> Generator[Finished, None, None]:
    """XLA releases the interpreter while a chunk runs, so threads keep every core busy."""
    threads = max(min(limits.threads, int(limits.bytes // max([1, *(each.working_bytes for each in kernels)]))), 1)
    share = sum(work.stop - work.start for work in works) / threads / len(all_devices())
    pool = ThreadPoolExecutor(threads)
    requests = (
        (work.cell, pool.submit(kernel, first, last))
        for work, kernel in zip(works, kernels, strict=True)
        for first, last in spans(work, kernel.devices * request_size(work.task, kernel.chunk, share))
    )
    try:
        yield from in_order(requests, 4 * threads)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
