"""A task as bytes for a worker, with the user's code in it."""

import contextlib
import functools
import io
import pickle
import platform
import sys
import sysconfig
import threading
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any, final

import jax

from .._errors import InputError, optional
from .._programs.identity import spell
from .tasks import ScenarioTask

_ON_EVERY_WORKER = (__name__.partition(".")[0], "jax", "jaxlib", "numpy", "scipy", "optax", "blackjax")
_registering, _unpacking = threading.Lock(), threading.Lock()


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
        spell(jax.tree.structure(task), own)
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
def _own(parcel: bytes) -> Any:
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
        return _own(parcel)


def unpack(parcel: bytes) -> ScenarioTask:
    with _unpacking:
        return _Unpickler(io.BytesIO(parcel)).load()
