"""A prepared method: a chain of steps from a fit to a summary.

The first steps gather evidence on the parameters, such as resampled fits or a Markov chain. The next evaluates the
quantity there, and the last ones make an interval and an estimate under a loss. Chains that begin alike share the work
of those steps.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from .._fitting.solution import Solution
from .._numerics.fallback import Fallback
from .._numerics.logspace import as_float
from .._numerics.pytree import Partial
from .._numerics.status import (
    MILDER_THAN_A_FAULTY_INTERVAL,
    MILDER_THAN_A_LOCAL_MAXIMUM,
    MILDER_THAN_AN_EDGE,
    REFUSALS,
    UNFITTED,
    Status,
    first_status,
    has_value,
    is_among,
)
from .._quantities.scales import Scale
from .._runtime.fingerprints import Fingerprints
from .._systems.padded import TRAPEZOID, rules_in

FIELDS = ("value", "std_error", "lower", "upper")

_ROUNDING = 1e-12
_FROM_A_NAN = Status.NO_VALUE, Status.NO_LIMIT, Status.NO_PEAK  # How a method ends where the cheap rule for R fails.


class Summary(NamedTuple):
    """What the last step returns. A *pair* is a value and its mirror image, as the quantity's scale gives them.

    Attributes:
        value: A pair.
        limits: The lower and the upper limit of each member of the pair, by rows; or None.
        params: The parameters that the method found, in the order of their names; or None.
        details: What the step's `describe` needs.
        is_judged: Whether `status` already says if the numbers are missing.
    """

    scale: Scale
    value: Array
    std_error: ArrayLike | None = None
    limits: Array | None = None
    status: ArrayLike = 0
    params: Array | None = None
    details: Any = None
    is_judged: bool = False


class CheckedSummary(NamedTuple):
    """A judged `Summary`. Its numbers are NaN if it failed.

    Attributes:
        numbers: A row for the value and one for its mirror image, each with the columns `FIELDS`. The limits of the
            mirror image are swapped, so that the lower comes first.
    """

    numbers: Array
    status: Array
    params: Array | None
    details: Any


class Traits(NamedTuple):
    """What a method needs of its data and its fit.

    Attributes:
        needs_fit: Whether it uses the model's families at all.
        needs_maximum: Whether it needs the MLE to exist. If not, its estimator has a start of its own.
        uses_likelihood: If not, the fit is only its start, and doubts about the fit do not concern it.
        is_at_maximum: Whether its estimate is the quantity at the MLE.
        is_asymptotic: Whether it rests on the likelihood's being nearly normal.
        reads_values: Whether it needs more of the samples than their numbers of failures.
        takes_padding: Whether it can be given padded samples.
        takes_counts: Whether a value may stand for several units. If not, such a value is repeated.
        takes_effects: Whether the units of a sample may have distributions that differ, by covariates and batches.
        takes_own_likelihood: Whether it needs no more of a model than a `CustomModel` has.
        redraws: Whether it draws data sets from the fit.
        needs_a_clear_trend: Whether it finds a crossing for many parameter values, whose trends must agree in sign.
        integrates: Whether it averages over the parameters, and so needs coordinates that have no bounds.
        expands_at_maximum: Whether it is a series about the MLE, which must then lie on no edge.
        is_differentiable: Whether its results have derivatives in the data and in the known parameters.
        is_strict: Whether it fails where a flag would say that its limits do not hold. So does the default method.
        status_at_a_value: What becomes of an asymptotic method where a threshold is estimated by the nearest value.
            By default it fails. With a flag, it keeps its estimate and loses its interval.
    """

    needs_fit: bool = True
    needs_maximum: bool = True
    uses_likelihood: bool = True
    is_at_maximum: bool = False
    is_asymptotic: bool = False
    reads_values: bool = True
    takes_padding: bool = True
    takes_counts: bool = False
    takes_effects: bool = False
    takes_own_likelihood: bool = False
    redraws: bool = False
    needs_a_clear_trend: bool = False
    integrates: bool = False
    expands_at_maximum: bool = False
    is_differentiable: bool = False
    is_strict: bool = False
    status_at_a_value: Status = Status.INVALID_AT_A_VALUE

    @property
    def rests_on_maximum(self) -> bool:
        """Whether doubts about the maximum of the likelihood concern its result."""
        return self.needs_fit and self.uses_likelihood


class Step(NamedTuple):
    """One link of a chain.

    Attributes:
        compute: A pure function of the fit, a random key, and the results of the earlier steps. If it returns a
            `Solution`, later steps get that in place of the fit.
        fingerprints: Those of the user's code that enters the chain here.
        is_light: Whether it does little even if the method does much.
        describe: For one data set, on the host: a function of the same results and its own, which gives further fields
            of the `Result`.
    """

    compute: Partial
    fingerprints: Fingerprints = ()
    is_light: bool = False
    describe: Callable[..., dict[str, Any]] | None = None


class Estimator(NamedTuple):
    """A method, prepared for one problem.

    Attributes:
        steps: Its chain. The last step returns a `Summary`.
        doubts: Gives the warnings that follow from the fields that its steps describe.
    """

    traits: Traits
    steps: tuple[Step, ...]
    doubts: Callable[[dict[str, Any]], list[str]] | None = None

    @property
    def fingerprints(self) -> Fingerprints:
        return sum((step.fingerprints for step in self.steps), ())

    @property
    def mendable(self) -> dict[Fallback, tuple[Status, ...]]:
        """For each fallback, the statuses of its results that this may mend."""
        return {
            Fallback.OWN_START: () if self.traits.needs_maximum else (*UNFITTED, Status.NO_OPTIMUM),
            Fallback.ADAPTIVE_RULE: _FROM_A_NAN if TRAPEZOID in rules_in(self.chain) else (),
            Fallback.ALL_NODES: (Status.NODES_LEFT_OUT,),
            Fallback.FINER_GRID: (Status.POSTERIOR_UNRESOLVED,),
        }

    @property
    def chain(self) -> tuple[Partial, ...]:
        return tuple(step.compute for step in self.steps)

    def with_finish(self, has_own_start: bool = False) -> "Estimator":
        """The same with a last step that judges the summary and fills in every field."""
        *earlier, last = self.steps
        compute = Partial(_finished, last=last.compute, traits=self.traits, has_own_start=has_own_start)
        return self._replace(steps=(*earlier, last._replace(compute=compute)))


def fallbacks_for(estimators: Sequence[Estimator], status: np.ndarray) -> dict[Fallback, np.ndarray]:
    """For each fallback, a mask of the statuses that it may mend. Several estimators run along their last axis."""
    if not status.any():
        return {}
    asked = [each.mendable for each in estimators]
    if len(asked) == 1:
        return {fallback: np.isin(status, codes) for fallback, codes in asked[0].items()}
    return {
        fallback: np.stack([np.isin(status[..., i], own[fallback]) for i, own in enumerate(asked)], axis=-1)
        for fallback in asked[0]
    }


def _refused_if_strict(numbers: Array, status: Array, is_strict: Any) -> tuple[Array, Array]:
    """A result, which becomes a failure if its method `is_strict` and its flag is among the `REFUSALS`."""
    if is_strict is False:
        return numbers, status
    checks = ((is_strict & (status == flag.value), failure) for flag, failure in REFUSALS.items())
    status = first_status(*checks, (True, status))
    return jnp.where(has_value(status)[..., None, None], numbers, jnp.nan), status


def judged_if_local(numbers: Array, status: Array, is_local: Array, is_strict: Any) -> tuple[Array, Array]:
    """A result's numbers and status, given whether it rests on a maximum that is only local."""
    is_flagged = is_local & (is_among(status, MILDER_THAN_A_LOCAL_MAXIMUM) | (is_strict & has_value(status)))
    return _refused_if_strict(numbers, first_status((is_flagged, Status.LOCAL_MAXIMUM), (True, status)), is_strict)


