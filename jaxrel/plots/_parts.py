"""Figures of which part to improve."""

from typing import TYPE_CHECKING, Any

from .._analysis import importance as tables
from .._analysis.fit import Fit
from .._errors import InputError
from .._model import Model
from .._systems.base import System
from ._axes import axes, colour_of, literal, title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 30


def _at(fit: Any) -> tuple[Model, Any]:
    if not isinstance(fit, Fit) and not (isinstance(fit, tuple) and len(fit) == 2):
        raise InputError(f"Give the result of jaxrel.fit, or a pair (model, params); got {type(fit).__name__}.")
    return (fit.model, fit.params) if isinstance(fit, Fit) else fit


def importance(fit: Fit | tuple[Model, Any], system: System, ax: "Axes | None" = None) -> "Axes":
    """A bar for each component's Birnbaum importance, coloured by type. `fit` may be a pair (model, params)."""
    model, params = _at(fit)
    rows, ax = tables.importance(model, params, system).rows, axes(ax)
    for place, name in enumerate(model.types):
        if own := {i + 1: row["importance"] for i, row in enumerate(rows) if row["type"] == name}:
            ax.bar(list(own), list(own.values()), color=colour_of(name, place), label=literal(name))
    if len(rows) <= _MOST_LABELS:
        ax.set_xticks(range(1, len(rows) + 1), [str(row["component"]) for row in rows])
    if len(model.types) > 1:
        ax.legend()
    ax.set(xlabel="component", ylabel="Birnbaum importance", title=title(system))
    return ax


def sensitivity(fit: Fit | tuple[Model, Any], system: Any, ax: "Axes | None" = None) -> "Axes":
    """A bar for each parameter's elasticity of 1 - R, or of another quantity. `fit` may be a pair (model, params)."""
    rows, ax = tables.sensitivity(*_at(fit), system).rows, axes(ax)
    ax.barh([literal(row["parameter"]) for row in rows], [row["elasticity"] for row in rows], color=colour_of("", 0))
    ax.axvline(0, color="0.4", lw=1)
    ax.invert_yaxis()
    ax.set(xlabel=f"percent change{' of 1 - R' if isinstance(system, System) else ''} for 1% more", title=title(system))
    return ax
