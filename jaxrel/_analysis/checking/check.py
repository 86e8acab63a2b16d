"""Comparing hand-derived formulas with autodiff."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from ..._data.flat_tree import FlatTree
from ..._data.plan import Plan
from ..._data.sample import Data, Sample
from ..._errors import InputError, number, whole
from ..._families.registry import try_family
from ..._families.symbolic import is_symbolic
from ..._fitting.own_likelihood import check_sampler_at
from ..._fitting.support import usable
from ..._model.conditions import situated
from ..._model.custom import CustomModel
from ..._model.joint import JointModel
from ..._model.model import AnyModel, joint_of_any
from ..._numerics.keys import MOST_SEED, key_from, seed_words
from ..._numerics.pytree import replace
from ..._numerics.tree_shape import TreeShape, as_arrays
from ..._quantities.reliability import checked_quantity
from ..._runtime.progress import waiting
from ..._runtime.settings import float64_defaults
from .estimates import at_the_estimates, methods_for
from .formulas import (
    ESTIMATES,
    ORDERS,
    Formula,
    FormulaError,
    Index,
    Known,
    TrialPoint,
    Truth,
    correct_value,
    distinct_indices,
    evaluate,
    samples_in,
)
from .report import Mismatch, Report
from .slips import SlipFinder
from .symbols import targets

_SPREAD = 0.3  # The standard deviation of the logs of the parameters that are tried, around those given.
_SHORT_ROWS = " NaN fills up the short rows of `values`; `rows` gives each without."


@waiting("Checking")
def check(
    model: AnyModel,
    params: Mapping[str, Any],
    plan: Plan | Data | None = None,
    *,
    data: Any = None,
    system: Any = None,
    log_likelihood: Any = None,
    score: Any = None,
    observed_information: Any = None,
    expected_information: Any = None,
    third_derivatives: Any = None,
    reliability: Any = None,
    reliability_gradient: Any = None,
    reliability_hessian: Any = None,
    variance: Any = None,
    lindley: Any = None,
    symbols: Mapping[Any, Any] | None = None,
    information: str = "observed",
    prior: Any = None,
    points: int = 20,
    seed: int = 0,
    rtol: float = 1e-6,
) -> Report:
    """Try formulas at `params` and at random points around it, each with a new data set, in float64.

    A formula is plain Python: `f(params, data)`, with floats and NumPy arrays. It returns the whole array in the order
    of `model.names`, or a dict of some entries keyed by a name or a tuple of names. Where nothing is censored,
    `data.strength.removed` holds zeros. Under a scheme, use the sample's `rows`, `withdrawals` and `scheme`. Counted
    values are repeated, and `covariates` has the conditions by name. The log-likelihood may leave out any term free of
    the parameters.

    Or it is SymPy: an expression, a matrix, or such a dict of expressions. Its sums and indices run from 1. A mismatch
    then has the `term` at fault, if just one explains the error.

    >>> import jaxrel
    >>> def information(params, data):
    ...     return {("stress.rate", "stress.rate"): data.stress.values.size / params["stress.rate"] ** 2}
    >>> params = {"strength.rate": 1, "stress.rate": 2}
    >>> jaxrel.check(jaxrel.Model("exponential"), params, jaxrel.Plan(8, 5), observed_information=information).ok
    True

    Args:
        plan, data: Simulate under a plan, or use your own data at every point. A `CustomModel` takes no plan: without
            `data`, its own `sample` draws them.
        system: Needed for R, its derivatives, `variance` and `lindley`. Under effects, give it within an `At`.
            For a `CustomModel`, it is the `Function` that gives R.
        variance, lindley: The delta-method variance of the estimate of R, and Lindley's estimate of R. Each is tried
            at the MLE of each data set.
        symbols: What each SymPy symbol stands for: a parameter's name; a part of a sample, such as "strength.values";
            numbers; or a function of (params, data). The parts are `values`, `removed`, `censored`, `size` (the number
            of values), `rows`, `columns` and `units` (the values and the withdrawn units). "covariance" is the
            inverse of the correct information, in the order of `model.names`. A symbol that is named as a parameter
            needs no entry. Each array of a `CustomModel` has `values` and `size`, as in "times.values" for the
            key "times", or "data.values" if it is the only one.
        information: "observed" or "expected": the one whose inverse is in `variance`.
        prior: The prior in `lindley`, as `Lindley` takes it. For another loss, or for the expansion at the mode, give
            the whole `Lindley`.
        points: How many points to try.
        rtol: The relative tolerance. Raise it for a formula that integrates numerically with few digits.
    """
    arguments = locals()
    formulas = {quantity: arguments[quantity] for quantity in ORDERS if arguments[quantity] is not None}
    _check_formulas(joint_of_any(model), formulas, system)
    methods = methods_for(information, prior)
    if isinstance(model, CustomModel):
        model, source = _with_own_data(model, params, plan, data, system)
        unsituated: tuple[AnyModel, Any] = model, system
        joint = model._joint
    else:
        if model.effects and isinstance(given := data if plan is None else plan, Plan | Data):
            layouts = model._joint.slots_of(given)[0] if isinstance(given, Data) else model._joint.layouts_of(given)
            model = model._for_covariates(layouts)
        unsituated, (joint, system) = (model, system), situated(model._joint, system)
        model, source = replace(model, _joint=joint), _checked_plan_or_data(joint, plan, data, formulas, system)
    if not 0 < number("rtol", rtol) < 1:
        raise InputError(f"rtol must lie between 0 and 1; got {rtol}.")

    def truth(quantity: str, trial: TrialPoint) -> Known:
        if quantity in methods:
            return at_the_estimates(methods[quantity], *unsituated, trial, rtol)
        return Known(trial, *correct_value(quantity, joint, system, trial, rtol))

    report, used = Report([], {}, {}, ""), []
    with float64_defaults():
        params = joint.checked_params(params)
        trials = _trials(model, params, source, whole("points", points, 3), whole("seed", seed, 0, MOST_SEED))
        for quantity, given in formulas.items():
            if not callable(given) or is_symbolic(given):
                known = targets(trials[0], model.known, truth, information if quantity == "variance" else "observed")
                formulas[quantity] = _derivation(quantity, given, symbols, model, known)
        for quantity, formula in formulas.items():
            own = trials[:1] if quantity in ESTIMATES and not isinstance(source, Plan) else trials  # They have one MLE.
            used.append(_compare(report, formula, quantity, model, system, own, truth))
    count = f"{min(used)} to {max(used)}" if min(used) < max(used) else str(used[0])
    whose = "simulated" if isinstance(source, Plan) else "your"
    scope = f"{model}, at {count} point{'s' * (count != '1')} with {whose} data"
    return Report(report.mismatches, report.passed, report.unchecked, scope)


def _check_formulas(model: JointModel, formulas: Mapping[str, Any], system: Any) -> None:
    if not formulas:
        raise InputError(f"There is nothing to check. Give a formula as one of: {', '.join(ORDERS)}.")
    if not model.names:
        raise InputError("Every parameter is known, so there is nothing to vary. Move some from known to params.")
    for quantity in formulas:
        if quantity.startswith(("reliability", *ESTIMATES)) and system is None:
            raise InputError(f"Checking {quantity} needs the system, as in system=jaxrel.SOutOfK(1, 4).")


def _with_own_data(model: CustomModel, params: Any, plan: Any, data: Any, system: Any) -> tuple[CustomModel, Any]:
    """The model for the shape of its data; and those data, or a plan that stands for its sampler."""
    if isinstance(plan, Plan) or (plan is not None and data is not None):
        raise InputError("A CustomModel takes no plan. Give your data=, or leave that out to draw from its sample.")
    if system is not None and tuple(checked_quantity(system, model._joint)._domain(model._joint)) != (0, 1):
        raise InputError("The system of a CustomModel is its R, as in jaxrel.Function(reliability, domain='unit').")
    if (data := data if plan is None else plan) is not None:
        return model._for_shape(TreeShape.of(data := as_arrays("data", data))), jax.device_get(data)
    model = model._for_shape(shape := model._own.shape_of_draws())
    check_sampler_at(model._joint, model._joint.checked_params(params))
    return model, Plan(FlatTree(shape))


def _checked_plan_or_data(
    model: JointModel, plan: Any, data: Any, formulas: Mapping[str, Any], system: Any
) -> Plan | Data:
    if system is not None:
        model.check_system(system)
    source = data if plan is None else plan
    if (plan is None) == (data is None) or not isinstance(source, Plan | Data):
        raise InputError("Give either a plan, such as jaxrel.Plan((10, 4), 10), or your own data=jaxrel.Data(...).")
    for side in model.sides:
        try_family(side.family)
    if isinstance(source, Data):
        for side, sample in model.paired(model.samples_of(source)):
            usable(side, sample, model.known)
    if "expected_information" in formulas:
        try:
            model.expectations(model.slots_of(source)[0] if isinstance(source, Data) else model.layouts_of(source))
        except InputError as error:
            cause, remedy = str(error).partition(" Use ")[0], "Check it under a Plan, or a smaller one."
            raise InputError(f"{cause} {remedy}") from None
    return source


def _derivation(quantity: str, given: Any, symbols: Any, model: AnyModel, known: Mapping[str, Formula]) -> Formula:
    parts = jax.tree.leaves([*given.values(), *given] if isinstance(given, Mapping) else given)
    if not any(map(is_symbolic, [*parts, *(symbols if isinstance(symbols, Mapping) else ())])):
        raise InputError(f"{quantity} must be a function of (params, data), or written in SymPy; got {given!r:.60}.")
    from .derivation import Derivation

    return Derivation(quantity, given, {} if symbols is None else symbols, model, known)


def _nearby(model: JointModel, params: dict[str, float], generator: np.random.Generator) -> dict[str, float]:
    """Random parameters around `params`. A location moves in proportion to its size."""
    free = np.asarray(model.free_vector(params))
    units = np.where(model.is_logarithmic | (free == 0), 1.0, np.abs(free))
    free = free + _SPREAD * units * generator.standard_normal(free.size)
    if model.dependence_name in model.names:
        origin = model.dependence._independence
        neutral = model.dependence._chart.free_on_host(origin)  # It keeps its sign, which a system may need.
        free[-1] = neutral + math.copysign(free[-1] - neutral, params[model.dependence_name] - origin)
    moved = model.params_at(free)
    return {name: float(value) for name, value in moved.items()}


def points_around(
    model: JointModel, params: dict[str, float], count: int, generator: np.random.Generator
) -> Iterator[tuple[dict[str, float], jax.Array]]:
    """`params`, and then random parameters around them, each with a key for its draws."""
    for i in range(count):
        yield _nearby(model, params, generator) if i else params, key_from(seed_words(int(generator.integers(2**63))))


def _trials(model: AnyModel, params: dict[str, float], source: Any, count: int, seed: int) -> list[TrialPoint]:
    def with_scheme(sample: Sample) -> Sample:
        sample = sample._recording.checked("sample", sample)._expanded() if sample.scheme else sample._expanded()
        bare = all(mark is None for mark in (sample.removed, sample.censored, sample.scheme, sample.lower))
        return replace(sample, removed=np.zeros(sample.values.shape[-1])) if bare else sample

    generator, trials = np.random.default_rng(seed), []
    for point, key in points_around(model._joint, params, count, generator):
        if isinstance(model, CustomModel):
            data = jax.device_get(model.sample(point, key)) if isinstance(source, Plan) else source
        else:
            data = jax.device_get(model.sample(point, source, key)) if isinstance(source, Plan) else source
            data = data._changed(with_scheme)
        trials.append(TrialPoint(point, data, _nearby(model._joint, point, generator)))
    return trials


def _has_gaps(data: Any) -> bool:
    return any(sample.scheme and np.isnan(sample.values).any() for sample in samples_in(data).values())


def _compare(
    report: Report,
    formula: Formula,
    quantity: str,
    model: AnyModel,
    system: Any,
    trials: Sequence[TrialPoint],
    truth: Truth,
) -> int:
    """Add one formula's outcome to `report`, and return the number of points that were compared."""
    report.passed[quantity] = []

    def fail(trial: TrialPoint, **details: Any) -> None:
        report.mismatches.append(
            Mismatch(quantity=quantity, params=trial.params | model.known, data=trial.data, **details)
        )

    with np.errstate(all="ignore"):
        known = [each for trial in trials if np.isfinite((each := truth(quantity, trial)).value).all()]
    if len(known) < min(3, len(trials)):
        cause = "The data have no estimate" if quantity in ESTIMATES else "The correct value overflows here"
        hint = f"{cause}, or R is within 1e-8 of 0 or 1. Check at less extreme parameters."
        fail(trials[0], problem="unchecked", hint=hint)
        return len(known)
    trials, given = [each.trial for each in known], []
    truths, tolerances = np.array([each.value for each in known]), np.array([each.tolerance for each in known])
    for trial in trials:
        try:
            given.append(evaluate(formula, quantity, model, trial))
            if given[-1].keys() != given[0].keys():
                raise FormulaError("wrong shape", "The formula returns other entries here than at the first point.")
        except FormulaError as error:
            fail(trial, problem=error.args[0], hint=error.args[1])
            return len(trials)

    def named(index: Index) -> tuple[str, ...]:
        return tuple(model.names[i] for i in index)

    slips, columns = SlipFinder(formula, quantity, model, system, known, truth), {}
    for index in given[0]:
        values = columns[index] = np.array([entries[index] for entries in given])
        at: Any = (slice(None), *index)
        wrong = ~(np.abs(values - truths[at]) <= tolerances[at])
        if not wrong.any():
            report.passed[quantity].append(named(index))
            continue
        twins = (other for other in columns if other != index and sorted(other) == sorted(index))
        if any(np.allclose(values, columns[other], rtol=1e-12, atol=0, equal_nan=True) for other in twins):
            continue  # Its mirror image has been reported.
        finite = np.isfinite(values)
        first = int(np.argmax(wrong if finite.all() else ~finite))
        with np.errstate(all="ignore"):
            term, hint = (
                slips.explain(index, values, truths, tolerances)
                if finite.all()
                else (None, "The formula gave NaN or infinity." + _SHORT_ROWS * _has_gaps(trials[first].data))
            )
        if quantity == "lindley" and term is None:
            hint += " See that prior= is the formula's prior, and compare its parts with the `terms` of a result."
        if quantity == "log_likelihood":
            hint += f" Both values are differences from the log-likelihood at {trials[first].base}."
        fail(
            trials[first],
            entry=named(index),
            problem="wrong" if finite.all() else "not finite",
            formula=float(values[first]),
            correct=float(truths[first, *index]),
            hint=hint.strip(),
            term=term,
            _where=f" at {(wrong if finite.all() else ~finite).sum()} of {len(trials)} points",
        )
    covered = {tuple(sorted(index)) for index in given[0]}
    report.unchecked[quantity] = [
        named(i) for i in distinct_indices(len(model.names), ORDERS[quantity]) if i not in covered
    ]
    return len(trials)
