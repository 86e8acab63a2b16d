"""A data set, or one of a stack, as the pure functions take it: some designs, and the number of its own."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.designs import Drawn, design_of, padded_to
from .._data.observed import Observed
from .._data.sample import Data
from .._data.stack import Stack
from .._errors import InputError
from .._numerics.pytree import Module, fresh, is_traced
from .._numerics.stacked_trees import StackedTrees, form_of, places_by_key
from .effects import with_own_covariates
from .joint import JointModel

T = TypeVar("T")


class Member(NamedTuple):
    """One data set, in the order of a model's sides.

    Attributes:
        designs: The layouts that it may have, with their rows marked.
        number: Which of them it has.
        is_possible: Whether its order and its counts are as they must be.
    """

    designs: list[tuple[Observed, ...]]
    number: Any
    drawn: tuple[Drawn, ...]
    is_possible: Any

    def padded(self, design: tuple[Observed, ...]) -> tuple[Observed, ...]:
        """One of its designs, in a form that the others of that kind share."""
        if len(self.designs) == 1:
            return tuple(layout.bare for layout in design)
        return tuple(padded_to(layout, own.size) for layout, own in zip(design, self.drawn, strict=True))


def member_of(model: JointModel, data: Data | Stack, is_by_unit: bool = False) -> Member:
    """The data for this model. If `is_by_unit`, each value is repeated as often as it is counted."""
    if isinstance(data, Stack):
        return _member_of_stack(model, data, is_by_unit)
    samples = [each._expanded() if is_by_unit else each for each in model.samples_of(data)]
    layouts, values = model.marked_slots(samples)
    design = tuple(design_of(layout) if is_traced(layout) else layout for layout in layouts)
    is_possible = functools.reduce(jnp.logical_and, (each._is_possible() for each in samples))
    return _checked(model, Member([design], 0, tuple(map(Drawn.of, layouts, values)), is_possible))


def _member_of_stack(model: JointModel, data: Stack, is_by_unit: bool) -> Member:
    if np.ndim(data._design):
        raise InputError("This takes one data set of a stack. Map it over the stack with jax.vmap.")
    samples = [sample for example in data._designs.examples for sample in model.samples_of(example)]
    if is_by_unit and any(each.counts is not None for each in samples):
        raise InputError(
            "This method treats units one by one, and some of the stacked values have counts. Repeat each value as "
            "often as it is counted. MLE and the Bayesian methods take any counts."
        )
    roles = [side.role for side in model.sides if side.role in data._samples]
    designs = []
    for own, example in zip(data._designs.layouts, data._designs.examples, strict=True):
        layouts, covariates = fresh(
            ([own[role] for role in roles], [example._samples[role]._covariates for role in roles])
        )
        designs.append(model.with_rows(with_own_covariates(model, layouts, covariates, "data")))
    drawn = tuple(fresh(data._samples[role]).with_fixed_weights() for role in roles)
    return _checked(model, Member(designs, jax.lax.stop_gradient(data._design).astype(jnp.int32), drawn, True))


def _checked(model: JointModel, member: Member) -> Member:
    for design in member.designs:
        for side, layout in model.paired(design):
            if layout.block:
                layout.block.check_support(side.role, side.family)
    return member


@final
class Cases(Module):
    """A tree for each design of a `Member`. Those of one form share a branch of the program."""

    by_form: tuple[StackedTrees, ...]
    place: Any  # The member's form, and its row among the trees of that form.

    def __init__(self, trees: Sequence[Any], number: Any) -> None:
        groups, places = places_by_key(map(form_of, trees)), np.zeros((len(trees), 2), np.int32)
        for form, members in enumerate(groups):
            places[members] = [(form, row) for row in range(len(members))]
        self._set(by_form=tuple(StackedTrees([trees[i] for i in members]) for members in groups))
        self._set(place=jnp.asarray(places)[number] if len(trees) > 1 else places[0])

    def apply(self, function: Callable[[Any, Array], T]) -> T:
        """`function` of the member's own tree, and of true.

        Under `vmap` every branch runs for every member. Those of other forms get false, so that they can end at once.
        """
        form, row = self.place

        def branch(number: int) -> T:
            return function(self.by_form[number][jnp.where(form == number, row, 0)], jnp.asarray(form == number))

        if len(self.by_form) == 1:
            return function(self.by_form[0][row], jnp.bool_(True))
        return jax.lax.switch(form, [functools.partial(branch, number) for number in range(len(self.by_form))])
