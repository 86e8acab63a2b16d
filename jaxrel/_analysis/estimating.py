"""Running one method on one data set."""

from typing import Any

import jax
import numpy as np
from jax import Array

from .._data.sample import Data, padded
from .._errors import InputError, whole
from .._fitting.front import observe
from .._fitting.solution import Solution
from .._methods.base import FIELDS, Estimate, Method, Setting, stand_in_system
from .._methods.care import Care, further_care
from .._methods.running import edition_of, run, run_parameters
from .._model import Model
from .._numerics.compiling import SMALL, is_one_off, jitted
from .._numerics.keys import MOST_SEED, key_from, seed_words
from .._numerics.pytree import build, replace
from .._numerics.status import Status
from .._programs.settings import front
from .._progress import waiting
from .._systems.base import System

_MOST_BYTES = 16 * 2**30
_BRIEF_NANOSECONDS = 4e8


def _estimate(
    of_parameters: bool, method: Method, fit: Solution, raw: Any, system: Any, level: Array, seed: Array
) -> Estimate:
    if raw is not None:
        fit = replace(fit, observed=observe(fit.model, *raw))
    return (run_parameters if of_parameters else run)(method, fit, system, level, key_from(seed))


def _is_brief(method: Method, setting: Setting) -> bool:
    """Whether optimising the method's program would take longer than it saves."""
    return method._is_light(setting) or (is_one_off() and method._cost(setting) < _BRIEF_NANOSECONDS)


def unfitted(model: Model) -> Solution:
    """In place of a fit that failed, or that is not needed."""
    return build(Solution, model=model, log_likelihood=np.nan, observed=(), status=np.int32(Status.NO_MAXIMUM))


def estimate_once(
    method: Method, fit: Solution, data: Data, system: System | None, level: float, seed: Any
) -> Estimate:
    """The method's estimate of R, or with no system of the parameters, on the host.

    Only methods that know of padding are given the padded samples.
    """
    model, of_parameters = fit.model, system is None
    system = stand_in_system(model) if system is None else system
    if method._needs_fit and not model.names:
        raise InputError(
            "Every parameter is known, so there is nothing to estimate. Use model.reliability({}, system)."
        )
    samples = model._samples(data)
    repeated = not method._takes_counts and any(sample.counts is not None for sample in samples)
    samples = [sample._expanded() for sample in samples] if repeated else samples
    layouts, values = model._split(model._data(samples))
    setting = Setting(model, system, layouts)
    method = method._prepare_parameters(setting) if of_parameters else method._prepare(setting)
    if (needed := 8 * method._footprint(setting)) > _MOST_BYTES:
        raise InputError(
            f"{method._label()} would need about {needed / 2**30:,.0f} GB here, and the limit is {_MOST_BYTES >> 30} "
            "GB. Ask for fewer draws or resamples, or use MLE()."
        )
    raw: Any = layouts, values
    if method._takes_padding and method._needs_fit:
        raw = tuple(zip(*map(padded, samples), strict=True)) if repeated or not fit.observed else None
    fit = fit if raw is None else replace(fit, observed=())
    words = seed_words(whole("seed", seed, 0, MOST_SEED))

    def example_fit() -> Solution:
        shapes = jax.eval_shape(observe, model, layouts, values)
        return replace(fit, observed=jax.tree.map(lambda leaf: np.empty(leaf.shape, leaf.dtype), shapes))

    def attempt(care: Care) -> Estimate:
        careful, question = method._with_care(care), method._question(model, system, Care.RULE in care)
        quick = setting.size <= SMALL and _is_brief(careful, setting._replace(system=question))
        program = jitted(_estimate, quick, 0, edition=edition)
        found = jax.device_get(program(of_parameters, careful, fit, raw, question, level, words))
        asked = None if of_parameters else question
        for more, wanted in further_care(care, asked, found._status, method._needs_maximum):
            again = attempt(more)
            if np.all(wanted):
                return again
            fields = {
                name: np.where(wanted, getattr(again, name), getattr(found, name)) for name in (*FIELDS, "_status")
            }
            found = replace(found, **fields)
        return found

    with waiting(method._label()), front():
        edition = model._edition_with(system, layouts) + edition_of(method, model, system, example_fit)
        return attempt(Care.START if method._needs_fit and fit.status else Care.NONE)
