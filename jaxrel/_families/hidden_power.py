"""Finding that a typed CDF is that of a power family.

The formula's terms must show that log S or log F is proportional to a power of one parameter. Numbers then confirm
that, and what the terms cannot show: that H is monotone and runs over all positive values, whatever the baseline is.
"""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._runtime.compiling import jitted
from .._runtime.fingerprints import Fingerprints, traced_as
from .._runtime.settings import float64_defaults
from . import terms
from .base import AbstractFamily
from .interval import POSITIVE, Point
from .power_form import Params, PowerForm
from .structure import exponent_of
from .terms import Term

_TRIALS = 96  # Sets of parameters,
_REACH = 4.0  # with their free coordinates within this of zero.
_FAR = np.array([1e3, 1e6, 1e18])
_PLACES = np.concatenate([-_FAR[::-1], np.sinh(np.linspace(-7.2, 7.2, 145)), _FAR])  # Free coordinates of x.
_TOLERANCE = 1e-6


@functools.lru_cache(maxsize=256)
def hidden_power(family: AbstractFamily, fingerprints: Fingerprints) -> PowerForm | None:
    """The power form of a user's family whose code has these fingerprints, if it has one."""
    if any(mark.unseen or mark.digest in ("", "untraceable") for mark in fingerprints):
        return None
    with float64_defaults(), traced_as(fingerprints):
        free = np.random.default_rng(0).uniform(-_REACH, _REACH, (_TRIALS, len(family.parameters)))
        for choice in _candidates(family):
            if _is_confirmed(
                *jax.device_get(jitted(_trials, True, (0, 1), fingerprints=fingerprints)(family, choice, free))
            ):
                return _form(family, *choice)
    return None


def _cumulative(family: AbstractFamily, is_reversed: bool, point: Point | None, params: Params) -> Term:
    term = family._cumulative(is_reversed, point, params)
    assert term is not None, "A typed CDF has terms."
    return term


def _exponent(family: AbstractFamily, name: str, is_reversed: bool, baseline: Params) -> Term | None:
    values = jnp.broadcast_arrays(*baseline.values()) if any(map(np.ndim, baseline.values())) else baseline.values()
    params = dict(zip(baseline, values, strict=True)) | {name: 1.0}
    return exponent_of(_cumulative(family, is_reversed, None, params), name)


def _candidates(family: AbstractFamily) -> Iterator[tuple[str, bool, float | None]]:
    """Each parameter that the terms show to be a power; whether the hazards are reversed; and a constant exponent."""
    names = sorted(family.parameters, key=lambda name: name in family._shareable)
    for is_reversed in (False, True):
        for name in (name for name in names if family._domains[name] == POSITIVE):
            if exponent := _exponent(family, name, is_reversed, dict.fromkeys(family.parameters, 1.0)):
                yield name, is_reversed, exponent.literal


def _form(family: AbstractFamily, name: str, is_reversed: bool, exponent: float | None) -> PowerForm:
    def term(point: Point, params: Params) -> Term:
        return _cumulative(family, is_reversed, point, {**params, name: terms.constant(1.0)})

    def log_derivative(point: Point, params: Params) -> Array:
        return family._log_slope_of(lambda at: term(at, params), point, -1 if is_reversed else 1)

    return PowerForm(
        name,
        is_reversed,
        tuple(other for other in family.parameters if other != name),
        exponent or (lambda baseline: _exponent(family, name, is_reversed, baseline).value()),  # type: ignore[union-attr]
        (lambda point, params: family._value(term(point, params), point)) if exponent == 1 else None,
        lambda point, params: family._value(terms.log(term(point, params)), point),
        log_derivative,
    )


def _trials(family: AbstractFamily, choice: tuple[str, bool, float | None], free: Array) -> Any:
    """By rows of `free`: the exponent, log H, and log(alpha H) and log f by both the form and the family's formulas."""
    form, point = _form(family, *choice), family._support.point_from_free(jnp.asarray(_PLACES))

    def trial(vector: Array) -> Any:
        params = {name: domain.point_from_free(vector[i]).x for i, (name, domain) in enumerate(family._domains.items())}
        logs = form.log_baseline(point, params)[:: -1 if form.is_reversed else 1]
        tails = family._tails(point, params)[:: -1 if form.is_reversed else 1]
        found = form.log_cumulative(point, params), form.log_density(point, params)
        return form.exponent(params), logs, found, (tails, family._log_density(point, params))

    return jax.vmap(trial)(free)


def _is_confirmed(exponent: np.ndarray, logs: np.ndarray, found: Any, typed: Any) -> bool:
    """`logs` are those of H, in the order in which they should rise."""
    (log_cumulative, log_density), ((other_tail, own_tail), typed_density) = found, typed
    with np.errstate(all="ignore"):
        chances = np.exp(-np.exp(logs))
        is_monotone = not np.any(chances > np.fmin.accumulate(chances, axis=1) + 1e-9)
        # A bounded H has come to rest long before the last two places.
        reaches_zero = (np.fmin.reduce(logs, axis=1) < -27) | (logs[:, 1] - logs[:, 0] > 0.01)
        is_whole = np.all(reaches_zero & ((np.fmax.reduce(logs, axis=1) > 27) | (logs[:, -1] - logs[:, -2] > 0.01)))
        # Further out, a formula may have lost its digits or overflowed.
        is_compared = (own_tail < -1e-6) & (own_tail > -15) & (np.abs(_PLACES) < 50)
        has_density = is_compared & np.isfinite(typed_density)
        errors = (
            (log_cumulative - np.log(-own_tail))[is_compared],
            (np.exp(own_tail) + np.exp(other_tail) - 1)[is_compared],
            (log_density - typed_density)[has_density],
        )
    agrees = has_density.sum() >= _TRIALS and all(np.all(np.abs(each) < _TOLERANCE) for each in errors)
    return bool(is_monotone and is_whole and agrees and (np.all(exponent > 0) or np.all(exponent < 0)))
