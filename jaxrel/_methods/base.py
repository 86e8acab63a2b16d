"""What a method is: as users write one, and as jaxrel's own are built."""

import abc
import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.flat_tree import tree_in
from .._data.sample import Sample, as_sample
from .._errors import InputError
from .._fitting.solution import Solution
from .._model.joint import JointModel
from .._model.model import AnyModel, model_of
from .._numerics.derivatives import derivatives, without_derivative
from .._numerics.fallback import Fallback
from .._numerics.linalg import quadratic_form
from .._numerics.pytree import Module, Partial, replace
from .._numerics.status import Status, first_status
from .._quantities.reliability import as_quantity, checked_quantity
from .estimator import Estimator, Step, Summary, Traits, finished, run_chain
from .problem import Problem

T = TypeVar("T")

_OF_A_FIT = "params", "std_errors", "covariance", "log_likelihood"
_CLEAR_TREND = 3.1  # In standard errors. About one draw in a thousand then has a trend of the other sign.


class NotEstimatedError(InputError):
    """The method has no estimate of this parameter. A table of all the parameters passes over it."""


@final
class Estimate(Module):
    """What a method returns. Leave out what the method does not give.

    >>> import jaxrel
    >>> def plug_in(fit, system, level, key):
    ...     return jaxrel.Estimate(fit.model.reliability(fit.params, system))

    A value or limit that is not finite counts as a failure. `params=` takes the parameters that the method found, as
    a dict by name of numbers or of `Estimate`s. A result shows them, and they serve every quantity other than R.
    """

    value: Any
    std_error: Any = None
    lower: Any = None
    upper: Any = None
    _status: Any = None
    _complements: Any = None  # 1 less each of the value, the lower limit and the upper limit, with their own digits.
    params: Any = None


@final
class TracedFit(Module):
    """A fit as a user's method sees it: JAX values, under `jit` and perhaps `vmap`.

    It has `model`, `data`, `params`, `std_errors`, `covariance` and `log_likelihood`, as `Fit` does.
    """

    _solution: Solution

    def __getattr__(self, name: str) -> Any:
        if name not in _OF_A_FIT:
            raise AttributeError(
                f"The fit that a method gets has no {name}. It has model, data, {', '.join(_OF_A_FIT)}."
            )
        return getattr(self._solution, name)

    @property
    def model(self) -> AnyModel:
        return model_of(self._solution.model)

    @property
    def data(self) -> Any:
        model, observed = self._solution.model, self._solution.observed
        return tree_in(observed[0]) if model.own_likelihood else model.data_of(map(as_sample, observed))


class Method(Module, abc.ABC):
    """The base of all methods. A subclass is a frozen dataclass, and its `estimate` is a pure JAX function.

    Fields that hold floats or arrays are arguments of the compiled code. Others must be hashable.

    >>> import jaxrel
    >>> class Shrunk(jaxrel.Method):
    ...     weight: float = 0.9
    ...     def estimate(self, fit, system, level, key):
    ...         value = fit.model.reliability(fit.params, system)
    ...         return jaxrel.Estimate(self.weight * value + (1 - self.weight) / 2)
    """

    @abc.abstractmethod
    def estimate(self, fit: Any, system: Any, level: Array, key: Array) -> Estimate:
        """Estimate R from a fit, with an interval at `level` if the method has one."""

    def _label(self) -> str:
        return type(self).__name__


class ShippedMethod(Method, abc.ABC):
    """A method of jaxrel's. It holds the user's options and no more, and `prepare` makes an `Estimator` of it."""

    @property
    @abc.abstractmethod
    def _traits(self) -> Traits: ...

    def _check(self, problem: Problem) -> None:
        """Raise if it does not apply, and name a method that does."""

    @abc.abstractmethod
    def _estimator(self, problem: Problem) -> Estimator: ...

    def _label_for(self, problem: Problem, status: Status) -> str:
        """The label of a result with this status. It says which interval was used, and on which scale."""
        return self._label()

    def _own_start(self, problem: Problem) -> Step:
        """The step that stands in for a fit that failed, if it needs no maximum."""
        raise NotImplementedError(self._label())

    def _rows_read(self, problem: Problem) -> list[bool]:
        """For each sample, whether it matters which values share a row."""
        return [False] * len(problem.layouts)

    def _advice(self, model: JointModel, samples: list[Sample]) -> str | None:
        """A better method for these samples, to be mentioned under the printed result. It is no warning."""
        return None

    def estimate(self, fit: Any, system: Any, level: Array, key: Array) -> Estimate:
        """Run this method from inside one of your own, and pass on its arguments. `system` may be any quantity."""
        solution: Solution = fit._solution
        problem = Problem(solution.model, as_quantity(system), solution.observed, level, lambda: solution)  # type: ignore[arg-type]
        problem = problem._replace(fallback=Fallback.ADAPTIVE_RULE, can_retry=False)
        with contextlib.suppress(jax.errors.JAXTypeError):  # Some checks read numbers that are traced here.
            checked_quantity(problem.quantity, problem.model)
            check_applies(self, problem)
        estimator = unfinished(self, problem)
        solution, summary = run_chain(estimator.chain, guarded(self, solution), key)
        found = finished(summary, solution, estimator.traits)
        (value, error, lower, upper), (complement, _, at_upper, at_lower) = found.numbers
        lower, upper = (None, None) if summary.limits is None else (lower, upper)
        params = None if found.params is None else dict(zip(solution.model.names, found.params, strict=True))
        error = None if summary.std_error is None else error
        return Estimate(value, error, lower, upper, found.status, [complement, at_lower, at_upper], params)


