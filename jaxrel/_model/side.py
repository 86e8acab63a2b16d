"""One side of a model: a family, and the model's names for its parameters."""

from typing import Any, NamedTuple

from .._families.base import AbstractFamily, Params
from .._families.effects import Batch, Effect
from .._families.interval import Interval
from .._families.power_form import PowerForm
from .._families.regression import Coefficient, Regression


class Side(NamedTuple):
    """One sample's family, and the model's name for each of that family's parameters.

    If it has effects, the family is a `Regression`, and those parameters include its coefficients.
    """

    role: str
    family: AbstractFamily
    names: tuple[str, ...]

    @property
    def support(self) -> Interval:
        return self.family._support

    @property
    def power(self) -> PowerForm:
        """The form of a family that is known to be a power family."""
        form = self.family._power
        assert form
        return form

    @property
    def regression(self) -> Regression | None:
        return self.family if isinstance(self.family, Regression) else None

    @property
    def coefficients(self) -> dict[str, Coefficient]:
        """By the model's names."""
        own = self.regression.coefficients if self.regression else {}
        return {self.name_of(name): each for name, each in own.items()}

    @property
    def effects(self) -> list[Effect]:
        return [each for own in (self.regression.effects.values() if self.regression else ()) for each in own]

    @property
    def batch(self) -> Batch | None:
        return next((each for each in self.effects if isinstance(each, Batch)), None)

    def plain_name(self, name: str) -> str:
        """The name of the parameter that a coefficient moves. Any other name stays."""
        own = self.family.parameters[self.names.index(name)]
        return name.removesuffix(own[len(own.partition(":")[0]) :])

    @property
    def plain(self) -> "Side":
        """The side with no effects."""
        if not self.regression:
            return self
        return Side(self.role, self.regression.base, tuple(dict.fromkeys(map(self.plain_name, self.names))))

    def name_of(self, parameter: str) -> str:
        return self.names[self.family.parameters.index(parameter)]

    def params(self, values: Params) -> dict[str, Any]:
        """The family's own parameters among `values`, which are keyed by the model's names."""
        return {
            own: values[name] for own, name in zip(self.family.parameters, self.names, strict=True) if name in values
        }
