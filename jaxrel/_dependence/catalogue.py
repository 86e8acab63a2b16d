"""The families of copulas, with theta as in Hofert, Kojadinovic, Maechler and Yan (2018)."""

import math
from collections.abc import Sequence
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr, ndtri

from .._families.interval import POSITIVE, REAL, Interval
from .._numerics.blocks import total
from .._numerics.logspace import (
    log1mexp,
    log1mexp_exp,
    log_depth,
    log_expm1_exp,
    log_neg_log1mexp,
    log_neg_log1mexp_exp,
    log_softplus,
    softplus,
    wide_log,
)
from .._numerics.quadrature import gauss_legendre
from .._numerics.special import normal_chances
from .._numerics.types import Numbers
from .._numerics.variates import exponential, log_gamma_as_in_jax, open_uniform
from .._runtime.settings import numpy_promotion
from .formulas import Archimedean, CopulaFormulas, log_polynomial
from .latent import gamma_lattice, logarithmic_lattice, normal_lattice, sign_lattice
from .levels import Level, least_chance, level_at_log_depth, level_at_log_odds, level_of, uniform_levels
from .stable import draw_log_stable, stable_lattice


@final
class Clayton(Archimedean):
    """psi(t) = (1 + t)^(-1 / theta)."""

    values, chart, lattice = POSITIVE, Interval(-1.0, math.inf), staticmethod(gamma_lattice)

    def kendalls_tau(self, theta: Array) -> Array:
        return theta / (theta + 2)

    def log_generator(self, u: Level, theta: Array) -> Array:
        return log1mexp(theta * u.below) - theta * u.below

    def log_slope(self, u: Level, theta: Array) -> Array:
        return jnp.log(theta) - (theta + 1) * u.below

    def transform(self, log_t: Array, theta: Array) -> Level:
        return Level(log_u := -softplus(log_t) / theta, log1mexp(log_u))

    def log_derivative(self, order: Numbers, most: int, log_t: Array, theta: Array) -> Array:
        factors = sum(jnp.where(order > i, jnp.log(1 / theta + i), 0.0) for i in range(most))
        return factors - (1 / theta + order) * softplus(log_t)

    def given_other(self, u: Level, other: Level, theta: Array) -> Level:
        log_ratio = self.log_generator(u, theta) + theta * other.below
        return level_at_log_depth(jnp.log1p(1 / theta) + log_softplus(log_ratio))

    def quantile_given_other(self, chance: Level, other: Level, theta: Array) -> Level:
        return self.transform(log_expm1_exp(jnp.log(-chance.below / (1 + 1 / theta))) - theta * other.below, theta)

    def draw_latent(self, key: Array, theta: Array, rows: int) -> Array:
        return log_gamma_as_in_jax(key, 1 / theta, (rows,))


@final
class Gumbel(Archimedean):
    """psi(t) = exp(-t^(1 / theta))."""

    values, chart, lattice, independence = Interval(1.0, math.inf), POSITIVE, staticmethod(stable_lattice), 1.0

    def kendalls_tau(self, theta: Array) -> Array:
        return (theta - 1) / theta

    def log_generator(self, u: Level, theta: Array) -> Array:
        return theta * wide_log(-u.below)

    def log_slope(self, u: Level, theta: Array) -> Array:
        return jnp.log(theta) + (theta - 1) * jnp.log(-u.below) - u.below

    def transform(self, log_t: Array, theta: Array) -> Level:
        return level_at_log_depth(log_t / theta)

    def log_derivative(self, order: Numbers, most: int, log_t: Array, theta: Array) -> Array:
        powers = np.arange(most + 1.0)

        def following(row: Array, done: Any) -> tuple[Array, Array]:
            """Each row is over the factorial of its order, which keeps it within range."""
            own = (done - powers + powers * (theta - 1) / theta) * row
            return (jnp.append(0.0, row[:-1]) / theta + own) / (done + 1), row

        coefficients = jax.lax.scan(following, jnp.asarray(1.0 * (powers == 0)), powers, unroll=most < 8)[1]
        factorial = jnp.asarray([math.lgamma(each + 1) for each in powers])[order.astype(jnp.int32)]
        polynomial = log_polynomial(coefficients, order, log_t / theta)
        return factorial + polynomial - jnp.exp(log_t / theta) - order * log_t

    def given_other(self, u: Level, other: Level, theta: Array) -> Level:
        log_gap = log_softplus(self.log_generator(u, theta) - self.log_generator(other, theta))
        first = wide_log(-other.below) + log_expm1_exp(log_gap - jnp.log(theta))
        return level_at_log_depth(jnp.logaddexp(first, jnp.log((theta - 1) / theta) + log_gap))

    def draw_latent(self, key: Array, theta: Array, rows: int) -> Array:
        return draw_log_stable(key, theta, rows)


