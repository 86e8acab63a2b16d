"""A quantity as compiled code takes it: its coordinate at one free vector, or at very many."""

import functools
from typing import final

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from .._model.joint import JointModel
from .._numerics.pytree import Module, Partial, replace
from .._runtime.devices import on_cpu
from .._systems.padded import ADAPTIVE, TRAPEZOID, TRAPEZOID_THEN_ADAPTIVE, PaddedSystem, is_padded_system, rules_in
from .._systems.shared_nodes import log_odds_at_each
from .scales import Scale

BLOCK = 50  # The points at which a formula that is not elementwise works at once.
_ADAPTIVE_BLOCK = 8


@final
class Evaluator(Module):
    """The numbers and the formula of one quantity under one model.

    Attributes:
        scale: What turns its coordinate into its value.
        formula: A function of the model and the free vector, which gives the coordinate.
        is_elementwise: Whether the formula is cheap, and takes many free vectors with their entries along a first axis.
        has_one_branch: Whether its profile likelihood has a single branch wherever the families are regular.
        sides: If it is an R by the cheap rule that can share its nodes: from the same arguments, what is integrated.
        trend: If it is a crossing: from the same arguments, the slope along its covariate of the quantity that crosses.
        asymptote: If that quantity levels off as the covariate grows: likewise, how far above its target it ends.
    """

    scale: Scale
    formula: Partial
    is_elementwise: bool
    has_one_branch: bool = False
    sides: Partial | None = None
    trend: Partial | None = None
    asymptote: Partial | None = None

    @property
    def uses_cheap_rule(self) -> bool:
        """Whether it is NaN wherever the cheap rule for R fails. A method must then fail, and not pass over a NaN."""
        return TRAPEZOID in rules_in(self)

    def at(self, model: JointModel, free: Array) -> Array:
        """The coordinate at one free vector. It can be differentiated."""
        return self.formula(model, free)

    def at_each(self, model: JointModel, free: Array, given: ArrayLike = jnp.nan) -> Array:
        """The coordinates at free vectors with their entries along the first axis.

        Where `given` is not NaN, it may stand in for the coordinate, and save the work.
        """
        if self.is_elementwise:
            return jnp.broadcast_to(self.at(model, free), free.shape[1:])
        # One data set at a time keeps the nodes in the cache, and lets none wait for another's hard points.
        each = jax.custom_batching.sequential_vmap(_in_blocks) if on_cpu() else _in_blocks
        found = jnp.broadcast_to(given, free.shape[1:]).astype(free.dtype)
        return each(self, model, free.reshape(free.shape[0], -1).T, found.ravel()).reshape(found.shape)

    def _with_rule(self, rule: str) -> "Evaluator":
        """The same with `rule` in place of the careful one."""

        def changed(node: object) -> object:
            return (
                replace(node, rule=rule)
                if isinstance(node, PaddedSystem) and node.rule == TRAPEZOID_THEN_ADAPTIVE
                else node
            )

        return jax.tree.map(changed, self, is_leaf=is_padded_system)


def _in_blocks(evaluator: Evaluator, model: JointModel, points: Array, found: Array) -> Array:
    """The careful rule is split in two, so that the adaptive one sees just the points where the cheap one fails."""
    if evaluator.sides:
        return log_odds_at_each(functools.partial(evaluator.sides, model), points, found)
    for attempt in (
        map(evaluator._with_rule, (TRAPEZOID, ADAPTIVE))
        if TRAPEZOID_THEN_ADAPTIVE in rules_in(evaluator)
        else [evaluator]
    ):
        block = _ADAPTIVE_BLOCK if ADAPTIVE in rules_in(attempt) else BLOCK
        found = _where_missing(attempt, model, points, found, block)
    return found


def _where_missing(evaluator: Evaluator, model: JointModel, points: Array, found: Array, block: int) -> Array:
    """`found`, with the coordinates at `points` in place of its NaNs."""
    missing = jnp.isnan(found)
    places = jnp.nonzero(missing, size=found.size + block, fill_value=found.size)[0]

    def fill(turn: Array, found: Array) -> Array:
        some = jax.lax.dynamic_slice_in_dim(places, turn * block, block)
        at = points[jnp.where(some < found.size, some, some[0])]
        return found.at[some].set(jax.vmap(lambda free: evaluator.at(model, free))(at), mode="drop")

    return jax.lax.fori_loop(0, (jnp.sum(missing) + block - 1) // block, fill, found)
