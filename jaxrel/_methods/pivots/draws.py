"""Generalized pivotal draws of a model's parameters.

Each equation sets a function of the data and the parameters, whose law is known, equal to a draw from that law. Samples
that share a parameter add up their equations for it. Each sample's own parameter then follows from a further one.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._data.observed import Observed
from ..._errors import InputError
from ..._families.base import Params
from ..._families.ends import ExponentialForm
from ..._fitting.profile import own_power
from ..._fitting.solution import Solution
from ..._model.joint import JointModel
from ..._model.side import Side
from ..._numerics.blocks import block_size
from ..._numerics.grids import cubic_at
from ..._numerics.logspace import as_float
from ..._numerics.order import sort
from ..._numerics.roots import bisect
from ..._numerics.status import Status, first_status
from ..._numerics.variates import any_log_gamma, exponential, log_gamma
from .ratio import why_no_gamma

NODES = 129  # At which the baseline's equation is tabulated.

_REACH = 30.0  # How far from the fit the log of the baseline's parameter is followed.
_NO_SPREAD = -25.0  # The log of a pivot that stays zero but for rounding, as when all values are equal.
_MOST_AT_EDGE = 0.005  # The share of draws with no solution in the domain that passes without a flag.

Drawn = tuple[dict[str, Array], Array]
"""Draws of some free coordinates by name, and a status."""


class Group(NamedTuple):
    """The sides, by place, that share the unknown parameter `name`; or if that is None, one that has none."""

    name: str | None
    places: tuple[int, ...]
    normal: bool


def _is_normal(side: Side) -> bool:
    return side.family._traits.location_and_scale == "normal"


def _common(model: JointModel, side: Side) -> list[str]:
    """The side's unknown parameters that other sides could share."""
    own = ("sigma",) if _is_normal(side) else side.power.baseline_names if side.family._power else ()
    return [name for name in map(side.name_of, own) if name in model.names]


def groups_of(model: JointModel, samples: Sequence[Observed]) -> list[Group]:
    found, apart = dict[Any, Group](), _exponential_places(model, samples)
    for place, (side, _) in enumerate(model.paired(samples)):
        if set(side.names) & set(model.names) and place not in apart:
            name = next(iter(_common(model, side)), None)
            group = found.get(name or place, Group(name, (), _is_normal(side)))
            found[name or place] = group._replace(places=(*group.places, place))
    return list(found.values())


def _why_not(model: JointModel, side: Side, layout: Observed) -> str | None:
    if layout.sampler.is_truncated:
        return "samples that are not left-truncated"
    if _is_normal(side):
        if side.name_of("mu") in model.names and sum(side.name_of("mu") in other.names for other in model.sides) > 1:
            return "each side to have its own mu"
        return None if layout.sampler.complete else f"complete samples for {side.family.name}"
    if not side.family._power:
        return (
            f"power families, normal, lognormal or two-parameter exponential, and {side.family.name} is none of these"
        )
    if own_power(model, side) is None:
        return "each power to be unknown and unshared"
    if len(baseline := _common(model, side)) > 1:
        return f"at most one unknown parameter in a baseline: fix {' or '.join(baseline)} with known="
    return why_no_gamma(side, layout)


def check(model: JointModel, layouts: Sequence[Observed]) -> None:
    """Raise unless every unknown parameter has an equation."""
    for place in _exponential_places(model, layouts):
        if reason := _why_not_exponential(model, layouts, place):
            raise InputError(f"Pivotal needs {reason}. Use Bootstrap('t') or Bayes() instead.")
    for group in groups_of(model, layouts):
        sides = [(model.sides[place], layouts[place]) for place in group.places]
        reasons = [_why_not(model, *pair) for pair in sides]
        freedom = sum(layout.known_failures - _spent(model, side) for side, layout in sides)
        if len({_is_normal(side) for side, _ in sides}) > 1:
            reasons.append(f"the families that share {group.name} to be of one kind")
        if group.name and freedom < 1 and not any(layout.sampler.may_lack_failures for _, layout in sides):
            reasons.append(f"a sample of two failures or more, to estimate {group.name}")
        if reason := next(filter(None, reasons), None):
            instead = "Bootstrap('t')" if model.jumping_thresholds else "MLE(interval='rstar')"
            raise InputError(f"Pivotal needs {reason}. Use {instead} instead.")


