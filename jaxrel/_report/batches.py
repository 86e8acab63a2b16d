"""Whether the batches within a sample differ."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._analysis.fit import AbstractFit, Fit, fit
from .._analysis.goodness import fit_sample
from .._analysis.result import Result
from .._data.sample import Sample, data_of
from .._errors import FitError, InputError, choice
from .._io.tables.cells import show
from .._io.tables.table import Table
from .._model.parameters import Side
from .question import DIGITS, Answers, Question, Section

_MOST_BATCHES = 30


def batches_by_role(chosen: Any, given: Any) -> dict[str, tuple[str, ...]]:
    """The batch of each row of values, for the sides that have any: as `given`, or else as their files say."""
    samples = {side.role: sample for side, sample in chosen._model.paired(chosen._given_samples)}
    if given is None:
        sources = {role: sample._source for role, sample in samples.items()}
        return {role: source.batches for role, source in sources.items() if source and source.batches}
    by_role = given if isinstance(given, Mapping) else {next(iter(samples)): given}
    for role, labels in by_role.items():
        rows = len(samples[choice("side in batches,", role, samples)].values)
        if isinstance(labels, str) or not np.iterable(labels) or len(list(labels)) != rows:
            raise InputError(f"batches must list a label for each of the {rows:,} {role} values, or for each row.")
    return {role: tuple(map(str, labels)) for role, labels in by_role.items()}


def _with_one_batch(chosen: AbstractFit, side: Side, batch: Sample) -> AbstractFit:
    if isinstance(chosen, Fit):
        return fit(chosen.model, data_of(chosen.data._samples | {side.role: batch}))
    return fit_sample(side.family, batch, known=chosen._model.known)


def _why_untested(chosen: AbstractFit, side: Side, sample: Sample, labels: tuple[str, ...]) -> str | None:
    if (count := len(set(labels))) == 1:
        return "All values are from one batch, so they say nothing of how batches differ."
    if count > _MOST_BATCHES:
        return f"There are {count:,} batches, too many to fit one by one."
    if sample.scheme is not None or sample.removed is not None or len(labels) != len(sample.values):
        return "Under this scheme the sample cannot be parted by batch."
    if chosen._model.dependence:
        return "The test of batches takes the values as independent, and the model does not."
    return None if set(side.names) & set(chosen.params) else "All the parameters of this side are known."


def _of_one_side(chosen: AbstractFit, side: Side, sample: Sample, labels: tuple[str, ...], answers: Answers) -> Section:
    whose, known = "" if side.role == "sample" else f" of the {side.role} sample", side.params(chosen._model.known)
    if why := _why_untested(chosen, side, sample, labels):
        return Section([f"The batches{whose} were not compared. {why}"], [])
    rows, fits, lacking = [], [], []
    parts = {name: sample._taken(np.array(labels) == name) for name in dict.fromkeys(labels)}
    for name, batch in parts.items():
        rows.append({"batch": name or "(none given)", "values": batch._size, "failures": int(batch._failures()[1])})
        try:
            rows[-1] |= (alone := fit_sample(side.family, batch, known=known)).params
        except (InputError, FitError):
            lacking.append(str(rows[-1]["batch"]))
        else:
            fits.append(alone)
    table = Table(rows, title=f"The {side.family.name} fit of each batch{whose}", digits=DIGITS)
    if lacking:
        text = (
            f"The batches{whose} could not be compared, since these have too few failures to fit: {', '.join(lacking)}."
        )
        return Section([text, table], [f"{text} The answer pools them, and so takes them to be alike."])
    test = fit_sample(side.family, sample, known=known).test_against(fits)
    verdict = "differ" if test.p_value < 0.05 else "show no clear difference"
    text = (
        f"The batches{whose} {verdict}: the likelihood ratio is {test.statistic:.2f} on {test.degrees_of_freedom} "
        f"degrees of freedom, p = {show(test.p_value, 2)}."
    )
    caveat = "With few failures in a batch, this p-value tends to be too small."
    if test.p_value >= 0.05:
        return Section([f"{text} {caveat}", table], [])
    tables = []
    for question, own in answers:
        found = {name or "(none given)": _answer(question, chosen, side, batch) for name, batch in parts.items()}
        rows = [{"batch": name} | question.row(result, own, chosen.warnings) for name, result in found.items()]
        tables.append(Table(rows, title=f"{question.heading}, from each batch alone", digits=DIGITS))
    warning = f"{text} The answer pools them, so it may flatter the worst batch, and a new batch may differ again."
    return Section([f"{text} {caveat}", table, *tables], [warning])


def _answer(question: Question, chosen: AbstractFit, side: Side, batch: Sample) -> Result | str:
    try:
        return question.answer_elsewhere(_with_one_batch(chosen, side, batch))
    except (InputError, FitError) as error:
        return str(error)


def batch_tests(chosen: AbstractFit, batches: Mapping[str, tuple[str, ...]], answers: Answers) -> Section:
    pairs = [pair for pair in chosen._model.paired(chosen._given_samples) if pair[0].role in batches]
    sections = [_of_one_side(chosen, side, sample, batches[side.role], answers) for side, sample in pairs]
    return Section([part for each in sections for part in each.parts], [x for each in sections for x in each.warnings])
