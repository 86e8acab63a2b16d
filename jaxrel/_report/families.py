"""How the answers move under other families that fit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .._analysis.fit import AbstractFit
from .._analysis.result import Result
from .._errors import FitError, InputError
from .._families.base import AbstractFamily
from .._families.effects import as_given
from .._families.registry import family as find_family
from .._io.tables.table import Table
from .._model.joint import JointModel
from .._model.side import Side
from .._runtime.compiling import side_by_side
from .question import DIGITS, Answers, Question, Section
from .refit import refitted

# Each one more makes the user wait for a fit and a bound to compile.
_FOR_STRENGTHS = ("weibull", "lognormal", "normal")
_FOR_STRESSES = ("gumbel", *_FOR_STRENGTHS)
_FITS_AS_WELL = 4.0  # The most by which a family's AIC may exceed that of the chosen model.


class _Alternative(NamedTuple):
    """A family for some sides, in place of their own."""

    roles: tuple[str, ...]
    family: AbstractFamily

    def __str__(self) -> str:
        whose = "" if self.roles == ("sample",) else f" {' and '.join(self.roles)}"
        return f"{self.family.name}{whose}"


def _can_pass_effects(model: JointModel, side: Side, family: AbstractFamily) -> bool:
    """Whether the side's effects can pass to this family. They must be on its location or scale, and be estimated."""
    if not side.regression:
        return True
    is_on_its_level = list(side.regression.effects) == [side.plain.family._level_parameter]
    are_its_own = set(side.coefficients) <= set(model.own_names(side))
    return is_on_its_level and are_its_own and family._level_parameter is not None


def _alternatives(chosen: AbstractFit, families: Sequence[Any] | None) -> list[_Alternative]:
    """Each measured side in turn; or all at once, if they share a parameter."""
    model = chosen._model
    sides = [side for side, _ in model.paired(chosen._given_samples) if set(side.names) & set(model.names)]
    changes = []
    for group in [sides] if model.shared else [[side] for side in sides]:
        usual = _FOR_STRENGTHS if group[0].role in model.types else _FOR_STRESSES
        for family in map(find_family, usual if families is None else families):
            if any(side.plain.family is not family for side in group):
                changes.append(_Alternative(tuple(side.role for side in group), family))
    return changes


def _refitted(chosen: AbstractFit, change: _Alternative) -> AbstractFit:
    model, family = chosen._model, change.family
    kept = {name for side in model.sides if side.role not in change.roles for name in (*side.names, *side.plain.names)}
    known = {name: value for name, value in model.known.items() if name in (*kept, model.dependence_name)}
    effects = {name: own for name, own in model.stated_effects.items() if name in kept}
    for side in (side for side in model.sides if side.role in change.roles and side.effects):
        name = f"{side.role}." * model.has_stress + str(family._level_parameter)
        effects[name] = list(map(as_given, side.effects))
    if not model.has_stress:
        return refitted(chosen, chosen._given_samples, family=family, known=known, effects=effects)
    new = {side.role: family if side.role in change.roles else side.plain.family for side in model.sides}
    stresses = dict(zip(model.types, model._stresses(new.values()), strict=True))
    return refitted(
        chosen,
        chosen._given_samples,
        strength={name: new[name] for name in model.types} if isinstance(model.strength, dict) else new["strength"],
        stress=stresses if model.has_stress_by_type else stresses[model.types[0]],
        shared=dict.fromkeys(family._shareable, change.roles) if len(change.roles) > 1 else None,
        known=known,
        effects=effects,
    )


def other_families(chosen: AbstractFit, answers: Answers, families: Sequence[Any] | None) -> Section:
    answers = [pair for pair in answers if not pair[0].quantity._names_parameters]
    if not answers:
        return Section(["These answers have no meaning under another family."], [])
    model, wanted = chosen._model, _alternatives(chosen, families)
    changes = [
        change
        for change in wanted
        if all(_can_pass_effects(model, side, change.family) for side in model.sides if side.role in change.roles)
    ]
    untried = ", ".join(str(change) for change in wanted if change not in changes)
    left_out = [f"These were not tried, since the effects have no counterpart in them: {untried}."] if untried else []
    if not changes:
        return Section(left_out or ["No other family was tried."], [])

    def tried(change: _Alternative) -> tuple[float, list[Result | str]] | None:
        try:
            other = _refitted(chosen, change)
        except (InputError, FitError):
            return None
        excess = other.aic - chosen.aic
        return excess, [question.answer_elsewhere(other) for question, _ in answers] if excess <= _FITS_AS_WELL else []

    found = dict(zip(map(str, changes), side_by_side(tried, changes), strict=True))
    fitted = sorted(((*pair, name) for name, pair in found.items() if pair), key=lambda each: each[0])
    parts: list[Any] = [
        f"Each row changes the family that it names, and leaves the rest. A family counts as fitting if its AIC is at "
        f"most {_FITS_AS_WELL:g} above the chosen model's; a lower AIC is a better fit."
        + " The effects pass to the other family's location or scale."
        * model.has_effects
    ]
    warnings = []
    for i, (question, own) in enumerate(answers):
        others = [(excess, results[i], name) for excess, results, name in fitted if results]
        rows = [
            {"family": name, "change in AIC": f"{excess:+.1f}"} | question.row(result, own, chosen.warnings)
            for excess, result, name in [(0.0, own, "as chosen"), *others]
        ]
        parts.append(Table(rows, title=question.heading, digits=DIGITS))
        if worse := [
            f"{name} ({', '.join(_limits(question, r))})" for _, r, name in others if question.is_worse(r, own)
        ]:
            warnings.append(
                f"Other families fit too, and give less favourable limits for {question.name.removesuffix(',')}: "
                f"{'; '.join(worse)}. These data cannot rule them out."
            )
    if poor := [f"{name} ({excess:+.1f})" for excess, results, name in fitted if not results]:
        parts.append(f"These fit worse: {', '.join(poor)}.")
    if unfitted := [name for name, pair in found.items() if not pair]:
        parts.append(f"These have no fit, or do not cover the values: {', '.join(unfitted)}.")
    if fitted and fitted[0][0] < -_FITS_AS_WELL:
        warnings.append(f"Another family fits clearly better: {fitted[0][2]} lowers the AIC by {-fitted[0][0]:.1f}.")
    return Section([*parts, *left_out], warnings)


def _limits(question: Question, result: Any) -> list[str]:
    return [text for name, text in question.texts(result).items() if name != "value"]
