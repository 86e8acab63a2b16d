"""Whether the covariates of some samples let a model's coefficients be estimated. It runs on the host."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._data.observed import Ends, Observed, SlotValues
from .._data.schemes.with_covariates import WithCovariates
from .._errors import InputError
from .._families.effects import Batch, Factor
from .._model.joint import JointModel
from .._model.side import Side

_DEPENDENT = 1e-7  # What is left of a column of unit length, once the earlier ones have explained what they can.


class _Terms(NamedTuple):
    """A row for each slot that holds units, and a column for each estimated coefficient of one parameter."""

    names: list[str]
    matrix: np.ndarray


def _terms(model: JointModel, name: str, layouts: Sequence[Observed], masks: Sequence[np.ndarray]) -> _Terms:
    """Those of the parameter `name`, at the slots that `masks` select in the samples that have it."""
    fixed = [each for each in model.effects[name] if not isinstance(each, Batch)]
    names = [f"{name}:{label}" for label in ("intercept", *(label for each in fixed for label in each._labels))]
    parts = [np.zeros((0, len(names)))]
    for (side, layout), mask in zip(model.paired(layouts), masks, strict=True):
        if name in side.plain.names and isinstance(sampler := layout.sampler, WithCovariates):
            columns = (column for each in fixed for column in each._terms(sampler.covariates[each.name], np))
            parts.append(np.column_stack([np.ones(layout.size), *columns])[mask])
    matrix, is_estimated = np.vstack(parts), np.isin(names, model.names)
    if is_estimated[0] and len(matrix):
        matrix[:, 1:] -= matrix[0, 1:].copy()
    return _Terms([each for each in names if each in model.names], matrix[:, is_estimated])


def _first_dependent(terms: _Terms) -> tuple[str, list[str]] | None:
    """The first coefficient whose column follows from the earlier ones, and those of them that it takes."""
    triangle = np.linalg.qr(np.vstack([terms.matrix, np.zeros((len(terms.names),) * 2)]), mode="r")
    triangle /= np.maximum(np.linalg.norm(triangle, axis=0), 1e-300)
    for place in np.flatnonzero(np.abs(np.diag(triangle)) < _DEPENDENT)[:1]:
        shares = np.linalg.solve(triangle[:place, :place], triangle[:place, place])
        return terms.names[place], [terms.names[i] for i in np.flatnonzero(np.abs(shares) > 1e-6)]
    return None


def _covariates_of(model: JointModel, names: Sequence[str]) -> list[str]:
    effects = (model.coefficients[name].effect for name in names)
    return list(dict.fromkeys(each.name for each in effects if each))


def _check_batches(model: JointModel, side: Side, layouts: Sequence[Observed], place: int) -> None:
    sampler, is_present = layouts[place].sampler, _holds_units(layouts[place])
    between = next(name for name, each in side.coefficients.items() if isinstance(each.effect, Batch))
    if between not in model.names or not isinstance(sampler, WithCovariates):
        return
    _, numbers, sizes = np.unique(sampler.batches.numbers[is_present], return_inverse=True, return_counts=True)
    what, remedy = sampler.batches.name, f"Test more batches, or fix {between} with known=."
    if len(sizes) == 1:
        raise InputError(
            f"The {side.role} has one batch only in {what}, so the spread between batches is unknown. {remedy}"
        )
    units = layouts[place].units
    if not layouts[place].block and np.bincount(numbers, None if units is None else units[is_present]).max() == 1:
        raise InputError(
            f"Each {what} of the {side.role} has just one unit, so the spread between batches cannot be told from that "
            "within them. Leave out the Batch: the values are then those of parts from new batches already."
        )
    masks = [_holds_units(each) & (i == place) for i, each in enumerate(layouts)]
    matrix = _terms(model, side.plain_name(between), layouts, masks).matrix
    matrix = matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    means = np.stack([np.bincount(numbers, column) / sizes for column in (np.zeros(len(matrix)), *matrix.T)], axis=1)
    whole, within = (
        np.linalg.matrix_rank(np.c_[np.zeros(len(matrix)), x], _DEPENDENT)
        for x in (matrix, matrix - means[numbers, 1:])
    )
    if whole - within >= len(sizes):
        raise InputError(
            f"The covariates of the {side.role} tell all its batches in {what} apart, so nothing shows the spread "
            f"between batches. Test several batches at the same conditions, or fix {between} with known=."
        )


def _holds_units(layout: Observed) -> np.ndarray:
    """A planned life test may come to use any of its slots."""
    return np.ones(layout.size, bool) if layout.block else np.asarray(layout.present)


def check_estimable(model: JointModel, layouts: Sequence[Observed]) -> None:
    """Raise if no values could tell some coefficients apart. The layouts have no padding, and may be a plan's."""
    for name in model.effects:
        if found := _first_dependent(_terms(model, name, layouts, list(map(_holds_units, layouts)))):
            *others, last = _covariates_of(model, [*found[1], found[0]]) or [name]
            if others:
                raise InputError(
                    f"The covariates {', '.join(others)} and {last} are collinear: {last} follows from the rest, so "
                    f"their effects on {name} cannot be told apart. Leave one out, or test at other combinations."
                )
            raise InputError(
                f"{last} takes too few distinct values to estimate {found[0]}. Leave out that effect, fix its "
                "coefficient with known=, or test at more levels."
            )
    for place, (side, _) in enumerate(model.paired(layouts)):
        if side.batch:
            _check_batches(model, side, layouts, place)


def why_an_effect_runs_off(model: JointModel, layouts: Sequence[Observed], values: Sequence[SlotValues]) -> str | None:
    """The cause and the remedy, if the units that failed are at too few conditions to fix the coefficients."""

    def has_failed(layout: Observed, own: SlotValues) -> np.ndarray:
        if isinstance(own, Ends):
            return layout.present & np.isfinite(own.upper)
        return np.ones(layout.size, bool) if layout.failed is None else layout.exposed(reverse=True) > 0

    masks = list(map(has_failed, layouts, values))
    if not all(mask.any() for mask in masks):
        return None  # That has a cause of its own.
    for (side, layout), mask in zip(model.paired(layouts), masks, strict=True):
        for effect in (each for each in side.effects if isinstance(each, Factor)):
            text = layout.sampler.covariates[effect.name].as_text()  # type: ignore[attr-defined]
            for level in np.setdiff1d(text, text[mask]).tolist():
                return (
                    f"no {side.role} unit with {effect.name} = {level!r} failed, so its effect has no estimate. Leave "
                    "out that level, or merge it with another"
                )
    for name in model.effects:
        if found := _first_dependent(_terms(model, name, layouts, masks)):
            names = " and ".join(_covariates_of(model, [*found[1], found[0]]))
            return (
                f"units failed at too few levels of {names}, so {found[0]} has no estimate. Test longer at the others"
            )
    return None
