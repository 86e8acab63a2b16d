"""The strength of a system whose components come from one batch: the mean, over batches, of its strength in each."""

from collections.abc import Sequence
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError
from .._families.across_batches import BETWEEN, AcrossBatches
from .._numerics.logspace import as_float
from .._numerics.normal_mean import log_normal_mean, mean_tails
from .._numerics.pytree import replace
from .assembly import Assembly, BySignature
from .base import Distribution, System
from .sides import Strength
from .signature import log_choices

_DRAWS = np.array([1.0, 2, 3, 4.5, 6, 8, 11, 15, 20, 28, 37])  # Of batches whose medians are edges of the careful rule.


def check_one_batch(system: System, is_apart: bool) -> None:
    """Raise if the system's R cannot be found for components that share their batch."""
    for is_so, what in (
        (system._is_custom, "a system of your own"),
        (system._thresholds is not None, "a Conditional system"),
        (is_apart, "components under stresses of their own"),
    ):
        if is_so:
            raise InputError(
                f"R of {what} is not computed for components from one batch. If each comes from a batch of its own, "
                "say so with Batch(..., mixed=True)."
            )


def _shares_a_batch(law: Distribution) -> bool:
    return isinstance(law.family, AcrossBatches) and not law.family.is_mixed


def in_median_batch(law: Distribution) -> Distribution:
    """The law of a component in the median batch, if its system's components share one; or else the law itself."""
    if not (isinstance(law.family, AcrossBatches) and _shares_a_batch(law)):
        return law
    return Distribution(law.family.base, {name: x for name, x in law.params.items() if name != BETWEEN})


def over_batches(strength: Strength, laws: Sequence[Distribution]) -> Strength:
    """`strength` is made of the `laws` as they are `in_median_batch`. Each type has a batch of its own."""
    shared = {place: law for place, law in enumerate(laws) if _shares_a_batch(law)}
    families = tuple((place, law.family) for place, law in shared.items())
    return (
        FromOneBatch(strength, families, [as_float(law.params[BETWEEN]) for law in shared.values()])
        if shared
        else strength
    )


@final
class FromOneBatch(Strength):
    """`inner` is the strength in the median batch.

    Attributes:
        families, between: For each type with batches: its place and its family, and the spread between its batches.
    """

    inner: Strength
    families: tuple[tuple[int, Any], ...]
    between: list[Array]

    @property
    def has_reverse_derivatives(self) -> bool:  # type: ignore[override]
        return self.inner.has_reverse_derivatives

    @property
    def floor(self) -> None:
        return None

    @property
    def shipped(self) -> bool:
        return self.inner.shipped

    @property
    def components(self) -> int:
        return 1

    @property
    def variables(self) -> Any:
        return self.inner.variables, self.between

    def with_variables(self, variables: Any) -> "FromOneBatch":
        return replace(self, inner=self.inner.with_variables(variables[0]), between=variables[1])

    def stop_gradient_unless(self, condition: Array) -> "FromOneBatch":
        felt = jax.tree.map(lambda leaf: jnp.where(condition, leaf, jax.lax.stop_gradient(leaf)), self.variables)
        return self.with_variables(felt)

    def _in_batch(self, u: Array) -> Strength:
        """The strength where each type's batch has this draw."""
        parts: list[Any] = list(self.inner.parts) if isinstance(self.inner, Assembly) else [self.inner]
        for (place, family), between in zip(self.families, self.between, strict=True):
            parts[place] = replace(parts[place], params=family.in_batch(parts[place].params | {BETWEEN: between}, u))
        return replace(self.inner, parts=tuple(parts)) if isinstance(self.inner, Assembly) else parts[0]

    def _masses(self, place: int, size: int, z: Array) -> Array:
        """The chances that 0, 1, ... of one type's components hold. The largest is what the others leave."""
        holding, choices = np.arange(size + 1.0), log_choices(size).copy()

        def in_batch(u: Array, given: tuple[Any, Array]) -> Array:
            log_p, log_q = jax.vmap(lambda u, z: given[0]._in_batch(u).parts[place].component_tails(z))(u, given[1])
            return choices + (size - holding) * log_p + holding * log_q

        spread = jnp.broadcast_to(z[:, None], (z.size, size + 1))
        masses = jnp.exp(log_normal_mean(in_batch, (self, spread), spread.shape))
        is_largest = holding == jnp.argmax(jnp.nan_to_num(jax.lax.stop_gradient(masses), nan=2.0), axis=1)[:, None]
        others = jnp.where(is_largest, 0.0, masses)
        return jnp.where(is_largest, 1 - jnp.sum(others, axis=1, keepdims=True), others).T

    def tails(self, z: Array) -> tuple[Array, Array]:
        """With several types, the system's own chance may have two peaks over a batch. A count's chance has one."""

        def in_batch(u: Array, given: tuple[FromOneBatch, Array]) -> tuple[Array, Array]:
            return jax.vmap(lambda u, z: given[0]._in_batch(u).tails(z))(u, given[1])

        if isinstance(self.inner, BySignature):
            masses = self.inner.masses(jnp.ravel(z))
            for place, _ in self.families:
                masses[place] = self._masses(place, len(masses[place]) - 1, jnp.ravel(z))
            fails, holds = self.inner.tails_from(masses)
        else:
            fails, holds = mean_tails(in_batch, (self, jnp.ravel(z)), (jnp.size(z),))
        return fails.reshape(jnp.shape(z)), holds.reshape(jnp.shape(z))

    def chance(self, z: Array, failing: Array) -> tuple[Array, Array]:
        fails, holds = map(jnp.exp, self.tails(z))
        return jnp.where(failing, fails, holds), jnp.minimum(fails, holds)

    def _medians(self, draws: np.ndarray, rough: bool) -> Array:
        return jax.vmap(lambda u: self._in_batch(u).landmarks(rough)[1])(as_float(draws))

    def landmarks(self, rough: bool) -> Array:
        """As if the spreads within and between batches were both normal."""
        within, between = self.inner.landmarks(rough), jnp.sort(self._medians(np.array([-1.0, 0, 1]), rough))
        return within[1] + np.array([-1.0, 0, 1]) * jnp.hypot(within - within[1], between - between[1])

    def edges(self) -> tuple[Array, Array, Array]:
        fixed = jax.lax.stop_gradient(self)
        starts, ends, own = jax.vmap(lambda u: fixed._in_batch(u).edges())(as_float([0, -_DRAWS[-1], _DRAWS[-1]]))
        medians = fixed._medians(np.concatenate([-_DRAWS, _DRAWS]), rough=False)
        return (
            jnp.nanmin(starts),
            jnp.nanmax(ends),
            jnp.append(own[0], jnp.where(jnp.isnan(medians), starts[0], medians)),
        )
