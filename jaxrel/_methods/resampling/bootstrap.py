"""Bootstrap intervals around the maximum-likelihood estimate, or around another."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri

from ..._errors import InputError, choice, whole
from ..._fitting.solution import Optimum, Solution
from ..._numerics.blocks import in_blocks
from ..._numerics.fallback import Fallback
from ..._numerics.logspace import as_float
from ..._numerics.order import sample_quantiles, sort
from ..._numerics.pytree import Partial, replace
from ..._numerics.status import OF_THE_INTERVAL, Status, first_status, has_value, is_among
from ..._quantities.evaluator import BLOCK, Evaluator
from ..base import Method, ShippedMethod, evaluating, unfinished
from ..criteria import PlugIn
from ..estimator import CheckedSummary, Estimator, Step, Summary, Traits, run_chain
from ..intervals import Delta, check_side, delta_method, equal_tails, labelled, limits_around, limits_at
from ..likelihood.mle import AUTO, MLE
from ..monte_carlo import by_field, error_of_mean, error_of_quantile
from ..own import as_method
from ..problem import Problem
from .resamples import Refits, Resampler, refits

INTERVALS = ("percentile", "t", "bca")


@final
class Bootstrap(ShippedMethod):
    """An estimate, with the standard deviation of its resamples and a bootstrap interval (Efron and Tibshirani, 1993).

    >>> import jaxrel
    >>> fit = jaxrel.fit(jaxrel.Model("chen", shared=["beta"]), jaxrel.datasets.load("musa"))
    >>> result = fit.estimate(jaxrel.SOutOfK(3, 6), jaxrel.Bootstrap(resamples=500), seed=1)
    >>> result.lower < result.value < result.upper
    True

    Args:
        interval: "bca", whose acceleration is a sixth of the skewness of the score in the least favourable direction
            (Efron, 1987); "percentile"; or "t", studentised by the MLE's standard error and cut to the quantity's
            domain. Only the percentile bootstrap of `MPS` or `MinimumDistance` needs no maximum of the likelihood.
        resamples: The number of resamples. Those that have no fit are left out, and the result is then flagged. If
            more than a tenth have none, the method fails.
        parametric: Draw from the fitted model under the data's own scheme. If false, resample each side's
            values with replacement; or whole rows, if they are dependent, or for an `estimator` that reads rows.
        side: "two-sided", "lower" or "upper".
        estimator: The method to bootstrap in place of the MLE. The resamples of `MPS` and `MinimumDistance` are drawn
            at their own parameters, and those of any other at the MLE.
    """

    interval: str
    resamples: int
    parametric: bool
    side: str
    estimator: Any = None  # Set only if given, so that the description of one without it stays as files hold it.

    def __init__(
        self,
        interval: str = "bca",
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
        if isinstance(estimator, MLE) and estimator.interval == AUTO:  # No resample needs limits of its own.
            estimator = replace(estimator, interval="logit")
        if estimator is not None:
            self._set(estimator=as_method(estimator))

    def _label(self) -> str:
        of = f" of {self.estimator._label()}" if self.estimator else ""
        return labelled(f"Bootstrap{of}", self.interval, "" if self.parametric else "resampled", side=self.side)

    @property
    def _plug_in(self) -> PlugIn | None:
        return self.estimator if isinstance(self.estimator, PlugIn) else None

    @property
    def _traits(self) -> Traits:
        uses = not (self._plug_in and self.interval == "percentile")
        # Every resample's threshold lies beyond the MLE's, so the percentiles of the MLE all miss the truth.
        allows_for_a_jump = self.parametric and (self.interval == "t" or self._plug_in is not None)
        return Traits(
            needs_maximum=uses,
            uses_likelihood=uses,
            is_at_maximum=not self.estimator,
            is_asymptotic=uses,
            needs_a_clear_trend=True,
            takes_effects=not self.estimator or self.estimator._traits.takes_effects,
            takes_own_likelihood=not self.estimator or self.estimator._traits.takes_own_likelihood,
            redraws=self.parametric,
            status_at_a_value=Status.OK if allows_for_a_jump else Status.INVALID_AT_A_VALUE,
        )

    def _own_start(self, problem: Problem) -> Step:
        return self.estimator._own_start(problem)

    def _check(self, problem: Problem) -> None:
        if self.estimator:
            self.estimator._check(problem)
        for place, layout in enumerate(problem.layouts):
            if self.parametric and (why := layout.sampler.why_no_draws()):
                raise InputError(f"{why} Use Bootstrap(parametric=False), or MLE(interval='profile').")
            is_joined = place in problem.model.joined_places(problem.layouts)
            if not (self.parametric or is_joined) and (why := layout.sampler.why_no_resampling(layout)):
                raise InputError(f"{why} Use Bootstrap(parametric=True), which keeps the scheme.")

    def _resampler(self, problem: Problem) -> Resampler:
        by_rows = [len(layout.shape) == 2 and layout.shape[1] > 1 for layout in problem.layouts]
        if self.estimator and not self.parametric and any(by_rows):
            by_rows = np.logical_and(by_rows, self.estimator._rows_read(problem)).tolist()
        else:
            by_rows = [False] * len(by_rows)
        return Resampler(self.resamples, self.parametric, tuple(by_rows))

    def _estimator(self, problem: Problem) -> Estimator:
        traits, resampler = self._traits, self._resampler(problem)
        first = Partial(refits, resampler=resampler, plug_in=self._plug_in, needs_maxima=traits.uses_likelihood)
        options: dict[str, Any] = {"is_studentised": self.interval == "t", "has_own_parameters": bool(self._plug_in)}
        values = evaluating(_at_the_refits, problem, **options)
        values = values._replace(is_light=values.compute.options["quantity"].is_elementwise)
        middle = [values]
        if self.estimator and not self._plug_in:
            fallback = problem.fallback & ~Fallback.OWN_START
            within = problem._replace(fallback=fallback, can_retry=False, needs_interval=False)
            inner = unfinished(self.estimator, within).with_finish()
            options = {"quantity": problem.evaluator(), "chain": inner.chain}
            middle = [
                Step(Partial(_on_the_data, **options), inner.fingerprints + values.fingerprints, is_light=True),
                Step(Partial(_by_the_estimator, resampler=resampler, is_studentised=self.interval == "t", **options)),
            ]
            traits = traits._replace(takes_padding=inner.traits.takes_padding and not any(resampler.by_rows))
        options = {"interval": self.interval, "level": problem.level, "side": self.side, "resampler": resampler}
        last = Step(Partial(_summary, **options), is_light=self.interval != "bca", describe=self._describe)
        return Estimator(traits, (Step(first), *middle, last))

    def _describe(self, *results: Any) -> dict[str, Any]:
        details: _Details = results[-1].details
        is_valid = ~np.isnan(details.offsets)
        offsets = np.asarray(details.offsets[is_valid])
        if details.scores is None:
            errors = [error_of_quantile(offsets, p) for p in details.probabilities]
        else:
            below, scores = np.asarray(details.is_below[is_valid]), np.asarray(details.scores[is_valid])
            errors = [_bca_error(offsets, below, scores, p) for p in details.probabilities]
        diagnostics = {"failed_resamples": int(np.sum(~is_valid))}
        return {"diagnostics": diagnostics, "monte_carlo_errors": by_field(0.0, errors, self.side)}


class _Replicates(NamedTuple):
    """The estimate, and its replicates on the resamples. Coordinates are on the scale for draws.

    Attributes:
        estimate: A summary with the value, the parameters and the status on the data.
        centre, truth: The coordinates of that value, and of what the replicates estimate.
        coordinates: Those of the replicates. They are NaN for a resample that has no fit.
        std_error, errors: The MLE's standard error of the value on the data, and if it is wanted, on each resample.
        direction: The least favourable direction of the free vector.
        is_unknown: Whether the cheap rule for R has failed on a resample.
    """

    estimate: Summary
    centre: Array
    truth: Array
    coordinates: Array
    std_error: Array
    errors: Array | None
    direction: Array
    is_unknown: Array


class _Details(NamedTuple):
    """What the limits are quantiles of, and at which probabilities. BCa's Monte Carlo error needs the rest too."""

    offsets: Array
    probabilities: Array
    is_below: Array
    scores: Array | None


