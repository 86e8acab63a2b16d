"""What a compiled program depends on, as text that means the same in another process."""

import contextlib
import enum
import functools
import hashlib
import os
import platform
import sys
import types
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jaxlib
import numpy as np

from .jax_internals import driver_version

_PACKAGE = __name__.partition(".")[0]
_SOURCE = Path(__file__).parents[1]
_TRACED_LIBRARIES = ("scipy", "optax", "blackjax")  # Imported late, so their code is not yet there to ask.
_CPU_FACTS = ("vendor_id", "cpu family", "model", "stepping", "flags", "Features", "CPU implementer", "CPU part", "isa")


def _source_files() -> list[tuple[str, int, int]]:
    stats = ((path, path.stat()) for path in sorted(_SOURCE.rglob("*.py")) if path.is_file())
    return [(str(path), stat.st_mtime_ns, stat.st_size) for path, stat in stats]


_IMPORTED = _source_files()


def _is_shipped(value: Any) -> bool:
    """Whether a class or function is ours or Python's. Its `__module__` may only say so, after `exec` or `wraps`."""
    module = str(value.__module__)
    known = module.partition(".")[0] in (_PACKAGE, "builtins")
    return known and getattr(sys.modules.get(module), value.__qualname__, None) is value


def cache_key(value: Any, own: list[Any]) -> str:
    """The static part of an argument as text. A user's code has no spelling, and is added to `own`."""
    if isinstance(value, jax.tree_util.PyTreeDef):
        return cache_key((value.node_data(), value.children()), own)
    if value is None or value is type(None) or type(value) in (str, int, float, bool):
        return repr(value)
    if isinstance(value, type | types.FunctionType):
        if _is_shipped(value):
            return f"{value.__module__}.{value.__qualname__}"
    elif isinstance(value, tuple | list):
        return f"{cache_key(type(value), own)}({','.join(cache_key(item, own) for item in value)})"
    elif isinstance(value, Mapping) and _is_shipped(type(value)):
        return f"{cache_key(type(value), own)}{cache_key(tuple(value.items()), own)}"
    elif isinstance(value, enum.Enum):
        return f"{cache_key(type(value), own)}.{value.name}"
    elif isinstance(name := getattr(value, "_shipped_as", None), str):
        return f"<{name}>"
    own.append(value)
    return "?"


def _processor() -> list[str]:
    """What XLA generates code for. Where the system does not list it, programs stay on the machine that made them."""
    try:
        with open("/proc/cpuinfo", encoding="utf-8", errors="replace") as file:
            facts = sorted({line for line in file if line.partition(":")[0].strip() in _CPU_FACTS})
    except OSError:
        facts = []
    return [platform.system(), platform.machine(), _c_library(), *(facts or [platform.processor(), platform.node()])]


def _c_library() -> str:
    """The version of glibc, if there is one. `platform.libc_ver` would go on to search the interpreter's file."""
    with contextlib.suppress(AttributeError, OSError, ValueError):
        return os.confstr("CS_GNU_LIBC_VERSION") or ""
    return ""


@functools.cache
def source_digest() -> str:
    """A hash of the package's source, whatever its line ends."""
    files = (Path(path).read_bytes().replace(b"\r\n", b"\n") for path, _, _ in _IMPORTED)
    return hashlib.sha256(b"\0".join(files)).hexdigest()


@functools.cache
def _installation() -> str | None:
    from importlib import metadata

    try:
        source = source_digest()
        if not _IMPORTED or _source_files() != _IMPORTED:
            return None
        libraries = [metadata.version(name) for name in _TRACED_LIBRARIES]
    except (OSError, metadata.PackageNotFoundError):
        return None
    versions = [sys.version, jax.__version__, jaxlib.__version__, np.__version__, *libraries]
    devices = [(device.id, device.device_kind, driver_version(device)) for device in jax.local_devices()]
    return repr([source, versions, devices, _processor(), os.environ.get("XLA_FLAGS")])


class Tracing(NamedTuple):
    """All that a trace depends on besides the user's code: the version of JAX, and a hash of the rest."""

    jax: str
    rest: str


def tracing_here() -> Tracing:
    return Tracing(jax.__version__, _rest_of_tracing())


@functools.cache
def _rest_of_tracing() -> str:
    """A trace holds jaxrel's own code where the user's calls it, and constants that were computed on the host."""
    import scipy

    return digest(source_digest(), platform.python_version(), np.__version__, scipy.__version__, *_processor())


def digest(*parts: str) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def stored_name(text: str) -> str | None:
    """The name on disk of the program that `text` identifies in this installation, on this kind of machine.

    None if the code in memory cannot be told from the files, as after an upgrade while this process was running.
    """
    installation = _installation()
    return None if installation is None else digest(installation, text)
