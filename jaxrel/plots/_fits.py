"""Figures of the fitted distributions beside the data."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from jax import Array

from .._analysis.fit import Fit
from .._analysis.goodness import SampleFit
from .._data.observed import Ends
from .._data.source import common_unit, with_unit
from .._data.steps import Steps
from .._errors import InputError, choice, confidence_level, instance, optional
from .._families.base import AbstractFamily
from .._model.joint import JointModel
from .._numerics.derivatives import derivatives
from .._numerics.logspace import host_sigmoid, softplus
from .._runtime.compiling import jitted
from .._runtime.progress import waiting
from .._runtime.settings import float64_defaults
from ._axes import COLOURS, axes, colour_of, literal, title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LOG_ODDS = np.linspace(-20, 20, 401)
_PERCENTS = (1e-4, 0.001, 0.01, 0.1, 1, 2, 5, 10, 20, 30, 50, 70, 80, 90, 95, 99, 99.9, 99.99, 99.999)


class _FittedSide(NamedTuple):
    role: str
    family: AbstractFamily
    params: dict[str, float]
    sample: Any  # None for a specified stress.
    colour: str

    def at(self, function: str, argument: Any) -> np.ndarray:
        with float64_defaults():
            return np.asarray(getattr(self.family, function)(argument, **self.params))

    def steps(self) -> Steps:
        layout, values = self.sample._slots()
        with float64_defaults():
            steps = layout.sampler.steps(layout, values)
        return steps.unconditional(lambda entries: np.exp(self.at("log_cdf", entries)))


def _fitted_sides(fit: Fit | SampleFit, side: str | None, specified: bool = False) -> list[_FittedSide]:
    """The sides that were measured, and if `specified` also a stress that has a law but no sample."""
    if not isinstance(fit, Fit | SampleFit):
        raise InputError(f"Give the result of jaxrel.fit or jaxrel.fit_sample; got {type(fit).__name__}.")
    model, samples = fit._solution.model, list(fit._given_samples)
    found = {
        part.role: _FittedSide(
            part.role, part.family, part.params(fit.params | model.known), sample, colour_of(part.role, i)
        )
        for i, (part, sample) in enumerate(model.paired(samples + ([None] * len(model.sides) if specified else [])))
    }
    return list(found.values()) if side is None else [found[choice("side", side, found)]]


def _unit_of(sides: list[_FittedSide]) -> str:
    return common_unit(side.sample._source for side in sides if side.sample)


def _value_label(sides: list[_FittedSide]) -> str:
    """The label of an axis of these sides' values: the heading of their column if they have one, with the unit."""
    sources = [side.sample and side.sample._source for side in sides]
    headings = {heading for source in sources for heading in (source.headings if source else [""])}
    return with_unit((headings.pop() if len(headings) == 1 else "") or "value", _unit_of(sides))


@waiting("Drawing")
def overlap(fit: Fit, ax: "Axes | None" = None) -> "Axes":
    """The fitted densities of stress and strength, their overlap shaded, above the recorded values."""
    instance("fit", fit, Fit, "jaxrel.fit(model, data)")
    sides, ax = _fitted_sides(fit, None, specified=True), axes(ax)
    quantiles = [side.at("quantile", np.linspace(0.002, 0.98, 200)) for side in sides]
    recorded = {role: sample._marks() for role, sample in fit.data._samples.items()}
    constant = sorted({stress for stress in fit._model.distinct_stresses if not isinstance(stress, AbstractFamily)})
    shown = np.concatenate([*quantiles, *recorded.values(), constant])
    x = np.unique(np.concatenate([*quantiles, constant, np.linspace(shown.min(), shown.max(), 300)]))
    densities = [np.exp(side.at("log_pdf", x)) for side in sides]
    for side, density, height in zip(sides, densities, np.linspace(0.02, 0.055, len(sides)), strict=True):
        ax.plot(x, density, color=side.colour, label=literal(f"{side.role} ({side.family.name})"))
        marks = recorded.get(side.role, np.zeros(0))
        ax.plot(marks, np.full(marks.size, height), "|", color=side.colour, transform=ax.get_xaxis_transform())
    strongest = np.max(densities[: len(fit.model.types)], axis=0)
    for stress in constant:
        ax.axvline(stress, color=COLOURS["stress"], label="stress (constant)")
    if stresses := densities[len(fit.model.types) :]:
        ax.fill_between(x, np.minimum(strongest, np.max(stresses, axis=0)), color="0.85", label="overlap")
    else:
        ax.fill_between(x, strongest, where=x <= max(constant), color="0.85", label="below the stress")
    # A density may be infinite at the edge of the support, so the bulk sets the height.
    peak = max(np.exp(side.at("log_pdf", bulk))[30:-10].max() for side, bulk in zip(sides, quantiles, strict=True))
    per_unit = f" (per {unit})" if (unit := _unit_of(sides)) else ""
    ax.set(xlabel=literal(_value_label(sides)), ylabel=literal(f"density{per_unit}"), ylim=(-0.1 * peak, 1.25 * peak))
    ax.legend()
    return ax


