"""`jax.jit` for the front: its programs are kept between processes, and optimised only where that pays."""

import contextlib
import contextvars
import gc
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from .effort import Effort
from .fingerprints import Fingerprints
from .identity import cache_key
from .program import after_tracing, before_compiling, run_compiled
from .settings import config, float64_defaults

T = TypeVar("T")

FEW_VALUES = 1024
"""Up to this many values, one core is as fast as several, and a hundred fits take less time than optimising them."""

_SMALL = 8192  # Up to this many values, compiling takes far longer than running.
_MOST_FOR_ONE_CORE = 200_000  # Up to this many, more cores save less time than compiling for them takes.

_one_off = contextvars.ContextVar("one_off", default=False)


@contextlib.contextmanager
def one_off() -> Iterator[None]:
    """Meanwhile each program is expected to run just once, as in a command.

    Tracing makes many small objects and little garbage, so the collector is called less often too.
    """
    token, thresholds = _one_off.set(True), gc.get_threshold()
    gc.set_threshold(200_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        _one_off.reset(token)


def is_one_off() -> bool:
    return _one_off.get()


def effort_for(values: int, is_brief: bool = True) -> Effort:
    """The effort for a program that reads so many values. It `is_brief` if it goes through them few times."""
    if values > _MOST_FOR_ONE_CORE:
        return Effort.DEFAULT
    return Effort.QUICK if is_brief and values <= _SMALL else Effort.SLIGHT


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def side_by_side(function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """`function` of each item. Once one has to compile, those after it go to threads.

    While one thread traces, which holds the interpreter, the others compile or run.
    """
    pool, device, context = (
        ThreadPoolExecutor(min(cores(), 8) + 1),
        config.jax_default_device,
        contextvars.copy_context(),
    )
    results: list[T] = []
    futures: list[Future[T]] = []

    def as_here(item: Any) -> T:
        with jax.default_device(device):
            return function(item)

    def share_out() -> None:
        if not futures:
            futures.extend(pool.submit(context.copy().run, as_here, item) for item in items[len(results) + 1 :])

    token = before_compiling.set(share_out)
    try:
        while not futures and len(results) < len(items):
            results.append(function(items[len(results)]))
        return results + [future.result() for future in futures]
    finally:
        before_compiling.reset(token)
        pool.shutdown(wait=False, cancel_futures=True)


@contextlib.contextmanager
def compiling_ahead(function: Callable[..., Any] | None, follow: Callable[[Any], None]) -> Iterator[None]:
    """Meanwhile, if `function` must be compiled, another thread calls `follow` with a blank of its result.

    `follow` should only compile. Its errors are dropped, since whoever needs its programs will meet them again.
    """
    device = config.jax_default_device

    def quietly(blank: Any) -> None:
        before_compiling.set(lambda: None)
        with contextlib.suppress(Exception), jax.default_device(device), float64_defaults():
            follow(blank)

    def start(blank: Any) -> None:
        threading.Thread(target=contextvars.copy_context().run, args=(quietly, blank)).start()

    token = after_tracing.set((function, start))
    try:
        yield
    finally:
        after_tracing.reset(token)


def jitted(
    function: Callable[..., Any],
    quick: bool | Effort,
    static: int | tuple[int, ...] = (),
    *,
    fingerprints: Fingerprints | None = None,
) -> Callable[..., Any]:
    """`function` of concrete arguments, compiled. With `quick`, the program compiles sooner and runs slower.
    In its place, any `Effort` may be named.

    `fingerprints` are those of all the user's code among the arguments. Without them, it is traced for each call.
    """
    positions = (static,) if isinstance(static, int) else static
    effort = quick if isinstance(quick, Effort) else Effort.QUICK if quick else Effort.DEFAULT

    def call(*arguments: Any) -> Any:
        if not config.jax_disable_jit:
            return run_compiled(function, arguments, effort, positions, fingerprints)
        own: list[Any] = []
        cache_key([each if i in positions else jax.tree.structure(each) for i, each in enumerate(arguments)], own)
        if own:
            arrays = (each if i in positions else jax.tree.map(jnp.array, each) for i, each in enumerate(arguments))
            return function(*arrays)
        with jax.disable_jit(False):  # There is nothing of the user's to step through, and a sampler would take hours.
            return run_compiled(function, arguments, effort, positions, fingerprints)

    return call
