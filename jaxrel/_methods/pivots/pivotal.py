"""Generalized pivotal estimates and intervals."""

from typing import Any, ClassVar, Self, final

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._errors import whole
from ..._fitting.criteria import plausible
from ..._fitting.solution import Solution
from ..._numerics.logspace import LOG_ZERO, sigmoid
from ..._numerics.pytree import replace
from ..._systems.base import AbstractSystem
from ..base import (
    Estimate,
    Method,
    Setting,
    check_side,
    equal_tails,
    has_closed_form,
    open_side,
    side_label,
    tail_probability,
)
from ..bayesian.losses import SquaredError, summarise
from ..monte_carlo import by_field, error_of_mean, error_of_quantile, smaller_side
from ..parameters import equal_tailed, natural, with_limits
from ..reliabilities import BLOCK, log_odds_at_each
from .draws import NODES, check, draw
from .ratio import exact_limits, why_no_ratio


def _medians(rows: Array) -> Array:
    return equal_tailed(rows, jnp.zeros(()), "two-sided")[:, 0]


@final
class Pivotal(Method):
    """The mean, deviation and equal-tailed interval of R's generalized pivotal quantity (Weerahandi, 1993).

    It serves power families with at most one unknown parameter in a baseline and a fixed number of failures, and
    complete normal and lognormal samples. Where the F pivot exists, the limits are those of `MLE("exact")`. A
    parameter's estimate is the median of its draws, since their mean need not exist.

    >>> import jaxrel
    >>> data, system = jaxrel.datasets.load("jute"), jaxrel.SOutOfK(3, 5)
    >>> result = jaxrel.estimate(jaxrel.Model("weibull"), data, system, jaxrel.Pivotal(20_000))
    >>> round(result.value, 2), round(result.lower, 2), round(result.upper, 2)
    (0.52, 0.37, 0.68)

    Args:
        draws: How many.
        side: "two-sided", "lower" or "upper".
    """

    draws: int = 2000
    side: str = "two-sided"

    _exact: ClassVar[bool] = False  # `_prepare` sets it on a copy.
    _takes_padding: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_side(self.side)
        self._set(draws=whole("draws", self.draws, 10))

    def _label(self) -> str:
        return "Pivotal" + (f" ({side_label(self.side)[2:]})" if self.side != "two-sided" else "")

    def _prepare(self, setting: Setting) -> Self:
        check(setting.model, setting.layouts)
        return replace(self, _exact=why_no_ratio(setting) is None)

    @property
    def _uses_likelihood(self) -> bool:
        return False

    def _stand_in(self, fit: Solution) -> Solution:
        return plausible(fit)

    def _is_light(self, setting: Setting) -> bool:
        return self._cost(setting) < 1e7

    def _cost(self, setting: Setting) -> float:
        each = 100 + 40 * len(setting.model.names) + setting.reliability_cost
        return self.draws * each + 2 * NODES * setting.likelihood_cost

    def _footprint(self, setting: Setting) -> int:
        points = self.draws if has_closed_form(setting.model, setting.system) else BLOCK
        return points * setting.reliability_footprint // 2 + 16 * self._width(setting)

    def _width(self, setting: Setting) -> int:
        return len(setting.model.names) * self.draws + 4 * setting.size

    def estimate(self, fit: Solution, system: AbstractSystem, level: Array, key: Array) -> Estimate:
        free, status = draw(fit, key, self.draws)
        log_odds = jnp.clip(log_odds_at_each(fit.model, system, free), LOG_ZERO, -LOG_ZERO)
        value, complement, deviation = summarise(log_odds, 1 / self.draws, SquaredError())
        details = {"log_odds": log_odds}
        if self._exact:
            limits = exact_limits(fit, system, tail_probability(level, self.side))
        else:
            limits = equal_tailed(log_odds[None], level, self.side)[0]
            details["probabilities"] = equal_tails(level, self.side)
        limits = open_side(limits, self.side)
        lower, upper = sigmoid(limits)
        params = fit.model._params(_medians(free))
        return Estimate(value, deviation, lower, upper, status, [complement, *sigmoid(-limits)], details, params)

    def _parameters(self, fit: Solution, system: Any, level: Array, key: Array) -> Estimate:
        model, (free, status) = fit.model, draw(fit, key, self.draws)
        value, limits = natural(model, _medians(free)), natural(model, equal_tailed(free, level, self.side))
        return with_limits(model, value, jnp.std(natural(model, free), axis=1), limits, self.side, status)

    def _diagnose(self, details: Any) -> tuple[dict[str, Any], list[str]]:
        values = smaller_side(details["log_odds"], float(np.median(details["log_odds"])))
        limits = [error_of_quantile(values, p) for p in details.get("probabilities", ())] or [0.0, 0.0]
        return {"monte_carlo_errors": by_field(error_of_mean(values), limits, self.side)}, []
