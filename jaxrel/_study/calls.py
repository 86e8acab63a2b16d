"""Calling a study's programs: replicates are dealt to the devices, and their results stay there until they are read."""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, final

import jax
import numpy as np

from .._numerics.stacked_trees import StackedTrees, form_of
from .._programs.devices import all_devices
from .._programs.editions import Edition
from .._programs.effort import Effort
from .._programs.program import Program, program_for
from .._programs.settings import front
from .programs import Rows
from .sizing import Chunk


@final
class Job:
    """One of a study's programs, with what the replicates of one scenario or one design share.

    Attributes:
        function, options: `fit_rows` or `estimate_rows`, and its static argument.
        edition: The fingerprints of the user's code in `shared`.
        batch: How many replicates are best worked on at once.
        form: Equal for jobs that one program can do.
    """

    def __init__(
        self, function: Callable[..., Any], options: Hashable, shared: Any, edition: Edition, batch: int, effort: Effort
    ) -> None:
        self.function, self.options, self.shared, self.edition = function, options, shared, edition
        self.batch, self.effort = batch, effort
        self.form = function, options, form_of(shared), edition, batch, effort

    def program(self, chunk: Chunk, shared: StackedTrees, rows: Rows) -> Program:
        """The program for calls with arguments like these."""
        arguments = chunk.batch(self.batch), self.options, shared, np.int32(0), rows
        with front(is_study=True):
            return program_for(
                self.function, arguments, self.effort, static=[0, 1], split_last=True, edition=self.edition
            )


class Call(NamedTuple):
    """Replicates that go through one program.

    Attributes:
        places: Theirs in the chunk, in rising order.
        rows: What the program gets for each, but for its fit.
        program, capacity: The program, and the rows that it has room for on all the devices.
    """

    places: np.ndarray
    shared: StackedTrees
    rows: Rows
    program: Program
    capacity: int


class Deal(NamedTuple):
    """Some rows, dealt evenly to the devices. Spare places repeat the first row, and so are no harder than it is.

    Attributes:
        each: The most that a device gets.
        places: Where the rows stand in a program's arrays.
        picks: The row that stands at each place.
    """

    each: np.int32
    places: Any
    picks: Any

    def of(self, rows: Any) -> Any:
        return jax.tree.map(lambda leaf: leaf[self.picks], rows)


def _deal(size: int, count: int) -> Deal:
    devices = len(all_devices())
    each = math.ceil(size / devices)
    if size == count:
        return Deal(np.int32(each), slice(None), slice(None))
    device, row = np.divmod(np.arange(size), each)
    places, picks = device * (count // devices) + row, np.zeros(count, int)
    picks[places] = np.arange(size)
    return Deal(np.int32(each), places, picks)


class Part(NamedTuple):
    """What one run of a program gave, on the devices, for these places in the chunk."""

    places: np.ndarray
    deal: Deal
    results: Any


def started(call: Call, fits: Callable[[np.ndarray, Deal], Any] | None = None) -> list[Part]:
    """Set the program running, as often as the call's replicates fill it. `fits` gives a method their fits."""
    parts = []
    for first in range(0, call.places.size, call.capacity):
        places, rows = jax.tree.map(lambda leaf, at=first: leaf[at : at + call.capacity], (call.places, call.rows))
        deal = _deal(places.size, call.capacity)
        rows = deal.of(rows)._replace(fit=fits and fits(places, deal))
        parts.append(Part(places, deal, call.program(call.shared, deal.each, rows)))
    return parts


def fetched(parts: Sequence[Part], select: Callable[[Any], Any] = lambda results: results) -> Any:
    """What `select` takes from the results, on the host, in the order of the replicates' places. It is one transfer."""
    found = jax.device_get([select(part.results) for part in parts])
    found = [
        jax.tree.map(functools.partial(_at, part.deal.places), own) for part, own in zip(parts, found, strict=True)
    ]
    if len(parts) == 1:
        return found[0]
    order = np.argsort(np.concatenate([part.places for part in parts]))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[order], *found)


def _at(places: Any, leaf: np.ndarray) -> np.ndarray:
    return leaf[places]
