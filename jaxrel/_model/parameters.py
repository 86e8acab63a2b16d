"""How the families of some samples draw on one vector of parameters."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._data.information import expectations
from .._data.observed import Expectation, Observed, ParamsAt
from .._data.roles import stress_roles
from .._data.sample import Data, Sample, data_of
from .._dependence.base import STRESS
from .._dependence.rows import Member, draw_rows, log_gains, log_margins
from .._errors import InputError, number, unknown
from .._families.base import AbstractFamily, Params
from .._families.effects import Batch, Effect, Factor, Slope
from .._families.interval import POSITIVE, REAL, Interval
from .._families.own_likelihood import OwnLikelihood
from .._families.regression import INTERCEPT, Coefficient, as_params
from .._numerics.blocks import total
from .._numerics.derivatives import forward_only
from .._numerics.logspace import as_float
from .._numerics.pytree import Module, is_traced, replace
from .._numerics.types import Real
from .._runtime.fingerprints import Fingerprints
from .side import Side

T = TypeVar("T")


class Threshold(NamedTuple):
    """The places of the sides whose support ends at one parameter, and whether that is their upper end."""

    places: list[int]
    is_upper: bool


class _Standards(NamedTuple):
    """The slopes that go with one intercept, and for each, the middle of its term's range and half its width."""

    names: list[str]
    middles: Array
    units: Array


def _as_rows(entries: Iterable[Any]) -> Array:
    """Numbers or arrays, broadcast and stacked along a last axis."""
    return jnp.stack(jnp.broadcast_arrays(*map(as_float, entries)), axis=-1)


