"""Figures against a covariate: of a quantity, and of the residuals."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._analysis.analysis import Analysis
from .._analysis.fit import AbstractFit
from .._analysis.importance import value_of
from .._analysis.residuals import Residuals, residuals_of
from .._data.covariates import entries_of
from .._data.source import with_unit
from .._errors import InputError, choice, number
from .._families.effects import Batch, Factor, Levels, Log
from .._methods.intervals import check_side
from .._methods.likelihood.mle import MLE
from .._model.conditions import coded
from .._quantities.at import At, Crossing
from .._quantities.quantile import Quantile
from .._runtime.progress import waiting
from ._axes import COLOURS, axes, legend, literal, shortened, title
from ._groups import RESIDUAL, covariates_of, evaluated, params_at, places_of, value_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BLUE = COLOURS["strength"]
_POINTS = 9  # Each takes an estimate, and with batches that takes seconds.
_MOST_LABELS = 30
_MARKERS = {"none": "o", "right": "^", "left": "v", "interval": "s"}  # A triangle points to where the value lies.


def unwrapped(given: Any) -> tuple[Any, dict[str, Any]]:
    """What an `At` or a `Crossing` holds, and the conditions that it states. Anything else has none."""
    if not isinstance(given, At | Crossing):
        return given, {}
    inner, conditions = unwrapped(given.quantity)
    return inner, {**(given.at if isinstance(given, Crossing) else given.covariates), **conditions}


def matching_side(fit: Analysis, crossing: Crossing, side: str) -> str:
    """The side of a crossing's bound that goes with this side of its quantity's, and the other way round."""
    if side == "two-sided" or not fit._estimates or crossing.along not in fit._model.ranges:
        return "two-sided"
    ends = (At(crossing.quantity, {**crossing.at, crossing.along: float(x)}) for x in fit._model.ranges[crossing.along])
    first, last = (value_of(fit._model, fit._estimates, each) for each in ends)
    return "two-sided" if first == last else "lower" if (side == "lower") == (first > last) else "upper"


def _scatter(ax: "Axes", x: np.ndarray, y: np.ndarray, units: Residuals, colour: str, label: str) -> None:
    """A point for each slot. That of a censored unit is hollow."""
    for kind, weights in units.weights.items():
        if (held := weights > 0).any():
            style: Any = {"label": label} if kind == "none" else {"label": f"{kind}-censored", "mfc": "none"}
            ax.plot(x[held], y[held], _MARKERS[kind], ms=4, color=colour, **style)


def _draw_data(fit: AbstractFit, place: int, along: str, levels: Any, conditions: dict[str, Any], ax: "Axes") -> None:
    """Each value, moved to its own quantile at the other `conditions`. A factor's axis has these `levels`."""
    side, units = fit._model.sides[place], residuals_of(fit._solution, fit._fitted_samples)[place]
    values, family, label = units.values, side.plain.family, "observed"
    if others := {each.name: conditions[each.name] for each in side.effects if each.name in conditions}:
        covariates, held = covariates_of(fit, place), fit._fitted_samples[place]._slots()[0].present
        own, moved = (
            {name: np.broadcast_to(x, held.shape)[held] for name, x in params_at(fit, side, each).items()}
            for each in (covariates, covariates | coded(fit._model, others))
        )
        values = evaluated(family, "quantile", np.exp(evaluated(family, "log_cdf", values, own)), moved)
        label = "observed, moved to these conditions"
    if isinstance(x := units.covariates[along], Levels):
        x = np.array(list(map(levels.index, x.as_text())))
    _scatter(ax, x, values, units, "0.35", label)


def _tested_ranges(fit: AbstractFit, along: str) -> list[tuple[float, float]]:
    """The least and the greatest value of the covariate, in each sample whose side depends on it."""
    pairs = fit._model.paired(fit._fitted_samples)
    tested = [sample._covariates[along] for side, sample in pairs if along in (each.name for each in side.effects)]
    if not tested:
        raise InputError(f"No measured side depends on {along}, so it has no tested range. Choose another covariate.")
    return [(float(each.min()), float(each.max())) for each in tested]


