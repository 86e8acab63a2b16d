"""What every family offers, and what it derives from the few formulas it is given."""

import abc
import functools
import math
from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError, choice, unknown
from .._numerics.derivatives import when
from .._numerics.grids import cubic_at
from .._numerics.logspace import as_float, epsilon, host_log_sigmoid, log1mexp, log_depth
from .._numerics.roots import increasing_root, rough_root
from .._numerics.rounding import most_rounding
from .._numerics.types import Real
from .._numerics.variates import exponential
from .._runtime.fingerprints import Fingerprint, Fingerprints, joined, traced_as
from .._runtime.identity import cache_key
from .._runtime.settings import config, numpy_promotion
from . import terms
from .digits import read
from .formula import Formula, formula
from .interval import POSITIVE, REAL, UNIT, Point, interval
from .power_form import ExponentialForm, PowerForm
from .structure import log_slope, solved
from .terms import Term

Params = Mapping[str, Any]
Function = Callable[..., Any]

NEAR_ZERO = 1e-30  # Stands for a failure at zero, as a share of the other values.

_UNEVALUATED = Point(np.zeros(()), None, None)  # type: ignore[arg-type]
_TABLE_NODES = 1025  # At which a sampler tabulates the quantile function,
_TABLE_ENDS = np.array([-15.0, 15.0])  # between these log odds.
_COMMON_DRAWS = np.array([-11.5, 11.5])  # The log odds beyond which one draw in 100,000 lies.
_ROUGHLY_SOLVED = 0.2
_NEARLY_SOLVED = 2e-7  # One Newton step from here leaves only rounding.
ROUNDING = 500  # In units of the last place. A point this near to an end may have been meant to lie on it.


class FamilyTraits(NamedTuple):
    """What is known of a family beyond its formulas. Of a user's, nothing is.

    Attributes:
        has_one_peak: Whether its likelihood has at most one.
        is_regular: Whether, besides, that falls away toward every edge of the parameters' domain. It does not if the
            family tends to another there.
        location_and_scale: "normal" or "extreme value", if the values or their logs are of that location-scale family.
        has_density_at_zero: Whether its density has a positive and finite limit at zero, whatever the parameters are.
    """

    has_one_peak: bool = False
    is_regular: bool = False
    location_and_scale: str | None = None
    has_density_at_zero: bool = False


REGULAR = FamilyTraits(has_one_peak=True, is_regular=True)
HAS_A_LIMITING_FAMILY = FamilyTraits(has_one_peak=True)
HAS_SEVERAL_PEAKS = FamilyTraits()


class End(NamedTuple):
    """How one end of a support depends on the parameters. By default it does not.

    Attributes:
        moves_with: The parameters on which it depends.
        is_parameter: Whether it is that one parameter itself, which is then called a threshold.
        is_finite: Whether it moves, and is finite whatever the parameters are.
    """

    moves_with: tuple[str, ...] = ()
    is_parameter: bool = False
    is_finite: bool = False


