"""Start values from the data alone, at any scale."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.flat_tree import raveled_arrays
from .._data.observed import Observed, SlotValues, marks_of
from .._data.schemes.with_covariates import without_covariates
from .._errors import choice
from .._families.interval import POSITIVE, Interval, Point
from .._families.regression import INTERCEPT
from .._families.shifted import THRESHOLD, Shifted
from .._model.joint import JointModel
from .._numerics.callback import on_host
from .._numerics.grids import moments
from .._numerics.logspace import as_float
from .._numerics.pytree import is_traced, replace
from .._numerics.types import Numbers
from .profile import Profile
from .solution import solve
from .thresholds import bounds_at_jumps, threshold_bound

_OFFSETS = np.array([0.0, -0.5, 0.5, -1.5, 1.5])

# Distances below the smallest failure, in standard deviations of the values.
_LADDER = np.geomspace(50, 1e-5, 32)
_USUAL = 0.3

_MOST_LBFGS_STEPS = 200
_MOST_ARRAYS = 4  # Of the data of a `CustomModel`, from which start values are taken.


def _anchors(domain: Interval, support: Interval, point: Point, present: Numbers) -> tuple[Array, Array]:
    """Where a parameter would lie if it were a scale, a rate, a shape or a location; and a step to go with each."""
    centre, spread = moments(support.free(point), as_float(present))
    mean, deviation = moments(point.x, as_float(present))
    if not domain.logarithmic:
        return jnp.stack([0, centre, -centre, mean, 0, 0, 0]), jnp.stack([1, spread, spread, deviation, 0.1, 4, spread])
    size = centre if support.logarithmic else jnp.log(jnp.abs(mean))
    spreads = jnp.log(jnp.stack([spread, deviation]))
    return jnp.concatenate([jnp.stack([0, size, -size]), spreads, -spreads]), jnp.ones(7)


def _anchors_in_arrays(domain: Interval, sample: Observed) -> tuple[Array, Array]:
    """`_anchors` for the data of a `CustomModel`: those that each of its largest arrays gives.

    Some of the entries themselves are among them, since a heavy tail can put a peak at each.
    """

    def of_array(x: Array) -> tuple[Array, Array]:
        x = jnp.where(is_usable := jnp.isfinite(x) & (x != 0), x, 1.0)
        anchors, steps = _anchors(domain, POSITIVE, point := Point(x, jnp.log(jnp.abs(x)), None), is_usable)
        entries = (point.log_above if domain.logarithmic else x)[np.unique(np.linspace(0, x.size - 1, 8, dtype=int))]
        return jnp.append(anchors, entries), jnp.append(steps, jnp.full(entries.size, steps[3] / 10))

    arrays = sorted(raveled_arrays(sample), key=len, reverse=True)
    anchors, steps = map(jnp.concatenate, zip(*(of_array(x) for x in arrays[:_MOST_ARRAYS] if x.size), strict=True))
    return jnp.where(jnp.isfinite(anchors), anchors, 0.0), jnp.where(steps > 0, steps, 1.0)


def _anchors_of(model: JointModel, observed: Sequence[Observed], names: Sequence[str]) -> tuple[Array, Array]:
    pairs = []
    for name in names:
        if name == model.dependence_name:
            pairs.append((jnp.full(7, dependence_start(model)), jnp.full(7, 0.1)))
            continue
        side, sample = next(pair for pair in model.paired(observed) if name in pair[0].names)
        if model.own_likelihood:
            pairs.append(_anchors_in_arrays(model.domain(name), sample))
            continue
        support, point = side.support, sample.point
        if isinstance(side.family, Shifted) and (threshold := side.name_of(THRESHOLD)) in model.known:
            support, point = POSITIVE, side.family._beyond(point, model.known[threshold])[0]
        pairs.append(_anchors(model.domain(name), support, point, sample.present))
    return jnp.stack([pair[0] for pair in pairs]), jnp.stack([pair[1] for pair in pairs])


def candidates_for(model: JointModel, observed: Sequence[Observed], names: Sequence[str], hint: Array) -> Array:
    """A row of values to try for each of these free coordinates: its entry of `hint`, unless that is NaN."""
    anchors, steps = _anchors_of(model, observed, names)
    hinted = hint[np.array([model.names.index(name) for name in names])][:, None]
    candidates = (anchors[:, :, None] + steps[:, :, None] * _OFFSETS).reshape(len(names), -1)
    if len(names) > 1 and not (model.own_likelihood or all(side.family._traits.has_one_peak for side in model.sides)):
        # With some parameters placed, as in the search for other peaks, the rest may lie at an extreme.
        wanted = np.array([[model.domain(name).logarithmic] for name in names]) & ~jnp.all(jnp.isnan(hinted))
        candidates = jnp.concatenate([candidates, jnp.where(wanted, _extremes(observed), candidates[:, :1])], axis=1)
    return jnp.where(jnp.isnan(hinted), candidates, hinted)


def _extremes(observed: Sequence[Observed]) -> Array:
    """The logs of a scale, and of a rate, just beyond all values. A law that is cut off there may be an edge."""
    sizes = jnp.abs(jnp.concatenate([sample.point.x for sample in observed]))
    logs = jnp.log(jnp.stack([0.98 * jnp.min(sizes), 1.02 * jnp.max(sizes)]))
    return jnp.concatenate([logs, -logs])


def scan(height: Callable[[Array], Array], candidates: Array, sweeps: int = 3) -> Array:
    """The vector with the best of each row of `candidates`, chosen one coordinate at a time."""
    (size, count), height = candidates.shape, jax.jit(height)

    def consider(turn: Array, best: Any) -> Any:
        coordinate = turn // count % size
        trial = best[0].at[coordinate].set(candidates[coordinate, turn % count])
        value = height(trial)
        better = jnp.isfinite(value) & (value > best[1])
        return jnp.where(better, trial, best[0]), jnp.where(better, value, best[1])

    # A parameter that enters through one side alone could stay at an overflow until the other side's is mended,
    # so the search opens with all of them at the same anchor.
    def opening(column: Array) -> Array:
        value = height(column)
        return jnp.where(jnp.isfinite(value), value, -jnp.inf)

    first = candidates[:, 0]
    if size > 1:
        first = candidates[:, jnp.argmax(jax.lax.map(opening, candidates.T))]
    turns = count * size * (sweeps if size > 1 else 1)
    return jax.lax.fori_loop(0, turns, consider, (first, jnp.full((), -jnp.inf, first.dtype)))[0]


def dependence_start(model: JointModel) -> float:
    """The free coordinate of a weak positive dependence."""
    dependence = model.dependence
    return model.domain(model.dependence_name).free_on_host(dependence._independence + 0.3)


def _with_dependence(model: JointModel, observed: Sequence[Observed], start: Array) -> Array:
    """A start for a dependent model: where its margins' own climb ends from `start`, with a weak dependence."""
    end = solve(model.independent, observed, start, halley=False)
    margins = jnp.where(jnp.isfinite(end.free), end.inside if model.joined_places(observed) else end.free, start)
    return jnp.append(margins, dependence_start(model)) if model.dependence_name in model.names else margins