def advanced(fit: Solution, earlier: tuple[Any, ...], result: Any) -> tuple[Solution, tuple[Any, ...]]:
    """The fit and the earlier results as the step after the one with this `result` gets them."""
    return (result, earlier) if isinstance(result, Solution) else (fit, (*earlier, result))


def run_chain(chain: Iterable[Partial], fit: Solution, key: Array) -> tuple[Solution, Any]:
    """The last fit and the last result of a whole chain, within one traced function."""
    earlier: tuple[Any, ...] = ()
    for compute in chain:
        fit, earlier = advanced(fit, earlier, compute(fit, key, *earlier))
    return fit, earlier[-1]


def _finished(
    fit: Solution, key: Array, *earlier: Any, last: Partial, traits: Traits, has_own_start: bool
) -> CheckedSummary:
    return finished(last(fit, key, *earlier), fit, traits, has_own_start)


def finished(found: Summary, fit: Solution, traits: Traits, has_own_start: bool = False) -> CheckedSummary:
    own, value = jnp.asarray(found.status, jnp.int32), found.value[0]
    has_no_interval: Any = False
    is_at_a_value: Any = False
    if traits.is_asymptotic and fit.model.unknown_ends:
        is_irregular = has_value(own) & (own != Status.IMPROPER_POSTERIOR.value) & fit.is_irregular
        is_at_a_value = jnp.any(fit.thresholds_at_values) if fit.model.jumping_thresholds else False
        has_no_interval = is_at_a_value & (traits.status_at_a_value != Status.OK)
        own = first_status((is_irregular, Status.IRREGULAR), (has_no_interval, traits.status_at_a_value), (True, own))
    if traits.is_asymptotic and fit.model.bounds:
        is_milder = is_among(own, MILDER_THAN_AN_EDGE)
        own = first_status((is_milder & fit.is_at_an_edge, Status.AT_AN_EDGE), (True, own))
    limits = jnp.full((2, 2), jnp.nan) if found.limits is None else found.limits
    is_computed = jnp.isfinite(value) & (found.limits is None or has_no_interval | ~jnp.any(jnp.isnan(limits[0])))
    limits = jnp.where(has_no_interval, jnp.nan, limits) if fit.model.jumping_thresholds else limits
    status = first_status(
        (traits.needs_fit & (fit.status != 0), fit.status),
        # With no maximum of the likelihood, no part of an improper posterior is worth describing.
        (has_own_start and own == Status.IMPROPER_POSTERIOR.value, Status.NO_POSTERIOR),
        (~has_value(own), own),
        (not found.is_judged and ~is_computed, Status.NO_VALUE),
        ((own == 0) & (found.scale.within_domain(found.value)[0] != value), Status.OUTSIDE_UNIT_INTERVAL),
        (True, own),
    )
    error = as_float(jnp.nan if found.std_error is None else found.std_error)
    numbers = as_float([[value, error, *limits[0]], [found.value[1], error, *limits[1, ::-1]]])
    numbers = jnp.where(has_value(status), numbers, jnp.nan)
    status = status if found.limits is None else _with_interval_checked(status, numbers, is_at_a_value)
    return CheckedSummary(*_refused_if_strict(numbers, status, traits.is_strict), found.params, found.details)


def _with_interval_checked(status: Array, numbers: Array, is_at_a_value: Any) -> Array:
    """`status`, flagged where the interval has no width or leaves out the estimate.

    Both rows of the numbers are read, since either R or 1 - R may have lost its digits. A threshold that
    `is_at_a_value` surely overshoots the truth, so that a valid interval leaves it out.
    """
    has_no_width = jnp.all(numbers[:, 2] == numbers[:, 3])
    value, _, lower, upper = jnp.where(numbers[0, 0] <= numbers[1, 0], numbers[0], numbers[1])
    is_outside = jnp.maximum(lower - value, value - upper) > _ROUNDING * jnp.abs(value)
    is_mild = is_among(status, MILDER_THAN_A_FAULTY_INTERVAL)
    return first_status(
        (is_mild & has_no_width, Status.NO_WIDTH),
        (is_mild & is_outside & jnp.logical_not(is_at_a_value), Status.ESTIMATE_OUTSIDE_INTERVAL),
        (True, status),
    )
