"""The one way to write a file that a user names. It checks the target, and then replaces it in one step."""

import contextlib
import errno
import os
import re
import shutil
import stat
import uuid
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from .._errors import InputError

PathLike = str | os.PathLike[str]

# The files that this process has read. They are kept here, and not with the data, so that whatever is derived from the
# data spares them too. A file is known by its path after an edit, and by its stamp after a move.
_INPUT_PATHS: set[Path] = set()
_INPUT_STAMPS: set[tuple[int, ...]] = set()


class WriteError(InputError, OSError):
    """A file could not be written, and whatever was in its place is still there."""

    def __init__(self, path: PathLike, cause: str, remedy: str = "Choose another path.") -> None:
        super().__init__(f"Cannot write {os.fspath(path)}: {cause}. {remedy}")
        self.path, self.cause, self.remedy = path, cause, remedy

    def __reduce__(self) -> Any:
        return type(self), (self.path, self.cause, self.remedy)


def _stamp(status: os.stat_result) -> tuple[int, ...]:
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns


def protect(source: Any) -> None:
    """Keep this input, which is a path or an open file, from being overwritten while the process lasts."""
    is_path = isinstance(source, str | os.PathLike)
    with contextlib.suppress(OSError, ValueError, AttributeError):  # It is not there, or is text in memory.
        status, name = os.stat(source if is_path else source.fileno()), source if is_path else source.name
        if stat.S_ISREG(status.st_mode):
            _INPUT_STAMPS.add(_stamp(status))
            if isinstance(name, str | os.PathLike) and os.path.samestat(status, os.stat(name)):
                _INPUT_PATHS.add(Path(os.path.realpath(name)))


def _is_a_study(path: Path) -> bool:
    with contextlib.suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        return "study.json" in archive.namelist()
    return False


def _is_a_stream(path: PathLike) -> bool:
    """Whether it is a device or a pipe, which is written to and never replaced."""
    is_special = os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))
    return is_special or os.path.abspath(path).startswith(("/dev/stdout", "/dev/stderr", "/dev/fd/"))


@contextlib.contextmanager
def _explaining(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        is_absent = isinstance(error, FileNotFoundError)
        remedy = "Its folder does not exist; make it, or choose" if is_absent else "Mend that, or choose"
        raise WriteError(path, error.strerror or str(error), f"{remedy} another path.") from error


@contextlib.contextmanager
def _draft(target: Path) -> Iterator[IO[bytes]]:
    """A new file beside `target`. It is deleted afterwards, unless it has been renamed."""
    draft, mode = f"{target}.{uuid.uuid4().hex[:8]}.part", 0o600 if target.exists() else 0o666
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
    finally:
        with contextlib.suppress(OSError):
            os.unlink(draft)


def remove_drafts(target: Path) -> None:
    """Delete what killed writers left. The caller must know that no other is at work."""
    ours = re.compile(re.escape(target.name) + r"\.[0-9a-f]{8}\.part")
    with contextlib.suppress(OSError):
        for name in filter(ours.fullmatch, os.listdir(target.parent)):
            target.with_name(name).unlink()


def resolved(path: Any) -> Path:
    """The file that `path` leads to, through any symbolic links."""
    if not isinstance(path, str | os.PathLike) or not (name := os.fsdecode(path)) or "\0" in name:
        raise InputError(f"path must be the name of a file; got {type(path).__name__} {path!r:.60}.")
    return Path(os.path.realpath(name))


def check_target(path: Any, is_study: bool = False) -> Path:
    """Raise if `path` cannot be written, or holds what must not be lost. Otherwise return it `resolved`.

    Only a study may replace a study, and it is for the caller to see that the two are the same.
    """
    target = resolved(path)
    if os.path.isdir(target) or os.fspath(path).endswith(("/", os.sep)):
        raise WriteError(path, "it is a folder", "Name a file in it.")
    if os.path.isfile(target):
        if target in _INPUT_PATHS or _stamp(target.stat()) in _INPUT_STAMPS:
            raise WriteError(path, "it is an input, and would be overwritten", "Choose another name.")
        if not is_study and _is_a_study(target):
            raise WriteError(path, "it is a saved study, and would be overwritten", "Choose another name.")
        if not is_study and not os.access(target, os.W_OK):
            raise WriteError(path, os.strerror(errno.EACCES), "It is read-only, so choose another name.")
    if not _is_a_stream(path):
        with _explaining(path), _draft(target):  # Only a trial shows what a network's file system allows.
            pass
    return target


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


def write_file(path: Any, fill: Callable[[IO[bytes]], object], is_study: bool = False) -> None:
    """Check `path`, and have `fill` write it anew. A failure or a kill leaves either the old file or the new."""
    target = check_target(path, is_study)
    if _is_a_stream(path):
        with open(path, "ab") as file:
            fill(file)
        return
    with _explaining(path), _draft(target) as file:
        if target.exists():
            _copy_access(target, Path(file.name))
        fill(file)
        file.flush()
        os.fsync(file.fileno())
        file.close()  # Windows does not rename an open file.
        os.replace(file.name, target)
    _INPUT_PATHS.discard(target)  # If an input was here, its owner has since removed it.


def write_text(path: Any, text: str, encoding: str = "utf-8") -> None:
    write_file(path, lambda file: file.write(text.encode(encoding, "backslashreplace")))