def _spent(model: JointModel, side: Side) -> int:
    """The degrees of freedom that the side's own parameter takes."""
    return int(not _is_normal(side) or side.name_of("mu") in model.names)


def _normal(fit: Solution, group: Group, key: Array, count: int) -> Drawn:
    """The sum of squares over sigma^2 is chi-square, and each mean is normal and independent of it."""
    model, moments, squares, freedom = fit.model, [], as_float(0), as_float(0)
    for side, sample in ((model.sides[place], fit.observed[place]) for place in group.places):
        z, weights, mu = side.support.free(sample.point), sample.full(sample.failed), side.name_of("mu")
        mean = model.known.get(mu, jnp.sum(weights * z) / sample.failures)
        squares, freedom = squares + jnp.sum(weights * (z - mean) ** 2), freedom + sample.failures - _spent(model, side)
        moments += [(side, mean, sample.failures)] * _spent(model, side)
    spread_key, *keys = jax.random.split(key, 1 + len(moments))
    drawn = {}
    if group.name:
        drawn[group.name] = (jnp.log(squares / 2) - any_log_gamma(spread_key, freedom / 2, (count,))) / 2
    for (side, mean, n), own in zip(moments, keys, strict=True):
        sigma = jnp.exp(drawn[group.name]) if group.name else model.known[side.name_of("sigma")]
        drawn[side.name_of("mu")] = mean + sigma / jnp.sqrt(n) * jax.random.normal(own, (count,))
    return drawn, first_status((bool(group.name) & ~(squares > 0), Status.NO_MAXIMUM))


def _totals(side: Side, sample: Observed) -> Callable[[Any], tuple[Array, Array]]:
    """From the family's parameters: the sum of log(T_m / T_j), and log T_m. T_j is the total of H at failure j."""
    power, support = side.power, side.support
    sign, failed, units = -1 if power.is_reversed else 1, sample.full(sample.failed), sample.full(sample.units)
    z = jnp.where(sample.present, sign * support.free(sample.point), jnp.nan)
    if sample.survivors is None and sample.below is None:  # The weights are ones, and then the padding's zeros.
        z = sort(z)
    else:
        order = jnp.argsort(z)
        z, failed, units = z[order], failed[order], units[order]
    point, later = support.point_from_free(sign * jnp.where(jnp.isnan(z), z[0], z)), jnp.sum(units) - jnp.cumsum(units)

    def totals(params: Params) -> tuple[Array, Array]:
        logs = power.log_baseline(point, params)
        peak = jnp.max(logs)
        shares = jnp.exp(jnp.maximum(logs - peak, -700.0))
        so_far, whole = jnp.cumsum(units * shares) + later * shares, jnp.sum(units * shares)
        return jnp.sum(jnp.where(failed > 0, jnp.log(whole / so_far), 0.0)), peak + jnp.log(whole)

    return totals


