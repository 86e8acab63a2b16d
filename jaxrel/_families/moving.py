"""A family whose support depends on its parameters."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any, final

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError, unknown, untraceable
from .._numerics.logspace import as_float, epsilon
from .._runtime.fingerprints import Fingerprint, fingerprint, with_own_constants
from .._runtime.settings import float64_defaults
from .base import ROUNDING, AbstractFamily, End, Params
from .digits import read_results
from .ends import exponential_form, jumps_of
from .interval import Interval, Point, interval
from .power_form import ExponentialForm, PowerForm
from .symbolic import is_symbolic, printed
from .terms import Term

EndsAt = Callable[[Params], tuple[Any, Any]]

_RESERVED = ("x", "log_x", "log1m_x", "p", "log_p", "log_q", "h", "log_h", "key", "size")
_TRIALS = 24  # Sets of parameters at which a user's ends are tried.


@final
class MovingSupport(AbstractFamily):
    """The formulas of `base`, which hold only between the ends that `ends_at` gives.

    The support of `base` holds every support that the family can have. An end that is a parameter belongs to the
    support, so that the likelihood has a value there.
    """

    def __init__(self, base: AbstractFamily, ends_at: EndsAt, moving_ends: tuple[End, End]) -> None:
        super().__init__(base.name, base._domains, base._support, base._shareable, base._start)
        self._base, self._ends_at, self._moving_ends = base, ends_at, moving_ends
        self._declared: tuple[tuple[bool, bool], ExponentialForm | None] | None = None

    def __repr__(self) -> str:
        return repr(self._base)

    def _with_ends_known(self, jumps: tuple[bool, bool], form: ExponentialForm | None = None) -> "MovingSupport":
        """Itself as a shipped family, of which these need not be found by trial."""
        self._declared, self._base._shipped_as = (jumps, form), f"formulas of {self.name}"
        return self

    def _settings(self) -> tuple[Any, ...]:
        return *self._base._settings(), self._moving_ends

    def _formula_fingerprints(self) -> list[Fingerprint]:
        example = dict.fromkeys(self.parameters, np.ones(()))
        return [*self._base._formula_fingerprints(), fingerprint("support", self._ends, example, differentiated=True)]

    @property
    def _jumps(self) -> tuple[bool, bool]:
        return self._declared[0] if self._declared else jumps_of(self, self._fingerprints())

    @property
    def _exponential_form(self) -> ExponentialForm | None:
        return self._declared[1] if self._declared else exponential_form(self, self._fingerprints())

    @property
    def _power(self) -> PowerForm | None:
        return (form := self._exponential_form) and form.as_power()

    def _cumulative(self, is_reversed: bool, point: Point | None, params: Params) -> Term | None:
        return self._base._cumulative(is_reversed, point, params)

    @property
    def _is_well_behaved(self) -> bool:
        return self._base._is_well_behaved

    def _ends(self, params: Params) -> tuple[Array, Array]:
        low, high = self._ends_at(params)
        return as_float(low), as_float(high)

    def _beyond(self, point: Point, params: Params, margins: tuple[bool, bool]) -> tuple[Array, Array]:
        """Which points lie below the support and which above it; or within rounding of an end that has a margin."""
        ends = jax.lax.stop_gradient(self._ends(params))
        size = functools.reduce(jnp.maximum, (jnp.where(jnp.isfinite(end), jnp.abs(end), 0.0) for end in ends))
        low, high = (
            jnp.where(jnp.isfinite(end), end + sign * has_margin * ROUNDING * epsilon() * size, end)
            for end, sign, has_margin in zip(ends, (1, -1), margins, strict=True)
        )
        (lower, upper), nowhere = self._moving_ends, jnp.zeros(point.x.shape, bool)
        return point.x < low if lower.moves_with else nowhere, point.x > high if upper.moves_with else nowhere

    def _within(self, formula: Callable[[Point, Params], Any], point: Point, params: Params, outside: Array) -> Any:
        """`formula`, with harmless arguments where a point is `outside`. There it passes no derivative on."""
        low, high = jax.lax.stop_gradient(self._ends(params))
        near_low, near_high = low + jnp.maximum(jnp.abs(low), 1), high - jnp.maximum(jnp.abs(high), 1)
        inner = jnp.where(jnp.isfinite(low), jnp.where(jnp.isfinite(high), (low + high) / 2, near_low), near_high)
        stand_in = self._support.point(jnp.where(jnp.isfinite(inner), inner, 0.0))
        point = jax.tree.map(lambda own, other: jnp.where(outside, other, own), point, stand_in)
        felt = {name: jnp.where(outside, jax.lax.stop_gradient(value), value) for name, value in params.items()}
        return formula(point, felt)

    @property
    def _formula_ends(self) -> tuple[bool, bool]:
        """Which ends are computed, so that a formula may fail within rounding of them."""
        return not self._moving_ends[0].is_parameter, not self._moving_ends[1].is_parameter

    def _tails(self, point: Point, params: Params) -> tuple[Array, Array]:
        (below, above), (low, high) = self._beyond(point, params, self._formula_ends), self._ends(params)
        below |= (point.x == low) & self._moving_ends[0].is_parameter
        above |= (point.x == high) & self._moving_ends[1].is_parameter
        log_p, log_q = self._within(self._base._tails, point, params, below | above)
        at_low, at_high = self._beyond(point, params, (True, True))
        return (
            jnp.where(at_low | below, -jnp.inf, jnp.where(above, 0.0, log_p)),
            jnp.where(at_high | above, -jnp.inf, jnp.where(below, 0.0, log_q)),
        )

    def _masked(self, log_density: Callable[[Point, Params], Array], point: Point, params: Params) -> Array:
        outside = jnp.logical_or(*self._beyond(point, params, self._formula_ends))
        return jnp.where(outside, -jnp.inf, self._within(log_density, point, params, outside))

    def _log_density(self, point: Point, params: Params) -> Array:
        return self._masked(self._base._log_density, point, params)

    def _derived_log_density(self, point: Point, params: Params) -> Array:
        return self._masked(self._base._derived_log_density, point, params)

    def _closed_inverse(self, log_p: Array, log_q: Array, params: Params) -> Point | None:
        return self._base._closed_inverse(log_p, log_q, params)

    def _solve(self, target: Array, params: Params, guess: Array, near: float | None = None) -> Point:
        """A level that is nearer to an end than any float has that end as its quantile."""
        point, ends = super()._solve(target, params, guess, near), self._ends(params)
        least, most = self._gauge_at(*as_float([[-700.0, 0.0], [0.0, -700.0]]))
        gap = jax.lax.stop_gradient(self._gauge(point, params) - jnp.clip(target, least, most))
        end = jnp.where(target < 0, *ends)
        is_at_end = jnp.isfinite(end) & (gap * jnp.sign(target) < -1) & (jnp.abs(target) > 15)
        return jax.tree.map(lambda own, other: jnp.where(is_at_end, other, own), point, self._support.point(end))

    @property
    def _draws_as_life_test(self) -> bool:
        return True


class TypedFamily(AbstractFamily):
    """A family that is made from formulas. Given a support that moves, the class makes a `MovingSupport` of one."""

    _has_thresholds = False, False  # Within a `MovingSupport`: which of its ends are parameters.

    def __new__(cls, name: Any = None, parameters: Any = None, support: Any = "positive", **others: Any) -> Any:
        if not isinstance(parameters, Mapping):
            return super().__new__(cls)
        ends = support if isinstance(support, tuple | list) else ()
        is_named = any(str(end) in parameters for end in ends)
        has_symbols = len(ends) == 2 and any(is_symbolic(end) and end.free_symbols for end in ends)
        if not (is_named or has_symbols or callable(support)):
            return super().__new__(cls)
        domains = {key: interval(f"domain of {key}", spec) for key, spec in parameters.items()}
        if has_symbols:
            ends_at: EndsAt = printed(f"support of {name}", support, list(domains))
        else:
            ends_at = _ends_by_name(support, domains) if is_named else _ends_by_function(name, support, domains)
        widest, moving_ends = _tried(name, ends_at, domains)
        base = cls(name, parameters, widest, **others)
        base._has_thresholds = moving_ends[0].is_parameter, moving_ends[1].is_parameter
        return MovingSupport(base, ends_at, moving_ends)

    def __init__(self, name: str, parameters: Mapping[str, Any], *others: Any) -> None:
        if not isinstance(name, str) or not name:
            raise InputError(f"A family's name must be a non-empty string; got {name!r}.")
        if not isinstance(parameters, Mapping) or not parameters:
            raise InputError("parameters must map each name to its domain, as in {'alpha': 'positive', 'mu': 'real'}.")
        for parameter in parameters:
            if not isinstance(parameter, str) or not parameter.isidentifier() or parameter in _RESERVED:
                raise InputError(
                    f"{parameter!r} cannot name a parameter. Use a Python identifier other than {', '.join(_RESERVED)}."
                )
        super().__init__(name, parameters, *others)


def _at_names(ends: tuple[Any, Any], params: Params) -> tuple[Any, Any]:
    low, high = (params[end] if isinstance(end, str) else end for end in ends)
    return low, high


def _ends_by_name(given: Any, domains: Mapping[str, Interval]) -> EndsAt:
    try:
        low, high = (end if isinstance(end, str) and end in domains else float(end) for end in given)
    except (TypeError, ValueError):
        raise InputError(
            f"The support must be a pair (low, high), each a number or one of {', '.join(domains)}; got {given!r}."
        ) from None
    return functools.partial(_at_names, (low, high))


def _at_arguments(function: Callable[..., Any], names: tuple[str, ...], params: Params) -> tuple[Any, Any]:
    ends = with_own_constants(functools.partial(function, **{name: params[name] for name in names}))
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise InputError(f"The function for the support must return a pair (low, high); got {ends!r:.60}.")
    return ends[0], ends[1]


def _ends_by_function(name: str, function: Callable[..., Any], domains: Mapping[str, Interval]) -> EndsAt:
    names: list[str] = []
    for key, argument in inspect.signature(function).parameters.items():
        if argument.kind is argument.VAR_KEYWORD or key in domains:
            names += [key] if key in domains else list(domains)
        elif argument.default is argument.empty:
            raise unknown(f"argument of the support of {name},", key, domains)
    return functools.partial(_at_arguments, function, tuple(names))


def _tried(name: str, ends_at: EndsAt, domains: Mapping[str, Interval]) -> tuple[Interval, tuple[End, End]]:
    """An interval that holds every support, and how each end moves, from the ends' terms and some of their values."""
    frees = np.random.default_rng(0).uniform(-3, 3, (len(domains), _TRIALS))
    try:
        with float64_defaults():
            steps = read_results(lambda params: tuple(map(as_float, ends_at(params))), domains)
        with float64_defaults(), jax.ensure_compile_time_eval():
            params = {key: domains[key].point_from_free(as_float(frees[i])).x for i, key in enumerate(domains)}
            ends = np.stack([np.broadcast_to(end, _TRIALS) for end in jax.vmap(ends_at)(params)])
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise untraceable(f"the support of {name}") from error
    if np.isnan(ends).any() or not np.any(ends[0] < ends[1]):
        raise InputError(f"The support of {name} must run from a lower end to a higher one, with no NaN. Correct it.")
    widest, moving_ends = [], []
    for side, end in enumerate(ends):
        moves_with = tuple(key for key in domains if key in steps[side].inputs)
        is_parameter = steps[side].step == "input"
        unbounded = math.inf if side else -math.inf
        widest.append(domains[moves_with[0]][side] if is_parameter else unbounded if moves_with else float(end[0]))
        moving_ends.append(End(moves_with, is_parameter, bool(np.isfinite(end).all())))
    return Interval(*widest), (moving_ends[0], moving_ends[1])
