"""A sample against its family's support: what lies outside is refused, unless it is harmless."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jax import Array

from .._data.arrays import refuse_first
from .._data.sample import Sample
from .._errors import InputError
from .._families.base import NEAR_ZERO, AbstractFamily
from .._model.joint import JointModel, model_of_one_sample
from .._model.side import Side
from .._numerics.pytree import replace
from .._runtime.compiling import jitted
from .._runtime.settings import float64_defaults


def _is_level(single: JointModel, free: Array, near: Array) -> Array:
    return single.sides[0].family._is_level_at(near, single.values_at(free))


def has_density_at_zero(family: AbstractFamily, known: Mapping[str, Any], near: float) -> bool:
    """Whether the density has a positive limit at zero, which it has reached at `near`. What is not known is varied."""
    single = model_of_one_sample(family, known)
    with float64_defaults():
        is_level = jitted(_is_level, True, fingerprints=family._fingerprints())
        return bool(is_level(single, np.linspace(0.4, 0.7, len(single.names)), near))


def _check_known_ends(side: Side, known: Mapping[str, Any], sample: Sample, values: np.ndarray) -> None:
    """Refuse a failure beyond an end that moves with the parameters, where those that move it are known."""
    family, ends = side.family, side.family._moving_ends
    for is_upper in (i for i, end in enumerate(ends) if end.moves_with and set(end.moves_with) <= set(known)):
        with float64_defaults():
            end = float(family._ends(dict.fromkeys(family.parameters, 1.0) | dict(known))[is_upper])
        is_open = not family._jumps[is_upper]
        beyond = (values > end if is_upper else values < end) | ((values == end) & is_open)
        what = ends[is_upper].moves_with[0] if ends[is_upper].is_parameter else "end of the support"
        reason = f"not {'below' if is_upper else 'above'} the {what} of {end:g}."
        remedy = f"{'Raise' if is_upper else 'Lower'} that, or correct it."
        refuse_first(side.role, values, beyond & np.isin(values, sample._failures()[0]), f"{reason} {remedy}")


def usable(side: Side, sample: Sample, params: Mapping[str, Any]) -> Sample:
    """`sample` without the units that say nothing, and with each failure at zero just inside the support.

    A unit censored at the start of the support says nothing, and nor does an entry there. A failure at zero is valid
    where the density is positive there, as the exponential's is, at the values in `params` and at typical values of the
    other parameters.
    """
    side, recording, support = side.plain, sample._recording, side.support
    sample = recording.for_family(side.role, sample, side.family)
    values = recording.measured(sample)
    if not support.contains(values).all() or sample.counts is not None:
        sample = _within_support(side, sample, values, params)
    _check_known_ends(side, side.params(params), sample, values)
    if sample.entry is not None and np.all(sample.entry <= support.low):
        sample = replace(sample, entry=None)
    return sample


def _within_support(side: Side, sample: Sample, values: np.ndarray, params: Mapping[str, Any]) -> Sample:
    """`usable`, for a sample with counts, or whose measured `values` are not all inside the support."""
    support = side.support
    flagged = sample.censored is not None and sample.scheme is None
    idle = sample.censored & (values == support.low) if flagged else np.zeros(values.shape, bool)
    idle = idle if sample.counts is None else idle | (sample.counts == 0)
    outside = ~support.contains(values) & ~idle & ~np.isnan(values)
    zeros = outside & (values == 0) & (support.low == 0)
    if zeros.any() and (marks := sample._marks()).max() > 0:
        near = NEAR_ZERO * marks[marks > 0].min()
        if has_density_at_zero(side.family, side.params(params), near):
            sample, outside = replace(sample, values=np.where(zeros, near, values)), outside & ~zeros
    beyond = support.bounded and np.any(values >= support.high)
    remedy = "Divide the data by an upper bound" if beyond else "Correct it"
    reason = f"outside the support of {side.family.name}, whose values are {support}. {remedy}, or use another family."
    refuse_first(side.role, values, outside, reason)
    if idle.size and idle.all():
        raise InputError(f"Every {side.role} value is censored at {support.low:g}, which says nothing. Add data.")
    return sample._taken(~idle) if idle.any() else sample


def usable_samples(model: JointModel, samples: Sequence[Sample]) -> list[Sample]:
    """A sample for each side of `model`, made `usable`."""
    kept = [usable(side, sample, model.known) for side, sample in model.paired(samples)]
    for place in model.joined_places(model.marked_slots(samples)[0]) if model.dependence else ():
        if kept[place].values.shape != samples[place].values.shape:
            raise InputError(
                f"A {model.sides[place].role} value is censored where its support begins, so its row lacks a unit. "
                "Leave that row out."
            )
    return kept


def check_zeros(model: JointModel, samples: Sequence[Sample], params: Mapping[str, float]) -> None:
    """Refuse a fit that has put a spike on a failure at zero, and so has no density there."""
    for side, sample in model.paired(samples):
        if not sample._recording.measured(sample).all():
            usable(side, sample, model.known | dict(params))