class AbstractFamily(abc.ABC):
    """A parametric family. If its support depends on the parameters, `support` is an interval that always holds it.

    The public methods take plain values and keyword parameters, and are pure JAX functions in the caller's
    precision. The private ones take `Point`s inside the support and a dict of parameters.
    """

    _shipped_as: str | None = None  # The name that stands for a shipped family in the cache of compiled programs.
    _traits = FamilyTraits()
    _moving_ends = End(), End()
    _is_a_distribution = True  # An `OwnLikelihood` is not.

    def __init__(
        self, name: str, parameters: Mapping[str, Any], support: Any, shared: Iterable[str], start: Function | None
    ) -> None:
        self.name = name
        self.parameters = tuple(parameters)
        self._domains = {key: interval(f"domain of {key}", spec) for key, spec in parameters.items()}
        self._support = interval("support", support)
        shared = [shared] if isinstance(shared, str) else shared
        self._shareable = tuple(choice("shared parameter", key, self.parameters) for key in shared)
        self._start = start
        has_input = {"x": True, "log_x": self._support.low == 0, "log1m_x": self._support.high == 1}
        self._inputs = [name for name, is_there in has_input.items() if is_there]

    @property
    def shared(self) -> tuple[str, ...]:
        """The parameters that the sides of `Model(family)` share. A shipped family has none."""
        return () if self._shipped_as else self._shareable

    @property
    def support(self) -> tuple[float, float]:
        """The ends of the open interval on which the family lives."""
        return self._support.low, self._support.high

    @property
    def domains(self) -> Mapping[str, tuple[float, float]]:
        """The ends of each parameter's open domain."""
        return MappingProxyType({key: (domain.low, domain.high) for key, domain in self._domains.items()})

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name!r})"

    @numpy_promotion()
    def log_pdf(self, x: Any, **params: Any) -> Array:
        """The log density; -inf outside the support."""
        return self._run(_evaluate, as_float(x), self._complete(params), "density")

    @numpy_promotion()
    def log_cdf(self, x: Any, **params: Any) -> Array:
        """log P(X <= x)."""
        return self._run(_evaluate, as_float(x), self._complete(params), "lower")

    @numpy_promotion()
    def log_survival(self, x: Any, **params: Any) -> Array:
        """log P(X > x)."""
        return self._run(_evaluate, as_float(x), self._complete(params), "upper")

    @numpy_promotion()
    def quantile(self, p: Any, *, upper: bool = False, **params: Any) -> Array:
        """The x with P(X <= x) = p, or with P(X > x) = p if `upper`. It is NaN where the CDF has lost its digits."""
        return self._run(_quantile, as_float(p), self._complete(params), upper)

    @numpy_promotion()
    def sample(self, key: Array, size: int | tuple[int, ...], **params: Any) -> Array:
        """Independent draws, in an array of shape `size`. They are NaN if the CDF has lost their digits."""
        return self._run(_sample, key, (size,) if isinstance(size, int) else tuple(size), self._complete(params))

    @property
    def _level_parameter(self) -> str | None:
        """The parameter that sets how large the values are: a location, a scale, a rate or a power; or None."""
        named = [name for name in ("mu", "location", "scale", "rate") if name in self.parameters]
        return named[0] if named else self._power.parameter if self._power else None

    def _known_as(self, traits: FamilyTraits) -> Self:
        """Itself with these traits. A shipped family that is given none is regular."""
        self._traits = traits
        return self

    def _run(self, compiled: Function, *arguments: Any) -> Array:
        with traced_as(self._fingerprints()):
            return compiled(self, *arguments)

    def _fingerprints(self) -> Fingerprints:
        """What a user's family traces to now, together with its support and domains."""
        if self._shipped_as:
            return ()
        return (joined(f"the family {self.name!r}", self._settings(), self._formula_fingerprints()),)

    def _stored_as(self, expected: Fingerprints) -> str | None:
        """Text that stands for a user's family in the key of a stored program, if it has the `expected` fingerprint."""
        marks = self._fingerprints()
        if not (self._is_a_distribution and all(mark.is_whole and mark in expected for mark in marks)):
            return None
        return None if "?" in (text := _spelt(self)) else repr([text, *(mark.digest for mark in marks)])

    def _settings(self) -> tuple[Any, ...]:
        """All that defines it besides its functions."""
        return self.support, dict(self.domains)

    def _formula_fingerprints(self) -> list[Fingerprint]:
        formulas = {name: value for name, value in sorted(vars(self).items()) if isinstance(value, Formula)}
        return [each.fingerprint(f"{name} as {type(each).__name__}") for name, each in formulas.items()]

    @property
    def _power(self) -> PowerForm | None:
        """Its form as a power family, whether declared or found in its formula; or None."""
        return None

    def _cumulative(self, is_reversed: bool, point: Point | None, params: Params) -> Term | None:
        """The steps of -log F if `is_reversed`, and else of -log S; or None if its formulas do not show them."""
        return None

    @property
    def _is_well_behaved(self) -> bool:
        """Whether it is known to keep its digits in both tails, and to have no narrow second peak.

        That holds for a shipped family, and for a formula that can be inverted step by step with no cancellation.
        """
        return bool(self._shipped_as)

    @abc.abstractmethod
    def _tails(self, point: Point, params: Params) -> tuple[Array, Array]:
        """The log CDF and the log survival function."""

    @abc.abstractmethod
    def _log_density(self, point: Point, params: Params) -> Array: ...

    def _derived_log_density(self, point: Point, params: Params) -> Array:
        """The same from the CDF alone, whatever other formula was given."""
        return self._log_density(point, params)

    @abc.abstractmethod
    def _closed_inverse(self, log_p: Array, log_q: Array, params: Params) -> Point | None:
        """The quantile at these log tail probabilities, if a formula gives it accurately in both tails."""

    def _chances(self, point: Point, params: Params) -> tuple[Array, Array]:
        """The CDF and the survival function, each with its own digits."""
        log_p, log_q = self._tails(point, params)
        return jnp.exp(log_p), jnp.exp(log_q)

    def _ends(self, params: Params) -> tuple[Real, Real]:
        """Where its probability begins, and where it ends."""
        return self.support

    @property
    def _jumps(self) -> tuple[bool, bool]:
        """For each end, whether it is a parameter, and the density has a positive and finite value there."""
        return False, False

    @property
    def _exponential_form(self) -> ExponentialForm | None:
        return None

    def _rises(self, params: Params) -> Array:
        """For each end, the power of the distance from it as which the tail there grows: 1 where the density jumps.

        It is infinite for an end that is fixed or infinite.
        """
        half, rises = as_float(np.log(0.5)), []
        median = self._locate(half, half, params).x
        for side, end in enumerate(map(as_float, self._ends(params))):
            x = end + (median - end) * np.array([1e-7, 1e-6])
            logs = self._tails(self._support.point(x), params)[side]
            rise = (logs[1] - logs[0]) / jnp.log((x[1] - end) / (x[0] - end))
            rises.append(jnp.where((rise > 0) & bool(self._moving_ends[side].moves_with), rise, jnp.inf))
        return jnp.stack(rises)

    def _is_level_at(self, near: Array, params: Params) -> Array:
        """Whether the density at `near` is its limit at zero."""
        logs = self._log_density(self._support.point(near * as_float([1, 1e-3])), params)
        return jnp.abs(logs[0] - logs[1]) < 1e-9 + 1e3 * epsilon()

    def _gauge(self, point: Point, params: Params) -> Array:
        """An increasing function of the CDF that keeps its digits in both tails, for solving."""
        return self._gauge_at(*self._tails(point, params))

    def _gauge_at(self, log_p: Array, log_q: Array) -> Array:
        return log_p - log_q

    def _locate(self, log_p: Array, log_q: Array, params: Params, rough: bool = False) -> Point:
        """The point with these log tail probabilities. If `rough`, their logs may be off by a few hundredths."""
        closed = self._closed_inverse(log_p, log_q, params)
        if closed is not None:
            return closed
        target = self._gauge_at(log_p, log_q)
        shape = jnp.broadcast_shapes(target.shape, *map(jnp.shape, params.values()))
        if rough:
            return self._support.point_from_free(self._search(target, params, jnp.zeros(shape), _ROUGHLY_SOLVED))
        return self._solve(target, params, jnp.zeros(shape))

    def _confirmed_quantile(self, log_p: Array, log_q: Array, params: Params, may_be_an_end: bool = False) -> Point:
        """The point with these log tail probabilities, or NaN if a user's CDF does not have them there.

        If it `may_be_an_end`, a point within rounding of an end of the support stands for all levels beyond it.
        """
        point = self._locate(log_p, log_q, params)
        if self._shipped_as or self._closed_inverse(log_p, log_q, params) is not None:
            return point
        return _nan_unless(self._hits(point, self._gauge_at(log_p, log_q), params, may_be_an_end), point)

    def _hits(self, point: Point, target: Array, params: Params, may_be_an_end: bool) -> Array:
        """Whether the gauge is `target` at the points that a search found.

        A formula that has lost its digits rises in steps, and the search then ends at the step that passes the level.
        """
        point, target, params = jax.lax.stop_gradient((point, target, dict(params)))
        z, support = self._support.free(point), self._support
        gauge, slope = jax.jvp(lambda z: self._gauge(support.point_from_free(z), params), (z,), (jnp.ones_like(z),))
        # In a narrow distribution far from zero, or near an end, the nearest float misses the level too.
        spacing = jnp.abs(z) + jnp.minimum(jnp.abs(point.x) / jnp.exp(support.log_slope(point)), 1 / epsilon())
        rounding = 4 * epsilon() * jnp.where(jnp.isfinite(slope * spacing), jnp.abs(slope) * spacing, 0.0)
        is_hit = jnp.abs(gauge - target) <= most_rounding() + rounding
        for end in map(as_float, self._ends(params) if may_be_an_end else ()):
            is_hit |= jnp.abs(point.x - end) < 2 * ROUNDING * epsilon() * jnp.abs(end) + math.exp(-log_depth())
        return is_hit

    def _search(self, target: Array, params: Params, guess: Array, tolerance: float) -> Array:
        """The free coordinates at which the gauge equals `target`, from afar and with no derivative.

        In a light tail the gauge grows exponentially, so Newton's method follows its logarithm.
        """

        def compressed(gauge: Array) -> Array:
            sign = jnp.where(gauge > 0, 1.0, -1.0)
            return sign * jnp.log1p(sign * gauge)

        aim, unit = compressed(target), (1 + jnp.abs(target)) / (1 + jnp.abs(target) / 50)

        def distance(z: Array) -> Array:
            return (compressed(self._gauge(self._support.point_from_free(z), params)) - aim) * unit

        return rough_root(distance, guess, self._support.free_bounds, tolerance)

    def _solve(self, target: Array, params: Params, guess: Array, near: float | None = None) -> Point:
        def distance(z: Array) -> Array:
            gap = self._gauge(self._support.point_from_free(z), params) - target
            tamed = gap / jnp.sqrt(1 + jnp.abs(gap) / 50) / (1 + jnp.abs(target) / 50)
            return jnp.where(jnp.isinf(gap), gap, tamed)

        return self._support.point_from_free(increasing_root(distance, guess, self._support.free_bounds, near))

    def _transform(self, log_p: Array, log_q: Array, params: Params) -> Point:
        """`_locate` for many random levels at the same parameters.

        A table of quantiles starts the solver so near that one step nearly always ends it.

        A draw is NaN where a user's CDF has lost its digits. If that happens to more than a few, all are NaN, because
        the others would be a biased sample. If the table shows no loss, the draws within its range need no check.
        """
        closed = self._closed_inverse(log_p, log_q, params)
        if closed is not None or any(jnp.ndim(value) for value in params.values()):
            return closed or self._confirmed_quantile(log_p, log_q, params, may_be_an_end=True)
        first, last = self._gauge_at(as_float(host_log_sigmoid(_TABLE_ENDS)), as_float(host_log_sigmoid(-_TABLE_ENDS)))
        step, fixed = (last - first) / (_TABLE_NODES - 1), jax.lax.stop_gradient(dict(params))
        nodes = first + step * np.arange(float(_TABLE_NODES))
        table = self._search(nodes, fixed, jnp.zeros(_TABLE_NODES), _NEARLY_SOLVED)
        target = self._gauge_at(log_p, log_q)
        guess = cubic_at(jnp.clip((target - first) / step, 0, _TABLE_NODES - 1), table)
        point = self._solve(target, params, guess, _NEARLY_SOLVED)
        if self._shipped_as:
            return point
        misses = jnp.abs(self._gauge(self._support.point_from_free(table), fixed) - nodes)
        is_sure = jnp.all(misses < most_rounding()) & jnp.all((target > first) & (target < last))
        z, targets = jax.lax.stop_gradient((self._support.free(point), jnp.broadcast_to(target, point.x.shape)))

        def are_hit() -> Array:
            """The table is checked by itself, so that under `vmap` the data sets share that work."""
            of_table, of_draws = (
                self._hits(self._support.point_from_free(at), levels, fixed, may_be_an_end=True)
                for at, levels in ((table, nodes), (z, targets))
            )
            low, high = self._gauge_at(*(as_float(host_log_sigmoid(sign * _COMMON_DRAWS)) for sign in (1, -1)))
            return of_draws & ~jnp.any(~of_table & ~(misses < 0.5) & (nodes > low) & (nodes < high))

        return _nan_unless(when(~is_sure, are_hit, jnp.ones(z.shape, bool)), point)

    @property
    def _draws_by_prefix(self) -> bool:
        """Whether a larger complete sample from the same key begins with the smaller one."""
        return True

    @property
    @abc.abstractmethod
    def _draws_as_life_test(self) -> bool:
        """Whether a complete sample is drawn, and fitted, as progressive rows of one unit would be."""

    def _draw(self, key: Array, shape: tuple[int, ...], params: Params) -> Point:
        log_q = -exponential(key, shape)
        return self._transform(log1mexp(log_q), log_q, params)

    def _formula(self, label: str, function: Function | None, parameters: Iterable[str]) -> Formula | None:
        return formula(f"{label} of {self.name}", function, self._inputs, tuple(parameters))

    def _call(self, function: Formula, point: Point, params: Params) -> Array:
        return self._value(self._term(function, point, params), point)

    def _value(self, term: Term | Real, point: Point) -> Array:
        """A value for each of the points, even if the term does not depend on them."""
        value = term.value() if isinstance(term, Term) else term
        return jnp.broadcast_to(value, jnp.broadcast_shapes(jnp.shape(value), point.x.shape))

    def _term(self, function: Formula, point: Point | None, params: Params) -> Term:
        """A formula at these points; or with None, at an x that is never evaluated. A parameter may be a `Term`."""
        # A shipped formula is written with its digits in mind, and whoever steps through their own wants its numbers.
        if self._shipped_as or config.jax_disable_jit:
            inputs = dict(zip(("x", "log_x", "log1m_x"), point or (), strict=False))
            return Term("call", [], lambda: function(inputs, params))
        return read(function, point or _UNEVALUATED, params, self._support, self._domains)

    def _log_slope_of(self, term_at: Callable[[Point], Term], point: Point, direction: int) -> Array:
        """log(direction d term / dx): from the term's steps if x is there just once, and else by autodiff."""
        if (found := log_slope(term_at(point), direction)) is not None:
            return self._value(found, point)
        return self._log_slope(lambda at: self._value(term_at(at), at), point, float(direction))

    def _log_slope(self, function: Callable[[Point], Array], point: Point, sign: Real) -> Array:
        """log(sign d function / dx), by autodiff."""
        slope = jax.jvp(function, (point,), (self._support.tangent(point),))[1]
        return jnp.log(sign * slope) - self._support.log_slope(point)

    def _solved(self, term: Term, direction: int, target: Term) -> Point | None:
        """The point at which a term equals `target`, if x is there just once.

        Near other ends than 0 and 1, x itself would not keep the point's distance from them.
        """
        if self._support not in (POSITIVE, REAL, UNIT) or (x := solved(term, direction, target)) is None:
            return None
        above = terms.log(x).value() if self._support != REAL else None
        return Point(x.value(), above, terms.log(terms.one_minus(x)).value() if self._support == UNIT else None)

    def _as_point(self, result: Any) -> Point:
        """What a quantile function or sampler returned: x, or {"log_x": ...} to keep digits near 0."""
        if isinstance(result, Mapping):
            return self._support.point_from_log(result["log_x"])
        return self._support.point(as_float(result))

    def _complete(self, params: Params) -> dict[str, Array]:
        for key in params:
            if key not in self.parameters:
                raise unknown(f"parameter of {self.name},", key, self.parameters)
        if missing := [key for key in self.parameters if key not in params]:
            raise InputError(f"{self.name} needs a value for {', '.join(missing)}.")
        return {key: as_float(value) for key, value in params.items()}

    def _nan_unless_valid(self, value: Array, params: Params) -> Array:
        for key, domain in self._domains.items():
            value = value * jnp.where(domain.contains(params[key]), 1.0, jnp.nan)  # A product spoils derivatives too.
        return value


