"""Running a study through an executor: a Dask client, which reruns the requests of a worker that dies, or a pool."""

import contextlib
import math
import pickle
import time
import uuid
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from typing import Any, NamedTuple, final

from .._errors import InputError
from .._runtime.identity import tracing_here
from .._runtime.progress import tell
from . import worker
from .dispatch import Finished, Work, in_order, spans
from .sizing import Limits, request_size

_MOST_LOCAL_REQUESTS = 16  # In one request for a cluster.
_WATCH_SECONDS = 1.0
_QUIET_SECONDS = 3.0  # With no workers, before that is reported.


class _Call:
    """Unpickles as the result of `worker.serve`.

    So a request is `pickle.loads` of some bytes: the scheduler needs no jaxrel, and a worker's lack of it is an
    ordinary exception.
    """

    def __init__(self, request: Any) -> None:
        self.request = request

    def __reduce__(self) -> Any:
        return worker.serve, (worker.release(), self.request)


class _PendingRequest(NamedTuple):
    """A request under way on the cluster, with the `result` and `cancel` of a future."""

    cluster: "Cluster"
    future: Any

    def result(self) -> Any:
        return self.cluster._result(self.future)

    def cancel(self) -> None:
        if not self.cluster._is_lost:
            with contextlib.suppress(OSError):
                self.future.cancel()


@final
class Cluster:
    def __init__(self, executor: Any, limits: Limits) -> None:
        if not hasattr(executor, "submit"):
            raise InputError(f"executor must be a dask.distributed.Client; got {executor!r}.")
        # A pool that is already running may have forked before JAX started. Its workers will tell.
        context = getattr(executor, "_mp_context", None)
        if context and context.get_start_method() == "fork" and not getattr(executor, "_processes", None):
            raise InputError(worker.FORKED)
        self.executor, self.limits, self._pack = executor, limits, worker.Packer()
        self._is_dask, self._libraries = hasattr(executor, "nthreads"), {worker.libraries()}
        self._address = getattr(getattr(executor, "scheduler", None), "address", "")
        self._token = uuid.uuid4().bytes  # After a pickle's end. It keeps Dask from sharing a request between two runs.

    def run(self, works: Sequence[Work]) -> Generator[Finished, None, None]:
        if not works:
            return
        appetite = self._submit(None).result()
        with self._explaining():
            threads = sum(self.executor.nthreads().values()) if self._is_dask else 0
        slots = max(threads, getattr(self.executor, "_max_workers", 0), 4)
        shares = [math.ceil((work.stop - work.start) / slots) for work in works]
        sizes = [request_size(work.task, work.chunk, share) for work, share in zip(works, shares, strict=True)]
        count = sum(math.ceil((work.stop - work.start) / size) for work, size in zip(works, sizes, strict=True))
        group = min(math.ceil(count / (16 * slots)), _MOST_LOCAL_REQUESTS)

        run = worker.Run(self._token, tracing_here())

        def requests() -> Iterator[tuple[int, Any]]:
            for work, size, share in zip(works, sizes, shares, strict=True):
                parcel = self._pack(work.task)
                for first, last in spans(work, max(size * group, min(size * group * appetite, share))):
                    yield work.cell, self._submit((run, parcel, self.limits, first, last))

        # The window leaves room for workers that join later, as they do from a batch queue.
        yield from in_order(requests(), max(4 * slots, 256))

    def _submit(self, request: Any) -> _PendingRequest:
        with self._explaining():
            return _PendingRequest(self, self.executor.submit(pickle.loads, pickle.dumps(_Call(request)) + self._token))

    def _result(self, future: Any) -> Any:
        with self._explaining():
            if self._is_dask:
                self._wait(future)
            libraries, result = future.result()
        if libraries not in self._libraries:
            self._libraries.add(libraries)
            tell(f"A worker has {libraries}, and this process {worker.libraries()}. Results may differ in rounding.")
        return result

    def _wait(self, future: Any) -> None:
        """Until the future is done. Workers may be in a queue for hours, so having none is reported and no error."""
        alone_since = time.monotonic()
        while not future.done():
            with contextlib.suppress(TimeoutError):
                future.exception(timeout=_WATCH_SECONDS)
                return
            if self._is_lost:
                raise CancelledError
            if self.executor.nthreads():
                alone_since = time.monotonic()
            elif time.monotonic() - alone_since >= _QUIET_SECONDS:
                alone_since = math.inf
                tell(
                    f"Waiting: the scheduler at {self._address} has no workers. Start some with "
                    f"`dask worker {self._address}`, or stop with Ctrl-C."
                )

    @property
    def _is_lost(self) -> bool:
        return self._is_dask and getattr(self.executor, "status", "running") != "running"

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        again = "and run the study again; with a checkpoint, it resumes."
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
                text = f"Workers died on a request, most likely for want of memory. Lower memory_gb, {again}"
            elif self._is_lost or (self._is_dask and _is_of_connection(error)):
                text = f"Lost the Dask scheduler at {self._address}. Start or connect to it anew, {again}"
            elif isinstance(error, ImportError | AttributeError) and "'jaxrel" in str(error):
                text = f"A worker lacks {worker.release()} ({error}). Install it on every machine, {again}"
            else:
                raise
            raise InputError(text) from error


def _is_of_connection(error: Exception) -> bool:
    lost = isinstance(error, OSError) and (type(error).__name__ == "CommClosedError" or "connect" in str(error))
    return lost or isinstance(error, CancelledError)
