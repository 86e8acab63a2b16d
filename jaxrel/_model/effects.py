"""Giving a model its effects, and fitting those to the covariates that some samples have."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from .._data.arrays import refuse_first
from .._data.covariates import Covariates, entries_of
from .._data.observed import Observed, arrays_for
from .._data.schemes.with_covariates import WithCovariates, with_covariates, without_covariates
from .._errors import InputError, instance, unknown
from .._families.effects import Batch, Effect, Factor, Levels, Linear, Slope, as_effects
from .._families.regression import regression
from .._numerics.pytree import is_traced, replace
from .parameters import Parameterisation
from .side import Side

ModelT = TypeVar("ModelT", bound=Parameterisation)

_MOST_LEVELS = 200


def _with_effects(side: Side, effects: Mapping[str, tuple[Effect, ...]]) -> Side:
    """`side` has none so far. `effects` are by the model's names."""
    pairs = zip(side.family.parameters, side.names, strict=True)
    family = regression(side.family, tuple((own, effects[name]) for own, name in pairs if effects.get(name)))
    parts = (name.partition(":") for name in family.parameters)
    return Side(side.role, family, tuple(side.name_of(own) + colon + label for own, colon, label in parts))


def _in_order(sides: Sequence[Side], order: Iterable[str]) -> list[str]:
    """The names of `order`, with each that has effects replaced by its coefficients."""
    plain = {name: side.plain_name(name) for side in sides for name in side.names}
    return [name for wanted in order for name in plain if plain[name] == wanted]


def _check_batches(side: Side) -> None:
    batches = [each for each in side.effects if isinstance(each, Batch)]
    if len(batches) > 1:
        raise InputError(f"The {side.role} has {len(batches)} Batch effects, and a side can have one. Leave one out.")
    if batches and sum(each.name == batches[0].name for each in side.effects) > 1:
        raise InputError(f"{batches[0].name} is both a Batch and a fixed effect of the {side.role}. Leave one out.")
    if batches and any(end.moves_with for end in side.family._moving_ends):
        raise InputError(
            f"The support of {side.family.name} moves with its parameters, so it can have no Batch. Use a family with "
            f"a fixed support, or give {batches[0].name} as a fixed effect."
        )


def sides_with_effects(
    sides: Sequence[Side], order: Sequence[str], given: Any, known: Any
) -> tuple[Sequence[Side], Sequence[str]]:
    """The sides and the order of the parameters, once a user's `effects` are put in."""
    if given is None:
        return sides, order
    instance("effects", given, Mapping, "{'strength.scale': ['age', jaxrel.Arrhenius('temperature')]}")
    fixed = list(known) if isinstance(known, Mapping) else []
    for name in given:
        if name not in order:
            raise unknown("parameter with effects,", name, order)
        if name in fixed and given[name]:
            raise InputError(
                f"{name} has effects, so it cannot be known. Fix its coefficients, such as {name}:intercept."
            )
    sides = [_with_effects(side, {name: as_effects(name, own) for name, own in given.items()}) for side in sides]
    for side in sides:
        _check_batches(side)
    order = _in_order(sides, order)
    # The data have yet to show which covariates are factors, so a known coefficient may be that of any level.
    return sides, [*order, *(name for name in fixed if name not in order and str(name).rpartition("[")[0] in order)]


