"""Values that are joined by a copula."""

import math
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError, choice
from .._families.interval import Interval
from .._numerics.blocks import total
from .._numerics.derivatives import forward_only_in_both, when
from .._numerics.logspace import as_float, epsilon
from .._numerics.pytree import replace
from .base import COMPONENTS, ELEMENTS, STRESS, Dependence, Rows, Structure
from .catalogue import COPULAS
from .formulas import Archimedean, CopulaFormulas
from .latent import Latent
from .levels import Level, level_at_log_odds, level_of, uniform_levels

DEPTH = 100.0  # A system's chance leaves out latent values of probability exp(-DEPTH),
_USUAL_DEPTH = 45.0  # or more, unless it must be careful.
_MOST_NODES_OF_R, _MOST_NODES_OF_A_ROW = 4e6, 1e5
# How near to independence the formulas are used. The higher the derivatives that are needed, the further that is.
_NEAREST_FOR_DRAWS, _NEAREST_FOR_R, _NEAREST_FOR_A_ROW = 1e-10, 1e-5, 1e-4
_MOST_SIGNED_TERMS, _MOST_SIGNED_COMPONENTS = 27, 12
_MOST_LOST = 1e-11  # By a signed sum that is to stand for the sum over the latent variable, which is as accurate.


class _Positive(NamedTuple):
    """Theta as the formulas take it: above independence, and not too near it.

    Between there and independence they would lose their derivatives' digits. A result is then a `blend` of theirs and
    that of independence, which has the right first and second derivatives.
    """

    theta: Array
    weight: Array
    is_negative: Array

    def blend(self, joined: Array, independent: Array) -> Array:
        return self.weight * joined + (1 - self.weight) * independent


def _at_this_precision(nearest: float) -> float:
    return nearest if epsilon() < 1e-10 else math.sqrt(nearest)


