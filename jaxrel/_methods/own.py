"""The adapter by which a user's method, a subclass of `Method` or a plain function, becomes an estimator."""

from collections.abc import Mapping
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError, choice
from .._fitting.solution import Solution
from .._model.conditions import situated
from .._model.joint import JointModel
from .._numerics.keys import key_from, seed_words, standard
from .._numerics.logspace import as_float
from .._numerics.pytree import Partial, check_fields, replace
from .._numerics.status import Status, first_status
from .._quantities.at import At
from .._quantities.evaluator import Evaluator
from .._quantities.parameter import Parameter, marked, marks_of
from .._quantities.scales import LogOdds, Scale, free_scale, mirrored
from .._runtime.fingerprints import fingerprint, traced_as
from .._runtime.jax_internals import needed_inputs
from .._systems.base import System
from .._systems.ranked import SOutOfK
from .base import Estimate, Method, NotEstimatedError, ShippedMethod, TracedFit, evaluating
from .estimator import FIELDS, Estimator, Step, Summary, Traits
from .problem import Problem


@final
class OwnMethod(ShippedMethod):
    """`given` estimates R. Any other quantity is evaluated at the parameters that it returns along with that."""

    given: Any

    def __repr__(self) -> str:
        return repr(self.given)

    def _label(self) -> str:
        return self.given._label() if isinstance(self.given, Method) else getattr(self.given, "__name__", "function")

    @property
    def _traits(self) -> Traits:
        return Traits(takes_padding=False, takes_effects=True, takes_own_likelihood=True, is_differentiable=True)

    def _example(self, problem: Problem) -> tuple[Any, ...]:
        """Arguments of the right shapes for `_call_with_seed`."""
        assert problem.example_fit
        return self, problem.example_fit(), _system_for(problem), np.ones(()), seed_words(0)

    def _estimator(self, problem: Problem) -> Estimator:
        model, quantity, system = problem.model, problem.quantity, _system_for(problem)
        fingerprints = situated(model, system)[1]._fingerprints(model.types)
        fingerprints += (fingerprint(f"the method {self._label()}", _call_with_seed, *self._example(problem)),)
        options = {"method": self, "system": system, "level": problem.level}
        if quantity._is_reliability:
            return Estimator(self._traits, (Step(Partial(_reliability, **options), fingerprints),))
        with traced_as(fingerprints):
            given = jax.eval_shape(_names_returned, *self._example(problem))
        needed = [quantity.name] if isinstance(quantity, Parameter) else model.names
        if missing := [name for name in needed if name not in given]:
            raise NotEstimatedError(
                f"{self._label()} estimates no parameter{f' {missing[0]}' if given else 's'}, so it cannot give "
                f"{quantity}. Use MLE(), or return them as Estimate(..., params=...)."
            )
        if isinstance(quantity, Parameter):
            marks, scale = marks_of(quantity.name, model.names), free_scale(quantity._domain(model))
            last = Step(Partial(_parameter, marks=marks, scale=scale), is_light=True)
        else:
            last = evaluating(_at_its_parameters, problem)
        return Estimator(self._traits, (Step(Partial(_parameters, **options), fingerprints), last))

    def _rows_read(self, problem: Problem) -> list[bool]:
        """It may read a sample by rows if it looks at the values at all."""
        _, fit, *others = self._example(problem)

        def estimate(points: list[Any]) -> Estimate:
            observed = tuple(replace(sample, point=point) for sample, point in zip(fit.observed, points, strict=True))
            return _call_with_seed(self, replace(fit, observed=observed), *others)

        points = [sample.point for sample in fit.observed]
        needed = jax.tree.unflatten(jax.tree.structure(points), needed_inputs(jax.make_jaxpr(estimate)(points).jaxpr))
        return [any(jax.tree.leaves(each)) for each in needed]


def as_method(given: Any) -> ShippedMethod:
    """What a user has given as a method."""
    if isinstance(given, type):
        raise InputError(f"A method is an object, not a class: write {given.__name__}(...).")
    if isinstance(given, ShippedMethod) and type(given).estimate is ShippedMethod.estimate:
        return given
    if isinstance(given, Method):
        check_fields(given)
    elif not callable(given):
        raise InputError(
            f"A method is an object such as jaxrel.MLE(), or a function of (fit, system, level, key); got {given!r}."
        )
    return OwnMethod(given)


def _system_for(problem: Problem) -> Any:
    """A user's method always takes a system, which under effects is within an `At`.

    Where it is asked for its parameters alone, any system that suits will do, and any place along a crossing.
    """
    types, named = problem.model.types, problem.quantity._systems
    simplest = SOutOfK(1, dict.fromkeys(types, 1) if len(types) > 1 else 1)
    own = named[0] if problem.quantity._is_reliability else None
    system = own or problem.system_for_parameters or (named[0] if named else simplest)
    return At(system, conditions) if (conditions := problem.quantity._conditions(1.0)[0]) else system


