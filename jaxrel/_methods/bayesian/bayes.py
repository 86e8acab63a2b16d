"""The Bayes estimate and credible interval, by quadrature."""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr

from ..._errors import InputError, choice, whole
from ..._fitting.solution import Solution
from ..._numerics.fallback import Fallback
from ..._numerics.grids import interpolate
from ..._numerics.pytree import Partial
from ..._numerics.status import Status, first_status
from ..._numerics.types import Numbers
from ..._quantities.parameter import Parameter, marks_of
from ..._quantities.scales import FreeScale, LogOdds
from ..._systems.padded import CLOSED
from ..base import evaluating
from ..estimator import Estimator, Step, Summary
from ..intervals import check_side, equal_tails, labelled, limits_at
from ..problem import Problem
from .base import Bayesian
from .losses import BayesEstimate, GeneralEntropy, Loss, TransformedMean, WeightedValues, as_loss
from .pairs_grid import FIRST_SHARES, Pairs, pairs, pairs_grid
from .posterior import conjugate_powers, fit_of_part, independent_pairs, model_of_part, tied_to
from .posterior_cdf import LEAST_TAIL, Lines, normal_scores
from .posterior_grid import (
    GammaMixture,
    Peak,
    PosteriorGrid,
    baseline_grid,
    gamma_shape,
    mixture,
    mixture_shape,
    peak,
    power_grid,
    product_grid,
    ratio_grid,
    rests_on_lightest,
)
from .priors import as_priors

CREDIBLE_INTERVALS = ("hpd", "equal-tailed")

_LEAST_SHARE = 1e-17  # A dear quantity is not evaluated at a node with less of the posterior's mass.
_SCORES = np.linspace(-5.9, 5.9, 8001)  # The normal scores of the quantiles over which a loss with a kink is averaged.


class TabulatedPosterior(NamedTuple):
    """Rising values of a quantity, or the log odds of R; and the posterior CDF there."""

    values: Any
    cdf: Numbers


class _Limits(NamedTuple):
    """`Summary.limits`; whether a grid of half the nodes confirms them; and whether nodes left out could move them."""

    rows: Array
    is_confirmed: Array
    lacks_nodes: Array


