"""Any coherent system, from its path sets, its cut sets or its signature."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, final

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.arrays import refuse_first, row_by_row, to_array
from .._errors import InputError, type_names, whole
from .._numerics.pytree import Frozen
from .base import Part, System, average_parts, tabled
from .signature import Signature, check_entries, from_counts

MOST_ENUMERATED = 24


@final
class Coherent(System):
    """A system given in one of three ways. Its components are numbered from 1.

    >>> import jaxrel
    >>> bridge = jaxrel.Coherent(paths=[[1, 2], [3, 4], [1, 5, 4], [3, 5, 2]])
    >>> round(float(jaxrel.Model("exponential").reliability({"strength.rate": 1, "stress.rate": 1}, bridge)), 4)
    0.5

    Args:
        paths: It holds if all the components of one of these sets do. At most 24 components.
        cuts: It fails if all the components of one of these sets do. Likewise.
        signature: For like components, the chance that it falls with the weakest, the next weakest, and so on.
        types: With paths or cuts, the numbers of each type's components.
    """

    paths: Any
    cuts: Any
    signature: Any
    types: Any

    def __init__(
        self, paths: Any = None, cuts: Any = None, signature: Any = None, types: Mapping[str, Any] | None = None
    ) -> None:
        if sum(given is not None for given in (paths, cuts, signature)) != 1:
            raise InputError("Give one of paths, cuts and signature, as in Coherent(paths=[[1, 2], [1, 3]]).")
        if signature is not None and types is not None:
            raise InputError("A signature is for like components. With types, give the paths or the cuts.")
        self._fix(
            paths=None if paths is None else _sets("paths", paths),
            cuts=None if cuts is None else _sets("cuts", cuts),
            signature=None if signature is None else _weights(signature),
            types=None if types is None else _types(types),
        )
        if signature is None:
            _check_numbers("path" if cuts is None else "cut", self.paths or self.cuts, self.types)

    @property
    def _signature(self) -> Signature:
        return _signature_of(self, self.types and tuple(self.types))

    def _states(self) -> np.ndarray:
        """Whether it holds, with an axis for each component: failed, then working."""
        sets = self.paths or self.cuts
        size = max(map(max, sets))
        contains = np.zeros(2**size, bool)
        contains[[sum(1 << (size - number) for number in each) for each in sets]] = True
        for bit in range(size):
            halves = contains.reshape(-1, 2, 1 << bit)
            halves[:, 1] |= halves[:, 0]
        return (contains if self.paths else ~contains[::-1]).reshape((2,) * size)

    def _axes(self, size: int) -> list[int]:
        """The axis of the signature that counts each component."""
        groups = list(self.types.values()) if self.types else [range(1, size + 1)]
        return [next(axis for axis, group in enumerate(groups) if i + 1 in group) for i in range(size)]

    def _tabulated(self, states: np.ndarray, axes: Sequence[int]) -> Signature:
        shape = np.bincount(np.array(axes, int), minlength=len(self.types) if self.types else 1) + 1
        entry = np.zeros(1, np.int32)
        for axis in reversed(axes):
            entry = np.concatenate([entry, entry + np.int32(shape[axis + 1 :].prod())])
        counts = (np.bincount(entry[where], minlength=shape.prod()) for where in (states.ravel(), ~states.ravel()))
        return from_counts(self.types and tuple(self.types), *(each.reshape(shape) for each in counts))

    def _parts(self) -> list[Part]:
        if self.signature:
            return average_parts(self._signature)
        states = self._states()
        axes, names = self._axes(states.ndim), list(self.types or [None])

        def given(i: int, state: int) -> Any:
            return tabled(self._tabulated(np.take(states, state, axis=i), axes[:i] + axes[i + 1 :]))

        return [Part(i + 1, names[axis], given(i, 1), given(i, 0)) for i, axis in enumerate(axes)]

    def _deciding(self, rows: Array) -> Array | None:
        return None if self.signature else deciding(rows, self.paths or self.cuts, bool(self.paths))

    def __str__(self) -> str:
        if self.signature:
            return f"the coherent system of {len(self.signature)} with the given signature"
        sets, kind = self.paths or self.cuts, "path" if self.paths else "cut"
        listed = ", ".join("-".join(map(str, each)) for each in sets)
        types = "".join(f"; {name} {', '.join(map(str, numbers))}" for name, numbers in (self.types or {}).items())
        return f"the system with {f'{kind}s {listed}' if len(listed) < 60 else f'{len(sets):,} {kind}s'}{types}"


def deciding(rows: Array, sets: Sequence[Sequence[int]], paths: bool) -> Array:
    """The strength of each row's strongest path, or of its weakest cut."""
    width = max(map(len, sets))
    members = rows[:, np.array([np.resize(each, width) for each in sets]) - 1]
    return jnp.max(jnp.min(members, axis=2), axis=1) if paths else jnp.min(jnp.max(members, axis=2), axis=1)


