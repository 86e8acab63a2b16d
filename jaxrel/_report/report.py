"""Gathering a report's findings."""

import datetime
import inspect
import math
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .._analysis.analysis import Analysis
from .._analysis.fit import AbstractFit
from .._analysis.goodness import TESTS, tests_by_side
from .._analysis.result import Result, each_once
from .._errors import EstimateWarning, InputError, confidence_level, instance, optional, whole
from .._families.base import AbstractFamily
from .._families.registry import family as find_family
from .._io.tables.table import Table
from .._io.writing import PathLike, check_target, write_text
from .._methods.own import as_method
from .._numerics.keys import MOST_SEED
from .._numerics.status import Status
from .._quantities.reliability import by_name, checked_quantity
from .._runtime.progress import waiting
from .._runtime.version import __version__
from ..plots._groups import run_outs
from .assumptions import assumptions
from .batches import batch_tests, findings_of
from .families import other_families
from .figures import figures_of_effects, figures_of_fit
from .page import rendered
from .question import Answers, Question, Section, cautious_side
from .reproduction import script_for

TITLE = "Reliability report"

_MOST_LISTED = 10  # The values of a covariate.
_PLAIN_REJECTION = 0.01  # The most often that the tests of fit, all together, withhold the answer of a true model.


def _tested(entries: np.ndarray) -> str:
    """The values that a covariate has; or if they are many, their range or their number."""
    is_text = entries.dtype.kind == "U"
    distinct = np.unique(entries[entries != "" if is_text else ~np.isnan(entries)])
    if len(distinct) <= _MOST_LISTED:
        return ", ".join(distinct if is_text else (f"{x:g}" for x in distinct))
    return f"{len(distinct):,} levels" if is_text else f"{distinct[0]:g} to {distinct[-1]:g}"


def _data(fit: Analysis) -> Section:
    rows, schemes, notes, covariates = [], [], list[str](), list[dict[str, str]]()
    for side, sample in fit._model.paired(fit._given_samples):
        source, marks, survivors = sample._source, sample._marks(), run_outs(*sample._slots())[1].sum()
        row: dict[str, Any] = {"side": side.role}
        if source and source.file:
            sheet = f", sheet {source.sheet}" if source.sheet else ""
            row |= {
                "file": source.file + sheet,
                "column": ", ".join(source.headings),
                "unit": source.unit or "not given",
            }
            notes += source.notes
        row |= {"values": max(sample._size, int(sample._failures()[1] + survivors)), "run-outs": int(survivors)}
        rows.append(row | {"least": marks.min(), "greatest": marks.max()})
        schemes += [f"{side.role}: {sample._describe()}."] if sample._censoring != "none" else []
        covariates += [
            {"side": side.role, "covariate": name, "tested at": _tested(x)} for name, x in sample.covariates.items()
        ]
    table = Table(rows, notes=list(dict.fromkeys([*schemes, *notes])))
    return Section([table, Table(covariates)] if covariates else [table], [])


def _model(fit: Analysis, answers: Answers) -> Section:
    model = fit._model
    effects = (f"{name} by {' and '.join(map(str, own))}" for name, own in model.effects.items())
    named = str(model) if model.has_stress else ", ".join([model.sides[0].family.name, *effects])
    methods = dict.fromkeys(found.method for _, found in answers if isinstance(found, Result))
    parts: list[Any] = [f"Model: {named}. Method: {'; '.join(methods) or 'none has an answer'}."]
    if not isinstance(fit, AbstractFit):
        return Section([*parts, "The likelihood has no maximum, so the parameters have no estimates."], [])
    table = fit.table()
    rows = [{name.replace("std_", "standard "): cell for name, cell in row.items()} for row in table.rows]
    notes = [note for note in table.notes if not any(note in text for text in fit.warnings)]
    notes += ["A coefficient adds to its parameter, or to the log of one that must be positive."] * model.has_effects
    parts += [Table(rows, title="Maximum-likelihood estimates", notes=notes)] if rows else []
    # A method's own flags say whether these two concern it. Any other warning of a fit is against the model.
    harmless = {Status.IRREGULAR, Status.AT_AN_EDGE}
    if not any(question.method._traits.uses_likelihood for question, _ in answers):
        harmless.add(Status.LOCAL_MAXIMUM)
    against = set(fit._doubts) - harmless
    return Section(parts, [], "the data speak against the model" if against else "")