def _with_effects(model: JointModel, observed: Sequence[Observed], hint: Array, begin: Callable[..., Array]) -> Array:
    """A start at which no covariate has an effect yet: where the climb of the pooled values ends, from `begin`.

    The batches are given half the spread that would explain all that of the values.
    """
    pooled, samples = model.without_effects, list(map(without_covariates, observed))
    places = {
        name: model.names.index(own)
        for name in pooled.names
        for own in (name, f"{name}:{INTERCEPT}")
        if own in model.names
    }
    start = begin(
        pooled, samples, as_float([hint[places[name]] if name in places else np.nan for name in pooled.names])
    )
    end = solve(pooled, samples, start, halley=False)
    free, errors = (
        jnp.where(end.status == 0, *pair) for pair in ((end.inside, start), (jnp.diag(end.free_covariance), 0.01))
    )
    entries = {model.names[place]: free[pooled.names.index(name)] for name, place in places.items()}
    for side, sample in model.paired(samples):
        for name in set(side.names) & set(model.between_batches):
            variance = errors[pooled.names.index(side.plain_name(name))]
            entries[name] = jnp.sqrt(variance * jnp.sum(sample.full(sample.units))) / 2
    return as_float([entries.get(name, 0.0) for name in model.names])


def search(model: JointModel, observed: Sequence[Observed], hint: Array) -> Array:
    """A free vector from which to climb the profile likelihood. `hint` holds start values, or NaN for none."""
    if model.dependence:
        margins = model.independent
        return _with_dependence(model, observed, search(margins, observed, hint[: len(margins.names)]))
    if model.unknown_thresholds:
        return _near_a_peak(model, observed)
    if model.has_effects:
        return _with_effects(model, observed, hint, search)
    profile = Profile(model, observed)
    if not profile.rest:
        return jnp.zeros_like(hint)
    rest = scan(profile.value, candidates_for(model, observed, profile.rest, hint))
    return profile.join(rest, jnp.zeros(len(profile.powers)))


