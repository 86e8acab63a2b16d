"""Spreading chunks over this machine's cores and devices, or over a cluster. Results come back in order."""

import collections
import functools
import math
import pickle
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from .._errors import optional
from .job import Job
from .kernel import Kernel
from .sizing import cores, fitted_kernel

_MOST_CHUNKS_A_TASK = 64


class Work(NamedTuple):
    """The replicates start to stop of the scenario numbered `cell`, in chunks of `size`."""

    cell: int
    job: Job
    size: int
    start: int
    stop: int


class Finished(NamedTuple):
    cell: int
    start: int
    estimates: np.ndarray
    status: np.ndarray


def _in_order(
    executor: Any, tasks: Iterable[tuple[int, int, Callable[..., Any], Any]], window: int
) -> Generator[Finished, None, None]:
    """Run the tasks, with at most `window` under way, and cancel those if the caller stops early."""
    pending: collections.deque[Any] = collections.deque()

    def oldest() -> Finished:
        cell, start, future = pending[0]
        finished = Finished(cell, start, *future.result())
        pending.popleft()
        return finished

    try:
        for cell, start, function, arguments in tasks:
            pending.append((cell, start, executor.submit(function, *arguments)))
            if len(pending) >= window:
                yield oldest()
        while pending:
            yield oldest()
    finally:
        for _, _, future in pending:
            future.cancel()


def _spans(work: Work, step: int) -> Iterator[tuple[int, int]]:
    return ((first, min(first + step, work.stop)) for first in range(work.start, work.stop, step))


def compile_all(works: Sequence[Work], budget: float, threads: int, fixed: bool) -> list[Kernel]:
    pool = ThreadPoolExecutor(min(cores(), 8))
    try:
        return list(pool.map(lambda work: fitted_kernel(work.job, work.size, budget, threads, fixed), works))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _step(work: Work, kernel: Kernel, threads: int) -> int:
    """The replicates in one task: a full call, unless that would leave threads without work."""
    chunk = kernel.size * kernel.devices
    return min(kernel.count, chunk * math.ceil((work.stop - work.start) / threads / chunk))


def run_here(
    works: Sequence[Work], kernels: Sequence[Kernel], budget: float, threads: int
) -> Generator[Finished, None, None]:
    """XLA releases the interpreter while a chunk runs, so threads keep every core busy."""
    largest = max((kernel.working_bytes * kernel.devices for kernel in kernels), default=0)
    threads = max(min(threads, int(budget // max(largest, 1))), 1)
    tasks = (
        (work.cell, first, kernel, (first, last))
        for work, kernel in zip(works, kernels, strict=True)
        for first, last in _spans(work, _step(work, kernel, threads))
    )
    pool = ThreadPoolExecutor(threads)
    try:
        yield from _in_order(pool, tasks, 4 * threads)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@functools.lru_cache(maxsize=8)
def _unpacked(code: bytes) -> list[Any]:
    # A user's family unpickles as a new object, which would compile anew. So each worker unpickles a study once.
    return pickle.loads(code)


def _remote_task(code: bytes, index: int, size: int, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    return Kernel(_unpacked(code)[index], size)(start, stop)


def run_remote(works: Sequence[Work], executor: Any) -> Generator[Finished, None, None]:
    """Send runs of chunks to a Dask client, which reruns those of a worker that dies."""
    code = optional("cloudpickle", "cluster").dumps([work.job for work in works])
    slots = max(sum(executor.nthreads().values()) if hasattr(executor, "nthreads") else 0, 4)
    chunks = sum(math.ceil((work.stop - work.start) / work.size) for work in works)
    group = min(math.ceil(chunks / (16 * slots)), _MOST_CHUNKS_A_TASK)
    tasks = (
        (work.cell, first, _remote_task, (code, index, work.size, first, last))
        for index, work in enumerate(works)
        for first, last in _spans(work, work.size * group)
    )
    # The window leaves room for workers that join later, as they do from a batch queue.
    yield from _in_order(executor, tasks, max(4 * slots, 256))
