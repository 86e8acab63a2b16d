"""Applying a method to a fit: for R, or for the parameters. Every field is filled in, and there is always a status."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError
from .._fitting.solution import Solution
from .._model import Model
from .._numerics.keys import key_from, seed_words, standard
from .._numerics.logspace import as_float
from .._numerics.pytree import replace
from .._numerics.status import MILDER_THAN_A_FAULTY_INTERVAL, Status, first_status, has_value
from .._programs.editions import Edition, fingerprint
from .._programs.jax_internals import needed_inputs
from .._systems.base import System
from .base import FIELDS, Estimate, Method, is_own, stacked

_ROUNDING = 1e-12


def edition_of(method: Method, model: Model, system: System, example_fit: Callable[[], Solution]) -> Edition:
    """What the user's code in a prepared method traces to now. `example_fit` makes a fit of the right shapes."""
    if not is_own(method):
        return method._edition(model, system, example_fit)
    arguments = method, example_fit(), method._question(model, system, False), np.ones(()), seed_words(0)
    return (fingerprint(f"the method {method._label()}", _own_estimate, *arguments),)


def rows_read_by(method: Method, fit: Solution, system: Any) -> list[bool]:
    """For each sample, whether the method may read it by rows. A user's may, if it looks at the values at all."""
    if not is_own(method):
        return method._rows_read(fit, system)

    def estimate(points: list[Any]) -> Estimate:
        observed = tuple(replace(sample, point=point) for sample, point in zip(fit.observed, points, strict=True))
        return _own_estimate(method, replace(fit, observed=observed), system, jnp.float64(0.95), seed_words(0))

    points = [sample.point for sample in fit.observed]
    needed = jax.tree.unflatten(jax.tree.structure(points), needed_inputs(jax.make_jaxpr(estimate)(points).jaxpr))
    return [any(jax.tree.leaves(each)) for each in needed]


def _own_estimate(method: Method, fit: Solution, system: Any, level: Array, seed: Any) -> Estimate:
    return method.estimate(fit, system, level, standard(key_from(seed)))


def _arguments(method: Method, fit: Solution, key: Array) -> tuple[Solution, Array]:
    return method._stand_in(fit) if method._alone else fit, standard(key) if is_own(method) else key


def _status(method: Method, fit: Solution, found: Estimate, computed: Array, outside: Any = False) -> Array:
    own = jnp.int32(0) if found._status is None else found._status
    if method._is_asymptotic and fit.model._shifts:
        milder = has_value(own) & (own != Status.IMPROPER_POSTERIOR.value)
        own = first_status((milder & fit.model._is_irregular(fit.free), Status.IRREGULAR), (True, own))
    return first_status(
        (method._needs_fit & (fit.status != 0), fit.status),
        # With no maximum of the likelihood, no part of an improper posterior is worth describing.
        (method._alone and own == Status.IMPROPER_POSTERIOR.value, Status.NO_POSTERIOR),
        (~has_value(own), own),
        (~computed, Status.NO_VALUE),
        ((own == 0) & outside, Status.OUTSIDE_UNIT_INTERVAL),
        (True, own),
    )


def _with_interval_checked(status: Array, *forms: Sequence[Array]) -> Array:
    """`status`, flagged where the interval has no width or leaves out the estimate.

    Each of `forms` is a value and its two limits. One is of R and one of 1 - R, since either may have lost its digits.
    """
    no_width = jnp.all(jnp.stack([lower == upper for _, lower, upper in forms]), axis=0)
    is_first_smaller = forms[0][0] <= forms[-1][0]
    value, lower, upper = (jnp.where(is_first_smaller, *pair) for pair in zip(forms[0], forms[-1], strict=True))
    outside = jnp.maximum(lower - value, value - upper) > _ROUNDING * jnp.abs(value)
    is_mild = jnp.isin(status, np.array(MILDER_THAN_A_FAULTY_INTERVAL, np.int32))
    return first_status(
        (is_mild & no_width, Status.NO_WIDTH), (is_mild & outside, Status.ESTIMATE_OUTSIDE_INTERVAL), (True, status)
    )


def _filled(entry: Any, status: Array) -> Array:
    return jnp.where(has_value(status), as_float(jnp.nan if entry is None else entry), jnp.nan)


def run(method: Method, fit: Solution, system: Any, level: Array, key: Array) -> Estimate:
    """`method.estimate`, with NaN for what is not given. Any `params` are a vector."""
    fit, key = _arguments(method, fit, key)
    found = method.estimate(fit, system, level, key)
    if not isinstance(found, Estimate) or found.value is None:
        raise InputError(f"{method._label()} must return a jaxrel.Estimate with a value; got {type(found).__name__}.")
    given = [found.value, found.lower, found.upper]
    if any(jnp.shape(entry) != () for entry in (*given, found.std_error) if entry is not None):
        raise InputError(f"Each field of the Estimate from {method._label()} must be one number.")
    if (found.lower is None) != (found.upper is None):
        raise InputError(f"{method._label()} gave one limit only. For a one-sided interval, make the other 0 or 1.")
    computed = jnp.isfinite(as_float(sum(entry for entry in given if entry is not None)))
    status = _status(method, fit, found, computed, (found.value < 0) | (found.value > 1))
    value, std_error, lower, upper = (_filled(getattr(found, field), status) for field in FIELDS)
    complements = [1 - value, 1 - lower, 1 - upper]
    if found._complements is not None:
        complements = [_filled(entry, status) for entry in found._complements]
    if found.lower is not None:
        status = _with_interval_checked(status, (value, lower, upper), [complements[i] for i in (0, 2, 1)])
    params = None if found.params is None else stacked(method, fit.model, found).value
    return Estimate(value, std_error, lower, upper, status, complements, found._details, params)


def run_parameters(method: Method, fit: Solution, system: Any, level: Array, key: Array) -> Estimate:
    """`method._parameters`, with a status for each. A limit may be infinite. What is not estimated is NaN, and OK."""
    size, (fit, key) = len(fit.model.names), _arguments(method, fit, key)
    found = method._parameters(fit, system, level, key)
    if found is None:
        return replace(Estimate(*jnp.full((len(FIELDS), size), jnp.nan)), _status=jnp.zeros(size, jnp.int32))
    computed = jnp.ones(size, bool)
    # `stacked` has judged a user's, who may leave parameters out, as may one that is bootstrapped.
    if not is_own(method) and getattr(method, "estimator", None) is None:
        computed = jnp.isfinite(found.value)
        for limit in (limit for limit in (found.lower, found.upper) if limit is not None):
            computed &= ~jnp.isnan(limit)
    status = _status(method, fit, found, computed)
    value, std_error, lower, upper = (_filled(getattr(found, field), status) for field in FIELDS)
    if found.lower is not None:
        status = _with_interval_checked(status, (value, lower, upper))
    return replace(Estimate(value, std_error, lower, upper), _status=status, _details=found._details)
