"""What each sample of a plan is expected to give: information about the parameters, failures, and a duration."""

import contextlib
import functools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._data.covariates import Covariates
from ..._data.duration import TimelineFor, timeline
from ..._data.observed import Expectation, Observed
from ..._data.plan import Plan
from ..._data.schemes.base import Scheme
from ..._data.schemes.life_test import LifeTest
from ..._data.schemes.on_test import chance_of_fewer
from ..._data.schemes.with_covariates import WithCovariates
from ..._errors import InputError
from ..._families.regression import as_params
from ..._model.joint import JointModel
from ..._numerics.blocks import repeat
from ..._numerics.derivatives import derivatives
from ..._numerics.keys import key_from, seed_words
from ..._runtime.compiling import jitted
from .assumed import Assumed, Linearisation

BATCHES = 20  # Of simulated data sets. Their spread gives the Monte Carlo error.

_SIMULATED_ROWS = 40_000
_MOST_CONDITIONS = 50  # Beyond, the units are hardly tested in groups, and no duration is given.
_LEAST_RISE = 2.5  # Nearer to 2, the information about a threshold lies in a tail that no sample reaches.
_SINGULAR = 1e-11  # The least eigenvalue of an information matrix that has been scaled to a unit diagonal.
ENDLESS = 1e9  # A sample size that stands for infinity.


class Expected(NamedTuple):
    """What a plan is expected to give.

    Attributes:
        information: About the free vector, from each sample. Samples that a dependence joins have one entry.
        failures: By side.
        batches: Where rows are joined, the information is simulated. These are the whole plan's, from each batch.
        simulated_durations: Those of the joined sides.
    """

    information: dict[str, np.ndarray]
    failures: dict[str, float]
    batches: np.ndarray | None
    simulated_durations: dict[str, float]

    @property
    def total(self) -> np.ndarray:
        return np.sum(list(self.information.values()), axis=0)


def _of_one_side(model: JointModel, free: Array, rule: Expectation, place: int) -> tuple[Array, Array]:
    side = model.sides[place]
    params_at = model.side_params_at(side)
    return rule.information(side.family, params_at, free), rule.expected_failures(side.family, params_at(free))


def _simulated_places(model: JointModel, layouts: Sequence[Observed]) -> list[int]:
    """The places of the samples whose values are not independent: those that are joined, or that have batches."""
    return model.joined_places(layouts) or [i for i, (side, _) in enumerate(model.paired(layouts)) if side.batch]


def _of_joined_rows(
    model: JointModel, free: Array, layouts: Sequence[Observed], seed: Array, count: int
) -> tuple[Array, Array, Array]:
    """For simulated data sets: the joined samples' observed information, and each one's failures and mean duration."""
    places = _simulated_places(model, layouts)

    def once(key: Array, _: None) -> tuple[Array, Array, Array]:
        drawn = model.draw(model.values_at(free), layouts, key)

        def log_likelihood(at: Array) -> Array:
            values, pairs = model.values_at(at), [(model.sides[i], drawn[i]) for i in places]
            margins = (sample.log_likelihood(side.family, side.params(values)) for side, sample in pairs)
            return sum(margins, model.log_gain(values, drawn))

        def duration(sample: Observed) -> Array:
            times = jnp.where(sample.present, sample.point.x, -jnp.inf)
            if sample.row and sample.row.slots > 1:
                return jnp.mean(jnp.max(times.reshape(-1, sample.row.slots), axis=1))
            return jnp.max(times)

        failures, durations = zip(*((drawn[i].failures, duration(drawn[i])) for i in places), strict=True)
        return -derivatives(log_likelihood, free, 2)[2], jnp.stack(failures), jnp.stack(durations)

    return repeat(once, key_from(seed), count)


