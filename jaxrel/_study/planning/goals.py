"""What a test must achieve: a bound that clears a target, or a narrow interval.

A replicate's *demand* is what its limits use up, over what is allowed. It succeeds if that is under 1. The demand is
roughly proportional to the standard error, which says how far the sample size is from the one that is sought.
"""

import abc
import math
from typing import NamedTuple, final

import numpy as np

from ..._errors import InputError, number
from ..._io.tables.cells import Probability, show
from ..._methods.intervals import tail_probability
from .assumed import Assumed, Linearisation


class SimulatedLimits(NamedTuple):
    """The replicates' limits at one sample size. They are NaN where the method failed."""

    lower: np.ndarray
    upper: np.ndarray
    has_failed: np.ndarray


class Goal(abc.ABC):
    """The limits of R are read as those of 1 - R where it `is_mirrored`, since these have more digits."""

    def __init__(self, truth: Assumed, expansion: Linearisation, level: float, side: str) -> None:
        from scipy.special import ndtri

        (value, mirror), slope = (each[..., 0] for each in expansion.pairs([expansion.centre]))
        self.truth, self.level, self.centre, self.slope = truth, level, expansion.centre, float(slope)
        self.value = Probability(value, mirror) if truth.is_of_r else float(value)
        self.is_mirrored = truth.is_of_r and expansion.centre > 0
        self.true_result = float(mirror if self.is_mirrored else value)
        self.score = float(-ndtri(tail_probability(level, side)))

    @abc.abstractmethod
    def __str__(self) -> str:
        """What is to be so, as a clause."""

    @abc.abstractmethod
    def error_for(self, assurance: float) -> float:
        """By large-sample theory, the standard error of the coordinate at which it is met with this chance."""

    @abc.abstractmethod
    def outlook(self, error: float) -> str:
        """What large-sample theory expects at this standard error, as a clause."""

    @abc.abstractmethod
    def demands(self, simulated: SimulatedLimits) -> np.ndarray: ...


@final
class Bound(Goal):
    """The lower limit is to lie above `target`; or unless `is_lower`, the upper limit below it."""

    def __init__(
        self, truth: Assumed, expansion: Linearisation, level: float, side: str, target: float, is_lower: bool
    ) -> None:
        super().__init__(truth, expansion, level, side)
        name = "lower_above" if is_lower else "upper_below"
        self.target, self.is_lower, self.domain = number(name, target), is_lower, truth.quantity._domain(truth.model)
        if side == ("upper" if is_lower else "lower"):
            raise InputError(f"The method gives the {side} bound alone, and {name} needs the other. Change its side.")
        if not self.domain.contains(self.target):
            raise InputError(f"{name} must be {self.domain}, as {truth.name} is; got {self.target:g}.")
        self.margin = (self.centre - self.domain.free_on_host(self.target)) * (1 if is_lower else -1)
        if self.margin <= 1e-12 * abs(self.centre):
            raise InputError(
                f"No sample size will do: at the assumed parameters {truth.name} is {show(self.value, 6)}, which is "
                f"not {'above' if is_lower else 'below'} the target of {self.target:.15g}. More data would only "
                "confirm that. Change the design, or the target."
            )

    def __str__(self) -> str:
        which, where = ("lower", "above") if self.is_lower else ("upper", "below")
        return f"the {100 * self.level:.10g}% {which} limit of {self.truth.name} is {where} {self.target:.15g}"

    def error_for(self, assurance: float) -> float:
        from scipy.special import ndtri

        return self.margin / max(self.score + ndtri(assurance), 0.1)

    def outlook(self, error: float) -> str:
        from scipy.special import ndtr

        return f"the chance that {self} is only about {ndtr(self.margin / error - self.score):.0%}"

    def demands(self, simulated: SimulatedLimits) -> np.ndarray:
        limits = simulated.lower if self.is_lower != self.is_mirrored else simulated.upper
        low, high = self.domain
        inside = [
            self.domain.free_on_host(limit) if low < limit < high else math.inf if limit >= high else -math.inf
            for limit in limits.tolist()
        ]
        coordinates = np.array(inside) * (-1 if self.is_mirrored else 1)
        return np.where(
            np.isnan(limits), np.inf, (self.centre - coordinates) * (1 if self.is_lower else -1) / self.margin
        )


@final
class Width(Goal):
    """The interval is to be no wider than `width`."""

    def __init__(self, truth: Assumed, expansion: Linearisation, level: float, side: str, width: float) -> None:
        super().__init__(truth, expansion, level, side)
        self.width = number("width", width)
        if side != "two-sided":
            raise InputError("A width needs an interval, and the method gives one bound. Leave out its side=.")
        if not 0 < self.width < (1 if truth.is_of_r else math.inf):
            raise InputError(f"width must be positive, and for R under 1; got {width!r}.")

    def __str__(self) -> str:
        return f"the {100 * self.level:.10g}% interval of {self.truth.name} is at most {self.width:.15g} wide"

    def error_for(self, assurance: float) -> float:
        return self.width / (2 * self.score * self.slope)

    def outlook(self, error: float) -> str:
        return f"the interval of {self.truth.name} is still about {2 * self.score * self.slope * error:.2g} wide"

    def demands(self, simulated: SimulatedLimits) -> np.ndarray:
        return np.nan_to_num((simulated.upper - simulated.lower) / self.width, nan=np.inf, posinf=np.inf)