def _tests_of_fit(fit: AbstractFit, resamples: int, seed: int) -> Section:
    rows, reasons, doubts, every_p = [], [], [], list[float]()
    sides = {side.role: side for side in fit._model.sides}
    shared = " and ".join(name for name in fit._model.shared if name in fit.params)
    as_fitted = f", with the shared {shared}," if shared else ""
    for role, test in tests_by_side(fit, resamples, seed).items():
        if isinstance(test, str):
            reasons.append(f"{role}: {test}")
            continue
        p_values = {name: f"{test.p_values[key]:.3f}".replace("nan", "") for key, name in TESTS.items()}
        rows.append({"side": role, "family": sides[role].family.name} | p_values)
        every_p += [p for p in test.p_values.values() if not math.isnan(p)]
        if rejecting := [f"{TESTS[key]}, p = {p:.2g}" for key, p in test.p_values.items() if p < 0.05]:
            name = f"The {sides[role].family.name} family{as_fitted}"
            doubts.append(f"{name} does not fit the {role} well ({'; '.join(rejecting)}).")
    note = (
        f"The p-values come from {resamples:,} resamples of the model above, and allow for estimation and censoring. "
        "One under 0.05 says that the model does not fit. A larger one does not prove it right."
    )
    guide = "If the family is right, the points follow the line. A band is that of the fitted line, not of the points."
    if any(sample._covariates for sample in fit._given_samples):
        guide += " If the effects are right, the residuals scatter alike at every value of a covariate."
    parts = [guide, *([Table(rows, title="Tests of fit: p-values", notes=[note])] if rows else []), *reasons]
    is_rejected = any(p * len(every_p) < _PLAIN_REJECTION for p in every_p)
    return Section(parts, doubts, "the tests of fit reject the model" if is_rejected else "")


def check_report(path: PathLike) -> None:
    """Refuse, before any work, a report that could not be written or would replace its data."""
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"A report is a web page, so end its name with .html; got {path!r:.80}. A browser prints it as PDF."
        )
    check_target(path)
    optional("matplotlib", "plot")


def write_report(
    fit: Analysis,
    questions: Sequence[Question],
    path: PathLike,
    call: str,
    title: str,
    resamples: int,
    families: Sequence[Any] | None = None,
    batches: Any = None,
) -> None:
    """`call` is the code or the command that makes it again."""
    first, _, method, level, seed = questions[0]
    fit, answers, remarks, objection = findings_of(fit, questions, batches)
    if all(isinstance(found, str) for _, found in answers):
        fit.estimate(first, method, level, seed)  # With no answer there is no report, and this raises the reason.
    sections = {"data": _data(fit), "model": _model(fit, answers)}
    sections |= dict.fromkeys(("tests", "families", "batches"), Section([], []))
    figures = []
    if not method._traits.needs_fit:
        sections["model"] = Section([f"Method: {method._label()}. It takes no family for the samples."], [])
    elif isinstance(fit, AbstractFit):
        with warnings.catch_warnings(action="ignore", category=EstimateWarning):  # Those that matter are on the page.
            sections["families"] = other_families(fit, answers, families)
            sections["tests"], figures = _tests_of_fit(fit, resamples, seed), figures_of_fit(fit, level)
            sections["batches"] = batch_tests(fit, answers)
    results = [found for _, found in answers if isinstance(found, Result)]
    doubts = [text for result in results for text in (*result.warnings, *filter(None, [result._advice]))]
    doubts += [text for section in sections.values() for text in section.warnings]
    objection = objection or next(filter(None, (section.objection for section in sections.values())), "")
    curves = []
    if isinstance(fit, AbstractFit) and not objection:
        with warnings.catch_warnings(action="ignore", category=EstimateWarning):
            curves = figures_of_effects(fit, answers)
    headlines, set_aside = [], []
    for question, found in answers:
        outside = list(map(str, found._outside)) if isinstance(found, Result) else []
        said = [question.sentence(found, fit._unit_of(question.quantity)), question.in_odds(found), *outside]
        if objection and isinstance(found, Result) and question.figures(found):
            texts = zip(question.columns(found), question.texts(found).values(), strict=True)
            set_aside.append({"quantity": question.heading} | dict(texts))
            said = [question.refusal(objection)]
        headlines.append(said)
    if any(side.batch for side in fit._model.sides) and not objection:
        remarks.append("The answer is for a new batch.")
    if set_aside:
        sections["model"].parts.append(Table(set_aside, title="Not to be relied on: what this model gives"))
    sources = [sample._source for sample in fit._given_samples if sample._source and sample._source.file]
    page = rendered(
        title=title,
        answers=headlines,
        **{name: section.parts for name, section in sections.items()},
        remarks=remarks,
        curves=curves,
        figures=figures,
        warnings=each_once(doubts),
        assumptions=assumptions(fit, questions),
        call=call,
        digests={source.file: source.digest for source in sources},
        date=datetime.date.today().isoformat(),
        version=__version__,
        jax_version=jax.__version__,
    )
    write_text(path, page)


