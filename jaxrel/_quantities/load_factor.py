"""The multiple of the model's stress that a system holds with a given chance."""

import functools
import math
from typing import Any, NamedTuple, final

import jax.numpy as jnp
from jax import Array

from .._errors import InputError
from .._families.base import AbstractFamily
from .._families.interval import POSITIVE, Interval
from .._families.scaled import scaled
from .._model.joint import JointModel
from .._numerics.logspace import as_float, power_of_cdf
from .._numerics.pytree import Partial, is_traced
from .._numerics.roots import implicit_root
from .._systems.base import AbstractSystem, Distribution
from .base import Padding
from .evaluator import Evaluator
from .rated_load import LoadAtReliability, median_of, strengths_at
from .reliability import require_stress
from .scales import free_scale

_REACH = 60.0  # How far the log of the factor is sought from that at which the two sides are about level.


@final
class LoadFactor(LoadAtReliability):
    """The multiple of the model's stress under which `system` holds with the chance `reliability`.

    Above 1, the system has a margin. The stress keeps its distribution, with every value multiplied alike.

    >>> import jaxrel
    >>> fit = jaxrel.fit(jaxrel.Model("exponential"), jaxrel.Data([8.0, 12.0], [0.5, 1.5]))
    >>> round(fit.estimate(jaxrel.LoadFactor(jaxrel.SOutOfK(1, 1), reliability=0.8)).value, 5)
    2.5
    """

    def __str__(self) -> str:
        return f"load factor of {self.system} at R = {self.reliability:.15g}"

    def _check(self, model: JointModel) -> None:
        require_stress(model, "A load factor")
        model.check_system(self.system)
        for stress in model.distinct_stresses:
            if not isinstance(stress, AbstractFamily):
                if not is_traced(stress) and not stress > 0:
                    raise InputError(f"A load factor needs a positive stress; got {stress:g}. Use jaxrel.RatedLoad.")
            elif stress.support not in ((0, math.inf), (-math.inf, math.inf)):
                raise InputError(
                    f"A multiple of a {stress.name} stress would leave that family's support. Use a family on the "
                    "positive numbers or on the whole line, or ask for a jaxrel.RatedLoad."
                )

    def _domain(self, model: JointModel) -> Interval:
        return POSITIVE

    def _evaluator(self, model: JointModel, padding: Padding) -> Evaluator:
        system, first = model.padded(self.system, *padding, is_scaled=True), self._places(model)[0]
        loads = float(self.system._loads) if self.system._is_repeated else None
        formula = Partial(_log_factor, system=system, log_odds=self._log_odds, loads=loads, first=first)
        return Evaluator(free_scale(POSITIVE), formula, is_elementwise=False)


class _Question(NamedTuple):
    """`loads` is the number of repeated loads, or None for one."""

    model: JointModel
    system: AbstractSystem
    log_odds: Array
    loads: Any


def _shortfall(log_factor: Array, free: Array, question: _Question) -> Array:
    """How far the log odds of R fall short of those wanted, under this multiple of the stress."""

    def multiple(stress: Any) -> Any:
        is_random = isinstance(stress, Distribution)
        return (
            Distribution(*scaled(stress.family, stress.params, log_factor))
            if is_random
            else stress * jnp.exp(log_factor)
        )

    model, values = question.model, question.model.values_at(free)
    stresses = list(map(multiple, model.stresses(values)))
    return jnp.arcsinh(question.log_odds - model.log_odds(values, question.system, stresses))


def _bracket(free: Array, question: _Question, first: int) -> tuple[Array, Array, Array]:
    """The search begins where the upper quartile of the largest load meets the median strength of the type `first`."""
    model, levels = question.model, (as_float(math.log(0.75)), as_float(math.log(0.25)))
    levels = levels if question.loads is None else power_of_cdf(*levels, -jnp.log(question.loads))
    if isinstance(stress := model.stresses(model.values_at(free))[first], Distribution):
        stress = stress.family._locate(*levels, stress.params, rough=True).x
    guess = jnp.log(jnp.abs(median_of(strengths_at(model, free)[first]) / stress))
    guess = jnp.where(jnp.isfinite(guess), guess, 0.0)
    return guess - _REACH, guess, guess + _REACH


def _log_factor(
    model: JointModel, free: Array, system: AbstractSystem, log_odds: Array, loads: Any, first: int
) -> Array:
    bracket = functools.partial(_bracket, first=first)
    return implicit_root(_shortfall, bracket, free, _Question(model, system, log_odds, loads))