@functools.lru_cache(maxsize=256)
def _signature_of(system: Coherent, order: Any) -> Signature:
    """`order` tells apart systems that list the same types otherwise."""
    if system.signature:
        weights = np.array(system.signature) / sum(system.signature)
        return Signature(None, np.append(0, np.cumsum(weights[::-1])), np.append(np.cumsum(weights)[::-1], 0))
    states = system._states()
    return system._tabulated(states, system._axes(states.ndim))


def _numbers(what: str, given: Any) -> tuple[int, ...]:
    listed = list(given) if np.iterable(given) and not isinstance(given, str) else []
    if not listed:
        raise InputError(f"{what} must be a list of components' numbers, such as [1, 2]; got {given!r:.60}.")
    return tuple(dict.fromkeys(whole(f"Components are numbered from 1, so each in {what}", each) for each in listed))


def _sets(what: str, given: Any) -> tuple[tuple[int, ...], ...]:
    listed = list(row_by_row(given)) if np.iterable(given) and not isinstance(given, str) else []
    if not listed:
        raise InputError(f"{what} must be a list of lists, such as [[1, 2], [1, 3]]; got {given!r:.60}.")
    return tuple(_numbers(f"{what}[{i}]", each) for i, each in enumerate(listed))


def _types(given: Any) -> Frozen:
    if not isinstance(given, Mapping):
        raise InputError(f"types must be a dict such as {{'steel': [1, 2], 'alloy': [3]}}; got {given!r:.60}.")
    return Frozen({name: _numbers(f"types[{name!r}]", given[name]) for name in type_names("types", given)})


def _check_numbers(kind: str, sets: Sequence[Sequence[int]], types: Mapping[str, Sequence[int]] | None) -> None:
    used, owners = {number for each in sets for number in each}, dict[int, str]()
    for name, numbers in (types or {}).items():
        for number in numbers:
            if owners.setdefault(number, name) != name:
                raise InputError(f"Component {number} is both {owners[number]} and {name}. Give it one type.")
    if types:
        for each in sets:
            for number in each:
                if number not in owners:
                    raise InputError(
                        f"The {kind} {list(each)} names component {number}, which has no type. Correct either."
                    )
    largest = max(used | set(owners))
    if (gap := next(number for number in range(1, largest + 2) if number not in used)) <= largest:
        raise InputError(
            f"There is a component {largest}, but no {kind} names component {gap}. Number the components from 1 with "
            "no gap, and leave out any that does not matter."
        )
    if largest > MOST_ENUMERATED:
        raise InputError(
            f"The system has {largest:,} components, and the limit for paths and cuts is {MOST_ENUMERATED}, as every "
            "state is tried. Use a signature, SOutOfK, Consecutive or a CustomSystem."
        )
    check_entries([len(numbers) for numbers in (types or {}).values()])


def _weights(given: Any) -> tuple[float, ...]:
    weights = to_array("signature", given)
    if weights.ndim != 1 or not weights.size:
        raise InputError(f"signature must be a list with a chance for each component; got {given!r:.60}.")
    check_entries([weights.size])
    refuse_first("signature", weights, ~((weights >= 0) & (weights <= 1)), "but a chance lies between 0 and 1.")
    if abs(weights.sum() - 1) > 1e-9:
        raise InputError(
            f"The signature sums to {weights.sum():.10g}, and must sum to one. Write fractions in full, as 1 / 3."
        )
    return tuple(weights.tolist())
