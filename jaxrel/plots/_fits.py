"""Figures of the fitted distributions beside the data."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array

from .._analysis.fit import AbstractFit, Fit
from .._data.source import with_unit
from .._errors import InputError, confidence_level, instance, optional
from .._families.base import AbstractFamily
from .._model.conditions import as_conditions, coded, described
from .._model.joint import JointModel
from .._numerics.derivatives import derivatives
from .._numerics.logspace import host_sigmoid, softplus
from .._runtime.compiling import jitted
from .._runtime.progress import waiting
from .._runtime.settings import float64_defaults
from ._axes import COLOURS, axes, colour_of, legend, literal, title
from ._groups import RESIDUAL, Group, evaluated, groups_of, places_of, run_outs, unit_of, value_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LOG_ODDS = np.linspace(-20, 20, 401)
_PERCENTS = (1e-4, 0.001, 0.01, 0.1, 1, 2, 5, 10, 20, 30, 50, 70, 80, 90, 95, 99, 99.9, 99.99, 99.999)


@waiting("Drawing")
def overlap(fit: Fit, ax: "Axes | None" = None, *, at: Mapping[str, Any] | None = None) -> "Axes":
    """The fitted densities of stress and strength, their overlap shaded, above the recorded values.

    Args:
        at: For a model with effects, the values of its covariates. A side with batches is drawn for a new batch.
            Values that were recorded at other conditions are left out.
    """
    instance("fit", fit, Fit, "jaxrel.fit(model, data)")
    model, at = fit._solution.model, as_conditions("at", {} if at is None else at)
    fixed = {side.role: [each.name for each in side.effects if each is not side.batch] for side in model.sides}
    if missing := list(dict.fromkeys(name for names in fixed.values() for name in names if name not in at)):
        example = ", ".join(f"{name!r}: ..." for name in missing)
        raise InputError(f"The densities depend on {' and '.join(missing)}. State the conditions: at={{{example}}}.")
    model = model.at(coded(model, at)) if at else model
    model.require_conditions(range(len(model.sides)), "A density")
    with float64_defaults():
        laws, ax = model.distributions(fit.params | model.known), axes(ax)
    quantiles = [evaluated(family, "quantile", np.linspace(0.002, 0.98, 200), params) for family, params in laws]
    recorded = {role: sample._marks() for role, sample in fit.data._samples.items() if not fixed[role]}
    constant = sorted({stress for stress in model.distinct_stresses if not isinstance(stress, AbstractFamily)})
    shown = np.concatenate([*quantiles, *recorded.values(), constant])
    x = np.unique(np.concatenate([*quantiles, constant, np.linspace(shown.min(), shown.max(), 300)]))
    densities = [np.exp(evaluated(family, "log_pdf", x, params)) for family, params in laws]
    for place, (side, height) in enumerate(zip(model.sides, np.linspace(0.02, 0.055, len(laws)), strict=True)):
        colour, new_batch = colour_of(side.role, place), ", a new batch" if side.batch else ""
        ax.plot(x, densities[place], color=colour, label=literal(f"{side.role} ({side.family.name}{new_batch})"))
        marks = recorded.get(side.role, np.zeros(0))
        ax.plot(marks, np.full(marks.size, height), "|", color=colour, transform=ax.get_xaxis_transform())
    strongest = np.max(densities[: len(model.types)], axis=0)
    for stress in constant:
        ax.axvline(stress, color=COLOURS["stress"], label="stress (constant)")
    if stresses := densities[len(model.types) :]:
        ax.fill_between(x, np.minimum(strongest, np.max(stresses, axis=0)), color="0.85", label="overlap")
    else:
        ax.fill_between(x, strongest, where=x <= max(constant), color="0.85", label="below the stress")
    # A density may be infinite at the edge of the support, so the bulk sets the height.
    peak = max(np.interp(bulk[30:-10], x, density).max() for density, bulk in zip(densities, quantiles, strict=True))
    samples = list(fit._given_samples)
    per_unit = f" (per {unit})" if (unit := unit_of(samples)) else ""
    ax.set(xlabel=literal(value_label(samples)), ylabel=literal(f"density{per_unit}"), ylim=(-0.1 * peak, 1.25 * peak))
    ax.set_title(title(described(at)))
    ax.legend()
    return ax


def _axis_label(fit: AbstractFit, places: list[int], groups: list[Group]) -> str:
    return RESIDUAL if groups[0].is_of_residuals else literal(value_label([fit._given_samples[i] for i in places]))


@waiting("Drawing")
def cdf(fit: AbstractFit, side: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """The fitted CDF against an estimate that assumes no family, with a cross where units were withdrawn.

    A side with effects is drawn by level, or as its residuals, as in `probability`.
    """
    groups, ax = groups_of(fit, places := places_of(fit, side)), axes(ax)
    for group in groups:
        steps, colour, marks = group.steps(), group.colour, group.marks()
        x = np.linspace(min(marks.min(), group.at("quantile", 0.002)), marks.max(), 400)
        line: Any = {"color": colour, "lw": 1, "label": literal(group.name + f", {steps.name}" * (not group.level))}
        start = x[0] if steps.given is None else np.max([x[0], *steps.given[:1]])
        values, empirical = np.append(start, steps.values), np.append(steps.first, steps.cdf)
        if np.array_equal(steps.starts, steps.values):
            ax.step(values, empirical, where="post", **line)
        else:  # Within an interval the estimate is not known, so its ends are joined.
            corners = np.column_stack([np.maximum(steps.starts, x[0]), steps.values]).ravel()
            ax.plot(corners, np.repeat(empirical, 2)[1:-1], marker="o", ms=3, markevery=(1, 2), **line)
        label = None if group.level else literal(f"{group.name}, fitted {group.side.family.name}")
        ax.plot(x, np.exp(group.at("log_cdf", x)), "--", color=colour, label=label)
        ax.plot(steps.values[steps.withdrawn], steps.cdf[steps.withdrawn], "+", color=colour)
    ax.set(xlabel=_axis_label(fit, places, groups), ylabel="cumulative probability")
    legend(ax, any(group.level for group in groups), "lower right")
    return ax


@waiting("Drawing")
def qq(fit: AbstractFit, side: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Each failure against the fitted quantile at the middle of its step; and each interval's end, at the top.

    A side with effects is drawn by level, or as its residuals, as in `probability`.
    """
    groups, ax = groups_of(fit, places := places_of(fit, side)), axes(ax)
    for group in groups:
        steps, label = group.steps(), literal(group.name + f" ({group.side.family.name})" * (not group.level))
        failed = ~np.isnan(steps.levels)
        quantiles = group.at("quantile", steps.levels[failed])
        ax.plot(quantiles, steps.values[failed], "o", ms=4, color=group.colour, label=label)
    corner = float(groups[0].marks().min())
    ax.axline((corner, corner), slope=1, color="0.5", lw=1)
    if groups[0].is_of_residuals:
        ax.set(xlabel="standard normal quantile", ylabel=RESIDUAL)
    else:
        unit = unit_of([fit._given_samples[place] for place in places])
        ax.set(xlabel=literal(with_unit("fitted quantile", unit)), ylabel=literal(with_unit("observed failure", unit)))
    legend(ax, any(group.level for group in groups))
    return ax


