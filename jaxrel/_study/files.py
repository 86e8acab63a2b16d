"""Owning a file: locking it against other runs, and replacing it in one step."""

import contextlib
import os
import re
import shutil
import stat
import tempfile
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from .._errors import InputError


@contextlib.contextmanager
def locked(path: Path) -> Iterator[OSError | None]:
    """Hold the operating system's lock for `path`, which ends with its owner. Yields why not, if none can be had."""
    import filelock

    lock = filelock.FileLock(f"{path}.lock", blocking=False, fallback_to_soft=False)
    failure = None
    try:
        path.parent.stat()  # Or the library would make the folder.
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"{path} is in use as the checkpoint of another run, and was left as it is. Wait for that run to end, or "
            "use another path."
        ) from None
    except OSError as error:
        failure = error
    try:
        if failure is None:
            _remove_drafts(path)
        yield failure
    finally:
        if failure is None:
            with contextlib.suppress(OSError):  # While it is held. The library retries a lock on a deleted file.
                os.unlink(lock.lock_file)
            lock.release()


def _remove_drafts(path: Path) -> None:
    """Delete what killed runs left."""
    ours = re.compile(re.escape(path.name) + r"\.[0-9a-f]{8}\.part")
    with contextlib.suppress(OSError):
        for name in filter(ours.fullmatch, os.listdir(path.parent)):
            path.with_name(name).unlink()


def _copy_access(source: Path, draft: Path) -> None:
    """Give the draft the owner, group and permissions of `source`, and never wider ones."""
    old = source.stat()
    mode = stat.S_IMODE(old.st_mode)
    if hasattr(os, "chown"):
        for owner in ((-1, old.st_gid), (old.st_uid, -1)):
            with contextlib.suppress(OSError):
                os.chown(draft, *owner)
        mode &= ~0 if draft.stat().st_gid == old.st_gid else ~stat.S_IRWXG
    with contextlib.suppress(OSError):  # Some file systems have no permissions.
        shutil.copystat(source, draft)  # For access lists.
        draft.chmod(mode)


def replace(path: Path, fill: Callable[[IO[bytes]], None]) -> None:
    """Write `path` anew, so that a kill leaves either the old file or the new."""
    draft, exists = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}.part"), path.is_file()
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600 if exists else 0o666)) as file:
            if exists:
                _copy_access(path, draft)
            fill(file)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def beside(path: Path, folder: Path | None, fill: Callable[[IO[bytes]], None]) -> str:
    """A new file named after `path`, in `folder` or the temporary one. It needs no renaming, which may be failing."""
    descriptor, name = tempfile.mkstemp(path.suffix, f"{path.stem}.rescued-", folder)
    try:
        with os.fdopen(descriptor, "wb") as file:
            fill(file)
    except OSError:
        os.unlink(name)
        raise
    return name
