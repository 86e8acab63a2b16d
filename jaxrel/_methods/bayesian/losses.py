"""Loss functions. Under each, the Bayes estimate is g^-1(E g(R)) for some g."""

import abc
from typing import Any, final

import jax.numpy as jnp
from jax import Array

from ..._errors import InputError, instance, number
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
