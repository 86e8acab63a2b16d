"""Bringing the batches that a report is told of into its answers, and showing how much they differ."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._analysis.analysis import Analysis
from .._analysis.fit import AbstractFit
from .._analysis.result import Result
from .._data.covariates import by_slot, entries_of, to_covariate
from .._data.observed import Ends
from .._data.sample import Sample, checked_sample
from .._errors import FitError, InputError, choice
from .._families.effects import Batch, Factor
from .._io.tables.cells import is_missing, show
from .._io.tables.table import Table
from .._methods.likelihood.mle import MLE
from .._model.side import Side
from .._numerics.pytree import replace
from .question import DIGITS, Answers, Question, Section
from .refit import refitted

Labels = tuple[str, ...]
"""The batch of each value, or of each row of values."""


class Findings(NamedTuple):
    """The fit that gives a report's answers, and those.

    Attributes:
        remarks: What must be said of the batches beside the answers.
        objection: If the answers are not to be used, the reason, as a clause.
    """

    fit: Analysis
    answers: Answers
    remarks: list[str]
    objection: str = ""


def batches_by_role(chosen: Analysis, given: Any) -> dict[str, Labels]:
    """The batches of the sides that have any: as `given`, or else as their files say."""
    samples = {side.role: sample for side, sample in chosen._model.paired(chosen._given_samples)}
    if given is None:
        sources = {role: sample._source for role, sample in samples.items()}
        return {role: source.batches for role, source in sources.items() if source and source.batches}
    by_role = given if isinstance(given, Mapping) else {next(iter(samples)): given}
    for role, labels in by_role.items():
        rows = len(samples[choice("side in batches,", role, samples)].values)
        if isinstance(labels, str) or not np.iterable(labels) or len(list(labels)) != rows:
            raise InputError(f"batches must list a label for each of the {rows:,} {role} values, or for each row.")
    return {role: tuple("" if is_missing(x) else str(x) for x in labels) for role, labels in by_role.items()}


def _whose(side: Side) -> str:
    return "The values" if side.role == "sample" else f"The {side.role} values"


def _names_the_batches(covariate: Any, labels: Labels) -> bool:
    """Whether a covariate divides the units just as these labels do."""
    entries = entries_of(covariate)
    own = entries.reshape(len(entries), -1)[:, 0]
    return len(own) == len(labels) and len(set(own)) == len(set(labels)) == len(set(zip(own, labels, strict=True)))


def _is_allowed_for(side: Side, sample: Sample, labels: Labels) -> bool:
    """Whether the model has batches already, or these as a factor; or no two units share one."""
    factors = [sample._covariates[each.name] for each in side.effects if isinstance(each, Factor)]
    is_a_factor = any(_names_the_batches(each, labels) for each in factors)
    return bool(side.batch) or is_a_factor or len(set(labels)) == sample._size


def _with_batches(side: Side, sample: Sample, labels: Labels) -> tuple[Sample, str]:
    """The sample with its batches as a covariate, and a name for that which no other has."""
    # Left there under another name, the batches would seem to be a covariate that the model ignores.
    used, covariates = {each.name for each in side.effects}, sample._covariates or {}
    kept = {name: x for name, x in covariates.items() if name in used or not _names_the_batches(x, labels)}
    name = next(name for i in itertools.count() if (name := "batch" + "_" * i) not in kept)
    if (source := sample._source) and source.batches == labels:
        source = source._replace(notes=(*source.notes, "The report takes the batches from their column."))
    changed = replace(sample, _covariates=kept | {name: to_covariate(name, labels)})._read_from(source)
    return checked_sample(side.role, changed, may_be_pairs=True), name


def _refitted_with(chosen: Analysis, batches: Mapping[str, Labels]) -> AbstractFit:
    """The fit with a `Batch` on the location or the scale of each of these sides; or an error that says why not."""
    model, samples = chosen._model, list(chosen._given_samples)
    effects = model.stated_effects
    if not isinstance(chosen, AbstractFit):
        raise InputError("The likelihood has no maximum, so no batch effect can be fitted.")
    if model.dependence:
        raise InputError("A model with a dependence can have no batch effect.")
    for role, labels in batches.items():
        side = model.sides[place := model.place_of(role)]
        if (own := side.plain.family._level_parameter) is None:
            raise InputError(f"The {side.family.name} family has no location or scale for the batches to move.")
        samples[place], name = _with_batches(side, samples[place], labels)
        effects.setdefault(side.plain.name_of(own), []).append(Batch(name))
    return refitted(chosen, samples, effects=effects)


def _rank_test(side: Side, sample: Sample, labels: Labels) -> float:
    """The Kruskal-Wallis p-value of whether the batches differ, with a censored value at its limit; or else NaN."""
    from scipy.stats import kruskal

    try:
        sample, name = _with_batches(side, sample, labels)
        layout, values = (sample := sample._expanded())._slots()
        batches = by_slot(sample._covariates, layout)[name].codes[layout.present]
    except InputError:
        return np.nan
    values = np.ravel(values.lower if isinstance(values, Ends) else values)[layout.present]
    if side.effects or len(groups := np.unique(batches[~np.isnan(batches)])) < 2:
        return np.nan
    return 1.0 if np.all(values == values[0]) else kruskal(*(values[batches == each] for each in groups)).pvalue


def findings_of(chosen: Analysis, questions: Sequence[Question], given: Any) -> Findings:
    """The answers, from a fit that allows for the batches. Failing that they are pooled, and tested by ranks."""
    by_role, remarks, several = batches_by_role(chosen, given), [], []
    for side, sample in chosen._model.paired(chosen._given_samples):
        if not any(labels := by_role.get(side.role, ())):
            continue
        if len(set(labels)) == 1:
            remarks.append(f"{_whose(side)} are all from one batch, so the answer is for that batch alone.")
        elif not _is_allowed_for(side, sample, labels):
            several.append((side, sample, labels))
    why = f"{questions[0].method._label()} cannot allow for batches."
    if several and questions[0].method._traits.needs_fit:
        try:
            fit = _refitted_with(chosen, {side.role: labels for side, _, labels in several})
        except (InputError, FitError) as error:
            why = str(error)
        else:
            answers = [(question, question.answer_elsewhere(fit)) for question in questions]
            if any(isinstance(found, Result) for _, found in answers):
                text = "come from {:,} batches, which the given model pooled. It was fitted again with a batch effect."
                remarks += [f"{_whose(side)} {text.format(len(set(labels)))}" for side, _, labels in several]
                return Findings(fit, answers, remarks)
            why = str(answers[0][1])
    p_values = [_rank_test(*each) for each in several]
    for (side, _, labels), p in zip(several, p_values, strict=True):
        verdict = f"They {'differ' if p < 0.05 else 'show no clear difference'} (Kruskal-Wallis, p = {show(p, 2)})."
        remarks.append(
            f"{_whose(side)} come from {len(set(labels) - {''}):,} batches, and the model pools them. {why} "
            f"{'They could not be compared.' if np.isnan(p) else verdict}"
        )
    objection = "" if all(p >= 0.05 for p in p_values) else "the model pools batches that may differ"
    remarks += ["To pool them all the same, call jaxrel.report with batches={}."] if objection else []
    return Findings(chosen, [(question, question.answer(chosen)) for question in questions], remarks, objection)


def batch_tests(fit: AbstractFit, answers: Answers) -> Section:
    """For a fit with batches: the test of whether they differ, and the handbook's value where that applies."""
    parts: list[Any] = []
    for side in (side for side in fit._model.sides if set(side.names) & set(fit._model.between_batches)):
        whose = "" if side.role == "sample" else f" of the {side.role}"
        try:
            test = fit.test_batches(side.role)
        except (InputError, FitError) as error:
            parts.append(f"The batches{whose} could not be compared. {error}")
            continue
        parts.append(
            f"The batches{whose} {'differ' if test.p_value < 0.05 else 'show no clear difference'}: the likelihood "
            f"ratio is {test.statistic:.2f}, p = {show(test.p_value, 2)}. The answer allows for them either way, since "
            "a few batches can hide a large difference."
        )
    for question, own in answers if parts else ():
        handbook = question._replace(method=MLE("anova", side=question.side)) if question.side != "two-sided" else None
        if handbook and isinstance(own, Result) and isinstance(found := handbook.answer(fit), Result):
            by_name = {"on this page": own, "by the ANOVA method of CMH-17": found}
            rows = [{"answer": name} | question.columns(result) for name, result in by_name.items()]
            parts += [Table(rows, title=question.heading, digits=DIGITS)] if found.method != own.method else []
    return Section(parts, [])
