"""Running estimators on one data set. Each step is a program of its own, and its result is kept for others."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, final

import jax
import numpy as np
from jax import Array

from .._data.sample import Sample
from .._errors import InputError, whole
from .._fitting.front import observe
from .._fitting.solution import Solution
from .._methods.base import ShippedMethod, check_applies, prepare
from .._methods.estimator import CheckedSummary, Estimator, Step, advanced, fallbacks_for
from .._methods.problem import Problem
from .._model.joint import JointModel
from .._numerics.fallback import Fallback, with_fallbacks
from .._numerics.keys import MOST_SEED, key_from, seed_words
from .._numerics.pytree import Partial, build, replace, value_key
from .._numerics.status import Status, has_value
from .._quantities.base import Quantity
from .._runtime.compiling import compiling_ahead, effort_for, jitted
from .._runtime.effort import Effort
from .._runtime.fingerprints import Fingerprints, tracing_once
from .._runtime.program import program_for
from .._runtime.progress import waiting
from .._runtime.settings import float64_defaults
from .step_cache import cached
from .workload import bytes_of_draws, effort_for_workload, is_brief, workload

_MOST_BYTES = 16 * 2**30


class Outcome(NamedTuple):
    """What an estimator found, its label, and the further fields of a result and the warnings that it describes."""

    found: CheckedSummary
    label: str
    fields: dict[str, Any]
    doubts: list[str]


class _Link(NamedTuple):
    """A step, the fingerprints of all the user's code up to it, and the effort with which it is compiled."""

    step: Step
    fingerprints: Fingerprints
    effort: Effort


def unfitted(model: JointModel) -> Solution:
    """In place of a fit that failed, or that is not needed."""
    return build(Solution, model=model, log_likelihood=np.nan, observed=(), status=np.int32(Status.NO_MAXIMUM))


def _run_step(compute: Partial, fit: Solution, unread: Any, seed: Array, earlier: tuple[Any, ...]) -> Any:
    """`unread` holds the layouts and the values of the samples, unless the fit has them already."""
    fit = fit if unread is None else replace(fit, observed=observe(fit.model, *unread))
    return compute(fit, key_from(seed), *earlier)


def _joined(fields: dict[str, Any], more: dict[str, Any]) -> dict[str, Any]:
    """Both, with the dicts within them joined likewise. Arrays are copied, since `more` may be kept."""
    both = dict(fields)
    for name, entry in more.items():
        if isinstance(entry, dict):
            both[name] = _joined(fields.get(name, {}), entry)
        else:
            both[name] = entry.copy() if isinstance(entry, np.ndarray) else entry
    return both