def _spelt(part: Any) -> str:
    """A part of a family as text, without what its functions compute. A class of the user's becomes a question mark."""
    if isinstance(part, AbstractFamily):
        parts = [(name, _spelt(value)) for name, value in sorted(vars(part).items())]
        return part._shipped_as or cache_key(type(part), []) + repr(parts)
    if isinstance(part, Formula):
        return repr((type(part).__name__, part.sources))
    return "a function" if callable(part) else repr(part)


def _nan_unless(is_kept: Array, point: Point) -> Point:
    return jax.tree.map(lambda field: jnp.where(is_kept, field, jnp.nan), point)


def safe_point(family: AbstractFamily, x: Array, params: Params) -> tuple[Point, Array]:
    """`x` as a point, with a harmless stand-in where it is outside the support; and where it is inside."""
    inside = family._support.contains(x)
    half = as_float(np.log(0.5))
    median = family._locate(half, half, jax.lax.stop_gradient(dict(params)))
    own = family._support.point(jnp.where(inside, x, family._support.point_from_free(as_float(0.0)).x))
    return jax.tree.map(lambda a, b: jnp.where(inside, a, b), own, median), inside


@functools.partial(jax.jit, static_argnums=(0, 3))
def _evaluate(family: AbstractFamily, x: Array, params: Params, what: str) -> Array:
    point, inside = safe_point(family, x, params)
    if what == "density":
        value = jnp.where(inside, family._log_density(point, params), -jnp.inf)
    else:
        certain = (x >= family._support.high) == (what == "lower")
        value = jnp.where(inside, family._tails(point, params)[what == "upper"], jnp.where(certain, 0.0, -jnp.inf))
    return family._nan_unless_valid(jnp.where(jnp.isnan(x), jnp.nan, value), params)


@functools.partial(jax.jit, static_argnums=(0, 3))
def _quantile(family: AbstractFamily, p: Array, params: Params, upper: bool) -> Array:
    inside = (p > 0) & (p < 1)
    safe = jnp.where(inside, p, 0.5)
    log_p, log_q = (jnp.log(safe), jnp.log1p(-safe))[:: -1 if upper else 1]
    at_zero, at_one = family._ends(params)[:: -1 if upper else 1]
    edge = jnp.where(p == 0, at_zero, jnp.where(p == 1, at_one, jnp.nan))
    found = family._confirmed_quantile(log_p, log_q, params, may_be_an_end=True).x
    return family._nan_unless_valid(jnp.where(inside, found, edge), params)


@functools.partial(jax.jit, static_argnums=(0, 2))
def _sample(family: AbstractFamily, key: Array, shape: tuple[int, ...], params: Params) -> Array:
    return family._nan_unless_valid(family._draw(key, shape, params).x, params)