@final
class Frank(Archimedean):
    """psi(t) = -log(1 - (1 - exp(-theta)) exp(-t)) / theta."""

    values, chart, lattice = REAL, REAL, staticmethod(logarithmic_lattice)

    def kendalls_tau(self, theta: Array) -> Array:
        """From Debye's integral, whose integrand is taken less its first two terms at zero."""
        (nodes, weights), size = gauss_legendre(48), jnp.where(theta < 0, -theta, theta)
        safe = jnp.where(size < 0.01, 1.0, size)
        near = jnp.where(safe < 40, safe, 40.0)
        x = near[..., None] * nodes
        excess = near * jnp.sum(weights * (x / jnp.expm1(x) - 1 + x / 2), axis=-1)
        excess += (safe**2 - near**2) / 4 - (safe - near)
        return jnp.where(size < 0.01, theta / 9 - theta**3 / 900, jnp.sign(theta) * 4 * excess / safe**2)

    def _parts(self, u: Level, theta: Array) -> tuple[Array, Array, Array]:
        """theta u, and the logs of 1 - exp(-theta u) and of 1 - exp(-theta (1 - u))."""
        below, above = (theta * jnp.where(chance < least_chance(), least_chance(), chance) for chance in u.chances)
        return below, log1mexp(-below), log1mexp(-above)

    def log_generator(self, u: Level, theta: Array) -> Array:
        scaled, below, above = self._parts(u, theta)
        return log_softplus(above - below - scaled)

    def log_slope(self, u: Level, theta: Array) -> Array:
        scaled, below, _ = self._parts(u, theta)
        return jnp.log(theta) - scaled - below

    def _log_exponent(self, log_t: Array, theta: Array) -> Array:
        """The log of t - log(1 - exp(-theta))."""
        return log_t + softplus(log_neg_log1mexp(-theta) - log_t)

    def transform(self, log_t: Array, theta: Array) -> Level:
        below = log_neg_log1mexp_exp(self._log_exponent(log_t, theta)) - jnp.log(theta)
        above = log_softplus(theta + log1mexp(-theta) + log1mexp_exp(log_t)) - jnp.log(theta)
        smaller = jnp.where(below < above, below, above)
        return Level(smaller, log1mexp(smaller)).flipped_if(below >= above)

    def log_derivative(self, order: Numbers, most: int, log_t: Array, theta: Array) -> Array:
        coefficients, powers = np.eye(most + 1), np.arange(most + 1.0)
        for done in range(1, most):  # The polylogarithm of order -done, over done!.
            weighted = powers * coefficients[done]
            coefficients[done + 1] = (weighted + np.append(0, weighted[:-1])) / done
        factorial = jnp.asarray([math.lgamma(max(each, 1)) for each in powers])[order.astype(jnp.int32)]
        log_x = -log_expm1_exp(self._log_exponent(log_t, theta))
        polynomial = factorial + log_polynomial(jnp.asarray(coefficients), order, log_x)
        return jnp.where(order > 0, polynomial, log_softplus(log_x)) - jnp.log(theta)

    def given_other(self, u: Level, other: Level, theta: Array) -> Level:
        scaled, below, above = self._parts(u, theta)
        return level_at_log_odds(scaled - theta * jnp.exp(other.below) + below - above)

    def quantile_given_other(self, chance: Level, other: Level, theta: Array) -> Level:
        return self.transform(log_softplus(chance.above - chance.below - theta * jnp.exp(other.below)), theta)

    def draw_latent(self, key: Array, theta: Array, rows: int) -> Array:
        """A mixture of geometric variables (Kemp, 1981)."""
        mixing_key, own_key = jax.random.split(key)
        log_rate = log_neg_log1mexp(-theta * open_uniform(mixing_key, (rows,)))
        log_v = jnp.log(exponential(own_key, (rows,))) - log_rate
        return jnp.where(log_v > 36, log_v, jnp.log1p(jnp.floor(jnp.exp(jnp.minimum(log_v, 36.0)))))


@jax.custom_jvp
def _lower_score(log_p: Array) -> Array:
    return ndtri(jnp.exp(log_p))


@_lower_score.defjvp
@numpy_promotion()
def _lower_score_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    score = _lower_score(*primals)
    return score, math.sqrt(2 * math.pi) * jnp.exp(primals[0] + score**2 / 2) * tangents[0]


