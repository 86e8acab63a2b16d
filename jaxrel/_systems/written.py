"""The strength of a user's system, from the formula that they wrote."""

import math
import numbers
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError, unknown, untraceable
from .._numerics.logspace import as_float, epsilon, floored_log, log_depth
from .._numerics.pytree import replace
from .._numerics.types import Real
from .._runtime.fingerprints import with_own_constants
from .assembly import Assembly
from .sides import OrderStatistic


@final
class _Law:
    """What the user is given of a type."""

    def __init__(self, part: OrderStatistic) -> None:
        self._part = part

    def cdf(self, x: Real) -> Array:
        return self._part.chances_at(x)[0]

    def survival(self, x: Real) -> Array:
        return self._part.chances_at(x)[1]

    def pdf(self, x: Real) -> Array:
        return self._part.density_at(x)

    def quantile(self, p: Real) -> Array:
        return self._part.quantile_at(p)


@final
class Laws(dict[str, Any]):
    """What the user is given of all the types, by name."""

    def __missing__(self, name: str) -> Any:
        raise InputError(f"{unknown('type', name, self)} Your system asks for it, so add it to the Model's types.")


def written_chances(system: Any, stress: Array, laws: Laws) -> tuple[Array, Array]:
    """What the user's `holds` and `fails` return, or an error if either is not one number."""
    name = type(system).__name__

    def chance(function: str) -> Array:
        try:
            found = getattr(system, function)(stress, laws)
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise untraceable(f"the system {name}") from error
        is_number = isinstance(found, numbers.Real | np.generic | np.ndarray | jax.Array)
        if not is_number or np.shape(found) != () or np.dtype(getattr(found, "dtype", float)).kind in "cOSU":
            what = f"an array of {found.dtype} with shape {found.shape}" if hasattr(found, "shape") else repr(found)
            remedy = "End it with a return statement." if found is None else "Return the chance under the one stress."
            raise InputError(
                f"holds and fails of {name} must each return one number, but {function} returned {what:.60}. {remedy}"
            )
        return as_float(found)

    return chance("holds"), chance("fails")


@final
class CustomStrength(Assembly):
    system: Any
    types: tuple[str, ...]

    @property
    def monotone(self) -> bool:
        return False

    @property
    def floor(self) -> None:
        return None

    @property
    def shipped(self) -> bool:
        return False

    @property
    def components(self) -> int:
        return 1

    @property
    def variables(self) -> Any:
        return super().variables, [list(as_float(leaf).ravel()) for leaf in jax.tree.leaves(self.system)]

    def with_variables(self, variables: Any) -> Any:
        leaves, structure = jax.tree.flatten(self.system)
        leaves = [as_float(new).reshape(jnp.shape(old)) for old, new in zip(leaves, variables[1], strict=True)]
        return replace(super().with_variables(variables[0]), system=jax.tree.unflatten(structure, leaves))

    def _both(self, z: Array) -> tuple[Array, Array]:
        """The chances that it fails and holds at one `z`. They are NaN unless they are chances that add up to one."""
        laws = Laws(zip(self.types, map(_Law, self.parts), strict=True))
        stress = self.parts[0].common.point_from_free(z).x
        holds, fails = with_own_constants(lambda: written_chances(self.system, stress, laws))
        slack = epsilon() ** 0.6
        sound = (jnp.abs(fails + holds - 1) < slack) & (jnp.minimum(fails, holds) > -slack)
        return jnp.where(sound, fails, jnp.nan), jnp.where(sound, holds, jnp.nan)

    def chance(self, z: Array, failing: Array) -> tuple[Array, Array]:
        chance = jnp.where(failing, *self._both(z))
        return jnp.where(jnp.isnan(chance), jnp.inf, chance), chance  # The rule passes over a NaN, but not over this.

    def tails(self, z: Array) -> tuple[Array, Array]:
        least = math.exp(-log_depth())
        fails, holds = (each.reshape(jnp.shape(z)) for each in jax.vmap(self._both)(jnp.ravel(z)))
        return floored_log(jnp.where(fails < least, 0.0, fails)), floored_log(jnp.where(holds < least, 0.0, holds))

    def landmarks(self, rough: bool) -> Array:
        return jnp.full(3, jnp.nan)

    def edges(self) -> tuple[Array, Array, Array]:
        return as_float(-jnp.inf), as_float(jnp.inf), jnp.concatenate([part.edges()[2] for part in self.parts])