@final
class Bayes(Bayesian):
    """The posterior by quadrature, with no sampling error.

    It takes up to three parameters, or two independent pairs, as a strength and a stress that share nothing have under
    priors by name. Sides that are independent of the quantity do not count.

    `std_error` is the posterior standard deviation. With conjugate powers the posterior of their ratio is a mixture
    of scaled F laws over the baseline; other models take a product rule. Where the grid does not resolve the
    posterior, a finer one is shaped to it. Where that fails too, the method fails and says so.

    >>> import jaxrel
    >>> fit = jaxrel.fit(jaxrel.Model("chen", shared=["beta"]), jaxrel.datasets.load("musa"))
    >>> round(fit.estimate(jaxrel.SOutOfK(3, 6), jaxrel.Bayes()).value, 4)
    0.8104

    Args:
        prior: A dict by parameter name of `Gamma`, `Normal`, `Reciprocal` or a function giving a log density. A
            parameter left out has 1 / theta if it is positive, else a flat prior. Or one function of the dict of
            all parameters, giving their joint log density.
        interval: "equal-tailed", or "hpd" for the shortest interval.
        loss: `SquaredError()` by default, `Linex`, `GeneralEntropy`, or your own function of (estimate, truth).
        side: "two-sided", "lower" or "upper".
        refine: Multiplies the nodes along each axis. With four parameters, the factor is (1 + refine) / 2.
    """

    interval: str
    side: str
    refine: int

    def __init__(
        self,
        prior: Any = None,
        interval: str = "equal-tailed",
        *,
        loss: Any = None,
        side: str = "two-sided",
        refine: int = 1,
    ) -> None:
        check_side(side)
        self._set(prior=as_priors(prior), interval=choice("interval", interval, CREDIBLE_INTERVALS))
        self._set(loss=as_loss(loss), side=side, refine=whole("refine", refine, most=8))

    def _label(self) -> str:
        return labelled("Bayes", self.interval, self.loss._label(), side=self.side)

    def _check(self, problem: Problem) -> None:
        super()._check(problem)
        part = self._needed_part(problem)
        if not (self._takes_whole(part) or independent_pairs(part.model, self.prior)):
            why = "" if isinstance(self.prior, dict) else " A joint prior ties them together, unlike priors by name."
            raise InputError(
                "Bayes integrates over at most three parameters, or over two independent pairs of them, and this needs "
                f"{len(part.model.names)}: {', '.join(part.model.names)}.{why} Use MCMC, or share or fix a parameter."
            )

    def _takes_whole(self, problem: Problem) -> bool:
        return len(problem.model.names) <= 3 or bool(self._mixture_shape(problem))

    def _needed_part(self, problem: Problem) -> Problem:
        """The problem of a large model without the parts of its posterior that are independent of the quantity."""
        model = problem.model
        needed = set(problem.quantity._depends_on(model)) & set(model.names)
        names = tied_to(needed or model.names[:1], model, self.prior)  # Any part serves a quantity that is known.
        if self._takes_whole(problem) or names == model.names:
            return problem
        return problem._replace(model=model_of_part(model, names, dict.fromkeys(model.names, math.nan)))

    def _powers(self, problem: Problem) -> list[str]:
        return list(filter(None, conjugate_powers(problem.model, problem.layouts, self.prior)))

    def _mixture_shape(self, problem: Problem) -> tuple[int, int] | None:
        """The shape of the grid, if the quantity's distribution is a mixture over at most one parameter."""
        model, powers, thorough = problem.model, self._powers(problem), Fallback.FINER_GRID in problem.fallback
        if len(model.names) - len(powers) > 1:
            return None
        if isinstance(problem.quantity, Parameter):
            return gamma_shape(self.refine, thorough)
        is_closed = problem.system and model.rule(problem.system) == CLOSED
        return mixture_shape(self.refine, thorough) if is_closed and len(powers) == 2 else None

    def _grid_steps(self, problem: Problem, thorough: bool) -> tuple[Step, Step]:
        quantity, powers = problem.quantity, self._powers(problem)
        if shape := self._mixture_shape(problem):
            first = self._with_prior(mixture, problem, count=shape[0], thorough=thorough)
            if not isinstance(quantity, Parameter):
                return first, evaluating(ratio_grid, problem, count=shape[1], thorough=thorough)
            if quantity.name not in powers:
                return first, evaluating(baseline_grid, problem)
            marks = marks_of(quantity.name, powers)
            return first, evaluating(power_grid, problem, marks=marks, count=shape[1], thorough=thorough)
        # Where no further attempt can follow, nodes are left out only if the loss is sure to give them no weight.
        is_bounded = problem.system is not None and not isinstance(self.loss, GeneralEntropy)
        needs_all = Fallback.ALL_NODES in problem.fallback or not (problem.can_retry or is_bounded)
        laying = functools.partial(evaluating, problem=problem, prior=self.prior, refine=self.refine, thorough=thorough)
        if names := independent_pairs(problem.model, self.prior):
            first = self._with_prior(pairs, problem, names=names)
            return first, laying(pairs_grid, names=names, least_share=FIRST_SHARES[needs_all])
        return self._with_prior(peak, problem), laying(product_grid, least_share=0.0 if needs_all else _LEAST_SHARE)

    def _estimator(self, problem: Problem) -> Estimator:
        thorough = Fallback.FINER_GRID in problem.fallback
        part = self._needed_part(problem)
        steps = [] if part is problem else [Step(Partial(fit_of_part, names=part.model.names), is_light=True)]
        steps += self._grid_steps(part, thorough)
        is_shortest = self.interval == "hpd" and self.side == "two-sided"
        limits = Partial(_limits, level=problem.level, side=self.side, is_shortest=is_shortest, thorough=thorough)
        summary = self._under_loss(_summary, thorough=thorough)._replace(is_light=False, describe=_describe)
        return Estimator(self._traits, (*steps, Step(limits), summary))


