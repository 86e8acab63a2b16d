"""The front of the solver: it validates, enters float64, and raises with the cause when there is no answer."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._data.observed import Observed, padded, with_values
from .._data.sample import Sample
from .._errors import FitError, InputError, choice
from .._families.trial import try_family
from .._joint import Joint
from .._numerics.compiling import SMALL, jitted
from .._numerics.pytree import is_traced, replace
from .._numerics.status import Status
from .._progress import waiting
from .profile import Profile
from .solution import Solution, solve
from .start import RESTARTS, by_lbfgs, rescue, search
from .support import usable

OPTIMIZERS = ("newton", "lbfgs")


class Fitted(NamedTuple):
    """A maximum, on the host. `solution` holds `samples`, padded: they are those given, made `usable`."""

    solution: Solution
    params: dict[str, float]
    std_errors: dict[str, float]
    covariance: np.ndarray
    samples: Sequence[Sample] = ()
    doubts: Sequence[str] = ()


def observe(model: Joint, layouts: Sequence[Observed], values: Sequence[Any]) -> tuple[Observed, ...]:
    return tuple(map(with_values, layouts, values, (side.family._support for side in model._sides)))


def _attempt(model: Joint, layouts: Any, values: Any, hint: Array, optimizer: str) -> Any:
    observed = observe(model, layouts, values)
    start = search(model, observed, hint)
    solution = solve(model, observed, by_lbfgs(model, observed, start) if optimizer == "lbfgs" else start, halley=False)
    return Fitted(solution, solution.params, solution.std_errors, solution.covariance), start  # type: ignore[arg-type]


def _hint(model: Joint, samples: Sequence[Sample]) -> np.ndarray:
    """The families' own start values as a free vector, with NaN where there is none."""
    given: dict[str, float] = {}
    for side, sample in model._paired(samples):
        if side.family._start is not None:
            for own, value in side.family._start(sample.values.ravel()).items():
                given.setdefault(side.name_of(choice("start value", own, side.family.parameters)), value)
    if not given:
        return np.full(len(model.names), np.nan)
    free = np.asarray(model._free({name: given.get(name, np.nan) for name in model.names}))
    return np.where(np.isfinite(free), free, np.nan)


def _evident_cause(model: Joint, samples: Sequence[Sample]) -> str | None:
    """Why these samples leave the likelihood without a maximum, where that can be seen in them."""
    failures = 0
    for side, sample in model._paired(samples):
        values, weights = sample.values.ravel(), sample._weights.ravel()
        ended = np.ones(values.size, bool) if sample.censored is None else sample.censored.ravel() == 0
        failed = values[ended]
        free = [name for name in side.names if name in model.names]
        failures += int(weights[ended].sum())
        if free and failed.size == 0:
            return f"every {side.role} value is censored. At least one failure is needed"
        if len(free) < 2:
            continue
        if sample._size < len(free):
            return f"{side.role} has too few points: {sample._size} for {len(free)} parameters. Add data"
        if values.min() == values.max():
            constant = (
                "Give a constant stress as Model(strength=..., stress=VALUE), add" if side.role == "stress" else "Add"
            )
            return f"all {side.role} values are equal, so their spread cannot be estimated. {constant} distinct values"
        if failed.min() == values.max():
            return f"the only {side.role} failure is the largest value. Add a failure that some unit outlived"
    if failures < len(model.names):
        return f"there are too few points: {failures} failures for {len(model.names)} parameters. Add data"
    return None


def _equal_values(model: Joint, samples: Sequence[Sample]) -> Iterator[str]:
    """A warning for each side that looks like a specified value, but is fitted as a sample."""
    for side, sample in model._paired(samples):
        free, value = [name for name in side.names if name in model.names], sample.values.min()
        shared = [name for name in free if sum(name in other.names for other in model._sides) > 1]
        several = sample._size > 1 or (side.role == "stress" and shared)
        if free and several and value == sample.values.max():
            harm = f", and distort the shared {' and '.join(shared)}" * bool(shared)
            remedy = (
                f"For a constant stress use Model(strength=..., stress={value:g}), or --constant-stress {value:g}."
                if side.role == "stress"
                else "Check that they were measured."
            )
            taken = f"They are taken as random draws from {side.family.name}{harm}."
            yield f"All {side.role} values are equal. {taken} {remedy}"


def _always_runs_off(model: Joint, layouts: Any, status_from: Callable[[np.ndarray], int], start: np.ndarray) -> bool:
    """Whether the search is along one line, and from each restart runs to its edge. L-BFGS has nothing to add then."""
    starts = (start + shift * model._logarithmic for shift in RESTARTS)
    return len(Profile(model, layouts).rest) == 1 and all(status_from(each) == Status.NO_MAXIMUM for each in starts)


def fit_samples(model: Joint, samples: Sequence[Sample], optimizer: str = "newton") -> Fitted:
    """The maximum-likelihood fit of valid samples, one for each side of `model`."""
    choice("optimizer", optimizer, OPTIMIZERS)
    if is_traced((model, samples)):
        raise InputError("Fitting raises errors, so it cannot run under jit or vmap. For many fits, use simulate.")
    for side in model._sides:
        try_family(side.family)
    given, samples = samples, [usable(side, sample, model._known) for side, sample in model._paired(samples)]
    layouts, values = zip(*map(padded, samples), strict=True)
    with waiting("Fitting"), jax.enable_x64(True):
        quick = sum(layout.size for layout in layouts) <= SMALL
        attempt = jitted(_attempt, quick, 4)
        fitted, start = attempt(model, layouts, values, _hint(model, samples), optimizer)
        status = Status(int(fitted.solution._status))

        def status_from(other: np.ndarray) -> int:
            return int(attempt(model, layouts, values, other, optimizer)[0].solution._status)

        cause = _evident_cause(model, samples) if status else None
        unexplained = status and not cause and status != Status.OUT_OF_RANGE
        if unexplained and not _always_runs_off(model, layouts, status_from, np.asarray(start)):
            start = np.asarray(jitted(rescue, quick)(model, fitted.solution._observed, start))
            if np.isfinite(start).all():
                fitted, _ = attempt(model, layouts, values, start, optimizer)
                status = Status(int(fitted.solution._status))
        fitted = jax.device_get(fitted)
    if cause:
        raise FitError(f"The likelihood has no maximum: {cause}, or fix a parameter with known=.")
    if status:
        raise FitError(status.message)
    params, errors = (
        {name: float(entry[name]) for name in model.names} for entry in (fitted.params, fitted.std_errors)
    )
    for side, sample in model._paired(given):  # A fit that has put a spike on a zero has no density there.
        if not sample.values.all():
            usable(side, sample, model._known | params)
    doubts = list(_equal_values(model, samples))
    return Fitted(replace(fitted.solution, model=model), params, errors, fitted.covariance, samples, doubts)
