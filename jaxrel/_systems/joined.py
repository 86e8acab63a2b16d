"""The strength of a system whose components are dependent, or share their load."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._dependence.base import COMPONENTS, ELEMENTS, STRESS, Dependence
from .._dependence.copula import DEPTH, Copula
from .._dependence.levels import least_chance
from .._errors import InputError
from .._numerics.logspace import LOG_ZERO, floored_log, log_sum_exp
from .._numerics.pytree import fresh, replace
from .assembly import Assembly, BySignature, SignatureTables, settled, tables_of
from .base import System
from .load_sharing import Bundle
from .signature import Signature

_MOST_JOINED = 400
_IN_SERIES = Signature(None, np.array([0.0, 0, 1]), np.array([1.0, 1, 0]))
_LEVELS_OF_ONE = np.array([-6, -1.668, 0, 1.668, 6])  # The `levels` of a system of one component.


def check_joined(system: System, dependence: Dependence) -> None:
    """Raise if the system's R cannot be found under this dependence."""
    if system._is_custom:
        raise InputError(
            f"The formula of {system} takes its components as independent. Use a Coherent system; or write the "
            "dependence into the formula, and leave it out of the Model."
        )
    if system._thresholds is not None:
        raise InputError("Conditional takes the components as independent. Use the system itself, or no dependence.")
    if dependence.between == STRESS and (system._is_repeated or system._ranks[1].size > 1):
        raise InputError(
            f"The {dependence} joins the strengths to one stress, and {system} has several. Use one load; or fit the "
            "largest load of each system as its stress."
        )
    if system._size > _MOST_JOINED and dependence.between == COMPONENTS:
        raise InputError(f"At most {_MOST_JOINED} components can be joined, and {system} has more. Use fewer.")
    dependence._for_system(system._size, system._shares_load)


def counted_for(signature: Signature, types: Sequence[str], dependence: Dependence) -> SignatureTables:
    """A signature's tables. Two like components that may be negatively dependent have an axis each."""
    tables = tables_of(signature, types)
    if signature.holds.shape != (3,) or not dependence._may_be_negative:
        return tables
    working = np.add.outer([0, 1], [0, 1])
    return replace(tables, places=tables.places * 2, holds=tables.holds[working], fails=tables.fails[working])


def as_far_as_followed(log_odds: Array, dependence: Dependence | None, theta: Any) -> Array:
    """The log odds, made certain where they lie beyond what this dependence's formulas can follow."""
    if dependence is None:
        return log_odds
    is_beyond = jnp.abs(log_odds) > 0.8 * min(DEPTH, -math.log(least_chance()))
    is_accurate = dependence._is_accurate(log_odds, theta) if isinstance(dependence, Copula) else True
    return jnp.where(is_beyond, jnp.sign(log_odds) * -LOG_ZERO, log_odds * jnp.where(is_accurate, 1.0, jnp.nan))