def first_guess(model: JointModel, observed: Sequence[Observed], hint: Array) -> Array:
    """A start for a first climb. Where the likelihood has a single peak, a rough one leads to the same maximum."""
    profile = Profile(model, observed)
    if model.dependence or model.unknown_thresholds or not profile.rest or not model.is_regular_on(observed):
        return search(model, observed, hint)
    if model.has_effects:
        return _with_effects(model, observed, hint, first_guess)
    anchors = candidates_for(model, observed, profile.rest, hint)[:, :: _OFFSETS.size]
    return profile.join(scan(profile.value, anchors, sweeps=1), jnp.zeros(len(profile.powers)))


def _own_starts(model: JointModel, layouts: Sequence[Observed], values: Sequence[SlotValues]) -> np.ndarray:
    given: dict[str, float] = {}
    for side, (layout, own_values) in model.paired(zip(layouts, values, strict=True)):
        if side.family._start is not None:
            for own, value in side.family._start(marks_of(layout, own_values)).items():
                given.setdefault(side.name_of(choice("start value", own, side.family.parameters)), value)
    return _as_hint(model, given)


def _as_hint(model: JointModel, given: Mapping[str, float]) -> np.ndarray:
    pairs = ((model.domain(name), float(given.get(name, np.nan))) for name in model.names)
    return np.array([domain.free_on_host(value) if domain.contains(value) else np.nan for domain, value in pairs])


def start_hint(model: JointModel, layouts: Sequence[Observed], values: Sequence[SlotValues]) -> Any:
    """The families' own start values as a free vector, with NaN where there is none.

    A user's `start` is plain Python, so it is called back if the values are traced.
    """
    if all(side.family._start is None for side, _ in model.paired(layouts)):
        return _as_hint(model, model.own_likelihood.start if model.own_likelihood else {})
    if not is_traced((model, layouts, values)):
        return _own_starts(model, layouts, values)
    return on_host(_own_starts, len(model.names), model, layouts, values)


def by_lbfgs(model: JointModel, observed: Sequence[Observed], start: Array) -> Array:
    """Where L-BFGS gets from the free vector `start`. It knows no bounds, so it moves the margins alone."""
    if model.dependence:
        margins = model.independent
        return _with_dependence(model, observed, by_lbfgs(margins, observed, start[: len(margins.names)]))
    profile = Profile(model, observed)
    if not profile.rest:
        return start
    # A location is measured in the spread of its own sample: of the values, or of their logs.
    spreads = _anchors_of(model, observed, profile.rest)[1][:, 1]
    units = jnp.where((spreads > 0) & ~profile.logarithmic, spreads, 1.0)
    return profile.join(_lbfgs_ascent(profile.value, profile.rest_of(start), units), jnp.zeros(len(profile.powers)))


