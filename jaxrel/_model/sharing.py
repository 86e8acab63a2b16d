"""Which sides of a model share which parameters."""

from collections.abc import Iterable, Mapping
from typing import Any

from .._errors import InputError, choice
from .._families.base import AbstractFamily
from .._families.shifted import Shifted


def _listed(given: Any) -> list[Any]:
    return [given] if given and (isinstance(given, str) or not isinstance(given, Iterable)) else list(given or ())


def sharing_sides(families: Mapping[str, AbstractFamily], shared: Any) -> dict[str, list[str]]:
    """The sides that share each parameter, from the `shared` argument of `Model`. `families` are keyed by side."""
    names = dict.fromkeys(name for family in families.values() for name in family.parameters)
    holders = {name: [role for role, family in families.items() if name in family.parameters] for name in names}
    holders = {name: roles for name, roles in holders.items() if len(roles) > 1}
    asked = {}
    for name in (choice("shared parameter", name, holders) for name in _listed(shared)):
        chosen = _listed(shared[name]) if isinstance(shared, Mapping) else holders[name]
        asked[name] = list(dict.fromkeys(choice(f"side with a {name},", role, holders[name]) for role in chosen))
        if len(asked[name]) < 2:
            raise InputError(f"List at least two sides that share {name}, as in shared={{{name!r}: {holders[name]}}}.")
        if len({families[role]._domains[name] for role in asked[name]}) > 1:
            raise InputError(f"{name} cannot be shared: its domain differs between the families.")
    return {name: asked[name] for name in holders if name in asked}


def doubts_about_sharing(families: Mapping[str, AbstractFamily], common: Mapping[str, list[str]]) -> tuple[str, ...]:
    """A warning for each parameter that is shared by unlike families."""
    doubts = []
    for name, roles in common.items():
        alike: dict[str, list[str]] = {}
        for role in roles:
            family = families[role]
            alike.setdefault((family._base if isinstance(family, Shifted) else family).name, []).append(role)
        if len(alike) > 1:
            largest = max(alike.values(), key=len)
            example = largest if len(largest) > 1 else roles
            doubts.append(
                f"One {name} is shared by unlike families ({', '.join(alike)}), in which it may mean different things. "
                f"List the sides that are to share it, as in shared={{{name!r}: {example}}} "
                f"(--shared {name}={','.join(example)})."
            )
    return tuple(doubts)
