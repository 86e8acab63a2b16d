"""The likelihood-ratio test that the sides have the same value of each shared parameter."""

import math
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
    # A finite sum for whole degrees of freedom. Importing SciPy for it would slow every command by a tenth.
    half = x / 2
    powers = (degrees / 2 - 1 - i for i in range(degrees // 2))
    terms = sum(half**power * math.exp(-half) / math.gamma(power + 1) for power in powers)
    return terms + (math.erfc(math.sqrt(half)) if degrees % 2 else 0.0)


def tested_names(model: JointModel, data: Data) -> list[str]:
    """The estimated parameters that several samples share."""
    sides = [side for side, _ in model.paired(data._samples)]
    return [name for name in model.shared if name in model.names and sum(name in side.names for side in sides) > 1]


def sharing_test(model: JointModel, data: Data, log_likelihood: float) -> SharingTest | None:
    """None if nothing estimated is shared by two samples. Raises `FitError` if a side cannot be fitted alone."""
    if not (shared := tested_names(model, data)):
        return None
    pairs = model.paired(model.samples_of(data))
    degrees = sum(name in side.names for side, _ in pairs for name in shared) - len(shared)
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
    statistic = max(2 * (apart - log_likelihood), 0.0)
    return SharingTest(tuple(shared), statistic, degrees, chi_squared_tail(statistic, degrees))
