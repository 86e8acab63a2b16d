"""Tests of a quantity's value, and likelihood-ratio tests of a larger model, a dependence or shared parameters."""

import collections
import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.covariates import Covariates, by_slot, for_users
from .._data.entry import simplest
from .._data.sample import Data, Sample
from .._errors import FitError, InputError
from .._families.base import Params
from .._families.regression import as_params
from .._fitting.front import fit_samples
from .._fitting.solution import Solution
from .._io.tables.table import Table, Tabular
from .._model.joint import JointModel
from .._model.side import Side
from .._numerics.derivatives import derivatives
from .._numerics.logspace import as_float, host_log_sigmoid
from .._numerics.pytree import replace
from .._runtime.compiling import jitted
from .._runtime.progress import waiting
from .._runtime.settings import float64_defaults
from .nested_likelihoods import check_nested

ALTERNATIVES = ("two-sided", "greater", "less")

_LOG_ODDS = np.linspace(-6, 6, 9)  # The levels at which two distributions are compared.

_NO_GAIN = 1e-9  # In log-likelihood. Two fits of one maximum differ by less.


@final
@dataclasses.dataclass(frozen=True, repr=False, kw_only=True)
class HypothesisTest(Tabular):
    """The outcome of `test`, `test_against`, `test_batches` or `test_independence`.

    Attributes:
        statistic: From `test`, a standard normal score that is positive where the estimate exceeds the null value. From
            the others, twice the gain in log-likelihood.
        p_value: The chance of a statistic at least as extreme, were the null hypothesis true.
        degrees_of_freedom: Those of the chi-squared distribution, of a likelihood ratio; and otherwise None.
        warnings: Reasons to doubt the result, with those of the data and the fit.
    """

    hypothesis: str
    method: str
    statistic: float
    p_value: float
    degrees_of_freedom: int | None = None
    warnings: tuple[str, ...] = ()

    def table(self) -> Table:
        freedom = {} if self.degrees_of_freedom is None else {"degrees_of_freedom": self.degrees_of_freedom}
        row = {"method": self.method, "statistic": self.statistic, **freedom, "p_value": self.p_value}
        return Table([row], title=self.hypothesis, warnings=self.warnings, digits=4)

    def _record(self) -> dict[str, Any]:
        return dataclasses.asdict(self)


def normal_p_value(statistic: float, alternative: str) -> float:
    tails = {"greater": statistic, "less": -statistic, "two-sided": abs(statistic)}
    return math.erfc(tails[alternative] / math.sqrt(2)) / (1 if alternative == "two-sided" else 2)


def _ratio_test(gain: float, freedom: int, is_on_an_edge: bool = False) -> tuple[float, int, float]:
    """The statistic for this gain in log-likelihood, its degrees of freedom, and its p-value.

    On an edge its law is an even mixture of chi-squared with `freedom` and with one less.
    """
    from scipy.special import chdtrc

    statistic = max(2 * gain, 0.0)
    if is_on_an_edge and gain < _NO_GAIN:
        return statistic, freedom, 1.0
    return statistic, freedom, float(chdtrc(freedom, statistic) + chdtrc(freedom - is_on_an_edge, statistic)) / 2


class FittedSamples(NamedTuple):
    """A maximum, the samples of which it is one, and its thresholds that lie at the nearest value."""

    solution: Solution
    samples: Sequence[Sample]
    at_values: Sequence[str] = ()


