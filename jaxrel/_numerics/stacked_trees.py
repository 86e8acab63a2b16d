"""Trees of one form as one argument of a program, from which each member of a batch takes its own."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np

from .pytree import Module, is_traced


def form_of(tree: Any) -> Hashable:
    """What trees must have in common to go through one program: all but their numbers."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, *map(np.shape, leaves)


def places_by_key(keys: Iterable[Hashable]) -> list[list[int]]:
    """For each distinct key, in the order in which they first come, the places at which it stands."""
    places: dict[Hashable, list[int]] = {}
    for place, key in enumerate(keys):
        places.setdefault(key, []).append(place)
    return list(places.values())


@final
class StackedTrees(Module):
    """Trees of one form. A leaf that is the same in all of them is held once, so that `vmap` does not repeat its work.

    Args:
        size: The length to which the stacked leaves are filled up, so that the number of trees compiles nothing.
    """

    structure: Any
    common: list[Any]
    varying: list[Any]

    def __init__(self, trees: Sequence[Any], size: int = 0) -> None:
        picks = np.minimum(np.arange(max(size, len(trees))), len(trees) - 1)
        common, varying = list[Any](), list[Any]()
        for first, *others in zip(*map(jax.tree.leaves, trees), strict=True):
            if all(_is_same(first, other) for other in others):
                common.append(first if isinstance(first, jax.Array) else np.asarray(first).view())
                varying.append(None)
            else:
                common.append(None)
                varying.append((jnp if is_traced([first, *others]) else np).asarray([first, *others])[picks])
        self._set(structure=jax.tree.structure(trees[0]), common=common, varying=varying)

    def __getitem__(self, number: Any) -> Any:
        pairs = zip(self.common, self.varying, strict=True)
        leaves = [common if varying is None else jnp.asarray(varying)[number] for common, varying in pairs]
        return jax.tree.unflatten(self.structure, leaves)


def _is_same(first: Any, other: Any) -> bool:
    return first is other or (not is_traced((first, other)) and np.array_equal(first, other, equal_nan=True))
