"""Building models, systems, plans and methods from plain values, as TOML files and saved studies hold them."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

from .._data.plan import Plan
from .._dependence.copula import Copula
from .._dependence.shock import CommonShock
from .._errors import InputError, choice, unknown, whole
from .._methods.base import Method
from .._methods.bayesian.losses import GeneralEntropy, Linex, SquaredError
from .._methods.bayesian.priors import Gamma, Normal, Reciprocal
from .._methods.registry import NAMES
from .._model import Model
from .._quantities.base import Quantity
from .._quantities.difference import Difference
from .._quantities.load_factor import LoadFactor
from .._quantities.parameter import Parameter
from .._quantities.quantile import Quantile
from .._quantities.rated_load import RatedLoad
from .._recordings.base import MOST_SLOTS
from .._schemes.inspections import Inspections
from .._schemes.life_test import LifeTest
from .._schemes.random_censoring import RandomCensoring
from .._schemes.ranked_sets import RankedSets
from .._schemes.records import Records
from .._systems.base import System
from .._systems.coherent import Coherent
from .._systems.conditional import Conditional
from .._systems.consecutive import Consecutive
from .._systems.load_sharing import LoadSharing
from .._systems.ranked import OrderStatistics, SOutOfK
from .._systems.repeated import Repeated
from .._systems.separate import SeparateStresses
from .scenario import Scenario

PRIORS = Gamma, Normal, Reciprocal
SYSTEMS = SOutOfK, OrderStatistics, Coherent, Consecutive, Conditional, Repeated, LoadSharing, SeparateStresses
DEPENDENCES = Copula, CommonShock
QUANTITIES = Parameter, Quantile, RatedLoad, LoadFactor, Difference
SCHEMES = LifeTest, Records, RankedSets, Inspections, RandomCensoring
LOSSES = SquaredError, Linex, GeneralEntropy


def as_table(what: str, spec: object) -> dict[str, Any]:
    if not isinstance(spec, Mapping):
        raise InputError(f"{what} must be a table of keys and values; got {spec!r}.")
    return dict(spec)


def _call(what: str, make: Callable[..., Any], spec: object) -> Any:
    arguments, signature = as_table(what, spec), inspect.signature(make).parameters
    for key in arguments:
        if key not in signature:
            raise unknown(f"key in {what},", key, signature)
    if missing := [key for key, entry in signature.items() if entry.default is entry.empty and key not in arguments]:
        raise InputError(f"{what} needs {' and '.join(missing)}.")
    return make(**arguments)


def _of_kind(what: str, spec: object, kinds: tuple[type, ...]) -> Any:
    arguments, by_name = as_table(what, spec), {kind.__name__: kind for kind in kinds}
    if "kind" not in arguments:
        raise InputError(f"{what} needs a kind: one of {', '.join(by_name)}.")
    return _call(what, by_name[choice(f"kind in {what},", arguments.pop("kind"), by_name)], arguments)


def by_parameter(what: str, spec: object) -> dict[str, Any]:
    """A table keyed by parameter name. TOML reads an unquoted strength.alpha as a table within a table."""
    flat: dict[str, Any] = {}
    for key, value in as_table(what, spec).items():
        nested = isinstance(value, Mapping) and not isinstance(value.get("kind"), str)
        flat |= {f"{key}.{name}": item for name, item in value.items()} if nested else {key: value}
    return flat


def model_from(spec: object) -> Model:
    arguments = as_table("model", spec)
    if not isinstance(arguments.get("dependence", ""), str):
        arguments["dependence"] = _of_kind("model.dependence", arguments["dependence"], DEPENDENCES)
    return _call("model", Model, arguments | {"known": by_parameter("known", arguments.get("known", {}))})


def system_from(spec: object) -> System:
    """A system with its `kind`, or with just its keys; and any thresholds and loads."""
    arguments = as_table("system", spec)
    if arguments.get("kind") in ("Conditional", "Repeated", "SeparateStresses"):
        inner = {"system": system_from(arguments["system"])} if "system" in arguments else {}
        return _of_kind("system", arguments | inner, SYSTEMS)
    keys: dict[type, Any] = {kind: inspect.signature(kind).parameters for kind in SYSTEMS}
    for key in arguments:
        choice("key in system,", key, dict.fromkeys(["kind", *(name for names in keys.values() for name in names)]))
    thresholds = {key: arguments.pop(key) for key in ("strength_above", "stress_above") if key in arguments}
    loads = arguments.pop("loads", None)
    likeliest = max(SYSTEMS, key=lambda kind: len(arguments.keys() & keys[kind].keys()))
    system = _of_kind("system", {"kind": likeliest.__name__} | arguments, SYSTEMS)
    system = Conditional(system, **thresholds) if thresholds else system
    return system if loads is None else Repeated(system, loads)


def quantity_from(spec: object) -> Quantity | System:
    """A quantity with its `kind`, or else a system."""
    arguments = as_table("system", spec)
    if "kind" in arguments:
        choice("kind in system,", arguments["kind"], (kind.__name__ for kind in (*SYSTEMS, *QUANTITIES)))
    if arguments.get("kind") not in [kind.__name__ for kind in QUANTITIES]:
        return system_from(arguments)
    parts = {key: quantity_from(arguments[key]) for key in ("system", "first", "second") if key in arguments}
    return _of_kind("quantity", arguments | parts, QUANTITIES)


def loss_from(what: str, spec: object) -> Any:
    return _of_kind(f"{what}.loss", spec, LOSSES)


def method_from(what: str, spec: object) -> Method:
    arguments = as_table(what, spec)
    if "prior" in arguments:
        priors = by_parameter(f"{what}.prior", arguments["prior"])
        arguments["prior"] = {name: _of_kind(f"the prior of {name}", prior, PRIORS) for name, prior in priors.items()}
    if "loss" in arguments:
        arguments["loss"] = loss_from(what, arguments["loss"])
    if "estimator" in arguments:
        arguments["estimator"] = method_from(f"{what}.estimator", arguments["estimator"])
    if "kind" not in arguments:
        raise InputError(f"{what} needs a kind: one of {', '.join(NAMES)}.")
    kind, options = NAMES[choice(f"kind in {what},", arguments.pop("kind"), NAMES)]
    return _call(what, kind, options | arguments)


def _removals(what: str, spec: object) -> list[int]:
    """Those of a test that withdraws no unit before its end."""

    def make(units: int, failures: int | None = None) -> list[int]:
        units = whole(f"{what}.units", units, most=MOST_SLOTS)
        count = units if failures is None else whole(f"{what}.failures", failures, most=units)
        return [0] * (count - 1) + [units - count]

    return _call(what, make, spec)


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
    if isinstance(spec.get("removed"), Mapping):
        spec = {**spec, "removed": _removals(f"{what}.removed", spec["removed"])}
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
    return _of_kind("plan", arguments | sides, (Plan,))


def scenario_from(spec: Mapping[str, Any], labels: Mapping[str, Any] | None = None) -> Scenario:
    plan = plan_from(spec["plan"])
    params = by_parameter("params", spec["params"])
    model, analysis = model_from(spec["model"]), model_from(spec["analysis"]) if "analysis" in spec else None
    systems = {name: quantity_from(entry) for name, entry in spec.get("systems", {}).items()}
    return Scenario(model, params, systems or quantity_from(spec["system"]), plan, labels, analysis=analysis)
