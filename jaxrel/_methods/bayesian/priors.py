"""Priors, and their sum over a model's parameters."""

import abc
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._errors import InputError, number, unknown
from ..._families.interval import POSITIVE
from ..._model.joint import JointModel
from ..._numerics.logspace import as_float
from ..._numerics.pytree import Module, is_traced
from ..._runtime.fingerprints import Fingerprints, fingerprint


class Prior(Module, abc.ABC):
    """The prior of one parameter."""

    @abc.abstractmethod
    def _log_density(self, value: Array) -> Array:
        """The log of the prior density, up to a constant."""

    def _with_its_log(self, value: Array, log_value: Array) -> Array:
        """The same for a value whose log is known. A vague prior has mass where the value itself underflows."""
        return self._log_density(value)


def _at_least_zero(what: str, value: Any) -> Any:
    if is_traced(value):
        return value
    if (checked := number(what, value)) < 0:
        raise InputError(f"{what} cannot be negative; got {checked:g}.")
    return checked


@final
class Gamma(Prior):
    """The density theta^(shape - 1) exp(-rate theta), of mean shape / rate. Gamma(1, 0) is flat."""

    shape: float
    rate: float

    def __post_init__(self) -> None:
        self._set(shape=_at_least_zero("Gamma's shape", self.shape), rate=_at_least_zero("Gamma's rate", self.rate))

    def _log_density(self, value: Array) -> Array:
        return self._with_its_log(value, jnp.log(value))

    def _with_its_log(self, value: Array, log_value: Array) -> Array:
        return (self.shape - 1) * log_value - self.rate * value


@final
class Reciprocal(Prior):
    """The improper density 1 / theta: the default for a positive parameter."""

    def _log_density(self, value: Array) -> Array:
        return -jnp.log(value)


@final
class Normal(Prior):
    """A normal prior, cut to the parameter's domain."""

    mean: float
    sd: float

    def __post_init__(self) -> None:
        if not is_traced((self.mean, self.sd)):
            self._set(mean=number("Normal's mean", self.mean), sd=number("Normal's sd", self.sd))
            if self.sd <= 0:
                raise InputError(f"Normal's sd must be positive; got {self.sd:g}. To fix a parameter, use known=.")

    def _log_density(self, value: Array) -> Array:
        return -(((value - self.mean) / self.sd) ** 2) / 2


@final
class EvenInTau(Prior):
    """The default for a dependence: the density under which Kendall's tau is uniform."""

    dependence: Any

    def _log_density(self, value: Array) -> Array:
        return jnp.log(jax.jvp(self.dependence._kendalls_tau, (value,), (jnp.ones_like(value),))[1])


@final
class LogDensity(Prior):
    """A user's function of one parameter, or of the dict of all."""

    function: Callable[[Any], Any]

    def _log_density(self, value: Any) -> Array:
        result = as_float(self.function(value))
        if result.shape != ():
            raise InputError(f"A prior's log density must be one number; got shape {result.shape}.")
        return result


Priors = dict[str, Prior] | LogDensity


def as_priors(given: Any) -> Priors:
    """What a user gave as `prior`, with every function wrapped."""
    if isinstance(given, LogDensity):
        return given
    if callable(given):
        return LogDensity(given)
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"prior must be a dict such as {{'beta': jaxrel.Gamma(3, 2)}}, or a function; got {given!r}.")
    priors = dict(given or {})
    for name, prior in priors.items():
        if isinstance(prior, type) or not (isinstance(prior, Prior) or callable(prior)):
            raise InputError(
                f"The prior of {name} must be jaxrel.Gamma(shape, rate), jaxrel.Normal(mean, sd), jaxrel.Reciprocal() "
                f"or a function that gives a log density; got {prior!r}."
            )
    return {name: prior if isinstance(prior, Prior) else LogDensity(prior) for name, prior in priors.items()}


def check_priors(priors: Priors, model: JointModel) -> None:
    """Refuse a prior on something the model does not have. One on a known parameter has no effect."""
    if isinstance(priors, dict):
        for name, prior in priors.items():
            if name not in model.names and name not in model.known:
                raise unknown("parameter in the prior,", name, model.names)
            domain = model.dependence._values if name == model.dependence_name else model.domain(name)
            if isinstance(prior, Gamma | Reciprocal) and domain.low < 0 and name not in model.between_batches:
                raise InputError(f"{name} can be negative, so it cannot have {prior!r}. Use jaxrel.Normal(mean, sd).")


def has_own_density(priors: Priors) -> bool:
    return isinstance(priors, LogDensity) or any(isinstance(prior, LogDensity) for prior in priors.values())


def fingerprints_of_priors(priors: Priors, model: JointModel) -> Fingerprints:
    """What the priors that are a user's functions trace to now."""
    own: dict[str, tuple[Prior, Any]]
    if isinstance(priors, LogDensity):
        own = {"the prior": (priors, OrderedDict.fromkeys(model.names, np.ones(())))}
    else:
        names = (name for name in model.names if isinstance(priors.get(name), LogDensity))
        own = {f"the prior of {name}": (priors[name], np.ones(())) for name in names}
    return tuple(fingerprint(name, LogDensity._log_density, *pair, differentiated=True) for name, pair in own.items())


def prior_of(priors: dict[str, Prior], model: JointModel, name: str) -> Prior | None:
    """The prior of one parameter; None is flat."""
    if name == model.dependence_name:
        return priors.get(name, EvenInTau(model.dependence))
    if name in model.between_batches:  # Under 1 / theta the posterior would have infinite mass at zero.
        return priors.get(name)
    domain = model.domain(name)
    return priors.get(name, Reciprocal() if domain.low == 0 and not domain.bounded else None)


def log_prior(priors: Priors, model: JointModel, params: Mapping[str, Array], free: Array | None = None) -> Array:
    """The log prior density of `params`, whose `free` vector may be given. A user's joint density needs all of them."""
    if isinstance(priors, LogDensity):
        return priors._log_density(dict(params))
    logs = {x: free[i] for i, x in enumerate(model.names) if free is not None and model.domain(x) == POSITIVE}
    terms = (
        prior._with_its_log(value, logs[name]) if name in logs else prior._log_density(value)
        for name, value in params.items()
        if (prior := prior_of(priors, model, name))
    )
    return as_float(sum(terms))
