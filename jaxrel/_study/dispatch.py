"""Spreading chunks over this machine's cores and devices, or over a cluster. Results come back in order."""

import collections
import functools
import math
import operator
import pickle
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np

from .._errors import optional
from .._numerics.compiling import side_by_side
from .job import Job
from .kernel import Kernel
from .sizing import Chunk, smaller, task_size

_MOST_LOCAL_TASKS = 16  # In one task for a cluster.


class Work(NamedTuple):
    """The replicates start to stop of the scenario numbered `cell`."""

    cell: int
    job: Job
    chunk: Chunk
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


def compile_all(works: Sequence[Work], budget: float, threads: int, asked: int | None) -> list[Kernel]:
    """The compiled jobs, in smaller chunks where they need more than was estimated, as a user's method may."""
    kernels = [Kernel(work.job, work.chunk) for work in works]
    pending = list(range(len(kernels)))
    while pending:
        side_by_side(operator.call, _distinct([kernels[i] for i in pending]))
        chunks = {i: smaller(kernels[i].chunk, kernels[i].working_bytes, budget, threads, asked) for i in pending}
        for i, chunk in chunks.items():
            kernels[i] = Kernel(kernels[i].job, chunk) if chunk else kernels[i]
        pending = [i for i, chunk in chunks.items() if chunk]
    return kernels


def _distinct(kernels: Sequence[Kernel]) -> list[Callable[[], Any]]:
    """One compilation of each likely program. A thread that took a second would only wait for the first."""
    found: dict[Any, Callable[[], Any]] = {}
    for kernel in kernels:
        job = kernel.job
        drawn = jax.tree.structure((job.model, job.layouts))
        marks = [(jax.tree.structure((stage.method, stage.layouts)), stage.rooms) for stage in job.stages]
        for mark, compile_it in zip([None, *marks], kernel.compilations(), strict=True):
            found.setdefault((drawn, mark), compile_it)
    return list(found.values())


def run_here(
    works: Sequence[Work], kernels: Sequence[Kernel], budget: float, threads: int
) -> Generator[Finished, None, None]:
    """XLA releases the interpreter while a chunk runs, so threads keep every core busy."""
    threads = max(min(threads, int(budget // max([1, *(kernel.working_bytes for kernel in kernels)]))), 1)
    share = sum(work.stop - work.start for work in works) / threads / jax.local_device_count()
    tasks = (
        (work.cell, first, kernel, (first, last))
        for work, kernel in zip(works, kernels, strict=True)
        for first, last in _spans(work, kernel.devices * task_size(work.job, kernel.chunk, share))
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


def _remote_task(code: bytes, index: int, chunk: Chunk, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    return Kernel(_unpacked(code)[index], chunk)(start, stop)


def run_remote(works: Sequence[Work], executor: Any) -> Generator[Finished, None, None]:
    """Send runs of chunks to a Dask client, which reruns those of a worker that dies."""
    code = optional("cloudpickle", "cluster").dumps([work.job for work in works])
    slots = max(sum(executor.nthreads().values()) if hasattr(executor, "nthreads") else 0, 4)
    sizes = [task_size(work.job, work.chunk, (work.stop - work.start) / slots) for work in works]
    count = sum(math.ceil((work.stop - work.start) / size) for work, size in zip(works, sizes, strict=True))
    group = min(math.ceil(count / (16 * slots)), _MOST_LOCAL_TASKS)
    tasks = (
        (work.cell, first, _remote_task, (code, index, work.chunk, first, last))
        for index, work in enumerate(works)
        for first, last in _spans(work, sizes[index] * group)
    )
    # The window leaves room for workers that join later, as they do from a batch queue.
    yield from _in_order(executor, tasks, max(4 * slots, 256))
