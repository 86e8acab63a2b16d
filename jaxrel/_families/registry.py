"""The shipped families by name, and a dry run of a user's own."""

import copyreg
import difflib
import functools
import re
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from .._errors import InputError, untraceable
from .._runtime.settings import float64_defaults
from . import catalogue, extreme, further, standard
from .base import REGULAR, AbstractFamily
from .general import Family
from .interval import POSITIVE
from .moving import MovingSupport
from .power import PowerFamily
from .regression import Regression
from .shifted import PREFIX, THRESHOLD, moved

USUAL: tuple[AbstractFamily, ...] = (*standard.FAMILIES, *catalogue.FAMILIES)
"""Those that `compare` tries by default. Each one more would make it wait for another compilation."""

_SHIPPED: dict[str, AbstractFamily] = {entry.name: entry for entry in (*USUAL, *further.FAMILIES, *extreme.FAMILIES)}
for _name, _entry in _SHIPPED.items():
    _entry._shipped_as, _entry._traits = _name, vars(_entry).get("_traits", REGULAR)


def family_names() -> tuple[str, ...]:
    """The names of the shipped families."""
    return tuple(_SHIPPED)


def family(name: Any) -> AbstractFamily:
    """The shipped family of this name, with `log_pdf`, `log_cdf`, `log_survival`, `quantile` and `sample`."""
    if isinstance(name, AbstractFamily):
        return name
    if not isinstance(name, str):
        raise InputError(
            f"A family is a name such as 'weibull', a jaxrel.Family or a jaxrel.PowerFamily; got {name!r}."
        )
    if name.startswith(PREFIX):
        return shifted(name.removeprefix(PREFIX))
    if name not in _SHIPPED:
        raise unknown_family("family", name, _SHIPPED)
    return _SHIPPED[name]


def unknown_family(what: str, name: Any, names: Iterable[str]) -> InputError:
    """The error for a name that is not among `names`. It suggests only another spelling, never a related family."""
    names, typed = list(names), re.findall(r"[a-z]+|\d+", str(name).lower())

    def is_misspelt(word: str, right: str) -> bool:
        is_close = word[0] == right[0] and abs(len(word) - len(right)) <= 1 and len(right) > 3
        return word == right or (is_close and difflib.SequenceMatcher(None, word, right).ratio() >= 0.8)

    def is_meant(words: list[str]) -> bool:
        return "".join(typed) == "".join(words) or (len(typed) == len(words) and all(map(is_misspelt, typed, words)))

    meant = [each for each in names if is_meant(each.split("_"))]
    hint = f"Did you mean {meant[0]!r}?" if meant else "For one that is not shipped, write a jaxrel.Family."
    return InputError(f"Unknown {what} {name!r}. {hint} Choose from: {', '.join(names)}.")


def shifted(base: Any) -> AbstractFamily:
    """A positive family with one more parameter, `threshold`, at which it begins. "shifted_weibull" names one too.

    If the density is positive at zero, as the exponential's is, the fitted threshold is usually the smallest value.
    Otherwise a fit is the likelihood's interior maximum. Where there is none, use `MPS` through `estimate`.

    >>> import jaxrel
    >>> jaxrel.shifted("weibull").parameters
    ('shape', 'scale', 'threshold')
    """
    if (base := family(base))._support != POSITIVE:
        raise InputError(
            f"Only a family on all positive values can be shifted, and those of {base.name} are {base._support}."
        )
    if any(end.moves_with for end in base._moving_ends):
        raise InputError(f"The support of {base.name} depends on its parameters already, so it cannot be shifted.")
    if THRESHOLD in base.parameters:
        raise InputError(f"{base.name} has a parameter called {THRESHOLD} already. Rename it.")
    return moved(base)


def is_shipped(entry: AbstractFamily) -> bool:
    return entry._shipped_as is not None


def _reduce(entry: AbstractFamily) -> Any:
    # Compiled programs are cached by the family's identity, so a shipped one must unpickle as itself.
    return (family, (entry.name,)) if is_shipped(entry) else (object.__new__, (type(entry),), vars(entry))


for _class in (Family, PowerFamily, MovingSupport):
    copyreg.pickle(_class, _reduce)


@functools.lru_cache(maxsize=256)
def try_family(family: AbstractFamily) -> None:
    """Raise if the family's functions cannot be traced."""
    if is_shipped(family) or not family._is_a_distribution:
        return
    family = family.base if isinstance(family, Regression) else family

    def use(z: jax.Array, params: dict[str, jax.Array]) -> object:
        point = family._support.point_from_free(z)
        return family._log_density(point, params), family._tails(point, params), family._closed_inverse(z, z, params)

    try:
        with float64_defaults():
            jax.eval_shape(use, np.zeros(3), dict.fromkeys(family.parameters, np.ones(())))
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise untraceable(f"the family {family.name}") from error
