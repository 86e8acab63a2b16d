"""The Bayes estimate and credible interval, by quadrature."""

import math
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._errors import InputError, choice, whole
from ..._fitting.solution import Solution
from ..._model import Model
from ..._numerics.grids import interpolate
from ..._numerics.logspace import sigmoid
from ..._numerics.pytree import replace
from ..._numerics.status import Status, first_status
from ..._systems.base import AbstractSystem
from ..base import Estimate, Setting, check_side, equal_tails, has_closed_form, open_side, side_label
from ..care import Care
from ..parameters import with_limits
from ..reliabilities import BLOCK
from .base import Bayesian
from .losses import Loss, as_loss, summarise, summarise_parameter
from .posterior import Collapsed, Straightened, conjugate_powers
from .posterior_cdf import LEAST_TAIL, Lines, normal_scores
from .posterior_grid import (
    Grid,
    gamma_grids,
    gamma_shape,
    mixture_grid,
    mixture_shape,
    product_grid,
    product_grids,
    product_shape,
)
from .priors import as_priors
from .propriety import Tails

CREDIBLE_INTERVALS = ("hpd", "equal-tailed")

Width = Callable[[Array, Array], Array]


@final
class Bayes(Bayesian):
    """The posterior of R by quadrature, with no sampling error, for models of up to three parameters.

    `std_error` is the posterior standard deviation. With conjugate powers the posterior of their ratio is a mixture
    of scaled F laws over the baseline; other models take a product rule. Where the grid does not resolve the
    posterior, a finer one is shaped to it. Where that fails too, the method fails and says so.

    >>> import jaxrel
    >>> fit = jaxrel.fit(jaxrel.Model("chen"), jaxrel.datasets.load("musa"))
    >>> round(fit.estimate(jaxrel.SOutOfK(3, 6), jaxrel.Bayes()).value, 4)
    0.8104

    Args:
        prior: A dict by parameter name of `Gamma`, `Normal`, `Reciprocal` or a function giving a log density. A
            parameter left out has 1 / theta if it is positive, else a flat prior. Or one function of the dict of
            all parameters, giving their joint log density.
        interval: "equal-tailed", or "hpd" for the shortest interval in R.
        loss: `SquaredError()` by default.
        side: "two-sided", "lower" or "upper".
        refine: Multiplies the nodes along each axis.
    """

    interval: str
    side: str
    refine: int

    _thorough: ClassVar[bool] = False  # `_with_care` sets it on a copy,
    _of_parameters: ClassVar[bool] = False  # and `_prepare_parameters` this.

    def __init__(
        self,
        prior: Any = None,
        interval: str = "equal-tailed",
        *,
        loss: Loss | None = None,
        side: str = "two-sided",
        refine: int = 1,
    ) -> None:
        check_side(side)
        self._set(prior=as_priors(prior), interval=choice("interval", interval, CREDIBLE_INTERVALS))
        self._set(loss=as_loss(loss), side=side, refine=whole("refine", refine, most=8))

    def _label(self) -> str:
        return f"Bayes ({self.interval}{self.loss._label()}{side_label(self.side)})"

    def _prepare(self, setting: Setting) -> Self:
        prepared = super()._prepare(setting)
        if len(setting.model.names) > 3:
            raise InputError(
                f"Bayes integrates over at most three parameters, and this model has {len(setting.model.names)}. "
                "Use MCMC, or share or fix a parameter."
            )
        return prepared

    def _with_care(self, care: Care) -> Self:
        attempt = super()._with_care(care)
        return replace(attempt, _thorough=True) if Care.GRID in care else attempt

    def _prepare_parameters(self, setting: Setting) -> Self:
        return replace(super()._prepare_parameters(setting), _of_parameters=True)

    def _is_mixture(self, model: Model, system: AbstractSystem, samples: Any) -> bool:
        powers = conjugate_powers(model, samples, self.prior)
        if self._of_parameters:
            return len(model.names) - sum(map(bool, powers)) <= 1
        return has_closed_form(model, system) and len(powers) == 2 and all(powers)

    @property
    def _mixture_work(self) -> int:
        shape = (gamma_shape if self._of_parameters else mixture_shape)(self.refine, self._thorough)
        return (1 + self._of_parameters) * math.prod(shape) // math.prod(mixture_shape(1, False))

    def _is_light(self, setting: Setting) -> bool:
        return self._is_mixture(setting.model, setting.system, setting.layouts)

    def _footprint(self, setting: Setting) -> int:
        if self._is_mixture(setting.model, setting.system, setting.layouts):
            return 60 * setting.size + (40_000 + 100 * setting.reliability_footprint) * self._mixture_work
        shape = product_shape(len(setting.model.names), self.refine, self._thorough)
        return (
            (16 + 16 * self._of_parameters) * math.prod(shape)
            + shape[-1] * (4 * setting.size + 8000)
            + BLOCK * setting.reliability_footprint
        )

    def _cost(self, setting: Setting) -> float:
        if self._is_mixture(setting.model, setting.system, setting.layouts):
            return self._mixture_work * (80_000 + 60 * setting.likelihood_cost + 100 * setting.reliability_cost)
        nodes = math.prod(product_shape(len(setting.model.names), self.refine, self._thorough))
        return nodes * (500 + setting.likelihood_cost + setting.reliability_cost / 4)

    def _width(self, setting: Setting) -> int:
        return self._footprint(setting) // 16

    def estimate(self, fit: Solution, system: AbstractSystem, level: Array, key: Array) -> Estimate:
        if mixture := self._is_mixture(fit.model, system, fit.observed):
            grid = mixture_grid(fit, system, Collapsed(fit, self.prior), self.refine, self._thorough)
        else:
            grid = product_grid(fit, system, Straightened(fit, self.prior), self.refine, self._thorough, self.loss)
        value, complement, deviation = summarise(grid.values, grid.masses, self.loss)
        lines = None if mixture else Lines(grid.values, grid.masses, of_log_odds=True)
        limits, confirmed = self._limits(grid, lines, level, _width_in_r)
        limits = open_side(limits, self.side)
        status = self._judge(grid, confirmed, self.loss._terms(grid.values)[0], deviation, self._tails(fit), mixture)
        lower, upper = sigmoid(limits)
        details = {"log_odds": grid.table, "cdf": grid.cdf}
        return Estimate(value, deviation, lower, upper, status, [complement, *sigmoid(-limits)], details)

    def _parameters(self, fit: Solution, system: Any, level: Array, key: Array) -> Estimate:
        model, tails = fit.model, self._tails(fit)
        if mixture := self._is_mixture(model, system, fit.observed):
            grids = gamma_grids(Collapsed(fit, self.prior), self.refine, self._thorough)
        else:
            grids = product_grids(Straightened(fit, self.prior), self.refine, self._thorough)

        def of(name: str, grid: Grid) -> tuple[Array, ...]:
            def plain(free: Array) -> Array:
                return model._domain(name).point_from_free(free).x

            values, centre = plain(grid.values), plain(grid.table[grid.table.size // 2])
            value, deviation = summarise_parameter(values, grid.masses, centre, self.loss)
            # The size of the terms, with no kink at the centre. Their mean can be infinite, or just the variance.
            terms, aside = self.loss._relative(values, centre), plain(grid.table[grid.table.size * 5 // 8])
            lines = None if mixture else Lines(grid.values, grid.masses, of_log_odds=False)
            limits, confirmed = self._limits(grid, lines, level, lambda a, b: plain(b) - plain(a))
            sizes = jnp.hypot(terms, self.loss._relative(aside, centre))
            status = self._judge(grid, confirmed, sizes, value, tails, mixture)
            deviation = jnp.where(_dies_out(grid.masses * (values - centre) ** 2, 1e-4), deviation, jnp.nan)
            return value, deviation, plain(limits), status

        value, deviation, limits, status = map(jnp.stack, zip(*map(of, model.names, grids), strict=True))
        return with_limits(model, value, deviation, limits, self.side, status)

    def _limits(self, grid: Grid, lines: Lines | None, level: Array, width: Width) -> tuple[Array, Array]:
        """The limits, and whether a grid of half the nodes confirms them.

        A mixture has no `lines`, since its table is the grid itself.
        """
        is_shortest = self.interval == "hpd" and self.side == "two-sided"
        probabilities = _shortest(grid, level, width) if is_shortest else equal_tails(level, self.side)
        if lines is None:
            return quantiles(grid, probabilities), jnp.bool_(True)
        probabilities = {"lower": probabilities[:1], "upper": probabilities[1:]}.get(self.side, probabilities)
        limits = lines.quantiles(probabilities, grid.table, grid.cdf)
        # Just under a peak of R, much probability lies in a tiny range. Only the finer grid may plead that.
        tolerance, slack = (2e-2, 1e-3) if self._thorough else (2e-3, 0.0)
        return limits, lines.confirms(probabilities, limits, tolerance, slack)

    def _judge(self, grid: Grid, confirmed: Array, terms: Array, result: Array, tails: Tails, mixture: bool) -> Array:
        """The status of a `result` that rests on the mean of `terms`, and whose limits may be `confirmed`."""
        resolved = confirmed & _is_resolved(grid, terms, 1e-5 if self._thorough else 1e-6)
        # Only the thorough grid of a mixture reaches beyond the range of floats.
        improper, missed = tails.improper if mixture else tails.endless, tails.endless & (not self._thorough)
        return first_status(
            (improper & ~(grid.found & (resolved | ~jnp.isfinite(result))), Status.NO_POSTERIOR),
            (~grid.found, Status.NO_MODE),
            (jnp.isnan(result), Status.NO_VALUE),
            (improper, Status.IMPROPER_POSTERIOR),
            (~resolved | missed, Status.POSTERIOR_UNRESOLVED),
        )

    def _diagnose(self, details: Any) -> tuple[dict[str, Any], list[str]]:
        return {"_posterior": (details["log_odds"], details["cdf"])}, []


def _profiles(masses: Array) -> Iterator[Array]:
    """The masses along each axis that has several nodes."""
    for axis in (axis for axis, count in enumerate(masses.shape) if count > 1):
        yield jnp.sum(masses, axis=tuple(other for other in range(masses.ndim) if other != axis))


def _dies_out(masses: Array, rim: float) -> Array:
    """Whether at most the share `rim` lies on the grid's ends."""
    masses = jnp.where(jnp.isnan(masses), 0.0, masses)
    return jnp.all(jnp.stack([(each[0] + each[-1]) / jnp.sum(masses) <= rim for each in _profiles(masses)]))


def _is_resolved(grid: Grid, terms: Array, rim: float) -> Array:
    """Whether at most the share `rim` lies on the grid's ends, and a grid of half the nodes roughly agrees with it.

    The error of these rules is about the square of that of the halved rule.
    """
    resolved = ~grid.cut_off
    for masses in (grid.masses, jnp.where(grid.masses > 0, grid.masses * jnp.abs(terms), 0.0)):
        total = jnp.sum(masses)
        for profile in _profiles(masses):
            resolved &= jnp.abs(2 * jnp.sum(profile[::2]) - total) <= 1e-2 * total
            resolved &= profile[0] + profile[-1] <= rim * total
    return resolved


def quantiles(grid: Grid, probabilities: Array) -> Array:
    """The table's values at these posterior probabilities. Against normal scores they are nearly a straight line."""
    wanted = normal_scores(jnp.clip(probabilities, LEAST_TAIL, 1 - LEAST_TAIL))
    inner = interpolate(wanted, normal_scores(jax.lax.cummax(grid.cdf)), grid.table)
    return jnp.where(probabilities <= 0, -jnp.inf, jnp.where(probabilities >= 1, jnp.inf, inner))


def _width_in_r(low: Array, high: Array) -> Array:
    return jnp.where(high < 0, sigmoid(high) - sigmoid(low), sigmoid(-low) - sigmoid(-high))


def _shortest(grid: Grid, level: Array, width: Width) -> Array:
    """The probabilities at the ends of the shortest interval, by a narrowing search over the share left below it."""
    fractions = np.linspace(0, 1, 17)

    def ends(shares: Array) -> Array:
        return jnp.stack([(1 - level) * shares, 1 - (1 - level) * (1 - shares)])

    def narrow(_: Any, span: Array) -> Array:
        shares = span[0] + (span[1] - span[0]) * fractions
        best = jnp.argmin(width(*quantiles(grid, ends(shares))))
        return jnp.stack([shares[jnp.maximum(best - 1, 0)], shares[jnp.minimum(best + 1, 16)], shares[best]])

    return ends(jax.lax.fori_loop(0, 6, narrow, jnp.array([0.0, 1.0, 0.5]))[2])
