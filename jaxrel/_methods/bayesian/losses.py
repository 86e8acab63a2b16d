"""Loss functions, and the Bayes estimates under them."""

import abc
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ..._errors import InputError, number, untraceable
from ..._numerics.logspace import as_float
from ..._numerics.pytree import Module, build, contents
from ..._numerics.roots import bisect
from ..._numerics.status import Status, first_status
from ..._quantities.scales import LogOdds, Scale
from ..._runtime.fingerprints import Fingerprints, fingerprint
from ..._runtime.settings import float64_defaults
from ..problem import Problem

_MOST_EXPONENT = 690.0
_TRIALS = np.array([-4.0, -2, -1, -0.3, 0.3, 1, 2, 4])  # In standard deviations from a user's loss's minimum.


class Posterior(Protocol):
    """What a loss needs of a quantity's posterior distribution. `centre` is a coordinate in its midst."""

    @property
    def scale(self) -> Scale: ...

    @property
    def centre(self) -> Array: ...

    def mean(self, function: Callable[[Array], Array]) -> Array:
        """The means of the terms that `function` of the coordinate gives along a new first axis."""
        ...


class WeightedValues(NamedTuple):
    """A posterior as coordinates with masses that add up to one."""

    scale: Scale
    centre: Array
    values: Array
    masses: ArrayLike

    def mean(self, function: Callable[[Array], Array]) -> Array:
        terms = function(self.values)
        return jnp.sum(jnp.where(self.masses > 0, terms * self.masses, 0.0).reshape(len(terms), -1), axis=1)  # type: ignore[operator]

    def offsets(self, coordinates: Array) -> Array:
        return self.scale.offset(coordinates, self.centre)[None]

    def deviation(self) -> Array:
        """The standard deviation of the quantity."""
        mean = self.mean(self.offsets)[0]
        return jnp.sqrt(self.mean(lambda coordinates: (self.offsets(coordinates) - mean) ** 2)[0])


class BayesEstimate(NamedTuple):
    """The pair that minimises the expected loss, and whether that is smooth there."""

    pair: Array
    status: ArrayLike = 0
    is_smooth: ArrayLike = True


class Loss(Module, abc.ABC):
    """The loss of an estimate d where the truth is x."""

    @abc.abstractmethod
    def _terms(self, scale: Scale, coordinates: Array, centre: Array) -> Array:
        """Two forms, along a new first axis, of the terms whose mean decides the estimate."""

    @abc.abstractmethod
    def _estimate(self, posterior: Posterior) -> BayesEstimate: ...

    def _of_errors(self, errors: np.ndarray, truth: float) -> np.ndarray:
        """On the host: the loss of each estimate that exceeds the truth by so much."""
        raise NotImplementedError(type(self).__name__)

    def _check(self, problem: Problem) -> None:
        """Raise if it is no loss for the problem's quantity."""

    def _fingerprints(self) -> Fingerprints:
        return ()

    def _label(self) -> str:
        return repr(self)

    def _in_a_program(self) -> "Loss":
        """The loss as a step takes it."""
        return self


class TransformedMean(Loss):
    """A loss whose Bayes estimate is g^-1(E g(x)) for some g.

    Its `_terms` are g measured from each of the scale's two references, so that one keeps its digits near R = 0, and
    the other near R = 1.
    """

    @abc.abstractmethod
    def _offsets(self, scale: Scale, means: Array, centre: Array) -> Array:
        """The estimate less each reference, from the mean of each form."""

    def _estimate(self, posterior: Posterior) -> BayesEstimate:
        scale, centre = posterior.scale, posterior.centre
        means = posterior.mean(lambda coordinates: self._terms(scale, coordinates, centre))
        if not isinstance(scale, LogOdds):  # A term that was cut short would decide the estimate.
            means = jnp.where(means > np.exp(_MOST_EXPONENT - 90), jnp.nan, means)
        offsets = self._offsets(scale, means, centre)
        # A mean near -1 has lost its digits, and the other form is then the large one.
        uses_first = (means[1] < -0.5) | ((means[0] > -0.5) & (offsets[0] < 0.5))
        return BayesEstimate(scale.pair_from_offsets(offsets, uses_first, centre))


class ShippedLoss(TransformedMean):
    """One of the three that users name. Each has at most one number."""

    @abc.abstractmethod
    def _log_term(self, x: Array, log_x: Array) -> Array:
        """log g(x), with g in the form that is positive."""

    @abc.abstractmethod
    def _from_log(self, log_mean: Array) -> Array:
        """The x at which `_log_term` has this value."""

    def _in_a_program(self) -> Loss:
        kind = [isinstance(self, each) for each in _SHIPPED].index(True)
        return _AnyShippedLoss(np.array(kind, np.int32), next(iter(contents(self).values()), 1.0))


