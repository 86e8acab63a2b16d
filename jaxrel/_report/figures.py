"""The figures of a report."""

import contextlib
import functools
import math

from .. import plots
from .._analysis.fit import AbstractFit
from .._analysis.result import Result
from .._errors import FitError, InputError
from .._quantities.at import Crossing
from ..plots._effects import unwrapped
from .page import Figure, figure_of
from .question import Answers


def figures_of_fit(fit: AbstractFit, level: float) -> list[Figure]:
    """Each sample on probability paper, and its residuals against each covariate that it has."""
    figures = []
    for side, sample in fit._model.paired(fit._given_samples):
        paper = functools.partial(plots.probability, fit, side.role, level)
        figures.append(
            figure_of(paper, f"The {side.role} values on probability paper, with the {side.family.name} fit")
        )
        for name in sample._covariates or ():
            scatter = functools.partial(plots.residuals, fit, name, side.role)
            figures.append(figure_of(scatter, f"The residuals of the {side.role} against {name}"))
    return figures


def figures_of_effects(fit: AbstractFit, answers: Answers) -> list[Figure]:
    """Each answer against one covariate: that of its crossing, or else the first that lies outside its tested range."""
    figures = []
    for question, found in answers:
        (inner, conditions), is_crossing = unwrapped(question.given), isinstance(question.given, Crossing)
        if not isinstance(found, Result) or question.does_not_hold(found) or not (conditions or is_crossing):
            continue
        along = question.given.along if is_crossing else next(iter(found.extrapolation or conditions))
        to = found.value if is_crossing and math.isfinite(found.value) else None
        draw = functools.partial(plots.effect, fit, question.given, along, question.level, side=question.side, to=to)
        with contextlib.suppress(InputError, FitError):  # The answer's own method may serve where the default does not.
            figures.append(figure_of(draw, f"{inner} against {along}"))
    return figures
