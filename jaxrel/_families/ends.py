"""What a family is like at an end of its support that is a parameter.

Whether a user's density jumps there is found by trial. That it is exponential beyond must follow from the terms of the
formula, since no trial can tell it from one that differs only far out, or only at other values of the parameters.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._numerics.logspace import as_float
from .._runtime.compiling import jitted
from .._runtime.fingerprints import Fingerprints, traced_as
from .._runtime.settings import float64_defaults
from .base import AbstractFamily
from .interval import POSITIVE
from .power_form import ExponentialForm
from .structure import exponent_of, slope_of

_TRIALS = 8
_HAZARDS = np.array([0.01, 0.3, 1.0, 4.0])  # The cumulative hazards at which a family is compared with the form.


def _at_trials(family: AbstractFamily, free: Array) -> Any:
    """By rows of `free`: the parameters, the rises at the two ends, and the quantiles at `_HAZARDS` from each end."""

    def trial(vector: Array) -> Any:
        params = {name: domain.point_from_free(vector[i]).x for i, (name, domain) in enumerate(family._domains.items())}
        near, far = jnp.log(-jnp.expm1(-as_float(_HAZARDS))), -as_float(_HAZARDS)
        quantiles = family._locate(jnp.append(near, far), jnp.append(far, near), params).x.reshape(2, -1)
        return params, family._rises(params), quantiles, jnp.less(*family._ends(params))

    return jax.vmap(trial)(free)


@functools.lru_cache(maxsize=256)
def _trials(family: AbstractFamily, fingerprints: Fingerprints) -> Any:
    """`_at_trials`, for parameters that give the family a support. It is None if the code cannot be traced."""
    if any(mark.digest == "untraceable" for mark in fingerprints):
        return None
    free = np.random.default_rng(0).uniform(-1, 1, (3 * _TRIALS, len(family.parameters)))
    with float64_defaults(), traced_as(fingerprints):
        *found, is_valid = jax.device_get(jitted(_at_trials, True, 0, fingerprints=fingerprints)(family, free))
    return jax.tree.map(lambda leaf: leaf[is_valid][:_TRIALS], found) if is_valid.sum() >= _TRIALS / 2 else None


def jumps_of(family: AbstractFamily, fingerprints: Fingerprints) -> tuple[bool, bool]:
    """For each end, whether it is a parameter, and the density has a positive and finite value there."""
    if not any(end.is_parameter for end in family._moving_ends) or not (found := _trials(family, fingerprints)):
        return False, False
    lower, upper = (bool(np.all(np.abs(rises - 1) < 1e-3)) for rises in found[1].T)
    return lower and family._moving_ends[0].is_parameter, upper and family._moving_ends[1].is_parameter


def _has_the_terms_of(form: ExponentialForm, family: AbstractFamily) -> bool:
    """Whether the cumulative hazard is linear in the form's coordinate, with a slope that is a power of its `power`."""
    with float64_defaults():
        cumulative = family._cumulative(form.is_upper, None, dict.fromkeys(family.parameters, 1.0))
    slope = cumulative and slope_of(cumulative, form.is_log)
    if not slope or form.end in slope.inputs:
        return False
    exponent = form.power and exponent_of(slope, form.power)
    return form.power is None or bool(exponent and exponent.literal)


@functools.lru_cache(maxsize=256)
def exponential_form(family: AbstractFamily, fingerprints: Fingerprints) -> ExponentialForm | None:
    """The family's `ExponentialForm`, if it has one."""
    moving = [side for side, end in enumerate(family._moving_ends) if end.moves_with]
    if len(moving) != 1 or len(family.parameters) > 2 or not jumps_of(family, fingerprints)[moving[0]]:
        return None
    (params, _, quantiles), (end,) = _trials(family, fingerprints), family._moving_ends[moving[0]].moves_with
    power = next((name for name in family.parameters if name != end), None)
    if power and family._domains[power] != POSITIVE:
        return None
    for is_log in (False, True)[: 1 + (family._support.low == 0)]:
        scale = np.log if is_log else np.asarray
        log_rates = np.log(_HAZARDS / np.abs(scale(quantiles[:, moving[0]]) - scale(params[end])[:, None]))
        logs = np.log(params[power]) if power else np.zeros(len(log_rates))
        if not np.isfinite(log_rates).all():
            continue
        exponent, log_factor = np.round(np.polyfit(logs, log_rates[:, -1], 1) if power else (0, log_rates.mean()), 10)
        if np.all(np.abs(log_rates - (log_factor + exponent * logs)[:, None]) < 1e-7) and (exponent or not power):
            form = ExponentialForm(end, bool(moving[0]), is_log, power, float(exponent), float(log_factor))
            return form if family._shipped_as or _has_the_terms_of(form, family) else None
    return None
