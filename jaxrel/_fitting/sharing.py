"""The likelihood-ratio test that the sides have the same value of each shared parameter."""

from collections.abc import Sequence
from typing import NamedTuple

from .._data.sample import Data
from .._joint import JointModel, model_of_one_sample
from .front import fit_samples


class SharingTest(NamedTuple):
    """Twice the log-likelihood gained by fitting the sides apart, against the chi-squared law."""

    parameters: tuple[str, ...]
    statistic: float
    degrees_of_freedom: int
    p_value: float


def chi_squared_tail(x: float, degrees: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(degrees, x))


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
    pairs = model.paired(model.samples_of(data))
    degrees = sum(name in side.names for side, _ in pairs for name in shared) - len(shared)
    degrees += sum(len(model.unknown_thresholds[name].places) - 1 for name in shared if name in at_values)
    if model.dependence:
        apart = float(fit_samples(_sharing_nothing(model), model.samples_of(data)).solution.log_likelihood)
        return _test(shared, apart - log_likelihood, degrees)
    known_everywhere = all(name in side.names for side in model.sides for name in model.known)
    alike = len({side.family for side in model.sides}) == 1 and known_everywhere
    apart, count = 0.0, len(pairs)
    for side, sample in pairs:
        if alike:  # A sample on every side has so many times its own maximum, and needs no new compiled program.
            apart += float(fit_samples(model, [sample] * count).solution.log_likelihood) / count
        else:
            apart += float(
                fit_samples(
                    model_of_one_sample(side.family, side.params(model.known)), [sample]
                ).solution.log_likelihood
            )
    return _test(shared, apart - log_likelihood, degrees)


def _test(shared: list[str], gain: float, degrees: int) -> SharingTest:
    statistic = max(2 * gain, 0.0)
    return SharingTest(tuple(shared), statistic, degrees, chi_squared_tail(statistic, degrees))


def _sharing_nothing(model: JointModel) -> JointModel:
    """The model with its dependence, in which each side has its own value of every parameter that is estimated."""
    sides = [
        side._replace(names=tuple(name if name in model.known else f"{side.role}: {name}" for name in side.names))
        for side in model.sides
    ]
    order = list(dict.fromkeys(name for side in sides for name in side.names))
    return JointModel(sides, order, model.known, model.constant_stress, dependence=model.dependence)