def _limits(
    fit: Solution,
    key: Array,
    shape: GammaMixture | Peak | Pairs,
    grid: PosteriorGrid,
    *,
    level: Array,
    side: str,
    is_shortest: bool,
    thorough: bool,
) -> _Limits:
    probabilities = _shortest(grid, level) if is_shortest else equal_tails(level, side)
    if isinstance(shape, GammaMixture):  # Its table is the grid itself.
        return _Limits(limits_at(grid.scale, quantiles(grid, probabilities), side), jnp.bool_(True), jnp.bool_(False))
    probabilities = {"lower": probabilities[:1], "upper": probabilities[1:]}.get(side, probabilities)
    lines = Lines(grid.values, grid.masses, isinstance(grid.scale, LogOdds))
    limits = lines.quantiles(probabilities, grid.table, grid.cdf)
    # Just under a peak of R, much probability lies in a tiny range. Only the finer grid may plead that.
    tolerance, slack = (2e-2, 1e-3) if thorough else (2e-3, 0.0)
    is_confirmed = lines.confirms(probabilities, limits, tolerance, slack)
    left_out = 0.0 if grid.least_mass is None else 1 - jnp.sum(grid.masses)
    return _Limits(limits_at(grid.scale, limits, side), is_confirmed, left_out > 1e-4 * (1 - level) + LEAST_TAIL / 100)


def _estimate(grid: PosteriorGrid, weighted: WeightedValues, loss: Loss) -> BayesEstimate:
    """A kink in a user's loss would draw the estimate to a node. It is then averaged over many quantiles."""
    found = loss._estimate(weighted)
    if isinstance(loss, TransformedMean):
        return found
    masses = np.exp(-(_SCORES**2) / 2)
    finer = loss._estimate(weighted._replace(values=quantiles(grid, ndtr(_SCORES)), masses=masses / masses.sum()))
    return jax.tree.map(functools.partial(jnp.where, found.is_smooth), found, finer)


