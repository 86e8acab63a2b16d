"""Keeping a study's file up to date, whatever ends the run."""

import contextlib
import functools
import os
import signal
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, final

from .._errors import InputError
from .._io.writing import PathLike, WriteError, check_target, remove_drafts, resolved, write_file
from .._runtime.progress import tell
from .archive import write
from .record import Record

_PAUSES = (0.1, 0.2, 0.4, 0.8, 1.6)  # Seconds between attempts at a write that cannot be put off.
_RETRY_SECONDS = 5.0
# From the keyboard, a batch queue, a closed terminal, a limit on processor time, and Ctrl-Break on Windows.
_SIGNALS = [getattr(signal, f"SIG{name}", None) for name in ("INT", "TERM", "HUP", "XCPU", "BREAK")]


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[OSError | None]:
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


@final
class CheckpointWriter(contextlib.ExitStack):
    """Owns `path`, if there is one, from when it is entered. It writes nothing before `begin`."""

    def __init__(self, record: Record, path: PathLike | None, seconds: float = 0.0) -> None:
        super().__init__()
        self.record, self.seconds = record, seconds
        self.path = None if path is None else resolved(path)
        self._due, self._written, self._failing = 0.0, -1, False
        self._unlocked: OSError | None = None
        self._held_back: list[int] | None = None  # The signals that came during the write that is under way.

    def __enter__(self) -> "CheckpointWriter":
        if self.path:
            self._unlocked = self.enter_context(_locked(self.path))
        return self

    def save(self) -> None:
        """Write the file now, and raise if that fails."""
        check_target(self.path, is_study=True)  # What this finds would not pass with another attempt.
        if error := self._insist():
            raise error

    def begin(self) -> None:
        """Write now, so that a bad path fails at once and not after an hour; and again on a signal, and on leaving."""
        if not self.path:
            return
        self.save()
        if self._unlocked:
            cause = self._unlocked.strerror or self._unlocked
            tell(f"Cannot lock {self.path}: {cause}. Make sure that no other run uses it meanwhile.")
        if threading.current_thread() is threading.main_thread():
            for number in filter(None, _SIGNALS):
                if (before := signal.getsignal(number)) not in (signal.SIG_IGN, None):
                    self.callback(signal.signal, number, before)
                    signal.signal(number, functools.partial(self._on_signal, before))
        self.callback(self._secure)

    def write_if_due(self) -> None:
        if self.path and time.monotonic() >= self._due:
            failed_before, error = self._failing, self._attempt()
            if error and not failed_before:
                tell(f"Could not write {self.path}: {error.cause}. The study goes on, and will try again.")

    @property
    def _done(self) -> int:
        return sum(cell.done for cell in self.record.cells)

    def _attempt(self) -> WriteError | None:
        """One write. The intervals grow with the file, so that writing stays under a twentieth of the time."""
        assert self.path
        started, done, failure = time.monotonic(), self._done, None
        self._held_back = []
        try:
            write_file(self.path, functools.partial(write, self.record), is_study=True)
            self._written = done
        except WriteError as error:
            failure = error
        finally:
            self._failing, now = failure is not None, time.monotonic()
            self._due = now + max(min(self.seconds, _RETRY_SECONDS) if failure else self.seconds, 20 * (now - started))
            held_back, self._held_back = self._held_back, None
            for number in held_back:
                signal.raise_signal(number)
        return failure

    def _insist(self) -> WriteError | None:
        first = error = self._attempt()
        for pause in _PAUSES:
            if not error:
                break
            time.sleep(pause)
            error = self._attempt()
        if first and not error:
            tell(f"Could not write {self.path} at first: {first.cause}. Trying again succeeded.")
        return error

    def _secure(self) -> None:
        """Get every finished replicate onto a disk: in the file, or else beside it or in the temporary folder."""
        assert self.path
        if self._written == self._done or not (error := self._insist()):
            return
        remedy = "Nor could a copy be written. If the study is returned, keep it with study.save."
        if copy := self.rescue():
            self._written, remedy = self._done, f"Every finished replicate is in {copy}. Move that into its place."
        tell(f"Could not write {self.path}: {error.cause}. {remedy}")

    def rescue(self) -> str | None:
        """Write a new file beside the path, or else in the temporary folder, and return its name.

        It is written in place, since it may be the renaming that fails.
        """
        assert self.path
        for folder in (self.path.parent, None):
            with contextlib.suppress(OSError), contextlib.ExitStack() as on_failure:
                descriptor, name = tempfile.mkstemp(self.path.suffix, f"{self.path.stem}.rescued-", folder)
                on_failure.callback(os.unlink, name)
                with os.fdopen(descriptor, "wb") as file:
                    write(self.record, file)
                on_failure.pop_all()
                return name
        return None

    def _on_signal(self, before: Any, number: int, frame: Any) -> None:
        """Write, and then do what the signal would have done."""
        if self._held_back is not None:
            self._held_back.append(number)
            return
        try:
            self._secure()
        finally:
            if callable(before):
                before(number, frame)
            else:
                self.close()
                signal.raise_signal(number)
                raise SystemExit(128 + number)  # A container's first process outlives its own signals.
