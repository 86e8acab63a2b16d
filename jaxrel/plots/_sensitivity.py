"""Figures of what R depends on: the components, the parameters, and the thresholds of a conditional R."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array

from .._analysis import importance as tables
from .._analysis.fit import Fit
from .._data.source import common_unit, with_unit
from .._errors import InputError, instance
from .._model.conditions import situated
from .._model.joint import JointModel
from .._model.model import Model, joint_of, model_of
from .._numerics.pytree import replace
from .._quantities.at import At
from .._quantities.reliability import as_quantity
from .._runtime.compiling import jitted
from .._runtime.progress import waiting
from .._runtime.settings import float64_defaults
from .._systems.base import System
from .._systems.modified import Conditional
from ._axes import axes, colour_of, literal, model_and_params, title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 30


def importance(fit: Fit | tuple[Model, Any], system: System, ax: "Axes | None" = None) -> "Axes":
    """A bar for each component's Birnbaum importance, coloured by type. `fit` may be a pair (model, params)."""
    model, params = model_and_params(fit)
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
    rows, ax = tables.sensitivity(*model_and_params(fit), system).rows, axes(ax)
    ax.barh([literal(row["parameter"]) for row in rows], [row["elasticity"] for row in rows], color=colour_of("", 0))
    ax.axvline(0, color="0.4", lw=1)
    ax.invert_yaxis()
    of_what = " of 1 - R" if as_quantity(system)._is_reliability else ""
    ax.set(xlabel=f"percent change{of_what} for 1% more", title=title(system))
    return ax


def _surface(model: JointModel, params: Any, system: Conditional, pairs: Array) -> Array:
    def at(pair: Array) -> Array:
        return model_of(model).reliability(params, replace(system, strength_above=pair[0], stress_above=pair[1]))

    return jax.lax.map(at, pairs, batch_size=25)


@waiting("Integrating")
def conditional(
    fit: Fit | tuple[Model, Any],
    system: System,
    strength_above: Any = None,
    stress_above: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Contours of the conditional reliability over its two thresholds.

    Args:
        fit: A fit, or a pair (model, params).
        system: Under a model with effects, give it with its conditions, as an `At`.
        strength_above, stress_above: The thresholds to cover. By default, each side's up to its 80% quantile.
    """
    given_model, params = model_and_params(fit)
    conditions = getattr(system, "covariates", None)
    model, system = situated(joint_of(given_model), system)
    if model.has_stress_by_type:
        raise InputError("This figure needs one stress for all the components.")
    if model.constant_stress is not None:
        raise InputError("This figure varies a threshold on the stress, so it needs a stress that is not constant.")
    instance("system", system, System, "jaxrel.SOutOfK(3, 6), since this figure is of R")
    base = system.system if isinstance(system, Conditional) else system
    model.require_conditions(range(len(model.sides)), "R")
    params, grids = model.checked_params(params), []
    with float64_defaults():
        for side, given in zip((model.sides[0], model.sides[-1]), (strength_above, stress_above), strict=True):
            family, own = model.distribution(side, params | model.known)
            ends = np.asarray(family.quantile(np.array([0.001, 0.8]), **own))
            grids.append(np.linspace(ends[0], ends[1], 40) if given is None else np.asarray(given, dtype=float))
            if grids[-1].ndim != 1 or grids[-1].size < 2:
                name = "stress_above" if side.role == "stress" else "strength_above"
                raise InputError(f"{name} must list at least two thresholds, such as np.linspace(0, 2, 40).")
        highest = Conditional(base, grids[0].max(), grids[1].max())
        model.check_system(highest)
        pairs = np.stack(np.meshgrid(*grids), axis=-1)
        surface = jitted(_surface, False, fingerprints=model.fingerprints_with(base))
        values = np.asarray(surface(model, params, highest, pairs.reshape(-1, 2))).reshape(pairs.shape[:2])
    ax = axes(ax)
    ax.figure.colorbar(ax.contourf(*grids, values, levels=12), ax=ax, label="conditional reliability")
    unit = common_unit(sample._source for sample in fit._given_samples) if isinstance(fit, Fit) else ""
    xlabel, ylabel = (
        literal(with_unit(text, unit)) for text in ("strengths known to exceed a", "stress known to exceed b")
    )
    ax.set(xlabel=xlabel, ylabel=ylabel, title=title(At(base, conditions or {})))
    return ax