def _summary(
    fit: Solution,
    key: Array,
    shape: GammaMixture | Peak | Pairs,
    grid: PosteriorGrid,
    limits: _Limits,
    *,
    loss: Loss,
    thorough: bool,
) -> Summary:
    scale, centre, aside = grid.scale, grid.table[grid.table.size // 2], grid.table[grid.table.size * 5 // 8]
    weighted = WeightedValues(scale, centre, grid.values, _merged(grid.masses, grid.values))
    found, deviation = _estimate(grid, weighted, loss), weighted.deviation()
    terms, result, table = jnp.abs(loss._terms(scale, grid.values, centre)), deviation, grid.table
    if isinstance(scale, FreeScale):
        # The size of the terms, with no kink at the centre. Their mean can be infinite, or just the variance.
        terms, result, table = jnp.hypot(terms, loss._terms(scale, aside, centre)[0]), found.pair[0], scale.value(table)
        squares = weighted.offsets(grid.values) ** 2
        has_variance = _dies_out(grid.masses, squares[0], 1e-4) & ~rests_on_lightest(grid, squares, 1e-4)
        deviation = jnp.where(has_variance, deviation, jnp.nan)
    is_resolved = limits.is_confirmed & _is_resolved(grid, terms[0], 1e-5 if thorough else 1e-6)
    # Only the thorough grid of a mixture reaches beyond the range of floats.
    is_improper = shape.tails.improper if isinstance(shape, GammaMixture) else shape.tails.endless
    status = first_status(
        (is_improper & ~(shape.has_mode & (is_resolved | ~jnp.isfinite(result))), Status.NO_POSTERIOR),
        (~shape.has_mode, Status.NO_MODE),
        (jnp.isnan(result), Status.NO_VALUE),
        (rests_on_lightest(grid, terms, grid.most_on_rim) | limits.lacks_nodes, Status.NODES_LEFT_OUT),
        (found.status != 0, found.status),
        (is_improper, Status.IMPROPER_POSTERIOR),
        (~is_resolved | (shape.tails.endless & (not thorough)), Status.POSTERIOR_UNRESOLVED),
    )
    return Summary(scale, found.pair, deviation, limits.rows, status, details=TabulatedPosterior(table, grid.cdf))


def _describe(*results: Any) -> dict[str, Any]:
    return {"_posterior": results[-1].details}


def _merged(masses: Array, terms: Array, kept_axis: int | None = None) -> Array:
    """The masses summed along the axes on which the terms do not change, as a mixture's do not along the baseline."""
    axes = tuple(axis for axis, count in enumerate(terms.shape) if count == 1 and axis != kept_axis)
    return jnp.sum(masses, axis=axes, keepdims=True)


def _profiles(masses: Array, terms: Array) -> Iterator[Array]:
    """The masses times the terms, along each axis that has several nodes."""
    for axis in (axis for axis, count in enumerate(masses.shape) if count > 1):
        merged, others = _merged(masses, terms, axis), tuple(other for other in range(masses.ndim) if other != axis)
        yield jnp.sum(jnp.where(merged == 0, 0.0, merged * terms), axis=others)


def _dies_out(masses: Array, terms: Array, rim: float) -> Array:
    """Whether at most the share `rim` of the terms' mean lies on the grid's ends."""
    return jnp.all(jnp.stack([(each[0] + each[-1]) / jnp.sum(each) <= rim for each in _profiles(masses, terms)]))


def _is_resolved(grid: PosteriorGrid, terms: Array, rim: float) -> Array:
    """Whether at most the share `rim` lies on the grid's ends, and a grid of half the nodes roughly agrees with it.

    The error of these rules is about the square of that of the halved rule.
    """
    resolved = ~grid.is_unsound
    for each in (jnp.ones((1,) * terms.ndim), terms):
        for profile in _profiles(grid.masses, each):
            total = jnp.sum(profile)
            resolved &= jnp.abs(2 * jnp.sum(profile[::2]) - total) <= 1e-2 * total
            resolved &= profile[0] + profile[-1] <= rim * total
    return resolved


def quantiles(grid: PosteriorGrid, probabilities: Array) -> Array:
    """The table's values at these posterior probabilities. Against normal scores they are nearly a straight line."""
    wanted = normal_scores(jnp.clip(probabilities, LEAST_TAIL, 1 - LEAST_TAIL))
    inner = interpolate(wanted, normal_scores(jax.lax.cummax(grid.cdf)), grid.table)
    return jnp.where(probabilities <= 0, -jnp.inf, jnp.where(probabilities >= 1, jnp.inf, inner))


def _shortest(grid: PosteriorGrid, level: Array) -> Array:
    """The probabilities at the ends of the shortest interval, by a narrowing search over the share left below it."""
    fractions = np.linspace(0, 1, 17)

    def ends(shares: Array) -> Array:
        return jnp.stack([(1 - level) * shares, 1 - (1 - level) * (1 - shares)])

    def narrow(_: Array, span: Array) -> Array:
        shares = span[0] + (span[1] - span[0]) * fractions
        best = jnp.argmin(grid.scale.width(*quantiles(grid, ends(shares))))
        return jnp.stack([shares[jnp.maximum(best - 1, 0)], shares[jnp.minimum(best + 1, 16)], shares[best]])

    return ends(jax.lax.fori_loop(0, 6, narrow, jnp.array([0.0, 1.0, 0.5]))[2])