def _normal_score(u: Level) -> Array:
    smaller = jnp.where(u.below < u.above, u.below, u.above)
    return jnp.where(u.below < u.above, 1.0, -1.0) * _lower_score(jnp.maximum(smaller, -log_depth()))


def _normal_level(score: Array) -> Level:
    smaller = log_ndtr(jnp.where(score < 0, score, -score), series_order=6)
    return Level(smaller, jnp.log1p(-jnp.exp(smaller))).flipped_if(score >= 0)


@final
class Gaussian(CopulaFormulas):
    """Normal scores with the correlation theta, through one common factor."""

    values, chart, lattice = Interval(-1.0, 1.0), Interval(-1.0, 1.0), staticmethod(normal_lattice)

    def kendalls_tau(self, theta: Array) -> Array:
        return 2 / math.pi * jnp.arcsin(theta)

    def _own_score(self, u: Level, latent: Array, theta: Array) -> Array:
        return (_normal_score(u) - jnp.sqrt(theta) * latent) * jax.lax.rsqrt(1 - theta)

    def given_latent(self, u: Level, latent: Array, theta: Array) -> tuple[Level, Array]:
        own = self._own_score(u, latent, theta)
        return _normal_level(own), (_normal_score(u) ** 2 - own**2 - jnp.log1p(-theta)) / 2

    def chances_given_latent(self, u: Level, latent: Array, theta: Array) -> tuple[Array, Array]:
        return normal_chances(self._own_score(u, latent, theta))

    def given_other(self, u: Level, other: Level, theta: Array) -> Level:
        return _normal_level((_normal_score(u) - theta * _normal_score(other)) * jax.lax.rsqrt(1 - theta**2))

    def quantile_given_other(self, chance: Level, other: Level, theta: Array) -> Level:
        return level_of(*normal_chances(theta * _normal_score(other) + jnp.sqrt(1 - theta**2) * _normal_score(chance)))

    def log_density(self, groups: Sequence[Level], theta: Array) -> Array:
        scores, others = list(map(_normal_score, groups)), sum(len(u.below) for u in groups) - 1
        mean = sum(map(total, scores)) / (others + 1)
        within = sum(total((each - mean) ** 2) for each in scores) * theta / (1 - theta)
        between = (others + 1) * mean**2 * others * theta / (1 + others * theta)
        return (between - within - others * jnp.log1p(-theta) - jnp.log1p(others * theta)) / 2

    def draw(self, key: Array, theta: Array, rows: int, size: int) -> Level:
        # From plain uniform values, XLA would make the random bits again in each use of the scores.
        normal = _normal_score(uniform_levels(key, (rows, size + 1)))
        return level_of(*normal_chances(jnp.sqrt(theta) * normal[:, :1] + jnp.sqrt(1 - theta) * normal[:, 1:]))


@final
class FarlieGumbelMorgenstern(CopulaFormulas):
    """C(u, v) = u v (1 + theta (1 - u) (1 - v)). Given a sign, each value has a linear density."""

    values, chart, lattice, most_members = Interval(-1.0, 1.0), Interval(-2.0, 2.0), staticmethod(sign_lattice), 2

    def kendalls_tau(self, theta: Array) -> Array:
        return 2 * theta / 9

    def _linear(self, u: Level, at_zero: Array, at_one: Array) -> tuple[Level, Array]:
        """Under the linear density with these heights."""
        p, q = u.chances
        given = Level(u.below + jnp.log(p + q * at_zero), u.above + jnp.log(q + p * at_one))
        return given, jnp.log(q * at_zero + p * at_one)

    def given_latent(self, u: Level, latent: Array, theta: Array) -> tuple[Level, Array]:
        root = jnp.sqrt(theta)
        root -= jax.lax.stop_gradient(jnp.maximum(root - 1, 0.0))  # Rounding may have carried it beyond 1.
        return self._linear(u, 1 + latent * root, 1 - latent * root)

    def _heights(self, other: Level, theta: Array) -> tuple[Array, Array]:
        (p, q), rest = other.chances, 1 - theta + jax.lax.stop_gradient(jnp.maximum(theta - 1, 0.0))
        return rest + 2 * theta * q, rest + 2 * theta * p

    def given_other(self, u: Level, other: Level, theta: Array) -> Level:
        return self._linear(u, *self._heights(other, theta))[0]

    def log_density(self, groups: Sequence[Level], theta: Array) -> Array:
        return self._linear(groups[0].at(0), *self._heights(groups[-1].at(-1), theta))[1]


COPULAS: dict[str, CopulaFormulas] = {
    "clayton": Clayton(),
    "gumbel": Gumbel(),
    "frank": Frank(),
    "gaussian": Gaussian(),
    "fgm": FarlieGumbelMorgenstern(),
}
