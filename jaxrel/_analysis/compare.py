"""Ranking families on the same data."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._data.roles import LIKE
from .._data.sample import Data, Sample, checked_sample
from .._data.source import doubts_of
from .._dependence.base import Dependence
from .._dependence.copula import Copula
from .._errors import FitError, InputError, choice, confidence_level, doubt, instance
from .._families.base import AbstractFamily
from .._families.registry import USUAL, family_names
from .._families.registry import family as find_family
from .._fitting.support import usable
from .._io.tables.table import Table
from .._model.joint import model_of_one_sample
from .._model.model import INDEPENDENT, Model, joint_of, says_independent
from .._model.side import Side
from .._quantities.reliability import as_quantity
from .._runtime.compiling import side_by_side
from .._runtime.progress import waiting
from .._systems.base import System
from .fit import AbstractFit, Fit
from .goodness import SampleFit
from .hypotheses import has_ties_of_a_shock
from .result import each_once, title_of

_TIES = "A common shock explains the ties in these rows, which have no chance under the other models. No AIC ranks it."


def compare(
    data: Any,
    system: Any = None,
    families: Iterable[Any] | None = None,
    *,
    share: bool | None = None,
    by: str = "aic",
    level: float = 0.95,
    stress: Any = None,
    known: Mapping[str, Any] | None = None,
    dependence: Any = None,
    effects: Mapping[str, Any] | None = None,
) -> Table:
    """Fit several families and rank them, best first. One that fails comes last, with the reason in its `note`.

    A row's `note` also has the warnings of its fit and its estimate. Those of the data are the table's `warnings`.

    >>> import jaxrel
    >>> table = jaxrel.compare(jaxrel.datasets.load("musa"), jaxrel.SOutOfK(3, 6), ["chen", "exponential"])
    >>> [row["family"] for row in table.rows]
    ['exponential', 'chen']

    Args:
        data: `Data`; or one sample, whose table has the Kolmogorov-Smirnov distance in place of R.
        system: A system or another quantity. If given, each row has its estimate and interval by `MLE()`.
        families: Names, families or `Model`s. By default the usual ones whose support holds the data, with a note
            that names the others; "all" tries these too.
        share: True gives both sides one shape, or the like, where a family has one. By default the sides share what
            those of `Model(family)` do, which is nothing for a shipped family. False shares nothing at all.
        by: "aic" or "bic".
        stress, known: As for `Model`: a constant stress, or the stress's family and its known parameters. `families`
            are then those of the strength.
        dependence: A `Copula` or a `CommonShock`, a copula's name, or a list of these. Each family is then fitted under
            each of them, and under independence. "all" is the copulas for rows of any length, each way up. A
            model that does not describe the rows is ranked, but gets no estimate. "independent" is as for `Model`.
        effects: For "strength", "stress" or a type, the covariates that move each family's location, scale or rate, as
            in {"strength": ["age"]}.
    """
    by, level = choice("criterion", by, ("aic", "bic")), confidence_level(level)
    samples = list(data._samples.values()) if isinstance(data, Data) else [checked_sample("sample", data)]
    types = data._types if isinstance(data, Data) else LIKE
    if system is not None:
        as_quantity(system)
    if known is not None and stress is None:
        raise InputError("known specifies a stress, so name its family with stress=. Or list Models as the families.")
    fitted_samples = samples if stress is None else samples[: len(types)]
    candidates = _candidates(families, fitted_samples)
    is_of_r = system is not None and as_quantity(system)._is_reliability
    needs_stress = is_of_r or (system is not None and len(samples) > 1)
    said = INDEPENDENT if isinstance(dependence, str) and dependence == INDEPENDENT else None
    dependences = [] if said else _dependences(dependence)
    modelled = (
        bool(dependences) or needs_stress or stress is not None or any(isinstance(entry, Model) for entry in candidates)
    )
    if modelled and not isinstance(data, Data):
        raise InputError("A system or a Model needs both sides. Pass jaxrel.Data(strength=x, stress=y).")
    if modelled and data.stress is None and stress is None and not all(isinstance(e, Model) for e in candidates):
        raise InputError("These data have no stress. Specify it with stress= (--constant-stress, or --stress-family).")
    if stress is not None:  # A fault in the stress would be every row's.
        joint_of(Model(strength="normal", stress=stress, known=known, types=types)).samples_of(data)
    if isinstance(system, System) and not any(isinstance(entry, Model) for entry in candidates):
        system._plain._check(dict.fromkeys(types, find_family("normal")), 0.0)

    def effects_on(role: str, family: Any) -> dict[str, Any]:
        """Those of one side, by the name that the parameter has in its family."""
        if not (effects and effects.get(role)):
            return {}
        if not (name := find_family(family)._level_parameter):
            raise InputError(f"{find_family(family).name} has no location or scale. List a Model with its effects.")
        return {name: effects[role]}

    for role in effects or ():
        choice("side in effects,", role, data._samples if isinstance(data, Data) else LIKE)

    def model_of(candidate: Any, dependence: Dependence | None) -> Model:
        if isinstance(candidate, Model):
            return candidate
        sides = dict.fromkeys(types, candidate) | {"stress": candidate if stress is None else stress}
        moved = {
            f"{role}.{name}": own for role, family in sides.items() for name, own in effects_on(role, family).items()
        }
        options: dict[str, Any] = {"types": types, "dependence": dependence or said, "effects": moved or None}
        if stress is None:
            return Model(candidate, shared=None if share is None else candidate._shareable if share else (), **options)
        return Model(strength=candidate, stress=stress, known=known, **options)

    of_the_data = doubts_of(sample._source for sample in samples)
    to_issue: dict[str, None] = {}  # Several families may draw the same warning.

    def estimated(fitted: AbstractFit, *remarks: str) -> dict[str, Any]:
        """The rest of a row: the estimate, and the note."""
        row, texts = {}, fitted.warnings
        try:
            fitted._check_rows()
            result = None if system is None else fitted.estimate(system, level=level)
        except (InputError, FitError) as error:
            result, texts = None, (*texts, str(error))
        if result:
            found, heading = result._row(), "reliability" if is_of_r else "estimate"
            row = {heading: found["value"], "lower": found["lower"], "upper": found["upper"], "method": result.method}
            texts += (*result.warnings, *map(str, result._outside))
        texts = each_once(text for text in texts if text not in of_the_data)
        to_issue.update((text, None) for text in fitted._own_warnings if text in texts)
        return row | {"note": " ".join([*texts, *remarks])}

    def assess(pair: tuple[Any, Dependence | None]) -> dict[str, Any]:
        candidate, joined = pair
        row: dict[str, Any] = {"family": str(candidate) if isinstance(candidate, Model) else candidate.name}
        row |= {"dependence": str(joined or "none")} if dependences else {}
        try:
            if len(samples) == 1 and not modelled:
                alone = SampleFit(
                    model_of_one_sample(candidate, None, effects_on(types[0], candidate)),
                    samples[0],
                    says_independent(said),
                )
                return row | _criteria(alone) | {"ks": alone.distances()["ks"]} | estimated(alone)
            fitted = Fit(model_of(candidate, joined), data)
            row |= {"shared": " ".join(fitted.model.shared)}
            row |= {"kendalls_tau": fitted.kendalls_tau} if dependences else {}
            if has_ties_of_a_shock(fitted._solution):
                return row | estimated(fitted, _TIES)
            return row | _criteria(fitted) | estimated(fitted)
        except (InputError, FitError) as error:
            return row | {"note": str(error)}

    pairs = [
        (each, joined)
        for each in candidates
        for joined in ([each.dependence] if isinstance(each, Model) else [None, *dependences])
    ]

    with waiting("Comparing families"):
        rows = sorted(side_by_side(assess, pairs), key=lambda row: row.get(by, math.inf))
    for text in to_issue:
        doubt(text)
    for row in rows:
        for name in ("aic", "bic"):
            if name in row:
                row[f"delta_{name}"] = row[name] - min(other.get(name, math.inf) for other in rows)
        row["note"] = row.pop("note")
    seen = str(data) if isinstance(data, Data) else samples[0]._describe()
    question = f"\n{title_of(as_quantity(system))}, with {100 * level:.10g}% intervals" if system else ""
    notes = _untried(fitted_samples) if families is None else []
    return Table(
        rows, title=f"Families ranked by {by.upper()}\nData: {seen}{question}", notes=notes, warnings=of_the_data
    )


def _dependences(given: Any) -> list[Dependence]:
    if isinstance(given, str) and given == "all":
        symmetric = [Copula(name) for name in ("frank", "gaussian")]
        return [*(Copula(name, on=on) for name in ("clayton", "gumbel") for on in ("cdf", "survival")), *symmetric]
    listed = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
    made = [Copula(each) if isinstance(each, str) else each for each in listed if each is not None]
    for each in made:
        instance("dependence", each, Dependence, "jaxrel.Copula('clayton'), or a list of such")
    return made


def _suits(family: AbstractFamily, sample: Sample) -> bool:
    try:
        usable(Side("sample", family, family.parameters), sample, {})
    except InputError:
        return False
    return True


def _untried(samples: list[Sample]) -> list[str]:
    """A note on the families that the default leaves out. It asks the supports alone, which compiles nothing."""
    values = np.concatenate([sample._marks() for sample in samples])
    others = (entry for entry in map(find_family, family_names()) if entry not in USUAL)
    names = ", ".join(entry.name for entry in others if entry._support.contains(values).all())
    return [f'Not tried: {names}. Name them, or ask for the families "all".']


def _candidates(families: Iterable[Any] | None, samples: list[Sample]) -> list[Any]:
    if families is None or (isinstance(families, str) and families == "all"):
        shipped = USUAL if families is None else map(find_family, family_names())
        return [entry for entry in shipped if all(_suits(entry, sample) for sample in samples)]
    listed = [families] if isinstance(families, str | AbstractFamily | Model) else list(families)
    if not listed:
        raise InputError("families is empty. Name at least one, or leave it out to try all that suit the data.")
    return [entry if isinstance(entry, Model) else find_family(entry) for entry in listed]


def _criteria(fitted: AbstractFit) -> dict[str, Any]:
    return {
        "parameters": len(fitted.params),
        "log_likelihood": fitted.log_likelihood,
        "aic": fitted.aic,
        "bic": fitted.bic,
    }
