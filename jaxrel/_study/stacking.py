"""Running a function of one data set on many, which go through one program wherever they have one form."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, final

import jax
import numpy as np

from .._numerics.compiling import side_by_side
from .._programs.devices import all_devices
from .._programs.editions import Edition
from .._programs.effort import Effort
from .._programs.program import program_for
from .._programs.settings import front
from .sizing import Chunk, Limits, smaller
from .source import Source


@final
class Context:
    """What a function gets besides a data set's own arrays, such as a model and a prepared method.

    Attributes:
        edition: The fingerprints of the user's code in `tree`.
        batch: How many data sets are best worked on at once.
    """

    def __init__(self, tree: Any, edition: Edition, batch: int, effort: Effort) -> None:
        self.edition, self.batch, self.effort = edition, batch, effort
        self.leaves, self.structure = jax.tree.flatten(tree)
        self.form = self.structure, tuple(map(np.shape, self.leaves)), edition, batch, effort


class Call(NamedTuple):
    """The arguments of a function for one data set."""

    replicate: int
    context: Context
    own: Any


def _on_each(function: Callable[..., Any], structure: Any, common: list[Any], rows: tuple[list[Any], Any]) -> Any:
    """A leaf of the context is in `common` if all rows have the same, and else among the first of `rows`."""

    def one(varying: list[Any], own: Any) -> Any:
        leaves = [each if each is not None else other for each, other in zip(common, varying, strict=True)]
        return function(jax.tree.unflatten(structure, leaves), own)

    return jax.vmap(one)(*rows)


def _split(contexts: Sequence[Context]) -> tuple[list[Any], list[Any]]:
    """The leaves that all contexts have in common, and the others stacked. None holds the places of the rest."""
    distinct = list(dict.fromkeys(contexts))
    places = {context: place for place, context in enumerate(distinct)}
    picks = [places[context] for context in contexts]
    common, varying = [], []
    for column in zip(*(context.leaves for context in distinct), strict=True):
        stacked = np.array(column)
        is_common = np.array_equal(stacked, np.broadcast_to(stacked[0], stacked.shape), equal_nan=True)
        common.append(column[0] if is_common else None)
        varying.append(None if is_common else stacked[picks])
    return common, varying


@final
class Stacker:
    """Runs calls in batches, within the size of a chunk and the memory budget."""

    def __init__(self, source: Source, chunk: Chunk, limits: Limits) -> None:
        self.source, self.chunk, self.devices = source, chunk, len(all_devices())
        self.limits = limits._replace(asked=None)  # The chunk keeps to the user's size, and a batch may be smaller.

    def __call__(self, function: Callable[..., Any], calls: Sequence[Call], method: str | None = None) -> Any:
        """`function(context's tree, own)` of each call, stacked in their order. Its results must be of one shape.

        An error names the first replicate of the form that it concerns, and the `method` if this is one.
        """
        groups: dict[Hashable, list[int]] = {}
        flat = [jax.tree.flatten(call.own) for call in calls]
        for place, (call, (leaves, structure)) in enumerate(zip(calls, flat, strict=True)):
            groups.setdefault((call.context.form, structure, *map(np.shape, leaves)), []).append(place)

        def run(places: list[int]) -> list[Any]:
            own = map(np.array, zip(*(flat[i][0] for i in places), strict=True))
            with front(always_compiled=True), self.source.naming(calls[places[0]].replicate, method):
                stacked = jax.tree.unflatten(flat[places[0]][1], own)
                return self._in_batches(function, [calls[i].context for i in places], stacked)

        members = list(groups.values())
        # A lone form leaves the threads to the caller, which may then compile other methods meanwhile.
        found = side_by_side(run, members) if len(members) > 1 else [run(members[0])]
        parts, order = [part for each in found for part in each], np.argsort(np.concatenate(members))
        return jax.tree.map(lambda *leaves: np.concatenate(leaves)[order], *parts)

    def _in_batches(self, function: Callable[..., Any], contexts: Sequence[Context], own: Any) -> list[Any]:
        first, (common, varying), count = contexts[0], _split(contexts), len(contexts)
        leaves, structure = jax.tree.flatten((varying, own))

        def rows(start: int, size: int) -> Any:
            """Spare rows repeat the last data set, so that they are no harder than it is."""
            picks = np.minimum(np.arange(start, start + size), count - 1)
            return jax.tree.unflatten(structure, [leaf[picks] for leaf in leaves])

        find = functools.partial(program_for, _on_each, effort=first.effort, static=[0, 1], split_last=True)
        chunk: Chunk | None = Chunk(batch := self.chunk.batch(first.batch), batch)
        while chunk:
            size = chunk.rows * self.devices
            program = find((function, first.structure, common, rows(0, size)), edition=first.edition)
            chunk = smaller(chunk, program.working_bytes * self.devices, self.limits)
        return [
            jax.tree.map(lambda leaf, kept=count - start: np.asarray(leaf)[:kept], program(common, rows(start, size)))
            for start in range(0, count, size)
        ]
