"""A user's pytree of arrays as one vector of floats, and back."""

import itertools
import math
import numbers
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._errors import InputError
from .pytree import is_traced
from .types import Numbers

_TYPES = {"b": bool, "i": int, "u": int, "f": float}


def _is_a_plain_list(node: Any) -> bool:
    """Whether it is a list of numbers, or of rows of them that are equally long."""
    if not isinstance(node, list) or not all(isinstance(x, numbers.Real | np.bool_) for x in jax.tree.leaves(node)):
        return False
    cells = np.array(node, dtype=object)
    return all(isinstance(x, numbers.Real | np.bool_) for x in cells.flat)


def as_arrays(what: str, tree: Any) -> Any:
    """The tree with an array for each number, list of numbers or series, and a dict of them for each data frame."""

    def array(path: Any, leaf: Any) -> Any:
        if hasattr(leaf, "columns"):
            return {name: array((*path, jax.tree_util.DictKey(name)), leaf[name]) for name in leaf.columns}
        found = leaf if is_traced(leaf) else np.asarray(leaf)
        if getattr(found.dtype, "kind", "") not in _TYPES or np.ma.is_masked(leaf):
            raise InputError(
                f"{what}{jax.tree_util.keystr(path)} must hold real numbers or flags, with none missing; got "
                f"{leaf!r:.60}. Code text as numbers."
            )
        return found

    arrays = jax.tree.map_with_path(array, tree, is_leaf=_is_a_plain_list)
    if not sum(leaf.size for leaf in jax.tree.leaves(arrays)):
        raise InputError(f"{what} holds no numbers. Give an array, or a dict or a tuple of arrays.")
    return arrays


class TreeShape(NamedTuple):
    """The structure of a pytree, and each array's shape and NumPy kind."""

    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    kinds: str

    @classmethod
    def of(cls, tree: Any) -> "TreeShape":
        leaves, structure = jax.tree.flatten(tree)
        return cls(structure, tuple(leaf.shape for leaf in leaves), "".join(leaf.dtype.kind for leaf in leaves))

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.shapes))

    def pieces(self, vector: Numbers) -> list[Any]:
        """Each array's entries in the vector."""
        ends = list(itertools.accumulate(map(math.prod, self.shapes), initial=0))
        return [vector[start:stop] for start, stop in itertools.pairwise(ends)]

    def rebuilt(self, vector: Numbers) -> Any:
        """The tree whose `flattened` form is this vector."""
        arrays = zip(self.pieces(vector), self.shapes, self.kinds, strict=True)
        return jax.tree.unflatten(self.structure, [x.reshape(shape).astype(_TYPES[kind]) for x, shape, kind in arrays])

    @property
    def names(self) -> list[str]:
        """Each array's keys and indices, joined by dots. An array that is the whole tree has an empty name."""
        placed = jax.tree.leaves_with_path(jax.tree.unflatten(self.structure, range(len(self.shapes))))
        return [jax.tree_util.keystr(path, simple=True, separator=".") for path, _ in placed]

    def __str__(self) -> str:
        pairs = zip(self.names, self.shapes, strict=True)
        return ", ".join(f"{name or 'an array'} of shape {shape}" for name, shape in pairs)


def flattened(tree: Any) -> Any:
    """The entries of all the arrays, end to end."""
    xp = jnp if is_traced(tree) else np
    return xp.concatenate([xp.asarray(leaf, float).ravel() for leaf in jax.tree.leaves(tree)])
