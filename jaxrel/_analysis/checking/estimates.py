"""The correct values of the formulas that hold at the estimates: the delta-method variance, and Lindley's estimate."""

from typing import Any

import numpy as np

from ..._errors import FitError, choice
from ..._methods.base import ShippedMethod
from ..._methods.bayesian.lindley import Lindley
from ..._methods.likelihood.mle import MLE
from ..._model.model import AnyModel
from ..fit import Fit
from .formulas import NEAR_AN_END, Known, TrialPoint


def methods_for(information: str, prior: Any) -> dict[str, ShippedMethod]:
    """The method that gives each of these formulas. "other_variance" is from the information that was not asked for."""
    other = "expected" if choice("information", information, ("observed", "expected")) == "observed" else "observed"
    lindley = prior if isinstance(prior, Lindley) else Lindley(prior)
    return {"variance": MLE("wald", information), "other_variance": MLE("wald", other), "lindley": lindley}


def at_the_estimates(method: ShippedMethod, model: AnyModel, system: Any, trial: TrialPoint, rtol: float) -> Known:
    """The trial with the parameters that the method estimates from its data, and the method's figure there."""
    try:
        fit = Fit(model, trial.data)
        result = fit._result(method, fit._checked(system), 0.95, 0)
    except FitError:
        return Known(trial, np.array(np.nan), np.array(np.nan))
    centre = result.terms.get("value", result.value)
    smaller = min(centre, 1 - centre)
    if isinstance(method, Lindley):
        value, tolerance = result.value, rtol * (smaller + abs(result.value - centre)) + 1e-12
    else:
        value, tolerance = result.std_error**2, rtol * result.std_error**2
    moved = trial._replace(params=dict(result.terms.get("params", fit.params)))
    parts = {name: part for name, part in result.terms.items() if name.endswith("_term")}
    return Known(moved, np.array(value if smaller > NEAR_AN_END else np.nan), np.array(tolerance), parts)
