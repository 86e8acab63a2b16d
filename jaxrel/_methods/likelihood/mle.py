"""The maximum-likelihood estimate, and its intervals."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, final

import jax.numpy as jnp
from jax import Array

from ..._data.observed import Canonical, Expectation
from ..._data.sample import Sample
from ..._errors import InputError, choice
from ..._fitting.solution import Solution, solve_with_derivatives
from ..._model.joint import JointModel
from ..._numerics.linalg import factorize
from ..._numerics.logspace import LOG_ZERO
from ..._numerics.pytree import Partial, replace
from ..._numerics.status import Status, first_status
from ..._quantities.evaluator import Evaluator
from ..._quantities.scales import LogOdds, Scale
from ..base import ShippedMethod, check_applies, evaluating
from ..estimator import Estimator, Step, Summary, Traits
from ..intervals import (
    Delta,
    check_side,
    delta_method,
    labelled,
    limits_around,
    limits_at,
    scale_label,
    scores_of,
    tail_probability,
)
from ..pivots.anova import anova_limits, why_no_anova
from ..pivots.exact import exact_limits, why_not_exact
from ..problem import Problem
from .integrated import Weighted, integrated_limits, integrated_score, weighted_points
from .likelihood_root import Profiler, canonicals_of, root_at, root_limits

INTERVALS = ("logit", "wald", "profile", "rstar", "exact")
FOR_BATCHES = ("integrated", "anova")
AUTO = "auto"
_FEW_FAILURES = 15  # In one sample.
_LEAST_START = 0.1  # The coordinate of a share of about 0.05.


@final
class MLE(ShippedMethod):
    """The quantity at the maximum of the likelihood, with a delta-method standard error.

    >>> import jaxrel
    >>> fit = jaxrel.fit(jaxrel.Model("chen", shared=["beta"]), jaxrel.datasets.load("musa"))
    >>> round(fit.estimate(jaxrel.SOutOfK(3, 6), jaxrel.MLE(interval="wald")).lower, 4)
    0.6344

    Args:
        interval: "auto" takes "exact" where that serves, else "rstar", else "profile", and a result's label says which.
            It refuses a fit at which none of them holds. "exact" serves power families with a known baseline, and the
            quantiles of normal, lognormal and Weibull samples. "profile" inverts the likelihood ratio, and "rstar" its
            modified signed root: that of Fraser, Reid and Wu (1999), or of Skovgaard (1996) where the number of
            failures is random. "wald" is the estimate +- z se, cut to its domain. "logit" is the same on the log odds
            of R, or on the log of a positive quantity. With a `Batch`, "auto" takes "integrated", which integrates the
            likelihood over all the parameters, and holds for few batches too. "anova" is the basis value of CMH-17.
        information: "observed" or "expected", for the standard error and the Wald and logit intervals.
        side: "two-sided", or "lower" or "upper" for one bound at the full level.
    """

    interval: str = AUTO
    information: str = "observed"
    side: str = "two-sided"

    def __post_init__(self) -> None:
        check_side(self.side)
        choice("information", self.information, ("observed", "expected"))
        choice("interval", self.interval, (AUTO, *INTERVALS, *FOR_BATCHES))

    def _labelled(self, interval: str) -> str:
        return labelled("MLE", interval, "expected" if self.information == "expected" else "", side=self.side)

    def _label(self) -> str:
        return self._labelled("" if self.interval == AUTO else self.interval)

    def _label_for(self, problem: Problem, status: Status) -> str:
        interval = self._interval_for(problem)
        if status == Status.THRESHOLD_AT_A_VALUE:
            return "MLE (no interval)"
        if interval == "rstar" and status == Status.UNMODIFIED_ROOT:
            has_none = not all(canonicals_of(problem.model, problem.layouts))
            interval = "profile" if has_none or self.side != "two-sided" else "rstar or profile"
        return self._labelled(interval.replace("logit", scale_label(problem.quantity._domain(problem.model))))

    def _label_of_a_test(self, problem: Problem, status: Status) -> str:
        return MLE(self._interval_of_a_test(problem), self.information)._label_for(problem, status)

    def _interval_of_a_test(self, problem: Problem) -> str:
        interval = self._interval_for(problem)
        return (
            interval
            if interval == "integrated" or problem.model.own_likelihood
            else self.interval.replace(AUTO, "rstar")
        )

    def _interval_for(self, problem: Problem) -> str:
        """Where a threshold will lie at a value, no interval holds. The cheapest then gives the estimate."""
        if self.interval != AUTO:
            return self.interval
        if problem.model.own_likelihood:
            return "profile"
        if problem.has_a_threshold_at_a_value:
            return "logit"
        if any(side.batch for side, _ in problem.model.paired(problem.layouts)):
            return "integrated"
        if not why_not_exact(problem):
            return "exact"
        return "rstar" if all(canonicals_of(problem.model, problem.layouts)) else "profile"

    @property
    def _follows_profile(self) -> bool:
        """Whether it may."""
        return self.interval in (AUTO, "profile", "rstar")

    @property
    def _traits(self) -> Traits:
        keeps_its_estimate = self.interval in (AUTO, "logit")
        return Traits(
            is_at_maximum=True,
            is_asymptotic=True,
            reads_values=self._follows_profile or self.interval in FOR_BATCHES,
            takes_counts=True,
            takes_effects=True,
            takes_own_likelihood=self.interval in (AUTO, "logit", "wald", "profile"),
            is_differentiable=True,
            is_strict=self.interval == AUTO,
            status_at_a_value=Status.THRESHOLD_AT_A_VALUE if keeps_its_estimate else Status.INVALID_AT_A_VALUE,
        )

    def _check(self, problem: Problem) -> None:
        if self.interval == "exact" and (why := why_not_exact(problem)):
            raise InputError(why)
        if self.interval == "anova" and (why := why_no_anova(problem, self.side)):
            raise InputError(why)
        if self.interval == "integrated" and MLE()._interval_for(problem) != "integrated":
            raise InputError("The integrated limits are those of a model with a Batch, and this has none. Use MLE().")

    def _estimator(self, problem: Problem) -> Estimator:
        interval, traits = self._interval_for(problem), self._traits
        exact = exact_limits(problem) if interval == "exact" else anova_limits(problem) if interval == "anova" else None
        options = {"level": problem.level, "side": self.side, "exact": exact and exact.limits}
        traits = traits._replace(reads_values=exact.reads_values) if exact else traits
        return self._prepared(_estimate, problem, interval, traits, may_be_plain=self.interval == AUTO, **options)

    def _tester(self, problem: Problem, null: float) -> Estimator:
        """The estimator whose summary holds the statistic for this null value as its details."""
        if self.interval in ("exact", "anova"):
            raise InputError(f"There is no {self.interval} test. Use MLE(), or compare that bound with the null value.")
        check_applies(self, problem)
        coordinate = problem.quantity._domain(problem.model).free_on_host(null)
        return self._prepared(_test, problem, self._interval_of_a_test(problem), self._traits, null=coordinate)

    def _prepared(
        self, function: Callable[..., Summary], problem: Problem, interval: str, traits: Traits, **options: Any
    ) -> Estimator:
        layouts = problem.layouts
        expected = problem.model.expectations(layouts) if self.information == "expected" else ()
        canonicals = canonicals_of(problem.model, layouts) if interval == "rstar" else ()
        # As a float, the choice between the Wald and the logit interval compiles nothing.
        options |= {"follows_profile": interval in ("profile", "rstar"), "is_wald": float(interval == "wald")}
        step = evaluating(function, problem, expected=expected, canonicals=canonicals, **options)
        return Estimator(traits, (Step(Partial(weighted_points)), step) if interval == "integrated" else (step,))

    def _advice(self, model: JointModel, samples: list[Sample]) -> str | None:
        if model.between_batches and self.interval in ("logit", "wald", "profile", "rstar"):
            return "With few batches these limits are too short. MLE(), or --method mle, keeps its level."
        if self.interval not in ("logit", "wald") or model.own_likelihood:
            return None
        fewest = min(sample._failures()[1] for sample in samples)
        if fewest >= _FEW_FAILURES or any(sample.lower is not None for sample in samples):  # Intervals have no r*.
            return None
        return (
            f"A sample has only {fewest:.0f} failure{'s' if fewest != 1 else ''}, so the Wald and logit intervals may "
            "cover less than they state. MLE(), or --method mle, keeps its level better."
        )


def _delta(fit: Solution, quantity: Evaluator, expected: Sequence[Expectation]) -> Delta:
    """The delta method with the expected information, if there are rules for that, and otherwise the observed."""
    if not expected:
        return delta_method(fit, quantity)
    factors = factorize(fit.model.expected_information(fit.model.values_at, fit.free, expected))
    return delta_method(fit, quantity, jnp.where(factors.definite, factors.inverse(), jnp.nan))


def _by_root(
    search: Callable[..., tuple[Array, Array]],
    profiler: Profiler,
    target: Array,
    canonicals: Sequence[Canonical | None],
) -> tuple[Array, Array]:
    """What `search` finds with r*; or with r, if no rules are given or a sample has none."""
    is_unknown = any(rule is None for rule in canonicals)
    found, status = search(profiler, target, () if is_unknown else canonicals)
    return found, first_status((status != 0, status), (is_unknown, Status.UNMODIFIED_ROOT))


def _with_another_tie(profiler: Profiler, canonicals: Sequence[Canonical | None]) -> Profiler | None:
    """For r* under a common shock of unknown share, the profile of a likelihood with two thirds of a tie more.

    Only ties show a shock, and r* takes their number for continuous. So where they are few or none, it rules out
    shares that are quite likely. For a Poisson count, the profile with two thirds added gives the exact upper bound.
    """
    fit, model = profiler.fit, profiler.fit.model
    if not (canonicals and model.dependence_name in model.names and model.dependence._has_ties):
        return None
    start = jnp.where(fit.status == 0, fit.free.at[-1].max(_LEAST_START), jnp.nan)
    other = solve_with_derivatives(replace(model, added_ties=2 / 3), fit.observed, start)
    return Profiler(other, profiler.quantity, delta_method(other, profiler.quantity))


def _is_beyond_range(scale: Scale, centre: Array) -> Array:
    return (jnp.abs(centre) > -LOG_ZERO / 2) & isinstance(scale, LogOdds)


def _estimate(
    fit: Solution,
    key: Array,
    points: Weighted | None = None,
    *,
    quantity: Evaluator,
    follows_profile: bool,
    is_wald: Array,
    expected: Sequence[Expectation],
    canonicals: Sequence[Canonical | None],
    level: Array,
    side: str,
    exact: Partial | None,
    may_be_plain: bool,
) -> Summary:
    scale, delta, scores = quantity.scale, _delta(fit, quantity, expected), scores_of(level, side)
    found = Summary(scale, scale.pair(delta.centre), std_error := scale.slope(delta.centre) * delta.error)
    if direct := exact or (points and functools.partial(integrated_limits, points=points, centre=delta.centre)):
        limits, status = direct(fit, quantity, tail_probability(level, side))
        return found._replace(limits=limits_at(scale, limits, side), status=status)
    limits, status = delta.centre + scores * delta.error, jnp.int32(0)
    if follows_profile:
        # A NaN from the cheap rule for R looks like an edge, so the careful rule must first have had its turn.
        search = functools.partial(root_limits, may_be_plain=may_be_plain and not quantity.uses_cheap_rule)
        limits, status = _by_root(search, profiler := Profiler(fit, quantity, delta), scores, canonicals)
        if other := _with_another_tie(profiler, canonicals):
            wider, own = root_limits(other, scores, ())
            limits = jnp.where((wider - limits) * scores > 0, wider, limits)
            status = first_status((own != 0, own), (True, status))
    is_beyond = _is_beyond_range(scale, delta.centre)
    limits = limits_at(scale, jnp.where(is_beyond, jnp.array([-jnp.inf, jnp.inf]), limits), side)
    if not follows_profile:
        limits = jnp.where(is_wald, limits_around(scale, delta.centre, scores * std_error, side), limits)
    status = first_status(
        (is_beyond & (is_wald == 0), Status.BEYOND_RANGE), (jnp.isnan(delta.centre), Status.NO_VALUE), (True, status)
    )
    return found._replace(limits=limits, status=status)


def _test(
    fit: Solution,
    key: Array,
    points: Weighted | None = None,
    *,
    quantity: Evaluator,
    follows_profile: bool,
    is_wald: Array,
    expected: Sequence[Expectation],
    canonicals: Sequence[Canonical | None],
    null: Array,
) -> Summary:
    scale, delta = quantity.scale, _delta(fit, quantity, expected)
    std_error, status = scale.slope(delta.centre) * delta.error, jnp.int32(0)
    if points:
        statistic, status = integrated_score(fit, quantity, null, points, delta.centre)
    elif follows_profile:
        statistic, status = _by_root(root_at, profiler := Profiler(fit, quantity, delta), null, canonicals)
        if other := _with_another_tie(profiler, canonicals):
            weaker, own = root_at(other, null, ())
            statistic = jnp.clip(0.0, jnp.minimum(statistic, weaker), jnp.maximum(statistic, weaker))
            status = first_status((own != 0, own), (True, status))
    else:
        wald = (scale.offset(delta.centre, delta.centre) - scale.offset(null, delta.centre)) / std_error
        statistic = jnp.where(is_wald, wald, (delta.centre - null) / delta.error)
    has_none = ~jnp.isfinite(delta.centre / delta.error) | _is_beyond_range(scale, delta.centre)
    status = first_status((has_none, Status.NO_VALUE), (True, status))
    return Summary(scale, scale.pair(delta.centre), std_error, status=status, details=statistic)
