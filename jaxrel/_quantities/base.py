"""What every quantity offers."""

import abc
from collections.abc import Sequence
from typing import Any, NamedTuple

from .._errors import InputError, number
from .._families.interval import Interval
from .._model.joint import JointModel
from .._numerics.pytree import Module
from .._runtime.fingerprints import Fingerprints
from .._systems.base import System
from .._systems.ranks import RankCapacity
from .evaluator import Evaluator


class Padding(NamedTuple):
    """How a quantity's systems enter a program.

    Attributes:
        is_careful: Whether the adaptive rule for R takes over where the cheap one fails.
        capacities: What the program holds of the deciding strength and the deciding stress; or None for what is needed.
    """

    is_careful: bool = False
    capacities: tuple[RankCapacity, ...] | None = None


class SideQuantile(NamedTuple):
    """A quantile of one side's distribution: that side's place in the model, and the chances below and above it."""

    place: int
    below: float
    above: float


class Quantity(Module, abc.ABC):
    """A number that follows from a model's parameters. Its public fields describe it in a saved study."""

    @abc.abstractmethod
    def __str__(self) -> str:
        """Its name in a table."""

    @abc.abstractmethod
    def _check(self, model: JointModel) -> None:
        """Raise if it has no meaning under this model."""

    @abc.abstractmethod
    def _domain(self, model: JointModel) -> Interval:
        """The values that it can have."""

    @abc.abstractmethod
    def _evaluator(self, model: JointModel, padding: Padding) -> Evaluator: ...

    @property
    def _systems(self) -> Sequence[System]:
        """The systems that its evaluator pads."""
        return ()

    def _fingerprints(self, model: JointModel) -> Fingerprints:
        """What the user's code in it traces to now."""
        return sum((system._fingerprints(model.types) for system in self._systems), ())

    @property
    def _is_reliability(self) -> bool:
        """Whether it is the R of a system, so that a result gives 1 - R too."""
        return False

    def _conditions(self, value: float) -> list[dict[str, Any]]:
        """The values of covariates at which each of its parts is taken, if its own value is this."""
        return [{}]

    def _level(self, model: JointModel) -> SideQuantile | None:
        """The quantile that it is, if it is one. Exact and distribution-free limits serve quantiles."""
        return None

    def _in_units_of(self, model: JointModel) -> list[int]:
        """The places of the sides in whose unit it is measured. There are none if that is not known."""
        return [level.place] if (level := self._level(model)) else []

    def _depends_on(self, model: JointModel) -> list[str]:
        """The parameters with which it may vary. If it is in the unit of some sides, they are theirs alone."""
        places = self._in_units_of(model)
        return [name for place in places for name in model.sides[place].names] if places else list(model.names)

    @property
    def _names_parameters(self) -> bool:
        """Whether it is defined by the parameters' names, and so has no meaning under a model of other families."""
        return False

    @property
    def _needs_distributions(self) -> bool:
        """Whether any part of it is defined by the families, and not by the parameters' names."""
        return not self._names_parameters

    @property
    def _why_no_value(self) -> str:
        """A further cause to name if it comes out as NaN."""
        return ""


def probability(what: str, given: object) -> float:
    """Return `given` as a float strictly between 0 and 1."""
    if not 0 < (value := number(what, given)) < 1:
        raise InputError(f"{what} must lie strictly between 0 and 1; got {given!r}. For 10%, write 0.1.")
    return value
