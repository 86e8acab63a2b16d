"""The front of the solver: it validates, enters float64, and raises with the cause when there is no answer."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._data.observed import Observed, SlotValues, with_values
from .._data.sample import Sample
from .._data.source import check_temperatures
from .._dependence.base import STRESS
from .._errors import FitError, InputError, choice
from .._families.registry import try_family
from .._model.effects import for_covariates
from .._model.joint import JointModel
from .._numerics.fallback import Fallback, with_fallbacks
from .._numerics.pytree import is_traced, replace
from .._numerics.status import Status
from .._runtime.compiling import effort_for, jitted
from .._runtime.fingerprints import Fingerprints
from .._runtime.progress import waiting
from .._runtime.settings import float64_defaults
from .estimable import check_estimable, why_an_effect_runs_off
from .identifiability import why_unidentified
from .maximum import BestFit, searched
from .own_likelihood import why_no_maximum
from .solution import Solution
from .start import start_hint
from .support import check_zeros, usable_samples

OPTIMIZERS = ("newton", "lbfgs")
_LEAST_GAIN_BEYOND_ENTRIES = 4.6  # In log-likelihood. A threshold that the entries hide gains so much in 1% of samples.
_WITH_A_PRIOR = "With proper priors, jaxrel.estimate(model, data, system, Bayes(prior)) needs no maximum."
_THE_BOUND = (
    "There is a bound all the same: ask jaxrel.estimate(model, data, quantity, MLE(side='lower')), or give "
    "--side lower."
)
_TOWARD_THE_BOUND = (
    "With just one unknown parameter there is a bound all the same. For that, the others must be in known=, and the "
    "stress must be specified; or give that one sample to jaxrel.fit_sample."
)


class Fitted(NamedTuple):
    """A maximum, on the host. `solution` holds `samples`, padded: they are those given, made `usable`."""

    solution: Solution
    params: dict[str, float]
    std_errors: dict[str, float]
    covariance: np.ndarray
    samples: Sequence[Sample]
    doubts: Sequence[str | Status]  # Warnings about the values, and the flags of the maximum.
    fingerprints: Fingerprints  # The fingerprints of the families.
    at_values: Sequence[str]  # The thresholds that are estimated by the nearest value.


class _Found(NamedTuple):
    """The end of the search, with all that the host reads from it."""

    best: BestFit
    solution: Solution
    params: dict[str, Array]
    errors: Array
    covariance: Any
    flags: dict[Status, Array]
    thresholds_at_values: Array


def observe(model: JointModel, layouts: Sequence[Observed], values: Sequence[Any]) -> tuple[Observed, ...]:
    return tuple(map(with_values, layouts, values, (side.support for side in model.sides)))


def _search(
    model: JointModel,
    layouts: Sequence[Observed],
    values: Sequence[SlotValues],
    hint: Array,
    has_lbfgs: bool,
    begins_with_lbfgs: bool,
) -> _Found:
    best = searched(model, observed := observe(model, layouts, values), hint, has_lbfgs, begins_with_lbfgs)
    fit = best.optimum.on(model, observed)
    return _Found(best, fit, fit.params, fit.errors, fit.covariance, best.flags(fit), fit.thresholds_at_values)


def _evident_cause(model: JointModel, samples: Sequence[Sample]) -> str | None:
    """Why these samples leave the likelihood without a maximum, where that can be seen in them."""
    if model.own_likelihood:
        return None
    if model.has_effects and (cause := why_an_effect_runs_off(model, *model.marked_slots(samples))):
        return cause
    failures = 0
    for side, sample in model.paired(samples):
        values, (failed, count) = sample._marks(), sample._failures()
        free = [name for name in side.names if name in model.names]
        failures += int(count)
        if free and count == 0:
            return f"every {side.role} value is censored, with no failure. At least one failure is needed"
        if len(free) < 2:
            continue
        if max(sample._size, values.size) < len(free):
            return f"{side.role} has too few points: {sample._size} for {len(free)} parameters. Add data"
        if not failed.size and np.unique(values).size <= 2:
            return f"the {side.role} values lie in too few intervals to show their spread. Inspect at more times"
        if values.min() == values.max():
            constant = (
                "Give a constant stress as Model(strength=..., stress=VALUE), add"
                if side.role not in model.types
                else "Add"
            )
            return f"all {side.role} values are equal, so their spread cannot be estimated. {constant} distinct values"
        if failed.size and count == failed.size and failed.min() == values.max():
            return f"the only {side.role} failure is the largest value. Add a failure that some unit outlived"
    if failures < len(model.names):
        return f"there are too few points: {failures} failures for {len(model.names)} parameters. Add data"
    return None


def has_a_bound_without_failures(model: JointModel, samples: Sequence[Sample]) -> bool:
    """Whether one parameter is unknown, and no unit has failed in any sample that tells about it."""
    if len(model.names) != 1 or model.dependence_name in model.names or model.unknown_thresholds:
        return False
    if model.dependence and model.dependence.between == STRESS:  # The likelihood is then no plain chance.
        return False
    return all(sample._failures()[1] == 0 for side, sample in model.paired(samples) if model.names[0] in side.names)


def _equal_values(model: JointModel, samples: Sequence[Sample]) -> Iterator[str]:
    """A warning for each side whose values are all equal. Stresses like that are a constant, and so are refused."""
    for side, sample in model.paired(samples):
        free, values = [name for name in side.names if name in model.names], sample._marks()
        shared = [name for name in free if sum(name in other.names for other in model.sides) > 1]
        several = sample._size > 1 or (side.role not in model.types and shared and sample.scheme is None)
        if free and several and (value := values.min()) == values.max() and sample._failures()[0].size:
            harm = f", and distort the shared {' and '.join(shared)}" if shared else ""
            remedy = (
                f"For a constant stress use Model(strength=..., stress={value:g}), or --constant-stress {value:g}."
                if side.role not in model.types
                else "Check that they were measured."
            )
            taken = f"They are taken as random draws from {side.family.name}{harm}."
            if side.role not in model.types and sample._failures()[1] > 1:
                raise InputError(
                    f"All {side.role} values are equal, so they are no random draws from {side.family.name}. {remedy}"
                )
            yield f"All {side.role} values are equal. {taken} {remedy}"


def _nearest_failure(model: JointModel, samples: Sequence[Sample], name: str) -> float:
    places, is_upper = model.unknown_thresholds[name]
    failures = np.concatenate([samples[place]._failures()[0] for place in places if place < len(samples)])
    return float(failures.max() if is_upper else failures.min())


def _check_thresholds_beyond_entries(fit: Solution, samples: Sequence[Sample], at_values: Sequence[str]) -> None:
    """Raise if every unit is left-truncated, and a lower threshold may as well lie anywhere below the entries."""
    model = fit.model
    for name in at_values:
        places, is_upper = model.unknown_thresholds[name]
        entries = [samples[place].entry for place in places if place < len(samples)]
        if is_upper or any(entry is None or not np.isfinite(entry).all() for entry in entries):
            continue
        lowest = float(min(map(np.min, entries)))
        if not model.domain(name).contains(lowest):
            continue
        held = replace(
            model, names=tuple(each for each in model.names if each != name), known=model.known | {name: lowest}
        )
        at_entry = fit_samples(held, samples).solution.log_likelihood
        if fit.log_likelihood - at_entry < _LEAST_GAIN_BEYOND_ENTRIES:
            raise FitError(
                f"Every unit is left-truncated, and the smallest value is so near its entry that {name} may lie "
                "anywhere below the entries. Fix it with known=."
            )


def _best_fit(
    model: JointModel, samples: Sequence[Sample], slots: Any, optimizer: str, fingerprints: Fingerprints
) -> _Found:
    """The result of the search. L-BFGS is compiled only if it is asked for, and nothing else explains the failure."""
    effort = effort_for(sum(layout.size for layout in slots[0]))
    search = jitted(_search, effort, (4, 5), fingerprints=fingerprints)
    hint = start_hint(model, *slots)

    def attempt(fallback: Fallback, _: Any) -> _Found:
        found = jax.device_get(search(model, *slots, hint, Fallback.LBFGS in fallback, optimizer == "lbfgs"))
        if found.best.looks_singular and (
            why := why_unidentified(model, found.solution.free, len(samples), fingerprints)
        ):
            raise FitError(why)
        return found

    return with_fallbacks(
        attempt, lambda found: {Fallback.LBFGS: found.best.needs != 0 and not _evident_cause(model, samples)}
    )


def for_samples(model: JointModel, samples: Sequence[Sample]) -> JointModel:
    """The model for the covariates of these samples, or an error if they cannot show its effects."""
    if model.has_effects:
        for side, sample in model.paired(samples):
            check_temperatures(side.effects, sample._source)
        model = for_covariates(model, layouts := model.marked_slots(samples)[0])
        check_estimable(model, layouts)
    return model


def fit_samples(model: JointModel, samples: Sequence[Sample], optimizer: str = "newton") -> Fitted:
    """The maximum-likelihood fit of valid samples, one for each side of `model`."""
    choice("optimizer", optimizer, OPTIMIZERS)
    if is_traced((model, samples)):
        raise InputError("jaxrel.fit raises errors, so it cannot run under jit, vmap or grad. Use jaxrel.pure.fit.")
    for side in model.sides:
        try_family(side.family)
    given, samples = samples, usable_samples(model, samples)
    model = for_samples(model, given)
    slots = model.padded_slots(samples)
    model = model.for_rows(slots[0])
    with waiting("Fitting"), float64_defaults():
        fingerprints = model.fingerprints()
        found = _best_fit(model, samples, slots, optimizer, fingerprints)
    status = Status(int(found.solution.status))
    cause = _evident_cause(model, samples) if status else None
    if cause and has_a_bound_without_failures(model, samples):
        raise FitError(f"The likelihood has no maximum: the test had no failure. {_THE_BOUND} {_WITH_A_PRIOR}")
    if cause and any(set(side.names) & set(model.names) and not x._failures()[1] for side, x in model.paired(samples)):
        raise FitError(f"The likelihood has no maximum: {cause}. {_TOWARD_THE_BOUND} {_WITH_A_PRIOR}")
    if cause:
        raise FitError(f"The likelihood has no maximum: {cause}, or fix a parameter with known=. {_WITH_A_PRIOR}")
    if status:
        raise FitError(why_no_maximum(found.solution) if model.own_likelihood else status.message)
    params = {name: float(found.params[name]) for name in model.names}
    errors = dict(zip(model.names, found.errors.tolist(), strict=True))
    check_zeros(model, given, params)
    doubts: list[str | Status] = [] if model.own_likelihood else list(_equal_values(model, samples))
    doubts += [flag for flag, holds in found.flags.items() if holds]
    at_values = [name for name, is_there in zip(model.names, found.thresholds_at_values, strict=True) if is_there]
    params |= {name: _nearest_failure(model, samples, name) for name in at_values}  # The climb stops just short of it.
    solution = replace(found.solution, model=model)
    _check_thresholds_beyond_entries(solution, samples, at_values)
    return Fitted(solution, params, errors, found.covariance, samples, doubts, fingerprints, at_values)