def _curves(fit: AbstractFit, quantities: list[At], side: str, level: float) -> list[np.ndarray]:
    """The estimates and the two edges of their band; for R, those of 1 - R. What fails or does not hold is NaN."""
    found = fit.estimates({str(i): each for i, each in enumerate(quantities)}, {"": MLE(side=side)}, level)
    if not found.results:
        raise next(iter(found.errors.values()))
    rows = np.full((len(quantities), 3), math.nan)
    for (i, _), result in found.results.items():
        if result._is_of_r:
            value, lower, upper = result.failure_probability, result.failure_upper, result.failure_lower
        else:
            value, lower, upper = result.value, result.lower, result.upper
        edges = value if side == "upper" else lower, value if side == "lower" else upper
        rows[int(i)] = (value, math.nan, math.nan) if result._objections else (value, *edges)
    return list(rows.T)


@waiting("Drawing")
def effect(
    fit: AbstractFit,
    quantity: Any,
    along: str | None = None,
    level: float = 0.95,
    ax: "Axes | None" = None,
    *,
    side: str = "two-sided",
    to: float | None = None,
) -> "Axes":
    """R or another quantity against a covariate, with its confidence band by `MLE()` and the tested range shaded.

    R is shown as 1 - R, on a log scale. A quantile is shown with the data, which the fit moves to the stated values of
    the other covariates. A factor has a point and a bar for each level. With batches, all is for a new batch.

    Args:
        quantity: A system or another quantity. Give the values of the other covariates with `At`; or give a `Crossing`,
            whose value is then marked.
        along: The covariate. A `Crossing` names its own, and so does a model that has just one.
        side: "lower" or "upper" for a band from the estimate to that bound. For a `Crossing` it is the side of that
            crossing's bound, which then lies where the edge of the band meets the value.
        to: A value of the covariate that the curve must reach. By default it is that of the `At` or the `Crossing`.
    """
    measured = places_of(fit, None)
    model, (inner, conditions) = fit._model, unwrapped(quantity)
    effects = {each.name: each for own in model.sides for each in own.effects if not isinstance(each, Batch)}
    if not effects:
        raise InputError(
            "This figure needs a covariate. Fit a model with effects=, such as {'strength.scale': ['age']}."
        )
    is_crossing = isinstance(quantity, Crossing) and along in (None, quantity.along)
    if along is None and not is_crossing and len(effects) > 1:
        raise InputError(f"Say which covariate the figure runs along, as along=. Choose from: {', '.join(effects)}.")
    along = choice("covariate", quantity.along if is_crossing else along or next(iter(effects)), effects)
    asked, own = conditions.pop(along, None), effects[along]
    check_side(side)
    if is_crossing:
        side = matching_side(fit, fit._checked(quantity), side)  # type: ignore[arg-type]
        asked = value_of(model, fit.params, quantity) if to is None else None
    if isinstance(own, Factor):
        points: Any = own.levels
    else:
        ranges, to = _tested_ranges(fit, along), asked if to is None else to
        reach = [*np.ravel(ranges), *([] if to is None else [number(along, to)])]
        points = (np.geomspace if isinstance(own, Log) else np.linspace)(min(reach), max(reach), _POINTS)
    at_points = [At(inner, conditions | {along: point}) for point in points]
    value, edge, other_edge = _curves(fit, at_points, side, level)
    is_of_r = at_points[0]._is_reliability

    ax, band = axes(ax), f"{100 * level:.10g}% {'band' if side == 'two-sided' else 'bound'}"
    if isinstance(own, Factor):
        ax.plot(np.arange(len(points)), value, "D", color=_BLUE, label="estimate")
        ax.vlines(np.arange(len(points)), edge, other_edge, color=_BLUE, lw=8, alpha=0.25, label=band)
        ax.set_xticks(range(len(points)), [literal(shortened(each)) for each in points])
        ax.margins(x=0.2)
    else:
        ax.plot(points, value, color=_BLUE, label="estimate")
        ax.fill_between(points, edge, other_edge, color=_BLUE, alpha=0.2, lw=0, label=band)
        if (tested := (max(low for low, _ in ranges), min(high for _, high in ranges)))[0] <= tested[1]:
            ax.axvspan(*tested, color="0.93", zorder=0, label="tested range")
        ax.set_xscale("log" if isinstance(own, Log) else "linear")
    ylabel = "failure probability, 1 - R" if is_of_r else with_unit(str(inner), fit._unit_of(at_points[0]))
    if isinstance(inner, Quantile) and (place := inner._level(model).place) in measured:
        ylabel = value_label([fit._given_samples[place]])
        if any(each.name == along for each in model.sides[place].effects):
            _draw_data(fit, place, along, points, conditions, ax)
    if is_crossing:
        ax.axhline(1 - quantity.value if is_of_r else quantity.value, color="0.2", ls="--", lw=1, label="wanted")
    spans_decades = np.nanmin(value) > 0 and np.nanmax(value) > 20 * np.nanmin(value)
    ax.set_yscale("log" if is_of_r or spans_decades else "linear")
    new_batch = ", in a new batch" if any(each.batch for each in model.sides) else ""
    ax.set(xlabel=literal(along), ylabel=literal(ylabel))
    ax.set_title(title(f"{At(inner, conditions)}{new_batch}"), fontsize="medium")
    legend(ax, is_crowded=True)
    return ax


