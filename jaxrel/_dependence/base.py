"""What every kind of dependence offers."""

import abc
import math
from typing import Any, ClassVar, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError, number
from .._families.interval import Interval
from .._numerics.logspace import as_float
from .._numerics.pytree import Module
from .._numerics.roots import bisect
from .._runtime.settings import float64_defaults
from .levels import Level

COMPONENTS, STRESS, ELEMENTS = "components", "stress", "elements"


class Rows(NamedTuple):
    """Joined values, by slot and then by row: a core works best along the longer axis.

    A row is a system or a pair. Each slot has a failure, or units that outlived it, or both.

    Attributes:
        level: log F and log S of the margins.
        survivors: None if there are none.
        units: How many units a row has, if that is known.
    """

    x: Array
    level: Level
    log_density: Array
    failed: Array
    survivors: Any
    units: int | None


class Structure(Protocol):
    """How a system's outcome follows from the chances of independent components, which come in groups."""

    @property
    def size(self) -> int:
        """The number of components."""

    def chance(self, p: Array, q: Array, failing: Array) -> Array:
        """The chance that it fails, or else holds, from each group's to fail and to hold along the first axes."""

    def table(self, failing: Array) -> Array | None:
        """The same by the number of each group that hold, if that decides it."""


class Dependence(Module, abc.ABC):
    """A way in which values are joined, with one parameter. Given a latent variable they are independent."""

    between: str

    _has_ties: ClassVar[bool] = False  # Whether joined values can be equal.

    @property
    @abc.abstractmethod
    def _parameter(self) -> str:
        """The parameter's name in a model."""

    @property
    @abc.abstractmethod
    def _values(self) -> Interval:
        """The ends of the parameter's range."""

    @property
    @abc.abstractmethod
    def _chart(self) -> Interval:
        """An interval around the range, on whose free coordinate the parameter travels.

        An end of the range that lies inside it is an *edge*: a value that the parameter can have.
        """

    @property
    def _is_paired(self) -> bool | None:
        """Whether each measured stress met the strengths in its row; or None if that was not said."""
        return None

    @property
    def _law(self) -> "Dependence":
        """The same without what it says of how the data were taken."""
        return self

    @property
    def _independence(self) -> float:
        """The parameter's value under independence."""
        return 0.0

    @property
    def _may_be_negative(self) -> bool:
        return self._values.low < self._independence

    @property
    def _has_signed_rows(self) -> bool:
        """Whether a censored row's gain is a signed sum, and so may be NaN unless `_log_gain` is careful."""
        return False

    @property
    def _edges(self) -> tuple[float, float]:
        """The edges, with an infinity for each end that is not one."""
        low, high = self._values
        return low if low > self._chart.low else -math.inf, high if high < self._chart.high else math.inf

    def _contains(self, value: Any) -> Any:
        return (value >= self._edges[0]) & (value <= self._edges[1]) & self._chart.contains(value)

    def _checked(self, value: Any) -> float:
        if self._contains(value := number(self._parameter, value)):
            return value
        words = zip(("at least", "at most"), ("above", "below"), self._edges, self._values, strict=True)
        limits = [f"{at if edge == end else beyond} {end:g}" for at, beyond, edge, end in words if math.isfinite(end)]
        raise InputError(f"{self._parameter} must be {' and '.join(limits)} for the {self}; got {value:g}.")

    def _for_rows_of(self, units: float) -> "Dependence":
        """The same, with the range that it has among so many values. It raises if it cannot join them."""
        return self

    def _for_system(self, size: int, shares_load: bool) -> "Dependence":
        """The same for a system's components. Two that share a load count as more."""
        return self._for_rows_of(math.inf if shares_load else size)

    def _check_types(self, types: tuple[str, ...]) -> None:
        """Raise if it cannot serve a model with these types of component."""

    @abc.abstractmethod
    def _kendalls_tau(self, theta: Array) -> Array: ...

    @abc.abstractmethod
    def _log_gain(self, rows: Rows, theta: Array, is_careful: bool) -> Array:
        """Each row's log-likelihood, less what it would be under independence."""

    @abc.abstractmethod
    def _draw(self, key: Array, theta: Array, rows: int, size: int) -> Level:
        """log F and log S of joined values. With `between="stress"` the first of each row is the stress."""

    @abc.abstractmethod
    def _mean(
        self, structure: Structure, p: Array, q: Array, failing: Array, theta: Array, is_careful: bool
    ) -> tuple[Array, Array]:
        """The chance of a structure whose components are joined, and a bound on its error.

        Unless it `is_careful`, a faster formula may be used, which loses digits.
        """

    def kendalls_tau(self, value: float) -> float:
        """Kendall's tau of two values that are joined with this value of the parameter."""
        with float64_defaults():
            return float(self._kendalls_tau(as_float(self._checked(value))))

    def parameter_at(self, tau: float) -> float:
        """The value of the parameter that gives this Kendall's tau."""
        if (tau := number("tau", tau)) == 0:
            return self._independence
        with float64_defaults():
            low, high = self._taus()
            if low <= tau <= high and abs(tau) < 1:
                return float(np.clip(self._parameters_at(as_float(tau)), *self._values))
        raise InputError(f"The {self} has Kendall's tau from {low:.3g} to {high:.3g}; got {tau:g}.")

    def _taus(self) -> tuple[float, float]:
        """The ends of the range of Kendall's tau."""
        low, high = (
            float(self._kendalls_tau(as_float(edge))) if math.isfinite(edge) else math.copysign(1.0, edge)
            for edge in self._edges
        )
        return low, high

    def _parameters_at(self, tau: Array) -> Array:
        low, high = (jnp.full(tau.shape, math.asinh(np.clip(end, -1e15, 1e15)), float) for end in self._values)
        return jnp.sinh(bisect(lambda at: self._kendalls_tau(jnp.sinh(at)) - tau, low, high))