def _invert(table: Callable[[Array], tuple[Array, Array]], targets: Array, width: int) -> tuple[Array, Array, Array]:
    """The moves at which table(move)[0] equals each target; table(move)[1] there, by rows; and a status."""
    table = jax.jit(table)
    near = jax.vmap(table)(as_float([-0.05, 0.05]))[0]
    sign, ends = jnp.where(near[1] < near[0], -1.0, 1.0), jnp.stack([jnp.min(targets), jnp.max(targets)])

    def excess(t: Array) -> Array:
        values = jax.vmap(table)(sign * jnp.sinh(t))[0]
        return jnp.where(jnp.isfinite(values), values - ends, t)  # An overflow lies beyond the root.

    edge = jnp.full(2, np.arcsinh(_REACH))
    low, high = jnp.sinh(bisect(excess, -edge, edge, steps=24) + np.array([5e-7, -5e-7]))
    step = sign * (high - low) / (NODES - 1)
    values, others = jax.lax.map(table, sign * low + step * np.arange(NODES), batch_size=block_size(NODES, width))
    rising = jax.lax.cummax(values)
    position = jnp.interp(targets, rising, np.arange(float(NODES)))
    unsolved = jnp.mean((targets < rising[0] - 1e-3) | (targets > rising[-1] + 1e-3))
    status = first_status(
        (~jnp.all(values >= rising - 1e-6) | ~(rising[-1] > _NO_SPREAD), Status.NOT_MONOTONE),
        (unsolved > _MOST_AT_EDGE, Status.PIVOT_AT_EDGE),
    )
    return sign * low + step * position, jax.vmap(cubic_at, (None, 1))(position, others), status


def _power(fit: Solution, group: Group, key: Array, count: int) -> Drawn:
    """The sum of log(T_m / T_j) is gamma of shape m - 1, and alpha T_m is gamma of shape m, independently."""
    model, names = fit.model, [group.name] if group.name else []
    pairs = [(model.sides[place], fit.observed[place]) for place in group.places]
    parts, (baseline_key, *keys) = [_totals(*pair) for pair in pairs], jax.random.split(key, 1 + len(pairs))

    def values_at(free: Array) -> dict[str, Array]:
        return model.with_known(model.params_at(free[None], names))

    def table(free: Array) -> tuple[Array, Array]:
        found = [part(side.params(values_at(free))) for part, (side, _) in zip(parts, pairs, strict=True)]
        return jnp.log(sum(each[0] for each in found)), jnp.stack([each[1] for each in found])

    if group.name:
        i, freedom = model.names.index(group.name), sum(sample.failures - 1 for _, sample in pairs)
        unit = 1.0 if model.is_logarithmic[i] else jnp.sqrt(fit.free_covariance[i, i])
        targets, width = log_gamma(baseline_key, as_float(freedom), (count,)), sum(each.size for _, each in pairs)
        moves, log_totals, status = _invert(lambda move: table(fit.free[i] + unit * move), targets, width)
        free = fit.free[i] + unit * moves
    else:
        free, log_totals, status = jnp.zeros(count), table(jnp.zeros(()))[1], jnp.int32(0)
    drawn = dict.fromkeys(names, free)
    for (side, sample), log_total, own in zip(pairs, log_totals, keys, strict=True):
        log_alpha = log_gamma(own, sample.failures, (count,)) - log_total
        drawn[side.name_of(side.power.parameter)] = log_alpha / side.power.exponent(side.params(values_at(free)))
    return drawn, status


def draw(fit: Solution, key: Array, count: int) -> tuple[Array, Array]:
    """Free vectors along the first axis, and a status."""
    groups = groups_of(fit.model, fit.observed)
    found = [
        (_normal if group.normal else _power)(fit, group, own, count)
        for group, own in zip(groups, jax.random.split(key, len(groups)), strict=True)
    ]
    if places := _exponential_places(fit.model, fit.observed):
        found.append(_draw_exponential(fit, places, jax.random.fold_in(key, 2**31), count))
    drawn, statuses = {name: row for rows, _ in found for name, row in rows.items()}, [each for _, each in found]
    failures = ((each, (each > 0) & (each < Status.OUTSIDE_UNIT_INTERVAL.value)) for each in statuses)
    status = first_status(*((failed, each) for each, failed in failures), *((each != 0, each) for each in statuses))
    return jnp.stack([drawn[name] for name in fit.model.names]), status


def _form_of(side: Side) -> ExponentialForm:
    form = side.family._exponential_form
    assert form
    return form


