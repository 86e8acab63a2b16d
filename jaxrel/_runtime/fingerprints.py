"""Telling whether a user's code has been edited, by what it traces to.

JAX traces a function once and keeps the values that it read. In a notebook that would give the old result after
`scale = 2` has become `scale = 3`. So each call traces the user's own functions again, which takes about a millisecond
for a formula, and the programs that hold them are found by the result.
"""

import contextlib
import contextvars
import dataclasses
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, final

import jax
import numpy as np

from .identity import digest
from .jax_internals import eval_jaxpr
from .jaxprs import Digest, without_addresses
from .progress import compiling
from .settings import config, numpy_promotion

_MOST_DERIVATIVES = 3

_in_jax_caches = jax.make_user_context(None)
_remembered: contextvars.ContextVar[dict[Any, Any] | None] = contextvars.ContextVar("remembered", default=None)


@final
@dataclasses.dataclass(frozen=True)
class Fingerprint:
    """What one family, system, prior or method of the user's traces to.

    Attributes:
        name: How a message names it, such as "the family 'shanker'".
        digest: A hash of its operations and constants that is the same in another process. It is empty if the code
            could not be traced on its own.
        unseen: Stands, within this process, for what the hash does not cover: callbacks to Python, for example.
        is_whole: Whether the digest can stand for the code in the key of a stored program.
    """

    name: str
    digest: str
    unseen: tuple[Hashable, ...] = ()
    is_whole: bool = dataclasses.field(default=False, compare=False)

    def __reduce__(self) -> Any:
        return Fingerprint, (self.name, self.digest)  # What is unseen means nothing in another process.


Fingerprints = tuple[Fingerprint, ...]
"""The fingerprints of all the user's code in some piece of work. It is empty if all the code is jaxrel's."""


def unknown_fingerprint(name: str) -> Fingerprint:
    """A fingerprint that equals no other, so that whatever holds the code is traced again."""
    return Fingerprint(name, "", (object(),))


def fingerprint(name: str, function: Callable[..., Any], *arguments: Any, differentiated: bool = False) -> Fingerprint:
    """What `function` traces to now, for arguments with the structure and shapes of these.

    Args:
        differentiated: Whether jaxrel takes its derivatives, so that any `custom_jvp` rules in it count as well. All
            the arguments must then be floats.
    """
    if config.jax_disable_jit:  # Nothing is kept then, and the user wants their code to see only numbers.
        return unknown_fingerprint(name)
    leaves, structure = jax.tree.flatten(arguments)
    leaves = [leaf if isinstance(leaf, jax.Array) else np.asarray(leaf).view() for leaf in leaves]

    def of_leaves(*values: Any) -> Any:
        return function(*jax.tree.unflatten(structure, values))

    if (remembered := _remembered.get()) is None:
        return _fingerprint(name, of_leaves, leaves, differentiated)
    key = name, function, structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    if key not in remembered:
        remembered[key] = _fingerprint(name, of_leaves, leaves, differentiated)
    return remembered[key]


def _fingerprint(name: str, function: Callable[..., Any], leaves: list[Any], differentiated: bool) -> Fingerprint:
    try:
        with compiling(), numpy_promotion(), _in_jax_caches(None):
            result, digests = _traces(function, leaves, differentiated)
            if any(each.may_be_stale for each in digests):
                with _in_jax_caches(object()):
                    result, digests = _traces(function, leaves, differentiated)
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):  # No program can hold it, and one that tries says why.
        return Fingerprint(name, "untraceable")
    except Exception:  # If the fault is real, it is raised where the code is used.
        return unknown_fingerprint(name)
    unseen = tuple(item for each in digests for item in each.unseen)
    is_whole = not (unseen or any(each.has_own_jit for each in digests))
    return Fingerprint(name, digest(result, *(each.text for each in digests)), unseen, is_whole)


def _traces(function: Callable[..., Any], leaves: list[Any], differentiated: bool) -> tuple[str, list[Digest]]:
    """The result's structure; and the digests of the function and of its derivatives, while they meet new rules."""
    # JAX would reuse its last trace of the same function object, so it is given a new one.
    jaxpr, result = jax.make_jaxpr(lambda *values: function(*values), return_shape=True)(*leaves)
    digests, rules = [Digest(jaxpr)], set[str]()
    while differentiated and len(digests) <= _MOST_DERIVATIVES and digests[-1].rules - rules:
        rules |= digests[-1].rules
        function = _with_derivative(function)
        digests.append(Digest(jax.make_jaxpr(function)(*leaves)))
    return without_addresses(jax.tree.structure(result)), digests


def _with_derivative(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: jax.jvp(function, values, values)


def joined(name: str, settings: Any, parts: Iterable[Fingerprint]) -> Fingerprint:
    """One fingerprint for some functions together with plain `settings`."""
    parts = list(parts)
    texts = [f"{part.name}: {part.digest}" for part in parts]
    whole = digest(repr(settings), *texts) if all(part.digest for part in parts) else ""
    unseen = tuple(item for part in parts for item in part.unseen)
    return Fingerprint(name, whole, unseen, all(part.is_whole for part in parts))


def edited(before: Fingerprints, now: Fingerprints) -> list[str]:
    """The names of the code that is known to differ between two times at which the same work was traced."""
    if len(before) != len(now):
        return list(dict.fromkeys(each.name for each in now))
    pairs = zip(before, now, strict=True)
    return list(dict.fromkeys(new.name for old, new in pairs if old.digest and new.digest and old.digest != new.digest))


def traced_as(fingerprints: Fingerprints) -> contextlib.AbstractContextManager[Any]:
    """Meanwhile JAX reuses only those of its own traces and programs that were made under these fingerprints."""
    return _in_jax_caches(fingerprints or None)


@contextlib.contextmanager
def tracing_once() -> Iterator[None]:
    """Meanwhile each fingerprint is taken only once, as when the scenarios of a grid share a family."""
    token = _remembered.set({} if (outer := _remembered.get()) is None else outer)
    try:
        yield
    finally:
        _remembered.reset(token)


def with_own_constants(function: Callable[[], Any]) -> Any:
    """The result of some code of the user's, traced so that no lasting trace holds an array that the code reads.

    In float32, JAX converts a float64 NumPy array once, and hands out that copy for as long as any trace holds it. It
    would hide a later change to the array, and would even be served in float64.
    """
    if config.jax_enable_x64 or config.jax_disable_jit:
        return function()
    closed, shapes = jax.make_jaxpr(lambda: function(), return_shape=True)()
    constants = [np.array(each) if isinstance(each, np.ndarray) else each for each in closed.consts]
    return jax.tree.unflatten(jax.tree.structure(shapes), eval_jaxpr(closed.jaxpr, constants))
