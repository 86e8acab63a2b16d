"""Whether a step on one data set will run so briefly that optimising its program would take longer than it saves.

A shipped program is optimised once and then kept on disk, so it is left unoptimised only in a command. One with a
user's code is new with every family and every edit. It begins unoptimised, and is optimised once it has been run often
enough. Estimated times decide that, and not measured ones, so that a script gives the same bits whenever it is run.
"""

import collections
from collections.abc import Hashable

import jax

from .._methods.estimator import Cost
from .._numerics.compiling import is_one_off
from .._numerics.pytree import Partial
from .._programs.editions import Edition

_BRIEF_NANOSECONDS = 4e8  # Of an optimised program. An unoptimised one takes about four times as long.
_MOST_COUNTED = 4096

_spent: collections.defaultdict[Hashable, float] = collections.defaultdict(float)


def _key(compute: Partial, edition: Edition) -> Hashable:
    return jax.tree.structure(compute), tuple(mark.digest for mark in edition)


def is_brief(compute: Partial, edition: Edition, cost: Cost) -> bool:
    if is_one_off():
        return cost.nanoseconds < _BRIEF_NANOSECONDS
    if not edition or cost.amplifies_rounding:
        return False
    return _spent.get(_key(compute, edition), 0.0) + cost.nanoseconds < _BRIEF_NANOSECONDS


def count_run(compute: Partial, edition: Edition, cost: Cost) -> None:
    if len(_spent) > _MOST_COUNTED:
        _spent.clear()
    if edition:
        _spent[_key(compute, edition)] += cost.nanoseconds
