"""The pure maximum-likelihood solver, the fit that methods receive, and its derivatives in the data."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.observed import Observed
from .._families.truncated import truncated
from .._model.joint import JointModel
from .._model.side import Side
from .._numerics.derivatives import derivatives, implicitly, when
from .._numerics.linalg import factorize, product
from .._numerics.logspace import as_float
from .._numerics.newton import maximize
from .._numerics.pytree import Module, replace
from .._numerics.status import Status, first_status
from .profile import Profile
from .thresholds import ThresholdBound, at_their_bounds, bounds_at_jumps


@final
class Solution(Module):
    """A fit within compiled code. `free` is the free vector at its maximum, and `status` says whether that is one."""

    model: JointModel
    log_likelihood: Array
    observed: tuple[Observed, ...]
    free: Array
    free_covariance: Array
    status: Array

    @property
    def params(self) -> dict[str, Array]:
        return self.model.params_at(self.free)

    @property
    def std_errors(self) -> dict[str, Array]:
        errors = self.errors
        return {name: errors[i] for i, name in enumerate(self.model.names)}

    @property
    def errors(self) -> Array:
        if self.model.has_effects:
            return jnp.sqrt(jnp.diag(self.covariance))
        return jnp.exp(self.model.log_slopes(self.free)) * jnp.sqrt(jnp.diag(self.free_covariance))

    @property
    def covariance(self) -> Array:
        """The inverse of the observed information, in the order of `model.names`."""
        jacobian = self.model.jacobian(self.free)
        if self.model.has_effects:
            return jacobian @ self.free_covariance @ jacobian.T
        return (
            jnp.diag(jacobian)[:, None] * self.free_covariance * jnp.diag(jacobian)
        )  # An overflow stays in its place.

    @property
    def is_at_an_edge(self) -> Any:
        return self.model.is_at_an_edge(self.free)

    @property
    def has_equal_batches(self) -> Any:
        """Whether a standard deviation between batches is estimated as zero."""
        places = np.flatnonzero(np.isin(self.model.names, self.model.between_batches))
        return jnp.any(self.free[places] == 0) if places.size else False

    @property
    def errors_of_deviations(self) -> Array:
        """The free vector's standard errors, where that of a spread between batches is at most that of its intercept.

        The likelihood can be nearly level about a spread of zero, and its own curvature then says little.
        """
        names, variances = self.model.names, jnp.diag(self.free_covariance)
        intercepts = (self.model.intercept_of(name) if name in self.model.between_batches else name for name in names)
        places = [names.index(name) if name in names else place for place, name in enumerate(intercepts)]
        return jnp.sqrt(jnp.minimum(variances, variances[np.array(places)]))

    def away_from_zero(self, free: Array) -> Array:
        """`free`, with no standard deviation between batches near zero. A climb could not leave that."""
        if not self.model.between_batches:
            return free
        least = 0.3 * self.errors_of_deviations
        return jnp.where(np.isin(self.model.names, self.model.between_batches) & (jnp.abs(free) < least), least, free)

    @property
    def thresholds_at_values(self) -> Any:
        """For each entry of `free`, whether it is a threshold that is estimated by the nearest value."""
        return at_their_bounds(self.model, self.observed, self.free)

    @property
    def is_irregular(self) -> Any:
        """Whether the law rises so steeply from an unknown end that the usual theory fails, and no value holds it."""
        if not self.model.unknown_ends:
            return False
        return self.model.is_irregular(self.free, self.observed) & ~jnp.any(self.thresholds_at_values)

    @property
    def inside(self) -> Array:
        """`free`, with each such threshold a standard error short of that value. It serves as a start."""
        if not self.model.jumping_thresholds:
            return self.free
        thresholds = self.model.unknown_thresholds
        outward = as_float([1 if name in thresholds and thresholds[name].is_upper else -1 for name in self.model.names])
        return self.free + jnp.where(self.thresholds_at_values, outward * jnp.sqrt(jnp.diag(self.free_covariance)), 0.0)

    def log_likelihood_at(self, free: Array) -> Array:
        return self.model.log_likelihood(self.model.values_at(free), self.observed)

    def falls(self, scores: np.ndarray) -> Array:
        """How far the log-likelihood falls, as a share of what its curvature says, so many standard errors out.

        Each parameter is moved in turn, and the others move with it as their covariance says.
        """
        lines = self.free_covariance / jnp.sqrt(jnp.diag(self.free_covariance))[:, None]
        heights = jax.lax.map(self.log_likelihood_at, self.free + jnp.concatenate([score * lines for score in scores]))
        return (self.log_likelihood - heights) / np.repeat(scores**2 / 2, len(lines))


class Optimum(NamedTuple):
    """A `Solution` without its model and its data."""

    log_likelihood: Array
    free: Array
    free_covariance: Array
    status: Array

    @classmethod
    def of(cls, fit: Solution) -> "Optimum":
        return cls(fit.log_likelihood, fit.free, fit.free_covariance, fit.status)

    def put_in(self, fit: Solution) -> Solution:
        return replace(fit, **self._asdict())

    def on(self, model: JointModel, observed: Sequence[Observed]) -> Solution:
        """The fit of this model to these samples."""
        return Solution(model=model, observed=tuple(observed), **self._asdict())


def _climb(model: JointModel, observed: Sequence[Observed], start: Array, **options: Any) -> Optimum:
    """Where Newton's method ends, with that method's own status."""
    profile = Profile(model, observed)
    first, bounds = profile.rest_of(start), profile.bounds
    if jumps := bounds_at_jumps(model, observed):
        first, bounds = _begun_at_bounds(profile, jumps, first)
    top = maximize(profile, first, profile.logarithmic, bounds=bounds, **options)
    free = profile.join(top.point, top.extra)
    if jumps:
        # A threshold's error is exponential, and its rate is the likelihood's slope. The other errors are far larger.
        is_held = jnp.asarray(at_their_bounds(model, observed, free))
        is_held, slopes = profile.rest_of(is_held), derivatives(profile.value, top.point, 1)[1]
        top = top._replace(curvature=jnp.where(is_held[:, None] | is_held, jnp.diag(slopes**2), top.curvature))
    if profile.bounds:
        top = top._replace(curvature=_curvature_at_an_edge(model, observed, free, top.curvature))
    # The covariance of everything follows from that of the rest, and from how the powers' maxima move with it.
    slope = profile.join(jnp.eye(top.point.size), top.extra_slope).reshape(free.size, top.point.size)
    covariance = product(slope, factorize(top.curvature).solve(slope.T))
    covariance += jnp.eye(free.size) * profile.conditional_variances(top.point)
    return Optimum(top.value, *_with_positive_deviations(model, free, covariance), top.status)


def _with_positive_deviations(model: JointModel, free: Array, covariance: Array) -> tuple[Array, Array]:
    """A maximum whose standard deviations between batches have no sign. One that is all but zero becomes zero."""
    if not model.between_batches:
        return free, covariance
    is_deviation = np.isin(model.names, model.between_batches)
    signs, is_zero = jnp.where(is_deviation & (free < 0), -1.0, 1.0), free**2 < 1e-12 * jnp.diag(covariance)
    return jnp.where(is_deviation & is_zero, 0.0, signs * free), signs[:, None] * covariance * signs


def _begun_at_bounds(profile: Profile, jumps: dict[str, ThresholdBound], start: Array) -> tuple[Array, Any]:
    """The start and the bounds of a climb in which thresholds may reach the nearest values.

    It starts there if the likelihood rises toward them, since along a threshold it may have no curvature at all.
    """
    low, high = map(as_float, profile.bounds or (np.full(start.size, -np.inf), np.full(start.size, np.inf)))
    for name, bound in jumps.items():
        place, end = profile.rest.index(name), bound.coordinate
        low, high = (low, high.at[place].set(end)) if bound.sign > 0 else (low.at[place].set(end), high)
    start = jnp.clip(start, low, high)
    slopes, is_threshold = derivatives(profile.value, start, 1)[1], np.isin(profile.rest, list(jumps))
    ahead = jnp.where(slopes > 0, high, low)
    return jnp.where(is_threshold & jnp.isfinite(ahead + slopes), ahead, start), (low, high)


def _curvature_at_an_edge(model: JointModel, observed: Sequence[Observed], free: Array, curvature: Array) -> Array:
    """`curvature`; or at an edge, where that need not be definite, an estimate of the information.

    That about the dependence is the sum of the rows' squared scores. It is taken to be orthogonal to the margins, as it
    is at independence.
    """
    last = np.arange(len(curvature)) == len(curvature) - 1

    def gains(coordinate: Array) -> Array:
        return model.log_likelihood_by_row(model.values_at(free.at[-1].set(coordinate)), observed)[1]

    def estimated() -> Array:
        scores = jax.jvp(gains, (free[-1],), (jnp.ones(()),))[1]
        return jnp.where(last[:, None] | last, np.diag(1.0 * last) * jnp.sum(scores**2), curvature)

    return when(model.is_at_an_edge(free), estimated, curvature)


def _climb_apart(model: JointModel, observed: Sequence[Observed], start: Array, **options: Any) -> Optimum:
    """`_climb` for sides that share nothing: a small problem for each, over its own sample."""
    singles = [model.of_one_side(side) for side, _ in model.paired(observed)]
    cuts = np.cumsum([len(single.names) for single in singles[:-1]])
    climb: Callable[..., Optimum] = functools.partial(_climb, **options)
    problems = list(zip(singles, [[sample] for sample in observed], jnp.split(start, cuts), strict=True))
    if len({(jax.tree.structure(each), *map(jnp.shape, jax.tree.leaves(each))) for each in problems}) == 1:
        # Problems of one form share one loop, which is less to compile.
        stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *problems)
        values, frees, blocks, statuses = map(list, jax.lax.map(lambda each: climb(*each), stacked))
    else:
        values, frees, blocks, statuses = map(list, zip(*(climb(*each) for each in problems), strict=True))
    status = first_status(*((each != 0, each) for each in statuses))
    return Optimum(sum(values[1:], values[0]), jnp.concatenate(frees), jax.scipy.linalg.block_diag(*blocks), status)


def is_separable(model: JointModel, observed: Sequence[Observed]) -> bool:
    """Whether there are several sides, each with parameters to search for, and none in common."""
    own = [{name for name in side.names if name in model.names} for side, _ in model.paired(observed)]
    rest = set(Profile(model, observed).rest)
    return (
        not model.dependence
        and len(own) > 1
        and sum(map(len, own)) == len(model.names)
        and all(names & rest for names in own)
    )


def _hopeless(model: JointModel, observed: Sequence[Observed]) -> list[tuple[Array, Status]]:
    """The faults of the samples that no search can mend, each as whether it is present and the status that it gives."""
    found = []
    for side, sample in model.paired(observed):
        if sample.sampler.may_lack_failures and model.own_names(side):
            found.append((jnp.sum(sample.exposed(reverse=True)) == 0, Status.NO_FAILURE))
            found.append((jnp.sum(sample.exposed(reverse=False)) == 0, Status.NO_MAXIMUM))
        if side.batch:  # Only traced batches come here unchecked.
            batches = sample.sampler.batches  # type: ignore[attr-defined]
            found.append((jnp.any(jnp.isnan(batches.numbers)), Status.INVALID_DATA))
            if set(side.names) & set(model.between_batches):
                sizes = batches.totals(sample.full(sample.units))
                found.append(((jnp.sum(sizes > 0) < 2) | (jnp.max(sizes) < 2), Status.NO_SPREAD_OF_BATCHES))
    # Where all the values are equal, the density at a threshold can grow without bound.
    for name, bound in bounds_at_jumps(model, observed).items():
        sides = (model.sides[place] for place in model.unknown_thresholds[name].places)
        if any(set(model.own_names(side)) - {name} for side in sides):
            found.append((bound.is_reached & ~bound.has_spread, Status.NO_MAXIMUM))
    return found


def solve(
    model: JointModel, observed: Sequence[Observed], start: Array, *, halley: bool = True, most_steps: int | None = None
) -> Solution:
    """Maximise the likelihood by Newton's method from the free vector `start`. Never raises: see `status`.

    With `halley`, a search in one dimension takes fewer steps, in a program that takes longer to compile.
    """
    climb = _climb_apart if is_separable(model, observed) else _climb
    hopeless = _hopeless(model, observed)
    for condition, _ in hopeless:
        start = jnp.where(condition, jnp.nan, start)
    fit = with_status(model, observed, climb(model, observed, start, halley=halley, most_steps=most_steps), hopeless)
    if (model.has_effects or model.own_likelihood) and model.names:
        is_false = _is_no_peak(fit) if model.own_likelihood else _has_run_off(fit)
        status = first_status(*_missed_peaks(fit), (is_false, Status.NO_MAXIMUM), (True, fit.status))
        return replace(fit, status=status)
    return fit


def _missed_peaks(fit: Solution) -> list[tuple[Array, Status]]:
    """For each side with batches and a user's family, whether its likelihood is wrong where the climb ended."""
    values = fit.model.values_at(fit.free)
    return [
        (sample.sampler.misses_a_peak(sample, side.family, side.params(values)), Status.PEAKS_IN_A_BATCH)  # type: ignore[attr-defined]
        for side, sample in fit.model.paired(fit.observed)
        if side.batch and not side.plain.family._shipped_as
    ]