@final
class _AnyShippedLoss(TransformedMean):
    """A shipped loss whose class is a run-time number too, so that all of them share a program."""

    kind: ArrayLike
    number: ArrayLike

    def _switch(self, function: Callable[[TransformedMean], Array]) -> Array:
        losses = SquaredError(), build(Linex, c=self.number), build(GeneralEntropy, q=self.number)
        return jax.lax.switch(self.kind, [functools.partial(function, loss) for loss in losses])

    def _terms(self, scale: Scale, coordinates: Array, centre: Array) -> Array:
        return self._switch(lambda loss: loss._terms(scale, coordinates, centre))

    def _offsets(self, scale: Scale, means: Array, centre: Array) -> Array:
        return self._switch(lambda loss: loss._offsets(scale, means, centre))


def _beyond_linear(x: np.ndarray) -> np.ndarray:
    """exp(x) - x - 1, with its digits near 0."""
    return np.where(
        np.abs(x) < 1e-4, x**2 / 2 * (1 + x / 3 + x**2 / 12), np.where(np.isinf(x), np.inf, np.expm1(x) - x)
    )


def _nonzero(what: str, value: object, most: float) -> float:
    if not 0 < abs(checked := number(what, value)) <= most:
        raise InputError(f"{what} must be non-zero and at most {most:g} in size; got {checked:g}.")
    return checked


@final
class SquaredError(ShippedLoss):
    """(d - x)^2, which gives the posterior mean."""

    def _of_errors(self, errors: np.ndarray, truth: float) -> np.ndarray:
        return errors**2

    def _terms(self, scale: Scale, coordinates: Array, centre: Array) -> Array:
        return scale.offsets(coordinates, centre)

    def _offsets(self, scale: Scale, means: Array, centre: Array) -> Array:
        return means

    def _log_term(self, x: Array, log_x: Array) -> Array:
        return log_x

    def _from_log(self, log_mean: Array) -> Array:
        return jnp.exp(log_mean)

    def _label(self) -> str:
        return ""


@final
class Linex(ShippedLoss):
    """exp(c (d - x)) - c (d - x) - 1, which gives -log(E exp(-c x)) / c. With c > 0, too high a d costs more."""

    c: float

    def __post_init__(self) -> None:
        self._set(c=_nonzero("Linex's c", self.c, 500))

    def _of_errors(self, errors: np.ndarray, truth: float) -> np.ndarray:
        return _beyond_linear(self.c * errors)

    def _terms(self, scale: Scale, coordinates: Array, centre: Array) -> Array:
        return jnp.expm1(jnp.minimum(-self.c * scale.offsets(coordinates, centre), _MOST_EXPONENT))

    def _offsets(self, scale: Scale, means: Array, centre: Array) -> Array:
        return -jnp.log1p(means) / self.c

    def _log_term(self, x: Array, log_x: Array) -> Array:
        return -self.c * x

    def _from_log(self, log_mean: Array) -> Array:
        return -log_mean / self.c


@final
class GeneralEntropy(ShippedLoss):
    """(d / x)^q - q log(d / x) - 1, which gives (E x^-q)^(-1/q).

    With q = -1 that is the posterior mean. With q = -2 it is the estimate under the precautionary loss (d - x)^2 / d,
    and with q = 1 that under the weighted loss (d - x)^2 / x.
    """

    q: float

    def __post_init__(self) -> None:
        self._set(q=_nonzero("GeneralEntropy's q", self.q, 50))

    def _of_errors(self, errors: np.ndarray, truth: float) -> np.ndarray:
        return _beyond_linear(self.q * np.log1p(errors / truth))

    def _terms(self, scale: Scale, coordinates: Array, centre: Array) -> Array:
        exponent = jnp.minimum(-self.q * scale.log_ratio(coordinates, centre), _MOST_EXPONENT)
        return jnp.stack([jnp.exp(exponent), jnp.expm1(exponent)])

    def _offsets(self, scale: Scale, means: Array, centre: Array) -> Array:
        first, second = scale.references(centre)
        ratio, excess = jnp.exp(-jnp.log(means[0]) / self.q), jnp.expm1(-jnp.log1p(means[1]) / self.q)
        return jnp.stack([second * ratio - first, second * excess])

    def _log_term(self, x: Array, log_x: Array) -> Array:
        return -self.q * log_x

    def _from_log(self, log_mean: Array) -> Array:
        return jnp.exp(-log_mean / self.q)

    def _check(self, problem: Problem) -> None:
        if problem.quantity._domain(problem.model).low < 0:
            raise InputError(
                f"{problem.quantity} can be negative, so it has no estimate under {self!r}. Use another loss."
            )


