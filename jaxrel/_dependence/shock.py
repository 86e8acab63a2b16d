"""A shock that is common to a row."""

from typing import ClassVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError, choice
from .._families.interval import UNIT, Interval
from .._numerics.logspace import epsilon, log1mexp
from .._numerics.variates import exponential
from .base import COMPONENTS, ELEMENTS, Dependence, Rows, Structure
from .levels import Level, level_of


@final
class CommonShock(Dependence):
    """Each strength is the smaller of its own and of a shock that is common to its row (Marshall and Olkin, 1967).

    With S the margin, the shock's survival function is S^share and a component's own is S^(1 - share). The parameter is
    `shock.share`, from 0 for independence to 1. Failures that tie at the top of a row are taken to be the shock's.

    >>> import jaxrel
    >>> model = jaxrel.Model("exponential", dependence=jaxrel.CommonShock())
    >>> params = {"strength.rate": 1.0, "stress.rate": 3.0, "shock.share": 0.5}
    >>> round(float(model.reliability(params, jaxrel.SOutOfK(2, 2))), 4)
    0.6667

    Args:
        between: "components", or "elements" if each component is such a pair, and fails with its weaker element.
    """

    between: str = COMPONENTS

    _has_ties: ClassVar[bool] = True

    def __post_init__(self) -> None:
        choice("value of between,", self.between, (COMPONENTS, ELEMENTS))

    def __str__(self) -> str:
        return f"common shock between {self.between}"

    @property
    def _parameter(self) -> str:
        return "shock.share"

    @property
    def _values(self) -> Interval:
        return UNIT

    @property
    def _chart(self) -> Interval:
        return Interval(-1.0, 1.0)

    def _check_types(self, types: tuple[str, ...]) -> None:
        if len(types) > 1 and self.between == COMPONENTS:
            raise InputError(
                "A common shock takes its law from the components' one margin, so they cannot be of several types. "
                "Use a jaxrel.Copula."
            )

    def _kendalls_tau(self, theta: Array) -> Array:
        return theta / (2 - theta)

    def _log_gain(self, rows: Rows, theta: Array, is_careful: bool) -> Array:
        survivors = jnp.zeros_like(rows.failed) if rows.survivors is None else rows.survivors
        units, hazards = rows.failed + survivors, -rows.level.above
        x = jnp.where(units > 0, rows.x, -jnp.inf)
        top = jnp.max(x, axis=0, keepdims=True)
        is_top = x >= top - 8 * epsilon() * jnp.abs(top)

        def at_the_top(terms: Array) -> Array:
            return jnp.sum(jnp.where(is_top, terms, 0.0), axis=0)

        # The shock may have come at the top of a row, unless a unit is known to have outlived that. Units that were
        # withdrawn at the last failure might have failed with it.
        tied = jnp.where(at_the_top(survivors * (1 - rows.failed)) > 0, 0.0, at_the_top(rows.failed))
        slots = at_the_top(jnp.ones_like(units))
        log_hazard, exposure = at_the_top(rows.log_density + hazards) / slots, at_the_top(hazards) / slots
        gain = theta * (jnp.sum(jnp.where(units > 0, units * hazards, 0.0), axis=0) - exposure)
        gain += (jnp.sum(rows.failed, axis=0) - tied) * jnp.log1p(-theta)
        either = jnp.log1p(theta * (1 / (1 + at_the_top(survivors)) - 1))
        shock = jnp.log(jnp.where(tied > 1, theta, 1.0)) - (tied - 1) * log_hazard
        return gain + jnp.where(tied > 1, shock, jnp.where(tied == 1, either, 0.0))

    def _draw(self, key: Array, theta: Array, rows: int, size: int) -> Level:
        hazards = exponential(key, (rows, size + 1))
        log_q = -jnp.minimum(hazards[:, :1] / jnp.abs(theta), hazards[:, 1:] / (1 - theta))
        return Level(log1mexp(log_q), log_q)

    def _mean(
        self, structure: Structure, p: Array, q: Array, failing: Array, theta: Array, is_careful: bool
    ) -> tuple[Array, Array]:
        """The groups are rising loads, and the latent variable is the first of them that the shock lies below."""
        log_q, places = level_of(p, q).above, np.arange(len(p))
        earlier = jnp.append(0.0, log_q)
        weights = jnp.exp(theta * earlier) * jnp.append(-jnp.expm1(theta * (log_q - earlier[:-1])), 1.0)
        own = (1 - theta) * log_q

        def given(first: Array) -> Array:
            is_struck = places >= first
            own_p, own_q = jnp.where(is_struck, 1.0, -jnp.expm1(own)), jnp.where(is_struck, 0.0, jnp.exp(own))
            return structure.chance(own_p, own_q, failing)

        return jnp.sum(weights * jax.vmap(given)(jnp.arange(len(p) + 1))), jnp.zeros(())
