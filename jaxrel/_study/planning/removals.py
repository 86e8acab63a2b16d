"""Many schemes of removals at once: listing them, changing them, and what each is expected to give.

A life test's information and its duration are both linear in a table with an entry for each rank, which depends on the
removals alone; see `_schemes/on_test.py`. So the family is integrated once, and a scheme costs one short recursion.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._data.entered import ExpectedBeyond
from ..._data.observed import Observed
from ..._data.schemes.life_test import LifeTest
from ..._data.schemes.on_test import exposure_of_one, failure_chances, spans_of, timeline_of
from ..._families.truncated import ENTRY
from ..._model.joint import JointModel
from ..._numerics.pytree import replace
from ..._runtime.compiling import jitted
from .assumed import Assumed
from .information import timelines_of

_BLOCK = 256  # The schemes that are worked on at once.


def count_of_schemes(units: int, failures: int) -> int:
    return math.comb(units - 1, failures - 1)


def all_schemes(units: int, failures: int, at_once: int) -> Iterator[np.ndarray]:
    """Every scheme as a row of removals, in arrays of so many rows."""
    places = itertools.combinations_with_replacement(range(units - failures + 1), failures - 1)
    while totals := list(itertools.islice(places, at_once)):
        yield np.diff(np.array(totals, int).reshape(len(totals), -1), prepend=0, append=units - failures)


def usual_schemes(units: int, failures: int) -> dict[str, np.ndarray]:
    spare, places = units - failures, np.arange(failures)
    return {
        "all removals first": spare * (places == 0),
        "all removals last": spare * (places == failures - 1),
        "spread evenly": np.diff(-(-spare * np.arange(failures + 1) // failures)),
    }


def changed(schemes: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """So many of these schemes, each with some removals moved to another failure, once or twice."""
    made, rows = schemes[rng.integers(len(schemes), size=count)], np.arange(count)
    for is_moving in (np.ones(count, bool), rng.random(count) < 0.5):
        source = np.argmax(rng.random(made.shape) * (made > 0), axis=1)
        anywhere, near = rng.integers(made.shape[1], size=count), source + rng.choice([-1, 1], count)
        target = np.choose(rng.choice(4, count, p=[0.3, 0.4, 0.1, 0.2]), [anywhere, near, 0, made.shape[1] - 1])
        there = made[rows, source]
        moved = is_moving * np.minimum(np.exp(rng.random(count) * np.log(2.0 + 2 * there)).astype(int), there)
        made[rows, source] -= moved
        made[rows, np.clip(target, 0, made.shape[1] - 1)] += moved
    return made


class Linear(NamedTuple):
    """One side's information and duration, as linear functions of the tables of its test.

    Attributes:
        information: By rank and span, what each group on test adds to the flattened information.
        duration: By rank and span, what the chance of going on adds to `start`.
        is_going: By the number of failures seen and by span, whether the test goes on.
    """

    information: Any
    duration: Any
    start: Any
    is_going: Any


def _information_by_rank(model: JointModel, free: Array, rule: Any, place: int, entry: Array | None) -> Array:
    side = model.sides[place]

    def information(planned: Array) -> Array:
        own = replace(rule, planned=planned)
        own = own if entry is None else ExpectedBeyond(own, entry[None], np.ones(1))
        return own.information(side.family, model.side_params_at(side), free).ravel()

    return jnp.moveaxis(jax.jacrev(information)(rule.planned), 0, -1)


def linear_form(truth: Assumed, role: str, layout: Observed, longest: LifeTest, rows: int) -> Linear:
    """That of a side with so many `rows` of a test. `longest` is the test with all its removals first."""
    model, units = truth.model, longest._groups
    program, place = jitted(_information_by_rank, True, 3, fingerprints=model.fingerprints()), model.place_of(role)
    entry = layout.conditioned_params({}).get(ENTRY)
    information = rows * np.asarray(program(model, truth.free, exposure_of_one(longest), place, entry))[:units]
    line = timeline_of(longest, timelines_of(truth, role, layout))
    by_span = line.spans[:, None] * (spans_of(line)[:, None] == np.arange(3))
    parts = np.array_split(np.arange(len(by_span)), 1 + units // 200)
    duration = sum(failure_chances(units, line.hazards[part]).T @ by_span[part] for part in parts)
    is_going = 1.0 * (np.arange(longest._width)[:, None] < longest._most_failures)
    return Linear(information, duration, float(line.edges[0]), is_going)


def _summed(linear: Linear, at_risk: Array, spare: int) -> tuple[Array, Array]:
    """The information and the duration of schemes that have these groups on test, by failure and then by scheme.

    At each rank, some of the groups that have failed were seen and the others had been withdrawn. The state is the
    distribution of whichever of these two numbers has the shorter range.
    """
    units, (width, count) = len(linear.duration), at_risk.shape
    counts_withdrawn = spare + 1 < width

    def at_rank(by_seen: Array, rank: Array) -> Array:
        if not counts_withdrawn:
            return by_seen
        backward = jnp.pad(by_seen[::-1], [(units - width, spare), (0, 0)])
        return jax.lax.dynamic_slice_in_dim(backward, units - 1 - rank, spare + 1)

    def advance(carry: tuple[Array, Array, Array], row: tuple[Array, Array, Array]) -> tuple[Any, None]:
        (state, information, duration), (rank, by_group, by_chance) = carry, row
        on_test, is_going = at_rank(at_risk, rank), at_rank(linear.is_going, rank)
        information += by_group.T @ (is_going.T @ (state * on_test))
        duration += (is_going @ by_chance) @ jnp.where(on_test > 0, state, 0.0)
        seen = state * jnp.minimum(on_test / (units - rank), 1)
        stays, moves = (seen, state - seen) if counts_withdrawn else (state - seen, seen)
        return (stays + jnp.pad(moves[:-1], [(1, 0), (0, 0)]), information, duration), None

    state = jnp.zeros((spare + 1 if counts_withdrawn else width, count)).at[0].set(1.0)
    start = state, jnp.zeros((linear.information.shape[-1], count)), jnp.full(count, linear.start)
    (_, information, duration), _ = jax.lax.scan(advance, start, (jnp.arange(units), *linear[:2]))
    return information.T, duration


def _summed_in_blocks(linear: Linear, at_risk: Array, spare: int) -> tuple[Array, Array]:
    return jax.lax.map(lambda block: _summed(linear, block, spare), at_risk)


def at_once_for(units: int) -> int:
    """How many schemes go into one call."""
    return _BLOCK * min(max(4096 // units, 1), 16)


def expected_of_each(linear: Linear, schemes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flattened information and the duration of each of at most `at_once_for` schemes."""
    units, width, (count, failures) = len(linear.duration), len(linear.is_going), schemes.shape
    planned = np.zeros((at_once_for(units), width))
    planned[:count, 1:failures] = schemes[:, :-1]
    at_risk = np.maximum(units - np.arange(width) - np.cumsum(planned, axis=1), 0)
    blocks = at_risk.reshape(-1, _BLOCK, width).transpose(0, 2, 1)
    information, duration = jax.device_get(jitted(_summed_in_blocks, False, 2)(linear, blocks, units - failures))
    return information.reshape(duration.size, -1)[:count], duration.ravel()[:count]
