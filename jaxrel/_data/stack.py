"""Many data sets as one pytree, for `jax.vmap`."""

import dataclasses
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, final

import numpy as np

from .._errors import InputError, instance
from .._numerics.pytree import Module, is_traced, value_key
from .._numerics.stacked_trees import places_by_key
from .designs import Drawn, as_rows, design_key, design_of, drawn_weights
from .observed import Ends, Observed, SlotValues
from .roles import by_role, by_side
from .sample import Data
from .within_rows import dependence_within_rows


@final
@dataclasses.dataclass(frozen=True)
class Designs:
    """The distinct designs of some data sets. They are static.

    Attributes:
        layouts: For each design, its samples' layouts by role.
        examples: For each design, the first data set that has it.
    """

    keys: tuple[Hashable, ...]
    layouts: list[dict[str, Observed]] = dataclasses.field(compare=False, repr=False)
    examples: list[Data] = dataclasses.field(compare=False, repr=False)


@final
class Stack(Module):
    """Data sets along a first axis, as `stack` gives them.

    Attributes:
        strength, stress: As in `Data`. Each has `values`: a row for each data set, in which NaN follows the last value.
            A sample of intervals has its ends in `lower` and `upper` instead.
    """

    strength: Any
    stress: Any
    _design: Any  # Each data set's number among the designs. As a float, it lets `jax.grad` take the whole stack.
    _designs: Designs
    _has_dependent_rows: Any  # 1 where the strengths plainly have them.

    @property
    def _samples(self) -> dict[str, Drawn]:
        return by_role("the data", self.strength, self.stress)


def has_dependent_rows(data: Data | Stack) -> Any:
    """Whether the strengths in a row are plainly dependent. Traced values are not tested, unless they are stacked."""
    if isinstance(data, Stack):
        return data._has_dependent_rows > 0
    strengths = (data._samples[name] for name in data._types)
    return any(not is_traced(sample) and dependence_within_rows(sample) for sample in strengths)


def _stacked(samples: Sequence[tuple[Observed, SlotValues]]) -> Drawn:
    size, nothing = max(layout.size for layout, _ in samples), np.zeros(0)
    ends = [values if isinstance(values, Ends) else Ends(nothing, nothing) for _, values in samples]
    values = as_rows([nothing if isinstance(values, Ends) else values for _, values in samples], size, np.nan)
    has_ends = any(each.lower.size for each in ends)
    lower, upper = (as_rows(each, size, np.nan) if has_ends else None for each in zip(*ends, strict=True))
    weights = [drawn_weights(layout) for layout, _ in samples]
    names = {name for own in weights for name in own}
    return Drawn(values, lower, upper, {n: as_rows([own.get(n, nothing) for own in weights], size, 0.0) for n in names})


def stack(data_sets: Iterable[Data]) -> Stack:
    """Data sets as one pytree, so that `jax.vmap` can map `jaxrel.pure.fit` or a model's likelihood over them.

    They may differ in size and in their censoring. Each keeps its own scheme, and gets the result that it has alone.

    >>> import jax, jaxrel
    >>> lots = jaxrel.stack([jaxrel.Data([1.0, 3.0]), jaxrel.Data([1.0, 2.0, 9.0])])
    >>> with jax.enable_x64(True):
    ...     fits = jax.vmap(lambda lot: jaxrel.pure.fit(jaxrel.Model("exponential", stress=0.5), lot))(lots)
    >>> [round(rate, 6) for rate in fits.params["strength.rate"].tolist()]
    [0.5, 0.25]
    """
    listed = list(data_sets) if np.iterable(data_sets) else []
    if not listed:
        raise InputError(f"stack takes a list of one or more jaxrel.Data; got {data_sets!r:.60}.")
    for place, data in enumerate(listed):
        instance(f"Entry {place} of the list", data, Data, "jaxrel.Data(strength=x, stress=y)")
        if data._samples.keys() != listed[0]._samples.keys():
            raise InputError(
                f"Data set {place} has {' and '.join(data._samples)}, but the first has "
                f"{' and '.join(listed[0]._samples)}. Stack data sets with the same sides."
            )
    if is_traced(listed):
        raise InputError("stack takes plain numbers. Call it outside jit, vmap and grad, and pass its result in.")
    roles = list(listed[0]._samples)
    slots = [[data._samples[role]._slots() for role in roles] for data in listed]
    covariates = (value_key([data._samples[role]._covariates for role in roles]) for data in listed)
    keys = [(*roles, design_key([each for each, _ in own]), key) for own, key in zip(slots, covariates, strict=True)]
    groups, numbers = places_by_key(keys), np.zeros(len(listed))
    for number, places in enumerate(groups):
        numbers[places] = number
    firsts = [places[0] for places in groups]
    layouts = [{role: design_of(layout) for role, (layout, _) in zip(roles, slots[i], strict=True)} for i in firsts]
    designs = Designs(tuple(keys[i] for i in firsts), layouts, [listed[i] for i in firsts])
    strength, stress = by_side(dict(zip(roles, map(_stacked, zip(*slots, strict=True)), strict=True)))
    return Stack(strength, stress, numbers, designs, np.array(list(map(has_dependent_rows, listed)), float))