@waiting("Drawing")
def residuals(
    fit: AbstractFit, against: str | None = None, side: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """The residuals of `fit.residuals()` against a covariate or by batch, with those of censored units hollow.

    Under a right model they scatter alike at every value, and 19 in 20 lie between the dotted lines. A bend says that
    the effect has another form, and a funnel that the spread depends on the covariate too.

    Args:
        against: Any covariate of the sample, whether or not the model uses it. By default it is the first.
        side: "strength", "stress" or a type. By default it is the first that has the covariate.
    """
    having = {place: fit._fitted_samples[place]._covariates or {} for place in places_of(fit, side)}
    if not (names := list(dict.fromkeys(name for own in having.values() for name in own))):
        raise InputError("These data have no covariates. Give them as Sample(values, covariates=...), or use plots.qq.")
    against = choice("covariate", names[0] if against is None else against, names)
    place = next(place for place, own in having.items() if against in own)
    own, units = fit._model.sides[place], residuals_of(fit._solution, fit._fitted_samples)[place]
    covariate, ax = units.covariates[against], axes(ax)
    x, labels = entries_of(covariate), covariate.labels if isinstance(covariate, Levels) else None
    if labels is None and own.batch and own.batch.name == against:
        distinct, x = np.unique(x, return_inverse=True)
        labels = tuple(f"{each:.15g}" for each in distinct)
    _scatter(ax, x, units.scores, units, _BLUE, "observed")
    for height, style in ((0, "-"), (-1.96, ":"), (1.96, ":")):
        ax.axhline(height, color="0.5", ls=style, lw=1)
    if labels is not None:
        shown = range(0, len(labels), 1 + (len(labels) - 1) // _MOST_LABELS)
        ax.set_xticks(
            shown, [literal(shortened(labels[i])) for i in shown], rotation=90 if len("".join(labels)) > 40 else 0
        )
        ax.set_xlim(-0.5, len(labels) - 0.5)
    whose = "Residuals" if own.role == "sample" else f"{own.role}: residuals"
    ax.set(xlabel=literal(against), ylabel=RESIDUAL, title=title(whose + " within batches" * bool(own.batch)))
    if any(np.any(weights > 0) for kind, weights in units.weights.items() if kind != "none"):
        legend(ax, is_crowded=True)
    return ax
