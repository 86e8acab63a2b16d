"""What a cluster's worker is sent, with the user's code in it, and what the worker does with that.

A worker plans and compiles a task as `simulate` would, with chunks that suit its own devices and memory.
"""

import contextlib
import functools
import io
import os
import pickle
import platform
import sys
import sysconfig
import threading
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, final

import jax
import numpy as np

from .._errors import InputError, optional
from .._runtime.fingerprints import edited
from .._runtime.identity import Tracing, cache_key, source_digest, tracing_here
from .._runtime.jax_internals import has_started
from .._runtime.settings import float64_defaults
from .dispatch import Work, compile_all
from .kernel import Kernel
from .sizing import Limits, appetite, planned
from .tasks import ScenarioTask

FORKED = (
    "The workers are forked from a process that runs JAX, whose threads do not survive that. Start them with "
    "ProcessPoolExecutor(mp_context=multiprocessing.get_context('spawn')), or use a Dask client."
)
_ON_EVERY_WORKER = (__name__.partition(".")[0], "jax", "jaxlib", "numpy", "scipy", "optax", "blackjax")

_forked = False
_registering, _unpacking = threading.Lock(), threading.Lock()
_memory_freed, _bytes_held = threading.Condition(), 0


@functools.cache
def _is_users(module: str, file: str) -> bool:
    """Whether a module is a Python file that lies outside the folders of installed packages."""
    folders = {*Path(file).parts, *Path(file).resolve().parts}
    is_installed = file.startswith(sysconfig.get_path("stdlib")) or folders & {"site-packages", "dist-packages"}
    return file.endswith(".py") and not is_installed and module.partition(".")[0] not in _ON_EVERY_WORKER


@contextlib.contextmanager
def _by_value(cloudpickle: Any) -> Iterator[None]:
    """Meanwhile the user's own modules are pickled as code, as their script is, and not by name."""
    with _registering:
        already = cloudpickle.list_registry_pickle_by_value()
        modules = [
            module
            for name, module in list(sys.modules.items())
            if type(module) is types.ModuleType and module.__name__ == name and name not in already
            if _is_users(name, str(vars(module).get("__file__")))
        ]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            yield
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


@final
class Packer:
    """Packs tasks. Each family, function or class of the user's is a parcel within, so that a worker opens it once.

    Opened anew for each scenario, it would be another object, and be traced again.
    """

    def __init__(self) -> None:
        self._cloudpickle = optional("cloudpickle", "cluster")
        self._own: dict[int, tuple[Any, bytes]] = {}

    def __call__(self, task: ScenarioTask) -> bytes:
        own: list[Any] = []
        cache_key(jax.tree.structure(task), own)
        self._own |= {id(code): (code, self._packed(code)) for code in own if id(code) not in self._own}
        pickler = self._cloudpickle.Pickler(file := io.BytesIO())
        pickler.persistent_id = lambda value: self._own.get(id(value), (None, None))[1]
        pickler.dump(task)
        return file.getvalue()

    def _packed(self, code: Any) -> bytes:
        with contextlib.suppress(Exception), _by_value(self._cloudpickle):
            return self._dumps(code)
        try:  # Its module may hold a lock or an open file, and yet be there for the workers to import.
            return self._dumps(code)
        except Exception as error:
            raise InputError(
                f"{code!r:.80} cannot be sent to the workers ({error}). Let it read plain values and arrays alone."
            ) from error

    def _dumps(self, code: Any) -> bytes:
        """A first line, which names this Python if there is bytecode within, and then the pickle."""
        bytecode: list[Any] = []
        pickler = self._cloudpickle.Pickler(file := io.BytesIO())
        pickler.persistent_id = lambda value: bytecode.append(value) if isinstance(value, types.CodeType) else None
        pickler.dump(code)
        return f"{_python() if bytecode else ''}\n".encode() + file.getvalue()


def _python() -> str:
    return f"{platform.python_implementation()} {sys.version_info[0]}.{sys.version_info[1]}"


@functools.lru_cache(maxsize=256)
def _unpacked_code(parcel: bytes) -> Any:
    python, _, pickled = parcel.partition(b"\n")
    if python and python.decode() != _python():
        raise InputError(
            f"The worker on {platform.node()} runs {_python()}, and this process {python.decode()}. Your own families, "
            "systems, priors and methods travel as bytecode, which another version of Python cannot run. Start the "
            "workers with the same Python, or install your code as a package on every machine."
        )
    return pickle.loads(pickled)


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, parcel: bytes) -> Any:
        return _unpacked_code(parcel)


def _unpack(parcel: bytes) -> ScenarioTask:
    with _unpacking:
        return _Unpickler(io.BytesIO(parcel)).load()


def _after_fork() -> None:
    global _forked
    _forked = has_started()


def release() -> str:
    """This jaxrel. Its number need not change with its code."""
    return f"jaxrel {sys.modules[__name__.partition('.')[0]].__version__} ({source_digest()[:8]})"


def libraries() -> str:
    return f"JAX {jax.__version__} and NumPy {np.__version__}"


class Run(NamedTuple):
    """The run that a request belongs to. A worker looks at the user's code anew for each."""

    token: bytes
    tracing: Tracing


def serve(expected: str, request: tuple[Run, bytes, Limits, int, int] | None) -> tuple[str, Any]:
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
    run, parcel, limits, start, stop = request
    kernel, most = _kernel(run, parcel, _on_this_worker(limits))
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
def _kernel(run: Run, parcel: bytes, limits: Limits) -> tuple[Kernel, float]:
    try:
        sent = _unpack(parcel)
    except (ImportError, AttributeError) as error:
        raise InputError(
            f"The worker on {platform.node()} cannot load a family, prior or method of yours or the function that "
            f"gives your data sets ({error}). Install what that needs on every machine, or send a file with "
            "client.upload_file."
        ) from None
    with float64_defaults(is_study=True):
        task, limits = sent.prepared_again(), limits.on_devices()
    if run.tracing == tracing_here() and (names := edited(sent.all_fingerprints, task.all_fingerprints)):
        raise InputError(
            f"The worker on {platform.node()} has another version of {' and '.join(names)}, or of a module that is "
            "imported there. Give every machine the same files, and restart the workers."
        )
    return compile_all([Work(0, task, planned(task, limits), 0, 0)], limits)[0], limits.bytes


@contextlib.contextmanager
def _holding(needed: int, most: float) -> Iterator[None]:
    """Wait until a chunk fits beside those under way."""
    global _bytes_held
    with _memory_freed:
        _memory_freed.wait_for(lambda: not _bytes_held or _bytes_held + needed <= most)
        _bytes_held += needed
    try:
        yield
    finally:
        with _memory_freed:
            _bytes_held -= needed
            _memory_freed.notify_all()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