def _quantiles(model: JointModel, free: Array, log_odds: Array, place: int) -> list[Array]:
    """The free coordinates of one side's quantiles, and their gradients in the free vector."""
    side = model.sides[place]

    def at(free: Array) -> Array:
        params = side.params(model.values_at(free))
        return side.support.free(side.family._locate(-softplus(-log_odds), -softplus(log_odds), params))

    return derivatives(at, free, 1) if free.size else [at(free), np.zeros((log_odds.size, 0))]  # type: ignore[list-item]


def _line_and_band(fit: AbstractFit, group: Group, level: float) -> list[np.ndarray]:
    """The group's quantiles at `_LOG_ODDS`; and then their lower and upper limits, if the delta method has any."""
    from scipy.special import ndtri

    if group.side.effects:
        return [group.at("quantile", host_sigmoid(_LOG_ODDS))]
    solution, model = fit._solution, fit._solution.model
    with float64_defaults():
        program = jitted(_quantiles, True, 3, fingerprints=model.fingerprints())
        centres, slopes = jax.device_get(program(model, solution.free, _LOG_ODDS, model.place_of(group.side.role)))
        reach = ndtri((1 + level) / 2) * np.sqrt(np.einsum("ij,jk,ik->i", slopes, solution.free_covariance, slopes))
        shifts = [0.0] if fit._at_values else [0.0, -reach, reach]
        return [np.asarray(group.family._support.point_from_free(centres + shift).x) for shift in shifts]


def _log_odds_of(chances: Any) -> np.ndarray:
    chances = np.clip(chances, 1e-300, 1 - 1e-16)
    return np.log(chances) - np.log1p(-chances)


