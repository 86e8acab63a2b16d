"""The pure fit, and the status by which it and a pure estimate say how they ended."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.anywhere import are_valid, within_support
from .._data.designs import Drawn
from .._data.observed import Observed, SlotValues
from .._data.stack import has_dependent_rows
from .._errors import InputError, explaining_derivatives
from .._families.base import Params
from .._families.registry import try_family
from .._fitting.identifiability import has_own_family, unidentified
from .._fitting.maximum import BestFit, climbed_from, searched
from .._fitting.solution import newton_step
from .._fitting.start import first_guess, start_hint
from .._model.cases import Cases, member_of
from .._model.effects import for_covariates, with_levels
from .._model.joint import JointModel
from .._model.model import AnyModel, with_data
from .._numerics.derivatives import implicitly
from .._numerics.gathering import gathered
from .._numerics.logspace import as_float
from .._numerics.pytree import Module, is_traced
from .._numerics.status import Status, first_status, has_value
from .._runtime.fingerprints import traced_as
from .._runtime.settings import config, numpy_promotion

HARD_ONE_IN = 64  # The share of a batch whose hard work is done at once.
_USUAL_STEPS = 12  # Few climbs to a single peak take more.


class WithStatus(Module):
    """A result that says how it ended."""

    status: Array

    @property
    def ok(self) -> Array:
        """Whether it has its numbers. If so, a `status` other than 0 is a reason to doubt them."""
        return has_value(self.status)


def explain(status: Any) -> Any:
    """The cause that a status stands for, and the remedy. It is empty for 0. An array of statuses gives a list.

    >>> import jaxrel
    >>> jaxrel.pure.explain(12).partition(".")[0]
    'A sample has no failure, so the likelihood has no maximum'
    """
    if is_traced(status):
        raise InputError("explain gives text, so it cannot run under jit or vmap. Return the status, and explain it.")
    codes = np.asarray(status)
    if codes.dtype.kind not in "iu" or not np.isin(codes, list(Status)).all():
        raise InputError(f"explain takes the status of a pure fit or estimate, as in fit.status; got {status!r:.60}.")
    return np.vectorize(lambda code: Status(code).message, otypes=[object])(codes).tolist()


@final
class PureFit(WithStatus):
    """A fit by maximum likelihood. Its numbers are NaN unless it is `ok`.

    Attributes:
        params, std_errors: Dicts by parameter name.
        covariance: The inverse of the observed information, in the order of the model's `names`.
        log_likelihood: At the maximum.
        status: 0, or a code that `explain` puts into words.
    """

    params: dict[str, Array]
    std_errors: dict[str, Array]
    covariance: Array
    log_likelihood: Array
    _model: JointModel
    _data: Any
    _best: BestFit


class Screened(NamedTuple):
    """A data set's samples, and the status that says whether a model can be fitted to them."""

    observed: tuple[Observed, ...]
    status: Array


def require_float64(what: str) -> None:
    if not config.jax_enable_x64:
        raise InputError(
            f"{what} needs float64, and JAX is set to float32. Call jax.config.update('jax_enable_x64', True) at the "
            "start, or enter `with jax.enable_x64(True):` outside any jit."
        )


def screened(
    model: JointModel, slots: Sequence[tuple[Observed, SlotValues]], is_possible: Array, free: Array | None = None
) -> Screened:
    """What `usable` does on the host. A failure at zero is judged at `free`, or else at ordinary parameters."""
    values = model.values_at(as_float(np.linspace(0.4, 0.7, len(model.names))) if free is None else free)
    pairs = [within_support(side.family, side.params(values), *own) for side, own in model.paired(slots)]
    observed, are_outside = zip(*pairs, strict=True)
    is_valid = is_possible & jnp.all(jnp.stack([are_valid(*own) for own in slots]))
    for place in model.joined_places(observed):  # A row cannot lose a unit that says nothing.
        is_valid &= jnp.all(observed[place].present == slots[place][0].present)
    status = first_status((~is_valid, Status.INVALID_DATA), (jnp.any(jnp.stack(are_outside)), Status.OUTSIDE_SUPPORT))
    return Screened(observed, status)


