"""Generalized pivotal draws for Pareto and two-parameter exponential samples.

On the family's own scale, a value's distance from the threshold is exponential. With N units on test and m failures,
the first failure lies an exponential distance of rate N alpha from the threshold. Independently of that, alpha times
the total of the distances from the first failure is gamma of shape m - 1 (Epstein and Sobel, 1954).
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from ..._families.ends import ExponentialForm
from ..._fitting.solution import Solution
from ..._joint import JointModel
from ..._numerics.logspace import as_float
from ..._numerics.status import Status, first_status
from ..._numerics.variates import exponential, log_gamma
from ..._observed.observed import Observed
from ..._parameterisation import Side

_MOST_AT_EDGE = 0.005  # The share of thresholds drawn outside their domain that passes without a flag.


def form_of(side: Side) -> ExponentialForm:
    form = side.family._exponential_form
    assert form
    return form


def exponential_places(model: JointModel, samples: Sequence[Observed]) -> list[int]:
    """The sides whose parameters are drawn here: those of this form that have no equation as a power family."""
    sides = [side for side, _ in model.paired(samples)]
    has_unknown_threshold = any(set(side.names) & set(model.unknown_thresholds) for side in sides)
    return [
        place
        for place, side in enumerate(sides)
        if set(side.names) & set(model.names)
        and (has_unknown_threshold or not side.family._power)
        and side.family._exponential_form
    ]


def why_not_exponential(model: JointModel, layouts: Sequence[Observed], place: int) -> str | None:
    """What a side of this form lacks for its equations to hold."""
    side, layout = model.sides[place], layouts[place]
    form, own = form_of(side), [name for name in side.names if name in model.names]
    if why := layout.sampler.why_no_pivot(layout):
        return f"complete or progressive samples, or records: {why}"
    if layout.sampler.is_truncated or not layout.sampler.closes(form.is_upper):
        return f"complete samples for {side.family.name}, or ones that are censored only far from its threshold"
    sharing = [other for other, _ in model.paired(layouts) if set(other.names) & set(own)]
    if any(other.family is not side.family for other in sharing):
        return "the sides that share a parameter to be of one family"
    if form.power and side.name_of(form.power) in own and side.name_of(form.end) in own:
        pooled = [each for other, each in model.paired(layouts) if side.name_of(form.power) in other.names]
        if sum(each.known_failures - 1 for each in pooled) < 1:
            return f"a sample of two failures or more, to estimate {side.name_of(form.power)}"
    return None


def _first_failures(fit: Solution, places: Sequence[int]) -> dict[str, tuple[Array, Array]]:
    """For each unknown threshold: the coordinate of the first failure of all its sides, and the place of that side."""

    def first(place: int) -> Array:
        sample = fit.observed[place]
        z = form_of(fit.model.sides[place]).coordinate(sample.point.x)
        return jnp.min(jnp.where(sample.full(sample.failed) > 0, z, jnp.inf))

    found = {}
    for name, threshold in fit.model.unknown_thresholds.items():
        if own := [place for place in threshold.places if place in places]:
            firsts = jnp.stack(list(map(first, own)))
            found[name] = jnp.min(firsts), jnp.array(own)[jnp.argmin(firsts)]
    return found


def draw_exponential(fit: Solution, places: Sequence[int], key: Array, count: int) -> tuple[dict[str, Array], Array]:
    """Draws of the free coordinates of these sides by name, and a status.

    Sides that share a rate add up their totals. Those that share a threshold measure from the first failure of them
    all, and only the side that had it loses a degree of freedom.
    """
    model, firsts, shapes, totals = fit.model, _first_failures(fit, places), dict[str, Array](), dict[str, Array]()
    sides, keys = {place: model.sides[place] for place in places}, jax.random.split(key, len(model.names))
    for place, side in sides.items():
        form, sample = form_of(side), fit.observed[place]
        if form.power and (power := side.name_of(form.power)) in model.names:
            end = side.name_of(form.end)
            origin, spender = firsts[end] if end in firsts else (form.coordinate(as_float(model.known[end])), -1)
            distances = form.coordinate(sample.point.x) - origin
            shapes[power] = shapes.get(power, as_float(0)) + sample.failures - as_float(spender == place)
            totals[power] = totals.get(power, as_float(0)) + sample.full(sample.units) @ distances
    drawn, outside = dict[str, Array](), as_float(0)
    for power in shapes:
        form = next(form_of(side) for side in sides.values() if power in side.names)
        log_rate = log_gamma(keys[model.names.index(power)], shapes[power], (count,)) - jnp.log(totals[power])
        drawn[power] = (log_rate - form.log_factor) / form.exponent
    values = model.with_known({name: jnp.exp(logs) for name, logs in drawn.items()})
    for end, (first, _) in firsts.items():
        own, domain = [place for place, side in sides.items() if end in side.names], model.domain(end)
        form, units = form_of(sides[own[0]]), (jnp.sum(fit.observed[i].full(fit.observed[i].units)) for i in own)
        rate = sum(n * jnp.exp(form.log_rate(sides[i].params(values))) for n, i in zip(units, own, strict=True))
        x = form.value(first - exponential(keys[model.names.index(end)], (count,)) / rate)
        outside = jnp.maximum(outside, jnp.mean(~domain.contains(x)))
        free = domain.free(domain.point(jnp.clip(x, *domain)))
        drawn[end] = jnp.clip(free, -700, 700) if domain.logarithmic else free
    has_no_spread = [(~(total > 0), Status.NO_MAXIMUM) for total in totals.values()]
    return drawn, first_status(*has_no_spread, (outside > _MOST_AT_EDGE, Status.PIVOT_AT_EDGE))