def _checked(side: Side, effect: Effect, covariates: Covariates, what: str) -> Any:
    """The covariate of this effect, or an error if the effect cannot take it."""
    if effect.name not in covariates:
        has = f"has just {', '.join(covariates)}" if covariates else "has no covariates"
        raise InputError(
            f"The model's {side.role} depends on {effect.name}, but the {side.role} of the {what} {has}. Give it as "
            f"covariates={{{effect.name!r}: ...}}, or name its column with --covariates."
        )
    covariate, whose = covariates[effect.name], f"The {side.role}'s {effect.name}"
    is_text = isinstance(covariate, Levels)
    if is_text and isinstance(effect, Slope) and not isinstance(effect, Linear):
        raise InputError(f"{effect!r} needs numbers, but {effect.name} is text, such as {covariate.labels[0]!r}.")
    if isinstance(effect, Factor) and not is_text:
        raise InputError(f"{whose} is numbers, but in the model it is a factor: {', '.join(effect.levels)}. Give text.")
    for label in covariate.labels if isinstance(effect, Factor) else ():
        if label not in effect.levels:  # type: ignore[attr-defined]
            raise unknown(f"level of {effect.name},", label, effect.levels)  # type: ignore[attr-defined]
    if not is_traced(entries := entries_of(covariate)):
        for place in np.flatnonzero(np.isnan(entries))[:1]:
            raise InputError(f"{whose} is missing in entry {place + 1:,}. Fill it in, or leave out that unit.")
        if isinstance(effect, Slope) and not is_text:
            reason = f"but it must be {effect._domain}. Correct it{', or its unit' * hasattr(effect, 'unit')}."
            refuse_first(whose, entries, ~effect._domain.contains(entries), reason)
    return covariate


def with_own_covariates(
    model: Parameterisation, layouts: Sequence[Observed], covariates: Iterable[Covariates | None], what: str
) -> tuple[Observed, ...]:
    """The layouts, each with those of its covariates on which its side depends. `what` is "data" or "plan"."""

    def of(side: Side, layout: Observed, given: Covariates | None) -> Observed:
        own = {each.name: _checked(side, each, given or {}, what) for each in side.effects}
        return with_covariates(layout, own, side.batch and side.batch.name) if own else layout

    return tuple(map(of, model.sides, map(without_covariates, layouts), covariates))


def _covariates_in(layout: Observed) -> Covariates:
    return layout.sampler.covariates if isinstance(layout.sampler, WithCovariates) else {}


def with_levels(model: ModelT, designs: Sequence[Sequence[Observed]]) -> ModelT:
    """The model with a `Factor` for each covariate that is text in these layouts, unless it has one already."""
    if not model.has_effects:
        return model
    effects = dict(model.effects)
    for name, listed in effects.items():
        places = [place for place, side in enumerate(model.sides) if name in side.plain.names]
        seen = [_covariates_in(design[place]) for design in designs for place in places if place < len(design)]
        effects[name] = tuple(_as_seen(each, [own[each.name] for own in seen if each.name in own]) for each in listed)
    if effects == model.effects:
        return model
    sides = [_with_effects(side.plain, effects) for side in model.sides]
    order = _in_order(sides, model.plain_order)
    for name in model.known.keys() - order:
        raise unknown("parameter", name, order)
    return replace(model, sides=tuple(sides), names=tuple(name for name in order if name not in model.known))


def _as_seen(effect: Effect, covariates: Sequence[Any]) -> Effect:
    texts = [each for each in covariates if isinstance(each, Levels)]
    if not texts or not isinstance(effect, Linear):
        return effect
    if len(texts) < len(covariates):
        raise InputError(f"{effect.name} is text in one sample and numbers in another. Give it alike in all.")
    levels = tuple(dict.fromkeys(label for each in texts for label in each.labels))
    if len(levels) == 1:
        raise InputError(f"{effect.name} is {levels[0]!r} throughout, so its effect cannot be estimated. Leave it out.")
    if len(levels) > _MOST_LEVELS:
        raise InputError(
            f"{effect.name} is text with {len(levels):,} levels, and a factor has at most {_MOST_LEVELS}. If it is a "
            f"number, give it as one. If it names batches, use jaxrel.Batch({effect.name!r})."
        )
    return Factor(effect.name, levels)


def for_covariates(model: ModelT, layouts: Sequence[Observed]) -> ModelT:
    """The model with the levels of these layouts' factors, and with coordinates that suit their numbers' ranges."""
    if not model.has_effects:
        return model
    ranges: dict[str, Any] = {}
    for name, values in (item for layout in layouts for item in _covariates_in(layout).items()):
        if not isinstance(values, Levels):
            xp, (low, high) = arrays_for(values, ranges), ranges.get(name, (math.inf, -math.inf))
            ranges[name] = xp.stack([xp.minimum(low, values.min()), xp.maximum(high, values.max())])
    return replace(with_levels(model, [layouts]), ranges=ranges)