def likelihood_ratio(smaller: FittedSamples, larger: Sequence[FittedSamples]) -> tuple[float, int, float]:
    """The statistic, its degrees of freedom and its p-value. The larger fits divide the data among them."""
    counts = [len(each.solution.model.names) for each in (smaller, *larger)]
    if (freedom := sum(counts[1:]) - counts[0]) < 1:
        raise InputError(
            f"This fit has {counts[0]} parameters and the other {sum(counts[1:])}. Call test_against on the fit with "
            "fewer. For models of which neither holds the other, use jaxrel.compare."
        )
    freedom += sum(len(each.at_values) for each in larger) - len(smaller.at_values)  # As in `sharing_test`.
    is_on_an_edge = _is_nested_on_an_edge(smaller.solution.model, [each.solution.model for each in larger])
    is_on_an_edge |= sum(len(each.solution.model.between_batches) for each in larger) > len(
        smaller.solution.model.between_batches
    )
    if any(each.solution.model.own_likelihood for each in (smaller, *larger)):
        check_nested(smaller.solution, [each.solution for each in larger])
    else:
        _check_nested_families(smaller, larger)
    if has_ties_of_a_shock(larger[0].solution) and not smaller.solution.model.dependence:
        return math.inf, freedom, 0.0
    gain = sum(float(each.solution.log_likelihood) for each in larger) - float(smaller.solution.log_likelihood)
    if gain < -1e-6:
        raise FitError("The larger fit has the lower likelihood, so it is not at its maximum. Try optimizer='lbfgs'.")
    return _ratio_test(gain, freedom, is_on_an_edge)


def _check_nested_families(smaller: FittedSamples, larger: Sequence[FittedSamples]) -> None:
    """Raise unless some parameters of the larger fits give the smaller one's distributions."""
    for each, places in zip(larger, _places_among(smaller, larger), strict=True):
        covariates = [by_slot(sample._covariates or {}, sample._slots()[0]) for sample in each.samples]
        if not _can_reproduce(_of_margins(each.solution), _of_margins(smaller.solution), places, covariates):
            raise InputError(
                "The larger model does not hold the smaller one inside its parameters' domain, so the chi-squared "
                "distribution does not apply. Rank the two by AIC, as jaxrel.compare does."
            )


def _of_margins(fit: Solution) -> Solution:
    count = len((model := fit.model.independent).names)
    return replace(fit, model=model, free=fit.free[:count], free_covariance=fit.free_covariance[:count, :count])


def _units(sample: Sample, names: set[str]) -> collections.Counter[Any]:
    """How often each term of the likelihood occurs in a sample, at each value of the covariates with these names.

    Those that are subtracted are counted apart.
    """
    layout, values = sample._slots()
    given = for_users(by_slot(sample._covariates or {}, layout))
    columns = [given[name].tolist() for name in sorted(names & given.keys())]
    conditions = list(zip(*columns, strict=True)) or [()] * layout.size
    places = list(zip(*np.reshape(values, (-1, layout.size)).tolist(), strict=True))
    units: collections.Counter[Any] = collections.Counter()
    for kind in ("failed", "survivors", "below", "between"):
        weights = getattr(layout, kind)
        weights = np.full(layout.size, float(kind == "failed")) if weights is None else np.asarray(weights)
        for place, at, weight in zip(places, conditions, weights.tolist(), strict=True):
            units[_term(kind, place), at, weight < 0] += abs(weight)
    if (entries := simplest(sample.entry)) is not None:
        weights = np.broadcast_to(1.0 if layout.units is None else layout.units, layout.size)
        for entry, at, weight in zip(np.broadcast_to(np.ravel(entries), layout.size), conditions, weights, strict=True):
            units[(entry, math.inf), at, True] += weight * (entry > -math.inf)
    return +units


def _term(kind: str, ends: tuple[float, ...]) -> tuple[Any, ...]:
    """A term of the likelihood, spelt alike for a sample of values and for one of intervals."""
    if kind == "failed":
        return kind, ends[0]
    return {"survivors": (ends[0], math.inf), "below": (-math.inf, ends[0])}.get(kind, ends)


def _places_among(smaller: FittedSamples, larger: Sequence[FittedSamples]) -> list[tuple[int, ...]]:
    """For each sample of each larger fit, the place of the smaller fit's sample that it is a part of."""
    names = {each.name for side in smaller.solution.model.sides for each in side.effects}
    left, places = [_units(sample, names) for sample in smaller.samples], []
    for each in larger:
        own = []
        for units in (_units(sample, names) for sample in each.samples):
            own.append(place := next((i for i, whole in enumerate(left) if units <= whole), -1))
            left[place] -= units
        places.append(tuple(own))
    if any(left) or any(-1 in own for own in places):
        raise InputError(
            "These fits are not of the same data. The larger must have each value of the smaller once, with the same "
            "censoring, entry and covariates; it may divide them among types, or among a list of fits."
        )
    return places