def _highest(
    model: JointModel, observed: tuple[Observed, ...], hint: Array, start: Array | None, refusal: Array
) -> BestFit:
    """One climb; and for the data sets that need it, the full search. It keeps a maximum reached from a given start.

    Where there is a single peak, the search ends at the same one. So a long climb is left to it, and delays no others.
    """
    begin = first_guess(model, observed, hint) if start is None else start
    most_steps = _USUAL_STEPS if model.is_regular_on(observed) else None
    best = climbed_from(model, observed, jnp.where(refusal == 0, begin, jnp.nan), most_steps)
    best = best.failing_if(refusal != 0, refusal)
    hint = hint if start is None else jnp.where(best.optimum.status == 0, best.optimum.free, hint)
    best = gathered(
        best.needs != 0, functools.partial(searched, has_lbfgs=True), (model, observed, hint), best, HARD_ONE_IN
    )
    if not has_own_family(model):
        return best

    def is_unidentified(model: JointModel, free: Array) -> Array:
        return jnp.any(unidentified(model, free, len(observed)))

    found = gathered(best.looks_singular, is_unidentified, (model, best.optimum.free), jnp.bool_(False), HARD_ONE_IN)
    return best.failing_if(found, Status.UNIDENTIFIED)


def _near(best: BestFit, *arguments: Any) -> Callable[..., BestFit]:
    nearby = newton_step(best.optimum, *arguments)
    return lambda *given: best._replace(optimum=nearby(*given))


@jax.jit
def _fit(
    cases: Cases, drawn: tuple[Drawn, ...], is_possible: Array, is_dependent: Array, start: Params | None
) -> tuple[BestFit, dict[str, Any]]:
    def of_design(case: tuple[JointModel, tuple[Observed, ...]], is_own: Array) -> tuple[BestFit, dict[str, Any]]:
        model, slots = case[0], [own.in_layout(layout) for own, layout in zip(drawn, case[1], strict=True)]
        observed, refusal = screened(model, slots, is_possible & is_own)
        refusal = first_status((refusal != 0, refusal), (is_dependent, Status.DEPENDENT_ROWS))
        hint = as_float(start_hint(model, *zip(*slots, strict=True)))
        best = implicitly(_highest, _near)(
            model, observed, hint, None if start is None else model.free_vector(start), refusal
        )
        has_a_spike = screened(model, slots, is_possible, best.optimum.free).status != 0
        best = best.failing_if((best.optimum.status == 0) & has_a_spike, Status.OUTSIDE_SUPPORT)
        top = best.optimum.on(model, observed)
        flags = ((holds, flag) for flag, holds in best.flags(top).items())
        status = first_status((top.status != 0, top.status), *flags)
        numbers = {name: getattr(top, name) for name in ("params", "std_errors", "covariance", "log_likelihood")}
        factor = jnp.where(top.status == 0, 1.0, jnp.nan)
        return best, jax.tree.map(lambda each: factor * each, numbers) | {"status": status}

    return cases.apply(of_design)


@explaining_derivatives()
@numpy_promotion()
def fit(model: AnyModel, data: Any, start: Mapping[str, Any] | None = None) -> PureFit:
    """Fit `model` by maximum likelihood, as `jaxrel.fit` does.

    Its numbers have derivatives in the data and in the model's known parameters, from the score equation. These are
    NaN where a dependence is estimated at an edge of its range, or a threshold by the nearest value.

    >>> import jax, jaxrel
    >>> def rate(x):
    ...     return jaxrel.pure.fit(jaxrel.Model("exponential", stress=0.5), jaxrel.Data(x)).params["strength.rate"]
    >>> with jax.enable_x64(True):
    ...     jax.grad(rate)(jax.numpy.array([1.0, 3.0])).round(6).tolist()
    [-0.125, -0.125]

    Args:
        data: A `Data`, or under `jax.vmap` one of a `stack`. For a `CustomModel`, whatever its likelihood takes.
        start: Parameters by name from which to climb first, such as the true ones of a simulation. That saves the
            search for a start. If the climb fails, the search is made after all.
    """
    require_float64("jaxrel.pure.fit")
    joint, data = with_data(model, data)
    for side in joint.sides:
        try_family(side.family)
    member = member_of(joint, data)
    joint = with_levels(joint, member.designs)
    begin = None if start is None else joint.checked_params(start)
    cases = Cases(
        [(for_covariates(joint.for_rows(each), each), member.padded(each)) for each in member.designs], member.number
    )
    is_dependent = not (model._stated_dependence or joint.has_effects) and has_dependent_rows(data)
    with traced_as(joint.fingerprints(member.designs[0])):
        best, fields = _fit(cases, member.drawn, member.is_possible, is_dependent, begin)
    return PureFit(**fields, _model=joint, _data=data, _best=best)
