"""Samples whose rows are joined: which of them can be, their likelihood, and their draws."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.observed import Observed, RowShape
from .._errors import InputError
from .._families.base import AbstractFamily, Params
from .._numerics.pytree import replace
from .base import ELEMENTS, STRESS, Dependence, Rows
from .levels import Level

_SCHEMES_OF_A_ROW = (
    "Give complete rows, rows with flags of right censoring, or one Type-I or Type-II test for all rows."
)


class Member(NamedTuple):
    """One of the samples that are joined, with its distribution."""

    family: AbstractFamily
    params: Params
    sample: Observed

    @property
    def row(self) -> RowShape:
        assert self.sample.row
        return self.sample.row


def has_rows(layout: Observed) -> bool:
    """Whether the user gave a row for each system."""
    return layout.block.matrix if layout.block else len(layout.shape) > 1


def _row_shape(role: str, layout: Observed) -> RowShape:
    if layout.sampler.is_truncated:
        raise InputError(
            f"The {role} values are left-truncated, and dependent rows cannot be. Fit the model without its "
            "dependence; or give the strengths as one vector, and fix the dependence's parameter with known=."
        )
    if not has_rows(layout):
        if not layout.sampler.is_unit_by_unit(layout):
            raise InputError(f"Each {role} value is a row of its own here, so they cannot share a test. Give flags.")
        return RowShape(1, 1)
    if (shape := layout.sampler.row_shape(layout)) is None:
        raise InputError(f"Dependent rows cannot have the {role}'s {layout.sampler.name} scheme. {_SCHEMES_OF_A_ROW}")
    return shape


def with_rows(
    dependence: Dependence, by_role: dict[str, Observed], types: Sequence[str], is_known: bool
) -> dict[str, Observed]:
    """The layouts of the samples that are joined, by role, each marked with its rows.

    If the dependence `is_known`, strengths that are not given in rows are taken to be of parts that were tested singly.
    """
    layouts = {role: layout for role, layout in by_role.items() if role in types or dependence.between == STRESS}
    is_paired_with_stress = dependence.between == STRESS and "stress" in layouts and dependence._is_paired is not False
    if is_known and not is_paired_with_stress and not any(has_rows(layouts[role]) for role in types):
        return {}
    if dependence._is_paired is False:
        raise InputError(
            f"Samples that are not paired say nothing about the {dependence}. Fix {dependence._parameter} with known=, "
            "and give the strengths as a vector."
        )
    if dependence.between == STRESS and not is_paired_with_stress:
        raise InputError(f"Under the {dependence}, each row of strengths needs its stress. Give the stresses.")
    shapes = {role: _row_shape(role, layout) for role, layout in layouts.items()}
    if dependence.between == ELEMENTS:
        for role, layout in layouts.items():
            if not has_rows(layout) or shapes[role].units != 2:
                raise InputError(
                    f"Each component is a pair of elements, so the {role} values need a last axis of length 2: the "
                    "shape (systems, components, 2), or (components, 2)."
                )
    else:
        _check_pairing(dependence, layouts, shapes)
    return {role: replace(layout, row=shapes[role]) for role, layout in layouts.items()}


def check_pairing_is_stated(dependence: Dependence) -> None:
    """Raise unless a known dependence says how measured stresses go with the strengths. Their sizes cannot show it."""
    if dependence.between == STRESS and dependence._is_paired is None:
        raise InputError(
            f"With a known {dependence}, the fit depends on whether the samples are paired. Give the Copula "
            "paired=True (--paired) if row i of the strengths met stress i, or paired=False (--no-paired) if they were "
            "measured apart."
        )


def _check_pairing(dependence: Dependence, layouts: dict[str, Observed], shapes: dict[str, RowShape]) -> None:
    counts = {role: layout.size // shapes[role].slots for role, layout in layouts.items()}
    if len(set(counts.values())) > 1:
        listed = " and ".join(f"{count:,} of {role}" for role, count in counts.items())
        raise InputError(
            f"The rows do not pair up: there are {listed}. Under the {dependence}, row i of each belongs to system i, "
            "so give each as many rows, in the same order."
        )
    if dependence.between != STRESS:
        if units_in(shapes.values()) < 2:
            raise InputError(
                f"The {dependence} is estimated from a row of strengths for each system, and these have one value a "
                f"row. Give a matrix; or fix {dependence._parameter} with known=; or for pairs of a strength and a "
                "stress, use Copula(between='stress')."
            )
    elif shapes["stress"] != RowShape(1, 1) or not layouts["stress"].sampler.complete:
        raise InputError(
            f"Under the {dependence}, each row needs one stress, which is not censored. If the stress alone is "
            "censored and each row has one strength, exchange the two sides, and read 1 - R for R."
        )


def units_in(shapes: Iterable[Any]) -> float:
    """The units in a row of all these samples together; or infinity, if that is not known."""
    return sum(shape.units or math.inf for shape in shapes)


def _groups(dependence: Dependence, members: Sequence[Member]) -> list[Sequence[Member]]:
    """The sets of samples that are independent of each other."""
    return [[member] for member in members] if dependence.between == ELEMENTS else [members]


def _rows(members: Sequence[Member]) -> Rows:
    def fields(member: Member) -> list[Array]:
        family, params, sample = member

        def by_slot(field: Array) -> Array:
            return field.reshape(-1, member.row.slots).T

        survivors = jnp.zeros(sample.size) if sample.survivors is None else sample.full(sample.survivors)
        point = jax.tree.map(by_slot, sample.point)
        logs = *family._tails(point, params), family._log_density(point, params)
        return [point.x, *logs, by_slot(sample.full(sample.failed)), by_slot(survivors)]

    x, log_p, log_q, log_density, failed, survivors = (
        jnp.concatenate(parts) for parts in zip(*map(fields, members), strict=True)
    )
    is_censored, units = any(each.sample.survivors is not None for each in members), units_in(m.row for m in members)
    known_units = None if math.isinf(units) else int(units)
    return Rows(x, Level(log_p, log_q), log_density, failed, survivors if is_censored else None, known_units)


def log_gains(dependence: Dependence, members: Sequence[Member], theta: Array, is_careful: bool) -> Array:
    """Each row's log-likelihood, less what it would be under independence."""
    groups = _groups(dependence, members)
    return jnp.concatenate([dependence._log_gain(_rows(group), theta, is_careful) for group in groups])