@final
class Estimation:
    """One method on one data set.

    Args:
        owner: Stands for the fit among the results that are kept.
    """

    def __init__(
        self, method: ShippedMethod, fit: Solution, samples: Sequence[Sample], level: float, seed: int, owner: Hashable
    ) -> None:
        if method._traits.needs_fit and not fit.model.names:
            raise InputError(
                "Every parameter is known, so there is nothing to estimate. Use model.reliability({}, system)."
            )
        self.method, self.fit, self.level, self.owner = method, fit, level, owner
        self.seed = whole("seed", seed, 0, MOST_SEED)
        self.is_expanded = not method._traits.takes_counts and any(sample.counts is not None for sample in samples)
        self.samples = [sample._expanded() for sample in samples] if self.is_expanded else samples
        self.layouts, self.values = fit.model.marked_slots(self.samples)

    def problem(self, quantity: Quantity, fallback: Fallback = Fallback.NONE) -> Problem:
        return Problem(self.fit.model, quantity, self.layouts, self.level, self._example_fit, fallback)

    def workload(self, quantity: Quantity) -> int:
        """Roughly how much work the method is. It raises if the method does not apply."""
        with float64_defaults():
            check_applies(self.method, problem := self.problem(quantity))
            return workload(self.method, problem)

    def _example_fit(self) -> Solution:
        shapes = jax.eval_shape(observe, self.fit.model, self.layouts, self.values)
        return replace(self.fit, observed=jax.tree.map(lambda leaf: np.empty(leaf.shape, leaf.dtype), shapes))

    def of(self, quantity: Quantity, make: Callable[[Problem], Estimator] | None = None) -> Outcome:
        """The estimate of one quantity. `make` takes the place of the method's own preparation."""
        if self.fit.model.dependence:
            self.fit = replace(self.fit, model=self.fit.model.for_systems(quantity._systems))
        attempts: list[tuple[Estimator, dict[str, Any]]] = []

        def attempt(fallback: Fallback, _: Any) -> CheckedSummary:
            problem = self.problem(quantity, fallback)
            estimator = make(problem) if make else prepare(self.method, problem)
            found, fields = self._run(estimator, estimator.steps, [problem])
            attempts.append((estimator, fields))
            return found

        first = Fallback.OWN_START if self.method._traits.needs_fit and self.fit.status else Fallback.NONE
        with waiting(self.method._label()), float64_defaults(), tracing_once():
            found = with_fallbacks(
                attempt, lambda found: fallbacks_for([attempts[0][0]], np.asarray(found.status)), first
            )
            label = self.method._label_for(self.problem(quantity), Status(int(found.status)))
        estimator, fields = attempts[-1]
        return Outcome(found, label, fields, estimator.doubts(fields) if estimator.doubts and fields else [])

    def _run(self, estimator: Estimator, steps: Sequence[Step], problems: list[Problem]) -> tuple[Any, dict[str, Any]]:
        """The last result of `steps`, and the fields that they describe."""
        self._require(bytes_of_draws(self.method))
        fit, unread = self._as_taken_by(estimator)
        links = self._links(steps, problems[0])
        key: Hashable = self.owner, self.seed, self.is_expanded, estimator.traits.takes_padding, fit.model.dependence
        earlier: tuple[Any, ...] = ()
        fields: dict[str, Any] = {}
        for place, (step, fingerprints, _) in enumerate(links):
            compute = functools.partial(self._computed, links[place:], fit, unread, earlier)
            # Code that its fingerprint does not cover in full might have changed since a result was kept.
            if step is steps[-1] or any(mark.unseen or not mark.digest for mark in fingerprints):
                result, described = compute()
            else:
                result, described = cached(key := (key, value_key(step.compute), fingerprints), compute)
            (fit, earlier), fields = advanced(fit, earlier, result), _joined(fields, described)
        return earlier[-1], fields

    def _require(self, needed: int) -> None:
        if needed > _MOST_BYTES:
            raise InputError(
                f"{self.method._label()} would need about {needed / 2**30:,.0f} GB here, and the limit is "
                f"{_MOST_BYTES >> 30} GB. Ask for fewer draws or resamples, or use MLE()."
            )

    def _links(self, steps: Sequence[Step], problem: Problem) -> list[_Link]:
        links, fingerprints, work = [], self.fit.model.fingerprints(self.layouts), workload(self.method, problem)
        for step in steps:
            fingerprints += step.fingerprints
            effort = effort_for_workload(work, problem.size, is_brief(self.method, problem, fingerprints))
            links.append(_Link(step, fingerprints, effort_for(problem.size) if step.is_light else effort))
        return links

    def _ahead(self, links: Sequence[_Link], fit: Solution, unread: Any, earlier: tuple[Any, ...]) -> Any:
        """A context in which the later links are traced and compiled while the first is compiled."""

        def follow(blank: Any) -> None:
            (step, fingerprints, effort), (later_fit, later) = links[1], advanced(fit, earlier, blank)
            with self._ahead(links[1:], later_fit, unread, later):
                arguments = step.compute, later_fit, unread, seed_words(self.seed), later
                program_for(_run_step, arguments, effort, fingerprints=fingerprints)

        return compiling_ahead(_run_step if links[1:] else None, follow)

    def _computed(
        self, links: Sequence[_Link], fit: Solution, unread: Any, earlier: tuple[Any, ...]
    ) -> tuple[Any, dict[str, Any]]:
        """The result of the first of `links`, and the fields that it describes."""
        step, fingerprints, effort = links[0]
        with self._ahead(links, fit, unread, earlier):
            arguments = step.compute, fit, unread, seed_words(self.seed), earlier
            if effort is not Effort.QUICK:  # Brief work on a small data set needs little memory.
                self._require(program_for(_run_step, arguments, effort, fingerprints=fingerprints).working_bytes)
            result = jax.device_get(jitted(_run_step, effort, fingerprints=fingerprints)(*arguments))
        results = *earlier, result
        has_failed = any(
            not has_value(each.status) for each in results if hasattr(each, "status") and not np.ndim(each.status)
        )
        with np.errstate(all="ignore"):  # A step may hold NaN that only a later one turns into a failure.
            return result, step.describe(*results) if step.describe and not has_failed else {}

    def _as_taken_by(self, estimator: Estimator) -> tuple[Solution, Any]:
        """The fit, and the samples if it does not hold them in the form that the estimator takes."""
        if not (estimator.traits.takes_padding and estimator.traits.needs_fit):
            return replace(self.fit, observed=()), (self.layouts, self.values)
        if self.is_expanded or not self.fit.observed:
            return replace(self.fit, observed=()), self.fit.model.padded_slots(self.samples)
        return self.fit, None