def _params_at(side: Side, values: Params, covariates: Covariates) -> Params:
    """With effects, its axes are two batches that are made up, the units, and one that is left for levels."""
    if not side.regression:
        return side.params(values)
    batches = {side.batch.name: np.array([-1.0, 1.0])[:, None, None]} if side.batch else {}
    return side.params(values) | as_params(jax.tree.map(lambda x: x[:, None], covariates) | batches)


def _misfit(
    free: Array,
    model: JointModel,
    other: JointModel,
    theirs: Array,
    places: tuple[int, ...],
    covariates: list[Covariates],
) -> list[Array]:
    """How far `model` is from `other` in log odds, at that one's quantiles; and the derivative of this in `free`."""
    levels = as_float(host_log_sigmoid(_LOG_ODDS)), as_float(host_log_sigmoid(-_LOG_ODDS))
    sides = zip((other.sides[place] for place in places), covariates, strict=True)
    quantiles = [side.family._locate(*levels, _params_at(side, other.values_at(theirs), own)).x for side, own in sides]

    def gaps(at: Array) -> Array:
        tails = [
            side.family._tails(side.support.point(x), _params_at(side, model.values_at(at), own))
            for side, x, own in zip(model.sides, quantiles, covariates, strict=False)
        ]
        return jnp.concatenate([(log_p - log_q - _LOG_ODDS).ravel() for log_p, log_q in tails])

    return derivatives(gaps, free, 1)


def _can_reproduce(larger: Solution, smaller: Solution, places: tuple[int, ...], covariates: list[Covariates]) -> bool:
    """Whether some parameters of the larger model, short of any edge, give the smaller fit's distributions.

    `covariates` are those of the larger fit's samples.
    """
    from scipy.optimize import least_squares

    if not larger.model.names:  # Then so is the smaller wholly known, and their likelihoods are compared as they are.
        return not smaller.model.names and larger.model == smaller.model
    units = np.where(larger.model.is_logarithmic, 1.0, np.sqrt(np.diag(larger.free_covariance)))
    with waiting("Comparing the models"), float64_defaults():
        program = jitted(_misfit, True, 4, fingerprints=larger.model.fingerprints() + smaller.model.fingerprints())

        def misfit(moves: np.ndarray) -> list[np.ndarray]:
            gaps, slopes = jax.device_get(
                program(larger.free + units * moves, larger.model, smaller.model, smaller.free, places, covariates)
            )
            return [
                np.nan_to_num(gaps, nan=1e3, posinf=1e3, neginf=-1e3),
                np.nan_to_num(slopes * units, posinf=0, neginf=0),
            ]

        end = least_squares(
            lambda at: misfit(at)[0], np.zeros(units.size), lambda at: misfit(at)[1], ftol=1e-14, xtol=1e-14, gtol=1e-14
        )
    # A model that only tends to the other is approached along a direction in which nothing changes any more.
    return bool(np.max(np.abs(end.fun)) < 1e-7 and np.linalg.svd(end.jac, compute_uv=False).min() > 1e-4)


def has_ties_of_a_shock(fit: Solution) -> bool:
    """Whether the data could not have come from independent values, so that no density compares with the fit's."""
    model = fit.model
    if not model.dependence or not model.dependence._has_ties:
        return False
    with float64_defaults():
        values = model.with_known(fit.params) | {model.dependence_name: np.zeros(())}
        gain = jitted(JointModel.log_gain, True, fingerprints=model.fingerprints())(model, values, fit.observed)
        return not np.isfinite(gain)


def ratio_against(fit: Solution, samples: Sequence[Sample], null: float) -> tuple[float, int, float]:
    """The same as `likelihood_ratio`, for the test that the dependence's parameter is `null`."""
    model, name = fit.model, fit.model.dependence_name
    if null == model.dependence._independence:
        if has_ties_of_a_shock(fit):
            return math.inf, 1, 0.0
        held = model.independent
    else:
        held = replace(model, names=model.names[:-1], known=model.known | {name: null})
    gain = float(fit.log_likelihood - fit_samples(held, samples).solution.log_likelihood)
    return _ratio_test(gain, 1, null in model.dependence._edges)


