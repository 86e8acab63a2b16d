"""The further statistics of a method's estimates, each with its Monte Carlo error."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._methods.bayesian.losses import Loss, as_loss
from .._numerics.status import has_value
from .description import has_own_code
from .record import Estimand, Record
from .specs import loss_from
from .summary import mean_and_error


class Errors(NamedTuple):
    """Each replicate's estimate less the truth, with NaN where it failed; and the same for the baseline's."""

    every: np.ndarray
    of_baseline: np.ndarray
    truth: float
    loss: Loss | None

    @classmethod
    def of(cls, estimates: np.ndarray, status: np.ndarray, quantity: Estimand, baseline: Any, loss: Any) -> "Errors":
        """`baseline` has the estimates and statuses of that method, unless it has none of this quantity."""

        def errors(estimates: np.ndarray, status: np.ndarray) -> np.ndarray:
            return np.where(has_value(status), estimates[0] - quantity.target, np.nan) * (
                -1 if quantity.mirrored else 1
            )

        own, truth = errors(estimates, status), 1 - quantity.target if quantity.mirrored else quantity.target
        return cls(own, errors(*baseline) if baseline else np.full(own.size, np.nan), truth, loss)

    @property
    def standing(self) -> np.ndarray:
        return self.every[~np.isnan(self.every)]


def _absolute_bias(errors: Errors) -> tuple[float, float]:
    bias, error = mean_and_error(errors.standing)
    return abs(bias), error


def _rmse(errors: Errors) -> tuple[float, float]:
    mse, error = mean_and_error(errors.standing**2)
    return math.sqrt(mse), error / (2 * math.sqrt(mse)) if mse else error


def _efficiency(errors: Errors) -> tuple[float, float]:
    """Both MSEs are of the replicates that both methods have, and the error allows for their being the same data."""
    both = ~np.isnan(errors.every + errors.of_baseline)
    own, other = errors.every[both] ** 2, errors.of_baseline[both] ** 2
    if not own.any():
        return math.nan, math.nan
    ratio = float(other.sum() / own.sum())
    return ratio, mean_and_error((other - ratio * own) / own.mean())[1]


def _risk(errors: Errors) -> tuple[float, float]:
    assert errors.loss
    return mean_and_error(errors.loss._of_errors(errors.standing, errors.truth))


FURTHER: dict[str, Callable[[Errors], tuple[float, float]]] = {
    "absolute_bias": _absolute_bias,
    "relative_bias": lambda errors: mean_and_error(errors.standing / (errors.truth or math.nan)),
    "mae": lambda errors: mean_and_error(np.abs(errors.standing)),
    "rmse": _rmse,
    "efficiency": _efficiency,
    "risk": _risk,
}


def further_statistics(errors: Errors, names: Iterable[str]) -> dict[str, float]:
    with np.errstate(all="ignore"):  # An estimate can be huge, or lie where its loss is not defined.
        found = {name: FURTHER[name](errors) for name in names}
    return {name + suffix: x for name, pair in found.items() for suffix, x in zip(("", "_se"), pair, strict=True)}


def losses_by_method(record: Record, methods: Mapping[str, Any], common: Any) -> dict[str, Loss]:
    """Each method's loss. `methods` are the objects themselves, which a study from a file does not have."""

    def of(name: str, description: Any) -> Loss:
        if common is not None:
            return as_loss(common)
        if name in methods:
            return as_loss(getattr(getattr(methods[name], "estimator", None) or methods[name], "loss", None))
        if has_own_code(loss := (description.get("estimator") or description).get("loss")):
            raise InputError(f"The loss of {name!r} is your own function, which a file cannot hold. Give it as loss=.")
        return as_loss(loss and loss_from(name, loss))

    return {name: of(name, description) for name, description in record.methods.items()}
