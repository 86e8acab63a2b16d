"""The names of a model's sides, which are called their roles: each type of component, and each stress."""

from collections.abc import Collection, Mapping
from typing import Any

from .._errors import InputError, choice, type_names

LIKE = ("strength",)  # The types of a model whose components are all alike.


def stress_of(name: str) -> str:
    """The role of this type's own stress."""
    return f"{name}.stress"


def stress_roles(roles: Collection[str]) -> set[str]:
    """Those among all the roles that are of a stress."""
    return {role for role in ("stress", *map(stress_of, roles)) if role in roles}


def by_role(what: str, strength: Any, stress: Any) -> dict[str, Any]:
    """What is given for the strength and the stress, either of which may be a dict by type, under each side's role."""
    is_typed = isinstance(strength, Mapping)
    sides = {name: strength[name] for name in type_names(what, strength)} if is_typed else {"strength": strength}
    if not isinstance(stress, Mapping):
        sides["stress"] = stress
    elif is_typed:
        types = list(sides)
        sides |= {stress_of(choice("type with a stress,", name, types)): stress[name] for name in stress}
    else:
        raise InputError(f"In {what} the stress is given by type, so the strength must be too.")
    return {role: given for role, given in sides.items() if given is not None or (is_typed and role in strength)}


def by_side(given: Mapping[str, Any]) -> tuple[Any, Any]:
    """The inverse of `by_role`."""
    strengths = {role: each for role, each in given.items() if role not in stress_roles(given)}
    stresses = {name: given[stress_of(name)] for name in strengths if stress_of(name) in given}
    is_like = tuple(strengths) == LIKE and not stresses
    return strengths["strength"] if is_like else strengths, stresses or given.get("stress")