@waiting("Drawing")
def cdf(fit: Fit | SampleFit, side: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """The fitted CDF against an estimate that assumes no family, with a cross where units were withdrawn."""
    sides, ax = _fitted_sides(fit, side), axes(ax)
    for part in sides:
        steps, colour, marks = part.steps(), part.colour, part.sample._marks()
        x = np.linspace(min(marks.min(), part.at("quantile", 0.002)), marks.max(), 400)
        line: Any = {"color": colour, "lw": 1, "label": literal(f"{part.role}, {steps.name}")}
        start = x[0] if steps.given is None else np.max([x[0], *steps.given[:1]])
        values, empirical = np.append(start, steps.values), np.append(steps.first, steps.cdf)
        if np.array_equal(steps.starts, steps.values):
            ax.step(values, empirical, where="post", **line)
        else:  # Within an interval the estimate is not known, so its ends are joined.
            corners = np.column_stack([np.maximum(steps.starts, x[0]), steps.values]).ravel()
            ax.plot(corners, np.repeat(empirical, 2)[1:-1], marker="o", ms=3, markevery=(1, 2), **line)
        ax.plot(
            x,
            np.exp(part.at("log_cdf", x)),
            "--",
            color=colour,
            label=literal(f"{part.role}, fitted {part.family.name}"),
        )
        ax.plot(steps.values[steps.withdrawn], steps.cdf[steps.withdrawn], "+", color=colour)
    ax.set(xlabel=literal(_value_label(sides)), ylabel="cumulative probability")
    ax.legend(loc="lower right", fontsize="small")
    return ax


@waiting("Drawing")
def qq(fit: Fit | SampleFit, side: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Each failure against the fitted quantile at the middle of its step; and each interval's end, at the top."""
    sides, ax = _fitted_sides(fit, side), axes(ax)
    for part in sides:
        steps, label = part.steps(), literal(f"{part.role} ({part.family.name})")
        failed = ~np.isnan(steps.levels)
        quantiles = part.at("quantile", steps.levels[failed])
        ax.plot(quantiles, steps.values[failed], "o", ms=4, color=part.colour, label=label)
    corner = float(sides[0].sample._marks().min())
    ax.axline((corner, corner), slope=1, color="0.5", lw=1)
    xlabel, ylabel = (literal(with_unit(text, _unit_of(sides))) for text in ("fitted quantile", "observed failure"))
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.legend()
    return ax


def _quantiles(model: JointModel, free: Array, log_odds: Array, place: int) -> list[Array]:
    """The free coordinates of one side's quantiles, and their gradients in the free vector."""
    side = model.sides[place]

    def at(free: Array) -> Array:
        params = side.params(model.values_at(free))
        return side.support.free(side.family._locate(-softplus(-log_odds), -softplus(log_odds), params))

    return derivatives(at, free, 1) if free.size else [at(free), np.zeros((log_odds.size, 0))]  # type: ignore[list-item]


def run_outs(sample: Any) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values that units outlived, and how many did so at each."""
    layout, values = sample._slots()
    if isinstance(values, Ends):
        values, units = values.lower, np.where(np.isinf(values.upper), layout.units, 0.0)
    elif layout.survivors is not None and layout.sampler.of_units and layout.below is None:
        values, units = np.ravel(values), np.asarray(layout.survivors)
    else:
        return np.zeros(0), np.zeros(0)
    distinct, places = np.unique(values[units > 0], return_inverse=True)
    return distinct, np.bincount(places, units[units > 0])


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
def probability(fit: Fit | SampleFit, side: str | None = None, level: float = 0.95, ax: "Axes | None" = None) -> "Axes":
    """One sample on the probability paper of its fitted family, with a confidence band and the run-outs marked.

    The paper is ruled so that the fit is a straight line: for a Weibull fit, it is Weibull paper. The band holds each
    quantile's interval by `MLE("logit")`, and is left out where that has none. The y axis takes probabilities, and
    shows them as percents.

    Args:
        side: "strength", "stress" or a type. By default it is the first.
    """
    from scipy.special import ndtri

    part, level, solution = _fitted_sides(fit, side)[0], confidence_level(level), fit._solution
    model, (low, high) = solution.model, part.family.support
    with float64_defaults():
        program = jitted(_quantiles, True, 3, fingerprints=model.fingerprints())
        centres, slopes = jax.device_get(program(model, solution.free, _LOG_ODDS, model.place_of(part.role)))
    reach = ndtri((1 + level) / 2) * np.sqrt(np.einsum("ij,jk,ik->i", slopes, solution.free_covariance, slopes))
    is_log = (low, high) == (0, np.inf)
    with float64_defaults():
        line, *band = (np.asarray(part.family._support.point_from_free(centres + k * reach).x) for k in (0, -1, 1))
    heights = centres if is_log else line
    kept = np.isfinite(heights) & (heights > np.append(-np.inf, np.fmax.accumulate(heights)[:-1]))
    log_odds, line, heights, band = _LOG_ODDS[kept], line[kept], heights[kept], [each[kept] for each in band]

    ax, steps, (limits, counts) = axes(ax), part.steps(), run_outs(part.sample)
    failed = ~np.isnan(steps.levels)
    at_limits = np.interp(np.log(limits) if is_log else limits, heights, log_odds)
    covered = np.concatenate([_log_odds_of(steps.levels[failed]), at_limits, [-4.0, 2.5]])
    ends = np.clip([covered.min() - 0.7, covered.max() + 0.7], log_odds[0], log_odds[-1])
    shown = (log_odds >= ends[0] - 0.1) & (log_odds <= ends[1] + 0.1)
    chances, colour = host_sigmoid(log_odds[shown]), part.colour
    ax.set_xscale("log" if is_log else "linear")
    _probability_axis(ax, log_odds, heights, host_sigmoid(ends))
    band_label = f"{100 * level:.10g}% band"
    if not fit._at_values:
        ax.fill_betweenx(chances, *(each[shown] for each in band), color=colour, alpha=0.15, lw=0, label=band_label)
    ax.plot(line[shown], chances, color=colour, lw=1.2, label="fit")
    ax.plot(steps.values[failed], steps.levels[failed], "o", ms=4, color=colour, label="observed")
    if limits.size:
        at_foot: Any = {"transform": ax.get_xaxis_transform(), "label": f"run-outs ({counts.sum():,.0f})"}
        ax.plot(limits, np.full(limits.size, 0.03), ">", ms=6, mfc="none", color="0.2", **at_foot)
    if is_log and np.ptp(np.log10(ax.get_xlim())) < 1.3:  # Within a decade, plain numbers read best.
        ticker = optional("matplotlib.ticker", "plot")
        ax.xaxis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 5, 10]))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_locator(ticker.NullLocator())
    whose = "" if part.role == "sample" else f"{part.role}: "
    ax.set(
        xlabel=literal(_value_label([part])), ylabel="percent below", title=title(f"{whose}{part.family.name} paper")
    )
    ax.grid(color="0.9", lw=0.6)
    ax.set_axisbelow(True)
    ax.legend(loc="upper left", fontsize="small")
    return ax