def _probability_axis(ax: "Axes", log_odds: np.ndarray, heights: np.ndarray, ends: np.ndarray) -> None:
    """Make the y axis one of probability, with these log odds at these heights, from one of the `ends` to the other."""
    functions = (
        lambda chances: np.interp(_log_odds_of(chances), log_odds, heights),
        lambda height: host_sigmoid(np.interp(height, heights, log_odds)),
    )
    ax.set_yscale("function", functions=functions)
    (low, high), percents = functions[0](ends), list[float]()
    for percent in sorted(_PERCENTS, key=lambda each: (each not in (50, 10, 90, 1, 99), abs(each - 50))):
        height, others = functions[0](percent / 100), functions[0](np.array(percents) / 100)
        if low <= height <= high and np.all(np.abs(others - height) > 0.045 * (high - low)):
            percents.append(percent)
    ax.set_yticks(np.array(sorted(percents)) / 100, [f"{percent:g}" for percent in sorted(percents)])
    ax.set_ylim(*ends)


@waiting("Drawing")
def probability(fit: AbstractFit, side: str | None = None, level: float = 0.95, ax: "Axes | None" = None) -> "Axes":
    """One sample on the probability paper of its fitted family, with a confidence band and the run-outs marked.

    The paper is ruled so that the fit is a straight line: for a Weibull fit, it is Weibull paper. The band holds each
    quantile's interval by `MLE("logit")`, and is left out where that has none. The y axis takes probabilities, and
    shows them as percents.

    A side with effects has no band. It has points and a line for each combination of its covariates, with a batch at
    its likeliest effect, and the paper is ruled for the first. If there are over eight combinations, or under three
    units to each, the residuals are drawn on normal paper instead.

    Args:
        side: "strength", "stress" or a type. By default it is the first.
    """
    places, level = places_of(fit, side)[:1], confidence_level(level)
    groups, ax = groups_of(fit, places), axes(ax)
    curves, is_log = [_line_and_band(fit, group, level) for group in groups], groups[0].family.support == (0, np.inf)
    with np.errstate(divide="ignore"):
        heights = np.log(curves[0][0]) if is_log else curves[0][0]
    kept = np.isfinite(heights) & (heights > np.append(-np.inf, np.fmax.accumulate(heights)[:-1]))
    all_steps, outlived = [group.steps() for group in groups], [run_outs(each.layout, each.values) for each in groups]
    covered = [-4.0, 2.5]
    for (line, *_), steps, (limits, _) in zip(curves, all_steps, outlived, strict=True):
        covered += [
            *_log_odds_of(steps.levels[~np.isnan(steps.levels)]),
            *np.interp(limits, line[kept], _LOG_ODDS[kept]),
        ]
    ends = np.clip([min(covered) - 0.7, max(covered) + 0.7], *_LOG_ODDS[kept][[0, -1]])
    shown = kept & (np.abs(_LOG_ODDS - ends.mean()) <= np.ptp(ends) / 2 + 0.1)
    ax.set_xscale("log" if is_log else "linear")
    _probability_axis(ax, _LOG_ODDS[kept], heights[kept], host_sigmoid(ends))
    for group, (line, *band), steps in zip(groups, curves, all_steps, strict=True):
        chances, colour, failed = host_sigmoid(_LOG_ODDS[shown]), group.colour, ~np.isnan(steps.levels)
        if band:
            label = f"{100 * level:.10g}% band"
            ax.fill_betweenx(chances, *(each[shown] for each in band), color=colour, alpha=0.15, lw=0, label=label)
        ax.plot(line[shown], chances, color=colour, lw=1.2, label=None if group.level else "fit")
        label = literal(group.level or "observed")
        ax.plot(steps.values[failed], steps.levels[failed], "o", ms=4, color=colour, label=label)
    limits, counts = map(np.concatenate, zip(*outlived, strict=True))
    if limits.size:
        at_foot: Any = {"transform": ax.get_xaxis_transform(), "label": f"run-outs ({counts.sum():,.0f})"}
        ax.plot(limits, np.full(limits.size, 0.03), ">", ms=6, mfc="none", color="0.2", **at_foot)
    if is_log and np.ptp(np.log10(ax.get_xlim())) < 1.3:  # Within a decade, plain numbers read best.
        ticker = optional("matplotlib.ticker", "plot")
        ax.xaxis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 5, 10]))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_locator(ticker.NullLocator())
    own = groups[0].side
    whose = "" if own.role == "sample" else f"{own.role}: "
    what = f"residuals of the {own.family.name} fit" if groups[0].is_of_residuals else f"{own.family.name} paper"
    ax.set(xlabel=_axis_label(fit, places, groups), ylabel="percent below", title=title(whose + what))
    ax.grid(color="0.9", lw=0.6)
    ax.set_axisbelow(True)
    legend(ax, len(groups) > 3, "upper left")
    return ax
