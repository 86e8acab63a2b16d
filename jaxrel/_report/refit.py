"""Fitting the data again, under a model that differs from the user's in some of its arguments."""

from collections.abc import Sequence
from typing import Any

from .._analysis.analysis import Analysis
from .._analysis.fit import AbstractFit, fit
from .._analysis.goodness import fit_sample
from .._data.sample import Sample
from .._model.model import INDEPENDENT, Model


def model_arguments(chosen: Analysis) -> dict[str, Any]:
    """Those of `Model` that give the model of this fit; or for one sample alone, those of `fit_sample`."""
    model = chosen._model
    dependence = INDEPENDENT if chosen._is_said_independent else model.dependence
    others = {"known": model.known, "dependence": dependence, "effects": model.stated_effects}
    if not model.has_stress:
        return {"family": model.sides[0].plain.family, **others}
    shared = {name: [side.role for side in model.sides if name in side.plain.names] for name in model.sharing}
    return {"strength": model.strength, "stress": model.stress, "shared": shared, **others}


def refitted(chosen: Analysis, samples: Sequence[Sample], **changes: Any) -> AbstractFit:
    """The fit to `samples`, with these changes to the `model_arguments`."""
    arguments = model_arguments(chosen) | changes
    if chosen._model.has_stress:
        return fit(Model(**arguments), chosen._model.data_of(samples))
    arguments["dependence"] = INDEPENDENT  # The rows have passed their test.
    return fit_sample(sample=samples[0], **arguments)