def _unseen_share_checks(
    model: JointModel, observed: Sequence[Observed], free: Array, covariance: Array
) -> list[tuple[Array, Status]]:
    """For each left-truncated sample, whether it says next to nothing of the chance of passing its entries.

    A location has then run off, toward the limit in which the values are the far tail of a much weaker population.
    """

    def is_lost(side: Side, sample: Observed) -> Array:
        def log_chance(at: Array) -> Array:
            params = sample.conditioned_params(side.params(model.values_at(at)))
            params = side.regression.in_median_batch(params) if side.regression else params
            return jnp.mean(truncated(side.family).log_survival_at_entry(params, sample.point))

        value, slope = derivatives(log_chance, free, 1)
        # Far enough out, rounding in a difference of huge logarithms feigns a peak. A power of the hazard cancels.
        is_rounded = (value < -1e4) & (truncated(side.family)._power is None)
        return is_rounded | (jnp.abs(slope @ covariance @ slope) > (300 * (1 - value)) ** 2)

    pairs = [pair for pair in model.paired(observed) if pair[1].sampler.is_truncated and free.size]
    return [(is_lost(*pair), Status.NO_MAXIMUM) for pair in pairs]


def _has_run_off(fit: Solution) -> Array:
    """Whether the likelihood is all but level over a standard error of the coefficient that is known least well.

    So it is where no unit has failed at some level, and the climb has gone on until nothing was left to gain. A
    coefficient is measured against its intercept as that would be known, were all else known.
    """
    names, covariance = fit.model.names, fit.free_covariance
    intercepts = {name: fit.model.intercept_of(name) for name in fit.model.coefficients}
    places = np.array(
        [names.index(intercepts[name]) if intercepts.get(name) in names else i for i, name in enumerate(names)]
    )
    ratios = jnp.diag(covariance) * jnp.diag(factorize(covariance).inverse())[places]
    ratios *= np.isin(names, [name for name in intercepts if name not in fit.model.between_batches])

    def is_level() -> Array:
        move = covariance[worst := jnp.argmax(ratios)] / jnp.sqrt(covariance[worst, worst])
        return jnp.any(
            jax.lax.map(fit.log_likelihood_at, fit.free + jnp.stack([move, -move])) > fit.log_likelihood - 0.01
        )

    return when((fit.status == 0) & ~jnp.all(ratios < 1e4), is_level, jnp.bool_(False))


