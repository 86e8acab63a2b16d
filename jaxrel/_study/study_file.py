"""Studies described in TOML. docs/studies.md has the layout."""

import itertools
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._errors import InputError, choice, unknown
from .._io.loading import decode, load, name_of
from .._io.writing import PathLike
from .description import MOST_DEPTH, parsed, too_deep
from .scenario import PARTS, Scenario, check_grid
from .specs import as_table, method_from, scenario_from

_SETTINGS = ("replications", "seed", "level", "parameters", "checkpoint", "checkpoint_seconds", "memory_gb")
# The parser takes time and memory in the square of a dotted key's length.
_KEY = r"""(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')"""
_LONG_KEY = re.compile(rf"(?m)(?:^|[\[{{,])[ \t]*+(?:{_KEY}[ \t]*+\.[ \t]*+){{{MOST_DEPTH}}}")


def read_study(file: PathLike) -> dict[str, Any]:
    """The arguments of `simulate` that a TOML file describes: `jaxrel.simulate(**jaxrel.read_study(path))`."""
    name = name_of(file)
    text = decode(load(file), name)
    try:
        spec = _with_systems(_toml(text))
        for key in spec:
            choice("key", key, (*_SETTINGS, *PARTS, "systems", "analysis", "methods", "grid"))
        methods = {
            key: method_from(f"methods.{key}", entry)
            for key, entry in as_table("methods", spec.get("methods", {})).items()
        }
        arguments = {"scenario": _scenarios(spec), "methods": methods or None}
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if "checkpoint" in spec:
        spec["checkpoint"] = Path(name).parent / str(spec["checkpoint"])
    return arguments | {key: spec[key] for key in _SETTINGS if key in spec}


def _toml(text: str) -> dict[str, Any]:
    if _LONG_KEY.search(text):
        raise too_deep()
    try:
        return parsed(tomllib.loads, text)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"It is not valid TOML: {error}.") from None


def _with_systems(spec: dict[str, Any]) -> dict[str, Any]:
    """[quantity] and [quantities] are other names for [system] and [systems]."""
    for other, key in (("quantity", "system"), ("quantities", "systems")):
        if other in spec and key in spec:
            raise InputError(f"There is both [{key}] and [{other}], which mean the same. Name each in [quantities].")
        spec = {key if name == other else name: entry for name, entry in spec.items()}
    return spec


def _scenarios(spec: Mapping[str, Any]) -> list[Scenario]:
    """Every combination of the alternatives for each part, and of the grid's values."""
    if "system" in spec and "systems" in spec:
        raise InputError("There is both [system] and [systems]. Name each system in a table such as [systems.first].")
    names = ["systems" if part == "system" and "systems" in spec else part for part in PARTS]
    names += ["analysis"] if "analysis" in spec else []
    if missing := [part for part in names if not spec.get(part)]:
        raise InputError(f"There is no [{missing[0]}] table. A study needs {', '.join(PARTS)}.")
    grid = {
        key: axis if isinstance(axis, list) else [axis] for key, axis in as_table("grid", spec.get("grid", {})).items()
    }
    if empty := [key for key, axis in grid.items() if not axis]:
        raise InputError(f"The grid's {empty[0]} has no values. Give it some.")
    alternatives = [spec[part] if isinstance(spec[part], list) else [spec[part]] for part in names]
    check_grid(map(len, [*alternatives, *grid.values()]))
    scenarios, used = [], set[str]()
    for picks in itertools.product(*map(enumerate, alternatives)):
        for values in itertools.product(*grid.values()):
            variables, parts, labels = dict(zip(grid, values, strict=True)), {}, dict[str, Any]()
            for part, options, (position, entry) in zip(names, alternatives, picks, strict=True):
                parts[part] = _substitute(as_table(part, entry), variables, used)
                label = parts[part].pop("label", position + 1 if len(options) > 1 else None)
                labels |= {} if label is None else {part: label}
            scenarios.append(scenario_from(parts, labels | variables))
    if unused := [key for key in grid if key not in used]:
        raise InputError(f'The grid\'s {unused[0]} is not used. Write "${unused[0]}" where it belongs, or remove it.')
    return scenarios


def _substitute(value: Any, variables: Mapping[str, Any], used: set[str]) -> Any:
    """`value` with each "$name" replaced by that grid variable."""
    if isinstance(value, dict):
        return {key: item if key == "label" else _substitute(item, variables, used) for key, item in value.items()}
    if isinstance(value, list):
        return [_substitute(item, variables, used) for item in value]
    if not (isinstance(value, str) and value.startswith("$")):
        return value
    if value[1:] not in variables:
        raise unknown("grid variable", value[1:], variables)
    used.add(value[1:])
    return variables[value[1:]]
