"""The results of recent steps on single data sets, so that later estimates from the same fit can build on them."""

import collections
import threading
from collections.abc import Callable, Hashable
from typing import Any, final

import jax

_MOST_BYTES = 128 * 2**20
_LEAST_KEPT = 8  # However large these are.
_MOST_KEPT = 256


@final
class _Slot:
    """A place for one result. Threads that want the same one wait for the first."""

    def __init__(self) -> None:
        self.lock, self.size = threading.Lock(), 0
        self.value: Any = None


_slots: collections.OrderedDict[Hashable, _Slot] = collections.OrderedDict()
_lock = threading.Lock()


def cached(key: Hashable, compute: Callable[[], Any]) -> Any:
    """The result of `compute`, which is called only if none is kept under `key`."""
    with _lock:
        slot = _slots[key] = _slots.pop(key) if key in _slots else _Slot()
    with slot.lock:
        if slot.value is None:
            slot.value = compute()
            slot.size = sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(slot.value))
            _forget_the_oldest()
        return slot.value


def _forget_the_oldest() -> None:
    with _lock:
        total = sum(slot.size for slot in _slots.values())
        while len(_slots) > _MOST_KEPT or (total > _MOST_BYTES and len(_slots) > _LEAST_KEPT):
            total -= _slots.popitem(last=False)[1].size