@final
class Copula(Dependence):
    """Dependence by a copula with one parameter, `copula.theta`. Give it to `Model` as `dependence`.

    >>> import jaxrel
    >>> copula = jaxrel.Copula("clayton")
    >>> jaxrel.Model("weibull", shared=["shape"], dependence=copula).names
    ('strength.scale', 'stress.scale', 'shape', 'copula.theta')
    >>> copula.kendalls_tau(2), round(copula.parameter_at(tau=0.5), 12)
    (0.5, 2.0)

    Args:
        family: "clayton" (theta from 0), "gumbel" (from 1), "frank" (any theta), "gaussian" (theta is a correlation) or
            "fgm" (from -1 to 1). The last, and a negative theta, join pairs alone.
        between: "components" joins the strengths in a row, and leaves the stress independent. "stress" joins each
            strength in row i to stress i; given the stress they are independent. "elements" makes each component a
            joined pair, which fails with its weaker element.
        on: "cdf" joins the values' CDFs, and "survival" their survival functions.
        negative: False rules out negative dependence, as rows or systems of three or more do by themselves.
        paired: With `between="stress"`: True if row i of the strengths met stress i, and False if the two sides were
            measured apart. You must say which if theta is known. To estimate theta takes pairs.
    """

    family: str
    on: str
    negative: bool
    paired: bool | None

    def __init__(
        self,
        family: str = "clayton",
        between: str = COMPONENTS,
        on: str = "cdf",
        *,
        negative: bool = True,
        paired: bool | None = None,
    ) -> None:
        if not isinstance(negative, bool):
            raise InputError(f"negative must be True or False; got {negative!r}.")
        if paired is not None and not (isinstance(paired, bool) and between == STRESS):
            raise InputError(
                f"paired is True or False, and goes with between='stress'; got {paired!r}, and {between!r}."
            )
        self._set(paired=paired, family=choice("copula", family, COPULAS))
        self._set(between=choice("value of between,", between, (COMPONENTS, STRESS, ELEMENTS)))
        self._set(on=choice("value of on,", on, ("cdf", "survival")), negative=negative)

    def __str__(self) -> str:
        between = "stress and strength" if self.between == STRESS else self.between
        return f"{self.family} {'survival ' if self.on == 'survival' else ''}copula between {between}"

    @property
    def _is_paired(self) -> bool | None:
        return self.paired

    @property
    def _law(self) -> "Copula":
        return replace(self, paired=None)

    @property
    def _formulas(self) -> CopulaFormulas:
        return COPULAS[self.family]

    @property
    def _parameter(self) -> str:
        return "copula.theta"

    @property
    def _independence(self) -> float:
        return self._formulas.independence

    @property
    def _values(self) -> Interval:
        low, high = self._formulas.values
        return Interval(low if self.negative else self._independence, high)

    @property
    def _chart(self) -> Interval:
        return self._formulas.chart

    def _for_rows_of(self, units: float) -> "Copula":
        if units <= 2 or self.between != COMPONENTS:
            return self
        if units > self._formulas.most_members:
            raise InputError(
                f"The {self.family} copula joins just two components, which share no load. Use 'frank', which is like "
                "it for weak dependence."
            )
        return replace(self, negative=False) if self._may_be_negative else self

    def _kendalls_tau(self, theta: Array) -> Array:
        return self._formulas.kendalls_tau(theta)

    def _positive(self, theta: Array, is_pair: bool, nearest: float = _NEAREST_FOR_R) -> _Positive:
        """It is NaN for negative dependence where there can be none."""
        nearest = _at_this_precision(nearest)
        excess, may_be_negative = theta - self._independence, is_pair and self._may_be_negative
        is_negative = (excess < 0) & may_be_negative
        size = jnp.where(is_negative, -excess, excess) * jnp.where(is_negative | (excess > -1e-12), 1.0, jnp.nan)
        kept = size + jax.lax.stop_gradient(jnp.maximum(nearest - size, 0.0))
        return _Positive(self._independence + kept, jnp.where(size < nearest, size / kept, 1.0), is_negative)

    def _is_accurate(self, log_odds: Array, theta: Array) -> Array:
        """False if theta is so near independence that R is a `blend`, and R so extreme that a straight line misses it.

        Over that stretch a tiny chance p changes by a factor of up to exp(theta log(p)^2 / 2). Only float32 gets there.
        """
        nearest, excess = _at_this_precision(_NEAREST_FOR_R), jnp.abs(theta - self._independence)
        return (excess == 0) | (excess >= nearest) | (nearest * log_odds**2 / 2 < 0.05)

    def _oriented(self, level: Level) -> Level:
        """The copula's arguments from log F and log S, or the other way."""
        return level if self.on == "cdf" else level.flipped

    @property
    def _has_signed_rows(self) -> bool:
        is_above = self.on == "cdf" or self._may_be_negative  # Whether a survivor may lie above its argument.
        return isinstance(self._formulas, Archimedean) and self.between != STRESS and is_above

    def _log_gain(self, rows: Rows, theta: Array, is_careful: bool) -> Array:
        if self.between == STRESS:
            positive = self._positive(theta, True, _NEAREST_FOR_A_ROW)
            return positive.weight * self._gain_given_stress(rows, positive)
        is_pair = rows.units == 2 and self._may_be_negative
        rows, positive = _as_pairs(rows) if is_pair else rows, self._positive(theta, is_pair, _NEAREST_FOR_A_ROW)
        return positive.weight * self._gain_among_components(rows, positive, is_pair, is_careful)

    def _gain_given_stress(self, rows: Rows, positive: _Positive) -> Array:
        own, stress = rows.level.at(slice(1, None)).kept_inside, rows.level.at(slice(1)).kept_inside
        u, other = self._oriented(own), self._oriented(stress).flipped_if(positive.is_negative)
        gains = self._formulas.log_density([u.at(None), other.at(None)], positive.theta)
        if rows.survivors is not None:
            outliving = self._oriented(self._formulas.given_other(u, other, positive.theta)).above - own.above
            gains = _weighed(rows.failed[1:], gains) + _weighed(rows.survivors[1:], outliving)
        return total(gains)

    def _gain_among_components(self, rows: Rows, positive: _Positive, is_pair: bool, is_careful: bool) -> Array:
        formulas, theta, level = self._formulas, positive.theta, rows.level.kept_inside
        is_flipped = positive.is_negative & (np.arange(len(level.below)) == 1)[:, None]
        u = self._oriented(level).flipped_if(is_flipped) if is_pair else self._oriented(level)
        if rows.survivors is None:
            return formulas.log_density([u], theta)
        independent = jnp.sum(_weighed(rows.survivors, level.above), axis=0)
        if isinstance(formulas, Archimedean) and not is_careful:
            below = jnp.where(is_flipped == (self.on == "cdf"), rows.survivors, 0.0)
            above = rows.survivors - below if self.on == "cdf" or is_pair else None
            return formulas.log_partial(u, rows.failed, below, above, rows.units, theta) - independent

        def given(latent: Array) -> Array:
            chances, log_density = formulas.given_latent(u.at(..., None), latent, theta)
            outliving = self._oriented(chances).flipped_if(is_flipped[..., None]).above
            terms = _weighed(rows.failed[..., None], log_density) + _weighed(rows.survivors[..., None], outliving)
            return jnp.sum(terms, axis=0)

        # The rarer a row is, the further out the latent values lie that explain it.
        rarity = -jnp.sum(_weighed(rows.failed, jnp.minimum(*level)), axis=0) - independent
        depth = jax.lax.stop_gradient(jnp.minimum(30 + jnp.max(rarity), 300.0))
        latent = Latent(formulas.lattice, theta, rows.units or 2 * len(level.below), depth, _MOST_NODES_OF_A_ROW)
        return latent.log_means(given, len(independent)) - independent

    def _draw(self, key: Array, theta: Array, rows: int, size: int) -> Level:
        positive = self._positive(theta, size == 2 or self.between == STRESS, _NEAREST_FOR_DRAWS)
        if self.between == STRESS:
            stress_key, own_key = jax.random.split(key)
            stress = uniform_levels(stress_key, (rows, 1))
            own = self._formulas.quantile_given_other(uniform_levels(own_key, (rows, size - 1)), stress, positive.theta)
            level = Level(*(jnp.concatenate(pair, axis=1) for pair in zip(stress, own, strict=True)))
        else:
            level = self._formulas.draw(key, positive.theta, rows, size)
        return self._oriented(level.flipped_if(positive.is_negative & (np.arange(size) == 0)))

    def _given_stress(self, p: Array, q: Array, stress: tuple[Array, Array], theta: Array) -> tuple[Array, Array]:
        """A component's chances to fail and to hold, given a stress whose own CDF and survival are `stress`."""
        positive = self._positive(theta, True)
        other = self._oriented(level_of(*stress)).flipped_if(positive.is_negative)
        given = self._oriented(self._formulas.given_other(self._oriented(level_of(p, q)), other, positive.theta))
        return positive.blend(given.chances[0], p), positive.blend(given.chances[1], q)

    def _mean(
        self, structure: Structure, p: Array, q: Array, failing: Array, theta: Array, is_careful: bool
    ) -> tuple[Array, Array]:
        if structure.size == 1:
            return structure.chance(p, q, failing), jnp.zeros(())
        table, formulas = structure.table(failing), self._formulas
        is_pair = table is not None and table.shape == (2, 2) and self._may_be_negative
        positive, u = self._positive(theta, is_pair), self._oriented(level_of(p, q))
        is_flipped = positive.is_negative & (np.arange(len(p)) == 1)
        u = u.flipped_if(is_flipped) if is_pair else u
        is_small = table is not None and table.size <= _MOST_SIGNED_TERMS and structure.size <= _MOST_SIGNED_COMPONENTS
        depth = DEPTH if is_careful else _USUAL_DEPTH

        def latent_mean(log_odds: Array, theta: Array, constants: tuple[Structure, Array, Array]) -> Array:
            (structure, failing, is_low), u = constants, level_at_log_odds(log_odds[:, None])

            def given(latent: Array) -> Array:
                low, high = formulas.chances_given_latent(u, latent, theta)
                return structure.chance(jnp.where(is_low, low, high), jnp.where(is_low, high, low), failing)

            return Latent(formulas.lattice, theta, structure.size, as_float(depth), _MOST_NODES_OF_R).mean(given)

        def by_the_latent_variable() -> tuple[Array, Array]:
            at = u.below - u.above, positive.theta, (structure, failing, (is_flipped != (self.on == "cdf"))[:, None])
            # A table's groups are fewer than the parameters behind them, and so are the derivatives in them.
            mean = latent_mean(*at) if table is None else forward_only_in_both(latent_mean, *at)
            return mean, as_float(math.exp(-depth))

        if isinstance(formulas, Archimedean) and table is not None and is_small:
            table = jnp.flip(table) if self.on == "cdf" else table
            table = jnp.where(positive.is_negative, jnp.flip(table, -1), table) if is_pair else table
            joined, rounding = signed = _by_inclusion_and_exclusion(formulas, table, u, positive.theta)
            if is_careful:
                joined, rounding = when(~(rounding < _MOST_LOST * joined), by_the_latent_variable, signed)
        else:
            joined, rounding = by_the_latent_variable()
        return positive.blend(joined, structure.chance(p, q, failing)), positive.weight * rounding


