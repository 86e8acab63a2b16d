"""The exact bias and mean squared error of the MLE and the UMVUE, with no simulation."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from ..._data.plan import Plan
from ..._errors import InputError
from ..._model.model import Model, joint_of
from ..._numerics.logspace import host_log_sigmoid, sigmoid
from ..._numerics.quadrature import panels
from ..._quantities.reliability import Reliability
from ..._runtime.compiling import jitted
from ..._runtime.progress import waiting
from ..._runtime.settings import float64_defaults
from ..._systems.base import Distribution, System, log_power_ratio
from ..._systems.padded import PaddedSystem
from ..._systems.ranks import Rank, rank_levels
from ..base import Method
from ..likelihood.mle import MLE
from ..problem import Problem
from .ratio import require_pivot
from .umvue import UMVUE, Route, route, stages_of, unbiased_pair


class Risk(NamedTuple):
    """The exact moments of an estimator of R."""

    truth: float
    mean: float
    bias: float
    mse: float


def _estimates(
    log_ratios: Array, system: PaddedSystem, reverse: bool, counts: tuple[int, int], way: Route | None
) -> Any:
    """R and 1 - R as estimated at each log ratio: by the UMVUE on this route, or else by the MLE."""

    def one(log_ratio: Array) -> tuple[Array, Array]:
        if way:
            value, complement = unbiased_pair(log_ratio, system, reverse, counts, counts, way)
            return value, complement
        return _exact(log_ratio, system, reverse)

    return jax.lax.map(one, log_ratios)


def _exact(log_ratio: Array, system: PaddedSystem, reverse: bool) -> tuple[Array, Array]:
    log_odds = system.log_odds_at_ratio(log_ratio, reverse)
    return sigmoid(log_odds), sigmoid(-log_odds)


@waiting("Integrating")
def exact_risk(model: Model, params: Any, system: System, plan: Plan, method: Method | None = None) -> Risk:
    """The mean, bias and MSE of `MLE()` or `UMVUE()` for a power family with a known baseline.

    The estimated ratio of the powers is the true ratio times an F variable, so each moment is one integral
    (Pakdaman and Ahmadi, 2013, section 3.1).

    >>> import jaxrel
    >>> params = {"strength.rate": 1.0, "stress.rate": 2.0}
    >>> risk = jaxrel.exact_risk(jaxrel.Model("exponential"), params, jaxrel.SOutOfK(1, 3), jaxrel.Plan(10, 10))
    >>> round(risk.bias, 4)
    -0.0169
    """
    from scipy.special import betaln

    joint, method = joint_of(model), MLE() if method is None else method
    if not isinstance(method, MLE | UMVUE):
        raise InputError(f"exact_risk takes MLE() or UMVUE(); got {method!r}. For other methods, use simulate.")
    joint.check_system(system)
    layouts = joint.layouts_of(plan)
    require_pivot(Problem(joint, Reliability(system), layouts), "exact_risk", "simulate")
    n, m = (layout.size for layout in layouts)
    reverse, unbiased = joint.has_reversed_hazards, isinstance(method, UMVUE)
    with float64_defaults():
        values = joint.with_known(joint.checked_params(params))
        log_ratio = float(log_power_ratio(*(Distribution(side.family, side.params(values)) for side in joint.sides)))
        # t = log(G_n / G_m), for two gamma variables, is the log odds of a Beta(n, m) variable.
        levels = np.subtract(*rank_levels(Rank(n, n + m - 1), 690.0))[2:-2]
        edges = np.interp(np.linspace(0, 1, 3 * levels.size - 2), np.linspace(0, 1, levels.size), levels)
        if unbiased and n + m < 25:  # The UMVUE has a kink wherever two stages tie; with few failures it shows.
            strength, stress = (np.log(rank.stages(reverse)) for rank in system._ranks)
            strength = np.log(np.arange(1, system._size + 1)) if system._form else strength
            kinks = np.unique(np.subtract.outer(strength, stress).round(12)) - log_ratio
            edges = np.sort(np.concatenate([edges, np.clip(kinks, edges[0], edges[-1])]))
        t, weights = panels(edges, 10)
        weights = weights * np.exp(n * host_log_sigmoid(t) + m * host_log_sigmoid(-t) - betaln(n, m))
        question, way = joint.padded(system), route(system, reverse, (n, m)) if unbiased else None
        truth, failure = map(float, jitted(_exact, True, 2)(log_ratio, question, reverse))
        question = stages_of(system, reverse) if unbiased else question
        log_ratios = t + log_ratio + math.log(m / n)
        value, complement = jax.device_get(
            jitted(_estimates, False, (2, 3, 4))(log_ratios, question, reverse, (n, m) if way else (0, 0), way)
        )
    errors = value - truth if truth < failure else failure - complement
    bias, mse = (float(weights @ errors**power / weights.sum()) for power in (1, 2))
    return Risk(truth, truth + bias, bias, mse)
