"""Figures of a fitted dependence."""

import itertools
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._analysis.fit import Fit
from .._dependence.base import COMPONENTS, STRESS
from .._errors import InputError, instance
from .._model.joint import JointModel
from .._model.model import Model, joint_of
from .._numerics.fallback import cheap_rule_first
from .._numerics.logspace import host_sigmoid
from .._runtime.compiling import jitted
from .._runtime.progress import waiting
from .._runtime.settings import float64_defaults
from .._systems.base import AbstractSystem, System
from ._axes import COLOURS, axes, model_and_params, title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWN = 4000
_MOST_PAIRS = 5000
_GREATEST_TAU = 0.9


def _dependent(model: JointModel) -> JointModel:
    if not model.dependence:
        raise InputError("This figure shows a dependence. Fit a Model(..., dependence=jaxrel.Copula('clayton')).")
    return model


def _levels_and_draws(model: JointModel, params: Any, observed: Any) -> Any:
    """Each joined sample's fitted CDF by rows, with NaN where no unit failed; and pairs from the dependence."""
    values, levels = model.with_known(params), []
    for place in model.joined_places(observed):
        side, sample = model.sides[place], observed[place]
        log_p = side.family._tails(sample.point, side.params(values))[0]
        levels.append(jnp.where(sample.full(sample.failed) > 0, log_p, np.nan).reshape(-1, sample.row.slots))
    return levels, model.dependence._draw(jax.random.key(0), values[model.dependence_name], _DRAWN, 2).below


@waiting("Drawing")
def pairs(fit: Fit, ax: "Axes | None" = None) -> "Axes":
    """The pairs of joined failures, each as its fitted CDF, over a cloud of pairs drawn from the fitted dependence.

    A pair of components appears both ways round. A pair with a censored value is left out.
    """
    instance("fit", fit, Fit, "jaxrel.fit(model, data)")
    model, observed = _dependent(fit._solution.model), fit._solution.observed
    if not model.joined_places(observed):
        raise InputError("These strengths are not in rows, so they have no pairs to show.")
    with float64_defaults():
        program = jitted(_levels_and_draws, True, fingerprints=model.fingerprints())
        levels, drawn = jax.device_get(program(model, fit.params, observed))
    rows = np.exp(np.concatenate(levels, axis=0 if model.has_elements else 1))
    is_of_stress = model.dependence.between == STRESS
    columns = [pair for pair in itertools.permutations(range(rows.shape[1]), 2) if pair[0] == 0 or not is_of_stress]
    seen = rows[:, columns].reshape(-1, 2)
    seen, ax = seen[~np.isnan(seen).any(axis=1)], axes(ax)
    ax.plot(*np.exp(drawn).T, ".", ms=2, color="0.75", label="drawn from the fit")
    ax.plot(*seen[:: 1 + len(seen) // _MOST_PAIRS].T, "o", ms=3, color=COLOURS["strength"], label="observed")
    member = "component" if model.dependence.between == COMPONENTS else "element"
    names = ("the stress", "a strength") if is_of_stress else (f"one {member}", "another")
    ax.set(xlabel=f"fitted CDF of {names[0]}", ylabel=f"fitted CDF of {names[1]}", xlim=(0, 1), ylim=(0, 1), aspect=1)
    ax.set_title(title(f"{model.dependence}, tau = {fit.kendalls_tau:.2f}"))
    ax.legend(loc="upper left", fontsize="small", framealpha=1)
    return ax


def _log_odds_along(model: JointModel, params: Any, system: AbstractSystem, thetas: Array) -> Array:
    values = model.with_known(params)
    return jax.lax.map(lambda theta: model.log_odds(values | {model.dependence_name: theta}, system), thetas)


@waiting("Drawing")
def dependence(fit: Fit | tuple[Model, Any], system: System, ax: "Axes | None" = None) -> "Axes":
    """R against Kendall's tau with the margins held, and a mark at the fitted tau. `fit` may be a pair (model, params).

    Where R is above 0.9 throughout, 1 - R is shown on a log scale.
    """
    given_model, params = model_and_params(fit)
    model = joint_of(given_model)
    _dependent(model).check_system(system)
    model.check_dependence(params := model.checked_params(params), [system])
    model = model.for_systems([system])
    theta = (model.known | params)[model.dependence_name]
    with float64_defaults():
        own, (low, high) = model.dependence.kendalls_tau(theta), model.dependence._taus()
        taus = np.linspace(min(max(low, -_GREATEST_TAU), own), max(min(high, _GREATEST_TAU), own), 37)
        thetas = np.append(np.clip(model.dependence._parameters_at(taus), *model.dependence._values), theta)
        program = jitted(_log_odds_along, True, fingerprints=model.fingerprints_with(system))
        log_odds = cheap_rule_first(
            lambda careful: np.asarray(program(model, params, model.padded(system, careful), thetas))
        )
    is_high, ax = np.nanmin(log_odds) > np.log(9), axes(ax)
    shown = host_sigmoid(-log_odds if is_high else log_odds)
    ax.plot(taus, shown[:-1], color=COLOURS["strength"])
    ax.plot(own, shown[-1], "o", color=COLOURS["stress"], label="fitted" if isinstance(fit, Fit) else "given")
    ax.set(xlabel="Kendall's tau", ylabel="1 - R" if is_high else "R", yscale="log" if is_high else "linear")
    ax.set_title(title(f"{system}, {model.dependence}"))
    ax.legend()
    return ax
