"""Figures of what the data say about R, or about another quantity."""

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._analysis.fit import AbstractFit
from .._analysis.result import Result
from .._data.source import with_unit
from .._errors import InputError, choice, confidence_level, instance
from .._fitting.solution import Solution
from .._methods.intervals import check_side, delta_method, tail_probability
from .._methods.likelihood.likelihood_root import Profiler
from .._numerics.fallback import cheap_rule_first
from .._numerics.logspace import host_sigmoid
from .._numerics.pytree import replace
from .._numerics.status import Status
from .._quantities.base import Padding
from .._quantities.evaluator import Evaluator
from .._runtime.compiling import FEW_VALUES, effort_for, jitted
from .._runtime.progress import waiting
from .._runtime.settings import float64_defaults
from ._axes import COLOURS, axes, literal, title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BLUE = COLOURS["strength"]
_MARGIN = 1.2  # How far beyond the limits a profile is drawn, in the likelihood root.


def _scale(ax: "Axes", centre: float, name: str | None) -> Any:
    """Label the x axis, and return the map to it from the log odds of R, or from the values of the quantity `name`.

    Where R crowds an end, the axis has a log scale.
    """
    if name is not None:
        ax.set_xlabel(literal(name))
        return np.asarray
    sign = -1 if centre > 6 else 1
    ax.set_xlabel("failure probability, 1 - R" if sign < 0 else "reliability R")
    ax.set_xscale("log" if abs(centre) > 6 else "linear")
    return lambda log_odds: host_sigmoid(sign * np.asarray(log_odds))


def _profile_curve(fit: Solution, quantity: Evaluator, distances: Array) -> Any:
    """The centre; and on each side, the log odds of R or another quantity's values, with the likelihood root."""
    profiler = Profiler(fit, quantity, delta_method(fit, quantity))

    def step(last: Array, t: Array) -> Any:
        starts = profiler.starts(jnp.clip(t, -3, 3))[0].at[0].set(last)
        tops, points = jax.lax.map(lambda start: profiler.at(t, start), starts)
        best = jnp.argmax(jnp.where(tops.settled, tops.value, -jnp.inf))
        # Where the cheap rule for R fails, any branch may be the highest.
        is_unknown = jnp.any((tops.status == Status.NOT_FINITE.value) | tops.is_cut_short) & quantity.uses_cheap_rule
        root = jnp.where(tops.settled[best] & ~is_unknown, points.root[best], jnp.nan)
        return jnp.where(tops.status[best] == 0, tops.point[best], last), (
            quantity.scale.for_draws(points.psi[best])[1],
            root,
        )

    return profiler.centre, jax.lax.map(lambda outward: jax.lax.scan(step, fit.free, outward)[1], distances)


@waiting("Profiling")
def profile(
    fit: AbstractFit, system: Any, level: float = 0.95, ax: "Axes | None" = None, *, side: str = "two-sided"
) -> "Axes":
    """The profile log-likelihood of R or another quantity, with the line that cuts off the interval at `level`.

    With `side` "lower" or "upper", the line cuts off that one bound, and stands on its side of the peak alone.
    """
    from scipy.special import ndtri

    instance("fit", fit, AbstractFit, "jaxrel.fit(model, data)")
    if fit._at_values:
        raise InputError(
            f"The profile likelihood gives no valid interval here, since {fit._at_values[0]} is estimated by the "
            "nearest value. Draw the posterior of a Bayes or MCMC result instead."
        )
    quantity = fit._checked(system)
    model = fit._model.for_systems(quantity._systems)
    solution = replace(fit._solution, model=model)
    check_side(side)
    score, ax = -ndtri(tail_probability(confidence_level(level), side)), axes(ax)
    z = abs(score)

    def curves_by(is_careful: bool) -> Any:
        """What lies beyond the figure needs no value."""
        size = sum(x.size for x in solution.observed)
        effort = effort_for(size, is_brief=not is_careful and size <= FEW_VALUES)
        curve_of = jitted(_profile_curve, effort, fingerprints=model.fingerprints() + quantity._fingerprints(model))
        distances = np.outer([-1, 1], np.linspace(0.01, 2.5 * z + 1, 80))
        centre, both = jax.device_get(curve_of(solution, quantity._evaluator(model, Padding(is_careful)), distances))
        is_beyond = np.logical_or.accumulate(np.abs(both[1]) >= z + _MARGIN, axis=1) & np.isnan(both[1])
        return centre, [np.where(is_beyond, z + _MARGIN, each) for each in both]

    with float64_defaults():
        centre, curves = cheap_rule_first(curves_by)
    log_odds, roots = (np.concatenate([curve[0, ::-1], curve[1]]) for curve in curves)
    shown = np.abs(roots) < z + _MARGIN
    name = None if quantity._is_reliability else with_unit(str(quantity), fit._unit_of(quantity))
    place, cut = _scale(ax, float(centre), name), -(z**2) / 2
    ax.plot(place(log_odds[shown]), -(roots[shown] ** 2) / 2, color=_BLUE, label="profile")
    if side == "two-sided":
        ax.axhline(cut, color="0.4", ls="--", lw=1, label=f"{100 * level:.10g}% interval")
    else:
        peak, end = (
            log_odds[np.nanargmin(np.abs(roots))],
            log_odds[shown][0 if (side == "lower") == (score > 0) else -1],
        )
        ax.plot(place([end, peak]), [cut, cut], color="0.4", ls="--", lw=1, label=f"{100 * level:.10g}% {side} bound")
    ax.set(ylabel="log-likelihood less its maximum", title=title(system))
    ax.legend()
    return ax


