"""Building models, quantities, plans and methods from their specs.

A spec is a table of plain values: the arguments of a class, with its name as `kind`. TOML files and saved studies hold
specs, and the commands make them from their flags. A class that is listed here can be built from any of the three.
"""

import inspect
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

from .._data.plan import Plan
from .._data.schemes.base import MOST_SLOTS
from .._data.schemes.inspections import Inspections
from .._data.schemes.life_test import LifeTest
from .._data.schemes.random_censoring import RandomCensoring
from .._data.schemes.ranked_sets import RankedSets
from .._data.schemes.records import Records
from .._dependence.copula import Copula
from .._dependence.shock import CommonShock
from .._errors import InputError, choice, unknown, whole
from .._families.effects import Arrhenius, Batch, Log
from .._methods.base import ShippedMethod
from .._methods.bayesian.losses import GeneralEntropy, Linex, SquaredError
from .._methods.bayesian.priors import Gamma, Normal, Reciprocal
from .._methods.registry import NAMES
from .._model.model import Model
from .._quantities.at import At, Crossing
from .._quantities.base import Quantity
from .._quantities.difference import Difference
from .._quantities.load_factor import LoadFactor
from .._quantities.parameter import Parameter
from .._quantities.quantile import Quantile
from .._quantities.rated_load import RatedLoad
from .._systems.base import System
from .._systems.coherent import Coherent
from .._systems.consecutive import Consecutive
from .._systems.load_sharing import LoadSharing
from .._systems.modified import Conditional, Repeated
from .._systems.ranked import OrderStatistics, SOutOfK
from .._systems.separate import SeparateStresses
from .scenario import Scenario

Kinds = Mapping[str, Callable[..., Any]]


def _by_name(*classes: type) -> dict[str, type]:
    return {each.__name__: each for each in classes}


PRIORS = _by_name(Gamma, Normal, Reciprocal)
LOSSES = _by_name(SquaredError, Linex, GeneralEntropy)
SCHEMES = _by_name(LifeTest, Records, RankedSets, Inspections, RandomCensoring)
_DEPENDENCES = _by_name(Copula, CommonShock)
_PLAIN_SYSTEMS = _by_name(SOutOfK, OrderStatistics, Coherent, Consecutive, LoadSharing)  # Those that hold no other.
_QUANTITIES = _PLAIN_SYSTEMS | _by_name(
    Conditional, Repeated, SeparateStresses, Parameter, Quantile, RatedLoad, LoadFactor, Difference, At, Crossing
)
_EFFECTS = _by_name(Arrhenius, Log, Batch)


class WrongKeys(InputError):
    """A spec lacks a key that its class needs, or has one that its class does not take."""


def as_table(what: str, spec: object) -> dict[str, Any]:
    if not isinstance(spec, Mapping):
        raise InputError(f"{what} must be a table of keys and values; got {spec!r}.")
    return dict(spec)