def guarded(method: ShippedMethod, inputs: T) -> T:
    """What a method is about to read. If the method has no derivative, to ask for one through these raises."""
    why = (
        f"{method._label()} has no derivative. Differentiate an estimate or a limit of MLE(), use finite differences, "
        "or hold this result fixed by giving it a fit under jax.lax.stop_gradient."
    )
    return inputs if method._traits.is_differentiable else without_derivative(inputs, why)


def _check_model(method: ShippedMethod, model: JointModel) -> None:
    if model.has_effects and not method._traits.takes_effects:
        raise InputError(
            f"{method._label()} needs one distribution for each sample, and the model has effects. Use MLE(), "
            "Bootstrap() or MCMC()."
        )
    if model.own_likelihood and not method._traits.takes_own_likelihood:
        raise InputError(
            f"{method._label()} needs distributions, and a CustomModel has a likelihood alone. Use MLE(), Bootstrap() "
            "or MCMC()."
        )


def check_applies(method: ShippedMethod, problem: Problem) -> None:
    """Raise if the method does not apply, and name one that does."""
    _check_model(method, problem.model)
    method._check(problem)


def prepare(method: ShippedMethod, problem: Problem) -> Estimator:
    """The method's finished estimator for `problem`, or an `InputError` if it does not apply."""
    check_applies(method, problem)
    estimator = unfinished(method, problem)
    if method._traits.needs_a_clear_trend and problem.model.has_effects and (trend := problem.evaluator().trend):
        *earlier, last = estimator.steps
        compute = Partial(_if_trend_is_clear, last=last.compute, trend=trend)
        estimator = estimator._replace(steps=(*earlier, last._replace(compute=compute)))
    return estimator.with_finish(Fallback.OWN_START in problem.fallback and not estimator.traits.needs_maximum)


def _if_trend_is_clear(fit: Solution, key: Array, *earlier: Any, last: Partial, trend: Partial) -> Summary:
    """The summary of a crossing. A draw whose trend has the other sign would cross at the far end of the line."""
    found, (value, slope) = last(fit, key, *earlier), derivatives(functools.partial(trend, fit.model), fit.free, 1)
    is_clear = value**2 > _CLEAR_TREND**2 * quadratic_form(fit.free_covariance, slope)
    return found._replace(status=first_status((~is_clear, Status.NO_CLEAR_TREND), (True, found.status)))


def unfinished(method: ShippedMethod, problem: Problem) -> Estimator:
    """The method's steps, after those that give it a fit of the kind that it needs."""
    _check_model(method, problem.model)
    is_opened = method._traits.integrates and opened(problem.model) is not problem.model
    problem = problem._replace(model=opened(problem.model)) if is_opened else problem
    estimator = method._estimator(problem)
    has_own_start = Fallback.OWN_START in problem.fallback and not estimator.traits.needs_maximum
    first = [method._own_start(problem)] if has_own_start else []
    if is_opened:
        opening = Partial(_in_open_coordinates, needs_the_maximum=estimator.traits.expands_at_maximum)
        first.insert(0, Step(Partial(_with_opened_model) if has_own_start else opening, is_light=True))
    # Only the samples show whether a threshold lies at a value, and how a law rises from it at their covariates.
    if problem.model.jumping_thresholds or (problem.model.has_effects and problem.model.unknown_ends):
        estimator = estimator._replace(traits=estimator.traits._replace(reads_values=True))
    return estimator._replace(steps=(*first, *estimator.steps))


def evaluating(function: Callable[..., Any], problem: Problem, **options: Any) -> Step:
    """The step of `function`, with the problem's evaluator as its option `quantity`."""
    return Step(Partial(function, quantity=problem.evaluator(), **options), problem.fingerprints())


def opened(model: JointModel) -> JointModel:
    """The model with no edge in its dependence or its spread between batches, for a method that integrates."""
    return replace(model, is_opened=True) if not model.is_opened and (model.bounds or model.between_batches) else model


def _with_opened_model(fit: Solution, key: Array) -> Solution:
    """A fit that failed, under the opened model."""
    return replace(fit, model=opened(fit.model))


def _in_open_coordinates(fit: Solution, key: Array, *, needs_the_maximum: bool) -> Solution:
    """The fit under the opened model. From an edge it is moved inside, which serves as a start, but as no maximum."""
    model, inside = opened(fit.model), fit.away_from_zero(fit.free)
    if bounds := fit.model.bounds:
        inside += np.eye(inside.size)[-1] * jnp.where(
            inside[-1] <= bounds[0][-1], 0.1, -0.1 * (inside[-1] >= bounds[1][-1])
        )
    is_opened = np.isin(model.names, [model.dependence_name, *model.between_batches])
    free = jnp.where(is_opened, model.free_vector(fit.model.params_at(inside)), inside)
    slopes = jnp.exp(fit.model.log_slopes(inside) - model.log_slopes(free))
    is_refused = needs_the_maximum & (fit.is_at_an_edge | fit.has_equal_batches)
    status = first_status((fit.status != 0, fit.status), (is_refused, Status.NO_SERIES_AT_AN_EDGE))
    return replace(
        fit, model=model, free=free, free_covariance=slopes[:, None] * fit.free_covariance * slopes, status=status
    )