def _with_errors(fit: Solution, quantity: Evaluator, maxima: Optimum) -> tuple[Array, Array]:
    """The quantity's coordinate at each resample's MLE, and the standard error of its value there."""

    def at(maximum: Optimum) -> tuple[Array, Array]:
        centre, error, _ = delta_method(maximum.put_in(fit), quantity)
        return centre, quantity.scale.slope(centre) * error

    return jax.vmap(at)(maxima) if quantity.is_elementwise else in_blocks(at, maxima, BLOCK)


def _replicates(
    fit: Solution,
    quantity: Evaluator,
    delta: Delta,
    estimate: Summary,
    coordinates: Sequence[Array],
    is_fitted: Array,
    errors: Array | None,
) -> _Replicates:
    """`coordinates` are the centre, the truth and the replicates."""
    centre, truth, replicates = coordinates
    is_unknown = quantity.uses_cheap_rule & jnp.any(is_fitted & jnp.isnan(replicates))
    std_error, direction = quantity.scale.slope(delta.centre) * delta.error, fit.free_covariance @ delta.gradient
    replicates = jnp.where(is_fitted, replicates, jnp.nan)
    return _Replicates(estimate, centre, truth, replicates, std_error, errors, direction, is_unknown)


def _at_the_refits(
    fit: Solution, key: Array, fits: Refits, *, quantity: Evaluator, is_studentised: bool, has_own_parameters: bool
) -> _Replicates:
    """The replicates of an estimate that is the quantity at some parameters."""
    model, origin, delta = fit.model, fits.origin, delta_method(fit, quantity)
    coordinates, errors = _with_errors(fit, quantity, fits.maxima) if is_studentised else (None, None)
    if has_own_parameters or coordinates is None:
        coordinates = quantity.at_each(model, fits.free.T, jnp.where(fits.is_fitted, jnp.nan, 0.0))
    scale, centre = quantity.scale.for_draws(quantity.at(model, origin.free) if has_own_parameters else delta.centre)
    params = as_float(list(model.params_at(origin.free).values())) if has_own_parameters else None
    estimate = Summary(scale, scale.pair(centre), status=origin.status, params=params)
    replicates = quantity.scale.for_draws(coordinates)[1]
    return _replicates(fit, quantity, delta, estimate, (centre, centre, replicates), fits.is_fitted, errors)


