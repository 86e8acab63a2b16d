"""Probability paper, on which the fitted distribution is a straight line."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array

from .._analysis.fit import Fit
from .._analysis.goodness import SampleFit
from .._errors import confidence_level, optional
from .._joint import JointModel
from .._numerics.compiling import jitted
from .._numerics.derivatives import derivatives
from .._numerics.logspace import host_sigmoid, softplus
from .._observed.observed import Ends
from .._programs.settings import front
from .._progress import waiting
from ._axes import axes, literal, title
from ._fits import fitted_sides, value_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LOG_ODDS = np.linspace(-20, 20, 401)
_PERCENTS = (1e-4, 0.001, 0.01, 0.1, 1, 2, 5, 10, 20, 30, 50, 70, 80, 90, 95, 99, 99.9, 99.99, 99.999)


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


def _rule(ax: "Axes", log_odds: np.ndarray, heights: np.ndarray, ends: np.ndarray) -> None:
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

    part, level, solution = fitted_sides(fit, side)[0], confidence_level(level), fit._solution
    model, (low, high) = solution.model, part.family.support
    with front():
        program = jitted(_quantiles, True, 3, edition=model.edition())
        centres, slopes = jax.device_get(program(model, solution.free, _LOG_ODDS, model.place_of(part.role)))
    reach = ndtri((1 + level) / 2) * np.sqrt(np.einsum("ij,jk,ik->i", slopes, solution.free_covariance, slopes))
    is_log = (low, high) == (0, np.inf)
    with front():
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
    _rule(ax, log_odds, heights, host_sigmoid(ends))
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
    ax.set(xlabel=literal(value_label([part])), ylabel="percent below", title=title(f"{whose}{part.family.name} paper"))
    ax.grid(color="0.9", lw=0.6)
    ax.set_axisbelow(True)
    ax.legend(loc="upper left", fontsize="small")
    return ax