def _with_a_stress(model: JointModel) -> JointModel:
    """A user's method may ask for R. So the model of one sample is given a constant stress within its support."""
    return (
        model
        if model.has_stress
        else replace(model, constant_stress=model.sides[0].support.point_from_free(as_float(0.0)).x)
    )


def _call(method: OwnMethod, fit: Solution, system: System, level: Array, key: Array) -> Estimate:
    function = method.given.estimate if isinstance(method.given, Method) else method.given
    found = function(TracedFit(replace(fit, model=_with_a_stress(fit.model))), system, level, standard(key))
    if not isinstance(found, Estimate) or (found.value is None and not found.params):
        raise InputError(f"{method._label()} must return a jaxrel.Estimate with a value; got {type(found).__name__}.")
    if not isinstance(found.params, Mapping | None):
        raise InputError(f"The params of the Estimate from {method._label()} must be a dict by name.")
    return found


def _call_with_seed(method: OwnMethod, fit: Solution, system: System, level: Array, seed: Array) -> Estimate:
    return _call(method, fit, system, level, key_from(seed))


def _names_returned(method: OwnMethod, fit: Solution, *others: Any) -> dict[str, None]:
    return dict.fromkeys(_by_name(method, fit.model, _call_with_seed(method, fit, *others)))


def _by_name(method: OwnMethod, model: JointModel, found: Estimate) -> dict[str, Estimate]:
    """The `params` of an estimate, each as an `Estimate`."""
    given = {
        choice(f"parameter from {method._label()},", name, model.names): each
        if isinstance(each, Estimate)
        else Estimate(each)
        for name, each in (found.params or {}).items()
    }
    if any(jnp.shape(entry) != () for each in given.values() for entry in _fields(each) if entry is not None):
        raise InputError(f"Each of the params from {method._label()} must be one number, or an Estimate of such.")
    return given


def _fields(estimate: Estimate | None) -> list[Any]:
    return [getattr(estimate, field, None) for field in FIELDS]


def _table(given: Mapping[str, Estimate], model: JointModel) -> Array:
    """A row of `FIELDS` for each parameter, with NaN for what is not given."""
    rows = (_fields(given.get(name)) for name in model.names)
    return as_float([[jnp.nan if entry is None else entry for entry in row] for row in rows])


def _reliability(fit: Solution, key: Array, *, method: OwnMethod, system: System, level: Array) -> Summary:
    found, label = _call(method, fit, system, level, key), method._label()
    if found.value is None:
        raise InputError(f"{label} must return a jaxrel.Estimate with a value; this one has parameters alone.")
    if any(jnp.shape(entry) != () for entry in _fields(found) if entry is not None):
        raise InputError(f"Each field of the Estimate from {label} must be one number.")
    if (found.lower is None) != (found.upper is None):
        raise InputError(f"{label} gave one limit only. For a one-sided interval, make the other 0 or 1.")
    given = as_float([entry for entry in (found.value, found.lower, found.upper) if entry is not None])
    complements = 1 - given if found._complements is None else as_float(found._complements[: given.size])
    pairs = jnp.where(jnp.isfinite(given), jnp.stack([given, complements]), jnp.nan)
    params = None if found.params is None else _table(_by_name(method, fit.model, found), fit.model)[:, 0]
    status = 0 if found._status is None else found._status
    return Summary(LogOdds(), pairs[:, 0], found.std_error, pairs[:, 1:] if given.size > 1 else None, status, params)


def _parameters(fit: Solution, key: Array, *, method: OwnMethod, system: System, level: Array) -> tuple[Array, Array]:
    """The `_table` of the parameters that the method returns, and 1 for each entry of it that was given."""
    given = _by_name(method, fit.model, _call(method, fit, system, level, key))
    is_given = [[entry is not None for entry in _fields(given.get(name))] for name in fit.model.names]
    return _table(given, fit.model), as_float(is_given)


def _parameter(fit: Solution, key: Array, returned: tuple[Array, Array], *, marks: Array, scale: Scale) -> Summary:
    row, is_given = (marked(each, marks) for each in returned)
    is_missing = jnp.isnan(row) & (is_given > 0) & (np.array(FIELDS) != "std_error")
    status = first_status((jnp.any(is_missing), Status.NO_VALUE))
    return Summary(scale, mirrored(row[0]), row[1], mirrored(row[2:]), status, is_judged=True)


def _at_its_parameters(fit: Solution, key: Array, returned: tuple[Array, Array], *, quantity: Evaluator) -> Summary:
    params = returned[0][:, 0]
    free = fit.model.free_vector(dict(zip(fit.model.names, params, strict=True)))
    return Summary(quantity.scale, quantity.scale.pair(quantity.at(fit.model, free)), params=params)