def _is_no_peak(fit: Solution) -> Array:
    """Whether the likelihood does not fall as its curvature says, over a hundredth of some standard error.

    Nothing is known of a user's likelihood, so a climb may have ended on a ridge, or on a shelf at infinity.
    """
    ratios = fit.falls(np.array([0.01]))
    slack = 1e-10 * jnp.abs(fit.log_likelihood)  # For rounding.
    return (fit.status == 0) & ~jnp.all((ratios > 0.3 - slack) & (ratios < 3 + slack))


def with_status(model: JointModel, observed: Sequence[Observed], top: Optimum, hopeless: Any = ()) -> Solution:
    """The end of a climb, with a status that says whether it is a maximum.

    A run to the edge can end in rounding noise that looks like one. It shows as a standard error that is absurdly
    large, or is below the resolution of the parameter itself.
    """
    _, free, covariance, ended = top
    error = jnp.sqrt(jnp.sum(covariance * jnp.eye(free.size), axis=1))
    logarithmic = model.is_logarithmic
    resolved = error > np.where(logarithmic, 1e-12, 1e-14) * (jnp.abs(free) + logarithmic)
    # Intervals alone can be fitted perfectly, along a ridge or as the spread vanishes, and then a climb ends sooner.
    coarse = [sample.failures == 0 for sample in observed if sample.between is not None]
    absurd = jnp.where(jnp.any(jnp.stack(coarse)), 50.0, 1e5) if coarse else 1e5
    sound = jnp.all(resolved & (error < jnp.where(logarithmic, absurd, np.inf)))
    # Above an entry, a scale runs out of range as the family tends to another, and no other unit would help.
    too_far = Status.NO_MAXIMUM if any(sample.sampler.is_truncated for sample in observed) else Status.OUT_OF_RANGE
    status = first_status(
        *hopeless,
        *([(~sound | (ended != 0), Status.NO_INTERIOR_MAXIMUM)] if model.unknown_ends else []),
        *_unseen_share_checks(model, observed, free, covariance),
        (jnp.any(logarithmic & (jnp.abs(free) > jnp.where(ended == 0, 708, 600))), too_far),
        ((ended == Status.STALLED.value) & jnp.any(logarithmic & (error > 1e5)), Status.NO_MAXIMUM),
        (ended != Status.OK.value, ended),
        (~sound, Status.NO_MAXIMUM),
    )
    return top._replace(status=status).on(model, observed)


def newton_step(found: Optimum, model: JointModel, observed: tuple[Observed, ...], *_: Any) -> Callable[..., Optimum]:
    """The fit of a model and of data near these, from the score equation.

    It gives a fit its derivatives. On an edge or at a threshold it does not hold, and gives NaN.
    """
    top = found.on(model, observed)
    factor = jnp.where((top.status == 0) & ~(top.is_at_an_edge | jnp.any(top.thresholds_at_values)), 1.0, jnp.nan)

    def nearby(model: JointModel, observed: tuple[Observed, ...], *_: Any) -> Optimum:
        log_likelihood = found.on(model, observed).log_likelihood_at
        value, score = derivatives(log_likelihood, top.free, 1)
        free = top.free + factor * top.free_covariance @ score
        covariance = factorize(-derivatives(log_likelihood, free, 2)[2]).inverse()
        return Optimum(factor * value, free, factor * covariance, top.status)

    return nearby


def solve_with_derivatives(model: JointModel, observed: tuple[Observed, ...], start: Array) -> Solution:
    """`solve`, which a user may differentiate."""
    climb = implicitly(lambda *given: Optimum.of(solve(*given, halley=False)), newton_step)
    return climb(model, observed, start).on(model, observed)
