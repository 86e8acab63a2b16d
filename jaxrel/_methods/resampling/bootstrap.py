"""Bootstrap intervals around the maximum-likelihood estimate."""

import math
from statistics import NormalDist
from typing import Any, ClassVar, Self, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri

from ..._errors import InputError, choice, whole
from ..._fitting.solution import Solution, solve
from ..._numerics.blocks import block_size, repeat
from ..._numerics.logspace import sigmoid
from ..._numerics.order import sample_quantiles, sort
from ..._numerics.pytree import replace
from ..._numerics.status import Status, first_status
from ..._systems.base import Question
from ..._systems.sized import CHEAP
from ..base import (
    Estimate,
    Method,
    Setting,
    check_side,
    delta_method,
    from_log_odds,
    on_probability_scale,
    open_side,
    side_label,
    tail_probability,
)
from ..likelihood.mle import wald
from ..monte_carlo import by_field, error_of_mean, error_of_quantile, smaller_side

INTERVALS = ("percentile", "t", "bca")


@final
class Bootstrap(Method):
    """The MLE, with the standard deviation of its resamples and a bootstrap interval (Efron and Tibshirani, 1993).

    >>> import jaxrel
    >>> fit = jaxrel.fit(jaxrel.Model("chen"), jaxrel.datasets.load("musa"))
    >>> result = fit.estimate(jaxrel.SOutOfK(3, 6), jaxrel.Bootstrap(resamples=500), seed=1)
    >>> result.lower < result.value < result.upper
    True

    Args:
        interval: "percentile"; "t", studentised on the scale of R and cut to [0, 1]; or "bca", whose acceleration
            is a sixth of the skewness of the score in the least favourable direction (Efron, 1987).
        resamples: How many. Those without a fit are left out and flagged; more than a tenth is a failure.
        parametric: Draw from the fitted model under the data's own scheme. If false, resample each side's
            values with replacement.
        side: "two-sided", "lower" or "upper".
    """

    interval: str = "percentile"
    resamples: int = 2000
    parametric: bool = True
    side: str = "two-sided"

    _takes_padding: ClassVar[bool] = True

    def __post_init__(self) -> None:
        choice("interval", self.interval, INTERVALS)
        check_side(self.side)
        if not isinstance(self.parametric, bool):
            raise InputError(f"parametric must be True or False; got {self.parametric!r}.")
        self._set(resamples=whole("resamples", self.resamples, 10))

    def _label(self) -> str:
        return f"Bootstrap ({self.interval}{'' if self.parametric else ', resampled'}{side_label(self.side)})"

    def _prepare(self, setting: Setting) -> Self:
        for layout in setting.layouts:
            if self.parametric and (why := layout.design.why_no_draws()):
                raise InputError(f"{why} Use Bootstrap(parametric=False), or MLE(interval='profile').")
            if not self.parametric and (why := layout.design.why_no_resampling(layout)):
                raise InputError(f"{why} Use Bootstrap(parametric=True), which keeps the scheme.")
        return self

    def _cost(self, setting: Setting) -> float:
        return self.resamples * (setting.fit_cost + 2 * setting.reliability_cost)

    def _footprint(self, setting: Setting) -> int:
        return 32 * self._width(setting) + 8 * self.resamples

    def _width(self, setting: Setting) -> int:
        each = super()._width(setting)
        return block_size(self.resamples, each) * each

    def estimate(self, fit: Solution, system: Question, level: Array, key: Array) -> Estimate:
        model = fit.model
        centre, error, gradient = delta_method(fit, system)

        def refit(key: Array) -> tuple[Array, Array, Any, Array]:
            if self.parametric:
                observed = model._draw(model._values(fit._free), fit._observed, key)
            else:
                pairs = zip(fit._observed, jax.random.split(key, len(fit._observed)), strict=True)
                observed = tuple(sample.design.resample(sample, own) for sample, own in pairs)
            again = solve(model, observed, jnp.where(fit._status == 0, fit._free, jnp.nan))
            log_odds, its_error, _ = delta_method(again, system)
            at_fit = replace(fit, _observed=observed)._log_likelihood_at
            score = (
                jax.jvp(at_fit, (fit._free,), (fit._free_covariance @ gradient,))[1] if self.interval == "bca" else 0.0
            )
            return jnp.where(again._status == 0, log_odds, jnp.nan), its_error, score, again._status == 0

        each = super()._width(Setting(model, system, fit._observed))
        log_odds, errors, scores, fitted = repeat(refit, key, self.resamples, each)
        valid = ~jnp.isnan(log_odds)
        count = jnp.sum(valid, dtype=jnp.int32)
        # Differences are taken in whichever of R and 1 - R is the smaller.
        sign = jnp.where(centre < 0, 1.0, -1.0)
        shifts = sign * (sigmoid(sign * log_odds) - sigmoid(sign * centre))
        deviation = jnp.nanstd(shifts, ddof=1)
        tail = tail_probability(level, self.side)
        probabilities = jnp.stack([tail, 1 - tail])
        status = first_status(
            ((model._rule(system) == CHEAP) & jnp.any(fitted & ~valid), Status.NO_VALUE),
            (count < math.ceil(0.9 * self.resamples), Status.RESAMPLES_FAILED),
            (count < self.resamples, Status.SOME_RESAMPLES_FAILED),
        )
        details = {"log_odds": log_odds, "centre": centre, "probabilities": probabilities}

        if self.interval == "t":
            pivots = jnp.clip(shifts / jnp.maximum(on_probability_scale(log_odds, errors), 1e-300), -1e300, 1e300)
            multiples = -sample_quantiles(sort(pivots), count, probabilities[::-1])
            found = wald(centre, on_probability_scale(centre, error), multiples, self.side)
            details |= {"moves": -pivots * found.std_error}
            return replace(found, std_error=deviation, _status=status, _details=details)
        if self.interval == "bca":
            below = (jnp.sum(log_odds < centre) + jnp.sum(log_odds <= centre)) / 2
            probabilities = _corrected(probabilities, jnp.clip(below, 0.5, count - 0.5) / count, scores)
            details |= {"scores": scores, "corrected": probabilities}
        limits = open_side(sample_quantiles(sort(log_odds), count, probabilities), self.side)
        return from_log_odds(centre, deviation, limits, status=status, details=details)

    def _diagnose(self, details: Any) -> tuple[dict[str, Any], list[str]]:
        valid, centre = ~np.isnan(details["log_odds"]), float(details["centre"])
        values = smaller_side(details["log_odds"][valid], centre)
        if self.interval == "bca":
            below = details["log_odds"][valid] < centre
            errors = [_corrected_error(values, below, details["scores"][valid], p) for p in details["corrected"]]
        elif self.interval == "t":  # Its limits are cut to [0, 1].
            moved = smaller_side(np.array(centre), centre) + details["moves"][valid]
            moved = np.clip(moved, *((-1, 0) if centre > 0 else (0, 1)))
            errors = [error_of_quantile(moved, p) for p in details["probabilities"]]
        else:
            errors = [error_of_quantile(values, p) for p in details["probabilities"]]
        diagnostics = {"failed_resamples": int(np.sum(~valid))}
        return {"diagnostics": diagnostics, "monte_carlo_errors": by_field(0.0, errors, self.side)}, []


