"""Compiling a function for the shapes of its arguments, once.

A program made of jaxrel's code alone is known by the spelling of its arguments, so a later process need not even
trace it. So is one with a user's families, whose fingerprints are then part of that spelling. One with any other code
of a user's is traced in every process. On disk it is known by its whole StableHLO text, which holds every value that
the code closed over.
"""

import collections
import contextlib
import contextvars
import functools
import gc
import io
import pickle
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, final

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from .._errors import explaining_derivatives
from . import jax_internals, store
from .devices import all_devices, first_device, on_cpu
from .effort import Effort, options
from .elementary import lowering_rules
from .fingerprints import Fingerprints, traced_as, tracing_once, unknown_fingerprint
from .identity import cache_key, digest, stored_name
from .progress import compiling
from .settings import explain_checks, numpy_promotion

_KEPT = 512
_MOST_MAPPED = 0.75
_SELDOM = 200_000  # New objects between two collections of garbage. Tracing makes many, and little garbage.

before_compiling: contextvars.ContextVar[Callable[[], None]] = contextvars.ContextVar("before", default=lambda: None)
after_tracing: contextvars.ContextVar[tuple[Any, Callable[[Any], None]] | None] = contextvars.ContextVar(
    "after", default=None
)
"""A function, and who gets a blank of its result before it is compiled. What takes that can be traced meanwhile."""


