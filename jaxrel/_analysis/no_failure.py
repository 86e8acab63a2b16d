"""The classical bound from a test in which nothing failed (Nelson, 1985).

With one unknown parameter, the likelihood is the chance that nothing fails. The bound is where that chance is the
interval's tail probability. For a Weibull scale with a known shape b, its b-th power is sum(t^b) / -log(tail).
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.observed import Observed, SlotValues
from .._data.sample import Sample
from .._errors import FitError
from .._fitting.front import observe
from .._methods.base import ShippedMethod
from .._methods.intervals import tail_probability
from .._methods.likelihood.mle import MLE
from .._model.joint import JointModel
from .._numerics.fallback import cheap_rule_first
from .._numerics.logspace import floored_log
from .._numerics.roots import bisect
from .._quantities.base import Padding, Quantity
from .._quantities.evaluator import Evaluator
from .._runtime.compiling import jitted
from .._runtime.settings import float64_defaults
from .extrapolation import extrapolations
from .result import Result, result_of

LABEL = "No-failure bound"

_NODES = 2801  # At which the chance of no failure is first tabulated.


def gives_the_bound(method: ShippedMethod) -> bool:
    """Whether the bound takes this method's place. It does for the exact interval, and for any MLE's one bound."""
    return isinstance(method, MLE) and (method.interval == "exact" or method.side != "two-sided")


def _bound(
    model: JointModel, layouts: Sequence[Observed], values: Sequence[SlotValues], quantity: Evaluator, tail: Array
) -> tuple[Array, Array, Array]:
    """The bound, with what is needed to judge it.

    That is the quantity's coordinates at the bound and at some parameters within it; the pairs of the domain's lower
    end, the bound and the upper end; and whether the chance of no failure passes the tail probability just once.
    """
    observed, is_logarithmic = observe(model, layouts, values), model.is_logarithmic[0]
    wanted = jnp.log(-jnp.log(tail) * np.array([1, 0.99, 0.5, 0.1, 0.001]))

    def free_at(place: Array) -> Array:
        return (place if is_logarithmic else jnp.sinh(place))[None]

    def log_hazard(place: Array) -> Array:
        named = model.values_at(free_at(place))
        pairs = [(side, sample) for side, sample in model.paired(observed) if model.names[0] in side.names]
        margins = (sample.log_likelihood(side.family, side.params(named)) for side, sample in pairs)
        return floored_log(-sum(margins, model.log_gain(named, observed)))

    places = jnp.linspace(-700, 700, _NODES)
    table = jax.lax.map(log_hazard, places)
    is_known = ~jnp.isnan(table[1:] + table[:-1])
    passes = (jnp.diff(1 * (table > wanted[:, None]), axis=1) != 0) & is_known
    cell = jnp.argmax(passes, axis=1)
    sign = jnp.where(table[cell] > wanted, -1.0, 1.0)
    found = bisect(lambda at: sign * (jax.vmap(log_hazard)(at) - wanted), places[cell], places[cell + 1])
    # In some families a failure keeps a chance whatever the parameter is. The last that is reached then stands in.
    found = found[jax.lax.cummax(jnp.where(passes.any(axis=1), jnp.arange(found.size), 0))]
    coordinates = jax.lax.map(lambda place: quantity.at(model, free_at(place)), found)
    pairs = quantity.scale.pair(jnp.array([-jnp.inf, coordinates[0], jnp.inf]))
    is_hit = jnp.abs(log_hazard(found[0]) - wanted[0]) < 1e-6
    return coordinates, pairs, (jnp.sum(passes[0]) == 1) & is_hit


def no_failure_bound(
    model: JointModel, samples: Sequence[Sample], quantity: Quantity, side: str, level: float
) -> Result:
    """The result for samples with no failure, under a model with one unknown parameter."""
    (name,), tail = model.names, tail_probability(level, side)
    with float64_defaults():
        program = jitted(_bound, True, fingerprints=model.fingerprints() + quantity._fingerprints(model))

        def attempt(is_careful: bool) -> tuple[np.ndarray, ...]:
            evaluator = quantity._evaluator(model, Padding(is_careful))
            coordinates, pairs, is_sound = jax.device_get(program(model, *model.padded_slots(samples), evaluator, tail))
            return coordinates, np.clip(pairs, -np.finfo(float).max, np.finfo(float).max), is_sound

        coordinates, pairs, is_sound = cheap_rule_first(attempt)
    steps, what = np.diff(coordinates), "R" if quantity._is_reliability else f"the {quantity}"
    if not is_sound or not (steps[0] != 0 and np.all(steps * steps[0] >= 0)):
        raise FitError(
            f"Nothing failed, and that sets no bound on {what}: it, or the chance of no failure, does not rise or fall "
            f"steadily with {name}. Leave a scale or a rate as the unknown, or use Bayes with a proper prior."
        )
    own = "lower" if steps[0] > 0 else "upper"
    if side not in (own, "two-sided"):
        raise FitError(f"Nothing failed, so {what} has no {side} bound. Ask for the other: side={own!r}.")
    pairs = np.where(np.abs(pairs) == np.finfo(float).max, np.copysign(np.inf, pairs), pairs)
    (lower, upper), (most, least) = (pairs[:, 1:] if own == "lower" else pairs[:, :2]).tolist()
    fixed = ", ".join(f"{known} = {value:g}" for known, value in model.known.items()) or "the family"
    text = f"Nothing failed, so there is a bound but no estimate. It rests on {fixed}, which the data cannot check."
    numbers = np.array([[np.nan, np.nan, lower, upper], [np.nan, np.nan, least, most]])
    outside = tuple(extrapolations(model, samples, quantity, lower if own == "lower" else upper))
    return result_of(LABEL, quantity, level, numbers, warnings=(f"{LABEL}: {text}",), _outside=outside)
