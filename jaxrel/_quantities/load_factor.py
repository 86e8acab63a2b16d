"""The multiple of the model's stress that a system holds with a given chance."""

import math
from typing import final

import jax.numpy as jnp
from jax import Array

from .._errors import InputError
from .._families.interval import POSITIVE, Interval
from .._families.scaled import scaled
from .._joint import JointModel
from .._numerics.logspace import as_float, power_of_cdf
from .._numerics.pytree import Partial
from .._numerics.roots import implicit_root
from .._systems.base import Distribution
from .._systems.padded import CAREFUL, CHEAP, CONSTANT, PaddedSystem, padded_system, rule_for
from .base import Expense, Padding
from .evaluator import Evaluator
from .rated_load import ROOT_STEPS, LoadAtReliability, distributions_at, median_of
from .reliability import expense_of, require_stress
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
        if model.constant_stress is not None and not model.constant_stress > 0:
            raise InputError(
                f"A load factor needs a positive stress; got {model.constant_stress:g}. Use jaxrel.RatedLoad."
            )
        if model.constant_stress is None and model.stress.support not in ((0, math.inf), (-math.inf, math.inf)):
            raise InputError(
                f"A multiple of a {model.stress.name} stress would leave that family's support. Use a family on the "
                "positive numbers or on the whole line, or ask for a jaxrel.RatedLoad."
            )

    def _domain(self, model: JointModel) -> Interval:
        return POSITIVE

    def _rule(self, model: JointModel, padding: Padding) -> str:
        """A multiple of a power family is in general none, so R has no closed form."""
        rule = rule_for(self.system, None) if model.constant_stress is None else CONSTANT
        return CAREFUL if padding.is_careful and rule == CHEAP else rule

    def _evaluator(self, model: JointModel, padding: Padding) -> Evaluator:
        system = padded_system(self.system, self._rule(model, padding), padding.capacities, model.types)
        formula = Partial(_log_factor, system=system, log_odds=self._log_odds)
        return Evaluator(free_scale(POSITIVE), formula, is_elementwise=False)

    def _expense(self, model: JointModel, padding: Padding) -> Expense:
        each = expense_of(self.system, self._rule(model, padding), padding)
        return Expense(ROOT_STEPS * each.nanoseconds, 2 * each.floats)


def _shortfall(log_factor: Array, free: Array, constants: tuple[JointModel, PaddedSystem, Array]) -> Array:
    """How far the log odds of R fall short of those wanted, under this multiple of the stress."""
    model, system, wanted = constants
    sides = distributions_at(model, free)
    if model.constant_stress is not None:
        return jnp.arcsinh(wanted - system.log_odds_under(sides, model.constant_stress * jnp.exp(log_factor)))
    return jnp.arcsinh(wanted - system.log_odds(sides[:-1], Distribution(*scaled(*sides[-1], log_factor))))


def _bracket(free: Array, constants: tuple[JointModel, PaddedSystem, Array]) -> tuple[Array, Array, Array]:
    """The search begins where the upper quartile of the largest load meets the median strength."""
    model, system, _ = constants
    sides, levels = distributions_at(model, free), (as_float(math.log(0.75)), as_float(math.log(0.25)))
    levels = levels if system.loads is None else power_of_cdf(*levels, -jnp.log(system.loads))
    stress = (
        sides[-1].family._locate(*levels, sides[-1].params, rough=True).x
        if model.constant_stress is None
        else model.constant_stress
    )
    guess = jnp.log(jnp.abs(median_of(system.used(sides)[0]) / stress))
    guess = jnp.where(jnp.isfinite(guess), guess, 0.0)
    return guess - _REACH, guess, guess + _REACH


def _log_factor(model: JointModel, free: Array, system: PaddedSystem, log_odds: Array) -> Array:
    return implicit_root(_shortfall, _bracket, free, (model, system, log_odds))