def expected_of(truth: Assumed, plan: Plan) -> Expected:
    layouts = truth.model.layouts_of(plan)
    truth.model.check_dependence(truth.params, units=truth.model.units_in_a_row(layouts))
    model, free = truth.model.for_rows(layouts), truth.free
    fingerprints, joined = model.fingerprints(layouts), _simulated_places(model, layouts)
    if model.unknown_ends and jitted(JointModel.is_irregular, True, fingerprints=fingerprints)(
        model, free, [layout.bare for layout in layouts], _LEAST_RISE
    ):
        raise InputError(
            f"The distribution rises from its unknown threshold no more gently than a Weibull one of shape "
            f"{_LEAST_RISE}, so the expected information says little of a test's precision. Fix the threshold with "
            "known=, or compare plans with jaxrel.simulate."
        )
    information, failures = {}, dict.fromkeys((side.role for side, _ in model.paired(layouts)), math.nan)
    for place, (side, layout) in enumerate(model.paired(layouts)):
        if place not in joined:
            program, rule = jitted(_of_one_side, True, 3, fingerprints=fingerprints), layout.sampler.expectation(layout)
            information[side.role], count = jax.device_get(program(model, free, rule, place))
            failures[side.role] = float(count)
    if not joined:
        return Expected(information, failures, None, {})
    first, roles = layouts[joined[0]], [model.sides[place].role for place in joined]
    count = BATCHES * math.ceil(_SIMULATED_ROWS / BATCHES * (first.row.slots if first.row else 1) / first.size)
    program = jitted(_of_joined_rows, False, 4, fingerprints=fingerprints)
    each, counts, durations = jax.device_get(program(model, free, [one.bare for one in layouts], seed_words(0), count))
    batches = each.reshape(BATCHES, -1, *each.shape[1:]).mean(axis=1) + sum(information.values())
    information = {" and ".join(role for role in failures if role in roles): each.mean(axis=0)} | information
    counts, durations = (dict(zip(roles, array.mean(axis=0).tolist(), strict=True)) for array in (counts, durations))
    return Expected(information, failures | counts, batches, durations)


def timelines_of(truth: Assumed, role: str, layout: Observed, covariates: Covariates | None = None) -> TimelineFor:
    side = truth.model.sides[truth.model.place_of(role)]
    params = layout.conditioned_params(side.params(truth.params | truth.model.known) | as_params(covariates or {}))
    return functools.partial(timeline, layout.conditioned_family(side.family), params)


