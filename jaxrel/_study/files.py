"""Owning a file: locking it against other runs, and leaving a copy beside it."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from .._errors import InputError
from .._writing import remove_drafts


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
            remove_drafts(path)
        yield failure
    finally:
        if failure is None:
            with contextlib.suppress(OSError):  # While it is held. The library retries a lock on a deleted file.
                os.unlink(lock.lock_file)
            lock.release()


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