class _Slot:
    """A place for one result. Threads that want the same one wait for the first."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.value: Any = None


_slots: collections.OrderedDict[Any, _Slot] = collections.OrderedDict()
_slots_lock, _tracing = threading.Lock(), threading.RLock()


def _slot(key: Any) -> _Slot:
    with _slots_lock:
        slot = _slots[key] = _slots.pop(key) if key in _slots else _Slot()
        if len(_slots) > _KEPT:
            _slots.popitem(last=False)
    return slot


@contextlib.contextmanager
def _turn_to_trace() -> Iterator[None]:
    """Threads that trace at once share the interpreter, and leave XLA idle until all are done. So they take turns.

    Nothing else depends on it, and a user's code runs meanwhile, so no thread waits for ever.
    """
    if granted := _tracing.acquire(timeout=10):
        thresholds = gc.get_threshold()
        gc.set_threshold(thresholds[0] and max(thresholds[0], _SELDOM))
    try:
        yield
    finally:
        if granted:
            gc.set_threshold(*thresholds)
            _tracing.release()


def _make_room() -> None:
    """Forget all programs when Linux would soon refuse to map more code, which XLA answers by aborting.

    Each program takes hundreds of the 65,530 mappings that a process has by default.
    """
    with contextlib.suppress(OSError, ValueError):
        most = int(Path("/proc/sys/vm/max_map_count").read_text())
        if Path("/proc/self/maps").read_bytes().count(b"\n") > _MOST_MAPPED * most:
            with _slots_lock:
                _slots.clear()
            jax.clear_caches()
            gc.collect()


class _Signature(NamedTuple):
    function: Callable[..., Any]
    static: tuple[tuple[int, Any], ...]
    structure: Any
    arrays: tuple[tuple[tuple[int, ...], Any], ...]
    effort: Effort
    split: int  # How many of the last arrays are divided among the devices.
    settings: str
    fingerprints: Fingerprints | None


@final
class Program:
    """A function, compiled for arguments of one structure and shape."""

    def __init__(self, signature: _Signature) -> None:
        self._signature, self.own = signature, list[Any]()
        self._spelling = cache_key((signature.function, signature.static, signature.structure), self.own)
        generators = [jax_internals.key_generator(dtype) for _, dtype in signature.arrays]
        self._shapes = repr((signature.arrays, signature.effort, signature.split, signature.settings, generators))
        self._executable: Any = None
        self._result: Any = None

    def __call__(self, *arguments: Any) -> Any:
        """The function's result. `arguments` are without the static ones."""
        return self._run(_leaves(arguments)[0])

    def _run(self, leaves: list[Any]) -> Any:
        return jax.tree.unflatten(self._result, self._executable(*leaves))

    @property
    def static_result(self) -> Any:
        """The function's result, with None in place of each array."""
        return jax.tree.unflatten(self._result, [None] * self._result.num_leaves)

    @functools.cached_property
    def working_bytes(self) -> int:
        """What one call holds on one device, by the compiler's account."""
        analysis = self._executable.memory_analysis()
        return analysis.temp_size_in_bytes + analysis.output_size_in_bytes if analysis else 0

    def _load_or_compile(self) -> None:
        if self._executable is not None:
            return
        before_compiling.get()()
        _make_room()
        with compiling():
            key = self._key() if store.folder() else None
            found = _load(key, self._devices(), self.own) if key else None
            self._executable, self._result = found or self._from_trace(key)

    def _devices(self) -> list[Any]:
        return all_devices() if self._signature.split else [first_device()]

    def _key(self) -> str | None:
        """What it is known by without being traced, if anything. Sides with one family have one object."""
        if not all(hasattr(type(each), "_stored_as") for each in self.own):
            return None
        places, expected = [self.own.index(each) for each in self.own], self._signature.fingerprints or ()
        with numpy_promotion():
            texts = [self.own[place]._stored_as(expected) for place in dict.fromkeys(places)]
        return repr((self._spelling, self._shapes, places, texts)) if all(texts) else None

    def _from_trace(self, key: str | None) -> tuple[Any, Any]:
        notify, fingerprints = after_tracing.get(), self._signature.fingerprints or ()
        with _turn_to_trace(), explaining_derivatives(), numpy_promotion(), traced_as(fingerprints), tracing_once():
            lowered, result = self._lower()
            text = lowered.as_text()
        if notify and notify[0] is self._signature.function:
            blanks = [np.broadcast_to(np.zeros((), each.dtype), each.shape) for each in lowered.out_info]
            notify[1](jax.tree.unflatten(result, blanks))

        def compile_now() -> tuple[Any, bool]:
            return jax_internals.compile_lowered(lowered, options(self._signature.effort) if on_cpu() else {})

        # The text does not say which Python function a callback calls, nor hold constants passed as arguments.
        main = next(line for line in text.splitlines() if "@main(" in line)
        if re.search(r"custom_call @\S*callback", text) or f"%arg{len(self._signature.arrays)}:" in main:
            return compile_now()[0], result
        # Lowering is what readies a library such as LAPACK, so a program that calls one is always lowered.
        cache_key(result, returned := list[Any]())
        key = key if "custom_call" not in text and {*map(id, returned)} <= {*map(id, self.own)} else None
        slot = _slot(whole := digest(text, self._shapes))
        with slot.lock:
            if slot.value is None:
                found = None if key else _load(whole, self._devices(), ())
                slot.value = (found[0], False) if found else compile_now()
            executable, compiled_here = slot.value
            if compiled_here:  # A program that was itself loaded is serialised without its machine code.
                _save(key or whole, result if key else None, executable, self.own)
            return executable, result

    def _lower(self) -> tuple[Any, Any]:
        function, static, structure, arrays, effort, split, *_ = self._signature
        results = []

        def program(*leaves: Any) -> list[Any]:
            arguments = list(jax.tree.unflatten(structure, leaves))
            for position, value in static:
                arguments.insert(position, value)
            outputs, result = jax.tree.flatten(function(*arguments))
            results.append(result)
            return outputs

        if split:
            mesh, rows = Mesh(np.array(self._devices()), ("rows",)), PartitionSpec("rows")
            specs = (PartitionSpec(),) * (len(arrays) - split) + (rows,) * split
            sharded = jax.shard_map(program, mesh=mesh, in_specs=specs, out_specs=rows, check_vma=False)
            shardings = tuple(NamedSharding(mesh, spec) for spec in specs)
            jitted = jax.jit(sharded, in_shardings=shardings, out_shardings=NamedSharding(mesh, rows), keep_unused=True)
        else:
            jitted = jax.jit(program, keep_unused=True)
        traced = jitted.trace(*(jax.ShapeDtypeStruct(*array) for array in arrays))
        rules = lowering_rules() if effort is Effort.SUSTAINED and on_cpu() else None
        with jax_internals.without_tracebacks():
            return jax_internals.lower(traced, rules), results[-1]