def ratio_without_batches(fit: Solution, samples: Sequence[Sample], name: str) -> tuple[float, int, float]:
    """The same for the test that the standard deviation between batches `name` is zero."""
    names = tuple(each for each in fit.model.names if each != name)
    held = fit_samples(replace(fit.model, names=names, known=fit.model.known | {name: 0.0}), samples).solution
    return _ratio_test(float(fit.log_likelihood - held.log_likelihood), 1, is_on_an_edge=True)


def _is_nested_on_an_edge(smaller: JointModel, larger: Sequence[JointModel]) -> bool:
    """Whether the smaller model's dependence is an edge of the larger's. It raises unless the larger holds it."""
    if not any(model.dependence for model in (smaller, *larger)):
        return False
    (model, *others), dependence = larger, larger[0].dependence
    if dependence and not others and (not smaller.dependence or smaller.dependence._law == dependence._law):
        null = smaller.known.get(model.dependence_name) if smaller.dependence else dependence._independence
        if model.dependence_name in model.names:
            return null in dependence._edges
        if null == model.known[model.dependence_name]:
            return False
    raise InputError(
        "The larger model must be one fit, whose dependence holds that of the smaller. Rank other models by AIC, as "
        "jaxrel.compare does."
    )


class SharingTest(NamedTuple):
    """Twice the log-likelihood gained by fitting the sides apart, against the chi-squared law."""

    parameters: tuple[str, ...]
    statistic: float
    degrees_of_freedom: int
    p_value: float


def tested_names(model: JointModel, data: Data) -> list[str]:
    """The estimated parameters that several samples share."""
    sides = [side for side, _ in model.paired(data._samples)]
    return [name for name in model.shared if name in model.names and sum(name in side.names for side in sides) > 1]


def sharing_test(
    model: JointModel, data: Data, log_likelihood: float, at_values: Sequence[str] = ()
) -> SharingTest | None:
    """None if nothing estimated is shared by two samples. Raises `FitError` if a side cannot be fitted alone.

    `at_values` are the thresholds that lie at the nearest value. Freeing one gains an exponential log-likelihood, which
    is worth two degrees of freedom (Hogg, 1956).
    """
    if not (shared := tested_names(model, data)):
        return None
    pairs = model.paired(samples := model.samples_of(data))
    degrees = sum(name in side.names for side, _ in pairs for name in shared) - len(shared)
    degrees += sum(len(model.unknown_thresholds[name].places) - 1 for name in shared if name in at_values)
    return SharingTest(tuple(shared), *_ratio_test(_log_likelihood_apart(model, samples) - log_likelihood, degrees))


def _log_likelihood_apart(model: JointModel, samples: Sequence[Sample]) -> float:
    """The highest log-likelihood if the sides share no parameter that is estimated."""

    def highest(model: JointModel, samples: Sequence[Sample]) -> float:
        return float(fit_samples(model, samples).solution.log_likelihood)

    if model.dependence:
        return highest(_sharing_nothing(model), samples)
    known_everywhere = all(name in side.names for side in model.sides for name in model.known)
    if len({side.family for side in model.sides}) == 1 and known_everywhere:
        # A sample on every side has so many times its own maximum, and needs no new compiled program.
        return sum(highest(model, [sample] * len(samples)) / len(samples) for sample in samples)
    pairs = model.paired(samples)
    return sum(highest(model.of_one_side(side), [sample]) for side, sample in pairs)


def _sharing_nothing(model: JointModel) -> JointModel:
    """The model with its dependence, in which each side has its own value of every parameter that is estimated."""
    sides = [
        side._replace(names=tuple(name if name in model.known else f"{side.role}: {name}" for name in side.names))
        for side in model.sides
    ]
    order = list(dict.fromkeys(name for side in sides for name in side.names))
    return JointModel(sides, order, model.known, model.constant_stress, dependence=model.dependence)
