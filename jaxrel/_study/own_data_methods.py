"""Preparing a method for each of a user's own data sets, as `Fit.estimate` would, and running it on them all."""

import functools
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, NoReturn, final

import jax
import numpy as np
from jax import Array

from .._fitting.solution import Solution
from .._methods.estimator import Traits, fallbacks_for
from .._methods.resampling.resamples import Optimum
from .._methods.together import merged
from .._numerics.fallback import Fallback, with_fallbacks
from .._numerics.pytree import value_key
from .._programs.effort import Effort
from .._programs.identity import spell
from .data_set import DataSet, Samples, Slots
from .programs import Shared, results_of
from .sizing import HOST_NANOSECONDS, batch_size
from .stacking import Call, Context, Stacker
from .tasks import MethodTask

_MOST_FORMS = 4096  # Those whose preparations are kept for a whole run.


class _Prepared(NamedTuple):
    """What a method task's program gets besides a data set, and its estimators' traits."""

    context: Context
    traits: list[Traits]


@final
class _Hidden:
    """Stands for an array of a layout. Any use of it raises, so what is prepared with it holds whatever the numbers."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("The numbers of this layout are hidden.")

    __array__ = __bool__ = __eq__ = __ne__ = _refuse  # Python refuses arithmetic and attributes by itself.
    __hash__ = object.__hash__


def _estimate(context: tuple[Shared, Array], own: tuple[Array, Slots, Optimum]) -> tuple[Array, Array]:
    """One replicate's four numbers and status for each target."""
    (shared, places), (replicate, slots, optimum) = context, own
    fit = Solution(model=shared.model, observed=slots.observed(shared.model), **optimum._asdict())
    numbers, status = results_of(shared, fit, replicate)
    return numbers[places], status[places]


@final
class OwnDataMethod:
    """A method task, for any data sets of its scenario, whose key is `stream`."""

    def __init__(self, task: MethodTask, stream: np.ndarray, stacker: Stacker) -> None:
        self.task, self._stream, self._stacker = task, stream, stacker
        self.needs_fit = any(each.traits.needs_fit for each in task.estimators)
        self._by_form: dict[Hashable, _Prepared | None] = {}

    def __call__(self, data_sets: Mapping[int, DataSet], optima: Mapping[int, Optimum]) -> tuple[np.ndarray, ...]:
        """The estimates and the statuses by data set and target. Both arguments are by replicate."""
        return with_fallbacks(
            functools.partial(self._attempt, data_sets, optima),
            lambda found: fallbacks_for(self.task.estimators, found[1]),
        )

    def _attempt(
        self,
        data_sets: Mapping[int, DataSet],
        optima: Mapping[int, Optimum],
        fallback: Fallback,
        rows: np.ndarray | None,
    ) -> tuple[np.ndarray, ...]:
        targets, naming = self.task.targets, self._stacker.source.naming
        asked, size = [target.method._traits for target in targets], len(targets[0].problem.model.names)
        no_fit = Optimum._make((np.nan, np.zeros(size), np.eye(size), np.int32(0)))
        known: dict[Hashable, _Prepared] = {}
        calls = []
        for replicate in list(data_sets) if rows is None else np.array(list(data_sets))[rows].tolist():
            data_set = data_sets[replicate]
            with naming(replicate, targets[0].label):
                samples = data_set.samples_for(asked)
            prepared = self._for_its_form(data_set, samples, fallback, known) or known.get(samples.key)
            if prepared is None:
                task = self._for_its_weights(replicate, data_set, samples, fallback)
                prepared = known[samples.key] = self._prepared(task, samples, known)
            arguments = np.uint32(replicate), samples.slots_for(prepared.traits), optima.get(replicate, no_fit)
            calls.append(Call(replicate, prepared.context, arguments))
        return self._stacker(_estimate, calls, targets[0].label)

    def _for_its_weights(self, replicate: int, data_set: DataSet, samples: Samples, fallback: Fallback) -> MethodTask:
        """The task, prepared for these very samples; or an error that names the replicate and the method."""
        targets = []
        for target in self.task.targets:
            with self._stacker.source.naming(replicate, target.label):
                targets.append(target._replace(problem=data_set.posed(target.problem, samples)).prepared(fallback))
        return MethodTask(tuple(targets))

    def _for_its_form(
        self, data_set: DataSet, samples: Samples, fallback: Fallback, known: dict[Hashable, _Prepared]
    ) -> _Prepared | None:
        """What serves all samples of these shapes and kinds; or None if their weights matter, or it is refused."""
        if (key := (samples.form, fallback)) in self._by_form or len(self._by_form) >= _MOST_FORMS:
            return self._by_form.get(key)
        layouts = jax.tree.map(lambda _: _Hidden(), samples.exact.layouts)
        problems = (data_set.posed(target.problem, samples)._replace(layouts=layouts) for target in self.task.targets)
        targets = (target._replace(problem=each) for target, each in zip(self.task.targets, problems, strict=True))
        try:
            task = MethodTask(tuple(targets)).prepared(fallback)
        except Exception:  # If the fault is real, it is raised again where the method is prepared with the numbers.
            self._by_form[key] = None
        else:
            parts, structure = jax.tree.flatten([each.chain for each in task.estimators])
            spell(structure, parts)
            holds_weights = any(isinstance(part, _Hidden) for part in parts)
            self._by_form[key] = None if holds_weights else self._prepared(task, samples, known)
        return self._by_form[key]

    def _prepared(self, task: MethodTask, samples: Samples, known: dict[Hashable, _Prepared]) -> _Prepared:
        """What `task` needs to run. It is often the same for other samples too, and `known` keeps it for those."""
        chains, traits = [each.chain for each in task.estimators], [each.traits for each in task.estimators]
        model, layouts = task.targets[0].problem.model, samples.slots_for(traits).layouts
        edition = model.edition(samples.exact.layouts) + task.edition
        key = value_key(chains), model.dependence, edition, *traits, *(layout.size for layout in layouts)
        if key not in known:
            branches, places = merged(chains)
            shared = Shared(branches, model, (), self._stream, task.mirror_marks(places))
            cost = MethodTask(tuple(target._replace(layouts=layouts) for target in task.targets)).cost()
            effort = Effort.SLIGHT if cost.nanoseconds < HOST_NANOSECONDS else Effort.SUSTAINED
            known[key] = _Prepared(Context((shared, np.array(places)), edition, batch_size(cost), effort), traits)
        return known[key]