def keys_of(make: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """The keys that a spec of this class or function may have, in the order of its arguments."""
    return inspect.signature(make).parameters


def build(what: str, make: Callable[..., Any], spec: object) -> Any:
    """Call `make` with a spec's arguments, after building those that are specs too. Messages call the spec `what`."""
    arguments, keys = as_table(what, spec), keys_of(make)
    for key in arguments:
        if key not in keys:
            raise WrongKeys(str(unknown(f"key in {what},", key, keys)))
    if missing := [key for key, entry in keys.items() if entry.default is entry.empty and key not in arguments]:
        raise WrongKeys(f"{what} needs {' and '.join(missing)}.")
    inner = {key: _INNER[key](f"{what}.{key}", value) for key, value in arguments.items() if key in _INNER}
    return make(**arguments | inner)


def _of_kind(what: str, spec: object, kinds: Kinds) -> Any:
    arguments = as_table(what, spec)
    if "kind" not in arguments:
        raise InputError(f"{what} needs a kind: one of {', '.join(kinds)}.")
    return build(what, kinds[choice(f"kind in {what},", arguments.pop("kind"), kinds)], arguments)


def by_parameter(what: str, spec: object) -> dict[str, Any]:
    """A table keyed by parameter name. TOML reads an unquoted strength.alpha as a table within a table."""
    flat: dict[str, Any] = {}
    for key, value in as_table(what, spec).items():
        nested = isinstance(value, Mapping) and not isinstance(value.get("kind"), str)
        flat |= {f"{key}.{name}": item for name, item in value.items()} if nested else {key: value}
    return flat


def model_from(what: str, spec: object) -> Model:
    return build(what, Model, spec)


def dependence_from(what: str, spec: object) -> Any:
    """A dependence, or the word that says that there is none."""
    return spec if isinstance(spec, str) else _of_kind(what, spec, _DEPENDENCES)


def effects_from(what: str, spec: object) -> dict[str, list[Any]]:
    """For each parameter, a list of covariates' names and of tables such as {kind = "Log", name = "voltage"}."""
    listed = {name: own if isinstance(own, list) else [own] for name, own in by_parameter(what, spec).items()}
    return {
        name: [each if isinstance(each, str) else _of_kind(f"{what}.{name}", each, _EFFECTS) for each in own]
        for name, own in listed.items()
    }


def quantity_from(what: str, spec: object) -> Quantity | System:
    """A quantity or a system. A plain system may leave out its `kind`, and may add thresholds and `loads`."""
    arguments = as_table(what, spec)
    if "kind" in arguments and choice(f"kind in {what},", arguments["kind"], _QUANTITIES) not in _PLAIN_SYSTEMS:
        return _of_kind(what, arguments, _QUANTITIES)
    keys = {name: keys_of(kind).keys() for name, kind in _PLAIN_SYSTEMS.items()}
    allowed = dict.fromkeys(itertools.chain(["kind"], *keys.values(), ["strength_above", "stress_above", "loads"]))
    for key in arguments:
        choice(f"key in {what},", key, allowed)
    thresholds = {key: arguments.pop(key) for key in ("strength_above", "stress_above") if key in arguments}
    loads = arguments.pop("loads", None)
    likeliest = max(keys, key=lambda name: len(arguments.keys() & keys[name]))
    system = _of_kind(what, {"kind": likeliest} | arguments, _PLAIN_SYSTEMS)
    system = Conditional(system, **thresholds) if thresholds else system
    return system if loads is None else Repeated(system, loads)


def method_from(what: str, spec: object) -> ShippedMethod:
    return _of_kind(what, spec, NAMES)


def priors_from(what: str, spec: object) -> dict[str, Any]:
    return {name: _of_kind(f"the prior of {name}", prior, PRIORS) for name, prior in by_parameter(what, spec).items()}


def loss_from(what: str, spec: object) -> Any:
    return _of_kind(what, spec, LOSSES)


def _removals(what: str, spec: object) -> Any:
    """A list of removals as it is. A table stands for those of a test that withdraws no unit before its end."""

    def make(units: int, failures: int | None = None) -> list[int]:
        units = whole(f"{what}.units", units, most=MOST_SLOTS)
        count = units if failures is None else whole(f"{what}.failures", failures, most=units)
        return [0] * (count - 1) + [units - count]

    return build(what, make, spec) if isinstance(spec, Mapping) else spec


# The arguments, of whatever class, that are built from specs of their own.
_INNER: dict[str, Callable[[str, Any], Any]] = {
    "known": by_parameter,
    "dependence": dependence_from,
    "effects": effects_from,
    "system": quantity_from,
    "quantity": quantity_from,
    "first": quantity_from,
    "second": quantity_from,
    "estimator": method_from,
    "prior": priors_from,
    "loss": loss_from,
    "removed": _removals,
}


def side_from(what: str, spec: object) -> Any:
    """One side of a plan, with a scheme for each table in it."""
    if isinstance(spec, list | tuple):
        return [side_from(what, entry) for entry in spec]
    if not isinstance(spec, Mapping):
        return spec
    if (
        what in ("plan.strength", "plan.stress")
        and not isinstance(spec.get("kind"), str)
        and not spec.keys() & {"removed", "count"}
    ):
        return {name: side_from(f"{what}.{name}", entry) for name, entry in spec.items()}
    return _of_kind(what, spec, SCHEMES)


def planned_size(side: Any) -> int:
    """The number of values that a plan's side is meant to give, from its description."""
    if isinstance(side, Mapping) and not isinstance(side.get("kind"), str):
        return sum(map(planned_size, side.values()))
    if isinstance(side, Mapping):
        return side["units"] if "units" in side else side_from("plan", side)._size
    if isinstance(side, list):
        return (sum if isinstance(side[0], Mapping) else math.prod)(map(planned_size, side))
    return side


def plan_from(spec: object) -> Plan:
    arguments = {"kind": "Plan"} | as_table("plan", spec)
    sides = {role: side_from(f"plan.{role}", arguments[role]) for role in ("strength", "stress") if role in arguments}
    return _of_kind("plan", arguments | sides, _by_name(Plan))


def scenario_from(spec: Mapping[str, Any], labels: Mapping[str, Any] | None = None) -> Scenario:
    plan, params = plan_from(spec["plan"]), by_parameter("params", spec["params"])
    model = model_from("model", spec["model"])
    analysis = model_from("analysis", spec["analysis"]) if "analysis" in spec else None
    systems = {name: quantity_from(f"systems.{name}", entry) for name, entry in spec.get("systems", {}).items()}
    return Scenario(model, params, systems or quantity_from("system", spec["system"]), plan, labels, analysis=analysis)
