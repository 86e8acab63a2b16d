"""One line on the terminal while a user waits: what for, how long so far, and how much is compiling."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from .._errors import caution

_DELAY = 1.0  # Seconds before a wait with no total shows. What is over sooner prints nothing.
_TICK = 0.25

_lock = threading.RLock()
_lines: list["_Line"] = []
_compiling = 0


class _Line:
    """A wait. Of nested ones, the terminal shows the first with a total, or else the outermost."""

    def __init__(self, what: str, total: int | None, done: int) -> None:
        self.what, self.total, self.done = what, total, done
        self.bar: Any = None
        self.ended = threading.Event()

    def open(self) -> None:
        from tqdm.auto import tqdm

        if self.total is None:
            self.bar = tqdm(desc=self.what, bar_format="{desc}: {elapsed}{postfix}", leave=False, position=0)
            self.bar.start_t -= _DELAY
        else:
            self.bar = tqdm(total=self.total, initial=self.done, unit=self.what, unit_scale=True, position=0)

    def draw(self) -> None:
        with _lock:
            shown = next((line for line in _lines if line.total is not None), _lines[0] if _lines else None)
            if shown is self and not self.ended.is_set():
                if self.bar is None:
                    self.open()
                self.bar.set_postfix_str("compiling" if _compiling else "")

    def tick(self) -> None:
        self.ended.wait(_DELAY if self.total is None else 0)
        while not self.ended.is_set():
            self.draw()
            self.ended.wait(_TICK)

    def advance(self, count: int) -> None:
        with _lock:
            self.bar.update(count)

    def close(self) -> None:
        with _lock:
            self.ended.set()
            _lines.remove(self)
            if self.bar is not None:
                self.bar.set_postfix_str("", refresh=False)
                self.bar.close()


def _on_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):
        return False


@contextlib.contextmanager
def _showing(line: _Line) -> Iterator[None]:
    with _lock:
        _lines.append(line)
    try:
        threading.Thread(target=line.tick, daemon=True).start()
        yield
    finally:
        line.close()


@contextlib.contextmanager
def waiting(what: str, show: bool = True) -> Iterator[None]:
    """On a terminal, show `what` and the time once this has lasted a second. It also serves as a decorator."""
    with _showing(_Line(what, None, 0)) if show and _on_terminal() and not _lines else contextlib.nullcontext():
        yield


@contextlib.contextmanager
def counting(show: bool | None, unit: str, total: int, done: int) -> Iterator[Callable[[int], Any]]:
    """A bar, and the function that advances it. With `show` None it appears on a terminal."""
    if not (_on_terminal() if show is None else show):
        yield lambda count: None
        return
    line = _Line(f" {unit}", total, done)
    with paused():
        line.open()
    with _showing(line):
        yield line.advance


@contextlib.contextmanager
def paused() -> Iterator[None]:
    """Clear the line, so that something else can be printed."""
    with _lock:
        for line in _lines:
            if line.bar is not None:
                line.bar.clear()
        yield


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Meanwhile, the line on the terminal says that a program is being compiled."""
    global _compiling
    with _lock:
        _compiling += 1
    try:
        yield
    finally:
        with _lock:
            _compiling -= 1


def tell(text: str) -> None:
    """Warn of something that happened during a wait."""
    with paused():
        caution(text)
