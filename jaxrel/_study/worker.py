"""What runs on a cluster's worker. It sizes chunks for its own devices and memory."""

import contextlib
import functools
import os
import platform
import sys
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from .._errors import InputError
from .._programs.editions import edited
from .._programs.identity import Tracing, source_digest, tracing_here
from .._programs.jax_internals import has_started
from .._programs.settings import front
from .dispatch import Work, compile_all
from .kernel import Kernel
from .parcels import unpack
from .sizing import Limits, appetite, planned

FORKED = (
    "The workers are forked from a process that runs JAX, whose threads do not survive that. Start them with "
    "ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn')), or use a Dask client."
)

_forked = False
_room, _held = threading.Condition(), 0


def _after_fork() -> None:
    global _forked
    _forked = has_started()


def release() -> str:
    """This jaxrel. Its number need not change with its code."""
    return f"jaxrel {sys.modules[__name__.partition('.')[0]].__version__} ({source_digest()[:8]})"


def libraries() -> str:
    return f"JAX {jax.__version__} and NumPy {np.__version__}"


class Driver(NamedTuple):
    """The run that a request belongs to. A worker looks at the user's code anew for each."""

    token: bytes
    tracing: Tracing


def serve(expected: str, request: tuple[Driver, bytes, Limits, int, int] | None) -> tuple[str, Any]:
    """The libraries here, and the estimates and statuses; or with no request, how much work this worker wants."""
    if _forked:
        raise InputError(FORKED)
    if release() != expected:
        raise InputError(
            f"The worker on {platform.node()} has {release()}, and this process {expected}. Install the same on "
            "every machine, and restart the workers."
        )
    if request is None:
        return libraries(), appetite()
    driver, parcel, limits, start, stop = request
    kernel, most = _kernel(driver, parcel, _on_this_worker(limits))
    with _holding(kernel.working_bytes, most):
        return libraries(), kernel(start, stop)


def _on_this_worker(limits: Limits) -> Limits:
    """Dask pauses a worker at 80% of its memory limit, and JAX itself needs some."""
    try:
        worker = sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        return limits._replace(threads=1)
    limits = limits._replace(threads=worker.state.nthreads)
    most = worker.memory_manager.memory_limit
    return limits.within(most / 2, "half of the worker's memory limit") if most else limits


@functools.lru_cache(maxsize=16)
def _kernel(driver: Driver, parcel: bytes, limits: Limits) -> tuple[Kernel, float]:
    try:
        sent = unpack(parcel)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"The worker on {platform.node()} cannot load a family, prior or method of yours or the function that "
            f"gives your data sets ({error}). Install what that needs on every machine, or send a file with "
            "client.upload_file."
        ) from None
    with front(is_study=True):
        task, limits = sent.prepared_again(), limits.on_devices()
    if driver.tracing == tracing_here() and (names := edited(sent.fingerprints, task.fingerprints)):
        raise InputError(
            f"The worker on {platform.node()} has another version of {' and '.join(names)}, or of a module that is "
            "imported there. Give every machine the same files, and restart the workers."
        )
    return compile_all([Work(0, task, planned(task, limits), 0, 0)], limits)[0], limits.bytes


@contextlib.contextmanager
def _holding(needed: int, most: float) -> Iterator[None]:
    """Wait until a chunk fits beside those under way."""
    global _held
    with _room:
        _room.wait_for(lambda: not _held or _held + needed <= most)
        _held += needed
    try:
        yield
    finally:
        with _room:
            _held -= needed
            _room.notify_all()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