def posterior(result: Result, ax: "Axes | None" = None) -> "Axes":
    """The posterior density from a `Bayes` or `MCMC` result, with its estimate and interval."""
    from scipy.interpolate import CubicSpline

    if not isinstance(result, Result) or result._posterior is None:
        raise InputError("Plot the posterior of a result of Bayes or MCMC: fit.estimate(system, jaxrel.Bayes()).")
    ax, (log_odds, cdf) = axes(ax), result._posterior
    name = None if result._is_of_r else with_unit(result.quantity, result._unit)
    place = _scale(ax, float(np.interp(0.5, cdf, log_odds)), name)
    logarithmic = ax.get_xscale() == "log"
    ends = np.interp([5e-4, 1 - 5e-4], cdf, log_odds)
    if result.draws is None:
        edges = np.linspace(ends[0], ends[1], 400)
        masses = np.diff(
            CubicSpline(*(array[np.append(True, np.diff(log_odds) > 0)] for array in (log_odds, cdf)))(edges)
        )
    else:
        edges = np.linspace(ends[0], ends[1], 50)
        masses = np.diff(np.interp(edges, log_odds, cdf))
    x = place(edges)
    density = masses / np.abs(np.diff(np.log10(x) if logarithmic else x))
    if result.draws is None:
        ax.plot((x[1:] + x[:-1]) / 2, density, color=_BLUE)
    else:
        ax.stairs(density, x, color=_BLUE)
    mirrored = x[0] > x[-1]
    limits = (result.failure_lower, result.failure_upper) if mirrored else (result.lower, result.upper)
    ax.axvspan(
        *np.clip(limits, x.min(), x.max()), color=_BLUE, alpha=0.12, label=f"{100 * result.level:.10g}% interval"
    )
    ax.axvline(result.failure_probability if mirrored else result.value, color="0.2", lw=1, label="estimate")
    ax.set(
        ylabel="posterior density" + (" per decade" if logarithmic else ""),
        title=literal(result.method),
        ylim=(0, None),
    )
    ax.legend()
    return ax


def trace(result: Result, name: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Each chain's draws of what was estimated, or of the parameter `name`."""
    if not isinstance(result, Result) or result.draws is None:
        raise InputError("Plot the traces of a result of MCMC: fit.estimate(system, jaxrel.MCMC()).")
    name = ("R" if result._is_of_r else "quantity") if name is None else name
    draws, ax = result.draws[choice("name", name, result.draws)], axes(ax)
    for i, chain in enumerate(draws):
        ax.plot(chain, lw=0.4, alpha=0.7, label=f"chain {i + 1}")
    r_hat, ess = result.diagnostics["r_hat"][name], result.diagnostics["ess"][name]
    label = literal(with_unit(result.quantity, result._unit) if name == "quantity" else name)
    ax.set(xlabel="draw after burn-in", ylabel=label, title=f"R-hat {r_hat:.3f}, effective sample size {ess:,.0f}")
    for line in ax.legend(ncols=2, loc="lower right", fontsize="x-small").get_lines():
        line.set_linewidth(2)
    return ax