_SHIPPED: tuple[type, ...] = SquaredError, Linex, GeneralEntropy  # In the order of `_AnyShippedLoss._switch`.


@final
class FunctionLoss(Loss):
    """A user's function of (estimate, truth). The estimate is where the slope of its posterior mean changes sign."""

    function: Callable[[Array, Array], Any]

    def _label(self) -> str:
        name = getattr(self.function, "__name__", "")
        return name if name.isidentifier() else "own loss"

    def _fingerprints(self) -> Fingerprints:
        return (fingerprint("the loss", FunctionLoss._at, self, np.ones(()), np.ones(()), differentiated=True),)

    def _at(self, estimate: Array, truth: Array) -> Array:
        try:
            found = self.function(estimate, truth)
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise untraceable("the loss") from error
        if found is None or jnp.shape(found) != ():
            raise InputError("A loss must return one number, as lambda estimate, truth: (estimate - truth) ** 2 does.")
        return as_float(found)

    def _of_errors(self, errors: np.ndarray, truth: float) -> np.ndarray:
        with float64_defaults():
            return np.asarray(jax.vmap(self._at, (0, None))(truth + errors, as_float(truth)))

    def _losses(self, scale: Scale, estimate: Array, coordinates: Array) -> Array:
        return jnp.vectorize(self._at)(scale.value(estimate), scale.value(coordinates))[None]

    def _terms(self, scale: Scale, coordinates: Array, centre: Array) -> Array:
        return jnp.concatenate([self._losses(scale, centre, coordinates)] * 2)

    def _estimate(self, posterior: Posterior) -> BayesEstimate:
        scale, centre = posterior.scale, posterior.centre
        # A spread of the coordinate that a long tail or an atom at an end does not swell.
        unit = scale.unit(jnp.sqrt(posterior.mean(lambda z: (z[None] - centre) ** 2)[0]))
        spread = unit * jnp.sqrt(posterior.mean(lambda z: jnp.tanh((z[None] - centre) / unit) ** 2)[0])

        @jax.jit
        def risk(move: Array) -> Array:
            """The expected loss of the estimate that lies `move` spreads from the centre, and its slope."""

            def expected(at: Array) -> Array:
                return posterior.mean(lambda z: self._losses(scale, centre + spread * at, z))[0]

            pair = scale.pair(centre + spread * move)
            found = jnp.stack(jax.jvp(expected, (move,), (jnp.ones_like(move),)))
            return jnp.where(scale.within_domain(pair)[0] == pair[0], found, jnp.nan)

        def slope(t: Array) -> Array:
            found = risk(jnp.sinh(t))[1]
            return jnp.where(jnp.isnan(found) | ((found == 0) & (jnp.abs(t) > 2)), t, found)  # It overflows far out.

        best = jnp.sinh(bisect(slope, as_float(-12), as_float(12.1), steps=48))
        (least, _), (_, curvature) = jax.jvp(risk, (best,), (jnp.ones_like(best),))
        risks, slopes = jax.lax.map(risk, best + _TRIALS).T
        is_least = (least <= jnp.nanmin(risks)) & ~(slopes[3] >= 0) & ~(slopes[4] <= 0)
        value = scale.value(centre)
        has_digits = scale.slope(centre) * spread > 1e-12 * jnp.abs(value)
        status = first_status((~(is_least & has_digits) & jnp.isfinite(spread), Status.NO_LEAST_LOSS))
        is_smooth = curvature > (slopes[4] - slopes[3]) / (_TRIALS[4] - _TRIALS[3]) / 2
        return BayesEstimate(scale.pair(centre + spread * best), status, is_smooth)


def as_loss(loss: Any) -> Loss:
    if loss is None or isinstance(loss, Loss):
        return loss or SquaredError()
    if isinstance(loss, type) or not callable(loss):
        raise InputError(
            "loss must be something like jaxrel.SquaredError(), jaxrel.Linex(1.0) or jaxrel.GeneralEntropy(1.0), or a "
            f"function of (estimate, truth); got {loss!r:.60}."
        )
    return FunctionLoss(loss)
