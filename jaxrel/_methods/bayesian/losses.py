"""Loss functions. Under each, the Bayes estimate is g^-1(E g(R)) for some g."""

import abc
from typing import Any, final

import jax.numpy as jnp
from jax import Array

from ..._errors import InputError, instance, number
from ..._joint import JointModel
from ..._numerics.logspace import sigmoid, softplus
from ..._numerics.pytree import Module


class Loss(Module, abc.ABC):
    """A loss, given by its g and that function's inverse."""

    @abc.abstractmethod
    def _terms(self, log_odds: Array) -> Array:
        """g(R) along a new first axis, in two forms: one keeps its digits near R = 0, the other near R = 1."""

    @abc.abstractmethod
    def _estimate(self, means: Array) -> tuple[Array, Array]:
        """The estimates of R and of 1 - R, from the means of both forms."""

    @abc.abstractmethod
    def _log_term(self, x: Array, log_x: Array) -> Array:
        """log g(x), with g in the form that is positive."""

    @abc.abstractmethod
    def _from_log(self, log_mean: Array) -> Array:
        """The inverse of that."""

    @abc.abstractmethod
    def _distance_from_end(self, mean: Array, is_high: Array) -> Array:
        """The estimate of 1 - R from the mean of the second of the `_terms`; or of R, if the first vanishes at 0."""

    def _relative(self, x: Array, centre: Array) -> Array:
        """g at values of a parameter, measured from g at `centre` so that it stays in range."""
        return jnp.exp(jnp.minimum(self._log_term(x, jnp.log(x)) - self._log_term(centre, jnp.log(centre)), 690))

    def _parameter(self, mean: Array, centre: Array) -> Array:
        """A parameter's estimate, from the mean of `_relative`."""
        return self._from_log(jnp.log(mean) + self._log_term(centre, jnp.log(centre)))

    def _check_parameters(self, model: JointModel) -> None:
        """Raise if it is no loss for one of the parameters."""

    def _label(self) -> str:
        return f", {self!r}"


def as_loss(loss: Any) -> Loss:
    loss = SquaredError() if loss is None else loss
    instance("loss", loss, Loss, "jaxrel.SquaredError(), jaxrel.Linex(1.0) or jaxrel.GeneralEntropy(1.0)")
    return loss


def _nonzero(what: str, value: Any, most: float) -> float:
    if not 0 < abs(checked := number(what, value)) <= most:
        raise InputError(f"{what} must be non-zero and at most {most:g} in size; got {checked:g}.")
    return checked


@final
class SquaredError(Loss):
    """(d - R)^2, which gives the posterior mean."""

    def _terms(self, log_odds: Array) -> Array:
        return jnp.stack([sigmoid(log_odds), sigmoid(-log_odds)])

    def _estimate(self, means: Array) -> tuple[Array, Array]:
        return jnp.where(means[0] < 0.5, means[0], 1 - means[1]), means[1]

    def _distance_from_end(self, mean: Array, is_high: Array) -> Array:
        return mean

    def _log_term(self, x: Array, log_x: Array) -> Array:
        return log_x

    def _from_log(self, log_mean: Array) -> Array:
        return jnp.exp(log_mean)

    def _relative(self, x: Array, centre: Array) -> Array:
        return x - centre

    def _parameter(self, mean: Array, centre: Array) -> Array:
        return centre + mean

    def _label(self) -> str:
        return ""


@final
class Linex(Loss):
    """exp(c (d - R)) - c (d - R) - 1, which gives -log(E exp(-c R)) / c. With c > 0, too high a d costs more."""

    c: float

    def __post_init__(self) -> None:
        self._set(c=_nonzero("Linex's c", self.c, 500))

    def _terms(self, log_odds: Array) -> Array:
        return jnp.expm1(self.c * jnp.stack([-sigmoid(log_odds), sigmoid(-log_odds)]))

    def _estimate(self, means: Array) -> tuple[Array, Array]:
        value, complement = -jnp.log1p(means[0]) / self.c, jnp.log1p(means[1]) / self.c
        # A mean near -1 has lost its digits; the other form is then the large one.
        first = (means[1] < -0.5) | ((means[0] > -0.5) & (value < 0.5))
        return jnp.where(first, value, 1 - complement), jnp.where(first, 1 - value, complement)

    def _distance_from_end(self, mean: Array, is_high: Array) -> Array:
        return jnp.where(is_high, 1, -1) * jnp.log1p(mean) / self.c

    def _log_term(self, x: Array, log_x: Array) -> Array:
        return -self.c * x

    def _from_log(self, log_mean: Array) -> Array:
        return -log_mean / self.c


@final
class GeneralEntropy(Loss):
    """(d / R)^q - q log(d / R) - 1, which gives (E R^-q)^(-1/q). With q = -1 that is the posterior mean."""

    q: float

    def __post_init__(self) -> None:
        self._set(q=_nonzero("GeneralEntropy's q", self.q, 50))

    def _terms(self, log_odds: Array) -> Array:
        exponent = jnp.minimum(self.q * softplus(-log_odds), 690)
        return jnp.stack([jnp.exp(exponent), jnp.expm1(exponent)])

    def _estimate(self, means: Array) -> tuple[Array, Array]:
        log_value = -jnp.where(means[0] < 0.5, jnp.log(means[0]), jnp.log1p(means[1])) / self.q
        return jnp.exp(log_value), -jnp.expm1(log_value)

    def _distance_from_end(self, mean: Array, is_high: Array) -> Array:
        return -jnp.expm1(-jnp.log1p(mean) / self.q)

    def _log_term(self, x: Array, log_x: Array) -> Array:
        return -self.q * log_x

    def _from_log(self, log_mean: Array) -> Array:
        return jnp.exp(-log_mean / self.q)

    def _check_parameters(self, model: JointModel) -> None:
        for name in (name for name in model.names if model._domain(name).low < 0):
            raise InputError(f"{name} can be negative, so it has no estimate under {self!r}. Use another loss.")


def summarise(log_odds: Array, masses: Any, loss: Loss) -> tuple[Array, Array, Array]:
    """The Bayes estimates of R and 1 - R, and the posterior standard deviation, from weighted log odds."""

    def mean(terms: Array) -> Array:
        return jnp.sum((terms * masses).reshape(2, -1), axis=1)

    both = SquaredError()._terms(log_odds)
    means = mean(both)
    variances = mean((both - means.reshape((2,) + (1,) * log_odds.ndim)) ** 2)
    deviation = jnp.sqrt(jnp.where(means[0] < means[1], variances[0], variances[1]))
    return *loss._estimate(mean(loss._terms(log_odds))), deviation


def summarise_parameter(values: Array, masses: Any, centre: Array, loss: Loss) -> tuple[Array, Array]:
    """The Bayes estimate of a parameter and its posterior standard deviation, from weighted values near `centre`."""

    def mean(terms: Array) -> Array:
        return jnp.sum(jnp.where(masses > 0, terms * masses, 0.0))

    moves = values - centre
    return loss._parameter(mean(loss._relative(values, centre)), centre), jnp.sqrt(mean((moves - mean(moves)) ** 2))