def _on_the_data(
    fit: Solution, key: Array, fits: Refits, *, quantity: Evaluator, chain: Sequence[Partial]
) -> tuple[Delta, CheckedSummary]:
    """What is done once for another estimator. It is a step apart, because it does not repay being optimised."""
    return delta_method(fit, quantity), run_chain(chain, fit, key)[1]._replace(details=None)


def _by_the_estimator(
    fit: Solution,
    key: Array,
    fits: Refits,
    once: tuple[Delta, CheckedSummary],
    *,
    quantity: Evaluator,
    chain: Sequence[Partial],
    resampler: Resampler,
    is_studentised: bool,
) -> _Replicates:
    """The replicates of any other estimator, whose `chain` is run on each resample and its MLE."""
    (delta, found), coordinate_of = once, quantity.scale.for_estimates

    def replicate(drawn: Solution, key: Array, maximum: Optimum) -> tuple[Array, Array]:
        own: CheckedSummary = run_chain(chain, maximum.put_in(drawn), jax.random.fold_in(key, 2**31))[1]
        return coordinate_of(own.numbers[:, 0]), has_value(own.status) | (own.status == Status.NO_VALUE.value)

    replicates, has_estimate = resampler.each(replicate, fit, key, fits.maxima)
    (scale, truth), centre = quantity.scale.for_draws(delta.centre), coordinate_of(found.numbers[:, 0])
    estimate = Summary(scale, found.numbers[:, 0], status=found.status, params=found.params)
    errors = _with_errors(fit, quantity, fits.maxima)[1] if is_studentised else None
    coordinates = centre, truth if resampler.is_parametric else centre, replicates
    return _replicates(fit, quantity, delta, estimate, coordinates, fits.is_fitted & has_estimate, errors)


