"""Bootstrap intervals around the maximum-likelihood estimate, or around another."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, Self, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._errors import InputError, choice, whole
from ..._fitting.solution import Solution, solve
from ..._model import Model
from ..._numerics.blocks import block_size, repeat
from ..._numerics.logspace import floored_log, sigmoid
from ..._numerics.order import sample_quantiles, sort
from ..._numerics.pytree import replace
from ..._numerics.status import OF_THE_INTERVAL, Status, first_status, has_value
from ..._observed.observed import Observed
from ..._programs.editions import Edition
from ..._recordings.complete import resample_rows
from ..._systems.base import AbstractSystem, System
from ..._systems.padded import CHEAP
from ..base import (
    Estimate,
    Method,
    Setting,
    as_method,
    check_side,
    delta_method,
    equal_tails,
    from_log_odds,
    log_odds_at,
    on_probability_scale,
    open_side,
    side_label,
)
from ..care import Care
from ..criteria.base import PlugIn
from ..likelihood.mle import wald
from ..monte_carlo import by_field, error_of_quantile, smaller_side
from ..parameters import natural, with_limits
from ..running import edition_of, rows_read_by, run, run_parameters
from .bca import corrected, corrected_error

INTERVALS = ("percentile", "t", "bca")


@final
class Bootstrap(Method):
    """An estimate, with the standard deviation of its resamples and a bootstrap interval (Efron and Tibshirani, 1993).

    >>> import jaxrel
    >>> fit = jaxrel.fit(jaxrel.Model("chen"), jaxrel.datasets.load("musa"))
    >>> result = fit.estimate(jaxrel.SOutOfK(3, 6), jaxrel.Bootstrap(resamples=500), seed=1)
    >>> result.lower < result.value < result.upper
    True

    Args:
        interval: "percentile"; "t", studentised by the MLE's standard error on the scale of R and cut to [0, 1]; or
            "bca", whose acceleration is a sixth of the skewness of the score in the least favourable direction
            (Efron, 1987).
        resamples: How many. Those without a fit are left out and flagged; more than a tenth is a failure.
        parametric: Draw from the fitted model under the data's own scheme. If false, resample each side's
            values with replacement; or whole rows, for an `estimator` that reads a matrix by rows.
        side: "two-sided", "lower" or "upper".
        estimator: The method to bootstrap in place of the MLE. The resamples of `MPS` and `MinimumDistance` are drawn
            at their own parameters, and those of any other at the MLE.
    """

    interval: str
    resamples: int
    parametric: bool
    side: str
    estimator: Any = None  # Set only if given, so that the description of one without it stays as files hold it.

    _takes_padding: ClassVar[bool] = True

    def __init__(
        self,
        interval: str = "percentile",
        resamples: int = 2000,
        parametric: bool = True,
        side: str = "two-sided",
        *,
        estimator: Any = None,
    ) -> None:
        if isinstance(interval, Method):
            raise InputError(f"Give the method by name: Bootstrap(estimator={interval!r}).")
        choice("interval", interval, INTERVALS)
        check_side(side)
        if not isinstance(parametric, bool):
            raise InputError(f"parametric must be True or False; got {parametric!r}.")
        self._set(interval=interval, resamples=whole("resamples", resamples, 10), parametric=parametric, side=side)
        if estimator is not None:
            self._set(estimator=as_method(estimator))

    def _label(self) -> str:
        of = f" of {self.estimator._label()}" if self.estimator else ""
        return f"Bootstrap{of} ({self.interval}{'' if self.parametric else ', resampled'}{side_label(self.side)})"

    @property
    def _uses_likelihood(self) -> bool:
        return not (isinstance(self.estimator, PlugIn) and self.interval == "percentile")

    @property
    def _at_maximum(self) -> bool:
        return self.estimator is None

    @property
    def _is_asymptotic(self) -> bool:
        return self._uses_likelihood

    def _stand_in(self, fit: Solution) -> Solution:
        return self.estimator._stand_in(fit)

    def _with_care(self, care: Care) -> Self:
        attempt = super()._with_care(care)
        return replace(attempt, estimator=self.estimator._with_care(care & ~Care.START)) if self.estimator else attempt

    def _prepare(self, setting: Setting) -> Self:
        return self._around(self.estimator and self.estimator._prepare(setting), setting)

    def _prepare_parameters(self, setting: Setting) -> Self:
        return self._around(self.estimator and self.estimator._prepare_parameters(setting), setting)

    def _edition(self, model: Model, system: System, example_fit: Callable[[], Solution]) -> Edition:
        return edition_of(self.estimator, model, system, example_fit) if self.estimator else ()

    def _around(self, estimator: Method | None, setting: Setting) -> Self:
        for layout in setting.layouts:
            if self.parametric and (why := layout.sampler.why_no_draws()):
                raise InputError(f"{why} Use Bootstrap(parametric=False), or MLE(interval='profile').")
            if not self.parametric and (why := layout.sampler.why_no_resampling(layout)):
                raise InputError(f"{why} Use Bootstrap(parametric=True), which keeps the scheme.")
        if estimator is None:
            return self
        # An estimator that wants the system in a form of its own gets the plain one, which all can take.
        padded = estimator._takes_padding and type(estimator)._question is Method._question
        return replace(self, estimator=estimator, _takes_padding=padded)

    def _cost(self, setting: Setting) -> float:
        own = self.estimator._cost(setting) if self.estimator else 0
        return self.resamples * (setting.fit_cost + 2 * setting.reliability_cost + own)

    def _footprint(self, setting: Setting) -> int:
        at_once = block_size(self.resamples, self._width_each(setting))
        own = at_once * self.estimator._footprint(setting) if self.estimator else 0
        return 32 * self._width(setting) + 8 * self.resamples + own

    def _width_each(self, setting: Setting) -> int:
        return max(super()._width(setting), self.estimator._width(setting) if self.estimator else 0)

    def _width(self, setting: Setting) -> int:
        each = self._width_each(setting)
        return block_size(self.resamples, each) * each

    def _origin(self, fit: Solution) -> Solution:
        """The parameters at which resamples are drawn."""
        return self.estimator._fitted(fit) if isinstance(self.estimator, PlugIn) else fit

    def _resamplers(self, fit: Solution, system: Any) -> list[Callable[[Observed, Array], Observed]]:
        """How each side is resampled. Drawing single values would mix the columns of an estimator that reads rows."""
        by_rows = [len(sample.shape) == 2 and sample.shape[1] > 1 for sample in fit.observed]
        if self.estimator and not self.parametric and any(by_rows):
            by_rows = list(np.logical_and(by_rows, rows_read_by(self.estimator, fit, system)))
        else:
            by_rows = [False] * len(by_rows)
        pairs = zip(fit.observed, by_rows, strict=True)
        return [resample_rows if wanted else sample.sampler.resample for sample, wanted in pairs]

    def _resampled(self, origin: Solution, system: Any, key: Array, measure: Callable[..., Any], direction: Any) -> Any:
        """For each resample: measure(its MLE, the estimator's start, a key), and its scores along `direction`."""
        model = origin.model
        each, resamplers = self._width_each(Setting(model, system, origin.observed)), self._resamplers(origin, system)

        def refit(key: Array) -> Any:
            if self.parametric:
                observed = model._draw(model._values(origin.free), origin.observed, key)
            else:
                sides = zip(resamplers, origin.observed, jax.random.split(key, len(resamplers)), strict=True)
                observed = tuple(resample(sample, own) for resample, sample, own in sides)
            again = drawn = replace(origin, observed=observed)
            if self._uses_likelihood:
                again = solve(model, observed, jnp.where(origin.status == 0, origin.free, jnp.nan))

            def score(along: Array) -> Array:
                return jax.jvp(drawn.log_likelihood_at, (origin.free,), (along,))[1]

            scores = jnp.vectorize(score, signature="(n)->()")(direction) if self.interval == "bca" else 0.0
            own_key = self.estimator and jax.random.fold_in(key, 2**31)
            return measure(again, drawn if isinstance(self.estimator, PlugIn) else again, own_key), scores

        return repeat(refit, key, self.resamples, each)

    def _status(self, own: Any, count: Array) -> Array:
        """From the estimator's status on the data, and the number of resamples that have a value."""
        return first_status(
            (~has_value(jnp.asarray(own)), own),
            (count < math.ceil(0.9 * self.resamples), Status.RESAMPLES_FAILED),
            ((own != 0) & ~jnp.isin(own, np.array(OF_THE_INTERVAL, np.int32)), own),  # Its interval is not used.
            (count < self.resamples, Status.SOME_RESAMPLES_FAILED),
        )

    def estimate(self, fit: Solution, system: AbstractSystem, level: Array, key: Array) -> Estimate:
        model, origin = fit.model, self._origin(fit)
        centre, error, gradient = delta_method(fit, system)
        std_error, truth, found = on_probability_scale(centre, error), centre, Estimate(None, _status=0)
        if self.estimator:
            centre = _log_odds_of(found := run(self.estimator, fit, system, level, key))
            truth = log_odds_at(fit, system)(origin.free) if self.parametric else centre

        def measure(again: Solution, start: Solution, key: Array) -> tuple[Array, Array, Array]:
            log_odds, its_error, _ = delta_method(again, system)
            its_error, fitted = on_probability_scale(log_odds, its_error), again.status == 0
            if self.estimator:
                own = run(self.estimator, start, system, level, key)
                log_odds = _log_odds_of(own)
                fitted &= has_value(own._status) | (own._status == Status.NO_VALUE.value)
            return jnp.where(fitted, log_odds, jnp.nan), its_error, fitted

        direction = fit.free_covariance @ gradient
        (log_odds, errors, fitted), scores = self._resampled(origin, system, key, measure, direction)
        valid = ~jnp.isnan(log_odds)
        count = jnp.sum(valid, dtype=jnp.int32)
        # Differences are taken in whichever of R and 1 - R is the smaller.
        sign = jnp.where(centre < 0, 1.0, -1.0)
        shifts = sign * (sigmoid(sign * log_odds) - sigmoid(sign * truth))
        deviation, probabilities = jnp.nanstd(shifts, ddof=1), equal_tails(level, self.side)
        unknown = (model._rule(system) == CHEAP) & jnp.any(fitted & ~valid)
        status = first_status((unknown, Status.NO_VALUE), (True, self._status(found._status, count)))
        details = {"log_odds": log_odds, "centre": centre, "truth": truth, "probabilities": probabilities}

        if self.interval == "t":
            pivots = _studentised(shifts, errors)
            result = wald(centre, std_error, -sample_quantiles(sort(pivots), count, probabilities[::-1]), self.side)
            details |= {"moves": -pivots * std_error}
        else:
            if self.interval == "bca":
                probabilities = corrected(probabilities, log_odds, truth, scores)
                details |= {"scores": scores, "corrected": probabilities}
            limits = sample_quantiles(sort(log_odds), count, probabilities)
            if self.estimator and self.interval == "bca":  # Its limits lie about the truth of the resamples.
                limits += centre - truth
            result = from_log_odds(centre, None, open_side(limits, self.side))
        if self.estimator:  # Its value may lie outside [0, 1].
            params = None if found.params is None else dict(zip(model.names, found.params, strict=True))
            complements = [found._complements[0], *result._complements[1:]]
            result = replace(result, value=found.value, _complements=complements, params=params)
        return replace(result, std_error=deviation, _status=status, _details=details)

    def _parameters(self, fit: Solution, system: Any, level: Array, key: Array) -> Estimate | None:
        model, origin = fit.model, self._origin(fit)

        def estimated(start: Solution, key: Array) -> Estimate:
            if self.estimator:
                return run_parameters(self.estimator, start, system, level, key)
            return Estimate(natural(model, start.free), _status=jnp.zeros(len(model.names), jnp.int32))

        def measure(again: Solution, start: Solution, key: Array) -> tuple[Array, Array]:
            return jnp.where(again.status == 0, estimated(start, key).value, jnp.nan), again.errors

        def limits_of(values: Array, errors: Array, scores: Any, centre: Array, truth: Array, error: Array) -> Array:
            count, probabilities = jnp.sum(~jnp.isnan(values)), equal_tails(level, self.side)
            if self.interval == "t":
                pivots = sort(_studentised(values - truth, errors))
                return centre - error * sample_quantiles(pivots, count, probabilities[::-1])
            if self.interval == "bca":
                probabilities = corrected(probabilities, values, truth, scores)
                return sample_quantiles(sort(values), count, probabilities) + (centre - truth)
            return sample_quantiles(sort(values), count, probabilities)

        found = estimated(fit, key)
        (values, errors), scores = self._resampled(origin, system, key, measure, fit.free_covariance)
        truth = natural(model, origin.free) if self.parametric else found.value
        scores = jnp.broadcast_to(scores.T, values.T.shape)
        limits = jax.vmap(limits_of)(values.T, errors.T, scores, found.value, truth, fit.errors)
        status = self._status(found._status, jnp.sum(~jnp.isnan(values), axis=0))
        left_out = jnp.isnan(found.value) & (found._status == 0)
        deviation = jnp.nanstd(values, axis=0, ddof=1)
        return with_limits(model, found.value, deviation, limits, self.side, jnp.where(left_out, 0, status))

    def _diagnose(self, details: Any) -> tuple[dict[str, Any], list[str]]:
        valid, centre = ~np.isnan(details["log_odds"]), float(details["centre"])
        values = smaller_side(details["log_odds"][valid], centre)
        if self.interval == "bca":
            below = details["log_odds"][valid] < details["truth"]
            errors = [corrected_error(values, below, details["scores"][valid], p) for p in details["corrected"]]
        elif self.interval == "t":  # Its limits are cut to [0, 1].
            moved = smaller_side(np.array(centre), centre) + details["moves"][valid]
            moved = np.clip(moved, *((-1, 0) if centre > 0 else (0, 1)))
            errors = [error_of_quantile(moved, p) for p in details["probabilities"]]
        else:
            errors = [error_of_quantile(values, p) for p in details["probabilities"]]
        diagnostics = {"failed_resamples": int(np.sum(~valid))}
        return {"diagnostics": diagnostics, "monte_carlo_errors": by_field(0.0, errors, self.side)}, []


def _log_odds_of(found: Estimate) -> Array:
    value, complement = (jnp.maximum(each, 0.0) for each in (found.value, found._complements[0]))
    return jnp.where(jnp.isnan(value), jnp.nan, floored_log(value) - floored_log(complement))


def _studentised(shifts: Array, errors: Array) -> Array:
    return jnp.clip(shifts / jnp.maximum(errors, 1e-300), -1e300, 1e300)
