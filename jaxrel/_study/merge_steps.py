"""Several chains of steps within one traced function, with each step that they have in common computed once.

The chains are merged into a tree. Branches that differ in their numbers alone, such as those of the parameters, are
stacked and go through `vmap`, which computes once whatever does not depend on those numbers.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._fitting.solution import Solution
from .._methods.estimator import advanced
from .._numerics.pytree import Module, Partial, value_key


class Figures(NamedTuple):
    """The numbers and the statuses of `CheckedSummary` results, along a first axis."""

    numbers: Array
    status: Array


@final
class Branch(Module):
    """A step and the branches that follow it. `axes` has 0 for each of their leaves that is stacked, or else None."""

    step: Partial
    children: tuple["Branch", ...]
    axes: tuple[int | None, ...] = ()


def merged(chains: Sequence[Sequence[Partial]]) -> tuple[tuple[Branch, ...], list[int]]:
    """The tree of these chains, and the place of each chain's result among the tree's `Figures`."""
    branches, ends = _branches(dict(enumerate(chains)))
    place_of = {number: place for place, numbers in enumerate(ends) for number in numbers}
    return branches, [place_of[number] for number in range(len(chains))]


def _branches(chains: Mapping[int, Sequence[Partial]]) -> tuple[tuple[Branch, ...], list[list[int]]]:
    """The branches, and for each of their results in order the numbers of the chains that end there."""
    by_first: dict[Hashable, tuple[Partial, dict[int, Sequence[Partial]]]] = {}
    for number, (first, *rest) in chains.items():
        by_first.setdefault(value_key(first), (first, {}))[1][number] = rest
    alike: dict[Hashable, list[tuple[Branch, list[list[int]]]]] = {}
    for step, rests in by_first.values():
        children, ends = _branches(rests) if any(rests.values()) else ((), [list(rests)])
        leaves, structure = jax.tree.flatten(branch := Branch(step, children))
        alike.setdefault((structure, *map(np.shape, leaves)), []).append((branch, ends))
    stacks = tuple(_stacked([branch for branch, _ in members]) for members in alike.values())
    return stacks, [numbers for members in alike.values() for _, ends in members for numbers in ends]


def _stacked(branches: Sequence[Branch]) -> Branch:
    if len(branches) == 1:
        return branches[0]
    parts = [(branch.step, branch.children) for branch in branches]
    columns = list(zip(*map(jax.tree.leaves, parts), strict=True))
    axes = tuple(None if len(set(map(value_key, column))) == 1 else 0 for column in columns)
    leaves = [column[0] if axis is None else np.stack(column) for column, axis in zip(columns, axes, strict=True)]
    step, children = jax.tree.unflatten(jax.tree.structure(parts[0]), leaves)
    return Branch(step, children, axes)


def run_together(fit: Solution, key: Array, *earlier: Any, branches: Sequence[Branch]) -> Figures:
    """The results of all the chains that were `merged`."""
    parts = [_run_branch(branch, fit, key, earlier) for branch in branches]
    return Figures(*map(jnp.concatenate, zip(*parts, strict=True)))


def _run_branch(branch: Branch, fit: Solution, key: Array, earlier: tuple[Any, ...]) -> Figures:
    leaves, structure = jax.tree.flatten((branch.step, branch.children))

    def run(*leaves: Array) -> Figures:
        step, children = jax.tree.unflatten(structure, leaves)
        result = step(fit, key, *earlier)
        if not children:
            return Figures(result.numbers[None], result.status[None])
        later_fit, later = advanced(fit, earlier, result)
        return run_together(later_fit, key, *later, branches=children)

    if not branch.axes:
        return run(*leaves)
    return Figures(*(each.reshape(-1, *each.shape[2:]) for each in jax.vmap(run, branch.axes)(*leaves)))