def _corrected(probabilities: Array, share_below: Array, scores: Array) -> Array:
    """The probabilities at which BCa reads its limits."""
    centred = scores - jnp.mean(scores)
    acceleration = jnp.mean(centred**3) / jnp.mean(centred**2) ** 1.5 / 6
    bias = ndtri(share_below)
    z = bias + ndtri(probabilities)
    return ndtr(bias + z / jnp.maximum(1 - acceleration * z, 1e-9))


def _corrected_error(values: np.ndarray, below: np.ndarray, scores: np.ndarray, probability: float) -> float:
    """The Monte Carlo error of a BCa limit, by each resample's influence on the quantile, the bias and the skewness."""
    normal, least = NormalDist(), 0.5 / values.size
    bias, score = (normal.inv_cdf(min(max(share, least), 1 - least)) for share in (below.mean(), probability))
    unit = (scores - scores.mean()) / scores.std()
    skewness, z = np.mean(unit**3), score - bias
    by_bias = (1 + (1 + skewness / 6 * z) ** 2) * below / normal.pdf(bias)
    by_skewness = z**2 * (unit**3 - 3 * unit - 1.5 * skewness * unit**2) / 6
    influence = normal.pdf(score) * (by_bias + by_skewness) - (values <= np.quantile(values, probability))
    return error_of_quantile(values, probability, error_of_mean(influence))
