"""One cell of a study, and grids of them."""

import copy
import hashlib
import itertools
import json
import math
from collections.abc import Callable, Iterable, Mapping, Sized
from typing import Any, final

import jax
import numpy as np
from jax import Array

from .._data.flat_tree import FlatTree, shape_of, tree_of
from .._data.observed import Observed
from .._data.plan import Plan
from .._data.sample import Data
from .._errors import InputError, instance, whole
from .._families.registry import try_family
from .._fitting.estimable import check_estimable
from .._fitting.own_likelihood import check_sampler_at
from .._model.custom import CustomModel
from .._model.joint import JointModel
from .._model.model import AnyModel, Model, joint_of, joint_of_any
from .._numerics.keys import MOST_SEED, key_from, seed_words
from .._numerics.types import Numbers
from .._quantities.base import Quantity
from .._quantities.parameter import Parameter
from .._quantities.reliability import as_quantity, by_name, checked_quantity
from .._runtime.fingerprints import Fingerprints
from .._runtime.progress import waiting
from .._runtime.settings import float64_defaults
from .._systems.base import System
from .description import describe
from .record import UNNAMED
from .source import DESCRIPTION, DataFunction, DataSetMaker, check_function
from .summary import COLUMNS

MOST_REPLICATIONS = 2**32 - 1
PARTS = ("model", "params", "system", "plan")

_MOST_CELLS = 100_000