def _summary(
    fit: Solution,
    key: Array,
    fits: Refits,
    *earlier: Any,
    interval: str,
    level: Array,
    side: str,
    resampler: Resampler,
) -> Summary:
    found: _Replicates = earlier[-1]
    scale, own, centre, coordinates = found.estimate.scale, found.estimate.status, found.centre, found.coordinates
    count, probabilities, scores = jnp.sum(~jnp.isnan(coordinates), dtype=jnp.int32), equal_tails(level, side), None
    offsets = scale.offset(coordinates, centre)
    shifts = offsets - scale.offset(found.truth, centre)
    if found.errors is not None:
        pivots = jnp.clip(shifts / jnp.maximum(found.errors, 1e-300), -1e300, 1e300)
        moves = -found.std_error * sample_quantiles(sort(pivots), count, probabilities[::-1])
        limits = limits_around(scale, centre, moves, side)
        ends = scale.within_domain(scale.pair(as_float([-np.inf, np.inf])))[0] - scale.value(centre)
        offsets = jnp.clip(-found.std_error * pivots, *ends)
    else:
        if interval == "bca":

            def score(drawn: Solution, *_: Any) -> Array:
                return jax.jvp(drawn.log_likelihood_at, (drawn.free,), (found.direction,))[1]

            scores = resampler.each(score, fits.origin.put_in(fit), key)
            probabilities = _bca_probabilities(probabilities, coordinates, found.truth, scores)
        # The limits of BCa lie about the truth of the resamples, and are moved to the estimate.
        move = jnp.where(centre == found.truth, 0.0, centre - found.truth) if interval == "bca" else 0.0
        limits = limits_at(scale, sample_quantiles(sort(coordinates), count, probabilities) + move, side)
    status = first_status(
        (found.is_unknown, Status.NO_VALUE),
        (~has_value(own), own),
        (count < math.ceil(0.9 * resampler.count), Status.RESAMPLES_FAILED),
        ((own != 0) & ~is_among(own, OF_THE_INTERVAL), own),  # Its own interval is not used.
        (count < resampler.count, Status.SOME_RESAMPLES_FAILED),
    )
    details = _Details(offsets, probabilities, coordinates < found.truth, scores)
    return Summary(
        scale, found.estimate.value, jnp.nanstd(shifts, ddof=1), limits, status, found.estimate.params, details
    )


def _bca_probabilities(probabilities: Array, values: Array, truth: Array, scores: Array) -> Array:
    """The probabilities at which BCa reads its limits, from resamples' `values` (or NaN) that estimate `truth`."""
    count, below = jnp.sum(~jnp.isnan(values)), (jnp.sum(values < truth) + jnp.sum(values <= truth)) / 2
    centred = scores - jnp.mean(scores)
    acceleration = jnp.mean(centred**3) / jnp.mean(centred**2) ** 1.5 / 6
    bias = ndtri(jnp.clip(below, 0.5, count - 0.5) / count)
    z = bias + ndtri(probabilities)
    return ndtr(bias + z / jnp.maximum(1 - acceleration * z, 1e-9))


def _bca_error(values: np.ndarray, below: np.ndarray, scores: np.ndarray, probability: float) -> float:
    """The Monte Carlo error of a BCa limit, by each resample's influence on the quantile, the bias and the skewness."""
    normal, least = NormalDist(), 0.5 / values.size
    bias, score = (normal.inv_cdf(min(max(share, least), 1 - least)) for share in (below.mean(), probability))
    unit = (scores - scores.mean()) / scores.std()
    skewness, z = np.mean(unit**3), score - bias
    by_bias = (1 + (1 + skewness / 6 * z) ** 2) * below / normal.pdf(bias)
    by_skewness = z**2 * (unit**3 - 3 * unit - 1.5 * skewness * unit**2) / 6
    influence = normal.pdf(score) * (by_bias + by_skewness) - (values <= np.quantile(values, probability))
    return error_of_quantile(values, probability, error_of_mean(influence))