def _load(text: str, devices: list[Any], own: Sequence[Any]) -> tuple[Any, Any] | None:
    """An executable and the structure of its result. The user's objects in that are stored as their places in `own`."""
    if (home := store.folder()) and (name := stored_name(text)):
        with contextlib.suppress(Exception):  # Whatever XLA or pickle makes of an entry, compiling mends it.
            if content := store.read(home, name):
                reader = type("Reader", (pickle.Unpickler,), {"persistent_load": staticmethod(own.__getitem__)})
                serialized, result = reader(io.BytesIO(content)).load()
                return jax_internals.deserialize(serialized, devices), result
    return None


def _save(text: str, result: Any, executable: Any, own: Sequence[Any]) -> None:
    if (home := store.folder()) and (name := stored_name(text)):
        with contextlib.suppress(Exception):  # Not every backend can serialise every program.
            places = {id(each): place for place, each in enumerate(own)}
            writer = type("Writer", (pickle.Pickler,), {"persistent_id": lambda _, value: places.get(id(value))})
            writer(file := io.BytesIO()).dump((jax_internals.serialize(executable), result))
            store.write(home, name, file.getvalue())


def _leaves(arguments: Any) -> tuple[list[Any], Any]:
    # A NumPy array goes as a new view: see `fresh`.
    leaves, structure = jax.tree.flatten(arguments)
    return [leaf if isinstance(leaf, jax.Array) else np.asarray(leaf).view() for leaf in leaves], structure


def program_for(
    function: Callable[..., Any],
    arguments: Sequence[Any],
    effort: Effort,
    *,
    static: Sequence[int] = (),
    split_last: bool = False,
    fingerprints: Fingerprints | None = None,
) -> Program:
    """`function`, compiled for arguments like these.

    Args:
        static: The positions, in rising order, of the arguments that are part of the program.
        split_last: Whether the rows of the last argument, and of the result, are divided among all devices.
        fingerprints: Those of the user's code among the arguments. Without them it is traced for each call.
    """
    return _find(function, arguments, effort, static, split_last, fingerprints)[0]


def run_compiled(
    function: Callable[..., Any],
    arguments: Sequence[Any],
    effort: Effort,
    static: Sequence[int],
    fingerprints: Fingerprints | None,
) -> Any:
    """`program_for` these arguments, called with them."""
    program, leaves = _find(function, arguments, effort, static, False, fingerprints)
    return program._run(leaves)


def _find(
    function: Callable[..., Any],
    arguments: Sequence[Any],
    effort: Effort,
    static: Sequence[int],
    split_last: bool,
    fingerprints: Fingerprints | None,
) -> tuple[Program, list[Any]]:
    leaves, structure = _leaves(tuple(value for i, value in enumerate(arguments) if i not in static))
    signature = _Signature(
        function,
        tuple((i, arguments[i]) for i in static),
        structure,
        tuple((leaf.shape, leaf.dtype) for leaf in leaves),
        effort,
        len(jax.tree.leaves(arguments[-1])) if split_last and len(all_devices()) > 1 else 0,
        jax_internals.all_settings(),
        fingerprints,
    )
    slot = _slot(signature)
    with slot.lock:
        program = slot.value = slot.value or Program(signature)
        if program.own:
            explain_checks()
            if fingerprints is None:
                program = Program(signature._replace(fingerprints=(unknown_fingerprint("your code"),)))
        program._load_or_compile()
        return program, leaves