def held_at(model: JointModel, observed: Sequence[Observed], distances: Array) -> tuple[Array, Array]:
    """The free vector that is best with each threshold at its distance, and whether that is a maximum."""
    pairs = zip(model.unknown_thresholds, jnp.broadcast_to(distances, len(model.unknown_thresholds)), strict=True)
    fixed = {name: threshold_bound(model, observed, name).at_distance(distance) for name, distance in pairs}
    known = model.known | model.params_at(jnp.stack(list(fixed.values())), list(fixed))
    held = replace(model, names=tuple(name for name in model.names if name not in fixed), known=known)
    start = search(held, observed, jnp.full(len(held.names), jnp.nan))
    fit = solve(held, observed, start, halley=False)
    rows = fixed | dict(zip(held.names, jnp.where(fit.status == 0, fit.free, start), strict=True))
    return jnp.stack([rows[name] for name in model.names]), fit.status == 0


def _near_a_peak(model: JointModel, observed: Sequence[Observed]) -> Array:
    """A free vector beside the highest maximum, where a threshold is unknown.

    The likelihood can rise without bound as a threshold nears the smallest failure, and a climb that strays there does
    not come back. So the profile of each threshold is followed over a ladder of distances, to find where it turns. Only
    where the density jumps does the nearest value count as a maximum.
    """
    signs = as_float([-1 if each.is_upper else 1 for each in model.unknown_thresholds.values()])
    jumps = bounds_at_jumps(model, observed)
    may_reach = jnp.stack([jumps[name].is_reached if name in jumps else False for name in model.unknown_thresholds])
    places = jnp.array([model.names.index(name) for name in model.unknown_thresholds])

    def follow(which: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        def rung(distance: Array) -> tuple[Array, Array, Array]:
            free, found = held_at(model, observed, carry[0].at[which].set(distance))
            along = as_float(np.arange(free.size) == places[which])
            value, slope = jax.jvp(lambda at: model.log_likelihood(model.values_at(at), observed), (free,), (along,))
            return free, jnp.where(found, value, jnp.nan), slope * signs[which]

        frees, values, slopes = jax.lax.map(rung, as_float(_LADDER))
        turns = (slopes[:-1] > 0) & (slopes[1:] <= 0) & jnp.isfinite(values[:-1] + values[1:])
        is_reached = may_reach[which] & (slopes[-1] > 0) & jnp.isfinite(values[-1])
        beside = jnp.append(turns, is_reached) | jnp.append(False, turns)
        best = jnp.where(jnp.any(beside), jnp.argmax(jnp.where(beside, values, -jnp.inf)), np.argmax(_LADDER < _USUAL))
        return carry[0].at[which].set(as_float(_LADDER)[best]), frees[best]

    first = jnp.full(places.size, _USUAL, float), jnp.zeros(len(model.names))
    return jax.lax.fori_loop(0, places.size, follow, first)[1]


def _lbfgs_ascent(function: Callable[[Array], Array], start: Array, units: Array) -> Array:
    """The best point that L-BFGS reaches from `start`, measuring each coordinate in its own `units`."""
    import optax

    def loss(offset: Array) -> Array:
        value = -function(start + units * offset)
        return jnp.where(jnp.isfinite(value), value, jnp.inf)

    solver = optax.lbfgs()
    value_and_gradient = optax.value_and_grad_from_state(loss)

    def advance(carry: Any) -> Any:
        offset, state, best, least, count, _ = carry
        value, gradient = value_and_gradient(offset, state=state)
        update, state = solver.update(gradient, state, offset, value=value, grad=gradient, value_fn=loss)
        better = value < least
        best, least = jnp.where(better, offset, best), jnp.where(better, value, least)
        return offset + update, state, best, least, count + 1, better

    zero = jnp.zeros_like(start)
    initial = (zero, solver.init(zero), zero, jnp.full((), jnp.inf, start.dtype), 0, True)
    end = jax.lax.while_loop(lambda carry: carry[5] & (carry[4] < _MOST_LBFGS_STEPS), advance, initial)
    return start + units * end[2]