@final
class Scenario:
    """A true model, a question and a sampling plan.

    Args:
        system: A system or another quantity; or a list, or a dict by name, of several that are estimated from the same
            draws and fits. The draws are those that the first alone would have.
        plan: A `Plan`; or a function of a replicate's number, counted from 0, and a `numpy.random.Generator`, which
            returns that replicate's `Data`. Those may differ in size and censoring, and `params` give just the truth.
            A `CustomModel` takes no `Plan`: with no function here, its own `sample` draws the data.
        labels: Text or numbers by name, which become columns of the summary. They do not affect the random draws.
        analysis: The model that is fitted, if not the true one. It does not affect the draws either.
    """

    def __init__(
        self,
        model: AnyModel,
        params: Mapping[str, Any],
        system: Any,
        plan: Plan | DataFunction | None = None,
        labels: Mapping[str, Any] | None = None,
        *,
        analysis: AnyModel | None = None,
    ) -> None:
        if isinstance(model, CustomModel) or isinstance(analysis, CustomModel):
            model, analysis, plan = _for_own_likelihood(model, analysis, plan)
        true = joint_of_any(model)
        fitted = true if analysis is None else joint_of_any(analysis, "analysis")
        if fitted.types != true.types:
            raise InputError(f"The analysis has the types {fitted.types}. Give it the model's: {true.types}.")
        self.systems: dict[str, Any] = _by_name(system)
        if callable(plan) and not isinstance(plan, type):
            check_function(plan)
        elif not isinstance(plan, Plan):
            raise InputError(
                "plan must be something like jaxrel.Plan(strength=(10, 4), stress=10), or a function such as lambda "
                f"replicate, rng: data_sets[replicate]; got {type(plan).__name__} {plan!r:.60}."
            )
        if true.has_effects or fitted.has_effects:
            model, analysis = _for_covariates(model, plan), analysis and _for_covariates(analysis, plan)
            true, fitted = joint_of(model), joint_of(analysis or model)
            if isinstance(plan, Plan):
                check_estimable(fitted, fitted.layouts_of(plan))
        for each in [true] if fitted is true else [true, fitted]:
            if isinstance(plan, Plan):
                each.check_plan(plan)
            for quantity in map(as_quantity, self.systems.values()):
                if each is fitted or not quantity._names_parameters:
                    checked_quantity(quantity, each)
            for side in each.sides:
                try_family(side.family)
        self.model, self.system, self.plan, self.analysis = model, next(iter(self.systems.values())), plan, analysis
        self.params: dict[str, float] = true.checked_params(params)
        if true.has_elements != fitted.has_elements:
            raise InputError(
                "Pairs of elements must be analysed as such. To take them as independent, give the analysis the same "
                "dependence, and fix its parameter with known=."
            )
        if true.dependence or fitted.dependence:
            units = true.units_in_a_row(self._layouts()) if isinstance(plan, Plan) else 0
            true.check_dependence(self.params, self._all_systems, units)
            fitted.check_dependence({}, self._all_systems)
        self.labels = checked_labels({} if labels is None else labels)
        for name, given in self.systems.items():
            if name in self._fitted.names and given != Parameter(name):
                raise InputError(f"{name!r} names a parameter. Give the system another name.")

    def __repr__(self) -> str:
        system, analysis = self.systems if self._is_named else self.system, f", analysis={self.analysis!r}"
        plan = None if self._true.own_likelihood and isinstance(self.plan, Plan) else self.plan
        parts = f"{self.model!r}, {self.params}, {system!r}, {plan!r}, labels={self.labels}"
        return f"Scenario({parts}{analysis if self.analysis else ''})"

    def _layouts(self) -> tuple[Observed, ...]:
        """The samples that are drawn, with their rows marked where either model joins them."""
        assert isinstance(self.plan, Plan)
        return (self.analysis or self.model)._joint.for_plan(self.model._joint.layouts_of(self.plan), self.plan)

    @property
    def _all_systems(self) -> list[System]:
        return [system for given in self.systems.values() for system in as_quantity(given)._systems]

    def _narrowed(self, model: AnyModel) -> JointModel:
        """The model with the range that its dependence has in these systems, and in the rows of a plan."""
        joint = model._joint
        if joint.dependence and isinstance(self.plan, Plan):
            joint = joint.for_rows(self._layouts())
        return joint.for_systems(self._all_systems) if joint.dependence else joint

    @property
    def _true(self) -> JointModel:
        return self._narrowed(self.model)

    @property
    def _fitted(self) -> JointModel:
        return self._narrowed(self.analysis or self.model)

    @property
    def _is_named(self) -> bool:
        return list(self.systems) != [UNNAMED]

    def _quantities(self, parameters: bool) -> dict[str, Quantity]:
        """What is estimated, by name: what was asked for, and then with `parameters` the others of those."""
        asked = {name: as_quantity(given) for name, given in self.systems.items()}
        return asked | {name: Parameter(name) for name in (self._fitted.names if parameters else ())}

    def _true_values(self) -> dict[str, float]:
        """Each fitted parameter's. It is NaN unless the sides that have it are of its family, and agree on it."""
        values, true_sides = self.params | self.model.known, {side.role: side for side in self._true.sides}
        if self._fitted.own_likelihood:  # Its names are the user's own, and so mean the same in both models.
            return {name: values.get(name, math.nan) for name in self._fitted.names}
        found: dict[str, set[float]] = {}
        for side in self._fitted.sides:
            true = true_sides.get(side.role)
            for own, name in zip(side.family.parameters, side.names, strict=True):
                value = values[true.name_of(own)] if true and true.family is side.family else math.nan
                found.setdefault(name, set()).add(value)
        if dependence := self._fitted.dependence:
            is_alike = str(dependence) == str(self._true.dependence)
            other = math.nan if self._true.dependence else dependence._independence
            found[dependence._parameter] = {values[dependence._parameter] if is_alike else other}
        return {name: min(found[name]) if len(found[name]) == 1 else math.nan for name in self._fitted.names}

    def data(self, replicate: int, seed: int = 0) -> Any:
        """The data set that `simulate` draws for this replicate (counted from 0) under `seed`."""
        index = np.uint32(whole("replicate", replicate, 0, MOST_REPLICATIONS))
        if not isinstance(self.plan, Plan):
            given = self._maker(seed).data(int(index))
            return tree_of(given) if isinstance(self.model, CustomModel) else given
        with waiting("Drawing"), float64_defaults():
            key = replicate_keys(self._stream(seed), index)[0]
            if isinstance(self.model, CustomModel):  # The first side's key, as in `JointModel.draw`.
                return jax.device_get(self.model.sample(self.params, jax.random.fold_in(key, 0)))
            drawn = jax.device_get(self.model.sample(self.params, self.plan, key))
        return Data(drawn.strength, drawn.stress)

    def _check_samplers(self, is_redrawn: bool) -> None:
        """Raise if a `CustomModel` that draws data sets, or redraws them in a bootstrap, draws them wrongly."""
        drawing = [self._true] * isinstance(self.plan, Plan) + [self._fitted] * is_redrawn
        for model in dict.fromkeys(drawing) if self._true.own_likelihood else ():
            values = self._true_values() | self.params
            if not any(math.isnan(values[name]) for name in model.names):
                check_sampler_at(model, values)

    def _maker(self, seed: int, place: int | None = None) -> DataSetMaker:
        """The data sets of the user's function. `place` is the scenario's number, if the study has several."""
        assert not isinstance(self.plan, Plan)
        name = "the scenario" if place is None else f"scenario {place}"
        name, gives_trees = f"{name} {self.labels}" if self.labels else name, isinstance(self.model, CustomModel)
        return DataSetMaker(self.plan, self._stream(seed), seed, name, gives_trees)

    def _fingerprints_of_draws(self) -> Fingerprints:
        """What the user's families that a plan's data are drawn from trace to now."""
        if not isinstance(self.plan, Plan):
            return ()
        with float64_defaults():
            return self._true.fingerprints(self._true.layouts_of(self.plan))

    def _parts(self) -> dict[str, Any]:
        parts = {name: describe(getattr(self, name)) for name in PARTS if name != "plan"}
        return parts | {"plan": describe(self.plan if isinstance(self.plan, Plan) else DESCRIPTION)}

    def _description(self) -> dict[str, Any]:
        systems = {"systems": describe(list(self.systems.items()))} if self._is_named else {}
        return self._parts() | systems | ({"analysis": describe(self.analysis)} if self.analysis else {})

    def _stream(self, seed: int) -> np.ndarray:
        """The key of this scenario's draws: a hash of the seed and of what the scenario is, not of its place."""
        text = json.dumps([whole("seed", seed, 0, MOST_SEED), self._parts()], sort_keys=True)
        return np.frombuffer(hashlib.sha256(text.encode()).digest()[:8], dtype="<u4").astype(np.uint32)


