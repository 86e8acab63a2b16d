"""How far the conditions of a quantity lie outside those that were tested."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .._data.sample import Sample
from .._families.effects import Slope
from .._model.joint import JointModel
from .._quantities.base import Quantity


class Extrapolation(NamedTuple):
    """A covariate's value, and the least and the greatest at which a side was tested."""

    name: str
    value: float
    low: float
    high: float

    @property
    def distance(self) -> float:
        """It is negative below the range."""
        return self.value - min(max(self.value, self.low), self.high)

    def __str__(self) -> str:
        widths = (
            f", by {abs(self.distance) / (self.high - self.low):.2g} times its width" if self.high > self.low else ""
        )
        return (
            f"{self.name} = {self.value:.6g} lies outside the tested range of {self.low:.6g} to {self.high:.6g}: "
            f"{abs(self.distance):.4g} {'below' if self.distance < 0 else 'above'} it{widths}. The limits assume that "
            "the effect keeps its form so far."
        )


def extrapolations(
    model: JointModel, samples: Sequence[Sample], quantity: Quantity, value: float
) -> list[Extrapolation]:
    """The farthest for each covariate, where the quantity has this value."""

    def each_one() -> Iterator[Extrapolation]:
        needed = set(quantity._depends_on(model))
        for side, sample in model.paired(samples):
            for name in (each.name for each in side.effects if isinstance(each, Slope) and needed & set(side.names)):
                tested, asked = sample._covariates[name], (own for own in quantity._conditions(value) if name in own)
                yield from (Extrapolation(name, own[name], float(tested.min()), float(tested.max())) for own in asked)

    outside = (each for each in (each_one() if model.has_effects else ()) if abs(each.distance) > 0)
    return list({each.name: each for each in sorted(outside, key=lambda each: abs(each.distance))}.values())