def schemes_of(layout: Observed) -> dict[Scheme, int]:
    """How many of a planned sample's rows have each scheme. A plain count has none."""
    if layout.block is not None:
        return {scheme: rows * layout.block.repeats for scheme, rows in Counter(layout.block.schemes).items()}
    columns = layout.shape[-1]
    return {} if layout.survivors is None else {LifeTest(layout.survivors[:columns]): layout.size // columns}


def durations_of(
    truth: Assumed, plan: Plan, expected: Expected, roles: Iterable[str] | None = None
) -> dict[str, float]:
    """By side, the expected length of the test of one row; of the longest, if the rows or their conditions differ."""
    layouts = {side.role: layout for side, layout in truth.model.paired(truth.model.layouts_of(plan))}

    def of_alike(role: str, layout: Observed, covariates: Covariates | None, units: int) -> float:
        timeline_for = timelines_of(truth, role, layout, covariates)
        if schemes := schemes_of(layout):
            return max(scheme._expected_duration(timeline_for) for scheme in schemes)
        line = timeline_for(1, [-math.inf, math.inf, math.inf], 1)
        return line.mean_end(chance_of_fewer(units, units, line.hazards))

    def of(role: str) -> float:
        layout, units = layouts[role], layouts[role].shape[-1]
        if role in expected.simulated_durations:
            return expected.simulated_durations[role]
        if layout.sampler.has_own_entries:  # Its units are on no common clock.
            return math.nan
        if not isinstance(layout.sampler, WithCovariates):
            return of_alike(role, layout, None, units)
        conditions = [
            (own, jax.tree.map(lambda x, i=i: x[i], covariates), min(units, round(share * own.size)))
            for own, covariates, shares in layout.sampler.by_scheme(layout)
            for i, share in enumerate(shares)
        ]
        return max(of_alike(role, *each) for each in conditions) if len(conditions) <= _MOST_CONDITIONS else math.nan

    return {role: of(role) for role in (layouts if roles is None else roles)}


def covariance_from(information: np.ndarray) -> np.ndarray:
    """The inverse of each matrix along the last two axes, or NaN where that is singular."""
    with np.errstate(all="ignore"):
        sizes = np.sqrt(np.diagonal(information, axis1=-2, axis2=-1))
        outer = sizes[..., None] * sizes[..., None, :]
        scaled = information / outer
        is_finite = np.isfinite(scaled).all(axis=(-2, -1), keepdims=True)
        identity = np.eye(information.shape[-1])
        is_regular = np.linalg.eigvalsh(np.where(is_finite, scaled, 0.0))[..., :1, None] > _SINGULAR
        return np.where(is_regular, np.linalg.inv(np.where(is_regular, scaled, identity)) / outer, np.nan)


def too_little(expected: Expected) -> InputError:
    """The error for a plan whose information is singular."""
    failures = ", ".join(f"{role} {count:.3g}" for role, count in expected.failures.items())
    return InputError(
        f"This plan cannot estimate all the parameters: its expected information is singular. The expected failures "
        f"are: {failures}. Let the test run longer, inspect at more times, or fix a parameter with known=."
    )


@final
class LargeSample:
    """The information of the sides that grow with n is taken to be proportional to n, near the size last `measured`.

    Attributes:
        fixed: The sides that do not grow.
        is_proportional: Whether the information has indeed grown in proportion. It does not if n only adds survivors.
    """

    def __init__(
        self, truth: Assumed, expansion: Linearisation, plan: Callable[[int], Plan], n: int, other: int
    ) -> None:
        self.truth, self.gradient, self.plan = truth, expansion.gradient, plan
        first, second = (plan(size)._by_role() for size in (n, other))
        self.fixed = [role for role in first if first[role] == second.get(role)]
        if len(self.fixed) == len(first):
            raise InputError("The plan does not change with n. Write it as in lambda n: jaxrel.Plan(n, 35).")
        self.expected, self.measured, self.is_proportional = expected_of(truth, plan(n)), n, True
        if math.isnan(self.error(n)):
            raise too_little(self.expected)

    def measure(self, n: int) -> None:
        """Take the information at this size, if there is any."""
        if self.expected.batches is not None:  # Joined rows are alike, and each size would compile anew.
            return
        before, foreseen = (self.expected, self.measured), self.error(n)
        with contextlib.suppress(InputError):
            self.expected, self.measured = expected_of(self.truth, self.plan(n)), n
        if math.isnan(self.error(n)):
            self.expected, self.measured = before
        self.is_proportional &= self.error(n) < 1.5 * foreseen

    def _grows(self, sides: str) -> bool:
        """`sides` is a role, or those of samples that are joined."""
        return sides not in self.fixed and not set(sides.split(" and ")) <= set(self.fixed)

    def error(self, n: float) -> float:
        """The standard error of the quantity's coordinate."""
        parts = self.expected.information.items()
        information = np.sum([own * n / self.measured if self._grows(role) else own for role, own in parts], axis=0)
        return math.sqrt(covariance_from(information) @ self.gradient @ self.gradient)

    @property
    def least_error(self) -> float:
        """That which no sample size gets below."""
        return next(error for n in (ENDLESS, 1e6, self.measured) if not math.isnan(error := self.error(n)))

    def size_for(self, error: float) -> float:
        """The sample size that has this standard error. It is infinite if there is none."""
        if not error > self.least_error:
            return math.inf
        low, high = 0.5, ENDLESS
        while high > low * (1 + 1e-6):
            middle = math.sqrt(low * high)
            low, high = (middle, high) if self.error(middle) > error else (low, middle)
        return high
