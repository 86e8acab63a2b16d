"""The pure estimate."""

from collections.abc import Sequence
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.anywhere import with_idle_slots_last
from .._data.designs import Drawn
from .._data.observed import Observed, with_values
from .._data.schemes.censored import Censored
from .._errors import InputError, confidence_level, explaining_derivatives, instance
from .._fitting.maximum import BestFit
from .._fitting.own_likelihood import agreement
from .._fitting.solution import Optimum, Solution
from .._methods.base import ShippedMethod, guarded, prepare
from .._methods.estimator import FIELDS, Estimator, Traits, judged_if_local, run_chain
from .._methods.likelihood.mle import MLE
from .._methods.own import as_method
from .._methods.problem import Problem
from .._model.cases import Cases, Member, member_of
from .._model.effects import for_covariates
from .._model.joint import JointModel
from .._numerics.derivatives import without_derivative
from .._numerics.fallback import Fallback
from .._numerics.gathering import gathered
from .._numerics.keys import key_from, words_of
from .._numerics.pytree import Module, Partial, fresh, is_traced
from .._numerics.status import Status, first_status, is_among
from .._quantities.base import Quantity
from .._quantities.reliability import checked_quantity
from .._runtime.fingerprints import Fingerprints, traced_as, tracing_once
from .._runtime.settings import numpy_promotion
from ._fit import HARD_ONE_IN, PureFit, WithStatus, require_float64, screened

_THOROUGH = Fallback.ADAPTIVE_RULE | Fallback.ALL_NODES | Fallback.FINER_GRID


@final
class PureEstimate(WithStatus):
    """An estimate of R, or of another quantity. Its numbers are NaN unless it is `ok`, and where a method has none.

    Attributes:
        value, std_error, lower, upper: The estimate and its interval.
        failure_probability, failure_lower, failure_upper: The same for 1 - R, with digits that R has no room for.
        status: 0, or a code that `explain` puts into words.
    """

    value: Array
    std_error: Array
    lower: Array
    upper: Array
    failure_probability: Array
    failure_lower: Array
    failure_upper: Array


@final
class _Attempt(Module):
    """A method's steps, and the statuses of the attempts before it that it may mend."""

    chain: tuple[Partial, ...]
    mends: tuple[Status, ...]


@final
class _Case(Module):
    """A method, prepared for one design."""

    model: JointModel
    layouts: tuple[Observed, ...]
    attempts: tuple[_Attempt, ...]
    traits: Traits


def _estimators(method: ShippedMethod, problem: Problem) -> list[tuple[Estimator, tuple[Status, ...]]]:
    """The first attempt and those that differ from it, each with the statuses that call for it.

    Nothing can be compiled on demand here, so one further attempt has all the remedies but the method's own start. A
    method with derivatives takes a single attempt, since those cannot follow a gathered one.
    """
    if method._traits.is_differentiable:
        return [(prepare(method, problem._replace(fallback=_THOROUGH)), ())]
    first, thorough = prepare(method, problem), prepare(method, problem._replace(fallback=_THOROUGH))
    found: list[tuple[Estimator, tuple[Status, ...]]] = [(first, ())]
    mendable = first.mendable
    if len({jax.tree.structure(each.chain) for each in (first, thorough)}) > 1:
        found.append((thorough, sum((codes for each, codes in mendable.items() if each in _THOROUGH), ())))
    if codes := mendable[Fallback.OWN_START]:
        found.append((prepare(method, problem._replace(fallback=_THOROUGH | Fallback.OWN_START)), codes))
    return found


def _observed(model: JointModel, layouts: Sequence[Observed], drawn: Sequence[Drawn], traits: Traits) -> Any:
    """The samples as a method with these traits reads them, and whether they are valid for it."""
    slots = [own.in_layout(layout) for own, layout in zip(drawn, layouts, strict=True)]
    observed, status = screened(model, slots, jnp.bool_(True))
    if not traits.needs_fit:
        observed = tuple(with_values(*own, side.support) for side, own in model.paired(slots))
    elif traits.takes_padding and not traits.takes_counts:
        has_gaps = (isinstance(each.sampler.innermost, Censored) and not each.row for each in observed)
        observed = tuple(
            with_idle_slots_last(each) if gaps else each for each, gaps in zip(observed, has_gaps, strict=True)
        )
    return observed, status != Status.INVALID_DATA.value


def _case(
    fit: PureFit, quantity: Quantity, method: ShippedMethod, level: Any, member: Member, design: tuple[Observed, ...]
) -> tuple[_Case, Fingerprints]:
    model = for_covariates(fit._model.for_rows(design).for_systems(quantity._systems), design)

    def example_fit() -> Solution:
        shapes = jax.eval_shape(lambda drawn: _observed(model, design, drawn, method._traits)[0], member.drawn)
        return fit._best.optimum.on(model, jax.tree.map(lambda leaf: np.empty(leaf.shape, leaf.dtype), shapes))

    estimators = _estimators(method, Problem(model, quantity, design, level, example_fit))
    first = estimators[0][0]
    attempts = tuple(_Attempt(each.chain, codes) for each, codes in estimators)
    layouts = member.padded(design) if first.traits.takes_padding else design
    return _Case(model.with_equal_values_fixed(), layouts, attempts, first.traits), model.fingerprints(
        design
    ) + first.fingerprints