def _for_own_likelihood(model: Any, analysis: Any, plan: Any) -> tuple[CustomModel, CustomModel | None, Any]:
    """The models for the shape of their data, and the plan or the function that gives those."""
    if not (isinstance(model, CustomModel) and isinstance(analysis, CustomModel | None)):
        raise InputError("The data of a CustomModel suit no Model. Make both the model and the analysis of one kind.")
    if plan is None:
        plan = Plan(FlatTree(shape := model._own.shape_of_draws()))
    elif callable(plan):
        check_function(plan)
        shape = shape_of(DataSetMaker(plan, seed_words(0), 0, "the scenario", gives_trees=True).data(0))
    else:
        raise InputError("A CustomModel draws its data with its own sample. Leave out the plan, and name labels=.")
    return model._for_shape(shape), analysis and analysis._for_shape(shape), plan


def _for_covariates(model: Any, plan: Plan | DataFunction) -> Model:
    """The model for the covariates of a plan, or of one data set from a user's function."""
    joint = joint_of(model)
    if isinstance(plan, Plan):
        return model._for_covariates(joint.layouts_of(plan))
    return model._for_covariates(joint.slots_of(DataSetMaker(plan, seed_words(0), 0, "the scenario").data(0))[0])


def _by_name(given: Any) -> dict[str, Any]:
    if isinstance(given, Mapping | list | tuple):
        return by_name(given)
    return {str(given) if isinstance(given, Quantity) else UNNAMED: given}


def replicate_keys(stream: Numbers, index: Numbers | np.uint32) -> tuple[Array, Array]:
    """The keys of one replicate's data and of its methods. All methods get the same one."""
    keys = jax.random.split(jax.random.fold_in(key_from(stream), index))
    return keys[0], keys[1]


def checked_labels(labels: object) -> dict[str, Any]:
    if not isinstance(labels, Mapping):
        raise InputError(f"labels must be a dict, such as {{'n': 10}}; got {labels!r}.")
    checked = {}
    for name, given in labels.items():
        if not isinstance(name, str) or name in COLUMNS:
            raise InputError(f"{name!r} cannot name a label. Use text other than {', '.join(COLUMNS)}.")
        value = given.item() if isinstance(given, np.generic) else given
        plain = isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value))
        checked[name] = value if plain else str(value)
    return checked


def check_grid(sizes: Iterable[int]) -> None:
    """Refuse, before any is made, a grid with more cells than can be prepared in a few minutes."""
    if (cells := math.prod(sizes)) > _MOST_CELLS:
        count = f"{cells:,}" if cells < 10**18 else "over 1e18"
        raise InputError(
            f"The grid has {count} cells, and the limit is {_MOST_CELLS:,}. Use fewer values, or split the study."
        )


def grid(make: Callable[..., Scenario], /, **axes: Iterable[Any] | Mapping[Any, Any]) -> list[Scenario]:
    """The scenario `make(**choice)` for every combination of the axes, labelled by them. The last varies fastest.

    An axis is a list of values, or a dict from labels to values.

    >>> import jaxrel
    >>> model, params = jaxrel.Model("exponential"), {"strength.rate": 1, "stress.rate": 2}
    >>> def cell(s, n):
    ...     return jaxrel.Scenario(model, params, jaxrel.SOutOfK(s, 4), jaxrel.Plan((n, 4), n))
    >>> [scenario.labels for scenario in jaxrel.grid(cell, s=[1], n=[10, 20])]
    [{'s': 1, 'n': 10}, {'s': 1, 'n': 20}]
    """
    for name, axis in axes.items():
        if isinstance(axis, str) or not np.iterable(axis):
            raise InputError(f"The axis {name} must be a list or a dict; got {axis!r}.")
    endless = 10 * _MOST_CELLS
    sized = [axis if isinstance(axis, Sized) else list(itertools.islice(axis, endless)) for axis in axes.values()]
    check_grid(map(len, sized))
    options = [list(axis.items()) if isinstance(axis, Mapping) else [(each, each) for each in axis] for axis in sized]
    scenarios = []
    for picks in itertools.product(*options):
        made = make(**{name: value for name, (_, value) in zip(axes, picks, strict=True)})
        instance("What the grid's function returns", made, Scenario, "jaxrel.Scenario(model, params, system, plan)")
        labels = {name: label for name, (label, _) in zip(axes, picks, strict=True)} | made.labels
        scenarios.append(copy.copy(made))
        scenarios[-1].labels = checked_labels(labels)
    return scenarios