def _weighed(weights: Array, logs: Array) -> Array:
    return weights * jnp.where(weights > 0, logs, 0.0)


def _as_pairs(rows: Rows) -> Rows:
    """Rows of two units with a slot for each, even where the second was withdrawn at the first slot."""
    if rows.survivors is None:
        return rows
    has_own = rows.failed[0] + rows.survivors[0] < 2

    def spread(field: Any) -> Array:
        return jnp.stack([field[0], jnp.where(has_own, field[-1], field[0])])

    failed = jnp.stack([rows.failed[0], jnp.where(has_own, rows.failed[-1], 0.0)])
    return rows._replace(level=Level(*map(spread, rows.level)), failed=failed, survivors=1 - failed)


def _by_inclusion_and_exclusion(formulas: Archimedean, table: Array, u: Level, theta: Array) -> tuple[Array, Array]:
    """The mean of a table by the number of each group that lie below u, and a bound on its rounding error.

    It is a signed sum of the copula's values, or of their complements where those are the smaller.
    """
    signed, sizes = table, table
    for axis, entries in enumerate(table.shape):
        size, count = entries - 1, range(entries)
        ways = np.array([[math.comb(size, j) * math.comb(j, i) for i in count] for j in count], float)
        signs = (-1.0) ** np.add.outer(count, count)
        signed, sizes = (
            jnp.moveaxis(jnp.tensordot(matrix, each, (1, axis)), 0, axis)
            for matrix, each in ((ways * signs, signed), (ways, sizes))
        )
    log_t = formulas.log_generator(u, theta)
    direct, complement = [signed.ravel()[0], sizes.ravel()[0]], [table.ravel()[-1], table.ravel()[-1]]
    for index in list(np.ndindex(table.shape))[1:]:
        logs = [math.log(count) + log_t[group] for group, count in enumerate(index) if count]
        below, above = formulas.transform(
            logs[0] if len(logs) == 1 else jax.nn.logsumexp(jnp.stack(logs)), theta
        ).chances
        direct = [direct[0] + signed[index] * below, direct[1] + sizes[index] * below]
        complement = [complement[0] - signed[index] * above, complement[1] + sizes[index] * above]
    mean, bound = (jnp.where(direct[1] < complement[1], *pair) for pair in zip(direct, complement, strict=True))
    return mean, 20 * epsilon() * bound
