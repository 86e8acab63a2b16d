"""The likelihood-ratio test that the two sides have the same value of each shared parameter."""

import math
from typing import NamedTuple

from .._data.sample import Data
from .._joint import Single
from .._model import Model
from .front import fit_samples


class SharingTest(NamedTuple):
    """Twice the log-likelihood gained by fitting the sides apart, against the chi-squared law."""

    parameters: tuple[str, ...]
    statistic: float
    degrees_of_freedom: int
    p_value: float


def _chi_squared_tail(x: float, degrees: int) -> float:
    # A finite sum for whole degrees of freedom. Importing SciPy for it would slow every command by a tenth.
    half = x / 2
    powers = (degrees / 2 - 1 - i for i in range(degrees // 2))
    terms = sum(half**power * math.exp(-half) / math.gamma(power + 1) for power in powers)
    return terms + (math.erfc(math.sqrt(half)) if degrees % 2 else 0.0)


def sharing_test(model: Model, data: Data, log_likelihood: float) -> SharingTest | None:
    """None if nothing estimated is shared by two samples. Raises `FitError` if a side cannot be fitted alone."""
    shared = tuple(name for name in model.shared if name in model.names)
    if not shared or data.stress is None:
        return None
    apart, alike = 0.0, model.strength is model.stress and set(model.known) <= set(model.shared)
    for side, sample in zip(model._sides, (data.strength, data.stress), strict=True):
        if alike:  # A sample paired with itself has twice its own maximum, and needs no new compiled program.
            apart += float(fit_samples(model, [sample, sample]).solution.log_likelihood) / 2
        else:
            apart += float(fit_samples(Single(side.family, side.params(model.known)), [sample]).solution.log_likelihood)
    statistic = max(2 * (apart - log_likelihood), 0.0)
    return SharingTest(shared, statistic, len(shared), _chi_squared_tail(statistic, len(shared)))