@waiting("Writing the report")
def report(
    fit: Any,
    quantities: Any,
    path: PathLike,
    method: Any = None,
    level: float = 0.95,
    seed: int = 0,
    *,
    title: str = TITLE,
    families: Sequence[Any] | None = None,
    batches: Any = None,
    resamples: int = 2000,
) -> Path:
    """Write one page of HTML with the answer, its evidence and its assumptions, and return its path.

    The warnings stand beside the answer. If they show that a bound does not hold, the page says so in its place.
    The page needs no network, and prints as it is. Its figures need matplotlib.

    Args:
        fit: The result of `fit` or `fit_sample`. Samples that came from `read` bring their files, units and batches.
        quantities: A system or another quantity; or a list, or a dict by name, of several.
        method: By default `MLE()`, with a lower bound for R, a rated load, a load factor or a low quantile, an
            upper one for a high quantile, and an interval for anything else. A high quantile of a strength and a low
            one of a stress get an interval too. Where a threshold is estimated by the nearest value, the method is
            `Pivotal` if that applies, and otherwise `Bootstrap("t")`. A `Crossing` is bounded on the side where the
            bound on its quantity crosses: a service life from below.
        families: The other families to try on each side. By default they are weibull, lognormal and normal, and
            for a stress gumbel too.
        batches: The batch of each strength, or a dict of such lists by side. By default they are those in the file's
            column headed batch, lot, heat, melt, charge or supplier. If the model pools them, the answers come from a
            new fit, with a `Batch` on the side's location or scale. Where there can be no such fit, batches that
            differ leave no bound. Give {} to pool them all the same.
        resamples: For the tests of fit.
    """
    options = {"method": method, "level": level, "seed": seed, "title": title}
    options |= {"families": families, "batches": batches, "resamples": resamples}
    instance("fit", fit, Analysis, "jaxrel.fit(model, data)")
    fit._model.require_distributions()
    instance("title", title, str, "'Bracket B-12'")
    check_report(path)
    level, seed = confidence_level(level), whole("seed", seed, 0, MOST_SEED)
    if families is not None:
        if not isinstance(families, Iterable | AbstractFamily):
            raise InputError(f"families must be a list of families, or [] to try no other; got {families!r:.60}.")
        families = list(map(find_family, [families] if isinstance(families, str | AbstractFamily) else families))
    named = by_name(quantities) if isinstance(quantities, Mapping | list | tuple) else {"": quantities}
    questions = []
    for name, given in named.items():
        checked_quantity(given, fit._model)
        if method is None:
            own = fit._method_for_a_bound(cautious_side(given, not fit._model.has_stress, fit))
        else:
            own = as_method(method)
        questions.append(Question(given, name if isinstance(quantities, Mapping) else "", own, level, seed))
    defaults = inspect.signature(report).parameters
    changed = {name: value for name, value in options.items() if repr(value) != repr(defaults[name].default)}
    call = script_for(fit, quantities, os.fspath(path), changed)
    write_report(fit, questions, path, call, title, whole("resamples", resamples, 10), families, batches)
    return Path(path)
