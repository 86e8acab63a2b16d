"""How a covariate moves a parameter. Each effect adds coefficients times terms to the parameter's free coordinate."""

import abc
import math
from typing import Any, final

import jax.numpy as jnp
import numpy as np

from .._errors import InputError, choice, instance
from .._numerics.pytree import Module
from .interval import POSITIVE, REAL, Interval

_ABSOLUTE_ZERO = {"C": -273.15, "K": 0.0, "F": -459.67}


@final
class Levels(Module):
    """A covariate that is text: each entry's place among the `labels`, or NaN where it is missing."""

    codes: Any
    labels: tuple[str, ...]

    def as_text(self) -> np.ndarray:
        """The entries themselves. A missing one is empty."""
        return np.array([*self.labels, ""])[np.nan_to_num(self.codes, nan=-1).astype(int)]


class Effect(Module, abc.ABC):
    """The effect of the covariate `name`. It is static and hashable."""

    name: str

    def __post_init__(self) -> None:
        instance("A covariate's name", self.name, str, "'temperature'")

    def __str__(self) -> str:
        return self.name if isinstance(self, Linear | Factor) else f"{type(self).__name__}({self.name})"

    @property
    @abc.abstractmethod
    def _labels(self) -> tuple[str, ...]:
        """What follows a parameter's name in the name of each coefficient."""

    @abc.abstractmethod
    def _terms(self, covariate: Any, xp: Any = jnp) -> list[Any]:
        """What each coefficient multiplies at these values of the covariate, in the arrays of the module `xp`."""


class Slope(Effect, abc.ABC):
    """One coefficient, times a term that rises or falls with a number."""

    @property
    def _domain(self) -> Interval:
        """The values that the covariate may have."""
        return REAL


@final
class Linear(Slope):
    """Users write just the covariate's name. If the data show that to be text, a `Factor` takes its place."""

    @property
    def _labels(self) -> tuple[str, ...]:
        return (self.name,)

    def _terms(self, covariate: Any, xp: Any = jnp) -> list[Any]:
        return [covariate]


@final
class Log(Slope):
    """An effect that is linear in the log of a positive covariate. On a scale parameter, that is a power law.

    >>> import jaxrel
    >>> jaxrel.Model("weibull", stress=1.0, effects={"strength.scale": [jaxrel.Log("voltage")]}).names
    ('strength.shape', 'strength.scale:intercept', 'strength.scale:log(voltage)')
    """

    @property
    def _labels(self) -> tuple[str, ...]:
        return (f"log({self.name})",)

    @property
    def _domain(self) -> Interval:
        return POSITIVE

    def _terms(self, covariate: Any, xp: Any = jnp) -> list[Any]:
        return [xp.log(covariate)]


@final
class Arrhenius(Slope):
    """An effect that is linear in 1 / kelvin. Its coefficient, over 11604.5, is an activation energy in electronvolts.

    Args:
        name: The covariate that holds the temperature.
        unit: That of the temperature: "C", "K" or "F".
    """

    unit: str = "C"

    def __post_init__(self) -> None:
        super().__post_init__()
        choice("unit of temperature", self.unit, _ABSOLUTE_ZERO)

    @property
    def _labels(self) -> tuple[str, ...]:
        return (f"arrhenius({self.name})",)

    @property
    def _domain(self) -> Interval:
        return Interval(_ABSOLUTE_ZERO[self.unit], math.inf)

    def _terms(self, covariate: Any, xp: Any = jnp) -> list[Any]:
        return [(1.8 if self.unit == "F" else 1.0) / (covariate - _ABSOLUTE_ZERO[self.unit])]


@final
class Factor(Effect):
    """A coefficient for each of the `levels` but the first, from which the others are measured."""

    levels: tuple[str, ...]

    @property
    def _labels(self) -> tuple[str, ...]:
        return tuple(f"{self.name}[{level}]" for level in self.levels[1:])

    def _terms(self, covariate: Levels, xp: Any = jnp) -> list[Any]:
        """A label that is none of the levels has no terms, and gives NaN."""
        table = [
            [label == level if label in self.levels else math.nan for label in covariate.labels]
            for level in self.levels[1:]
        ]
        return list(xp.asarray(table, float)[:, xp.asarray(covariate.codes).astype(np.int32)])


@final
class Batch(Effect):
    """A random effect: each batch moves the parameter by its own draw from a normal distribution of mean zero.

    Its coefficient is the standard deviation of those draws. A quantile is that of a part from a new batch.

    Args:
        name: The covariate that says which batch each unit is from. It may be text or numbers.
        mixed: Whether each component of a system comes from a batch of its own. By default all come from one.
    """

    mixed: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        instance("mixed", self.mixed, bool, "True or False")

    @property
    def _labels(self) -> tuple[str, ...]:
        return (f"sd({self.name})",)

    def _terms(self, covariate: Any, xp: Any = jnp) -> list[Any]:
        """`covariate` is the batch's standard normal draw."""
        return [covariate]


def as_effects(parameter: str, given: Any) -> tuple[Effect, ...]:
    """What a user has listed for one parameter."""
    listed = list(given) if isinstance(given, list | tuple) else [given]
    for each in listed:
        if not isinstance(each, str | Effect):
            raise InputError(
                f"An effect on {parameter} must be a covariate's name, or jaxrel.Arrhenius, jaxrel.Log or jaxrel.Batch "
                f"of one; got {each!r:.60}."
            )
    effects = tuple(Linear(each) if isinstance(each, str) else each for each in listed)
    labels = ["intercept", *(label for each in effects for label in each._labels)]
    for label in (label for label in labels if labels.count(label) > 1):
        raise InputError(f"{parameter} would have two coefficients named {label}. Leave one out, or rename it.")
    return effects


def as_given(effect: Effect) -> Any:
    """The effect as users write it."""
    return effect.name if isinstance(effect, Linear | Factor) else effect
