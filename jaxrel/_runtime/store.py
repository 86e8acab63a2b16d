"""The folder of compiled programs. Whatever goes wrong with it costs only the time to compile again.

An entry is machine code, so it is read only from a folder and a file that no other user can write.
"""

import contextlib
import functools
import hashlib
import logging
import os
import re
import stat
import tempfile
import time
import zlib
from pathlib import Path
from typing import NamedTuple

MOST_BYTES = 512 * 2**20

_HEADER = b"jaxrel-program 1\n"  # With the format's version. An entry of another version is compiled anew.
_ENTRY = re.compile(r"[0-9a-f]{64}\.(program|\w+\.part)")
_ABANDONED_SECONDS = 3600


def location() -> Path | None:
    """The folder that JAXREL_CACHE_DIR names, or the user's cache folder; None if the cache is turned off."""
    given = os.environ.get("JAXREL_CACHE_DIR")
    if given is None:
        import platformdirs

        return platformdirs.user_cache_path("jaxrel", appauthor=False)
    return Path(given).expanduser() if given.strip() else None


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):  # Windows has no mode bits, and keeps a user's own folders private.
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


@functools.cache
def _report_once(folder: Path) -> None:
    logging.getLogger("jaxrel").warning(
        "jaxrel keeps no compiled programs in %s, because another user can write there. "
        "Run chmod 700 on it, or set JAXREL_CACHE_DIR to a folder of your own.",
        folder,
    )


def folder() -> Path | None:
    """The location, made if need be; None if it cannot be used."""
    try:
        if (path := location()) is None:
            return None
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _is_private(path.stat()):
            return path
    except (OSError, RuntimeError, KeyError):  # The last two: a user with no home folder.
        return None
    _report_once(path)
    return None


def _seal(name: str, body: bytes) -> bytes:
    """What stands before the body. It covers the name too, so that an entry under another's name is refused."""
    return _HEADER + hashlib.sha256(name.encode() + body).digest()


def _open_plainly(path: str, flags: int) -> int:
    return os.open(path, flags | getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_NONBLOCK", 0))


def read(home: Path, name: str) -> bytes | None:
    path = home / f"{name}.program"
    try:
        with open(path, "rb", opener=_open_plainly) as file:
            # Asked of the open file, so that it holds even if the folder has been swapped for another since.
            status = os.fstat(file.fileno())
            if not (stat.S_ISREG(status.st_mode) and _is_private(status) and status.st_size <= MOST_BYTES):
                return None
            seal, body = file.read(len(_seal(name, b""))), file.read()
    except OSError:
        return None
    if seal != _seal(name, body):
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    return zlib.decompress(body)


def write(home: Path, name: str, content: bytes) -> None:
    """Add an entry in one step, so that another process sees all of it or none."""
    body = zlib.compress(content, 1)
    with contextlib.suppress(OSError):
        descriptor, draft = tempfile.mkstemp(".part", f"{name}.", home)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(_seal(name, body) + body)
            os.replace(draft, home / f"{name}.program")
        finally:
            Path(draft).unlink(missing_ok=True)
        _prune(home)


class StoredFile(NamedTuple):
    used: float
    size: int
    path: Path


def entries(home: Path) -> list[StoredFile]:
    """Our files in a folder that may hold others, the last used first."""
    found = []
    for name in filter(_ENTRY.fullmatch, os.listdir(home) if home.is_dir() else ()):
        with contextlib.suppress(OSError):
            status = (home / name).lstat()
            if not stat.S_ISDIR(status.st_mode):
                found.append(StoredFile(status.st_mtime, status.st_size, home / name))
    return sorted(found, reverse=True)


def _prune(home: Path) -> None:
    """Delete what killed processes left, and the entries longest unused beyond the bound."""
    total = 0
    for used, size, path in entries(home):
        total += size
        if time.time() - used > _ABANDONED_SECONDS if path.suffix == ".part" else total > MOST_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()