def _exponential_places(model: JointModel, samples: Sequence[Observed]) -> list[int]:
    """The sides that are exponential beyond a threshold, and have no equation as a power family."""
    sides = [side for side, _ in model.paired(samples)]
    has_unknown_threshold = any(set(side.names) & set(model.unknown_thresholds) for side in sides)
    return [
        place
        for place, side in enumerate(sides)
        if set(side.names) & set(model.names)
        and (has_unknown_threshold or not side.family._power)
        and side.family._exponential_form
    ]


def _why_not_exponential(model: JointModel, layouts: Sequence[Observed], place: int) -> str | None:
    """What such a side lacks for its equations to hold."""
    side, layout = model.sides[place], layouts[place]
    form, own = _form_of(side), [name for name in side.names if name in model.names]
    if why := layout.sampler.why_no_pivot(layout):
        return f"complete or progressive samples, or records: {why}"
    if layout.sampler.is_truncated or not layout.sampler.has_gamma_likelihood(form.is_upper):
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
        z = _form_of(fit.model.sides[place]).coordinate(sample.point.x)
        return jnp.min(jnp.where(sample.full(sample.failed) > 0, z, jnp.inf))

    found = {}
    for name, threshold in fit.model.unknown_thresholds.items():
        if own := [place for place in threshold.places if place in places]:
            firsts = jnp.stack(list(map(first, own)))
            found[name] = jnp.min(firsts), jnp.array(own)[jnp.argmin(firsts)]
    return found


def _draw_exponential(fit: Solution, places: Sequence[int], key: Array, count: int) -> Drawn:
    """The draws for sides that are Pareto or two-parameter exponential.

    On the family's own scale, a value's distance from the threshold is exponential. With N units on test and m
    failures, the first failure lies an exponential distance of rate N alpha from the threshold. Independently of that,
    alpha times the total of the distances from the first failure is gamma of shape m - 1 (Epstein and Sobel, 1954).

    Sides that share a rate add up their totals. Those that share a threshold measure from the first failure of them
    all, and only the side that had it loses a degree of freedom.
    """
    model, firsts, shapes, totals = fit.model, _first_failures(fit, places), dict[str, Array](), dict[str, Array]()
    sides, keys = {place: model.sides[place] for place in places}, jax.random.split(key, len(model.names))
    for place, side in sides.items():
        form, sample = _form_of(side), fit.observed[place]
        if form.power and (power := side.name_of(form.power)) in model.names:
            end = side.name_of(form.end)
            origin, spender = firsts[end] if end in firsts else (form.coordinate(as_float(model.known[end])), -1)
            distances = form.coordinate(sample.point.x) - origin
            shapes[power] = shapes.get(power, as_float(0)) + sample.failures - as_float(spender == place)
            totals[power] = totals.get(power, as_float(0)) + sample.full(sample.units) @ distances
    drawn, outside = dict[str, Array](), as_float(0)
    for power in shapes:
        form = next(_form_of(side) for side in sides.values() if power in side.names)
        log_rate = log_gamma(keys[model.names.index(power)], shapes[power], (count,)) - jnp.log(totals[power])
        drawn[power] = (log_rate - form.log_factor) / form.exponent
    values = model.with_known({name: jnp.exp(logs) for name, logs in drawn.items()})
    for end, (first, _) in firsts.items():
        own, domain = [place for place, side in sides.items() if end in side.names], model.domain(end)
        form, units = _form_of(sides[own[0]]), (jnp.sum(fit.observed[i].full(fit.observed[i].units)) for i in own)
        rate = sum(n * jnp.exp(form.log_rate(sides[i].params(values))) for n, i in zip(units, own, strict=True))
        x = form.value(first - exponential(keys[model.names.index(end)], (count,)) / rate)
        outside = jnp.maximum(outside, jnp.mean(~domain.contains(x)))
        free = domain.free(domain.point(jnp.clip(x, *domain)))
        drawn[end] = jnp.clip(free, -700, 700) if domain.logarithmic else free
    has_no_spread = [(~(total > 0), Status.NO_MAXIMUM) for total in totals.values()]
    return drawn, first_status(*has_no_spread, (outside > _MOST_AT_EDGE, Status.PIVOT_AT_EDGE))