class Parameterisation(Module):
    """Sides, and the parameters that they leave to be estimated.

    The core works on the *free* vector: the log, logit or plain value of each parameter in `names`. The parameter of
    a dependence comes last. It can lie on an *edge* of its range, such as independence, so its coordinate has `bounds`.

    A coefficient's coordinate suits the range of its covariate: an intercept is taken at the middle of the ranges, and
    a slope is the change over half of its range. A standard deviation between batches has a sign in its coordinate. The
    likelihood is even in that, and so its edge at zero needs no bound.
    """

    sides: tuple[Side, ...]
    known: dict[str, Any]
    names: tuple[str, ...]
    doubts: tuple[str, ...]  # The warnings that were issued when it was made.
    dependence: Any
    is_opened: bool  # Whether the edges are left out of the range, so that no coordinate has bounds.
    added_ties: float | None  # How many more ties of a common shock the likelihood counts than the data have.
    ranges: dict[str, Any]  # The least and the greatest value of each covariate that is a number.
    conditions: dict[str, Any]  # The values of the covariates at which a quantity is asked for.

    def _define(
        self, sides: Sequence[Side], order: Sequence[str], known: Mapping[str, Any] | None, dependence: Any
    ) -> None:
        known, order = {} if known is None else known, [*order, *([dependence._parameter] if dependence else [])]
        self._set(dependence=dependence, is_opened=False, added_ties=None, ranges={}, conditions={})
        if not isinstance(known, Mapping):
            raise InputError(f"known must be a dict of values by parameter name; got {known!r}.")
        for name in known:
            if name not in order:
                raise unknown("parameter", name, order)
        self._set(sides=tuple(sides), names=tuple(name for name in order if name not in known), doubts=())
        self._set(known={name: self._checked_value(name, value) for name, value in known.items()})

    @property
    def own_likelihood(self) -> OwnLikelihood | None:
        """That of a `CustomModel`, which has one side and no distributions."""
        return family if isinstance(family := self.sides[0].family, OwnLikelihood) else None

    def require_distributions(self) -> None:
        if self.own_likelihood:
            self.own_likelihood._refuse()

    @property
    def has_effects(self) -> bool:
        return any(side.regression for side in self.sides)

    @property
    def effects(self) -> dict[str, tuple[Effect, ...]]:
        """By the name of the parameter that they move."""
        sides = ((side.plain, side.regression.effects) for side in self.sides if side.regression)
        return {plain.name_of(own): listed for plain, effects in sides for own, listed in effects.items()}

    @property
    def coefficients(self) -> dict[str, Coefficient]:
        return {name: each for side in self.sides for name, each in side.coefficients.items()}

    def intercept_of(self, name: str) -> str:
        """The name of the intercept that goes with the coefficient `name`."""
        return name.removesuffix(self.coefficients[name].label) + INTERCEPT

    @property
    def between_batches(self) -> list[str]:
        """The standard deviations between batches that are estimated."""
        return [
            name for name, each in self.coefficients.items() if isinstance(each.effect, Batch) and name in self.names
        ]

    @property
    def plain_order(self) -> list[str]:
        """The parameters as they would be with no effects: those that have something to estimate, and then the rest."""
        plain = {name: side.plain_name(name) for side in self.sides for name in side.names}
        return list(dict.fromkeys([*(plain[name] for name in self.names if name in plain), *plain.values()]))

    def at(self, conditions: Mapping[str, Any]) -> Self:
        return replace(self, conditions={**self.conditions, **conditions})

    def require_conditions(self, places: Iterable[int], what: str) -> None:
        """Raise unless each covariate of the sides at these places has its value."""
        effects = [
            (self.sides[i], each) for i in places for each in self.sides[i].effects if not isinstance(each, Batch)
        ]
        if missing := list(dict.fromkeys(each.name for _, each in effects if each.name not in self.conditions)):
            example = ", ".join(f"{name!r}: ..." for name in missing)
            raise InputError(
                f"{what} depends on {' and '.join(missing)}, so it needs conditions. State them, as in "
                f"jaxrel.At(quantity, {{{example}}}), or with --at {missing[0]}=VALUE."
            )
        for side, each in effects:
            given = self.conditions[each.name]
            if isinstance(each, Factor) and not is_traced(given) and given.as_text() not in each.levels:
                raise InputError(f"The {side.role} was not tested at {each.name} = {given.as_text()}. Use another.")

    def plain_values(self, values: Params) -> dict[str, Array]:
        """Each parameter that has effects, in the median batch, if the conditions have all its covariates."""
        found = {}
        for side in self.sides:
            for own, effects in side.regression.effects.items() if side.regression else ():
                if side.regression and all(each.name in self.conditions or each is side.batch for each in effects):
                    params = side.regression.in_median_batch(side.params(values) | as_params(self.conditions))
                    found[side.plain.name_of(own)] = side.regression.parameter_at(own, params)
        return found

    @property
    def names_at_conditions(self) -> list[str]:
        """The keys of `plain_values`."""
        effects = self.effects.items()
        return [name for name, own in effects if all(x.name in self.conditions or isinstance(x, Batch) for x in own)]

    @property
    def types(self) -> tuple[str, ...]:
        """The types of component. Like components are the one type "strength"."""
        return tuple(self.strengths)

    @property
    def strengths(self) -> dict[str, AbstractFamily]:
        stresses = stress_roles([side.role for side in self.sides])
        return {side.role: side.plain.family for side in self.sides if side.role not in stresses}

    @property
    def dependence_name(self) -> str:
        """The name of the dependence's parameter. With no dependence it is empty."""
        return self.dependence._parameter if self.dependence else ""

    @property
    def independent(self) -> Self:
        """The same margins with no dependence."""
        names = tuple(name for name in self.names if name != self.dependence_name)
        known = {name: value for name, value in self.known.items() if name != self.dependence_name}
        return replace(self, dependence=None, is_opened=False, names=names, known=known)

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The least and the greatest free vector, if the dependence's parameter is estimated and has an edge."""
        if self.dependence_name not in self.names or self.is_opened or np.isinf(self.dependence._edges).all():
            return None
        chart, others = self.dependence._chart, np.full(len(self.names) - 1, math.inf)
        low, high = (chart.free_on_host(edge) if math.isfinite(edge) else edge for edge in self.dependence._edges)
        return np.append(-others, low), np.append(others, high)

    def is_at_an_edge(self, free: Any) -> Any:
        """Whether the dependence's parameter lies on an edge at this free vector."""
        if (bounds := self.bounds) is None:
            return False
        return (free[-1] <= bounds[0][-1]) | (free[-1] >= bounds[1][-1])

    def fingerprints(self, layouts: Iterable[Observed] = ()) -> Fingerprints:
        """What the user's own families trace to now: those of the sides, and any in the samples' schemes."""
        by_family = {family: family._fingerprints() for family in {side.family for side in self.sides}}
        of_sides = (by_family[side.family] for side in self.sides)
        return sum([*of_sides, *(layout.sampler.fingerprints() for layout in layouts)], ())

    def paired(self, samples: Iterable[T]) -> list[tuple[Side, T]]:
        """Each sample with its side. A specified stress has none, and is left out."""
        return list(zip(self.sides, samples, strict=False))

    def place_of(self, role: str) -> int:
        """The number of the side with this role."""
        return [side.role for side in self.sides].index(role)

    def data_of(self, samples: Iterable[Sample]) -> Data:
        return data_of({side.role: sample for side, sample in self.paired(samples)})

    def own_names(self, side: Side) -> list[str]:
        """The parameters that are estimated from this side alone."""
        others = {name for other in self.sides if other is not side for name in other.names}
        return [name for name in side.names if name in self.names and name not in others]

    def domain(self, name: str) -> Interval:
        """The interval that gives a parameter its free coordinate."""
        if name == self.dependence_name:
            return self.dependence._values if self.is_opened else self.dependence._chart
        if self.is_opened and name in self.between_batches:
            return POSITIVE
        for side in (each for own in self.sides for each in (own, own.plain) if name in each.names):
            return side.family._domains[side.family.parameters[side.names.index(name)]]
        return REAL  # A known coefficient, of a level that the data have yet to show.

    def has_no_unit(self, name: str) -> bool:
        """Whether a coordinate is a log or a logit, or a change in one."""
        moved = (side.plain_name(name) for side in self.sides if name in side.coefficients)
        return self.domain(name).logarithmic or any(self.domain(each).logarithmic for each in moved)

    @property
    def is_logarithmic(self) -> np.ndarray:
        return np.array(list(map(self.has_no_unit, self.names)), dtype=bool)

    def _standards(self) -> dict[str, _Standards]:
        """By the name of each intercept that has slopes whose ranges are known."""
        slopes: dict[str, dict[str, Slope]] = {}
        for name, (_, _, effect) in self.coefficients.items():
            if isinstance(effect, Slope) and effect.name in self.ranges:
                slopes.setdefault(self.intercept_of(name), {})[name] = effect

        def standards(own: dict[str, Slope]) -> _Standards:
            ends = (each._terms(as_float(self.ranges[each.name]))[0] for each in own.values())
            low, high = jax.lax.stop_gradient(jnp.stack(list(ends), axis=1))
            return _Standards(list(own), (low + high) / 2, jnp.where(low == high, 1.0, jnp.abs(high - low) / 2))

        return {intercept: standards(own) for intercept, own in slopes.items()}

    def is_regular_on(self, layouts: Iterable[Observed]) -> bool:
        """Whether each family that is estimated is known to have one peak, and no limiting family.

        Left truncation brings one: above an entry, a Weibull distribution tends to a Pareto one as its shape falls.
        """
        estimated = (side for side in self.sides if set(side.names) & set(self.names))
        is_truncated = any(layout.sampler.is_truncated for layout in layouts)
        return not is_truncated and all(side.family._traits.is_regular for side in estimated)

    @property
    def unknown_thresholds(self) -> dict[str, Threshold]:
        """The unknown parameters that are an end of a side's support, by name."""
        found: dict[str, Threshold] = {}
        for place, end in self.unknown_ends:
            side, own = self.sides[place], self.sides[place].family._moving_ends[end]
            if own.is_parameter:
                found.setdefault(side.name_of(own.moves_with[0]), Threshold([], bool(end))).places.append(place)
        return found

    @property
    def unknown_ends(self) -> list[tuple[int, int]]:
        """The ends that depend on an unknown parameter: each one's side, and 0 for a lower end or 1 for an upper."""
        return [
            (place, end)
            for place, side in enumerate(self.sides)
            for end, own in enumerate(side.family._moving_ends)
            if any(side.name_of(name) in self.names for name in own.moves_with)
        ]

    @property
    def jumping_thresholds(self) -> list[str]:
        """The unknown thresholds at which the density of each of their sides jumps to a positive value."""
        return [
            name
            for name, (places, is_upper) in self.unknown_thresholds.items()
            if all(self.sides[place].family._jumps[is_upper] for place in places)
        ]

    def is_irregular(self, free: Array, observed: Sequence[Observed] = (), least_rise: Real = 2.0) -> Array:
        """Whether a law rises so steeply from an unknown end that its information is infinite.

        That is so if it rises no more gently than a Weibull law of the shape `least_rise`. A side with effects is
        judged at the covariates of its sample.
        """

        def rise(place: int, end: int) -> Array:
            side, params = self.sides[place], self.sides[place].params(self.values_at(free))
            return side.family._rises(observed[place].conditioned_params(params) if side.regression else params)[end]

        return jnp.any(as_float([rise(*each) for each in self.unknown_ends]) <= least_rise + 1e-9)

    def _checked_value(self, name: str, value: Any) -> Any:
        if is_traced(value):
            return value
        if name == self.dependence_name:
            return self.dependence._checked(value)
        if not self.domain(name).contains(checked := number(name, value)):
            raise InputError(f"{name} must be {self.domain(name)}; got {checked:g}.")
        if checked < 0 and name in self.coefficients and isinstance(self.coefficients[name].effect, Batch):
            raise InputError(f"{name} is a standard deviation, so it cannot be negative; got {checked:g}.")
        return checked

    def selected(self, params: Params) -> dict[str, Any]:
        """`params` in the order of `names`. A known parameter may be repeated there, at its known value."""
        if not isinstance(params, Mapping):
            raise InputError(f"params must be a dict keyed by {self.names}; got {type(params).__name__}.")
        for name, value in params.items():
            if name not in self.names and name not in self.known:
                raise unknown("parameter", name, self.names)
            if name in self.known and (is_traced((value, self.known[name])) or value != self.known[name]):
                raise InputError(f"{name} is known to be {self.known[name]} in this model. Leave it out of params.")
        if missing := [name for name in self.names if name not in params]:
            raise InputError(f"params has no value for {', '.join(missing)}. It needs {', '.join(self.names)}.")
        return {name: params[name] for name in self.names}

    def checked_params(self, params: Params) -> dict[str, Any]:
        """`params` as floats inside their domains."""
        return {name: self._checked_value(name, value) for name, value in self.selected(params).items()}

    def with_known(self, params: Params) -> dict[str, Array]:
        return {name: as_float(value) for name, value in {**self.known, **params}.items()}

    def params_at(self, free: Array, names: Sequence[str] | None = None) -> dict[str, Array]:
        """The parameters whose free coordinates run along the first axis of `free`."""
        names = self.names if names is None else names
        params = {name: self.domain(name).point_from_free(free[i]).x for i, name in enumerate(names)}
        if (name := self.dependence_name) in params:  # Rounding must not carry it beyond an edge.
            params[name] += jax.lax.stop_gradient(jnp.clip(params[name], *self.dependence._values) - params[name])
        for intercept, (slopes, middles, units) in self._standards().items():
            if params.keys().isdisjoint([intercept, *slopes]):
                continue
            given = _as_rows({**self.known, **params}[name] for name in slopes)
            given /= jnp.where(np.isin(slopes, list(params)), units, 1.0)
            params |= {name: given[..., i] for i, name in enumerate(slopes) if name in params}
            if intercept in params:
                params[intercept] -= given @ middles
        return params | {name: jnp.abs(params[name]) for name in self.between_batches if name in params}

    def values_at(self, free: Array) -> dict[str, Array]:
        """All parameters, known ones included."""
        return self.with_known(self.params_at(free))

    def free_vector(self, params: Params) -> Array:
        domains, params = map(self.domain, self.names), {**self.known, **params}
        for intercept, (slopes, middles, units) in self._standards().items():
            given = _as_rows(params[name] for name in slopes)
            params |= {intercept: params[intercept] + given @ middles, **dict(zip(slopes, given * units, strict=True))}
        entries = [d.free(d.point(as_float(params[name]))) for name, d in zip(self.names, domains, strict=True)]
        return jnp.stack(entries) if entries else jnp.zeros(0)

    def log_slopes(self, free: Array, names: Sequence[str] | None = None) -> Array:
        """log(d parameter / d free coordinate), for each parameter. Their sum is the log of the Jacobian."""
        names, units = (
            self.names if names is None else names,
            {name: unit for own in self._standards().values() for name, unit in zip(own.names, own.units, strict=True)},
        )
        domains = enumerate(map(self.domain, names))
        logs = (domain.log_slope(domain.point_from_free(free[i])) for i, domain in domains)
        entries = [log - jnp.log(units[name]) if name in units else log for name, log in zip(names, logs, strict=True)]
        return jnp.stack(entries) if entries else jnp.zeros(0)

    def jacobian(self, free: Array) -> Array:
        """The derivative of each parameter, by rows, in the free vector."""
        if not self.has_effects:
            return jnp.diag(jnp.exp(self.log_slopes(free)))
        return jax.jacfwd(lambda at: jnp.stack(list(self.params_at(at).values())))(free)

    def log_likelihood(self, values: Params, observed: Sequence[Observed]) -> Array:
        pairs = self.paired(observed)
        margins = as_float(sum(sample.log_likelihood(side.family, side.params(values)) for side, sample in pairs))
        return margins + self.log_gain(values, observed) if self.dependence else margins

    def joined_places(self, observed: Sequence[Observed]) -> list[int]:
        """The places of the samples whose rows the dependence joins. A stress among them comes first."""
        places = [i for i, sample in enumerate(observed) if sample.row] if self.dependence else []
        if places and self.dependence.between == STRESS:
            return [len(self.types), *range(len(self.types))]
        return [i for i in places if i < len(self.types)]

    def _members(self, values: Params, observed: Sequence[Observed]) -> list[Member]:
        places = self.joined_places(observed)
        return [Member(self.sides[i].family, self.sides[i].params(values), observed[i]) for i in places]

    def _gains(self, values: Params, observed: Sequence[Observed], combine: Callable[[Array], Array]) -> Array:
        """What `combine` makes of each joined row's gain in log-likelihood from the dependence."""
        places = self.joined_places(observed)
        names = [*dict.fromkeys(name for place in places for name in self.sides[place].names), self.dependence_name]

        def gains(vector: Array, observed: Sequence[Observed], is_careful: bool = False) -> Array:
            members = self._members(dict(zip(names, vector, strict=True)), observed)
            return combine(log_gains(self.dependence, members, vector[-1], is_careful))

        may_fail = self.dependence._has_signed_rows and any(observed[place].survivors is not None for place in places)
        careful = functools.partial(gains, is_careful=True) if may_fail else None
        # Censored rows may be sums over a latent variable. Besides, no other parameter's derivatives are then carried.
        return forward_only(gains, as_float([values[name] for name in names]), tuple(observed), True, careful)

    def log_gain(self, values: Params, observed: Sequence[Observed]) -> Array:
        """The log-likelihood, less what it would be under independence."""
        gain = self._gains(values, observed, total) if self.joined_places(observed) else as_float(0)
        return gain if self.added_ties is None else gain + self.added_ties * jnp.log(values[self.dependence_name])

    def log_likelihood_by_row(self, values: Params, observed: Sequence[Observed]) -> tuple[Array, Array]:
        """Each joined row's log-likelihood under independence, and what the dependence adds to that."""
        return log_margins(self.dependence, self._members(values, observed)), self._gains(values, observed, as_float)

    def draw(self, values: Params, like: Sequence[Observed], key: Array) -> tuple[Observed, ...]:
        joined: dict[int, Observed] = {}
        if places := self.joined_places(like):
            theta, own_key = values[self.dependence._parameter], jax.random.fold_in(key, places[0])
            drawn = draw_rows(self.dependence, self._members(values, like), theta, own_key)
            joined = dict(zip(places, drawn, strict=True))
        return tuple(
            joined.get(i) or sample.sampler.draw(sample, side.family, side.params(values), jax.random.fold_in(key, i))
            for i, (side, sample) in enumerate(self.paired(like))
        )

    def side_params_at(self, side: Side, values_at: Any = None) -> ParamsAt:
        """One side's parameters from the free vector, or from another that `values_at` reads."""
        return lambda vector: side.params((values_at or self.values_at)(vector))

    def expectations(self, layouts: Sequence[Observed]) -> tuple[Expectation, ...]:
        """Each sample's rule for its expected information, or an `InputError`."""
        if self.joined_places(layouts):
            raise InputError("The expected information of dependent rows is not computed. Use the observed one.")
        return expectations(layouts)

    def expected_information(self, values_at: Any, at: Array, rules: Sequence[Expectation]) -> Array:
        """The information about the vector `at`, from which `values_at` makes all parameters."""
        for name in self.unknown_thresholds:
            raise InputError(
                f"The expected information about {name} can be infinite, and is not computed. Use the observed one."
            )
        pairs = self.paired(rules)
        information = as_float(
            sum(rule.information(side.family, self.side_params_at(side, values_at), at) for side, rule in pairs)
        )
        if not self.unknown_ends:
            return information
        if self.has_effects:
            raise InputError("With effects, a support that moves has no expected information here. Use the observed.")
        return jnp.where(self.is_irregular(self.free_vector(values_at(at))), jnp.nan, information)
