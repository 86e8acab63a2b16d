"""What an answer rests on, in plain words."""

from collections.abc import Iterator, Sequence

from .._analysis.analysis import Analysis
from .._families.base import AbstractFamily
from .._families.effects import Arrhenius, Batch, Effect, Factor, Log
from .._model.joint import JointModel
from .._quantities.rated_load import RatedLoad
from .._quantities.reliability import as_quantity
from .._systems.base import System
from ..plots._effects import unwrapped
from .question import Question


def _of_the_distributions(model: JointModel, is_stress_used: bool, is_fit_used: bool) -> Iterator[str]:
    for side in model.sides if is_fit_used else ():
        whose = "The values" if side.role == "sample" else f"The {side.role} values"
        if side.role in model.types or is_stress_used:
            yield (
                f"{whose} follow the {side.family.name} distribution, out into the tail where there are few data or "
                "none. A cause of failure, or a kind of load, that the data do not show is not in the answer."
                if side is model.sides[0]
                else f"{whose} follow the {side.family.name} distribution."
            )
    for stress in model.distinct_stresses if is_stress_used else ():
        if not isinstance(stress, AbstractFamily):
            yield f"The stress is exactly {stress:g}, every time."
    if shared := [name for name in model.sharing if is_fit_used and name not in model.known]:
        sides = "Strength and stress" if len(model.types) == 1 else "Several sides"
        yield f"{sides} are assumed to have the same {' and '.join(shared)}."
    if model.known:
        known = ", ".join(f"{name} = {value:g}" for name, value in model.known.items())
        yield f"These are known exactly, and the limits allow for no error in them: {known}."


def _form(effect: Effect) -> str:
    """How a parameter's free coordinate follows the covariate."""
    if isinstance(effect, Factor):
        return f"differs by a fixed amount for each level of {effect.name}"
    if isinstance(effect, Batch):
        return f"differs from one {effect.name} to the next by a normal amount"
    if isinstance(effect, Arrhenius):
        return f"is linear in 1 / kelvin, with {effect.name} in {effect.unit} (the Arrhenius law)"
    return f"is linear in {'the log of ' * isinstance(effect, Log)}{effect.name}"


def _of_the_effects(model: JointModel) -> Iterator[str]:
    for name, effects in model.effects.items():
        domain = model.domain(name)
        coordinate = f"The {'logit' if domain.bounded else 'log'} of" if domain.logarithmic else "The parameter"
        they_add = " These effects add up, and none changes another." if len(effects) > 1 else ""
        yield f"{coordinate} {name} {'; it '.join(map(_form, effects))}.{they_add}"
    if any(not isinstance(each, Batch) for side in model.sides for each in side.effects):
        yield "No other parameter depends on the conditions, and the cause of failure is the same under all of them."
    if any(side.batch for side in model.sides):
        yield "The batches that were tested are a fair sample of those to come, and the answer is for a new one."


def _of_a_system(model: JointModel, system: System, is_under_stress: bool) -> Iterator[str]:
    batches = [side.batch for side in model.sides if side.batch and side.role in model.types]
    if system._size > 1 and any(not each.mixed for each in batches):
        yield "The components of a system come from one batch. Within it, their strengths are independent."
    elif system._size > 1 and batches:
        yield "Each component comes from a batch of its own. If they share one, the system may be less safe."
    elif system._size > 1 and not model.dependence:
        yield "The components' strengths are independent. If they are weak together, the system may be less safe."
    if system._shares_load:
        yield "When a component fails, the others share its load equally."
    elif system._size > 1 and not system._is_custom:
        yield "A component that fails passes no load on to the others. If it does, the system may be less safe."
    if not is_under_stress:
        return
    if system._size > 1:
        yield (
            "Each component meets a stress of its own."
            if system._is_separate
            else (
                "All components of a type meet the same stress."
                if model.has_stress_by_type
                else "All components meet the same stress."
            )
        )
    if system._is_repeated:
        yield f"The system meets {system._loads:,} independent loads like those measured, and none of them weakens it."
    elif system._ranks[1].size == 1 and model.constant_stress is None:
        yield "The reliability is for one load like those measured, and not for a lifetime of them."
    if system._thresholds is not None:
        yield "The strengths and the stress are known to exceed the thresholds that are stated."


def assumptions(fit: Analysis, questions: Sequence[Question]) -> list[str]:
    model, quantities = fit._model, [as_quantity(unwrapped(question.given)[0]) for question in questions]
    is_stress_used = model.has_stress and not all(
        (places := each._in_units_of(model)) and max(places) < len(model.types) for each in quantities
    )
    texts = ["The units that were tested are a fair sample of those in service, and were tested as they will be used."]
    texts += _of_the_distributions(model, is_stress_used, questions[0].method._traits.needs_fit)
    texts += _of_the_effects(model)
    if any(sample._censoring != "none" for sample in fit._given_samples):
        texts.append("Whether and when a unit's test was stopped had nothing to do with how near it was to failing.")
    if any(sample.entry is not None for sample in fit._fitted_samples):
        texts.append(
            "Units that failed before their entry were never seen, and passing it did not weaken the others. The "
            "answer is for all units, with those that would not pass, unless the question sets a condition."
        )
    if model.dependence:
        texts.append(f"The values depend on each other as the {model.dependence} says, and in no other way.")
    elif is_stress_used and model.constant_stress is None:
        texts.append("The stress is independent of the strengths, and is in the same unit.")
    for quantity in quantities:
        for system in quantity._systems:
            texts += _of_a_system(model, system, not isinstance(quantity, RatedLoad))
    if prior_methods := [each.method for each in questions if hasattr(each.method, "prior")]:
        texts.append(f"The limits are Bayesian, and rest on the priors of {prior_methods[0]!r}.")
    texts.append("The limits allow for the luck of the samples. They do not allow for any of the above being wrong.")
    return list(dict.fromkeys(texts))
