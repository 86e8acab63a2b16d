"""Running one method on one data set."""

from typing import Any

import jax
import numpy as np
from jax import Array

from .._data.sample import Data, padded
from .._errors import InputError, confidence_level, instance, number, whole
from .._fitting.front import observe
from .._fitting.solution import Solution
from .._methods.base import Estimate, Method, Setting, run
from .._methods.care import Care, further_care
from .._methods.resampling.nonparametric import Nonparametric
from .._methods.result import Result, conclude
from .._model import Model
from .._numerics.compiling import SMALL, is_one_off, jitted
from .._numerics.keys import MOST_SEED, key_from, seed_words
from .._numerics.pytree import build, replace
from .._programs.settings import front
from .._progress import waiting
from .._systems.base import System

_MOST_BYTES = 16 * 2**30
_BRIEF_NANOSECONDS = 4e8


def _estimate(method: Method, fit: Solution, raw: Any, system: Any, level: Array, seed: Array) -> Estimate:
    if raw is not None:
        fit = replace(fit, _observed=observe(fit.model, *raw))
    return run(method, fit, system, level, key_from(seed))


def _is_brief(method: Method, setting: Setting) -> bool:
    """Whether optimising the method's program would take longer than it saves."""
    return method._is_light(setting) or (is_one_off() and method._cost(setting) < _BRIEF_NANOSECONDS)


def estimate_once(method: Method, fit: Solution, data: Data, system: System, level: float, seed: Any) -> Estimate:
    """The method's estimate, on the host. Only methods that know of padding are given the padded samples."""
    model = fit.model
    model._check_system(system)
    if method._needs_fit and not model.names:
        raise InputError(
            "Every parameter is known, so there is nothing to estimate. Use model.reliability({}, system)."
        )
    samples = model._samples(data)
    repeated = not method._takes_counts and any(sample.counts is not None for sample in samples)
    samples = [sample._expanded() for sample in samples] if repeated else samples
    layouts, values = model._split(model._data(samples))
    setting = Setting(model, system, layouts)
    method = method._prepare(setting)
    if (needed := 8 * method._footprint(setting)) > _MOST_BYTES:
        raise InputError(
            f"{method._label()} would need about {needed / 2**30:,.0f} GB here, and the limit is {_MOST_BYTES >> 30} "
            "GB. Ask for fewer draws or resamples, or use MLE()."
        )
    raw: Any = layouts, values
    if method._takes_padding and method._needs_fit:
        raw = tuple(zip(*map(padded, samples), strict=True)) if repeated else None
    fit = fit if raw is None else replace(fit, _observed=())
    words = seed_words(whole("seed", seed, 0, MOST_SEED))
    with waiting(method._label()), front():
        care = Care.NONE
        while True:
            attempt, question = method._with_care(care), method._question(model, system, Care.RULE in care)
            quick = setting.size <= SMALL and _is_brief(attempt, setting._replace(system=question))
            found = jax.device_get(jitted(_estimate, quick)(attempt, fit, raw, question, level, words))
            if not (further := found._status and next(further_care(care, question, found._status), None)):
                return found
            care = further[0]


def nonparametric(
    data: Data,
    system: System,
    *,
    level: float = 0.95,
    ties: str = "fail",
    side: str = "two-sided",
    stress: float | None = None,
) -> Result:
    """Estimate R with no model. See `Nonparametric` for the estimator and its options.

    `stress` is a constant stress, for data that have none.
    """
    instance("data", data, Data, "jaxrel.Data(strength=x, stress=y)")
    if data.stress is None and stress is None:
        raise InputError("These data have no stress. Give the stresses, or a constant one as stress=.")
    method, level = Nonparametric(ties, side), confidence_level(level)
    # The method reads the values alone, so any family on the whole line can carry them.
    model = Model("normal", stress=None if stress is None else number("stress", stress), types=data._types)
    unfitted = build(Solution, model=model, _observed=(), _status=np.int32(0))
    return conclude(method, estimate_once(method, unfitted, data, system, level, 0), level)