def _run(chain: tuple[Partial, ...], fit: Solution, words: Array) -> tuple[Array, Array]:
    found = run_chain(chain, fit, key_from(words))[1]
    return found.numbers, found.status


@jax.jit
def _estimate(cases: Cases, drawn: tuple[Drawn, ...], best: BestFit, words: Array) -> tuple[Array, Array]:
    def of_design(case: _Case, is_own: Array) -> tuple[Array, Array]:
        model, top, (first, *others) = case.model, best.optimum, case.attempts
        observed, is_valid = _observed(model, case.layouts, drawn, case.traits)
        refusals = [(~(is_own & is_valid) | (top.status == Status.INVALID_DATA.value), Status.INVALID_DATA)]
        if model.dependence and case.traits.needs_fit:
            is_in_range = model.dependence._contains(model.values_at(top.free)[model.dependence_name])
            refusals.append(((top.status == 0) & ~is_in_range, Status.NEGATIVE_DEPENDENCE))
        if model.own_likelihood and case.traits.redraws:
            refusals.append(((top.status == 0) & ~agreement(model, observed, top.free).holds, Status.WRONG_SAMPLER))
        refusal = first_status(*refusals)
        status = first_status((refusal != 0, refusal), (True, top.status))
        # Where the fit has failed, ordinary parameters keep a method from slow searches that come to nothing.
        free = jnp.where(status == 0, top.free, 0.0)
        covariance = jnp.where(status == 0, top.free_covariance, jnp.eye(top.free.size))
        fit = Optimum(top.log_likelihood, free, covariance, status).on(model, observed)
        found = _run(first.chain, fit, words)
        for attempt in others:
            found = gathered(is_among(found[1], attempt.mends), _run, (attempt.chain, fit, words), found, HARD_ONE_IN)
        numbers, status = judged_if_local(*found, best.is_local & case.traits.rests_on_maximum, case.traits.is_strict)
        return jnp.where(refusal == 0, numbers, jnp.nan), first_status((refusal != 0, refusal), (True, status))

    return cases.apply(of_design)


@explaining_derivatives()
@numpy_promotion()
def estimate(
    fit: PureFit, quantity: Any, method: Any = None, level: Any = 0.95, key: Array | None = None
) -> PureEstimate:
    """Estimate a system's R, or any other quantity, from a pure fit, as `Fit.estimate` does.

    The estimate and the limits of `MLE` have derivatives in the data and in the model's known parameters. So has what
    a method of your own computes from the fit. To ask for a derivative of any other method raises an error.

    >>> import jax, jaxrel
    >>> with jax.enable_x64(True):
    ...     fit = jaxrel.pure.fit(jaxrel.Model("exponential"), jaxrel.Data([2.0, 4.0], [0.5, 1.5]))
    ...     round(float(jaxrel.pure.estimate(fit, jaxrel.SOutOfK(1, 1), jaxrel.MLE("wald")).value), 6)
    0.75

    Args:
        method: `MLE()` by default. One that does not apply to the model or to the scheme raises an `InputError`.
        key: The JAX random key of a method that draws. By default it is `jax.random.key(0)`.
    """
    require_float64("jaxrel.pure.estimate")
    instance("fit", fit, PureFit, "jaxrel.pure.fit(model, data)")
    if np.ndim(fit.status):
        raise InputError("estimate takes one fit, and these are several. Map it over them with jax.vmap.")
    method = as_method(MLE() if method is None else fresh(method))
    if method._traits.needs_fit and not fit._model.names:
        raise InputError(
            "Every parameter is known, so there is nothing to estimate. Use model.reliability({}, system)."
        )
    why = "A limit has no derivative in its level. Use finite differences."
    level = without_derivative(level, why) if is_traced(level) else confidence_level(level)
    member = member_of(fit._model, fit._data, is_by_unit=not method._traits.takes_counts)
    try:
        with tracing_once():
            quantity = checked_quantity(fresh(quantity), fit._model)
            cases, by_design = zip(
                *(_case(fit, quantity, method, level, member, each) for each in member.designs), strict=True
            )
    except jax.errors.JAXTypeError as error:
        raise InputError(
            f"{method._label()} needs the numbers of the quantity, the method and the level as plain ones here. Make "
            "these outside the transformed function, and do not pass them to it as arguments."
        ) from error
    arguments = guarded(method, (Cases(cases, member.number), member.drawn, fit._best))
    with traced_as(tuple(dict.fromkeys(mark for fingerprints in by_design for mark in fingerprints))):
        numbers, status = _estimate(*arguments, words_of(key))
    failure, _, failure_lower, failure_upper = (
        numbers[1] if quantity._is_reliability else jnp.full(len(FIELDS), jnp.nan)
    )
    value, std_error, lower, upper = numbers[0]
    return PureEstimate(status, value, std_error, lower, upper, failure, failure_lower, failure_upper)
