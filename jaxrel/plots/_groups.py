"""A fit's samples, divided into groups of units that have one fitted distribution."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._analysis.fit import AbstractFit
from .._data.covariates import Covariates, by_slot, for_users
from .._data.observed import WEIGHTS, Ends, Observed, marks_of
from .._data.sample import Sample
from .._data.schemes.left_truncated import LeftTruncated, with_entry
from .._data.source import common_unit, with_unit
from .._data.steps import Steps
from .._errors import InputError, choice
from .._families.base import AbstractFamily
from .._families.registry import family as find_family
from .._families.regression import as_params
from .._fitting.solution import Solution
from .._model.conditions import described
from .._model.side import Side
from .._numerics.pytree import replace
from .._runtime.compiling import jitted
from .._runtime.settings import float64_defaults
from ._axes import PALETTE, colour_of, shortened

RESIDUAL = "residual (normal score)"
_LEAST_UNITS = 3  # The mean number at a level, below which their points show nothing.


def evaluated(family: AbstractFamily, function: str, argument: Any, params: Any) -> np.ndarray:
    """A public function of a family, on the host."""
    with float64_defaults():
        return np.asarray(getattr(family, function)(argument, **params))


class Group(NamedTuple):
    """Units of one side, and their fitted distribution.

    Attributes:
        layout, values: The slots of the whole sample. Those of other groups hold no units.
        level: What tells the group from the others of its side, such as "temperature = 80".
        is_of_residuals: Whether the values are residuals, and so the distribution is the standard normal.
    """

    side: Side
    family: AbstractFamily
    params: dict[str, Any]
    layout: Observed
    values: Any
    colour: str
    level: str = ""
    is_of_residuals: bool = False

    @property
    def name(self) -> str:
        return f"{self.side.role}, {self.level}" if self.level else self.side.role

    def at(self, function: str, argument: Any) -> np.ndarray:
        return evaluated(self.family, function, argument, self.params)

    def marks(self) -> np.ndarray:
        return marks_of(self.layout, self.values)

    def steps(self) -> Steps:
        with float64_defaults():
            steps = self.layout.sampler.steps(self.layout, self.values)
        return steps.unconditional(lambda entries: np.exp(self.at("log_cdf", entries)))


def _lists_units(layout: Observed, values: Any) -> bool:
    """Whether the slots' weights count units that were tested, as those of records and ranked sets do not."""
    return isinstance(values, Ends) or (layout.sampler.of_units and layout.below is None)


def run_outs(layout: Observed, values: Any) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values that units outlived, and how many did so at each."""
    if isinstance(values, Ends):
        values, units = values.lower, np.where(np.isinf(values.upper), layout.units, 0.0)
    elif layout.survivors is not None and _lists_units(layout, values):
        values, units = np.ravel(values), np.asarray(layout.survivors)
    else:
        return np.zeros(0), np.zeros(0)
    distinct, places = np.unique(values[units > 0], return_inverse=True)
    return distinct, np.bincount(places, units[units > 0])


def places_of(fit: AbstractFit, side: str | None) -> list[int]:
    """The places in the model of all the sides that were measured, or of the one that is named."""
    if not isinstance(fit, AbstractFit):
        raise InputError(f"Give the result of jaxrel.fit or jaxrel.fit_sample; got {type(fit).__name__}.")
    fit._model.require_distributions()
    roles = [each.role for each, _ in fit._solution.model.paired(fit._given_samples)]
    return list(range(len(roles))) if side is None else [roles.index(choice("side", side, roles))]


def unit_of(samples: list[Sample]) -> str:
    return common_unit(sample._source for sample in samples)


def value_label(samples: list[Sample]) -> str:
    """The label of an axis of these samples' values: the heading of their column if they have one, with the unit."""
    headings = {heading for sample in samples for heading in (sample._source.headings if sample._source else [""])}
    return with_unit((headings.pop() if len(headings) == 1 else "") or "value", unit_of(samples))


def _likeliest_draws(fit: Solution, place: int, name: str) -> Array:
    side, sample = fit.model.sides[place], fit.observed[place]
    (key,) = as_params({name: None})
    return sample.sampler.fitted_params(sample, side.family, side.params(fit.model.values_at(fit.free)))[key]