@final
class Joined(Assembly):
    """`stress` is the deciding stress, which matters only if the strengths depend on it."""

    structure: Any
    dependence: Any
    theta: Any
    stress: Any

    has_reverse_derivatives: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self._set(stress=self.stress if self._between == STRESS else None)

    @property
    def _between(self) -> str | None:
        return self.dependence and self.dependence.between

    @property
    def monotone(self) -> bool:
        return self._between != STRESS

    @property
    def floor(self) -> Any:
        return self.parts[0].cut

    @property
    def shipped(self) -> bool:
        first = self.parts[0].family
        is_smooth = not isinstance(self.structure, Bundle) or first._support.high == math.inf
        return is_smooth and all(part.shipped and part.family.support == first.support for part in self.parts)

    @property
    def components(self) -> int:
        return 1

    @property
    def variables(self) -> Any:
        return super().variables, self.theta, self.stress and self.stress.variables

    def with_variables(self, variables: Any) -> "Joined":
        stress = self.stress and self.stress.with_variables(variables[2])
        return replace(super().with_variables(variables[0]), theta=variables[1], stress=stress)

    def stop_gradient_unless(self, condition: Array) -> "Joined":
        felt = jax.tree.map(lambda leaf: jnp.where(condition, leaf, jax.lax.stop_gradient(leaf)), self.variables)
        return self.with_variables(felt)

    def _margins(self, z: Array) -> tuple[Array, Array]:
        """For each of the structure's groups, one component's chances to fail and to hold."""
        if isinstance(self.structure, Bundle):
            return self.parts[0].chances_at(self.structure.loads(self.parts[0].common.point_from_free(z).x))
        p, q = zip(*(settled(*part.chances(z)) for part in self.parts), strict=True)
        return jnp.stack(p), jnp.stack(q)

    def _of_pairs(self, p: Array, q: Array, is_careful: bool) -> tuple[Array, Array, Array]:
        """The chances of components that fail with their weaker element, and a bound on the error of the second."""
        pair = counted_for(_IN_SERIES, ("strength",), self.dependence)

        def of_one(p: Array, q: Array, failing: Array) -> tuple[Array, Array]:
            both = (jnp.stack([chance] * len(pair.places)) for chance in (p, q))
            return self.dependence._mean(pair, *both, failing, self.theta, is_careful)

        of_each = jax.vmap(jax.vmap(of_one, (0, 0, None)), (None, None, 0))
        (fails, holds), rounding = of_each(p, q, jnp.array([True, False]))
        return fails, holds, rounding[1]

    def _chance(self, z: Array, failing: Array, is_careful: bool) -> tuple[Array, Array]:
        """The chance that it fails, or else holds, and a bound on its error."""
        (p, q), rounding = self._margins(z), jnp.zeros(())
        if self._between == COMPONENTS:
            return self.dependence._mean(self.structure, p, q, failing, self.theta, is_careful)
        if self._between == STRESS:
            assert isinstance(self.dependence, Copula)
            p, q = self.dependence._given_stress(p, q, settled(*self.stress.chances(z)), self.theta)
        elif self._between == ELEMENTS:
            p, q, of_each = self._of_pairs(p, q, is_careful)
            rounding = jnp.where(failing, 0.0, self.structure.size * jnp.max(of_each))
        return self.structure.chance(p, q, failing), rounding

    def chance(self, z: Array, failing: Array) -> tuple[Array, Array, Array]:
        chance, rounding = self._chance(z, failing, False)
        return chance, jnp.min(jnp.minimum(*self._margins(z))), rounding

    def tails(self, z: Array) -> tuple[Array, Array]:
        def both(z: Array) -> Array:
            return jax.vmap(lambda failing: self._chance(z, failing, True)[0])(jnp.array([True, False]))

        chances = jax.vmap(both, out_axes=1)(jnp.ravel(z)).reshape(2, *jnp.shape(z))
        fails, holds = floored_log(
            jnp.where(chances < (least_chance() * 1e4 if self.dependence else 1e-290), 0.0, chances)
        )
        return fails, holds

    def escapes(self, z: Array) -> tuple[Array, Array]:
        """For the system to fail, or to hold, some component must."""
        fails, holds = zip(*(part.plain_tails(z) for part in self.parts), strict=True)
        count = math.log(self.structure.size)
        return count + log_sum_exp(jnp.stack(fails), axis=0), count + log_sum_exp(jnp.stack(holds), axis=0)

    def _as_if_independent(self) -> BySignature:
        """A strength with roughly the same quantiles. The greater tau is, the more its components act as one."""
        tables = self.structure
        if self._between == COMPONENTS:
            tau = jnp.clip(self.dependence._kendalls_tau(jax.lax.stop_gradient(self.theta)), 0, 1)
            tables = replace(tables, levels=tables.levels + tau * (fresh(_LEVELS_OF_ONE) - tables.levels))
        return BySignature(self.parts, tables)

    def landmarks(self, rough: bool) -> Array:
        if isinstance(self.structure, Bundle):
            return self.structure.quantiles(self.parts[0], np.array([-1.0, 0, 1]), rough)
        return self._as_if_independent().landmarks(rough)

    def edges(self) -> tuple[Array, Array, Array]:
        fixed = jax.lax.stop_gradient(self)
        if isinstance(fixed.structure, Bundle):
            return fixed.structure.edges(fixed.parts[0])
        return fixed._as_if_independent().edges()
