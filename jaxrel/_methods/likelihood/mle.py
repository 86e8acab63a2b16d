"""The maximum-likelihood estimate, and its five intervals."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self, final

import jax
import jax.numpy as jnp
from jax import Array

from ..._data.sample import Sample
from ..._errors import choice
from ..._fitting.solution import Solution
from ..._numerics.linalg import factorize
from ..._numerics.logspace import LOG_ZERO, sigmoid
from ..._numerics.pytree import replace
from ..._numerics.status import Status, first_status
from ..._observed.information import expectations
from ..._observed.observed import Observed
from ..._systems.base import AbstractSystem
from ..base import (
    Estimate,
    Method,
    Setting,
    check_side,
    delta_method,
    from_log_odds,
    on_probability_scale,
    open_side,
    scores_of,
    side_label,
    tail_probability,
)
from ..parameters import natural, with_limits
from ..pivots.ratio import exact_limits, exact_moves, require_gamma, require_pivot
from .likelihood_root import Profiler, root_limits

INTERVALS = ("logit", "wald", "profile", "rstar", "exact")
_FEW_FAILURES = 15  # In one sample.


@final
class MLE(Method):
    """R at the maximum of the likelihood, with a delta-method standard error.

    >>> import jaxrel
    >>> fit = jaxrel.fit(jaxrel.Model("chen"), jaxrel.datasets.load("musa"))
    >>> round(fit.estimate(jaxrel.SOutOfK(3, 6), jaxrel.MLE(interval="wald")).lower, 4)
    0.6344

    Args:
        interval: "wald" is R +- z se, cut to [0, 1], and "logit" the same on the log odds. "profile" inverts the
            likelihood ratio, and "rstar" its modified signed root: that of Fraser, Reid and Wu (1999), or of
            Skovgaard (1996) where the number of failures is random. "exact" uses the F pivot of a power family with a
            known baseline. For a parameter, "logit" works on its log, or its logit if it is bounded.
        information: "observed" or "expected", for the standard error and the Wald and logit intervals.
        side: "two-sided", or "lower" or "upper" for one bound at the full level.
    """

    interval: str = "logit"
    information: str = "observed"
    side: str = "two-sided"
    _rules: Any = None
    _canonicals: Any = None

    _takes_padding: ClassVar[bool] = True
    _takes_counts: ClassVar[bool] = True

    def __init__(self, interval: str = "logit", information: str = "observed", side: str = "two-sided") -> None:
        check_side(side)
        choice("information", information, ("observed", "expected"))
        self._set(interval=choice("interval", interval, INTERVALS), information=information, side=side)
        self._set(_rules=None, _canonicals=None)

    def _label(self) -> str:
        return f"MLE ({self.interval}{', expected' * (self.information == 'expected')}{side_label(self.side)})"

    @property
    def _at_maximum(self) -> bool:
        return True

    def _prepare(self, setting: Setting) -> Self:
        if self.interval == "exact":
            require_pivot(setting, "The exact interval", "MLE(interval='rstar')")
        return self._tabulated(setting)

    def _prepare_parameters(self, setting: Setting) -> Self:
        if self.interval == "exact":
            require_gamma(setting, "The exact interval", "MLE(interval='rstar')")
        return self._tabulated(setting)

    def _tabulated(self, setting: Setting) -> Self:
        return replace(
            self,
            _rules=expectations(setting.layouts) if self.information == "expected" else None,
            _canonicals=_canonicals(setting.layouts) if self.interval == "rstar" else None,
        )

    def _advice(self, samples: Sequence[Sample]) -> str | None:
        if self.interval not in ("logit", "wald"):
            return None
        fewest = min(sample._failures()[1] for sample in samples)
        if fewest >= _FEW_FAILURES or any(sample.lower is not None for sample in samples):  # Intervals have no r*.
            return None
        return (
            f"A sample has only {fewest:.0f} failure{'s' * int(fewest != 1)}, so the Wald and logit intervals may "
            "cover less than they state. MLE('rstar'), or --method rstar, keeps its level better."
        )

    @property
    def _is_advised(self) -> bool:
        return self.interval == "rstar"

    def _is_light(self, setting: Setting) -> bool:
        return setting.reliability_footprint < 100_000

    def _reads_values(self) -> bool:
        return self.interval in ("profile", "rstar")

    def _cost(self, setting: Setting) -> float:
        searching = 300 * (setting.likelihood_cost + setting.reliability_cost) * self._reads_values()
        return 200 + 2 * setting.reliability_cost + searching + 30_000 * (self.interval == "exact" or bool(self._rules))

    def _footprint(self, setting: Setting) -> int:
        searching = 40 * setting.size + 32 * setting.reliability_footprint
        extra = searching if self._reads_values() else 0
        tables = sum(rule.footprint for rule in (*(self._rules or ()), *(self._canonicals or ())) if rule)
        return super()._footprint(setting) + extra + tables

    def _covariance(self, fit: Solution) -> Array:
        if self.information == "observed":
            return fit.free_covariance
        rules = self._rules or expectations(fit.observed)
        factors = factorize(fit.model._expected_information(fit.model._values, fit.free, rules))
        return jnp.where(factors.definite, factors.inverse(), jnp.nan)

    def estimate(self, fit: Solution, system: AbstractSystem, level: Array, key: Array) -> Estimate:
        centre, error, gradient = delta_method(fit, system, self._covariance(fit))
        std_error = on_probability_scale(centre, error)
        scores, status = scores_of(level, self.side), jnp.int32(0)
        if self.interval == "wald":
            return wald(centre, std_error, scores, self.side)
        if self.interval == "logit":
            limits = centre + scores * error
        elif self.interval == "exact":
            limits = exact_limits(fit, system, tail_probability(level, self.side))
        else:
            limits, status = self._by_root(Profiler.of_system(fit, system, centre, error, gradient), scores)
        beyond = (jnp.abs(centre) > -LOG_ZERO / 2) & (self.interval != "exact")
        limits = jnp.where(beyond, jnp.array([-jnp.inf, jnp.inf]), limits)
        status = first_status((beyond, Status.BEYOND_RANGE), (True, status))
        return from_log_odds(centre, std_error, open_side(limits, self.side), status=status)

    def _by_root(self, profiler: Profiler, scores: Array) -> tuple[Array, Array]:
        rules = (self._canonicals or _canonicals(profiler.fit.observed)) if self.interval == "rstar" else ()
        unknown = any(rule is None for rule in rules)
        limits, status = root_limits(profiler, scores, () if unknown else rules)
        return limits, first_status((status != 0, status), (unknown, Status.UNMODIFIED_ROOT))

    def _parameters(self, fit: Solution, system: Any, level: Array, key: Array) -> Estimate:
        model, scores, status = fit.model, scores_of(level, self.side), None
        errors = jnp.sqrt(jnp.diag(self._covariance(fit)))
        value, std_error = natural(model, fit.free), fit.slopes * errors
        if self.interval == "wald":
            return with_limits(model, value, std_error, value[:, None] + std_error[:, None] * scores, self.side)
        if self.interval == "logit":
            moves = errors[:, None] * scores
        elif self.interval == "exact":
            moves = exact_moves(fit, tail_probability(level, self.side))
        else:
            units = jnp.where(model._logarithmic, 1.0, errors)

            def follow(gradient: Array) -> tuple[Array, Array]:
                centre, error = jnp.zeros(()), gradient @ errors
                profiler = Profiler(fit, lambda free: gradient @ (free - fit.free), centre, error, gradient)
                return self._by_root(profiler, scores)

            moves, status = jax.lax.map(follow, jnp.diag(1 / units))
            moves *= units[:, None]
        return with_limits(model, value, std_error, natural(model, fit.free[:, None] + moves), self.side, status)


def _canonicals(layouts: Sequence[Observed]) -> tuple[Any, ...]:
    return tuple(layout.sampler.canonical(layout) for layout in layouts)


def wald(centre: Array, std_error: Array, scores: Array, side: str) -> Estimate:
    """R + score se for each score, cut to [0, 1]."""
    value, complement = sigmoid(centre), sigmoid(-centre)
    limits = open_side(jnp.clip(value + scores * std_error, 0, 1), side, (0, 1))
    complements = open_side(jnp.clip(complement - scores * std_error, 0, 1), side, (1, 0))
    return Estimate(value, std_error, limits[0], limits[1], None, [complement, complements[0], complements[1]])