def covariates_of(fit: AbstractFit, place: int) -> Covariates:
    """Those of each slot on which the side depends. A batch is given as its likeliest standard normal draw."""
    solution, side, sample = fit._solution, fit._model.sides[place], fit._fitted_samples[place]
    layout = sample._slots()[0]
    found = by_slot({each.name: sample._covariates[each.name] for each in side.effects}, layout)
    if side.batch:
        with float64_defaults():
            program = jitted(_likeliest_draws, True, (1, 2), fingerprints=solution.model.fingerprints())
            draws = np.asarray(program(solution, place, side.batch.name))
        found[side.batch.name] = np.zeros(layout.size)
        found[side.batch.name][layout.present] = draws[np.asarray(solution.observed[place].present)]
    return found


def params_at(fit: AbstractFit, side: Side, covariates: Covariates) -> dict[str, Any]:
    """The fitted parameters of the side's own family, at these covariates."""
    params = side.params(fit.params | fit._model.known)
    if not side.regression:
        return params
    with float64_defaults():
        return jax.device_get(side.regression._own(params | as_params(covariates)))


def _levels(fit: AbstractFit, place: int) -> list[Group] | None:
    """A group for each combination of the side's covariates, unless they are too many to draw."""
    side, sample = fit._model.sides[place], fit._fitted_samples[place]
    if not side.effects:
        params, slots = params_at(fit, side, {}), fit._given_samples[place]._slots()
        return [Group(side, side.family, params, *slots, colour_of(side.role, place))]
    layout, values = sample._slots()
    given = by_slot({each.name: sample._covariates[each.name] for each in side.effects}, layout)
    numbers = np.unique(np.column_stack(jax.tree.leaves(given)), axis=0, return_inverse=True)[1].ravel()
    members = np.unique(numbers[layout.present])
    units = layout.size if layout.units is None else layout.units.sum()
    if len(members) > min(len(PALETTE), units / _LEAST_UNITS) or not _lists_units(layout, values):
        return None
    covariates, texts, groups = covariates_of(fit, place), for_users(given), []
    weights = {"failed": 1.0} | {name: each for name in WEIGHTS if (each := getattr(layout, name)) is not None}
    for number, colour in zip(members, PALETTE, strict=False):
        is_own = (numbers == number) & layout.present
        first = int(np.argmax(is_own))
        own = jax.tree.map(lambda entries, first=first: entries[first], covariates)
        part = replace(layout, **{name: each * is_own for name, each in weights.items()})
        level = described({name: shortened(entries[first]) for name, entries in texts.items()})
        groups.append(Group(side, side.plain.family, params_at(fit, side, own), part, values, colour, level))
    return groups


def _residuals(fit: AbstractFit, place: int) -> Group:
    """The sample with every value, limit and entry as its normal score in the unit's own fitted distribution."""
    from scipy.special import ndtri_exp

    side, (layout, values) = fit._model.sides[place], fit._fitted_samples[place]._slots()
    params = params_at(fit, side, covariates_of(fit, place))

    def scores(x: Any) -> np.ndarray:
        x = np.broadcast_to(np.ravel(x), layout.size)
        return np.where(np.isinf(x), x, ndtri_exp(evaluated(side.plain.family, "log_cdf", x, params)))

    if isinstance(layout.sampler, LeftTruncated):
        layout = with_entry(layout.sampler.unwrapped(layout), scores(layout.sampler.entry))
    normal, colour = (find_family("normal"), {"mu": 0.0, "sigma": 1.0}), colour_of(side.role, place)
    return Group(side, *normal, layout, jax.tree.map(scores, values), colour, is_of_residuals=True)


def groups_of(fit: AbstractFit, places: list[int]) -> list[Group]:
    """The groups of these sides. They share an axis, so if one side has too many, all are given as residuals."""
    by_side = [_levels(fit, place) for place in places]
    groups = [group for levels in by_side for group in levels or ()]
    if not any(group.level for group in groups) and None not in by_side:
        return groups
    if None in by_side or len(groups) > len(PALETTE):
        return [_residuals(fit, place) for place in places]
    return [group._replace(colour=colour) for group, colour in zip(groups, PALETTE, strict=False)]