def log_margins(dependence: Dependence, members: Sequence[Member]) -> Array:
    """What each row's log-likelihood would be under independence."""

    def by_row(member: Member) -> Array:
        terms = member.sample.log_likelihood_terms(member.family, member.params)
        return jnp.sum(terms.reshape(-1, member.row.slots), axis=1)

    return jnp.concatenate([sum(map(by_row, group[1:]), by_row(group[0])) for group in _groups(dependence, members)])


def draw_rows(dependence: Dependence, members: Sequence[Member], theta: Array, key: Array) -> list[Observed]:
    """New samples, taken as those of `members` were."""
    drawn = []
    for number, group in enumerate(_groups(dependence, members)):
        level_key, *own_keys = jax.random.split(jax.random.fold_in(key, number), 1 + len(group))
        ends, rows = (
            np.cumsum([0, *(each.row.units or 0 for each in group)]),
            group[0].sample.size // group[0].row.slots,
        )
        levels = dependence._draw(level_key, theta, rows, int(ends[-1]))
        for i, (member, own_key) in enumerate(zip(group, own_keys, strict=True)):
            (family, params, like), level = member, levels.at(..., slice(ends[i], ends[i + 1]))
            if like.sampler.records_in_order and member.row.units != 1:
                level = Level(jnp.sort(level.below), -jnp.sort(-level.above)).at(..., slice(member.row.slots))
            lifetimes = family._transform(level.below.ravel(), level.above.ravel(), params)
            drawn.append(like.sampler.watched(like, lifetimes, family._support, own_key))
    return drawn
